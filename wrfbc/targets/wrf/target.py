"""WRF as a target."""

from collections.abc import Iterator

from wrfbc.runtime.namelist import Group
from wrfbc.targets.base import CheckedFiles, Target
from wrfbc.targets.set_facts import SetFacts
from wrfbc.targets.wrf.check import WRF_GROUPS, check_wrf
from wrfbc.targets.wrf.settings import wrf_settings
from wrfbc.wps.findings import Remark


class Wrf(Target):
    """WRF reads the main set through metgrid, which accepts the files as they are."""

    namelist_groups = WRF_GROUPS
    namelists = "WRF's namelist.input"

    def printed_settings(self, facts: SetFacts) -> list[str]:
        return wrf_settings(facts, self.settings)

    @staticmethod
    def reads(groups: list[Group]) -> bool:
        return any(group.name == "time_control" for group in groups)

    @staticmethod
    def check_namelists(namelists: list[list[Group]], files: CheckedFiles) -> Iterator[Remark]:
        for groups in namelists:
            yield from check_wrf(groups, files.sets, files.wps)
