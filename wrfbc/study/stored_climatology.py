"""Compare a stored climatology with its namelist group, without the input that it was made from."""

import glob
import json
import os
import re
from fnmatch import fnmatchcase
from functools import partial
from itertools import chain, product
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from wrfbc.core.calendars import DAY, month_start
from wrfbc.core.errors import WrfbcError
from wrfbc.correction.climatology import Climatology, load_climatology, read_climatology
from wrfbc.pipeline.inputs import levels_of
from wrfbc.pipeline.settings import ClimatologySettings
from wrfbc.runtime.atomic import atomic_path
from wrfbc.runtime.paths import is_address
from wrfbc.sources.readers.detect import index_inputs
from wrfbc.sources.readers.finding import find_inputs
from wrfbc.sources.readers.stores import FileStore, closing_inputs
from wrfbc.sources.readers.variable import Variable, label_seconds
from wrfbc.study.namelist import Baseline, Study
from wrfbc.targets import region_for
from wrfbc.wps.domain import covers, window_for


def differences(baseline: Baseline, study: Study) -> list[str]:
    """Return the namelist keys that ask for something other than the stored climatology."""
    made, settings = read_climatology(baseline.path), baseline.settings
    like = None
    if settings.like and (study.model.path.exists() or not study.model.inputs):
        like = load_climatology(settings.like)
    files = _recorded_files(made)[0]
    # An input that is a climatology itself sets the defaults. It is a single file, or monthly means.
    from_one_file = len(files) == 1
    from_means = from_one_file or not made.with_spread

    years = made.span == settings.years
    if settings.like and not settings.years_given:
        years = years or from_means or not like or like.span in (None, made.span)
    may_lack_months = settings.allow_gaps or (from_means and len(settings.months) == 12)
    levels = levels_of(settings, like.levels if like else None)
    levels_unknown = not settings.levels and not like and (from_one_file or bool(settings.like))
    phase = settings.rh_phase or (like.rh_phase if like else "" if from_one_file or settings.like else "water")
    same = {
        "input": bool(files) and all(_is_named(file, baseline, study) for file in files),
        "years": years,
        "months": set(made.months) == set(settings.months)
        or (may_lack_months and set(made.months) < set(settings.months)),
        "by_hour": bool(made.hours) == settings.by_hour or (from_one_file and not settings.by_hour),
        "levels": levels_unknown or (made.levels.shape == levels.shape and np.allclose(made.levels, levels)),
        "rh_phase": {phase, made.rh_phase} != {"water", "mixed"},
        "region": _holds_region(made, settings, like),
        "grid or terrain in &model": not like or _is_on_terrain_of(made, like),
    }
    saved = _saved_settings(made)
    same |= {key: saved.get(key, value) == value for key, value in _unrecorded_settings(baseline, study).items()}
    return [key for key, is_same in same.items() if not is_same]


def unchecked_settings(baseline: Baseline, study: Study) -> list[str]:
    """Return the keys that the namelist sets, but `differences` cannot compare because no sidecar file has them."""
    if _saved_settings(read_climatology(baseline.path)):
        return []
    return [key for key, value in _unrecorded_settings(baseline, study).items() if value]


def save_settings(baseline: Baseline, study: Study) -> None:
    """Write to a sidecar file what an up-to-date climatology does not record: some settings, and its files' samples."""
    made, settings = read_climatology(baseline.path), _unrecorded_settings(baseline, study)
    settings["files"] = _saved_settings(made).get("files")
    if not settings["files"]:
        settings["files"] = {file: _sample(file) for file in _recorded_files(made)[0] if os.path.isfile(file)}
    if _saved_settings(made) != settings and os.access(made.path.parent, os.W_OK):
        with atomic_path(_sidecar(made)) as file:
            file.write_text(f"{made.fingerprint} {json.dumps(settings)}\n")


@closing_inputs()
def files_were_deleted(made: Climatology, baseline: Baseline, study: Study) -> bool:
    """Return whether some of the recorded input files are gone, and no other data have taken their place.

    Raises:
        WrfbcError: A file that remains cannot be read.
    """
    recorded, unlisted = _recorded_files(made)
    found = {file for file in recorded if is_address(file) or os.path.exists(file)}
    by_ending: dict[str, str] = {}
    for name in recorded:
        by_ending |= dict.fromkeys(_endings(name, study), name)
    entries = find_inputs([entry for entry in baseline.inputs if _holds_files(entry)])
    others, samples, is_replaced = set(), _saved_settings(made).get("files", {}), False
    for entry in entries:
        address = os.path.abspath(entry) if isinstance(entry, Path) else entry.address
        file = by_ending.get(address) or by_ending.get(_from_study(address, study))
        is_replaced |= file in samples and os.path.isfile(address) and _sample(address) != samples[file]
        if file or (unlisted and address > recorded[-1]):  # the list is sorted
            found.add(file or address)
        else:
            others.add(entry)
    if len(found) >= len(recorded) + unlisted:
        return False

    for entry, index in zip(entries, index_inputs(entries, baseline.settings.variable or {}, 1), strict=True):
        if isinstance(index, WrfbcError):
            raise index
        if index and entry in others and index.refused and not made.with_spread:  # such as other long-term means
            return False
        for variable in index.variables if index else []:
            if entry in others and _would_be_averaged(variable, made, baseline.settings.member):
                return False
            model = variable.origin.model
            if entry not in others and variable.quantity == "ta" and model and made.source not in ("", model):
                return False  # other data under the old name
    return not is_replaced


