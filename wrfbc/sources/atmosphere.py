"""Makes the fields that change with the weather: the upper air, surface pressures, and the 2 m and 10 m fields."""

from dataclasses import dataclass, field

import numpy as np

from wrfbc.core.constants import GRAVITY, LAPSE_RATE, RD
from wrfbc.core.errors import WrfbcError
from wrfbc.core.fields import FIELDS
from wrfbc.core.grid import AnyGrid, Grid, Window
from wrfbc.core.remedies import Fix, Remedy
from wrfbc.physics import humidity, stratosphere
from wrfbc.physics.isobaric import NEAR_SURFACE
from wrfbc.runtime.progress import log
from wrfbc.sources.clock import Clock
from wrfbc.sources.monthly import is_cut_by_ground
from wrfbc.sources.output_grid import OutputGrid
from wrfbc.sources.reach import air_of, in_hpa, require_reach, top_of
from wrfbc.sources.recipes import Recipe, needs_conversion, terrain_under
from wrfbc.sources.request import Request
from wrfbc.sources.sampler import Sampler
from wrfbc.sources.stream import Stream
from wrfbc.sources.vertical import AirLevels, Staggered, same_levels


@dataclass
class _Columns:
    """The fields that are derived from one set of input levels.

    They are derived on the input's grid, then regridded.
    """

    main: Stream
    window: Window | None
    reached: int  # how many of the output's levels lie under its top
    keys: list[str] = field(default_factory=list)
    streams: dict[str, Stream] = field(default_factory=dict)
    terrain: dict[str, np.ndarray] = field(default_factory=dict)  # under staggered winds that came without their own
    rows_to_copy: list[int] = field(default_factory=list)
    near_surface: dict[str, Recipe] = field(default_factory=dict)  # by key: the fields that end its profiles


