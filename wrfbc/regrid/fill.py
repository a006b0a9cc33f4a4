"""Finds the nearest valid point, the "donor", for each grid point that has no value."""

import math

import numpy as np

from wrfbc.core.constants import EARTH_RADIUS_KM
from wrfbc.core.errors import WrfbcError
from wrfbc.core.grid import TOLERANCE, Grid, Window, gaussian_latitudes
from wrfbc.runtime.jit import kernel

# Distances this close are a tie.
_TIE = math.radians(TOLERANCE)


def nearest_donors(grid: Grid, valid: np.ndarray, window: Window | None = None) -> np.ndarray:
    """Return the flat index of the nearest valid point on the sphere, for each point of the grid or of a window.

    A valid point is its own donor. A tie goes to the nearer row, then to the south, then to the west.
    """
    valid = _as_mask(grid, valid)
    if not valid.any():
        raise WrfbcError(f"No point has a value to fill the others from, on the grid of {grid}.")
    # Files round one grid's coordinates differently. Its ideal axes give them all the same donors.
    lat = gaussian_latitudes(grid.lat.size) if grid.is_gaussian else _exactly_even(grid.lat)
    lon = np.arange(grid.lon.size) * grid.dlon if grid.wraps else _exactly_even(grid.lon)
    window = window or Window(0, lat.size, 0, lon.size)
    rows, columns = window.row + np.arange(window.rows), (window.column + np.arange(window.columns)) % lon.size
    return _nearest(np.radians(lat), np.radians(lon), valid, rows, columns)


def distance_to_donors(grid: Grid, donors: np.ndarray, window: Window | None = None) -> np.ndarray:
    """The great-circle distance (km) from each point, or each of a window, to its donor from `nearest_donors`.

    By the haversine formula: d = 2 R asin(sqrt(sin^2(dlat / 2) + cos(lat1) cos(lat2) sin^2(dlon / 2))).
    """
    part = grid.cut(window) if window else grid
    lat, lon = np.radians(part.lat)[:, None], np.radians(part.lon)
    rows, columns = np.divmod(donors, grid.lon.size)
    to_lat, to_lon = np.radians(grid.lat)[rows], np.radians(grid.lon)[columns]
    haversine = np.sin((to_lat - lat) / 2) ** 2 + np.cos(lat) * np.cos(to_lat) * np.sin((to_lon - lon) / 2) ** 2
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def within_cells(grid: Grid, mask: np.ndarray, cells: int) -> np.ndarray:
    """Return the mask, widened by `cells` rows and columns in every direction."""
    near = _as_mask(grid, mask).copy()
    for _ in range(min(cells, max(grid.shape))):
        near[1:] |= near[:-1]
        near[:-1] |= near[1:]
        wide = np.pad(near, ((0, 0), (1, 1)), "wrap" if grid.wraps else "edge")
        near |= wide[:, :-2] | wide[:, 2:]
    return near


def _as_mask(grid: Grid, mask: np.ndarray) -> np.ndarray:
    if mask.shape != grid.shape:
        raise ValueError(f"A mask of shape {mask.shape} is not on a grid of shape {grid.shape}.")
    return np.ascontiguousarray(mask, bool)


def _exactly_even(axis: np.ndarray) -> np.ndarray:
    """Remove rounding errors from an evenly spaced axis, so that ties are broken alike for every file.

    Its ends are rounded to 1/240 degree, of which the usual spacings are multiples.
    """
    if axis[-1] - axis[0] < 1 or np.abs(axis - np.linspace(axis[0], axis[-1], axis.size)).max() > TOLERANCE:
        return axis.astype(float)
    return np.linspace(round(axis[0] * 240) / 240, round(axis[-1] * 240) / 240, axis.size)


@kernel()
def _nearest(
    lat: np.ndarray, lon: np.ndarray, valid: np.ndarray, at_rows: np.ndarray, at_columns: np.ndarray
) -> np.ndarray:
    """Find the donors for the points at `at_rows` and `at_columns`.

    From any latitude, a row's nearest point is the one nearest in longitude; so only rows need comparing.
    """
    rows, columns = valid.shape
    best_column, across = _nearest_in_rows(lon, valid, at_columns)
    cos_lat = np.cos(lat)
    donors = np.empty((at_rows.size, at_columns.size), np.int64)
    along = np.empty(rows)
    for j, row in enumerate(at_rows):
        for other in range(rows):
            along[other] = math.sin((lat[other] - lat[row]) / 2) ** 2
        for i, column in enumerate(at_columns):
            donors[j, i] = row * columns + column
            if valid[row, column]:
                continue
            to_beat = 2.0  # a haversine
            for step in range(rows):
                hope = False
                for other in (row - step, row + step):
                    if 0 <= other < rows and along[other] < to_beat:
                        hope = True
                        haversine = along[other] + cos_lat[row] * cos_lat[other] * across[i, other]
                        if haversine < to_beat and best_column[i, other] >= 0:
                            to_beat = max(math.sqrt(abs(haversine)) - _TIE / 2, 0.0) ** 2
                            donors[j, i] = other * columns + best_column[i, other]
                if not hope:
                    break
    return donors


@kernel()
def _nearest_in_rows(lon: np.ndarray, valid: np.ndarray, at_columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of `at_columns` and each row, find the row's nearest valid column, or -1.

    Returns those columns, and the haversine of the difference in longitude.
    """
    best = np.full((at_columns.size, len(valid)), -1, np.int32)
    across = np.zeros(best.shape)
    for row in range(len(valid)):
        candidates = np.nonzero(valid[row])[0]
        following = 0
        for i in range(at_columns.size if candidates.size else 0):
            column = at_columns[i]
            if column == 0:  # the window wraps
                following = 0
            while following < candidates.size and candidates[following] < column:
                following += 1
            west, east = candidates[following - 1], candidates[following % candidates.size]
            to_west, to_east = (lon[column] - lon[west]) % math.tau, (lon[east] - lon[column]) % math.tau
            eastward = to_east == 0 or to_east < to_west - _TIE
            best[i, row] = east if eastward else west
            across[i, row] = math.sin((to_east if eastward else to_west) / 2) ** 2
    return best, across
