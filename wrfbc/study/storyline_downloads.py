"""Downloads what a storyline needs: each run's global `tas`, the event, and the monthly means of the runs' years."""

from collections.abc import Iterator
from pathlib import Path

from wrfbc.archives.cds.era5 import download_era5
from wrfbc.archives.cds.settings import Era5Settings
from wrfbc.archives.esgf.saved_plan import read_plan
from wrfbc.archives.experiments import as_dates, parent_of
from wrfbc.archives.region import region_of
from wrfbc.archives.settings import Cmip6Settings
from wrfbc.core.errors import WrfbcError
from wrfbc.pipeline.outcome import Outcome
from wrfbc.pipeline.plan import with_wps
from wrfbc.runtime.progress import log
from wrfbc.study.downloads import fetch_global_tas, fetch_without, periods_for
from wrfbc.study.namelist import Baseline
from wrfbc.study.spelling import advising_keys
from wrfbc.study.storyline_namelist import Event, Run, Storyline, WarmedCase
from wrfbc.study.storyline_sets import needs_levels
from wrfbc.study.work import is_finished, stated_years

_LAND = ("snw", "tsl", "mrsol")  # the soil's change follows the skin's, and the snow stays the event's


def fetch_levels(story: Storyline, cases: list[WarmedCase]) -> Iterator[tuple[Outcome, Path]]:
    """Download the global `tas` of each run whose warming levels the cases need."""
    for run in story.runs:
        if needs_levels(run, cases) and not run.tas.inputs:
            dry_run = run.settings.dry_run
            outcome, member = fetch_global_tas(run.archive, run.experiment, _member(run), run.tas.last_year, dry_run)
            log.info(f"The model is {run.archive.source_id} {member}.")
            yield outcome, run.archive.uncut.folder


def fetch_event(event: Event) -> tuple[Outcome, Path]:
    """Download the event's time steps from ERA5."""
    settings, dated, years = event.settings, with_wps(event.settings), stated_years(event)
    if not years:
        raise WrfbcError("&event does not say which dates to fetch.", "Set start and end, or wps.")
    start, end = as_dates(years) if settings.year else (dated.start, dated.end)
    with advising_keys(out="era5 in &event"):
        wanted = Era5Settings(
            start=start,
            end=end,
            interval=settings.interval,
            wps=settings.wps,
            bbox=region_of(settings, settings.target),
            levels=settings.levels,
            out=event.inputs[0],
            dry_run=settings.dry_run,
        )
        return download_era5(wanted, as_begun=True), Path(wanted.out)


def fetch_means(story: Storyline, run: Run, baselines: list[Baseline]) -> Iterator[tuple[Outcome, Path]]:
    """Download the monthly means of a run's unfinished climatologies, cut to the event's region."""
    study = run.as_study(story.path, baselines[0])
    with advising_keys(out="cmip6 in &wrfbc"):
        periods = periods_for(study, [each for each in baselines if not is_finished(each, study)], [], None)
        if not periods:
            return
        settings = Cmip6Settings(
            source_id=run.archive.source_id,
            experiment=[parent_of(run.experiment), run.experiment],
            member=_member(run),
            monthly=[(1, 9999)],  # `periods` takes its place
            out=run.archive.folder,
            index=run.archive.index,
            bbox=region_of(story.event.settings, story.event.settings.target),
            levels=run.settings.levels,
            dry_run=run.settings.dry_run,
        )
        outcome, _ = fetch_without(settings, _LAND, periods)
    yield outcome, run.archive.folder


def _member(run: Run) -> str | None:
    """Return the member that is asked for, or else that of the run's earlier download. Its two folders must agree."""
    begun = read_plan(run.archive.uncut.folder) or read_plan(run.archive.folder)
    return run.settings.member or (begun.member if begun else None)
