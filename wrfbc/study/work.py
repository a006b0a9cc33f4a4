"""The work of `run`: makes a study's climatologies and then its cases, skipping what is already done."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from wrfbc.core.calendars import date_parts
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.correction.climatology import load_climatology, read_climatology
from wrfbc.correction.compatibility import require_months, require_rh_phase
from wrfbc.pipeline.averaging.job import climatology
from wrfbc.pipeline.averaging.plan import ClimatologyPlan, plan_climatology
from wrfbc.pipeline.convert import correct_year, write_plan
from wrfbc.pipeline.inputs import levels_of
from wrfbc.pipeline.outcome import Outcome, nearest_existing, require_room
from wrfbc.pipeline.plan import Plan, make_plan, with_wps
from wrfbc.runtime.paths import PathLike
from wrfbc.runtime.progress import log, without_notices
from wrfbc.study.levels import OR_FETCH, with_years
from wrfbc.study.namelist import Baseline, Case, Study, read_study
from wrfbc.study.spelling import advising_keys
from wrfbc.study.stored_climatology import differences, files_were_deleted, save_settings, unchecked_settings
from wrfbc.study.storyline_namelist import Event

Part = Literal["all", "download", "climatologies", "cases"]


@dataclass(frozen=True)
class Work:
    """The climatologies and cases that one call of `run` is to make."""

    study: Study
    baselines: list[Baseline]  # those that have input
    cases: list[Case]
    year: int | None


def select_work(namelist: PathLike, case: str | None, stage: Part, year: int | None, **given: Any) -> Work:
    """Read a study, and select the work for one `case`, `stage` or `year`; None stands for all.

    `given` holds settings that take the place of the namelist's.
    """
    study = with_years(read_study(namelist))
    given = only_set(given)
    cases = [replace(each, settings=replace(each.settings, **given)) for each in study.named(case)]
    baselines = [study.model, study.reference]
    for each in cases:
        baselines += each.periods
    baselines = [replace(each, settings=replace(each.settings, **given)) for each in baselines if each.inputs]
    return Work(study, baselines if stage != "cases" else [], cases if stage != "climatologies" else [], year)


def only_set(given: dict[str, Any]) -> dict[str, Any]:
    """Return those of the command's own settings that the user gave."""
    return {name: value for name, value in given.items() if value is not None and value is not False}


def do_work(work: Work, has_fetched: bool) -> Iterator[Outcome]:
    """Do the work, and yield an Outcome for each climatology and case. Messages name the namelist's keys."""
    with advising_keys():
        try:
            yield from _outcomes(work)
        except WrfbcError as error:
            if has_fetched or _downloads_serve(work):
                raise
            raise WrfbcError(error.message, [*error.remedies, OR_FETCH]) from None


def needing_downloads(work: Work) -> tuple[list[Baseline], list[Case]]:
    """Return the unfinished climatologies, and the cases, whose input is a download."""
    fetched = [each for each in work.baselines if each.experiment or each.is_era5]
    unfinished = [each for each in fetched if not is_finished(each, work.study)]
    return unfinished, [each for each in work.cases if each.experiment]


def _downloads_serve(work: Work) -> bool:
    """Return whether the jobs that read a download can be planned from what it holds now."""
    try:
        with without_notices():
            baselines, cases = needing_downloads(work)
            for baseline in baselines:
                _plan_baseline(baseline, work.study.model)
            for case in cases:
                _plan_case(case, work.study.model, work.year)
    except WrfbcError:
        return False
    return True


def _outcomes(work: Work) -> Iterator[Outcome]:
    """Check all inputs first, then make each climatology, and then correct each case."""
    study, cases, year = work.study, work.cases, work.year
    unmade = [each for each in work.baselines if not each.path.exists()]
    if unmade and not study.reference.inputs:
        load_climatology(study.reference.path)  # a wrong name is found now, not after the model's is made
    if unmade or len(cases) > 1:
        _check_all_jobs(unmade, cases, study.model, year)

    outcome = Outcome([], 0, 0)
    pending = False  # a dry run has left a climatology unmade
    for baseline in work.baselines:
        if pending and baseline.settings.like:
            outcome = Outcome([baseline.path], 0, outcome.size)  # at most the size of the model's
        elif updated := _update_climatology(baseline, study):
            outcome = updated
        else:
            continue
        pending |= baseline.settings.dry_run and not outcome.kept
        yield outcome
    for each in cases:
        if pending:
            yield write_plan(
                _plan_case(replace(each, settings=replace(each.settings, overwrite=True)), study.model, year)
            )
        else:
            yield correct_year(each.inputs, study.model.path, study.reference.path, each.settings, year)


def is_finished(baseline: Baseline, study: Study) -> bool:
    """Return whether the climatology exists, and is of the input and settings that the namelist asks for."""
    return baseline.path.is_file() and not differences(baseline, study)


