"""The sea and the air above it, where the model's ice is not the reference's and then retreats."""

import numpy as np
import pytest

from tests.support.ideal import JANUARY, LAPSE, RD, YEAR, G, monthly
from tests.support.intermediate import File, stack
from tests.support.jobs import climatology, convert, correct, edited
from tests.support.plasim import means_of, some_variables

LEVELS = np.array([1000, 975, 950, 925, 900, 850, 700, 500])
FREEZING = 271.35
ICY = {"ice": 1.0, "sea": FREEZING, "air": 258.0}
OPEN = {"ice": 0.0, "sea": 275.0, "air": 273.0}
PARTLY = {"ice": 0.2, "sea": 272.0, "air": 267.0}


def climate(ice, sea, air):
    """From 850 hPa up all climates are alike, and under it the temperature runs in ln p to that of the surface."""
    p = 100.0 * LEVELS
    t = np.interp(np.log(1e5 / p), np.log(1e5 / np.array([1e5, 85_000, 50_000])), [air, 260, 240])
    z = np.append(0, np.cumsum(RD / G * (t[1:] + t[:-1]) / 2 * np.log(p[:-1] / p[1:])))
    z += 1350 - z[5]
    ps = 1e5 * (1 + LAPSE * z[0] / air) ** (G / (RD * LAPSE))
    aloft = {"ta": t[:, None, None], "zg": z[:, None, None], "hur": 0 * t[:, None, None]}
    surface = {"tas": air, "ts": air if ice == 1 else sea, "tos": sea, "siconc": 100 * ice, "ps": ps, "psl": ps}
    return monthly([70, 71], [0, 1], p, sftlf=0, orog=0, **aloft, **surface)


def corrected(folder, model, reference, way):
    """The baseline, and a future without ice: its sea is 3 K warmer than the model's, and its air 2 K under that."""
    pair = [
        climatology(climate(**each), folder / f"{name}.nc", levels=LEVELS, **YEAR)
        for name, each in (("model", model), ("reference", reference))
    ]
    future = {"ice": 0, "sea": model["sea"] + 3, "air": model["sea"] + 1}
    return [
        File(correct(climate(**each), *pair, folder / name, sea_ice=way, **JANUARY).files[0])
        for name, each in (("now", model), ("future", future))
    ]


@pytest.mark.parametrize("way", ["keep", "correct"])
@pytest.mark.parametrize(("model", "reference"), [(ICY, OPEN), (OPEN, ICY), (PARTLY, OPEN), (PARTLY, ICY)])
def test_the_sea_warms_as_the_models_does_and_the_air_stays_with_it(tmp_path, way, model, reference):
    now, future = corrected(tmp_path, model, reference, way)
    assert not future.field("SEAICE").any()
    np.testing.assert_allclose(future.field("SST") - now.field("SST"), 3, atol=0.01)
    np.testing.assert_allclose(future.field("TT_SFC") - future.field("SST"), -2, atol=1)
    np.testing.assert_allclose(future["TT", 100_000] - future.field("SST"), -2, atol=1)
    np.testing.assert_allclose(future.field("SKINTEMP"), future.field("SST"), atol=1.001)
    for file in (now, future):
        t, z = file.field("TT"), file.field("GHT")
        hypsometric = RD / G * (t[1:] + t[:-1]) / 2 * np.log(LEVELS[:-1] / LEVELS[1:])[:, None, None]
        np.testing.assert_allclose(np.diff(z, axis=0), hypsometric, atol=0.1)
        np.testing.assert_allclose(file["GHT", 85_000], 1350, atol=0.01)


@pytest.mark.parametrize("way", ["keep", "correct"])
@pytest.mark.parametrize(("model", "reference"), [(ICY, OPEN), (OPEN, ICY)])
def test_both_pressures_follow_the_new_heights(tmp_path, way, model, reference):
    """A bias of 15 K leaves them 0.6 hPa from the heights already, with `free`. No more may be added."""

    def misfit(file):
        at_sea_level = 1e5 * np.exp(G * file["GHT", 100_000] / (RD * file["TT", 100_000]))
        return np.array([file.field("PSFC"), file.field("PMSL")]) - at_sea_level

    free, fitted = (corrected(tmp_path / each, model, reference, each)[1] for each in ("free", way))
    assert np.abs(fitted.field("PSFC") - free.field("PSFC")).min() > 200
    np.testing.assert_allclose(misfit(fitted), misfit(free), atol=30)


