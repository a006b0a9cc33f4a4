"""Decodes one GRIB message with ecCodes."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import eccodes
import numpy as np

from wrfbc.core.errors import WrfbcError


class Unreadable(Exception):
    """A sound message of a kind that wrfbc does not read. The text completes "cannot be read: ..."."""


class Keys:
    """Typed access to the ecCodes keys of one message."""

    def __init__(self, handle: Any) -> None:
        self._handle = handle

    def has(self, key: str) -> bool:
        return bool(eccodes.codes_is_defined(self._handle, key)) and not eccodes.codes_is_missing(self._handle, key)

    def text(self, key: str) -> str:
        """Return a key as text; empty if the message has no such key."""
        return eccodes.codes_get_string(self._handle, key) if eccodes.codes_is_defined(self._handle, key) else ""

    def integer(self, key: str) -> int:
        """Return a key as an integer; zero if the message has no such key."""
        return eccodes.codes_get_long(self._handle, key) if self.has(key) else 0

    def number(self, key: str) -> float:
        return eccodes.codes_get_double(self._handle, key)

    def array(self, key: str) -> np.ndarray:
        return eccodes.codes_get_array(self._handle, key)

    def steps(self) -> tuple[int, int]:
        """Seconds from the reference time to the start and to the end of the message's interval."""
        eccodes.codes_set_string(self._handle, "stepUnits", "s")
        return self.integer("startStep"), self.integer("endStep")

    def values(self, count: int) -> np.ndarray:
        """Decode the `count` values in the message's own order, with NaN where they are missing."""
        if eccodes.codes_get_size(self._handle, "values") != count:
            raise WrfbcError("it is corrupt: the data of a message do not fill its grid.", "Download it again.")
        eccodes.codes_set_double(self._handle, "missingValue", np.nan)
        return eccodes.codes_get_values(self._handle)


@contextmanager
def decoded(message: bytes) -> Iterator[Keys]:
    """Yield the Keys of a message, and release its handle afterwards."""
    try:
        handle = eccodes.codes_new_from_message(message)
        try:
            yield Keys(handle)
        finally:
            eccodes.codes_release(handle)
    except (eccodes.CodesInternalError, UnicodeDecodeError) as error:
        raise WrfbcError(f"ecCodes cannot decode a message in it: {error}.", "The file may be corrupt.") from None
