"""Climatologies as the input of `climatology`, and the years that the result stands for."""

import dataclasses
import pickle
import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr

import wrfbc
from tests.sources.netcdf_files import LAT, LON, SURFACE, var, write
from tests.support import ROOT, program, real_data
from tests.support.jobs import climatology, convert, edited
from tests.support.plasim import LEVELS
from wrfbc import WrfbcError

STORED = ROOT / "tests" / "stored"
SPREAD = "standard_deviation"
MONTHLY = 270 + np.arange(12.0)[:, None, None] + np.zeros((LAT.size, LON.size))
FIRST_DAYS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31.0])


def notes(data):
    kept = {name: data.attrs[name] for name in ("years", "calendar", "rh_phase", "source", "terrain")}
    return kept, {key: values.attrs for key, values in data.items()}, data.sample_count.values.tolist()


def test_by_way_of_its_own_climatology_a_reference_is_the_same(baseline, tmp_path):
    own = climatology(baseline / "era", tmp_path / "era.nc", years=(1981, 1981), levels=(1000, 850, 500, 200))
    got = xr.load_dataset(climatology(own, tmp_path / "a.nc", like=baseline / "model.nc"))
    direct = xr.load_dataset(baseline / "reference.nc")
    assert notes(got) == notes(direct)
    for key in direct:  # 2 m RH is made from the dew point before regridding on one way, and after it on the other
        np.testing.assert_allclose(got[key], direct[key], 1e-5, 2 if key == "RH_SFC" else 1e-3, err_msg=key)
    assert wrfbc.climatology(own, tmp_path / "a.nc", like=baseline / "model.nc").kept == 1


def test_so_is_a_real_one_whose_humidity_ends_low(tmp_path):
    ncep, options = real_data("plasim/reference"), {"months": (1, 7), "levels": LEVELS, "allow_missing": True}
    model = climatology(real_data("plasim/twin_monthly"), tmp_path / "model.nc", years=2000, **options)
    own = climatology(ncep, tmp_path / "own.nc", years=2001, **options)
    got = xr.load_dataset(climatology(own, tmp_path / "a.nc", like=model))
    direct = xr.load_dataset(climatology(ncep, tmp_path / "b.nc", like=model, years=2001, **options))
    assert notes(got) == notes(direct) and got.RH.top_level == 30_000 and got.level.size == len(LEVELS)
    for key in ("TT", "RH", "GHT", "UU", "TT_SFC", "PSFC"):  # the other fields come on a finer grid than is stored
        np.testing.assert_allclose(got[key], direct[key], 1e-5, 1e-3, err_msg=key)


@pytest.mark.parametrize("version", [1, 2])
def test_each_stored_format_passes_whole(version, tmp_path):
    path = STORED / f"climatology_{version}.nc"
    got, stored = xr.load_dataset(climatology(path, tmp_path / "a.nc")), xr.load_dataset(path)
    assert notes(got) == notes(stored)
    xr.testing.assert_allclose(got.drop_vars("SST", errors="ignore"), stored.drop_vars("SST", errors="ignore"))
    if version == 1:
        xr.testing.assert_equal(*(xr.load_dataset(each, group=SPREAD) for each in (path, tmp_path / "a.nc")))
        xr.testing.assert_allclose(got.SST.where(got.LANDSEA == 0), stored.SST.where(stored.LANDSEA == 0))


def test_the_spread_follows_the_month_the_levels_and_the_grid(baseline, tmp_path, caplog):
    path = baseline / "model.nc"
    got = climatology(path, tmp_path / "a.nc", months=(7,), levels=(850, 700), resolution=7.5)
    assert "regridded as they are" in caplog.text
    own, got = (
        xr.load_dataset(each, group=SPREAD).TT.assign_coords(xr.load_dataset(each).coords) for each in (path, got)
    )
    own = own.sel(month=7).assign_coords(level=-np.log(own.level))
    expected = own.interp(level=-np.log([85_000, 70_000]), lat=got.lat, lon=got.lon[got.lon <= 330])
    np.testing.assert_allclose(got[0].sel(lon=expected.lon), expected, atol=1e-3)


