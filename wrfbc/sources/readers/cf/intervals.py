"""Works out the interval that each time mean covers, from the time stamps, any bounds, and the header."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from wrfbc.core.calendars import DAY, HOUR, MONTH, Calendar, month_start, nominal_step, to_date
from wrfbc.core.errors import WrfbcError
from wrfbc.core.fields import FIELDS
from wrfbc.core.quantities import QUANTITIES
from wrfbc.sources.readers.cf.models import Model
from wrfbc.sources.readers.cf.time_methods import Method
from wrfbc.sources.readers.variable import Doubt, Sampling

Edges = tuple[np.ndarray, np.ndarray]  # the start and the end of each interval

_ADD_BOUNDS = "Use the original files, or add time bounds (cdo settbounds, after shifttime if stamped at the end)."
_MONTHLY_AS_A_RULE = {field.quantity for field in FIELDS.values() if field.changes in ("monthly", "never")}


@dataclass(frozen=True)
class Times:
    """The sampling, start and end of each of a variable's samples."""

    sampling: Sampling
    calendar: Calendar | None
    start: np.ndarray
    end: np.ndarray
    records: np.ndarray  # the file's index for each sample
    doubt: Doubt = ""

    def within(self, records: range) -> "Times":
        """Keep only the samples in these records of the file."""
        kept = (self.records >= records.start) & (self.records < records.stop)
        return replace(self, start=self.start[kept], end=self.end[kept], records=self.records[kept])


INVARIANT = Times("invariant", None, np.zeros(1, np.int64), np.zeros(1, np.int64), np.zeros(1, np.intp))


@dataclass(frozen=True)
class Stamps:
    """A file's time stamps, and the ways in which they can be read as instants or intervals."""

    calendar: Calendar
    seconds: np.ndarray

    @cached_property
    def step(self) -> int:
        """The shortest time between stamps; 0 if there is only one."""
        steps = np.diff(np.unique(self.seconds))
        return int(steps.min()) if steps.size else 0

    @cached_property
    def days(self) -> Edges:
        """The start and end of the day that holds each stamp."""
        midnight = self.seconds // DAY * DAY
        return midnight, midnight + DAY

    @cached_property
    def months(self) -> Edges:
        """The start and end of the month that holds each stamp."""
        first, last = (to_date(self.calendar, max(time, 0)).year for time in (self.seconds.min(), self.seconds.max()))
        edges = np.unique([_month_starts(self.calendar, year) for year in range(first, last + 1)])
        index = np.maximum(np.searchsorted(edges, self.seconds, side="right") - 1, 0)
        return edges[index], edges[index + 1]

    @property
    def just_before(self) -> "Stamps":
        """The stamps one second earlier, for means that are stamped at the end of their day or month."""
        return Stamps(self.calendar, self.seconds - 1)

    def periods(self, step: int) -> Edges:
        return self.months if step == MONTH else self.days

    def as_instants(self, doubt: Doubt = "") -> Times:
        return Times("instant", self.calendar, self.seconds, self.seconds, np.arange(self.seconds.size), doubt)

    def as_means(self, edges: Edges, doubt: Doubt = "") -> Times:
        return Times("mean", self.calendar, *edges, np.arange(self.seconds.size), doubt)

    def as_means_by_hour(self) -> Times:
        return Times("mean_by_hour", self.calendar, self.seconds, self.months[1], np.arange(self.seconds.size))


@lru_cache(maxsize=4096)
def _month_starts(calendar: Calendar, year: int) -> list[int]:
    return [month_start(calendar, year, month) for month in range(1, 14)]


def from_bounds(stamps: Stamps, start: np.ndarray, end: np.ndarray, method: Method) -> Times:
    """Return the intervals of means that have time bounds, with small faults in the bounds mended."""
    # CAM's first record is the initial state, with an interval of no length.
    records = np.flatnonzero(end > start)
    stamps = Stamps(stamps.calendar, stamps.seconds[records])
    start, end = _rounded_out(stamps.calendar, start[records], end[records])
    first, last = _mended_bounds(stamps, start, end, method.step)
    doubt: Doubt = ""
    if (first != start).any() or (last != end).any():
        doubt = "edge"
    return replace(stamps.as_means((first, last), doubt), records=records)


