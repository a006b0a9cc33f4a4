"""A reader of Fortran namelists. It reads them as Fortran does, but warns where that would surprise their author.

f90nml converts the literals. Its parser is not used: it takes an unquoted path for the end of a group, expands any
repeat count, and gives no line numbers.
"""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from f90nml.fpy import pybool, pyfloat, pystr

from wrfbc.core.errors import WrfbcError, suggestion
from wrfbc.core.limits import NAMELIST_BYTES, NAMELIST_VALUES, require_within
from wrfbc.runtime.paths import PathLike, read_text
from wrfbc.runtime.progress import log

T = TypeVar("T", str, int, float, bool)

_KINDS = {str: "text in quotes", int: "a whole number", float: "a number", bool: ".true. or .false."}
_MOST_NOTICES = 5  # of one kind

_NAME = r"[A-Za-z][A-Za-z0-9_]{0,62}+"
_GAP = r"(?:\s|[!#].*+)*+"
_PART = r"[^()\n]{0,60}+"
_ASSIGNMENT = rf"(?P<key>{_NAME})\s*+(?:\((?P<index>{_PART})\)\s*+(?:\((?P<letters>{_PART})\))?)?{_GAP}="
# Between groups, an ampersand in mid-line, or a dollar, opens a group only if a key follows: prose has them too.
_OUTSIDE = re.compile(
    rf"[!#].*|(?:^[^\S\n]*+&|(?<!\w)[&$](?={_NAME}[,;]?{_GAP}{_NAME}\s*+[=(]))(?P<group>{_NAME})"
    rf"|^[^\S\n]*+(?P<stray>{_NAME})[^\S\n]*+=(?!=)",
    re.MULTILINE,
)
# A slash ends the group, unless it looks like part of a path: there Fortran would drop the rest in silence.
_INSIDE = re.compile(
    rf"""{_GAP}(?:
        (?P<end>/(?![\w.~])|[&$](?i:end)\b|\$(?!\S)|(?=&{_NAME}))
        |{_ASSIGNMENT}
        |(?P<comma>[,;])
        |(?P<repeat>[0-9]++\*)?(?P<value>(?:'(?:[^']|'')*+'|"(?:[^"]|"")*+")(?![^\s,;/!#&$])|[^\s,;!#&$]*+)
    )""".replace("!#", r"!\#"),
    re.VERBOSE,
)
_INDEX = re.compile(r"\+?(?P<first>[0-9]*)(?::\+?(?P<last>[0-9]*)(?::(?P<step>[+-]?0*[1-9][0-9]*))?)?")
_DIGITS = r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)"
_NUMBER = re.compile(rf"{_DIGITS}(?:[ed][+-]?[0-9]++)?", re.IGNORECASE)
# 1.5+3 is 1500. A longer exponent is more likely the end of a range of years.
_RARE_NUMBER = re.compile(rf"{_DIGITS}(?:q[+-]?|[+-])0?[0-9]{{1,2}}", re.IGNORECASE)
_RARE_LOGICAL = re.compile(r"\.?[tf][\w.]*+", re.IGNORECASE | re.ASCII)  # Fortran looks at the first letter only
_LOGICAL = re.compile(r"\.?(?:t|true|f|false)\.?", re.IGNORECASE | re.ASCII)
_STRING = re.compile(r"""'(?:[^']|'')*+'|"(?:[^"]|"")*+["]""")


class _Unquoted:
    """A value without quotes. Its meaning depends on the type asked for: 007 is the number 7, or the text '007'."""

    as_text: str | None = None


class _Integer(_Unquoted, int):
    pass


class _Real(_Unquoted, float):
    pass


class _Word(_Unquoted, str):
    """Neither a plain number nor a plain logical: a date, 1.5+3 or .tru."""


