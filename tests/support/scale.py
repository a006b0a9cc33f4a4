"""What the tests of resuming, executors and batch scripts share."""

import atexit
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import netCDF4
import numpy as np
import psutil

from wrfbc.demo.cesm import write_cesm
from wrfbc.demo.world import World
from wrfbc.pipeline.averaging.job import climatology
from wrfbc.pipeline.convert import convert
from wrfbc.pipeline.settings import ClimatologySettings, OutputSettings

GATE = Path(__file__).with_name("gate.py")
LEVELS = (850, 500)
PERIOD = {"start": "1981-12-30", "end": "1982-01-02"}  # 16 steps
FLAGS = ["--levels", "850,500", "--start", PERIOD["start"], "--end", PERIOD["end"]]
AVERAGING = {"years": (1981, 1981), "months": (11, 12), "levels": LEVELS, "workers": 1}


def tiny(folder, bias=1, start="1981-11-01", days=64):
    write_cesm(folder, World(bias=bias), start=start, days=days, shape=(7, 8), ocean_shape=(10, 12), levels=12)


def converted(inputs, out, **changes):
    return convert(inputs, OutputSettings(**{"out": out, "levels": LEVELS, "workers": 1, **PERIOD, **changes}))


@cache
def sample():
    """A folder, not to be changed, with `model` and `truth`, their climatologies, and PERIOD converted in `whole`."""
    folder = Path(tempfile.mkdtemp(prefix="wrfbc-test-"))
    atexit.register(shutil.rmtree, folder)
    tiny(folder / "model")
    tiny(folder / "truth", bias=0)
    climatology(folder / "model", folder / "model.nc", ClimatologySettings(**AVERAGING))
    climatology(folder / "truth", folder / "truth.nc", ClimatologySettings(**AVERAGING, like=folder / "model.nc"))
    converted(folder / "model", folder / "whole")
    return folder


def contents(folder, pattern="FILE*"):
    return {path.name: path.read_bytes() for path in folder.rglob(pattern)}


def identities(folder, pattern="FILE*"):
    """These change when a file is written again."""
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.rglob(pattern)}


def litter(folder):
    return [path.name for path in folder.rglob(".*")]


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return found


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def started(*arguments, **options):
    """Python, in a process group of its own that does not outlive the block."""
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True, **options}
    with subprocess.Popen([sys.executable, *map(str, arguments)], start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)


def ending(process):
    """The exit status and the messages."""
    messages = process.communicate(timeout=300)[1]
    assert "Traceback" not in messages, messages
    return process.returncode, messages


class Gate:
    """The test's side of gate.py."""

    def __init__(self, folder):
        self.folder = folder
        self.environment = {**os.environ, "GATE": str(folder)}
        folder.mkdir()

    def close(self, pattern):
        for path in self.folder.glob("*.held"):
            path.unlink()
        (self.folder / "next").write_text(pattern)
        (self.folder / "next").rename(self.folder / "closed")

    def open(self):
        (self.folder / "closed").unlink(missing_ok=True)

    def wrfbc(self, *arguments):
        return started("-P", GATE, *arguments, env=self.environment)

    def held(self, count, *processes):
        """The ids of the held processes, once there are `count`."""

        def enough():
            for process in processes:
                assert process.poll() is None, process.stderr.read()
            pids = [int(path.stem) for path in self.folder.glob("*.held")]
            return len(pids) >= count and pids

        return wait_until(enough)


def assert_same_climatology(path, expected, rtol):
    with netCDF4.Dataset(path) as made, netCDF4.Dataset(expected) as wanted:
        assert {"TT", "SST"} <= made.variables.keys() == wanted.variables.keys()
        for one, other in [(made, wanted), *((made[name], wanted[name]) for name in wanted.groups)]:
            for name, variable in other.variables.items():
                np.testing.assert_allclose(one[name][:], variable[:], rtol, rtol * abs(variable[:]).max(), err_msg=name)
