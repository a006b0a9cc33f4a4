"""The ice, the water under it and the skin, on a real model's year and on planted climates."""

import json

import numpy as np
import pytest
import xarray as xr

from tests.support import real_data
from tests.support.intermediate import File, stack
from tests.support.jobs import climatology, convert, correct, edited, pgw
from tests.support.plasim import means_of
from wrfbc import CorrectionSettings, WrfbcError, html_report

SURFACE = ("SEAICE", "SST", "SKINTEMP")
SMALL = {"levels": (500,), "allow_missing": True}
DAYS = {"interval": 24 * 10, **SMALL}
MARCH = {"start": "2001-03-15_00", "end": "2001-03-15_00", **SMALL}


def surface(names=("sftlf", "ts", "tos", "siconc")):
    """The run without its upper air, which takes most of the time."""
    return [real_data(f"plasim/run/{name}.nc") for name in names]


def corrected(plasim, out, reference="twin", inputs=None, **settings):
    return correct(inputs or surface(), plasim / "model.nc", plasim / f"{reference}.nc", out, **settings)


@pytest.fixture(scope="module")
def sea(plasim):
    return means_of(plasim / "model.nc", "LANDSEA")[0] == 0


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    return stack(convert(surface(), tmp_path_factory.mktemp("raw"), **DAYS), *SURFACE)


@pytest.mark.parametrize("reference", ["twin", "ncep"])
def test_kept_ice_has_cold_water_under_it_and_a_skin_that_fits(plasim, sea, raw, tmp_path, reference):
    free = stack(corrected(plasim, tmp_path / "free", reference, sea_ice="free", **DAYS).files, *SURFACE)
    ice, sst, skin = stack(corrected(plasim, tmp_path / "keep", reference, **DAYS).files, *SURFACE)
    np.testing.assert_array_equal(ice[:, sea], raw[0][:, sea])
    assert free[1][(ice >= 0.9) & sea].max() > 277 and sst[(ice >= 0.9) & sea].max() <= 272.5
    assert free[2][(ice >= 0.9) & sea].max() > 277 and skin[(ice >= 0.9) & sea].max() <= 273.5
    # Where only the reference has ice, the cold of its skin must not be put on open water.
    for fields, fits in ((free, False), ((ice, sst, skin), True)):
        parted = (fields[2] - fields[1]) - (raw[2] - raw[1])
        frozen = means_of(plasim / f"{reference}.nc", "SEAICE").max(axis=0) > 0.5
        assert (np.abs(parted[(ice == 0) & sea & frozen]).max() < 0.2) == fits
    never_icy = sea & ~means_of(plasim / "model.nc", "SEAICE").any(axis=0)
    np.testing.assert_array_equal(sst[:, never_icy], free[1][:, never_icy])
    np.testing.assert_array_equal(skin[:, 13:19], free[2][:, 13:19])  # the tropics
    np.testing.assert_array_equal(skin[:, ~sea], free[2][:, ~sea])


@pytest.mark.parametrize("reference", ["twin", "ncep"])
def test_corrected_ice_has_the_references_monthly_means(plasim, sea, tmp_path, reference):
    files = corrected(plasim, tmp_path, reference, sea_ice="correct", interval=24, only="SST,SKINTEMP", **SMALL).files
    ice, sst, skin = stack(files, *SURFACE)
    wanted = means_of(plasim / f"{reference}.nc", "SEAICE")
    assert np.abs(means_of(plasim / "model.nc", "SEAICE") - wanted)[:, sea].max() > 0.9
    assert np.abs(ice.reshape(12, 30, *sea.shape).mean(axis=1) - wanted)[:, sea].max() < 0.15
    assert ice.min() == 0 and ice.max() == 1
    assert sst[(ice >= 0.9) & sea].max() <= 272.5 and skin[(ice >= 0.9) & sea].max() <= 273.5


