"""Cases 7, 8 and 9 of the real init_atmosphere, on the analytic planet and on corrected PlaSim."""

import shutil

import netCDF4
import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial import KDTree

from tests.consumers.mpas import init_atmosphere, pressure, run_case, run_model, try_case, with_fill_values, written
from tests.consumers.programs import EXAMPLES, STEM
from tests.support import real_data
from tests.support.intermediate import File
from tests.support.jobs import convert, edited
from tests.support.plasim import LEVELS
from wrfbc.core.grid import Grid
from wrfbc.demo.cesm import write_cesm
from wrfbc.demo.moment import Moment
from wrfbc.demo.world import World, saturation_pressure
from wrfbc.wps.mesh import read_mesh

MESHES = ("x1.2562", "america", "greenwich", "island")
START, END = "2050-01-15_00", "2050-01-16_00"
GRIDS = {"shape": (73, 144), "ocean_shape": (96, 120)}
MELTING = 273.15


def mesh(name):
    return real_data(f"mpas/{name}.static.nc")


@pytest.fixture(scope="module", autouse=True)
def _installed():
    init_atmosphere()


@pytest.fixture(scope="module")
def planet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("planet")
    write_cesm(folder, World(), start=START[:10], days=2, **GRIDS)
    return folder


@pytest.fixture(scope="module")
def models(planet, plasim):
    """The input, its climatologies, and a day of it."""
    corrected = (real_data("plasim/run"), plasim / "model.nc", plasim / "twin.nc")
    return {
        "planet": ((planet,), {"start": START, "end": END}),
        "plasim-january": (corrected, {"start": "2001-01-15_00", "end": "2001-01-16_00", "levels": LEVELS}),
        "plasim-july": (corrected, {"start": "2001-07-15_12", "end": "2001-07-16_12", "levels": LEVELS}),
    }


def places(init):
    return np.degrees(init["latCell"]).astype(float), np.degrees(init["lonCell"]).astype(float)


def at_cells(file, values, init):
    """Bilinear, by cell and then by level."""
    lat, lon = places(init)
    own_lat, own_lon = file.lat, file.lon
    if file.iproj == 4:
        own_lat = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(own_lat.size)[0]))
    values = np.moveaxis(np.concatenate([values, values[..., :1]], -1), (-2, -1), (0, 1))
    grid = RegularGridInterpolator((own_lat, np.append(own_lon, 2 * own_lon[-1] - own_lon[-2])), values)
    return grid((np.clip(lat, own_lat[0], own_lat[-1]), (lon - own_lon[0]) % 360 + own_lon[0]))


def vapour_on_layers(q, file, init):
    """The mixing ratio for specific humidity `q` on the file's levels, linear in height between them."""
    heights, q = at_cells(file, file.volume("GHT"), init), at_cells(file, q, init)
    layers = (init["zgrid"][:, 1:] + init["zgrid"][:, :-1]) / 2
    assert (layers[:, -1] < heights[:, -1]).all()
    q = np.array([np.interp(*column) for column in zip(layers, heights, q, strict=True)])
    return q / (1 - q)


def true_humidity(world, file):
    levels = np.array(file.levels("TT"), float)[:, None, None]
    return world.specific_humidity(file.lat[:, None], file.lon, levels, Moment.at(file.date[:13]))


def implied_humidity(file):
    vapour = file.volume("RH") / 100 * saturation_pressure(file.volume("TT"))
    return 0.622 * vapour / (np.array(file.levels("TT"))[:, None, None] - 0.378 * vapour)


