"""`wrfbc plot`: draws a map of one field, from a file, a mean over files, a climatology or a saved change."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from matplotlib.figure import Figure

from wrfbc.core.constants import is_land
from wrfbc.core.errors import WrfbcError, abridged, suggestion
from wrfbc.core.fields import FIELDS
from wrfbc.core.grid import Grid
from wrfbc.core.remedies import spell
from wrfbc.examine.maps import draw_map, draw_outline, height_over_width
from wrfbc.examine.monthly import Record, are_climatologies, mismatches, month_names, monthly_sets
from wrfbc.runtime.atomic import atomic_path
from wrfbc.runtime.options import month_list, python_command, require
from wrfbc.runtime.paths import PathLike, refuse_to_replace
from wrfbc.runtime.progress import log
from wrfbc.wps.domain import window_for
from wrfbc.wps.filesets import (
    SURFACES,
    intermediate_files,
    parse_name,
    read_values,
    record_label,
    starts_as_intermediate,
)
from wrfbc.wps.format import Header, read_headers
from wrfbc.wps.geometry import Geometry, canonical, oriented, same_points
from wrfbc.wps.namelist import read_wps_namelist

Listed = TypeVar("Listed", Header, Record)


class _Map(NamedTuple):
    """A field that is ready to draw, with its grid, land mask and labels."""

    record: Header | Record
    grid: Grid | None
    values: np.ndarray
    land: np.ndarray | None
    title: str
    units: str
    signed: bool = False  # its colours are centred on zero
    statistic: str = ""  # of a saved change, as in "_spread"


@python_command()
def plot(
    path: PathLike,
    out: PathLike | None = None,
    *,
    field: str | None = None,
    level: float | None = None,
    minus: PathLike | None = None,
    months: Sequence[int] | str | int | None = None,
    limits: Sequence[float] | str | None = None,
    bbox: Sequence[float] | str | None = None,
    wps: PathLike | None = None,
) -> Path:
    """Draw a map of a field, or of its difference between two files.

    Args:
        path: An intermediate file, a climatology, or a change that `pgw` saved. A folder or a glob gives the mean of
            its files.
        out: The picture. Default: a PNG file named after the file and the field.
        field: Its name. Default: TT, or else the file's first. A saved change also has TT_spread, TT_agreement, and TT_
            with a model's name; and likewise for its other fields.
        level: In hPa. Default: the surface, or else the lowest.
        minus: The same; its field is subtracted.
        months: Those of a climatology or a change to average, such as 7 or "12-2". Default: all.
        limits: The lowest and highest value of the colours.
        bbox: West, east, south and north of the part to show, in degrees.
        wps: A namelist.wps, whose outer domain is outlined.

    Returns:
        The picture's path.

    Raises:
        WrfbcError: A file lacks the field or the level, or the two are on different grids.

    Examples:
        >>> wrfbc.plot("OUTPUT/FILE:1981-01-01_00", "map.png", field="GHT", level=500).name
        'map.png'
    """
    sides = [_files_of(each) for each in (path, minus) if each is not None]
    paths: list[PathLike] = [file for side in sides for file in side]
    colours, box = _numbers(limits, spell("limits"), "LOW,HIGH"), _numbers(bbox, spell("bbox"), "W,E,S,N")
    if colours and colours[0] >= colours[1]:
        raise WrfbcError(f"{spell('limits')} takes the lowest value first, and then a higher one.")
    if any(map(_is_saved_change, (side[0] for side in sides))):
        require(minus is None, "minus", "cannot go with a saved change")
        shown = _from_change(paths[0], field, level, _months(months))
    elif are_climatologies(*(side[0] for side in sides)):
        shown = _from_climatologies(paths, field, level, _months(months))
    elif months is not None:
        raise WrfbcError(f"{spell('months')} is for climatologies, and {path} is none.")
    else:
        shown = _from_files(sides, field, level)
    if (box or wps) and not shown.grid:
        raise WrfbcError(
            f"{spell('bbox')} and {spell('wps')} need a grid of latitudes and longitudes, and {path} has a projected "
            "one."
        )
    if box and shown.grid:
        west, east, south, north = box
        window = window_for(shown.grid, west, east, south, north, margin=0)
        land = None if shown.land is None else window.cut(shown.land)
        shown = shown._replace(grid=shown.grid.cut(window), values=window.cut(shown.values), land=land)
    grid, (rows, columns) = shown.grid, shown.values.shape
    where = "" if shown.record.level in SURFACES else f"_{shown.record.level / 100:g}hPa"
    name = shown.record.read_name
    stem = "".join(
        c if c.isalnum() or c in "._-" else "_" for c in f"{Path(path).name.strip('*')}_{name}{shown.statistic}{where}"
    )
    out = Path(out or f"{stem}{'' if minus is None else '_difference'}.png")
    refuse_to_replace(out, paths)
    kind = out.suffix.lower().removeprefix(".") or "png"
    if kind not in ("png", "pdf", "svg"):
        raise WrfbcError(f"Cannot write a picture named {out}.", "End its name with .png, .pdf or .svg.")
    height = height_over_width(grid) if grid else rows / columns
    figure = Figure((9, 1.2 + 7.2 * np.clip(height, 0.2, 1)), layout="constrained")
    signed = shown.signed or minus is not None or (name in ("UU", "VV") and not shown.statistic)
    printable = "".join(c if c.isprintable() or c == "\n" else "?" for c in shown.title)
    units = "".join(filter(str.isprintable, shown.units))
    axes, ends = figure.subplots(), (colours[0], colours[1]) if colours else None
    draw_map(axes, grid, shown.values, shown.land, title=printable, units=units, signed=signed, limits=ends)
    if wps:
        draw_outline(axes, *read_wps_namelist(wps).outline())
    with atomic_path(out) as partial:
        figure.savefig(partial, format=kind, dpi=130, bbox_inches="tight")  # a fixed aspect can push labels out
    return out


def _files_of(path: PathLike) -> list[Path]:
    """Return the intermediate files that a path or pattern names. They must have one prefix."""
    if Path(path).is_file():
        return [Path(path)]
    files = intermediate_files(path)
    names = [parse_name(file.name) for file in files]
    prefixes = sorted({name.prefix for name in names if name})
    if len(prefixes) > 1:
        raise WrfbcError(f"{path} holds several sets: {abridged(prefixes)}.", f"Name one, as in '{prefixes[0]}:*'.")
    return files


def _numbers(given: Sequence[float] | str | None, flag: str, form: str) -> list[float]:
    """Parse a setting's list of numbers, which must have the `form` given, such as W,E,S,N."""
    if given is None:
        return []
    try:
        values = [float(part) for part in (given.split(",") if isinstance(given, str) else given)]
    except ValueError:
        values = []
    if len(values) != len(form.split(",")) or not np.isfinite(values).all():
        raise WrfbcError(f"{flag}: cannot read '{str(given)[:80]}'.", f"It takes {form}.")
    return values


