"""The provenance file, `wrfbc.PREFIX.json`, which records how a set of files was made.

It has an entry for each run. A later run compares its settings and inputs with them, to decide which files it may keep.
A file belongs to the last entry whose period holds its date.
"""

import json
import os
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any

from wrfbc._version import __version__
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.remedies import Remedy, advise
from wrfbc.pipeline.output_names import OutputNames
from wrfbc.pipeline.resume import mtime_changes
from wrfbc.pipeline.resume.fingerprints import Fingerprints, digest
from wrfbc.pipeline.resume.revisions import ALL_FIELDS_OFFERED, what_changed
from wrfbc.runtime.atomic import WritePermit, atomic_path, is_abandoned, locked, write_error
from wrfbc.runtime.progress import log
from wrfbc.sources.readers.variable import Origin
from wrfbc.sources.runs import continues, difference

FORMAT_VERSION = 2  # adds `revisions` and `outdated`


@dataclass
class Run:
    """One entry of the provenance file: a period of files, and the settings and inputs that made them."""

    start: str  # YYYY-MM-DD_HH:MM:SS
    end: str
    settings: dict[str, Any]  # those that decide the files' names and contents
    inputs: Fingerprints
    origins: list[dict[str, str]]
    climatologies: dict[str, list[str]] = field(default_factory=dict)  # paths, by role
    version: str = __version__
    jobs: list[str] = field(default_factory=list)  # the permits of those at work on it, or killed
    files_written: int = 0  # the files that `clipped` counts over
    clipped: dict[str, int] = field(default_factory=dict)
    filled: dict[str, int] = field(default_factory=dict)
    revisions: list[str] = field(default_factory=list)  # the revised rules that its files follow, unless outdated
    outdated: dict[str, list[str]] = field(default_factory=dict)  # by revision: the first and last file from before it

    @property
    def running(self) -> bool:
        """Whether a job is at work on it, or was killed while it was."""
        return bool(self.jobs)

    def revisions_lacking(self, date: str) -> list[str]:
        """The revisions that its file of this date was made without."""
        return [name for name, (first, last) in self.outdated.items() if first <= date <= last]

    def mark_outdated(self, revision: str, date: str) -> None:
        """Record that its file of this date was made before a revision."""
        first, last = self.outdated.get(revision, (date, date))
        self.outdated[revision] = [min(first, date), max(last, date)]

    def add(self, files: int, clipped: dict[str, int], filled: dict[str, int]) -> None:
        """Add a job's counts of files, and of clipped and filled values."""
        self.files_written += files
        self.clipped = dict(Counter(self.clipped) + Counter(clipped))
        self.filled = dict(Counter(self.filled) | Counter(filled))


def provenance_path(folder: Path, stem: str) -> Path:
    return folder / f"wrfbc.{stem}.json"


def read_runs(path: Path) -> list[Run]:
    """Read the entries of a provenance file; none if there is no such file."""
    try:
        stored = json.loads(path.read_bytes())
        if stored["wrfbc_format_version"] > FORMAT_VERSION:
            raise WrfbcError(f"{path} was written by a newer wrfbc.", "Upgrade wrfbc.")
        runs = [Run(**run) for run in stored["runs"]]
        blank = vars(Run("", "", {}, {}, []))
        for run in runs:
            for key, value in vars(run).items():
                if type(value) is not type(blank[key]):
                    raise TypeError(f"'{key}' is of the wrong type")
        return runs
    except (FileNotFoundError, NotADirectoryError):
        return []
    except (ValueError, KeyError, TypeError) as error:
        raise WrfbcError(
            f"{path} is damaged: {error}.", ["Delete it.", Remedy("Then use {}.", overwrite=True)]
        ) from None


def owners_of(dates: Sequence[str], runs: Sequence[Run]) -> list[int | None]:
    """Return, for each of the sorted dates, the index of the entry that its file belongs to, or None."""
    owners: list[int | None] = [None] * len(dates)
    for number, run in enumerate(runs):
        first, last = bisect_left(dates, run.start), bisect_right(dates, run.end)
        owners[first:last] = [number] * (last - first)
    return owners


