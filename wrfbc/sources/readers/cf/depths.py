"""Finds the depths of a variable's soil layers, and the top level of an ocean variable."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wrfbc.core.constants import ECMWF_SOIL_LAYERS
from wrfbc.core.errors import WrfbcError
from wrfbc.physics.surface import layer_edges
from wrfbc.sources.readers.cf.dataset import Array, Dataset
from wrfbc.sources.readers.cf.levels import is_length, values_in
from wrfbc.sources.readers.cf.samples import Axis
from wrfbc.sources.vertical import SoilLayers

_CLM5_NODES = (0.01, 0.04, 0.09)
_MRSOS_BOTTOM = 0.1  # m, by its definition
_DEEPEST_SURFACE = 15.0  # m; no ocean model's top level lies deeper
_THICKEST_TOP, _THINNEST_COLUMN, _DEEPEST_SOIL = 1.0, 0.05, 100.0  # m, of a model with several layers
_MERRA_EDGES = np.cumsum([0, 0.0988, 0.1952, 0.3859, 0.7626, 1.5071, 10])  # m: DZGT of GMAO's Catchment model


@dataclass(frozen=True)
class NamedLayer:
    """A variable that holds one soil layer, whose depths are known only from its name."""

    name: str
    quantity: str
    top: float  # m
    bottom: float


NAMED_LAYERS = (
    *(NamedLayer(f"stl{n}", "tsl", *layer) for n, layer in enumerate(ECMWF_SOIL_LAYERS, 1)),
    *(NamedLayer(f"swvl{n}", "mrsol", *layer) for n, layer in enumerate(ECMWF_SOIL_LAYERS, 1)),
    *(NamedLayer(f"TSOIL{n}", "tsl", _MERRA_EDGES[n - 1], _MERRA_EDGES[n]) for n in range(1, 7)),
    NamedLayer("SFMC", "mrsol", 0, 0.05),
    NamedLayer("RZMC", "mrsol", 0.05, 1),  # once SFMC's part is taken out of it
    NamedLayer("tmp 0-10cm", "tsl", 0, 0.1),
    NamedLayer("tmp 10-200cm", "tsl", 0.1, 2),
    NamedLayer("soilw 0-10cm", "mrsol", 0, 0.1),
    NamedLayer("soilw 10-200cm", "mrsol", 0.1, 2),
)


def named_layer(number: int) -> tuple[SoilLayers, Axis]:
    """Return the depths of an entry of NAMED_LAYERS, counted from 1."""
    layer = NAMED_LAYERS[number - 1]
    return _layers(None, np.array([layer.top, layer.bottom], float).tobytes())


def notice_top_soil(dataset: Dataset) -> str | None:
    """Return a notice if the bounds of mrsos are not the 0.1 m that defines it. `soil_layers` ignores them."""
    array = dataset.arrays.get("mrsos")
    depth = _depth(dataset, array, {dim: 1 for dim in array.dims}) if array else None
    bounds = _bounds(dataset, depth) if depth and math.prod(depth.shape) == 1 else None
    if bounds is None or np.allclose(bounds, [0, _MRSOS_BOTTOM], atol=1e-3):
        return None
    return f"mrsos is the water of the top 0.1 m by definition, so its bounds, to {bounds.max():.3g} m, are not used."


def soil_layers(dataset: Dataset, array: Array, free: dict[str, int]) -> tuple[SoilLayers, Axis]:
    """Return a variable's soil layers, and the axis that orders them from the top down.

    `free` holds the sizes of its dimensions other than time, row and column.
    """
    depth = _depth(dataset, array, free)
    dim = depth.dims[0] if depth and depth.dims else None
    # CLM's levsoi is the upper part of levgrnd, and may have no coordinate.
    if "levsoi" in free and "levgrnd" in dataset.arrays:
        depth, dim = dataset.arrays["levgrnd"], "levsoi"
    bounds = _bounds(dataset, depth) if depth else None
    several = depth is not None and math.prod(depth.shape) > 1
    if array.name == "mrsos" and not several:
        pairs = np.array([[0, _MRSOS_BOTTOM]])
    elif bounds is not None:
        pairs = bounds
    elif depth and several:
        nodes = np.abs(values_in(dataset, depth, "m"))
        edges = np.array(array.numbers("layer_edges"))  # from a fix
        if not edges.size:
            edges = _edges(dataset, depth, np.sort(nodes))
        elif edges.size != nodes.size + 1:
            raise WrfbcError(f"it has {nodes.size} of its model's {edges.size - 1} soil layers.", "Download them all.")
        pairs = np.column_stack([edges[:-1], edges[1:]])[nodes.argsort().argsort()]
    elif depth:
        raise WrfbcError(f"its one soil layer ({depth.name}) has no bounds, so its thickness is unknown.")
    else:
        raise WrfbcError("the file does not give the depths of its soil layers, in units of length.")
    count = free[dim] if dim else 1
    if len(pairs) < count:
        raise WrfbcError(f"it has {count} soil layers, but the file gives {len(pairs)} depths.")
    layers = _layers(dim, pairs[:count].tobytes())
    if depth and count > 1:
        _require_possible(depth, np.abs(values_in(dataset, depth, "m"))[:count], pairs[:count])
    return layers


def _bounds(dataset: Dataset, depth: Array) -> np.ndarray | None:
    """Return the top and bottom of each layer in m, if the file gives them."""
    bounds = dataset.arrays.get(depth.text("bounds") or f"{depth.name}_bnds")
    if bounds and bounds.shape == (*depth.shape, 2):
        return np.sort(np.abs(values_in(dataset, bounds, "m", depth.text("units"))).reshape(-1, 2))
    # GFDL's bounds attribute names a variable that is not there, and this one is (ES-DOC's erratum 39a62671).
    interfaces = dataset.arrays.get("zhalf_soil")
    if interfaces and len(depth.shape) == 1 and interfaces.shape == (depth.shape[0] + 1,):
        edges = np.abs(values_in(dataset, interfaces, "m", depth.text("units")))
        return np.sort(np.column_stack([edges[:-1], edges[1:]]))
    return None


def _require_possible(depth: Array, nodes: np.ndarray, pairs: np.ndarray) -> None:
    """Raise an error if the layers' depths are implausible, or do not contain their nodes."""
    top, bottom = pairs.T
    too_deep = bottom.max() > _DEEPEST_SOIL or (top.min() == 0 and bottom.min() > _THICKEST_TOP)
    if too_deep or (len(pairs) > 2 and bottom.max() < _THINNEST_COLUMN):
        raise WrfbcError(
            f"its soil layers end at {bottom.min():.3g} to {bottom.max():.3g} m, which no model's do.",
            f"Correct the units of {depth.name}.",
        )
    if np.mean((nodes < 0.99 * top) | (nodes > 1.01 * bottom)) > 0.5:
        raise WrfbcError(
            f"its soil depths ({depth.name}) lie outside their bounds.", "Correct whichever of them is wrong."
        )


