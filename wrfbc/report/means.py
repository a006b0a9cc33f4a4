"""Chooses which months of a run to read, and averages their written files and raw input."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from wrfbc.core.calendars import DAY, HOUR, Calendar, month_bounds, month_start, nominal_step, to_date, usual_step
from wrfbc.correction.moments import Fields
from wrfbc.examine.monthly import month_names
from wrfbc.pipeline.settings import OutputSettings
from wrfbc.pipeline.timetable import make_timetable
from wrfbc.report.contrasts import can_change
from wrfbc.report.runs import Unavailable, WrittenSet
from wrfbc.runtime.parallel import run_with_progress
from wrfbc.runtime.progress import without_notices
from wrfbc.sources.catalogue import read_catalogue
from wrfbc.sources.recipes import Recipes
from wrfbc.sources.request import Request
from wrfbc.sources.source import Source, open_source
from wrfbc.wps.filesets import FileName, seconds_of

Months = dict[tuple[int, int], list[FileName]]  # the files of each (year, month)
Item = TypeVar("Item")

Spot = tuple[str, tuple[int, ...]]  # a field, and an index into it


def whole_months(names: Sequence[FileName], calendar: Calendar) -> Months:
    """Group the files by month, and keep the complete months. Only those can be compared with a climatology."""
    months: Months = {}
    for name in names:
        months.setdefault((name.year or 1, name.month), []).append(name)
    step = usual_step([seconds_of(calendar, name) for name in names])
    if step > DAY:
        return months if nominal_step(step) == nominal_step(31 * DAY) else {}
    return {
        (year, month): own
        for (year, month), own in months.items()
        if step and len(own) >= (month_start(calendar, year, month + 1) - month_start(calendar, year, month)) // step
    }


def choose(months: Months, wanted: Collection[int], years: Callable[[list[int]], list[int]]) -> Months:
    """Select months to read.

    For each calendar month in `wanted`, the function `years` picks from the years that have it.
    """
    chosen = []
    for month in wanted:
        available = sorted(year for year, own_month in months if own_month == month)
        chosen += [(year, month) for year in years(available)]
    return {key: months[key] for key in sorted(chosen)}


def spread(items: Sequence[Item], most: int) -> list[Item]:
    """Return at most `most` items, evenly spaced from the first to the last."""
    return [items[index] for index in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]


def span(first: int, last: int) -> str:
    return f"{first}-{last}" if first < last else str(first)


def describe(months: Months) -> str:
    """Describe months for a caption, such as "Jan, Feb 1981; 236 times"."""
    own, years = sorted({month for _, month in months}), sorted({year for year, _ in months})
    when = "all months of" if len(own) == 12 else month_names(own)
    unbroken = len(years) > 2 and years[-1] - years[0] == len(years) - 1
    listed = span(years[0], years[-1]) if unbroken else ", ".join(map(str, years))
    count = sum(map(len, months.values()))
    return f"{when} {listed}; {count:,} time{'s' * (count > 1)}"


@dataclass
class Side:
    """One side of a comparison, either the written files or the raw input. `times_for` maps file names to its times."""

    label: str
    source: Source
    times_for: Callable[[Sequence[FileName]], np.ndarray]


@dataclass
class Mean:
    """The mean fields over some months, with equal weight for each calendar month, and daily values at a few points."""

    fields: Fields = field(default_factory=dict)
    # By (year, month): a row for each day, of its place in the year (0 to 12) and its mean at each spot.
    days: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)


def open_written(written: WrittenSet, names: Sequence[FileName]) -> Side:
    """Open the written files `names` as a Source. The set's first two are indexed too, since they give the interval."""
    with without_notices():
        catalogue = read_catalogue([written.files[name] for name in {*names, *list(written.files)[:2]}])

        def times_for(some: Sequence[FileName]) -> np.ndarray:
            return np.array([seconds_of(catalogue.calendar, name) for name in some], np.int64)

        recorded = written.settings
        levels = 100.0 * np.array(recorded["levels"])
        request = Request(levels=levels, rh_phase=recorded["rh_phase"], keys=recorded["fields"], allow_missing=True)
        source = open_source(catalogue, times_for(names), request)
    return Side(written.stem, source, times_for)


