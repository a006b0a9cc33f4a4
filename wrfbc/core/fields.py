"""The table of output fields, with all that the readers, the correction and the checks know about each.

Also the State.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import TYPE_CHECKING, Literal

from wrfbc.core.constants import SEA_FREEZING
from wrfbc.core.quantities import QUANTITIES

if TYPE_CHECKING:  # the command line reads the table before it loads NumPy
    import numpy as np

    from wrfbc.core.grid import Grid

SURFACE = 200100.0
SEA_LEVEL = 201300.0
LEVELS_HPA = (
    *(1000, 975, 950, 925, 900, 850, 800, 750, 700, 650, 600, 550, 500),
    *(450, 400, 350, 300, 250, 200, 150, 100, 70, 50, 30, 20, 10),
)
SOIL_LAYERS_CM = ((0, 10), (10, 40), (40, 100), (100, 200))
SOIL_TEMPERATURES = tuple(f"ST{top:03}{bottom:03}" for top, bottom in SOIL_LAYERS_CM)
SOIL_MOISTURES = tuple(f"SM{top:03}{bottom:03}" for top, bottom in SOIL_LAYERS_CM)

# An RH record's description says what it is relative to, so that wrfbc can read its own files back.
RH_DESCRIPTIONS = {"water": "Relative humidity over water", "mixed": "Relative humidity, mixed phase"}

Cadence = Literal["never", "monthly", "daily", "step"]
Derivation = Literal["own", "columns", "dew point", "specific humidity", "monthly mean"]
Way = tuple[Derivation, str]  # how, and from which quantities


@dataclass(frozen=True)
class Field:
    """One output field, such as TT or SST."""

    key: str  # the name in a State or a climatology
    quantity: str  # the input quantity that is this very field
    units: str
    description: str
    valid: tuple[float, float]  # values outside are wrong, in any climate
    changes: Cadence = "step"  # in NCAR's CESM layout; a Source knows its own
    level: float | None = SURFACE  # None: on pressure levels
    ways: tuple[Way, ...] = ()  # best first, where there is more than its own quantity and the upper air
    # How a sea field is filled over land, or a land field over sea. sources/coast.py defines "inland".
    elsewhere: Literal["nearest", "zero", "zero inland", "lake inland"] = "nearest"
    corrected: bool = True
    clip: tuple[float, float] = (-inf, inf)  # applied after a correction
    optional: bool = False  # written where the input has it, and its absence is not reported
    needed: bool = True  # `check` reports a set without it, unless it is optional
    in_updates: bool = False  # MPAS's surface updates hold it
    aliases: str = ""  # other tools' names, which metgrid takes for this one
    cf_name: str = ""

    @property
    def name(self) -> str:
        """The field's name in an intermediate file."""
        return self.key.removesuffix("_SFC")

    @property
    def upper_air(self) -> bool:
        return self.level is None

    @property
    def over(self) -> Literal["land", "sea"] | None:
        """The surface that the field belongs to, if it is only meaningful over land or over sea."""
        return QUANTITIES[self.quantity].over

    @property
    def only_over(self) -> Literal["land", "sea"] | None:
        """The same, but None for a field such as snow, which is simply 0 elsewhere."""
        return None if self.elsewhere == "zero" else self.over

    @property
    def direct_ways(self) -> tuple[Way, ...]:
        """The ways to make the field that need no upper-air data."""
        if self.upper_air:
            return ()
        return self.ways or (("own", self.quantity),)


_DEPTHS = [f"{top}-{bottom} cm" for top, bottom in SOIL_LAYERS_CM]
# Today's records are 330 K for air and 355 K for the ground. The hottest models add some 25 K over land by 2300.
_GROUND = (150.0, 400.0)

