"""The `downscale` command: puts a model's change in SST on a fine observed grid."""

from calendar import month_name
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from wrfbc.core.calendars import DAY, HOUR, MONTH, describe_times, format_time, to_date
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.grid import Grid, Window
from wrfbc.core.remedies import Remedy, spell
from wrfbc.pipeline.fine_sst.baselines import Baseline, model_stream, observed_stream
from wrfbc.pipeline.fine_sst.delta import Delta
from wrfbc.pipeline.fine_sst.output import SmoothSteps, SstStates, Steps, write_netcdf
from wrfbc.pipeline.fine_sst.settings import DownscaleSettings
from wrfbc.pipeline.outcome import Outcome, require_room
from wrfbc.pipeline.output_names import Output, OutputNames
from wrfbc.pipeline.plan import names_for, with_wps
from wrfbc.pipeline.resume.fingerprints import input_fingerprints
from wrfbc.pipeline.resume.smooth_sets import require_joined
from wrfbc.pipeline.settings import OutputSettings
from wrfbc.pipeline.timetable import Timetable, make_timetable, notice_calendar
from wrfbc.pipeline.write import StepWriter, write_files
from wrfbc.runtime.namelist import as_string
from wrfbc.runtime.options import changed_options, given_settings, python_command
from wrfbc.runtime.paths import PathLike, refuse_to_replace
from wrfbc.runtime.progress import log
from wrfbc.sources.clock import USUAL_STEP, Clock
from wrfbc.sources.readers.cf.samples import CfVariable
from wrfbc.sources.readers.finding import Entry, Inputs, find_inputs, local_paths
from wrfbc.sources.readers.stores import close_stores, closing_inputs, require_unchanged
from wrfbc.sources.smoothing import has_monthly_means, notice_open_ends
from wrfbc.sources.stream import Stream
from wrfbc.targets.wrf.settings import fg_name
from wrfbc.wps.domain import window_for
from wrfbc.wps.namelist import read_wps_namelist
from wrfbc.wps.writer import StateWriter, projection_of


@dataclass
class _Plan:
    """What a `downscale` job will read and write."""

    settings: DownscaleSettings
    timetable: Timetable
    model: Baseline
    observed: Baseline
    grid: Grid
    window: Window
    smooth: bool

    def steps(self, workers: int | None) -> Steps:
        """Average the baselines, and return the object that gives the downscaled field at each time."""
        if self.smooth:
            return SmoothSteps(self.delta(workers))
        return Steps(self.delta(workers))

    def delta(self, workers: int | None) -> Delta:
        """Average the model and the observations over their baselines, and set up the delta-change method."""
        monthly, sides = self.settings.climatology == "monthly", (self.model, self.observed)
        shared = tuple(sorted(self.model.samples.keys() & self.observed.samples.keys()))
        means = []
        for side in sides:
            values, patchy = side.means(shared or list(side.samples), workers)
            present = np.isfinite(values)
            count = int((patchy & present.all(axis=0)).sum())
            if count:
                log.warning(
                    f"{side.stream} has gaps at {count:,} points, whose means are of the values that are there."
                )
            count = int((present.any(axis=0) & ~present.all(axis=0)).sum())
            if count:
                log.warning(f"{side.stream} lacks whole months at {count:,} points, which are taken as missing.")
            values[:, ~present.all(axis=0)] = np.nan
            if np.isnan(values[0]).all():
                raise WrfbcError(f"{side.stream} has no point with values throughout the baseline.")
            means.append(values if monthly else values.mean(axis=0, dtype=np.float64)[None].astype(np.float32))
        # The baselines are read only once, so no later read would notice their change.
        for side in sides:
            require_unchanged(variable.store for variable in side.variables())
        return Delta(self.model.stream, self.grid, self.window, (means[0], means[1]), shared)

    def notes(self) -> dict[str, str]:
        """Describe the job, for the NetCDF attributes or the provenance."""
        years = (self.settings.years, self.settings.observed_years or self.settings.years)
        notes: dict[str, str] = {"climatology": self.settings.climatology}
        for name, side, (first, last) in zip(("model", "observed"), (self.model, self.observed), years, strict=True):
            notes[name] = f"{side.stream.name} {side.stream.variables_of()[0].origin}".strip()
            notes[f"{name}_baseline"] = f"{first}-{last}, in part" if side.gaps else f"{first}-{last}"
        if self.smooth:
            notes["surface"] = "smooth"
        return notes


