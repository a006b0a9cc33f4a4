"""Works out how to turn a file's variable into a quantity: its units, its fill values, and any parts to be combined."""

import math
from dataclasses import asdict, dataclass, replace

import numpy as np

from wrfbc.core.constants import GRAVITY, WATER_DENSITY
from wrfbc.core.errors import WrfbcError
from wrfbc.core.grid import AnyGrid, Grid, Mesh, Window
from wrfbc.core.quantities import QUANTITIES
from wrfbc.core.remedies import Fix, Remedy
from wrfbc.core.units import conversion
from wrfbc.sources.readers.cf import samples
from wrfbc.sources.readers.cf.dataset import Array, Dataset, Packing
from wrfbc.sources.readers.cf.levels import has_air_levels
from wrfbc.sources.readers.cf.models import Model
from wrfbc.sources.readers.cf.names import CHOSEN, Candidate
from wrfbc.sources.readers.cf.reanalyses import SKIN_AND_SST
from wrfbc.sources.readers.variable import RhPhase

_WINDS = ("ua", "va", "uas", "vas")
_OTHER_SOIL = (
    "Add ERA5-Land's swvl1-4 and stl1-4 for the period to the input.",
    Remedy("Or go on without soil, with {}.", allow_missing=True),
)
_LOOK_ALIKES: dict[str, tuple[str, Fix]] = {
    "mrso": ("it is the water of the whole soil column, not of layers.", "Use mrsol, mrlsl or mrsos."),
    "liqvsm": ("it is only the liquid part of the soil's water, as a share of pores of unknown size.", _OTHER_SOIL),
    "SoilW": ("it is a share of the soil's pores, whose size and depth the file does not give.", _OTHER_SOIL),
    "SoilT": ("it is one temperature for the whole soil column, not those of layers.", _OTHER_SOIL),
    "siconca": (
        "it is ice as a share of the whole cell, land included, not of the sea.",
        ["Use siconc.", Remedy("Or accept too little ice along coasts, with {}.", variable="siconc=siconca")],
    ),
}


@dataclass(frozen=True)
class Conversion:
    """The stored variables that make the quantity, and how each further one is folded into the first."""

    parts: list[tuple[Array, Packing]]
    combine: samples.Combine = samples.add
    per_area: bool = False  # soil water in kg m-2, still to be divided by its layer's thickness
    sst_over_water: bool = False


def conversion_for(dataset: Dataset, candidate: Candidate) -> Conversion:
    """Return the conversion for a candidate variable, or raise an error that says why it cannot be used."""
    _refuse_look_alike(dataset, candidate)
    found = _from_parts(dataset, candidate)
    parts: list[tuple[Array, Packing]] = []
    for array, packing in found.parts:
        valid = _valid_range(array, packing)
        low, high = QUANTITIES[candidate.quantity].plausible
        if valid[1] < low or valid[0] > high:  # it dates from other units, or from before the file was unpacked
            valid = -math.inf, math.inf
        parts.append((array, samples.Reading(**asdict(packing), valid=valid)))
    return replace(found, parts=parts, sst_over_water=candidate.spelling == SKIN_AND_SST)


def _refuse_look_alike(dataset: Dataset, candidate: Candidate) -> None:
    """Raise an error for a variable that resembles a quantity but is not it, such as potential temperature."""
    array, key = candidate.array, candidate.quantity
    is_potential = (
        "potential temp" in array.text("long_name").lower() and key == "ta" and has_air_levels(dataset, array)
    )
    if is_potential or array.text("standard_name") == "air_potential_temperature":
        raise WrfbcError("it is potential temperature, not temperature.")
    if candidate.spelling in _LOOK_ALIKES and candidate.rank != CHOSEN:
        raise WrfbcError(*_LOOK_ALIKES[candidate.spelling])
    if candidate.objection:
        raise WrfbcError(
            f"its name is that of {QUANTITIES[key].description}, but not its {candidate.objection}.",
            Remedy("If the name is right, say so: {}.", variable=f"{key}={array.name}"),
        )


