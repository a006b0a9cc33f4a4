"""Works out the time or the averaging period of a GRIB message."""

from functools import lru_cache
from typing import Literal, NamedTuple

from wrfbc.core.calendars import DAY, HOUR, month_bounds, to_seconds
from wrfbc.sources.readers.grib.decode import Keys, Unreadable
from wrfbc.sources.readers.grib.numbers import NCEP
from wrfbc.sources.readers.variable import Sampling

# MARS streams of monthly means; the second of each pair is the ensemble's.
_MONTHLY, _BY_HOUR = ("moda", "edmo"), ("mnth", "edmm")
# GRIB 1's code table 5: the mean of so many forecasts of length P1, or analyses, P2 apart.
_MEAN_OF_FORECASTS, _MEAN_OF_ANALYSES = 113, 123
_SUM_OF_ANALYSES = 124  # by the same table, though ecCodes calls it avgia
_NCEP_MEANS = (193, 194)  # its GRIB 2 numbers for 113 and 123, as in CFSR's monthly means
_SUCCESSIVE_RUNS = 1  # GRIB 2's code table 4.11. ecCodes' steps then leave out the length of the mean
_TIME_UNITS = {0: 60, 1: HOUR, 2: DAY, 10: 3 * HOUR, 11: 6 * HOUR, 12: 12 * HOUR}


class Timing(NamedTuple):
    """An instant, a mean or a monthly mean, from `first` to `last` seconds after the reference time."""

    kind: Literal["invariant", "instant", "mean", "month", "mean_by_hour"]
    first: int = 0  # seconds after the reference time
    last: int = 0

    @property
    def sampling(self) -> Sampling:
        return "mean" if self.kind == "month" else self.kind


def timing_of(keys: Keys) -> Timing:
    """Read a message's Timing. Raise Unreadable for a statistic that wrfbc cannot use."""
    of_ncep = keys.integer("centre") == NCEP and keys.integer("numberOfTimeRange")
    if of_ncep and keys.array("typeOfStatisticalProcessing")[0] in _NCEP_MEANS:  # the next two keys then hold N and P2
        count, apart = int(keys.array("lengthOfTimeRange")[0]), int(keys.array("timeIncrement")[0])
        unit = _TIME_UNITS.get(keys.integer("indicatorOfUnitOfTimeRange"), 0)
        return _mean_of_samples(keys.integer("forecastTime") * unit, apart * unit, count)
    stream, step_type = keys.text("marsStream"), keys.text("stepType")
    if keys.integer("timeRangeIndicator") == _SUM_OF_ANALYSES and stream not in _MONTHLY + _BY_HOUR:
        step_type = "accum"
    if step_type != "instant" and not step_type.startswith("avg"):
        raise Unreadable(f"it is neither an instant nor a mean (its stepType is {step_type})")
    of_runs = keys.integer("numberOfTimeRange") == 1 and keys.integer("typeOfTimeIncrement") == _SUCCESSIVE_RUNS
    if of_runs and keys.integer("lengthOfTimeRange") and stream not in _MONTHLY + _BY_HOUR:
        return _mean_of_runs(keys)
    first, last = keys.steps()
    if stream in _MONTHLY + _BY_HOUR:
        return Timing("month" if stream in _MONTHLY else "mean_by_hour", first, last)
    if step_type == "instant" or (step_type == "avg" and first == last):
        return Timing("instant", last, last)
    if step_type == "avg" and keys.integer("numberOfTimeRange") <= 1:
        return Timing("mean", first, last)
    indicator, unit = keys.integer("timeRangeIndicator"), _TIME_UNITS.get(keys.integer("unitOfTimeRange"), 0)
    if indicator in (_MEAN_OF_ANALYSES, _MEAN_OF_FORECASTS):
        lead = keys.integer("P1") * unit if indicator == _MEAN_OF_FORECASTS else 0
        return _mean_of_samples(lead, keys.integer("P2") * unit, keys.integer("numberIncludedInAverage"))
    raise Unreadable(f"it does not say which period it is the mean of (its stepType is {step_type})")


def _mean_of_runs(keys: Keys) -> Timing:
    """Return the Timing of NCEP's mean over several analyses or forecasts."""
    length = keys.integer("lengthOfTimeRange") * _TIME_UNITS.get(keys.integer("indicatorOfUnitForTimeRange"), 0)
    apart = keys.integer("timeIncrement") * _TIME_UNITS.get(keys.integer("indicatorOfUnitForTimeIncrement"), 0)
    lead, _ = keys.steps()  # last, since it changes those keys
    if apart == DAY and 27 * DAY <= length <= 31 * DAY:
        return Timing("mean_by_hour", lead, lead)
    if length and apart < DAY:
        return Timing("mean", lead, lead + length)
    raise Unreadable("it does not say which period it is the mean of")


def _mean_of_samples(lead: int, apart: int, count: int) -> Timing:
    """Return the Timing of a mean of `count` analyses, or of forecasts that are each `lead` seconds long."""
    if apart == DAY and 28 <= count <= 31 and lead <= DAY:
        return Timing("mean_by_hour", lead, lead)
    if count and 0 < apart < DAY and lead <= apart:
        return Timing("mean", 0, apart * count)
    raise Unreadable("it does not say which period it is the mean of")


@lru_cache(maxsize=256)
def interval(timing: Timing, date: tuple[int, ...]) -> tuple[int, int]:
    """Return the start and end of a message's sample in seconds, given its reference date."""
    if timing.kind == "invariant":
        return 0, 0
    reference = to_seconds("gregorian", *date)
    first, last = reference + timing.first, reference + timing.last
    if timing.kind == "instant":
        return first, last
    # By its middle: a mean of forecasts may start in the month before, and a month's mean may end in the next.
    start, end = _month_of((first + last) // 2 // DAY)
    if timing.kind == "mean_by_hour":
        return start + last % DAY, end
    # ecCodes counts a month as 30 days, and some centres end a month at its last sample.
    whole_month = timing.kind == "month" or (first == start and (last - first == 30 * DAY or 0 <= end - last < DAY))
    return (start, end) if whole_month else (first, last)


@lru_cache(maxsize=4096)
def _month_of(day: int) -> tuple[int, int]:
    return month_bounds("gregorian", day * DAY)
