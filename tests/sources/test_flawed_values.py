"""Files whose names, gaps or soil layers mislead give the right value, or an error that says why not."""

import numpy as np
import pytest
import xarray as xr

from tests.sources.netcdf_files import SURFACE, by_quantity, read, refusal, var, write
from tests.sources.planet import HOURS, LEVELS, Truth, cmip6, frame, grid, periods, put, save
from tests.support import real_data
from tests.support.intermediate import File
from tests.support.jobs import climatology, convert
from tests.support.readers import index_netcdf
from wrfbc import WrfbcError
from wrfbc.sources.catalogue import read_catalogue

ONE = HOURS[:1]
ALOFT, SOIL = "time plev lat lon", "time depth lat lon"
PLEV = var("plev", [85000.0, 50000], "Pa")


def surface_with(fault, without, tmp_path, **settings):
    """The first file made from the clean set's surface, with a folder of `faults` in place of one quantity."""
    clean = [p for p in real_data("faults/clean").iterdir() if not p.name.startswith((without, "hus", "ua", "va"))]
    inputs = [*clean, real_data(f"faults/{fault}")]
    return File(convert(inputs, tmp_path / fault, allow_missing=True, levels=(850,), **settings)[0])


def converted(files, tmp_path, **settings):
    """The first file, its truth, and its land."""
    file = File(convert(save(files, tmp_path / "in"), tmp_path / "out", levels=LEVELS, **settings)[0])
    return file, Truth(file.lat[:, None], file.lon), file.field("LANDSEA") >= 1


def daily(place, **fields):
    data, truth = frame(place, edges=periods(ONE)[0])
    return put(data, **{name: make(truth) for name, make in fields.items()})


# One attribute against the others.


def test_convection_named_ci_is_unused(tmp_path):
    assert index_netcdf(real_data("faults/convection_named_ci/ci_Amon.nc")).unused == ["ci"]
    file = surface_with("convection_named_ci", "siconc", tmp_path)
    ice = file.field("SEAICE") * (file.field("LANDSEA") == 0)
    assert not ice[np.abs(file.lat) < 50].any() and ice.max() == 1


@pytest.mark.parametrize(
    ("name", "units", "attributes"),
    [
        ("uas", "m s-1", {"long_name": "Eastward wind anomaly"}),
        ("sst", "degC", {"standard_name": "sea_surface_temperature", "long_name": "Estimated error of SST"}),
        ("sd", "kg m-2", {"standard_name": "dust_deposition", "long_name": "Settled dust"}),
        ("layer", "K", {"standard_name": "surface_temperature", "long_name": "Soil temperature level 1"}),
    ],
)
def test_what_is_described_as_something_else_is_unused(name, units, attributes, tmp_path):
    index = index_netcdf(write(tmp_path / "a.nc", **{name: var(SURFACE, 0.5, units, **attributes)}))
    assert (index.variables, index.refused, index.unused) == ([], [], [name])


@pytest.mark.parametrize(
    ("name", "units", "attributes", "quantity"),
    [
        ("ci", "1", {"long_name": "Clearness index"}, "siconc"),
        ("sp", "Pa", {"GRIB_paramId": 151}, "ps"),
        ("u10", "m s-1", {"long_name": "10 m wind speed"}, "uas"),
        ("uas", "m s-1", {"standard_name": "northward_wind"}, "uas"),
    ],
)
def test_a_tie_is_left_to_the_user(name, units, attributes, quantity, tmp_path):
    path = write(tmp_path / "a.nc", **{name: var(SURFACE, 0.5, units, **attributes)})
    assert f"--variable {quantity}={name}" in refusal(path, quantity)
    assert read(by_quantity(path, {quantity: name})[quantity]).max() == 0.5


