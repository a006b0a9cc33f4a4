"""The `scan` command: shows which variables feed each output field, over which dates, and what is missing."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from wrfbc.core.calendars import describe_times, format_time
from wrfbc.core.errors import WrfbcError, abridged, counted
from wrfbc.core.limits import TIME_STEPS, require_within
from wrfbc.core.quantities import QUANTITIES
from wrfbc.core.remedies import spell
from wrfbc.pipeline.inputs import open_catalogue
from wrfbc.pipeline.settings import WARMING_LEVEL, InputSettings
from wrfbc.runtime.options import given_settings, numbers, python_command, require
from wrfbc.sources.readers.finding import Inputs
from wrfbc.sources.recipes import Recipes
from wrfbc.sources.request import Request
from wrfbc.sources.stream import Stream
from wrfbc.sources.warming_levels import global_warming

_MOST_LISTED = 10


@python_command(InputSettings)
def scan(
    inputs: Inputs,
    settings: InputSettings | None = None,
    *,
    warming_level: float | Sequence[float] | str | None = None,
    **keywords: Any,
) -> dict[str, Any]:
    """Find what the input holds, and what it lacks. Nothing is written.

    Args:
        inputs: Files, folders and globs.
        settings: Unusual variable names, and the member.
        warming_level: Global warming levels (K) whose years to find, from monthly `tas` that begins in 1850.
        keywords: Fields of `InputSettings`, by name. They win over `settings`.

    Returns:
        Plain data, as `wrfbc scan --json` prints it. `fields` says which of the `variables` feed each output field,
        `periods` when they are all there, and `missing_fields`, `missing_variables` and `missing_times` what is not.
        `damaged_files` has a line for each file that is unfinished or unsound; the rest is as if it were not there.
        `warming_levels` has the first and last year of each level, or None if the run never reaches it.

    Raises:
        WrfbcError: The files are of two runs, or none holds anything of use; or they cannot tell a warming level.

    Examples:
        >>> found = wrfbc.scan("CESM")
        >>> found["calendar"], found["missing_fields"]
        ('noleap', [])
    """
    settings = settings or InputSettings()  # any job's settings serve
    settings = given_settings(type(settings), settings, keywords)
    levels = [] if warming_level is None else _levels(warming_level)
    damaged: list[WrfbcError] = []
    try:
        catalogue = open_catalogue(inputs, settings, damaged=damaged)
        clock = catalogue.clock
    except WrfbcError as error:  # a damaged file may be its cause
        raise WrfbcError("\n".join([*_first([each.message for each in damaged]), error.message]), error.fix) from None
    require_within((clock.span[1] - clock.span[0]) / clock.step, TIME_STEPS, "time steps")
    times = clock.times(*clock.span)
    recipes = Recipes(catalogue, times, Request(levels=np.empty(0), rh_phase=settings.rh_phase or "water"))
    timed = clock.stream.sampling != "invariant"
    origins: set[str] = set()
    for stream in catalogue.streams:
        if stream.sampling != "invariant":
            origins.update(str(variable.origin) for variable in stream.variables_of())
    fields = {}
    for key, recipe in recipes.chosen.items():
        positions = [catalogue.streams.index(stream) for stream in recipe.streams.values()]
        fields[key] = {"method": recipe.method, "variables": positions}
    found: dict[str, Any] = {
        "source": sorted(origins - {""}),
        "calendar": catalogue.calendar if timed else None,
        "frequency": clock.stream.frequency,
        "periods": describe_times(catalogue.calendar, times[recipes.complete()], clock.step) if timed else [],
        "fields": fields,
        "variables": [_describe(stream) for stream in catalogue.streams],
        "missing_fields": recipes.absent,
        "missing_variables": recipes.absences(),
        "missing_times": recipes.gaps(),
        "damaged_files": [" ".join(str(error).splitlines()) for error in damaged],
        "unreadable": catalogue.reasons(),
        "unused": catalogue.unused,
        "passed_over": catalogue.passed_over,
    }
    if levels:
        warming = global_warming(catalogue)
        windows = {f"{level:g}": warming.window(level) for level in levels}
        found["warming_levels"] = {name: list(years) if years else None for name, years in windows.items()}
        found["highest_warming"] = {"level": round(float(warming.running_means.max()), 2), "until": warming.last_year}
    return found


def _levels(given: float | Sequence[float] | str) -> tuple[float, ...]:
    """Parse and check one or more warming levels."""
    text = ",".join(map(str, np.ravel(given)))
    try:
        levels = numbers(text)
    except ValueError:
        raise WrfbcError(f"{spell('warming_level')}: cannot read '{text[:80]}'.", "It takes KELVIN,...") from None
    holds, rule = WARMING_LEVEL
    require(all(map(holds, levels)), "warming_level", rule)
    return levels


def _describe(stream: Stream) -> dict[str, Any]:
    """Describe a stream as plain data, for the JSON output."""
    timed = stream.sampling != "invariant" and stream.start.size
    last = np.maximum(stream.start, stream.end - 1)
    return {
        "quantity": stream.quantity,
        "name": stream.name,
        "frequency": stream.frequency,
        "start": format_time(stream.calendar, stream.start[0], 4) if timed else None,
        "end": format_time(stream.calendar, last[-1], 4) if timed else None,
        "levels": stream.levels if stream.vertical else 0,
        "grid": str(stream.grid),
        "files": sorted({str(variable.store) for variable in stream.variables_of()}),
    }


def scan_text(found: dict[str, Any]) -> str:
    """Format the result of `scan` for the terminal."""
    variables = found["variables"]
    local: list[str] = []
    for variable in variables:
        local += filter(os.path.exists, variable["files"])
    folder = os.path.commonpath([os.path.dirname(os.path.abspath(file)) for file in local or ["-"]])
    grids = list(dict.fromkeys(variable["grid"] for variable in variables))
    lines = []
    if found["source"]:
        lines.append(f"Source:   {'; '.join(found['source'])}")
    lines.append(f"Folder:   {folder}")
    if found["calendar"]:
        lines.append(f"Times:    {found['frequency']}, {found['calendar']} calendar")
        lines.append(f"Covered:  {abridged(found['periods']) or 'no time has all of the variables'}")
    lines += [f"Grid {number}:   {grid}" for number, grid in enumerate(grids, 1)]

    sections = {"Variables:": _variable_lines(found, folder, grids), "Output fields:": _field_lines(found)}
    sections["Cannot be read:"] = _first(found["unreadable"])
    if found["unused"]:
        sections["Other variables, not used:"] = [abridged(found["unused"], 12)]
    if found["passed_over"]:
        sections["Other files, passed over:"] = [abridged(found["passed_over"])]
    sections["Unfinished or damaged files, left out above:"] = _first(found["damaged_files"])
    sections["Still to be downloaded:"] = found["missing_variables"] + found["missing_times"]
    for title, entries in sections.items():
        if entries:
            lines += ["", title, *(f"  {entry}" for entry in entries)]
    if not found["missing_fields"] and not found["missing_times"] and not found["damaged_files"]:
        lines += ["", "Nothing is missing."]
    if "warming_levels" in found:
        lines += ["", "Global warming levels, above 1850-1900:"]
        never = "not reached: the most is {level:.2f} K, up to {until}".format(**found["highest_warming"])
        for level, years in found["warming_levels"].items():
            lines.append(f"  {level:>4} K  {'{}-{}'.format(*years) if years else never}")
    return "\n".join(lines)


def _first(lines: list[str]) -> list[str]:
    """Return the first few lines, and a count of the rest."""
    if len(lines) <= _MOST_LISTED:
        return lines
    return [*lines[:_MOST_LISTED], f"and {len(lines) - _MOST_LISTED} more."]


def _variable_lines(found: dict[str, Any], folder: str, grids: list[str]) -> list[str]:
    """Format the numbered list of input variables."""
    used = set()
    for recipe in found["fields"].values():
        used.update(recipe["variables"])
    lines = []
    for index, variable in enumerate(found["variables"]):
        facts = [variable["frequency"]]
        if variable["start"]:
            facts[0] += f", {variable['start']} to {variable['end']}"
        if variable["levels"]:
            facts.append(counted(variable["levels"], "level"))
        if len(grids) > 1:
            facts.append(f"grid {grids.index(variable['grid']) + 1}")
        if index not in used:
            facts.append("not used")
        description = QUANTITIES[variable["quantity"]].description
        lines.append(f"[{index + 1}] {variable['name']}, {description}: {'; '.join(facts)}")
        files = [os.path.relpath(file, folder) if os.path.exists(file) else file for file in variable["files"]]
        lines.append(f"      {abridged(files, 1)}")
    return lines


def _field_lines(found: dict[str, Any]) -> list[str]:
    """Format the list of output fields, grouped by the variables that feed them."""
    feeds: dict[str, list[str]] = {}
    for key, recipe in found["fields"].items():
        names = ", ".join(f"{found['variables'][index]['name']} [{index + 1}]" for index in recipe["variables"])
        how = "from" if recipe["method"] == "own" else "derived from"
        feeds.setdefault(f"{how} {names}", []).append(key)
    lines = [f"{' '.join(keys):9} {origin}" for origin, keys in feeds.items()]
    if found["missing_fields"]:
        lines.append(f"Missing: {' '.join(found['missing_fields'])}")
    return lines
