"""The one exception that users are meant to see, and helpers for the words of messages."""

import difflib
from collections.abc import Iterable, Sequence

from wrfbc.core.remedies import Fix, Remedy, advise, running_spelling


class WrfbcError(Exception):
    """Bad input or usage.

    Attributes:
        message: The file, the variable and the cause.
        fix: What to do about it, in the terms of the command or function that was called; it may be empty.

    Examples:
        >>> try:
        ...     wrfbc.scan("nowhere")
        ... except wrfbc.WrfbcError as error:
        ...     print(error.message)
        No file found at nowhere.
    """

    def __init__(self, message: str, fix: Fix = "") -> None:
        self.message = message
        self.remedies = (fix,) if isinstance(fix, str | Remedy) else tuple(fix)
        self._command = running_spelling()
        super().__init__(message, self.fix)

    @property
    def fix(self) -> str:
        return advise(*self.remedies, command=self._command)

    @fix.setter
    def fix(self, fix: str) -> None:
        self.remedies = (fix,)

    def __reduce__(self) -> tuple[object, ...]:
        # A worker on another node does not know the command, so the remedies are spelled again where they arrive.
        state = {name: value for name, value in vars(self).items() if name != "_command"}
        return type(self), (self.message, self.remedies), state

    def __str__(self) -> str:
        return f"{self.message}\n{self.fix}" if self.fix else self.message


def read_error(path: object, error: OSError) -> WrfbcError:
    """Turn the operating system's error on reading `path` into a WrfbcError."""
    if isinstance(error, IsADirectoryError):
        return WrfbcError(f"{path} is a folder, but one file is needed.", "Name the file.")
    return WrfbcError(f"Cannot read {path}: {error.strerror or error}.")


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return advice for a misspelt name: the closest of the `known` ones, or else a list of them."""
    names = {name.lower(): name for name in known}
    if not names:
        return ""
    close = difflib.get_close_matches(word.lower()[:100], names, n=1)
    return f"Did you mean {names[close[0]]}?" if close else f"Choose from: {abridged(list(names.values()), 40)}."


def abridged(items: Sequence[object], most: int = 6) -> str:
    """List items with commas. After the first `most`, only their number is given."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, such as "1 file" or "1,460 files"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {noun}s"


def human_size(size: float) -> str:
    """Write a number of bytes in kB, MB, GB or TB."""
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"
