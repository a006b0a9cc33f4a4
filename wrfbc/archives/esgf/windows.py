"""Works out which samples of a file a period needs: its own, and those around it that a job reads too."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache

import numpy as np

from wrfbc.archives.esgf.records import DatasetId, Published
from wrfbc.archives.experiments import Period
from wrfbc.core.calendars import DAY, HOUR, Calendar, date_parts, month_bounds, parse_time, to_date
from wrfbc.core.errors import WrfbcError
from wrfbc.pipeline.timetable import to_source
from wrfbc.sources.readers.variable import label_seconds

Window = tuple[int, int]  # the first and the last time stamp to take

_STEP = 6 * HOUR  # the longest of the sub-daily tables
_CALENDARS: tuple[Calendar, ...] = ("gregorian", "noleap", "360_day")


def span_of(start: str, end: str) -> tuple[int, int]:
    """Return the first time from `start` to `end` and the one after the last, counted as in `Published.span`."""
    first, last = date_parts(start), date_parts(end)
    length = {1: 12 * 31 * DAY, 2: 31 * DAY, 3: DAY}.get(len(last), 1)
    begins, ends = (label_seconds(*parts, *(1, 1)[len(parts) - 1 :]) for parts in (first, last))
    return begins, ends + length


def window_of(period: Period, dataset: DatasetId, calendar: Calendar) -> Window:
    """Return the time stamps that a period needs of a dataset in this calendar."""
    first, last = _in_calendar(period.start, period.end, calendar)
    if period.kind != "dates":
        return first, last
    if dataset.variable_id == "ts" or "mon" in dataset.table_id:  # TAVGSFC is the mean of ts over the whole month
        first, last = month_bounds(calendar, first)[0], month_bounds(calendar, last)[1] - 1
    if "mon" in dataset.table_id:  # smoothing reads the month on either side
        return month_bounds(calendar, first - 1)[0], month_bounds(calendar, last + 1)[1] - 1
    if "day" in dataset.table_id:  # a mean may be stamped at its start, its middle or its end
        return first - first % DAY, last + DAY
    # A model may be stored at other hours, and is then interpolated. Two steps at least also show the frequency.
    return first - _STEP + 1, last + _STEP


def may_hold(file: Published, period: Period) -> bool:
    """Return whether a file may have a sample that the period needs. Its name does not tell the calendar."""
    last = file.span[1] - (_STEP if file.dataset.is_sub_daily else 1)
    for calendar in _CALENDARS:
        with suppress(WrfbcError):  # such as 30 February
            low, high = _labels(period, file.dataset, calendar)
            if "day" in file.dataset.table_id and file.span[0] % (31 * DAY) != DAY:
                high -= DAY  # only a file whose means are stamped at their end is named from a month's second day
            if file.span[0] <= high and low <= last:
                return True
    return False


def share_wanted(file: Published, periods: Sequence[Period]) -> float:
    """Estimate, from its name, the share of a file that the periods need."""
    if file.is_fixed or any(period.kind == "years" for period in periods):
        return 1.0
    windows = []
    for period in periods:
        try:
            windows.append(_labels(period, file.dataset, "gregorian"))
        except WrfbcError:
            windows.append(_labels(period, file.dataset, "360_day"))
    wanted, reached = 0, file.span[0]
    for low, high in sorted(windows):
        stop = min(high + 1, file.span[1])
        wanted += max(stop - max(low, reached), 0)
        reached = max(reached, stop)
    return wanted / max(file.span[1] - file.span[0], 1)


@cache
def _labels(period: Period, dataset: DatasetId, calendar: Calendar) -> Window:
    """Return `window_of`, counted as in `Published.span`."""
    low, high = (to_date(calendar, time) for time in window_of(period, dataset, calendar))
    first, last = (label_seconds(at.year, at.month, at.day, at.hour, at.minute, at.second) for at in (low, high))
    return first, last


@cache
def _in_calendar(start: str, end: str, calendar: Calendar) -> Window:
    """Return the model's first and last time for these dates, be they the model's own or real ones."""
    times: list[int] = []
    for meant in {calendar, _CALENDARS[0]}:
        with suppress(WrfbcError):
            first, last = parse_time(meant, start), parse_time(meant, end, end=True)
            # A day that the model lacks is made of those either side, so the ends may reach further than it seems.
            hours = HOUR * np.arange(49)
            ends = np.unique(np.clip(np.r_[first + hours, last - hours], first, last))
            before, after = to_source(calendar, meant, ends)
            times += [int(before.min()), int(after.max())]
    if not times:
        raise WrfbcError(f"{start} or {end} is no date in the model's {calendar} calendar.")
    return min(times), max(times)
