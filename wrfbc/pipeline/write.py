"""Writes a set of intermediate files, and resumes one that is unfinished. All jobs but `legacy` use this.

For each time, it reads a State, passes it through the stages, and writes it.
"""

import json
import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from itertools import chain
from pathlib import Path
from time import monotonic
from typing import Any, Protocol

import numpy as np

from wrfbc.core.calendars import format_time, parse_time
from wrfbc.core.errors import WrfbcError
from wrfbc.core.fields import Stage, State
from wrfbc.correction.climatology import Climatology
from wrfbc.pipeline.inputs import notice_filled
from wrfbc.pipeline.outcome import Outcome, require_room
from wrfbc.pipeline.output_names import Output, files_to_write
from wrfbc.pipeline.resume.fingerprints import Fingerprints, input_fingerprints
from wrfbc.pipeline.resume.provenance import ProvenanceFile, Run
from wrfbc.pipeline.settings import OutputSettings
from wrfbc.pipeline.timetable import Timetable
from wrfbc.runtime.atomic import WritePermit, remove_abandoned
from wrfbc.runtime.budget import estimate_seconds, fit_workers
from wrfbc.runtime.parallel import run_with_progress
from wrfbc.runtime.paths import PathLike, refuse_to_replace
from wrfbc.sources.readers.stores import closing_inputs, require_unchanged
from wrfbc.sources.readers.variable import Variable
from wrfbc.wps.writer import StateWriter, whole_files

_LONGEST_TASK = 124  # steps
_TASKS_FOR_A_WORKER = 16
_DASK_WORKERS = 8  # to cut tasks for; a cluster's size changes as it runs
_SECONDS_BETWEEN_RECORDS = 30


class States(Protocol):
    """Anything that gives a State for a time, such as a Source."""

    filled: dict[str, int]  # the most cells of each field that were filled from neighbours

    def state(self, time: int) -> State: ...

    def variables_for(self, times: np.ndarray) -> list[Variable]: ...


@dataclass
class Counts:
    """What happened to the values in some steps: how many were clipped or filled."""

    steps: int = 0
    clipped: Counter[str] = field(default_factory=Counter)
    filled: Counter[str] = field(default_factory=Counter)
    states: int = 0  # two for a step of an added day
    clipped_by: Counter[str] = field(default_factory=Counter)  # summed over the States

    def add(self, other: "Counts") -> None:
        self.steps += other.steps
        self.clipped += other.clipped
        self.filled |= other.filled
        self.states += other.states
        self.clipped_by.update(other.clipped_by)


@dataclass
class StepWriter:
    """The job that a worker runs: it writes the files of one part of the timetable."""

    source: States
    outputs: list[Output]
    stages: Sequence[Stage] = ()  # at the input's own times
    last_stages: Sequence[Stage] = ()  # at the output's, after an added day has been averaged
    # Each is given the input's times and a number of workers: once for the whole job, and again for each stretch.
    preparations: Sequence[Callable[[np.ndarray, int], None]] = ()
    permit: WritePermit = field(init=False)

    def __post_init__(self) -> None:
        self.permit = WritePermit.within(self.outputs[0].names.folder)

    def __call__(self, timetable: Timetable) -> Counts:
        counts = Counts(len(timetable))
        with self.permit.required():
            self.prepare(timetable, workers=1)
            for time, first, second in timetable.rows():
                state = self._mean_state(first, second, counts)
                for stage in self.last_stages:
                    stage(state, time)
                for output in self.outputs:
                    path = output.path(time)
                    if path:
                        output.writer.write(path, state, format_time(timetable.calendar, time, 6))
        counts.filled.update(self.source.filled)
        return counts

    def prepare(self, timetable: Timetable, workers: int) -> None:
        """Load what the stages need for these times, such as the annual curves."""
        for preparation in self.preparations:
            preparation(timetable.source_times, workers)

    def state(self, time: int, counts: Counts) -> State:
        """Read the State at an input time, and apply the stages to it."""
        state = self.source.state(time)
        for stage in self.stages:
            stage(state, time)
        counts.clipped += state.clipped
        counts.states += 1
        counts.clipped_by.update(state.clipped_by)
        return state

    def _mean_state(self, first: int, second: int, counts: Counts) -> State:
        """Return the mean of the States at two input times. They differ only on an added day."""
        state = self.state(first, counts)
        if second == first:
            return state
        earlier = {key: values.copy() for key, values in state.fields.items()}
        state = self.state(second, counts)
        for key, values in state.fields.items():
            values += earlier[key]
            values /= 2
        return state


