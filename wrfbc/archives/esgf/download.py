"""`download cmip6`: fetches the files that a plan names and the folder lacks."""

import math
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from wrfbc.archives.cut import box_from_mask, is_cut_to
from wrfbc.archives.esgf.fetching import Fetching, is_to_be_cut, partial_path, stamp_of
from wrfbc.archives.esgf.parts import MOST, PART_BYTES, dataset_of, parts_of
from wrfbc.archives.esgf.plan import plan_cmip6, plan_without
from wrfbc.archives.esgf.records import Published
from wrfbc.archives.esgf.saved_plan import Cmip6Plan
from wrfbc.archives.saved import ANOTHER_FOLDER, alone_in
from wrfbc.archives.settings import Cmip6Settings
from wrfbc.archives.transfer import AT_ONCE, Incomplete, Transfers, has_checksum
from wrfbc.core.errors import WrfbcError, abridged, counted
from wrfbc.pipeline.outcome import Outcome, require_room
from wrfbc.runtime.progress import log, progress

_IF_IT_LASTS = (
    "If a server stays down, delete what has come of that variable, so that another table can stand in for it; "
    "or choose another member, in another folder."
)


@dataclass(frozen=True)
class Fetched(Outcome):
    """The Outcome of a download. Its size is that of the transfer, and `disk` about the room that it needs."""

    disk: int = 0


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

    The size in the Outcome is that of the transfer, before the files are cut. In a dry run it is an estimate.
    """
    due = _due(plan)
    before = {
        path for file in plan.files if file not in due and file not in plan.fetched for path in plan.paths_of(file)
    }
    size, room = sum(map(plan.bytes_of, due)), _room_needed(plan, due)
    require_room(plan.folder, room, dry_run)
    _notice_whole_files(plan, due)
    if not dry_run:
        fetch_box(plan)
    if plan.box or not plan.region:
        _verify_existing_files(plan)
    if not dry_run:
        before |= {path for file in due for path in parts_of(plan.folder / file.path)}
        transfers = Transfers()
        _until_done(plan, lambda: _fetch_all(plan, _due(plan), transfers))
        size = sum(plan.fetched.values())
    _notice_other_versions(plan)
    paths = [path for file in plan.files for path in plan.paths_of(file)]
    return Fetched(paths, len(before.intersection(paths)), size, disk=room)


def fetch_box(plan: Cmip6Plan) -> None:
    """Work out the box that a plan with a region cuts to, from the model's land mask, unless it is known."""

    def get(transfers: Transfers, mask: Published) -> None:
        assert plan.region
        fetching, target = Fetching(plan, mask, transfers, lambda size: None), plan.folder / mask.path
        fetching.whole()
        plan.box = box_from_mask(partial_path(plan, mask), plan.region)
        try:
            _verify_existing_files(plan)  # the plan of a cut folder may have been deleted
        except WrfbcError:
            plan.box = None
            raise
        log.info("Keeping longitudes {:.1f} to {:.1f}, latitudes {:.1f} to {:.1f}.".format(*plan.box))
        if target.exists():
            partial_path(plan, mask).unlink()
        else:
            fetching.place(target)
            plan.fetched[mask] = mask.size

    def fetch() -> None:
        transfers = Transfers()
        transfers.for_each(partial(get, transfers), [f for f in plan.files if f.dataset.variable_id == "sftlf"])

    if plan.region and not plan.box:
        _until_done(plan, fetch)


def _due(plan: Cmip6Plan) -> list[Published]:
    return [file for file in plan.files if not plan.has_enough_of(file)]


def _until_done(plan: Cmip6Plan, fetch: Callable[[], None]) -> None:
    """Call `fetch`, and again for as long as other files can stand in for those that fail. The plan is kept saved."""
    failed: list[Published] = []
    while True:
        plan.save()
        try:
            fetch()
            return
        except Incomplete as error:
            failed += error.items
            if not plan_without(plan, failed):
                raise WrfbcError(error.message, f"{error.fix} {_IF_IT_LASTS}") from None
        finally:
            with suppress(WrfbcError):  # then the next run verifies the new files again
                plan.save()


def _notice_whole_files(plan: Cmip6Plan, due: list[Published]) -> None:
    """Say which files are fetched whole, although the dates need only some of their steps."""
    dated = [file for file in due if any(period.kind == "dates" for period in plan.periods.get(file.path, ()))]
    names = [file.name for file in dated if MOST < plan.share_of(file) < 0.95]
    if names:
        log.warning(
            f"Most steps of {counted(len(names), 'file')} are wanted, so all are fetched: {abridged(names, 2)}."
        )


