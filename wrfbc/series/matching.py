"""Matching the places of one series to those of the future: by name or by coordinate, never silently by position."""

import itertools
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.grid import COORDINATES, TOLERANCE
from wrfbc.core.remedies import spell
from wrfbc.runtime.progress import log
from wrfbc.series.cells import as_slice, is_grid, is_label
from wrfbc.series.regridding import REGRID_FIRST
from wrfbc.series.roles import SeriesError


def place_dims(array: xr.DataArray) -> list[Hashable]:
    return [dim for dim in array.dims if dim != "time"]


def match_places(
    array: xr.DataArray, future: xr.DataArray, role: str, observed: xr.DataArray | None = None
) -> xr.DataArray:
    """`array` with the future's dimension names and order of places, still lazy.

    It lacks the dimensions over which it is shared, such as scenarios. `observed`, already matched, is given
    with the historical series: whatever the observations tell apart, that must too.
    """
    pairs = _pair_dims(array, future)
    for dim in place_dims(array):
        if dim not in pairs:
            if array.sizes[dim] > 1 and _is_spatial(array, dim) and is_grid(array) and is_grid(future):
                raise SeriesError(role, f"The {role} and future grids differ.", REGRID_FIRST)
            if array.sizes[dim] > 1:
                raise SeriesError(
                    role, f"The {role} series has a dimension '{dim}' that the future lacks.", _way_out(array, future)
                )
            array = array.isel({dim: 0}, drop=True)
    picks: dict[Hashable, Any] = {}
    for dim in place_dims(future):
        own = next((name for name, partner in pairs.items() if partner == dim), None)
        shareable = not _is_spatial(future, dim) and not (observed is not None and dim in observed.dims)
        if own is not None:
            picks[own] = _pick(array, own, future, dim, role, shareable, observed is not None)
        elif future.sizes[dim] > 1:
            if not shareable:
                raise SeriesError(
                    role, f"The {role} series has nothing to match the future's '{dim}'.", _way_out(array, future)
                )
            log.warning(f"The {role} series has no '{dim}': it serves for all {future.sizes[dim]} in the future.")
    array = array.isel(picks)
    renamed = {own: pairs[own] for own in place_dims(array)}
    _require_same_mesh(array, future, renamed, role)
    bare = array.drop_vars([name for name in array.coords if name != "time"])
    return bare.rename({old: new for old, new in renamed.items() if old != new})


def _way_out(array: xr.DataArray, future: xr.DataArray) -> str:
    if is_grid(array) and is_grid(future):
        return REGRID_FIRST
    if is_grid(array) or is_grid(future):
        return "Sample the grid at the stations first: wrfbc series index --stations."
    return (
        "Give each station or series the same name in all three inputs, and name CSV columns of labels with "
        f"{spell('by')}."
    )


def place_labels(array: xr.DataArray, dim: Hashable) -> np.ndarray | None:
    """The names or numbers along a dimension. Numbers that only count the places are no labels."""
    return next(iter(_labellings(array, dim)[0]), None)


