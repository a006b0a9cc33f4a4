"""Resolves the user's inputs (paths, globs, addresses and xarray objects) into files and stores."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from wrfbc.runtime.paths import PathLike, expand_inputs, is_address
from wrfbc.sources.readers.stores import Store

if TYPE_CHECKING:
    import xarray as xr

Inputs: TypeAlias = "PathLike | xr.Dataset | Iterable[PathLike | xr.Dataset]"
Entry = Path | Store


def find_inputs(inputs: Inputs) -> list[Entry]:
    """Return the files and stores that the inputs stand for. xarray is imported only if one needs it."""
    found: list[Entry] = []
    inputs = listed(inputs)
    for path in expand_inputs(named_paths(inputs)):
        found.append(_zarr_store(str(path)) if path.is_dir() else path)
    for entry in listed(inputs):
        if _is_xarray(entry):
            from wrfbc.sources.readers.xarrays import XarrayStore

            found.append(XarrayStore(entry))
        elif is_address(entry):
            found.append(_zarr_store(entry.strip()))
    return found


def named_paths(inputs: Inputs) -> list[PathLike]:
    """Return those inputs that are local files, folders or globs."""
    return [entry for entry in listed(inputs) if not _is_xarray(entry) and not is_address(entry)]


def local_paths(entries: Iterable[Entry]) -> list[Path]:
    """Return the local paths behind files and stores. No output may replace them."""
    paths = []
    for entry in entries:
        paths += [entry] if isinstance(entry, Path) else entry.paths
    return paths


def _zarr_store(address: str) -> Store:
    from wrfbc.sources.readers.zarr import LocalZarr, RemoteZarr

    return RemoteZarr(address) if is_address(address) else LocalZarr(address)


def listed(inputs: Any) -> list[Any]:
    """Return one input or several as a list."""
    if isinstance(inputs, str | os.PathLike) or _is_xarray(inputs):
        return [inputs]
    return list(inputs)


def _is_xarray(entry: object) -> bool:
    """Return whether an input is an xarray object, without importing xarray."""
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(entry, xarray.Dataset | xarray.DataArray)
