"""The directives of Slurm and PBS, and the quoting of text in job scripts."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from wrfbc.core.errors import WrfbcError
from wrfbc.core.remedies import spell

_PLAIN = r"[\w./+@=,-]+"


def quoted(text: str | Path) -> str:
    """Quote a text or path as one word of bash, on one line."""
    text = os.fspath(text)
    if re.fullmatch(_PLAIN, text, re.ASCII):
        return text
    kept = (chr(byte) if 32 <= byte < 127 and byte not in b"'\\" else f"\\x{byte:02x}" for byte in os.fsencode(text))
    return f"$'{''.join(kept)}'"


@dataclass(frozen=True)
class Resources:
    """The resources that each job asks for.

    Directives have no portable quoting, so only plain characters are allowed.
    """

    account: str | None
    queue: str | None
    walltime: str
    cores: int
    memory: str | None
    directives: Sequence[str]

    def __post_init__(self) -> None:
        rules = [
            ("account", self.account, _PLAIN, "letters, digits and _./+@=,-"),
            ("queue", self.queue, _PLAIN, "letters, digits and _./+@=,-"),
            ("walltime", self.walltime, r"(?!0+:00:00)\d{1,4}:[0-5]\d:[0-5]\d", "HH:MM:SS"),
            ("cores", str(self.cores), r"[1-9]\d{0,3}", "a number from 1 up"),
            ("memory", self.memory, r"(?i)[1-9]\d*[MGT]B?", "a whole number and M, G or T, as in 16G"),
            *(("directives", text, r"-[ -~]+", "one line that starts with -") for text in self.directives),
        ]
        for name, value, pattern, rule in rules:
            if value is not None and not re.fullmatch(pattern, value, re.ASCII):
                raise WrfbcError(f"{spell(name)} cannot be {value!r}.", f"It takes {rule}.")

    @property
    def seconds(self) -> int:
        """The walltime in seconds."""
        hours, minutes, seconds = map(int, self.walltime.split(":"))
        return 3600 * hours + 60 * minutes + seconds


class Slurm:
    """Slurm's environment variables, submit command and directives."""

    index, cores = "SLURM_ARRAY_TASK_ID", "SLURM_CPUS_PER_TASK"
    submit = 'sbatch --parsable ${2:+"--dependency=afterok:$2"} "$1" | cut -d ";" -f 1'

    @staticmethod
    def header(name: str, request: Resources, tasks: int, logs: Path) -> list[str]:
        """Return the #SBATCH lines of a job. `tasks` is the length of its array, or 0."""
        # sbatch reads double quotes, and % as a pattern; a backslash or a line break cannot be spelled.
        can_name = re.fullmatch(r"[ -~]+", str(logs)) and not re.search(r'["\\]', str(logs))
        options = [
            f"--job-name={name}",
            f"--nodes=1 --ntasks=1 --cpus-per-task={request.cores}",
            f"--time={request.walltime}",
            request.memory and f"--mem={request.memory.upper().removesuffix('B')}",
            request.account and f"--account={request.account}",
            request.queue and f"--partition={request.queue}",
            f"--array=0-{tasks - 1}" if tasks else None,
            f'--output="{str(logs).replace("%", "%%")}/slurm.log"' if can_name else "--output=/dev/null",
            "--open-mode=append --kill-on-invalid-dep=yes",
        ]
        return [f"#SBATCH {option}" for option in (*options, *request.directives) if option]


class Pbs:
    """The same for PBS Professional and OpenPBS."""

    index, cores = "PBS_ARRAY_INDEX", "NCPUS"
    submit = 'qsub ${2:+-W "depend=afterok:$2"} "$1"'

    @staticmethod
    def header(name: str, request: Resources, tasks: int, logs: Path) -> list[str]:
        """Return the #PBS lines of a job. `tasks` is the length of its array, or 0."""
        memory = f":mem={request.memory.lower().removesuffix('b')}b" if request.memory else ""
        options = [
            f"-N {name}",
            f"-l select=1:ncpus={request.cores}:ompthreads={request.cores}{memory}",  # ompthreads sets NCPUS
            f"-l walltime={request.walltime}",
            request.account and f"-A {request.account}",
            request.queue and f"-q {request.queue}",
            f"-J 0-{tasks - 1}" if tasks > 1 else None,  # PBS refuses an array of one
            f"-o {logs}/" if re.fullmatch(_PLAIN, str(logs), re.ASCII) else "-o /dev/null",
            "-j oe -r y -S /bin/bash",
        ]
        return [f"#PBS {option}" for option in (*options, *request.directives) if option]


SCHEDULERS: dict[str, type[Slurm] | type[Pbs]] = {"slurm": Slurm, "pbs": Pbs}
