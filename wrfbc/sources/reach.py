"""Checks that an input's levels reach high and low enough for the output's."""

import numpy as np

from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.remedies import Remedy
from wrfbc.physics import stratosphere
from wrfbc.runtime.progress import log
from wrfbc.sources.stream import Stream
from wrfbc.sources.vertical import AirLevels


class TopTooLow(WrfbcError):
    """An input's highest level is below some of the output's levels."""


def air_of(stream: Stream) -> AirLevels:
    """Return the levels of an upper-air stream."""
    assert stream.air
    return stream.air


def in_hpa(levels: np.ndarray, most: int = 26) -> str:
    """List levels, given in Pa, as text in hPa."""
    return abridged([f"{level / 100:g}" for level in levels], most)


def top_of(stream: Stream) -> float:
    """Return the pressure (Pa) of a stream's highest level that has values.

    A file may list the same levels for all its variables, and leave the upper ones of some empty.
    """
    held = np.isfinite(stream.read(((0, 1.0),))).any(axis=(1, 2))
    return float(air_of(stream).pressures()[held.argmax()])


def require_reach(stream: Stream, levels: np.ndarray | None, only_humidity: bool) -> None:
    """Raise an error unless the stream spans the output's `levels` (Pa).

    `levels` is None if only near-surface fields are wanted, which need a level close to the ground.
    """
    vertical = air_of(stream)
    top, bottom = vertical.pressures()[[0, -1]]
    if not vertical.reaches_down(np.inf if levels is None else levels[0]):
        raise WrfbcError(
            f"The lowest level of {stream} is near {bottom / 100:.4g} hPa, too high to extrapolate from.",
            ["Add the lower levels to the input.", Remedy("Or choose other {}.", "levels")],
        )
    if levels is None:
        return
    own = vertical.fixed_pressures()
    if levels[-1] < top * (1 - 1e-6):
        reached = own if own.size else levels[levels >= top]
        fix = [Remedy("Choose levels that it reaches: {}", levels=",".join(f"{level / 100:g}" for level in reached))]
        if only_humidity and top <= stratosphere.LOWEST_TOP and not vertical.follow_ground:
            fix.insert(0, Remedy("With {}, a typical stratospheric humidity is used above it.", allow_missing=True))
        raise TopTooLow(
            f"The top of {stream} is at {top / 100:.4g} hPa, "
            f"under the output levels {in_hpa(levels[levels < top])} hPa.",
            fix,
        )
    lacking = levels[~np.isclose(own, levels[:, None]).any(axis=1)]
    if own.size and lacking.size:
        log.warning(f"{stream} lacks {in_hpa(lacking)} hPa; those levels are made from its others.")
