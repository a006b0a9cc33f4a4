"""Reads and writes stored climatologies: CF NetCDF files, or NCAR's twelve monthly intermediate files."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from wrfbc._version import __version__
from wrfbc.core.calendars import HOUR, MONTH, to_date
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.fields import FIELDS, Cadence
from wrfbc.core.grid import Grid, Window
from wrfbc.core.limits import GRID_POINTS, require_within
from wrfbc.core.units import conversion
from wrfbc.correction.moments import Fields
from wrfbc.physics.humidity import Phase
from wrfbc.runtime.cf_output import PRESSURE_AXIS, add_axis, add_grid, new_netcdf
from wrfbc.runtime.paths import PathLike, expand_inputs, refuse_backslash
from wrfbc.sources.catalogue import read_catalogue
from wrfbc.sources.readers.stores import FileStore, require_unchanged
from wrfbc.sources.recipes import Recipes
from wrfbc.sources.request import Request
from wrfbc.sources.source import Source, open_source
from wrfbc.wps.filesets import parse_name

FORMAT_VERSION = 2  # adds `top_level`; a file that has none is written as version 1
_SPREAD = "standard_deviation"
_WHOLE = "whole_grid"
_NOTES = ("years", "calendar", "rh_phase", "source", "terrain", "fingerprint", "timeless_fingerprint", "inputs")


@dataclass(frozen=True, eq=False)
class UncutGrid:
    """The full grid from which a regional climatology was cut, and its land fraction.

    With these, a reference made with --like is filled across coasts exactly as a global one would be.
    """

    grid: Grid
    land: np.ndarray | None  # a fraction


@dataclass(eq=False)
class Climatology:
    """The description of a climatology: its grid, months, fields and origin. `reader` gives its values."""

    path: Path
    grid: Grid
    levels: np.ndarray  # Pa, bottom first
    months: tuple[int, ...]
    hours: tuple[int, ...] | None  # seconds after midnight, if it is by hour
    counts: np.ndarray  # samples, (months, hours or 1)
    changes: dict[str, Cadence]  # for each field held, how often its input changed
    with_spread: list[str] = field(default_factory=list)
    recipes: dict[str, str] = field(default_factory=dict)
    tops: dict[str, float] = field(default_factory=dict)  # Pa, of the fields that are NaN on the levels above
    years: str = ""
    calendar: str = ""
    rh_phase: str = ""  # empty where unknown
    source: str = ""  # the model or reanalysis, where its files name it
    terrain: str = "own"  # or "moved", by --like
    fingerprint: str = ""  # of the settings and inputs
    timeless_fingerprint: str = ""  # the same, without the inputs' modification times
    inputs: str = ""
    version: str = __version__  # of the wrfbc that made it
    stores: list[FileStore] = field(default_factory=list)  # its files, as they were when it was opened
    whole: UncutGrid | None = None
    revisions: list[str] = field(default_factory=list)  # those of pipeline/resume/revisions.py that it follows
    interpolated: list[float] = field(default_factory=list)  # Pa: levels that its monthly input lacked
    warming_level: float | None = None  # K, if its years were chosen by one
    scenario: str = ""  # of its last years, where its files name it

    @property
    def is_of_monthly_means(self) -> bool:
        """Whether its upper air was made from monthly means. NCAR's files do not tell, and have no recipes."""
        return self.changes.get("TT") == "monthly" and bool(self.recipes.get("TT"))

    @property
    def span(self) -> tuple[int, int] | None:
        """The first and the last year; None if the file does not state them."""
        years = re.fullmatch(r"(\d+)-(\d+)", self.years)
        return (int(years[1]), int(years[2])) if years else None

    @property
    def files(self) -> list[Path]:
        return [store.path for store in self.stores]

    def levels_of(self, key: str) -> list[float | None]:
        """Return the levels on which a field has values, in Pa, bottom first; [None] for a surface field."""
        if not FIELDS[key].upper_air:
            return [None]
        return [level for level in self.levels.tolist() if level >= self.tops.get(key, 0.0)]

    @contextmanager
    def reader(self) -> Iterator["Reader"]:
        """Open the file, and yield a Reader. It is an error if the file has changed meanwhile."""
        try:
            with _open(self.path) as dataset:
                yield Reader(self, dataset)
        finally:
            require_unchanged(self.stores)


