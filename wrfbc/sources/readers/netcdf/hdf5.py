"""Reads NetCDF-4 files: the header through the netCDF library, and large blocks through inflate.py."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from wrfbc.runtime.paths import refuse_backslash
from wrfbc.sources.readers.cf.dataset import Array, DamagedFile, Dataset, Runs

CACHE_BYTES = 96 << 20  # for one variable
_WORTH_READING_DIRECTLY = 1 << 16  # bytes in a chunk
_LIBRARY_ERRORS = (OSError, RuntimeError, AttributeError, KeyError, UnicodeError)


class Hdf5Dataset(Dataset):
    """An open NetCDF-4 file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._caches: dict[str, int] = {}
        self._inflater: Any = None
        self._direct: set[str] = set()  # the variables that it reads
        refuse_backslash(path.absolute())
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about variables of types that nobody asks for
                self._file = netCDF4.Dataset(path.absolute())  # a relative name might pass for a URL
            self._file.set_auto_maskandscale(False)
            self._file.set_auto_chartostring(False)
            self.attributes = _Attributes(self._file, path)
            sizes = {name: len(dim) for name, dim in self._file.dimensions.items()}
            self.arrays = {}
            for name, variable in self._file.variables.items():
                dims = variable.dimensions
                dtype = variable.datatype if isinstance(variable.datatype, np.dtype) else np.dtype(object)
                self.arrays[name] = Array(
                    name, dims, tuple(map(sizes.__getitem__, dims)), dtype, _Attributes(variable, path)
                )
        except _LIBRARY_ERRORS as error:
            cause = getattr(error, "strerror", None) or error
            raise DamagedFile.at(path, f"is truncated, corrupt or still being written ({cause})") from None

    def close(self) -> None:
        if self._inflater:
            self._inflater.close()
        self._file.close()

    def block(self, name: str, part: Sequence[slice]) -> np.ndarray:
        if name in self._direct:
            values = self._inflater.block(name, part)
            if values is not None:
                return values
        try:
            return np.asarray(self._file.variables[name][tuple(part) or ...])
        except _LIBRARY_ERRORS as error:
            raise DamagedFile.at(self.path, f"is corrupt: the values of {name} cannot be read ({error})") from None

    def copy_floats(self, name: str, part: Sequence[slice], out: np.ndarray, rows: np.ndarray, runs: Runs) -> bool:
        return name in self._direct and self._inflater.copy_floats(name, part, out, rows, runs)

    def expect_steps(self, name: str, part: Sequence[slice]) -> None:
        """Choose how to read blocks like `part`: directly, or through a chunk cache if a chunk holds several times."""
        variable = self._file.variables[name]
        chunk = variable.chunking()
        itemsize = self.arrays[name].dtype.itemsize
        if not isinstance(chunk, list):
            if itemsize * math.prod(piece.stop - piece.start for piece in part) >= _WORTH_READING_DIRECTLY:
                self._read_directly(name)
            return
        pieces = list(zip(part, chunk, strict=True))
        count = math.prod((piece.stop - 1) // size - piece.start // size + 1 for piece, size in pieces)
        needed = count * math.prod(chunk) * itemsize
        shared = any(piece.stop - piece.start == 1 < size for piece, size in pieces)
        if not shared and needed >= _WORTH_READING_DIRECTLY * count:
            self._read_directly(name)
        if not shared or needed > CACHE_BYTES:
            needed = 0
        if needed > self._caches.get(name, -1):
            # HDF5 drops a chunk when another hashes to its slot, so slots are plentiful.
            variable.set_var_chunk_cache(needed, min(100 * count, 1 << 20) + 1, 0.75)
            self._caches[name] = needed
            self.cached_bytes = sum(self._caches.values())

    def _read_directly(self, name: str) -> None:
        """Bypass the netCDF library for this variable. It decompresses slowly, and copies all that it reads."""
        if self._inflater is None:
            from wrfbc.sources.readers.netcdf.inflate import Inflater

            self._inflater = Inflater(self.path.absolute())
        self._direct.add(name)


class _Attributes(Mapping[str, Any]):
    """The attributes of a file or variable. Each is read when it is first asked for, since most never are."""

    def __init__(self, owner: Any, path: Path) -> None:
        self._owner, self._path = owner, path
        self._names: list[str] | None = None
        self._values: dict[str, Any] = {}

    def _listed(self) -> list[str]:
        if self._names is None:
            self._names = self._ask(self._owner.ncattrs)
        return self._names

    def _ask(self, function: Any, *arguments: str) -> Any:
        try:
            return function(*arguments)
        except _LIBRARY_ERRORS as error:
            raise DamagedFile.at(self._path, f"is corrupt: its attributes cannot be read ({error})") from None

    def __contains__(self, name: object) -> bool:
        return name in self._listed()

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self._listed() else default

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            if name not in self._listed():
                raise KeyError(name)
            self._values[name] = self._ask(self._owner.getncattr, name)
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._listed())

    def __len__(self) -> int:
        return len(self._listed())