def _input_was_deleted(baseline: Baseline, study: Study) -> bool:
    """Return whether files that the climatology was made from are gone, so that it cannot be made again in full.

    Terabytes of baseline input are often deleted once their climatology is made, or all but what a case needs.
    """
    try:
        made = read_climatology(baseline.path)
    except WrfbcError:  # it is absent or damaged, and must be made
        return False
    if not files_were_deleted(made, baseline, study):
        return False
    try:
        with without_notices():
            plan = _plan_baseline(baseline, study.model)
    except WrfbcError:
        return True
    # With allow_gaps or allow_missing, what remains would give a poorer climatology.
    has_fewer_steps = not plan.input.averaged and sum(times.size for times in plan.parts.values()) < made.counts.sum()
    return bool(has_fewer_steps or made.changes.keys() - plan.source.changes.keys())


def _update_climatology(baseline: Baseline, study: Study) -> Outcome | None:
    """Make the climatology unless it is up to date. Return None if it is kept because its input was deleted."""
    changed = []
    if _input_was_deleted(baseline, study):
        changed = differences(baseline, study)
        if not changed:
            unchecked = ", ".join(unchecked_settings(baseline, study))
            doubt = f" It does not record {unchecked}, so a change there has no effect." if unchecked else ""
            log.warning(f"Input files of a climatology are gone. Using {baseline.path} as it is.{doubt}")
            return None
    try:
        outcome = climatology(baseline.inputs, baseline.path, baseline.settings)
    except WrfbcError as error:
        if not changed:
            raise
        cause = f"The stored {baseline.path} does not fit: the namelist now has another {', '.join(changed)}."
        fix = "To use that file as it is, give its group only the key climatology."
        raise WrfbcError(f"{error.message}\n{cause}", f"{error.fix}\n{fix}".strip()) from None
    if not baseline.settings.dry_run:
        save_settings(baseline, study)
    return outcome


def stated_years(case: Case | Event) -> tuple[int, int] | None:
    """Return a case's first and last year; None if the namelist leaves them to the input."""
    settings = with_wps(case.settings)
    if settings.year:
        return settings.year, settings.year + (settings.n_years or 1) - 1
    if not (settings.start and settings.end):
        return None
    start, end = date_parts(settings.start), date_parts(settings.end)
    if start[: len(end)] > end:
        raise WrfbcError(f"The case {case.name} ends ({settings.end}) before it starts ({settings.start}).")
    return start[0], end[0]


def _plan_baseline(baseline: Baseline, model: Baseline) -> ClimatologyPlan:
    """Plan a climatology, though the model's may not be there yet."""
    settings = baseline.settings
    if settings.like and not settings.levels:
        settings = replace(settings, levels=(model_levels(model) / 100).tolist() or None)
    return plan_climatology(baseline.inputs, settings, None, _model_years(model) if settings.like else None)


def _plan_case(case: Case, model: Baseline, year: int | None) -> Plan:
    """Plan the files of a case, even if its climatologies have not been made yet."""
    return make_plan(case.inputs, case.settings, "", model_levels(model)).within_year(year)


def model_levels(model: Baseline) -> np.ndarray:
    """Return the levels (Pa) that the model's climatology has or will have. They are the study's default."""
    if not model.inputs or (model.path.exists() and not model.settings.overwrite):
        return load_climatology(model.path).levels
    return levels_of(model.settings)


def _model_years(model: Baseline) -> tuple[int, int] | None:
    """Return the years that the model's climatology has or will have. They are the reference's default."""
    if not model.inputs or (model.path.exists() and not model.settings.overwrite):
        return load_climatology(model.path).span
    return model.settings.years


def _require_fit(case: Case, plan: Plan, baseline: Baseline) -> None:
    """Raise now the errors that `correct` would raise once the climatology `baseline` is made."""
    settings, source = baseline.settings, plan.source
    phase = settings.rh_phase or (source.rh_phase if settings.like else "water")
    try:
        require_months(baseline.path, settings.months, source, plan.timetable.source_times)
        require_rh_phase(baseline.path, phase, source, source.recipes.keys() & case.settings.fields_to_change())
    except WrfbcError as error:
        raise WrfbcError(f"As it is set up, {error.message}", "Set months and rh_phase once, in &wrfbc.") from None


def _check_all_jobs(baselines: list[Baseline], cases: list[Case], model: Baseline, year: int | None) -> None:
    """Plan every job before any is run, so that bad input or a full disk is reported now and not after hours."""
    errors: dict[str, list[str]] = {}  # each is told once, with all that it stops
    needs: dict[int, list[tuple[Path, int]]] = {}  # by disk
    with without_notices():
        for baseline in baselines:
            try:
                _plan_baseline(baseline, model)
            except WrfbcError as error:
                errors.setdefault(str(error), []).append(str(baseline.path))
        for case in cases:
            try:
                plan = _plan_case(case, model, year)
                for baseline in baselines:
                    if baseline.path == model.path or baseline.settings.like:  # a period serves one case only
                        _require_fit(case, plan, baseline)
                out = Path(case.settings.out)
                needs.setdefault(nearest_existing(out).stat().st_dev, []).append((out, plan.room_needed()))
            except WrfbcError as error:
                errors.setdefault(str(error), []).append(f"the case {case.name}")
    if errors:
        raise WrfbcError("\n\n".join(f"For {abridged(stopped)}: {text}" for text, stopped in errors.items()))
    for shared in needs.values():
        require_room(shared[0][0], sum(size for _, size in shared), cases[0].settings.dry_run)
