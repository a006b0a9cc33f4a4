"""The settings that metgrid, real.exe and wrf.exe need for a set of files."""

from dataclasses import replace
from pathlib import Path

from wrfbc.core.calendars import DAY, HOUR, to_date
from wrfbc.core.fields import SOIL_TEMPERATURES
from wrfbc.pipeline.mpas_settings import for_mpas
from wrfbc.pipeline.output_names import OutputNames
from wrfbc.pipeline.set_facts import interval_of, level_counts, period_of, quoted_prefix
from wrfbc.pipeline.settings import CorrectionSettings, OutputSettings, WarmingSettings
from wrfbc.pipeline.timetable import Timetable
from wrfbc.sources.runs import scenario
from wrfbc.sources.source import Source
from wrfbc.wps import gases
from wrfbc.wps.namelist import read_wps_namelist

_USUAL_TOP = 5000  # Pa
_ICE_LATITUDE = 37  # the Bohai Sea freezes, and no sea nearer to the equator
_SOIL_LAG = 150 * DAY  # WRF's lagday


def settings_to_use(names: list[OutputNames], timetable: Timetable, source: Source, settings: OutputSettings) -> str:
    """Indented lines are valid namelist text."""
    warmed = isinstance(settings, WarmingSettings) and not isinstance(settings, CorrectionSettings)
    gas_lines = _gases(timetable, source, warmed)
    if settings.target == "mpas":
        lines = for_mpas(names, timetable, source, settings)
        if gas_lines:
            lines.append("MPAS 8.3 has no setting for another climate's gases: its RRTMG has 379 ppm of CO2.")
    else:
        max_dom = read_wps_namelist(settings.wps).max_dom if settings.wps else 1
        lines = _for_metgrid(names[0], timetable, source, settings, max_dom)
        lines += _for_real(timetable, source, settings, max_dom, other_climate=bool(gas_lines))
        lines += gas_lines + _cautions(names[0], timetable, source, settings)
    if settings.by_year:
        lines.append("Put the year in place of YYYY; for a longer run, link the years' files into one folder.")
    if settings.separator != ":":
        lines.append("The readers need colons: link each file to a name with : before the date and before any minutes.")
    return "\n".join(lines)


def fg_name(names: OutputNames, settings: OutputSettings) -> str:
    """As a Fortran string, for a metgrid that runs in the folder of --wps."""
    if settings.wps and not Path(settings.wps).parent.samefile("."):
        names = replace(names, folder=names.folder.absolute())
    return quoted_prefix(names)


def _for_each(value: object, max_dom: int) -> str:
    """A namelist value, repeated for each domain."""
    return ", ".join([str(value)] * max_dom)


def _for_metgrid(
    names: OutputNames, timetable: Timetable, source: Source, settings: OutputSettings, max_dom: int
) -> list[str]:
    start, end = (_for_each(f"'{date}'", max_dom) for date in period_of(timetable))
    interval = interval_of(timetable, source, settings)
    return [
        "For metgrid.exe, in namelist.wps:",
        f"  &share    start_date = {start}, end_date = {end}, interval_seconds = {interval}",
        f"  &metgrid  fg_name = {fg_name(names, settings)}",
    ]


def _for_real(
    timetable: Timetable, source: Source, settings: OutputSettings, max_dom: int, other_climate: bool
) -> list[str]:
    levels, soil = level_counts(source)
    interval, top = interval_of(timetable, source, settings), source.levels[-1]
    length = timetable.times[-1] - timetable.times[0]
    clock, physics = [f"interval_seconds = {interval}"], []
    domains = (
        f"num_metgrid_levels = {levels}, num_metgrid_soil_levels = {soil}, "
        f"p_top_requested = {max(top, _USUAL_TOP):g}  ! at least {top:g}"
    )
    if "SST" in source.recipes and length >= DAY:
        clock[0] += ", io_form_auxinput4 = 2, auxinput4_inname = 'wrflowinp_d<domain>',"
        minutes = _for_each(interval // 60, max_dom)
        clock.append(f"auxinput4_interval = {minutes}  ! once for each domain, or a nest's sea never changes")
        physics.append("sst_update = 1  ! or the sea keeps its first temperature")
    if _has_surface_of("SEAICE", source) and abs(source.grid.lat).max() >= _ICE_LATITUDE:
        physics.append("fractional_seaice = 1, seaice_threshold = 0  ! or sea ice is rounded to 0 or 1")
    if _has_surface_of(SOIL_TEMPERATURES[0], source) and (other_climate or length >= _SOIL_LAG):
        physics.append("tmn_update = 1  ! the deep soil starts at today's temperature, and else keeps it")
    lines = ["For real.exe, in namelist.input:"]
    for group, entries in (("&time_control", clock), ("&domains", [domains]), ("&physics", physics)):
        for number, entry in enumerate(entries):
            lines.append(f"  {'' if number else group:15}{entry}")
    return lines


def _has_surface_of(key: str, source: Source) -> bool:
    return key in source.coast.outside and not source.coast.outside[key].all()


def _gases(timetable: Timetable, source: Source, warmed: bool) -> list[str]:
    """What to do in WRF; nothing where the gases are the observed ones."""
    year = to_date(timetable.calendar, timetable.times[-1]).year
    origins = {v.origin for v in source.variables_for(timetable.source_times) if v.sampling != "invariant"}
    names = {gases.forcing(origin.experiment, scenario(origin)) for origin in origins}
    scenarios = sorted(name for name in names if gases.needs_own_gases(name, year))
    lines = [f"For the gases of {name}, in WRF's run folder: {gases.how_to_get(name)}" for name in scenarios]
    if warmed:
        lines = [f"{gases.FOR_WARMED_FILES}."]
    elif gases.is_unnamed_future(names, year):
        lines = [f"The input names no known scenario: in WRF's run folder, link {gases.GAS_FILE} to the file of yours."]
    if lines:
        lines.append(
            f"As shipped, that file is {gases.SHIPPED[0]}'s. Before 4.4, WRF ignores it unless built with -DCLWRFGHG."
        )
    return lines


def _cautions(names: OutputNames, timetable: Timetable, source: Source, settings: OutputSettings) -> list[str]:
    lines = []
    if _has_surface_of(SOIL_TEMPERATURES[0], source):
        if "TAVGSFC" in source.recipes:
            lines.append("Lakes get the files' TAVGSFC, if geogrid's land use has a lake class: skip avg_tsfc.exe.")
    elif SOIL_TEMPERATURES[0] in source.coast.outside:  # a crop is widened to land wherever it can be
        lines.append("The files hold no land, so an island in your domain would get saturated soil at 285 K.")
    if settings.masked == "missing" and "SST" in source.recipes:
        lines.append(
            "In METGRID.TBL, append +wt_average_4pt+wt_average_16pt+search to the interp_option of SST, "
            "or coasts will get 0 K."
        )
    if names.minutes and interval_of(timetable, source, settings) % HOUR == 0:
        lines.append("With an interval of whole hours, metgrid wants no minutes: link each file to a name without :MM.")
    return lines