def _labellings(array: xr.DataArray, dim: Hashable) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The coordinates that label the places along `dim`, and those that may only count them."""
    along = [coord for coord in array.coords.values() if coord.dims == (dim,)]
    named = [coord for coord in along if coord.name == dim or is_label(coord)]
    counts = [coord.values for coord in named if _counts(coord)]
    labels = [coord for coord in named if not _counts(coord)] or [
        coord for coord in along if coord.dtype.kind in "OSU"
    ][:1]
    return [_texts(coord.values) if coord.dtype.kind in "OSU" else coord.values for coord in labels], counts


def _counts(coord: xr.DataArray) -> bool:
    whole = coord.dtype.kind in "iu" and not _axis_of(coord)
    return whole and any(np.array_equal(coord, np.arange(coord.size) + first) for first in (0, 1))


def _texts(names: np.ndarray) -> np.ndarray:
    return np.array(
        [(name.decode(errors="replace") if isinstance(name, bytes) else str(name)).strip() for name in names]
    )


def _shared_labels(
    array: xr.DataArray, own: Hashable, future: xr.DataArray, dim: Hashable, placed: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The labels of each that have most in common, and where the future's are among the array's, or -1."""
    (ours, our_counts), (theirs, their_counts) = _labellings(array, own), _labellings(future, dim)
    spatial = _is_spatial(array, own) or _is_spatial(future, dim)
    labelled = bool(ours and theirs)
    if not labelled:
        if spatial and (placed or not (ours or theirs)):
            return None
        ours, theirs = (
            (ours or our_counts, theirs or their_counts) if spatial else (ours + our_counts, theirs + their_counts)
        )
    longitudes = dim in future.coords and _axis_of(future[dim]) == "lon"
    tried = [(have, want, _find(have, want, longitudes)) for have, want in itertools.product(ours, theirs)]
    best = max(tried, key=lambda labels: len(set(labels[2]) - {-1}), default=None)
    return None if best and spatial and not labelled and (best[2] < 0).all() else best


def _axis_of(coord: xr.DataArray) -> str | None:
    for coordinate in COORDINATES:
        named = str(coord.name).lower() in map(str.lower, coordinate.names)
        if named or coordinate.has_units(str(coord.attrs.get("units", ""))):
            return coordinate.key
    return None


def _position(array: xr.DataArray) -> dict[str, xr.DataArray]:
    """The 'lat' and 'lon' coordinates that there are."""
    found = {axis: coord for coord in array.coords.values() if (axis := _axis_of(coord))}
    return {axis: coord.isel(time=0) if "time" in coord.dims else coord for axis, coord in found.items()}


def _is_spatial(array: xr.DataArray, dim: Hashable) -> bool:
    return any(dim in coord.dims for coord in _position(array).values())


def _pair_dims(array: xr.DataArray, future: xr.DataArray) -> dict[Hashable, Hashable]:
    """The future's name for each dimension: the same name, or that under the same coordinate, or the only one left."""
    pairs = {dim: dim for dim in place_dims(array) if dim in future.dims}
    theirs = _position(future)
    for axis, coord in _position(array).items():
        if axis in theirs and coord.ndim == theirs[axis].ndim:
            for own, dim in zip(coord.dims, theirs[axis].dims, strict=True):
                if own not in pairs and dim not in pairs.values():
                    pairs[own] = dim
    left = [dim for dim in place_dims(array) if dim not in pairs]
    free = [dim for dim in place_dims(future) if dim not in pairs.values()]
    if len(left) == len(free) == 1:
        pairs[left[0]] = free[0]
    return pairs


def _pick(
    array: xr.DataArray, own: Hashable, future: xr.DataArray, dim: Hashable, role: str, shareable: bool, model: bool
) -> slice | int | np.ndarray:
    """The index into `own` that gives the future's `dim`; an integer if one entry serves for all."""
    size, wanted = array.sizes[own], future.sizes[dim]
    ours, theirs = _position(array), _position(future)
    placed = len(ours) == len(theirs) == 2 and all(coord.ndim == 1 for coord in (*ours.values(), *theirs.values()))
    labels = _shared_labels(array, own, future, dim, placed or is_grid(array) or is_grid(future))
    # Names on one side and numbers on the other have nothing in common, but the positions may.
    if labels and not (placed and _is_spatial(array, own) and _is_spatial(future, dim) and (labels[2] < 0).all()):
        have, want, found = labels
    elif placed:
        if not (_is_spatial(array, own) and _is_spatial(future, dim)):
            return _by_position(array, own, future, dim, role)
        have, want = (_points(position, name) for position, name in ((ours, own), (theirs, dim)))
        found = _nearest(have, want)
        if labels and (found < 0).any():
            have, want, found = labels
    else:
        checked_later = all(any(coord.ndim > 1 for coord in position.values()) for position in (ours, theirs))
        return _by_position(array, own, future, dim, role, quiet=checked_later and _is_spatial(future, dim))
    if (found >= 0).all():
        if len(np.unique(have, axis=0)) < size and not np.array_equal(have, want):
            raise SeriesError(role, f"The {role} series has the same '{own}' more than once.", _way_out(array, future))
        return slice(None) if np.array_equal(have, want) else as_slice(found)
    # One hindcast serves for all models, and one historical run for all scenarios; one station for no other.
    if size == 1 and (wanted == 1 or (shareable and (model or (found < 0).all()))):
        log.warning(f"The {role} series has only {own} = {have[0]}: it serves for {abridged(want.tolist())}.")
        return 0
    raise SeriesError(
        role,
        f"The {role} series lacks the future's {dim} = {abridged(want[found < 0].tolist())}; "
        f"it has {abridged(have.tolist())}.",
        _way_out(array, future),
    )


