"""Planning and fetching, against indexes and data nodes on loopback."""

import hashlib
import json
import resource
import shutil
from dataclasses import replace
from functools import partial

import pytest
import requests
from hypothesis import given
from hypothesis import strategies as st

import wrfbc
from tests import support
from tests.support.esgf import Esgf, dates, recorded
from wrfbc import Cmip6Settings, WrfbcError
from wrfbc.archives.esgf import index as esgf
from wrfbc.archives.esgf.choice import fault_of
from wrfbc.archives.esgf.holdings import list_models
from wrfbc.archives.esgf.plan import plan_cmip6
from wrfbc.archives.esgf.records import dataset_id, file_of

FLAGS = ["download", "cmip6", "--experiment", "historical"]
RUN = [*FLAGS, "--source-id", "PLANET", "--years", "1981"]


def settings(folder, *nodes, **changes):
    given = {"source_id": "PLANET", "experiment": "historical", "years": "1981", **changes}
    return Cmip6Settings(out=folder / "out", index=[node.index for node in nodes], **given)


def planned(folder, *nodes, variable="ta", **changes):
    """(table, version, dates) of one variable's files."""
    files = plan_cmip6(settings(folder, *nodes, **changes)).files
    own = [file for file in files if file.dataset.variable_id == variable]
    return [(file.dataset.table_id, file.dataset.version, file.name[:-3].split("_")[-1]) for file in own]


def visible(folder):
    return sorted(path for path in folder.rglob("*.nc") if ".partial" not in path.parts)


def test_recorded_replicas_become_one_file():
    records = recorded("solr_files_cmip6_cesm2_tas")
    (file,) = esgf.merged(file_of(record, dataset_id(record["dataset_id"])) for record in records)
    assert (file.dataset.version, file.size) == ("v20190308", 243060396)
    assert file.checksum == "sha256:5f7cdf4fd94b995bfdbf0d9316555980f5b0d0d246c07e1cb6356cd7a4fbdce5"
    assert set(file.urls) == {url.split("|")[0] for each in records for url in each["url"] if "|HTTPServer" in url}
    (bridged,) = recorded("bridge_file_query")["esg_search_response"]["response"]["docs"]
    assert file_of(bridged, dataset_id(bridged["dataset_id"])).size == 4686043


def test_the_recorded_errata_are_known_and_their_remedies_are_not():
    for issue in recorded("errata_driving_fields"):
        for name in issue["datasets"]:
            dataset = dataset_id(name.replace("#", ".v"))
            assert bool(fault_of(dataset, set())) == (issue["severity"] != "low"), name
            assert not fault_of(dataset._replace(version="v20210324"), set())


def test_a_real_client_finds_the_same_files_over_many_pages():
    search = pytest.importorskip("pyesgf.search")
    with Esgf(page=2) as node:
        node.publish_member([(year, year) for year in range(1981, 1986)])
        node.publish_member(member="r2i1p1f1")
        facets = {"source_id": "PLANET", "member_id": "r1i1p1f1", "table_id": "6hrLev"}
        connection = search.SearchConnection(node.index.removesuffix("/search"), distrib=False)
        datasets = connection.new_context(project="CMIP6", facets="source_id", **facets).search(batch_size=2)
        theirs = [file for each in datasets for file in each.file_context().search(2, ignore_facet_check=True)]
        ours = esgf.Indexes([node.index]).files(**{key: [value] for key, value in facets.items()})
    assert len(ours) == 25
    assert {(f.name, f.size, f.checksum, f.urls) for f in ours} == {
        (f.filename, f.size, f"{f.checksum_type.lower()}:{f.checksum}", (f.download_url,)) for f in theirs
    }


def test_a_search_too_deep_for_the_bridge_is_split(monkeypatch):
    monkeypatch.setattr(esgf, "_DEEPEST", 6)
    with Esgf(page=2, deepest=5) as node:
        node.publish_member([(year, year) for year in range(1981, 1986)])
        assert len(esgf.Indexes([node.index]).files(variable_id=["ta", "ua", "va"])) == 15


def test_indexes_that_are_empty_broken_busy_or_partial_are_merged(node, other, tmp_path, caplog):
    node.publish_member(without="tos orog")
    other.publish_member(without="ta")
    node.faults = [429, 503, None, 500]
    with Esgf() as empty, Esgf() as broken:
        broken.always = "html"
        files = plan_cmip6(settings(tmp_path, empty, broken, node, other)).files
        assert len(broken.asked) == 1 and f"{broken.index} is left out" in caplog.text
        with pytest.raises(WrfbcError, match="No ESGF index answers"):
            plan_cmip6(settings(tmp_path, broken))
        with pytest.raises(WrfbcError, match="No index lists 6-hourly"):
            plan_cmip6(settings(tmp_path, empty))
    copies = {file.dataset.variable_id: len(file.urls) for file in files}
    assert len(copies) == 13
    assert sorted(name for name in copies if copies[name] == 1) == ["orog", "ta", "tos"]


