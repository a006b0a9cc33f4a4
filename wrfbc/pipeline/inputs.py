"""Opens a job's input as its settings ask, and reports everything that is missing in one error."""

import os
from pathlib import Path

import numpy as np

from wrfbc.core.calendars import format_time
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.fields import LEVELS_HPA, without_layer
from wrfbc.core.remedies import Remedy
from wrfbc.pipeline.settings import InputSettings, JobSettings
from wrfbc.runtime.budget import fit_workers
from wrfbc.runtime.paths import PathLike
from wrfbc.runtime.progress import log
from wrfbc.sources.catalogue import Catalogue, read_catalogue
from wrfbc.sources.readers.finding import Inputs, find_inputs, listed, named_paths
from wrfbc.sources.recipes import Recipes
from wrfbc.sources.request import Request


def open_catalogue(
    inputs: Inputs, settings: InputSettings, out: PathLike | None = None, damaged: list[WrfbcError] | None = None
) -> Catalogue:
    """Find and index the input files. The output folder `out` is left out, if it lies inside an input folder."""
    inputs = listed(inputs)
    files = find_inputs(inputs)
    if out is not None and os.path.isdir(out):
        folder = Path(out).resolve()
        if not any(Path(entry).resolve().is_relative_to(folder) for entry in named_paths(inputs)):
            files = [f for f in files if not (isinstance(f, Path) and f.parent.resolve().is_relative_to(folder))]
    asked = settings.workers if isinstance(settings, JobSettings) else None
    workers = fit_workers(asked, quiet=True).workers
    return read_catalogue(files, settings.variable or {}, settings.member, workers, damaged)


def levels_of(settings: JobSettings, default: np.ndarray | None = None) -> np.ndarray:
    """Return the output's levels in Pa, bottom first: the settings', or else `default`, or else the usual 26."""
    if settings.levels is None and default is not None and default.size:
        return default
    return 100.0 * np.array(sorted(settings.levels or LEVELS_HPA, reverse=True))


def request_for(settings: JobSettings, default_levels: np.ndarray | None = None) -> Request:
    """Return the Request for a Source that these settings describe."""
    return Request(
        levels=levels_of(settings, default_levels),
        rh_phase=settings.rh_phase or "water",
        allow_missing=settings.allow_missing,
        resolution=settings.resolution,
        weights=[Path(path) for path in settings.weights],
        engine=settings.regridder,
    )


def require_complete(recipes: Recipes, allow_missing: bool, gaps_fix: list[str | Remedy] | None) -> None:
    """Raise one error that lists all missing variables and times, or warn if they are allowed.

    `gaps_fix` is the advice for gaps in time. If it is None, gaps are allowed.
    """
    gaps, absences = recipes.gaps(), recipes.absences()
    refuse_gaps = bool(gaps and gaps_fix)
    refuse_absences = bool(absences) and (not allow_missing or _makes_nothing(recipes))
    if refuse_gaps or refuse_absences:
        raise _incomplete(recipes, refuse_gaps, refuse_absences, allow_missing, gaps_fix or [])
    for gap in gaps:
        log.warning(f"Going on though {gap}.")
    if absences:
        message = "\n  ".join([f"Going on without {', '.join(recipes.absent)}. The input lacks:", *absences])
        log.warning(message, extra={"topic": "land" if recipes.lacks_only_land else None})
    fed = {stream.quantity for stream in recipes.streams}
    unread = [message for quantity, message in recipes.catalogue.refused if quantity in fed]
    if unread:
        log.warning(f"Not used: {abridged(unread, 2)}")


def _makes_nothing(recipes: Recipes) -> bool:
    """Return whether no useful field can be made. Terrain and land mask count only if the input has no more."""
    if not recipes.chosen:
        return True
    only_constants = all(recipe.main.sampling == "invariant" for recipe in recipes.chosen.values())
    return only_constants and recipes.catalogue.clock.stream.sampling != "invariant"


def _incomplete(
    recipes: Recipes, list_gaps: bool, list_absences: bool, allow_missing: bool, gaps_fix: list[str | Remedy]
) -> WrfbcError:
    """Build the error that lists missing times and variables."""
    catalogue, clock = recipes.catalogue, recipes.catalogue.clock
    span = " to ".join(format_time(catalogue.calendar, time) for time in clock.span)

    if not recipes.covered(clock.stream).any():  # then every variable lacks every time, which is one fault
        cause = f"The input has none of the times asked for: {recipes.lacking(clock.stream)}."
        fix = f"It runs from {span}. Ask for times that it has, or add the missing files."
        return WrfbcError(cause, [fix, *catalogue.archives()])

    lines = []
    fixes: list[str | Remedy] = []
    if allow_missing and _makes_nothing(recipes):
        lines.append("No output field can be made.")
    if list_gaps:
        lines += ["Times are missing from the input:", *(f"  {gap}" for gap in recipes.gaps())]
    if recipes.gaps():
        fixes += [f"The input runs from {span}.", *gaps_fix]
    if list_absences:
        lines += ["Variables are missing from the input:", *(f"  {absence}" for absence in recipes.absences())]
    if list_absences and not allow_missing:
        fixes += [
            "Add the missing variables.",
            Remedy("Map unusual names with {}.", "variable"),
            Remedy("Or go on without them with {}.", allow_missing=True),
        ]
    return WrfbcError("\n".join(lines), [*fixes, *catalogue.archives()])


def notice_filled(filled: dict[str, int]) -> None:
    """Tell how many cells of each field were filled from their neighbours."""
    if filled:
        counts = ", ".join(dict.fromkeys(f"{without_layer(key)} {count}" for key, count in filled.items()))
        log.warning(f"Cells where the land mask and the data disagree were filled from neighbours: {counts}.")
