"""Computes bilinear weights within "patches": the quadrilaterals or triangles that join neighbouring source points."""

import math

import numpy as np

from wrfbc.core.grid import Grid
from wrfbc.regrid.weights import Links
from wrfbc.runtime.jit import kernel

_ROUNDING = 1e-6  # of a patch's width


def patch_links(points: np.ndarray, patches: np.ndarray, target: Grid) -> Links:
    """Return bilinear weights.

    `patches` (count, 4) index the unit vectors `points`; a triangle repeats its last corner.
    """
    axes = np.radians(target.lat, dtype=np.float64), np.radians(target.lon, dtype=np.float64)
    arguments = (np.ascontiguousarray(points, np.float64), np.ascontiguousarray(patches, np.int32), *axes)
    room = 5 * target.size
    while True:
        links = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room)
        count = _interpolate(*arguments, *links)
        if count <= room:
            return links[0][:count], links[1][:count], links[2][:count]
        room = count


@kernel()
def _interpolate(
    points: np.ndarray,
    patches: np.ndarray,
    lat: np.ndarray,
    lon: np.ndarray,
    targets: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
) -> int:
    """Write the weights into `targets`, `sources` and `weights` as far as they have room, and return their number."""
    sin_lat, cos_lat, sin_lon, cos_lon = np.sin(lat), np.cos(lat), np.sin(lon), np.cos(lon)
    x, y = np.empty(4), np.empty(4)
    count = 0
    for patch in patches:
        middle_lat, middle_lon, radius = _enclosing_circle(points, patch)
        if not 0 < radius < 1:
            continue
        reach = (
            math.pi if abs(middle_lat) + radius >= math.pi / 2 else math.asin(math.sin(radius) / math.cos(middle_lat))
        )
        first_row, stop_row = _count_below(lat, middle_lat - radius), _count_below(lat, middle_lat + radius)
        for turn in range(-1, 2):
            centre = middle_lon + 2 * math.pi * turn
            for column in range(_count_below(lon, centre - reach), _count_below(lon, centre + reach)):
                for row in range(first_row, stop_row):
                    # Seen from above the target point, which is then the origin.
                    for k in range(4):
                        a, b, c = points[patch[k], 0], points[patch[k], 1], points[patch[k], 2]
                        x[k] = b * cos_lon[column] - a * sin_lon[column]
                        y[k] = c * cos_lat[row] - (a * cos_lon[column] + b * sin_lon[column]) * sin_lat[row]
                    s, t = _origin_within(x, y)
                    if np.isnan(s):
                        continue
                    for k, weight in enumerate(((1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t)):
                        if weight > _ROUNDING:
                            if count < targets.size:
                                targets[count], sources[count] = row * lon.size + column, patch[k]
                                weights[count] = weight
                            count += 1
    return count


@kernel()
def _count_below(axis: np.ndarray, value: float) -> int:
    """Return how many values of a sorted axis lie below `value`, by bisection."""
    low, high = 0, axis.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if axis[middle] < value else (low, middle)
    return low


@kernel()
def _enclosing_circle(points: np.ndarray, patch: np.ndarray) -> tuple[float, float, float]:
    """Return the centre and radius of a circle on the sphere that contains a patch."""
    a = b = c = chord = 0.0
    for point in patch:
        a, b, c = a + points[point, 0], b + points[point, 1], c + points[point, 2]
    norm = math.sqrt(a * a + b * b + c * c)
    if not norm > 0:
        return 0.0, 0.0, 0.0
    a, b, c = a / norm, b / norm, c / norm
    for point in patch:
        chord = max(chord, (points[point, 0] - a) ** 2 + (points[point, 1] - b) ** 2 + (points[point, 2] - c) ** 2)
    return math.atan2(c, math.hypot(a, b)), math.atan2(b, a), 1.05 * math.sqrt(chord)


@kernel()
def _origin_within(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """Return the bilinear coordinates (s, t) of the origin in a quadrilateral, or NaN if it lies outside.

    They solve p + s e + t f + s t g = 0 in the unit square.
    """
    ex, ey, fx, fy = x[1] - x[0], y[1] - y[0], x[3] - x[0], y[3] - y[0]
    gx, gy = x[2] - x[3] - ex, y[2] - y[3] - ey
    # p + t f is parallel to e + t g: a quadratic in t, solved in the form that survives a = 0.
    a, b, c = fx * gy - fy * gx, x[0] * gy - y[0] * gx + fx * ey - fy * ex, x[0] * ey - y[0] * ex
    q = -(b + math.copysign(np.sqrt(max(b * b - 4 * a * c, 0.0)), b)) / 2
    size = abs(ex) + abs(ey) + abs(fx) + abs(fy)
    for t in (c / q, q / a):
        if -_ROUNDING <= t <= 1 + _ROUNDING:
            px, py, dx, dy = x[0] + t * fx, y[0] + t * fy, ex + t * gx, ey + t * gy
            s = min(max(-(px * dx + py * dy) / (dx * dx + dy * dy + 1e-300), 0.0), 1.0)
            if abs(px + s * dx) + abs(py + s * dy) <= _ROUNDING * size:
                return s, min(max(t, 0.0), 1.0)
    return np.nan, np.nan