def test_the_newest_version_wins_unless_any_index_has_retracted_it(node, other, tmp_path):
    node.publish_member()
    for year in (1980, 1981):
        other.publish("6hrLev", "ta", dates("6hrLev", year, year), version="v20210101")
        other.publish("6hrLev", "ta", dates("6hrLev", year, year), version="v20220101")
        node.publish("6hrLev", "ta", dates("6hrLev", year, year), version="v20220101", retracted=True)
    assert {version for _, version, _ in planned(tmp_path, node, other)} == {"v20210101"}


def test_years_spread_over_versions_are_joined_with_a_notice(node, tmp_path, caplog):
    node.publish_member()
    node.publish("6hrLev", "ta", dates("6hrLev", 1981, 1981), version="v20210101")
    assert [version for _, version, _ in planned(tmp_path, node)] == ["v20200101", "v20210101"]
    assert "spread over the versions" in caplog.text


def test_the_file_with_new_years_midnight_is_taken_from_the_historical_run_too(node, tmp_path, caplog):
    node.publish_member([(2005, 2009), (2010, 2014)])
    node.publish_member([(2015, 2019), (2020, 2024), (2025, 2029)], experiment="ssp585")

    def spans(years, variable="ta", experiment="ssp585"):
        return [span for _, _, span in planned(tmp_path, node, variable=variable, years=years, experiment=experiment)]

    assert spans("2015") == ["201001010600-201501010000", "201501010600-202001010000"]
    assert spans("2020-2024") == ["201501010600-202001010000", "202001010600-202501010000"]
    assert spans("2021") == ["202001010600-202501010000"]
    assert spans("2020-2024", "tos") == ["20200101-20241231"]
    assert not caplog.text
    assert spans("2005", experiment="historical") == ["200501010600-201001010000"]
    assert "1 January 2005" in caplog.text


def test_a_gap_that_variables_share_is_told_once(node, tmp_path):
    node.publish_member([(1980, 1980)], without="snw tsl")
    with pytest.raises(WrfbcError) as caught:
        wrfbc.download(settings(tmp_path, node))
    assert caught.value.message.splitlines()[1:] == [
        "  ta, ua, va, hus, ts, tos, siconc, mrsol: historical lacks 1981-01 to 1981-12",
        "  snw, tsl: no index lists a sound file",
    ]


@pytest.mark.parametrize("days", [(31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31), (30,) * 12])
def test_monthly_files_in_any_calendar_and_a_gap_among_them(node, tmp_path, days):
    node.publish_member(without="ta")
    for month, length in enumerate(days, 1):
        node.publish("6hrLev", "ta", f"_1981{month:02}010000-1981{month:02}{length}1800")
    assert len(planned(tmp_path, node)) == 12
    node.records = {key: record for key, record in node.records.items() if "_198103010000" not in key}
    with pytest.raises(WrfbcError, match=r"ta: historical 6hrLev\.ta\.gn lacks 1981-03 to 1981-03"):
        wrfbc.download(settings(tmp_path, node))
    assert not node.fetched


def test_the_finest_table_that_serves_every_experiment(node, tmp_path):
    node.publish_member()
    node.publish_member([(2049, 2050)], experiment="ssp585")
    node.publish("6hrPlevPt", "ts", dates("6hrPlevPt", 1980, 1981))
    node.publish("Eday", "ts", dates("Eday", 1980, 1981))
    node.publish("Eday", "ts", dates("Eday", 2049, 2050), experiment="ssp585")
    both = {"experiment": "historical,ssp585", "years": "1981,2050"}
    assert [table for table, _, _ in planned(tmp_path, node, variable="ts")] == ["6hrPlevPt"]
    assert [table for table, _, _ in planned(tmp_path, node, variable="ts", **both)] == ["Eday", "Eday"]


def test_fixed_fields_come_from_any_experiment_of_todays_world(node, tmp_path):
    node.publish_member(without="orog")
    node.publish("fx", "orog", "", experiment="lgm", activity="PMIP")
    with pytest.raises(WrfbcError, match="orog: no index"):
        plan_cmip6(settings(tmp_path, node))
    name = node.publish("fx", "orog", "", experiment="1pctCO2", member="r7i1p1f1")
    assert tmp_path / "out/fx" / name in wrfbc.download(settings(tmp_path, node)).files


