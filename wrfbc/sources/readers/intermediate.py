"""Reads intermediate files as input, whichever tool wrote them.

A run has tens of thousands of files with one layout. So a layout is read once and then recognised from a file's size
and a few of its headers, and every header is verified when its values are read.
"""

import os
import re
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import BinaryIO, cast

import numpy as np

from wrfbc.core.constants import GRAVITY
from wrfbc.core.errors import WrfbcError
from wrfbc.core.fields import DERIVED, FIELDS, RH_DESCRIPTIONS, SEA_LEVEL, SURFACE
from wrfbc.core.grid import Grid, Window
from wrfbc.core.quantities import QUANTITIES
from wrfbc.core.units import conversion
from wrfbc.sources.readers.stores import FileStore
from wrfbc.sources.readers.variable import FileIndex, RhPhase, Sampling, Variable, label_seconds
from wrfbc.sources.vertical import PressureLevels, SoilLayers, Vertical
from wrfbc.wps.filesets import FileName, parse_date, parse_name
from wrfbc.wps.format import (
    DATE_BYTES,
    MISSING,
    NAME_BYTE,
    Header,
    encode_header,
    opened,
    plain_mask,
    read_headers,
    read_into,
)
from wrfbc.wps.geometry import Geometry, canonical, oriented

# Where two names give one quantity, the first is preferred. Those in _SCALED are in other units than it.
_UPPER_AIR: dict[str, str] = {}
_SURFACE: dict[str, str] = {}
for _field in FIELDS.values():
    _names = _UPPER_AIR if _field.upper_air else _SURFACE
    _names.update(dict.fromkeys([_field.name, *_field.aliases.split()], _field.quantity))
_UPPER_AIR |= {"SPECHUMD": "hus", "GEOPT": "zg"}
_SURFACE |= {"SPECHUMD": "huss", "DEWPT": "tdps", "SOILGEO": "orog", "SNOW_EC": "snw"}
_SCALED = {"GEOPT": ("m2 s-2", 1 / GRAVITY), "SOILGEO": ("m2 s-2", 1 / GRAVITY), "SNOW_EC": ("m", 1000.0)}
_SOIL = re.compile(r"S([TM])(\d{3})(\d{3})", re.ASCII)
_INVARIANT = ("sftlf", "orog")
_ZERO_IS_MISSING = ("tos", "tsl")
_NO_TIME = np.zeros(1, np.int64)


@dataclass(frozen=True, eq=False)
class _Record:
    """The position and header of one record in a file."""

    header: Header
    start: int  # of the header's bytes in the file
    fixed: bytes  # those from the field's name on, which are the same at every time

    def is_in(self, file: BinaryIO) -> bool:
        """Return whether a file has this record at the same position. The file is left at the record's values."""
        file.seek(self.start + NAME_BYTE)
        return file.read(len(self.fixed)) == self.fixed


@dataclass(frozen=True, eq=False)
class _Stack:
    """The records of one quantity, in the order of its vertical axis."""

    quantity: str
    name: str
    grid: Grid
    vertical: Vertical
    records: list[_Record]
    conversions: list[tuple[float, float]]
    rh_phase: RhPhase


@dataclass(eq=False)
class _RecordTable:
    """The layout of a file. `probes` are a few records by which other files of this layout are recognised."""

    size: int
    names: dict[str, str]
    probes: list[_Record]
    stacks: list[_Stack] = field(default_factory=list)
    refused: list[tuple[str, str]] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)


_recent: deque[_RecordTable] = deque(maxlen=16)


