"""The settings that metgrid, real.exe and wrf.exe need for a set of files, as text to print."""

from pathlib import Path

from wrfbc.core.calendars import DAY, HOUR
from wrfbc.core.fields import SOIL_TEMPERATURES
from wrfbc.runtime.namelist import as_string
from wrfbc.runtime.paths import PathLike
from wrfbc.sources.source import Source
from wrfbc.targets.base import TargetSettings
from wrfbc.targets.set_facts import SetFacts
from wrfbc.targets.wrf import gas_table, gases, keys
from wrfbc.wps.namelist import read_wps_namelist

_ICE_LATITUDE = 37  # the Bohai Sea freezes, and no sea nearer to the equator


def wrf_settings(facts: SetFacts, settings: TargetSettings) -> list[str]:
    """Return the lines for namelist.wps and namelist.input, and then the advice on gases, lakes and masks."""
    max_dom = read_wps_namelist(settings.wps).max_dom if settings.wps else 1
    lines = _for_metgrid(facts, settings.wps, max_dom) + _for_real(facts, max_dom)
    return lines + _gases(facts) + _cautions(facts, settings.masked)


def fg_name(prefix: Path, wps: PathLike | None) -> str:
    """Return a set's folder and prefix as a Fortran string, for a metgrid that runs beside the namelist `wps`."""
    if wps and not Path(wps).parent.samefile("."):
        prefix = prefix.absolute()
    return as_string(str(prefix))


def _for_each(value: object, max_dom: int) -> str:
    """Repeat a namelist value for each domain."""
    return ", ".join([str(value)] * max_dom)


def _for_metgrid(facts: SetFacts, wps: PathLike | None, max_dom: int) -> list[str]:
    start, end = (_for_each(f"'{date}'", max_dom) for date in facts.period)
    return [
        "For metgrid.exe, in namelist.wps:",
        f"  &share    start_date = {start}, end_date = {end}, interval_seconds = {facts.interval}",
        f"  &metgrid  fg_name = {fg_name(facts.prefixes[0], wps)}",
    ]


def _for_real(facts: SetFacts, max_dom: int) -> list[str]:
    """Return the lines for namelist.input. A physics key is printed only if these files call for it."""
    source, length = facts.source, facts.times[-1] - facts.times[0]
    clock, physics = [f"interval_seconds = {facts.interval}"], []
    top = keys.TOP.text(facts, max(facts.top, keys.TOP.default))
    domains = f"{keys.AIR_LEVELS.text(facts)}, {keys.SOIL_LEVELS.text(facts)}, {top}  ! at least {facts.top:g}"
    if "SST" in source.recipes and length >= DAY:
        clock[0] += f", {keys.UPDATE_FORMAT.text(facts)}, {keys.UPDATE_FILE.text(facts)},"
        minutes = _for_each(facts.interval // 60, max_dom)
        clock.append(f"auxinput4_interval = {minutes}  ! once for each domain, or a nest's sea never changes")
        physics.append(f"{keys.SST_UPDATE.text(facts)}  ! or the sea keeps its first temperature")
    if _has_surface_of("SEAICE", source) and abs(source.grid.lat).max() >= _ICE_LATITUDE:
        ice = f"{keys.FRACTIONAL_ICE.text(facts)}, {keys.ICE_THRESHOLD.text(facts)}"
        physics.append(f"{ice}  ! or sea ice is rounded to 0 or 1")
    soil_must_adjust = facts.is_another_climate() or length >= keys.SOIL_LAG_DAYS * DAY
    if _has_surface_of(SOIL_TEMPERATURES[0], source) and soil_must_adjust:
        reason = "the deep soil starts at today's temperature, and else keeps it"
        physics.append(f"{keys.DEEP_SOIL_UPDATE.text(facts)}  ! {reason}")
    lines = ["For real.exe, in namelist.input:"]
    for group, entries in (("&time_control", clock), ("&domains", [domains]), ("&physics", physics)):
        for number, entry in enumerate(entries):
            lines.append(f"  {'' if number else group:15}{entry}")
    return lines


def _has_surface_of(key: str, source: Source) -> bool:
    """Return whether the files hold any of the land or sea that a field belongs to."""
    return key in source.coast.outside and not source.coast.outside[key].all()


def _gases(facts: SetFacts) -> list[str]:
    """Return how to give WRF the greenhouse gases of the files' climate; nothing if they are the observed ones."""
    lines = [f"For the gases of {name}, in WRF's run folder: {gases.how_to_get(name)}" for name in facts.scenarios()]
    if facts.gas_file:
        lines = [f"For the gases of this climate, in WRF's run folder: {gas_table.how_to_link(facts.gas_file)}"]
    elif facts.is_warmed:
        lines = [f"{gases.FOR_WARMED_FILES}. {gas_table.HOW_TO_WRITE}."]
    elif facts.is_unnamed_future():
        lines = [f"The input names no known scenario: in WRF's run folder, link {gases.GAS_FILE} to the file of yours."]
    if lines:
        lines.append(
            f"As shipped, that file is {gases.SHIPPED[0]}'s. Before 4.4, WRF ignores it unless built with -DCLWRFGHG."
        )
    return lines


def _cautions(facts: SetFacts, masked: str) -> list[str]:
    """Return advice on lakes, islands, masked SST and file names, where it applies."""
    lines, source = [], facts.source
    if _has_surface_of(SOIL_TEMPERATURES[0], source):
        if "TAVGSFC" in source.recipes:
            lines.append("Lakes get the files' TAVGSFC, if geogrid's land use has a lake class: skip avg_tsfc.exe.")
    elif SOIL_TEMPERATURES[0] in source.coast.outside:  # a crop is widened to land wherever it can be
        lines.append("The files hold no land, so an island in your domain would get saturated soil at 285 K.")
    if masked == "missing" and "SST" in source.recipes:
        lines.append(
            "In METGRID.TBL, append +wt_average_4pt+wt_average_16pt+search to the interp_option of SST, "
            "or coasts will get 0 K."
        )
    if facts.has_minutes and facts.interval % HOUR == 0:
        lines.append("With an interval of whole hours, metgrid wants no minutes: link each file to a name without :MM.")
    return lines
