"""For `downscale`: finds the model's variable and the observed one, and averages each over the baseline years."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wrfbc.core.calendars import DAY, describe_times
from wrfbc.core.errors import WrfbcError, abridged, suggestion
from wrfbc.core.limits import TIME_STEPS, require_within
from wrfbc.core.quantities import QUANTITIES
from wrfbc.core.remedies import spell
from wrfbc.runtime.parallel import run_with_progress
from wrfbc.sources.catalogue import Catalogue, read_catalogue
from wrfbc.sources.clock import Clock
from wrfbc.sources.readers.finding import Entry
from wrfbc.sources.readers.variable import Variable
from wrfbc.sources.stream import Stream

TEMPERATURES = ("tos", "ts", "tas")  # adding an anomaly suits these, and not bounded amounts such as ice


def model_stream(files: Sequence[Entry], name: str, member: str | None) -> Stream:
    """Find the model's temperature. `name` is a quantity, or a variable's name; an unknown one is read as SST."""
    catalogue = read_catalogue(files, member=member)
    named = [stream for stream in catalogue.streams if stream.name == name]
    quantity = "tos"
    if name in QUANTITIES:
        quantity = name
    elif named:
        quantity = named[0].quantity
    if quantity not in TEMPERATURES:
        raise WrfbcError(
            f"{spell('var', name)} is {QUANTITIES[quantity].description}, not a sea, skin or 2 m temperature.",
            "'wrfbc series adjust' takes any variable.",
        )
    if name not in QUANTITIES:
        catalogue = _with_name(files, catalogue, quantity, name, "var", member)
    return _only_stream(catalogue, quantity, "model input", "var")


def observed_stream(files: Sequence[Entry], quantity: str, name: str | None) -> Stream:
    """Find the observations of a quantity, in the variable `name` if that is given."""
    catalogue = read_catalogue(files)
    if name:
        catalogue = _with_name(files, catalogue, quantity, name, "observed_var", None)
    return _only_stream(catalogue, quantity, "observed input", "observed_var")


def _with_name(
    files: Sequence[Entry], known: Catalogue, quantity: str, name: str, setting: str, member: str | None
) -> Catalogue:
    """Return a catalogue in which the variable `name` is read as `quantity`."""
    if [stream.name for stream in known.of(quantity)] == [name]:
        return known
    names = list(known.unused)
    for stream in known.streams:
        names += stream.name.split(", ")
    if name not in names and not known.refused:
        raise WrfbcError(
            f"{spell(setting)}: there is no variable '{name}' in {abridged(files, 2)}.", suggestion(name, names)
        )
    return read_catalogue(files, {quantity: name}, member)


def _only_stream(catalogue: Catalogue, quantity: str, side: str, setting: str) -> Stream:
    """Return the one stream of a quantity. None or several are an error, which names the `side`."""
    streams, what = catalogue.of(quantity), QUANTITIES[quantity].description
    if not streams:
        others = [*catalogue.unused, *(stream.name for stream in catalogue.streams)]
        fix = f"Name it with {spell(setting)}; the files hold {abridged(others, 12)}." if others else ""
        raise WrfbcError("\n".join([f"The {side} holds no {what}.", *catalogue.reasons(quantity)[:3]]), fix)
    if len(streams) > 1:
        listed = "; ".join(f"{stream} ({stream.frequency}, {stream.grid})" for stream in streams)
        raise WrfbcError(f"The {side} holds {what} in several forms: {listed}.", "Name the files of one only.")
    return streams[0]


@dataclass
class Baseline:
    """The samples of a stream that fall in the baseline years, by calendar month."""

    stream: Stream
    samples: dict[int, np.ndarray]  # for each calendar month that has any
    gaps: str  # what is lacking, if anything

    @classmethod
    def of(cls, stream: Stream, years: tuple[int, int]) -> "Baseline":
        """Select a stream's samples in these years, and note the gaps."""
        clock, calendar = Clock(stream), stream.calendar
        require_within((years[1] - years[0] + 1) * 366 * DAY / clock.step, TIME_STEPS, "time steps")
        samples, lacking = {}, []
        for month in range(1, 13):
            times = clock.times_in_month(month, years)
            found = stream.bracket(times)[0]
            lacking.append(times[found < 0])
            if (found >= 0).any():
                samples[month] = found[found >= 0]
        ranges = describe_times(calendar, np.sort(np.concatenate(lacking)), clock.step)
        return cls(stream, samples, f"{stream} lacks {abridged(ranges, 40)}" if ranges else "")

    @property
    def span(self) -> str:
        """The dates that the whole stream covers, as text."""
        return abridged(describe_times(self.stream.calendar, self.stream.start, Clock(self.stream).step))

    def variables(self) -> list[Variable]:
        return self.stream.variables_of(np.concatenate(list(self.samples.values())))

    def means(self, months: Sequence[int], workers: int | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean of each month, as (months, rows, columns), and a mask of the points with gaps.

        A point's mean is over the samples that have a value there.
        """
        means = np.empty((len(months), *self.stream.grid.shape), np.float32)
        patchy = np.zeros(self.stream.grid.shape, bool)
        tasks = [self.samples[month] for month in months]
        sizes = [len(task) for task in tasks]
        with run_with_progress(f"Baseline of {self.stream.name}", self._mean, tasks, sizes, workers) as results:
            for index, (mean, partial) in enumerate(results):
                means[index] = mean
                patchy |= partial
        return means, patchy

    def _mean(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean of some samples, and a mask of the points that only some of them have."""
        total, count = np.zeros(self.stream.grid.shape), np.zeros(self.stream.grid.shape, np.int32)
        for sample in samples.tolist():
            values = self.stream.read(((sample, 1.0),))[0]
            present = np.isfinite(values)
            np.add(total, values, out=total, where=present)
            count += present
        mean = np.divide(total, count, out=np.full(total.shape, np.nan), where=count > 0)
        return mean.astype(np.float32), (count > 0) & (count < samples.size)
