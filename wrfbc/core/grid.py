"""Horizontal grids, in the one orientation that all arrays have after reading."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wrfbc.core.errors import WrfbcError

# Degrees. Above the rounding of GRIB 1 (half a thousandth) and of float32, below any grid's spacing.
TOLERANCE = 1.5e-3


@dataclass(frozen=True)
class Coordinate:
    """How files name latitude or longitude."""

    key: str
    standard_name: str
    units: str
    units_pattern: str
    names: tuple[str, ...]  # of the cells' centres, best first

    def has_units(self, units: str) -> bool:
        return bool(re.fullmatch(self.units_pattern, units, re.IGNORECASE))

    def has_name(self, name: str) -> bool:
        """In any case, and also with the suffix of a staggered or further grid, as in XLAT_U or lat_2."""
        return bool(re.fullmatch(f"({'|'.join(self.names)})(_\\w+)?", name, re.IGNORECASE))


LATITUDE = Coordinate(
    "lat",
    "latitude",
    "degrees_north",
    r"degrees?[_ ]?n(orth)?",
    ("lat", "latitude", "TLAT", "nav_lat", "XLAT", "XLAT_M", "lat_rho"),
)
LONGITUDE = Coordinate(
    "lon",
    "longitude",
    "degrees_east",
    r"degrees?[_ ]?e(ast)?",
    ("lon", "longitude", "TLONG", "TLON", "nav_lon", "XLONG", "XLONG_M", "XLON", "lon_rho", "long", "lng"),
)
COORDINATES = (LATITUDE, LONGITUDE)


@dataclass(frozen=True)
class Window:
    """A block of a Grid. Its columns may run past the last one and wrap to the first."""

    row: int
    rows: int
    column: int
    columns: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    def column_runs(self, width: int) -> list[slice]:
        """Return the window's columns as slices of a grid `width` columns wide: two if it wraps, or else one."""
        stop = self.column + self.columns
        return [slice(self.column, stop)] if stop <= width else [slice(self.column, width), slice(0, stop - width)]

    def cut(self, array: np.ndarray) -> np.ndarray:
        """A contiguous copy of this block of the last two axes."""
        band = array[..., self.row : self.row + self.rows, :]
        return np.concatenate([band[..., run] for run in self.column_runs(array.shape[-1])], axis=-1)


