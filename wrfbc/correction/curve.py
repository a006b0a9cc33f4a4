"""The description of an annual curve. Methods declare curves, and curves.py solves for them."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

if TYPE_CHECKING:  # the command line imports this before it loads NumPy
    import numpy as np

    from wrfbc.correction.comparison import Comparison

# A curve at one time: its nodes before and after, and the later one's share.
Segment: TypeAlias = "tuple[np.ndarray, np.ndarray, np.float32]"


class Curve(NamedTuple):
    """An annual curve that a method derives from the climatologies, such as the bias."""

    # From a field's key, a level in Pa or None, and a time of day or None: values of (months, output points).
    derive: "Callable[[Comparison, str, float | None, int | None], np.ndarray]"
    by_hour: bool = True  # there is one for each time of day, if the climatologies have that
    conserving: bool = True  # it may overshoot its monthly values, in order to keep each month's mean
    ramp: float = 1.0  # the part of the time between mid-months in which it changes; less makes rounded steps
