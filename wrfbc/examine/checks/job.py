"""The `check` command: finds the faults that metgrid, real.exe and MPAS would accept without an error."""

from collections.abc import Iterator
from dataclasses import dataclass

from wrfbc.core.errors import abridged
from wrfbc.examine.checks.grids import Domain
from wrfbc.examine.checks.step import Step, StepCheck, invariants
from wrfbc.runtime.options import python_command
from wrfbc.runtime.parallel import run_tasks
from wrfbc.runtime.paths import PathLike, Paths, as_list
from wrfbc.runtime.progress import progress
from wrfbc.wps.filesets import intermediate_files
from wrfbc.wps.findings import FindingCollector, Remark, Report
from wrfbc.wps.format import read_headers
from wrfbc.wps.mesh import read_mesh
from wrfbc.wps.metgrid_sets import MetgridSet, PrefixFiles, check_times, find_prefixes, group_prefixes, paths_of
from wrfbc.wps.namelist import read_wps_namelist
from wrfbc.wps.prefixes import NamedFiles, follow_fg_name

_MOST_VARIANTS = 5  # described for each prefix
_CHANGES = ("grid", "units", "description", "values")  # the parts of `invariants`


@python_command()
def check(
    paths: Paths,
    *,
    wps: PathLike | None = None,
    namelist: Paths | None = None,
    mesh: PathLike | None = None,
    workers: int | None = None,
) -> Report:
    """Find what metgrid, real.exe or MPAS would accept silently, in any tool's intermediate files.

    Args:
        paths: Files, folders and globs.
        wps: A namelist.wps. The files that its `fg_name` points at are checked, against its dates and extent too.
        namelist: One or more of namelist.input, namelist.init_atmosphere and namelist.atmosphere, each in its run
            folder, whose settings are held against the files.
        mesh: An MPAS grid or static file, which the files must cover.
        workers: Processes. Default: all cores.

    Returns:
        A report with `ok`, `findings`, `notices` and `to_json()`; `str` gives the page that the command prints.

    Raises:
        WrfbcError: There is no intermediate file, or a namelist or the mesh cannot be read. A bad file is a finding.

    Examples:
        >>> wrfbc.check("OUTPUT").summary
        ['Checked OUTPUT/FILE: 4 files, 1981-01-01_00 to 1981-01-01_18, 6-hourly']
    """
    wps_settings = read_wps_namelist(wps) if wps else None
    job = StepCheck(Domain.of(wps_settings) if wps_settings else None, read_mesh(mesh) if mesh else None)
    findings, files = FindingCollector(), intermediate_files(paths)
    followed = follow_fg_name(wps_settings, NamedFiles(files), findings) if wps_settings else None
    sets = [followed] if followed else group_prefixes(find_prefixes(files, findings), wps_settings, findings)
    summary = [f"Checked {check_times(fileset, wps_settings, findings)}" for fileset in sets]
    if namelist:
        from wrfbc.examine.checks.namelists import check_namelists  # these load the readers
        from wrfbc.targets.base import CheckedFiles

        checked = CheckedFiles(sets, NamedFiles(files), wps_settings, job.mesh)
        for remark in check_namelists(as_list(namelist), checked):
            findings.add(remark)
        summary += [f"Checked the settings of {path}" for path in as_list(namelist)]
    steps: list[Step] = []
    owners: dict[str, PrefixFiles] = {}
    for fileset in sets:
        steps += _steps(fileset)
        for series in fileset.members:
            owners |= dict.fromkeys(series.files.values(), series)
    variants: dict[PrefixFiles, dict[int, _Variant]] = {}
    with progress("Checking", len(steps)) as advance:
        for remarks, digests in run_tasks(job, steps, workers):
            for remark in remarks:
                findings.add(remark)
            for path in (path for path in digests if path in owners):
                variant = variants.setdefault(owners[path], {}).setdefault(digests[path], _Variant(path))
                variant.count += 1
            advance(1)
    for series, found in variants.items():
        for remark in _changes(series, sorted(found.values(), key=lambda variant: -variant.count)):
            findings.add(remark)
    return findings.report(summary)


def _steps(fileset: MetgridSet) -> Iterator[Step]:
    """Yield the files that metgrid would read together at each time."""
    constants = tuple(paths_of(fileset.constants))
    dates = set().union(*(series.files for series in fileset.members))
    for date in sorted(dates, key=lambda date: date.date if date else ""):
        files = tuple(series.files[date] for series in fileset.members if date in series.files)
        # If a prefix lacks its file, only the gap is reported, and not each absent field.
        yield Step(constants + files, len(constants), fileset.needs if len(files) == len(fileset.members) else "less")


@dataclass
class _Variant:
    """A group of one prefix's files that agree in everything that must not change in time."""

    example: str
    count: int = 0


def _changes(series: PrefixFiles, variants: list[_Variant]) -> Iterator[Remark]:
    """Report how the rarer variants of a prefix's files differ from the commonest, which comes first."""
    if len(variants) < 2:
        return
    usual, *others = (invariants(v.example, read_headers(v.example)) for v in variants[: _MOST_VARIANTS + 1])
    for number, (variant, other) in enumerate(zip(variants[1:], others, strict=False)):
        lists = {
            "lacks": [key for key in usual if key not in other],
            "adds": [key for key in other if key not in usual],
        }
        for at, what in enumerate(_CHANGES):
            lists[f"changes the {what} of"] = [
                key for key in usual if key in other and usual[key][at] != other[key][at]
            ]
        how = "; ".join(f"{verb} {abridged(keys, 3)}" for verb, keys in lists.items() if keys)
        more = f" (as do {variant.count - 1:,} more files)" if variant.count > 1 else ""
        yield Remark(
            "changed", f"{series.label} {number}", f"{variant.example} {how}{more}, unlike {variants[0].example}"
        )
    rest = sum(variant.count for variant in variants[_MOST_VARIANTS + 1 :])
    if rest:
        yield Remark("changed", series.label, f"{rest:,} more files of {series.label} differ in yet other ways")
