"""Describes a GRIB message: its quantity, grid, level and timing, but not its date."""

from collections.abc import Mapping
from typing import NamedTuple
from weakref import WeakValueDictionary

from wrfbc.sources.readers.grib.decode import Keys, Unreadable
from wrfbc.sources.readers.grib.grids import MessageGrid, grid_of
from wrfbc.sources.readers.grib.numbers import NCEP, parameter_of
from wrfbc.sources.readers.grib.parameters import (
    LOG_SURFACE_PRESSURE,
    Level,
    level_of,
    name_of,
    quantity_of,
    scaling_of,
)
from wrfbc.sources.readers.grib.times import Timing, timing_of
from wrfbc.sources.readers.variable import Origin, RhPhase

_MODELS = {"ea": "ERA5", "ei": "ERA-Interim"}  # by MARS class
_ENSEMBLE_STREAMS = ("enda", "elda", "edmo", "edmm", "enfo")
# These carry the paramId of the field itself. By MARS type or stream.
_NOT_THE_FIELD = {
    "es": "an ensemble's spread",
    "4i": "an analysis increment",
    "ea": "an analysis error",
    "ef": "a first guess's error",
    "msdc": "a standard deviation",
}
# NCEP's generating processes whose RH is over ice below -20 C: GFS's analysis, GDAS, GFS, GEFS and CFS.
_GFS_FAMILY = (81, 82, 96, 107, 197)
_layouts: WeakValueDictionary[str, MessageGrid] = WeakValueDictionary()  # so that messages share one grid object


class MessageKind(NamedTuple):
    """What the messages of one Variable have in common."""

    quantity: str
    name: str
    layout: MessageGrid
    origin: Origin
    rh_phase: RhPhase
    scaling: tuple[float, float]
    logarithm: bool
    rank: int
    sst_over_water: bool

    def outranks(self, other: "MessageKind") -> bool:
        """Return whether this kind is preferred to the other, where one file has both."""
        if self.layout is not other.layout or self.origin != other.origin:
            return False
        if (self.quantity, other.quantity) == ("hurs", "huss"):  # GFS packs q too coarsely for polar air
            return self.rh_phase == "mixed"
        return self.quantity == other.quantity and self.rank > other.rank


class Header(NamedTuple):
    """The description of a message that wrfbc can read."""

    kind: MessageKind
    level: Level
    timing: Timing
    preliminary: bool  # ERA5T, which the final ERA5 replaces some months later


class PassedOver(NamedTuple):
    """A message that is not used, with the cause if it holds a needed quantity."""

    name: str
    quantity: str = ""  # with `cause`, if it would have been useful
    cause: str = ""


def describe(keys: Keys, names: Mapping[str, str]) -> Header | PassedOver:
    """Return the Header of a message, or a PassedOver if it is not needed or cannot be read."""
    quantity, name = quantity_of(keys, names), name_of(keys, names)
    if quantity is None:
        level_type = keys.text("typeOfLevel")
        return PassedOver(name if level_type == "surface" else f"{name} ({level_type})")
    parameter = parameter_of(keys)
    try:
        kind = MessageKind(
            quantity,
            name,
            _shared_layout(keys),
            _origin(keys),
            _rh_phase(keys, quantity),
            scaling_of(keys, quantity),
            keys.integer("paramId") == LOG_SURFACE_PRESSURE and quantity == "ps",
            parameter.rank if parameter else 0,
            quantity == "ts" and keys.integer("centre") == NCEP and parameter is not None and parameter.name == "t",
        )
        timing = Timing("invariant") if quantity in ("orog", "sftlf") else timing_of(keys)
        preliminary = kind.origin.model == "ERA5" and keys.text("experimentVersionNumber") == "0005"
        return Header(kind, level_of(keys, quantity), timing, preliminary)
    except Unreadable as error:
        return PassedOver(name, quantity, str(error))


def _rh_phase(keys: Keys, quantity: str) -> RhPhase:
    """Return the phase to which a centre's RH refers, as far as it is known."""
    if quantity == "hur" and keys.text("centre") == "ecmf":
        return "ecmwf"
    gfs = keys.integer("centre") == NCEP and keys.integer("generatingProcessIdentifier") in _GFS_FAMILY
    return "mixed" if gfs and quantity in ("hur", "hurs") else "unknown"


def _shared_layout(keys: Keys) -> MessageGrid:
    """Return a message's grid, from a cache, so that messages on one grid share one object."""
    digest = keys.text("md5GridSection") + keys.text("gridDefinition")  # GRIB 1 may give a grid by its number alone
    layout = _layouts.get(digest)
    if layout is None:
        layout = _layouts[digest] = grid_of(keys)
    return layout


def _origin(keys: Keys) -> Origin:
    """Return the centre, dataset and ensemble member that a message comes from."""
    kind, stream = keys.text("marsType"), keys.text("marsStream")
    what = _NOT_THE_FIELD.get(kind) or _NOT_THE_FIELD.get(stream)
    if what:
        raise Unreadable(f"it is {what}, not the field itself")
    if keys.integer("derivedForecast") > 1:  # 0 and 1 are means
        raise Unreadable("it is a statistic of an ensemble, not the field itself")
    member = ""
    if kind == "em" or keys.has("derivedForecast"):
        member = "mean"
    elif keys.integer("number") or keys.integer("totalNumber") > 1 or stream in _ENSEMBLE_STREAMS:
        member = str(keys.integer("number"))
    return Origin(_MODELS.get(keys.text("marsClass"), ""), member=member)
