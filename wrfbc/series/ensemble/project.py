"""The regional response to global models that were never downscaled, and its blend with those that were."""

import warnings
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
import xarray as xr

from wrfbc.core.calendars import month_start
from wrfbc.core.errors import WrfbcError, abridged, suggestion
from wrfbc.core.remedies import spell
from wrfbc.runtime.progress import log, progress
from wrfbc.series.ensemble.annual_means import Run, Years, about, annual_means, conformed
from wrfbc.series.ensemble.modes import Modes, estimate
from wrfbc.series.ensemble.stored import UsedCells, require_modes
from wrfbc.series.time_axis import as_dates

Yearly = tuple[np.ndarray, np.ndarray]  # years, and a row of values for each
_LEAST_AREA = 0.9  # of a forcing variable's region, that a global model must cover
_FAR_OUTSIDE = 3  # times the widest swing of an amplitude in the fit


def ensemble_project(
    modes: xr.Dataset,
    models: Mapping[str, Run],
    *,
    baseline: Years | None = None,
    members: Sequence[str] | None = None,
    weight: str = "rfit",
    years: Years | None = None,
) -> xr.Dataset:
    """Estimate the regional response to global models that were never downscaled, from their forcing alone.

    Args:
        modes: From `ensemble_fit`.
        models: Their forcing, each a Dataset, by name.
        baseline: The years that changes are from. Default: the first ten that all runs have.
        members: The downscaled runs to blend with. Default: all.
        weight: Of the blend: "rfit", as in the paper, or "skill", which is that of members left out.
        years: The first and last year to use. Default: all.

    Returns:
        For each response, the blended change under its own name, with NAME_projected for each model and its variances.

    Raises:
        WrfbcError: A model lacks a forcing variable or most of the region, or a run lacks the baseline.

    Examples:
        >>> modes = wrfbc.series.ensemble_fit(runs, forcing=["air"], response=["sea"], modes=1)
        >>> result = wrfbc.series.ensemble_project(modes, {"other": runs["a"][["air"]]})
        >>> result["sea_projected"].dims
        ('model', 'time', 'lat', 'lon')
    """
    require_modes(modes)
    if weight not in ("rfit", "skill"):
        raise WrfbcError(f"There is no weight '{weight}'.", "Choose rfit or skill.")
    if weight == "skill" and modes.sizes["member"] == 1:
        raise WrfbcError("Modes from one member have no skill to weight by.")
    if not models:
        raise WrfbcError("There is no global model to project.")
    known = [str(name) for name in modes["member"].values]
    members = list(dict.fromkeys(members or known))
    for name in set(members) - set(known):
        raise WrfbcError(f"The modes have no member {name}.", suggestion(name, known))
    layouts = {str(name): UsedCells.of(modes, name) for name in modes["field"].values}
    forcing = {name: layout for name, layout in layouts.items() if modes["is_forcing"].sel(field=name)}

    estimates = {}
    with progress("Global models", len(models)) as advance:
        for name, run in models.items():
            estimates[name] = _amplitudes(modes, forcing, name, run, years)
            advance(1)
    rows = {name: modes["sample_member"].values == known.index(name) for name in members}
    spans = [(name, modes["sample_year"].values[own]) for name, own in rows.items()]
    base = _baseline([*spans, *((name, own) for name, (own, _) in estimates.items())], baseline)
    axis = reduce(np.union1d, (own for own, _ in estimates.values()))
    amplitudes = np.stack([_change(each, base, axis) for each in estimates.values()])
    counts = {"model_count": np.isfinite(amplitudes[..., 0]).sum(axis=0)}
    counts["member_count"] = np.sum([np.isin(axis, own) for _, own in spans], axis=0)
    short = [*axis[(counts["model_count"] < len(models)) | (counts["member_count"] < len(members))]]
    if short:
        log.warning(
            f"Not every run has {abridged(short)}. Means there are of those that do; without a member, no blend."
        )
    decades = np.array(
        [start for start in axis if start % 10 == 0 and np.isin(range(start, start + 10), axis).all()], int
    )

    variables: dict[str, xr.DataArray | tuple] = {name: ("time", count) for name, count in counts.items()}
    variables["amplitude"] = ("model", "time", "mode"), amplitudes
    for name, layout in layouts.items():
        if name in forcing:
            continue
        anomalies, means = (layout.used(modes[f"{name}_{part}"]) for part in ("anomaly", "mean"))
        runs = [(own, anomalies[rows[member]] + means[known.index(member)]) for member, own in spans]
        start = np.mean([values[np.isin(own, base)].mean(axis=0) for own, values in runs], axis=0)
        downscaled = _statistics(np.stack([_change(run, base, axis) for run in runs]), axis, decades)
        each_model = amplitudes.astype(np.float32) @ layout.used(modes[f"{name}_pattern"]).astype(np.float32)
        projected = _statistics(each_model, axis, decades)
        share = np.clip(np.nan_to_num(layout.used(modes[f"{name}_{weight}"])), 0, 1)
        mean, internal, spread = (
            np.stack([few, many, share * many + (1 - share) * few])  # equation 4
            for few, many in zip(downscaled, projected, strict=True)
        )
        squared = f"({layout.units})^2" if layout.units not in ("", "1") else layout.units
        for part, data, dims, meaning, units in (
            ("", mean[2], ["time"], "blended change from the baseline", None),
            ("_downscaled", mean[0], ["time"], "mean change in the downscaled members", None),
            ("_projected", each_model, ["model", "time"], "change estimated from the forcing", None),
            ("_baseline", start, [], "mean of the downscaled members in the baseline", None),
            ("_weight", share, [], "weight of the projected mean in the blend", "1"),
            ("_area", layout.weights, [], "share of the area", "1"),
            ("_internal_variance", internal, ["ensemble", "decade"], "variance of years within a decade", squared),
            ("_model_variance", spread, ["ensemble", "decade"], "variance of decadal change between runs", squared),
        ):
            variables[name + part] = layout.field(data, dims, f"{name}: {meaning}", units)
    coords = {
        "time": as_dates("gregorian", np.array([month_start("gregorian", year, 7) for year in axis])),
        "model": list(map(str, models)),
        "mode": modes["mode"].values,
        "decade": decades,
        "ensemble": ["downscaled", "projected", "blend"],
    }
    attrs = {
        "Conventions": "CF-1.8",
        "baseline": f"{base[0]}-{base[-1]}",
        "members": ", ".join(members),
        "weight": weight,
    }
    return xr.Dataset(variables, coords, attrs)