@pytest.mark.parametrize(("model", "reference"), [(ICY, OPEN), (OPEN, ICY)])
def test_the_baseline_has_the_air_of_the_ice_that_is_written(tmp_path, model, reference):
    kept, moved = (corrected(tmp_path / way, model, reference, way)[0] for way in ("keep", "correct"))
    np.testing.assert_allclose(kept.field("TT_SFC") - kept.field("SST"), model["air"] - model["sea"], atol=0.01)
    np.testing.assert_allclose(moved.field("TT_SFC"), reference["air"], atol=0.01)
    np.testing.assert_allclose(moved.field("SEAICE"), reference["ice"], atol=0.001)


def test_free_adds_the_whole_bias_as_ncar_does(tmp_path):
    _, future = corrected(tmp_path, ICY, OPEN, "free")
    np.testing.assert_allclose(future.field("TT_SFC"), FREEZING + 1 + (273 - 258), atol=0.001)


def test_a_reference_without_ice_is_told_of(tmp_path, caplog):
    corrected(tmp_path, ICY, OPEN, "keep")
    with edited(tmp_path / "reference.nc", tmp_path / "iceless.nc") as file:
        file.renameVariable("SEAICE", "other")
    future = climate(ice=0, sea=274.35, air=272.35)
    file = File(correct(future, tmp_path / "model.nc", tmp_path / "iceless.nc", tmp_path / "out", **JANUARY).files[0])
    assert "iceless.nc lacks SEAICE" in caplog.text
    np.testing.assert_allclose(file.field("TT_SFC") - file.field("SST"), -2, atol=0.01)


@pytest.mark.parametrize("way", ["keep", "correct"])
def test_a_real_retreat_keeps_the_models_air_sea_difference(plasim, tmp_path, way):
    """PlaSim's real September stands in for a future March, and is corrected with March's bias."""
    run = some_variables("sftlf ts tos siconc ta ps orog", half_a_year_on=True)
    options = {"start": "2001-03", "end": "2001-03", "interval": 54, "levels": (850,), "allow_missing": True}
    keys = ("SEAICE", "SST", "TT_SFC")
    raw_ice, raw_sst, raw_air = stack(convert(run, tmp_path / "raw", **options), *keys)
    outcome = correct(run, plasim / "model.nc", plasim / "ncep.nc", tmp_path / "out", sea_ice=way, **options)
    ice, sst, air = stack(outcome.files, *keys)
    model, reference = (means_of(plasim / f"{name}.nc", "SEAICE")[2] for name in ("model", "ncep"))
    ice_free = (means_of(plasim / "model.nc", "LANDSEA")[0] == 0) & ~(ice + raw_ice).any(axis=0)
    gone = ice_free & (np.abs(model - reference) > 0.3)
    assert (model > reference)[gone].sum() > 20
    assert np.abs(((air - sst) - (raw_air - raw_sst)).mean(axis=0)[gone]).max() < 1


def test_early_ice_makes_no_warm_extremes_that_the_whole_bias_would_not(plasim, tmp_path):
    """PlaSim's ice flips from 0 to 1 within a step, in cells whose bias is up to 17 K."""
    run, means = some_variables("sftlf ts tos siconc ta ps orog"), (plasim / "model.nc", plasim / "ncep.nc")
    options = {"start": "2001-02-13", "end": "2001-02-18", "levels": (850,), "allow_missing": True}
    raw_air, raw_sst = stack(convert(run, tmp_path / "raw", **options), "TT_SFC", "SST")
    (whole_bias,) = stack(correct(run, *means, tmp_path / "free", sea_ice="free", **options).files, "TT_SFC")
    air, sst = stack(correct(run, *means, tmp_path / "out", sea_ice="correct", **options).files, "TT_SFC", "SST")
    open_water = (means_of(means[0], "LANDSEA")[0] == 0) & (means_of(means[1], "SEAICE")[:3].max(axis=0) == 0)
    assert (air - np.maximum(whole_bias, raw_air + sst - raw_sst))[:, open_water].max() < 1
    assert np.abs(air - whole_bias)[:, open_water].max() > 10


@pytest.mark.parametrize("way", ["keep", "correct"])
def test_a_borrowed_change_is_not_weighted_by_the_ice(tmp_path, way):
    _, plain = corrected(tmp_path, ICY, OPEN, way)
    model, reference = tmp_path / "model.nc", tmp_path / "reference.nc"
    with edited(model, tmp_path / "warmer.nc") as file:
        for key in ("SST", "SKINTEMP", "TT_SFC", "TT"):
            file[key][:] += 4
    lent = {"period": model, "present": model, "future": tmp_path / "warmer.nc", "sea_ice": way}
    future = climate(ice=0, sea=FREEZING + 3, air=FREEZING + 1)
    warmer = File(correct(future, model, reference, tmp_path / "borrowed", **lent, **JANUARY).files[0])
    for key in ("SST", "TT_SFC", "TT"):
        np.testing.assert_allclose(warmer.field(key) - plain.field(key), 4, atol=0.01)
