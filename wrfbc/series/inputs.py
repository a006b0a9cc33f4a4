"""The observed, historical and future series, checked, matched and read a block of places at a time."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from wrfbc.core.calendars import calendar_named
from wrfbc.core.constants import WATER_DENSITY
from wrfbc.core.errors import WrfbcError
from wrfbc.core.remedies import spell
from wrfbc.core.units import conversion
from wrfbc.runtime.progress import log
from wrfbc.series.io import files
from wrfbc.series.io.netcdf_write import Block
from wrfbc.series.matching import match_places, place_dims
from wrfbc.series.methods import AdjustOptions, Arrays
from wrfbc.series.regridding import can_regrid, regridded
from wrfbc.series.roles import ROLES, SeriesError
from wrfbc.series.running_totals import refuse_running_total
from wrfbc.series.windows import YEAR, Seasons

LONGEST_STEP = {"month": 31, "week": 8, "day": 8, "anchored": 8}  # days

Years = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Series:
    """One input, unread."""

    array: xr.DataArray
    seasons: Seasons
    years: Years
    step: float  # the usual days between samples
    to_units: tuple[float, float]  # scale and offset

    def raw(self, block: Block) -> np.ndarray:
        """float64 (place, time) for a block, repeated along the dimensions that this lacks."""
        part = self.array.variable.isel(block, missing_dims="ignore").compute()
        part = part.set_dims({**block_sizes(block), "time": self.array.sizes["time"]})
        return np.array(part.values, np.float64, order="C").reshape(-1, part.shape[-1])

    def read(self, block: Block) -> np.ndarray:
        """`raw` in the common units."""
        values = self.raw(block)
        if self.to_units != (1, 0):
            values *= self.to_units[0]
            values += self.to_units[1]
        return values


class Inputs:
    """The three series on the future's places and in the observed units. `years` cuts the first two."""

    def __init__(
        self,
        observed: xr.DataArray,
        historical: xr.DataArray,
        future: xr.DataArray,
        years: Years | None,
        future_years: Years | None = None,
    ) -> None:
        for role, array in zip(ROLES, (observed, historical, future), strict=True):
            require_series(array, role)
        self.future_years = future_years
        self.sizes = {dim: future.sizes[dim] for dim in place_dims(future)}
        self.units = _units(observed)
        self._common_units = self.units or _units(future)
        if len({bool(_units(array)) for array in (observed, historical, future)}) > 1:
            log.warning("Not every series states its units, so those that do not are taken to agree with the rest.")
        seen, past = self.prepare(observed, "observed", years), self.prepare(historical, "historical", years)
        later = self.prepare(future, "future", future_years)
        self.future = later.array
        try:
            matched = match_places(seen.array, future, "observed")
        except WrfbcError:
            if not can_regrid(seen.array, future):
                raise
            matched = match_places(regridded(seen.array, future), future, "observed")
        self.series: tuple[Series, ...] = (
            replace(seen, array=matched),
            replace(past, array=match_places(past.array, future, "historical", matched)),
            later,
        )
        self.seasons = tuple(series.seasons for series in self.series)
        first = self.series[0].years
        if first != (second := self.series[1].years) and not years:
            log.warning(
                f"Calibrating on observations of {first[0]}-{first[1]} and the model's {second[0]}-{second[1]}. "
                f"{spell('years')} sets one period for both."
            )

    def prepare(self, array: xr.DataArray, role: str, years: Years | None = None) -> Series:
        try:
            refuse_running_total(array)
        except WrfbcError as error:
            raise SeriesError(role, error.message, error.fix) from None
        year = array["time"].dt.year.values
        if years:
            wanted, covered = f"{years[0]}-{years[1]}", f"{year.min()}-{year.max()}"
            inside = np.flatnonzero((year >= years[0]) & (year <= years[1]))
            if not inside.size:
                option = spell("years" if role in ROLES[:2] else "future_years")
                raise SeriesError(
                    role, f"The {role} series covers {covered}, and none of {wanted}.", f"Change {option}."
                )
            if year.min() > years[0] or year.max() < years[1]:
                log.warning(f"The {role} series covers {covered}, which is not all of {wanted}.")
            in_a_row = inside[-1] - inside[0] + 1 == inside.size
            array, year = array.isel(time=slice(inside[0], inside[-1] + 1) if in_a_row else inside), year[inside]
        dates = array["time"].dt
        seasons = Seasons.of(calendar_named(dates.calendar), dates.month.values, dates.day.values)
        days = np.unique(year * YEAR + seasons.day)
        step = float(np.median(np.diff(days))) if days.size > 1 else YEAR
        if days.size < 0.75 * year.size:  # several samples a day
            step = days.size / year.size
        span = int(year.min()), int(year.max())
        return Series(array, seasons, span, step, _conversion(_units(array), self._common_units, role))

    def default_window(self) -> str:
        return "month" if all(series.step <= LONGEST_STEP["month"] for series in self.series) else "none"

    def require_suited(self, options: AdjustOptions) -> None:
        steps = [series.step for series in self.series]
        if max(steps) > LONGEST_STEP.get(options.window, math.inf) and not (
            options.window == "month" and min(steps) > LONGEST_STEP["month"]  # seasonal means, each in its month
        ):
            raise WrfbcError(
                f"The {ROLES[np.argmax(steps)]} series has a value every {max(steps):g} days, "
                f"too few for {spell('window', options.window)}.",
                f"Use {spell('window', self.default_window())}.",
            )
        if (options.method != "delta" or options.log) and max(steps) > 1.5 * min(steps):
            listed = ", ".join(f"{role} {step:.3g}" for role, step in zip(ROLES, steps, strict=True))
            raise WrfbcError(
                f"The series have different time steps (in days: {listed}), so their spreads cannot be compared.",
                "Bring them to one step first, as with 'wrfbc series index --every day'; "
                f"or use {spell('method', 'delta')}.",
            )

    def blocks(self, most_places: float = math.inf) -> list[Block]:
        """Boxes that tile the places. A worker needs about 70 bytes for each value of the longest series in one."""
        places = min(files.BLOCK_VALUES // max(series.array.sizes["time"] for series in self.series), most_places)
        return list(files.blocks(self.future, int(places) * self.future.sizes["time"]))

    def read(self, block: Block) -> Arrays:
        return tuple(series.read(block) for series in self.series)


def block_sizes(block: Block) -> dict[Hashable, int]:
    return {dim: cut.stop - cut.start for dim, cut in block.items()}


def require_series(array: xr.DataArray, role: str) -> None:
    if not isinstance(array, xr.DataArray) or array.dtype.kind not in "fiu":
        raise SeriesError(role, f"The {role} series is not a DataArray of numbers.")
    if not array.size:
        raise SeriesError(role, f"The {role} series is empty.")
    if "time" not in array.dims or not hasattr(getattr(array["time"], "dt", None), "month"):
        raise SeriesError(role, f"The {role} series has no 'time' dimension of dates.")
    if array["time"].isnull().any() or not array.indexes["time"].is_unique:
        raise SeriesError(role, f"The {role} series has missing or repeated dates.")


def _units(array: xr.DataArray) -> str:
    return str(array.attrs.get("units", "")).strip()


def _conversion(units: str, target: str, role: str) -> tuple[float, float]:
    """As core's `conversion`, but water may be given by mass in one unit and by depth in the other."""
    if not units or not target:
        return 1.0, 0.0
    for spelling, factor in (
        (units, 1.0),
        (f"({units}) * m**3 / kg", 1 / WATER_DENSITY),
        (f"({units}) * kg / m**3", WATER_DENSITY),
    ):
        try:
            scale, offset = conversion(spelling, target)
        except WrfbcError:
            continue
        return scale * factor, offset
    raise SeriesError(
        role,
        f"The {role} series is in '{units}', which cannot be converted to '{target}'.",
        f"Check the variables, or correct the units with {spell('observed_units')} or {spell('model_units')}. "
        "Daily amounts in mm are mm/day.",
    )
