"""Builds the list of stages for `correct`. warming.py does that for `pgw`.

Each field's method comes first. The stages of balance.py and sea_ice.py then make the fields consistent again.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain

import numpy as np

from wrfbc.core.fields import FIELDS, Stage, State
from wrfbc.core.remedies import Remedy, advise
from wrfbc.correction import balance, compatibility, origins, sea_ice
from wrfbc.correction.air_over_ice import OVER_ICE, AirOverIce
from wrfbc.correction.climatology import Climatology
from wrfbc.correction.comparison import Comparison, members_of
from wrfbc.correction.curve import Curve
from wrfbc.correction.curves import Curves, StateLayout
from wrfbc.correction.cycle import UpdateTimes
from wrfbc.correction.methods import (
    BASE_MEAN,
    BORROWED,
    DIFFERENCE,
    ICE,
    MEAN,
    TARGET_MEAN,
    Method,
    SeaIce,
)
from wrfbc.correction.periods import JoinedCurves, LaterComparison, Pair, knots, match_periods
from wrfbc.physics.stratosphere import stratospheric_share
from wrfbc.runtime.progress import log
from wrfbc.sources.source import Source

HYDROSTATIC = ("TT", "RH", "GHT", "PSFC", "PMSL")


@dataclass(frozen=True)
class Choices:
    """The options that shape a correction, apart from its methods."""

    conserving: bool
    allow_missing: bool
    sea_ice: SeaIce


@dataclass
class Correction:
    """A correction that is ready to apply: its stages, and the curves that they read."""

    methods: dict[str, Method]  # for each field that is changed
    curves: Curves | JoinedCurves | None  # to be prepared for the times in hand
    stages: list[Stage] = field(default_factory=list)
    last_stages: list[Stage] = field(default_factory=list)  # after an added day has been averaged
    notes: dict[str, str] = field(default_factory=dict)  # for the provenance: what it does beyond the methods
    revisions: list[str] = field(default_factory=list)  # those of pipeline/resume/revisions.py that bear on its values


def bias_correction(
    source: Source,
    times: np.ndarray,
    baseline: Pair,
    periods: Sequence[Climatology],
    pairs: Sequence[Pair],
    methods: Mapping[str, Method],
    named: Collection[str],
    choices: Choices,
) -> Correction:
    """Build the stages of `correct`, which add (reference - model) to each field.

    `baseline` holds the model's and the reference's climatologies. `periods` are the model's for later years. With
    `pairs` of other models, their change replaces the model's own. `methods` has a method for each field to correct. A
    field that the user has not `named` gets the `mean` method where its own cannot be used.
    """
    model, reference = baseline
    compatibility.require_same_model_as_input(source, model, reference, periods)
    compatibility.require_pairs_of_one_model(pairs)
    origins.notice_unlike_origins([(model, period) for period in periods or [model]] + list(pairs))
    is_joined = bool(pairs) or len(periods) > 1
    bias = Comparison(model, reference, periods[0] if periods and not is_joined else None, source.grid)
    if not source.clock.stream.is_monthly:  # monthly input is interpolated as its climatology was
        bias.unmeasured = model.interpolated
    keys = compatibility.fields_to_correct(source, bias, periods, list(methods), choices.allow_missing)
    chosen = compatibility.possible_methods(source, bias, {key: methods[key] for key in keys}, named)
    compatibility.require_periods_in_use(source, times, model, periods, bool(pairs), chosen.values())
    also: list[tuple[Curve, str]] = []
    if choices.sea_ice == "correct":
        compatibility.require_ice(source, [*baseline, *periods], keys)
        chosen["SEAICE"] = ICE
        also.append((TARGET_MEAN, "SST"))
    ice_curves = _usual_ice_curves(source, bias, keys, choices)
    also += [(curve, "SEAICE") for curve in ice_curves]
    if ice_curves:
        also += [(DIFFERENCE, key) for key in OVER_ICE if key in keys]
    borrows = bool(pairs and ice_curves)
    if borrows:
        also += [(BORROWED, key) for key in OVER_ICE if key in keys]
    layout = layout_of(source)
    wanted = [*curves_needed(chosen), *also]

    curves: Curves | JoinedCurves
    comparisons = [bias]
    if is_joined:
        later = match_periods(model, periods, pairs, source.grid)
        others = list(chain.from_iterable(period.others for period in later))
        borrowed = compatibility.fields_to_borrow(source, others, list(chosen), choices.allow_missing)
        comparisons += [*(period.own for period in later), *others]
        at, weights = knots(source.calendar, model, later)
        each = [
            Curves([LaterComparison(bias, later, row, borrowed, source.grid)], wanted, layout, choices.conserving)
            for row in weights
        ]
        curves = JoinedCurves(at, each)
        require_cycles(source, times, comparisons, each[0])
    else:
        curves = Curves([bias], wanted, layout, choices.conserving)
        require_cycles(source, times, comparisons, curves)

    correction = Correction(chosen, curves)
    stages, coast = correction.stages, source.coast
    spared = [key for key in keys if chosen[key].keeps_bounds and FIELDS[key].only_over]
    at_ice = []
    if choices.sea_ice != "free" and "SEAICE" in source.recipes:
        at_ice = [key for key in ("SST", "SKINTEMP", "SEAICE") if key in chosen]
    if at_ice == ["SKINTEMP"]:
        log.warning(
            "SST is not corrected, so neither is SKINTEMP over open water that has ice in some month. "
            + advise(Remedy("{} corrects it there too, but can give open water the cold of ice.", sea_ice="free"))
        )
    scaled = _scaled_out_of_balance(source, chosen)
    if {"GHT", "PMSL"} & set(scaled) and not {"TT", "PSFC"} & set(scaled):
        log.warning("GHT and PMSL follow TT and PSFC, so their variance changes only if that of those is corrected.")

    stages.append(partial(balance.save_fields, [*spared, *at_ice, *(["SEAICE"] if ice_curves else [])]))
    stages.append(partial(_save_unscaled, scaled, curves))
    stages.append(partial(apply_methods, chosen, curves))
    stages.append(partial(balance.clip, keys, coast, spared))
    if scaled:
        stages.append(partial(balance.rebuild_heights, keys, source.rh_phase))
        correction.notes["heights"] = "rebuilt"
        correction.revisions.append("scaled heights")
    if at_ice:
        keeps_ice = choices.sea_ice == "keep"
        correction.notes["sea_ice"] = choices.sea_ice
        if not keeps_ice:
            stages.append(partial(sea_ice.thaw, coast, partial(curves.at, "SST", curve=TARGET_MEAN)))
        elif "SST" in keys:
            usual_ice = partial(curves.at, "SEAICE", curve=BASE_MEAN) if ice_curves else None
            borrowed_sst = partial(curves.at, "SST", curve=BORROWED) if borrows else None
            stages.append(partial(sea_ice.fit_sst_to_kept_ice, usual_ice, borrowed_sst))
        if ice_curves:
            stages.append(AirOverIce(keys, curves, coast, source.rh_phase, keeps_ice, ice_curves[-1], borrows))
            correction.revisions.append("moving ice")
        if "SKINTEMP" in keys:
            fit_skin = sea_ice.fit_skin_to_kept_ice if keeps_ice else sea_ice.fit_skin_to_new_ice
            stages.append(partial(fit_skin, coast, sea_ice.icy_places(comparisons)))
    if "RH" in chosen and chosen["RH"].keeps_bounds:
        keep_stratospheric_vapour(correction, source)
    if "SST" in keys:
        stages.append(partial(balance.refill_lakes, coast))
    if "SST" in at_ice:
        correction.last_stages.append(partial(sea_ice.cool_under_ice, coast, "SKINTEMP" in keys))
    return correction


def _usual_ice_curves(source: Source, bias: Comparison, keys: Collection[str], choices: Choices) -> list[Curve]:
    """Return the curves of the model's mean ice and of the reference's, as far as they are known and needed."""
    if choices.sea_ice == "free" or "SEAICE" not in source.recipes or "SST" not in keys:
        return []
    curves = []
    for curve, member in ((BASE_MEAN, bias.base), (TARGET_MEAN, bias.target)):
        if "SEAICE" not in member.changes:
            log.warning(
                f"{member.path} lacks SEAICE, so a bias that comes from misplaced ice cannot be told from any other. "
                "It stays in the correction where the ice retreats."
            )
            break
        curves.append(curve)
    return curves


def keep_stratospheric_vapour(correction: Correction, source: Source) -> None:
    """Add the stages that save the input's vapour before all others, and put it back after them."""
    shares = stratospheric_share(source.levels, source.grid.lat)
    shares = shares[shares.any(axis=1)]
    if shares.size:
        correction.stages.insert(0, partial(balance.save_stratosphere, shares))
        correction.stages.append(partial(balance.keep_stratospheric_vapour, shares, source.rh_phase))
        correction.revisions.append("stratospheric vapour")


