"""Reads a `namelist.wrfbc` that describes a storyline: an event, the models, and the climates to put it into."""

import re
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from wrfbc.archives.experiments import Years, parent_of
from wrfbc.archives.settings import NAME
from wrfbc.core.errors import WrfbcError
from wrfbc.pipeline.settings import ClimatologySettings, OutputSettings, WarmingSettings
from wrfbc.runtime.namelist import Group
from wrfbc.runtime.options import options_of
from wrfbc.runtime.paths import PathLike
from wrfbc.study.namelist import (
    CASES_ONLY,
    MODEL_ONLY,
    Archive,
    Baseline,
    GlobalTas,
    Study,
    build_settings,
    keys_for,
    period_years,
    read_global_tas,
    read_groups,
    read_inputs,
    read_level,
    read_values,
    resolve_path,
    without,
)

_OF_CHANGE = options_of(WarmingSettings).keys() - options_of(OutputSettings).keys()
_SWITCHES = ("each_model", "allow_unreached")
_AIMS = ("warming_level", "period_years", "uniform")


@dataclass(frozen=True)
class Event:
    """The `&event` group: the reanalysis, and the settings of its unchanged set."""

    name: str
    inputs: list[str]
    settings: OutputSettings
    is_era5: bool  # its one input is a folder that `--download` fills
    observed_level: float | None  # K; None for that of its year


@dataclass(frozen=True)
class Run:
    """One member of one model, from a `&model` group."""

    name: str
    archive: Archive  # its own folder of the download
    experiment: str  # empty for the user's own files
    inputs: list[str]  # those
    tas: GlobalTas
    settings: ClimatologySettings
    out: Path  # the folder of its climatologies

    def baseline(self, years: Years) -> Baseline:
        """Return its climatology of these years."""
        name = "_".join(filter(None, [self.name, self.experiment, "{}-{}.nc".format(*years)]))
        inputs = self.inputs or self.archive.inputs(self.experiment, monthly=True)
        settings = replace(self.settings, years=years)
        return Baseline(self.out / name, inputs, settings, self.experiment, monthly=bool(self.experiment))

    def as_study(self, path: Path, baseline: Baseline) -> Study:
        """Return a study without cases, through which its climatologies are made and checked as any study's are."""
        return Study(path, baseline, baseline, [], self.archive)


@dataclass(frozen=True)
class WarmedCase:
    """One `&case` group: the climate of a warming level or of some years, or else its settings' uniform change."""

    name: str
    settings: WarmingSettings
    level: float | None
    years: Years | None
    each_model: bool
    allow_unreached: bool


@dataclass(frozen=True)
class Storyline:
    """All that a namelist.wrfbc with an `&event` group describes."""

    path: Path
    event: Event
    runs: list[Run]
    cases: list[WarmedCase]

    def require_downloads(self) -> None:
        """Raise an error if no group names anything to download."""
        if not (self.event.is_era5 or any(run.experiment for run in self.runs)):
            fix = "Give &model an experiment, or &event era5, in place of input, as 'wrfbc init --pgw' does."
            raise WrfbcError(f"{self.path} names nothing to download.", fix)


