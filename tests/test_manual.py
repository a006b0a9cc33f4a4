"""The manual against the command line. `make docs` checks its links, and archives/test_study.py runs the tutorial."""

import re
from functools import cache

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from tests.support import ROOT, manual
from wrfbc.cli.main import app

WRFBC = get_command(app)
FLAG = re.compile(r"(?<![\w-])(?:--[a-z][a-z0-9-]*|-[a-z]\b)")
OTHER_PROGRAMS = ("cdo ", "cp ", "nccopy ", "pip ", "py-spy ", "pytest ", "python ")

each_page = pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: page.name)


def named(words):
    """The command that the first words name, those words, and the rest."""
    command, count = WRFBC, 0
    while count < len(words) and words[count] in getattr(command, "commands", {}):
        command, count = command.commands[words[count]], count + 1
    return command, tuple(words[:count]), words[count:]


@cache
def flags_in_help(*words):
    """Of this command and those under it."""
    page = CliRunner().invoke(app, [*words, "--help"], env={"COLUMNS": "200"}, catch_exceptions=False).output
    flags = set(FLAG.findall(re.sub(r"\x1b\[[\d;]*m", "", page)))
    for word in getattr(named(words)[0], "commands", {}):
        flags |= flags_in_help(*words, word)
    return flags


@each_page
def test_the_command_line_accepts_each_example(page):
    for program, *words in manual.commands(page):
        if program == "wrfbc":
            command, name, rest = named(words)
            assert not hasattr(command, "commands"), words
            assert {word for word in rest if FLAG.fullmatch(word)} <= flags_in_help(*name), words
            command.make_context(" ".join(name), rest)  # parses, and runs nothing


@each_page
def test_each_flag_in_the_text_is_in_the_help(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for code in re.findall(r"`([^`]+)`", prose):
        if not code.startswith(OTHER_PROGRAMS):
            _, name, rest = named(code.removeprefix("wrfbc ").split())
            assert set(FLAG.findall(" ".join(rest))) <= flags_in_help(*name), code
            if code.startswith("wrfbc "):
                assert name or rest[0].startswith(("-", "COMMAND")), code


def test_the_readme_takes_the_steps_of_the_tutorial():
    short = [words for words in manual.commands(ROOT / "README.md") if words[0] in ("wrfbc", "cd")]
    init, cd, _, run, _ = manual.commands(ROOT / "docs/storyline.md")
    for words, whole in zip(short, [*manual.commands(manual.TUTORIAL), init, cd, run], strict=True):
        assert words == whole[: len(words)]


def test_the_pages_that_the_source_names_exist():
    patterns = ("wrfbc/**/*.py", "tests/**/*.py", "benchmarks/*.py", "namelists/**/*.*", "fortran_ref/*.f90")
    mentions = [
        (path, name)
        for pattern in patterns
        for path in ROOT.glob(pattern)
        for name in re.findall(r"([\w-]+\.md)\b", path.read_text(encoding="utf-8"))
    ]
    pages = {page.name for page in manual.PAGES}
    assert mentions and [(path, name) for path, name in mentions if name not in pages] == []
