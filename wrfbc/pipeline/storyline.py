"""The `pgw` command: pseudo-global warming, by models' changes or by one uniform change."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wrfbc.core.errors import WrfbcError
from wrfbc.core.fields import FIELDS
from wrfbc.core.remedies import Remedy, spell
from wrfbc.correction import compatibility, origins
from wrfbc.correction.climatology import Climatology
from wrfbc.correction.ensemble import Ensemble, shared_levels
from wrfbc.correction.periods import Pair
from wrfbc.correction.warming import model_warming, uniform_warming
from wrfbc.pipeline.convert import choices_of, load_all, with_surface, write_plan
from wrfbc.pipeline.outcome import Outcome
from wrfbc.pipeline.plan import Plan, begun_with, make_plan, with_wps
from wrfbc.pipeline.printed_settings import settings_to_use
from wrfbc.pipeline.record import describe_correction
from wrfbc.pipeline.resume.revisions import ALL_FIELDS_OFFERED
from wrfbc.pipeline.settings import WarmingSettings, require_pairs
from wrfbc.pipeline.storyline_files import ChangeFile, GasFile, middle_year
from wrfbc.runtime.options import given_settings, python_command, require
from wrfbc.runtime.paths import Paths
from wrfbc.runtime.progress import log, without_notices
from wrfbc.sources.readers.finding import Inputs
from wrfbc.sources.warming_levels import observed_level

_SAME_LEVEL = 0.1  # K: about the uncertainty of the observed warming


@python_command(WarmingSettings)
def pgw(
    inputs: Inputs, present: Paths = (), future: Paths = (), settings: WarmingSettings | None = None, **keywords: Any
) -> Outcome:
    """Pseudo-global warming: write a reanalysis as intermediate files, with models' mean change added.

    Args:
        inputs: Files, folders and globs of the reanalysis.
        present: A model's climatology of the present, or one for each of several runs. None are given with `uniform`.
        future: Their climatologies of the future, in the same order. Each model's members are averaged, and then the
            models.
        settings: Those of `convert`, the fields to change, and the gas table. Default: all that `correct` changes.
        keywords: Fields of `WarmingSettings`, by name. They win over `settings`.

    Returns:
        The intermediate files, how many values were clipped, and the settings that metgrid and real.exe need.

    Raises:
        WrfbcError: As for `convert`; or the two climatologies of a pair are not of one model, grid and set of levels.

    Examples:
        >>> settings = wrfbc.WarmingSettings(out="warmed", end="1981-01-01", skip="RH")
        >>> len(wrfbc.pgw("CESM", "model.nc", "future.nc", settings).files)
        4
    """
    settings = given_settings(WarmingSettings, settings, keywords)
    first, second = load_all(present), load_all(future)
    pairs = _pairs(first, second, settings)
    grids = [each.grid for each in (*first, *second)]
    plan = with_surface(make_plan(inputs, settings, "PGW wrfbc", _default_levels(first, settings), within=grids))
    source, keys, choices = plan.source, settings.fields_to_change(), choices_of(settings)
    skipped = FIELDS.keys() - keys if settings.skip else set()
    change: Ensemble | float
    roles, change_file = {}, None
    if settings.uniform is not None:
        change = settings.uniform
        correction = uniform_warming(source, change, keys, skipped, choices)
    else:
        change, roles = Ensemble(pairs, source.grid), {"from": first, "to": second}
        if len(pairs) > 1:
            log.info(f"Each model weighs the same: {change}.")
        _notice_starting_level(plan, pairs)
        correction = model_warming(source, plan.timetable.source_times, change, keys, skipped, choices)
        if settings.save_change:
            change_file = ChangeFile(plan, settings.save_change, change, list(correction.methods))
    correction.revisions.append(ALL_FIELDS_OFFERED)
    gas_file = GasFile(plan, settings.gases, change) if settings.gases else None

    outcome = write_plan(plan, correction, roles)
    if gas_file:
        outcome = replace(outcome, advice=settings_to_use(plan, gas_file.path))
    if gas_file and not settings.dry_run:
        gas_file.write(describe_correction(correction, settings, roles))
    if change_file and not settings.dry_run:
        change_file.write()
    return outcome


def _pairs(present: Sequence[Climatology], future: Sequence[Climatology], settings: WarmingSettings) -> list[Pair]:
    """Pair the climatologies, and check that either they or a uniform change are given."""
    if settings.uniform is not None:
        require(not (present or future), "uniform", f"cannot go with {spell('present')} and {spell('future')}")
    elif not present and not future:
        cause = f"There is no {spell('present')} and no {spell('future')}."
        raise WrfbcError(cause, ["Give one of each for every model.", Remedy("Or use {}.", "uniform")])
    require_pairs([each.path for each in present], [each.path for each in future])
    pairs = list(zip(present, future, strict=True))
    compatibility.require_pairs_of_one_model(pairs)
    origins.notice_unlike_origins(pairs)
    levels = sorted({each.warming_level for each in future if each.warming_level is not None})
    if len(levels) > 1:
        listed = ", ".join(f"{level:g}" for level in levels)
        log.warning(f"The files of {spell('future')} are of different warming levels, {listed} K, and are averaged.")
    return pairs


def _default_levels(present: Sequence[Climatology], settings: WarmingSettings) -> np.ndarray:
    """Return the levels that the models share. A set that an earlier release began on the first one's keeps those."""
    with without_notices():
        begun = begun_with(with_wps(settings))
    if present and begun.get("levels") == (present[0].levels / 100).tolist():
        return present[0].levels
    return shared_levels(present)


def _notice_starting_level(plan: Plan, pairs: Sequence[Pair]) -> None:
    """Warn if a change to a warming level does not start from the level that the event has already."""
    starts = [present for present, future in pairs if future.warming_level is not None]
    if not starts:
        return
    year = middle_year(plan)
    observed = observed_level(year)
    log.info(f"The observed warming of {year} is {observed:g} K above 1850-1900.")
    for present in starts:
        if present.warming_level is None or abs(present.warming_level - observed) > _SAME_LEVEL:
            own = present.years if present.warming_level is None else f"{present.warming_level:g} K"
            log.warning(
                f"The world of {year} had warmed by {observed:g} K already, but the change runs from {present.path}, "
                f"of {own}. For the event at the level of {spell('future')}, make that file with "
                f"'wrfbc climatology --warming-level {observed:g}'."
            )
