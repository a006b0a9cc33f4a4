"""Valleys under a model's plateau, surface pressures on another terrain, and ridges in a reference."""

import numpy as np
import pytest

from tests.support import real_data
from tests.support.ideal import JANUARY, LAPSE, RD, YEAR, G, monthly, on_pressure_levels, pressure_at, temperature_at
from tests.support.intermediate import File
from tests.support.jobs import climatology, convert, edited, pgw
from tests.support.plasim import means_of

COARSE = np.arange(28.0, 37, 2), np.arange(80.0, 89, 2)
FINE = np.arange(30.0, 34.1, 0.5), np.arange(82.0, 86.1, 0.5)
LEVELS = np.arange(1000, 299, -50)
SEA_LEVEL = 300.0  # K: warm enough for the extrapolation under a plateau to meet its cap
WARMING = 4.0


def plateau(height, warming):
    """A model on its own levels. The whole column warms alike, at an unchanged sea-level pressure."""
    sigma, t0 = np.linspace(0.2, 0.998, 40), SEA_LEVEL + warming
    ps = pressure_at(height, t0)
    t = temperature_at(sigma[:, None, None] * ps, t0)
    return monthly(*COARSE, sigma=sigma, ta=t, hus=0 * t, ps=ps, orog=height, tas=t0 - LAPSE * height)


def warmed(folder, model_height, terrain):
    pair = [
        climatology(plateau(model_height, warming), folder / f"{warming}.nc", levels=LEVELS, **YEAR)
        for warming in (0, WARMING)
    ]
    reanalysis = on_pressure_levels(*FINE, 100 * LEVELS, terrain, SEA_LEVEL)
    raw = convert(reanalysis, folder / "raw", levels=LEVELS, **JANUARY)
    return File(raw[0]), File(pgw(reanalysis, *pair, folder / "pgw", **JANUARY)[0])


def pressure_at_height(file, height):
    """Where the file's own heights and temperatures put it: up or down from the nearest level."""
    z, t = file.field("GHT").astype(float), file.field("TT").astype(float)
    k = np.abs(z - height).argmin(axis=0)[None]
    z, t = np.take_along_axis(z, k, 0)[0], np.take_along_axis(t, k, 0)[0]
    return np.array(file.levels("GHT"))[k[0]] * (1 - LAPSE * (height - z) / t) ** (G / (RD * LAPSE))


def test_a_valley_warms_as_the_plateau_above_it_does(tmp_path):
    raw, warm = warmed(tmp_path, 3000, 500)
    under_the_plateau = LEVELS > 710
    np.testing.assert_allclose((warm.field("TT") - raw.field("TT"))[under_the_plateau], WARMING, atol=0.01)
    t, thickness = warm.field("TT"), np.diff(warm.field("GHT"), axis=0)
    hypsometric = RD / G * (t[1:] + t[:-1]) / 2 * np.log(LEVELS[:-1] / LEVELS[1:])[:, None, None]
    np.testing.assert_allclose(thickness, hypsometric, atol=0.5)


def test_pressures_fit_the_heights_above_and_below_the_models_ground(tmp_path):
    terrain = np.linspace(100, 3100, FINE[1].size) * np.ones((FINE[0].size, 1))
    raw, warm = warmed(tmp_path, 1600, terrain)
    assert np.ptp(warm.field("PSFC") - raw.field("PSFC")) > 300
    np.testing.assert_allclose(warm.field("PSFC"), pressure_at_height(warm, terrain), atol=30)
    np.testing.assert_allclose(warm.field("PMSL"), pressure_at_height(warm, 0), atol=30)


def test_pressures_fit_the_heights_on_real_mountains(plasim, tmp_path):
    """GFS takes the difference of two real climates: PlaSim's and its twin's, the second 4 K warmer throughout."""
    with edited(plasim / "twin.nc", tmp_path / "future.nc") as file:
        levels = file["level"][:]
        for key in ("TT", "TT_SFC"):
            file[key][:] += WARMING
        file["GHT"][:] += RD / G * WARMING * np.log(1e5 / levels)[:, None, None]
    options = {"levels": (1000, 975, 950, 925, *range(900, 399, -50)), "allow_missing": True}
    gfs = real_data("ncep/gfs.grb")
    raw = File(convert(gfs, tmp_path / "raw", **options)[0])
    warm = File(pgw(gfs, plasim / "model.nc", tmp_path / "future.nc", tmp_path / "pgw", **options)[0])
    assert raw.field("SOILHGT").max() > 4000
    # GFS's own PMSL is far from its heights under mountains. So each pressure must stay at the height that it had.
    up = -np.log(np.array(raw.levels("GHT"), float))
    for key in ("PSFC", "PMSL"):
        heights = []
        for file in (raw, warm):
            at = -np.log(file.field(key).astype(float))
            k = np.searchsorted(up, at).clip(1, up.size - 1)
            lower, upper = (np.take_along_axis(file.field("GHT"), index[None], 0)[0] for index in (k - 1, k))
            heights.append(lower + (upper - lower) * (at - up[k - 1]) / np.diff(up)[k - 1])
        misfit = np.abs(heights[1] - heights[0]) * raw.field(key) / 7000  # Pa, with the scale height of cold air
        print(key, "misfit:", misfit.max(), "Pa")
        assert misfit.max() < 30


def test_a_model_without_surface_pressure_is_told_of(tmp_path, caplog):
    air = on_pressure_levels(*COARSE, 100 * LEVELS, 0.0, SEA_LEVEL)
    present = climatology(air, tmp_path / "a.nc", levels=LEVELS, **YEAR)
    with edited(present, tmp_path / "b.nc") as file:
        file.renameVariable("PSFC", "other")
    pgw(air, present, tmp_path / "b.nc", tmp_path / "out", **JANUARY)
    assert "b.nc lacks PSFC, so valleys" in caplog.text


@pytest.mark.parametrize("stored", [False, True])
def test_ridges_in_the_reference_are_no_bias_in_surface_pressure(tmp_path, stored):
    options = {"levels": (500,), **YEAR}
    model = climatology(on_pressure_levels(*COARSE, [5e4], 2500.0, 288), tmp_path / "model.nc", **options)
    lat, lon = np.arange(26.25, 38, 0.5), np.arange(78.25, 90, 0.5)
    ridges = 2500 + 1200 * (-1.0) ** np.arange(lon.size) * np.ones((lat.size, 1))
    reference = on_pressure_levels(lat, lon, [5e4], ridges, 288)
    assert reference.ps.mean() - pressure_at(2500, 288) > 600
    if stored:
        reference = climatology(reference, tmp_path / "fine.nc", **options)
    reference = climatology(reference, tmp_path / "reference.nc", like=model, **YEAR)
    np.testing.assert_allclose(means_of(reference, "PSFC"), means_of(model, "PSFC"), atol=10)
