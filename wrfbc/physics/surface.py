"""Averages soil profiles onto the output layers, and moves the surface fields to another terrain height."""

import re

import numpy as np
from numpy.typing import ArrayLike

from wrfbc.core.errors import WrfbcError
from wrfbc.core.fields import SOIL_LAYERS_CM
from wrfbc.physics.humidity import Phase, virtual_temperature_from_rh

_LAPSE_RATE = 0.00649  # K m-1; this and the next are the figures of NCAR/TN-515+STR
_SCALE_HEIGHT_PER_KELVIN = 29.3  # m K-1
_NEAR_SURFACE = ("TT_SFC", "SKINTEMP", "TAVGSFC")  # best stand-in for the air first


def layer_edges(nodes: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return the top and bottom of the soil layer around each node depth, as CLM places them.

    Edges lie midway between nodes. The shallowest layer starts at the surface, and the deepest is centred on its node.
    """
    depths = np.atleast_1d(np.asarray(nodes, np.float64))
    ordered = np.sort(depths)
    tops = np.concatenate([[0.0], (ordered[:-1] + ordered[1:]) / 2])
    bottoms = np.append(tops[1:], 2 * ordered[-1] - tops[-1])
    rank = np.searchsorted(ordered, depths)
    return tops[rank], bottoms[rank]


def to_output_layers(values: np.ndarray, top: ArrayLike, bottom: ArrayLike) -> np.ndarray:
    """Average soil `values` (layers, ...) onto the four output layers, weighted by overlap. The result is float32.

    The shallowest layer extends up to the surface, and each column's deepest layer that is not NaN extends downward.
    Layers that do not touch share the gap. A NaN above a valid layer is a hole, and spoils the means that it is in.
    """
    order = np.argsort(np.add(top, bottom))
    tops, bottoms = np.asarray(top, np.float64)[order], np.asarray(bottom, np.float64)[order]
    # To the micrometre, so that an edge stored as float32 0.1 leaves no sliver in the next output layer.
    edges = np.concatenate([[-np.inf], np.round((bottoms[:-1] + tops[1:]) / 2, 6), [np.inf]])

    layers = _extended_down([values[k] for k in order])
    out = np.empty((len(SOIL_LAYERS_CM), *values.shape[1:]), np.float32)
    for index, (upper, lower) in enumerate(SOIL_LAYERS_CM):
        overlap = np.diff(np.clip(edges, upper / 100, lower / 100))
        weights = overlap / overlap.sum()
        out[index] = sum(weights[k] * layers[k] for k in np.flatnonzero(weights))
    return out


def _extended_down(layers: list[np.ndarray]) -> list[np.ndarray]:
    """Return the layers with each column's deepest value copied into the NaN layers under it."""
    extended = list(layers)
    bedrock = [np.isnan(layers[-1])]  # for each layer, from the deepest up
    if not bedrock[0].any():
        return extended
    for layer in layers[-2::-1]:
        bedrock.append(bedrock[-1] & np.isnan(layer))
    for k in range(1, len(layers)):
        extended[k] = np.where(bedrock[-1 - k], extended[k - 1], layers[k])
    return extended


def move_to_terrain(fields: dict[str, np.ndarray], dz: ArrayLike, rh_phase: Phase) -> None:
    """Raise the surface by dz (m), in place (Bruyere et al. 2015, NCAR/TN-515+STR).

    2 m, skin and soil temperatures change by -0.00649 dz. PSFC changes by the factor exp(-dz / (29.3 Tv)), where Tv
    is the mean of the 2 m virtual temperatures before and after, at constant RH. Without RH_SFC the air counts as
    dry, and without TT_SFC it has the skin's temperature.
    """
    dz = np.asarray(dz, np.float32)
    warming = -_LAPSE_RATE * dz
    if "PSFC" in fields:
        t = next((fields[key] for key in _NEAR_SURFACE if key in fields), None)
        if t is not None:
            ps, rh = fields["PSFC"], fields.get("RH_SFC", 0.0)
            moved_ps = ps * np.exp(-dz / (_SCALE_HEIGHT_PER_KELVIN * t))  # a first guess, for the humidity alone
            tv_before = virtual_temperature_from_rh(t, rh, ps, rh_phase)
            tv = (tv_before + virtual_temperature_from_rh(t + warming, rh, moved_ps, rh_phase)) / 2
            ps *= np.exp(-dz / (_SCALE_HEIGHT_PER_KELVIN * tv))
        elif dz.any():
            raise WrfbcError(
                "PSFC cannot be moved to the other grid's terrain without a surface temperature.",
                "Add 2 m temperature (2t, tas, TREFHT) or skin temperature (skt, ts, TS) to the input.",
            )
    for key, values in fields.items():
        if key in _NEAR_SURFACE or re.fullmatch(r"ST\d{6}", key):
            values += warming
