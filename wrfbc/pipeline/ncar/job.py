"""The `legacy` command: NCAR's three correction stages, with its namelist, file names and arithmetic."""

from calendar import isleap
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path

import numpy as np

from wrfbc.core import limits
from wrfbc.core.calendars import DAY, HOUR, MONTH, Calendar, date_parts, month_start, parse_time, to_date, to_seconds
from wrfbc.core.errors import WrfbcError, abridged, suggestion
from wrfbc.core.fields import FIELDS, SOIL_MOISTURES
from wrfbc.pipeline.ncar.files import (
    MISSING_BELOW,
    STEP,
    NcarFiles,
    Records,
    matching_records,
    prepare_outputs,
    records_of,
    require_files,
    require_records,
    values_of,
)
from wrfbc.runtime.namelist import Group, find_group, read_namelist
from wrfbc.runtime.options import python_command
from wrfbc.runtime.parallel import run_tasks
from wrfbc.runtime.paths import PathLike
from wrfbc.runtime.progress import log, progress
from wrfbc.sources.readers.stores import FileStore, require_unchanged
from wrfbc.wps.format import MISSING, Header, read_slab, write_records
from wrfbc.wps.namelist import read_date

_IN, _OUT = ("in_path", "input_name"), ("out_path", "output_name")
_ANALYSIS, _MODEL = ("avg_ana_path", "avg_ana_name"), ("avg_gcm_path", "avg_gcm_name")
_DATE_KEYS = [f"{end}_{part}" for end in ("start", "end") for part in ("date", "year", "month", "day", "hour")]
_NCAR_FIELDS = {entry.name for entry in FIELDS.values() if not entry.optional}
_CORRECTED = {entry.name for entry in FIELDS.values() if entry.corrected} & _NCAR_FIELDS
_DRIEST_SOIL = 0.05

_YEAR = 365 * DAY
_FIRSTS = np.array([month_start("noleap", 1, month) for month in range(1, 14)])
_MIDDLES = (_FIRSTS[:-1] + _FIRSTS[1:]) // 2


@python_command()
def legacy(stage: str, namelist: PathLike = "namelist.input", workers: int | None = None) -> list[Path]:
    """Run one stage of NCAR's correction, with its namelist, file names and arithmetic.

    Earlier outputs are replaced, and inputs never.

    Args:
        stage: "mean", "interp" or "bc".
        namelist: NCAR's, with a group named as the stage. Its paths are relative to it.
        workers: Processes. Default: all cores.

    Returns:
        The files written.

    Raises:
        WrfbcError: The namelist is wrong, or files are missing or differ in their records.

    Examples:
        >>> [path.name for path in wrfbc.legacy("mean", "namelist.input")]
        ['MEAN:yyyy-01-01_00']
    """
    stages = {"mean": _mean, "interp": _interp, "bc": _bc}
    if stage not in stages:
        raise WrfbcError(f"'{stage}' is not one of NCAR's stages.", suggestion(stage, stages))
    if workers is not None and workers < 1:
        raise WrfbcError(f"workers must be at least 1, not {workers}.")
    return stages[stage](find_group(read_namelist(namelist), stage), workers)


