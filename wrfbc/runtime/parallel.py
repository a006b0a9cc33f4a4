"""Running one job over many tasks: in this process, in worker processes, or on Dask."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager

from wrfbc.runtime.budget import fit_workers
from wrfbc.runtime.pool import run_on_processes
from wrfbc.runtime.progress import progress
from wrfbc.runtime.replies import Result, Task

_ASSUMED_TASK_MEMORY = 400 * 10**6  # bytes, without a trial step: enough to check a file at 0.25 degrees


def run_tasks(
    job: Callable[[Task], Result], tasks: Sequence[Task], workers: int | None = None, dask: str | None = None
) -> Generator[Result, None, None]:
    """Yields `job(task)` for each task, in order, with few results held at a time.

    `job` must pickle. It reaches each worker once, so it may keep caches and buffers between tasks.
    Forked workers share the arrays that it holds already.
    """
    if not workers and not dask:
        workers = fit_workers(None, len(tasks), _ASSUMED_TASK_MEMORY).workers
    workers = min(workers or 1, len(tasks))
    if dask and tasks:
        from wrfbc.runtime.dask import run_on_dask

        yield from run_on_dask(job, tasks, dask)
    elif workers > 1:
        yield from run_on_processes(job, tasks, workers)
    else:
        yield from map(job, tasks)


@contextmanager
def run_with_progress(
    label: str,
    job: Callable[[Task], Result],
    tasks: Sequence[Task],
    sizes: Sequence[int],
    workers: int | None = None,
    dask: str | None = None,
) -> Iterator[Iterator[Result]]:
    """Yield the results of `run_tasks`, and show progress by the tasks' `sizes`. The workers end with the block."""
    with closing(run_tasks(job, tasks, workers, dask)) as results, progress(label, sum(sizes)) as advance:

        def counted() -> Iterator[Result]:
            """Pass the results on, and advance the progress bar."""
            for size, result in zip(sizes, results, strict=True):
                advance(size)
                yield result

        yield counted()
