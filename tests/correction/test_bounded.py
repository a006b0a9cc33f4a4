"""`bounded`, and what a run says of its clipping."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import real_data
from tests.support.intermediate import File, stack
from tests.support.jobs import convert, correct, edited
from tests.support.plasim import LEVELS, means_of
from wrfbc import CorrectionSettings, WrfbcError
from wrfbc.cli.main_job import print_outcome
from wrfbc.correction.methods import BOUNDED, STEPPED_CENTRE

DAY = {"start": "1981-05-20", "end": "1981-05-20", "levels": (850, 500)}


def test_a_real_years_monthly_means_are_the_twins_with_nothing_clipped(plasim, tmp_path):
    levels, means = (850, 300), (plasim / "model.nc", plasim / "twin.nc")
    run = [real_data(f"plasim/run/{name}.nc") for name in ("ta", "hus", "ps", "orog", "sftlf", "mrsol")]
    outcome = correct(run, *means, tmp_path, method="bounded", levels=levels, only="RH,SM000010", allow_missing=True)
    assert outcome.clipped == {}
    land = means_of(means[0], "LANDSEA")[0] == 1
    wanted = means_of(means[1], "RH")[:, [LEVELS.index(level) for level in levels]], means_of(means[1], "RH_SFC")
    errors = []
    for month, paths in enumerate(np.reshape(outcome.files, (12, 120))):
        rh, near_ground, soil = stack(paths, "RH", "RH_SFC", "SM000010")
        assert min(rh.min(), near_ground.min()) >= 0 and max(rh.max(), near_ground.max()) <= 100
        errors.append([*(rh.mean(axis=0) - wanted[0][month]), near_ground.mean(axis=0) - wanted[1][month]])
        moist = means_of(means[1], "SM000010")[month]
        np.testing.assert_allclose(soil[0][land & (moist > 0.02)], moist[land & (moist > 0.02)], atol=1e-6)
        for path in paths:
            path.unlink()
    sizes = np.sqrt(np.square(errors).mean(axis=(0, 2, 3)))
    print(sizes)
    assert sizes.max() < 1


@given(st.lists(st.floats(0, 100, width=32), min_size=2, max_size=20), st.floats(0, 100, width=32))
def test_any_sample_gets_any_mean_within_the_bounds_and_keeps_its_order(sample, wanted):
    values = np.sort(np.array(sample, np.float32))
    mean = np.full_like(values, values.mean())

    def at(curve):
        level = mean if curve is STEPPED_CENTRE else np.float32(wanted) - mean
        return level, level, np.float32(0)

    BOUNDED.apply("RH", values, at)
    assert values.min() >= 0 and values.max() <= 100 and np.diff(values).min() > -1e-4
    assert values.mean() == pytest.approx(wanted, abs=1e-3)


@pytest.fixture
def planted(baseline, tmp_path):
    """Flat climatologies: the reference is moister at 850 hPa, and drier at 500 hPa."""
    for name, means in (("model", [50, 50, 50, 50]), ("reference", [50, 90, 10, 50])):
        with edited(baseline / "model.nc", tmp_path / f"{name}.nc") as file:
            file["RH"][:] = np.reshape(means, (4, 1, 1)) * np.ones(file["RH"].shape)
    (raw,) = stack(convert(baseline / "cesm", tmp_path / "raw", **DAY), "RH")
    return (baseline / "cesm", tmp_path / "model.nc", tmp_path / "reference.nc", tmp_path / "out"), raw


def test_it_scales_towards_the_bound_that_the_mean_approaches(planted, caplog):
    run, raw = planted
    got = File(correct(*run, method="RH=bounded", **DAY).files[0]).field("RH")
    np.testing.assert_allclose(got, [100 - (100 - raw[0, 0]) / 5, raw[0, 1] / 5], atol=1e-4)
    assert "Clipping" not in caplog.text


def test_a_run_says_how_far_clipping_moved_the_mean_and_names_the_method(planted, caplog, capsys):
    run, raw = planted
    outcome = correct(*run, only="RH", **DAY)
    unclipped = raw + np.reshape([40, -40], (2, 1, 1))
    moved = np.abs(stack(outcome.files, "RH")[0].mean(axis=0) - unclipped.mean(axis=0)).mean()
    assert moved > 1 and outcome.clipped_by == {"RH": pytest.approx(moved, abs=1e-3)}
    assert "--method RH=odds" in caplog.text
    print_outcome(outcome, dry_run=False)
    assert f"on average: RH {moved:.2g} %" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("given", "advised"),
    [
        ("mean", "SM=bounded"),
        ("RH=bounded", "RH=bounded,SM=bounded"),
        ("variance,sm000010=mean", "variance,SM=bounded"),
    ],
)
def test_the_advised_method_is_short_and_keeps_the_other_choices(given, advised):
    layers = ["SM000010", "SM010040", "SM040100", "SM100200"]
    assert CorrectionSettings(method=given).method_with("bounded", layers[:2]) == advised
    before, after = (CorrectionSettings(method=text).methods() for text in (given, advised))
    assert after == before | dict.fromkeys(layers, "bounded")


def test_a_field_without_bounds_is_refused(planted):
    with pytest.raises(WrfbcError, match="does not have two bounds"):
        correct(*planted[0], method="TT=bounded", **DAY)
