"""Decides what no single file can show about its times: the calendar, monthly means, and a shift in the hours."""

from collections.abc import Sequence

import numpy as np

from wrfbc.core.calendars import (
    DAY,
    MONTH,
    Calendar,
    describe_step,
    format_time,
    guess_calendar,
    month_bounds,
    month_start,
    nominal_step,
    usual_step,
)
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.remedies import spell
from wrfbc.runtime.progress import log
from wrfbc.sources.readers.variable import Variable
from wrfbc.sources.stream import Stream

_SIGNS: dict[Calendar, str] = {
    "noleap": "no 29 February",
    "360_day": "no 31st of any month",
    "julian": "a 29 February in a common century year",
    "all_leap": "a 29 February in a common year",
}


def require_one_calendar(variables: Sequence[Variable]) -> None:
    """Raise an error if the files name two different calendars."""
    named = {v.calendar: v for v in variables if v.calendar and v.sampling != "invariant"}
    if len(named) > 1:
        (a, first), (b, second) = list(named.items())[:2]
        raise WrfbcError(
            f"The input has two calendars: {a} ({first.store}) and {b} ({second.store}).",
            "All files must be of one run. A time axis without a calendar attribute counts as gregorian.",
        )


def settle_calendar(variables: Sequence[Variable]) -> Calendar:
    """Return the input's calendar, and convert the times of files that name none into it, in place."""
    timed = [variable for variable in variables if variable.sampling != "invariant"]
    named = [variable.calendar for variable in timed if variable.calendar]
    labelled = [variable for variable in timed if variable.calendar is None]
    if not labelled:
        return next(iter(named), "gregorian")
    labels = np.concatenate([variable.start for variable in labelled])
    calendar = next(iter(named), None) or _calendar_of(np.unique(labels // DAY))
    months, rest = np.divmod(labels, 31 * DAY)
    distinct, which = np.unique(months, return_inverse=True)
    start, end = (
        np.array([month_start(calendar, 1, int(month) + offset) for month in distinct])[which] for offset in (1, 2)
    )
    position = 0
    for variable in labelled:
        part = slice(position, position + variable.start.size)
        position = part.stop
        variable.start = start[part] + rest[part]
        if (variable.start >= end[part]).any():
            raise WrfbcError(f"{variable.store}: its date is not in the {calendar} calendar of the other files.")
        variable.end = end[part] if variable.sampling == "mean" else variable.start
    return calendar


def _calendar_of(days: np.ndarray) -> Calendar:
    """Guess the calendar from dates, given as day numbers with 31 days to each month."""
    calendar = guess_calendar(np.column_stack([days // 372 + 1, days // 31 % 12 + 1, days % 31 + 1]).tolist())
    if calendar != "gregorian":
        log.warning(f"The intermediate files have {_SIGNS[calendar]}, so their calendar is taken to be {calendar}.")
    return calendar


def settle_unclear_times(variables: Sequence[Variable], refused: set[str], calendar: Calendar) -> None:
    """Decide what times without usable bounds mean, with a notice for each decision.

    Files with one time each are taken as monthly means, if no two fall in the same month.
    """
    by_name: dict[tuple[str, str], list[Variable]] = {}
    for variable in variables:
        by_name.setdefault((variable.quantity, variable.name), []).append(variable)
    for (quantity, name), own in by_name.items():
        doubted = [variable for variable in own if variable.doubt == "edge"]
        if quantity not in refused and all(variable.doubt == "lone" for variable in own):
            days = {int(variable.start[0]) // DAY for variable in own}
            if len({month_bounds(calendar, day * DAY) for day in days}) == len(days):
                _make_monthly(own, calendar)
                doubted = own
        if doubted:
            start, end = (format_time(calendar, times[0]) for times in (doubted[0].start, doubted[0].end))
            taken = f"the mean from {start} to {end}"
            if doubted[0].sampling == "instant":
                taken = f"the instant {start}"
            log.warning(
                f"{name} in {doubted[0].store} has no time bounds that fit its frequency; "
                f"its first value is taken as {taken}."
            )


def settle_changes_of_hours(streams: Sequence[Stream]) -> None:
    """Correct the time step of streams whose scenario is stored at other hours than its historical run.

    The one short step between the two runs must not be taken for the stream's frequency.
    """
    changed: dict[str, list[str]] = {}
    for stream in streams:
        step = usual_step(stream.start)
        if stream.sampling != "instant" or not stream.step < step < DAY:
            continue
        short = np.flatnonzero(np.diff(stream.start) < step)
        before, after = stream.start[short], stream.start[short + 1]
        # Runs are joined where a month begins. Short steps elsewhere show finer data with gaps.
        at_joins = all(month_bounds(stream.calendar, b)[0] >= a for a, b in zip(before, after, strict=True))
        if short.size and at_joins and (np.diff(short) > 1).all():
            stream.step = step
            last, first = (format_time(stream.calendar, times[0]) for times in (before, after))
            changed.setdefault(f"{describe_step(step)} times shift between {last} and {first}", []).append(stream.name)
    for change, names in changed.items():
        log.warning(
            f"The input's {change} ({abridged(names)}). A period across that keeps one set of hours, "
            f"and the other part is interpolated in time; {spell('interval')} counts the hours from midnight."
        )


def recognise_monthly(variables: Sequence[Variable], calendar: Calendar) -> bool:
    """Treat instants that are a month apart as monthly means, in place. Returns whether it did."""
    times = np.unique(np.concatenate([variable.start for variable in variables]))
    if variables[0].sampling != "instant" or times.size < 2:
        return False
    step = np.diff(times).min()
    if step < 28 * DAY:
        return False
    # Such as every January's: intermediate files, which name no calendar, are more likely single days.
    some_months = variables[0].calendar and all(month_bounds(calendar, time)[0] == time for time in times)
    if nominal_step(step) != MONTH and not some_months:
        return False
    _make_monthly(variables, calendar)
    return True


def _make_monthly(variables: Sequence[Variable], calendar: Calendar) -> None:
    """Relabel each sample as the mean of the month that it falls in."""
    for variable in variables:
        variable.sampling = "mean"
        variable.start, variable.end = np.array([month_bounds(calendar, time) for time in variable.start]).T
