"""A pool of worker processes, each with a pipe of its own.

The standard pool and loky share one pipe, and wait for ever on a worker that is killed halfway through a result, as one
that runs out of memory is. tests/runtime/test_pool.py shows it.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import wait
from typing import Any
from weakref import WeakSet

from wrfbc.core.errors import WrfbcError
from wrfbc.core.remedies import Remedy
from wrfbc.runtime.replies import Reply, Result, Task

_PIECE = 1 << 17  # bytes: what a pipe holds at once

# While one of these lives, workers are spawned: forked ones would share its files' positions.
holders_of_open_files: WeakSet[object] = WeakSet()


def can_fork() -> bool:
    """Return whether workers can be forked safely: only on Linux, without other threads or open shared files.

    Forking saves each worker a second of imports.
    """
    return sys.platform == "linux" and threading.active_count() == 1 and not holders_of_open_files


def run_on_processes(job: Callable[[Task], Result], tasks: Sequence[Task], count: int) -> Iterator[Result]:
    """Yield `job(task)` for each task, in order, from `count` worker processes."""
    fork = can_fork()
    context: Any = multiprocessing.get_context("fork" if fork else "spawn")
    workers: dict[Any, Any] = {}  # pipe -> process
    try:
        for _ in range(count):
            pipe, far_end = context.Pipe()
            process = context.Process(target=_serve, args=(far_end, job if fork else None, os.getpid()), daemon=True)
            with far_end:
                process.start()
                workers[pipe] = process
        for pipe, process in () if fork else workers.items():
            with _reporting_death_of(process):
                pipe.send(job)
        yield from _distribute(tasks, workers)
    finally:
        for process in workers.values():
            process.kill()
        for pipe, process in workers.items():
            process.join()
            pipe.close()


def _distribute(tasks: Sequence[Any], workers: dict[Any, Any]) -> Iterator[Any]:
    """Send tasks to idle workers, and yield the results in the tasks' order.

    At most two tasks for each worker are under way or waiting, which bounds the memory.
    """
    idle, sent, due = list(workers), 0, 0
    busy: dict[Any, int] = {}
    replies: dict[int, Reply] = {}
    while due < len(tasks):
        while idle and sent < min(len(tasks), due + 2 * len(workers)):
            pipe = idle.pop()
            with _reporting_death_of(workers[pipe]):
                pipe.send(tasks[sent])
            busy[pipe], sent = sent, sent + 1
        if due in replies:
            yield replies.pop(due).result_or_raise()
            due += 1
            continue
        ready: list[Any] = wait(list(busy))
        for pipe in ready:
            with _reporting_death_of(workers[pipe]):
                replies[busy.pop(pipe)] = _receive(pipe)
            idle.append(pipe)


@contextmanager
def _reporting_death_of(process: Any) -> Iterator[None]:
    """Turn a broken pipe to a worker into an error that says why the worker probably died."""
    try:
        yield
    except (EOFError, OSError):
        process.join(5)
        if (process.exitcode or 0) > 0:
            raise WrfbcError(
                f"A worker process died with status {process.exitcode}.",
                'A Python script must call wrfbc under `if __name__ == "__main__":`.',
            ) from None
        raise WrfbcError(
            "A worker process died; the usual cause is too little memory.",
            ["Run the same command again. Finished files are kept.", Remedy("Lower {} to save memory.", "workers")],
        ) from None


def _serve(pipe: Any, job: Callable[[Any], Any] | None, parent: int) -> None:
    """The main loop of a worker: receive a task, run the job on it, and send the reply."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, args=(parent,), daemon=True).start()
    job = pipe.recv() if job is None else job
    with suppress(EOFError, ConnectionError):  # the parent is gone
        while True:
            _send(pipe, Reply.to(job, pipe.recv()))


def _send(pipe: Any, reply: Reply) -> None:
    """Send a reply. Its arrays go separately from the pickle, since inside it they would be copied on both sides."""
    buffers: list[pickle.PickleBuffer] = []
    outline = pickle.dumps(reply, 5, buffer_callback=buffers.append)
    pipe.send((outline, [buffer.raw().nbytes for buffer in buffers]))
    for buffer in buffers:
        for start in range(0, buffer.raw().nbytes, _PIECE):
            pipe.send_bytes(buffer.raw()[start : start + _PIECE])


def _receive(pipe: Any) -> Reply:
    """Receive a reply that `_send` has sent."""
    import numpy as np  # its memory is neither zeroed nor faulted in page by page

    outline, sizes = pipe.recv()
    buffers = [np.empty(size, np.uint8) for size in sizes]
    for buffer in buffers:
        for start in range(0, buffer.size, _PIECE):
            pipe.recv_bytes_into(buffer, start)
    return pickle.loads(outline, buffers=[buffer.data for buffer in buffers])


def _exit_with_parent(parent: int) -> None:
    """End this worker as soon as its parent process has gone."""
    while os.getppid() == parent:
        time.sleep(0.1)
    os._exit(1)
