"""Finds a variable's horizontal grid. Files on the same grid share one object."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from wrfbc.core import limits
from wrfbc.core.errors import WrfbcError
from wrfbc.core.grid import COORDINATES, TOLERANCE, AnyGrid, Coordinate, Mesh, canonical_grid
from wrfbc.sources.readers.cf.dataset import Array, Dataset
from wrfbc.sources.readers.cf.samples import NO_AXIS, Axis
from wrfbc.sources.readers.variable import Origin

_ROTATED = (
    "it is on a rotated pole, and the file has no true latitudes and longitudes.",
    "Regrid it to latitude and longitude first.",
)
_MESHES_KEPT = 16
_SAMPLED_POINTS = 500

_meshes: dict[tuple, Mesh] = {}


@dataclass(frozen=True)
class Horizontal:
    """A variable's grid, and the order in which to read its rows and columns."""

    grid: AnyGrid
    rows: Axis
    columns: Axis


def horizontal_of(dataset: Dataset, array: Array, time_dim: str | None, origin: Origin) -> Horizontal:
    """Find a variable's grid: rectilinear, curvilinear or unstructured."""
    lat, lon = (_coordinate(dataset, array, which) for which in COORDINATES)
    if len(lat.dims) == len(lon.dims) == 1 and lat.dims != lon.dims:
        lat, lon = _true_coordinates(dataset, array, lat, lon)
    # Joining files can give coordinates a time dimension.
    lat_dims, lon_dims = ([dim for dim in found.dims if dim != time_dim] for found in (lat, lon))
    first = {time_dim: slice(0, 1)} if time_dim else {}
    sizes = dict(zip(array.dims, array.shape, strict=True))
    points = math.prod(sizes[dim] for dim in {*lat_dims, *lon_dims})
    limits.require_within(points, limits.GRID_POINTS, "points in its grid")
    if len(lat_dims) == len(lon_dims) == 1 and lat_dims != lon_dims:
        if _is_rotated(dataset, array):
            raise WrfbcError(*_ROTATED)
        axes = (dataset.values(found, **first).tobytes() for found in (lat, lon))
        return _rectilinear(lat_dims[0], lon_dims[0], *axes)
    if lat_dims != lon_dims or len(lat_dims) not in (1, 2) or not points:
        raise WrfbcError(f"its coordinates {lat.name} and {lon.name} do not form a grid.")
    mesh = _shared_mesh(dataset, lat, lon, {dim: sizes[dim] for dim in lat_dims}, first, origin)
    rows = _whole(lat_dims[0], mesh.shape[0]) if len(lat_dims) == 2 else NO_AXIS
    # A single-column run needs no regridding.
    grid = canonical_grid(mesh.lat[0], mesh.lon[0])[0] if points == 1 else mesh
    return Horizontal(grid, rows, _whole(lat_dims[-1], mesh.shape[1]))


def is_coordinate(array: Array) -> bool:
    """Return whether a variable is a latitude or a longitude."""
    return any(_is_coordinate(array, which) for which in COORDINATES)


def _is_coordinate(array: Array, which: Coordinate) -> bool:
    """Return whether a variable is the coordinate `which`, by its standard name, its units or its name."""
    stated = array.text("standard_name")
    if stated.startswith(("grid_", "projection_")):
        return False
    if stated == which.standard_name or which.has_units(array.text("units")):
        return True
    return array.name in which.names and array.text("units").lower() in ("", "degree", "degrees", "deg")


def _is_rotated(dataset: Dataset, array: Array) -> bool:
    mapping = dataset.arrays.get(array.text("grid_mapping"))
    if mapping and mapping.text("grid_mapping_name") == "rotated_latitude_longitude":
        return True
    return any(other.text("standard_name") == "grid_latitude" for other in dataset.coordinates(array))


def _coordinate(dataset: Dataset, array: Array, which: Coordinate) -> Array:
    """Find a variable's latitude or longitude, or raise an error."""

    def fits(other: Array) -> bool:
        return bool(other.dims) and set(other.dims) <= set(array.dims) and _is_coordinate(other, which)

    centres = [dataset.arrays[name] for name in which.names if name in dataset.arrays]
    for other in dataset.coordinates(array) + centres:
        if fits(other):
            return other
    others = [other for other in dataset.arrays.values() if fits(other)]
    if len(others) == 1:
        return others[0]
    if others:
        raise WrfbcError(f"it does not say whether {others[0].name} or {others[1].name} is its {which.standard_name}.")
    if _is_rotated(dataset, array):
        raise WrfbcError(*_ROTATED)
    raise WrfbcError(f"the file has no {which.standard_name} for its dimensions ({', '.join(array.dims)}).")


