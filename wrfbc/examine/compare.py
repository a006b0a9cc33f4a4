"""`wrfbc diff`: compares two files, folders or climatologies field by field, or a file with a saved listing."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import astuple, dataclass
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

import numpy as np

from wrfbc.core.errors import WrfbcError, counted, suggestion
from wrfbc.core.units import conversion
from wrfbc.examine.listing import inspect, parse_listing, read_listing
from wrfbc.examine.monthly import are_climatologies, facts, monthly_sets
from wrfbc.runtime.parallel import run_tasks
from wrfbc.runtime.paths import PathLike
from wrfbc.runtime.progress import progress
from wrfbc.wps.filesets import intermediate_files, parse_name, record_label, starts_as_intermediate
from wrfbc.wps.findings import FindingCollector, Remark, Report
from wrfbc.wps.format import MISSING, Header, read_headers, read_slab
from wrfbc.wps.geometry import Geometry, oriented, same_points

Item = TypeVar("Item")
Key = tuple[str, float, int]  # name, level, and how many such records came before

_OPTIONAL_ENTRIES = {"PROJECTION", "EARTH_RADIUS", "MIN, MEAN, MAX", "MISSING, NOT FINITE"}
_FRACTIONS = {"proprtn", "fraction", "0/1flag", "m3m-3", "1"}


def diff(
    a: PathLike,
    b: PathLike,
    *,
    atol: float = 0.0,
    rtol: float = 0.0,
    tolerances: Mapping[str, float] | None = None,
    workers: int | None = None,
) -> Report:
    """Compare intermediate files, or climatologies, field by field. Values differ where |a - b| > atol + rtol |b|.

    Args:
        a: A file, a folder of them, a listing saved from rd_intermediate, or a climatology.
        b: The same, to compare with.
        atol: The absolute tolerance, in each field's units.
        rtol: The tolerance as a share of b's value.
        tolerances: In place of `atol`, for the fields that it names.
        workers: Processes. Default: all cores.

    Returns:
        A report as from `check`, whose findings are the differences.

    Raises:
        WrfbcError: A path does not exist or cannot be read, or a tolerance is negative.

    Examples:
        >>> wrfbc.diff("OUTPUT/FILE:1981-01-01_00", "OUTPUT/FILE:1981-01-01_06", tolerances={"TT": 0.1}).ok
        False
    """
    job = _Comparison(atol, rtol, dict(tolerances or {}))
    if not all(0 <= value < math.inf for value in (atol, rtol, *job.tolerances.values())):
        raise WrfbcError("A tolerance must be a number, zero or more.")
    a, b, tally = Path(a), Path(b), FindingCollector()
    absent = [path for path in (a, b) if not path.exists()]
    if absent:
        raise WrfbcError(f"{absent[0]} does not exist.")
    if a.is_dir() != b.is_dir():
        raise WrfbcError(f"One of {a} and {b} is a folder.", "Give two files or two folders.")
    pairs = _pair_files(a, b, tally) if a.is_dir() else [(a, b)]
    names: set[str] = set()
    with progress("Comparing", len(pairs) if a.is_dir() else 0) as advance:
        for remarks, seen in run_tasks(job, pairs, workers):
            names |= seen
            for remark in remarks:
                tally.add(remark)
            advance(a.is_dir())
    if names and (unknown := [name for name in job.tolerances if name not in names]):
        raise WrfbcError(f"There is a tolerance for {unknown[0]}, but no such field.", suggestion(unknown[0], names))
    compared = f"{counted(len(pairs), 'file')} of " if a.is_dir() else ""
    return tally.report([f"Compared {compared}{a} with {b}."], "difference")


def _pair_files(a: Path, b: Path, tally: FindingCollector) -> list[tuple[Path, Path]]:
    """Pair the files of two folders.

    They are matched by date if each folder has one prefix, and otherwise by name. If names repeat, the path within the
    folder is used.
    """
    sides = [(folder, intermediate_files(folder)) for folder in (a, b)]
    names = {path: parse_name(path.name) for path in sides[0][1] + sides[1][1]}
    ways: list[Callable[[Path, Path], object]] = [lambda _, path: path.name, lambda top, path: path.relative_to(top)]
    if all(names.values()) and all(len({n.prefix for p in files if (n := names[p])}) == 1 for _, files in sides):
        ways.insert(0, lambda _, path: (name := names[path]) and name.date)
    for way in ways:
        left, right = ({way(folder, path): path for path in files} for folder, files in sides)
        if len(left) + len(right) == sum(len(files) for _, files in sides):
            break
    for folder, mine, theirs in ((a, left, right), (b, right, left)):
        for path in (path for key, path in mine.items() if key not in theirs):
            tally.add(Remark("file", str(folder), "the other folder lacks what is", str(path)))
    return [(path, right[key]) for key, path in left.items() if key in right]


@dataclass(frozen=True)
class _Comparison:
    """Compares pairs of files within the given tolerances. It is a class so that worker processes can receive it."""

    atol: float
    rtol: float
    tolerances: dict[str, float]

    def __call__(self, pair: tuple[Path, Path]) -> tuple[list[Remark], set[str]]:
        """Return the differences between two files, and the names of the fields that they hold."""
        if are_climatologies(*pair):
            return self._climatologies(pair)
        binary = [starts_as_intermediate(path) or not _is_text(path) for path in pair]
        remarks: list[Remark] = []
        if all(binary):
            left, right = (_keyed([(h.read_name, h.level, h) for h in read_headers(path)]) for path in pair)
            for key in (key for key in left if key in right):
                remarks += self._records(pair, left[key], right[key])
            keys = dict.fromkeys(left), dict.fromkeys(right)
        else:
            mine, theirs = (_listed(path, is_binary) for path, is_binary in zip(pair, binary, strict=True))
            for key in (key for key in mine if key in theirs):
                remarks += self._entries(key, mine[key], theirs[key])
            keys = dict.fromkeys(mine), dict.fromkeys(theirs)
        remarks = [remark._replace(path=str(pair[0])) for remark in remarks]
        for path, own, other in zip(pair, keys, keys[::-1], strict=True):
            for name, level, _ in (key for key in own if key not in other):
                remarks.append(Remark("field", name, f"{record_label(name, level)} is only", str(path)))
        return remarks, {key[0] for side in keys for key in side}

    def _climatologies(self, pair: tuple[Path, Path]) -> tuple[list[Remark], set[str]]:
        """Compare two climatologies over the region and the months that both have."""
        remarks = []
        with monthly_sets(pair) as (a, b):
            ours, theirs = facts(a.climatology), facts(b.climatology)
            for name in ("years", "months", "hours", "grid", "RH phase"):
                if ours[name] != theirs[name]:
                    remarks.append(Remark("header", name, f"{name}: {ours[name]} against {theirs[name]}"))
            left, right = ([*side.records(), *side.records(spread=True)] for side in (a, b))
            for record in left:
                # A spread at one hour is no measure of that over the whole day.
                if record in right and (not record.spread or ours["hours"] == theirs["hours"]):
                    for time, x, y in zip(a.times, a.read(record), b.read(record), strict=True):
                        found = self._values(record.read_name, f"{record}, {time}", x, y)
                        field = f"{record.key} spread" if record.spread else record.key
                        remarks += [remark._replace(field=field) for remark in found]
        for path, own, other in zip(pair, (left, right), (right, left), strict=True):
            remarks += [Remark("field", each.key, f"{each} is only", str(path)) for each in own if each not in other]
        return remarks, {record.read_name for record in left + right}

    def _records(self, pair: tuple[Path, Path], a: Header, b: Header) -> Iterator[Remark]:
        """Yield the differences in the header and in the values of one field."""
        name, label = a.read_name, record_label(a.read_name, a.level)
        if a.date[:19] != b.date[:19]:
            yield Remark("header", "date", f"the date is {a.date} against {b.date}")
        if not _same_units(a.units, b.units):
            yield Remark("header", name, f"the units of {label} are {a.units!r} against {b.units!r}")
        grids = Geometry.of(a), Geometry.of(b)
        if a.wind_grid_relative != b.wind_grid_relative and name in ("UU", "VV") and not grids[0].has_axes:
            yield Remark("header", name, f"{label} is grid-relative on one side only")
        x, y = read_slab(pair[0], a), read_slab(pair[1], b)
        if not _same_header(*grids):
            if not same_points(*grids):
                yield Remark("shape", name, f"{label} has {grids[0]} against {grids[1]}")
                return
            x, y = oriented(grids[0], x), oriented(grids[1], y)
        if not np.array_equal(x, y):
            yield from self._values(name, label, x, y)

    def _values(self, name: str, label: str, x: np.ndarray, y: np.ndarray) -> Iterator[Remark]:
        """Yield a finding if two arrays differ by more than the tolerance, or in where they have missing values."""
        with np.errstate(all="ignore"):
            numbers = np.isfinite(x) & np.isfinite(y) & (x != MISSING) & (y != MISSING)
            holes = int((~numbers & (x != y) & ~(np.isnan(x) & np.isnan(y))).sum())
            if holes:
                yield Remark("holes", name, f"{label}: {holes:,} of {x.size:,} points", weight=holes)
            x, y = x[numbers].astype(np.float64), y[numbers].astype(np.float64)
        apart = np.abs(x - y)
        count = int((apart > self.tolerances.get(name, self.atol) + self.rtol * np.abs(y)).sum())
        if count:
            sizes = f"by up to {apart.max():.6g} (mean {(x - y).mean():+.3g}, RMS {np.sqrt((apart**2).mean()):.3g})"
            yield Remark("values", name, f"{label}: {count:,} of {x.size:,} points, {sizes}", weight=apart.max())

    def _entries(self, key: Key, a: dict[str, str], b: dict[str, str]) -> Iterator[Remark]:
        """Yield the differences between one field's entries in two rd_intermediate listings."""
        label = record_label(*key[:2])
        for entry in (entry for entry in a | b if a.get(entry) != b.get(entry)):
            if entry not in a or entry not in b:
                if entry not in _OPTIONAL_ENTRIES:
                    yield Remark("header", entry, f"{entry} of {label} is listed on one side only")
            elif entry == "DATA(1,1)":
                x, y = (np.array([float(side[entry])]) for side in (a, b))
                x, y = (np.where(np.abs(side / MISSING - 1) < 1e-6, MISSING, side) for side in (x, y))
                yield from self._values(key[0], f"the first value of {label}", x, y)
            elif entry != "LEVEL":
                yield Remark("header", entry, f"{entry} of {label} is {a[entry]!r} against {b[entry]!r}")


