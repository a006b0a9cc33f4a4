"""Modes that tie the regional response to its forcing, and their skill on members that they have not seen."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
import xarray as xr

from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.remedies import spell
from wrfbc.runtime.progress import log as notices
from wrfbc.runtime.progress import progress
from wrfbc.series.cells import cell_areas, is_grid
from wrfbc.series.ensemble.annual_means import Run, Years, about, annual_means, conformed
from wrfbc.series.ensemble.modes import Arrays, estimate, fit_modes, mean_square, products, ratio, shared_amplitudes
from wrfbc.series.ensemble.stored import FORMAT, UsedCells

NO_SKILL = 0.05  # a smaller share of a withheld member's variance is reported as none


def ensemble_fit(
    members: Mapping[str, Run],
    forcing: Sequence[str],
    response: Sequence[str],
    *,
    modes: int = 3,
    eofs: int = 10,
    log: Sequence[str] = (),
    years: Years | None = None,
) -> xr.Dataset:
    """Fit the modes that tie the regional response to its forcing, in the annual means of a few downscaled runs.

    Args:
        members: The runs, each a Dataset, by name.
        forcing: The variables that global models have too.
        response: Those to be predicted from them.
        modes: How many modes across variables.
        eofs: How many EOFs of each variable enter them.
        log: Variables to take logarithms of.
        years: The first and last year to use. Default: all.

    Returns:
        What `ensemble_project` takes, with each variable's `rfit` and `skill`. It can be saved with `to_netcdf`.

    Raises:
        WrfbcError: A variable is absent or constant, or the years are too few for the modes.

    Examples:
        >>> modes = wrfbc.series.ensemble_fit(runs, forcing=["air"], response=["sea"], modes=1)
        >>> bool(modes["skill"].sel(field="sea") > 0.9)
        True
    """
    forcing, response, log = ([each] if isinstance(each, str) else list(each) for each in (forcing, response, log))
    names = [*response, *forcing]
    if not (members and forcing and response) or len(set(names)) < len(names):
        raise WrfbcError("A fit needs members, forcing variables and response variables, with no variable named twice.")
    unknown = [name for name in log if name not in names]
    if unknown:
        raise WrfbcError(f"{spell('log')} names {abridged(unknown)}, which is neither forcing nor response.")
    if min(modes, eofs) < 1:
        raise WrfbcError(f"{spell('modes')} and {spell('eofs')} must be at least 1.")

    likes, values, labels = _annual_values(members, names, log, years)
    member_of = np.repeat(np.arange(len(members)), [len(own) for own in labels])
    if len(member_of) - len(members) < 2 * modes:
        raise WrfbcError(
            f"{len(member_of)} years in all are too few for {modes} modes.", f"Give more, or fewer {spell('modes')}."
        )
    layouts = _layouts(likes, values)
    weights = {name: layout.weights for name, layout in layouts.items()}
    means, anomalies = {}, {}
    for name in names:
        used = values.pop(name)[:, layouts[name].cells]
        means[name] = np.stack([used[member_of == number].mean(axis=0) for number in range(len(members))])
        anomalies[name] = np.where(
            np.abs(used - means[name][member_of]) > 1e-12 * np.abs(used), used - means[name][member_of], 0
        )
        if not anomalies[name].any():
            raise WrfbcError(f"{name} is the same in every year.", "Leave it out.")

    inner = [products(anomalies[name], weights[name]) for name in names]
    amplitudes = shared_amplitudes(inner, eofs, modes)
    if amplitudes.shape[1] < modes:
        notices.warning(f"The members hold only {amplitudes.shape[1]} modes.")
    amplitudes *= np.where(amplitudes.T @ anomalies[forcing[0]] @ weights[forcing[0]] < 0, -1, 1)
    fitted = fit_modes(amplitudes, anomalies, weights, forcing)
    estimated = estimate(fitted, {name: anomalies[name] for name in forcing}, weights)
    withheld = _withheld_errors(anomalies, weights, inner, member_of, forcing, eofs, modes)

    variables: dict[str, xr.DataArray | tuple] = {}
    skills, totals = [], []
    for name, layout in layouts.items():
        variance = mean_square(anomalies[name])
        error = mean_square(estimated @ fitted.patterns[name] - anomalies[name])
        unseen = np.bincount(member_of) @ withheld[name] / len(member_of)
        own = [mean_square(anomalies[name][member_of == number]) @ weights[name] for number in range(len(members))]
        skills.append(1 - ratio(withheld[name] @ weights[name], np.array(own)))
        totals.append([1 - each @ weights[name] / (variance @ weights[name]) for each in (error, unseen)])
        for part, data, dims, meaning, units in (
            ("pattern", fitted.patterns[name], ["mode"], "change for an amplitude of 1", None),
            ("anomaly", anomalies[name], ["sample"], "annual mean less the member's mean", None),
            ("mean", means[name], ["member"], "mean over the member's years", None),
            ("weight", weights[name], [], "share of the area", "1"),
            ("rfit", 1 - ratio(error, variance), [], "fractional variance reproduced from the forcing", "1"),
            ("skill", 1 - ratio(unseen, variance), [], "the same in members left out of the fit", "1"),
        ):
            variables[f"{name}_{part}"] = layout.field(data, dims, f"{name}: {meaning}", units)
    variables |= {
        "amplitude": (("sample", "mode"), amplitudes),
        "calibration": (("estimated_mode", "mode"), fitted.calibration),
        "explained": (("field", "mode"), np.stack([fitted.explained[name] for name in names])),
        "rfit": ("field", np.array(totals)[:, 0]),
        "skill": ("field", np.array(totals)[:, 1]),
        "member_skill": (("field", "member"), np.array(skills)),
        "is_forcing": ("field", np.isin(names, forcing).astype(np.int8)),
        "is_log": ("field", np.isin(names, log).astype(np.int8)),
        "field_units": ("field", [str(likes[name].attrs.get("units", "")) for name in names]),
        "sample_member": ("sample", member_of),
        "sample_year": ("sample", np.concatenate(labels)),
    }
    coords = {"field": names, "member": list(map(str, members)), "mode": np.arange(1, amplitudes.shape[1] + 1)}
    result = xr.Dataset(variables, coords, {**FORMAT, "eofs": eofs})
    useless = [name for name in response if result["skill"].sel(field=name) < NO_SKILL]
    if useless:
        notices.warning(f"No skill for {abridged(useless)}: the forcing does not predict it in members left out.")
    return result


def _annual_values(
    members: Mapping[str, Run], names: list[str], log: list[str], years: Years | None
) -> tuple[dict[str, xr.DataArray], dict[str, np.ndarray], list[np.ndarray]]:
    """Each variable's cells in the first member, its (year, cell) values of all members, and each member's years."""
    likes: dict[str, xr.DataArray] = {}
    parts: dict[str, list[np.ndarray]] = {name: [] for name in names}
    labels = []
    with progress("Annual means", len(members) * len(names)) as advance:
        for member, run in members.items():
            own = {}
            for name in names:
                with about(member, name):
                    field = annual_means(run, member, name, years)
                    like = likes.setdefault(name, field.isel(year=0, drop=True).assign_attrs(log=name in log))
                    own[name] = field["year"].values, conformed(field, like, member, name in log)
                advance(1)
            shared = reduce(np.intersect1d, (found for found, _ in own.values()))
            if len(shared) < 2:
                raise WrfbcError(f"{member}: its variables have fewer than two whole years in common.")
            if any(len(found) > len(shared) for found, _ in own.values()):
                notices.warning(f"{member}: only the {len(shared)} years that all its variables have are used.")
            labels.append(shared)
            for name, (found, data) in own.items():
                parts[name].append(data[np.isin(found, shared)])
    return likes, {name: np.concatenate(parts.pop(name)) for name in names}, labels


def _layouts(likes: Mapping[str, xr.DataArray], values: Arrays) -> dict[str, UsedCells]:
    layouts = {}
    grids: list[xr.Dataset] = []
    for name, like in likes.items():
        areas = cell_areas(like).values.ravel() if is_grid(like) else np.ones(like.size)
        known = np.isfinite(values[name])
        cells = known.all(axis=0) & np.isfinite(areas)
        if not cells.any():
            raise WrfbcError(f"No cell has {name} in every year of every member.", "Do the members cover one region?")
        lost = int((known.any(axis=0) & ~cells).sum())
        if lost:
            notices.warning(f"{name}: {lost:,} of {like.size:,} cells have gaps in some years, and are left out.")
        # Variables on one grid share its names; each further grid gets a number.
        grid = xr.zeros_like(like).to_dataset(name="cells")
        grids += [] if any(grid.equals(other) for other in grids) else [grid]
        number = next(number for number, other in enumerate(grids) if grid.equals(other))
        if number:
            like = like.rename({key: f"{key}_{number + 1}" for key in {*like.dims, *like.coords}})
        layouts[name] = UsedCells(like, cells, areas[cells] / areas[cells].sum())
    return layouts


def _withheld_errors(
    anomalies: Arrays,
    weights: Arrays,
    inner: list[np.ndarray],
    member_of: np.ndarray,
    forcing: list[str],
    eofs: int,
    modes: int,
) -> Arrays:
    """(member, cell) mean square errors, each from a whole fit that has not seen that member."""
    count = member_of[-1] + 1
    errors = {name: np.full((count, values.shape[1]), np.nan) for name, values in anomalies.items()}
    if count == 1:
        notices.warning("With one member none can be left out, so the skill is not known.")
        return errors
    for member in range(count):
        seen = member_of != member
        amplitudes = shared_amplitudes([matrix[np.ix_(seen, seen)] for matrix in inner], eofs, modes)
        fitted = fit_modes(amplitudes, {name: values[seen] for name, values in anomalies.items()}, weights, forcing)
        estimated = estimate(fitted, {name: anomalies[name][~seen] for name in forcing}, weights)
        for name, values in anomalies.items():
            errors[name][member] = mean_square(estimated @ fitted.patterns[name] - values[~seen])
    return errors
