"""Detects a model's own levels that are labelled as pressure levels. They rise over mountains, and are colder there."""

from collections.abc import Iterator

import numpy as np

from wrfbc.examine.checks.values import Layer
from wrfbc.wps.filesets import record_label
from wrfbc.wps.findings import Remark

_LOWEST, _HIGHEST = 85_000, 30_000  # Pa
_CLEARANCE = 5000  # Pa above the ground, clear of an ice sheet's cold air
_STEP = 100  # m
_FEWEST_PAIRS = 30
_MANY_PAIRS = 500  # among fewer, one cold ice sheet can give a loose correlation
_COOLING = 0.0015  # K for each metre of terrain
# Correlations. A mountain wave can give the first on one level, but changes its sign with height.
_ON_MOST_LEVELS, _ON_ONE_LEVEL = 0.6, 0.95


class TerrainImprint:
    """Measures how far the temperature on pressure levels follows the terrain.

    It compares neighbouring points, between which the weather differs little and the ground much.
    """

    def __init__(self, surface: Layer) -> None:
        self._judged = 0
        self._suspects: list[Remark] = []  # weighted by their correlation
        self._geometry = None
        if "SOILHGT" not in surface.slabs:
            return
        _, geometry, height = surface.slabs["SOILHGT"]
        ground = surface.on(geometry, "PSFC")
        if ground is None:
            return
        self._geometry, columns = geometry, height.shape[1]
        east = np.flatnonzero(np.abs(np.diff(height, axis=1, append=height[:, -1:])) > _STEP)
        north = np.flatnonzero(np.abs(np.diff(height, axis=0)) > _STEP)
        self._here, self._there = np.append(east, north), np.append(east + 1, north + columns)
        self._rise = height.take(self._there) - height.take(self._here)
        self._ground = np.minimum(ground.take(self._here), ground.take(self._there))

    def add(self, layer: Layer) -> None:
        """Test one level, and remember it if its temperature falls where the ground rises."""
        if self._geometry is None or not _HIGHEST <= layer.level <= _LOWEST:
            return
        tt, clear = layer.on(self._geometry, "TT"), self._ground > layer.level + _CLEARANCE
        if tt is None or clear.sum() < _FEWEST_PAIRS:
            return
        self._judged += 1
        rise, cooling = self._rise[clear], (tt.take(self._here) - tt.take(self._there))[clear]
        rise, cooling = rise - rise.mean(), cooling - cooling.mean()
        together, spread = float(np.mean(rise * cooling)), float(rise.std())
        if spread < _STEP or together < _COOLING * spread**2:
            return
        correlation = together / (spread * float(cooling.std()))
        if correlation > (_ON_MOST_LEVELS if rise.size >= _MANY_PAIRS else _ON_ONE_LEVEL):
            rate = 1000 * together / spread**2
            detail = f"{record_label('TT', layer.level)} falls by {rate:.1f} K for each km that the ground rises"
            self._suspects.append(Remark("not-isobaric", "TT", detail, layer.slabs["TT"][0], correlation))

    def remarks(self) -> Iterator[Remark]:
        """Yield the suspect levels: all if most levels are suspect, or else only very clear ones."""
        on_most = len(self._suspects) > max(self._judged / 2, 2)
        return (remark for remark in self._suspects if on_most or remark.weight > _ON_ONE_LEVEL)
