"""The delta-change method of `downscale`: observed climatology + regridded (model - model climatology)."""

from dataclasses import dataclass

import numpy as np

from wrfbc.core.calendars import DAY, MONTH, to_date
from wrfbc.core.constants import SEA_FREEZING
from wrfbc.core.errors import WrfbcError
from wrfbc.core.fields import Cadence
from wrfbc.core.grid import Grid, Window
from wrfbc.core.remedies import Remedy
from wrfbc.correction.cycle import UpdateTimes, within_year
from wrfbc.regrid.fill import nearest_donors, within_cells
from wrfbc.regrid.regridder import make_regridder
from wrfbc.runtime.progress import log
from wrfbc.sources.clock import Clock
from wrfbc.sources.stream import Stream

_OCEAN_GRIDS_END = -75.0  # latitude south of which a model's ocean grid need not reach
_EDGE = 3  # observed cells that may lie beyond the model's grid


@dataclass
class _Annual:
    """An annual cycle that keeps the given monthly means. A single mean holds all year."""

    means: np.ndarray
    months: tuple[int, ...]
    clock: Clock

    def __post_init__(self) -> None:
        self._nodes: dict[tuple[tuple[int, ...], int], np.ndarray] = {}

    def at(self, time: int) -> np.ndarray:
        """Return the cycle's value at a time."""
        if len(self.means) == 1:
            return self.means[0]
        changes: Cadence = "step"
        if self.clock.step >= MONTH:
            changes = "monthly"
        elif self.clock.stream.sampling == "mean" and self.clock.step >= DAY:
            changes = "daily"
        rhythm = UpdateTimes(changes, self.clock.step, self.clock.phase)
        edges, seconds = within_year(self.clock.stream.calendar, time)
        curve = rhythm.cycle(edges, self.months)
        before, after, share = curve.position(rhythm.sampled_at(seconds))
        held, self._nodes = self._nodes, {}
        for node in {before, after}:
            if (edges, node) not in held:
                held[edges, node] = np.tensordot(curve.nodes_from_means[node], self.means, 1)
            self._nodes[edges, node] = held[edges, node]
        return ((1 - share) * self._nodes[edges, before] + share * self._nodes[edges, after]).astype(np.float32)


class Delta:
    """Downscales a model's temperature to the observed grid.

    Points without a model value are filled on the whole observed grid, so a cropped job gives the same values.
    """

    def __init__(
        self, model: Stream, grid: Grid, window: Window, means: tuple[np.ndarray, np.ndarray], months: tuple[int, ...]
    ) -> None:
        """`means` holds the model's means and then the observed ones, for each of `months` or overall."""
        self.model, self.grid, self.window = model, grid, window
        self.observed_at = np.isfinite(means[1]).all(axis=0)  # the sea, for SST
        if not window.cut(self.observed_at).any():
            raise WrfbcError(f"The observations have no values in the region ({grid.cut(window)}).")
        self._model, self._observed = (_Annual(each, months, Clock(model)) for each in means)
        self._regridder = make_regridder(model.grid, grid, method="bilinear")
        self._donors = np.empty(0, bool), np.empty(0, np.intp)  # the last valid points, and the donors for them
        self._require_cover(np.isfinite(self._regridder(means[0].mean(axis=0))))

    def has_baseline_for(self, time: int) -> bool:
        """Return whether the baseline has the month of this time."""
        return len(self._model.means) == 1 or to_date(self.model.calendar, time).month in self._model.months

    def at(self, time: int) -> tuple[np.ndarray, int]:
        """Return the downscaled field (K) on the whole grid, NaN where nothing is observed.

        The second result is the number of values in the window that were raised to freezing.
        """
        blend = self.model.blend(np.array([time]))
        values, usual = self.model.read(blend)[0], self._model.at(time)
        if 2 * np.count_nonzero(np.isfinite(values - usual)) <= np.count_nonzero(np.isfinite(usual)):
            raise WrfbcError(
                f"{self.model.where(blend[0][0])} lacks most of the values that its baseline has.",
                "Download or regenerate the file.",
            )
        anomaly = self._regridder(values - usual)
        valid = np.isfinite(anomaly)
        if not np.array_equal(valid, self._donors[0]):
            self._donors = valid, nearest_donors(self.grid, valid)
        observed = self._observed.at(time)
        result = observed + anomaly.take(self._donors[1])
        if self.model.quantity != "tos":
            return result, 0
        frozen = result < np.float32(SEA_FREEZING - 1e-3)  # OISST's own -1.8 C is not a clip
        result[frozen] = SEA_FREEZING
        return result, int(np.count_nonzero(self.window.cut(frozen)))

    def _require_cover(self, valid: np.ndarray) -> None:
        """Raise an error if a regional model does not cover the observed region. Gaps along coasts give a notice."""
        lacking = self.observed_at & ~valid
        beyond = lacking & ~self._regridder.covered & ~within_cells(self.grid, valid, _EDGE)
        beyond &= (self.grid.lat > _OCEAN_GRIDS_END)[:, None]
        count, wanted = (int(self.window.cut(mask).sum()) for mask in (lacking, self.observed_at))
        if self.window.cut(beyond).any() or count == wanted:
            raise WrfbcError(
                f"{self.model} ({self.model.grid}) does not cover the observed region ({self.grid.cut(self.window)}).",
                Remedy("Crop with {}.", "bbox"),
            )
        if count:
            log.warning(f"{count:,} of {wanted:,} points have no model value near, and take the nearest anomaly.")