def sea_surface(dataset: Dataset, array: Array, free: dict[str, int]) -> dict[str, int]:
    """Return the index of an ocean variable's top level, by dimension; empty if it has no levels."""
    depth = _depth(dataset, array, free)
    if not depth:
        return {}
    metres = np.abs(values_in(dataset, depth, "m")).ravel()
    if not metres.min() <= _DEEPEST_SURFACE:
        raise WrfbcError(f"its top level is {metres.min():g} m deep, which is not the sea surface.")
    return {dim: int(metres.argmin()) for dim in depth.dims}


def _depth(dataset: Dataset, array: Array, free: dict[str, int]) -> Array | None:
    """Return a variable's depth coordinate, if it has one."""
    found = [other for other in dataset.coordinates(array) if len(other.dims) <= 1 and set(other.dims) <= set(free)]
    return max(filter(is_length, found), key=lambda other: math.prod(other.shape), default=None)


def _edges(dataset: Dataset, depth: Array, nodes: np.ndarray) -> np.ndarray:
    """Return the depths of the edges between soil layers (m), for a file that gives only their nodes."""
    if not (np.diff(nodes, prepend=-1) > 0).all():
        raise WrfbcError(f"its soil depths ({depth.name}) are missing or repeated.")
    edges = np.r_[0, layer_edges(nodes)[1]]
    if nodes.size >= 3 and np.abs(nodes[:3] - _CLM5_NODES).max() < 1e-6:  # these are the layers' centres
        for layer, node in enumerate(nodes):
            edges[layer + 1] = 2 * node - edges[layer]
    stated = dataset.arrays.get("DZSOI")
    if stated and stated.dims[:1] == depth.dims:
        columns = values_in(dataset, stated, "m", "m").reshape(nodes.size, -1)
        land = np.flatnonzero((columns > 0).all(axis=0))
        # Only a run's first file has DZSOI, so rounding must not set that file apart.
        if land.size and not np.allclose(columns[:, land[0]], np.diff(edges), rtol=1e-3):
            return np.r_[0, columns[:, land[0]].cumsum()]
    return edges


@lru_cache(maxsize=64)
def _layers(dim: str | None, pairs: bytes) -> tuple[SoilLayers, Axis]:
    """Build sorted SoilLayers from the bytes of (top, bottom) pairs.

    It is cached, so that equal files share one object.
    """
    top, bottom = np.frombuffer(pairs).reshape(-1, 2).T
    order = np.argsort(top)
    top, bottom = top[order], bottom[order]
    if not ((bottom > top).all() and (top[1:] >= bottom[:-1] - 1e-4).all()):
        raise WrfbcError("the bounds of its soil layers are missing, empty or overlapping.")
    return SoilLayers(top, bottom), Axis(dim, order)
