"""Opens intermediate files as a lazy xarray Dataset with CF metadata. `export` writes that to one NetCDF file."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from wrfbc._version import __version__
from wrfbc.core.calendars import DAY, HOUR, Calendar, calendar_named
from wrfbc.core.errors import WrfbcError, suggestion
from wrfbc.core.fields import FIELDS, UPPER_AIR
from wrfbc.core.grid import COORDINATES
from wrfbc.runtime.cf_output import CONVENTIONS, LATITUDE_AXIS, LONGITUDE_AXIS, PRESSURE_AXIS, new_netcdf, time_axis
from wrfbc.runtime.options import python_command
from wrfbc.runtime.paths import PathLike, Paths, refuse_to_replace
from wrfbc.runtime.progress import progress
from wrfbc.wps.filesets import (
    SURFACES,
    FileName,
    calendar_of,
    intermediate_files,
    parse_date,
    parse_name,
    read_values,
    record_label,
    seconds_of,
)
from wrfbc.wps.format import MISSING, Header, read_headers, read_slab
from wrfbc.wps.geometry import Geometry, canonical, oriented

Records = dict[tuple[str, float], tuple[Path, Header]]

_CF_UNITS = {"proprtn": "1", "fraction": "1", "0/1 Flag": "1"}
_STANDARD_NAMES = {field.name: field.cf_name for field in FIELDS.values() if field.cf_name}
_STANDARD_NAMES["SPECHUMD"] = "specific_humidity"
_ALONG_GRID = {"UU": "x_wind", "VV": "y_wind"}


class Steps:
    """The files of each time step. Every step must hold the fields of the first, which is verified when it is read."""

    def __init__(self, files: list[list[Path]], masked: bool) -> None:
        self.files = files
        self.read = read_values if masked else read_slab
        self.first = _records(files[0])
        self._latest = 0, self.first

    def records(self, step: int) -> Records:
        """Return the file and header of each field at a time step. The latest step is cached."""
        latest = self._latest
        if latest[0] != step:
            found = _records(self.files[step])
            for key in found.keys() | self.first.keys():
                if len({key in side and _layout(side[key][1]) for side in (found, self.first)}) > 1:
                    raise WrfbcError(
                        f"{self.files[step][0]} and {self.files[0][0]} differ in {record_label(*key)}: "
                        "one lacks it, or has other units or another grid.",
                        "Give files of one run; 'wrfbc check' shows how they differ.",
                    )
            latest = self._latest = step, found
        return latest[1]


def _layout(header: Header) -> tuple[Geometry, str]:
    """Return what must be the same for a field at every time: its grid and units."""
    return Geometry.of(header), header.units


def _records(paths: list[Path]) -> Records:
    """Index the fields of one time's files by name and level."""
    records: Records = {}
    for path in paths:
        for header in read_headers(path):
            if not np.isfinite(header.level):
                raise WrfbcError(f"{path}: the level of {header.name} is not a number.")
            key = header.read_name, header.level
            if key in records and records[key][0] != path:
                raise WrfbcError(
                    f"{records[key][0]} and {path} both hold {record_label(*key)} for one time.",
                    "Choose one prefix with a quoted glob, such as 'OUTPUT/FILE:*'.",
                )
            records[key] = path, header
    return records


@dataclass
class _LazyField(BackendArray):
    """One variable of the Dataset, which reads its slabs only when it is indexed."""

    steps: Steps
    name: str
    levels: list[float]
    geometry: Geometry
    shape: tuple[int, ...]  # time, perhaps level, and the grid
    dtype: np.dtype = np.dtype(np.float32)  # noqa: RUF009

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        steps = np.arange(self.shape[0])[key[0]]
        levels = np.array(self.levels)[key[1] if len(key) == 4 else 0]
        area = np.broadcast_to(0, self.shape[-2:])[key[-2:]].shape
        values = np.empty(steps.shape + levels.shape + area, np.float32)
        for at, step in np.ndenumerate(steps):
            for where, level in np.ndenumerate(levels):
                slab = self.steps.read(*self.steps.records(int(step))[self.name, float(level)])
                values[at + where] = (oriented(self.geometry, slab) if self.geometry.has_axes else slab)[key[-2:]]
        return values


