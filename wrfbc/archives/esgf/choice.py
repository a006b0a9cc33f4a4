"""Chooses which of an ensemble member's published files to download, and reports what is missing."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from wrfbc.archives.esgf.records import DatasetId, Published
from wrfbc.archives.esgf.tables import FIXED, NEAR_SURFACE, NEEDS, gives, meaning_of, optional, quantity_of, tables_for
from wrfbc.archives.esgf.windows import may_hold, span_of
from wrfbc.archives.experiments import FIRST_SCENARIO_YEAR, Period, parent_of
from wrfbc.core.calendars import DAY, HOUR
from wrfbc.core.errata import MASK_FROM, find_erratum
from wrfbc.core.errors import abridged

Kind = tuple[str, str, str]  # a variable, its table and its grid label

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
    periods: dict[Path, list[Period]] = field(default_factory=dict)  # by a file's path, those that need it

    def add(self, other: "Choice") -> None:
        self.files += other.files
        self.missing += other.missing
        self.notices += other.notices
        self.could_be_better |= other.could_be_better
        self.periods |= other.periods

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


def choose(
    source_id: str,
    files: Sequence[Published],
    periods: Sequence[Period],
    saved: Sequence[Published],
    retracted: set[DatasetId],
    unwanted: Collection[str] = (),
) -> Choice:
    """Choose the files that cover `periods`, preferring those `saved` by an earlier download.

    `files` are those of one member, with the model's fixed fields in order of preference. The quantities `unwanted`
    are left out.
    """
    chooser = _Chooser(source_id, files, periods, saved, retracted, unwanted)
    # A baseline of monthly means must be of the same variables and grids as the steps that it corrects.
    steps = chooser.series(False, [file for file in saved if file.monthly])
    means = chooser.series(True, steps.files or [file for file in saved if not file.monthly])
    if _unlike(steps.files, means.files):
        steps = chooser.series(False, means.files)
    choice = Choice()
    choice.add(steps)
    choice.add(means)
    choice.add(chooser.fixed(choice.files[0].dataset.grid_label if choice.files else ""))
    choice.notices += _unlike([*choice.files, *saved], [*choice.files, *saved])
    for dataset in sorted({file.dataset for file in choice.files}):
        if chooser.faults[dataset]:
            choice.notices.append(f"{dataset} is kept, but is faulty: {chooser.faults[dataset]}.")
        if meaning_of(dataset) == "mrsos":
            choice.notices.append("Soil moisture is to be had for the top 10 cm only (mrsos).")
        if dataset.variable_id == "siconca":
            choice.notices.append(
                "Sea ice is to be had as siconca only, which has too little along coasts. "
                "Accept that with 'wrfbc correct --variable siconc=siconca', and likewise in the other jobs."
            )
        if dataset.source_id != source_id:
            choice.notices.append(
                f"{source_id} has no orog, so it is taken from {dataset.source_id}, on the same grid."
            )
        if dataset.variable_id == "sftlf" and dataset.experiment_id == MASK_FROM.get(source_id):
            choice.notices.append(f"sftlf is taken from {dataset.experiment_id}, as the model's authors advise.")
    choice.notices = list(dict.fromkeys(choice.notices))
    return choice


class _Chooser:
    """Chooses among the files on offer, one quantity at a time."""

    def __init__(
        self,
        source_id: str,
        files: Sequence[Published],
        periods: Sequence[Period],
        saved: Sequence[Published],
        retracted: set[DatasetId],
        unwanted: Collection[str],
    ) -> None:
        self._unwanted = unwanted
        self.faults = {dataset: fault_of(dataset, retracted) for dataset in {file.dataset for file in files}}
        self._source_id, self._files, self._periods, self._saved = source_id, files, periods, saved
        self._pinned = {file.key for file in saved}
        self._sound = [file for file in files if file.key in self._pinned or not self.faults[file.dataset]]
        self._has_means = any(period.monthly for period in periods) or any(file.monthly for file in saved)

    def series(self, monthly: bool, like: Sequence[Published]) -> Choice:
        """Choose the files of monthly means, or those of every step. Prefer variables and a grid `like` these."""
        choice, periods = Choice(), [period for period in self._periods if period.monthly == monthly]
        if not periods:
            return choice
        spared = optional(self._source_id, monthly, not all(period.monthly for period in self._periods))
        begun = {quantity_of(file) for file in self._saved if file.monthly == monthly and not file.is_fixed}
        air_grid = next((file.dataset.grid_label for file in like if file.dataset.variable_id == "ta"), "")
        meanings = {meaning_of(file.dataset) for file in like}
        found, absent = {}, []
        for quantity in tables_for(monthly):
            if quantity in self._unwanted:
                continue
            if quantity in NEAR_SURFACE and "ta" in begun and quantity not in begun and not self._has_means:
                continue  # the folder's baseline derives it from the model levels, so its later years must too
            best = self._best(quantity, monthly, periods, air_grid, meanings)
            if not best.missing:
                found[quantity] = best
                if quantity == "ta":
                    air_grid = best.files[0].dataset.grid_label
            elif quantity not in spared:
                choice.missing += best.missing
            elif quantity == "ps":
                choice.notices.append(f"ps is to come from the files on model levels: {best.missing[0].cause}.")
                choice.could_be_better = True
            elif self._has_means or quantity in begun:
                absent.append(quantity)
                choice.could_be_better |= quantity in begun
        for quantity, best in found.items():
            if monthly or NEEDS.get(quantity, quantity) in found:
                choice.add(best)
        if absent and monthly:
            choice.notices.append(f"No monthly means of {', '.join(absent)} are to be had for these years.")
        elif absent:
            choice.notices.append(
                f"No sub-daily {', '.join(absent)} are to be had, so jobs derive them from the levels."
            )
        return choice

    def _best(
        self, quantity: str, monthly: bool, periods: Sequence[Period], air_grid: str, meanings: set[str]
    ) -> Choice:
        """Return the files of the best kind that covers the periods, or else why none does."""
        kinds: dict[Kind, list[Published]] = {}
        for file in self._sound:
            if file.monthly == monthly and gives(quantity, file.dataset, monthly):
                kinds.setdefault(kind_of(file), []).append(file)
        # A second table in the folder would not be joined to the first.
        usable = [own for own in kinds.values() if any(file.key in self._pinned for file in own)] or kinds.values()
        tables = tables_for(monthly)[quantity]

        def rank(files: list[Published]) -> tuple[object, ...]:
            """The lowest is best. The native grid, gn, comes before regridded ones."""
            variable, table, grid = kind_of(files[0])
            off_the_grid = grid != air_grid and variable not in ("tos", "siconc")
            is_unlike = quantity != "hurs" and meaning_of(files[0].dataset) not in meanings
            return is_unlike, list(tables).index(variable), tables[variable].index(table), off_the_grid, grid

        lacks = []
        for files in sorted(usable, key=rank):
            attempt = _cover(files, periods, self._pinned)
            if not attempt.missing:
                return attempt
            lacks += attempt.missing
        lacks = lacks or [Lack(quantity, _NO_FILE, _NO_FILE)]
        causes, gists = [lack.cause for lack in lacks], list(dict.fromkeys(lack.gist for lack in lacks))
        for dataset, fault in sorted(self.faults.items()):
            if fault and gives(quantity, dataset, monthly):
                causes.append(f"{_name(dataset)} is passed over ({fault})")
                gists.append(causes[-1])
        name = f"monthly {quantity}" if monthly else quantity
        return Choice(missing=[Lack(name, abridged(causes, 4), ", ".join(gists))])

    def fixed(self, air_grid: str) -> Choice:
        """Choose the terrain and the land fraction."""
        choice = Choice()
        for variable in FIXED:
            listed = [file for file in self._files if file.is_fixed and file.dataset.variable_id == variable]
            own = [file for file in listed if file in self._sound]
            if not own and variable == "sftlf" and self._source_id in MASK_FROM:  # better than none, with a notice
                own = [file for file in listed if self.faults[file.dataset] != "retracted"]
            own.sort(key=lambda file: (file.key not in self._pinned, file.dataset.grid_label != air_grid))
            choice.files += own[:1]
            if not own:
                cause = f"{_NO_FILE}, in any experiment"
                choice.missing.append(Lack(variable, cause, cause))
        return choice


def _unlike(steps: Sequence[Published], means: Sequence[Published]) -> list[str]:
    """Return a notice for each quantity whose monthly means are of another variable or grid than its steps."""

    def described(files: Sequence[Published], monthly: bool) -> dict[str, str]:
        own = [file for file in files if file.monthly == monthly]
        found = {quantity_of(file): meaning_of(file.dataset) for file in own}
        grids = [file.dataset.grid_label for file in own if file.dataset.variable_id == "ta"]
        return found | ({"ta": f"ta on the grid {grids[0]}"} if grids else {})

    first, second = described(steps, False), described(means, True)
    return [
        f"The steps have {first[quantity]}, but the monthly means have {second[quantity]}, so they may not fit."
        for quantity in first
        if first[quantity] != second.get(quantity, first[quantity])
    ]


def kind_of(file: Published) -> Kind:
    """Return a file's variable, table and grid label."""
    return file.dataset.variable_id, file.dataset.table_id, file.dataset.grid_label


