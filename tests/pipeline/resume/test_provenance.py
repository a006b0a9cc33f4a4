"""What a second run may keep, what it must refuse, and what it must never touch."""

import json
import os
import shutil
from pathlib import Path

import netCDF4
import pytest

from tests.support import ROOT
from tests.support.scale import AVERAGING, contents, converted, identities, sample, tiny
from wrfbc.core.errors import WrfbcError
from wrfbc.pipeline.averaging.job import climatology
from wrfbc.pipeline.convert import correct
from wrfbc.pipeline.resume.provenance import read_runs
from wrfbc.pipeline.settings import ClimatologySettings, CorrectionSettings
from wrfbc.runtime.atomic import remove_abandoned

STORED = ROOT / "tests" / "stored" / "provenance-1.json"


@pytest.fixture
def model(tmp_path):
    return shutil.copytree(sample() / "model", tmp_path / "model")


@pytest.fixture
def out(tmp_path):
    return shutil.copytree(sample() / "whole", tmp_path / "out")


def test_a_stored_version_1_file_opens_whole():
    stored = json.loads(STORED.read_text())
    assert stored["wrfbc_format_version"] == 1 and len(stored["runs"]) == 2
    runs = read_runs(STORED)
    for run, entry in zip(runs, stored["runs"], strict=True):
        assert {key: getattr(run, key) for key in entry} == entry
    assert (runs[0].start, runs[0].files_written, runs[0].running) == ("1981-12-29_00:00:00", 12, False)


def test_a_stored_version_2_file_opens_whole():
    path = STORED.with_name("provenance-2.json")
    stored = json.loads(path.read_text())
    assert stored["wrfbc_format_version"] == 2
    assert [vars(run) for run in read_runs(path)] == stored["runs"]
    assert read_runs(path)[0].revisions_lacking("1981-01-01_06:00:00") == ["coasts and lakes"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"wrfbc_format_version": 2', '"wrfbc_format_version": 3', "newer wrfbc"),
        ('"runs": [', '"runs": ', "damaged"),
        ('"files_written": 16', '"files_written": "16"', "damaged"),
    ],
)
def test_a_newer_or_damaged_record_is_refused(model, out, old, new, message):
    record = out / "wrfbc.FILE.json"
    record.write_text(record.read_text().replace(old, new))
    with pytest.raises(WrfbcError, match=message):
        converted(model, out, overwrite=True)
    assert contents(out) == contents(sample() / "whole")


@pytest.mark.parametrize(
    "change",
    [
        {"levels": (850, 700)},
        {"rh_phase": "mixed"},
        {"masked": "missing"},
        {"by_year": True},
        {"calendar": "gregorian"},
    ],
    ids=str,
)
def test_other_settings_are_refused_until_overwrite(model, out, tmp_path, change):
    before = identities(out, "*")
    for period in ({}, {"start": "1981-12-01", "end": "1981-12-01"}):
        with pytest.raises(WrfbcError, match=f"other settings .{next(iter(change))}"):
            converted(model, out, **change, **period)
    assert identities(out, "*") == before
    assert converted(model, out, **change, overwrite=True).kept == 0
    converted(model, tmp_path / "fresh", **change)
    assert contents(out) == contents(tmp_path / "fresh") and len(list(out.rglob("FILE*"))) == 16


def test_old_files_outside_an_overwritten_period_stay_known_as_old(model, out, caplog):
    converted(model, out, masked="missing", end="1981", overwrite=True)
    assert "Files made with other settings remain" in caplog.text
    for masked in ("fill", "missing"):
        with pytest.raises(WrfbcError, match="masked"):
            converted(model, out, masked=masked)
    assert converted(model, out, overwrite=True).kept == 8
    assert contents(out) == contents(sample() / "whole")


def test_a_changed_input_is_refused(model, out):
    assert converted(model, out).kept == 16  # a copy that keeps times is the same input
    with netCDF4.Dataset(model / "atmos_ta.nc", "a") as file:
        file["T"][-1, -1, 0, 0] += 1
    os.utime(model / "atmos_ta.nc", (1e9, 1e9))
    with pytest.raises(WrfbcError, match=r"atmos_ta\.nc has changed"):
        converted(model, out)


