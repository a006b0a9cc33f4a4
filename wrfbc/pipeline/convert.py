"""`convert`, `correct` and `pgw`: plan, choose the stages, write."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from wrfbc.core.calendars import MONTH
from wrfbc.core.errors import WrfbcError
from wrfbc.core.fields import FIELDS, without_layer
from wrfbc.correction.climatology import Climatology, load_climatology
from wrfbc.correction.methods import BOUNDED, METHODS, ODDS
from wrfbc.correction.stages import Choices, Correction, bias_correction, warming
from wrfbc.pipeline.fingerprints import constants, describe_source
from wrfbc.pipeline.outcome import Outcome
from wrfbc.pipeline.plan import Plan, make_plan
from wrfbc.pipeline.provenance import provenance_path, read_runs
from wrfbc.pipeline.settings import CorrectionSettings, OutputSettings, WarmingSettings, require_pairs
from wrfbc.pipeline.smooth_sets import require_joined
from wrfbc.pipeline.targets import describe_target, last_stages
from wrfbc.pipeline.wrf_settings import settings_to_use
from wrfbc.pipeline.write import StepWriter, write_files
from wrfbc.runtime.options import given_settings
from wrfbc.runtime.paths import PathLike, Paths, as_list
from wrfbc.runtime.progress import log
from wrfbc.sources.readers.finding import Inputs
from wrfbc.sources.readers.intermediate import IntermediateVariable
from wrfbc.sources.readers.stores import closing_inputs
from wrfbc.wps.format import read_headers

Roles = Mapping[str, Sequence[Climatology]]  # the climatologies of a correction, under their names in its provenance

_CLIPPING_MATTERS = 0.005  # of a field's range


def convert(inputs: Inputs, settings: OutputSettings | None = None, **keywords: Any) -> Outcome:
    """Write model or reanalysis output as intermediate files, uncorrected.

    Files that an earlier call has finished are kept, so the same call resumes.

    Args:
        inputs: NetCDF, GRIB or intermediate files, their folders and globs; Zarr stores; xarray Datasets.
        settings: The period, region, levels and names. Default: all of the input, into the folder OUTPUT.
        keywords: Fields of `OutputSettings`, by name. They win over `settings`.

    Returns:
        The files, and the settings that metgrid and real.exe need for them.

    Raises:
        WrfbcError: Input is missing or unsound, or the folder holds files that were made otherwise.

    Examples:
        >>> outcome = wrfbc.convert("CESM", out="raw", end="1981-01-01", levels=(850, 500))
        >>> outcome.files[-1].name
        'FILE:1981-01-01_18'
    """
    return write_plan(_with_surface(make_plan(inputs, given_settings(OutputSettings, settings, keywords), "wrfbc")))


def correct(
    inputs: Inputs, model: PathLike, reference: PathLike, settings: CorrectionSettings | None = None, **keywords: Any
) -> Outcome:
    """Write model output as intermediate files, with the model's mean annual cycle replaced by the reference's.

    Files that an earlier call has finished are kept, so the same call resumes.

    Args:
        inputs: Files, folders and globs of the model's output, for any period.
        model: The model's climatology of the baseline, from `climatology`.
        reference: The reanalysis's, made with `like=model`.
        settings: Those of `convert`, the methods, and any borrowed change. Default: each field's mean is corrected.
        keywords: Fields of `CorrectionSettings`, by name. They win over `settings`.

    Returns:
        The files, how many values were clipped, and the settings that metgrid and real.exe need.

    Raises:
        WrfbcError: As for `convert`; or a climatology does not go with the input or with the other.

    Examples:
        >>> settings = wrfbc.CorrectionSettings(out="corrected", start="1981-07-01", end="1981-07-02")
        >>> len(wrfbc.correct("CESM", "model.nc", "reference.nc", settings).files)
        8
    """
    return correct_year(inputs, model, reference, given_settings(CorrectionSettings, settings, keywords), None)


def correct_year(
    inputs: Inputs, model: PathLike, reference: PathLike, settings: CorrectionSettings, year: int | None
) -> Outcome:
    """`correct`, for one year of the period if one is given."""
    base, target = load_climatology(model), load_climatology(reference)
    periods, present, future = (_load_all(paths) for paths in (settings.period, settings.present, settings.future))
    grids = [each.grid for each in (base, target, *periods, *present, *future)]
    plan = _with_surface(make_plan(inputs, settings, "BC wrfbc", base.levels, within=grids)).within_year(year)
    _notice_second_correction(plan)
    correction = bias_correction(
        plan.source,
        plan.timetable.source_times,
        (base, target),
        periods,
        list(zip(present, future, strict=True)),
        methods={key: METHODS[name] for key, name in settings.methods().items()},
        named=settings.methods_by_name(),
        choices=_as_begun(plan, settings),
    )
    if "PSFC" in correction.methods:
        _notice_outdated_reference(plan, target)
    roles = {"model": [base], "reference": [target], "period": periods or [base]}
    if present:
        roles |= {"from": present, "to": future}
    outcome = write_plan(plan, correction, roles)
    _notice_clipping(outcome, correction, settings)
    return outcome


def _with_surface(plan: Plan) -> Plan:
    if plan.settings.surface == "smooth":
        plan.source.smooth()
    if plan.source.smoothed and plan.source.clock.step >= MONTH and not plan.settings.interval:
        raise WrfbcError(
            "--surface smooth gives daily values, but the files would be monthly, as the input is.",
            "Add --interval 24, or fewer hours.",
        )
    return plan


def _load_all(paths: Paths | None) -> list[Climatology]:
    return [load_climatology(path) for path in as_list(paths or ())]


def _choices(settings: WarmingSettings) -> Choices:
    return Choices(settings.cycle == "conserving", settings.allow_missing, settings.sea_ice or "keep")


def _as_begun(plan: Plan, settings: CorrectionSettings) -> Choices:
    """Without --sea-ice, a set that was begun with `free`, which was once the default, goes on with that."""
    choices, names = _choices(settings), plan.outputs[0].names
    runs = read_runs(provenance_path(names.folder, names.stem))
    if settings.overwrite or not runs or not (runs[-1].running or any(names.listing())):
        return choices
    begun = runs[-1].settings.get("correction")
    if not isinstance(begun, dict) or "reference" not in begun:
        return choices
    methods = begun.get("methods", {})
    meets_ice = "SEAICE" in plan.source.recipes and ("SST" in methods or "SKINTEMP" in methods)
    if meets_ice and "sea_ice" not in begun and not settings.sea_ice:
        log.warning(
            "Going on with --sea-ice free, as in the files that are there, which may have warm water under ice. "
            "--overwrite makes them anew with --sea-ice keep."
        )
        choices = replace(choices, sea_ice="free")
    return choices


def _notice_outdated_reference(plan: Plan, reference: Climatology) -> None:
    """Warn of a reference from before PSFC was regridded as a power, the first time that this release uses it here."""
    names = plan.outputs[0].names
    is_told = any(run.revisions for run in read_runs(provenance_path(names.folder, names.stem)))
    if reference.terrain == "moved" and "rough terrain" not in reference.revisions and not is_told:
        log.warning(
            f"{reference.path} was made by an earlier release. If its input was on a finer grid, its PSFC is up to "
            "several hPa too high over mountains. 'wrfbc climatology --overwrite' or 'wrfbc run --overwrite' mends it."
        )


def _notice_clipping(outcome: Outcome, correction: Correction, settings: CorrectionSettings) -> None:
    keys = []
    for key, distance in outcome.clipped_by.items():
        low, high = FIELDS[key].clip
        if distance > _CLIPPING_MATTERS * (high - low) and not correction.methods[key].keeps_bounds:
            keys.append(key)
    if keys:
        names = ", ".join(dict.fromkeys(map(without_layer, keys)))
        humidity = [key for key in keys if FIELDS[key].name == "RH"]
        method = settings.method_with(BOUNDED.name, keys)
        method = replace(settings, method=method).method_with(ODDS.name, humidity)
        log.warning(f"Clipping keeps {names} from the reference's mean. --method {method} needs no clipping.")


def pgw(
    inputs: Inputs, present: Paths, future: Paths, settings: WarmingSettings | None = None, **keywords: Any
) -> Outcome:
    """Pseudo-global warming: write a reanalysis as intermediate files, with a model's mean change added.

    Args:
        inputs: Files, folders and globs of the reanalysis.
        present: A model's climatology of the present, or one for each of several models.
        future: Their climatologies of the future, in the same order. The models' changes are averaged.
        settings: Those of `convert`, and the fields to change. Default: all that `correct` changes.
        keywords: Fields of `WarmingSettings`, by name. They win over `settings`.

    Returns:
        The files, how many values were clipped, and the settings that metgrid and real.exe need.

    Raises:
        WrfbcError: As for `convert`; or the two climatologies of a pair are not of one model, grid and set of levels.

    Examples:
        >>> settings = wrfbc.WarmingSettings(out="warmed", end="1981-01-01", skip="RH")
        >>> len(wrfbc.pgw("CESM", "model.nc", "future.nc", settings).files)
        4
    """
    settings = given_settings(WarmingSettings, settings, keywords)
    first, second = _load_all(present), _load_all(future)
    require_pairs([each.path for each in first], [each.path for each in second])
    if not first:
        raise WrfbcError("There is no --from and no --to.", "Give one of each for every model.")
    grids = [each.grid for each in (*first, *second)]
    plan = _with_surface(make_plan(inputs, settings, "PGW wrfbc", first[0].levels, within=grids))
    pairs = list(zip(first, second, strict=True))
    times, keys = plan.timetable.source_times, settings.fields_to_change()
    correction = warming(plan.source, times, pairs, keys, _choices(settings))
    return write_plan(plan, correction, {"from": first, "to": second})


@closing_inputs()
def write_plan(plan: Plan, correction: Correction | None = None, roles: Roles | None = None) -> Outcome:
    roles = roles or {}
    settings, source, timetable = plan.settings, plan.source, plan.timetable
    require_joined(set(source.smoothed.values()), timetable.source_times, plan.outputs[0].names, settings.overwrite)
    source.rehearse(timetable.source_times)
    writer = StepWriter(source, plan.outputs, last_stages=last_stages(plan))
    if correction:
        writer.stages, writer.preparations = correction.stages, [correction.curves.prepare]
        writer.last_stages = [*correction.last_stages, *writer.last_stages]
    description, revisions = _describe(plan, correction, roles), _revisions(plan, correction)
    outcome = write_files(writer, timetable, settings, description, plan.protected, roles, revisions)
    names = [output.names for output in plan.outputs]
    return replace(outcome, advice=settings_to_use(names, timetable, source, settings))


def _describe(plan: Plan, correction: Correction | None, roles: Roles) -> dict[str, Any]:
    """A later run must give the same to resume. So add a key only where its value is not the default."""
    settings, source = plan.settings, plan.source
    description = {
        **describe_source(source, settings),
        **describe_target(plan),
        **{name: getattr(settings, name) for name in ("by_year", "separator", "calendar")},
        "terrain and coast": constants(source.variables_for(plan.timetable.source_times)),
        "correction": None,
    }
    if source.smoothed:
        description["surface"] = dict.fromkeys(source.smoothed, "smooth")
    if correction and isinstance(settings, WarmingSettings):
        description["correction"] = {
            "methods": {key: method.name for key, method in correction.methods.items()},
            "cycle": settings.cycle,
            **correction.notes,
            **{role: [store.fingerprint for each in own for store in each.stores] for role, own in roles.items()},
        }
    return description


def _revisions(plan: Plan, correction: Correction | None) -> list[str]:
    """The revised rules that bear on this job's values."""
    revisions = list(correction.revisions) if correction else []
    if {"SST", "SEAICE"} & plan.source.recipes.keys():
        revisions.append("coasts and lakes")
    if plan.earlier_mpas:
        revisions.append("MPAS skin")
    return revisions


def _notice_second_correction(plan: Plan) -> None:
    """wrfbc and NCAR's software both mark corrected files in their headers."""
    for variable in plan.source.clock.stream.variables_of(slice(1)):
        if isinstance(variable, IntermediateVariable) and read_headers(variable.store.path)[0].source.startswith("BC "):
            log.warning(f"{variable.store} is bias-corrected already; this corrects it a second time.")
