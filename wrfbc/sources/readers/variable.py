"""The Variable that every file reader produces. It is indexed first, and its values are read later."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np

from wrfbc.core.calendars import DAY, HOUR, Calendar
from wrfbc.core.grid import AnyGrid, Window
from wrfbc.sources.readers.stores import Store
from wrfbc.sources.vertical import Vertical, level_labels

# "mean_by_hour" is a month's mean at one hour of day: `start` is that hour on the 1st, `end` the month's end.
Sampling = Literal["invariant", "instant", "mean", "mean_by_hour"]

# Why a variable's times are uncertain, if they are.
# "lone": it is the file's only time, has no bounds, and lies where a monthly mean would be stamped.
# "edge": means are stamped at midnight, so it had to be guessed whether that is their start or their end; or the
# file's bounds or cell_methods contradict its frequency and time stamps.
Doubt = Literal["", "lone", "edge"]

# What an RH is relative to. "ecmwf": ice below 250.16 K; "as_is": an intermediate file that does not say.
RhPhase = Literal["water", "mixed", "ecmwf", "unknown", "as_is"]


@dataclass(frozen=True)
class Origin:
    """The model, experiment and member that a file says it is from. What it does not say is empty."""

    model: str = ""
    experiment: str = ""
    member: str = ""

    def __str__(self) -> str:
        return " ".join(part for part in (self.model, self.experiment, self.member) if part)


@dataclass(eq=False, kw_only=True)
class Variable(ABC):
    """One quantity in one file or store. It holds no open file, so it can be sent to workers."""

    quantity: str  # a key of QUANTITIES
    name: str  # in the file
    store: Store
    grid: AnyGrid
    vertical: Vertical
    sampling: Sampling
    calendar: Calendar | None  # None if invariant, or if the file does not say (intermediate files)
    start: np.ndarray  # int64 seconds for each sample; one zero if invariant
    end: np.ndarray  # equal to `start` for instants; a mean holds for start <= time < end
    origin: Origin = Origin()
    rh_phase: RhPhase = "unknown"
    follows_cmip: bool = False  # its file says that it follows CMIP's tables
    doubt: Doubt = ""
    sst_over_water: bool = False  # of a skin temperature: on open water it is the centre's SST
    levels_apart: ClassVar[bool] = False  # whether one level can be read at the cost of one

    @abstractmethod
    def read(self, index: int, window: Window | None, out: np.ndarray) -> None:
        """Read the sample `index` into `out`, which is float32 of shape (levels or 1, rows, columns).

        Values are in the quantity's units, in the order of `grid` and `vertical`, and NaN where missing. Only a Grid
        takes a window.
        """

    def read_levels(self, index: int, window: Window | None, out: np.ndarray, rows: range) -> None:
        """Read only the levels `rows`. A reader overrides this if it can skip the work on the others."""
        count = len(level_labels(self.vertical))
        if len(rows) == count:
            self.read(index, window, out)
            return
        values = np.empty((count, *out.shape[1:]), np.float32)
        self.read(index, window, values)
        out[...] = values[rows.start : rows.stop]


@dataclass
class FileIndex:
    """What one file holds: usable variables, refused ones, and the names of the rest."""

    variables: list[Variable] = field(default_factory=list)
    # (quantity, message) for variables that look useful but cannot be read; it names file, variable and cause.
    refused: list[tuple[str, str]] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)  # names of the other data variables
    notices: list[str] = field(default_factory=list)  # sentences without the file's name, so that each is given once


# LABEL_CALENDAR: a file that names no calendar counts its times as if every month had 31 days. That keeps
# any date, 30 February too, until the catalogue has seen enough dates to tell the calendar.
def label_seconds(year: int, month: int, day: int, hour: int = 0, minute: int = 0, second: int = 0) -> int:
    """Encode a date of an unknown calendar as a time, by counting 31 days in every month."""
    return (((year - 1) * 12 + month - 1) * 31 + day - 1) * DAY + hour * HOUR + minute * 60 + second
