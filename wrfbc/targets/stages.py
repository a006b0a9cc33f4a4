"""The last stages that every target needs: ice for lakes and bays, and the masks."""

from functools import partial

import numpy as np

from wrfbc.core.constants import SEA_FREEZING, UNMASKED_LAND
from wrfbc.core.fields import FIELDS, Stage, State
from wrfbc.sources.coast import Coast, mean_surface_temperature

_FREEZING = np.float32(SEA_FREEZING)
_COOL_MONTH = 283.15  # K. Land with a warmer monthly mean is taken to have no frozen bay or lake beside it


def common_stages(coast: Coast, masked: str, own: list[Stage]) -> list[Stage]:
    """Return the stages that follow a correction, with a target's `own` in their place."""
    if masked == "missing":
        return [partial(freeze_lakes, coast), *own, partial(blank_masked, coast)]
    return [partial(freeze_lakes, coast), unmask_ice, *own]


def freeze_lakes(coast: Coast, state: State, time: int) -> None:
    """Set SEAICE at the points that stand for lakes: 1 where TAVGSFC is under 271.35 K, and 0 elsewhere.

    real.exe gives lakes TAVGSFC however cold it is, and freezes them only if SEAICE says so. This stage follows the
    corrections, so lakes freeze in the corrected or warmed climate, and climatologies hold no lake ice.
    """
    fields = state.fields
    if "SEAICE" in fields:
        ground = mean_surface_temperature(fields)
        np.copyto(fields["SEAICE"], 0 if ground is None else ground < _FREEZING, where=coast.lakes["SEAICE"])


def unmask_ice(state: State, time: int) -> None:
    """Raise LANDSEA from 1 to 1.0000001 where TAVGSFC is under 283.15 K, so that metgrid and MPAS use that SEAICE.

    Both leave out the ice of points whose LANDSEA is exactly 1, which gives a bay or lake that the source lacks no
    ice in WRF. They leave out soil and snow only where LANDSEA is exactly 0, so any other value serves for both.
    Cool land without ice is included, or water between it and a frozen point would get that point's ice in full.
    Warm land stays masked, or its lakes would get the ice of a thawing sea.

    The stock METGRID.TBL has the same mask for SKINTEMP over water, which there becomes mixed with the land's.
    real.exe replaces it with SST on open water, so files without SST are left alone.
    """
    fields, ground = state.fields, mean_surface_temperature(state.fields)
    if {"LANDSEA", "SEAICE", "SST"} <= fields.keys() and ground is not None:
        fields["LANDSEA"][(ground < _COOL_MONTH) & (fields["LANDSEA"] == 1)] = UNMASKED_LAND


def blank_masked(coast: Coast, state: State, time: int) -> None:
    """Set SST over land and soil over water to missing, as in NCAR's files."""
    for key, outside in coast.outside.items():
        if FIELDS[key].only_over:
            state.fields[key][outside] = np.nan
