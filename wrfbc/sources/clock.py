"""The time steps of an input. They are those of its air temperature, or of the variable most like it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wrfbc.core.calendars import DAY, HOUR, MONTH, month_bounds, month_start
from wrfbc.core.quantities import QUANTITIES
from wrfbc.sources.stream import Stream

USUAL_STEP = 6 * HOUR  # for an input with one time, which cannot tell its own


@dataclass(frozen=True)
class Clock:
    """The input's regular times, as given by one stream."""

    stream: Stream

    @property
    def step(self) -> int:
        """The time between steps, in seconds."""
        return self.stream.step or USUAL_STEP

    @property
    def phase(self) -> int:
        """Seconds from midnight to the day's first time."""
        return int(self.stream.start[0]) % min(self.step, DAY) if self.stream.start.size else 0

    @property
    def span(self) -> tuple[int, int]:
        """The input's first and last time."""
        times = np.r_[self.stream.start, self.stream.incomplete]
        return int(times.min()), int(times.max())

    def times(self, first: int, last: int) -> np.ndarray:
        """Return the times that the input would have from `first` to `last`, if it had no gaps."""
        if self.step != MONTH:
            return np.arange(first + (self.span[0] - first) % self.step, last + 1, self.step)
        starts = [month_bounds(self.stream.calendar, first)[0]]
        while starts[-1] <= last:
            starts.append(month_bounds(self.stream.calendar, starts[-1])[1])
        times = np.add.outer(starts, _hours_of(self.stream)).ravel()
        return times[(first <= times) & (times <= last)]

    def times_in_month(self, month: int, years: tuple[int, int]) -> np.ndarray:
        """Return those times for one calendar month, in each of the years from the first to the last."""
        calendar = self.stream.calendar
        return np.concatenate(
            [
                self.times(month_start(calendar, year, month), month_start(calendar, year, month + 1) - 1)
                for year in range(years[0], years[1] + 1)
            ]
        )

    def is_frequent_enough(self, stream: Stream, times: np.ndarray) -> bool:
        """Return whether a stream is frequent enough to be used at these times.

        A monthly mean of the wind cannot stand in for 6-hourly winds, but one of the soil can.
        """
        if self.stream.sampling == "mean_by_hour":
            return stream.sampling == "invariant" or stream.step == MONTH
        if not QUANTITIES[stream.quantity].weather or stream.step <= max(self.step, USUAL_STEP):
            return True
        return stream.sampling == "instant" and bool(np.isin(times, stream.start).all())

    def sampled_at(self, stream: Stream, times: np.ndarray) -> np.ndarray:
        """Return the times at which to read a stream, with a row for each of `times`.

        Usually that is the time itself. If the clock has means, a finer stream is averaged over the same intervals.
        """
        by_hour = stream.sampling == "mean_by_hour"
        if self.stream.sampling != "mean" or not (by_hour or 0 < stream.step <= self.step // 2):
            return times[:, None]
        if self.step == MONTH:
            bounds = np.array([month_bounds(stream.calendar, time) for time in times], np.int64).reshape(-1, 2)
            start, end = bounds[:, :1], bounds[:, 1:]
        else:
            start = (times - (times - self.span[0]) % self.step)[:, None]
            end = start + self.step
        if by_hour:
            return start + _hours_of(stream)
        within = start + (stream.start[0] - start) % stream.step + np.arange(0, (end - start).max(), stream.step)
        return np.where(within < end, within, within[:, :1])  # short months repeat their first time


def _hours_of(stream: Stream) -> np.ndarray:
    """Return the times of day, in seconds, of monthly means by hour; [0] for any other stream."""
    return np.unique(stream.start % DAY) if stream.sampling == "mean_by_hour" else np.zeros(1, np.int64)


def choose_clock(streams: Sequence[Stream]) -> Clock:
    """Choose the stream that sets the input's times: preferably frequent temperatures on model levels."""
    return Clock(min(streams, key=_rank))


def _rank(stream: Stream) -> tuple[object, ...]:
    """Return a sort key for choosing the clock. The lowest is the best."""
    weather = QUANTITIES[stream.quantity].weather
    on_model_levels = stream.air is not None and stream.air.follow_ground
    position, levels = 0, 0
    if weather:
        position, levels = list(QUANTITIES).index(stream.quantity), stream.levels
    return (
        stream.sampling == "invariant",
        not weather,
        stream.air is None,
        stream.step >= MONTH,
        stream.step >= DAY,
        not on_model_levels,
        stream.sampling == "mean",
        position,
        -levels,
        stream.step,
    )
