"""A baseline from monthly means, judged against the 6-hourly one on PlaSim's February."""

import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr

from tests.support import real_data
from tests.support.amon import write_amon
from tests.support.intermediate import File
from tests.support.jobs import climatology, convert, correct, edited, pgw
from tests.support.plasim import means_of
from wrfbc import WrfbcError
from wrfbc.correction.climatology import read_climatology

LEVELS = (1000, 925, 850, 700, 500, 450, 400, 300)
FEBRUARY = {"years": (2001, 2001), "months": (2,), "levels": LEVELS}
STEP = {"start": "2001-02-15_00", "end": "2001-02-15_00"}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A folder with the monthly files (`amon`), and `monthly.nc`, `steps.nc` and `twin.nc`."""
    folder = tmp_path_factory.mktemp("monthly")
    climatology(write_amon(folder / "amon", [2]), folder / "monthly.nc", **FEBRUARY)
    climatology(real_data("plasim/run"), folder / "steps.nc", **FEBRUARY)
    like = {"years": (2000, 2000), "months": (2,), "like": folder / "steps.nc"}
    climatology(real_data("plasim/twin_monthly"), folder / "twin.nc", **like)
    return folder


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def error(made, path, key, level=None, above_ground=True):
    difference = (means_of(path, key) - means_of(made / "steps.nc", key))[0]
    if level is None:
        return rms(difference)
    return rms(difference[LEVELS.index(level)][(100 * level < means_of(made / "steps.nc", "PSFC")[0]) == above_ground])


def without(made, *names):
    return [path for path in (made / "amon").iterdir() if path.name.split("_")[0] not in names]


@pytest.mark.parametrize(("key", "limit"), [("TT", 0.2), ("UU", 0.2), ("VV", 0.2), ("RH", 1.5), ("GHT", 1)])
def test_850_hpa_is_the_6_hourly_baseline_s(made, key, limit):
    assert error(made, made / "monthly.nc", key, 850) < limit


def test_the_air_under_the_ground_starts_from_the_surface(made, tmp_path, caplog):
    bare = climatology(without(made, "tas", "uas", "vas", "hurs", "huss"), tmp_path / "bare.nc", **FEBRUARY)
    assert "the input lacks tas, hurs, uas, vas" in caplog.text
    for key in ("TT", "GHT", "UU", "RH"):
        assert error(made, made / "monthly.nc", key, 850, False) < error(made, bare, key, 850, False) / 2


def test_the_phase_of_hur_is_found_from_hus(made, tmp_path):
    over_water = climatology(write_amon(tmp_path / "amon", [2], ice=False), tmp_path / "water.nc", **FEBRUARY)
    for path in (made / "monthly.nc", over_water):
        assert max(error(made, path, "RH", 300), error(made, path, "RH_SFC")) < 1.5


def test_without_hus_the_tables_give_the_phase(made, tmp_path, caplog):
    alone = climatology(without(made, "hus"), tmp_path / "a.nc", **FEBRUARY)
    assert "as CMIP defines it" in caplog.text and error(made, alone, "RH", 300) < 1.5


def test_a_region_has_the_global_values(made, tmp_path):
    part = xr.load_dataset(climatology(made / "amon", tmp_path / "a.nc", bbox=(70, 110, 20, 45), **FEBRUARY))
    whole = xr.load_dataset(made / "monthly.nc").sel(lat=part.lat, lon=part.lon.values % 360, method="nearest")
    for key in ("TT", "GHT", "RH", "UU"):
        np.testing.assert_allclose(part[key], whole[key], atol=1e-3)


def test_filled_levels_are_kept(tmp_path):
    """As a reanalysis has them. Its 2 m air changes nothing."""
    inputs = [real_data(f"plasim/reference/{name}.nc") for name in ("ta", "zg", "ps", "orog")]
    tas = xr.load_dataset(inputs[2], decode_times=False).rename(ps="tas")
    tas["tas"] = (tas.tas.dims, np.full(tas.tas.shape, 280.0), {"units": "K", "cell_methods": "time: mean"})
    options = FEBRUARY | {"allow_missing": True}
    plain = climatology(inputs, tmp_path / "a.nc", **options)
    beside = climatology([*inputs, tas], tmp_path / "b.nc", **options)
    assert (means_of(beside, "TT_SFC") == 280).all()
    for key in ("TT", "GHT", "PMSL"):
        np.testing.assert_array_equal(means_of(beside, key), means_of(plain, key))


def test_real_holes_are_joined_to_the_ground(tmp_path):
    """CESM2's `ta`, over a made-up surface at 1012 hPa."""
    ta = xr.load_dataset(real_data("cmip/ta_Amon_CESM2_historical_r1i1p1f1_gn_185001-201412.nc"), decode_times=False)
    ta = ta.isel(time=slice(1572, 1573))  # January 1981
    air = ta.ta.values[0]
    assert (air[0] > 1e36).all()  # netCDF's default fill value
    ta.ta.values[0, 0] = np.nan
    inputs = [ta]
    for name, value, units in (("ps", 101_200, "Pa"), ("tas", 240, "K"), ("orog", 0, "m")):
        data = ta.drop_vars(["ta", "plev"])
        plane = np.full((1, *air.shape[1:]), value, np.float32)
        data[name] = (("time", "lat", "lon"), plane, {"units": units, "cell_methods": "time: mean"})
        inputs.append(data)
    options = {"years": (1981, 1981), "months": (1,), "levels": (1000, 925), "allow_missing": True}
    got = means_of(climatology(inputs, tmp_path / "a.nc", **options), "TT")[0, 0]
    np.testing.assert_allclose(got, 240 + (air[1] - 240) * np.log(1012 / 1000) / np.log(1012 / 925), atol=1e-3)


