"""Solves for the nodes of each field's annual curves, and holds those of the months being written."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from wrfbc.core.calendars import DAY, Calendar, month_bounds, to_date
from wrfbc.core.fields import FIELDS
from wrfbc.core.grid import Grid
from wrfbc.correction.comparison import Comparison, in_months, mean_of_all
from wrfbc.correction.curve import Curve, Segment
from wrfbc.correction.cycle import Cycle, UpdateTimes, month_edges, within_year
from wrfbc.correction.kernels import combine
from wrfbc.runtime.memory import release_pages, shared_array
from wrfbc.runtime.parallel import run_tasks
from wrfbc.runtime.pool import can_fork

_MOST_SOLVERS = 8


@dataclass(frozen=True)
class StateLayout:
    """The grid, levels, calendar and update times of the States that a correction changes."""

    grid: Grid
    levels: np.ndarray  # Pa, bottom first
    calendar: Calendar
    update_times: dict[str, UpdateTimes]  # for each field
    monthly_by_hour: bool  # the States are monthly means for each time of day

    def levels_of(self, key: str) -> list[float | None]:
        """Return the levels in Pa for an upper-air field, and [None] for a surface field."""
        if FIELDS[key].upper_air:
            return self.levels.tolist()
        return [None]


class _FieldCurve(NamedTuple):
    """One curve of one field, at one time of day if the climatologies are by hour."""

    curve: Curve
    key: str
    hour: int | None  # the time of day, for a curve by hour


class Curves:
    """The annual curves of a correction, averaged over one or more comparisons.

    Call `prepare` before `at`. Nodes that are prepared before the workers fork are shared by all of them.
    For a field in `groups`, the comparisons are averaged within each group first, and the others are left out.
    """

    def __init__(
        self,
        comparisons: Sequence[Comparison],
        wanted: Sequence[tuple[Curve, str]],
        layout: StateLayout,
        conserving: bool,
        groups: Mapping[str, Sequence[Sequence[Comparison]]] = {},
    ) -> None:
        self._groups = {key: groups.get(key, [comparisons]) for _, key in wanted}
        self._comparisons, self._wanted, self._layout, self._conserving = comparisons, wanted, layout, conserving
        self.months = tuple(sorted(set.intersection(*(set(comparison.months) for comparison in comparisons))))
        self.by_hour = set()
        for _, key in wanted:
            if layout.update_times[key].changes == "step" and all(
                comparison.by_hour(key) for comparison in chain.from_iterable(self._groups[key])
            ):
                self.by_hour.add(key)
        self._nodes: dict[tuple[_FieldCurve, Cycle, int], np.ndarray] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_nodes": {}}

    def at(self, key: str, time: int, curve: Curve) -> Segment:
        """Return a field's curve at a time: the nodes before and after, and the later one's share."""
        edges, seconds = within_year(self._layout.calendar, time)
        own = self._field_curve(curve, key, time % DAY)
        annual = self._cycle(own, edges)
        before, after, share = annual.position(self._layout.update_times[key].sampled_at(seconds))
        return self._nodes[own, annual, before], self._nodes[own, annual, after], np.float32(share)

    def prepare(self, times: np.ndarray, workers: int = 1) -> None:
        """Solve for the nodes that the sorted `times` need, unless they are held already."""
        needed = self._nodes_for(times)
        names = set()
        for own, nodes in needed.items():
            names |= {(own, *node) for node in nodes}
        if names <= self._nodes.keys():
            for name in self._nodes.keys() - names:
                release_pages(self._nodes[name])
            return
        self._nodes = {}
        solved = {}
        for own, annual, node in names:
            solved[own, annual, node] = shared_array(len(self._layout.levels_of(own.key)) * self._layout.grid.size)
        slabs = []
        for own in needed:
            slabs += [(own, index) for index in range(len(self._layout.levels_of(own.key)))]

        def solve(some: list[tuple[_FieldCurve, int]]) -> None:
            """Solve for some levels of some curves. This is one worker's task."""
            with ExitStack() as stack:
                for comparison in self._comparisons:
                    stack.enter_context(comparison.opened())
                for own, index in some:
                    self._solve(own, index, {node: solved[own, *node] for node in needed[own]})

        count = min(workers, _MOST_SOLVERS) if can_fork() else 1  # only forked workers write into this memory
        list(run_tasks(solve, [slabs[first::count] for first in range(count)], count))
        self._nodes = solved

    def _nodes_for(self, times: np.ndarray) -> dict[_FieldCurve, set[tuple[Cycle, int]]]:
        """Return the nodes that each curve needs for these times."""
        calendar, hours = self._layout.calendar, np.unique(times % DAY).tolist()
        months = {(month_edges(calendar, year), month) for year, month in months_of(calendar, times)}
        needed: dict[_FieldCurve, set[tuple[Cycle, int]]] = {}
        for (curve, key), hour in product(self._wanted, hours):
            own = self._field_curve(curve, key, hour)
            nodes = needed.setdefault(own, set())
            for edges, month in months:
                annual = self._cycle(own, edges)
                nodes.update((annual, node) for node in annual.nodes_for(month))
        return needed

    def _field_curve(self, curve: Curve, key: str, hour: int) -> _FieldCurve:
        """Return the entry for a field's curve. The hour counts only if both are by hour."""
        return _FieldCurve(curve, key, hour if curve.by_hour and key in self.by_hour else None)

    def _cycle(self, own: _FieldCurve, edges: tuple[int, ...]) -> Cycle:
        """Return the interpolation for a curve, in a year with these month edges."""
        updates = self._layout.update_times[own.key]
        if self._layout.monthly_by_hour and updates.changes != "daily":
            updates = UpdateTimes("monthly", updates.step, updates.phase)
        elif own.hour is not None:
            updates = UpdateTimes("step", DAY, own.hour)
        return updates.cycle(edges, self.months, self._conserving and own.curve.conserving, own.curve.ramp)

    def _solve(self, own: _FieldCurve, index: int, nodes: dict[tuple[Cycle, int], np.ndarray]) -> None:
        """Compute one level of a curve's nodes from the climatologies, and write it into `nodes`."""
        level, size = self._layout.levels_of(own.key)[index], self._layout.grid.size
        by_group = []
        for group in self._groups[own.key]:
            monthly = [
                in_months(self.months, comparison.months, own.curve.derive(comparison, own.key, level, own.hour))
                for comparison in group
            ]
            by_group.append(mean_of_all(monthly))
        means = mean_of_all(by_group)
        for (annual, node), values in nodes.items():
            combine(annual.nodes_from_means[node].astype(np.float32), means, values[index * size :][:size])
            release_pages(values)


def months_of(calendar: Calendar, times: np.ndarray) -> list[tuple[int, int]]:
    """Return the (year, month) pairs in which the sorted `times` fall."""
    months, position = [], 0
    while position < times.size:
        date = to_date(calendar, times[position])
        months.append((date.year, date.month))
        position = int(np.searchsorted(times, month_bounds(calendar, times[position])[1]))
    return months
