"""The bias of a model's climatology against a reference's, before anything is written."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wrfbc.core.errors import WrfbcError
from wrfbc.core.fields import FIELDS
from wrfbc.correction.moments import Fields
from wrfbc.examine.monthly import MonthlySet, Record, mismatches, month_names
from wrfbc.report.contrasts import Contrast, Domain, can_change
from wrfbc.report.measurements import Cycles, spots_at

_SEASONS = {"Dec-Feb": [1, 2, 12], "Jun-Aug": [6, 7, 8]}
_SAME_TERRAIN = 10.0  # m


class Bias:
    """The difference between two climatologies, for the levels and fields that both have."""

    def __init__(self, model: MonthlySet, reference: MonthlySet) -> None:
        self.model, self.reference = model, reference
        ours, theirs = model.climatology, reference.climatology
        self.levels = np.array([level for level in ours.levels if np.isclose(theirs.levels, level).any()])
        self.keys = [key for key in ours.changes if key in theirs.changes and can_change(key)]
        if not self.levels.size:
            self.keys = [key for key in self.keys if not FIELDS[key].upper_air]
        if not self.keys:
            raise WrfbcError(f"{ours.path} and {theirs.path} share no field on any level.")

    def contrast(self) -> Contrast:
        """Return panels of the bias. A whole year is joined by two seasons, whose biases often cancel in it."""
        months = self.model.months
        seasons = {"Bias": months}
        if len(months) == 12:
            seasons = {"Year": months, **_SEASONS}
        pressure = None
        if "PSFC" in self.model.climatology.changes:
            pressure = self.model.mean(Record("PSFC", None))
        contrast = Contrast(Domain(self.model.grid, self.levels, self.model.land(), pressure))
        for title, own in seasons.items():
            what = f"the model's climatology minus the reference's, over {month_names(own)}"
            contrast.add(title, what, self._means(self.model, own), self._means(self.reference, own))
        contrast.notes += mismatches(self.model.climatology, self.reference.climatology)
        if all("SOILHGT" in side.climatology.changes for side in (self.model, self.reference)):
            terrain = Record("SOILHGT", None)
            apart = np.abs(self.model.mean(terrain) - self.reference.mean(terrain)).max()
            if apart > _SAME_TERRAIN:
                contrast.notes.append(
                    f"Their terrain is up to {apart:.0f} m apart, which shows as a bias in PSFC and the surface "
                    "temperatures. Make the reference with 'wrfbc climatology --like'."
                )
        return contrast

    def cycles(self, point: tuple[int, int]) -> Cycles:
        """Return both climatologies' annual cycles of temperature at a grid point."""
        spots = spots_at(point, self.levels, self.keys)
        records = [Record(key, float(self.levels[at[0]]) if FIELDS[key].upper_air else None) for key, at in spots]
        model, reference = (
            [replace(side, hours=None).read(record)[:, point[0], point[1]] for record in records]
            for side in (self.model, self.reference)
        )
        return Cycles(spots, tuple(self.model.months), model, reference, None)

    def _means(self, side: MonthlySet, months: Sequence[int]) -> Fields:
        """Return one climatology's mean of each field over `months`."""
        season, means = replace(side, months=list(months)), {}
        for key in self.keys:
            if not FIELDS[key].upper_air:
                means[key] = season.mean(Record(key, None)).astype(np.float32)
                continue
            means[key] = np.full((self.levels.size, *side.grid.shape), np.nan, np.float32)
            for row in np.flatnonzero(self.levels >= side.climatology.tops.get(key, 0.0)):
                means[key][row] = season.mean(Record(key, float(self.levels[row])))
        return means
