import shutil

import numpy as np
import pytest
import xarray as xr

from tests.support import ROOT, real_data
from tests.support.intermediate import File
from tests.support.jobs import climatology, convert, correct
from tests.support.scale import assert_same_climatology
from wrfbc import WrfbcError
from wrfbc.demo.cesm import write_cesm
from wrfbc.demo.era import era_terrain, write_era
from wrfbc.demo.moment import Moment
from wrfbc.demo.world import World

STORED = ROOT / "tests" / "stored"


def test_the_file_has_the_documented_layout(baseline):
    data = xr.load_dataset(baseline / "model.nc")
    assert data.TT.dims == ("month", "level", "lat", "lon")
    assert data.TT_SFC.dims == ("month", "lat", "lon")
    assert data.level.values.tolist() == [100_000, 85_000, 50_000, 20_000]
    assert (np.diff(data.lat) > 0).all()
    notes = {name: data.attrs[name] for name in ("wrfbc_format_version", "years", "calendar", "rh_phase")}
    assert notes == {"wrfbc_format_version": 1, "years": "1981-1981", "calendar": "noleap", "rh_phase": "water"}
    assert "atmos_ta.nc" in data.attrs["inputs"]


def test_the_reference_is_the_true_climate_on_the_models_grid_and_terrain(tmp_path):
    world, options = World(), {"years": (1981, 1981), "months": (7,)}
    write_cesm(tmp_path / "cesm", World(bias=1), start="1981-07", days=1, shape=(61, 96), ocean_shape=(90, 120))
    write_era(tmp_path / "era", world, gaussian_n=48, levels=(850, 300))
    model = climatology(tmp_path / "cesm", tmp_path / "model.nc", levels=(850, 300), allow_gaps=True, **options)
    got = xr.load_dataset(climatology(tmp_path / "era", tmp_path / "ref.nc", like=model, **options)).isel(month=0)
    model = xr.load_dataset(model).isel(month=0)
    lat, lon, july = got.lat.values[:, None], got.lon.values, Moment.month(1981, 7, "gregorian")
    np.testing.assert_array_equal([got.LANDSEA, got.SOILHGT], [model.LANDSEA, model.SOILHGT])
    np.testing.assert_allclose(got.TT[1], world.temperature(lat, lon, 30_000, july), atol=0.3)
    np.testing.assert_allclose(got.RH[1], world.relative_humidity(lat, lon, 30_000, july), atol=1)  # over water
    land = got.LANDSEA.values == 1
    unmoved = world.surface_pressure(lat, lon, july, era_terrain(lat, lon))
    assert np.abs(unmoved - world.surface_pressure(lat, lon, july)).max() > 2000
    np.testing.assert_allclose(got.PSFC, world.surface_pressure(lat, lon, july), atol=400)
    assert np.abs(got.SST.values - world.sea_temperature(lat, lon, july))[~land].mean() < 0.1
    # The reference's soil is 0 at sea, which must not dry the coasts.
    np.testing.assert_allclose(got.SM000010.values[land], world.soil_moisture(lat, lon, 0.05, july)[land], atol=0.04)


def test_missing_steps_are_listed_unless_gaps_are_allowed(days, tmp_path):
    options = {"years": (1984, 1984), "months": (2, 3, 4), "levels": (500,)}
    with pytest.raises(WrfbcError, match="lacks 1984-02-01_00 to 1984-02-26_18, 1984-03-03_00 to 1984-04-30_18"):
        climatology(days, tmp_path / "a.nc", **options)
    assert not list(tmp_path.iterdir())
    data = xr.load_dataset(climatology(days, tmp_path / "a.nc", allow_gaps=True, **options))
    assert (data.month.values.tolist(), data.sample_count.values.tolist()) == ([2, 3], [8, 8])


def test_a_missing_reference_month_is_named(baseline, tmp_path):
    shutil.copytree(baseline / "era", tmp_path / "era", ignore=shutil.ignore_patterns("*uv.198105*"))
    with pytest.raises(WrfbcError, match=r"each of u, v lacks 1981-05\n"):
        climatology(tmp_path / "era", tmp_path / "a.nc", years=(1981, 1981), like=baseline / "model.nc")
    with pytest.raises(WrfbcError, match="lacks 1982-01 to 2005-12"):
        climatology(baseline / "era", tmp_path / "a.nc")


def test_another_climatology_is_replaced_only_on_request(days, tmp_path):
    options = {"years": (1984, 1984), "allow_gaps": True}
    path = climatology(days, tmp_path / "a.nc", levels=(500,), **options)
    made = path.stat().st_ino
    assert climatology(days, path, levels=(500,), **options).stat().st_ino == made
    with pytest.raises(WrfbcError, match="--overwrite"):
        climatology(days, path, levels=(850,), **options)
    assert xr.load_dataset(climatology(days, path, levels=(850,), overwrite=True, **options)).level == 85_000
    assert list(tmp_path.iterdir()) == [path]


def test_a_regional_reference_corrects_only_its_region(baseline, tmp_path):
    convert(baseline / "era", tmp_path / "region", bbox=(-100, 100, -30, 80), levels=(1000, 850, 500, 200))
    regional = climatology(tmp_path / "region", tmp_path / "ref.nc", years=(1981, 1981), like=baseline / "model.nc")
    options = {"end": "1981-01-01_00", "bbox": (-10, 10, 25, 40)}
    files = [
        File(
            correct(baseline / "cesm", baseline / "model.nc", reference, tmp_path / reference.stem, **options).files[0]
        )
        for reference in (regional, baseline / "reference.nc")
    ]
    np.testing.assert_allclose(files[0]["TT", 50_000], files[1]["TT", 50_000], atol=0.1)
    with pytest.raises(WrfbcError, match="does not cover the output"):
        correct(baseline / "cesm", baseline / "model.nc", regional, tmp_path / "globe")


def test_a_stored_climatology_of_format_1_opens_whole():
    from wrfbc.correction.climatology import read_climatology

    stored = read_climatology(STORED / "climatology_1.nc")
    assert (stored.months, stored.hours, stored.years, stored.rh_phase) == ((1, 2), (0, 43_200), "1981-1981", "water")
    assert stored.counts.tolist() == [[31, 31], [28, 28]]
    assert (len(stored.changes), stored.changes["SST"], stored.changes["TT"]) == (26, "daily", "step")
    with stored.reader() as reader:
        for group, keys in ((None, stored.changes), ("standard_deviation", stored.with_spread)):
            plain = xr.load_dataset(STORED / "climatology_1.nc", group=group)
            assert set(keys) == set(plain) - {"sample_count"}
            for key in keys:
                level = 50_000 if "level" in plain[key].dims else None
                np.testing.assert_array_equal(reader.read(key, level, spread=bool(group)), plain[key].squeeze())


def test_a_backslash_in_the_output_is_refused_before_any_work(tmp_path):
    with pytest.raises(WrfbcError, match="takes the backslash for a slash"):
        climatology("not even looked for", tmp_path / "a\\b.nc")


def test_large_steps_are_summed_to_the_same_bits(tmp_path, monkeypatch):
    settings = {"years": 2001, "months": (2,), "levels": (850, 500)}
    usual = climatology(real_data("plasim/run"), tmp_path / "usual.nc", **settings)
    monkeypatch.setattr("wrfbc.correction.moments._LARGE_STEP", 0)
    assert_same_climatology(climatology(real_data("plasim/run"), tmp_path / "large.nc", **settings), usual, rtol=0)
