"""Measures the bias, the change and the balance of one set of written files.

Nothing here applies the correction's formula: it reads what was written.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from wrfbc.core.errors import WrfbcError
from wrfbc.core.fields import FIELDS
from wrfbc.core.grid import Grid
from wrfbc.core.remedies import spell
from wrfbc.correction.climatology import load_climatology
from wrfbc.correction.comparison import Comparison
from wrfbc.correction.methods import METHODS
from wrfbc.correction.moments import Fields
from wrfbc.physics.hydrostatic import hydrostatic_residual
from wrfbc.report.contrasts import Contrast, Domain
from wrfbc.report.means import (
    Mean,
    Months,
    Side,
    Spot,
    average,
    choose,
    describe,
    open_raw,
    open_written,
    span,
    spread,
    whole_months,
)
from wrfbc.report.runs import Unavailable, WrittenSet
from wrfbc.report.settings import ReportSettings
from wrfbc.runtime.options import year_range
from wrfbc.runtime.paths import expand_inputs
from wrfbc.wps.filesets import FileName, calendar_of

SNAPSHOTS = 16  # files, for what needs no mean over whole months
_DEFAULT_POINT = (40.0, -105.0)
_CYCLE_LEVEL = 50_000  # Pa


@dataclass
class Period:
    """The means of the written files and of the raw input over the same months. `raw` is None if the input is gone."""

    stem: str
    months: Months
    written: Mean
    raw: Mean | None

    @property
    def calendar_months(self) -> list[int]:
        return sorted({month for _, month in self.months})


@dataclass
class Cycles:
    """Annual cycles of temperature at a few spots: the climatologies' monthly means, and the days of a Period."""

    spots: list[Spot]
    months: tuple[int, ...]
    model: list[np.ndarray]
    reference: list[np.ndarray]
    period: Period | None


def point_in(grid: Grid, asked: Sequence[float] | None, name: object) -> tuple[int, int]:
    """Return the row and column at which the annual cycle is drawn: nearest to the place `asked`, or a default."""
    if asked is None and not grid.wraps:
        return grid.shape[0] // 2, grid.shape[1] // 2
    lat, lon = asked or _DEFAULT_POINT
    north, east = np.abs(grid.lat - lat), np.abs((grid.lon - lon + 180) % 360 - 180)
    if asked and (north.min() > grid.dlat or east.min() > grid.dlon):
        raise WrfbcError(f"{spell('point')} {lat:g},{lon:g} lies outside {name} ({grid}).", "It takes LAT,LON.")
    return int(north.argmin()), int(east.argmin())


def spots_at(point: tuple[int, int], levels: np.ndarray, keys: Sequence[str]) -> list[Spot]:
    """Return the temperatures among `keys` whose annual cycle is drawn, each with its index at `point`."""
    spots: list[Spot] = []
    if "TT_SFC" in keys:
        spots.append(("TT_SFC", point))
    if "TT" in keys:
        spots.append(("TT", (int(np.abs(levels - _CYCLE_LEVEL).argmin()), *point)))
    return spots


