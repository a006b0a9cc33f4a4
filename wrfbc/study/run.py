"""The `run` command: does a study's downloads, if they are asked for, and then its jobs."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from wrfbc.core.errors import WrfbcError
from wrfbc.core.remedies import spell
from wrfbc.pipeline.outcome import Outcome
from wrfbc.runtime.options import python_command
from wrfbc.runtime.paths import PathLike
from wrfbc.runtime.progress import without_notices
from wrfbc.study.levels import HOW_TO_FETCH
from wrfbc.study.namelist import is_storyline
from wrfbc.study.storyline import run_storyline
from wrfbc.study.work import Part, Work, do_work, needing_downloads, only_set, select_work


@python_command()
def run(
    namelist: PathLike = "namelist.wrfbc",
    case: str | None = None,
    *,
    download: bool = False,
    workers: int | None = None,
    dask: str | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
) -> list[Outcome]:
    """Make the two climatologies that a namelist describes, then correct its cases; only what is not done yet.

    A namelist with `&event` is a storyline: the event is written unchanged, and then warmed for each case.

    Args:
        namelist: A namelist.wrfbc. Its paths are relative to it.
        case: The one case to correct. Default: all.
        download: First fetch what the groups with `experiment` or `era5` lack.
        workers: Processes, in place of the namelist's.
        dask: The address of a Dask cluster to run on.
        overwrite: Replace what was made with other settings or inputs.
        dry_run: Check the inputs, and write nothing. If some are still to be fetched, only that is told.

    Returns:
        An Outcome for each download, then one for each climatology that has input, then one for each case.

    Raises:
        WrfbcError: The namelist is wrong, or any job's input is. All are looked at before the first job starts.

    Examples:
        >>> [len(outcome.files) for outcome in wrfbc.run("namelist.wrfbc")]
        [4]
    """
    given = {"workers": workers, "dask": dask, "overwrite": overwrite, "dry_run": dry_run}
    return [outcome for outcome, _ in run_study(namelist, case, "all", None, download, **given)]


def run_study(
    namelist: PathLike, case: str | None, stage: Part, year: int | None, download: bool, **given: Any
) -> Iterator[tuple[Outcome, Path | None]]:
    """Run a study, and yield each Outcome. That of a download comes with its folder, and the others with None."""
    download = download or stage == "download"
    if is_storyline(namelist):
        if year is not None:
            raise WrfbcError(
                f"{namelist} is a storyline, whose sets are written whole: leave out {spell('only_year')}."
            )
        yield from run_storyline(namelist, case, stage, download, only_set(given))
        return
    if download:
        from wrfbc.study.downloads import fetch_for, fetch_for_levels  # it loads requests

        for outcome, folder in fetch_for_levels(namelist, case, given["dry_run"]):
            yield outcome, folder
            if given["dry_run"] and outcome.kept < len(outcome.files):
                return
    work = select_work(namelist, case, stage, year, **given)
    if download:
        lacks_input = False
        for outcome, folder in fetch_for(work, given["dry_run"]):
            lacks_input |= given["dry_run"] and outcome.kept < len(outcome.files)
            yield outcome, folder
        if lacks_input or stage == "download":
            return
        with without_notices():  # the download's folders may be new
            work = select_work(namelist, case, stage, year, **given)
    else:
        _require_downloaded(work)
    for outcome in do_work(work, download):
        yield outcome, None


def _require_downloaded(work: Work) -> None:
    """Raise an error if the work needs a download that has not been made."""
    baselines, cases = needing_downloads(work)
    for folder in [each.inputs[0] for each in cases] + [each.inputs[0] for each in baselines]:
        if not Path(folder).exists():
            raise WrfbcError(f"{folder} is not there.", HOW_TO_FETCH)
