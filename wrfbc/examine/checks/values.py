"""Checks that one field's values are finite, in their physical range, and in the right units."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wrfbc.core.errors import WrfbcError
from wrfbc.core.fields import FIELDS, RH_DESCRIPTIONS, SOIL_MOISTURES, SOIL_TEMPERATURES, Field, field_key
from wrfbc.core.quantities import QUANTITIES
from wrfbc.core.units import conversion
from wrfbc.wps.filesets import SOIL, record_label
from wrfbc.wps.findings import Remark
from wrfbc.wps.format import MISSING, Header
from wrfbc.wps.geometry import Geometry

_ROUNDING = 1e-3  # GRIB packing leaves soil moisture and snow a little below zero
_DESERT = 50  # points; fewer may all be bone dry
_FILL = 1e15  # no field comes near it, and the usual fill values are beyond it
_SPECIFIC_HUMIDITY = Field(
    "SPECHUMD", "hus", "kg kg-1", "", (QUANTITIES["hus"].plausible[0], 0.25)
)  # saturated at 345 K
_REANALYSIS_RH = (-20.0, 200.0)  # ECMWF's is supersaturated over ice, and rings below zero
# Usual units -> what values might be in instead, and the scale and offset that would mend them.
_MISTAKES = {
    "K": ("Celsius", 1, 273.15),
    "Pa": ("hPa", 100, 0),
    "fraction": ("percent or kg m-2", 0.01, 0),
    "kg kg-1": ("g/kg", 0.001, 0),
    "m": ("geopotential, m2 s-2", 0.102, 0),
}


class Layer(NamedTuple):
    """The slabs of one level that passed their own checks, each with its file and its grid."""

    level: float
    slabs: dict[str, tuple[str, Geometry, np.ndarray]]

    def on(self, geometry: Geometry, name: str) -> np.ndarray | None:
        """Return the slab `name` if this level has it on that grid, and otherwise None."""
        entry = self.slabs.get(name)
        return entry[2] if entry and entry[1] == geometry else None


def soil_partner(name: str) -> str:
    """Return the name of a soil layer's moisture for its temperature, and the reverse."""
    return name.translate(str.maketrans("TM", "MT"))


def rule_for(header: Header) -> Field | None:
    """Return the entry of the field table that gives a record's units and range; None for an unknown field."""
    name = header.usual_name
    if SOIL.fullmatch(name):
        return FIELDS[(SOIL_TEMPERATURES if "T" in name else SOIL_MOISTURES)[0]]
    return _SPECIFIC_HUMIDITY if name == "SPECHUMD" else FIELDS.get(field_key(name, header.level))


def check_values(header: Header, slab: np.ndarray, land: np.ndarray | None) -> Iterator[Remark]:
    """Yield the findings on one slab's values. `land` is the land mask on the slab's grid, if there is a usable one."""
    rule, label = rule_for(header), record_label(header.name, header.level)

    def remark(kind: str, text: str, where: np.ndarray) -> Iterator[Remark]:
        count = int(np.count_nonzero(where))
        if count:
            row, column = (int(index) + 1 for index in np.unravel_index(where.argmax(), where.shape))
            place = f"{count:,} of {where.size:,} points, first i={column} j={row}"
            yield Remark(kind, header.name, f"{label} {text} ({place})", weight=count)

    if rule and (wrong := _wrong_label(header.units, rule.units)):
        yield Remark("units", header.name, f"{label} is labelled {wrong!r}, not {rule.units!r},")
    low, high = (rule.valid[0] - _ROUNDING, rule.valid[1] + _ROUNDING) if rule else (-_FILL, _FILL)
    if header.name == "LANDSEA":
        yield from remark("mask", "is neither 0 nor 1", (slab != 0) & (slab != 1))
        return
    if rule and rule.key in SOIL_MOISTURES and land is not None and land.sum() > _DESERT and not slab[land].any():
        yield from remark("mask-mismatch", "is 0 over all land", land)
    if low <= slab.min() and slab.max() <= high:  # false with a NaN
        return
    finite, missing = np.isfinite(slab), slab == MISSING
    stray = finite & ~missing & ((np.abs(slab) > _FILL) | (np.isin(slab, (-999, -9999, -99999)) & (slab < low)))
    yield from remark("not-finite", "is not a number", ~finite)
    yield from remark("fill-value", f"holds {slab.flat[stray.argmax()]:g}", stray)
    if rule is None:
        return
    judged = finite & ~missing & ~stray
    if not rule.only_over:
        yield from remark("missing", "is missing", missing)
    else:
        absent = missing | (slab == 0) if rule.units == "K" else missing
        needed = np.full(slab.shape, absent.all()) if land is None else land == (rule.only_over == "land")
        yield from remark("mask-mismatch", f"has no value over {rule.only_over}", absent & needed)
        judged &= ~absent
        if header.name == "SST":
            yield from remark("masked-sst", "is -1e30", missing & ~needed)
            yield from remark("zero-sst", "is 0", (slab == 0) & ~needed)
            # Inland SST is often skin temperature. metgrid has no mask for SST, so that must be sane too.
            coldest, warmest = FIELDS["SKINTEMP"].valid
            judged &= needed | (slab < coldest) | (slab > warmest)
    outside = judged & ((slab < low) | (slab > high))
    if not outside.any():
        return
    least, most = float(slab[judged].min()), float(slab[judged].max())
    kind, text = "range", f"runs from {least:.6g} to {most:.6g}, outside {rule.valid[0]:g} to {rule.valid[1]:g}"
    if header.name == "RH" and header.description not in RH_DESCRIPTIONS.values():
        rings = _REANALYSIS_RH[0] <= least and most <= _REANALYSIS_RH[1] and most > 0
        kind = "humidity" if rings else kind
    elif rule.units in _MISTAKES and 10 * outside.sum() > judged.sum():
        units, scale, offset = _MISTAKES[rule.units]
        if low <= least * scale + offset and most * scale + offset <= high:
            kind, text = "units", f"runs from {least:.6g} to {most:.6g}, as if in {units}"
    yield from remark(kind, text, outside)


@lru_cache(256)
def _wrong_label(label: str, units: str) -> str:
    """Return the units label if it names other units of the same quantity, and otherwise nothing.

    Tools spell labels too freely to judge the rest.
    """
    if units == "kg m-2" and label.lower() in ("m", "cm"):
        return label
    try:
        return label if label and conversion(label, units) != (1, 0) else ""
    except WrfbcError:
        return ""
