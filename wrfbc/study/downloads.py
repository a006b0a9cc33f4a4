"""Works out which years, region and levels a study's unfinished work needs, for `run --download`."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

from wrfbc.archives.cds.era5 import download_era5
from wrfbc.archives.cds.settings import Era5Settings
from wrfbc.archives.esgf.download import fetch_plan
from wrfbc.archives.esgf.plan import plan_cmip6
from wrfbc.archives.region import Box, around, region_of
from wrfbc.archives.saved import alone_in
from wrfbc.archives.settings import Cmip6Settings, Years, years_of
from wrfbc.core.errors import WrfbcError
from wrfbc.pipeline.outcome import Outcome
from wrfbc.runtime.progress import log
from wrfbc.study.namelist import Baseline, Case, Study
from wrfbc.study.spelling import advising_keys
from wrfbc.study.work import Work, is_finished, model_levels, stated_years


def fetch_for(work: Work, dry_run: bool) -> Iterator[tuple[Outcome, Path]]:
    """Download what the work needs, and yield each archive's Outcome and folder.

    Both archives are asked before the model's large files are begun, so that a refusal comes early.
    """
    study = work.study
    study.require_downloads()
    plan = None
    with ExitStack() as stack:
        with advising_keys(out="cmip6 in &wrfbc"):
            unfinished = [each for each in work.baselines if not is_finished(each, study)]
            due = _periods(unfinished, work.cases, work.year)
            if due:
                whole = _periods(_model_baselines(study), study.cases, None)
                settings = _cmip6_settings(study, whole)
                if not dry_run:
                    stack.enter_context(alone_in(study.archive.folder))
                plan = plan_cmip6(settings, whole, due)
                log.info(f"The model is {plan.source_id} {plan.member}.")
        if any(each.is_era5 for each in unfinished):
            with advising_keys(out="era5 in &reference"):
                reference = _era5_settings(study, dry_run)
                outcome = download_era5(reference, as_begun=True)
            yield outcome, Path(reference.out)
        if plan:
            with advising_keys(out="cmip6 in &wrfbc"):
                outcome = fetch_plan(plan, dry_run)
            yield outcome, plan.folder


def _model_baselines(study: Study) -> list[Baseline]:
    """Return the climatologies that are made from the model: the baseline's, and those of the cases' periods."""
    return [study.model, *chain.from_iterable(case.periods for case in study.cases)]


def _periods(baselines: list[Baseline], cases: list[Case], year: int | None) -> dict[str, list[Years]]:
    """Return the ranges of years that are needed from each experiment.

    A scenario's early years come from historical.
    """
    wanted = [(each.experiment, each.settings.years) for each in baselines if each.experiment]
    wanted += [(case.experiment, _years(case, year)) for case in cases if case.experiment]
    periods: dict[str, list[Years]] = {}
    for experiment, (first, last) in wanted:
        if last > years_of(experiment)[1]:
            cause = f"{last} is asked of {experiment}, which ends in {years_of(experiment)[1]}."
            raise WrfbcError(cause, "Give a scenario as the experiment: its earlier years come from historical.")
        for run in ["historical", experiment] if experiment.startswith("ssp") else [experiment]:
            low, high = years_of(run)
            if first <= high and low <= last:
                periods.setdefault(run, []).append((max(first, low), min(last, high)))
    return periods


def _years(case: Case, only: int | None) -> Years:
    """Return the first and last year to fetch for a case, or `only` that one year."""
    years = stated_years(case)
    if not years:
        raise WrfbcError(f"The case {case.name} does not say which years to fetch.", "Set year, start and end, or wps.")
    if only is None:
        return years
    if not years[0] <= only <= years[1]:
        raise WrfbcError(f"The case {case.name} has no time step in {only}.")
    return only, only


def _cmip6_settings(study: Study, periods: dict[str, list[Years]]) -> Cmip6Settings:
    """Return the download's settings. They cover the whole study, so that one folder serves its cases in any order."""
    if not study.archive.source_id:
        raise WrfbcError(f"{study.path} does not say which model to fetch.", "Set source_id in &wrfbc.")
    groups: list[Baseline | Case] = [study.model, *study.cases]
    members = {each.settings.member for each in groups if each.experiment} - {None}
    if len(members) > 1:
        raise WrfbcError(
            f"{study.path} names several members, but a download holds one.", "Set member once, in &wrfbc."
        )
    levels = set((model_levels(study.model) / 100).tolist()).union(
        *(case.settings.levels or () for case in study.cases)
    )
    return Cmip6Settings(
        source_id=study.archive.source_id,
        experiment=list(periods),
        member=next(iter(members), None),
        years=list(chain.from_iterable(periods.values())),
        out=study.archive.folder,
        index=study.archive.index,
        bbox=_region(study),
        levels=sorted(levels) or None,
    )


def _region(study: Study) -> Box | None:
    """Return a box around all the cases' regions; None if any case is global."""
    boxes = []
    for case in study.cases:
        box = region_of(case.settings, case.settings.target)
        if not box:
            return None
        boxes.append(box)
    return around(boxes)


def _era5_settings(study: Study, dry_run: bool) -> Era5Settings:
    """Return the settings for ERA5's monthly means. They are global, which is small and serves every study."""
    (folder,), settings = study.reference.inputs, study.reference.settings
    levels = settings.levels or (model_levels(study.model) / 100).tolist() or None
    return Era5Settings(years=settings.years, out=folder, by_hour=settings.by_hour, levels=levels, dry_run=dry_run)
