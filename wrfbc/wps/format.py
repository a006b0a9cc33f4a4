"""The WPS intermediate format, version 5: five big-endian Fortran records for each field."""

import os
import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import BinaryIO

import numpy as np

from wrfbc.core import limits
from wrfbc.core.constants import EARTH_RADIUS_KM, UNMASKED_LAND
from wrfbc.core.errors import WrfbcError, read_error
from wrfbc.core.fields import ALIASES
from wrfbc.runtime.atomic import atomic_path
from wrfbc.runtime.paths import PathLike

VERSION = 5
MISSING = np.float32(-1e30)
LAT_LON, MERCATOR, LAMBERT, GAUSSIAN, POLAR, CASSINI = 0, 1, 3, 4, 5, 6
PROJECTION_NAMES = {
    LAT_LON: "lat-lon",
    MERCATOR: "Mercator",
    LAMBERT: "Lambert conformal",
    GAUSSIAN: "Gaussian",
    POLAR: "polar stereographic",
    CASSINI: "Cassini",
}
# What each projection stores between its start point and the earth's radius.
PARAMETERS = {
    LAT_LON: ("dlat", "dlon"),
    MERCATOR: ("dx", "dy", "truelat1"),
    LAMBERT: ("dx", "dy", "xlonc", "truelat1", "truelat2"),
    GAUSSIAN: ("nlats", "dlon"),
    POLAR: ("dx", "dy", "xlonc", "truelat1"),
    CASSINI: ("dx", "dy", "center_lat", "center_lon"),
}
DATE_BYTES = slice(16, 40)  # within an encoded header
NAME_BYTE = 76  # where the field's name starts, after its date, forecast hour and source

_INT = struct.Struct(">i")
_DESCRIPTION = struct.Struct(">24sf32s9s25s46sf3i")
_LONGEST_HEADER = 256


@dataclass(frozen=True)
class Projection:
    """The map projection in a header, in degrees and km. Values that `iproj` does not store are zero."""

    iproj: int
    start_lat: float
    start_lon: float
    dlat: float = 0.0
    dlon: float = 0.0
    nlats: float = 0.0  # Gaussian rows between the equator and a pole
    dx: float = 0.0
    dy: float = 0.0
    xlonc: float = 0.0
    truelat1: float = 0.0
    truelat2: float = 0.0
    center_lat: float = 0.0
    center_lon: float = 0.0
    startloc: str = "SWCORNER"  # or CENTER: the start point is then column nx/2 and row ny/2, counted from 1
    earth_radius: float = EARTH_RADIUS_KM


@dataclass(frozen=True, kw_only=True)
class Header:
    """All that a file says about one field. Text is held without its trailing blanks."""

    date: str  # YYYY-MM-DD_HH:MM:SS
    name: str
    units: str
    description: str
    level: float
    nx: int
    ny: int
    projection: Projection
    source: str = ""
    forecast_hour: float = 0.0
    wind_grid_relative: bool = False
    offset: int = field(default=0, compare=False)  # of the slab's first value; ignored in writing

    @property
    def read_name(self) -> str:
        """The name under which WPS's programs read the field.

        Of all aliases, they rename only ungrib's HGT on reading.
        """
        return self.usual_name if self.name == "HGT" else self.name

    @property
    def usual_name(self) -> str:
        """The name that metgrid's table gives it."""
        return ALIASES.get(self.name, self.name)

    @property
    def slab_bytes(self) -> int:
        return 4 * self.nx * self.ny


def is_intermediate(first_bytes: bytes) -> bool:
    """Whether a file's first 12 bytes or more are those of an intermediate file, readable or not."""
    return _flavour(first_bytes) is not None


def _flavour(start: bytes) -> tuple[str, int] | None:
    """Return the byte order and format version from a file's first bytes, or None if it is of another kind."""
    for order in "><" if len(start) >= 12 else "":
        before, version, after = struct.unpack_from(f"{order}3i", start)
        if before == after == 4 and 0 < version < 100:
            return order, version
    return None