def test_members_with_errata_or_gaps_are_passed_over(node, tmp_path):
    run = {"source": "ACCESS-CM2", "version": "v20191108"}
    node.publish_member(**run)
    node.publish_member(member="r2i1p1f1", without="ps", **run)  # files on height levels do not hold it
    node.publish_member([(1980, 1980)], member="r3i1p1f1", **run)
    node.publish_member(member="r10i1p1f1", **run)
    node.publish_member(member="r4i1p1f1", **run)
    node.publish_member(without="tsl ps")
    asked = settings(tmp_path, node, source_id="ACCESS-CM2")
    assert plan_cmip6(asked).member == "r4i1p1f1"
    with pytest.raises(WrfbcError, match=r"v20191108 is passed over \(zeros on the lowest level"):
        plan_cmip6(replace(asked, member="r1i1p1f1"))
    assert list_models(replace(asked, source_id=None)) == {
        "ACCESS-CM2": {"r1i1p1f1": ["ta"], "r2i1p1f1": ["ps"], "r3i1p1f1": [], "r4i1p1f1": [], "r10i1p1f1": []},
        "PLANET": {"r1i1p1f1": ["tsl"]},
    }
    listing = support.wrfbc(*FLAGS, "--index", node.index).stdout
    assert "r3i1p1f1, r4i1p1f1, r10i1p1f1" in listing and "none: r1i1p1f1 lacks tsl" in listing


def test_a_second_run_asks_nothing_and_a_saved_plan_keeps_its_versions(node, other, tmp_path):
    years = [(year, year) for year in (1980, 1981, 1982)]
    node.publish_member(years)
    first = wrfbc.download(settings(tmp_path, node))
    assert sorted(first.files) == visible(tmp_path) and len(first.files) == 2 + 6 + 2 * 5
    assert all(path.read_text().endswith(f"v20200101 {path.name}") for path in first.files)
    node.asked.clear()
    assert wrfbc.download(settings(tmp_path, node)).kept == len(first.files)
    assert not node.asked

    # The first node is gone, and the other has a newer version too.
    other.publish_member(years)
    other.publish_member(years, version="v20210101")
    node.always = 404
    (tmp_path / "copy/out").mkdir(parents=True)
    shutil.copy(tmp_path / "out/wrfbc-download.json", tmp_path / "copy/out")
    again = wrfbc.download(settings(tmp_path / "copy", other, years="1981-1982")).files
    assert len(again) == len(first.files) + 11
    assert all("v20200101" in path.read_text() for path in again)
    with pytest.raises(WrfbcError, match="holds a download of PLANET r1i1p1f1"):
        wrfbc.download(settings(tmp_path, other, member="r2i1p1f1"))


def test_a_corrupt_file_never_gets_its_name_and_keeps_no_other_back(node, other, tmp_path):
    node.publish_member()
    bad = next(path for path in node.files if "tos_" in path and "1981" in path)
    node.files[bad] = node.files[bad].swapcase()
    with pytest.raises(WrfbcError, match=r"1 file could not be fetched:\n  tos_.*checksum"):
        wrfbc.download(settings(tmp_path, node))
    assert len(visible(tmp_path)) == 17
    other.publish_member()
    assert wrfbc.download(settings(tmp_path, node, other)).kept == 17
    assert len(visible(tmp_path)) == 18 and len(other.fetched) == 1


def test_a_dry_run_gives_other_tools_all_they_need_and_their_files_are_verified(node, tmp_path):
    node.publish_member()
    out = tmp_path / "out"
    plan = json.loads(support.wrfbc(*RUN, "-o", out, "--index", node.index, "--dry-run", "--json").stdout)
    assert not out.exists() and not node.fetched
    for file in plan["files"]:
        data = requests.get(file["urls"][0]).content
        assert (file["size"], file["checksum"]) == (len(data), f"sha256:{hashlib.sha256(data).hexdigest()}")
        (out / file["path"]).parent.mkdir(parents=True, exist_ok=True)
        (out / file["path"]).write_bytes(data)
    (out / file["path"]).write_bytes(data.swapcase())
    with pytest.raises(WrfbcError, match="is not the file of"):
        wrfbc.download(settings(tmp_path, node))
    (out / file["path"]).unlink()
    assert wrfbc.download(settings(tmp_path, node)).kept == 17


def test_what_another_tool_adds_to_a_stopped_download_is_verified(node, tmp_path, caplog):
    node.publish_member()
    address = next(path for path in node.files if "tos_" in path and "1981" in path)
    data, path = node.files.pop(address), tmp_path / "out/historical" / address.rpartition("/")[2]
    with pytest.raises(WrfbcError, match="1 file could not be fetched"):
        wrfbc.download(settings(tmp_path, node))
    path.write_bytes(data.swapcase())
    with pytest.raises(WrfbcError, match="is not the file of"):
        wrfbc.download(settings(tmp_path, node))
    path.write_bytes(data)
    assert wrfbc.download(settings(tmp_path, node)).kept == 18 and not caplog.text
    path.write_bytes(data + b"an attribute")
    assert wrfbc.download(settings(tmp_path, node)).kept == 18 and "changed since the download" in caplog.text


