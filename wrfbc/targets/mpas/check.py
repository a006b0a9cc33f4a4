"""Checks MPAS's namelists and streams files against the intermediate files.

A key that is not set has MPAS's default.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from wrfbc.core.calendars import DAY, Calendar, format_time, month_start, parse_time, to_date
from wrfbc.core.errors import WrfbcError
from wrfbc.core.limits import NAMELIST_BYTES
from wrfbc.runtime.namelist import Group, find_group
from wrfbc.runtime.paths import read_text
from wrfbc.targets.contents import Contents, check_fixed_sea, set_for, setting_finding, setting_notice
from wrfbc.targets.mpas import keys
from wrfbc.wps.findings import FindingCollector, Remark
from wrfbc.wps.mesh import MpasMesh
from wrfbc.wps.metgrid_sets import MetgridSet, find_prefixes
from wrfbc.wps.prefixes import NamedFiles, files_of

INIT_GROUPS = ("dimensions", "data_sources", "vertical_grid", "preproc_stages")
MODEL_GROUPS = ("nhyd_model", "physics", "limited_area", "restart")
_CALENDARS: dict[str, Calendar] = {"gregorian": "gregorian", "gregorian_noleap": "noleap", "360day": "360_day"}
_DEFAULT_TIME = "2010-10-23_00:00:00"
_INTERVAL = re.compile(r"(?:(?:(?:(\d{1,4})-)?(\d{1,4})-)?(\d{1,6})_)?(\d{1,9}(?::\d{1,9}){0,2})(?:\.0*)?", re.ASCII)


class MpasCheck:
    """Checks the namelists of one MPAS run. Give it those of init_atmosphere first, since they name the files."""

    def __init__(self, sets: list[MetgridSet], named: NamedFiles, mesh: MpasMesh | None) -> None:
        self._sets, self._named, self._mesh = sets, named, mesh
        self._inits: list[Group] = []
        self._followed: dict[str, Contents] = {}

    def init(self, groups: list[Group]) -> Iterator[Remark]:
        """Yield remarks on a namelist.init_atmosphere, for case 7 (initial state), 8 (surface) or 9 (boundaries)."""
        model = find_group(groups, "nhyd_model")
        sizes, data, vertical, stages = (find_group(groups, name, required=False) for name in INIT_GROUPS)
        case, calendar = model.integer("config_init_case", 7), _calendar(model)
        if case not in (7, 8, 9) or (case == 7 and not stages.flag("config_met_interp", True)):
            yield setting_notice(model, "config_init_case", f"is {case}, and with these settings reads no files")
            return
        self._inits.append(model)
        start, interval = _time(model, "config_start_time"), data.integer("config_fg_interval", DAY)
        end = start if case == 7 else _time(model, "config_stop_time")
        if end < start:
            raise model.error("config_stop_time", "is before config_start_time.")
        if interval <= 0:
            raise data.error("config_fg_interval", "must be above 0.")
        asked, reads_sst = range(start, end + 1, interval), keys.INPUT_SST.given(stages)
        prefixes = {}
        if case != 8:
            prefixes["run"] = "config_met_prefix", "CFSR"
        if case == 8 or (case == 7 and reads_sst):
            prefixes["sea"] = "config_sfc_prefix", "SST"
        for needs, (key, default) in prefixes.items():
            prefix = model.path.parent / data.text(key, default).strip()
            paths = list(files_of(prefix).values())
            if paths:
                self._followed[needs] = Contents(find_prefixes(paths, FindingCollector()))
                was_named = any(fileset.needs == needs for fileset in self._sets)
                if was_named and not any(path in self._named for path in paths):
                    yield setting_finding(data, key, f"points at {prefix}, and at none of the files given")
            else:
                yield setting_finding(data, key, f"asks for {prefix}:DATE, and there is none")
            files = self._files(model, needs, format_time(calendar, start, 6))
            if files is None:
                continue
            if len(asked) > 1 and files.step and interval % files.step:
                yield setting_finding(
                    data, "config_fg_interval", f"is {interval}, but that of {files.label} is {files.step}"
                )
            else:
                yield from _check_dates(model, files, asked)
            if case != 9 and not keys.FRACTIONAL_ICE.given(stages) and files.has_partial_ice():
                yield setting_notice(
                    stages, keys.FRACTIONAL_ICE.name, "is off, so the files' partial ice is rounded to 0 or 1"
                )
            if needs == "run":
                yield from _check_air(sizes, data, files)
                yield from _check_top(sizes, vertical, files, case == 7 and stages.flag("config_vertical_grid", True))
        mesh = self._mesh
        if case == 7 and not reads_sst and not (mesh and mesh.is_static and not mesh.has_land):
            yield setting_notice(
                stages, keys.INPUT_SST.name, "is off, so the sea starts from SKINTEMP, mixed with the land's"
            )
        if case == 7 and mesh and not mesh.is_global and not keys.BLEND_TERRAIN.given(vertical):
            yield setting_notice(vertical, keys.BLEND_TERRAIN.name, "is off, so the edge's terrain is not the source's")
        if case != 7:
            yield from _check_init_streams(model, case, interval)

    def model(self, groups: list[Group]) -> Iterator[Remark]:
        """Yield the remarks on a namelist.atmosphere."""
        model, physics, area, restart = (find_group(groups, name, required=False) for name in MODEL_GROUPS)
        calendar, restarts = _calendar(model), restart.flag("config_do_restart", False)
        for init in self._inits:
            if _calendar(init) != calendar:
                yield setting_finding(model, "config_calendar_type", f"is not that of {init.path}")
        updates, edges = keys.SST_UPDATE.given(physics), keys.BOUNDARIES.given(area)
        if self._mesh and edges == self._mesh.is_global:
            yield setting_finding(
                area, keys.BOUNDARIES.name, "must be true for a regional mesh, and false for a global one"
            )
        if updates or edges:
            yield from _check_model_streams(model, updates, edges)
        if model.text("config_start_time", "") == "file":  # a restart, at a time that another file holds
            if not updates:
                yield from check_fixed_sea(physics, keys.SST_UPDATE.name, 0, restarts)
            return
        start = _time(model, "config_start_time")
        end, date = _end_of_run(model, start), format_time(calendar, start, 6)
        if not updates:
            yield from check_fixed_sea(physics, keys.SST_UPDATE.name, end - start, restarts)
        for init in self._inits:
            begins = format_time(_calendar(init), _time(init, "config_start_time"), 6)
            if init.integer("config_init_case", 7) == 7 and begins != date and not restarts:
                yield setting_finding(model, "config_start_time", f"is {date}, but that of {init.path} is {begins}")
        air, sea = self._files(model, "run", date), self._files(model, "sea", date)
        if air and edges:  # the boundaries are needed at both ends of each interval
            yield from _check_dates(model, air, _steps_over(air, calendar, start, end + air.step - 1))
        elif air and not restarts:
            yield from _check_dates(model, air, range(start, start + 1))
        if sea and updates:
            yield from _check_dates(model, sea, _steps_over(sea, calendar, start, end - 1))

    def _files(self, model: Group, needs: str, start: str) -> Contents | None:
        """Return the set of weather ("run") or of surface updates ("sea") that the namelists point to."""
        return self._followed.get(needs) or set_for(model, self._sets, start, needs)


def _steps_over(files: Contents, calendar: Calendar, start: int, end: int) -> range:
    """Return the times, at the files' interval, that cover `start` to `end`."""
    step, times = files.step or DAY, files.times(calendar) or [start]
    first = start - (start - times[0]) % step
    return range(first, max(end, first) + 1, step)


