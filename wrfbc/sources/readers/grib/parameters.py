"""Identifies a GRIB message's quantity, level and units."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from wrfbc.core.constants import ECMWF_SOIL_LAYERS, GRAVITY
from wrfbc.core.errors import WrfbcError
from wrfbc.core.quantities import QUANTITIES
from wrfbc.core.units import conversion
from wrfbc.sources.readers.grib.decode import Keys, Unreadable
from wrfbc.sources.readers.grib.numbers import PRESSURE_LEVELS, only_by_number, parameter_of, place_of

GEOPOTENTIAL, LOG_SURFACE_PRESSURE = 129, 152

# By ecCodes' paramId, for ECMWF's own numbers and others that numbers.py lacks.
_AIR = {number: q.key for q in QUANTITIES.values() if q.vertical == "air" for number in q.grib_ids}
_NOT_AIR = {number: q.key for q in QUANTITIES.values() if q.vertical != "air" for number in q.grib_ids}
_ECMWF_LAYER = {139: 0, 170: 1, 183: 2, 236: 3, 39: 0, 40: 1, 41: 2, 42: 3}


class Level(NamedTuple):
    """The level of one message. Levels of one kind sort from the top down."""

    kind: Literal["surface", "pressure", "hybrid", "soil"]
    position: float = 0.0  # Pa (at a surface pressure of 1000 hPa), or the depth of a layer's top
    values: tuple[float, ...] = ()  # ap and b, or the depth of a layer's bottom
    number: int = 0  # of a hybrid level


def quantity_of(keys: Keys, names: Mapping[str, str]) -> str | None:
    """Return the quantity that a message holds, or None if wrfbc does not use it."""
    parameter, place, numbered = keys.integer("paramId"), place_of(keys), parameter_of(keys)
    for quantity, name in names.items():
        if name in (keys.text("shortName"), name_of(keys, names)) and _may_lie_at(quantity, place, parameter):
            return quantity
    if numbered:
        return numbered.quantities[place]
    if only_by_number(keys):
        return None
    if parameter == GEOPOTENTIAL and place == "surface":
        return "orog"
    if place == "air" and parameter != LOG_SURFACE_PRESSURE:  # which ECMWF files under hybrid level 1
        return _AIR.get(parameter)
    return _NOT_AIR.get(parameter)


def _may_lie_at(quantity: str, place: str, parameter: int) -> bool:
    """Return whether a quantity can lie at this kind of level.

    One name, such as t, may stand for the air, the surface, the soil and the tropopause.
    """
    vertical = QUANTITIES[quantity].vertical
    if "air" in (vertical, place):
        return vertical == place
    return parameter not in _AIR or vertical == place or (vertical == "surface" and place.endswith(" m"))


def name_of(keys: Keys, names: Mapping[str, str]) -> str:
    """Return the name of a message's variable. ECMWF's soil layers stl1 to stl4 are together "stl"."""
    name, numbered = keys.text("shortName"), parameter_of(keys)
    if numbered and name not in names.values() and name in ("unknown", "~", "", "sf"):
        return numbered.name  # ecCodes takes GRIB 1's snow for snowfall
    if name in ("unknown", "~", ""):
        parts = ("table2Version", "indicatorOfParameter", "discipline", "parameterCategory", "parameterNumber")
        return "parameter " + ".".join(str(keys.integer(part)) for part in parts if keys.has(part))
    return name[:-1] if keys.integer("paramId") in _ECMWF_LAYER and name not in names.values() else name


def level_of(keys: Keys, quantity: str) -> Level:
    vertical, level_type = QUANTITIES[quantity].vertical, keys.text("typeOfLevel")
    if vertical == "surface":
        return Level("surface")
    if vertical == "soil":
        top, bottom = _soil_layer(keys)
        return Level("soil", top, (bottom,))
    if level_type == "hybrid":
        return _hybrid_level(keys)
    if level_type not in PRESSURE_LEVELS:
        raise Unreadable(f"its levels are of type {level_type}, not pressure or hybrid pressure levels")
    if keys.integer("edition") == 2:  # `level` is cut to whole hPa
        return Level("pressure", _fixed_surface(keys, "First"))
    return Level("pressure", keys.integer("level") * (100.0 if level_type == "isobaricInhPa" else 1.0))


def scaling_of(keys: Keys, quantity: str) -> tuple[float, float]:
    """Return the scale and offset that convert a message's values to the quantity's units."""
    numbered = parameter_of(keys)
    units = numbered.units if numbered else keys.text("units")
    if keys.integer("paramId") == LOG_SURFACE_PRESSURE and quantity == "ps":
        return 1.0, 0.0
    if quantity in ("zg", "orog") and units == "m**2 s**-2":
        return 1 / GRAVITY, 0.0
    try:
        return conversion(units, QUANTITIES[quantity].units)
    except WrfbcError as error:
        raise Unreadable(error.message.rstrip(".")) from None


def _hybrid_level(keys: Keys) -> Level:
    """Read a hybrid level's coefficients. The key `pv` holds a at all the model's interfaces, and then b."""
    count, number = keys.integer("NV"), keys.integer("level")
    if count % 2 or not 1 <= number < count // 2:
        raise Unreadable("it is on hybrid levels, but lacks their coefficients (pv)")
    ap, b = map(float, keys.array("pv").reshape(2, -1)[:, number - 1 : number + 1].mean(axis=1))
    if not (0 <= ap < 1e5 and 0 <= b <= 1 and ap + b > 0):
        raise Unreadable("its hybrid coefficients (pv) are not those of pressure levels")
    return Level("hybrid", ap + 1e5 * b, (ap, b), number)


def _soil_layer(keys: Keys) -> tuple[float, float]:
    """Read the top and bottom of a soil layer, in metres."""
    level_type = keys.text("typeOfLevel")
    if keys.integer("paramId") in _ECMWF_LAYER:  # GRIB 1 has one octet for a depth in cm, too few for the last
        return ECMWF_SOIL_LAYERS[_ECMWF_LAYER[keys.integer("paramId")]]
    if level_type == "soilLayer" and keys.text("centre") == "ecmf" and 1 <= keys.integer("bottomLevel") <= 4:
        return ECMWF_SOIL_LAYERS[keys.integer("bottomLevel") - 1]
    if level_type == "depthBelowLandLayer":
        if keys.integer("edition") == 2:
            top, bottom = _fixed_surface(keys, "First"), _fixed_surface(keys, "Second")
        else:
            top, bottom = keys.integer("topLevel") / 100, keys.integer("bottomLevel") / 100
        if top < bottom:
            return top, bottom
    raise Unreadable(f"the depths of its soil layers (of type {level_type}) are not given")


def _fixed_surface(keys: Keys, which: str) -> float:
    """Read the value of a GRIB 2 message's First or Second fixed surface."""
    return keys.integer(f"scaledValueOf{which}FixedSurface") / 10.0 ** keys.integer(f"scaleFactorOf{which}FixedSurface")
