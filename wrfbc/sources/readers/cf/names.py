"""Matches a file's variables to quantities, by their names and attributes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from wrfbc.core.quantities import QUANTITIES, Quantity
from wrfbc.sources.readers.cf.agreement import describes_another, is_a_statistic, votes_on
from wrfbc.sources.readers.cf.dataset import Array, Dataset
from wrfbc.sources.readers.cf.depths import NAMED_LAYERS
from wrfbc.sources.readers.cf.levels import has_air_levels, height_of
from wrfbc.sources.readers.cf.models import OWN_NAMES, Model
from wrfbc.sources.readers.cf.reanalyses import SKIN_AND_SST

_RANKED: dict[str, tuple[str, int]] = {}  # by a variable's name: its quantity, and its rank among that one's names
_BY_STANDARD_NAME: dict[str, list[Quantity]] = {}
for _quantity in QUANTITIES.values():
    _RANKED |= {name: (_quantity.key, rank) for rank, name in enumerate(_quantity.names.split())}
    for _name in _quantity.standard_names.split():
        _BY_STANDARD_NAME.setdefault(_name, []).append(_quantity)
_RANKED |= {SKIN_AND_SST: ("ts", 0), "liqvsm": ("mrsol", 0), "SoilW": ("mrsol", 0), "SoilT": ("tsl", 0)}

# CMOR variables for a part of the cell that share a standard name with the whole.
_PARTS = {"tslsi", "tsland", "sisnmass", "siitdconc", "sftof", "tasLut", "tslsiLut", "hussLut"}

_LAYERS = {layer.name: (layer.quantity, number) for number, layer in enumerate(NAMED_LAYERS, 1)}
_LAYERS |= {name.upper(): entry for name, entry in _LAYERS.items()}
_NCL_SUFFIX = re.compile(r"_GDS\d+_(ISBL|SFC|DBLY)\w*$")  # ncl_convert2nc's, as in T_GDS4_ISBL_S123

CHOSEN, BY_STANDARD_NAME = -1, 100


@dataclass(frozen=True)
class Candidate:
    """A variable that may hold a quantity."""

    array: Array
    quantity: str
    rank: int  # the lowest is used
    spelling: str = ""  # the name, if it is a known one
    named_layer: int = 0  # its place in NAMED_LAYERS, from 1, if its name tells its soil layer
    objection: str = ""  # what the attributes that contradict its name say


def candidates(dataset: Dataset, model: Model, chosen: Mapping[str, str]) -> list[Candidate]:
    """Return the file's candidates, best first. `chosen` holds the user's choices of variable, by quantity."""
    found = []
    for array in dataset.arrays.values():
        if not array.is_numeric or not array.dims or array.name in array.dims:
            continue
        usual = _by_name(dataset, array, model)
        keys = [key for key, name in chosen.items() if name == array.name]
        if keys:
            found += [_chosen(array, key, usual) for key in keys]
            continue
        candidate = usual
        if not array.read_as:  # else a fix has said what it is
            candidate = _checked_by_attributes(dataset, array, usual)
        if candidate and _is_the_models_own(candidate, model):
            found.append(candidate)
    return sorted(found, key=lambda candidate: candidate.rank)


def _checked_by_attributes(dataset: Dataset, array: Array, named: Candidate | None) -> Candidate | None:
    """Check a match by name against the variable's attributes, and return what most of them say that it is.

    If they are evenly split, the candidate carries an objection, and the user must choose.
    """
    if not named and not array.text("standard_name"):
        return None
    if is_a_statistic(array):
        return None
    if not named:
        return _by_standard_name(dataset, array)
    if named.named_layer:  # ECMWF's stl1 has the standard name of the skin
        return named
    votes = votes_on(array, named.quantity)
    if len(votes.against) < votes.agree:
        return named
    if len(votes.against) == votes.agree:
        return replace(named, objection=" and ".join(votes.against))
    return _by_standard_name(dataset, array)


def _is_the_models_own(candidate: Candidate, model: Model) -> bool:
    """Return whether this model component can provide the quantity. An ocean model has no air temperature."""
    if not model.quantities or candidate.quantity in model.quantities:
        return True
    return candidate.array.name in (candidate.quantity, "LANDMASK")  # a user has put it there


def _chosen(array: Array, key: str, usual: Candidate | None) -> Candidate:
    """Return the candidate for a variable that the user has named."""
    if usual and usual.quantity == key:
        return Candidate(array, key, CHOSEN, usual.spelling, usual.named_layer)
    return Candidate(array, key, CHOSEN)


def _by_name(dataset: Dataset, array: Array, model: Model) -> Candidate | None:
    """Match a variable to a quantity by its name; None if the name is unknown."""
    name = array.read_as or _NCL_SUFFIX.sub("", array.name)
    if name in OWN_NAMES and name not in model.own_names:
        return None
    if name in _LAYERS:
        quantity, layer = _LAYERS[name]
        return Candidate(array, quantity, 0, name, layer)
    if name not in _RANKED:
        return None
    quantity, rank = _RANKED[name]
    if name in ("z", "Z") and not has_air_levels(dataset, array):
        quantity = "orog"
    return Candidate(array, quantity, rank, name)


def _by_standard_name(dataset: Dataset, array: Array) -> Candidate | None:
    """Match a variable to a quantity by its CF standard name and its levels or height; None if none fits."""
    quantity = ""
    for known in _BY_STANDARD_NAME.get(array.text("standard_name"), []):
        if known.vertical == "air":
            fits = has_air_levels(dataset, array, least=2)
        else:
            fits = not known.height or abs(height_of(dataset, array) - known.height) <= 1
        if fits:
            quantity = known.key
            break
    if not quantity or array.name in _PARTS or describes_another(array.text("long_name"), quantity):
        return None
    methods = array.text("cell_methods")
    if re.search("maximum|minimum|variance|deviation", methods) or (quantity == "ts" and "where" in methods):
        return None
    return Candidate(array, quantity, BY_STANDARD_NAME)
