"""Plans a CMIP6 download: one member's files, and how they are cut. A saved plan keeps its earlier choices."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from wrfbc.archives.esgf.choice import Choice, Periods, choose
from wrfbc.archives.esgf.holdings import files_of, members_lack, on_model_levels
from wrfbc.archives.esgf.index import Indexes, NoIndex
from wrfbc.archives.esgf.records import Published, dataset_id
from wrfbc.archives.region import Box, holds, region_of
from wrfbc.archives.saved import ANOTHER_FOLDER, PLAN, damaged, read_saved, save
from wrfbc.archives.settings import Cmip6Settings
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.fields import LEVELS_HPA
from wrfbc.core.remedies import spell
from wrfbc.runtime.progress import log

_LIST_THEM = "'wrfbc download cmip6 --experiment historical,ssp585' and the like list the models that serve."


@dataclass
class Cmip6Plan:
    """The files to download, with the region and top level that they are cut to."""

    folder: Path
    source_id: str
    member: str
    region: Box | None  # None: the files stay as they are published
    top: float  # hPa
    box: Box | None = None  # what is kept for the region; known once the land mask has come
    saved: list[Published] = field(default_factory=list)  # of earlier runs
    files: list[Published] = field(default_factory=list)  # that this run asks for
    verified: dict[str, str] = field(default_factory=dict)  # by path, the size and time that the file had then

    def described(self) -> dict[str, Any]:
        """Return the plan as plain data, for JSON."""
        about = {name: getattr(self, name) for name in ("source_id", "member", "region", "top", "box")}
        return about | {"files": [_described(file) for file in self.files]}

    def save(self) -> None:
        """Write the plan into its folder, together with the files of earlier plans."""
        files = {file.key: file for file in self.saved + self.files}
        save(self.folder, "CMIP6", replace(self, files=list(files.values())).described() | {"verified": self.verified})


def plan_cmip6(settings: Cmip6Settings, whole: Periods | None = None, due: Periods | None = None) -> Cmip6Plan:
    """Choose the member and the files.

    Nothing is written, and the indexes are asked only if the folder lacks something.

    A study gives its own years: a new plan's member and tables must serve the `whole`, though only a part is `due`.
    """
    if not settings.source_id:
        raise WrfbcError("A download of CMIP6 needs source_id.")
    top = float(min(settings.levels or LEVELS_HPA))
    plan = Cmip6Plan(Path(settings.out), settings.source_id, settings.member or "", region_of(settings), top)
    saved = _read_plan(plan.folder)
    if saved:
        _require_to_serve(saved, plan)
        plan, choice = saved, _choose_again(saved, settings, due or settings.periods())
    else:
        plan.member, choice = _choose_member(plan, settings, whole or settings.periods())
        if due:
            plan.saved = choice.files
            choice.files = choose(plan.source_id, plan.saved, due, plan.saved, set()).files
    for notice in choice.notices:
        log.warning(notice)
    # The fixed fields, and then by time: a download that is stopped has whole years.
    files = {file.path: file for file in choice.files}.values()
    plan.files = [file for file in files if file.is_fixed]
    plan.files += sorted((file for file in files if not file.is_fixed), key=lambda file: file.span)
    unchecked = [file.name for file in plan.files if not file.checksum]
    if unchecked:
        log.warning(f"No checksum is published for {abridged(unchecked, 2)}; only the size is checked.")
    return plan


def _choose_member(plan: Cmip6Plan, settings: Cmip6Settings, periods: Periods) -> tuple[str, Choice]:
    """Choose the first ensemble member that has all the files for `periods`."""
    indexes = Indexes(settings.index)
    members = on_model_levels(indexes, settings).get(plan.source_id)
    if not members:
        run = f"{plan.source_id} {plan.member}".strip()
        cause = f"No index lists 6-hourly model levels (6hrLev) of {run} for {' and '.join(periods)}."
        raise WrfbcError(cause, f"Check the spelling and the capitals. {_LIST_THEM}")
    lacks = members_lack(indexes, plan.source_id, members, settings.experiment)
    likely = [member for member in members if not lacks[member]] or [min(members, key=lambda one: len(lacks[one]))]
    tried = {}
    for member in likely:
        log.info(f"Looking for the files of {plan.source_id} {member}.")
        files = files_of(indexes, plan.source_id, member, periods)
        tried[member] = choose(plan.source_id, files, periods, [], indexes.retracted)
        if not tried[member].missing:
            return member, tried[member]
    nearest = min(tried, key=lambda member: len(tried[member].missing))
    heading = f"{plan.source_id} {nearest} is not complete:"
    if len(members) > 1:
        heading = f"None of the {len(members)} members of {plan.source_id} is complete. {nearest} comes nearest:"
    raise WrfbcError(
        "\n  ".join([heading, *tried[nearest].missing_lines()]), f"Try other {spell('years')}. {_LIST_THEM}"
    )


def _choose_again(plan: Cmip6Plan, settings: Cmip6Settings, periods: Periods) -> Choice:
    """Choose files for a saved plan's member: from the saved ones if they suffice, else from the indexes."""
    choice = choose(plan.source_id, plan.saved, periods, plan.saved, set())
    is_there = all((plan.folder / file.path).exists() for file in choice.files)
    if is_there and not choice.missing and not choice.could_be_better:
        return choice
    indexes = Indexes(settings.index)
    try:
        files = {file.key: file for file in files_of(indexes, plan.source_id, plan.member, periods)}
    except NoIndex:
        if choice.missing:
            raise
        return choice
    for file in plan.saved:  # data nodes come and go, so today's addresses are tried first
        urls = files.get(file.key, file).urls + file.urls
        files[file.key] = replace(file, urls=tuple(dict.fromkeys(urls)))
    choice = choose(plan.source_id, list(files.values()), periods, plan.saved, indexes.retracted)
    if choice.missing:
        heading = f"{plan.source_id} {plan.member}, in the tables that {plan.folder / PLAN} began with, lacks:"
        raise WrfbcError(
            "\n  ".join([heading, *choice.missing_lines()]), f"Try other {spell('years')}. {ANOTHER_FOLDER}"
        )
    return choice


