"""Names and finds intermediate files. metgrid and MPAS take a file's date from its name."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wrfbc.core.calendars import Calendar, format_time, guess_calendar, to_seconds
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.fields import SEA_LEVEL, SURFACE
from wrfbc.runtime.paths import PathLike, Paths, as_list, expand_inputs
from wrfbc.wps.format import MISSING, Header, is_intermediate, opened, read_headers, read_slab

_NAME = re.compile(r"(.+?)([:_])(\d{4}|yyyy)-(\d\d)-(\d\d)_(\d\d)(?:[:_](\d\d)(?:[:_](\d\d))?)?", re.ASCII)

SOIL = re.compile(r"S[TM]\d{6}|SOIL[TM]\d{3}", re.ASCII)  # the names of soil temperatures and moistures
SURFACES = (SURFACE, SEA_LEVEL)


class FileName(NamedTuple):
    """The parts of a name such as PREFIX:YYYY-MM-DD_HH. `year` is None for NCAR's `yyyy`."""

    prefix: str
    year: int | None  # None for the literal `yyyy` of NCAR's mean files
    month: int
    day: int
    hour: int
    minute: int = 0
    second: int = 0
    separator: str = ":"
    parts: int = 4  # how many of the six numbers the name spells out

    @property
    def date(self) -> str:
        """`YYYY-MM-DD_HH:MM:SS`, as in a header."""
        year = "yyyy" if self.year is None else f"{self.year:04}"
        return f"{year}-{self.month:02}-{self.day:02}_{self.hour:02}:{self.minute:02}:{self.second:02}"


def file_name(prefix: str, calendar: Calendar, time: int, *, minutes: bool, separator: str = ":") -> str:
    """Return the name `PREFIX:YYYY-MM-DD_HH`. metgrid wants `minutes` on every name when the interval is not whole
    hours.
    """
    return prefix + f":{format_time(calendar, time, 5 if minutes else 4)}".replace(":", separator)


def parse_name(name: str) -> FileName | None:
    """The parts of a file's name (without its folder), or None if it is not of the form PREFIX:DATE."""
    match = _NAME.fullmatch(name)
    if not match:
        return None
    prefix, separator, year, *rest = match.groups()
    month, day, hour, minute, second = (int(part or 0) for part in rest)
    if not (1 <= month <= 12 and 1 <= day <= 31 and hour < 24 and minute < 60 and second < 60):
        return None
    parts = 6 - rest.count(None)
    return FileName(prefix, None if year == "yyyy" else int(year), month, day, hour, minute, second, separator, parts)


def parse_date(date: str) -> FileName | None:
    """Parse a header's date into a FileName without a prefix. Some tools stop at the hour, and some add a fraction."""
    name = parse_name(f"-:{date[:19].strip()}")
    return name and name._replace(prefix="")


def starts_as_intermediate(path: PathLike) -> bool:
    """Return whether a file's first bytes are those of an intermediate file."""
    with opened(path) as file:
        return is_intermediate(file.read(12))


def intermediate_files(paths: Paths) -> list[Path]:
    """Expand paths and patterns to the intermediate files among them.

    Logs and the like are passed over. A file named PREFIX:DATE always counts, so that damage is seen.
    """
    files = expand_inputs(paths)
    found = [
        path
        for path in files
        if ((name := parse_name(path.name)) and name.separator == ":") or starts_as_intermediate(path)
    ]
    if not found:
        if len(files) == 1:
            read_headers(files[0])  # says what it is instead
        fix = "Name a run's output. 'wrfbc scan' looks at the files of a model or a reanalysis."
        raise WrfbcError(f"No WPS intermediate file found at {abridged(as_list(paths))}.", fix)
    return found


def read_values(path: PathLike, header: Header) -> np.ndarray:
    """Read a field's slab, with NaN in place of -1e30."""
    slab = read_slab(path, header)
    slab[slab == MISSING] = np.nan
    return slab


def record_label(name: str, level: float) -> str:
    """Name a field and level for a message, such as "TT at 850 hPa"."""
    if level in SURFACES:
        return f"{name} at the surface" if name in ("TT", "UU", "VV", "RH", "SPECHUMD") else name
    return f"{name} at {level / 100:g} hPa"


def seconds_of(calendar: Calendar, name: FileName) -> int:
    """Return the time of a file's name, in seconds of the calendar. NCAR's year `yyyy` counts as year 1."""
    year = 1 if name.year is None else name.year
    return to_seconds(calendar, year, name.month, name.day, name.hour, name.minute, name.second)


def calendar_of(names: Iterable[FileName]) -> Calendar:
    """Guess the calendar from the dates in file names."""
    return guess_calendar((1 if name.year is None else name.year, name.month, name.day) for name in names)
