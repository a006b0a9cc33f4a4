"""Other options, grids and domains through metgrid.exe, set up as wrfbc advises."""

import re

import numpy as np
import pytest

from tests.consumers.domains import move_domain
from tests.consumers.programs import STEM, advised, example, flat, installed, metgrid, real, try_metgrid
from tests.consumers.truth import (
    END,
    LEAP_DAY,
    NEAR_THE_TRUTH,
    SAME,
    START,
    beyond,
    coldest_water,
    differences,
    errors,
    true_fields,
)
from tests.support import wrfbc
from wrfbc.demo.moment import Moment
from wrfbc.demo.world import World

FIRST = {"start_date": START, "end_date": START}
BOX = ("--bbox", "-7,7,40,50")


def as_advised(done):
    return flat(advised(done.stdout, "namelist.wps"))


def test_a_noleap_period_stops_metgrid_as_the_notice_says(study, tmp_path):
    done = study.correct(tmp_path, *BOX, "--start", START, "--end", END, calendar="source")
    assert "--calendar gregorian" in done.stderr
    said = try_metgrid(tmp_path, **as_advised(done))
    assert "Successful completion" not in said
    assert f"{STEM}:2048-02-29_00" in said
    wrfbc("check", "OUTPUT", "--wps", "namelist.wps", cwd=tmp_path, status=1)


def test_masked_files_need_the_advised_table(study, whole, tmp_path):
    done = study.correct(tmp_path, "--masked", "missing", "--start", START, "--end", START)
    stock = metgrid(tmp_path, **as_advised(done))[START]
    water = stock["LANDMASK"] == 0
    print((stock["SST"][water] == 0).sum(), "of", water.sum())
    assert coldest_water(stock) == 0

    addition = re.search(r"append (\S+) to the interp_option of SST", done.stdout)[1]
    table = re.sub(r"(name=SST\s+interp_option=\S+)", rf"\1{addition}", installed("METGRID.TBL").read_text())
    met = metgrid(tmp_path, table, **as_advised(done))[START]
    assert coldest_water(met) >= 271
    assert not beyond(errors(met, true_fields(met, START)), NEAR_THE_TRUTH)
    # Only filled files unmask cool land, which shows in LANDSEA and in the SKINTEMP of the water beside it.
    assert differences(met, whole[START]).keys() - {"LANDSEA", "SKINTEMP"} == {"SST"}


@pytest.mark.parametrize("end", ["2048-02-28_18", "2048-02-28_21"])
def test_names_with_minutes(study, tmp_path, end):
    done = study.correct(tmp_path, *BOX, "--interval", 1.5, "--start", START, "--end", end)
    assert (tmp_path / f"OUTPUT/{STEM}:2048-02-28_18:00").exists()
    mets = metgrid(tmp_path, **as_advised(done))
    if len(mets) == 1:
        assert list(mets) == [START]
        return
    met = mets["2048-02-28_19:30:00"]
    before, after = (true_fields(met, date) for date in (START, END))  # consecutive on the model's calendar
    assert errors(met, {"TT": 0.75 * before["TT"] + 0.25 * after["TT"]})["TT"] < NEAR_THE_TRUTH["TT"]
    real(tmp_path, START, end, **flat(advised(done.stdout, "namelist.input")))


def test_whole_hours_from_half_past_need_the_advised_links(study, tmp_path):
    done = study.correct(tmp_path, *BOX, "--interval", 1, "--start", "2048-02-28_18:30", "--end", "2048-02-28_19:30")
    assert "Successful completion" not in try_metgrid(tmp_path, **as_advised(done))
    assert "link each file to a name without :MM" in done.stdout
    for path in list((tmp_path / "OUTPUT").glob("*:30")):
        path.with_name(path.name[:-3]).symlink_to(path)
    assert len(metgrid(tmp_path, **as_advised(done))) == 2


