"""Plans a climatology: which times are averaged, from which Source, and to which terrain the result is moved."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from wrfbc.core.calendars import DAY
from wrfbc.core.constants import is_land
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.fields import FIELDS
from wrfbc.core.limits import TIME_STEPS, require_within
from wrfbc.core.remedies import Remedy, spell
from wrfbc.correction.as_input import usable_keys
from wrfbc.correction.climatology import Climatology, UncutGrid
from wrfbc.correction.moments import Fields
from wrfbc.physics.humidity import Phase
from wrfbc.pipeline.averaging.input import Input, open_input
from wrfbc.pipeline.averaging.region import regional, uncut_grid_of
from wrfbc.pipeline.inputs import request_for, require_complete
from wrfbc.pipeline.settings import ClimatologySettings
from wrfbc.runtime.progress import log, without_notices
from wrfbc.sources.reach import TopTooLow
from wrfbc.sources.readers.finding import Inputs
from wrfbc.sources.readers.stores import closing_inputs
from wrfbc.sources.recipes import Recipes
from wrfbc.sources.request import Request
from wrfbc.sources.source import Source, open_source
from wrfbc.targets import region_for

Part = tuple[int, int | None]  # a month, and a time of day if the climatology is by hour
Parts = dict[Part, np.ndarray]  # the times of each


@dataclass(frozen=True)
class ClimatologyPlan:
    """What a `climatology` job will read."""

    input: Input
    source: Source
    parts: Parts
    terrain: np.ndarray | None  # to move the surface to
    whole: UncutGrid | None  # if the Source is cut from it


@closing_inputs()
def plan_climatology(
    inputs: Inputs,
    settings: ClimatologySettings,
    like: Climatology | None,
    usual_years: tuple[int, int] | None = None,
    begun_from: Mapping[str, str] = {},
) -> ClimatologyPlan:
    """Open the input, check that it is complete, and choose the times of each month.

    `like` is the climatology whose grid and terrain to take. `usual_years` apply if the settings name none.
    `begun_from` holds the recipes of an earlier release's file.
    """
    box = region_for(settings, settings.target)
    given = open_input(inputs, settings, like, usual_years or settings.years)
    by_month = _times_by_month(given, settings)
    ground: Fields = {}
    if like:
        with like.reader() as reader:
            ground = {key: reader.read(key, None)[0, 0] for key in ("LANDSEA", "SOILHGT") if key in like.changes}
    request = replace(_request(settings, like, given.stored), begun_from=begun_from)
    whole = None
    if like:
        whole = like.whole or UncutGrid(like.grid, ground.get("LANDSEA"))
        request = replace(request, like=whole.grid, land=None if whole.land is None else is_land(whole.land))

    gaps_fix: list[str | Remedy] | None = None
    if not settings.allow_gaps:
        gaps_fix = [
            Remedy("Add the missing files, or choose other {}.", "years"),
            Remedy("Or go on with {}.", allow_gaps=True),
        ]

    def check_recipes(recipes: Recipes) -> None:
        # `pgw` needs no soil or snow. Monthly means are soon averaged again, if `correct` turns out to need them.
        serves_pgw = recipes.lacks_only_land and given.catalogue.clock.stream.is_monthly and not like
        require_complete(recipes, settings.allow_missing or serves_pgw, gaps_fix)

    times = np.sort(np.concatenate(list(by_month.values())))
    try:
        source = open_source(given.catalogue, times, request, check_recipes)
    except TopTooLow as error:
        if settings.like and not settings.allow_missing:
            remedy = Remedy("With {}, the levels that it has are corrected.", allow_missing=True)
            raise WrfbcError(error.message, remedy) from None
        raise
    if box or (like and like.whole):
        whole = whole or uncut_grid_of(source)
        request = regional(request, source, whole, box, like)
        with without_notices():
            source = open_source(given.catalogue, times, request)
    else:
        whole = None
    by_hour = settings.by_hour or bool(given.stored and given.stored.hours)
    parts = _parts(by_month, source.times, by_hour)
    terrain = None
    if like:
        window = like.grid.locate(source.grid)
        if window and "SOILHGT" in ground and "SOILHGT" in source.recipes:
            terrain = window.cut(ground["SOILHGT"])
        else:
            log.warning(f"The surface is not moved to the terrain of {like.path}: both must have a terrain height.")
    return ClimatologyPlan(given, source, parts, terrain, whole)


def _request(settings: ClimatologySettings, like: Climatology | None, stored: Climatology | None) -> Request:
    """Return the Request for the Source. Levels and RH phase default to those of `like` or of a stored input."""
    pattern = like or stored  # whose levels and RH phase are the default
    # An optional field that is never corrected would only set the file apart from one made before it was known.
    keys = [key for key, field in FIELDS.items() if field.corrected or not field.optional]
    request = replace(request_for(settings, pattern.levels if pattern else None), keys=keys)
    if pattern and pattern.rh_phase in ("water", "mixed") and not settings.rh_phase:
        request = replace(request, rh_phase=cast(Phase, pattern.rh_phase))
    if settings.like:
        request = replace(request, allow_low_tops=settings.allow_missing)
    if stored:  # what it lacks was allowed when it was made
        request = replace(request, keys=usable_keys(stored))
        if stored.tops and request.levels[-1] >= stored.levels[-1]:
            request = replace(request, allow_low_tops=True)
    return request


def _times_by_month(given: Input, settings: ClimatologySettings) -> dict[int, np.ndarray]:
    """Return, for each calendar month, the times that an input without gaps has in the baseline years."""
    catalogue, (first, last) = given.catalogue, given.years_to_read
    clock = catalogue.clock
    if clock.stream.sampling == "invariant":
        cause = f"The input holds only fields that never change, such as {clock.stream}."
        raise WrfbcError("\n".join([cause, *catalogue.reasons()[:6]]))
    if settings.by_hour and clock.stream.sampling != "mean_by_hour" and clock.step >= DAY:
        setting = spell("by_hour", True)
        raise WrfbcError(f"{setting} needs several times a day, but {clock.stream} has {clock.stream.frequency}.")
    require_within((last - first + 1) * 366 * DAY / clock.step, TIME_STEPS, "time steps")
    return {month: clock.times_in_month(month, (first, last)) for month in given.months}


def _parts(by_month: dict[int, np.ndarray], present: np.ndarray, by_hour: bool) -> Parts:
    """Group the times that are `present` by month, and with `by_hour` by time of day too."""
    hours = np.unique(present % DAY).tolist() if by_hour else [None]
    parts: Parts = {}
    for month, times in by_month.items():
        times = times[np.isin(times, present)]
        own = {(month, hour): times if hour is None else times[times % DAY == hour] for hour in hours}
        if all(times.size for times in own.values()):
            parts |= own
    if not parts:
        raise WrfbcError("There is no time at which the input has all of its variables.")
    empty = sorted(by_month.keys() - {month for month, _ in parts})
    if empty:
        log.warning(f"The months {abridged(empty, 12)} have no data, and are left out.")
    return parts
