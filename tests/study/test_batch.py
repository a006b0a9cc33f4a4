"""The scripts are run by bash, through stand-ins for sbatch and qsub that only note what they are asked."""

import os
import re
import shlex
import shutil
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import program, wrfbc
from tests.support.scale import AVERAGING, contents, sample, tiny
from wrfbc.core.errors import WrfbcError
from wrfbc.pipeline.averaging.job import climatology
from wrfbc.pipeline.settings import ClimatologySettings
from wrfbc.study.batch import batch
from wrfbc.study.run import run
from wrfbc.study.schedulers import quoted

AWKWARD = "a b'c\"d $HOME `touch x` $(touch y) %j \\ ;&*[é]\n#SBATCH --hold\n#PBS -h"
CASE = '-R 8.5 $x `y` %a "z"; *'
INDEX = {"slurm": "SLURM_ARRAY_TASK_ID", "pbs": "PBS_ARRAY_INDEX"}


def namelist(folder, *periods):
    groups = [f"&case name='C{number}', input='model', {period} /" for number, period in enumerate(periods)]
    path = folder / "namelist.wrfbc"
    path.write_text("\n".join(["&model climatology='m.nc' /", "&reference climatology='r.nc' /", *groups]))
    return path


def directives(script):
    return [line.split(" ", 1)[1] for line in script.read_text().splitlines() if line.startswith(("#SBATCH", "#PBS"))]


def years(script):
    return list(map(int, re.search(r"years=\((.*?)\)", script.read_text(), re.S)[1].split()))


def submit(script, scratch):
    """The arguments of each call; the jobs are numbered from 1."""
    for name, suffix in (("sbatch", ";cluster"), ("qsub", "[].server")):
        (scratch / name).write_text(f'#!/bin/bash\necho "$@" >>"$CALLS"\necho "$(($(wc -l <"$CALLS"))){suffix}"\n')
        (scratch / name).chmod(0o755)
    environment = {**os.environ, "PATH": f"{scratch}:{os.environ['PATH']}", "CALLS": str(scratch / "calls")}
    subprocess.run([script], env=environment, cwd="/", check=True, capture_output=True)
    return (scratch / "calls").read_text().splitlines()


@pytest.mark.parametrize("scheduler", INDEX)
def test_the_scripts_do_the_whole_job_in_awkward_places(tmp_path, scheduler):
    home = tmp_path / AWKWARD.replace("\\", "")  # the netCDF library reads a backslash as a slash
    tiny(home / "model", start="1981-12-31", days=2)
    flags = {**AVERAGING, "years": (1981, 1982), "months": (1, 12), "allow_gaps": True}
    climatology(sample() / "model", home / "model.nc", ClimatologySettings(**flags))
    (home / "namelist.wrfbc").write_text(
        f"""&wrfbc out='out $1' /
        &model climatology='model.nc' /
        &reference input='{sample()}/truth', years=1981,1982, months=1,12, allow_gaps=.true. /
        &case name='{CASE}', input='model' /"""
    )
    setup = ["--setup", 'echo "set up"']
    wrfbc("batch", "namelist.wrfbc", "--scheduler", scheduler, "-o", AWKWARD, *setup, cwd=home)
    folder = home / AWKWARD
    subprocess.run([program("shellcheck"), *folder.glob("*.sh")], check=True)
    assert not {"--hold", "-h"} & {line for script in folder.glob("*.sh") for line in directives(script)}

    elsewhere = tmp_path / "elsewhere"
    (elsewhere / "wrfbc").mkdir(parents=True)
    (elsewhere / "wrfbc" / "__init__.py").write_text("raise SystemExit('the wrong wrfbc')")
    for call in submit(folder / "submit.sh", tmp_path):
        script = folder / call.split()[-1]
        array = re.search(r"(?:--array=|-J )0-(\d+)", script.read_text())
        for index in range(int(array[1]) + 1) if array else [""]:
            environment = {"PATH": os.defpath, INDEX[scheduler]: str(index)}
            result = subprocess.run(["bash", script], cwd=elsewhere, env=environment)
            assert result.returncode == 0, contents(folder, "*.log")
            assert len(contents(home / "out $1")) == (4 * index + 4 if array else 8 * (script.name == "check.sh"))
    logs = contents(folder / "logs", "*.log")
    assert len(logs) == 4 and all(b"set up\n" in text for text in logs.values())
    assert b"No findings" in logs["check.log"]
    assert (home / "out $1" / f"FILE_{CASE}:1982-01-01_18").exists()
    assert [outcome.kept for outcome in run(home / "namelist.wrfbc")] == [1, 8]
    assert not [*tmp_path.rglob("[xy]")]


