"""Other models' climate change in place of the driving model's, for one period and through a century."""

import netCDF4
import numpy as np
import pytest
import typer

import wrfbc
from tests import support
from tests.support import real_data
from tests.support.intermediate import stack
from tests.support.jobs import climatology, convert, correct, edited, pgw
from wrfbc import CorrectionSettings, WrfbcError
from wrfbc.cli.main import app
from wrfbc.study.namelist import read_study

PERIODS = ((2001, 2010), (2011, 2020), (2031, 2040))
BORROWED = (1.0, 3.0, 4.0)  # K, the mean of two models
OPTIONS = {"allow_missing": True, "levels": (500,), "workers": 1}


def warmer(original, path, kelvin, years, source=None):
    with edited(original, path) as file:
        file["TT"][:] += kelvin
        file.years = "{}-{}".format(*years)
        file.source = source or file.source
    return path


def test_real_weather_keeps_its_anomalies_and_takes_the_mean_change_of_two_others(plasim, baseline, tmp_path):
    """The model is taken to have warmed by 5 K; the others, of which one is on another grid, by 1 and 2 K."""
    run, year = real_data("plasim/run"), (2001, 2001)
    model = warmer(plasim / "model.nc", tmp_path / "model.nc", -5, (1981, 1981))
    pairs = []
    for name, original, kelvin in (("a", plasim / "twin.nc", 1), ("b", baseline / "model.nc", 2)):
        pairs += ["--from", warmer(original, tmp_path / f"{name}0.nc", 0, (1981, 1981))]
        pairs += ["--to", warmer(original, tmp_path / f"{name}1.nc", kelvin, year)]
    day = {"start": "2001-07-10", "end": "2001-07-10", "levels": 700}  # which the second model lacks
    flags = [f"--{name}={value}" for name, value in day.items()]
    means = "--model", model, "--reference", plasim / "twin.nc", "--period", plasim / "model.nc"
    support.wrfbc("correct", run, *means, *pairs, *flags, "--workers", 1, "-o", tmp_path / "out")
    plain = correct(run, plasim / "model.nc", plasim / "twin.nc", tmp_path / "plain", **day).files
    got, today = (stack(files, "TT", "UU") for files in ([tmp_path / "out" / path.name for path in plain], plain))
    np.testing.assert_allclose(got[0], today[0] + 1.5, atol=1e-3)
    np.testing.assert_allclose(got[1], today[1], atol=1e-3)


@pytest.fixture(scope="module")
def century(tmp_path_factory):
    """A model that warms by 0.2 K a year from 2001 on; and two others for each period."""
    folder = tmp_path_factory.mktemp("century")
    days = 15 + 30 * np.arange(12 * 50)
    with netCDF4.Dataset(folder / "run.nc", "w") as file:
        for name, values, attributes in (
            ("time", days, {"units": "days since 1991-01-01", "calendar": "360_day"}),
            ("plev", [500], {"units": "hPa"}),
            ("lat", [30, 40], {"units": "degrees_north"}),
            ("lon", [0, 10], {"units": "degrees_east"}),
        ):
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,)).setncatts(attributes)
            file[name][:] = values
        file.createVariable("ta", "f4", ("time", "plev", "lat", "lon")).units = "K"
        file["ta"][:] = 250 + 0.2 * (days / 360 - 10).clip(0)[:, None, None, None] * np.ones((1, 2, 2))
    model = climatology(folder / "run.nc", folder / "model.nc", years=(1991, 2000), **OPTIONS)
    warmer(model, folder / "reference.nc", -2, (1991, 2000))
    settings = {"period": [], "present": [], "future": []}
    for years, kelvin in zip(PERIODS, BORROWED, strict=True):
        settings["period"].append(climatology(folder / "run.nc", folder / f"{years[0]}.nc", years=years, **OPTIONS))
        for name, own in (("a", kelvin - 1), ("b", kelvin + 1)):
            settings["present"].append(warmer(model, folder / f"{name}.nc", 7, (1991, 2000), name))
            settings["future"].append(warmer(model, folder / f"{name}{years[0]}.nc", 7 + own, years, name))
    return folder, settings


def borrowed(century, out, **changes):
    folder, settings = century
    means = folder / "model.nc", folder / "reference.nc"
    return correct(folder / "run.nc", *means, out, **{**OPTIONS, **settings, **changes}).files


def test_periods_are_joined_without_jumps_and_each_keeps_its_mean_change(century, tmp_path):
    files = borrowed(century, tmp_path / "out", period=century[1]["period"][::-1])
    series = stack(files, "TT")[0][:, 0, 0, 0]
    np.testing.assert_allclose(series[:120], 248, atol=1e-3)
    for (first, last), kelvin in zip(PERIODS, BORROWED, strict=True):
        assert series[12 * (first - 1991) : 12 * (last - 1990)].mean() == pytest.approx(248 + kelvin, abs=0.02)
    assert np.abs(np.diff(series)).max() < 0.3  # switching from period to period would jump by up to 3 K
    assert np.abs(np.diff(series.reshape(50, 12).mean(axis=1))).max() < 0.4
    alone = borrowed(century, tmp_path / "alone", year=2016, workers=2)
    assert [path.read_bytes() for path in alone] == [(tmp_path / "out" / path.name).read_bytes() for path in alone]
    page = wrfbc.html_report(tmp_path / "out", tmp_path / "a.html", workers=1, max_years=1).read_text()
    assert "borrowed from other models" in page and "Climatology: period" in page and "b2031.nc" in page


