"""Only the steps that some dates need, by HTTP ranges. They must convert to the same bytes as the whole files."""

import json
import random
from datetime import timedelta

import cftime
import netCDF4
import numpy as np
import pytest

import wrfbc
from tests.sources import planet
from tests.support import real_data
from tests.support.esgf import Esgf
from tests.support.jobs import convert
from wrfbc import Cmip6Settings, WrfbcError
from wrfbc.archives.esgf.parts import Steps
from wrfbc.archives.esgf.records import Published, dataset_id
from wrfbc.archives.ranges import RemoteFile
from wrfbc.archives.transfer import Transfers

LEVELS = (850, 500)


def publish(node, folder, calendar, format, months):
    """The first months of 2016, a leap year. `ts` is 6-hourly. The whole files are put in `folder` too."""
    origin = cftime.datetime(2016, 1, 1, calendar=calendar)
    edges = [24 * (origin.replace(month=month) - origin).days for month in range(1, months + 2)]
    hours, last = np.arange(0, edges[-1], 6), origin + timedelta(hours=edges[-1] - 6)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(planet, "MONTH_EDGES", np.array(edges))
        layout = planet.cmip6(hours, calendar=calendar)
    data, truth = planet.frame(planet.grid(), hours, calendar=calendar)
    layout["6hrPlevPt/ts.nc"] = planet.put(data, ts=(truth.ts, "K"))
    del layout["Amon/ts.nc"]
    random = np.random.default_rng(0)
    for path, data in layout.items():
        table, name = path.removesuffix(".nc").split("/")
        span, digits = "", 12 if table.startswith("6hr") else 8 if "day" in table else 6
        if "time" in data.coords:
            data.time.attrs["units"] = "hours since 2016-01-01"
            data[name].values *= random.uniform(0.999, 1, data[name].shape).astype("f4")  # no two steps are alike
            span = "_" + "-".join(time.strftime("%Y%m%d%H%M")[:digits] for time in (origin, last))
        file, stored = node.publish_data(table, name, span, data, format, experiment="ssp585")
        (folder / file).write_bytes(stored)


@pytest.fixture(scope="module")
def archives(tmp_path_factory):
    """By calendar, a node and the folder of its whole files."""
    with Esgf() as first, Esgf() as second:
        made = {"noleap": (first, "NETCDF4_CLASSIC", 11), "360_day": (second, "NETCDF3_64BIT", 5)}
        for calendar, (node, format, months) in made.items():
            made[calendar] = node, tmp_path_factory.mktemp(calendar)
            publish(*made[calendar], calendar, format, months)
        yield made


def download(node, folder, start, end, always=None, **more):
    node.always, node.asked[:], node.sent[:] = always, [], []
    run = {"source_id": "PLANET", "experiment": "ssp585", "index": node.index}
    return wrfbc.download(Cmip6Settings(out=folder / "out", start=start, end=end, **run, **more))


def assert_same(folder, whole, start, end, **settings):
    settings |= {"start": start, "end": end, "levels": LEVELS, "calendar": "gregorian", "surface": "smooth"}
    ours, theirs = (
        convert(files, folder / start / name, **settings)
        for name, files in zip("ab", (folder / "out", whole), strict=True)
    )
    assert ours and [path.read_bytes() for path in ours] == [path.read_bytes() for path in theirs]


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_a_day_that_the_model_lacks_and_then_later_dates(archives, tmp_path, calendar):
    node, whole = archives[calendar]
    day = "2016-02-29_00", "2016-03-01_00"
    estimate = download(node, tmp_path, *day, dry_run=True)
    outcome = download(node, tmp_path, *day)
    for path, data in node.files.items():
        sizes = [size for sent, size in node.sent if sent == path]
        if "6hrLev" in path and "/ps/" not in path:
            assert len(sizes) <= 36 and sum(sizes) < 0.03 * len(data)
    assert outcome.size == sum(size for _, size in node.sent) and outcome.size / 5 < estimate.size <= outcome.size
    assert_same(tmp_path, whole, *day)
    assert download(node, tmp_path, *day).kept == len(outcome.files) and not node.sent

    stamps = {path: path.stat().st_mtime_ns for path in outcome.files}
    later = "2016-03-01_00", "2016-03-04_00"
    assert set(download(node, tmp_path, *later).files) > set(stamps)
    assert_same(tmp_path, whole, *later)
    assert stamps == {path: path.stat().st_mtime_ns for path in stamps}

    parts = json.loads((tmp_path / "out/wrfbc-download.json").read_text())["parts"]
    (ta,) = (record["files"] for path, record in parts.items() if "/ta_" in path)
    for verified in map(" ".join, ta.values()):
        assert "one version" in verified and ("each chunk" in verified) == (calendar == "noleap")
    (tmp_path / "out/ssp585" / min(ta)).unlink()
    download(node, tmp_path, *day)
    assert (tmp_path / "out/ssp585" / min(ta)).exists()


def test_a_gregorian_model_whose_scenario_begins_at_06_utc(node, tmp_path):
    """So 00 UTC on 1 January 2015 is a part of one step, from the historical run's last file."""
    whole, random = tmp_path / "whole", np.random.default_rng(0)
    whole.mkdir()
    for run, first, month in (("historical", -744, "201412"), ("ssp585", 0, "201501")):
        hours = np.arange(first + 6, first + 745, 6)
        for path, data in planet.cmip6(hours, calendar="proleptic_gregorian").items():
            table, name = path.removesuffix(".nc").split("/")
            span = {"fx": "", "6hrLev": f"_{month}010600-20150{1 if first else 2}010000"}.get(table)
            if span is None:
                span = f"_{month}01-{month}31" if "day" in table else f"_{month}-{month}"
                data = data.isel(time=slice(-1))
            if span:
                data[name].values *= random.uniform(0.999, 1, data[name].shape).astype("f4")
            file, stored = node.publish_data(table, name, span, data, experiment=run)
            (whole / file).write_bytes(stored)
    day = "2015-01-01_00", "2015-01-01_06"
    files = download(node, tmp_path, *day).files
    assert [path.stem[-11:] for path in files if path.name.startswith("ta_")] == ["00123-00123", "00000-00001"]
    assert_same(tmp_path, whole, *day)


