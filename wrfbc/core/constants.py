"""Physical constants, with the values that CAM and NCL use, and the thresholds for land and ice."""

from typing import Any

RD = 287.04  # J kg-1 K-1
GRAVITY = 9.80616  # m s-2
LAPSE_RATE = 0.0065  # K m-1
WATER_DENSITY = 1000.0  # kg m-3
SEA_FREEZING = 271.35  # K
WARMEST_LAKE = 308.15  # K: 35 C, about the most that the Dead Sea and the Persian Gulf reach in summer
# LANDSEA on land whose SEAICE is meant to be used: the next float32 above 1. See `unmask_ice` in targets/stages.py.
UNMASKED_LAND = 1 + 2**-23
EARTH_RADIUS_KM = 6367.47  # as ungrib writes it
ECMWF_SOIL_LAYERS = ((0.0, 0.07), (0.07, 0.28), (0.28, 1.0), (1.0, 2.89))  # m
LAND_FRACTION = 0.5  # a cell with this much land, or more, counts as land
ICE_EDGE = 0.15  # the ice fraction at the conventional edge of the sea ice


def is_land(fraction: Any) -> Any:
    """Return whether a land fraction, or each of an array, counts as land."""
    return fraction >= LAND_FRACTION