def test_two_attributes_outvote_a_third(tmp_path):
    sea_level = {"standard_name": "air_pressure_at_mean_sea_level"}
    path = write(tmp_path / "a.nc", ps=var(SURFACE, 1e5, "Pa", long_name="Sea Level Pressure", **sea_level))
    assert list(by_quantity(path)) == ["psl"]
    path = write(tmp_path / "b.nc", ps=var(SURFACE, 1e5, "Pa", long_name="Surface Air Pressure", **sea_level))
    assert list(by_quantity(path)) == ["ps"]


def test_potential_temperature_named_t_is_refused(tmp_path):
    path = write(tmp_path / "a.nc", plev=PLEV, T=var(ALOFT, 300.0, "K", long_name="Potential temperature"))
    assert "potential temperature" in refusal(path, "ta")


# Missing data that no fill value marks.


def test_land_at_273_leaves_the_coasts_warm(tmp_path, caplog):
    file = surface_with("land_at_273", "tos", tmp_path)
    given = xr.load_dataset(real_data("faults/land_at_273/tos_Omon.nc"))
    zonal = np.interp(file.lat, given.lat[:, 0], given.tos[0].where(given.tos[0] != np.float32(273.15)).mean("i"))
    error = (file.field("SST") - zonal[:, None])[file.field("LANDSEA") == 0]
    assert np.abs(error).max() < 1
    assert caplog.text.count("holds 273.15 K where there is no sea") == 1


@pytest.mark.parametrize(("marker", "south"), [(0, -88), (-1.8, -88), (0, 32)])
def test_any_one_cold_value_on_land_is_masked(marker, south, tmp_path):
    place = grid(np.arange(south, 62.0, 4), np.arange(72) * 5.0)
    data = daily(place, tos=lambda truth: ((truth.sst - 273.15).where(~truth.land, marker), "degC"))
    (stream,) = read_catalogue([save({"tos.nc": data}, tmp_path) / "tos.nc"]).streams
    land = Truth(place.lat.values[:, None], place.lon.values).land
    np.testing.assert_array_equal(np.isnan(stream.read(((0, 1.0),))[0]), land)


def test_a_sea_that_cools_smoothly_to_zero_is_kept(tmp_path):
    place = grid(np.arange(50.0, 80, 2), np.arange(72) * 5.0)
    data = daily(place, tos=lambda truth: (np.maximum(8 * truth.wave, 0) + 0 * truth.sst, "degC"))
    (stream,) = read_catalogue([save({"tos.nc": data}, tmp_path) / "tos.nc"]).streams
    assert np.isfinite(stream.read(((0, 1.0),))).all()


def test_values_outside_valid_range_are_missing(tmp_path):
    file = surface_with("valid_range", "tos", tmp_path)
    sst, local = (file.field(name)[file.field("LANDSEA") == 0] for name in ("SST", "TAVGSFC"))
    filled = np.isclose(sst, 298.15, rtol=0, atol=1e-3)
    assert filled.mean() > 0.99 and (sst == local)[~filled].all()  # the middle of a wide hole is beyond the sea's reach


@pytest.mark.parametrize(
    ("name", "units", "good", "flag", "attributes", "expected"),
    [
        ("tos", "degC", np.float32(20), -9.0, {"valid_min": np.float32(-3)}, 293.15),
        ("siconc", "%", np.int16(100), 101, {"valid_max": np.int16(100)}, 1),
        ("tos", "degC", np.int16(2000), -999, {"valid_range": np.float32([-3, 45]), "scale_factor": 0.01}, 293.15),
        ("siconc", "%", np.float32(100.001), 120, {"valid_range": np.float32([0, 100])}, 1.00001),
    ],
)
def test_each_spelling_of_a_valid_range(name, units, good, flag, attributes, expected, tmp_path):
    stored = np.full((1, 4, 6), good)
    stored[0, 1, :2] = flag
    values = read(by_quantity(write(tmp_path / "a.nc", **{name: var(SURFACE, stored, units, **attributes)}))[name])
    np.testing.assert_allclose(values, np.where(stored == good, expected, np.nan), rtol=1e-6)


