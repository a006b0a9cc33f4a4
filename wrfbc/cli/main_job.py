"""The commands of the main job."""

import shlex
from pathlib import Path
from typing import Annotated, Literal

import typer

import wrfbc
from wrfbc.cli.download import print_fetched
from wrfbc.cli.flags import with_settings
from wrfbc.core.errors import counted, human_size
from wrfbc.core.fields import FIELDS
from wrfbc.pipeline.outcome import Outcome, human_time
from wrfbc.pipeline.settings import ClimatologySettings, CorrectionSettings, OutputSettings

Inputs = Annotated[list[str], typer.Argument(metavar="INPUT...", help="Files, folders and quoted globs.")]
Namelist = Annotated[
    Path, typer.Argument(metavar="[namelist.wrfbc]", help="The study, as from 'wrfbc init'.", show_default=False)
]


def print_outcome(outcome: Outcome, dry_run: bool) -> None:
    """Print what a job wrote or would write, what it clipped, and the settings for the next program."""
    count = len(outcome.files) - outcome.kept
    where = str(outcome.files[0])
    if len(outcome.files) > 1:
        where += f" to {outcome.files[-1].name}"
    if count:
        write, keep = ("Would write", "keep") if dry_run else ("Wrote", "kept")
        line = f"{write} {counted(count, 'file')}, {human_size(outcome.size)}"
        if outcome.kept:
            line += f", and {keep} {outcome.kept} finished ones"
        print(f"{line}: {where}")
    else:
        print(f"Up to date: {where}")
    if outcome.seconds:
        needs = f"{human_time(outcome.seconds)} and {human_size(outcome.memory)} of memory"
        print(f"That takes about {needs}, with {counted(outcome.workers, 'worker')}, if the disk keeps up.")
    if outcome.clipped:
        print("Values clipped:", ", ".join(f"{key} {count}" for key, count in outcome.clipped.items()))
    if outcome.clipped_by:
        moves = [f"{key} {distance:.2g} {FIELDS[key].units}" for key, distance in outcome.clipped_by.items()]
        print("That moved a cell's mean by, on average:", ", ".join(moves))
    if outcome.advice and not dry_run:
        print(outcome.advice)


def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="A new or empty folder.")] = Path("wrfbc-demo"),
) -> None:
    """Run the whole job on synthetic data, and show the bias before and after."""
    from wrfbc.demo.run import demonstrate

    for text in demonstrate(folder):
        print(text, flush=True)


@with_settings(OutputSettings)
def convert(inputs: Inputs, settings: OutputSettings) -> None:
    """Write model or reanalysis output as intermediate files, uncorrected."""
    print_outcome(wrfbc.convert(inputs, settings), settings.dry_run)


@with_settings(ClimatologySettings)
def climatology(
    inputs: Inputs,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="CLIM.nc", help="The file to write.")],
    settings: ClimatologySettings,
) -> None:
    """Average a model or a reanalysis by month, over the baseline years."""
    print_outcome(wrfbc.climatology(inputs, out, settings), settings.dry_run)


@with_settings(CorrectionSettings)
def correct(
    inputs: Inputs,
    model: Annotated[str, typer.Option(metavar="CLIM.nc", help="The model's climatology.")],
    reference: Annotated[str, typer.Option(metavar="CLIM.nc", help="The reanalysis's climatology, made with --like.")],
    settings: CorrectionSettings,
) -> None:
    """Write model output as bias-corrected intermediate files."""
    print_outcome(wrfbc.correct(inputs, model, reference, settings), settings.dry_run)


def run(
    namelist: Namelist = Path("namelist.wrfbc"),
    download: Annotated[bool, typer.Option("--download", help="First download the input that is missing.")] = False,
    case: Annotated[str | None, typer.Option("--case", "-c", help="The one case to make. Default: every case.")] = None,
    stage: Annotated[
        Literal["all", "download", "climatologies", "cases"], typer.Option(help="Do one stage only.")
    ] = "all",
    only_year: Annotated[int | None, typer.Option(metavar="YEAR", help="Write one year of the period only.")] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Worker processes, in place of the namelist's.")
    ] = None,
    dask: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace outputs that were made with other settings or inputs.")
    ] = False,
    same_inputs: Annotated[
        bool, typer.Option("--same-inputs", help="Keep outputs whose input files were only touched or copied.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check the inputs, and write nothing.")] = False,
) -> None:
    """Make both climatologies and correct each case of a namelist; does only what is not done yet."""
    from wrfbc.study.run import run_study

    given = {"workers": workers, "dask": dask, "overwrite": overwrite, "dry_run": dry_run}
    for outcome, folder in run_study(namelist, case, stage, only_year, download, same_inputs=same_inputs, **given):
        if folder:
            print_fetched(outcome, folder, dry_run)
        else:
            print_outcome(outcome, dry_run)
        if outcome.findings:
            raise typer.Exit(1)


def batch(
    namelist: Namelist = Path("namelist.wrfbc"),
    *,
    scheduler: Annotated[Literal["slurm", "pbs"], typer.Option(help="pbs is PBS Professional or OpenPBS.")],
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="DIR", help="The folder for the scripts and logs.")
    ] = Path("batch"),
    account: Annotated[str | None, typer.Option(metavar="NAME", help="The project to charge.")] = None,
    queue: Annotated[str | None, typer.Option(metavar="NAME", help="The queue or partition.")] = None,
    walltime: Annotated[str, typer.Option(metavar="HH:MM:SS", help="The time limit of each job.")] = "02:00:00",
    cores: Annotated[
        int | None, typer.Option(metavar="N", help="Cores for each job. Default: the namelist's workers, or 1.")
    ] = None,
    memory: Annotated[str | None, typer.Option(metavar="SIZE", help="Memory for each job, as in 16G.")] = None,
    setup: Annotated[list[str] | None, typer.Option(metavar="LINE", help="A shell line to run first.")] = None,
    directive: Annotated[
        list[str] | None, typer.Option(metavar="TEXT", help="An extra scheduler option, as in --qos=long.")
    ] = None,
    download: Annotated[
        bool, typer.Option("--download", help="Download first, on the node where submit.sh runs.")
    ] = False,
    download_queue: Annotated[
        str | None, typer.Option(metavar="NAME", help="Download first, in jobs of this queue.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace scripts that differ.")] = False,
) -> None:
    """Write Slurm or PBS scripts for a namelist: the climatologies, an array of years for each case, a check."""
    scripts = wrfbc.batch(
        namelist,
        scheduler,
        out,
        account=account,
        queue=queue,
        walltime=walltime,
        cores=cores,
        memory=memory,
        setup=setup or (),
        directives=directive or (),
        download=download,
        download_queue=download_queue,
        overwrite=overwrite,
    )
    print(f"Wrote {len(scripts)} scripts to {out}. Submit them with:\n  bash {shlex.quote(str(scripts[-1]))}")
