"""Downloads files over HTTP from slow or unreliable servers: a few at a time, resumed and verified."""

import hashlib
import os
import queue
import re
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from contextvars import copy_context
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

import requests

from wrfbc._version import __version__
from wrfbc.core.errors import WrfbcError, counted
from wrfbc.runtime.atomic import write_error

Item = TypeVar("Item")
Result = TypeVar("Result")

PAUSES = (2.0, 10.0, 60.0)  # seconds before each further try
AT_ONCE = 3
_LONGEST_WAIT = 600.0  # whatever Retry-After says
_TIMEOUT = (20, 180)  # to connect, and between bytes
_BLOCK = 1 << 16
_TICK = 0.2  # seconds between looks at a connection on which nothing comes
SLOW = 0.5e6  # bytes a second, under which another replica is tried; as in intake-esgf
PATIENCE = 10.0  # seconds over which that speed is measured
RANGE_REFUSED = (400, 416, 501)  # HTTP statuses
_MOST_FAILURES = 20  # files. By then the fault is not theirs


class Unavailable(WrfbcError):
    """A server did not give what was asked of it."""

    status = 0  # of HTTP, if that was the cause


class Busy(Unavailable):
    """A server is busy or out of reach, and may answer later."""

    wait: float | None = None  # seconds, if it has said


class Slow(Busy):
    """A transfer was left, since another server may be faster."""


class Incomplete(WrfbcError):
    """Some files could not be fetched."""

    items: Sequence[Any] = ()


class _CannotResume(Exception):
    """A server will not go on where a file has stopped."""


class Stopped(Exception):
    """Another transfer has failed, or the user has interrupted."""


@contextmanager
def asking(session: requests.Session, url: str, headers: dict[str, str], **options: Any) -> Iterator[requests.Response]:
    """Send a request, and yield the reply with its body still unread. Raise Busy or Unavailable if it fails.

    It is a POST if the options hold `json`, and otherwise a GET.
    """
    method = "POST" if options.get("json") else "GET"
    headers = {"User-Agent": f"wrfbc/{__version__}", **headers}
    try:
        with session.request(method, url, headers=headers, stream=True, timeout=_TIMEOUT, **options) as reply:
            if reply.status_code in (408, 429) or (reply.status_code >= 500 and reply.status_code != 501):
                busy = Busy(f"HTTP {reply.status_code}")
                if reply.headers.get("Retry-After", "").isdecimal():
                    busy.wait = min(float(reply.headers["Retry-After"]), _LONGEST_WAIT)
                raise busy
            if reply.status_code not in (200, 206):
                refusal = Unavailable(f"HTTP {reply.status_code}")
                refusal.status = reply.status_code
                raise refusal
            yield reply
    except requests.exceptions.SSLError:
        raise Unavailable("no secure connection") from None
    except (requests.ConnectionError, requests.Timeout, requests.exceptions.ChunkedEncodingError):
        raise Busy("no connection, or a broken one") from None
    except (requests.RequestException, ValueError) as error:  # such as a malformed address
        raise Unavailable(type(error).__name__) from None


def range_of(reply: requests.Response) -> tuple[int, int, int | None] | None:
    """Return a partial reply's first byte, the one after its last, and the file's size if it is given; else None."""
    found = re.fullmatch(r"bytes (\d{1,15})-(\d{1,15})/(\d{1,15}|\*)", reply.headers.get("Content-Range", "").strip())
    if reply.status_code != 206 or not found or int(found[2]) < int(found[1]):
        return None
    return int(found[1]), int(found[2]) + 1, None if found[3] == "*" else int(found[3])


