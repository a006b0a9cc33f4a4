"""Notices and progress. Notices go to the `wrfbc` logger. Progress is a bar on a terminal, or timed lines in a log."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

log = logging.getLogger("wrfbc")

_SECONDS_BETWEEN_LINES = 30


@contextmanager
def without_notices() -> Iterator[None]:
    """Silence the logger in the block, for work whose notices are given at another time."""
    disabled, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = disabled


@contextmanager
def expecting(*topics: str) -> Iterator[None]:
    """Drop the notices with one of these `topics` in their `extra`, in a block that causes them on purpose."""

    def is_news(record: logging.LogRecord) -> bool:
        return getattr(record, "topic", None) not in topics

    log.addFilter(is_news)
    try:
        yield
    finally:
        log.removeFilter(is_news)


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Show progress towards `total`. Yields a function to call with each amount of work done.

    It is silent unless the logger shows INFO.
    """
    if not (total and log.isEnabledFor(logging.INFO) and sys.stderr.isatty()):
        yield _timed_lines(label, total)
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import MofNCompleteColumn, Progress

    # No refresh thread: a process with threads cannot fork its workers safely.
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), auto_refresh=False) as bar:
        task = bar.add_task(escape(label), total=total)
        yield lambda amount: bar.update(task, advance=amount, refresh=True)


def _timed_lines(label: str, total: int) -> Callable[[int], None]:
    """Return a function that counts work done, and logs a line of progress every 30 seconds."""
    started = printed = time.monotonic()
    done = 0

    def advance(amount: int) -> None:
        nonlocal printed, done
        done += amount
        now = time.monotonic()
        if done and (done >= total or now - printed >= _SECONDS_BETWEEN_LINES):
            printed = now
            left = f", {timedelta(seconds=round((now - started) * (total / done - 1)))} left" if done < total else ""
            log.info(f"{time.strftime('%H:%M:%S')} {label}: {done}/{total} in {now - started:.1f} s{left}")

    return advance