def _check_dates(model: Group, files: Contents, asked: range) -> Iterator[Remark]:
    """Report times that MPAS will ask for and not find, or a calendar that does not match the files'."""
    calendar = _calendar(model)
    lacking = files.lacking(calendar, asked)
    first, last = format_time(calendar, asked[0], 6), format_time(calendar, asked[-1], 6)
    skips_a_day = calendar == "noleap" and any(
        (date.month, date.day) == (2, 29) and first <= date.date <= last for date in files.lead.dates
    )
    is_short_of_days = files.calendar not in (calendar, "gregorian")
    if skips_a_day or (is_short_of_days and files.lacking(calendar, _within(files, asked, calendar))):
        yield setting_finding(
            model, "config_calendar_type", f"is {calendar}, but the dates of {files.label} are {files.calendar}"
        )
    elif lacking:
        yield setting_finding(model, "dates", f"run from {first} to {last}, but {lacking}")


def _within(files: Contents, asked: range, calendar: Calendar) -> range:
    """Return the part of `asked` between the first file and the last."""
    times = files.times(calendar) or [0]
    before = len(range(asked.start, times[0], asked.step))
    return range(asked.start, min(asked.stop, times[-1] + 1), asked.step)[before:]


def _check_air(sizes: Group, data: Group, files: Contents) -> Iterator[Remark]:
    """Check the numbers of levels, and the choice of humidity."""
    yield from keys.AIR_LEVELS.check(sizes, files)
    yield from keys.SOIL_LEVELS.check(sizes, files)
    has, uses = files.has_specific_humidity, keys.SPECIFIC_HUMIDITY.given(data)
    if has and not uses:
        yield setting_notice(
            data, keys.SPECIFIC_HUMIDITY.name, "is off, so air under 193 K gets several times its vapour"
        )
    if uses and not has:
        yield setting_notice(
            data, keys.SPECIFIC_HUMIDITY.name, "is on, but there is no SPECHUMD: use 'wrfbc correct --target mpas'"
        )