def test_another_phase_of_rh_has_no_spread(baseline, tmp_path):
    got = climatology(baseline / "model.nc", tmp_path / "a.nc", months=(1,), rh_phase="mixed")
    assert {"TT", "RH", "RH_SFC"} & set(xr.load_dataset(got, group=SPREAD)) == {"TT"}
    mixed, water = (xr.load_dataset(each).RH.sel(month=1, level=20_000) for each in (got, baseline / "model.nc"))
    assert (mixed >= water).all() and mixed.mean() > 1.3 * water.mean()


def test_what_a_stored_climatology_cannot_give_is_refused(baseline, tmp_path):
    model, out = baseline / "model.nc", tmp_path / "a.nc"
    for inputs, options, message in (
        (model, {"years": (1981, 2005)}, "of 1981-1981, so it cannot give the years 1981-2005"),
        (model, {"by_hour": True}, "is not by hour"),
        (model, {"like": model}, "both the input and --like"),
        (model, {"levels": (500, 100)}, "under the output levels 100"),
        ([model, baseline / "reference.nc"], {}, "several climatologies"),
        (STORED / "climatology_1.nc", {"months": (2, 3)}, "lacks the months 3"),
    ):
        with pytest.raises(WrfbcError, match=message):
            climatology(inputs, out, **options)
    with pytest.raises(WrfbcError, match=r"model\.nc"):
        convert(model, tmp_path / "out")
    shutil.copyfile(model, out)
    with pytest.raises(WrfbcError, match="one of the inputs"):
        climatology(out, out, overwrite=True)


def series(path, first, last):
    """Each year is 1 K warmer than the one before, from MONTHLY in 1981."""
    starts = np.add.outer(365 * np.arange(first - 1981, last - 1980), FIRST_DAYS)
    bounds = np.stack([starts[:, :-1].ravel(), starts[:, 1:].ravel()], axis=1)
    time = var("time", bounds.mean(axis=1), "days since 1981-01-01", calendar="noleap", bounds="time_bnds")
    values = np.concatenate([MONTHLY + year - 1981 for year in range(first, last + 1)])
    tas = var(SURFACE, values, "K", cell_methods="time: mean")
    return write(path, time=time, time_bnds=var("time two", bounds), tas=tas)


def temperature(inputs, out, **options):
    data = xr.load_dataset(climatology(inputs, out, allow_missing=True, **options))
    return data.years, data.TT_SFC.values[:, 0, 0].tolist()


def test_the_default_years_are_those_of_like_but_a_finished_reference_is_kept(tmp_path):
    path, model = series(tmp_path / "tas.nc", 1981, 2010), tmp_path / "model.nc"
    temperature(path, model, years=(2001, 2003))
    of_like, usual = ("2001-2003", list(range(291, 303))), ("1981-2005", list(range(282, 294)))
    assert temperature(path, tmp_path / "a.nc", like=model) == of_like
    assert temperature(path, tmp_path / "b.nc", like=model, years=(1981, 2005)) == usual
    assert temperature(path, tmp_path / "b.nc", like=model) == usual
    assert temperature(path, tmp_path / "b.nc", like=model, overwrite=True) == of_like


def test_default_years_stay_so_in_copies_of_the_settings():
    settings = wrfbc.ClimatologySettings()
    for each in (settings, dataclasses.replace(settings, by_hour=True), pickle.loads(pickle.dumps(settings))):
        assert (each.years, each.years_given) == ((1981, 2005), None)
    assert wrfbc.ClimatologySettings(years="1981-2005").years_given == (1981, 2005)


def test_cdos_long_term_means_give_what_their_series_does(tmp_path):
    real = real_data("era/netcdf/sel_era5_monthly_t2m_1979-2018.nc")
    for name, path in (("real", real), ("made", series(tmp_path / "tas.nc", 1981, 1990))):
        means = tmp_path / f"{name}_ltm.nc"
        subprocess.run([program("cdo"), "-s", "-b", "F32", "ymonmean", "-selyear,1983/1987", path, means], check=True)
        years, got = temperature(means, tmp_path / f"{name}_a.nc")
        assert years == "1983-1987"
        np.testing.assert_allclose(got, temperature(path, tmp_path / f"{name}_b.nc", years=years)[1], atol=1e-3)