class Measurements:
    """The measurements of one set. A method raises Unavailable, with the reason, if the set cannot show it."""

    def __init__(self, written: WrittenSet, settings: ReportSettings) -> None:
        self.set, self._settings = written, settings
        self.snapshots = spread(list(written.files), SNAPSHOTS)
        source = self._like = open_written(written, self.snapshots[:1]).source
        fields = source.state(int(source.clock.stream.start[0])).fields
        self.grid, self.levels, self.keys = source.grid, source.levels, list(source.recipes)
        self._land = fields["LANDSEA"].copy() if "LANDSEA" in fields else None
        self.raw_reason = ""  # why the raw input could not be read, if so

    @cached_property
    def comparison(self) -> Comparison:
        """The model's and the reference's climatologies that the set was corrected with."""
        if self.set.job != "correct":
            raise Unavailable(f"These files are from 'wrfbc {self.set.job}', which uses no reference climatology.")
        given = {"model": self._settings.model, "reference": self._settings.reference}
        model, reference = (load_climatology(path or self.set.climatology(role)) for role, path in given.items())
        for member in (model, reference):
            if not all(np.isclose(member.levels, level).any() for level in self.levels) and "TT" in member.changes:
                raise WrfbcError(f"{member.path} lacks some of the levels of {self.set.stem}.")
        return Comparison(model, reference, None, self.grid)

    @cached_property
    def baseline_years(self) -> tuple[int, int]:
        model = self.comparison.base
        if not (self._settings.years or model.years):
            raise Unavailable(f"{model.path} does not say which years it is of.", "Give them with --years.")
        return self._settings.years or year_range(model.years)

    @cached_property
    def point(self) -> tuple[int, int]:
        return point_in(self.grid, self._settings.point, self.set.stem)

    @cached_property
    def baseline(self) -> Period:
        """The means over those baseline years that the set holds."""
        first, last = self.baseline_years
        most = self._settings.max_years
        return self._period(
            lambda years: spread([year for year in years if first <= year <= last], most),
            f"in the baseline years ({span(first, last)})",
        )

    @cached_property
    def target(self) -> Period:
        """The means over the years whose change is shown: those asked for, or the last ones outside the baseline."""
        most = self._settings.max_years
        if self._settings.change_years:
            first, last = self._settings.change_years
            return self._period(
                lambda years: spread([year for year in years if first <= year <= last], most), f"in {span(first, last)}"
            )
        first, last = self.baseline_years
        return self._period(
            lambda years: [year for year in years if not first <= year <= last][-most:],
            f"outside the baseline years ({span(first, last)})",
        )

    def bias(self) -> Contrast:
        """Return the bias against the reference in the baseline, before and after the correction."""
        period = self.baseline
        model, reference = self._climatologies(period.calendar_months)
        contrast, when = Contrast(self.domain(period.written.fields)), describe(period.months)
        against = "minus the reference climatology of those months"
        contrast.add("Before", f"the model climatology {against}", model, reference)
        contrast.add("After", f"the written files ({when}) {against}", period.written.fields, reference)
        if self.set.sea_ice == "keep":
            contrast.notes.append(
                "The ice is the model's, and SST, SKINTEMP and the lowest air were made to fit it (--sea-ice keep). "
                "So near ice they are not meant to match the reference."
            )
        if "stratospheric vapour" in self.set.runs[-1].revisions:
            contrast.notes.append("The stratosphere keeps the model's vapour, so its RH is not the reference's.")
        if not self.is_whole_baseline(period):
            contrast.notes.append(
                "The files that were read lack some of the model climatology's dates, so 'After' also holds the "
                "weather of this sample. It goes when the whole baseline is written in the model's own calendar, "
                "and --max-years covers it."
            )
            if period.raw:
                what = (
                    "the raw input at the same times minus the model climatology: the part of 'After' that is weather"
                )
                contrast.add("Sampling", what, period.raw.fields, model)
        return contrast

    def model_bias(self) -> Contrast:
        """Return the bias between the two climatologies, for a set that has no baseline years."""
        months = [month for month in self.comparison.months if month in self._settings.months]
        if not months or not self._shared():
            raise Unavailable("The climatologies hold none of these months or fields.")
        model, reference = self._climatologies(months)
        contrast = Contrast(self.domain(reference))
        contrast.add("Before", "the model climatology minus the reference climatology", model, reference)
        return contrast

    def change(self, baseline: Period | None) -> Contrast:
        """Return the change since `baseline` in the raw input and in the written files.

        `baseline` may belong to another set with the same correction.
        """
        period = self.target
        contrast, when = Contrast(self.domain(period.written.fields)), describe(period.months)
        if baseline and baseline.calendar_months == period.calendar_months and (baseline.raw or not period.raw):
            raw, corrected = baseline.raw.fields if baseline.raw else {}, baseline.written.fields
            raw_from, corrected_from = (
                f"{what} ({describe(baseline.months)})" for what in ("the raw input", f"the files {baseline.stem}")
            )
        else:
            raw, corrected = self._climatologies(period.calendar_months)
            raw_from, corrected_from = "the model climatology", "the reference climatology"
            contrast.notes.append(
                "No written baseline of the same months is at hand, so the changes are from the climatologies, and "
                "any bias that the correction leaves counts as change."
            )
        contrast.notes += self._why_the_change_differs()
        if period.raw:
            contrast.add("Raw", f"the raw input ({when}) minus {raw_from}", period.raw.fields, raw)
        else:
            contrast.notes.append(f"The raw change is left out. {self.raw_reason}")
        contrast.add(
            "Corrected", f"the written files ({when}) minus {corrected_from}", period.written.fields, corrected
        )
        if period.raw:
            first, second = (panel.fields for panel in contrast.panels)
            contrast.add(
                "Corrected - raw", "the second panel minus the first; 0 where the change is kept", second, first
            )
        return contrast

    def _why_the_change_differs(self) -> list[str]:
        """Return notes on the options that make the written change differ from the model's."""
        notes = []
        if "from" in self.set.correction:
            notes.append("The mean change is borrowed from other models, so it is not meant to match the raw one.")
        scaled = [key for key, name in self.set.methods.items() if name in METHODS and METHODS[name].keeps_bounds]
        if scaled:
            notes.append(f"The method for {', '.join(scaled)} scales a change from the mean that it was given.")
        if self.set.sea_ice in ("keep", "correct"):
            notes.append("Where the ice changes, so does the correction of SST, SKINTEMP and the lowest air.")
        return notes

    def applied(self) -> Contrast:
        """Return the written fields minus the raw ones. The weather cancels, so a few files are enough."""
        months: Months = {(0, 1): self.snapshots}
        written, raw = self._sides(self.snapshots)
        if raw is None:
            raise Unavailable(self.raw_reason)
        first, second = (average(side, months, [], 1).fields for side in (written, raw))
        contrast = Contrast(self.domain(first))
        what = f"{len(self.snapshots)} written files, spread over the period, minus the raw input at the same times"
        contrast.add("Written - raw", what, first, second)
        return contrast

    def cycles(self) -> Cycles:
        """Return the annual cycles of temperature at the chosen point."""
        comparison, spots = self.comparison, self._spots()
        if not spots:
            raise Unavailable("The files and the climatologies share no temperature.")
        cell, model, reference = int(np.ravel_multi_index(self.point, self.grid.shape)), [], []
        with comparison.opened():
            for key, at in spots:
                level = None if not FIELDS[key].upper_air else float(self.levels[at[0]])
                model.append(comparison.centre(key, level, None)[:, cell])
                reference.append(model[-1] + comparison.difference(key, level, None)[:, cell])
        for name in ("baseline", "target"):
            try:
                return Cycles(spots, comparison.months, model, reference, getattr(self, name))
            except Unavailable:
                continue
        return Cycles(spots, comparison.months, model, reference, None)

    def residuals(self) -> dict[str, np.ndarray]:
        """Return the RMS and the largest hydrostatic residual of each layer (m), as (2, layers).

        There is one array for the written files, and one for the raw input.
        """
        return self._residuals

    @cached_property
    def _residuals(self) -> dict[str, np.ndarray]:
        if not {"GHT", "TT"} <= set(self.keys) or self.levels.size < 2:
            raise Unavailable("It needs heights and temperatures on at least two levels.")
        found = {}
        for label, side in zip(("Written", "Raw"), self._sides(self.snapshots), strict=True):
            if side is None:
                continue
            squares, largest = [], []
            for name in self.snapshots:
                fields = side.source.state(int(side.times_for([name])[0])).fields
                residual = hydrostatic_residual(
                    self.levels, fields["GHT"], fields["TT"], fields.get("RH"), side.source.rh_phase
                )
                domain = self.domain(fields)
                in_air = domain.masked("GHT", np.concatenate([residual, residual[-1:]]))[:-1]  # by the layer's bottom
                squares.append([domain.mean(np.square(layer)) for layer in in_air])
                largest.append(np.fmax.reduce(np.abs(in_air), axis=(1, 2)))
            means = np.ma.masked_invalid(squares).mean(axis=0).filled(np.nan)
            found[label] = np.array([np.sqrt(means), np.fmax.reduce(largest)])
        return found

    def domain(self, fields: Fields) -> Domain:
        return Domain(self.grid, self.levels, self._land, fields.get("PSFC"))

    def _period(self, years: Callable[[list[int]], list[int]], where: str) -> Period:
        """Average the written files and the raw input over the years that `years` picks."""
        names = list(self.set.files)
        own = self.set.settings["calendar"] == "source" and self.comparison.base.calendar
        calendar = "gregorian" if self.set.settings["calendar"] == "gregorian" else own or calendar_of(names)
        wanted = [month for month in self.comparison.months if month in self._settings.months]
        months = choose(whole_months(names, calendar), wanted, years)  # type: ignore[arg-type]
        if not months:
            among = " among --months" * (len(self._settings.months) < 12)
            raise Unavailable(f"The files hold no whole month{among} {where}.")
        written, raw = self._sides([name for own in months.values() for name in own])
        spots, workers = self._spots(), self._settings.workers
        mean = average(written, months, spots, workers)
        return Period(self.set.stem, months, mean, average(raw, months, spots, workers) if raw else None)

    def _sides(self, names: list[FileName]) -> tuple[Side, Side | None]:
        """Open the written files `names`, and the raw input if it is still there."""
        written = open_written(self.set, names)
        given: list[Path] = expand_inputs(self._settings.input) if self._settings.input else []
        try:
            return written, open_raw(self.set, names, given or self.set.inputs(), self._like)
        except WrfbcError as error:  # the written files still have much to show
            self.raw_reason = " ".join(str(error).split("\n"))
            return written, None

    def _shared(self) -> list[str]:
        """Return the corrected fields that both climatologies have."""
        members = self.comparison.members
        keys = [key for key in self.keys if FIELDS[key].corrected or key in self.set.methods]
        return [key for key in keys if all(key in each.changes for each in members)]

    def _spots(self) -> list[Spot]:
        return spots_at(self.point, self.levels, self._shared())

    def _climatologies(self, months: list[int]) -> tuple[Fields, Fields]:
        """Return the model's and the reference's mean fields over `months`."""
        comparison, model, reference = self.comparison, {}, {}
        rows = [comparison.months.index(month) for month in months]
        with comparison.opened():
            for key in self._shared():
                levels = [None] if not FIELDS[key].upper_air else self.levels.tolist()
                centre, difference = (
                    np.reshape(
                        [read(key, level, None)[rows].mean(axis=0, dtype=np.float64) for level in levels],
                        self._like.shape_of(key),
                    )
                    for read in (comparison.centre, comparison.difference)
                )
                model[key], reference[key] = centre.astype(np.float32), (centre + difference).astype(np.float32)
        return model, reference

    def is_whole_baseline(self, period: Period) -> bool:
        """Return whether a period covers all the years of the model's climatology."""
        model, (first, last) = self.comparison.base, self.baseline_years
        counts = np.bincount([month for (_, month), names in period.months.items() for _ in names])
        return len(period.months) == (last - first + 1) * len(period.calendar_months) and all(
            counts[month] >= model.counts[model.months.index(month)].sum() for month in period.calendar_months
        )