def encoded_dataset(paths: Paths, calendar: Calendar | None = None, *, masked: bool = True) -> xr.Dataset:
    """Return the files as a Dataset whose times are still numbers.

    If `masked`, -1e30 becomes NaN. Prefixes that share a date are merged, as metgrid does.
    """
    dated = [(_date_of(path), path) for path in intermediate_files(paths)]
    calendar = calendar or calendar_of([date for date, _ in dated])
    files = defaultdict(list)
    for date, path in dated:
        try:
            files[seconds_of(calendar, date)].append(path)
        except WrfbcError as error:
            raise WrfbcError(f"{path}: {error.message}") from None
    times = sorted(files)
    steps = Steps([files[time] for time in times], masked)
    origin = times[0] // DAY * DAY
    attributes = time_axis("hours", calendar, origin)
    coordinates = {"time": xr.Variable("time", (np.array(times) - origin) / HOUR, attributes)}
    sources = ", ".join(sorted({header.source for _, header in steps.first.values()} - {""}))
    about = {"Conventions": CONVENTIONS, "source": sources, "history": f"wrfbc {__version__}, from intermediate files"}
    return xr.Dataset(_variables(steps, coordinates), coordinates, about)


def _date_of(path: Path) -> FileName:
    """Return a file's date, from its name or else from its first header."""
    date = parse_name(path.name) or parse_date(read_headers(path)[0].date)
    if date:
        return date
    raise WrfbcError(f"Neither the name nor the header of {path} holds a date.")


