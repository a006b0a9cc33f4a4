"""A model's climate change, for pseudo-global warming, continued under the model's ground."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from wrfbc.core.fields import SOIL_LAYERS_CM, SOIL_TEMPERATURES
from wrfbc.core.grid import Grid
from wrfbc.correction.climatology import Climatology
from wrfbc.correction.comparison import Comparison
from wrfbc.physics.humidity import Phase, virtual_temperature_from_rh
from wrfbc.physics.hydrostatic import thickening

_AT_2_M = {"TT": "TT_SFC", "RH": "RH_SFC"}
_DAMPING_DEPTH = 280.0  # cm: that of the annual wave in soil, as in PGW4ERA5


class ClimateChange(Comparison):
    """The future climatology minus the present one.

    A reanalysis has valleys where the model has a plateau. The model's values there are extrapolated, and the
    extrapolation damps a warming. So where a level lies under the present surface pressure, temperature and RH take
    their change at 2 m, as in PGW4ERA5. Heights follow by the hypsometric equation.
    """

    def __init__(self, present: Climatology, future: Climatology, output: Grid) -> None:
        super().__init__(present, future, None, output)
        self._surface_pressure: np.ndarray | None = None
        # By key and hour, and then by level: the changes at the points that are under the ground.
        self._underground: dict[tuple[str, int | None], dict[float, np.ndarray]] = {}

    def has(self, *keys: str) -> bool:
        """Whether both climatologies hold these fields."""
        return all(key in member.changes for key in keys for member in self.members)

    def by_hour(self, key: str) -> bool:
        return self.has(key) and super().by_hour(key)

    @contextmanager
    def opened(self) -> Iterator[None]:
        try:
            with super().opened():
                yield
        finally:
            self._surface_pressure, self._underground = None, {}

    def _difference_on_level(self, key: str, level: float | None, hour: int | None) -> np.ndarray:
        if key in SOIL_TEMPERATURES and not self.has(key):
            return self._soil_from_skin(key)
        change = super()._difference_on_level(key, level, hour)
        is_continued = key == "GHT" or (key in _AT_2_M and self.has(_AT_2_M[key]))
        if level is None or not is_continued or not self.has("PSFC", "TT", "TT_SFC"):
            return change
        if (key, hour) not in self._underground:
            continued = self._heights_underground(hour) if key == "GHT" else self._air_underground(key, hour)
            self._underground[key, hour] = continued
        for own_level, values in self._underground[key, hour].items():
            if np.isclose(own_level, level):
                change[self._is_underground(own_level)] = values
        return change

    def _soil_from_skin(self, key: str) -> np.ndarray:
        """Return a soil layer's change: the skin's annual mean change, plus its seasonal part times exp(-z / 2.8 m)."""
        skin = super()._difference_on_level("SKINTEMP", None, None)
        depth = sum(SOIL_LAYERS_CM[SOIL_TEMPERATURES.index(key)]) / 2
        annual = skin.mean(axis=0)
        return annual + (skin - annual) * np.float32(np.exp(-depth / _DAMPING_DEPTH))

    def _is_underground(self, level: float) -> np.ndarray:
        """Return a mask of (months, points) where a level lies under the present mean surface pressure."""
        if self._surface_pressure is None:
            self._surface_pressure = self._mean(self.base, "PSFC", None, None)
        return level > self._surface_pressure

    def _levels_underground(self) -> list[float]:
        """The levels that are under the ground somewhere, bottom first."""
        return [level for level in self.base.levels.tolist() if self._is_underground(level).any()]

    def _air_underground(self, key: str, hour: int | None) -> dict[float, np.ndarray]:
        """Return the change at 2 m, for the underground points of each level."""
        at_2_m = super()._difference_on_level(_AT_2_M[key], None, hour if self.by_hour(_AT_2_M[key]) else None)
        return {level: at_2_m[self._is_underground(level)] for level in self._levels_underground()}

    def _heights_underground(self, hour: int | None) -> dict[float, np.ndarray]:
        """Return the change in height at the underground points of each level.

        It is integrated downward from each column's lowest level above the ground.
        """
        levels = self.base.levels[: len(self._levels_underground()) + 1].tolist()
        upper = levels.pop()
        rise = super()._difference_on_level("GHT", upper, hour)
        warming_above = self._virtual_warming(upper, hour)
        changes = {}
        for level in reversed(levels):
            below, warming = self._is_underground(level), self._virtual_warming(level, hour)
            changes[level] = rise[below] - thickening(level, upper, warming[below], warming_above[below])
            rise = super()._difference_on_level("GHT", level, hour)
            rise[below] = changes[level]
            upper, warming_above = level, warming
        return changes

    def _virtual_warming(self, level: float, hour: int | None) -> np.ndarray:
        """The change in virtual temperature (K). Without RH, the air counts as dry."""
        warming = self._difference_on_level("TT", level, hour)
        if not self.has("RH"):
            return warming
        phase: Phase = "mixed" if self.base.rh_phase == "mixed" else "water"
        t, rh = self._mean(self.base, "TT", level, hour), self._mean(self.base, "RH", level, hour)
        moistening = self._difference_on_level("RH", level, hour)
        future = virtual_temperature_from_rh(t + warming, rh + moistening, level, phase)
        return future - virtual_temperature_from_rh(t, rh, level, phase)
