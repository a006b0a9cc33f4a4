"""The last stages that only MPAS needs: its ice edge, its lakes, and specific humidity."""

import numpy as np

from wrfbc.core.constants import SEA_FREEZING
from wrfbc.core.fields import State
from wrfbc.physics.humidity import Phase, specific_humidity
from wrfbc.regrid.fill import within_cells
from wrfbc.sources.coast import Coast, lake_temperature, mean_surface_temperature

_MPAS_ICE = 0.02  # the fraction from which MPAS takes a cell for ice
_FREEZING = np.float32(SEA_FREEZING)
_FROZEN_LAKE = 270.9  # K. MPAS freezes water whose SST is under 271 K


def cool_ice_edge(coast: Coast, state: State, time: int) -> None:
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


def prepare_mpas_lakes(coast: Coast, state: State, time: int) -> None:
    """Give MPAS's lakes their own SST, and make the mask of the surface updates, LANDSEA_SFC.

    MPAS has no TAVGSFC, so a lake's SST is `lake_temperature`, or 270.9 K if it is frozen. Where LANDSEA is 1, MPAS
    takes the ice of the nearest sea, however far. So the updates mask only the shore, and the warm land behind
    it has no ice.
    """
    fields = state.fields = dict(state.fields)  # the Source fills its own again
    if "SST" not in fields or "LANDSEA" not in fields:
        return
    interior = ~within_cells(state.grid, fields["LANDSEA"] == 0, 1)
    fields["LANDSEA_SFC"] = fields["LANDSEA"] * ~interior
    if "SEAICE" in fields:
        fields["SEAICE"][interior & (fields["LANDSEA"] == 1)] = 0
    ground = mean_surface_temperature(fields)
    if ground is not None:
        water = np.where(ground < _FREEZING, np.float32(_FROZEN_LAKE), lake_temperature(ground))
        np.copyto(fields["SST"], water, where=coast.lakes["SST"])


def add_specific_humidity(keys: list[str], phase: Phase, state: State, time: int) -> None:
    """Add the specific humidities among `keys` (kg/kg), from the finished temperature and RH."""
    fields = state.fields = dict(state.fields)
    if "SPECHUMD" in keys:
        pressure = state.levels.astype(np.float32)[:, None, None]
        fields["SPECHUMD"] = specific_humidity(fields["TT"], fields["RH"], pressure, phase)
    if "SPECHUMD_SFC" in keys:
        fields["SPECHUMD_SFC"] = specific_humidity(fields["TT_SFC"], fields["RH_SFC"], fields["PSFC"], phase)
