"""Makes the land and sea surface fields of a State, and fills them across coasts.

They are cached until their input changes.
"""

import numpy as np

from wrfbc.core.calendars import DAY, MONTH, month_bounds
from wrfbc.core.constants import LAND_FRACTION, SEA_FREEZING, is_land
from wrfbc.core.errors import WrfbcError
from wrfbc.core.fields import FIELDS, SOIL_TEMPERATURES
from wrfbc.core.grid import Grid
from wrfbc.core.quantities import QUANTITIES
from wrfbc.core.remedies import Remedy
from wrfbc.regrid.fill import distance_to_donors, nearest_donors, within_cells
from wrfbc.sources.clock import Clock
from wrfbc.sources.coast import NEAR_THE_SEA, SEA_REACH_KM, Coast, mean_surface_temperature
from wrfbc.sources.optional import advising_to_omit
from wrfbc.sources.output_grid import OutputGrid
from wrfbc.sources.recipes import Recipe
from wrfbc.sources.smoothing import MonthCurve
from wrfbc.sources.stream import Blend, Stream

_POLAR = 75.0  # latitude past which water without values is sea: ocean grids end there, and satellites see no ice
_CACHED_MASKS = 12
_MOST_LAKES = 0.25  # of the grid: more water than this without values is not lakes, but a bad file
# Some files have no value where there is no ice or snow. This field shows that the model has the cell at all, and
# from this temperature (K) up there can be none.
_EVIDENCE = {"siconc": ("SST", 275.15), "snw": (SOIL_TEMPERATURES[0], 283.15), "snd": (SOIL_TEMPERATURES[0], 283.15)}


def surface_times(recipe: Recipe, clock: Clock, times: np.ndarray) -> np.ndarray:
    """Return the times at which a recipe's main stream is read for the sorted `times`.

    A monthly mean needs all its month.
    """
    stream = recipe.main
    if recipe.method != "monthly mean" or (stream.sampling == "mean" and stream.step >= MONTH):
        return clock.sampled_at(stream, times).ravel()
    first, last = month_bounds(stream.calendar, times[0])[0], month_bounds(stream.calendar, times[-1])[1]
    in_month = stream.start[(first <= stream.start) & (stream.start < last)]
    return in_month if in_month.size else times


def _read_layers(stream: Stream, blend: Blend) -> np.ndarray:
    """Read a stream, and map any soil layers to the output's four."""
    values = stream.read(blend)
    if stream.vertical:
        return stream.vertical.to_output_layers(values)
    return values


