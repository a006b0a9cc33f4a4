"""Checks a grid: whether metgrid reads it correctly, and whether it covers the WPS domain or the MPAS mesh."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wrfbc.core.errors import WrfbcError
from wrfbc.core.grid import Grid
from wrfbc.wps.findings import Remark
from wrfbc.wps.geometry import Geometry
from wrfbc.wps.mesh import MpasMesh
from wrfbc.wps.namelist import WpsNamelist

_ROUNDING = 1e-3  # cells


@dataclass(frozen=True)
class Domain:
    """The points of WRF's outer domain that the data must cover: its cell corners, and any pole inside it."""

    lat: np.ndarray
    lon: np.ndarray
    extent: str

    @staticmethod
    def of(wps: WpsNamelist) -> "Domain":
        lat, lon = wps.outline()
        west, east, south, north = wps.bounds()
        poles = [pole for pole in (south, north) if abs(pole) == 90]
        extent = f"longitudes {west:.1f} to {east:.1f}, latitudes {south:.1f} to {north:.1f}"
        return Domain(np.append(lat, poles), np.append(lon, [lon.flat[0]] * len(poles)), extent)


def check_grid(geometry: Geometry, domain: Domain | None, mesh: MpasMesh | None) -> Iterator[Remark]:
    """Yield the remarks on one grid."""
    name = str(geometry)
    if mesh and not geometry.has_axes:
        yield Remark("mesh", name, f"MPAS needs a lat-lon or Gaussian grid, not {name},")
    if not geometry.is_located:
        yield Remark("unchecked", "Cassini", "where the points of a Cassini grid lie,")
        return
    try:
        geometry.locate(np.zeros(1), np.zeros(1))
    except WrfbcError as error:
        yield Remark("grid", name, f"{name}: {error.message.rstrip('.')},")
        return
    dlon = geometry.projection.dlon
    if geometry.has_axes and not geometry.wraps and abs(geometry.nx * abs(dlon) - 360) < abs(dlon) / 2:
        span = f"{geometry.nx} columns of {dlon:.7g} degrees make {geometry.nx * dlon:.7g}"
        yield Remark("grid", name, f"{span}, not 360, so values near the seam will be wrong,")
    if domain:
        yield from _check_coverage(geometry, domain)
    if mesh and geometry.has_axes:
        lat, lon = geometry.axes()
        shortfall = mesh.shortfall(Grid(np.sort(lat), np.sort(lon)))  # MPAS minds which column comes first
        if shortfall:
            yield Remark("mesh", name, f"{shortfall},")


def _check_coverage(geometry: Geometry, domain: Domain) -> Iterator[Remark]:
    """Report a domain that leaves the grid, or comes within a cell of its edge."""
    column, row = geometry.locate(domain.lat, domain.lon)
    room = [row, geometry.ny - 1 - row]  # in cells, to each edge
    around = False
    if geometry.has_axes:
        lat, lon = geometry.axes()
        step = abs(lat[-1] - lat[0]) / max(geometry.ny - 1, 1)
        around = geometry.wraps or np.ptp(lon) > 360 - _ROUNDING
        # A row less than a step from a pole serves up to that pole.
        room = [side for side, end in zip(room, lat[[0, -1]], strict=True) if abs(end) + step <= 90 + _ROUNDING]
    if not around:
        room += [column, geometry.nx - 1 - column]
    least = min((float(np.nan_to_num(side, nan=-1).min()) for side in room), default=np.inf)
    if least < 1 - _ROUNDING:
        kind = "coverage" if least < -_ROUNDING else "margin"
        yield Remark(kind, str(geometry), f"the domain spans {domain.extent}, against {geometry}")
