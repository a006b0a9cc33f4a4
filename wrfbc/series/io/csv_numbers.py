"""Columns of numbers, with a decimal point or a decimal comma."""

import re

import numpy as np

from wrfbc.core.remedies import spell
from wrfbc.series.io.csv_table import Table

_GAPS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "mm", "-", "--", "\u2013", "\u2014", "."}
_SPACES = " '\u2019\u00a0\u202f\u2009"
_MARKS = {"point": (".", ","), "comma": (",", ".")}  # decimal mark, thousands mark
_FORMS = {
    name: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][+-]?\d+)?",
        re.ASCII,
    )
    for name, (mark, group) in _MARKS.items()
}
_TO_PLAIN = {name: str.maketrans(mark + "dD", ".ee", group + _SPACES) for name, (mark, group) in _MARKS.items()}


def read_numbers(table: Table, column: int) -> np.ndarray:
    """float64 values, with NaN for empty cells and the usual words for a gap."""
    mark = decimal_mark(table, column)
    values = np.full(len(table.rows), np.nan)
    for row, cell in _filled(table, column):
        if not _FORMS[mark].fullmatch(cell):
            fix = "Correct it, or empty the cell if it is a gap."
            if any(form.fullmatch(cell) for form in _FORMS.values()):
                raise table.error(row, column, f"is not a number with a decimal {mark}", "Use one decimal mark.")
            raise table.error(row, column, "is not a number", fix)
        values[row] = float(cell.translate(_TO_PLAIN[mark]))
        if np.isinf(values[row]):
            raise table.error(row, column, "is too large a number")
    return values


def decimal_mark(table: Table, column: int) -> str:
    """The mark that the column's numbers prove, or else the option, or else the other columns."""
    proven = _proven(table, column)
    if proven:
        return proven
    if table.options.decimal:
        return table.options.decimal
    doubtful = [(row, cell) for row, cell in _filled(table, column) if _fits(cell) and re.search("[.,]", cell)]
    if table.delimiter == "," and not any("," in cell for _, cell in doubtful):
        return "point"
    others = {_proven(table, other, strictly=True) for other in range(len(table.header))} - {""}
    if len(others) == 1:
        return others.pop()
    if doubtful:
        raise table.error(
            doubtful[0][0],
            column,
            "may have a decimal mark or a thousands mark",
            f"Give {spell('decimal', 'point')} or {spell('decimal', 'comma')}.",
        )
    return "point"


def _filled(table: Table, column: int) -> list[tuple[int, str]]:
    cells = enumerate(table.cells(column))
    return [(row, cell.replace("\u2212", "-")) for row, cell in cells if cell.lower() not in _GAPS]


def _fits(cell: str) -> list[str]:
    return [name for name, form in _FORMS.items() if form.fullmatch(cell)]


def _proven(table: Table, column: int, strictly: bool = False) -> str:
    cells = [cell for _, cell in _filled(table, column)]
    if strictly and not all(map(_fits, cells)):
        return ""
    return next((marks[0] for marks in map(_fits, cells) if len(marks) == 1), "")


def format_numbers(values: np.ndarray, mark: str = "point") -> list[str]:
    """The shortest text that reads back as the same value, and never as a number with a thousands mark."""
    texts = ["" if value != value else str(value) for value in values]
    if all(len(_fits(text)) != 1 for text in texts):
        texts = [text + "0" if "." in text else text for text in texts]
    return [text.replace(".", _MARKS[mark][0]) for text in texts]
