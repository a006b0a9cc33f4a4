"""Small inputs with an atmosphere that is known exactly: dry, hydrostatic, and cooling by 6.5 K a kilometre."""

import numpy as np
import xarray as xr

RD, G, LAPSE = 287.04, 9.80616, 0.0065
YEAR = {"years": (2001, 2001), "allow_missing": True}
JANUARY = {"end": "2001-01", "allow_missing": True}
_UNITS = {"sftlf": "%", "siconc": "%", "hur": "%", "hurs": "%", "orog": "m", "zg": "m", "ps": "Pa", "psl": "Pa"}


def pressure_at(height, sea_level_temperature):
    return 101_325 * (1 - LAPSE * height / sea_level_temperature) ** (G / (RD * LAPSE))


def temperature_at(pressure, sea_level_temperature):
    return sea_level_temperature * (pressure / 101_325) ** (RD * LAPSE / G)


def saturation_pressure(t):
    return 611.2 * np.exp(17.67 * (t - 273.15) / (t - 29.65))


def monthly(lat, lon, levels=None, sigma=None, **fields):
    """Twelve equal monthly means, by their CMIP names. Those with three dimensions are on `levels` (Pa) or `sigma`."""
    axes = {
        "time": ("time", 15 + 30 * np.arange(12), {"units": "days since 2001-01-01", "calendar": "360_day"}),
        "lat": ("lat", np.array(lat, float), {"units": "degrees_north"}),
        "lon": ("lon", np.array(lon, float), {"units": "degrees_east"}),
    }
    variables = {}
    if levels is not None:
        axes["lev"] = ("lev", np.array(levels, float), {"units": "Pa", "standard_name": "air_pressure"})
    if sigma is not None:
        name, terms = "atmosphere_hybrid_sigma_pressure_coordinate", "ap: ap b: b ps: ps"
        axes["lev"] = ("lev", sigma, {"units": "1", "standard_name": name, "formula_terms": terms})
        variables = {"ap": ("lev", 0 * sigma, {"units": "Pa"}), "b": ("lev", sigma)}
    for name, values in fields.items():
        dims = ("time", "lev", "lat", "lon") if np.ndim(values) == 3 else ("time", "lat", "lon")
        if name in ("sftlf", "orog"):
            dims = ("lat", "lon")
        whole = np.broadcast_to(values, [len(axes[dim][1]) for dim in dims]).astype(np.float32)
        variables[name] = (dims, whole, {"units": "1" if name == "hus" else _UNITS.get(name, "K")})
    return xr.Dataset(variables, axes)


def on_pressure_levels(lat, lon, levels, terrain, sea_level_temperature, **others):
    """As a reanalysis gives it."""
    t = temperature_at(np.reshape(levels, (-1, 1, 1)), sea_level_temperature)
    fields = {
        "ta": t,
        "zg": (sea_level_temperature - t) / LAPSE,
        "hur": 0 * t,
        "orog": terrain,
        "ps": pressure_at(terrain, sea_level_temperature),
        "psl": 101_325,
        "tas": sea_level_temperature - LAPSE * terrain,
    }
    return monthly(lat, lon, levels, **fields | others)
