"""`--surface smooth`, against mathematics and against a real model's own days."""

import json
from types import SimpleNamespace

import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.pipeline.fine_sst.test_downscale import write
from tests.support import real_data, wrfbc
from tests.support.intermediate import files_in, stack
from tests.support.jobs import climatology, convert, correct, pgw
from tests.support.plasim import means_of
from wrfbc.core.calendars import DAY
from wrfbc.core.errors import WrfbcError
from wrfbc.core.fields import FIELDS
from wrfbc.pipeline.fine_sst.baselines import Baseline
from wrfbc.pipeline.fine_sst.job import downscale
from wrfbc.sources.smoothing import MonthCurve

DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
EDGES = np.r_[0, np.cumsum(DAYS)]
FREEZING = np.float32(271.35)
GRID = np.arange(-75, 90, 30.0), np.arange(0, 360, 60.0)
SMOOTH = {"surface": "smooth", "interval": 24, "allow_missing": True}


def monthly(days):
    months = np.split(days, 12 if len(days) == 360 else EDGES[1:-1])
    return np.array([month.mean(axis=0) for month in months])


def curve(means, key):
    """A year of days."""
    stream = SimpleNamespace(start=DAY * EDGES[:-1], end=DAY * EDGES[1:])
    means = np.array(means, np.float32).reshape(12, 1)
    months = [MonthCurve(stream, month, FIELDS[key], means.__getitem__) for month in range(12)]
    return np.array([months[m].on_day_of(DAY * day)[0] for m in range(12) for day in range(*EDGES[m : m + 2])], float)


def test_a_straight_line_comes_back_from_its_monthly_means():
    line = 280 + 0.05 * np.arange(365)
    np.testing.assert_allclose(curve(monthly(line), "SST"), line, atol=1e-4)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([0.0, 1.0]) | st.floats(0, 1), min_size=12, max_size=12))
def test_any_ice_keeps_its_means_and_its_bounds(means):
    days = curve(means, "SEAICE")
    np.testing.assert_allclose(monthly(days), means, atol=1e-6)
    assert days.min() >= 0 and days.max() <= 1
    held = np.repeat(means, DAYS)
    np.testing.assert_array_equal(days[held % 1 == 0], held[held % 1 == 0])


def test_snow_and_sst_leave_their_bounds_without_a_jump():
    snow = curve([0, 0, 1, 90, 100, 2, 0, 0, 30, 0, 0, 0], "SNOW")
    sst = curve([271.2, 271.35, 271.4, 275, 280, 272, 271.35, 271.35, 274, 271.35, 271.35, 271.35], "SST")
    assert snow.min() == 0 and np.abs(np.diff(snow)).max() < 100 / 3
    assert (sst[:31] == np.float32(271.2)).all() and sst[31:].min() == FREEZING
    assert np.abs(np.diff(sst)).max() < 8 / 3


def sea(year, month, lat):
    return 290 + 5 * np.cos(month * np.pi / 6) + lat / 30 + (year - 2001)


@pytest.fixture
def years(tmp_path):
    return [write(tmp_path / f"tos{year}.nc", "tos", GRID, [year], sea) for year in (2001, 2002)]


def inputs_named(folder):
    runs = json.loads(next(folder.glob("wrfbc.*.json")).read_text())["runs"]
    return sorted(name.rsplit("/")[-1] for name in runs[-1]["inputs"])


def test_a_file_depends_on_no_period_worker_or_crop(years, tmp_path):
    whole = convert(years, tmp_path / "a", start="2001-11-25", end="2002-01-05", **SMOOTH)
    for start, end, workers in (("2001-12-30", "2001-12-31", 1), ("2001-11-25", "2002-01-05", 2)):
        parts = convert(years, tmp_path / "b", start=start, end=end, workers=workers, **SMOOTH)
        assert inputs_named(tmp_path / "b") == ["tos2001.nc", "tos2002.nc"]
    assert [path.read_bytes() for path in parts] == [path.read_bytes() for path in whole]
    cut = convert(years, tmp_path / "c", start="2002-01-05", end="2002-01-05", bbox=(100, 140, -10, 10), **SMOOTH)
    assert np.isin(stack(cut, "SST")[0], stack(whole[-1:], "SST")[0]).all()
    convert(years, tmp_path / "d", start="2001-11-30", end="2001-11-30", **SMOOTH)
    assert inputs_named(tmp_path / "d") == ["tos2001.nc"]
    with pytest.raises(WrfbcError, match=r"other settings \(surface"):
        convert(years, tmp_path / "d", start="2001-11-30", end="2001-11-30", **SMOOTH | {"surface": "hold"})


