"""Dates and times in the calendars of climate models.

A time is a whole number of seconds since 0001-01-01 in a named calendar. cftime does the date arithmetic.
"""

import re
import warnings
from calendar import isleap
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Literal

import cftime
import numpy as np

from wrfbc.core.errors import WrfbcError

Calendar = Literal["noleap", "360_day", "gregorian", "julian", "all_leap"]
HOUR = 3600
DAY = 24 * HOUR
MONTH = 30 * DAY  # the nominal step of monthly data, whatever the month's length
SECONDS_IN = {"seconds": 1, "minutes": 60, "hours": HOUR, "days": DAY}

CF_NAMES: dict[Calendar, str] = {
    "noleap": "noleap",
    "360_day": "360_day",
    "gregorian": "proleptic_gregorian",
    "julian": "julian",
    "all_leap": "all_leap",
}
_SPELLINGS: dict[str, Calendar] = {
    **dict.fromkeys(("noleap", "no_leap", "365_day", "365_days"), "noleap"),
    **dict.fromkeys(("360_day", "360_days"), "360_day"),
    **dict.fromkeys(("gregorian", "standard", "proleptic_gregorian"), "gregorian"),
    **dict.fromkeys(("all_leap", "366_day", "366_days"), "all_leap"),
    "julian": "julian",
}
_DATE = re.compile(r"(\d{1,4})(?:-(\d\d?)(?:-(\d\d?)(?:[_T ](\d\d?)(?:[:_](\d\d)(?:[:_](\d\d))?)?Z?)?)?)?", re.ASCII)
# The origin in CF's time units is a day, then perhaps a time of day, and after that perhaps a zone.
_ORIGIN_DAY = re.compile(r"(\d{4})(\d\d)(\d\d)|(-?\d{1,4})(?:-(\d\d?)(?:-(\d\d?))?)?")
_ORIGIN_CLOCKS = (
    re.compile(r"-(\d\d)-(\d\d)(?:-(\d\d))?"),
    re.compile(r"(?:T|\s+)(\d\d)(\d\d)(\d\d(?:\.\d*)?)?"),
    re.compile(r"(?:[-T_:]|,?\s+)(\d\d?)(?:[:_](\d\d?)(?:[:_](\d\d?(?:\.\d*)?))?)?"),
)
_ORIGIN_ZONE = re.compile(r"\s*(?:UTC|GMT)?([-+\s])(\d\d??)(?::?(\d\d))?")
_NO_ZONE = re.compile(r"\s*(Z|UTC|GMT|[-+]00?(:?00)?)?")


def calendar_named(name: str) -> Calendar:
    """The calendar that a CF `calendar` attribute means."""
    try:
        return _SPELLINGS[name.strip().lower()]
    except KeyError:
        raise WrfbcError(f"the calendar '{name}' is not Gregorian, noleap, 360_day, julian or all_leap.") from None


@cache
def _first_day(calendar: Calendar) -> int:
    return int(cftime.datetime(1, 1, 1, calendar=CF_NAMES[calendar]).toordinal())


def to_seconds(
    calendar: Calendar,
    year: int,
    month: int = 1,
    day: int = 1,
    hour: int = 0,
    minute: int = 0,
    second: int = 0,
) -> int:
    """Return the time of a date, as seconds since 0001-01-01 in the calendar."""
    try:
        date = cftime.datetime(year, month, day, hour, minute, second, calendar=CF_NAMES[calendar])
    except (ValueError, OverflowError):
        raise WrfbcError(f"{year:04}-{month:02}-{day:02}_{hour:02} is no date in the {calendar} calendar.") from None
    return (int(date.toordinal()) - _first_day(calendar)) * DAY + hour * HOUR + minute * 60 + second


