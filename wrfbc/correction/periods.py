"""Corrections that use the model's later periods: a change borrowed from other models, and several periods in a row.

The borrowed change follows Xu et al. (2021, doi:10.1038/s41597-021-01079-3).
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from wrfbc.core.calendars import Calendar, month_start
from wrfbc.core.errors import WrfbcError
from wrfbc.core.grid import Grid
from wrfbc.core.remedies import Remedy, spell
from wrfbc.correction.climatology import Climatology
from wrfbc.correction.comparison import Comparison, in_months
from wrfbc.correction.curve import Curve, Segment
from wrfbc.correction.curves import Curves
from wrfbc.correction.kernels import value_of
from wrfbc.runtime.progress import log

Pair = tuple[Climatology, Climatology]  # a model's present and its future


@dataclass
class Period:
    """One later period: the driving model's change up to it, and that of the models which lend theirs."""

    own: Comparison  # from the driving model's baseline to this period
    others: list[Comparison]  # the same of other models, if their change is borrowed


def match_periods(
    model: Climatology, periods: Sequence[Climatology], pairs: Sequence[Pair], grid: Grid
) -> list[Period]:
    """Sort the periods by time, and give each the pairs of other models whose future is of its years."""
    for present, _ in pairs:
        if present.years and model.years and present.years != model.years:
            log.warning(f"{present.path} is of {present.years}, but the baseline is {model.years}.")
    if len(periods) == 1:
        for _, future in pairs:
            if future.years and periods[0].years and future.years != periods[0].years:
                log.warning(f"{future.path} is of {future.years}, but {periods[0].path} is of {periods[0].years}.")
        return [Period(Comparison(model, periods[0], None, grid), [Comparison(*pair, None, grid) for pair in pairs])]

    periods = sorted(periods, key=_years)
    for earlier, later in pairwise(periods):
        if _years(later)[0] <= _years(earlier)[1]:
            raise WrfbcError(
                f"The periods {earlier.path} ({earlier.years}) and {later.path} ({later.years}) overlap.",
                Remedy("Give each year to one {} only.", "period"),
            )
    fix = Remedy("Give every model a {} and a {} for the years of each {}.", "present", "future", "period")
    for _, future in pairs:
        if _years(future) not in map(_years, periods):
            raise WrfbcError(
                f"{future.path} covers {future.years}, but no {spell('period')} file covers those years.", fix
            )
    matched = []
    for period in periods:
        others = [Comparison(*pair, None, grid) for pair in pairs if _years(pair[1]) == _years(period)]
        matched.append(Period(Comparison(model, period, None, grid), others))
    for earlier_one, later_one in pairwise(matched):
        if _models(earlier_one) != _models(later_one):  # the difference between models would pass for a trend
            years = f"{earlier_one.own.target.years} and {later_one.own.target.years}"
            raise WrfbcError(f"The change is not borrowed from the same models for {years}.", fix)
    return matched


def _models(period: Period) -> list[str]:
    return sorted(other.target.source for other in period.others)


def _years(climatology: Climatology) -> tuple[int, int]:
    """Return a climatology's first and last year. It is an error if it does not state them."""
    if not climatology.span:
        raise WrfbcError(
            f"{climatology.path} does not say which years it is of, so the periods cannot be joined.",
            "Make it with 'wrfbc climatology'.",
        )
    return climatology.span


