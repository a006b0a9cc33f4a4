"""Plans a job that writes intermediate files: its Source, its times, its target and its files' names."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wrfbc.core.calendars import DAY, HOUR, format_time, month_start
from wrfbc.core.errors import WrfbcError
from wrfbc.core.fields import FIELDS
from wrfbc.core.grid import Grid
from wrfbc.core.remedies import Remedy
from wrfbc.pipeline.inputs import open_catalogue, request_for, require_complete
from wrfbc.pipeline.output_names import Output, OutputNames, files_to_write
from wrfbc.pipeline.resume.provenance import provenance_path, read_runs
from wrfbc.pipeline.settings import OutputSettings
from wrfbc.pipeline.timetable import Timetable, make_timetable, notice_calendar
from wrfbc.runtime.paths import PathLike
from wrfbc.runtime.progress import log
from wrfbc.sources.catalogue import Catalogue
from wrfbc.sources.readers.finding import Inputs, find_inputs, local_paths
from wrfbc.sources.readers.stores import closing_inputs
from wrfbc.sources.recipes import Recipes
from wrfbc.sources.request import Request
from wrfbc.sources.source import Source, open_source
from wrfbc.targets import target_name, target_named
from wrfbc.targets.base import Target
from wrfbc.wps.region import box_for
from wrfbc.wps.writer import StateWriter


@dataclass(frozen=True)
class Plan:
    """All that is decided before a file is written."""

    settings: OutputSettings
    source: Source
    timetable: Timetable
    outputs: list[Output]
    protected: list[PathLike]  # every input file, used or not
    target: Target

    def room_needed(self) -> int:
        """Return the bytes that the files need, beyond what is on disk under the same names."""
        files = files_to_write(self.outputs, self.timetable.times)
        return sum(writer.size - _size_on_disk(path) for _, path, writer in files)

    def within_year(self, year: int | None) -> "Plan":
        """Return the plan for one year only, as for a task of a job array. None gives the whole plan."""
        if year is None:
            return self
        calendar = self.timetable.calendar
        part = self.timetable.between(month_start(calendar, year, 1), month_start(calendar, year + 1, 1) - 1)
        if not len(part):
            raise WrfbcError(f"The period has no time step in {year}.")
        return replace(self, timetable=part)


@closing_inputs()
def make_plan(
    inputs: Inputs,
    settings: OutputSettings,
    label: str,
    default_levels: np.ndarray | None = None,
    within: Sequence[Grid] = (),
) -> Plan:
    """Open the input, check that it has all that the job needs, and name the output files.

    `label` goes into each record's header. A crop is never widened beyond the grids `within`.
    """
    settings = with_wps(settings)
    settings = replace(settings, target=target_name(settings, settings.target))
    begun = begun_with(settings)
    target = _open_target(settings, begun)
    request = request_for(settings, default_levels)
    request = replace(request, within=within, begun_on=begun.get("grid", ""), **target.crop())
    catalogue = open_catalogue(inputs, settings, settings.out)
    clock = catalogue.clock
    if clock.stream.sampling == "invariant" and catalogue.refused:
        log.warning("\n  ".join(["No variable that changes can be read:", *catalogue.reasons()[:6]]))
    request = replace(request, keys=_keys_wanted(catalogue, begun), begun_from=begun.get("fields", {}))
    target.require_input(clock.stream.grid, request.box)
    timetable = _without_loose_ends(make_timetable(clock, settings), catalogue, request, settings)
    gaps_fix: list[str | Remedy] = [Remedy("Add the missing files, or set {} and {}.", "start", "end")]
    check_recipes = partial(require_complete, allow_missing=settings.allow_missing, gaps_fix=gaps_fix)
    source = open_source(catalogue, timetable.source_times, request, check_recipes)
    notice_calendar(timetable, source.calendar)
    names = names_for(Path(settings.out), timetable, settings)
    target.require_output(source, request.box, names.minutes)
    if clock.stream.sampling != "instant" and clock.step >= DAY:
        log.warning(f"{clock.stream} has {clock.stream.frequency}, which hold no weather to drive a model with.")

    protected: list[PathLike] = []
    for stream in catalogue.streams:
        protected += local_paths({variable.store for variable in stream.variables_of()})
    if names.folder.is_dir() and not provenance_path(names.folder, names.stem).exists():
        # Files in the output folder were left unread. Without a provenance file they are not wrfbc's own.
        protected += local_paths(find_inputs(inputs))
    outputs = _outputs(source, names, timetable, label, target)
    return Plan(settings, source, timetable, outputs, [*dict.fromkeys(protected), *settings.weights], target)


def names_for(folder: Path, timetable: Timetable, settings: OutputSettings) -> OutputNames:
    """Return how a job's files are named."""
    minutes = bool((timetable.times % HOUR).any() or (settings.interval or 1) % 1)
    return OutputNames(folder, stem_of(settings), timetable.calendar, settings.by_year, minutes, settings.separator)


