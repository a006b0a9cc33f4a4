"""Builds the list of stages for `pgw`, from models' changes or from one uniform change in temperature."""

from collections.abc import Collection, Sequence
from functools import partial

import numpy as np

from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.fields import FIELDS, SOIL_MOISTURES, State
from wrfbc.core.remedies import Remedy
from wrfbc.correction import balance, compatibility, sea_ice
from wrfbc.correction.comparison import members_of
from wrfbc.correction.curves import Curves
from wrfbc.correction.ensemble import Ensemble
from wrfbc.correction.methods import DIFFERENCE, ICE_CHANGE, MEAN
from wrfbc.correction.stages import (
    HYDROSTATIC,
    Choices,
    Correction,
    apply_methods,
    curves_needed,
    keep_stratospheric_vapour,
    layout_of,
    require_cycles,
)
from wrfbc.runtime.progress import log
from wrfbc.sources.source import Source

_NEAR_THE_GROUND = 90_000  # Pa. Heights that begin further up say too little about the surface pressure


def model_warming(
    source: Source,
    times: np.ndarray,
    ensemble: Ensemble,
    asked: Sequence[str],
    skipped: Collection[str],
    choices: Choices,
) -> Correction:
    """Build the stages that add the models' mean change to the fields `asked` for.

    Heights and pressure that are not among them are rebuilt, unless the user has `skipped` them.
    """
    changes, asked = ensemble.changes, [key for key in asked if key in source.recipes]
    keys = [key for key in asked if ensemble.giving(key)]
    rebuilt = _to_rebuild(source, keys, skipped)
    if "GHT" in keys and ("TT" not in keys or ensemble.holding("GHT") == ensemble.holding("TT")):
        rebuilt = []  # the models' own heights fit their temperatures
    _require_fields(ensemble, [key for key in asked if key not in keys and key not in rebuilt], choices.allow_missing)
    compatibility.require_changes_usable(source, changes, keys, choices.allow_missing)
    methods = dict.fromkeys(keys, MEAN)
    if choices.sea_ice == "correct":
        with_ice = [change for change in changes if change.has("SEAICE")]
        compatibility.require_ice(source, members_of(with_ice or changes), keys)
        methods["SEAICE"] = ICE_CHANGE
    groups = {key: list(ensemble.giving(key).values()) for key in methods}
    curves = Curves(changes, curves_needed(methods), layout_of(source), choices.conserving, groups)
    require_cycles(source, times, changes, curves)

    correction = Correction(methods, curves, [partial(apply_methods, methods, curves)])
    if "GHT" in keys and not rebuilt and source.levels.size > 1 and source.levels[0] >= _NEAR_THE_GROUND:
        pressures = [key for key in ("PSFC", "PMSL") if key in keys]
        rise = partial(curves.at, "GHT", curve=DIFFERENCE)
        correction.stages.append(partial(balance.fit_pressures_to_heights, pressures, rise))
    if {"TT", "RH", "GHT"} & set(keys):
        compatibility.notice_unknown_ground(changes)
        correction.revisions.append("valleys")
    if any(len(set(map(len, models))) > 1 for models in groups.values()):
        correction.revisions.append("model weights")
    incomplete = [key for key in methods if not all(change.has(key) for change in changes)]
    if incomplete:
        _notice_incomplete(ensemble, incomplete)
        correction.notes["incomplete"] = ",".join(incomplete)
        correction.revisions.append("incomplete fields")
    icy = sea_ice.icy_places(changes) if choices.sea_ice == "correct" and "SKINTEMP" in keys else None
    _make_consistent(correction, source, choices, "RH" in keys, rebuilt, icy)
    return correction


def uniform_warming(
    source: Source, kelvin: float, asked: Sequence[str], skipped: Collection[str], choices: Choices
) -> Correction:
    """Build the stages that add `kelvin` to each temperature, at unchanged RH, wind and sea-level pressure.

    This is the surrogate climate change of Schär et al. (1996, doi:10.1029/96GL00265).
    """
    keys = [key for key in asked if key in source.recipes and FIELDS[key].units == "K"]
    compatibility.require_something_to_change(keys)
    correction = Correction(dict.fromkeys(keys, MEAN), None, [partial(_add, keys, np.float32(kelvin))])
    correction.notes["uniform"] = repr(float(kelvin))
    keeps_vapour = "TT" in keys and "RH" in asked and "RH" in source.recipes
    _make_consistent(correction, source, choices, keeps_vapour, _to_rebuild(source, keys, skipped), None)
    return correction


