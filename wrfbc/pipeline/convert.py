"""The main jobs, `convert` and `correct`. Each makes a plan, chooses its stages, and writes the files."""

from dataclasses import replace
from typing import Any

from wrfbc.core.calendars import MONTH
from wrfbc.core.errors import WrfbcError
from wrfbc.core.fields import FIELDS, without_layer
from wrfbc.core.remedies import Remedy, advise, spell
from wrfbc.correction.climatology import Climatology, load_climatology
from wrfbc.correction.methods import BOUNDED, METHODS, ODDS
from wrfbc.correction.stages import Choices, Correction, bias_correction
from wrfbc.pipeline.outcome import Outcome
from wrfbc.pipeline.plan import Plan, make_plan
from wrfbc.pipeline.printed_settings import settings_to_use
from wrfbc.pipeline.record import Roles, describe_job, revisions_of
from wrfbc.pipeline.resume.provenance import provenance_path, read_runs
from wrfbc.pipeline.resume.smooth_sets import require_joined
from wrfbc.pipeline.settings import ChangeSettings, CorrectionSettings, OutputSettings
from wrfbc.pipeline.write import StepWriter, write_files
from wrfbc.runtime.options import given_settings, python_command
from wrfbc.runtime.paths import PathLike, Paths, as_list
from wrfbc.runtime.progress import log
from wrfbc.sources.readers.finding import Inputs
from wrfbc.sources.readers.intermediate import IntermediateVariable
from wrfbc.sources.readers.stores import closing_inputs
from wrfbc.wps.format import read_headers

_CLIPPING_MATTERS = 0.005  # of a field's range


@python_command(OutputSettings)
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
    return write_plan(with_surface(make_plan(inputs, given_settings(OutputSettings, settings, keywords), "wrfbc")))


@python_command(CorrectionSettings)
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
    """Run `correct`, for only one year of the period if `year` is given."""
    base, target = load_climatology(model), load_climatology(reference)
    periods, present, future = (load_all(paths) for paths in (settings.period, settings.present, settings.future))
    grids = [each.grid for each in (base, target, *periods, *present, *future)]
    plan = with_surface(make_plan(inputs, settings, "BC wrfbc", base.levels, within=grids)).within_year(year)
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


def with_surface(plan: Plan) -> Plan:
    """Turn on `--surface smooth` in the plan's Source, if the settings ask for it."""
    if plan.settings.surface == "smooth":
        plan.source.smooth()
    if plan.source.smoothed and plan.source.clock.step >= MONTH and not plan.settings.interval:
        raise WrfbcError(
            f"{spell('surface', 'smooth')} gives daily values, but the files would be monthly, as the input is.",
            Remedy("Add {}, or fewer hours.", interval=24),
        )
    return plan


def load_all(paths: Paths | None) -> list[Climatology]:
    return [load_climatology(path) for path in as_list(paths or ())]


def choices_of(settings: ChangeSettings) -> Choices:
    return Choices(settings.cycle == "conserving", settings.allow_missing, settings.sea_ice or "keep")


def _as_begun(plan: Plan, settings: CorrectionSettings) -> Choices:
    """Return the correction's choices.

    A set that was begun with `--sea-ice free`, once the default, goes on with it.
    """
    choices, names = choices_of(settings), plan.outputs[0].names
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
            f"Going on with {spell('sea_ice', 'free')}, as in the files that are there, which may have warm water "
            f"under ice. {spell('overwrite', True)} makes them again with {spell('sea_ice', 'keep')}."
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
    """Warn if clipping has moved a field's mean noticeably, and name the method that needs none."""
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
        remedy = Remedy("{} needs no clipping.", method=method)
        log.warning(advise(f"Clipping keeps {names} from the reference's mean.", remedy))


@closing_inputs()
def write_plan(plan: Plan, correction: Correction | None = None, roles: Roles | None = None) -> Outcome:
    """Write a plan's files, with a correction if one is given. `roles` holds that correction's climatologies."""
    roles = roles or {}
    settings, source, timetable = plan.settings, plan.source, plan.timetable
    require_joined(set(source.smoothed.values()), timetable.source_times, plan.outputs[0].names, settings.overwrite)
    source.try_first_step(timetable.source_times)
    writer = StepWriter(source, plan.outputs, last_stages=plan.target.last_stages(source))
    if correction:
        writer.stages = correction.stages
        writer.preparations = [correction.curves.prepare] if correction.curves else []
        writer.last_stages = [*correction.last_stages, *writer.last_stages]
    description, revisions = describe_job(plan, correction, roles), revisions_of(plan, correction)
    outcome = write_files(writer, timetable, settings, description, plan.protected, roles, revisions)
    return replace(outcome, advice=settings_to_use(plan))


def _notice_second_correction(plan: Plan) -> None:
    """Warn if the input is corrected already. wrfbc and NCAR's software both mark that in the headers."""
    for variable in plan.source.clock.stream.variables_of(slice(1)):
        if isinstance(variable, IntermediateVariable) and read_headers(variable.store.path)[0].source.startswith("BC "):
            log.warning(f"{variable.store} is bias-corrected already; this corrects it a second time.")
