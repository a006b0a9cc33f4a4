"""Bays, straits and lakes that the driving model lacks, on a planet whose land lies between 30 N and 70 N."""

import numpy as np
import pyproj
import pytest
import xarray as xr

import wrfbc
from tests.support.intermediate import File
from tests.support.jobs import climatology, convert, pgw
from wrfbc.core.grid import Grid, Window
from wrfbc.regrid.fill import distance_to_donors, nearest_donors

WARM_SEA, FREEZING = 295.0, 271.35  # K
NORTHERN_ICE = 0.8
FIRST = {"end": "2001-02-01_00", "allow_missing": True}


def planet(step, warming=0.0):
    """One February. The land's mean falls from 290 K by 1 K a degree northwards, and is 12 K warmer at noon."""
    lat, lon = np.arange(10, 80.1, step), np.arange(0, 8) * step
    time = np.arange("2001-02-01", "2001-03-01", np.timedelta64(12, "h"), "datetime64[ns]")
    y = np.broadcast_to(lat[:, None], (time.size, lat.size, lon.size))
    land, north = (y >= 30) & (y <= 70), y > 70
    daily = np.resize([-12.0, 12.0], time.size)[:, None, None]
    sst = np.where(north, FREEZING, WARM_SEA)
    axes = ("time", "lat", "lon")
    variables = {
        "sftlf": (axes[1:], 100.0 * land[0], {"units": "%"}),
        "ts": (axes, np.where(land, 320 - y + daily + warming, np.where(north, 272.5, sst)), {"units": "K"}),
        "tos": (axes, np.where(land, np.nan, sst), {"units": "K"}),
        "siconc": (axes, np.where(land, np.nan, 100 * NORTHERN_ICE * north), {"units": "%"}),
    }
    lat, lon = ("lat", lat, {"units": "degrees_north"}), ("lon", lon, {"units": "degrees_east"})
    return xr.Dataset(variables, {"time": time, "lat": lat, "lon": lon})


def along_meridian(path, *names):
    file = File(path)
    return np.round(file.lat, 3), *(file.field(name)[:, 3] for name in names)


@pytest.mark.parametrize(
    ("step", "sst_to", "ice_from"),
    [
        (5, 35, 70),  # two cells for metgrid's SST, and the sea's neighbour for ice
        (1, 31, 69),  # two cells are 222 km, and three 333 km
        (0.5, 31, 69),  # three cells
    ],
)
def test_the_sea_reaches_the_shore_and_lakes_follow_their_month(step, sst_to, ice_from, tmp_path):
    (path,) = convert(planet(step), tmp_path, **FIRST)
    lat, sst, ice, mask = along_meridian(path, "SST", "SEAICE", "LANDSEA")
    month = 320 - lat
    np.testing.assert_allclose(sst[lat <= sst_to], WARM_SEA)
    lakes = (lat > sst_to) & (lat < ice_from)
    np.testing.assert_allclose(sst[lakes], np.maximum(month, FREEZING)[lakes], atol=1e-3)
    np.testing.assert_allclose(ice, np.where(lat >= ice_from, NORTHERN_ICE, month < FREEZING), atol=1e-6)

    # The stock METGRID.TBL drops ice where LANDSEA is exactly 1, and soil where it is exactly 0.
    land = (lat >= 30) & (lat <= 70)
    np.testing.assert_array_equal(mask.astype(int), land)
    np.testing.assert_array_equal(mask == 1, land & (month >= 283.15))


def test_mpas_lakes_are_the_same_at_every_hour(tmp_path):
    for hour in ("00", "12"):
        date = f"2001-02-01_{hour}"
        files = convert(planet(5), tmp_path / hour, target="mpas", start=date, end=date, allow_missing=True)
        (updates,) = (path for path in files if path.name.startswith("SST"))
        lat, sst, ice, mask = along_meridian(updates, "SST", "SEAICE", "LANDSEA")
        mild, cold = (lat > 30) & (lat < 50), (lat >= 50) & (lat < 70)
        np.testing.assert_allclose(sst[mild], 320 - lat[mild], atol=1e-3)
        assert (sst[cold] < 271).all() and (sst[cold] > 270).all()  # MPAS freezes water under 271 K
        assert (ice[cold] == 1).all() and not ice[mild].any()
        assert lat[mask == 1].tolist() == [30]  # MPAS ignores the ice of only the warm shore


def test_mpas_gets_no_warm_skin_on_or_beside_sea_ice(tmp_path):
    noon = {"start": "2001-02-01_12", "end": "2001-02-01_12", "allow_missing": True}
    lat, skin = along_meridian(convert(planet(5, warming=25), tmp_path, target="mpas", **noon)[0], "SKINTEMP")
    np.testing.assert_allclose(skin[lat >= 65], FREEZING)
    beyond = (lat >= 30) & (lat < 65)
    np.testing.assert_allclose(skin[beyond], 320 + 25 + 12 - lat[beyond])


def test_lakes_thaw_in_a_warmer_climate(tmp_path):
    month = {"years": (2001, 2001), "months": [2], "allow_missing": True}
    present, future = (climatology(planet(5, each), tmp_path / f"{each}.nc", **month) for each in (0, 10))
    (path,) = pgw(planet(5), present, future, tmp_path / "out", **FIRST)
    lat, ice = along_meridian(path, "SEAICE")
    assert lat[ice == 1].tolist() == [60, 65]


def test_files_with_lake_ice_are_read_back_and_cropped_alike(days, tmp_path):
    (path,) = convert(days, tmp_path / "a", end="1984-02-27_00")
    whole = File(path)
    assert (whole.field("SEAICE")[whole.field("LANDSEA") > 1] == 1).any()
    assert wrfbc.check(tmp_path / "a", workers=1).ok
    again = File(convert(tmp_path / "a", tmp_path / "b")[0])
    cut = File(convert(days, tmp_path / "c", end="1984-02-27_00", bbox=(70, 100, 45, 60))[0])
    rows, columns = np.isin(whole.lat, cut.lat), np.isin(whole.lon, cut.lon)
    for name in ("LANDSEA", "SST", "SEAICE"):
        np.testing.assert_array_equal(again.field(name), whole.field(name))
        np.testing.assert_array_equal(cut.field(name), whole.field(name)[rows][:, columns])


def test_distances_are_those_of_proj():
    grid, window = Grid(np.arange(-85.0, 90, 10), np.arange(0.0, 360, 15)), Window(3, 15, 20, 9)
    donors = nearest_donors(grid, np.random.default_rng(0).random(grid.shape) < 0.05, window)
    lat, lon = (np.broadcast_to(values, grid.shape) for values in (grid.lat[:, None], grid.lon))
    sphere = pyproj.Geod(a=6_367_470, f=0)
    metres = sphere.inv(window.cut(lon), window.cut(lat), lon.ravel()[donors], lat.ravel()[donors])[2]
    np.testing.assert_allclose(distance_to_donors(grid, donors, window), metres / 1000, atol=1e-6)
