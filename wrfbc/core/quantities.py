"""The table of input quantities, such as `ta` or `tos`: their units, plausible ranges, and names in files."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Quantity:
    """A physical quantity that an input variable can hold. Its key is its CMIP name, where it has one."""

    key: str  # also the left side of --variable KEY=NAME
    description: str
    units: str  # what `read` returns
    plausible: tuple[float, float]  # outside it, the stated units are wrong or a fill value is undeclared
    vertical: Literal["air", "soil", "surface"] = "surface"
    height: float = 0  # m above the ground, of one in the air near it
    over: Literal["land", "sea"] | None = None  # it may be missing off that surface
    weather: bool = True  # it must come as often as the temperature does; the others may come at any frequency
    names: str = ""  # in CF files, best first. Case matters: u10 is ECMWF's wind component, U10 is CAM's wind speed
    standard_names: str = ""
    grib_ids: tuple[int, ...] = ()  # ecCodes' paramId
    usual_names: str = ""  # for telling users what to download


_EASTWARD, _NORTHWARD = "eastward_wind x_wind grid_eastward_wind", "northward_wind y_wind grid_northward_wind"

# A value that is accepted here must be valid in fields.py too. The exceptions are for what the output leaves out:
# the thermosphere, and a `tos` that holds the temperature of the land.
# fmt: off
_TABLE = (
    Quantity("ta", "air temperature", "K", (80, 2000), "air",
             names="ta T t", standard_names="air_temperature air_potential_temperature",
             grib_ids=(130,), usual_names="T, ta, t"),
    Quantity("ua", "eastward wind", "m s-1", (-600, 600), "air",
             names="ua U u US", standard_names=_EASTWARD, grib_ids=(131,), usual_names="U, ua, u"),
    Quantity("va", "northward wind", "m s-1", (-600, 600), "air",
             names="va V v VS", standard_names=_NORTHWARD, grib_ids=(132,), usual_names="V, va, v"),
    Quantity("hus", "specific humidity", "1", (-0.005, 0.08), "air",
             names="hus Q q", standard_names="specific_humidity", grib_ids=(133,), usual_names="Q, hus, q"),
    Quantity("hur", "relative humidity", "%", (-30, 300), "air",
             names="hur RELHUM r R", standard_names="relative_humidity", grib_ids=(157,), usual_names="RELHUM, hur, r"),
    Quantity("zg", "geopotential height", "m", (-2500, 700_000), "air",
             names="zg Z3 gh z Z", standard_names="geopotential_height geopotential",
             grib_ids=(129, 156), usual_names="Z3, zg, z"),
    Quantity("ps", "surface pressure", "Pa", (25_000, 120_000),
             names="ps PS sp SP aps", standard_names="surface_air_pressure",
             grib_ids=(134, 152), usual_names="PS, ps, sp"),
    Quantity("psl", "sea-level pressure", "Pa", (80_000, 120_000),
             names="psl PSL msl MSL", standard_names="air_pressure_at_sea_level air_pressure_at_mean_sea_level",
             grib_ids=(151, 260074), usual_names="PSL, psl, msl"),
    Quantity("tas", "2 m temperature", "K", (150, 380), height=2,
             names="tas TREFHT t2m 2t 2T VAR_2T T2M", standard_names="air_temperature",
             grib_ids=(167,), usual_names="TREFHT, tas, 2t"),
    Quantity("uas", "10 m eastward wind", "m s-1", (-120, 120), height=10,
             names="uas u10 10u 10U VAR_10U U10M", standard_names=_EASTWARD, grib_ids=(165,), usual_names="uas, 10u"),
    Quantity("vas", "10 m northward wind", "m s-1", (-120, 120), height=10,
             names="vas v10 10v 10V VAR_10V V10M", standard_names=_NORTHWARD, grib_ids=(166,), usual_names="vas, 10v"),
    Quantity("huss", "2 m specific humidity", "1", (-0.005, 0.08), height=2,
             names="huss QREFHT", standard_names="specific_humidity", grib_ids=(174096,), usual_names="QREFHT, huss"),
    Quantity("hurs", "2 m relative humidity", "%", (-30, 300), height=2,
             names="hurs RHREFHT", standard_names="relative_humidity", grib_ids=(260242,), usual_names="RHREFHT, hurs"),
    Quantity("tdps", "2 m dew point", "K", (130, 330), height=2,
             names="tdps d2m 2d 2D VAR_2D D2M", standard_names="dew_point_temperature",
             grib_ids=(168,), usual_names="2d"),
    Quantity("orog", "terrain height", "m", (-1000, 9000), weather=False,
             names="orog PHIS", standard_names="surface_altitude surface_geopotential",
             grib_ids=(228002,), usual_names="PHIS, orog, surface z"),
    Quantity("sftlf", "land fraction", "1", (-0.01, 1.01), weather=False,
             names="LANDMASK sftlf LANDFRAC lsm LSM FRLAND", standard_names="land_area_fraction land_binary_mask",
             grib_ids=(172,), usual_names="LANDMASK, LANDFRAC, sftlf, lsm"),
    Quantity("ts", "skin temperature", "K", (150, 400), weather=False,
             names="ts TS skt SKT", standard_names="surface_temperature", grib_ids=(235,), usual_names="TS, ts, skt"),
    Quantity("tavg", "mean surface temperature", "K", (150, 400), weather=False,
             names="TAVGSFC", usual_names="TAVGSFC"),
    Quantity("tos", "sea surface temperature", "K", (240, 325), over="sea", weather=False,
             names="tos SST sst SSTK TEMP thetao",
             standard_names="sea_surface_temperature sea_surface_foundation_temperature",
             grib_ids=(34,), usual_names="SST, tos, sst"),
    Quantity("siconc", "sea ice fraction", "1", (-0.01, 1.05), over="sea", weather=False,
             names="siconc sic aice_d aice aice_h aicen_d aicen aicen_h ci CI ice ICEFRAC siconca",
             standard_names="sea_ice_area_fraction", grib_ids=(31,), usual_names="aice_d, siconc, sic, ci"),
    Quantity("snw", "snow water equivalent", "kg m-2", (-1, 1e7), over="land", weather=False,
             names="snw H2OSNO sd SD", standard_names="surface_snow_amount lwe_thickness_of_surface_snow_amount",
             grib_ids=(141, 228141, 260056), usual_names="H2OSNO, snw, sd"),
    Quantity("snd", "snow depth", "m", (-0.01, 1e4), over="land", weather=False,
             names="snd SNOWDP sde", grib_ids=(3066,), usual_names="SNOWDP, snd, sde"),
    Quantity("tsl", "soil temperature", "K", (150, 400), "soil", over="land", weather=False,
             names="tsl soil_temperature TSOI", standard_names="soil_temperature",
             grib_ids=(139, 170, 183, 236, 228139, 260360), usual_names="TSOI, tsl, stl1-4"),
    Quantity("mrsol", "soil moisture", "1", (-0.05, 1.5), "soil", over="land", weather=False,
             names="mrsol mrlsl H2OSOI SOILLIQ SOILICE mrsos mrso",
             standard_names="mass_content_of_water_in_soil_layer moisture_content_of_soil_layer "
                            "volume_fraction_of_condensed_water_in_soil",
             grib_ids=(39, 40, 41, 42, 260185, 260199), usual_names="mrlsl, mrsol, H2OSOI, swvl1-4"),
)
# fmt: on
QUANTITIES = {quantity.key: quantity for quantity in _TABLE}