def _from_files(sides: list[list[Path]], field: str | None, level: float | None) -> _Map:
    """Return the map of a field's mean over the first list of files, minus its mean over any second list."""
    first = sides[0][0]
    header = _choose(first, read_headers(first), field, level)
    grid = _located(first, header)[0]
    with np.errstate(all="ignore"):
        means = [sum(_same_field(file, first, header) for file in files) / len(files) for files in sides]
        values = np.subtract.reduce(np.array(means))
    names = [files[0].name if len(files) == 1 else f"mean of {files[0].name} to {files[-1].name}" for files in sides]
    if len(names) == 2 and names[0] == names[1]:
        names = [f"{names[0]} in {first.parent}", f"that in {sides[1][0].parent}"]
    title = f"{record_label(header.read_name, header.level)}: {header.description}\n{' minus '.join(names)}"
    masks = ((files[0], h) for files in sides for h in read_headers(files[0]) if h.name == "LANDSEA")
    land = next((_located(file, mask)[1] for file, mask in masks if _same_grid(header, mask)), None)
    return _Map(header, grid, values, land, title, header.units)


def _same_field(path: Path, first: Path, header: Header) -> np.ndarray:
    """Read from `path` the field that `header` describes in the file `first`."""
    other = header if path == first else _choose(path, read_headers(path), header.read_name, header.level / 100)
    if not _same_grid(header, other) or header.units != other.units:
        raise WrfbcError(
            f"{header.name} cannot be subtracted or averaged: {first} has {Geometry.of(header)}, in {header.units!r}, "
            f"and {path} has {Geometry.of(other)}, in {other.units!r}."
        )
    return _located(path, other)[1].astype(np.float64)


def _from_climatologies(
    paths: list[PathLike], field: str | None, level: float | None, months: Sequence[int] | None
) -> _Map:
    """Return the map of a field's mean over `months` in the first climatology, minus that in any second."""
    with monthly_sets(paths, months) as sides:
        first = sides[0]
        _require_months(" or ".join(map(str, paths)), first.months, months)
        record = _choose(paths[0], first.records(), field, level)
        values, land, known = first.mean(record), first.land(), FIELDS[record.key]
        for other in sides[1:]:
            values -= other.mean(_choose(paths[1], other.records(), record.read_name, record.level / 100))
            for mismatch in mismatches(first.climatology, other.climatology):
                log.warning(f"{paths[0]} minus {paths[1]}: {mismatch}")
    if known.only_over and land is not None:  # what it holds elsewhere is only a filling
        values[is_land(land) != (known.only_over == "land")] = np.nan
    names = " minus ".join(f"{side.climatology.path} {side.climatology.years}".strip() for side in sides)
    title = f"{record}: {known.description}, mean of {month_names(first.months)}\n{names}"
    return _Map(record, first.grid, values, land, title, known.units)


