"""namelist.input, and the gas file beside it, against the files. A key that is not set has WRF's default."""

from collections.abc import Iterator

from wrfbc.core.calendars import DAY, HOUR, format_time, parse_time, to_date, to_seconds
from wrfbc.core.errors import WrfbcError
from wrfbc.examine.check_sets import MetgridSet
from wrfbc.examine.contents import Climate, Contents, check_fixed_sea, doubtful, set_for, wrong
from wrfbc.examine.findings import Remark
from wrfbc.runtime.namelist import Group, find_group
from wrfbc.sources.readers.variable import Origin
from wrfbc.sources.runs import scenario as scenario_of
from wrfbc.wps import gases
from wrfbc.wps.namelist import WpsNamelist, count_domains, of_domain

WRF_GROUPS = ("time_control", "domains", "physics")
_SUITE = -1  # a scheme left to physics_suite; both suites use RRTMG
_SECONDS = {"days": DAY, "hours": HOUR, "minutes": 60, "seconds": 1}
_COLDEST_SKIN = 200  # K
_SLAB = 1  # the value of sf_surface_physics that cannot have fractional ice


def check_wrf(groups: list[Group], sets: list[MetgridSet], wps: WpsNamelist | None) -> Iterator[Remark]:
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
    yield from _check_levels(domains, files)
    yield from _check_times(clock, files, range(start, end + 1, interval), wps)
    length = sum(clock.integer(f"run_{unit}", 0) * seconds for unit, seconds in _SECONDS.items())
    if length > end - start and end > start:
        yield doubtful(clock, "run_days", f"and the like take wrf.exe past {dates[1]}, the end date for real.exe")
    length = length or end - start
    if physics.integer("sst_update", 0):
        yield from _check_updates(clock, count_domains(domains), interval)
        yield from _check_nest_dates(clock, count_domains(domains), start + length, wps)
    else:
        yield from check_fixed_sea(physics, "sst_update", length, clock.flag("restart", False))
    yield from _check_ice(physics, files)
    if not physics.integer("tmn_update", 0) and length >= physics.integer("lagday", 150) * DAY:
        yield doubtful(physics, "tmn_update", "is off, so the deep soil keeps its first temperature")
    yield from _check_gases(physics, files.climate(*dates), to_date("gregorian", end).year)


def _time(clock: Group, which: str) -> int:
    defaults = {"year": None, "month": None, "day": None, "hour": 12, "minute": 0, "second": 0}
    parts = [clock.integer(f"{which}_{part}", value, first=True) for part, value in defaults.items()]
    try:
        return to_seconds("gregorian", *parts)
    except WrfbcError as error:
        raise clock.error(f"{which}_year, _month, _day or _hour", f"is wrong: {error.message}") from None


def _check_levels(domains: Group, files: Contents) -> Iterator[Remark]:
    levels, soil = domains.integer("num_metgrid_levels", 27), domains.integer("num_metgrid_soil_levels", 4)
    if levels != len(files.levels) + 1:
        yield wrong(domains, "num_metgrid_levels", f"is {levels}, but must be {len(files.levels) + 1}")
    if soil != files.soil_layers:
        yield wrong(domains, "num_metgrid_soil_levels", f"is {soil}, but must be {files.soil_layers}")
    top = domains.real("p_top_requested", 5000.0)
    if files.on_pressure_levels and top < files.levels[0]:
        yield wrong(domains, "p_top_requested", f"is {top:g}, but must be at least {files.levels[0]:g}")


def _check_times(clock: Group, files: Contents, asked: range, wps: WpsNamelist | None) -> Iterator[Remark]:
    step, maker = files.step, files.label
    if wps:
        step, maker = wps.interval, str(wps.path)
    if step and asked.step % step:
        yield wrong(clock, "interval_seconds", f"is {asked.step}, but that of {maker} is {step}")
        return
    lacking = files.lacking("gregorian", asked)
    if lacking and files.calendar != "gregorian":
        lacking += f". Its calendar is {files.calendar}: write with --calendar gregorian"
    if wps and not lacking:
        made = range(parse_time("gregorian", wps.start), parse_time("gregorian", wps.end) + 1, wps.interval)
        if asked[0] not in made or asked[-1] not in made:
            lacking = f"{wps.path} runs from {wps.start} to {wps.end}"
    if lacking:
        first, last = (format_time("gregorian", time) for time in (asked[0], asked[-1]))
        yield wrong(clock, "dates", f"run from {first} to {last}, but {lacking}")


