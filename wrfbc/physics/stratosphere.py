"""Humidity in the stratosphere, where RH is a poor measure: a few kelvin double the vapour that it stands for."""

import numpy as np

from wrfbc.physics import humidity
from wrfbc.physics.humidity import Phase

SPECIFIC_HUMIDITY = 3e-6  # kg/kg, or 4.8 ppmv: the stratosphere has 3 to 6 ppmv everywhere
BASE = 10_000.0  # Pa: the tropical tropopause
LOWEST_TOP = 30_000.0  # Pa: under it there is too much water to make up


def continue_humidity(levels: np.ndarray, known: int, t: np.ndarray, rh: np.ndarray, phase: Phase) -> None:
    """Fill `rh` above the first `known` of `levels` (Pa, bottom first), for input whose humidity ends low.

    NCEP's first reanalysis needs this. Specific humidity goes from the highest known level's to the stratosphere's at
    100 hPa, as a power of pressure.
    """
    top = levels[known - 1]
    q_top = np.maximum(humidity.specific_humidity(t[known - 1], rh[known - 1], top, phase), SPECIFIC_HUMIDITY)
    excess = np.log(q_top / SPECIFIC_HUMIDITY)
    for j in range(known, len(levels)):
        share = 0.0
        if levels[j] > BASE:
            share = float(np.log(levels[j] / BASE) / np.log(top / BASE))
        rh[j] = humidity.relative_humidity(t[j], SPECIFIC_HUMIDITY * np.exp(share * excess), levels[j], phase)


def stratospheric_share(levels: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Return a weight for each level (Pa) and latitude: 0 in the troposphere, rising to 1 in the stratosphere.

    It is ln(p0 / p) / ln 1.5, within 0 to 1. The tropopause p0 = (150 + 150 sin² lat) hPa is a rough one.
    """
    tropopause = 15_000 * (1 + np.sin(np.radians(lat)) ** 2)
    return np.clip(np.log(tropopause / levels[:, None]) / np.log(1.5), 0, 1).astype(np.float32)
