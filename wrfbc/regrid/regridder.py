"""Regrids fields with one sparse matrix, which is built in, read from a map file, or made by xESMF."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from wrfbc.core.errors import WrfbcError, suggestion
from wrfbc.core.grid import AnyGrid, Grid, Mesh, Window
from wrfbc.core.limits import GRID_POINTS, require_within
from wrfbc.regrid.builtin import builtin_links
from wrfbc.regrid.esmf import xesmf_links
from wrfbc.regrid.mapfile import MapFile
from wrfbc.regrid.sphere import is_global, spacing
from wrfbc.regrid.weights import Weights, selected

Engine = Literal["builtin", "xesmf"]
Method = Literal["auto", "bilinear"]


@dataclass(frozen=True, eq=False)
class Regridder:
    """Regrids arrays of (..., *source_shape) when called.

    NaN is left out, and returns where nothing else contributes.
    """

    weights: Weights
    source_shape: tuple[int, int]
    covered: np.ndarray  # the target points inside the source's domain
    description: str

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if values.shape[-2:] != self.source_shape:
            raise ValueError(f"This regridder takes arrays that end in {self.source_shape}, not {values.shape}.")
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(np.float32), np.nan)
        slabs = values.reshape(-1, self.source_shape[0] * self.source_shape[1])
        return self.weights.apply(slabs).reshape(values.shape[:-2] + self.covered.shape)

    def cut(self, window: Window) -> "Regridder":
        """Return a Regridder to a window of the target, which gives identical values there."""
        targets = window.cut(np.arange(self.covered.size).reshape(self.covered.shape))
        weights = self.weights.rows(targets.ravel())
        return Regridder(weights, self.source_shape, window.cut(self.covered), self.description)


def make_regridder(
    source: AnyGrid,
    target: Grid,
    *,
    engine: Engine = "builtin",
    maps: Sequence[MapFile] = (),
    method: Method = "auto",
) -> Regridder:
    """Build a Regridder from the first of `maps` that fits, or else with `engine`.

    The method "auto" is conservative to a coarser grid, and otherwise bilinear.
    """
    for name, value, known in (("regridder", engine, ("builtin", "xesmf")), ("method", method, ("auto", "bilinear"))):
        if value not in known:
            raise WrfbcError(f"There is no {name} {value!r}.", suggestion(value, known))
    require_within(target.size, GRID_POINTS, "points in the grid to regrid to")
    if isinstance(source, Mesh) and not np.isfinite(source.lat + source.lon).any():
        raise WrfbcError(f"Cannot regrid from {source}: all of their coordinates are missing.")

    for file in maps:
        links = file.links(source, target)
        if links is not None:
            weights = Weights.from_links(links, target.size)
            covered = weights.reached.reshape(target.shape) | (isinstance(source, Mesh) and is_global(source))
            return Regridder(weights, source.shape, covered, str(file.path))

    if isinstance(source, Grid) and (window := source.locate(target)):
        points = window.cut(np.arange(source.size).reshape(source.shape)).ravel()
        links = np.arange(target.size), points, np.ones(target.size)
        return Regridder(Weights.from_links(links, target.size), source.shape, np.ones(target.shape, bool), "identity")

    conservative = method == "auto" and _is_coarser(target, source)
    links, covered = (xesmf_links if engine == "xesmf" else builtin_links)(source, target, conservative)
    weights = Weights.from_links(selected(links, covered.ravel()[links[0]]), target.size)
    description = f"{'xESMF' if engine == 'xesmf' else 'built-in'} {'conservative' if conservative else 'bilinear'}"
    return Regridder(weights, source.shape, covered, description)


def _is_coarser(target: Grid, source: AnyGrid) -> bool:
    """Return whether the target is coarser than the source by more than rounding. A single row or column never is."""
    if min(target.shape) == 1 or (isinstance(source, Grid) and min(source.shape) == 1):
        return False
    return spacing(target) > 1.01 * spacing(source)
