"""Plans the download of an event: its time steps, and the files that hold them.

The store returns every combination of a request's days and hours. So a file is a run of days with the same run of
hours, and its name gives both: era5_single-levels_2021-07_days12-15_hours00-18.grib.
"""

import math
import re
from datetime import UTC, datetime, timedelta
from itertools import groupby
from pathlib import Path

from wrfbc.archives.cds.orders import MONTHLY_MEANS, VARIABLES, Order, Request, order_of
from wrfbc.archives.cds.settings import FIRST_ERA5_YEAR, Era5Settings
from wrfbc.core.calendars import DAY, HOUR, parse_time
from wrfbc.core.errors import WrfbcError
from wrfbc.core.remedies import Remedy
from wrfbc.wps.namelist import read_wps_namelist

EVENT_PRODUCT = ["reanalysis"]
_PERIOD = re.compile(r"(\d{4})-(\d\d)_days(\d\d)-(\d\d)_hours(\d\d)-(\d\d)")
_MOST_DAYS = 8  # in a file. Hourly on all 37 levels, that is 35,520 fields
_MONTHLY_DELAY = timedelta(days=7)  # a month's mean is published about five days after its end


def event_period(settings: Era5Settings) -> tuple[datetime, datetime, list[str]]:
    """Return the first and last time to fetch, and the hours of the day, from the settings or else from WPS.

    Steps that fall between ERA5's hours get every hour, so that a job can interpolate.
    """
    start, end, step = settings.start or "", settings.end or "", round((settings.interval or 6) * HOUR)
    if settings.wps:
        wps = read_wps_namelist(settings.wps)
        start, end = start or wps.start, end or wps.end
        if not settings.interval:
            step = wps.interval
    first, last = parse_time("gregorian", start), parse_time("gregorian", end, end=True)
    if last < first:
        raise WrfbcError(f"The event ends ({end}) before it starts ({start}).")
    last -= (last - first) % step
    apart = 1 if first % HOUR or step % HOUR else math.gcd(step, DAY) // HOUR
    first, last = first // HOUR, math.ceil(last / HOUR)
    if first < _hour_of(datetime(FIRST_ERA5_YEAR, 1, 1)) or last > _hour_of(_now()):
        raise WrfbcError(
            f"ERA5 runs from {FIRST_ERA5_YEAR} to about five days ago, so it lacks {start} to {end}.",
            [
                Remedy("Give the real event's dates with {} and {}.", "start", "end"),
                Remedy("Or give {}, for monthly means.", "years"),
            ],
        )
    hours = [f"{hour:02}:00" for hour in range(first % apart, 24, apart)]
    return datetime.min + timedelta(hours=first), datetime.min + timedelta(hours=last), hours


def event_orders(folder: Path, first: datetime, last: datetime, common: Request) -> list[Order]:
    """Return the Orders from `first` to `last`: those of the folder's files, and new ones for the rest."""
    hourly = (first + timedelta(hours=hours) for hours in range(_hour_of(last) - _hour_of(first) + 1))
    wanted = {time for time in hourly if f"{time:%H}:00" in common["time"]}
    orders = []
    for kind in VARIABLES:
        held = [order for order in _held(folder, kind, common) if wanted.intersection(order.times)]
        lacking = wanted.difference(*(order.times for order in held))
        orders += held + [_order(folder, kind, period, common) for period in _periods(lacking, common["time"])]
    orders.sort(key=lambda order: order.times[0])
    return orders + _mean_skin(folder, sorted({(time.year, time.month) for time in wanted}), common)


def _mean_skin(folder: Path, months: list[tuple[int, int]], common: Request) -> list[Order]:
    """Return the Orders for each month's mean skin temperature, which gives TAVGSFC and so the lakes.

    If the last month's is not published yet, there are none: a job then averages the event's own steps, and says so.
    """
    recent = _now() - _MONTHLY_DELAY
    if months[-1] >= (recent.year, recent.month):
        return []
    orders = []
    for year, month in months:
        own = {**MONTHLY_MEANS, "variable": ["skin_temperature"], "year": [str(year)], "month": [f"{month:02}"]}
        orders.append(order_of(folder, "single-levels", f"{year}-{month:02}_mean-skin", common, **own))
    return orders


def _held(folder: Path, kind: str, common: Request) -> list[Order]:
    """Return the Orders of the files that the folder has, going by their names."""
    periods = [path.stem.removeprefix(f"era5_{kind}_") for path in sorted(folder.glob(f"era5_{kind}_*.grib"))]
    return [_order(folder, kind, period, common) for period in periods if _PERIOD.fullmatch(period)]


def _order(folder: Path, kind: str, period: str, common: Request) -> Order:
    """Return the Order for a period as it is written in a file's name."""
    year, month, first_day, last_day, first_hour, last_hour = re.findall(r"\d+", period)
    days = [f"{day:02}" for day in range(int(first_day), int(last_day) + 1)]
    hours = [hour for hour in common["time"] if first_hour <= hour[:2] <= last_hour]
    return order_of(folder, kind, period, common, year=[year], month=[month], day=days, time=hours)


def _periods(times: set[datetime], hours: list[str]) -> list[str]:
    """Divide times into the periods of files. `hours` are the folder's hours of the day."""
    days_with: dict[tuple[str, int, str], list[int]] = {}  # by month, block of days, and run of hours
    for day, its_times in groupby(sorted(times), datetime.date):
        for low, high in _runs([hours.index(f"{time:%H}:00") for time in its_times]):
            key = f"{day:%Y-%m}", (day.day - 1) // _MOST_DAYS, f"{hours[low][:2]}-{hours[high][:2]}"
            days_with.setdefault(key, []).append(day.day)
    periods = []
    for (month, _, run_of_hours), days in days_with.items():
        periods += [f"{month}_days{low:02}-{high:02}_hours{run_of_hours}" for low, high in _runs(days)]
    return periods


def _runs(numbers: list[int]) -> list[tuple[int, int]]:
    """Return the first and last of each run of consecutive numbers, which are sorted."""
    firsts = [number for number in numbers if number - 1 not in numbers]
    lasts = [number for number in numbers if number + 1 not in numbers]
    return list(zip(firsts, lasts, strict=True))


def _hour_of(time: datetime) -> int:
    """Return the whole hours since 0001-01-01."""
    return (time - datetime.min) // timedelta(hours=1)


def _now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)