@dataclass
class Reader:
    """Reads the values of an open climatology, and checks that they are possible."""

    climatology: Climatology
    dataset: Any

    def read(self, key: str, level: float | None, window: Window | None = None, spread: bool = False) -> np.ndarray:
        """Read one level (Pa) of a field, as (months, hours or 1, rows, columns).

        With `spread`, its standard deviation.
        """
        climatology = self.climatology
        grid = climatology.grid
        window = window or Window(0, grid.shape[0], 0, grid.shape[1])
        index = () if level is None else (int(np.abs(climatology.levels - level).argmin()),)
        band = self._values(key, (..., *index, slice(window.row, window.row + window.rows), slice(None)), spread)
        if window.columns < grid.shape[1] or window.column:
            band = Window(0, window.rows, window.column, window.columns).cut(band)
        self._require_possible(key, band, spread)
        return band.astype(np.float32, copy=False).reshape(*climatology.counts.shape, *window.shape)

    def at(self, key: str, time: int, spread: bool = False) -> np.ndarray:
        """Read all levels of a field at one time, as (levels or 1, rows, columns).

        `time` is an index, which counts through the hours of each month in turn.
        """
        climatology = self.climatology
        when = divmod(time, len(climatology.hours)) if climatology.hours else (time,)
        values = self._values(key, when, spread).astype(np.float32, copy=False).reshape(-1, *climatology.grid.shape)
        held = len(climatology.levels_of(key))
        self._require_possible(key, values[:held], spread)
        values[held:] = np.nan
        return values

    def _values(self, key: str, index: tuple[Any, ...], spread: bool) -> np.ndarray:
        try:
            return np.asarray((self.dataset[_SPREAD] if spread else self.dataset)[key][index])
        except (RuntimeError, OSError) as error:
            raise WrfbcError(f"{self.climatology.path}: {key} cannot be read: {error}.") from None

    def _require_possible(self, key: str, values: np.ndarray, spread: bool) -> None:
        """Raise an error if values are missing, or far outside the field's valid range."""
        low, high = FIELDS[key].valid
        width = high - low
        low, high = (0, width) if spread else (low - width / 10, high + width / 10)
        if not low <= values.min() <= values.max() <= high:
            raise WrfbcError(f"{self.climatology.path}: {key} has missing or impossible values.", "Make it again.")


def write_climatology(climatology: Climatology, parts: Iterable[tuple[Fields, Fields]]) -> None:
    """Write a climatology's file.

    `parts` yields the means and the standard deviations of each month, or of each hour of each month, in order.
    """
    c = climatology
    version = FORMAT_VERSION if c.tops else 1
    attributes = {
        "title": "Monthly climatology",
        "wrfbc_version": __version__,
        "wrfbc_format_version": np.int32(version),
    }
    if c.revisions:
        attributes["revisions"] = ", ".join(c.revisions)
    if c.warming_level is not None:
        attributes["warming_level"] = np.float64(c.warming_level)
    if c.scenario:
        attributes["scenario"] = c.scenario
    if c.interpolated:
        attributes["interpolated_levels"] = np.array(c.interpolated)
    with new_netcdf(c.path, attributes | {name: getattr(c, name) for name in _NOTES}) as dataset:
        dataset.set_fill_off()
        add_axis(dataset, "month", np.array(c.months, np.int32), {"long_name": "month of the year", "units": "1"})
        if c.hours:
            add_axis(dataset, "hour", np.array(c.hours) / HOUR, {"long_name": "hour of the day (UTC)", "units": "1"})
        add_axis(dataset, "level", c.levels, PRESSURE_AXIS)
        add_grid(dataset, c.grid)
        if c.whole:
            group = dataset.createGroup(_WHOLE)
            add_grid(group, c.whole.grid)
            if c.whole.land is not None:
                group.createVariable("land_fraction", "f4", ("lat", "lon"))[:] = c.whole.land
        when = ("month", "hour") if c.hours else ("month",)
        counts = dataset.createVariable("sample_count", "i4", when)
        counts.setncatts({"long_name": "time steps in the mean", "units": "1"})
        counts[...] = c.counts.reshape(counts.shape)
        for key, changes in c.changes.items():
            _add_field(dataset, key, when, input_changes=changes, made_from=c.recipes.get(key, ""))
        for key, top in c.tops.items():
            dataset[key].top_level = top
        for key in c.with_spread:
            _add_field(dataset.createGroup(_SPREAD), key, when, comment="standard deviation about the mean")
        for index, (means, deviations) in zip(np.ndindex(counts.shape), parts, strict=True):
            for key in c.changes:
                dataset[key][index] = means[key]
            for key in c.with_spread:
                dataset[_SPREAD][key][index] = deviations[key]