def test_a_month_that_was_the_inputs_last_is_not_mixed_with_later_ones(years, tmp_path, caplog):
    out = tmp_path / "out"
    convert(years[0], out, start="2001-12-30", end="2001-12-31", **SMOOTH)
    assert "lacks a month next to 2001-12" in caplog.text
    with pytest.raises(WrfbcError, match="was not used for them"):
        convert(years, out, start="2001-12-30", end="2002-01-02", **SMOOTH)
    with pytest.raises(WrfbcError, match="--start 2001-12 and --overwrite"):
        convert(years, out, start="2002-01-01", end="2002-01-02", **SMOOTH)
    mended = convert(years, out, start="2001-12", end="2002-01-02", overwrite=True, **SMOOTH)
    convert(years, out, start="2002-01-01", end="2002-01-03", **SMOOTH)
    fresh = convert(years, tmp_path / "fresh", start="2001-12", end="2002-01-02", **SMOOTH)
    assert [path.read_bytes() for path in mended] == [path.read_bytes() for path in fresh]


def test_monthly_files_cannot_be_smooth_and_daily_input_is_left(years, tmp_path, caplog):
    with pytest.raises(WrfbcError, match="--interval"):
        convert(years, tmp_path / "out", surface="smooth", allow_missing=True)
    daily = write(tmp_path / "daily.nc", "tos", GRID, [2001], sea, daily=True)
    (smooth,) = convert(daily, tmp_path / "a", end="2001-01-01", **SMOOTH)
    (held,) = convert(daily, tmp_path / "b", end="2001-01-01", **SMOOTH | {"surface": "hold"})
    assert "changes nothing" in caplog.text and smooth.read_bytes() == held.read_bytes()


def test_corrections_are_smooth_too_and_keep_their_means(years, tmp_path):
    def observed(year, month, lat):
        return 285 + 4 * np.sin(month * np.pi / 6) + 0 * lat

    shared = {"years": (2001, 2001), "allow_missing": True}
    model = climatology(years, tmp_path / "model.nc", **shared)
    truth = write(tmp_path / "truth.nc", "tos", GRID, [2001], observed)
    reference = climatology(truth, tmp_path / "reference.nc", **shared)
    (tmp_path / "namelist.wrfbc").write_text(
        "&wrfbc surface='smooth', interval=24, allow_missing=.true., workers=1 /\n&model climatology='model.nc' /\n"
        "&reference climatology='reference.nc' /\n&case name='a', input='tos*.nc', start='2001-03', end='2001-04' /\n"
    )
    wrfbc("run", tmp_path / "namelist.wrfbc")
    period = {"start": "2001-03", "end": "2001-04", **SMOOTH}
    for files in (
        correct(years, model, reference, tmp_path / "corrected", **period).files,
        pgw(years, model, reference, tmp_path / "warmed", **period),
        files_in(tmp_path / "OUTPUT"),
    ):
        (sst,) = stack(files, "SST")
        np.testing.assert_allclose(sst[:31].mean(axis=0), observed(2001, 3, 0), atol=1e-3)
        np.testing.assert_allclose(sst[31:].mean(axis=0), observed(2001, 4, 0), atol=1e-3)
        assert np.abs(np.diff(sst, axis=0)).max() < 0.15  # the bias alone changes by 2 K from March to April


