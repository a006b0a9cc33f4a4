"""The names and folders of a set of intermediate files."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wrfbc.core.calendars import DAY, Calendar, format_time
from wrfbc.wps.filesets import file_name, parse_name
from wrfbc.wps.writer import StateWriter


@dataclass(frozen=True)
class OutputNames:
    """How the files of one set are named."""

    folder: Path
    stem: str  # PREFIX or PREFIX_CASE
    calendar: Calendar
    by_year: bool
    minutes: bool
    separator: str

    @property
    def prefix(self) -> Path:
        """The folder and the stem, as fg_name takes them. YYYY stands for a year's folder."""
        return (self.folder / "YYYY" if self.by_year else self.folder) / self.stem

    def has_files(self) -> bool:
        """Return whether any file of the set is on disk."""
        return next(self._files(), None) is not None

    def path(self, time: int) -> Path:
        """Return the path of the file for a time."""
        name = file_name(self.stem, self.calendar, time, minutes=self.minutes, separator=self.separator)
        if self.by_year:
            return self.folder / format_time(self.calendar, time, 1) / name
        return self.folder / name

    def folders(self) -> list[Path]:
        """Return the existing folders that may hold the set's files: the output folder, and its year folders."""
        if not self.folder.is_dir():
            return []
        years = [self.folder / name for name in os.listdir(self.folder) if len(name) == 4 and name.isdigit()]
        return [self.folder, *filter(Path.is_dir, years)]

    def listing(self) -> list[tuple[str, str]]:
        """Return the date and path of each file of the set that is on disk.

        They are plain strings, since Path objects would add seconds for a century of files.
        """
        return list(self._files())

    def _files(self) -> Iterator[tuple[str, str]]:
        for folder in self.folders():
            lead = str(folder / "-")[:-1]
            for name in os.listdir(folder):
                parts = name.startswith(self.stem) and parse_name(name)
                if parts and parts.prefix == self.stem:
                    yield parts.date, lead + name


@dataclass(frozen=True)
class Output:
    """One set of files that a job writes: their names, and the writer of their records."""

    names: OutputNames
    writer: StateWriter
    daily_from: int | None = None  # if given, only whole days from this time have a file

    def path(self, time: int) -> Path | None:
        """Return the path of the file for a time; None if this set has no file then."""
        if self.daily_from is not None and (time - self.daily_from) % DAY:
            return None
        return self.names.path(time)


def files_to_write(outputs: Sequence[Output], times: np.ndarray) -> list[tuple[int, Path, StateWriter]]:
    """Return the step number, path and writer of each file to be written at these times."""
    found = []
    for step, time in enumerate(times.tolist()):
        for output in outputs:
            path = output.path(time)
            if path:
                found.append((step, path, output.writer))
    return found
