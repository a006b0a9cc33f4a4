"""Plans a CMIP download: one member, and its files. A saved plan keeps its earlier choices while they can be had."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from wrfbc.archives.esgf.choice import Choice, choose, kind_of
from wrfbc.archives.esgf.holdings import files_of, members_lack, runs_of, with_upper_air
from wrfbc.archives.esgf.index import Indexes, NoIndex
from wrfbc.archives.esgf.records import Published
from wrfbc.archives.esgf.saved_plan import Cmip6Plan, read_plan
from wrfbc.archives.esgf.tables import meaning_of, quantity_of
from wrfbc.archives.experiments import Period, parent_of, project_of
from wrfbc.archives.region import holds, region_of
from wrfbc.archives.saved import ANOTHER_FOLDER, PLAN
from wrfbc.archives.settings import Cmip6Settings
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.fields import LEVELS_HPA
from wrfbc.core.remedies import spell
from wrfbc.runtime.progress import log

Use = tuple[str, bool]  # a quantity, and whether it is taken as monthly means

_LIST_THEM = "'wrfbc download cmip6 --experiment historical,ssp585' and the like list the models that serve."


def plan_cmip6(
    settings: Cmip6Settings, whole: Sequence[Period] = (), due: Sequence[Period] = (), unwanted: Collection[str] = ()
) -> Cmip6Plan:
    """Choose the member and the files.

    Nothing is written, and the indexes are asked only if the folder lacks something or its plan is provisional.

    A study gives its own periods: the member and tables should serve the `whole`, though only a part is `due`. It
    may also name quantities that are `unwanted`.
    """
    if not settings.source_id:
        raise WrfbcError("A download of CMIP6 needs source_id.")
    top = float(min(settings.levels or LEVELS_HPA))
    plan = Cmip6Plan(Path(settings.out), settings.source_id, settings.member or "", region_of(settings), top)
    plan.project = project_of(settings.experiment)
    saved = read_plan(plan.folder)
    if saved:
        _require_to_serve(saved, plan, any(map(parent_of, settings.experiment)))
        plan = saved
    plan.index, plan.whole = tuple(settings.index), tuple(whole or settings.wanted())
    plan.due, plan.unwanted = tuple(due or plan.whole), frozenset(unwanted)
    if saved:
        choice = _choose_again(plan)
    else:
        choice = _narrowed(plan, _choose_member(plan))
    _adopt(plan, choice)
    unchecked = [file.name for file in plan.files if not file.checksum]
    if unchecked:
        log.warning(f"No checksum is published for {abridged(unchecked, 2)}; only the size is checked.")
    return plan


def plan_without(plan: Cmip6Plan, failed: Sequence[Published]) -> bool:
    """Plan again without files that could not be fetched. Returns whether others can stand in for them all.

    A file that is no longer listed gives way to another version. A dataset of which nothing has come gives way to the
    next table.
    """
    indexes = Indexes(plan.index, plan.project)
    try:
        listed = files_of(indexes, plan.source_id, plan.member, plan.whole)
    except NoIndex:
        return False
    saved, known = list({file.key: file for file in plan.saved + plan.files}.values()), {file.key for file in listed}
    withdrawn = {file.dataset for file in failed if file.key not in known}
    gone = {f.key for f in saved if f.dataset in withdrawn and f.key not in known and not plan.has_enough_of_saved(f)}
    begun = [file for file in saved if plan.has_any_of(file)]
    dead = [f for f in failed if not any((f.dataset, f.monthly) == (one.dataset, one.monthly) for one in begun)]
    # What has come of another experiment stays in the folder, so its variable must not change.
    kept = {_use(file): meaning_of(file.dataset) for file in begun}

    def is_barred(file: Published, barred: Sequence[Published]) -> bool:
        same_use = [one for one in barred if _use(one) == _use(file)]
        if file.is_fixed:
            return file.key in gone or any(file.key == one.key for one in barred)
        differs = kept.get(_use(file), meaning_of(file.dataset)) != meaning_of(file.dataset)
        return file.key in gone or any(differs or kind_of(one) == kind_of(file) for one in same_use)

    for barred in ([], dead):
        pins = [file for file in saved if not is_barred(file, barred)]
        offer = _with_saved([file for file in listed if not is_barred(file, barred)], pins)
        choice = _serving_most(plan, offer, pins, indexes)
        if not choice.missing and not {file.key for file in choice.files} & {file.key for file in failed}:
            break
    else:
        return False
    for dataset, use in sorted({(file.dataset, _use(file)) for file in failed if file in plan.files}):
        others = sorted({str(file.dataset) for file in choice.files if _use(file) == use and file not in pins})
        cause = "is no longer listed" if dataset in withdrawn else "cannot be fetched"
        log.warning(f"{dataset} {cause}, so it is planned again: {abridged(others, 2) or 'it is left out'}.")
    plan.saved, plan.provisional = pins, True
    _adopt(plan, _narrowed(plan, choice))
    return True


def _use(file: Published) -> Use:
    return quantity_of(file), file.monthly


def _adopt(plan: Cmip6Plan, choice: Choice) -> None:
    """Make the chosen files the plan's, and give the notices."""
    for notice in choice.notices:
        log.warning(notice)
    # The fixed fields, and then by time: a download that is stopped has whole years.
    files = {file.path: file for file in choice.files}.values()
    plan.files = [file for file in files if file.is_fixed]
    plan.files += sorted((file for file in files if not file.is_fixed), key=lambda file: file.span)
    plan.periods = choice.periods