def cf(path, months=range(12), years=30, length=1, methods="time: mean within years time: mean over years"):
    months = np.array(months)
    bounds = np.stack([FIRST_DAYS[months], FIRST_DAYS[months + length] + 365 * (years - 1)], axis=1)
    time = var("time", bounds[:, 0] + 14, "days since 1961-01-01", calendar="noleap", climatology="bounds")
    tas = var(SURFACE, MONTHLY[months], "K", cell_methods=methods)
    return write(path, time=time, bounds=var("time two", bounds), tas=tas)


def test_cf_climatologies_in_one_file_or_one_for_each_month(tmp_path):
    assert temperature(cf(tmp_path / "all.nc"), tmp_path / "a.nc") == ("1961-1990", list(range(270, 282)))
    assert xr.load_dataset(tmp_path / "a.nc").sample_count.values.tolist() == [30] * 12
    files = [cf(tmp_path / f"{month}.nc", [month]) for month in (0, 6, 11)]
    assert temperature(files, tmp_path / "b.nc") == ("1961-1990", [270, 276, 281])
    with pytest.raises(WrfbcError, match="it is a climatology"):
        convert(tmp_path / "all.nc", tmp_path / "out", allow_missing=True)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"months": [3], "years": 20}, "of different years"),
        ({"months": [2], "length": 3}, "not each of one month"),
        ({"months": [0], "length": 12}, "not each of one month"),
        ({"months": [3, 3]}, "several long-term means for one month"),
        ({"months": [3], "methods": "time: maximum within years time: mean over years"}, "lacks 1961-04"),
    ],
)
def test_other_long_term_statistics_are_refused(tmp_path, other, message):
    with pytest.raises(WrfbcError, match=message):
        temperature([cf(tmp_path / "may.nc", [4]), cf(tmp_path / "other.nc", **other)], tmp_path / "a.nc")


def test_noaas_layout(tmp_path):
    """The real file holds anomalies. Its axes are kept, and its variable is made NCEP's 2 m temperature."""
    real, path = real_data("reanalyses/air.mon.ltm.nc"), tmp_path / "air.2m.mon.ltm.nc"
    with pytest.raises(WrfbcError, match="anomaly"):
        temperature(real, tmp_path / "a.nc", variable={"tas": "air"})
    with edited(real, path) as file:
        file.title = "monthly ltm air.2m from the NCEP Reanalysis"
        for name in ("standard_name", "cell_methods", "valid_range"):
            file["air"].delncattr(name)
        file["air"].setncatts({"level_desc": "2 m", "parent_stat": "Mean", "long_name": "Air temperature at 2 m"})
        file["air"][:] = MONTHLY[:, :1, :1] - 273.15 + np.zeros(file["air"].shape)
    years, got = temperature(path, tmp_path / "a.nc")
    assert (years, got) == ("1981-2010", pytest.approx(range(270, 282), abs=1e-3))
    with edited(path, tmp_path / "old.nc") as file:
        file["time"].delncattr("climo_period")
    assert temperature(tmp_path / "old.nc", tmp_path / "b.nc")[0] == "1981-2010"
    with edited(tmp_path / "old.nc", tmp_path / "older.nc") as file:
        file["time"].delncattr("climatology")
    with pytest.raises(WrfbcError, match="does not say of which years"):
        temperature(tmp_path / "older.nc", tmp_path / "c.nc")
    assert temperature(tmp_path / "older.nc", tmp_path / "c.nc", years="1968-1996") == ("1968-1996", got)
    with edited(path, tmp_path / "spread.nc") as file:
        file["air"].statistic = "Standard Deviation"
    with pytest.raises(WrfbcError, match="nothing that wrfbc can use"):
        temperature(tmp_path / "spread.nc", tmp_path / "d.nc")
