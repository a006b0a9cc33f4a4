"""Finds a variable's vertical levels in the atmosphere: pressure, hybrid sigma-pressure or hybrid height."""

import math
import re
from functools import lru_cache

import numpy as np

from wrfbc.core.errors import WrfbcError
from wrfbc.core.remedies import Remedy
from wrfbc.core.units import conversion
from wrfbc.sources.readers.cf import ecmwf
from wrfbc.sources.readers.cf.dataset import Array, Dataset
from wrfbc.sources.readers.cf.samples import Axis
from wrfbc.sources.vertical import AirLevels, HeightLevels, HybridLevels, PressureLevels, is_only_for_the_surface

_PRESSURE_UNITS = re.compile(r"[hk]?pa|(hecto)?pascals?|mb|mbars?|millibars?", re.IGNORECASE)
_LENGTH_UNITS = re.compile(r"[cm]?m|(centi|milli)?met(er|re)s?", re.IGNORECASE)
_LEVEL_DIMS = {"lev", "ilev", "level", "plev", "pressure_level", "hybrid", "model_level", "model_level_number"}
_NOMINAL_DIMS = ("lev", "ilev", "presnivs", "presinter", "pfull", "phalf")  # CAM's, IPSL's and GFDL's model levels
_USUAL_TERMS = (
    ("hyam", "hybm"),
    ("hyai", "hybi"),
    ("ap", "b"),
    ("a", "b"),
    ("ap_bnds", "b_bnds"),
    ("a_model", "b_model"),  # NCAR's copy of ERA5
    ("a_half", "b_half"),
    ("ak", "bk"),  # GFDL
    ("pk", "bk"),
    ("a_bnds", "b_bnds"),
)
_P0 = 1e5  # Pa
_HIGH_GROUND = 55_000.0  # Pa
_HIGH_TERRAIN = 6000.0  # m
_THIN_AIR = 1000.0  # Pa: above it, whole hPa cannot tell levels apart
_USE_PRESSURE = "Use the model's output on pressure levels."


def is_pressure(coordinate: Array) -> bool:
    return bool(_PRESSURE_UNITS.fullmatch(coordinate.text("units")))


def is_length(coordinate: Array) -> bool:
    return bool(_LENGTH_UNITS.fullmatch(coordinate.text("units")))


def values_in(dataset: Dataset, array: Array, units: str, stated: str = "") -> np.ndarray:
    """Read a coordinate in `units`. `stated` stands in if it has no units attribute."""
    return dataset.values(array) * conversion(array.text("units") or stated, units)[0]


def has_air_levels(dataset: Dataset, array: Array, least: int = 1) -> bool:
    """Return whether a variable has at least `least` pressure levels or model levels."""
    if any(dim in _LEVEL_DIMS and size >= least for dim, size in zip(array.dims, array.shape, strict=True)):
        return True
    return any(
        len(other.dims) <= 1 and math.prod(other.shape) >= least and (is_pressure(other) or _is_parametric(other))
        for other in dataset.coordinates(array)
    )


def height_of(dataset: Dataset, array: Array) -> float:
    """Return a variable's height above the ground in m, if it has one stated height; else NaN."""
    for other in dataset.coordinates(array):
        if math.prod(other.shape) == 1 and is_length(other) and other.text("positive") != "down":
            return values_in(dataset, other, "m").item()
    return math.nan


def terrain_terms(dataset: Dataset) -> list[Array]:
    """Return the variables that hybrid height coordinates name as their terrain."""
    names = {_stated_terms(array).get("orog") for array in dataset.arrays.values()}
    return [array for name, array in dataset.arrays.items() if name in names]


def air_levels(dataset: Dataset, array: Array, free: dict[str, int], notices: list[str]) -> tuple[AirLevels, Axis]:
    """Return a variable's levels, and the axis that orders them from the top down.

    They lie along one of the `free` dimensions, or are a scalar pressure. Any assumption is added to `notices`.
    """
    for dim in sorted(free, key=lambda dim: -free[dim]):
        levels = _levels_along(dataset, array, dim, notices)
        if levels:
            return levels
        if free[dim] > 1:
            raise WrfbcError(
                f"its dimension {dim} is neither pressure nor hybrid levels.",
                f"If it is pressure, give it units (ncatted -a units,{dim},o,c,hPa). {_USE_PRESSURE}",
            )
    for other in dataset.coordinates(array):
        if not other.dims and is_pressure(other) and not _is_parametric(other) and not _is_nominal(dataset, other):
            return _pressure_levels(None, values_in(dataset, other, "Pa").tobytes())
    raise WrfbcError(
        "it has no pressure or model levels.",
        Remedy("If it is a surface field, name it: {}.", variable=f"QUANTITY={array.name}"),
    )


