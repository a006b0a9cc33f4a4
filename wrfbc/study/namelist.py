"""Reads `namelist.wrfbc`, which describes a study: its two climatologies, and the cases to correct."""

import glob
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from wrfbc.archives.experiments import MONTHLY_FOLDER, parent_of
from wrfbc.core.errors import WrfbcError, suggestion
from wrfbc.core.remedies import OTHER_NAMES
from wrfbc.pipeline.settings import WARMING_LEVEL, ClimatologySettings, CorrectionSettings
from wrfbc.runtime.namelist import Group, read_namelist
from wrfbc.runtime.options import date, from_text, options_of, year_range
from wrfbc.runtime.paths import PathLike, as_list, is_address
from wrfbc.runtime.progress import without_notices
from wrfbc.study.spelling import spelling_keys

_GROUPS = ("wrfbc", "model", "reference", "case")
_NOT_KEYS = {"case", "like", "dry_run"}
MODEL_ONLY = {"variable", "member", "weights", "resolution"}  # in &wrfbc, these do not reach the reference
CASES_ONLY = {"bbox", "wps", "mesh", "target"}  # and these no climatology, since a case may have its own
LAST_YEAR = 2100  # of most scenario runs
_VARIABLE = re.compile(r"\$(?:([A-Za-z_]\w*)|\{([A-Za-z_]\w*)\})", re.ASCII)


@dataclass(frozen=True)
class Baseline:
    """A climatology of the study, and the input to make it from. Without `inputs`, the file must exist already."""

    path: Path
    inputs: list[str]
    settings: ClimatologySettings
    experiment: str = ""  # of CMIP6, if the input is the study's download
    is_era5: bool = False  # its one input is a folder that `--download` fills
    monthly: bool = False  # its input is the download's monthly means


@dataclass(frozen=True)
class GlobalTas:
    """Where a run's global monthly `tas` is, which tells the years of its warming levels."""

    inputs: list[str]  # empty, if it is to be downloaded
    last_year: int  # of that download


@dataclass(frozen=True)
class Case:
    """One `&case` group: a scenario and period to correct."""

    name: str
    inputs: list[str]
    settings: CorrectionSettings
    periods: list[Baseline]  # to be made from the case's own input
    experiment: str = ""
    level: tuple[float, GlobalTas] | None = None  # a warming level (K), until its years are in the settings


@dataclass(frozen=True)
class Archive:
    """The CMIP6 download, for the groups that name an `experiment` in place of input files."""

    folder: Path
    source_id: str
    index: list[str]

    def folders_of(self, experiment: str, monthly: bool) -> list[Path]:
        """Return the folders of an experiment's files.

        A scenario also gets the historical run, whose last file may hold the scenario's first time.
        """
        folder = self.folder / MONTHLY_FOLDER if monthly else self.folder
        return [folder / run for run in (experiment, parent_of(experiment)) if run]

    def inputs(self, experiment: str, monthly: bool) -> list[str]:
        """Return the folders to read for an experiment, less those that are empty."""
        runs = self.folders_of(experiment, monthly)
        there = [run for run in runs if any(run.glob("*.nc"))]
        return [str(path) for path in (*(there or runs[:1]), self.folder / "fx")]

    @property
    def uncut(self) -> "Archive":
        """The download of the same run's global `tas`, which has a plan of its own since it is not cut."""
        return replace(self, folder=self.folder / "global")


@dataclass(frozen=True)
class Study:
    """All that a namelist.wrfbc describes."""

    path: Path
    model: Baseline
    reference: Baseline
    cases: list[Case]
    archive: Archive

    def named(self, name: str | None) -> list[Case]:
        """Return the case with this name, in any letter case; or all cases for None."""
        names = select_names(self.path, [case.name for case in self.cases], name)
        return [case for case in self.cases if case.name in names]

    def require_downloads(self) -> None:
        """Raise an error if no group names anything to download."""
        if not (self.reference.is_era5 or self.model.experiment or any(case.experiment for case in self.cases)):
            fix = "Give &model and &case an experiment, or &reference era5, in place of input, as 'wrfbc init' does."
            raise WrfbcError(f"{self.path} names nothing to download.", fix)