def read_storyline(path: PathLike, **given: Any) -> Storyline:
    """Read and check a storyline's namelist. `given` holds settings that take the place of the namelist's."""
    path = Path(path)
    groups = read_groups(path, ("wrfbc", "event", "model", "case"), ("event", "case"), repeated=("model", "case"))
    (shared,), (group,) = groups["wrfbc"], groups["event"]
    common = {*options_of(ClimatologySettings), *options_of(WarmingSettings)} - {"uniform", "save_change", "member"}
    shared.only(keys_for("cmip6", "index", *_SWITCHES, *common))
    out = resolve_path(shared, "out", shared.text("out", "OUTPUT"))
    archive = Archive(resolve_path(shared, "cmip6", shared.text("cmip6", "CMIP6")), "", shared.texts("index", []))

    group.only(keys_for("name", "input", "era5", "observed_level", *options_of(OutputSettings)))
    name, own = group.text("name", "control"), read_values(group, OutputSettings)
    inherited = without(read_values(shared, OutputSettings), MODEL_ONLY)
    values = {"out": out, **inherited, **own, **given}
    observed = read_level(group, "observed_level") if "observed_level" in group else None
    settings = build_settings(group, OutputSettings, values | {"case": name})
    event = Event(name, read_inputs(group, archive), settings, "era5" in group, observed)

    for_models = without(read_values(shared, ClimatologySettings), CASES_ONLY) | given | {"levels": settings.levels}
    runs = [run for each in groups["model"] for run in _runs(each, archive, for_models, out / "climatologies")]
    if len({run.name.lower() for run in runs}) < len(runs):
        raise WrfbcError(f"{path} names a model twice.", "Give each source_id once, or once for each member.")
    for_cases = {key: value for key, value in read_values(shared, WarmingSettings).items() if key in _OF_CHANGE}
    cases = [_case(each, shared, values | for_cases) for each in groups["case"]]
    if len({name.lower(), *(case.name.lower() for case in cases)}) <= len(cases):
        raise WrfbcError(f"{path} has two cases of the same name, or one with that of &event.")
    if not runs and any(case.settings.uniform is None for case in cases):
        raise WrfbcError(f"{path} has no &model group.", "Only a case with uniform needs none.")
    return Storyline(path, event, runs, cases)


def _runs(group: Group, archive: Archive, inherited: dict[str, Any], out: Path) -> list[Run]:
    """Read a `&model` group, as a Run for each of its models and members."""
    group.only(
        keys_for("source_id", "input", "experiment", "global_tas", "last_year", *options_of(ClimatologySettings))
    )
    models, members, experiment = group.texts("source_id"), group.texts("member", []), group.text("experiment", "")
    for key, names in (("source_id", models), ("member", members)):
        if not all(re.fullmatch(NAME, name) for name in names):
            raise group.error(key, "takes names of letters, digits and hyphens, each in its own quotes.")
    inputs = read_inputs(group, archive)
    if experiment and not (parent_of(experiment) and re.fullmatch(NAME, experiment)):
        raise group.error("experiment", "must be a scenario, such as ssp245.", "Earlier years come from historical.")
    for key in ("input", "global_tas"):
        if key in group and len(models) > 1:
            raise group.error(key, "is of one model.", "Write a &model group for each source_id.")
    tas = read_global_tas(group, inputs)
    values = inherited | read_values(replace(group, values=without(group.values, {"member"})), ClimatologySettings)
    runs = []
    for model, member in product(models, members or [""]):
        name = f"{model}_{member}" if member else model
        settings = build_settings(group, ClimatologySettings, values | {"member": member or None})
        own = replace(archive, folder=archive.folder / name, source_id=model)
        runs.append(Run(name, own, experiment, [] if experiment else inputs, tas, settings, out))
    return runs


def _case(group: Group, shared: Group, inherited: dict[str, Any]) -> WarmedCase:
    """Read a `&case` group. Its dates, region and names are the event's."""
    group.only(keys_for("name", *_AIMS, *_SWITCHES, *_OF_CHANGE))
    name = group.text("name")
    if sum(key in group for key in _AIMS) != 1:
        raise WrfbcError(f"{group.path}: the case {name} needs exactly one of {', '.join(_AIMS)}.")
    spans = period_years(group) if "period_years" in group else []
    if len(spans) > 1:
        raise group.error("period_years", "takes one period here.", "Write a &case group for each.")
    settings = build_settings(group, WarmingSettings, inherited | read_values(group, WarmingSettings) | {"case": name})
    if settings.gases and not Path(settings.gases).exists():
        raise WrfbcError(f"{group.path}: gases names {settings.gases}, which is not there.", "Give WRF's run folder.")
    level = read_level(group, "warming_level") if "warming_level" in group else None
    each_model, allow_unreached = (group.flag(key, shared.flag(key, False)) for key in _SWITCHES)
    return WarmedCase(name, settings, level, spans[0] if spans else None, each_model, allow_unreached)