def reversed_terms(dataset: Dataset, coordinate: Array) -> list[Array]:
    """Return a coordinate's hybrid coefficients if they are given as bounds and are stored upside down."""
    (dim,), (size,) = coordinate.dims, coordinate.shape
    terms = _formula_terms(dataset, dim, size, coordinate)
    if size < 2 or _is_height(coordinate) or not terms or terms["b"].shape != (size, 2):
        return []
    nominal = dataset.values(coordinate)
    if not _is_label_of(nominal[::-1], *_coefficients(dataset, terms, dim, nominal)):
        return []
    return [terms[name] for name in ("a", "ap", "b") if name in terms]


def _is_parametric(coordinate: Array) -> bool:
    """Return whether a coordinate is one of model levels, whose pressure comes from a formula."""
    words = " ".join(map(coordinate.text, ("standard_name", "long_name", "units"))).lower()
    if "formula_terms" in coordinate.attributes or _stated_terms(coordinate):
        return True
    return bool(re.search("hybrid|sigma|alevel|model.level", words))


def _is_height(coordinate: Array) -> bool:
    """Return whether a coordinate is hybrid height."""
    words = f"{coordinate.text('standard_name')} {coordinate.text('long_name')}".lower()
    return "orog" in _stated_terms(coordinate) or bool(re.search("hybrid.height", words))


def _is_nominal(dataset: Dataset, coordinate: Array) -> bool:
    """Return whether a coordinate's pressures are only labels for model levels, or are level numbers."""
    if re.search(r"\b(nominal|ref|reference|approx\w*)\b", coordinate.text("long_name").lower()):
        return True
    if math.prod(coordinate.shape) >= 10 and (np.abs(np.diff(dataset.values(coordinate))) == 1).all():
        return True
    if coordinate.text("standard_name") == "air_pressure" and coordinate.name not in _NOMINAL_DIMS:
        return False
    # Nobody interpolates to 992.556 hPa.
    lowest = values_in(dataset, coordinate, "hPa").max()
    return bool(10 < lowest < 1200 and abs(lowest * 4 - np.rint(lowest * 4)) > 0.01)


def _levels_along(dataset: Dataset, array: Array, dim: str, notices: list[str]) -> tuple[AirLevels, Axis] | None:
    """Read the levels along one dimension; None if it is not a vertical one."""
    size = array.shape[array.dims.index(dim)]
    along = [other for other in dataset.coordinates(array) if other.dims == (dim,)]
    for other in along:
        if _is_height(other):
            return _height_levels(dataset, other)
    vertical = [other for other in along if is_pressure(other) or _is_parametric(other)]
    coordinate = next(iter(vertical + along), None)
    nominal = dataset.values(coordinate) if coordinate and coordinate.is_numeric else np.full(size, np.nan)
    terms = _formula_terms(dataset, dim, size, coordinate)

    if coordinate and not _is_parametric(coordinate):
        pressure = _in_pascals(dataset, coordinate, notices)
        # Interpolated files keep stale coefficients, which then do not fit.
        if pressure is not None and not (terms and _is_label_of(nominal, *_coefficients(dataset, terms, dim, nominal))):
            return _without_truncated(dim, pressure, notices)
    if terms:
        ap, b = _coefficients(dataset, terms, dim, nominal)
        if not b.any():
            raise WrfbcError(
                f"its hybrid coefficients {terms['b'].name} are all zero.",
                "Put in those of another file of this model (ncks -A).",
            )
        if size > 1 and _is_label_of(nominal[::-1], ap, b):
            raise WrfbcError(f"its levels {dim} and their coefficients {terms['b'].name} run in opposite directions.")
        return _without_lone_top(dim, ap, b, nominal)

    built_in = ecmwf.built_in_coefficients(dataset, array, dim, notices)
    if built_in:
        return _without_lone_top(dim, *built_in, nominal)
    fix = "Add hyam and hybm, or a and b, from the model's own output (ncks -A)."
    if coordinate and _is_parametric(coordinate):
        raise WrfbcError(f"it is on hybrid levels ({dim}), but the file lacks their coefficients.", fix)
    if coordinate and is_pressure(coordinate):
        raise WrfbcError(
            f"it is on hybrid levels, which {dim} only labels with pressures, but the file lacks their coefficients.",
            f"{fix} If they are true pressures, name them plev, with the standard_name air_pressure and no long_name.",
        )
    return None


