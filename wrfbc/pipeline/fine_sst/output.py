"""Writes the result of `downscale`, as one NetCDF file or as a set of intermediate files."""

from collections.abc import Callable
from itertools import chain
from pathlib import Path

import numpy as np

from wrfbc._version import __version__
from wrfbc.core.calendars import DAY, MONTH, month_bounds, to_date, to_seconds
from wrfbc.core.fields import FIELDS, State
from wrfbc.core.quantities import QUANTITIES
from wrfbc.core.units import conversion
from wrfbc.pipeline.fine_sst.delta import Delta
from wrfbc.pipeline.timetable import Timetable
from wrfbc.regrid.fill import nearest_donors, within_cells
from wrfbc.runtime.cf_output import add_axis, add_grid, new_netcdf, time_axis
from wrfbc.runtime.parallel import run_with_progress
from wrfbc.sources.coast import NEAR_THE_SEA
from wrfbc.sources.readers.stores import require_unchanged
from wrfbc.sources.readers.variable import Variable
from wrfbc.sources.smoothing import MonthCurve, samples_read
from wrfbc.sources.stream import Stream

_FILL = np.float32(1e20)


class Steps:
    """Gives the downscaled field at any time. It is computed once for all the times that one model sample covers."""

    def __init__(self, delta: Delta) -> None:
        self.delta = delta
        self._held: dict[object, tuple[np.ndarray, int]] = {}

    def in_window(self, times: tuple[int, int]) -> tuple[np.ndarray, int]:
        """Return the cropped field and its count of clipped values, for one step of the timetable.

        On an added day, that is the mean of two model times.
        """
        first, second = times
        values, clipped = self.at(first)
        if second != first:
            later, more = self.at(second)
            values, clipped = (values + later) / 2, clipped + more
        return self.delta.window.cut(values), clipped

    def at(self, time: int) -> tuple[np.ndarray, int]:
        """Return the field on the whole observed grid, and its count of clipped values."""
        model = self.delta.model
        name: object = time
        if model.sampling == "mean" and model.step >= MONTH:
            name = model.blend(np.array([time]))
        elif model.sampling == "mean" and model.step >= DAY:
            name = model.blend(np.array([time])), time // DAY
        if name not in self._held:
            self._held = {name: self.delta.at(time)}
        return self._held[name]


class SmoothSteps(Steps):
    """Gives daily values, on a smooth curve through the downscaled monthly means."""

    def __init__(self, delta: Delta) -> None:
        super().__init__(delta)
        self._curve: MonthCurve | None = None
        self._clipped = 0

    def at(self, time: int) -> tuple[np.ndarray, int]:
        model = self.delta.model
        sample = model.blend(np.array([time]))[0][0]
        if not self._curve or self._curve.sample != sample:
            field = FIELDS["SST" if model.quantity == "tos" else "SKINTEMP"]
            self._curve = MonthCurve(model, sample, field, self._month)
        name = sample, time // DAY
        if name not in self._held:
            self._held = {name: (self._curve.on_day_of(time), self._clipped)}
        return self._held[name]

    def _month(self, sample: int) -> np.ndarray | None:
        """Return one downscaled monthly mean; None if the baseline lacks that month."""
        middle = int(self.delta.model.start[sample] + self.delta.model.end[sample]) // 2
        if not self.delta.has_baseline_for(middle):
            return None
        values, self._clipped = self.delta.at(middle)
        return values


def write_netcdf(
    path: Path, steps: Steps, timetable: Timetable, units: str, notes: dict[str, str], workers: int | None
) -> int:
    """Write the downscaled series as CF NetCDF, in `units`. Returns how many values were clipped."""
    delta = steps.delta
    model, grid, calendar = delta.model, delta.grid.cut(delta.window), timetable.calendar
    scale, offset = conversion("K", units)
    year = to_date(calendar, timetable.times[0]).year
    bounds = np.column_stack([timetable.times, timetable.times])
    if model.sampling == "mean":
        bounds[:, 1] += model.step
    if isinstance(steps, SmoothSteps):
        bounds = (timetable.times // DAY * DAY)[:, None] + [0, DAY]
    elif model.sampling == "mean" and model.step == MONTH:
        bounds = np.array([month_bounds(calendar, time) for time in timetable.times])
    days = (bounds - to_seconds(calendar, year)) / DAY
    tasks, total = list(zip(timetable.first.tolist(), timetable.second.tolist(), strict=True)), 0
    attributes = {"title": "Delta-change downscaling", **notes, "wrfbc_version": __version__}
    with run_with_progress(path.name, steps.in_window, tasks, [1] * len(tasks), workers) as results:
        first = next(results)  # workers fork before the file is open
        with new_netcdf(path, attributes, classic=True) as file:
            add_axis(file, "time", days.mean(axis=1), time_axis("days", calendar, to_seconds(calendar, year)))
            add_grid(file, grid)
            out = file.createVariable(
                model.quantity, "f4", ("time", "lat", "lon"), "zlib", complevel=1, fill_value=_FILL
            )
            out.setncatts({"standard_name": QUANTITIES[model.quantity].standard_names.split()[0], "units": units})
            out.long_name = QUANTITIES[model.quantity].description
            out.cell_methods = "time: mean" if model.sampling == "mean" else "time: point"
            if model.sampling == "mean":
                file.createDimension("bnds", 2)
                file.createVariable("time_bnds", "f8", ("time", "bnds"))[:] = days
                file["time"].bounds = "time_bnds"
            for index, (values, clipped) in enumerate(chain([first], results)):
                out[index] = np.where(np.isnan(values), _FILL, values * np.float64(scale) + offset)
                total += clipped
            require_unchanged(variable.store for variable in model.variables_of())
    return total


class SstStates:
    """Gives States that hold only SST, for the writer of intermediate files.

    SST is filled over land, so that metgrid finds values all around every water point.
    """

    def __init__(self, model: Stream, make_steps: Callable[[int], Steps], fill_inland: bool, smooth: bool) -> None:
        self.filled: dict[str, int] = {}
        self._model, self._make_steps, self._fill_inland, self._smooth = model, make_steps, fill_inland, smooth
        self._steps: Steps | None = None

    def variables_for(self, times: np.ndarray) -> list[Variable]:
        """Return the model's variables that are read for these times."""
        if self._smooth:
            return self._model.variables_of(samples_read(self._model, times))
        return self._model.variables_of(np.union1d(*self._model.bracket(times)))

    def prepare(self, times: np.ndarray, workers: int) -> None:
        """Average the baselines. That is slow, so it waits until there is something to write."""
        if self._steps:
            return
        self._steps = self._make_steps(workers)
        delta = self._steps.delta
        self._grid = delta.grid.cut(delta.window)
        self._donors = delta.window.cut(nearest_donors(delta.grid, delta.observed_at))
        self._inland = ~delta.window.cut(within_cells(delta.grid, delta.observed_at, NEAR_THE_SEA))

    def state(self, time: int) -> State:
        assert self._steps
        values = self._steps.at(time)[0].take(self._donors)
        if not self._fill_inland:
            values[self._inland] = np.nan
        return State(self._grid, np.empty(0), {"SST": values})

    def count_clips(self, state: State, time: int) -> None:
        """A stage that only reports the count of clipped values."""
        assert self._steps
        state.clipped["SST"] += self._steps.at(time)[1]