def test_a_stale_valid_range_hides_no_weather(tmp_path):
    kelvin = np.linspace(272, 303, 24).reshape(1, 4, 6)
    path = write(tmp_path / "a.nc", tos=var(SURFACE, kelvin, "K", valid_range=[-3.0, 45]))
    np.testing.assert_allclose(read(by_quantity(path)["tos"]), kelvin, rtol=1e-6)


def test_the_packed_range_of_an_unpacked_file_hides_no_ice(tmp_path):
    ice = np.float32(np.arange(24).reshape(1, 4, 6) > 17)
    path = write(tmp_path / "a.nc", siconc=var(SURFACE, ice, "1", valid_range=np.int16([-32765, -22765])))
    np.testing.assert_array_equal(read(by_quantity(path)["siconc"]), ice)


def test_cold_spots_are_not_averaged_in(tmp_path):
    january = {"years": (1990, 1990), "months": (1,), "allow_missing": True, "levels": (1000, 925)}
    with pytest.raises(WrfbcError, match="2 holes on 1000 hPa"):
        climatology(real_data("faults/cold_spots"), tmp_path / "mean.nc", **january)


@pytest.mark.parametrize(("name", "remains"), [("ta", 0), ("ta", 175), ("ta", 1500), ("ua", -999), ("hus", 3e17)])
def test_remains_of_a_fill_value_under_the_ground_are_holes(name, remains, tmp_path, caplog):
    files = cmip6(ONE, pressures=LEVELS)
    marked, _, _ = converted(files, tmp_path / "marked")
    values = files[f"6hrPlevPt/{name}.nc"][name].values
    above_is_air = np.isfinite(values[:, 1])
    values[:, 0][np.isnan(values[:, 0]) & above_is_air] = remains
    unmarked, _, _ = converted(files, tmp_path)
    for record, expected in marked.items():
        np.testing.assert_array_equal(unmarked[record], expected)
    assert caplog.text.count("that no air can have") == 1


def test_a_cold_spot_on_the_lowest_model_level_is_an_error(tmp_path):
    files = cmip6(ONE)
    files["6hrLev/ta.nc"].ta.values[0, 0, 5, 5] = 101
    with pytest.raises(WrfbcError, match="101 K on its lowest level"):
        converted(files, tmp_path)


def test_soil_that_is_zero_at_sea_on_a_grid_of_its_own_leaves_the_coasts_moist(tmp_path):
    files, fine = cmip6(ONE), grid(np.linspace(-90, 90, 37), np.arange(72) * 5.0)
    # The mask's own cells, each split in nine.
    land = files["fx/sftlf.nc"].sftlf.sel(lat=fine.lat, lon=(fine.lon + 7) % 360 - 7, method="nearest").variable > 50
    del files["Emon/mrsol.nc"]
    files["mrsos.nc"] = daily(fine, mrsos=lambda truth: (30 * land + 0 * truth.sst, "kg m-2"))
    file, _, land = converted(files, tmp_path)
    np.testing.assert_allclose(file.field("SM000010")[land], 0.3, atol=0.01)


# Filling that would invent values.


def test_open_water_without_an_ice_value_has_no_ice(tmp_path, caplog):
    file = surface_with("ice_missing", "siconc", tmp_path, bbox=(0, 60, 68, 85))
    given = xr.load_dataset(real_data("faults/ice_missing/siconc_SImon.nc")).siconc[0]
    expected = given.sel(lat=file.lat, lon=file.lon % 360).fillna(0).values / 100
    assert (expected == 0).any()
    np.testing.assert_allclose(file.field("SEAICE"), expected, atol=1e-6)
    assert caplog.text.count("taken to have none") == 1


