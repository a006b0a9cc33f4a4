"""Stores: the places where input values lie, such as files. Also detects changes to them while a job runs."""

import os
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from wrfbc.core.errors import WrfbcError
from wrfbc.runtime.paths import PathLike
from wrfbc.sources.readers.cf.dataset import Dataset
from wrfbc.sources.readers.netcdf.formats import open_netcdf

_SAMPLE = 4096  # bytes
_MOST_OPEN = 32  # a step can draw on a store for each quantity
_MOST_CACHED_BYTES = 384 << 20


class Store(ABC):
    """A file, Zarr store or xarray Dataset that holds input. It keeps nothing open, so it can be sent to workers."""

    address: str  # the same from any working directory; a provenance file lists it

    @property
    @abstractmethod
    def fingerprint(self) -> str:
        """A short text that changes when the values do, as far as that can be told without reading them all."""

    @abstractmethod
    def open(self) -> Dataset:
        """Open the store as a Dataset."""

    @abstractmethod
    def require_unchanged(self) -> None:
        """Raise an error if the store has changed since it was indexed.

        This is called after each read, so it must be quick.
        """

    def verify(self) -> None:
        """Do the same test thoroughly, at the end of a job."""
        self.require_unchanged()

    @property
    def paths(self) -> list[Path]:
        """The local files that it is read from."""
        return []


@dataclass(frozen=True)
class FileStore(Store):
    """A file, with the size, times and checksum that it had when the job first saw it."""

    path: Path
    address: str
    size: int
    modified: int  # ns
    status_changed: int  # ns; unlike `modified`, no program can set it back
    checksum: int  # of three samples

    @classmethod
    def of(cls, path: PathLike) -> "FileStore":
        """Record a file's present state."""
        try:
            with open(path, "rb", buffering=0) as file:
                status, checksum = os.fstat(file.fileno()), 0
                for offset in (0, status.st_size // 2, max(status.st_size - _SAMPLE, 0)):
                    file.seek(offset)
                    checksum = zlib.crc32(file.read(_SAMPLE), checksum)
        except OSError as error:
            raise WrfbcError(f"Cannot read {path}: {error.strerror}.") from None
        return cls(Path(path), os.path.abspath(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns, checksum)

    @property
    def fingerprint(self) -> str:
        """The name, size, modification time and checksum. A move, or a copy that keeps times, leaves it the same."""
        return f"{self.path.name} {self.size} {self.modified // 10**9} {self.checksum:08x}"

    @property
    def paths(self) -> list[Path]:
        return [self.path]

    def __str__(self) -> str:
        return str(self.path)

    def open(self) -> Dataset:
        return open_netcdf(self.path)

    def require_unchanged(self) -> None:
        try:
            status = os.stat(self.address)
        except OSError as error:
            raise WrfbcError(f"Cannot read {self.path} any more: {error.strerror}.") from None
        same = (status.st_size, status.st_mtime_ns) == (self.size, self.modified)
        if same and status.st_ctime_ns != self.status_changed:  # a new link or mode, or a copy that keeps times
            same = FileStore.of(self.address).checksum == self.checksum
        if not same:
            raise changed(self)


def changed(store: object) -> WrfbcError:
    """Return the error for an input that has changed during the job."""
    return WrfbcError(
        f"{store} has changed since this job began.",
        "Let whatever writes or touches it finish, then run the same command again.",
    )


def require_unchanged(stores: Iterable[Store]) -> None:
    """Raise an error if any of the stores has changed since it was indexed."""
    for store in set(stores):
        store.verify()


_open: dict[Store, Dataset] = {}  # least recently used first
_owner = os.getpid()


def kept_open(store: Store) -> Dataset:
    """Return a store's open Dataset. The most recently used ones stay open between reads."""
    if _owner != os.getpid():  # a forked child would share its parent's file positions
        close_stores()
    dataset = _open.pop(store, None)
    if dataset is None:
        store.require_unchanged()
        dataset = store.open()
    while len(_open) >= _MOST_OPEN or sum(other.cached_bytes for other in _open.values()) > _MOST_CACHED_BYTES:
        _open.pop(next(iter(_open))).close()
    _open[store] = dataset
    return dataset


def close_stores() -> None:
    """Close all the Datasets that `kept_open` holds."""
    global _owner
    _owner = os.getpid()
    while _open:
        _open.popitem()[1].close()


@contextmanager
def closing_inputs() -> Iterator[None]:
    """Close all input files at the end of a block or a function.

    A caller cannot safely open a NetCDF-4 file that wrfbc still holds open.
    """
    try:
        yield
    finally:
        close_stores()