def validator_of(reply: requests.Response) -> str:
    """Return what tells one version of a file from another, in a form that If-Range accepts; empty if nothing does."""
    tag = reply.headers.get("ETag", "")
    return tag if tag and not tag.startswith("W/") else reply.headers.get("Last-Modified", "")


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
    """Runs the downloads of one job in threads, and remembers which hosts have failed or are slow."""

    def __init__(self) -> None:
        self.reading = threading.Lock()  # for the netCDF library and ecCodes, which serve one thread at a time
        self._stop = threading.Event()
        self._failures: Counter[str] = Counter()  # by host, so that a dead one is not tried first for every file
        self._speeds: dict[str, float] = {}  # by host, in bytes a second

    def for_each(self, work: Callable[[Item], None], items: Sequence[Item]) -> None:
        """Run `work` on each item in threads.

        An unavailable file does not stop the others, but any other error does.
        """
        failed: list[tuple[Item, Unavailable]] = []
        pool = ThreadPoolExecutor(AT_ONCE)  # each task gets a copy of the context, which says how to spell advice
        try:
            futures = {pool.submit(copy_context().run, work, item): item for item in items}
            for future in as_completed(futures):
                try:
                    future.result()
                except Unavailable as error:
                    failed.append((futures[future], error))
                if len(failed) >= _MOST_FAILURES:
                    break
        finally:
            self.stop()
            pool.shutdown(cancel_futures=True)
        self._stop.clear()
        if failed:
            causes = sorted(error.message for _, error in failed)[:5]
            incomplete = Incomplete(
                "\n  ".join([f"{counted(len(failed), 'file')} could not be fetched:", *causes]),
                "Run the same command again later: it goes on where it stopped, from the hidden folder .partial.",
            )
            incomplete.items = [item for item, _ in failed]
            raise incomplete

    def stop(self) -> None:
        """End every wait and request at once, with Stopped."""
        self._stop.set()

    def wait(self, seconds: float) -> None:
        """Sleep, unless the job is stopped."""
        if self._stop.wait(seconds):
            raise Stopped

    @contextmanager
    def request(
        self, session: requests.Session, url: str, headers: dict[str, str], rivals: Sequence[str] = (), **options: Any
    ) -> Iterator[tuple[requests.Response, Iterator[bytes]]]:
        """Send a request, and yield the reply and the blocks of its body.

        Nothing can interrupt a thread that waits on a socket, so that is left to a thread which can be abandoned: when
        the job is stopped, or with Slow if one of the addresses `rivals` may be faster.
        """
        inbox: queue.Queue[Any] = queue.Queue(16)
        left = threading.Event()
        since, received = time.monotonic(), 0

        def put(item: object) -> None:
            while not left.is_set():
                with suppress(queue.Full):
                    return inbox.put(item, timeout=_TICK)
            raise Stopped

        def receive() -> None:
            try:
                with asking(session, url, headers, **options) as reply:
                    put(reply)
                    for block in reply.iter_content(_BLOCK):
                        put(block)
                put(None)
            except Exception as error:
                with suppress(Stopped):
                    put(error)

        def take() -> Any:
            nonlocal since, received
            deadline = time.monotonic() + 2 * sum(_TIMEOUT)  # for a server that sends a byte now and then
            while time.monotonic() < deadline or not inbox.empty():
                self.wait(0)
                if time.monotonic() - since >= PATIENCE and inbox.empty():
                    self._judge_speed(url, received / (time.monotonic() - since), rivals)
                    since, received = time.monotonic(), 0
                with suppress(queue.Empty):
                    item = inbox.get(timeout=_TICK)
                    if isinstance(item, Exception):
                        raise item
                    received += len(item) if isinstance(item, bytes) else 0
                    return item
            raise Busy("it has stalled")

        self.wait(0)
        threading.Thread(target=receive, daemon=True).start()
        try:
            yield take(), iter(take, None)
        finally:
            left.set()

    def _judge_speed(self, url: str, speed: float, rivals: Sequence[str]) -> None:
        """Remember a host's speed. Raise Slow if that is low, and a sound rival is untried or was twice as fast."""
        self._speeds[_host(url)] = speed
        sound = [host for host in map(_host, rivals) if self._failures[host] <= self._failures[_host(url)]]
        if speed < SLOW and any(self._speeds.get(host, float("inf")) > 2 * speed for host in sound):
            raise Slow("too slow")

    def _rank(self, url: str) -> tuple[int, float]:
        """Return a sort key for a file's addresses: hosts that have failed come last, and before them the slow."""
        return self._failures[_host(url)], -min(self._speeds.get(_host(url), SLOW), SLOW)

    def from_any(
        self, name: str, urls: Sequence[str], attempt: Callable[[str, list[str]], Result], reached: Callable[[], int]
    ) -> Result:
        """Call `attempt` with each address and its rivals, until one succeeds. Busy servers are asked again.

        `reached` tells how many bytes have come. The tries go on for as long as that grows.
        """
        causes, live = {}, list(urls)
        tries, furthest = 0, reached()
        while live:
            busy = []
            for url in sorted(live, key=self._rank):
                try:
                    return attempt(url, [other for other in live if other != url])
                except Unavailable as error:
                    causes[url] = error.message
                    self._failures[_host(url)] += not isinstance(error, Slow)
                    if isinstance(error, Busy):
                        busy.append(error)
                    else:
                        live.remove(url)
            if reached() > furthest:  # a long transfer may be dropped many times, and still get there
                tries, furthest = 0, reached()
            if not live or tries == len(PAUSES):
                break
            self.wait(pause_after(busy, tries))
            tries += 1
        told = "; ".join(f"{_host(url)}: {cause}" for url, cause in causes.items())
        raise Unavailable(f"{name} ({told})")

    def fetch(
        self, name: str, urls: Sequence[str], size: int, checksum: str, partial: Path, reached: Callable[[int], None]
    ) -> None:
        """Complete the file `partial` from any of `urls`, and verify it.

        `reached` is called with its size as it grows.
        """
        self.from_any(
            name, urls, _WholeFile(self, size, checksum, partial, reached).complete, lambda: _size_of(partial)
        )


