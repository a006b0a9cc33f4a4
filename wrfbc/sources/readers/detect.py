"""Detects each file's format from its first bytes, and passes it to that format's reader."""

import math
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from wrfbc.core.errors import WrfbcError
from wrfbc.runtime.parallel import run_tasks
from wrfbc.sources.readers.cf.index import index_cf
from wrfbc.sources.readers.intermediate import index_intermediate
from wrfbc.sources.readers.netcdf.formats import HEAD_BYTES, is_netcdf
from wrfbc.sources.readers.stores import FileStore, Store
from wrfbc.sources.readers.variable import FileIndex
from wrfbc.wps.format import is_intermediate

_GRIB = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL)  # a bulletin header may come first
_DATA_NAME = re.compile(r"\.(nc4?|cdf|gri?b[12]?)$|:\w{4}-\d\d-\d\d_\d\d(:\d\d)*$", re.IGNORECASE)
_SECONDS_BEFORE_WORKERS = 1.0  # seconds of indexing, done and still to do, before workers share it
_WORTH_SENDING = 1e-3  # seconds a file; a quicker one is indexed in less time than its index is sent
_MOST_WORKERS = 16

Indexed = FileIndex | WrfbcError | None


def index_inputs(inputs: Sequence[Path | Store], names: Mapping[str, str], workers: int) -> Iterator[Indexed]:
    """Index each input, and yield its FileIndex, its error, or None. Workers take over if that proves slow."""
    started, workers = time.monotonic(), min(workers, _MOST_WORKERS)
    for done, entry in enumerate(inputs, 1):
        yield from _index_some(names, [entry])
        spent, left = time.monotonic() - started, len(inputs) - done
        if (
            workers > 1
            and spent > max(_SECONDS_BEFORE_WORKERS, done * _WORTH_SENDING)
            and spent / done * left > _SECONDS_BEFORE_WORKERS
        ):
            size = math.ceil(left / (4 * workers))
            tasks = [inputs[first : first + size] for first in range(done, len(inputs), size)]
            for part in run_tasks(partial(_index_some, dict(names)), tasks, workers):
                yield from part
            return


def _index_some(names: Mapping[str, str], inputs: Sequence[Path | Store]) -> list[Indexed]:
    """Index several inputs. Errors are returned in the list, not raised."""
    found: list[Indexed] = []
    for entry in inputs:
        try:
            found.append(index_input(entry, names))
        except WrfbcError as error:
            found.append(error)
    return found


def index_input(entry: Path | Store, names: Mapping[str, str]) -> FileIndex | None:
    """Index one file or store. Returns None for a stray file, such as a README or a list of checksums."""
    if isinstance(entry, Store):
        return index_cf(entry, names)
    store = FileStore.of(entry)
    with entry.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if is_netcdf(head):
        return index_cf(store, names)
    if _GRIB.search(head[:128]):
        from wrfbc.sources.readers.grib.index import index_grib  # ecCodes is slow to load

        return index_grib(store, names)
    if is_intermediate(head):
        return index_intermediate(store, names)
    if _DATA_NAME.search(entry.name):
        raise WrfbcError(f"{entry} is {_what_it_is(head)}, not the data that its name promises.", "Download it again.")
    return None


def _what_it_is(head: bytes) -> str:
    """Describe a file that should hold data but does not, from its first bytes."""
    if not head:
        return "empty"
    if head.lstrip().startswith(b"<"):
        return "an HTML or XML page"
    if head.startswith((b"PK\x03\x04", b"\x1f\x8b", b"BZh")):
        return "a compressed archive, to be unpacked first"
    return "in no format that wrfbc knows"
