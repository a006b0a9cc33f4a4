"""Reads the weather's streams onto the grids where they are needed, in buffers that are reused at every step."""

import numpy as np

from wrfbc.core.errors import WrfbcError
from wrfbc.core.grid import AnyGrid, Grid, Window
from wrfbc.core.remedies import Remedy
from wrfbc.sources.clock import Clock
from wrfbc.sources.output_grid import OutputGrid, paste
from wrfbc.sources.staggering import from_two_neighbours
from wrfbc.sources.stream import Blend, Stream


class Sampler:
    """Reads and regrids streams, and keeps the last sample of each."""

    def __init__(self, clock: Clock, output_grid: OutputGrid) -> None:
        self._clock, self._output_grid = clock, output_grid
        self._buffers: dict[object, np.ndarray] = {}
        self._holds: dict[object, tuple[Blend, range]] = {}
        self._windows: dict[Stream, Window | None] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_buffers": {}, "_holds": {}}

    def read(
        self, stream: Stream, time: int, grid: AnyGrid, window: Window | None, rows: range = range(1)
    ) -> np.ndarray:
        """Return the levels `rows` of a stream at a time, on a window of `grid`. A sample is read only once."""
        blend = stream.blend(self._clock.sampled_at(stream, np.array([time])))
        in_place = stream.grid.matches(grid)
        name = (id(stream), in_place or id(grid), window, len(rows))
        out = self.buffer(name, (len(rows), *(window or grid).shape))
        if self._holds.pop(name, None) != (blend, rows):
            if in_place:
                stream.read(blend, window, out, rows)
            elif isinstance(grid, Grid):
                regridder = self._output_grid.regridder(stream.grid, grid, window)
                _require_cover(stream, regridder.covered)
                values = self._read_around(stream, blend, grid, rows)
                if not (stream.air and stream.air.staggered and from_two_neighbours(regridder, values, out)):
                    out[...] = regridder(values)
            else:
                raise WrfbcError(f"{stream} is on {stream.grid}, but must be on the atmosphere's grid ({grid}).")
        self._holds[name] = blend, rows
        return out

    def to_output(self, values: np.ndarray, stream: Stream, window: Window | None) -> np.ndarray:
        """Regrid values on a window of the stream's grid to the output grid."""
        regridder = self._output_grid.regridder(stream.grid, self._output_grid.whole, self._output_grid.window)
        _require_cover(stream, regridder.covered)
        if not window:
            return regridder(values)
        whole = self.buffer((id(stream.grid), window), (*values.shape[:-2], *stream.grid.shape))
        paste(values, window, whole)
        return regridder(whole)

    def buffer(self, name: object, shape: tuple[int, ...]) -> np.ndarray:
        """Return the reusable float32 array with this name and shape."""
        if (name, shape) not in self._buffers:
            self._buffers[name, shape] = np.zeros(shape, np.float32)
        return self._buffers[name, shape]

    def _read_around(self, stream: Stream, blend: Blend, grid: Grid, rows: range) -> np.ndarray:
        """Read a stream on its own grid. For a cropped upper-air field, only the region that is needed is read."""
        whole = self.buffer((id(stream), "whole"), (len(rows), *stream.grid.shape))
        if stream not in self._windows:
            is_cut = stream.air and self._output_grid.window and grid.matches(self._output_grid.whole)
            self._windows[stream] = self._output_grid.source_window(stream.grid) if is_cut else None
        window = self._windows[stream]
        if window and grid.matches(self._output_grid.whole):
            paste(stream.read(blend, window, None, rows), window, whole)
            return whole
        return stream.read(blend, None, whole, rows)


def _require_cover(stream: Stream, covered: np.ndarray) -> None:
    """Raise an error unless the stream covers every point of the output."""
    if not covered.all():
        raise WrfbcError(
            f"{stream} ({stream.grid}) does not cover the output grid.", Remedy("Crop with {}.", "bbox", "wps")
        )
