"""Adjusting a block of places: float64 arrays of (place, time), in one unit, with NaN for gaps."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from wrfbc.core.errors import WrfbcError, suggestion
from wrfbc.core.remedies import spell
from wrfbc.series import quantiles, scaling
from wrfbc.series.roles import ROLES, SeriesError
from wrfbc.series.windows import HALF_WIDTH, Hydrograph, Seasons, Window, anchored_windows, calendar_windows, hydrograph

METHODS = (*scaling.METHODS, *quantiles.METHODS)
WINDOWS = ("none", "month", "week", "day", "anchored")
FEW = 10  # values in a window

# PresRat widens an anchored window for extremes: (half width, how far t may lie from 1/2 for it to serve).
_PRESRAT_WIDTHS = ((HALF_WIDTH, 0.3), (2 * HALF_WIDTH, 0.4), (4 * HALF_WIDTH, 0.5))

Arrays = tuple[np.ndarray, ...]  # observed, historical, future


@dataclass(frozen=True)
class AdjustOptions:
    method: str
    window: str
    log: bool = False
    bounds: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for kind, name, known in (("method", self.method, METHODS), ("window", self.window, WINDOWS)):
            if name not in known:
                raise WrfbcError(f"There is no {kind} '{name}'.", suggestion(name, known))
        if self.log and self.method == "presrat":
            raise WrfbcError("presrat works on ratios already.", f"Leave out {spell('log')}.")
        if self.bounds and not self.bounds[0] < self.bounds[1]:
            raise WrfbcError(f"The lower bound {self.bounds[0]:g} is not below the upper, {self.bounds[1]:g}.")

    def __str__(self) -> str:
        bounds = f" --bounds {self.bounds[0]:g},{self.bounds[1]:g}" if self.bounds else ""
        return f"--method {self.method} --window {self.window}{' --log' * self.log}{bounds}"


def adjust_block(
    options: AdjustOptions, arrays: Arrays, seasons: tuple[Seasons, ...]
) -> tuple[np.ndarray, Counter[str]]:
    """The adjusted future. It is NaN where a window has too little to calibrate with."""
    _require_valid(options, arrays)
    tally: Counter[str] = Counter()
    with np.errstate(divide="ignore"):
        working = tuple(np.log(array) for array in arrays) if options.log else arrays
    if options.window == "anchored":
        adjusted = np.full(arrays[2].shape, np.nan)
        for row in np.flatnonzero(np.all([~np.isnan(array).all(axis=1) for array in arrays], axis=0)):
            place = tuple(array[row : row + 1] for array in working)
            graphs = hydrographs([array[row] for array in arrays], seasons)
            if graphs:
                adjusted[row] = _anchored(options.method, place, seasons, graphs, tally)
            else:
                tally["unanchored"] += 1
                adjusted[row] = _by_calendar(options.method, "day", place, seasons, tally)
    else:
        adjusted = _by_calendar(options.method, options.window, working, seasons, tally)
    if options.log:
        adjusted = np.exp(adjusted)
    if options.method == "presrat":
        adjusted *= _mean_change_factor(arrays, seasons, adjusted, options.window != "none")
    if options.bounds:
        tally["clipped"] = int(((adjusted < options.bounds[0]) | (adjusted > options.bounds[1])).sum())
        adjusted = adjusted.clip(*options.bounds)
    if any(map(_is_signed, arrays)):
        tally["signed"] = 1
    tally["negative"] = int((adjusted < 0).sum())
    tally["adjusted"] = adjusted.size - int(np.isnan(adjusted).sum())
    tally["lost"] = adjusted.size - int(np.isnan(arrays[2]).sum()) - tally["adjusted"]
    return adjusted, tally


def hydrographs(series: list[np.ndarray], seasons: tuple[Seasons, ...]) -> list[Hydrograph] | None:
    """The observed, historical and future hydrographs of one place, if each has milestones."""
    observed, historical = hydrograph(series[0], seasons[0]), hydrograph(series[1], seasons[1])
    future = historical and hydrograph(series[2], seasons[2], historical)
    return [observed, historical, future] if observed and historical and future else None


def _require_valid(options: AdjustOptions, arrays: Arrays) -> None:
    for role, array in zip(ROLES, arrays, strict=True):
        if np.isinf(array).any():
            raise SeriesError(role, f"The {role} series has infinite values.", "Mark them as missing.")
        if options.log and (array <= 0).any():
            raise SeriesError(
                role,
                f"The {role} series goes down to {np.nanmin(array):g}, which has no logarithm.",
                f"For amounts with zeros use {spell('method', 'presrat')}, or {spell('bounds')} without "
                f"{spell('log')}. "
                f"Declare a missing code with {spell('missing')}.",
            )
        if options.method == "presrat" and _is_signed(array):
            raise SeriesError(
                role,
                f"The {role} series goes down to {np.nanmin(array):g}, and presrat is for amounts, such as flow.",
                f"Declare a missing code with {spell('missing')}, or use {spell('method', 'edcdfm')}.",
            )


def _is_signed(values: np.ndarray) -> bool:
    """A model's precipitation can be a rounding error below zero."""
    return bool((values < 0).any() and np.nanmin(values) < -1e-6 * np.nanmax(values))


