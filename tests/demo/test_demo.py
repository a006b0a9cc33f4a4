import re
import subprocess
import sysconfig
from pathlib import Path

import pytest

from tests.support import wrfbc
from wrfbc.core.errors import WrfbcError
from wrfbc.demo.run import demonstrate, how_to_call


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "a [b]"
    return folder, wrfbc("demo", folder)


def test_it_removes_the_planted_bias(demo):
    _, done = demo
    assert "SYNTHETIC" in done.stdout and not done.stderr
    rows = {name: list(map(float, rest.split())) for name, rest in re.findall(r"(\w+) \(.*\)([ \d.]+)\n", done.stdout)}
    assert len(rows) == 5
    assert 1 < rows["Temperature"][0] < 2  # planted: 1.5 K on average at the ground, and 0.4 of that at the top
    for before, after, future_before, future_after in rows.values():
        assert after < before / 50  # not 0: the bias near the surface lapses on days with less ice than usual
        assert future_after < future_before / 3


def test_it_fits_the_disk_and_ends_with_a_report(demo):
    folder, _ = demo
    assert sum(max(path.stat().st_size, 512 * path.stat().st_blocks) for path in folder.rglob("*")) < 450e6
    page = (folder / "report.html").read_text()
    assert "Bias: temperature" in page and "Change: temperature" in page and "synthetic" in page


def test_the_suggested_commands_run(demo):
    suggested = demo[1].stdout.split("Try next:\n")[1].splitlines()
    assert "GHT" in subprocess.check_output(suggested[0], shell=True, text=True)
    assert "Checked" in subprocess.check_output(suggested[1], shell=True, text=True)


@pytest.mark.parametrize("place", ["on the path", "off the path", "behind another", "no script"])
def test_the_suggested_program_is_this_one(place, tmp_path, monkeypatch):
    scripts = sysconfig.get_path("scripts")
    (tmp_path / "wrfbc").write_text("#!/bin/sh\necho another")
    (tmp_path / "wrfbc").chmod(0o755)
    monkeypatch.setenv("PATH", {"on the path": scripts, "behind another": f"{tmp_path}:{scripts}"}.get(place, "/bin"))
    monkeypatch.chdir(Path(scripts).parents[1])
    if place == "no script":
        monkeypatch.setattr(sysconfig, "get_path", lambda name: str(tmp_path / "none"))
    assert subprocess.check_output(f"{how_to_call()} --version", shell=True, text=True).startswith("wrfbc ")
    assert (how_to_call() == "wrfbc") == (place == "on the path")


def test_a_second_run_keeps_the_files_and_an_edited_namelist(demo, monkeypatch):
    folder, done = demo
    monkeypatch.setattr("wrfbc.demo.run.html_report", lambda run, out: out)  # drawing again would only take time
    before = {path: path.stat().st_mtime_ns for path in folder.glob("*/*") if path.is_file() and path.suffix != ".json"}
    said = "".join(f"{text}\n" for text in demonstrate(folder))
    assert said == done.stdout.replace("1. Writing", "1. Keeping")
    assert before == {path: path.stat().st_mtime_ns for path in before}
    (folder / "namelist.wrfbc").write_text("mine")
    with pytest.raises(WrfbcError, match="has been edited"):
        list(demonstrate(folder))
    assert (folder / "namelist.wrfbc").read_text() == "mine"


def test_another_folder_is_left_alone(tmp_path):
    (tmp_path / "namelist.wrfbc").write_text("mine")
    for place in (tmp_path, tmp_path / "namelist.wrfbc"):
        with pytest.raises(WrfbcError, match="not the demo's own"):
            list(demonstrate(place))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
