"""Chooses the input streams that each output field is made from, and reports what is missing."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from wrfbc.core.calendars import DAY, MONTH, describe_times
from wrfbc.core.errors import abridged
from wrfbc.core.fields import FIELDS, Cadence, Derivation
from wrfbc.core.grid import Mesh
from wrfbc.core.quantities import QUANTITIES
from wrfbc.sources.catalogue import Catalogue
from wrfbc.sources.monthly import has_cmip_rh
from wrfbc.sources.request import Request
from wrfbc.sources.smoothing import has_monthly_means
from wrfbc.sources.stream import Stream
from wrfbc.sources.vertical import USUAL_KIND, AirLevels, same_levels

Option = TypeVar("Option")


def needs_conversion(stream: Stream, rh_phase: str) -> bool:
    """Return whether a stream's RH is known to be over another phase than `rh_phase`."""
    return stream.rh_phase not in (rh_phase, "unknown", "as_is")


def terrain_under(quantity: str) -> str:
    """Return the key under which a recipe holds the terrain of a staggered wind component."""
    return f"orog_{quantity}"


@dataclass(frozen=True)
class Recipe:
    """How one output field is made: the method, and the streams that it needs."""

    method: Derivation
    streams: dict[str, Stream]  # by quantity; the first gives the field its grid and its frequency

    @property
    def main(self) -> Stream:
        """The stream that gives the field its grid and its frequency."""
        return next(iter(self.streams.values()))

    def __str__(self) -> str:
        return f"{self.method}: {' '.join(sorted(self.streams))}"

    def changes(self, key: str) -> Cadence:
        """Return how often the field takes a new value: never, monthly, daily or at every step."""
        stream = self.main
        if stream.sampling == "invariant":
            return "never"
        if self.method == "monthly mean" or (stream.sampling == "mean" and stream.step >= MONTH):
            return "monthly"
        if stream.repeats_slow_fields:
            return FIELDS[key].changes
        return "daily" if stream.sampling == "mean" and stream.step >= DAY else "step"

    def can_be_smoothed(self, key: str) -> bool:
        """Return whether `--surface smooth` applies: to monthly means of the surface, but not to TAVGSFC."""
        field = FIELDS[key]
        if QUANTITIES[field.quantity].weather or field.changes == "never" or field.quantity == "tavg":
            return False
        return has_monthly_means(self.main)


def streams_of(recipes: Iterable[Recipe]) -> list[Stream]:
    """Return the streams of several recipes, each once."""
    streams: dict[Stream, None] = {}
    for recipe in recipes:
        streams |= dict.fromkeys(recipe.streams.values())
    return list(streams)