def _would_be_averaged(variable: Variable, made: Climatology, member: str | None) -> bool:
    """Return whether a variable holds one of the climatology's quantities in its months and years."""
    if variable.sampling == "invariant" or not made.span or (member and member not in str(variable.origin)):
        return False
    if made.recipes and not any(variable.quantity in recipe.split() for recipe in made.recipes.values()):
        return False
    steps = np.diff(variable.start) if variable.start.size > 1 else variable.end - variable.start
    if made.with_spread and (steps >= 28 * DAY).all():  # monthly means often lie unused beside 6-hourly data
        return False
    start_of = partial(month_start, variable.calendar) if variable.calendar else partial(label_seconds, day=1)
    for year, month in product(range(made.span[0], made.span[1] + 1), made.months):
        if ((start_of(year, month) <= variable.start) & (variable.start < start_of(year, month + 1))).any():
            return True
    return False


def _recorded_files(made: Climatology) -> tuple[list[str], int]:
    """Return the input files that a climatology lists, and the number that its list leaves out."""
    listed, more = made.inputs, re.search(r" and (\d+) more$", made.inputs)
    if more:
        listed = listed[: more.start()]
    files = re.split(r", (?=/|\w+://)" if listed.startswith("/") else ", ", listed) if listed else []
    return files, int(more[1]) if more else 0


def _is_named(file: str, baseline: Baseline, study: Study) -> bool:
    """Return whether a recorded file lies in one of the group's files, folders or globs."""
    entries = list(baseline.inputs)
    if baseline.experiment:  # `inputs` leaves out whichever of these is empty
        entries += map(str, study.archive.folders_of(baseline.experiment, baseline.monthly))
    for entry in entries:
        if is_address(entry):
            if urlsplit(entry).path.rstrip("/") == urlsplit(file).path:
                return True
            continue
        for name in (os.path.abspath(entry), _from_study(entry, study)):
            for pattern in (glob.escape(name), name.replace("**/", "*")):
                if any(fnmatchcase(f"{ending}/", f"{pattern}/*") for ending in _endings(file, study)):
                    return True
    return False


def _from_study(path: str, study: Study) -> str:
    """Return a path relative to the namelist, less any leading `..`. It stays the same when the study is moved."""
    path = path.replace(glob.escape(str(study.path.parent)), str(study.path.parent), 1)
    return re.sub(r"^(\.\./)+", "", os.path.relpath(path, study.path.parent))


def _endings(file: str, study: Study) -> list[str]:
    """Return a recorded path and, unless it lies in the study's present folder, each of its trailing parts."""
    if file.startswith(os.path.join(os.path.abspath(study.path.parent), "")):
        return [file]
    parts = file.split("/")
    return ["/".join(parts[first:]) for first in range(len(parts))]


def _holds_files(entry: str) -> bool:
    """Return whether a local file, folder or glob has anything left to read."""
    matches = [entry] if os.path.exists(entry) else glob.glob(entry, recursive=True)
    inside = (glob.iglob(f"{glob.escape(match)}/**", recursive=True) for match in matches)
    return any(map(os.path.isfile, chain(matches, *inside)))


def _holds_region(made: Climatology, settings: ClimatologySettings, like: Climatology | None) -> bool:
    """Return whether the climatology covers the region that is asked for, which is the whole grid by default."""
    if not made.whole:
        return True
    box = region_for(settings, settings.target)
    if not box:
        return bool(settings.like) and (not like or bool(like.whole))
    west, east, south, north = box
    return covers(made.grid, made.whole.grid.cut(window_for(made.whole.grid, west, east, south, north, 0)))


def _is_on_terrain_of(made: Climatology, like: Climatology) -> bool:
    """Return whether the reference is on the grid and the terrain that the model's climatology has now."""
    window = like.grid.locate(made.grid)
    if not window or "SOILHGT" not in made.changes.keys() & like.changes.keys():
        return bool(window)
    with made.reader() as own, like.reader() as models:
        return np.allclose(own.read("SOILHGT", None)[0, 0], models.read("SOILHGT", None, window)[0, 0], atol=0.1)


def _unrecorded_settings(baseline: Baseline, study: Study) -> dict[str, Any]:
    """Return the settings that change a climatology's values, but cannot be read from its file."""
    settings = baseline.settings
    return {
        "variable": dict(settings.variable or {}),
        "member": settings.member,
        "resolution": settings.resolution,
        "weights": [os.path.basename(path) for path in settings.weights],
        "regridder": None if settings.regridder == "builtin" else settings.regridder,
        "source_id": study.archive.source_id if baseline.experiment else None,
    }


def _sample(path: str) -> str:
    """Return a file's size and a checksum of samples of it. Neither changes when it is copied or touched."""
    store = FileStore.of(path)
    return f"{store.size} {store.checksum:08x}"


def _sidecar(made: Climatology) -> Path:
    return made.path.with_name(f".{made.path.name}.settings")


def _saved_settings(made: Climatology) -> dict[str, Any]:
    """Return what `save_settings` wrote for this very climatology; empty if there is nothing."""
    text = _sidecar(made).read_text() if _sidecar(made).is_file() else ""
    fingerprint, _, settings = text.partition(" ")
    return json.loads(settings) if settings and fingerprint == made.fingerprint else {}
