"""Builds a command's flags from its settings class, so that each option is declared only once."""

import inspect
import logging
from collections.abc import Callable, Collection
from typing import Annotated, Any

import typer

from wrfbc.runtime.options import REQUIRED, Option, flag, from_text, options_of
from wrfbc.runtime.progress import log

Command = Callable[..., None]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print notices and errors, but no progress.")]
Debug = Annotated[bool, typer.Option("--debug", help="Show a traceback with an error.")]


def with_common_flags(command: Command) -> Command:
    """Let --quiet and --debug follow a command too, and not only precede it."""

    def run(quiet: bool, debug: bool, **arguments: Any) -> None:  # `main` sees to --debug
        if quiet:
            log.setLevel(logging.WARNING)
        command(**arguments)

    parameters = list(inspect.signature(command).parameters.values())
    for name, typed in (("quiet", Quiet), ("debug", Debug)):
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=False, annotation=typed))
    return _in_place_of(command, run, parameters)


def with_settings(kind: type) -> Callable[[Command], Command]:
    """A decorator that gives a command a flag for each field of the settings class `kind`.

    The command receives them together, as its `settings` argument.
    """
    options = options_of(kind)
    # A class's own panel comes before those that it inherits.
    panels = list(dict.fromkeys(declared.panel for declared in reversed(options.values())))

    def decorate(command: Command) -> Command:
        def parse_and_run(**arguments: Any) -> None:
            texts = {name: arguments.pop(name) for name in options}
            command(**arguments, settings=kind(**from_text(kind, texts)))

        parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "settings"]
        for name in sorted(options, key=lambda name: panels.index(options[name].panel)):
            parameters.append(_parameter(name, options[name]))
        return _in_place_of(command, parse_and_run, parameters)

    return decorate


def _in_place_of(command: Command, wrapper: Command, parameters: list[inspect.Parameter]) -> Command:
    """Give a wrapper the command's name and docstring, and a new signature. Typer reads all three."""
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    wrapper.__name__, wrapper.__doc__ = command.__name__, command.__doc__
    return wrapper


def _completer(choices: Collection[str]) -> Callable[[str], list[str]] | None:
    """Return a function that completes an option's choices in the shell; None if it has none."""

    def complete(incomplete: str) -> list[str]:
        return [choice for choice in choices if choice.startswith(incomplete)]

    return complete if choices else None


def _parameter(name: str, declared: Option) -> inspect.Parameter:
    """Return the Typer parameter for an option. Its value stays text, which the settings class parses."""
    typed: Any = str | None
    default: Any = None
    if declared.kind == "switch":
        typed, default = bool, False
    elif declared.kind in ("many", "list", "paths"):
        typed = list[str] | None
    if declared.default is REQUIRED:
        default = inspect.Parameter.empty
    spellings = declared.flags
    if not any(spelling.startswith("--") for spelling in spellings):
        spellings = (flag(name), *spellings)
    option = typer.Option(
        *spellings,
        help=declared.help,
        metavar=declared.metavar or None,
        show_default=False,
        autocompletion=_completer(declared.choices),
        rich_help_panel=declared.panel,
    )
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[typed, option])
