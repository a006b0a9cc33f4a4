"""Area-weighted means over boxes and masks, at each time."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from scipy import sparse

from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.limits import require_within
from wrfbc.core.remedies import spell
from wrfbc.runtime.progress import log, progress
from wrfbc.series.cells import cell_areas, is_grid, points, positions
from wrfbc.series.periods import require_room, time_blocks

Boxes = Mapping[str, Sequence[float]]
_SAME_PLACE = 2e-3  # degrees
_MOST_REGIONS = 2000
_MASK_CELLS = 4_000_000_000  # each region has a byte for each cell of the grid


def regional_means(
    array: xr.DataArray, boxes: Boxes, mask: xr.DataArray | None, area: xr.DataArray | str | None
) -> xr.DataArray:
    lat, lon = points(array)
    areas = _areas(array, area)
    regions = [(name, _in_box(name, box, lat.values, lon.values)) for name, box in boxes.items()]
    regions += _in_mask(mask, array) if mask is not None else []
    regions = regions or [("all", np.ones(lat.shape, bool))]
    names = [name for name, _ in regions]
    if len(set(names)) < len(names):
        raise WrfbcError(f"Two regions have the same name: {abridged(names, 20)}.")
    empty = [name for name, inside in regions if not inside.any()]
    if empty:
        extent = f"latitudes {lat.min().values:g} to {lat.max().values:g}, longitudes {lon.min().values:g} to "
        raise WrfbcError(
            f"No cell of {array.name} has its centre in {abridged(empty)}.",
            f"A box is W,E,S,N; the cells have {extent}{lon.max().values:g}.",
        )

    used = np.nonzero(np.any([inside > 0 for _, inside in regions], axis=0))
    window = tuple(slice(places.min(), places.max() + 1) for places in used)
    part = array.isel(dict(zip(lat.dims, window, strict=True)))
    others = [dim for dim in array.dims if dim != "time" and dim not in lat.dims]
    order = [["time", *(dim for dim in part.dims if dim != "time")].index(dim) for dim in ("time", *others, *lat.dims)]
    members = sparse.vstack([sparse.csr_array(inside[window].reshape(1, -1).astype(float)) for _, inside in regions])
    unsized = ~(areas[window].ravel() >= 0) & (members.sum(axis=0) > 0)
    weights = sparse.csr_array(members.multiply(np.nan_to_num(areas[window].reshape(1, -1))))

    shape = (part.sizes["time"], *(part.sizes[dim] for dim in others), len(regions))
    require_room(shape, f"the regional means of {array.name}")
    totals, covered = np.empty(shape), np.empty(shape)
    with progress(f"Means of {array.name}", shape[0]) as advance:
        for times, values in time_blocks(part):
            cells = values.transpose(order).reshape(-1, weights.shape[1])
            known = np.isfinite(cells)
            if known[:, unsized].any():
                raise WrfbcError(
                    f"{array.name} has values in cells of unknown area.", f"Give whole areas with {spell('area')}."
                )
            totals[times] = (np.where(known, cells, 0) @ weights.T).reshape(-1, *shape[1:])
            covered[times] = (known @ weights.T).reshape(-1, *shape[1:])
            advance(len(values))
    _report_gaps(str(array.name), names, covered)
    coords = {name: coord.variable for name, coord in array.coords.items() if set(coord.dims) <= {"time", *others}}
    means = totals / np.where(covered > 0, covered, np.nan)
    return xr.DataArray(means, {**coords, "region": names}, ("time", *others, "region"), array.name)


def _report_gaps(var: str, names: list[str], covered: np.ndarray) -> None:
    """Cells that never have a value, such as land, are no gaps."""
    most = covered.max(axis=0)
    shares = np.where(covered > 0, covered / np.where(most > 0, most, 1), 1).reshape(-1, len(names)).min(axis=0)
    patchy = [f"{name} ({share:.1%})" for name, share in zip(names, shares, strict=True) if share < 0.999]
    if patchy:
        log.warning(f"{var} has gaps that change with time. Some means cover only part of {abridged(patchy)}.")
    void = [name for name, area in zip(names, most.reshape(-1, len(names)).max(axis=0), strict=True) if not area]
    if void:
        log.warning(f"{var} has no values at all in {abridged(void)}.")


def _areas(array: xr.DataArray, area: xr.DataArray | str | None) -> np.ndarray:
    if isinstance(area, xr.DataArray):
        areas = _on_cells(area, array)
        if (areas < 0).any():
            raise WrfbcError(f"{area.name} has negative values, so it is no area.")
        return areas
    if area == "equal":
        return np.ones(points(array)[0].shape)
    if area is not None:
        raise WrfbcError(f"The area '{area}' is neither a DataArray nor 'equal'.")
    if not is_grid(array):
        fix = f"Name a variable of areas with {spell('area')}, or give {spell('area', 'equal')}."
        raise WrfbcError(f"The points of {array.name} form no grid, so their areas are not known.", fix)
    return cell_areas(array).values


def _in_box(name: str, box: Sequence[float], lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    if len(box) != 4 or not np.isfinite(box).all() or not -90 <= box[2] <= box[3] <= 90:
        raise WrfbcError(f"The box {name} is not W,E,S,N with latitudes from south to north.")
    west, east, south, north = box
    width, slack = 360 if east - west >= 360 else (east - west) % 360, 2e-5  # float32 centres on an edge are inside
    return ((lon - west + slack) % 360 <= width + 2 * slack) & (lat >= south - slack) & (lat <= north + slack)


def _in_mask(mask: xr.DataArray, array: xr.DataArray) -> list[tuple[str, np.ndarray]]:
    """Whole numbers label regions; other values are each cell's share in one region."""
    values = _on_cells(mask, array)
    labels = np.unique(values[np.isfinite(values)])
    meanings = str(mask.attrs.get("flag_meanings", "")).split()
    flags = np.atleast_1d(mask.attrs.get("flag_values", []))
    if meanings and len(meanings) == len(flags):
        require_within(len(labels) * values.size, _MASK_CELLS, f"cells times regions in the mask {mask.name}")
        return [(name, values == flag) for name, flag in zip(meanings, flags, strict=True) if flag in labels]
    name = str(mask.name or "mask")
    full = 100 if mask.attrs.get("units") in ("%", "percent") else 1
    if ((labels >= 0) & (labels <= full * 1.000001)).all():
        return [(name, np.nan_to_num(values) / full)]
    if (labels % 1).any() or len(labels) > _MOST_REGIONS:
        raise WrfbcError(f"The mask {name} holds neither shares from 0 to 1 nor up to {_MOST_REGIONS} whole numbers.")
    require_within(len(labels) * values.size, _MASK_CELLS, f"cells times regions in the mask {name}")
    return [(f"{name}_{label:.0f}", values == label) for label in labels if label]