@pytest.mark.parametrize("name", MESHES)
@pytest.mark.parametrize("model", ["planet", "plasim-january", "plasim-july"])
def test_every_case_runs_on_the_printed_settings(models, model, name, tmp_path):
    inputs, period = models[model]
    paths, printed = written(*inputs, out=tmp_path / "OUTPUT", mesh=mesh(name), **period)
    (init,), (updates,), edges = (run_case(case, printed, tmp_path) for case in (7, 8, 9))
    files = [File(path) for path in paths if path.name.startswith("FILE")]
    assert len(updates["sst"]) == 2 and len(edges) == len(files) == 5
    assert not [with_fill_values(fields) for fields in (init, updates, *edges) if with_fill_values(fields)]
    assert updates["sst"].min() > 270 and updates["sst"].max() < 309
    np.testing.assert_allclose(init["u10"][0], at_cells(files[0], files[0].field("UU_SFC"), init), atol=3)

    skin, ice, land = init["skintemp"][0], init["xice"][0] > 0, init["landmask"] == 1
    assert not (skin[ice] > MELTING).any()
    assert ice.any() or name != "x1.2562"
    np.testing.assert_array_equal(skin[~land & ~ice], updates["sst"][0][~land & ~ice])

    worst = 0
    for file, fields, lead in ((files[0], init, ""), (files[-1], edges[-1], "lbc_")):
        aloft, qv = pressure(fields, lead) < 15_000, fields[lead + "qv"][0]
        if model == "planet":
            ratio = (qv / vapour_on_layers(true_humidity(World(), file), file, init))[aloft]
        else:  # by layer: at T21, MPAS's curves and straight lines part by more in single cells
            layers = aloft.all(axis=0)
            ratio = qv.mean(axis=0)[layers] / vapour_on_layers(implied_humidity(file), file, init).mean(axis=0)[layers]
        worst = max(worst, np.abs(ratio - 1).max())
    assert worst < 0.05

    # Files for WRF never had SST in their skin. Beyond the reach of sea ice, the land must get just the same.
    plain = {"out": tmp_path / "plain", "bbox": None, **period, "end": period["start"]}
    if files[0].iproj == 0 and name != "x1.2562":
        lat, lon = files[0].lat, files[0].lon
        plain["bbox"] = (lon[1], lon[-2], lat[1], lat[-2])
    (path,), _ = written(*inputs, **plain)
    (other,) = run_case(7, printed, path.parent, data_sources={"config_met_prefix": str(path.parent / "FILE")})
    change = np.abs(skin - other["skintemp"][0])
    sea_ice = (files[0].field("SEAICE") > 0) & (files[0].field("LANDSEA") == 0)
    far = cells_from(sea_ice, files[0], init) > 7  # three cells of fill, two of cooling, two of MPAS's curves
    assert (land & far).any() and change[land & far].max() < 1e-3
    print(f"qv {worst:.3f}, ice cells {ice.sum()}, land cells {land.sum()}: {np.sum(change[land] > 1)} are", end=" ")
    print(f"over 1 K colder, at most {change[land].max():.1f} K")


def cells_from(mask, file, init):
    """How many of the file's rows or columns each cell lies from the mask."""
    if not mask.any():
        return np.full(init["latCell"].shape, np.inf)
    rows, columns = np.indices(mask.shape)
    row, column = at_cells(file, rows, init), (places(init)[1] - file.lon[0]) % 360 / (file.lon[1] - file.lon[0])
    turn = 360 / (file.lon[1] - file.lon[0])
    points = np.concatenate([np.c_[rows[mask], columns[mask] + turns * turn] for turns in (-1, 0, 1)])
    return KDTree(points).query(np.c_[row, column], p=np.inf)[0]


def test_sst_reaches_the_sea_and_no_land(planet, tmp_path):
    shutil.copytree(planet, tmp_path / "warm")
    for path in (tmp_path / "warm").glob("*tos*"):
        with netCDF4.Dataset(path, "a") as file:
            file["tos"][:] = file["tos"][:] + 5
    skins = []
    for number, inputs in enumerate((planet, tmp_path / "warm")):
        folder = tmp_path / str(number)
        _, printed = written(inputs, out=folder, mesh=mesh("america"), end=START)
        (init,) = run_case(7, printed, folder)
        skins.append(init["skintemp"][0])
    land = init["landmask"] == 1
    np.testing.assert_array_equal(skins[0][land], skins[1][land])
    assert np.median((skins[1] - skins[0])[~land]) == pytest.approx(5, abs=0.01)


def test_very_cold_air_keeps_its_vapour_and_a_low_top_is_kept_to(tmp_path):
    world = World(trend=-0.4)
    write_cesm(tmp_path / "cold", world, start=START[:10], days=1, **GRIDS)
    settings = {"out": tmp_path / "OUTPUT", "mesh": mesh("x1.2562"), "levels": LEVELS, "end": START}
    paths, printed = written(tmp_path / "cold", **settings)
    file = File(paths[0])
    assert file.volume("TT").min() < 189
    ratios = {}
    for specific in (True, False):
        (init,) = run_case(7, printed, tmp_path, data_sources={"config_use_spechumd": specific})
        (tmp_path / "init.nc").unlink()
        true = vapour_on_layers(true_humidity(world, file), file, init)
        ratios[specific] = (init["qv"][0] / true)[pressure(init) < 15_000]
    print(file.volume("TT").min(), {key: (ratio.min(), ratio.max()) for key, ratio in ratios.items()})
    assert np.abs(ratios[True] - 1).max() < 0.05 and ratios[False].max() > 1.5
    assert "Error in interpolation of t" in try_case(7, printed, tmp_path, vertical_grid={"config_ztop": 30_000})


def test_with_close_levels_vapour_is_the_planets_between_them_too(planet, tmp_path):
    levels = [1000, 850, 700, 500, 300, *np.geomspace(200, 10, 24).round(1)]
    _, printed = written(planet, out=tmp_path, mesh=mesh("island"), levels=levels, end=START)
    (init,) = run_case(7, printed, tmp_path)
    p, (lat, lon) = pressure(init), places(init)
    q = World().specific_humidity(lat[:, None], lon[:, None], p, Moment.at(START))
    np.testing.assert_allclose(init["qv"][0][p < 15_000], (q / (1 - q))[p < 15_000], rtol=0.05)


