"""The times of the output files, and the input times that each is made from. Converts between calendars."""

from calendar import isleap
from dataclasses import dataclass

import numpy as np

from wrfbc.core.calendars import (
    DAY,
    HOUR,
    MONTH,
    Calendar,
    date_parts,
    format_time,
    month_start,
    parse_time,
    to_date,
    to_seconds,
)
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.limits import TIME_STEPS, require_within
from wrfbc.core.remedies import Remedy, advise, spell
from wrfbc.pipeline.settings import OutputSettings
from wrfbc.runtime.progress import log
from wrfbc.sources.clock import Clock

_LEAP_DAY = 31 + 28  # days from 1 January to 29 February


@dataclass(frozen=True)
class Timetable:
    """The output's times, and the input's for each.

    An output is the mean of the input at `first` and at `second`. They are equal, except on a day that is added to the
    model's calendar.
    """

    calendar: Calendar
    times: np.ndarray
    first: np.ndarray
    second: np.ndarray

    def __len__(self) -> int:
        return self.times.size

    def __getitem__(self, part: slice | np.ndarray) -> "Timetable":
        return Timetable(self.calendar, self.times[part], self.first[part], self.second[part])

    @property
    def source_times(self) -> np.ndarray:
        """All the input times that are needed, sorted."""
        return np.union1d(self.first, self.second)

    def rows(self) -> list[tuple[int, int, int]]:
        """Return (time, first, second) for each step."""
        return list(zip(self.times.tolist(), self.first.tolist(), self.second.tolist(), strict=True))

    def between(self, start: int, end: int) -> "Timetable":
        """Return the steps from `start` to `end`, both included."""
        return self[np.searchsorted(self.times, start) : np.searchsorted(self.times, end, "right")]


def make_timetable(clock: Clock, settings: OutputSettings) -> Timetable:
    """Build the timetable for the period, interval and calendar of the settings. The defaults are the input's."""
    source = clock.stream.calendar
    calendar: Calendar = "gregorian" if settings.calendar == "gregorian" else source
    start, end = settings.start, settings.end
    if settings.year:
        start, end = f"{settings.year}", f"{settings.year + (settings.n_years or 1) - 1}"
    if clock.stream.sampling == "invariant":
        if not start:
            raise WrfbcError(
                "The input holds only fields that never change, so it has no dates.",
                ["Add the other files.", Remedy("Or give the date to write these under, with {}.", "start")],
            )
        end = end or format_time(calendar, _parse(calendar, start))
    own_first, own_last = _span_in(calendar, clock)
    first = _parse(calendar, start) if start else own_first
    last = _parse(calendar, end, end=True) if end else own_last
    step = round(settings.interval * 60) * 60 if settings.interval else clock.step
    require_within((last - first) / step, TIME_STEPS, "time steps")

    if settings.interval is None and clock.step == MONTH:
        own = clock.times(*(_relabel(calendar, source, time) for time in (first, last)))
        times = np.array([_relabel(source, calendar, time) for time in own], np.int64)
        timetable = Timetable(calendar, times, own, own)
    else:
        if start and (settings.interval or len(date_parts(start)) > 3):
            anchor = first
        elif settings.interval and DAY % step == 0:  # an interval counts from midnight, as WRF's does
            anchor = 0
        else:
            anchor = own_first + _shift_of_hours(clock, calendar, first)
        times = np.arange(first + (anchor - first) % step, last + 1, step)
        timetable = Timetable(calendar, times, *to_source(source, calendar, times))
    if not len(timetable):
        span = " to ".join(format_time(source, time) for time in clock.span)
        period = f"{format_time(calendar, first)} to {format_time(calendar, last)}"
        raise WrfbcError(f"There is no time step from {period}.", f"The input runs from {span}.")
    return timetable


