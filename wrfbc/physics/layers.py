"""Interpolates from two neighbouring model levels to the pressure levels between them, for a block of columns.

The kernels for hybrid pressure and for hybrid height both climb through a block with these.
"""

import numpy as np
from numpy import float32 as f32

from wrfbc.physics import extrapolation
from wrfbc.physics.elementary import HALF, ONE, ZERO, clip, log
from wrfbc.physics.extrapolation import HEIGHT_PER_KELVIN
from wrfbc.physics.humidity import SATURATED
from wrfbc.runtime.jit import kernel

# The rows that a kernel holds for a model level. The first five are also the order of its outputs.
U, V, T, RH, Z, Q, TV, P, LN_P = range(9)
OUTPUTS = ("UU", "VV", "TT", "RH", "GHT")
BLOCK = 2048  # columns: enough for memory to stream, few enough for two levels to stay in cache
PER_BAR = f32(1e-5)  # ln p is most precise near zero, so put zero where levels are closest

Arrays = tuple[np.ndarray, ...]
_temperature_below = kernel(forceinline=True)(extrapolation.temperature_below)
_height_below = kernel(forceinline=True)(extrapolation.height_below)


@kernel()
def extrapolate(
    p: f32,
    orog: np.ndarray,
    below: Arrays,
    ln_ps: np.ndarray,
    lowest: np.ndarray,
    targets: Arrays,
    j: int,
    start: int,
    n: int,
) -> None:
    """Write target level j as if it lay under the lowest model level in every column."""
    ln_p, block = log(p * PER_BAR), slice(start, start + n)
    for field in range(len(targets)):
        if not targets[field].size:
            continue
        out = targets[field][j, start : start + n]
        if field == T:
            t_star, alpha = below[0][block], below[1][block]
            for i in range(n):
                out[i] = _temperature_below(t_star[i], alpha[i], ln_p - ln_ps[i])
        elif field == Z:
            zs, t_star, alpha = orog[block], below[2][block], below[3][block]
            for i in range(n):
                out[i] = _height_below(zs[i], t_star[i], alpha[i], ln_p - ln_ps[i])
        else:
            row = lowest[field]
            for i in range(n):
                out[i] = row[i]


@kernel()
def interpolate(
    p: f32, lower: np.ndarray, upper: np.ndarray, weight: np.ndarray, targets: Arrays, j: int, start: int, n: int
) -> None:
    """Write target level j in the columns where it is not under the lower level."""
    ln_p = log(p * PER_BAR)
    base_p, base_ln_p, top_ln_p = lower[P], lower[LN_P], upper[LN_P]
    for i in range(n):
        fraction = clip((base_ln_p[i] - ln_p) / (base_ln_p[i] - top_ln_p[i]), ZERO, ONE)
        weight[i] = fraction if p <= base_p[i] else -ONE
    for field in range(len(targets)):
        if targets[field].size:
            out, base, top = targets[field][j, start : start + n], lower[field], upper[field]
            ceiling = SATURATED if field == RH else f32(np.inf)  # rounding could pass it
            for i in range(n):
                value = min(base[i] + weight[i] * (top[i] - base[i]), ceiling)
                out[i] = out[i] if weight[i] < ZERO else value


@kernel()
def bend_heights(lower: np.ndarray, upper: np.ndarray, weight: np.ndarray, heights: np.ndarray) -> None:
    """Add the curvature of height in ln p to linearly interpolated heights.

    Where temperature is linear in ln p, height is a parabola. NCL leaves that out. It is small between a usual model's
    levels, but over 100 m in a very thick layer.
    """
    for i in range(heights.size):
        w = max(weight[i], ZERO)
        depth, cooling = lower[LN_P, i] - upper[LN_P, i], lower[T, i] - upper[T, i]
        heights[i] += HALF * HEIGHT_PER_KELVIN * depth * cooling * w * (ONE - w)
