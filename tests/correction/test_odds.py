"""`--method RH=odds`, and the vapour of the stratosphere."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import roots_jacobi

from tests.support import ROOT
from tests.support.ideal import JANUARY, YEAR, monthly, saturation_pressure
from tests.support.intermediate import File, stack
from tests.support.jobs import climatology, convert, correct, edited, pgw
from tests.support.plasim import LEVELS, means_of, some_variables
from wrfbc import WrfbcError
from wrfbc.correction.climatology import read_climatology
from wrfbc.correction.comparison import Comparison
from wrfbc.physics import odds

STORED = ROOT / "tests" / "stored"
APRIL = {"start": "2001-04", "end": "2001-04", "levels": (850, 700, 500, 300), "allow_missing": True}


def column(*values):
    return np.array(values, np.float32)


@given(st.floats(0.02, 0.98), st.floats(0.01, 0.9), st.floats(0.02, 0.98))
def test_the_factor_gives_a_beta_distribution_the_wanted_mean(mean, relative_variance, wanted):
    total = 1 / relative_variance - 1
    nodes, weights = roots_jacobi(3, (1 - mean) * total - 1, mean * total - 1)
    x = (nodes + 1) / 2

    def mean_with(k):
        return np.average(k * x / (1 + (k - 1) * x), weights=weights)

    (log_factor,), (reached,) = odds.fit(column(100 * mean), column(100 * (wanted - mean)), column(relative_variance))
    assert reached == pytest.approx(100 * mean_with(np.exp(log_factor)), abs=0.01)
    assert reached == pytest.approx(100 * np.clip(wanted, mean_with(1 / 4), mean_with(4)), abs=0.1)


@given(st.lists(st.floats(0, 100, width=32), max_size=20), st.floats(-1.375, 1.375, width=32))
def test_scaling_keeps_both_bounds_and_the_order(sample, log_factor):
    rh = np.sort(column(0, 100, *sample))
    x, k, nodes = rh.astype(float) / 100, np.exp(log_factor), np.full_like(rh, log_factor)
    odds.scale(rh, nodes, nodes, np.float32(0.3))
    np.testing.assert_allclose(rh, 100 * k * x / (1 + (k - 1) * x), atol=1e-3)
    assert rh[0] == 0 and rh.max() <= 100


def test_without_a_standard_deviation_the_factor_stays_within_2():
    log_factor, _ = odds.fit(column(50, 50, 50, 0, 100), column(45, -45, 0, 10, -10), None)
    np.testing.assert_allclose(np.exp(log_factor[:3]), [2, 0.5, 1], rtol=0.002)
    assert np.isfinite(log_factor).all()


@pytest.mark.parametrize("version", [1, 2])
def test_stored_climatologies_of_both_formats_serve(version):
    stored = read_climatology(STORED / f"climatology_{version}.nc")
    comparison, level = Comparison(stored, stored, None, stored.grid), float(stored.levels[0])
    with comparison.opened():
        mean, share = comparison.centre("RH", level, None), comparison.relative_variance("RH", level, None)
    assert (share is None) == ("RH" not in stored.with_spread)
    _, reached = odds.fit(mean, -0.05 * mean, share)
    np.testing.assert_allclose(reached, 0.95 * mean, atol=0.1)


def test_a_real_month_gets_nceps_mean_and_keeps_its_saturated_air(plasim, tmp_path):
    run, means = some_variables("ta hus ps orog"), (plasim / "model.nc", plasim / "ncep.nc")
    rows = [LEVELS.index(level) for level in APRIL["levels"]]
    model, wanted = (means_of(path, "RH")[3, rows] for path in means)
    (raw,) = stack(convert(run, tmp_path / "raw", **APRIL), "RH")
    dried = (model - wanted > 5) & (model - wanted < 20)
    kept = {}
    for method in ("odds", "bounded"):
        outcome = correct(run, *means, tmp_path / method, method=f"RH={method}", **APRIL)
        rh, near_ground = stack(outcome.files, "RH", "RH_SFC")
        errors = [*(rh.mean(axis=0) - wanted), near_ground.mean(axis=0) - means_of(means[1], "RH_SFC")[3]]
        sizes = np.sqrt(np.mean(np.square(errors), axis=(1, 2)))
        kept[method] = np.sum((rh > 90) & dried, axis=(0, 2, 3)) / np.sum((raw > 90) & dried, axis=(0, 2, 3))
        print(method, "RMS error of the mean:", sizes.round(2), "saturated air kept:", kept[method].round(2))
        assert sizes.max() < 1.5 and not outcome.clipped
    assert kept["odds"].min() > 0.5 > kept["bounded"].max()


def test_it_is_for_relative_humidity_only(plasim, tmp_path):
    with pytest.raises(WrfbcError, match="for RH only"):
        correct(
            some_variables("mrsol sftlf"), plasim / "model.nc", plasim / "twin.nc", tmp_path, method="SM=odds", **APRIL
        )


@pytest.mark.parametrize("job", ["odds", "bounded", "mean", "pgw"])
def test_the_stratosphere_keeps_its_vapour(tmp_path, job):
    """Both stratospheres hold 3 mg/kg and differ by 5 K either way. The input has a wave of 10 K besides."""
    levels, lat, lon = np.array([500, 300, 200, 100, 50]), [0, 45, 90], np.arange(4)
    p = 100.0 * levels[:, None, None]

    def air(t):
        rh = np.where(p > 25_000, 50, 100 * 3e-6 * p / 0.622 / saturation_pressure(t))
        return monthly(lat, lon, p.ravel(), ta=t + 0 * p, hur=rh)

    usual, bias, wave = np.full(4, 215.0), np.array([5, 5, -5, -5]), np.array([10, -10, 10, -10])
    pair = [
        climatology(air(t), tmp_path / f"{i}.nc", levels=levels, **YEAR) for i, t in enumerate((usual, usual + bias))
    ]
    if job == "pgw":
        file = File(pgw(air(usual + wave), *pair, tmp_path / "out", **JANUARY)[0])
    else:
        file = File(correct(air(usual + wave), *pair, tmp_path / "out", method=f"RH={job}", **JANUARY).files[0])
    vapour = 1e6 * 0.622 * file.field("RH") / 100 * saturation_pressure(file.field("TT")) / p
    np.testing.assert_allclose(file.field("RH")[:2], 50, atol=1e-3)
    if job == "mean":  # the published method
        assert vapour[3:].min() == 0 and vapour[3:].max() > 6
    else:
        np.testing.assert_allclose(vapour[3:], 3, atol=0.01)
        np.testing.assert_allclose(vapour[2, 2], 3, atol=0.01)  # 200 hPa is in the stratosphere only at the pole
        assert np.abs(vapour[2, 0] - 3).max() > 1


def test_a_period_keeps_its_change_in_the_mean(plasim, tmp_path):
    """The input is the model's April, which the baseline is said to have exceeded by a tenth."""
    with edited(plasim / "model.nc", tmp_path / "baseline.nc") as file:
        file["RH"][:] = np.minimum(1.1 * file["RH"][:], 100)
    with edited(tmp_path / "baseline.nc", tmp_path / "reference.nc") as file:
        file["RH"][:] *= 0.8
    means, options = (tmp_path / "baseline.nc", tmp_path / "reference.nc"), APRIL | {"levels": (700,)}
    run = some_variables("ta hus ps orog")
    files = correct(run, *means, tmp_path / "out", method="RH=odds", period=plasim / "model.nc", **options).files
    period, baseline = (means_of(path, "RH")[3, LEVELS.index(700)] for path in (plasim / "model.nc", means[0]))
    error = stack(files, "RH")[0].mean(axis=0) - (period - 0.2 * baseline)
    assert np.sqrt(np.mean(error**2)) < 1.5
