"""The `batch` command: writes Slurm or PBS job scripts for a study. Each job is a `wrfbc run`, so they resume."""

import re
import sys
import sysconfig
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from wrfbc.core.calendars import DAY, date_parts, to_date
from wrfbc.core.errors import WrfbcError, abridged, suggestion
from wrfbc.core.remedies import Remedy, spell
from wrfbc.pipeline.plan import make_plan, with_wps
from wrfbc.runtime.atomic import atomic_path
from wrfbc.runtime.options import python_command
from wrfbc.runtime.paths import PathLike, as_list, refuse_to_replace
from wrfbc.study.levels import with_years
from wrfbc.study.namelist import Case, Study, is_storyline, read_study
from wrfbc.study.schedulers import SCHEDULERS, Pbs, Resources, Slurm, quoted
from wrfbc.study.spelling import advising_keys
from wrfbc.study.storyline_namelist import Event, Storyline, WarmedCase, read_storyline
from wrfbc.study.work import stated_years

_LONGEST_ARRAY = 1000  # Slurm's default MaxArraySize allows indices up to 1000
# Ways for submit.sh to start. Compute nodes often have no network; the node where jobs are submitted has.
_DOWNLOAD_HERE = """\
echo "Fetching on this node; see $PWD/logs/download.log"
bash download.sh || { tail logs/download.log >&2; exit 2; }
first=$(submit climatologies.sh)"""
# download.sh calls submit.sh back: with "unfinished" at its time limit, and with "fetched" when all is there.
_MOST_DOWNLOAD_JOBS = 100
_DOWNLOAD_AS_JOBS = f"""\
if [[ ${{1:-}} != fetched ]]; then
    count=1
    [[ ${{1:-}} != unfinished ]] || count=$(($(<logs/download.count) + 1))
    if ((count > {_MOST_DOWNLOAD_JOBS})); then
        echo "The download is unfinished after {_MOST_DOWNLOAD_JOBS} jobs. To go on, run $PWD/submit.sh again." >&2
        exit 2
    fi
    echo "$count" >logs/download.count
    job=$(submit download.sh)
    echo "download.sh: $job. The other jobs are submitted once all is fetched; see $PWD/logs/download.log"
    exit
fi
first=$(submit climatologies.sh)"""
_TIME_TO_STOP = 300  # seconds of a download's walltime, to end it and submit the next job


