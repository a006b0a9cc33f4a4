"""The geometry of curvilinear and unstructured grids: their cells, and which points are neighbours."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from wrfbc.core.errors import WrfbcError
from wrfbc.core.grid import Mesh
from wrfbc.regrid.sphere import degrees, dot, is_global, length, vectors
from wrfbc.runtime.jit import kernel

# The source point of each polygon, and the latitudes and longitudes of its corners.
Cells = tuple[np.ndarray, np.ndarray, np.ndarray]

BLOCK = 200_000  # cells at a time, which bounds the memory that a large mesh takes


class Curvilinear:
    """A grid of rows and columns with 2-D coordinates, as ocean models have."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.points = vectors(mesh.lat.astype(float), mesh.lon.astype(float))
        self.points[_unplaced(mesh)] = np.nan

    @cached_property
    def periodic(self) -> bool:
        """Whether the first column follows the last. Not where the mesh closes itself by repeating columns."""
        points = self.points
        repeats = any(_often(length(points[:, -1] - points[:, column]) < 1e-6) for column in (0, 1))
        return not repeats and _adjoin(points[:, -2], points[:, -1], points[:, 0])

    @cached_property
    def folded(self) -> bool:
        """Whether the last row faces itself, reversed, as on a tripolar grid with no repeated row."""
        return _adjoin(self.points[-2], self.points[-1], self.points[-1, ::-1])

    def _extended(self, array: np.ndarray) -> np.ndarray:
        """Return the array with its neighbours across the polar fold and the seam, as a last row and column."""
        if self.folded:
            array = np.concatenate([array, array[-1:, ::-1]])
        return np.concatenate([array, array[:, :1]], axis=1) if self.periodic else array

    def patches(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the points, and the quadrilaterals that join four neighbours, for bilinear interpolation."""
        index = self._extended(np.arange(self.mesh.size, dtype=np.int32).reshape(self.mesh.shape))
        return self.points.reshape(-1, 3), _around(index)

    @cached_property
    def lattice(self) -> np.ndarray:
        """Estimated cell corners, each between four points, as vectors of (ny + 1, nx + 1, 3).

        They are not of unit length, and are NaN deep inside a gap in the coordinates.
        """
        ring = np.pad(self.points, ((1, 1), (1, 1), (0, 0)), constant_values=np.nan)
        if self.folded:
            ring[-1] = ring[-2, ::-1]
        if self.periodic:
            ring[:, 0], ring[:, -1] = ring[:, -2], ring[:, 1]
        for view in (ring, ring.swapaxes(0, 1), ring):
            _extrapolate_rows(view)
        corners = ring[:-1, :-1] + ring[:-1, 1:]
        corners += ring[1:, 1:]
        corners += ring[1:, :-1]
        return corners

    def cells(self) -> Iterator[Cells]:
        """Yield the cells' corners in blocks: the file's own, or estimates where those are absent or implausible."""
        mesh = self.mesh
        width = mesh.shape[1]
        for start in range(0, mesh.size, BLOCK):
            index = np.arange(start, min(start + BLOCK, mesh.size), dtype=np.int32)
            if mesh.corner_lat is not None and mesh.corner_lon is not None:
                lat, lon = (c.reshape(mesh.size, -1)[start : start + BLOCK] for c in (mesh.corner_lat, mesh.corner_lon))
                sound = _plausible_corners(vectors(lat.astype(np.float32), lon.astype(np.float32)), self.points, start)
                yield index, np.where(sound[:, None], lat, np.nan), lon
                index = index[~sound]
            index = index[np.isfinite(self.points.reshape(-1, 3)[index, 0])]
            if index.size:
                corners = (index + index // width)[:, None] + np.array([0, 1, width + 2, width + 1])
                yield index, *degrees(self.lattice.reshape(-1, 3)[corners])

    def copies(self) -> np.ndarray:
        """Return how often each point occurs. Repeats share its weight, since a file may mask any one of them."""
        rim = np.ones(self.mesh.shape, bool)
        rim[4:-4, 4:-4] = False
        rim &= np.isfinite(self.points[..., 0]) & (np.abs(self.mesh.lat) < 90)
        keys = np.rint(self.points[rim] * 5e5).astype(np.int64) @ np.array([1, 1 << 21, 1 << 42])
        _, group, counts = np.unique(keys, return_inverse=True, return_counts=True)
        copies = np.ones(self.mesh.shape, np.float32)
        copies[rim] = counts[group]
        return copies.ravel()


def _unplaced(mesh: Mesh) -> np.ndarray:
    """Return a mask of the points without a position.

    These have NaN coordinates, or the dummy position (0 or -1) that some ocean models write over land.
    """
    repeated = []
    for lat, lon in ((mesh.lat, mesh.lon), (mesh.lat.T, mesh.lon.T)):
        same = np.pad((lat[1:] == lat[:-1]) & (lon[1:] == lon[:-1]), ((1, 1), (0, 0)))
        repeated.append(same[1:] | same[:-1])
    return (repeated[0] & repeated[1].T) | ~np.isfinite(mesh.lat + mesh.lon)


def _often(condition: np.ndarray) -> bool:
    """Return whether a condition holds for more than a quarter of the points."""
    return bool(condition.mean() > 0.25)


def _adjoin(before: np.ndarray, last: np.ndarray, beyond: np.ndarray) -> bool:
    """Return whether the line of points `beyond` lies about one more step on from `before` and `last`."""
    miss = length(2 * last - before - beyond) / np.maximum(length(last - before), 1e-12)
    miss = miss[np.isfinite(miss)]
    return miss.size > 0 and bool(np.median(miss) < 0.75)


def _around(index: np.ndarray) -> np.ndarray:
    """Return the four indices around each quadrilateral of a 2-D array of indices."""
    return np.stack([index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]], axis=-1).reshape(-1, 4)


def _extrapolate_rows(points: np.ndarray) -> None:
    """Fill in each unknown point that follows two known ones in its row, by linear extrapolation."""
    known = np.isfinite(points[..., 0])
    for view, there in ((points, known), (points[:, ::-1], known[:, ::-1])):
        row, column = np.nonzero(there[:, :-2] & there[:, 1:-1] & ~there[:, 2:])
        view[row, column + 2] = 2 * view[row, column + 1] - view[row, column]


@kernel()
def _plausible_corners(corners: np.ndarray, points: np.ndarray, start: int) -> np.ndarray:
    """Return whether each cell's corners surround its point, no further out than twice its farthest neighbour."""
    rows, columns = points.shape[:2]
    sound = np.zeros(len(corners), np.bool_)
    for cell in range(len(corners)):
        row, column = divmod(start + cell, columns)
        x, y, z = points[row, column, 0], points[row, column, 1], points[row, column, 2]
        limit = reach = lowest = highest = 0.0
        for j, i in ((row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)):
            if 0 <= j < rows and 0 <= i < columns:
                apart = (points[j, i, 0] - x) ** 2 + (points[j, i, 1] - y) ** 2 + (points[j, i, 2] - z) ** 2
                limit = apart if apart > limit else limit
        a, b, c = corners[cell, -1, 0] - x, corners[cell, -1, 1] - y, corners[cell, -1, 2] - z
        for k in range(corners.shape[1]):
            d, e, f = corners[cell, k, 0] - x, corners[cell, k, 1] - y, corners[cell, k, 2] - z
            turn = x * (b * f - c * e) + y * (c * d - a * f) + z * (a * e - b * d)
            lowest, highest, reach = min(lowest, turn), max(highest, turn), max(reach, d * d + e * e + f * f)
            a, b, c = d, e, f
            if np.isnan(turn):
                reach = np.inf
        sound[cell] = reach <= 4 * limit and min(highest, -lowest) < 0.01 * max(highest, -lowest)
    return sound


class Unstructured:
    """A mesh whose points are in no order, so that neighbours must be found by triangulation."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.points = vectors(mesh.lat.ravel().astype(float), mesh.lon.ravel().astype(float))

    @cached_property
    def triangles(self) -> np.ndarray:
        """The Delaunay triangles on the sphere, without those that span a hole or a bay in the mesh's edge."""
        from scipy.spatial import ConvexHull, KDTree, QhullError

        known = np.flatnonzero(np.isfinite(self.points).all(axis=1))
        points = self.points[known]
        try:
            # With the Earth's centre in it, the hull of a regional mesh has no underside made of its own points.
            triangles = ConvexHull(np.r_[points, np.zeros((1, 3))]).simplices
        except QhullError:
            raise WrfbcError(f"Cannot regrid from {self.mesh}: they enclose no area.") from None
        triangles = triangles[(triangles < known.size).all(axis=1)]
        # Even a corner of the mesh has three near neighbours.
        step = KDTree(points).query(points, [min(4, known.size)])[0][:, 0]
        sides = points[triangles] - points[np.roll(triangles, 1, axis=1)]
        wide = length(sides).max(axis=1) > 2.2 * np.median(step[triangles], axis=1)
        # An atmosphere has no holes, however uneven its mesh. Continents take over a quarter of the globe.
        share = length(np.cross(sides[wide, 0], sides[wide, 1])).sum() / (8 * np.pi)
        whole = share < 0.2 and is_global(self.mesh)
        return known[triangles if whole else triangles[~wide]].astype(np.int32)

    def patches(self) -> tuple[np.ndarray, np.ndarray]:
        return self.points, self.triangles[:, [0, 1, 2, 2]]

    def cells(self) -> Iterator[Cells]:
        """Yield the cells' corners: the file's own, or else the part of each triangle that is nearest to each point."""
        mesh = self.mesh
        if mesh.corner_lat is not None and mesh.corner_lon is not None:
            lat, lon = (corner.reshape(mesh.size, -1).astype(float) for corner in (mesh.corner_lat, mesh.corner_lon))
            for k in range(1, lat.shape[1]):  # a cell with fewer corners than the others is padded with NaN
                absent = np.isnan(lat[:, k] + lon[:, k])
                lat[absent, k], lon[absent, k] = lat[absent, k - 1], lon[absent, k - 1]
            yield np.arange(mesh.size, dtype=np.int32), lat, lon
            return
        for start in range(0, len(self.triangles), BLOCK):
            triangles = self.triangles[start : start + BLOCK]
            corners = self.points[triangles]
            ahead, behind = np.roll(corners, -1, axis=1), np.roll(corners, 1, axis=1)
            # The circumcentre; in an obtuse triangle, the middle of the longest side.
            opposite = dot(ahead - behind, ahead - behind)
            pull = opposite * dot(ahead - corners, behind - corners)
            pull = np.where((pull < 0).any(axis=1, keepdims=True), pull >= 0, pull)
            centre = np.broadcast_to((pull[..., None] * corners).sum(axis=1, keepdims=True), corners.shape)
            parts = np.stack([corners, corners + ahead, centre, corners + behind], axis=2)
            yield triangles.ravel(), *degrees(parts.reshape(-1, 4, 3))

    def copies(self) -> np.ndarray:
        return np.ones(self.mesh.size, np.float32)
