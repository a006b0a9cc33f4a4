"""What monthly means of the weather need: the phase of their RH, and whether the ground cuts their levels."""

from collections.abc import Mapping

import numpy as np

from wrfbc.physics import humidity
from wrfbc.sources.catalogue import Catalogue
from wrfbc.sources.stream import Stream
from wrfbc.sources.vertical import same_levels

# The phase is judged where ice and water differ much, and below the stratosphere, whose RH is nearly 0.
_COLD = 250.0  # K
_HIGHEST = 30_000.0  # Pa
_ICY = 0.35  # less than a half, since RH from mean vapour is too high: PlaSim's RH over ice gives 0.7


def has_cmip_rh(stream: Stream) -> bool:
    """Return whether a stream is a monthly `hurs`, or `hur` on pressure levels, that states no phase."""
    on_model_levels = stream.air is not None and stream.air.follow_ground
    return stream.is_monthly and stream.rh_phase == "unknown" and stream.name in ("hur", "hurs") and not on_model_levels


def is_cut_by_ground(stream: Stream) -> bool:
    """Return whether a stream holds monthly means on pressure levels that may be missing near the ground.

    Most reanalyses fill those levels themselves.
    """
    if not stream.is_monthly or not stream.air or stream.air.follow_ground:
        return False
    if stream.follows_cmip:
        return True
    lowest = range(stream.levels - 1, stream.levels)
    return bool(np.isnan(stream.read(((0, 1.0),), rows=lowest)).any())


def find_rh_phases(catalogue: Catalogue, chosen: Mapping[str, Mapping[str, Stream]]) -> None:
    """Set `found_phase` for monthly means of `hur` and `hurs`. `chosen` holds the streams of each output field.

    CMIP's tables define both over ice below 0 C, but models differ. So `hus` decides where the input has it, and
    `hurs` follows `hur`.
    """
    aloft, near_ground = chosen.get("RH", {}), chosen.get("RH_SFC", {})
    hur, hurs = aloft.get("hur"), near_ground.get("hurs")
    if "hus" in aloft and aloft["hus"].is_monthly and aloft["hus"].follows_cmip:
        aloft["hus"].notice("gives RH from monthly means, which is a few points off. Monthly hur is better")
    measured = ""
    if hur and has_cmip_rh(hur) and "ta" in aloft:
        if not hur.found_phase:
            hur.found_phase = _phase_by_vapour(hur, aloft["ta"], catalogue.of("hus")) or _phase_by_tables(hur)
        measured = hur.found_phase
    if hurs and has_cmip_rh(hurs) and "tas" in chosen.get("TT_SFC", {}):
        hurs.found_phase = measured or _phase_by_tables(hurs)


def _phase_by_tables(rh: Stream) -> str:
    """Return the phase that CMIP's tables define, with a notice; empty for a file that does not follow them."""
    if not rh.follows_cmip:
        return ""
    rh.notice("is taken to be over ice below 0 C, as CMIP defines it. Monthly hur and hus together would tell")
    return "cmip"


def _phase_by_vapour(hur: Stream, ta: Stream, vapours: list[Stream]) -> str:
    """Tell "water" from "cmip" by the first month that has `hus` too; empty if that cannot be done.

    In cold air, ln(RH_water(hus, ta) / hur) / ln(es_ice / es_water) is 0 for RH over water, and 1 for RH over ice.
    """
    assert hur.air
    for hus in vapours:
        months = np.intersect1d(np.intersect1d(hur.start, ta.start), hus.start)
        alike = same_levels(hus.vertical, hur.vertical) and hus.grid is hur.grid and ta.grid is hur.grid
        if not (hus.is_monthly and alike and months.size):
            continue
        rh, t, q = (stream.read(stream.blend(months[:1])) for stream in (hur, ta, hus))
        p = np.broadcast_to(hur.air.pressures().reshape(-1, *[1] * (t.ndim - 1)), t.shape)
        cold = (t < _COLD) & (p >= _HIGHEST * (1 - 1e-6)) & (rh > 1) & (q > 0)
        if cold.any():
            over_water = humidity.relative_humidity(t[cold], q[cold], p[cold], "water")
            iciness = np.log(over_water / rh[cold]) / np.log(humidity.ice_over_water(t[cold]))
            return "cmip" if np.median(iciness) > _ICY else "water"
    return ""
