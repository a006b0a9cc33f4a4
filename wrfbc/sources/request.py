"""The Request: the fields, levels, grid and region that a job asks of a Source."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from wrfbc.core.fields import FIELDS
from wrfbc.core.grid import Grid
from wrfbc.physics.humidity import Phase


@dataclass(frozen=True, kw_only=True)
class Request:
    levels: np.ndarray  # Pa, bottom first
    rh_phase: Phase = "water"
    keys: Collection[str] = tuple(FIELDS)  # the fields wanted
    allow_missing: bool = False  # a lesser stream that is whole may serve in place of one with gaps
    allow_low_tops: bool = False  # a field may be NaN above its input's top
    like: Grid | None = None  # the output's grid, as far as the input covers it
    land: np.ndarray | None = None  # on the grid `like`; it takes the place of the input's own mask
    resolution: float | None = None
    box: Sequence[float] | None = None  # west, east, south, north
    margin: int = 1  # cells around the box
    # The cut is widened until it holds these, since metgrid and MPAS search only the files for their soil and SST.
    surfaces: Collection[str] = ("land",)  # and "sea"
    within: Sequence[Grid] = ()  # of data that the job needs besides the input; no widening passes them
    begun_on: str = ""  # the grid of the files that are there, which is not widened
    begun_from: Mapping[str, str] = field(default_factory=dict)  # their recipes; a monthly RH keeps its own
    weights: Sequence[Path] = ()
    engine: Literal["builtin", "xesmf"] = "builtin"
