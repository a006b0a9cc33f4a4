"""Writes a synthetic CESM run, as the 13 files of Table 2 in NCAR/TN-515+STR."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from wrfbc.core.calendars import CF_NAMES, DAY, HOUR, Calendar, month_start, parse_time, to_date
from wrfbc.core.constants import GRAVITY, WATER_DENSITY
from wrfbc.core.errors import WrfbcError
from wrfbc.demo.cesm_grids import hybrid_interfaces, midpoints, ocean_grid, soil_layers
from wrfbc.demo.moment import Moment
from wrfbc.demo.world import P0, World
from wrfbc.runtime.atomic import atomic_path
from wrfbc.runtime.paths import PathLike

_BLOCK_POINTS = 250_000  # computed at a time
_CMOR_FILL, _CICE_FILL = np.float32(1e20), np.float32(1e30)
_WET_LAYERS = 10  # CLM's deeper layers are bedrock

# Name -> file, units, long name, standard name.
_VARIABLES = {
    "T": ("ta", "K", "Temperature", ""),
    "U": ("ua", "m/s", "Zonal wind", ""),
    "V": ("va", "m/s", "Meridional wind", ""),
    "Q": ("hus", "kg/kg", "Specific humidity", ""),
    "PS": ("ps", "Pa", "Surface pressure", ""),
    "PHIS": ("zsfc", "m2/s2", "Surface geopotential", ""),
    "LANDMASK": ("lmask", "1", "Land (1) or ocean (0)", ""),
    "ts": ("ts_1", "K", "Surface Temperature", "surface_temperature"),
    "snw": ("snw_1", "kg m-2", "Surface Snow Amount", "surface_snow_amount"),
    "tsl": ("tsl_1", "K", "Temperature of Soil", "soil_temperature"),
    "mrlsl": ("mrlsl_1", "kg m-2", "Water Content of Soil Layer", "moisture_content_of_soil_layer"),
    "tos": ("tos_1", "K", "Sea Surface Temperature", "sea_surface_temperature"),
    "aice_d": ("sic_1", "%", "ice area  (aggregate)", ""),
}
_NORTH, _EAST = {"units": "degrees_north"}, {"units": "degrees_east"}


def write_cesm(
    folder: PathLike,
    world: World,
    *,
    start: str = "1981-01-01",
    days: int = 365,
    shape: tuple[int, int] = (16, 24),
    ocean_shape: tuple[int, int] = (30, 36),
    hours: int = 6,
    calendar: Calendar = "noleap",
    compress: bool = False,
    levels: int = 26,
) -> None:
    """Sample `world` every `hours` for `days`. Means cover each whole day and month that the period touches."""
    if days < 1 or hours < 1:
        raise WrfbcError("A synthetic run needs at least one day, and steps of at least one hour.")
    first = parse_time(calendar, start)
    times = np.arange(first, first + days * DAY, hours * HOUR)
    lat, lon = np.linspace(-90, 90, shape[0])[:, None], np.arange(shape[1]) * 360 / shape[1]
    run = _Run(Path(folder), world, calendar, compress, lat, lon)
    run.write_atmosphere(times, levels)
    run.write_invariants()
    run.write_monthly(times)
    run.write_ocean(np.arange(first // DAY, times[-1] // DAY + 2) * DAY, ocean_shape)


@dataclass
class _Run:
    """Writes the NetCDF files of one synthetic run."""

    folder: Path
    world: World
    calendar: Calendar
    compress: bool
    lat: np.ndarray  # a column
    lon: np.ndarray

    def write_atmosphere(self, times: np.ndarray, levels: int) -> None:
        world, lat, lon = self.world, self.lat, self.lon
        hyai, hybi = hybrid_interfaces(levels)
        ap, b = (midpoints(edges).astype(np.float32)[:, None, None] for edges in (hyai * P0, hybi))
        terrain = world.terrain(lat, lon)
        with ExitStack() as stack:
            out = {}
            for name in ("T", "U", "V", "Q", "PS"):
                file = stack.enter_context(self._file(name))
                self._add_time(file, times)
                self._add_lat_lon(file)
                vertical = () if name == "PS" else _add_hybrid(file, hyai, hybi)
                out[name] = self._add_field(file, name, ("time", *vertical, "lat", "lon"))
            for block in _blocks(times.size, levels * terrain.size):
                time = Moment.at(times[block, None, None, None], self.calendar)
                ps = world.surface_pressure(lat, lon, time, terrain).astype(np.float32)
                p = ap + b * ps
                out["PS"][block] = ps[:, 0]
                out["T"][block] = world.temperature(lat, lon, p, time)
                out["Q"][block] = world.specific_humidity(lat, lon, p, time)
                out["U"][block], out["V"][block] = world.wind(lat, lon, p, time)

    def write_invariants(self) -> None:
        terrain, land = self.world.terrain(self.lat, self.lon), self.world.is_land(self.lat, self.lon)
        for name, values in (("PHIS", GRAVITY * terrain), ("LANDMASK", land)):
            with self._file(name) as file:
                self._add_lat_lon(file)
                self._add_field(file, name, ("lat", "lon"))[:] = values

    def write_monthly(self, times: np.ndarray) -> None:
        world, lat, lon = self.world, self.lat, self.lon
        first, last = to_date(self.calendar, times[0]), to_date(self.calendar, times[-1])
        months = range(first.month, 12 * (last.year - first.year) + last.month + 2)
        edges = np.array([month_start(self.calendar, first.year, month) for month in months])
        nodes, depths = soil_layers()
        land, terrain = world.is_land(lat, lon), world.terrain(lat, lon)
        water = WATER_DENSITY * np.diff(depths) * (np.arange(nodes.size) < _WET_LAYERS)
        with ExitStack() as stack:
            out = {}
            for name in ("ts", "snw", "tsl", "mrlsl"):
                file = stack.enter_context(self._file(name))
                self._add_time(file, midpoints(edges), edges)
                self._add_lat_lon(file)
                vertical = _add_depth(file, nodes, depths) if name in ("tsl", "mrlsl") else ()
                out[name] = self._add_field(file, name, ("time", *vertical, "lat", "lon"), _CMOR_FILL)
            for index in range(edges.size - 1):
                time = Moment.mean(edges[index], edges[index + 1], self.calendar)
                out["ts"][index] = world.skin_temperature(lat, lon, time, terrain)
                over_land = {
                    "snw": world.snow(lat, lon, time, terrain),
                    "tsl": [world.soil_temperature(lat, lon, node, time, terrain) for node in nodes],
                    "mrlsl": water[:, None, None] * [world.soil_moisture(lat, lon, node, time) for node in nodes],
                }
                for name, values in over_land.items():
                    out[name][index] = np.where(land, values, _CMOR_FILL)

    def write_ocean(self, edges: np.ndarray, shape: tuple[int, int]) -> None:
        lat, lon, corner_lat, corner_lon = ocean_grid(shape)
        land = self.world.is_land(lat + 0.7, lon + 1)  # an ocean model's coast is never quite the atmosphere's
        # CMOR stamps a mean in the middle of its interval, and CICE at the end.
        for name, stamps, fill, axes, coordinates in (
            ("tos", midpoints(edges), _CMOR_FILL, ("j", "i"), ("lat", "lon", "lat_vertices", "lon_vertices")),
            ("aice_d", edges[1:], _CICE_FILL, ("nj", "ni"), ("TLAT", "TLON", "latt_bounds", "lont_bounds")),
        ):
            with self._file(name) as file:
                self._add_time(file, stamps, edges, "time_bnds" if name == "tos" else "time_bounds")
                _add(file, coordinates[0], axes, lat, "f4", bounds=coordinates[2], **_NORTH)
                _add(file, coordinates[1], axes, lon, "f4", bounds=coordinates[3], **_EAST)
                _add(file, coordinates[2], (*axes, "vertices"), corner_lat, "f4", **_NORTH)
                _add(file, coordinates[3], (*axes, "vertices"), corner_lon, "f4", **_EAST)
                out = self._add_field(file, name, ("time", *axes), fill)
                out.coordinates = f"{coordinates[1]} {coordinates[0]}"
                field, scale = (self.world.sea_temperature, 1) if name == "tos" else (self.world.sea_ice, 100)
                for block in _blocks(stamps.size, lat.size):
                    # 09 UTC is the mean of a day's four steps, and the sea has no daily cycle.
                    time = Moment.at(edges[block, None, None] + 9 * HOUR, self.calendar)
                    out[block] = np.where(land, fill, scale * field(lat, lon, time))

    @contextmanager
    def _file(self, name: str) -> Iterator[netCDF4.Dataset]:
        with (
            atomic_path(self.folder / f"atmos_{_VARIABLES[name][0]}.nc", durable=False) as path,
            netCDF4.Dataset(path, "w", format="NETCDF4_CLASSIC" if self.compress else "NETCDF3_64BIT_OFFSET") as file,
        ):
            file.set_fill_off()
            file.Conventions = "CF-1.4"
            file.title = "Synthetic data in the layout of a CESM run. No climate model made it: not for research."
            file.model_id = "SYNTHETIC"
            file.comment = f"Written by wrfbc from {self.world}"
            yield file

    def _add_time(
        self,
        file: netCDF4.Dataset,
        stamps: np.ndarray,
        edges: np.ndarray | None = None,
        bounds: str = "time_bnds",
    ) -> None:
        file.createDimension("time", None)
        units = {"units": "days since 0001-01-01 00:00:00", "calendar": CF_NAMES[self.calendar]}
        _add(file, "time", ("time",), stamps / DAY, long_name="time", **units)
        if edges is not None:
            file["time"].bounds = bounds
            _add(file, bounds, ("time", "bnds"), np.c_[edges[:-1], edges[1:]] / DAY)

    def _add_lat_lon(self, file: netCDF4.Dataset) -> None:
        _add(file, "lat", ("lat",), self.lat[:, 0], long_name="latitude", **_NORTH)
        _add(file, "lon", ("lon",), self.lon, long_name="longitude", **_EAST)

    def _add_field(self, file: netCDF4.Dataset, name: str, axes: tuple[str, ...], fill: Any = None) -> netCDF4.Variable:
        """Create the variable of a field in a file. Only the time means have a fill value."""
        storage: dict[str, Any] = {}
        if self.compress:
            chunk = [1 if axis == "time" else file.dimensions[axis].size for axis in axes]
            storage = {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": chunk, "chunk_cache": 1 << 20}
        variable = file.createVariable(name, "f4", axes, fill_value=fill, **storage)
        _, units, long_name, standard_name = _VARIABLES[name]
        attributes = {"units": units, "long_name": long_name, "standard_name": standard_name}
        if fill is not None:
            attributes |= {"missing_value": fill, "cell_methods": "time: mean"}
        variable.setncatts({key: value for key, value in attributes.items() if value})
        variable.set_auto_maskandscale(False)
        return variable


def _add_hybrid(file: netCDF4.Dataset, hyai: np.ndarray, hybi: np.ndarray) -> tuple[str]:
    _add(file, "P0", (), P0, long_name="reference pressure", units="Pa")
    for axis, end, where, a, b in (
        ("lev", "m", "midpoints", midpoints(hyai), midpoints(hybi)),
        ("ilev", "i", "interfaces", hyai, hybi),
    ):
        _add(
            file,
            axis,
            (axis,),
            1000 * (a + b),
            long_name=f"hybrid level at {where} (1000*(A+B))",
            units="level",
            positive="down",
            standard_name="atmosphere_hybrid_sigma_pressure_coordinate",
            formula_terms=f"a: hya{end} b: hyb{end} p0: P0 ps: PS",
        )
        _add(file, f"hya{end}", (axis,), a, long_name=f"hybrid A coefficient at layer {where}")
        _add(file, f"hyb{end}", (axis,), b, long_name=f"hybrid B coefficient at layer {where}")
    return ("lev",)


def _add_depth(file: netCDF4.Dataset, nodes: np.ndarray, edges: np.ndarray) -> tuple[str]:
    _add(file, "depth", ("depth",), nodes, units="m", standard_name="depth", positive="down", bounds="depth_bnds")
    _add(file, "depth_bnds", ("depth", "bnds"), np.c_[edges[:-1], edges[1:]])
    return ("depth",)


def _add(file: netCDF4.Dataset, name: str, axes: tuple[str, ...], values: Any, kind: Any = "f8", **text: str) -> None:
    for axis, size in zip(axes, np.shape(values), strict=True):
        if axis not in file.dimensions:
            file.createDimension(axis, size)
    variable = file.createVariable(name, kind, axes)
    variable.setncatts(text)
    variable[...] = values


def _blocks(steps: int, points: int) -> Iterator[slice]:
    """Split `steps` times into slices that each fit in memory."""
    length = max(_BLOCK_POINTS // points, 1)
    return (slice(first, min(first + length, steps)) for first in range(0, steps, length))
