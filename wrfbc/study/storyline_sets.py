"""Works out a storyline's warmed sets: each one's models, their years, and WRF's gas table for it."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from wrfbc.archives.experiments import Years
from wrfbc.core.errors import WrfbcError
from wrfbc.correction.climatology import read_climatology
from wrfbc.pipeline.plan import make_plan
from wrfbc.pipeline.settings import WarmingSettings
from wrfbc.pipeline.storyline_files import middle_year
from wrfbc.runtime.progress import log, without_notices
from wrfbc.sources.warming_levels import GlobalWarming, observed_level
from wrfbc.study.levels import warming_of
from wrfbc.study.namelist import Baseline
from wrfbc.study.storyline_namelist import Event, Run, Storyline, WarmedCase
from wrfbc.study.work import stated_years
from wrfbc.targets.wrf.gases import GAS_FILE, GASES

_NEAR_WPS = (".", "../WRF*/run", "WRF*/run", "../run", "run", "../WRF*/test/em_real")
_WIDEST = "ssp585"  # its table holds the past, as all do, and the most CO2


@dataclass(frozen=True)
class Change:
    """One run's part in a set: the years that its change runs from and to."""

    run: Run
    present: Years
    future: Years

    @property
    def baselines(self) -> tuple[Baseline, Baseline]:
        return self.run.baseline(self.present), self.run.baseline(self.future)


@dataclass(frozen=True)
class WarmedSet:
    """One set of files. It has no changes if its warming is uniform."""

    settings: WarmingSettings
    changes: list[Change]


def needs_levels(run: Run, cases: list[WarmedCase]) -> bool:
    """Return whether the cases need the years of any warming level of this run."""
    return any(case.level is not None or (case.years and not run.settings.years_given) for case in cases)


def sets_of(story: Storyline, cases: list[WarmedCase]) -> list[WarmedSet]:
    """Return the cases' sets, and tell their years. Runs that never reach a level are named in one error."""
    runs = {run.name: run for run in story.runs}

    @cache
    def warming(name: str) -> GlobalWarming:
        run = runs[name]
        return warming_of(run.tas, run.archive, run.experiment, run.settings)

    start = cache(lambda: _starting_level(story.event))
    sets, refused = [], []
    for case in cases:
        changes = []
        for run in story.runs if case.settings.uniform is None else []:
            present = run.settings.years_given or warming(run.name).window(start())
            future = case.years if case.level is None else warming(run.name).window(case.level)
            if present and future:
                log.info("For {}, {} goes from {}-{} to {}-{}.".format(case.name, run.name, *present, *future))
                changes.append(Change(run, present, future))
                continue
            own, level = warming(run.name), start() if future else case.level
            most = f"up to {own.last_year}, its warmest 20 years have {own.running_means.max():.2f} K"
            cause = f"{run.name} never reaches {level:g} K: {most}."
            if case.allow_unreached:
                log.warning(f"{cause} It is left out of the case {case.name}.")
            else:
                refused.append(cause)
        if not (changes or refused) and case.settings.uniform is None:
            raise WrfbcError(f"No model reaches the level of the case {case.name}.", "Choose a lower one.")
        sets.append(WarmedSet(case.settings, changes))
        for model in dict.fromkeys(change.run.archive.source_id for change in changes if case.each_model):
            settings = replace(case.settings, case=f"{case.name}_{model}", save_change=None)
            sets.append(WarmedSet(settings, [change for change in changes if change.run.archive.source_id == model]))
    if refused:
        fix = (
            "Choose a lower level or a warmer scenario. Or set allow_unreached = .true., to leave such models out; "
            "the levels' sets are then of different models."
        )
        raise WrfbcError("\n".join(refused), fix)
    return sets


def _starting_level(event: Event) -> float:
    """Return the warming level (K) that the event has already, and say which that is."""
    if event.observed_level is not None:
        log.info(f"The change runs from {event.observed_level:g} K, as observed_level says.")
        return event.observed_level
    years = stated_years(event)
    with without_notices():
        year = sum(years) // 2 if years else middle_year(make_plan(event.inputs, event.settings, ""))
    level = observed_level(year)
    log.info(
        f"The change runs from {level:g} K, the warming observed in {year}. observed_level in &event sets another."
    )
    return level


def gas_table_for(warmed: WarmedSet, study: Path) -> Path | None:
    """Return WRF's gas table for a set, from the key `gases` or from near namelist.wps. If there is none, say so."""
    settings = warmed.settings
    if settings.target != "wrf" or settings.mesh:
        return None
    if settings.gases and not Path(settings.gases).is_dir():
        return Path(settings.gases)
    scenarios = {
        change.run.experiment or read_climatology(change.baselines[1].path).scenario for change in warmed.changes
    }
    scenario, *others = scenarios - {"historical"} or {_WIDEST}
    if others or scenario not in GASES:
        cause, wanted = "WRF has no one table for the models' scenario", f"a table in the form of {GAS_FILE}"
    else:
        name = f"{GAS_FILE}.{GASES[scenario].suffix}"
        beside = [Path(path).resolve().parent for path in (settings.wps, study) if path]
        found = [
            path.resolve() for folder in beside for near in _NEAR_WPS for path in sorted(folder.glob(f"{near}/{name}"))
        ]
        if settings.gases:
            found = [Path(settings.gases, name)]
        for path in filter(Path.is_file, found):
            return path
        cause, wanted = f"WRF's {name} was not found", "the run folder of WRF that holds it"
    log.warning(
        f"No gas file is written, since {cause}. Set gases in &wrfbc to {wanted}, and run again: the sets are kept."
    )
    return None
