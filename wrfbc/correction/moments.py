"""Sums of fields over time steps, in float64, from which a climatology's means and standard deviations come."""

import math
from dataclasses import dataclass
from typing import IO

import numpy as np

from wrfbc.correction.kernels import accumulate
from wrfbc.sources.readers.stores import closing_inputs
from wrfbc.sources.source import Source

Fields = dict[str, np.ndarray]

_STEPS_AT_ONCE = 3  # the sums are four times a step's size, so passing over them less often pays
_LARGE_STEP = 10**7  # values: of a larger step, only one is held


@dataclass
class Sums:
    """The sums of each field and of its squares, over `count` time steps."""

    count: int
    total: Fields
    squares: Fields  # only of the fields whose spread is wanted

    def merge(self, other: "Sums") -> None:
        """Add another's sums to these."""
        self.count += other.count
        for mine, theirs in zip(self._arrays(), other._arrays(), strict=True):
            mine += theirs

    def spill(self, file: IO[bytes]) -> None:
        """Write the sums to a file and free their memory. `merge_spilled` reads them back."""
        for values in self._arrays():
            file.write(values.data)
        file.seek(0)
        self.total.clear()
        self.squares.clear()

    def merge_spilled(self, other: "Sums", file: IO[bytes]) -> None:
        """Add the sums that `other` has written to `file`."""
        self.count += other.count
        for values in self._arrays():
            values += np.frombuffer(file.read(values.nbytes)).reshape(values.shape)

    def _arrays(self) -> list[np.ndarray]:
        return [*self.total.values(), *self.squares.values()]

    def statistics(self) -> tuple[Fields, Fields]:
        """Return the means and the standard deviations. The sums are freed on the way."""
        means, deviations = {}, {}
        for key in list(self.total):
            mean = self.total.pop(key)
            mean /= self.count
            means[key] = mean.astype(np.float32)
            if key in self.squares:
                variance = self.squares.pop(key)
                variance /= self.count
                variance -= np.square(mean, out=mean)
                deviations[key] = np.sqrt(np.maximum(variance, 0, out=variance).astype(np.float32))
        return means, deviations


@dataclass
class StepSummer:
    """The job that a worker runs for a climatology: it sums a Source's States over some times."""

    source: Source
    with_spread: list[str]

    @property
    def size(self) -> int:
        """The extra memory of a worker, in bytes: its sums, and a finished copy that waits to be merged."""
        sums = sum(math.prod(self.source.shape_of(key)) for key in [*self.source.recipes, *self.with_spread])
        return 2 * 8 * sums

    @closing_inputs()  # an open NetCDF-4 file holds over a megabyte, and the next task begins in others
    def __call__(self, times: np.ndarray) -> Sums:
        total = {key: np.zeros(self.source.shape_of(key)) for key in self.source.recipes}
        squares = {key: np.zeros(self.source.shape_of(key)) for key in self.with_spread}
        if sum(sums.size for sums in total.values()) > _LARGE_STEP:
            for time in times.tolist():
                _add(self.source.state(time, _LazyFields(self.source)).fields, 1, total, squares)
            return Sums(len(times), total, squares)
        at_once = min(_STEPS_AT_ONCE, len(times))
        steps = {key: np.empty((at_once, *sums.shape), np.float32) for key, sums in total.items()}
        for first in range(0, len(times), at_once):
            some = times[first : first + at_once].tolist()
            for step, time in enumerate(some):
                self.source.state(time, {key: values[step] for key, values in steps.items()})
            _add({key: values[: len(some)] for key, values in steps.items()}, len(some), total, squares)
        return Sums(len(times), total, squares)


class _LazyFields(Fields):
    """Fields whose arrays are allocated on first use, and so reuse the memory that reading has just freed."""

    def __init__(self, source: Source) -> None:
        self._source = source

    def __missing__(self, key: str) -> np.ndarray:
        self[key] = np.empty(self._source.shape_of(key), np.float32)
        return self[key]


def _add(steps: Fields, count: int, total: Fields, squares: Fields) -> None:
    """Add `count` steps of each field to the sums."""
    for key, sums in total.items():
        accumulate(steps[key].reshape(count, -1), sums.ravel(), squares.get(key, np.empty(0)).ravel())
