"""Warns of climatologies that fit the job, but were made from other variables, terrain or rules."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from wrfbc.core.errors import abridged
from wrfbc.core.fields import FIELDS
from wrfbc.correction.climatology import Climatology
from wrfbc.correction.comparison import Comparison
from wrfbc.runtime.progress import log
from wrfbc.sources.reach import in_hpa
from wrfbc.sources.source import Source

_SAME_TERRAIN = 10.0  # m
_MONTHLY_WEATHER = ("ta", "ua", "va", "zg", "hur", "hurs")


def notice_other_recipes(source: Source, model: Climatology, keys: Sequence[str]) -> None:
    """Warn of fields that are not the same quantity in the input and in the model's climatology."""
    known = [key for key in keys if model.recipes.get(key) and source.made_from.get(key)]
    changed = [key for key in known if model.recipes[key] != source.made_from[key]]
    derived_here = [key for key in changed if _is_derived(key, source.made_from[key])]
    derived_there = [key for key in changed if _is_derived(key, model.recipes[key])]
    only_here = [key for key in derived_here if key not in derived_there]
    only_there = [key for key in derived_there if key not in derived_here]
    if only_here:
        log.warning(
            f"{', '.join(only_here)} of {model.path} are the model's own, but this input's are derived from its upper "
            f"air. The difference stays in the output as an error. Add {_own_quantities(only_here)} to the input, "
            "at its times. If the model does not publish them, make its climatology from files like this input's."
        )
    if only_there:
        log.warning(
            f"{', '.join(only_there)} of this input are the model's own, but those of {model.path} are derived from "
            f"its upper air. The difference stays in the output as an error. Make it with "
            f"{_own_quantities(only_there)}."
        )
    changed = [key for key in changed if key not in only_here + only_there]
    if model.is_of_monthly_means and not source.clock.stream.is_monthly:
        # Monthly means give the same upper air and the same 2 m RH from other variables.
        changed = [key for key in changed if key in derived_here or FIELDS[key].quantity not in _MONTHLY_WEATHER]
        for key in (key for key in known if FIELDS[key].name == "RH"):
            for stream in source.recipes[key].streams.values():
                if stream.quantity in ("hur", "hurs") and stream.rh_phase == "unknown":
                    log.warning(
                        f"{stream} may be over ice, and is not converted as the monthly means in {model.path} are. "
                        f"Add {stream.quantity.replace('hur', 'hus')} to the input."
                    )
    if changed:
        log.warning(f"{abridged(changed)} of {model.path} came from other variables than this input has for them.")


def _is_derived(key: str, recipe: str) -> bool:
    """Return whether a recipe derives a surface field from the upper air."""
    return not FIELDS[key].upper_air and recipe.startswith("columns")


def _own_quantities(keys: Sequence[str]) -> str:
    return ", ".join("huss or hurs" if key == "RH_SFC" else FIELDS[key].quantity for key in keys)


def notice_unlike_origins(pairs: Sequence[tuple[Climatology, Climatology]]) -> None:
    """Warn if two climatologies of one model were made in different ways, since that would count as its change."""
    for first, second in pairs:
        if not (first.recipes.get("TT") and second.recipes.get("TT")):
            continue
        shared = [key for key in first.recipes if first.recipes[key] and second.recipes.get(key)]
        unlike = [
            key for key in shared if _is_derived(key, first.recipes[key]) != _is_derived(key, second.recipes[key])
        ]
        if first.is_of_monthly_means != second.is_of_monthly_means:
            monthly, other = (first, second) if first.is_of_monthly_means else (second, first)
            log.warning(
                f"{monthly.path} was made from monthly means, but {other.path} was not. What that changes, most of "
                "all near the ground, counts as climate change. Make both from the same kind of files."
            )
        elif unlike:
            log.warning(
                f"{', '.join(unlike)} are the model's own in only one of {first.path} and {second.path}. "
                "The difference counts as climate change. Make both from the same variables."
            )
    for member in dict.fromkeys(chain.from_iterable(pairs)):
        if member.is_of_monthly_means and "monthly means" not in member.revisions:
            log.warning(
                f"{member.path} was made from monthly means by an earlier release. If they were CMIP's, its RH and its "
                "air near the ground can be far off. 'wrfbc climatology --overwrite' mends it."
            )


def notice_other_terrain(comparison: Comparison) -> None:
    """Warn if the reference has not been moved to the model's terrain."""
    model, reference = comparison.base, comparison.target
    if "SOILHGT" in model.changes and "SOILHGT" in reference.changes:
        with comparison.opened():
            apart = np.abs(comparison.difference("SOILHGT", None, None)).max()
        if apart > _SAME_TERRAIN:
            log.warning(
                f"The terrain of {reference.path} is up to {apart:.0f} m from that of {model.path}, so PSFC and the "
                f"surface temperatures are corrected to the wrong height. "
                f"Make it with 'wrfbc climatology --like {model.path}'."
            )


def notice_straight_heights(source: Source, own: Sequence[Climatology]) -> None:
    """Warn of a climatology from version 0.1.0, which interpolated heights in thick layers otherwise."""
    air = source.recipes["GHT"].main.air
    levels = air.in_thick_layers(source.levels) if air else np.empty(0)
    for climatology in dict.fromkeys(own):
        if climatology.version == "0.1.0" and levels.size:
            log.warning(
                f"{climatology.path} was made by wrfbc 0.1.0, whose heights at {in_hpa(levels, 6)} hPa can be 100 m "
                "out for this model. That error passes into the output: delete the file, and make it again."
            )
