"""What goes wrong with inputs, through whole jobs. Tests without a file name are here.

| Input | Test |
|---|---|
| Spellings of units; fill values and packing | test_equivalents.py; units_that_do_not_fit |
| A hole in a field that can have none | pipeline/test_convert.py |
| Order and direction of axes, a 360 column, hybrid terms | test_equivalents.py; cmip6_tree |
| Coordinates and times that are slightly off; file splitting | test_equivalents.py |
| Hybrid height; staggered winds | test_real_files.py; staggered_winds |
| Holes below the ground | pressure_levels |
| Means stamped at their end | cesm_history; test_real_files.py |
| Other hours and frequencies | a_model_at_other_hours; variables_at_other_hours; surface_fields |
| Trees, repeats, members, models, historical and scenario | cmip6_tree; runs_are_kept_apart; repeats |
| Missing files, months and variables | pipeline/test_convert.py; test_scan.py |
| Stray files, read-only folders, odd paths | inputs_are_only_read |
| Truncated files and error pages | bad_downloads |
| Ocean grids | test_real_files.py; regrid/test_regridder.py |
| GRIB of all kinds | test_real_files.py |
| Old and new ERA5 NetCDF | era5 |
| A land mask that disagrees | a_mask_that_disagrees; a_lake |
| Extrapolation branches; several workers; namelists | physics/test_hybrid.py; pipeline/test_executors.py; core/ |
| No colons in names | pipeline/test_convert.py (the option); no_colons |
| Limits | test_limits.py |
"""

import errno
import os
import shutil

import netCDF4
import numpy as np
import pytest

from tests.sources import planet
from tests.sources.planet import HOURS, LEVELS, Truth, assert_true, cesm, cmip6, era5, frame, grid, put, save
from tests.support.intermediate import File
from tests.support.jobs import climatology, convert, correct, edited
from wrfbc import WrfbcError


@pytest.fixture
def run(tmp_path):
    """Converts a layout, in fresh folders each time."""
    count = iter(range(100))

    def run(files, **settings):
        folder = tmp_path / str(next(count))
        return convert(save(files, folder / "in"), folder / "out", **{"levels": LEVELS} | settings)

    return run


def all_true(written, hours=HOURS, **options):
    assert len(written) == len(hours)
    return [assert_true(path, hour, **options) for path, hour in zip(written, hours, strict=True)]


def under(folder, files):
    return {f"{folder}/{name}": data for name, data in files.items()}


def changed(files, name, variable, change):
    data = files[name]
    return files | {name: data.assign({variable: data[variable].copy(data=change(data[variable]).values)})}


def test_cmip6_tree_with_historical_scenario_and_two_members(tmp_path, caplog):
    files = {}
    for experiment, hours in (("historical", np.arange(-24, 1, 6)), ("ssp245", HOURS[1:])):
        for member in ("r1i1p1f1", "r2i1p1f1"):
            own = cmip6(hours, experiment_id=experiment, variant_label=member)
            own = changed(own, "6hrLev/ta.nc", "ta", lambda ta: ta + 5) if member == "r1i1p1f1" else own
            files |= under(f"CMIP6/PLANET/{experiment}/{member}", own)
    tree = save(files, tmp_path / "in", "NETCDF4")
    with pytest.raises(WrfbcError, match=r"(?s)two members.*r1i1p1f1.*r2i1p1f1.*--member: r1i1p1f1, r2i1p1f1"):
        convert(tree, tmp_path / "out")
    written = convert(tree, tmp_path / "out", member="r2i1p1f1", levels=LEVELS)
    all_true(written, np.arange(-24, 48, 6))
    assert (written[0].name, written[-1].name) == ("FILE:2014-12-31_00", "FILE:2015-01-02_18")
    assert "joins" not in caplog.text


@pytest.mark.parametrize(
    ("other", "cause"),
    [({"source_id": "OTHER"}, "two models.*PLANET.*OTHER"), ({"experiment_id": "ssp585"}, "two scenarios.*245.*585")],
)
def test_runs_are_kept_apart(run, other, cause):
    with pytest.raises(WrfbcError, match=cause):
        run(cmip6() | {"z.nc": cmip6(**other)["Amon/ts.nc"]})


