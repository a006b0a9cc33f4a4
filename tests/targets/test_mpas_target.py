"""What `--target mpas` and `--mesh` write, crops without land, and sets that an earlier wrfbc began."""

import json
from xml.etree import ElementTree

import f90nml
import netCDF4
import numpy as np
import pytest

from tests.consumers.mpas import stream_settings, written
from tests.consumers.programs import EXAMPLES, STEM, advised
from tests.support import real_data, wrfbc
from tests.support.intermediate import SURFACE, File, files_in
from tests.support.jobs import convert, edited
from wrfbc import OutputSettings, WrfbcError
from wrfbc import convert as convert_job
from wrfbc.core.grid import Grid
from wrfbc.demo.moment import Moment
from wrfbc.demo.world import World
from wrfbc.pipeline.plan import make_plan
from wrfbc.targets import region_for
from wrfbc.targets.mpas.settings import highest_top

FIRST = {"end": "1984-02-27_00"}
OCEAN = (195, 200, 0, 5)


def mesh(name):
    return real_data(f"mpas/{name}.static.nc")


@pytest.mark.parametrize("phase", ["water", "mixed"])
def test_specific_humidity_is_the_worlds(days, tmp_path, phase):
    file = File(convert(days, tmp_path, target="mpas", rh_phase=phase, **FIRST)[0])
    assert file.levels("SPECHUMD") == file.levels("RH") and ("SPECHUMD", SURFACE) in file
    for level in (50_000, 15_000, 10_000, 5000):
        true = World(bias=1).specific_humidity(file.lat[:, None], file.lon, level, Moment.at(FIRST["end"]))
        np.testing.assert_allclose(file["SPECHUMD", level], true, rtol=0.05)


def test_away_from_ice_and_lakes_the_fields_are_wrfs(days, tmp_path):
    mpas, updates = map(File, convert(days, tmp_path / "mpas", target="mpas", **FIRST))
    wrf = File(convert(days, tmp_path / "wrf", **FIRST)[0])
    changed = {key for key in wrf if not np.array_equal(wrf[key], mpas[key])}
    assert {name for name, _ in changed} <= {"SKINTEMP", "SST", "SEAICE"}
    sea, mild = wrf.field("LANDSEA") == 0, np.abs(wrf.lat) < 35
    np.testing.assert_array_equal(mpas.field("SKINTEMP")[mild], wrf.field("SKINTEMP")[mild])
    assert {name for name, _ in updates} == {"LANDSEA", "SST", "SEAICE"}
    for key in ("SST", "SEAICE", "LANDSEA"):
        np.testing.assert_array_equal(updates.field(key)[sea], wrf.field(key)[sea])


def test_the_files_are_read_back_as_they_were_written(days, tmp_path):
    first = convert(days, tmp_path / "a", mesh=mesh("greenwich"), end="1984-02-28_00")
    again = convert(tmp_path / "a", tmp_path / "b", target="mpas")
    assert [path.name for path in again] == [path.name for path in first]
    for a, b in zip(map(File, first), map(File, again), strict=True):
        assert list(a) == list(b) and np.allclose(a.lon, b.lon)
        for key in a:
            if key[0] in ("RH", "SPECHUMD", "TT", "LANDSEA", "SKINTEMP"):
                np.testing.assert_array_equal(a[key], b[key], str(key))
    wrfbc("check", tmp_path / "a")


