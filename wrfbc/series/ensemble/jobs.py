"""The `ensemble` commands, from files to files. Each returns what to tell the user."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import Path

import xarray as xr

from wrfbc.core.errors import WrfbcError, suggestion
from wrfbc.core.remedies import spell
from wrfbc.runtime.paths import expand_inputs
from wrfbc.series.ensemble.annual_means import Run
from wrfbc.series.ensemble.fit import ensemble_fit
from wrfbc.series.ensemble.project import ensemble_project
from wrfbc.series.ensemble.stored import read_modes, write_dataset
from wrfbc.series.ensemble.summary import FORMATS, fit_summary, plot_modes, projection_summary
from wrfbc.series.io.files import check_output, read_series
from wrfbc.series.io.netcdf_read import open_netcdf
from wrfbc.series.settings import FitSettings, ProjectSettings, RunsSettings
from wrfbc.sources.readers.stores import FileStore, require_unchanged


def fit(members: Sequence[str], settings: FitSettings, show: Callable[[str], None]) -> str:
    files = find_runs(members)
    inputs = [path for paths in files.values() for path in paths]
    check_output(settings.out, inputs, [".nc"])
    if settings.plot:
        check_output(settings.plot, inputs, FORMATS)
    runs, stores = _read_runs(files, [*settings.forcing, *settings.response], settings)
    fitted = ensemble_fit(
        runs,
        settings.forcing,
        settings.response,
        modes=settings.modes,
        eofs=settings.eofs,
        log=settings.log,
        years=settings.years,
    )
    require_unchanged(stores)
    show(fit_summary(fitted))  # before anything else can fail
    write_dataset(fitted, settings.out)
    written = settings.out
    if settings.plot:
        plot_modes(fitted, Path(settings.plot))
        written += f" and {settings.plot}"
    return f"Wrote {written}."


def project(models: Sequence[str], settings: ProjectSettings) -> str:
    files = find_runs(models)
    check_output(settings.out, [settings.modes, *(path for paths in files.values() for path in paths)], [".nc"])
    fitted = read_modes(settings.modes)
    forcing = [str(name) for name in fitted["field"].values[fitted["is_forcing"].values == 1]]
    runs, stores = _read_runs(files, forcing, settings)
    result = ensemble_project(
        fitted, runs, baseline=settings.baseline, members=settings.members, weight=settings.weight, years=settings.years
    )
    require_unchanged(stores)
    write_dataset(result, settings.out)
    return f"{projection_summary(result)}\nWrote {settings.out}."


def _read_runs(
    files: Mapping[str, list[Path]], variables: list[str], settings: RunsSettings
) -> tuple[dict[str, Run], list[FileStore]]:
    """The runs, whose values are read later, and their files as they are now."""
    spelled = {}
    for pair in settings.rename:
        var, _, name = map(str.strip, pair.partition("="))
        if not name or var not in variables:
            raise WrfbcError(f"{spell('rename', pair)} is not VAR=NAME.", f"VAR is one of {', '.join(variables)}.")
        spelled[var] = name
    stores = [FileStore.of(path) for paths in files.values() for path in paths]
    runs = {name: read_run(name, paths, variables, spelled, settings.missing) for name, paths in files.items()}
    return runs, stores


def find_runs(texts: Sequence[str]) -> dict[str, list[Path]]:
    """The files of each `[NAME=]PATH`. A name that is given again gathers more files."""
    runs: dict[str, list[Path]] = {}
    for text in texts:
        name, _, path = text.partition("=")
        if not path or Path(text).exists():
            name, path = Path(text).stem.strip("*?_-.") or Path(text).absolute().parent.name, text
            if name in runs:
                raise WrfbcError(f"Two runs would be named {name}.", "Name each: NAME=PATH.")
        files = expand_inputs(path)
        twin = next((other for other, own in runs.items() if own == files), None)
        if twin:
            raise WrfbcError(f"{name} has the same files as {twin}.", "Give each run once.")
        runs.setdefault(name, []).extend(files)
    return runs


def read_run(
    name: str, paths: list[Path], variables: Sequence[str], spelled: Mapping[str, str], missing: Sequence[float]
) -> Run:
    """Each variable from the files that have it, under its own name or else the one that is `spelled`."""
    holders: dict[str, list[Path]] = {}
    for path in paths:
        with open_netcdf(path) as dataset:
            for var in dataset.data_vars:
                holders.setdefault(str(var), []).append(path)
    run: dict[Hashable, xr.DataArray] = {}
    for var in variables:
        own = spelled[var] if spelled.get(var) in holders else var
        if own not in holders:
            fix = f"{suggestion(var, holders)} If it has another name there, give {spell('rename', f'{var}=NAME')}."
            raise WrfbcError(f"{name} ({paths[0]}) has no variable '{var}'.", fix)
        run[var] = read_series(holders[own], own, missing=missing)
    return run
