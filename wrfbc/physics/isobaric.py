"""Interpolates from pressure levels to other pressure levels, and fills the missing values below the ground."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy import float32 as f32
from numpy.typing import ArrayLike

from wrfbc.physics import extrapolation, humidity
from wrfbc.physics.columns import Needs, alternatives, as_columns
from wrfbc.physics.extrapolation import HEIGHT_PER_KELVIN, STANDARD_ALPHA, Ground
from wrfbc.physics.humidity import Phase

NEEDS: Needs = {
    "UU": alternatives("ua"),
    "VV": alternatives("va"),
    "TT": alternatives("ta"),
    "RH": alternatives("hur", "hus ta"),
    "GHT": alternatives("zg", "hus ta ps orog", "hur ta ps orog"),
    "PMSL": alternatives("ta ps orog"),
    "TT_SFC": alternatives("ta ps"),
    "RH_SFC": alternatives("hur ps", "hus ta ps"),
    "UU_SFC": alternatives("ua ta ps"),
    "VV_SFC": alternatives("va ta ps"),
}
HELPS_BELOW_GROUND = frozenset({"ta", "ps", "orog"})
NEAR_SURFACE = {"TT": "tas", "RH": "hurs", "UU": "uas", "VV": "vas"}  # what ends each field's profile at the ground

_HOLE_MARGIN = 5000  # Pa: a time mean lacks a level that was under the ground at any time
_MONTHLY_HOLE_MARGIN = 11_000  # Pa: a month's deepest storm can take 925 hPa under the sea's surface
_HIGHEST_GROUND = 45_000  # Pa, where ps is not known
_SAME_LEVEL = 1e-6  # relative: the rounding of a level stored as float32
_ADIABATIC_ALPHA = 2 / 7  # Rd / cp
# m. The wind grows fast above 10 m, and under the ground a model's own levels give the wind of about this height.
_LOWEST_MODEL_LEVEL = np.array(50, f32)


def to_pressure_levels(
    source_levels: ArrayLike,
    levels: ArrayLike,
    given: Mapping[str, np.ndarray],
    out: Mapping[str, np.ndarray],
    rh_phase: Phase,
) -> None:
    """Fill the arrays of `out`, on `levels` (Pa), from those of `given`, on `source_levels` (Pa, top first).

    A level that the input has is copied, and others are linear in ln p. Under a column's lowest value, winds and RH
    keep that value, and temperature and height are extrapolated if all of HELPS_BELOW_GROUND is given. What cannot be
    known is NaN: holes above the ground, and levels above the input's top. A given `hur` must be in `rh_phase`.

    If a quantity of NEAR_SURFACE is given with `ps`, its field runs from the lowest value to that one at the ground,
    and is extrapolated from there.
    """
    if not out:
        return
    source_levels, levels = np.asarray(source_levels, np.float64), np.asarray(levels, np.float64)
    with as_columns(NEEDS, len(source_levels), len(levels), given, out) as (inputs, outputs):
        air = _Columns(source_levels, inputs, rh_phase)
        for key, result in outputs.items():
            if key == "PMSL":
                result[:] = extrapolation.sea_level_pressure(air.ground, inputs["ps"], inputs["orog"])
            elif key.endswith("_SFC"):
                result[:] = air.near_surface(key.removesuffix("_SFC"))
            else:
                values = air.field(key)
                _interpolate(source_levels, values, levels, result)
                air.fill_below(key, values, levels, result)
            if key.startswith("RH"):
                np.clip(result, 0, 100, out=result)


def _interpolate(source_levels: np.ndarray, values: np.ndarray, levels: np.ndarray, out: np.ndarray) -> None:
    """Interpolate linearly in ln p into `out`. A level outside the input's range becomes NaN."""
    for p, row in zip(levels, out, strict=True):
        k = np.searchsorted(source_levels, p * (1 - _SAME_LEVEL))
        if k < len(source_levels) and source_levels[k] <= p * (1 + _SAME_LEVEL):
            row[:] = values[k]
        elif 0 < k < len(source_levels):
            np.subtract(values[k - 1], values[k], out=row)
            row *= f32(np.log(source_levels[k] / p) / np.log(source_levels[k] / source_levels[k - 1]))
            row += values[k]
        else:
            row[:] = np.nan