@lru_cache(256)
def _same_units(a: str, b: str) -> bool:
    """Return whether two labels mean the same units, however they are spelled."""
    if len(units := {label.lower().replace(" ", "") for label in (a, b)}) == 1 or units <= _FRACTIONS:
        return True
    try:
        return bool(a and b) and conversion(a, b) == (1, 0)
    except WrfbcError:
        return False


def _is_text(path: Path) -> bool:
    """Return whether a file looks like a saved rd_intermediate listing."""
    with path.open("rb") as file:
        return b"FIELD" in file.read(1 << 16).replace(b"\0", b"")


def _listed(path: Path, binary: bool) -> dict[Key, dict[str, str]]:
    """Return the listing of a file by field and level. An intermediate file (`binary`) is listed first."""
    fields = parse_listing(str(inspect(path))) if binary else read_listing(path)
    try:
        for field in fields:
            float(field["DATA(1,1)"])
        return _keyed([(field["FIELD"], float(field["LEVEL"]), field) for field in fields])
    except (ValueError, KeyError) as error:
        raise WrfbcError(f"The listing of {path} has an entry that is not a number: {error}.") from None


def _keyed(records: list[tuple[str, float, Item]]) -> dict[Key, Item]:
    """Index records by name, level and occurrence, since a file may hold a field twice."""
    seen: Counter[tuple[str, float]] = Counter()
    keyed = {}
    for name, level, item in records:
        level = -1.0 if math.isnan(level) else level
        keyed[name, level, seen[name, level]] = item
        seen[name, level] += 1
    return keyed


def _same_header(a: Geometry, b: Geometry) -> bool:
    """Return whether two headers give the same grid, within the rounding that different tools leave."""
    return (a.nx, a.ny) == (b.nx, b.ny) and all(
        repr(x) == repr(y) or (isinstance(x, float) and math.isclose(x, y, rel_tol=1e-6))
        for x, y in zip(astuple(a.projection), astuple(b.projection), strict=True)
    )
