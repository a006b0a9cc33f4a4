"""Spells the settings in messages as the keys of namelist.wrfbc, while a study is read or run."""

from collections.abc import Mapping
from contextlib import AbstractContextManager

from wrfbc.core.remedies import OTHER_NAMES, Keywords, Spelling, running_spelling, spelling
from wrfbc.pipeline.settings import ClimatologySettings, CorrectionSettings, WarmingSettings
from wrfbc.runtime.namelist import as_string
from wrfbc.runtime.options import options_of

_KEYS = {*options_of(ClimatologySettings), *options_of(CorrectionSettings), "source_id", "experiment", "index"}
_KEYS |= {*options_of(WarmingSettings)}
_OF_RUN = ("case", "workers", "dask", "overwrite", "same_inputs", "dry_run")  # `run` takes these itself
# Settings that the namelist has in another form than a key of their own name.
_OTHER_FORMS = {
    "model": "&model",
    "reference": "&reference",
    "allow_missing": "allow_missing = .true. in &wrfbc",  # a climatology and its case both need it
    "like": "'wrfbc climatology --like'",
}


class Keys:
    """The spelling of a namelist. Settings that the `command` has itself, such as --overwrite, keep its spelling."""

    def __init__(self, command: Spelling, other_forms: Mapping[str, str]) -> None:
        self._command, self._other_forms = command, {**_OTHER_FORMS, **other_forms}

    def has(self, setting: str) -> bool:
        return setting in _KEYS or setting in self._other_forms or self._command.has(setting)

    def spell(self, setting: str, value: object) -> str:
        if setting in self._other_forms:
            form = self._other_forms[setting]
            return form if value is None or value is True else f"{form} {value}"
        is_the_commands = setting not in _KEYS or (setting in _OF_RUN and self._command.has(setting))
        if is_the_commands:
            return self._command.spell(setting, value)
        key = OTHER_NAMES.get(setting, setting)
        if value is None:
            return key
        if value is True:
            return f"{key} = .true."
        text = str(value)
        return f"{key} = {text if text[:1].isdigit() else as_string(text)}"


def advising_keys(**other_forms: str) -> AbstractContextManager[None]:
    """Spell settings as namelist keys in the block, except those that the running command takes itself."""
    return spelling(Keys(running_spelling() or Keywords(_OF_RUN), other_forms))


def spelling_keys() -> AbstractContextManager[None]:
    """Spell all settings as namelist keys in the block, for errors in the namelist itself."""
    return spelling(Keys(Keywords(()), {}))
