"""Indexes a set of input files, and joins their variables into one stream for each quantity."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
from pathlib import Path

import numpy as np

from wrfbc.core.calendars import Calendar, format_time, nominal_step
from wrfbc.core.errors import WrfbcError, abridged, suggestion
from wrfbc.core.grid import AnyGrid
from wrfbc.core.quantities import QUANTITIES
from wrfbc.core.remedies import Remedy, spell
from wrfbc.runtime.progress import log
from wrfbc.sources.clock import Clock, choose_clock
from wrfbc.sources.derived import sst_from_skin, temperature_beside_rh
from wrfbc.sources.optional import NONE, without_failing_optional
from wrfbc.sources.readers.detect import index_inputs
from wrfbc.sources.readers.stores import Store, closing_inputs
from wrfbc.sources.readers.variable import FileIndex, Variable
from wrfbc.sources.runs import adopt_sibling_terrain, continues, require_one_run, scenario, select_member
from wrfbc.sources.stream import Stream
from wrfbc.sources.time_axes import (
    recognise_monthly,
    require_one_calendar,
    settle_calendar,
    settle_changes_of_hours,
    settle_unclear_times,
)
from wrfbc.sources.vertical import Vertical, level_labels

_MOST_COMPARISONS = 8  # of repeated samples, for each stream
_MOST_ERRORS = 20
_ARCHIVES = (".gz", ".bz2", ".zip", ".tar", ".tgz")


@dataclass
class Catalogue:
    """All that an input holds: its streams, and what could not be used."""

    calendar: Calendar
    streams: list[Stream]
    refused: list[tuple[str, str]]  # (quantity, why a variable that looks like it cannot be read)
    unused: list[str]  # names of other variables
    passed_over: list[str]  # files without fields: in no format that wrfbc reads, or weights and the like

    @cached_property
    def clock(self) -> Clock:
        """The input's own times. It is an error if the input holds nothing usable."""
        if not self.streams:
            raise self._nothing_usable()
        return choose_clock(self.streams)

    def of(self, quantity: str) -> list[Stream]:
        """Return the streams of a quantity."""
        return [stream for stream in self.streams if stream.quantity == quantity]

    def reasons(self, quantity: str | None = None) -> list[str]:
        """Return why variables that look like a quantity, or like any for None, could not be read."""
        return [message for key, message in self.refused if quantity in (key, None)]

    def archives(self) -> list[str]:
        """Return advice about compressed archives among the input, if there are any.

        Missing data may be inside them.
        """
        packed = [name for name in self.passed_over if name.lower().endswith(_ARCHIVES)]
        if not packed:
            return []
        return [f"Archives are read only once unpacked: {abridged(packed, 3)}."]

    def _nothing_usable(self) -> WrfbcError:
        """Build the error for an input without a single usable variable."""
        lines = ["The input holds nothing that wrfbc can use.", *self.reasons()[:6]]
        fixes: list[str | Remedy] = [*self.archives()]
        if self.unused:
            lines.append(f"Variables that feed no output field: {abridged(self.unused, 12)}.")
            fixes.append(
                Remedy(f"{{}} maps an unusual name to one of {', '.join(QUANTITIES)}.", variable="QUANTITY=NAME")
            )
        if self.passed_over:
            lines.append(f"Files without model or reanalysis fields: {abridged(self.passed_over)}.")
            fixes.append("Name NetCDF, GRIB or intermediate files. A climatology or a map of weights is no input.")
        return WrfbcError("\n".join(lines), fixes)


@closing_inputs()
def read_catalogue(
    inputs: Sequence[Path | Store],
    names: Mapping[str, str] = {},
    member: str | None = None,
    workers: int = 1,
    damaged: list[WrfbcError] | None = None,
) -> Catalogue:
    """Index the input files, and join their variables into streams.

    `names` maps a quantity to the variable that holds it, or to "none". A file that cannot be read is an error, unless
    there is a list `damaged` to add that error to.
    """
    for quantity in names:
        if quantity not in QUANTITIES:
            raise WrfbcError(f"{spell('variable')}: '{quantity}' is not a quantity.", suggestion(quantity, QUANTITIES))
    found, passed_over = _index_all(inputs, names, workers, damaged)
    found.refused = [(quantity, cause) for quantity, cause in found.refused if names.get(quantity) != NONE]
    refused, unused = {quantity for quantity, _ in found.refused}, sorted(set(found.unused))
    for quantity, name in names.items():
        is_there = any(variable.quantity == quantity and variable.name == name for variable in found.variables)
        if not is_there and quantity not in refused and name != NONE:
            raise WrfbcError(f"{spell('variable')}: no file has a variable '{name}'.", suggestion(name, unused))
    variables = [variable for variable in found.variables if names.get(variable.quantity) in (None, variable.name)]
    variables = select_member(variables, member)
    adopt_sibling_terrain(variables)
    variables = without_failing_optional(require_one_calendar, variables, found.refused)
    calendar = settle_calendar(variables)
    settle_unclear_times(variables, refused, calendar)
    variables = without_failing_optional(partial(require_one_run, calendar=calendar), variables, found.refused)
    streams = _join(variables, calendar, found.refused)
    streams += temperature_beside_rh(streams)
    if "tos" not in refused and not any(stream.quantity == "tos" for stream in streams):
        streams += sst_from_skin(streams)
    settle_changes_of_hours(streams)
    return Catalogue(calendar, streams, found.refused, unused, passed_over)


