"""Interpolates from hybrid sigma-pressure levels to pressure levels, as NCL's `cz2ccm`, `vinth2p_ecmwf` and `pslec` do.

One kernel climbs through a block of neighbouring columns, holding only two model levels at a time. The block's range of
surface pressure says which target levels can lie between the two, so no column is searched and every loop over columns
is a vector loop.
"""

from collections.abc import Mapping

import numpy as np
from numpy import float32 as f32
from numpy.typing import ArrayLike

from wrfbc.physics import extrapolation, humidity, layers
from wrfbc.physics.columns import Needs, alternatives, as_columns
from wrfbc.physics.elementary import HALF, ZERO, clip, log
from wrfbc.physics.extrapolation import HEIGHT_PER_KELVIN, Ground
from wrfbc.physics.humidity import SATURATED, Phase, relative_humidity_at, specific_humidity_at, virtual_temperature_at
from wrfbc.physics.layers import BLOCK, LN_P, OUTPUTS, PER_BAR, RH, TV, Arrays, P, Q, T, Z
from wrfbc.runtime.jit import kernel

NEEDS: Needs = {
    "UU": alternatives("ua ps"),
    "VV": alternatives("va ps"),
    "TT": alternatives("ta ps orog"),
    "RH": alternatives("hur ps", "hus ta ps"),
    "GHT": alternatives("zg ta ps orog", "hus ta ps orog", "hur ta ps orog"),
    "PMSL": alternatives("ta ps orog"),
    "TT_SFC": alternatives("ta ps"),
    "RH_SFC": alternatives("hur ps", "hus ta ps"),
    # Humidity changes the 10 m wind by less than 0.3 %.
    "UU_SFC": alternatives("ua hus ta ps", "ua hur ta ps", "ua ta ps"),
    "VV_SFC": alternatives("va hus ta ps", "va hur ta ps", "va ta ps"),
}

_INPUTS = ("ua", "va", "ta", "hur", "zg", "hus")  # in the order of a level's rows
_THICK = 3.0  # the ratio of pressures across a layer. Up to it, as in all of CAM's and CCM's, heights are NCL's


def to_pressure_levels(
    ap: ArrayLike,
    b: ArrayLike,
    levels: ArrayLike,
    given: Mapping[str, np.ndarray],
    out: Mapping[str, np.ndarray],
    rh_phase: Phase,
) -> None:
    """Fill the arrays of `out` from those of `given`, which lie on p = ap + b ps (Pa, top first) and hold no NaN.

    RH and heights are found on the model's levels, the heights by the trapezoid rule for dz = -(Rd / g) Tv d ln p.
    All is then linear in ln p to `levels` (Pa), but for heights inside a very thick layer. Below the lowest model
    level, winds and RH keep its values, and temperature and height are extrapolated; above the highest, all is NaN.
    A given `hur` must be in `rh_phase`.
    """
    if not out:
        return
    ap, b, levels = (np.array(values, f32) for values in (ap, b, levels))
    with as_columns(NEEDS, len(ap), len(levels), given, out) as (inputs, outputs):
        ps, orog = inputs["ps"], inputs.get("orog", inputs["ps"][:0])
        below = Ground(*np.empty((4, 0), f32))
        if outputs.keys() & {"TT", "GHT", "PMSL"}:
            below = extrapolation.ground(inputs["ta"][-1], ap[-1] + b[-1] * ps, ps, orog)
        if "PMSL" in outputs:
            outputs["PMSL"][:] = extrapolation.sea_level_pressure(below, ps, orog)
        _near_surface(ap, b, inputs, outputs, rh_phase)
        if outputs.keys() & OUTPUTS:
            # Empty arrays stand for absent ones, so that one compiled version serves every call.
            sources = tuple(inputs.get(key, ps[:0].reshape(0, 0)) for key in _INPUTS)
            targets = tuple(outputs.get(key, np.empty((0, 0), f32)) for key in OUTPUTS)
            _climb(ap, b, _is_thick(ap, b), levels, ps, orog, tuple(below), sources, targets, humidity.PHASES[rh_phase])
            top = (ap[0] + b[0] * ps) * f32(1 - 1e-6)  # a level at the very top may round to above it
            for j in np.flatnonzero(levels < top.max()):
                for key in outputs.keys() & OUTPUTS:
                    outputs[key][j, levels[j] < top] = np.nan


