"""Indexes a store with CF metadata: turns its header into a Variable for each quantity that it holds."""

import math
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from itertools import product
from types import MappingProxyType

import numpy as np

from wrfbc.core import limits
from wrfbc.core.constants import WATER_DENSITY
from wrfbc.core.errors import WrfbcError
from wrfbc.core.quantities import QUANTITIES
from wrfbc.core.remedies import Remedy
from wrfbc.sources.readers.cf import conversions, depths, ecmwf, levels, samples, times
from wrfbc.sources.readers.cf.dataset import Array, DamagedFile, Dataset
from wrfbc.sources.readers.cf.grids import Horizontal, horizontal_of, is_coordinate
from wrfbc.sources.readers.cf.models import Model, apply_fixes, model_of, origin_of
from wrfbc.sources.readers.cf.names import BY_STANDARD_NAME, CHOSEN, Candidate, candidates
from wrfbc.sources.readers.cf.samples import NO_AXIS, Axis, CfVariable, Term
from wrfbc.sources.readers.stores import Store, close_stores
from wrfbc.sources.readers.variable import FileIndex, Origin
from wrfbc.sources.vertical import SoilLayers, Vertical

_MEMBER_DIMS = ("number", "member", "member_id", "realization", "ens", "ensemble")
_MOST_MEMBERS = 10_000
_MOST_TERMS = 100


def index_cf(store: Store, names: Mapping[str, str] = MappingProxyType({})) -> FileIndex:
    """Index a store. `names` maps quantities to unusual variable names.

    A variable that cannot be used is listed with the reason. Only a damaged file is an error.
    """
    close_stores()  # the netCDF library fails on a file with strings that is opened twice and closed once
    with closing(store.open()) as dataset:
        if "wrfbc_format_version" in dataset.attributes or "wrfbc_change_version" in dataset.attributes:
            return FileIndex()
        model = model_of(dataset)
        notices = apply_fixes(dataset, model)
        index = _Indexer(dataset, store, model, names).index()
    if index.variables:
        index.notices = list(dict.fromkeys(notices + index.notices))
    return index


