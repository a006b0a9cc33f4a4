"""Fetches one planned file into its folder: whole or only some steps, and cut to the region if there is one."""

import os
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from wrfbc.archives.cut import cut_file
from wrfbc.archives.esgf.parts import Steps, Unreadable, part_path, parts_of
from wrfbc.archives.esgf.records import Published
from wrfbc.archives.esgf.saved_plan import Cmip6Plan, Parts
from wrfbc.archives.esgf.tables import quantity_of
from wrfbc.archives.ranges import Changed, NoParts, RemoteFile
from wrfbc.archives.saved import PARTIAL
from wrfbc.archives.transfer import Busy, Transfers, Unavailable
from wrfbc.core.errors import WrfbcError, human_size
from wrfbc.runtime.atomic import write_error
from wrfbc.runtime.progress import log


def is_to_be_cut(file: Published, plan: Cmip6Plan) -> bool:
    """Return whether a file is cut to the region. SST and sea ice stay whole, since ocean grids are curvilinear."""
    return bool(plan.region) and quantity_of(file) not in ("tos", "siconc")


def partial_path(plan: Cmip6Plan, file: Published) -> Path:
    """Return the path at which a file is kept while it is downloaded."""
    return plan.folder / PARTIAL / f"{'monthly.' if file.monthly else ''}{file.dataset.version}.{file.name}"


def stamp_of(path: Path) -> str:
    """Return a file's size and modification time, by which a verified file is recognised."""
    return f"{path.stat().st_size} {path.stat().st_mtime_ns}"


class Fetching:
    """The download of one file. `reached` is called with the bytes that have come of it."""

    def __init__(self, plan: Cmip6Plan, file: Published, transfers: Transfers, reached: Callable[[int], None]) -> None:
        self._plan, self._file, self._transfers, self._reached = plan, file, transfers, reached
        self._target, self._partial = plan.folder / file.path, partial_path(plan, file)
        self._in_ranges = 0  # bytes

    def run(self) -> None:
        """Fetch what the plan needs of the file, and record it there."""
        plan, file = self._plan, self._file
        if plan.is_taken_in_part(file) and self._by_ranges():
            self._partial.unlink(missing_ok=True)
            return
        self.whole()
        if parts_of(self._target):  # finished outputs may have been made from those, so they stay
            try:
                with self._partial.open("rb") as whole:
                    self._take_parts(whole)
            except Unreadable as error:
                fix = f"Delete {self._target.stem}_steps*, and run the same command again."
                raise WrfbcError(f"No steps can be added from {file.name}: {error.message}.", fix) from None
            self._partial.unlink()
            return
        with self._transfers.reading:
            self.place(self._target)
            plan.parts.pop(file.path.as_posix(), None)
            plan.verified[file.path.as_posix()] = stamp_of(self._target)

    def whole(self) -> None:
        """Fetch and verify the whole file, and leave it in the hidden folder."""
        file = self._file
        self._transfers.fetch(
            file.name, file.urls, file.size, file.checksum, self._partial, lambda n: self._reached(self._in_ranges + n)
        )

    def place(self, target: Path, original: Path | None = None) -> None:
        """Move a verified file to its place, cut to the region if the plan has one."""
        plan, original = self._plan, original or self._partial
        if plan.box and is_to_be_cut(self._file, plan):
            cut_file(original, self._file.dataset.variable_id, target, plan.box, 100 * plan.top)
            original.unlink()
            return
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            os.replace(original, target)
        except OSError as error:
            raise write_error(target, error) from error

    def _by_ranges(self) -> bool:
        """Fetch only the steps that are needed. Returns False, with a notice, if it must be the whole file."""
        file = self._file
        refusals: list[str] = []
        remotes: dict[str, RemoteFile] = {}  # by address, so that another try keeps what has come
        restarted: set[str] = set()

        def count(size: int) -> None:
            self._in_ranges += size
            self._reached(self._in_ranges)

        def attempt(url: str, rivals: Sequence[str]) -> None:
            if url not in remotes:
                self._partial.parent.mkdir(parents=True, exist_ok=True)
                spool = stack.enter_context(tempfile.TemporaryFile(dir=self._partial.parent))  # noqa: SIM115
                remotes[url] = stack.enter_context(RemoteFile(url, file.size, spool, self._transfers, count))
            remotes[url].rivals, remotes[url].failure = rivals, None
            try:
                self._take_parts(remotes[url])
            except (NoParts, Changed) as error:
                if isinstance(error, Unreadable | Changed) and url not in restarted:  # it may have been by chance
                    restarted.add(url)
                    remotes.pop(url).close()
                    raise Busy(error.message) from None
                refusals.append(error.message)
                raise Unavailable(error.message) from None

        try:
            with ExitStack() as stack:
                self._transfers.from_any(file.name, file.urls, attempt, lambda: self._in_ranges)
        except Unavailable:
            if not refusals:
                raise
            log.warning(f"{file.name} is fetched whole, {human_size(file.size)}, since {refusals[0]}.")
            return False
        except OSError as error:
            raise write_error(self._partial, error) from error
        return True

    def _take_parts(self, source: RemoteFile | IO[bytes]) -> None:
        """Copy the steps that are needed and not yet there into parts, and record what was verified of each."""
        plan, file, lock = self._plan, self._file, self._transfers.reading
        held, periods = parts_of(self._target), plan.periods[file.path]
        with lock:
            record = plan.parts.setdefault(file.path.as_posix(), Parts())
            if record.files.keys() - {path.name for path in held}:  # some were deleted
                record.periods = []
            record.files = {path.name: record.files.get(path.name, []) for path in held}
        with Steps(source, file, lock) as steps:
            for part in steps.lacking(periods, list(held.values())):
                original, target = part_path(self._partial, part), part_path(self._target, part)
                verified = steps.copy(part, original, compress=not is_to_be_cut(file, plan))
                with lock:
                    self.place(target, original)
                    record.files[target.name] = verified
                    plan.save()
        with lock:
            record.periods += [period for period in periods if period not in record.periods]