def test_the_examples_hold_the_printed_settings(days, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, printed = written(days, out="OUTPUT", prefix=STEM, target="mpas", bbox=(0, 90, 0, 80), dry_run=True)
    for name in ("namelist.init_atmosphere", "namelist.atmosphere"):
        example = f90nml.read(EXAMPLES / name)
        for group, values in advised(printed, name).items():
            for key in values.keys() - {"config_start_time", "config_stop_time"}:
                assert values[key] == example[group][key], key
    streams = {each.get("name"): each.attrib for each in ElementTree.parse(EXAMPLES / "streams.atmosphere").getroot()}
    wanted = stream_settings(printed.split("In streams.atmosphere:")[1])
    assert set(wanted) == {"input", "lbc_in", "surface"}
    assert all(values.items() <= streams[name].items() for name, values in wanted.items())


def test_updates_are_printed_at_the_interval_of_their_files(days, tmp_path):
    files, printed = written(days, out=tmp_path, target="mpas", interval=18, calendar="gregorian", dry_run=True)
    assert [path.name for path in files if path.name.startswith("SST")] == ["SST:1984-02-27_00", "SST:1984-03-01_00"]
    assert f"config_init_case = 8, config_fg_interval = {3 * 86400} " in printed and "'gregorian'" in printed


def test_the_top_stays_under_a_reanalysis_in_every_month():
    with netCDF4.Dataset(real_data("plasim/reference/zg.nc")) as file:
        heights = file["zg"]
        levels, lat = (file[name][:] for name in heights.dimensions[1:3])
        lowest = heights[:].min(axis=(0, 3))
    for level, row in zip(100 * levels, lowest, strict=True):
        if level <= 10_000:
            room = row - [highest_top(level, latitude) for latitude in lat]
            assert room.min() > 500  # for the weather about a monthly mean
    assert levels.min() == 10


@pytest.mark.parametrize(
    ("box", "wanted"),
    [
        ((-110, -70, 20, 50), (180, 290, 20, 50)),
        ((350, 10, 20, 50), (180, 370, 20, 50)),
        ((190, 185, 20, 50), (180, 540, 20, 50)),
        ((100, 200, 20, 50), (100, 200, 20, 50)),
    ],
)
def test_a_box_for_mpas_starts_in_the_eastern_half(box, wanted):
    assert tuple(region_for(OutputSettings(bbox=box), "mpas")) == wanted
    assert tuple(region_for(OutputSettings(bbox=box), "wrf")) == box


def test_what_cannot_serve_a_mesh_is_refused(days, tmp_path, caplog):
    with pytest.raises(WrfbcError, match="does not cover the mesh"):
        convert(days, tmp_path / "no", mesh=mesh("america"), bbox=(250, 280, 30, 35))
    with pytest.raises(WrfbcError, match="whole hours"):
        convert(days, tmp_path / "no", mesh=mesh("america"), interval=1.5)
    regional = convert(days, tmp_path / "regional", bbox=(220, 340, 0, 80), **FIRST)
    with pytest.raises(WrfbcError, match="does not reach west to 180"):
        convert(regional, tmp_path / "no", mesh=mesh("america"))
    with pytest.raises(WrfbcError, match="does not cover the mesh"):
        convert(regional, tmp_path / "no", mesh=mesh("x1.2562"))
    assert not (tmp_path / "no").exists() and "u10" not in caplog.text
    convert(regional, tmp_path / "uncut", target="mpas")
    assert "u10" in caplog.text


def test_a_mesh_without_land_is_told_to_do_without_sst_files(days, tmp_path):
    with edited(mesh("island"), tmp_path / "water.nc") as file:
        file["landmask"][:] = 0
    _, printed = written(days, out=tmp_path, mesh=tmp_path / "water.nc", dry_run=True)
    assert "config_input_sst = .false." in printed and "config_init_case = 8" not in printed


def test_a_crop_is_widened_just_until_it_holds_land(days, tmp_path):
    file = File(convert(days, tmp_path / "cut", bbox=OCEAN, **FIRST)[0])
    land = World.is_land(file.lat[:, None], file.lon)
    assert land.any() and not land[1:-1, 1:-1].any()
    np.testing.assert_array_equal(file.field("LANDSEA") >= 1, land)
    limit = Grid(np.arange(-20.0, 21), np.arange(180.0, 221))
    plan = make_plan(days, OutputSettings(out=tmp_path, bbox=OCEAN, workers=1), "", within=[limit])
    assert plan.source.grid.shape == (4, 4)


def test_with_missing_values_mpas_also_needs_sea(days, tmp_path):
    file = File(convert(days, tmp_path, target="mpas", masked="missing", bbox=(88, 89, 55, 56), **FIRST)[1])
    assert file.field("SST").max() > 271


def as_first_released(days, folder, target, box, monkeypatch):
    """One file on the plain crop, with the record that the first release kept of it."""
    with monkeypatch.context() as patch:
        patch.setattr("wrfbc.sources.output_grid.OutputGrid.widen", lambda *_: None)
        (path,) = convert(days, folder, bbox=box, **FIRST)
    record = folder / "wrfbc.FILE.json"
    stored = json.loads(record.read_text())
    stored["runs"][0]["settings"]["target"] = target
    record.write_text(json.dumps(stored))
    return File(path)


def test_a_set_that_was_begun_without_land_resumes(days, tmp_path, monkeypatch, caplog):
    begun = as_first_released(days, tmp_path, "wrf", OCEAN, monkeypatch)
    last = File(convert(days, tmp_path, bbox=OCEAN, end="1984-02-27_06")[-1])
    assert np.array_equal(last.lon, begun.lon) and "holds no land" in caplog.text
    assert File(convert(days, tmp_path, bbox=OCEAN, end="1984-02-27_06", overwrite=True)[-1]).field("LANDSEA").any()


@pytest.mark.parametrize("anew", ["overwrite", "delete"])
def test_a_set_that_was_begun_for_mpas_keeps_its_layout(days, tmp_path, monkeypatch, caplog, anew):
    box = (250, 300, 10, 40)
    begun = as_first_released(days, tmp_path, "mpas", box, monkeypatch)
    settings = {"out": tmp_path, "target": "mpas", "bbox": box, "end": "1984-02-27_06"}
    files, printed = written(days, **settings)
    last = File(files[-1])
    assert list(last) == list(begun) and np.array_equal(last.lon, begun.lon)
    today = File(convert(days, tmp_path / "today", target="mpas", end="1984-02-27_06")[-1])
    rows, columns = np.isin(today.lat, last.lat), np.isin(today.lon, last.lon)
    for key in ("SKINTEMP", "SST"):
        np.testing.assert_array_equal(last.field(key), today.field(key)[rows][:, columns])
    assert "an earlier wrfbc began" in caplog.text and "config_use_spechumd = .false." in printed

    if anew == "delete":
        for path in files_in(tmp_path):
            path.unlink()
    files, printed = written(days, overwrite=anew == "overwrite", **settings)
    assert File(files[0]).levels("SPECHUMD") and "config_use_spechumd = .true." in printed


@pytest.mark.parametrize(("bbox", "blend"), [(None, ".false."), ((0, 30, 30, 60), ".true.")])
def test_terrain_is_blended_only_for_a_region(bbox, blend, days, tmp_path):
    outcome = convert_job(days, out=tmp_path, target="mpas", bbox=bbox, dry_run=True, workers=1)
    assert f"config_blend_bdy_terrain = {blend}" in outcome.advice
