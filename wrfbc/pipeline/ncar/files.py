"""NCAR's sets of intermediate files, for `legacy`: their names, missing files, and matching records."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wrfbc.core.calendars import HOUR, MONTH, Calendar, describe_times, format_time, to_date, to_seconds
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.grid import TOLERANCE
from wrfbc.runtime.atomic import remove_abandoned
from wrfbc.runtime.namelist import Group
from wrfbc.runtime.paths import refuse_to_replace
from wrfbc.wps.format import GAUSSIAN, LAT_LON, PARAMETERS, PROJECTION_NAMES, Header, read_headers, read_slab

STEP = 6 * HOUR
MISSING_BELOW = -1e29
_LARGEST = 1e19  # below the fill values of other formats

Records = dict[tuple[str, float], Header]  # by field and level


@dataclass(frozen=True)
class NcarFiles:
    """The names of one set: `folder/YYYY/name:YYYY-MM-DD_HH`.

    Without a calendar it is a set of means, named `folder/name:yyyy-MM-DD_HH`, and its times are those of year 1.
    """

    folder: Path
    name: str
    calendar: Calendar | None = None

    @classmethod
    def named_in(cls, group: Group, path_key: str, name_key: str, calendar: Calendar | None = None) -> "NcarFiles":
        """Return the set that two keys of a namelist group name."""
        name = group.text(name_key).strip()
        if not name or "/" in name:
            raise group.error(
                name_key, f"must be the start of a file name, not {name!r}.", f"Folders go in {path_key}."
            )
        return cls(group.path.parent / os.path.expanduser(group.text(path_key).strip()), name, calendar)

    def date(self, time: int) -> str:
        return format_time(self.calendar, time, 6) if self.calendar else "yyyy" + format_time("noleap", time, 6)[4:]

    def path(self, time: int) -> Path:
        date = self.date(time)
        return (self.folder / date[:4] if self.calendar else self.folder) / f"{self.name}:{date[:13]}"

    def paths(self, times: Iterable[int]) -> list[Path]:
        return [self.path(time) for time in times]

    def exists(self, times: np.ndarray) -> np.ndarray:
        """Return, for each of the sorted times, whether its file is there."""
        found = np.zeros(times.size, bool)
        calendar = self.calendar or "noleap"
        start = 0
        while start < times.size:  # by year, so that a mistyped century is refused at once
            stop = int(np.searchsorted(times, to_seconds(calendar, to_date(calendar, times[start]).year + 1)))
            if os.path.isdir(self.path(times[start]).parent):
                found[start:stop] = [os.path.isfile(path) for path in self.paths(times[start:stop])]
            start = stop
        return found


def require_files(step: int, *needs: tuple[NcarFiles, np.ndarray]) -> None:
    """Raise one error that lists the missing files. Each of `needs` is a set, and the times that it must have."""
    lines, fix = [], "Check the paths and names in the namelist; paths are relative to it."
    for files, times in needs:
        absent = times[~files.exists(times)]
        if not absent.size:
            continue
        ranges = describe_times(files.calendar or "noleap", absent, step if files.calendar or step == MONTH else STEP)
        listed = abridged(ranges, 100)
        first = files.path(absent[0])
        lines.append(
            f"{absent.size:,} of {times.size:,} files like {first} are missing: "
            f"{listed if files.calendar else listed.replace('0001-', 'yyyy-')}."
        )
        if files.calendar and os.path.isfile(files.folder / first.name):
            fix = "The files must lie in a folder for each year, as 'wrfbc convert --by-year' writes them."
    if lines:
        raise WrfbcError("\n".join(lines), fix)


def require_records(paths: Iterable[Path], wanted: Records, origin: Path, *, exactly: bool = False) -> None:
    """Raise one error that lists the files whose records do not match `wanted`, which come from `origin`.

    Files of one size nearly always have one layout, so only the first is opened here. The work checks each again.
    """
    by_size: dict[int, list[Path]] = {}
    for path in paths:
        by_size.setdefault(path.stat().st_size, []).append(path)
    lines = []
    for first, *others in by_size.values():
        try:
            matching_records(first, wanted, origin, exactly=exactly)
        except WrfbcError as error:
            alike = f" Of the same size: {abridged([path.name for path in others])}." if others else ""
            lines.append(error.message + alike)
    if lines:
        raise WrfbcError("\n".join(lines))


def prepare_outputs(outputs: Sequence[Path], inputs: Iterable[Path]) -> None:
    """Refuse to overwrite an input under any name, and delete temporary files that a killed run left."""
    taken = {_identity(path): path for path in outputs if os.path.exists(path)}
    if taken:
        for path in inputs:
            output = taken.get(_identity(path))
            if output:
                refuse_to_replace(output, [path])
    for folder in {path.parent for path in outputs}:
        remove_abandoned(folder)


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def records_of(path: Path) -> Records:
    """Read a file's headers, by field and level. A repeated record is an error."""
    records: Records = {}
    for header in read_headers(path):
        if not math.isfinite(header.level):
            raise WrfbcError(f"{path} is damaged: the level of {header.name} is not a number.")
        if records.setdefault((header.read_name, header.level), header) is not header:
            raise WrfbcError(f"{path} has {header.name} at level {header.level:g} twice.")
    return records


