"""Reads long-term monthly means, as CF, NOAA PSL and CDO write them, as if they were the means of one year.

Only `climatology` does this. Other jobs refuse such files, since they are not time series.
"""

import re
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from wrfbc.core.calendars import CF_NAMES, DAY, Calendar, decode_times, month_start, to_date
from wrfbc.core.errors import WrfbcError
from wrfbc.core.limits import TIME_STEPS, require_within
from wrfbc.sources.readers.cf.dataset import Array, Dataset
from wrfbc.sources.readers.stores import FileStore, Store

Years = tuple[int, int]

_BOUNDS = "time_bnds"
_ONLY_MONTHS = "Give long-term means for each month, or the series that they were made from."


@dataclass(frozen=True)
class LongTermStore(Store):
    """A store of long-term means, presented with the dates of the year `shown_as`."""

    original: Store
    address: str
    time: str  # the name of its time coordinate
    calendar: Calendar
    months: tuple[int, ...]  # of each record
    years: Years | None  # that were averaged, where the file says
    shown_as: int = 1  # the year

    @property
    def fingerprint(self) -> str:
        return self.original.fingerprint

    @property
    def paths(self) -> list[Path]:
        return self.original.paths

    def __str__(self) -> str:
        return str(self.original)

    def require_unchanged(self) -> None:
        self.original.require_unchanged()

    def verify(self) -> None:
        self.original.verify()

    def open(self) -> Dataset:
        """Open the original, and replace its time axis by the months of one ordinary year."""
        dataset = self.original.open()
        time = dataset.arrays[self.time]
        arrays = {}
        for name, array in dataset.arrays.items():
            if not set(time.dims) <= set(array.dims):
                arrays[name] = array
            elif _is_a_mean(array):
                arrays[name] = _of_one_year(array)
        axis = {"units": "days since 0001-01-01", "calendar": CF_NAMES[self.calendar], "bounds": _BOUNDS}
        arrays[self.time] = replace(time, attributes=axis)
        arrays[_BOUNDS] = Array(_BOUNDS, (*time.dims, "edge"), (*time.shape, 2), np.dtype(float), {})
        dataset.arrays = arrays
        start_of = partial(month_start, self.calendar, self.shown_as)
        edges = [[start_of(month), start_of(month + 1)] for month in self.months]
        days = np.reshape(edges, (*time.shape, 2)) / DAY
        dataset.replace_values(_BOUNDS, days)
        dataset.replace_values(self.time, np.asarray(days.mean(axis=-1)))
        return dataset


def _is_a_mean(array: Array) -> bool:
    """Return whether a variable is a mean. PSL's standard deviations between years have the same names and times."""
    return "mean" in (array.text("statistic").lower() or "mean")


def _of_one_year(array: Array) -> Array:
    """Rewrite a variable's cell_methods as those of a plain monthly mean. Other statistics stay, to be refused."""
    methods = re.sub(r"\s+(within|over) years", "", array.text("cell_methods"))
    attributes = {**array.attributes, "cell_methods": f"{methods} time: mean", "statistic": "Mean"}
    return replace(array, attributes=attributes)


def long_term_means(entry: Path | Store) -> LongTermStore | None:
    """Return the input as a LongTermStore if it holds long-term means; otherwise None."""
    store = entry if isinstance(entry, Store) else FileStore.of(entry)
    try:
        dataset = store.open()
    except WrfbcError:
        return None  # no NetCDF file
    with closing(dataset):
        for time in dataset.arrays.values():
            if " since " in time.text("units") and (
                time.dims == (time.name,) or (time.name, time.dims) == ("time", ())
            ):
                try:
                    return _described(store, dataset, time)
                except WrfbcError as error:
                    raise WrfbcError(f"{store}: {error.message}", error.fix) from None
    return None


def _described(store: Store, dataset: Dataset, time: Array) -> LongTermStore | None:
    """Read the months and years of long-term means from a time axis; None if it is an ordinary one."""
    require_within(max(time.shape, default=1), TIME_STEPS, "time steps")
    units, named = time.text("units"), time.text("calendar") or "standard"
    period = re.fullmatch(r"(\d{4})/\d\d/\d\d *- *(\d{4})/\d\d/\d\d", time.text("climo_period"))
    bounds = dataset.arrays.get(time.text("climatology") or time.text("bounds"))
    averages_years = re.match(r"0*[1-9]", time.text("avg_period")) and "-01-00" in time.text("delta_t")
    is_marked = period or averages_years or time.text("climatology")
    if not is_marked and not (bounds and max(time.shape, default=1) > 1):  # a terrain file's one time can be anything
        return None
    calendar, stamps = decode_times(dataset.values(time).ravel(), units, named)
    years: Years | None = None
    if bounds and not period and bounds.shape == (*time.shape, 2):
        edges = decode_times(dataset.values(bounds).ravel(), units, named)[1].reshape(-1, 2)
        if not is_marked and not (np.diff(edges) > 366 * DAY).any():
            return None
        months, years = _from_bounds(calendar, edges)
    elif is_marked:
        months = [to_date(calendar, stamp).month for stamp in stamps]
        if len(months) < 12 and "-01-00" not in time.text("delta_t"):
            raise WrfbcError("nothing shows that its long-term means are each of one month.", _ONLY_MONTHS)
        if period:
            years = int(period[1]), int(period[2])
    else:
        return None
    if len(set(months)) < len(months):
        raise WrfbcError("it has several long-term means for one month, such as for days or hours.", _ONLY_MONTHS)
    if years and not 1 <= years[0] <= years[1] <= 9999:
        raise WrfbcError(f"its years, {years[0]} to {years[1]}, cannot be right.")
    return LongTermStore(store, store.address, time.name, calendar, tuple(months), years)


def _from_bounds(calendar: Calendar, edges: np.ndarray) -> tuple[list[int], Years]:
    """Return the months, and the first and last year, from CF's climatological time bounds.

    Those run from the start of the month in the first year to its end in the last.
    """
    months, years = [], []
    for start, end in edges.tolist():
        first, last = to_date(calendar, start), to_date(calendar, end - 1)
        # Means of values stamped on the 1st have bounds that end there.
        ends_on_the_1st = len(edges) == 12 and to_date(calendar, end).month == first.month
        is_a_part = len(edges) < 12 and (first.day > 2 or last.day < 27)
        if is_a_part or (last.month != first.month and not ends_on_the_1st):
            raise WrfbcError("its long-term means are not each of one month.", _ONLY_MONTHS)
        months.append(first.month)
        years += [first.year, last.year]
    return months, (min(years), max(years))
