"""The result of a job, and the check that the disk has room for it."""

import shutil
from dataclasses import dataclass, field
from pathlib import Path

from wrfbc.core.errors import WrfbcError, human_size
from wrfbc.runtime.progress import log

_MAKE_ROOM = "Free some space, or ask for a shorter period or a smaller region."


@dataclass(frozen=True)
class Outcome:
    """What a job wrote, or in a dry run would write.

    Attributes:
        files: All of the job's output files in order, including those that were there already.
        kept: How many of them an earlier run had finished.
        size: The bytes of the others.
        clipped: For each field, how many values were put on its bounds, in the files written now.
        advice: The settings that the next program needs.
        clipped_by: For each clipped field, how far that moved its values on average, in its own units.
        seconds: In a dry run, about how long the work would take, judged by a trial step.
        memory: In a dry run, about how many bytes all its processes would hold.
        workers: In a dry run, the number of workers for which those hold; for Dask, 1.
        findings: In the last Outcome of a storyline, how many findings the check of its sets has.

    Examples:
        >>> outcome = wrfbc.convert("CESM", wrfbc.OutputSettings(out="not yet", end="1981-01", dry_run=True))
        >>> len(outcome.files), outcome.kept
        (124, 0)
    """

    files: list[Path]
    kept: int
    size: int
    clipped: dict[str, int] = field(default_factory=dict)
    advice: str = ""
    clipped_by: dict[str, float] = field(default_factory=dict)
    seconds: float = 0
    memory: int = 0
    workers: int = 0
    findings: int = 0


def human_time(seconds: float) -> str:
    """Write a duration in round days, hours, minutes or seconds."""
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(seconds, 2):.0f} seconds"


def nearest_existing(folder: Path) -> Path:
    """Return the folder if it exists, or else its nearest parent that does."""
    return next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())


def require_room(folder: Path, size: int, dry_run: bool, fix: str = _MAKE_ROOM) -> None:
    """Raise an error if the folder's disk has under `size` bytes free. A dry run only warns."""
    nearest = nearest_existing(folder)
    if not nearest.is_dir():
        raise WrfbcError(f"Cannot write to {folder}: {nearest} is a file, not a folder.", "Choose another output.")
    free = shutil.disk_usage(nearest).free
    if size > free:
        message = f"The output needs {human_size(size)}, but the disk of {folder} has {human_size(free)} free."
        if not dry_run:
            raise WrfbcError(message, fix)
        log.warning(message)
