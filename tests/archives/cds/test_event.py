"""An event's own times, from a store on loopback."""

import shutil
from datetime import UTC, datetime, timedelta

import pytest

import wrfbc
from tests.support import real_data
from tests.support.cds import faults_in
from tests.support.jobs import climatology, convert, pgw
from wrfbc import Era5Settings, WrfbcError
from wrfbc.archives.cds.era5 import _require_whole, download_era5, plan_era5
from wrfbc.archives.cds.orders import Order
from wrfbc.archives.transfer import Unavailable

pytest.importorskip("ecmwf.datastores")
LEVELS = (1000, 850, 500, 200)
NAMELIST = """&share start_date='1981-01-31_12:00:00', end_date='1981-02-01_00:00:00', interval_seconds={} /
&geogrid e_we=40, e_sn=40, dx=30000, dy=30000, map_proj='lambert', ref_lat=45, ref_lon=10,
 truelat1=45, truelat2=45, stand_lon=10 /
"""


def event(folder, start="1981-01-31_12", end="1981-02-01_00", **settings):
    return Era5Settings(**{"start": start, "end": end, "out": folder, "levels": LEVELS, **settings})


def times_asked(requests):
    """The store gives every combination of a request's days and hours."""
    upper = [each for each in requests if "pressure_level" in each]
    return sorted(
        f"{each['month'][0]}-{day}_{time[:2]}" for each in upper for day in each["day"] for time in each["time"]
    )


def test_an_event_gives_complete_files_that_pass_the_check(cds, tmp_path, caplog):
    wrfbc.download(event(tmp_path / "storm"))
    assert times_asked(job["inputs"] for job in cds.jobs) == ["01-31_12", "01-31_18", "02-01_00"]
    assert not wrfbc.scan(tmp_path / "storm")["missing_fields"]
    wrfbc.download(Era5Settings(years=1981, out=tmp_path / "means", levels=LEVELS))
    now = climatology(tmp_path / "means", tmp_path / "now.nc", years=(1981, 1981), levels=LEVELS)
    later = shutil.copy(now, tmp_path / "later.nc")
    caplog.clear()
    assert len(convert(tmp_path / "storm", tmp_path / "plain", levels=LEVELS)) == 3
    assert len(pgw(tmp_path / "storm", now, later, tmp_path / "warm")) == 3
    assert "only in part" not in caplog.text
    for folder in ("plain", "warm"):
        report = wrfbc.check(tmp_path / folder, workers=1)
        assert report.ok, str(report)
        assert all(b"TAVGSFC" in path.read_bytes() for path in (tmp_path / folder).glob("FILE*:*"))


def test_later_dates_are_added_and_no_time_is_fetched_twice(cds, tmp_path):
    wrfbc.download(event(tmp_path, "1981-03-02_06", "1981-03-02_12"))
    cds.limit, cds.estimates = 45, False  # two times of 20 fields, and only a submission tells
    outcome = wrfbc.download(event(tmp_path, "1981-03-02", "1981-03-04"))
    assert outcome.kept == 3 and set(outcome.files) == set(tmp_path.glob("*.grib"))
    expected = [f"03-{day:02}_{hour:02}" for day in (2, 3, 4) for hour in (0, 6, 12, 18)]
    assert times_asked(job["inputs"] for job in cds.jobs) == expected
    cds.asked.clear()
    assert wrfbc.download(event(tmp_path, "1981-03-03_06", "1981-03-03_12")).size == 0
    assert download_era5(event(tmp_path, "1981-03-03", "1981-03-04", interval=12), as_begun=True).size == 0
    assert not cds.asked
    with pytest.raises(WrfbcError, match="another region, spacing, levels or hours"):
        download_era5(event(tmp_path, interval=3), as_begun=True)


