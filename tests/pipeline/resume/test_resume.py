"""Real signals, at a point that a gate fixes; then the same command again."""

import ctypes
import os
import resource
import shutil
import signal
from contextlib import ExitStack

import pytest

from tests.support import wrfbc
from tests.support.scale import (
    AVERAGING,
    FLAGS,
    Gate,
    assert_same_climatology,
    contents,
    converted,
    ending,
    has_ended,
    identities,
    litter,
    sample,
    wait_until,
)
from wrfbc.core.errors import WrfbcError
from wrfbc.pipeline.averaging.job import climatology
from wrfbc.pipeline.resume.provenance import read_runs
from wrfbc.pipeline.settings import ClimatologySettings
from wrfbc.study.run import run, run_study


@pytest.fixture
def gate(tmp_path):
    return Gate(tmp_path / "gate")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def converting(gate, out, *more, workers=1):
    return gate.wrfbc("convert", sample() / "model", "-o", out, *FLAGS, "--workers", workers, *more)


@pytest.mark.parametrize(
    ("send", "number", "status"),
    [
        (os.kill, signal.SIGKILL, -9),
        (os.killpg, signal.SIGKILL, -9),
        (os.kill, signal.SIGTERM, 143),
        (os.killpg, signal.SIGTERM, 143),
        (os.killpg, signal.SIGINT, 130),
    ],
)
def test_after_a_signal_the_same_command_does_the_rest(gate, out, send, number, status):
    gate.close(":1982")
    with converting(gate, out, workers=2) as process:
        workers = gate.held(2, process)
        send(process.pid, number)
        ended, messages = ending(process)
        assert ended == status
        assert messages.count("same command again to resume") == (number != signal.SIGKILL)
        wait_until(lambda: all(map(has_ended, workers)))
    finished = identities(out)
    assert len(finished) == 8
    assert bool(litter(out)) == (number == signal.SIGKILL)
    assert converted(sample() / "model", out).kept == 8
    assert finished.items() <= identities(out).items()
    assert contents(out) == contents(sample() / "whole")
    assert not litter(out)
    assert [each.running for each in read_runs(out / "wrfbc.FILE.json")] == [False]


def test_the_lock_of_a_killed_job_is_taken_over(gate, out):
    gate.close("json")
    with converting(gate, out) as process:
        gate.held(1, process)
    assert ".wrfbc.FILE.json.lock" in litter(out)
    converted(sample() / "model", out)
    assert contents(out) == contents(sample() / "whole")
    assert not litter(out)


def test_a_killed_worker_is_an_error_and_leaves_no_partial_file(gate, out):
    gate.close(":1982")
    with converting(gate, out, workers=2) as process:
        os.kill(gate.held(2, process)[0], signal.SIGKILL)
        status, messages = ending(process)
    assert status == 2 and "A worker process died" in messages
    assert len(contents(out)) == 8 and not litter(out)


def test_an_interrupted_overwrite_leaves_no_old_file(gate, out):
    converted(sample() / "model", out, rh_phase="mixed")  # files of the same size
    assert contents(out) != contents(sample() / "whole")
    gate.close(":1982")
    with converting(gate, out, "--overwrite") as process:
        gate.held(1, process)
    with pytest.raises(WrfbcError, match="rh_phase"):
        converted(sample() / "model", out, rh_phase="mixed")
    assert converted(sample() / "model", out, overwrite=True).kept == 8
    assert contents(out) == contents(sample() / "whole")


def test_overwrite_stops_a_job_that_is_still_writing_with_other_settings(gate, out):
    gate.close(":1981")
    with converting(gate, out, "--rh-phase", "mixed") as process:
        gate.held(1, process)
        with pytest.raises(WrfbcError, match="rh_phase"):  # though it has finished no file
            converted(sample() / "model", out)
        converted(sample() / "model", out, overwrite=True)
        gate.open()
        status, messages = ending(process)
    assert status == 2 and "taken over" in messages
    assert contents(out) == contents(sample() / "whole") and not litter(out)


def test_many_jobs_write_to_one_folder(gate, out):
    gate.close("^FILE")
    with ExitStack() as stack:
        extras = [[], [], ["--end", "1981"], ["--case", "B"]]
        processes = [stack.enter_context(converting(gate, out, *more)) for more in extras]
        gate.held(4, *processes)
        converted(sample() / "model", out, start="1982")
        gate.open()
        assert [ending(process)[0] for process in processes] == [0] * 4
    whole = contents(sample() / "whole")
    assert contents(out) == whole | {name.replace("FILE", "FILE_B"): data for name, data in whole.items()}
    assert not litter(out)
    assert converted(sample() / "model", out).kept == 16


def averaging(gate, path):
    flags = ["--years", 1981, "--months", "11,12", "--levels", "850,500", "--workers", 1]
    return gate.wrfbc("climatology", sample() / "model", "-o", path, *flags)


