"""Tests whether a variable's attributes agree with what its name suggests. No single attribute decides."""

import re
from dataclasses import dataclass

from wrfbc.core.quantities import QUANTITIES
from wrfbc.sources.readers.cf.dataset import Array

_NOT_AIR = r"\bsea\b|ocean|soil"
_NOT_WIND = r"sea water|ocean|\bice\b|current|stress"
_EASTWARD = r"east|zonal|\bu\b|\bx\b|component|wind$", f"{_NOT_WIND}|north|meridional"
_NORTHWARD = r"north|meridional|\bv\b|\by\b|component|wind$", f"{_NOT_WIND}|east|zonal"
_SPECIFIC = "humid|vapo|moist|mixing", "relative|cloud"
_RELATIVE = r"humid|\brh\b", "specific"
_HEIGHT = "geop|height|altitude|elevation"

# A description of the quantity has one of the first words, and none of the second.
_WORDS = {
    "ta": ("temp", f"{_NOT_AIR}|dew|virtual"),
    "ua": _EASTWARD,
    "va": _NORTHWARD,
    "hus": _SPECIFIC,
    "hur": _RELATIVE,
    "zg": (_HEIGHT, ""),
    "ps": ("pres", "sea level|tropopause|cloud|vapo"),
    "psl": ("pres", "surface air|surface pres"),
    "tas": ("temp", "soil|dew|virtual|sea surface"),
    "uas": _EASTWARD,
    "vas": _NORTHWARD,
    "huss": _SPECIFIC,
    "hurs": _RELATIVE,
    "tdps": ("dew", "depression"),
    "orog": (f"{_HEIGHT}|orog|terrain|topo", ""),
    "sftlf": ("land|mask", "sea area|land ice"),
    "ts": ("temp|skin", "soil|snow|air temp|sea surface"),
    "tos": ("temp|sst", "air temp"),
    "siconc": (r"ice", "thick|volume|cloud|temp"),
    "snw": ("snow", "snowfall|density|area fraction"),
    "snd": ("snow", "snowfall|density|area fraction"),
    "tsl": ("temp", ""),
    "mrsol": ("water|moist|ice", ""),
}
_NO_STATE = re.compile(r"anomal|tendency|deviation|variance|\berror\b|increment|uncertainty")
_LONGEST_ABBREVIATION = 3  # letters; longer names mean one thing


@dataclass(frozen=True)
class Votes:
    """How many of a variable's attributes support a reading of it, and which ones contradict it."""

    agree: int  # the name is one of them
    against: tuple[str, ...]  # as a message quotes them


def votes_on(array: Array, key: str) -> Votes:
    """Count the attributes for and against a variable being the quantity `key`, as its name suggests."""
    agree, against = 1, []
    for attribute in ("standard_name", "long_name"):
        text = _plain(array.text(attribute))
        if " " not in text:  # "unknown", a code, or the name again
            continue
        quoted = f"{attribute} '{array.text(attribute)}'"
        if describes_another(array.text(attribute), key):
            against.append(quoted)
        elif key not in _WORDS or re.search(_WORDS[key][0], text):
            agree += 1
        elif attribute == "standard_name" or (len(array.name) <= _LONGEST_ABBREVIATION and array.name != key):
            against.append(quoted)
    number = array.text("GRIB_paramId")
    owners = {quantity.key for quantity in QUANTITIES.values() if number in map(str, quantity.grib_ids)}
    if "zg" in owners:  # ECMWF's terrain is a geopotential
        owners.add("orog")
    if key in owners:
        agree += 1
    elif owners:
        against.append(f"GRIB number {number}")
    return Votes(agree, tuple(against))


def describes_another(text: str, key: str) -> bool:
    """Return whether a description has words that rule out the quantity `key`."""
    _, others = _WORDS.get(key, ("", ""))
    return bool(others and re.search(others, _plain(text)))


def is_a_statistic(array: Array) -> bool:
    """Return whether a variable is an anomaly, a tendency or an error. Those keep the field's name and units."""
    return bool(_NO_STATE.search(_plain(f"{array.text('standard_name')} {array.text('long_name')}")))


def _plain(text: str) -> str:
    return re.sub("[_-]", " ", text.lower())
