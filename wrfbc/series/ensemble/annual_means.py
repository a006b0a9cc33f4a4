"""Annual means of each run's variables, brought to one grid and one unit."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import xarray as xr

from wrfbc.core.errors import WrfbcError, abridged, suggestion
from wrfbc.core.remedies import spell
from wrfbc.core.units import conversion
from wrfbc.runtime.progress import log
from wrfbc.series.cells import mesh_of, points, positions
from wrfbc.series.periods import in_time_order, period_statistic, periods_of
from wrfbc.series.regridding import MapRegridder
from wrfbc.series.running_totals import refuse_running_total

Run = Mapping[Hashable, xr.DataArray]  # a Dataset, or a dict where the variables differ in their grids or times
Years = tuple[int, int]


@contextmanager
def about(run: str, var: str) -> Iterator[None]:
    try:
        yield
    except WrfbcError as error:
        raise WrfbcError(f"{run}, {var}: {error.message}", error.fix) from error


def annual_means(run: Run, name: str, var: str, years: Years | None) -> xr.DataArray:
    """On a dimension `year`, then the cells'. Only whole years are kept."""
    if var not in run:
        raise WrfbcError("there is no such variable.", suggestion(var, map(str, run)))
    array = in_time_order(run[var])
    refuse_running_total(array)
    if positions(array):
        cells = points(array)[0].dims
        array = array.squeeze([dim for dim, size in array.sizes.items() if size == 1 and dim not in ("time", *cells)])
        extra = set(array.dims) - {"time", *cells}
        if extra:
            raise WrfbcError(f"it has a dimension {extra.pop()!r} beside time and place.", "Select one level first.")
    else:
        cells = tuple(dim for dim in array.dims if dim != "time")
    if years:
        array = array.isel(time=np.flatnonzero(np.isin(array["time"].dt.year, range(years[0], years[1] + 1))))
        if not array.size:
            raise WrfbcError(f"it has none of the years {years[0]}-{years[1]}.")
    periods = periods_of(array, "year")
    means, coverage = period_statistic(array, periods)
    labels = periods.coords()["year"][1]
    whole = (coverage == 1).reshape(len(labels), -1).any(axis=1)
    if not whole.any():
        raise WrfbcError("it has no whole year.")
    if not whole.all():
        log.warning(f"{name}, {var}: left out, as not whole: {abridged(list(labels[~whole]))}.")
    coords = {key: coord.variable for key, coord in array.coords.items() if coord.ndim and "time" not in coord.dims}
    dims = ("year", *(dim for dim in array.dims if dim != "time"))
    values = np.where(coverage == 1, means, np.nan)[whole]
    return xr.DataArray(values, {**coords, "year": labels[whole]}, dims, var, array.attrs).transpose("year", *cells)


def conformed(field: xr.DataArray, like: xr.DataArray, name: str, logarithm: bool) -> np.ndarray:
    """(year, cell) values of `field` in the units and on the cells of `like`, which has no other dimension."""
    values = field.values
    have, want = (str(each.attrs.get("units", "")).strip() for each in (field, like))
    if have and want:
        scale, offset = conversion(have, want)
        values = values * scale + offset
    elif have or want:
        log.warning(f"{name}, {field.name}: units are stated on one side only, and taken to be {have or want}.")
    if not positions(field) or not positions(like):
        labels = [[list(each[dim].values) for dim in each.dims if dim != "year"] for each in (field, like)]
        if labels[0] != labels[1]:
            raise WrfbcError("its places are not those of the first member, and it has no positions to regrid by.")
    elif not mesh_of(field).matches(mesh_of(like)):
        # The regridder works in single precision, which holds departures better than whole values.
        level = np.nanmean(values)
        values = MapRegridder(field, like)(values - level) + level
    if logarithm and (values <= 0).any():
        raise WrfbcError(
            f"an annual mean is {np.nanmin(values):g}, which has no logarithm.", f"Fit it without {spell('log')}."
        )
    return (np.log(values) if logarithm else values).reshape(len(values), -1)
