"""Cuts a downloaded NetCDF file to a region and to the levels needed. The stored numbers are copied unchanged."""

import math
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from wrfbc.archives.region import GLOBE, Box, box_to_keep
from wrfbc.core.constants import is_land
from wrfbc.core.errors import WrfbcError
from wrfbc.core.grid import Grid, Window
from wrfbc.runtime.atomic import atomic_path
from wrfbc.sources.readers.cf.samples import CfVariable
from wrfbc.sources.readers.detect import index_input
from wrfbc.sources.readers.stores import closing_inputs
from wrfbc.sources.vertical import AirLevels, level_labels
from wrfbc.wps.domain import window_for

Picks = dict[str, np.ndarray]  # for each dimension that is cut, the positions to keep

_HEADROOM = 0.7  # of the top's pressure, or 2.4 km: the pressures of height levels are only estimates
_SPARE_LEVELS = 1  # since their winds lie between the temperature's levels
_BLOCK_BYTES = 64 << 20
_MARK = "to longitudes {:.4f} to {:.4f}, latitudes {:.4f} to {:.4f}"
_AS_THEY_ARE = "To keep the files as they are, use 'wrfbc download cmip6' without a region, to another folder."


@closing_inputs()
def box_from_mask(land_fraction: Path, region: Box) -> Box:
    """Return the box to which all files of a model are cut, from its land-fraction file and the user's region."""
    mask = _variable(land_fraction, "sftlf")
    if not isinstance(mask.grid, Grid):
        return GLOBE
    return box_to_keep(region, mask.grid, is_land(_sample(mask, 0, None)[0]))


@closing_inputs()
def cut_file(original: Path, name: str, target: Path, box: Box, top: float) -> None:
    """Write the variable `name` of `original` to `target`, within `box` and up to the pressure `top` (Pa)."""
    variable = _variable(original, name)
    levels, rows, columns = variable.axes
    window, picks = None, {}
    if isinstance(variable.grid, Grid) and rows.dim and columns.dim:
        window = window_for(variable.grid, *box, margin=0)
        picks[rows.dim] = np.sort(rows.order[window.row : window.row + window.rows])
        picks[columns.dim] = columns.order.take(window.column + np.arange(window.columns), mode="wrap")
    dropped = 0
    if isinstance(variable.vertical, AirLevels):
        always_above = np.count_nonzero(variable.vertical.pressures() <= _HEADROOM * top)
        dropped = max(int(always_above) - 1 - _SPARE_LEVELS, 0)

    with atomic_path(target) as partial:
        # Some models store their coefficients upside down, or apart from the levels. They keep all levels.
        for first in dict.fromkeys([dropped, 0]):
            kept = {}
            if first and levels.dim:
                kept[levels.dim] = np.sort(levels.order[first:])
            _copy(original, partial, variable, picks | kept, box)
            if _reads_the_same(variable, window, first, partial):
                return
        raise WrfbcError(f"{target.name} does not read the same once it is cut.", _AS_THEY_ARE)


def is_cut_to(path: Path, box: Box | None) -> bool:
    """Return whether a file records that it was cut to this box; with None, whether it is uncut."""
    return mark_of(path, "wrfbc_cut") == (_MARK.format(*box) if box else "")


def mark_of(path: Path, name: str) -> str | None:
    """Return a file's global attribute: empty if it has none, and None if the file cannot be read."""
    try:
        with netCDF4.Dataset(path) as file:
            return str(getattr(file, name, ""))
    except OSError:
        return None


def raw_variable(
    file: netCDF4.Dataset, name: str, dtype: np.dtype, dims: tuple[str, ...], attributes: dict[str, Any], **storage: Any
) -> netCDF4.Variable:
    """Create a variable that takes numbers as they are stored, neither packed nor masked again."""
    attributes = dict(attributes)
    new = file.createVariable(name, dtype, dims, complevel=1, fill_value=attributes.pop("_FillValue", None), **storage)
    new.setncatts(attributes)
    new.set_auto_maskandscale(False)
    new.set_auto_chartostring(False)
    return new


