"""The `init` command: writes a new study's namelist and the example namelists."""

import os
import shlex
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path

from wrfbc.archives.cds.event import event_period
from wrfbc.archives.cds.settings import Era5Settings
from wrfbc.archives.experiments import FIRST_SCENARIO_YEAR, Years, parent_of, project_of, years_of
from wrfbc.archives.settings import Cmip6Settings
from wrfbc.core.errors import WrfbcError
from wrfbc.core.remedies import Remedy, spell
from wrfbc.pipeline.settings import ClimatologySettings
from wrfbc.runtime.atomic import atomic_path
from wrfbc.runtime.namelist import as_string
from wrfbc.runtime.options import require, words
from wrfbc.runtime.paths import PathLike
from wrfbc.runtime.progress import log
from wrfbc.sources.warming_levels import observed_level
from wrfbc.targets.wrf import gases
from wrfbc.wps.namelist import read_wps_namelist

NAMELIST = "namelist.wrfbc"
COMMANDS = ("wrfbc run --download --dry-run  # tells the size", "wrfbc run --download", "wrfbc check OUTPUT")
_LISTED = "\n".join(f"!   {command}" for command in COMMANDS)
_BASELINE = (1981, 2005)
_SCENARIO_YEAR = 2050

_HEAD = """\
! {source_id}, corrected to ERA5. From this folder:
!
{commands}
!
! Paths are relative to this file, and may hold ~ and $NAME. Most keys are the command line's flags, with _ for -.

&wrfbc
 source_id = '{source_id}'
 ! member  = 'r1i1p1f1'    ! default: the first that is complete
 ! index   = 'https://HOST/esg-search/search'  ! in place of the default ESGF indexes
 cmip6     = 'CMIP6'       ! the folder for the model's files
 out       = 'OUTPUT'
 prefix    = '{source_id}'
 years     = {baseline[0]}, {baseline[1]}    ! the baseline, over which the bias is measured
 method    = 'RH=odds'     ! each mean is corrected, and saturated air stays saturated
 sea_ice   = 'correct'     ! the reference's ice edge, which then retreats with the model's
 calendar  = 'gregorian'   ! every real date, which stock WPS and WRF need
{region}
/

&model
 experiment = '{past}'  ! for files of your own, give input in place of these two
 monthly    = .true.        ! average the monthly tables: gigabytes, where every 6-hourly step is terabytes
/

&reference
 era5 = 'ERA5'  ! the folder for its monthly means. Studies can share one that is global, or of their region
/
"""
_CASE = """
&case
 name       = '{name}'
 experiment = '{experiment}'
{period}
/
"""
_NO_REGION = " ! bbox    = 230, 300, 20, 55  ! west, east, south, north. The model's files are cut to it as they arrive"
_STORYLINE = """\
! An event of ERA5, unchanged and in other climates. From this folder:
!
{commands}
!
! Paths are relative to this file, and may hold ~ and $NAME. Most keys are the command line's flags, with _ for -.

&wrfbc
 ! index = 'https://HOST/esg-search/search'  ! in place of the default ESGF indexes
 cmip6   = 'CMIP6'  ! the folder for the models' files
 out     = 'OUTPUT'
 prefix  = 'ERA5'
 wps     = {wps}  ! the region, dates and interval
 ! gases = '~/WRF/run'       ! the folder of WRF's gas tables. Default: looked for around namelist.wps
 ! each_model      = .true.  ! a set for each model by itself too
 ! allow_unreached = .true.  ! leave out a model that never reaches a case's level
/

&event
 name = 'control'  ! of the unchanged set
 era5 = 'ERA5'     ! the folder to download to. For files of your own, give input instead
 ! observed_level = {observed:g}  ! K above 1850-1900, from which the change runs. Default: that of the event's year
/

&model
 source_id  = {models}
 experiment = '{experiment}'  ! for files of your own, give input instead, in a group for each model
 ! member   = 'r1i1p1f1', 'r2i1p1f1'  ! averaged within each model. Default: the first that is complete
/
"""
_WARMED_CASE = """
&case
 name = '{name}'
 {aim}
 ! save_change = 'OUTPUT/change_{name}.nc'  ! the mean change, its spread and each model's part
/
"""

Aim = float | Years  # what a case is of: a warming level (K), or a first and a last year


def read_aims(levels: Sequence[str], spans: Sequence[str]) -> dict[str, Aim]:
    """Parse the warming levels, or else the spans of years. The keys are names for their cases."""
    require(not (levels and spans), "warming_level", f"sets the years: leave out {spell('years')}")
    kelvins = [ClimatologySettings(warming_level=text).warming_level or 0.0 for text in levels]  # type: ignore[arg-type]
    years = [ClimatologySettings(years=text).years for text in spans]  # type: ignore[arg-type]
    return {**{f"{level:g}K": level for level in kelvins}, **{"{}-{}".format(*span): span for span in years}}


