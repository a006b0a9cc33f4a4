"""What a set of intermediate files holds, as far as a model's namelist depends on it."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wrfbc.core.calendars import DAY, Calendar, usual_step
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.fields import SURFACE
from wrfbc.runtime.namelist import Group
from wrfbc.targets.wrf import gas_table
from wrfbc.wps.filesets import SOIL, SURFACES, calendar_of, parse_name, read_values
from wrfbc.wps.findings import FindingCollector, Remark
from wrfbc.wps.format import Header, read_headers
from wrfbc.wps.metgrid_sets import MetgridSet, PrefixFiles, gaps_in, set_folder, times_of

_SAMPLES = 24  # files read for the ice and the top
_SHORT_RUN = 7 * DAY  # a sea that keeps its temperature for this long is usual in case studies


class Climate(NamedTuple):
    """The experiments that a set was made from, by its provenance file."""

    experiments: set[str]
    warmed: bool  # by `pgw`, so the dates are not the climate's
    change: str = ""  # the `change_id` of that
    gas_file: Path | None = None  # the table that `pgw` has written for it


class Contents:
    """The fields, levels and times of a set, read from a sample of its files."""

    def __init__(self, members: list[PrefixFiles]) -> None:
        self.members = members
        self.lead = max(members, key=lambda series: ("TT", True) in series.holds)
        self.label = self.lead.label
        self.calendar = calendar_of(self.lead.dates)
        self.step = usual_step(self.times(self.calendar))
        headers = []
        for series in members:
            headers += [header for _, header in next(_samples(series), [])]
        self.names = {header.usual_name for header in headers}
        self.levels = sorted({h.level for h in headers if h.usual_name == "TT" and h.level not in SURFACES})
        self.on_pressure_levels = bool(self.levels) and self.names.isdisjoint({"PRESSURE", "PRES"})
        self.soil_layers = sum("T" in name for name in filter(SOIL.fullmatch, self.names))

    @property
    def air_levels(self) -> int:
        """The number of levels, as metgrid counts them: the surface is one."""
        return len(self.levels) + 1

    @property
    def top(self) -> float:
        """The pressure of the highest level, in Pa; 0 if the levels are not pressures."""
        return self.levels[0] if self.on_pressure_levels else 0.0

    @property
    def has_specific_humidity(self) -> bool:
        return "SPECHUMD" in self.names

    def times(self, calendar: Calendar) -> list[int]:
        """Return the files' times in a calendar. Dates that it lacks are left out."""
        return times_of(self.lead, calendar, FindingCollector())

    def lacking(self, calendar: Calendar, asked: range) -> str:
        """Return a clause that lists the times `asked` that have no file; empty if there are none."""
        gaps = gaps_in(self.lead, calendar, asked)
        return f"{self.label} lacks {abridged(gaps)}" if gaps else ""

    def slabs(self, name: str, level: float = SURFACE) -> Iterator[np.ndarray]:
        """Yield a field's values from files spread over the whole set."""
        for series in self.members:
            for records in _samples(series):
                for path, header in records:
                    if (header.usual_name, header.level) == (name, level):
                        yield read_values(path, header)

    def has_partial_ice(self) -> bool:
        """Return whether any sampled file has ice fractions between 0 and 1."""
        return any(((ice > 0.02) & (ice < 0.98)).any() for ice in self.slabs("SEAICE"))

    def climate(self, start: str, end: str) -> Climate:
        """Look up the climate of the files between two dates, in the provenance beside them or beside their link
        targets.
        """
        paths = [path for date, path in self.lead.files.items() if date and start <= date.date <= end]
        records: set[Path] = set()
        for path in (Path(path).resolve() for path in paths[:1] + paths[-1:]):
            name = parse_name(path.name)
            if name:
                records |= {folder / f"wrfbc.{name.prefix}.json" for folder in {path.parent, set_folder(path)}}
        found, change, gas_file = set(), "", None
        for record in sorted(records):
            with suppress(OSError, ValueError, LookupError, TypeError):  # the caller says that it cannot tell
                runs = json.loads(record.read_bytes())["runs"]
                for run in (run for run in runs if run["start"] <= end and start <= run["end"]):
                    found |= {str(origin["experiment"]) for origin in run["origins"]}
                    correction = dict(run.get("settings", {})).get("correction") or {}
                    if "to" in run.get("climatologies", {}) or "uniform" in correction:
                        change = gas_table.change_id(correction)
                        beside = gas_table.path_beside(record.parent, record.stem.removeprefix("wrfbc."))
                        mark = gas_table.mark_of(beside)
                        gas_file = beside if mark and mark.change == change else None
        return Climate(found, bool(change), change, gas_file)


def _samples(series: PrefixFiles) -> Iterator[list[tuple[str, Header]]]:
    """Yield the headers of a few files, spread evenly over a prefix's times."""
    paths = list(series.files.values())
    for path in paths[:: max(len(paths) // _SAMPLES, 1)]:
        with suppress(WrfbcError):  # reported when its time is checked
            yield [(path, header) for header in read_headers(path)]


def set_for(group: Group, sets: list[MetgridSet], start: str, needs: str = "run") -> Contents | None:
    """Return the set that a namelist which names no prefix must be meant for; None if there is none."""
    fitting = [fileset for fileset in sets if fileset.needs == needs and fileset.members[0].dates]
    begun = [each for each in fitting if any(date.date == start for date in each.members[0].dates)]
    if len(begun) > 1 and needs == "run":
        labels = abridged([fileset.members[0].label for fileset in begun])
        fix = "Name one set's files, as 'OUTPUT/FILE:*', or add the namelist that holds its prefix."
        raise WrfbcError(f"{group.path} could be meant for any of {labels}.", fix)
    return Contents((begun or fitting)[0].members) if fitting else None


def setting_finding(group: Group, key: str, text: str) -> Remark:
    """Return a finding about a namelist key. It reads `file: key text`."""
    return Remark("setting", key, f"{key} {text}", str(group.path))


def setting_notice(group: Group, key: str, text: str) -> Remark:
    """Return the same as a notice, which does not fail the check."""
    return setting_finding(group, key, text)._replace(kind="advice")


def check_fixed_sea(group: Group, key: str, seconds: int, restart: bool) -> Iterator[Remark]:
    """Report a run without SST updates: as a finding if it is long or a restart, and else as a notice."""
    if restart or seconds > _SHORT_RUN:
        yield setting_finding(group, key, "is off, so the sea keeps its first temperature and ice for the whole run")
    elif seconds >= DAY:
        yield setting_notice(group, key, "is off, so the sea keeps its first temperature and ice")
