"""Finds the region that a job's settings crop to."""

from collections.abc import Sequence
from typing import Protocol

from wrfbc.runtime.paths import PathLike
from wrfbc.wps.mesh import read_mesh


class Region(Protocol):
    """The settings that can name a region."""

    @property
    def bbox(self) -> Sequence[float] | None: ...

    @property
    def mesh(self) -> PathLike | None: ...

    @property
    def wps(self) -> PathLike | None: ...


def box_for(settings: Region) -> Sequence[float] | None:
    """Return the region's west, east, south and north, without a margin; None for no crop.

    --bbox comes first, then --mesh, and then --wps.
    """
    if settings.bbox:
        return settings.bbox
    if settings.mesh:
        mesh = read_mesh(settings.mesh)
        return None if mesh.is_global else mesh.bounds()
    if settings.wps:
        from wrfbc.wps.namelist import read_wps_namelist

        return read_wps_namelist(settings.wps).bounds()
    return None
