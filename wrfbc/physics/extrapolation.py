"""Extrapolates from a column's lowest level to the surface, and below the ground. SI units, float32.

Temperature, height and sea-level pressure follow ECMWF's formulation, as in Trenberth, Berry and Buja (1993),
NCAR/TN-396, and NCL's `vinth2p_ecmwf` and `pslec`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32

from wrfbc.core.constants import GRAVITY, LAPSE_RATE, RD
from wrfbc.physics.elementary import HALF, ONE

HEIGHT_PER_KELVIN = f32(RD / GRAVITY)  # the scale height is this times the temperature
STANDARD_ALPHA = f32(LAPSE_RATE * RD / GRAVITY)  # d ln T / d ln p at the standard lapse rate
_WARM, _COLD, _PLATEAU = 290.5, 255.0, 298.0  # K


class Ground(NamedTuple):
    """The fictitious air below each column: its temperature T* (K) at the surface, and alpha = d ln T / d ln p.

    Temperature and height each have their own pair. In the formulas, alpha is written a.
    """

    t_star: np.ndarray
    alpha: np.ndarray
    t_star_for_height: np.ndarray
    alpha_for_height: np.ndarray


def surface_temperature(t_low: np.ndarray, p_low: np.ndarray, ps: np.ndarray) -> np.ndarray:
    """Extrapolate the lowest level's temperature to the surface (K), with the standard lapse rate.

    T* = T (1 + a0 (ps / p - 1)), where a0 = 0.0065 Rd / g.
    """
    return t_low * (1 + STANDARD_ALPHA * (ps / p_low - 1))


def ground(t_low: np.ndarray, p_low: np.ndarray, ps: np.ndarray, orog: np.ndarray) -> Ground:
    """Choose a and T* so that T0 = T* + 0.0065 zs, the temperature at sea level, stays moderate.

    For temperature, T0 is held to 298 K under terrain above 2500 m, a limit that sets in linearly from 2000 m.
    For height, it is held to 290.5 K, and a T* above that or below 255 K goes halfway to the limit.
    """
    t_star = surface_temperature(t_low, p_low, ps)
    t0 = t_star + LAPSE_RATE * orog
    alpha = np.full_like(t_star, STANDARD_ALPHA)
    high = orog >= 2000
    zs = orog[high]
    excess = np.maximum(t0[high] - _PLATEAU, 0) * np.minimum((zs - 2000) / 500, 1)
    alpha[high] = HEIGHT_PER_KELVIN * np.maximum(LAPSE_RATE - excess / zs, 0)

    warm = t0 > _WARM
    hot = warm & (t_star > _WARM)
    alpha_for_height = np.where(hot, f32(0), STANDARD_ALPHA)
    np.divide(HEIGHT_PER_KELVIN * (_WARM - t_star), orog, out=alpha_for_height, where=warm & ~hot)
    moderate = np.where(hot, f32(_WARM), np.maximum(t_star, _COLD))
    return Ground(t_star, alpha, (t_star + moderate) / 2, alpha_for_height)


def temperature_below(t_star: Any, alpha: Any, depth: Any) -> Any:
    """Return the temperature (K) below the ground, at `depth` = ln(p / ps). For arrays or scalars.

    T = T* (1 + y + y^2/2 + y^3/6), where y = a depth.
    """
    y = alpha * depth
    return t_star * (ONE + y * (ONE + y * (HALF + y * f32(1 / 6))))


def height_below(orog: Any, t_star: Any, alpha: Any, depth: Any) -> Any:
    """Return the geopotential height (m) below the ground, at `depth` = ln(p / ps). For arrays or scalars.

    z = zs - (Rd / g) T* depth (1 + y/2 + y^2/6), where y = a depth.
    """
    y = alpha * depth
    return orog - HEIGHT_PER_KELVIN * t_star * depth * (ONE + y * (HALF + y * f32(1 / 6)))


def sea_level_pressure(below: Ground, ps: np.ndarray, orog: np.ndarray) -> np.ndarray:
    """Reduce the surface pressure to sea level (Pa).

    It is ps exp(x (1 - a x/2 + (a x)^2/3)), where x = g zs / (Rd T*) and zs is the terrain height.
    """
    x = orog / (HEIGHT_PER_KELVIN * below.t_star_for_height)
    y = below.alpha_for_height * x
    return ps * np.exp(x * (1 - y / 2 + y * y / 3))


def wind_factor(tv_low: np.ndarray, p_low: np.ndarray, ps: np.ndarray) -> np.ndarray:
    """Return the ratio of the 10 m wind to that of the lowest level, by the power law (10 / h)^0.145.

    The level's height is h = (Rd / g) Tv ln(ps / p), and at least 10 m. Heights minus terrain would be no better for h,
    and useless where the two come from different grids.
    """
    return wind_factor_at(HEIGHT_PER_KELVIN * tv_low * np.log(ps / p_low))


def wind_factor_at(height: np.ndarray) -> np.ndarray:
    """Return the ratio of the 10 m wind to the wind at `height` metres above the ground."""
    return np.exp(0.145 * np.log(10 / np.maximum(height, 10)))
