"""Days, weeks, months, seasons and years, and how much of each a series covers."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from wrfbc.core.calendars import DAY, HOUR, Calendar, month_start, to_date, usual_step
from wrfbc.core.errors import WrfbcError, suggestion
from wrfbc.core.remedies import spell
from wrfbc.series.time_axis import as_dates, as_seconds

HELD_VALUES = 400_000_000  # in a result that is made in memory
KINDS = ("day", "week", "month", "season", "year")
_MONTHS_IN = {"month": 1, "season": 3, "year": 12}
_LONGEST = {"day": 1, "week": 7, "month": 31, "season": 93, "year": 372}  # days
_COMBINE: dict[str, np.ufunc] = {"mean": np.add, "sum": np.add, "min": np.minimum, "max": np.maximum}
_NEUTRAL = {"mean": 0.0, "sum": 0.0, "min": np.inf, "max": -np.inf}
_SEASONS = {1: "DJF", 4: "MAM", 7: "JJA", 10: "SON"}


@dataclass(frozen=True)
class Periods:
    """Consecutive periods. The `shares` of the samples in a whole period add up to 1."""

    kind: str
    calendar: Calendar
    edges: np.ndarray
    of_sample: np.ndarray
    shares: np.ndarray

    def __len__(self) -> int:
        return len(self.edges) - 1

    def coords(self) -> dict[str, tuple[str, np.ndarray]]:
        """The middle day of each period as its time, and its year and name."""
        dates = as_dates(self.calendar, (self.edges[:-1] + self.edges[1:]) // (2 * DAY) * DAY)
        coords = {"time": ("time", dates), "year": ("time", np.array([date.year for date in dates]))}
        name = {
            "week": lambda date: min((date.dayofyr - 1) // 7 + 1, 51 if self.calendar == "360_day" else 52),
            "month": lambda date: date.month,
            "season": lambda date: _SEASONS[date.month],
        }.get(self.kind)
        return {**coords, self.kind: ("time", np.array([name(date) for date in dates]))} if name else coords


def months_in(step: int) -> int:
    """1, 3 or 12 for monthly, seasonal or annual data; otherwise 0."""
    return next((months for months in _MONTHS_IN.values() if 28 * months <= step / DAY <= 31 * months), 0)


def period_edges(kind: str, calendar: Calendar, seconds: np.ndarray) -> np.ndarray:
    """The edges of the periods from the first time to the last. Weeks count from 1 January; the last takes the rest."""
    if kind == "day":
        return np.arange(seconds[0] // DAY, seconds[-1] // DAY + 2, dtype=np.int64) * DAY
    first, last = (to_date(calendar, time).year for time in (seconds[0], seconds[-1]))
    starts: list[int] = []
    for year in range(first, last + 2):
        if kind == "week":
            starts += range(month_start(calendar, year, 1), month_start(calendar, year, 13) - 6 * DAY, 7 * DAY)
        else:
            for month in range(0 if kind == "season" else 1, 12 + (kind != "season"), _MONTHS_IN[kind]):
                starts.append(month_start(calendar, year, month) if month or year > 1 else -31 * DAY)
    edges = np.array(starts, np.int64)
    return edges[np.searchsorted(edges, seconds[0], "right") - 1 : np.searchsorted(edges, seconds[-1], "right") + 1]


def _clock(array: xr.DataArray, kind: str, day_start: float) -> tuple[Calendar, np.ndarray, int]:
    """The calendar, the times on a clock whose midnight is at `day_start` hours, and their usual step."""
    if kind not in KINDS:
        raise WrfbcError(f"There is no period '{kind}'.", suggestion(kind, KINDS))
    calendar, seconds = as_seconds(array)
    step = usual_step(seconds)
    if not step:
        raise WrfbcError(f"{array.name} has one time only, which makes no mean of a {kind}.")
    if step > _LONGEST[kind] * DAY:
        raise WrfbcError(f"{array.name} has a value every {step / DAY:g} days, too few for means of a {kind}.")
    return calendar, seconds - round(day_start * HOUR), step


def periods_of(array: xr.DataArray, kind: str, day_start: float = 0, stamped_at_end: bool = False) -> Periods:
    """`array` must be in the order of time. A sample belongs to the period that holds its time.

    If each is `stamped_at_end` of the interval that it describes, the one at midnight is of the day before.
    """
    calendar, seconds, step = _clock(array, kind, day_start)
    if stamped_at_end:
        seconds = seconds - min(step // 2, 60)
    edges = period_edges(kind, calendar, seconds)
    period = np.searchsorted(edges, seconds, "right") - 1
    starts, ends = edges[period], edges[period + 1]
    months = months_in(step)
    if months:
        own = period_edges({1: "month", 3: "season", 12: "year"}[months], calendar, seconds)
        slot = np.searchsorted(own, seconds, "right") - 1
        shares = np.diff(own)[slot] / (ends - starts)
        if months == 3 and kind == "year":  # December to November
            shares = np.full(len(seconds), 0.25)
    else:
        origin = seconds[np.searchsorted(period, period)]  # the first sample of each one's period
        slot = np.rint((seconds - origin) / step).astype(np.int64)
        shares = 1 / ((origin - starts) // step + (ends - 1 - origin) // step + 1)
    # Samples closer than the usual step share one's weight, so that they cannot make up for a gap.
    _, inverse, counts = np.unique(period * 2**32 + slot, return_inverse=True, return_counts=True)
    return Periods(kind, calendar, edges, period, shares / counts[inverse])


def periods_of_intervals(array: xr.DataArray, kind: str, day_start: float = 0) -> Periods:
    """The samples are the intervals from each time to the next. One that crosses an edge has no share in any period."""
    calendar, seconds, step = _clock(array, kind, day_start)
    # With an adaptive time step, WRF writes a little after the hour.
    midnights = (seconds + DAY // 2) // DAY * DAY
    seconds = np.where(np.abs(seconds - midnights) <= min(step / 20, 300), midnights, seconds)
    edges = period_edges(kind, calendar, seconds[:-1])
    if len(edges) > 2 and not np.isin(edges, seconds).any():
        raise WrfbcError(
            f"{array.name} has no value at the start of any {kind}, so its increase in one is not known.",
            f"Give a {spell('day_start')} at which there is output, such as "
            f"{(day_start + seconds[0] % step / HOUR) % 24:g}.",
        )
    period = np.searchsorted(edges, seconds[:-1], "right") - 1
    shares = np.where(seconds[1:] <= edges[period + 1], np.diff(seconds) / np.diff(edges)[period], 0)
    return Periods(kind, calendar, edges, period, shares)


def in_time_order(array: xr.DataArray) -> xr.DataArray:
    if not isinstance(array, xr.DataArray) or array.dtype.kind not in "fiub":
        raise WrfbcError("The series is not a DataArray of numbers.")
    seconds = as_seconds(array)[1]
    if len(np.unique(seconds)) < len(seconds):
        raise WrfbcError(f"{array.name} has a time twice.")
    return array if (np.diff(seconds) > 0).all() else array.isel(time=np.argsort(seconds))


def time_blocks(array: xr.DataArray, size: int = 4_000_000) -> Iterator[tuple[slice, np.ndarray]]:
    """Runs of times with their values, time first, so that memory does not grow with the length of a series."""
    steps = array.sizes["time"]
    run = max(1, size * steps // max(array.size, 1))
    for start in range(0, steps, run):
        times = slice(start, min(start + run, steps))
        yield times, np.moveaxis(array.variable.isel(time=times).values, array.dims.index("time"), 0)


def require_room(shape: Sequence[int], what: str) -> None:
    if math.prod(shape) > HELD_VALUES:
        raise WrfbcError(
            f"{math.prod(shape):,} values of {what} are too many to hold: the limit is {HELD_VALUES:,}.",
            "Take fewer years or places at a time.",
        )


def period_statistic(
    array: xr.DataArray,
    periods: Periods,
    statistic: str = "mean",
    blocks: Iterable[tuple[slice, np.ndarray]] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The mean, sum, min or max of the samples that there are, and the share of each period that those cover.

    Time comes first. The samples are the array's values, unless `blocks` has others in the form of `time_blocks`.
    """
    shape = (len(periods), *(size for dim, size in array.sizes.items() if dim != "time"))
    require_room(shape, f"{array.name} by {periods.kind}")
    combine, neutral = _COMBINE[statistic], _NEUTRAL[statistic]
    result, coverage = np.full(shape, neutral), np.zeros(shape)
    for times, values in blocks or time_blocks(array):
        shares = periods.shares[times].reshape(-1, *[1] * (values.ndim - 1))
        known = np.isfinite(values) & (shares > 0)
        terms = np.where(known, values.astype(np.float64), neutral)
        if statistic == "mean":
            terms *= shares
        present, starts = np.unique(periods.of_sample[times], return_index=True)
        result[present] = combine(result[present], combine.reduceat(terms, starts))
        coverage[present] += np.add.reduceat(known * shares, starts)
    result[coverage == 0] = np.nan
    if statistic == "mean":
        result /= np.where(coverage > 0, coverage, 1)
    return result, np.minimum(coverage.round(6), 1)
