"""Reads the classic NetCDF formats (CDF-1, 2 and 5) directly, by their specification.

The netCDF library returns zeros past the end of a truncated file, and copies through a small buffer.
"""

import itertools
import math
import os
import struct
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wrfbc.sources.readers.cf.dataset import Array, DamagedFile, Dataset, scratch

_TYPES = dict(enumerate(map(np.dtype, ("i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8")), 1))
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
_INT32, _INT64 = struct.Struct(">I"), struct.Struct(">Q")

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_FIRST_READ = 1 << 18
_LARGEST_HEADER = 1 << 26
_WHOLE_ROWS_BYTES = 1 << 26


class VariableTable(NamedTuple):
    """The variables of a file, and where their values lie in it."""

    arrays: dict[str, Array]
    places: dict[str, tuple[int, list[int]]]  # first byte, and strides in bytes
    end: int  # of the last value


# A run's history files list the same hundreds of variables, byte for byte: (bytes of dimensions, of variables, layout).
_recent: deque[tuple[bytes, bytes, VariableTable]] = deque(maxlen=8)


class Header:
    """The parsed header of a classic file.

    Raises struct.error if `data` ends too soon, and ValueError or LookupError if it is not valid.
    """

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 4
        self._count = _INT64 if data[3] == 5 else _INT32
        records = self._number(self._count)
        dims = [(self._name(), self._number(self._count)) for _ in self._list(_DIMENSIONS)]
        opening = data[: self._at]
        self.attributes = self._attributes()
        start = self._at
        layout = next((known for a, b, known in _recent if a == opening and data.startswith(b, start)), None)
        if layout is None:
            layout = self._variables(dims, records)
            _recent.appendleft((opening, data[start : self._at], layout))
        self.layout = layout

    def _variables(self, dims: list[tuple[str, int]], records: int) -> VariableTable:
        """Parse the list of variables, and compute each one's position and strides."""
        arrays, begins, slabs = {}, {}, {}
        for _ in self._list(_VARIABLES):
            name = self._name()
            own = [dims[self._number(self._count)] for _ in range(self._number(self._count))]
            attributes, dtype = self._attributes(), _TYPES[self._number(_INT32)]
            self._number(self._count)  # the stored size overflows for large variables
            begins[name] = self._number(_INT32 if self._data[3] == 1 else _INT64)
            if not all(size for _, size in own[1:]):
                raise ValueError
            shape = tuple(size or records for _, size in own)
            if own and not own[0][1]:
                slabs[name] = math.prod(shape[1:]) * dtype.itemsize
            arrays[name] = Array(name, tuple(dim for dim, _ in own), shape, dtype, attributes)

        # Each variable's slab of a record is padded, unless it is the only one.
        record = sum(slab + (-slab % 4 if len(slabs) > 1 else 0) for slab in slabs.values())
        places, end = {}, 0
        for name, array in arrays.items():
            strides = [math.prod(array.shape[axis + 1 :]) * array.dtype.itemsize for axis in range(len(array.shape))]
            if name in slabs:
                strides[0] = record
            places[name] = begins[name], strides
            if 0 not in array.shape:
                last = sum((size - 1) * stride for size, stride in zip(array.shape, strides, strict=True))
                end = max(end, begins[name] + last + array.dtype.itemsize)
        return VariableTable(arrays, places, end)

    def _number(self, kind: struct.Struct) -> int:
        (number,) = kind.unpack_from(self._data, self._at)
        self._at += kind.size
        return number

    def _bytes(self, itemsize: int = 1) -> bytes:
        size = self._count.unpack_from(self._data, self._at)[0] * itemsize
        start = self._at + self._count.size
        self._at = start + size + -size % 4
        if self._at > len(self._data):
            raise struct.error
        return self._data[start : start + size]

    def _name(self) -> str:
        return self._bytes().decode(errors="replace")

    def _list(self, tag: int) -> range:
        """Read the start of a list with this tag, and return a range over its entries."""
        found, count = self._number(_INT32), self._number(self._count)
        if found != tag and (found or count):
            raise ValueError
        return range(count)

    def _attributes(self) -> dict[str, Any]:
        attributes = {}
        for _ in self._list(_ATTRIBUTES):
            name, dtype = self._name(), _TYPES[self._number(_INT32)]
            data = self._bytes(dtype.itemsize)
            is_text = dtype.kind == "S"
            attributes[name] = data.rstrip(b"\0").decode(errors="replace") if is_text else np.frombuffer(data, dtype)
        return attributes


class ClassicDataset(Dataset):
    """An open file in a classic NetCDF format."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = path.open("rb", buffering=0)
        try:
            self._read_header(os.fstat(self._file.fileno()).st_size)
        except BaseException:
            self._file.close()
            raise

    def close(self) -> None:
        self._file.close()

    def block(self, name: str, part: Sequence[slice]) -> np.ndarray:
        """Read a block of a variable, in as few reads as its layout allows."""
        array, (begin, strides) = self.arrays[name], self._places[name]
        counts = [piece.stop - piece.start for piece in part]
        if 0 in counts:
            return np.empty(counts, array.dtype)
        part, keep = list(part), slice(None)
        # One read of whole rows costs less than a read for each row's part.
        if len(part) > 1 and math.prod(counts[:-1]) * array.shape[-1] * strides[-1] <= _WHOLE_ROWS_BYTES:
            keep, part[-1], counts[-1] = part[-1], slice(0, array.shape[-1]), array.shape[-1]
        outer, run = len(part), array.dtype.itemsize
        while outer and strides[outer - 1] == run:
            outer -= 1
            run *= counts[outer]
        begin += sum(piece.start * stride for piece, stride in zip(part, strides, strict=True))
        offsets = (range(0, counts[axis] * strides[axis], strides[axis]) for axis in range(outer))
        buffer = scratch(math.prod(counts) * array.dtype.itemsize)
        for position, offset in zip(itertools.count(0, run), itertools.product(*offsets)):
            self._read_into(buffer[position : position + run], begin + sum(offset))
        stored = np.frombuffer(buffer, array.dtype).reshape(counts)
        return stored[..., keep] if counts else stored

    def _read_into(self, buffer: memoryview, position: int) -> None:
        """Fill a buffer from a position in the file. Reaching the file's end is an error."""
        try:
            self._file.seek(position)
            while len(buffer):
                count = self._file.readinto(buffer)
                if not count:
                    raise DamagedFile.at(self.path, "is truncated")
                buffer = buffer[count:]
        except OSError as error:
            raise DamagedFile.at(self.path, f"cannot be read: {error.strerror}") from None

    def _read_header(self, size: int) -> None:
        """Read and parse the header, and check that the file is as long as the header says."""
        data = self._file.read(_FIRST_READ)
        while True:
            try:
                header = Header(data)
                break
            except struct.error:
                more = self._file.read(7 * len(data)) if len(data) < _LARGEST_HEADER else b""
                if not more:
                    raise DamagedFile.at(self.path, "is truncated or corrupt: its header is incomplete") from None
                data += more
            except (ValueError, LookupError):
                raise DamagedFile.at(self.path, "is corrupt: its header is not valid NetCDF") from None
        self.attributes = header.attributes
        self.arrays, self._places, end = header.layout
        if size < end:
            raise DamagedFile.at(self.path, f"is truncated: it has {size:,} of the {end:,} bytes that its header lists")
