"""Works out the region that a download is for, and the wider box that must be kept to process it."""

import math

import numpy as np

from wrfbc.core.grid import TOLERANCE, Grid
from wrfbc.regrid.fill import nearest_donors
from wrfbc.sources.coast import NEAR_THE_SEA
from wrfbc.targets import region_for, widest_margin
from wrfbc.wps.domain import width_of, window_for
from wrfbc.wps.region import Region

Box = tuple[float, float, float, float]  # west, east (above west), south, north

GLOBE: Box = (0.0, 360.0, -90.0, 90.0)
_ANY_GRID = Grid(np.array([-90.0, 0, 90]), np.array([0.0, 180]))


def region_of(settings: Region, target: str = "wrf") -> Box | None:
    """Return the settings' region as (west, east, south, north), or None for the whole globe."""
    box = region_for(settings, target)
    if not box:
        return None
    west, east, south, north = map(float, box)
    window_for(_ANY_GRID, west, east, south, north)  # refuses what a job would
    if east < west:
        east = west + width_of(west, east)
    return west, east, south, north


def holds(outer: Box, inner: Box) -> bool:
    """Return whether the box `outer` contains the box `inner`."""
    width = outer[1] - outer[0]
    reach = (inner[0] - outer[0] + 1e-6) % 360 + inner[1] - inner[0]
    return outer[2] <= inner[2] and inner[3] <= outer[3] and (width >= 360 or reach <= width + 2e-6)


def around(boxes: list[Box]) -> Box:
    """Return the narrowest box that contains all the boxes."""
    spans = []
    for west, *_ in boxes:
        spans.append([west, max(west + (box[0] - west) % 360 + box[1] - box[0] for box in boxes)])
    narrowest = min(spans, key=lambda span: span[1] - span[0])
    return _box(narrowest, [min(box[2] for box in boxes), max(box[3] for box in boxes)])


def widened(box: Box, degrees: float) -> Box:
    """Return a box that contains every place within `degrees` of this one, on the sphere."""
    west, east, south, north = box
    poleward, across = max(-south, north), 180.0
    if poleward + degrees < 90:
        across = math.degrees(math.asin(math.sin(math.radians(degrees)) / math.cos(math.radians(poleward))))
    return _box([west - across, east + across], [max(south - degrees, -90), min(north + degrees, 90)])


def box_to_keep(region: Box, grid: Grid, land: np.ndarray) -> Box:
    """Return the box of all input that the output for `region` depends on.

    That includes the sea near its coasts, and the land that is nearest to its sea.
    """
    margin = widest_margin()
    window = window_for(grid, *region, margin)
    if grid.is_gaussian and (window.row == 0 or window.row + window.rows == grid.lat.size):
        return GLOBE  # only the whole of such a grid is regridded as far as the pole
    while land.any() and not window_for(grid, *region, margin - 1).cut(land).any():  # as such a crop is widened
        margin += 1
    window = window_for(grid, *region, margin)
    part = grid.cut(window)
    box = widened(_box(part.lon, part.lat), NEAR_THE_SEA * math.hypot(grid.dlat, grid.dlon))
    if land.any():
        donors = window.cut(nearest_donors(grid, land)).ravel()
        lat, lon = (values.ravel()[donors] for values in grid.points())
        middle = (box[0] + box[1]) / 2
        lon = middle + (lon - middle + 180) % 360 - 180
        # One cell more, since the output may be on a grid of its own.
        south, north = max(lat.min() - grid.dlat, -90), min(lat.max() + grid.dlat, 90)
        box = _box([*box[:2], lon.min() - grid.dlon, lon.max() + grid.dlon], [*box[2:], south, north])
    # Just inside the outermost points: then files that round them differently get the same ones, and a staggered
    # grid gets the points either side.
    part, inset = grid.cut(window_for(grid, *box, margin=0)), 10 * TOLERANCE
    south, north = float(part.lat[0] + inset), float(part.lat[-1] - inset)
    if part.wraps:
        return 0.0, 360.0, south, north
    return float(part.lon[0] + inset), float(part.lon[-1] - inset), south, north


def _box(lon: list[float] | np.ndarray, lat: list[float] | np.ndarray) -> Box:
    """Return the bounding box of some longitudes and latitudes."""
    west, east, south, north = float(min(lon)), float(max(lon)), float(min(lat)), float(max(lat))
    if east - west >= 360:
        return 0.0, 360.0, south, north
    return west, east, south, north