@python_command()
def batch(
    namelist: PathLike,
    scheduler: Literal["slurm", "pbs"],
    out: PathLike = "batch",
    *,
    account: str | None = None,
    queue: str | None = None,
    walltime: str = "02:00:00",
    cores: int | None = None,
    memory: str | None = None,
    setup: Sequence[str] = (),
    directives: Sequence[str] = (),
    download: bool = False,
    download_queue: str | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write job scripts for a namelist: the climatologies, an array of years for each case, and a check.

    A storyline gets one job for each case, and one for the unchanged event.

    Args:
        namelist: A namelist.wrfbc.
        scheduler: "slurm", or "pbs" for PBS Professional and OpenPBS.
        out: The folder for the scripts and their logs.
        account: The project to charge.
        queue: The queue or partition.
        walltime: For each job, as HH:MM:SS.
        cores: For each job. Default: the namelist's workers, or 1.
        memory: For each job, as in "16G". Default: the site's.
        setup: Shell lines that each job runs first.
        directives: More options for the scheduler, as in "--qos=long".
        download: The last script first fetches what the study lacks, on the node where it is run.
        download_queue: Fetch in jobs of this queue instead, as many as it takes. Its nodes need a network.
        overwrite: Replace scripts that differ from the new ones.

    Returns:
        The scripts in order. The last one submits the others.

    Raises:
        WrfbcError: The namelist or a resource is wrong, or other scripts are there.

    Examples:
        >>> wrfbc.batch("namelist.wrfbc", "slurm", "jobs", cores=16)[-1].name
        'submit.sh'
    """
    if scheduler not in SCHEDULERS:
        raise WrfbcError(f"{spell('scheduler')} cannot be '{scheduler}'.", suggestion(scheduler, SCHEDULERS))
    namelist, folder = Path(namelist).absolute(), Path(out).absolute()
    study: Study | Storyline
    if is_storyline(namelist):
        study = read_storyline(namelist)
        baselines = [each.settings for each in study.runs]
    else:
        study = with_years(read_study(namelist), "Before 'wrfbc batch', fetch it with 'wrfbc run --stage download'.")
        baselines = [study.model.settings, study.reference.settings]
    stated = any(settings.workers for settings in [*baselines, *(case.settings for case in study.cases)])
    cores = (study.cases[0].settings.workers or 1) if cores is None else cores
    request = Resources(account, queue, walltime, cores, memory, [*map(str, as_list(directives))])
    jobs = _Jobs(SCHEDULERS[scheduler], request, [*map(str, as_list(setup))], folder / "logs", stated)

    run = f"run {quoted(study.path)}"
    scripts = {"climatologies.sh": jobs.script("climatologies", f"{run} --stage climatologies")}
    cases: list[Case | Event | WarmedCase] = [*study.cases] if isinstance(study, Study) else [study.event, *study.cases]
    for case in cases:
        with advising_keys():
            years = _years(case) if isinstance(case, Case) else []
        for first in range(0, len(years) or 1, _LONGEST_ARRAY):
            name = f"case{len(scripts)}-{re.sub(r'[^A-Za-z0-9_.-]', '_', case.name)}"
            command = f"{run} --stage cases --case {quoted(case.name)}" + (' --only-year "$year"' if years else "")
            scripts[f"{name}.sh"] = jobs.script(name, command, years[first : first + _LONGEST_ARRAY])
    arrays = list(scripts)[1:]
    outputs = dict.fromkeys(quoted(Path(case.settings.out)) for case in study.cases)
    scripts["check.sh"] = jobs.script("check", f"check {' '.join(outputs)}")
    start = "first=$(submit climatologies.sh)"
    if download or download_queue:
        study.require_downloads()
        alone = replace(jobs, request=replace(request, queue=download_queue or queue, cores=1))
        script = alone.script("download", f"{run} --stage download", chained=bool(download_queue))
        scripts = {"download.sh": script, **scripts}
        start = _DOWNLOAD_AS_JOBS if download_queue else _DOWNLOAD_HERE
    scripts["submit.sh"] = jobs.submission(start, arrays)

    contents = {Path(out, name): text.encode(errors="surrogateescape") for name, text in scripts.items()}
    for path in contents:
        refuse_to_replace(path, [study.path])
    changed = [path for path, text in contents.items() if path.is_file() and path.read_bytes() != text]
    if changed and not overwrite:
        raise WrfbcError(
            f"Other scripts are there already: {abridged(changed)}.", Remedy("{} replaces them.", overwrite=True)
        )
    for path, text in contents.items():
        with atomic_path(path) as partial:
            partial.write_bytes(text)
            mode = partial.stat().st_mode
            partial.chmod(mode | (mode & 0o444) >> 2)
    jobs.logs.mkdir(exist_ok=True)
    return list(contents)


def _years(case: Case) -> list[int]:
    """Return the years of a case's job array: from the namelist's dates, or else from the input."""
    years, end = stated_years(case), with_wps(case.settings).end
    if not years:
        return _planned_years(case)
    if end and date_parts(end)[1:3] == (1, 1):  # the steps may miss so short a part of a year
        with suppress(WrfbcError):
            return _planned_years(case)
    return list(range(years[0], years[1] + 1))


def _planned_years(case: Case) -> list[int]:
    """Return the years in which a case has output, by reading its input."""
    timetable = make_plan(case.inputs, case.settings, "").timetable
    return sorted({to_date(timetable.calendar, day * DAY).year for day in np.unique(timetable.times // DAY).tolist()})


@dataclass(frozen=True)
class _Jobs:
    """Writes the scripts for one scheduler and one request of resources."""

    scheduler: type[Slurm] | type[Pbs]
    request: Resources
    setup: list[str]
    logs: Path
    has_workers: bool  # the namelist sets them. If it does not, each job fits them to its memory

    def script(self, name: str, command: str, years: Sequence[int] = (), chained: bool = False) -> str:
        """Return a job script that runs `wrfbc command`.

        With `years`, it is an array with a task for each. A `chained` job submits what follows it.
        """
        lines = ["#!/bin/bash", *self.scheduler.header(f"wrfbc-{name}", self.request, len(years), self.logs), "set -e"]
        log_name = name
        if years:
            log_name += "-$year"
            index = self.scheduler.index + (":-0" if len(years) == 1 else ":?must be set")
            lines += textwrap.wrap(f"years=({' '.join(map(str, years))})", 100, subsequent_indent="       ")
            lines += [f"index=${{{index}}}", "year=${years[index]:?is beyond the last year}"]
        lines += [
            f"logs={quoted(self.logs)}",
            'mkdir -p "$logs"',
            f'exec >>"$logs/{log_name}.log" 2>&1',
            'echo "Started on $HOSTNAME, $(date)"',
            *self.setup,
        ]
        root = Path(__file__).absolute().parents[2]
        if root != Path(sysconfig.get_path("purelib")):  # a checkout, which Python may not find by itself
            lines.append(f'export PYTHONPATH={quoted(root)}"${{PYTHONPATH:+:$PYTHONPATH}}"')
        lines.append(f'export WRFBC_CORES="${{{self.scheduler.cores}:-{self.request.cores}}}"')
        if self.has_workers:
            command += ' --workers "$WRFBC_CORES"'
        # -P keeps Python from importing what lies in the job's working directory.
        command = f"{quoted(sys.executable)} -P -m wrfbc {command}"
        return "\n".join([*lines, self._chained(command) if chained else f"exec {command}", ""])

    def _chained(self, command: str) -> str:
        """Return the lines that run the download until just before the time limit, and then submit what follows.

        A dependency cannot do this, since the number of jobs is not known beforehand.
        """
        spare = min(_TIME_TO_STOP, self.request.seconds // 4)
        limit, submit = self.request.seconds - spare, f"bash {quoted(self.logs.parent / 'submit.sh')}"
        return f"""\
status=0
timeout --foreground --kill-after={spare // 2 + 1} $((SECONDS < {limit} ? {limit} - SECONDS : 1)) {command} || status=$?
if ((status == 0)); then
    exec {submit} fetched
elif ((status == 124 || (status == 137 && SECONDS >= {limit}))); then  # stopped or killed by timeout
    exec {submit} unfinished
fi
echo "The download has failed, so no further job is submitted. To go on, run submit.sh again."
exit "$status\""""

    def submission(self, start: str, arrays: list[str]) -> str:
        """Return submit.sh, which submits all jobs with their dependencies. `start` submits the first."""
        return f"""\
#!/bin/bash
# Each job waits for those that it needs. After a failure or a time limit, run this again: finished files are kept.
set -euo pipefail
cd {quoted(self.logs.parent)}
mkdir -p logs

submit() {{  # script, jobs to wait for
    {self.scheduler.submit}
}}

{start}
echo "climatologies.sh: $first"
cases=
scripts=({" ".join(arrays)})
for script in "${{scripts[@]}}"; do
    job=$(submit "$script" "$first")
    echo "$script: $job"
    cases=${{cases:+$cases:}}$job
done
job=$(submit check.sh "$cases")
echo "check.sh: $job"
"""
