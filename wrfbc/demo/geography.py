"""The synthetic world's continents and mountains: ellipses roughly where Earth has its own."""

import numpy as np
from numpy.typing import ArrayLike

# Centre and half-widths in degrees: latitude, longitude, north-south, east-west.
Ellipse = tuple[float, float, float, float]

PLATEAU: Ellipse = (32, 90, 10, 22)
ANTARCTICA: Ellipse = (-90, 0, 22, np.inf)
GREENLAND: Ellipse = (73, 320, 10, 22)
_CONTINENTS: tuple[Ellipse, ...] = (
    (47, 22, 11, 22.5),  # Europe, whose low west coast passes 45N 0E
    (56, 90, 17, 70),
    (31, 90, 20, 36),
    (16, 15, 16, 32),
    (-10, 25, 24, 14),
    (-25, 134, 11, 20),
    (46, 258, 23, 26),
    (64, 240, 8, 45),
    (-6, 301, 16, 21),
    (-30, 294, 23, 10),
    GREENLAND,
    ANTARCTICA,
)
_MOUNTAINS: tuple[tuple[Ellipse, float], ...] = (
    (PLATEAU, 4200),
    ((42, 250, 13, 8), 1900),
    ((-22, 292, 17, 5), 3200),
    ((-3, 31, 13, 7), 1100),
    ((73, 320, 7, 15), 2400),
    ((-90, 0, 17, np.inf), 3000),
)


def is_land(lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
    return _inland(lat, lon) > 0


def terrain(lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
    """Return the terrain height (m), which is 0 over the sea."""
    rise = np.tanh(3 * np.maximum(_inland(lat, lon), 0)) ** 2
    return rise * (300 + sum(height * bump(lat, lon, place) for place, height in _MOUNTAINS))


def bump(lat: ArrayLike, lon: ArrayLike, place: Ellipse) -> np.ndarray:
    """Return a Gaussian hill that is 1 at the centre of the ellipse `place`, and 1/e on its edge."""
    north, east = _squared_offsets(lat, lon, place)
    return np.exp(-north) * np.exp(-east)


def _inland(lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
    """Return how far inland a place is: about 1 in the middle of a continent, 0 on the coast, negative at sea."""
    nearest = np.min([np.add(*_squared_offsets(lat, lon, place)) for place in _CONTINENTS], axis=0)
    phi, lam = np.radians(lat), np.radians(lon)
    return 1 - nearest + np.cos(phi) * (0.2 * np.sin(7 * lam) * np.cos(9 * phi) + 0.1 * np.sin(17 * lam + 20 * phi))


def _squared_offsets(lat: ArrayLike, lon: ArrayLike, place: Ellipse) -> tuple[np.ndarray, np.ndarray]:
    east = (np.asarray(lon) - place[1] + 180) % 360 - 180
    return ((np.asarray(lat) - place[0]) / place[2]) ** 2, (east / place[3]) ** 2