def _narrowed(plan: Cmip6Plan, choice: Choice) -> Choice:
    """Add a choice's files to the saved ones, and return the choice of those that are due."""
    plan.saved = list({file.key: file for file in plan.saved + choice.files}.values())
    if plan.due == plan.whole:
        return choice
    due = choose(plan.source_id, choice.files, plan.due, choice.files, set(), plan.unwanted)
    due.notices = list(dict.fromkeys(choice.notices + due.notices))
    return due


def _choose_member(plan: Cmip6Plan) -> Choice:
    """Choose the first ensemble member that has all the files, and return those."""
    indexes, runs = Indexes(plan.index, plan.project), runs_of(plan.whole)
    members = with_upper_air(indexes, runs, plan.source_id, plan.member).get(plan.source_id)
    if plan.member and "ta" in plan.unwanted:
        members = [plan.member]
    if not members:
        run = f"{plan.source_id} {plan.member}".strip()
        what = "6-hourly model levels (6hrLev)" if False in runs else "monthly means on pressure levels (Amon)"
        experiments = " and ".join(sorted(runs[False not in runs]))
        cause = f"No index lists {what} of {run} for {experiments}, in {plan.project}."
        raise WrfbcError(cause, f"Check the spelling and the capitals. {_LIST_THEM}")
    lacks = members_lack(indexes, plan.source_id, members, runs, needs_land="tsl" not in plan.unwanted)
    likely = [member for member in members if not lacks[member]]
    if False not in runs:  # monthly means alone can do without soil and snow
        needs = members_lack(indexes, plan.source_id, members, runs, needs_land=False)
        likely += [member for member in members if lacks[member] and not needs[member]]
    tried = {}
    for member in likely or [min(members, key=lambda one: len(lacks[one]))]:
        log.info(f"Looking for the files of {plan.source_id} {member}.")
        files = files_of(indexes, plan.source_id, member, plan.whole)
        tried[member] = choose(plan.source_id, files, plan.whole, [], indexes.retracted, plan.unwanted)
        if not tried[member].missing:
            plan.member, plan.provisional = member, indexes.has_lost_one
            if plan.provisional:
                log.warning("The plan is provisional, since an index is down. A later run looks for finer tables.")
            return tried[member]
    nearest = min(tried, key=lambda member: len(tried[member].missing))
    heading = f"{plan.source_id} {nearest} is not complete:"
    if len(members) > 1:
        heading = f"None of the {len(members)} members of {plan.source_id} is complete. {nearest} comes nearest:"
    fix = f"Try other {spell('years')}. {_LIST_THEM}"
    if indexes.has_lost_one:
        fix = f"Try again when the index that is down answers. {fix}"
    raise WrfbcError("\n  ".join([heading, *tried[nearest].missing_lines()]), fix)


def _choose_again(plan: Cmip6Plan) -> Choice:
    """Choose files for a saved plan's member: from the saved ones if they suffice, else from the indexes."""
    choice = choose(plan.source_id, plan.saved, plan.due, plan.saved, set(), plan.unwanted)
    plan.periods = choice.periods
    is_there = not choice.missing and all(map(plan.has_enough_of, choice.files))
    if is_there and not choice.could_be_better and not plan.provisional:
        return choice
    indexes = Indexes(plan.index, plan.project)
    try:
        listed = files_of(indexes, plan.source_id, plan.member, plan.whole)
    except NoIndex:
        if choice.missing:
            raise
        return choice
    pins = _still_good(plan, listed, indexes)
    choice = _serving_most(plan, _with_saved(listed, pins), pins, indexes)
    if choice.missing:  # so the files that were let go are the only ones
        pins = plan.saved
        choice = _serving_most(plan, _with_saved(listed, pins), pins, indexes)
    if choice.missing:
        heading = f"{plan.source_id} {plan.member}, in the tables that {plan.folder / PLAN} began with, lacks:"
        raise WrfbcError(
            "\n  ".join([heading, *choice.missing_lines()]), f"Try other {spell('years')}. {ANOTHER_FOLDER}"
        )
    finer = _finer(plan, listed, choice, indexes) if plan.provisional else []
    is_new = bool({file.key for file in choice.files} - {file.key for file in plan.saved})
    plan.provisional = bool(finer) or (indexes.has_lost_one and (plan.provisional or is_new))
    plan.saved = pins
    choice.notices += finer
    return _narrowed(plan, choice)


