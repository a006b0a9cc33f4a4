"""Heights inside a model's very thick layers, on PlaSim: its two highest levels are near 119 and 38 hPa."""

import numpy as np
import pytest
import xarray as xr

from tests.support import real_data
from tests.support.intermediate import File
from tests.support.jobs import convert
from wrfbc.examine.checks.job import check

LEVELS = (1000, 850, 700, 600, 500, 400, 300, 250, 200, 150, 100, 70, 50)
DATE, STEP = "2001-12-14_18", 4 * (11 * 30 + 13) + 3


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    return convert(real_data("plasim/run"), tmp_path_factory.mktemp("plasim"), levels=LEVELS, start=DATE, end=DATE)[0]


def test_thickness_is_the_integral_of_the_models_temperature(written):
    ta, ps = (xr.open_dataset(real_data(f"plasim/run/{name}.nc"))[name][STEP].sortby("lat") for name in ("ta", "ps"))
    assert ta.time.item().strftime("%Y-%m-%d_%H") == DATE
    file, ln_sigma = File(written), np.log(ta.lev.values)
    columns = list(zip(ta.values.reshape(len(ln_sigma), -1).T, ps.values.flat, strict=True))
    for bottom, top in ((10_000, 7000), (7000, 5000)):
        edges = np.linspace(np.log(top), np.log(bottom), 101)
        middles = (edges[1:] + edges[:-1]) / 2
        mean = np.array([np.interp(middles, ln_sigma + np.log(surface), t).mean() for t, surface in columns])
        error = (file["GHT", top] - file["GHT", bottom]).ravel() - 287.04 / 9.80616 * mean * np.log(bottom / top)
        in_top_layer = ta.lev.values[1] * ps.values.ravel() > bottom
        assert in_top_layer.mean() > 0.8
        assert np.abs(error[in_top_layer]).max() < 0.5


def test_check_passes_them_and_finds_a_planted_error(written, tmp_path):
    assert not check(written, workers=1).findings
    heights = File(written)["GHT", 7000]
    planted = written.read_bytes().replace(heights.astype(">f4").tobytes(), (heights + 60).astype(">f4").tobytes())
    (tmp_path / written.name).write_bytes(planted)
    assert [(item.kind, item.field) for item in check(tmp_path, workers=1).findings] == [("hydrostatic", "GHT")]