def test_a_climatology_picks_up_from_its_finished_parts(gate, out, monkeypatch):
    from wrfbc.correction.moments import StepSummer

    gate.close("^model.nc$")
    with averaging(gate, out / "model.nc") as process:
        gate.held(1, process)
    steps, original = [], StepSummer.__call__
    monkeypatch.setattr(StepSummer, "__call__", lambda job, times: steps.append(times.size) or original(job, times))
    climatology(sample() / "model", out / "model.nc", ClimatologySettings(**AVERAGING))
    assert sum(steps) == 31 * 4
    assert_same_climatology(out / "model.nc", sample() / "model.nc", rtol=0)
    assert not litter(out)


@pytest.mark.parametrize(("months", "status"), [((11, 12), 0), ((11,), 2)])
def test_of_two_jobs_that_make_one_climatology_the_slower_leaves_it_alone(gate, out, months, status):
    gate.close("-11-")
    with averaging(gate, out / "model.nc") as process:
        gate.held(1, process)
        climatology(sample() / "model", out / "model.nc", ClimatologySettings(**{**AVERAGING, "months": months}))
        made = identities(out, "*")
        gate.open()
        assert ending(process)[0] == status
    assert identities(out, "*") == made and list(made) == ["model.nc"]


def test_a_dry_run_counts_and_writes_nothing(out):
    outcome = converted(sample() / "model", out, dry_run=True)
    assert (len(outcome.files), outcome.size) == (16, sum(map(len, contents(sample() / "whole").values())))
    assert not out.exists()
    converted(sample() / "model", out, end="1981")
    before = identities(out, "*")
    assert converted(sample() / "model", out, dry_run=True).size == outcome.size // 2
    assert converted(sample() / "model", out, dry_run=True, overwrite=True, masked="missing").size == outcome.size
    assert identities(out, "*") == before


def two_cases(folder):
    (folder / "namelist.wrfbc").write_text(
        f"""&wrfbc start='1981-12-30', end='1981-12-31', workers=1 /
        &model input='{sample()}/model', years=1981, months=12, levels=850,500 /
        &reference input='{sample()}/truth', years=1981, months=12 /
        &case name='A', input='{sample()}/model' /
        &case name='B', input='{sample()}/model' /"""
    )
    return folder / "namelist.wrfbc"


def test_a_dry_run_of_a_namelist_foretells_the_real_one(tmp_path):
    namelist = two_cases(tmp_path)
    foretold = run(namelist, dry_run=True)
    with pytest.raises(WrfbcError, match="no time step in 1982"):
        list(run_study(namelist, None, "all", 1982, False, dry_run=True))
    assert list(tmp_path.iterdir()) == [namelist]
    assert [outcome.files for outcome in foretold] == [outcome.files for outcome in run(namelist)]
    assert sum(outcome.size for outcome in foretold[2:]) == sum(map(len, contents(tmp_path).values()))


def test_too_little_room_is_reported_first(tmp_path, out, monkeypatch, caplog):
    one_file = len(next(iter(contents(sample() / "whole").values())))
    usage = shutil.disk_usage(tmp_path)._replace(free=15 * one_file)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(WrfbcError, match="The output needs"):
        converted(sample() / "model", out)
    with pytest.raises(WrfbcError, match="The output needs"):  # either case alone would fit
        run(two_cases(tmp_path))
    converted(sample() / "model", out, dry_run=True)
    assert "The output needs" in caplog.text
    assert [path.name for path in tmp_path.iterdir()] == ["namelist.wrfbc"]


@pytest.mark.parametrize(("limit", "workers"), [(10, 1), (10_000, 2)])  # too little for the lock; for a file
def test_a_full_disk_is_a_clear_error(out, limit, workers):
    def fill():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    result = wrfbc("convert", sample() / "model", "-o", out, *FLAGS, "--workers", workers, status=2, preexec_fn=fill)
    assert f"Cannot write {out}" in result.stderr and "ulimit -f" in result.stderr
    assert not contents(out) and not litter(out)
    converted(sample() / "model", out)
    assert contents(out) == contents(sample() / "whole")


def test_an_unwritable_folder_is_a_clear_error(out):
    def obey_permissions():
        if os.geteuid() == 0:
            assert ctypes.CDLL(None).prctl(24, 1, 0, 0, 0) == 0  # PR_CAPBSET_DROP of CAP_DAC_OVERRIDE

    out.mkdir(0o555)
    result = wrfbc("convert", sample() / "model", "-o", out, *FLAGS, status=2, preexec_fn=obey_permissions)
    assert f"Cannot write {out}: Permission denied" in result.stderr
    assert not list(out.iterdir())


@pytest.mark.parametrize("dry_run", [False, True])
def test_an_output_folder_under_a_file_is_a_clear_error(out, dry_run):
    out.touch()
    with pytest.raises(WrfbcError, match="is a file, not a folder"):
        converted(sample() / "model", out / "below", dry_run=dry_run)
