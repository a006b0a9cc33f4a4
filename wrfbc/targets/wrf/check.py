"""Checks WRF's namelist.input, and the gas file beside it, against the files.

A key that is not set has WRF's default.
"""

from collections.abc import Iterator

from wrfbc.core.calendars import DAY, HOUR, format_time, parse_time, to_date, to_seconds
from wrfbc.core.errors import WrfbcError
from wrfbc.runtime.namelist import Group, find_group
from wrfbc.sources.readers.variable import Origin
from wrfbc.sources.runs import scenario as scenario_of
from wrfbc.targets.contents import Climate, Contents, check_fixed_sea, set_for, setting_finding, setting_notice
from wrfbc.targets.wrf import gas_table, gases, keys
from wrfbc.wps.findings import Remark
from wrfbc.wps.metgrid_sets import MetgridSet
from wrfbc.wps.namelist import WpsNamelist, count_domains, of_domain

WRF_GROUPS = ("time_control", "domains", "physics")
_SUITE = -1  # a scheme left to physics_suite; both suites use RRTMG
_SECONDS = {"days": DAY, "hours": HOUR, "minutes": 60, "seconds": 1}
_COLDEST_SKIN = 200  # K
_SLAB = 1  # the value of sf_surface_physics that cannot have fractional ice


def check_wrf(groups: list[Group], sets: list[MetgridSet], wps: WpsNamelist | None) -> Iterator[Remark]:
    """Yield the remarks on one namelist.input, given as its groups."""
    clock, domains, physics = (find_group(groups, name, required=False) for name in WRF_GROUPS)
    start, end = _time(clock, "start"), _time(clock, "end")
    interval = clock.integer("interval_seconds", 10800)
    if interval <= 0:
        raise clock.error("interval_seconds", "must be above 0.")
    if end < start:
        raise clock.error("end_year, _month, _day and _hour", "give a time before the start.")
    dates = format_time("gregorian", start, 6), format_time("gregorian", end, 6)
    files = set_for(clock, sets, dates[0])
    if files is None:
        raise WrfbcError(f"There are no dated files of the atmosphere to hold {clock.path} against.")
    for key in (keys.AIR_LEVELS, keys.SOIL_LEVELS, keys.TOP):
        yield from key.check(domains, files)
    yield from _check_times(clock, files, range(start, end + 1, interval), wps)
    length = sum(clock.integer(f"run_{unit}", 0) * seconds for unit, seconds in _SECONDS.items())
    if length > end - start and end > start:
        yield setting_notice(clock, "run_days", f"and the like take wrf.exe past {dates[1]}, the end date for real.exe")
    length = length or end - start
    if keys.SST_UPDATE.given(physics):
        yield from _check_updates(clock, count_domains(domains), interval)
        yield from _check_nest_dates(clock, count_domains(domains), start + length, wps)
    else:
        yield from check_fixed_sea(physics, keys.SST_UPDATE.name, length, clock.flag("restart", False))
    yield from _check_ice(physics, files)
    if not keys.DEEP_SOIL_UPDATE.given(physics) and length >= physics.integer("lagday", keys.SOIL_LAG_DAYS) * DAY:
        yield setting_notice(
            physics, keys.DEEP_SOIL_UPDATE.name, "is off, so the deep soil keeps its first temperature"
        )
    years = to_date("gregorian", start).year, to_date("gregorian", end).year
    yield from _check_gases(physics, files.climate(*dates), years)


def _time(clock: Group, which: str) -> int:
    """Read the start or the end of the run."""
    defaults = {"year": None, "month": None, "day": None, "hour": 12, "minute": 0, "second": 0}
    parts = [clock.integer(f"{which}_{part}", value, first=True) for part, value in defaults.items()]
    try:
        return to_seconds("gregorian", *parts)
    except WrfbcError as error:
        raise clock.error(f"{which}_year, _month, _day or _hour", f"is wrong: {error.message}") from None


def _check_times(clock: Group, files: Contents, asked: range, wps: WpsNamelist | None) -> Iterator[Remark]:
    """Check that the files, and namelist.wps if given, have every time that real.exe will ask for."""
    step, maker = files.step, files.label
    if wps:
        step, maker = wps.interval, str(wps.path)
    if step and asked.step % step:
        yield setting_finding(clock, "interval_seconds", f"is {asked.step}, but that of {maker} is {step}")
        return
    lacking = files.lacking("gregorian", asked)
    if lacking and files.calendar != "gregorian":
        lacking += f". Its calendar is {files.calendar}: use 'wrfbc correct --calendar gregorian'"
    if wps and not lacking:
        made = range(parse_time("gregorian", wps.start), parse_time("gregorian", wps.end) + 1, wps.interval)
        if asked[0] not in made or asked[-1] not in made:
            lacking = f"{wps.path} runs from {wps.start} to {wps.end}"
    if lacking:
        first, last = (format_time("gregorian", time) for time in (asked[0], asked[-1]))
        yield setting_finding(clock, "dates", f"run from {first} to {last}, but {lacking}")


