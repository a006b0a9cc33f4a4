"""Checks that the climatologies go with the input and with each other. Each raises an error or gives a notice."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from wrfbc.core.calendars import MONTH, month_start, to_date
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.fields import FIELDS, LEVELS_HPA
from wrfbc.core.remedies import Remedy, advise, spell
from wrfbc.correction import origins
from wrfbc.correction.climatology import Climatology
from wrfbc.correction.comparison import FADED_AT, Comparison, members_of
from wrfbc.correction.curves import Curves, months_of
from wrfbc.correction.methods import MEAN, METHODS, Method
from wrfbc.runtime.progress import log
from wrfbc.sources.source import Source
from wrfbc.wps.domain import covers


def require_same_model_as_input(
    source: Source, model: Climatology, reference: Climatology, periods: Sequence[Climatology]
) -> None:
    """Check that the model's climatologies are of the input's model and grid, and cover the output."""
    made_from = {key: text for key, text in source.made_from.items() if not FIELDS[key].optional}
    fits_model = made_from.items() <= model.recipes.items()
    fits_reference = made_from.items() <= reference.recipes.items()
    is_reanalysis = model.source.startswith("ERA") or (fits_reference and not fits_model)
    if model.terrain == "moved" and reference.terrain != "moved" and is_reanalysis:
        cause = (
            f"{spell('model')} and {spell('reference')} seem to be swapped: {model.path} was made like another "
            "climatology."
        )
        raise WrfbcError(cause, Remedy("Give {} and {}.", model=reference.path, reference=model.path))
    if model.terrain == "moved" and reference.terrain != "moved" and fits_reference:
        log.warning(f"The model and the reference may be swapped: {model.path} was made like another climatology.")
    for climatology in (model, *periods):
        if source.model and climatology.source and source.model != climatology.source:
            raise WrfbcError(
                f"The input is of {source.model}, but {climatology.path} is a climatology of {climatology.source}.",
                Remedy("{} and {} must be made from the same model as the input.", "model", "period"),
            )
    # A Gaussian grid is corrected from climatologies on that grid, even though its cut is written as lat-lon.
    grids = (source.output_grid.whole, source.output_grid.native)
    own = model.whole.grid if model.whole else model.grid
    if not (own.locate(source.grid) or any(own.matches(grid) for grid in grids)):
        raise WrfbcError(
            f"{model.path} ({model.grid}) is not on the grid of the output ({source.grid}).",
            Remedy("Make it from the same model, with the same {} and {}.", "resolution", "weights"),
        )
    for climatology in (model, reference, *periods):
        if climatology.whole and not covers(climatology.grid, source.grid):
            raise WrfbcError(
                f"{climatology.path} is regional ({climatology.grid}), and does not cover the output ({source.grid}).",
                [
                    "Crop to its region.",
                    Remedy("Or make it with this command's {}, {}, {} and {}.", "bbox", "wps", "mesh", "target"),
                ],
            )


def require_pairs_of_one_model(pairs: Sequence[tuple[Climatology, Climatology]]) -> None:
    """Check that the present and the future of each pair are of one model, and in that order."""
    for present, future in pairs:
        if present.source and future.source and present.source != future.source:
            raise WrfbcError(
                f"{present.path} is of {present.source}, but {future.path} is of {future.source}.",
                Remedy(
                    "Each {} goes with the {} in the same position, and both must be of one model.", "present", "future"
                ),
            )
        if future.warming_level is None and present.span and future.span and sum(future.span) < sum(present.span):
            log.warning(
                f"{spell('future', future.path)} ({future.years}) is earlier than "
                f"{spell('present', present.path)} ({present.years}), "
                "so the change runs backwards in time. If that is not meant, swap them.",
                extra={"topic": "backwards"},
            )


def fields_to_correct(
    source: Source, comparison: Comparison, periods: Sequence[Climatology], keys: Sequence[str], allow_missing: bool
) -> list[str]:
    """Return those of `keys` that the input and all climatologies have. Warn of doubtful climatologies."""
    model, reference = comparison.base, comparison.target
    if model.years and reference.years and model.years != reference.years:
        log.warning(f"The climatologies are of different years: {model.years} and {reference.years}.")
    if model.path.resolve() == reference.path.resolve():
        log.warning(f"{spell('model')} and {spell('reference')} are the same, so the correction is zero.")
    members = list(dict.fromkeys([*comparison.members, *periods]))
    keys = _shared_fields(source, members, keys, allow_missing)
    _require_levels(source, members, keys, interpolate=False)
    origins.notice_other_terrain(comparison)
    if "GHT" in keys:
        origins.notice_straight_heights(source, [model, *periods])
    origins.notice_other_recipes(source, model, keys)
    return keys


def require_changes_usable(
    source: Source, comparisons: Sequence[Comparison], keys: Sequence[str], allow_missing: bool
) -> None:
    """Check the levels and the RH phase of the models' climatologies, for those of `keys` that each pair has."""
    require_something_to_change(keys)
    for comparison in comparisons:
        held = [key for key in keys if all(key in member.changes for member in comparison.members)]
        if held:
            _shared_fields(source, comparison.members, held, allow_missing)
            _require_levels(source, [comparison.base], held, interpolate=True)
    has_their_levels = any(np.array_equal(source.levels, comparison.base.levels) for comparison in comparisons)
    if _has_upper_air(keys) and has_their_levels and source.levels.size < len(LEVELS_HPA):
        remedy = advise(Remedy("{} chooses others.", "levels"))
        log.warning(f"The output has only the {source.levels.size} levels of the climatologies. {remedy}")


