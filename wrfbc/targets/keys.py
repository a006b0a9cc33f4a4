"""A namelist key that depends on the files. A job prints its value and `check` tests it, both from one declaration."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from wrfbc.runtime.namelist import Group, as_string
from wrfbc.targets.contents import setting_finding
from wrfbc.wps.findings import Remark


class Files(Protocol):
    """What is known both of the files that a job writes, and of those that `check` reads."""

    @property
    def air_levels(self) -> int: ...
    @property
    def soil_layers(self) -> int: ...
    @property
    def top(self) -> float: ...
    @property
    def has_specific_humidity(self) -> bool: ...


@dataclass(frozen=True)
class Key:
    """One key of a model's namelist."""

    name: str
    default: Any  # the model's own, which also gives the key's type
    needed: Any | Callable[[Files], Any]  # the value that the files need
    at_least: bool = False  # a larger value does as well

    def needed_for(self, files: Files) -> Any:
        return self.needed(files) if callable(self.needed) else self.needed

    def text(self, files: Files, value: Any = None) -> str:
        """Return `name = value` as Fortran reads it. The default is the value that the files need."""
        value = self.needed_for(files) if value is None else value
        if isinstance(self.default, bool):
            return f"{self.name} = .{str(value).lower()}."
        return f"{self.name} = {as_string(value) if isinstance(value, str) else format(value, 'g')}"

    def given(self, group: Group) -> Any:
        """Return the value that the model will use: the namelist's, or else its default."""
        readers: dict[type, Callable[..., Any]] = {
            bool: group.flag,
            int: group.integer,
            float: group.real,
            str: group.text,
        }
        return readers[type(self.default)](self.name, self.default)

    def check(self, group: Group, files: Files) -> Iterator[Remark]:
        """Yield a finding if a namelist's number is not the one that the files need."""
        given, needed = self.given(group), self.needed_for(files)
        if given < needed or (given > needed and not self.at_least):
            bound = "at least " if self.at_least else ""
            yield setting_finding(group, self.name, f"is {given:g}, but must be {bound}{needed:g}")