def _by_position(
    array: xr.DataArray, own: Hashable, future: xr.DataArray, dim: Hashable, role: str, quiet: bool = False
) -> slice:
    size, wanted = array.sizes[own], future.sizes[dim]
    if size != wanted:
        raise WrfbcError(
            f"Along '{dim}' the {role} series has {size} places and the future {wanted}.", _way_out(array, future)
        )
    if size > 1 and not quiet:
        log.warning(f"The {role} and future series share no labels for '{dim}', so their order is taken to agree.")
    return slice(None)


def _points(position: dict[str, xr.DataArray], dim: Hashable) -> np.ndarray:
    """(place, 2) latitudes and longitudes; one that does not vary along `dim` is zero."""
    lat, lon = (position[axis].values if dim in position[axis].dims else 0.0 for axis in ("lat", "lon"))
    return np.column_stack(np.broadcast_arrays(lat, lon))


def _find(have: np.ndarray, want: np.ndarray, longitudes: bool) -> np.ndarray:
    """Where each of `want` is in `have`, or -1."""
    if longitudes:
        return _nearest(*(np.column_stack([np.zeros(lon.size), lon]) for lon in (have, want)))
    if {have.dtype.kind, want.dtype.kind} in ({"f"}, {"f", "i"}):
        order = np.argsort(have)
        nearest = order[np.searchsorted((have[order][1:] + have[order][:-1]) / 2, want)]
        spacing = np.diff(have[order]).min(initial=np.inf)
        return np.where(np.abs(have[nearest] - want) <= min(TOLERANCE, spacing / 4), nearest, -1)
    places = {str(name): number for number, name in enumerate(have)}
    return np.array([places.get(str(name), -1) for name in want])


def _nearest(have: np.ndarray, want: np.ndarray) -> np.ndarray:
    from scipy.spatial import KDTree

    # The second modulo is for tiny negative numbers, which the first rounds up to 360.
    have, want = (np.nan_to_num(points.astype(float), nan=180.0) % 360 % 360 for points in (have, want))
    distance, found = KDTree(have, boxsize=360).query(want, p=np.inf)
    return np.where(distance <= TOLERANCE, found, -1)


def _require_same_mesh(array: xr.DataArray, future: xr.DataArray, renamed: dict[Hashable, Hashable], role: str) -> None:
    """Curvilinear grids have no labels along either dimension, so their points are compared."""
    theirs = _position(future)
    for axis, coord in _position(array).items():
        if axis in theirs and max(coord.ndim, theirs[axis].ndim) > 1:
            ours = xr.Variable([renamed[dim] for dim in coord.dims], coord.values)
            apart = np.abs(((ours - theirs[axis].variable).values + 180) % 360 - 180)
            if (apart > TOLERANCE).any():
                raise SeriesError(
                    role,
                    f"The {role} and future grids differ, by up to {np.nanmax(apart):.3g} degrees of {axis}.",
                    _way_out(array, future),
                )
