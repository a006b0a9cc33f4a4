"""One file, from servers that misbehave."""

import hashlib
import random
import threading

import pytest

from tests.support.server import Server
from wrfbc import WrfbcError
from wrfbc.archives import transfer
from wrfbc.archives.transfer import Transfers

DATA = random.Random(0).randbytes(2 << 20)
CHECKSUM = "sha256:" + hashlib.sha256(DATA).hexdigest()


@pytest.fixture
def servers():
    with Server() as first, Server() as second:
        first.files["/f"] = second.files["/f"] = DATA
        yield first, second


def fetch(servers, path, transfers=None):
    urls = [f"{server.url}/f" for server in servers]
    (transfers or Transfers()).fetch("f.nc", urls, len(DATA), CHECKSUM, path, lambda size: None)
    return path.read_bytes()


def ranges(server):
    return [headers["Range"] for _, headers in server.asked]


def test_a_dropped_connection_is_resumed_for_as_long_as_it_gains(servers, tmp_path, monkeypatch):
    monkeypatch.setattr(transfer, "PAUSES", (0.0,))
    servers[0].faults = ["drop"] * 3
    assert fetch(servers[:1], tmp_path / "f") == DATA
    assert ranges(servers[0]) == [None, "bytes=1048576-", "bytes=1572864-", "bytes=1835008-"]


def test_a_server_that_ignores_ranges_starts_again(servers, tmp_path):
    servers[0].faults = ["drop", "no ranges"]
    assert fetch(servers[:1], tmp_path / "f") == DATA
    assert ranges(servers[0]) == [None, "bytes=1048576-"]


def test_busy_servers_are_asked_again_after_the_wait_that_they_name(servers, tmp_path, monkeypatch):
    monkeypatch.setattr(transfer, "PAUSES", (5.0, 6.0, 7.0))
    servers[0].faults, waits, transfers = [429, 503, "drop"], [], Transfers()
    transfers.wait = waits.append
    assert fetch(servers[:1], tmp_path / "f", transfers) == DATA
    assert [wait for wait in waits if wait] == [5.0]  # only the dropped connection names none


@pytest.mark.parametrize("fault", [404, 403, 500, "html", "corrupt", "endless", "drop"])
def test_a_replica_serves_and_is_then_asked_first(servers, tmp_path, fault):
    servers[0].always, transfers = fault, Transfers()
    assert fetch(servers, tmp_path / "f", transfers) == fetch(servers, tmp_path / "g", transfers) == DATA
    assert len(servers[0].asked) == 1


@pytest.mark.parametrize(
    ("fault", "cause", "tries"),
    [(404, "HTTP 404", 1), (503, "HTTP 503", 4), ("html", "a web page", 1), ("corrupt", "checksum", 1)],
)
def test_the_last_cause_is_named(servers, tmp_path, fault, cause, tries):
    servers[0].always = fault
    with pytest.raises(WrfbcError, match=f"f.nc .127.0.0.1:.*{cause}"):
        fetch(servers[:1], tmp_path / "f")
    assert len(servers[0].asked) == tries
    assert not (tmp_path / "f").exists()


@pytest.mark.parametrize("size", [1000, len(DATA), len(DATA) + 1])
def test_wrong_bytes_from_an_earlier_run_are_not_blamed_on_the_server(servers, tmp_path, size):
    (tmp_path / "f").write_bytes(bytes(size))
    assert fetch(servers[:1], tmp_path / "f") == DATA


@pytest.mark.parametrize("fault", [416, 501, "from 0", "short"])
def test_a_server_that_answers_ranges_oddly(servers, tmp_path, fault):
    servers[0].faults = ["drop"]
    servers[0].always = lambda request: fault if "Range" in request.headers else None
    assert fetch(servers[:1], tmp_path / "f") == DATA


@pytest.mark.parametrize("fault", [None, "no If-Range"])
def test_a_file_without_a_checksum_is_not_joined_to_its_successor(servers, tmp_path, fault):
    server, successor = servers[0], DATA[::-1]
    server.faults, server.always = ["drop"], lambda request: server.files.update({"/f": successor}) or fault
    Transfers().fetch("f.nc", [f"{server.url}/f"], len(DATA), "", tmp_path / "f", lambda size: None)
    assert (tmp_path / "f").read_bytes() == successor and "If-Range" in server.asked[1][1]
    assert [path.name for path in tmp_path.iterdir()] == ["f"]


def test_a_stalled_replica_is_left_and_remembered(servers, tmp_path, monkeypatch):
    monkeypatch.setattr(transfer, "PATIENCE", 0.3)
    servers[0].always, transfers = "stall", Transfers()
    assert fetch(servers, tmp_path / "f", transfers) == fetch(servers, tmp_path / "g", transfers) == DATA
    assert len(servers[0].asked) == 1


def test_an_interrupt_does_not_wait_for_a_stalled_server(servers, tmp_path):
    transfers, stalled, ended = Transfers(), threading.Event(), []
    servers[0].always = lambda request: stalled.set() or "stall"

    def work(is_user):
        if is_user:
            stalled.wait()
            raise KeyboardInterrupt
        try:
            fetch(servers[:1], tmp_path / "f", transfers)
        except transfer.Stopped:
            ended.append(len(servers[0].asked))

    watch = threading.Timer(30, ended.append, ["the server gave up first"])
    watch.start()
    with pytest.raises(KeyboardInterrupt):
        transfers.for_each(work, [False, True])
    watch.cancel()
    assert ended == [1]