def _is_saved_change(path: Path) -> bool:
    if starts_as_intermediate(path):
        return False
    from wrfbc.correction.saved_change import fingerprint_of  # intermediate files should not wait for the readers

    return fingerprint_of(path) is not None


def _from_change(path: PathLike, field: str | None, level: float | None, months: Sequence[int] | None) -> _Map:
    """Return the map of a saved change: a statistic of the models' means over `months`, or one model's mean."""
    from wrfbc.correction.saved_change import STATISTICS, SavedChange, statistics

    saved, ending = SavedChange(path), ""
    _require_months(path, saved.months, months)
    months = months or saved.months
    meanings = STATISTICS | {f"_{name}": f"change of {name}" for name in saved.models}
    if field:
        ending = max((each for each in meanings if field.upper().endswith(each.upper())), key=len)
        field = field[: len(field) - len(ending)]
    records = []
    for key in saved.keys:
        records += [Record(key, each) for each in saved.levels] if FIELDS[key].upper_air else [Record(key, None)]
    try:
        record = _choose(path, records, field, level)
    except WrfbcError as error:
        raise WrfbcError(error.message, f"{error.fix} A name may end in {abridged(list(meanings)[1:], 40)}.") from None
    parts, known = saved.parts(record.key, record.pressure, months), FIELDS[record.key]
    if ending == "_spread" and len(parts) < 2:
        raise WrfbcError(f"{path} has {record} from one model only, so there is no spread.")
    if ending not in STATISTICS and ending[1:] not in parts:
        raise WrfbcError(f"{path} has no {record} from {ending[1:]}.", f"It has that from {', '.join(parts)}.")
    values = statistics(np.array(list(parts.values())))[ending] if ending in STATISTICS else parts[ending[1:]]
    if known.only_over and saved.land is not None:
        values[is_land(saved.land) != (known.only_over == "land")] = np.nan
    title = f"{record}: {meanings[ending]}, {month_names(months)}\n{path}: {abridged(list(parts), 4)}"
    units = "fraction" if ending == "_agreement" else known.units
    return _Map(record, saved.grid, values, saved.land, title, units, ending not in ("_spread", "_agreement"), ending)


def _require_months(name: object, held: Sequence[int], months: Sequence[int] | None) -> None:
    lacking = sorted(set(months or ()) - set(held))
    if lacking:
        raise WrfbcError(f"{name} lacks {month_names(lacking)}.", f"Choose other {spell('months')}.")


def _months(months: Sequence[int] | str | int | None) -> Sequence[int] | None:
    if months is None:
        return None
    text = str(months) if np.isscalar(months) else ",".join(map(str, np.ravel(months)))
    try:
        return month_list(text)
    except ValueError:
        raise WrfbcError(f"{spell('months')}: cannot read '{text[:80]}'.", "It takes M-M,M, from 1 to 12.") from None


def _choose(path: PathLike, headers: list[Listed], field: str | None, level: float | None) -> Listed:
    """Return the header of the field and level asked for. An error lists those that the file has."""
    field = field or ("TT" if any(header.name == "TT" for header in headers) else headers[0].name)
    name = field.upper().removesuffix("_SFC")
    named = [header for header in headers if name in (header.name.upper(), header.read_name)]
    if not named:
        raise WrfbcError(f"{path} holds no field {field}.", suggestion(field, [h.read_name for h in headers]))
    if level is None:
        return max(named, key=lambda header: header.level)
    for scale in (100, 1):  # hPa, or the file's own number
        found = [header for header in named if np.isclose(header.level, level * scale, rtol=1e-6)]
        if found:
            return found[-1]
    levels = [f"{header.level / 100:g}" for header in named if header.level not in SURFACES]
    fix = (
        f"Its levels in hPa: {abridged(levels, 50)}."
        if levels
        else f"It is a surface field: leave out {spell('level')}."
    )
    raise WrfbcError(f"{path} has no {record_label(name, level * 100)}.", fix)


def _located(path: PathLike, header: Header) -> tuple[Grid | None, np.ndarray]:
    """Read a field, and return it south first with its Grid. A projected grid has no Grid."""
    geometry, values = Geometry.of(header), read_values(path, header)
    try:
        return (canonical(geometry)[0], oriented(geometry, values)) if geometry.has_axes else (None, values)
    except WrfbcError as error:
        raise WrfbcError(f"{path}, {header.name}: {error.message}") from None


def _same_grid(a: Header, b: Header) -> bool:
    return Geometry.of(a) == Geometry.of(b) or same_points(Geometry.of(a), Geometry.of(b))
