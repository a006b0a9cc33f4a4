"""Reads ECMWF's model levels from NetCDF files.

Its converters leave only level numbers, without coefficients, and put the surface fields on level 1.
"""

import re
from dataclasses import dataclass

import numpy as np

from wrfbc.core.errors import WrfbcError
from wrfbc.core.grid import Window
from wrfbc.sources.readers.cf.dataset import Array, Dataset
from wrfbc.sources.readers.cf.ecmwf_coefficients import INTERFACES
from wrfbc.sources.readers.cf.samples import CfVariable

_NUMBERED = ("hybrid", "model_level", "model_level_number")
_FROM_ECMWF = re.compile(r"grib_to_netcdf|ECMWF|European Centre", re.IGNORECASE)
_NEXT_LARGEST = 91  # the most levels of any set but L137
_SAY_WHICH = (
    "Say which: ncatted -a GRIB_NV,{name},o,i,276 for L137 (ERA5), or 122 for L60 (ERA-Interim). "
    "For other sets use the GRIB files, which hold their coefficients."
)


@dataclass(eq=False, kw_only=True)
class LogPressure(CfVariable):
    """Surface pressure that is stored as its logarithm, lnsp."""

    def read_from(
        self, dataset: Dataset, index: int, window: Window | None, out: np.ndarray, rows: range | None = None
    ) -> None:
        super().read_from(dataset, index, window, out, rows)
        with np.errstate(over="ignore"):
            np.exp(out, out=out)


def is_log_pressure(array: Array) -> bool:
    by_name = array.name.lower() == "lnsp" or array.text("long_name").lower() == "logarithm of surface pressure"
    return by_name and array.is_numeric and bool(array.dims)


def first_level(dataset: Dataset, array: Array) -> dict[str, int]:
    """Return the index of model level 1 in a variable, by dimension; empty if it has no model levels."""
    coordinate = _level_numbers(dataset, array)
    if not coordinate or not coordinate.dims:
        return {}
    return {coordinate.dims[0]: int(dataset.values(coordinate).argmin())}


def is_surface_geopotential(dataset: Dataset, array: Array) -> bool:
    """Return whether a geopotential has values only on model level 1, and so is the terrain."""
    coordinate = _level_numbers(dataset, array)
    if not coordinate or 0 in array.shape:
        return False
    numbers = dataset.values(coordinate).ravel()
    if numbers.min() != 1:
        return False
    if numbers.size == 1:
        return True
    return bool(np.isnan(_level(dataset, array, coordinate.dims[0], int(numbers.argmax()))).all())


def built_in_coefficients(
    dataset: Dataset, array: Array, dim: str, notices: list[str]
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the hybrid coefficients ap (Pa) and b of the file's levels, if they are ECMWF's; else None."""
    coordinate = _level_numbers(dataset, array)
    if not coordinate or coordinate.dims != (dim,) or not _is_from_ecmwf(dataset, array):
        return None
    numbers = dataset.values(coordinate)
    if not (numbers >= 1).all() or (numbers % 1).any():
        return None
    count = _count_of_levels(dataset, array, dim, numbers, notices)
    if count not in INTERFACES or numbers.max() > count:
        return None
    interfaces, below = INTERFACES[count], numbers.astype(int)
    ap, b = (interfaces[:, below - 1] + interfaces[:, below]) / 2
    return ap, b


def _count_of_levels(dataset: Dataset, array: Array, dim: str, numbers: np.ndarray, notices: list[str]) -> int:
    """Work out how many levels the model had (60, 91 or 137). The file may hold only some of them."""
    for holder in (array, *dataset.arrays.values()):
        stated = holder.numbers("GRIB_NV")  # how many coefficients the GRIB message had: two for each interface
        if stated and stated[0] and dim in holder.dims:
            return int(stated[0]) // 2 - 1
    if numbers.max() > _NEXT_LARGEST:
        return 137
    if sorted(numbers) == list(range(1, 61)) and not _ends_aloft(dataset, dim, numbers):
        notices.append("its model levels 1 to 60 are taken as all of ECMWF's L60, as in ERA-Interim.")
        return 60
    raise WrfbcError(
        f"it is on ECMWF's model levels {numbers.min():g} to {numbers.max():g}, and does not say whether of L60, "
        "L91 or L137.",
        _SAY_WHICH.format(name=array.name),
    )


def _ends_aloft(dataset: Dataset, dim: str, numbers: np.ndarray) -> bool:
    """Return whether levels 1 to 60 are only the upper part of a larger set, judging by their temperatures.

    Level 60 of L137 is at the cold tropopause. That of L91 is 2 km under level 55, and that of L60 only 0.2 km.
    """
    temperature = dataset.arrays.get("t")
    if not temperature or dim not in temperature.dims:
        return False
    upper, lower = (_level(dataset, temperature, dim, int(np.argmax(numbers == n))).mean() for n in (55, 60))
    return bool(lower < 235 or lower - upper > 5)


def _level(dataset: Dataset, array: Array, dim: str, position: int) -> np.ndarray:
    """Read one level at the first time, with ERA5's final and preliminary versions merged."""
    part = {other: slice(0, 1) for other in array.dims[:-2] if other != "expver"}
    values = dataset.values(array, **part | {dim: slice(position, position + 1)})
    if "expver" in array.dims:
        return np.fmax.reduce(values, axis=array.dims.index("expver"))
    return values


def _level_numbers(dataset: Dataset, array: Array) -> Array | None:
    """Return a variable's coordinate of model level numbers, if it has one."""
    for other in dataset.coordinates(array):
        described = other.text("long_name") in ("model_level_number", "hybrid level")
        if other.is_numeric and len(other.dims) <= 1 and (described or other.name in _NUMBERED):
            return other
    return None


def _is_from_ecmwf(dataset: Dataset, array: Array) -> bool:
    """Return whether the file comes from ECMWF. Other centres number their levels too, and some have 60."""
    centre = dataset.text("GRIB_centre")
    if centre:
        return centre == "ecmf"
    if "GRIB_NV" in array.attributes or "lnsp" in dataset.arrays:
        return True
    return bool(_FROM_ECMWF.search(f"{dataset.text('history')} {dataset.text('institution')}"))
