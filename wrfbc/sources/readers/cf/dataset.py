"""The interface to an open store: its CF header, and blocks of its stored values."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from wrfbc.core import limits
from wrfbc.core.errors import WrfbcError

# No quantity comes near this, so larger magnitudes are fill values, declared or not.
HUGE = 9.99e18
_DEFAULT_FILLS = {"i2": -32767.0, "u2": 65535.0, "i4": -2147483647.0, "u4": 4294967295.0}
_MOST_CORNERS = 10
_scratch = threading.local()

Runs = Sequence[tuple[slice, slice]]  # columns of a result, and those of a block that fill them


class DamagedFile(WrfbcError):
    """An error in a whole file, as against one variable that cannot be used."""

    @classmethod
    def at(cls, name: object, cause: str) -> "DamagedFile":
        """Return the error for a file, with the usual advice. `cause` follows the file's name."""
        return cls(f"{name} {cause}.", "Download or copy it again.")


@dataclass(frozen=True)
class Packing:
    """How stored numbers become values: their fill values, scale_factor and add_offset."""

    fills: tuple[float, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    unsigned: bool = False

    def unpack(self, stored: np.ndarray, out: np.ndarray) -> None:
        """Convert stored numbers to values in `out`, with NaN for fill values."""
        numbers = stored.view(stored.dtype.str.replace("i", "u")) if self.unsigned else stored
        with np.errstate(over="ignore", invalid="ignore"):
            np.copyto(out, numbers, casting="unsafe")
            if stored.dtype.kind == "f" and not (out.max(initial=0) < HUGE and out.min(initial=0) > -HUGE):
                np.copyto(out, np.nan, where=np.abs(out) >= HUGE)
        self.finish(stored, out)

    def finish(self, stored: np.ndarray, out: np.ndarray) -> None:
        """Mask the declared fill values and apply the scale and offset, to numbers that are in `out` already."""
        for fill in self.fills:
            np.copyto(out, np.nan, where=stored == stored.dtype.type(fill))
        if self.scale != 1:
            out *= self.scale
        if self.offset:
            out += self.offset


@dataclass(eq=False)
class Array:
    """The header of one variable: its dimensions, type and attributes."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attributes: Mapping[str, Any]
    read_as: str = ""  # its name in the quantity table, where a fix has given it one

    def text(self, attribute: str) -> str:
        """Return an attribute as text; empty if it is absent."""
        value = self.attributes.get(attribute)
        return "" if value is None else _as_text(value)

    def numbers(self, attribute: str) -> list[float]:
        """Return an attribute as a list of numbers; empty if it is absent."""
        if attribute not in self.attributes:
            return []
        try:
            return [float(value) for value in np.ravel(self.attributes[attribute])]
        except ValueError:
            raise WrfbcError(f"the attribute {self.name}:{attribute} is not a number.") from None

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "fiu"

    @cached_property
    def packing(self) -> Packing:
        """How its stored numbers become values, by its attributes."""
        fills = self.numbers("_FillValue") or [_DEFAULT_FILLS.get(self.dtype.str[1:], math.nan)]
        fills = [fill for fill in fills + self.numbers("missing_value") if abs(fill) < HUGE]
        if self.dtype.kind != "f":
            held = np.iinfo(self.dtype)
            fills = [fill for fill in fills if fill.is_integer() and held.min <= fill <= held.max]
        scale, offset = self.numbers("scale_factor") or [1.0], self.numbers("add_offset") or [0.0]
        return Packing(tuple(set(fills)), scale[0], offset[0], self.text("_Unsigned").lower() == "true")


class Dataset(ABC):
    """An open store. A subclass provides `attributes`, `arrays`, `block` and `close`."""

    attributes: Mapping[str, Any]
    arrays: dict[str, Array]
    cached_bytes = 0  # of inflated chunks that it may hold
    _replaced: Mapping[str, np.ndarray] = MappingProxyType({})

    @abstractmethod
    def block(self, name: str, part: Sequence[slice]) -> np.ndarray:
        """Return a block of a variable's stored numbers. It is valid until the next call. The slices have no step."""

    @abstractmethod
    def close(self) -> None: ...

    def copy_floats(self, name: str, part: Sequence[slice], out: np.ndarray, rows: np.ndarray, runs: Runs) -> bool:
        """Read a block of floats straight into `out`, if the store has such a fast path. Returns whether it did.

        `rows` gives the row of `out` for each row of the block, and `runs` the columns to copy. Huge numbers become
        NaN.
        """
        return False

    def expect_steps(self, name: str, part: Sequence[slice]) -> None:  # noqa: B027
        """Prepare for reading blocks like `part` at one time after another."""

    def text(self, attribute: str) -> str:
        """Return a global attribute as text; empty if it is absent."""
        value = self.attributes.get(attribute)
        return "" if value is None else _as_text(value)

    def values(self, array: Array, **part: slice) -> np.ndarray:
        """Read a small variable such as a coordinate, as float64 with NaN where missing.

        `part` slices it by dimension.
        """
        if not array.is_numeric:
            raise WrfbcError(f"{array.name} does not hold numbers.")
        if array.name in self._replaced:
            return self._replaced[array.name][tuple(part.get(dim, slice(None)) for dim in array.dims)].copy()
        stored = self._stored(array, part)
        values = np.empty(stored.shape)
        array.packing.unpack(stored, values)
        return values

    def labels(self, array: Array) -> list[str]:
        """Read a coordinate of names or numbers as a list of texts."""
        if array.is_numeric:
            return [f"{value:.12g}" for value in self.values(array).ravel()]
        stored = self._stored(array, {})
        if array.dtype.kind == "S":
            return [row.tobytes().rstrip(b"\0 ").decode(errors="replace") for row in np.atleast_2d(stored)]
        return [str(value) for value in stored.ravel()]

    def coordinates(self, array: Array) -> list[Array]:
        """Return a variable's coordinates: first those in its `coordinates` attribute, then those of its dimensions."""
        names = dict.fromkeys([*array.text("coordinates").split(), *array.dims])
        return [self.arrays[name] for name in names if name in self.arrays]

    def amend(self, name: str, read_as: str = "", **attributes: Any) -> None:
        """Override a variable's attributes, or the name it is read as, while this Dataset is open.

        The file is not changed.
        """
        array = self.arrays[name]
        amended = replace(array, attributes={**array.attributes, **attributes}, read_as=read_as or array.read_as)
        self.arrays = {**self.arrays, name: amended}  # files with the same header share the original

    def replace_values(self, name: str, values: np.ndarray) -> None:
        """Override the values of a coordinate or a coefficient in the same way."""
        self._replaced = {**self._replaced, name: values}

    def _stored(self, array: Array, part: Mapping[str, slice]) -> np.ndarray:
        slices = [part.get(dim, slice(0, size)) for dim, size in zip(array.dims, array.shape, strict=True)]
        count = math.prod(piece.stop - piece.start for piece in slices)
        limits.require_within(count, _MOST_CORNERS * limits.GRID_POINTS, f"values in {array.name}")
        return self.block(array.name, slices)


def _as_text(value: Any) -> str:
    return value.strip() if isinstance(value, str) else " ".join(str(item) for item in np.ravel(value))


def scratch(size: int) -> memoryview:
    """Return this thread's reusable buffer of `size` bytes.

    Fresh memory would cost more than the read that fills it.
    """
    if len(getattr(_scratch, "bytes", b"")) < size:
        _scratch.bytes = memoryview(np.empty(size, np.uint8).data)
    return _scratch.bytes[:size]
