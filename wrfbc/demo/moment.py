"""Represents a time in the synthetic world by the phases of its annual, daily and weather cycles."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from wrfbc.core.calendars import DAY, HOUR, Calendar, month_start, parse_time, to_date, to_seconds

# A month holds close to a whole number of each period, and a year does not: weather averages out but never repeats.
WAVE_PERIODS_DAYS = (3.03, 4.37, 6.17)


@dataclass(frozen=True, eq=False)
class Moment:
    """One time or an array of times, as the phases of the world's cycles: points on the unit circle.

    The atmosphere is linear in these, so at the mean of many moments it has its mean over them.
    """

    year: np.ndarray  # 1981.5 is the middle of 1981
    season: np.ndarray
    day: np.ndarray
    waves: tuple[np.ndarray, ...]

    @classmethod
    def at(cls, time: ArrayLike | str, calendar: Calendar = "noleap") -> "Moment":
        """Create a Moment from a date such as "1981-07-01_12", or from an array of seconds as core.calendars counts
        them.
        """
        seconds = np.asarray(parse_time(calendar, time) if isinstance(time, str) else time)
        years = np.arange(to_date(calendar, seconds.min()).year, to_date(calendar, seconds.max()).year + 2)
        year = np.interp(seconds, [to_seconds(calendar, year) for year in years.tolist()], years)
        waves = tuple(_phase(seconds / (period * DAY)) for period in WAVE_PERIODS_DAYS)
        return cls(year, _phase(year), _phase(seconds / DAY), waves)

    @classmethod
    def mean(cls, start: int, end: int, calendar: Calendar = "noleap") -> "Moment":
        """The mean over 00, 06, 12 and 18 UTC from `start` up to `end`."""
        steps = cls.at(np.arange(start, end, 6 * HOUR), calendar)
        return cls(steps.year.mean(), steps.season.mean(), steps.day.mean(), tuple(w.mean() for w in steps.waves))

    @classmethod
    def month(cls, year: int, month: int, calendar: Calendar = "noleap") -> "Moment":
        return cls.mean(month_start(calendar, year, month), month_start(calendar, year, month + 1), calendar)

    @property
    def summer(self) -> np.ndarray:
        """The annual cycle: 1 in late July, and -1 in late January."""
        return (self.season * _phase(-0.555)).real

    def underground(self, depth: float) -> "Moment":
        """Return the cycles as heat conduction carries them to `depth` metres: the seasons late and weak, and little
        else.
        """
        slow, fast = np.exp(-(1 + 1j) * depth / 2.5), np.exp(-(1 + 1j) * depth / 0.2)
        return replace(self, season=self.season * slow, day=self.day * fast, waves=tuple(w * fast for w in self.waves))


def _phase(cycles: ArrayLike) -> np.ndarray:
    return np.exp(2j * np.pi * (np.asarray(cycles) % 1))