def _at(values: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Return each column's value at its own level index; NaN where that is negative."""
    return np.where(level < 0, f32(np.nan), values[np.maximum(level, 0), np.arange(level.size)])


class _Columns:
    """The input as arrays of (levels, columns), with the derived fields that several outputs share."""

    def __init__(self, levels: np.ndarray, given: dict[str, np.ndarray], phase: Phase) -> None:
        self.p = levels.astype(f32)
        self.given = given
        self.phase = phase

    def field(self, key: str) -> np.ndarray:
        """Return an output field on the input's levels, deriving RH or heights if the input lacks them."""
        name = {"UU": "ua", "VV": "va", "TT": "ta", "RH": "hur", "GHT": "zg"}[key]
        if name in self.given:
            return self.given[name]
        return self.derived_rh if key == "RH" else self.derived_heights()

    def lowest(self, values: np.ndarray, above_ground: bool = False) -> np.ndarray:
        """Return the index of each column's lowest level that has a value.

        It is -1 if there is none, or if a value is missing above the ground.
        """
        level = np.full(values.shape[1], -1)
        for k in reversed(range(len(values))):
            pending = level < 0
            if not pending.any():
                break
            if above_ground:
                pending &= self.p[k] <= self.given["ps"]
            level[pending & ~np.isnan(values[k])] = k
        first_hole = np.append(self.p, np.inf)[level + 1]
        margin = _MONTHLY_HOLE_MARGIN if "tas" in self.given else _HOLE_MARGIN
        return np.where(first_hole >= self.given.get("ps", _HIGHEST_GROUND) - margin, level, -1)

    def pressure(self, level: np.ndarray) -> np.ndarray:
        """Return the pressure (Pa) of each column's level index; NaN for -1."""
        return np.append(self.p, f32(np.nan))[level]

    @cached_property
    def base(self) -> np.ndarray:
        """The index of each column's lowest level above the ground.

        A reanalysis's values under it are extrapolated already.
        """
        return self.lowest(self.given["ta"], above_ground=True)

    @cached_property
    def ground(self) -> Ground:
        """The fictitious air below each column, for extrapolation."""
        ta, ps, orog = self.given["ta"], self.given["ps"], self.given["orog"]
        if "tas" in self.given:
            return extrapolation.ground(self.given["tas"], ps, ps, orog)
        level = np.where(self.p[0] > ps, 0, self.base)  # all levels may be under the ground
        return extrapolation.ground(_at(ta, level), self.pressure(level), ps, orog)

    @cached_property
    def derived_rh(self) -> np.ndarray:
        return humidity.relative_humidity(self.given["ta"], self.given["hus"], self.p[:, None], self.phase)

    def derived_heights(self) -> np.ndarray:
        """Integrate heights (m) up from the ground by the trapezoid rule for dz = -(Rd / g) Tv d ln p.

        They are NaN under the lowest level of air.
        """
        ta, ps, q = self.given["ta"], self.given["ps"], self.given.get("hus")
        if q is None:
            q = humidity.specific_humidity(ta, self.given["hur"], self.p[:, None], self.phase)
        q_level = self.lowest(q, above_ground=True)
        q_low = _at(q, q_level)
        # The lowest level can be a kilometre up, too far to take its temperature for the whole way.
        tv_under = humidity.virtual_temperature(self.ground.t_star, q_low)
        z_under, p_under = self.given["orog"], ps
        heights = np.empty_like(ta)
        for k in reversed(range(len(ta))):
            tv = humidity.virtual_temperature(ta[k], np.where(k > q_level, q_low, q[k]))
            z = z_under + HEIGHT_PER_KELVIN / 2 * (tv_under + tv) * np.log(p_under / self.p[k])
            in_air = k <= self.base
            heights[k] = np.where(in_air, z, np.nan)
            z_under, tv_under = np.where(in_air, z, z_under), np.where(in_air, tv, tv_under)
            p_under = np.where(in_air, self.p[k], p_under)
        return heights

    def fill_below(self, key: str, values: np.ndarray, levels: np.ndarray, out: np.ndarray) -> None:
        """Fill the output levels that lie under each column's lowest value."""
        extrapolated = key in ("TT", "GHT")
        if extrapolated and not self.given.keys() >= HELPS_BELOW_GROUND:
            return
        if levels.max() <= self.p[-1] and not np.isnan(values[-1]).any():
            return
        level = self.lowest(values)
        p_low, low = self.pressure(level), _at(values, level)
        if extrapolated:
            # Where the input itself goes on under the ground, continue from its last value without a step.
            step = np.where(p_low > self.given["ps"], low - self.extrapolate(key, p_low, slice(None)), 0)
        for p, row in zip(levels.astype(f32), out, strict=True):
            under = np.flatnonzero(p_low < p * (1 - _SAME_LEVEL))
            row[under] = self.extrapolate(key, p, under) + step[under] if extrapolated else low[under]
        at_ground = self.at_ground(key)
        if at_ground is not None:
            self.join_to_ground(key, level, low, at_ground, levels, out)

    def at_ground(self, key: str) -> np.ndarray | None:
        """Return a field's value at the surface pressure; None if the near-surface air is not given."""
        name = NEAR_SURFACE.get(key, "tas")
        if name not in self.given or "ps" not in self.given:
            return None
        if key in ("UU", "VV"):
            return self.given[name] / extrapolation.wind_factor_at(_LOWEST_MODEL_LEVEL)
        return self.given["orog" if key == "GHT" else name]

    def join_to_ground(
        self, key: str, level: np.ndarray, low: np.ndarray, at_ground: np.ndarray, levels: np.ndarray, out: np.ndarray
    ) -> None:
        """Interpolate in ln p from the ground to each column's lowest value `low`, which is on the index `level`.

        With w the share of the way up and X = ln(ps / p_low), a temperature that is linear in ln p lifts the heights
        above the straight line by (Rd / g) (tas - T_low) X w (1 - w) / 2. Under the ground, winds and RH are constant.
        """
        ps, p_low = self.given["ps"], self.pressure(level)
        for p, row in zip(levels.astype(f32), out, strict=True):
            gap = (p_low < p * (1 - _SAME_LEVEL)) & (p_low < ps)
            if key in ("TT", "GHT"):
                gap &= p < ps
            depth = np.log(ps[gap] / p_low[gap])
            share = np.maximum(np.log(ps[gap] / p), 0) / np.maximum(depth, _SAME_LEVEL)
            row[gap] = at_ground[gap] + share * (low[gap] - at_ground[gap])
            if key == "GHT":
                cooling = (self.given["tas"] - _at(self.given["ta"], np.minimum(level, self.base)))[gap]
                row[gap] += HEIGHT_PER_KELVIN * cooling * depth * share * (1 - share) / 2

    def extrapolate(self, key: str, p: np.ndarray, columns: np.ndarray | slice) -> np.ndarray:
        """Return the temperature or height at the underground pressure p, in some columns."""
        depth = np.log(p / self.given["ps"][columns])
        below = Ground(*(values[columns] for values in self.ground))
        if key == "TT":
            return extrapolation.temperature_below(below.t_star, below.alpha, depth)
        orog = self.given["orog"][columns]
        return extrapolation.height_below(orog, below.t_star_for_height, below.alpha_for_height, depth)

    def near_surface(self, key: str) -> np.ndarray:
        """Derive a 2 m or 10 m field from the lowest levels above the ground, as on hybrid levels."""
        values, ps = self.field(key), self.given["ps"]
        level = self.lowest(values, above_ground=True)
        p_low, low = self.pressure(level), _at(values, level)
        if key == "RH":
            return low
        if key != "TT":
            return low * extrapolation.wind_factor(_at(self.given["ta"], self.base), p_low, ps)
        slope = (low - _at(values, level - 1)) / np.log(p_low / self.p[np.maximum(level - 1, 0)])
        # The ground can be far below, so a thin inversion or superadiabatic layer is not continued in full.
        slope = np.clip(slope, -_ADIABATIC_ALPHA * low, _ADIABATIC_ALPHA * low)
        return low + np.where(level == 0, STANDARD_ALPHA * low, slope) * np.log(ps / p_low)
