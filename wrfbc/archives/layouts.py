"""Reads a NetCDF file from a file object, and tells which of its bytes hold some of its time steps."""

import itertools
import math
import struct
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import IO, Any

import h5py
import numpy as np

from wrfbc.archives.ranges import Range, RemoteFile
from wrfbc.sources.readers.cf.dataset import Array
from wrfbc.sources.readers.netcdf.classic import SIGNATURES, Header

_LARGEST_HEADER = 1 << 26
_ONLY_A_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
# The attributes in which NetCDF-4 keeps its own structure.
_HIDDEN = ("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "_Netcdf4", "_nc3_strict", "_NCProperties")


class Layout(ABC):
    """An open file's header. `rows` are positions along a variable's first dimension, and None is the whole of it."""

    attributes: dict[str, Any]
    arrays: dict[str, Array]

    @abstractmethod
    def ranges(self, name: str, rows: range | None) -> list[Range]:
        """Return the bytes that hold some rows of a variable."""

    @abstractmethod
    def read(self, name: str, rows: range | None) -> np.ndarray:
        """Return the stored numbers of some rows of a variable."""

    def has_checksums(self, name: str) -> bool:
        """Return whether reading a variable verifies its bytes."""
        return False

    def close(self) -> None:  # noqa: B027
        """Release the library's hold on the file object."""


def open_layout(file: RemoteFile | IO[bytes]) -> Layout:
    """Read the header of a classic or a NetCDF-4 file."""
    file.seek(0)
    return _Classic(file) if file.read(4) in SIGNATURES else _Hdf5(file)


class _Classic(Layout):
    def __init__(self, file: RemoteFile | IO[bytes]) -> None:
        self._file, size = file, 1 << 14
        while True:
            try:
                header = Header(self._bytes(0, size))
                break
            except struct.error:
                if size >= _LARGEST_HEADER:
                    raise
                size *= 4
        self.attributes = header.attributes
        self.arrays, self._places, _ = header.layout

    def ranges(self, name: str, rows: range | None) -> list[Range]:
        array, (begin, strides) = self.arrays[name], self._places[name]
        size = array.dtype.itemsize * math.prod(array.shape[1:])
        if not array.shape:
            return [(begin, begin + size)]
        rows = rows or range(array.shape[0])
        if strides[0] == size:
            return [(begin + rows.start * size, begin + rows.stop * size)]
        return [(begin + row * strides[0], begin + row * strides[0] + size) for row in rows]

    def read(self, name: str, rows: range | None) -> np.ndarray:
        array = self.arrays[name]
        data = b"".join(self._bytes(*each) for each in self.ranges(name, rows))
        return np.frombuffer(data, array.dtype).reshape((len(rows), *array.shape[1:]) if rows else array.shape)

    def _bytes(self, start: int, stop: int) -> bytes:
        self._file.seek(start)
        return self._file.read(stop - start) or b""


class _Hdf5(Layout):
    def __init__(self, file: RemoteFile | IO[bytes]) -> None:
        self._source, self._file = file, h5py.File(file, "r")
        try:
            self.attributes, self.arrays, self._variables = _attributes(self._file), {}, {}
            names = {variable: name for name, variable in self._file.items()}
            for variable, stored_name in names.items():
                if _ONLY_A_DIMENSION in str(variable.attrs.get("NAME")):
                    continue
                name, dims = stored_name.removeprefix("_nc4_non_coord_"), (stored_name,)
                if not variable.is_scale:
                    dims = tuple(names[dim[0]] for dim in variable.dims)
                self._variables[name] = variable
                self.arrays[name] = Array(name, dims, variable.shape, variable.dtype, _attributes(variable))
        except BaseException:
            self._file.close()
            raise

    def close(self) -> None:
        self._file.close()

    def has_checksums(self, name: str) -> bool:
        return self._variables[name].compression == "gzip" or self._variables[name].fletcher32

    def read(self, name: str, rows: range | None) -> np.ndarray:
        return np.asarray(self._variables[name][slice(rows.start, rows.stop) if rows else ()])

    def ranges(self, name: str, rows: range | None) -> list[Range]:
        variable = self._variables[name]
        spans = [range(size) for size in variable.shape] or [range(1)]
        spans[0] = rows or spans[0]
        if not variable.chunks:
            begin, size = variable.id.get_offset(), variable.dtype.itemsize * math.prod(variable.shape[1:])
            return [] if begin is None else [(begin + spans[0].start * size, begin + spans[0].stop * size)]
        assert isinstance(self._source, RemoteFile)
        noted: list[Range] = []
        edges = [range(s.start - s.start % n, s.stop, n) for s, n in zip(spans, variable.chunks, strict=True)]
        for corner in itertools.product(*edges):
            # HDF5's own query for a chunk's address walks the whole index, which is spread over the file. A read goes
            # straight down it: first into a buffer too small, to fetch that path; then to note where it would read.
            # A chunk that was never written gives an error, and needs no bytes.
            with suppress(ValueError, RuntimeError, OSError):
                variable.id.read_direct_chunk(corner, out=bytearray(1))
            if self._source.failure:
                raise self._source.failure
            with suppress(RuntimeError, OSError), self._source.noting(noted):
                variable.id.read_direct_chunk(corner)
        return noted


def _attributes(owner: h5py.HLObject) -> dict[str, Any]:
    """Return the NetCDF attributes of a file or variable."""
    attributes = {}
    for name in owner.attrs:
        if name.startswith(_HIDDEN):
            continue
        value = owner.attrs[name]
        if isinstance(value, h5py.Empty):
            value = ""
        elif isinstance(value, bytes):
            value = value.decode(errors="replace")
        elif isinstance(value, np.ndarray) and value.dtype == object:
            value = " ".join(map(str, value))
        attributes[name] = value
    return attributes