def _same(new: object, old: object) -> bool:
    """Return whether two recorded values agree. Earlier versions kept only a hash of `downscale`'s baseline files."""
    return new == old or (isinstance(new, list) and digest(new) == old)


def _with_new_mtimes(old: Run, new: Run) -> Run:
    """Return the entry `old` with the modification times that its inputs have in `new`."""
    now = {mtime_changes.without_mtimes(stamp): stamp for stamp in new.inputs.values()}
    inputs = {}
    for path, stamp in old.inputs.items():
        if mtime_changes.without_mtimes(stamp) == mtime_changes.without_mtimes(
            new.inputs.get(path)
        ):  # two folders may hold twins
            inputs[path] = new.inputs[path]
        else:
            inputs[path] = now.get(mtime_changes.without_mtimes(stamp), stamp)
    if mtime_changes.without_mtimes(old.settings) == mtime_changes.without_mtimes(
        new.settings
    ):  # they hold the climatologies' stamps
        return replace(old, inputs=inputs, settings=new.settings)
    return replace(old, inputs=inputs)


def _with_revisions(old: Run, new: Run) -> tuple[Run, list[str]]:
    """Return the entry `old` as the job `new` will continue it, and the revisions that its files lack."""
    lacking = [name for name in new.revisions if name not in old.revisions]
    current = replace(old, revisions=[*old.revisions, *lacking], outdated=dict(old.outdated))
    lacking = [name for name in lacking if name != ALL_FIELDS_OFFERED]
    # Format 1 recorded this one revision among the settings.
    correction = old.settings.get("correction")
    if "scaled heights" in lacking and isinstance(correction, dict):
        if "heights" in correction:
            lacking.remove("scaled heights")
        current.settings = old.settings | {"correction": correction | {"heights": "rebuilt"}}
    # These two change more fields than `pgw` did, and so they show among the settings.
    wanted = new.settings.get("correction")
    if ALL_FIELDS_OFFERED not in old.revisions and isinstance(correction, dict) and isinstance(wanted, dict):
        added = {}
        if "rebuilt heights" in lacking:
            added["heights"] = wanted["heights"]
        if "incomplete fields" in lacking:
            methods = {key: wanted["methods"][key] for key in wanted["incomplete"].split(",")}
            added |= {"incomplete": wanted["incomplete"], "methods": correction.get("methods", {}) | methods}
        if added:
            current.settings = old.settings | {"correction": correction | added}
    return current, lacking


def _differences(new: dict[str, Any], old: dict[str, Any]) -> list[str]:
    """Name the settings that differ between two records, and for a group of settings its differing members."""
    names = []
    for key in new | old:
        a, b = new.get(key), old.get(key)
        if a == b:
            continue
        inner = []
        if isinstance(a, dict) and isinstance(b, dict):
            inner = [name for name in a | b if not _same(a.get(name), b.get(name))]
            if not inner:
                continue
        names.append(f"{key} [{abridged(inner)}]" if inner else key)
    return names


@dataclass
class ExistingFiles:
    """The files that are already on disk, sorted by what a new run will do with them."""

    kept: list[str] = field(default_factory=list)
    stale: list[str] = field(default_factory=list)  # in the run's period, but made with other settings or inputs
    left: list[str] = field(default_factory=list)  # the same, outside the period
    conflicting_jobs: list[str] = field(default_factory=list)  # the permits of jobs that are making stale files
    earlier: list[Run] = field(default_factory=list)  # the entries that stay
    absorbed: list[Run] = field(default_factory=list)  # those whose files and jobs become this run's
    reason: str = ""  # why the run must not be mixed with what is there, if so
    only_times_differ: bool = False
    outdated: list[tuple[str, str]] = field(default_factory=list)  # a revision, and the date of a kept file without it
    unreported: set[str] = field(
        default_factory=set
    )  # the revisions that remaining files lack, unknown to their record

    def notice_outdated(self) -> None:
        """Tell the user of kept files from before a revision, unless the record shows that this was done."""
        if self.unreported:
            log.warning(
                "The files that are there were made by an earlier release, and are kept. These values have since "
                f"been mended, and differ in new files: {what_changed(self.unreported)}. "
                + advise(Remedy("{} makes the earlier files again.", overwrite=True))
            )


