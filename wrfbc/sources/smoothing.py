"""Turns monthly means into smooth daily values, for `--surface smooth`.

Each month is a parabola that has the month's mean and meets those of its neighbours. It depends on three months only,
so it is the same whichever period is asked for.
"""

from collections.abc import Callable, Collection
from math import isfinite

import numpy as np

from wrfbc.core.calendars import DAY, MONTH, format_time
from wrfbc.core.errors import abridged
from wrfbc.core.fields import Field
from wrfbc.runtime.progress import log
from wrfbc.sources.stream import Stream

# A parabola stays within a bound if neither of its ends is more than this many times as far from it as its mean is.
# Fritsch and Carlson (1980) show that for its integral, a cubic.
_REACH = 3


def has_monthly_means(stream: Stream) -> bool:
    return stream.sampling == "mean" and stream.step == MONTH


def neighbours(stream: Stream, sample: int) -> tuple[int | None, int | None]:
    """Return the sample numbers of the months before and after a sample; None for a month that is lacking."""
    before = after = None
    if sample > 0 and stream.start[sample] - stream.end[sample - 1] < MONTH // 2:
        before = sample - 1
    if sample + 1 < stream.start.size and stream.start[sample + 1] - stream.end[sample] < MONTH // 2:
        after = sample + 1
    return before, after


def samples_at(stream: Stream, times: np.ndarray) -> list[int]:
    """Return the numbers of the samples that cover these times."""
    samples = np.unique(stream.bracket(times)[0])
    return [int(sample) for sample in samples if sample >= 0]


def samples_read(stream: Stream, times: np.ndarray) -> np.ndarray:
    """Return the samples that smoothing reads for these times: their own months, and the neighbouring ones."""
    read: set[int | None] = set()
    for sample in samples_at(stream, times):
        read.update([sample, *neighbours(stream, sample)])
    return np.array(sorted(each for each in read if each is not None), np.intp)


def notice_open_ends(streams: Collection[Stream], times: np.ndarray) -> None:
    """Warn of months whose curve must be made without a neighbouring month."""
    names, months = set(), set()
    for stream in streams:
        for sample in samples_at(stream, times):
            if None in neighbours(stream, sample):
                names.add(stream.name)
                months.add(format_time(stream.calendar, stream.start[sample], 2))
    if months:
        log.warning(
            f"The input lacks a month next to {abridged(sorted(months))} for {', '.join(sorted(names))}, so the curve "
            "there is made without it. If you add that month later, those files must be made again."
        )


class MonthCurve:
    """The parabola of one month of a field. `read` returns a sample's values, or None if they are unavailable."""

    def __init__(self, stream: Stream, sample: int, field: Field, read: Callable[[int], np.ndarray | None]) -> None:
        self.sample, self._start, self._end = sample, int(stream.start[sample]), int(stream.end[sample])
        others = [None if other is None else read(other) for other in neighbours(stream, sample)]
        mean = read(sample)  # last, so that what a reading leaves behind, such as the coast, is this month's
        assert mean is not None
        low = field.clip[0] if isfinite(field.clip[0]) else field.valid[0]
        self._mean, self._bounds = mean, (low, field.valid[1])
        own = mean.astype(np.float64)
        room = self._allowed_ends(own)

        rises: dict[int, np.ndarray] = {}  # from the mean to the curve's end, before (-1) and after (1)
        for side, values in zip((-1, 1), others, strict=True):
            if values is not None:
                other = values.astype(np.float64)
                length, other_length = self._end - self._start, stream.end[sample + side] - stream.start[sample + side]
                joint = own + (other - own) * (length / (length + other_length))
                # Clip to both months' ranges, so that their curves meet. If those are apart, each keeps to its own.
                rises[side] = np.clip(np.clip(joint, *self._allowed_ends(other)), *room) - own
        for side in (-1, 1):
            if side not in rises:  # a straight line from the other end; with neither, the mean holds
                rises[side] = np.clip(own - rises.get(-side, 0.0), *room) - own
        self._first, self._last = rises[-1].astype(np.float32), rises[1].astype(np.float32)

    def _allowed_ends(self, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the lowest and highest values at a month's ends that keep its parabola within the field's bounds."""
        low, high = self._bounds
        down, up = np.maximum(mean - low, 0), np.maximum(high - mean, 0)
        return mean - np.minimum(down, (_REACH - 1) * up), mean + np.minimum(up, (_REACH - 1) * down)

    def on_day_of(self, time: int) -> np.ndarray:
        """Return the curve's mean over the day of `time`. Daily means keep the monthly mean exactly."""
        midnight, length = time - time % DAY, self._end - self._start
        begin = max(midnight - self._start, 0) / length
        end = min(midnight + DAY - self._start, length) / length
        of_first = (end * (1 - end) ** 2 - begin * (1 - begin) ** 2) / (end - begin)
        of_last = (begin**2 * (1 - begin) - end**2 * (1 - end)) / (end - begin)
        values = self._mean + (np.float32(of_first) * self._first + np.float32(of_last) * self._last)
        low, high = np.array(self._bounds, np.float32)
        return np.clip(values, np.minimum(self._mean, low), np.maximum(self._mean, high))  # against rounding only
