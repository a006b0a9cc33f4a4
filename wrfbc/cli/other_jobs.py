"""The other corrections: pgw, downscale and legacy."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import wrfbc
from wrfbc.cli.flags import with_settings
from wrfbc.cli.main_job import Inputs, print_outcome
from wrfbc.cli.pages import Command
from wrfbc.core.errors import abridged
from wrfbc.pipeline.fine_sst.settings import DownscaleSettings
from wrfbc.pipeline.settings import WarmingSettings


@with_settings(WarmingSettings)
def pgw(
    inputs: Inputs,
    settings: WarmingSettings,
    present: Annotated[
        list[str] | None, typer.Option("--from", metavar="CLIM.nc", help="A model's climatology of the present.")
    ] = None,
    future: Annotated[
        list[str] | None,
        typer.Option("--to", metavar="CLIM.nc", help="Its climatology of the future. Repeat both for more runs."),
    ] = None,
) -> None:
    """Pseudo-global warming: reanalysis weather plus a model's change."""
    print_outcome(wrfbc.pgw(inputs, present or (), future or (), settings), settings.dry_run)


class ManyObserved(Command):
    """Lets --observed take all the words up to the next option, so that a shell's glob cannot spill into MODEL."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spelled: list[str] = []
        for word in args:
            follows = spelled[-2:-1] == ["--observed"] or (spelled and spelled[-1].startswith("--observed="))
            if follows and not word.startswith("-"):
                spelled.append("--observed")
            spelled.append(word)
        return super().parse_args(ctx, spelled)


@with_settings(DownscaleSettings)
def downscale(
    model: Annotated[list[str], typer.Argument(metavar="MODEL...", help="Files, folders and quoted globs.")],
    observed: Annotated[
        list[str], typer.Option(metavar="OBS...", help="The observations: files, folders and quoted globs.")
    ],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="OUT", help="The NetCDF file, or the folder for WPS.")],
    settings: DownscaleSettings,
) -> None:
    """Put a model's SST change on a fine observed grid, by the delta-change method."""
    print_outcome(wrfbc.downscale(model, observed, out, settings), dry_run=False)


class Stage(StrEnum):
    mean = "mean"
    interp = "interp"
    bc = "bc"


def legacy(
    stage: Annotated[Stage, typer.Argument(help="Monthly means, 6-hourly means from those, or the correction.")],
    namelist: Annotated[Path, typer.Argument(help="NCAR's namelist, with a group named as the stage.")] = Path(
        "namelist.input"
    ),
    workers: Annotated[int | None, typer.Option(min=1, help="Worker processes.", show_default="all cores")] = None,
) -> None:
    """Run one stage of NCAR's correction, with its namelist, file names and arithmetic."""
    written = wrfbc.legacy(stage.value, namelist, workers)
    print(f"Wrote {abridged(written, 1)}")
