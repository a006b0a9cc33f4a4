"""Reads Zarr stores, local or remote. xarray gives their stored values and attributes, undecoded."""

import warnings
from collections.abc import Sequence
from importlib.util import find_spec
from urllib.parse import urlsplit

import numpy as np
import xarray as xr

from wrfbc.core.errors import WrfbcError
from wrfbc.core.quantities import QUANTITIES
from wrfbc.runtime.paths import is_address
from wrfbc.sources.readers.cf.dataset import DamagedFile, Dataset
from wrfbc.sources.readers.chunks import chunk_corners
from wrfbc.sources.readers.folders import FolderWatch
from wrfbc.sources.readers.stores import Store, changed
from wrfbc.sources.readers.xarrays import XarrayDataset, describe

# Zarr leaves out a chunk that holds only its fill value. In these quantities, no true chunk does.
_VARYING = [q for q in QUANTITIES.values() if not q.over and q.key not in ("sftlf", "orog")]
_NEVER_UNIFORM = set(" ".join(f"{q.names} {q.standard_names}" for q in _VARYING).split())
_LEAST_TO_JUDGE = 20  # values


class LocalZarr(FolderWatch, Store):
    """A Zarr store in a local folder."""

    def open(self) -> Dataset:
        return _ZarrDataset(_opened(self.address, str(self)), str(self))


class RemoteZarr(Store):
    """A Zarr store at a URL. Its fingerprint covers only its attributes and axes."""

    def __init__(self, location: str) -> None:
        parts = urlsplit(location)  # a password or a signature must reach no message and no provenance file
        self.address = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}".rstrip("/")
        self._location = location
        self._checksum = describe(_opened(location, self.address))

    def __str__(self) -> str:
        return self.address

    @property
    def fingerprint(self) -> str:
        return f"{self.address.rpartition('/')[2]} {self._checksum:08x}"

    def open(self) -> Dataset:
        return _ZarrDataset(_opened(self._location, self.address), self.address)

    def require_unchanged(self) -> None:
        """Do nothing: a request after each read would cost too much. `verify` tests at the end of the job."""

    def verify(self) -> None:
        if describe(_opened(self._location, self.address)) != self._checksum:
            raise changed(self)


def _opened(location: str, name: str) -> xr.Dataset:
    """Open a Zarr store with xarray. `name` is the address without any password, for messages."""
    extra = "remote" if is_address(location) else "zarr"
    lacking = WrfbcError(f"{name} is a Zarr store, which needs more packages.", f"Install wrfbc's '{extra}' extra.")
    if not find_spec("zarr"):
        raise lacking
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that its metadata are not consolidated
            data = xr.open_dataset(location, engine="zarr", decode_cf=False, chunks=None, cache=False)
    except ImportError:
        raise lacking from None
    except Exception as error:  # each file system has errors of its own, whose text may hold the full address
        raise WrfbcError(
            f"{name} cannot be opened as a Zarr store ({type(error).__name__}).",
            "Check its address. Of remote inputs, only Zarr stores are read.",
        ) from None
    if not data.variables:
        raise WrfbcError(f"{name} holds no arrays at its top level.", "Name the group within it that does.")
    return data


class _ZarrDataset(XarrayDataset):
    """An open Zarr store, which also detects chunks that are missing from it."""

    def block(self, name: str, part: Sequence[slice]) -> np.ndarray:
        """Return a block, or raise an error if one of its chunks holds only the fill value.

        Zarr reads an absent chunk as its fill value. If that is 0, a lost chunk of wind would pass for a calm.
        """
        values, array, encoding = super().block(name, part), self.arrays[name], self._variables[name].encoding
        fill, sizes = encoding.get("fill_value") or 0, encoding.get("chunks")
        may_be_uniform = _NEVER_UNIFORM.isdisjoint([name, array.text("standard_name")])
        if may_be_uniform or not sizes or np.isnan(fill) or fill in array.numbers("_FillValue"):
            return values
        for corner in chunk_corners(part, sizes):
            spans = zip(corner, sizes, part, strict=True)
            chunk = values[*(slice(max(first - p.start, 0), first + size - p.start) for first, size, p in spans)]
            if chunk.size >= _LEAST_TO_JUDGE and chunk.flat[0] == fill and (chunk == fill).all():
                raise DamagedFile.at(self._name, f"lacks the chunk of {name} that starts at {corner}")
        return values
