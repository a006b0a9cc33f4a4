"""A fast path for moving staggered winds to the temperature's grid, where each point is a mean of two."""

import numpy as np

from wrfbc.regrid.regridder import Regridder
from wrfbc.runtime.jit import kernel


def from_two_neighbours(regridder: Regridder, values: np.ndarray, out: np.ndarray) -> bool:
    """Regrid `values`, which hold no NaN, into `out`.

    Returns False, and does nothing, unless every output point has exactly two source points.
    """
    weights = regridder.weights
    if not (np.diff(weights.starts) == 2).all():
        return False
    _blend(weights.sources, weights.values, values.reshape(len(values), -1), out.reshape(len(out), -1))
    return True


@kernel()
def _blend(sources: np.ndarray, shares: np.ndarray, slabs: np.ndarray, result: np.ndarray) -> None:
    """Compute each output point as the weighted sum of its two source points."""
    # In float64 like the regridder, so that a cut has the same bits whichever of the two makes it.
    for index in range(len(slabs)):
        slab, out = slabs[index], result[index]
        for target in range(out.size):
            first, second = 2 * target, 2 * target + 1
            out[target] = 0.0 + shares[first] * slab[sources[first]] + shares[second] * slab[sources[second]]