class _Indexer:
    """Indexes one file, and caches the grids, times and levels that its variables share."""

    def __init__(self, dataset: Dataset, store: Store, model: Model, names: Mapping[str, str]) -> None:
        self.dataset, self.store, self.model = dataset, store, model
        self.origin = origin_of(dataset, model)
        self.candidates = _with_model_level_surface(dataset, candidates(dataset, model, names))
        self._notices: list[str] = []
        self._grids: dict[tuple, Horizontal] = {}
        self._times: dict[tuple, times.Times] = {}
        self._levels: dict[tuple, tuple[Vertical, Axis]] = {}

    def index(self) -> FileIndex:
        """Use the best readable candidate for each quantity, and list the refused and unused variables."""
        index, accounted = FileIndex(notices=self._notices), set()
        by_quantity: dict[tuple[str, int], list[Candidate]] = {}
        for candidate in self.candidates:
            by_quantity.setdefault((candidate.quantity, candidate.named_layer), []).append(candidate)
        for (quantity, _), group in by_quantity.items():
            refusals = {}
            for candidate in group[:1] if group[0].rank == CHOSEN else group:
                try:
                    self._refuse_tie(candidate, group)
                    variables = self._variables(candidate)
                except DamagedFile:
                    raise
                except WrfbcError as error:
                    name = candidate.array.name
                    refusals[name] = f"{self.store}, variable {name}: {error.message} {error.fix}".strip()
                else:
                    index.variables += variables
                    accounted |= {term.name for term in variables[0].terms}
                    break
            else:
                index.refused += [(quantity, message) for message in refusals.values()]
                accounted |= set(refusals)
        index.unused = [
            name for name, array in self.dataset.arrays.items() if name not in accounted and _is_data(array)
        ]
        return index

    def _refuse_tie(self, candidate: Candidate, group: list[Candidate]) -> None:
        """Raise an error if several variables match a quantity only by their standard name."""
        others = [other.array.name for other in group if other.rank == BY_STANDARD_NAME and other is not candidate]
        if candidate.rank == BY_STANDARD_NAME and others:
            raise WrfbcError(
                f"{others[0]} could be the {QUANTITIES[candidate.quantity].description} too.",
                Remedy("Choose with {}.", variable=f"{candidate.quantity}=NAME"),
            )

    def _variables(self, candidate: Candidate) -> list[CfVariable]:
        """Build the Variables for a candidate: one for each ensemble member and forecast time that it holds."""
        dataset, array, key = self.dataset, candidate.array, candidate.quantity
        if 0 in array.shape:
            raise WrfbcError("it holds no values.")
        kind: type[CfVariable] = CfVariable
        if key == "ps" and ecmwf.is_log_pressure(array):
            kind, conversion = ecmwf.LogPressure, conversions.Conversion([(array, array.packing)])
        else:
            conversion = conversions.conversion_for(dataset, candidate)
        time = times.time_coordinate(dataset, array)
        time_dim = time.dims[0] if time and time.dims else next((d for d in array.dims if d.lower() == "time"), None)
        horizontal = self._horizontal(array, time_dim)
        conversions.refuse_grid_relative_wind(candidate, horizontal.grid)

        sizes = dict(zip(array.dims, array.shape, strict=True))
        free = {
            dim: n for dim, n in sizes.items() if dim not in (time_dim, horizontal.rows.dim, horizontal.columns.dim)
        }
        members = self._members(array, free)
        leads = times.forecast_leads(dataset, time, free)
        layers, combine = _layers_to_merge(candidate, free, conversion)
        vertical, level_axis = self._vertical(candidate, free)
        limits.require_within(level_axis.order.size * horizontal.grid.size, limits.VOLUME_POINTS, "values in one step")
        fixed = depths.sea_surface(dataset, array, free) if key == "tos" else {}
        if key in ("ps", "orog"):
            fixed = ecmwf.first_level(dataset, array)
        for dim, size in free.items():
            if dim != level_axis.dim and dim not in fixed:
                if size > 1:
                    raise WrfbcError(f"it has {size} values along {dim}, where {QUANTITIES[key].description} has one.")
                fixed[dim] = 0
        when = self._when(candidate, time)
        if when.sampling not in ("instant", "invariant") and len(leads) > 1:
            raise WrfbcError("it holds means at several forecast times.", "Give it its valid times and their bounds.")
        if when.sampling != "instant":  # a mean's interval is known already
            leads = [(0, leads[0][1])]

        level_factors = None
        if conversion.per_area and isinstance(vertical, SoilLayers):
            level_factors = (1 / (WATER_DENSITY * (vertical.bottom - vertical.top))).astype(np.float32)
        variables = [
            kind(
                quantity=key,
                name=array.name,
                store=self.store,
                grid=horizontal.grid,
                vertical=vertical,
                sampling=when.sampling,
                calendar=when.calendar,
                start=when.start + lead if lead else when.start,  # without a lead, all variables share one array
                end=when.end + lead if lead else when.end,
                doubt=when.doubt,
                origin=origin,
                rh_phase=conversions.rh_phase_of(candidate, self.model),
                follows_cmip=self.model.names_run_in == "cmip",
                sst_over_water=conversion.sst_over_water,
                terms=tuple(
                    Term(part.name, part.dims, fixed | member | forecast | layer, packing)
                    for (part, packing), layer in product(conversion.parts, layers)
                ),
                combine=combine,
                time=Axis(time_dim, when.records),
                axes=(level_axis, horizontal.rows, horizontal.columns),
                level_factors=level_factors,
            )
            for (origin, member), (lead, forecast) in product(members, leads)
        ]
        if key == "orog" and candidate.spelling in ("z", "Z") and candidate.rank != CHOSEN:
            conversions.refuse_level_as_terrain(dataset, variables[0], sizes[time_dim] if time_dim else 1)
        return variables

    def _horizontal(self, array: Array, time_dim: str | None) -> Horizontal:
        key = array.dims, array.text("coordinates")
        if key not in self._grids:
            self._grids[key] = horizontal_of(self.dataset, array, time_dim, self.origin)
        return self._grids[key]

    def _vertical(self, candidate: Candidate, free: dict[str, int]) -> tuple[Vertical, Axis]:
        """Return a candidate's levels, and the axis that orders them from the top down."""
        array, kind = candidate.array, QUANTITIES[candidate.quantity].vertical
        if kind == "surface":
            return None, NO_AXIS
        if candidate.named_layer:
            return depths.named_layer(candidate.named_layer)
        limits.require_within(math.prod(free.values()), limits.LEVELS, "levels")
        if kind == "soil":
            return depths.soil_layers(self.dataset, array, free)
        key = array.dims, array.text("coordinates")
        if key not in self._levels:
            self._levels[key] = levels.air_levels(self.dataset, array, free, self._notices)
        return self._levels[key]

    def _when(self, candidate: Candidate, time: Array | None) -> times.Times:
        """Return the times of a candidate's samples."""
        filled = self._filled if "time" in candidate.array.dims else None
        if candidate.quantity in ("orog", "sftlf"):
            return replace(times.INVARIANT, records=np.array([filled.start])) if filled else times.INVARIANT
        if time is None:
            raise WrfbcError(
                "it has no time coordinate, and only terrain and the land mask need none.",
                "Give it a date (cdo -r settaxis).",
            )
        method = times.method_of(self.dataset, candidate.array, time, self.model)
        held = {other.quantity for other in self.candidates}
        key = time.name, method
        if key not in self._times:
            found = times.times_of(self.dataset, candidate.array, time, method, self.model, held)
            self._times[key] = found.within(filled) if filled else found
        return self._times[key]

    @cached_property
    def _filled(self) -> range | None:
        return times.filled_records(self.dataset)

    def _members(self, array: Array, free: dict[str, int]) -> list[tuple[Origin, dict[str, int]]]:
        """Return the origin and the index of each ensemble member. Removes their dimension from `free`."""
        named = [other for other in self.dataset.coordinates(array) if len(other.dims) <= 1 or not other.is_numeric]
        coordinate = next(
            (o for o in named if o.name in _MEMBER_DIMS or o.text("standard_name") == "realization"), None
        )
        dim = next((dim for dim in free if dim in _MEMBER_DIMS or (coordinate and dim in coordinate.dims)), None)
        if not dim and not coordinate:
            return [(self.origin, {})]
        count = free.pop(dim) if dim else 1
        limits.require_within(count, _MOST_MEMBERS, "members")
        labels = self.dataset.labels(coordinate) if coordinate else []
        if len(labels) != count:
            labels = [str(number) for number in range(count)]
        if labels == ["0"] or (count == 1 and self.origin.member):  # ECMWF numbers its one reanalysis 0
            labels = [self.origin.member]
        return [(replace(self.origin, member=label), {dim: at} if dim else {}) for at, label in enumerate(labels)]