def _check_updates(clock: Group, domains: int, interval: int) -> Iterator[Remark]:
    """Check the auxinput4 keys that sst_update needs.

    WRF itself tests only the outer domain, so a nest without an interval silently keeps its first SST.
    """
    units = {"_d": DAY, "_h": HOUR, "_m": 60, "_s": 1}
    for index in range(domains):
        own = of_domain(clock, index)
        if index and not own.flag("input_from_file", False):  # real.exe writes no updates for it
            continue
        parts = {unit: own.integer(f"auxinput4_interval{unit}", 0) for unit in units}
        parts["_m"] = parts["_m"] or own.integer("auxinput4_interval", 0)
        every = sum(parts[unit] * seconds for unit, seconds in units.items())
        if not every or every % interval:
            text = f"is {every / 60:g} minutes for domain {index + 1}, but must be {interval / 60:g} for each domain"
            yield setting_finding(clock, "auxinput4_interval", text)
    if not keys.UPDATE_FORMAT.given(clock):
        yield setting_finding(
            clock, keys.UPDATE_FORMAT.name, f"must be set, usually to {keys.UPDATE_FORMAT.needed}, for sst_update"
        )
    if not keys.UPDATE_FILE.given(clock):
        yield setting_finding(
            clock, keys.UPDATE_FILE.name, f"must be set to '{keys.UPDATE_FILE.needed}' for sst_update"
        )


def _check_nest_dates(clock: Group, domains: int, run_end: int, wps: WpsNamelist | None) -> Iterator[Remark]:
    """Find the nests whose dates do not serve sst_update, for which real.exe reads a nest's met_em at every time.

    Without sst_update a nest needs only its first time, so its end_date in namelist.wps often equals its start.
    """
    outer_start, outer_end = _time(clock, "start"), _time(clock, "end")
    for index in range(1, domains):
        own, nest = of_domain(clock, index), f"domain {index + 1}"
        if not own.flag("input_from_file", False):  # it takes its sea from its parent
            continue
        start, end = outer_start, outer_end
        if all(f"{which}_{part}" in own for which in ("start", "end") for part in ("year", "month", "day")):
            start, end = _time(own, "start"), _time(own, "end")
        else:
            yield setting_finding(
                clock, "start_year", f"and the other parts of the start and end need a value for {nest}"
            )
        first, last = (format_time("gregorian", time, 6) for time in (start, end))
        if end < min(run_end, outer_end):
            say = setting_finding if end <= start else setting_notice  # a nest may be meant to stop early
            yield say(clock, "end_day", f"and the like end {nest} and its SST updates at {last}, before the run ends")
        if wps is None:
            continue
        made = wps.period_of(index) if index < wps.max_dom else None
        if made is None:
            yield setting_finding(
                wps.share, "max_dom", f"or the dates leave out {nest}, whose met_em files real.exe needs"
            )
        elif made[0] > first:
            yield setting_finding(
                wps.share, "start_date", f"is {made[0]} for {nest}, but real.exe starts it at {first}"
            )
        elif made[1] < last:
            text = f"is {made[1]} for {nest}, but with sst_update real.exe needs its met_em files up to {last}"
            yield setting_finding(wps.share, "end_date", text)


def _check_ice(physics: Group, files: Contents) -> Iterator[Remark]:
    """Check the keys that decide whether WRF uses the files' ice fractions."""
    fractional, threshold = keys.FRACTIONAL_ICE.given(physics), keys.ICE_THRESHOLD.given(physics)
    if threshold > _COLDEST_SKIN and "SEAICE" in files.names:
        text = f"is {threshold:g}, so colder water is ice whatever SEAICE says"
        if fractional:
            yield setting_finding(physics, keys.ICE_THRESHOLD.name, f"{text}: set {keys.ICE_THRESHOLD.needed:g}")
        else:  # a usual way to freeze lakes
            yield setting_notice(physics, keys.ICE_THRESHOLD.name, text)
    is_slab = physics.integer("sf_surface_physics", _SUITE, first=True) == _SLAB
    if not fractional and not is_slab and files.has_partial_ice():
        yield setting_notice(
            physics, keys.FRACTIONAL_ICE.name, "is off, so the files' partial ice is rounded to 0 or 1"
        )


