"""A file on a server, of which only the bytes that are read are fetched, by HTTP ranges."""

import io
from bisect import bisect_right, insort
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

import requests

from wrfbc.archives.transfer import RANGE_REFUSED, Busy, Transfers, Unavailable, range_of, validator_of

Range = tuple[int, int]  # the first byte, and the one after the last

_HEAD = 32 << 10  # most headers fit into this
_NEIGHBOURS = 4  # blocks. Ranges that are no further apart are fetched as one


class NoParts(Unavailable):
    """A file cannot be fetched in part, or that would save little. It may still be fetched whole."""


class Changed(Busy):
    """The server's file is no longer the one that the earlier ranges came from."""


class RemoteFile(io.RawIOBase):
    """A read-only file object for one address. What has come is kept in the temporary file `spool`.

    `count` is called with the size of each block that arrives.
    """

    def __init__(
        self, url: str, size: int, spool: IO[bytes], transfers: Transfers, count: Callable[[int], None]
    ) -> None:
        self.size, self.validator = size, ""
        self.rivals: Sequence[str] = ()  # other addresses of the file
        self.failure: BaseException | None = None  # of a read: the HDF5 library reports it as an error of its own
        self._url, self._spool, self._transfers, self._count = url, spool, transfers, count
        self._session = requests.Session()
        self._held: list[tuple[int, int, int]] = []  # ranges that do not overlap, and where each is in the spool
        self._block = min(max(size >> 12, 4 << 10), 256 << 10)  # the least to ask for: metadata lie close together
        self._position = 0
        self._noted: list[Range] | None = None

    def close(self) -> None:
        self._session.close()
        self._spool.close()
        super().close()

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        start, stop = self._position, min(self._position + len(buffer), self.size)
        if stop <= start:
            return 0
        lacking = self.lacking([(start, stop)])
        if lacking and self._noted is not None:
            self._noted += lacking
        else:
            try:
                if lacking:
                    ahead = lacking[0][0] + (self._block if start else max(self._block, _HEAD))
                    self.fetch([(start, min(max(stop, ahead), self.size))])
            except BaseException as error:
                self.failure = error
                raise
            view = memoryview(buffer).cast("B")
            for first, last, place in self._overlapping(start, stop):
                low, high = max(first, start), min(last, stop)
                self._spool.seek(place + low - first)
                view[low - start : high - start] = self._spool.read(high - low)
        self._position = stop
        return stop - start

    @contextmanager
    def noting(self, noted: list[Range]) -> Iterator[None]:
        """In the block, fetch nothing, and add to `noted` the ranges that a read lacks. Such a read gives no data."""
        self._noted = noted
        try:
            yield
        finally:
            self._noted = None

    def lacking(self, ranges: Iterable[Range]) -> list[Range]:
        """Return the requests that would fetch what has not come of these ranges, with neighbours merged."""
        merged: list[Range] = []
        for start, stop in sorted(gap for each in ranges for gap in self._gaps(*each)):
            if merged and start <= merged[-1][1] + _NEIGHBOURS * self._block:
                merged[-1] = merged[-1][0], max(stop, merged[-1][1])
            else:
                merged.append((start, stop))
        return merged

    def fetch(self, ranges: Iterable[Range]) -> None:
        """Fetch what has not come of these ranges."""
        for start, stop in self.lacking(ranges):
            while start < stop:  # a server may send less than was asked for
                start = self._request(start, stop)

    def _request(self, start: int, stop: int) -> int:
        """Ask for one range, and keep what comes even if the connection breaks. Returns the byte after the last."""
        headers = {"Accept-Encoding": "identity", "Range": f"bytes={start}-{stop - 1}"}
        place, reached = self._spool.seek(0, io.SEEK_END), start
        try:
            with self._transfers.request(self._session, self._url, headers, self.rivals) as (reply, blocks):
                if "html" in reply.headers.get("Content-Type", ""):
                    raise Unavailable("a web page in place of the file")
                sent = range_of(reply)
                if not sent or sent[0] != start or sent[1] > stop:
                    raise NoParts("its server does not send ranges")
                if sent[2] not in (None, self.size):
                    raise Unavailable("wrong size")
                if self._held and validator_of(reply) != self.validator:
                    raise Changed("it changes on its server")
                self.validator = validator_of(reply)
                for block in blocks:
                    if reached + len(block) > sent[1]:
                        reached = start
                        raise NoParts("its server does not send ranges")
                    reached += self._spool.write(block)
                    self._count(len(block))
        except Unavailable as error:
            if error.status in RANGE_REFUSED:
                raise NoParts("its server does not send ranges") from None
            raise
        finally:
            for first, last in self._gaps(start, reached):
                insort(self._held, (first, last, place + first - start))
        if reached < sent[1]:
            raise Busy("it stopped early")
        return reached

    def _overlapping(self, start: int, stop: int) -> list[tuple[int, int, int]]:
        """Return the held ranges that share a byte with this one."""
        first = bisect_right(self._held, start, key=lambda held: held[1])
        return self._held[first : bisect_right(self._held, stop - 1, key=lambda held: held[0])]

    def _gaps(self, start: int, stop: int) -> list[Range]:
        """Return the parts of a range that have not come."""
        gaps = []
        for first, last, _ in [*self._overlapping(start, stop), (stop, stop, 0)]:
            if start < first:
                gaps.append((start, first))
            start = max(start, last)
        return gaps
