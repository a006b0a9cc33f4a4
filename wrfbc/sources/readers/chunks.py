"""Finds the chunks of a stored array that a block of it touches."""

import itertools
from collections.abc import Iterator, Sequence


def chunk_corners(part: Sequence[slice], sizes: Sequence[int]) -> Iterator[tuple[int, ...]]:
    """Yield the first index of each chunk that the slices `part` touch. `sizes` is the shape of a chunk."""
    starts = (range(piece.start // size * size, piece.stop, size) for piece, size in zip(part, sizes, strict=True))
    return itertools.product(*starts)
