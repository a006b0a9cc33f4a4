"""Works out which years, region and levels a study's unfinished work needs, for `run --download`."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path

from wrfbc.archives.cds.era5 import download_era5
from wrfbc.archives.cds.settings import Era5Settings
from wrfbc.archives.esgf.download import fetch_box, fetch_plan
from wrfbc.archives.esgf.plan import plan_cmip6
from wrfbc.archives.esgf.saved_plan import read_plan
from wrfbc.archives.esgf.tables import tables_for
from wrfbc.archives.experiments import Period, as_dates, parent_of, project_of, years_of
from wrfbc.archives.region import Box, around, region_of
from wrfbc.archives.saved import PLAN, alone_in
from wrfbc.archives.settings import Cmip6Settings
from wrfbc.core.errors import WrfbcError
from wrfbc.pipeline.outcome import Outcome
from wrfbc.pipeline.plan import with_wps
from wrfbc.runtime.paths import PathLike
from wrfbc.runtime.progress import log, without_notices
from wrfbc.sources.warming_levels import PREINDUSTRIAL
from wrfbc.study.namelist import Archive, Baseline, Case, Study, read_study
from wrfbc.study.spelling import advising_keys
from wrfbc.study.work import Work, is_finished, model_levels, stated_years

SIZE_UNKNOWN = "The years of the warming levels, and so the size of the rest, are known once the global tas is fetched."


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
            due = periods_for(study, unfinished, work.cases, work.year)
            if due:
                whole = periods_for(study, _model_baselines(study), study.cases, None)
                settings = _cmip6_settings(study, whole)
                if not dry_run:
                    stack.enter_context(alone_in(study.archive.folder))
                plan = plan_cmip6(settings, whole, due)
                log.info(f"The model is {plan.source_id} {plan.member}.")
        if any(each.is_era5 for each in unfinished):
            with advising_keys(out="cmip6 in &wrfbc"):
                if plan and not dry_run:
                    fetch_box(plan)
                cut = (plan or read_plan(study.archive.folder)) if study.model.experiment else None
            with advising_keys(out="era5 in &reference"):
                reference = _era5_settings(study, cut.likely_box() if cut else None, dry_run)
                outcome = download_era5(reference, as_begun=True)
            yield outcome, Path(reference.out)
        if plan:
            with advising_keys(out="cmip6 in &wrfbc"):
                outcome = fetch_plan(plan, dry_run)
            yield outcome, plan.folder


def fetch_for_levels(namelist: PathLike, case: str | None, dry_run: bool) -> Iterator[tuple[Outcome, Path]]:
    """Download the global `tas` that tells the years of a study's cases with a warming level."""
    with without_notices():
        study = read_study(namelist)
    study.named(case)
    wanted = {
        (each.experiment, each.level[1].last_year) for each in study.cases if each.level and not each.level[1].inputs
    }
    if not wanted:
        return
    with advising_keys(out="cmip6 in &wrfbc"):
        # The member must have the 6-hourly steps too. Until the years are known, the run's last stands for them.
        cases = [
            replace(each, settings=replace(each.settings, year=each.level[1].last_year - 1)) if each.level else each
            for each in study.cases
        ]
        whole = periods_for(study, _model_baselines(study), cases, None)
        settings, begun = _cmip6_settings(study, whole), read_plan(study.archive.folder)
        with without_notices():
            member = settings.member or (begun or plan_cmip6(settings, whole)).member
    outcomes = [fetch_global_tas(study.archive, run, member, last, dry_run)[0] for run, last in sorted(wanted)]
    size, files = sum(each.size for each in outcomes), [file for each in outcomes for file in each.files]
    kept = sum(each.kept for each in outcomes)
    if dry_run and kept < len(files):
        log.warning(SIZE_UNKNOWN)
    yield Outcome(files, kept, size), study.archive.uncut.folder


def fetch_global_tas(
    archive: Archive, experiment: str, member: str | None, last_year: int, dry_run: bool
) -> tuple[Outcome, str]:
    """Download a run's uncut monthly `tas` from 1850 on. Returns the Outcome and the member."""
    with advising_keys(out="cmip6 in &wrfbc", years="last_year", monthly="last_year"):
        settings = Cmip6Settings(
            source_id=archive.source_id,
            experiment=list(filter(None, (parent_of(experiment), experiment))),
            member=member,
            monthly=[(PREINDUSTRIAL[0], last_year)],
            out=archive.uncut.folder,
            index=archive.index,
            dry_run=dry_run,
        )
        return fetch_without(settings, sorted(tables_for(monthly=True).keys() - {"tas"}))


