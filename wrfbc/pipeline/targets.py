"""The last stages: what the model that reads the files needs of them."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from wrfbc.core.constants import SEA_FREEZING, UNMASKED_LAND
from wrfbc.core.fields import FIELDS, Stage, State
from wrfbc.physics.humidity import Phase, specific_humidity
from wrfbc.pipeline.plan import MPAS_RULES, Plan, humidity_keys
from wrfbc.regrid.fill import within_cells
from wrfbc.sources.coast import Coast, lake_temperature, mean_surface_temperature

_MPAS_ICE = 0.02  # the fraction from which MPAS takes a cell for ice
_FREEZING = np.float32(SEA_FREEZING)
_FROZEN_LAKE = 270.9  # K. MPAS freezes water whose SST is under 271 K
_COOL_MONTH = 283.15  # K. Land with a warmer monthly mean is taken to have no frozen bay or lake beside it


def last_stages(plan: Plan) -> list[Stage]:
    """What the target model needs, and then the masks."""
    stages: list[Stage] = []
    source = plan.source
    coast, is_mpas = source.coast, plan.settings.target == "mpas"
    stages.append(partial(freeze_lakes, coast))
    if plan.settings.masked == "fill":
        stages.append(unmask_ice)
    if is_mpas:
        stages.append(partial(cool_ice_edge, coast))
        stages.append(partial(prepare_mpas_lakes, coast))
        stages.append(partial(add_specific_humidity, humidity_keys(source, plan.settings), source.rh_phase))
    if plan.settings.masked == "missing":
        stages.append(partial(blank_masked, coast))
    return stages


def describe_target(plan: Plan) -> dict[str, Any]:
    """For the provenance: all that decides those stages."""
    description: dict[str, Any] = {"masked": plan.settings.masked, "target": plan.settings.target}
    if plan.settings.target == "mpas" and not plan.earlier_mpas:
        description[MPAS_RULES] = 2
    return description


def freeze_lakes(coast: Coast, state: State, time: int) -> Counter[str]:
    """Set SEAICE at the points that stand for lakes: 1 where TAVGSFC is under 271.35 K, and 0 elsewhere.

    real.exe gives lakes TAVGSFC however cold it is, and freezes them only if SEAICE says so. This stage follows the
    corrections, so lakes freeze in the corrected or warmed climate, and climatologies hold no lake ice.
    """
    fields = state.fields
    if "SEAICE" in fields:
        ground = mean_surface_temperature(fields)
        np.copyto(fields["SEAICE"], 0 if ground is None else ground < _FREEZING, where=coast.lakes["SEAICE"])
    return Counter()


def unmask_ice(state: State, time: int) -> Counter[str]:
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
    return Counter()


def cool_ice_edge(coast: Coast, state: State, time: int) -> Counter[str]:
    """Limit SKINTEMP to 271.35 K on and beside sea ice, including the ice that is filled in over cool shores.

    MPAS spreads ice as far as the next points, and gives it their SKINTEMP without a mask.
    """
    fields = state.fields
    if "SEAICE" in fields and "SKINTEMP" in fields:
        land = coast.outside["SEAICE"]
        unmasked = ~land | (fields.get("LANDSEA", 0) > 1)
        ice = unmasked & ~coast.lakes["SEAICE"] & (fields["SEAICE"] >= _MPAS_ICE)
        shore = land & within_cells(state.grid, ~land, 1)  # where MPAS searches for the nearest ice
        reach = within_cells(state.grid, ice, 1) | (shore & within_cells(state.grid, ice, 2))
        # Not to the melting point, since MPAS's curves overshoot.
        np.minimum(fields["SKINTEMP"], _FREEZING, out=fields["SKINTEMP"], where=reach)
    return Counter()


def prepare_mpas_lakes(coast: Coast, state: State, time: int) -> Counter[str]:
    """Give MPAS's lakes their own SST, and make the mask of the surface updates, LANDSEA_SFC.

    MPAS has no TAVGSFC, so a lake's SST is `lake_temperature`, or 270.9 K if it is frozen. Where LANDSEA is 1, MPAS
    takes the ice of the nearest sea, however far. So the updates mask only the shore, and the warm land behind
    it has no ice.
    """
    fields = state.fields = dict(state.fields)  # the Source fills its own again
    if "SST" not in fields or "LANDSEA" not in fields:
        return Counter()
    interior = ~within_cells(state.grid, fields["LANDSEA"] == 0, 1)
    fields["LANDSEA_SFC"] = fields["LANDSEA"] * ~interior
    if "SEAICE" in fields:
        fields["SEAICE"][interior & (fields["LANDSEA"] == 1)] = 0
    ground = mean_surface_temperature(fields)
    if ground is not None:
        water = np.where(ground < _FREEZING, np.float32(_FROZEN_LAKE), lake_temperature(ground))
        np.copyto(fields["SST"], water, where=coast.lakes["SST"])
    return Counter()


def add_specific_humidity(keys: list[str], phase: Phase, state: State, time: int) -> Counter[str]:
    """Add the specific humidities among `keys` (kg/kg), from the finished temperature and RH."""
    fields = state.fields = dict(state.fields)
    if "SPECHUMD" in keys:
        pressure = state.levels.astype(np.float32)[:, None, None]
        fields["SPECHUMD"] = specific_humidity(fields["TT"], fields["RH"], pressure, phase)
    if "SPECHUMD_SFC" in keys:
        fields["SPECHUMD_SFC"] = specific_humidity(fields["TT_SFC"], fields["RH_SFC"], fields["PSFC"], phase)
    return Counter()


def blank_masked(coast: Coast, state: State, time: int) -> Counter[str]:
    """SST over land and soil over water become missing, as in NCAR's files."""
    for key, outside in coast.outside.items():
        if FIELDS[key].only_over:
            state.fields[key][outside] = np.nan
    return Counter()