def test_parts_of_another_version_or_cut_are_not_taken_unnoticed(archives, tmp_path, caplog):
    node, _ = archives["360_day"]
    day, plan = ("2016-01-10_00", "2016-01-10_06"), tmp_path / "out/wrfbc-download.json"
    (part,) = (path for path in download(node, tmp_path, *day).files if path.name.startswith("ta_"))
    assert "planned version" not in caplog.text
    with netCDF4.Dataset(part, "a") as file:
        file.wrfbc_part = file.wrfbc_part.replace("v20200101", "v20190101")
        file.wrfbc_cut = "to another region"
    download(node, tmp_path, *day)
    assert f"not of the planned version: {part}." in caplog.text
    plan.unlink()
    with pytest.raises(WrfbcError, match="is not cut as this download cuts"):
        download(node, tmp_path, *day)
    part.unlink()
    assert part in download(node, tmp_path, *day).files


def test_parts_are_cut_and_a_node_without_ranges_adds_to_them(archives, tmp_path, caplog):
    node, whole = archives["360_day"]
    region = {"bbox": (60, 100, 10, 40)}
    download(node, tmp_path, "2016-01-31_12", "2016-01-31_18", levels=LEVELS, **region)
    assert "fetched whole" not in "".join(line for line in caplog.messages if "6hrLev" in line)
    files = download(node, tmp_path, "2016-04-01_00", "2016-04-01_06", "no ranges", levels=LEVELS, **region).files
    assert "since its server does not send ranges" in caplog.text
    assert len([path for path in files if path.name.startswith("ta_")]) == 2
    for dates in (("2016-01-31_12", "2016-01-31_18"), ("2016-04-01_00", "2016-04-01_06")):
        assert_same(tmp_path, whole, *dates, **region)


@pytest.mark.parametrize(("end", "fault"), [("2016-04", None), ("2016-01-01", 416), ("2016-01-01", "from 0")])
def test_whole_files_where_most_is_wanted_or_ranges_fail(archives, tmp_path, caplog, end, fault):
    node, whole = archives["360_day"]
    files = download(node, tmp_path, "2016-01-01", end, lambda request: fault if "Range" in request.headers else None)
    assert all(path.read_bytes() == (whole / path.name).read_bytes() for path in files.files)
    assert ("fetched whole" if fault else "so all are fetched") in caplog.text


@pytest.mark.parametrize("seed", range(2))
def test_random_faults_until_the_bytes_are_right(archives, tmp_path, seed):
    """Each address has its own sequence of faults, so the threads' order does not change them."""
    node, whole = archives["noleap"]
    faults, sequences = [404, 416, 429, 500, 501, 503, "html", "drop", "no ranges", "from 0", "short"], {}

    def fault(request):
        dice = sequences.setdefault(request.path, random.Random(f"{seed} {request.path}"))
        is_whole = request.path.startswith("/thredds") and "Range" not in request.headers
        chance = 0.4 if is_whole else 0.15 if request.path.startswith("/thredds") else 0.02
        return dice.choice(faults + ["corrupt", "endless"] * is_whole) if dice.random() < chance else None

    day = "2016-06-30_12", "2016-07-01_00"
    for _ in range(60):
        try:
            download(node, tmp_path, *day, fault)
            break
        except WrfbcError as error:
            assert "again" in error.fix
    assert_same(tmp_path, whole, *day)


def test_a_real_cmor_file_keeps_its_numbers_and_attributes(node, tmp_path):
    (path,) = real_data("archives/stac").glob("*.nc")
    node.files["/f"] = path.read_bytes()
    dataset = dataset_id("MIP-DRS7.CMIP7.CMIP.MOHC.UKESM1-0-LL.1pctCO2.r1i1p1f3.glb.mon.tas.tavg-h2m-hxy-u.g99.v1")
    file, transfers = Published(dataset, path.name, len(node.files["/f"]), "", ()), Transfers()
    with (tmp_path / "spool").open("w+b") as spool:
        remote = RemoteFile(f"{node.url}/f", file.size, spool, transfers, lambda size: None)
        with Steps(remote, file, transfers.reading) as steps:
            steps.copy(range(1), tmp_path / "part.nc", compress=True)
    with netCDF4.Dataset(path) as old, netCDF4.Dataset(tmp_path / "part.nc") as new:
        np.testing.assert_equal(new.__dict__, old.__dict__ | {"wrfbc_part": new.wrfbc_part})
        for name, variable in old.variables.items():
            assert new[name].dimensions == variable.dimensions
            np.testing.assert_equal(new[name].__dict__, variable.__dict__)
            np.testing.assert_array_equal(new[name][...], variable[...])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"start": "2016"}, "needs --end"),
        ({"start": "2016-02", "end": "2016-01"}, "before it starts"),
        ({"start": "2016-13", "end": "2017"}, "no date"),
        ({"start": "2016", "end": "2016", "years": "2016"}, "cannot go with"),
        ({"start": "2014", "end": "2016"}, "no run that holds 2014"),
    ],
)
def test_mistaken_dates(given, message):
    with pytest.raises(WrfbcError, match=message):
        Cmip6Settings(source_id="PLANET", experiment="ssp585", **given)