class _WholeFile:
    """The transfer of one whole file into `partial`."""

    def __init__(
        self, transfers: Transfers, size: int, checksum: str, partial: Path, reached: Callable[[int], None]
    ) -> None:
        self._transfers, self._size, self._checksum = transfers, size, checksum
        self._partial, self._reached = partial, reached
        # Without a checksum, nothing would show that two versions were joined. So this notes where the bytes are from.
        self._origin = partial.with_name(f"{partial.name}.origin")

    def complete(self, url: str, rivals: Sequence[str]) -> None:
        """Complete and verify the file from one address."""
        partial, size = self._partial, self._size
        try:
            partial.parent.mkdir(parents=True, exist_ok=True)
            is_joined = _size_of(partial) >= size
            while _size_of(partial) < size:  # a server may send less than the rest
                try:
                    is_joined = self._receive(url, rivals, _size_of(partial)) > 0
                except _CannotResume:
                    is_joined = self._receive(url, rivals, 0) > 0
            self._origin.unlink(missing_ok=True)
            if _size_of(partial) == size and (not self._checksum or has_checksum(partial, self._checksum)):
                return
            partial.unlink()
        except OSError as error:
            raise write_error(partial, error) from error
        if is_joined:  # the wrong bytes may be another server's
            raise Busy("wrong size or checksum")
        raise Unavailable("wrong size or checksum")

    def _receive(self, url: str, rivals: Sequence[str], start: int) -> int:
        """Ask for the file from byte `start` onward, and write what comes. Returns where the server began."""
        headers, validator = {"Accept-Encoding": "identity"}, ""
        if start and not self._checksum:
            origin = self._origin.read_text(errors="replace") if self._origin.exists() else ""
            address, _, validator = origin.partition(" ")
            if address != _digest(url):
                raise _CannotResume
            if validator:
                headers["If-Range"] = validator
        if start:
            headers["Range"] = f"bytes={start}-"
        try:
            with requests.Session() as session, self._transfers.request(session, url, headers, rivals) as answer:
                reply, blocks = answer
                first, stop = self._extent(reply, start)
                if first and not self._checksum and validator_of(reply) not in ("", validator):
                    raise _CannotResume
                with self._partial.open("ab") as file:
                    file.truncate(first)
                    file.seek(first)
                    if not first and not self._checksum:
                        self._origin.write_text(f"{_digest(url)} {validator_of(reply)}")
                    for block in blocks:
                        file.write(block)
                        if file.tell() > self._size:
                            break
                        self._reached(file.tell())
                    file.flush()
                    os.fsync(file.fileno())
        except Unavailable as error:
            if start and error.status in RANGE_REFUSED:
                raise _CannotResume from None
            raise
        if _size_of(self._partial) < stop:
            raise Busy("it stopped early")
        return first

    def _extent(self, reply: requests.Response, start: int) -> tuple[int, int]:
        """Return the first byte that a reply holds and the one after its last, if it carries on from byte `start`."""
        if "html" in reply.headers.get("Content-Type", ""):
            raise Unavailable("a web page in place of the file")
        sent = (0, self._size, self._size) if reply.status_code == 200 else range_of(reply)
        if not sent or not sent[0] <= start < sent[1]:
            raise _CannotResume if start else Unavailable("another part than was asked for")
        first, stop, size = sent
        if size not in (None, self._size) or reply.headers.get("Content-Length", str(stop - first)) != str(
            stop - first
        ):
            raise Unavailable("wrong size")
        return first, stop


def _digest(url: str) -> str:
    """Return a digest of an address, which may itself hold a secret."""
    return hashlib.sha256(url.encode()).hexdigest()


def _size_of(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _host(url: str) -> str:
    try:
        return urlsplit(url).netloc.rpartition("@")[2]
    except ValueError:
        return "a malformed address"
