"""Sorts intermediate files into the sets that metgrid would read together, and checks each set's names and dates."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from itertools import pairwise
from pathlib import Path

from wrfbc.core import limits
from wrfbc.core.calendars import HOUR, Calendar, describe_step, format_time, parse_time, usual_step
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.wps.filesets import SURFACES, FileName, calendar_of, parse_name, seconds_of
from wrfbc.wps.findings import FindingCollector, Remark
from wrfbc.wps.format import read_headers
from wrfbc.wps.namelist import WpsNamelist

_CONSTANT = {"LANDSEA", "SOILHGT", "SOILGEO", "TAVGSFC"}
_SURFACE_UPDATE = {"SST", "SEAICE", "XICE", "SKINTEMP", "LANDSEA", "LANDMASK", "SOILHGT"}


@dataclass(eq=False)
class PrefixFiles:
    """The files of one prefix in one folder, or in its YYYY subfolders. A file without a date is one by itself."""

    folder: Path
    prefix: str
    files: dict[FileName | None, str] = field(default_factory=dict)
    holds: set[tuple[str, bool]] = field(default_factory=set)  # (name, is upper air) in its first readable file

    @property
    def label(self) -> str:
        return str(self.folder / self.prefix)

    @property
    def dates(self) -> list[FileName]:
        return [name for name in self.files if name]

    @property
    def names(self) -> set[str]:
        return {name for name, _ in self.holds}

    @property
    def is_constant(self) -> bool:
        """Whether these files hold only invariant fields, as metgrid's constants_name expects."""
        if None in self.files:
            return not any(upper for _, upper in self.holds)
        return len(self.files) == 1 and bool(self.holds) and self.names <= _CONSTANT


@dataclass
class MetgridSet:
    """The prefixes that metgrid merges for one run. A later prefix's fields replace an earlier one's."""

    members: list[PrefixFiles]
    constants: list[PrefixFiles] = field(default_factory=list)
    # "run": all that real.exe needs; "sea": surface updates, as MPAS has them; "nothing": NCAR's means, constants
    needs: str = "run"


def paths_of(prefixes: list[PrefixFiles]) -> list[str]:
    """Return the paths of all files of these prefixes."""
    paths: list[str] = []
    for series in prefixes:
        paths += series.files.values()
    return paths


def set_folder(path: Path) -> Path:
    """Return the folder of a file's set. A dated file may lie in a subfolder for its year."""
    if parse_name(path.name) and re.fullmatch(r"\d{4}", path.parent.name):
        return path.parent.parent
    return path.parent


def find_prefixes(paths: list[Path], findings: FindingCollector) -> list[PrefixFiles]:
    """Group files by folder and prefix, and note which fields each group holds."""
    found: dict[tuple[Path, str], PrefixFiles] = {}
    for path in paths:
        name, folder = parse_name(path.name), set_folder(path)
        key = folder, (name.prefix + (":yyyy" if name.year is None else "")) if name else path.name
        series = found.get(key) or found.setdefault(key, PrefixFiles(*key))
        if name and name.separator != ":":
            findings.add(Remark("separator", series.label, "'_' stands for ':'", str(path)))
        date = name and name._replace(prefix="", separator=":", parts=4)
        if date in series.files:
            findings.add(Remark("repeated", series.label, f"the time of {series.files[date]} is also", str(path)))
        else:
            series.files[date] = str(path)
    for series in found.values():
        for file in series.files.values():
            try:
                series.holds = {(header.read_name, header.level not in SURFACES) for header in read_headers(file)}
                break
            except WrfbcError:
                continue  # reported when its time is checked
    return list(found.values())


def group_prefixes(found: list[PrefixFiles], wps: WpsNamelist | None, findings: FindingCollector) -> list[MetgridSet]:
    """Guess which prefixes metgrid would read together, from the fields that they hold.

    This serves when there is no namelist.wps, or its fg_name leads to no files. If some prefixes match its names, the
    other dated ones are reported as unchecked.
    """
    means = [series for series in found if series.prefix.endswith(":yyyy")]
    constants = [series for series in found if series.is_constant and series not in means]
    timed = [series for series in found if series not in means and series not in constants]
    if wps:
        wanted = [Path(name).name for name in wps.fg_names] or [wps.prefix]
        named = [series for series in timed if series.prefix in wanted]
        if named:
            for series in (series for series in timed if series not in named):
                findings.add(Remark("unchecked", series.label, f"{series.label} is not in fg_name"))
            timed = named
    leaders = [series for series in timed if ("TT", True) in series.holds] or sorted(timed, key=_breadth)[-1:]
    sets = [MetgridSet(_with_companions(leader, timed)) for leader in leaders]
    sets = list({frozenset(fileset.members): fileset for fileset in sets}.values())
    sets += [MetgridSet([series]) for series in timed if not any(series in fileset.members for fileset in sets)]
    for fileset in sets:
        near = [series for series in constants if series.folder == fileset.members[0].folder]
        fileset.constants = near or constants
        names = set().union(*(series.names for series in fileset.members))
        if names & {"SST", "SKINTEMP"} and names <= _SURFACE_UPDATE and not wps:
            fileset.needs = "sea"
    unused = [series for series in constants if not any(series in fileset.constants for fileset in sets)]
    return sets + [MetgridSet([series], needs="nothing") for series in means + unused]