def _variables(steps: Steps, coordinates: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """Build a lazy variable for each field, and add the coordinates that they need to `coordinates`."""
    stacks: dict[tuple[str, float | None, Geometry], list[float]] = defaultdict(list)
    for (name, level), (_, header) in steps.first.items():
        stacks[name, level if level in SURFACES else None, Geometry.of(header)].append(level)
    upper = {*UPPER_AIR, *(name for name, surface, _ in stacks if not surface)}
    grids: dict[Geometry, tuple[tuple[str, str], tuple[int, int], str]] = {}
    axes: dict[tuple[float, ...], str] = {}
    variables: dict[str, xr.Variable] = {}
    for (name, surface, geometry), levels in stacks.items():
        path, header = steps.first[name, levels[0]]
        levels.sort(reverse=True)
        if geometry not in grids:
            try:
                grids[geometry] = _add_grid(geometry, f"_{len(grids) + 1}" if grids else "", coordinates)
            except WrfbcError as error:
                raise WrfbcError(f"{path}, {name}: {error.message}") from None
        (*dims,), (*shape,), located_by = grids[geometry]
        if not surface:
            axis = axes.setdefault(tuple(levels), f"level_{len(axes) + 1}" if axes else "level")
            in_pascals = levels[0] > 1100 or len(levels) == 1
            coordinates[axis] = xr.Variable(
                axis, levels, PRESSURE_AXIS if in_pascals else {"long_name": "level number"}
            )
            dims, shape = [axis, *dims], [len(levels), *shape]
        key = (re.sub(r"\W", "_", name, flags=re.ASCII) or "_") + ("_SFC" if surface and name in upper else "")
        while key in variables or re.fullmatch(r"(time|level|lat|lon|x|y)(_\d+)?", key):
            key += "_"
        lazy = indexing.LazilyIndexedArray(_LazyField(steps, name, levels, geometry, (len(steps.files), *shape)))
        attributes = _attributes(header) | ({"coordinates": located_by} if located_by else {})
        chunks = dict(zip(["time", *dims], [1, *shape], strict=True))
        variables[key] = xr.Variable(("time", *dims), lazy, attributes, {"preferred_chunks": chunks})
    return variables


def _attributes(header: Header) -> dict[str, str]:
    """Return the CF attributes of a field."""
    attributes = {"long_name": header.description or header.name, "units": _CF_UNITS.get(header.units, header.units)}
    if header.name in _ALONG_GRID and header.wind_grid_relative and not Geometry.of(header).has_axes:
        attributes["standard_name"] = _ALONG_GRID[header.name]
    elif header.read_name in _STANDARD_NAMES:
        attributes["standard_name"] = _STANDARD_NAMES[header.read_name]
    return attributes


def _add_grid(
    geometry: Geometry, suffix: str, coordinates: dict[str, xr.Variable]
) -> tuple[tuple[str, str], tuple[int, int], str]:
    """Add a grid's latitudes and longitudes to `coordinates`.

    Returns its dimensions, its shape, and the names of its auxiliary coordinates.
    """
    lat, lon, dims = f"lat{suffix}", f"lon{suffix}", (f"y{suffix}", f"x{suffix}")
    if geometry.has_axes:
        grid = canonical(geometry)[0]
        coordinates[lat] = xr.Variable(lat, grid.lat, LATITUDE_AXIS)
        coordinates[lon] = xr.Variable(lon, grid.lon, LONGITUDE_AXIS)
        return (lat, lon), grid.shape, ""
    if not geometry.is_located:
        return dims, (geometry.ny, geometry.nx), ""
    for name, values, which in zip((lat, lon), geometry.points(), COORDINATES, strict=True):
        coordinates[name] = xr.Variable(dims, values, {"standard_name": which.standard_name, "units": which.units})
    return dims, (geometry.ny, geometry.nx), f"{lat} {lon}"


@python_command()
def export(files: Paths, out: PathLike, *, fields: Sequence[str] = (), calendar: str | None = None) -> Path:
    """Write intermediate files as one CF NetCDF file.

    Args:
        files: Files, folders and globs, of one run.
        out: The file to write.
        fields: Only these. Those near the surface are TT_SFC, RH_SFC, UU_SFC and VV_SFC. Default: all.
        calendar: "gregorian", "noleap" or "360_day". Default: what the dates show.

    Returns:
        The path `out`.

    Raises:
        WrfbcError: A field is not there, or the files differ in their records.

    Examples:
        >>> wrfbc.export("OUTPUT", "fields.nc", fields=["TT", "SST"]).name
        'fields.nc'
    """
    refuse_to_replace(out, intermediate_files(files))
    dataset = encoded_dataset(files, calendar_named(calendar) if calendar else None)
    names = [str(name) for name in dataset.data_vars]
    unknown = [name for name in fields if name not in names]
    if unknown:
        raise WrfbcError(f"The files hold no field {unknown[0]}.", suggestion(unknown[0], names))
    names = list(dict.fromkeys(fields)) or names
    dataset = dataset[names]
    with new_netcdf(out, dataset.attrs) as file:
        for dimension, size in dataset.sizes.items():
            file.createDimension(str(dimension), None if dimension == "time" else size)
        for name, variable in dataset.variables.items():
            dims = tuple(map(str, variable.dims))
            if name in names:
                chunks = (*[1] * (variable.ndim - 2), *variable.shape[-2:])
                stored = file.createVariable(str(name), "f4", dims, fill_value=MISSING, chunksizes=chunks)
                stored.set_var_chunk_cache(size=0)  # whole chunks are written once
            else:
                stored = file.createVariable(str(name), "f8", dims)
                stored[:] = variable.values
            stored.setncatts({key: value for key, value in variable.attrs.items() if value})
        with progress("Exporting", dataset.sizes["time"]) as advance:
            for step in range(dataset.sizes["time"]):
                for name in names:
                    values = dataset.variables[name][step].values
                    file[name][step] = np.where(np.isnan(values), MISSING, values)
                advance(1)
    return Path(out)