def test_a_retraction_on_the_datasets_record_alone_counts(node, other, tmp_path):
    """The index that retracts drops the files' records, and another still has its replicas'."""
    node.publish_member()
    wrfbc.download(settings(tmp_path, node))
    node.publish_member([(2049, 2050)], experiment="ssp585")
    for server in (node, other):
        server.publish("6hrLev", "ta", dates("6hrLev", 2049, 2050), experiment="ssp585", version="v20220101")
    other.records = {key: one | {"retracted": True} for key, one in other.records.items() if one["type"] == "Dataset"}
    assert [version for _, version, _ in planned(tmp_path, node, other, experiment="ssp585", years="2050")] == [
        "v20200101"
    ]


def test_a_full_disk_is_foreseen_or_else_explained_and_resumed(node, tmp_path):
    node.publish_member()
    data = bytes(range(256)) * 4096
    name = node.publish("Oday", "tos", dates("Oday", 1981, 1981), data, size=9 * 10**12)
    with pytest.raises(WrfbcError, match="needs 9 TB"):
        wrfbc.download(settings(tmp_path, node))
    assert not node.fetched

    node.publish("Oday", "tos", dates("Oday", 1981, 1981), data)
    command = [*RUN, "-o", tmp_path / "out", "--index", node.index]
    small_disk = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (300_000, 300_000))
    assert "ulimit -f" in support.wrfbc(*command, status=2, preexec_fn=small_disk).stderr
    assert not (tmp_path / "out/historical" / name).exists()
    wrfbc.download(settings(tmp_path, node))
    assert (tmp_path / "out/historical" / name).read_bytes() == data
    assert [headers["Range"] for path, headers in node.asked if name in path] == [None, "bytes=300000-"]


@pytest.mark.parametrize(
    "change",
    [
        {"title": "../../ta_198001010000-198112311800.nc"},
        {"title": "ta_\x1b[2J_198001010000-198112311800.nc"},
        {"dataset_id": "CMIP6.CMIP.CENTRE.PLANET./../x.r1i1p1f1.6hrLev.ta.gn.v20200101"},
        {"dataset_id": "CMIP6.CMIP.CENTRE.OTHER.historical.r1i1p1f1.6hrLev.ta.gn.v20200101"},
        {"url": ["file:///no/such/file|application/netcdf|HTTPServer"]},
        {"size": -1},
        {"checksum_type": ["new"]},
    ],
)
def test_a_bad_record_is_not_followed(node, tmp_path, change):
    node.publish_member(without="ta")
    node.publish("6hrLev", "ta", "_198001010000-198112311800", **change)
    with pytest.raises(WrfbcError, match="ta: no index lists a sound file"):
        wrfbc.download(settings(tmp_path, node))
    assert not list(tmp_path.rglob("*.nc"))


JSON = st.recursive(st.none() | st.floats() | st.integers() | st.text("a/.\\\n0-_nc"), st.lists, max_leaves=3)


@given(st.sampled_from(["title", "size", "url", "checksum", "checksum_type"]), JSON)
def test_any_value_gives_a_file_inside_the_folder_or_none(key, value):
    record = recorded("solr_files_cmip6_cesm2_tas")[0] | {key: value}
    try:
        file = file_of(record, dataset_id(record["dataset_id"]))
    except (ValueError, TypeError):
        return
    assert file.path.parts == ("historical", record["title"])


def test_a_saved_plan_is_untrusted_too(node, tmp_path):
    node.publish_member()
    wrfbc.download(settings(tmp_path, node))
    plan = tmp_path / "out/wrfbc-download.json"
    plan.write_text(plan.read_text().replace("PLANET.historical", "PLANET.../x"))
    with pytest.raises(WrfbcError, match="is damaged"):
        wrfbc.download(settings(tmp_path, node))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"years": None}, "needs --years"),
        ({"years": "2010-2020"}, "no run that holds 2020"),
        ({"experiment": "historical,ssp585"}, "no year of ssp585"),
        ({"years": "1990-1980"}, "FIRST-LAST"),
        ({"source_id": "A,B"}, "one name"),
    ],
)
def test_mistakes_in_the_settings(tmp_path, given, message):
    with pytest.raises(WrfbcError, match=message):
        settings(tmp_path, **given)
