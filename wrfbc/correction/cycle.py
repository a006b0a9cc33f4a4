"""The annual cycle of a correction: straight lines between nodes in the middle of each month."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from wrfbc.core.calendars import DAY, Calendar, month_start, to_date
from wrfbc.core.fields import Cadence


@cache
def month_edges(calendar: Calendar, year: int) -> tuple[int, ...]:
    """Return the seconds from the start of a year to the start of each month, and to the year's end."""
    return tuple(month_start(calendar, year, month) - month_start(calendar, year, 1) for month in range(1, 14))


def within_year(calendar: Calendar, time: int) -> tuple[tuple[int, ...], int]:
    """Return the month edges of the year that holds `time`, and the seconds since that year began."""
    year = to_date(calendar, time).year
    return month_edges(calendar, year), int(time) - month_start(calendar, year, 1)


@dataclass(frozen=True)
class Cycle:
    """Interpolation between monthly nodes, for a field that is sampled every `step` seconds from `phase`.

    There is a node for each of `months` (1 to 12). Towards a month without one, the curve stays level. With no step,
    each month holds its own value. A `conserving` curve keeps each month's mean exactly.
    """

    edges: tuple[int, ...]
    months: tuple[int, ...]
    step: int | None
    phase: int = 0
    conserving: bool = True
    ramp: float = 1.0  # the part of the way between two nodes in which it changes; it is level on the rest

    def position(self, seconds: float) -> tuple[int, int, float]:
        """Return the nodes before and after a time of year, as indices into `months`, and the later one's weight."""
        month = int(np.searchsorted(self.edges, seconds, "right"))
        own = self.months.index(month)
        distance = seconds - (self.edges[month - 1] + self.edges[month]) / 2
        if distance >= 0:
            other = month % 12 + 1
        else:
            other = (month - 2) % 12 + 1
        if self.step is None or other not in self.months:
            return own, own, 0.0
        away = abs(distance) / ((self._length(month) + self._length(other)) / 2)
        if self.ramp < 1:
            away = min(max((away - 0.5) / self.ramp + 0.5, 0), 1)
        if distance >= 0:
            return own, self.months.index(other), away
        return self.months.index(other), own, 1 - away

    def nodes_for(self, month: int) -> set[int]:
        """Return the nodes that the curve depends on during a month."""
        first, last = self.edges[month - 1], self.edges[month] - 1
        return {*self.position(first)[:2], *self.position(last)[:2]}

    @cached_property
    def nodes_from_means(self) -> np.ndarray:
        """The matrix that turns monthly means into node values.

        For a conserving curve it is solved for, so that the mean of each month's samples equals that month's mean.
        """
        if not self.conserving or self.step is None:
            return np.eye(len(self.months))
        return np.linalg.inv([self._shares(month).mean(axis=0) for month in self.months])

    @cached_property
    def seasonal_variance_matrices(self) -> np.ndarray:
        """Matrices that give the variance which the annual cycle itself adds within each month.

        The shape is (months, 2, months). Apply a month's two rows to the monthly means, and sum the squares.
        """
        rows = []
        for month in self.months:
            curve = self._shares(month) @ self.nodes_from_means
            _, sizes, shapes = np.linalg.svd((curve - curve.mean(axis=0)) / np.sqrt(len(curve)), full_matrices=False)
            rows.append(np.resize(sizes[:2, None] * shapes[:2], (2, len(self.months))))  # three nodes, so rank two
        return np.array(rows)

    def _shares(self, month: int) -> np.ndarray:
        """Return the weight of each node in each of a month's samples, as (samples, nodes)."""
        step = min(self.step or DAY, DAY)
        samples = range(self.edges[month - 1] + self.phase % step, self.edges[month], step)
        shares = np.zeros((len(samples), len(self.months)))
        for row, seconds in zip(shares, samples, strict=True):
            before, after, share = self.position(seconds)
            row[before] += 1 - share
            row[after] += share
        return shares

    def _length(self, month: int) -> int:
        return self.edges[month] - self.edges[month - 1]


cycle = cache(Cycle)  # so that each matrix is solved for once


@dataclass(frozen=True)
class UpdateTimes:
    """When a field takes a new value: each month, each day, or every `step` seconds from `phase`."""

    changes: Cadence
    step: int
    phase: int

    def cycle(
        self, edges: tuple[int, ...], months: tuple[int, ...], conserving: bool = True, ramp: float = 1.0
    ) -> Cycle:
        """Return the Cycle that interpolates monthly values to this field's update times.

        A monthly field holds each month's value. `edges` are the months' boundaries in seconds, and `months` are those
        with data. `conserving` keeps each month's mean. `ramp` is the share of the time between mid-months over which
        the value changes.
        """
        if self.changes == "monthly":
            return cycle(edges, months, None)
        if self.changes == "daily":
            return cycle(edges, months, DAY, DAY // 2, conserving, ramp)
        return cycle(edges, months, self.step, self.phase, conserving, ramp)

    def sampled_at(self, seconds: int) -> int:
        """Return the time of year at which to evaluate the curve: noon for a daily mean, or else the time itself."""
        if self.changes == "daily":
            return seconds - seconds % DAY + DAY // 2
        return seconds