def start_storyline(
    folder: PathLike, source_id: str, experiments: Sequence[str], wps: PathLike | None, aims: Mapping[str, Aim]
) -> str:
    """Write a storyline's namelist and the examples. `source_id` lists its models. Returns a remark to print."""
    folder = _new_study(folder)
    if not wps:
        raise WrfbcError(f"{spell('pgw')} needs {spell('wps')}, for the event's region and dates.")
    require(aims, "pgw", f"needs {spell('warming_level')} or {spell('years')}")
    require(len(set(experiments)) <= 1, "pgw", f"takes one {spell('experiment')}")
    experiment, models = next(iter(experiments), "ssp585"), list(dict.fromkeys(words(source_id)))
    require(parent_of(experiment), "experiment", "must be a scenario, such as ssp245 or scen7-h")
    for model in models or [""]:
        Cmip6Settings(source_id=model, experiment=[experiment], years=[_first_year(experiment)])  # checks the names
    read_wps_namelist(wps).bounds()
    try:
        first, last, _ = event_period(Era5Settings(wps=wps))
    except WrfbcError as error:
        raise WrfbcError(error.message, f"Put the real event's dates into {wps}.") from None
    year = (first.year + last.year) // 2
    observed = observed_level(year)
    text = _STORYLINE.format(
        commands=_LISTED,
        wps=as_string(os.path.relpath(Path(wps).resolve(), folder.resolve())),
        observed=observed,
        models=", ".join(map(as_string, models)),
        experiment=experiment,
    )
    for name, aim in aims.items():
        key = "period_years = {}, {}".format(*aim) if isinstance(aim, tuple) else f"warming_level = {aim:g}"
        text += _WARMED_CASE.format(name=name, aim=key)
    _write(folder, text)
    return (
        f"The world of {year} had warmed by {observed:g} K. The change runs from there, unless you set observed_level."
    )


def start_study(
    folder: PathLike, source_id: str, experiments: Sequence[str], wps: PathLike | None, aims: Mapping[str, Aim] = {}
) -> str:
    """Write the namelist and the examples. Returns what is left for the user to set."""
    folder = _new_study(folder)
    if "," in source_id:
        fix: list[str | Remedy] = [
            "Start a study for each.",
            Remedy("Or add {}, to warm an event by their mean change.", pgw=True),
        ]
        raise WrfbcError(f"A study corrects one model, but {spell('source_id')} names several.", fix)
    region, dated = _NO_REGION, None
    if wps:
        domain = read_wps_namelist(wps)
        domain.bounds()  # a faulty domain is refused now
        dated = int(domain.start[:4]), int(domain.end[:4])
        path = os.path.relpath(Path(wps).resolve(), folder.resolve())
        region = f" wps       = {as_string(path)}  ! the region, dates and interval"
    if not experiments:
        experiments = ["historical"] if dated and not aims and dated[1] < FIRST_SCENARIO_YEAR["CMIP6"] else ["ssp585"]
    project = project_of(experiments)
    pasts = {parent_of(experiment) or experiment for experiment in experiments}

    cases = {}
    for experiment in dict.fromkeys(experiments):
        years = dated or _first_year(experiment)
        if experiment != "historical" and not parent_of(experiment):
            raise WrfbcError(
                f"{spell('experiment')} cannot be '{experiment}'.",
                "Give historical, or a scenario such as ssp245 or scen7-h.",
            )
        first, last = years_of(experiment, project)
        if not aims and not first <= years[1] <= last:
            raise WrfbcError(
                f"{wps} ends in {years[1]}, which {experiment} does not hold.", Remedy("Change {}.", "experiment")
            )
        Cmip6Settings(source_id=source_id, experiment=[experiment], years=[_first_year(experiment)])  # checks the names
        period = f" year       = {years[0]}\n n_years    = 1"
        if dated:
            period = " ! The dates are those of namelist.wps; start and end, or year and n_years, set others."
        periods = {f"{experiment}_{name}": _period(aim, experiment, project) for name, aim in aims.items()}
        for name, lines in (periods or {experiment: period}).items():
            cases[name] = _CASE.format(name=name, experiment=experiment, period=lines)

    if len(pasts) > 1:
        raise WrfbcError("These scenarios continue different historical runs.", "Start a study for each kind.")
    for scenario in (gases.forcing(experiment, experiment) for experiment in experiments if parent_of(experiment)):
        if scenario not in gases.GASES:
            log.warning(f"{gases.how_to_get(scenario)}.")

    head = _HEAD.format(source_id=source_id, commands=_LISTED, baseline=_BASELINE, region=region, past=pasts.pop())
    _write(folder, head + "".join(cases.values()))
    if not wps:
        return (
            "A year of the model's globe can take 100 GB: first set bbox in the namelist, and the years of each case."
        )
    stem = os.path.relpath(folder.resolve() / "OUTPUT" / f"{source_id}_{next(iter(cases))}", Path(wps).resolve().parent)
    check = shlex.join(["wrfbc", "check", "OUTPUT", "--wps", path])
    return f"For metgrid, give {wps} fg_name = {as_string(stem)}. Then this tests its dates and domain too: {check}"


def _new_study(folder: PathLike) -> Path:
    """Return the folder, which must hold no namelist yet."""
    if Path(folder, NAMELIST).exists():
        raise WrfbcError(f"{Path(folder, NAMELIST)} is there already.", "Edit it, or name another folder.")
    return Path(folder)


def _write(folder: Path, namelist: str) -> None:
    _copy_examples(folder / "examples")
    with atomic_path(folder / NAMELIST) as partial:
        partial.write_text(namelist, encoding="utf-8")


def _period(aim: Aim, experiment: str, project: str) -> str:
    """Return the lines that give a corrected case its years."""
    if not isinstance(aim, tuple):
        require(parent_of(experiment), "warming_level", f"needs a scenario as {spell('experiment')}")
        return f" warming_level = {aim:g}  ! the first 20 years that are so much warmer than 1850-1900"
    require(aim[1] <= years_of(experiment, project)[1], "years", f"goes beyond the end of {experiment}")
    return f" year       = {aim[0]}\n n_years    = {aim[1] - aim[0] + 1}"


def _first_year(experiment: str) -> Years:
    """Return the single year that a new case gets if there is no namelist.wps."""
    year = _BASELINE[1] if experiment == "historical" else _SCENARIO_YEAR
    return year, year


def _copy_examples(folder: Path) -> None:
    for example in (files("wrfbc") / "namelists").iterdir():
        if example.is_file() and not (folder / example.name).exists():
            with atomic_path(folder / example.name) as partial:
                partial.write_bytes(example.read_bytes())
