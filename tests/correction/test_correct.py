import json
import shutil

import numpy as np
import pytest
import xarray as xr

from tests.support import wrfbc
from tests.support.intermediate import File, stack
from tests.support.jobs import climatology, convert, correct, edited
from tests.support.scale import sample
from wrfbc import WrfbcError
from wrfbc.demo.cesm import write_cesm
from wrfbc.demo.world import World

LEVELS = (1000, 850, 500, 200)
UNCHANGED = ("SEAICE", "SNOW", "LANDSEA", "SOILHGT")
MONTH = np.repeat(np.arange(1, 13), 4 * np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]))


def corrected(baseline, out, inputs=None, reference=None, **settings):
    """Each field by itself. test_sea_ice.py has what the ice adds to that."""
    settings = {"sea_ice": "free", **settings}
    return correct(
        inputs or baseline / "cesm", baseline / "model.nc", reference or baseline / "reference.nc", out, **settings
    )


def field(path, key):
    """Without the ice over land and its mark in LANDSEA, which are added last and are in no climatology."""
    file = File(path)
    land = file.field("LANDSEA").round()
    return {"LANDSEA": land, "SEAICE": file.field("SEAICE") * (land == 0)}.get(key, file.field(key))


@pytest.fixture(scope="module")
def year(baseline, tmp_path_factory):
    """The baseline year's raw and corrected fields, by key, and the corrected run's Outcome."""
    folder = tmp_path_factory.mktemp("year")
    keys = [key for key in xr.load_dataset(baseline / "model.nc") if key != "sample_count"]
    outcome = corrected(baseline, folder / "corrected")
    raw, done = (
        stack(files, *keys) for files in (convert(baseline / "cesm", folder / "raw", levels=LEVELS), outcome.files)
    )
    raw, done = (dict(zip(keys, fields, strict=True)) for fields in (raw, done))
    for fields in (raw, done):  # as in `field`
        fields["LANDSEA"] = fields["LANDSEA"].round()
        fields["SEAICE"] = fields["SEAICE"] * (fields["LANDSEA"] == 0)
    return raw, done, outcome


