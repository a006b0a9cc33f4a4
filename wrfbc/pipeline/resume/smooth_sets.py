"""Checks that new files made with `--surface smooth` join up with the files that are there.

A month's curve depends on the months before and after it.
"""

from collections.abc import Collection

import numpy as np

from wrfbc.core.calendars import format_time, month_bounds
from wrfbc.core.errors import WrfbcError
from wrfbc.core.remedies import Remedy, advise
from wrfbc.pipeline.output_names import OutputNames
from wrfbc.pipeline.resume.fingerprints import input_fingerprints
from wrfbc.pipeline.resume.mtime_changes import without_mtimes
from wrfbc.pipeline.resume.provenance import owners_of, provenance_path, read_runs
from wrfbc.runtime.progress import log
from wrfbc.sources.smoothing import samples_at
from wrfbc.sources.stream import Stream


def require_joined(streams: Collection[Stream], times: np.ndarray, names: OutputNames, overwrite: bool) -> None:
    """Raise an error if the files next to `times` were made without the month that they now adjoin.

    With `overwrite` it only warns. Inside the period, the provenance finds such changes.
    """
    if not streams:
        return
    calendar, runs = next(iter(streams)).calendar, read_runs(provenance_path(names.folder, names.stem))
    dates = sorted(date for date, _ in names.listing())
    owners = dict(zip(dates, owners_of(dates, runs), strict=True))
    before, after = month_bounds(calendar, times[0])[0] - 1, month_bounds(calendar, times[-1])[1]
    for setting, outside, inside in (("start", before, times[:1]), ("end", after, times[-1:])):
        month = format_time(calendar, outside, 2)
        makers = [runs[owner] for date, owner in owners.items() if date.startswith(month) and owner is not None]
        needed: dict[str, str] = {}
        for stream in streams:
            needed |= input_fingerprints(stream.variables_of(np.array(samples_at(stream, inside))))
        # The provenance decides whether a new modification time matters.
        known = [without_mtimes(run.inputs).values() for run in makers if "surface" in run.settings]
        for path, stamp in without_mtimes(needed).items():
            if any(stamp not in used for used in known):
                message = f"The files of {month} in {names.folder} were made without {path}, so the curve would jump."
                fix = Remedy("Make that month again too, with {} and {}.", **{setting: month}, overwrite=True)
                if not overwrite:
                    raise WrfbcError(message, fix)
                log.warning(advise(message, fix))
                break
