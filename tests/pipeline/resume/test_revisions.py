"""Sets and climatologies that were made before a rule was mended."""

import json
import shutil
from pathlib import Path

import netCDF4
import pytest

from tests.support.jobs import climatology, convert, correct
from wrfbc.pipeline.resume.provenance import read_runs

TOLD = "--overwrite makes the earlier files again"


def as_format_1(folder):
    """Leave the record as the earlier releases wrote it, and mark the files."""
    record = folder / "wrfbc.FILE.json"
    stored = json.loads(record.read_text()) | {"wrfbc_format_version": 1}
    for run in stored["runs"]:
        del run["revisions"], run["outdated"]
    record.write_text(json.dumps(stored))
    for path in folder.glob("FILE:*"):
        path.write_bytes(path.read_bytes()[:-8] + b"old!" + path.read_bytes()[-4:])


def old_ones(folder):
    return [path.name[-5:] for path in sorted(folder.glob("FILE:*")) if path.read_bytes()[-8:-4] == b"old!"]


@pytest.fixture
def job(baseline, tmp_path):
    """Continues a set whose first day an earlier release made."""

    def run(**settings):
        means = baseline / "model.nc", baseline / "reference.nc"
        return correct(baseline / "cesm", *means, tmp_path, method="RH=bounded", interval=12, **settings)

    run(end="1981-01-01")
    as_format_1(tmp_path)
    return run


def test_a_set_resumes_says_so_once_and_records_it(job, tmp_path, caplog):
    assert job(end="1981-01-02").kept == 2
    assert caplog.text.count(TOLD) == 1 and "air over sea ice; RH in the stratosphere" in caplog.text
    assert job(end="1981-01-03").kept == 4
    assert caplog.text.count(TOLD) == 1
    (run,) = read_runs(tmp_path / "wrfbc.FILE.json")
    assert run.outdated["moving ice"] == ["1981-01-01_00:00:00", "1981-01-01_12:00:00"]
    assert old_ones(tmp_path) == ["01_00", "01_12"]


def test_overwrite_makes_only_the_outdated_files_again(job, tmp_path):
    job(end="1981-01-02")
    assert job(end="1981-01-02", overwrite=True).kept == 2
    assert not old_ones(tmp_path) and not read_runs(tmp_path / "wrfbc.FILE.json")[-1].outdated
    assert job(end="1981-01-02", overwrite=True).kept == 4


def test_overwrite_at_once_needs_no_notice(job, tmp_path, caplog):
    assert job(end="1981-01-02", overwrite=True).kept == 0
    assert not old_ones(tmp_path) and TOLD not in caplog.text


def test_later_parts_of_a_set_are_told_once_and_leave_the_old_files_marked(job, tmp_path, caplog):
    for day in ("1981-01-02", "1981-01-03"):
        job(start=day, end=day)
    assert caplog.text.count(TOLD) == 1
    job(start="1981-01-01_12", end="1981-01-03", overwrite=True)
    assert old_ones(tmp_path) == ["01_00"]
    assert job(end="1981-01-03", overwrite=True).kept == 5 and not old_ones(tmp_path)


def test_a_dry_run_tells_but_does_not_use_up_the_notice(job, caplog):
    job(end="1981-01-02", dry_run=True)
    job(end="1981-01-02")
    assert caplog.text.count(TOLD) == 2


def test_a_set_that_no_revision_touches_resumes_in_silence(baseline, tmp_path, caplog):
    air = [baseline / "cesm" / f"atmos_{name}.nc" for name in ("ta", "ps", "zsfc")]
    options = {"levels": (500,), "allow_missing": True}
    convert(air, tmp_path, end="1981-01-01_00", **options)
    as_format_1(tmp_path)
    convert(air, tmp_path, end="1981-01-01_06", overwrite=True, **options)
    assert old_ones(tmp_path) == ["01_00"] and "earlier release" not in caplog.text


def test_an_earlier_reference_is_kept_and_named_until_it_is_overwritten(baseline, tmp_path, caplog):
    reference = Path(shutil.copy(baseline / "reference.nc", tmp_path))
    with netCDF4.Dataset(reference, "a") as file:
        del file.revisions
    for overwrite in (False, True):
        caplog.clear()
        climatology(baseline / "era", reference, like=baseline / "model.nc", years=(1981, 1981), overwrite=overwrite)
        out = tmp_path / str(overwrite)
        for end in ("1981-01-01_00", "1981-01-01_06"):
            correct(baseline / "cesm", baseline / "model.nc", reference, out, end=end)
        assert caplog.text.count("too high over mountains") == (0 if overwrite else 1)