def test_the_model_climatology_is_the_mean_and_spread_of_the_converted_files(baseline, year):
    model, spread = (xr.load_dataset(baseline / "model.nc", group=group) for group in (None, "standard_deviation"))
    assert model.sample_count.values.tolist() == np.bincount(MONTH)[1:].tolist()
    assert len(year[0]) == 26
    model["SEAICE"] *= model.LANDSEA == 0
    for key, values in year[0].items():
        np.testing.assert_allclose(model[key], [values[m == MONTH].mean(0) for m in range(1, 13)], rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(spread.TT, [year[0]["TT"][m == MONTH].std(0) for m in range(1, 13)], rtol=1e-5)


def test_corrected_monthly_means_are_the_references(baseline, year):
    reference, (raw, done, _) = xr.load_dataset(baseline / "reference.nc"), year
    assert np.abs(raw["TT"].mean(0) - reference.TT.mean("month")).max() > 2
    for key in done.keys() - UNCHANGED:
        clips = {"RH": (0, 100), "SS": (np.float32(271.35),), "SM": (np.float32(0.02), 1)}.get(key[:2], ())
        for month in range(1, 13):
            values = done[key][month == MONTH]
            free = ~np.isin(values, clips).any(axis=0)
            assert free.mean() > 0.3
            tolerance = {"PM": 0.05, "PS": 0.05, "GH": 0.01, "SM": 1e-6}.get(key[:2], 1e-3)
            np.testing.assert_allclose(
                values.mean(0)[free], reference[key][month - 1].values[free], atol=tolerance, rtol=0
            )


def test_some_fields_are_never_touched(year):
    for key in UNCHANGED:
        np.testing.assert_array_equal(year[0][key], year[1][key])


def test_the_correction_is_smooth_and_slow_fields_hold(year):
    raw, done, _ = year
    bends = np.abs(np.diff(done["TT"] - raw["TT"], 2, axis=0)).max(axis=(1, 2, 3))
    assert (bends > 2e-4).sum() <= 12  # only at mid-months
    assert bends.max() < 0.02
    changes = {key: np.flatnonzero(np.diff(done[key], axis=0).any(axis=(1, 2))) + 1 for key in ("TAVGSFC", "SST")}
    np.testing.assert_array_equal(changes["TAVGSFC"], np.flatnonzero(np.diff(MONTH)) + 1)
    np.testing.assert_array_equal(changes["SST"], np.arange(4, 1460, 4))


def test_trend_and_weather_pass_through(baseline, year, tmp_path):
    write_cesm(tmp_path / "in", World(bias=1, trend=0.05, seed=7), start="2050", days=5, shape=(9, 12), levels=12)
    (raw,) = stack(convert(tmp_path / "in", tmp_path / "raw", levels=LEVELS), "TT")
    (done,) = stack(corrected(baseline, tmp_path / "out", tmp_path / "in").files, "TT")
    change = raw - year[0]["TT"][:20]
    assert change[:, 1].mean() > 3
    assert change.std(axis=0).max() > 1
    np.testing.assert_allclose(done - year[1]["TT"][:20], change, atol=1e-4)


def test_a_leap_year_keeps_its_monthly_means(baseline, tmp_path):
    write_cesm(tmp_path / "in", World(), start="1984-02", days=29, calendar="gregorian", shape=(9, 12), levels=12)
    (raw,) = stack(convert(tmp_path / "in", tmp_path / "raw", levels=LEVELS), "TT")
    (done,) = stack(corrected(baseline, tmp_path / "out", tmp_path / "in").files, "TT")
    bias = xr.load_dataset(baseline / "reference.nc").TT - xr.load_dataset(baseline / "model.nc").TT
    np.testing.assert_allclose((done - raw).mean(0), bias[1], atol=1e-4)


def test_the_linear_cycle_has_the_months_bias_at_mid_month(baseline, year, tmp_path):
    (path,) = corrected(baseline, tmp_path, start="1981-01-16_12", end="1981-01-16_12", cycle="linear").files
    bias = xr.load_dataset(baseline / "reference.nc").TT - xr.load_dataset(baseline / "model.nc").TT
    np.testing.assert_allclose(File(path).field("TT") - year[0]["TT"][62], bias[0], atol=1e-4)


def test_clips_are_made_counted_and_recorded(baseline, year, tmp_path):
    with edited(baseline / "model.nc", tmp_path / "wet.nc") as file:
        file["RH"][:] += 35
    outcome = corrected(baseline, tmp_path / "out", reference=tmp_path / "wet.nc", end="1981-01-02", only=["RH"])
    expected = year[0]["RH"][:8] + 35
    np.testing.assert_allclose(stack(outcome.files, "RH")[0], expected.clip(0, 100), atol=1e-3)
    assert outcome.clipped == {"RH": (expected > 100).sum()}
    assert outcome.clipped["RH"] > 0
    assert json.loads((tmp_path / "out/wrfbc.FILE.json").read_text())["runs"][0]["clipped"] == outcome.clipped


@pytest.mark.parametrize(
    ("settings", "changes"),
    [
        ({"only": "TT,rh"}, lambda key: key[:2] in ("TT", "RH")),
        ({"skip": "SST"}, lambda key: key not in ("SST", *UNCHANGED)),
    ],
)
def test_only_and_skip(baseline, year, tmp_path, settings, changes):
    (path,) = corrected(baseline, tmp_path, end="1981-01-01_00", **settings).files
    for key in year[0]:
        np.testing.assert_array_equal(field(path, key), year[changes(key)][key][0], key)


def test_a_corrected_cut_is_the_same_part_of_the_whole(baseline, year, tmp_path):
    (path,) = corrected(baseline, tmp_path, start="1981-07-01", end="1981-07-01_00", bbox=(-20, 30, 30, 60)).files
    cut = File(path)
    rows, columns = np.rint((cut.lat + 90) / 22.5).astype(int), np.rint(cut.lon / 30).astype(int) % 12
    for key, values in year[1].items():
        np.testing.assert_array_equal(field(path, key), values[4 * 181][..., rows[:, None], columns])


def test_intermediate_files_give_the_models_climatology_and_correction(baseline, year, tmp_path):
    raw = year[2].files[0].parents[1] / "raw"
    again = xr.load_dataset(climatology(raw, tmp_path / "again.nc", years=(1981, 1981), months=(2,), levels=LEVELS))
    xr.testing.assert_allclose(again, xr.load_dataset(baseline / "model.nc").sel(month=[2]), rtol=1e-6)
    (path,) = corrected(baseline, tmp_path / "out", raw, start="1981-01-03_06", end="1981-01-03_06").files
    for key, values in year[1].items():
        np.testing.assert_allclose(field(path, key), values[9], rtol=1e-6, err_msg=key)


def test_ncars_monthly_mean_files_serve_as_climatologies(baseline, year, tmp_path):
    convert(baseline / "cesm", tmp_path / "raw", levels=LEVELS, by_year=True, masked="missing")
    (tmp_path / "namelist.input").write_text(
        "&mean in_path='raw', input_name='FILE', out_path='means', output_name='AVG',\n"
        " start_year=1981, end_year=1981, start_month=1, end_month=12 /\n"
    )
    wrfbc("legacy", "mean", tmp_path / "namelist.input")
    for number, name in enumerate(("means", "means/AVG", "means/AVG:*")):
        out = tmp_path / str(number)
        means = tmp_path / name, baseline / "reference.nc"
        (path,) = correct(baseline / "cesm", *means, out, end="1981-01-01_00", sea_ice="free").files
        for key, values in year[1].items():
            np.testing.assert_allclose(field(path, key), values[0], rtol=2e-5, atol=2e-3, err_msg=key)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"levels": LEVELS}, r"model\.nc and (?!\S*model)\S+ are on different grids"),
        ({"like": True, "levels": LEVELS[:3]}, "different levels"),
        ({"like": True, "rh_phase": "mixed"}, "differ in RH phase"),
        ({"like": True, "months": (6, 7)}, "lacks the months 1"),
    ],
)
def test_climatologies_that_do_not_match_are_refused(baseline, tmp_path, settings, cause):
    settings = {"months": (1,), **settings, "like": settings.get("like") and baseline / "model.nc"}
    other = climatology(baseline / "era", tmp_path / "other.nc", years=(1981, 1981), **settings)
    with pytest.raises(WrfbcError, match=cause):
        corrected(baseline, tmp_path / "out", reference=other, end="1981-01-01")
    assert not (tmp_path / "out").exists()


