"""Downloads files over HTTP from slow or unreliable servers: a few at a time, resumed and verified."""

import hashlib
import os
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from contextvars import copy_context
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

import requests

from wrfbc._version import __version__
from wrfbc.core.errors import WrfbcError, counted
from wrfbc.runtime.atomic import write_error

Item = TypeVar("Item")

PAUSES = (2.0, 10.0, 60.0)  # seconds before each further try
AT_ONCE = 3
_LONGEST_WAIT = 600.0  # whatever Retry-After says
_TIMEOUT = (20, 180)  # to connect, and between bytes
_BLOCK = 1 << 18
_MOST_FAILURES = 20  # files. By then the fault is not theirs


class Unavailable(WrfbcError):
    """A server did not give what was asked of it."""


class Busy(Unavailable):
    """A server is busy or out of reach, and may answer later."""

    wait: float | None = None  # seconds, if it has said


class Stopped(Exception):
    """Another transfer has failed, or the user has interrupted."""


@contextmanager
def asking(session: requests.Session, url: str, headers: dict[str, str], **options: Any) -> Iterator[requests.Response]:
    """Send a GET request, and yield the reply with its body still unread. Raise Busy or Unavailable if it fails."""
    headers = {"User-Agent": f"wrfbc/{__version__}", **headers}
    try:
        with session.get(url, headers=headers, stream=True, timeout=_TIMEOUT, **options) as reply:
            if reply.status_code in (408, 429) or reply.status_code >= 500:
                busy = Busy(f"HTTP {reply.status_code}")
                if reply.headers.get("Retry-After", "").isdecimal():
                    busy.wait = min(float(reply.headers["Retry-After"]), _LONGEST_WAIT)
                raise busy
            if reply.status_code not in (200, 206):
                raise Unavailable(f"HTTP {reply.status_code}")
            yield reply
    except requests.exceptions.SSLError:
        raise Unavailable("no secure connection") from None
    except (requests.ConnectionError, requests.Timeout, requests.exceptions.ChunkedEncodingError):
        raise Busy("no connection, or a broken one") from None
    except (requests.RequestException, ValueError) as error:  # such as a malformed address
        raise Unavailable(type(error).__name__) from None


def pause_after(errors: Sequence[Busy], tries: int) -> float:
    """Return the seconds to wait before another try: what a server has asked for, or else a growing pause."""
    asked = [error.wait for error in errors if error.wait is not None]
    return max(asked, default=PAUSES[tries])


def has_checksum(path: Path, checksum: str) -> bool:
    """Return whether a file matches a checksum such as `sha256:...`."""
    kind, _, digits = checksum.partition(":")
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: hashlib.new(kind, usedforsecurity=False)).hexdigest() == digits


class Transfers:
    """Runs the downloads of one job in threads, and remembers which hosts have failed."""

    def __init__(self) -> None:
        self.reading = threading.Lock()  # for the netCDF library and ecCodes, which serve one thread at a time
        self._stop = threading.Event()
        self._failures: Counter[str] = Counter()  # by host, so that a dead one is not tried first for every file

    def for_each(self, work: Callable[[Item], None], items: Sequence[Item]) -> None:
        """Run `work` on each item in threads.

        An unavailable file does not stop the others, but any other error does.
        """
        failed = []
        pool = ThreadPoolExecutor(AT_ONCE)  # each task gets a copy of the context, which says how to spell advice
        try:
            for future in as_completed([pool.submit(copy_context().run, work, item) for item in items]):
                try:
                    future.result()
                except Unavailable as error:
                    failed.append(error)
                if len(failed) >= _MOST_FAILURES:
                    break
        finally:
            self._stop.set()
            pool.shutdown(cancel_futures=True)
        if failed:
            lines = [f"{counted(len(failed), 'file')} could not be fetched:", *sorted(e.message for e in failed)[:5]]
            raise WrfbcError("\n  ".join(lines), "Run the same command again later: it goes on where it stopped.")

    def wait(self, seconds: float) -> None:
        """Sleep, unless the job is stopped."""
        if self._stop.wait(seconds):
            raise Stopped

    def fetch(
        self, name: str, urls: Sequence[str], size: int, checksum: str, partial: Path, reached: Callable[[int], None]
    ) -> None:
        """Complete the file `partial` from any of `urls`, and verify it.

        `reached` is called with its size as it grows.
        """
        causes, live = {}, list(urls)
        tries, furthest = 0, _size_of(partial)
        while live:
            busy = []
            for url in sorted(live, key=lambda url: self._failures[_host(url)]):
                try:
                    self._fetch_from(url, size, checksum, partial, reached)
                    return
                except Unavailable as error:
                    causes[url] = error.message
                    self._failures[_host(url)] += 1
                    if isinstance(error, Busy):
                        busy.append(error)
                    else:
                        live.remove(url)
            if _size_of(partial) > furthest:  # a long transfer may be dropped many times, and still get there
                tries, furthest = 0, _size_of(partial)
            if not live or tries == len(PAUSES):
                break
            self.wait(pause_after(busy, tries))
            tries += 1
        told = "; ".join(f"{_host(url)}: {cause}" for url, cause in causes.items())
        raise Unavailable(f"{name} ({told})")

    def _fetch_from(self, url: str, size: int, checksum: str, partial: Path, reached: Callable[[int], None]) -> None:
        """Complete and verify `partial` from one address."""
        try:
            partial.parent.mkdir(parents=True, exist_ok=True)
            start = _size_of(partial)
            if start < size:
                start = self._receive(url, start, size, partial, reached)
            if _size_of(partial) < size:
                raise Busy("it stopped early")
            if _size_of(partial) == size and (not checksum or has_checksum(partial, checksum)):
                return
            partial.unlink()
        except OSError as error:
            raise write_error(partial, error) from error
        if start:  # the wrong bytes may be another server's
            raise Busy("wrong size or checksum")
        raise Unavailable("wrong size or checksum")

    def _receive(self, url: str, start: int, size: int, partial: Path, reached: Callable[[int], None]) -> int:
        """Write the file from byte `start` onward. Returns where the server began, which is 0 if it ignores ranges."""
        headers = {"Accept-Encoding": "identity"}
        if start:
            headers["Range"] = f"bytes={start}-"
        self.wait(0)
        with requests.Session() as session, asking(session, url, headers) as reply:
            if "html" in reply.headers.get("Content-Type", ""):
                raise Unavailable("a web page in place of the file")
            if reply.status_code == 200:
                start = 0
            elif not reply.headers.get("Content-Range", "").startswith(f"bytes {start}-"):
                raise Unavailable("another part than was asked for")
            if reply.headers.get("Content-Length", str(size - start)) != str(size - start):
                raise Unavailable("wrong size")
            with partial.open("ab" if start else "wb") as file:
                for block in reply.iter_content(_BLOCK):
                    self.wait(0)
                    file.write(block)
                    if file.tell() > size:
                        break
                    reached(file.tell())
                file.flush()
                os.fsync(file.fileno())
        return start


def _size_of(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _host(url: str) -> str:
    try:
        return urlsplit(url).netloc.rpartition("@")[2]
    except ValueError:
        return "a malformed address"