@dataclass(frozen=True)
class Group:
    """One `&name ... /`. Every value is a list, with None where the file skips a position.

    An accessor without a default requires its key. `first` takes the head of a per-domain list.
    """

    path: Path
    name: str
    values: dict[str, list[Any]] = field(default_factory=dict)

    def __contains__(self, key: str) -> bool:
        return bool(self.values.get(key))

    def error(self, key: str, cause: str, fix: str = "") -> WrfbcError:
        """An error that reads `file, &group: key cause`."""
        return WrfbcError(f"{self.path}, &{self.name}: {key} {cause}", fix)

    def only(self, known_keys: Iterable[str]) -> None:
        """Raise an error if the group has a key that is not among `known_keys`."""
        known = list(known_keys)
        for key in self.values:
            if key not in known:
                raise self.error(key, "is not a known key.", suggestion(key, known))

    def text(self, key: str, default: str | None = None, *, first: bool = False) -> str:
        return self._one(str, key, default, first)

    def integer(self, key: str, default: int | None = None, *, first: bool = False) -> int:
        return self._one(int, key, default, first)

    def real(self, key: str, default: float | None = None, *, first: bool = False) -> float:
        return self._one(float, key, default, first)

    def flag(self, key: str, default: bool | None = None, *, first: bool = False) -> bool:
        return self._one(bool, key, default, first)

    def texts(self, key: str, default: list[str] | None = None) -> list[str]:
        return self._many(str, key, default)

    def _one(self, kind: type[T], key: str, default: T | None, first: bool) -> T:
        """Return a key's single value, as the type `kind`."""
        values = self.values.get(key) or [None]
        if len(values) > 1 and not first:
            raise self.error(key, f"takes one value, but has {len(values)}.", "Commas and spaces separate values.")
        if values[0] is not None:
            return self._typed(kind, key, values[0])
        if default is None:
            raise self._absent(key)
        return default

    def _many(self, kind: type[T], key: str, default: list[T] | None) -> list[T]:
        """Return all of a key's values, as the type `kind`."""
        if key not in self:
            if default is None:
                raise self._absent(key)
            return default
        if None in self.values[key]:
            raise self.error(key, f"has no value at position {self.values[key].index(None) + 1}.")
        return [self._typed(kind, key, value) for value in self.values[key]]

    def _typed(self, kind: type[T], key: str, value: Any) -> T:
        """Convert a value to the type `kind` by Fortran's rules, or raise an error."""
        if kind is str and isinstance(value, _Unquoted) and value.as_text:
            return kind(value.as_text)
        if kind is float and isinstance(value, _Word) and _RARE_NUMBER.fullmatch(value):
            return kind(pyfloat(value.lower().replace("q", "e")))
        if kind is bool and isinstance(value, _Word) and _RARE_LOGICAL.fullmatch(value):
            meaning = pybool(value, strict_logical=False)
            log.warning(f"{self.path}, &{self.name}: {key} = {value:.60} is read as .{str(meaning).lower()}.")
            return kind(meaning)
        number = isinstance(value, _Integer | _Real) and (kind is float or (kind is int and value == int(value)))
        if not (number or type(value) is kind):
            if kind is str and isinstance(value, _Word):
                raise self.error(key, f"must be in quotes: '{value:.60}'.")
            raise self.error(key, f"must be {_KINDS[kind]}, not {value!r:.60}.")
        return kind(value)

    def _absent(self, key: str) -> WrfbcError:
        return self.error(key, "is not set.", "Add it to that group.")


def as_string(text: str) -> str:
    """Quote a text as a Fortran string."""
    return "'" + text.replace("'", "''") + "'"


def read_namelist(path: PathLike, only: Collection[str] = (), scalars: dict[str, str] | None = None) -> list[Group]:
    """The file's groups in order, repeated ones too; names and keys are in lower case.

    With `only`, the first group of each of those names is read, and all others are left empty whatever they hold.
    `scalars` are the keys that hold one text, with their defaults: for them, key(1:2) means letters, not positions.
    """
    # Comments may be in any code page. In a value, what did not decode is refused.
    groups = _Reader(Path(path), read_text(path, NAMELIST_BYTES, errors="replace"), scalars or {}).groups(only)
    if not groups:
        raise WrfbcError(f"{path} is not a namelist: it has no group.", "A group starts with &name and ends with /.")
    return groups


def find_group(groups: list[Group], name: str, *, required: bool = True) -> Group:
    """Return the first group of this name, which is the one that Fortran reads.

    If there is none, that is an error when it is `required`. Otherwise the result is an empty group.
    """
    found = [group for group in groups if group.name == name]
    if not found and required:
        raise WrfbcError(f"{groups[0].path} has no &{name} group.")
    if len(found) > 1:
        log.warning(f"{groups[0].path} has {len(found)} &{name} groups; only the first is read.")
    return found[0] if found else Group(groups[0].path, name)


