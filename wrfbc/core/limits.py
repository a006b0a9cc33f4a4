"""Size limits, far above any real use. Larger input is refused before memory is spent on it."""

from wrfbc.core.errors import WrfbcError

NAMELIST_BYTES = 256 * 1024
NAMELIST_VALUES = 100_000
GRID_POINTS = 50_000_000
RECORD_BYTES = 4 * GRID_POINTS
LEVELS = 1000
VOLUME_POINTS = 1_000_000_000
TIME_STEPS = 10_000_000


def require_within(count: float, limit: int, what: str) -> None:
    """Refuse `count` of `what` (such as "points in the grid of a.nc") above `limit`."""
    if not count <= limit:
        raise WrfbcError(f"{count:,.0f} {what}: the limit is {limit:,}.")
