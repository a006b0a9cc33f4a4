"""Fixes for known faults in models' headers.

Each takes the open Dataset, and returns a notice if it changed anything.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wrfbc.core.errors import WrfbcError
from wrfbc.sources.readers.cf.dataset import DamagedFile, Dataset
from wrfbc.sources.readers.cf.levels import reversed_terms

Fix = Callable[[Dataset], str | None]


@dataclass(frozen=True)
class SetAttribute:
    """A fix that overrides one attribute of a variable."""

    variable: str
    attribute: str
    value: str
    where_it_is: str | None = None  # if given, files that say anything else are left alone

    def __call__(self, dataset: Dataset) -> str | None:
        if self.variable not in dataset.arrays:
            return None
        stated = dataset.arrays[self.variable].text(self.attribute)
        if stated == self.value or self.where_it_is not in (None, stated):
            return None
        dataset.amend(self.variable, **{self.attribute: self.value})
        return f"{self.variable}:{self.attribute} is taken as '{self.value}', not '{stated}': a known fault."


@dataclass(frozen=True)
class SetUnits:
    """A fix for wrong units that only some of a model's files have. The size of the first values shows which."""

    variable: str
    stated: str
    true: str
    peak: tuple[float, float]  # the range of the largest value in a faulty file

    def __call__(self, dataset: Dataset) -> str | None:
        array = dataset.arrays.get(self.variable)
        if not array or array.text("units") != self.stated or not array.is_numeric or 0 in array.shape:
            return None
        first = dataset.values(array, **{dim: slice(0, 1) for dim in array.dims[:-2]})
        if not self.peak[0] <= np.fmax.reduce(first, axis=None) <= self.peak[1]:
            return None
        return SetAttribute(self.variable, "units", self.true)(dataset)


@dataclass(frozen=True)
class Caution:
    """A notice about a reported fault that no file has confirmed. It changes nothing."""

    variable: str
    notice: str

    def __call__(self, dataset: Dataset) -> str | None:
        return self.notice if self.variable in dataset.arrays else None


@dataclass(frozen=True)
class RebuildHeightCoefficient:
    """A fix for a wrong coefficient b of hybrid height levels.

    In the Unified Model z = a + b orog, with b = (1 - a / flat)^2 up to the first flat level.
    """

    flat: float  # m

    def __call__(self, dataset: Dataset) -> str | None:
        rebuilt = []
        for array in dataset.arrays.values():  # a coordinate, and its bounds
            terms = dict(re.findall(r"(\w+):\s*(\S+)", array.text("formula_terms")))
            a, b = (dataset.arrays.get(terms.get(term, "")) for term in "ab")
            if "orog" not in terms or not a or not b or a.shape != b.shape or a.text("units") not in ("m", ""):
                continue
            true = np.maximum(1 - dataset.values(a) / self.flat, 0) ** 2
            if not np.allclose(dataset.values(b), true, atol=1e-3):
                dataset.replace_values(b.name, true)
                rebuilt.append(b.name)
        if not rebuilt:
            return None
        return "the coefficient b of its levels is wrong, a known fault, and is rebuilt from their heights."


def flip_reversed_bounds(dataset: Dataset) -> str | None:
    """Reverse hybrid coefficients that are stored upside down, as in CESM2's CMIP6 files."""
    flipped = []
    for name, coordinate in dataset.arrays.items():
        if coordinate.dims != (name,) or not coordinate.text("bounds"):
            continue
        try:
            terms = reversed_terms(dataset, coordinate)
        except DamagedFile:
            raise
        except WrfbcError:
            continue  # each variable on these levels is refused, with this cause
        for term in terms:
            dataset.replace_values(term.name, dataset.values(term)[::-1])
            flipped.append(term.name)
    if not flipped:
        return None
    return f"the coefficients {' and '.join(flipped)} run against their levels, and are read in reverse."