@pytest.mark.parametrize(
    ("scheduler", "expected"),
    [
        ("slurm", ["--parsable", *(f"--parsable --dependency=afterok:{jobs}" for jobs in ("1", "1", "2:3"))]),
        ("pbs", ["", *(f"-W depend=afterok:{jobs}" for jobs in ("1[].server", "1[].server", "2[].server:3[].server"))]),
    ],
)
def test_cases_wait_for_the_climatologies_and_the_check_for_the_cases(tmp_path, scheduler, expected):
    scripts = batch(namelist(tmp_path, "year=2006, n_years=95", "year=2050"), scheduler, tmp_path / "jobs")
    calls = [f"{options} {script.name}".strip() for options, script in zip(expected, scripts[:-1], strict=True)]
    assert submit(scripts[-1], tmp_path) == calls
    subprocess.run([program("shellcheck"), *scripts], check=True)


@pytest.mark.parametrize("scheduler", INDEX)
def test_a_download_outlasts_its_walltime_and_only_then_submits_the_rest(tmp_path, monkeypatch, scheduler):
    python = tmp_path / "python"
    python.write_text('#!/bin/bash\neval "$DOWNLOAD"\n')
    python.chmod(0o755)
    monkeypatch.setattr("sys.executable", str(python))
    path = tmp_path / "namelist.wrfbc"
    path.write_text(
        """&wrfbc source_id='MIROC6' / &model experiment='historical' / &reference era5='ERA5' /
        &case name='C', experiment='ssp585', year=2050 /"""
    )
    folder = tmp_path / "it's $here"
    scripts = batch(path, scheduler, folder, walltime="00:00:01", download_queue="transfer")
    subprocess.run([program("shellcheck"), scripts[0], scripts[-1]], check=True)
    assert len(submit(scripts[-1], tmp_path)) == 1

    def after(download):
        """The job's exit status, and the scripts that it submits."""
        (tmp_path / "calls").write_text("")
        environment = {"PATH": f"{tmp_path}:{os.defpath}", "CALLS": str(tmp_path / "calls"), "DOWNLOAD": download}
        status = subprocess.run(["bash", scripts[0]], env=environment, cwd="/").returncode
        return status, [call.split()[-1] for call in (tmp_path / "calls").read_text().splitlines()]

    assert after("exec sleep 60") == (0, ["download.sh"])
    assert (folder / "logs/download.count").read_text() == "2\n"
    assert after("exit 2") == (2, [])
    assert after("exit 0") == (0, ["climatologies.sh", "case1-C.sh", "check.sh"])
    (folder / "logs/download.count").write_text("100")
    assert after("exit 124") == (2, [])
    assert submit(scripts[-1], tmp_path)[-1].endswith("download.sh") and after("exit 124") == (0, ["download.sh"])


@pytest.mark.parametrize(("setting", "flags"), [("", ""), ("workers=16", "--workers 128")])
def test_a_job_fits_its_workers_to_its_memory_unless_the_namelist_sets_them(tmp_path, monkeypatch, setting, flags):
    python = tmp_path / "python"
    python.write_text('#!/bin/bash\necho "$WRFBC_CORES cores: $*"\n')
    python.chmod(0o755)
    monkeypatch.setattr("sys.executable", str(python))
    script = batch(namelist(tmp_path, f"year=2050 {setting}"), "slurm", tmp_path / "jobs", cores=64)[0]
    subprocess.run(["bash", script], env={"PATH": os.defpath, "SLURM_CPUS_PER_TASK": "128"}, check=True)
    said = (tmp_path / "jobs/logs/climatologies.log").read_text().splitlines()[-1]
    assert said.startswith("128 cores: ") and said.endswith(f"--stage climatologies {flags}".strip())


