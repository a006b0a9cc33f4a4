"""The program's entry point: lists the commands, prints notices and errors, and sets the exit status."""

import atexit
import gc
import logging
import os
import signal
import sys
from types import FrameType
from typing import Annotated, Any

import typer

from wrfbc._version import __version__
from wrfbc.cli import download, examine, main_job, other_jobs, series
from wrfbc.cli.flags import Debug, Quiet, with_common_flags
from wrfbc.cli.pages import Command, Group, Terminated
from wrfbc.core.errors import WrfbcError

# In the order of the help page. Each imports the library only when it runs, and has a row in guides.py.
_COMMANDS: dict[str, list[Any]] = {
    "Make boundary conditions": [
        main_job.demo,
        download.init,
        main_job.convert,
        main_job.climatology,
        main_job.correct,
        main_job.run,
        main_job.batch,
    ],
    "Examine inputs and outputs": [
        examine.scan,
        examine.check,
        examine.inspect,
        examine.diff,
        examine.plot,
        examine.export,
        examine.report,
    ],
    "Other corrections": [other_jobs.pgw, other_jobs.downscale, other_jobs.legacy],
}
# Each has a panel, a summary and commands.
_GROUPS: dict[str, tuple[str, str, list[Any]]] = {
    "download": ("Make boundary conditions", "Fetch a CMIP6 model or ERA5.", [download.cmip6, download.era5]),
    "series": (
        "After the regional model",
        "Adjust, score and summarise series at stations or on grids.",
        [series.adjust, series.evaluate, series.index],
    ),
    "ensemble": (
        "After the regional model",
        "Expand a few downscaled runs to many global models.",
        [series.fit, series.project],
    ),
}


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"wrfbc {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
    quiet: Quiet = False,
    debug: Debug = False,
) -> None:
    """Handle the options that come before the command."""
    logging.getLogger("wrfbc").setLevel(logging.WARNING if quiet else logging.INFO)


def _make_app() -> typer.Typer:
    """Build the Typer application from the tables of commands."""
    app = typer.Typer(
        name="wrfbc",
        help="Bias-corrected initial and boundary conditions for WRF and MPAS. Start with 'wrfbc demo'.",
        callback=_options,
        no_args_is_help=True,
        cls=Group,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for panel, commands in _COMMANDS.items():
        for command in commands:
            parser = other_jobs.ManyObserved if command is other_jobs.downscale else Command
            app.command(rich_help_panel=panel, cls=parser)(with_common_flags(command))
    for name, (panel, summary, commands) in _GROUPS.items():
        group = typer.Typer(help=summary, no_args_is_help=True, cls=Group)
        for command in commands:
            group.command(cls=Command)(with_common_flags(command))
        app.add_typer(group, name=name, rich_help_panel=panel)
    return app


app = _make_app()


class _Notices(logging.Formatter):
    """Formats log records: a warning is printed as "Notice: ..."."""

    def format(self, record: logging.LogRecord) -> str:
        if record.levelno >= logging.WARNING:
            return f"Notice: {record.getMessage()}"
        return record.getMessage()


def _stop(number: int, frame: FrameType | None) -> None:
    """Handle SIGTERM, such as a scheduler's time limit, by unwinding as Ctrl-C does."""
    raise Terminated(128 + number)


def main() -> None:
    """Run the command line. Any error is printed without a traceback, with exit status 2."""
    # Workers are processes; BLAS threads would only compete with them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Numba's import makes many lasting objects. Collecting among them, then and at exit, is a third of start-up.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    signal.signal(signal.SIGTERM, _stop)
    handler = logging.StreamHandler()
    handler.setFormatter(_Notices())
    logging.getLogger("wrfbc").addHandler(handler)
    arguments = [argument for argument in sys.argv[1:] if argument != "--debug"]
    try:
        app(arguments, prog_name="wrfbc")
    except Exception as error:
        if "--debug" in sys.argv:
            raise
        print(f"Error: {_explain(error)}", file=sys.stderr)
        sys.exit(2)


def _explain(error: Exception) -> str:
    """Return the text to print for an error."""
    if isinstance(error, WrfbcError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory.\nAsk for more of it, or for less work at once: a smaller region, or fewer workers."
    return f"unexpected {type(error).__name__}: {error}\nThis is a fault in wrfbc; --debug shows where."