@closing_inputs()
def write_files(
    writer: StepWriter,
    timetable: Timetable,
    settings: OutputSettings,
    description: dict[str, Any],
    protected: Sequence[PathLike],
    climatologies: Mapping[str, Sequence[Climatology]] = {},
    revisions: Sequence[str] = (),
) -> Outcome:
    """Write the files of the timetable that are not there yet, and record the run in the provenance file.

    `description` holds all the settings that decide the values, and `revisions` the revised rules that bear on them. No
    `protected` file is ever replaced.
    """
    names, files = writer.outputs[0].names, files_to_write(writer.outputs, timetable.times)
    variables = writer.source.variables_for(timetable.source_times)
    members = list(chain.from_iterable(climatologies.values()))
    provenance = _provenance_of(writer, timetable, variables, description, climatologies, revisions, settings)
    survey = provenance.survey()
    sizes = _sizes([*survey.kept, *survey.stale], [*protected, *(member.path for member in members)])
    if survey.reason and not settings.overwrite:
        raise provenance.refusal(survey)
    todo = _Unfinished(files)
    todo.leave_out(survey.kept)
    require_room(names.folder, todo.size - sum(sizes[path] for path in survey.stale), settings.dry_run)

    outcome = Outcome([path for _, path, _ in files], len(files) - todo.count, todo.size)
    if todo.steps.size and writer.preparations:
        # Forked workers share what is prepared here; Dask's each prepare their own.
        ahead = timetable[todo.steps[:2] if settings.dask else todo.steps]
        writer.prepare(ahead, fit_workers(settings.workers, quiet=True).workers)
        writer.state(int(ahead.first[0]), Counts())
    if settings.dry_run:
        survey.notice_outdated()
        return _estimated(outcome, writer, timetable[todo.steps], settings)
    try:
        writer.permit.issue()
        for folder in names.folders():
            remove_abandoned(folder)
        todo.leave_out(provenance.claim().kept)  # other jobs may have gone on meanwhile
        counts = _write_in_parallel(writer, timetable[todo.steps], settings, provenance)
    finally:
        writer.permit.revoke(names.folders())
    # Terrain and climatologies are read once, so no later read would notice their change.
    require_unchanged(variable.store for variable in variables)
    for member in members:
        require_unchanged(member.stores)
    notice_filled(dict(counts.filled))
    clipped_by = {key: total / counts.states for key, total in counts.clipped_by.items() if key in counts.clipped}
    return Outcome(outcome.files, len(files) - todo.count, todo.size, dict(counts.clipped), clipped_by=clipped_by)


def _estimated(outcome: Outcome, writer: StepWriter, todo: Timetable, settings: OutputSettings) -> Outcome:
    """Add a dry run's estimates of time and memory to the outcome, from a trial step."""
    if not len(todo):
        return outcome
    budget = fit_workers(1 if settings.dask else settings.workers, len(todo))
    second = int(todo.first[:2][-1])  # the first has loaded the kernels, and its values are still held
    seconds = estimate_seconds(lambda: writer.state(second, Counts()), len(todo), outcome.size, budget.workers)
    return replace(outcome, seconds=seconds, **budget._asdict())


