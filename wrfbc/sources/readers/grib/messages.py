"""Finding the messages of a GRIB file.

ecCodes can do this too, but it takes a millisecond a message, and passes over a damaged one without a word.
"""

import os
import re
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from wrfbc.core.errors import WrfbcError
from wrfbc.core.limits import RECORD_BYTES, require_within

_START, _END = b"GRIB", b"7777"
_INDICATOR = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL)
_PADDING = 8192  # archives fill a message up to a block with zeros
_BULLETIN = 128  # bytes of other text that may stand between messages
_EARLIER_BITMAP = 254  # in section 6: the bitmap of an earlier field of the message applies

Sections = dict[int, tuple[int, int]]  # each one's position and size, by its number


class Message(NamedTuple):
    """One field. A GRIB 2 message may hold several, as NCEP's do with U and V."""

    offset: int
    length: int
    date: tuple[int, ...]  # the reference time, from year to minute or second
    header: bytes  # the sections that describe the data, less that date
    part: int = 0  # which of several fields, from 1; 0 if it is the only one


def scan(file: BinaryIO) -> Iterator[Message | int]:
    """Yield each field of a file without reading its values, and the length of any stray bytes that are not padding."""
    size = os.fstat(file.fileno()).st_size
    position = 0
    while position < size:
        offset = _next_start(file, position, size)
        if offset > position and not _is_padding(file, position, offset, size):
            yield offset - position
        if offset == size:
            break
        fields = [_edition_1(file, offset)] if _number(file, offset + 7, 1) == 1 else _edition_2(file, offset)
        require_within(fields[0].length, RECORD_BYTES, "bytes in one message")
        position = offset + fields[0].length
        if bytes_at(file, position - 4, 4) != _END:
            raise _damaged(offset)
        yield from fields
    if not position:
        raise WrfbcError("it holds no GRIB message.")


def load(file: BinaryIO, offset: int, length: int, part: int) -> bytes:
    """Read one field as a message of its own.

    ecCodes' support for messages of several fields is not used, since it is one switch for the whole process.
    """
    _, sections = sections_of(file, offset, length, part)
    if not part:
        return bytes_at(file, offset, length)
    body = b"".join(bytes_at(file, *place) for _, place in sorted(sections.items()))
    return bytes_at(file, offset, 8) + (16 + len(body) + 4).to_bytes(8) + body + _END


def sections_of(file: BinaryIO, offset: int, length: int, part: int) -> tuple[int, Sections]:
    """Return the edition of a field that `scan` has found, and the position and size of its sections."""
    indicator = bytes_at(file, offset, 8)
    if not indicator.startswith(_START) or bytes_at(file, offset + length - 4, 4) != _END:
        raise _changed()
    if indicator[7] == 1:
        return 1, _sections_1(file, offset)
    fields = _fields(file, offset, length)
    if part > len(fields):
        raise _changed()
    return 2, fields[max(part - 1, 0)]


def _next_start(file: BinaryIO, position: int, size: int) -> int:
    """Return the position of the next message, or `size` if none follows."""
    count = _BULLETIN
    while position < size:
        file.seek(position)
        found = _INDICATOR.search(file.read(count + 7))
        if found:
            return position + found.start()
        position, count = position + count, 8 * _PADDING
    return size


def _is_padding(file: BinaryIO, start: int, end: int, size: int) -> bool:
    """Return whether the bytes between two messages are only zeros or a bulletin header.

    A message that has lost its end or its first bytes raises an error.
    """
    gap = bytes_at(file, start, min(end - start, _PADDING + _BULLETIN))
    for length in (int.from_bytes(gap[4:7]), int.from_bytes(gap[8:16])):  # where the two editions state it
        if 16 < length <= end - start and bytes_at(file, start + length - 4, 4) == _END:
            raise _damaged(start)
    text = gap.strip(b"\0")
    padding = len(gap) == end - start and len(text) <= _BULLETIN and _END not in text
    if end == size and (_START in bytes_at(file, max(start, end - 7), min(end - start, 7))):
        raise _truncated()
    if end == size and padding and text.endswith((b"G", b"GR", b"GRI")):
        raise _truncated()
    return padding


