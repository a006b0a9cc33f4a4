"""`download era5`: fetches ERA5 as GRIB, either the monthly means of some years or the time steps of an event."""

import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np

from wrfbc.archives.cds.client import Cds, TooLarge
from wrfbc.archives.cds.event import EVENT_PRODUCT, event_orders, event_period
from wrfbc.archives.cds.orders import MONTHLY_MEANS, VARIABLES, Order, Request, grid_keys, order_of
from wrfbc.archives.cds.settings import Era5Settings
from wrfbc.archives.region import holds, region_of
from wrfbc.archives.saved import ANOTHER_FOLDER, PARTIAL, alone_in, damaged, read_saved, save
from wrfbc.archives.transfer import Transfers, Unavailable
from wrfbc.core.calendars import to_seconds
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.remedies import spell
from wrfbc.pipeline.outcome import Outcome, require_room
from wrfbc.runtime.atomic import atomic_path
from wrfbc.runtime.progress import log, progress
from wrfbc.sources.catalogue import read_catalogue

_COLD_YEARS = range(2000, 2007)  # Simmons et al. (2020), ECMWF Technical Memorandum 859


def plan_era5(settings: Era5Settings, common: Request | None = None) -> list[Order]:
    """Return the Orders for the settings. It needs neither a network nor a key.

    `common` replaces the settings' grid, hours and levels.
    """
    folder, common = Path(settings.out), common or _common_keys(settings)
    if not settings.years:
        first, last, _ = event_period(settings)
        return event_orders(folder, first, last, common)
    orders, months = [], [f"{month:02}" for month in range(1, 13)]
    for year in map(str, range(settings.years[0], settings.years[1] + 1)):
        orders += [order_of(folder, kind, year, common, year=[year], month=months) for kind in VARIABLES]
    return orders


def download_era5(settings: Era5Settings, as_begun: bool = False) -> Outcome:
    """Download the files that the folder lacks. In a dry run, the Outcome's size is an estimate.

    With `as_begun`, the grid, hours and levels are those of the folder's earlier download, if that serves.
    """
    folder, common = Path(settings.out), _common_keys(settings)
    if as_begun:
        common = _widest(read_saved(folder, "ERA5").get("request"), common, settings)
    orders, due, size = _survey(settings, common)
    for order in orders:
        if order not in due:  # another tool may have fetched it
            try:
                _require_whole(order, order.path)
            except Unavailable as error:
                raise WrfbcError(f"In {folder}, {error.message}.", "Move it away, and it is fetched anew.") from None
    require_room(folder, size, settings.dry_run)
    if any(order.times[0].year in _COLD_YEARS and not order.is_monthly for order in due):
        log.warning("From 2000 to 2006, ERA5's lower stratosphere is too cold. wrfbc does not fetch the mended ERA5.1.")
    if due and not settings.dry_run:
        cds = Cds()
        with alone_in(folder):
            orders, due, _ = _survey(settings, common)  # another job may have had the folder
            if read_saved(folder, "ERA5").get("request") != common:
                _forget(folder, "era5")  # parts of another request, of which no file was finished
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


def _common_keys(settings: Era5Settings) -> Request:
    """Return the keys that a folder's requests share: product, hours, grid, area and levels."""
    keys = MONTHLY_MEANS
    if not settings.years:
        keys = {"product_type": EVENT_PRODUCT, "time": event_period(settings)[2]}
    elif settings.by_hour:
        hours = ["00:00", "06:00", "12:00", "18:00"]
        keys = {"product_type": ["monthly_averaged_reanalysis_by_hour_of_day"], "time": hours}
    return keys | grid_keys(settings)


def _widest(begun: object, asked: Request, settings: Era5Settings) -> Request:
    """Return the folder's earlier request if it has the hours, levels and region asked for, and else the new one."""
    region = region_of(settings)
    with suppress(TypeError, KeyError, ValueError):
        if not isinstance(begun, dict) or _is_event(begun) != _is_event(asked):
            return asked
        if region and "area" in begun:
            north, west, south, east = begun["area"]
            if not holds((west, east + float(begun["grid"][0]), south, north), region):
                return asked
        if all(set(asked[key]) <= set(begun[key]) for key in ("time", "pressure_level")):
            return begun
    return asked