class LaterComparison(Comparison):
    """The model's bias at one time of a long run, including any borrowed change.

    Each period's change counts by its weight at that time.
    """

    def __init__(
        self, bias: Comparison, periods: Sequence[Period], weights: np.ndarray, borrowed: Sequence[str], output: Grid
    ) -> None:
        super().__init__(bias.base, bias.target, None, output)
        self._bias, self._borrowed = bias, borrowed
        self._weighted = [(float(weight), period) for weight, period in zip(weights, periods, strict=True) if weight]
        for period in periods:
            for change in (period.own, *period.others):
                self.months = tuple(month for month in self.months if month in change.months)

    @contextmanager
    def opened(self) -> Iterator[None]:
        with ExitStack() as stack:
            stack.enter_context(self._bias.opened())
            for _, period in self._weighted:
                for change in (period.own, *period.others):
                    stack.enter_context(change.opened())
            yield

    def difference(self, key: str, level: float | None, hour: int | None) -> np.ndarray:
        """Return the bias, plus the other models' mean change in place of the driving model's own."""
        total = self._rows(self._bias.difference(key, level, hour))
        if key in self._borrowed:
            for weight, period in self._weighted:
                for other in period.others:
                    # Above another model's top, the driving model keeps its own change.
                    own = self._change(period.own.as_high_as(other), key, level, hour)
                    total = total + weight / len(period.others) * (self._change(other, key, level, hour) - own)
        return total

    def borrowed(self, key: str, level: float | None, hour: int | None) -> np.ndarray:
        return self.difference(key, level, hour) - self._rows(self._bias.difference(key, level, hour))

    def centre(self, key: str, level: float | None, hour: int | None) -> np.ndarray:
        """Return the model's mean at this time: the baseline's, plus its weighted change."""
        total = self._rows(self._bias.centre(key, level, hour))
        for weight, period in self._weighted:
            total = total + weight * self._change(period.own, key, level, hour)
        return total

    def ratio(self, key: str, level: float | None, hour: int | None) -> np.ndarray:
        return self._rows(self._bias.ratio(key, level, hour))

    def relative_variance(self, key: str, level: float | None, hour: int | None) -> np.ndarray | None:
        share = self._bias.relative_variance(key, level, hour)
        return None if share is None else self._rows(share)

    def mean_of(self, member: Climatology, key: str) -> np.ndarray:
        return self._rows(self._bias.mean_of(member, key))

    def _rows(self, values: np.ndarray) -> np.ndarray:
        """Select the months that all periods have."""
        return in_months(self.months, self._bias.months, values)

    def _change(self, change: Comparison, key: str, level: float | None, hour: int | None) -> np.ndarray:
        """Return a model's change, in the months that all periods have."""
        if not change.by_hour(key):
            hour = None
        return in_months(self.months, change.months, change.difference(key, level, hour))


def knots(calendar: Calendar, model: Climatology, periods: Sequence[Period]) -> tuple[np.ndarray, np.ndarray]:
    """Return the times between which the change is linear, and each period's weight at them, as (times, periods).

    There is one in the middle of each period, and one without change at either end of the baseline. The weights are
    solved for, so that the mean over each period's years is that period's change. One period alone holds throughout.
    """
    if len(periods) == 1:
        return np.zeros(1), np.ones((1, 1))

    def seconds(climatology: Climatology) -> tuple[int, int]:
        first, last = _years(climatology)
        return month_start(calendar, first, 1), month_start(calendar, last, 13)

    spans, baseline = [seconds(period.own.target) for period in periods], seconds(model)
    times = [(start + end) / 2 for start, end in spans]
    if all(end <= baseline[0] or start >= baseline[1] for start, end in spans):
        times += baseline
    order = np.argsort(times)
    at, nodes = np.array(times)[order], np.eye(len(times), len(spans))[order]
    samples = [start + (np.arange(1000) + 0.5) / 1000 * (end - start) for start, end in spans]
    shares = []
    for within in samples:
        shares.append([np.interp(within, at, node).mean() for node in nodes.T])
    return at, nodes @ np.linalg.inv(shares)


class JoinedCurves:
    """Annual curves for each of several times, interpolated linearly between those times and constant beyond."""

    def __init__(self, times: np.ndarray, curves: Sequence[Curves]) -> None:
        self._times, self._curves = times, curves

    def at(self, key: str, time: int, curve: Curve) -> Segment:
        """Return a field's curve at a time, as `Curves.at` does."""
        earlier, later, share = self._position(time)
        first = self._curves[earlier].at(key, time, curve)
        if earlier == later:
            return first
        return value_of(*first), value_of(*self._curves[later].at(key, time, curve)), np.float32(share)

    def prepare(self, times: np.ndarray, workers: int = 1) -> None:
        """Prepare the curves on either side of these times."""
        for curves in self._curves[self._position(times[0])[0] : self._position(times[-1])[1] + 1]:
            curves.prepare(times, workers)

    def _position(self, time: int) -> tuple[int, int, float]:
        """Return the curves before and after a time, as indices, and the later one's share."""
        place = float(np.interp(time, self._times, np.arange(self._times.size)))
        return int(place), int(np.ceil(place)), place % 1
