"""The `climatology` command: averages an input by month. Each finished month is saved, so that the job can resume."""

import math
import shutil
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any
from zipfile import BadZipFile, ZipFile

import numpy as np

from wrfbc.core.calendars import MONTH
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.fields import FIELDS
from wrfbc.core.remedies import Remedy, advise, spell
from wrfbc.correction.as_input import keys_with_spread, regrid_spread
from wrfbc.correction.climatology import Climatology, load_climatology, read_climatology, write_climatology
from wrfbc.correction.moments import Fields, StepSummer, Sums
from wrfbc.physics.surface import move_to_terrain
from wrfbc.pipeline.averaging.plan import ClimatologyPlan, Part, Parts, plan_climatology
from wrfbc.pipeline.inputs import notice_filled
from wrfbc.pipeline.outcome import Outcome, require_room
from wrfbc.pipeline.resume.fingerprints import describe_source, digest, input_fingerprints
from wrfbc.pipeline.resume.mtime_changes import accepts_new_mtimes, without_mtimes
from wrfbc.pipeline.settings import ClimatologySettings
from wrfbc.runtime.atomic import atomic_path, locked, remove_abandoned, write_error
from wrfbc.runtime.budget import estimate_seconds, fit_workers
from wrfbc.runtime.options import changed_options, given_settings, python_command
from wrfbc.runtime.parallel import run_with_progress
from wrfbc.runtime.paths import PathLike, refuse_backslash, refuse_to_replace
from wrfbc.runtime.progress import log
from wrfbc.sources.readers.finding import Inputs, find_inputs, local_paths
from wrfbc.sources.readers.stores import closing_inputs, require_unchanged
from wrfbc.sources.readers.variable import Variable
from wrfbc.sources.runs import scenario
from wrfbc.sources.source import Source

_LONGEST_TASK = 800  # steps
_FEWEST_TASKS = 4
_LISTED_INPUTS = 2000

Chunks = dict[Part, list[np.ndarray]]  # each part's times, as tasks


