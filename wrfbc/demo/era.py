"""Writes synthetic monthly means in the form of ERA-Interim at NCAR (ds627.1): GRIB 1, three files a month."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wrfbc.core.calendars import HOUR, month_start
from wrfbc.core.constants import GRAVITY, WATER_DENSITY
from wrfbc.core.grid import gaussian_latitudes
from wrfbc.demo.moment import Moment
from wrfbc.demo.world import World, dew_point, saturation_pressure
from wrfbc.runtime.atomic import atomic_path
from wrfbc.runtime.paths import PathLike

ERA_LEVELS_HPA = (1, 2, 3, 5, 7, 10, 20, 30, 50, 70, *range(100, 250, 25), *range(250, 750, 50), *range(750, 1001, 25))
_SOIL_CM = ((0, 7), (7, 28), (28, 100), (100, 289))
_SOIL_TEMPERATURE_IDS, _SOIL_WATER_IDS = (139, 170, 183, 236), (39, 40, 41, 42)
_MISSING = 9999.0
_README = """These files are synthetic. They have the names and the form of ERA-Interim monthly means,
but wrfbc wrote them from formulas, and ECMWF had no part in them. They are not for research.

{world}
"""

Message = tuple[int, dict[str, int], np.ndarray]  # paramId, the keys of its level, values


def write_era(
    folder: PathLike,
    world: World,
    *,
    years: tuple[int, int] = (1981, 1981),
    gaussian_n: int = 16,
    levels: Sequence[int] = ERA_LEVELS_HPA,
) -> None:
    """Write the means of `world` for each month from the first to the last of `years`. `levels` are in hPa."""
    lat, lon = gaussian_latitudes(2 * gaussian_n)[::-1, None], np.arange(4 * gaussian_n) * 90 / gaussian_n
    with atomic_path(Path(folder) / "README.txt") as path:
        path.write_text(_README.format(world=world))
    for year in range(years[0], years[1] + 1):
        for month in range(1, 13):
            time, header = Moment.month(year, month, "gregorian"), _header(lat, lon, year, month)
            for kind, part, messages in (
                ("pl", "sc", _on_levels(levels, _scalars(world, lat, lon, levels, time))),
                ("pl", "uv", _on_levels(levels, _winds(world, lat, lon, levels, time))),
                ("sfc", "sc", _surface(world, lat, lon, time)),
            ):
                name = f"ei.moda.an.{kind}.regn{gaussian_n}{part}.{year:04}{month:02}0100"
                _write(Path(folder) / name, header, messages)


def era_terrain(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Return the synthetic reanalysis's terrain (m), which differs from the model's as real ones do."""
    return World.terrain(lat, lon) * (0.95 + 0.1 * np.cos(np.radians(lat)) * np.sin(np.radians(3 * lon)))


def _scalars(world: World, lat: np.ndarray, lon: np.ndarray, levels: Sequence[int], time: Moment) -> dict[int, Any]:
    column, p = world.column(lat, lon, time), _pressure(levels)
    temperature = column.temperature(p)
    humidity = column.relative_humidity(p) * saturation_pressure(temperature) / _ecmwf_saturation(temperature)
    return {129: GRAVITY * column.height(p), 130: temperature, 133: column.specific_humidity(p), 157: humidity}


def _winds(world: World, lat: np.ndarray, lon: np.ndarray, levels: Sequence[int], time: Moment) -> dict[int, Any]:
    return dict(zip((131, 132), world.wind(lat, lon, _pressure(levels), time), strict=True))


def _pressure(levels: Sequence[int]) -> np.ndarray:
    return 100.0 * np.array(levels)[:, None, None]


def _on_levels(levels: Sequence[int], fields: dict[int, np.ndarray]) -> Iterator[Message]:
    for index, level in enumerate(levels):
        for parameter, values in fields.items():
            yield parameter, {"indicatorOfTypeOfLevel": 100, "level": level}, values[index]