def test_repeats_must_agree_but_may_be_packed(run):
    files = era5()
    all_true(run(files | under("again", {name: planet.packed(data, list(data)) for name, data in files.items()})))
    with pytest.raises(WrfbcError, match=r"again/pl0.nc.*/pl0.nc both hold air temperature for 2015-01-01"):
        run(files | under("again", changed(files, "pl0.nc", "t", lambda t: t + 0.5)))


def test_pressure_levels_with_holes_below_the_ground(run):
    files = cmip6(pressures=(1000, 925, 850, 700, 600, 500, 200))
    assert files["6hrPlevPt/ta.nc"].ta.sel(plev=85_000).isnull().any()
    all_true(run(files))
    del files["fx/orog.nc"]
    with pytest.raises(WrfbcError, match=r"(?s)holes on 1000, 850 hPa.*add orog"):
        run(files, allow_missing=True)


@pytest.mark.parametrize("old", [False, True])
@pytest.mark.parametrize(
    "place",
    [
        None,
        grid(np.arange(10.0, 61, 10), np.arange(-40.0, 61, 10)),
        grid(np.arange(20.0, 41, 5), np.arange(70.0, 99, 5)),
    ],
    ids=["global", "across 0 degrees", "all land"],
)
def test_era5(run, place, old):
    for file, hour in zip(all_true(run(era5(place, old))), HOURS, strict=True):
        truth = Truth(file.lat[:, None], file.lon, hour)
        np.testing.assert_allclose(file.field("RH_SFC"), truth.rh, atol=0.05)
        np.testing.assert_allclose(file.field("SKINTEMP"), truth.ts, atol=0.01)
        if truth.land.all():
            np.testing.assert_allclose(file.field("SST"), np.maximum(file.field("TAVGSFC"), 271.35), atol=0.01)


def test_era5_at_sea(run):
    """Its terrain is flat, and was packed in steps of 0.1 m on one of the days."""
    files = era5(grid(np.arange(-20.0, 1, 5), np.arange(200.0, 221, 5)))
    all_true(run(changed(files, "sfc1.nc", "z", lambda z: z + 0.5)))


@pytest.mark.parametrize("lat", [np.arange(20.0, 41, 5), np.arange(-30.0, 41, 5)], ids=["no sea", "a distant sea"])
def test_a_lake_without_sst_follows_its_skin_temperature(run, lat, caplog):
    files = era5(grid(lat, np.arange(70.0, 99, 5)), hours=HOURS[:2])
    files["sfc0.nc"].lsm[:, 1, 1], files["sfc0.nc"].skt[:, 1, 1] = 0.2, 279
    file = File(run(files)[0])
    assert file.field("LANDSEA")[-2, 1] == file.field("SEAICE")[-2, 1] == 0
    assert file.field("SST")[-2, 1] == 279
    assert "SST 1" in caplog.text


def test_cesm_history_files(run):
    file = all_true(run(cesm()))[-1]
    np.testing.assert_allclose(file.field("SKINTEMP"), Truth(file.lat[:, None], file.lon, 372).ts, atol=1e-3)


def test_cesm_cases_are_members(run):
    other = changed(cesm(case="b.e21.BSSP245.f09_g17.002"), "clm2.h0.0.nc", "TSOI", lambda t: t + 3)
    files = cesm() | under("other", other)
    with pytest.raises(WrfbcError, match=r"(?s)g17\.001.*g17\.002.*--member"):
        run(files)
    all_true(run(files, member="001"))


def test_cam_se(run):
    (written,) = run(cesm(planet.unstructured_grid()), resolution=10, end="2015-01-01_00")
    file = assert_true(written, 0, slack=10)
    assert (file.lat.size, file.lon.size) == (19, 36)


def test_resolution(run):
    (written,) = run(cmip6(HOURS[:1], grid(np.linspace(-90, 90, 37), np.arange(72) * 5.0)), resolution=7.5)
    np.testing.assert_array_equal(assert_true(written, 0, slack=10).lon, np.arange(48) * 7.5)


