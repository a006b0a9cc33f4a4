"""`wrfbc inspect`: lists an intermediate file in the format of WPS's rd_intermediate, or summarises a climatology."""

import math
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from wrfbc.core.errors import WrfbcError
from wrfbc.core.fields import FIELDS
from wrfbc.examine.monthly import MonthlySet, are_climatologies, facts, monthly_sets
from wrfbc.runtime.paths import PathLike, read_text
from wrfbc.wps.filesets import SURFACES
from wrfbc.wps.findings import json_text
from wrfbc.wps.format import (
    CASSINI,
    GAUSSIAN,
    LAMBERT,
    LAT_LON,
    MERCATOR,
    MISSING,
    PARAMETERS,
    POLAR,
    Header,
    opened,
    read_headers,
    read_into,
    read_slab,
)

_RULE = "=" * 48
_LAST_LINE = " SUCCESSFUL COMPLETION OF PROGRAM RD_INTERMEDIATE"
_LISTING_BYTES = 16 * 1024 * 1024
_TITLES = {
    LAT_LON: "  PROJECTION = LAT LON",
    MERCATOR: "  PROJECTION = MERCATOR",
    LAMBERT: "   PROJECTION = LAMBERT CONFORMAL",
    GAUSSIAN: "   PROJECTION = GAUSSIAN",
    POLAR: "   PROJECTION = POLAR STEREOGRAPHIC",
    CASSINI: "   PROJECTION = PROJ_CASSINI",
}
_ENTRY = re.compile(r"([A-Z][A-Z0-9_ ,()]*?) ?= ?(.*?)(?: +(DESCRIPTION|FCST|PROJECTION) =(.*))?")


@dataclass(frozen=True)
class Statistics:
    """The range and mean of a field's valid values, or None if it has none. The mean is not weighted by area."""

    minimum: float | None
    mean: float | None
    maximum: float | None
    missing: int
    not_finite: int


@dataclass(frozen=True)
class ListedField:
    header: Header
    first_value: float
    statistics: Statistics | None = None


@dataclass(frozen=True)
class Listing:
    """The fields of one intermediate file. `str()` gives the text that rd_intermediate would print."""

    path: Path
    fields: list[ListedField]

    def __str__(self) -> str:
        lines = []
        for field in self.fields:
            lines += _lines(field)
        return "\n".join([*lines, _LAST_LINE])

    def to_table(self) -> str:
        """Return a table with one line for each field, over all its pressure levels. The ranges need `stats`."""
        groups: dict[tuple[str, bool], list[ListedField]] = {}
        for field in self.fields:
            groups.setdefault((field.header.read_name, field.header.level in SURFACES), []).append(field)
        return "\n".join(_table([_summary(own) for own in groups.values()]))

    def to_json(self) -> str:
        fields = []
        for field in self.fields:
            entry = asdict(field.header)
            own = PARAMETERS[field.header.projection.iproj]
            stored = ("iproj", "startloc", "start_lat", "start_lon", *own, "earth_radius")
            entry["projection"] = {key: entry["projection"][key] for key in stored}
            entry["first_value"] = field.first_value
            fields.append(entry | (asdict(field.statistics) if field.statistics else {}))
        return json_text({"path": self.path, "fields": fields})


@dataclass(frozen=True)
class ClimatologyListing:
    """A summary of a climatology. `str()` gives its settings, and one line for each field."""

    path: Path
    facts: dict[str, str]
    fields: list[dict[str, Any]]

    def __str__(self) -> str:
        lines = [f"{self.path} is a climatology.", *(f"  {name + ':':10}{text}" for name, text in self.facts.items())]
        return "\n".join([*lines, "", self.to_table()])

    def to_table(self) -> str:
        return "\n".join(_table(self.fields))

    def to_json(self) -> str:
        return json_text(asdict(self))


def _summary(records: list[ListedField]) -> dict[str, Any]:
    """Return one row of the table, for the records of one field on all its levels."""
    header, levels = records[0].header, [record.header.level / 100 for record in records]
    entry: dict[str, Any] = {"name": header.read_name, "units": header.units, "levels": "surface"}
    if header.level not in SURFACES:
        entry["levels"] = f"{len(levels)}: {max(levels):g} to {min(levels):g} hPa"
    found = [record.statistics for record in records if record.statistics]
    if found:
        entry["minimum"] = min((each.minimum for each in found if each.minimum is not None), default="none")
        entry["maximum"] = max((each.maximum for each in found if each.maximum is not None), default="none")
        entry["missing"] = sum(each.missing + each.not_finite for each in found)
    return entry


def _table(entries: list[dict[str, Any]]) -> list[str]:
    """Lay out rows as text in aligned columns, under a heading."""
    rows = [[name.replace("_", " ") for name in entries[0]]] if entries else []
    rows += [[_cell(value) for value in entry.values()] for entry in entries]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _list_climatology(means: MonthlySet, stats: bool) -> ClimatologyListing:
    held, fields = means.climatology, []
    for key, changes in held.changes.items():
        records = [record for record in means.records() if record.key == key]
        entry = {"name": key, "units": FIELDS[key].units, "levels": len(records), "input_changes": changes}
        entry["spread"] = key in held.with_spread
        if stats:
            each = np.array([(x.min(), x.mean(dtype=np.float64), x.max()) for x in map(means.read, records)])
            entry |= {"minimum": each[:, 0].min(), "mean": each[:, 1].mean(), "maximum": each[:, 2].max()}
        fields.append(entry | {"made_from": held.recipes.get(key, "")})
    return ClimatologyListing(held.path, facts(held), fields)


