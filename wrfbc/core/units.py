"""Conversion from the units that files state to the SI units that wrfbc works in."""

import re
from functools import cache

from wrfbc.core.errors import WrfbcError

_ONE = (
    "1",
    "fraction",
    "frac",
    "0-1",
    "01",
    "proprtn",
    "proportion",
    "unitless",
    "none",
    "dimensionless",
    "0/1flag",
)
_RATIOS = ("kgkg-1", "kg/kg", "m3m-3", "m3/m3", "mm3/mm3", "mm3mm-3", "m2m-2", "m2/m2")
_MISSPELT = ("m-3m-3",)  # MERRA-2's soil water
_CELSIUS = ("degc", "c", "celsius", "degreec", "degreesc", "degreecelsius", "degreescelsius", "°c", "oc")

# Spelling, without case, blanks or power signs -> (SI unit, scale, offset).
_COMMON: dict[str, tuple[str, float, float]] = {
    spelling: meaning
    for spellings, meaning in (
        (("k", "kelvin", "degk", "degreek", "degreesk", "degreeskelvin"), ("K", 1.0, 0.0)),
        (_CELSIUS, ("K", 1.0, 273.15)),
        (("degf", "f", "°f", "fahrenheit", "degreesf", "degreesfahrenheit"), ("K", 5 / 9, 273.15 - 32 * 5 / 9)),
        (("m3/s", "m3s-1"), ("m3 s-1", 1.0, 0.0)),
        (("ft3/s", "ft3s-1", "cfs"), ("m3 s-1", 0.3048**3, 0.0)),
        (("pa", "pascal", "pascals"), ("Pa", 1.0, 0.0)),
        (("hpa", "mb", "mbar", "millibar", "millibars"), ("Pa", 100.0, 0.0)),
        (("m", "meter", "meters", "metre", "metres", "gpm"), ("m", 1.0, 0.0)),
        (("cm", "centimeter", "centimeters"), ("m", 0.01, 0.0)),
        (("mm",), ("m", 0.001, 0.0)),
        (("m/s", "ms-1", "m/sec"), ("m s-1", 1.0, 0.0)),
        (("m2/s2", "m2s-2"), ("m2 s-2", 1.0, 0.0)),
        (("kg/m2", "kgm-2"), ("kg m-2", 1.0, 0.0)),
        (("mofwaterequivalent", "mofwater"), ("kg m-2", 1000.0, 0.0)),
        ((*_ONE, *_RATIOS, *_MISSPELT), ("1", 1.0, 0.0)),
        (("%", "percent"), ("1", 0.01, 0.0)),
        (("g/kg", "gkg-1", "grams/kg"), ("1", 0.001, 0.0)),
    )
    for spelling in spellings
}


@cache
def conversion(units: str, target: str) -> tuple[float, float]:
    """Return (scale, offset) such that value * scale + offset is in the units `target`."""
    have, want = (_COMMON.get(re.sub(r"[\s*^+()_{}]", "", text.lower())) for text in (units, target))
    if have and want:
        if have[0] == want[0]:
            return have[1] / want[1], (have[2] - want[2]) / want[1]
    elif units == target:
        return 1.0, 0.0
    elif 0 < len(units.strip()) < 80:
        from metpy.units import units as registry  # takes seconds to import, so only for rare spellings

        try:
            zero, one = (registry.Quantity(value, units).to(target).magnitude for value in (0.0, 1.0))
            return float(one - zero), float(zero)
        except Exception:  # pint raises many unrelated types on text that it cannot parse
            pass
    raise WrfbcError(f"its units '{units}' cannot be converted to {target}.")
