import shutil
from datetime import datetime

import netCDF4
import numpy as np
import pytest
import xarray as xr

from tests.support import real_data, wrfbc
from tests.support.intermediate import SURFACE, File, stack
from tests.support.jobs import convert, edited
from tests.support.ncl import TOLERANCES, ncl_pressure_levels
from wrfbc import WrfbcError
from wrfbc.demo.cesm import write_cesm
from wrfbc.demo.moment import Moment
from wrfbc.demo.world import World

LEVELS = [100 * p for p in (1000, 975, 950, 925, *range(900, 99, -50), 70, 50, 30, 20, 10)]
LAYERS = ["000010", "010040", "040100", "100200"]
SOIL = [kind + layer for kind in ("ST", "SM") for layer in LAYERS]


@pytest.fixture(scope="module")
def files(days, tmp_path_factory):
    return convert(days, tmp_path_factory.mktemp("converted"))


def test_a_file_has_the_151_records_in_order(files):
    surface = ["LANDSEA", "SOILHGT", "SKINTEMP", "TAVGSFC", "SST", "SEAICE", "SNOW", *SOIL]
    expected = [(name, SURFACE) for name in surface] + [("PMSL", 201300)]
    expected += [(name, SURFACE) for name in ("PSFC", "UU", "VV", "TT", "RH")]
    expected += [(name, level) for level in LEVELS for name in ("UU", "VV", "TT", "RH", "GHT")]
    assert len(expected) == 151
    assert list(File(files[0])) == expected
    dates = [f"1984-{day}_{hour:02}" for day in ("02-27", "02-28", "03-01", "03-02") for hour in (0, 6, 12, 18)]
    assert [path.name for path in files] == [f"FILE:{date}" for date in dates]
    assert [File(path).date for path in files] == [f"{date}:00:00" for date in dates]


def hold_to_ncl(file, cam):
    cam = cam.isel(time=0).transpose("lev", "lat", "lon", ...)
    names = {"ta": "T", "ua": "U", "va": "V", "hus": "Q", "ps": "PS"}
    given = {key: cam[name].values for key, name in names.items()} | {"orog": cam.PHIS.values / 9.80616}
    expected = ncl_pressure_levels(cam.hyam.values * 1e5, cam.hybm.values, LEVELS, given)
    for key, tolerance in TOLERANCES.items():
        np.testing.assert_allclose(
            file.field(key), np.maximum(expected[key], 0 if "RH" in key else -np.inf), atol=tolerance, rtol=0
        )


def test_synthetic_cesm_agrees_with_ncl(days, tmp_path):
    (path,) = convert(days, tmp_path, end="1984-02-27_00", rh_phase="mixed")
    parts = [
        xr.load_dataset(days / f"atmos_{name}.nc", decode_times=False)
        for name in ("ta", "ua", "va", "hus", "ps", "zsfc")
    ]
    hold_to_ncl(File(path), xr.merge(parts, compat="override"))


def test_the_real_cam_file_agrees_with_ncl(tmp_path):
    cam = real_data("cam/caminput_T5_L26.nc")
    result = wrfbc("convert", cam, "--allow-missing", "--rh-phase", "mixed", "-o", tmp_path)
    assert "SST" in result.stderr
    file = File(tmp_path / "FILE:0001-09-01_12")
    assert file.iproj == 4
    hold_to_ncl(file, xr.load_dataset(cam, decode_times=False))


def test_the_real_elm_columns_give_their_own_soil_moisture(tmp_path):
    for path in sorted(real_data("cesm_other").glob("*.elm.h0.*")):
        (written,) = convert(path, tmp_path / path.stem, allow_missing=True)
        assert written.name == f"FILE:{path.stem[-7:]}-01_00"
        with netCDF4.Dataset(path) as elm:
            nodes, water = elm["levgrnd"][:], elm["H2OSOI"][0, :, 0]
        millimetres = water[np.searchsorted((nodes[1:] + nodes[:-1]) / 2, (np.arange(20_000) + 0.5) / 1e4)]
        for layer in LAYERS:
            expected = millimetres[100 * int(layer[:3]) : 100 * int(layer[3:])].mean()
            assert File(written).field(f"SM{layer}").item() == pytest.approx(expected, abs=1e-4)