class Atmosphere:
    """Makes the weather's fields of a State, by their recipes."""

    def __init__(self, recipes: dict[str, Recipe], clock: Clock, output_grid: OutputGrid, request: Request) -> None:
        levels = request.levels
        self.tops: dict[str, float] = {}  # Pa: the highest level of each field whose input ends there
        self._output_grid, self._levels, self._rh_phase = output_grid, levels, request.rh_phase
        self._direct = {key: recipe for key, recipe in recipes.items() if recipe.method != "columns"}
        self._columns: list[_Columns] = []
        self._sampler = Sampler(clock, output_grid)
        # Only with --like: a model's own steps must go on matching the climatologies that were made of them.
        self._changes_terrain = request.like is not None
        self._humid_levels = 0  # if any, RH above so many levels is a stated one
        for key, recipe in sorted(recipes.items(), key=lambda item: item[1].main is not clock.stream):
            if recipe.method != "columns":
                continue
            reached = levels.size
            if request.allow_low_tops and FIELDS[key].upper_air:
                reached = self._stop_at_top(key, recipe)
            elif request.allow_missing and key == "RH" and "TT" in recipes:
                reached = self._continue_humidity(recipe, recipes["TT"])
            columns = self._columns_for(recipe.main, reached)
            columns.keys.append(key)
            columns.streams |= recipe.streams
        for columns in self._columns:
            aloft = any(FIELDS[key].upper_air for key in columns.keys)
            only_humidity = set(columns.keys) <= {"RH", "RH_SFC"} and "TT" in recipes
            require_reach(columns.main, levels[: columns.reached] if aloft else None, only_humidity)
            self._stagger(columns)
            columns.rows_to_copy = self._rows_to_copy(columns)
            if "ps" in columns.streams and is_cut_by_ground(columns.main):
                self._end_at_the_ground(columns)

    @property
    def ends_at_the_ground(self) -> bool:
        """Whether monthly profiles are joined to the near-surface fields."""
        return any(columns.near_surface for columns in self._columns)

    def _end_at_the_ground(self, columns: _Columns) -> None:
        """Give monthly profiles the input's own near-surface fields, in place of the levels that they lack."""
        lacking = []
        for key, quantity in NEAR_SURFACE.items():
            if f"{key}_SFC" in self._direct:
                columns.near_surface[f"{key}_SFC"] = self._direct[f"{key}_SFC"]
            elif key in columns.keys and f"{key}_SFC" in columns.keys:
                lacking.append(quantity)
        if lacking:
            columns.main.notice(
                f"has monthly means on pressure levels, but the input lacks {', '.join(lacking)}. "
                "Levels that are missing near the ground are extrapolated from above, and can be several K or m/s off"
            )

    def fill(self, time: int, fields: dict[str, np.ndarray]) -> None:
        """Write the weather's fields at a time into `fields`."""
        for columns in self._columns:
            self._derive(columns, time, fields)
        if self._humid_levels:
            stratosphere.continue_humidity(self._levels, self._humid_levels, fields["TT"], fields["RH"], self._rh_phase)
        whole, window = self._output_grid.whole, self._output_grid.window
        for key, recipe in self._direct.items():
            if key == "PSFC" and self._changes_terrain and not recipe.main.grid.matches(whole):
                fields[key][...] = self._regridded_pressure(recipe.main, time)
                continue
            fields[key][...] = self._surface_field(key, recipe, time, whole, window)

    def _surface_field(self, key: str, recipe: Recipe, time: int, grid: AnyGrid, window: Window | None) -> np.ndarray:
        """Make a field that needs no upper air, on a window of `grid`."""
        streams = recipe.streams
        if recipe.main.found_phase:  # converting it needs the temperature
            streams = streams | self._direct["TT_SFC"].streams
        given = {quantity: self._sampler.read(stream, time, grid, window)[0] for quantity, stream in streams.items()}
        if recipe.method == "dew point":
            return humidity.from_dew_point(given["tas"], given["tdps"], self._rh_phase)
        if recipe.method == "specific humidity":
            return humidity.relative_humidity(given["tas"], given["huss"], given["ps"], self._rh_phase)
        if key == "RH_SFC":
            return self._in_phase(recipe.main, given["hurs"], given.get("tas"))
        return given[recipe.main.quantity]

    def _regridded_pressure(self, stream: Stream, time: int) -> np.ndarray:
        """The surface pressure at the mean height of each output cell.

        Pressure is convex in height, so its plain mean over ridges and valleys is too high. At the standard lapse
        rate G, p^(Rd G / g) is linear in height, and is regridded in its place.
        """
        exponent = np.float32(RD * LAPSE_RATE / GRAVITY)
        pressure = self._sampler.read(stream, time, stream.grid, None)
        return self._sampler.to_output(pressure**exponent, stream, None)[0] ** (1 / exponent)

    def _stop_at_top(self, key: str, recipe: Recipe) -> int:
        """Return how many of the output's levels a field's input reaches, and record its top if that is not all."""
        shortest, _, reached = self._reach(recipe)
        if reached in (0, self._levels.size):
            return self._levels.size  # with none, it is refused
        self.tops[key] = float(self._levels[reached - 1])
        log.warning(f"Going on without {key} above {self.tops[key] / 100:g} hPa: {shortest} reaches no higher level.")
        return reached

    def _continue_humidity(self, recipe: Recipe, temperature: Recipe) -> int:
        """Return how many output levels get the input's own RH, if a typical humidity can be used above them."""
        if air_of(recipe.main).follow_ground or air_of(temperature.main).pressures()[0] > self._levels[-1] * (1 + 1e-6):
            return self._levels.size
        shortest, top, reached = self._reach(recipe)
        if reached in (0, self._levels.size) or top > stratosphere.LOWEST_TOP:
            return self._levels.size
        self._humid_levels = reached
        self.tops["RH"] = float(self._levels[reached - 1])
        log.warning(
            f"RH above {self.tops['RH'] / 100:g} hPa is not the input's: {shortest} reaches no higher level. "
            f"Specific humidity is made to fall from there to {stratosphere.SPECIFIC_HUMIDITY * 1e6:g} mg/kg, "
            f"the stratosphere's, at {stratosphere.BASE / 100:g} hPa and above."
        )
        return reached

    def _reach(self, recipe: Recipe) -> tuple[Stream, float, int]:
        """Return the recipe's stream that ends lowest, its top in Pa, and the number of output levels below that."""
        tops = {stream: top_of(stream) for stream in recipe.streams.values() if stream.vertical}
        shortest = max(reversed(tops), key=tops.__getitem__)  # in a tie the humidity, not the temperature beside it
        return shortest, tops[shortest], int(np.count_nonzero(self._levels >= tops[shortest] * (1 - 1e-6)))

    def _stagger(self, columns: _Columns) -> None:
        """Prepare the terrain under staggered winds. Like them, it must be moved to the temperature's grid."""
        grid, streams = columns.main.grid, columns.streams
        if not air_of(columns.main).staggered:
            return
        orog = streams["orog"]
        within = isinstance(orog.grid, Grid) and isinstance(grid, Grid) and orog.grid.locate(grid)
        if not within and not orog.grid.matches(grid):
            raise WrfbcError(
                f"{columns.main} is on heights above the model's terrain, but {orog} is on another grid.",
                "Add orog on the temperature's grid, from any experiment of this model.",
            )
        for quantity in air_of(columns.main).staggered & streams.keys():
            own = streams[quantity].grid
            if terrain_under(quantity) in streams or own.matches(grid):
                continue
            if isinstance(own, Grid) and isinstance(grid, Grid):
                # The model's terrain at a wind point is the mean of its neighbours.
                at_winds = self._output_grid.regridder(orog.grid, own)(orog.read(((0, 1.0),)))
                columns.terrain[quantity] = self._output_grid.regridder(own, grid, columns.window)(at_winds)[0]

    def _columns_for(self, stream: Stream, reached: int) -> _Columns:
        """Return the group of fields on this stream's levels, and create it if it is new."""
        for columns in self._columns:
            if columns.reached == reached and same_levels(columns.main.vertical, stream.vertical):
                return columns
        in_place = stream.grid.matches(self._output_grid.whole)
        window = self._output_grid.window if in_place else self._output_grid.source_window(stream.grid)
        self._columns.append(_Columns(stream, window, reached))
        return self._columns[-1]

    def _rows_to_copy(self, columns: _Columns) -> list[int]:
        """Return the input's level for each output level, if all can be copied without interpolation; else none."""
        aloft = [stream for stream in columns.streams.values() if stream.air]
        if not all(stream.levels_apart for stream in aloft) or not all(FIELDS[key].upper_air for key in columns.keys):
            return []
        if "GHT" in columns.keys and "zg" not in columns.streams:
            return []
        own = air_of(columns.main).fixed_pressures()[::-1].tolist()
        levels = self._levels[: columns.reached].tolist()
        if not set(levels) <= set(own):
            return []
        return [own.index(level) for level in levels]

    def _derive(self, columns: _Columns, time: int, fields: dict[str, np.ndarray]) -> None:
        """Read one group's columns at a time, and compute its fields on the output's levels."""
        if columns.rows_to_copy and self._copy_levels(columns, time, self._reached_part(columns, fields)):
            return
        columns.rows_to_copy = []
        levels, vertical = self._levels[: columns.reached], air_of(columns.main)
        given, verticals = {}, {}
        for quantity, stream in columns.streams.items():
            if not stream.air:
                given[quantity] = self._sampler.read(stream, time, columns.main.grid, columns.window)[0]
                continue
            own = stream.air if quantity in vertical.staggered else vertical
            rows = own.needed_for(levels[-1])
            given[quantity] = self._sampler.read(stream, time, columns.main.grid, columns.window, rows)
            verticals[quantity] = own.some(list(rows))
        for key, recipe in columns.near_surface.items():
            given[FIELDS[key].quantity] = self._surface_field(key, recipe, time, columns.main.grid, columns.window)
        staggered = {}
        for quantity in vertical.staggered & given.keys():
            terrain = columns.terrain.get(quantity, given.get(terrain_under(quantity), given["orog"]))
            staggered[quantity] = verticals[quantity], terrain
        vertical = vertical.some(list(vertical.needed_for(levels[-1])))
        self._interpolate(columns, time, vertical, levels, given, self._reached_part(columns, fields), staggered)

    def _reached_part(self, columns: _Columns, fields: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Return the group's fields up to the input's top. The levels above it are set to NaN."""
        own = {key: fields[key] for key in columns.keys}
        for key in own.keys() & self.tops.keys():
            own[key][columns.reached :] = np.nan
            own[key] = own[key][: columns.reached]
        return own

    def _copy_levels(self, columns: _Columns, time: int, fields: dict[str, np.ndarray]) -> bool:
        """Copy pressure levels one at a time, which saves memory on a fine grid.

        Returns False at a level with missing values, which must be filled from whole columns.
        """
        for index, row in enumerate(columns.rows_to_copy):
            given = {}
            for quantity, stream in columns.streams.items():
                if stream.air:
                    # A temperature is judged by the one above it.
                    rows = range(row - 1 if quantity == "ta" and row else row, row + 1)
                    given[quantity] = self._sampler.read(stream, time, columns.main.grid, columns.window, rows)[-1:]
            if any(np.isnan(values.min()) for values in given.values()):
                return False
            level = slice(index, index + 1)
            planes = {key: values[level] for key, values in fields.items()}
            self._interpolate(columns, time, air_of(columns.main).some([row]), self._levels[level], given, planes, {})
        return True

    def _interpolate(
        self,
        columns: _Columns,
        time: int,
        vertical: AirLevels,
        levels: np.ndarray,
        given: dict[str, np.ndarray],
        fields: dict[str, np.ndarray],
        staggered: Staggered,
    ) -> None:
        """Interpolate the quantities `given` on `vertical` to `levels`, and regrid them into `fields`."""
        if "hur" in given:
            given["hur"] = self._in_phase(columns.streams["hur"], given["hur"], given.get("ta"))
        in_place = columns.main.grid.matches(self._output_grid.whole)
        out = fields
        if not in_place:
            plane = (columns.window or columns.main.grid).shape
            out = {key: self._sampler.buffer(key, (*values.shape[:-2], *plane)) for key, values in fields.items()}
        vertical.to_pressure_levels(levels, given, out, self._rh_phase, staggered)
        if not vertical.follow_ground:
            self._refuse_holes(columns, time, out)
        if not in_place:
            for key, values in out.items():
                fields[key][...] = self._sampler.to_output(values, columns.main, columns.window)

    def _in_phase(self, stream: Stream, rh: np.ndarray, temperature: np.ndarray | None) -> np.ndarray:
        """Convert a stream's RH to the output's phase, water or mixed, and keep it within 0 to 100 %."""
        if temperature is None or not (stream.found_phase or needs_conversion(stream, self._rh_phase)):
            return np.clip(rh, 0, 100)
        return humidity.convert_phase(rh, temperature, stream.found_phase or stream.rh_phase, self._rh_phase)

    def _refuse_holes(self, columns: _Columns, time: int, out: dict[str, np.ndarray]) -> None:
        """Raise an error if a field still has missing values after extrapolation below the ground."""
        for key, values in out.items():
            if not np.isnan(values.min()):
                continue
            holes, where = np.isnan(values), ""
            if FIELDS[key].upper_air:
                where = f" on {in_hpa(self._levels[np.flatnonzero(holes.any(axis=(1, 2)))], 6)} hPa"
            fix: Fix = "Values are missing above the ground: download or regenerate the file."
            lacking = ", ".join(sorted(air_of(columns.main).helps - columns.streams.keys()))
            if lacking:
                fix = [
                    f"To extrapolate below the ground, add {lacking} to the input.",
                    Remedy("Or choose other {}.", "levels"),
                ]
            names = ", ".join(stream.name for stream in columns.streams.values())
            sample = int(columns.main.bracket(np.array([time]))[0][0])
            raise WrfbcError(
                f"{key} has {holes.sum()} holes{where} that cannot be filled. It comes from {names}; "
                f"see {columns.main.where(sample)}.",
                fix,
            )
