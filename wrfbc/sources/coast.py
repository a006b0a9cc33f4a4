"""What land fields hold over water, and sea fields over land.

A regional model has bays, straits and lakes where the driving model has land, and reads their temperature and ice
from those land points. A point near the sea takes the nearest sea's values. Any other point stands for a lake.
"""

from dataclasses import dataclass, field

import numpy as np

from wrfbc.core.constants import SEA_FREEZING, WARMEST_LAKE

SEA_REACH_KM = 300.0  # how far the sea's temperature and ice are carried over land
# No fill reaches further than this many cells. Downloads keep this margin, and stored climatologies hold the sea's
# values no further inland, so a wider fill would correct a sea's SST with a lake's bias.
NEAR_THE_SEA = 3


@dataclass
class Coast:
    """Masks on the output grid, for each field that belongs to the land or to the sea.

    Attributes:
        outside: The points off the field's own surface.
        lakes: For SST and SEAICE, the points that stand for lakes: all but the sea, its neighbours, and the points
            within SEA_REACH_KM of it.
        inland: The same, less the land that is two cells from the sea. metgrid interpolates coastal SST from 16
            points, so on a coarse grid a lake's temperature there would reach the open sea.
    """

    outside: dict[str, np.ndarray] = field(default_factory=dict)
    lakes: dict[str, np.ndarray] = field(default_factory=dict)
    inland: dict[str, np.ndarray] = field(default_factory=dict)

    def fill_inland_sst(self, fields: dict[str, np.ndarray]) -> None:
        """Set the inland SST to the temperature of a lake, so that it follows the land and not a distant sea."""
        ground = mean_surface_temperature(fields)
        if "SST" in fields and ground is not None:
            np.copyto(fields["SST"], lake_temperature(ground), where=self.inland["SST"])


def mean_surface_temperature(fields: dict[str, np.ndarray]) -> np.ndarray | None:
    """Return the month's mean surface temperature TAVGSFC (K), or SKINTEMP if there is none."""
    return fields.get("TAVGSFC", fields.get("SKINTEMP"))


def lake_temperature(ground: np.ndarray) -> np.ndarray:
    """Return a lake's water temperature (K): the mean surface temperature, held between 271.35 and 308.15 K.

    real.exe gives lakes TAVGSFC too. The upper limit stands for evaporation, which keeps water cooler than dry ground.
    """
    return np.clip(ground, np.float32(SEA_FREEZING), np.float32(WARMEST_LAKE))