@dataclass(frozen=True, eq=False)
class Grid:
    """Rows of latitude, south first, by columns of longitude, west first; degrees, float64.

    A global grid starts at its first longitude in [0, 360). So does a regional one, unless it
    crosses 0 degrees: then it starts below zero. `canonical_grid` puts any axes in this order.
    """

    lat: np.ndarray
    lon: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return self.lat.size, self.lon.size

    @property
    def size(self) -> int:
        return self.lat.size * self.lon.size

    @property
    def dlat(self) -> float:
        return float(self.lat[-1] - self.lat[0]) / max(self.lat.size - 1, 1)

    @property
    def dlon(self) -> float:
        """The mean spacing; exactly 360 / nx where the grid wraps, as metgrid requires."""
        return 360 / self.lon.size if self.wraps else float(self.lon[-1] - self.lon[0]) / max(self.lon.size - 1, 1)

    @cached_property
    def wraps(self) -> bool:
        """Whether the columns go evenly all the way around the globe."""
        return self.lon.size > 1 and _all_close(self.lon, self.lon[0] + np.arange(self.lon.size) * 360 / self.lon.size)

    @cached_property
    def is_regular(self) -> bool:
        """Whether both latitudes and longitudes are evenly spaced."""
        return _is_evenly_spaced(self.lat) and _is_evenly_spaced(self.lon)

    @cached_property
    def is_gaussian(self) -> bool:
        """Whether this is a whole Gaussian grid."""
        rows = self.lat.size
        if not self.wraps or rows % 2 or self.is_regular or abs(self.lat[0] + self.lat[-1]) > 2 * TOLERANCE:
            return False
        return _all_close(self.lat, gaussian_latitudes(rows))

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """Latitude and longitude of every point, each of `shape`."""
        lat, lon = np.meshgrid(self.lat, self.lon, indexing="ij")
        return lat, lon

    def matches(self, other: object) -> bool:
        """Return whether the other grid has the same points, within TOLERANCE."""
        if other is self:
            return True
        return isinstance(other, Grid) and _all_close(self.lat, other.lat) and _all_close(self.lon, other.lon)

    def cut(self, window: Window) -> "Grid":
        """Return the grid of a window of this one."""
        index = window.column + np.arange(window.columns)
        lon = self.lon[index % self.lon.size] + 360 * (index // self.lon.size)
        return Grid(self.lat[window.row : window.row + window.rows], lon - 360 * (lon[-1] >= 360))

    def locate(self, part: "Grid") -> Window | None:
        """Return the window of this grid that has the points of `part`; None if `part` is not a part of it."""
        row = int(np.abs(self.lat - part.lat[0]).argmin())
        column = int(np.abs((self.lon - part.lon[0] + 180) % 360 - 180).argmin())
        window = Window(row, part.lat.size, column, part.lon.size)
        room = self.lon.size if self.wraps else self.lon.size - column
        if window.columns > room:
            return None
        found = self.cut(window)
        turns = round((part.lon[0] - found.lon[0]) / 360)  # west of Greenwich, a grid that crosses it counts below 0
        return window if Grid(found.lat, found.lon + 360 * turns).matches(part) else None

    def __str__(self) -> str:
        return (
            f"{self.lat.size} x {self.lon.size} points, latitudes {self.lat[0]:.6g} to {self.lat[-1]:.6g}, "
            f"longitudes {self.lon[0]:.6g} to {self.lon[-1]:.6g}"
        )


@dataclass(frozen=True, eq=False)
class Mesh:
    """A curvilinear (ny, nx) or unstructured (1, n) grid, with its points in the file's own order.

    Coordinates are NaN where the file masks them. Corners, where the file gives them, are (ny, nx, corners). A reduced
    Gaussian grid is unstructured and has `row_lengths`, in point order.
    """

    lat: np.ndarray
    lon: np.ndarray
    corner_lat: np.ndarray | None = None
    corner_lon: np.ndarray | None = None
    row_lengths: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.lat.shape[0], self.lat.shape[1]

    @property
    def size(self) -> int:
        return self.lat.size

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        return self.lat, self.lon

    def matches(self, other: object) -> bool:
        """Return whether the other mesh has the same points, within TOLERANCE."""
        if not isinstance(other, Mesh) or other.shape != self.shape:
            return False
        if other is self:
            return True
        apart = np.fmax(np.abs(self.lat - other.lat), np.abs((self.lon - other.lon + 180) % 360 - 180))
        return not (apart > TOLERANCE).any()

    def __str__(self) -> str:
        rows, columns = self.shape
        return f"{columns} unstructured points" if rows == 1 else f"{rows} x {columns} curvilinear points"


AnyGrid = Grid | Mesh


def gaussian_latitudes(rows: int) -> np.ndarray:
    """Return the latitudes of a Gaussian grid with so many rows, in degrees, south first."""
    from scipy.special import roots_legendre

    return np.degrees(np.arcsin(roots_legendre(rows)[0]))


def canonical_grid(lat: np.ndarray, lon: np.ndarray) -> tuple[Grid, np.ndarray, np.ndarray]:
    """Sort a file's axes south to north and west to east.

    Returns the Grid, and the file's index of each of its rows and columns. A repeated column (0 and 360) is dropped.
    """
    lat, lon = np.asarray(lat, np.float64), np.asarray(lon, np.float64)
    if not (lat.size and lon.size and (np.abs(lat) <= 90 + TOLERANCE).all() and (np.abs(lon) <= 720).all()):
        raise WrfbcError("its latitudes or longitudes are missing or out of range.")
    rows = np.argsort(lat, kind="stable")
    if (np.diff(lat[rows]) <= 0).any():
        raise WrfbcError("a latitude is repeated.")
    east = lon % 360
    east[np.minimum(east, 360 - east) < TOLERANCE / 10] = 0
    columns = np.argsort(east, kind="stable")
    columns = columns[np.r_[True, np.diff(east[columns]) > TOLERANCE / 10]]
    east = east[columns]
    gaps = np.diff(east, append=east[0] + 360)
    start = int(gaps.argmax()) + 1
    if start < east.size and gaps.max() > 1.5 * gaps[-1]:
        columns, east = np.roll(columns, -start), np.r_[east[start:] - 360, east[:start]]
    return Grid(np.clip(lat[rows], -90, 90), east), rows, columns


def _all_close(a: np.ndarray, b: np.ndarray) -> bool:
    return a.shape == b.shape and bool((np.abs(a - b) <= TOLERANCE).all())


def _is_evenly_spaced(axis: np.ndarray) -> bool:
    return _all_close(axis, np.linspace(axis[0], axis[-1], axis.size))
