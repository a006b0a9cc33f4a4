"""Reads large blocks of NetCDF-4 files straight into a buffer.

Deflated chunks, as CMIP6 stores them, go through libdeflate: it is three times as fast as the library's zlib.
"""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import deflate
import h5py
import numpy as np

from wrfbc.runtime.jit import kernel
from wrfbc.sources.readers.cf.dataset import HUGE, DamagedFile, Runs, scratch
from wrfbc.sources.readers.chunks import chunk_corners

_SHUFFLE, _DEFLATE = h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE
_UNUSUAL = (OSError, RuntimeError, KeyError, ValueError, deflate.DeflateError)
_HUGE_BITS, _NAN_BITS = np.array([HUGE, np.nan], np.float32).view(np.uint32)
_ALL_BUT_THE_SIGN = np.uint32(0x7FFF_FFFF)


class Inflater:
    """Reads and decompresses the chunks of one file, through h5py."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: Any = None
        self._variables: dict[str, Any] = {}

    def close(self) -> None:
        self._variables.clear()
        if self._file:
            self._file.close()

    def block(self, name: str, part: Sequence[slice]) -> np.ndarray | None:
        """Return a block of a variable; None if its storage is unusual or damaged, which the netCDF library then
        handles.
        """
        try:
            variable = self._variable(name, part)
            filters, shape = _filters(variable), [piece.stop - piece.start for piece in part]
            out = np.frombuffer(scratch(math.prod(shape) * variable.dtype.itemsize), variable.dtype).reshape(shape)
            if not filters:
                variable.read_direct(out, tuple(part))
            elif filters == [_DEFLATE]:
                for data, source, target in _chunks(variable, part):
                    out[*target] = data.view(out.dtype).reshape(variable.chunks)[*source]
            elif filters != [_SHUFFLE, _DEFLATE]:
                return None
            elif out.itemsize == 4:
                rows, whole = np.arange(math.prod(shape[:-1])), slice(0, shape[-1])
                _unshuffle_rows(variable, part, out, rows, [(whole, whole)], without_huge=False)
            else:
                for data, source, target in _chunks(variable, part):
                    into = out.view(np.uint8).reshape(*out.shape, -1)[*target]
                    for byte, plane in enumerate(data.reshape(out.itemsize, *variable.chunks)):
                        into[..., byte] = plane[*source]
        except _UNUSUAL:
            return None
        return out

    def copy_floats(self, name: str, part: Sequence[slice], out: np.ndarray, rows: np.ndarray, runs: Runs) -> bool:
        """Read shuffled, deflated float32 straight into `out`, as `Dataset.copy_floats` describes.

        That is CMIP6's storage.
        """
        try:
            variable = self._variable(name, part)
            fits = variable.dtype == out.dtype == np.float32 and out.flags.c_contiguous
            width = max(into.start + taken.stop - taken.start for into, taken in runs)
            if not fits or width != out.shape[-1] or out.size != rows.size * width:
                return False  # the kernel checks no bounds
            if _filters(variable) != [_SHUFFLE, _DEFLATE]:
                return False
            _unshuffle_rows(variable, part, out, rows, runs, without_huge=True)
        except _UNUSUAL:
            return False
        return True

    def _variable(self, name: str, part: Sequence[slice]) -> Any:
        """Return a variable's h5py dataset, after checking that the block `part` has really been written."""
        if name not in self._variables:
            self._file = self._file or h5py.File(self._path, "r", locking=False, rdcc_nbytes=0)
            self._variables[name] = self._file[name]
        variable = self._variables[name]
        if any(piece.stop > length for piece, length in zip(part, variable.shape, strict=True)):
            raise ValueError("records that only other variables have")
        if variable.chunks and variable.id.get_create_plist().get_fill_time() == h5py.h5d.FILL_TIME_NEVER:
            for corner in chunk_corners(part, variable.chunks):  # HDF5 would leave in the buffer what was there before
                if variable.id.get_chunk_info_by_coord(corner).byte_offset is None:
                    raise DamagedFile.at(self._path, f"has a part of {name} that was never written")
        return variable


def _filters(variable: Any) -> list[int]:
    """Return the codes of a variable's HDF5 filters, such as shuffle and deflate."""
    settings = variable.id.get_create_plist()
    return [settings.get_filter(index)[0] for index in range(settings.get_nfilters())]


def _chunks(variable: Any, part: Sequence[slice]) -> Iterator[tuple[np.ndarray, list[slice], list[slice]]]:
    """Yield each chunk of a block: its decompressed bytes, the slices wanted from it, and their place in the block."""
    sizes = variable.chunks
    size_in_bytes = math.prod(sizes) * variable.dtype.itemsize
    for corner in chunk_corners(part, sizes):
        skipped_filters, stored = variable.id.read_direct_chunk(corner)
        if skipped_filters:
            raise ValueError("a chunk that was stored otherwise")
        data = np.frombuffer(deflate.zlib_decompress(stored, size_in_bytes), np.uint8)
        if data.size != size_in_bytes:
            raise ValueError("a short chunk")
        source, target = [], []
        for piece, first, size in zip(part, corner, sizes, strict=True):
            start, stop = max(piece.start, first), min(piece.stop, first + size)
            source.append(slice(start - first, stop - first))
            target.append(slice(start - piece.start, stop - piece.start))
        yield data, source, target


def _unshuffle_rows(
    variable: Any, part: Sequence[slice], out: np.ndarray, rows: np.ndarray, runs: Runs, without_huge: bool
) -> None:
    """Decompress and unshuffle a block of 4-byte values into `out`.

    `rows` gives the row of `out` for each row of the block, and `runs` the columns to copy.
    """
    shape, sizes = [piece.stop - piece.start for piece in part], variable.chunks
    in_chunk = np.arange(math.prod(sizes[:-1])).reshape(sizes[:-1]) * sizes[-1]
    in_out = rows.reshape(shape[:-1]) * out.shape[-1]
    for data, source, target in _chunks(variable, part):
        for into, taken in runs:
            first, stop = max(taken.start, target[-1].start), min(taken.stop, target[-1].stop)
            if first < stop:
                sources = np.ravel(in_chunk[*source[:-1]] + source[-1].start + first - target[-1].start)
                targets = np.ravel(in_out[*target[:-1]] + into.start + first - taken.start)
                _unshuffle(
                    data.reshape(4, -1), sources, targets, stop - first, out.view(np.uint32).ravel(), without_huge
                )


@kernel()
def _unshuffle(
    planes: np.ndarray, sources: np.ndarray, targets: np.ndarray, length: int, out: np.ndarray, without_huge: bool
) -> None:
    """Reassemble rows of 4-byte values from a shuffled chunk. With `without_huge`, fill values become NaN.

    A shuffled chunk holds all first bytes, then all second bytes, and so on. Numba is little-endian everywhere.
    """
    for row in range(sources.size):
        span = slice(sources[row], sources[row] + length)
        first, second, third, fourth = planes[0, span], planes[1, span], planes[2, span], planes[3, span]
        numbers = out[targets[row] : targets[row] + length]
        for i in range(length):
            bits = np.uint32(first[i] | second[i] << 8 | third[i] << 16 | fourth[i] << 24)
            is_huge = without_huge & (np.uint32(bits & _ALL_BUT_THE_SIGN) >= _HUGE_BITS)
            numbers[i] = _NAN_BITS if is_huge else bits
