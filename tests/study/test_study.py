"""From an empty folder to checked files, against archives on loopback."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import wrfbc
from tests import support
from tests.archives.esgf.test_plans import branded_names
from tests.sources import planet
from tests.study.test_batch import directives, submit
from tests.support import manual
from tests.support.cds import KEY
from tests.support.esgf import Stac, dates
from tests.support.intermediate import File
from wrfbc import WrfbcError
from wrfbc.archives.region import around
from wrfbc.study.namelist import read_study
from wrfbc.study.run import run_study

pytest.importorskip("ecmwf.datastores")


def edit(path, changes):
    text = path.read_text()
    for old, new in changes.items():
        text, count = re.subn(old, new, text)
        assert count == 1, old
    path.write_text(text)


def test_the_tutorial(node, cds, tmp_path, caplog):
    """The commands are the page's own. The model's Gaussian grid is fine, so its cut is written on its own points."""
    init, cd, dry, real, check = manual.commands(manual.TUTORIAL)
    model = init[init.index("--source-id") + 1]
    place = planet.gaussian_grid(96)
    node.publish_means(1981, place, source=model)
    node.publish_planet(2050, np.arange(0, 42, 6), place, source=model, experiment="ssp585")
    wps = shutil.copy(support.ROOT / "namelists/namelist.wps", tmp_path / "namelist.wps")
    coast = {"ref_lat *= 45": "ref_lat = 15", "ref_lon *= 0": "ref_lon = 28", "stand_lon *= 0": "stand_lon = 28"}
    edit(wps, {"01-02_00": "01-01_06", **coast})

    printed = support.wrfbc(*init[1:], cwd=tmp_path).stdout
    advised = [shlex.split(line, comments=True) for line in printed.splitlines() if line.startswith("  ")]
    assert advised == [cd, dry, real, check[:3]]
    folder = tmp_path / cd[1]
    namelist = folder / "namelist.wrfbc"
    short = "1981, 1981, months = 1, levels = 1000, 850, 500, 200, workers = 1"
    edit(namelist, {r"! index .*": f"index = '{node.index}'", "1981, 2005": short})
    with pytest.raises(WrfbcError, match="Add --download"):
        wrfbc.run(namelist)

    estimate = support.wrfbc(*dry[1:], cwd=folder).stdout
    assert "Would fetch 30 files" in estimate and re.search(r"Disk: about .* Time: about .* at 10 MB/s", estimate)
    assert sorted(os.listdir(folder)) == ["examples", "namelist.wrfbc"] and not node.fetched and not cds.jobs
    told = support.wrfbc(*real[1:], cwd=folder)
    assert "Fetched 30 files" in told.stdout and "already" not in told.stdout
    assert len(set(node.fetched)) == 30 and len(cds.jobs) == 2
    assert len(list(folder.glob("CMIP6/ssp585/*6hrLev*_steps00000-00002.nc"))) == 4
    north, west, south, east = cds.jobs[0]["inputs"]["area"]
    assert north - south < 90 and east - west < 90
    assert KEY not in told.stdout + told.stderr
    fg_name = manual.blocks(manual.TUTORIAL, "fortran")[0].strip()
    assert fg_name in printed
    edit(wps, {r"fg_name = '.*'": fg_name})
    assert "No findings." in support.wrfbc(*check[1:], cwd=folder).stdout

    files = sorted((folder / "OUTPUT").glob(f"{model}_ssp585:2050-01-01_*"))
    first = File(files[0])
    assert len(files) == 2 and first.lat.size < 20
    assert np.abs(first.lat[:, None] - place.lat.values).min(axis=1).max() < 2e-3

    text = namelist.read_text()
    namelist.write_text(f"{text}&case name='later', experiment='ssp585', year=2051 /")
    with pytest.raises(WrfbcError, match="Or add --download"):
        wrfbc.run(namelist, "later")
    namelist.write_text(text)

    # Nothing is fetched again, nor once the baseline's input is gone.
    node.asked.clear()
    cds.asked.clear()
    assert all(outcome.kept == len(outcome.files) for outcome in wrfbc.run(namelist, download=True))
    shutil.rmtree(folder / "ERA5")
    for path in folder.glob("CMIP6/monthly/historical/ta_*"):
        path.unlink()
    assert wrfbc.run(namelist, download=True)[-1].kept == 2
    shutil.rmtree(folder / "CMIP6/monthly")
    assert wrfbc.run(namelist, download=True)[-1].kept == 2
    assert not node.fetched and not cds.asked and "model.nc as it is" in caplog.text


def study(folder, node, *cases, shared="", reference="climatology='r.nc'"):
    groups = [f"&case name='C{number}', {case} /" for number, case in enumerate(cases)]
    head = f"&wrfbc source_id='PLANET', index='{node.index}', years=1981, {shared} /"
    (folder / "n").write_text(
        "\n".join([head, "&model experiment='historical' /", f"&reference {reference} /", *groups])
    )
    return folder / "n"


def fetched(node, namelist, case=None, year=None, variable="ta"):
    """The table, experiment, member and first year of what is fetched now."""
    node.asked.clear()
    list(run_study(namelist, case, "download", year, False, dry_run=False))
    parts = [name.split("_") for name in node.fetched if name.startswith(f"{variable}_")]
    return sorted(f"{part[1]} {part[3]} {part[4][:2]} {part[6][:4]}" for part in parts)


def test_each_case_gets_its_own_years_from_a_member_and_tables_that_serve_them_all(node, tmp_path):
    for member in ("r1i1p1f1", "r2i1p1f1"):
        node.publish_member([(year, year) for year in (1980, 1981, 1982, 2013, 2014)], member=member)
        node.publish("Eday", "ts", dates("Eday", 1980, 2014), member=member)  # which no scenario has
        node.publish_member([(year, year) for year in (2015, 2016, 2017)], member=member, experiment="ssp126")
    node.publish_member([(year, year) for year in (2015, 2016, 2017, 2018)], member="r2i1p1f1", experiment="ssp585")
    namelist = study(
        tmp_path, node, "experiment='ssp126', year=2015", "experiment='ssp585', start='2017', end='2018-06'"
    )
    baseline = ["6hrLev historical r2 1980", "6hrLev historical r2 1981"]
    assert fetched(node, namelist, "C0") == [*baseline, "6hrLev historical r2 2014", "6hrLev ssp126 r2 2015"]
    assert not any("Eday" in name for name in node.fetched)
    assert fetched(node, namelist, "C1", 2018) == ["6hrLev ssp585 r2 2017", "6hrLev ssp585 r2 2018"]
    assert fetched(node, namelist) == ["6hrLev ssp585 r2 2016"]
    assert not fetched(node, namelist) and not node.asked
    study(tmp_path, node, "experiment='ssp126', year=2015, period_years=2014, 2016, method='variance'")
    assert fetched(node, namelist, variable="tos") == ["Oday historical r2 2014", "Oday ssp126 r2 2016"]


def test_a_cmip7_study_with_a_monthly_baseline_and_period(tmp_path):
    with Stac() as stac:
        for frequency, variable, suffix in branded_names():
            for run, years in (("historical", (1980, 2021)), ("scen7-h", (2022, 2060))):
                stac.publish7(
                    run, frequency, variable, suffix, dates("6hr" if "hr" in frequency else frequency, *years)
                )
        namelist = study(tmp_path, stac, "experiment='scen7-h', year=2050, period_years=2041, 2060")
        edit(namelist, {"'historical'": "'historical', monthly=.true."})
        list(run_study(namelist, None, "download", None, False, dry_run=False))
    made = read_study(namelist)
    for group, table in ((made.model, "mon"), (made.cases[0].periods[0], "mon"), (made.cases[0], "6hr")):
        assert [path.name.split("_")[2] for path in Path(group.inputs[0]).glob("ta_*")] == [table]
    assert not (tmp_path / "CMIP6/historical").exists()


def test_a_shared_era5_folder_goes_on_as_it_was_begun(node, cds, tmp_path):
    node.publish_member()
    wrfbc.download(wrfbc.Era5Settings(years=1980, out=tmp_path / "era", resolution=2, levels=(1000, 850, 500)))
    fetched(
        node, study(tmp_path, node, "experiment='historical', year=1981", shared="levels=850", reference="era5='era'")
    )
    asked = [job["inputs"] for job in cds.jobs[2:]]
    assert [(one["year"], one["grid"]) for one in asked] == 2 * [(["1981"], ["2", "2"])]


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("experiment='historical'", "does not say which years"),
        ("experiment='historical', year=2015", "ends in 2014"),
        ("experiment='historical', year=1990", "Try other years"),
        ("experiment='historical', input='x'", "cannot go with input"),
        ("experiment='../x', year=1981", "experiment takes names"),
        ("experiment='historical', year=1981", "No address and key"),
    ],
)
def test_mistakes_are_found_before_any_transfer(node, tmp_path, case, message):
    node.publish_member()
    with pytest.raises(WrfbcError, match=message) as caught:
        wrfbc.run(study(tmp_path, node, case, reference="era5='era'"), download=True)
    assert not node.fetched and "--" not in re.sub("'wrfbc .*?'", "", str(caught.value))


def test_the_cut_holds_every_case():
    assert around([(350, 370, 40, 50), (20, 30, 30, 45), (-5, 5, 45, 60)]) == (350, 390, 30, 60)
    assert around([(0, 200, 0, 1), (180, 370, 0, 1)]) == (0, 360, 0, 1)


def test_batch_fetches_on_the_submitting_node_or_in_a_queue_of_its_own(node, tmp_path):
    node.publish_member()
    namelist = study(tmp_path, node, "experiment='historical', year=1981")
    scripts = wrfbc.batch(namelist, "pbs", tmp_path / "queued", queue="main", cores=8, download_queue="copyq")
    assert {"-q copyq", "-l select=1:ncpus=1:ompthreads=1"} <= set(directives(scripts[0])) and "-q main" in directives(
        scripts[1]
    )
    assert submit(scripts[-1], tmp_path) == ["download.sh"]
    assert not node.asked

    here = wrfbc.batch(namelist, "slurm", tmp_path / "here", download=True)
    assert submit(here[-1], tmp_path / "here")[0] == "--parsable climatologies.sh"
    assert len(list(tmp_path.glob("CMIP6/*/*.nc"))) == 22  # with the months before 1981
    subprocess.run([support.program("shellcheck"), scripts[-1], here[0], here[-1]], check=True)
