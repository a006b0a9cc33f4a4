"""Global warming levels: the years in which a model's run reaches one, and the level that was observed in a year.

A level is the mean global 2 m temperature of 20 years, less that of 1850-1900, as in the IPCC's Sixth Assessment.
"""

from dataclasses import dataclass

import numpy as np

from wrfbc.core.calendars import month_start, to_date
from wrfbc.core.errors import WrfbcError
from wrfbc.core.grid import TOLERANCE, AnyGrid, Grid
from wrfbc.regrid.regridder import make_regridder
from wrfbc.runtime.progress import log
from wrfbc.sources.catalogue import Catalogue
from wrfbc.sources.readers.stores import closing_inputs
from wrfbc.sources.stream import Stream

PREINDUSTRIAL = (1850, 1900)
WINDOW = 20  # years

# K above 1850-1900, from the Indicators of Global Climate Change (github.com/ClimateIndicator/data). Up to 2015 they
# are centred 20-year means (twenty_year_averages.csv), but for 1920, whose -0.02 is taken as 0. 2024 has its
# human-induced warming, as SR1.5 defines that (Assessment-Update-2024_GMST_headlines.csv).
_OBSERVED = {
    **{1920: 0.0, 1930: 0.11, 1940: 0.24, 1950: 0.26, 1960: 0.22, 1970: 0.25, 1980: 0.39},
    **{1990: 0.57, 2000: 0.75, 2010: 0.95, 2015: 1.07, 2024: 1.36},
}
_RECENT_RATE = 0.03  # K a year: that of the table from 2010 to 2024
_FOR_MESHES = Grid(np.arange(-89.0, 90, 2), np.arange(0.0, 360, 2))
_WHAT_TO_GIVE = "Give the uncropped monthly tas of one member, from 1850 on: its historical run and its scenario."


def observed_level(year: int) -> float:
    """Return the warming level (K) of the real world in a year.

    It is linear between the table's years, and 0 before them. After them it goes on rising, with a notice.
    """
    last = max(_OBSERVED)
    level = float(np.interp(year, list(_OBSERVED), list(_OBSERVED.values()))) + _RECENT_RATE * max(year - last, 0)
    if year > last:
        log.warning(f"The observed warming is known up to {last}. For {year} it is extrapolated, to {level:.2f} K.")
    return round(level, 2)


@dataclass(frozen=True)
class GlobalWarming:
    """A run's global annual mean temperature, less its mean of 1850-1900."""

    name: str  # of the run
    anomalies: np.ndarray  # K, for each year from 1850 up to the first that is not whole
    has_gap: bool = False  # whole years follow that one

    @property
    def last_year(self) -> int:
        return PREINDUSTRIAL[0] + self.anomalies.size - 1

    @property
    def running_means(self) -> np.ndarray:
        """The mean of each 20 years (K), by their first year."""
        return np.lib.stride_tricks.sliding_window_view(self.anomalies, WINDOW).mean(axis=1)

    def window(self, level: float) -> tuple[int, int] | None:
        """Return the first and last of the first 20 years whose mean exceeds `level` (K); None if there are none.

        Level 0 is 1850-1900 itself, whose warming is zero by definition.
        """
        if level == 0:
            return PREINDUSTRIAL
        above = np.flatnonzero(self.running_means > level)
        if above.size:
            first = PREINDUSTRIAL[0] + int(above[0])
            return first, first + WINDOW - 1
        if self.has_gap:
            cause = f"The monthly tas of {self.name} lacks all or part of {self.last_year + 1}"
            raise WrfbcError(f"{cause}, so the years of {level:g} K cannot be told.", "Add the missing files.")
        return None

    def required_window(self, level: float) -> tuple[int, int]:
        """Return the same, but raise an error if the run never reaches the level."""
        years = self.window(level)
        if not years:
            raise WrfbcError(
                f"{self.name} never reaches {level:g} K of global warming: up to {self.last_year}, its warmest "
                f"{WINDOW} years have {self.running_means.max():.2f} K.",
                "Choose a lower level or a warmer scenario, or add the run's later years.",
            )
        return years


@closing_inputs()
def global_warming(catalogue: Catalogue) -> GlobalWarming:
    """Compute a run's global warming from its monthly `tas`. Cells count by their area, and months equally."""
    monthly = [stream for stream in catalogue.of("tas") if stream.is_monthly and stream.sampling == "mean"]
    if not monthly:
        cause = "A warming level is found from monthly means of the 2 m temperature, and the input has none."
        raise WrfbcError("\n".join([cause, *catalogue.reasons("tas")[:3]]), _WHAT_TO_GIVE)
    stream = min(monthly, key=lambda each: (not _is_global(each.grid), each.start[0]))
    if not _is_global(stream.grid):
        raise WrfbcError(f"{stream} is not global ({stream.grid}), so it tells no warming level.", _WHAT_TO_GIVE)
    samples = _whole_years(stream)
    end = PREINDUSTRIAL[0]
    while end in samples:
        end += 1
    if end <= PREINDUSTRIAL[1]:
        raise WrfbcError(f"{stream} lacks all or part of {end}, but warming counts from 1850-1900.", _WHAT_TO_GIVE)

    grid = stream.grid if isinstance(stream.grid, Grid) else _FOR_MESHES
    regridder = None if grid is stream.grid else make_regridder(stream.grid, grid)
    edges = np.r_[-90, (grid.lat[1:] + grid.lat[:-1]) / 2, 90]
    areas = np.diff(np.sin(np.radians(edges)))
    means = []
    for year in range(PREINDUSTRIAL[0], end):
        annual = stream.read(tuple((sample, 1 / 12) for sample in samples[year]))
        if regridder:
            annual = regridder(annual)
        means.append(np.average(annual[0].mean(axis=1, dtype=np.float64), weights=areas))
    anomalies = np.array(means) - np.mean(means[: PREINDUSTRIAL[1] - PREINDUSTRIAL[0] + 1])
    name = str(stream.variables_of(np.array(samples[end - 1]))[-1].origin) or str(stream)
    return GlobalWarming(name, anomalies, has_gap=max(samples) > end)


def _is_global(grid: AnyGrid) -> bool:
    """Return whether a grid goes around the globe, and to within one row of each pole."""
    if not isinstance(grid, Grid):
        return bool(make_regridder(grid, _FOR_MESHES).covered.all())
    return grid.wraps and max(90 + grid.lat[0], 90 - grid.lat[-1]) <= grid.dlat + TOLERANCE


def _whole_years(stream: Stream) -> dict[int, list[int]]:
    """Return the twelve samples of each year that has them all."""
    first, last = (to_date(stream.calendar, time).year for time in stream.start[[0, -1]])
    years = {}
    for year in range(max(first, PREINDUSTRIAL[0]), last + 1):
        edges = np.array([month_start(stream.calendar, year, month) for month in range(1, 14)])
        samples = stream.bracket((edges[:-1] + edges[1:]) // 2)[0]
        if (samples >= 0).all():
            years[year] = samples.tolist()
    return years