def _require_to_serve(saved: Cmip6Plan, asked: Cmip6Plan) -> None:
    """Raise an error if the folder's earlier download is of another member, or was cut too small."""
    folder = saved.folder
    if saved.source_id != asked.source_id or asked.member not in ("", saved.member):
        raise WrfbcError(f"{folder} holds a download of {saved.source_id} {saved.member}.", ANOTHER_FOLDER)
    if saved.region and not (asked.region and holds(saved.region, asked.region) and asked.top >= saved.top):
        flags = f"{spell('bbox')} {','.join(map(repr, saved.region))}, up to {saved.top:g} hPa"
        raise WrfbcError(f"The files in {folder} are cut for {flags}.", f"Ask for no more than that. {ANOTHER_FOLDER}")
    if asked.region and not saved.region:
        log.warning(f"The files are not cut, since those in {folder} are whole.")


def _described(file: Published) -> dict[str, Any]:
    about = {"path": file.path.as_posix(), "dataset": str(file.dataset)}
    return {**about, "size": file.size, "checksum": file.checksum, "urls": list(file.urls)}


def _read_plan(folder: Path) -> Cmip6Plan | None:
    """Read the plan that is saved in a folder; None if there is none."""
    saved = read_saved(folder, "CMIP6")
    if not saved:
        return None
    try:
        region, box = _box(saved["region"]), _box(saved["box"])
        plan = Cmip6Plan(folder, str(saved["source_id"]), str(saved["member"]), region, float(saved["top"]), box)
        plan.verified = dict(saved.get("verified", {}))
        for file in saved["files"]:
            dataset, name = dataset_id(file["dataset"]), Path(file["path"]).name
            plan.saved.append(Published(dataset, name, file["size"], file["checksum"], tuple(file["urls"])))
    except (ValueError, TypeError, KeyError, AttributeError):
        raise damaged(folder) from None
    return plan


def _box(numbers: list[float] | None) -> Box | None:
    if numbers is None:
        return None
    west, east, south, north = map(float, numbers)
    return west, east, south, north
