"""Works out which part of the grid a regional climatology must hold.

Any crop inside the region must get the same correction from it as from a global climatology.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wrfbc.core.constants import is_land
from wrfbc.core.errors import WrfbcError
from wrfbc.core.grid import Grid, Window
from wrfbc.correction.climatology import Climatology, UncutGrid
from wrfbc.regrid.fill import nearest_donors, within_cells
from wrfbc.regrid.regridder import make_regridder
from wrfbc.regrid.target import regular_grid
from wrfbc.sources.output_grid import paste
from wrfbc.sources.recipes import streams_of
from wrfbc.sources.request import Request
from wrfbc.sources.source import Source
from wrfbc.targets import widest_margin
from wrfbc.wps.domain import covers, window_for

_DRAWN_ON = 2  # cells either side of a point that is regridded


def uncut_grid_of(source: Source) -> UncutGrid:
    """Return the grid and the land fraction of an uncropped Source."""
    if "LANDSEA" not in source.recipes:
        return UncutGrid(source.grid, None)
    mask = source.recipes["LANDSEA"].main
    return UncutGrid(source.grid, source.output_grid.regridder(mask.grid, source.grid)(mask.read(((0, 1.0),)))[0])


def regional(
    request: Request, source: Source, whole: UncutGrid, box: Sequence[float] | None, like: Climatology | None
) -> Request:
    """Return the request for a regional climatology.

    The region is what crops inside `box` need, as far as the climatology `like` covers it. `source` is not cropped.
    """
    grid = source.grid
    wanted = np.ones(grid.shape, bool)
    if box:
        wanted = _cut_mask(grid, whole.grid, _needed(whole, box))
        for stream in streams_of(source.recipes.values()):
            if isinstance(stream.grid, Grid) and not stream.grid.wraps:  # as no crop is widened beyond its input
                wanted &= source.output_grid.regridder(stream.grid, grid).covered
        asked = _window(grid, box, 0)
        wanted |= _mask_of(grid, asked)
        if like and not covers(like.grid, grid.cut(asked)):
            raise WrfbcError(
                f"{like.path} ({like.grid}) does not cover the region.", "Ask for less, or make it for a larger one."
            )
    if like:
        wanted &= _cut_mask(grid, whole.grid, _mask_of(whole.grid, whole.grid.locate(like.grid)))
        if not wanted.any():
            raise WrfbcError(f"The input ({grid}) does not reach the region of {like.path} ({like.grid}).")
    part = grid.cut(_bounding_window(grid, wanted))
    if grid.is_gaussian and not request.like:  # it stays so, as in a global climatology
        request = replace(request, like=grid)
    return replace(request, box=(part.lon[0], part.lon[-1], part.lat[0], part.lat[-1]), margin=0, surfaces=())


def _needed(whole: UncutGrid, box: Sequence[float]) -> np.ndarray:
    """Return a mask of the points that a crop inside `box` may use: with margins, widening and fills."""
    grid = crops = whole.grid
    land = whole.land
    if not grid.is_regular:  # crops of it are written on another grid
        crops = regular_grid(grid, None)
        if land is not None:
            land = make_regridder(grid, crops)(land[None])[0]
    needed = _mask_of(crops, _window(crops, box, widest_margin()))
    if land is not None:
        for surface in (is_land(land), ~is_land(land)):
            needed |= _widened(crops, _mask_of(crops, _window(crops, box, 0)), surface)
    if crops is not grid:
        part = crops.cut(_bounding_window(crops, needed))
        south, north = np.clip(part.lat[[0, -1]], grid.lat[0], grid.lat[-1])
        needed = _mask_of(grid, _window(grid, (part.lon[0], part.lon[-1], south, north), _DRAWN_ON))
    if whole.land is not None:  # on the way to another grid, each surface's values are first carried across its coast
        block = _mask_of(grid, _bounding_window(grid, needed))
        for surface in (is_land(whole.land), ~is_land(whole.land)):
            if surface.any():
                needed.flat[nearest_donors(grid, surface)[block]] = True
    return needed


def _widened(grid: Grid, region: np.ndarray, surface: np.ndarray) -> np.ndarray:
    """Return a mask of the points that a crop in `region` may be widened to, in order to include `surface`.

    Around each point, that is as many cells as the nearest point of `surface` is away.
    """
    beyond, near = [], surface  # the points that are more than 0, 1, 2... cells away
    while surface.any() and (region & ~near).any():
        beyond.append(region & ~near)
        near = within_cells(grid, near, 1)
    reached = np.zeros(grid.shape, bool)
    for points in reversed(beyond):
        reached = within_cells(grid, reached | points, 1)
    return reached


def _window(grid: Grid, box: Sequence[float], margin: int) -> Window:
    west, east, south, north = box
    return window_for(grid, west, east, south, north, margin)


def _mask_of(grid: Grid, window: Window | None) -> np.ndarray:
    """Return a window as a mask on the grid."""
    assert window
    points = np.zeros(grid.shape, bool)
    paste(np.ones(window.shape, bool), window, points)
    return points


def _cut_mask(part: Grid, grid: Grid, points: np.ndarray) -> np.ndarray:
    """Cut a mask on `grid` down to `part`, which is a part of that grid."""
    window = grid.locate(part)
    assert window
    return window.cut(points)


def _bounding_window(grid: Grid, points: np.ndarray) -> Window:
    """Return the smallest window that holds the points of a mask."""
    rows, columns = np.flatnonzero(points.any(axis=1)), np.flatnonzero(points.any(axis=0))
    first, last, size = int(columns[0]), int(columns[-1]), grid.lon.size
    gaps = np.diff(columns)
    if grid.wraps and gaps.max(initial=0) > first + size - last:  # it is shorter across the seam
        first, last = int(columns[gaps.argmax() + 1]), int(columns[gaps.argmax()]) + size
    return Window(int(rows[0]), int(rows[-1] - rows[0] + 1), first, last - first + 1)
