"""Whatever the store does, the same command goes on to the right bytes."""

import random
import threading

import pytest

import wrfbc
from tests.support import real_data
from tests.support.cds import KEY
from wrfbc import Era5Settings, WrfbcError
from wrfbc.archives.cds.era5 import plan_era5

pytest.importorskip("ecmwf.datastores")
EVENT = {"start": "1981-01-30_00", "end": "1981-01-31_18"}


@pytest.fixture(autouse=True)
def _recorded_replies():
    """The server reads them in a thread, which cannot skip a test."""
    real_data("archives/cds/cds_error_replies.json")


def settings(folder, **period):
    return Era5Settings(out=folder, levels=(1000, 850), **period or EVENT)


def assert_right(cds, wanted):
    orders = plan_era5(wanted)
    assert {path.name for path in wanted.out.iterdir()} == {"wrfbc-download.json", *(each.path.name for each in orders)}
    for order in orders:
        assert order.path.read_bytes() == cds._grib(order.request)


@pytest.mark.parametrize("outcome", ["queue_full", "expired", "forgotten", "no file", "dismissed"])
def test_a_job_that_is_lost_or_finds_the_queue_full_is_submitted_again(cds, tmp_path, caplog, outcome):
    cds.outcomes = [outcome] * (9 if outcome == "queue_full" else 2)
    wrfbc.download(settings(tmp_path))
    assert_right(cds, settings(tmp_path))
    assert ("queue at the Climate Data Store is full" in caplog.text) == (outcome == "queue_full")


@pytest.mark.parametrize(("outcome", "message"), [("rejected", "dataset is closed"), ("queue_full", "stays full")])
def test_a_lasting_rejection_stops_and_does_not_blame_the_period(cds, tmp_path, monkeypatch, outcome, message):
    monkeypatch.setattr("wrfbc.archives.cds.client._MOST_REJECTIONS", 2)
    cds.outcome = outcome
    with pytest.raises(WrfbcError, match=message) as caught:
        wrfbc.download(settings(tmp_path))
    assert "same command" in caught.value.fix and len(cds.jobs) <= (3 if outcome == "rejected" else 6)
    cds.outcome = "successful"
    wrfbc.download(settings(tmp_path, years="1981"))  # nothing was finished, so the folder is still free
    assert_right(cds, settings(tmp_path, years="1981"))


def test_a_job_that_an_earlier_run_saved_has_expired(cds, tmp_path):
    cds.jobs.append({"states": [], "outcome": "expired"})
    (tmp_path / ".partial").mkdir()
    cds.licensed = False
    with pytest.raises(WrfbcError, match="licence"):
        wrfbc.download(settings(tmp_path, years="1981"))
    cds.licensed = True
    (tmp_path / ".partial/era5_single-levels_1981_01-12.job").write_text("0")
    (tmp_path / ".partial/era5_single-levels_1981_01-12.grib").write_text("GRIB of that job")
    (tmp_path / ".partial/era5_pressure-levels_1981_01-12.job").write_bytes(bytes(8))
    wrfbc.download(settings(tmp_path, years="1981"))
    assert any(path.endswith("jobs/0/results") for path, _ in cds.asked)
    assert_right(cds, settings(tmp_path, years="1981"))


def test_a_stalled_store_does_not_hold_up_a_download_that_must_stop(cds, tmp_path):
    released, answer, answered = threading.Event(), cds.answer, []

    def stalling(request):
        if "pressure-levels" in request.path:
            released.wait(30)
            answered.append(request.path)
        return answer(request)

    cds.answer, cds.licensed = stalling, False
    with pytest.raises(WrfbcError, match="licence"):
        wrfbc.download(settings(tmp_path))
    assert not answered
    released.set()


@pytest.mark.parametrize("seed", range(4))
def test_random_faults_end_in_the_right_bytes(cds, tmp_path, caplog, seed):
    draw = random.Random(seed)
    wanted = settings(tmp_path, years="1981") if seed % 2 else settings(tmp_path)
    of_jobs = ["queue_full", "expired", "forgotten", "no file", "short", "failed", "rejected", "dismissed"]
    of_replies = [404, 429, 500, 502, 503, "html", "drop", "no ranges", "corrupt", "endless"]
    cds.outcomes = draw.sample(of_jobs + 4 * ["successful"], 12)
    cds.faults = [draw.choice(of_replies) if draw.random() < 0.3 else None for _ in range(200)]
    for _ in range(100):
        cds.limit, cds.estimates = draw.choice([130, 120_000]), draw.random() < 0.5
        try:
            wrfbc.download(wanted)
            break
        except WrfbcError as error:
            assert "same command" in error.fix and KEY not in str(error) + caplog.text
    assert_right(cds, wanted)