def test_another_input_of_the_same_names_sizes_and_times_is_refused(model, out, tmp_path):
    other = shutil.copytree(sample() / "truth", tmp_path / "truth")
    for path in other.iterdir():
        shutil.copystat(model / path.name, path)
    with pytest.raises(WrfbcError, match="was not used for them"):
        converted(other, out)


def test_another_terrain_is_refused_even_for_another_period(model, out):
    with netCDF4.Dataset(model / "atmos_zsfc.nc", "a") as file:
        file["PHIS"][:] *= 1.001
    with pytest.raises(WrfbcError, match="terrain and coast"):
        converted(model, out, start="1981-12-01", end="1981-12-01")


def test_another_climatology_is_refused(model, tmp_path):
    settings = CorrectionSettings(out=tmp_path / "out", start="1981-12-30", end="1981-12-30", workers=1)
    reference = Path(shutil.copy2(sample() / "truth.nc", tmp_path))
    correct(model, sample() / "model.nc", reference, settings)
    assert correct(model, sample() / "model.nc", reference, settings).kept == 4
    with pytest.raises(WrfbcError, match="correction"):
        converted(model, tmp_path / "out")
    december = {**AVERAGING, "months": (12,), "like": sample() / "model.nc", "overwrite": True}
    climatology(sample() / "truth", reference, ClimatologySettings(**december))
    with pytest.raises(WrfbcError, match=r"correction \[reference\]"):
        correct(model, sample() / "model.nc", reference, settings)


def test_later_input_files_and_a_longer_period_are_no_conflict(tmp_path):
    inputs, out = tmp_path / "in", tmp_path / "out"
    tiny(inputs / "1981", start="1981-12-29", days=3)
    converted(inputs, out, start=None, end=None)
    before = identities(out)
    tiny(inputs / "1982", start="1982-01-01", days=2)
    outcome = converted(inputs, out, start=None, end=None)
    assert (outcome.kept, len(outcome.files)) == (12, 20)
    assert before.items() <= identities(out).items()
    converted(inputs, tmp_path / "fresh", start=None, end=None)
    assert contents(out) == contents(tmp_path / "fresh")
    assert [run.files_written for run in read_runs(out / "wrfbc.FILE.json")] == [20]


def test_cut_and_deleted_files_are_written_again(model, out):
    os.truncate(out / "FILE:1981-12-31_00", 100)
    (out / "FILE:1982-01-01_06").unlink()
    assert converted(model, out).kept == 14
    assert contents(out) == contents(sample() / "whole")


def test_files_of_unknown_make_are_refused(model, out):
    (out / "wrfbc.FILE.json").unlink()
    with pytest.raises(WrfbcError, match="no record of FILE:1981-12-30_00"):
        converted(model, out)


@pytest.mark.parametrize("way", ["same folder", "linked folder", "linked year", "inside the input"])
def test_inputs_are_never_replaced(model, out, tmp_path, way):
    inputs, target = out, tmp_path / "target"
    if way == "same folder":
        target = out
    elif way == "linked folder":
        target.symlink_to(out)
    elif way == "linked year":
        target.mkdir()
        (target / "1981").symlink_to(out)
    else:
        (out / "wrfbc.FILE.json").unlink()
        inputs, target = model, out.rename(model / "theirs")
    before = identities(tmp_path, "*")
    with pytest.raises(WrfbcError, match="is one of the inputs"):
        converted(inputs, target, overwrite=True, by_year=True)
    assert identities(tmp_path, "*") == before


def test_output_inside_the_input_folder_resumes(model):
    converted(model, model / "out", end="1981")
    assert converted(model, model / "out").kept == 8


def test_a_climatology_replaces_no_input_even_of_other_years(model):
    tiny(model / "later", start="1990-01-01", days=1)
    with pytest.raises(WrfbcError, match="is one of the inputs"):
        climatology(model, model / "later" / "atmos_ta.nc", ClimatologySettings(**AVERAGING, overwrite=True))


def test_partial_files_of_other_nodes_go_only_when_old(tmp_path):
    fresh, old = (tmp_path / f".elsewhere.1.{name}.wrfbc-partial" for name in "ab")
    fresh.touch()
    old.touch()
    os.utime(old, (0, 0))
    remove_abandoned(tmp_path)
    assert list(tmp_path.iterdir()) == [fresh]
