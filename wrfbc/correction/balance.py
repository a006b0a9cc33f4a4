"""Stages that restore physical consistency after a correction: bounds, hydrostatic balance, vapour and lakes."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from wrfbc.core.fields import FIELDS, State
from wrfbc.correction import kernels
from wrfbc.correction.curve import Segment
from wrfbc.physics.humidity import Phase, at_constant_vapour
from wrfbc.physics.hydrostatic import AtPressure, hydrostatic_change, pressure_after_rise
from wrfbc.sources.coast import Coast

_USUAL_SEA_LEVEL_PRESSURE = 101_325.0  # Pa, for an input without PMSL


def save_fields(keys: Sequence[str], state: State, time: int) -> None:
    """Save copies of these fields in `state.before`, for later stages to compare with."""
    state.before.update({key: state.fields[key].copy() for key in keys})


def clip(keys: Sequence[str], coast: Coast, spared: Collection[str], state: State, time: int) -> None:
    """Clip fields to their physical bounds, and count the values that moved.

    For the `spared` fields, a cell whose input was already under the lower bound may stay that low, as desert soil
    does.
    """

    for key in keys:
        field, values = FIELDS[key], state.fields[key]
        low, high = np.float32(field.clip[0]), np.float32(field.clip[1])
        if np.isinf(low):
            continue
        if not field.only_over:
            state.clipped[key], distance = kernels.clip(values.ravel(), low, high)
            state.clipped_by[key] = distance / values.size
            continue
        floor = np.minimum(state.before[key], low) if key in spared else low
        inside = np.clip(values, floor, high)
        moves = np.abs(inside - values)[~coast.outside[key]]  # filled cells only repeat others
        values[...] = inside
        state.clipped[key] = int(np.count_nonzero(moves))
        state.clipped_by[key] = float(moves.sum()) / max(moves.size, 1)


def rebuild_heights(keys: Collection[str], rh_phase: Phase, state: State, time: int) -> None:
    """Recompute GHT and PMSL hydrostatically, from the change in TT, RH and PSFC since they were saved."""
    fields, before = state.fields, state.fields | state.before
    if "RH" in state.before:
        np.clip(before["RH"], *FIELDS["RH"].clip, out=before["RH"])
    rise, factor = hydrostatic_change(state.levels, before, fields, rh_phase)
    np.add(before["GHT"], rise, out=fields["GHT"])
    if "PMSL" in keys:
        np.multiply(before["PMSL"], factor, out=fields["PMSL"])


def rebuild_from_sea_level(keys: Collection[str], rh_phase: Phase, state: State, time: int) -> None:
    """Recompute GHT, and PSFC if it is among `keys`, from the change in TT, RH and PMSL since they were saved.

    Each level rises by (Rd / g) times the integral of dTv over ln p, from sea level up.
    """
    fields, before = state.fields, state.before
    usual = np.full(state.grid.shape, _USUAL_SEA_LEVEL_PRESSURE, np.float32)
    # Sea level takes the place of the ground, as the height that stays.
    old, new = (
        {key: side[key] for key in ("TT", "RH", "GHT") if key in side} | {"PSFC": side.get("PMSL", usual)}
        for side in (before, fields)
    )
    rise, _ = hydrostatic_change(state.levels, old, new, rh_phase)
    np.add(before["GHT"], rise, out=fields["GHT"])
    if "PSFC" in keys:
        at_ground = AtPressure(state.levels, before["PSFC"]).value(rise)
        fields["PSFC"][...] = pressure_after_rise(state.levels, fields["GHT"], before["PSFC"], at_ground)


def fit_pressures_to_heights(
    keys: Sequence[str], height_change: Callable[[int], Segment], state: State, time: int
) -> None:
    """Change PSFC and PMSL so that each stays at its height, now that the pressure levels have moved.

    A model's own change in them belongs to the model's terrain, which is not the input's.
    """
    heights = state.fields["GHT"]
    before, after, share = height_change(time)
    for key in keys:
        surface = AtPressure(state.levels, state.before[key])
        rise_before, rise_after = (surface.value(node.reshape(heights.shape)) for node in (before, after))
        rise = kernels.value_of(rise_before, rise_after, share)
        state.fields[key][...] = pressure_after_rise(state.levels, heights, state.before[key], rise)


def save_stratosphere(shares: np.ndarray, state: State, time: int) -> None:
    """Save the input's temperature and RH on the highest levels, for `keep_stratospheric_vapour`."""
    for key in state.fields.keys() & {"TT", "RH"}:
        state.before[f"{key} aloft"] = state.fields[key][-len(shares) :].copy()


def keep_stratospheric_vapour(shares: np.ndarray, rh_phase: Phase, state: State, time: int) -> None:
    """Give the stratosphere the RH that holds the input's vapour at the new temperature.

    `shares` says how far each of the highest levels is in the stratosphere, at each latitude.
    """
    aloft = slice(-len(shares), None)
    rh, kept = state.fields["RH"][aloft], state.before["RH aloft"]
    if "TT" in state.fields:
        kept = at_constant_vapour(kept, state.before["TT aloft"], state.fields["TT"][aloft], rh_phase)
    kernels.blend_rows(rh.reshape(shares.size, -1), kept.reshape(shares.size, -1), shares.ravel())


def refill_lakes(coast: Coast, state: State, time: int) -> None:
    """Set the lakes' values again, from the corrected surface temperature."""
    coast.fill_inland_sst(state.fields)
