"""Series in NetCDF and CSV files, as xarray objects with a `time` dimension of cftime dates."""

import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.remedies import spell
from wrfbc.runtime.paths import PathLike, Paths, expand_inputs, refuse_to_replace
from wrfbc.runtime.progress import log
from wrfbc.series.io.csv_series import read_csv, write_csv, write_csv_like
from wrfbc.series.io.csv_table import CsvOptions
from wrfbc.series.io.missing_codes import blank, suspects
from wrfbc.series.io.netcdf_read import is_netcdf, open_netcdf, read_netcdf
from wrfbc.series.io.netcdf_write import Block, Writer, netcdf_writer, ordered

BLOCK_VALUES = 4_000_000
_NETCDF, _CSV = (".nc", ".nc4", ".cdf"), (".csv",)


def read_series(
    path: Paths, var: str, *, missing: Sequence[float] = (), by: Sequence[str] = (), **csv_options: str | None
) -> xr.DataArray:
    """`var` as floats in the order of time, with NaN for gaps and for the `missing` codes.

    `path` is a CSV file, or the NetCDF files of one run; those are read only as far as they are indexed, and the
    array can be sent to other processes. Each `by` column that a CSV file has becomes a dimension, even of length
    one; those it lacks are left out. `csv_options` are encoding, decimal, date_order, time_column and calendar.
    """
    options = CsvOptions(**csv_options)
    paths = expand_inputs(path)
    if len(paths) == 1 and not is_netcdf(paths[0]):
        array = read_csv(paths[0], var, by, options)
        array.values = blank(array.values, missing)
    else:
        array = read_netcdf(paths, var, missing, options.calendar)
    for code, count in suspects(_sample(array)).items():
        log.warning(
            f"{abridged(paths, 2)}: {var} is {code:.7g} at {count:,} of the values looked at, apart from all others. "
            f"If that is a code for a gap, give {spell('missing')}={code:.7g}; it now counts as data."
        )
    return array


def _sample(array: xr.DataArray) -> np.ndarray:
    """All of a small series; evenly spaced times of a large one."""
    if array.size <= BLOCK_VALUES:
        return array.compute().values
    steps = array.sizes["time"]
    some = array.isel(
        time=np.unique(np.linspace(0, steps - 1, min(40, BLOCK_VALUES * steps // array.size + 1), dtype=int))
    )
    return some.isel(next(blocks(some, whole=()))).values


def blocks(array: xr.DataArray, size: int = BLOCK_VALUES, whole: Sequence[Hashable] = ("time",)) -> Iterator[Block]:
    """Selections for `isel` that tile the array with about `size` values each, and never split the `whole` dims."""
    room = max(1, size // max(1, math.prod(array.sizes[dim] for dim in whole)))
    cuts: dict[Hashable, list[slice]] = {}
    for dim in reversed([dim for dim in array.dims if dim not in whole]):
        length = array.sizes[dim]
        step = max(1, min(length, room))
        cuts = {dim: [slice(start, min(start + step, length)) for start in range(0, length, step)], **cuts}
        room //= max(1, length)
    return (dict(zip(cuts, parts, strict=True)) for parts in itertools.product(*cuts.values()))


def check_output(path: PathLike, inputs: Paths = (), formats: Sequence[str] = _NETCDF + _CSV) -> None:
    """Refuse, before any work is done, a name that tells no format or that belongs to an input."""
    refuse_to_replace(path, expand_inputs(inputs))
    if Path(path).suffix.lower() not in formats:
        raise WrfbcError(f"The name {path} does not tell the format.", f"End it in one of {', '.join(formats)}.")


def write_series(
    array: xr.DataArray, path: PathLike, like: Paths | None = None, *, inputs: Paths = (), **csv_options: str | None
) -> None:
    """Write NetCDF or CSV, as the extension says: whole or not at all, and never over `like` or `inputs`.

    If `like` is one file of the same format, the output has its layout: the rows and other columns of a CSV file;
    the dimensions, coordinates and time encoding of a NetCDF file. `csv_options` are those that `like` needs.
    """
    with series_writer(array, path, like, inputs=inputs, **csv_options) as write:
        for block in blocks(array, whole=()):
            write(block, array.isel(block))


@contextmanager
def series_writer(
    template: xr.DataArray, path: PathLike, like: Paths | None = None, *, inputs: Paths = (), **csv_options: str | None
) -> Iterator[Writer]:
    """`write_series` in pieces: yields `write(block, values)`, where `block` maps dimensions to slices.

    `template` gives the name, dimensions, coordinates and attributes; its values are not read.
    """
    models = expand_inputs(like or ())
    check_output(path, [*models, *expand_inputs(inputs)])
    template = template.rename("value") if template.name is None else template
    netcdf = Path(path).suffix.lower() in _NETCDF
    model = models[0] if len(models) == 1 and is_netcdf(models[0]) == netcdf else None
    if model and netcdf and "+" in str(template.name):
        with open_netcdf(model) as dataset:
            if template.name not in dataset.variables:  # a sum of variables has no place in the file
                model = None
    if netcdf:
        with netcdf_writer(template, path, model) as write:
            yield write
        return
    if template.size > 20_000_000:
        raise WrfbcError(f"{template.size:,} rows are too many for {path}.", "Write NetCDF: end the name in .nc.")
    gathered = np.full(template.shape, np.nan, np.result_type(np.float32, template.dtype))

    def gather(block: Block, values: np.ndarray | xr.DataArray) -> None:
        gathered[tuple(block.get(dim, slice(None)) for dim in template.dims)] = ordered(values, template)

    yield gather
    if model:
        write_csv_like(template.copy(data=gathered), path, model, CsvOptions(**csv_options))
    else:
        write_csv(template.copy(data=gathered), path)
