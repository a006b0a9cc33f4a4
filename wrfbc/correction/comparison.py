"""Climatologies that are compared with each other, and how the result reaches the output grid."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from copy import copy
from itertools import pairwise

import numpy as np

from wrfbc.core.calendars import DAY, month_start
from wrfbc.core.constants import GRAVITY, RD
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.fields import FIELDS
from wrfbc.core.grid import Grid
from wrfbc.correction.climatology import Climatology, Reader
from wrfbc.correction.cycle import cycle
from wrfbc.correction.kernels import combine
from wrfbc.regrid.fill import nearest_donors
from wrfbc.regrid.regridder import make_regridder

RATIO_CAPS = (0.5, 2.0)
FADED_AT = 2 / 3  # of the pressure at a field's top: where its correction has fallen to nothing
_LEAST_WEATHER = 0.05  # the share of a month's variance that is never put down to the annual cycle


class Comparison:
    """`target` against `base`, with `period` as the centre for scaling; values are (months, output points)."""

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
                    "Crop with --bbox or --wps, or make them for a larger region.",
                )
        self._part = self.grid if self._regridder else output
        self._readers: dict[Climatology, Reader] = {}
        self._donors: dict[str, np.ndarray] = {}
        self._limiting = self.members  # the climatologies whose tops count

    def as_high_as(self, other: "Comparison") -> "Comparison":
        """The same, but fading out where `other` does too. It is open while this one is."""
        limited = copy(self)
        limited._limiting = [*self.members, *other.members]
        return limited

    @contextmanager
    def opened(self) -> Iterator[None]:
        with ExitStack() as stack:
            stack.callback(self._readers.clear)
            self._readers.update({member: stack.enter_context(member.reader()) for member in self.members})
            yield

    def by_hour(self, key: str) -> bool:
        return all(member.hours and member.changes[key] == "step" for member in (self.base, self.target))

    def top(self, key: str) -> float:
        """The highest level, in Pa, on which all members have the field; 0 if they lack none."""
        top = max(member.tops.get(key, 0.0) for member in self._limiting)
        return float(min([top, *self.base.levels[:1]]))

    def difference(self, key: str, level: float | None, hour: int | None) -> np.ndarray:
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
        return self._carry(key, self._difference_on_level(key, level, hour))

    def borrowed(self, key: str, level: float | None, hour: int | None) -> np.ndarray:
        """Return the part of `difference` that is other models' change, and not a bias."""
        return np.zeros_like(self.difference(key, level, hour))

    def mean_of(self, member: Climatology, key: str) -> np.ndarray:
        """One member's own monthly means of a surface field."""
        return self._carry(key, self._mean(member, key, None, None))

    def centre(self, key: str, level: float | None, hour: int | None) -> np.ndarray:
        centre = self._mean(self.period, key, level, hour)
        if hour is not None and not self.period.hours:  # take the daily cycle to be the baseline's
            centre = centre + self._mean(self.base, key, level, hour) - self._mean(self.base, key, level, None)
        return self._carry(key, centre)

    def ratio(self, key: str, level: float | None, hour: int | None) -> np.ndarray:
        """Of the standard deviations, pooled over the hours of the day; 1 where the base does not vary."""
        top = self.top(key)
        if level is not None and level < top:
            return 1 + _fade(level, top) * (self.ratio(key, top, hour) - 1)
        wanted, have = (self._variance(member, key, level) for member in (self.target, self.base))
        ratio = np.sqrt(np.divide(wanted, have, out=np.ones_like(have), where=have > 0))
        return self._carry(key, np.clip(ratio, *RATIO_CAPS))

    def relative_variance(self, key: str, level: float | None, hour: int | None) -> np.ndarray | None:
        """The model's variance of a bounded field, as a share of the most that its mean allows; None if unknown."""
        member = next((each for each in (self.period, self.base) if key in each.with_spread), None)
        if member is None:
            return None
        means, variance = self._read(member, key, level), np.square(self._read(member, key, level, spread=True))
        mean = _at_hour(member, means, hour)
        if member.hours and hour is None:  # the daily cycle is part of the variance
            variance += np.square(means - mean[:, None])
        low, high = FIELDS[key].clip
        share = _at_hour(member, variance, hour) / np.maximum((mean - low) * (high - mean), np.float32(1e-6))
        return self._carry(key, in_months(self.months, member.months, share))

    def _difference_on_level(self, key: str, level: float | None, hour: int | None) -> np.ndarray:
        """Target minus base, on the climatologies' own grid and on one of their levels."""
        return self._mean(self.target, key, level, hour) - self._mean(self.base, key, level, hour)

    def _height_difference_aloft(self, level: float, hour: int | None) -> np.ndarray:
        """Heights cannot fade: the layers under them keep the thickness that their temperatures give."""
        top, levels = self.top("GHT"), self.base.levels
        difference = self.difference("GHT", top, hour)
        if all("TT" in member.changes for member in self._limiting):
            for lower, upper in pairwise([top, *levels[(levels < top) & (levels > level)], level]):
                warming = (self.difference("TT", lower, hour) + self.difference("TT", upper, hour)) / 2
                difference = difference + np.float32(RD / GRAVITY * np.log(lower / upper)) * warming
        return difference

    def _read(self, member: Climatology, key: str, level: float | None, spread: bool = False) -> np.ndarray:
        if level is not None:  # a centre above its field's top meets a ratio that fades to 1
            level = max(level, member.tops.get(key, 0.0))
        values = self._readers[member].read(key, level, member.grid.locate(self._part), spread)
        return values.reshape(*values.shape[:2], -1)

    def _mean(self, member: Climatology, key: str, level: float | None, hour: int | None) -> np.ndarray:
        # Between its own hours the model's input is linear in time; the reference's daily cycle is not.
        smooth = member is self.target and member.hours != self.base.hours
        return in_months(self.months, member.months, _at_hour(member, self._read(member, key, level), hour, smooth))

    def _variance(self, member: Climatology, key: str, level: float | None) -> np.ndarray:
        """About the annual cycle; and about the daily one too, where that is corrected by itself."""
        by_hour = self._read(member, key, level)
        means = np.ascontiguousarray(_at_hour(member, by_hour, None))
        variance = np.square(self._read(member, key, level, spread=True))
        if not self.by_hour(key):
            variance += np.square(by_hour - means[:, None])
        variance = _at_hour(member, variance, None)
        edges = tuple(month_start("noleap", 1, month) for month in range(1, 14))
        swing, term = np.zeros_like(variance), np.empty_like(means[0])
        for month, rows in enumerate(cycle(edges, member.months, DAY, DAY // 2).swing_from_means.astype(np.float32)):
            for weights in rows:
                combine(weights, means, term)
                swing[month] += np.square(term)
        return in_months(
            self.months, member.months, np.maximum(variance - swing, np.float32(_LEAST_WEATHER) * variance)
        )

    def _carry(self, key: str, values: np.ndarray) -> np.ndarray:
        if self._regridder:
            over = FIELDS[key].only_over
            if over and "LANDSEA" in self.base.changes:
                values = values[:, self._donors_over(over)]  # so that the land's change stays out of the sea's
            values = self._regridder(values.reshape(-1, *self.grid.shape))
        return np.ascontiguousarray(values.reshape(len(self.months), -1), np.float32)

    def _donors_over(self, over: str) -> np.ndarray:
        if over not in self._donors:
            own = (self._read(self.base, "LANDSEA", None)[0, 0] >= 0.5) == (over == "land")
            self._donors[over] = nearest_donors(self.grid, (own | ~own.any()).reshape(self.grid.shape)).ravel()
        return self._donors[over]


def _fade(level: float, top: float) -> np.float32:
    """From 1 at `top` to 0, linearly in ln p."""
    return np.float32(max(1 - np.log(level / top) / np.log(FADED_AT), 0))


def in_months(wanted: tuple[int, ...], held: tuple[int, ...], values: np.ndarray) -> np.ndarray:
    """The rows for `wanted`, of `values` that have one for each month `held`."""
    return values if held == wanted else values[[held.index(month) for month in wanted]]


def _at_hour(member: Climatology, values: np.ndarray, hour: int | None, smooth: bool = False) -> np.ndarray:
    """(months, hours, points) at one time of day, or over the whole day."""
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
    """A regional reference may hold just a part of the model's grid."""
    pair, fix = f"{base.path} and {other.path}", f"Make the second with 'wrfbc climatology --like {base.path}'."
    if not other.grid.locate(shared) or not base.grid.locate(shared):
        raise WrfbcError(f"{pair} are on different grids: {base.grid}; and {other.grid}.", fix)
    if base.levels.shape != other.levels.shape or not np.allclose(base.levels, other.levels):
        listed = (abridged([f"{level / 100:g}" for level in member.levels], 40) for member in (base, other))
        raise WrfbcError(f"{pair} have different levels: {' hPa; and '.join(listed)} hPa.", fix)
    if base.rh_phase and other.rh_phase and base.rh_phase != other.rh_phase:
        raise WrfbcError(f"{pair} differ in RH phase: {base.rh_phase} and {other.rh_phase}.", fix)
