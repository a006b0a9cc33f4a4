"""The kinds of vertical levels: pressure, hybrid pressure, hybrid height and soil.

Readers make them. Other modules use their methods, and never test which kind they have.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from wrfbc.core.errors import WrfbcError
from wrfbc.core.remedies import Remedy
from wrfbc.physics import hybrid, hybrid_height, isobaric
from wrfbc.physics.columns import Needs
from wrfbc.physics.humidity import Phase
from wrfbc.physics.surface import to_output_layers

Label = tuple[float, ...]
Arrays = Mapping[str, np.ndarray]
Staggered = Mapping[str, tuple["AirLevels", np.ndarray]]  # by quantity: its own levels, and the terrain under them

_HIGHEST_PS = 110_000.0  # Pa
_SCALE_HEIGHT = 6700.0  # m: puts 10 hPa at 31.5 km
_NEAR_THE_GROUND = 85_000.0  # Pa: what the lowest input level must reach for anything to be extrapolated from it


@dataclass(frozen=True, eq=False)
class Levels(ABC):
    """The base of all kinds of levels. A subclass's fields are arrays with a value for each level, top first."""

    stacks: ClassVar[bool] = False  # whether files may each hold some of the levels

    @abstractmethod
    def label_columns(self) -> tuple[np.ndarray, ...]:
        """Return arrays that identify the levels, and increase from the top down."""

    @cached_property
    def labels(self) -> tuple[Label, ...]:
        """A sortable name for each level, rounded so that files which differ only in late digits agree."""
        levels = zip(*self.label_columns(), strict=True)
        return tuple(tuple(float(f"{value:.5g}") for value in level) for level in levels)

    def joins(self, other: Self) -> bool:
        """Return whether variables on these levels and on the `other` can form one stream."""
        return self.stacks or same_levels(self, other)

    def stacked(self, labels: Sequence[Label]) -> Self:
        """Return the levels with these labels, which several files hold between them."""
        return type(self)(*np.array(labels).T)

    def some(self, rows: list[int]) -> Self:
        """Return only the levels with these indices."""
        return replace(self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    def to_output_layers(self, values: np.ndarray) -> np.ndarray:
        """Map values on these levels to the output's soil layers. Other kinds return them unchanged."""
        return values

    def shortfall(self) -> str:
        """Return a warning about these levels, to follow the variable's name; empty if there is none."""
        return ""


class AirLevels(Levels):
    """The base of the kinds of levels in the atmosphere."""

    needs: ClassVar[Needs]  # for each output field, the sets of quantities that can give it
    helps: ClassVar[frozenset[str]] = frozenset()  # quantities that are used if they are there
    rarely_published: ClassVar[frozenset[str]] = frozenset()  # so users are not sent to look for them
    follow_ground: ClassVar[bool] = True  # as a model's own do. Others may have holes, where the ground cuts them
    staggered: ClassVar[frozenset[str]] = frozenset()  # quantities that may lie on other levels of this kind
    pressure_doubt: ClassVar[float] = 1.2  # no accepted input has a level at more than this times its `pressures`

    @abstractmethod
    def pressures(self) -> np.ndarray:
        """The highest pressure, in Pa, that each level can have."""

    @abstractmethod
    def to_pressure_levels(
        self, levels: np.ndarray, given: Arrays, out: Arrays, rh_phase: Phase, staggered: Staggered
    ) -> None:
        """Interpolate the quantities `given` to the pressure `levels` (Pa), into the fields `out`.

        Values that cannot be known are NaN.
        """

    def carries(self, quantity: str, other: "Vertical") -> bool:
        """Return whether a quantity on the `other` levels can be combined with quantities on these."""
        if quantity in self.staggered:
            return type(other) is type(self)
        return same_levels(self, other)

    def needed_for(self, top: float) -> range:
        """Return the range of levels that must be read to interpolate up to the pressure `top` (Pa)."""
        pressures = self.pressures()
        above = int(np.count_nonzero(pressures * self.pressure_doubt < top))
        return range(min(max(above - 1, 0), max(pressures.size - 2, 0)), pressures.size)

    def reaches_down(self, lowest_wanted: float) -> bool:
        """Return whether the lowest level is near enough to the ground, or to `lowest_wanted` (Pa)."""
        return bool(self.pressures()[-1] > 0.9 * _HIGHEST_PS)

    def fixed_pressures(self) -> np.ndarray:
        """Return the pressures (Pa, bottom first) of levels that can be copied without interpolation."""
        return np.empty(0)

    def in_thick_layers(self, levels: np.ndarray) -> np.ndarray:
        """Return those of `levels` (Pa) that lie in very thick model layers. Version 0.1.0 differed there."""
        return np.empty(0)


@dataclass(frozen=True, eq=False)
class PressureLevels(AirLevels):
    """Levels of constant pressure."""

    pressure: np.ndarray  # Pa

    stacks = True
    needs = isobaric.NEEDS
    helps = isobaric.HELPS_BELOW_GROUND
    rarely_published = frozenset({"hur"})
    follow_ground = False

    def label_columns(self) -> tuple[np.ndarray, ...]:
        return (self.pressure,)

    def pressures(self) -> np.ndarray:
        return self.pressure

    def to_pressure_levels(
        self, levels: np.ndarray, given: Arrays, out: Arrays, rh_phase: Phase, staggered: Staggered
    ) -> None:
        isobaric.to_pressure_levels(self.pressure, levels, given, out, rh_phase)

    def reaches_down(self, lowest_wanted: float) -> bool:
        return bool(self.pressure[-1] >= min(_NEAR_THE_GROUND, lowest_wanted))

    def needed_for(self, top: float) -> range:
        return range(self.pressure.size)  # few lie above, and holes are filled from any

    def fixed_pressures(self) -> np.ndarray:
        return self.pressure[::-1]


@dataclass(frozen=True, eq=False)
class HybridLevels(AirLevels):
    """Hybrid sigma-pressure levels: p = ap + b PS, at the middle of each layer."""

    ap: np.ndarray  # Pa
    b: np.ndarray

    needs = hybrid.NEEDS
    rarely_published = frozenset({"hur", "zg"})

    def label_columns(self) -> tuple[np.ndarray, ...]:
        return (self.ap + 1e5 * self.b,)

    def pressures(self) -> np.ndarray:
        return self.ap + self.b * _HIGHEST_PS

    def to_pressure_levels(
        self, levels: np.ndarray, given: Arrays, out: Arrays, rh_phase: Phase, staggered: Staggered
    ) -> None:
        hybrid.to_pressure_levels(self.ap, self.b, levels, given, out, rh_phase)

    def in_thick_layers(self, levels: np.ndarray) -> np.ndarray:
        return hybrid.in_thick_layers(self.ap, self.b, levels)


@dataclass(frozen=True, eq=False)
class HeightLevels(AirLevels):
    """Hybrid height levels, as in the Unified Model: z = a + b orog."""

    a: np.ndarray  # m
    b: np.ndarray

    needs = hybrid_height.NEEDS
    staggered = frozenset({"ua", "va"})
    pressure_doubt = 2.0

    def label_columns(self) -> tuple[np.ndarray, ...]:
        return -self.a, -(self.a + 5000 * self.b)  # over the sea, and over mountains

    def pressures(self) -> np.ndarray:
        """Return a rough upper estimate of each level's pressure. The true one depends on the weather."""
        return _HIGHEST_PS * np.exp(-self.a / _SCALE_HEIGHT)

    def to_pressure_levels(
        self, levels: np.ndarray, given: Arrays, out: Arrays, rh_phase: Phase, staggered: Staggered
    ) -> None:
        winds = {}
        for quantity, (own, orog) in staggered.items():
            assert isinstance(own, HeightLevels)
            winds[quantity] = hybrid_height.Heights(own.a, own.b, orog)
        hybrid_height.to_pressure_levels(self.a, self.b, levels, given, out, rh_phase, winds)
        for key, values in out.items():
            if values.ndim == 3 and np.isnan(values[levels.argmin()]).any():
                raise WrfbcError(
                    f"The model levels that give {key} end under {levels.min() / 100:g} hPa in places.",
                    ["Add the upper levels to the input.", Remedy("Or choose other {}.", "levels")],
                )


@dataclass(frozen=True, eq=False)
class SoilLayers(Levels):
    """Soil layers, by the depths of their tops and bottoms in metres."""

    top: np.ndarray
    bottom: np.ndarray

    stacks = True

    def label_columns(self) -> tuple[np.ndarray, ...]:
        return self.top, self.bottom

    def joins(self, other: Self) -> bool:
        """Return whether the layers are the same or do not overlap. ECMWF's four join; mrsos and mrsol do not."""
        shared = np.minimum.outer(self.bottom, other.bottom) - np.maximum.outer(self.top, other.top)
        return shared.max() < 1e-3 or self.labels == other.labels

    def stacked(self, labels: Sequence[Label]) -> Self:
        if tuple(labels) == self.labels:  # the depths, unrounded, weigh the layers
            return self
        return super().stacked(labels)

    def to_output_layers(self, values: np.ndarray) -> np.ndarray:
        return to_output_layers(values, self.top, self.bottom)

    def shortfall(self) -> str:
        if self.bottom[-1] < 1:
            return f"ends at {self.bottom[-1]:.2g} m; its deepest layer is extended down to 2 m"
        return ""


Vertical = Levels | None  # None at the surface
USUAL_KIND: type[AirLevels] = HybridLevels  # by which an input without any upper air is told what it lacks


def is_only_for_the_surface(highest: float, next_highest: float) -> bool:
    """Return whether ECMWF's model level 1 is there only because it carries the surface pressure.

    A request for the lower levels names level 1 too, to get lnsp. Nothing may be interpolated across that gap.
    """
    return highest == 1 and next_highest > 10


def level_labels(vertical: Vertical) -> tuple[Label, ...]:
    """Return the labels of some levels. A surface field has one empty label."""
    return vertical.labels if vertical else ((),)


def same_levels(a: Vertical, b: Vertical) -> bool:
    """Return whether two sets of levels are of one kind and agree to rounding."""
    if type(a) is not type(b):
        return False
    if level_labels(a) == level_labels(b):
        return True
    first, second = np.array(level_labels(a)), np.array(level_labels(b))
    return first.shape == second.shape and np.allclose(first, second, rtol=2e-4)