def inspect(path: PathLike, *, stats: bool = False) -> Listing | ClimatologyListing:
    """List the records of an intermediate file, or the years, grid and fields of a climatology.

    Args:
        path: The file.
        stats: Add the range, mean and missing points of each.

    Returns:
        A listing with `fields`, `to_table()` and `to_json()`. Of a file, `str` gives rd_intermediate's text.

    Raises:
        WrfbcError: It is neither, or is truncated.

    Examples:
        >>> wrfbc.inspect("OUTPUT/FILE:1981-01-01_00").fields[0].header.name
        'LANDSEA'
    """
    if are_climatologies(path):
        with monthly_sets([path]) as (means,):
            return _list_climatology(means, stats)
    fields = []
    first = np.empty(1, ">f4")
    headers = read_headers(path)
    with opened(path) as file:
        for header in headers:
            file.seek(header.offset)
            read_into(file, first, path, header.name)
            fields.append(ListedField(header, first.item(), _statistics(read_slab(path, header)) if stats else None))
    return Listing(Path(path), fields)


def _statistics(slab: np.ndarray) -> Statistics:
    finite = slab[np.isfinite(slab)]
    good = finite[finite != MISSING]
    counts = finite.size - good.size, slab.size - finite.size
    if not good.size:
        return Statistics(None, None, None, *counts)
    return Statistics(float(good.min()), float(good.mean(dtype=np.float64)), float(good.max()), *counts)


def _numbers(*values: float) -> str:
    """Format numbers as C's %f does, and so as rd_intermediate prints them."""
    return ", ".join("-nan" if math.isnan(value) and math.copysign(1, value) < 0 else f"{value:f}" for value in values)


def _lines(field: ListedField) -> list[str]:
    """Return the lines that rd_intermediate prints for one field."""
    header, grid = field.header, field.header.projection
    entries: dict[str, tuple[float, ...]] = {
        "REF_X, REF_Y": (header.nx / 2, header.ny / 2) if grid.startloc == "CENTER" else (1, 1),
        "REF_LAT, REF_LON": (grid.start_lat, grid.start_lon),
    }
    if grid.iproj == LAT_LON:
        entries["DLAT, DLON"] = grid.dlat, grid.dlon
    elif grid.iproj == GAUSSIAN:
        entries["NLATS, DLON"] = grid.nlats, grid.dlon
    else:
        entries["DX, DY"] = grid.dx, grid.dy
    for label, name in (("STAND_LON", "xlonc"), ("TRUELAT1", "truelat1"), ("TRUELAT2", "truelat2")):
        if name in PARAMETERS[grid.iproj]:
            entries[label] = (getattr(grid, name),)
    if grid.iproj == CASSINI:
        lat, lon = np.float32(grid.center_lat), np.float32(grid.center_lon)
        values = np.array([*((-lon, 90 - lat, 180) if lat > 0 else (180 - lon, 90 + lat, 0)), lat, lon])
        labels = ("STAND_LON", "POLE_LAT", "POLE_LON", "CENTER_LAT", "CENTER_LON")
        entries |= {label: (float(value),) for label, value in zip(labels, values, strict=True)}
    entries["EARTH_RADIUS"] = (grid.earth_radius,)
    lines = [
        _RULE,
        f"FIELD = {header.read_name}",
        f"UNITS = {header.units} DESCRIPTION = {header.description}",
        f"DATE = {header.date} FCST = {_numbers(header.forecast_hour)}",
        f"SOURCE = {header.source}",
        f"LEVEL = {_numbers(header.level)}",
        f"I,J DIMS = {header.nx}, {header.ny}",
        f"IPROJ = {grid.iproj}{_TITLES[grid.iproj]}",
        *(f"  {label} = {_numbers(*values)}" for label, values in entries.items()),
        f"DATA(1,1)={_numbers(field.first_value)}",
    ]
    found = field.statistics
    if found:
        three = ", ".join("none" if x is None else f"{x:.7g}" for x in (found.minimum, found.mean, found.maximum))
        lines += [f"MIN, MEAN, MAX = {three}", f"MISSING, NOT FINITE = {found.missing}, {found.not_finite}"]
    return [*lines, ""]


def parse_listing(text: str) -> list[dict[str, str]]:
    """Parse rd_intermediate's text into one dict for each field, with entries such as "LEVEL": "85000.000000"."""
    fields: list[dict[str, str]] = []
    for line in text.split("\n"):
        if len(line) < 300 and (match := _ENTRY.fullmatch(" ".join(line.split()))):
            if match[1] == "FIELD":
                fields.append({})
            for key, value in ((match[1], match[2]), (match[3], match[4])):
                if key and fields:
                    fields[-1][key] = value.strip()
    return fields


def read_listing(path: PathLike) -> list[dict[str, str]]:
    """Read a saved rd_intermediate listing, and raise an error if it is incomplete."""
    fields = parse_listing(read_text(path, _LISTING_BYTES, errors="replace"))
    if not fields:
        raise WrfbcError(f"{path} is neither a WPS intermediate file nor a listing from rd_intermediate.")
    for number, field in enumerate(fields, 1):
        absent = [key for key in ("LEVEL", "DATA(1,1)") if key not in field]
        if absent:
            raise WrfbcError(f"The listing {path} is incomplete: field {number} has no {absent[0]}.")
    return fields
