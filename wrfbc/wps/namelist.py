"""Reads the dates, interval, prefix and extent that a namelist.wps asks of the intermediate files."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from wrfbc.core.calendars import date_parts
from wrfbc.core.errors import WrfbcError
from wrfbc.runtime.namelist import Group, find_group, read_namelist
from wrfbc.runtime.paths import PathLike
from wrfbc.wps.domain import OuterDomain

_GROUPS = ("share", "geogrid", "ungrib", "metgrid")
_MOST_DOMAINS = 21  # as WPS and WRF are built
_SCALAR_TEXTS = {"wrf_core": "ARW", "map_proj": "lambert", "prefix": "FILE"}  # with WPS's defaults


@dataclass(frozen=True)
class WpsNamelist:
    """The outer domain's settings. Dates are `YYYY-MM-DD_HH:MM:SS`, and the interval is in seconds."""

    path: Path
    start: str
    end: str
    interval: int
    prefix: str
    fg_names: tuple[str, ...]  # as written, so relative to the folder that metgrid runs in
    constants_names: tuple[str, ...]
    geogrid: Group
    share: Group
    max_dom: int

    def period_of(self, index: int) -> tuple[str, str] | None:
        """The start and end of the domain with this index, from 0; None if the namelist gives it no dates."""
        own = of_domain(self.share, index)
        if not all(f"{which}_date" in own or f"{which}_year" in own for which in ("start", "end")):
            return None
        return read_date(own, "start"), read_date(own, "end")

    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        """Latitude and longitude of every cell corner, each (e_sn, e_we): geogrid's XLAT_C and XLONG_C."""
        return OuterDomain(self.geogrid).corners()

    def bounds(self) -> tuple[float, float, float, float]:
        """West (-180 to 180), east (above west), south and north. All longitudes are 0 to 360."""
        return OuterDomain(self.geogrid).bounds()


def read_wps_namelist(path: PathLike) -> WpsNamelist:
    groups = read_namelist(path, _GROUPS, _SCALAR_TEXTS)
    share = find_group(groups, "share")
    geogrid, ungrib, metgrid = (find_group(groups, name, required=False) for name in _GROUPS[1:])
    if share.text("wrf_core", "ARW").upper() != "ARW":
        raise share.error("wrf_core", "must be 'ARW': other cores' domains are not read.")
    start, end = read_date(share, "start"), read_date(share, "end")
    if end < start:
        raise share.error("end_date", f"({end}) is before start_date ({start}).")
    interval = share.integer("interval_seconds")
    if interval <= 0:
        raise share.error("interval_seconds", "must be above 0.")
    fg_names, constants = _names(metgrid, "fg_name"), _names(metgrid, "constants_name")
    prefixes = [name for name in map(_base_name, fg_names) if name]
    prefix = _base_name(ungrib.text("prefix", "FILE")) or "FILE"
    if prefixes and prefix not in prefixes:
        prefix = prefixes[0]
    return WpsNamelist(
        Path(path), start, end, interval, prefix, fg_names, constants, geogrid, share, count_domains(share)
    )


def count_domains(group: Group) -> int:
    """The group's max_dom, which is 1 by default."""
    return min(max(group.integer("max_dom", 1), 1), _MOST_DOMAINS)


def of_domain(group: Group, index: int) -> Group:
    """Return a group with only one domain's column of values; `index` is from 0.

    A key without a value there is unset.
    """
    columns = {key: values[index : index + 1] for key, values in group.values.items()}
    return replace(group, values={key: values for key, values in columns.items() if values != [None]})


def read_date(group: Group, which: str) -> str:
    """Read the first domain's `start` or `end`: from start_date if it is set, else from start_year, start_month, ..."""
    key = f"{which}_date"
    text = group.text(key, "", first=True).strip()
    text = re.sub(r"(?<=:\d\d:\d\d)\.0*$", "", text)  # WRF's way to write seconds, which ungrib cuts off
    if any(re.fullmatch(r"\d\d?(:\d\d)*", str(value)) for value in group.values.get(key, [])[1:]):
        raise group.error(key, "has an hour apart from its date.", "Write it as 'YYYY-MM-DD_HH:MM:SS'.")
    if not text or text.startswith("0000"):  # WPS's own mark for an unset date
        if f"{which}_year" not in group:
            raise group.error(key, "is not set.", f"Set it, or {which}_year, {which}_month and {which}_day.")
        key = f"{which}_year, _month, _day or _hour"
        defaults = {"year": None, "month": None, "day": None, "hour": 0, "minute": 0, "second": 0}
        text = _spelled(*(group.integer(f"{which}_{part}", value, first=True) for part, value in defaults.items()))
    try:
        parts = (*date_parts(text), 0, 0, 0)[:6]
    except WrfbcError:
        parts = ()
    # Whether the month has that day is for the calendar to say.
    ranges = (range(1, 10_000), range(1, 13), range(1, 32), range(24), range(60), range(60))
    if len(parts) < 6 or any(part not in valid for part, valid in zip(parts, ranges, strict=True)):
        raise group.error(key, f"gives {text!r:.60}, which is not a date.", "Write it as 'YYYY-MM-DD_HH:MM:SS'.")
    return _spelled(*parts)


def _spelled(*parts: int) -> str:
    return "{:04}-{:02}-{:02}_{:02}:{:02}:{:02}".format(*parts)


def _names(metgrid: Group, key: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in metgrid.texts(key, []) if name.strip())


def _base_name(name: str) -> str:
    return name.strip().rpartition("/")[2]
