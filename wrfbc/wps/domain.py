"""Locates the outer domain of `&geogrid` on the globe, and finds the part of a grid that metgrid needs for it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from wrfbc.core.errors import WrfbcError, suggestion
from wrfbc.core.grid import TOLERANCE, Grid, Window
from wrfbc.core.limits import GRID_POINTS, require_within
from wrfbc.runtime.namelist import Group

EARTH_RADIUS = 6_370_000  # m; geogrid's sphere
_PROJECTIONS = ("lambert", "mercator", "polar", "lat-lon")
_MOST_CELLS_ALONG = 100_000

Pair = tuple[np.ndarray, np.ndarray]
Transform = Callable[[np.ndarray, np.ndarray], Pair]


class OuterDomain:
    """WRF's outer domain: `columns` by `rows` cells in a map projection. Mass points count from 1, as in geogrid."""

    def __init__(self, group: Group) -> None:
        self.group = group
        self.columns, self.rows = self._cells("we"), self._cells("sn")
        name = group.text("map_proj", "lambert").strip().lower()
        if name not in _PROJECTIONS:
            raise group.error("map_proj", f"is {name!r:.40}, which is not read.", suggestion(name, _PROJECTIONS))
        if ("ref_x" in group) != ("ref_y" in group):
            raise group.error("ref_x", "and ref_y must be set together.")
        self.known = group.real("ref_x", (self.columns + 1) / 2), group.real("ref_y", (self.rows + 1) / 2)
        self.poles: dict[int, tuple[float, float]] = {}  # latitude: place on the map, where it is one point
        self.is_global = name == "lat-lon" and "dx" not in group and "dy" not in group
        self.to_lon_lat = self._lat_lon() if name == "lat-lon" else self._conformal(name)

    def corners(self) -> Pair:
        """Return the latitude and longitude of every cell corner."""
        require_within((self.columns + 1) * (self.rows + 1), GRID_POINTS, f"points in the domain of {self.group.path}")
        return self._locate(*np.meshgrid(np.arange(self.columns + 1) + 0.5, np.arange(self.rows + 1) + 0.5))

    def bounds(self) -> tuple[float, float, float, float]:
        """Return the domain's west, east, south and north limits, in degrees."""
        if self.is_global:
            return 0.0, 360.0, -90.0, 90.0
        # Away from the poles, the extremes lie on the edge. Walk around it in half cells.
        x, y = (np.arange(1, 2 * cells + 2) / 2 for cells in (self.columns, self.rows))
        lat, lon = self._locate(
            np.concatenate([x, np.full_like(y, x[-1]), x[::-1], np.full_like(y, x[0])]),
            np.concatenate([np.full_like(x, y[0]), y, np.full_like(x, y[-1]), y[::-1]]),
        )
        poles = [pole for pole, place in self.poles.items() if self._holds(*place)]
        south, north = float(min([lat.min(), *poles])), float(max([lat.max(), *poles]))
        lon = np.unwrap(lon, period=360)
        width = float(np.ptp(lon))
        if poles or width >= 360 - 1e-6:
            return 0.0, 360.0, south, north
        west = float(lon.min() + 180) % 360 - 180
        return west, west + width, south, north

    def _holds(self, x: float, y: float) -> bool:
        """Return whether the place (x, y) of the projection lies inside the domain."""
        i, j = (self.known[axis] + (place - self.origin[axis]) / self.step[axis] for axis, place in enumerate((x, y)))
        return abs(i - (self.columns + 1) / 2) <= self.columns / 2 + 1e-6 and (
            abs(j - (self.rows + 1) / 2) <= self.rows / 2 + 1e-6
        )

    def _locate(self, i: np.ndarray, j: np.ndarray) -> Pair:
        """Return the latitude and longitude of the grid positions (i, j)."""
        with np.errstate(all="ignore"):
            x, y = (self.origin[axis] + (at - self.known[axis]) * self.step[axis] for axis, at in enumerate((i, j)))
            lon, lat = self.to_lon_lat(x, y)
        if not (np.isfinite(lon).all() and (np.abs(lat) <= 90.01).all()):
            raise self.group.error("ref_lat,", "dx, dy and e_sn put the domain off the globe.", "Check their units.")
        return np.clip(lat, -90, 90), (lon + 180) % 360 - 180

    def _conformal(self, name: str) -> Transform:
        """Set up a Lambert, Mercator or polar projection, and return its function from (x, y) to longitude and
        latitude.
        """
        import pyproj

        true = self._angle("truelat1", 90)
        pole = -90 if true < 0 else 90
        ref_lon, ref_lat = self._angle("ref_lon", 720), self._angle("ref_lat", 90)
        options: dict[str, Any]
        if name == "mercator":
            options = {"proj": "merc", "lat_ts": true, "lon_0": ref_lon}
        elif name == "polar":
            options = {"proj": "stere", "lat_ts": true, "lat_0": pole, "lon_0": self._angle("stand_lon", 720)}
        else:
            second = self.group.real("truelat2", true)
            # geogrid takes the hemisphere from truelat1, and close true latitudes as one.
            second = true if abs(second - true) <= 0.1 or abs(second) > 90 else math.copysign(second, pole)
            options = {"proj": "lcc", "lat_1": true, "lat_2": second, "lon_0": self._angle("stand_lon", 720)}
        try:
            projection = pyproj.Proj(R=EARTH_RADIUS, **options)
        except pyproj.exceptions.ProjError:
            raise self.group.error("truelat1", f"or truelat2 does not suit a {name} projection.") from None
        self.step = (self._spacing("dx", 1e7),) * 2  # geogrid ignores dy here
        self.origin = projection(ref_lon, ref_lat)
        if name != "mercator":
            self.poles[pole] = projection(ref_lon, pole)
        return lambda x, y: projection(x, y, inverse=True)

    def _lat_lon(self) -> Transform:
        """Set up a latitude-longitude grid, perhaps rotated, and return its function to true longitude and latitude."""
        pole_lat, pole_lon = self._angle("pole_lat", 90, 90), self._angle("pole_lon", 720, 0)
        rotated = abs(pole_lat) != 90
        stand_lon = self._angle("stand_lon", 720, None if rotated else 0)
        if self.is_global:
            self.step, self.known = (360 / self.columns, 180 / self.rows), (1, 1)
        else:
            self.step = self._spacing("dx", 180), self._spacing("dy", 180)
        first_cell = stand_lon + self.step[0] / 2, self.step[1] / 2 - 90
        lon, lat = first_cell if self.is_global else (self._angle("ref_lon", 720), self._angle("ref_lat", 90))
        if not rotated:
            self.origin = lon, lat
            return lambda x, y: (x, y)
        # Here x is the rotated longitude, counted from the meridian through the true north pole.
        if math.dist((lon, lat), first_cell) < 1e-3:  # geogrid takes this point as rotated already
            self.origin = lon - stand_lon - pole_lon, lat
        else:
            x, y = _tilt(np.array(lon + stand_lon - 180), np.array(lat), pole_lat)
            self.origin = float(x) - 180, float(y)
        middle = self.origin[0] + ((self.columns + 1) / 2 - self.known[0]) * self.step[0]
        for pole, meridian in ((90, 0), (-90, 180)):
            self.poles[pole] = middle + (meridian - middle + 180) % 360 - 180, pole_lat * pole / 90

        def to_lon_lat(x: np.ndarray, y: np.ndarray) -> Pair:
            lon, lat = _tilt(x, np.where(np.abs(y) <= 90.01, y, np.nan), pole_lat)
            return lon - stand_lon, lat

        return to_lon_lat

    def _cells(self, axis: str) -> int:
        cells = self.group.integer(f"e_{axis}", first=True) - self.group.integer(f"s_{axis}", 1, first=True)
        if not 1 <= cells <= _MOST_CELLS_ALONG:
            raise self.group.error(f"e_{axis}", f"must give 1 to {_MOST_CELLS_ALONG:,} cells, not {cells:,}.")
        return cells

    def _angle(self, key: str, limit: int, default: float | None = None) -> float:
        value = self.group.real(key, default)
        if abs(value) > limit:
            raise self.group.error(key, f"is {value:g}, outside -{limit} to {limit} degrees.")
        return value

    def _spacing(self, key: str, limit: float) -> float:
        value = self.group.real(key)
        if not 1e-6 <= value <= limit:
            raise self.group.error(key, f"cannot be {value:g}.", "It is in degrees for lat-lon, and else in metres.")
        return value