# In the order of an intermediate file; those on pressure levels repeat for each level, bottom first.
# fmt: off
_TABLE = (
    Field("LANDSEA", "sftlf", "proprtn", "Land (1) or water (0)", (0, 1), "never",
          corrected=False, in_updates=True, cf_name="land_binary_mask"),
    Field("SOILHGT", "orog", "m", "Terrain height of the source", (-1000, 9000), "never",
          corrected=False, cf_name="surface_altitude"),
    Field("SKINTEMP", "ts", "K", "Skin temperature", _GROUND, "monthly", cf_name="surface_temperature"),
    Field("TAVGSFC", "tavg", "K", "Monthly mean surface temperature", _GROUND, "monthly",
          ways=(("own", "tavg"), ("monthly mean", "ts")), needed=False),
    Field("SST", "tos", "K", "Sea surface temperature", (260, 325), "daily",
          elsewhere="lake inland", clip=(SEA_FREEZING, inf), in_updates=True, cf_name="sea_surface_temperature"),
    Field("SEAICE", "siconc", "fraction", "Sea ice fraction", (0, 1), "daily",
          elsewhere="zero inland", corrected=False, in_updates=True, aliases="XICE", cf_name="sea_ice_area_fraction"),
    Field("SNOW", "snw", "kg m-2", "Snow water equivalent", (0, 1e7), "monthly",
          elsewhere="zero", corrected=False, cf_name="surface_snow_amount"),
    Field("SNOWH", "snd", "m", "Snow depth", (0, 1e4), "monthly",
          elsewhere="zero", corrected=False, optional=True, cf_name="surface_snow_thickness"),
    *(Field(key, "tsl", "K", f"Soil temperature {depth}", _GROUND, "monthly")
      for key, depth in zip(SOIL_TEMPERATURES, _DEPTHS, strict=True)),
    *(Field(key, "mrsol", "fraction", f"Soil moisture {depth}", (0, 1), "monthly", clip=(0.02, 1))
      for key, depth in zip(SOIL_MOISTURES, _DEPTHS, strict=True)),
    Field("PMSL", "psl", "Pa", "Sea-level pressure", (80_000, 120_000),
          level=SEA_LEVEL, cf_name="air_pressure_at_mean_sea_level"),
    Field("PSFC", "ps", "Pa", "Surface pressure", (25_000, 120_000), cf_name="surface_air_pressure"),
    Field("UU_SFC", "uas", "m s-1", "Eastward wind", (-120, 120), aliases="U", cf_name="eastward_wind"),
    Field("VV_SFC", "vas", "m s-1", "Northward wind", (-120, 120), aliases="V", cf_name="northward_wind"),
    Field("TT_SFC", "tas", "K", "Temperature", (150, 380), aliases="T", cf_name="air_temperature"),
    Field("RH_SFC", "hurs", "%", "Relative humidity", (0, 100), clip=(0, 100), cf_name="relative_humidity",
          ways=(("dew point", "tdps tas"), ("specific humidity", "huss tas ps"), ("own", "hurs"))),
    Field("UU", "ua", "m s-1", "Eastward wind", (-300, 300), level=None, aliases="U", cf_name="eastward_wind"),
    Field("VV", "va", "m s-1", "Northward wind", (-300, 300), level=None, aliases="V", cf_name="northward_wind"),
    # Extrapolation below ground adds up to 20 K.
    Field("TT", "ta", "K", "Temperature", (100, 400), level=None, aliases="T", cf_name="air_temperature"),
    Field("RH", "hur", "%", "Relative humidity", (0, 100), level=None, clip=(0, 100), cf_name="relative_humidity"),
    Field("GHT", "zg", "m", "Geopotential height", (-3000, 90_000),
          level=None, aliases="HGT", cf_name="geopotential_height"),
)
# Written for MPAS, from the finished fields. They are never read back or corrected, so they are not among FIELDS.
DERIVED = (
    Field("LANDSEA_SFC", "sftlf", "proprtn", "Shore (1), or sea and possible lakes (0)", (0, 1), "never"),
    Field("SPECHUMD_SFC", "huss", "kg kg-1", "Specific humidity, from this file's RH", (0, 1)),
    Field("SPECHUMD", "hus", "kg kg-1", "Specific humidity, from this file's RH", (0, 1), level=None),
)
# fmt: on
FIELDS = {known.key: known for known in _TABLE}
WRITTEN = {known.key: known for known in (*_TABLE, *DERIVED)}
UPPER_AIR = tuple(known.key for known in _TABLE if known.upper_air)
ALIASES = {alias: known.name for known in _TABLE for alias in known.aliases.split()}


def field_key(name: str, level: float) -> str:
    """Return the key in a State for an intermediate file's record. Unknown names are returned unchanged."""
    return f"{name}_SFC" if name in UPPER_AIR and level == SURFACE else name


@dataclass
class State:
    """The atmosphere and surface at one time: float32 fields by their key in the table, NaN where missing.

    Surface fields are (lat, lon) and upper-air fields (level, lat, lon).
    """

    grid: "Grid"
    levels: "np.ndarray"  # Pa, bottom first
    fields: "dict[str, np.ndarray]"
    before: "dict[str, np.ndarray]" = field(default_factory=dict)  # copies that one stage keeps for a later one
    clipped: Counter[str] = field(default_factory=Counter)  # how many values of each field the stages have clipped
    clipped_by: dict[str, float] = field(default_factory=dict)  # how far clipping moved a field's values, on average


# A stage changes the State at a time in place.
Stage = Callable[[State, int], None]


def without_layer(key: str) -> str:
    """Remove the depths from a soil field's key: SM000010 becomes SM."""
    return re.sub(r"\d{6}$", "", key)
