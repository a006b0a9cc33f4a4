"""Formats the help pages. Typer's own show Python's types, and differ from one version to the next."""

import re
import sys
import textwrap
from typing import Any

from typer.core import TyperCommand, TyperGroup

from wrfbc.cli.guides import GUIDES, Guide
from wrfbc.core.remedies import Flags, spelling

Sections = dict[str, list[Any]]  # a title, and the commands or parameters under it

_USUAL, _OTHER = "Usual options", "Other options"
_HELP_COLUMN = 26


class Terminated(SystemExit):
    """Raised on SIGTERM, so that a job at its time limit cleans up as after Ctrl-C."""


class Command(TyperCommand):
    """A command with wrfbc's help page. While it runs, messages advise only the flags that it has."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [*map(_argument, self._arguments()), "[OPTIONS]"]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        guide, width = _guide(ctx), formatter.width
        lines = [*_heading(self, ctx, width), "", "Example:"]
        for example in guide.examples:
            lines += _shell_lines(f"{ctx.command_path} {example}", width)
        explained = [argument for argument in self._arguments() if argument.help]
        for title, parameters in {"Arguments": explained, **self._sections(ctx, guide)}.items():
            lines += _table(title, [_row(parameter) for parameter in parameters], width)
        formatter.write("\n".join(lines))

    def invoke(self, ctx: Any) -> Any:
        """Run the command, and say how to go on if it is interrupted."""
        try:
            with spelling(Flags(_flags(self))):
                return super().invoke(ctx)
        except (KeyboardInterrupt, Terminated):
            if _guide(ctx).resumes:
                print("\nStopped. What is finished is kept: run the same command again to resume.", file=sys.stderr)
            else:
                print("\nStopped. Run the same command to start again.", file=sys.stderr)
            raise

    def _arguments(self) -> list[Any]:
        return [parameter for parameter in self.params if parameter.param_type_name == "argument"]

    def _sections(self, ctx: Any, guide: Guide) -> Sections:
        """Sort the options into the sections of the help page, the usual ones first."""
        options = _options(self, ctx)
        usual = [option for option in options if option.required]
        usual.sort(key=lambda option: "--out" in option.opts)  # what goes in comes before what comes out
        for flag in guide.usual.split():
            usual += [option for option in options if flag in option.opts and not option.required]
        sections: Sections = {_USUAL: usual}
        for option in options:
            if option not in usual:
                sections.setdefault(_panel(option), []).append(option)
        sections[_OTHER] = sections.pop(_OTHER)  # last
        return sections


class Group(TyperGroup):
    """A group of commands with wrfbc's help page."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        width = formatter.width
        sections: Sections = {}
        for command in self.commands.values():
            sections.setdefault(_panel(command, "Commands"), []).append(command)
        lines = _heading(self, ctx, width)
        for title, commands in sections.items():
            lines += _table(title, [(command.name, command.help) for command in commands], width, column=15)
        lines += _table("Options", [_row(option) for option in _options(self, ctx)], width)
        lines += ["", f"'{ctx.command_path} COMMAND --help' gives an example and the options."]
        formatter.write("\n".join(lines))


def _guide(ctx: Any) -> Guide:
    name = ctx.command_path.partition(" ")[2]
    return GUIDES.get(name, Guide([]))


def _flags(command: Any) -> dict[str, str]:
    """Return the long flag of each of a command's options, by its name in Python and by the flag's own words."""
    flags = {}
    for parameter in command.params:
        for flag in parameter.opts:
            if flag.startswith("--"):
                flags[parameter.name] = flags[flag[2:].replace("-", "_")] = flag
    return flags


def _options(command: Any, ctx: Any) -> list[Any]:
    return [each for each in command.get_params(ctx) if each.param_type_name == "option" and not each.hidden]


def _panel(entry: Any, default: str = _OTHER) -> str:
    """Return the title of the section in which an option or a command is listed."""
    panel = getattr(entry, "rich_help_panel", None)
    if not isinstance(panel, str) or panel in ("", "Options"):
        return default
    return panel


def _heading(command: Any, ctx: Any, width: int) -> list[str]:
    usage = " ".join(["Usage:", ctx.command_path, *command.collect_usage_pieces(ctx)])
    return [usage, "", *_wrapped(command.help, width)]


def _argument(argument: Any) -> str:
    """Return an argument's name in the usage line, such as INPUT... or [DIR]."""
    name = _value(argument).strip("[].")
    if argument.nargs != 1:
        name += "..."
    return name if argument.required else f"[{name}]"


def _value(parameter: Any) -> str:
    """Return the placeholder for a parameter's value."""
    kind = getattr(parameter, "type_descriptor", None) or parameter.type  # a newer Typer, or an older one
    choices = getattr(kind, "choices", None) or ()
    return parameter.metavar or "|".join(map(str, choices)) or parameter.name.upper()


def _row(parameter: Any) -> tuple[str, str]:
    """Return the two columns of a parameter's row: its flags, and its help with the default."""
    if parameter.param_type_name == "argument":
        term = _argument(parameter)
    else:
        term = ", ".join(sorted(parameter.opts, key=lambda flag: flag.startswith("--")))
        if not parameter.is_flag:
            term += f" {_value(parameter)}"
    text = parameter.help or ""
    if parameter.required and parameter.param_type_name == "option":
        text += " Required."
    elif isinstance(parameter.show_default, str):
        text += f" Default: {parameter.show_default}."
    elif parameter.show_default and parameter.default and not parameter.required:
        text += f" Default: {parameter.default}."
    return term, text


def _table(title: str, rows: list[tuple[str, str]], width: int, column: int = _HELP_COLUMN) -> list[str]:
    """Format a section as lines, in two columns."""
    if not rows:
        return []
    lines = ["", f"{title}:"]
    for term, text in rows:
        left = f"  {term}"
        if len(left) + 2 > column:
            lines.append(left)
            left = ""
        for line in _wrapped(text, width - column):
            lines.append(left.ljust(column) + line)
            left = ""
    return lines


def _wrapped(text: str, width: int) -> list[str]:
    """Wrap text into lines, without breaking a flag at its hyphens."""
    return textwrap.wrap(" ".join(text.split()), width, break_on_hyphens=False, break_long_words=False) or [""]


def _shell_lines(command: str, width: int) -> list[str]:
    """Wrap an example command before its flags, with backslashes so that it can be pasted."""
    first, *options = re.split(" (?=-)", command.strip())
    lines = [f"  {first}"]
    for option in options:
        if len(lines[-1]) + len(option) + 3 > width:
            lines[-1] += " \\"
            lines.append("     ")
        lines[-1] += f" {option}"
    return lines
