"""Translates the variable names of reanalyses to the names in the table of quantities.

Each function is a header fix.
"""

import re

import numpy as np

from wrfbc.core.calendars import DAY, HOUR, SECONDS_IN
from wrfbc.sources.readers.cf.dataset import Array, Dataset
from wrfbc.sources.readers.cf.levels import height_of, is_pressure

UNUSED = "unused"  # whatever its other attributes say
SKIN_AND_SST = "skin and SST"  # a skin temperature that, on open water, is the SST

# The names in the CDS's request forms, which ARCO-ERA5 and WeatherBench keep.
CDS_NAMES = {
    "temperature": "t",
    "u_component_of_wind": "u",
    "v_component_of_wind": "v",
    "specific_humidity": "q",
    "geopotential": "z",
    "geopotential_at_surface": "orog",
    "land_sea_mask": "lsm",
    "surface_pressure": "sp",
    "mean_sea_level_pressure": "msl",
    "2m_temperature": "t2m",
    "2m_dewpoint_temperature": "d2m",
    "10m_u_component_of_wind": "u10",
    "10m_v_component_of_wind": "v10",
    "skin_temperature": "skt",
    "sea_surface_temperature": "sst",
    "sea_ice_cover": "ci",
    "snow_depth": "sd",
    **{f"soil_temperature_level_{layer}": f"stl{layer}" for layer in "1234"},
    **{f"volumetric_soil_water_layer_{layer}": f"swvl{layer}" for layer in "1234"},
}

_MERRA = {"H": "zg", "QV": "hus", "RH": "hur", "SLP": "psl", "QV2M": "huss", "T2MDEW": "tdps"}
_MERRA |= {"TSKINWTR": "tos", "SNOMAS": "snw"}

# JMA's abbreviation and the kind of level, as NCL names what it reads from GRIB 1.
JRA_55_NAME = re.compile(
    r"(TMP|UGRD|VGRD|HGT|RH|SPFH|PRES|PRMSL|GP|LAND|BRTMP|ICEC|SnWe|SoilW|SoilT)_GDS\d+_([A-Z]+)\w*"
)
_JRA_55 = {
    "ISBL": {"TMP": "ta", "UGRD": "ua", "VGRD": "va", "HGT": "zg", "RH": "hur", "SPFH": "hus"},
    "HTGL": {"TMP": "tas", "UGRD": "uas", "VGRD": "vas", "RH": "hurs", "SPFH": "huss"},
    "MSL": {"PRMSL": "psl"},
    "SFC": {"PRES": "ps", "GP": "orog", "LAND": "LANDMASK", "BRTMP": SKIN_AND_SST, "ICEC": "siconc", "SnWe": "snw"},
    "ULN": {"SoilW": "SoilW"},  # these two are refused, with their causes
    "ESOIL": {"SoilT": "SoilT"},
}

# Parameter, kind of level, analysis or forecast or constant, grid, and -mn for a monthly mean.
JRA_3Q_NAME = re.compile(r"(\w+)-(\w+)-(an|fc|cn)-(gauss|ll125)(-mn)?")
_JRA_3Q = {
    "pres": {"tmp": "ta", "ugrd": "ua", "vgrd": "va", "hgt": "zg", "rh": "hur", "spfh": "hus"},
    "hgt": {"tmp2m": "tas", "ugrd10m": "uas", "vgrd10m": "vas", "rh2m": "hurs", "spfh2m": "huss"},
    "msl": {"prmsl": "psl"},
    "sfc": {
        "pres": "ps",
        "gp": "orog",
        "land": "LANDMASK",
        "tsg": "ts",
        "wtmp": "tos",
        "icec": "siconc",
        "weasd": "snw",
    },
    "bg": {"soiltmp": "tsl", "liqvsm": "liqvsm"},
}
_JRA_3Q_SOIL_EDGES = (0, 0.02, 0.07, 0.19, 0.49, 0.99, 1.99, 3.49)  # m

_PSL_ALOFT = {"air": "ta", "uwnd": "ua", "vwnd": "va", "hgt": "zg", "rhum": "hur", "shum": "hus"}
_PSL_NEAR_THE_GROUND = {"air": (2, "tas"), "shum": (2, "huss"), "uwnd": (10, "uas"), "vwnd": (10, "vas")}
_PSL_SURFACE = {"slp": "psl", "mslp": "psl", "skt": SKIN_AND_SST, "icec": "siconc", "weasd": "snw"}
_PSL_ANALYSES = {*_PSL_ALOFT.values(), "psl", "orog", "LANDMASK"}
_PSL_GAUSSIAN_STEP, _PSL_REGULAR_STEP = 1.875, 2.5  # degrees of longitude
_PSL_LEAD = 6 * HOUR


def read_cds_names(dataset: Dataset) -> None:
    """Translate the long names of the CDS's request forms, as in ARCO-ERA5."""
    _rename(dataset, CDS_NAMES)