def _valid_range(array: Array, packing: Packing) -> tuple[float, float]:
    """Return CF's valid_range, or valid_min and valid_max, in the units that `packing` converts to."""
    stated = [name for name in ("valid_range", "valid_min", "valid_max") if name in array.attributes]
    kinds = {np.asarray(array.attributes[name]).dtype.kind for name in stated}
    if not stated or not kinds <= set("fiu") or not array.packing.scale:
        return -math.inf, math.inf
    ends = array.numbers("valid_range")
    if len(ends) != 2:
        ends = (array.numbers("valid_min") or [-math.inf])[:1] + (array.numbers("valid_max") or [math.inf])[:1]
    stored = np.array(ends)
    if not stored[0] < stored[1]:
        return -math.inf, math.inf
    if array.dtype.kind == "f":  # room for the rounding of a fraction that should be 1
        finite = stored[np.isfinite(stored)]
        slack = 0.01 * max(np.ptp(stored) if finite.size == 2 else np.abs(finite).sum(), 1e-3)
    else:
        slack = 0.5
        if "f" in kinds:  # CF asks for packed numbers, but NOAA's older files give unpacked ones
            stored = np.sort((stored - array.packing.offset) / array.packing.scale)
    low, high = np.sort((stored + np.array([-slack, slack])) * packing.scale + packing.offset)
    return float(low), float(high)


def _from_parts(dataset: Dataset, candidate: Candidate) -> Conversion:
    """Return the conversion, with the other variables that some models' quantities need, such as SOILLIQ + SOILICE."""
    array, spelling = candidate.array, candidate.spelling
    packing, per_area = _in_units(candidate, array)

    def partner(name: str) -> Array | None:
        """Return the file's variable of this name, if its dimensions allow combining it with the candidate."""
        other = dataset.arrays.get(name)
        spans = other and set(array.dims) - {"time"} <= set(other.dims) <= set(array.dims)
        return other if spans else None

    if spelling in ("SOILLIQ", "SOILICE"):
        name = "SOILICE" if spelling == "SOILLIQ" else "SOILLIQ"
        other = partner(name)
        if not other:
            raise WrfbcError(
                f"it is only part of the soil's water, and {name} is not in this file.",
                "Use H2OSOI, or put SOILLIQ and SOILICE in one file (ncks -A).",
            )
        return Conversion([(array, packing), (other, _in_units(candidate, other)[0])], per_area=per_area)
    if spelling == "FRLAND":  # MERRA-2's land leaves out the ice sheets
        ice = partner("FRLANDICE")
        if not ice:
            raise WrfbcError("it leaves out glaciers, and FRLANDICE is not in this file.", "Use const_2d_asm_Nx whole.")
        return Conversion([(array, packing), (ice, _in_units(candidate, ice)[0])])
    if spelling == "RZMC":  # MERRA-2's top metre includes the top 5 cm
        top = partner("SFMC")
        if not top:
            raise WrfbcError("it includes the top layer, and SFMC is not in this file.", "Download the two together.")
        without_top = _converted(_in_units(candidate, top)[0], -0.05 / 0.95, 0)
        return Conversion([(array, _converted(packing, 1 / 0.95, 0)), (top, without_top)])
    if spelling == "ICEFRAC":
        land = partner("LANDFRAC")
        if land:
            share = _converted(land.packing, *conversion(land.text("units") or "1", "1"))
            return Conversion([(array, packing), (land, share)], samples.per_sea_area)
        if candidate.rank != CHOSEN:
            raise WrfbcError(
                "it is ice as a share of the whole cell, and this file has no LANDFRAC to give its share of the sea.",
                [
                    "Use CICE's aice.",
                    Remedy("Or accept too little ice along coasts, with {}.", variable="siconc=ICEFRAC"),
                ],
            )
    if spelling == "ice":  # OISST leaves open water missing
        sst = partner("sst")
        if not sst:
            raise WrfbcError("it is missing over both land and open sea, and sst is not in this file to part them.")
        return Conversion([(array, packing), (sst, sst.packing)], samples.zero_on_open_sea)
    if candidate.quantity in ("tos", "tsl") and packing.offset == 0:  # CAM and others write 0 K where there is none
        packing = replace(packing, fills=(*packing.fills, 0.0))
    return Conversion([(array, packing)], per_area=per_area)