def test_a_future_that_has_lost_its_ice_gets_none_back(plasim, sea, tmp_path):
    """The north has thawed, and is 4 K warmer. The south has lost half of its ice, and is as cold as it was."""
    ice, sst = (xr.load_dataset(path, decode_times=False) for path in surface(("siconc", "tos")))
    ice["siconc"].values *= np.where(ice.lat > 0, 0, 0.5).astype(np.float32)[:, None]
    sst["tos"].values += np.where(sst.lat > 0, 4, 0).astype(np.float32)[:, None]
    inputs = [ice, sst, *surface(("sftlf", "ts"))]
    options = {"sea_ice": "correct", "interval": 24 * 30, "start": "2001-01-15_00", **SMALL}
    (today,) = stack(corrected(plasim, tmp_path / "a", "ncep", **options).files, "SEAICE")
    (future,) = stack(corrected(plasim, tmp_path / "b", "ncep", inputs, **options).files, "SEAICE")
    north = (np.arange(32) >= 16)[:, None]
    assert today[:, sea & north].mean() > 0.1 and future[:, sea & north].max() < 0.15
    assert future[:, sea & north].mean() < 0.001
    pack = sea & ~north & (means_of(plasim / "model.nc", "SEAICE") == 1) & (today > 0.5)
    np.testing.assert_allclose(future[pack], today[pack] / 2, atol=1e-3)


def test_a_planted_warm_bias_stays_out_of_the_water_under_partial_ice(baseline, tmp_path):
    with edited(baseline / "model.nc", tmp_path / "warm.nc") as file:
        file["SST"][:] += 15
    means, options = (baseline / "model.nc", tmp_path / "warm.nc"), {"interval": 24 * 9, "levels": (500,)}
    ice, sst = stack(correct(baseline / "cesm", *means, tmp_path / "out", **options).files, "SEAICE", "SST")
    assert ((ice > 0.9) & (ice < 0.95)).any() and sst[ice >= 0.9].max() <= 272.5
    assert ((ice > 0.15) & (ice < 0.5)).any() and sst[ice >= 0.15].max() < 279.2


@pytest.fixture(scope="module")
def frozen_lake(tmp_path_factory):
    """A sea in the west, and far from it a lake that the ocean model lacks. The reference is 3 K colder, with ice."""
    folder = tmp_path_factory.mktemp("lake")
    land, ocean = np.full((3, 12), 100.0), np.full((12, 3, 12), np.nan)
    land[:, :2] = land[1, 10] = 0
    ocean[..., :2] = 1
    axes = {
        "time": ("time", 15 + 30 * np.arange(12), {"units": "days since 2001-01-01", "calendar": "360_day"}),
        "lat": ("lat", [50.0, 51, 52], {"units": "degrees_north"}),
        "lon": ("lon", np.arange(12.0), {"units": "degrees_east"}),
    }
    fields = {
        "sftlf": (("lat", "lon"), land, {"units": "%"}),
        "ts": (tuple(axes), np.where(ocean == 1, 276.0, 255.0), {"units": "K"}),
        "tos": (tuple(axes), 276 * ocean, {"units": "K"}),
        "siconc": (tuple(axes), 0 * ocean, {"units": "%"}),
    }
    xr.Dataset(fields, axes).to_netcdf(folder / "run.nc")
    model = climatology(folder / "run.nc", folder / "model.nc", years=(2001, 2001), **SMALL)
    with edited(model, folder / "reference.nc") as file:
        file["SKINTEMP"][:] -= 3
        file["SEAICE"][:] = 0.5
    return folder / "run.nc", model, folder / "reference.nc"


@pytest.mark.parametrize("way", ["keep", "correct"])
def test_a_frozen_lake_that_the_ocean_lacks_takes_the_skins_own_correction(frozen_lake, tmp_path, way):
    file = File(correct(*frozen_lake, tmp_path, sea_ice=way, end="2001-01", **SMALL).files[0])
    assert file.field("LANDSEA")[1, 10] == 0 and file.field("SEAICE")[1, 10] == 1
    assert file.field("SKINTEMP")[1, 10] == pytest.approx(252)


