"""The commands that look at inputs and outputs."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import wrfbc
from wrfbc.cli.flags import with_settings
from wrfbc.cli.main_job import Inputs
from wrfbc.core.errors import WrfbcError, counted
from wrfbc.pipeline.settings import (
    InputSettings,
)
from wrfbc.report.settings import ReportSettings
from wrfbc.runtime.options import words

if TYPE_CHECKING:
    from wrfbc.wps.findings import Report

File = Annotated[Path, typer.Argument(help="An intermediate file, or a climatology.")]
Files = Annotated[list[str], typer.Argument(help="Intermediate files, folders or quoted globs.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Worker processes.", show_default="all cores")]


@with_settings(InputSettings)
def scan(
    inputs: Inputs,
    settings: InputSettings,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with every file.")] = False,
    warming_level: Annotated[
        list[str] | None,
        typer.Option(metavar="KELVIN,...", help="List the years in which the run reaches these global warming levels."),
    ] = None,
) -> None:
    """Show what feeds each output field, over which dates, and what is missing."""
    from wrfbc.pipeline.scan import scan_text

    found = wrfbc.scan(inputs, settings, warming_level=",".join(warming_level) if warming_level else None)
    print(json.dumps(found, indent=1) if as_json else scan_text(found), flush=True)
    if found["damaged_files"]:
        cause = f"The input has {counted(len(found['damaged_files']), 'unfinished or damaged file')}, listed above."
        raise WrfbcError(cause, "Other commands refuse this input until each is whole, or moved away.")


def check(
    paths: Files,
    wps: Annotated[Path | None, typer.Option(help="A namelist.wps: follow fg_name, check dates and extent.")] = None,
    namelist: Annotated[
        list[Path] | None,
        typer.Option(help="WRF's namelist.input or one of MPAS's, in its run folder: check its settings. Repeatable."),
    ] = None,
    mesh: Annotated[Path | None, typer.Option(help="An MPAS grid or static file: check that it is covered.")] = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Find what metgrid, real.exe or MPAS would accept silently. Exits with 1 on findings."""
    _conclude(wrfbc.check(paths, wps=wps, namelist=namelist, mesh=mesh, workers=workers), as_json)


def inspect(
    file: File,
    stats: Annotated[bool, typer.Option("--stats", help="Add each field's range, mean and missing points.")] = False,
    table: Annotated[bool, typer.Option("--table", help="One line for each field, with its range.")] = False,
    as_json: Json = False,
) -> None:
    """List an intermediate file's fields, as rd_intermediate does; or a climatology's."""
    listing = wrfbc.inspect(file, stats=stats or table)
    if as_json:
        print(listing.to_json())
    elif table:
        print(listing.to_table())
    else:
        print(listing)


def diff(
    a: Annotated[
        Path, typer.Argument(help="An intermediate file, a folder of them, a saved listing, or a climatology.")
    ],
    b: Annotated[Path, typer.Argument(help="A file or folder of the same kind, to compare with.")],
    atol: Annotated[float, typer.Option(help="Absolute tolerance, in each field's units.")] = 0.0,
    rtol: Annotated[float, typer.Option(help="Tolerance as a share of B's value, added to the absolute one.")] = 0.0,
    tolerance: Annotated[
        list[str] | None, typer.Option(metavar="FIELD=VALUE,...", help="Absolute tolerances for single fields.")
    ] = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Compare two files, folders or climatologies, field by field. Exits with 1 if they differ."""
    tolerances = {}
    for entry in _split(tolerance):
        name, _, value = entry.partition("=")
        try:
            tolerances[name.strip().upper()] = float(value)
        except ValueError:
            raise WrfbcError(f"--tolerance {entry} cannot be read.", "Write it as TT=0.01,GHT=0.2.") from None
    _conclude(wrfbc.diff(a, b, atol=atol, rtol=rtol, tolerances=tolerances, workers=workers), as_json)


def plot(
    file: Annotated[
        Path, typer.Argument(help="An intermediate file, a folder or quoted glob, a climatology, or a saved change.")
    ],
    field: Annotated[
        str | None,
        typer.Option(
            help="The field's name. A saved change also has TT_spread, TT_agreement, TT_MODEL and so on.",
            show_default="TT, or the first",
        ),
    ] = None,
    level: Annotated[float | None, typer.Option(help="In hPa.", show_default="surface, or the lowest level")] = None,
    minus: Annotated[Path | None, typer.Option(metavar="FILE", help="Subtract the same field of this file.")] = None,
    months: Annotated[
        str | None, typer.Option(metavar="M-M,M", help="The months of a climatology to average.", show_default="all")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="The picture.", show_default="FILE_FIELD.png")
    ] = None,
    limits: Annotated[
        str | None, typer.Option("--range", metavar="LOW,HIGH", help="The range of the colour scale.")
    ] = None,
    bbox: Annotated[str | None, typer.Option(metavar="W,E,S,N", help="Show only this region.")] = None,
    wps: Annotated[Path | None, typer.Option(metavar="namelist.wps", help="Outline its outer domain.")] = None,
) -> None:
    """Draw a map of a field, or of a difference. A folder or a quoted glob gives the time mean."""
    drawn = wrfbc.plot(
        file, out, field=field, level=level, minus=minus, months=months, limits=limits, bbox=bbox, wps=wps
    )
    print(f"Wrote {drawn}")


def export(
    files: Files,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The NetCDF file.")],
    field: Annotated[
        list[str] | None, typer.Option(metavar="NAME,...", help="Export only these fields, such as TT_SFC,SST.")
    ] = None,
    calendar: Annotated[
        str | None, typer.Option(metavar="noleap|360_day|gregorian", help="The calendar, if the dates do not show it.")
    ] = None,
) -> None:
    """Write intermediate files as one CF NetCDF file."""
    print(f"Wrote {wrfbc.export(files, out, fields=_split(field), calendar=calendar)}")


@with_settings(ReportSettings)
def report(
    run: Annotated[
        Path,
        typer.Argument(
            metavar="DIR", help="A run's output folder, provenance file or namelist; or a model's climatology."
        ),
    ],
    settings: ReportSettings,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The page.")] = Path("report.html"),
) -> None:
    """Write one HTML page about a run: bias before and after, change signal, clips and provenance."""
    print(f"Wrote {wrfbc.html_report(run, out, settings)}")


def _conclude(report: "Report", as_json: bool) -> None:
    """Print a report, and exit with status 1 if it has findings."""
    print(report.to_json() if as_json else report)
    raise typer.Exit(0 if report.ok else 1)


def _split(options: list[str] | None) -> list[str]:
    """Split the values of a repeatable option at their commas."""
    return list(words(",".join(options or [])))
