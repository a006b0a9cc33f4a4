"""A real climate model's year, and its two references: the second judge of every correction."""

import netCDF4
import numpy as np
import xarray as xr

from tests.support import real_data, wrfbc

LEVELS = (1000, 975, 950, 925, *range(900, 99, -50), 70, 50)  # the model's top is near 40 hPa
REFERENCES = {"twin": ("plasim/twin_monthly", 2000, []), "ncep": ("plasim/reference", 2001, ["--allow-missing"])}


def make_climatologies(folder):
    """model.nc, twin.nc and ncep.nc."""
    levels, model = ",".join(map(str, LEVELS)), folder / "model.nc"
    wrfbc("climatology", real_data("plasim/run"), "--years", 2001, "--levels", levels, "-o", model)
    for name, (path, year, flags) in REFERENCES.items():
        out = folder / f"{name}.nc"
        wrfbc("climatology", real_data(path), "--years", year, "--like", model, "-o", out, *flags)


def means_of(path, key):
    """A climatology's field, as the netCDF library reads it."""
    with netCDF4.Dataset(path) as file:
        return np.array(file[key][:], np.float64)


def some_variables(names, half_a_year_on=False):
    """Files of the run. Half a year on, each date has the weather and the ice of the opposite season."""
    paths = [real_data(f"plasim/run/{name}.nc") for name in names.split()]
    if not half_a_year_on:
        return paths
    datasets = [xr.load_dataset(path, decode_times=False) for path in paths]
    for data, name in zip(datasets, names.split(), strict=True):
        if "time" in data[name].dims:
            data[name].values[:] = np.roll(data[name].values, data.sizes["time"] // 2, axis=0)
    return datasets