def _surface(world: World, lat: np.ndarray, lon: np.ndarray, time: Moment) -> Iterator[Message]:
    land, terrain = world.is_land(lat, lon), era_terrain(lat, lon)
    ps = world.surface_pressure(lat, lon, time, terrain)
    temperature, sea = world.temperature(lat, lon, ps, time), world.sea_temperature(lat, lon, time)
    u, v = world.wind(lat, lon, ps, time)
    friction = 0.77  # from 60 m down to 10 m
    fields = {
        31: np.where(land, _MISSING, world.sea_ice(lat, lon, time)),
        34: np.where(land, _MISSING, sea),
        129: GRAVITY * terrain,
        134: ps,
        141: world.snow(lat, lon, time, terrain) / WATER_DENSITY,
        151: world.surface_pressure(lat, lon, time, 0.0),
        165: friction * u,
        166: friction * v,
        167: temperature,
        168: dew_point(temperature, world.relative_humidity(lat, lon, ps, time)),
        172: land,
        235: world.skin_temperature(lat, lon, time, terrain),
    }
    for parameter, values in fields.items():
        yield parameter, {"indicatorOfTypeOfLevel": 1, "level": 0}, values
    for (top, bottom), warmth, water in zip(_SOIL_CM, _SOIL_TEMPERATURE_IDS, _SOIL_WATER_IDS, strict=True):
        layer = {"indicatorOfTypeOfLevel": 112, "topLevel": top, "bottomLevel": min(bottom, 255)}  # one octet each
        depth = (top + bottom) / 200
        soil: np.ndarray = world.soil_temperature(lat, lon, depth, time, terrain)
        yield warmth, layer, np.where(land, soil, sea)
        yield water, layer, land * world.soil_moisture(lat, lon, depth, time)


def _ecmwf_saturation(temperature: np.ndarray) -> np.ndarray:
    """Return ECMWF's saturation vapour pressure (Pa): over ice below 250.16 K and over water above 273.16 K."""
    water = np.exp(17.502 * (temperature - 273.16) / (temperature - 32.19))
    ice = np.exp(22.587 * (temperature - 273.16) / (temperature + 0.7))
    return 611.21 * (ice + np.clip((temperature - 250.16) / 23, 0, 1) ** 2 * (water - ice))


def _header(lat: np.ndarray, lon: np.ndarray, year: int, month: int) -> dict[str, Any]:
    seconds = month_start("gregorian", year, month + 1) - month_start("gregorian", year, month)
    return {
        "marsClass": "ei",
        "marsType": "an",
        "marsStream": "moda",
        "dataDate": year * 10000 + month * 100 + 1,
        "dataTime": 0,
        "timeRangeIndicator": 123,  # the mean of analyses P2 hours apart
        "P2": 6,
        "numberIncludedInAverage": seconds // (6 * HOUR),
        "N": lat.size // 2,
        "Ni": lon.size,
        "Nj": lat.size,
        "latitudeOfFirstGridPoint": round(1000 * lat[0, 0]),
        "latitudeOfLastGridPoint": round(1000 * lat[-1, 0]),
        "longitudeOfFirstGridPoint": 0,
        "longitudeOfLastGridPoint": round(1000 * lon[-1]),
        "iDirectionIncrement": round(1000 * lon[1]),
        "table2Version": 128,
        "missingValue": _MISSING,
    }


def _write(path: Path, header: dict[str, Any], messages: Iterator[Message]) -> None:
    import eccodes

    handle = eccodes.codes_grib_new_from_samples("regular_gg_sfc_grib1")
    try:
        for key, value in header.items():
            eccodes.codes_set(handle, key, value)
        with atomic_path(path, durable=False) as partial, partial.open("wb") as file:
            for parameter, level, values in messages:
                holes = int((values == _MISSING).any())
                if holes != eccodes.codes_get(handle, "bitmapPresent"):
                    eccodes.codes_set(handle, "bitmapPresent", holes)
                for key, value in {"indicatorOfParameter": parameter, **level, "bitsPerValue": 16}.items():
                    eccodes.codes_set(handle, key, value)
                eccodes.codes_set_values(handle, values.astype(np.float64).ravel())
                file.write(eccodes.codes_get_message(handle))
    finally:
        eccodes.codes_release(handle)
