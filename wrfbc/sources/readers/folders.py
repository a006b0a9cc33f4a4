"""Detects changes to a folder of many files, such as a Zarr store."""

import os
import time
import zlib
from collections.abc import Iterable
from pathlib import Path

from wrfbc.sources.readers.stores import FileStore, changed

_SHARE_FOR_WATCHING = 0.02  # of the time: there may be a million files to look at


class FolderWatch:
    """Remembers the name, size and modification time of each file in a folder."""

    def __init__(self, folder: str) -> None:
        self._name, self.address = folder, os.path.abspath(folder)
        files, self._next_look = self._files(), 0.0
        self._times = _checksum(files)
        ends = [files[0], files[len(files) // 2], files[-1]] if files else []
        samples = [FileStore.of(self.address + name).checksum for name, _, _ in ends]
        self._size = sum(size for _, size, _ in files)
        self._contents = _checksum([*samples, *((name, size) for name, size, _ in files)])

    def __str__(self) -> str:
        return self._name

    @property
    def fingerprint(self) -> str:
        """A fingerprint in the same form as a file's, so that a mere change of modification times can be recognised."""
        return f"{os.path.basename(self.address)} {self._size} {self._times} {self._contents:08x}"

    @property
    def paths(self) -> list[Path]:
        return [Path(self.address)]

    def require_unchanged(self) -> None:
        """Raise an error if the folder has changed. It looks only so often, since there may be a million files."""
        started = time.time()
        if started >= self._next_look:
            self.verify()
            self._next_look = started + (time.time() - started) / _SHARE_FOR_WATCHING

    def verify(self) -> None:
        """Raise an error if the folder has changed, whatever it costs to look."""
        if _checksum(self._files()) != self._times:
            raise changed(self)

    def _files(self) -> list[tuple[str, int, int]]:
        """Return the relative name, size and modification time of each file."""
        files = []
        for folder, inner, names in os.walk(self.address):
            inner.sort()
            for path in (os.path.join(folder, name) for name in sorted(names)):
                status = os.stat(path)
                files.append((path.removeprefix(self.address), status.st_size, status.st_mtime_ns))
        return files


def _checksum(entries: Iterable[object]) -> int:
    checksum = 0
    for entry in entries:
        checksum = zlib.crc32(ascii(entry).encode(), checksum)
    return checksum
