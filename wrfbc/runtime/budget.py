"""Estimates of how many workers fit in memory, and of how long a job will take."""

import os
import sys
from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple

from wrfbc.core.errors import counted, human_size
from wrfbc.core.remedies import Remedy, advise
from wrfbc.runtime import memory
from wrfbc.runtime.progress import log

_WRITTEN_IN_A_SECOND = 1e9  # bytes, by one worker, into the system's cache


class Budget(NamedTuple):
    """A number of workers, and the memory that they need."""

    workers: int
    memory: int  # bytes, of all processes together


def usable_cores() -> int:
    """Return the number of cores that this job may use.

    wrfbc's job scripts put the job's allocation in WRFBC_CORES, since a scheduler may not bind a job to its cores.
    """
    allocated = os.environ.get("WRFBC_CORES", "")
    if allocated.isdecimal() and int(allocated):
        return int(allocated)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def fit_workers(asked: int | None, tasks: int = sys.maxsize, extra: int = 0, quiet: bool = False) -> Budget:
    """Choose the number of workers: as many as `asked`, or else as the cores and the memory allow.

    Each worker is assumed to need this process's peak memory plus `extra` bytes, so call this after a trial step.
    """
    each, shared, allowed = memory.peak_size() + extra, memory.shared_size(), memory.memory_limit()
    workers = wanted = max(min(asked or usable_cores(), tasks), 1)
    if allowed and each and not asked:
        workers = min(wanted, max((allowed.size - shared) // each - 1, 1))  # this process stays beside them
        if workers < wanted and not quiet:
            log.warning(
                f"Using {counted(workers, 'worker')}, not {wanted}: each needs about {human_size(each)} "
                f"of the {human_size(allowed.size)} that {allowed.source}. "
                + advise(Remedy("{} sets another number.", "workers"))
            )
    processes = 1 if workers == 1 else workers + 1
    return Budget(workers, processes * each + shared)


def estimate_seconds(step: Callable[[], object], steps: int, size: int, workers: int) -> float:
    """Estimate a job's run time by timing one `step`. The job has `steps` of them, and writes `size` bytes."""
    started = perf_counter()
    step()
    return (steps * (perf_counter() - started) + size / _WRITTEN_IN_A_SECOND) / workers
