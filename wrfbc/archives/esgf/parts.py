"""Copies some time steps of a published file into files of their own, called parts. The numbers stay as stored.

A part's name gives its steps' positions in the whole file. So later dates add only steps that no part holds, and a
part that a job has read never changes.
"""

import gc
import math
import re
import struct
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import IO

import netCDF4
import numpy as np

from wrfbc.archives.cut import mark_of, raw_variable, steps_at_once
from wrfbc.archives.esgf.records import Published
from wrfbc.archives.esgf.windows import window_of
from wrfbc.archives.experiments import Period
from wrfbc.archives.layouts import Layout, open_layout
from wrfbc.archives.ranges import NoParts, RemoteFile
from wrfbc.core.calendars import Calendar, decode_times
from wrfbc.core.errors import WrfbcError
from wrfbc.runtime.atomic import atomic_path

MOST = 0.5  # of a file. If more is wanted, the whole is fetched, since that has a checksum
PART_BYTES = 1 << 30  # to transfer for one part, which is all that a stopped download loses
_STEPS = re.compile(r"_steps(\d+)-(\d+)\.nc")
_READ_ERRORS = (OSError, RuntimeError, ValueError, LookupError, TypeError, AttributeError, struct.error, WrfbcError)


class Unreadable(NoParts):
    """The bytes that came are not NetCDF of a kind that can be taken apart."""


def parts_of(whole: Path) -> dict[Path, range]:
    """Return the parts that are there of the file `whole`, and the steps of each."""
    parts = {}
    for path in sorted(whole.parent.glob(f"{whole.stem}_steps*.nc")):
        found = _STEPS.fullmatch(path.name.removeprefix(whole.stem))
        if found:
            parts[path] = range(int(found[1]), int(found[2]) + 1)
    return parts


def part_path(whole: Path, steps: range) -> Path:
    return whole.with_name(f"{whole.stem}_steps{steps[0]:05}-{steps[-1]:05}.nc")


def dataset_of(part: Path) -> str:
    """Return the identifier of the dataset, with its version, that a part was taken from."""
    return (mark_of(part, "wrfbc_part") or "").rpartition(" ")[2]


