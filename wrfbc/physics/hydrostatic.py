"""The hypsometric equation: how heights and surface pressures follow a change in temperature.

Levels are in Pa, bottom first, and run along the first axis of each array.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from wrfbc.core.constants import GRAVITY, RD
from wrfbc.physics.humidity import Phase, virtual_temperature_from_rh

_SCALE_HEIGHTS = (4400.0, 11_000.0)  # m: Rd Tv / g from 150 to 375 K


def thickening(lower: float, upper: float, warming_below: np.ndarray, warming_above: np.ndarray) -> np.ndarray:
    """Return how much thicker (m) the layer between two pressures gets: (Rd / g) mean(dTv) ln(p_lower / p_upper).

    The warmings are the changes in virtual temperature (K) at the two pressures.
    """
    return RD / GRAVITY / 2 * float(np.log(lower / upper)) * (warming_below + warming_above)


class AtPressure:
    """Interpolates each column to a pressure of its own: linearly in ln p, also beyond the levels."""

    def __init__(self, levels: np.ndarray, pressure: np.ndarray) -> None:
        axis, wanted = -np.log(levels).astype(np.float32), -np.log(pressure)
        self._upper = np.clip(np.searchsorted(axis, wanted), 1, len(levels) - 1)
        self._above_lower = wanted - axis[self._upper - 1]
        self._depth = axis[self._upper] - axis[self._upper - 1]

    def value(self, values: np.ndarray) -> np.ndarray:
        """Return each column's value at its pressure."""
        lower, upper = self._neighbours(values)
        return lower + (upper - lower) * self._above_lower / self._depth

    def scale_height(self, heights: np.ndarray) -> np.ndarray:
        """Return each column's scale height (m) at its pressure: H = -dz / d ln p = Rd Tv / g."""
        lower, upper = self._neighbours(heights)
        return np.clip((upper - lower) / self._depth, *_SCALE_HEIGHTS)

    def _neighbours(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lower = np.take_along_axis(values, self._upper[None] - 1, axis=0)[0]
        return lower, np.take_along_axis(values, self._upper[None], axis=0)[0]


def pressure_after_rise(levels: np.ndarray, heights: np.ndarray, pressure: np.ndarray, rise: np.ndarray) -> np.ndarray:
    """The new pressure at a fixed height, such as the ground's, whose old `pressure` now lies `rise` (m) higher.

    It is p exp(rise / H), where H is the scale height of the new `heights`.
    """
    at_old = AtPressure(levels, pressure)
    guess = pressure * np.exp(rise / at_old.scale_height(heights))
    at_guess = AtPressure(levels, guess)  # it may lie in another layer
    left = rise - (at_old.value(heights) - at_guess.value(heights))
    return guess * np.exp(left / at_guess.scale_height(heights))


def hydrostatic_residual(
    levels: ArrayLike, ght: np.ndarray, tt: np.ndarray, rh: np.ndarray | None, rh_phase: Phase = "water"
) -> np.ndarray:
    """Each layer's thickness minus the hypsometric one, (Rd / g) mean(Tv) ln(p_lower / p_upper), in m.

    `levels` (Pa) run along the first axis, in either direction. Without `rh` (%) the air counts as dry.
    """
    p = np.asarray(levels, np.float64).reshape(-1, *[1] * (tt.ndim - 1))
    tv = tt if rh is None else virtual_temperature_from_rh(tt, rh, p, rh_phase)
    depth = np.log(p[:-1] / p[1:]).astype(np.float32)
    residual = np.diff(ght, axis=0) - RD / GRAVITY / 2 * (tv[:-1] + tv[1:]) * depth
    return (np.sign(depth) * residual).astype(np.float32, copy=False)


def hydrostatic_change(
    levels: np.ndarray, before: Mapping[str, np.ndarray], after: Mapping[str, np.ndarray], rh_phase: Phase
) -> tuple[np.ndarray, np.ndarray]:
    """The rise of each level (m) and the factor for PMSL that go with a change in TT, RH and PSFC.

    Each layer thickens by (Rd / g) mean(dTv) ln(p_lower / p_upper), and so keeps its residual. The column is then put
    so that the new PSFC lies as high as the old one did; without PSFC, its lowest level rises as GHT does. The new PMSL
    lies as high as the old one, too. `levels` are in Pa, bottom first.
    """
    scale, p = RD / GRAVITY, np.asarray(levels, np.float32)[:, None, None]
    old, new = (virtual_temperature_from_rh(side["TT"], side.get("RH", 0.0), p, rh_phase) for side in (before, after))
    warming, rise = np.subtract(new, old, out=old), np.zeros_like(new)
    for k in range(len(levels) - 1):
        rise[k + 1] = rise[k] + thickening(levels[k], levels[k + 1], warming[k], warming[k + 1])
    heights = before["GHT"]
    if "PSFC" in after:
        ground = AtPressure(levels, before["PSFC"]).value(heights)
        rise += ground - AtPressure(levels, after["PSFC"]).value(heights + rise)
    else:
        rise += after["GHT"][0] - heights[0]
    factor = np.ones_like(rise[0])
    if "PMSL" in before:
        sea_level, risen = AtPressure(levels, before["PMSL"]).value(heights), heights + rise
        for _ in range(3):  # Newton's method
            pressure = before["PMSL"] * factor
            factor *= np.exp((AtPressure(levels, pressure).value(risen) - sea_level) / (scale * new[0]))
    return rise, factor
