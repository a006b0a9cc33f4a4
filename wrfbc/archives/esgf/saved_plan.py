"""A CMIP download's plan: its files, how they are cut, what of them the folder holds, and how all that is saved."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from wrfbc.archives.esgf.parts import MOST, parts_of
from wrfbc.archives.esgf.records import Published, dataset_id
from wrfbc.archives.esgf.windows import share_wanted, span_of
from wrfbc.archives.experiments import MONTHLY_FOLDER, Period
from wrfbc.archives.region import Box, widened
from wrfbc.archives.saved import damaged, read_saved, save
from wrfbc.core.errors import WrfbcError

_USUAL_MARGIN = 10.0  # degrees that a cut keeps around its region
_SMALL = 64 << 10  # bytes. Reading the header of such a file would cost as much as the whole


@dataclass
class Parts:
    """What has been fetched of a file that is not there whole."""

    periods: list[Period] = field(default_factory=list)  # for which nothing is lacking, while all the files are there
    files: dict[str, list[str]] = field(default_factory=dict)  # by name, what was verified of each


@dataclass
class Cmip6Plan:
    """The files to download, with the region and top level that they are cut to."""

    folder: Path
    source_id: str
    member: str
    region: Box | None  # None: the files stay as they are published
    top: float  # hPa
    box: Box | None = None  # what is kept for the region; known once the land mask has come
    project: str = "CMIP6"
    provisional: bool = False  # it was made while a service was down, so better files may exist
    saved: list[Published] = field(default_factory=list)  # of earlier runs
    verified: dict[str, str] = field(default_factory=dict)  # by path, the size and time that the file had then
    parts: dict[str, Parts] = field(default_factory=dict)  # by the whole file's path
    # The rest is of this run, and is not saved.
    files: list[Published] = field(default_factory=list)
    periods: dict[Path, list[Period]] = field(default_factory=dict)  # by a file's path, those that need it
    fetched: dict[Published, int] = field(default_factory=dict)  # the bytes that have come of each
    index: tuple[str, ...] = ()
    unwanted: frozenset[str] = frozenset()  # quantities that the job does without
    whole: tuple[Period, ...] = ()  # all that the member and the tables should serve
    due: tuple[Period, ...] = ()  # the part of that to fetch now

    def likely_box(self) -> Box | None:
        """Return the box that files are cut to, or an estimate of it before the land mask has come."""
        return self.box or (self.region and widened(self.region, _USUAL_MARGIN))

    def has_any_of(self, file: Published) -> bool:
        """Return whether the folder holds a file, or some of its steps."""
        return (self.folder / file.path).exists() or bool(parts_of(self.folder / file.path))

    def has_enough_of(self, file: Published) -> bool:
        """Return whether the folder holds all that this run needs of a file."""
        path, parts = self.folder / file.path, self.parts.get(file.path.as_posix())
        if path.exists():
            return True
        if not parts or not all(path.with_name(name).exists() for name in parts.files):
            return False
        return all(any(_serves(done, period) for done in parts.periods) for period in self.periods.get(file.path, ()))

    def has_enough_of_saved(self, file: Published) -> bool:
        """Return whether a saved file is in the folder, and this run needs no more of it."""
        return self.has_any_of(file) and self.has_enough_of(file)

    def paths_of(self, file: Published) -> list[Path]:
        """Return the paths that hold a file's steps; for one that is still to be fetched, that of the whole."""
        path = self.folder / file.path
        return list(parts_of(path)) if self.has_enough_of(file) and not path.exists() else [path]

    def is_taken_in_part(self, file: Published) -> bool:
        """Return whether only some of a file's steps are to be transferred."""
        return file.size > _SMALL and self.share_of(file) <= MOST

    def share_of(self, file: Published) -> float:
        return share_wanted(file, self.periods.get(file.path, ()))

    def bytes_of(self, file: Published) -> int:
        """Estimate the bytes to transfer for a file."""
        return round(file.size * self.share_of(file)) if self.is_taken_in_part(file) else file.size

    def described(self) -> dict[str, Any]:
        """Return the plan as plain data, for JSON."""
        about = {name: getattr(self, name) for name in ("source_id", "member", "region", "top", "box", "project")}
        return about | {"provisional": self.provisional, "files": [_described(file) for file in self.files]}

    def save(self) -> None:
        """Write the plan into its folder, together with the files of earlier plans."""
        files = {file.key: _described(file) for file in self.saved + self.files}
        parts = {path: vars(each) for path, each in self.parts.items()}
        record = {"files": list(files.values()), "verified": self.verified, "parts": parts}
        save(self.folder, "CMIP6", self.described() | record)


def _serves(done: Period, wanted: Period) -> bool:
    """Return whether the steps that were fetched for one period include those of another."""
    (first, stop), (start, end) = span_of(done.start, done.end), span_of(wanted.start, wanted.end)
    return done.kind == "years" or (done.kind == wanted.kind and first <= start and end <= stop)


def _described(file: Published) -> dict[str, Any]:
    about = {"path": file.path.as_posix(), "dataset": str(file.dataset)}
    return {**about, "size": file.size, "checksum": file.checksum, "urls": list(file.urls)}


def read_plan(folder: Path) -> Cmip6Plan | None:
    """Read the plan that is saved in a folder; None if there is none. Format 1 has no parts or monthly means."""
    saved = read_saved(folder, "CMIP6")
    if not saved:
        return None
    try:
        region, box = _box(saved["region"]), _box(saved["box"])
        plan = Cmip6Plan(folder, str(saved["source_id"]), str(saved["member"]), region, float(saved["top"]), box)
        plan.verified, plan.provisional = dict(saved.get("verified", {})), bool(saved.get("provisional"))
        for file in saved["files"]:
            dataset, path = dataset_id(file["dataset"]), Path(file["path"])
            monthly = path.parent.parent.name == MONTHLY_FOLDER
            plan.saved.append(
                Published(dataset, path.name, file["size"], file["checksum"], tuple(file["urls"]), monthly)
            )
            plan.project = dataset.project
        for name, parts in saved.get("parts", {}).items():
            plan.parts[name] = Parts([Period(*period) for period in parts["periods"]], dict(parts["files"]))
            for period in plan.parts[name].periods:
                span_of(period.start, period.end)
            for part in plan.parts[name].files:
                folder.joinpath(name).with_name(part)
    except (ValueError, TypeError, KeyError, AttributeError, WrfbcError):
        raise damaged(folder) from None
    return plan


def _box(numbers: list[float] | None) -> Box | None:
    if numbers is None:
        return None
    west, east, south, north = map(float, numbers)
    return west, east, south, north
