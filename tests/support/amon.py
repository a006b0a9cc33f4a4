"""PlaSim's 6-hourly year, averaged as CMIP's Amon table is. Nothing of wrfbc is used."""

import numpy as np
import xarray as xr

from tests.support import real_data

PLEV19 = 100.0 * np.array([1000, 925, 850, 700, 600, 500, 400, 300, 250, 200, 150, 100, 70, 50, 30, 20, 10, 5, 1])
SLOW = ("orog", "sftlf", "tos", "siconc", "snw", "tsl", "mrsol")
UNITS = {"ta": "K", "ua": "m s-1", "va": "m s-1", "zg": "m", "hus": "1", "hur": "%", "ps": "Pa", "ts": "K"}
UNITS |= {"tas": "K", "uas": "m s-1", "vas": "m s-1", "huss": "1", "hurs": "%"}
R_OVER_G = 287.04 / 9.80616


def over_water(t):
    """Saturation pressure (Pa), by Alduchov and Eskridge (1996)."""
    return 610.94 * np.exp(17.625 * (t - 273.15) / (t - 30.11))


def over_ice(t):
    """Murphy and Koop (2005)."""
    return np.exp(9.550426 - 5723.265 / t + 3.53068 * np.log(t) - 0.00728332 * t)


def _one_month(month, ice):
    def read(name):
        with xr.open_dataset(real_data(f"plasim/run/{name}.nc"), decode_times=False) as data:
            own = data[name]
            return own[120 * (month - 1) : 120 * month] if "time" in own.dims else own.load()

    sigma = read("ta").lev.values.astype(float)
    air = {name: read(name).values for name in ("ta", "ua", "va", "hus")}
    ps, t, q = read("ps").values, air["ta"], air["hus"]
    vapour = np.clip(q * sigma[:, None, None] * ps[:, None] / (0.622 + 0.378 * q), 0, over_water(t))
    air["hur"] = 100 * vapour / np.where(ice & (t < 273.15), over_ice(t), over_water(t))
    tv, x = t * (1 + 0.61 * q), np.log(sigma)
    lowest = -R_OVER_G * tv[:, -1] * x[-1]
    layers = R_OVER_G * (tv[:, 1:] + tv[:, :-1]) / 2 * np.diff(x)[:, None, None]
    orog = read("orog").values
    air["zg"] = orog + np.cumsum(np.concatenate([layers, lowest[:, None]], axis=1)[:, ::-1], axis=1)[:, ::-1]

    # PlaSim has no 2 m or 10 m fields. These are the manual's derivations, from each step's lowest levels.
    tas = t[:, -1] - (t[:, -1] - t[:, -2]) * x[-1] / (x[-1] - x[-2])
    e = vapour[:, -1] / over_water(t[:, -1]) * over_water(tas)
    steps = {"ps": ps, "ts": read("ts").values, "tas": tas, "huss": 0.622 * e / (ps - 0.378 * e)}
    steps["hurs"] = 100 * e / np.where(ice & (tas < 273.15), over_ice(tas), over_water(tas))
    steps |= {f"{name}s": air[name][:, -1] * (10 / lowest) ** 0.145 for name in ("ua", "va")}
    means = {name: values.mean(axis=0, dtype=float) for name, values in steps.items()}

    # The ground is one more level. A level that is ever under it is missing for the month.
    ground = {"ta": t[:, -1] * sigma[-1] ** -0.19, "zg": np.broadcast_to(orog, ps.shape)}
    position = np.interp(np.log(PLEV19[:, None, None] / ps[:, None]), np.r_[x, 0], np.arange(11), right=np.nan)
    upper = np.minimum(np.nan_to_num(position).astype(int), 9)
    for name, values in air.items():
        column = np.concatenate([values, ground.get(name, values[:, -1])[:, None]], axis=1)
        a, b = (np.take_along_axis(column, index, axis=1) for index in (upper, upper + 1))
        means[name] = (a + (position - upper) * (b - a)).mean(axis=0)
    return means


def write_amon(folder, months, ice=True):
    """Write a file for each variable, and link the run's slow fields. With `ice`, RH is over ice below 0 C."""
    folder.mkdir(exist_ok=True)
    means = [_one_month(month, ice) for month in months]
    start = 30.0 * (np.array(months) - 1)
    time = {"units": "days since 2001-01-01", "calendar": "360_day", "bounds": "time_bnds"}
    grid = xr.load_dataset(real_data("plasim/run/orog.nc"))
    for name, units in UNITS.items():
        values = np.array([month[name] for month in means], np.float32)
        coords = {"time": ("time", start + 15, time), "lat": grid.lat, "lon": grid.lon}
        dims = ("time", "lat", "lon")
        if values.ndim == 4:
            coords["plev"] = ("plev", PLEV19, {"units": "Pa", "standard_name": "air_pressure"})
            dims = ("time", "plev", "lat", "lon")
        variables = {
            name: (dims, values, {"units": units, "cell_methods": "time: mean"}),
            "time_bnds": (("time", "bnds"), np.c_[start, start + 30]),
        }
        data = xr.Dataset(variables, coords, {"table_id": "Amon", "frequency": "mon"})
        data.to_netcdf(folder / f"{name}_Amon.nc", encoding={name: {"_FillValue": 1e20}})
    for name in SLOW:
        (folder / f"{name}.nc").symlink_to(real_data(f"plasim/run/{name}.nc"))
    return folder