def _tilt(lon: np.ndarray, lat: np.ndarray, pole_lat: float) -> Pair:
    """Rotate coordinates to the sphere whose north pole is the point (0, pole_lat)."""
    lon, lat, pole = np.radians(lon), np.radians(lat), math.radians(pole_lat)
    x, y, z = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    x, z = x * math.sin(pole) - z * math.cos(pole), x * math.cos(pole) + z * math.sin(pole)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def window_for(grid: Grid, west: float, east: float, south: float, north: float, margin: int = 1) -> Window:
    """Return the window of grid points that brackets a box, with `margin` more on each side where the grid has them.

    Longitudes may be in any range; west > east means across the seam.
    """
    box = f"longitudes {west:g} to {east:g}, latitudes {south:g} to {north:g}"
    if not (-90 <= south <= north <= 90 and abs(west) <= 720 and abs(east) <= 720):
        raise WrfbcError(
            f"The box ({box}) is not on the globe.", "Give west, east, south, north in degrees, in this order."
        )
    width = width_of(west, east)
    # Move the box by whole turns, so that it starts within the turn that the grid's first column starts.
    west -= 360 * np.floor((west - grid.lon[0] + (0 if grid.wraps else TOLERANCE)) / 360)
    if not (_covers_latitudes(grid, south, north) and (grid.wraps or west + width <= grid.lon[-1] + TOLERANCE)):
        raise WrfbcError(
            f"The input ({grid}) does not cover the region ({box}).", "Get input for a larger area, or ask for less."
        )
    row, rows = _bracket(grid.lat, south, north, margin)
    if not grid.wraps:
        return Window(row, rows, *_bracket(grid.lon, west, west + width, margin))
    size = grid.lon.size
    column, columns = _bracket(np.concatenate([grid.lon + 360 * turn for turn in range(3)]), west, west + width, 0)
    if columns + 2 * margin >= size:
        return Window(row, rows, 0, size)
    return Window(row, rows, (column - margin) % size, columns + 2 * margin)


