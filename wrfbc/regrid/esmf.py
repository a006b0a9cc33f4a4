"""Computes regridding weights with xESMF, where it and ESMPy are installed."""

import warnings
from typing import Any

import numpy as np

from wrfbc.core.errors import WrfbcError
from wrfbc.core.grid import AnyGrid, Grid, Mesh
from wrfbc.core.remedies import Remedy, spell
from wrfbc.regrid.builtin import builtin_links
from wrfbc.regrid.meshes import Curvilinear
from wrfbc.regrid.sphere import cell_edges, circles_globe, degrees, is_curvilinear, length, vectors
from wrfbc.regrid.weights import Links, joined, selected

_USE_BUILTIN = (
    Remedy("Use the built-in weights with {}.", regridder="builtin"),
    Remedy("Or give a map file with {}.", "weights"),
)


def xesmf_links(source: AnyGrid, target: Grid, conservative: bool) -> tuple[Links, np.ndarray]:
    """Return xESMF's bilinear or conservative weights, and a mask of the target points that the source covers."""
    xesmf = _import_xesmf()
    if (isinstance(source, Mesh) and not is_curvilinear(source)) or min(source.shape) == 1:
        raise WrfbcError(f"xESMF cannot interpolate from {source}: it needs rows and columns.", _USE_BUILTIN)
    if isinstance(source, Grid):
        described, periodic, copies = _rectilinear(source), circles_globe(source.lon), np.ones(source.size)
    else:
        geometry = Curvilinear(source)
        described, periodic, copies = _curvilinear(geometry, conservative), geometry.periodic, geometry.copies()
    method = "conservative" if conservative else "bilinear"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about memory order and the like: nothing that a user can act on
            regridder = xesmf.Regridder(
                _dataset(described), _dataset(_rectilinear(target)), method, periodic=periodic, ignore_degenerate=True
            )
    except (ValueError, RuntimeError) as error:
        raise WrfbcError(f"xESMF failed to make {method} weights from {source}: {error}", _USE_BUILTIN) from error
    matrix = regridder.weights.data
    targets, sources = matrix.coords
    # xESMF marks a point that it does not reach with a NaN weight.
    links = selected((targets, sources, matrix.data / (copies[sources] if conservative else 1)), matrix.data > 1e-9)
    if isinstance(source, Mesh) and not conservative:
        # ESMF closes a periodic grid with a pole that holds the mean of the last row. Across a fold that is wrong.
        links = selected(links, np.bincount(targets, minlength=target.size)[links[0]] <= 4)

    # ESMF leaves out the outer half cell and the fold of a tripolar grid, and knows nothing of domains.
    own, covered = builtin_links(source, target, conservative)
    unreached = np.bincount(links[0], minlength=target.size) == 0
    return joined([links, selected(own, unreached[own[0]])]), covered


def _import_xesmf() -> Any:
    try:
        import xesmf
    except (ImportError, OSError) as error:
        raise WrfbcError(
            f"{spell('regridder', 'xesmf')} needs xESMF and ESMPy, which do not import here ({error}).",
            f"pip cannot install ESMPy: use `conda install -c conda-forge xesmf`. {_USE_BUILTIN}",
        ) from error
    return xesmf


def _dataset(arrays: dict[str, np.ndarray]) -> Any:
    """Wrap a grid's arrays in a Dataset. xESMF takes a plain dict too, but not with a mask."""
    import xarray

    corners = ("y_b", "x_b")
    return xarray.Dataset({name: (corners if name.endswith("_b") else ("y", "x"), a) for name, a in arrays.items()})


def _rectilinear(grid: Grid) -> dict[str, np.ndarray]:
    """Return the centres and corners of a Grid under xESMF's names."""
    lat, lon = grid.points()
    lat_b, lon_b = np.meshgrid(*cell_edges(grid), indexing="ij")
    return {"lat": lat, "lon": lon, "lat_b": lat_b, "lon_b": lon_b}


def _curvilinear(geometry: Curvilinear, conservative: bool) -> dict[str, np.ndarray]:
    """Return the centres and corners of a mesh under xESMF's names. Cells without a position are masked."""
    corners = _shared_corners(geometry)
    placed = np.isfinite(geometry.points[..., 0])
    if conservative:
        placed &= np.isfinite(corners[:-1, :-1, 0] + corners[:-1, 1:, 0] + corners[1:, 1:, 0] + corners[1:, :-1, 0])
    coordinates = map(np.nan_to_num, (*degrees(geometry.points), *degrees(corners)))
    return dict(zip(("lat", "lon", "lat_b", "lon_b"), coordinates, strict=True), mask=placed.astype(np.int32))


def _shared_corners(geometry: Curvilinear) -> np.ndarray:
    """Return the cell corners as vectors of (ny + 1, nx + 1, 3): estimates, replaced by the file's own where near."""
    mesh = geometry.mesh
    estimate = geometry.lattice / length(geometry.lattice)[..., None]
    corners = estimate.copy()
    if mesh.corner_lat is not None and mesh.corner_lon is not None:
        given = vectors(mesh.corner_lat.astype(float), mesh.corner_lon.astype(float))
        for at in (np.s_[:-1, :-1], np.s_[:-1, 1:], np.s_[1:, :-1], np.s_[1:, 1:]):
            apart = np.nan_to_num(length(given - estimate[at][:, :, None]), nan=np.inf)
            nearest = np.take_along_axis(given, apart.argmin(axis=2)[..., None, None], axis=2)[:, :, 0]
            near = apart.min(axis=2) < length(estimate[at] - geometry.points) / 2
            corners[at][near] = nearest[near]
    return corners
