"""What to ask the Climate Data Store for: ERA5's variables, levels and area, and the request for one file."""

import math
from dataclasses import dataclass
from datetime import datetime
from itertools import product
from pathlib import Path
from typing import Any

from wrfbc.archives.cds.settings import OWN_SPACING, Era5Settings
from wrfbc.archives.region import GLOBE, Box, region_of, widened
from wrfbc.core.errors import WrfbcError
from wrfbc.core.fields import LEVELS_HPA
from wrfbc.core.remedies import spell
from wrfbc.sources.coast import NEAR_THE_SEA, SEA_REACH_KM
from wrfbc.targets import widest_margin

Request = dict[str, Any]

MONTHLY_MEANS: Request = {"product_type": ["monthly_averaged_reanalysis"], "time": ["00:00"]}
# The store's names, and the quantities that they are read as.
VARIABLES = {
    "pressure-levels": {
        "geopotential": "zg",
        "temperature": "ta",
        "relative_humidity": "hur",
        "u_component_of_wind": "ua",
        "v_component_of_wind": "va",
    },
    "single-levels": {
        "geopotential": "orog",
        "land_sea_mask": "sftlf",
        "surface_pressure": "ps",
        "mean_sea_level_pressure": "psl",
        "10m_u_component_of_wind": "uas",
        "10m_v_component_of_wind": "vas",
        "2m_temperature": "tas",
        "2m_dewpoint_temperature": "tdps",
        "skin_temperature": "ts",
        "sea_surface_temperature": "tos",
        "sea_ice_cover": "siconc",
        "snow_depth": "snw",
        **{f"soil_temperature_level_{layer}": "tsl" for layer in range(1, 5)},
        **{f"volumetric_soil_water_layer_{layer}": "mrsol" for layer in range(1, 5)},
    },
}
_LEVELS = (1, 2, 3, 5, 7, 10, 20, 30, 50, 70, *range(100, 250, 25), *range(250, 750, 50), *range(750, 1001, 25))
_MARGIN = 15.0  # degrees: five cells of the coarsest models, for the output's rim and the coasts beside it
_KM_PER_DEGREE = 111.0


@dataclass(frozen=True)
class Order:
    """One file to download, and the request that produces it."""

    path: Path
    kind: str  # a key of VARIABLES
    request: Request

    @property
    def is_monthly(self) -> bool:
        return "day" not in self.request

    @property
    def dataset(self) -> str:
        return f"reanalysis-era5-{self.kind}" + ("-monthly-means" if self.is_monthly else "")

    @property
    def times(self) -> list[datetime]:
        """The times in the file. A monthly mean has the first day of its month."""
        request = self.request
        dates = product(request["year"], request["month"], request.get("day", ["01"]), request["time"])
        return [datetime(int(year), int(month), int(day), int(time[:2])) for year, month, day, time in dates]

    @property
    def size(self) -> int:
        """About how many bytes the file has, at two for each value."""
        step = float(self.request.get("grid", [OWN_SPACING])[0])
        north, west, south, east = self.request.get("area", (90, 0, -90, 360))
        points = ((north - south) / step + 1) * ((east - west) / step + 1)
        fields = len(self.times) * len(self.request["variable"]) * len(self.request.get("pressure_level", [0]))
        return round(2 * points * fields)

    def described(self) -> dict[str, Any]:
        """Return the order as plain data, for JSON."""
        return {"path": self.path.name, "dataset": self.dataset, "request": self.request}


def order_of(folder: Path, kind: str, period: str, common: Request, **own: list[str]) -> Order:
    """Return the Order for the file whose name ends in `period`. Its `own` keys win over the folder's `common` ones."""
    request = {**common, "variable": list(VARIABLES[kind]), **own}
    if kind != "pressure-levels":
        del request["pressure_level"]
    if float(request["grid"][0]) == OWN_SPACING:  # the key is not on the store's form, so it is sent only if needed
        del request["grid"]
    return Order(folder / f"era5_{kind}_{period}.grib", kind, request)


def grid_keys(settings: Era5Settings) -> Request:
    """Return the keys of a request that give its grid, format, area and levels."""
    step = settings.resolution
    keys: Request = {"grid": [f"{step:g}"] * 2, "data_format": "grib", "download_format": "unarchived"}
    region = region_of(settings)
    if region:
        # An event is written on its own grid: it needs the output's rim, and the sea that fills the coasts there.
        margin = (
            _MARGIN if settings.years else SEA_REACH_KM / _KM_PER_DEGREE + (1 + widest_margin() + NEAR_THE_SEA) * step
        )
        keys["area"] = _area(widened(region, margin), step)
    return keys | {"pressure_level": _levels(settings)}


def _area(box: Box, step: float) -> list[float]:
    """Return the box as the store wants it: north, west, south and east, widened to points of the global grid."""
    west, east, south, north = box
    west, east = (west + 180) % 360 - 180, (west + 180) % 360 - 180 + east - west
    if east > 180 or box[:2] == GLOBE[:2]:  # the store's form stops at the date line
        west, east = -180, 180 - step
    edges = [math.ceil(north / step), math.floor(west / step), math.floor(south / step), math.ceil(east / step - 1e-9)]
    return [round(edge * step, 6) for edge in edges]


def _levels(settings: Era5Settings) -> list[str]:
    """Return the pressure levels to request. A level that ERA5 lacks is replaced by its two neighbours."""
    own = set()
    for level in settings.levels or LEVELS_HPA:
        if level < _LEVELS[0]:
            raise WrfbcError(
                f"ERA5's pressure levels end at {_LEVELS[0]} hPa, under {level:g} hPa.", f"Change {spell('levels')}."
            )
        own.add(max(known for known in _LEVELS if known <= level))
        own.add(min((known for known in _LEVELS if known >= level), default=_LEVELS[-1]))
    return [str(level) for level in sorted(own)]