def _add(keys: Sequence[str], kelvin: np.float32, state: State, time: int) -> None:
    for key in keys:
        state.fields[key] += kelvin


def _to_rebuild(source: Source, keys: Collection[str], skipped: Collection[str]) -> list[str]:
    """Return the fields that can be rebuilt hydrostatically after a change in `keys`."""
    has_columns = {"TT", "GHT"} <= source.recipes.keys() and source.levels.size > 1
    if not has_columns or "GHT" in skipped or not {"TT", "RH"} & set(keys):
        return []
    return [key for key in ("GHT", "PSFC") if key in source.recipes and key not in skipped]


def _make_consistent(
    correction: Correction,
    source: Source,
    choices: Choices,
    keeps_vapour: bool,
    rebuilt: Sequence[str],
    icy: np.ndarray | None,
) -> None:
    """Add the stages that fit the sea, the stratosphere and the heights to a change.

    `icy` holds the places with ice in some climatology, if the skin is to follow a change in the ice.
    """
    stages, coast = correction.stages, source.coast
    keys = [key for key in correction.methods if key != "SEAICE"]
    saved = [key for key in correction.methods if not FIELDS[key].upper_air]
    if rebuilt:
        saved += [key for key in HYDROSTATIC if key in source.recipes and key not in saved]
    stages.insert(0, partial(balance.save_fields, saved))
    if choices.sea_ice == "keep":
        stages.append(partial(sea_ice.fit_warming_to_ice, coast))
    else:
        correction.notes["sea_ice"] = choices.sea_ice
    stages.append(partial(balance.clip, keys, coast, keys))  # a change of zero must alter nothing
    if choices.sea_ice == "correct":
        stages.append(partial(sea_ice.thaw, coast, None))
        if icy is not None:
            stages.append(partial(sea_ice.fit_skin_to_new_ice, coast, icy))
        correction.last_stages.append(partial(sea_ice.cool_under_ice, coast, "SKINTEMP" in keys))
    if "SST" in keys:
        stages.append(partial(balance.refill_lakes, coast))
    if keeps_vapour:
        keep_stratospheric_vapour(correction, source)
    if rebuilt:
        log.info(f"Rebuilding {' and '.join(rebuilt)} hydrostatically, to fit the new temperature and humidity.")
        stages.append(partial(balance.rebuild_from_sea_level, rebuilt, source.rh_phase))
        correction.notes["heights"] = "rebuilt" if "PSFC" in rebuilt else "rebuilt, without PSFC"
        correction.revisions.append("rebuilt heights")


def _require_fields(ensemble: Ensemble, absent: Sequence[str], allow_missing: bool) -> None:
    """Raise an error about the fields that no model has, or warn if they are allowed. Soil moisture always is."""
    if not absent:
        return
    members = dict.fromkeys(members_of(ensemble.changes))
    lacking = [member.path for member in members if not set(absent) <= member.changes.keys()]
    message = f"{abridged(lacking, 3)} {'lacks' if len(lacking) == 1 else 'lack'} {', '.join(absent)}"
    only_soil = set(absent) <= set(SOIL_MOISTURES)
    if not allow_missing and not only_soil:
        raise WrfbcError(f"{message}.", Remedy("Leave them unchanged with {}.", "skip", allow_missing=True))
    log.warning(f"{message}: written as they are.", extra={"topic": "land" if only_soil else None})


def _notice_incomplete(ensemble: Ensemble, keys: Sequence[str]) -> None:
    """Say where the change comes from, for the fields that some or all of the models lack."""
    from_skin = [key for key in keys if not ensemble.holding(key)]
    if from_skin:
        message = f"No model has {', '.join(from_skin)}: they follow the change of the skin, damped with depth."
        log.warning(message, extra={"topic": "land"})
    by_cause: dict[tuple[str, str], list[str]] = {}
    for key in keys:
        if key not in from_skin:
            paths = dict.fromkeys(each.path for each in members_of(ensemble.changes) if key not in each.changes)
            by_cause.setdefault((abridged(list(paths), 4), ", ".join(ensemble.holding(key))), []).append(key)
    for (lacking, models), own in by_cause.items():
        log.warning(f"{', '.join(own)}: not in {lacking}, so the change is the mean of {models} alone.")
