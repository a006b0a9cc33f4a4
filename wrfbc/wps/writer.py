"""Writes States to intermediate files. It is the main job's last step, so the headers are encoded only once."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from wrfbc.core.errors import WrfbcError
from wrfbc.core.fields import RH_DESCRIPTIONS, WRITTEN, Field, State
from wrfbc.core.grid import Grid
from wrfbc.core.remedies import Remedy
from wrfbc.runtime.atomic import atomic_path
from wrfbc.runtime.paths import PathLike
from wrfbc.wps.format import DATE_BYTES, GAUSSIAN, LAT_LON, MISSING, Header, Projection, encode_header, padded

_BUFFER_BYTES = 1 << 20  # stays in cache: quicker than a buffer for each record, or one for the whole file
_SECONDS_IN_MEMORY = 300  # ten times what Linux allows itself before it writes a file out
_PROBE_BYTES = 1 << 16  # disks lose unwritten data in far larger pieces


def projection_of(grid: Grid) -> Projection:
    """Return the header's projection for a regular or Gaussian grid. Raise an error for any other."""
    lat, lon = float(grid.lat[0]), float(grid.lon[0])
    if grid.is_regular:
        return Projection(LAT_LON, lat, lon, dlat=grid.dlat, dlon=grid.dlon)
    if grid.is_gaussian:
        return Projection(GAUSSIAN, lat, lon, nlats=grid.lat.size / 2, dlon=grid.dlon)
    raise WrfbcError(
        f"An intermediate file cannot hold a grid that is neither evenly spaced nor a whole Gaussian one: {grid}.",
        Remedy("Choose a regular grid with {}.", "resolution"),
    )


class StateWriter:
    """Writes the fields `keys` of States on one grid and one set of levels (Pa, bottom first)."""

    def __init__(
        self, grid: Grid, levels: Sequence[float] | np.ndarray, keys: Sequence[str], source_label: str, rh_phase: str
    ) -> None:
        unknown = set(keys) - set(WRITTEN)
        if unknown:
            raise ValueError(f"not in the field table: {sorted(unknown)}")
        fields = [field for field in WRITTEN.values() if field.key in keys]
        records: list[tuple[Field, int | None, float]] = [(f, None, f.level) for f in fields if f.level is not None]
        for row, pressure in enumerate(levels):
            records += [(f, row, float(pressure)) for f in fields if f.upper_air]
        projection = projection_of(grid)
        rows, columns = self._shape = grid.shape
        self._shapes = {f.key: grid.shape if not f.upper_air else (len(levels), *grid.shape) for f in fields}
        self._records = []
        for field, index, level in records:
            humidity = RH_DESCRIPTIONS.get(rh_phase) if field.name == "RH" else None
            header = Header(
                date="",
                name=field.name,
                units=field.units,
                description=humidity or field.description,
                level=level,
                nx=columns,
                ny=rows,
                projection=projection,
                source=source_label[:32],
            )
            self._records.append((field, index, encode_header(header)))
        self.size = sum(len(header) + 4 * grid.size + 4 for *_, header in self._records)
        self._buffer = bytearray()

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_buffer": bytearray()}

    def is_whole(self, path: PathLike, thorough: bool) -> bool:
        """Return whether a file that this writer made has reached the disk in full.

        A node's crash leaves zeros, in a file of the right size. Looking at both ends finds nearly all such files; a
        `thorough` look finds a hole in the middle too.
        """
        try:
            with open(path, "rb", buffering=0) as file:
                if os.fstat(file.fileno()).st_size != self.size:
                    return False
                for offset in self._never_zero if thorough else (0, self.size - 4):
                    file.seek(offset)
                    if file.read(4) == bytes(4):
                        return False
        except OSError:
            return False
        return True

    @cached_property
    def _never_zero(self) -> list[int]:
        """Return offsets throughout a file at which a complete file never has zeros.

        They are those of values such as temperatures, or else of the length that ends a record.
        """
        each, offsets = self.size // len(self._records), {0, self.size - 4}
        for offset in range(0, self.size, _PROBE_BYTES):
            number, within = divmod(offset, each)
            field, _, header = self._records[number]
            if field.valid[0] > 0:
                offsets.add(number * each + len(header) + max(within - len(header), 0) // 4 * 4)
            else:
                offsets.add((number + 1) * each - 4)
        return sorted(offsets)

    def write(self, path: PathLike, state: State, date: str) -> None:
        """Write one State, without changing it. `date` is YYYY-MM-DD_HH:MM:SS. The file appears when it is complete."""
        for key, shape in self._shapes.items():
            if state.fields[key].shape != shape:
                raise ValueError(f"{key} has the shape {state.fields[key].shape}, not {shape}")
        stamp = padded(date, 24)
        each = self.size // len(self._records)
        if not self._buffer:
            self._buffer = bytearray(each * max(_BUFFER_BYTES // each, 1))
        buffer, at = self._buffer, 0
        with atomic_path(path, durable=False) as partial, open(partial, "wb") as file:
            for field, index, header in self._records:
                values = state.fields[field.key]
                buffer[at : at + len(header)] = header
                buffer[at + DATE_BYTES.start : at + DATE_BYTES.stop] = stamp
                slab = np.ndarray(self._shape, ">f4", buffer, at + len(header))
                slab[:] = values if index is None else values[index]
                if field.only_over:
                    np.copyto(slab, MISSING, where=np.isnan(values))
                at += each
                buffer[at - 4 : at] = header[-4:]
                if at == len(buffer):
                    file.write(buffer)
                    at = 0
            file.write(memoryview(buffer)[:at])


def whole_files(writers: Mapping[str, StateWriter]) -> set[str]:
    """Return the files that are complete.

    Only the last ones written, which a crash can have hit, are read thoroughly.
    """
    written_at = {}
    for path in writers:
        with suppress(OSError):
            written_at[path] = os.stat(path).st_mtime
    at_risk = max(written_at.values(), default=0) - _SECONDS_IN_MEMORY
    return {path for path, time in written_at.items() if writers[path].is_whole(path, thorough=time >= at_risk)}