class _Reader:
    """The parser's state while it goes through one file."""

    def __init__(self, path: Path, text: str, scalars: dict[str, str]) -> None:
        self.path = path
        self.text = text
        self.scalars = scalars
        self.position = 0
        self.count = 0  # of values, over the whole file
        self.place = ""  # the group and key being read
        self.notices: Counter[str] = Counter()

    def groups(self, only: Collection[str]) -> list[Group]:
        """Parse the file into its groups. With `only`, the other groups are left empty."""
        groups: list[Group] = []
        unread = set(only)
        skipping = True
        while match := _OUTSIDE.search(self.text, self.position):
            self.position = match.end()
            name = (match["group"] or "").lower()
            if name and name != "end":
                skipping = bool(only) and name not in unread
                unread.discard(name)
                groups.append(Group(self.path, name) if skipping else self._group(name))
            elif match["stray"] and not skipping:
                self._notice(
                    "stray", f"{match['stray']} is ignored: it comes after the / that ends &{groups[-1].name}."
                )
        return groups

    def _group(self, name: str) -> Group:
        """Parse one group's `key = values` assignments, up to its closing slash."""
        group = Group(self.path, name)
        self.place = f"&{name}"
        token = self._next()
        while token["comma"]:
            token = self._next()
        while token["end"] is None:
            if not token["key"]:
                raise self._error(f"expected 'key = value', but found {token['value']!r:.60}.")
            key, index, letters, start = token["key"].lower(), token["index"], token["letters"], self.position
            self.place = f"&{name}, {key}"
            values, token = self._values()
            resume, self.position = self.position, start  # so that errors give the key's line
            held = group.values.setdefault(key, [])
            if key in self.scalars and index and ":" in index:
                index, letters = "1", index
                if not held:
                    held.append(self.scalars[key])
            self._assign(held, index, letters, values)
            self.position = resume
        return group

    def _next(self) -> re.Match[str]:
        """Read the next token inside a group: a key, a value, a comma, or the group's end."""
        token = _INSIDE.match(self.text, self.position)
        assert token  # its last alternative matches nothing at all
        self.position = token.end()
        if token["value"] == "" and not token["repeat"]:
            if self.position == len(self.text):
                raise self._error("the file ends inside the group.", "End the group with /.")
            raise self._error(f"'{self.text[self.position]}' has no meaning here.", "Put text in quotes.")
        return token

    def _values(self) -> tuple[list[Any], re.Match[str]]:
        """Read the values up to the next key or the group's end. Returns them, and the token that follows."""
        values: list[Any] = []
        separated = True
        while (token := self._next())["end"] is None and not token["key"]:
            if not token["comma"]:
                repeat = int(token["repeat"][:-1].lstrip("0")[:18] or 0) if token["repeat"] else 1
                if not repeat:
                    raise self._error("a repeat count must be at least 1.")
                self._count_values(repeat)
                values += [self._literal(token["value"], bool(token["repeat"]), values)] * repeat
            elif separated:
                values.append(None)
            separated = bool(token["comma"])
        while values and values[-1] is None:
            values.pop()
        return values, token

    def _literal(self, word: str, repeated: bool, earlier: list[Any]) -> str | int | float | bool | None:
        """Convert one word to a Python value. `earlier` holds the key's values so far."""
        if "\ufffd" in word:
            raise self._error("the text has a letter that is not valid UTF-8.", "Save the file as UTF-8.")
        # Text may go on over lines. If it takes in a setting, a quote is missing.
        if _STRING.fullmatch(word) and not re.search(rf"\n[^\S\n]*+{_ASSIGNMENT}", word):
            return pystr(word.replace("\n", "")).rstrip(" ")
        if re.search("[\u2018-\u201f\u00b4`\u2013\u2014\u2212]", word):
            raise self._error(f"{word:.60} has typographic quotes or dashes.", "Type plain ones: ' and -.")
        if "'" in word or '"' in word:
            raise self._error(f"the quotes of {word.splitlines()[0]:.60} do not pair up.", "Close each text.")
        bare = word.removesuffix("/")
        value = self._unquoted(bare, repeated, earlier) if bare else None
        is_folder = bare != word and isinstance(value, _Word) and bare[0].isalpha()  # tmp/ is no logical
        if bare and (value is None or is_folder):
            raise self._error(
                f"{word!r:.60} is not a number, a logical or text in quotes.",
                "Put paths and names in quotes, and write each setting as key = value.",
            )
        self.position -= len(word) - len(bare)  # the group's end, without a space before it
        return value

    def _unquoted(self, word: str, repeated: bool, earlier: list[Any]) -> str | int | float | bool | None:
        """Convert a word without quotes; None if Fortran would not accept it for any type."""
        if _LOGICAL.fullmatch(word):
            return pybool(word, strict_logical=False)
        is_text = (repeated or word[0] in "0123456789") and "/" not in word and "=" not in word
        # After a number or a text, such a word is a key that lacks its equals sign.
        is_logical = _RARE_LOGICAL.fullmatch(word) and (not earlier or isinstance(earlier[-1], bool | _Word | None))
        value: _Integer | _Real | _Word
        if _NUMBER.fullmatch(word):
            if len(word) > 100 or not math.isfinite(pyfloat(word)):
                raise self._error(f"the number {word:.30} is out of range.")
            value = _Integer(word) if word.lstrip("+-").isdigit() else _Real(pyfloat(word))
        elif is_text or is_logical or _RARE_NUMBER.fullmatch(word):
            value = _Word(word)
        else:
            return None
        if is_text:
            value.as_text = word
        return value

    def _assign(self, held: list[Any], index: str | None, letters: str | None, values: list[Any]) -> None:
        """Store new values in a key's list `held`, at the positions of `key(index)(letters)`."""
        positions = range(len(values))
        if index is not None:
            positions = self._positions(index)
            if len(values) > len(positions):
                raise self._error(f"{len(values)} values do not fit in ({index}).")
            self._count_values(max(max(positions[: len(values)], default=0) - len(held) - len(values), 0))
        elif any(None not in pair and pair[0] != pair[1] for pair in zip(held, values, strict=False)):
            self._notice("twice", f"{self.place} is set twice; as in Fortran, these values overwrite the earlier ones.")
        for position, value in zip(positions, values, strict=False):
            if value is not None:
                held += [None] * (position + 1 - len(held))
                held[position] = value if letters is None else self._spliced(held[position], letters, value)

    def _positions(self, index: str) -> range:
        """Convert a Fortran index such as `2` or `1:5:2` to positions from 0.

        As in gfortran, values run on from a single index.
        """
        bounds = _INDEX.fullmatch("".join(index.split()))
        if not bounds or not index.strip() or int(bounds["first"] or 1) < 1 or int(bounds["last"] or 1) < 1:
            raise self._error(f"the index ({index}) is not a position from 1 up, or a range of them.")
        first, step = int(bounds["first"] or 1), int(bounds["step"] or 1)
        last = int(bounds["last"] or first + NAMELIST_VALUES)
        return range(first - 1, last if step > 0 else last - 2, step)[:NAMELIST_VALUES]

    def _spliced(self, old: Any, letters: str, new: Any) -> str:
        """Assign to a substring: return the old text with the new one in place of the range `letters`."""
        span = self._positions(letters)
        old, new = (value.as_text if isinstance(value, _Unquoted) else value for value in (old, new))
        if old is None and span.start == 0:
            old = ""
        if not (isinstance(old, str) and isinstance(new, str) and ":" in letters and span.step == 1 and span):
            raise self._error(f"({letters}) is not a range of letters in a text that is set.", "Set the whole text.")
        self._count_values(span.start + len(old) + len(new))
        width = min(len(span), max(len(old), len(new)))
        return (old[: span.start].ljust(span.start) + new[:width].ljust(width) + old[span.stop :]).rstrip(" ")

    def _count_values(self, count: int) -> None:
        """Count values towards the limit for one file."""
        self.count += count
        require_within(self.count, NAMELIST_VALUES, f"values in {self.path}, up to {self.place}")

    def _line(self) -> int:
        return self.text.count("\n", 0, self.position) + 1

    def _notice(self, kind: str, text: str) -> None:
        """Warn about the current line, but only a few times for each `kind` of warning."""
        self.notices[kind] += 1
        if self.notices[kind] <= _MOST_NOTICES:
            log.warning(f"{self.path}, line {self._line()}: {text}")

    def _error(self, cause: str, fix: str = "") -> WrfbcError:
        return WrfbcError(f"{self.path}, line {self._line()}, {self.place}: {cause}", fix)
