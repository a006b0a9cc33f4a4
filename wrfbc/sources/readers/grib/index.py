"""Groups the messages of a GRIB file into Variables."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from wrfbc.core.errors import WrfbcError
from wrfbc.core.grid import Window
from wrfbc.core.limits import LEVELS, TIME_STEPS, VOLUME_POINTS, require_within
from wrfbc.sources.readers.grib.decode import decoded
from wrfbc.sources.readers.grib.header import Header, MessageKind, PassedOver, describe
from wrfbc.sources.readers.grib.messages import Message, load, scan
from wrfbc.sources.readers.grib.parameters import Level
from wrfbc.sources.readers.grib.plain import plain_packing
from wrfbc.sources.readers.grib.times import interval
from wrfbc.sources.readers.stores import FileStore
from wrfbc.sources.readers.variable import FileIndex, Sampling, Variable
from wrfbc.sources.vertical import HybridLevels, PressureLevels, SoilLayers, Vertical, is_only_for_the_surface

Interval = tuple[int, int]
Place = tuple[bool, int, int, int]  # whether a message is preliminary, its offset and length, and the part of it
Samples = dict[Interval, dict[Level, list[Place]]]

# An archive repeats a few hundred headers with other dates, so ecCodes decodes each only once.
_HEADERS_KEPT = 50_000
_headers: dict[bytes, Header | PassedOver] = {}


@dataclass(eq=False, kw_only=True)
class GribVariable(Variable):
    """One quantity in a GRIB file, with the position of the message for each time and level."""

    store: FileStore
    kind: MessageKind
    places: np.ndarray  # (samples, levels, 3): each message's offset and length, and the part of it

    levels_apart = True

    def read(self, index: int, window: Window | None, out: np.ndarray) -> None:
        self.read_levels(index, window, out, range(len(out)))

    def read_levels(self, index: int, window: Window | None, out: np.ndarray, rows: range) -> None:
        with _opened(self.store.path) as file:
            for level, row in enumerate(rows):
                self._read_field(file, self.places[index, row].tolist(), window, out[level])

    def _read_field(self, file: BinaryIO, place: list[int], window: Window | None, out: np.ndarray) -> None:
        layout, (scale, shift) = self.kind.layout, self.kind.scaling
        offset, length, part = place
        plain = plain_packing(file, offset, length, part, layout.count)
        if plain and not self.kind.logarithm:
            plain.read(file, layout, window, self.kind.scaling, out)
            return
        with decoded(load(file, offset, length, part)) as keys:
            field = layout.arrange(keys.values(layout.count), window)
        with np.errstate(over="ignore"):  # the range check reports such values
            if self.kind.logarithm:
                field = np.exp(field)
            out[...] = field if (scale, shift) == (1, 0) else field * scale + shift


def index_grib(store: FileStore, names: Mapping[str, str] = {}) -> FileIndex:
    """Index the variables in a GRIB file. `names` gives the shortName of a quantity that has an unusual one."""
    found: dict[tuple[MessageKind, Sampling, str], Samples] = defaultdict(
        lambda: defaultdict(lambda: defaultdict(list))
    )
    passed_over: dict[PassedOver, None] = {}
    index, path = FileIndex(), store.path
    has_stray_bytes = False
    with _opened(path) as file:
        for count, message in enumerate(scan(file), 1):
            require_within(count, TIME_STEPS, "messages")
            if isinstance(message, int):
                has_stray_bytes |= message > 0
                continue
            header = _header(file, message, names)
            if isinstance(header, PassedOver):
                passed_over[header] = None
                continue
            samples = found[header.kind, header.timing.sampling, header.level.kind]
            place = header.preliminary, message.offset, message.length, message.part
            samples[interval(header.timing, message.date)][header.level].append(place)
        for (kind, sampling, _), samples in found.items():
            rivals = [other for (other, how, _), at in found.items() if how == sampling and at.keys() >= samples.keys()]
            if kind.quantity not in names and any(other.outranks(kind) for other in rivals):
                passed_over[PassedOver(kind.name)] = None
                continue
            if _drop_superseded(samples):
                passed_over[PassedOver(f"{kind.name} (preliminary ERA5T, where the final ERA5 is there too)")] = None
            index.variables += _variables(store, kind, sampling, samples)
    if has_stray_bytes:
        index.notices.append("bytes that belong to no GRIB message are passed over.")
    for name, quantity, cause in passed_over:
        if cause:
            index.refused.append((quantity, f"{path}: {name} cannot be read: {cause}."))
        else:
            index.unused.append(name)
    return index


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    """Open a GRIB file, and add its name to any error that is raised in the block."""
    try:
        with open(path, "rb") as file:
            yield file
    except OSError as error:
        raise WrfbcError(f"Cannot read {path}: {error.strerror}.") from None
    except WrfbcError as error:
        raise WrfbcError(f"{path}: {error.message}", error.fix) from None


def _header(file: BinaryIO, message: Message, names: Mapping[str, str]) -> Header | PassedOver:
    """Describe a message. The result is cached, since most messages differ only in date and values."""
    digest = hashlib.blake2b(message.header + repr(names).encode(), digest_size=16).digest()
    if digest not in _headers:
        if len(_headers) >= _HEADERS_KEPT:
            _headers.clear()
        with decoded(load(file, message.offset, message.length, message.part)) as keys:
            _headers[digest] = describe(keys, names)
    return _headers[digest]


def _drop_superseded(samples: Samples) -> bool:
    """Drop preliminary messages (ERA5T) where a final one exists. Returns whether any was dropped."""
    dropped = False
    for levels in samples.values():
        for places in levels.values():
            final = [place for place in places if not place[0]]
            if 0 < len(final) < len(places):
                places[:] = final
                dropped = True
    return dropped


def _variables(store: FileStore, kind: MessageKind, sampling: Sampling, samples: Samples) -> Iterator[Variable]:
    """Yield one Variable for each set of levels. A repeated message goes into another, for the catalogue to judge."""
    if kind.quantity == "zg" and {level.number for levels in samples.values() for level in levels} == {1}:
        # Alone on hybrid level 1, ECMWF's z is the surface's.
        kind, sampling = kind._replace(quantity="orog"), "invariant"
        samples = {(0, 0): {Level("surface"): next(iter(samples[min(samples)].values()))}}
    groups: dict[tuple[int, tuple[Level, ...]], list[tuple[Interval, list[tuple[int, ...]]]]] = defaultdict(list)
    for when, levels in sorted(samples.items()):
        copies = 1 if sampling == "invariant" else max(map(len, levels.values()))
        for copy in range(copies):
            present = tuple(sorted(level for level, places in levels.items() if len(places) > copy))
            if len(present) > 1 and is_only_for_the_surface(present[0].number, present[1].number):
                present = present[1:]
            groups[copy, present].append((when, [levels[level][copy][1:] for level in present]))
    for (_, present), members in groups.items():
        require_within(len(present), LEVELS, f"levels of {kind.name}")
        require_within(len(present) * kind.layout.grid.size, VOLUME_POINTS, f"points in one time of {kind.name}")
        start, end = np.array([when for when, _ in members], np.int64).T
        yield GribVariable(
            quantity=kind.quantity,
            name=kind.name,
            store=store,
            grid=kind.layout.grid,
            vertical=_vertical(present),
            sampling=sampling,
            calendar=None if sampling == "invariant" else "gregorian",
            start=start,
            end=end,
            origin=kind.origin,
            rh_phase=kind.rh_phase,
            sst_over_water=kind.sst_over_water,
            kind=kind,
            places=np.array([places for _, places in members], np.int64),
        )


def _vertical(levels: tuple[Level, ...]) -> Vertical:
    """Build the vertical coordinate from the levels of a variable's messages."""
    positions = np.array([level.position for level in levels])
    values = np.array([level.values for level in levels]).T
    if levels[0].kind == "pressure":
        return PressureLevels(positions)
    if levels[0].kind == "hybrid":
        return HybridLevels(values[0], values[1])
    return SoilLayers(positions, values[0]) if levels[0].kind == "soil" else None