def test_the_ice_edge_on_an_ocean_grid_is_as_with_zeros(tmp_path):
    results = []
    for open_water in (0, np.nan):
        files = cmip6(ONE)
        ice = files["SIday/siconc.nc"].siconc.values
        ice[ice < 60] = open_water
        file, _, land = converted(files, tmp_path / str(open_water))
        results.append(file.field("SEAICE")[~land])
    assert results[0].max() > 0.7
    np.testing.assert_allclose(results[1], results[0], atol=0.01)


def test_a_warm_sea_needs_no_ice_value_at_all(tmp_path):
    files = cmip6(ONE)
    files["SIday/siconc.nc"].siconc.values[...] = np.nan
    files["Oday/tos.nc"].tos.values -= 2
    with pytest.raises(WrfbcError, match="siconc"):  # but a cold one does
        converted(files, tmp_path / "cold")
    files["Oday/tos.nc"].tos.values += 10
    file, _, _ = converted(files, tmp_path / "warm")
    assert not file.field("SEAICE").any()


def test_bare_ground_without_a_snow_value_has_no_snow(tmp_path):
    files = cmip6(ONE)
    snow = files["LImon/snw.nc"].snw.values
    snow[snow < 10] = np.nan
    file, truth, land = converted(files, tmp_path)
    np.testing.assert_allclose(file.field("SNOW"), np.where(land & (truth.snow >= 10), truth.snow, 0), atol=1e-4)


def test_an_ice_sheet_without_soil_does_not_take_that_of_another_continent(tmp_path):
    files = cmip6(ONE, grid(np.arange(-85.0, 90, 10), np.arange(36) * 10.0))
    files["Lmon/tsl.nc"].tsl.loc[{"lat": slice(-90, -60)}] = np.nan
    file, truth, _ = converted(files, tmp_path)
    np.testing.assert_allclose(file.field("ST100200")[0], file.field("TAVGSFC")[0])
    assert np.abs(file.field("ST000010")[0] - truth.ts[0]).max() < 20


# Soil layers that cannot be true.


def test_mrsos_is_the_top_ten_centimetres(tmp_path, caplog):
    file = surface_with("top_soil_depth", "mrsol", tmp_path)
    np.testing.assert_allclose(file.field("SM000010"), 0.2, atol=1e-6)
    assert caplog.text.count("by definition") == 1


@pytest.mark.parametrize(
    ("nodes", "edges", "units", "cause"),
    [
        ([5, 25, 70], [0, 10, 40, 100], "m", "which no model's do"),
        ([0.05, 0.25, 0.7], [0, 0.1, 0.4, 1], "cm", "which no model's do"),
        ([0.05, 0.25, 0.7], [0, 0.02, 0.05, 0.1], "m", "outside their bounds"),
    ],
)
def test_impossible_layers_are_refused(nodes, edges, units, cause, tmp_path):
    bounds = var("depth bnds", np.column_stack([edges[:-1], edges[1:]]).astype(float))
    depth = var("depth", np.array(nodes, float), units, bounds="depth_bnds")
    path = write(tmp_path / "a.nc", depth=depth, depth_bnds=bounds, mrsol=var(SOIL, 20.0, "kg m-2"))
    assert cause in refusal(path, "mrsol")


def test_gfdls_interfaces_stand_for_its_absent_bounds(tmp_path):
    depth = var("depth", [0.01, 0.06, 0.55], "m", bounds="depth_bnds")
    edges = var("zhalf_soil", [0, 0.02, 0.1, 1], "m")
    path = write(tmp_path / "a.nc", depth=depth, zhalf_soil=edges, mrsol=var(SOIL, 9.0, "kg m-2"))
    np.testing.assert_allclose(read(by_quantity(path)["mrsol"])[:, 0, 0], [9 / 20, 9 / 80, 9 / 900], rtol=1e-6)


def test_soil_wetter_than_its_pores_is_refused(tmp_path):
    files = cmip6(ONE)
    files["Emon/mrsol.nc"].mrsol.values *= 3
    with pytest.raises(WrfbcError, match="more than soil has pores"):
        converted(files, tmp_path)
