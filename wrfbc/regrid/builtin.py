"""Computes regridding weights without any outside program."""

import numpy as np

from wrfbc.core.grid import AnyGrid, Grid
from wrfbc.regrid.meshes import Curvilinear, Unstructured
from wrfbc.regrid.overlap import overlap_links
from wrfbc.regrid.patches import patch_links
from wrfbc.regrid.rows import row_links
from wrfbc.regrid.sphere import is_curvilinear, is_global
from wrfbc.regrid.weights import Links, joined, selected


def builtin_links(source: AnyGrid, target: Grid, conservative: bool) -> tuple[Links, np.ndarray]:
    """Return the bilinear or conservative weights, and a mask of the target points that the source covers."""
    if isinstance(source, Grid) or source.row_lengths is not None:
        return row_links(source, target, conservative)
    geometry = Curvilinear(source) if is_curvilinear(source) else Unstructured(source)
    everywhere = is_global(source)
    patches = joined([]) if conservative and everywhere else patch_links(*geometry.patches(), target)
    inside = np.zeros(target.size, bool)
    inside[patches[0]] = True
    if conservative:
        links = _cell_links(geometry, target, np.ones(target.size, bool))
    elif min(target.shape) > 1 and not inside.all():
        # Patches stop at the outermost points. From there to the coast or the mesh's edge, cells take over.
        links = joined([patches, _cell_links(geometry, target, ~inside)])
    else:
        links = patches
    inside |= np.bincount(links[0], links[2], target.size) >= 0.499  # cells fill half of it
    return links, inside.reshape(target.shape) | everywhere


def _cell_links(geometry: Curvilinear | Unstructured, target: Grid, wanted: np.ndarray) -> Links:
    """Return conservative weights from a mesh's cells, by their areas of overlap."""
    copies = geometry.copies()
    parts = []
    for owners, lat, lon in geometry.cells():
        links = overlap_links(lat, lon, target)
        targets, polygons, shares = selected(links, wanted[links[0]])
        sources = owners[polygons]
        parts.append((targets, sources, shares / copies[sources]))
    return joined(parts)
