"""Computes weights from grids that are made of rows of latitude: rectilinear and reduced Gaussian ones."""

import numpy as np

from wrfbc.core.errors import WrfbcError
from wrfbc.core.grid import TOLERANCE, AnyGrid, Grid, Mesh
from wrfbc.regrid.sphere import cell_edges, circles_globe, lat_edges, lon_edges
from wrfbc.regrid.weights import Links, joined, ranges, selected

# The longitudes of a row, ascending, and the flat index of each.
Row = tuple[np.ndarray, np.ndarray]

# A smaller share is the rounding of coordinates, and would carry values across a coast.
_SLIVER = 2e-5


def row_links(source: AnyGrid, target: Grid, conservative: bool) -> tuple[Links, np.ndarray]:
    """Return the weights, and a mask of the target points that lie within the source's cells."""
    lat, rows = source_rows(source)
    edges = lat_edges(lat, any(circles_globe(lon) for lon, _ in rows))
    target_lat_edges, target_lon_edges = cell_edges(target)
    if conservative:
        across = _overlaps(np.sin(np.radians(edges)), np.sin(np.radians(target_lat_edges)))
    else:
        across = _linear(lat, target.lat)
    across = selected(across, _between(target.lat, edges)[across[0]])

    parts = []
    inside = np.zeros(target.shape)
    along: dict[bytes, tuple[Links, np.ndarray]] = {}
    for target_row, source_row, share in zip(*across, strict=True):
        lon, index = rows[source_row]
        key = lon.tobytes()
        if key not in along:
            along[key] = _along_row(lon, target.lon, target_lon_edges if conservative else None)
        (columns, points, weights), within = along[key]
        parts.append(((target_row * target.lon.size + columns).astype(np.int32), index[points], share * weights))
        inside[target_row] += share * (2 * within - 1)
    return joined(parts), inside > 0


def source_rows(source: AnyGrid) -> tuple[np.ndarray, list[Row]]:
    """Return the source's latitudes, south first, and the longitudes and flat indices of each row."""
    index = np.arange(source.size, dtype=np.int32)
    if isinstance(source, Grid):
        return source.lat, [(source.lon, row) for row in index.reshape(source.shape)]
    assert source.row_lengths is not None
    if source.row_lengths.sum() != source.size:
        raise WrfbcError(f"The rows of a reduced grid hold {source.row_lengths.sum()} points, not {source.size}.")
    rows = [row for row in np.split(index, np.cumsum(source.row_lengths)[:-1]) if row.size]
    rows.sort(key=lambda row: source.lat.flat[row[0]])
    return np.array([source.lat.flat[row[0]] for row in rows], float), [_eastward(source, row) for row in rows]


def _eastward(mesh: Mesh, index: np.ndarray) -> Row:
    """Return the longitudes and indices of one row, from west to east."""
    lon = np.unwrap(mesh.lon.flat[index].astype(float), period=360)
    return (lon, index) if lon[-1] >= lon[0] else (lon[::-1], index[::-1])


def _along_row(lon: np.ndarray, target: np.ndarray, target_edges: np.ndarray | None) -> tuple[Links, np.ndarray]:
    """Return the weights in longitude from one source row, and a mask of the target longitudes that it covers."""
    edges = lon_edges(lon)
    west = (edges[0] + edges[-1]) / 2 - 180
    turned = (target - west) % 360 + west
    if target_edges is not None:
        # The target's cells stay put, and meet the source's on whichever turn of the globe they can.
        links = joined([_overlaps(edges + 360 * turn, target_edges) for turn in range(-2, 3)])
    elif circles_globe(lon):
        columns, points, weights = _linear(np.r_[lon[-1] - 360, lon, lon[0] + 360], turned)
        links = columns, (points - 1) % lon.size, weights
    else:
        links = _linear(lon, turned)
    return links, _between(turned, edges)


def _between(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return (values >= edges[0] - TOLERANCE) & (values <= edges[-1] + TOLERANCE)


def _linear(axis: np.ndarray, target: np.ndarray) -> Links:
    """Return the weights of linear interpolation along one axis. Beyond its ends, the end value is kept."""
    position = np.interp(target, axis, np.arange(axis.size))
    nearest = np.rint(position).astype(int)
    apart = np.abs(axis[nearest] - np.clip(target, axis[0], axis[-1]))
    same_axis = (apart <= TOLERANCE).all()
    position = np.where(same_axis | (np.abs(position - nearest) < _SLIVER), nearest, position)
    below = position.astype(int)
    share = position - below
    links = np.tile(np.arange(target.size), 2), np.r_[below, below + 1], np.r_[1 - share, share]
    return selected(links, links[2] > 0)


def _overlaps(edges: np.ndarray, target: np.ndarray) -> Links:
    """Return conservative weights along one axis: how much each source cell overlaps each target cell."""
    first = np.maximum(np.searchsorted(edges, target[:-1], "right") - 1, 0)
    counts = np.maximum(np.minimum(np.searchsorted(edges, target[1:]), edges.size - 1) - first, 0)
    targets, sources = np.repeat(np.arange(counts.size), counts), ranges(first, counts)
    overlap = np.minimum(edges[sources + 1], target[targets + 1]) - np.maximum(edges[sources], target[targets])
    smaller = np.minimum(np.diff(edges)[sources], np.diff(target)[targets])
    return selected((targets, sources, overlap), overlap > _SLIVER * smaller)
