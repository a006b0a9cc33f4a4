"""Reads WRF's table of greenhouse gases, and writes a copy that has another climate's values under an event's years."""

import json
import re
import shlex
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wrfbc.core.errors import WrfbcError
from wrfbc.runtime.atomic import atomic_path
from wrfbc.runtime.paths import PathLike, read_text
from wrfbc.targets.wrf.gases import GAS_FILE

Years = tuple[int, int]  # the first and the last

HOW_TO_WRITE = "'wrfbc pgw --gases' writes that copy"
_MOST_BYTES = 1_000_000
_MOST_ROWS = 1799  # WRF has room for 1800, and needs one to find the end
_MARGIN = 2  # years on either side of the event, since WRF interpolates between mid-years
_MISSING = -9999.999
_COLUMNS = "a year, CO2 in ppm, N2O and CH4 in ppb, and CFC-11 and CFC-12 in ppt"
_HEADER = "## year | co2 (ppmv) | n2o (ppbv) | ch4 (ppbv) | cfc11 (pptv) | cfc12 (pptv)"
_MARK = re.compile(r"(?m)^## wrfbc pgw (\w+): (\d+)-(\d+) ")
# K for a doubling of CO2, with all else that comes with it: 1.36 K by 2024, with 423 ppm against 286 in 1850. These are
# from the Indicators of Global Climate Change (github.com/ClimateIndicator/data, ghg_concentrations.csv).
WARMING_PER_DOUBLING = 2.4


class Mark(NamedTuple):
    """What the header of a written table says that it is for."""

    change: str  # from `change_id`
    years: Years  # the rows that were replaced


@dataclass(frozen=True)
class GasTable:
    """The rows of a table."""

    path: Path
    years: np.ndarray
    values: np.ndarray  # (years, 5 gases); NaN where missing

    def mean(self, years: Years) -> np.ndarray:
        """Return each gas's mean over some years, linear between rows as in WRF; NaN for a gas without values."""
        means = np.full(5, np.nan)
        for gas, column in enumerate(self.values.T):
            known = self.years[~np.isnan(column)]
            if not known.size:
                continue
            if years[0] < known[0] or years[1] > known[-1]:
                cause = f"{self.path} has its gases for {known[0]}-{known[-1]}, but {years[0]}-{years[1]} are needed."
                raise WrfbcError(cause, "Give a table that has those years.")
            means[gas] = np.interp(np.arange(years[0], years[1] + 1), known, column[~np.isnan(column)]).mean()
        return means

    def year_warmer_by(self, kelvin: float, year: int) -> int:
        """Return the nearest year whose CO2 goes with a world that is `kelvin` warmer than in `year`.

        That CO2 is the year's own times 2^(kelvin / 2.4 K).
        """
        wanted = self.mean((year, year))[0] * 2 ** (kelvin / WARMING_PER_DOUBLING)
        years = np.arange(year, self.years[-1] + 1) if kelvin >= 0 else np.arange(year, self.years[0] - 1, -1)
        reached = np.sign(kelvin) * (np.interp(years, self.years, self.values[:, 0]) - wanted) >= 0
        if not reached.any():
            raise WrfbcError(
                f"{kelvin:+g} K from {year} goes with about {wanted:.0f} ppm of CO2, which {self.path} never reaches.",
                "Give the table of a scenario that does, or leave the gases as they are.",
            )
        return int(years[reached.argmax()])


def read_gas_table(path: PathLike) -> GasTable:
    """Read a table. Lines before its first row are the header."""
    text = read_text(path, _MOST_BYTES, errors="replace")
    fix = f"Give one of the files {GAS_FILE}.* of WRF's run folder, or one in their columns."
    if _MARK.search(text):
        raise WrfbcError(f"{path} has been changed by wrfbc already.", fix)
    rows: list[list[float]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("#") or not (rows or re.match(r"\W*\d", line)):
            continue
        try:
            row = [float(word) for word in line.split()]
        except ValueError:
            row = []
        is_sound = len(row) == 6 and row[0].is_integer() and 0 < row[0] < 1e4 and 100 < row[1] < 9999
        if not is_sound or not all(abs(value) < 1e5 for value in row):
            raise WrfbcError(f"{path}, line {number}: this is not {_COLUMNS}, with blanks between them.", fix)
        if rows and row[0] <= rows[-1][0]:
            raise WrfbcError(f"{path}, line {number}: the year {row[0]:.0f} follows {rows[-1][0]:.0f}.", fix)
        rows.append(row)
    if not 2 <= len(rows) <= _MOST_ROWS:
        raise WrfbcError(f"{path} has {len(rows)} rows of gases, but WRF needs from 2 to {_MOST_ROWS}.", fix)
    table = np.array(rows)
    return GasTable(Path(path), table[:, 0].astype(int), np.where(table[:, 1:] < 0, np.nan, table[:, 1:]))


def write_gas_table(path: Path, table: GasTable, event: Years, values: np.ndarray, change: str, origin: str) -> None:
    """Write a copy of `table` with `values` under the years of the event. `origin` says which years they are of."""
    first, last = max(event[0] - _MARGIN, 1), min(event[1] + _MARGIN, 9999)
    rows = dict(zip(table.years.tolist(), table.values, strict=True)) | dict.fromkeys(range(first, last + 1), values)
    lines = [_HEADER, f"## wrfbc pgw {change}: {first}-{last} hold the gases of {origin} in {table.path.name!a}"]
    lines += [_row(year, rows[year]) for year in sorted(rows)]
    text = "\n".join(lines) + "\n"
    if not mark_of(path) or read_text(path, _MOST_BYTES, errors="replace") != text:
        with atomic_path(path) as partial:
            partial.write_text(text, encoding="ascii")


def _row(year: int, values: Sequence[float] | np.ndarray) -> str:
    """Format a row as WRF reads it: (I4, 1x, F8.3, 1x, 4(F10.3, 1x))."""
    co2, *others = np.nan_to_num(values, nan=_MISSING)
    return f"{year:4d} {co2:8.3f} " + " ".join(f"{value:10.3f}" for value in others)


def path_beside(folder: Path, stem: str) -> Path:
    """Return the path of a set's own table."""
    return folder / f"{GAS_FILE}.{stem}"


def how_to_link(path: Path) -> str:
    """Return the command that makes WRF use a table."""
    return f"ln -sf {shlex.quote(str(path.absolute()))} {GAS_FILE}"


def change_id(correction: object) -> str:
    """Return a checksum of a set's recorded correction, which ties a table to the set."""
    return f"{zlib.crc32(json.dumps(correction, sort_keys=True).encode()):08x}"


def mark_of(path: Path) -> Mark | None:
    """Return what a table was written for; None if there is no such file, or if wrfbc has not written it."""
    try:
        found = _MARK.search(read_text(path, _MOST_BYTES, errors="replace"))
    except WrfbcError:
        return None
    return Mark(found[1], (int(found[2]), int(found[3]))) if found else None
