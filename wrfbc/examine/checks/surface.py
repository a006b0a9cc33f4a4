"""Checks of SST, sea ice and soil.

Real analyses have a few odd cells, so most faults are reported only if they affect a share of the points.
"""

from collections.abc import Iterator

import numpy as np

from wrfbc.core.constants import ICE_EDGE
from wrfbc.examine.checks.values import SOIL, Layer, soil_partner
from wrfbc.wps.findings import Remark

_COLDEST_WATER = 268.15  # K: over 3 K under the freezing point of sea water
# From this ice fraction, water above this temperature (K) is wrong, if it is at more than this share of such ice.
# In OISST, a few cells of 90 % ice reach 275.5 K, and a few of 30 % reach 280 K. `correct` allows thin ice 279.15 K.
_ICE_RULES = (("under-ice", 0.9, 275.15, 0.01), ("ice", ICE_EDGE, 279.2, 0.05), ("ice", ICE_EDGE, 288.15, 0.0))
_PORES = 0.8  # ECMWF's peat holds 0.77, and no mineral soil much over 0.5
_THAWED = 275.15  # K. Models give ice sheets a moisture of 1, and frozen soil swells
_FEWEST_POINTS = 10


def check_sea(surface: Layer) -> Iterator[Remark]:
    """Report implausible sea temperatures, and ice that lies on warm water."""
    name = "SST" if "SST" in surface.slabs else "SKINTEMP"  # as real.exe chooses
    if name not in surface.slabs:
        return
    path, geometry, temperature = surface.slabs[name]
    mask, ice = surface.on(geometry, "LANDSEA"), surface.on(geometry, "SEAICE")
    if mask is None:
        return
    water = (mask == 0) & (temperature > 0)
    count = int(np.count_nonzero(water & (temperature < _COLDEST_WATER)))
    if count and name == "SST":
        coldest = temperature[water].min()
        detail = f"SST is down to {coldest:.1f} K, far under freezing ({count:,} of {water.sum():,} water points)"
        yield Remark("range", name, detail, path, count)
    if ice is None:
        return
    for kind, cover, warmest, share in _ICE_RULES:
        icy = water & (ice >= cover)
        count = int(np.count_nonzero(icy & (temperature > warmest)))
        if count > share * icy.sum():
            place = f"{count:,} of {icy.sum():,} such points are above {warmest:g} K"
            detail = f"{name} is up to {temperature[icy].max():.1f} K where SEAICE is {cover:g} or more ({place})"
            yield Remark(kind, name if kind == "under-ice" else "SEAICE", detail, path, count)
            return


def check_soil(surface: Layer) -> Iterator[Remark]:
    """Report soil moisture that is implausible over land."""
    for name, (path, geometry, moisture) in surface.slabs.items():
        if not SOIL.fullmatch(name) or "M" not in name:
            continue
        mask, temperature = surface.on(geometry, "LANDSEA"), surface.on(geometry, soil_partner(name))
        if mask is None or temperature is None:
            continue
        thawed = moisture[(mask == 1) & (temperature > _THAWED)]
        share = np.count_nonzero(thawed > _PORES) / max(thawed.size, _FEWEST_POINTS)
        if share > 0.25:
            detail = f"{name} is above {_PORES:g}, and up to {thawed.max():.2f}, on {share:.0%} of the thawed land"
            yield Remark("soil", name, detail, path, share)