def test_swapped_climatologies_and_other_grids_are_refused(baseline, days, tmp_path):
    with pytest.raises(WrfbcError, match="swapped"):
        correct(baseline / "cesm", baseline / "reference.nc", baseline / "model.nc", tmp_path)
    with edited(baseline / "reference.nc", tmp_path / "unnamed.nc") as file:
        file.source = ""
    with pytest.raises(WrfbcError, match="swapped"):
        correct(baseline / "cesm", tmp_path / "unnamed.nc", baseline / "model.nc", tmp_path)
    with pytest.raises(WrfbcError, match="not on the grid of the output"):
        corrected(baseline, tmp_path, days)


def test_a_second_correction_gets_a_warning(baseline, tmp_path, caplog):
    raw = convert(baseline / "cesm", tmp_path / "raw", levels=LEVELS, end="1981-01-01")
    once = corrected(baseline, tmp_path / "once", raw).files
    assert "already" not in caplog.text
    corrected(baseline, tmp_path / "twice", once)
    assert "is bias-corrected already" in caplog.text


def test_different_years_get_a_warning(baseline, tmp_path, caplog):
    with edited(baseline / "reference.nc", tmp_path / "other.nc") as file:
        file.years = "1991-2020"
    corrected(baseline, tmp_path / "out", reference=tmp_path / "other.nc", end="1981-01-01_00")
    assert "different years: 1981-1981 and 1991-2020" in caplog.text


def test_a_damaged_climatology_is_refused(baseline, tmp_path):
    with edited(baseline / "reference.nc", tmp_path / "hole.nc") as file:
        file["TT"][5, 1, 2, 3] = np.nan
    with edited(baseline / "reference.nc", tmp_path / "newer.nc") as file:
        file.wrfbc_format_version = 99
    (tmp_path / "short.nc").write_bytes((baseline / "reference.nc").read_bytes()[:50_000])
    shutil.copy(baseline / "cesm/atmos_zsfc.nc", tmp_path / "foreign.nc")
    causes = {"hole": "TT has missing", "newer": "newer than", "short": "not a whole", "foreign": "not a wrfbc clim"}
    for name, cause in causes.items():
        with pytest.raises(WrfbcError, match=cause):
            corrected(baseline, tmp_path / "out", reference=tmp_path / f"{name}.nc", end="1981-01-01_00")


def test_a_swap_that_the_variables_do_not_betray_gives_a_notice(tmp_path, caplog):
    means, day = [sample() / "model.nc", sample() / "truth.nc"], {"end": "1981-11-01", "dry_run": True}
    correct(sample() / "model", *means, tmp_path, **day)
    assert "swapped" not in caplog.text
    correct(sample() / "model", *reversed(means), tmp_path, **day)
    assert "may be swapped" in caplog.text
