"""Presents a climatology as if it were a set of intermediate files, one for each month (and hour of the day).

`inspect`, `diff`, `plot` and `report` all see climatologies through it.
"""

import itertools
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from wrfbc.core.calendars import HOUR
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.fields import FIELDS
from wrfbc.core.grid import Grid
from wrfbc.runtime.paths import PathLike
from wrfbc.wps.filesets import record_label, starts_as_intermediate

if TYPE_CHECKING:  # looking at intermediate files should not wait for the readers to load
    from wrfbc.correction.climatology import Climatology, Reader

MONTH_NAMES = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


@dataclass(frozen=True)
class Record:
    """One field of a climatology on one level: its mean, or with `spread` its standard deviation."""

    key: str
    pressure: float | None  # Pa; None at the surface
    spread: bool = False  # the standard deviation, and not the mean

    @property
    def name(self) -> str:
        return FIELDS[self.key].name

    read_name = name

    @property
    def level(self) -> float:
        """The level as an intermediate file's header has it: in Pa, or 200100 for the surface."""
        level = self.pressure or FIELDS[self.key].level
        assert level
        return level

    def __str__(self) -> str:
        label = record_label(self.read_name, self.level)
        return f"the standard deviation of {label}" if self.spread else label


@dataclass
class MonthlySet:
    """An open climatology, limited to a grid and to some months."""

    climatology: "Climatology"
    reader: "Reader"
    grid: Grid  # all or part of the climatology's
    months: list[int]  # all or some of them
    hours: tuple[int, ...] | None  # None: the mean of the day

    @property
    def times(self) -> list[str]:
        """Return a label for each of its times, such as "Jan" or "Jan 06 UTC"."""
        names = [MONTH_NAMES[month - 1] for month in self.months]
        if not self.hours:
            return names
        return [f"{name} {hour / HOUR:02g} UTC" for name, hour in itertools.product(names, self.hours)]

    def records(self, spread: bool = False) -> list[Record]:
        """Return a Record for each field and level: of the means, or with `spread` of the standard deviations."""
        keys = self.climatology.with_spread if spread else self.climatology.changes
        records = []
        for key in keys:
            records += [Record(key, level, spread) for level in self.climatology.levels_of(key)]
        return records

    def read(self, record: Record) -> np.ndarray:
        """Read a record's values at every time, as (times, rows, columns)."""
        held = self.climatology
        values = self.reader.read(record.key, record.pressure, held.grid.locate(self.grid), record.spread)
        values = values[[held.months.index(month) for month in self.months]]
        if not self.hours:
            values = values.mean(axis=1)
        return values.reshape(-1, *self.grid.shape)

    def mean(self, record: Record) -> np.ndarray:
        """Return a record's mean over all times, with equal weights."""
        return self.read(record).mean(axis=0, dtype=np.float64)

    def land(self) -> np.ndarray | None:
        """Return the land mask, or None if the climatology has none."""
        if "LANDSEA" not in self.climatology.changes:
            return None
        return self.read(Record("LANDSEA", None))[0]


def are_climatologies(*paths: PathLike) -> bool:
    """Return whether the paths are climatologies. Raise an error if only some are.

    Files of an unknown kind give False, and are left for the reader of intermediate files to report.
    """
    found = [path for path in paths if _is_climatology(path)]
    others = [path for path in paths if path not in found]
    if found and others:
        raise WrfbcError(
            f"{found[0]} is a climatology, but {others[0]} is not.",
            "Give two of a kind. 'wrfbc climatology' averages intermediate files too.",
        )
    return bool(found)


def _is_climatology(path: PathLike) -> bool:
    if starts_as_intermediate(path):
        return False
    from wrfbc.correction.climatology import is_climatology

    return is_climatology(path)


@contextmanager
def monthly_sets(paths: Sequence[PathLike], months: Collection[int] | None = None) -> Iterator[list[MonthlySet]]:
    """Open each climatology as a MonthlySet, limited to the region and the `months` that they all have."""
    from wrfbc.correction.climatology import load_climatology

    members = [load_climatology(path) for path in paths]
    first, last = members[0], members[-1]
    grid = min((member.grid for member in members), key=lambda grid: grid.size)
    if not all(member.grid.locate(grid) for member in members):
        raise WrfbcError(
            f"{first.path} and {last.path} are on different grids: {first.grid}; and {last.grid}.",
            f"Bring them together with: wrfbc climatology {last.path} --like {first.path} -o NEW.nc",
        )
    shared = [month for month in months or range(1, 13) if all(month in member.months for member in members)]
    if not shared:
        held = "; ".join(f"{member.path} has {abridged(member.months, 12)}" for member in members)
        raise WrfbcError(f"There is no month to show: {held}.")
    hours = first.hours if first.hours == last.hours else None
    with ExitStack() as stack:
        yield [MonthlySet(each, stack.enter_context(each.reader()), grid, sorted(shared), hours) for each in members]


def month_names(months: Sequence[int]) -> str:
    if len(months) == 12:
        return "all months"
    return ", ".join(MONTH_NAMES[month - 1] for month in months)


def facts(climatology: "Climatology") -> dict[str, str]:
    """Return a climatology's source, years and settings as text, by name."""
    c = climatology
    level = "" if c.warming_level is None else f", at {c.warming_level:g} K of global warming"
    return {
        "source": c.source or "not stated",
        "years": (c.years or "not stated") + level,
        "months": month_names(c.months),
        "hours": ", ".join(f"{hour / HOUR:02g}" for hour in c.hours or ()) or "whole days",
        "samples": f"{c.counts.sum():,.0f}",
        "calendar": c.calendar or "not stated",
        "grid": str(c.grid),
        "levels": ", ".join(f"{level / 100:g}" for level in c.levels) + " hPa",
        "RH phase": c.rh_phase or "not stated",
        "terrain": "that of --like" if c.terrain == "moved" else "its own",
    }


def mismatches(a: "Climatology", b: "Climatology") -> list[str]:
    """Return a sentence for each setting that makes two climatologies differ for a reason other than climate."""
    found = []
    if a.years and b.years and a.years != b.years:
        found.append(f"They are of different years, {a.years} and {b.years}.")
    if a.rh_phase and b.rh_phase and a.rh_phase != b.rh_phase:
        found.append(f"Their RH is of different phases, {a.rh_phase} and {b.rh_phase}.")
    return found
