"""Scalar float32 functions that the compiler can vectorise, as it cannot the C library's.

No kernel in this package uses fastmath: every operation rounds as written, in a vector loop and in its scalar
remainder alike, so a column's result does not depend on where it lies in an array.
"""

import numpy as np
from numpy import float32 as f32
from numpy import int32 as i32

from wrfbc.runtime.jit import kernel

ZERO, HALF, ONE = f32(0), f32(0.5), f32(1)

_LN2_HIGH = f32(0.693359375)  # so few bits that whole multiples are exact
_LN2_LOW = f32(np.log(2) - 0.693359375)
_LOG2_E = f32(1 / np.log(2))
_ROOT_HALF_BITS = f32(np.sqrt(0.5)).view(i32)
_ROUNDER = f32(1.5 * 2**23)  # adding it leaves the nearest integer in the low bits


@kernel(forceinline=True)
def clip(x: f32, low: f32, high: f32) -> f32:
    """Limit x to the range from `low` to `high`. NaN stays NaN."""
    x = low if x < low else x
    return high if x > high else x


@kernel(forceinline=True)
def log(x: f32) -> f32:
    """Return ln x for a positive, normal x.

    With x = m 2^n and m near 1, ln m = 2 artanh((m - 1) / (m + 1)), which is summed as a series.
    """
    bits = f32(x).view(i32)
    n = i32(i32(bits - _ROOT_HALF_BITS) >> 23)
    m = i32(bits - (n << 23)).view(f32)
    s = (m - ONE) / (m + ONE)
    s2 = s * s
    series = s * (f32(2) + s2 * (f32(2 / 3) + s2 * (f32(2 / 5) + s2 * (f32(2 / 7) + s2 * f32(2 / 9)))))
    return f32(n) * _LN2_HIGH + (series + f32(n) * _LN2_LOW)


@kernel(forceinline=True)
def exp(x: f32) -> f32:
    """Return e^x, with x limited to float32's normal range.

    It is 2^n e^r with r = x - n ln 2, and e^r is summed as a series.
    """
    x = clip(x, f32(-87), f32(87))
    rounded = x * _LOG2_E + _ROUNDER
    n = rounded - _ROUNDER
    r = x - n * _LN2_HIGH - n * _LN2_LOW
    series = ONE + r * (ONE + r * (HALF + r * (f32(1 / 6) + r * (f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720))))))
    return series * i32((f32(rounded).view(i32) + 127) << 23).view(f32)
