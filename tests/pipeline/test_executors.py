"""One worker, many workers and a real Dask cluster on loopback give the same files, and the same errors."""

import json
import os
import shutil
import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import netCDF4
import pytest
from distributed import Client

from tests.support import wrfbc
from tests.support.scale import (
    AVERAGING,
    FLAGS,
    GATE,
    Gate,
    assert_same_climatology,
    contents,
    converted,
    ending,
    litter,
    sample,
    started,
    wait_until,
)
from wrfbc.core.errors import WrfbcError
from wrfbc.pipeline.averaging.job import climatology
from wrfbc.pipeline.convert import correct
from wrfbc.pipeline.settings import ClimatologySettings, CorrectionSettings
from wrfbc.runtime import dask as dask_executor
from wrfbc.runtime.parallel import run_tasks

SCHEDULER = """
import asyncio, sys
from distributed import Scheduler

async def serve():
    loopback = {"host": "127.0.0.1", "port": 0, "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with Scheduler(**loopback, scheduler_file=sys.argv[1]) as scheduler:
        await scheduler.finished()

asyncio.run(serve())
"""


class Cluster(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.gate = folder, Gate(folder / "gate")

    def start(self):
        self.scheduler = self._process("-c", SCHEDULER, "scheduler.json")
        file = self.folder / "scheduler.json"
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def add_worker(self):
        options = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard", "--no-nanny"]
        options += ["--nthreads", 1, "--local-directory", self.folder, "--preload", GATE]
        self._process("-m", "distributed.cli.dask_worker", self.address, *options)

    def ask(self, question):
        with Client(self.address, set_as_default=False) as client:
            return question(client)

    def _process(self, *arguments):
        options = {"cwd": self.folder, "env": self.gate.environment, "stderr": subprocess.DEVNULL}
        return self.enter_context(started(*arguments, **options))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Two workers, whose working directory is not the client's."""
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.start()
        cluster.add_worker()
        cluster.add_worker()
        cluster.ask(lambda client: client.wait_for_workers(2, timeout=300))
        yield cluster


@contextmanager
def another_thread():
    """Workers are then spawned, as they always are on macOS."""
    stop = threading.Event()
    threading.Thread(target=stop.wait).start()
    try:
        yield
    finally:
        stop.set()


def test_every_executor_corrects_to_the_same_bytes(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model, *both = (os.path.relpath(sample() / name) for name in ("model", "model.nc", "truth.nc"))
    period = {"start": "1981-11-26", "end": "1981-12-05", "method": "variance"}
    one = correct(model, *both, CorrectionSettings(out="one", workers=1, **period))
    flags = [word for name, value in period.items() for word in (f"--{name}", value)]
    wrfbc("correct", model, "--model", both[0], "--reference", both[1], "-o", "fork", "--workers", 3, *flags)
    with another_thread():
        spawned = correct(model, *both, CorrectionSettings(out="spawn", workers=2, **period))
    shared = correct(model, *both, CorrectionSettings(out="dask", dask=cluster.address, **period))
    assert len(contents(tmp_path / "one")) == 40
    for name in ("fork", "spawn", "dask"):
        assert contents(tmp_path / name) == contents(tmp_path / "one"), name
    assert one.clipped == spawned.clipped == shared.clipped
    assert not contents(cluster.folder)


def test_climatologies_agree_bit_for_bit(cluster, tmp_path):
    flags = ["--years", 1981, "--months", "11,12", "--levels", "850,500", "--workers", 5]
    wrfbc("climatology", sample() / "model", "-o", tmp_path / "fork.nc", *flags)
    settings = ClimatologySettings(**{**AVERAGING, "workers": 7, "dask": cluster.address})
    climatology(sample() / "model", tmp_path / "dask.nc", settings)
    for name in ("fork.nc", "dask.nc"):
        assert_same_climatology(tmp_path / name, sample() / "model.nc", rtol=0)


def test_a_workers_error_is_the_same_message_everywhere(cluster, tmp_path):
    model = shutil.copytree(sample() / "model", tmp_path / "model")
    with netCDF4.Dataset(model / "atmos_ta.nc", "a") as file:
        file["T"][61 * 4] = 5000  # 1 January
    with pytest.raises(WrfbcError, match="1982-01-01_00") as alone:
        converted(model, tmp_path / "one")
    for flag, value in (("workers", 2), ("dask", cluster.address)):
        result = wrfbc("convert", model, "-o", tmp_path / flag, *FLAGS, f"--{flag}", value, status=2)
        assert result.stderr.endswith(f"Error: {alone.value}\n")
    assert not litter(tmp_path)


def test_dask_workers_keep_nothing_after_a_job(cluster):
    assert list(run_tasks(abs, range(-9, 0), dask=cluster.address)) == list(range(9, 0, -1))

    def held(dask_worker):
        from wrfbc.runtime.dask import _jobs

        return len(_jobs) + len(dask_worker.data)

    cluster.ask(lambda client: wait_until(lambda: not any(client.run(held).values())))


def test_dask_workers_finish_no_file_after_ctrl_c(cluster, tmp_path):
    cluster.gate.close(":1982")
    flags = ["-o", tmp_path, *FLAGS, "--dask", cluster.address]
    with started("-P", GATE, "convert", sample() / "model", *flags, env=cluster.gate.environment) as process:
        cluster.gate.held(1, process)
        process.send_signal(signal.SIGINT)
        assert ending(process)[0] == 130
    cluster.gate.open()
    cluster.ask(
        lambda client: wait_until(
            lambda: not any(client.run(lambda dask_worker: dask_worker.state.executing_count).values())
        )
    )
    assert not contents(tmp_path, "FILE:1982*") and not litter(tmp_path)


def test_a_cluster_that_starts_empty_loses_a_worker_and_then_its_scheduler(tmp_path, caplog, monkeypatch):
    out = tmp_path / "out"
    sample()
    with ThreadPoolExecutor(1) as background, Cluster(tmp_path) as cluster:
        cluster.start()
        cluster.gate.close(":1982")
        job = background.submit(converted, sample() / "model", out, dask=cluster.address)
        wait_until(lambda: "has no workers" in caplog.text or job.done())
        cluster.add_worker()
        cluster.add_worker()
        victim = cluster.gate.held(1)[0]
        # As a worker on another node would leave it: this host cannot ask whether its process lives.
        partial = next(out.glob(f".*.{victim}.*"))
        os.kill(victim, signal.SIGKILL)
        partial.rename(out / f".elsewhere.{partial.name.split('.', 2)[2]}")
        cluster.gate.open()
        job.result(timeout=300)
        assert contents(out) == contents(sample() / "whole") and not litter(out)

        monkeypatch.setattr(dask_executor, "_CONNECT_TIMEOUT", 3)
        cluster.gate.close(":1982")
        job = background.submit(converted, sample() / "model", tmp_path / "lost", dask=cluster.address)
        cluster.gate.held(1)
        cluster.scheduler.kill()
        with pytest.raises(WrfbcError, match=r"scheduler at .* was lost"):
            job.result(timeout=300)
        assert not litter(tmp_path / "lost")
        monkeypatch.setattr(dask_executor, "_CONNECT_TIMEOUT", 0.2)
        with pytest.raises(WrfbcError, match="No Dask scheduler answers"):
            converted(sample() / "model", tmp_path / "lost", dask=cluster.address)


def run_script(tmp_path, text):
    (tmp_path / "script.py").write_text(text)
    with started(tmp_path / "script.py") as process:
        return process.communicate(timeout=300)[1]


def test_a_script_without_a_main_guard_is_told_so(tmp_path):
    script = """
import threading
from wrfbc.runtime.parallel import run_tasks

threading.Thread(target=threading.Event().wait, daemon=True).start()
list(run_tasks(bytes(5_000_000).count, [0, 1], 2))
"""
    assert "must call wrfbc under" in run_script(tmp_path, script)
