"""Reads one sample of a CF variable into an array, in wrfbc's order of axes and its units."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from wrfbc.core.grid import Window
from wrfbc.sources.readers.cf.dataset import Dataset, Packing
from wrfbc.sources.readers.stores import kept_open
from wrfbc.sources.readers.variable import Variable

_LEAST_SEA = 0.01  # of a cell; below it, ice over sea is a ratio of rounding errors
_MOST_FLAGS = 8  # distinct values that mark land, lakes, gaps and so on


@dataclass(frozen=True)
class Reading(Packing):
    """A Packing, with the variable's valid range."""

    valid: tuple[float, float] = (-math.inf, math.inf)  # in the quantity's units

    def mask_invalid(self, values: np.ndarray) -> None:
        """Set flag values outside the valid range to NaN.

        If many different values lie outside it, they are real weather, and the range is out of date.
        """
        if self.valid == (-math.inf, math.inf):
            return
        outside = (values < self.valid[0]) | (values > self.valid[1])
        if outside.any() and np.unique(values[outside]).size <= _MOST_FLAGS:
            values[outside] = np.nan


@dataclass(frozen=True)
class Axis:
    """A dimension of the file, with the file's index for each position of the result. `dim` is None if it has none."""

    dim: str | None
    order: np.ndarray

    def runs(self, first: int, count: int) -> tuple[slice, list[tuple[slice, slice]]]:
        """Plan the reading of `count` positions from `first`.

        Returns the slice of the file that holds them, and pairs of (result slice, slice within that) to copy.
        """
        wanted = self.order.take(np.arange(first, first + count), mode="wrap")
        low = int(wanted.min())
        span = slice(low, int(wanted.max()) + 1)
        runs = []
        breaks = (np.flatnonzero(np.abs(np.diff(wanted)) != 1) + 1).tolist()
        for start, stop in itertools.pairwise([0, *breaks, count]):
            head, tail = int(wanted[start]) - low, int(wanted[stop - 1]) - low
            if head <= tail:
                source = slice(head, tail + 1)
            else:
                source = slice(head, tail - 1 if tail else None, -1)
            runs.append((slice(start, stop), source))
        return span, runs


NO_AXIS = Axis(None, np.zeros(1, np.intp))


@dataclass(frozen=True)
class Term:
    """One of the stored variables that make up a quantity, with a fixed index for each of its extra dimensions."""

    name: str
    dims: tuple[str, ...]
    fixed: Mapping[str, int]
    packing: Packing


def add(total: np.ndarray, term: np.ndarray) -> None:
    total += term


def fill_gaps(first: np.ndarray, second: np.ndarray) -> None:
    """Fill the missing values of the first array from the second, in place."""
    np.copyto(first, second, where=np.isnan(first))


def per_sea_area(ice: np.ndarray, land: np.ndarray) -> None:
    """Convert ice as a fraction of the whole cell to a fraction of its sea, in place."""
    sea = np.maximum(1 - land, np.minimum(ice, 1))  # the coupler's fractions sum to 1 only nearly
    ice /= np.where(land < 1 - _LEAST_SEA, sea, np.nan)


def zero_on_open_sea(ice: np.ndarray, sea_temperature: np.ndarray) -> None:
    """Set missing ice to 0 wherever there is an SST, in place."""
    ice[np.isnan(ice) & ~np.isnan(sea_temperature)] = 0


Combine = Callable[[np.ndarray, np.ndarray], None]
_Plan = tuple[dict[str | None, slice], list[tuple[tuple[slice, ...], tuple[slice, ...]]]]


@dataclass(eq=False, kw_only=True)
class CfVariable(Variable):
    """A Variable in a store with CF metadata."""

    terms: tuple[Term, ...]
    combine: Combine = add  # folds each further term into the first
    time: Axis
    axes: tuple[Axis, Axis, Axis]  # level, row, column
    level_factors: np.ndarray | None = None
    _plans: dict[tuple[Window | None, range], _Plan] = field(default_factory=dict, repr=False)

    def read(self, index: int, window: Window | None, out: np.ndarray) -> None:
        self.read_from(kept_open(self.store), index, window, out)

    def read_levels(self, index: int, window: Window | None, out: np.ndarray, rows: range) -> None:
        self.read_from(kept_open(self.store), index, window, out, rows)

    def read_from(
        self, dataset: Dataset, index: int, window: Window | None, out: np.ndarray, rows: range | None = None
    ) -> None:
        """Read a sample from an open Dataset, and combine its terms."""
        rows = rows or range(self.axes[0].order.size)
        plan = self._plans.get((window, rows)) or self._plan(window, rows)
        self._read_term(dataset, self.terms[0], index, plan, out)
        for term in self.terms[1:]:
            other = np.empty_like(out)
            self._read_term(dataset, term, index, plan, other)
            self.combine(out, other)
        if self.level_factors is not None:
            out *= self.level_factors[rows.start : rows.stop, None, None]

    def _read_term(self, dataset: Dataset, term: Term, index: int, plan: _Plan, out: np.ndarray) -> None:
        """Read one stored variable at one time into `out`, reordered and unpacked."""
        spans, copies = plan
        at = {**term.fixed, self.time.dim or "": int(self.time.order[index])}
        part = [spans.get(dim) or slice(at[dim], at[dim] + 1) for dim in term.dims]
        dataset.expect_steps(term.name, part)
        kept = [term.dims.index(axis.dim) for axis in self.axes if axis.dim is not None]
        shape = [spans[axis.dim].stop - spans[axis.dim].start for axis in self.axes]
        levels, rows, _ = copies[0][1]
        # As usual, the file differs from the result at most in which way its levels and rows run, and where rows begin.
        is_usual = kept == list(range(len(part)))[-3:] and all(
            source[:2] == (levels, rows) and source[2].step is None for _, source in copies
        )
        order = np.arange(shape[0] * shape[1]).reshape(shape[:2])[levels, rows]
        runs = [(target[2], source[2]) for target, source in copies]
        if is_usual and dataset.copy_floats(term.name, part, out, order, runs):
            term.packing.finish(out, out)
        else:
            stored = np.moveaxis(dataset.block(term.name, part), kept, range(len(kept))).reshape(shape)
            for target, source in copies:
                term.packing.unpack(stored[source], out[target])
        if isinstance(term.packing, Reading):
            term.packing.mask_invalid(out)

    def _plan(self, window: Window | None, rows: range) -> _Plan:
        """Work out, and cache, which slices to read and copy for a window and a range of levels."""
        ranges = [(rows.start, len(rows)), *((0, axis.order.size) for axis in self.axes[1:])]
        if window:
            ranges[1:] = (window.row, window.rows), (window.column, window.columns)
        spans, runs = zip(*(axis.runs(*part) for axis, part in zip(self.axes, ranges, strict=True)), strict=True)
        copies = [tuple(zip(*pairs, strict=True)) for pairs in itertools.product(*runs)]
        plan: _Plan = {axis.dim: span for axis, span in zip(self.axes, spans, strict=True)}, copies  # type: ignore[assignment]
        self._plans[window, rows] = plan
        return plan
