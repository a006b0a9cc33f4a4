"""Interpolates from hybrid height levels, z = a + b orog, to pressure levels.

These are the levels of the Unified Model, as in UKESM, HadGEM and ACCESS. Pressure is integrated up from the ground,
block by block as in hybrid.py. The winds lie on levels of their own, and are interpolated to the heights that this
gives for the pressure levels.

z is taken as geopotential height: gravity is constant, as it is for the terrain and in the Unified Model's usual
setting. docs/method.md says how little that choice matters.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy import int32 as i32
from numpy.typing import ArrayLike

from wrfbc.physics import extrapolation, humidity, layers
from wrfbc.physics.columns import Needs, alternatives, as_columns, merged
from wrfbc.physics.elementary import HALF, ONE, ZERO, clip, exp, log
from wrfbc.physics.extrapolation import HEIGHT_PER_KELVIN
from wrfbc.physics.humidity import Phase, relative_humidity_at, virtual_temperature_at
from wrfbc.physics.layers import BLOCK, LN_P, OUTPUTS, PER_BAR, RH, TV, Arrays, P, T, Z
from wrfbc.runtime.jit import kernel

_FOR_PRESSURE = "ta hus ps orog"
NEEDS: Needs = {
    **dict.fromkeys(("TT", "RH", "GHT", "PMSL", "TT_SFC", "RH_SFC"), alternatives(_FOR_PRESSURE)),
    **dict.fromkeys(("UU", "UU_SFC"), alternatives(f"ua {_FOR_PRESSURE}")),
    **dict.fromkeys(("VV", "VV_SFC"), alternatives(f"va {_FOR_PRESSURE}")),
}
_WINDS = {"UU": "ua", "VV": "va"}
_AT_THE_TOP = 0.05  # m: the rounding of a height of 100 km


class Heights(NamedTuple):
    """A hybrid height coordinate, z = a + b orog in metres, top first."""

    a: np.ndarray
    b: np.ndarray
    orog: np.ndarray

    def of(self, level: int) -> np.ndarray:
        """Return the height (m) of one model level in every column."""
        return self.a[level] + self.b[level] * self.orog


def to_pressure_levels(
    a: ArrayLike,
    b: ArrayLike,
    levels: ArrayLike,
    given: Mapping[str, np.ndarray],
    out: Mapping[str, np.ndarray],
    rh_phase: Phase,
    winds: Mapping[str, Heights],
) -> None:
    """Fill the arrays of `out` from those of `given`, which hold no NaN. `ta` and `hus` lie on z = a + b orog.

    `winds` says where `ua` and `va` lie, in the same columns. Pressure follows d ln p = -g dz / (Rd Tv) with each
    layer's mean Tv. Temperature and RH are linear in ln p to `levels` (Pa), height is hydrostatic, and winds are linear
    in height. Below the lowest level and above the highest, all is as for hybrid pressure.
    """
    if not out:
        return
    levels = np.array(levels, f32)
    scalars = {key: given[key] for key in _FOR_PRESSURE.split() if key in given}
    needs = dict.fromkeys(NEEDS, alternatives(_FOR_PRESSURE))
    with as_columns(needs, np.size(a), len(levels), scalars, out) as (inputs, outputs):
        ta, hus, ps = inputs["ta"], inputs["hus"], inputs["ps"]
        air = _in_columns(Heights(np.asarray(a), np.asarray(b), given["orog"]), given["ps"].shape)
        below = _near_surface(air, ta, hus, ps, outputs, rh_phase)
        heights = np.empty((0, 0), f32)
        if outputs.keys() & OUTPUTS:
            heights = outputs["GHT"] if "GHT" in outputs else np.empty((len(levels), ps.size), f32)
            none = np.empty((0, 0), f32)
            targets = none, none, outputs.get("TT", none), outputs.get("RH", none), heights
            _climb(air.a, air.b, air.orog, levels, ps, tuple(below), ta, hus, targets, humidity.PHASES[rh_phase])

        tops = {key: air.of(0) for key in OUTPUTS if key in outputs}
        for key, name in _WINDS.items():
            if key not in outputs and f"{key}_SFC" not in outputs:
                continue
            own = _in_columns(winds[name], given["ps"].shape)
            values = merged(name, given[name], own.a.shape, given["ps"].shape)
            if f"{key}_SFC" in outputs:
                outputs[f"{key}_SFC"][:] = values[-1] * extrapolation.wind_factor_at(own.of(-1) - own.orog)
            if key in outputs:
                _to_heights(own.a, own.b, own.orog, values, heights, outputs[key])
                tops[key] = np.minimum(tops[key], own.of(0))

        highest = heights.max(axis=1, initial=-np.inf)
        for key, top in tops.items():  # the heights come last
            for j in np.flatnonzero(highest > top.min() - _AT_THE_TOP):
                outputs[key][j, heights[j] > top - _AT_THE_TOP] = np.nan


def _in_columns(heights: Heights, plane: tuple[int, ...]) -> Heights:
    return Heights(np.array(heights.a, f32), np.array(heights.b, f32), merged("orog", heights.orog, (), plane))


def _near_surface(
    air: Heights, ta: np.ndarray, hus: np.ndarray, ps: np.ndarray, out: dict[str, np.ndarray], phase: Phase
) -> extrapolation.Ground:
    """Write PMSL and the 2 m fields as for hybrid pressure. Returns the air below the ground."""
    tv = humidity.virtual_temperature(ta[-2:], hus[-2:])
    depth = (air.of(-1) - air.orog) / (HEIGHT_PER_KELVIN * tv[-1])  # in ln p
    p = ps * np.exp(-depth)
    below = extrapolation.ground(ta[-1], p, ps, air.orog)
    if "PMSL" in out:
        out["PMSL"][:] = extrapolation.sea_level_pressure(below, ps, air.orog)
    if "TT_SFC" in out and len(ta) == 1:
        out["TT_SFC"][:] = below.t_star
    elif "TT_SFC" in out:
        next_depth = (air.of(-2) - air.of(-1)) / (HEIGHT_PER_KELVIN * HALF * (tv[0] + tv[1]))
        out["TT_SFC"][:] = ta[-1] + (ta[-1] - ta[-2]) * depth / next_depth
    if "RH_SFC" in out:
        out["RH_SFC"][:] = humidity.relative_humidity(ta[-1], hus[-1], p, phase)
    return below


@kernel()
def _span(values: np.ndarray) -> tuple[float, float]:
    """Return whole numbers below and above all values.

    The compiler can vectorise the minimum and maximum of integers.
    """
    low = high = i32(values[0])
    for i in range(values.size):
        low, high = min(low, i32(values[i])), max(high, i32(values[i]))
    return low - 1.0, high + 1.0


@kernel()
def _climb(
    a: np.ndarray,
    b: np.ndarray,
    orog: np.ndarray,
    levels: np.ndarray,
    ps: np.ndarray,
    below: Arrays,
    ta: np.ndarray,
    hus: np.ndarray,
    targets: Arrays,
    phase: int,
) -> None:
    """Interpolate all columns, layer by layer from the ground upward, as `hybrid._climb` does."""
    rows = np.zeros((2, LN_P + 1, BLOCK), f32)
    weight, ln_ps = np.zeros(BLOCK, f32), np.zeros(BLOCK, f32)
    bottom, highest = len(a) - 1, levels.min()
    for start in range(0, ps.size, BLOCK):
        n = min(BLOCK, ps.size - start)
        block = slice(start, start + n)
        # The ground is the first lower level. Up to the lowest model level, Tv is that level's.
        ground = rows[1 - bottom % 2]
        for i in range(n):
            ln_ps[i] = ground[LN_P, i] = log(ps[start + i] * PER_BAR)
            ground[Z, i] = orog[start + i]
            ground[TV, i] = virtual_temperature_at(ta[bottom, start + i], hus[bottom, start + i])

        base_max = np.inf
        for k in range(bottom, -1, -1):
            if base_max < highest:
                break
            upper, lower = rows[k % 2], rows[1 - k % 2]
            _load(a[k], b[k], orog[block], ta[k, block], hus[k, block], phase, lower, upper)
            top_min, top_max = _span(upper[P, :n])
            for j in range(len(levels)):
                if levels[j] <= base_max and (levels[j] > top_min or k == 0):
                    if k == bottom:
                        layers.extrapolate(levels[j], orog, below, ln_ps, upper, targets, j, start, n)
                    else:
                        layers.interpolate(levels[j], lower, upper, weight, targets, j, start, n)
                        layers.bend_heights(lower, upper, weight, targets[Z][j, block])
            base_max = top_max


@kernel()
def _load(
    a: f32, b: f32, orog: np.ndarray, ta: np.ndarray, q: np.ndarray, phase: int, lower: np.ndarray, upper: np.ndarray
) -> None:
    """Fill the rows of the level `upper`, with its pressure from the hydrostatic equation.

    Each loop touches few arrays, or it would not be vectorised.
    """
    t, tv, z, ln_p, p, rh = upper[T], upper[TV], upper[Z], upper[LN_P], upper[P], upper[RH]
    base_tv, base_z, base_ln_p = lower[TV], lower[Z], lower[LN_P]
    for i in range(orog.size):
        t[i] = ta[i]
        tv[i] = virtual_temperature_at(ta[i], q[i])
    for i in range(orog.size):
        z[i] = a + b * orog[i]
    for i in range(orog.size):
        ln_p[i] = base_ln_p[i] - (z[i] - base_z[i]) / (HALF * HEIGHT_PER_KELVIN * (base_tv[i] + tv[i]))
    for i in range(orog.size):
        p[i] = exp(ln_p[i]) * f32(1e5)
    for i in range(orog.size):
        rh[i] = relative_humidity_at(t[i], q[i], p[i], phase)


@kernel()
def _to_heights(
    a: np.ndarray, b: np.ndarray, orog: np.ndarray, values: np.ndarray, heights: np.ndarray, out: np.ndarray
) -> None:
    """Interpolate `values` linearly to `heights` (m).

    Beyond its lowest and highest levels, a column keeps their values.
    """
    bottom = len(a) - 1
    for start in range(0, orog.size, BLOCK):
        block = slice(start, min(start + BLOCK, orog.size))
        ground = orog[block]
        ground_min, ground_max = _span(ground)
        for j in range(len(heights)):
            z, row, lowest = heights[j, block], out[j, block], values[bottom, block]
            z_min, z_max = _span(z)
            for i in range(row.size):
                row[i] = lowest[i]
            for k in range(bottom - 1, -1, -1):
                if a[k + 1] + b[k + 1] * ground_min > z_max:
                    break
                if a[k] + b[k] * ground_max < z_min and k > 0:
                    continue
                base, top = values[k + 1, block], values[k, block]
                base_a, base_b, step_a, step_b = a[k + 1], b[k + 1], a[k] - a[k + 1], b[k] - b[k + 1]
                for i in range(row.size):
                    above = z[i] - (base_a + base_b * ground[i])
                    value = base[i] + clip(above / (step_a + step_b * ground[i]), ZERO, ONE) * (top[i] - base[i])
                    row[i] = row[i] if above < ZERO else value