class Steps:
    """The time steps of a published file, on a server or in a verified copy. `lock` guards the NetCDF libraries."""

    def __init__(self, source: RemoteFile | IO[bytes], file: Published, lock: threading.Lock) -> None:
        self._source, self._file, self._lock = source, file, lock
        self._layout: Layout | None = None

    def __enter__(self) -> "Steps":
        try:
            with self._reading():
                self._layout = open_layout(self._source)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error: object) -> None:
        with self._lock:
            if self._layout:
                self._layout.close()

    @property
    def layout(self) -> Layout:
        assert self._layout
        return self._layout

    @property
    def _time(self) -> str:
        """The name of the time dimension, and of its coordinate."""
        return self.layout.arrays[self._file.dataset.variable_id].dims[0]

    def lacking(self, periods: Sequence[Period], held: Sequence[range]) -> list[range]:
        """Return the steps of each new part: those that the periods need, and that are not `held`."""
        with self._reading():
            count = self._count()
            wanted = np.zeros(count, bool)
            stamp = cache(lambda step: self._stamps(range(step, step + 1)))
            for period in periods:
                if period.kind == "years":
                    wanted[:] = True
                    continue
                first, last = window_of(period, self._file.dataset, stamp(0)[0])
                # One second more takes in a mean that is stamped at its end.
                start, stop = (_search(lambda step: int(stamp(step)[1][0]), count, at) for at in (first, last + 2))
                wanted[start:stop] = True
        for steps in held:
            wanted[steps.start : steps.stop] = False
        if isinstance(self._source, RemoteFile) and wanted.mean() > MOST:
            raise NoParts("most of it is wanted")
        longest = max(PART_BYTES * count // self._file.size, 1)
        parts = []
        for start, stop in np.flatnonzero(np.diff(np.r_[False, wanted, False])).reshape(-1, 2).tolist():
            parts += [range(first, min(first + longest, stop)) for first in range(start, stop, longest)]
        return parts

    def copy(self, steps: range, target: Path, compress: bool) -> list[str]:
        """Write some steps, and all that has no time, to a new file. Returns what was verified."""
        arrays, source = self.layout.arrays, self._source
        rows = {name: steps if self._time in array.dims else None for name, array in arrays.items()}
        verified = ["the published checksum of the whole file"]
        if isinstance(source, RemoteFile):
            with self._reading():
                ranges = source.lacking(each for name in arrays for each in self.layout.ranges(name, rows[name]))
            if sum(stop - start for start, stop in ranges) > MOST * source.size:
                raise NoParts("most of it is wanted, the way that it is stored")
            source.fetch(ranges)
            verified = ["the published size of the whole file", "the position and length of each range"]
            if source.validator:
                verified.append(f"one version throughout: {source.validator}")
        elif not self._file.checksum:
            verified = ["the published size of the whole file"]
        with self._reading():
            if (np.diff(self._stamps(steps)[1]) <= 0).any():
                raise ValueError("its times are out of order")
            if self.layout.has_checksums(self._file.dataset.variable_id):
                verified.append("the checksum within each chunk of the variable")
        with self._lock, atomic_path(target) as partial, netCDF4.Dataset(partial, "w") as new:
            new.setncatts(self.layout.attributes)
            new.wrfbc_part = f"steps {steps[0]} to {steps[-1]}, from 0, of {self._file.name} in {self._file.dataset}"
            for name in arrays:
                self._copy_variable(name, rows[name], new, compress)
        return verified

    def _copy_variable(self, name: str, steps: range | None, file: netCDF4.Dataset, compress: bool) -> None:
        array = self.layout.arrays[name]
        shape, attributes = (len(steps), *array.shape[1:]) if steps else array.shape, dict(array.attributes)
        for dim, size in zip(array.dims, shape, strict=True):
            if dim not in file.dimensions:
                file.createDimension(dim, size)
        fill, is_field = attributes.pop("_FillValue", None), bool(steps) and len(shape) > 2
        if fill is not None and array.is_numeric:
            attributes["_FillValue"] = np.ravel(fill)[0]
        dtype, chunks = array.dtype.newbyteorder("="), [1, *shape[1:]] if is_field else None
        new = raw_variable(file, name, dtype, array.dims, attributes, zlib=compress and is_field, chunksizes=chunks)
        if not steps:
            new[...] = self._values(name, None)
            return
        length = steps_at_once(dtype, shape)
        for first in range(0, len(steps), length):
            block = steps[first : first + length]
            new[first : first + len(block)] = self._values(name, block)

    def _values(self, name: str, steps: range | None) -> np.ndarray:
        with self._own_errors():
            return self.layout.read(name, steps)

    def _count(self) -> int:
        """Return the number of steps, once it is clear that the file can be taken apart."""
        sizes: dict[str, int] = {}
        for array in self.layout.arrays.values():
            fits = all(sizes.setdefault(dim, size) == size for dim, size in zip(array.dims, array.shape, strict=True))
            if (
                not fits
                or 0 in array.shape
                or self._time in array.dims[1:]
                or not (array.is_numeric or array.dtype == "S1")
            ):
                raise ValueError(f"{array.name} is stored in an unusual way")
        return sizes[self._time]

    def _stamps(self, steps: range) -> tuple[Calendar, np.ndarray]:
        time = self.layout.arrays[self._time]
        return decode_times(self.layout.read(time.name, steps), time.text("units"), time.text("calendar") or "standard")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with self._lock, self._own_errors():
            yield

    @contextmanager
    def _own_errors(self) -> Iterator[None]:
        """Raise the transfer's error if a read failed by that, and otherwise Unreadable."""
        # h5py holds a lock while it waits for a range. The thread that receives it would wait for that lock for ever,
        # if it happened to collect one of h5py's objects.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        except Exception as error:
            if isinstance(self._source, RemoteFile) and self._source.failure:
                raise self._source.failure from None
            if isinstance(error, _READ_ERRORS):
                raise Unreadable(f"it cannot be read in part: {error!s:.80}") from None
            raise
        finally:
            if was_collecting:
                gc.enable()
        if isinstance(self._source, RemoteFile) and self._source.failure:
            raise self._source.failure


def _search(stamp: Callable[[int], int], count: int, time: int) -> int:
    """Return the first step that is not before `time`.

    Each stamp may cost a request, so this interpolates, which needs two on an even axis. Halving would need eleven.
    """
    low, high = 0, count - 1
    if stamp(low) >= time:
        return 0
    if stamp(high) < time:
        return count
    while high - low > 1:
        guess = low + math.ceil((time - stamp(low)) * (high - low) / (stamp(high) - stamp(low)))
        guess = min(guess, high - 1)
        if stamp(guess) < time:
            low = guess
        else:
            high = guess
    return high
