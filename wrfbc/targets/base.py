"""The interface of a target: all that wrfbc needs to know of one regional model."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

from wrfbc.core.fields import Stage
from wrfbc.core.grid import AnyGrid
from wrfbc.runtime.namelist import Group
from wrfbc.sources.source import Source
from wrfbc.targets.set_facts import SetFacts
from wrfbc.targets.stages import common_stages
from wrfbc.wps.findings import Remark
from wrfbc.wps.mesh import MpasMesh
from wrfbc.wps.metgrid_sets import MetgridSet
from wrfbc.wps.namelist import WpsNamelist
from wrfbc.wps.prefixes import NamedFiles
from wrfbc.wps.region import Region, box_for

Box = Sequence[float]  # west, east, south and north, in degrees


class TargetSettings(Region, Protocol):
    """The settings of a job that a target may read."""

    @property
    def masked(self) -> str: ...


class DailySet(NamedTuple):
    """A second set of files, one a day, that a model reads beside the main set."""

    stem: str  # the start of the files' names
    keys: list[str]  # their fields


@dataclass(frozen=True)
class CheckedFiles:
    """What `check` was given, to hold a model's namelists against."""

    sets: list[MetgridSet]
    named: NamedFiles
    wps: WpsNamelist | None
    mesh: MpasMesh | None


class Target(ABC):
    """A regional model, for one job: the files that it accepts, the settings to print, and its namelists' checks.

    The defaults suit any model that reads intermediate files as metgrid does.
    """

    margin: ClassVar[int] = 1  # cells beyond those that bracket the region, for the model's interpolation
    has_mesh: ClassVar[bool] = False  # --mesh describes its domain
    namelist_groups: ClassVar[Sequence[str]] = ()  # those that `check_namelists` reads
    namelists: ClassVar[str] = ""  # their files' names, for messages

    def __init__(self, settings: TargetSettings, begun: Mapping[str, Any]) -> None:
        """`begun` holds the recorded settings of the files that the job continues; it is empty for a new set."""
        self.settings = settings
        self.revisions: list[str] = []  # the revised rules that bear only on this target's files

    @staticmethod
    def extend_box(box: Box) -> Box:
        """Return the region that the files must hold for a domain inside `box`."""
        return box

    def crop(self) -> dict[str, Any]:
        """Return the fields of the Source's Request that describe the crop."""
        box = box_for(self.settings)
        return {"box": box and self.extend_box(box), "margin": self.margin}

    def require_input(self, grid: AnyGrid, box: Box | None) -> None:  # noqa: B027
        """Raise an error if an input on this grid cannot give what the model needs."""

    def require_output(self, source: Source, box: Box | None, has_minutes: bool) -> None:  # noqa: B027
        """Raise an error if the model could not use files of this Source, or with minutes in their names."""

    def extra_fields(self, source: Source) -> list[str]:
        """Return the keys of the fields that the last stages add to the main set."""
        return []

    def daily_sets(self, source: Source, stem: str) -> list[DailySet]:
        """Return the sets to write beside the main one, whose names start with `stem`."""
        return []

    def own_stages(self, source: Source) -> list[Stage]:
        """Return the stages that only this model needs."""
        return []

    def last_stages(self, source: Source) -> list[Stage]:
        """Return all the stages that follow the correction."""
        return common_stages(source.coast, self.settings.masked, self.own_stages(source))

    def record(self) -> dict[str, Any]:
        """Return what the provenance must hold, beyond the settings, to tell this target's files apart."""
        return {}

    @abstractmethod
    def printed_settings(self, facts: SetFacts) -> list[str]:
        """Return the lines that tell users how to set the model up. Indented lines are valid namelist text."""

    @staticmethod
    def reads(groups: list[Group]) -> bool:
        """Return whether a namelist with these groups is one of this model's."""
        return False

    @staticmethod
    def check_namelists(namelists: list[list[Group]], files: CheckedFiles) -> Iterator[Remark]:
        """Yield the remarks on the model's namelists, each given as its groups."""
        return iter(())
