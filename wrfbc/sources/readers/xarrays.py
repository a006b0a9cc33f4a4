"""Reads an xarray Dataset as input.

What xarray has decoded is encoded again, so that it is read exactly as a file is.
"""

import io
import math
import os
import pickle
import sys
import zlib
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from types import FunctionType
from typing import Any

import cftime
import numpy as np
import xarray as xr

from wrfbc.core.errors import WrfbcError
from wrfbc.runtime.pool import holders_of_open_files
from wrfbc.sources.readers.cf.dataset import Array, DamagedFile, Dataset
from wrfbc.sources.readers.folders import FolderWatch
from wrfbc.sources.readers.stores import FileStore, Store

_CACHE_BYTES = 256 << 20  # for one variable
_SINCE = "seconds since 1900-01-01"
_MOVED_TO_ENCODING = ("coordinates", "bounds", "formula_terms", "grid_mapping", "climatology")
_IN_PACKED_UNITS = ("valid_range", "valid_min", "valid_max")


class XarrayDataset(Dataset):
    """Presents an xarray Dataset through wrfbc's Dataset interface."""

    def __init__(self, data: xr.Dataset, name: str) -> None:
        self._name, self.attributes, self.arrays = name, data.attrs, {}
        self._variables: dict[str, xr.Variable] = {}
        self._chunks: dict[str, tuple[list[slice], np.ndarray]] = {}  # the last read of each, with its place
        # decode_coords="all" makes coordinates of the hybrid coefficients, and `ap` would then pass for the levels.
        terms = set()
        for own in data.variables.values():
            terms.update(own.encoding.get("formula_terms", "").split())
        data = data.reset_coords([name for name in data.coords if name in terms and name not in data.dims])
        for key in data.variables:
            variable, attributes = _encoded(data[key])
            self._variables[str(key)] = variable
            dims = tuple(map(str, variable.dims))
            self.arrays[str(key)] = Array(str(key), dims, variable.shape, variable.dtype, attributes)

    def close(self) -> None:
        self._chunks.clear()

    def block(self, name: str, part: Sequence[slice]) -> np.ndarray:
        """Return a block of a variable. A chunk that holds several times is read once, and kept for the others."""
        span = self._whole_chunks(name, part)
        if span == list(part):
            return self._read(name, span)
        if name not in self._chunks or self._chunks[name][0] != span:
            self._chunks[name] = span, self._read(name, span)
            self.cached_bytes = sum(values.nbytes for _, values in self._chunks.values())
        within = (slice(p.start - s.start, p.stop - s.start) for p, s in zip(part, span, strict=True))
        return self._chunks[name][1][tuple(within)]

    def _whole_chunks(self, name: str, part: Sequence[slice]) -> list[slice]:
        """Widen a block to the edges of its chunks, if that fits in the cache."""
        variable, span = self._variables[name], []
        for dim, length, piece in zip(variable.dims, variable.shape, part, strict=True):
            size = variable.chunksizes.get(dim, (variable.encoding.get("preferred_chunks", {}).get(dim, 1),))[0]
            if piece.stop - piece.start == 1 and isinstance(size, int):
                first = piece.start // size * size
                piece = slice(first, min(first + size, length))
            span.append(piece)
        fits = math.prod(piece.stop - piece.start for piece in span) * variable.dtype.itemsize <= _CACHE_BYTES
        return span if fits else list(part)

    def _read(self, name: str, part: Sequence[slice]) -> np.ndarray:
        try:
            return np.asarray(self._variables[name][tuple(part)].values)
        except MemoryError:
            raise
        except Exception as error:  # each codec and file system has errors of its own
            raise DamagedFile.at(self._name, f"cannot give the values of {name} ({type(error).__name__})") from error


def _encoded(array: xr.DataArray) -> tuple[xr.Variable, dict[str, Any]]:
    """Undo xarray's decoding: return a variable with numeric times, and the CF attributes that a file would have."""
    variable, encoding = array.variable, array.encoding
    attributes = {name: encoding[name] for name in _MOVED_TO_ENCODING if encoding.get(name)} | array.attrs
    # Selecting one level or member leaves a scalar coordinate, which no attribute names.
    named = str(attributes.get("coordinates", "")).split()
    others = [
        str(name) for name, other in array.coords.items() if name not in array.dims and not (named and other.dims)
    ]
    if "coordinates" in encoding:
        others = [name for name in others if _was_a_dimension(array.coords[name])]
    attributes["coordinates"] = " ".join([*named, *others])
    if "scale_factor" in encoding or "add_offset" in encoding:
        attributes = {name: value for name, value in attributes.items() if name not in _IN_PACKED_UNITS}

    kind = variable.dtype.kind
    if kind == "M":
        seconds = (variable.values - np.datetime64("1900-01-01", "s")) / np.timedelta64(1, "s")
        return xr.Variable(variable.dims, seconds), attributes | {"units": _SINCE, "calendar": "proleptic_gregorian"}
    if kind == "m":
        return xr.Variable(variable.dims, variable.values / np.timedelta64(1, "s")), attributes | {"units": "seconds"}
    if kind == "O" and variable.size and variable.ndim <= 2:
        first = variable.values.flat[0]
        if isinstance(first, cftime.datetime):
            seconds = np.asarray(cftime.date2num(variable.values, _SINCE, first.calendar), np.float64)
            return xr.Variable(variable.dims, seconds), attributes | {"units": _SINCE, "calendar": first.calendar}
    if kind == "b":
        return variable.astype(np.int8), attributes
    if kind == "S" and variable.dtype.itemsize > 1:
        return variable.astype(str), attributes
    return variable, attributes