def notice_calendar(timetable: Timetable, source: Calendar) -> None:
    """Warn of added or dropped days, and of dates that WPS, WRF or MPAS cannot read."""
    added = np.unique(timetable.times[timetable.first != timetable.second] // DAY).size
    if added:
        log.warning(f"Days added to the {source} calendar: {added}. Each is the mean of the days either side.")
    if timetable.calendar == "360_day":
        log.warning(advise("WPS, WRF and MPAS cannot read 360-day dates.", Remedy("Use {}.", calendar="gregorian")))
    if timetable.calendar == "noleap" and (np.diff(timetable.times[:2]) < 28 * DAY).all():
        first, last = timetable.times[[0, -1]]
        for year in range(to_date(source, first).year, to_date(source, last).year + 1):
            if isleap(year) and first < month_start(source, year, 3) <= last:
                log.warning(
                    f"The period spans 29 February {year}, which the model lacks, and stock metgrid stops there. "
                    f"Use {spell('calendar', 'gregorian')} to add such days; "
                    "or build both WPS and WRF with -DNO_LEAP_CALENDAR; "
                    "for MPAS, set config_calendar_type = 'gregorian_noleap'."
                )
                break
    _notice_surplus_days(timetable, source)
    if (timetable.times % HOUR).any():
        log.info("Some times are not whole hours, so the names end in minutes.")


def _notice_surplus_days(timetable: Timetable, source: Calendar) -> None:
    """Warn of a 29 February that the model has and the real calendar lacks."""
    if (np.diff(timetable.times[:2]) >= 28 * DAY).any():
        return
    first, last = int(timetable.first[0]), int(timetable.second[-1])
    years = [
        str(year)
        for year in range(to_date(source, first).year, to_date(source, last).year + 1)
        if _has_surplus_day(source, year) and first // DAY <= month_start(source, year, 3) // DAY - 1 <= last // DAY
    ]
    if not years:
        return
    surplus = f"The {source} calendar has a 29 February in {abridged(years)}, and the real one has not."
    if timetable.calendar == "gregorian":
        log.warning(f"{surplus} It is left out, so the weather jumps by a day before 1 March.")
    else:
        log.warning(
            f"{surplus} WPS, WRF and MPAS pass over that day's files, and cannot start or end a run on it. "
            f"{spell('calendar', 'gregorian')} leaves it out."
        )


def _has_surplus_day(source: Calendar, year: int) -> bool:
    """Whether the model's year is the real one with a 29 February added."""
    return not isleap(year) and month_start(source, year, 3) - month_start(source, year, 2) == 29 * DAY


def _on_surplus_day(source: Calendar, time: int) -> bool:
    date = to_date(source, time)
    return (date.month, date.day) == (2, 29) and _has_surplus_day(source, date.year)


def _span_in(calendar: Calendar, clock: Clock) -> tuple[int, int]:
    """Return the input's first and last time, converted to the output's calendar."""
    source, (first, last) = clock.stream.calendar, clock.span
    if source == calendar or clock.step == MONTH:
        return _relabel(source, calendar, first), _relabel(source, calendar, last)
    while _on_surplus_day(source, first):
        first += clock.step
    while _on_surplus_day(source, last):
        last -= clock.step
    return _to_real(source, first), _to_real(source, last)


def _shift_of_hours(clock: Clock, calendar: Calendar, time: int) -> int:
    """Return how far the input's hours of the day have shifted by `time`, in seconds.

    A scenario may be stored at other hours than its historical run.
    """
    stream = clock.stream
    if stream.sampling != "instant" or DAY % clock.step or not stream.start.size:
        return 0
    in_source = to_source(stream.calendar, calendar, np.array([time]))[0][0]
    following = min(int(np.searchsorted(stream.start, in_source)), stream.start.size - 1)
    return (int(stream.start[following]) - clock.span[0]) % clock.step


def _parse(calendar: Calendar, text: str, end: bool = False) -> int:
    """Parse a start or end date. If only the model's calendar lacks it, advise the real one."""
    try:
        return parse_time(calendar, text, end=end)
    except WrfbcError as error:
        if error.fix or calendar == "gregorian":
            raise
        raise WrfbcError(error.message, Remedy("{} writes every real date.", calendar="gregorian")) from None


def _matching_days(source: Calendar, year: int) -> tuple[np.ndarray, np.ndarray]:
    """Match a model year to the real one. Returns the model's days that are kept, and the real day of each."""
    days, real = ((month_start(c, year, 13) - month_start(c, year, 1)) // DAY for c in (source, "gregorian"))
    own = np.arange(days)
    if source == "360_day":
        return own, (2 * own + 1) * real // (2 * days)
    if days > real:
        own = np.delete(own, _LEAP_DAY)
    return own, np.where(own >= _LEAP_DAY, own + real - days, own)


def _to_real(source: Calendar, time: int) -> int:
    """Convert a time in the model's calendar to the Gregorian one."""
    year = to_date(source, time).year
    day, rest = divmod(time - month_start(source, year, 1), DAY)
    own, real = _matching_days(source, year)
    return month_start("gregorian", year, 1) + int(real[np.searchsorted(own, day)]) * DAY + rest


def to_source(source: Calendar, calendar: Calendar, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Convert output times to the model's calendar. Returns the model's time before and after each.

    The two differ only on an added day.
    """
    if source == calendar or not times.size:
        return times, times
    first, second = np.empty_like(times), np.empty_like(times)
    for year in range(to_date(calendar, times[0]).year, to_date(calendar, times[-1]).year + 1):
        start = month_start(calendar, year, 1)
        part = slice(*np.searchsorted(times, [start, month_start(calendar, year, 13)]))
        day, rest = np.divmod(times[part] - start, DAY)
        own, real = _matching_days(source, year)
        rest += month_start(source, year, 1)
        first[part] = own[np.searchsorted(real, day, "right") - 1] * DAY + rest
        second[part] = own[np.searchsorted(real, day)] * DAY + rest
    return first, second


def _relabel(old: Calendar, new: Calendar, time: int) -> int:
    """Return the same date and time of day in another calendar. A day past the 28th becomes the 28th."""
    if old == new:
        return time
    date = to_date(old, time)
    return to_seconds(new, date.year, date.month, min(date.day, 28)) + time % DAY