def test_a_skin_that_follows_uncorrected_sst_is_told_of(frozen_lake, tmp_path, caplog):
    file = File(correct(*frozen_lake, tmp_path, skip="SST", end="2001-01", **SMALL).files[0])
    assert file.field("SKINTEMP")[1, 0] == 276 and "neither is SKINTEMP" in caplog.text


def test_pgw_takes_the_change_in_ice_when_asked(plasim, sea, tmp_path):
    with edited(plasim / "model.nc", tmp_path / "a.nc") as file:
        file["SEAICE"][:] = 0.5
    with edited(plasim / "model.nc", tmp_path / "b.nc") as file:
        file["SEAICE"][:] = 0.2
        file["SST"][:, 16:] += 4
    run, pair = surface(), (tmp_path / "a.nc", tmp_path / "b.nc")
    raw = File(convert(run, tmp_path / "raw", **MARCH)[0]).field("SEAICE")
    np.testing.assert_array_equal(File(pgw(run, *pair, tmp_path / "keep", **MARCH)[0]).field("SEAICE"), raw)
    ice, sst, skin = map(File(pgw(run, *pair, tmp_path / "out", sea_ice="correct", **MARCH)[0]).field, SURFACE)
    assert raw[:16].max() == raw[16:].max() == 1 and not ice[16:][sea[16:]].any()
    np.testing.assert_allclose(ice[:16][sea[:16]], (raw[:16][sea[:16]] - 0.3).clip(0), atol=1e-6)
    assert np.abs(skin - sst)[(raw == 1) & (ice == 0) & sea].max() < 1.01


def test_a_set_goes_on_as_it_was_begun(plasim, tmp_path, caplog):
    """`free` records nothing, so its record is that of the release which had no other way."""
    longer = MARCH | {"end": "2001-03-15_06"}
    corrected(plasim, tmp_path / "a", sea_ice="free", **MARCH)
    (run,) = json.loads((tmp_path / "a/wrfbc.FILE.json").read_text())["runs"]
    assert set(run["settings"]["correction"]) == {"methods", "cycle", "model", "reference", "period"}
    with pytest.raises(WrfbcError, match=r"other settings \(correction \[sea_ice\]\)"):
        corrected(plasim, tmp_path / "a", sea_ice="keep", **longer)
    resumed = corrected(plasim, tmp_path / "a", **longer)
    assert resumed.kept == 1 and "Going on with --sea-ice free" in caplog.text
    free, kept = (corrected(plasim, tmp_path / way, sea_ice=way, **longer).files[1] for way in ("free", "keep"))
    assert resumed.files[1].read_bytes() == free.read_bytes() != kept.read_bytes()
    assert corrected(plasim, tmp_path / "a", overwrite=True, **longer).files[1].read_bytes() == kept.read_bytes()


def test_what_correcting_the_ice_needs(plasim, sea, tmp_path):
    with pytest.raises(WrfbcError, match="needs SST"):
        CorrectionSettings(sea_ice="correct", skip="SST")
    with edited(plasim / "twin.nc", tmp_path / "iceless.nc") as file:
        file.renameVariable("SEAICE", "other")
    means = plasim / "model.nc", tmp_path / "iceless.nc"
    with pytest.raises(WrfbcError, match=r"iceless.nc lacks SEAICE"):
        correct(surface(), *means, tmp_path / "out", sea_ice="correct", **MARCH)
    ice, sst = stack(correct(surface(), *means, tmp_path / "out", **MARCH).files, "SEAICE", "SST")
    assert sst[(ice >= 0.9) & sea].max() <= 272.5


def test_the_report_measures_corrected_ice(plasim, tmp_path):
    options = {"start": "2001-03", "end": "2001-03", "interval": 24, "only": "SST", **SMALL}
    corrected(plasim, tmp_path / "out", sea_ice="correct", **options)
    page = html_report(tmp_path / "out", tmp_path / "a.html", workers=1).read_text()
    assert "<td>SEAICE</td><td>fraction</td>" in page and "<td>Sea ice</td><td>correct</td>" in page