def fields_to_borrow(
    source: Source, comparisons: Sequence[Comparison], keys: Sequence[str], allow_missing: bool
) -> list[str]:
    """Return those of `keys` whose change all the other models have."""
    if not comparisons:
        return []
    members = members_of(comparisons)
    for member in members:
        lacking = [key for key in keys if key not in member.changes]
        if lacking:
            message = f"{member.path} lacks {', '.join(lacking)}"
            if not allow_missing:
                raise WrfbcError(
                    f"{message}.", Remedy("With {}, they keep the driving model's own change.", allow_missing=True)
                )
            log.warning(f"{message}: they keep the driving model's own change.")
            keys = [key for key in keys if key not in lacking]
    keys = _shared_fields(source, members, keys, allow_missing)
    _require_levels(source, [comparison.base for comparison in comparisons], keys, interpolate=True)
    return keys


def require_ice(source: Source, members: Sequence[Climatology], keys: Collection[str]) -> None:
    """Check that the input and each climatology have what correcting the sea ice needs."""
    setting, fix = spell("sea_ice", "correct"), Remedy("Add it, or use {}.", sea_ice="keep")
    if "SEAICE" not in source.recipes or "SST" not in keys:
        raise WrfbcError(f"{setting} needs SEAICE and SST, in the input and in every climatology.", fix)
    for member in members:
        if "SEAICE" not in member.changes:
            raise WrfbcError(f"{member.path} lacks SEAICE, which {setting} needs.", fix)


def require_months(path: Path, months: Collection[int], source: Source, times: np.ndarray) -> None:
    """Check that the climatology at `path`, which has these `months`, has every month of `times`."""
    lacking = sorted({month for _, month in months_of(source.calendar, times)} - set(months))
    if lacking:
        raise WrfbcError(f"{path} lacks the months {abridged(lacking, 12)}.", "Make it for all months.")


def require_rh_phase(path: Path, phase: str, source: Source, keys: Iterable[str]) -> None:
    """Check that a climatology's RH is over the same phase, water or mixed, as the output's."""
    if not any(FIELDS[key].name == "RH" for key in keys):
        return
    if not phase:
        log.warning(advise(f"{path} does not say its RH phase.", Remedy("NCAR's files need {}.", rh_phase="mixed")))
    elif phase != source.rh_phase:
        raise WrfbcError(
            f"The RH phase of {path} is {phase}, but the output's is {source.rh_phase}.",
            Remedy("Use {}, or make the climatologies again.", rh_phase=phase),
        )


def _shared_fields(
    source: Source, members: Sequence[Climatology], keys: Sequence[str], allow_missing: bool
) -> list[str]:
    """Return those of `keys` that the input and all `members` have. A lacking field needs `allow_missing`."""
    keys = [key for key in keys if key in source.recipes]
    for member in members:
        lacking = [key for key in keys if key not in member.changes]
        if lacking:
            message = f"{member.path} lacks {', '.join(lacking)}"
            if not allow_missing and not all(FIELDS[key].optional for key in lacking):
                leave = Remedy("Or leave them uncorrected with {}.", "skip", allow_missing=True)
                raise WrfbcError(f"{message}.", ["Make it again, from files that have them.", leave])
            log.warning(f"{message}: written as they are.")
            keys = [key for key in keys if key not in lacking]
        for key in keys:
            _require_top(source, member, key, allow_missing)
        require_rh_phase(member.path, member.rh_phase, source, keys)
    require_something_to_change(keys)
    return keys


def require_something_to_change(keys: Sequence[str]) -> None:
    if not keys:
        raise WrfbcError(
            "No field is left to change.", Remedy("Check {} and {}, or use 'wrfbc convert'.", "only", "skip")
        )


def _require_top(source: Source, member: Climatology, key: str, allow_missing: bool) -> None:
    """Check that a climatology has a field up to the highest output level, unless `allow_missing`."""
    top = member.tops.get(key, 0.0)
    if not top or source.levels[-1] >= top:
        return
    message = f"{member.path} has {key} only up to {top / 100:g} hPa"
    if not allow_missing:
        raise WrfbcError(f"{message}.", Remedy("With {}, the levels that it has are corrected.", allow_missing=True))
    if key == "GHT":
        log.warning(f"{message}; above that, heights follow the change in temperature.")
    else:
        log.warning(f"{message}; above that, its correction fades out by {FADED_AT * top / 100:.3g} hPa.")


