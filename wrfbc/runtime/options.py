"""Declares each setting once, for Python, the command line and the namelist, and parses its text."""

import dataclasses
import functools
import inspect
import json
import math
import os
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, ClassVar, Literal, TypeVar, cast, dataclass_transform

from wrfbc.core.errors import WrfbcError, suggestion
from wrfbc.core.remedies import Keywords, running_spelling, spell, spelling

# "many" may be repeated, and is joined by commas before it is parsed; each of a "list" is parsed by itself.
Kind = Literal["one", "many", "list", "path", "paths", "switch"]
Rule = tuple[Callable[[Any], object], str]  # what must hold of a value, and words that follow the flag if it does not
REQUIRED: Any = dataclasses.MISSING


@dataclasses.dataclass(frozen=True)
class Option:
    """The declaration of one setting: its default, its help, and how its text is parsed and checked."""

    default: Any
    help: str
    metavar: str
    flags: tuple[str, ...]  # a long one takes the place of that which is made from its name
    parse: Callable[[str], Any]
    kind: Kind
    choices: Collection[str]
    rules: tuple[Rule, ...]
    changes_values: bool | None  # None for a command that never resumes
    recorded_in: str
    panel: str = ""  # of the help page


def option(
    default: Any,
    help: str,
    metavar: str = "",
    *flags: str,
    parse: Callable[[str], Any] = str,
    kind: Kind = "one",
    choices: Collection[str] = (),
    rules: tuple[Rule, ...] = (),
    changes_values: bool | None = None,
    recorded_in: str = "",
) -> Any:
    """Declare a field of a settings class. Several classes may share one declaration.

    An option of a job that resumes must say whether it `changes_values` in the output. If it does, the job's record
    holds it, and files made with another value are not mixed in. `recorded_in` names an entry of the record that shows
    its effect already, as "grid" does for a crop.
    """
    if default is False:
        kind = "switch"
    return Option(
        default, help, metavar or "|".join(choices), flags, parse, kind, choices, rules, changes_values, recorded_in
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """The base of every settings class. A value may be given as a Python object, or as the text that its flag takes."""

    _resumes: ClassVar[bool] = (
        False  # its job keeps files from earlier runs, so each option must state `changes_values`
    )

    def __post_init__(self) -> None:
        for name, declared in options_of(self).items():
            value = getattr(self, name)
            if value is None and declared.default is not REQUIRED:
                value = declared.default
            if value is None:
                continue
            value = _in_usual_form(name, declared, value)
            object.__setattr__(self, name, value)
            if declared.choices and value not in declared.choices:
                raise WrfbcError(f"{spell(name)} cannot be '{value}'.", suggestion(str(value), declared.choices))
            for holds, rule in declared.rules:
                require(holds(value), name, rule)


Function = TypeVar("Function", bound=Callable[..., Any])
AnySettings = TypeVar("AnySettings", bound=Settings)


@dataclass_transform(frozen_default=True, kw_only_default=True)
def settings_class(panel: str) -> Callable[[type[AnySettings]], type[AnySettings]]:
    """A decorator that turns a class of options into a frozen dataclass, and lists them in its docstring.

    `panel` is their section on the help page.
    """

    def decorate(kind: type[AnySettings]) -> type[AnySettings]:
        for name in inspect.get_annotations(kind):
            declared = dataclasses.replace(getattr(kind, name), panel=panel)
            if kind._resumes and declared.changes_values is None:
                raise TypeError(f"{kind.__name__}.{name} must say whether it changes values.")
            setattr(kind, name, dataclasses.field(default=declared.default, metadata={"option": declared}))
        kind = dataclasses.dataclass(frozen=True, kw_only=True)(kind)
        lines = [f"    {name}: {_described(declared)}" for name, declared in options_of(kind).items()]
        summary, _, rest = inspect.cleandoc(kind.__doc__ or "").partition("\n\n")
        raises = "Raises:\n    WrfbcError: A value is impossible, or does not go with another."
        kind.__doc__ = "\n\n".join([summary, "\n".join(["Args:", *lines]), raises, rest])
        return kind

    return decorate


def options_of(settings: Any) -> dict[str, Option]:
    """Return the options of a settings class or object, by name."""
    return {field.name: field.metadata["option"] for field in dataclasses.fields(settings)}


def changed_options(settings: Settings) -> dict[str, Any]:
    """Return the options that a job must add to its record: those that change values, and are not at their default.

    Defaults are left out, so that adding an option does not make the records of finished files differ.
    """
    changed = {}
    for name, declared in options_of(settings).items():
        value = getattr(settings, name)
        if declared.changes_values and not declared.recorded_in and value != declared.default:
            changed[name] = json.loads(json.dumps(value, default=str))
    return changed


def flag(name: str) -> str:
    """Return the command-line flag for a setting's name."""
    return "--" + name.replace("_", "-")


def require(holds: object, name: str, rule: str) -> None:
    """Raise an error about the setting `name` unless `holds` is true. `rule` follows the setting's name."""
    if not holds:
        raise WrfbcError(f"{spell(name)} {rule}.")


def from_text(settings: Any, texts: Mapping[str, Any]) -> dict[str, Any]:
    """Parse the texts from the command line or a namelist into values for a settings class."""
    values = {}
    for name, declared in options_of(settings).items():
        text = texts.get(name)
        if text is None or text == []:
            continue
        if declared.kind in ("switch", "path", "paths"):
            values[name] = text
        elif declared.kind == "list":
            values[name] = tuple(_parsed(name, declared, each) for each in text)
        elif isinstance(text, str):
            values[name] = _parsed(name, declared, text)
        else:
            values[name] = _parsed(name, declared, ",".join(text))
    return values


def _described(declared: Option) -> str:
    if declared.metavar:
        return f"{declared.help} As text, its form is `{declared.metavar}`."
    return declared.help


def _parsed(name: str, declared: Option, text: str) -> Any:
    try:
        return declared.parse(text.strip())
    except ValueError:
        raise WrfbcError(f"{spell(name)}: cannot read '{text[:80]}'.", f"It takes {declared.metavar}.") from None


def _in_usual_form(name: str, declared: Option, value: Any) -> Any:
    """Normalise a value given in Python: parse it if it is text, and turn lists into tuples."""
    if declared.kind == "paths":
        return (value,) if isinstance(value, str | os.PathLike) else tuple(value)
    if declared.parse is date:  # a year or a datetime, perhaps
        return str(value)
    if isinstance(value, str) and declared.parse is not str:
        return _parsed(name, declared, value)
    if declared.parse in (numbers, month_list, year_range):
        if hasattr(value, "tolist"):
            value = value.tolist()
        if isinstance(value, int | float):
            return _parsed(name, declared, str(value))
        return tuple(value)
    return value


def date(text: str) -> str:
    """Keep a date as text. It can be parsed only once the input's calendar is known."""
    return text


def number(text: str) -> float:
    value = float(text)
    if not math.isfinite(value):
        raise ValueError(text)
    return value


def numbers(text: str) -> tuple[float, ...]:
    return tuple(map(number, text.split(",")))


def words(text: str) -> tuple[str, ...]:
    return tuple(word.strip() for word in text.split(",") if word.strip())


def year_range(text: str) -> tuple[int, int]:
    """Parse `1981-2005`, `1981,2005` or a single year."""
    years = [int(part) for part in re.split("[-,]", text)]
    if len(years) > 2:
        raise ValueError(text)
    return years[0], years[-1]


def month_list(text: str) -> tuple[int, ...]:
    """Parse months such as `1-12`, `6,7,8`, or `12-2` across the new year."""
    months: set[int] = set()
    for part in text.split(","):
        first, last = year_range(part)
        if not (1 <= first <= 12 and 1 <= last <= 12):
            raise ValueError(text)
        months.update((first - 1 + step) % 12 + 1 for step in range((last - first) % 12 + 1))
    return tuple(sorted(months))


def pairs(text: str) -> dict[str, str]:
    """Parse `a=b,c=d` into a dict. A word without `=` gets the empty key."""
    return {key.strip(): value.strip() for key, _, value in (word.rpartition("=") for word in words(text))}


YEARS_IN_ORDER: Rule = (lambda years: len(years) == 2 and 1 <= years[0] <= years[1] <= 9999, "takes FIRST-LAST")
AT_LEAST_ONE: Rule = (lambda count: count >= 1, "must be 1 or more")
CALENDAR_MONTHS: Rule = (lambda months: months and set(months) <= set(range(1, 13)), "takes months from 1 to 12")

WORKERS = option(
    None,
    "The number of worker processes. Default: the cores that this job may use, as far as its memory allows.",
    "N",
    parse=int,
    rules=((lambda count: 1 <= count <= 4096, "must be from 1 to 4096"),),
    changes_values=False,
)
DASK = option(None, "Run on the Dask cluster at this address.", "ADDRESS", changes_values=False)


def years_option(default: tuple[int, int] | None, help: str, **declaration: Any) -> Any:
    """Declare an option that takes a first and a last year."""
    return option(default, help, "Y-Y", parse=year_range, rules=(YEARS_IN_ORDER,), **declaration)


def python_command(kind: type[Settings] | None = None) -> Callable[[Function], Function]:
    """A decorator for a public function: its messages then advise only its own keywords, and the fields of `kind`."""

    def decorate(function: Function) -> Function:
        names = {*inspect.signature(function).parameters, *(options_of(kind) if kind else ())}

        @functools.wraps(function)
        def run(*arguments: Any, **keywords: Any) -> Any:
            with spelling(running_spelling() or Keywords(names)):
                return function(*arguments, **keywords)

        return cast(Function, run)

    return decorate


def given_settings(kind: type[AnySettings], settings: AnySettings | None, keywords: Mapping[str, Any]) -> AnySettings:
    """Return a public function's settings: the object, if one is given, with the keywords applied on top."""
    for name in keywords:
        if name not in options_of(kind):
            raise TypeError(f"'{name}' is not a field of {kind.__name__}. {suggestion(name, options_of(kind))}")
    if settings is None:
        return kind(**keywords)
    if type(settings) is not kind:  # some of another job's values would be ignored
        raise TypeError(f"This job takes {kind.__name__}, not {type(settings).__name__}.")
    return dataclasses.replace(settings, **keywords)
