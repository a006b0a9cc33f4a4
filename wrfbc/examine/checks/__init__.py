"""The `check` command, and its tests of files, grids and values."""