def to_date(calendar: Calendar, time: int) -> cftime.datetime:
    """Return the date of a time. This is the inverse of `to_seconds`."""
    # cftime's own way from a number to a date counts through every month since its epoch.
    time = int(time)
    months = int(time // (month_start(calendar, 401, 1) / 4800)) + 2
    while month_start(calendar, 1, months) > time:
        months -= 1
    days, rest = divmod(time - month_start(calendar, 1, months), DAY)
    year, month = divmod(months - 1, 12)
    clock = rest // HOUR, rest // 60 % 60, rest % 60
    return cftime.datetime(year + 1, month + 1, days + 1, *clock, calendar=CF_NAMES[calendar])


@cache
def month_start(calendar: Calendar, year: int, month: int) -> int:
    """The start of a month; month 0 is the December before, and 13 the January after."""
    return to_seconds(calendar, year + (month - 1) // 12, (month - 1) % 12 + 1)


def month_bounds(calendar: Calendar, time: int) -> tuple[int, int]:
    """The start of the month that holds `time`, and that of the next."""
    date = to_date(calendar, time)
    return month_start(calendar, date.year, date.month), month_start(calendar, date.year, date.month + 1)


def format_time(calendar: Calendar, time: int, parts: int | None = None) -> str:
    """Write a time as `YYYY-MM-DD_HH:MM:SS`, keeping the first `parts` numbers.

    By default it ends with the hour, or with the minute if that is not zero.
    """
    date = to_date(calendar, time)
    text = f"{date.year:04}-{date.month:02}-{date.day:02}_{date.hour:02}:{date.minute:02}:{date.second:02}"
    return text[: 1 + 3 * (parts or (5 if date.minute else 4))]


def date_parts(text: str) -> tuple[int, ...]:
    """Split a date of the form `YYYY-MM-DD_HH:MM:SS`, or its ISO form, into its one to six numbers."""
    match = _DATE.fullmatch(text.strip())
    if not match or not int(match[1]):
        raise WrfbcError(f"'{text[:60]}' is not a date.", "Write it as YYYY-MM-DD_HH, or with fewer parts.")
    return tuple(int(part) for part in match.groups() if part is not None)


def parse_time(calendar: Calendar, text: str, *, end: bool = False) -> int:
    """Return the time of a date in text. With `end`, a bare year, month or day means its last second."""
    parts = date_parts(text)
    time = to_seconds(calendar, *parts)
    if not end or len(parts) > 3:
        return time
    if len(parts) == 3:
        return time + DAY - 1
    return month_start(calendar, parts[0], 13 if len(parts) == 1 else parts[1] + 1) - 1


def _split_units(units: str) -> tuple[str, float]:
    """Split CF time units into units that count from midnight, and the origin's offset from that in seconds.

    cftime passes over what it does not know, such as an hour without minutes. This reads what UDUNITS reads.
    """
    unreadable = WrfbcError(
        f"its time units '{units}' cannot be read.", "Write them like 'hours since 1990-01-01 06:00:00', in UTC."
    )
    # A remark in brackets, such as the calendar's name, may follow.
    parts = re.fullmatch(r"\s*(\w+)\s+SINCE\s+([^(]*)(\(.*\)\s*)?", units.upper())
    if not parts:
        raise unreadable
    origin = parts[2].strip()
    date = _ORIGIN_DAY.match(origin)
    if not date:
        raise unreadable
    year, month, day = [*filter(None, date.groups()), "1", "1"][:3]
    rest, seconds = origin[date.end() :], 0.0

    clock = next(filter(None, (pattern.match(rest) for pattern in _ORIGIN_CLOCKS)), None)
    if clock:
        hour, minute, second = map(float, clock.groups("0"))
        if hour > 24 or minute > 59 or second > 60:
            raise unreadable
        rest, seconds = rest[clock.end() :], hour * HOUR + minute * 60 + second
        zone = _ORIGIN_ZONE.fullmatch(rest)
        if zone:
            ahead = int(zone[2]) * HOUR + int(zone[3] or 0) * 60
            if ahead > 14 * HOUR:
                raise unreadable
            if zone[1] == "-":
                ahead = -ahead
            rest, seconds = "", seconds - ahead
    if not _NO_ZONE.fullmatch(rest):
        raise unreadable
    return f"{parts[1].lower()} since {year}-{month}-{day}", seconds


def decode_times(values: np.ndarray, units: str, cf_calendar: str) -> tuple[Calendar, np.ndarray]:
    """Decode a CF time axis into its calendar and int64 times.

    The times are rounded to the minute, because stored times are often a little off.
    """
    calendar = calendar_named(cf_calendar)
    values = np.asarray(values, np.float64)
    if not np.isfinite(values).all():
        raise WrfbcError("its time axis has missing values.")
    if not values.size:
        return calendar, np.zeros(values.shape, np.int64)
    from_midnight, offset = _split_units(units)
    # Dates before 1582 in the mixed calendar keep their labels: a model's year 49 is not history's.
    mixed = calendar == "gregorian" and cf_calendar.strip().lower() != "proleptic_gregorian"
    base = np.floor(values.min())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cftime.CFWarning)
            name = "standard" if mixed else CF_NAMES[calendar]
            first, following = cftime.num2date([base, base + 1], from_midnight, name, has_year_zero=not mixed)
    except (ValueError, OverflowError, TypeError) as error:
        raise WrfbcError(f"its time units '{units}' cannot be read: {error}") from None
    origin = to_seconds(calendar, first.year, first.month, first.day, first.hour, first.minute, first.second)
    unit = (following - first).total_seconds()
    seconds = origin + offset + (values - base) * unit
    if seconds.min() < -366 * DAY or seconds.max() > to_seconds(calendar, 10_001):
        raise WrfbcError(f"its times ('{units}') lie outside the years 1 to 9999.")
    # In single precision, hours that are counted in days since 1850 are minutes off.
    half_hours = np.rint(seconds / 1800) * 1800
    if ((values + (half_hours - seconds) / unit).astype(np.float32) == values).all():
        seconds = half_hours
    return calendar, np.rint(seconds / 60).astype(np.int64) * 60


def describe_step(step: int) -> str:
    """Name a time step in words, such as "monthly" or "6-hourly"."""
    return {MONTH: "monthly", DAY: "daily", HOUR: "hourly"}.get(step) or f"{step / HOUR:g}-hourly"


def describe_times(calendar: Calendar, times: np.ndarray, step: int) -> list[str]:
    """Describe sorted times as ranges of dates. A range ends where the next time is more than `step` away."""
    if not len(times):
        return []
    ranges = []
    for run in np.split(np.asarray(times), np.flatnonzero(np.diff(times) > 1.1 * step) + 1):
        first, last = (format_time(calendar, time, 2 if step == MONTH else None) for time in (run[0], run[-1]))
        ranges.append(first if first == last else f"{first} to {last}")
    return ranges


def usual_step(times: Sequence[int] | np.ndarray) -> int:
    """Return the usual interval between sorted times, in seconds; 0 if there is only one time.

    That is the median interval, unless gaps have made the median a multiple of the commonest one.
    """
    steps = np.sort(np.diff(times))
    steps = steps[steps > 0]
    if not steps.size:
        return 0
    median = int(steps[(steps.size - 1) // 2])
    distinct, counts = np.unique(steps, return_counts=True)
    commonest = int(distinct[counts.argmax()])
    return commonest if median % commonest == 0 else median


def guess_calendar(dates: Iterable[Sequence[int]]) -> Calendar:
    """Work out the calendar from the dates that occur, for files that name none.

    Each date is (year, month, day, ...). For example, a 30 February means a 360-day calendar.
    """
    days = {tuple(date[:3]) for date in dates}
    leap_years = {year for year, month, day in days if (month, day) == (2, 29)}
    common_years = {year for year, month, day in days if (month, day) == (2, 28) and (year, 3, 1) in days} - leap_years
    surplus = {year for year in leap_years if not isleap(year)}
    has_31st = any(day == 31 for _, _, day in days)
    has_30_february = any(month == 2 and day > 29 for _, month, day in days)
    # A surplus 29 February without the days around it is more likely a slip, and is reported as one.
    in_sequence = any((year, 2, 28) in days and (has_31st or (year, 3, 1) in days) for year in surplus)
    if in_sequence and not has_30_february:
        if all(year % 4 == 0 for year in surplus) and all(year % 4 for year in common_years):
            return "julian"
        if not common_years:
            return "all_leap"
    if not has_31st:
        if surplus or has_30_february:
            return "360_day"
        # One absent 31st is more likely a gap, and is reported as one.
        long_months = {(year, month) for year, month, day in days if day == 30 and month in (1, 3, 5, 7, 8, 10, 12)}
        if sum((year + month // 12, month % 12 + 1, 1) in days for year, month in long_months) > 1:
            return "360_day"
    if not leap_years and any(isleap(year) for year in common_years):
        return "noleap"
    return "gregorian"


def nominal_step(seconds: float) -> int:
    """Return the constant MONTH for any step of 28 to 31 days, and any other step unchanged."""
    return MONTH if 28 * DAY <= seconds <= 31 * DAY else int(seconds)
