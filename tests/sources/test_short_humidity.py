"""Humidity that ends under the temperature's top, as NCEP's and JRA's does."""

import numpy as np
import pytest
import xarray as xr

from tests.sources import planet
from tests.support.intermediate import File
from tests.support.jobs import climatology, convert
from wrfbc import WrfbcError

LEVELS = (1000, 850, 500, 300, 200, 100, 50)


def saturation(t):
    return 611.2 * np.exp(17.67 * (t - 273.15) / (t - 29.65))


def reanalysis(folder, name="hus", top=300, listed=False):
    """Isothermal above 200 hPa. `listed` levels are in the humidity's file, but empty."""
    data, truth = planet.frame(planet.grid(), np.array([0, 6]))
    data = data.assign_coords(plev=("plev", np.array(LEVELS, float), {"units": "hPa"}))
    p = 100 * data.plev.variable
    values = (truth.hus(p), "1") if name == "hus" else (truth.rh + 0 * p, "%")
    humid = planet.put(data, **{name: values})
    humid = humid.where(humid.plev >= top, drop=not listed)
    return planet.save({"ta.nc": planet.put(data, ta=(truth.ta(np.maximum(p, 2e4)), "K")), "q.nc": humid}, folder)


def test_specific_humidity_gives_rh_on_its_own_levels(tmp_path, caplog):
    file = File(convert(reanalysis(tmp_path / "in"), tmp_path / "out", levels=LEVELS[:4], allow_missing=True)[0])
    np.testing.assert_allclose(file.field("RH") - planet.Truth(file.lat[:, None], file.lon).rh, 0, atol=0.01)
    assert "not the input's" not in caplog.text


@pytest.mark.parametrize(("name", "listed"), [("hus", False), ("hur", False), ("hur", True)])
def test_a_stated_humidity_above_the_top(name, listed, tmp_path, caplog):
    inputs = reanalysis(tmp_path / "in", name, listed=listed)
    file = File(convert(inputs, tmp_path / "out", levels=LEVELS, allow_missing=True)[0])
    assert caplog.text.count(f"RH above 300 hPa is not the input's: {name} in") == 1
    truth = planet.Truth(file.lat[:, None], file.lon)
    np.testing.assert_allclose(file["RH", 30_000], truth.rh, atol=0.01)
    between = 3e-6 * np.maximum(truth.hus(3e4) / 3e-6, 1) ** (np.log(2) / np.log(3))
    for p, q in ((20_000, between), (10_000, 3e-6), (5000, 3e-6)):
        expected = np.minimum(100 * q * p / 0.622 / saturation(truth.ta(2e4)), 100)
        np.testing.assert_allclose(file["RH", p], expected, rtol=1e-3)


def test_the_troposphere_is_not_made_up(tmp_path):
    with pytest.raises(WrfbcError, match=r"(?s)is at 500 hPa.*--levels 1000,850,500$"):
        convert(reanalysis(tmp_path / "in", top=500), tmp_path / "out", levels=LEVELS, allow_missing=True)


def test_without_the_flag_the_refusal_names_it(tmp_path):
    files = planet.cmip6(planet.HOURS[:2], pressures=LEVELS[:5])
    files["6hrPlevPt/hus.nc"] = files["6hrPlevPt/hus.nc"].isel(plev=slice(4))
    with pytest.raises(WrfbcError, match=r"(?s)is at 300 hPa.*--allow-missing, a typical.*--levels"):
        convert(planet.save(files, tmp_path / "in"), tmp_path / "out", levels=LEVELS[:5])


def test_a_climatology_never_takes_it_for_the_inputs(tmp_path):
    inputs = reanalysis(tmp_path / "in")
    options = {"years": (2015, 2015), "months": (1,), "levels": LEVELS, "allow_missing": True, "allow_gaps": True}
    own = climatology(inputs, tmp_path / "own.nc", **options)
    reference = climatology(inputs, tmp_path / "reference.nc", like=own, **options)
    with xr.open_dataset(own) as first, xr.open_dataset(reference) as second:
        assert 30_000 in first.RH.attrs.values() and 30_000 in second.RH.attrs.values()
        assert np.isfinite(second.RH[0]).all(["lat", "lon"]).values.ravel().tolist() == [True] * 4 + [False] * 3
