"""The Source: reads an input, and gives the State at any of its times."""

from collections.abc import Callable

import numpy as np

from wrfbc.core.calendars import DAY, MONTH, format_time, month_bounds
from wrfbc.core.constants import is_land
from wrfbc.core.errors import WrfbcError
from wrfbc.core.fields import FIELDS, Cadence, State
from wrfbc.core.grid import Grid
from wrfbc.core.limits import VOLUME_POINTS, require_within
from wrfbc.core.quantities import QUANTITIES
from wrfbc.core.remedies import spell
from wrfbc.runtime.progress import log
from wrfbc.sources.atmosphere import Atmosphere
from wrfbc.sources.catalogue import Catalogue
from wrfbc.sources.clock import Clock
from wrfbc.sources.monthly import find_rh_phases
from wrfbc.sources.optional import how_to_omit
from wrfbc.sources.output_grid import OutputGrid
from wrfbc.sources.plausibility import require_consistent_terrain, require_stated_scale
from wrfbc.sources.readers.variable import Variable
from wrfbc.sources.recipes import Recipe, Recipes, streams_of
from wrfbc.sources.request import Request
from wrfbc.sources.smoothing import notice_open_ends, samples_read
from wrfbc.sources.stream import Stream
from wrfbc.sources.surface import Surface, surface_times


def open_source(
    catalogue: Catalogue, times: np.ndarray, request: Request, check_recipes: Callable[[Recipes], None] | None = None
) -> "Source":
    """Open a Source for `times`: choose each field's recipe and the output grid.

    `check_recipes` is called with the recipes before any values are read, and may raise an error about what is missing.
    """
    recipes = Recipes(catalogue, times, request)
    if check_recipes:
        check_recipes(recipes)
    clock, streams = catalogue.clock, recipes.streams
    find_rh_phases(catalogue, {key: recipe.streams for key, recipe in recipes.chosen.items()})
    native = clock.stream if clock.stream in streams or not streams else streams[0]
    output_grid = OutputGrid(native.grid, request)
    if request.box and "LANDSEA" in recipes.chosen:
        regional = [stream.grid for stream in streams if isinstance(stream.grid, Grid) and not stream.grid.wraps]
        output_grid.widen(_land(recipes.chosen["LANDSEA"].main, output_grid), request, [*regional, *request.within])
    if any(FIELDS[key].upper_air for key in recipes.chosen):
        points = output_grid.grid.size * request.levels.size
        require_within(points, VOLUME_POINTS, "points in an upper-air field of the output")

    # An optional field must never stop a job that can do without it.
    for key in [key for key in recipes.chosen if FIELDS[key].optional]:
        alone = {other: recipe for other, recipe in recipes.chosen.items() if other in (key, "LANDSEA")}
        try:
            Source(alone, clock, output_grid, request, times).state(int(times[0]))
        except WrfbcError as error:
            recipes.left_out[key] = error.message.rstrip(".")
            del recipes.chosen[key]
    for key, reason in recipes.left_out.items():
        log.warning(f"{key} is optional, and is left out: {reason}.")
        if request.begun_on:
            log.warning(f"The files that are there hold {key}. {how_to_omit(FIELDS[key].quantity)}")
    return Source(recipes.chosen, clock, output_grid, request, times[recipes.complete()])


def _land(mask: Stream, output_grid: OutputGrid) -> np.ndarray:
    """Return the input's land mask on the uncropped output grid."""
    fraction = mask.read(((0, 1.0),))
    if not mask.grid.matches(output_grid.whole):
        fraction = output_grid.regridder(mask.grid, output_grid.whole)(fraction)
    return np.asarray(is_land(fraction[0]))