def select_names(path: Path, names: list[str], name: str | None) -> list[str]:
    """Return the case's name that is `name` in any letter case; or all `names` for None."""
    chosen = [each for each in names if name is None or each.lower() == name.lower()]
    if name is not None and not chosen:
        raise WrfbcError(f"{path} has no case '{name}'.", suggestion(name, names))
    return chosen


def is_storyline(path: PathLike) -> bool:
    """Return whether a namelist.wrfbc warms an event, rather than corrects a model."""
    with without_notices():
        return any(group.name == "event" for group in read_namelist(path))


def read_groups(
    path: Path, names: Sequence[str], needed: Sequence[str], repeated: Sequence[str]
) -> dict[str, list[Group]]:
    """Return a namelist's groups by their `names`. &wrfbc is always there, if only empty."""
    groups: dict[str, list[Group]] = {name: [] for name in names}
    for group in read_namelist(path):
        if group.name not in groups:
            raise WrfbcError(f"{path}: &{group.name} is not a known group.", suggestion(group.name, names))
        if group.name != "case" and "warming_level" in group:
            raise group.error("warming_level", "belongs in &case.")
        groups[group.name].append(group)
    for name, found in groups.items():
        if name in needed and not found:
            raise WrfbcError(f"{path} has no &{name} group.")
        if name not in repeated and len(found) > 1:
            raise WrfbcError(
                f"{path} has {len(found)} &{name} groups.", f"Only &{' and &'.join(repeated)} may be repeated."
            )
    groups["wrfbc"] = groups["wrfbc"] or [Group(path, "wrfbc")]
    return groups


def read_study(path: PathLike) -> Study:
    """Read and check a namelist.wrfbc. A group inherits the keys of `&wrfbc` that apply to it."""
    path = Path(path)
    if is_storyline(path):
        raise WrfbcError(
            f"{path} is a storyline, which corrects no model.", "Only 'wrfbc run' and 'wrfbc batch' take it."
        )
    groups = read_groups(path, _GROUPS, needed=_GROUPS[1:], repeated=["case"])
    shared = groups["wrfbc"][0]
    shared.only(
        keys_for("cmip6", "source_id", "index", *options_of(ClimatologySettings), *options_of(CorrectionSettings))
    )
    out = resolve_path(shared, "out", shared.text("out", "OUTPUT"))
    folder = resolve_path(shared, "cmip6", shared.text("cmip6", "CMIP6"))
    archive = Archive(folder, shared.text("source_id", ""), shared.texts("index", []))

    def baseline(group: Group, **fixed: Any) -> Baseline:
        """Read `&model` or `&reference`. `fixed` holds settings that the namelist cannot change."""
        fetched = "era5" if group.name == "reference" else "experiment"
        own_keys = [fetched, "monthly"] if group.name == "model" else [fetched]
        group.only(keys_for("input", *own_keys, "climatology", *options_of(ClimatologySettings)))
        has_input = "input" in group or fetched in group
        if not has_input and "climatology" not in group:
            raise group.error("input", "is not set.", "Give the files to average, or a climatology that is there.")
        inherited = without(read_values(shared, ClimatologySettings), CASES_ONLY)
        if group.name == "reference":
            inherited = without(inherited, MODEL_ONLY)
        file = out / f"{group.name}.nc"
        if "climatology" in group:
            file = resolve_path(group, "climatology", group.text("climatology"))
        settings = build_settings(
            group, ClimatologySettings, inherited | read_values(group, ClimatologySettings) | fixed
        )
        monthly = "monthly" in group and group.flag("monthly")
        if monthly and "input" in group:
            raise group.error("monthly", "cannot go with input.", "It chooses what is downloaded for an experiment.")
        if monthly and settings.by_hour:
            raise group.error("monthly", "cannot go with by_hour.", "Monthly means have no daily cycle.")
        inputs = read_inputs(group, archive, monthly) if has_input else []
        return Baseline(file, inputs, settings, group.text("experiment", ""), "era5" in group, monthly)

    model = baseline(groups["model"][0])
    reference = baseline(groups["reference"][0], like=model.path)
    if reference.is_era5 and model.inputs and not reference.settings.years_given:  # the download needs them first
        reference = replace(reference, settings=replace(reference.settings, years=model.settings.years))
    cases = [_case(group, shared, model, out, archive) for group in groups["case"]]
    if len({case.name.lower() for case in cases}) < len(cases):
        raise WrfbcError(f"{path} has two cases of the same name.")
    if model.path == reference.path:
        raise WrfbcError(f"{path}: &model and &reference name the same climatology.")
    return Study(path, model, reference, cases, archive)