def test_staggered_winds_on_pressure_levels(run):
    lat, lon, pressures = np.arange(-87.5, 90, 5), np.arange(72) * 5.0, (1000, 925, 850, 700, 600, 500, 200)
    files = cmip6(HOURS[:1], grid(lat, lon + 2.5), pressures)
    for name, place in (("ua", grid(lat, lon)), ("va", grid(np.linspace(-90, 90, 37), lon + 2.5))):
        files[f"6hrPlevPt/{name}.nc"] = cmip6(HOURS[:1], place, pressures)[f"6hrPlevPt/{name}.nc"]
    all_true(run(files), [0], slack=10)


def test_a_model_at_other_hours_is_never_snapped(run, caplog):
    files = cmip6(HOURS + 3)
    all_true(own := run(files), HOURS + 3)
    assert own[0].name == "FILE:2015-01-01_03" and "interpolated" not in caplog.text
    all_true(run(files, interval=6), HOURS[1:])
    assert "is interpolated in time for 7 of 7 times" in caplog.text


def test_a_3_hourly_model_is_thinned_exactly(run, caplog):
    all_true(run(cmip6(np.arange(0, 48, 3)), interval=6))
    assert "interpolated" not in caplog.text


def test_variables_at_other_hours(run, caplog):
    pressures = (1000, 925, 850, 700, 600, 500, 200)
    files = cmip6(pressures=pressures)
    files["6hrPlevPt/ua.nc"] = cmip6(HOURS + 3, pressures=pressures)["6hrPlevPt/ua.nc"]
    all_true(run(files), HOURS[1:])
    assert "Leaving out 2015-01-01_00" in caplog.text and "ua.nc (6-hourly) is interpolated" in caplog.text


@pytest.mark.parametrize("hours", [6, 24])
def test_means_do_not_stand_in_for_instants_that_can_be_derived(run, hours):
    data, truth = frame(grid(), edges=np.arange(0, 49, hours))
    all_true(run(cmip6() | {"tas.nc": put(data, tas=(truth.ts + 9, "K"))}))


def test_sub_daily_means_get_a_notice(run, caplog):
    data, truth = frame(grid(), edges=np.arange(0, 13, 6))
    written = run({"tas.nc": put(data, tas=(truth.ts, "K"))}, allow_missing=True)
    assert written[0].name == "FILE:2015-01-01_00" and "has 6-hourly means, not instants" in caplog.text


def test_a_gap_that_is_there_on_another_grid_says_so(run):
    files = cmip6()
    data, truth = frame(grid(), edges=np.array([24, 48]))
    files |= {"Oday/tos.nc": files["Oday/tos.nc"].isel(time=[0]), "gr/tos.nc": put(data, tos=(truth.sst, "K"))}
    with pytest.raises(WrfbcError, match=r"Oday/tos.nc lacks 2015-01-02_00 .*gr/tos.nc has some of that, but its grid"):
        run(files)


def test_the_surface_at_another_resolution_than_the_levels(run):
    fine = era5(grid(np.linspace(-90, 90, 37), np.arange(72) * 5.0), hours=HOURS[:2])
    coarse = era5(grid(np.linspace(-90, 90, 19), np.arange(36) * 10.0), hours=HOURS[:2])
    assert all_true(run(coarse | {"sfc0.nc": fine["sfc0.nc"]}), HOURS[:2], slack=10)[0].lon.size == 36


def test_surface_fields_at_other_frequencies_and_on_other_grids(run):
    files = cmip6()
    data, truth = frame(grid(np.arange(-88.0, 90, 4), np.arange(-178.0, 180, 4)), np.arange(0, 48, 3))
    files["Oday/tos.nc"] = put(data, tos=(truth.sst.where(~truth.land), "K"))
    data, truth = frame(grid(), np.arange(0, 49, 12))
    files["E12hr/ts.nc"] = put(data, ts=(truth.ts, "K"))
    data, truth = frame(grid(), edges=planet.MONTH_EDGES[1:3])
    files["Lmon/mrsos.nc"] = put(data, mrsos=(5 + 0 * truth.water, "kg m-2"))  # mrsol is deeper, and wins
    file = all_true(run(files))[1]
    for key, hour in (("SKINTEMP", 6), ("TAVGSFC", 372)):
        np.testing.assert_allclose(file.field(key), Truth(file.lat[:, None], file.lon, hour).ts, atol=1e-3)