@dataclass(eq=False, kw_only=True)
class IntermediateVariable(Variable):
    store: FileStore
    stack: _Stack

    def read(self, index: int, window: Window | None, out: np.ndarray) -> None:
        geometry = Geometry.of(self.stack.records[0].header)
        stored = np.empty((geometry.ny, geometry.nx), ">f4")
        with opened(self.store.path) as file:
            for record, (scale, offset), layer in zip(self.stack.records, self.stack.conversions, out, strict=True):
                if not record.is_in(file):
                    raise WrfbcError(
                        f"{self.store}: {record.header.name} at level {record.header.level:g} is not where it is in "
                        "the other files of this size, or has other units or another grid.",
                        "'wrfbc check' shows how the files differ.",
                    )
                read_into(file, stored, self.store.path, record.header.name)
                slab = oriented(geometry, stored)
                layer[:] = window.cut(slab) if window else slab
                if self.quantity == "sftlf":
                    layer[:] = plain_mask(layer)
                if not layer.min() > (0 if self.quantity in _ZERO_IS_MISSING else MISSING / 2):
                    absent = layer < MISSING / 2
                    if self.quantity in _ZERO_IS_MISSING and not offset:
                        absent |= layer == 0
                    layer[absent] = np.nan
                if (scale, offset) != (1, 0):
                    layer *= scale
                    layer += offset


def index_intermediate(store: FileStore, names: Mapping[str, str] = MappingProxyType({})) -> FileIndex:
    """Index an intermediate file. `names` maps quantities to unusual field names.

    As in metgrid, the date in the file's name counts, not the one in its headers.
    """
    path = store.path
    with opened(path) as file:
        size = os.fstat(file.fileno()).st_size
        start = file.read(NAME_BYTE)
        known = (table for table in _recent if table.size == size and table.names == names)
        table = next((table for table in known if all(probe.is_in(file) for probe in table.probes)), None)
        if table is None:
            table = _read_layout(path, file, size, dict(names))
            _recent.appendleft(table)
    stamp = start[DATE_BYTES].decode("latin-1").strip(" \0")
    when = parse_name(path.name) or parse_date(stamp)
    index = FileIndex([], [(quantity, f"{path}: {why}") for quantity, why in table.refused], list(table.unused))
    timing = _timing(when, stamp)
    for stack in table.stacks:
        if stack.quantity in _INVARIANT:
            sampling, first, last = cast(Sampling, "invariant"), _NO_TIME, _NO_TIME
        elif isinstance(timing, str):
            index.refused.append((stack.quantity, f"{path}: {stack.name}: {timing}"))
            continue
        else:
            sampling, first, last = timing
        variable = IntermediateVariable(
            quantity=stack.quantity,
            name=stack.name,
            store=store,
            grid=stack.grid,
            vertical=stack.vertical,
            sampling=sampling,
            calendar=None,
            start=first,
            end=last,
            rh_phase=stack.rh_phase,
            stack=stack,
        )
        index.variables.append(variable)
    return index


def _timing(when: FileName | None, stamp: str) -> tuple[Sampling, np.ndarray, np.ndarray] | str:
    """Return the file's sampling, start and end; or the reason why its date cannot be used."""
    if when is None or when.year == 0:
        return f"neither the file's name nor its header ({stamp!r}) holds a date."
    if when.year is not None:
        time = np.array([label_seconds(when.year, when.month, when.day, when.hour, when.minute, when.second)])
        return "instant", time, time
    if (when.day, when.hour, when.minute) != (1, 0, 0):
        return "it is one of NCAR's interpolated means; give the 12 monthly files that they were made from."
    return "mean", np.array([label_seconds(1, when.month, 1)]), np.array([label_seconds(1, when.month + 1, 1)])