def test_it_corrects_a_6_hourly_case(made, tmp_path, caplog):
    options = {"method": "RH=odds", "sea_ice": "correct", **STEP}
    files = {}
    for name in ("steps", "monthly"):
        assert "derived from its upper air" not in caplog.text
        done = correct(real_data("plasim/run"), made / f"{name}.nc", made / "twin.nc", tmp_path / name, **options)
        files[name] = File(done.files[0])
    assert "UU_SFC, VV_SFC, TT_SFC, RH_SFC of" in caplog.text and "Add uas, vas, tas, huss or hurs" in caplog.text
    assert "other variables" not in caplog.text

    def apart(key, level):
        return rms((files["monthly"].field(key) - files["steps"].field(key))[LEVELS.index(level)])

    assert apart("TT", 500) < 0.05 and apart("RH", 500) < 5
    # Amon lacks 450 hPa. The baseline's heights there are a straight line, but the bias is not taken from them.
    assert apart("GHT", 450) < error(made, made / "monthly.nc", "GHT", 450) / 3


def test_a_case_with_its_own_2_m_air_needs_no_notice(made, tmp_path, caplog):
    ps = xr.load_dataset(real_data("plasim/run/ps.nc"), decode_times=False).isel(time=slice(170, 180))
    own = ps.drop_vars("ps")
    for name, value, units in (("tas", 280, "K"), ("huss", 0.003, "1"), ("uas", 1, "m s-1"), ("vas", 1, "m s-1")):
        own[name] = (ps.ps.dims, np.full(ps.ps.shape, value, np.float32), {"units": units})
    correct([real_data("plasim/run"), own], made / "monthly.nc", made / "twin.nc", tmp_path / "a", **STEP)
    assert "upper air" not in caplog.text and "other variables" not in caplog.text
    correct([real_data("plasim/run"), own], made / "steps.nc", made / "twin.nc", tmp_path / "b", **STEP)
    assert "of this input are the model's own" in caplog.text


