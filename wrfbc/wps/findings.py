"""The findings of `check` and `diff`, grouped so that a century of files makes a short page."""

import json
from dataclasses import asdict, dataclass, field
from itertools import groupby
from os.path import basename
from typing import Any, NamedTuple

_MOST_SHOWN = 8  # fields under one heading

# Kind -> heading. Notices are legitimate, but need something from the user.
FINDINGS = {
    "unreadable": "Files that cannot be read.",
    "name": "File names that metgrid will not find.",
    "other-files": "fg_name points at other files than those given. The ones that it points at were checked.",
    "setting": "Settings that do not fit the files.",
    "date": "The date in the name is not the date inside. metgrid goes by the name.",
    "gap": "Missing times. metgrid stops there, or goes on without this prefix's fields.",
    "absent": "Absent fields. real.exe goes on without many of them.",
    "repeated": "Given twice. Only one of the two is used.",
    "changed": "Fields, levels, grids or terrain change between files. Are two runs mixed?",
    "grid": "Grids that metgrid misreads.",
    "coverage": "The data do not cover the WPS domain.",
    "mesh": "The data do not serve the MPAS mesh. Write them with 'wrfbc correct --mesh'.",
    "levels": "Levels that are not pressures in Pa.",
    "not-finite": "NaN or infinite values. real.exe accepts them.",
    "fill-value": "Fill values that metgrid takes for data. It knows only -1e30.",
    "missing": "-1e30 in fields that must be complete.",
    "units": "Wrong units. WPS never converts them, whatever the label says.",
    "range": "Values that no climate has.",
    "mask": "LANDSEA is unusable: it must be exactly 1 over land and 0 over water.",
    "mask-mismatch": "LANDSEA disagrees with the data: land needs soil, and water needs SST and ice.",
    "terrain": "SOILHGT does not fit PSFC and PMSL.",
    "ice": "Sea ice on warm water. Is it another variable, or filled in where there was none?",
    "under-ice": "Warm water under closed ice. Was the SST changed without regard to the ice?",
    "soil": "Soil wetter than its pores. Was its water divided by the wrong depth?",
    "not-isobaric": "Temperature follows the terrain. Were a model's own levels taken for pressure levels?",
    "heights": "Heights that do not rise with each level.",
    "hydrostatic": "Layer thicknesses do not fit the temperatures.",
}
NOTICES = {
    "masked-sst": "SST is -1e30 over land. The stock METGRID.TBL then gives 0 K along coasts: append "
    "+wt_average_4pt+wt_average_16pt+search to interp_option for SST, or use 'wrfbc correct --masked fill'.",
    "zero-sst": "SST is 0 over land, and the stock METGRID.TBL mixes that into coastal water. For SST, set "
    "missing_value=0. and append +wt_average_4pt+wt_average_16pt+search to interp_option.",
    "calendar": "Stock WPS and WRF need every Gregorian date. Use 'wrfbc correct --calendar gregorian', or for "
    "noleap dates build both with -DNO_LEAP_CALENDAR. MPAS can use noleap dates.",
    "separator": "metgrid needs ':' before the date. Link these files to such names.",
    "margin": "The domain comes within a cell of the data's edge, where metgrid interpolates more crudely.",
    "no-land": "The data hold no land. If the domain has an island, metgrid gives it saturated soil and a skin "
    "temperature of 0 K: write a region that reaches land.",
    "top": "The data end below real.exe's default top of 5000 Pa. Raise p_top_requested.",
    "humidity": "RH a little outside 0 to 100 %, as reanalyses have it.",
    "advice": "Settings to look at.",
    "unchecked": "Not checked.",
}
DIFFERENCES = {
    "file": "Files on one side only.",
    "field": "Fields on one side only.",
    "header": "Different metadata.",
    "shape": "Different grids; their values were not compared.",
    "holes": "Missing or NaN on one side only.",
    "values": "Different values.",
}
_HEADINGS = FINDINGS | NOTICES | DIFFERENCES


def json_text(content: dict[str, Any]) -> str:
    """Write the output of an examining command as strict JSON, in which NaN and infinity become null."""
    loose = json.dumps({"format_version": 1, **content}, default=str)
    return json.dumps(json.loads(loose, parse_constant=lambda _: None), indent=2)


class Remark(NamedTuple):
    """One fault seen in one file. Of the remarks with the same kind and field, the one with most weight is quoted."""

    kind: str
    field: str
    detail: str
    path: str = ""
    weight: float = 0.0


@dataclass
class Finding:
    """One kind of fault in one field, over any number of files. `detail` describes it in the file `example`."""

    kind: str
    field: str
    detail: str
    example: str
    count: int  # of files, from `first` to `last`
    first: str
    last: str

    def __str__(self) -> str:
        text = f"{self.detail} in {self.example}" if self.example else self.detail
        if self.kind in ("setting", "advice"):
            text = f"{self.example}: {self.detail}"
        if self.count > 1:
            text += f" ({self.count:,} files, {basename(self.first)} to {basename(self.last)})"
        return text


@dataclass
class Report:
    """The result of a check.

    It is `ok` if there are no findings; notices do not count. `str()` gives the printed page.
    """

    summary: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    notices: list[Finding] = field(default_factory=list)
    noun: str = "finding"

    @property
    def ok(self) -> bool:
        return not self.findings

    def __str__(self) -> str:
        lines = list(self.summary)
        for label, found in (("Notice: ", self.notices), ("", self.findings)):
            for kind, (*group,) in groupby(found, lambda finding: finding.kind):
                lines += ["", f"{label}{_HEADINGS[kind]} [{kind}]", *(f"  {item}" for item in group[:_MOST_SHOWN])]
                rest = group[_MOST_SHOWN:]
                if rest:
                    lines.append(
                        f"  and likewise {', '.join(item.field for item in rest[:40])}; the JSON output lists all"
                    )
        count = len(self.findings)
        return "\n".join([*lines, "", f"{count or 'No'} {self.noun}{'' if count == 1 else 's'}."])

    def to_json(self) -> str:
        found = {key: [asdict(item) for item in getattr(self, key)] for key in ("findings", "notices")}
        return json_text({"ok": self.ok, "summary": self.summary, **found})


class FindingCollector:
    """Groups remarks into findings, in memory that does not grow with the number of files."""

    def __init__(self) -> None:
        self._found: dict[tuple[str, str], tuple[Finding, float]] = {}

    def add(self, remark: Remark) -> None:
        """Count a remark towards its finding."""
        kind, name, detail, path, weight = remark
        finding, heaviest = self._found.get((kind, name)) or (Finding(kind, name, detail, path, 0, path, ""), weight)
        if weight > heaviest:
            finding.detail, finding.example = detail, path
        finding.count += path != finding.last
        finding.last = path
        self._found[kind, name] = finding, max(weight, heaviest)

    def report(self, summary: list[str], noun: str = "finding") -> Report:
        """Return the findings and notices, in the order of their headings."""
        order = list(_HEADINGS)
        found = sorted((finding for finding, _ in self._found.values()), key=lambda finding: order.index(finding.kind))
        notices = [finding for finding in found if finding.kind in NOTICES]
        return Report(summary, [finding for finding in found if finding.kind not in NOTICES], notices, noun)