def _breadth(series: PrefixFiles) -> int:
    return len(series.holds)


def _with_companions(leader: PrefixFiles, timed: list[PrefixFiles]) -> list[PrefixFiles]:
    """Return the `leader` prefix and the others that supply fields it lacks, the most similar path first."""
    members, held = [leader], set(leader.holds)
    for other in sorted(timed, key=lambda other: -SequenceMatcher(None, leader.label, other.label).ratio()):
        rival = any(upper for _, upper in other.holds & held)
        adds = bool(other.holds - held) or other.names == {"SST"}  # such as `downscale` writes
        if not rival and adds and not other.files.keys().isdisjoint(leader.files):
            members.append(other)
            held |= other.holds
    return members


def check_times(fileset: MetgridSet, wps: WpsNamelist | None, findings: FindingCollector) -> str:
    """Report a set's gaps and badly named files. Returns a line that describes the set."""
    label = " + ".join(series.label for series in fileset.members + fileset.constants)
    dates = list(set().union(*(series.dates for series in fileset.members)))
    count = sum(len(series.files) for series in fileset.members)
    line = f"{label}: {count:,} file{'s' * (count > 1)}" + (" of surface updates" if fileset.needs == "sea" else "")
    if fileset.needs == "nothing":
        return line
    calendar = calendar_of(sorted(dates))
    times = {series: times_of(series, calendar, findings) for series in fileset.members}
    lead = max(fileset.members, key=lambda series: (("TT", True) in series.holds, _breadth(series)))
    if not times[lead]:
        return line
    step, first, last = usual_step(times[lead]), times[lead][0], times[lead][-1]
    for series, own in times.items():
        gaps = _asked_gaps(series, wps) if wps else []
        if step:
            inside = [first - step, *(time for time in own if first <= time <= last), last + step]
            gaps += [_span(calendar, a + step, b - step) for a, b in pairwise(inside) if b - a > 1.1 * step]
        if gaps:
            findings.add(Remark("gap", series.label, f"{series.label} lacks {abridged(sorted(set(gaps)), 12)}"))
        for remark in _check_endings(series, wps.interval if wps else step):
            findings.add(remark)
    if calendar != "gregorian":
        lacks = "has no 29 February" if calendar == "noleap" else "has a 360-day calendar"
        findings.add(Remark("calendar", label, f"{label} {lacks}"))
    return f"{line}, {_span(calendar, first, last)}" + (f", {describe_step(step)}" if step else "")


def times_of(series: PrefixFiles, calendar: Calendar, findings: FindingCollector) -> list[int]:
    """Return the sorted times of a prefix's files. Names that are no date in the calendar are reported."""
    times = []
    for date, path in series.files.items():
        try:
            if date is None:
                raise WrfbcError("the name does not end in a date")
            times.append(seconds_of(calendar, date))
        except WrfbcError as error:
            findings.add(Remark("name", series.label, error.message.rstrip("."), path))
    return sorted(times)


def _span(calendar: Calendar, first: int, last: int) -> str:
    return format_time(calendar, first) + (f" to {format_time(calendar, last)}" if last > first else "")


def _asked_gaps(series: PrefixFiles, wps: WpsNamelist) -> list[str]:
    """Return the ranges of times that metgrid will ask for and not find."""
    try:
        asked = range(parse_time("gregorian", wps.start), parse_time("gregorian", wps.end) + 1, wps.interval)
    except WrfbcError as error:
        raise WrfbcError(f"{wps.path}: {error.message}") from None
    return gaps_in(series, "gregorian", asked)


def gaps_in(series: PrefixFiles, calendar: Calendar, asked: range) -> list[str]:
    """Return the ranges of the times `asked` for which a prefix has no file."""
    limits.require_within(len(asked), limits.TIME_STEPS, "times between the namelist's dates")
    if not asked:
        return []
    have, step = {time for time in times_of(series, calendar, FindingCollector()) if time in asked}, asked.step
    edges = [asked[0] - step, *sorted(have), asked[-1] + step]
    return [_span(calendar, a + step, b - step) for a, b in pairwise(edges) if b - a > step]


def _check_endings(series: PrefixFiles, interval: int) -> Iterator[Remark]:
    """Report names that do not end as metgrid expects. It adds minutes only if the interval has them."""
    parts = 4 if interval % HOUR == 0 else 5 if interval % 60 == 0 else 6
    for path in series.files.values() if interval else ():
        name = parse_name(Path(path).name)
        if name and name.parts != parts:
            ending = "_HH:MM:SS"[: 3 * parts - 9]
            yield Remark("name", series.label, f"at this interval the name must end {ending}, but does not", path)