def test_fields_are_those_of_the_synthetic_world(files):
    file, world, moment = File(files[2]), World(bias=1), Moment.at("1984-02-27_12")
    lat, lon = file.lat[:, None], file.lon
    for level in (50_000, 30_000):
        np.testing.assert_allclose(file["TT", level], world.temperature(lat, lon, level, moment), atol=0.3)
        np.testing.assert_allclose(file["GHT", level], world.height(lat, lon, level, moment), atol=8)  # 26 levels
        np.testing.assert_allclose(file["RH", level], world.relative_humidity(lat, lon, level, moment), atol=2)
    sea = file.field("LANDSEA") == 0
    assert np.median(np.abs(file.field("SST") - world.sea_temperature(lat, lon, moment))[sea]) < 0.1


def test_slow_fields_hold_for_their_day_or_month(files):
    for key, steps in {"SST": [4, 8, 12], "SEAICE": [4, 8, 12], "TAVGSFC": [8], "SM000010": [8], "SOILHGT": []}.items():
        (values,) = stack(files, key)
        assert (np.flatnonzero(np.diff(values, axis=0).any(axis=(1, 2))) + 1).tolist() == steps


def test_masked_modes(days, files, tmp_path):
    filled, blank = File(files[0]), File(convert(days, tmp_path, end="1984-02-27_00", masked="missing")[0])
    land = filled.field("LANDSEA") >= 1
    assert set(np.unique(blank.field("LANDSEA"))) == {0, 1}
    assert all(np.abs(values).max() < 1e7 for values in filled.values())
    assert not filled.field("SNOW")[~land].any()
    for record, values in blank.items():
        outside = land if record[0] in ("SST", "SEAICE") else ~land if record[0] in SOIL else np.zeros_like(land)
        expected = land if record[0] == "LANDSEA" else filled[record]
        np.testing.assert_array_equal(values, np.where(outside, np.float32(-1e30), expected))

    rows, columns = np.nonzero(~land)
    across = np.abs(np.arange(48)[:, None] - columns)
    cells = np.maximum(np.abs(np.arange(37)[:, None, None] - rows), np.minimum(across, 48 - across)).min(axis=-1)
    inland, coast = cells > 3, (cells > 0) & (cells < 3)
    assert inland.any()
    np.testing.assert_array_equal(filled.field("SST")[inland], filled.field("TAVGSFC").clip(271.35)[inland])
    assert np.isin(filled.field("SST")[coast], filled.field("SST")[~land]).all()
    assert np.isin(filled.field("SM000010")[~land], filled.field("SM000010")[land]).all()


@pytest.mark.parametrize("box", [(230, 300, 20, 55), (-20, 30, 30, 60), (170, -170, -50, -10), (0, 360, 60, 90)])
def test_a_cut_is_the_same_part_of_the_whole(days, files, tmp_path, box):
    whole, cut = File(files[0]), File(convert(days, tmp_path, end="1984-02-27_00", bbox=box)[0])
    rows, columns = np.rint((cut.lat + 90) / 5).astype(int), np.rint(cut.lon / 7.5).astype(int) % 48
    assert cut.lat[0] <= box[2] - 5
    assert cut.lat.size * cut.lon.size < 37 * 48 / 4
    for record, values in cut.items():
        np.testing.assert_array_equal(values, whole[record][np.ix_(rows, columns)])


def test_gregorian_adds_the_leap_day_as_the_mean_of_its_neighbours(days, files, tmp_path):
    real = convert(days, tmp_path, calendar="gregorian")
    assert [path.name for path in real[8:12]] == [f"FILE:1984-02-29_{hour:02}" for hour in (0, 6, 12, 18)]
    assert [path.read_bytes() for path in real[:8] + real[12:]] == [path.read_bytes() for path in files]
    before, added, after = File(files[5]), File(real[9]), File(files[9])
    for record, values in added.items():
        # Lakes follow the added day's own TAVGSFC.
        where = added.field("LANDSEA") == 0 if record[0] in ("LANDSEA", "SEAICE") else ...
        np.testing.assert_array_equal(values[where], ((before[record] + after[record]) / 2)[where])


