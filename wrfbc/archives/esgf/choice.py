"""Chooses which of an ensemble member's published files to download, and reports what is missing."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from wrfbc.archives.esgf.records import DatasetId, Published
from wrfbc.archives.settings import FIRST_SCENARIO_YEAR, Years
from wrfbc.core.calendars import DAY
from wrfbc.core.errata import find_erratum
from wrfbc.core.errors import abridged
from wrfbc.sources.readers.variable import label_seconds

Periods = Mapping[str, Sequence[Years]]  # by experiment

# For each quantity, the variables that give it and their tables; best first. 6hrPlevPt's tsl has one layer only.
TABLES: dict[str, dict[str, list[str]]] = {
    "ta": {"ta": ["6hrLev"]},
    "ua": {"ua": ["6hrLev"]},
    "va": {"va": ["6hrLev"]},
    "hus": {"hus": ["6hrLev"]},
    "ps": {"ps": ["6hrLev", "3hr"]},
    "ts": {"ts": ["6hrPlevPt", "Eday", "Amon"]},
    "tos": {"tos": ["Oday", "Omon"]},
    "siconc": {"siconc": ["SIday", "SImon"], "siconca": ["SIday", "SImon"]},
    "snw": {"snw": ["6hrPlevPt", "day", "LImon"]},
    "tsl": {"tsl": ["Eday", "Lmon"]},
    "mrsol": {"mrsol": ["6hrPlevPt", "Eday", "Emon"], "mrsos": ["day", "Lmon"]},
}
FIXED = ("sftlf", "orog")
_HEIGHT_MODELS = ("ACCESS-", "HadGEM3-", "UKESM", "KACE-")
_NO_FILE = "no index lists a sound file"
_SLACK = 4 * DAY  # from the end of February to March, where every month has 31 days


class Lack(NamedTuple):
    """A variable that cannot be downloaded. `gist` is the part of the `cause` that other variables may share."""

    variable: str
    cause: str
    gist: str  # without the tables' names, so that variables can share it


@dataclass
class Choice:
    """The files to download, what is missing, and the notices for the user."""

    files: list[Published] = field(default_factory=list)
    missing: list[Lack] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    could_be_better: bool = False  # with files that were not on offer

    def missing_lines(self) -> list[str]:
        """Describe what is missing, with one line for variables that share a cause."""
        sharing: dict[str, list[Lack]] = {}
        for lack in self.missing:
            sharing.setdefault(lack.gist, []).append(lack)
        return [
            f"{', '.join(lack.variable for lack in lacks)}: {gist if len(lacks) > 1 else lacks[0].cause}"
            for gist, lacks in sharing.items()
        ]


def fault_of(dataset: DatasetId, retracted: Collection[DatasetId]) -> str:
    if dataset in retracted:
        return "retracted"
    erratum = find_erratum(*dataset[2:7], dataset.version)
    return erratum.fault if erratum else ""


def gives(quantity: str, dataset: DatasetId) -> bool:
    """Return whether a dataset's variable and table can supply a quantity."""
    return dataset.table_id in TABLES[quantity].get(dataset.variable_id, ())


def may_be_absent(quantity: str, source_id: str) -> bool:
    """Return whether a quantity needs no file of its own.

    Files on hybrid pressure levels hold the surface pressure too. Those on height levels do not.
    """
    return quantity == "ps" and not source_id.startswith(_HEIGHT_MODELS)


def choose(
    source_id: str, files: Sequence[Published], periods: Periods, saved: Sequence[Published], retracted: set[DatasetId]
) -> Choice:
    """Choose the files that cover `periods`, preferring those `saved` by an earlier download.

    `files` are those of one member, with the model's fixed fields in order of preference.
    """
    choice = Choice()
    pinned = {file.key for file in saved}
    faults = {dataset: fault_of(dataset, retracted) for dataset in {file.dataset for file in files}}
    sound = [file for file in files if file.key in pinned or not faults[file.dataset]]
    air_grid = ""
    for quantity in TABLES:
        own = [file for file in sound if gives(quantity, file.dataset)]
        # A second table in the folder would not be joined to the first.
        kinds = {_kind(file) for file in own if file.key in pinned} or {_kind(file) for file in own}
        tried = []
        for kind in sorted(kinds, key=lambda kind: _rank(quantity, kind, air_grid)):
            tried.append(_cover([file for file in own if _kind(file) == kind], periods, pinned))
        best = next((one for one in tried if not one.missing), None)
        if best:
            choice.files += best.files
            choice.notices += best.notices
            choice.could_be_better |= best.could_be_better
            air_grid = air_grid or best.files[0].dataset.grid_label
            continue
        lacks = []
        for attempt in tried:
            lacks += attempt.missing
        lacks = lacks or [Lack(quantity, _NO_FILE, _NO_FILE)]
        causes, gists = [lack.cause for lack in lacks], list(dict.fromkeys(lack.gist for lack in lacks))
        for dataset, fault in sorted(faults.items()):
            if fault and gives(quantity, dataset):
                causes.append(f"{_name(dataset)} is passed over ({fault})")
                gists.append(causes[-1])
        if may_be_absent(quantity, source_id):
            choice.notices.append(f"ps is to come from the files on model levels: {abridged(causes, 3)}.")
            choice.could_be_better = True
        else:
            choice.missing.append(Lack(quantity, abridged(causes, 4), ", ".join(gists)))

    for variable in FIXED:
        own = [file for file in sound if file.is_fixed and file.dataset.variable_id == variable]
        own.sort(key=lambda file: (file.key not in pinned, file.dataset.grid_label != air_grid))
        choice.files += own[:1]
        if not own:
            cause = f"{_NO_FILE}, in any experiment"
            choice.missing.append(Lack(variable, cause, cause))
    for dataset in sorted({file.dataset for file in choice.files}):
        if faults[dataset]:
            choice.notices.append(f"{dataset} is in the saved plan, and is kept, but is faulty: {faults[dataset]}.")
        if dataset.variable_id == "mrsos":
            choice.notices.append("Soil moisture is to be had for the top 10 cm only (mrsos).")
        if dataset.variable_id == "siconca":
            choice.notices.append(
                "Sea ice is to be had as siconca only, which has too little along coasts. "
                "Accept that with 'wrfbc correct --variable siconc=siconca', and likewise in the other jobs."
            )
    choice.notices = list(dict.fromkeys(choice.notices))
    return choice


