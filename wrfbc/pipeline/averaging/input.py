"""Opens the input of a climatology: a time series, long-term monthly means, or another climatology."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from wrfbc.core.calendars import DAY, MONTH
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.limits import TIME_STEPS, require_within
from wrfbc.core.remedies import Remedy, spell
from wrfbc.correction.as_input import catalogue_of
from wrfbc.correction.climatology import Climatology, is_climatology, read_climatology
from wrfbc.pipeline.inputs import open_catalogue
from wrfbc.pipeline.settings import ClimatologySettings
from wrfbc.runtime.progress import log
from wrfbc.sources.catalogue import Catalogue, read_catalogue
from wrfbc.sources.readers.finding import Entry, Inputs, find_inputs, listed
from wrfbc.sources.readers.long_term import Years, long_term_means
from wrfbc.sources.warming_levels import global_warming


@dataclass(frozen=True)
class Input:
    """A climatology's input, with the years and months to average."""

    catalogue: Catalogue
    years: Years  # that the result stands for
    months: list[int]
    averaged: bool = False  # it is a climatology already, which the catalogue shows as the first of its years
    stored: Climatology | None = None

    @property
    def years_to_read(self) -> Years:
        """The years in the catalogue. An input that is averaged already appears as a single year."""
        if self.averaged:
            return self.years[0], self.years[0]
        return self.years


def open_input(inputs: Inputs, settings: ClimatologySettings, like: Climatology | None, usual_years: Years) -> Input:
    """Open the input.

    A climatology among the files is used only if there is no time series, since one often lies beside its own input.
    """
    inputs = listed(inputs)
    catalogue = open_catalogue(inputs, settings)
    found = None
    if settings.warming_level is not None:
        usual_years = global_warming(catalogue).required_window(settings.warming_level)
        log.info(f"The years of {settings.warming_level:g} K of global warming are {_text(usual_years)}.")
    if not any(stream.sampling != "invariant" and stream.step <= MONTH for stream in catalogue.streams):
        entries = find_inputs(inputs)
        found = _long_term(entries, settings)
        if not found and not catalogue.streams:
            found = _stored(entries, settings, like)
    if not found:
        years, months = settings.years_given or usual_years, sorted(settings.months)
        return Input(_of_one_kind(catalogue, years, months, settings), years, months)
    if like and like.span and like.span != found.years:
        log.warning(
            f"The input is a climatology of {_text(found.years)}, but {like.path} is of {like.years}: "
            "what the climate did between them will count as bias."
        )
    return found


def _of_one_kind(catalogue: Catalogue, years: Years, months: list[int], settings: ClimatologySettings) -> Catalogue:
    """Choose between the time steps and the monthly means of the upper air, if the input has both for these years.

    The steps are used unless they have gaps and the means have none.
    """
    with_means = {stream.quantity for stream in catalogue.streams if stream.is_monthly}
    steps = catalogue.clock.stream
    if steps.is_monthly or not steps.air or steps.quantity not in with_means:
        return catalogue
    streams = [stream for stream in catalogue.streams if stream.is_monthly or stream.quantity not in with_means]
    monthly = replace(catalogue, streams=streams)
    means = monthly.clock.stream
    if not means.is_monthly or not _has_times(monthly, years, months).all():
        return catalogue
    has_steps = _has_times(catalogue, years, months)
    if has_steps.all() or (settings.allow_gaps and has_steps.any()):
        log.warning(f"The climatology is made from {steps} ({steps.frequency}), not from the monthly means of {means}.")
        return catalogue
    log.warning(
        f"The climatology is made from monthly means, such as {means}, "
        f"since {steps} ({steps.frequency}) has only {has_steps.sum()} of the {has_steps.size} times."
    )
    return monthly


def _has_times(catalogue: Catalogue, years: Years, months: list[int]) -> np.ndarray:
    """Return, for each time of the input's clock in these months and years, whether the input has it."""
    clock = catalogue.clock
    require_within((years[1] - years[0] + 1) * 366 * DAY / clock.step, TIME_STEPS, "time steps")
    times = np.concatenate([clock.times_in_month(month, years) for month in months])
    return clock.stream.bracket(times)[0] >= 0


def _long_term(entries: list[Entry], settings: ClimatologySettings) -> Input | None:
    """Open files of long-term monthly means, such as NOAA PSL's; None if there are none."""
    stores = {entry: long_term_means(entry) for entry in entries}
    means = [store for store in stores.values() if store]
    if not means:
        return None
    stated = {store.years: store for store in means if store.years}
    if len(stated) > 1:
        which = abridged([f"{_text(years)} ({store})" for years, store in stated.items()], 3)
        raise WrfbcError(f"The long-term means are of different years: {which}.", "Name those of one period.")
    unstated = [store for store in means if not store.years]
    if unstated:
        _years(None, settings, unstated[0])
    years = _years(next(iter(stated), None), settings, next(iter(stated.values()), means[0]))
    shown = [replace(store, shown_as=years[0]) if store else entry for entry, store in stores.items()]
    catalogue = read_catalogue(shown, settings.variable or {}, settings.member)
    held = set().union(*(store.months for store in means))
    return Input(catalogue, years, _months(held, settings, means[0]), averaged=True)


def _stored(entries: list[Entry], settings: ClimatologySettings, like: Climatology | None) -> Input | None:
    """Open a wrfbc climatology as the input; None if there is none."""
    paths = [entry for entry in entries if isinstance(entry, Path) and is_climatology(entry)]
    if not paths:
        return None
    if len(paths) > 1:
        raise WrfbcError(f"The input holds several climatologies: {abridged(paths)}.", "Name one.")
    stored = read_climatology(paths[0])
    if like and any(stored.path.samefile(file) for file in like.files):
        raise WrfbcError(
            f"{stored.path} is both the input and {spell('like')}.", "The input is the reference's climatology."
        )
    if settings.by_hour and not stored.hours:
        raise WrfbcError(
            f"{stored.path} is not by hour.", Remedy("Leave out {}, or make it again with that.", "by_hour")
        )
    if like and stored.terrain == "moved":
        log.warning(f"{stored.path} was made with {spell('like')} already, and lacks the detail that it lost then.")
    years = _years(stored.span, settings, stored.path)
    months = _months(set(stored.months), settings, stored.path)
    return Input(catalogue_of(stored, years[0]), years, months, averaged=True, stored=stored)


def _years(held: Years | None, settings: ClimatologySettings, name: object) -> Years:
    """Return the years of an averaged input: those that it states, which must agree with any in the settings."""
    given = settings.years_given
    if held and given and given != held:
        raise WrfbcError(
            f"{name} is a climatology of {_text(held)}, so it cannot give the years {_text(given)}.",
            Remedy("Use {}, or give the series that it was made from.", years=_text(held)),
        )
    years = held or given
    if not years:
        raise WrfbcError(
            f"{name} is a climatology, but does not say of which years.", Remedy("State them with {}.", "years")
        )
    return years


def _months(held: set[int], settings: ClimatologySettings, name: object) -> list[int]:
    """Return the months to use of an averaged input: by default, all that it holds."""
    lacking = sorted(set(settings.months) - held)
    if lacking and len(settings.months) < 12:
        raise WrfbcError(f"{name} lacks the months {abridged(lacking, 12)}.", Remedy("Choose other {}.", "months"))
    if lacking:
        log.warning(f"The input lacks the months {abridged(lacking, 12)}, which are left out.")
    return sorted(held & set(settings.months))


def _text(years: Years) -> str:
    return f"{years[0]}-{years[1]}"
