"""Fast readers of the bytes of NetCDF files. They refuse a truncated file."""
