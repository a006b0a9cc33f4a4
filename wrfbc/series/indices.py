"""Indices: a field boiled down to regional means or to samples at stations."""

import numpy as np
import xarray as xr

from wrfbc.core.calendars import DAY, HOUR, describe_step, usual_step
from wrfbc.core.errors import WrfbcError, abridged, suggestion
from wrfbc.core.remedies import spell
from wrfbc.runtime.progress import log
from wrfbc.series.cells import is_grid
from wrfbc.series.periods import Periods, in_time_order, period_statistic, periods_of, periods_of_intervals
from wrfbc.series.regions import Boxes, regional_means
from wrfbc.series.running_totals import increases, is_rate, refuse_running_total
from wrfbc.series.stations import dated_samples, station_series
from wrfbc.series.time_axis import as_seconds

# Each statistic, and its name in CF's cell_methods.
_STATISTICS = {"mean": "mean", "min": "minimum", "max": "maximum", "sum": "sum", "increase": "sum"}
# WRF's fields of the interval before their time, such as T2MAX and PREC_ACC_NC, say so in their descriptions.
_OF_THE_INTERVAL_BEFORE = ("IN DIAGNOSTIC OUTPUT INTERVAL", "OVER PREC_ACC_DT")


def index(
    array: xr.DataArray,
    *,
    every: str | None = None,
    boxes: Boxes | None = None,
    mask: xr.DataArray | None = None,
    area: xr.DataArray | str | None = None,
    stations: xr.Dataset | None = None,
    every_year: bool = False,
    min_coverage: float = 1.0,
    statistic: str = "mean",
    day_start: float | None = None,
) -> xr.DataArray:
    """Make area-weighted regional means of a field, or sample it at stations.

    By default the region is the whole grid. Series that are on no grid stay apart unless a region or area is given.

    Args:
        array: The field, with a `time` dimension of dates.
        every: day, week, month, season or year. Default: each time is kept.
        boxes: Regions, as {name: (west, east, south, north)}.
        mask: Regions, as labels or as shares of each cell.
        area: The cells' areas, or "equal". Default: they follow from the coordinates.
        stations: `lat`, `lon` and perhaps `time`, on a dimension `station`.
        every_year: Repeat the stations' dates in each year of `array`.
        min_coverage: A period whose values cover less of it is NaN. The coordinate `coverage` gives that share.
        statistic: Of each period: mean, min, max, sum, or the increase of a running total such as RAINNC.
        day_start: The hour, on the clock of `array`, at which a date begins: 8 for midnight at UTC-8. Default: 0.

    Returns:
        Values on a dimension `region` or `station`; for stations with dates, one value for each, on `sample`.

    Raises:
        WrfbcError: The arguments do not go together, or a region or all stations lie outside the grid.

    Examples:
        >>> wrfbc.series.index(flow, every="year").sizes["time"]
        10
    """
    array = in_time_order(array)
    regional = bool(boxes) or mask is not None or area is not None
    dated = stations is not None and "time" in stations.variables
    if not 0 <= min_coverage <= 1:
        raise WrfbcError(f"{spell('min_coverage')} {min_coverage:g} is not a share from 0 to 1.")
    if stations is not None and regional:
        raise WrfbcError("Stations go with no box, mask or area.", "Make the two indices one after the other.")
    if dated and every:
        raise WrfbcError(f"Stations with dates go with no {spell('every')}.", "Leave it out, or the column of dates.")
    if every_year and not dated:
        raise WrfbcError(f"{spell('every_year')} needs {spell('stations')} with dates.")
    if statistic not in _STATISTICS:
        raise WrfbcError(f"There is no statistic '{statistic}'.", suggestion(statistic, _STATISTICS))
    if not every and (statistic != "mean" or day_start is not None):
        raise WrfbcError(
            f"{spell('statistic')} and {spell('day_start')} need {spell('every')}.",
            f"Give {spell('every', 'day')}, or a longer period.",
        )
    periods = _periods(array, every, statistic, day_start) if every else None

    if stations is not None:
        result = dated_samples(array, stations, every_year) if dated else station_series(array, stations)
    elif regional or is_grid(array):
        result = regional_means(array, boxes or {}, mask, area)
    else:
        result = array.copy(deep=periods is None)
    if periods is not None:
        result = _by_period(result, periods, statistic, min_coverage)
    result.attrs = {name: array.attrs[name] for name in ("units", "long_name", "standard_name") if name in array.attrs}
    if statistic != "mean":
        result.attrs["cell_methods"] = f"time: {_STATISTICS[statistic]}"
    if every == "day" and statistic in ("sum", "increase") and result.attrs.get("units"):
        result.attrs["units"] += "/day"
        result.attrs.pop("standard_name", None)
    if day_start:
        result.attrs["day_start"] = day_start
    return result


def _periods(array: xr.DataArray, every: str, statistic: str, day_start: float | None) -> Periods:
    if not -24 <= (day_start or 0) <= 24:
        raise WrfbcError(f"{spell('day_start')} {day_start:g} is not an hour from -24 to 24.")
    if statistic in ("sum", "increase") and is_rate(array):
        raise WrfbcError(f"{array.name} is a rate, in {array.units}, which has no {statistic}.", "Take its mean.")
    step = usual_step(as_seconds(array)[1])
    if statistic == "increase":
        periods = periods_of_intervals(array, every, day_start or 0)
    else:
        refuse_running_total(array)
        description = str(array.attrs.get("description", "")).upper()
        of_interval = any(words in description for words in _OF_THE_INTERVAL_BEFORE)
        if day_start and step >= DAY and not of_interval:
            raise WrfbcError(f"{spell('day_start')} needs several values a day, which {array.name} does not have.")
        periods = periods_of(array, every, day_start or 0, of_interval or (statistic == "sum" and step < DAY))
        if statistic in ("min", "max") and HOUR < step < DAY and not of_interval:
            log.warning(f"{array.name} is {describe_step(step)}, so its {statistic} misses what happens in between.")
    if every == "day" and step < DAY and day_start is None:
        log.warning(
            "Days begin at 00:00 on the input's clock, which for a model is UTC. If those of the observations do not, "
            f"give {spell('day_start')}: 8 for midnight at UTC-8."
        )
    return periods


def _by_period(series: xr.DataArray, periods: Periods, statistic: str, min_coverage: float) -> xr.DataArray:
    if statistic == "increase":
        values, coverage = period_statistic(series, periods, "sum", increases(series))
    else:
        values, coverage = period_statistic(series, periods, statistic)
    dims = ("time", *(dim for dim in series.dims if dim != "time"))
    coords: dict = {**series.isel(time=0, drop=True).coords, **periods.coords(), "coverage": (dims, coverage)}
    result = xr.DataArray(np.where(coverage >= min_coverage, values, np.nan), coords, dims, series.name)
    partial = (coverage < 1) & coverage.any(axis=0)
    if partial.any():
        dates = [str(date)[:10] for date in result["time"].values[partial.reshape(len(periods), -1).any(axis=1)]]
        emptied = int((partial & np.isnan(result.values)).sum())
        log.warning(
            f"{series.name} does not cover the whole {periods.kind} around {abridged(dates, 4)}. Of {partial.sum():,} "
            f"such values, {emptied:,} are left empty; see 'coverage' in the output, and {spell('min_coverage')}."
        )
    return result
