"""A new time of change: never taken on trust, and never a reason to write everything again."""

import os
import shutil

import netCDF4
import pytest
import xarray as xr

from tests.support import wrfbc as command
from tests.support.scale import AVERAGING, contents, converted, identities, sample
from wrfbc import WrfbcError, climatology, run
from wrfbc.pipeline.averaging import job

NAMELIST = """
&wrfbc years = 1981, 1981, months = 12, levels = 850, 500, workers = 1 /
&model input = 'model' /
&reference input = 'truth' /
&case name = 'A', input = 'model', start = '1981-12-30', end = '1981-12-30' /
"""


@pytest.fixture
def study(tmp_path):
    for name in ("model", "truth"):
        shutil.copytree(sample() / name, tmp_path / name)
    (tmp_path / "namelist.wrfbc").write_text(NAMELIST)
    return tmp_path


def touch(folder, time=1e9):
    for path in folder.rglob("*.nc"):
        os.utime(path, (time, time))


def test_a_touched_study_goes_on_after_one_word(study):
    namelist, out = study / "namelist.wrfbc", study / "OUTPUT"
    run(namelist)
    touch(study)  # the inputs, and both climatologies
    before = identities(out) | identities(out, "*.nc")
    with pytest.raises(WrfbcError, match=r"(?s)model\.nc was made from have a new modification time.*same.inputs"):
        run(namelist)
    assert command("run", namelist, "--same-inputs").stdout.count("Up to date") == 3
    assert [outcome.kept for outcome in run(namelist)] == [1, 1, 4]
    assert identities(out) | identities(out, "*.nc") == before
    touch(study / "truth", 1.1e9)  # the word does not cover what happens later
    with pytest.raises(WrfbcError, match=r"reference\.nc was made from"):
        run(namelist)


def test_the_word_covers_the_files_of_other_periods_and_a_dry_run_records_none(study):
    model, out = study / "model", study / "out"
    converted(model, out, end="1981")
    touch(model)
    converted(model, out, same_inputs=True, dry_run=True)
    with pytest.raises(WrfbcError, match="--same-inputs"):
        converted(model, out, start="1982")
    converted(model, out, start="1982", same_inputs=True)
    assert converted(model, out).kept == 16
    assert contents(out) == contents(sample() / "whole")


def test_a_plain_copy_elsewhere_is_like_a_touch_and_overwrite_does_not_trust_it(study):
    out, copy = shutil.copytree(sample() / "whole", study / "out"), study / "model"
    touch(copy)
    assert converted(copy, out, same_inputs=True, dry_run=True).kept == 16
    assert converted(copy, out, overwrite=True).kept == 0


def test_the_word_covers_neither_other_values_nor_other_settings(study):
    namelist, model = study / "namelist.wrfbc", study / "model"
    namelist.write_text(NAMELIST.replace("workers = 1", "workers = 1, same_inputs = .true."))
    run(namelist)
    converted(model, study / "out")
    touch(model)
    with pytest.raises(WrfbcError, match="other settings"):
        converted(model, study / "out", masked="missing", same_inputs=True)
    with netCDF4.Dataset(model / "atmos_ta.nc", "a") as file:
        file["T"][:] += 0.01
    with pytest.raises(WrfbcError, match=r"atmos_ta\.nc has changed"):
        converted(model, study / "out", same_inputs=True)
    with pytest.raises(WrfbcError, match="not made from these inputs"):
        run(namelist)


def test_an_earlier_versions_climatology_is_kept_and_names_a_way_on(study):
    namelist = study / "namelist.wrfbc"
    made = climatology(study / "model", study / "OUTPUT/model.nc", **AVERAGING | {"months": (12,)}).files[0]
    with netCDF4.Dataset(made, "a") as file:
        file.delncattr("timeless_fingerprint")
    assert run(namelist)[0].kept == 1
    touch(study / "model")
    with pytest.raises(WrfbcError, match="--stage cases"):
        run(namelist)
    assert "Up to date" in command("run", namelist, "--stage", "cases", "--same-inputs").stdout


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_touched_zarr_store_is_kept_on_the_users_word_but_not_an_edited_one(study):
    pytest.importorskip("zarr")
    model, store = study / "model", study / "ta.zarr"
    with xr.open_dataset(model / "atmos_ta.nc", decode_cf=False) as data:
        data.to_zarr(store)
    (model / "atmos_ta.nc").unlink()
    converted([model, store], study / "out")
    climatology([model, store], study / "c.nc", **AVERAGING)
    os.utime(next(path for path in store.rglob("*") if path.is_file()), (1e9, 1e9))
    made = identities(study / "out")
    with pytest.raises(WrfbcError, match="--same-inputs"):
        converted([model, store], study / "out")
    converted([model, store], study / "out", same_inputs=True)
    assert identities(study / "out") == made
    assert climatology([model, store], study / "c.nc", same_inputs=True, **AVERAGING).kept == 1
    with (store / "zarr.json").open("a") as file:
        file.write(" ")
    with pytest.raises(WrfbcError, match=r"ta\.zarr has changed"):
        converted([model, store], study / "out", same_inputs=True)


def test_a_stopped_climatology_says_why_it_starts_again(study, monkeypatch, caplog):
    def stop(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(job, "write_climatology", stop)
    with pytest.raises(KeyboardInterrupt):
        climatology(study / "model", study / "c.nc", **AVERAGING)
    climatology(study / "model", study / "c.nc", dry_run=True, **AVERAGING)
    assert "starts again" not in caplog.text
    touch(study / "model")
    climatology(study / "model", study / "c.nc", dry_run=True, same_inputs=True, **AVERAGING)
    assert "c.nc starts again" in caplog.text
