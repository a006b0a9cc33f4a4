"""ECMWF's own client, against a store on loopback."""

import json
import logging

import pytest

import wrfbc
from tests import support
from tests.support.cds import KEY, faults_in
from tests.support.jobs import climatology
from wrfbc import Era5Settings, WrfbcError
from wrfbc.archives.cds.era5 import plan_era5

pytest.importorskip("ecmwf.datastores")
LEVELS = (1000, 850, 500, 200)


def download(folder, years="1981", **settings):
    return wrfbc.download(Era5Settings(years=years, out=folder, levels=LEVELS, **settings))


def test_a_year_serves_as_a_reference(cds, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    files = download(tmp_path / "era").files
    assert {path.read_bytes() for path in files} == set(cds.files.values())
    assert not wrfbc.scan(tmp_path / "era")["missing_fields"]
    assert climatology(tmp_path / "era", tmp_path / "era.nc", years=(1981, 1981), levels=LEVELS).exists()
    assert KEY not in caplog.text
    assert not any(KEY.encode() in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert not any("PRIVATE-TOKEN" in headers for path, headers in cds.asked if path.startswith("/cache"))

    cds.asked.clear()
    assert download(tmp_path / "era").kept == 2 and not cds.asked
    assert download(tmp_path / "era", "1981-1982").kept == 2 and len(cds.jobs) == 4
    with pytest.raises(WrfbcError, match="another region, spacing"):
        download(tmp_path / "era", resolution=2)


def test_requests_are_split_to_fit_the_limit(cds, tmp_path):
    cds.limit = 500  # a year by hour has 960 fields of each kind
    download(tmp_path, by_hour=True)
    assert sorted(job["inputs"]["month"][0] for job in cds.jobs) == ["01", "01", "07", "07"]
    assert wrfbc.scan(tmp_path)["frequency"] == "monthly means by hour"
    cds.limit = 10
    with pytest.raises(WrfbcError, match="One month"):
        download(tmp_path, "1982", by_hour=True)


def test_a_stopped_download_keeps_its_place_in_the_queue(cds, tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("wrfbc.archives.transfer.Transfers.wait", interrupt)
        download(tmp_path)
    assert cds.jobs and not list(tmp_path.glob("*.grib"))
    download(tmp_path)
    assert len(cds.jobs) == len(list(tmp_path.glob("*.grib"))) == 2


@pytest.mark.parametrize(
    ("fault", "message"), [({"outcome": "failed"}, "MARS is down"), ({"last_month": 11}, "lacks months")]
)
def test_a_failed_or_short_job_gives_no_file_and_is_asked_for_again(cds, tmp_path, fault, message):
    vars(cds).update(fault)
    with pytest.raises(WrfbcError, match=message):
        download(tmp_path)
    assert not list(tmp_path.glob("*.grib"))
    cds.outcome, cds.last_month = "successful", 12
    assert all(path.exists() for path in download(tmp_path).files)


def test_what_another_tool_adds_later_is_verified_to_the_last_soil_layer(cds, tmp_path):
    download(tmp_path)
    order = plan_era5(Era5Settings(years="1982", out=tmp_path, levels=LEVELS))[1]
    order.path.write_bytes(cds._grib(order.request | {"variable": order.request["variable"][:-1]}))
    with pytest.raises(WrfbcError, match=r"1982\.grib lacks months, hours or levels of mrsol"):
        download(tmp_path, "1982")


def test_a_missing_key_a_wrong_key_and_a_licence(cds, tmp_path, monkeypatch):
    cds.licensed = False
    with pytest.raises(WrfbcError, match=r"(?s)licences not accepted.*holder of \[key\].*accept that at") as caught:
        download(tmp_path / "a")
    assert caught.value.__suppress_context__  # so --debug shows no key either
    monkeypatch.setenv("ECMWF_DATASTORES_KEY", "a-wrong-secret")
    with pytest.raises(WrfbcError, match=r"(?s)unknown token \[key\].*ecmwfdatastoresrc"):
        download(tmp_path / "a")
    monkeypatch.delenv("ECMWF_DATASTORES_KEY")
    with pytest.raises(WrfbcError, match="No address and key"):
        download(tmp_path / "a")


def test_a_dry_run_prints_requests_that_the_forms_allow_and_asks_nothing(cds, tmp_path):
    flags = ["--years", "1981-2005", "--bbox", "350,30,35,50", "-o", tmp_path / "era", "--dry-run", "--json"]
    files = json.loads(support.wrfbc("download", "era5", *flags).stdout)["files"]
    assert len(files) == 50 and not cds.asked and not (tmp_path / "era").exists()
    assert [faults_in(file["dataset"], file["request"]) for file in files[:2]] == [[], []]
    assert len(files[0]["request"]["pressure_level"]) == 26
    # 15 degrees of arc from 50 N reach 23.7 of longitude.
    assert files[0]["request"]["area"] == [65, -34, 20, 54]
    assert faults_in(files[0]["dataset"], files[0]["request"] | {"variable": ["2m_temperature"]}) == ["variable"]


@pytest.mark.parametrize("bbox", [(170, -170, -10, 10), (0, 20, 70, 80)])
def test_a_region_across_the_date_line_or_near_a_pole_gets_every_longitude(bbox):
    request = plan_era5(Era5Settings(years="1981", bbox=bbox, levels=(1000, 615)))[0].request
    assert request["area"][1::2] == [-180, 179]
    assert request["pressure_level"] == ["600", "650", "1000"]
