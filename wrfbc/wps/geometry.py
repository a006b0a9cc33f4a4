"""Locates the points of an intermediate file on the globe, as metgrid does."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from wrfbc.core.errors import WrfbcError
from wrfbc.core.grid import Grid, canonical_grid, gaussian_latitudes
from wrfbc.wps.format import CASSINI, GAUSSIAN, LAMBERT, LAT_LON, MERCATOR, POLAR, PROJECTION_NAMES, Header, Projection

_MOST_GAUSSIAN_ROWS = 10_000


@dataclass(frozen=True)
class Geometry:
    """A field's projection and size. Rows and columns are the file's, counted from 0."""

    projection: Projection
    nx: int
    ny: int

    @staticmethod
    def of(header: Header) -> "Geometry":
        return Geometry(header.projection, header.nx, header.ny)

    @property
    def has_axes(self) -> bool:
        """Whether rows are latitudes and columns longitudes."""
        return self.projection.iproj in (LAT_LON, GAUSSIAN)

    @property
    def is_located(self) -> bool:
        """Whether wrfbc can place the points on the globe: all projections but Cassini."""
        return self.projection.iproj != CASSINI

    @property
    def wraps(self) -> bool:
        """Whether metgrid takes the grid to circle the globe. This is its own test, in its single precision."""
        with np.errstate(all="ignore"):
            closes = abs(np.float32(self.nx) * np.float32(self.projection.dlon) - np.float32(360)) < 1e-4
        return self.projection.iproj == GAUSSIAN or (self.projection.iproj == LAT_LON and bool(closes))

    @property
    def start(self) -> tuple[float, float]:
        """The column and row of the start point."""
        if self.projection.startloc not in ("SWCORNER", "CENTER"):
            raise WrfbcError(f"its start point is {self.projection.startloc!r}, not SWCORNER or CENTER.")
        return (self.nx / 2 - 1, self.ny / 2 - 1) if self.projection.startloc == "CENTER" else (0, 0)

    def axes(self) -> tuple[np.ndarray, np.ndarray]:
        """The latitude of each row and the longitude of each column."""
        grid, (column, row) = self.projection, self.start
        if not self.has_axes:
            raise WrfbcError(f"it is on a {PROJECTION_NAMES[grid.iproj]} grid, not a lat-lon or Gaussian one.")
        if not np.isfinite([grid.start_lat, grid.start_lon, grid.dlat, grid.dlon]).all():
            raise WrfbcError("its start point or spacing is not a number.")
        if grid.iproj == GAUSSIAN:
            return self._gaussian_rows(), grid.start_lon + np.arange(self.nx) * 360 / self.nx
        if (self.nx > 1 and not grid.dlon) or (self.ny > 1 and not grid.dlat):
            raise WrfbcError("its spacing is zero.")
        dlon = 360 / self.nx if self.wraps else grid.dlon
        lat = grid.start_lat + (np.arange(self.ny) - row) * grid.dlat
        if np.abs(lat).max() > 90.01:
            raise WrfbcError(f"its latitudes run from {lat[0]:g} to {lat[-1]:g}.")
        return lat.clip(-90, 90), grid.start_lon + (np.arange(self.nx) - column) * dlon

    def _gaussian_rows(self) -> np.ndarray:
        """Return the latitudes of a Gaussian grid, in the file's order."""
        grid = self.projection
        if 2 * grid.nlats != self.ny or self.ny > _MOST_GAUSSIAN_ROWS or abs(self.nx * grid.dlon - 360) > grid.dlon / 2:
            raise WrfbcError("it is not a whole Gaussian grid, and metgrid cannot read part of one.")
        lat = gaussian_latitudes(self.ny)[:: -1 if grid.start_lat > 0 else 1]
        if abs(lat[0] - grid.start_lat) > 0.01:
            raise WrfbcError(f"its first latitude is {grid.start_lat:g}, but the Gaussian one is {lat[0]:g}.")
        return lat

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the latitude and longitude of each point of a projected grid, as (ny, nx)."""
        project, x0, y0 = self._map()
        x, y = np.meshgrid(np.arange(self.nx), np.arange(self.ny))
        lon, lat = project(x0 + x * 1000 * self.projection.dx, y0 + y * 1000 * self.projection.dx, inverse=True)
        return lat, lon

    def locate(self, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the fractional column and row of places, which may lie outside the grid."""
        if not self.has_axes:
            project, x0, y0 = self._map()
            x, y = project(lon, lat)
            return (x - x0) / (1000 * self.projection.dx), (y - y0) / (1000 * self.projection.dx)
        rows, columns = self.axes()
        middle = (columns[0] + columns[-1]) / 2
        column = ((lon - middle + 180) % 360 - 180) / (self.projection.dlon or 1e-9) + (self.nx - 1) / 2
        return column, (lat - rows[0]) / ((rows[-1] - rows[0]) / max(self.ny - 1, 1) or 1e-9)

    def _map(self) -> tuple[Any, float, float]:
        """Return a pyproj projection, and the first point's x and y in it.

        Like metgrid, it takes cells as dx square.
        """
        from pyproj import Proj
        from pyproj.exceptions import ProjError

        grid, (column, row) = self.projection, self.start
        pole = 90 if grid.truelat1 >= 0 else -90
        second = grid.truelat2 if abs(grid.truelat2) <= 90 else grid.truelat1
        maps: dict[int, dict[str, Any]] = {
            MERCATOR: {"proj": "merc", "lat_ts": grid.truelat1},
            LAMBERT: {"proj": "lcc", "lat_1": grid.truelat1, "lat_2": second, "lon_0": grid.xlonc},
            POLAR: {"proj": "stere", "lat_0": pole, "lat_ts": grid.truelat1, "lon_0": grid.xlonc},
        }
        if grid.iproj == MERCATOR:  # centred, so that a grid wider than 180 degrees has no seam
            with np.errstate(all="ignore"):
                cell = np.degrees(grid.dx / (grid.earth_radius * np.cos(np.radians(grid.truelat1))))
                maps[MERCATOR]["lon_0"] = (grid.start_lon + (self.nx / 2 - column) * cell) % 360
        try:
            project = Proj(R=1000 * grid.earth_radius, **maps[grid.iproj])
            x, y = project(grid.start_lon, grid.start_lat)
        except ProjError:
            x = y = np.nan
        if not (np.isfinite([x, y]).all() and 0 < grid.dx < np.inf):
            raise WrfbcError(f"its {PROJECTION_NAMES[grid.iproj]} parameters describe no map.")
        return project, x - column * 1000 * grid.dx, y - row * 1000 * grid.dx

    def __str__(self) -> str:
        grid = self.projection
        start = f"({grid.start_lat:g}, {grid.start_lon:g})"
        step = f"{grid.dx:g} km" if not self.has_axes else f"{grid.dlat or grid.dlon:g} by {grid.dlon:g} degrees"
        return f"{self.ny} x {self.nx} {PROJECTION_NAMES[grid.iproj]} points from {start}, {step} apart"


@lru_cache(32)
def canonical(geometry: Geometry) -> tuple[Grid, np.ndarray, np.ndarray]:
    """Return the Grid of a lat-lon or Gaussian field, and the file's row and column for each of the Grid's."""
    return canonical_grid(*geometry.axes())


def oriented(geometry: Geometry, slab: np.ndarray) -> np.ndarray:
    """Reorder a slab to the order of its Grid, south and west first."""
    _, rows, columns = canonical(geometry)
    if rows[0]:
        slab = slab[::-1]
    return slab if np.array_equal(columns, np.arange(geometry.nx)) else slab[:, columns]


def same_points(a: Geometry, b: Geometry) -> bool:
    """Whether the grids differ only in where they start and which way they run."""
    try:
        return canonical(a)[0].matches(canonical(b)[0])
    except WrfbcError:
        return False