@python_command(DownscaleSettings)
@closing_inputs()
def downscale(
    model: Inputs, observed: Inputs, out: PathLike, settings: DownscaleSettings | None = None, **keywords: Any
) -> Outcome:
    """Put a model's change in SST on a fine observed grid: its anomalies, plus the observed climatology.

    Args:
        model: Files, folders and globs of the model, for the baseline years and for those to write.
        observed: The same, of the observations.
        out: The NetCDF file; with `format="wps"`, the folder for a set of SST files, which resumes as `convert` does.
        settings: The variable, the baseline years, the period and the region.
        keywords: Fields of `DownscaleSettings`, by name. They win over `settings`.

    Returns:
        The files, and how many values were raised to freezing.

    Raises:
        WrfbcError: A baseline or the period has gaps, the model does not cover the region, or `out` is taken.

    Examples:
        >>> settings = wrfbc.DownscaleSettings(years=(1981, 1981), start="1981-06-01", end="1981-06-30")
        >>> wrfbc.downscale("CESM", "ERA", "sst.nc", settings).files[0].name
        'sst.nc'
    """
    settings, path = given_settings(DownscaleSettings, settings, keywords), Path(out)
    output, files = with_wps(settings.output()), [find_inputs(model), find_inputs(observed)]
    if settings.format == "netcdf":
        _require_free(path, local_paths([*files[0], *files[1]]), settings.overwrite)
    plan = _plan(files[0], files[1], settings, output)
    if settings.format == "wps":
        return _write_set(plan, path, output, local_paths([*files[0], *files[1]]))
    count, (rows, columns) = len(plan.timetable), plan.window.shape
    require_room(path.parent, count * rows * columns, dry_run=False)  # it compresses to no less than a byte a value
    notes = {**plan.notes(), "model_files": abridged(files[0], 200), "observed_files": abridged(files[1], 200)}
    steps = plan.steps(settings.workers)
    clipped = write_netcdf(path, steps, plan.timetable, _units(plan.observed.stream), notes, settings.workers)
    return Outcome([path], 0, path.stat().st_size, {"SST": clipped} if clipped else {})


def _require_free(path: Path, inputs: list[Path], overwrite: bool) -> None:
    """Raise an error unless the NetCDF output can be written without losing a file."""
    refuse_to_replace(path, inputs)
    if path.is_dir():
        raise WrfbcError(f"{path} is a folder.", Remedy("Name a NetCDF file, or use {}.", format="wps"))
    if path.exists() and not overwrite:
        raise WrfbcError(f"{path} exists.", Remedy("{} replaces it.", overwrite=True))


def _plan(model_files: list[Entry], files: list[Entry], settings: DownscaleSettings, output: OutputSettings) -> _Plan:
    """Find both variables, and check that they cover the baselines and the period."""
    model = model_stream(model_files, settings.var, settings.member)
    observed = observed_stream(files, model.quantity, settings.observed_var)
    grid = observed.grid
    if not isinstance(grid, Grid):
        raise WrfbcError(f"{observed} is on {grid}, not on rows of latitude and columns of longitude.")
    box = output.bbox
    window = window_for(grid, box[0], box[1], box[2], box[3]) if box else Window(0, grid.shape[0], 0, grid.shape[1])
    if settings.format == "wps":
        if model.quantity != "tos":
            raise WrfbcError(f"{spell('format', 'wps')} writes SST, but {model} is not SST.")
        try:
            projection_of(grid.cut(window))
        except WrfbcError as error:
            raise WrfbcError(f"{observed}: {error.message}", "Regrid the observations to an even grid.") from None
    smooth = settings.surface == "smooth" and has_monthly_means(model)
    if settings.surface == "smooth" and not smooth:
        cause = f"{model} ({model.frequency}) does not hold monthly means"
        log.warning(f"{spell('surface', 'smooth')} changes nothing: {cause}.")
    timetable = _timetable(model, output, settings.format == "wps", smooth)
    times = timetable.source_times
    sides = (
        Baseline.of(model, settings.years),
        Baseline.of(observed, settings.observed_years or settings.years),
    )
    _require_complete(sides, times, settings)
    if smooth:
        notice_open_ends([model], times)
    return _Plan(settings, timetable, *sides, grid, window, smooth)


def _timetable(model: Stream, output: OutputSettings, for_wrf: bool, smooth: bool) -> Timetable:
    """Return the output's times: the model's own, daily for a smooth curve, or 6-hourly for WRF."""
    clock = Clock(model)
    if not for_wrf and not smooth:
        return make_timetable(clock, output)
    if not output.end and model.sampling == "mean" and model.step >= DAY:  # the last mean holds to its end
        own = make_timetable(clock, replace(output, start=None, interval=None))
        output = replace(output, end=format_time(own.calendar, own.times[-1], 2 if model.step == MONTH else 3))
    if not for_wrf:
        return make_timetable(clock, replace(output, interval=DAY / HOUR))
    timetable = make_timetable(clock, replace(output, interval=output.interval or USUAL_STEP / HOUR))
    notice_calendar(timetable, model.calendar)
    return timetable


