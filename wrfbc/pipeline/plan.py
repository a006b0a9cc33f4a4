"""Which intermediate files a job stands for, and from which Source."""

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
from wrfbc.pipeline.inputs import open_catalogue, request_for, require_complete
from wrfbc.pipeline.mpas_fit import require_fit_for_mpas, require_input_from_180
from wrfbc.pipeline.output_names import Output, OutputNames, targets
from wrfbc.pipeline.provenance import provenance_path, read_runs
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
from wrfbc.wps.region import MARGINS, box_for
from wrfbc.wps.writer import StateWriter

MPAS_RULES = "MPAS rules"  # a key in the provenance. Sets without it have WRF's crop and mask, and no SPECHUMD


@dataclass(frozen=True)
class Plan:
    settings: OutputSettings
    source: Source
    timetable: Timetable
    outputs: list[Output]
    protected: list[PathLike]  # every input file, used or not
    earlier_mpas: bool = False  # it continues a set that lacks MPAS_RULES

    def room_needed(self) -> int:
        """Bytes, beyond what is there under the same names."""
        return sum(writer.size - _size_on_disk(path) for _, path, writer in targets(self.outputs, self.timetable.times))

    def within_year(self, year: int | None) -> "Plan":
        """The same plan for one task of a job array; without a year, the whole."""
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
    """`label` goes into each record's header. A crop is not widened to land beyond the grids `within`."""
    settings = with_wps(settings)
    if settings.mesh:
        settings = replace(settings, target="mpas")
    begun = _begun_with(settings)
    earlier_mpas = _is_earlier_mpas(begun, settings)
    if earlier_mpas:
        log.warning(
            "Going on as an earlier wrfbc began these MPAS files: without SPECHUMD, and with the same crop and mask. "
            "MPAS gets wrong stratospheric humidity from them, and lakes may get a far sea's ice. "
            "--overwrite mends that."
        )
    request = _cropped(replace(request_for(settings, default_levels), within=within), settings, begun)
    catalogue = open_catalogue(inputs, settings, settings.out)
    clock = catalogue.clock
    if clock.stream.sampling == "invariant" and catalogue.refused:
        log.warning("\n  ".join(["No variable that changes can be read:", *catalogue.reasons()[:6]]))
    request = replace(request, keys=_keys_wanted(catalogue, begun))
    if settings.target == "mpas" and not earlier_mpas:
        require_input_from_180(clock.stream.grid, request.box, settings)
    timetable = _without_loose_ends(make_timetable(clock, settings), catalogue, request, settings)
    gaps_fix = "Add the missing files, or set --start and --end."
    vet = partial(require_complete, allow_missing=settings.allow_missing, gaps_fix=gaps_fix)
    source = open_source(catalogue, timetable.source_times, request, vet)
    notice_calendar(timetable, source.calendar)
    if settings.target == "mpas":
        require_fit_for_mpas(source, request.box, settings)
    if clock.stream.sampling != "instant" and clock.step >= DAY:
        log.warning(f"{clock.stream} has {clock.stream.frequency}, which hold no weather to drive a model with.")

    names = names_for(Path(settings.out), timetable, settings)
    protected: list[PathLike] = [*local_paths({v.store for s in catalogue.streams for v in s.variables_of()})]
    if names.folder.is_dir() and not provenance_path(names.folder, names.stem).exists():
        protected += local_paths(
            find_inputs(inputs)
        )  # what the output folder holds was left unread, but is not wrfbc's
    outputs = _outputs(source, names, timetable, label, settings, earlier_mpas)
    return Plan(settings, source, timetable, outputs, [*dict.fromkeys(protected), *settings.weights], earlier_mpas)


def names_for(folder: Path, timetable: Timetable, settings: OutputSettings) -> OutputNames:
    minutes = bool((timetable.times % HOUR).any() or (settings.interval or 1) % 1)
    return OutputNames(folder, _stem(settings), timetable.calendar, settings.by_year, minutes, settings.separator)


def _stem(settings: OutputSettings) -> str:
    prefix = settings.prefix or "FILE"
    return f"{prefix}_{settings.case}" if settings.case else prefix


def _begun_with(settings: OutputSettings) -> dict[str, Any]:
    """The recorded settings of the set that this job continues, if any."""
    folder, stem = Path(settings.out), _stem(settings)
    runs = read_runs(provenance_path(folder, stem))
    if not runs or settings.overwrite:
        return {}
    return runs[-1].settings


def _is_earlier_mpas(begun: dict[str, Any], settings: OutputSettings) -> bool:
    if settings.target != "mpas" or begun.get("target") != "mpas" or MPAS_RULES in begun:
        return False
    # Once its files are deleted, a set starts anew.
    return bool(OutputNames(Path(settings.out), _stem(settings), "gregorian", False, False, ":").listing())


def _cropped(request: Request, settings: OutputSettings, begun: dict[str, Any]) -> Request:
    request = replace(request, begun_on=begun.get("grid", ""))
    if _is_earlier_mpas(begun, settings):
        return replace(request, box=box_for(settings))
    request = replace(request, box=box_for(settings, settings.target), margin=MARGINS[settings.target])
    if settings.target == "mpas" and settings.masked == "missing":  # or the mesh's lakes would find no SST
        return replace(request, surfaces=("land", "sea"))
    return request


def humidity_keys(source: Source, settings: OutputSettings) -> list[str]:
    """MPAS's own way from RH to vapour is far too moist in very cold air, so it is given specific humidity."""
    if settings.target != "mpas" or _is_earlier_mpas(_begun_with(settings), settings):
        return []
    needs = {"SPECHUMD": {"TT", "RH"}, "SPECHUMD_SFC": {"TT_SFC", "RH_SFC", "PSFC"}}
    return [key for key in needs if needs[key] <= source.recipes.keys()]


def _keys_wanted(catalogue: Catalogue, begun: dict[str, Any]) -> list[str]:
    """A set that was begun without an optional field goes on without it: all its files must hold the same."""
    if not begun:
        return list(FIELDS)
    keys = []
    for key, field in FIELDS.items():
        if not field.optional or key in begun.get("fields", ()):
            keys.append(key)
        elif catalogue.of(field.quantity):
            log.warning(f"{key} is left out, as in the files that are there.")
    return keys


def _outputs(
    source: Source, names: OutputNames, timetable: Timetable, label: str, settings: OutputSettings, earlier_mpas: bool
) -> list[Output]:
    keys = [*source.recipes, *humidity_keys(source, settings)]
    outputs = [Output(names, StateWriter(source.grid, source.levels, keys, label, source.rh_phase))]
    if settings.target == "mpas" and names.minutes:
        raise WrfbcError("MPAS reads only whole hours.", "Set --start and --interval.")
    if settings.target == "mpas" and "SST" in source.recipes:
        updates = replace(names, stem="SST" if names.stem == "FILE" else f"SST_{names.stem}")
        keys = [key for key in source.recipes if FIELDS[key].in_updates]
        if "LANDSEA" in keys and settings.masked == "fill" and not earlier_mpas:
            keys[keys.index("LANDSEA")] = "LANDSEA_SFC"  # only the shore
        writer = StateWriter(source.grid, [], keys, label, source.rh_phase)
        outputs.append(Output(updates, writer, daily_from=int(timetable.times[0])))
    return outputs


def with_wps(settings: OutputSettings) -> OutputSettings:
    """What the user gives wins over namelist.wps."""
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
    """A default period gives up its first or last step where another variable's hours or means just miss it."""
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
