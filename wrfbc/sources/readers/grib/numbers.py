"""Identifies GRIB parameters by the WMO's and NCEP's own numbers, as ungrib's tables do.

ecCodes' paramId does not serve for these: it changes with the time statistic, is the same for air, skin and soil
temperature, and takes some of NCEP's GRIB 1 numbers for ECMWF's.
"""

from typing import NamedTuple

from wrfbc.sources.readers.grib.decode import Keys

NCEP, JMA = 7, 34
PRESSURE_LEVELS = ("isobaricInhPa", "isobaricInPa")
MODEL_LEVELS = ("hybrid", "sigma", "hybridLayer", "hybridHeight", "generalVertical", "generalVerticalLayer", "theta")

_FIRST_LOCAL = {1: 128, 2: 192}  # by edition: from this number up, each centre has its own meanings
_WMO_TABLES = (1, 2, 3)
_OWN_TABLES = ((NCEP, 132), (JMA, 200))  # of NCEP's second reanalysis and JRA; they keep the WMO's numbers
_PLAIN_PRODUCTS = (0, 1, 2, 8, 11, 12, 60, 61)  # GRIB 2 templates; not probabilities, percentiles, tiles and the like


class Parameter(NamedTuple):
    name: str  # where ecCodes has none, or a wrong one
    grib1: int | None
    grib2: tuple[int, int, int]  # discipline, category, number
    units: str
    quantities: dict[str, str]  # by place
    rank: int = 0  # of two that hold one quantity in a file, the higher is used


_TABLE = (
    Parameter("t", 11, (0, 0, 0), "K", {"air": "ta", "2 m": "tas", "surface": "ts", "soil": "tsl"}),
    Parameter("dpt", 17, (0, 0, 6), "K", {"2 m": "tdps"}),
    Parameter("skt", None, (0, 0, 17), "K", {"surface": "ts"}, rank=1),
    Parameter("q", 51, (0, 1, 0), "1", {"air": "hus", "2 m": "huss"}),
    Parameter("r", 52, (0, 1, 1), "%", {"air": "hur", "2 m": "hurs"}),
    Parameter("sdwe", 65, (0, 1, 13), "kg m-2", {"surface": "snw"}),
    Parameter("sd", None, (0, 1, 60), "kg m-2", {"surface": "snw"}),
    Parameter("sde", 66, (0, 1, 11), "m", {"surface": "snd"}),
    Parameter("u", 33, (0, 2, 2), "m s-1", {"air": "ua", "10 m": "uas"}),
    Parameter("v", 34, (0, 2, 3), "m s-1", {"air": "va", "10 m": "vas"}),
    Parameter("pres", 1, (0, 3, 0), "Pa", {"surface": "ps", "meanSea": "psl"}),
    Parameter("prmsl", 2, (0, 3, 1), "Pa", {"meanSea": "psl"}, rank=1),
    Parameter("mslet", 130, (0, 3, 192), "Pa", {"meanSea": "psl"}, rank=2),  # not smoothed
    Parameter("z", 6, (0, 3, 4), "m**2 s**-2", {"air": "zg", "surface": "orog"}),
    Parameter("gh", 7, (0, 3, 5), "m", {"air": "zg", "surface": "orog"}),
    Parameter("lsm", 81, (2, 0, 0), "1", {"surface": "sftlf"}),
    Parameter("landn", None, (2, 0, 218), "1", {"surface": "sftlf"}, rank=1),  # the mask of GFS's soil since 2017
    Parameter("st", 85, (2, 0, 2), "K", {"soil": "tsl"}),
    Parameter("sot", None, (2, 3, 18), "K", {"soil": "tsl"}),
    Parameter("vsw", None, (2, 0, 25), "1", {"soil": "mrsol"}),
    Parameter("soilw", 144, (2, 0, 192), "1", {"soil": "mrsol"}),
    Parameter("icec", 91, (10, 2, 0), "1", {"surface": "siconc"}),
    Parameter("wtmp", 80, (10, 3, 0), "K", {"surface": "tos"}),
)
_GRIB1 = {parameter.grib1: parameter for parameter in _TABLE}
_GRIB2: dict[tuple[int, ...], Parameter] = {parameter.grib2: parameter for parameter in _TABLE}


def parameter_of(keys: Keys) -> Parameter | None:
    """The table's row, if the message is that parameter at a place where wrfbc uses it."""
    centre, edition = keys.integer("centre"), keys.integer("edition")
    if edition == 1:
        table, number = keys.integer("table2Version"), keys.integer("indicatorOfParameter")
        if table not in _WMO_TABLES and (centre, table) not in _OWN_TABLES:
            return None
        parameter = _GRIB1.get(number)
    else:
        if keys.integer("productDefinitionTemplateNumber") not in _PLAIN_PRODUCTS or not _instant_or_mean(keys):
            return None
        number = keys.integer("parameterNumber")
        parameter = _GRIB2.get((keys.integer("discipline"), keys.integer("parameterCategory"), number))
    if parameter is None or (number >= _FIRST_LOCAL[edition] and centre != NCEP):
        return None
    return parameter if place_of(keys) in parameter.quantities else None


def only_by_number(keys: Keys) -> bool:
    """Whether ecCodes' paramId may be that of another centre's parameter."""
    return keys.integer("edition") == 1 and keys.integer("centre") in (NCEP, JMA)


def place_of(keys: Keys) -> str:
    """Return where a field lies: "air", "soil", a height such as "2 m", or else ecCodes' type of level."""
    level_type = keys.text("typeOfLevel")
    if level_type in ("sigma", "hybrid") and keys.integer("centre") == NCEP and not keys.integer("NV"):
        return level_type  # the lowest model level, which NCEP adds to other products
    if level_type in PRESSURE_LEVELS + MODEL_LEVELS:
        return "air"
    if level_type in ("depthBelowLandLayer", "depthBelowLand", "soilLayer"):
        return "soil"
    return f"{keys.integer('level')} m" if level_type == "heightAboveGround" else level_type


def _instant_or_mean(keys: Keys) -> bool:
    """Return whether a message is an instant or a mean, and not a maximum or the like.

    In GRIB 2 a maximum has the numbers of the field itself. NCEP's own statistics are left to `timing_of`.
    """
    if not keys.integer("numberOfTimeRange"):
        return True
    processes = keys.array("typeOfStatisticalProcessing")
    return not processes.any() or (keys.integer("centre") == NCEP and processes[0] >= _FIRST_LOCAL[2])