def test_a_gaussian_model_is_cut_and_corrected(tmp_path):
    files = cmip6(np.arange(0, 8760, 240), planet.gaussian_grid(24))
    model = save(files, tmp_path / "model")
    warm = save(changed(files, "6hrLev/ta.nc", "ta", lambda ta: ta + 2), tmp_path / "warm")
    base = climatology(model, tmp_path / "model.nc", years=(2015, 2015), levels=LEVELS)
    reference = climatology(warm, tmp_path / "warm.nc", years=(2015, 2015), like=base)
    when = {"start": "2015-01-11_00", "end": "2015-01-11_00"}
    (whole,) = convert(model, tmp_path / "whole", levels=LEVELS, **when)
    assert File(whole).iproj == 4
    (cut,) = convert(model, tmp_path / "cut", levels=LEVELS, bbox=(-30, 50, 0, 40), **when)
    (corrected,) = correct(model, base, reference, tmp_path / "corrected", bbox=(-30, 50, 0, 40), **when).files
    file = assert_true(cut, 240, slack=10)
    assert file.iproj == 0 and file.lon[0] % 360 < 330 and file.lon.size < 30
    np.testing.assert_allclose(File(corrected)["TT", 50_000] - file["TT", 50_000], 2, atol=1e-3)


def test_a_reference_with_other_coasts_than_the_models(tmp_path):
    options = {"years": (2015, 2015), "months": [1], "levels": LEVELS, "allow_gaps": True}
    files = cmip6(HOURS[:1])
    reference = save(files, tmp_path / "reference")
    base = climatology(reference, tmp_path / "own.nc", **options)
    with edited(base, tmp_path / "model.nc") as model:
        model["LANDSEA"][:] = 1 - model["LANDSEA"][:]
    path = climatology(reference, tmp_path / "ref.nc", like=tmp_path / "model.nc", **options)
    _, truth = frame(grid())
    on_land = truth.water.where(truth.land).values
    with netCDF4.Dataset(path) as result:
        water = result["SM000010"][:].ravel()
    assert np.nanmin(np.abs(water[:, None] - on_land.ravel()), axis=1).max() < 1e-6
    broken = changed(files, "Emon/mrsol.nc", "mrsol", lambda x: x.where(x.lat == 30))
    with pytest.raises(WrfbcError, match="has values for only"):
        climatology(save(broken, tmp_path / "broken"), tmp_path / "bad.nc", like=tmp_path / "model.nc", **options)


def test_an_ocean_grid_that_stops_short_of_the_pole(run):
    files = cmip6(HOURS[:1], grid(np.linspace(-90, 90, 91)))

    def as_far_as(rows):
        return files | {name: files[name].isel(j=slice(rows)) for name in ("Oday/tos.nc", "SIday/siconc.nc")}

    last_row = files["Oday/tos.nc"].tos.isel(j=27) + 273.15  # at 77 N
    pole = File(run(as_far_as(28))[0]).field("SST")[-1]
    assert last_row.min() - 1e-3 <= pole.min() <= pole.max() <= last_row.max() + 1e-3
    with pytest.raises(WrfbcError, match="does not cover the output's sea, as at latitude 6"):
        run(as_far_as(24))


def test_a_mask_that_disagrees_is_filled_and_counted(run, caplog):
    files = cmip6(HOURS[:1])
    files["fx/sftlf.nc"].sftlf.loc[{"lat": 30, "lon": 165}] = 80
    file = File(run(files)[0])
    assert file.field("LANDSEA")[8, 11] >= 1 and file.field("SM000010")[8, 11] == pytest.approx(Truth(30, 150).water)
    assert "ST 1, SM 1." in caplog.text
    with pytest.raises(WrfbcError, match=r"tos.nc: tos at 2015-01-01_00 has values for only 0 of"):
        run(changed(files, "Oday/tos.nc", "tos", lambda tos: tos * np.nan))


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("6hrLev/ta", lambda x: x - 273.15),
        ("6hrLev/hus", lambda x: x * 1000),
        ("Oday/tos", lambda x: x + 273.15),
        ("SIday/siconc", lambda x: x / 100),
        ("fx/sftlf", lambda x: x / 100),
        ("fx/orog", lambda x: x * 9.8),
        ("Lmon/tsl", lambda x: x.fillna(-999)),
    ],
)
def test_units_that_do_not_fit_are_an_error(run, name, change):
    with pytest.raises(WrfbcError, match=rf"(?s){name}\.nc.*units attribute"):
        run(changed(cmip6(HOURS[:1]), f"{name}.nc", name.split("/")[1], change))


