"""The commands that start a study: `init` and `download`."""

import json
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wrfbc.archives.cds.settings import Era5Settings
from wrfbc.archives.settings import Cmip6Settings
from wrfbc.cli.flags import with_settings
from wrfbc.core.errors import WrfbcError, abridged, counted, human_size
from wrfbc.pipeline.outcome import Outcome, human_time
from wrfbc.runtime.options import words

if TYPE_CHECKING:
    from wrfbc.archives.esgf.records import Published
    from wrfbc.archives.esgf.saved_plan import Cmip6Plan

_SPEED = 10e6  # bytes a second, for the time that a dry run states

AsJson = Annotated[bool, typer.Option("--json", help="Print the addresses or requests, for other tools.")]


def init(
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="The study's folder.", show_default="this one")
    ] = Path("."),
    source_id: Annotated[
        list[str] | None,
        typer.Option(metavar="MODEL,...", help="A CMIP6 or CMIP7 model; with --pgw, several. Default: MPI-ESM1-2-HR."),
    ] = None,
    experiment: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME,...", help="The scenarios, which each get a case. Default: ssp585."),
    ] = None,
    pgw: Annotated[
        bool, typer.Option("--pgw", help="A storyline: add the models' warming to an event of ERA5.")
    ] = False,
    warming_level: Annotated[
        list[str] | None,
        typer.Option(metavar="KELVIN,...", help="Warming levels above 1850-1900, which each get a case."),
    ] = None,
    years: Annotated[
        list[str] | None, typer.Option(metavar="Y-Y,...", help="In place of warming levels: the years of each case.")
    ] = None,
    wps: Annotated[Path | None, typer.Option(metavar="namelist.wps", help="Take the region and dates from it.")] = None,
) -> None:
    """Start a study: write a namelist.wrfbc, and print the commands that come next."""
    from wrfbc.study.init import COMMANDS, NAMELIST, read_aims, start_storyline, start_study

    models, experiments, levels, spans = (
        words(",".join(each or ())) for each in (source_id, experiment, warming_level, years)
    )
    model, aims = ",".join(models) if source_id else "MPI-ESM1-2-HR", read_aims(levels, spans)
    advice = (start_storyline if pgw else start_study)(folder, model, experiments, wps, aims)
    print(f"Wrote {folder / NAMELIST}, and examples for WPS, WRF and MPAS in {folder / 'examples'}. Next:")
    if folder.resolve() != Path.cwd():
        print(f"  cd {shlex.quote(str(folder))}")
    for command in COMMANDS:
        print(f"  {command}")
    print(advice)


@with_settings(Cmip6Settings)
def cmip6(*, as_json: AsJson = False, settings: Cmip6Settings) -> None:
    """Find a complete member of a CMIP6 model on ESGF, and fetch it; or list the models that serve."""
    from wrfbc.archives.esgf.download import download_cmip6

    if not settings.source_id:
        _print_models(settings, as_json)
    elif as_json:
        download_cmip6(settings, lambda plan: print(json.dumps(plan.described(), indent=1), flush=True))
    else:
        print_fetched(download_cmip6(settings, _print_plan), Path(settings.out), settings.dry_run)


@with_settings(Era5Settings)
def era5(*, as_json: AsJson = False, settings: Era5Settings) -> None:
    """Fetch ERA5 from the Climate Data Store: monthly means as the reference, or an event's time steps."""
    from wrfbc.archives.cds.era5 import download_era5, plan_era5

    if as_json:
        print(json.dumps({"files": [order.described() for order in plan_era5(settings)]}, indent=1), flush=True)
    outcome = download_era5(settings)
    if not as_json:
        print_fetched(outcome, Path(settings.out), settings.dry_run)


def _print_models(settings: Cmip6Settings, as_json: bool) -> None:
    """List the CMIP6 models that have the experiments, with their complete members."""
    from wrfbc.archives.esgf.holdings import list_models

    models = list_models(settings)
    if not models:
        what = (
            "monthly means" if settings.monthly and not (settings.years or settings.start) else "6-hourly model levels"
        )
        cause = f"No index lists a model with {what} for {' and '.join(settings.experiment)}."
        raise WrfbcError(cause, "Check --experiment, which takes names such as historical,ssp585.")
    if as_json:
        print(json.dumps(models, indent=1))
        return
    print(f"{'Model':<20} Members with every variable")
    for source_id, lacks in models.items():
        nearest = min(lacks, key=lambda member: len(lacks[member]))
        complete = abridged([member for member in lacks if not lacks[member]])
        told = complete or f"none: {nearest} lacks {', '.join(lacks[nearest])}"
        print(f"{source_id:<20} {told}")
    print("Years are checked once you give --source-id and --years.")


def _print_plan(plan: "Cmip6Plan") -> None:
    """List the datasets that a CMIP6 download will fetch."""
    datasets: dict[tuple[str, str, str, str, str], list[Published]] = {}
    for file in plan.files:
        name = file.dataset
        row = name.experiment_id, name.variable_id, name.table_id, name.grid_label, name.version
        datasets.setdefault(row, []).append(file)
    print(f"{plan.source_id} {plan.member}")
    for row, files in sorted(datasets.items()):
        size = human_size(sum(map(plan.bytes_of, files)))
        print(
            "  {:<11} {:<7} {:<9} {:<3} {:<9} {:>11} {:>8}".format(*row, counted(len(files), "file"), size), flush=True
        )


def print_fetched(outcome: Outcome, folder: Path, dry_run: bool) -> None:
    """Print what a download fetched, or would fetch."""
    count = len(outcome.files) - outcome.kept
    if not count:
        print(f"Up to date: {counted(outcome.kept, 'file')} in {folder}")
        return
    line = (
        f"{'Would fetch' if dry_run else 'Fetched'} {counted(count, 'file')}, {human_size(outcome.size)}, to {folder}"
    )
    if outcome.kept:
        line += f"; {outcome.kept} {'was' if outcome.kept == 1 else 'were'} there already"
    print(line)
    if dry_run:
        disk, seconds = getattr(outcome, "disk", outcome.size), outcome.size / _SPEED
        print(f"  Disk: about {human_size(disk)}. Time: about {human_time(seconds)} at {human_size(round(_SPEED))}/s.")
