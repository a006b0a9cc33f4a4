"""Text tables as people save them, to cells of text and back."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from wrfbc.core.errors import WrfbcError, suggestion
from wrfbc.core.limits import require_within
from wrfbc.core.remedies import spell
from wrfbc.runtime.atomic import atomic_path
from wrfbc.runtime.paths import PathLike, read_text
from wrfbc.series.io import rdb
from wrfbc.series.io.spaced_text import Records, spaced_records

CSV_BYTES = 1 << 29
CSV_CELLS = 100_000_000
_DELIMITERS = "\t;|,"  # the comma comes last, because it may be a decimal mark
_WITH_UNITS = re.compile(r"(.+?)\s*[(\[](.+)[)\]]")
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@])")
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d+)*[.,]?|[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


@dataclass(frozen=True)
class CsvOptions:
    """What a file may leave ambiguous. Each is needed only when a message asks for it."""

    encoding: str | None = None
    decimal: str | None = None  # "point" or "comma"
    date_order: str | None = None  # "dmy" or "mdy"
    time_column: str | None = None
    calendar: str | None = None

    def __post_init__(self) -> None:
        for name, known in (("decimal", ("point", "comma")), ("date_order", ("dmy", "mdy"))):
            if getattr(self, name) not in (None, *known):
                raise WrfbcError(f"'{getattr(self, name)}' is no choice for {name}.", f"Choose {' or '.join(known)}.")


@dataclass
class Table:
    path: PathLike
    header: list[str]
    rows: list[list[str]]
    lines: list[int]  # where each row is in the file
    delimiter: str
    options: CsvOptions
    units_row: list[str] | None = None
    is_rdb: bool = False

    def find(self, *names: str) -> int | None:
        """The column with the first of `names` that there is. Case and a unit in brackets matter only in a tie."""
        for name in names:
            for form in (str, str.casefold, _bare):
                found = [column for column, title in enumerate(self.header) if form(title) in (name, name.casefold())]
                if len(found) > 1:
                    raise WrfbcError(f"{self.path} has {len(found)} columns named '{name}'.", "Rename all but one.")
                if found:
                    return found[0]
        return None

    def column(self, *names: str) -> int:
        column = self.find(*names)
        if column is None and sum(bool(_NUMBER.fullmatch(title)) for title in self.header) >= len(self.header) / 2:
            raise WrfbcError(f"{self.path} has no header.", f"Add a first line that names the columns: {names[0]} too.")
        if column is None:
            raise WrfbcError(f"{self.path} has no column '{names[0]}'.", suggestion(names[0], self.header))
        return column

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def error(self, row: int, column: int, cause: str, fix: str = "") -> WrfbcError:
        where = f"{self.path}, line {self.lines[row]}, column {self.header[column]}"
        return WrfbcError(f"{where}: '{self.rows[row][column][:60]}' {cause}.", fix)


def split_units(title: str) -> tuple[str, str]:
    """`flow (m3/s)` as its name and its units."""
    match = _WITH_UNITS.fullmatch(title[:200])
    return (match[1], match[2]) if match else (title, "")


def _bare(title: str) -> str:
    return split_units(title)[0].casefold()


def read_table(path: PathLike, expected: Sequence[str], options: CsvOptions) -> Table:
    """The rows below the header, which is the first row to have one of the `expected` names."""
    if Path(path).is_file():
        require_within(Path(path).stat().st_size, CSV_BYTES, f"bytes in the table {path}")
    try:
        text = read_text(path, CSV_BYTES, options.encoding)
    except WrfbcError as error:
        if isinstance(error.__context__, UnicodeDecodeError):
            raise WrfbcError(
                error.message, f"Save it as UTF-8, or name its code page: {spell('encoding', 'cp1252')}."
            ) from None
        raise WrfbcError(error.message, error.fix or "Give a NetCDF or CSV file.") from None
    text = unicodedata.normalize("NFC", text).replace("\u00a0", " ")  # so that names match between files
    delimiter = _delimiter(text, expected)
    if delimiter == " ":
        require_within(sum(1 for _ in re.finditer(r"\S+", text)), CSV_CELLS, f"cells in {path}")
        records = spaced_records(text, lambda cells: _names_any(cells, expected))
    else:
        require_within(text.count(delimiter) + text.count("\n"), CSV_CELLS, f"cells in {path}")
        records = _records(path, text, delimiter)
    is_rdb = rdb.is_rdb(records)
    if is_rdb:
        records = rdb.plain_records(path, records, expected[0])
    start = _header_row([cells for _, cells in records[:200]], expected)
    if len(records) <= start + 1:
        raise WrfbcError(f"{path} has no rows of data below a header.")
    header = records[start][1]
    table = Table(path, header, [], [], delimiter, options, is_rdb=is_rdb)
    width = max(column for column, title in enumerate(header) if title) + 1
    for line, cells in records[start + 1 :]:
        if cells == header or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        if len(cells) < width or any(cells[len(header) :]):
            fix = f"Complete or delete the line; quote a cell that holds {delimiter!r}."
            if delimiter == " ":
                fix = "Between spaces, write NA for a gap, and put a name of several words in quotation marks."
            raise WrfbcError(
                f"{path}, line {line}: '{delimiter.join(cells)[:60]}' has {len(cells)} cells, and the header {width}.",
                fix,
            )
        table.rows.append(cells[: len(header)] + [""] * (len(header) - len(cells)))
        table.lines.append(line)
    _take_units_row(table, expected)
    if not table.rows:
        raise WrfbcError(f"{path} has no rows of data below a header.")
    return table


def _take_units_row(table: Table, expected: Sequence[str]) -> None:
    """A first row with no number or date, but with text in the wanted column, gives the units."""
    column = table.find(*expected)
    if column is None or len(table.rows) < 2 or not re.search(r"[^\W\d]|[%-]", units := table.rows[0][column]):
        return
    if not any(_NUMBER.fullmatch(cell) or re.search(r"\d\d", cell) for cell in table.rows[0]):
        table.units_row = table.rows.pop(0)
        table.units_row[column] = units.strip("[]") if units[0] == "[" else units
        del table.lines[0]


def _delimiter(text: str, expected: Sequence[str]) -> str:
    declared = re.match(r'"?sep=(.)"?\n', text)
    if declared:
        return declared[1]
    sample = re.sub(r'"[^"]*"', lambda quoted: re.sub(f"[{_DELIMITERS}\n]", "_", quoted[0]), text[:200_000])
    lines = [line for line in sample.split("\n") if line.strip() and not line.startswith("#")][:500]
    share = {mark: sum(mark in line.strip(" ") for line in lines) for mark in _DELIMITERS}
    best = max(_DELIMITERS, key=lambda mark: share[mark] * (1 if mark == "," else 1.5))
    # Titles come before the header, so it is the last line to name the column.
    names = re.compile(rf"(?<!\w)({'|'.join(map(re.escape, expected))})(?!\w)", re.IGNORECASE)
    headers = [line for line in lines if names.search(line)]
    if not headers:
        return best if 2 * share[best] >= len(lines) else " "
    dates_in_one_cell = best == "\t" and re.search(r"\b(year|yr|yyyy) +m\w+ +d\w+\b", headers[-1], re.IGNORECASE)
    return " " if best not in headers[-1] or dates_in_one_cell else best


def _records(path: PathLike, text: str, delimiter: str) -> Records:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    records, line = [], 1
    try:
        for raw in reader:
            cells = [_unguarded(cell.strip()) for cell in raw]
            if any(cells):
                records.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise WrfbcError(f"{path}, line {line}: {error}.", "Look for a quotation mark that is not closed.") from None
    if records and text.count('"') % 2 and "\n" in records[-1][1][-1]:
        raise WrfbcError(f"{path}, line {records[-1][0]}: a quotation mark is not closed.")
    return records


def _names_any(cells: list[str], expected: Sequence[str]) -> bool:
    names = {name.casefold() for name in expected}
    return any(cell.casefold() in names or _bare(cell) in names for cell in cells)


def _header_row(rows: list[list[str]], expected: Sequence[str]) -> int:
    full = [number for number, cells in enumerate(rows) if sum(map(bool, cells)) > 1]
    for number in full:
        if _names_any(rows[number], expected):
            return number
    usual = Counter(len(rows[number]) for number in full).most_common(1)
    return next((number for number in full if len(rows[number]) == usual[0][0]), 0)


def _guarded(cell: str) -> str:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def _unguarded(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[str]], delimiter: str = ",") -> None:
    text = io.StringIO()
    for cells in (header, *rows):
        text.write(delimiter.join(_quoted(_guarded(cell), delimiter) for cell in cells) + "\n")
    with atomic_path(path) as partial:
        # Without a byte-order mark, a spreadsheet takes other letters than ASCII for a code page.
        Path(partial).write_text(text.getvalue(), "utf-8" if text.getvalue().isascii() else "utf-8-sig", newline="")


def _quoted(cell: str, delimiter: str) -> str:
    """Quotes any delimiter in text, since a spreadsheet may split on another one than ours."""
    if delimiter in cell or (re.search(r'[",;|\t\r\n]', cell) and not _NUMBER.fullmatch(cell)):
        return '"' + cell.replace('"', '""') + '"'
    return cell