class ProvenanceFile:
    """A job's access to the provenance file, which other jobs may be updating at the same time."""

    def __init__(
        self,
        names: Sequence[OutputNames],
        run: Run,
        inputs_between: Callable[[str, str], Fingerprints],
        permit: WritePermit,
        same_inputs: bool,
        overwrite: bool,
    ) -> None:
        self._same_inputs, self._overwrite = same_inputs, overwrite
        self._names, self._run, self._inputs_between, self.permit = names, run, inputs_between, permit
        self.path = provenance_path(names[0].folder, names[0].stem)

    def survey(self) -> ExistingFiles:
        """Compare the files on disk with this run. Nothing is changed."""
        on_disk = self._on_disk()  # first, because a job enters itself before it writes
        return self._survey(on_disk, read_runs(self.path))

    def refusal(self, survey: ExistingFiles) -> WrfbcError:
        """Return the error for a run that must not be mixed with the files on disk."""
        folder, stem = self.path.parent, self._names[0].stem
        if survey.only_times_differ:
            cause = f"The inputs of {folder / stem} have a new modification time, but the same size and samples."
            return WrfbcError(cause, mtime_changes.FIX)
        return WrfbcError(
            f"{folder} holds {stem} files that this run must not be mixed with: {survey.reason}.",
            [Remedy("Choose another {}.", "out", "prefix"), Remedy("Or replace them with {}.", overwrite=True)],
        )

    def claim(self) -> ExistingFiles:
        """Delete the files that must be replaced, and then add this run to the provenance file.

        In that order, no interruption can leave old files under the new entry.
        """
        with self._editing() as runs:
            survey = self._survey(self._on_disk(), runs)
            if survey.reason and not self._overwrite:
                raise self.refusal(survey)
            for name in survey.conflicting_jobs:
                WritePermit(self.path.with_name(name)).revoke(self._names[0].folders())
            if survey.conflicting_jobs:  # they may have finished more files meanwhile
                survey = self._survey(self._on_disk(), runs)
            for path in survey.stale:
                with suppress(FileNotFoundError):
                    os.unlink(path)
            self._run.jobs = [self.permit.path.name]
            for revision, date in survey.outdated:
                self._run.mark_outdated(revision, date)
            for run in survey.absorbed:
                self._run.add(run.files_written, run.clipped, run.filled)
                self._run.jobs += run.jobs
            runs[:] = [*survey.earlier, self._run]
        if survey.left:
            log.warning(f"Files made with other settings remain, outside this period: {abridged(survey.left, 3)}.")
        survey.notice_outdated()
        versions = {run.version for run in survey.absorbed} - {__version__}
        if versions and survey.kept and not survey.unreported:
            log.warning(f"Keeping files made by wrfbc {', '.join(sorted(versions))}; delete them to make them anew.")
        return survey

    def record(self, files: int, clipped: dict[str, int], filled: dict[str, int], running: bool) -> None:
        """Add to this run's counts. Without `running`, also mark the job as finished."""
        with self._editing() as runs:
            self.permit.renew()
            for run in runs:
                if self.permit.path.name in run.jobs:
                    run.add(files, clipped, filled)
                    if not running:
                        run.jobs.remove(self.permit.path.name)

    def _on_disk(self) -> list[tuple[str, str]]:
        return sorted(chain.from_iterable(names.listing() for names in self._names))

    def _survey(self, on_disk: list[tuple[str, str]], runs: list[Run]) -> ExistingFiles:
        """Decide for each file on disk whether it is kept, replaced or left alone, and which entries remain."""
        new, owners = self._run, owners_of([date for date, _ in on_disk], runs)
        runs = list(runs)  # some are replaced below
        if self._same_inputs:  # the entries that stay are saved so, and the user need not say it again
            runs = [_with_new_mtimes(run, new) for run in runs]
        for run in runs:
            run.jobs = [name for name in run.jobs if not is_abandoned(self.path.with_name(name))]
        holders = set(owners)
        live = [number for number, run in enumerate(runs) if number in holders or run.jobs]
        reasons: dict[int | None, str] = {}
        unrecorded: dict[int | None, list[str]] = {}
        for number in live:
            current, lacking = _with_revisions(runs[number], new)
            conflict = self._conflict(current)
            if not conflict:
                runs[number], unrecorded[number] = current, lacking
            else:
                reasons[number] = conflict
        if None in holders:
            reasons[None] = f"{self.path.name} has no record of {os.path.basename(on_disk[owners.index(None)][1])}"

        survey, remaining = ExistingFiles(), set()
        for (date, path), owner in zip(on_disk, owners, strict=True):
            in_period = new.start <= date <= new.end
            outdated_by = []
            if owner is not None and owner not in reasons:
                for revision in unrecorded[owner]:
                    runs[owner].mark_outdated(revision, date)
                outdated_by = runs[owner].revisions_lacking(date)
            if in_period and (owner in reasons or (outdated_by and self._overwrite)):
                survey.stale.append(path)
                continue
            survey.unreported.update(unrecorded.get(owner, ()))
            if in_period:
                survey.kept.append(path)
                survey.outdated += [(revision, date) for revision in outdated_by]
            else:
                remaining.add(owner)
                if owner in reasons:
                    survey.left.append(os.path.basename(path))
        for number in live:
            run = runs[number]
            if number in reasons and run.start <= new.end and new.start <= run.end:
                survey.conflicting_jobs += run.jobs
            if number in remaining or (run.jobs and not new.start <= run.start <= run.end <= new.end):
                survey.earlier.append(run)
            elif number not in reasons:
                survey.absorbed.append(run)
        survey.reason = "; ".join(dict.fromkeys(reasons.values()))
        survey.only_times_differ = bool(reasons) and all(
            number is not None and not self._conflict(_with_new_mtimes(runs[number], new)) for number in reasons
        )
        return survey

    def _conflict(self, old: Run) -> str:
        """Return why the files of an earlier entry cannot be mixed with this run's; empty if they can."""
        new = self._run
        changed = _differences(new.settings, old.settings)
        if changed:
            return f"they were made with other settings ({', '.join(changed)})"
        for a in (Origin(**origin) for origin in old.origins):
            for b in (Origin(**origin) for origin in new.origins):
                shared = asdict(a) in new.origins or asdict(b) in old.origins
                if difference(a, b) and not continues(a, b) and not shared:
                    return f"they were made from {a}, not {b}"
        known = set(old.inputs.values())
        unknown = [path for path, stamp in new.inputs.items() if stamp not in known]
        start, end = max(old.start, new.start), min(old.end, new.end)
        overlap = self._inputs_between(start, end) if unknown and start <= end else {}
        for path in unknown:
            if path in old.inputs:
                return f"the input {path} has changed since"
            if path in overlap:
                return f"the input {path} was not used for them"
        return ""

    @contextmanager
    def _editing(self) -> Iterator[list[Run]]:
        """Lock the provenance file, yield its entries for editing, and then write it back."""
        try:
            with locked(self.path):
                runs = read_runs(self.path)
                yield runs
                stored = {"wrfbc_format_version": FORMAT_VERSION, "runs": [vars(run) for run in runs]}
                with atomic_path(self.path) as partial:
                    partial.write_text(json.dumps(stored, indent=1) + "\n", encoding="utf-8")
        except OSError as error:
            raise write_error(self.path, error) from error
