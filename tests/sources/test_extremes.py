"""Weather at the edge of what any climate has is converted and corrected, and `check` passes the result."""

import numpy as np
import pytest
import xarray as xr

from tests.sources import planet
from tests.sources.planet import ALPHA, HOURS, LAPSE, Truth, cmip6, era5, grid, save
from tests.support import real_data
from tests.support.intermediate import File
from tests.support.jobs import climatology, convert, correct
from wrfbc import WrfbcError
from wrfbc.examine.checks.job import check

LEVELS = (1000, 925, 850, 700, 600, 500, 400, 300, 250, 200)
WARMEST_LAKE = np.float32(273.15 + 35)
# Air at sea level (K), skin minus air, sea-level pressure (Pa), highest terrain (m), RH (%), SST, and snow (kg m-2).
WORLDS = {
    "desert noon in 2300": (356, 25, 99_000, 2600, 3, 322, 0),
    "hot plateau": (345, 25, 100_000, 6000, 5, 315, 0),
    "ice sheet in winter": (205, -10, 104_000, 4000, 60, 271.35, 3e6),
    "deepest cyclone": (305, 0, 82_000, 500, 100, 310, 0),
    "highest pressure": (225, -10, 110_000, -430, 70, 271.35, 100),
}


def plant(monkeypatch, air, skin, pressure, peak, rh, sst, snow):
    class Extreme(Truth):
        def __init__(self, *place_and_time):
            super().__init__(*place_and_time)
            self.orog = self.orog * peak / self.orog.max()
            self.t0 = air + 0 * self.t0
            self.ps = pressure * (1 - LAPSE * self.orog / self.t0) ** (1 / ALPHA)
            self.ts = self.t0 - LAPSE * self.orog + skin
            self.tsl = air + 0 * self.tsl
            self.rh, self.sst, self.snow = rh + 0 * self.rh, sst + 0 * self.sst, snow + 0 * self.snow

        def ta(self, p):
            return self.t0 * (p / pressure) ** ALPHA

    monkeypatch.setattr(planet, "Truth", Extreme)


def findings(folder):
    """These worlds keep the planet's ice, whatever their SST."""
    return [found.detail for found in check(folder, workers=1).findings if found.kind not in ("ice", "under-ice")]


@pytest.mark.parametrize("pressures", [None, LEVELS], ids=["model levels", "pressure levels"])
@pytest.mark.parametrize("world", WORLDS)
def test_extreme_weather_passes(world, pressures, monkeypatch, tmp_path):
    air, skin, _, _, _, sst, snow = WORLDS[world]
    plant(monkeypatch, *WORLDS[world])
    lat = np.arange(-85.0, 90, 10) if air > 273 else np.arange(46.0, 87, 4)  # only high latitudes are that cold
    inputs = save(cmip6(HOURS[:2], grid(lat, np.arange(36) * 10.0), pressures), tmp_path / "in")
    file = File(convert(inputs, tmp_path / "out", levels=LEVELS)[0])
    assert not findings(tmp_path / "out")
    sea = file.field("LANDSEA") == 0
    np.testing.assert_allclose(file.field("SST")[sea], sst, atol=0.01)
    np.testing.assert_allclose(file.field("TT_SFC"), air - LAPSE * file.field("SOILHGT"), atol=1)
    assert file.field("SNOW").max() == snow
    middle = np.abs(file.lat - 25).argmin(), np.abs(file.lon - 90).argmin()
    lake = np.clip(air + skin - LAPSE * file.field("SOILHGT")[middle], 271.35, WARMEST_LAKE)
    assert file.field("SST")[middle] == pytest.approx(lake, abs=0.01)


def test_a_hot_future_is_corrected_to_a_hot_reference_on_higher_ground(monkeypatch, tmp_path):
    place, january = grid(np.arange(-85.0, 90, 10), np.arange(36) * 10.0), {"months": (1,), "allow_gaps": True}
    plant(monkeypatch, *WORLDS["desert noon in 2300"])
    run = save(cmip6(HOURS[:4], place), tmp_path / "run")
    model = climatology(run, tmp_path / "model.nc", years=(2015, 2015), levels=LEVELS, **january)
    plant(monkeypatch, 360, 25, 99_000, 5000, 3, 323, 0)
    hotter = save(cmip6(HOURS[:4], place), tmp_path / "hotter")
    reference = climatology(hotter, tmp_path / "reference.nc", years=(2015, 2015), like=model, **january)
    # The planted ice takes no notice of the heat, so nothing can be fitted to it.
    file = File(correct(run, model, reference, tmp_path / "out", levels=LEVELS, sea_ice="free").files[0])
    np.testing.assert_allclose(file.field("SKINTEMP"), 385 - LAPSE * file.field("SOILHGT"), atol=0.1)
    assert set(np.round(file.field("SST").astype(float), 2).flat) == {308.15, 323}
    assert not findings(tmp_path / "out")


def test_a_crop_of_a_desert_may_be_very_dry_near_the_ground(tmp_path):
    files = era5(hours=HOURS[:1])
    files["sfc0.nc"].d2m.loc[{"longitude": slice(30, 150)}] = 200
    file = File(
        convert(save(files, tmp_path / "in"), tmp_path / "out", levels=planet.LEVELS, bbox=(80, 100, 20, 40))[0]
    )
    assert file.field("RH_SFC").max() < 2
    assert not findings(tmp_path / "out")


@pytest.mark.parametrize("layout", [cmip6, era5])
def test_saturated_air_stays_valid_when_regridded(layout, monkeypatch, tmp_path):
    plant(monkeypatch, 290, 0, 100_000, 500, 101, 290, 0)
    inputs = save(layout(hours=HOURS[:1], place=planet.gaussian_grid()), tmp_path / "in")
    file = File(convert(inputs, tmp_path / "out", levels=planet.LEVELS, resolution=7.5)[0])
    assert 99.99 < file.field("RH_SFC").min() <= file.field("RH_SFC").max() <= 100
    assert not findings(tmp_path / "out")


@pytest.mark.parametrize("percent", [1e-6, 0.4, 1.0])
def test_the_last_ice_of_a_hot_world_is_not_taken_for_wrong_units(percent, tmp_path):
    files = cmip6(HOURS[:1])
    ice = files["SIday/siconc.nc"].siconc
    pack = ice.values / 100
    ice.values *= 0
    ice.values[:, -1, :3] = percent
    file = File(convert(save(files, tmp_path / "in"), tmp_path / "out", levels=planet.LEVELS)[0])
    assert file.field("SEAICE").max() <= percent / 100
    ice.values = pack
    with pytest.raises(WrfbcError, match="too little for sea ice"):
        convert(save(files, tmp_path / "fraction"), tmp_path / "out2", levels=planet.LEVELS)


def test_a_real_desert_has_no_scalding_lakes(tmp_path):
    folder = real_data("cmip/hot_desert")
    skins = xr.load_dataset(next(folder.glob("ts_*"))).ts.values
    files = [File(path) for path in convert(folder, tmp_path, allow_missing=True)]
    assert skins.max() > 329
    for file, skin in zip(files, skins, strict=True):
        np.testing.assert_array_equal(file.field("SKINTEMP"), skin)
        assert file.field("SST").max() <= max(WARMEST_LAKE, skin[file.field("LANDSEA") == 0].max())
    assert {finding.kind for finding in check(tmp_path, workers=1).findings} <= {"absent"}
