"""Detects missing data that no fill value marks, from values that are physically impossible."""

import numpy as np

TROPICS = 30.0  # degrees of latitude

_ZERO_CELSIUS = np.float32(273.15)
_LEAST_SHARE = 0.02  # of the cells: a marker of land is in many
_COLDEST_TROPICS = 275.0  # K
_TROPICAL_GAP = 10.0  # K, from the marker to the coldest real sea
_COASTAL_JUMP = 2.0  # K, from one cell to the next

_LOWER_AIR = 40_000.0  # Pa: the ground reaches no higher
COLDEST_LOWER_AIR = 140.0  # K; the record is 184
_STRONGEST_INVERSION = 50.0  # K; Antarctica's reach 35
_BEYOND_ANY_VALUE = 900.0  # in SI units, of a temperature, wind or humidity in the lower air


def mask_land_marker(sst: np.ndarray, tropics: np.ndarray) -> float | None:
    """Find a constant SST that a model has put over land, such as 273.15 K, and set it to NaN in place.

    Returns that value, or None. `tropics` is a mask of the tropical points.
    """
    marker = _cold_in_the_tropics(sst[0][tropics])
    if marker is None and _is_zero_on_land(sst):
        marker = float(_ZERO_CELSIUS)
    if marker is not None:
        sst[sst == np.float32(marker)] = np.nan
    return marker


def _cold_in_the_tropics(sst: np.ndarray) -> float | None:
    """Return the coldest tropical SST if it must be a land marker: common, and far below all others."""
    coldest = np.fmin.reduce(sst, initial=np.inf)
    if coldest > _COLDEST_TROPICS:
        return None
    others = sst[sst > coldest]
    is_common = np.count_nonzero(sst == coldest) >= max(_LEAST_SHARE * sst.size, 2)
    if is_common and others.size and others.min() > coldest + _TROPICAL_GAP:
        return float(coldest)
    return None


def _is_zero_on_land(sst: np.ndarray) -> bool:
    """Return whether land seems to hold exactly 0 C: nothing is missing, and such patches have sharp edges."""
    zero = sst == _ZERO_CELSIUS
    if np.count_nonzero(zero) < max(_LEAST_SHARE * sst.size, 2) or np.isnan(sst).any():
        return False
    edges = zero[..., 1:] != zero[..., :-1]
    return bool(edges.any() and np.abs(np.diff(sst))[edges].mean() > _COASTAL_JUMP)


def mask_remains_of_fill(quantity: str, values: np.ndarray, pressures: np.ndarray) -> int:
    """Set impossible values on the lower pressure levels to NaN, in place, and return their count.

    Where the ground cuts a level, some models write zeros, or mix their fill value into a mean. Levels are top first.
    """
    if quantity not in ("ta", "ua", "va", "hus"):
        return 0
    count = 0
    for level in np.flatnonzero(pressures >= _LOWER_AIR):
        plane = values[level]
        low, high = np.fmin.reduce(plane, axis=None), np.fmax.reduce(plane, axis=None)
        if quantity != "ta" and low > -_BEYOND_ANY_VALUE and high < _BEYOND_ANY_VALUE:
            continue
        wrong = np.abs(plane) >= _BEYOND_ANY_VALUE
        if quantity == "ta":
            wrong |= plane < COLDEST_LOWER_AIR
            if level and pressures[level - 1] >= _LOWER_AIR:
                wrong |= plane < values[level - 1] - _STRONGEST_INVERSION
        # A level that is wrong throughout has wrong units, or is damaged.
        if wrong.any() and (np.isfinite(plane) & ~wrong).any():
            plane[wrong] = np.nan
            count += int(wrong.sum())
    return count