@pytest.mark.parametrize("as_begun", [False, True])
def test_monthly_means_and_an_event_do_not_share_a_folder(cds, tmp_path, as_begun):
    kinds = [event(tmp_path, end="1981-01-31_12"), Era5Settings(years=1981, out=tmp_path, levels=LEVELS)]
    wrfbc.download(kinds[as_begun])
    with pytest.raises(WrfbcError, match="a folder each"):
        download_era5(kinds[not as_begun], as_begun)


def test_a_study_keeps_a_folders_region_only_if_that_holds_its_own(cds, tmp_path):
    wrfbc.download(event(tmp_path, end="1981-01-31_12", bbox=(0, 20, 40, 50)))
    assert download_era5(event(tmp_path, end="1981-01-31_12", bbox=(5, 15, 42, 48)), as_begun=True).size == 0
    with pytest.raises(WrfbcError, match="another region"):
        download_era5(event(tmp_path, end="1981-01-31_12", bbox=(5, 40, 42, 48)), as_begun=True)


@pytest.mark.parametrize(
    ("seconds", "hours"), [(10800, range(12, 25, 3)), (1800, range(12, 25)), (18000, range(12, 23))]
)
def test_wps_gives_the_dates_and_the_interval(tmp_path, seconds, hours):
    (tmp_path / "namelist.wps").write_text(NAMELIST.format(seconds))
    orders = plan_era5(Era5Settings(wps=tmp_path / "namelist.wps", out=tmp_path))
    expected = [f"01-31_{hour}" if hour < 24 else "02-01_00" for hour in hours]
    assert times_asked(order.request for order in orders) == expected
    assert not any(faults_in(order.dataset, order.request) or "grid" in order.request for order in orders)


def test_a_dry_run_gives_the_size(tmp_path):
    settings = event(tmp_path, end="1981-01-31_12", bbox=(0, 20, -5, 5), dry_run=True)
    # 300 km and seven cells are 4.45 degrees: 117 by 77 points, 41 fields, two bytes.
    assert plan_era5(settings)[0].request["area"] == [9.5, -4.5, -9.5, 24.5]
    assert wrfbc.download(settings).size == 117 * 77 * 41 * 2


def test_a_month_without_a_published_mean_gets_none(tmp_path):
    day = f"{datetime.now(UTC) - timedelta(days=6):%Y-%m-%d}"
    assert [order.is_monthly for order in plan_era5(event(tmp_path, day, day))] == [False, False]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"years": 1981}, "does not go with .*years"),
        ({"end": None}, "period to fetch"),
        ({"interval": 5}, "must be 1, 2"),
        ({"by_hour": True}, "is for monthly means"),
        ({"end": "1981-01-30"}, "before it starts"),
        ({"end": "1981-02-29"}, "no date"),
        ({"end": "9999"}, "five days ago"),
        ({"start": "1939-12-31"}, "from 1940"),
    ],
)
def test_an_impossible_event_is_refused(tmp_path, settings, message):
    with pytest.raises(WrfbcError, match=message):
        wrfbc.download(event(tmp_path, dry_run=True, **settings))


def test_real_files_are_held_to_their_request():
    upper = {"variable": ["geopotential", "temperature"], "pressure_level": ["500", "850"], "time": ["12:00"]}
    soil = [f"{name}_{n}" for name in ("soil_temperature_level", "volumetric_soil_water_layer") for n in range(1, 5)]
    surface = {"variable": ["2m_temperature", *soil], "time": ["00:00"]}
    for name, kind, request in [
        ("era5_tz_global_1deg", "pressure-levels", upper | {"year": ["2007"]}),
        ("era5_soil-surface-level-mix", "single-levels", surface | {"year": ["2022"]}),
    ]:
        path, request = real_data(f"era/grib/{name}.grib"), request | {"month": ["01"], "day": ["01"]}
        _require_whole(Order(path, kind, request), path)
        for other in ({"day": ["02"]}, {"time": ["00:00", "06:00"]}):
            with pytest.raises(Unavailable, match="lacks days"):
                _require_whole(Order(path, kind, request | other), path)
