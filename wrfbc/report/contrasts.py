"""Differences between two sets of fields, as the report draws them, and their area means and RMS."""

from dataclasses import dataclass, field

import numpy as np

from wrfbc.core.constants import is_land
from wrfbc.core.fields import FIELDS
from wrfbc.core.grid import Grid
from wrfbc.correction.moments import Fields


def can_change(key: str) -> bool:
    """Return whether a correction may alter this field."""
    return FIELDS[key].corrected or key == "SEAICE"


def as_shown(key: str) -> tuple[str, float]:
    """Return the units in which the report shows a field, and the factor that converts to them."""
    if FIELDS[key].units == "Pa":
        return "hPa", 0.01
    return FIELDS[key].units, 1.0


@dataclass
class Domain:
    """The grid of a report, and where each field is meaningful: above the ground, and over land or sea."""

    grid: Grid
    levels: np.ndarray
    land: np.ndarray | None
    surface_pressure: np.ndarray | None

    def masked(self, key: str, values: np.ndarray) -> np.ndarray:
        """Return the values with NaN under the ground, and on the side of the coast where the field has no meaning."""
        over = FIELDS[key].only_over
        if over and self.land is not None:
            return np.where(is_land(self.land) == (over == "land"), values, np.nan)
        if FIELDS[key].upper_air and self.surface_pressure is not None:
            return np.where(self.levels[:, None, None] <= self.surface_pressure, values, np.nan)
        return values

    def mean(self, values: np.ndarray) -> float:
        """Return the area-weighted mean, with equal weight for each level. NaN is left out."""
        weights = np.cos(np.radians(self.grid.lat))[:, None] * np.isfinite(values)
        return float(np.nansum(values * weights) / weights.sum()) if weights.any() else np.nan

    def rms(self, values: np.ndarray) -> float:
        return float(np.sqrt(self.mean(np.square(values))))


@dataclass
class Panel:
    """One difference, for every field, with a title and a sentence on what it was measured from."""

    title: str
    measured_from: str
    fields: Fields  # NaN where they do not count


@dataclass
class Contrast:
    """Differences that are drawn side by side on one colour scale, such as the bias before and after."""

    domain: Domain
    panels: list[Panel] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, title: str, measured_from: str, first: Fields, second: Fields) -> None:
        """Add a panel of `first` minus `second`."""
        keys = [key for key in FIELDS if can_change(key) and key in first and key in second]
        fields = {key: self.domain.masked(key, first[key] - second[key]) for key in keys}
        self.panels.append(Panel(title, measured_from, fields))

    @property
    def shared_keys(self) -> list[str]:
        """Return the fields that every panel has."""
        return [key for key in FIELDS if all(key in panel.fields for panel in self.panels)]
