"""Monthly means, STAC and CMIP7, and plans that must outlast an archive's faults."""

import csv
import json
from pathlib import Path

import pytest

import wrfbc
from tests.archives.esgf.test_cmip6 import planned, settings
from tests.support import real_data
from tests.support.esgf import MONTHLY, Stac, dates
from wrfbc import WrfbcError
from wrfbc.archives.esgf.choice import fault_of
from wrfbc.archives.esgf.index import Indexes
from wrfbc.archives.esgf.records import dataset_id
from wrfbc.archives.esgf.tables import tables_for


def names(outcome, variable):
    return [path.name.split("_")[1] for path in outcome.files if path.name.startswith(f"{variable}_")]


def test_monthly_means_need_neither_model_levels_nor_soil(node, tmp_path, caplog):
    node.publish_member(tables=MONTHLY, without="tsl mrsol uas vas")
    files = wrfbc.download(settings(tmp_path, node, years=None, monthly="1981")).files
    assert {path.parent.relative_to(tmp_path).as_posix() for path in files} == {"out/fx", "out/monthly/historical"}
    assert len(files) == 16 and "No monthly means of uas, vas, tsl, mrsol" in caplog.text


def test_steps_get_the_near_surface_fields_and_the_soil_of_their_baseline(node, tmp_path):
    node.publish_member(tables=MONTHLY | {"Lmon": "tsl mrsos"}, without="mrsol")
    node.publish_member([(2049, 2050)], experiment="ssp585")
    node.publish_member([(2049, 2050)], experiment="ssp585", tables={"3hr": "tas huss uas", "day": "mrsos"})
    node.records = {key: one for key, one in node.records.items() if ".3hr." not in key}
    for name in ("tas", "huss", "uas"):
        node.publish("3hr", name, dates("6hr", 2049, 2050), experiment="ssp585")
    outcome = wrfbc.download(settings(tmp_path, node, experiment="historical,ssp585", years="2050", monthly="1981"))
    assert [names(outcome, name) for name in ("tas", "uas", "mrsos", "mrsol")] == [
        ["Amon", "3hr"],
        ["Amon"],
        ["Lmon", "day"],
        [],
    ]


def test_recorded_stac_items_over_pages_and_beside_solr(node):
    node.publish("Amon", "tas", dates("Amon", 1850, 2014), source="UKESM1-0-LL")
    with Stac(page=1) as stac:
        files = Indexes([stac.index, node.index]).files(variable_id=["tas"], table_id=["Amon"])
        (first, *_) = own = Indexes([stac.index + "/search"]).files(variable_id=["tas"], member_id=["r15i1p1f2"])
        seventh = Indexes([stac.index, node.index], "CMIP7").files(variable_id=["tas"], table_id=["mon.tavg-h2m-hxy-u"])
        assert {str(file.dataset) for file in seventh} == {stac.items[-1]["id"]} and len(seventh) == 4
    assert {file.dataset.member_id for file in files} == {"r1i1p1f1", "r14i1p1f2", "r15i1p1f2"}
    assert len(own) == 2 and first.size == 67429259
    assert first.checksum == "sha256:0f63e0dba20128138896947da92f6a36852db8f929954ff02db08dec520a2213"


def branded_names():
    with real_data("archives/stac/cmip7_branded_names.tsv").open() as file:
        return [
            (row["frequency"], row["variable_id"], row["branding_suffix"])
            for row in csv.DictReader(file, delimiter="\t")
        ]


def test_cmip7_from_all_the_names_that_are_requested(tmp_path):
    requested = branded_names()
    for options in (*tables_for(False).values(), *tables_for(True).values()):
        for variable, tables in options.items():
            assert all((t.split(".")[0], variable, t.split(".")[1]) in requested for t in tables if "." in t)
    with Stac() as stac:
        for frequency, variable, suffix in requested:
            for run, years in (("historical", (2020, 2021)), ("scen7-h", (2022, 2023))):
                span = dates("6hr" if "hr" in frequency else frequency, *years)
                stac.publish7(run, frequency, variable, suffix, span)
                stac.publish7(run, frequency, variable, suffix, span, region="ata")
        asked = {"experiment": "historical,scen7-h", "years": None, "monthly": "2021"}
        files = wrfbc.download(settings(tmp_path, stac, start="2022-01-01", end="2022-01-02", **asked)).files
        assert all(path.read_text() == path.name and "_glb_" in path.name for path in files)
        found = {f"{path.parent.relative_to(tmp_path / 'out')}/{'_'.join(path.name.split('_')[:3])}" for path in files}
        assert found > {
            "fx/orog_ti-u-hxy-u_fx",
            "monthly/historical/ta_tavg-p19-hxy-air_mon",
            "monthly/historical/snw_tavg-u-hxy-lnd_mon",
            "historical/ta_tpt-al-hxy-u_6hr",
            "scen7-h/ta_tpt-al-hxy-u_6hr",
            "scen7-h/mrsol_tavg-sl-hxy-lnd_day",
            "scen7-h/tas_tpt-h2m-hxy-u_3hr",
        }
        stac.asked.clear()
        wrfbc.download(settings(tmp_path, stac, start="2022-01-01", end="2022-01-02", **asked))
        assert not stac.asked


