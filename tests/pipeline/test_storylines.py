"""Ensembles, lacking fields, uniform warming and gas tables."""

import json

import netCDF4
import numpy as np
import pytest
import xarray as xr

import wrfbc
from tests.pipeline.resume.test_revisions import as_format_1
from tests.support import ROOT, real_data
from tests.support.amon import write_amon
from tests.support.ideal import RD, G, on_pressure_levels
from tests.support.intermediate import File
from tests.support.jobs import climatology, convert, correct, edited, pgw
from tests.targets.test_settings import GAS, saved

STEP = {"end": "1984-02-27_00"}


@pytest.fixture
def pair(baseline, tmp_path):
    def make(model, warming, years="2041-2060", soil=True):
        paths = [tmp_path / f"{model}{warming}{when}.nc" for when in "ab"]
        for path, change, own in zip(paths, (0, warming), ("1981-2000", years), strict=True):
            with edited(baseline / "model.nc", path) as file:
                file.source, file.years = model, own
                for key in ("TT", "TT_SFC", "SKINTEMP", "ST100200"):
                    file[key][:] += change
                if not soil:
                    for key in ("ST100200", "SM100200"):
                        file.renameVariable(key, f"no_{key}")
        return paths

    return make


def test_models_weigh_equally_and_the_change_is_saved(pair, days, tmp_path, caplog):
    pairs = zip(pair("A", 1), pair("B", 8, soil=False), pair("A", 3), pair("C", -1), strict=True)
    path = tmp_path / "change.nc"
    warm = File(pgw(days, *pairs, tmp_path / "out", save_change=path, **STEP)[0])
    raw = File(convert(days, tmp_path / "raw", levels=(1000, 850, 500, 200), **STEP)[0])
    for key, mean in (("TT", 3), ("ST100200", 0.5)):
        np.testing.assert_allclose(warm.field(key) - raw.field(key), mean, atol=1e-3)
    assert "the mean of A, C alone" in caplog.text
    change = xr.load_dataset(path)
    for name, value in (("TT", 3), ("TT_spread", 21**0.5), ("TT_agreement", 2 / 3)):
        np.testing.assert_allclose(change[name], value, atol=1e-3)
    np.testing.assert_allclose(change.ST100200_by_model[:, 0, 0, 0], [2, np.nan, -1], atol=1e-3)
    assert wrfbc.plot(path, tmp_path / "a.png", field="TT_B", level=850).stat().st_size
    assert wrfbc.plot(ROOT / "tests/stored/change_1.nc", tmp_path / "b.png", field="TT_spread").stat().st_size


def test_without_soil_it_follows_the_skin_and_an_earlier_set_resumes(pair, days, tmp_path, caplog):
    present, future = pair("A", 3, soil=False)
    with edited(future, tmp_path / "seasons.nc") as file:
        file["SKINTEMP"][1] += 12
    job = days, present, tmp_path / "seasons.nc"
    (old,) = pgw(*job, tmp_path / "old", skip="ST100200", **STEP)  # as a release left it, with --allow-missing
    (new,) = pgw(*job, tmp_path / "new", **STEP)
    change = File(new).field("ST100200") - File(old).field("ST100200")
    np.testing.assert_allclose(change, 4 + 11 * np.exp(-1.5 / 2.8), atol=1e-3)
    as_format_1(tmp_path / "old")
    pgw(*job, tmp_path / "old", end="1984-02-27_06")
    (run,) = json.loads((tmp_path / "old/wrfbc.FILE.json").read_text())["runs"]
    assert "incomplete fields" in run["outdated"] and "earlier release" in caplog.text


@pytest.mark.parametrize("left_out", ["ST100200", "GHT"])
def test_a_field_that_the_user_left_out_cannot_be_added_to_a_set(left_out, pair, days, tmp_path, caplog):
    change = {"uniform": 2, "levels": (850, 500)} if left_out == "GHT" else {}
    job = days, *([(), ()] if change else pair("A", 3, soil=False)), tmp_path / "out"
    pgw(*job, skip=left_out, **change, **STEP)
    with pytest.raises(wrfbc.WrfbcError, match="other settings"):
        pgw(*job, **change, **STEP)
    assert "earlier release" not in caplog.text


def test_different_warming_levels_are_not_averaged_silently(pair, days, tmp_path, caplog):
    present, futures = pair("A", 1)[0], [pair("A", level)[1] for level in (2, 3)]
    for level, path in enumerate(futures, 2):
        with netCDF4.Dataset(path, "a") as file:
            file.warming_level = float(level)
    pgw(days, [present] * 2, futures, tmp_path / "out", dry_run=True, **STEP)
    assert "different warming levels, 2, 3 K" in caplog.text and "had warmed by 0.46 K" in caplog.text


