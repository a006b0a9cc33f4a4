"""Interprets CF metadata: which variable is which quantity, and on which grid, levels and times.

It works on an abstract Dataset, so NetCDF, Zarr and xarray input are all read alike.
"""