def _still_good(plan: Cmip6Plan, listed: list[Published], indexes: Indexes) -> list[Published]:
    """Return the saved files to hold to, as the indexes now describe them. What is in the folder is always kept."""
    today = {file.key: file for file in listed}
    begun = {_use(file) for file in plan.saved if plan.has_any_of(file)}
    pins, notices = [], []
    for file in plan.saved:
        now = today.get(file.key, file)
        if (plan.folder / file.path).exists():
            pins.append(file)
        elif file.dataset in indexes.retracted and not plan.has_enough_of_saved(file):
            notices.append(f"{file.dataset} has been retracted, so what has not come of it is planned again.")
        elif plan.provisional and _use(file) not in begun:
            continue
        elif now.size != file.size or now.checksum not in ("", file.checksum):
            notices.append(f"The index has amended {file.dataset}, so what has not come of it is planned again.")
            pins.append(now)
        else:
            pins.append(file)
    for notice in dict.fromkeys(notices):
        log.warning(notice)
    return pins


def _with_saved(listed: list[Published], saved: list[Published]) -> list[Published]:
    """Return the listed files and the saved ones. Data nodes come and go, so today's addresses are tried first."""
    files = {file.key: file for file in listed}
    for file in saved:
        urls = files.get(file.key, file).urls + file.urls
        files[file.key] = replace(file, urls=tuple(dict.fromkeys(urls)))
    return list(files.values())


def _serving_most(plan: Cmip6Plan, files: list[Published], pins: list[Published], indexes: Indexes) -> Choice:
    """Choose files for all of the plan's periods, or if that fails, for those that are due."""
    choice = choose(plan.source_id, files, plan.whole, pins, indexes.retracted, plan.unwanted)
    if choice.missing and plan.due != plan.whole:
        return choose(plan.source_id, files, plan.due, pins, indexes.retracted, plan.unwanted)
    return choice


def _finer(plan: Cmip6Plan, listed: list[Published], choice: Choice, indexes: Indexes) -> list[str]:
    """Return a notice for each quantity that a new plan would take from a finer table or a newer version.

    The folder's files are not replaced unasked, since finished outputs may have been made from them.
    """
    fresh = choose(plan.source_id, _with_saved(listed, choice.files), plan.whole, [], indexes.retracted, plan.unwanted)
    chosen, taken = {file.key for file in choice.files}, {_use(file): file for file in choice.files}
    notices = {}
    for file in fresh.files:
        if file.key in chosen or file.is_fixed or _use(file) in notices:
            continue
        fix = "download to another folder"
        if _use(file) in taken:
            fix = f"delete {_pattern(plan, taken[_use(file)])} and run the same command again"
        notices[_use(file)] = (
            f"{quantity_of(file)} was planned while a service was down. To take {file.dataset} instead, {fix}."
        )
    return list(notices.values())


def _pattern(plan: Cmip6Plan, file: Published) -> Path:
    """Return a glob for all the folder's files of the same variable and table."""
    return plan.folder / file.path.parent.with_name("*") / ("_".join(file.name.split("_")[:2]) + "_*")


def _require_to_serve(saved: Cmip6Plan, asked: Cmip6Plan, names_project: bool) -> None:
    """Raise an error if the folder's earlier download is of another member, or was cut too small."""
    folder = saved.folder
    is_other = saved.source_id != asked.source_id or (names_project and saved.project != asked.project)
    if is_other or asked.member not in ("", saved.member):
        raise WrfbcError(
            f"{folder} holds a download of {saved.source_id} {saved.member}, in {saved.project}.", ANOTHER_FOLDER
        )
    if saved.region and not saved.box:  # nothing has been cut yet
        saved.region, saved.top = asked.region, asked.top
    if saved.region and not (asked.region and holds(saved.region, asked.region) and asked.top >= saved.top):
        flags = f"{spell('bbox')} {','.join(map(repr, saved.region))}, up to {saved.top:g} hPa"
        raise WrfbcError(f"The files in {folder} are cut for {flags}.", f"Ask for no more than that. {ANOTHER_FOLDER}")
    if asked.region and not saved.region:
        log.warning(f"The files are not cut, since those in {folder} are whole.")