def _require_complete(sides: tuple[Baseline, Baseline], times: np.ndarray, settings: DownscaleSettings) -> None:
    """Raise one error that lists all that the baselines and the period lack. Warn of what is allowed."""
    model, lines = sides[0].stream, []
    fixes: list[str | Remedy] = []
    before, after = model.bracket(times)
    if (before < 0).any():
        step = max(model.step, int(np.diff(times).min()) if times.size > 1 else 0)
        lacking = abridged(describe_times(model.calendar, times[before < 0], step), 40)
        lines.append(f"For the output, {model} lacks {lacking}.")
        fixes.append(Remedy("Add the missing files, or set {} and {}.", "start", "end"))
    gaps = [side for side in sides if side.gaps and not (settings.allow_gaps and side.samples)]
    if gaps:
        lines += [f"For the baseline, {side.gaps}. It holds {side.span}." for side in gaps]
        fixes.append(Remedy("Add the baseline's missing files, or choose other {}.", "years", "observed_years"))
        fixes.append(Remedy("Or go on with {}.", allow_gaps=True))
        if sides[0].samples and not sides[1].samples:  # never other years for the model: its change would be lost
            fixes.append(f"For the observations' own dates, add: {_settings_for_observed_dates(*sides)}")
    shared = sides[0].samples.keys() & sides[1].samples.keys()
    wanted = {to_date(model.calendar, day * DAY).month for day in np.unique(times // DAY).tolist()}
    if not gaps and settings.climatology == "monthly" and wanted - shared:
        names = abridged([month_name[month] for month in sorted(wanted - shared)], 12)
        lines.append(f"The output needs {names}, which the two baselines do not both have.")
        fixes.append(Remedy("Add them, or use one overall mean with {}.", climatology="mean"))
    if lines:
        raise WrfbcError("\n".join(lines), fixes)
    for side in (side for side in sides if side.gaps):
        log.warning(f"Going on though {side.gaps}.")
    if not shared:
        log.warning("The baselines share no month, so the difference between their seasons goes into the result.")
    elif len(shared) < 12:
        log.warning(f"The baselines share only the months {abridged(sorted(shared), 12)}, and only those are used.")
    if (settings.observed_years or settings.years) != settings.years:
        log.warning("The baselines are of different years, so the change between those years goes into the result.")
    count = int((before != after).sum())
    if count:
        log.warning(f"{model} ({model.frequency}) is interpolated in time for {count} of {times.size} times.")


def _settings_for_observed_dates(model: Baseline, observed: Baseline) -> str:
    """Return all the settings needed to use the observations' own years, so that one retry is enough."""
    first, last = (to_date(observed.stream.calendar, time).year for time in observed.stream.start[[0, -1]])
    observed = Baseline.of(observed.stream, (first, last))
    flags = [spell("observed_years", f"{first}-{last}")]
    if model.gaps or observed.gaps:
        flags.append(spell("allow_gaps", True))
    if len(model.samples.keys() & observed.samples.keys()) < 12:
        flags.append(spell("climatology", "mean"))
    return " ".join(flags)


def _units(stream: Stream) -> str:
    """Return the observations' units as their NetCDF file spells them. Other formats hold kelvin."""
    variable = stream.variables_of()[0]
    if not isinstance(variable, CfVariable):
        return "K"
    close_stores()  # the netCDF library cannot have a file open twice
    with closing(variable.store.open()) as dataset:
        return dataset.arrays[variable.name].text("units")


def _write_set(plan: _Plan, folder: Path, output: OutputSettings, inputs: list[Path]) -> Outcome:
    """Write the result as intermediate files that hold only SST."""
    grid, names = plan.grid.cut(plan.window), names_for(folder, plan.timetable, output)
    # No LANDSEA: the stock METGRID.TBL does not mask SST with it, and it would replace the first set's.
    files = Output(names, StateWriter(grid, [], ["SST"], "Delta-change wrfbc", "water"))
    states = SstStates(plan.model.stream, plan.steps, plan.settings.inland != "missing", plan.smooth)
    baselines = [sorted(input_fingerprints(side.variables()).values()) for side in (plan.model, plan.observed)]
    description = {
        "grid": str(grid),
        "levels": [],
        "rh_phase": "water",
        "fields": {"SST": "delta change"},
        "calendar": plan.settings.calendar,
        "inland": plan.settings.inland or "fill",
        "downscaling": {**plan.notes(), "baseline_files": baselines},
    }
    description |= changed_options(plan.settings)
    if plan.smooth:
        description["surface"] = {"SST": "smooth"}
        require_joined([plan.model.stream], plan.timetable.source_times, names, output.overwrite)
    writer = StepWriter(states, [files], stages=[states.count_clips], preparations=[states.prepare])
    outcome = write_files(writer, plan.timetable, output, description, inputs)
    return replace(outcome, advice=_advice(names, output))


def _advice(names: OutputNames, output: OutputSettings) -> str:
    """Return the `fg_name` line that makes metgrid prefer this SST to that of the main set."""
    earlier = []
    if output.wps:
        wps, own = read_wps_namelist(output.wps), (names.folder / names.stem).resolve()
        earlier = [name for name in wps.fg_names if (wps.path.parent / name).resolve() != own]
    listed = ", ".join(as_string(name) for name in earlier or ["FILE"])
    line = f"  &metgrid  fg_name = {listed}, {fg_name(names.prefix, output.wps)}"
    if not earlier:
        line += "  ! FILE stands for your main set"
    return f"For metgrid.exe, name this set last, so that its SST wins:\n{line}"
