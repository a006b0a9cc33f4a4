"""Runs a job's tasks on a Dask cluster."""

import logging
import os
import pickle
import socket
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import chdir, contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any

from wrfbc._version import __version__
from wrfbc.core.errors import WrfbcError
from wrfbc.core.remedies import spell
from wrfbc.runtime.progress import log
from wrfbc.runtime.replies import Reply, Result, Task

_CONNECT_TIMEOUT = 20  # seconds, for a scheduler to answer
_RESUME = "Run the same command again: finished files are kept."

# The netCDF library is not thread-safe, so a worker process runs one task at a time.
_one_at_a_time = threading.Lock()
_jobs: dict[str, Callable[[Any], Any]] = {}


def run_on_dask(job: Callable[[Task], Result], tasks: Sequence[Task], address: str) -> Iterator[Result]:
    """Yield `job(task)` for each task, in order, from the cluster at `address`."""
    name = uuid.uuid4().hex
    with _connected(address) as client:
        for reply in _replies(client, name, pickle.dumps(job), tasks, address):
            yield reply.result_or_raise()


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    """Yield a Dask client. Failure to connect becomes a WrfbcError."""
    try:
        from distributed import Client
    except ImportError:
        raise WrfbcError(
            f"{spell('dask')} needs Dask, which is not installed.", "Install wrfbc's 'dask' extra."
        ) from None
    # These log tracebacks for what is reported here as an error.
    noisy = {
        logger: logger.disabled for logger in map(logging.getLogger, ("distributed.client", "distributed.batched"))
    }
    for logger in noisy:
        logger.disabled = True
    try:
        try:
            client = Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise WrfbcError(f"No Dask scheduler answers at {address}: {error}") from None
        try:
            yield client
        finally:
            with suppress(OSError, CancelledError):
                client.close()
    finally:
        for logger, disabled in noisy.items():
            logger.disabled = disabled


def _replies(client: Any, name: str, job: bytes, tasks: Sequence[Any], address: str) -> Iterator[Reply]:
    """Submit the tasks a few at a time, and yield the workers' replies in order."""
    from distributed import KilledWorker

    waiting, workers = iter(tasks), _WorkerCounter(client, address)
    futures: deque[Any] = deque()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # A task, unlike scattered data, is recomputed when the worker that held it dies.
            packed = client.submit(bytes, job, key=f"wrfbc-job-{name}")
        submit = partial(client.submit, _run_task, name, __version__, os.getcwd(), packed, pure=False)
        while True:
            # Results wait in the workers' memory, so only two for each are asked for at a time.
            futures.extend(map(submit, islice(waiting, max(2 * max(workers.count(), 1) - len(futures), 0))))
            if not futures:
                return
            with suppress(TimeoutError):
                futures[0].exception(timeout=1)  # waits, but does not count fetching against the time
            if futures[0].done():
                yield futures.popleft().result()
    except KilledWorker:
        raise WrfbcError("Dask workers kept dying on one task.", f"Give each worker more memory. {_RESUME}") from None
    except ImportError as error:
        raise WrfbcError(f"A Dask worker cannot load the job: {error}.", "Start it from wrfbc's Python.") from None
    except Exception as error:
        if client.status == "running" and not isinstance(error, OSError | CancelledError):
            raise
        raise WrfbcError(f"The Dask scheduler at {address} was lost.", f"Start a cluster. {_RESUME}") from None
    finally:
        if client.status == "running":
            with suppress(Exception):  # a cluster outlives the job, whose buffers are large
                client.run(_forget, name, on_error="ignore")


class _WorkerCounter:
    """Keeps count of the cluster's workers, which come and go with the batch queue."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._threads: dict[str, int] | None = None
        self._next = 0.0

    def count(self) -> int:
        """Return the number of workers. The scheduler is asked at most once a second."""
        if time.monotonic() >= self._next:
            before, self._threads = self._threads, self._client.nthreads()
            self._next = time.monotonic() + 1
            if not self._threads and before != {}:
                log.warning(f"The Dask cluster at {self._address} has no workers; waiting for some.")
            if not before and any(threads > 1 for threads in self._threads.values()):
                log.warning(
                    "A Dask worker runs one task at a time: start one for each core, with 'dask worker --nthreads 1'."
                )
        return len(self._threads or ())


def _run_task(name: str, version: str, folder: str, packed: bytes, task: Any) -> Reply:
    """Run one task on a Dask worker. The pickled job is unpacked once, and kept for later tasks."""

    def run(task: Any) -> Any:
        worker = f"The Dask worker on {socket.gethostname()}"
        if version != __version__:
            raise WrfbcError(f"{worker} has wrfbc {__version__}, not {version}.", "Start it from the same Python.")
        if not os.path.isdir(folder):
            raise WrfbcError(f"{worker} cannot see {folder}.", "Run wrfbc from a folder that all nodes share.")
        with _one_at_a_time, chdir(folder):  # relative paths mean what they do to the user
            job = _jobs.get(name)
            if job is None:
                _jobs.clear()
                job = _jobs[name] = pickle.loads(packed)
            return job(task)

    return Reply.to(run, task)


def _forget(name: str) -> None:
    """Free a worker's copy of a finished job."""
    _jobs.pop(name, None)
