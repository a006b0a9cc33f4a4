"""A message advises only what the running command accepts, in that command's own spelling."""

import ast
import errno
import pickle
import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

import wrfbc
from tests.cli.test_help import ALL
from tests.support import ROOT
from wrfbc import WrfbcError
from wrfbc.cli.main import app
from wrfbc.core.remedies import OTHER_NAMES, Flags, Keywords, Remedy, spelling
from wrfbc.runtime.atomic import write_error
from wrfbc.runtime.progress import log
from wrfbc.study.spelling import advising_keys

FLAGS = {name: {flag for each in command.params for flag in each.opts} for name, command in ALL.items()}
SETTINGS = {each.name for command in ALL.values() for each in command.params}
OF_OTHER_PROGRAMS = {"--foreground", "--help", "--kill-after", "--nthreads", "--qos"}
SOURCES = {path: ast.parse(path.read_text(encoding="utf-8")) for path in sorted(ROOT.glob("wrfbc/**/*.py"))}


@pytest.fixture(autouse=True)
def _flags_in_messages():
    """Replaces the fixture of conftest.py: here no command is running at first."""


def new_error():
    """Its punctuation means nothing to the program."""
    remedies = [Remedy("Crop; or, e.g., cut with {}!", "bbox", "wps"), Remedy("Use {}", calendar="gregorian"), "Wait."]
    return WrfbcError("It fails.", remedies)


@pytest.mark.parametrize(
    ("command", "fix"),
    [
        (lambda: spelling(Flags()), "Crop; or, e.g., cut with --bbox or --wps! Use --calendar gregorian Wait."),
        (lambda: spelling(Flags({"wps": "--wps"})), "Crop; or, e.g., cut with --wps! Wait."),
        (lambda: spelling(Keywords(["calendar"])), "Use calendar='gregorian' Wait."),
        (advising_keys, "Crop; or, e.g., cut with bbox or wps! Use calendar = 'gregorian' Wait."),
    ],
)
def test_a_new_remedy_is_spelled_by_the_running_command(command, fix):
    from_a_worker = pickle.dumps(new_error())
    with command():
        errors = [new_error(), pickle.loads(from_a_worker)]
    assert [error.fix for error in errors] == [fix, fix]


def test_python_is_advised_its_keywords(days, tmp_path):
    settings = {"out": tmp_path, "end": "1984-02-27_00", "workers": 1}
    wrfbc.convert(days, levels=(850, 500), **settings)
    with pytest.raises(WrfbcError) as caught:
        wrfbc.convert(days, levels=(850, 700), **settings)
    assert "overwrite=True" in caught.value.fix and "--" not in str(caught.value)


@pytest.mark.parametrize(
    ("words", "job", "advice"),
    [
        ("convert in", "wrfbc.convert", ["--separator _"]),
        ("downscale in --observed in -o out", "wrfbc.downscale", []),
        ("legacy bc", "wrfbc.legacy", []),
        ("run", "wrfbc.study.run.run_study", ["separator = '_'"]),
    ],
)
def test_one_error_and_notice_under_several_commands(words, job, advice, monkeypatch, caplog):
    def fail(*arguments, **keywords):
        error = write_error(Path("A:1"), OSError(errno.EINVAL, "Invalid argument"))
        log.warning(error.fix)
        raise error

    def fail_in_a_study(*arguments, **keywords):
        with advising_keys():
            fail()

    monkeypatch.setattr(job, fail_in_a_study if words == "run" else fail)
    error = CliRunner().invoke(app, words.split()).exception
    assert isinstance(error, WrfbcError) and "Write to another" in error.fix
    assert re.findall(r"\S*separator (?:= )?[^\s,]+", error.fix) == advice
    assert caplog.messages == [error.fix]


def texts(nodes):
    return [node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)]


def test_each_setting_in_a_remedy_exists():
    """One that no command has would never be shown."""
    named = set()
    for tree in SOURCES.values():
        for node in ast.walk(tree):
            function = getattr(getattr(node, "func", None), "id", "")
            if function == "Remedy":
                named |= {*texts(node.args[1:]), *(keyword.arg for keyword in node.keywords if keyword.arg)}
            if function == "spell":
                named |= set(texts(node.args[:1]))
    flags = set().union(*FLAGS.values())
    assert len(named) > 50
    assert not {name for name in named - SETTINGS if f"--{OTHER_NAMES.get(name, name)}".replace("_", "-") not in flags}


def test_each_flag_in_a_quoted_command_exists():
    known = OF_OTHER_PROGRAMS.union(*FLAGS.values())
    for path, tree in SOURCES.items():
        if path.name == "schedulers.py":
            continue
        for text in texts(ast.walk(tree)):
            assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text)) <= known, path
            for name, rest in re.findall(r"'wrfbc ([a-z][a-z0-9 ]*?) (--[^']*)", text):
                assert set(re.findall(r"--[a-z-]+", rest)) <= FLAGS[name], path