class Recipes:
    """Chooses the best recipe for each requested field, over the given times.

    The best stream is chosen even if it has gaps, so that they are reported. With `allow_missing`, a lesser stream
    without gaps is preferred.
    """

    def __init__(self, catalogue: Catalogue, times: np.ndarray, request: Request) -> None:
        self.catalogue, self._clock, self._times = catalogue, catalogue.clock, times
        self._rh_phase, self._allow_missing = request.rh_phase, request.allow_missing
        self._covered: dict[int, np.ndarray] = {}
        self.chosen: dict[str, Recipe] = {}
        self.absent: list[str] = []  # the fields that cannot be made, less the optional ones
        self.left_out: dict[str, str] = {}  # optional fields that the input has for some of the times, and the gaps
        for key, field in FIELDS.items():
            if key not in request.keys:
                continue
            options = [*self._direct(key), *self._from_columns(key)]
            options.sort(key=lambda recipe: recipe.method != "columns" and self._at_other_hours(recipe.main))
            if field.name == "RH" and self._clock.stream.is_monthly:
                options = self._mean_rh_first(options, request.begun_from.get(key))
            recipe = self._prefer(options, self._covered_by)
            if recipe and field.optional and not self._covered_by(recipe).all():
                self.left_out[key] = self.gap(recipe.main)
            elif recipe:
                self.chosen[key] = recipe
            elif not field.optional:
                self.absent.append(key)

    @property
    def streams(self) -> list[Stream]:
        """The streams of all chosen recipes."""
        return streams_of(self.chosen.values())

    def covered(self, stream: Stream) -> np.ndarray:
        """Return, for each time, whether the stream has it."""
        if id(stream) not in self._covered:
            before, _ = stream.bracket(self._clock.sampled_at(stream, self._times))
            self._covered[id(stream)] = np.asarray((before >= 0).all(axis=1))
        return self._covered[id(stream)]

    def complete(self) -> np.ndarray:
        """Return, for each time, whether every chosen stream has it."""
        return self._all_cover(self.streams)

    def just_misses(self, position: int) -> bool:
        """Return whether the time at this index is lacking only because a stream ends less than a step short of it."""
        time = int(self._times[position])
        short = [stream for stream in self.streams if not self.covered(stream)[position]]
        distances = [max(stream.start[0] - time, time - stream.end[-1]) for stream in short]
        return bool(short) and all(0 <= distance < self._clock.step for distance in distances)

    def gaps(self) -> list[str]:
        """Return a line of text for each gap in the chosen streams. A gap that several share gets one line."""
        sharing: dict[object, list[Stream]] = {}
        for stream in self.streams:
            lacking = self._times[~self.covered(stream)]
            if lacking.size:
                has_own_cause = self._unjoined_remark(stream) or np.isin(lacking, stream.incomplete).any()
                sharing.setdefault(id(stream) if has_own_cause else lacking.tobytes(), []).append(stream)
        return [self.gap(*streams) + self._unjoined_remark(streams[0]) for streams in sharing.values()]

    @property
    def lacks_only_land(self) -> bool:
        """Whether every absent field is of the soil or the snow."""
        return all(FIELDS[key].over == "land" for key in self.absent)

    def absences(self) -> list[str]:
        """Return a line of text for each missing quantity, with the fields that need it and any known cause."""
        wanted: dict[str, list[str]] = {}
        for key in self.absent:
            for lacking in self._fewest_lacking(key):
                wanted.setdefault(lacking, []).append(key)
        lines = []
        for quantity in (quantity for quantity in QUANTITIES.values() if quantity.key in wanted):
            fields = ", ".join(dict.fromkeys(FIELDS[key].name for key in wanted[quantity.key]))
            lines.append(f"{quantity.description} ({quantity.usual_names}), for {fields}")
            causes = [self._why_not(stream) for stream in self.catalogue.of(quantity.key)]
            lines += [f"  {cause}" for cause in causes + self.catalogue.reasons(quantity.key)[:3]]
        return lines

    def gap(self, *streams: Stream) -> str:
        """Describe the times that one stream lacks, or that several all lack."""
        if len(streams) == 1:
            who = f"{QUANTITIES[streams[0].quantity].description}, {streams[0]}"
        elif len(streams) == sum(stream.sampling != "invariant" for stream in self.streams):
            who = "every variable"
        else:
            who = f"each of {', '.join(dict.fromkeys(stream.name for stream in streams))}"
        return f"{who} lacks {self.lacking(min(streams, key=lambda stream: stream.step))}"

    def lacking(self, stream: Stream) -> str:
        """List the times that a stream lacks, as ranges of dates."""
        lacking = self._times[~self.covered(stream)]
        step = int(np.diff(self._times).min()) if self._times.size > 1 else self._clock.step
        if stream.sampling != "instant" and stream.step == MONTH:
            step = MONTH
        levels = " (some levels only)" if np.isin(lacking, stream.incomplete).any() else ""
        ranges = abridged(describe_times(stream.calendar, lacking, step), 40)
        return ranges + levels

    def _unjoined_remark(self, stream: Stream) -> str:
        """Return a remark if a stream's gap is covered by another stream that cannot be joined to it."""
        for other in self.catalogue.of(stream.quantity):
            if other.step == stream.step and (self.covered(other) & ~self.covered(stream)).any():
                return f". {other} has some of that, but its grid, levels or sampling differ, so they are not joined"
        return ""

    def _why_not(self, stream: Stream) -> str:
        """Say why a stream of a needed quantity could not be used."""
        if not self._clock.is_frequent_enough(stream, self._times):
            return f"{stream} is too sparse ({stream.frequency}) beside {self._clock.stream.frequency} weather"
        if not self.covered(stream).any():
            return self.gap(stream)
        return f"{stream} is on other levels than the variables that it goes with"

    def _fewest_lacking(self, key: str) -> list[str]:
        """Return the fewest quantities that the user must add to get a field."""
        kind = self._clock.stream.air or USUAL_KIND
        options = [sorted(needs) for needs in kind.needs.get(key, ())]
        if not options:
            _, quantities = FIELDS[key].direct_ways[-1]
            options = [quantities.split()]
        lacking = []
        for needs in options:
            lacking.append([quantity for quantity in needs if not self._best(quantity)])
        fewest = min(lacking, key=lambda quantities: (len(quantities), bool(kind.rarely_published & set(quantities))))
        if fewest:
            return fewest
        # All are there, but on different levels.
        return [quantity for quantity in options[lacking.index(fewest)] if QUANTITIES[quantity].vertical == "air"]

    def _mean_rh_first(self, options: list[Recipe], begun: str | None) -> list[Recipe]:
        """Put CMIP's monthly means of RH before RH from mean vapour, which is biased since es(T) is convex.

        The recipe `begun`, of the files that are there, comes first of all.
        """

        def rank(recipe: Recipe) -> tuple[bool, ...]:
            rh = recipe.streams.get("hur") or recipe.streams.get("hurs")
            has_temperature = recipe.method != "columns" or "ta" in recipe.streams
            is_mean_rh = rh is not None and has_cmip_rh(rh) and has_temperature and self.covered(rh).all()
            return str(recipe) != begun, recipe.method == "columns", not is_mean_rh

        return sorted(options, key=rank)

    def _direct(self, key: str) -> Iterator[Recipe]:
        """Yield the possible recipes for a field that need no upper-air data."""
        for method, names in FIELDS[key].direct_ways:
            quantities = names.split()
            found = self._find(quantities, coarsest=method == "monthly mean")
            if "hurs" in found and needs_conversion(found["hurs"], self._rh_phase):
                quantities.append("tas")
                found |= self._find(["tas"])
            if len(found) == len(quantities):
                yield Recipe(method, found)

    def _from_columns(self, key: str) -> Iterator[Recipe]:
        """Yield the possible recipes that derive a field from upper-air columns."""
        for vertical in self._sets_of_levels():
            humidity = self._best("hur", vertical)
            options = list(vertical.needs.get(key, ()))
            if humidity and humidity.rh_phase == "unknown":  # specific humidity leaves no doubt
                options.sort(key=lambda needs: "hur" in needs)
            for needs in options:
                if humidity and "hur" in needs and needs_conversion(humidity, self._rh_phase):
                    needs |= {"ta"}
                found = self._find([quantity for quantity in QUANTITIES if quantity in needs], vertical)
                if len(found) < len(needs):
                    continue
                helps = self._find([q for q in QUANTITIES if q in vertical.helps - needs], vertical)
                found |= {quantity: stream for quantity, stream in helps.items() if self.covered(stream).all()}
                yield Recipe("columns", found | self._own_terrain(found, vertical))

    def _own_terrain(self, found: dict[str, Stream], vertical: AirLevels) -> dict[str, Stream]:
        """Return the terrain streams that belong to winds on a staggered grid."""
        terrain = {}
        for quantity in vertical.staggered & found.keys():
            for stream in self.catalogue.of("orog"):
                if stream.grid is found[quantity].grid and stream.grid is not found["ta"].grid:
                    terrain[terrain_under(quantity)] = stream
        return terrain

    def _sets_of_levels(self) -> list[AirLevels]:
        """Return the distinct sets of upper-air levels in the input: the clock's first, then the largest."""
        found: list[AirLevels] = []
        for stream in (self._clock.stream, *sorted(self.catalogue.streams, key=lambda stream: -stream.levels)):
            if stream.air and not any(same_levels(stream.air, known) for known in found):
                found.append(stream.air)
        return found

    def _find(
        self, quantities: list[str], vertical: AirLevels | None = None, coarsest: bool = False
    ) -> dict[str, Stream]:
        """Return the best stream for each of these quantities that the input has."""
        best = {quantity: self._best(quantity, vertical, coarsest) for quantity in quantities}
        return {quantity: stream for quantity, stream in best.items() if stream}

    def _best(self, quantity: str, vertical: AirLevels | None = None, coarsest: bool = False) -> Stream | None:
        """Return the best stream of a quantity, on the levels `vertical` if those are given.

        `coarsest` prefers a long time step, as a monthly mean does.
        """
        streams = [
            stream for stream in self.catalogue.of(quantity) if self._clock.is_frequent_enough(stream, self._times)
        ]
        if vertical and QUANTITIES[quantity].vertical == "air":
            streams = [stream for stream in streams if vertical.carries(quantity, stream.vertical)]
        return self._prefer(sorted(streams, key=lambda stream: self._rank(stream, coarsest)), self.covered)

    def _rank(self, stream: Stream, coarsest: bool) -> tuple[object, ...]:
        """Return a sort key for choosing among a quantity's streams. The lowest is the best."""
        quantity, own = QUANTITIES[stream.quantity], self._clock.stream
        step = stream.step
        if coarsest:
            step = -step
        elif quantity.weather:  # to be finer than the clock is no gain
            step = max(step, self._clock.step)
        on_ocean_grid = quantity.over == "sea" and isinstance(stream.grid, Mesh)  # an ocean model's own grid
        is_mask = "mask" in stream.name.lower()  # a model's own mask is better than a rounded land fraction
        return (
            self._at_other_hours(stream),
            -stream.levels,
            step,
            stream.sampling != own.sampling,
            not on_ocean_grid,
            stream.grid is not own.grid,
            not is_mask,
        )

    def _at_other_hours(self, stream: Stream) -> bool:
        """Return whether a stream of the weather would have to be interpolated to the clock's times."""
        if not QUANTITIES[stream.quantity].weather or not stream.start.size:
            return False
        if stream.sampling != "instant":  # a mean is centred on none of the clock's instants
            return self._clock.stream.sampling == "instant"
        step = stream.step or self._clock.step
        return bool(self._clock.step % step or (int(stream.start[0]) - self._clock.span[0]) % step)

    def _prefer(self, options: Sequence[Option], covered: Callable[[Option], np.ndarray]) -> Option | None:
        """Return the first option that covers any of the times.

        With `allow_missing`, one that covers all comes first.
        """
        some = [option for option in options if covered(option).any()]
        if self._allow_missing:
            some.sort(key=lambda option: not covered(option).all())
        return some[0] if some else None

    def _covered_by(self, recipe: Recipe) -> np.ndarray:
        return self._all_cover(list(recipe.streams.values()))

    def _all_cover(self, streams: Sequence[Stream]) -> np.ndarray:
        return np.logical_and.reduce([np.ones(self._times.size, bool), *map(self.covered, streams)])