def test_above_another_models_top_the_driving_model_keeps_its_own_change(baseline, tmp_path):
    """It warms by 5 K at every level. The other model warms by 1 K, but ends at 500 hPa."""
    model, years = baseline / "model.nc", (1981, 1981)
    settings = {
        "period": warmer(model, tmp_path / "own.nc", 5, years),
        "present": warmer(model, tmp_path / "a0.nc", 0, years),
        "future": warmer(model, tmp_path / "a1.nc", 1, years),
    }
    for path in (settings["present"], settings["future"]):
        with netCDF4.Dataset(path, "a") as file:
            file.wrfbc_format_version = np.int32(2)
            file["TT"].top_level = 50_000.0
            file["TT"][:, 3] = np.nan
    options = {"end": "1981-01-01_00", "levels": (500, 200), "allow_missing": True}
    (raw,) = stack(convert(baseline / "cesm", tmp_path / "raw", **options), "TT")
    (got,) = stack(correct(baseline / "cesm", model, model, tmp_path / "out", **settings, **options).files, "TT")
    np.testing.assert_allclose(got[0], [raw[0, 0] - 4, raw[0, 1]], atol=1e-3)


def test_the_flags_are_spelled_as_in_pgw_only():
    flags = {flag for option in typer.main.get_command(app).commands["correct"].params for flag in option.opts}
    assert {"--from", "--to"} <= flags and not {"--present", "--future"} & flags


def test_a_namelist_makes_its_periods_and_gives_the_same_files(century, tmp_path):
    folder, settings = century
    names = {key: ", ".join(f"'{path}'" for path in settings[key]) for key in ("present", "future")}
    text = f"""&wrfbc allow_missing = T, levels = 500, workers = 1 /
        &model climatology = '{folder}/model.nc' /  &reference climatology = '{folder}/reference.nc' /
        &case name = 'X', input = '{folder}/run.nc', year = 2016, from = {names["present"]}, to = {names["future"]}
              period_years = 2001, 2010, 2011, 2020, 2031, 2040 /"""
    (tmp_path / "n").write_text(text)
    *periods, case = wrfbc.run(tmp_path / "n")
    assert periods[1].files[0].name == "period_X_2011-2020.nc"
    np.testing.assert_array_equal(stack(case.files, "TT"), stack(borrowed(century, tmp_path / "a", year=2016), "TT"))
    for wrong, message in (("2031", "a first and a last"), ("2020, 2040", "overlap")):
        (tmp_path / "n").write_text(text.replace("2031, 2040", wrong))
        with pytest.raises(WrfbcError, match=message):
            read_study(tmp_path / "n")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda s: {"period": None}, "needs --period"),
        (lambda s: {"future": s["future"][1:]}, "6 --from and 5 --to"),
        (lambda s: {"period": s["period"][1:]}, "but no --period file covers"),
        (lambda s: {"period": [*s["period"], s["period"][0]]}, "overlap"),
        (lambda s: {"present": s["present"][1:], "future": s["future"][1:]}, "not borrowed from the same models"),
        (lambda s: {"present": s["present"][::-1]}, "must be of one model"),
        (lambda s: {"present": (), "future": ()}, "--period has no use"),
    ],
)
def test_what_does_not_go_together_is_refused(century, tmp_path, spoil, message):
    with pytest.raises(WrfbcError, match=message):
        borrowed(century, tmp_path / "out", year=2016, **spoil(century[1]))
    assert not (tmp_path / "out").exists()


def test_one_period_is_one_path_and_warns_of_other_years(century, tmp_path, caplog):
    assert CorrectionSettings(period="a.nc").period == "a.nc"
    one = {key: paths[0] for key, paths in century[1].items()}
    borrowed(century, tmp_path / "a", year=2005, **one)
    assert "borrowed for" not in caplog.text
    borrowed(century, tmp_path / "b", year=2035, **one)
    assert "which is of 2001-2010, but the output is of 2035-2035" in caplog.text


def test_pgw_says_when_it_runs_backwards(century, tmp_path, caplog):
    folder, _ = century
    run, pair = folder / "run.nc", (folder / "a.nc", folder / "a2031.nc")
    pgw(run, *pair, tmp_path / "a", year=1995, **OPTIONS)
    assert "earlier than" not in caplog.text
    (cooled,) = stack(pgw(run, *pair[::-1], tmp_path / "b", year=1995, **OPTIONS), "TT")
    assert "(1991-2000) is earlier than --from" in caplog.text
    np.testing.assert_allclose(
        cooled, stack(convert(run, tmp_path / "c", year=1995, **OPTIONS), "TT")[0] - 3, atol=1e-3
    )
