"""What physics can tell of the sea, the soil and the levels; and real weather, which must raise no alarm."""

import netCDF4
import numpy as np
import pytest

from tests.examine.checks.test_check import kinds
from tests.examine.samples import AT_SEA, LAND, SURFACE, header, sound, write
from tests.support import real_data
from tests.support.intermediate import File
from tests.support.jobs import convert
from wrfbc.wps.format import Projection


def as_records(fields, projection):
    ny, nx = next(iter(fields.values())).shape
    return {key: [header(*key, nx=nx, ny=ny, projection=projection), x.astype("f4")] for key, x in fields.items()}


@pytest.mark.parametrize(("sst", "expected"), [(271.35, set()), (277, {"under-ice"})])
def test_water_under_closed_ice(tmp_path, sst, expected):
    records = sound()
    records["SEAICE", SURFACE][1][AT_SEA], records["SST", SURFACE][1][AT_SEA] = 0.95, sst
    assert kinds(write(tmp_path, records)) == expected


def test_an_ice_sheet_may_be_all_water(tmp_path):
    records = sound()
    records["SM000010", SURFACE][1][LAND], records["ST000010", SURFACE][1][LAND] = 1, 260
    assert kinds(write(tmp_path, records)) == set()


def test_observed_sst_and_ice_raise_no_alarm(tmp_path):
    with netCDF4.Dataset(real_data("series/oisst_reduced_2deg.nc")) as file:
        sst, ice = (file[name][:].squeeze() for name in ("sst", "ice"))
    fields = {"LANDSEA": sst.mask, "SST": sst.filled(0) + 273.15, "SEAICE": ice.filled(0)}
    records = as_records({(name, SURFACE): x for name, x in fields.items()}, Projection(0, -89, 0, dlat=2, dlon=2))
    assert kinds(write(tmp_path, records)) == set()


def test_real_weather_passes_until_its_levels_follow_the_ground(tmp_path):
    (path,) = convert(real_data("ncep/gfs.grb"), tmp_path / "real")
    assert kinds(path) == set()
    file = File(path)
    ground, levels = file.field("PSFC"), np.array(file.levels("TT"))[::-1]
    columns = list(zip(file.volume("TT")[::-1].reshape(levels.size, -1).T, ground.flat, strict=True))
    on_sigma = np.array([np.interp(np.log(levels * ps / 101325), np.log(levels), tt) for tt, ps in columns])
    for level, tt in zip(levels, on_sigma.T, strict=True):
        file["TT", level] = tt.reshape(ground.shape)
    records = as_records(file, Projection(0, -90, 0, dlat=2.5, dlon=2.5))
    assert "not-isobaric" in kinds(write(tmp_path, records))


def test_no_crop_of_real_weather_seems_to_follow_the_ground(tmp_path):
    file = File(convert(real_data("ncep/gfs.grb"), tmp_path / "real")[0])
    kept = [key for key in file if key[0] in ("SOILHGT", "PSFC", "TT", "GHT") and key[1] >= 30000]
    for row in (0, 40, 56):  # Antarctica, the great ranges, and Greenland
        for column in range(0, 129, 16):
            crop = {key: file[key][row : row + 16, column : column + 16] for key in kept}
            records = as_records(crop, Projection(0, -90 + 2.5 * row, 2.5 * column, dlat=2.5, dlon=2.5))
            assert "not-isobaric" not in kinds(write(tmp_path, records))
