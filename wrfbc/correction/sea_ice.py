"""Stages that keep the ice, the water under it and the skin temperature fitting each other."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from wrfbc.core.constants import SEA_FREEZING
from wrfbc.core.fields import State
from wrfbc.correction.comparison import Comparison
from wrfbc.correction.curves import Segment
from wrfbc.correction.kernels import value_of
from wrfbc.sources.coast import Coast

_MELTING = np.float32(273.15)  # K
_TRACE = 0.01  # of ice: less does not show in a skin temperature
_EDGE = 0.15  # the usual ice edge
_ICE_FREE = 278.15  # K: AMIP's boundary conditions have no ice on warmer water
_THAW = (1.0, 3.0)  # K of warming: the water begins to lose its ice, and has lost it
_SKIN_EFFECT = 1.0  # K, the most by which open water's skin differs from its bulk
_COLDEST_ICE = 50.0  # K under the water's temperature


def icy_places(comparisons: Sequence[Comparison]) -> np.ndarray:
    """Flat: where any climatology has ice in any month. There a mean skin temperature is partly the ice's."""
    icy = np.zeros(1, bool)
    for comparison in comparisons:
        with comparison.opened():
            for member in comparison.members:
                if "SEAICE" in member.changes:
                    icy = icy | (comparison.mean_of(member, "SEAICE") > _TRACE).any(axis=0)
                elif "SKINTEMP" in member.changes:
                    icy = icy | (comparison.mean_of(member, "SKINTEMP") < SEA_FREEZING).any(axis=0)
    return icy


def fit_warming_to_ice(coast: Coast, state: State, time: int) -> Counter[str]:
    """The ice has not been changed, so the sea and the skin, which are remembered, must go on fitting it."""
    fields, before = state.fields, state.before
    outside = coast.outside.get("SST", coast.outside.get("SEAICE"))
    if outside is None:
        return Counter()
    ice = fields.get("SEAICE", np.zeros(outside.shape, np.float32))
    if "SST" in before:
        sea_change = _change_open_water(state, ice)
    for key in before.keys() & {"SKINTEMP", "TAVGSFC"}:
        on_water = sea_change if "SST" in before else (fields[key] - before[key]) * (1 - ice)
        np.copyto(fields[key], _skin(state, key, ice, on_water), where=~outside)
    return Counter()


def fit_sst_to_kept_ice(
    usual_ice: Callable[[int], Segment] | None, borrowed: Callable[[int], Segment] | None, state: State, time: int
) -> Counter[str]:
    """Scale the correction of SST by the open water: by 1 - max(the present ice, the model's `usual_ice`).

    Under the model's usual ice, the bias only says that the reference has open water. Adding it once the ice has gone
    would add to the warming. A `borrowed` change is no bias, and is scaled by the present open water alone.
    """
    sst, ice, before = state.fields["SST"], state.fields["SEAICE"], state.before["SST"]
    cover = ice
    if usual_ice:
        cover = np.maximum(ice, value_of(*usual_ice(time)).reshape(ice.shape).clip(0, 1))
    np.copyto(sst, before + (sst - before) * (1 - cover), where=cover > 0)
    if borrowed:
        sst += (cover - ice) * value_of(*borrowed(time)).reshape(ice.shape)
    np.maximum(sst, np.float32(SEA_FREEZING), out=sst)
    return Counter()


def fit_skin_to_kept_ice(coast: Coast, icy: np.ndarray, state: State, time: int) -> Counter[str]:
    """Near ice, the skin of open water takes the correction of SST, and that of ice stays under the melting point."""
    fields, ice = state.fields, state.fields["SEAICE"]
    on_water = np.zeros_like(ice)
    if "SST" in state.before:
        on_water = fields["SST"] - state.before["SST"]
    np.copyto(fields["SKINTEMP"], _skin(state, "SKINTEMP", ice, on_water), where=_near_ice(coast, icy, ice))
    return Counter()


def _change_open_water(state: State, ice: np.ndarray) -> np.ndarray:
    """Water under ice stays as it was. Returns what is left of the change."""
    change = (state.fields["SST"] - state.before["SST"]) * (1 - ice)
    state.fields["SST"][...] = state.before["SST"] + change
    return change


def _skin(state: State, key: str, ice: np.ndarray, on_water: np.ndarray) -> np.ndarray:
    before = state.before[key]
    on_ice = np.minimum(state.fields[key] - before, np.maximum(_MELTING - before, 0))  # ice warms only until it melts
    return before + (on_water + ice * on_ice)


def sea_of(coast: Coast) -> np.ndarray:
    """The sea, without the lakes that the ocean model lacks. Their SST follows the skin, and they have no ice."""
    return ~coast.outside["SEAICE"] & ~coast.inland.get("SST", coast.inland["SEAICE"])


def _near_ice(coast: Coast, icy: np.ndarray, ice: np.ndarray) -> np.ndarray:
    return (icy | (ice.ravel() > _TRACE)).reshape(ice.shape) & sea_of(coast)


def thaw(coast: Coast, usual_sst: Callable[[int], Segment] | None, state: State, time: int) -> Counter[str]:
    """The changed ice stays only on water that is cold, and not much warmer than today's.

    Today's is `usual_sst`, or else the remembered one.
    """
    ice, sst = state.fields["SEAICE"], state.fields["SST"]
    today = state.before["SST"]
    if usual_sst:
        today = np.maximum(value_of(*usual_sst(time)).reshape(sst.shape), np.float32(SEA_FREEZING))
    most = np.minimum((_THAW[1] - (sst - today)) / (_THAW[1] - _THAW[0]), _ICE_FREE - sst)
    np.clip(np.minimum(ice, most), 0, 1, out=ice)
    ice[coast.inland["SEAICE"]] = 0
    return Counter()


def fit_skin_to_new_ice(coast: Coast, icy: np.ndarray, state: State, time: int) -> Counter[str]:
    """Open water's skin is near its SST; that of ice may be far colder, but never above melting."""
    skin, sst, ice = (state.fields[key] for key in ("SKINTEMP", "SST", "SEAICE"))
    warmest = (1 - ice) * (sst + _SKIN_EFFECT) + ice * _MELTING
    coldest = sst - _SKIN_EFFECT - ice * _COLDEST_ICE
    where = _near_ice(coast, icy, np.maximum(ice, state.before["SEAICE"]))
    np.copyto(skin, np.clip(skin, coldest, warmest), where=where)
    return Counter()


def cool_under_ice(coast: Coast, with_skin: bool, state: State, time: int) -> Counter[str]:
    """Hold SST to what its ice allows: AMIP's limit plus 1 K, since real water scatters.

    Outside the ice edge the limit lets go by degrees, so that a trace of ice makes no jump.
    """
    sst, ice = state.fields["SST"], state.fields["SEAICE"]
    warmest = SEA_FREEZING + 1 + 9.328 * np.maximum(0.729 - ice * ice * ice, 0)
    cooling = np.maximum(sst - warmest, 0) * np.minimum(ice / _EDGE, 1)
    sst -= cooling
    if with_skin:
        state.fields["SKINTEMP"] -= cooling * (1 - ice) * ~coast.outside["SEAICE"]
    return Counter()
