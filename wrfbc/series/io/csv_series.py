"""Tables to series and back."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from wrfbc.core.calendars import DAY, Calendar, format_time
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.limits import VOLUME_POINTS, require_within
from wrfbc.core.remedies import spell
from wrfbc.runtime.paths import PathLike
from wrfbc.series.io import rdb
from wrfbc.series.io.csv_dates import read_dates, time_columns
from wrfbc.series.io.csv_numbers import decimal_mark, format_numbers, read_numbers
from wrfbc.series.io.csv_table import CsvOptions, Table, read_table, split_units, write_table
from wrfbc.series.time_axis import as_dates, as_seconds


def read_csv(path: PathLike, var: str, by: Sequence[str], options: CsvOptions) -> xr.DataArray:
    table = read_table(path, [var], options)
    column = table.column(var)
    calendar, seconds = read_dates(table)
    if table.is_rdb and rdb.SITE in table.header and len(set(table.cells(table.column(rdb.SITE)))) > 1:
        by = [*by, rdb.SITE]
    groups = {name: place for name in by if (place := table.find(name)) is not None}
    clash = {column, *time_columns(table)} & set(groups.values())
    if clash:
        raise WrfbcError(
            f"{path}: {spell('by')} cannot take {table.header[clash.pop()]}, which holds the dates or values."
        )
    times, time_of_row = np.unique(seconds, return_inverse=True)
    labels = {name: pd.factorize(np.array(table.cells(place), object)) for name, place in groups.items()}
    shape = (len(times), *(len(names) for _, names in labels.values()))
    require_within(math.prod(shape), VOLUME_POINTS // 10, f"combinations of time and {spell('by')} columns in {path}")
    places = np.ravel_multi_index((time_of_row, *(codes for codes, _ in labels.values())), shape)
    _refuse_repeats(table, places, column, [name for name in by if name not in groups])
    values = np.full(shape, np.nan)
    values.flat[places] = read_numbers(table, column)
    if np.isnan(values).all():
        raise WrfbcError(f"{path}: the column {table.header[column]} holds no values.")
    coords = {"time": as_dates(calendar, times), **{name: names.astype(str) for name, (_, names) in labels.items()}}
    units = split_units(table.header[column])[1] or (
        table.units_row[column] if table.units_row else _units_column(table)
    )
    return xr.DataArray(values, coords, tuple(coords), var, {"units": units} if units.strip("-") else {})


def _units_column(table: Table) -> str:
    column = table.find("units")
    units = set(table.cells(column)) if column is not None else set()
    return units.pop() if len(units) == 1 else ""


def _refuse_repeats(table: Table, places: np.ndarray, values: int, absent: list[str]) -> None:
    repeats = np.flatnonzero(pd.Index(places).duplicated())
    if not repeats.size:
        return
    second = int(repeats[0])
    first = int(np.argmax(places == places[second]))
    differing = [
        title
        for column, title in enumerate(table.header)
        if column != values and table.rows[first][column] != table.rows[second][column]
        if len(set(table.cells(column))) <= len(table.rows) // 2
    ]
    fix = f"The two rows differ in {abridged(differing)}: name the columns that tell series apart with {spell('by')}, "
    fix += f"or that of the dates with {spell('time_column')}."
    if not differing:
        fix = (
            "If they are one series, give each row its whole date, or delete one. If not, add a column for "
            f"{spell('by')}."
        )
    if absent:
        fix += f" The file has no column {abridged(absent)}."
    raise table.error(second, time_columns(table)[0], f"repeats the time of line {table.lines[first]}", fix)


def write_csv(array: xr.DataArray, path: PathLike) -> None:
    """One row for each time and place, with a column for each coordinate."""
    columns: dict[str, list[str]] = {}
    if "time" in array.dims:
        array = array.transpose("time", ...)
    for name in dict.fromkeys([*array.dims, *array.coords]):
        coordinate = array[name].variable
        texts = np.array(_texts(coordinate.values.ravel()), object).reshape(coordinate.shape)
        columns[str(name)] = list(xr.Variable(coordinate.dims, texts).set_dims(dict(array.sizes)).values.ravel())
    columns[str(array.name)] = format_numbers(array.values.ravel())
    units = array.attrs.get("units")
    if units:
        columns.setdefault("units", [str(units)] * array.size)
    write_table(path, list(columns), zip(*columns.values(), strict=True))


def _texts(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "M" or (values.size and hasattr(values[0], "calendar")):
        return format_dates(*as_seconds(xr.Dataset(coords={"time": values})))
    if values.dtype.kind == "f":
        return format_numbers(values)
    return [value.decode(errors="replace") if isinstance(value, bytes) else str(value) for value in values]


def format_dates(calendar: Calendar, seconds: np.ndarray) -> list[str]:
    parts = 6 if (seconds % DAY).any() else 3
    return [format_time(calendar, time, parts).replace("_", " ") for time in seconds]


def write_csv_like(array: xr.DataArray, path: PathLike, like: PathLike, options: CsvOptions) -> None:
    """The rows of `like`, with the array's values in the column that has its name."""
    table = read_table(like, [str(array.name)], options)
    column = table.column(str(array.name))
    array = array.squeeze([dim for dim in array.dims if dim != "time" and table.find(str(dim)) is None])
    places = []
    for dim in array.dims:
        if dim == "time":
            calendar, times = as_seconds(array)
            places.append(pd.Index(times).get_indexer(read_dates(table, calendar)[1]))
        else:
            places.append(pd.Index(_texts(array[dim].values)).get_indexer(table.cells(table.column(str(dim)))))
        if (places[-1] < 0).any():
            line = table.lines[int(places[-1].argmin())]
            raise WrfbcError(f"{like}, line {line}: the series to be written has no such {dim}.")
    texts = format_numbers(array.values[tuple(places)], decimal_mark(table, column))
    for row, text in zip(table.rows, texts, strict=True):
        row[column] = text
    _relabel_units(table, column, str(array.attrs.get("units", "")))
    delimiter = table.delimiter.replace(" ", ",")  # between spaces, a gap would not show
    write_table(path, table.header, filter(None, [table.units_row, *table.rows]), delimiter)


def _relabel_units(table: Table, column: int, units: str) -> None:
    name, old = split_units(table.header[column])
    if units and old:
        table.header[column] = table.header[column] if units == old else f"{name} ({units})"
    elif units and table.units_row:
        table.units_row[column] = units
    elif units and _units_column(table):
        place = table.column("units")
        for row in table.rows:
            row[place] = units