def test_inputs_are_only_read(tmp_path):
    folder = save(cmip6(HOURS[:2]), tmp_path / "modèle [1]: run *a", "NETCDF4")
    for name in ("README", "ta.nc.idx", "SHA256SUMS", "wget.sh", ".hidden.nc"):
        (folder / name).write_text("<not data>")

    def state():
        paths = [folder, *folder.rglob("*")]
        return {path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes()) for path in paths}

    for path in state():
        path.chmod(0o555 if path.is_dir() else 0o444)
    before = state()
    all_true(convert(folder, tmp_path / "sortie é: 1", levels=LEVELS), HOURS[:2])
    options = {"years": (2015, 2015), "allow_gaps": True, "levels": LEVELS}
    climatology(folder, tmp_path / "é.nc", **options)
    with pytest.raises(WrfbcError, match="is one of the inputs"):
        climatology(folder, folder / "Amon/ts.nc", overwrite=True, **options)
    assert state() == before


def test_bad_downloads_are_all_named(tmp_path):
    folder = save(cmip6(HOURS[:2]), tmp_path / "in")
    os.truncate(folder / "6hrLev/ta.nc", (folder / "6hrLev/ta.nc").stat().st_size - 100)
    (folder / "Amon/ts.nc").write_text("<html>404</html>")
    with pytest.raises(WrfbcError, match=r"(?s)ta\.nc is truncated.*ts\.nc is an HTML"):
        convert(folder, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_what_is_missing_may_be_in_an_archive(tmp_path):
    folder = save(era5(), tmp_path / "in")
    shutil.make_archive(folder / "download", "zip", folder, "sfc1.nc")
    (folder / "sfc1.nc").unlink()
    with pytest.raises(WrfbcError, match=r"(?s)lacks 2015-01-02_00 to 2015-01-02_18.*unpacked: .*download\.zip"):
        convert(folder, tmp_path / "out")


def test_no_colons(run, monkeypatch):
    def replace(source, target, replace=os.replace):
        if ":" in os.path.basename(target):
            raise OSError(errno.EINVAL, "Invalid argument")
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(WrfbcError, match="--separator _"):
        run(cmip6(HOURS[:1]))


def test_a_file_can_be_rewritten_after_a_job(tmp_path):
    folder = save(cmip6(HOURS[:1]), tmp_path / "in", "NETCDF4")
    convert(folder, tmp_path / "out", levels=LEVELS)
    netCDF4.Dataset(folder / "6hrLev/ta.nc", "a").close()


@pytest.mark.parametrize("days", [np.arange(57, 62), np.arange(88, 152)], ids=["30 February", "no 31st"])
def test_intermediate_files_in_a_360_day_calendar(tmp_path, days):
    data, truth = frame(grid(), 24 * days, calendar="360_day")
    folder = save({"tas.nc": put(data, tas=(truth.ts, "K"))}, tmp_path / "in")
    first = convert(folder, tmp_path / "first", allow_missing=True)
    again = convert(first, tmp_path / "again", allow_missing=True)
    assert [path.read_bytes() for path in again] == [path.read_bytes() for path in first]
    assert [path.name for path in again] == [f"FILE:2015-{day // 30 + 1:02}-{day % 30 + 1:02}_00" for day in days]
    direct, indirect = (
        convert(source, tmp_path / name, allow_missing=True, calendar="gregorian")
        for name, source in (("direct", folder), ("indirect", first))
    )
    assert [path.read_bytes() for path in direct] == [path.read_bytes() for path in indirect]