def fetch_without(
    settings: Cmip6Settings, unwanted: Sequence[str], periods: Sequence[Period] = ()
) -> tuple[Outcome, str]:
    """Download all but the `unwanted` quantities. Returns the Outcome and the member."""
    with ExitStack() as stack:
        if not settings.dry_run:
            stack.enter_context(alone_in(Path(settings.out)))
        plan = plan_cmip6(settings, periods, unwanted=unwanted)
        return fetch_plan(plan, settings.dry_run), plan.member


def _model_baselines(study: Study) -> list[Baseline]:
    """Return the climatologies that are made from the model: the baseline's, and those of the cases' periods."""
    return [study.model, *chain.from_iterable(case.periods for case in study.cases)]


def _experiments(study: Study) -> list[str]:
    groups: list[Baseline | Case] = [study.model, *study.cases]
    return [each.experiment for each in groups if each.experiment]


def periods_for(study: Study, baselines: list[Baseline], cases: list[Case], year: int | None) -> list[Period]:
    """Return the periods that are needed from each experiment. A scenario's early years come from historical."""
    project = project_of(_experiments(study))
    wanted = [
        Period(each.experiment, *as_dates(each.settings.years), "monthly" if each.monthly else "years")
        for each in baselines
        if each.experiment
    ]
    wanted += [_period_of(case, year) for case in cases if case.experiment]
    periods = []
    for period in wanted:
        experiment, last = period.experiment, years_of(period.experiment, project)[1]
        if period.years[1] > last:
            cause = f"{period.years[1]} is asked of {experiment}, which ends in {last}."
            raise WrfbcError(cause, "Give a scenario as the experiment: its earlier years come from historical.")
        for run in filter(None, (parent_of(experiment), experiment)):
            part = period.within(*years_of(run, project))
            if part:
                periods.append(part._replace(experiment=run))
    return periods


def _period_of(case: Case, only: int | None) -> Period:
    """Return the dates to fetch for a case, or `only` those in that one year."""
    years, settings = stated_years(case), with_wps(case.settings)
    if not years:
        raise WrfbcError(f"The case {case.name} does not say which years to fetch.", "Set year, start and end, or wps.")
    start, end = as_dates(years) if settings.year else (str(settings.start), str(settings.end))
    Cmip6Settings(experiment=[case.experiment], start=start, end=end).dates()  # refuses a date that cannot be
    period = Period(case.experiment, start, end, "dates").within(*(years if only is None else (only, only)))
    if not period:
        raise WrfbcError(f"The case {case.name} has no time step in {only}.")
    return period


def _cmip6_settings(study: Study, periods: list[Period]) -> Cmip6Settings:
    """Return the download's settings. They cover the whole study, so that one folder serves its cases in any order."""
    if not study.archive.source_id:
        raise WrfbcError(f"{study.path} does not say which model to fetch.", "Set source_id in &wrfbc.")
    groups: list[Baseline | Case] = [study.model, *study.cases]
    members = {each.settings.member for each in groups if each.experiment} - {None}
    if len(members) > 1:
        raise WrfbcError(
            f"{study.path} names several members, but a download holds one.", "Set member once, in &wrfbc."
        )
    uncut = read_plan(study.archive.uncut.folder)  # its member's years are those of the warming levels
    levels = set((model_levels(study.model) / 100).tolist()).union(
        *(case.settings.levels or () for case in study.cases)
    )
    of_cmip7 = [name for name in _experiments(study) if project_of([name]) == "CMIP7"]
    return Cmip6Settings(
        source_id=study.archive.source_id,
        experiment=list(dict.fromkeys([*(period.experiment for period in periods), *of_cmip7])),
        member=next(iter(members), uncut.member if uncut else None),
        years=[period.years for period in periods],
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


def _era5_settings(study: Study, box: Box | None, dry_run: bool) -> Era5Settings:
    """Return the settings for ERA5's monthly means, which must cover the `box` that the model's files are cut to."""
    (folder,), settings = study.reference.inputs, study.reference.settings
    levels = settings.levels or (model_levels(study.model) / 100).tolist() or None
    if any(Path(folder).glob("*.grib")) and not Path(folder, PLAN).exists():  # another tool's, so taken to be global
        box = None
    return Era5Settings(
        years=settings.years, out=folder, by_hour=settings.by_hour, levels=levels, bbox=box, dry_run=dry_run
    )