@pytest.mark.parametrize("group", ["model", "reference"])
def test_the_grant_replaces_a_climatologys_own_workers_too(tmp_path, group):
    path = namelist(tmp_path, "year=2050")
    path.write_text(path.read_text().replace(f"&{group} ", f"&{group} workers=16, "))
    assert batch(path, "slurm", tmp_path / "jobs", cores=4)[0].read_text().endswith(' --workers "$WRFBC_CORES"\n')


def test_years_come_from_dates_or_input_and_indices_stay_within_limits(tmp_path):
    shutil.copytree(sample() / "model", tmp_path / "model")
    periods = ["start='2006-03', end='2100-06'", "end='1981'", "", "year=850, n_years=1001"]
    periods.append("start='1981-12-31_03', end='1982-01-01_00'")  # no step falls in 1982
    scripts = batch(namelist(tmp_path, *periods), "pbs", tmp_path / "jobs")[1:-2]
    expected = [range(2006, 2101), [1981], [1981, 1982], range(850, 1850), [1850], [1981]]
    assert list(map(years, scripts)) == list(map(list, expected))
    arrays = [[line for line in directives(script) if line.startswith("-J")] for script in scripts]
    assert arrays == [["-J 0-94"], [], ["-J 0-1"], ["-J 0-999"], [], []]
    for environment in ({}, {"PBS_ARRAY_INDEX": "95"}):
        assert subprocess.run([shutil.which("bash"), scripts[0]], env=environment, capture_output=True).returncode
    assert not contents(tmp_path, "*.log")


@pytest.mark.parametrize(
    ("scheduler", "expected"),
    [
        ("slurm", "--cpus-per-task=8 --time=12:30:00 --mem=16G --account=P1 --partition=main --array=0-0 -x"),
        ("pbs", "select=1:ncpus=8:ompthreads=8:mem=16gb walltime=12:30:00 -A P1 -q main -x"),
    ],
)
def test_options_reach_the_directives(tmp_path, scheduler, expected):
    options = {"account": "P1", "queue": "main", "walltime": "12:30:00", "cores": 8, "memory": "16GB"}
    script = batch(namelist(tmp_path, "year=2050"), scheduler, tmp_path / "50% b", **options, directives=["-x"])[1]
    words = shlex.split(" ".join(directives(script)))
    assert [word for word in words if word in expected.split()] == expected.split()
    assert scheduler == "pbs" or f"--output={tmp_path}/50%% b/logs/slurm.log" in words


@pytest.mark.parametrize(
    "option", [{"account": "a\nb"}, {"queue": "a b"}, {"walltime": "12"}, {"cores": 0}, {"memory": "16"}], ids=str
)
def test_bad_options_are_refused(tmp_path, option):
    with pytest.raises(WrfbcError, match=f"--{next(iter(option))} cannot be"):
        batch(namelist(tmp_path, "year=2050"), "slurm", tmp_path / "jobs", **option)
    assert not (tmp_path / "jobs").exists()


def test_an_edited_script_is_replaced_only_with_overwrite(tmp_path):
    arguments = namelist(tmp_path, "year=2050"), "slurm", tmp_path / "jobs"
    script = batch(*arguments)[0]
    assert batch(*arguments)[0] == script
    script.write_text("mine")
    with pytest.raises(WrfbcError, match="--overwrite"):
        batch(*arguments)
    assert script.read_text() == "mine"
    assert batch(*arguments, overwrite=True)[0].read_text().startswith("#!/bin/bash")


@given(st.binary().map(lambda data: data.replace(b"\0", b"")) | st.text("a1 '\"\\$`!*~#\n{,}").map(str.encode))
def test_bash_reads_back_any_quoted_name(name):
    word = quoted(os.fsdecode(name))
    assert "\n" not in word
    assert subprocess.run(["bash", "-c", f"printf '<%s>' {word}"], capture_output=True).stdout == b"<" + name + b">"
