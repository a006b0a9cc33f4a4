"""The `init` command: writes a new study's namelist and the example namelists."""

import os
import shlex
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from wrfbc.archives.experiments import FIRST_SCENARIO_YEAR, Years, parent_of, project_of, years_of
from wrfbc.archives.settings import Cmip6Settings
from wrfbc.core.errors import WrfbcError
from wrfbc.core.remedies import Remedy, spell
from wrfbc.runtime.atomic import atomic_path
from wrfbc.runtime.namelist import as_string
from wrfbc.runtime.paths import PathLike
from wrfbc.runtime.progress import log
from wrfbc.targets.wrf import gases
from wrfbc.wps.namelist import read_wps_namelist

NAMELIST = "namelist.wrfbc"
COMMANDS = ("wrfbc run --download --dry-run  # tells the size", "wrfbc run --download", "wrfbc check OUTPUT")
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
 experiment = '{name}'
{period}
/
"""
_NO_REGION = " ! bbox    = 230, 300, 20, 55  ! west, east, south, north. The model's files are cut to it as they arrive"


def start_study(folder: PathLike, source_id: str, experiments: Sequence[str], wps: PathLike | None) -> str:
    """Write the namelist and the examples. Returns what is left for the user to set."""
    folder = Path(folder)
    if (folder / NAMELIST).exists():
        raise WrfbcError(f"{folder / NAMELIST} is there already.", "Edit it, or name another folder.")
    region, dated = _NO_REGION, None
    if wps:
        domain = read_wps_namelist(wps)
        domain.bounds()  # a faulty domain is refused now
        dated = int(domain.start[:4]), int(domain.end[:4])
        path = os.path.relpath(Path(wps).resolve(), folder.resolve())
        region = f" wps       = {as_string(path)}  ! the region, dates and interval"
    if not experiments:
        experiments = ["historical"] if dated and dated[1] < FIRST_SCENARIO_YEAR["CMIP6"] else ["ssp585"]
    project = project_of(experiments)
    pasts = {parent_of(experiment) or experiment for experiment in experiments}

    cases = []
    for experiment in dict.fromkeys(experiments):
        years = dated or _first_year(experiment)
        if experiment != "historical" and not parent_of(experiment):
            raise WrfbcError(
                f"{spell('experiment')} cannot be '{experiment}'.",
                "Give historical, or a scenario such as ssp245 or scen7-h.",
            )
        first, last = years_of(experiment, project)
        if not first <= years[1] <= last:
            raise WrfbcError(
                f"{wps} ends in {years[1]}, which {experiment} does not hold.", Remedy("Change {}.", "experiment")
            )
        Cmip6Settings(source_id=source_id, experiment=[experiment], years=[_first_year(experiment)])  # checks the names
        period = f" year       = {years[0]}\n n_years    = 1"
        if dated:
            period = " ! The dates are those of namelist.wps; start and end, or year and n_years, set others."
        cases.append(_CASE.format(name=experiment, period=period))

    if len(pasts) > 1:
        raise WrfbcError("These scenarios continue different historical runs.", "Start a study for each kind.")
    for scenario in (gases.forcing(experiment, experiment) for experiment in experiments if parent_of(experiment)):
        if scenario not in gases.GASES:
            log.warning(f"{gases.how_to_get(scenario)}.")

    listed = "\n".join(f"!   {command}" for command in COMMANDS)
    _copy_examples(folder / "examples")
    with atomic_path(folder / NAMELIST) as partial:
        head = _HEAD.format(source_id=source_id, commands=listed, baseline=_BASELINE, region=region, past=pasts.pop())
        partial.write_text(head + "".join(cases), encoding="utf-8")
    if not wps:
        return (
            "A year of the model's globe can take 100 GB: first set bbox in the namelist, and the years of each case."
        )
    stem = os.path.relpath(folder.resolve() / "OUTPUT" / f"{source_id}_{experiments[0]}", Path(wps).resolve().parent)
    check = shlex.join(["wrfbc", "check", "OUTPUT", "--wps", path])
    return f"For metgrid, give {wps} fg_name = {as_string(stem)}. Then this tests its dates and domain too: {check}"


def _first_year(experiment: str) -> Years:
    """Return the single year that a new case gets if there is no namelist.wps."""
    year = _BASELINE[1] if experiment == "historical" else _SCENARIO_YEAR
    return year, year


def _copy_examples(folder: Path) -> None:
    for example in (files("wrfbc") / "namelists").iterdir():
        if example.is_file() and not (folder / example.name).exists():
            with atomic_path(folder / example.name) as partial:
                partial.write_bytes(example.read_bytes())