def _was_a_dimension(coordinate: xr.DataArray) -> bool:
    """Return whether a scalar coordinate is left over from selecting along a dimension.

    Otherwise it belongs to another variable, as the height of 2 m does.
    """
    return bool(coordinate.encoding.get("original_shape", (1,)))


def describe(data: xr.Dataset) -> int:
    """Return a checksum of a Dataset's attributes, shapes and axes."""
    checksum = zlib.crc32(repr(sorted(data.attrs.items())).encode())
    for name in sorted(data.variables, key=str):
        variable = data.variables[name]
        header = name, variable.dims, variable.shape, variable.dtype, sorted(variable.attrs.items())
        checksum = zlib.crc32(repr(header).encode(), checksum)
        if name in data.coords and variable.ndim <= 1:
            checksum = _add_values(checksum, variable.values)
    return checksum


def _add_values(checksum: int, values: np.ndarray) -> int:
    """Add an array's values to a running checksum."""
    values = np.ascontiguousarray(values).ravel()
    if values.dtype.kind not in "fiubMm":
        return zlib.crc32(str(values.tolist()).encode(), checksum)
    return zlib.crc32(values.view(np.uint8).data, checksum)


class XarrayStore(Store):
    """An xarray Dataset as a Store.

    Lazy variables are not loaded: their fingerprint comes from their files or their Dask graph.
    """

    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        if isinstance(data, xr.DataArray):
            if data.name is None:
                raise WrfbcError("A DataArray without a name does not say what it holds.", "Name it, as 'tos'.")
            data = data.to_dataset()
        self._data, checksum = data, describe(data)
        sources = {str(data.encoding.get("source", ""))}
        for name in sorted(data.variables, key=str):
            variable = data.variables[name]
            sources.add(str(variable.encoding.get("source", "")))
            if variable.ndim <= 2 and not variable.chunks:
                checksum = _add_values(checksum, variable.values)
                continue
            if variable.chunks:
                checksum = zlib.crc32(variable.data.name.encode(), checksum)
            held = _ContentsFinder(variable)
            checksum = zlib.crc32(held.checksum.to_bytes(4), checksum)
            sources |= held.folders
        self._backing_stores: list[FileStore | FolderWatch] = []
        for source in sorted(sources):
            if os.path.isfile(source):
                self._backing_stores.append(FileStore.of(source))
            elif os.path.isdir(source):
                self._backing_stores.append(FolderWatch(source))
        checksum = zlib.crc32(" ".join(store.fingerprint for store in self._backing_stores).encode(), checksum)
        self.address = f"<xarray Dataset {checksum:08x}>"
        if self._backing_stores:
            holders_of_open_files.add(self)

    def __str__(self) -> str:
        return f"the Dataset of {', '.join(map(str, list(self._data.data_vars)[:3]))}"

    @property
    def fingerprint(self) -> str:
        return self.address

    @property
    def paths(self) -> list[Path]:
        return list(chain.from_iterable(store.paths for store in self._backing_stores))

    def open(self) -> Dataset:
        return XarrayDataset(self._data, str(self))

    def require_unchanged(self) -> None:
        for store in self._backing_stores:
            store.require_unchanged()

    def verify(self) -> None:
        for store in self._backing_stores:
            store.verify()


class _ContentsFinder(pickle.Pickler):
    """Finds the arrays that a variable holds in memory, and the Zarr folders that it reads, without loading it.

    It pickles the variable, because pickling visits both.
    """

    def __init__(self, variable: xr.Variable) -> None:
        super().__init__(io.BytesIO())
        self.checksum, self.folders = 0, set[str]()
        self.dump(variable)

    def persistent_id(self, part: object) -> str | None:
        """Note an array or a Zarr store. Returning an id stops the pickler from going into the object."""
        zarr = sys.modules.get("zarr.storage")
        if isinstance(part, np.ndarray):
            self.checksum = _add_values(self.checksum, part)
        elif zarr and isinstance(part, zarr.LocalStore):
            self.folders.add(str(part.root))
        elif not isinstance(part, FunctionType):  # a user's lambda would not pickle
            return None
        return "seen"
