"""Reads a GRIB message's grid, with exact coordinates, and the order in which its values are stored."""

from dataclasses import dataclass

import numpy as np

from wrfbc.core.errors import WrfbcError
from wrfbc.core.grid import TOLERANCE, AnyGrid, Mesh, Window, canonical_grid, gaussian_latitudes
from wrfbc.core.limits import GRID_POINTS, require_within
from wrfbc.sources.readers.grib.decode import Keys, Unreadable

_GAUSSIAN_N = 8000  # the finest that ECMWF defines
_KINDS = (
    ("sh", "spectral"),
    ("rotated", "rotated"),
    ("lambert", "Lambert"),
    ("polar", "polar stereographic"),
    ("mercator", "Mercator"),
)


@dataclass(frozen=True, eq=False)
class MessageGrid:
    """A grid, and the order of a message's values on it."""

    grid: AnyGrid
    stored: tuple[int, int]  # the shape of the values in the message
    rows: np.ndarray | None = None  # the message's row and column for each of a Grid's
    columns: np.ndarray | None = None
    by_column: bool = False
    zigzag: bool = False  # every second line runs backwards

    @property
    def count(self) -> int:
        return self.stored[0] * self.stored[1]

    def span(self, window: Window | None) -> slice:
        """Return the range of the message's values that contains a window."""
        if not window or self.rows is None or self.by_column:
            return slice(0, self.count)
        rows = self.rows[window.row : window.row + window.rows]
        return slice(int(rows.min()) * self.stored[1], int(rows.max() + 1) * self.stored[1])

    def arrange(self, values: np.ndarray, window: Window | None) -> np.ndarray:
        """Reorder a message's values onto the grid or a window of it, south and west first."""
        field = values.reshape(self.stored)
        if self.rows is None or self.columns is None:
            return field
        if self.zigzag:
            field[1::2] = field[1::2, ::-1]
        rows, columns = self.rows, self.columns
        if window:
            rows = rows[window.row : window.row + window.rows]
            columns = columns.take(window.column + np.arange(window.columns), mode="wrap")
        if self.by_column:
            field = field.T
        field = field.take(rows, axis=0)
        if (np.diff(columns) == 1).all():  # as is usual, and far quicker
            return field[:, columns[0] : columns[-1] + 1]
        return field.take(columns, axis=1)


def grid_of(keys: Keys) -> MessageGrid:
    """Read the grid of a message: regular, Gaussian or reduced Gaussian."""
    kind = keys.text("gridType")
    if kind not in ("regular_ll", "regular_gg", "reduced_gg"):
        name = next((f"{name} ({kind})" for part, name in _KINDS if part in kind), f"of type {kind or 'unknown'}")
        raise Unreadable(f"its grid is {name}. Ask for it on a latitude-longitude grid, or regrid it with CDO")
    if keys.integer("scanningMode") & 0x0F:
        raise Unreadable("its rows or columns are staggered")
    first, last = _ends(keys, "latitude")
    if first != last and (last > first) != bool(keys.integer("jScansPositively")):
        raise Unreadable("its first and last latitudes contradict its scanning direction")
    points = keys.integer("numberOfDataPoints")
    require_within(points, GRID_POINTS, "points in a grid")
    if kind == "reduced_gg":
        return MessageGrid(_reduced(keys, points), (1, points))
    ny, nx = keys.integer("Nj"), keys.integer("Ni")
    if not 0 < ny * nx == points:
        raise WrfbcError(f"it is corrupt: a grid of {ny} x {nx} has {points} points.", "Download it again.")
    lat = _gaussian_rows(keys, ny) if kind == "regular_gg" else _even_rows(keys, ny)
    grid, rows, columns = canonical_grid(lat, _longitudes(keys, nx, 4 * keys.integer("N")))
    by_column, zigzag = (bool(keys.integer("scanningMode") & bit) for bit in (0x20, 0x10))
    return MessageGrid(grid, (nx, ny) if by_column else (ny, nx), rows, columns, by_column, zigzag)


def _ends(keys: Keys, axis: str) -> tuple[float, float]:
    return keys.number(f"{axis}OfFirstGridPointInDegrees"), keys.number(f"{axis}OfLastGridPointInDegrees")


def _even_rows(keys: Keys, count: int) -> np.ndarray:
    first, last = _ends(keys, "latitude")
    lat = np.linspace(first, last, count)
    return _snapped(lat, 180 / count) if abs(abs(last - first) + 180 / count - 180) < 2 * TOLERANCE else lat


def _gaussian_rows(keys: Keys, count: int) -> np.ndarray:
    require_within(keys.integer("N"), _GAUSSIAN_N, "Gaussian latitudes in a hemisphere")
    lat = gaussian_latitudes(2 * max(keys.integer("N"), 1))
    ends = _ends(keys, "latitude")
    first, last = (int(np.abs(lat - end).argmin()) for end in ends)
    if abs(last - first) + 1 != count or np.abs(lat[[first, last]] - ends).max() > 0.1 * 180 / lat.size:
        raise Unreadable("its latitudes are not those of the Gaussian grid that it names")
    return lat[first : last + 1] if first <= last else lat[last : first + 1][::-1]


def _longitudes(keys: Keys, count: int, gaussian_columns: int) -> np.ndarray:
    first, last = _ends(keys, "longitude")
    direction = -1 if keys.integer("iScansNegatively") else 1
    span = direction * (last - first)
    if not 0 < span < 540:  # over 360 where columns are repeated
        span = span % 360 or 360
    lon = np.linspace(first, first + direction * span, count)
    if count > 1 and keys.has("iDirectionIncrement"):
        stated = keys.number("iDirectionIncrementInDegrees")
        if stated and abs(span / (count - 1) - stated) > TOLERANCE + 0.01 * stated:
            raise Unreadable("its first and last longitudes contradict its spacing and scanning direction")
    if abs(span + 360 / count - 360) < 2 * TOLERANCE:
        return _snapped(first + direction * np.arange(count) * 360 / count, 360 / count)
    return _snapped(lon, 360 / gaussian_columns) if gaussian_columns else lon


def _snapped(axis: np.ndarray, step: float) -> np.ndarray:
    """Undo GRIB 1's rounding to thousandths of a degree, where the points are whole or half steps from zero."""
    exact = np.rint(2 * axis / step) * step / 2
    return exact if np.abs(exact - axis).max() <= TOLERANCE else axis


def _reduced(keys: Keys, points: int) -> Mesh:
    """Return the mesh of a reduced Gaussian grid."""
    lengths = keys.array("pl")
    lat = _gaussian_rows(keys, lengths.size)
    if keys.integer("scanningMode") & ~0x40:
        raise Unreadable("the rows of its reduced grid do not run from west to east")
    first, last = _ends(keys, "longitude")
    if lengths.sum() == points and first == 0 and lengths.min() > 0 and last % 360 > 360 - 1.5 * 360 / lengths.max():
        lon = np.concatenate([np.arange(length) * 360 / length for length in lengths])
        return Mesh(np.repeat(lat, lengths)[None], lon[None], row_lengths=lengths)
    # Rows that do not go round the globe: which of their points a region holds is for ecCodes to say.
    return Mesh(keys.array("latitudes").reshape(1, points), keys.array("longitudes").reshape(1, points) % 360)