def test_a_siblings_terrain_and_the_land_mask_of_another_experiment(node, tmp_path, caplog):
    for model in ("EC-Earth3-Veg", "EC-Earth3-Veg-LR"):
        node.publish_member(source=model, without="orog")
    orog = node.publish("fx", "orog", "", source="EC-Earth3")
    assert tmp_path / "out/fx" / orog in wrfbc.download(settings(tmp_path, node, source_id="EC-Earth3-Veg")).files
    with pytest.raises(WrfbcError, match="orog: no index"):
        planned(tmp_path / "LR", node, source_id="EC-Earth3-Veg-LR")
    node.publish_member(source="NorESM2-MM", version="v20191108")
    node.publish("fx", "sftlf", "", source="NorESM2-MM", experiment="abrupt-4xCO2", version="v20190101")
    assert planned(tmp_path / "N", node, variable="sftlf", source_id="NorESM2-MM")[0][1] == "v20190101"
    assert "taken from EC-Earth3" in caplog.text and "taken from abrupt-4xCO2" in caplog.text


def test_the_datasets_that_the_errata_name():
    listed = json.loads(real_data("archives/errata/erratum_noresm2_sftlf.json").read_text())["datasets"]
    rows = [line.split("\t") for line in real_data("archives/errata/errata_dataset_ids.tsv").read_text().splitlines()]
    listed += [row[0] for row in rows if row[1][:8] in ("b53253df", "90cac29b", "5989ecb4", "840c43ad", "f344e136")]
    for dataset in (dataset_id(name.replace("#", ".v")) for name in listed):
        assert fault_of(dataset, set()) and not fault_of(dataset._replace(version="v20191201"), set())


@pytest.mark.parametrize("down", ["node", "index"])
def test_an_outage_gives_a_coarser_table_only_until_it_ends(node, other, tmp_path, caplog, down):
    node.publish_member(without="tos")
    node.publish("Omon", "tos", dates("Omon", 1981, 1981))
    other.publish("Oday", "tos", dates("Oday", 1981, 1981))
    other.always = lambda request: 503 if request.path.startswith("/thredds") == (down == "node") else None
    asked = settings(tmp_path, node, other)
    assert names(wrfbc.download(asked), "tos") == ["Omon"]
    assert ("cannot be fetched" if down == "node" else "provisional") in caplog.text
    other.always = None
    wrfbc.download(asked)
    pattern = Path(caplog.messages[-1].partition("delete ")[2].partition(" and run")[0])
    for path in tmp_path.glob(str(pattern.relative_to(tmp_path))):
        path.unlink()
    assert names(wrfbc.download(asked), "tos") == ["Oday"]
    node.asked.clear()
    assert wrfbc.download(asked).size == 0 and not node.asked


@pytest.mark.parametrize("change", ["amended", "retracted", "no longer listed"])
def test_a_dataset_that_changes_under_a_saved_plan(node, tmp_path, caplog, change):
    node.publish_member()
    span = dates("6hrLev", 1981, 1981)
    node.files.pop(next(path for path in node.files if "/ta/" in path and span in path))
    with pytest.raises(WrfbcError, match="1 file could not be fetched"):
        wrfbc.download(settings(tmp_path, node))
    if change == "retracted":
        node.publish("6hrLev", "ta", span, retracted=True)
    if change == "no longer listed":
        node.records = {key: record for key, record in node.records.items() if ".ta." not in key}
    name = node.publish("6hrLev", "ta", span, b"mended", version="v20200101" if change == "amended" else "v20210101")
    assert wrfbc.download(settings(tmp_path, node)).kept == 17 and change in caplog.text
    assert (tmp_path / "out/historical" / name).read_bytes() == b"mended"
    assert wrfbc.download(settings(tmp_path, node)).kept == 18


def test_a_cut_folder_outlives_its_plan(node, tmp_path):
    node.publish_planet(1981, [0, 6])
    asked = settings(tmp_path, node, bbox=(80, 100, 20, 40))
    files = wrfbc.download(asked).files
    (tmp_path / "out/wrfbc-download.json").unlink()
    node.asked.clear()
    assert wrfbc.download(asked).kept == len(files) and [name[:5] for name in node.fetched] == ["sftlf"]


@pytest.mark.parametrize(("version", "monthly"), [(1, None), (2, "1981")])
def test_stored_plans_resume_with_their_own_versions(node, tmp_path, version, monthly):
    for published in ("v20200101", "v20210101"):
        node.publish_member(version=published)
        node.publish_member(tables=MONTHLY, version=published)
    stored = Path(__file__).with_name(f"plan_{version}.json").read_text()
    (tmp_path / "out").mkdir()
    (tmp_path / "out/wrfbc-download.json").write_text(stored.replace("http://NODE", node.url))
    files = wrfbc.download(settings(tmp_path, node, monthly=monthly)).files
    assert len(files) == len(json.loads(stored)["files"]) and all("v20200101" in path.read_text() for path in files)