@contextmanager
def opened(path: PathLike) -> Iterator[BinaryIO]:
    """Open a file for unbuffered reading, and turn an OSError into a WrfbcError."""
    try:
        with open(path, "rb", buffering=0) as file:
            yield file
    except OSError as error:
        raise read_error(path, error) from None


def read_headers(path: PathLike) -> list[Header]:
    """Read every field's header. Record lengths are verified to the end of the file, but no values are read."""
    headers: list[Header] = []
    with opened(path) as file:
        size = os.fstat(file.fileno()).st_size
        block, position = file.read(_LONGEST_HEADER), 0
        _require_readable(path, block)
        while position < size:
            try:
                header = _decode(block, position)
                position = header.offset + header.slab_bytes + 4
                if position > size:
                    raise EOFError
                file.seek(position - 4)
                block = file.read(4 + _LONGEST_HEADER)
                if block[:4] != _INT.pack(header.slab_bytes):
                    raise WrfbcError(f"the values of {header.name} end with the wrong record length.")
            except EOFError:
                raise _truncated(path, f"field {len(headers) + 1}") from None
            except WrfbcError as error:
                raise WrfbcError(f"{path} is damaged at field {len(headers) + 1}: {error.message}") from None
            headers.append(header)
            block = block[4:]
    return headers


def read_slab(path: PathLike, header: Header) -> np.ndarray:
    """Read a field's values as they are stored, -1e30 included, into float32 (ny, nx)."""
    slab = np.empty((header.ny, header.nx), ">f4")
    with opened(path) as file:
        file.seek(header.offset)
        read_into(file, slab, path, header.name)
    return slab.astype(np.float32)


def read_into(file: BinaryIO, array: np.ndarray, path: PathLike, what: str) -> None:
    """Fill an array from the file's current position. Raise an error if the file ends first."""
    rest = array.reshape(-1).view(np.uint8).data
    while rest:
        count = file.readinto(rest)  # type: ignore[attr-defined]
        if not count:
            raise _truncated(path, what)
        rest = rest[count:]


def _truncated(path: PathLike, where: str) -> WrfbcError:
    return WrfbcError(f"{path} is truncated: it ends inside {where}.", "Copy or make it again; a disk may be full.")


def _require_readable(path: PathLike, start: bytes) -> None:
    """Raise an error that says what a file is, unless it is a big-endian intermediate file of version 5."""
    flavour = _flavour(start)
    if not start:
        raise WrfbcError(f"{path} is empty.")
    if flavour is None:
        if _record(_INT.pack(VERSION)).startswith(start):
            raise _truncated(path, "field 1")
        kinds = {b"GRIB": "GRIB", b"CDF": "NetCDF", b"\x89HDF": "NetCDF", b"\x1f\x8b": "compressed with gzip"}
        kind = next((f"; it is {name}" for mark, name in kinds.items() if start.startswith(mark)), "")
        raise WrfbcError(f"{path} is not a WPS intermediate file{kind}.")
    if flavour[0] == "<":
        raise WrfbcError(
            f"{path} is little-endian; WPS and MPAS read only big-endian intermediate files.",
            "Rebuild the program that wrote it with big-endian output (gfortran: -fconvert=big-endian).",
        )
    if flavour[1] != VERSION:
        raise WrfbcError(f"{path} has version {flavour[1]} of the intermediate format; wrfbc reads version 5.")


