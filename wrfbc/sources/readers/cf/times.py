"""Finds the times of a variable's samples: instants, or means over intervals."""

import re
from dataclasses import replace

import numpy as np

from wrfbc.core import limits
from wrfbc.core.calendars import DAY, HOUR, MONTH, Calendar, calendar_named, decode_times, nominal_step, to_seconds
from wrfbc.core.errors import WrfbcError
from wrfbc.sources.readers.cf.dataset import Array, DamagedFile, Dataset
from wrfbc.sources.readers.cf.intervals import INVARIANT, Stamps, Times, from_bounds, without_bounds
from wrfbc.sources.readers.cf.models import Model
from wrfbc.sources.readers.cf.time_methods import Method, forecast_leads, method_of

__all__ = ["INVARIANT", "Times", "filled_records", "forecast_leads", "method_of", "time_coordinate", "times_of"]

_TIME_NAMES = ("valid_time", "time", "Time", "date")
_BOUNDS_NAMES = ("time_bnds", "time_bounds", "time_bound")


def time_coordinate(dataset: Dataset, array: Array) -> Array | None:
    """Return a variable's time coordinate, if it has one."""
    named = [dataset.arrays[name] for name in _TIME_NAMES if name in dataset.arrays]
    found = [
        other
        for other in named + dataset.coordinates(array)
        if len(other.dims) <= 1 and set(other.dims) <= set(array.dims) and _is_time(other)
    ]
    return min(found, key=lambda other: (not other.dims, "reference" in other.text("standard_name")), default=None)


def _is_time(array: Array) -> bool:
    return " since " in array.text("units") or (array.name in _TIME_NAMES and array.dims == (array.name,))


def times_of(dataset: Dataset, array: Array, time: Array, method: Method, model: Model, held: set[str]) -> Times:
    """Decide a variable's times from the header's `method`, the stamps and the bounds.

    `held` is the set of quantities in the file.
    """
    calendar, seconds = _decode(dataset, time, time)
    stamps = Stamps(calendar, seconds + method.lead)
    if model.mars_streams and time.dims:
        records = _analysed(dataset, array, time, stamps)
        if records.size < seconds.size:
            analysed = Stamps(calendar, seconds[records])
            return replace(analysed.as_means_by_hour(), records=records)
    if method.kind == "point":
        return stamps.as_instants()
    # CAM and CLM mark every mean, and write bounds for instants too. Monthly values have only lost their mark.
    if not method.kind and model.bounds_for_instants and not _is_monthly(dataset, time, stamps):
        return stamps.as_instants()

    bounds = _bounds(dataset, time, seconds)
    if bounds is None or method.kind == "month_by_hour":
        return without_bounds(stamps, method, model, held)
    start, end = bounds
    longest = (end - start).max()
    if longest >= 18 * HOUR or (longest > 0 and method.kind):
        return from_bounds(stamps, start, end, method)
    if not method.kind:
        return stamps.as_instants()
    if method.stamped_at == "end":
        raise WrfbcError("it is a mean over no time: the file holds only the initial state.")
    return without_bounds(stamps, method, model, held)


def filled_records(dataset: Dataset) -> range | None:
    """Return the records that have values, if the file says. ARCO-ERA5's time axis runs from 1900 to 2050."""
    first, last, time = dataset.text("valid_time_start"), dataset.text("valid_time_stop"), dataset.arrays.get("time")
    if not (first and last and time and time.dims == ("time",)):
        return None
    calendar = time.text("calendar") or "standard"
    start, stop = (decode_times(np.zeros(1), f"days since {day[:10]}", calendar)[1][0] for day in (first, last))
    stamps = _decode(dataset, time, time)[1]
    filled = np.flatnonzero((stamps >= start) & (stamps < stop + DAY))
    if not filled.size:  # a selection from the preliminary months after them
        return None
    return range(filled[0], filled[-1] + 1)


def _is_monthly(dataset: Dataset, time: Array, stamps: Stamps) -> bool:
    """Return whether the stamps, or the bounds of a single time, are a month apart."""
    if stamps.seconds.size > 1:
        return nominal_step(stamps.step) == MONTH
    try:
        bounds = _bounds(dataset, time, stamps.seconds)
    except DamagedFile:
        raise
    except WrfbcError:
        return False  # an instant needs no true bounds
    if bounds is None:
        return False
    start, end = bounds
    return bool(28 * DAY <= end[0] - start[0] <= 31 * DAY + HOUR)


def _analysed(dataset: Dataset, array: Array, time: Array, stamps: Stamps) -> np.ndarray:
    """Return the records that hold values. In ECMWF's monthly means by hour, forecasts add times that analyses lack."""
    first, last = stamps.months
    on_first = stamps.seconds - first < DAY
    beside = (stamps.seconds - first < 2 * DAY) | (last - stamps.seconds <= DAY)
    if beside.all() and on_first.any() and not on_first.all():
        record = int(on_first.argmin())
        if np.isnan(dataset.values(array, **{time.dims[0]: slice(record, record + 1)})).all():
            return np.flatnonzero(on_first)
    return np.arange(stamps.seconds.size)


def _decode(dataset: Dataset, array: Array, time: Array) -> tuple[Calendar, np.ndarray]:
    """Decode a time coordinate, or its bounds, into a calendar and times."""
    limits.require_within(max(array.shape, default=1), limits.TIME_STEPS, "time steps")
    values = dataset.values(array).ravel()
    if not values.size:
        raise WrfbcError("it has no time steps.")
    units = array.text("units")
    if " since " not in units:  # bounds take their coordinate's
        units = time.text("units")
    calendar = time.text("calendar") or "standard"
    # Old POP files have only a sentence: "All years have exactly 365 days."
    if not time.text("calendar") and "365" in dataset.text("calendar"):
        calendar = "noleap"
    if re.match("(month|year)s? since", units) and not calendar.startswith("360"):
        raise WrfbcError(f"its time units '{units}' have no fixed length.", "Count in days (cdo settunits,days).")
    if " since " in units:
        return decode_times(values, units, calendar)
    if (time.name == "date" or units.startswith("day as %Y%m%d")) and ((values > 10100) & (values < 1e8)).all():
        name = calendar_named(calendar)
        days = [to_seconds(name, day // 10_000, day // 100 % 100, day % 100) for day in values.astype(int).tolist()]
        return name, np.array(days) + np.rint(values % 1 * 1440).astype(np.int64) * 60
    raise WrfbcError(f"its time units '{units}' name no date to count from.", "Give it dates (cdo -r settaxis).")


def _bounds(dataset: Dataset, time: Array, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the start and end of each sample from the time bounds; None if there are none that can be read."""
    names = (time.text("bounds"), f"{time.name}_bnds", *_BOUNDS_NAMES)
    array = next((dataset.arrays[name] for name in names if name in dataset.arrays), None)
    if array is None or sorted(array.shape) != sorted((*time.shape, 2)) or not set(time.dims) <= set(array.dims):
        return None
    try:
        seconds = _decode(dataset, array, time)[1]
    except DamagedFile:
        raise
    except WrfbcError:
        return None  # never filled in
    pairs = seconds.reshape(-1, 2) if array.dims[:-1] == time.dims else seconds.reshape(2, -1).T
    start, end = pairs.min(axis=1), pairs.max(axis=1)
    if (end > start).any() and ((stamps < start - HOUR) | (stamps > end + HOUR)).any():
        raise WrfbcError(f"its times lie outside their bounds ({array.name}).", "Correct whichever of them is wrong.")
    return start, end