class Source:
    """Gives the State at any time: all fields in SI units, on the output's grid and pressure levels."""

    def __init__(
        self, recipes: dict[str, Recipe], clock: Clock, output_grid: OutputGrid, request: Request, times: np.ndarray
    ) -> None:
        self.recipes, self.clock, self.output_grid = recipes, clock, output_grid
        self.times = times  # of those asked for, the ones that the input has whole
        self.levels, self.rh_phase = request.levels, request.rh_phase
        self.calendar, self.grid = clock.stream.calendar, output_grid.grid
        self.changes: dict[str, Cadence] = {key: recipe.changes(key) for key, recipe in recipes.items()}
        # What a climatology must share with the input that it corrects. Intermediate files do not tell.
        self.made_from = {key: str(recipe) for key, recipe in recipes.items() if not recipe.main.repeats_slow_fields}
        models: set[str] = set()
        for recipe in recipes.values():
            models.update(variable.origin.model for variable in recipe.main.variables_of(slice(1)))
        self.model = max(models, default="")

        weather = {key: recipe for key, recipe in recipes.items() if QUANTITIES[recipe.main.quantity].weather}
        slow = {key: recipe for key, recipe in recipes.items() if key not in weather}
        land = request.land
        if request.like and land is not None:
            window = request.like.locate(output_grid.whole)
            land = window.cut(land) if window else land
        self._atmosphere = Atmosphere(weather, clock, output_grid, request)
        self._surface = Surface(slow, clock, output_grid, land)
        self.tops, self.coast, self.filled = self._atmosphere.tops, self._surface.coast, self._surface.filled
        self._fields: dict[str, np.ndarray] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_fields": {}}

    def smooth(self) -> None:
        """Turn on `--surface smooth`: monthly means of the surface now follow a daily curve."""
        self._surface.smoothed = [key for key, recipe in self.recipes.items() if recipe.can_be_smoothed(key)]
        if not self.smoothed:
            cause = "the input has no monthly means of the surface"
            log.warning(f"{spell('surface', 'smooth')} changes nothing: {cause}.")

    @property
    def smoothed(self) -> dict[str, Stream]:
        """The fields that follow such a curve, with the stream of monthly means for each."""
        return {key: self.recipes[key].main for key in self._surface.smoothed}

    @property
    def mends_monthly_means(self) -> bool:
        """Whether the rules of sources/monthly.py bear on its values."""
        streams = streams_of(self.recipes.values())
        return self._atmosphere.ends_at_the_ground or any(stream.found_phase for stream in streams)

    def shape_of(self, key: str) -> tuple[int, ...]:
        if FIELDS[key].upper_air:
            return self.levels.size, *self.grid.shape
        return self.grid.shape

    def state(self, time: int, into: dict[str, np.ndarray] | None = None) -> State:
        """Read the fields at a time, filled across coasts.

        They are written into `into`, or else into arrays that the next call overwrites.
        """
        if into is None and not self._fields:
            self._fields = {key: np.empty(self.shape_of(key), np.float32) for key in self.recipes}
        fields = self._fields if into is None else into
        self._atmosphere.fill(time, fields)
        self._surface.fill(time, fields)
        # The upper air follows from checked inputs; these also show inputs that do not belong together.
        for key, values in fields.items():
            if not FIELDS[key].upper_air:
                self._require_valid(key, values, time)
        return State(self.grid, self.levels, fields)

    def try_first_step(self, times: np.ndarray) -> None:
        """Give the notices about `times`, and read the first step as a trial.

        That finds bad input early, and builds the regridding weights that the workers then share.
        """
        for stream, at in self._samplings(times):
            before, after = stream.bracket(at)
            require_stated_scale(stream, int(before[0]))
            count = int((before != after).sum())
            if count:
                log.warning(f"{stream} ({stream.frequency}) is interpolated in time for {count} of {at.size} times.")
            if QUANTITIES[stream.quantity].weather and stream.sampling == "mean" and stream.step < DAY:
                log.warning(
                    f"{stream} has {stream.frequency}, not instants; each holds from the start of its interval."
                )
            if stream.quantity in ("hur", "hurs") and (stream.found_phase or stream.rh_phase) in ("unknown", "as_is"):
                what = QUANTITIES[stream.quantity].description
                log.warning(f"{stream} does not say whether it is over water or ice; {what} is passed on as it is.")
            if stream.vertical and stream.vertical.shortfall():
                log.warning(f"{stream} {stream.vertical.shortfall()}.")
        self._notice_partial_months(times)
        notice_open_ends(set(self.smoothed.values()), times)
        fields = self.state(int(times[0])).fields
        if "PSFC" in fields and "SOILHGT" in fields:
            require_consistent_terrain(fields, self.recipes["PSFC"].main, self.recipes["SOILHGT"].main)
        self._fields = {}  # a job may bring its own
        for description in self.output_grid.descriptions():
            log.info(f"Regridding {description}.")

    def variables_for(self, times: np.ndarray) -> list[Variable]:
        """Return the input variables that are read for the sorted `times`."""
        used: dict[int, Variable] = {}
        for stream, at in self._samplings(times, monthly_means=True):
            samples = np.union1d(*stream.bracket(at))
            used |= {id(variable): variable for variable in stream.variables_of(samples[samples >= 0])}
        for stream in dict.fromkeys(self.smoothed.values()):
            used |= {id(variable): variable for variable in stream.variables_of(samples_read(stream, times))}
        return list(used.values())

    def _samplings(self, times: np.ndarray, monthly_means: bool = False) -> list[tuple[Stream, np.ndarray]]:
        """Return each stream with the times at which it is read. With `monthly_means`, those for TAVGSFC too."""
        streams = streams_of(self.recipes.values())
        samplings = [(stream, np.unique(self.clock.sampled_at(stream, times))) for stream in streams]
        recipe = self.recipes.get("TAVGSFC")
        if monthly_means and recipe:
            samplings.append((recipe.main, surface_times(recipe, self.clock, times)))
        return samplings

    def _notice_partial_months(self, times: np.ndarray) -> None:
        """Warn if TAVGSFC must be averaged from only a part of some month."""
        recipe = self.recipes.get("TAVGSFC")
        if recipe and recipe.method == "monthly mean" and recipe.main.step < MONTH:
            stream = recipe.main
            days = month_bounds(self.calendar, times[-1])[1] - month_bounds(self.calendar, times[0])[0]
            if not stream.step or surface_times(recipe, self.clock, times).size < days // stream.step - 1:
                log.warning(f"{stream} covers some months only in part; TAVGSFC is the mean of that part.")

    def _require_valid(self, key: str, values: np.ndarray, time: int) -> None:
        """Raise an error if a finished field lies outside its possible range."""
        low, high = values.min(), values.max()
        if not FIELDS[key].valid[0] <= low <= high <= FIELDS[key].valid[1]:
            streams = "; ".join(map(str, self.recipes[key].streams.values()))
            raise WrfbcError(
                f"{key} at {format_time(self.calendar, time)} comes to {low:.6g} to {high:.6g} {FIELDS[key].units}, "
                f"which cannot be right. It is made from {streams}.",
                "Check that their units attributes are true, and that they are of one model.",
            )
