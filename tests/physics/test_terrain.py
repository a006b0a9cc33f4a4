import netCDF4
import numpy as np
import pytest

from tests.physics.atmospheres import LEVELS, G, assert_close, single, standard
from tests.support import real_data
from wrfbc.core.errors import WrfbcError
from wrfbc.physics.hydrostatic import hydrostatic_residual
from wrfbc.physics.surface import move_to_terrain


def test_the_surface_moves_along_the_standard_atmosphere():
    ps = np.array([101_300.0, 90_000, 70_000, 80_000])
    moved_ps = np.array([85_000.0, 100_000, 60_000, 80_000])
    (t, z), (moved_t, moved_z) = standard(ps), standard(moved_ps)
    moving, fixed = ("TT_SFC", "SKINTEMP", "TAVGSFC", "ST000010", "ST100200"), ("SST", "SM000010", "PMSL", "TT")
    fields = single({key: t for key in moving + fixed} | {"PSFC": ps})
    arrays = dict(fields)
    move_to_terrain(fields, moved_z - z, "water")
    assert_close(arrays["PSFC"], moved_ps, 20)
    assert arrays["PSFC"][-1] == 80_000
    for key in moving:
        assert_close(arrays[key], moved_t, 0.02, key)
    for key in fixed:
        assert_close(arrays[key], t.astype(np.float32), 0, key)


def test_moist_air_matches_metpy():
    from metpy import calc
    from metpy.units import units

    fields = {"PSFC": np.full((12, 1), 1e5), "TT_SFC": np.full((12, 1), 303.0), "RH_SFC": np.full((12, 1), 90.0)}
    move_to_terrain(fields, np.array([1000.0]), "water")
    p, t = [1e5, fields["PSFC"][0, 0]] * units.Pa, [303, 296.51] * units.K
    thickness = calc.thickness_hydrostatic_from_relative_humidity(p, t, [90, 90] * units.percent)
    assert thickness.m_as("m") == pytest.approx(1000, abs=1.5)  # dry air would be 13 m off


def test_pressure_is_not_moved_without_a_temperature():
    with pytest.raises(WrfbcError, match="PSFC cannot be moved"):
        move_to_terrain({"PSFC": np.array([1e5])}, np.array([100.0]), "water")


def test_a_planted_height_error_shows_in_the_layers_on_either_side():
    t, z = standard(LEVELS[:15, None])
    z[5] += 40
    expected = np.zeros((14, 1))
    expected[4:6, 0] = 40, -40
    assert_close(hydrostatic_residual(LEVELS[:15], z, t, 0 * t), expected, 0.1)
    assert_close(hydrostatic_residual(LEVELS[:15][::-1], z[::-1], t[::-1], None), expected[::-1], 0.1)


def test_era5_is_in_balance_once_humidity_counts():
    with netCDF4.Dataset(real_data("era/netcdf/ERA-5_2018_03_27_T13_00_00.nc")) as file:
        low = np.isin(file["level"][:], range(300, 701))  # lower levels pass under Mexico
        p = np.array(file["level"][:])[low] * 100.0
        z, t, r = (np.array(file[name][0])[low] for name in "ztr")
    moist, dry = (hydrostatic_residual(p, z / G, t, rh).sum(0).mean() for rh in (r, None))
    assert abs(moist) < 1 and dry > 3
