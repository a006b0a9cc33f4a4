"""Adjusting a model's future series to observations, a block of places at a time."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from wrfbc.core.errors import WrfbcError
from wrfbc.core.remedies import spell
from wrfbc.runtime.parallel import run_tasks
from wrfbc.runtime.progress import log as logger
from wrfbc.runtime.progress import progress
from wrfbc.series.inputs import Inputs, Years, block_sizes
from wrfbc.series.io.netcdf_write import Block
from wrfbc.series.methods import FEW, AdjustOptions, adjust_block
from wrfbc.series.scaling import LARGEST_RATIO

ANCHORED_PLACES = 32  # in a block: each has its own windows, so few are enough to keep a worker busy
_RANKED_IN_FUTURE = ("edcdfm", "cdft", "presrat")
_ONE_CLIMATE = 50  # years, at most
_RANGES = ("valid_range", "valid_min", "valid_max", "actual_range")
_NOTICES = {
    "lost": "{:,} values are left missing: the observed or historical series has too little data for their "
    "place and season.",
    "few": f"{{:,}} values rest on windows with fewer than {FEW} values. Use a wider {{window}} or more years.",
    "guarded": f"{{:,}} values were shifted but not scaled: the model's deviation there is under 1/{LARGEST_RATIO} "
    "of the observed.",
    "unanchored": "{:,} places have no annual cycle, or no data for part of it, and got {daily_window}.",
    "clipped": "{:,} values were put on the bounds.",
    "negative": "{:,} values came out negative, though no input is. For precipitation or flow use {presrat}, "
    "which keeps dry days and the change in the mean. {bounds} only clips them, which raises the mean.",
}


def adjust(
    observed: xr.DataArray,
    historical: xr.DataArray,
    future: xr.DataArray,
    *,
    method: str = "edcdfm",
    window: str | None = None,
    years: Years | None = None,
    log: bool = False,
    bounds: tuple[float, float] | None = None,
    workers: int = 1,
    dask: str | None = None,
) -> xr.DataArray:
    """Rid the future series of the bias that the historical one has against the observed.

    Args:
        observed: Like the other two, it has a `time` dimension of dates, in any calendar, and NaN for gaps.
        historical: The model's run for the past.
        future: The run to adjust.
        method: delta, variance, qmap, edcdfm, cdft or presrat.
        window: none, month, week, day or anchored. Default: month, or none for coarser data.
        years: The first and last year of `observed` and `historical` to calibrate on. Default: all of each.
        log: Work on logarithms.
        bounds: The lowest and highest value of the result, in the observed units.
        workers: Processes.
        dask: The address of a Dask cluster to run on.

    Returns:
        A series of the future's shape, in the observed units.

    Raises:
        WrfbcError: The places, units or steps of the series do not go together, or with the method.

    Examples:
        >>> adjusted = wrfbc.series.adjust(flow, flow + 2, flow + 5, method="delta")
        >>> round(float((adjusted - flow).mean()), 3)
        3.0
    """
    if workers > 1:  # forked workers would share the position of any file that xarray holds open
        observed, historical, future = observed.compute(), historical.compute(), future.compute()
    job = Adjustment.of(Inputs(observed, historical, future, years), method, window, log, bounds)
    template = job.template()
    result = template.copy(data=np.empty(template.shape, template.dtype))
    for block, values in job.run(workers, dask):
        result.variable[block] = values
    return result


@dataclass(frozen=True)
class Adjustment:
    """The job that workers are sent; each reads its own blocks."""

    inputs: Inputs
    options: AdjustOptions

    @classmethod
    def of(
        cls, inputs: Inputs, method: str, window: str | None, log: bool, bounds: tuple[float, float] | None
    ) -> "Adjustment":
        options = AdjustOptions(method, window or inputs.default_window(), log, bounds)
        inputs.require_suited(options)
        past, later = (last - first + 1 for first, last in (series.years for series in inputs.series[1:]))
        if method in _RANKED_IN_FUTURE and later > max(_ONE_CLIMATE, 1.5 * past):
            logger.warning(
                f"{method} takes all {later} years of the future as one distribution, so under a trend the early "
                "and late years get the wrong corrections. Adjust about 30 years at a time, with "
                f"{spell('future_years')}."
            )
        return cls(inputs, options)

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(np.float32, self.inputs.future.dtype)

    def template(self) -> xr.DataArray:
        """The result without its values, in no memory."""
        future, (first, last) = self.inputs.future, self.inputs.series[0].years
        attrs = {name: value for name, value in future.attrs.items() if name not in ("units", *_RANGES)}
        if self.inputs.units:  # if the observations state none, the model's may not be the result's
            attrs["units"] = self.inputs.units
        attrs["bias_adjustment"] = f"wrfbc series adjust {self.options}; observations of {first}-{last}"
        empty = np.broadcast_to(np.array(np.nan, self.dtype), future.shape)
        return xr.DataArray(empty, future.coords, future.dims, future.name, attrs)

    def __call__(self, block: Block) -> tuple[np.ndarray, Counter[str]]:
        adjusted, tally = adjust_block(self.options, self.inputs.read(block), self.inputs.seasons)
        values = adjusted.astype(self.dtype).reshape(*block_sizes(block).values(), -1)
        return np.moveaxis(values, -1, self.inputs.future.dims.index("time")), tally

    def run(self, workers: int | None, dask: str | None) -> Iterator[tuple[Block, np.ndarray]]:
        """Each block with its values in the future's order of dimensions; then the notices."""
        blocks = self.inputs.blocks(ANCHORED_PLACES if self.options.window == "anchored" else np.inf)
        total: Counter[str] = Counter()
        with progress("Adjusting", len(blocks)) as advance:
            for block, (values, tally) in zip(blocks, run_tasks(self, blocks, workers, dask), strict=True):
                total.update(tally)
                yield block, values
                advance(1)
        if not total["adjusted"]:
            raise WrfbcError(
                "No value could be adjusted: no place has observed, historical and future data in the same window.",
                f"Check {spell('years')} and {spell('missing')}, or use a wider {spell('window')}.",
            )
        if total["signed"] or self.options.bounds:
            del total["negative"]
        settings = {
            "window": spell("window"),
            "daily_window": spell("window", "day"),
            "presrat": spell("method", "presrat"),
            "bounds": spell("bounds", "0,inf"),
        }
        for kind, notice in _NOTICES.items():
            if total[kind]:
                logger.warning(notice.format(total[kind], **settings))
