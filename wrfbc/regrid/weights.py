"""Stores regridding weights as a sparse matrix, and applies them."""

from dataclasses import dataclass

import numpy as np

from wrfbc.runtime.jit import kernel

# Flat target index, flat source index and weight of each link, in any order.
Links = tuple[np.ndarray, np.ndarray, np.ndarray]


def joined(parts: list[Links]) -> Links:
    """Concatenate several sets of links."""
    empty = (np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))
    targets, sources, weights = (np.concatenate(column) for column in zip(empty, *parts, strict=True))
    return targets, sources, weights


def selected(links: Links, keep: np.ndarray) -> Links:
    """Return the links for which `keep` is true."""
    return links if keep.all() else (links[0][keep], links[1][keep], links[2][keep])


def ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Concatenate range(start, start + count) for each pair of start and count."""
    return np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)


@dataclass(frozen=True, eq=False)
class Weights:
    """Compressed rows, one for each target point. A row is positive and sums to 1, or is empty.

    Not scipy.sparse, which takes longer to import than the weights take to build, and cannot skip NaN.
    """

    starts: np.ndarray
    sources: np.ndarray
    values: np.ndarray

    @classmethod
    def from_links(cls, links: Links, target_size: int) -> "Weights":
        targets, sources, values = selected(links, links[2] > 0)
        arrays = (np.ascontiguousarray(targets, np.int32), np.ascontiguousarray(sources, np.int32))
        return cls(*_compress(*arrays, np.ascontiguousarray(values, np.float64), target_size))

    @property
    def reached(self) -> np.ndarray:
        """Return a mask of the target points that have any weight."""
        return self.starts[1:] > self.starts[:-1]

    def rows(self, targets: np.ndarray) -> "Weights":
        """Return the weights of some target points only."""
        starts = self.starts.astype(np.int64)
        counts = np.diff(starts)[targets]
        kept = ranges(starts[targets], counts)
        return Weights(np.r_[0, np.cumsum(counts)].astype(np.uint64), self.sources[kept], self.values[kept])

    def apply(self, slabs: np.ndarray) -> np.ndarray:
        """Regrid an array of (slabs, source points) to (slabs, target points), leaving NaN out."""
        result = np.empty((len(slabs), self.starts.size - 1), np.float32)
        slabs = np.ascontiguousarray(slabs, np.float32)
        done = _apply_to_fours(self.starts, self.sources, self.values, slabs, result)
        _apply(self.starts, self.sources, self.values, slabs[done:], result[done:])
        return result


@kernel()
def _compress(targets: np.ndarray, sources: np.ndarray, values: np.ndarray, size: int) -> tuple:
    """Sort links into compressed rows, and scale each row to sum to 1."""
    # Unsigned indices spare `_apply` a test for negative ones at every link.
    starts = np.zeros(size + 1, np.uint64)
    totals = np.zeros(size)
    for link in range(targets.size):
        starts[targets[link] + 1] += 1
        totals[targets[link]] += values[link]
    for target in range(size):
        starts[target + 1] += starts[target]
    free = starts.copy()
    row_sources, row_values = np.empty(targets.size, np.uint32), np.empty(targets.size)
    for link in range(targets.size):
        target = targets[link]
        row_sources[free[target]] = sources[link]
        row_values[free[target]] = values[link] / totals[target]
        free[target] += 1
    return starts, row_sources, row_values


@kernel()
def _apply(starts: np.ndarray, sources: np.ndarray, values: np.ndarray, slabs: np.ndarray, result: np.ndarray) -> None:
    # Sums are float64, so that rounding to float32 gives a constant back exactly.
    for index in range(len(slabs)):
        slab, out = slabs[index], result[index]
        for target in range(out.size):
            first, stop = starts[target], starts[target + 1]
            total = 0.0
            for link in range(first, stop):
                total += values[link] * slab[sources[link]]
            if np.isnan(total) or first == stop:
                total = share = 0.0
                for link in range(first, stop):
                    value = slab[sources[link]]
                    if not np.isnan(value):
                        total += values[link] * value
                        share += values[link]
                total = total / share if share else np.nan
            out[target] = total


@kernel()
def _apply_to_fours(
    starts: np.ndarray, sources: np.ndarray, values: np.ndarray, slabs: np.ndarray, result: np.ndarray
) -> int:
    """Regrid four slabs at a time, so that each weight is fetched once for all four.

    It stops at a NaN, and returns the number of slabs that are done.
    """
    for index in range(0, len(slabs) - 3, 4):
        a, b, c, d = slabs[index], slabs[index + 1], slabs[index + 2], slabs[index + 3]
        for target in range(result.shape[1]):
            first, stop = starts[target], starts[target + 1]
            of_a = of_b = of_c = of_d = 0.0
            for link in range(first, stop):
                weight, source = values[link], sources[link]
                of_a += weight * a[source]
                of_b += weight * b[source]
                of_c += weight * c[source]
                of_d += weight * d[source]
            if np.isnan(of_a + of_b + of_c + of_d) or first == stop:
                return index
            result[index, target], result[index + 1, target] = of_a, of_b
            result[index + 2, target], result[index + 3, target] = of_c, of_d
    return len(slabs) - len(slabs) % 4