def matching_records(path: Path, wanted: Records, origin: Path, *, exactly: bool = False) -> Records:
    """Read a file's headers, and check that it has the records `wanted`, on the same grids.

    With `exactly`, it must have no others. `origin` is the file that `wanted` comes from.
    """
    records = records_of(path)
    lacking = [key for key in wanted if key not in records]
    extra = [key for key in records if exactly and key not in wanted]
    if lacking or extra:
        without, keys, holder = (path, lacking, origin) if lacking else (origin, extra, path)
        names = abridged([f"{name} at {level:g}" for name, level in keys], 200)
        raise WrfbcError(f"{without} lacks {names}, which {holder} has.")
    for key, header in wanted.items():
        difference = _grid_difference(records[key], header)
        if difference:
            raise WrfbcError(f"{header.name} is on different grids in {path} and {origin}: {difference}.")
    return records


def _grid_difference(a: Header, b: Header) -> str:
    """Describe how the grids of two records differ; empty if they are the same."""
    p, q = a.projection, b.projection
    if (a.nx, a.ny) != (b.nx, b.ny):
        return f"{a.nx} x {a.ny} and {b.nx} x {b.ny} points"
    if (p.iproj, p.startloc) != (q.iproj, q.startloc):
        return " and ".join(f"{PROJECTION_NAMES[each.iproj]} from {each.startloc}" for each in (p, q))
    if a.name in ("UU", "VV") and p.iproj not in (LAT_LON, GAUSSIAN) and a.wind_grid_relative != b.wind_grid_relative:
        return "only one has grid-relative winds"
    for name in ("start_lat", "start_lon", *PARAMETERS[p.iproj]) if p != q else ():
        x, y = getattr(p, name), getattr(q, name)
        if name in ("dlat", "dlon", "dx", "dy"):
            same = abs(x - y) * max(a.nx, a.ny) <= 0.01 * abs(x)  # a hundredth of a cell at the far edge
        else:
            same = abs((x - y + 180) % 360 - 180) <= TOLERANCE
        if not same:
            return f"{name} is {x:g} and {y:g}"
    return ""


def values_of(path: Path, header: Header) -> np.ndarray:
    """Read a record's values. NaN, or a fill value other than -1e30, is an error."""
    values = read_slab(path, header)
    low, high = values.min(), values.max()
    if not (high < _LARGEST and (low > -_LARGEST or -1e31 < low < MISSING_BELOW)):
        raise WrfbcError(f"{path}: {header.name} at level {header.level:g} holds NaN or a fill value other than -1e30.")
    return values