def _notice_other_versions(plan: Cmip6Plan) -> None:
    """Name the parts that are of another version than the plan's. They stay, since outputs may be made from them."""
    parts = [(part, file.dataset) for file in plan.files for part in parts_of(plan.folder / file.path)]
    others = [part for part, dataset in parts if dataset_of(part) != str(dataset)]
    if others:
        log.warning(f"Kept, though not of the planned version: {abridged(others, 3)}. Delete to fetch again.")


def _verify_existing_files(plan: Cmip6Plan) -> None:
    """Verify each file that is already in the folder, once. None is ever replaced.

    Other tools may put files under the plan's names at any time.
    """
    changed = []
    for file in plan.files:
        path, name = plan.folder / file.path, file.path.as_posix()
        for part in parts_of(path):
            is_known = name in plan.parts and part.name in plan.parts[name].files
            if not is_known and not is_cut_to(part, plan.box if is_to_be_cut(file, plan) else None):
                raise WrfbcError(f"{part} is not cut as this download cuts.", f"Move it away. {ANOTHER_FOLDER}")
        if not path.exists():
            plan.verified.pop(name, None)
            continue
        if plan.verified.get(name) != stamp_of(path):
            fault = _fault_in(path, file, plan)
            if fault and name not in plan.verified:
                raise WrfbcError(f"{path} {fault}.", f"Move it away. {ANOTHER_FOLDER}")
            if fault:  # its owner may have mended an attribute
                changed.append(path)
            else:
                plan.verified[name] = stamp_of(path)
    if changed:
        log.warning(f"Kept, though changed since the download: {abridged(changed, 3)}. Delete to fetch again.")


def _fault_in(path: Path, file: Published, plan: Cmip6Plan) -> str:
    """Return what is wrong with an existing file, or nothing if it is the planned one."""
    if is_to_be_cut(file, plan):
        if not (plan.box and is_cut_to(path, plan.box)):
            return "is there already, but not from this download, which cuts"
    elif path.stat().st_size != file.size or (file.checksum and not has_checksum(path, file.checksum)):
        return f"is not the file of {file.dataset}"
    return ""


def _room_needed(plan: Cmip6Plan, due: list[Published]) -> int:
    """Estimate the bytes of disk that the download needs: its files, and the originals that are being cut."""
    sizes = {file: plan.bytes_of(file) for file in due}
    share, box = 1.0, plan.likely_box()
    if box:
        west, east, south, north = box
        share = min(east - west, 360) * (north - south) / (360 * 180)
    final = sum(size * (share if is_to_be_cut(file, plan) else 1) for file, size in sizes.items())
    passing = []
    for file, size in sizes.items():
        if plan.is_taken_in_part(file):  # the ranges, and one part before it is cut, which is not compressed
            passing.append(size + 2 * min(size, PART_BYTES) * is_to_be_cut(file, plan))
        elif is_to_be_cut(file, plan) or plan.has_any_of(file):  # the whole file, while parts are copied from it
            passing.append(size)
    begun = [partial_path(plan, file) for file in due]
    room = round(final) + sum(sorted(passing)[-AT_ONCE:]) - sum(path.stat().st_size for path in begun if path.exists())
    return max(room, 0)


def _fetch_all(plan: Cmip6Plan, due: list[Published], transfers: Transfers) -> None:
    """Download the files that are `due`, a few at a time, and show the progress."""
    expected = {file: plan.bytes_of(file) for file in due}
    shown, counting, fetched = dict.fromkeys(due, 0), threading.Lock(), 0
    with progress("MB fetched", _megabytes(sum(expected.values()))) as advance:

        def show(file: Published, size: int) -> None:
            nonlocal fetched
            with counting:
                before, more = _megabytes(fetched), max(min(size, expected[file]) - shown[file], 0)
                fetched += more
                shown[file] += more
                if _megabytes(fetched) > before:
                    advance(_megabytes(fetched) - before)

        def reached(file: Published, size: int) -> None:
            plan.fetched[file] = size
            show(file, size)

        def get(file: Published) -> None:
            Fetching(plan, file, transfers, partial(reached, file)).run()
            show(file, expected[file])

        transfers.for_each(get, due)


def _megabytes(size: int) -> int:
    return math.ceil(size / 1e6)
