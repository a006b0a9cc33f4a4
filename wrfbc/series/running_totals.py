"""Fields that count up from the start of a run, such as WRF's RAINNC. Only their increase means anything."""

import re
from collections.abc import Iterator

import numpy as np
import xarray as xr

from wrfbc.core.errors import WrfbcError
from wrfbc.core.remedies import spell
from wrfbc.runtime.progress import log
from wrfbc.series.periods import time_blocks

# The names are WRF's. MPAS has them in lower case.
_RISING = r"RAIN(C|NC|SH)|(SNOW|GRAUPEL|HAIL)NC|SFROFF|AC(SNOW|SNOM|RUNOFF)|AC[SL]W(UP|DN)[TB]C?"
_SIGNED = r"AC(HFX|LHF|GRDFLX)|SFCEVP|POTEVP|UDROFF"
_ROUNDING = 1e-6  # of the total

RUN = "simulation_start"  # a coordinate on time, where the files are of several runs


def named_as_total(name: object) -> bool:
    return _any_term(name, f"{_RISING}|{_SIGNED}")


def _any_term(name: object, pattern: str) -> bool:
    return any(re.fullmatch(pattern, term.strip().upper()) for term in str(name).split("+"))


def refuse_running_total(array: xr.DataArray) -> None:
    """The name alone does not settle it, since a file of differences may have kept that."""
    if not named_as_total(array.name) or is_rate(array) or "time: sum" in str(array.attrs.get("cell_methods")):
        return
    fix = "Take the amount of each day with: wrfbc series index --every day --statistic increase."
    changes = np.diff(next(time_blocks(array))[1], axis=0)
    if (changes > 0).sum() > 10 * ((changes < 0).sum() + 1):
        raise WrfbcError(f"{array.name} is a total since the start of the run, which is no amount of one time.", fix)
    log.warning(f"{array.name} is taken as it is, though in the model's own output it is a running total. {fix}")


def is_rate(array: xr.DataArray) -> bool:
    time = "(s|sec|h|hr|hour|d|day)"
    return bool(re.search(rf"/\s*{time}\b|\b{time}[*^]*-1", str(array.attrs.get("units", ""))))


def increases(array: xr.DataArray) -> Iterator[tuple[slice, np.ndarray]]:
    """As `time_blocks`, of the increase from each time to the next. It is NaN where the count began anew."""
    same_run = np.ones(array.sizes["time"] - 1, bool)
    if RUN in array.coords:
        same_run = array[RUN].values[1:] == array[RUN].values[:-1]
    previous, lost = None, 0
    for times, values in time_blocks(array):
        totals = values.astype(np.float64)
        if previous is not None:
            totals = np.concatenate([previous, totals])
        previous = totals[-1:]
        intervals = slice(times.stop - len(totals), times.stop - 1)
        amounts = np.diff(totals, axis=0)
        anew = np.zeros(amounts.shape, bool)
        if not _any_term(array.name, _SIGNED):
            anew = amounts < -_ROUNDING * np.abs(totals[:-1])
            amounts = np.maximum(amounts, 0)
        anew[~same_run[intervals]] = True
        lost += int(anew.sum())
        yield intervals, np.where(anew, np.nan, amounts)
    if lost:
        log.warning(
            f"{array.name} falls, or passes to another run, at {lost:,} of its steps, which count as gaps. "
            f"If its values are amounts of each step already, use {spell('statistic', 'sum')}."
        )
