"""The date of each row of a table, however it is spelled."""

import re

import numpy as np

from wrfbc.core.calendars import Calendar, calendar_named, guess_calendar, to_seconds
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.remedies import spell
from wrfbc.series.io.csv_table import Table

Parts = tuple[int, ...]  # year, month, day, hour, minute, second

DATE_NAMES = ("date", "datetime", "date_time", "timestamp", "time", "times", "valid_time", "datum", "fecha")
_PART_NAMES = (
    ("year", "yr", "yyyy", "yy", "year_nu"),
    ("month", "mon", "mo", "mnth", "mm", "month_nu"),
    ("day", "dd", "dy", "day_nu"),
    ("hour", "hr", "hh"),
    ("minute",),
)
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_CLOCK = re.compile(
    r"(?:[T_ ]\s*(\d\d?)(?:[:_](\d\d))(?:[:_](\d\d)(?:[.,]\d+)?)?|(?<=\d{4}-\d\d-\d\d)[T_ ](\d\d))"
    r"\s*([AP]M)?\s*(?:Z|UTC|GMT|([+-])(\d\d):?(\d\d)?)?$",
    re.ASCII | re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]*\s+", re.IGNORECASE)
_ISO = "Write dates as YYYY-MM-DD."


def read_dates(table: Table, calendar: Calendar | None = None) -> tuple[Calendar, np.ndarray]:
    """The calendar, and each row's time in seconds. A bare year stands for 1 July, and a bare month for its 15th."""
    columns = time_columns(table)
    if len(columns) > 1 and columns[0] == _part_columns(table)[0]:
        texts = [_joined(table, row, columns) for row in range(len(table.rows))]
    else:
        texts = [" ".join(row[column] for column in columns).strip() for row in table.rows]
    first_row = {text: row for row, text in reversed(list(enumerate(texts)))}
    spelled = {}
    for text in dict.fromkeys(texts):
        try:
            spelled[text] = _parse(text)
        except ValueError as error:
            raise table.error(
                first_row[text], columns[0], str(error), f"{_ISO} Delete a line that is no data."
            ) from None
    either = {text: parts for text, (parts, sure, _) in spelled.items() if not sure}
    swap = _month_comes_first(table, columns[0], either, first_row)
    dates = {t: (p[0], p[2], p[1], *p[3:]) if swap and not sure else p for t, (p, sure, _) in spelled.items()}
    if table.options.calendar:
        calendar = calendar or named_calendar(table.options.calendar)
    calendar = calendar or guess_calendar(dates.values())
    # One offset throughout is the series' own clock; shifting it would move daily values to another day.
    to_utc = len({offset for _, _, offset in spelled.values()}) > 1
    seconds = {}
    for text, parts in dates.items():
        try:
            seconds[text] = to_seconds(calendar, *parts) - to_utc * spelled[text][2]
        except WrfbcError:
            cause = f"is no date in the {calendar} calendar"
            if len(columns) > 1:
                cause = f"begins {text}, which {cause}"
            raise table.error(
                first_row[text], columns[0], cause, f"Correct it, or name the {spell('calendar')}."
            ) from None
    return calendar, np.array([seconds[text] for text in texts], np.int64)


def named_calendar(name: str) -> Calendar:
    try:
        return calendar_named(name)
    except WrfbcError as error:
        raise WrfbcError(f"{spell('calendar')}: {error}") from None


def time_columns(table: Table) -> list[int]:
    """A date column, a date and a clock column, or year, month, day, hour and minute as far as they are there."""
    date = table.column(table.options.time_column) if table.options.time_column else table.find(*DATE_NAMES)
    parts = _part_columns(table)
    if date is not None and date != parts[0] and not _is_clock(table, date):
        clock = table.find("time")
        return [date, clock] if clock is not None and _is_clock(table, clock) else [date]
    if parts[0] is not None:
        columns = [column for column in parts[: [*parts, None].index(None)] if column is not None]
        clock = table.find("time")
        if len(columns) == 3 and clock is not None and _is_clock(table, clock):
            columns.append(clock)
        return columns
    dated = date_like(table)
    if len(dated) != 1:
        fix = f"Name it with {spell('time_column')}; the columns are {abridged(table.header, 20)}."
        raise WrfbcError(f"{table.path} has no column named date, time or year.", fix)
    return dated


def _part_columns(table: Table) -> list[int | None]:
    if "MM" in table.header and "mm" in table.header:  # as in YYYY MM DD hh mm
        year, day, hour = (table.find(*_PART_NAMES[place]) for place in (0, 2, 3))
        month, minute = table.header.index("MM"), table.header.index("mm")
        return [year, month, day, hour, minute if minute - 1 == hour else None]
    return [table.find(*names) for names in _PART_NAMES]


def date_like(table: Table) -> list[int]:
    """The columns whose first cell is a date, whatever their names."""
    return [column for column, cell in enumerate(table.rows[0]) if _is_date(cell)]


def _is_clock(table: Table, column: int) -> bool:
    return bool(_CLOCK.match(" " + table.rows[0][column]))