def _has_upper_air(keys: Sequence[str]) -> bool:
    return any(FIELDS[key].upper_air for key in keys)


def _require_levels(source: Source, members: Sequence[Climatology], keys: Sequence[str], interpolate: bool) -> None:
    """Check that the climatologies have the output's levels.

    With `interpolate`, it is enough that they span them: a change is smooth, but a bias must be measured on each level.
    """
    if not _has_upper_air(keys):
        return
    for member in members:
        absent = [level for level in source.levels if not np.isclose(member.levels, level).any()]
        lacking = [level for level in absent if not (interpolate and member.levels[-1] < level < member.levels[0])]
        listed = abridged([f"{level / 100:g}" for level in lacking or absent], 26)
        if lacking:
            raise WrfbcError(f"{member.path} lacks the levels {listed} hPa.", Remedy("Change {}.", "levels"))
        if absent:
            log.warning(f"{member.path} lacks the levels {listed} hPa; the change there is interpolated.")


def possible_methods(
    source: Source, comparison: Comparison, wanted: Mapping[str, Method], named: Collection[str]
) -> dict[str, Method]:
    """Return the method for each field. Where one cannot be used, a field that is not `named` gets `mean`."""
    model, reference = comparison.base, comparison.target
    chosen = dict(wanted)
    for method in dict.fromkeys(wanted.values()):
        for member in (reference, model):
            if "spread" in method.statistics and not member.with_spread:
                raise WrfbcError(
                    f"{member.path} was made from monthly means, which do not tell the day-to-day variance.",
                    Remedy("Make it from 6-hourly or daily data, or use {}.", method=MEAN.name),
                )
        unsuited = []
        for key in wanted:
            if wanted[key] is not method:
                continue
            reason = method.why_unsuitable(key, source.changes[key], comparison)
            if reason and key in named:
                raise WrfbcError(reason)
            if reason:
                unsuited.append(key)
                chosen[key] = MEAN
        if method not in chosen.values():
            raise WrfbcError(
                f"{model.path} and {reference.path} share no field that {spell('method', method.name)} can correct: "
                f"all are {method.unsuited}."
            )
        if unsuited:
            log.warning(f"{', '.join(unsuited)} are {method.unsuited}, and get the mean correction only.")
    return chosen


def require_periods_in_use(
    source: Source,
    times: np.ndarray,
    model: Climatology,
    periods: Sequence[Climatology],
    borrows: bool,
    methods: Collection[Method],
) -> None:
    """Refuse a period that no method uses, and warn if the output lies outside the period's years."""
    if periods and not borrows and not any(method.uses_period for method in methods):
        users = " or ".join(name for name, method in METHODS.items() if method.uses_period)
        raise WrfbcError(
            f"{spell('period')} has no use without the method {users}, or {spell('present')} and {spell('future')}."
        )
    period = periods[0] if periods else model
    if len(periods) > 1 or not _reaches_beyond(source, times, period):
        return
    first, last = (to_date(source.calendar, time).year for time in (times[0], times[-1]))
    years = f"{period.path}, which is of {period.years}, but the output is of {first}-{last}"
    if borrows:
        log.warning(f"The change is borrowed for {years}. Give several periods, and they are joined in time.")
    elif any(method.scales_anomalies for method in methods):
        log.warning(
            f"The variance is scaled about {years}: the climate change between them is scaled too. "
            f"To keep it, give {spell('period')} a climatology of the years being corrected, "
            "or set period_years in a namelist."
        )


def _reaches_beyond(source: Source, times: np.ndarray, period: Climatology) -> bool:
    """Return whether `times` lie more than a month outside the period. Runs often end on the next 1 January."""
    if not period.span:
        return False
    start, end = month_start(source.calendar, period.span[0], 1), month_start(source.calendar, period.span[1], 13)
    return bool(times[0] < start - MONTH or times[-1] > end + MONTH)


def notice_unknown_ground(changes: Sequence[Comparison]) -> None:
    """Warn of a model whose change cannot be continued under its ground."""
    for change in changes:
        for member in change.members:
            lacking = [key for key in ("PSFC", "TT_SFC") if key not in member.changes]
            if lacking:
                log.warning(
                    f"{member.path} lacks {' and '.join(lacking)}, so valleys under the model's ground take its "
                    "extrapolated change, which can be far too small."
                )
                break


def notice_partial_cycles(curves: Curves, members: Sequence[Climatology]) -> None:
    """Warn if the annual cycle lacks months, or if a daily cycle in a climatology goes unused."""
    if len(curves.months) < 12:
        log.warning("The climatologies lack some months; towards those, the annual cycle is held level.")
    if any(member.hours for member in members) and not curves.by_hour:
        log.warning(
            "The daily cycle is left as it is: that needs sub-daily input, "
            "and 'wrfbc climatology --by-hour' for every climatology."
        )
