"""The odds scaling of relative humidity: y = k x / (1 + (k - 1) x), with x and y as fractions.

It multiplies the odds x / (1 - x) by k, so dry air stays dry and saturated air stays saturated.
"""

import numpy as np
from numpy import float32 as f32

from wrfbc.physics.elementary import ONE, clip, exp
from wrfbc.physics.humidity import SATURATED
from wrfbc.runtime.jit import kernel

_LARGEST_FACTOR = 4.0
# For a climatology of monthly means, which has no standard deviation. The guess is trusted with less scaling.
_USUAL_RELATIVE_VARIANCE = 0.22
_LARGEST_FACTOR_IF_GUESSED = 2.0
_BISECTIONS = 10  # finds ln k within 0.002


def fit(mean: np.ndarray, change: np.ndarray, relative_variance: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Find the scaling that moves the `mean` RH (%) by `change`. Returns ln k, and the mean (%) that it reaches.

    RH is taken to have a beta distribution. `relative_variance` is its variance divided by m (1 - m), where m is the
    mean as a fraction. The mean that is reached falls short where k meets its limit.
    """
    largest = _LARGEST_FACTOR
    if relative_variance is None:
        relative_variance, largest = np.full_like(mean, _USUAL_RELATIVE_VARIANCE), _LARGEST_FACTOR_IF_GUESSED
    steps = (largest ** (0.5 ** np.arange(1, _BISECTIONS + 1))).astype(f32)
    factor, reached = np.empty_like(mean), np.empty_like(mean)
    _bisect(mean.ravel(), change.ravel(), relative_variance.ravel(), tuple(steps), factor.ravel(), reached.ravel())
    return np.log(factor), reached


@kernel(forceinline=True)
def _mean_after_scaling(k: f32, terms: tuple[f32, f32, f32, f32, f32]) -> f32:
    """The mean of y over a beta distribution, from five terms of Gauss's continued fraction.

    This equals the three-point Gauss-Jacobi rule, and needs neither its nodes nor its weights.
    """
    c = k - ONE
    x = terms[0] / (ONE + c * terms[1] / (ONE + c * terms[2] / (ONE + c * terms[3] / (ONE + c * terms[4]))))
    return k * x / (ONE + c * x)


@kernel(forceinline=True)
def _continued_fraction_terms(mean: f32, relative_variance: f32) -> tuple[f32, f32, f32, f32, f32]:
    """The terms for the beta distribution with the parameters a and b, and so with the mean a / (a + b)."""
    total = ONE / clip(relative_variance, f32(1e-4), f32(0.999)) - ONE  # a + b
    a, b = mean * total, (ONE - mean) * total
    two, three, four = f32(2), f32(3), f32(4)
    return (
        mean,
        (ONE - mean) / (total + ONE),
        total * (a + ONE) / ((total + ONE) * (total + two)),
        two * (b + ONE) / ((total + two) * (total + three)),
        (total + ONE) * (a + two) / ((total + three) * (total + four)),
    )


@kernel()
def _bisect(
    mean: np.ndarray,
    change: np.ndarray,
    relative_variance: np.ndarray,
    steps: tuple[f32, ...],
    factor: np.ndarray,
    reached: np.ndarray,
) -> None:
    """Bisect ln k, from k = 1. The loop over the points is the inner one, so that the compiler vectorises it."""
    factor[:] = ONE
    for step in steps:
        for i in range(mean.size):
            start = clip(mean[i] / SATURATED, f32(0), ONE)
            terms = _continued_fraction_terms(start, relative_variance[i])
            excess = _mean_after_scaling(factor[i], terms) - (start + change[i] / SATURATED)
            factor[i] *= (step if excess < 0 else ONE) / (step if excess > 0 else ONE)
    for i in range(mean.size):
        start = clip(mean[i] / SATURATED, f32(0), ONE)
        terms = _continued_fraction_terms(start, relative_variance[i])
        reached[i] = mean[i] + SATURATED * (_mean_after_scaling(factor[i], terms) - start)


@kernel()
def scale(rh: np.ndarray, before: np.ndarray, after: np.ndarray, share: f32) -> None:
    """Scale the odds of `rh` (%) in place. ln k is `share` of the way from the node `before` to the node `after`."""
    for i in range(rh.size):
        k = exp(before[i] + share * (after[i] - before[i]))
        rh[i] = min(k * rh[i] / (ONE + (k - ONE) * (rh[i] / SATURATED)), SATURATED)