def test_a_noleap_period_across_a_leap_day_says_how_to_proceed(days, tmp_path, caplog):
    convert(days, tmp_path, end="1984-02-28", dry_run=True)
    assert "29 February" not in caplog.text
    convert(days, tmp_path, dry_run=True)
    assert "29 February 1984" in caplog.text
    assert "--calendar gregorian" in caplog.text


@pytest.mark.parametrize(("year", "length"), [(1983, 365), (1984, 366)])
def test_a_360_day_year_is_spread_over_the_real_one(tmp_path, year, length):
    write_cesm(
        tmp_path / "in", World(), start=f"{year}", days=360, hours=24, calendar="360_day", shape=(5, 6), levels=12
    )
    with netCDF4.Dataset(tmp_path / "in/atmos_ps.nc", "a") as file:
        file["PS"][:] = 100_000 + np.arange(360.0)[:, None, None] + np.zeros((5, 6))
    written = convert(tmp_path / "in/atmos_ps.nc", tmp_path / "out", calendar="gregorian", allow_missing=True)
    dates = np.datetime64(f"{year}-01-01") + np.arange(length)
    assert [path.name for path in written] == [f"FILE:{date}_00" for date in dates]
    day = stack(written, "PSFC")[0][:, 0, 0] - 100_000
    added = np.flatnonzero(day % 1)
    np.testing.assert_array_equal(np.delete(day, added), np.arange(360))
    np.testing.assert_array_equal(day[added], (day[added - 1] + day[added + 1]) / 2)
    assert np.ptp(np.diff(added)) <= 1


def test_names_and_periods(days, tmp_path):
    def names(**settings):
        return [str(path.relative_to(tmp_path)) for path in convert(days, tmp_path, dry_run=True, **settings)]

    assert names(prefix="A", case="B", by_year=True, end="1984-02-27_00") == ["1984/A_B:1984-02-27_00"]
    assert names(start="1984-03-02", interval=12) == ["FILE:1984-03-02_00", "FILE:1984-03-02_12"]
    assert names(end="1984-02-27_02", interval=1.5) == ["FILE:1984-02-27_00:00", "FILE:1984-02-27_01:30"]
    assert names(end="1984-02-27_00", separator="_") == ["FILE_1984-02-27_00"]
    assert not list(tmp_path.iterdir())


def test_all_that_is_missing_is_listed_before_any_work(days, tmp_path):
    shutil.copytree(days, tmp_path / "in", ignore=shutil.ignore_patterns("*hus*", "*tos*"))
    for name, steps in (("ua", np.r_[:5, 7:16]), ("snw_1", [0])):
        data = xr.load_dataset(days / f"atmos_{name}.nc", decode_times=False)
        data.isel(time=steps).to_netcdf(tmp_path / f"in/atmos_{name}.nc")
    error = wrfbc("convert", tmp_path / "in", "-o", tmp_path / "out", status=2).stderr
    for expected in (
        "specific humidity (Q",
        "(SST, tos",
        "lacks 1984-02-28_06 to 1984-02-28_12",
        "snw_1.nc lacks 1984-03",
    ):
        assert expected in error
    assert not (tmp_path / "out").exists()
    with pytest.raises(WrfbcError, match="Times are missing"):
        convert(tmp_path / "in", tmp_path / "out", allow_missing=True)


def test_a_hole_is_an_error_with_its_time(days, tmp_path):
    shutil.copytree(days, tmp_path / "in")
    with edited(days / "atmos_ta.nc", tmp_path / "in/atmos_ta.nc") as file:
        file["T"][3, 10, 5, 5] = 1e20
    with pytest.raises(WrfbcError, match=r"atmos_ta.nc: T at 1984-02-27_18 has 1 missing"):
        convert(tmp_path / "in", tmp_path / "out")


def test_a_level_above_the_top_names_the_flag(days, tmp_path):
    with pytest.raises(WrfbcError, match="--levels"):
        convert(days, tmp_path, levels=(500, 1))


def test_python_may_give_arrays_and_datetimes(days, tmp_path):
    given = {"levels": np.array([500, 850]), "bbox": np.array([0, 90, 0, 45]), "start": datetime(1984, 3, 2, 18)}
    (path,) = convert(days, tmp_path, **given)
    assert (path.name, File(path).levels("TT")) == ("FILE:1984-03-02_18", [85000, 50000])