def width_of(west: float, east: float) -> float:
    """Return the degrees of longitude from `west` eastward to `east`."""
    if west <= east:
        return east - west
    return (east - west) % 360 or 360


def covers(grid: Grid, part: Grid) -> bool:
    """Return whether a grid spans all of the grid `part`."""
    try:
        window_for(grid, part.lon[0], part.lon[-1], part.lat[0], part.lat[-1])
    except WrfbcError:
        return False
    return True


def _covers_latitudes(grid: Grid, south: float, north: float) -> bool:
    """Return whether a grid spans these latitudes.

    A row less than a step from a pole, as on a Gaussian grid, serves up to that pole.
    """
    first, last = grid.lat[0], grid.lat[-1]
    return bool(
        (south >= first - TOLERANCE or first - grid.dlat < -90 - TOLERANCE)
        and (north <= last + TOLERANCE or last + grid.dlat > 90 + TOLERANCE)
    )


def _bracket(axis: np.ndarray, low: float, high: float, margin: int) -> tuple[int, int]:
    """Return the first index and the count of the points from the last at or below `low` to the first at or above
    `high`.
    """
    rounding = 1e-9
    first = max(int(np.searchsorted(axis, low + rounding)) - 1 - margin, 0)
    last = min(int(np.searchsorted(axis, high - rounding)) + margin, axis.size - 1)
    return first, last - first + 1