def _mean(group: Group, workers: int | None) -> list[Path]:
    """NCAR's first stage: average the 6-hourly files by calendar month."""
    group.only([*_IN, *_OUT, "start_year", "end_year", "start_month", "end_month"])
    raw, out = NcarFiles.named_in(group, *_IN, "noleap"), NcarFiles.named_in(group, *_OUT)
    years, months = _read_range(group, "year", 9999), _read_range(group, "month", 12, whole_by_default=True)
    limits.require_within(len(years) * _YEAR // STEP, limits.TIME_STEPS, f"time steps in {group.path}")
    tasks = []
    for month, year in product(months, years):
        start = (year - 1) * _YEAR
        tasks.append(range(start + _FIRSTS[month - 1], start + _FIRSTS[month], STEP))
    times = np.sort(np.concatenate([np.arange(task.start, task.stop, STEP) for task in tasks]))
    require_files(STEP, (raw, times))
    inputs, outputs = raw.paths(times), out.paths(_FIRSTS[month - 1] for month in months)
    records = records_of(inputs[0])
    require_records(inputs, records, inputs[0], exactly=True)
    prepare_outputs(outputs, inputs)
    if 2 in months and _has_leap_day(raw, years):
        log.warning("The files of 29 February are left out: NCAR's means are those of a 365-day year.")

    job, stores = _Sum(raw, records, inputs[0]), [FileStore.of(path) for path in inputs]
    with progress("mean", times.size) as advance, closing(run_tasks(job, tasks, workers)) as parts:
        for month, path in zip(months, outputs, strict=True):
            steps = (_FIRSTS[month] - _FIRSTS[month - 1]) // STEP
            totals = job(range(0))
            for _ in years:
                for total, part in zip(totals, next(parts), strict=True):
                    total += part
                advance(int(steps))
            # One missing value outweighs all the others in a sum.
            means = (np.where(total < MISSING_BELOW, MISSING, total / (steps * len(years))) for total in totals)
            headers = (replace(header, date=out.date(_FIRSTS[month - 1])) for header in records.values())
            require_unchanged(stores)
            write_records(path, zip(headers, means, strict=True))
    return outputs


def _read_range(group: Group, unit: str, most: int, *, whole_by_default: bool = False) -> range:
    """Read the range from `start_year` to `end_year`, or the same for months."""
    start = group.integer(f"start_{unit}", 1 if whole_by_default else None)
    end = group.integer(f"end_{unit}", most if whole_by_default else None)
    if not 1 <= start <= end <= most:
        raise group.error(f"start_{unit}", f"({start}) and end_{unit} ({end}) must be in order, from 1 to {most}.")
    return range(start, end + 1)


def _has_leap_day(raw: NcarFiles, years: range) -> bool:
    """Return whether the raw files include any 29 February in these years."""
    days = []
    for year in filter(isleap, years):
        days += [to_seconds("gregorian", year, 2, 29, hour) for hour in (0, 6, 12, 18)]
    return bool(replace(raw, calendar="gregorian").exists(np.array(days, np.int64)).any())


@dataclass
class _Sum:
    """The job that sums each record over some files."""

    raw: NcarFiles
    records: Records
    origin: Path

    def __call__(self, times: range) -> list[np.ndarray]:
        totals = [np.zeros((header.ny, header.nx)) for header in self.records.values()]
        for path in self.raw.paths(times):
            found = matching_records(path, self.records, self.origin, exactly=True)
            for key, total in zip(self.records, totals, strict=True):
                total += values_of(path, found[key])
        return totals


def _interp(group: Group, workers: int | None) -> list[Path]:
    """NCAR's second stage: interpolate the monthly means to every 6 hours of a 365-day year."""
    group.only([*_IN, *_OUT])
    monthly, out = NcarFiles.named_in(group, *_IN), NcarFiles.named_in(group, *_OUT)
    require_files(MONTH, (monthly, _FIRSTS[:12]))
    inputs, times = monthly.paths(_FIRSTS[:12]), range(0, _YEAR, STEP)
    records = records_of(inputs[0])
    require_records(inputs, records, inputs[0], exactly=True)
    outputs = out.paths(times)
    prepare_outputs(outputs, inputs)
    stores = [FileStore.of(path) for path in inputs]
    with progress("interp", len(times)) as advance:
        for _ in run_tasks(_Interpolate(inputs, records, out), times, workers):
            require_unchanged(stores)
            advance(1)
    return outputs


@dataclass
class _Interpolate:
    """The job that writes one 6-hourly mean, linearly between the middles of two months."""

    months: list[Path]
    records: Records
    out: NcarFiles
    held: dict[int, list[np.ndarray]] = field(default_factory=dict)  # the two months last used

    def __call__(self, time: int) -> None:
        late = int(np.searchsorted(_MIDDLES, time, "right")) % 12
        early = (late - 1) % 12
        weight = float((time - _MIDDLES[early]) % _YEAR / ((_MIDDLES[late] - _MIDDLES[early]) % _YEAR))
        self.held = {month: self.held.get(month) or self._read(month) for month in (early, late)}
        date = self.out.date(time)
        headers = (replace(header, date=date) for header in self.records.values())
        values = (_interpolate_values(a, b, weight) for a, b in zip(self.held[early], self.held[late], strict=True))
        write_records(self.out.path(time), zip(headers, values, strict=True))

    def _read(self, month: int) -> list[np.ndarray]:
        found = matching_records(self.months[month], self.records, self.months[0], exactly=True)
        return [values_of(self.months[month], found[key]) for key in self.records]


def _interpolate_values(a: np.ndarray, b: np.ndarray, weight: float) -> np.ndarray:
    """Interpolate linearly from a to b. A value that is missing in either stays missing."""
    blended = a + weight * (b - a)
    blended[np.minimum(a, b) < MISSING_BELOW] = MISSING
    return blended


def _bc(group: Group, workers: int | None) -> list[Path]:
    """NCAR's third stage: corrected = raw + (analysis mean - model mean)."""
    group.only([*_IN, *_OUT, *_ANALYSIS, *_MODEL, *_DATE_KEYS, "interval_hours"])
    calendar, times = _period(group)
    raw, out = NcarFiles.named_in(group, *_IN, calendar), NcarFiles.named_in(group, *_OUT, calendar)
    analysis, model = NcarFiles.named_in(group, *_ANALYSIS), NcarFiles.named_in(group, *_MODEL)
    if analysis == model:
        raise group.error("avg_ana_name", "and avg_gcm_name name the same files, so nothing would be corrected.")
    # The first 60,000 steps meet every time of year that later ones do; a mistyped century is refused sooner so.
    of_year = np.unique(np.concatenate([_times_of_year(calendar, time) for time in times[:60_000]]))
    every = np.arange(times.start, times.stop, times.step)
    require_files(times.step, (raw, every), (analysis, of_year), (model, of_year))
    inputs, outputs = raw.paths(times), out.paths(times)
    records = records_of(inputs[0])
    require_records(inputs, records, inputs[0], exactly=True)
    for means in (analysis, model):
        require_records(means.paths(of_year), _corrected(records), inputs[0])
    stores = [FileStore.of(path) for path in (*inputs, *analysis.paths(of_year), *model.paths(of_year))]
    prepare_outputs(outputs, [store.path for store in stores])
    unknown = sorted({name for name, _ in records} - _NCAR_FIELDS)
    if unknown:
        log.warning(f"Copied without a correction, because NCAR's files have no such fields: {abridged(unknown, 40)}.")
    if any(header.source.startswith("BC ") for header in records.values()):
        log.warning(f"{inputs[0]} seems to be corrected already: its source label starts with BC.")

    lost: Counter[str] = Counter()
    with progress("bc", len(times)) as advance:
        for counts in run_tasks(_Correct(raw, analysis, model, out, records, inputs[0]), times, workers):
            lost += counts
            advance(1)
    require_unchanged(stores)
    if lost:
        counted = ", ".join(f"{count:,} of {name}" for name, count in lost.items())
        log.warning(f"Values that became missing (-1e30) because a mean is missing there: {counted}.")
    return outputs


def _period(group: Group) -> tuple[Calendar, range]:
    """Return the calendar and the times to correct. They include 29 February if the raw files do."""
    start, end = read_date(group, "start"), read_date(group, "end")
    text = group.text("end_date", "").strip()
    if len(text) == len("YYYY-MM-DD") and end.startswith(text):
        end = f"{text}_23:00:00"
    hours = group.integer("interval_hours", 6)
    if hours < 1 or hours % 6 or date_parts(start)[3] % 6 or not start.endswith(":00:00"):
        raise group.error("interval_hours", "and the start hour must be multiples of 6, as the means' hours are.")
    if end < start:
        raise group.error("end_date", f"({end}) is before start_date ({start}).")
    years = range(int(start[:4]) + (start[5:10] > "02-29"), int(end[:4]) + (end[5:10] >= "02-29"))
    leap = "02-29" in (start[5:10], end[5:10]) or _has_leap_day(NcarFiles.named_in(group, *_IN), years)
    calendar: Calendar = "gregorian" if leap else "noleap"
    try:
        times = range(parse_time(calendar, start), parse_time(calendar, end) + 1, min(hours, 10**8) * HOUR)
    except WrfbcError as error:
        raise group.error("start_date", f"or end_date: {error.message}") from None
    limits.require_within(len(times), limits.TIME_STEPS, f"time steps in {group.path}")
    if not leap and any(map(isleap, years)):
        log.warning(
            "The raw files have no 29 February, so none is written, and a stock metgrid.exe stops there. "
            "'wrfbc convert --calendar gregorian' adds the day."
        )
    return calendar, times


def _times_of_year(calendar: Calendar, time: int) -> list[int]:
    """Return the times of the means that apply at a time.

    That is one time, except on 29 February, which takes the same hour of the days before and after.
    """
    if calendar == "noleap":
        return [time % _YEAR]
    date = to_date(calendar, time)
    own = int(_FIRSTS[date.month - 1]) + (date.day - 1) * DAY + date.hour * HOUR
    return [own - DAY, own] if (date.month, date.day) == (2, 29) else [own]


def _corrected(records: Records) -> Records:
    """Select the records that NCAR corrects."""
    return {key: header for key, header in records.items() if key[0] in _CORRECTED}


@dataclass
class _Correct:
    """The job that corrects one file."""

    raw: NcarFiles
    analysis: NcarFiles
    model: NcarFiles
    out: NcarFiles
    records: Records
    origin: Path

    def __call__(self, time: int) -> Counter[str]:
        """Write one file, and count by field the values that the means made missing."""
        lost: Counter[str] = Counter()
        write_records(self.out.path(time), self._records(time, lost))
        return lost

    def _records(self, time: int, lost: Counter[str]) -> Iterator[tuple[Header, np.ndarray]]:
        """Yield the header and the corrected values of each record at a time."""
        path, date = self.raw.path(time), self.out.date(time)
        records = matching_records(path, self.records, self.origin, exactly=True)
        wanted, of_year = _corrected(records), _times_of_year(self.raw.calendar or "noleap", time)
        analysis = {each: matching_records(each, wanted, path) for each in self.analysis.paths(of_year)}
        model = {each: matching_records(each, wanted, path) for each in self.model.paths(of_year)}
        for key, header in records.items():
            if key in wanted:
                raw = values_of(path, header)
                values = _correct(header.name, raw, _mean_values(analysis, key), _mean_values(model, key))
                lost[header.name] += int(np.count_nonzero((values < MISSING_BELOW) & (raw >= MISSING_BELOW)))
            else:
                values = read_slab(path, header)
            yield replace(header, date=date, source=f"BC {header.source}"[:32]), values


def _mean_values(files: dict[Path, Records], key: tuple[str, float]) -> np.ndarray:
    """Read a record from one file of means, or average it over two."""
    first, *second = (values_of(path, records[key]) for path, records in files.items())
    return _interpolate_values(first, second[0], 0.5) if second else first


def _correct(name: str, raw: np.ndarray, analysis: np.ndarray, model: np.ndarray) -> np.ndarray:
    """Correct one record by NCAR's rules.

    Negative RH becomes half the analysis mean, RH stops at 100 %, and negative soil moisture becomes 0.05.
    """
    values = raw + (analysis - model)
    if name == "RH":
        values = np.minimum(np.where(values < 0, analysis / 2, values), 100)
    elif name in SOIL_MOISTURES:
        values[values < 0] = _DRIEST_SOIL
    values[np.minimum(np.minimum(raw, analysis), model) < MISSING_BELOW] = MISSING
    return values