def test_downscaled_days_keep_the_months_and_stay_above_freezing(years, tmp_path):
    def observed(year, month, lat):
        return np.where(lat > 60, np.nan, 274 + 5 * np.sin(month * np.pi / 6))

    observations = write(tmp_path / "observed.nc", "sst", GRID, [2001], observed)
    shared = {"years": (2001, 2001), "start": "2002", "workers": 1, "surface": "smooth"}
    downscale(years, observations, tmp_path / "fine.nc", **shared)
    with netCDF4.Dataset(tmp_path / "fine.nc") as file:
        sst, bounds = file["tos"][:].filled(np.nan).astype(float), file["time_bnds"][:]
    np.testing.assert_array_equal(bounds, np.arange(365)[:, None] + [0, 1])
    wanted = np.maximum(observed(2001, np.arange(1, 13)[:, None, None], GRID[0][:, None]) + 1, FREEZING)
    np.testing.assert_allclose(monthly(sst), wanted + 0 * GRID[1], atol=1e-3)
    assert np.nanmin(sst) == FREEZING and np.nanmax(np.abs(np.diff(sst, axis=0))) < 0.5  # held, 2.5 K
    files = downscale(years, observations, tmp_path / "set", format="wps", end="2002-01-02", **shared).files
    np.testing.assert_array_equal(stack(files, "SST")[0][:, :-1], np.repeat(sst[:2, :-1], 4, axis=0))
    assert inputs_named(tmp_path / "set") == ["tos2001.nc", "tos2002.nc"]


def test_downscale_notices_a_baseline_that_changes_after_it_was_read(years, tmp_path, monkeypatch):
    observations, means = write(tmp_path / "observed.nc", "sst", GRID, [2001], sea), Baseline.means

    def then_changed(self, *arguments):
        result = means(self, *arguments)
        if self.stream.name == "sst":
            with observations.open("ab") as file:
                file.write(b"more")
        return result

    monkeypatch.setattr(Baseline, "means", then_changed)
    with pytest.raises(WrfbcError, match=r"observed\.nc.*changed"):
        downscale(years, observations, tmp_path / "fine.nc", years=(2001, 2001), workers=1)


def test_a_real_models_days_come_back_from_its_months_better_than_by_holding(tmp_path):
    run, folder, truth = real_data("plasim/run"), tmp_path / "in", {}
    folder.mkdir()
    for key, name in (("SST", "tos"), ("SEAICE", "siconc"), ("SKINTEMP", "ts")):
        with xr.open_dataset(run / f"{name}.nc", decode_times=False) as data:
            variable = data[name].sortby("lat").load()
        days = variable.values.reshape(360, -1, *variable.shape[1:]).mean(axis=1, dtype=float)
        means = monthly(days)
        grid = variable.lat.values, variable.lon.values
        kind = {"units": variable.units, "calendar": "360_day"}
        write(folder / f"{name}.nc", name, grid, [2001], lambda y, m, _, a=means: a[m - 1], **kind)
        truth[key] = {"degC": days + 273.15, "%": days / 100}.get(variable.units, days)
    inputs = [folder, *(run / f"{name}.nc" for name in ("sftlf", "orog", "snw", "tsl", "mrsol"))]
    stored = climatology(inputs, tmp_path / "model.nc", years=(2001, 2001), allow_missing=True)
    files = convert(inputs, tmp_path / "out", year=2001, **SMOOTH)
    keys = [*truth, "SNOW", "ST000010", "SM000010", "TAVGSFC", "LANDSEA"]
    smooth = dict(zip(keys, stack(files, *keys), strict=True))
    at_sea = smooth.pop("LANDSEA")[0] == 0
    for key, days in smooth.items():
        means, where = means_of(stored, key), at_sea | (key not in ("SST", "SEAICE"))
        np.testing.assert_allclose(monthly(days)[:, where], means[:, where], rtol=1e-6, atol=1e-6)
        held = np.repeat(means, 30, axis=0)
        assert np.array_equal(days, held) == (key == "TAVGSFC")
        if key in truth:
            where = at_sea | (key == "SKINTEMP")
            errors = [np.sqrt(np.nanmean((each - truth[key])[:, where] ** 2)) for each in (held, days)]
            print(f"{key}: RMS error {errors[0]:.3f} held, {errors[1]:.3f} smooth")
            assert errors[1] < errors[0]
