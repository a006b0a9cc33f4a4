"""Refuses, before any work is done, the grids that init_atmosphere cannot use."""

from collections.abc import Sequence

import numpy as np

from wrfbc.core.errors import WrfbcError
from wrfbc.core.fields import SOIL_TEMPERATURES
from wrfbc.core.grid import AnyGrid, Grid
from wrfbc.core.remedies import Remedy
from wrfbc.runtime.progress import log
from wrfbc.sources.source import Source
from wrfbc.wps.domain import covers
from wrfbc.wps.mesh import last_longitude_served, read_mesh
from wrfbc.wps.region import Region


def require_input_from_180(grid: AnyGrid, box: Sequence[float] | None, settings: Region) -> None:
    """Raise an error if the crop had to be extended west to 180 E, and the input does not reach there."""
    if not box or not isinstance(grid, Grid) or box[0] != 180 or box == settings.bbox:
        return
    if not covers(grid, Grid(grid.lat[:1], np.array([180.0]))):
        raise WrfbcError(
            f"The input ({grid}) does not reach west to 180 E. MPAS gives u10 and v10 fill values if its files "
            "start between there and Greenwich.",
            "Get input from 175 E on. Or write without a crop: then only the first u10 and v10 are spoiled.",
        )


def require_fit_for_mpas(source: Source, box: Sequence[float] | None, settings: Region) -> None:
    """Raise an error if the files would not cover the mesh. Without a mesh, warn of what may go wrong.

    init_atmosphere itself would give wrong values silently, or stop without a useful message.
    """
    grid = source.grid
    water = source.coast.outside.get(SOIL_TEMPERATURES[0])
    no_land = water is not None and water.all()
    if settings.mesh:
        mesh = read_mesh(settings.mesh)
        shortfall = mesh.shortfall(grid)
        if no_land and mesh.has_land:
            shortfall = "the mesh has land, but they would have none to give it soil"
        if shortfall:
            fix = Remedy("Leave out {}.", "bbox") if settings.bbox else "Get input for a larger area."
            raise WrfbcError(f"The files would not serve {settings.mesh}: {shortfall}.", fix)
        return
    if no_land:
        log.warning("The files hold no land, so init_atmosphere stops (at st_fg) if the mesh has any.")
    west = grid.lon[0] % 360
    only_margin = box is not None and box[0] % 360 < 180  # what lies west of the box is not for the mesh
    if last_longitude_served(grid) < min(west + grid.lon[-1] - grid.lon[0], 360) and not only_margin:
        log.warning("The files start west of Greenwich, so MPAS's first u10 and v10 are fill values west of it.")