def _edition_1(file: BinaryIO, offset: int) -> Message:
    """Locate the GRIB 1 message at `offset`."""
    length, sections = _number(file, offset + 4, 3), _sections_1(file, offset)
    product = bytes_at(file, *sections[1])
    grid = bytes_at(file, *sections[2]) if 2 in sections else b""
    position, data = sections[4]
    if length & 0x800000 and data < 120:  # ECMWF counts a very long message in blocks of 120 bytes
        length = (length & 0x7FFFFF) * 120 - data + 4
    elif not 0 <= offset + length - (position + data + 4) <= _PADDING:
        raise _damaged(offset)
    date = ((product[24] - 1) * 100 + product[12], *product[13:17])
    return Message(offset, length, date, product[:12] + product[17:24] + product[25:] + grid)


def _sections_1(file: BinaryIO, offset: int) -> Sections:
    """Return the position and size of a GRIB 1 message's sections: product, any grid and bitmap, and data."""
    position, size = offset + 8, _number(file, offset + 8, 3)
    if size < 28:
        raise _damaged(offset)
    flags, sections = _number(file, position + 7, 1), {1: (position, size)}
    for number, is_there in ((2, flags & 0x80), (3, flags & 0x40), (4, True)):
        if is_there:
            position += size
            size = _number(file, position, 3)
            sections[number] = position, size
    return sections


def _edition_2(file: BinaryIO, offset: int) -> list[Message]:
    """Locate each field of the GRIB 2 message at `offset`."""
    length = _number(file, offset + 8, 8)
    fields = _fields(file, offset, length)
    identity, discipline = bytes_at(file, *fields[0][1]), bytes_at(file, offset + 6, 2)
    if len(identity) < 21:
        raise _damaged(offset)
    date = (int.from_bytes(identity[12:14]), *identity[14:19])
    messages = []
    for part, sections in enumerate(fields, 1 if len(fields) > 1 else 0):
        described = [bytes_at(file, *sections[number]) for number in (2, 3, 4) if number in sections]
        header = b"".join((discipline, identity[:12], identity[19:], *described))
        messages.append(Message(offset, length, date, header, part))
    return messages


def _fields(file: BinaryIO, offset: int, length: int) -> list[Sections]:
    """Return the sections of each field in a GRIB 2 message.

    Sections 4 to 7 repeat for each field. The others hold until they are replaced.
    """
    position, end = offset + 16, offset + length - 4
    fields: list[Sections] = []
    sections: Sections = {}
    bitmap = None
    while position < end:
        size, number = _number(file, position, 4), _number(file, position + 4, 1)
        if not (5 <= size <= min(end - position, RECORD_BYTES) and 1 <= number <= 7):
            raise _damaged(offset)
        sections[number] = position, size
        if number == 6:
            indicator = _number(file, position + 5, 1)
            if indicator == 0:
                bitmap = sections[6]
            elif indicator == _EARLIER_BITMAP:
                if bitmap is None:
                    raise _damaged(offset)
                sections[6] = bitmap
        if number == 7:
            if not sections.keys() >= {1, 3, 4, 5, 6}:
                raise _damaged(offset)
            fields.append(sections)
            sections = {number: place for number, place in sections.items() if number < 4}
        position += size
    if not fields or 4 in sections:
        raise _damaged(offset)
    return fields


def bytes_at(file: BinaryIO, position: int, count: int) -> bytes:
    file.seek(position)
    data = file.read(count)
    if len(data) < count:
        raise _truncated()
    return data


def _number(file: BinaryIO, position: int, count: int) -> int:
    return int.from_bytes(bytes_at(file, position, count))


def _changed() -> WrfbcError:
    return WrfbcError("it has changed since it was indexed.", "Run the same command again.")


def _truncated() -> WrfbcError:
    return WrfbcError("it is truncated: it ends in the middle of a GRIB message.", "Download it again.")


def _damaged(offset: int) -> WrfbcError:
    return WrfbcError(f"it is corrupt: there is no valid GRIB message at byte {offset:,}.", "Download it again.")