def apply_methods(methods: Mapping[str, Method], curves: Curves | JoinedCurves, state: State, time: int) -> None:
    """The stage that applies each field's method."""
    for key, method in methods.items():
        method.apply(key, state.fields[key].ravel(), partial(curves.at, key, time))


def _scaled_out_of_balance(source: Source, methods: Mapping[str, Method]) -> list[str]:
    """Return the fields of the hydrostatic equation whose anomalies are scaled.

    It is empty if the heights cannot be rebuilt from them.
    """
    if "GHT" not in methods or "TT" not in source.recipes or source.levels.size < 2:
        return []
    return [key for key in HYDROSTATIC if key in methods and methods[key].scales_anomalies]


def _save_unscaled(keys: Sequence[str], curves: Curves | JoinedCurves, state: State, time: int) -> None:
    """Save what the mean correction alone would give. Heights are rebuilt from that balanced state."""
    for key in keys:
        state.before[key] = state.fields[key].copy()
        MEAN.apply(key, state.before[key].ravel(), partial(curves.at, key, time))


def curves_needed(methods: Mapping[str, Method]) -> list[tuple[Curve, str]]:
    """Return each curve that the methods need, with its field."""
    wanted = []
    for key, method in methods.items():
        wanted += [(curve, key) for curve in method.curves]
    return wanted


def layout_of(source: Source) -> StateLayout:
    """Describe the States of a Source for the annual curves."""
    clock = source.clock
    update_times = {key: UpdateTimes(changes, clock.step, clock.phase) for key, changes in source.changes.items()}
    for key in source.smoothed:  # or the correction would bring the monthly jumps back
        update_times[key] = UpdateTimes("daily", clock.step, clock.phase)
    return StateLayout(
        source.grid, source.levels, source.calendar, update_times, clock.stream.sampling == "mean_by_hour"
    )


def require_cycles(source: Source, times: np.ndarray, comparisons: Sequence[Comparison], curves: Curves) -> None:
    """Raise an error if a climatology lacks a month that is to be written. Warn of partial cycles."""
    members = members_of(comparisons)
    for member in members:
        compatibility.require_months(member.path, member.months, source, times)
    compatibility.notice_partial_cycles(curves, members)
