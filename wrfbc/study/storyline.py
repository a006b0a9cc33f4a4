"""The work of `run` for a storyline: the downloads, the models' climatologies, and then each set and its check."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from wrfbc.core.errors import WrfbcError
from wrfbc.examine.checks.job import check
from wrfbc.pipeline.convert import convert, write_plan
from wrfbc.pipeline.outcome import Outcome
from wrfbc.pipeline.output_names import OutputNames
from wrfbc.pipeline.plan import make_plan, stem_of, with_wps
from wrfbc.pipeline.settings import OutputSettings
from wrfbc.pipeline.storyline import pgw
from wrfbc.runtime.paths import PathLike
from wrfbc.runtime.progress import expecting, log, without_notices
from wrfbc.study.levels import HOW_TO_FETCH, OR_FETCH
from wrfbc.study.namelist import Baseline, select_names
from wrfbc.study.spelling import advising_keys
from wrfbc.study.storyline_namelist import Event, Run, Storyline, WarmedCase, read_storyline
from wrfbc.study.storyline_sets import WarmedSet, gas_table_for, sets_of
from wrfbc.study.work import Part, Work, do_work
from wrfbc.targets.wrf import gas_table
from wrfbc.targets.wrf.settings import fg_name

Step = tuple[Outcome, Path | None]  # a download's Outcome comes with its folder


def run_storyline(
    namelist: PathLike, case: str | None, stage: Part, download: bool, given: dict[str, Any]
) -> Iterator[Step]:
    """Run a storyline, for one `case` or all. `given` holds settings that take the place of the namelist's."""
    story = read_storyline(namelist, **given)
    event = story.event
    names = select_names(story.path, [event.name, *(each.name for each in story.cases)], case)
    cases = [each for each in story.cases if each.name in names]
    if download:
        sets = yield from _fetch(story, cases)
        if sets is None or stage == "download":
            return
    elif event.is_era5 and stage != "climatologies" and not Path(event.inputs[0]).exists():
        raise WrfbcError(f"{event.inputs[0]} is not there.", HOW_TO_FETCH)
    else:
        sets = sets_of(story, cases)
    if stage != "climatologies":
        _require_event(event, download)
    runs = _baselines(sets)
    left_out = ["land"] if all(run.experiment for run, _ in runs) else []
    if runs and left_out:
        log.info("The soil's temperature follows the skin's change, damped with depth. Its moisture and the snow stay.")
    pending = False  # a dry run has left a climatology unmade
    for run, baselines in runs if stage != "cases" else []:
        with expecting(*left_out):
            for outcome in do_work(Work(run.as_study(story.path, baselines[0]), baselines, [], None), download):
                pending |= event.settings.dry_run and not outcome.kept
                yield outcome, None
    if stage != "climatologies":
        checks = stage == "all" and not event.settings.dry_run  # batch has a job of its own for it
        with expecting("backwards", *left_out):  # the namelist cannot have a change's ends the wrong way round
            for outcome in _write_sets(story, event.name in names, sets, pending, checks):
                yield outcome, None


def _require_event(event: Event, has_fetched: bool) -> None:
    """Raise an error if the event's input has a fault, before the models are averaged."""
    with advising_keys(), without_notices():
        try:
            make_plan(event.inputs, event.settings, "")
        except WrfbcError as error:
            if has_fetched or not event.is_era5:
                raise
            raise WrfbcError(error.message, [*error.remedies, OR_FETCH]) from None


def _fetch(story: Storyline, cases: list[WarmedCase]) -> Generator[Step, None, list[WarmedSet] | None]:
    """Download what the cases need, and return their sets; None if a dry run has found that input is lacking."""
    from wrfbc.study.downloads import SIZE_UNKNOWN  # these load requests
    from wrfbc.study.storyline_downloads import fetch_event, fetch_levels, fetch_means

    story.require_downloads()
    lacking = []

    def noted(step: Step) -> Step:
        if story.event.settings.dry_run and step[0].kept < len(step[0].files):
            lacking.append(step)
        return step

    yield from map(noted, fetch_levels(story, cases))
    if lacking:
        log.warning(SIZE_UNKNOWN)
    sets = [] if lacking else sets_of(story, cases)
    if story.event.is_era5:
        yield noted(fetch_event(story.event))
    for run, baselines in _baselines(sets):
        yield from map(noted, fetch_means(story, run, baselines))
    return None if lacking else sets


def _baselines(sets: list[WarmedSet]) -> list[tuple[Run, list[Baseline]]]:
    """Return each run with the climatologies that the sets need of it."""
    runs: dict[str, tuple[Run, dict[Path, Baseline]]] = {}
    for change in (change for each in sets for change in each.changes):
        runs.setdefault(change.run.name, (change.run, {}))[1].update({each.path: each for each in change.baselines})
    return [(run, list(baselines.values())) for run, baselines in runs.values()]


def _write_sets(
    story: Storyline, with_event: bool, sets: list[WarmedSet], pending: bool, checks: bool
) -> Iterator[Outcome]:
    """Write the sets. The last Outcome has the settings for them all, and the findings if it `checks` them."""
    event = story.event
    outcomes, lines = [], []
    for each in [None, *sets] if with_event else sets:
        with advising_keys():
            table = gas_table_for(each, story.path) if each and not pending else None
            if not each:
                outcome = convert(event.inputs, event.settings)
            elif pending:
                outcome = write_plan(make_plan(event.inputs, replace(each.settings, overwrite=True), ""))
            else:
                present, future = ([change.baselines[end].path for change in each.changes] for end in (0, 1))
                outcome = pgw(event.inputs, present, future, replace(each.settings, gases=table))
        outcomes.append(outcome)
        lines.append(_how_to_use(each.settings if each else event.settings, bool(table)))
        if len(outcomes) < with_event + len(sets):
            yield replace(outcome, advice="")
    if len(outcomes) > 1:
        heading = "The sets differ only in their names and gases. For the unchanged event, link WRF's own table."
        outcome = replace(outcome, advice="\n".join([outcome.advice, heading, *lines]))
    if checks:
        report = check([file for outcome in outcomes for file in outcome.files], workers=event.settings.workers)
        if report.ok:
            log.info(str(report))
        else:
            log.warning(f"The sets are written, but do not pass 'wrfbc check':\n{report}")
            outcome = replace(outcome, findings=len(report.findings))
    yield outcome


def _how_to_use(settings: OutputSettings, has_gases: bool) -> str:
    """Return a line with a set's prefix, and the command that links its gas file."""
    stem = stem_of(with_wps(settings))
    names = OutputNames(Path(settings.out), stem, "gregorian", settings.by_year, False, settings.separator)
    line = f"  {'fg_name' if settings.target == 'wrf' else 'config_met_prefix'} = {fg_name(names.prefix, settings.wps)}"
    return f"{line}  ! {gas_table.how_to_link(gas_table.path_beside(names.folder, stem))}" if has_gases else line
