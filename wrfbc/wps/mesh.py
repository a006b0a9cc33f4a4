"""Reads where an MPAS mesh lies, and tests whether init_atmosphere can interpolate a grid to it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wrfbc.core.errors import WrfbcError
from wrfbc.core.grid import TOLERANCE, Grid
from wrfbc.runtime.paths import PathLike

_COORDINATES = ("latCell", "lonCell", "latEdge", "lonEdge")
_FIX = "Give the grid, static or init file of an MPAS mesh."


@dataclass(frozen=True, eq=False)
class MpasMesh:
    """An MPAS mesh. `lat` and `lon` (degrees) are of the cell centres, and then of the edges, where the winds are."""

    path: Path
    lat: np.ndarray
    lon: np.ndarray
    is_global: bool
    is_static: bool  # a grid file is not: it has no land mask yet
    has_land: bool
    has_noahmp: bool  # the static fields of Noah-MP

    def bounds(self) -> tuple[float, float, float, float]:
        """Return the west, east, south and north limits. West is from 0 to 360, and east is not less."""
        if self.is_global:
            return 0.0, 360.0, -90.0, 90.0
        lon = np.unique(self.lon % 360).astype(float)
        gaps = np.diff(lon, append=lon[0] + 360)
        widest = int(gaps.argmax())
        west = float(lon[(widest + 1) % lon.size])
        return west, west + 360 - float(gaps[widest]), float(self.lat.min()), float(self.lat.max())

    def shortfall(self, grid: Grid) -> str:
        """Return why files on `grid` would give this mesh wrong or missing values; empty if they cover it."""
        south, north = _latitudes_served(grid)
        beyond = (self.lat < south - TOLERANCE) | (self.lat > north + TOLERANCE)
        if not grid.wraps:
            # MPAS takes two columns on each side of a point, and past an edge takes them from the other edge.
            along = (self.lon - (grid.lon[1 % grid.lon.size] - TOLERANCE)) % 360
            beyond |= along > (grid.lon.size - 3) * grid.dlon + 2 * TOLERANCE
        if beyond.any():
            return (
                f"the grid ({grid}) does not cover the mesh with a column to spare on each side: "
                "the mesh has longitudes {:.5g} to {:.5g}, latitudes {:.4g} to {:.4g}".format(*self.bounds())
            )
        if self.lon.max() > last_longitude_served(grid):
            return (
                f"the grid starts at longitude {grid.lon[0] % 360:.5g}, and MPAS gives u10 and v10 fill values "
                "west of Greenwich unless it starts from 0 to 180 E"
            )
        return ""


def last_longitude_served(grid: Grid) -> float:
    """Return the highest cell longitude for which MPAS finds the 10 m wind on this grid.

    MPAS puts the first column from -180 to 180, and for u10 and v10 never takes a turn off a cell's longitude.
    """
    first = float(np.float32(grid.lon[0]))
    if abs(first) > 180:
        first = (first + 180) % 360 - 180
    return first + grid.lon.size * grid.dlon + TOLERANCE


def _latitudes_served(grid: Grid) -> tuple[float, float]:
    """Return the range of latitudes that MPAS can interpolate to.

    Near a pole, the last row serves for half a step more.
    """
    if grid.is_gaussian:
        return -90, 90
    south, north = float(grid.lat[0]), float(grid.lat[-1])
    if south - grid.dlat < -90:
        south -= grid.dlat / 2
    if north + grid.dlat > 90:
        north += grid.dlat / 2
    return south, north


def read_mesh(path: PathLike) -> MpasMesh:
    """Read a mesh from an MPAS grid, static or init file."""
    import netCDF4

    path = Path(path)
    if not path.is_file():
        raise WrfbcError(f"The mesh {path} is not a file.", _FIX)
    try:
        with netCDF4.Dataset(path.absolute()) as file:
            file.set_auto_mask(False)
            lacking = [name for name in _COORDINATES if name not in file.variables]
            if lacking:
                raise WrfbcError(f"The mesh {path} has no {', '.join(lacking)}.", _FIX)
            if str(getattr(file, "on_a_sphere", "YES")).strip() == "NO":
                raise WrfbcError(f"The mesh {path} lies on a plane, not on the globe.", _FIX)
            lat = np.degrees(np.append(file["latCell"][:], file["latEdge"][:]))
            lon = np.degrees(np.append(file["lonCell"][:], file["lonEdge"][:]))
            # Euler's formula, for cells that close around a sphere and meet in threes.
            is_global = file["latEdge"].size == 3 * (file["latCell"].size - 2)
            is_static = "landmask" in file.variables
            has_land = is_static and bool(file["landmask"][:].any())
            has_noahmp = "soilcomp" in file.variables
    except (OSError, RuntimeError, TypeError) as error:
        raise WrfbcError(f"Cannot read the mesh {path}: {error}.", _FIX) from None
    if not lat.size or lat.size != lon.size or not (np.abs(lat).max() <= 90.001 and np.abs(lon).max() <= 360.001):
        raise WrfbcError(f"The mesh {path} has latitudes or longitudes that are missing, or not in radians.", _FIX)
    if np.count_nonzero(lon == 0) > max(lon.size / 10, 100):
        raise WrfbcError(f"The mesh {path} is cut short: many of its coordinates are zero.", "Copy it again.")
    return MpasMesh(path, np.clip(lat, -90, 90), lon, is_global, is_static, has_land, has_noahmp)