def read_merra_names(dataset: Dataset) -> None:
    """Translate MERRA-2's names."""
    _rename(dataset, _MERRA)
    # The collection of fluxes has an FRSEAICE too; only the ocean's is read, so that the two are no rivals.
    if "TSKINWTR" in dataset.arrays or "_ocn_" in dataset.text("Filename"):
        _rename(dataset, {"FRSEAICE": "siconc"})


def read_jra_55_names(dataset: Dataset) -> str | None:
    """Translate JRA-55's names, as NCL writes them from GRIB."""
    notice = None
    for name in list(dataset.arrays):
        parts = JRA_55_NAME.fullmatch(name)
        if parts:
            read_as = _JRA_55.get(parts[2], {}).get(parts[1], UNUSED)
            dataset.amend(name, read_as)
            if read_as == SKIN_AND_SST:
                notice = "JRA-55 has no skin temperature, so the brightness temperature of the surface is read as that."
    return notice


def read_jra_3q_names(dataset: Dataset) -> None:
    """Translate JRA-3Q's names."""
    for name, array in list(dataset.arrays.items()):
        parts = JRA_3Q_NAME.fullmatch(array.text("orig_name") or name)
        if not parts:
            continue
        read_as = _JRA_3Q.get(parts[2], {}).get(parts[1], UNUSED)
        dataset.amend(name, read_as)
        if read_as == "tsl":
            dataset.amend(name, layer_edges=_JRA_3Q_SOIL_EDGES)


def read_psl_names(dataset: Dataset) -> str | None:
    """Translate NOAA PSL's names. PSL uses one name at any level, and describes the level in words."""
    used = []
    for name, array in list(dataset.arrays.items()):
        read_as = _psl_name(dataset, array)
        if read_as:
            dataset.amend(name, read_as)
        if read_as.startswith("soilw") and not array.text("units"):
            dataset.amend(name, units="1")
        if read_as not in ("", UNUSED):
            used.append(dataset.arrays[name])
    if used and all(_is_psl_forecast(dataset, array) for array in used):
        return _to_valid_times(dataset)
    return None


def _psl_name(dataset: Dataset, array: Array) -> str:
    """Return the name to read a PSL variable as; empty to leave it alone."""
    name, words = array.name, f"{array.text('long_name')}; {array.text('level_desc')}".lower()
    if name in _PSL_SURFACE:
        return _PSL_SURFACE[name]
    if name == "land":  # the mask on the regular grid would let the Gaussian fields' sea into their soil
        return UNUSED if _longitude_step(dataset, array) == _PSL_REGULAR_STEP else "LANDMASK"
    if name in ("tmp", "soilw"):
        layer = re.search(r"\b(0-10|10-200) ?cm", words)
        return f"{name} {layer[1]}cm" if layer else UNUSED
    if name not in (*_PSL_ALOFT, "pres"):
        return ""
    if re.search("sigma|tropopause|cloud", words):
        return UNUSED
    if name == "pres":
        if "sea level" in words:
            return "psl"
        return "ps" if "surface" in words else UNUSED
    if any(is_pressure(other) for other in dataset.coordinates(array)):
        return _PSL_ALOFT[name]
    if name == "hgt" and "surface" in words:
        return "orog"
    height, read_as = _PSL_NEAR_THE_GROUND.get(name, (0, UNUSED))
    if re.search(rf"\b{height} ?m\b", words) or height_of(dataset, array) == height:
        return read_as
    return UNUSED


def _is_psl_forecast(dataset: Dataset, array: Array) -> bool:
    """Return whether a PSL variable is a 6-hour forecast, and not an analysis or a mean."""
    if "mean" in f"{array.text('statistic')} {array.text('cell_methods')}".lower():
        return False
    if array.read_as == "ps":
        return _longitude_step(dataset, array) == _PSL_GAUSSIAN_STEP
    return array.read_as not in _PSL_ANALYSES


def _to_valid_times(dataset: Dataset) -> str | None:
    """Add 6 hours to the times of PSL's forecast fields, which are stamped with their start.

    Sources: the manual of the R package RNCEP, which lists them; and for air.2m the Climatic Research Unit's page
    "Issue With Surface Flux Temperatures" (I. Harris, 2003).
    """
    time = dataset.arrays.get("time")
    unit = SECONDS_IN.get(time.text("units").partition(" ")[0]) if time else None
    if not time or not unit:
        return None
    stamps = dataset.values(time)
    if stamps.size > 1 and np.diff(stamps).min() * unit > DAY / 2:
        return None
    dataset.replace_values("time", stamps + _PSL_LEAD / unit)
    return "NCEP's fields on the Gaussian grid are forecasts, and are taken to hold 6 hours after their stamps."


def _longitude_step(dataset: Dataset, array: Array) -> float:
    """Return a variable's spacing in longitude, which tells PSL's regular grid from its Gaussian one."""
    lon = dataset.arrays.get("lon")
    if not lon or len(lon.dims) != 1 or lon.shape[0] < 2 or lon.dims[0] not in array.dims:
        return 0
    return float(np.abs(np.diff(dataset.values(lon))).min().round(3))


def _rename(dataset: Dataset, names: dict[str, str]) -> None:
    for name in names.keys() & dataset.arrays.keys():
        dataset.amend(name, names[name])
