"""Compiled loops that apply a correction to whole fields.

None uses fast-math, so a point's result does not depend on where it lies in the array. A curve is given as the nodes
before and after the present time, and the later one's share.
"""

import numpy as np

from wrfbc.runtime.jit import kernel

_BLOCK = 1024  # points whose sums stay in the first-level cache
_TICKS = 1024  # to a unit. Sums of whole numbers can be vectorised, and those of floats cannot


@kernel()
def accumulate(steps: np.ndarray, total: np.ndarray, squares: np.ndarray) -> None:
    """Add float32 steps, of shape (steps, points), to float64 sums. `squares` may be empty."""
    for start in range(0, total.size, _BLOCK):
        sums, square_sums = total[start : start + _BLOCK], squares[start : start + _BLOCK]
        for step in range(len(steps)):
            values = steps[step, start : start + _BLOCK]
            for i in range(sums.size):
                sums[i] += values[i]
            for i in range(square_sums.size):
                square_sums[i] += np.float64(values[i]) * np.float64(values[i])


@kernel()
def combine(weights: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """Compute out = weights @ rows, summed in a fixed order, which BLAS does not promise."""
    for i in range(out.size):
        out[i] = 0
    for row in range(weights.size):
        weight, values = weights[row], rows[row]
        for i in range(out.size):
            out[i] += weight * values[i]


def value_of(before: np.ndarray, after: np.ndarray, share: np.float32) -> np.ndarray:
    """Interpolate a curve: return the value `share` of the way from one node to the next."""
    return before + share * (after - before)


@kernel()
def shift(values: np.ndarray, before: np.ndarray, after: np.ndarray, share: np.float32) -> None:
    """Add a curve to the values, in place."""
    for i in range(values.size):
        values[i] += before[i] + share * (after[i] - before[i])


@kernel()
def scale_anomalies(
    values: np.ndarray,
    centre: tuple[np.ndarray, np.ndarray, np.float32],
    ratio: tuple[np.ndarray, np.ndarray, np.float32],
) -> None:
    """Scale the anomalies in place: x becomes centre + ratio (x - centre). Both are curves."""
    centre_before, centre_after, centre_share = centre
    ratio_before, ratio_after, ratio_share = ratio
    for i in range(values.size):
        anomaly = values[i] - (centre_before[i] + centre_share * (centre_after[i] - centre_before[i]))
        factor = ratio_before[i] + ratio_share * (ratio_after[i] - ratio_before[i])
        values[i] += (factor - np.float32(1)) * anomaly


@kernel()
def scale_towards_bound(
    values: np.ndarray,
    centre: tuple[np.ndarray, np.ndarray, np.float32],
    change: tuple[np.ndarray, np.ndarray, np.float32],
    low: np.float32,
    high: np.float32,
) -> None:
    """Scale each value's distance from a bound, in place, so that a value at `centre` moves by `change`.

    The bound is `high` where the change is positive, and `low` elsewhere. So no value leaves the bounds.
    """
    centre_before, centre_after, centre_share = centre
    change_before, change_after, change_share = change
    for i in range(values.size):
        mean = centre_before[i] + centre_share * (centre_after[i] - centre_before[i])
        move = change_before[i] + change_share * (change_after[i] - change_before[i])
        bound = high if move > 0 else low
        room = high - mean if move > 0 else mean - low
        share = abs(move) / max(room, abs(move), np.float32(1e-30))
        moved = values[i] + share * (bound - values[i])
        values[i] = min(max(moved, min(values[i], low)), high)  # rounding could pass the bound


@kernel()
def blend_rows(values: np.ndarray, others: np.ndarray, shares: np.ndarray) -> None:
    """Move each row of `values` its share of the way to that row of `others`, in place."""
    for row, share in enumerate(shares):
        own, other = values[row], others[row]
        for i in range(own.size):
            # Exact at both ends, and never past either value.
            blended = other[i] if share == 1 else own[i] + share * (other[i] - own[i])
            own[i] = min(max(blended, min(own[i], other[i])), max(own[i], other[i]))


@kernel()
def clip(values: np.ndarray, low: np.float32, high: np.float32) -> tuple[int, float]:
    """Clip the values in place. Returns how many of them moved, and the sum of the distances."""
    count = ticks = 0
    for i in range(values.size):
        value = values[i]
        inside = min(max(value, low), high)
        count += (value < low) | (value > high)
        ticks += int(np.int32(abs(inside - value) * np.float32(_TICKS) + np.float32(0.5)))
        values[i] = inside
    return count, ticks / _TICKS
