"""Finds the sets of files that a report is about, and reads from their provenance what they were made from."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from wrfbc.core.errors import WrfbcError, abridged, suggestion
from wrfbc.core.remedies import spell
from wrfbc.pipeline.output_names import OutputNames
from wrfbc.pipeline.resume.fingerprints import file_fingerprint
from wrfbc.pipeline.resume.provenance import Run, owners_of, read_runs
from wrfbc.runtime.paths import PathLike
from wrfbc.study.namelist import read_study
from wrfbc.wps.filesets import FileName, parse_name

_BEFORE, _AFTER = "wrfbc.", ".json"  # around the stem, in the name of a provenance file


class Unavailable(WrfbcError):
    """Something that a part of the report needs is not there; the page gives this as the reason."""


@dataclass
class WrittenSet:
    """The files of one prefix and case, with the recorded runs that wrote them."""

    provenance: Path
    stem: str
    runs: list[Run]  # those that made `files`
    files: dict[FileName, Path]  # in order of time
    others: int  # files of this stem that other settings made, or that have no record

    @property
    def settings(self) -> dict[str, Any]:
        return self.runs[-1].settings

    @property
    def job(self) -> Literal["convert", "correct", "pgw", "downscale"]:
        """The command that wrote the set: convert, correct, pgw or downscale."""
        if "downscaling" in self.settings:
            return "downscale"
        correction = self.settings.get("correction")
        return "convert" if not correction else "correct" if "reference" in correction else "pgw"

    @property
    def correction(self) -> dict[str, Any]:
        return self.settings.get("correction") or {}

    @property
    def methods(self) -> dict[str, str]:
        return self.correction.get("methods", {})

    @property
    def sea_ice(self) -> str:
        """The set's sea-ice option. It is empty if the files have no ice, or the sea was not changed."""
        if "SEAICE" not in self.settings["fields"] or not {"SST", "SKINTEMP"} & self.methods.keys():
            return ""
        return self.correction.get("sea_ice", "keep" if self.job == "pgw" else "free")

    @property
    def period(self) -> str:
        names = list(self.files)
        return f"{names[0].date[:16]} to {names[-1].date[:16]}"

    def climatology(self, role: str) -> Path:
        """Find the run's `role` climatology: where it was then, or beside the output if that has moved."""
        recorded, stamps = Path(self.runs[-1].climatologies[role][0]), self.settings["correction"][role]
        if len(stamps) > 1:  # NCAR's monthly files, under a folder, a glob or a prefix
            return recorded
        places = [path for path in (recorded, self.provenance.parent / recorded.name) if path.is_file()]
        for path in places:
            if file_fingerprint(path) == stamps[0]:
                return path
        raise Unavailable(
            f"The {role} climatology {places[0]} has changed since the run."
            if places
            else f"The {role} climatology {recorded} is gone.",
            f"Name it with --{role}.",
        )

    def inputs(self) -> list[Path]:
        """Return the run's input files that still exist.

        Raise Unavailable if one has changed, since it would mislead.
        """
        recorded = {path: known for run in self.runs for path, known in run.inputs.items()}
        present = [path for path in recorded if os.path.isfile(path)]
        if not present:
            raise Unavailable(f"The run's input is gone ({abridged(list(recorded), 2)}).", "Name it with --input.")
        changed = [path for path in present if file_fingerprint(path) != recorded[path]]
        if changed:
            raise Unavailable(f"The input has changed since the run ({abridged(changed, 2)}).", "Name it with --input.")
        return [Path(path) for path in present]


def find_sets(path: PathLike, case: str | None = None) -> list[WrittenSet]:
    """Return the sets of an output folder, a provenance file or a namelist, earliest first."""
    records = {_stem(record): record for record in _provenance_files(Path(path))}
    if case is not None:
        chosen = {stem: record for stem, record in records.items() if _is_case(stem, case)}
        if records and not chosen:
            raise WrfbcError(f"{path} has no case '{case}'.", suggestion(case, records))
        records = chosen
    sets = [found for record in records.values() if (found := _read_set(record))]
    if not sets:
        raise WrfbcError(
            f"{path} leads to no files that wrfbc wrote, with their {_BEFORE}PREFIX{_AFTER} beside them.",
            f"Name the output folder of a run, or a model's climatology with {spell('reference')}. "
            "For other tools' files, use 'wrfbc check' and 'wrfbc plot'.",
        )
    return sorted(sets, key=lambda found: (next(iter(found.files)).date, found.stem))


def _provenance_files(path: Path) -> list[Path]:
    """Return the provenance files of an output folder or of a namelist's cases."""
    if not path.exists():
        raise WrfbcError(f"{path} does not exist.", "Name a run's output folder, or its namelist.")
    if path.is_dir():
        return sorted(path.glob(f"{_BEFORE}?*{_AFTER}"))
    if path.name.endswith(_AFTER):
        return [path]
    records = []
    for case in read_study(path).cases:
        for record in sorted(Path(case.settings.out).glob(f"{_BEFORE}?*{_AFTER}")):
            if _is_case(_stem(record), case.name) and _stem(record).startswith(case.settings.prefix or ""):
                records.append(record)
    return records


def _stem(record: Path) -> str:
    """Return the prefix and case from the name of a provenance file."""
    return record.name.removeprefix(_BEFORE).removesuffix(_AFTER)


def _is_case(stem: str, case: str) -> bool:
    return f"_{stem}".lower().endswith(f"_{case}".lower())


def _read_set(record: Path) -> WrittenSet | None:
    """Read a provenance file, and list the files that were made with its last run's settings."""
    runs = read_runs(record)
    if runs and (lacking := sorted({"grid", "levels", "rh_phase", "fields", "calendar"} - runs[-1].settings.keys())):
        raise WrfbcError(f"{record} is damaged: its settings lack {', '.join(lacking)}.")
    on_disk = sorted(OutputNames(record.parent, _stem(record), "gregorian", False, False, ":").listing())
    paths = [Path(path) for _, path in on_disk]
    files = {}
    for path, owner in zip(paths, owners_of([date for date, _ in on_disk], runs), strict=True):
        name = parse_name(path.name)
        if name and owner is not None and runs[owner].settings == runs[-1].settings:
            files[name] = path
    if not files:
        return None
    own = [run for run in runs if run.settings == runs[-1].settings]
    return WrittenSet(record, _stem(record), own, files, len(paths) - len(files))