def _is_date(cell: str) -> bool:
    try:
        return bool(re.search(r"\w[-/. ]\w+[-/., ]+\d|^\d{4}-\d\d$", cell) and _parse(cell))
    except ValueError:
        return False


def _joined(table: Table, row: int, columns: list[int]) -> str:
    parts = []
    for place, column in enumerate(columns):
        cell = table.rows[row][column]
        match = re.fullmatch(r"(\d{1,4})(?:[.,]0*)?", cell, re.ASCII)
        if place == 0 and len(cell) < 4 and table.header[column].lower() == "yy":
            raise table.error(row, column, "is no year of four digits")
        if match:
            parts.append(int(match[1]))
        elif place == 3 and _CLOCK.match(" " + cell):
            return f"{parts[0]:04}-{parts[1]:02}-{parts[2]:02} {cell}"
        elif place == 1 and (month := _month_named(cell)):
            parts.append(month)
        else:
            raise table.error(row, column, f"is no {_PART_NAMES[place][0]}")
    return f"{parts[0]:04}" + "".join(f"{mark}{part:02}" for mark, part in zip("--_:", parts[1:], strict=False))


def _month_named(word: str) -> int:
    word = word.lower()
    return next((number for number, name in enumerate(_MONTHS, 1) if len(word) > 2 and name.startswith(word)), 0)


def _parse(text: str) -> tuple[Parts, bool, int]:
    """The parts, whether day and month are surely that way round, and the offset from UTC in seconds."""
    clock, offset = (0, 0, 0), 0
    if len(text) > 80:
        raise ValueError("is not a date")
    match = _CLOCK.search(text)
    if match:
        hour = int(match[1] or match[4])
        if match[5]:
            hour = hour % 12 + 12 * (match[5].upper() == "PM")
        clock = hour, int(match[2] or 0), int(match[3] or 0)
        if match[6]:
            offset = int(match[6] + "60") * (int(match[7]) * 60 + int(match[8] or 0))
        text = text[: match.start()]
    match = re.fullmatch(r"(\d{4})(\d\d)(\d\d)(\d\d)?(\d\d)?", text, re.ASCII)
    if match:
        return (*(int(part or 0) for part in match.groups()[:3]), *_packed_clock(match, clock)), True, offset
    match = re.fullmatch(r"(\d{4})(?:[.,]0)?", text, re.ASCII)
    if match:
        day, sure = (int(match[1]), 7, 1), True
    elif re.fullmatch(r"\d{5}(?:[.,]\d+)?", text):
        raise ValueError("seems a spreadsheet's count of days, whose origin is not known")
    else:
        day, sure = _day(re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", _WEEKDAY.sub("", text)))
    if not day[0]:
        raise ValueError("is before the year 1")
    return (*day, *clock), sure, offset


def _packed_clock(match: re.Match[str], otherwise: Parts) -> Parts:
    return (int(match[4]), int(match[5] or 0), 0) if match[4] else otherwise


def _day(text: str) -> tuple[tuple[int, int, int], bool]:
    words = re.split(r"[-/.,\s]+", text.strip(" ,."))
    numbers = [word for word in words if word.isascii() and word.isdigit()]
    months = [month for month in map(_month_named, words) if month]
    if len(words) not in (2, 3) or len(numbers) + len(months) != len(words) or len(months) > 1:
        raise ValueError("is not a date")
    if len(numbers[0]) == 4:
        year, rest, sure = numbers[0], numbers[1:], True
    elif len(numbers[-1]) == 4:
        year, rest, sure = numbers[-1], numbers[:-1], len(numbers) < 3
    else:
        raise ValueError("has no year of four digits")
    if len(words) == 2 and re.fullmatch(r"\d{4}[.,]\d+", text):
        raise ValueError("may be a month or a fraction of a year")
    if not sure:
        return (int(year), int(rest[1]), int(rest[0])), False
    month, day = [*months, *map(int, rest), 15][:2]
    return (int(year), month, day), True


def _month_comes_first(table: Table, column: int, dates: dict[str, Parts], rows: dict[str, int]) -> bool:
    """`dates` were read day first. A number above 12 settles the order; nothing else but the option does."""
    day_first = [text for text, parts in dates.items() if parts[2] > 12]
    month_first = [text for text, parts in dates.items() if parts[1] > 12]
    if day_first and month_first and day_first[0] != month_first[0]:
        cause = f"has the month first, and '{day_first[0]}' on line {table.lines[rows[day_first[0]]]} the day"
        raise table.error(rows[month_first[0]], column, cause, _ISO)
    if day_first or month_first:
        return bool(month_first)
    doubtful = [text for text, parts in dates.items() if parts[1] != parts[2]]
    if doubtful and not table.options.date_order:
        fix = f"Give {spell('date_order', 'dmy')} or {spell('date_order', 'mdy')}."
        raise table.error(rows[doubtful[0]], column, "may have the day or the month first", fix)
    return table.options.date_order == "mdy"