def _name(dataset: DatasetId) -> str:
    return f"{dataset.experiment_id} {dataset.table_id}.{dataset.variable_id}.{dataset.grid_label} {dataset.version}"


def _cover(files: list[Published], periods: Sequence[Period], pinned: Collection[tuple]) -> Choice:
    """Choose files of one kind for all `periods`, and record the gaps.

    One kind must serve every experiment, so that a climatology fits the run that it corrects.
    """
    choice = Choice()
    variable, table, grid = kind_of(files[0])
    for period in periods:
        experiment, (start, stop) = period.experiment, span_of(period.start, period.end)
        series = _one_version_at_a_time(files, experiment, pinned)
        if parent_of(experiment) and period.years[0] == FIRST_SCENARIO_YEAR[files[0].dataset.project]:
            # Only before the scenario's files, since some historical runs go on beside it.
            earlier = _one_version_at_a_time(files, parent_of(experiment), pinned)
            series = [file for file in earlier if series and _precedes(file, series[0], start)] + series
        if period.kind == "dates":
            taken = [file for file in series if may_hold(file, period)]
        else:
            taken = [file for file in series if file.span[0] < stop and file.span[1] > start]
        gaps = _gaps(taken, start, stop, period.kind == "dates") or ([] if taken else [period.start])
        if gaps:
            lacks = f"lacks {abridged(gaps, 3)}"
            choice.missing.append(
                Lack(variable, f"{experiment} {table}.{variable}.{grid} {lacks}", f"{experiment} {lacks}")
            )
            continue
        versions = sorted({file.dataset.version for file in taken if file.dataset.experiment_id == experiment})
        if len(versions) > 1:
            choice.notices.append(f"{variable} of {experiment} is spread over the versions {abridged(versions)}.")
        if taken[0].span[0] > start:
            first = period.start if period.kind == "dates" else f"1 January {period.years[0]} at 00 UTC"
            choice.notices.append(f"No file of {experiment} holds {first}: start later.")
            choice.could_be_better = True
        choice.files += taken
        for file in taken:
            choice.periods.setdefault(file.path, []).append(period)
    return choice


