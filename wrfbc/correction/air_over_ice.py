"""Keeps the bias of the air over sea ice out of the air over water that has lost its ice.

Where the model and the reference differ in their ice, much of the bias near the surface comes from that difference.
It holds only as long as the ice is there.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from wrfbc.core.fields import State
from wrfbc.correction.curve import Curve
from wrfbc.correction.curves import Curves
from wrfbc.correction.kernels import value_of
from wrfbc.correction.methods import BASE_MEAN, BORROWED, DIFFERENCE
from wrfbc.correction.periods import JoinedCurves
from wrfbc.correction.sea_ice import sea_of
from wrfbc.physics.humidity import Phase, virtual_temperature_from_rh
from wrfbc.physics.hydrostatic import AtPressure, pressure_after_rise, thickening
from wrfbc.sources.coast import Coast

OVER_ICE = ("SST", "SKINTEMP", "TT_SFC", "TT")  # the fields whose bias depends on the ice
_TOP = 85_000.0  # Pa. From this level up, the surface has no say in the bias
_LEAST_USUAL_ICE = 0.15  # dividing by a smaller fraction would magnify a trace of ice


@dataclass(frozen=True)
class AirOverIce:
    """The stage that adds w A + (1 - w) A0 to the skin, the 2 m air and the air under 850 hPa, in place of the bias A.

    A0 is the correction over open water. It runs in ln p from the correction that SST has had, at the surface, to A
    at 850 hPa. Heights and surface pressures then follow the new temperatures.
    """

    keys: Collection[str]  # the fields that are corrected
    curves: Curves | JoinedCurves
    coast: Coast
    rh_phase: Phase
    keeps_ice: bool  # the output has the model's own ice
    reference_ice: Curve
    borrows: bool  # the correction includes other models' change, which is not weighted

    def __call__(self, state: State, time: int) -> None:
        weight = self._weight(state, time)
        points = np.flatnonzero((weight != 1) & sea_of(self.coast).ravel())
        lapsed = 1 - weight[points]
        over_water = state.fields["SST"].ravel()[points] - state.before["SST"].ravel()[points]
        if self.borrows:
            open_water = 1 - state.fields["SEAICE"].ravel()[points] if self.keeps_ice else 1
            over_water -= open_water * self._curve(BORROWED, "SST", time, points)[0]
        for key in ("SKINTEMP", "TT_SFC"):
            if key in self.keys:
                state.fields[key].ravel()[points] += lapsed * (over_water - self._bias(key, time, points)[0])
        if "TT" in self.keys and state.levels[0] > _TOP and state.levels.size > 1:
            self._adjust_columns(state, time, points, lapsed, over_water)

    def _weight(self, state: State, time: int) -> np.ndarray:
        """Return w: the present ice as a share of the mean ice over which the bias was measured.

        The usual ice is the larger of the model's and the reference's. Where the output keeps ice that the reference
        lacks, it keeps the model's air too. A weight above 1 would keep the baseline's mean better, but would put air
        of 300 K over a cold sea when the model's ice comes early.
        """
        model = value_of(*self.curves.at("SEAICE", time, BASE_MEAN)).clip(0, 1)
        reference = value_of(*self.curves.at("SEAICE", time, self.reference_ice)).clip(0, 1)
        usual = np.maximum(model, reference)
        present = np.where(reference > model, state.fields["SEAICE"].ravel(), state.before["SEAICE"].ravel())
        weight = 1 - np.clip((usual - present) / np.maximum(usual, _LEAST_USUAL_ICE), 0, 1)
        if self.keeps_ice:
            weight *= 1 - (usual - reference)
        return weight

    def _bias(self, key: str, time: int, points: np.ndarray, levels: int = 1) -> np.ndarray:
        """Return the mean correction A at the `points` of the lowest `levels`."""
        bias = self._curve(DIFFERENCE, key, time, points, levels)
        if self.borrows:
            bias -= self._curve(BORROWED, key, time, points, levels)
        return bias

    def _curve(self, curve: Curve, key: str, time: int, points: np.ndarray, levels: int = 1) -> np.ndarray:
        before, after, share = self.curves.at(key, time, curve)
        size = self.coast.outside["SEAICE"].size
        return value_of(before.reshape(-1, size)[:levels, points], after.reshape(-1, size)[:levels, points], share)

    def _adjust_columns(
        self, state: State, time: int, points: np.ndarray, lapsed: np.ndarray, over_water: np.ndarray
    ) -> None:
        """Adjust the temperature under 850 hPa, and then the heights and surface pressures, at the `points`.

        `lapsed` is 1 - w, and `over_water` is the correction that SST has had.
        """
        levels = state.levels[: np.count_nonzero(state.levels > _TOP) + 1]
        flat = {key: values.reshape(-1, state.grid.size)[: levels.size] for key, values in state.fields.items()}
        pressure = levels.astype(np.float32)[:, None]
        ground = flat["PSFC"][0, points] if "PSFC" in flat else pressure[0]
        height = np.log(ground / pressure).clip(0)
        bias = self._bias("TT", time, points, levels.size)
        open_water_bias = over_water + (bias[-1] - over_water) * height / height[-1].clip(1e-3)
        warming = lapsed * (open_water_bias - bias)
        warming[-1] = 0

        t = flat["TT"][:, points]
        flat["TT"][:, points] = t + warming
        if "GHT" not in self.keys:
            return
        rh = flat["RH"][:, points] if "RH" in flat else 0.0
        virtual_warming = virtual_temperature_from_rh(t + warming, rh, pressure, self.rh_phase)
        virtual_warming -= virtual_temperature_from_rh(t, rh, pressure, self.rh_phase)
        rise = np.zeros_like(warming)
        for k in reversed(range(levels.size - 1)):
            rise[k] = rise[k + 1] - thickening(levels[k], levels[k + 1], virtual_warming[k], virtual_warming[k + 1])
        heights = flat["GHT"][:, points] + rise
        flat["GHT"][:, points] = heights
        for key in ("PSFC", "PMSL"):
            if key in self.keys:
                old = flat[key][0, points]
                flat[key][0, points] = pressure_after_rise(levels, heights, old, AtPressure(levels, old).value(rise))