def _by_calendar(
    method: str, kind: str, arrays: Arrays, seasons: tuple[Seasons, ...], tally: Counter[str]
) -> np.ndarray:
    if kind == "week" and method in scaling.METHODS:
        cycles = (scaling.weekly_moments(arrays[i], seasons[i].week) for i in (0, 1))
        observed, historical = (scaling.Moments(*(part[:, seasons[2].week] for part in cycle)) for cycle in cycles)
        return _scaled(method, observed, historical, arrays[2], tally)
    adjusted = np.empty(arrays[2].shape)
    for window in calendar_windows(kind, *seasons):
        adjusted[:, window.target] = _in_window(method, arrays, window, tally)[0]
    return adjusted


def _anchored(
    method: str, arrays: Arrays, seasons: tuple[Seasons, ...], graphs: list[Hydrograph], tally: Counter[str]
) -> np.ndarray:
    """For one place."""
    widths: tuple[tuple[int, float], ...] = ((HALF_WIDTH, 0.5),)
    if method == "presrat":
        # Ratios of low flows are only as good as the baseflow. No other method feels a constant added to the model.
        shift = graphs[0].baseflow - graphs[1].baseflow
        arrays, widths = (arrays[0], *(np.maximum(array + shift, 0) for array in arrays[1:])), _PRESRAT_WIDTHS
    adjusted = np.full(arrays[2].shape[1], np.nan)
    waiting = ~np.isnan(arrays[2][0])
    for half_width, reach in widths:
        for window in anchored_windows(graphs, seasons, half_width):
            target = window.target[waiting[window.target]]
            if target.size:
                values, t = _in_window(method, arrays, window._replace(target=target), tally)
                adjusted[target] = values[0]
                waiting[target] = np.abs(t[0] - 0.5) > reach
    return adjusted


def _in_window(method: str, arrays: Arrays, window: Window, tally: Counter[str]) -> tuple[np.ndarray, np.ndarray]:
    """The window's adjusted values, and for quantile methods their probabilities in the future."""
    values = arrays[2].take(window.target, axis=1)
    pools = [array.take(indices, axis=1) for array, indices in zip(arrays, window[1:], strict=True)]
    if method in scaling.METHODS:
        adjusted = _scaled(method, scaling.moments(pools[0]), scaling.moments(pools[1]), values, tally)
        return adjusted, np.full(values.shape, 0.5)
    for pool in pools:
        pool.sort()  # NumPy's vectorised sort is many times as fast as Numba's
    adjusted, t, sizes = quantiles.map_quantiles(quantiles.METHODS.index(method), pools[0], pools[1], pools[2], values)
    if method != "qmap":
        sizes = np.minimum(sizes, window.future.size)
    tally["few"] += int((~np.isnan(adjusted[sizes < FEW])).sum())
    return adjusted, t


def _scaled(
    method: str, observed: scaling.Moments, historical: scaling.Moments, values: np.ndarray, tally: Counter[str]
) -> np.ndarray:
    adjusted, guarded = scaling.scale(method, observed, historical, values)
    tally["guarded"] += guarded
    tally["few"] += int(((np.minimum(observed.size, historical.size) < FEW) & ~np.isnan(adjusted)).sum())
    return adjusted


def _mean_change_factor(
    arrays: Arrays, seasons: tuple[Seasons, ...], adjusted: np.ndarray, by_month: bool
) -> np.ndarray:
    """The factor for each place that makes mean(adjusted) / mean(o) equal mean(f) / mean(h).

    Each month of o and h weighs as it does in the future, so that gaps in one season do not bias their means.
    """
    months = [series.month * by_month for series in seasons]
    totals = np.zeros((4, len(adjusted), 1))
    for month in np.unique(months[2]):
        result = adjusted[:, months[2] == month]
        future = np.where(np.isnan(result), np.nan, arrays[2][:, months[2] == month])
        samples = [*(arrays[i][:, months[i] == month] for i in (0, 1)), future, result]
        parts = [scaling.moments(sample) for sample in samples]
        sums = np.array([part.mean for part in parts]) * parts[-1].size
        totals += np.where(np.isnan(sums).any(axis=0), 0, sums)
    observed, historical, future, result = totals
    return np.divide(observed * future, historical * result, out=np.ones_like(result), where=historical * result > 0)