def _index_all(
    inputs: Sequence[Path | Store], names: Mapping[str, str], workers: int, damaged: list[WrfbcError] | None
) -> tuple[FileIndex, list[str]]:
    """Index every file. Returns all that they hold, and the names of those without fields."""
    found, passed_over, errors = FileIndex(), [], []
    noticed: dict[str, list[str]] = {}
    for entry, index in zip(inputs, index_inputs(inputs, names, workers), strict=True):
        if isinstance(index, WrfbcError):
            errors.append(index)
        elif index is None or index == FileIndex():
            passed_over.append(str(entry))
        else:
            found.variables += [variable for variable in index.variables if variable.start.size]
            found.refused += index.refused
            found.unused += index.unused
            for notice in index.notices:
                noticed.setdefault(notice, []).append(str(entry))
    if damaged is not None and found.variables:
        damaged += errors
    elif errors:
        lines = [error.message for error in errors[:_MOST_ERRORS]]
        if len(errors) > _MOST_ERRORS:
            lines.append(f"{len(errors) - _MOST_ERRORS} more files are bad.")
        raise WrfbcError("\n".join(lines), errors[0].fix)
    for notice, entries in noticed.items():
        log.warning(f"{abridged(entries, 1)}: {notice}")
    return found, passed_over


def _join(variables: list[Variable], calendar: Calendar, refused: list[tuple[str, str]]) -> list[Stream]:
    """Join variables that continue each other in time or in levels into streams."""
    groups = _group(variables)
    monthly = [group[0] for group in groups if recognise_monthly(group, calendar)]
    if monthly:
        names = abridged([variable.name for variable in monthly])
        log.warning(f"A value a month is taken as that month's mean: {names} (see {monthly[0].store}).")
    streams = []
    for group in groups:
        if not without_failing_optional(partial(_require_repeats_to_agree, calendar=calendar), group, refused):
            continue
        # Where a time is repeated the last serves: the scenario's, or the newer CMIP version's.
        group.sort(key=lambda variable: scenario(variable.origin) != "historical")
        streams.append(Stream(group, calendar))
    return streams


def _group(variables: list[Variable]) -> list[list[Variable]]:
    """Sort the variables into groups that can each form one stream.

    Equal grids are replaced by one shared object, so that `is` can compare them from now on.
    """
    grids: list[AnyGrid] = []
    shared: dict[int, tuple[AnyGrid, AnyGrid]] = {}  # holds the first, so that its id is not reused
    groups: dict[tuple[object, ...], list[tuple[list[Variable], set[Vertical]]]] = {}
    for variable in variables:
        grid = variable.grid
        if id(grid) not in shared:
            match = next((known for known in grids if known.matches(grid)), None)
            if match is None:
                match = grid
                grids.append(grid)
            shared[id(grid)] = grid, match
        variable.grid = shared[id(grid)][1]
        vertical = variable.vertical
        alike = groups.setdefault(_kind_of(variable), [])
        for group, verticals in alike:
            if vertical is None or vertical in verticals or all(vertical.joins(known) for known in verticals if known):
                group.append(variable)
                verticals.add(variable.vertical)
                break
        else:
            alike.append(([variable], {variable.vertical}))
    return [group for group, _ in chain.from_iterable(groups.values())]


def _kind_of(variable: Variable) -> tuple[object, ...]:
    """Return the properties that all variables of one stream must share."""
    kind = (variable.quantity, id(variable.grid), type(variable.vertical), variable.sampling, variable.rh_phase)
    if variable.sampling == "mean":
        return *kind, nominal_step((variable.end - variable.start).max())
    if variable.sampling == "invariant":
        return *kind, variable.name
    return kind


def _require_repeats_to_agree(group: list[Variable], calendar: Calendar) -> None:
    """Raise an error if two files hold different values for the same time.

    That shows two different runs even where the files do not name their model or member.
    """
    starts = np.concatenate([variable.start for variable in group])
    if np.unique(starts).size == starts.size:
        return
    holders: dict[tuple[object, int], tuple[Variable, int]] = {}
    pairs: dict[tuple[int, int], tuple[Variable, int, Variable, int]] = {}
    kinds: dict[object, int] = {}  # a number hashes faster than the levels do
    for variable in group:
        levels = kinds.setdefault(level_labels(variable.vertical), len(kinds))
        for index, start in enumerate(variable.start.tolist()):
            other, other_index = holders.setdefault((levels, start), (variable, index))
            if (other, other_index) != (variable, index) and not continues(other.origin, variable.origin):
                pairs[id(other), id(variable)] = other, other_index, variable, index
    repeats = list(pairs.values())
    stride = max(math.ceil(len(repeats) / _MOST_COMPARISONS), 1)
    for first, i, second, j in repeats[::stride]:
        a, b = np.empty((2, len(level_labels(first.vertical)), *first.grid.shape), np.float32)
        first.read(i, None, a)
        second.read(j, None, b)
        both = np.isfinite(a) & np.isfinite(b)
        if not both.any():
            continue
        a, b = a[both].astype(float), b[both].astype(float)
        # Loose enough for another packing of the same values; flat terrain may have been packed with mountains.
        allowed = 2e-3 * a.std() + 1e-5 * np.abs(a).max()
        quantity, when = QUANTITIES[first.quantity], ""
        if first.sampling == "invariant":
            allowed += 1e-4 * quantity.plausible[1]
        else:
            when = f" for {format_time(calendar, first.start[i])}"
        if np.abs(a - b).mean() > allowed:
            fix: list[str | Remedy] = ["Name only one of them."]
            if first.name != second.name:
                fix.append(Remedy("Or choose with {}.", "variable"))
            raise WrfbcError(
                f"{first.name} in {first.store} and {second.name} in {second.store} both hold "
                f"{quantity.description}{when}, with different values.",
                fix,
            )
