"""Checks the files of one time: their headers, and that they hold all the fields that real.exe needs."""

import zlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.fields import FIELDS, SURFACE, UPPER_AIR
from wrfbc.examine.checks.grids import Domain, check_grid
from wrfbc.examine.checks.physics import check_slabs
from wrfbc.examine.checks.values import SOIL, soil_partner
from wrfbc.wps.filesets import SURFACES, parse_date, parse_name, record_label
from wrfbc.wps.findings import Remark
from wrfbc.wps.format import Header, plain_mask, read_headers, read_slab
from wrfbc.wps.geometry import Geometry
from wrfbc.wps.mesh import MpasMesh

# Each entry is met by any of its names.
_HUMIDITY = ("RH", "SPECHUMD", "QV")
_AIR = (("TT",), ("UU",), ("VV",), _HUMIDITY)
_GROUND = tuple(
    (field.name,)
    for field in FIELDS.values()
    if field.needed and not field.optional and field.name not in UPPER_AIR and not SOIL.fullmatch(field.name)
)
_NEEDS = {"run": (*_AIR, *_GROUND), "sea": (("SST", "SKINTEMP"), ("LANDSEA",))}
_DEFAULT_TOP = 5000  # Pa
_DEEPEST_NODE = 150  # cm, in the Noah land model


class Step(NamedTuple):
    """The files that metgrid reads for one time."""

    files: tuple[str, ...]  # in the order that metgrid reads them
    constants: int  # how many of the first are constants
    needs: str  # that of its MetgridSet, or "less" where a prefix has no file


@dataclass
class StepCheck:
    """The job that checks one time.

    It returns the remarks, and for each readable file a checksum of everything that must not change in time.
    """

    domain: Domain | None
    mesh: MpasMesh | None = None
    _grids: dict[Geometry, list[Remark]] = field(default_factory=dict)

    def __call__(self, step: Step) -> tuple[list[Remark], dict[str, int]]:
        remarks: list[Remark] = []
        files: dict[str, list[Header]] = {}
        digests: dict[str, int] = {}
        for path in step.files:
            try:
                files[path] = read_headers(path)
                digests[path] = zlib.crc32(repr(sorted(invariants(path, files[path]).items())).encode())
            except WrfbcError as error:
                remarks.append(
                    Remark("unreadable", "", error.message.replace(path, "the file").rstrip(".") + ",", path)
                )
        for path, headers in files.items():
            dated = step.needs != "nothing" and path not in step.files[: step.constants]
            remarks += (remark._replace(path=path) for remark in self._check_headers(path, headers, dated))
        records = []
        for path, headers in files.items():
            records += [(path, header) for header in headers]
        on_model_levels = any(header.name in ("PRESSURE", "PRES") for _, header in records)
        if len(files) == len(step.files) and step.needs in _NEEDS:
            found = _check_inventory([header for _, header in records], step.needs, on_model_levels)
            remarks += (remark._replace(path=step.files[-1]) for remark in found)
        with np.errstate(all="ignore"):
            in_pascals = any(1100 < header.level < 120_000 for _, header in records)
            for remark in check_slabs(records, in_pascals and not on_model_levels):
                if remark.kind != "no-land" or self.domain:
                    remarks.append(remark)
                elif self.mesh and self.mesh.has_land:
                    remarks.append(remark._replace(kind="mesh", detail="the mesh has land, but LANDSEA has none"))
        return remarks, digests

    def _check_headers(self, path: str, headers: list[Header], dated: bool) -> Iterator[Remark]:
        """Check one file's dates, repeated records and grids."""
        name = parse_name(Path(path).name)
        for date, header in {header.date: header for header in reversed(headers)}.items():
            inside = parse_date(date)
            if dated and name and (not inside or inside.date != name.date):
                yield Remark("date", "", f"{header.name} is dated {date!r}")
        seen = set()
        for header in headers:
            key = (header.read_name, header.level)
            if key in seen:
                yield Remark("repeated", header.name, f"{record_label(*key)} is repeated")
            seen.add(key)
        if len(self._grids) > 100:
            self._grids.clear()
        for geometry in dict.fromkeys(map(Geometry.of, headers)):
            if geometry not in self._grids:
                self._grids[geometry] = list(check_grid(geometry, self.domain, self.mesh))
            yield from self._grids[geometry]


def invariants(path: str, headers: list[Header]) -> dict[str, tuple[str, ...]]:
    """Return what must be the same in every file: each record's grid and units, the RH phase, the mask and terrain."""
    grids = {geometry: repr(geometry) for geometry in set(map(Geometry.of, headers))}
    return {
        record_label(header.read_name, header.level): (
            grids.get(Geometry.of(header), ""),
            header.units,
            header.description if header.name == "RH" else "",
            _checksum(path, header) if header.name in ("LANDSEA", "SOILHGT") else "",
        )
        for header in headers
    }


def _checksum(path: str, header: Header) -> str:
    slab = read_slab(path, header)
    return str(zlib.crc32((plain_mask(slab) if header.name == "LANDSEA" else slab).data))


def _check_inventory(headers: list[Header], needs: str, on_model_levels: bool) -> Iterator[Remark]:
    """Report absent fields and levels. `needs` says what the files are for."""
    surface: set[str] = set()
    upper: dict[str, set[float]] = defaultdict(set)
    for header in headers:
        name = header.usual_name
        if header.level == SURFACE or (header.level in SURFACES and name not in UPPER_AIR):
            surface.add(name)
        elif header.level not in SURFACES:
            upper[name].add(header.level)
    for names in (names for names in _NEEDS[needs] if surface.isdisjoint(names)):
        yield Remark("absent", record_label(names[0], SURFACE), f"no {record_label(names[0], SURFACE)}")
    if needs != "run":
        return
    yield from _check_soil_layers(sorted(filter(SOIL.fullmatch, surface)))
    levels = set().union(*(upper[name] for name in (*UPPER_AIR, *_HUMIDITY)))
    for names in (*_AIR, ("GHT",)):
        have = set().union(*(upper[name] for name in names))
        if len(have) < 2:
            yield Remark("absent", names[0], f"{'only one level of' if have else 'no upper-air'} {names[0]}")
        elif lacking := [f"{level / 100:g}" for level in sorted(levels - have, reverse=True)]:
            yield Remark("absent", names[0], f"no {names[0]} at {abridged(lacking)} hPa")
    if levels and not on_model_levels:
        if max(levels) <= 1100 or not all(0 < level < 120_000 for level in levels):
            yield Remark("levels", "", f"levels run from {max(levels):g} to {min(levels):g}, with no PRESSURE field,")
        elif min(levels) > _DEFAULT_TOP:
            yield Remark("top", "", f"the highest level is {min(levels):g} Pa")


def _check_soil_layers(names: list[str]) -> Iterator[Remark]:
    """Report soil layers that lack their temperature or moisture, leave a gap, or end too high."""
    if not names:
        yield Remark("absent", "soil", "no soil temperature or moisture")
    for name in names:
        partner = soil_partner(name)
        if partner not in names:
            yield Remark("absent", partner, f"no {partner} to go with {name}")
    layers = {(name[2:5], name[5:]) for name in names if not name.startswith("SOIL")}
    for top in sorted({top for top, _ in layers} - {"000", *(bottom for _, bottom in layers)}):
        yield Remark("absent", "soil", f"no soil layer that ends at {int(top)} cm")
    if layers and (deepest := max(int(bottom) for _, bottom in layers)) < _DEEPEST_NODE:
        yield Remark("absent", "soil", f"no soil layer below {deepest} cm")
