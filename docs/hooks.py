"""What MkDocs needs to build the manual: the repository's own layout, and the reference that is made from the code."""

import html
import inspect
import re
from pathlib import Path

import griffe
from mkdocs.structure.files import File, Files
from typer.main import get_command

import wrfbc
import wrfbc.series
from wrfbc.cli.guides import GUIDES
from wrfbc.cli.main import app
from wrfbc.cli.pages import _row as help_row
from wrfbc.runtime.options import options_of
from wrfbc.study.namelist import keys_for

ROOT = Path(__file__).resolve().parents[1]
PUBLISHED = (
    "README.md",
    "CONTRIBUTING.md",
    "CITATION.cff",
    "LICENSE",
    "docs/*.md",
    "docs/*.png",
    "docs/*.css",
    "namelists/**/*.*",
)


def on_files(files, config):
    """The site has the repository's paths, so one link serves there and on a git host, and the README's are checked."""
    kept = [file for file in files if file.src_dir != config.docs_dir]  # the theme's
    for pattern in PUBLISHED:
        for path in sorted(ROOT.glob(pattern)):
            kept.append(File(path.relative_to(ROOT).as_posix(), str(ROOT), config.site_dir, config.use_directory_urls))
    return Files(kept)


def on_page_markdown(markdown, **_):
    makers = {"api": _api, "commands": _commands, "keys": _namelist_keys}
    return re.sub(r"<!-- generated: (\w+) -->", lambda found: "\n".join(makers[found[1]]()), markdown)


class SettingsDocstrings(griffe.Extension):
    """A settings class lists its fields in its docstring only once it is imported."""

    def on_class_instance(self, *, cls, **_):
        if cls.name in wrfbc.__all__:
            cls.docstring.value = inspect.getdoc(getattr(wrfbc, cls.name))


def _api():
    for module in (wrfbc, wrfbc.series):
        for name in sorted(module.__all__, key=str.swapcase):  # functions first
            if name != "__version__":
                yield f"::: {module.__name__}.{name}\n"


def _commands(command=None, name="wrfbc"):
    """Rows come from the help pages, which add each option's choices and default."""
    command = command or get_command(app)
    yield f"## {name}\n\n{html.escape(command.help)}\n"
    guide = GUIDES.get(name.partition(" ")[2])
    if guide:
        yield from ("```sh", *(f"{name} {example}" for example in guide.examples), "```", "")
    # The flags that every command takes are listed once, for wrfbc itself.
    common = ("quiet", "debug") if guide else ()
    shown = [each for each in command.params if not each.hidden and each.name not in common]
    if shown:
        yield "| Option | Takes | Meaning |\n|---|---|---|"
    for parameter in shown:
        term, meaning = help_row(parameter)
        flags, _, takes = term.replace(", -", ",-").partition(" ")
        yield _row(" ".join(map(_code, flags.split(","))), takes, meaning)
    yield ""
    for word, child in getattr(command, "commands", {}).items():
        yield from _commands(child, f"{name} {word}")


def _namelist_keys():
    baseline, case = options_of(wrfbc.ClimatologySettings), options_of(wrfbc.CorrectionSettings)
    shared = {name: option for name, option in baseline.items() if option == case.get(name)}
    tables = {
        "every group": shared,
        "&model and &reference": {name: option for name, option in baseline.items() if name not in shared},
        "&case": {name: option for name, option in case.items() if name not in shared},
    }
    for groups, options in tables.items():
        yield f"### In {groups}\n\n| Key | Takes | Meaning |\n|---|---|---|"
        for name, option in options.items():
            takes = ".true. or .false." if option.kind == "switch" else option.metavar
            for key in keys_for(name):  # none, for a flag that is no key
                yield _row(_code(key), takes, _with_keys(option.help))
        yield ""


def _with_keys(text):
    """A flag's help, with the other flags in it named as the namelist has them."""
    return re.sub(r"--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), text.replace("--like", "&model"))


def _row(name, takes, meaning):
    cells = [html.escape(text, quote=False).replace("|", " &#124; ").replace("_", r"\_") for text in (takes, meaning)]
    return f"| {name} | {cells[0]} | {cells[1]} |"


def _code(text):
    return f'<code style="white-space: nowrap">{html.escape(text)}</code>'