def _one_version_at_a_time(files: list[Published], experiment: str, pinned: Collection[tuple]) -> list[Published]:
    """Return files that do not overlap, in order of time.

    An older version is used only where newer ones have no file.
    """
    versions: dict[tuple[bool, bool, int], list[Published]] = {}
    in_use = {key[0] for key in pinned}
    for file in files:
        if file.dataset.experiment_id == experiment:
            rank = file.key in pinned, file.dataset in in_use, int(file.dataset.version[1:])
            versions.setdefault(rank, []).append(file)
    taken: list[Published] = []
    for rank in sorted(versions, reverse=True):
        taken += [file for file in versions[rank] if not any(_overlap(file, other) for other in taken)]
    return sorted(taken, key=lambda file: file.span)


def _precedes(file: Published, scenario: Published, start: int) -> bool:
    """Return whether a historical file ends before a scenario's first, or holds a `start` that the scenario lacks."""
    return file.span[1] <= scenario.span[0] or file.span[0] <= start < min(file.span[1], scenario.span[0])


def _overlap(a: Published, b: Published) -> bool:
    """Return whether two files have the same name, or share more than a day."""
    shared = min(a.span[1], b.span[1]) - max(a.span[0], b.span[0])
    return a.name == b.name or shared > DAY


def _gaps(files: list[Published], start: int, stop: int, closely: bool) -> list[str]:
    """Return the intervals from `start` to `stop` that no file covers.

    With `closely`, as for a few days, the slack is only for a month's last days, which the model may not have.
    """
    gaps, reached = [], start
    for begins, ends in [*(file.span for file in files), (stop, stop)]:
        gap, slack = min(begins, stop) - reached, _SLACK
        if closely:
            slack = 6 * HOUR + (-reached % (31 * DAY) if reached % (31 * DAY) >= 28 * DAY else 0)
        if gap > slack:
            gaps.append(f"{_month(reached + min(slack, gap // 2))} to {_month(reached + gap - min(slack, gap // 2))}")
        reached = max(reached, ends)
    return gaps


def _month(time: int) -> str:
    """Write a time from `Published.span` as YYYY-MM."""
    year, month = divmod(time // (31 * DAY), 12)
    return f"{year + 1:04}-{month + 1:02}"