def _check_gases(physics: Group, climate: Climate, years: tuple[int, int]) -> Iterator[Remark]:
    """Check that WRF will use the greenhouse gases of the files' scenario."""
    mark, year = gas_table.mark_of(physics.path.parent / gases.GAS_FILE), years[1]
    if climate.warmed:
        yield from _check_warmed_gases(physics, climate, mark, years)
        return
    if mark and mark.years[0] <= years[1] and years[0] <= mark.years[1]:
        text = "has the gases of a pgw storyline under these years, but no provenance file says that the files are one"
        yield setting_finding(physics, gases.GAS_FILE, text)
        return
    scenarios = {gases.forcing(name, scenario_of(Origin(experiment=name))) for name in climate.experiments}
    if gases.is_unnamed_future(scenarios, year):
        yield setting_notice(physics, gases.GAS_FILE, "was not checked: no provenance file names the files' scenario")
    for scenario in sorted(scenarios):
        if gases.needs_own_gases(scenario, year):
            yield from _check_gas_file(physics, scenario)


def _check_warmed_gases(
    physics: Group, climate: Climate, mark: gas_table.Mark | None, years: tuple[int, int]
) -> Iterator[Remark]:
    """Check that the run folder has the table that `pgw` wrote for these files. `mark` is that of the one there."""
    if not mark and not climate.gas_file:
        text = f"was not checked: the files are pgw's. {gases.FOR_WARMED_FILES}. {gas_table.HOW_TO_WRITE}"
        yield setting_notice(physics, gases.GAS_FILE, text)
        return
    yield from _check_gas_keys(physics, "a pgw storyline")
    if not _reads_gases(physics):
        return
    fix = gas_table.HOW_TO_WRITE
    if climate.gas_file:
        fix = f"In the run folder: {gas_table.how_to_link(climate.gas_file)}"
    path = physics.path.parent / gases.GAS_FILE
    if not path.exists() and not path.is_symlink():
        yield setting_notice(physics, gases.GAS_FILE, f"is not a file in this folder. {fix}")
    elif not mark or mark.change != climate.change:
        yield setting_finding(physics, gases.GAS_FILE, f"is not the copy that pgw wrote for these files. {fix}")
    elif not mark.years[0] < years[0] <= years[1] < mark.years[1]:
        text = f"has this storyline's gases only between {mark.years[0]} and {mark.years[1]}"
        yield setting_finding(physics, gases.GAS_FILE, f"{text}. {gas_table.HOW_TO_WRITE} for all of the files' years")


def _reads_gases(physics: Group) -> bool:
    return physics.integer("ra_lw_physics", _SUITE, first=True) in (*gases.READERS, _SUITE)


def _check_gas_keys(physics: Group, scenario: str) -> Iterator[Remark]:
    """Check that the radiation scheme reads the gas file."""
    if not _reads_gases(physics):
        scheme = physics.integer("ra_lw_physics", first=True)
        yield setting_notice(
            physics, "ra_lw_physics", f"is {scheme}, which reads no gas file, but the files are of {scenario}"
        )
    elif not physics.integer("ghg_input", 1):
        yield setting_finding(physics, "ghg_input", f"is 0, so WRF ignores the gases of {scenario}")


def _check_gas_file(physics: Group, scenario: str) -> Iterator[Remark]:
    """Check the gas file in the run folder, and that the radiation scheme reads it."""
    yield from _check_gas_keys(physics, scenario)
    if not _reads_gases(physics):
        return
    path, fix = physics.path.parent / gases.GAS_FILE, gases.how_to_get(scenario)
    if not path.is_file():
        say = setting_finding if path.is_symlink() else setting_notice
        yield say(physics, gases.GAS_FILE, f"is not a file in this folder. In the run folder: {fix}")
        return
    suffix, has_one = gases.suffix_of(path), scenario in gases.GASES
    if not suffix:
        yield setting_notice(
            physics, gases.GAS_FILE, f"is none of WRF's own, so see that it holds the gases of {scenario}"
        )
    elif not has_one or suffix != gases.GASES[scenario].suffix:
        # Where WRF has none, any file but the shipped one was the user's choice of the nearest.
        say = setting_finding if has_one or suffix in gases.SHIPPED else setting_notice
        yield say(
            physics, gases.GAS_FILE, f"is that of {suffix}, by its CO2 in 2100, but the files are of {scenario}: {fix}"
        )