class Surface:
    """Makes the surface fields of a State, by their recipes."""

    def __init__(
        self, recipes: dict[str, Recipe], clock: Clock, output_grid: OutputGrid, land: np.ndarray | None
    ) -> None:
        """`land` is a mask on the whole output grid, to use in place of the input's own."""
        self._clock, self._output_grid = clock, output_grid
        self.coast = Coast()
        self.filled: dict[str, int] = {}  # the most cells of a field's own surface that the input had no value for
        self._groups: dict[tuple[str, Stream], list[str]] = {}
        for key, recipe in recipes.items():
            self._groups.setdefault((recipe.method, recipe.main), []).append(key)
        self._recipes = recipes
        self._held: dict[str, tuple[Blend, np.ndarray]] = {}
        self.smoothed: list[str] = []  # the fields that follow a curve through their monthly means
        self._curves: dict[str, MonthCurve] = {}
        self._days: dict[str, tuple[tuple[int, int], np.ndarray]] = {}
        self._by_mask: dict[tuple[str, bytes], np.ndarray] = {}
        self._land_on: dict[Stream, np.ndarray] = {}
        self._last_read: dict[Stream, tuple[Blend, np.ndarray, np.ndarray]] = {}
        self._far_from_soil: np.ndarray | None = None
        self._mask = recipes["LANDSEA"].main if "LANDSEA" in recipes else None
        self._native_land = None
        self._borrows_land, self._input_land = land is not None, None
        if self._mask:
            fraction = self._mask.read(((0, 1.0),))
            self._native_land = is_land(fraction[0])
            self._input_land = is_land(self._on_whole(self._mask, fraction)[0])
        self._land = self._input_land if land is None else land

    def fill(self, time: int, fields: dict[str, np.ndarray]) -> None:
        """Write the surface fields at a time into `fields`."""
        for (_, stream), keys in self._groups.items():
            blend = stream.blend(surface_times(self._recipes[keys[0]], self._clock, np.array([time])))
            with advising_to_omit(stream.quantity):
                if keys[0] in self.smoothed:
                    stacked = self._on_curve(keys, stream, blend[0][0], time)
                else:
                    if keys[0] not in self._held or self._held[keys[0]][0] != blend:
                        self._held[keys[0]] = blend, self._make(keys, stream, blend)
                    stacked = self._held[keys[0]][1]
            for key, values in zip(keys, stacked, strict=True):
                fields[key][...] = values
        self.coast.fill_inland_sst(fields)
        ground = mean_surface_temperature(fields)
        if self._far_from_soil is not None and ground is not None:
            for key in fields.keys() & SOIL_TEMPERATURES:
                np.copyto(fields[key], ground, where=self._far_from_soil)

    def _on_curve(self, keys: list[str], stream: Stream, sample: int, time: int) -> np.ndarray:
        """Return a day's values on the smooth curve through the monthly means.

        The curve is fitted after regridding and filling, so that neither can change its mean or its bounds.
        """
        key, day = keys[0], (sample, time // DAY)
        if key not in self._curves or self._curves[key].sample != sample:
            self._curves[key] = MonthCurve(
                stream, sample, FIELDS[key], lambda month: self._make(keys, stream, ((month, 1.0),))
            )
        if key not in self._days or self._days[key][0] != day:
            self._days[key] = day, self._curves[key].on_day_of(time)
        return self._days[key][1]

    def _make(self, keys: list[str], stream: Stream, blend: Blend) -> np.ndarray:
        """Read, regrid and fill the fields `keys`. Returns them stacked, on the output grid, with no missing values."""
        field, cut = FIELDS[keys[0]], self._output_grid.cut
        native, values = self._read(stream, blend)
        if stream.quantity in _EVIDENCE:
            values = self._with_zeros(stream, blend, native, values)
        if field.over:
            values = self._fill_holes(keys, field.over, values, stream, blend)
        else:
            values = cut(values)
            if np.isnan(values).any():
                cause = f"{stream} ({stream.grid}) does not cover the output grid."
                raise WrfbcError(cause, Remedy("Crop with {}.", "bbox", "wps"))
        if field.key == "LANDSEA" and self._land is not None:
            return cut(self._land)[None].astype(np.float32)
        if field.elsewhere == "zero":
            values[0, self.coast.outside[field.key]] = 0
        if field.elsewhere == "zero inland":
            values[0, self.coast.inland[field.key]] = 0
        if field.valid[0] == 0:  # packing and regridding leave fractions and amounts a hair outside their range
            values = np.clip(values, *field.valid)
        return values

    def _read(self, stream: Stream, blend: Blend) -> tuple[np.ndarray, np.ndarray]:
        """Read a stream, without its values off its own surface.

        Returns it on its own grid, and on the whole output grid.
        """
        if stream in self._last_read and self._last_read[stream][0] == blend:
            return self._last_read[stream][1:]
        values, over = _read_layers(stream, blend), QUANTITIES[stream.quantity].over
        if over and self._mask and self._native_land is not None:
            if stream.grid is self._mask.grid:
                # ECMWF's soil is 0 at sea, not missing.
                np.copyto(values, np.nan, where=self._native_land != (over == "land"))
            elif over == "land" and isinstance(stream.grid, Grid) and not np.isnan(values).any():
                if stream not in self._land_on:
                    regridder = self._output_grid.regridder(self._mask.grid, stream.grid)
                    self._land_on[stream] = regridder(self._native_land[None].astype(np.float32))[0]
                values[:, self._land_on[stream] < LAND_FRACTION] = np.nan
        on_whole = self._on_whole(stream, values)
        if stream.quantity in ("tos", "tsl"):  # ice and snow may ask for them again
            self._last_read[stream] = blend, values, on_whole
        return values, on_whole

    def _with_zeros(self, stream: Stream, blend: Blend, native: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Set missing ice or snow to 0 where the file means that there is none, and not that the cell is masked.

        SST or soil temperature shows whether the model has the cell at all.
        """
        key, too_warm = _EVIDENCE[stream.quantity]
        lacking = np.isnan(values[0])
        if self._input_land is not None:
            lacking &= self._input_land == (QUANTITIES[stream.quantity].over == "land")
        if not lacking.any():
            return values
        if key in self._recipes:
            evidence = self._recipes[key].main
            # At the sample's own start, so that the result does not depend on the step that asks.
            sample = max(int(evidence.start.searchsorted(stream.start[blend[0][0]], "right")) - 1, 0)
            own, on_whole = self._read(evidence, ((sample, 1.0),))
            temperature = on_whole[0]
            lacking &= np.isfinite(temperature)
        elif key == "SST" and self._input_land is not None:
            evidence, temperature = None, np.zeros(lacking.shape)
        else:
            return values

        omits_zeros = lacking.any() and np.fmin.reduce(native, axis=None) > 0
        if np.isnan(native).all() and (temperature[lacking] <= too_warm).any():
            return values  # more likely damaged than bare
        if not omits_zeros:
            lacking &= temperature > too_warm
        if not lacking.any():
            return values
        share = self._on_whole(stream, np.nan_to_num(native))  # of the whole cell; NaN beyond the file's region
        values = np.where(lacking, share, values)
        if omits_zeros and evidence:  # regridding has left the zeros out of the cells at the edge, too
            surface = self._on_whole(evidence, np.isfinite(own[:1]).astype(np.float32))
            np.minimum(values, share / np.maximum(surface, 1e-6), out=values, where=surface > 0)
        if np.isfinite(share[0, lacking]).any():
            stream.notice("has no value in some cells that the model has; they are taken to have none")
        return values

    def _on_whole(self, stream: Stream, values: np.ndarray) -> np.ndarray:
        """Regrid a stream's values to the uncropped output grid."""
        whole = self._output_grid.whole
        return values if stream.grid.matches(whole) else self._output_grid.regridder(stream.grid, whole)(values)

    def _fill_holes(self, keys: list[str], over: str, values: np.ndarray, stream: Stream, blend: Blend) -> np.ndarray:
        """Give every cell the nearest value from the field's own surface, land or sea, and crop to the output.

        It also records the coast's masks, and raises an error if too much of the field is missing.
        """
        cut, whole = self._output_grid.cut, self._output_grid.whole
        given = np.isfinite(values).all(axis=0)
        own = expected = given  # the field's surface: by the output's land mask, and by the input's
        if self._land is not None:
            own = self._land == (over == "land")
        if self._input_land is not None:
            expected = self._input_land == (over == "land")
        valid, lacking = given & own, own & ~given
        if not valid.any() and own.any() and self._borrows_land:
            valid = given & expected
        # Only the input's own mask tells whether its file is whole: the coasts of --like may lie anywhere.
        broken = expected & ~given if valid.any() else lacking
        lakes = over == "sea" and self._land is not None and broken.mean() < _MOST_LAKES
        empty = not valid.any() and (self._land is None or own.any())
        if not lakes and (empty or broken.sum() > max(expected.sum() / 2, 3)):
            self._require_local_values(stream, blend, given & expected if valid.any() else valid, broken)
        if lacking.any() and not stream.grid.matches(whole):
            self._require_cover(stream, over, valid, lacking)
        for key in keys:
            self.coast.outside[key] = cut(~own)
            if over == "sea":  # a lake that the ocean model lacks is inland too
                polar_sea = own & (np.abs(whole.lat) >= _POLAR)[:, None] & valid.any()
                lake, second_row = self._cached("lakes", valid | polar_sea)
                self.coast.lakes[key] = lake
                self.coast.inland[key] = lake & ~(second_row & self.coast.outside[key])
            count = int(cut(lacking).sum())
            if count:
                self.filled[key] = max(self.filled.get(key, 0), count)
        if stream.quantity == "tsl":
            self._find_far_from_soil(stream, own & expected & ~given, given & expected)
        if not valid.any():
            return self._without_own_surface(keys, stream, blend)
        return values.reshape(len(values), -1).take(self._cached("donors", valid), axis=1)

    def _find_far_from_soil(self, stream: Stream, lacking: np.ndarray, given: np.ndarray) -> None:
        """Find land that is far from any soil value, such as ice sheets. It will take the surface temperature."""
        self._far_from_soil = None
        if not lacking.any() or not given.any() or self._recipes.keys().isdisjoint({"TAVGSFC", "SKINTEMP"}):
            return
        far = self._output_grid.cut(lacking & ~self._near(given))
        if far.any():
            self._far_from_soil = far
            stream.notice("has no value near some land; the soil there takes the mean temperature of the surface")

    def _require_cover(self, stream: Stream, over: str, valid: np.ndarray, lacking: np.ndarray) -> None:
        """Raise an error if a regional stream does not reach some of the output's land or sea."""
        cut, whole = self._output_grid.cut, self._output_grid.whole
        covered = self._output_grid.regridder(stream.grid, whole).covered
        # An ocean grid that circles the globe may stop short of the North Pole too.
        north = _POLAR if over == "sea" and whole.wraps and covered.all(axis=1).any() else np.inf
        beyond = lacking & ~covered & ((whole.lat > -_POLAR) & (whole.lat < north))[:, None]
        if not cut(beyond).any():
            return
        far = cut(beyond & ~self._near(valid))
        if far.any():
            row, column = np.argwhere(far)[0]
            raise WrfbcError(
                f"{stream} ({stream.grid}) does not cover the output's {over}, as at latitude "
                f"{self._output_grid.grid.lat[row]:.4g}, longitude {self._output_grid.grid.lon[column]:.4g}.",
                Remedy("Crop with {}.", "bbox"),
            )

    def _require_local_values(self, stream: Stream, blend: Blend, valid: np.ndarray, lacking: np.ndarray) -> None:
        """Raise an error if most cells of the cropped output have no value."""
        valid, lacking = self._output_grid.cut(valid), self._output_grid.cut(lacking)
        if not valid.any() or lacking.sum() > valid.sum():
            raise WrfbcError(
                f"{stream.where(blend[0][0])} has values for only {valid.sum()} of the "
                f"{valid.sum() + lacking.sum()} output cells that need one.",
                [
                    "The file is damaged, is regional, or does not belong with this land mask.",
                    Remedy("If it is regional, crop with {}.", "bbox"),
                ],
            )

    def _without_own_surface(self, keys: list[str], stream: Stream, blend: Blend) -> np.ndarray:
        """Return stand-in values for a region that has no sea at all, or no land at all."""
        shape = (len(keys), *self._output_grid.grid.shape)
        if FIELDS[keys[0]].elsewhere in ("zero", "zero inland"):
            return np.zeros(shape, np.float32)
        if FIELDS[keys[0]].elsewhere == "lake inland" and "SKINTEMP" in self._recipes:
            return np.full(shape, SEA_FREEZING, np.float32)  # all of it is inland, and takes a lake's temperature
        values = self._output_grid.cut(self._on_whole(stream, _read_layers(stream, blend)))
        if np.isnan(values).any():
            raise WrfbcError(
                f"{stream} has nothing to fill {keys[0]} from: the input holds none of its surface.",
                "Give input for a larger region.",
            )
        return values

    def _find_lakes(self, sea: np.ndarray) -> np.ndarray:
        """Return two masks on the output grid: the points beyond the sea's reach, and those within two cells of it.

        The sea always reaches its neighbours, however far they are, since coastal water is interpolated from them.
        """
        cut, whole = self._output_grid.cut, self._output_grid.whole
        reached = cut(within_cells(whole, sea, 1))
        if sea.any():
            distance = distance_to_donors(whole, self._cached("donors", sea), self._output_grid.window)
            reached = reached | (cut(self._near(sea)) & (distance <= SEA_REACH_KM))
        return np.stack([~reached, cut(within_cells(whole, sea, 2))])

    def _near(self, mask: np.ndarray) -> np.ndarray:
        """Return a mask of the points within three cells of `mask`."""
        return self._cached("near", mask)

    def _cached(self, what: str, mask: np.ndarray) -> np.ndarray:
        """Return the "near" mask, the "lakes" or the "donors" for a mask. The last few results are kept."""
        name = what, np.packbits(mask).tobytes()
        if name not in self._by_mask:
            if len(self._by_mask) >= _CACHED_MASKS:  # holes that move with the ice
                del self._by_mask[next(iter(self._by_mask))]
            whole = self._output_grid.whole
            if what == "near":
                self._by_mask[name] = within_cells(whole, mask, NEAR_THE_SEA)
            elif what == "lakes":
                self._by_mask[name] = self._find_lakes(mask)
            else:
                self._by_mask[name] = nearest_donors(whole, mask, self._output_grid.window)
        return self._by_mask[name]
