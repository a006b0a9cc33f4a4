"""Presents a stored climatology as an input, so that `climatology --like` can regrid it.

Its means appear as one year of monthly means. Its standard deviations are regridded separately.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from wrfbc.core.calendars import Calendar, calendar_named, month_start
from wrfbc.core.constants import is_land
from wrfbc.core.fields import FIELDS, SOIL_LAYERS_CM, SOIL_MOISTURES, SOIL_TEMPERATURES
from wrfbc.core.grid import Window
from wrfbc.correction.climatology import Climatology
from wrfbc.correction.moments import Fields
from wrfbc.runtime.progress import log
from wrfbc.sources.catalogue import Catalogue
from wrfbc.sources.readers.variable import Origin, RhPhase, Sampling, Variable
from wrfbc.sources.source import Source
from wrfbc.sources.stream import Stream
from wrfbc.sources.vertical import PressureLevels, SoilLayers, Vertical

_SOILS = (SOIL_TEMPERATURES, SOIL_MOISTURES)


@dataclass(eq=False, kw_only=True)
class _StoredMeans(Variable):
    """One quantity of a stored climatology, as an input variable."""

    climatology: Climatology
    keys: tuple[str, ...]  # one, or those of the soil's layers

    def read(self, index: int, window: Window | None, out: np.ndarray) -> None:
        with self.climatology.reader() as reader:
            values = np.concatenate([reader.at(key, index) for key in self.keys])
        if FIELDS[self.keys[0]].upper_air:
            values = values[::-1]
        out[...] = window.cut(values) if window else values


def usable_keys(stored: Climatology) -> list[str]:
    """Return the climatology's fields, without soil profiles that lack a layer."""
    keys = list(stored.changes)
    for layers in _SOILS:
        if not set(layers) <= set(keys):
            keys = [key for key in keys if key not in layers]
    return keys


def catalogue_of(stored: Climatology, year: int) -> Catalogue:
    """Return a catalogue of the climatology's means, with its months dated in `year`."""
    calendar = calendar_named(stored.calendar or "gregorian")
    by_quantity: dict[str, list[str]] = {}
    for key in usable_keys(stored):
        by_quantity.setdefault(FIELDS[key].quantity, []).append(key)
    streams = [Stream([_variable(stored, keys, calendar, year)], calendar) for keys in by_quantity.values()]
    return Catalogue(calendar, streams, [], [], [])


def _variable(stored: Climatology, keys: list[str], calendar: Calendar, year: int) -> Variable:
    """Return the input variable for one field, or for the four layers of a soil field."""
    field, hours = FIELDS[keys[0]], stored.hours or (0,)
    start = np.array([month_start(calendar, year, month) + hour for month in stored.months for hour in hours])
    end = np.array([month_start(calendar, year, month + 1) for month in stored.months for _ in hours])
    sampling: Sampling = "mean_by_hour" if stored.hours else "mean"
    if field.changes == "never":
        sampling, start, end = "invariant", np.zeros(1, np.int64), np.zeros(1, np.int64)
    vertical: Vertical = None
    if field.upper_air:
        vertical = PressureLevels(stored.levels[::-1])
    elif tuple(keys) in _SOILS:
        vertical = SoilLayers(*np.array(SOIL_LAYERS_CM).T / 100)
    return _StoredMeans(
        quantity=field.quantity,
        name=", ".join(keys),
        store=stored.stores[0],
        grid=stored.grid,
        vertical=vertical,
        sampling=sampling,
        calendar=calendar,
        start=start,
        end=end,
        origin=Origin(stored.source),
        rh_phase=cast(RhPhase, stored.rh_phase or "as_is"),
        climatology=stored,
        keys=tuple(keys),
    )


def keys_with_spread(stored: Climatology, source: Source) -> list[str]:
    """Return the fields whose standard deviations can be regridded, and warn of what that costs."""
    keys = [key for key in stored.with_spread if key in source.recipes]
    if stored.rh_phase != source.rh_phase and any(FIELDS[key].name == "RH" for key in keys):
        log.warning(f"The standard deviations of RH are left out: those in {stored.path} are of another phase.")
        keys = [key for key in keys if FIELDS[key].name != "RH"]
    if keys and not stored.grid.locate(source.grid):
        log.warning(
            f"The standard deviations in {stored.path} are regridded as they are. They include weather that is too "
            "small for the new grid, perhaps 10 to 20 % more. For the variance method, give the series instead."
        )
    return keys


def regrid_spread(stored: Climatology, keys: list[str], part: tuple[int, int | None], source: Source) -> Fields:
    """Regrid the standard deviations of one month, or of one hour in it, to the levels and grid of `source`."""
    month, hour = part
    hours = stored.hours or (None,)
    index = stored.months.index(month) * len(hours) + hours.index(hour)
    output = source.output_grid
    regrid = output.regridder(stored.grid, output.whole, output.window)
    deviations = {}
    with stored.reader() as reader:
        for key in keys:
            field, own = FIELDS[key], reader.at(key, index, spread=True)
            if field.upper_air:
                own = _on_levels(own, stored.levels, source.levels, source.tops.get(key, 0.0))
            values = regrid(own)
            if field.only_over and "LANDSEA" in stored.changes:  # so that the land's spread stays out of the sea's
                counts = is_land(reader.at("LANDSEA", 0)) == (field.only_over == "land")
                apart = regrid(np.where(counts, own, np.float32(np.nan)))
                values = np.where(np.isnan(apart), values, apart)
            deviations[key] = values.reshape(source.shape_of(key))
    return deviations


def _on_levels(values: np.ndarray, held: np.ndarray, wanted: np.ndarray, top: float) -> np.ndarray:
    """Interpolate from the levels `held` to those `wanted` (Pa, bottom first), linearly in ln p.

    Values are constant below the lowest level, and NaN above `top`.
    """
    out = np.full((wanted.size, *values.shape[1:]), np.nan, np.float32)
    positions = np.interp(-np.log(wanted), -np.log(held), np.arange(held.size)).round(5)
    for row in np.flatnonzero(wanted >= top):
        lower, share = divmod(positions[row], 1)
        out[row] = values[int(lower)]
        if share:
            out[row] += share * (values[int(lower) + 1] - out[row])
    return out
