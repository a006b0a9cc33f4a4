"""The difference between two climatologies, on the output grid: a model's bias, or its climate change."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from copy import copy
from itertools import pairwise

import numpy as np

from wrfbc.core.calendars import DAY, month_start
from wrfbc.core.constants import GRAVITY, RD, is_land
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.fields import FIELDS
from wrfbc.core.grid import Grid
from wrfbc.core.remedies import Remedy
from wrfbc.correction.climatology import Climatology, Reader
from wrfbc.correction.cycle import cycle
from wrfbc.correction.kernels import combine
from wrfbc.regrid.fill import nearest_donors
from wrfbc.regrid.regridder import make_regridder

RATIO_CAPS = (0.5, 2.0)
FADED_AT = 2 / 3  # of the pressure at a field's top: where its correction has fallen to nothing
_LEAST_WEATHER = 0.05  # the share of a month's variance that is never put down to the annual cycle


class Comparison:
    """Compares the climatology `target` with `base`.

    For a bias, they are the reference and the model. For a change, they are the future and the present. `period` is the
    model's climatology of the years being corrected, and by default `base`. Results have the shape (months, output
    points), and can be read only inside `opened`.
    """

    def __init__(self, base: Climatology, target: Climatology, period: Climatology | None, output: Grid) -> None:
        self.base, self.target, self.period = base, target, period or base
        self.members = list(dict.fromkeys((self.base, self.target, self.period)))
        self.grid = min((member.grid for member in self.members), key=lambda grid: grid.size)
        for member in self.members[1:]:
            _require_alike(base, member, self.grid)
        self.months = tuple(sorted(set.intersection(*(set(member.months) for member in self.members))))
        self._regridder = None
        if not self.grid.locate(output):
            self._regridder = make_regridder(self.grid, output)
            if not self._regridder.covered.all():
                raise WrfbcError(
                    f"{target.path} and {base.path} share {self.grid}, which does not cover the output ({output}).",
                    ["Make them for a larger region.", Remedy("Or crop with {}.", "bbox", "wps")],
                )
        self._part = self.grid if self._regridder else output
        self._readers: dict[Climatology, Reader] = {}
        self._donors: dict[str, np.ndarray] = {}
        self._limiting = self.members  # the climatologies whose tops count
        self.unmeasured: list[float] = []  # Pa: levels whose difference is interpolated from their neighbours'

    def as_high_as(self, other: "Comparison") -> "Comparison":
        """Return a copy whose differences also fade out above the top levels of `other`. It is open while this is."""
        limited = copy(self)
        limited._limiting = [*self.members, *other.members]
        return limited

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Keep the climatologies' files open during the block."""
        with ExitStack() as stack:
            stack.callback(self._readers.clear)
            self._readers.update({member: stack.enter_context(member.reader()) for member in self.members})
            yield

    def by_hour(self, key: str) -> bool:
        """Return whether both climatologies hold the field's daily cycle."""
        return all(member.hours and member.changes[key] == "step" for member in (self.base, self.target))

    def top(self, key: str) -> float:
        """Return the highest level (Pa) on which all climatologies have the field; 0 if they have every level."""
        top = max(member.tops.get(key, 0.0) for member in self._limiting)
        return float(min([top, *self.base.levels[:1]]))

    def difference(self, key: str, level: float | None, hour: int | None) -> np.ndarray:
        """Return target minus base for a field, on a level in Pa and at a time of day in seconds; either may be None.

        Between the climatologies' levels it is linear in ln p. Above their top it fades to zero.
        """
        levels, top = self.base.levels, self.top(key)
        if level is not None and level < top:
            if key == "GHT":
                return self._height_difference_aloft(level, hour)
            return _fade(level, top) * self.difference(key, top, hour)
        if level is not None and not np.isclose(levels, level).any():  # linear in ln p
            above = int(np.searchsorted(-levels, -level))
            lower, upper = (self.difference(key, each, hour) for each in levels[above - 1 : above + 1])
            share = np.log(level / levels[above - 1]) / np.log(levels[above] / levels[above - 1])
            return lower + np.float32(share) * (upper - lower)
        if level is not None and key != "RH" and np.isclose(self.unmeasured, level).any():
            return self._to_output_grid(key, self._difference_between_levels(key, level, hour))
        return self._to_output_grid(key, self._difference_on_level(key, level, hour))

    def borrowed(self, key: str, level: float | None, hour: int | None) -> np.ndarray:
        """Return the part of `difference` that is other models' change, and not a bias."""
        return np.zeros_like(self.difference(key, level, hour))

    def mean_of(self, member: Climatology, key: str) -> np.ndarray:
        """Return one climatology's monthly means of a surface field."""
        return self._to_output_grid(key, self._mean(member, key, None, None))

    def centre(self, key: str, level: float | None, hour: int | None) -> np.ndarray:
        """Return the model's mean in the period being corrected, about which a method scales."""
        centre = self._mean(self.period, key, level, hour)
        if hour is not None and not self.period.hours:  # take the daily cycle to be the baseline's
            centre = centre + self._mean(self.base, key, level, hour) - self._mean(self.base, key, level, None)
        return self._to_output_grid(key, centre)

    def ratio(self, key: str, level: float | None, hour: int | None) -> np.ndarray:
        """Return the target's standard deviation divided by the base's, within RATIO_CAPS; 1 where the base is
        constant.
        """
        top = self.top(key)
        if level is not None and level < top:
            return 1 + _fade(level, top) * (self.ratio(key, top, hour) - 1)
        wanted, have = (self._variance(member, key, level) for member in (self.target, self.base))
        ratio = np.sqrt(np.divide(wanted, have, out=np.ones_like(have), where=have > 0))
        return self._to_output_grid(key, np.clip(ratio, *RATIO_CAPS))

    def relative_variance(self, key: str, level: float | None, hour: int | None) -> np.ndarray | None:
        """Return the model's variance of a bounded field, divided by the largest that its mean allows.

        Returns None if the climatology has no standard deviation.
        """
        member = next((each for each in (self.period, self.base) if key in each.with_spread), None)
        if member is None:
            return None
        means, variance = self._read(member, key, level), np.square(self._read(member, key, level, spread=True))
        mean = _at_hour(member, means, hour)
        if member.hours and hour is None:  # the daily cycle is part of the variance
            variance += np.square(means - mean[:, None])
        low, high = FIELDS[key].clip
        share = _at_hour(member, variance, hour) / np.maximum((mean - low) * (high - mean), np.float32(1e-6))
        return self._to_output_grid(key, in_months(self.months, member.months, share))

    def _difference_on_level(self, key: str, level: float | None, hour: int | None) -> np.ndarray:
        """Target minus base, on the climatologies' own grid and on one of their levels."""
        return self._mean(self.target, key, level, hour) - self._mean(self.base, key, level, hour)

    def _difference_between_levels(self, key: str, level: float, hour: int | None) -> np.ndarray:
        """Interpolate the difference in ln p to a level that the base's input lacked.

        The base is a straight line there, so the curvature of the target's profile would count as bias. Where the
        lower neighbour is under the ground, the level keeps its own difference. So does RH, whose profile differs too
        much from one climate to another.
        """
        own = self._difference_on_level(key, level, hour)
        measured = [each for each in self.base.levels_of(key) if each and each not in self.unmeasured]
        lower = min((each for each in measured if each > level), default=None)
        upper = max((each for each in measured if self.top(key) <= each < level), default=None)
        if lower is None or upper is None or "PSFC" not in self.base.changes:
            return own
        below, above = (self._difference_on_level(key, each, hour) for each in (lower, upper))
        between = below + np.float32(np.log(level / lower) / np.log(upper / lower)) * (above - below)
        return np.where(lower < self._mean(self.base, "PSFC", None, None), between, own)

    def _height_difference_aloft(self, level: float, hour: int | None) -> np.ndarray:
        """Return the difference in height above the top level, by the hypsometric equation.

        It cannot fade to zero as other fields do: each layer must keep the thickness that its temperature gives.
        """
        top, levels = self.top("GHT"), self.base.levels
        difference = self.difference("GHT", top, hour)
        if all("TT" in member.changes for member in self._limiting):
            for lower, upper in pairwise([top, *levels[(levels < top) & (levels > level)], level]):
                warmings = self.difference("TT", lower, hour), self.difference("TT", upper, hour)
                difference = difference + np.float32(RD / GRAVITY * np.log(lower / upper)) * (
                    (warmings[0] + warmings[1]) / 2
                )
        return difference

    def _read(self, member: Climatology, key: str, level: float | None, spread: bool = False) -> np.ndarray:
        """Read one level of a field's means or standard deviations, as (months, hours, points)."""
        if level is not None:  # a centre above its field's top meets a ratio that fades to 1
            level = max(level, member.tops.get(key, 0.0))
        values = self._readers[member].read(key, level, member.grid.locate(self._part), spread)
        return values.reshape(*values.shape[:2], -1)

    def _mean(self, member: Climatology, key: str, level: float | None, hour: int | None) -> np.ndarray:
        """Return a climatology's means at a time of day, or over the whole day, as (months, points)."""
        # Between its own hours the model's input is linear in time; the reference's daily cycle is not.
        smooth = member is self.target and member.hours != self.base.hours
        return in_months(self.months, member.months, _at_hour(member, self._read(member, key, level), hour, smooth))

    def _variance(self, member: Climatology, key: str, level: float | None) -> np.ndarray:
        """Return the variance of the weather: the stored variance, less the part that is the annual cycle.

        The daily cycle counts as weather, unless it is corrected separately.
        """
        by_hour = self._read(member, key, level)
        means = np.ascontiguousarray(_at_hour(member, by_hour, None))
        variance = np.square(self._read(member, key, level, spread=True))
        if not self.by_hour(key):
            variance += np.square(by_hour - means[:, None])
        variance = _at_hour(member, variance, None)
        edges = tuple(month_start("noleap", 1, month) for month in range(1, 14))
        seasonal, term = np.zeros_like(variance), np.empty_like(means[0])
        for month, rows in enumerate(
            cycle(edges, member.months, DAY, DAY // 2).seasonal_variance_matrices.astype(np.float32)
        ):
            for weights in rows:
                combine(weights, means, term)
                seasonal[month] += np.square(term)
        return in_months(
            self.months, member.months, np.maximum(variance - seasonal, np.float32(_LEAST_WEATHER) * variance)
        )

    def _to_output_grid(self, key: str, values: np.ndarray) -> np.ndarray:
        """Regrid (months, points) from the climatologies' grid to the output grid, if they differ."""
        if self._regridder:
            over = FIELDS[key].only_over
            if over and "LANDSEA" in self.base.changes:
                values = values[:, self._donors_over(over)]  # so that the land's change stays out of the sea's
            values = self._regridder(values.reshape(-1, *self.grid.shape))
        return np.ascontiguousarray(values.reshape(len(self.months), -1), np.float32)

    def _donors_over(self, over: str) -> np.ndarray:
        """Return the index of each point's nearest land point or nearest sea point."""
        if over not in self._donors:
            own = is_land(self._read(self.base, "LANDSEA", None)[0, 0]) == (over == "land")
            self._donors[over] = nearest_donors(self.grid, (own | ~own.any()).reshape(self.grid.shape)).ravel()
        return self._donors[over]


def members_of(comparisons: Iterable[Comparison]) -> list[Climatology]:
    """Return the climatologies of several comparisons."""
    members = []
    for comparison in comparisons:
        members += comparison.members
    return members


def mean_of_all(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Return the mean of several float32 arrays. A single one is not copied."""
    return arrays[0] if len(arrays) == 1 else np.add.reduce(arrays) / np.float32(len(arrays))


def _fade(level: float, top: float) -> np.float32:
    """Return the share of a correction that is left at a level above `top`. It falls from 1 to 0, linearly in ln p."""
    return np.float32(max(1 - np.log(level / top) / np.log(FADED_AT), 0))


def in_months(wanted: tuple[int, ...], held: tuple[int, ...], values: np.ndarray) -> np.ndarray:
    """Select the rows of the months `wanted`, from `values` that have a row for each month `held`."""
    return values if held == wanted else values[[held.index(month) for month in wanted]]


def _at_hour(member: Climatology, values: np.ndarray, hour: int | None, smooth: bool = False) -> np.ndarray:
    """Interpolate (months, hours, points) to a time of day; for None, average over the day.

    With `smooth`, evenly spaced hours are interpolated by harmonics, and not linearly.
    """
    if not member.hours:
        return values[:, 0]
    hours, count = np.array(member.hours), len(member.hours)
    if hour is None:
        weights = np.full(count, 1 / count)
    elif smooth and hour not in hours and (np.diff(hours) * count == DAY).all():
        # Through the harmonics: straight lines between 6-hourly means would lose 29 % of the daily wave.
        waves = np.fft.fftfreq(count, 1 / count)
        weights = np.cos(2 * np.pi * np.outer(hour - hours, waves) / DAY).mean(axis=1)
    else:
        weights = np.array([np.interp(hour, hours, unit, period=DAY) for unit in np.eye(count)])
    return np.add.reduce([values[:, i] * np.float32(weight) for i, weight in enumerate(weights) if weight])


def _require_alike(base: Climatology, other: Climatology, shared: Grid) -> None:
    """Raise an error unless two climatologies have the same grid, levels and RH phase.

    One of them may hold only a region of the other's grid.
    """
    pair, fix = f"{base.path} and {other.path}", f"Make the second with 'wrfbc climatology --like {base.path}'."
    if not other.grid.locate(shared) or not base.grid.locate(shared):
        raise WrfbcError(f"{pair} are on different grids: {base.grid}; and {other.grid}.", fix)
    if base.levels.shape != other.levels.shape or not np.allclose(base.levels, other.levels):
        listed = (abridged([f"{level / 100:g}" for level in member.levels], 40) for member in (base, other))
        raise WrfbcError(f"{pair} have different levels: {' hPa; and '.join(listed)} hPa.", fix)
    if base.rh_phase and other.rh_phase and base.rh_phase != other.rh_phase:
        raise WrfbcError(f"{pair} differ in RH phase: {base.rh_phase} and {other.rh_phase}.", fix)
