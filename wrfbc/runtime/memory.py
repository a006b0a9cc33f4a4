"""Memory: the job's limit, this process's peak use, and arrays that are shared with workers."""

import mmap
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import NamedTuple
from weakref import WeakSet

import numpy as np

_MEGABYTE = 1 << 20  # as Slurm counts
_shared: WeakSet[mmap.mmap] = WeakSet()


class MemoryLimit(NamedTuple):
    """A limit on the job's memory, and where it comes from."""

    size: int  # bytes
    source: str  # completes "the 8 GB that ..."


def memory_limit(root: Path = Path("/"), environment: Mapping[str, str] = os.environ) -> MemoryLimit | None:
    """Return the tightest memory limit: the machine's, a control group's, or the scheduler's."""
    return min([*_available_memory(root), *_control_groups(root), *_scheduler_allocations(environment)], default=None)


def peak_size() -> int:
    """Return this process's peak resident memory, in bytes; 0 where the system does not tell."""
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return _read_size(Path("/proc/self/status"), "VmHWM")  # Linux's ru_maxrss counts the parent's too


def shared_array(size: int) -> np.ndarray:
    """Return an uninitialised float32 array that forked workers can write into too."""
    if sys.platform != "linux":
        return np.empty(size, np.float32)
    memory = mmap.mmap(-1, 4 * size)
    _shared.add(memory)
    return np.ndarray(size, np.float32, memory)


def release_pages(values: np.ndarray) -> None:
    """Stop a shared array from counting towards this process's resident memory. Its values are kept.

    Schedulers add up the memory of all workers, and would count the array once for each.
    """
    if isinstance(values.base, mmap.mmap):
        values.base.madvise(mmap.MADV_DONTNEED)


def shared_size() -> int:
    """Return the bytes of all shared arrays."""
    return sum(len(memory) for memory in _shared)


def _available_memory(root: Path) -> Iterator[MemoryLimit]:
    """Yield the memory that is available on this machine."""
    available = _read_size(root / "proc/meminfo", "MemAvailable")
    if available:
        yield MemoryLimit(available + _read_size(root / "proc/self/status", "RssAnon"), "is free")
    elif hasattr(os, "sysconf"):
        yield MemoryLimit(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), "this machine has")


def _control_groups(root: Path) -> Iterator[MemoryLimit]:
    """Yield the memory limits of this process's Linux control group, and of the groups above it."""
    for line in _read_or_empty(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:  # version 2
            top, names = root / "sys/fs/cgroup", ["memory.max", "memory.high"]  # past the second, a job crawls
        elif "memory" in controllers.split(","):
            top, names = root / "sys/fs/cgroup/memory", ["memory.limit_in_bytes"]
        else:
            continue
        own = Path(group.lstrip("/"))
        for folder, name in product((own, *own.parents), names):
            limit = _read_or_empty(top / folder / name).strip()
            if limit.isdigit():
                yield MemoryLimit(int(limit), "this job's control group allows")


def _scheduler_allocations(environment: Mapping[str, str]) -> Iterator[MemoryLimit]:
    """Yield the job's memory allocation from Slurm, PBS or LSF. They enforce it even without control groups."""

    def number(name: str) -> int:
        text = environment.get(name, "")
        return int(text) if text.isdigit() else 0

    cores = number("SLURM_CPUS_ON_NODE") or number("SLURM_CPUS_PER_TASK")
    slurm = number("SLURM_MEM_PER_NODE") or number("SLURM_MEM_PER_CPU") * cores
    if slurm:
        yield MemoryLimit(slurm * _MEGABYTE, "Slurm has allocated")
    with suppress(ImportError):
        import resource

        limit = resource.getrlimit(resource.RLIMIT_RSS)[0]  # where PBS and LSF put theirs
        if 0 < limit != resource.RLIM_INFINITY:
            yield MemoryLimit(limit, "'ulimit -m' allows")


def _read_size(path: Path, name: str) -> int:
    """Read a "name: N kB" line of a /proc file, and return it in bytes; 0 if it is not there."""
    found = re.search(rf"^{name}:\s+(\d+) kB", _read_or_empty(path), re.MULTILINE)
    return 1024 * int(found[1]) if found else 0


def _read_or_empty(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())  # Linux may cut a process's name in the middle of a letter
    except OSError:
        return ""