def _dimensions(key: str, when: tuple[str, ...]) -> tuple[str, ...]:
    """Return the NetCDF dimensions of a field. `when` holds those of time."""
    if FIELDS[key].upper_air:
        return *when, "level", "lat", "lon"
    return *when, "lat", "lon"


def _add_field(group: Any, key: str, when: tuple[str, ...], **attributes: str) -> None:
    known = FIELDS[key]
    variable = group.createVariable(key, "f4", _dimensions(key, when), contiguous=True, fill_value=False)
    units = "1" if known.units in ("fraction", "proprtn") else known.units
    variable.setncatts({"long_name": known.description, "units": units, **attributes})


def is_climatology(path: PathLike) -> bool:
    """Return whether the file is a climatology written by any version of wrfbc."""
    try:
        with _open(Path(path)) as dataset:
            return "wrfbc_format_version" in dataset.__dict__ and "month" in dataset.variables
    except WrfbcError:
        return False


def read_climatology(path: Path) -> Climatology:
    """Read the description of a NetCDF climatology, and check that no other tool has changed its layout."""
    with _open(path) as dataset:
        notes = dataset.__dict__
        version = notes.get("wrfbc_format_version")
        if version is None or not {"month", "lat", "lon"} <= dataset.variables.keys():
            raise WrfbcError(f"{path} is not a wrfbc climatology.", "Make one with 'wrfbc climatology'.")
        if str(version) not in map(str, range(1, FORMAT_VERSION + 1)):
            raise WrfbcError(f"{path} has format version {version}, which is newer than this wrfbc.", "Upgrade wrfbc.")
        require_within(dataset["lat"].size * dataset["lon"].size, GRID_POINTS, f"points in the grid of {path}")
        months, lat, lon = (np.array(dataset[name][:], np.float64) for name in ("month", "lat", "lon"))
        levels = np.array(dataset["level"][:] if "level" in dataset.variables else [], np.float64)
        hours = np.array(dataset["hour"][:], np.float64) if "hour" in dataset.variables else None
        when = ("month",) if hours is None else ("month", "hour")
        if any(axis is not None and (np.diff(axis) <= 0).any() for axis in (months, lat, lon, -levels, hours)):
            raise WrfbcError(f"{path}: an axis has been reversed or shuffled since it was made.", "Make it again.")
        if not (months.size and set(months) <= set(range(1, 13))):
            raise WrfbcError(f"{path}: its months are not among 1 to 12.")
        held = {key: dataset[key] for key in FIELDS if key in dataset.variables}
        for key, variable in held.items():
            if variable.dimensions != _dimensions(key, when):
                raise WrfbcError(f"{path}: the dimensions of {key} have been changed.", "Make it again.")
            if conversion(getattr(variable, "units", FIELDS[key].units), FIELDS[key].units) != (1, 0):
                raise WrfbcError(f"{path}: {key} is in {variable.units}, not {FIELDS[key].units}.", "Make it again.")
        counts = np.ones((months.size, 1 if hours is None else hours.size))
        if "sample_count" in dataset.variables:
            counts = np.array(dataset["sample_count"][:]).reshape(counts.shape)
        return Climatology(
            path=path,
            grid=Grid(lat, lon),
            levels=levels,
            months=tuple(int(month) for month in months),
            hours=None if hours is None else tuple(round(hour * HOUR) for hour in hours),
            counts=counts,
            changes={key: getattr(variable, "input_changes", FIELDS[key].changes) for key, variable in held.items()},
            with_spread=list(dataset[_SPREAD].variables) if _SPREAD in dataset.groups else [],
            recipes={key: getattr(variable, "made_from", "") for key, variable in held.items()},
            tops={key: float(variable.top_level) for key, variable in held.items() if hasattr(variable, "top_level")},
            version=str(notes.get("wrfbc_version", "")),
            revisions=str(notes["revisions"]).split(", ") if "revisions" in notes else [],
            interpolated=levels[np.isin(levels, notes.get("interpolated_levels", []))].tolist(),
            warming_level=float(notes["warming_level"]) if "warming_level" in notes else None,
            scenario=str(notes.get("scenario", "")),
            stores=[FileStore.of(path)],
            whole=_read_whole(dataset, Grid(lat, lon)),
            **{name: str(notes[name]) for name in _NOTES if name in notes},
        )


