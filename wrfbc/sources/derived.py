"""Streams that the input lacks, but that can be derived from its other streams."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from wrfbc.core.constants import ICE_EDGE, SEA_FREEZING, is_land
from wrfbc.core.grid import Window
from wrfbc.runtime.progress import log
from wrfbc.sources.readers.variable import Variable
from wrfbc.sources.stream import Stream
from wrfbc.sources.vertical import level_labels


@dataclass(eq=False, kw_only=True)
class _SeaSurface(Variable):
    """SST taken from the skin temperature over water."""

    skin: Variable
    land: Stream
    ice: Stream | None

    def read(self, index: int, window: Window | None, out: np.ndarray) -> None:
        self.skin.read(index, window, out)
        # Over ice the skin is the ice's, and the water under it is at freezing.
        np.maximum(out, np.float32(SEA_FREEZING), out=out)
        time = self.start[[index]]
        if self.ice and self.ice.bracket(time)[0][0] >= 0:
            out[self.ice.read(self.ice.blend(time), window) >= ICE_EDGE] = SEA_FREEZING
        out[is_land(self.land.read(((0, 1.0),), window))] = np.nan


@dataclass(eq=False, kw_only=True)
class _SomeLevels(Variable):
    """A variable restricted to some of its levels."""

    whole: Variable
    rows: list[int]

    def read(self, index: int, window: Window | None, out: np.ndarray) -> None:
        values = np.empty((len(level_labels(self.whole.vertical)), *out.shape[1:]), np.float32)
        self.whole.read(index, window, values)
        out[...] = values[self.rows]


def sst_from_skin(streams: list[Stream]) -> list[Stream]:
    """Derive SST from the skin temperature, for input without SST from a centre where the two are the same."""
    made = []
    for skin in (stream for stream in streams if stream.quantity == "ts"):
        variables = skin.variables_of()
        beside = [stream for stream in streams if stream.grid is skin.grid]
        masks = [stream for stream in beside if stream.quantity == "sftlf"]
        if not masks or not variables or not all(variable.sst_over_water for variable in variables):
            continue
        ices = [stream for stream in beside if stream.quantity == "siconc"]
        ice = max(ices, key=lambda stream: stream.sampling == skin.sampling, default=None)
        seas = [
            _SeaSurface(**_like(v, quantity="tos", name=f"{v.name} over water"), skin=v, land=masks[0], ice=ice)
            for v in variables
        ]
        made.append(Stream(seas, skin.calendar))
        log.warning(
            f"The input has no SST of its own. SST is the surface temperature over water ({skin}), "
            f"and {SEA_FREEZING} K under ice."
        )
    return made


def temperature_beside_rh(streams: list[Stream]) -> list[Stream]:
    """Return temperature streams on the levels of the humidity, where that has fewer levels.

    RH is computed, or converted to another phase, with the temperature on the same levels.
    """
    made = []
    temperatures = [stream for stream in streams if stream.quantity == "ta"]
    for rh in streams:
        changes_phase = rh.quantity == "hur" and rh.rh_phase in ("mixed", "ecmwf")
        if rh.quantity != "hus" and not changes_phase:
            continue
        wanted = set(level_labels(rh.vertical))
        for temperature in temperatures:
            same_kind = type(temperature.vertical) is type(rh.vertical)
            if same_kind and wanted < set(level_labels(temperature.vertical)):
                parts = [
                    _on_levels(v, wanted, f"{v.name} on the levels of {rh.name}") for v in temperature.variables_of()
                ]
                parts = [part for part in parts if part.rows]
                if parts:
                    made.append(Stream(parts, rh.calendar))
    return made


def _on_levels(variable: Variable, wanted: set[tuple[float, ...]], name: str) -> _SomeLevels:
    """Restrict a variable to the levels with these labels."""
    assert variable.vertical
    rows = [row for row, label in enumerate(variable.vertical.labels) if label in wanted]
    return _SomeLevels(**_like(variable, name=name, vertical=variable.vertical.some(rows)), whole=variable, rows=rows)


def _like(variable: Variable, **changes: object) -> dict[str, Any]:
    """Return a variable's fields as keywords, with some changes."""
    return {field.name: getattr(variable, field.name) for field in fields(Variable)} | changes
