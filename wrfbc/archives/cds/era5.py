"""`download era5`: fetches ERA5's monthly means as GRIB, in two files for each year."""

import math
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from wrfbc.archives.cds.client import Cds, Request
from wrfbc.archives.cds.settings import Era5Settings
from wrfbc.archives.region import GLOBE, Box, region_of, widened
from wrfbc.archives.saved import ANOTHER_FOLDER, PARTIAL, alone_in, damaged, read_saved, save
from wrfbc.archives.transfer import Transfers, Unavailable
from wrfbc.core.calendars import month_start
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.fields import LEVELS_HPA
from wrfbc.core.remedies import spell
from wrfbc.pipeline.outcome import Outcome, require_room
from wrfbc.runtime.atomic import atomic_path
from wrfbc.runtime.progress import progress
from wrfbc.sources.catalogue import read_catalogue

# The store's names, and the quantities that they are read as.
_VARIABLES = {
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


@dataclass(frozen=True)
class Order:
    """One file to download, and the request that produces it."""

    path: Path
    kind: str  # a key of _VARIABLES
    request: Request
    size: int  # at two bytes a value

    @property
    def dataset(self) -> str:
        return f"reanalysis-era5-{self.kind}-monthly-means"

    def described(self) -> dict[str, Any]:
        """Return the order as plain data, for JSON."""
        return {"path": self.path.name, "dataset": self.dataset, "request": self.request}


def plan_era5(settings: Era5Settings, common: Request | None = None) -> list[Order]:
    """Return the Orders for the settings. It needs neither a network nor a key.

    `common` replaces the settings' grid, hours and levels.
    """
    shared = dict(common or _common_keys(settings))
    levels, step = shared.pop("pressure_level"), float(shared["grid"][0])
    north, west, south, east = shared.get("area", (90, 0, -90, 360))
    points = ((north - south) / step + 1) * ((east - west) / step + 1)
    orders = []
    for year in range(settings.years[0], settings.years[1] + 1):
        for kind, variables in _VARIABLES.items():
            months = [f"{month:02}" for month in range(1, 13)]
            request = {**shared, "variable": list(variables), "year": [str(year)], "month": months}
            if kind == "pressure-levels":
                request["pressure_level"] = levels
            fields = math.prod(len(request.get(key, "1")) for key in ("variable", "month", "time", "pressure_level"))
            path = Path(settings.out, f"era5_{kind}_{year}.grib")
            orders.append(Order(path, kind, request, round(2 * points * fields)))
    return orders


def download_era5(settings: Era5Settings, as_begun: bool = False) -> Outcome:
    """Download the files that the folder lacks. In a dry run, the Outcome's size is an estimate.

    With `as_begun`, the grid, hours and levels are those of the folder's earlier download.
    """
    folder, common = Path(settings.out), _common_keys(settings)
    if as_begun:
        common = _widest(read_saved(folder, "ERA5").get("request"), common)
    try:
        orders = plan_era5(settings, common)
    except (ValueError, TypeError, LookupError, ZeroDivisionError):
        raise damaged(folder) from None
    due = _due(folder, orders, common)
    for order in orders:
        if order not in due:  # another tool may have fetched it
            try:
                _require_whole(order, order.path)
            except Unavailable as error:
                raise WrfbcError(f"In {folder}, {error.message}.", "Move it away, and it is fetched anew.") from None
    size = sum(order.size for order in due)
    require_room(folder, size, settings.dry_run)
    if due and not settings.dry_run:
        cds = Cds()
        with alone_in(folder):
            due = _due(folder, orders, common)  # another job may have had the folder
            save(folder, "ERA5", {"request": common})
            transfers = Transfers()
            with progress("Files fetched", len(due)) as advance:

                def get(order: Order) -> None:
                    _fetch(order, cds, transfers)
                    with transfers.reading:
                        advance(1)

                transfers.for_each(get, due)
        size = sum(order.path.stat().st_size for order in due)
    return Outcome([order.path for order in orders], len(orders) - len(due), size)


def _widest(begun: object, asked: Request) -> Request:
    """Return the folder's earlier request if it has all the hours and levels asked for, and otherwise the new one."""
    with suppress(TypeError, KeyError):
        if isinstance(begun, dict) and all(set(asked[key]) <= set(begun[key]) for key in ("time", "pressure_level")):
            return begun
    return asked


def _due(folder: Path, orders: list[Order], common: Request) -> list[Order]:
    """Return the Orders whose files are absent. Raise an error if the folder was begun with another request."""
    saved = read_saved(folder, "ERA5")
    if saved and saved.get("request") != common:
        cause = f"{folder} holds ERA5 with another region, spacing, levels or hours."
        raise WrfbcError(cause, f"Give the same as before. {ANOTHER_FOLDER}")
    return [order for order in orders if not order.path.exists()]


def _common_keys(settings: Era5Settings) -> Request:
    """Return the keys that all requests share: product, hours, grid, area and levels."""
    keys: Request = {"product_type": ["monthly_averaged_reanalysis"], "time": ["00:00"]}
    if settings.by_hour:
        hours = ["00:00", "06:00", "12:00", "18:00"]
        keys = {"product_type": ["monthly_averaged_reanalysis_by_hour_of_day"], "time": hours}
    keys |= {"grid": [f"{settings.resolution:g}"] * 2, "data_format": "grib", "download_format": "unarchived"}
    region = region_of(settings)
    if region:
        keys["area"] = _area(widened(region, _MARGIN), settings.resolution)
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


def _fetch(order: Order, cds: Cds, transfers: Transfers) -> None:
    """Download one Order, in parts if it is too large, then join and verify them."""
    parts = []
    for months in _split(order, order.request["month"], cds):
        parts.append(order.path.parent / PARTIAL / f"{order.path.stem}_{months[0]}-{months[-1]}.grib")
        cds.retrieve(order.dataset, {**order.request, "month": months}, parts[-1], transfers)
    try:
        with atomic_path(order.path) as whole:
            with whole.open("wb") as file:
                for part in parts:
                    with part.open("rb") as piece:
                        shutil.copyfileobj(piece, file)
            with transfers.reading:
                _require_whole(order, whole)
    except Unavailable:
        _forget(parts)
        raise
    _forget(parts)


def _forget(parts: list[Path]) -> None:
    """Delete the downloaded parts and their job numbers."""
    for part in parts:
        part.unlink()
        part.with_suffix(".job").unlink()


def _split(order: Order, months: list[str], cds: Cds) -> list[list[str]]:
    """Split a list of months into groups that are each within the store's size limit."""
    half = len(months) // 2
    if not cds.is_too_large(order.dataset, {**order.request, "month": months}):
        return [months]
    if not half:
        raise WrfbcError(
            f"One month of {order.dataset} is more than the store allows.", f"Ask for fewer {spell('levels')}."
        )
    return _split(order, months[:half], cds) + _split(order, months[half:], cds)


def _require_whole(order: Order, path: Path) -> None:
    """Raise an error unless a file has every variable, month, hour and level of its Order.

    The store publishes no checksum, and silently leaves out what it does not have.
    """
    try:
        streams = read_catalogue([path]).streams
    except WrfbcError as error:
        raise Unavailable(f"{order.path.name} cannot be read: {error.message}") from None
    request, whole = order.request, set()
    quantities = list(_VARIABLES[order.kind].values())
    for stream in streams:
        start, stop = (month_start(stream.calendar, int(request["year"][0]), month) for month in (1, 13))
        has_times = np.count_nonzero((start <= stream.start) & (stream.start < stop)) == 12 * len(request["time"])
        layers = quantities.count(stream.quantity)  # the soil's come as variables
        has_levels = stream.levels == (len(request.get("pressure_level", ())) or layers)
        if stream.sampling == "invariant" or (has_times and has_levels):
            whole.add(stream.quantity)
    lacking = sorted(set(quantities) - whole)
    if lacking:
        raise Unavailable(f"{order.path.name} lacks months, hours or levels of {abridged(lacking)}")
