"""Finds which models and members on ESGF can drive an experiment, and lists one member's files."""

import re
from collections.abc import Sequence

from wrfbc.archives.esgf.choice import FIXED, TABLES, Periods, fault_of, gives, may_be_absent
from wrfbc.archives.esgf.index import Indexes
from wrfbc.archives.esgf.records import DatasetId, Published
from wrfbc.archives.settings import FIRST_SCENARIO_YEAR, Cmip6Settings
from wrfbc.runtime.progress import progress

_USUAL_EXPERIMENTS = ("historical", "piControl", "amip")
_OTHER_WORLDS = ("PMIP", "ISMIP6", "CFMIP")  # their coasts and mountains may not be today's


def list_models(settings: Cmip6Settings) -> dict[str, dict[str, list[str]]]:
    """Return the quantities that each member of each model lacks. The years are not checked."""
    indexes = Indexes(settings.index)
    models = on_model_levels(indexes, settings)
    listing = {}
    with progress("Models", len(models)) as advance:
        for source_id, members in models.items():
            sound = [f for f in fixed_fields(indexes, source_id, settings.experiment) if _is_sound(indexes, f.dataset)]
            unfixed = [name for name in FIXED if name not in {file.dataset.variable_id for file in sound}]
            lacks = members_lack(indexes, source_id, members, settings.experiment)
            listing[source_id] = {member: lacking + unfixed for member, lacking in lacks.items()}
            advance(1)
    return listing


def on_model_levels(indexes: Indexes, settings: Cmip6Settings) -> dict[str, list[str]]:
    """Return each model's members that have 6-hourly temperature on model levels in every experiment."""
    facets = {"experiment_id": settings.experiment, "table_id": ["6hrLev"], "variable_id": ["ta"]}
    if settings.source_id:
        facets["source_id"] = [settings.source_id]
    if settings.member:
        facets["member_id"] = [settings.member]
    runs: dict[tuple[str, str], set[str]] = {}
    for dataset in indexes.datasets(**facets):
        runs.setdefault((dataset.source_id, dataset.member_id), set()).add(dataset.experiment_id)
    models: dict[str, list[str]] = {}
    for source_id, member in sorted(runs, key=lambda run: (run[0].lower(), _numbers(run[1]))):
        if runs[source_id, member] == set(settings.experiment):
            models.setdefault(source_id, []).append(member)
    return models


def members_lack(
    indexes: Indexes, source_id: str, members: Sequence[str], experiments: Sequence[str]
) -> dict[str, list[str]]:
    """Return, for each member, the quantities that no single table has in all of the experiments."""
    tables: dict[str, list[str]] = {}
    for options in TABLES.values():
        tables |= options
    datasets = indexes.datasets(
        source_id=[source_id],
        member_id=members,
        experiment_id=experiments,
        variable_id=list(tables),
        table_id=sorted(set().union(*tables.values())),
    )
    kinds: dict[DatasetId, set[str]] = {}
    for dataset in datasets:
        if _is_sound(indexes, dataset):
            kind = dataset._replace(activity="", institution="", experiment_id="", version="")
            kinds.setdefault(kind, set()).add(dataset.experiment_id)
    whole = [kind for kind, found in kinds.items() if found == set(experiments)]
    needed = [quantity for quantity in TABLES if not may_be_absent(quantity, source_id)]
    lacks = {}
    for member in members:
        own = [kind for kind in whole if kind.member_id == member]
        lacks[member] = [quantity for quantity in needed if not any(gives(quantity, kind) for kind in own)]
    return lacks


def files_of(indexes: Indexes, source_id: str, member: str, periods: Periods) -> list[Published]:
    """Return a member's files for the experiments of `periods`, and the model's fixed fields."""
    experiments = list(periods)
    first_years = [first for ranges in periods.values() for first, _ in ranges]
    if FIRST_SCENARIO_YEAR in first_years and "historical" not in experiments:
        experiments.append("historical")  # its last file may hold the scenario's first time
    files = []
    for options in TABLES.values():
        for variable, tables in options.items():
            files += indexes.files(
                source_id=[source_id],
                member_id=[member],
                experiment_id=experiments,
                variable_id=[variable],
                table_id=tables,
            )
    return files + fixed_fields(indexes, source_id, list(periods), member)


def fixed_fields(indexes: Indexes, source_id: str, experiments: Sequence[str], member: str = "") -> list[Published]:
    """Return the files of a model's terrain and land fraction, best first.

    Centres often publish them for one run only.
    """
    files = []
    usual = list(dict.fromkeys([*experiments, *_USUAL_EXPERIMENTS]))
    for variable in FIXED:
        facets = {"source_id": [source_id], "table_id": ["fx"], "variable_id": [variable]}
        found = indexes.files(**facets, experiment_id=usual)
        if not any(_is_sound(indexes, file.dataset) for file in found):
            found = [file for file in indexes.files(**facets) if file.dataset.activity not in _OTHER_WORLDS]
        files += found

    def rank(file: Published) -> tuple[object, ...]:
        dataset = file.dataset
        other_run = dataset.experiment_id not in experiments, dataset.member_id != member
        return *other_run, -int(dataset.version[1:]), dataset

    return sorted(files, key=rank)


def _is_sound(indexes: Indexes, dataset: DatasetId) -> bool:
    """Return whether a dataset is neither retracted nor listed in the errata."""
    return not fault_of(dataset, indexes.retracted)


def _numbers(member: str) -> list[int]:
    """Return the numbers in a member's name, as a sort key that puts r2 before r10."""
    return [int(digits) for digits in re.findall(r"\d+", member)]