def _without_lone_top(dim: str, ap: np.ndarray, b: np.ndarray, nominal: np.ndarray) -> tuple[HybridLevels, Axis]:
    """Build hybrid levels, without ECMWF's level 1 if that lies far above the others."""
    levels, axis = _hybrid_levels(dim, ap.tobytes(), b.tobytes())
    numbers = nominal[axis.order]
    are_numbers = numbers.size > 1 and not (numbers % 1).any() and not _is_label_of(nominal, ap, b)
    if are_numbers and is_only_for_the_surface(numbers[0], numbers[1]):
        return levels.some(list(range(1, numbers.size))), Axis(dim, axis.order[1:])
    return levels, axis


def _in_pascals(dataset: Dataset, coordinate: Array, notices: list[str]) -> np.ndarray | None:
    """Return a coordinate's values in Pa if they are true pressures; else None."""
    if is_pressure(coordinate):
        return None if _is_nominal(dataset, coordinate) else values_in(dataset, coordinate, "Pa")
    if not coordinate.is_numeric:
        return None
    values, units = dataset.values(coordinate), coordinate.text("units")
    if "hpa" in units.lower():  # as in "Hectopascal(hPa)"
        return 100 * values
    if units not in ("", "1", "-"):
        return None
    # Without units only the usual levels tell, which no model's numbers and no list of heights would be.
    named = coordinate.text("standard_name") == "air_pressure" or re.match("plev|pres|isobaric", coordinate.name)
    for unit, factor in (("hPa", 100), ("Pa", 1)):
        hpa = values * factor / 100
        usual = 137 < hpa.max() <= 1100 and not (hpa[hpa >= 100] % 25).any()
        if usual and (named or (coordinate.name in _LEVEL_DIMS and np.isin([925, 850], hpa).any())):
            notices.append(f"{coordinate.name} has no units; its values are the usual pressure levels in {unit}.")
            return 100 * hpa
    return None


def _without_truncated(dim: str, pressure: np.ndarray, notices: list[str]) -> tuple[PressureLevels, Axis]:
    """Build pressure levels, without top ones that became 0 or equal by being stored as whole hPa."""
    values, counts = np.unique(pressure, return_counts=True)
    lost = values[((values == 0) | (counts > 1)) & (values < _THIN_AIR)]
    kept = np.flatnonzero(pressure > lost.max(initial=-np.inf))
    if not lost.size or not kept.size or not np.isfinite(pressure).all():
        return _pressure_levels(dim, pressure.tobytes())
    levels, axis = _pressure_levels(dim, pressure[kept].tobytes())
    notices.append(f"its levels above {levels.pressure[0] / 100:g} hPa are 0 or repeated in {dim}, and are not read.")
    return levels, Axis(dim, kept[axis.order])


def _height_levels(dataset: Dataset, coordinate: Array) -> tuple[HeightLevels, Axis]:
    """Read the coefficients of hybrid height levels."""
    (dim,) = coordinate.dims
    stated = _stated_terms(coordinate)
    a = dataset.arrays.get(stated.get("a", coordinate.name))
    b = dataset.arrays.get(stated.get("b", "b" if "b" in dataset.arrays else "sigma"))
    if not a or not b:
        raise WrfbcError(
            f"it is on hybrid height levels ({coordinate.name}), but the file lacks their coefficients.",
            "Add lev and b from the model's own output (ncks -A).",
        )
    nominal = dataset.values(coordinate)
    metres = _at_mid_levels(dataset, a, dim, nominal) * conversion(a.text("units") or "m", "m")[0]
    return _ordered_heights(dim, metres.tobytes(), _at_mid_levels(dataset, b, dim, nominal).tobytes())