def _with_model_level_surface(dataset: Dataset, found: list[Candidate]) -> list[Candidate]:
    """Add the surface pressure and terrain that come with model levels under other names."""
    amended = []
    for candidate in found:
        if candidate.quantity == "zg" and ecmwf.is_surface_geopotential(dataset, candidate.array):
            candidate = Candidate(candidate.array, "orog", candidate.rank)
        amended.append(candidate)
    others = [(array, "ps") for array in dataset.arrays.values() if ecmwf.is_log_pressure(array)]
    others += [(array, "orog") for array in levels.terrain_terms(dataset)]
    taken = {candidate.array.name for candidate in found}
    return amended + [Candidate(array, key, BY_STANDARD_NAME + 1) for array, key in others if array.name not in taken]


def _layers_to_merge(
    candidate: Candidate, free: dict[str, int], conversion: conversions.Conversion
) -> tuple[list[dict[str, int]], samples.Combine]:
    """Return the indices of a dimension whose entries must be merged, and the function that merges them.

    Those are ERA5's final and preliminary versions, and CICE's thickness categories. Removes the dimension from `free`.
    """
    ways: dict[str, samples.Combine] = {"expver": samples.fill_gaps}
    if candidate.quantity == "siconc":
        ways |= dict.fromkeys(("nc", "ncat", "iceband"), samples.add)
    for dim, combine in ways.items():
        if dim in free and len(conversion.parts) == 1:
            limits.require_within(free[dim], _MOST_TERMS, f"values along {dim}")
            return [{dim: at} for at in range(free.pop(dim))], combine
    return [{}], conversion.combine


def _is_data(array: Array) -> bool:
    """Return whether a variable holds a field, as against coordinates or bounds."""
    is_bounds = any(word in array.name for word in ("bnds", "bound", "vertices"))
    return array.is_numeric and len(array.dims) > 1 and not is_bounds and not is_coordinate(array)