def _case(group: Group, shared: Group, model: Baseline, out: Path, archive: Archive) -> Case:
    """Read a `&case` group, with the climatologies that its `period_years` ask for."""
    own_keys = "name", "input", "experiment", "period_years", "warming_level", "global_tas", "last_year"
    group.only(keys_for(*own_keys, *options_of(CorrectionSettings)))
    name, inputs, experiment = group.text("name"), read_inputs(group, archive), group.text("experiment", "")
    inherited, own = read_values(shared, CorrectionSettings), read_values(group, CorrectionSettings)
    level = None
    # One way to give the period replaces the other.
    if "warming_level" in group:
        for key in own.keys() & {"year", "n_years", "start", "end"}:
            raise group.error(key, "cannot go with warming_level, which sets the years.")
        inherited = without(inherited, {"year", "n_years", "start", "end"})
        level = read_level(group, "warming_level"), read_global_tas(group, inputs)
    elif "year" in own:
        inherited = without(inherited, {"start", "end"})
    elif "start" in own or "end" in own:
        inherited = without(inherited, {"year", "n_years"})
    values = {"out": out, **inherited, **own, "case": name}
    periods = []
    if "period_years" in group:
        spans = period_years(group)
        if len(spans) == 1:
            values.setdefault("period", [out / f"period_{name}.nc"])
        else:
            values.setdefault("period", [out / f"period_{name}_{first}-{last}.nc" for first, last in spans])
        paths = as_list(values["period"])
        if len(paths) != len(spans):
            raise group.error("period", "must name one file for each pair of period_years.", "Or leave it out.")
        read = {key: values[key] for key in MODEL_ONLY if key in values}
        for path, years in zip(paths, spans, strict=True):
            settings = build_settings(group, ClimatologySettings, {**vars(model.settings), **read, "years": years})
            monthly = model.monthly and bool(experiment)  # a period is compared with the baseline, so it is made alike
            periods.append(
                Baseline(Path(path), read_inputs(group, archive, monthly), settings, experiment, monthly=monthly)
            )
    return Case(name, inputs, build_settings(group, CorrectionSettings, values), periods, experiment, level)


def read_level(group: Group, key: str) -> float:
    """Read a warming level (K)."""
    level, (holds, rule) = group.real(key), WARMING_LEVEL
    if not holds(level):
        raise group.error(key, f"{rule}.")
    return level


def read_global_tas(group: Group, inputs: list[str]) -> GlobalTas:
    """Read where a group's global `tas` is: in its `global_tas`, its download, or else its `inputs`."""
    last_year = group.integer("last_year", LAST_YEAR)
    if not 2000 < last_year <= 9999:
        raise group.error("last_year", "must be a year of the scenario.")
    if "global_tas" in group:
        return GlobalTas(_paths(group, "global_tas"), last_year)
    return GlobalTas([] if "experiment" in group else inputs, last_year)


def period_years(group: Group) -> list[tuple[int, int]]:
    """Read `period_years`: `2041, 2070, 2071, 2100`, or `'2041-2070', '2071-2100'`, or one year."""
    text = _text(group, "period_years")
    words = text.split(",")
    if "-" not in text and len(words) % 2 == 0:
        words = [f"{first}-{last}" for first, last in zip(words[::2], words[1::2], strict=True)]
    try:
        if len(words) > 1 and not all("-" in word for word in words):
            raise ValueError(text)
        spans = sorted(year_range(word) for word in words)
    except ValueError:
        raise group.error("period_years", "must be a first and a last year, for each period.") from None
    if any(later[0] <= earlier[1] for earlier, later in pairwise(spans)):  # found now, not after they are made
        raise group.error("period_years", "has periods that overlap.")
    return spans