def test_uniform_warming_of_a_dry_atmosphere(tmp_path):
    levels = np.arange(1000, 299, -50)
    air, options = on_pressure_levels([30, 31], [0, 1], 100 * levels, 1500, 290), {"allow_missing": True}
    raw = File(convert(air, tmp_path / "raw", levels=levels, end="2001-01", **options)[0])
    warm = File(pgw(air, (), (), tmp_path / "out", uniform=3, levels=levels, end="2001-01", **options)[0])
    rise = (warm.field("GHT") - raw.field("GHT"))[:, 0, 0]
    np.testing.assert_allclose(rise, RD / G * 3 * np.log(1013.25 / levels), atol=0.05)
    height = 290 / 0.0065 * (1 - (warm.field("PSFC") / 101_325) ** (RD * 0.0065 / G))
    np.testing.assert_allclose(height + RD / G * 3 * np.log(101_325 / warm.field("PSFC")), 1500, atol=1)
    np.testing.assert_array_equal(warm.field("PMSL"), raw.field("PMSL"))


def test_real_era5_with_temperatures_from_amon_without_soil(tmp_path):
    amon = write_amon(tmp_path / "amon", [3])
    for name in ("tsl", "mrsol", "snw"):
        (amon / f"{name}.nc").unlink()
    present = climatology(amon, tmp_path / "a.nc", years=2001, months=3, levels=(1000, 850, 700, 500))
    with pytest.raises(wrfbc.WrfbcError, match=r"a\.nc lacks ST000010.*SM100200"):
        correct(real_data("plasim/run"), present, present, tmp_path / "no", start="2001-03-01", end="2001-03-01")
    with edited(present, tmp_path / "b.nc") as file:
        file["TT"][:] += 2
        file["TT_SFC"][:] += 2
    era5, options = real_data("era/netcdf/ERA-5_2018_03_27_T13_00_00.nc"), {"allow_missing": True}
    raw = File(convert(era5, tmp_path / "raw", levels=(1000, 850, 700, 500), **options)[0])
    warm = File(pgw(era5, present, tmp_path / "b.nc", tmp_path / "out", only="TT", **options)[0])
    rise = (warm.field("GHT") - raw.field("GHT"))[-1] / (RD / G * 2 * np.log(1013.25 / 500))
    assert 1 < rise.min() < rise.max() < 1.2  # the added vapour lifts it a little more than dry air


def test_the_gas_table_is_written_and_checked(pair, days, tmp_path, caplog):
    table = tmp_path / "table"
    table.write_text("##\n##\n" + "".join(f"{y} {y - 1600}. 300. 1500. -9999.999 9.\n" for y in range(1970, 2101, 10)))
    pairs = zip(pair("A", 1), pair("A", 2, "2061-2080"), pair("B", 1, "2071-2090"), strict=True)
    advice = wrfbc.pgw(days, *pairs, out=tmp_path / "OUT", gases=table, workers=1, **STEP).advice
    written = tmp_path / "OUT" / f"{GAS}.FILE"
    rows = {int(line[:4]): float(line[5:13]) for line in written.read_text().splitlines()[2:]}
    assert [rows[year] for year in (1980, 1983, 1984, 1985, 1990)] == [380, 470.5, 470.5, 470.5, 390]
    assert f"ln -sf {written} {GAS}" in advice
    assert "rough rule" not in caplog.text
    pgw(days, (), (), tmp_path / "even", uniform=0.24, gases=table, levels=(850, 500), **STEP)
    assert "those of 2012" in caplog.text and "2^(0.24 K / 2.4 K)" in caplog.text
    assert "\n1984  412.000" in (tmp_path / "even" / written.name).read_text()  # 384 ppm times 2^0.1 is 411.6
    dates = {"year": 1984, "month": 2, "day": 27}
    path = saved(tmp_path, "input", **{f"{end}_{part}": dates[part] for end in ("start", "end") for part in dates})
    for linked in (written, table, tmp_path / "even" / written.name):
        (tmp_path / GAS).write_text(linked.read_text())
        report = wrfbc.check(tmp_path / "OUT", namelist=[path], workers=1)
        assert (GAS in [each.field for each in report.findings]) == (linked != written)
        assert GAS not in [each.field for each in report.notices]