def _on_cells(field: xr.DataArray, array: xr.DataArray) -> np.ndarray:
    """A fixed field in the order of the array's cells, once it is sure that they are the same cells."""
    lat, lon = points(array)
    own, axes = positions(field), positions(array)
    keep = points(field)[0].dims if own else lat.dims
    field = field.squeeze([dim for dim, size in field.sizes.items() if size == 1 and dim not in keep])
    problem = WrfbcError(
        f"{field.name} {dict(field.sizes)} is not on the cells of {array.name} {dict(lat.sizes)}.",
        "Regrid it to them, for example with cdo remapnn.",
    )
    if set(field.dims) == set(keep):
        field = field.transpose(*keep)
    if own and axes and own[0].dims != own[1].dims and axes[0].dims != axes[1].dims and field.ndim == 2:
        for have, want in zip(own, axes, strict=True):  # two axes, in any order and of any extent
            field = field.isel({have.dims[0]: _apart(want.values[:, None], have.values).argmin(axis=1)})
    if field.shape != lat.shape:
        raise problem
    pairs = zip(points(field), (lat, lon), strict=True) if own else ()
    if any((_apart(have.values, want.values) > _SAME_PLACE).any() for have, want in pairs):
        raise problem
    return field.values.astype(np.float64)


def _apart(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.abs((a - b + 180) % 360 - 180)