def _true_coordinates(dataset: Dataset, array: Array, lat: Array, lon: Array) -> tuple[Array, Array]:
    """Return the 2-D latitudes and longitudes if the two 1-D axes are only nominal; else those axes.

    Nominal axes occur on tripolar ocean grids, rotated poles and cube faces.
    """
    limits.require_within(lat.shape[0] * lon.shape[0], limits.GRID_POINTS, "points in its grid")
    dims, axis = {*lat.dims, *lon.dims}, dataset.values(lat)
    planes = [other for other in dataset.arrays.values() if len(other.dims) == 2 and set(other.dims) == dims]
    if axis.size > 1 and all(any(_is_coordinate(plane, which) for plane in planes) for which in COORDINATES):
        true_lat, true_lon = (_centres(array, planes, which) for which in COORDINATES)
        values = np.moveaxis(dataset.values(true_lat), true_lat.dims.index(lat.dims[0]), -1)
        # Regridded files keep the old grid's coordinates, regridded too, and so within a cell of the new ones.
        apart = np.abs(values - axis)[np.abs(values) <= 90]
        if (apart > np.abs(np.diff(axis)).max()).any():
            return true_lat, true_lon
        return lat, lon

    words = " ".join(found.text("long_name") for found in (lat, lon)).lower()
    nominal = bool(re.search(r"nominal|rotated|\bindex", words))
    if lat.name not in COORDINATES[0].names:
        elsewhere = [name for name in array.text("coordinates").split() if name not in dataset.arrays]
        counted = all(np.array_equal(dataset.values(found), np.arange(found.shape[0]) + 1) for found in (lat, lon))
        nominal = nominal or counted or lat.name == "rlat" or any("lat" in name.lower() for name in elsewhere)
    if nominal and not _is_rotated(dataset, array):
        raise WrfbcError(
            f"its axes {lat.name} and {lon.name} are only nominal, and the file has no true latitudes and longitudes.",
            "Add them from the model's grid file (ncks -A), or regrid it to latitude and longitude first.",
        )
    return lat, lon


def _centres(array: Array, planes: list[Array], which: Coordinate) -> Array:
    """Choose, among 2-D coordinates, the one for the centres of the variable's cells."""
    found = [plane for plane in planes if _is_coordinate(plane, which)]
    for name in (*array.text("coordinates").split(), *which.names):
        for plane in found:
            if plane.name == name:
                return plane
    return found[0]


@lru_cache(maxsize=64)
def _rectilinear(lat_dim: str, lon_dim: str, lat: bytes, lon: bytes) -> Horizontal:
    """Build a rectilinear grid from the bytes of its axes. It is cached, so that equal files share one object."""
    grid, rows, columns = canonical_grid(np.frombuffer(lat), np.frombuffer(lon))
    return Horizontal(grid, Axis(lat_dim, rows), Axis(lon_dim, columns))


@lru_cache(maxsize=64)
def _whole(dim: str, size: int) -> Axis:
    """Return an axis that is read whole, in the file's order."""
    return Axis(dim, np.arange(size))


def _shared_mesh(
    dataset: Dataset, lat: Array, lon: Array, sizes: dict[str, int], first: dict[str, slice], origin: Origin
) -> Mesh:
    """Read a curvilinear or unstructured grid, or reuse an equal one that was read before.

    Within one model run, three samples of the coordinates identify it. Otherwise all of them are compared.
    """
    (dim, size), *rest = sizes.items()
    count = min(size, 1 if rest else _SAMPLED_POINTS)
    spans = [slice(at, at + count) for at in (0, (size - count) // 2, size - count)]
    parts = [{**first, dim: span} for span in spans] if origin != Origin() else [first]
    samples = tuple(hash(dataset.values(found, **part).tobytes()) for found, part in product((lat, lon), parts))
    corners = [dataset.arrays.get(found.text("bounds")) for found in (lat, lon)]
    key = origin, tuple(sizes.values()), all(corners), samples
    if key not in _meshes:
        shape = (1, size) if not rest else tuple(sizes.values())
        mesh = _mesh(*(dataset.values(found, **first).reshape(shape) for found in (lat, lon)))
        if all(found and found.shape[:-1] == lat.shape and found.shape[-1] > 2 for found in corners):
            corner_lat, corner_lon = (dataset.values(found, **first).reshape(*shape, -1) for found in corners if found)
            mesh = Mesh(mesh.lat, mesh.lon, _compact(corner_lat), _compact(corner_lon))
        mesh = next((known for known in _meshes.values() if _same(known, mesh)), mesh)
        if len(_meshes) >= _MESHES_KEPT:
            del _meshes[next(iter(_meshes))]
        _meshes[key] = mesh
    return _meshes[key]


def _mesh(lat: np.ndarray, lon: np.ndarray) -> Mesh:
    """Build a Mesh, with NaN at the points whose coordinates the file masks."""
    masked = ~((np.abs(lat) <= 90 + TOLERANCE) & (np.abs(lon) <= 720))
    # POP and NEMO write -1 or 0 in blocks that are all land. One such point may be real.
    for mark in (-1, 0):
        marked = (lat == mark) & (lon == mark)
        if np.count_nonzero(marked) > 4:
            masked |= marked
    if masked.all():
        raise WrfbcError("its latitudes or longitudes are missing or out of range.")
    lat[masked] = lon[masked] = np.nan
    return Mesh(np.clip(lat, -90, 90), lon)


def _compact(corners: np.ndarray) -> np.ndarray:
    """Return corners as float32 if that loses nothing, since every worker keeps a copy."""
    single = corners.astype(np.float32)
    return single if np.array_equal(single, corners, equal_nan=True) else corners


def _same(a: Mesh, b: Mesh) -> bool:
    pairs = (a.lat, b.lat), (a.lon, b.lon), (a.corner_lat, b.corner_lat), (a.corner_lon, b.corner_lon)
    return all(x is y if x is None or y is None else np.array_equal(x, y, equal_nan=True) for x, y in pairs)
