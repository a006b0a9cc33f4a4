import re
import subprocess
import sys

import pytest

import wrfbc
from tests.support import wrfbc as command
from wrfbc.runtime import budget, memory

GB = 10**9


def system(root, cgroup="", **files):
    files = {name.replace("__", "/").replace("_max", ".max"): text for name, text in files.items()}
    files |= {"proc/self/cgroup": cgroup, "proc/meminfo": "MemTotal: 900000000 kB\nMemAvailable:   500000000 kB\n"}
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


def test_without_a_limit_the_free_memory_counts(tmp_path):
    root = system(tmp_path, "0::/a\n", sys__fs__cgroup__a__memory_max="max\n")
    assert memory.memory_limit(root, {}).size == 500_000_000 * 1024


def test_a_limit_on_a_group_above_this_one_counts(tmp_path):
    limits = {"sys__fs__cgroup__job__memory_max": f"{8 * GB}\n", "sys__fs__cgroup__job__step__memory_max": "max\n"}
    assert memory.memory_limit(system(tmp_path, "0::/job/step\n", **limits), {}).size == 8 * GB


def test_so_does_the_size_at_which_a_group_is_slowed(tmp_path):
    root = system(tmp_path, "0::/job\n", sys__fs__cgroup__job__memory_max=f"{8 * GB}\n")
    (root / "sys/fs/cgroup/job/memory.high").write_text(f"{6 * GB}\n")
    assert memory.memory_limit(root, {}).size == 6 * GB


def test_a_scripts_name_may_be_cut_inside_a_letter(tmp_path):
    name = "forcage_corrigé.py".encode()[:15]
    (system(tmp_path) / "proc/self/status").write_bytes(b"Name:\t%s\nRssAnon:\t5 kB\n" % name)
    assert memory.memory_limit(tmp_path, {}).size == 500_000_005 * 1024


def test_a_container_of_the_first_kind_sees_its_own_group_as_the_top(tmp_path):
    limit = tmp_path / "sys/fs/cgroup/memory/memory.limit_in_bytes"
    limit.parent.mkdir(parents=True)
    limit.write_text(f"{3 * GB}\n")
    assert memory.memory_limit(system(tmp_path, "5:cpu,cpuacct:/\n4:memory:/docker/abc\n"), {}).size == 3 * GB


@pytest.mark.parametrize(
    ("environment", "megabytes"),
    [({"SLURM_MEM_PER_NODE": "4096"}, 4096), ({"SLURM_MEM_PER_CPU": "500", "SLURM_CPUS_ON_NODE": "6"}, 3000)],
)
def test_slurms_grant(tmp_path, environment, megabytes):
    assert memory.memory_limit(system(tmp_path), environment) == (megabytes * 2**20, "Slurm has allocated")


def test_the_peak_is_what_a_process_has_held():
    script = "from wrfbc.runtime.memory import *; a = peak_size(); np.ones(10**8, 'u1').sum(); print(peak_size() - a)"
    assert int(subprocess.check_output([sys.executable, "-c", script])) == pytest.approx(10**8, rel=0.1)


@pytest.fixture
def large_node(monkeypatch):
    monkeypatch.setattr(budget, "usable_cores", lambda: 128)
    monkeypatch.setattr(memory, "peak_size", lambda: 2 * GB)
    monkeypatch.setattr(memory, "shared_size", lambda: 3 * GB)
    monkeypatch.setattr(memory, "memory_limit", lambda: memory.MemoryLimit(64 * GB, "Slurm has allocated"))


@pytest.mark.usefixtures("large_node")
def test_the_default_fits_and_says_so_but_a_given_number_is_kept(caplog):
    assert budget.fit_workers(128) == (128, 261 * GB)
    assert budget.fit_workers(None, tasks=4) == (4, 13 * GB)
    assert not caplog.text
    assert budget.fit_workers(None) == (29, 63 * GB)
    assert "Using 29 workers, not 128: each needs about 2 GB of the 64 GB that Slurm has allocated" in caplog.text
    assert budget.fit_workers(None, extra=100 * GB).workers == 1


@pytest.mark.parametrize("job", ["convert", "climatology", "check"])
def test_each_job_keeps_to_a_small_grant(days, tmp_path, monkeypatch, caplog, job):
    monkeypatch.setenv("WRFBC_CORES", "4")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "100")
    monkeypatch.setattr("wrfbc.runtime.parallel.run_on_processes", None)  # so that to start a worker is an error
    if job == "convert":
        wrfbc.convert(days, out=tmp_path, end="1984-02-27")
    elif job == "check":
        wrfbc.check(wrfbc.convert(days, out=tmp_path, end="1984-02-27", workers=1).files)
    else:
        wrfbc.climatology(days, tmp_path / "a.nc", years=(1984, 1984), months=(2,), allow_gaps=True)
    assert "Using 1 worker, not 4" in caplog.text


def test_the_time_is_the_trial_steps_and_the_writing_shared_among_workers(monkeypatch):
    monkeypatch.setattr(budget, "perf_counter", iter([10.0, 10.5]).__next__)
    assert budget.estimate_seconds(lambda: None, steps=1000, size=100 * GB, workers=4) == (500 + 100) / 4


def test_a_dry_run_estimates_and_writes_nothing(days, tmp_path):
    said = command("convert", days, "-o", tmp_path / "out", "--dry-run", "--workers", 2).stdout
    assert re.search(r"about \d+ seconds and [\d.]+ [MG]B of memory, with 2 workers", said)
    assert not (tmp_path / "out").exists()
