"""The record of all that decides a set's values. A later run must give the same record to resume the set."""

from collections.abc import Mapping, Sequence
from typing import Any

from wrfbc.correction.climatology import Climatology
from wrfbc.correction.stages import Correction
from wrfbc.pipeline.plan import Plan
from wrfbc.pipeline.resume.fingerprints import describe_source, invariant_checksums
from wrfbc.pipeline.settings import ChangeSettings
from wrfbc.runtime.options import changed_options

Roles = Mapping[str, Sequence[Climatology]]  # the climatologies of a correction, by their part in it


def describe_job(plan: Plan, correction: Correction | None, roles: Roles) -> dict[str, Any]:
    """Return the settings for the provenance file.

    The entries below are those of the released versions, and must stay to the letter. A newer option needs no entry
    here: it is added by `changed_options` if it says that it changes values.
    """
    settings, source = plan.settings, plan.source
    record = {
        **describe_source(source, settings),
        "masked": settings.masked,
        "target": settings.target,
        **plan.target.record(),
        "by_year": settings.by_year,
        "separator": settings.separator,
        "calendar": settings.calendar,
        "terrain and coast": invariant_checksums(source.variables_for(plan.timetable.source_times)),
        "correction": None,
    }
    if source.smoothed:
        record["surface"] = dict.fromkeys(source.smoothed, "smooth")
    if correction and isinstance(settings, ChangeSettings):
        record["correction"] = describe_correction(correction, settings, roles)
    return record | changed_options(settings)


def describe_correction(correction: Correction, settings: ChangeSettings, roles: Roles) -> dict[str, Any]:
    """Return the record's entry for a correction or a climate change."""
    return {
        "methods": {key: method.name for key, method in correction.methods.items()},
        "cycle": settings.cycle,
        **correction.notes,
        **{role: _fingerprints(climatologies) for role, climatologies in roles.items()},
    }


def revisions_of(plan: Plan, correction: Correction | None) -> list[str]:
    """Return the revised rules, of resume/revisions.py, that bear on this job's values."""
    revisions = list(correction.revisions) if correction else []
    if {"SST", "SEAICE"} & plan.source.recipes.keys():
        revisions.append("coasts and lakes")
    if plan.source.mends_monthly_means:
        revisions.append("monthly means")
    return revisions + plan.target.revisions


def _fingerprints(climatologies: Sequence[Climatology]) -> list[str]:
    fingerprints = []
    for climatology in climatologies:
        fingerprints += [store.fingerprint for store in climatology.stores]
    return fingerprints