def _check_top(sizes: Group, vertical: Group, files: Contents, makes_layers: bool) -> Iterator[Remark]:
    """Check that the model's top layer lies under the files' highest level.

    Without `makes_layers`, MPAS reads its layers from its input, and config_ztop is only a hint at them.
    """
    if not files.on_pressure_levels or vertical.text("config_specified_zeta_levels", "").strip():
        return
    ends = [(slab.min(), slab.max()) for slab in files.slabs("GHT", files.levels[0])]
    top = vertical.real("config_ztop", keys.USUAL_TOP)
    highest_layer = top * (1 - 1 / max(sizes.integer("config_nvertlevels", 55), 1))  # its middle, roughly
    if ends and highest_layer > np.min(ends):
        say = setting_finding if makes_layers and highest_layer > np.max(ends) else setting_notice
        heights = f"{np.min(ends):.0f} to {np.max(ends):.0f} m"
        yield say(
            vertical, "config_ztop", f"is {top:g}, but the data end at {heights}: MPAS stops, or makes up the rest"
        )


def _check_init_streams(model: Group, case: int, interval: int) -> Iterator[Remark]:
    """Check the output stream of case 8 or 9."""
    streams = _streams(model)
    if streams is None:
        yield _unread_streams(model)
        return
    name = "surface" if case == 8 else "lbc"
    if _interval(streams.get(name, {}).get("output_interval", "")) != (0, interval):
        yield setting_finding(
            model, "output_interval", f"of the stream '{name}' must be config_fg_interval, {interval}"
        )
    read, written = (streams.get(name, {}).get("filename_template") for name in ("input", "output"))
    if case == 9 and read and read == written:
        yield setting_finding(model, "filename_template", f"of the stream 'output' must not be that of 'input', {read}")


def _check_model_streams(model: Group, updates: bool, edges: bool) -> Iterator[Remark]:
    """Check that the streams for SST updates and lateral boundaries have an input interval."""
    streams = _streams(model)
    if streams is None:
        yield _unread_streams(model)
        return
    for key, is_on, name in ((keys.SST_UPDATE.name, updates, "surface"), (keys.BOUNDARIES.name, edges, "lbc_in")):
        if is_on and not any(_interval(streams.get(name, {}).get("input_interval", ""))):
            yield setting_finding(model, key, f"needs an input_interval in the stream '{name}'")


def _streams_path(model: Group) -> Path:
    return model.path.with_name("streams." + model.path.name.removeprefix("namelist."))


def _unread_streams(model: Group) -> Remark:
    return setting_notice(model, "streams", f"were not checked: {_streams_path(model)} is absent, or is not valid XML")


def _streams(model: Group) -> dict[str, dict[str, str]] | None:
    """Read each stream's attributes from the file streams.X beside namelist.X; None if that cannot be read."""
    try:
        root = ElementTree.fromstring(read_text(_streams_path(model), NAMELIST_BYTES, errors="replace").strip())
    except (WrfbcError, ElementTree.ParseError):
        return None
    return {stream.get("name", ""): stream.attrib for stream in root}


def _calendar(model: Group) -> Calendar:
    name = model.text("config_calendar_type", "gregorian")
    if name not in _CALENDARS:
        raise model.error("config_calendar_type", f"is {name!r:.60}.", f"Choose from: {', '.join(_CALENDARS)}.")
    return _CALENDARS[name]


def _time(model: Group, key: str) -> int:
    text, calendar = model.text(key, _DEFAULT_TIME), _calendar(model)
    try:
        return parse_time(calendar, text)
    except WrfbcError as error:
        raise model.error(key, f"is wrong: {error.message}", "Write it as 'YYYY-MM-DD_HH:MM:SS'.") from None


def _interval(text: str) -> tuple[int, int]:
    """Parse an MPAS interval, [[[Y-]M-]D_][[h:]m:]s, into months and seconds. Words such as `none` give zeros."""
    match = _INTERVAL.fullmatch(text.strip())
    if not match:
        return 0, 0
    years, months, days = (int(part or 0) for part in match.groups()[:3])
    seconds = 0
    for part in match[4].split(":"):
        seconds = 60 * seconds + int(part)
    return 12 * years + months, days * DAY + seconds


def _end_of_run(model: Group, start: int) -> int:
    """Return the run's end: by config_run_duration, or by config_stop_time if the duration is `none`."""
    duration = model.text("config_run_duration", "5_00:00:00")
    if duration == "none":
        return _time(model, "config_stop_time")
    if not _INTERVAL.fullmatch(duration.strip()):
        raise model.error("config_run_duration", f"is {duration!r:.60}.", "Write it as 'DD_HH:MM:SS'.")
    (months, seconds), calendar = _interval(duration), _calendar(model)
    date = to_date(calendar, start)
    whole_months = month_start(calendar, date.year, date.month + months) - month_start(calendar, date.year, date.month)
    return start + whole_months + seconds
