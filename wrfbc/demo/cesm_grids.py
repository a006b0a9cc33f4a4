"""CESM's vertical coordinates, and an ocean grid in the manner of POP's."""

import numpy as np

from wrfbc.core.errors import WrfbcError

# CAM4's interfaces, top first.
_HYAI = (
    *(0.002194067, 0.004895209, 0.009882418, 0.01805201, 0.02983724, 0.04462334, 0.06160587, 0.07851243, 0.07731271),
    *(0.07590131, 0.07424086, 0.07228744, 0.06998933, 0.06728574, 0.06410509, 0.06036322, 0.05596111, 0.05078225),
    *(0.0446896, 0.03752191, 0.02908949, 0.02084739, 0.01334443, 0.00708499, 0.00252136, 0, 0),
)
_HYBI = (
    *(0, 0, 0, 0, 0, 0, 0, 0, 0.01505309, 0.03276228, 0.05359622, 0.07810627, 0.1069411, 0.1408637, 0.180772),
    *(0.227722, 0.2829562, 0.3479364, 0.4243822, 0.5143168, 0.6201202, 0.7235355, 0.8176768, 0.8962153),
    *(0.9534761, 0.9851122, 1),
)
_OCEAN_POLE = (75, 320)  # in Greenland


def hybrid_interfaces(levels: int) -> tuple[np.ndarray, np.ndarray]:
    """Return CESM's coefficients hyai and hybi. Fewer than 26 levels merge layers, but keep the top and bottom ones."""
    if not 3 <= levels <= 26:
        raise WrfbcError(f"The synthetic model has 3 to 26 levels, not {levels}.")
    kept = np.r_[0, np.rint(np.linspace(1, 25, levels - 1)).astype(int), 26]
    return np.array(_HYAI)[kept], np.array(_HYBI)[kept]


def soil_layers() -> tuple[np.ndarray, np.ndarray]:
    """CLM4's 15 nodes and their 16 edges, in metres."""
    nodes = 0.025 * (np.exp(0.5 * (np.arange(15) + 0.5)) - 1)
    return nodes, np.r_[0, midpoints(nodes), nodes[-1] + (nodes[-1] - nodes[-2]) / 2]


def ocean_grid(shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Latitude and longitude of the cells' centres, and of their four corners, anticlockwise."""
    rows, columns = np.linspace(-79, 88, shape[0] + 1), np.linspace(320, 680, shape[1] + 1)
    corners = (
        np.stack([edge[:-1, :-1], edge[:-1, 1:], edge[1:, 1:], edge[1:, :-1]], axis=-1)
        for edge in _displaced(rows, columns)
    )
    return *_displaced(midpoints(rows), midpoints(columns)), next(corners), next(corners)


def midpoints(edges: np.ndarray) -> np.ndarray:
    return (edges[:-1] + edges[1:]) / 2


def _displaced(rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return coordinates on a grid whose north pole is displaced.

    A shift in the stereographic plane moves the north pole, and keeps the south pole and all right angles.
    """
    plane = _stereographic(rows[:, None], columns) + _stereographic(*map(np.asarray, _OCEAN_POLE))
    return 90 - 2 * np.degrees(np.arctan(np.abs(plane))), np.degrees(np.angle(plane)) % 360


def _stereographic(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    return np.tan(np.radians(90 - lat) / 2) * np.exp(1j * np.radians(lon))
