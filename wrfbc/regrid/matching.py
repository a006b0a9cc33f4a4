"""Matches the points of a map file to the points of a grid, which may be stored in another order."""

from collections.abc import Iterator

import numpy as np

from wrfbc.core.grid import TOLERANCE, AnyGrid, Grid, Mesh
from wrfbc.regrid.sphere import dot, length, spacing, vectors
from wrfbc.regrid.weights import Links, Weights

Points = tuple[np.ndarray, np.ndarray]  # flat latitudes and longitudes

_SAME = 2 * TOLERANCE


def point_order(points: Points, grid: AnyGrid, used: np.ndarray) -> np.ndarray | None:
    """Return the grid's flat index for each of `points`, or -1.

    Return None unless every point of the grid is among them.

    `used` indexes the points that the map has links for.
    """
    if points[0].size < grid.size:
        return None
    order = _on_grid(points, grid) if isinstance(grid, Grid) else _on_mesh(points, grid, used)
    found = np.zeros(grid.size, bool) if isinstance(grid, Grid) else np.isnan(grid.lat + grid.lon).ravel()
    found[order[order >= 0]] = True
    return order if found.all() else None


def _on_grid(points: Points, grid: Grid) -> np.ndarray:
    lat, lon = (np.nan_to_num(axis, nan=1e9) for axis in points)
    # Maps put the half cell at a pole either on the pole or at the cell's middle.
    for end, inner in ((0, 1), (-1, -2)) if grid.lat.size > 1 else ():
        pole = grid.lat[end]
        apart = np.abs(lat - pole)
        if abs(pole) > 90 - _SAME and apart.min() < abs(pole - grid.lat[inner]) / 2:
            lat = np.where(apart <= apart.min() + _SAME, pole, lat)
    west = grid.lon[0] - _SAME
    row, column = _on_axis(lat, grid.lat), _on_axis((lon - west) % 360 + west, grid.lon)
    return np.where((row >= 0) & (column >= 0), row * grid.lon.size + column, -1)


def _on_axis(values: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """Return the index on the axis of each value, or -1 if it is not there."""
    nearest = np.searchsorted((axis[1:] + axis[:-1]) / 2, values)
    return np.where(np.abs(axis[nearest] - values) <= _SAME, nearest, -1)


def _on_mesh(points: Points, mesh: Mesh, used: np.ndarray) -> np.ndarray:
    theirs, ours = vectors(*points), vectors(mesh.lat.ravel(), mesh.lon.ravel())
    if theirs.shape == ours.shape:
        # Tools place an ocean cell's centre a little differently, and land anywhere.
        same = length(theirs - ours) <= np.radians(0.05 * spacing(mesh))
        if same[used].any() and (same | np.isnan(ours[:, 0]))[used].all():
            return np.arange(mesh.size)
    from scipy.spatial import KDTree

    known = np.flatnonzero(np.isfinite(ours[:, 0]))
    _, nearest = KDTree(ours[known]).query(np.nan_to_num(theirs), distance_upper_bound=np.radians(_SAME))
    return np.r_[known, -1][nearest]


def proven_orders(links: Links, source: AnyGrid, target: Grid) -> tuple[np.ndarray, np.ndarray] | tuple[None, None]:
    """Find the order of points in a map that has no coordinates.

    The usual orders are tried, until the weights carry the source's positions to the target's.
    """
    if links[0].max() < target.size and links[1].max() < source.size:
        positions, goals = (vectors(*grid.points()).reshape(-1, 3) for grid in (source, target))
        cell = np.radians(max(spacing(source), target.dlat, target.dlon))
        for source_order in _usual_orders(source):
            weights = Weights.from_links((links[0], source_order[links[1]], links[2]), target.size)
            carried = weights.apply(positions.T).T
            for target_order in _usual_orders(target):
                if _lands_on(carried, goals[target_order], cell) and _reads_all(links, source, target):
                    return source_order, target_order
    return None, None


def _reads_all(links: Links, source: AnyGrid, target: Grid) -> bool:
    """Return whether the weights reach the end of either grid. Those made for grids with fewer rows do not."""
    targets, sources, _ = links
    return bool(targets.max() >= target.size - target.lon.size or sources.max() >= source.size - source.shape[1])


def _usual_orders(grid: AnyGrid) -> Iterator[np.ndarray]:
    """Yield the usual storage orders of a grid: south or north first, and starting at 0 or 180 degrees."""
    index = np.arange(grid.size).reshape(grid.shape)
    yield index.ravel()
    if isinstance(grid, Grid):
        yield index[::-1].ravel()
        if grid.wraps:
            turned = np.roll(index, -np.searchsorted(grid.lon, 180 - TOLERANCE), axis=1)
            yield from (turned.ravel(), turned[::-1].ravel())


def _lands_on(carried: np.ndarray, goals: np.ndarray, cell: float) -> bool:
    """Return whether the regridded positions `carried` match the target's own, the `goals`.

    No point may miss by much more than a cell, and no band of latitude may be shifted as a whole.
    """
    reached = np.isfinite(carried[:, 0])
    goals = goals[reached]
    miss = carried[reached] / np.maximum(length(carried[reached]), 1e-9)[:, None] - goals
    if not reached.any() or length(miss).max() > 1.5 * cell:
        return False
    east = np.cross([0, 0, 1], goals)
    east /= np.maximum(length(east), 1e-9)[:, None]
    bands = np.array_split(np.argsort(goals[:, 2], kind="stable"), min(6, len(goals)))
    shifts = dot(miss, east), dot(miss, np.cross(goals, east))
    return all(abs(shift[band].mean()) < 0.05 * cell for shift in shifts for band in bands)
