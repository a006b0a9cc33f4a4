"""Stages that keep sea ice, SST and skin temperature consistent with each other after a correction."""

from collections.abc import Callable, Sequence

import numpy as np

from wrfbc.core.constants import ICE_EDGE, SEA_FREEZING
from wrfbc.core.fields import State
from wrfbc.correction.comparison import Comparison
from wrfbc.correction.curve import Segment
from wrfbc.correction.kernels import value_of
from wrfbc.sources.coast import Coast

_MELTING = np.float32(273.15)  # K
_TRACE = 0.01  # of ice: less does not show in a skin temperature

_ICE_FREE = 278.15  # K: AMIP's boundary conditions have no ice on warmer water
_THAW = (1.0, 3.0)  # K of warming: the water begins to lose its ice, and has lost it
_SKIN_EFFECT = 1.0  # K, the most by which open water's skin differs from its bulk
_COLDEST_ICE = 50.0  # K under the water's temperature


def icy_places(comparisons: Sequence[Comparison]) -> np.ndarray:
    """Return a flat mask of the points where any climatology has ice in any month.

    There, the mean skin temperature is partly that of ice.
    """
    icy = np.zeros(1, bool)
    for comparison in comparisons:
        with comparison.opened():
            for member in comparison.members:
                if "SEAICE" in member.changes:
                    icy = icy | (comparison.mean_of(member, "SEAICE") > _TRACE).any(axis=0)
                elif "SKINTEMP" in member.changes:
                    icy = icy | (comparison.mean_of(member, "SKINTEMP") < SEA_FREEZING).any(axis=0)
    return icy


def fit_warming_to_ice(coast: Coast, state: State, time: int) -> None:
    """Adjust the warmed SST and skin temperature to the unchanged sea ice, for `pgw`.

    Uses the values saved before the change.
    """
    fields, before = state.fields, state.before
    outside = coast.outside.get("SST", coast.outside.get("SEAICE"))
    if outside is None:
        return
    ice = fields.get("SEAICE", np.zeros(outside.shape, np.float32))
    if "SST" in before:
        sea_change = _change_open_water(state, ice)
    for key in before.keys() & {"SKINTEMP", "TAVGSFC"}:
        on_water = sea_change if "SST" in before else (fields[key] - before[key]) * (1 - ice)
        np.copyto(fields[key], _skin(state, key, ice, on_water), where=~outside)


def fit_sst_to_kept_ice(
    usual_ice: Callable[[int], Segment] | None, borrowed: Callable[[int], Segment] | None, state: State, time: int
) -> None:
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


def fit_skin_to_kept_ice(coast: Coast, icy: np.ndarray, state: State, time: int) -> None:
    """Near ice, the skin of open water takes the correction of SST, and that of ice stays under the melting point."""
    fields, ice = state.fields, state.fields["SEAICE"]
    on_water = np.zeros_like(ice)
    if "SST" in state.before:
        on_water = fields["SST"] - state.before["SST"]
    np.copyto(fields["SKINTEMP"], _skin(state, "SKINTEMP", ice, on_water), where=_near_ice(coast, icy, ice))


def _change_open_water(state: State, ice: np.ndarray) -> np.ndarray:
    """Scale the change in SST by the open-water fraction, in place, and return the scaled change."""
    change = (state.fields["SST"] - state.before["SST"]) * (1 - ice)
    state.fields["SST"][...] = state.before["SST"] + change
    return change


def _skin(state: State, key: str, ice: np.ndarray, on_water: np.ndarray) -> np.ndarray:
    """Return the new skin temperature: the saved one, plus the change `on_water`, plus the change over the ice.

    Ice warms only up to the melting point.
    """
    before = state.before[key]
    on_ice = np.minimum(state.fields[key] - before, np.maximum(_MELTING - before, 0))  # ice warms only until it melts
    return before + (on_water + ice * on_ice)


def sea_of(coast: Coast) -> np.ndarray:
    """Return a mask of the sea, without the lakes that the ocean model lacks."""
    return ~coast.outside["SEAICE"] & ~coast.inland.get("SST", coast.inland["SEAICE"])


def _near_ice(coast: Coast, icy: np.ndarray, ice: np.ndarray) -> np.ndarray:
    """Return a mask of the sea points that have ice now, or in some month of a climatology."""
    return (icy | (ice.ravel() > _TRACE)).reshape(ice.shape) & sea_of(coast)


def thaw(coast: Coast, usual_sst: Callable[[int], Segment] | None, state: State, time: int) -> None:
    """Remove corrected ice from water that is too warm for it.

    Ice thins from 1 K above today's SST, and is gone at 3 K above it or at 5 C. Today's SST is the curve `usual_sst`,
    or else the value saved before the change.
    """
    ice, sst = state.fields["SEAICE"], state.fields["SST"]
    today = state.before["SST"]
    if usual_sst:
        today = np.maximum(value_of(*usual_sst(time)).reshape(sst.shape), np.float32(SEA_FREEZING))
    most = np.minimum((_THAW[1] - (sst - today)) / (_THAW[1] - _THAW[0]), _ICE_FREE - sst)
    np.clip(np.minimum(ice, most), 0, 1, out=ice)
    ice[coast.inland["SEAICE"]] = 0


def fit_skin_to_new_ice(coast: Coast, icy: np.ndarray, state: State, time: int) -> None:
    """Limit the skin temperature to what the corrected ice allows.

    Open water is within 1 K of SST. Ice may be far colder, but is never above the melting point.
    """
    skin, sst, ice = (state.fields[key] for key in ("SKINTEMP", "SST", "SEAICE"))
    warmest = (1 - ice) * (sst + _SKIN_EFFECT) + ice * _MELTING
    coldest = sst - _SKIN_EFFECT - ice * _COLDEST_ICE
    where = _near_ice(coast, icy, np.maximum(ice, state.before["SEAICE"]))
    np.copyto(skin, np.clip(skin, coldest, warmest), where=where)


def cool_under_ice(coast: Coast, with_skin: bool, state: State, time: int) -> None:
    """Lower SST where it is too warm for the ice fraction c, and the skin of the open water with it.

        SST <= 271.35 K + 1 K + 9.328 K (0.729 - c^3)

    This is the limit of the AMIP boundary conditions, plus 1 K since real water scatters. Below 15 % ice it applies
    only in part, so that a trace of ice makes no jump.
    """
    sst, ice = state.fields["SST"], state.fields["SEAICE"]
    warmest = SEA_FREEZING + 1 + 9.328 * np.maximum(0.729 - ice * ice * ice, 0)
    cooling = np.maximum(sst - warmest, 0) * np.minimum(ice / ICE_EDGE, 1)
    sst -= cooling
    if with_skin:
        state.fields["SKINTEMP"] -= cooling * (1 - ice) * ~coast.outside["SEAICE"]
