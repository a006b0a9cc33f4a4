"""The models whose change `pgw` adds. Members are averaged within a model, and the models weigh equally."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np

from wrfbc.core.fields import SOIL_TEMPERATURES
from wrfbc.core.grid import Grid
from wrfbc.correction.climate_change import ClimateChange
from wrfbc.correction.climatology import Climatology
from wrfbc.correction.comparison import in_months, mean_of_all
from wrfbc.correction.periods import Pair

Models = dict[str, list[ClimateChange]]  # the members of each model, by its name


class Ensemble:
    """The changes of several runs, on the output grid.

    Pairs are members of one model if their climatologies name the same source. A pair that names none is a model.
    """

    def __init__(self, pairs: Sequence[Pair], grid: Grid) -> None:
        self.changes = [ClimateChange(present, future, grid) for present, future in pairs]
        self.months = tuple(sorted(set.intersection(*(set(change.months) for change in self.changes))))
        self.models: Models = {}
        for change in self.changes:
            name = change.base.source or change.target.source or str(change.target.path)
            self.models.setdefault(name, []).append(change)

    def __str__(self) -> str:
        names = [name if len(own) == 1 else f"{name} ({len(own)} members)" for name, own in self.models.items()]
        return ", ".join(names)

    def holding(self, key: str) -> Models:
        """Return the models and members whose climatologies hold a field."""
        held = {name: [change for change in own if change.has(key)] for name, own in self.models.items()}
        return {name: own for name, own in held.items() if own}

    def giving(self, key: str) -> Models:
        """Return those that a field's change comes from. If none has soil temperature, their skin gives it."""
        models = self.holding(key)
        if not models and key in SOIL_TEMPERATURES:
            return self.holding("SKINTEMP")
        return models

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Keep all the climatologies open during the block."""
        with ExitStack() as stack:
            for change in self.changes:
                stack.enter_context(change.opened())
            yield

    def by_model(self, key: str, level: float | None) -> dict[str, np.ndarray]:
        """Return each model's change in a field, as (months, output points). It can be read only inside `opened`."""
        parts = {}
        for name, own in self.giving(key).items():
            members = [in_months(self.months, change.months, change.difference(key, level, None)) for change in own]
            parts[name] = mean_of_all(members)
        return parts


def shared_levels(climatologies: Sequence[Climatology]) -> np.ndarray:
    """Return all the climatologies' levels (Pa, bottom first) that lie within the range of each."""
    own = [each.levels for each in climatologies if each.levels.size]
    if not own:
        return np.empty(0)
    levels = np.unique(np.concatenate(own))[::-1]
    levels = levels[(levels <= min(each[0] for each in own)) & (levels >= max(each[-1] for each in own))]
    return levels[~np.isclose(levels, np.r_[np.inf, levels][:-1])]  # two files may round one level differently