class _Unfinished:
    """The steps that still lack a complete file, and the number and total size of their files."""

    def __init__(self, files: list[tuple[int, Path, StateWriter]]) -> None:
        self._files = [(step, str(path), writer) for step, path, writer in files]
        self._whole: set[str] = set()

    def leave_out(self, kept: Iterable[str]) -> None:
        """Update the counts, given the files that may be `kept`. Of those, only the complete ones count as done."""
        kept = set(kept)
        unseen = kept - self._whole
        self._whole &= kept
        self._whole |= whole_files({path: writer for _, path, writer in self._files if path in unseen})
        steps = {step for step, path, _ in self._files if path not in self._whole}
        sizes = [writer.size for step, _, writer in self._files if step in steps]
        self.steps, self.count, self.size = np.array(sorted(steps), np.intp), len(sizes), sum(sizes)


def _sizes(outputs: list[str], inputs: list[PathLike]) -> dict[str, int]:
    """Return the size of each existing output. It is an error if one of them is also an input, under any name."""
    inodes = {os.stat(path).st_ino for path in inputs if os.path.exists(path)}
    sizes = dict.fromkeys(outputs, 0)
    for path in outputs:
        try:
            status = os.stat(path)
        except OSError:  # a broken link, or another job has just removed it
            continue
        if status.st_ino in inodes:
            refuse_to_replace(path, inputs)
        sizes[path] = status.st_size
    return sizes


def _provenance_of(
    writer: StepWriter,
    timetable: Timetable,
    variables: list[Variable],
    description: dict[str, Any],
    climatologies: Mapping[str, Sequence[Climatology]],
    revisions: Sequence[str],
    settings: OutputSettings,
) -> ProvenanceFile:
    """Build this run's entry for the provenance file."""
    calendar = timetable.calendar

    def inputs_between(start: str, end: str) -> Fingerprints:
        """Return the fingerprints of the inputs that the files between two dates are made from."""
        part = timetable.between(parse_time(calendar, start), parse_time(calendar, end))
        if not len(part):
            return {}
        return input_fingerprints(
            v for v in writer.source.variables_for(part.source_times) if v.sampling != "invariant"
        )

    origins = dict.fromkeys(v.origin for v in variables if v.sampling != "invariant" and str(v.origin))
    run = Run(
        start=format_time(calendar, timetable.times[0], 6),
        end=format_time(calendar, timetable.times[-1], 6),
        settings=json.loads(json.dumps(description)),  # as it will be read back
        inputs=input_fingerprints(variables),
        origins=[asdict(origin) for origin in origins],
        climatologies={role: [os.path.abspath(each.path) for each in own] for role, own in climatologies.items()},
        revisions=list(revisions),
    )
    names = [output.names for output in writer.outputs]
    return ProvenanceFile(names, run, inputs_between, writer.permit, settings.same_inputs, settings.overwrite)


def _write_in_parallel(
    writer: StepWriter, todo: Timetable, settings: OutputSettings, provenance: ProvenanceFile
) -> Counts:
    """Split the timetable into tasks and run them, recording the progress in the provenance file."""
    if settings.dask:
        workers = settings.workers or _DASK_WORKERS
    else:
        workers = fit_workers(settings.workers, len(todo)).workers
    length = min(len(todo) // (_TASKS_FOR_A_WORKER * workers), _LONGEST_TASK)
    length += -length % 4  # whole days, so that a day's SST is regridded once
    length = max(length, 1)
    tasks = [todo[first : first + length] for first in range(0, len(todo), length)]
    label, sizes = writer.outputs[0].names.stem, [len(task) for task in tasks]
    total, unrecorded, recorded_at = Counts(), Counts(), monotonic()

    def record(running: bool) -> None:
        provenance.record(unrecorded.steps, dict(unrecorded.clipped), dict(unrecorded.filled), running)

    try:
        with run_with_progress(label, writer, tasks, sizes, workers, settings.dask) as results:
            for counts in results:
                total.add(counts)
                unrecorded.add(counts)
                if monotonic() - recorded_at > _SECONDS_BETWEEN_RECORDS:
                    record(running=True)
                    unrecorded, recorded_at = Counts(), monotonic()
    except BaseException:
        with suppress(WrfbcError):  # the first error is the one to report
            record(running=False)
        raise
    record(running=False)
    return total
