"""The whole chain on a real model's year, as a user runs it."""

import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr

from tests.support import ROOT, real_data, wrfbc
from tests.support.intermediate import File, files_in, stack
from tests.support.jobs import climatology, convert, correct
from tests.support.plasim import LEVELS, means_of
from wrfbc import WrfbcError

DAY = {"start": "2001-07-10", "end": "2001-07-10"}
STORED = ROOT / "tests" / "stored" / "climatology_2.nc"


def test_scan_finds_nothing_missing():
    printed = wrfbc("scan", real_data("plasim/run")).stdout
    assert "360_day" in printed and "Nothing is missing" in printed


def added_days(paths):
    """A real year has five days more than the model's. Each is the mean of its neighbours."""
    (pressure,) = stack(paths[::4], "PSFC")
    return 1 + np.flatnonzero(np.abs(pressure[1:-1] - (pressure[:-2] + pressure[2:]) / 2).max(axis=(1, 2)) < 0.1)


def test_the_year_goes_through_correct_check_and_report(plasim, tmp_path):
    out, reference = tmp_path / "out", plasim / "ncep.nc"
    means = ("--model", plasim / "model.nc", "--reference", reference, "--allow-missing")
    recommended = ("--method", "RH=odds", "--sea-ice", "correct", "--calendar", "gregorian")
    done = wrfbc("correct", real_data("plasim/run"), *means, *recommended, "-o", out)
    assert "has RH only up to 300 hPa" in done.stderr

    paths = files_in(out)
    assert (len(paths), paths[0].name, paths[-1].name) == (1460, "FILE:2001-01-01_00", "FILE:2001-12-31_18")
    added = added_days(paths)
    assert added.size == 5
    months = np.delete(np.reshape(paths, (365, 4)), added, axis=0).reshape(12, 120)
    wanted = means_of(reference, "TT"), means_of(reference, "TT_SFC")
    icy = (means_of(reference, "SEAICE") + means_of(plasim / "model.nc", "SEAICE")).any(axis=0)
    errors_over_ice = []
    for month, own in enumerate(months):
        for got, expected in zip(stack(own, "TT", "TT_SFC"), wanted, strict=True):
            error = got.mean(axis=0) - expected[month]
            np.testing.assert_allclose(error[..., ~icy], 0, atol=0.01)
        errors_over_ice.append(error[icy])
    # There the lowest air takes less of its bias on days with less ice than usual. Uncorrected, it is 9 to 11 K off.
    assert np.sqrt(np.mean(np.square(errors_over_ice))) < 1.5

    wrfbc("check", out)
    wrfbc("report", out, "--months", "1", "-o", tmp_path / "report.html")
    assert "minus the reference climatology" in (tmp_path / "report.html").read_text()
    shutil.rmtree(out)  # 1.6 GB


def test_a_month_takes_the_twin_runs_mean(plasim, tmp_path):
    means = plasim / "model.nc", plasim / "twin.nc"
    options = {"method": "RH=odds", "sea_ice": "correct", "start": "2001-07", "end": "2001-07"}
    (air,) = stack(correct(real_data("plasim/run"), *means, tmp_path, **options).files, "TT")
    icy = (means_of(means[0], "SEAICE") + means_of(means[1], "SEAICE")).any(axis=0)
    np.testing.assert_allclose(air.mean(axis=0)[:, ~icy], means_of(means[1], "TT")[6][:, ~icy], atol=0.01)


def test_a_reference_without_upper_levels_needs_the_flag(plasim, tmp_path):
    with pytest.raises(WrfbcError, match=r"hur.*300 hPa(.|\n)*--allow-missing"):
        climatology(real_data("plasim/reference"), tmp_path / "a.nc", years=(2001, 2001), like=plasim / "model.nc")
    with pytest.raises(WrfbcError, match=r"RH only up to 300 hPa(.|\n)*--allow-missing"):
        correct(real_data("plasim/run"), plasim / "model.nc", plasim / "ncep.nc", tmp_path / "out", **DAY)


def change(plasim, reference, folder, key):
    """What the correction adds to one time, by level; and the corrected values."""
    run = real_data("plasim/run")
    raw = File(convert(run, folder / "raw", levels=LEVELS, **DAY)[0]).field(key)
    files = correct(run, plasim / "model.nc", reference, folder / "out", allow_missing=True, **DAY).files
    corrected = File(files[0]).field(key)
    return dict(zip(LEVELS, corrected - raw, strict=True)), dict(zip(LEVELS, corrected, strict=True))


def test_the_correction_fades_out_above_the_top(plasim, tmp_path):
    added, rh = change(plasim, plasim / "ncep.nc", tmp_path, "RH")
    unclipped = (np.minimum(rh[300], rh[250]) > 0) & (np.maximum(rh[300], rh[250]) < 100)
    assert np.abs(added[300][unclipped]).mean() > 5
    share = np.log(250 / 200) / np.log(300 / 200)
    np.testing.assert_allclose(added[250][unclipped], share * added[300][unclipped], atol=1e-3)
    assert max(np.abs(added[level]).max() for level in LEVELS if level <= 200) < 1e-4


@pytest.mark.parametrize("how", ["absent", "empty"])
def test_heights_follow_the_fading_temperature(plasim, tmp_path, how):
    """All of the reference ends at 200 hPa: its upper levels are left out, or are there and hold nothing."""
    folder = shutil.copytree(real_data("plasim/reference"), tmp_path / "low", copy_function=shutil.copyfile)
    for name in ("ta", "ua", "va", "zg"):
        data = xr.load_dataset(folder / f"{name}.nc", decode_times=False)
        level = data[data[name].dims[1]]
        low = level >= 0.199 * level.max()
        data[name] = data[name].where(low)
        data[name].encoding = {}
        (data.sel({level.name: low}) if how == "absent" else data).to_netcdf(folder / f"{name}.nc")
    options = {"years": (2001, 2001), "like": plasim / "model.nc", "allow_missing": True}
    reference = climatology(folder, tmp_path / "low.nc", **options)
    warming, rise = (change(plasim, reference, tmp_path, key)[0] for key in ("TT", "GHT"))
    assert np.abs(warming[150]).max() > 0.5 and not warming[100].any()
    for lower, upper in ((200, 150), (150, 100), (100, 70)):
        thickening = 287.04 / 9.80616 * (warming[lower] + warming[upper]) / 2 * np.log(lower / upper)
        np.testing.assert_allclose(rise[upper] - rise[lower], thickening, atol=0.02)


def test_a_stored_climatology_of_format_2_opens_whole():
    from wrfbc.correction.climatology import read_climatology

    stored = read_climatology(STORED)
    assert stored.tops == {"RH": 50_000}
    with stored.reader() as reader, netCDF4.Dataset(STORED) as plain:
        assert plain.wrfbc_format_version == 2 and np.isnan(plain["RH"][:, 2]).all()
        for key, index in (("RH", 1), ("TT", 2)):
            np.testing.assert_array_equal(reader.read(key, stored.levels[index])[:, 0], plain[key][:, index])