def _amplitudes(
    modes: xr.Dataset, forcing: Mapping[str, UsedCells], model: str, run: Run, years: Years | None
) -> Yearly:
    fields, patterns, weights = {}, {}, {}
    for name, layout in forcing.items():
        with about(model, name):
            field = annual_means(run, model, name, years)
            values = conformed(field, layout.like, model, layout.like.attrs["log"])[:, layout.cells]
            covered = np.isfinite(values).all(axis=0)
            share = layout.weights[covered].sum()
            if share < _LEAST_AREA:
                raise WrfbcError(f"it covers only {share:.0%} of the region of the modes.", "Give a wider region.")
        if not covered.all():
            log.warning(f"{model}, {name}: it covers {share:.1%} of the region of the modes; the rest is left out.")
        fields[name] = field["year"].values, values[:, covered]
        patterns[name], weights[name] = layout.used(modes[f"{name}_pattern"])[:, covered], layout.weights[covered]
    shared = reduce(np.intersect1d, (own for own, _ in fields.values()))
    if not len(shared):
        raise WrfbcError(f"{model}: its variables have no whole year in common.")
    explained = {name: modes["explained"].sel(field=name).values for name in forcing}
    anomalies = {name: _change(field, shared, shared) for name, field in fields.items()}
    amplitudes = estimate(Modes(patterns, explained, modes["calibration"].values), anomalies, weights)
    reach = (np.ptp(amplitudes, axis=0) / np.ptp(modes["amplitude"].values, axis=0)).max()
    if reach > _FAR_OUTSIDE:
        log.warning(f"{model}: a mode swings {reach:.0f} times as far as in the fit. Check the forcing and its units.")
    return shared, amplitudes


def _baseline(spans: list[tuple[str, np.ndarray]], wanted: Years | None) -> np.ndarray:
    base = np.arange(wanted[0], wanted[1] + 1) if wanted else reduce(np.intersect1d, (own for _, own in spans))[:10]
    if not len(base) or not all(np.isin(base, own).all() for _, own in spans):
        have = abridged([f"{name} has {len(own)} of {own[0]}-{own[-1]}" for name, own in spans], 20)
        raise WrfbcError(
            "The baseline needs whole years that all runs have.", f"Choose another {spell('baseline')}: {have}."
        )
    return base


def _change(run: Yearly, base: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """A run less its own mean over `base`, in the years of `axis`; NaN in those that it lacks."""
    years, values = run
    change = np.full((len(axis), values.shape[1]), np.nan)
    change[np.isin(axis, years)] = values[np.isin(years, axis)] - values[np.isin(years, base)].mean(axis=0)
    return change


def _statistics(runs: np.ndarray, axis: np.ndarray, decades: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of (run, year, cell) changes: the mean, and each decade's internal and model variance among runs that have it."""
    tens = runs[:, np.searchsorted(axis, decades)[:, None] + np.arange(10)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # too few runs give NaN, as they should
        internal = np.nanmean(tens.var(axis=2, ddof=1), axis=0)
        return np.nanmean(runs, axis=0), internal, np.nanvar(tens.mean(axis=2), axis=0, ddof=1)