def stem_of(settings: OutputSettings) -> str:
    """Return the start of the files' names: PREFIX, or PREFIX_CASE."""
    prefix = settings.prefix or "FILE"
    return f"{prefix}_{settings.case}" if settings.case else prefix


def begun_with(settings: OutputSettings) -> dict[str, Any]:
    """Return the recorded settings of the set that this job continues; empty for a new set."""
    folder, stem = Path(settings.out), stem_of(settings)
    runs = read_runs(provenance_path(folder, stem))
    if not runs or settings.overwrite:
        return {}
    return runs[-1].settings


def _open_target(settings: OutputSettings, begun: dict[str, Any]) -> Target:
    """Return the job's target. It is told of the earlier run only if that was for the same model, and left files."""
    names = OutputNames(Path(settings.out), stem_of(settings), "gregorian", False, False, ":")
    continues = begun.get("target") == settings.target and names.has_files()
    return target_named(settings.target)(settings, begun if continues else {})


def _keys_wanted(catalogue: Catalogue, begun: dict[str, Any]) -> list[str]:
    """Return the fields to write. A set that was begun without an optional field goes on without it."""
    if not begun:
        return list(FIELDS)
    keys = []
    for key, field in FIELDS.items():
        if not field.optional or key in begun.get("fields", ()):
            keys.append(key)
        elif catalogue.of(field.quantity):
            log.warning(f"{key} is left out, as in the files that are there.")
    return keys


def _outputs(source: Source, names: OutputNames, timetable: Timetable, label: str, target: Target) -> list[Output]:
    """Return the main set of files, and any daily sets that the target needs."""
    keys = [*source.recipes, *target.extra_fields(source)]
    outputs = [Output(names, StateWriter(source.grid, source.levels, keys, label, source.rh_phase))]
    for daily in target.daily_sets(source, names.stem):
        writer = StateWriter(source.grid, [], daily.keys, label, source.rh_phase)
        outputs.append(Output(replace(names, stem=daily.stem), writer, daily_from=int(timetable.times[0])))
    return outputs


def with_wps(settings: OutputSettings) -> OutputSettings:
    """Fill in the dates, interval, prefix and region from namelist.wps, where the settings do not give them."""
    if not settings.wps:
        return settings
    from wrfbc.wps.namelist import read_wps_namelist

    wps = read_wps_namelist(settings.wps)
    if not settings.year:
        settings = replace(settings, start=settings.start or wps.start, end=settings.end or wps.end)
    prefix = wps.prefix
    if settings.case:  # it is added again
        prefix = prefix.removesuffix(f"_{settings.case}")
    return replace(
        settings,
        interval=settings.interval or wps.interval / HOUR,
        prefix=settings.prefix or prefix,
        bbox=settings.bbox if settings.mesh else box_for(settings),
    )


def _without_loose_ends(
    timetable: Timetable, catalogue: Catalogue, request: Request, settings: OutputSettings
) -> Timetable:
    """Drop the first or last step of a default period, if some variable just misses it."""
    if settings.year or (settings.start and settings.end):
        return timetable
    recipes = Recipes(catalogue, timetable.source_times, request)
    loose = []
    if not settings.start and recipes.just_misses(0):
        loose.append(0)
    if not settings.end and recipes.just_misses(-1):
        loose.append(-1)
    if not loose or len(timetable) <= len(loose):
        return timetable
    dates = [format_time(timetable.calendar, time) for time in timetable.times[loose]]
    log.warning(f"Leaving out {' and '.join(dates)}, which not every variable reaches.")
    return timetable[np.delete(np.arange(len(timetable)), loose)]


def _size_on_disk(path: PathLike) -> int:
    try:
        return os.stat(path).st_size
    except OSError:
        return 0
