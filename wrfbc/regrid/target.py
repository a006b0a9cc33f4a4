"""The regular latitude-longitude grid for a source that the intermediate format cannot hold."""

import math
from fractions import Fraction

import numpy as np

from wrfbc.core.errors import WrfbcError
from wrfbc.core.grid import TOLERANCE, AnyGrid, Grid, Window
from wrfbc.core.limits import GRID_POINTS, require_within
from wrfbc.core.remedies import spell
from wrfbc.regrid.builtin import builtin_links
from wrfbc.regrid.sphere import circles_globe, is_global, spacing

# Each divides 180.
_ROUND = (0.01, 0.02, 0.025, 0.04, 0.05, 0.1, 0.125, 0.2, 0.25, 0.3, 0.4, 0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 10)


def regular_grid(source: AnyGrid, resolution: float | None) -> Grid:
    """Global with both poles, or the largest block inside a regional source. None: about the source's spacing."""
    if resolution is None:
        own = spacing(source)
        if not own:
            raise WrfbcError(f"Cannot make a latitude-longitude grid from {source}.")
        resolution = min(_ROUND, key=lambda step: abs(math.log(step / own)))
    if not 1e-4 <= resolution <= 90:
        raise WrfbcError(f"A resolution of {resolution:g} degrees is out of range.", "Give one from 0.0001 to 90.")
    if not is_global(source):
        return _inside(source, resolution)
    steps = _steps_in(180, resolution)
    require_within(2 * steps * (steps + 1), GRID_POINTS, f"points in a global grid of {resolution:g} degrees")
    return Grid(np.linspace(-90, 90, steps + 1), np.arange(2 * steps) * 180 / steps)


def _steps_in(span: int, resolution: float) -> int:
    """0.333 is taken as a third."""
    for step in (resolution, float(Fraction(float(resolution)).limit_denominator(120))):
        if abs(step / resolution - 1) < 2e-3 and abs(round(span / step) * step - span) < TOLERANCE:
            return round(span / step)
    nearest = min(_ROUND, key=lambda step: abs(step - resolution))
    raise WrfbcError(
        f"A resolution of {resolution:g} degrees does not divide {span}, as a grid around the globe must.",
        f"Use {spell('resolution', f'{nearest:g}')}, for example.",
    )


def _inside(source: AnyGrid, resolution: float) -> Grid:
    lat, lon = (source.lat, source.lon) if isinstance(source, Grid) else _extent(source.lat, source.lon)
    circles = circles_globe(lon) if isinstance(source, Grid) else lon[-1] - lon[0] > 360 - 3 * spacing(source)
    points = (np.ptp(lat) / resolution + 1) * (np.ptp(lon) / resolution + 1)
    require_within(points, GRID_POINTS, f"points in a grid of {resolution:g} degrees")
    if circles:
        columns = _steps_in(360, resolution)
        frame = Grid(_multiples(lat, 360 / columns).clip(-90, 90), np.arange(columns) * 360 / columns)
    else:
        frame = Grid(_multiples(lat, resolution).clip(-90, 90), _multiples(lon, resolution))
    if min(frame.shape) > 1 and not isinstance(source, Grid):
        frame = frame.cut(_largest_block(builtin_links(source, frame, False)[1], circles))
    if min(frame.shape) < 2:
        raise WrfbcError(
            f"No grid of {resolution:g} degrees fits inside {source}.", f"Give a finer {spell('resolution')}."
        )
    return Grid(frame.lat, frame.lon - 360 * (frame.lon[-1] >= 360) + 360 * (frame.lon[-1] < 0))


def _extent(lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """South and north; west and east, on either side of the widest gap in longitude."""
    known = np.isfinite(lat + lon)
    east = np.unique(lon[known] % 360)
    gaps = np.diff(east, append=east[0] + 360)
    last = east[gaps.argmax()]
    return np.array([lat[known].min(), lat[known].max()]), np.array([last - 360 + gaps.max(), last])


def _multiples(extent: np.ndarray, step: float) -> np.ndarray:
    slack = min(TOLERANCE, step / 10)
    return np.arange(math.ceil((extent[0] - slack) / step), math.floor((extent[-1] + slack) / step) + 1) * float(step)


def _largest_block(inside: np.ndarray, circles: bool) -> Window:
    """The largest window that is all inside; whole rows if the grid `circles` the globe and has any."""
    if circles and inside.all(axis=1).sum() > 1:
        inside = np.broadcast_to(inside.all(axis=1, keepdims=True), inside.shape)
    width = inside.shape[1]
    column = np.arange(width)
    best = Window(0, 1, 0, 1)
    # For each column, the run of inside rows that ends at this row, and how far that run extends to each side.
    height, left, right = np.zeros(width, int), np.zeros(width, int), np.full(width, width)
    for row, line in enumerate(inside):
        height = np.where(line, height + 1, 0)
        left = np.where(line, np.maximum(left, np.maximum.accumulate(np.where(line, 0, column + 1))), 0)
        stops = np.minimum.accumulate(np.where(line, width, column)[::-1])[::-1]
        right = np.where(line, np.minimum(right, stops), width)
        k = (height * (right - left)).argmax()
        window = Window(int(row + 1 - height[k]), int(height[k]), int(left[k]), int(right[k] - left[k]))
        best = max(best, window, key=lambda block: block.rows * block.columns)
    return best
