"""Finds which models and members on ESGF can drive an experiment, and lists one member's files."""

import re
from collections.abc import Sequence
from dataclasses import replace

from wrfbc.archives.esgf.choice import fault_of
from wrfbc.archives.esgf.index import Indexes
from wrfbc.archives.esgf.records import DatasetId, Published
from wrfbc.archives.esgf.tables import FIXED, FIXED_TABLES, gives, optional, tables_for
from wrfbc.archives.experiments import FIRST_SCENARIO_YEAR, Period, parent_of, project_of
from wrfbc.archives.settings import Cmip6Settings
from wrfbc.core.errata import MASK_FROM
from wrfbc.core.siblings import TERRAIN_FROM
from wrfbc.runtime.progress import progress

Runs = dict[bool, set[str]]  # the experiments that are wanted as monthly means (True), and at every step (False)

_USUAL_EXPERIMENTS = ("historical", "piControl", "amip")
_OTHER_WORLDS = ("PMIP", "ISMIP6", "CFMIP")  # their coasts and mountains may not be today's


def list_models(settings: Cmip6Settings) -> dict[str, dict[str, list[str]]]:
    """Return the quantities that each member of each model lacks. The years are not checked."""
    indexes = Indexes(settings.index, project_of(settings.experiment))
    runs = {True: set(settings.experiment)} if settings.monthly else {}
    if settings.years or settings.start or not settings.monthly:
        runs[False] = set(settings.experiment)
    models = with_upper_air(indexes, runs, settings.source_id, settings.member)
    listing = {}
    with progress("Models", len(models)) as advance:
        for source_id, members in models.items():
            sound = [f for f in fixed_fields(indexes, source_id, settings.experiment) if _is_sound(indexes, f.dataset)]
            unfixed = [name for name in FIXED if name not in {file.dataset.variable_id for file in sound}]
            lacks = members_lack(indexes, source_id, members, runs, False in runs)
            listing[source_id] = {member: lacking + unfixed for member, lacking in lacks.items()}
            advance(1)
    return listing


def runs_of(periods: Sequence[Period]) -> Runs:
    runs: Runs = {}
    for period in periods:
        runs.setdefault(period.monthly, set()).add(period.experiment)
    return runs


def with_upper_air(indexes: Indexes, runs: Runs, source_id: str | None, member: str | None) -> dict[str, list[str]]:
    """Return each model's members that have upper-air temperature in every experiment: on model levels, if wanted."""
    monthly = False not in runs
    facets = {
        "experiment_id": sorted(runs[monthly]),
        "table_id": tables_for(monthly)["ta"]["ta"],
        "variable_id": ["ta"],
    }
    if source_id:
        facets["source_id"] = [source_id]
    if member:
        facets["member_id"] = [member]
    found: dict[tuple[str, str], set[str]] = {}
    for dataset in indexes.datasets(**facets):
        found.setdefault((dataset.source_id, dataset.member_id), set()).add(dataset.experiment_id)
    models: dict[str, list[str]] = {}
    for model, label in sorted(found, key=lambda run: (run[0].lower(), _numbers(run[1]))):
        if found[model, label] == runs[monthly]:
            models.setdefault(model, []).append(label)
    return models


def members_lack(
    indexes: Indexes, source_id: str, members: Sequence[str], runs: Runs, needs_land: bool
) -> dict[str, list[str]]:
    """Return, for each member, the quantities that no single table has in all of the experiments.

    Monthly soil and snow count only if it `needs_land`.
    """
    lacks: dict[str, list[str]] = {member: [] for member in members}
    for monthly, experiments in sorted(runs.items()):
        spared = optional(source_id, monthly, needs_land)
        needed = {quantity: own for quantity, own in tables_for(monthly).items() if quantity not in spared}
        tables = {variable: names for own in needed.values() for variable, names in own.items()}
        datasets = indexes.datasets(
            source_id=[source_id],
            member_id=members,
            experiment_id=sorted(experiments),
            variable_id=list(tables),
            table_id=sorted(set().union(*tables.values())),
        )
        kinds: dict[DatasetId, set[str]] = {}
        for dataset in datasets:
            if _is_sound(indexes, dataset):
                kind = dataset._replace(activity="", institution="", experiment_id="", version="")
                kinds.setdefault(kind, set()).add(dataset.experiment_id)
        for member in members:
            own = [kind for kind, found in kinds.items() if found == experiments and kind.member_id == member]
            lacking = [quantity for quantity in needed if not any(gives(quantity, kind, monthly) for kind in own)]
            lacks[member] += [f"monthly {quantity}" if monthly else quantity for quantity in lacking]
    return lacks


def files_of(indexes: Indexes, source_id: str, member: str, periods: Sequence[Period]) -> list[Published]:
    """Return a member's files for the experiments of `periods`, and the model's fixed fields."""
    runs = runs_of(periods)
    for period in periods:  # the historical run's last files hold the scenario's first time, and the month before
        if parent_of(period.experiment) and period.years[0] == FIRST_SCENARIO_YEAR[indexes.project]:
            runs[period.monthly].add(parent_of(period.experiment))
    files = []
    for monthly, experiments in runs.items():
        for options in tables_for(monthly).values():
            for variable, tables in options.items():
                found = indexes.files(
                    source_id=[source_id],
                    member_id=[member],
                    experiment_id=sorted(experiments),
                    variable_id=[variable],
                    table_id=tables,
                )
                files += [replace(file, monthly=monthly) for file in found]
    return files + fixed_fields(indexes, source_id, [period.experiment for period in periods], member)


def fixed_fields(indexes: Indexes, source_id: str, experiments: Sequence[str], member: str = "") -> list[Published]:
    """Return the files of a model's terrain and land fraction, best first.

    Centres often publish them for one run only, or for a sibling model.
    """
    files = []
    mask_run = MASK_FROM.get(source_id)
    usual = list(dict.fromkeys([*experiments, *_USUAL_EXPERIMENTS, *filter(None, [mask_run])]))
    for variable in FIXED:
        models = [source_id, TERRAIN_FROM.get(source_id)] if variable == "orog" else [source_id]
        for model in filter(None, models):
            facets = {"source_id": [model], "table_id": FIXED_TABLES, "variable_id": [variable]}
            found = indexes.files(**facets, experiment_id=usual)
            if not any(_is_sound(indexes, file.dataset) for file in found):
                found = [file for file in indexes.files(**facets) if file.dataset.activity not in _OTHER_WORLDS]
            files += found
            if any(_is_sound(indexes, file.dataset) for file in found):
                break

    def rank(file: Published) -> tuple[object, ...]:
        dataset = file.dataset
        other_run = dataset.experiment_id not in experiments, dataset.member_id != member
        is_mended = dataset.variable_id == "sftlf" and dataset.experiment_id == mask_run
        return not is_mended, *other_run, -int(dataset.version[1:]), dataset

    return sorted(files, key=rank)


def _is_sound(indexes: Indexes, dataset: DatasetId) -> bool:
    """Return whether a dataset is neither retracted nor listed in the errata."""
    return not fault_of(dataset, indexes.retracted)


def _numbers(member: str) -> list[int]:
    """Return the numbers in a member's name, as a sort key that puts r2 before r10."""
    return [int(digits) for digits in re.findall(r"\d+", member)]