def steps_at_once(dtype: np.dtype, shape: tuple[int, ...]) -> int:
    """Return how many time steps of a variable to copy in one block."""
    return max(_BLOCK_BYTES // (dtype.itemsize * math.prod(shape[1:])), 1)


def _variable(path: Path, name: str) -> CfVariable:
    """Index a file with the usual reader, and return its variable `name`."""
    index = index_input(path, {})
    for variable in index.variables if index else ():
        if variable.name == name and isinstance(variable, CfVariable):
            return variable
    reasons = [reason for _, reason in index.refused] if index else []
    raise WrfbcError("\n".join([f"{path} cannot be cut, since {name} cannot be read from it.", *reasons]), _AS_THEY_ARE)


def _sample(variable: CfVariable, index: int, window: Window | None) -> np.ndarray:
    """Read one time of a variable, within a window."""
    values = np.empty((len(level_labels(variable.vertical)), *(window or variable.grid).shape), np.float32)
    variable.read(index, window, values)
    return values


@closing_inputs()
def _reads_the_same(whole: CfVariable, window: Window | None, dropped: int, path: Path) -> bool:
    """Return whether the cut file matches the original in grid, levels and times, and in its first and last values."""
    try:
        cut = _variable(path, whole.name)
    except WrfbcError:
        return False
    grid = whole.grid
    if window and isinstance(grid, Grid):
        grid = grid.cut(window)
    if not (grid.matches(cut.grid) and level_labels(cut.vertical) == level_labels(whole.vertical)[dropped:]):
        return False
    if not (np.array_equal(cut.start, whole.start) and np.array_equal(cut.end, whole.end)):
        return False
    ends = {0, whole.start.size - 1}
    return all(np.array_equal(_sample(cut, at, None), _sample(whole, at, window)[dropped:], True) for at in ends)


def _copy(original: Path, target: Path, main: CfVariable, picks: Picks, box: Box) -> None:
    """Copy a NetCDF file, keeping only the indices `picks` of each dimension."""
    level_dim, column_dim = main.axes[0].dim, main.axes[2].dim
    with netCDF4.Dataset(original) as old, netCDF4.Dataset(target, "w") as new:
        old.set_auto_maskandscale(False)
        old.set_auto_chartostring(False)
        if level_dim in picks:
            picks = _interfaces(old, main, picks[level_dim], len(old.dimensions[level_dim])) | picks
        new.setncatts(old.__dict__)
        new.wrfbc_cut = _MARK.format(*box)
        for dim, dimension in old.dimensions.items():
            new.createDimension(dim, picks[dim].size if dim in picks else len(dimension))
        for variable in old.variables.values():
            _copy_variable(variable, new, picks, main.time.dim)
        if column_dim in picks and column_dim in new.variables:
            # Across the file's seam, longitudes must go on rising.
            lon = new[column_dim]
            turns = np.round((np.unwrap(lon[:], period=360) - lon[:]) / 360)
            turns -= turns[-1]
            lon[:] += 360 * turns
            if getattr(lon, "bounds", "") in new.variables and new[lon.bounds].dimensions[0] == column_dim:
                new[lon.bounds][:] += 360 * turns[:, None]


def _interfaces(old: netCDF4.Dataset, main: CfVariable, kept: np.ndarray, levels: int) -> Picks:
    """Return the indices to keep along any dimension of level interfaces.

    IPSL gives its coefficients between the levels, along a dimension of their own.
    """
    own = old[main.name].dimensions
    dims = [dim for dim, dimension in old.dimensions.items() if len(dimension) == levels + 1 and dim not in own]
    return dict.fromkeys(dims, np.arange(kept[0], kept[-1] + 2))


def _copy_variable(old: netCDF4.Variable, file: netCDF4.Dataset, picks: Picks, time_dim: str | None) -> None:
    """Copy the picked part of one variable, a block of times at once."""
    dims = old.dimensions
    shape = [len(file.dimensions[dim]) for dim in dims]
    in_steps = len(dims) > 2 and dims[0] == time_dim
    chunks = [1, *shape[1:]] if in_steps else None
    new = raw_variable(file, old.name, old.dtype, dims, old.__dict__, zlib=in_steps, chunksizes=chunks)
    spans = [slice(int(picks[dim].min()), int(picks[dim].max()) + 1) if dim in picks else slice(None) for dim in dims]

    def read(spans: list[slice]) -> np.ndarray:
        values = old[tuple(spans) or ...]
        for axis, dim in enumerate(dims):
            if dim in picks:
                values = values.take(picks[dim] - picks[dim].min(), axis)
        return values

    if not in_steps:
        new[...] = read(spans)
        return
    steps = steps_at_once(old.dtype, old.shape)
    for start in range(0, shape[0], steps):
        block = slice(start, min(start + steps, shape[0]))
        new[block] = read([block, *spans[1:]])