def test_year_folders_and_underscores_work_as_advised(study, tmp_path):
    done = study.correct(tmp_path, *BOX, "--by-year", "--separator", "_", "--start", START, "--end", LEAP_DAY[0])
    assert "in place of YYYY" in done.stdout and "link each file" in done.stdout
    for path in list((tmp_path / "OUTPUT/2048").glob(f"{STEM}_*")):
        path.with_name(path.name.replace(f"{STEM}_", f"{STEM}:")).symlink_to(path)
    settings = as_advised(done)
    assert len(metgrid(tmp_path, **settings | {"fg_name": settings["fg_name"].replace("YYYY", "2048")})) == 2


def test_other_levels_are_counted_as_real_counts_them(study, tmp_path):
    levels = "1000,925,850,700,600,500,400,300,250,200,150,100"
    options = ("--levels", levels, "--start", "2048-02-28_06", "--end", "2048-02-28_12")
    done = wrfbc("convert", study.folder / "CESM/RCP85", *BOX, *options, cwd=tmp_path)
    mets, settings = metgrid(tmp_path, **as_advised(done)), flat(advised(done.stdout, "namelist.input"))
    assert (settings["num_metgrid_levels"], settings["p_top_requested"]) == (13, 10000)
    real(tmp_path, *mets, **settings)


@pytest.mark.parametrize("cut", [(), BOX], ids=["global", "cut"])
def test_a_gaussian_source(study, tmp_path, cut):
    done = wrfbc("convert", study.folder / "ERA-Interim", "--start", "1981-02", "--end", "1981-02", *cut, cwd=tmp_path)
    (path,) = (tmp_path / "OUTPUT").glob("FILE:*")
    assert f"IPROJ = {0 if cut else 4}" in wrfbc("inspect", path).stdout
    (met,) = metgrid(tmp_path, **as_advised(done)).values()
    truth = true_fields(met, Moment.month(1981, 2, "gregorian"), World(weather=0))
    assert not beyond(errors(met, truth), NEAR_THE_TRUTH)
    assert coldest_water(met) >= 271


@pytest.mark.parametrize(
    ("lat", "lon", "dx"), [(90, 0, 70_000), (-90, 0, 90_000), (60, 180, 50_000)], ids=["north", "south", "180"]
)
def test_domains_over_a_pole_and_across_180_degrees(study, tmp_path, lat, lon, dx):
    mets = []
    for folder, files in ((tmp_path / "global", {"fg_name": study.files}), (tmp_path / "cut", {})):
        settings = move_domain(folder, lat, lon, dx) | FIRST | files
        if not files:
            example("namelist.wps", folder, **settings)
            study.correct(folder, "--wps", "namelist.wps")
            wrfbc("check", "OUTPUT", "--wps", "namelist.wps", cwd=folder)
        mets.append(metgrid(folder, **settings)[START])
    met = mets[1]
    assert np.ptp(met["XLONG_M"]) > 350 and 0 < met["LANDMASK"].mean() < 1
    print(met["SST"][met["LANDMASK"] == 0].min())
    aloft = np.where(met["PRES"][1:] <= 60_000, 1, np.nan)  # the ice sheets reach 3 km
    truth = {name: true * aloft for name, true in true_fields(met, START).items() if true.ndim == 3}
    assert not beyond(errors(met, truth), NEAR_THE_TRUTH | {"GHT": 12, "UU": 3.5, "VV": 3.5})
    # metgrid interpolates the eastward and northward parts, which turn quickly around a pole.
    winds = {name: np.where(np.abs(met["XLAT_M"]) < 85, truth[name], np.nan) for name in ("UU", "VV")}
    assert not beyond(errors(met, winds), {"UU": 0.6, "VV": 0.6})
    assert not beyond(differences(*mets), SAME)
    assert met["SST"][met["LANDMASK"] == 0].min() >= 271  # SKINTEMP is the ice's here


def test_an_island_far_from_the_sources_land_gets_soil(study, tmp_path):
    settings = move_domain(tmp_path, 35, 180, 15_000, island=True) | FIRST
    example("namelist.wps", tmp_path, **settings)
    assert "widened" in study.correct(tmp_path, "--wps", "namelist.wps").stderr
    met = metgrid(tmp_path, **settings)[START]
    island = met["LANDMASK"] == 1
    assert island.any()
    assert 0.1 < met["SM"][..., island].min() <= met["SM"][..., island].max() < 0.4  # the world's own range
    assert met["SKINTEMP"][island].min() > 230