def _is_label_of(nominal: np.ndarray, ap: np.ndarray, b: np.ndarray) -> bool:
    """Return whether `nominal` equals these hybrid levels' pressures for ground at sea level, in any unit and sign."""
    ratio = np.abs(nominal) / np.maximum(ap + b * _P0, 1e-9)
    # Most levels, not all: two of CESM2's are several percent off.
    return any(np.mean(np.abs(ratio / unit - 1) < 0.02) > 0.7 for unit in (1e-5, 1e-2, 1))


def _stated_terms(coordinate: Array | None) -> dict[str, str]:
    """Parse a coordinate's formula_terms into a variable name for each term. CNRM spells it formula_term."""
    if not coordinate:
        return {}
    pairs = re.findall(r"(\w+)\s*:\s*([^\s,]+)", coordinate.text("formula_terms") or coordinate.text("formula_term"))
    return {term.lower(): name for term, name in pairs}  # CF: a term's case does not count


def _formula_terms(dataset: Dataset, dim: str, size: int, coordinate: Array | None) -> dict[str, Array]:
    """Find the variables that hold the hybrid coefficients, by formula_terms or by their usual names.

    The result has `b` with `a` or `ap`, and perhaps `p0`; or `sigma`, perhaps with `ptop`. It is empty if there are
    none.
    """
    bounds = dataset.arrays.get(coordinate.text("bounds")) if coordinate else None
    stated = [_stated_terms(coordinate), _stated_terms(bounds)]
    pairs = [(a, b) for a, b in _USUAL_TERMS if a in dataset.arrays and b in dataset.arrays]
    fitting = [(a, b) for a, b in pairs if dim in dataset.arrays[b].dims]
    # IPSL and GFDL give them on the interfaces, which have a dimension of their own.
    fitting += [(a, b) for a, b in pairs if size > 1 and dataset.arrays[b].shape[-1:] == (size + 1,)]
    usual = [{"ap" if a.startswith("ap") else "a": a, "b": b} for a, b in fitting]
    for names in (stated[0], *usual[:1], stated[1]):
        names = {"p0": stated[1].get("p0", "P0" if "P0" in dataset.arrays else "p0"), **names}
        terms = {term: dataset.arrays[name] for term, name in names.items() if name in dataset.arrays}
        if "sigma" in terms:
            return {**terms, "b": terms["sigma"]}
        if "b" in terms and ("a" in terms or "ap" in terms):
            return terms
    return {}