def in_thick_layers(ap: np.ndarray, b: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return those of `levels` (Pa) that lie in a model layer too thick for height to be linear in ln p."""
    p = ap + b * 1e5
    inside = (p[:-1, None] < levels) & (levels < p[1:, None])
    return levels[inside[_is_thick(ap, b)].any(axis=0)]


def _is_thick(ap: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return whether the layer under each model level is very thick.

    It is judged at one surface pressure, so that all columns are treated alike.
    """
    p = ap + b.astype(float) * 1e5
    return p[1:] > _THICK * p[:-1]


def _near_surface(
    ap: np.ndarray, b: np.ndarray, given: dict[str, np.ndarray], out: dict[str, np.ndarray], phase: Phase
) -> None:
    """Derive the 2 m and 10 m fields from the lowest model levels.

    Temperature continues the two lowest levels linearly in ln p, and RH is the lowest level's.
    """
    ps = given["ps"]
    p = ap[-1] + b[-1] * ps
    lowest = {key: values[-1] for key, values in given.items() if key in _INPUTS}
    if "TT_SFC" in out and len(ap) == 1:
        out["TT_SFC"][:] = extrapolation.surface_temperature(lowest["ta"], p, ps)
    elif "TT_SFC" in out:
        slope = (lowest["ta"] - given["ta"][-2]) / np.log(p / (ap[-2] + b[-2] * ps))
        out["TT_SFC"][:] = lowest["ta"] + slope * np.log(ps / p)
    if "RH_SFC" in out and "hur" in given:
        np.clip(lowest["hur"], ZERO, SATURATED, out=out["RH_SFC"])
    elif "RH_SFC" in out:
        out["RH_SFC"][:] = humidity.relative_humidity(lowest["ta"], lowest["hus"], p, phase)
    winds = [(key, name) for key, name in (("UU_SFC", "ua"), ("VV_SFC", "va")) if key in out]
    if winds:
        q = lowest.get("hus", ZERO)
        if "hus" not in given and "hur" in given:
            q = humidity.specific_humidity(lowest["ta"], lowest["hur"], p, phase)
        factor = extrapolation.wind_factor(humidity.virtual_temperature(lowest["ta"], q), p, ps)
        for key, name in winds:
            np.multiply(lowest[name], factor, out=out[key])


@kernel()
def _climb(
    ap: np.ndarray,
    b: np.ndarray,
    is_thick: np.ndarray,
    levels: np.ndarray,
    ps: np.ndarray,
    orog: np.ndarray,
    below: Arrays,
    sources: Arrays,
    targets: Arrays,
    phase: int,
) -> None:
    """Interpolate all columns, layer by layer from the ground upward.

    Each layer writes the columns where a target level lies above its base, so the last to write is the layer that
    contains it.
    """
    rows = np.zeros((2, LN_P + 1, BLOCK), f32)
    weight, ln_ps = np.zeros(BLOCK, f32), np.zeros(BLOCK, f32)
    bottom = len(ap) - 1
    for start in range(0, ps.size, BLOCK):
        n = min(BLOCK, ps.size - start)
        surface = ps[start : start + n]
        ps_min = ps_max = surface[0]
        for i in range(n):
            ps_min, ps_max = min(ps_min, surface[i]), max(ps_max, surface[i])
        for i in range(n):
            ln_ps[i] = log(surface[i] * PER_BAR)

        base_max = f32(np.inf)
        for k in range(bottom, -1, -1):
            upper, lower = rows[k % 2], rows[1 - k % 2]
            _load(ap[k], b[k], surface, sources, k, start, targets, phase, upper)
            if targets[Z].size and not sources[Z].size:
                _integrate(k == bottom, orog[start : start + n], ln_ps, lower, upper)
            ends = ap[k] + b[k] * ps_min, ap[k] + b[k] * ps_max
            for j in range(len(levels)):
                if levels[j] <= base_max and (levels[j] > min(ends) or k == 0):
                    if k == bottom:
                        layers.extrapolate(levels[j], orog, below, ln_ps, upper, targets, j, start, n)
                    else:
                        layers.interpolate(levels[j], lower, upper, weight, targets, j, start, n)
                        if targets[Z].size and is_thick[k]:
                            layers.bend_heights(lower, upper, weight, targets[Z][j, start : start + n])
            base_max = max(ends)


@kernel()
def _load(
    ap: f32, b: f32, ps: np.ndarray, sources: Arrays, k: int, start: int, targets: Arrays, phase: int, level: np.ndarray
) -> None:
    """Copy model level k of a block into the rows of `level`, and derive its pressure and RH."""
    n = ps.size
    for field in range(len(sources)):
        if sources[field].size:
            source, row = sources[field][k, start : start + n], level[field]
            for i in range(n):
                row[i] = source[i]
    t, q, rh, p, ln_p = level[T], level[Q], level[RH], level[P], level[LN_P]
    for i in range(n):
        p[i] = ap + b * ps[i]
        ln_p[i] = log(p[i] * PER_BAR)
    if targets[Z].size and not sources[Z].size and not sources[Q].size:
        for i in range(n):
            q[i] = specific_humidity_at(t[i], rh[i], p[i], phase)
    if sources[RH].size:
        for i in range(n):
            rh[i] = clip(rh[i], ZERO, SATURATED)
    elif targets[RH].size:
        for i in range(n):
            rh[i] = relative_humidity_at(t[i], q[i], p[i], phase)


@kernel()
def _integrate(from_ground: bool, orog: np.ndarray, ln_ps: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
    """Integrate the hydrostatic equation up to the level `upper`, and store its height.

    Between the ground and the lowest level, Tv is that level's.
    """
    t, q, tv, z, ln_p = upper[T], upper[Q], upper[TV], upper[Z], upper[LN_P]
    for i in range(orog.size):
        tv[i] = virtual_temperature_at(t[i], q[i])
    if from_ground:
        for i in range(orog.size):
            z[i] = orog[i] + HEIGHT_PER_KELVIN * tv[i] * (ln_ps[i] - ln_p[i])
    else:
        base_tv, base_z, base_ln_p = lower[TV], lower[Z], lower[LN_P]
        for i in range(orog.size):
            z[i] = base_z[i] + HALF * HEIGHT_PER_KELVIN * (base_tv[i] + tv[i]) * (base_ln_p[i] - ln_p[i])
