"""Advice in errors and notices, as data that each command can spell in its own way.

Messages are shared between commands, and a user can reach one setting as a flag (`--allow-missing`), a namelist key
(`allow_missing = .true.`) or a Python keyword (`allow_missing=True`). So a message never writes a setting itself. It
calls `spell`, or carries a `Remedy`. To advise another command, quote that whole: 'wrfbc climatology --like model.nc'.
"""

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol

# Settings whose flags and keys have another name, since Python cannot call an argument `from`.
OTHER_NAMES = {"present": "from", "future": "to"}


class Spelling(Protocol):
    """How the running command names its settings."""

    def has(self, setting: str) -> bool:
        """Return whether the command accepts this setting."""

    def spell(self, setting: str, value: object) -> str:
        """Return the setting as the user would write it. A value of None is left out, and True turns a switch on."""


class Keywords:
    """The spelling of a Python function that takes the keywords `names`, or any keyword for None."""

    def __init__(self, names: Collection[str] | None = None) -> None:
        self._names = names

    def has(self, setting: str) -> bool:
        return self._names is None or setting in self._names

    def spell(self, setting: str, value: object) -> str:
        if value is None:
            return setting
        return f"{setting}={os.fspath(value) if isinstance(value, os.PathLike) else value!r}"


class Flags:
    """The spelling of a command with these `flags`, by the names of their settings; or with any flag for None."""

    def __init__(self, flags: Mapping[str, str] | None = None) -> None:
        self._flags = flags

    def has(self, setting: str) -> bool:
        return self._flags is None or setting in self._flags

    def spell(self, setting: str, value: object) -> str:
        flag = (self._flags or {}).get(setting) or "--" + OTHER_NAMES.get(setting, setting).replace("_", "-")
        return flag if value is None or value is True else f"{flag} {value}"


_running: ContextVar[Spelling | None] = ContextVar("spelling", default=None)


@contextmanager
def spelling(new: Spelling) -> Iterator[None]:
    """Spell settings in this way during the block."""
    earlier = _running.get()
    _running.set(new)
    try:
        yield
    finally:
        _running.set(earlier)  # not by its token: a generator may be closed from another context


def running_spelling() -> Spelling | None:
    """Return the spelling of the command that is running, if any."""
    return _running.get()


def spell(setting: str, value: object = None) -> str:
    """Return a setting as the running command's user would write it, for use inside a message."""
    return (_running.get() or Keywords()).spell(setting, value)


class Remedy:
    """A sentence of advice that names settings, each perhaps with a value.

    `words` has a `{}` for each setting. If it has only one, the settings are alternatives, and are joined by "or". A
    command that lacks the settings leaves the sentence out.

    Examples:
        Remedy("Crop with {}.", "bbox", "wps")
        Remedy("Use {}.", calendar="gregorian")
    """

    def __init__(self, words: str, /, *settings: str, **values: object) -> None:
        self.words = words
        self.settings = dict.fromkeys(settings) | values

    def text(self, command: Spelling) -> str:
        """Return the sentence for a command; empty if its user could not follow it."""
        spelled = [command.spell(name, value) for name, value in self.settings.items() if command.has(name)]
        first, *rest = self.words.split("{}")
        if len(rest) == 1 and spelled:
            spelled = [" or ".join(spelled)]
        if len(spelled) != len(rest):
            return ""
        return first + "".join(setting + words for setting, words in zip(spelled, rest, strict=True))


Fix = str | Remedy | Sequence[str | Remedy]  # what to do about an error: plain sentences and remedies


def advise(*advice: str | Remedy, command: Spelling | None = None) -> str:
    """Join sentences and remedies into one text, for a command; by default the one that is running."""
    command = command or _running.get() or Keywords()
    sentences = [each if isinstance(each, str) else each.text(command) for each in advice]
    return " ".join(filter(None, sentences))
