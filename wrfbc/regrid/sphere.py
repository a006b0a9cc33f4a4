"""Geometry on the unit sphere, and the spacing and extent of grids."""

import numpy as np

from wrfbc.core.grid import TOLERANCE, AnyGrid, Grid, Mesh


def vectors(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Convert latitudes and longitudes to unit vectors, on a new last axis."""
    lat, lon = np.radians(lat), np.radians(lon)
    radius = np.cos(lat)
    return np.stack([radius * np.cos(lon), radius * np.sin(lon), np.sin(lat)], axis=-1)


def degrees(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Convert vectors of any length to latitude and longitude."""
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.arctan2(z, np.sqrt(x * x + y * y))), np.degrees(np.arctan2(y, x))


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a, b)


def length(a: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(a, a))


def circles_globe(lon: np.ndarray) -> bool:
    """Return whether ascending longitudes, evenly spaced or not, go all around the globe."""
    return lon.size > 1 and bool(lon[0] + 360 - lon[-1] < 1.5 * max(lon[1] - lon[0], lon[-1] - lon[-2]))


def lon_edges(lon: np.ndarray) -> np.ndarray:
    edges = _edges(lon)
    if circles_globe(lon):
        edges[0] = (lon[0] + lon[-1] - 360) / 2
        edges[-1] = edges[0] + 360
    return edges


def lat_edges(lat: np.ndarray, circles: bool) -> np.ndarray:
    """Return the cell edges in latitude.

    On a grid that `circles` the globe, a row within one spacing of a pole reaches it.
    """
    edges = _edges(lat)
    if circles and lat.size > 1:
        for end, inner, pole in ((0, 1, -90), (-1, -2, 90)):
            if abs(pole - lat[end]) <= abs(lat[end] - lat[inner]) + TOLERANCE:
                edges[end] = pole
    return np.clip(edges, -90, 90)


def cell_edges(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    return lat_edges(grid.lat, circles_globe(grid.lon)), lon_edges(grid.lon)


def _edges(axis: np.ndarray) -> np.ndarray:
    if axis.size == 1:
        return np.repeat(axis.astype(float), 2)
    return np.r_[1.5 * axis[0] - axis[1] / 2, (axis[1:] + axis[:-1]) / 2, 1.5 * axis[-1] - axis[-2] / 2]


def is_curvilinear(source: AnyGrid) -> bool:
    return isinstance(source, Mesh) and source.row_lengths is None and min(source.shape) > 1


def is_global(source: AnyGrid) -> bool:
    """Return whether a grid covers the globe. An ocean mesh does, though it leaves out land and Antarctica."""
    if isinstance(source, Grid):
        lat, _ = cell_edges(source)
        return circles_globe(source.lon) and bool(lat[0] == -90 and lat[-1] == 90)
    step = max(1, source.size // 30_000) | 1
    lat, lon = source.lat.ravel()[::step], source.lon.ravel()[::step]
    known = np.isfinite(lat + lon)
    lat, lon = lat[known], lon[known]
    # Only the Southern Ocean is sea at every longitude.
    sectors = np.unique(lon[lat < -45] % 360 // 45)
    slack = 200 / np.sqrt(source.size)
    return sectors.size >= 8 and bool(lat.min() < -75 + slack and lat.max() > 87 - slack)


def spacing(source: AnyGrid) -> float:
    """Return the spacing (degrees) of a square latitude-longitude grid that is as dense; 0 for one point."""
    if isinstance(source, Grid):
        steps = [step for step in (source.dlat, source.dlon) if step]
        return float(np.prod(steps) ** (1 / len(steps))) if steps else 0.0
    if source.row_lengths is not None:
        rows = np.unique(source.lat)
        if rows.size > 1:
            return float(np.median(np.diff(rows)))
    lat, area = _sampled_quads(source) if is_curvilinear(source) else _sampled_discs(source)
    area = area / np.maximum(np.cos(np.radians(lat)), 1e-6)
    area = area[area > 0]
    return float(np.degrees(np.sqrt(np.median(area)))) if area.size else 0.0


def _sampled_quads(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Estimate the cell areas of a curvilinear mesh at a sample of its points."""
    step = max(1, min(mesh.shape) // 50)
    here, ahead = slice(0, -1, step), slice(1, None, step)
    origin, right, up = (vectors(mesh.lat[at], mesh.lon[at]) for at in ((here, here), (here, ahead), (ahead, here)))
    return mesh.lat[here, here], length(np.cross(right - origin, up - origin))


def _sampled_discs(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Estimate the cell areas of an unstructured mesh at a sample of points, from the discs around their neighbours."""
    from scipy.spatial import KDTree

    known = np.isfinite(mesh.lat + mesh.lon)
    lat, points = mesh.lat[known], vectors(mesh.lat[known], mesh.lon[known])
    if lat.size < 2:
        return lat, np.zeros(lat.size)
    step, count = max(1, lat.size // 2000), min(lat.size, 17)
    radii = KDTree(points, balanced_tree=False).query(points[::step], count)[0]
    return lat[::step], np.pi * (radii**2).sum(axis=1) / (count * (count - 1) / 2)
