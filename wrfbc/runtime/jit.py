"""Compiles numerical kernels with Numba, and caches them on disk."""

import getpass
import os
import tempfile
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

from wrfbc.core import constants

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[Function], Function]:
    """A decorator that compiles a function with `numba.njit`, on first use, and caches the result.

    Numba tries to cache beside the source, and then in the home folder. This adds the temporary folder as a last
    resort.
    """
    options = {"nogil": True, "error_model": "numpy", **options}

    def compile_lazily(function: Function) -> Function:
        # Numba names a cache after the function, and notices changes to its file, but not to what it calls.
        function.__qualname__ += _sources_digest(Path(function.__code__.co_filename).parent)
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:
            folder = _private_folder()
            numba.config.CACHE_DIR = folder  # type: ignore[attr-defined]
            return numba.njit(cache=bool(folder), **options)(function)

    return compile_lazily


@cache
def _sources_digest(package: Path) -> str:
    """Return a checksum of a package's source and of the constants, so that any edit renews the cache."""
    files = [*sorted(package.glob("*.py")), Path(constants.__file__)]
    return f"_{zlib.crc32(b''.join(file.read_bytes() for file in files)):08x}"


def _private_folder() -> str:
    """Return a temporary folder that only this user can write to; empty if there is none.

    Cached code is executed, so a folder that someone else could have filled is not used.
    """
    try:
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        folder = Path(tempfile.gettempdir()) / f"wrfbc-kernels-{user}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return ""
    return str(folder) if status.st_uid == user and not status.st_mode & 0o022 else ""
