"""A stream: the time series of one quantity, joined from any number of files."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wrfbc.core.calendars import DAY, MONTH, Calendar, describe_step, format_time, nominal_step
from wrfbc.core.errors import WrfbcError
from wrfbc.core.grid import Window
from wrfbc.core.quantities import QUANTITIES
from wrfbc.runtime.progress import log
from wrfbc.sources import unmarked
from wrfbc.sources.readers.variable import Variable
from wrfbc.sources.vertical import AirLevels, Label, Vertical, level_labels

Blend = tuple[tuple[int, float], ...]  # (sample, weight)


@dataclass
class _Band:
    """The variables of a stream that hold the same levels. If two hold the same time, the later in the list is used."""

    variables: list[Variable]
    rows: list[int]  # where its levels lie among the stream's, in rising order

    def __post_init__(self) -> None:
        sizes = [variable.start.size for variable in self.variables]
        start = np.concatenate([variable.start for variable in self.variables])
        self.start, backwards = np.unique(start[::-1], return_index=True)
        chosen = start.size - 1 - backwards
        self.end = np.concatenate([variable.end for variable in self.variables])[chosen]
        self.owner = np.repeat(np.arange(len(sizes)), sizes)[chosen]
        self.index = np.concatenate([np.arange(size) for size in sizes])[chosen]

    def at(self, start: int) -> tuple[Variable, int] | None:
        """Return the variable and its index for the sample that starts at this time; None if there is none."""
        position = int(np.searchsorted(self.start, start))
        if position == self.start.size or self.start[position] != start:
            return None
        return self.variables[self.owner[position]], int(self.index[position])


class Stream:
    """The samples of one quantity, on one grid and with one kind of time sampling, in order of time.

    A time counts only if every level is there.
    """

    def __init__(self, variables: Sequence[Variable], calendar: Calendar) -> None:
        first = variables[0]
        self.quantity, self.grid, self.sampling = first.quantity, first.grid, first.sampling
        self.rh_phase, self.calendar = first.rh_phase, calendar
        self.follows_cmip = first.follows_cmip
        self.found_phase = ""  # of a mean RH whose file states none; sources/monthly.py finds it
        self.name = ", ".join(sorted({variable.name for variable in variables}))
        # Intermediate files repeat monthly and daily fields at every step.
        self.repeats_slow_fields = first.calendar is None
        self._noticed: set[str] = set()
        self.levels_apart = all(variable.levels_apart for variable in variables)
        self.vertical, self._bands = _stack(variables)
        self.levels = len(level_labels(self.vertical))

        start, position = np.unique(np.concatenate([band.start for band in self._bands]), return_index=True)
        end = np.concatenate([band.end for band in self._bands])[position]
        present = np.zeros((self.levels, start.size), bool)
        for band in self._bands:
            present[band.rows] |= np.isin(start, band.start)
        complete = present.all(axis=0)
        self.start, self.end, self.incomplete = start[complete], end[complete], start[~complete]

        # The usual time between samples; 0 if there is only one.
        self.step = 0
        if self.sampling == "instant" and start.size > 1:
            self.step = int(np.diff(start).min())
        elif self.sampling == "mean":
            self.step = nominal_step((end - start).max())
        elif self.sampling == "mean_by_hour":
            self.step = MONTH

    def __str__(self) -> str:
        return f"{self.name} in {self._bands[0].variables[0].store}"

    @property
    def air(self) -> AirLevels | None:
        """Its vertical levels, if it is an upper-air quantity."""
        return self.vertical if isinstance(self.vertical, AirLevels) else None

    @property
    def is_monthly(self) -> bool:
        """Whether it holds monthly means."""
        return self.sampling in ("mean", "mean_by_hour") and self.step == MONTH

    @property
    def frequency(self) -> str:
        """Its time sampling in words, such as "6-hourly" or "monthly means"."""
        if self.sampling == "invariant":
            return "invariant"
        if self.sampling == "mean_by_hour":
            return "monthly means by hour"
        step = describe_step(self.step) if self.step else "one time"
        return f"{step} means" if self.sampling == "mean" else step

    def bracket(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the numbers of the samples before and after each time.

        They are equal if one sample covers the time, and -1 if the time lies in a gap.
        """
        none = np.full(times.shape, -1)
        if not self.start.size:
            return none, none
        if self.sampling == "invariant":
            return np.zeros_like(none), np.zeros_like(none)
        before = np.searchsorted(self.start, times, "right") - 1
        if self.sampling == "instant":
            after = np.minimum(before + (self.start[before] != times), self.start.size - 1)
            found = (before >= 0) & (self.start[after] >= times) & (self.start[after] - self.start[before] <= self.step)
            return np.where(found, before, none), np.where(found, after, none)
        if self.sampling == "mean_by_hour":
            wanted = self.start[before] // DAY * DAY + times % DAY
            before = np.minimum(np.searchsorted(self.start, wanted), self.start.size - 1)
            before = np.where((self.start[before] == wanted) & (wanted <= times), before, none)
        sample = np.where((before >= 0) & (times < self.end[before]), before, none)
        return sample, sample

    def blend(self, times: np.ndarray) -> Blend:
        """Return the samples and weights that give the mean over `times`. The stream must cover all of them."""
        if self.sampling == "invariant":
            return ((0, 1.0),)
        if times.size == 1 and self.sampling != "mean_by_hour":  # the usual case, on every step's path
            time = times.item()
            sample = int(self.start.searchsorted(time, "right")) - 1
            if sample >= 0 and (time == self.start[sample] or time < self.end[sample]):
                return ((sample, 1.0),)
        times = np.unique(times)
        before, after = self.bracket(times)
        assert (before >= 0).all(), f"{self} was asked for a time that it lacks"
        share = (times - self.start[before]) / np.maximum(self.start[after] - self.start[before], 1)
        share[after == before] = 0
        weights: dict[int, float] = {}
        for sample, weight in zip(np.r_[before, after].tolist(), np.r_[1 - share, share].tolist(), strict=True):
            weights[sample] = weights.get(sample, 0.0) + weight / times.size
        return tuple((sample, weight) for sample, weight in sorted(weights.items()) if weight)

    def variables_of(self, samples: np.ndarray | slice = slice(None)) -> list[Variable]:
        """Return the variables, and so the files, that hold these samples."""
        starts = self.start[samples]
        variables = []
        for band in self._bands:
            owners = np.unique(band.owner[np.isin(band.start, starts)])
            variables += [band.variables[owner] for owner in owners]
        return variables

    def where(self, sample: int) -> str:
        """Name a sample's file, variable and time, for an error message."""
        store = self.variables_of(np.array([sample]))[0].store
        if self.sampling == "invariant":
            return f"{store}: {self.name}"
        return f"{store}: {self.name} at {format_time(self.calendar, self.start[sample])}"

    def read(
        self, blend: Blend, window: Window | None = None, out: np.ndarray | None = None, rows: range | None = None
    ) -> np.ndarray:
        """Read the weighted mean of some samples as (levels, rows, columns), and check that the values are plausible.

        `window` selects a region, and `rows` some of the levels.
        """
        rows = rows or range(self.levels)
        if out is None:
            out = np.empty((len(rows), *(window or self.grid).shape), np.float32)
        self._read_sample(blend[0][0], window, out, rows)
        if len(blend) > 1:
            total = out * np.float64(blend[0][1])
            for sample, weight in blend[1:]:
                self._read_sample(sample, window, out, rows)
                total += out * np.float64(weight)
            out[...] = total
        return out

    def _read_sample(self, sample: int, window: Window | None, out: np.ndarray, rows: range) -> None:
        """Read one sample into `out`, from all the files that hold its levels."""
        for band in self._bands:
            found = band.at(self.start[sample])
            own = range(bisect_left(band.rows, rows.start), bisect_left(band.rows, rows.stop))
            if found and own:
                variable, index = found
                if len(own) == len(rows):
                    _read_unchanged(variable, index, window, out, own)
                    break
                part = np.empty((len(own), *out.shape[1:]), np.float32)
                _read_unchanged(variable, index, window, part, own)
                out[[band.rows[row] - rows.start for row in own]] = part
        self._mask_unmarked(window, out, rows)
        self._check(sample, out, rows)

    def notice(self, text: str) -> None:
        """Warn once about this stream. `text` follows the stream's name."""
        if text not in self._noticed:
            self._noticed.add(text)
            log.warning(f"{self} {text}.")

    @cached_property
    def _tropics(self) -> np.ndarray:
        return np.abs(self.grid.points()[0]) < unmarked.TROPICS

    def _mask_unmarked(self, window: Window | None, values: np.ndarray, rows: range) -> None:
        """Set to NaN the missing data that the file has not marked with a fill value."""
        if self.quantity == "tos" and not window:
            marker = unmarked.mask_land_marker(values, self._tropics)
            if marker is not None:
                self.notice(f"holds {marker:.2f} K where there is no sea; that value is taken as missing")
        if self.air and not self.air.follow_ground:
            pressures = self.air.pressures()[rows.start : rows.stop]
            if unmarked.mask_remains_of_fill(self.quantity, values, pressures):
                self.notice("has values near the ground that no air can have; they are taken as missing")

    def _check(self, sample: int, values: np.ndarray, rows: range) -> None:
        """Raise an error if a sample has missing values where none can be, or values that are physically impossible."""
        quantity = QUANTITIES[self.quantity]
        low, high = values.min(), values.max()
        if np.isnan(low):
            cut_by_ground = self.air and not self.air.follow_ground
            if not (quantity.over or cut_by_ground):
                raise WrfbcError(
                    f"{self.where(sample)} has {np.isnan(values).sum()} missing values, "
                    f"but {quantity.description} can have none.",
                    "Download or regenerate the file.",
                )
            low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        if low < quantity.plausible[0] or high > quantity.plausible[1]:
            raise WrfbcError(
                f"{self.where(sample)} runs from {low:.6g} to {high:.6g} when taken to units of '{quantity.units}', "
                f"which cannot be {quantity.description}.",
                "Its units attribute is wrong, a fill value is undeclared, or the file is damaged.",
            )
        too_cold = self.quantity == "ta" and low < unmarked.COLDEST_LOWER_AIR
        if too_cold and rows.stop == self.levels and self.air and self.air.reaches_down(np.inf):
            coldest = np.fmin.reduce(values[-1], axis=None)
            if coldest < unmarked.COLDEST_LOWER_AIR:
                raise WrfbcError(
                    f"{self.where(sample)} has {coldest:.4g} K on its lowest level, which no air can have.",
                    "A fill value is undeclared, or the file is damaged.",
                )


def _read_unchanged(variable: Variable, index: int, window: Window | None, out: np.ndarray, rows: range) -> None:
    """Read from a variable, and raise an error if its file has changed since it was indexed."""
    try:
        variable.read_levels(index, window, out, rows)
    finally:
        variable.store.require_unchanged()


def _stack(variables: Sequence[Variable]) -> tuple[Vertical, list[_Band]]:
    """Combine the levels of several variables. Returns all the levels, and the variables grouped by their levels."""
    first = variables[0].vertical
    if first is None or not first.stacks:
        return first, [_Band(list(variables), list(range(len(level_labels(first)))))]
    groups: dict[tuple[Label, ...], list[Variable]] = {}
    for variable in variables:
        groups.setdefault(level_labels(variable.vertical), []).append(variable)
    union = sorted(set().union(*groups))
    bands = []
    for labels, members in groups.items():
        bands.append(_Band(members, [union.index(label) for label in labels]))
    return first.stacked(union), bands
