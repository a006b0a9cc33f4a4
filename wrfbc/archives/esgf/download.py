"""`download cmip6`: fetches the files that a plan names and the folder lacks."""

import math
import os
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from wrfbc.archives.cut import box_from_mask, cut_file, is_cut_to
from wrfbc.archives.esgf.choice import gives
from wrfbc.archives.esgf.plan import Cmip6Plan, plan_cmip6
from wrfbc.archives.esgf.records import Published
from wrfbc.archives.saved import ANOTHER_FOLDER, PARTIAL, alone_in
from wrfbc.archives.settings import Cmip6Settings
from wrfbc.archives.transfer import AT_ONCE, Transfers, has_checksum
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.pipeline.outcome import Outcome, require_room
from wrfbc.runtime.atomic import write_error
from wrfbc.runtime.progress import log, progress


def download_cmip6(settings: Cmip6Settings, show: Callable[[Cmip6Plan], None] | None = None) -> Outcome:
    """Plan and download a model's files. `show` is called with the plan before any transfer."""
    with ExitStack() as stack:
        if not settings.dry_run:
            stack.enter_context(alone_in(Path(settings.out)))
        plan = plan_cmip6(settings)
        if show:
            show(plan)
        return fetch_plan(plan, settings.dry_run)


def fetch_plan(plan: Cmip6Plan, dry_run: bool) -> Outcome:
    """Download what the plan's folder lacks. The caller must hold the folder's lock.

    The size in the Outcome is that of the files before they are cut.
    """
    due = [file for file in plan.files if not (plan.folder / file.path).exists()]
    _verify_existing_files(plan)
    require_room(plan.folder, _room_needed(plan, due), dry_run)
    if not dry_run:
        plan.save()
        try:
            _fetch_all(plan, due)
        finally:
            with suppress(WrfbcError):  # then the next run verifies the new files again
                plan.save()
    paths = [plan.folder / file.path for file in plan.files]
    return Outcome(paths, len(paths) - len(due), sum(file.size for file in due))


def _verify_existing_files(plan: Cmip6Plan) -> None:
    """Verify each file that is already in the folder, once. None is ever replaced.

    Other tools may put files under the plan's names at any time.
    """
    changed = []
    for file in plan.files:
        path, name = plan.folder / file.path, file.path.as_posix()
        if not path.exists():
            plan.verified.pop(name, None)
            continue
        if plan.verified.get(name) != _stamp(path):
            fault = _fault_in(path, file, plan)
            if fault and name not in plan.verified:
                raise WrfbcError(f"{path} {fault}.", f"Move it away. {ANOTHER_FOLDER}")
            if fault:  # its owner may have mended an attribute
                changed.append(path)
            else:
                plan.verified[name] = _stamp(path)
    if changed:
        log.warning(f"Kept, though changed since the download: {abridged(changed, 3)}. Delete to fetch again.")


def _fault_in(path: Path, file: Published, plan: Cmip6Plan) -> str:
    """Return what is wrong with an existing file, or nothing if it is the planned one."""
    if _is_to_be_cut(file, plan):
        if not (plan.box and is_cut_to(path, plan.box)):
            return "is there already, but not from this download, which cuts"
    elif path.stat().st_size != file.size or (file.checksum and not has_checksum(path, file.checksum)):
        return f"is not the file of {file.dataset}"
    return ""


def _stamp(path: Path) -> str:
    """Return a file's size and modification time, by which a verified file is recognised."""
    return f"{path.stat().st_size} {path.stat().st_mtime_ns}"


def _is_to_be_cut(file: Published, plan: Cmip6Plan) -> bool:
    """Return whether a file is cut to the region. SST and sea ice stay whole, since ocean grids are curvilinear."""
    return bool(plan.region) and not (gives("tos", file.dataset) or gives("siconc", file.dataset))


def _room_needed(plan: Cmip6Plan, due: list[Published]) -> int:
    """Estimate the bytes of disk that the download needs. With a region it is low, as the margins are not known yet."""
    sizes = [file.size for file in due]
    if plan.region:
        west, east, south, north = plan.box or plan.region
        share = min(east - west, 360) * (north - south) / (360 * 180)
        cut = sorted((file.size for file in due if _is_to_be_cut(file, plan)), reverse=True)
        sizes = [sum(sizes) - sum(cut), *cut[:AT_ONCE], round(share * sum(cut))]
    begun = [_partial(plan, file) for file in due]
    return sum(sizes) - sum(path.stat().st_size for path in begun if path.exists())


def _partial(plan: Cmip6Plan, file: Published) -> Path:
    """Return the path at which a file is kept while it is downloaded."""
    return plan.folder / PARTIAL / f"{file.dataset.version}.{file.name}"


def _fetch_all(plan: Cmip6Plan, due: list[Published]) -> None:
    """Download the files that are `due`, a few at a time, and show the progress."""
    sizes, counting = dict.fromkeys(due, 0), threading.Lock()
    fetched = 0
    with progress("MB fetched", _megabytes(sum(file.size for file in due))) as advance:

        def reached(file: Published, size: int) -> None:
            nonlocal fetched
            with counting:
                before = _megabytes(fetched)
                fetched += max(size - sizes[file], 0)
                sizes[file] = max(size, sizes[file])
                if _megabytes(fetched) > before:
                    advance(_megabytes(fetched) - before)

        def get(transfers: Transfers, file: Published) -> None:
            transfers.fetch(
                file.name, file.urls, file.size, file.checksum, _partial(plan, file), partial(reached, file)
            )
            reached(file, file.size)
            with transfers.reading:
                _finish(plan, file)
                plan.verified[file.path.as_posix()] = _stamp(plan.folder / file.path)

        # The land mask decides how far the others reach.
        masks = [file for file in due if plan.region and file.dataset.variable_id == "sftlf"]
        for files in (masks, [file for file in due if file not in masks]):
            transfers = Transfers()
            transfers.for_each(partial(get, transfers), files)


def _megabytes(size: int) -> int:
    return math.ceil(size / 1e6)


def _finish(plan: Cmip6Plan, file: Published) -> None:
    """Move a verified download to its place, cut to the region if the plan has one."""
    original, target = _partial(plan, file), plan.folder / file.path
    if plan.region and not plan.box:
        plan.box = box_from_mask(original, plan.region)
        plan.save()
        log.info("Keeping longitudes {:.1f} to {:.1f}, latitudes {:.1f} to {:.1f}.".format(*plan.box))
    if plan.box and _is_to_be_cut(file, plan):
        cut_file(original, file.dataset.variable_id, target, plan.box, 100 * plan.top)
        original.unlink()
        return
    try:
        target.parent.mkdir(exist_ok=True)
        os.replace(original, target)
    except OSError as error:
        raise write_error(target, error) from error