def test_what_needs_the_weather_is_refused(made, tmp_path):
    with pytest.raises(WrfbcError, match=r"monthly\.nc was made from monthly means"):
        correct(real_data("plasim/run"), made / "monthly.nc", made / "steps.nc", tmp_path, method="variance", **STEP)
    with pytest.raises(WrfbcError, match=r"--by-hour needs several times a day.*monthly means"):
        climatology(made / "amon", tmp_path / "a.nc", by_hour=True, **FEBRUARY)


def test_the_two_kinds_are_not_compared_unnoticed(made, tmp_path, caplog):
    run, monthly, steps = real_data("plasim/run"), made / "monthly.nc", made / "steps.nc"
    pgw(run, monthly, monthly, tmp_path / "a", **STEP)
    assert "monthly means" not in caplog.text
    pgw(run, monthly, steps, tmp_path / "b", **STEP)
    correct(run, steps, made / "twin.nc", tmp_path / "c", method="RH=odds", period=monthly, **STEP)
    assert caplog.text.count("monthly.nc was made from monthly means, but") == 2


@pytest.mark.parametrize(("steps", "kind"), [(slice(110, 250), "steps"), (slice(150, 160), "monthly")])
def test_of_both_kinds_in_one_input_only_one_is_used(made, tmp_path, caplog, steps, kind):
    inputs = [made / "amon"]
    for name in ("ta", "ua", "va", "hus", "ps", "ts"):
        with xr.open_dataset(real_data(f"plasim/run/{name}.nc"), decode_times=False) as data:
            inputs.append(data.isel(time=steps).load())
    both = climatology(inputs, tmp_path / "a.nc", **FEBRUARY)
    assert ("has only 10 of the 120 times" if kind == "monthly" else "not from the monthly means") in caplog.text
    for key in ("TT", "RH", "TT_SFC", "SKINTEMP", "PSFC"):
        np.testing.assert_allclose(means_of(both, key), means_of(made / f"{kind}.nc", key), rtol=1e-6, atol=1e-4)


def test_an_earlier_release_s_climatology_is_kept_and_named(made, tmp_path, caplog):
    """It took RH from `hus` and `huss`, even beside `hur` and `hurs`."""
    old = climatology(without(made, "hur", "hurs"), tmp_path / "old.nc", **FEBRUARY)
    assert "Monthly hur is better" in caplog.text
    with netCDF4.Dataset(old, "a") as file:
        del file.revisions, file.interpolated_levels
    before = old.read_bytes()
    assert climatology(made / "amon", old, **FEBRUARY).read_bytes() == before
    correct(real_data("plasim/run"), old, made / "twin.nc", tmp_path / "out", **STEP)
    assert "from monthly means by an earlier release" in caplog.text
    climatology(made / "amon", old, overwrite=True, **FEBRUARY)
    assert read_climatology(old).revisions == ["monthly means"] and error(made, old, "RH", 850) < 1.5


@pytest.mark.parametrize(
    ("model", "terrain", "accepted"),
    [
        ("EC-Earth3-Veg", "EC-Earth3", True),
        ("EC-Earth3-Veg-LR", "EC-Earth3", False),
        ("EC-Earth3-Veg", "MIROC6", False),
    ],
)
def test_only_a_listed_sibling_lends_its_terrain(made, tmp_path, caplog, model, terrain, accepted):
    folder = tmp_path / "in"
    folder.mkdir()
    for name, source_id in (("ps_Amon.nc", model), ("orog.nc", terrain)):
        with edited(made / "amon" / name, folder / name) as file:
            file.setncatts({"table_id": "Amon" if "Amon" in name else "fx", "source_id": source_id})
    if accepted:
        assert convert(folder, tmp_path / "out", allow_missing=True)
        assert "is the terrain of EC-Earth3, and is used for EC-Earth3-Veg" in caplog.text
        with edited(made / "amon" / "sftlf.nc", folder / "sftlf.nc") as file:  # nothing else is lent
            file.setncatts({"table_id": "fx", "source_id": terrain})
        shutil.rmtree(tmp_path / "out")
    with pytest.raises(WrfbcError, match="two models"):
        convert(folder, tmp_path / "out", allow_missing=True)
