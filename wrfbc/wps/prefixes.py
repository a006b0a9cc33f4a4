"""Finds the files that metgrid or MPAS will open by their namelist's prefixes.

They may not be those given to `check`.
"""

import filecmp
import os
from contextlib import suppress
from pathlib import Path

from wrfbc.core.errors import abridged
from wrfbc.wps.filesets import parse_name
from wrfbc.wps.findings import FindingCollector, Remark
from wrfbc.wps.metgrid_sets import MetgridSet, PrefixFiles, find_prefixes, paths_of
from wrfbc.wps.namelist import WpsNamelist


class NamedFiles:
    """The files that `check` was given."""

    def __init__(self, paths: list[Path]) -> None:
        self.paths = paths
        self._real = {os.path.realpath(path) for path in paths}
        self.by_name = {path.name: path for path in paths}

    def __contains__(self, path: Path) -> bool:
        """Return whether a path is one of the files, a link to one, or an exact copy of one."""
        if os.path.realpath(path) in self._real:
            return True
        with suppress(OSError):
            return path.name in self.by_name and filecmp.cmp(path, self.by_name[path.name], shallow=False)
        return False


def files_of(prefix: Path) -> dict[str, Path]:
    """Return the files named PREFIX:DATE, by date and in order."""
    found = {}
    with suppress(OSError):
        for entry in sorted(os.listdir(prefix.parent)):
            name = parse_name(entry)
            if name and name.prefix == prefix.name and name.separator == ":" and name.year is not None:
                found[name.date] = prefix.parent / entry
    return found


def follow_fg_name(wps: WpsNamelist, named: NamedFiles, findings: FindingCollector) -> MetgridSet | None:
    """Return the set that metgrid will read by its fg_name, and report if it is not the one given. None if empty."""
    members, known = [], set()
    for entry in dict.fromkeys(wps.fg_names):
        prefix = wps.path.parent / entry
        files = files_of(prefix)
        if not files:
            have = abridged([series.label for series in find_prefixes(named.paths, FindingCollector())])
            detail = f"fg_name in {wps.path} asks for {prefix}:DATE, and there is none; the files given are {have}"
            findings.add(Remark("name", entry, detail))
            continue
        # Of a century, only the namelist's period and what was named. One file at least, to report the gap by.
        own = [date for date, path in files.items() if path in named]
        first, last = min([wps.start, *own]), max([wps.end, *own])
        paths = [path for date, path in files.items() if first <= date <= last] or [files[min(files)]]
        members += find_prefixes(paths, findings)
        known |= {files[date] for date in own}
        for path in paths:
            if path not in known and path.name in named.by_name:
                detail = f"metgrid will read {path.resolve()}, not {named.by_name[path.name]}"
                findings.add(Remark("other-files", entry, detail))
    if not members:
        return None
    if not known:
        detail = f"metgrid will read {members[0].label}, and none of the files given"
        findings.add(Remark("other-files", wps.fg_names[0], detail))
    fileset = MetgridSet(members, _constants(wps, findings))
    _notice_unread(fileset, named, findings)
    return fileset


def _constants(wps: WpsNamelist, findings: FindingCollector) -> list[PrefixFiles]:
    """Return the files of constants_name, and report those that are absent."""
    constants = []
    for entry in wps.constants_names:
        path = wps.path.parent / entry
        if os.path.isfile(path):
            constants.append(PrefixFiles(path.parent, path.name, {None: str(path)}))
        else:
            findings.add(Remark("name", entry, f"constants_name in {wps.path} asks for {path}, which is not there"))
    return constants


def _notice_unread(fileset: MetgridSet, named: NamedFiles, findings: FindingCollector) -> None:
    """Report the given files that metgrid will not read."""
    read = NamedFiles([Path(path) for path in paths_of(fileset.members + fileset.constants)])
    for series in find_prefixes(named.paths, FindingCollector()):
        if not any(Path(path) in read for path in series.files.values()):
            key = "constants_name" if series.is_constant else "fg_name"
            findings.add(Remark("unchecked", series.label, f"{series.label} is not in {key}"))
