"""`check --namelist`: finds which model each namelist is for, and has that target check it."""

from collections.abc import Iterator

from wrfbc.core.errors import WrfbcError
from wrfbc.core.remedies import Remedy
from wrfbc.runtime.namelist import Group, read_namelist
from wrfbc.runtime.paths import PathLike
from wrfbc.targets import TARGETS, target_named
from wrfbc.targets.base import CheckedFiles, Target
from wrfbc.wps.findings import Remark


def check_namelists(paths: list[PathLike], files: CheckedFiles) -> Iterator[Remark]:
    """Yield the remarks on each namelist, from the target that reads it."""
    targets = [target_named(name) for name in TARGETS]
    wanted = set().union(*(target.namelist_groups for target in targets))
    namelists: dict[type[Target], list[list[Group]]] = {}
    for path in paths:
        groups = read_namelist(path, wanted)
        reader = next((target for target in targets if target.reads(groups)), None)
        if reader is None:
            known = ", or ".join(target.namelists for target in targets if target.namelists)
            raise WrfbcError(f"{path} is not {known}.", Remedy("A namelist.wps goes with {}.", "wps"))
        namelists.setdefault(reader, []).append(groups)
    for target, own in namelists.items():
        yield from target.check_namelists(own, files)