def _rounded_out(calendar: Calendar, start: np.ndarray, end: np.ndarray) -> Edges:
    """Round intervals that are a little short of a whole month or day up to it.

    A run's first interval begins late, and CDO ends its bounds at the last sample.
    """
    middles, length = Stamps(calendar, (start + end) // 2), end - start
    if length.max() > 25 * DAY:
        (first, last), slack = middles.months, DAY + 2 * HOUR
    else:
        (first, last), slack = middles.days, 6 * HOUR
    near = (np.abs(start - first) <= slack) & (np.abs(end - last) <= slack) & (length <= last - first + HOUR)
    # Means that tile the time axis from another hour, such as 03 to 03, may be meant that way.
    near &= (length != last - first) & (length >= 18 * HOUR)
    first, last = np.where(near, first, start), np.where(near, last, end)
    if (first[1:] < last[:-1]).any():
        return start, end
    return first, last


def _mended_bounds(stamps: Stamps, start: np.ndarray, end: np.ndarray, stated: int) -> Edges:
    """Replace faulty bounds by whole months or days, where the `stated` frequency and the stamps or bounds agree.

    KIOST-ESM's months run from the 2nd to the 2nd, and those of FGOALS-f3-L for 20 days around their stamps.
    """
    middles, length = Stamps(stamps.calendar, (start + end) // 2), end - start
    first, last = middles.months
    if (length == last - first).all() and (np.abs(start - first) <= MONTH // 10).all():
        stated = MONTH  # whatever the file says: they are months, moved a little
    # Averaging or interpolating a file can leave its frequency as it was.
    is_stale = 0 < stamps.step < 0.8 * stated or length.max() > 1.1 * stated
    if stated not in (DAY, MONTH) or is_stale:
        return start, end

    slack = stated // 10
    first, last = middles.periods(stated)
    by_bounds = (np.abs(start - first) <= slack) & (np.abs(end - last) <= slack)
    stamp_first, stamp_last = stamps.periods(stated)
    by_stamp = np.abs(stamps.seconds - (stamp_first + stamp_last) // 2) <= slack
    # Where neither holds, the bounds stand: a part of a month is not taken for the whole.
    straddles = ~by_bounds & ~by_stamp & ((start < first - slack) | (end > last + slack))
    if stated == MONTH and straddles.any():
        raise WrfbcError(
            "it is monthly, but its time bounds straddle two months, and its stamps do not tell which is meant.",
            "Check its calendar attribute, or date it anew (cdo settaxis, then settbounds).",
        )
    first = np.select([by_bounds, by_stamp], [first, stamp_first], start)
    last = np.select([by_bounds, by_stamp], [last, stamp_last], end)
    return first, last


def without_bounds(stamps: Stamps, method: Method, model: Model, held: set[str]) -> Times:
    """Decide what the stamps of a file without time bounds mean. `held` is the set of quantities in the file."""
    if method.kind.startswith("month") or model.mars_streams:
        monthly = _stamped_on_the_1st(stamps, method)
        if monthly:
            return monthly
    step = nominal_step(stamps.step or method.step)
    if model.mars_streams and not method.kind and step < MONTH:
        return stamps.as_instants()

    # Alone in their file, the sea and soil are daily means where they come once a day.
    slow = all(QUANTITIES[key].over or key == "sftlf" for key in held)
    is_mean = bool(method.kind) or slow
    slow_at_noon = slow and bool((stamps.seconds % DAY == 12 * HOUR).all())
    if not step and not method.kind.startswith("month") and _may_be_a_month(stamps, method, model, held):
        if method.kind or slow_at_noon:
            return stamps.as_means(stamps.days, "lone")
        return stamps.as_instants("lone")
    if not method.cesm_like and method.stamped_at != "start":
        edges = _whole_from_edges(stamps, is_mean)
        if edges:
            return stamps.as_means(edges, "edge")

    if step == MONTH or method.kind.startswith("month"):
        return stamps.as_means(_months_meant(stamps, method))
    # Hourly means of which only some were kept are not longer for that.
    hours = _hours_meant(stamps, method, method.step)
    if hours and method.stamped_at == "middle":
        return stamps.as_means(hours)
    if (step == DAY and is_mean) or (not step and slow_at_noon):
        return stamps.as_means(_days_meant(stamps, method))
    if not method.kind:
        return stamps.as_instants()
    hours = _hours_meant(stamps, method, step)
    if hours:
        return stamps.as_means(hours)
    if method.point_frequency:  # it and the lack of bounds outvote cell_methods
        return stamps.as_instants("edge")
    raise WrfbcError("it is a mean, but the file has no time bounds and does not show its interval.", _ADD_BOUNDS)


def _stamped_on_the_1st(stamps: Stamps, method: Method) -> Times | None:
    """Recognise a reanalysis's monthly means, of whole days or of one hour. None if they are not such."""
    first, _ = stamps.months
    is_monthly = method.kind.startswith("month") or first.min() < first.max()
    if not is_monthly or (stamps.seconds - first >= DAY).any():
        return None
    at_midnight = (stamps.seconds == first).all()
    if method.kind == "month_of_days" or (at_midnight and method.kind != "month_by_hour"):
        return stamps.as_means(stamps.months)
    return stamps.as_means_by_hour()


def _may_be_a_month(lone: Stamps, method: Method, model: Model, held: set[str]) -> bool:
    """Return whether a file's single time may stand for a monthly mean. The other files will decide."""
    stamp, (first, last) = lone.seconds[0], np.ravel(lone.months)
    if model.mars_streams:
        return method.kind == "mean" and bool(stamp == first)
    mid_month = bool(abs(2 * stamp - first - last) <= 3 * DAY)
    return mid_month and method.stamped_at != "end" and held <= _MONTHLY_AS_A_RULE


def _whole_from_edges(stamps: Stamps, daily: bool) -> Edges | None:
    """Decide whether means are stamped at the start or the end of their day or month; None if unclear.

    The reading is chosen in which the series begins with a January, or with the 1st of a month.
    """
    seconds, (first, _) = stamps.seconds, stamps.months
    if not stamps.step or (seconds % DAY).any():
        return None
    if (seconds == first).all() and stamps.step <= 31 * DAY:
        month = to_date(stamps.calendar, seconds.min()).month
        if month == 1:
            return stamps.months
        if month == 2 and to_date(stamps.calendar, seconds.max()).month == 1:
            return stamps.just_before.months
    elif daily and (np.diff(seconds) == DAY).all():
        if seconds[0] == first[0]:
            return stamps.days
        if seconds[0] == first[0] + DAY and seconds[-1] == first[-1]:
            return stamps.just_before.days
    return None


def _months_meant(stamps: Stamps, method: Method) -> Edges:
    """Return the month of each monthly mean. A stamp on the 1st that may mean either month is an error."""
    on_the_edge = stamps.seconds == stamps.months[0]
    if not on_the_edge.any() or method.stamped_at == "start":
        return stamps.months
    # Whole years from 1 January have been relabelled by hand, or else begin with a December.
    relabelled = stamps.seconds.size % 12 == 0 and to_date(stamps.calendar, stamps.seconds.min()).month == 1
    if method.stamped_at == "end" and on_the_edge.all() and not relabelled:
        return stamps.just_before.months
    raise WrfbcError("it is monthly with no time bounds, and a stamp on the 1st may mean either month.", _ADD_BOUNDS)


def _days_meant(stamps: Stamps, method: Method) -> Edges:
    """Return the day of each daily mean. A stamp at midnight that may mean either day is an error."""
    if method.stamped_at == "end":
        return stamps.just_before.days
    if method.kind and method.stamped_at != "start" and (stamps.seconds % DAY == 0).any():
        raise WrfbcError("it is a daily mean with no time bounds, and 00:00 may mean either day.", _ADD_BOUNDS)
    return stamps.days


def _hours_meant(stamps: Stamps, method: Method, step: int) -> Edges | None:
    """Return the intervals of means over less than a day; None unless they then count from midnight."""
    before = {"middle": step // 2, "end": step}
    if step == method.step:  # ECMWF, which states no step, stamps only its longer means at their start
        before["start"] = 0
    if not method.kind or not 0 < step < DAY or method.stamped_at not in before:
        return None
    start = stamps.seconds - before[method.stamped_at]
    if (start % step).any():
        return None
    return start, start + step