@python_command(ClimatologySettings)
@closing_inputs()
def climatology(inputs: Inputs, out: PathLike, settings: ClimatologySettings | None = None, **keywords: Any) -> Outcome:
    """Average a model or a reanalysis by month, into the NetCDF file that `correct` and `pgw` take.

    A file that holds these means already is left as it is, and a stopped call resumes.

    Args:
        inputs: Files, folders and globs that cover the years. Or a stored climatology, or long-term monthly means.
        out: The file to write.
        settings: The years or the warming level, and the levels. For a reference, `like` names the model's climatology.
        keywords: Fields of `ClimatologySettings`, by name. They win over `settings`.

    Returns:
        The one file, and whether it was kept.

    Raises:
        WrfbcError: Times or variables are missing, or `out` was made from other inputs or settings.

    Examples:
        >>> settings = wrfbc.ClimatologySettings(years=(1981, 1981), like="model.nc")
        >>> wrfbc.climatology("ERA", "era.nc", settings).files[0].name
        'era.nc'
    """
    settings, path = given_settings(ClimatologySettings, settings, keywords), Path(out)
    if path.is_dir():
        raise WrfbcError(f"{path} is a folder.", "Name the climatology file, such as model.nc.")
    refuse_backslash(path)
    like = load_climatology(settings.like) if settings.like else None
    plan = plan_climatology(inputs, settings, like, _usual_years(path, settings, like), _begun_from(path, settings))
    source, parts, terrain = plan.source, plan.parts, plan.terrain
    times = np.sort(np.concatenate(list(parts.values())))
    variables = source.variables_for(times)
    used = input_fingerprints(variables)
    refuse_to_replace(
        path,
        [*local_paths({variable.store for variable in variables}), *(like.files if like else []), *settings.weights],
    )
    if path.exists() and _fingerprint(path) is None:  # an input may lie outside the years that are used
        refuse_to_replace(path, local_paths(find_inputs(inputs)))
    result = _describe(path, plan, settings, like, used)
    result.scenario = plan.input.stored.scenario if plan.input.stored else _last_scenario(variables)
    folder = path.with_name(f".{path.name}.parts")
    is_outdated = settings.overwrite and _lacks_revisions(result)
    if not is_outdated and (_is_made(result, settings) or accepts_new_mtimes(result, settings)):
        if folder.exists() and not settings.dry_run:  # a job was killed as it finished
            with locked(path):
                shutil.rmtree(folder, ignore_errors=True)
        return Outcome([path], 1, 0)
    _notice_other_parts(folder, result)
    _require_vacant(path, settings)

    source.try_first_step(times)
    size = 4 * len(parts) * sum(int(np.prod(source.shape_of(key))) for key in [*result.changes, *result.with_spread])
    stem = "-".join([result.fingerprint, *result.revisions])  # an earlier release's months are not mixed in
    files = {(month, hour): folder / f"{stem}-{month}-{hour}.npz" for month, hour in parts}
    todo = {part: times for part, times in parts.items() if not _is_intact(files[part])}
    require_room(path.parent, size + size * len(todo) // len(parts), settings.dry_run)
    job, steps = StepSummer(source, result.with_spread), sum(times.size for times in todo.values())
    chunks = {part: own for part, own in _chunks(parts).items() if part in todo}
    budget = fit_workers(settings.workers, sum(map(len, chunks.values())), job.size, quiet=bool(settings.dask))
    if settings.dry_run:
        seconds = estimate_seconds(lambda: source.state(int(times[:2][-1])), steps, 2 * size, budget.workers)
        return Outcome([path], 0, size, seconds=seconds, **budget._asdict())
    if len(todo) < len(parts):
        log.info(f"Resuming {path}: {len(parts) - len(todo)} of its {len(parts)} parts are finished.")
    remove_abandoned(path.parent)
    try:
        with atomic_path(folder / "writable", durable=False) as probe:  # found out now, not after the first month
            probe.touch()
        last = {}
        for part, (means, deviations) in _average(job, chunks, budget.workers, settings.dask, path):
            if terrain is not None:
                _move_surface(means, terrain, source)
            if plan.input.stored:
                deviations = regrid_spread(plan.input.stored, result.with_spread, part, source)
            if part == list(todo)[-1]:  # it goes straight into the file
                last[part] = means, deviations
            else:
                _write_part(files[part], means, deviations)
            del means, deviations  # or they are held while the next month is summed
        require_unchanged(variable.store for variable in variables)
        with locked(path):
            if not _is_made(result, settings):  # by another job: writing it again would date what was made from it
                _require_vacant(path, settings)
                write_climatology(result, _read_parts(files, last, result))
    except WrfbcError:
        if not _is_made(result, settings):  # else another job made the same file, and cleared the parts away
            if not any(file.exists() for file in files.values()):
                shutil.rmtree(folder, ignore_errors=True)
            raise
    shutil.rmtree(folder, ignore_errors=True)
    notice_filled(source.filled)
    return Outcome([path], 0, size)


def _usual_years(path: Path, settings: ClimatologySettings, like: Climatology | None) -> tuple[int, int]:
    """Return the default years: those of the climatology `like`, if there is one.

    A reference that an earlier release made for 1981-2005, which was then always the default, keeps those years.
    """
    if (
        settings.years_given
        or settings.warming_level is not None
        or not like
        or not like.span
        or like.span == settings.years
    ):
        return settings.years
    if not settings.overwrite and _fingerprint(path) and read_climatology(path).span == settings.years:
        remedy = Remedy("{} makes it for those years.", overwrite=True)
        log.warning(advise(f"{path} is not of the years of {like.path} ({like.years}).", remedy))
        return settings.years
    return like.span


def _begun_from(path: Path, settings: ClimatologySettings) -> dict[str, str]:
    """Return the recipes of a climatology at `path` that predates the rules for monthly means, so that it is kept."""
    if settings.overwrite or not _fingerprint(path):
        return {}
    made = read_climatology(path)
    return {} if "monthly means" in made.revisions else made.recipes


def _describe(
    path: Path, plan: ClimatologyPlan, settings: ClimatologySettings, like: Climatology | None, used: dict[str, str]
) -> Climatology:
    """Describe the climatology that the plan will give, with the fingerprint of its inputs and settings."""
    source, parts, years = plan.source, plan.parts, plan.input.years
    months = tuple(dict.fromkeys(month for month, _ in parts))
    hours = tuple(dict.fromkeys(hour for _, hour in parts if hour is not None))
    weather = [key for key, changes in source.changes.items() if changes in ("step", "daily") and FIELDS[key].corrected]
    made_from: list[object] = [
        describe_source(source, settings) | changed_options(settings),
        sorted(used.values()),
        [store.fingerprint for store in like.stores] if like else None,
        [[*part, times.size, int(times.sum())] for part, times in parts.items()],
    ]
    counts = np.array([times.size for times in parts.values()]).reshape(len(months), -1)
    if plan.input.averaged:
        made_from.append(years)
        counts *= years[1] - years[0] + 1
    result = Climatology(
        path,
        source.grid,
        source.levels,
        months,
        hours or None,
        counts,
        source.changes,
        with_spread=weather if source.clock.step < MONTH else [],
        recipes=source.made_from,
        tops=source.tops,
        years="{}-{}".format(*years),
        calendar=source.calendar,
        rh_phase=source.rh_phase,
        source=source.model,
        terrain="moved" if like else "own",
        fingerprint=digest(made_from),
        timeless_fingerprint=digest(without_mtimes(made_from)),
        inputs=abridged(list(used), _LISTED_INPUTS),
        whole=plan.whole,
        revisions=["rough terrain"] if like and "PSFC" in source.recipes else [],
        warming_level=settings.warming_level,
    )
    stored = plan.input.stored
    if not stored and result.is_of_monthly_means:
        result.revisions.append("monthly means")
        result.interpolated = [] if like else _interpolated_levels(source)
    if stored:  # these tell of the series behind it
        result.counts = stored.counts[[stored.months.index(month) for month in months]]
        result.changes = {key: stored.changes[key] for key in source.changes}
        result.recipes, result.with_spread = stored.recipes, keys_with_spread(stored, source)
        result.terrain = "moved" if like else stored.terrain
        result.warming_level = stored.warming_level
        if stored.terrain == "moved":  # it has been regridded once, by the rules of its own release
            result.revisions = stored.revisions
        elif "monthly means" in stored.revisions:
            result.revisions.append("monthly means")
        if not like and np.array_equal(source.levels, stored.levels):
            result.interpolated = stored.interpolated
    return result


def _last_scenario(variables: list[Variable]) -> str:
    """Return the scenario of the latest input, such as ssp585; empty if its files do not tell."""
    return scenario(max(variables, key=lambda variable: variable.start[-1]).origin)


def _interpolated_levels(source: Source) -> list[float]:
    """Return the levels (Pa) that the input lacks, if the output has the input's next level above and below."""
    air = source.recipes["TT"].main.air
    own = air.fixed_pressures() if air else np.empty(0)
    is_kept = np.isclose(own[:, None], source.levels).any(axis=1)
    levels = []
    for level in source.levels.tolist():
        above = int(np.searchsorted(-own, -level))
        if not np.isclose(own, level).any() and 0 < above < own.size and is_kept[above - 1 : above + 1].all():
            levels.append(level)
    return levels


def _notice_other_parts(folder: Path, wanted: Climatology) -> None:
    """Warn if a stopped job's saved months cannot be used, because its inputs or settings have changed."""
    its_own = [part.name.startswith(wanted.fingerprint) for part in folder.glob("*.npz")]
    if its_own and not any(its_own) and _fingerprint(wanted.path) is None:
        log.warning(
            f"{wanted.path} starts again: its finished months are of other inputs or settings, or its inputs have "
            f"been touched since. {spell('same_inputs')} covers only a finished climatology."
        )


def _require_vacant(path: Path, settings: ClimatologySettings) -> None:
    """Raise an error if another file is at the output's path, unless `overwrite` is set."""
    if path.exists() and not settings.overwrite:
        raise WrfbcError(
            f"{path} exists, and was not made from these inputs and settings.",
            Remedy("{} replaces it.", overwrite=True),
        )


def _is_made(wanted: Climatology, settings: ClimatologySettings) -> bool:
    """Return whether the file on disk is the wanted climatology already."""
    return _fingerprint(wanted.path) == wanted.fingerprint and not (settings.overwrite and _lacks_revisions(wanted))


def _lacks_revisions(wanted: Climatology) -> bool:
    """Whether the file that is there was made before a rule was revised."""
    return bool(_fingerprint(wanted.path)) and not set(wanted.revisions) <= set(read_climatology(wanted.path).revisions)


def _fingerprint(path: Path) -> str | None:
    """Return the fingerprint of the climatology at a path; None if there is no readable one."""
    try:
        return read_climatology(path).fingerprint
    except WrfbcError:
        return None


def _chunks(parts: Parts) -> Chunks:
    """Split the times of each month into tasks.

    The split does not depend on the number of workers, since the order of the sums decides their last bits.
    """
    chunks = {}
    for part, times in parts.items():
        count = max(math.ceil(_FEWEST_TASKS / len(parts)), math.ceil(times.size / _LONGEST_TASK))
        chunks[part] = np.array_split(times, min(count, times.size))
    return chunks


def _average(
    job: StepSummer, chunks: Chunks, workers: int, dask: str | None, path: Path
) -> Iterator[tuple[Part, tuple[Fields, Fields]]]:
    """Run the tasks, and yield the means and standard deviations of each month as it is finished."""
    tasks = list(chain.from_iterable(chunks.values()))
    with run_with_progress(path.name, job, tasks, [task.size for task in tasks], workers, dask) as results:
        for part, own in chunks.items():
            sums = next(results)
            for _ in own[1:]:
                if workers > 1 or dask:
                    sums.merge(next(results))
                else:
                    sums = _add_next_result(sums, results, path)
            yield part, sums.statistics()


def _add_next_result(sums: Sums, results: Iterator[Sums], path: Path) -> Sums:
    """Add the next task's result to `sums`, for a job without workers.

    This process computes that result too, so `sums` wait in a temporary file to save memory.
    """
    with ExitStack() as stack:
        try:
            file = stack.enter_context(TemporaryFile(dir=path.parent))
            sums.spill(file)
        except OSError as error:
            raise write_error(path, error) from None
        following = next(results)
        following.merge_spilled(sums, file)
    return following


def _move_surface(means: Fields, terrain: np.ndarray, source: Source) -> None:
    """Move the mean surface fields to another terrain height, in place."""
    move_to_terrain(means, terrain - means["SOILHGT"], source.rh_phase)
    means["SOILHGT"] = terrain
    source.coast.fill_inland_sst(means)


def _write_part(file: Path, means: Fields, deviations: Fields) -> None:
    """Save a finished month."""
    arrays: dict[str, Any] = {**means, **{f"{key} sd": values for key, values in deviations.items()}}
    with atomic_path(file, durable=False) as unnamed, unnamed.open("wb") as opened:
        np.savez(opened, **arrays)


def _is_intact(file: Path) -> bool:
    """Return whether a saved month is intact, by its checksums. A node's crash can leave it partly unwritten."""
    try:
        with ZipFile(file) as archive:
            return archive.testzip() is None
    except (OSError, EOFError, BadZipFile):
        return False


def _read_parts(
    files: dict[Part, Path], held: dict[Part, tuple[Fields, Fields]], result: Climatology
) -> Iterator[tuple[Fields, Fields]]:
    """Yield each month's means and standard deviations, with only one month in memory at a time."""
    for part, file in files.items():
        means, deviations = held.get(part) or _read_part(file, result)
        yield means, deviations
        means.clear()  # or the writer holds them while the next are read
        deviations.clear()


def _read_part(file: Path, result: Climatology) -> tuple[Fields, Fields]:
    """Read a saved month. If it is damaged, delete it and raise an error."""
    try:
        with np.load(file) as part:
            return {key: part[key] for key in result.changes}, {key: part[f"{key} sd"] for key in result.with_spread}
    except (OSError, ValueError, EOFError, KeyError, BadZipFile):
        file.unlink(missing_ok=True)
        raise WrfbcError(f"The finished part {file} is damaged.", "Run the same command again.") from None