def _kind(file: Published) -> tuple[str, str, str]:
    """Return a file's variable, table and grid label."""
    return file.dataset.variable_id, file.dataset.table_id, file.dataset.grid_label


def _rank(quantity: str, kind: tuple[str, str, str], air_grid: str) -> tuple[object, ...]:
    """Return a sort key for a kind of file; the lowest is best. The native grid, gn, comes before regridded ones."""
    variable, table, grid = kind
    off_the_grid = grid != air_grid and variable not in ("tos", "siconc")
    return list(TABLES[quantity]).index(variable), TABLES[quantity][variable].index(table), off_the_grid, grid


def _name(dataset: DatasetId) -> str:
    return f"{dataset.experiment_id} {dataset.table_id}.{dataset.variable_id}.{dataset.grid_label} {dataset.version}"


def _cover(files: list[Published], periods: Periods, pinned: set[tuple[DatasetId, str]]) -> Choice:
    """Choose files of one kind for all `periods`, and record the gaps.

    One kind must serve every experiment, so that a climatology fits the run that it corrects.
    """
    choice = Choice()
    variable, table, grid = _kind(files[0])
    for experiment, ranges in periods.items():
        series = _one_version_at_a_time(files, experiment, pinned)
        for first, last in ranges:
            start, stop = label_seconds(first, 1, 1), label_seconds(last + 1, 1, 1)
            taken = [file for file in series if file.span[0] < stop and file.span[1] > start]
            gaps = _gaps(taken, start, stop)
            if gaps:
                lacks = f"lacks {abridged(gaps, 3)}"
                cause = f"{experiment} {table}.{variable}.{grid} {lacks}"
                choice.missing.append(Lack(variable, cause, f"{experiment} {lacks}"))
                continue
            versions = sorted({file.dataset.version for file in taken})
            if len(versions) > 1:
                choice.notices.append(f"{variable} of {experiment} is spread over the versions {abridged(versions)}.")
            if taken[0].span[0] > start and experiment.startswith("ssp") and first == FIRST_SCENARIO_YEAR:
                earlier = _one_version_at_a_time(files, "historical", pinned)
                taken = [file for file in earlier if file.span[0] <= start < file.span[1]] + taken
            if taken[0].span[0] > start:
                choice.notices.append(f"No file of {experiment} holds 1 January {first} at 00 UTC: start later.")
                choice.could_be_better = True
            choice.files += taken
    return choice


def _one_version_at_a_time(
    files: list[Published], experiment: str, pinned: set[tuple[DatasetId, str]]
) -> list[Published]:
    """Return files that do not overlap, in order of time.

    An older version is used only where newer ones have no file.
    """
    versions: dict[tuple[bool, bool, int], list[Published]] = {}
    in_use = {dataset for dataset, _ in pinned}
    for file in files:
        if file.dataset.experiment_id == experiment:
            rank = file.key in pinned, file.dataset in in_use, int(file.dataset.version[1:])
            versions.setdefault(rank, []).append(file)
    taken: list[Published] = []
    for rank in sorted(versions, reverse=True):
        taken += [file for file in versions[rank] if not any(_overlap(file, other) for other in taken)]
    return sorted(taken, key=lambda file: file.span)


def _overlap(a: Published, b: Published) -> bool:
    """Return whether two files have the same name, or share more than a day."""
    shared = min(a.span[1], b.span[1]) - max(a.span[0], b.span[0])
    return a.name == b.name or shared > DAY


def _gaps(files: list[Published], start: int, stop: int) -> list[str]:
    """Return the intervals from `start` to `stop` that no file covers."""
    gaps, reached = [], start
    for begins, ends in [*(file.span for file in files), (stop, stop)]:
        if begins - reached > _SLACK:
            gaps.append(f"{_month(reached + _SLACK)} to {_month(begins - _SLACK)}")
        reached = max(reached, ends)
    return gaps


def _month(time: int) -> str:
    """Write a time from `Published.span` as YYYY-MM."""
    year, month = divmod(time // (31 * DAY), 12)
    return f"{year + 1:04}-{month + 1:02}"
