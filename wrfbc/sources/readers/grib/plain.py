"""A fast reader for simply packed messages, as in ECMWF's reanalyses: two bytes for each point, and none missing.

ecCodes would read and unpack the whole globe for a cut. This gives the same bits, many times as fast.
"""

import math
import struct
from typing import BinaryIO, NamedTuple

import numpy as np

from wrfbc.core.grid import Window
from wrfbc.runtime.jit import kernel
from wrfbc.sources.readers.grib.grids import MessageGrid
from wrfbc.sources.readers.grib.messages import Sections, bytes_at, sections_of

_BITS = 16
_NO_BITMAP = 255
_LARGEST_POWER = 1000  # of two, that a float64 holds with room to spare


class Plain(NamedTuple):
    """The packing of such a message. A point's value is `reference` + its code * 2 ** `power`."""

    start: int  # where the codes begin in the file
    reference: float
    power: int

    def read(
        self, file: BinaryIO, layout: MessageGrid, window: Window | None, scaling: tuple[float, float], out: np.ndarray
    ) -> None:
        """Fill `out` with value * scaling[0] + scaling[1]."""
        codes, span = np.empty(layout.count, ">u2"), layout.span(window)
        codes[span] = np.frombuffer(bytes_at(file, self.start + 2 * span.start, 2 * (span.stop - span.start)), ">u2")
        pairs = np.ascontiguousarray(layout.arrange(codes, window)).view(np.uint8).reshape(len(out), 2 * out.shape[1])
        _unpack(pairs, 2.0**self.power, self.reference, float(scaling[0]), float(scaling[1]), out)


def plain_packing(file: BinaryIO, offset: int, length: int, part: int, count: int) -> Plain | None:
    """Return a field's packing if it is of this simple kind and has exactly `count` values, and otherwise None."""
    edition, sections = sections_of(file, offset, length, part)
    plain = (_edition_1 if edition == 1 else _edition_2)(file, sections, count)
    if plain and abs(plain.power) < _LARGEST_POWER and math.isfinite(plain.reference):
        return plain
    return None


def _edition_1(file: BinaryIO, sections: Sections, count: int) -> Plain | None:
    position, size = sections[4]
    if 3 in sections or size < 11:
        return None
    flags, power, exponent, fraction, bits = struct.unpack(">3xBHB3sB", bytes_at(file, position, 11))
    decimals = int.from_bytes(bytes_at(file, sections[1][0] + 26, 2))
    kind, unused_bits = divmod(flags, 16)
    if kind or decimals or bits != _BITS or (8 * (size - 11) - unused_bits) // _BITS != count:
        return None
    reference = math.ldexp(int.from_bytes(fraction), 4 * (exponent % 128 - 64) - 24)  # IBM's floating point
    return Plain(position + 11, -reference if exponent >= 128 else reference, _signed(power))


def _edition_2(file: BinaryIO, sections: Sections, count: int) -> Plain | None:
    if sections[5][1] < 20 or sections[7][1] < 5 + 2 * count:
        return None
    values, template, reference, power, decimals, bits = struct.unpack(">5xIHfHHB", bytes_at(file, sections[5][0], 20))
    bitmap = bytes_at(file, sections[6][0] + 5, 1)[0]
    if template or decimals or bits != _BITS or values != count or bitmap != _NO_BITMAP:
        return None
    return Plain(sections[7][0] + 5, reference, _signed(power))


def _signed(number: int) -> int:
    """Decode a GRIB integer of 16 bits, whose first bit is the sign."""
    return 0x8000 - number if number & 0x8000 else number


@kernel()
def _unpack(pairs: np.ndarray, step: float, reference: float, scale: float, shift: float, out: np.ndarray) -> None:
    for row in range(len(out)):
        codes, values = pairs[row], out[row]
        for i in range(values.size):
            code = np.int32(codes[2 * i] << 8 | codes[2 * i + 1])
            values[i] = (code * step + reference) * scale + shift
