"""Computes conservative weights, from the areas that spherical polygons share with the cells of a Grid.

In the plane of x = longitude and y = sin(latitude), area is true and the Grid's cells are rectangles. By Green's
theorem a polygon's area within a rectangle is the integral around it of (y, clamped to the rectangle) dx, so nothing
has to be clipped. Sides are great circles, followed in short straight pieces.
"""

import math

import numpy as np

from wrfbc.core.grid import Grid
from wrfbc.regrid.sphere import cell_edges
from wrfbc.regrid.weights import Links
from wrfbc.runtime.jit import kernel

_PIECE = 2.0  # degrees of longitude
_SLIVER = 1e-6  # of the smaller of polygon and cell


def overlap_links(corner_lat: np.ndarray, corner_lon: np.ndarray, target: Grid) -> Links:
    """Return weights from polygons (count, corners) to the target's cells: the share of the cell that each covers.

    A polygon with NaN corners gets none.
    """
    lat_edges, lon_edges = cell_edges(target)
    lat, lon = (np.ascontiguousarray(corner, np.float64) for corner in (corner_lat, corner_lon))
    room = 6 * len(corner_lat) + 2 * target.size
    while True:
        links = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room)
        count = _overlaps(lat, lon, np.sin(np.radians(lat_edges)), lon_edges, *links)
        if count <= room:
            return links[0][:count].copy(), links[1][:count].copy(), links[2][:count].copy()
        room = count


@kernel()
def _overlaps(
    lat: np.ndarray,
    lon: np.ndarray,
    y_edges: np.ndarray,
    x_edges: np.ndarray,
    targets: np.ndarray,
    sources: np.ndarray,
    shares: np.ndarray,
) -> int:
    """Write the weights into `targets`, `sources` and `shares` as far as they have room, and return their number."""
    rows, columns = y_edges.size - 1, x_edges.size - 1
    x = np.empty(lat.shape[1] * (int(180 / _PIECE) + 1) + 4)
    y = np.empty(x.size)
    count = first_row = first_column = 0
    for polygon in range(len(lat)):
        size = _outline(lat, lon, polygon, x, y)
        if not size:
            continue
        west, east, south, north, whole = x[0], x[0], y[0], y[0], 0.0
        for k in range(1, size):
            west, east, south, north = min(west, x[k]), max(east, x[k]), min(south, y[k]), max(north, y[k])
            whole += (x[k] - x[k - 1]) * ((y[k] + y[k - 1]) / 2 - y[0])
        if abs(whole) < 1e-13:
            continue
        first_row = _cell_holding(y_edges, south, first_row)
        for turn in range(math.ceil((west - x_edges[-1]) / 360), math.floor((east - x_edges[0]) / 360) + 1):
            first_column = _cell_holding(x_edges, west - 360 * turn, first_column)
            for row in range(first_row, rows):
                bottom, top = y_edges[row], y_edges[row + 1]
                if bottom >= north:
                    break
                for column in range(first_column, columns):
                    left, right = x_edges[column] + 360 * turn, x_edges[column + 1] + 360 * turn
                    if left >= east:
                        break
                    area = 0.0
                    for k in range(1, size):
                        area += _integral(x[k - 1], y[k - 1], x[k], y[k], left, right, bottom, top)
                    area, cell = area if whole > 0 else -area, (right - left) * (top - bottom)
                    if area > _SLIVER * min(cell, abs(whole)):
                        if count < targets.size:
                            targets[count], sources[count], shares[count] = row * columns + column, polygon, area / cell
                        count += 1
    return count


@kernel(inline="always")
def _cell_holding(edges: np.ndarray, value: float, guess: int) -> int:
    """Return the index of the cell that holds `value`.

    The search starts at `guess`, since one polygon tends to lie beside the next.
    """
    while guess > 0 and edges[guess] > value:
        guess -= 1
    while guess < edges.size - 2 and edges[guess + 1] <= value:
        guess += 1
    return guess


@kernel(inline="always")
def _outline(lat: np.ndarray, lon: np.ndarray, polygon: int, x: np.ndarray, y: np.ndarray) -> int:
    """Write a polygon's closed outline into x and y, with no jump in longitude, and return its number of points."""
    corners = lat.shape[1]
    for k in range(corners):
        if not (abs(lat[polygon, k]) <= 90.01 and abs(lon[polygon, k]) <= 1080):
            return 0
    x[0], y[0] = lon[polygon, 0], math.sin(math.radians(lat[polygon, 0]))
    size = 1
    for k in range(corners):
        following = k + 1 if k + 1 < corners else 0
        start, span = x[size - 1], lon[polygon, following] - lon[polygon, k]
        span -= 360 * np.rint(span / 360)
        end_y = math.sin(math.radians(lat[polygon, following])) if following else y[0]
        if abs(span) > _PIECE:
            # Along the chord, in axes turned so that it starts at longitude 0.
            pieces, start_y = math.ceil(abs(span) / _PIECE), y[size - 1]
            radius, end_radius = math.sqrt(1 - start_y**2), math.sqrt(1 - end_y**2)
            end_a, end_b = end_radius * math.cos(math.radians(span)), end_radius * math.sin(math.radians(span))
            for piece in range(1, pieces):
                t = piece / pieces
                a, b, c = radius + t * (end_a - radius), t * end_b, start_y + t * (end_y - start_y)
                x[size], y[size] = start + math.degrees(math.atan2(b, a)), c / math.sqrt(a * a + b * b + c * c)
                size += 1
        x[size], y[size] = start + span, end_y
        size += 1
    if abs(x[size - 1] - x[0]) > 180:  # it went around a pole: return by way of that pole
        x[size], x[size + 1], x[size + 2] = x[size - 1], x[0], x[0]
        y[size] = y[size + 1] = 1.0 if y[0] > 0 else -1.0
        y[size + 2] = y[0]
        size += 3
    return size


@kernel(inline="always")
def _integral(
    x0: float, y0: float, x1: float, y1: float, left: float, right: float, bottom: float, top: float
) -> float:
    """Integrate a segment's height above `bottom`, capped at `top`, over the part between `left` and `right`."""
    start, end = min(max(x0, left), right), min(max(x1, left), right)
    if start == end:
        return 0.0
    slope = (y1 - y0) / (x1 - x0)
    at_start, at_end = y0 + slope * (start - x0) - bottom, y0 + slope * (end - x0) - bottom
    low, high, height = min(at_start, at_end), max(at_start, at_end), top - bottom
    if high <= 0:
        return 0.0
    if low >= height:
        return (end - start) * height
    if low >= 0 and high <= height:
        return (end - start) * (low + high) / 2
    enters, leaves = max(low, 0.0), min(high, height)
    return (end - start) * ((leaves - enters) * (enters + leaves) / 2 + (high - leaves) * height) / (high - low)