def _is_event(common: Request) -> bool:
    return common.get("product_type") == EVENT_PRODUCT


def _survey(settings: Era5Settings, common: Request) -> tuple[list[Order], list[Order], int]:
    """Return all the Orders, those whose files are absent, and the size of those.

    Raise an error if the folder has files of another request.
    """
    folder = Path(settings.out)
    saved, files = read_saved(folder, "ERA5"), list(folder.glob("era5_*-levels_*.grib"))
    held, other_names = "time steps of an event", "*_days*_hours*"
    if _is_event(common):
        held, other_names = "monthly means", "*_[12]???.grib"
    if any(path.match(other_names) for path in files):
        cause = f"{folder} holds ERA5's {held}. Monthly means and events need a folder each."
        raise WrfbcError(cause, f"Choose another with {spell('out')}.")
    if saved and files and saved.get("request") != common:
        cause = f"{folder} holds ERA5 with another region, spacing, levels or hours."
        raise WrfbcError(cause, f"Give the same as before. {ANOTHER_FOLDER}")
    try:
        orders = plan_era5(settings, common)
        due = [order for order in orders if not order.path.exists()]
        return orders, due, sum(order.size for order in due)
    except (ValueError, TypeError, LookupError, ZeroDivisionError):
        raise damaged(folder) from None


def _fetch(order: Order, cds: Cds, transfers: Transfers) -> None:
    """Download one Order, then join and verify its parts."""
    parts = _fetch_parts(order, order.request, cds, transfers)
    try:
        with atomic_path(order.path) as whole:
            with whole.open("wb") as file:
                for part in parts:
                    with part.open("rb") as piece:
                        shutil.copyfileobj(piece, file)
            with transfers.reading:
                _require_whole(order, whole)
    except Unavailable:
        _forget(order.path.parent, order.path.stem)
        raise
    _forget(order.path.parent, order.path.stem)


def _fetch_parts(order: Order, request: Request, cds: Cds, transfers: Transfers) -> list[Path]:
    """Download some of an Order, halving its months, days or hours until the store accepts the size."""
    keys = ["month"] if order.is_monthly else ["day", "time"]
    name = "_".join([order.path.stem, *(f"{request[key][0][:2]}-{request[key][-1][:2]}" for key in keys)])
    with suppress(TooLarge):
        return [cds.retrieve(order.dataset, request, order.path.parent / PARTIAL / f"{name}.grib", transfers)]
    for key in keys:
        half = len(request[key]) // 2
        if half:
            first = _fetch_parts(order, request | {key: request[key][:half]}, cds, transfers)
            return first + _fetch_parts(order, request | {key: request[key][half:]}, cds, transfers)
    raise WrfbcError(
        f"One {keys[-1]} of {order.dataset} is more than the store allows.",
        f"Ask for fewer {spell('levels')}, in another folder.",
    )


def _forget(folder: Path, stem: str) -> None:
    """Delete the downloaded parts whose names start with `stem`, and their job numbers."""
    for path in list((folder / PARTIAL).glob(f"{stem}_*")):
        path.unlink()


def _require_whole(order: Order, path: Path) -> None:
    """Raise an error unless a file has every variable, time and level of its Order.

    The store publishes no checksum, and silently leaves out what it does not have.
    """
    try:
        streams = read_catalogue([path]).streams
    except WrfbcError as error:
        raise Unavailable(f"{order.path.name} cannot be read: {error.message}") from None
    request, whole = order.request, set()
    quantities = [VARIABLES[order.kind][name] for name in request["variable"]]
    times = [to_seconds("gregorian", time.year, time.month, time.day, time.hour) for time in order.times]
    for stream in streams:
        has_times = np.array_equal(stream.start, times) and (stream.sampling != "instant") == order.is_monthly
        layers = quantities.count(stream.quantity)  # the soil's come as variables
        has_levels = stream.levels == (len(request.get("pressure_level", ())) or layers)
        if stream.sampling == "invariant" or (has_times and has_levels):
            whole.add(stream.quantity)
    lacking = sorted(set(quantities) - whole)
    if lacking:
        dates = "months" if order.is_monthly else "days"
        raise Unavailable(f"{order.path.name} lacks {dates}, hours or levels of {abridged(lacking)}")