def _read_layout(path: Path, file: BinaryIO, size: int, names: dict[str, str]) -> _RecordTable:
    """Read all headers of a file, and group its records by quantity."""
    records = []
    for header in read_headers(path):
        start = header.offset - len(encode_header(header))
        file.seek(start + NAME_BYTE)
        records.append(_Record(header, start, file.read(header.offset - start - NAME_BYTE)))
    # Two runs may differ in nothing but what their RH is relative to, or in their levels.
    humidity = [record for record in records if record.header.name == "RH"][-1:]
    table = _RecordTable(size, names, [records[0], records[len(records) // 2], records[-1], *humidity])
    found: dict[str, dict[str, dict[object, _Record]]] = {}
    for record in records:  # of a repeated record, the last counts
        name = record.header.name
        quantity = _quantity(record.header, names)
        if quantity:
            soil = QUANTITIES[quantity].vertical == "soil"
            group = found.setdefault(quantity, {}).setdefault(name[:2] if soil else name, {})
            group[name if QUANTITIES[quantity].vertical != "air" else record.header.level] = record
        elif name not in table.unused:
            table.unused.append(name)
    model_levels = any(record.header.name in ("PRESSURE", "PRES", "LOGSFP") for record in records)
    preferred = [*_UPPER_AIR, *_SURFACE]
    for quantity, groups in found.items():
        name, *others = sorted(groups, key=lambda name: preferred.index(name) if name in preferred else -1)
        table.unused += others
        try:
            table.stacks.append(_stack(quantity, name, list(groups[name].values()), model_levels))
        except WrfbcError as error:
            table.refused.append((quantity, f"{name}: {error}"))
    return table


def _quantity(header: Header, names: dict[str, str]) -> str | None:
    """Return the quantity that a record holds; None if it is not one that wrfbc reads."""
    surface = header.level in (SURFACE, SEA_LEVEL)
    for quantity, name in names.items():
        if name == header.name and quantity in QUANTITIES and surface != (QUANTITIES[quantity].vertical == "air"):
            return quantity
    if any(header.description == derived.description for derived in DERIVED):
        return None
    soil = _SOIL.fullmatch(header.name)
    if soil:
        return "tsl" if soil[1] == "T" else "mrsol"
    usual = (_SURFACE if surface else _UPPER_AIR).get(header.name)
    return None if usual in names else usual


def _stack(quantity: str, name: str, records: list[_Record], model_levels: bool) -> _Stack:
    """Order one quantity's records by level, and work out their grid, levels and unit conversions."""
    geometry = Geometry.of(records[0].header)
    grid = canonical(geometry)[0]
    if any(Geometry.of(record.header) != geometry for record in records):
        raise WrfbcError("its levels are on different grids.")
    vertical: Vertical = None
    if QUANTITIES[quantity].vertical == "air":
        records.sort(key=lambda record: record.header.level)
        pressure = np.array([record.header.level for record in records])
        if model_levels or not (pressure.max() > 1100 or (len(records) == 1 and pressure[0] >= 1000)):
            raise WrfbcError("it is on model levels, or its levels are not in Pa. Only pressure levels are read.")
        if not ((pressure > 0) & (pressure < 120_000)).all():
            raise WrfbcError("some of its levels are not pressures.")
        vertical = PressureLevels(pressure)
    elif QUANTITIES[quantity].vertical == "soil":
        records.sort(key=lambda record: record.header.name)
        vertical = _soil_layers([record.header.name for record in records])
    rh_phase: RhPhase = "unknown"
    if quantity in ("hur", "hurs"):
        phases = {text: cast(RhPhase, phase) for phase, text in RH_DESCRIPTIONS.items()}
        rh_phase = phases.get(records[0].header.description, "as_is")
    conversions = [_conversion(quantity, record.header) for record in records]
    return _Stack(quantity, name, grid, vertical, records, conversions, rh_phase)


def _soil_layers(names: list[str]) -> SoilLayers:
    """Read the depths of soil layers from field names such as ST000010."""
    matches = list(filter(None, map(_SOIL.fullmatch, names)))
    top, bottom = (np.array([int(match[group]) for match in matches]) for group in (2, 3))
    if len(matches) < len(names) or (top != np.r_[0, bottom[:-1]]).any() or (bottom <= top).any():
        raise WrfbcError(f"its layers ({', '.join(names)}) do not follow one another from the surface down.")
    return SoilLayers(top / 100, bottom / 100)


def _conversion(quantity: str, header: Header) -> tuple[float, float]:
    """Return the scale and offset from a record's units to those of its quantity."""
    units, factor = _SCALED.get(header.name, (QUANTITIES[quantity].units, 1.0))
    # metgrid never reads the label, so a blank one means the usual units. So does the kg m-3 of old Vtables.
    if not header.units or (quantity, header.units) == ("mrsol", "kg m-3"):
        return factor, 0.0
    scale, offset = conversion(header.units, units)
    return scale * factor, offset
