"""Heights and pressures after each method, by a hypsometric equation that shares no code with wrfbc's."""

import json

import numpy as np
import pytest

from tests.support import real_data
from tests.support.intermediate import stack
from tests.support.jobs import convert, correct, edited
from tests.support.plasim import LEVELS, means_of

SCALE = 287.04 / 9.80616
DAYS = {"interval": 24 * 45, "levels": LEVELS, "allow_missing": True}
ONE = {"start": "2001-05-20_00", "end": "2001-05-20_00", "allow_missing": True}


def air():
    return [real_data(f"plasim/run/{name}.nc") for name in ("ta", "hus", "ps", "orog")]


def residual(files, levels=LEVELS):
    """RMS, in metres, of the layers above the ground."""
    t, rh, z, ps = stack(files, "TT", "RH", "GHT", "PSFC")
    p = 100.0 * np.reshape(levels, (-1, 1, 1))
    vapour = 6.112 * rh * np.exp(17.67 * (t - 273.15) / (t - 29.65))
    tv = t / (1 - 0.378 * vapour / p)
    left = np.diff(z, axis=1) - SCALE * (tv[:, 1:] + tv[:, :-1]) / 2 * np.log(p[:-1] / p[1:])
    return np.sqrt(np.mean(left[p[:-1] < ps[:, None]] ** 2))


@pytest.fixture(scope="module")
def lively(plasim, tmp_path_factory):
    """The model's own means, with each field's weather scaled by its own factor."""
    path = tmp_path_factory.mktemp("lively") / "lively.nc"
    with edited(plasim / "model.nc", path) as file:
        for key, factor in {"TT": 1.5, "RH": 0.8, "GHT": 0.7, "PSFC": 1.3, "PMSL": 0.6}.items():
            file[f"standard_deviation/{key}"][:] *= factor
    return air(), plasim / "model.nc", path


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    return convert(air(), tmp_path_factory.mktemp("raw"), **DAYS)


@pytest.fixture(scope="module")
def scaled(lively, tmp_path_factory):
    return correct(*lively, tmp_path_factory.mktemp("scaled"), method="variance", **DAYS).files


@pytest.mark.parametrize("method", ["mean", "RH=bounded", "RH=odds"])
def test_the_means_of_a_real_twin_keep_the_balance(plasim, raw, tmp_path, method):
    files = correct(air(), plasim / "model.nc", plasim / "twin.nc", tmp_path, method=method, **DAYS)
    print(residual(raw), residual(files.files))
    assert residual(files.files) < 1.1 * residual(raw)


@pytest.mark.parametrize("method", ["variance", "TT=variance", "variance,RH=bounded"])
def test_variance_scaling_keeps_the_balance(lively, raw, scaled, tmp_path, method):
    files = scaled
    if method != "variance":
        files = correct(*lively, tmp_path, method=method, **DAYS).files
    print(residual(raw), residual(files))
    assert np.abs(stack(files, "TT")[0] - stack(raw, "TT")[0]).mean() > 0.5
    assert residual(files) < 1.1 * residual(raw)


def test_both_pressures_stay_with_the_heights(lively, raw, scaled):
    def heights_at_the_pressures(files):
        z, *pressures = stack(files, "GHT", "PSFC", "PMSL")
        up, columns = -np.log(100.0 * np.array(LEVELS)), np.moveaxis(z, 1, -1).reshape(-1, len(LEVELS))
        found = []
        for p in pressures:
            at = -np.log(p.ravel())
            k, n = np.searchsorted(up, at).clip(1), np.arange(at.size)
            found.append(
                columns[n, k - 1] + (columns[n, k] - columns[n, k - 1]) * (at - up[k - 1]) / np.diff(up)[k - 1]
            )
        return np.array(found)

    assert np.std(stack(scaled, "PSFC")[0] - stack(raw, "PSFC")[0]) > 100  # Pa, or 8 m
    moved = heights_at_the_pressures(scaled) - heights_at_the_pressures(raw)
    assert np.sqrt(np.mean(moved**2, axis=1)).max() < 0.5
    sea = np.abs(means_of(lively[1], "SOILHGT")[0]) < 1
    changes = np.subtract(stack(scaled, "PSFC", "PMSL"), stack(raw, "PSFC", "PMSL"))[..., sea]
    np.testing.assert_allclose(changes[0], changes[1], atol=2)


def test_a_planted_warming_of_the_column_lifts_each_level_by_its_thickness(baseline, tmp_path):
    """Flat climatologies, and a spread twice the model's: the scaling adds T - 235 K."""
    for name, spread in (("model", 2), ("reference", 4)):
        with edited(baseline / "model.nc", tmp_path / f"{name}.nc") as file:
            file["TT"][:] = 235
            file["standard_deviation/TT"][:] = spread
    options = {"end": "1981-01-01_00", "levels": (500, 200)}
    before = convert(baseline / "cesm", tmp_path / "raw", **options)
    means = tmp_path / "model.nc", tmp_path / "reference.nc"
    after = correct(baseline / "cesm", *means, tmp_path / "out", method="TT=variance", **options).files
    (t, z), (lifted,) = stack(before, "TT", "GHT"), stack(after, "GHT")
    cold = t[0, 0] < 245  # and so, dry
    assert cold.any()
    expected = SCALE * (t[0] - 235).mean(axis=0) * np.log(500 / 200)
    np.testing.assert_allclose(np.diff(lifted - z, axis=1)[0, 0][cold], expected[cold], atol=2)


def test_a_set_that_was_begun_with_scaled_heights_goes_on_in_balance(lively, tmp_path, caplog):
    correct(*lively, tmp_path, method="variance", **ONE)
    record = tmp_path / "wrfbc.FILE.json"
    stored = json.loads(record.read_text())
    del stored["runs"][0]["settings"]["correction"]["heights"]  # as an earlier release wrote it
    del stored["runs"][0]["revisions"]
    record.write_text(json.dumps(stored))
    outcome = correct(*lively, tmp_path, method="variance", **ONE | {"end": "2001-05-20_06"})
    assert outcome.kept == 1 and "heights and PMSL after variance scaling" in caplog.text
    assert residual(outcome.files[1:]) < 1.1 * residual(outcome.files[:1])


def test_a_set_that_was_begun_with_rebuilt_heights_is_not_outdated(lively, tmp_path, caplog):
    correct(*lively, tmp_path, method="variance", **ONE)
    record = tmp_path / "wrfbc.FILE.json"
    stored = json.loads(record.read_text())
    del stored["runs"][0]["revisions"]
    record.write_text(json.dumps(stored))
    assert correct(*lively, tmp_path, method="variance", overwrite=True, **ONE).kept == 1
    assert "earlier release" not in caplog.text