def open_raw(written: WrittenSet, names: Sequence[FileName], inputs: Sequence[Path], like: Source) -> Side:
    """Open the run's input as a Source that gives what `convert` would have written for the files `names`."""
    recorded = written.settings
    with without_notices():
        catalogue = read_catalogue(inputs, recorded["variable"], recorded["member"])
        calendar = "gregorian" if recorded["calendar"] == "gregorian" else catalogue.calendar
        step = int(np.gcd.reduce(np.diff([seconds_of(calendar, name) for name in names]))) or HOUR
        period = OutputSettings(
            start=names[0].date, end=names[-1].date, interval=step / HOUR, calendar=recorded["calendar"]
        )
        timetable = make_timetable(catalogue.clock, period)

        def times_for(some: Sequence[FileName]) -> np.ndarray:
            part = timetable[np.searchsorted(timetable.times, [seconds_of(calendar, name) for name in some])]
            # An added day is the mean of two; then every time counts twice.
            return part.first if (part.first == part.second).all() else np.sort(np.r_[part.first, part.second])

        keys = list(like.recipes)
        request = Request(levels=like.levels, rh_phase=like.rh_phase, keys=keys, allow_missing=True, like=like.grid)
        source = open_source(catalogue, np.unique(times_for(names)), request, _require_whole)
        if "surface" in recorded:
            source.smooth()
        if not source.grid.matches(like.grid):
            raise Unavailable(f"The input covers {source.grid}, not the files' {like.grid}.")
        source.state(int(times_for(names[:1])[0]))  # any fault shows now, and workers share the weights
    return Side(f"{written.stem}, raw", source, times_for)


def _require_whole(recipes: Recipes) -> None:
    """Raise Unavailable if the input lacks a field or a time."""
    fix = "Name all of it with --input."
    if recipes.absent:
        raise Unavailable(f"The input lacks {', '.join(recipes.absent)} at these times.", fix)
    if recipes.gaps():
        raise Unavailable(f"The input is incomplete: {recipes.gaps()[0]}.", fix)


def average(side: Side, months: Months, spots: Sequence[Spot], workers: int | None) -> Mean:
    """Average one side over `months`, in parallel, and keep daily values at the `spots`."""
    counts = np.bincount([month for (_, month), names in months.items() for _ in names])
    tasks = [side.times_for(names) for names in months.values()]
    mean = Mean()
    sizes = [len(names) for names in months.values()]
    with run_with_progress(
        f"Reading {side.label}", partial(_means, side.source, spots), tasks, sizes, workers
    ) as results:
        for ((year, month), names), (means, days) in zip(months.items(), results, strict=True):
            for key, values in means.items():
                values *= len(names) / (counts[month] * np.count_nonzero(counts))
                mean.fields[key] = np.add(values, mean.fields.get(key, 0), out=values)
            mean.days[year, month] = days
    mean.fields = {key: values.astype(np.float32) for key, values in mean.fields.items()}
    return mean


def _means(source: Source, spots: Sequence[Spot], times: np.ndarray) -> tuple[Fields, np.ndarray]:
    """Return each field's mean over `times` in float64, and the rows for `Mean.days`."""
    keys = [key for key in source.recipes if can_change(key) or key == "LANDSEA"]
    totals = {key: np.zeros(source.shape_of(key)) for key in keys}
    days: dict[int, list[list[float]]] = {}
    for time in times.tolist():
        fields = source.state(time).fields
        for key, total in totals.items():
            total += fields[key]
        days.setdefault(time // DAY, []).append([float(fields[key][at]) for key, at in spots])
    rows = [[_place_in_year(source.calendar, day), *np.mean(values, axis=0)] for day, values in days.items()]
    return {key: total / times.size for key, total in totals.items()}, np.array(rows)


def _place_in_year(calendar: Calendar, day: int) -> float:
    """Return the position of a day's noon in the year, in months from 0 to 12."""
    noon = day * DAY + DAY // 2
    start, end = month_bounds(calendar, noon)
    return to_date(calendar, noon).month - 1 + (noon - start) / (end - start)