def _in_units(candidate: Candidate, array: Array) -> tuple[Packing, bool]:
    """Return the packing that gives a variable in its quantity's units, and whether it is soil water per area."""
    key, units = candidate.quantity, array.text("units")
    if not units and key not in ("sftlf", "siconc"):
        raise WrfbcError("it has no units.", f"Add them: ncatted -a units,{array.name},o,c,UNITS.")
    if key == "siconc" and (candidate.spelling == "ice" or _valid_max(array) <= 1.01):
        units = "1"  # OISST's "%" runs from 0 to 1
    if candidate.spelling == "LANDMASK" and units not in ("%", "percent"):
        units = "1"  # "flag", "0/1", "-" and the like
    ways = [(QUANTITIES[key].units, 1.0)]
    if key in ("zg", "orog"):
        ways.append(("m2 s-2", 1 / GRAVITY))
    elif key == "mrsol":
        ways += [("kg m-2", 1.0), ("m", WATER_DENSITY)]
    elif key == "snw" and _is_water_equivalent(candidate):
        ways.append(("m", WATER_DENSITY))
    for target, factor in ways:
        try:
            scale, offset = conversion(units or "1", target)
        except WrfbcError:
            continue
        return _converted(array.packing, scale * factor, offset * factor), key == "mrsol" and target != "1"
    if key == "snw":
        raise WrfbcError(f"its units '{units}' are not those of water: it may be the depth of the snow.")
    raise WrfbcError(f"its units '{units}' are not those of {QUANTITIES[key].description} ({ways[0][0]}).")


def _converted(packing: Packing, scale: float, offset: float) -> Packing:
    """Return a packing followed by the conversion value * scale + offset."""
    return replace(packing, scale=packing.scale * scale, offset=packing.offset * scale + offset)


def _valid_max(array: Array) -> float:
    """Return the stated valid maximum of an unpacked float variable; infinity if there is none."""
    stated = array.numbers("valid_max") or array.numbers("valid_range")
    return stated[-1] if stated and array.dtype.kind == "f" and array.packing.scale == 1 else np.inf


def _is_water_equivalent(candidate: Candidate) -> bool:
    """Return whether snow in metres is water equivalent, and not depth."""
    array = candidate.array
    words = f"{array.text('standard_name')} {array.text('long_name')}".lower()
    by_name = candidate.spelling in ("snw", "H2OSNO") or array.text("GRIB_paramId") == "141"
    return by_name or "lwe_" in words or "water" in words


def rh_phase_of(candidate: Candidate, model: Model) -> RhPhase:
    """Return what a variable's RH is relative to, as far as its name and its model tell."""
    if candidate.spelling in ("RELHUM", "RHREFHT"):
        return "mixed"
    return model.rh_phase if candidate.quantity == "hur" else "unknown"


def refuse_grid_relative_wind(candidate: Candidate, grid: AnyGrid) -> None:
    """Raise an error for a wind on a curvilinear grid, unless it says that it points east or north."""
    if candidate.quantity not in _WINDS or not isinstance(grid, Mesh):
        return
    standard_name = candidate.array.text("standard_name")
    stated = standard_name in ("eastward_wind", "northward_wind") or (grid.shape[0] == 1 and not standard_name)
    if not stated or (candidate.array.text("GRIB_uvRelativeToGrid") == "1" and grid.shape[0] > 1):
        raise WrfbcError(
            "it is a wind on a rotated or curvilinear grid, and may be relative to that grid.",
            "Rotate it to east and north, and give it the standard_name eastward_wind or northward_wind.",
        )


def refuse_level_as_terrain(dataset: Dataset, variable: samples.CfVariable, steps: int) -> None:
    """Raise an error if a geopotential that looks like terrain is really on a pressure level.

    ECMWF's converter drops the level coordinate when a file has only one level.
    """
    array = dataset.arrays[variable.name]
    level_type = array.text("GRIB_typeOfLevel")
    if level_type in ("surface", "hybrid"):
        return
    aloft = bool(level_type) or any(
        dataset.arrays[name].dims == array.dims for name in "tuvqr" if name in dataset.arrays
    )
    if not aloft:
        rows, columns = variable.grid.shape
        window = Window(rows // 2, 1, 0, columns) if isinstance(variable.grid, Grid) else None
        first, last = np.empty((2, 1, *(window or variable.grid).shape), np.float32)
        probe = replace(variable, time=samples.Axis(variable.time.dim, np.array([0, steps - 1])))
        probe.read_from(dataset, 0, window, first)
        probe.read_from(dataset, 1, window, last)
        around_globe = (
            isinstance(variable.grid, Grid) and variable.grid.wraps and abs(variable.grid.lat[rows // 2]) < 60
        )
        # A pressure level is smooth, and nowhere at sea level.
        no_sea = around_globe and columns > 30 and first.min() > 30 and np.abs(np.diff(first)).max() < 500
        aloft = bool((np.abs(first - last) > 1).any() or (no_sea and "lsm" not in dataset.arrays))
    if aloft:
        raise WrfbcError(
            "it is not terrain, but geopotential on a pressure level that the file does not name.",
            "Download several levels in one file.",
        )