def _decode(block: bytes, position: int) -> Header:
    """Decode the header at the start of `block`, which lies at `position` in its file."""
    at = 0

    def expect(length: int) -> None:
        nonlocal at
        if len(block) < at + 4:
            raise EOFError
        found = _INT.unpack_from(block, at)[0]
        if found != length:
            raise WrfbcError(f"the record length at byte {position + at:,} is {found:,}, not {length:,}.")
        at += 4

    def record(length: int) -> bytes:
        nonlocal at
        expect(length)
        at += length
        expect(length)
        return block[at - 4 - length : at - 4]

    version = _INT.unpack(record(4))[0]
    if version != VERSION:
        raise WrfbcError(f"its format version is {version}, not 5.")
    date, hour, source, name, units, description, level, nx, ny, iproj = _DESCRIPTION.unpack(record(_DESCRIPTION.size))
    if iproj not in PARAMETERS:
        raise WrfbcError(f"{iproj} is not a projection code.")
    if min(nx, ny) < 1:
        raise WrfbcError(f"its grid is {nx} by {ny} points.")
    limits.require_within(4 * nx * ny, limits.RECORD_BYTES, "bytes in one record")
    count = len(PARAMETERS[iproj]) + 3
    startloc, lat, lon, *values, radius = struct.unpack(f">8s{count}f", record(8 + 4 * count))
    parameters = dict(zip(PARAMETERS[iproj], values, strict=True))
    relative = any(record(4))
    expect(4 * nx * ny)
    return Header(
        date=_text(date),
        name=_text(name),
        units=_text(units),
        description=_text(description),
        level=level,
        nx=nx,
        ny=ny,
        projection=Projection(iproj, lat, lon, **parameters, startloc=_text(startloc), earth_radius=radius),
        source=_text(source),
        forecast_hour=hour,
        wind_grid_relative=relative,
        offset=position + at,
    )


def _text(raw: bytes) -> str:
    return raw.decode("latin-1").rstrip(" \0")


def padded(text: str, width: int) -> bytes:
    """Encode text for a header, padded with blanks. Raise an error if it is longer than `width`."""
    if len(text) > width:
        raise WrfbcError(f"'{text}' does not fit the {width} characters that an intermediate file has for it.")
    return text.encode("latin-1", "replace").ljust(width)


def _record(payload: bytes) -> bytes:
    """Wrap bytes as a Fortran record, with their length before and after."""
    return _INT.pack(len(payload)) + payload + _INT.pack(len(payload))


def encode_header(header: Header) -> bytes:
    """Encode all that precedes a field's values. The last four bytes, the values' length, must also follow them."""
    limits.require_within(header.slab_bytes, limits.RECORD_BYTES, f"bytes in one record of {header.name}")
    grid = header.projection
    description = _DESCRIPTION.pack(
        padded(header.date, 24),
        header.forecast_hour,
        padded(header.source, 32),
        padded(header.name, 9),
        padded(header.units, 25),
        padded(header.description, 46),
        header.level,
        header.nx,
        header.ny,
        grid.iproj,
    )
    values = [getattr(grid, name) for name in ("start_lat", "start_lon", *PARAMETERS[grid.iproj], "earth_radius")]
    projection = padded(grid.startloc, 8) + struct.pack(f">{len(values)}f", *values)
    records = (_INT.pack(VERSION), description, projection, _INT.pack(header.wind_grid_relative))
    return b"".join(map(_record, records)) + _INT.pack(header.slab_bytes)


def write_records(path: PathLike, records: Iterable[tuple[Header, np.ndarray]]) -> None:
    """Write (ny, nx) arrays as they are, so missing values must be -1e30 already. The file appears when whole."""
    with atomic_path(path, durable=False) as partial, open(partial, "wb") as file:
        for header, values in records:
            if np.shape(values) != (header.ny, header.nx):
                raise ValueError(f"{header.name} has the shape {np.shape(values)}, not {(header.ny, header.nx)}")
            encoded = encode_header(header)
            file.write(encoded)
            file.write(np.ascontiguousarray(values, ">f4").data)
            file.write(encoded[-4:])


def plain_mask(landsea: np.ndarray) -> np.ndarray:
    """Return LANDSEA with 1 in place of 1.0000001, by which wrfbc marks the land whose SEAICE metgrid is to use."""
    return np.where(landsea == np.float32(UNMASKED_LAND), np.float32(1), landsea)
