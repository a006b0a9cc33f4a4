"""Warming levels, on a real run's values against CDO, and on a straight line against arithmetic."""

import subprocess

import numpy as np
import pytest
import xarray as xr

import wrfbc
from tests.support import program, real_data
from tests.support.jobs import climatology
from wrfbc.sources.warming_levels import observed_level

CCSM4 = "cmip/tas_Amon_CCSM4_historical_r1i1p1_185001-200512.nc"


def run(first, last, experiment):
    """Level until 1900, and then 0.02 K warmer each year."""
    months = np.arange(12 * (first - 1850), 12 * (last - 1849))
    tas = (280 + 0.02 * np.maximum(months // 12 - 50, 0))[:, None, None] * np.ones((2, 4))
    axes = {
        "time": ("time", 15 + 30 * months, {"units": "days since 1850-01-01", "calendar": "360_day"}),
        "lat": ("lat", [-45.0, 45], {"units": "degrees_north"}),
        "lon": ("lon", [0.0, 90, 180, 270], {"units": "degrees_east"}),
    }
    return xr.Dataset(
        {"tas": (tuple(axes), tas, {"units": "K"})}, axes, {"source_id": "A", "experiment_id": experiment}
    )


def test_a_real_run_agrees_with_cdo(tmp_path):
    """The sample has six points, so CDO spreads them over the globe."""
    with pytest.raises(wrfbc.WrfbcError, match="not global"):
        wrfbc.scan(real_data(CCSM4), warming_level=1)
    spread, means = tmp_path / "tas.nc", tmp_path / "means.nc"
    subprocess.run([program("cdo"), "-s", "remapnn,r36x18", real_data(CCSM4), spread], check=True)
    subprocess.run([program("cdo"), "-s", "yearmean", "-fldmean", spread, means], check=True)
    annual = xr.load_dataset(means, decode_times=False).tas.values.ravel().astype(float)
    running = np.convolve(annual - annual[:51].mean(), np.ones(20) / 20, "valid")
    found = wrfbc.scan(spread, warming_level="0.3,0.5,3")["warming_levels"]
    starts = {str(level): 1850 + int(np.flatnonzero(running > level)[0]) for level in (0.3, 0.5)}
    assert found == {level: [year, year + 19] for level, year in starts.items()} | {"3": None}


def test_a_window_straddles_the_start_of_the_scenario(tmp_path):
    both = [run(1850, 2014, "historical"), run(2015, 2030, "ssp585")]
    assert wrfbc.scan(both, warming_level=[0, 2.3])["warming_levels"] == {"0": [1850, 1900], "2.3": [2006, 2025]}
    made = xr.load_dataset(climatology(both, tmp_path / "a.nc", warming_level=2.3, allow_missing=True))
    assert (made.years, made.warming_level, made.scenario) == ("2006-2025", 2.3, "ssp585")
    np.testing.assert_allclose(made.TT_SFC, 282.31, atol=1e-3)


@pytest.mark.parametrize(
    ("spans", "words"),
    [([(1861, 1950)], "part of 1850"), ([(1850, 1920), (1922, 1950)], "part of 1921"), ([(1850, 1950)], "never")],
)
def test_a_level_that_cannot_be_found_is_refused(spans, words, tmp_path):
    with pytest.raises(wrfbc.WrfbcError, match=words):
        climatology([run(*span, "historical") for span in spans], tmp_path / "a.nc", warming_level=2)


def test_observed_levels(caplog):
    assert [observed_level(year) for year in (1880, 1990, 2005, 2024)] == [0, 0.57, 0.85, 1.36] and not caplog.text
    assert observed_level(2026) == 1.42 and "extrapolated" in caplog.text


def test_an_unstructured_grid():
    """Points spread evenly over the sphere, on a Fibonacci spiral."""
    index, whole = np.arange(500), run(1850, 1930, "historical")
    axes = {
        "time": whole.time,
        "lat": ("cell", np.degrees(np.arcsin((index + 0.5) / 250 - 1)), {"units": "degrees_north"}),
        "lon": ("cell", index * 137.508 % 360, {"units": "degrees_east"}),
    }
    tas = whole.tas.values[:, 0, :1] * np.ones(500)
    mesh = xr.Dataset({"tas": (("time", "cell"), tas, {"units": "K", "coordinates": "lat lon"})}, axes)
    assert wrfbc.scan(mesh, warming_level=0.3)["warming_levels"] == {"0.3": [1906, 1925]}
    with pytest.raises(wrfbc.WrfbcError, match="not global"):
        wrfbc.scan(mesh.isel(cell=slice(250)), warming_level=0.3)
