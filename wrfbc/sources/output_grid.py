"""Chooses the output grid, and holds the regridders from each input grid to it."""

from collections.abc import Sequence

import numpy as np

from wrfbc.core.errors import WrfbcError
from wrfbc.core.grid import AnyGrid, Grid, Window
from wrfbc.core.remedies import Remedy, advise, spell
from wrfbc.regrid.mapfile import read_map
from wrfbc.regrid.regridder import Regridder, make_regridder
from wrfbc.regrid.target import regular_grid
from wrfbc.runtime.progress import log
from wrfbc.sources.request import Request
from wrfbc.wps.domain import covers, window_for


class OutputGrid:
    """The output grid: `whole` before cropping, and `grid` after cropping to `window`.

    Gaps are filled on the whole grid, so that a cropped job gets the same values as a global one.
    """

    def __init__(self, native: AnyGrid, request: Request) -> None:
        self.native = native
        self._engine = request.engine
        self._maps = [read_map(path) for path in request.weights]
        self._regridders: list[tuple[AnyGrid, Grid, Window | None, Regridder]] = []
        if request.like:
            self.whole = self._covered_part(request.like)
        else:
            self.whole = self._own_grid(request.resolution, cut=request.box is not None)
        self.window, self.grid = None, self.whole
        if request.box:
            west, east, south, north = request.box
            self.window = window_for(self.whole, west, east, south, north, request.margin)
            self.grid = self.whole.cut(self.window)

    def widen(self, land: np.ndarray, request: Request, limits: Sequence[Grid]) -> None:
        """Widen the crop until it holds some land, and some sea if the request needs that.

        `land` is a mask on the whole grid. The crop is left as it is if it would pass any of the grids in `limits`.
        """
        masks = {"land": land, "sea": ~land}
        lacking = [name for name in request.surfaces if masks[name].any() and not self.cut(masks[name]).any()]
        if not lacking or not request.box:
            return
        what = lacking[0]
        west, east, south, north = request.box
        window, margin = window_for(self.whole, west, east, south, north), request.margin
        while not window.cut(masks[what]).any():
            margin += 1
            window = window_for(self.whole, west, east, south, north, margin)
        wider = self.whole.cut(window)
        if not all(covers(limit, wider) for limit in limits):
            return
        if str(self.grid) == request.begun_on:
            remedy = Remedy("{} widens it.", overwrite=True)
            log.warning(advise(f"The crop holds no {what}, like the files that are there.", remedy))
            return
        self.window, self.grid = window, wider
        log.warning(f"The crop holds none of the source's {what}, so it is widened until it does: {wider}.")

    def cut(self, array: np.ndarray) -> np.ndarray:
        """Crop an array on the whole grid to the output's window."""
        return self.window.cut(array) if self.window else array

    def regridder(self, source: AnyGrid, target: Grid, window: Window | None = None) -> Regridder:
        """Return the regridder from one grid to a window of another. Each is built only once."""
        for known in self._regridders:
            if known[0] is source and known[1] is target and known[2] == window:
                return known[3]
        if window:
            regridder = self.regridder(source, target).cut(window)
        else:
            regridder = make_regridder(source, target, engine=self._engine, maps=self._maps)
        self._regridders.append((source, target, window, regridder))
        return regridder

    def source_window(self, source: AnyGrid) -> Window | None:
        """Return the part of an input grid that the cropped output needs; None if it may need all of it."""
        if not isinstance(source, Grid) or self.grid.wraps:
            return None
        lat, lon = self.grid.lat, self.grid.lon
        south, north = np.clip([lat[0] - self.grid.dlat, lat[-1] + self.grid.dlat], -90, 90)
        try:
            window = window_for(source, lon[0] - self.grid.dlon, lon[-1] + self.grid.dlon, south, north)
        except WrfbcError:
            return None
        outside = np.ones(source.shape, np.float32)
        paste(np.zeros(window.shape, np.float32), window, outside)
        return None if self.regridder(source, self.whole, self.window)(outside).any() else window

    def descriptions(self) -> list[str]:
        """Describe how each input grid is regridded. A map file that is used for none of them is an error."""
        used = [(source, regridder) for source, _, window, regridder in self._regridders if window is None]
        unused = sorted({str(m.path) for m in self._maps} - {regridder.description for _, regridder in used})
        if unused:
            grids = "; ".join(str(source) for source, _ in used) or str(self.native)
            raise WrfbcError(
                f"The map file {unused[0]} does not map an input grid ({grids}) to the output ({self.whole})."
            )
        return list(dict.fromkeys(f"{source}: {regridder.description}" for source, regridder in used))

    def _own_grid(self, resolution: float | None, cut: bool) -> Grid:
        """Choose the output grid: the input's own if metgrid can read it, or else a regular one."""
        if resolution is None:
            native = self.native
            targets = [m.target for m in self._maps if m.target and m.fits(native, m.target)]
            grid = targets[0] if targets else native
            # metgrid cannot read a cut of a Gaussian grid.
            if isinstance(grid, Grid) and (grid.is_regular or (grid.is_gaussian and not cut)):
                return grid
        return regular_grid(self.native, resolution)

    def _covered_part(self, like: Grid) -> Grid:
        """Return the part of the grid `like` that the input covers."""
        if like.matches(self.native):
            return like
        covered = self.regridder(self.native, like).covered
        if covered.all():
            return like
        rows, columns = np.flatnonzero(covered.any(axis=1)), covered.any(axis=0)
        if not rows.size:
            raise WrfbcError(f"The input ({self.native}) does not reach the grid of {spell('like')} ({like}).")
        first = int(np.argmax(columns & ~np.roll(columns, 1)))
        return like.cut(Window(int(rows[0]), int(rows[-1] - rows[0] + 1), first, int(columns.sum())))


def paste(part: np.ndarray, window: Window, whole: np.ndarray) -> None:
    """Write a window's values into the whole array. This is the inverse of `Window.cut`."""
    done = 0
    for run in window.column_runs(whole.shape[-1]):
        width = run.stop - run.start
        whole[..., window.row : window.row + window.rows, run] = part[..., done : done + width]
        done += width