def _read_whole(dataset: Any, grid: Grid) -> UncutGrid | None:
    """Read the full grid of a regional climatology; None if there is none, or if it no longer fits."""
    held = dataset[_WHOLE].variables if _WHOLE in dataset.groups else {}
    if not {"lat", "lon"} <= held.keys():
        return None
    require_within(held["lat"].size * held["lon"].size, GRID_POINTS, "points in the whole grid")
    whole = Grid(np.array(held["lat"][:], np.float64), np.array(held["lon"][:], np.float64))
    if not whole.locate(grid):
        return None
    return UncutGrid(whole, np.array(held["land_fraction"][:]) if "land_fraction" in held else None)


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    """Open a climatology's NetCDF file, or raise an error that says why it cannot be opened."""
    refuse_backslash(path)
    try:
        dataset = netCDF4.Dataset(path)
    except OSError as error:
        cause = error.strerror if not path.exists() else f"it is not a whole NetCDF file ({error.strerror})"
        raise WrfbcError(f"Cannot open the climatology {path}: {cause}.", "Make it with 'wrfbc climatology'.") from None
    with dataset:
        dataset.set_auto_mask(False)
        yield dataset


def load_climatology(name: PathLike) -> Climatology:
    """Read the description of a climatology in either format.

    `name` is a NetCDF file; or else the folder, glob or prefix of NCAR's files `PREFIX:yyyy-MM-01_00`.
    """
    path = Path(name)
    prefixed = f"{glob.escape(os.fspath(name))}:yyyy-*"
    if not path.exists() and glob.glob(prefixed):
        return _from_monthly_files(path, expand_inputs(prefixed))
    if path.is_dir() or parse_name(path.name) or (not path.exists() and glob.glob(os.fspath(name))):
        return _from_monthly_files(path, expand_inputs(name))
    return read_climatology(path)


@dataclass(eq=False)
class _MonthlyFiles(Climatology):
    """A climatology in NCAR's format: an intermediate file for each month."""

    origin: Source | None = None

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        assert self.origin
        held = {key: np.empty((len(self.months), *self.origin.shape_of(key)), np.float32) for key in self.changes}
        for month, time in enumerate(self.origin.clock.stream.start):
            for key, values in self.origin.state(time).fields.items():
                held[key][month] = values
        yield Reader(self, held)


def _from_monthly_files(path: Path, files: list[Path]) -> Climatology:
    """Describe NCAR's monthly means among `files` as a climatology."""
    # Their folder may also hold the 6-hourly means that `legacy interp` makes of them.
    parsed = {file: parse_name(file.name) for file in files}
    named = {file: name for file, name in parsed.items() if name and name.year is None}
    means = [file for file, name in named.items() if (name.day, name.hour) == (1, 0)]
    prefixes = sorted({named[file].prefix for file in means})
    if not means:
        raise WrfbcError(
            f"{path} is neither a climatology file nor monthly means named PREFIX:yyyy-MM-01_00.",
            "Make a climatology with 'wrfbc climatology'.",
        )
    if len(prefixes) > 1:
        raise WrfbcError(f"{path} holds several sets: {abridged(prefixes)}.", f"Name one, as in {path / prefixes[0]}.")
    if len(means) < len(named):
        raise WrfbcError(f"{path} holds 6-hourly means.", "Give the monthly means that they were made from.")
    catalogue = read_catalogue(means)
    stream = catalogue.clock.stream
    assert catalogue.clock.step == MONTH
    times = stream.start
    levels = stream.air.fixed_pressures() if stream.air else np.empty(0)
    phases = [humidity.rh_phase for humidity in catalogue.of("hur") + catalogue.of("hurs")]
    phase: Phase = "mixed" if "mixed" in phases else "water"

    def check_recipes(recipes: Recipes) -> None:
        if recipes.gaps():
            raise WrfbcError("\n".join([f"The monthly means in {path} are incomplete:", *recipes.gaps()]))

    source = open_source(catalogue, times, Request(levels=levels, rh_phase=phase, allow_missing=True), check_recipes)
    return _MonthlyFiles(
        path,
        source.grid,
        levels,
        tuple(to_date(catalogue.calendar, time).month for time in times),
        None,
        np.ones((times.size, 1)),
        dict.fromkeys(source.recipes, "monthly"),
        rh_phase=phase if phase in phases else "",
        stores=[FileStore.of(file) for file in means],
        origin=source,
    )
