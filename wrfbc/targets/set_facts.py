"""The facts about a written set that a model's settings depend on."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from wrfbc.core.calendars import Calendar, format_time, to_date
from wrfbc.core.fields import SOIL_TEMPERATURES, UPPER_AIR
from wrfbc.sources.runs import scenario
from wrfbc.sources.source import Source
from wrfbc.targets.wrf import gases


@dataclass(frozen=True)
class SetFacts:
    """A set that a job has written."""

    source: Source
    calendar: Calendar
    times: np.ndarray  # of the files
    source_times: np.ndarray  # of the input that they are made from
    interval: int  # seconds
    prefixes: list[Path]  # the folder and prefix of the main set, and of each daily set
    has_minutes: bool  # in the files' names
    is_warmed: bool  # by `pgw`, so the dates are not those of its climate
    extra_fields: list[str] = field(default_factory=list)
    gas_file: Path | None = None  # the table that `pgw` has written for it

    @property
    def period(self) -> list[str]:
        """The first and the last date."""
        return [format_time(self.calendar, time, 6) for time in self.times[[0, -1]]]

    @property
    def air_levels(self) -> int:
        """The number of levels, as metgrid counts them: the surface is one."""
        has_upper_air = any(key in self.source.recipes for key in UPPER_AIR)
        return 1 + self.source.levels.size if has_upper_air else 1

    @property
    def soil_layers(self) -> int:
        return sum(key in self.source.recipes for key in SOIL_TEMPERATURES)

    @property
    def top(self) -> float:
        """The pressure of the highest level, in Pa."""
        return float(self.source.levels[-1])

    @property
    def has_specific_humidity(self) -> bool:
        return "SPECHUMD" in self.extra_fields

    def scenarios(self) -> list[str]:
        """Return the input's scenarios whose greenhouse gases, by the last date, are not the observed ones."""
        return sorted(name for name in self._forcings if gases.needs_own_gases(name, self._last_year()))

    def is_unnamed_future(self) -> bool:
        """Return whether the dates are in the future, though the input names no scenario."""
        return gases.is_unnamed_future(self._forcings, self._last_year())

    def is_another_climate(self) -> bool:
        """Return whether the greenhouse gases of the files' climate differ from the observed ones."""
        return self.is_warmed or bool(self.scenarios()) or self.is_unnamed_future()

    def _last_year(self) -> int:
        return to_date(self.calendar, self.times[-1]).year

    @cached_property
    def _forcings(self) -> set[str]:
        origins = {v.origin for v in self.source.variables_for(self.source_times) if v.sampling != "invariant"}
        return {gases.forcing(origin.experiment, scenario(origin)) for origin in origins}