@pytest.mark.parametrize(("model", "frozen"), [("plasim-january", 1), ("plasim-july", 0)])
def test_siberian_lakes_follow_the_season(models, model, frozen, tmp_path):
    with edited(mesh("x1.2562"), tmp_path / "lakes.nc") as file:
        lat, lon = np.degrees(file["latCell"][:]), np.degrees(file["lonCell"][:])
        lakes = (lat > 50) & (lat < 60) & (lon > 70) & (lon < 120)
        file["landmask"][lakes] = 0
    inputs, period = models[model]
    _, printed = written(*inputs, out=tmp_path, mesh=tmp_path / "lakes.nc", **period)
    for case in (7, 8):
        assert set(run_case(case, printed, tmp_path)[0]["xice"][:, lakes].ravel()) == {frozen}


def test_the_examples_run_the_model_with_frozen_straits_and_lakes(plasim, tmp_path):
    """PlaSim has land where Hudson Strait, James Bay and the Great Lakes are."""
    with edited(mesh("america"), tmp_path / "static.nc") as file:
        lat, lon = np.degrees(file["latCell"][:]), np.degrees(file["lonCell"][:]) % 360
        strait = (lat > 59) & (lat < 63) & (lon > 283) & (lon < 296)
        bay = (lat > 50) & (lat < 54) & (lon > 277) & (lon < 282)
        northern = (lat > 47) & (lat < 52) & (lon > 255) & (lon < 270)
        southern = (lat > 39) & (lat < 41) & (lon > 260) & (lon < 275)
        file["landmask"][strait | bay | northern | southern] = 0
    period = {"start": "2001-02-10_00", "end": "2001-02-11_00", "levels": LEVELS}
    means = plasim / "model.nc", plasim / "twin.nc"
    settings = {"out": tmp_path / "OUTPUT", "prefix": STEM, "mesh": tmp_path / "static.nc", **period}
    _, printed = written(real_data("plasim/run"), *means, **settings)
    for case in (7, 8, 9):
        run_case(case, printed, tmp_path)
    last = run_model(printed, tmp_path, hours=6)
    assert not with_fill_values(last)
    for water in (strait, bay, northern):
        assert water.any() and last["xice"][0][water].min() > 0.5
    assert southern.any() and last["sst"][0][southern].max() < 285  # the Gulf of Mexico has 295 K


@pytest.mark.parametrize(
    ("name", "crop"),
    [
        ("america", {"bbox": (-116, -45, 11, 65)}),  # a little smaller than the mesh
        ("greenwich", {"bbox": (338, 22, -12, 31), "masked": "missing"}),
        ("greenwich", {"wps": "namelist.wps"}),
        ("island", {"bbox": (158, 183, -36, -13)}),
    ],
)
def test_other_crops_give_no_fill_values(planet, name, crop, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "static.nc").symlink_to(mesh(name))
    domain = "e_we = 45, e_sn = 44, dx = 1, dy = 1, map_proj = 'lat-lon', ref_lat = 9.5, ref_lon = 0"
    share = (EXAMPLES / "namelist.wps").read_text().split("&geogrid")[0]
    (tmp_path / "namelist.wps").write_text(f"{share}&geogrid {domain} /\n&metgrid fg_name = 'FILE' /\n")
    _, printed = written(planet, target="mpas", start=START, end=START, **crop)
    assert not [case for case in (7, 8, 9) if with_fill_values(run_case(case, printed, tmp_path)[0])]


@pytest.mark.parametrize("west", [180, 182.5])
def test_a_shortfall_is_what_mpas_shows(planet, west, tmp_path):
    _, printed = written(planet, out=tmp_path / "OUTPUT", mesh=mesh("america"), end=START)
    (path,) = convert(planet, tmp_path / "wrf", bbox=(west + 2.5, 320, 5, 70), end=START)
    (init,) = run_case(7, printed, tmp_path, data_sources={"config_met_prefix": str(path.parent / "FILE")})
    file = File(path)
    assert file.lon[0] == west
    assert bool(read_mesh(mesh("america")).shortfall(Grid(file.lat, file.lon))) == ("u10" in with_fill_values(init))


def test_a_static_file_without_land_or_noahmp_fields_runs(planet, tmp_path):
    with edited(mesh("island"), tmp_path / "bare.nc") as file:
        file["landmask"][:] = 0
        for name in ("soilcomp", "soilcl1", "soilcl2", "soilcl3", "soilcl4"):
            file.renameVariable(name, name.upper())
    _, printed = written(planet, out=tmp_path, mesh=tmp_path / "bare.nc", end=START)
    assert not with_fill_values(run_case(7, printed, tmp_path)[0])
