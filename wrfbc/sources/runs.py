"""Checks that the input is one run: of one model, one member and one scenario at a time."""

import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from wrfbc.core.calendars import DAY, Calendar, format_time
from wrfbc.core.errors import WrfbcError, abridged, suggestion
from wrfbc.core.remedies import Remedy
from wrfbc.core.siblings import TERRAIN_FROM
from wrfbc.runtime.progress import log
from wrfbc.sources.readers.variable import Origin, Variable

# Some centres end the historical run in the month in which the scenario starts.
_HANDOVER = 31 * DAY


def scenario(origin: Origin) -> str:
    """Return a run's scenario, such as `historical`, `rcp85` or `ssp245`; empty if its name does not tell."""
    name = origin.experiment.lower()
    found = re.search(r"rcp_?\d[._]?\d|ssp\d{3}", name)
    if found:
        return re.sub(r"[._]", "", found[0])
    return "historical" if re.search("hist|20th|20tr", name) else ""


def difference(a: Origin, b: Origin) -> str:
    """Return what two runs are known to differ in: "models", "members", "scenarios", or nothing."""
    if a.model and b.model and a.model != b.model:
        return "models"
    if a.member and b.member and a.member != b.member:
        return "members"
    if bool(a.model) == bool(b.model):
        first, second = a.experiment, b.experiment
    else:  # a case name against a CMIP experiment
        first, second = scenario(a), scenario(b)
    return "scenarios" if first and second and first != second else ""


def continues(a: Origin, b: Origin) -> bool:
    """Return whether one run is the historical run that the other, a scenario, continues."""
    return difference(a, b) == "scenarios" and (scenario(a) == "historical") != (scenario(b) == "historical")


def select_member(variables: list[Variable], member: str | None) -> list[Variable]:
    """Keep only the variables of this ensemble member, or of the CESM cases whose names end in it."""
    if member is None:
        return variables

    def label(variable: Variable) -> str:
        origin = variable.origin
        if variable.sampling == "invariant":
            return ""
        if origin.member or origin.model:
            return origin.member
        return origin.experiment

    labels = {label(variable) for variable in variables} - {""}
    wanted = {name for name in labels if name == member or name.endswith(f".{member}")}
    if not wanted:
        raise WrfbcError(
            f"No input is of member '{member}'.",
            suggestion(member, sorted(labels))
            if labels
            else Remedy("The files name no members: leave out {}.", "member"),
        )
    return [variable for variable in variables if label(variable) in {"", *wanted}]


def adopt_sibling_terrain(variables: Sequence[Variable]) -> None:
    """Count a sibling model's terrain as the input's own, where core/siblings.py allows that."""
    models = {variable.origin.model for variable in variables if variable.quantity != "orog"}
    for model in models & TERRAIN_FROM.keys():
        for variable in variables:
            if variable.quantity == "orog" and variable.origin.model == TERRAIN_FROM[model]:
                log.warning(f"{variable.store} is the terrain of {variable.origin.model}, and is used for {model}.")
                variable.origin = Origin(model)


def require_one_run(variables: Sequence[Variable], calendar: Calendar) -> None:
    """Raise an error if the input has two models, or two members or scenarios for the same time."""
    groups: dict[Origin, list[Variable]] = {}
    for variable in variables:
        invariant = variable.sampling == "invariant"
        groups.setdefault(Origin(variable.origin.model) if invariant else variable.origin, []).append(variable)
    for (a, first), (b, second) in combinations(groups.items(), 2):
        kind = difference(a, b)
        if kind == "models":
            raise WrfbcError(
                f"The input holds two models: {a} ({first[0].store}) and {b} ({second[0].store}).",
                "Name only one model's files.",
            )
        if not kind:
            continue
        shared = _overlap(first, second, _HANDOVER if continues(a, b) else -1)
        if shared:
            one, other, time = shared
            members = abridged(sorted({origin.member for origin in groups} - {""}), 12)
            fix: list[str | Remedy] = ["Name only one run's files."]
            if kind == "members":
                fix.append(Remedy(f"Or choose one with {{}}: {members}.", "member"))
            elif not a.model:  # a CESM case name stands for both the scenario and the member
                fix.append(Remedy("Or choose a case with {}.", "member"))
            raise WrfbcError(
                f"The input holds two {kind} for {format_time(calendar, time)}: "
                f"{a} ({one.store}) and {b} ({other.store}).",
                fix,
            )
        if not continues(a, b):
            log.warning(f"The input joins two {kind}, one after the other: {a} and {b}.")


def _overlap(first: list[Variable], second: list[Variable], allowed: int) -> tuple[Variable, Variable, int] | None:
    """Return two variables, one from each list, that share a time, and the start of their overlap.

    Return None if there are none, or if the lists' whole time spans overlap by at most `allowed` seconds.
    """

    def periods(variables: list[Variable]) -> np.ndarray:
        """Return the start times and the end times of the variables."""
        return np.array([(v.start.min(), max(v.end.max() - 1, v.start.max())) for v in variables]).T

    (starts, ends), (other_starts, other_ends) = periods(first), periods(second)
    if min(ends.max(), other_ends.max()) - max(starts.min(), other_starts.min()) <= allowed:
        return None
    for variable, start, end in zip(first, starts, ends, strict=True):
        shared = np.flatnonzero((other_starts <= end) & (other_ends >= start))
        if shared.size:
            return variable, second[shared[0]], int(max(start, other_starts[shared[0]]))
    return None