def keys_for(*names: str) -> list[str]:
    """Return the namelist keys for these settings."""
    return sorted({OTHER_NAMES.get(name, name) for name in names} - _NOT_KEYS)


def without(values: dict[str, Any], keys: set[str]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key not in keys}


def read_values(group: Group, settings: type) -> dict[str, Any]:
    """Read those fields of a settings class that the group sets."""
    texts: dict[str, Any] = {}
    for name, declared in options_of(settings).items():
        key = OTHER_NAMES.get(name, name)
        if key not in group:
            continue
        if declared.kind == "switch":
            texts[name] = group.flag(name)
        elif declared.kind == "path":
            texts[name] = resolve_path(group, key, group.text(name))
        elif declared.kind == "paths":
            texts[name] = [resolve_path(group, key, text) for text in group.texts(key)]
        elif declared.parse in (str, date) and len(group.values[name]) > 1:
            texts[name] = group.text(name)  # refuses the list
        else:
            texts[name] = _text(group, name)
    try:
        with spelling_keys():
            return from_text(settings, texts)
    except WrfbcError as error:
        raise _with_location(group, error) from None


def _text(group: Group, key: str) -> str:
    """Return a key's values as the text that would follow its flag."""
    if None in group.values[key]:
        raise group.error(key, "has an empty place in its list.")
    return ",".join(map(str, group.values[key]))


def build_settings(group: Group, settings: type, values: dict[str, Any]) -> Any:
    """Make a settings object. An error names the namelist's group and keys."""
    try:
        with spelling_keys():
            return settings(**values)
    except WrfbcError as error:
        raise _with_location(group, error) from None


def _with_location(group: Group, error: WrfbcError) -> WrfbcError:
    """Return the error with the namelist's file and group in front."""
    return WrfbcError(f"{group.path}, &{group.name}: {error.message}", error.fix)


def resolve_path(group: Group, key: str, text: str, escape: Callable[[str], str] = str) -> Path:
    """Resolve a path relative to the namelist's folder, with ~ and $NAME expanded.

    `escape` is applied to the parts that the user did not write, so that they do not act as a glob.
    """

    def value(found: re.Match[str]) -> str:
        name = found[1] or found[2]
        if not os.environ.get(name):  # a shell would make $SCRATCH/out into /out
            raise group.error(key, f"names ${name}, which is not set.", "Export it, or write the path in full.")
        return escape(os.environ[name])

    text = os.path.expanduser(text.strip())
    if not os.path.lexists(group.path.parent / text):  # a name may hold a dollar sign
        text = _VARIABLE.sub(value, text)
    return Path(escape(str(group.path.parent))) / text


def read_inputs(group: Group, archive: Archive, monthly: bool = False) -> list[str]:
    """Return a group's input files, folders and globs; or the folders of its download."""
    for key in ("experiment", "era5"):
        if key in group and "input" in group:
            raise group.error(key, "cannot go with input.", "It stands for the files of a download.")
        if key in group and not group.text(key).strip():
            raise group.error(key, "is empty.")
    if "era5" in group:
        return [str(resolve_path(group, "era5", group.text("era5")))]
    if "experiment" in group:
        return archive.inputs(group.text("experiment"), monthly)
    return _paths(group, "input")


def _paths(group: Group, key: str) -> list[str]:
    """Return the files, folders, globs and addresses that a key lists."""
    inputs = []
    for text in group.texts(key):
        if not text.strip():
            raise group.error(key, "holds an empty name.")
        if is_address(text):
            inputs.append(text.strip())
            continue
        path = resolve_path(group, key, text)
        # The namelist's own folder may have characters in its name that a glob would act on.
        inputs.append(str(path if os.path.exists(path) else resolve_path(group, key, text, glob.escape)))
    return inputs
