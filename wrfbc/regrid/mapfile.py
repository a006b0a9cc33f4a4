"""Reads regridding weights from ESMF and SCRIP map files."""

import gzip
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wrfbc.core.errors import WrfbcError
from wrfbc.core.grid import AnyGrid, Grid, canonical_grid
from wrfbc.core.limits import GRID_POINTS, VOLUME_POINTS, require_within
from wrfbc.regrid.matching import Points, point_order, proven_orders
from wrfbc.regrid.weights import Links, selected
from wrfbc.runtime.paths import PathLike

# Target index, source index, weight; the source's latitude, longitude, size; the target's.
_LAYOUTS = (
    ("row", "col", "S", "yc_a", "xc_a", "n_a", "yc_b", "xc_b", "n_b"),
    (
        *("dst_address", "src_address", "remap_matrix"),
        *("src_grid_center_lat", "src_grid_center_lon", "src_grid_size"),
        *("dst_grid_center_lat", "dst_grid_center_lon", "dst_grid_size"),
    ),
)
_UNZIPPED_BYTES = 4 * VOLUME_POINTS
_MAKE_ANOTHER = "Give a first-order conservative or a bilinear map, from ESMF_RegridWeightGen or cdo gencon or genbil."


@dataclass(frozen=True, eq=False)
class MapFile:
    """The weights of a map file in its own order of points, with the grids' sizes and any coordinates."""

    path: Path
    stored: Links
    source_size: int | None
    source_points: Points | None
    target_size: int | None
    target_points: Points | None

    @cached_property
    def target(self) -> Grid | None:
        """The destination grid, where the file describes a rectilinear one."""
        if self.target_points is None or not np.isfinite(self.target_points).all():
            return None
        lat, lon = (axis[np.unique(axis.round(4), return_index=True)[1]] for axis in self.target_points)
        if lat.size * lon.size != self.target_points[0].size or np.abs(lat).max() > 90.001:
            return None
        grid = canonical_grid(lat, lon)[0]
        with_poles = Grid(np.r_[-90, grid.lat[1:-1], 90], grid.lon)
        if lat.size > 3 and with_poles.is_regular:  # its polar half cells may be given by their middles
            grid = with_poles
        return grid if point_order(self.target_points, grid, self.stored[0]) is not None else None

    def fits(self, source: AnyGrid, target: Grid) -> bool:
        """Return whether the map goes from this source to this target."""
        return self.links(source, target) is not None

    def links(self, source: AnyGrid, target: Grid) -> Links | None:
        """Return the weights in the order of these grids' points, or None if the map is for other grids.

        `target` may be a part of the map's destination.
        """
        targets, sources, weights = self.stored
        if self.source_points is not None and self.target_points is not None:
            # Every other point of the map's grid would have cells of the wrong size.
            if self.target is None or self.target.locate(target) is None:
                return None
            target_order = point_order(self.target_points, target, targets)
            source_order = point_order(self.source_points, source, sources)
        elif self.source_size in (None, source.size) and self.target_size in (None, target.size):
            source_order, target_order = proven_orders(self.stored, source, target)
        else:
            return None
        if source_order is None or target_order is None:
            return None
        links = target_order[targets], source_order[sources], weights
        links = selected(links, links[0] >= 0)
        return links if links[0].size and (links[1] >= 0).all() else None


def read_map(path: PathLike) -> MapFile:
    import netCDF4

    path = Path(path)
    try:
        with netCDF4.Dataset(path, memory=_unzipped(path)) as dataset:
            return _parse(path, dataset)
    except WrfbcError as error:
        raise WrfbcError(f"Cannot use the map file {path}: {error.message}", error.fix) from None
    except (OSError, EOFError, RuntimeError, ValueError, zlib.error) as error:
        raise WrfbcError(f"Cannot read the map file {path}: {getattr(error, 'strerror', None) or error}.") from None


def _unzipped(path: Path) -> bytes | None:
    """Return the content of a gzipped file, or None for any other."""
    with path.open("rb") as file:
        if file.read(2) != b"\x1f\x8b":
            return None
    with gzip.open(path) as file:
        parts: list[bytes] = []
        while part := file.read(1 << 24):
            parts.append(part)
            require_within(sum(map(len, parts)), _UNZIPPED_BYTES, "bytes or more once unzipped")
    return b"".join(parts)


def _parse(path: Path, dataset: Any) -> MapFile:
    names = next((names for names in _LAYOUTS if set(names[:3]) <= set(dataset.variables)), None)
    if names is None:
        raise WrfbcError("it has neither S, row and col, nor remap_matrix, dst_address and src_address.", _MAKE_ANOTHER)
    targets, sources, weights = (_values(dataset[name], VOLUME_POINTS) for name in names[:3])
    method = str(getattr(dataset, "map_method", ""))
    if (weights.ndim == 2 and weights.shape[1] != 1) or "largest" in method.lower():
        raise WrfbcError(f"its method ({method or 'unnamed'}) is not a weighted mean of values.", _MAKE_ANOTHER)
    weights = weights.ravel()
    if not (weights.size and targets.shape == sources.shape == weights.shape):
        raise WrfbcError(f"{', '.join(names[:3])} are empty or differ in length.")
    source, target = _side(dataset, sources, names[1], *names[3:6]), _side(dataset, targets, names[0], *names[6:])
    # xESMF marks a point that it does not reach with a NaN weight.
    links = selected((targets.astype(np.int32) - 1, sources.astype(np.int32) - 1, weights), ~np.isnan(weights))
    if (links[2] < -1e-3).any():
        raise WrfbcError("it has negative weights, which are unsafe where points are left out.", _MAKE_ANOTHER)
    # A classic NetCDF file that was cut short reads as zeros from there on.
    if not (np.isfinite(links[2]).all() and weights[-100:].any() and links[2].size):
        raise WrfbcError(f"{names[2]} is damaged, or the file is cut short.")
    return MapFile(path, selected(links, links[2] > 0), *source, *target)


def _side(
    dataset: Any, index: np.ndarray, name: str, lat: str, lon: str, size: str
) -> tuple[int | None, Points | None]:
    """Read the size and the coordinates of the map's source or destination grid."""
    count = len(dataset.dimensions[size]) if size in dataset.dimensions else None
    points = None
    if lat in dataset.variables and lon in dataset.variables:
        points = _degrees(dataset[lat]), _degrees(dataset[lon])
        count = points[0].size
        if points[1].size != count:
            raise WrfbcError(f"{lat} and {lon} differ in length.")
    if not ((index >= 1) & (index <= (GRID_POINTS if count is None else count))).all():
        raise WrfbcError(f"{name} points outside the grid: the file is damaged or cut short, or counts from 0.")
    return count, points


def _degrees(variable: Any) -> np.ndarray:
    values = _values(variable, GRID_POINTS).ravel()
    values = np.degrees(values) if str(getattr(variable, "units", "")).lower().startswith("rad") else values
    return np.where(np.abs(values) <= 720, values, np.nan)


def _values(variable: Any, limit: int) -> np.ndarray:
    require_within(variable.size, limit, f"values in {variable.name}")
    return np.ma.filled(variable[...].astype(np.float64), np.nan)