def _coefficients(
    dataset: Dataset, terms: dict[str, Array], dim: str, nominal: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return ap (Pa) and b at the middle of each layer, so that p = ap + b ps."""
    b = _at_mid_levels(dataset, terms["b"], dim, nominal)
    if "sigma" in terms:
        top = 0.0
        if "ptop" in terms:
            top = values_in(dataset, terms["ptop"], "Pa", "Pa").flat[0]
        return (1 - b) * top, b
    term = terms.get("ap") or terms["a"]
    a = _at_mid_levels(dataset, term, dim, nominal)
    largest = np.abs(a).max()
    if is_pressure(term) and ("ap" in terms or largest > 1):
        return a * conversion(term.text("units"), "Pa")[0], b
    if largest <= 1:
        p0 = values_in(dataset, terms["p0"], "Pa", "Pa").flat[0] if "p0" in terms else _P0
        if not 0.8 * _P0 < p0 < 1.2 * _P0:
            raise WrfbcError(f"its reference pressure {terms['p0'].name} is {p0:g} Pa, not about 100000.")
        return a * p0, b
    if not largest > 2000:  # more than any value in hPa
        raise WrfbcError(f"its hybrid coefficients {term.name} have missing values or no units.")
    return a, b


def _at_mid_levels(dataset: Dataset, term: Array, dim: str, nominal: np.ndarray) -> np.ndarray:
    """Read a coefficient at the middle of each layer, also if the file gives it on bounds or interfaces."""
    size = nominal.size
    # Joining files can give coefficients a time dimension.
    values = dataset.values(term, **{other: slice(0, 1) for other in term.dims if _is_extra(term, other, dim)})
    if dim in term.dims and values.size == 2 * size:
        return _bounds(values, term.dims.index(dim) == len(term.dims) - 1).mean(axis=1)
    values = values.ravel()
    numbered = dim not in term.dims and np.isin(nominal, np.arange(1, values.size + 1)).all()
    if numbered and (term.name.endswith("m") or values.size == size):  # CDO keeps the whole table beside any levels
        return values[nominal.astype(int) - 1]
    if values.size == size + 1:
        return (values[1:] + values[:-1]) / 2
    if values.size != size:
        raise WrfbcError(f"it has {size} levels, but {values.size} coefficients in {term.name}.")
    return values


def _is_extra(term: Array, other: str, dim: str) -> bool:
    """Return whether a dimension of a coefficient is neither its levels nor its pair of bounds."""
    if "time" in other.lower():
        return True
    is_pair = term.shape[term.dims.index(other)] == 2 and (other == term.dims[-1] or other.endswith(("nds", "nv")))
    return dim in term.dims and other != dim and not is_pair


def _bounds(values: np.ndarray, levels_last: bool) -> np.ndarray:
    """Arrange bounds as (levels, 2), in the way that makes the layers touch. CNRM declares the wrong shape."""
    readings = [values.reshape(-1, 2), values.reshape(2, -1).T]
    if levels_last:
        readings.reverse()
    for edges in readings:
        if np.allclose(edges[1:, 0], edges[:-1, 1]) or np.allclose(edges[1:, 1], edges[:-1, 0]):
            return edges
    return readings[0]


@lru_cache(maxsize=256)
def _pressure_levels(dim: str | None, pascals: bytes) -> tuple[PressureLevels, Axis]:
    """Check and sort pressure levels, given as bytes so that equal files share one cached result."""
    pressure = np.frombuffer(pascals)
    order = np.argsort(pressure)
    # Seven digits, so that 0.1 hPa in float32 is 10 Pa.
    pressure = np.array([float(f"{value:.7g}") for value in pressure[order]])
    if not (pressure[0] > 0 and pressure[-1] <= 1.2 * _P0 and (np.diff(pressure) > 0).all()):
        raise WrfbcError(f"its pressure levels, {pressure[0]:g} to {pressure[-1]:g} Pa, are repeated or out of range.")
    if 850 in pressure and pressure[-1] <= 1100:
        raise WrfbcError("its pressure levels are said to be in Pa, but are in hPa.")
    return PressureLevels(pressure), Axis(dim, order)


@lru_cache(maxsize=64)
def _hybrid_levels(dim: str, ap_bytes: bytes, b_bytes: bytes) -> tuple[HybridLevels, Axis]:
    """Check and sort hybrid sigma-pressure levels, given as bytes for the cache."""
    ap, b = np.frombuffer(ap_bytes), np.frombuffer(b_bytes)
    order = np.argsort(ap + b * _P0)
    ap, b = ap[order], b[order]
    rising = all((np.diff(ap + b * ps, prepend=0) > 0).all() for ps in (_P0, _HIGH_GROUND))
    if not (rising and b.min() >= -1e-6 and ap[-1] + b[-1] * _P0 <= 1.001 * _P0):
        raise WrfbcError("its hybrid coefficients do not give pressures that rise from the top to the ground.")
    if b[-1] < 0.7:
        raise WrfbcError(
            f"its hybrid levels end at {ap[-1] / 100 + b[-1] * 1000:.0f} hPa, far above the ground.",
            "Use files with all of the model's levels.",
        )
    return HybridLevels(ap, b), Axis(dim, order)


@lru_cache(maxsize=64)
def _ordered_heights(dim: str, a_bytes: bytes, b_bytes: bytes) -> tuple[HeightLevels, Axis]:
    """Check and sort hybrid height levels, given as bytes for the cache."""
    a, b = np.frombuffer(a_bytes), np.frombuffer(b_bytes)
    order = np.argsort(-a)
    a, b = a[order], b[order]
    rising = all((np.diff(a + b * orog) < 0).all() for orog in (0, _HIGH_TERRAIN))
    flattening = (np.diff(b) >= 0).all() and b[0] >= 0 and b[-1] <= 1
    # A level near the sea's surface is near the mountains' too, and above them.
    follows_ground = a[-1] >= 0 and a[-1] + (b[-1] - 1) * _HIGH_TERRAIN > -0.5
    if not (rising and flattening and follows_ground):
        raise WrfbcError(
            "its hybrid height coefficients do not give levels that rise from the ground and flatten with height.",
            "Put in lev and b from another file of this model (ncks -A). Some of ACCESS's files have a wrong b.",
        )
    return HeightLevels(a, b), Axis(dim, order)
