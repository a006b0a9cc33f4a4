"""Keeps a download folder's own records: the saved plan, the lock, and the unfinished files."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from wrfbc.archives.experiments import MONTHLY_FOLDER
from wrfbc.core.errors import WrfbcError
from wrfbc.runtime.atomic import atomic_path, locked, remove_abandoned
from wrfbc.runtime.paths import read_text

PLAN = "wrfbc-download.json"
PARTIAL = ".partial"  # hidden, so that no job takes its files as input
ANOTHER_FOLDER = "Choose another folder."
_FORMATS = {"CMIP6": 2}  # the newest of each archive, where it is not 1. Those before it are read too


def read_saved(folder: Path, archive: str) -> dict[str, Any]:
    """Read a folder's saved plan, which must be for this `archive`. It is empty if there is none."""
    if not (folder / PLAN).exists():
        return {}
    try:
        saved = json.loads(read_text(folder / PLAN, 1 << 28))
        version, its_archive = saved["format"], saved["archive"]
    except (ValueError, TypeError, KeyError, RecursionError):
        raise damaged(folder) from None
    if version not in range(1, _FORMATS.get(str(its_archive), 1) + 1):
        raise WrfbcError(f"{folder / PLAN} was written by a later wrfbc.", "Upgrade wrfbc.")
    if its_archive != archive:
        raise WrfbcError(f"{folder} holds a download of {its_archive!s:.20}, not of {archive}.", ANOTHER_FOLDER)
    return saved


def damaged(folder: Path) -> WrfbcError:
    """Return the error for a saved plan that cannot be read."""
    return WrfbcError(f"{folder / PLAN} is damaged.", f"Restore it. {ANOTHER_FOLDER}")


def save(folder: Path, archive: str, record: dict[str, Any]) -> None:
    """Write a folder's plan, with its format version."""
    with atomic_path(folder / PLAN) as partial:
        head = {"format": _FORMATS.get(archive, 1), "archive": archive}
        partial.write_text(json.dumps(head | record, indent=1) + "\n")


@contextmanager
def alone_in(folder: Path) -> Iterator[None]:
    """Lock a download folder. A second download to it waits until this one has ended."""
    with locked(folder / PLAN):
        for each in (folder, *folder.glob("*/"), *folder.glob(f"{MONTHLY_FOLDER}/*/")):
            remove_abandoned(each)
        yield
        with suppress(OSError):
            (folder / PARTIAL).rmdir()