def _check_updates(clock: Group, domains: int, interval: int) -> Iterator[Remark]:
    """WRF itself looks only at the outer domain: a nest without an interval silently keeps its first sea."""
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
            yield wrong(clock, "auxinput4_interval", text)
    if not clock.integer("io_form_auxinput4", 0):
        yield wrong(clock, "io_form_auxinput4", "must be set, usually to 2, for sst_update")
    if "auxinput4_inname" not in clock:
        yield wrong(clock, "auxinput4_inname", "must be set to 'wrflowinp_d<domain>' for sst_update")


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
            yield wrong(clock, "start_year", f"and the other parts of the start and end need a value for {nest}")
        first, last = (format_time("gregorian", time, 6) for time in (start, end))
        if end < min(run_end, outer_end):
            say = wrong if end <= start else doubtful  # a nest may be meant to stop early
            yield say(clock, "end_day", f"and the like end {nest} and its SST updates at {last}, before the run ends")
        if wps is None:
            continue
        made = wps.period_of(index) if index < wps.max_dom else None
        if made is None:
            yield wrong(wps.share, "max_dom", f"or the dates leave out {nest}, whose met_em files real.exe needs")
        elif made[0] > first:
            yield wrong(wps.share, "start_date", f"is {made[0]} for {nest}, but real.exe starts it at {first}")
        elif made[1] < last:
            text = f"is {made[1]} for {nest}, but with sst_update real.exe needs its met_em files up to {last}"
            yield wrong(wps.share, "end_date", text)


def _check_ice(physics: Group, files: Contents) -> Iterator[Remark]:
    fractional, threshold = physics.integer("fractional_seaice", 0), physics.real("seaice_threshold", 100.0)
    if threshold > _COLDEST_SKIN and "SEAICE" in files.names:
        text = f"is {threshold:g}, so colder water is ice whatever SEAICE says"
        if fractional:
            yield wrong(physics, "seaice_threshold", f"{text}: set 0")
        else:  # a usual way to freeze lakes
            yield doubtful(physics, "seaice_threshold", text)
    is_slab = physics.integer("sf_surface_physics", _SUITE, first=True) == _SLAB
    if not fractional and not is_slab and files.has_partial_ice():
        yield doubtful(physics, "fractional_seaice", "is off, so the files' partial ice is rounded to 0 or 1")


def _check_gases(physics: Group, climate: Climate, year: int) -> Iterator[Remark]:
    if climate.warmed:
        yield doubtful(physics, gases.GAS_FILE, f"was not checked: the files are pgw's. {gases.FOR_WARMED_FILES}")
        return
    scenarios = {gases.forcing(name, scenario_of(Origin(experiment=name))) for name in climate.experiments}
    if gases.is_unnamed_future(scenarios, year):
        yield doubtful(physics, gases.GAS_FILE, "was not checked: no provenance file names the files' scenario")
    for scenario in sorted(scenarios):
        if gases.needs_own_gases(scenario, year):
            yield from _check_gas_file(physics, scenario)


def _check_gas_file(physics: Group, scenario: str) -> Iterator[Remark]:
    scheme = physics.integer("ra_lw_physics", _SUITE, first=True)
    if scheme not in (*gases.READERS, _SUITE):
        yield doubtful(
            physics, "ra_lw_physics", f"is {scheme}, which reads no gas file, but the files are of {scenario}"
        )
        return
    if not physics.integer("ghg_input", 1):
        yield wrong(physics, "ghg_input", f"is 0, so WRF ignores the gases of {scenario}")
    path, fix = physics.path.parent / gases.GAS_FILE, gases.how_to_get(scenario)
    if not path.is_file():
        say = wrong if path.is_symlink() else doubtful
        yield say(physics, gases.GAS_FILE, f"is not a file in this folder. In the run folder: {fix}")
        return
    suffix, has_one = gases.suffix_of(path), scenario in gases.GASES
    if not suffix:
        yield doubtful(physics, gases.GAS_FILE, f"is none of WRF's own, so see that it holds the gases of {scenario}")
    elif not has_one or suffix != gases.GASES[scenario].suffix:
        # Where WRF has none, any file but the shipped one was the user's choice of the nearest.
        say = wrong if has_one or suffix in gases.SHIPPED else doubtful
        yield say(
            physics, gases.GAS_FILE, f"is that of {suffix}, by its CO2 in 2100, but the files are of {scenario}: {fix}"
        )
