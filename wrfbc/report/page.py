"""Assembles the report's page.

Each set has a section, whose parts say what they were measured from or why they are absent.
"""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from wrfbc._version import __version__
from wrfbc.core.errors import WrfbcError, abridged
from wrfbc.core.fields import FIELDS
from wrfbc.core.grid import Grid
from wrfbc.core.remedies import Remedy
from wrfbc.correction.climatology import is_climatology
from wrfbc.correction.methods import VARIANCE
from wrfbc.examine.monthly import facts, monthly_sets
from wrfbc.pipeline.resume.fingerprints import digest
from wrfbc.report.bias import Bias
from wrfbc.report.contrasts import Contrast, as_shown
from wrfbc.report.figures import contrast_figures, cycle_figure, residual_figure
from wrfbc.report.markup import GENERATOR, Html, document, joined, note, picture, table, tag
from wrfbc.report.means import describe
from wrfbc.report.measurements import Measurements, Period, point_in
from wrfbc.report.runs import Unavailable, WrittenSet, find_sets
from wrfbc.report.settings import ReportSettings
from wrfbc.report.verdict import clipped_shares, judge, verdict
from wrfbc.runtime.atomic import atomic_path
from wrfbc.runtime.options import given_settings, python_command, require
from wrfbc.runtime.paths import PathLike, expand_inputs
from wrfbc.runtime.progress import log
from wrfbc.sources.readers.stores import closing_inputs

_LISTED_INPUTS = 200


@python_command(ReportSettings)
@closing_inputs()
def html_report(
    run: PathLike, out: PathLike = "report.html", settings: ReportSettings | None = None, **keywords: Any
) -> Path:
    """Write one HTML page about a run: its bias before and after, its change signal, clips and provenance.

    A part whose input is gone says so on the page. Of two climatologies, the page shows the bias alone.

    Args:
        run: The run's output folder, a provenance file, or its namelist. Or a model's climatology, with `reference`.
        out: The page. Only an earlier report is replaced.
        settings: The case, season and place to show, and where files have moved to.
        keywords: Fields of `ReportSettings`, by name. They win over `settings`.

    Returns:
        The path `out`.

    Raises:
        WrfbcError: `run` leads to no files that wrfbc wrote, or `out` is another kind of file.

    Examples:
        >>> wrfbc.html_report("OUTPUT", "report.html").name
        'report.html'
    """
    settings, out = given_settings(ReportSettings, settings, keywords), Path(out)
    if is_climatology(run):
        return _bias_report(Path(run), out, settings)
    sets = find_sets(run, settings.case)
    _refuse_other_file(out)
    if settings.input:
        expand_inputs(settings.input)
    with atomic_path(out) as partial:
        partial.touch()  # an unwritable place is found out before the work
        baselines: dict[str, Period] = {}
        sections, overview, summary = [], [], []
        for number, each in enumerate(sets):
            measured = Measurements(each, settings)
            sections.append(tag("section", *_section(measured, baselines), id=f"set{number}"))
            link, found = tag("a", each.stem, href=f"#set{number}"), judge(measured)
            overview.append((link, f"wrfbc {each.job}", each.period, f"{len(each.files):,}", tag("b", verdict(found))))
            for passed, text in found:
                summary.append(tag("li", tag("b", "Passed: " if passed else "Failed: "), f"{each.stem}. {text}"))
        method = (
            f"Made by wrfbc {__version__}. Means are over whole months, and read at most {settings.max_years} years "
            "of each period (--max-years). Figures and tables leave out what lies below the mean surface pressure, "
            "SST over land and soil over water; grey marks those places. A row of panels shares one colour scale."
        )
        top = [tag("h1", "wrfbc report"), table(("Set", "Made by", "Period", "Files", "Verdict"), overview)]
        top += [tag("ul", *summary), tag("p", method)]
        text = document(f"wrfbc report: {abridged([each.stem for each in sets])}", [*top, *sections])
        partial.write_text(text, encoding="utf-8", errors="replace")  # a path need not be valid Unicode
    return out


def _bias_report(model: Path, out: Path, settings: ReportSettings) -> Path:
    """Write the page for two climatologies, before any files are corrected."""
    if not settings.reference:
        raise WrfbcError(
            f"{model} is a climatology, which has a bias only against another.", Remedy("Add {}.", "reference")
        )
    for name in ("case", "years", "change_years", "model", "input"):
        require(not getattr(settings, name), name, "is for a report about a run, not about two climatologies")
    _refuse_other_file(out)
    with monthly_sets([model, settings.reference], settings.months) as sides, atomic_path(out) as partial:
        bias, grid = Bias(*sides), sides[0].grid
        point = point_in(grid, settings.point, model)
        ours, theirs = ({"file": str(side.climatology.path), **facts(side.climatology)} for side in sides)
        method = (
            f"Made by wrfbc {__version__}. Figures and tables leave out what lies below the model's mean surface "
            "pressure, SST over land and soil over water; grey marks those places, and levels that one side lacks. "
            "A row of panels shares one colour scale."
        )
        body = [
            tag("h1", "wrfbc report"),
            table(("", "Model", "Reference"), [(name, ours[name], theirs[name]) for name in ours]),
            tag("p", method),
            tag("h2", "The model's bias"),
            *_contrast(bias.contrast(), "The model's bias"),
        ]
        cycles = bias.cycles(point)
        if cycles.spots:
            figure = picture(cycle_figure(cycles, bias.levels), "Annual cycle of temperature at one point")
            body += [tag("h2", "Annual cycle"), tag("p", _place(grid, point)), figure]
        partial.write_text(document(f"wrfbc report: {model.name}", body), encoding="utf-8", errors="replace")
    return out


def _refuse_other_file(out: Path) -> None:
    """Raise an error if `out` exists and is not an earlier report."""
    if out.is_dir():
        raise WrfbcError(f"{out} is a folder.", "Name the page, such as report.html.")
    if out.exists():
        with out.open("rb") as file:
            if GENERATOR.encode() not in file.read(200):
                raise WrfbcError(f"{out} exists, and is not a wrfbc report.", Remedy("Choose another {}.", "out"))


def _section(measured: Measurements, baselines: dict[str, Period]) -> Iterator[Html]:
    """Yield the HTML for one set.

    `baselines` passes a set's measured baseline on to later sets with the same correction.
    """
    written = measured.set
    measured.point  # noqa: B018  (a point outside the grid is refused before the work)
    yield tag("h2", written.stem)
    if any(origin.get("model") == "SYNTHETIC" for run in written.runs for origin in run.origins):
        yield note("The input is synthetic: no climate model made it.")
    if any(run.running for run in written.runs):
        yield note("A run of this set has not finished: files may be lacking, and clips uncounted.")
    if written.others:
        yield note(f"{written.others:,} more files of this name were made with other settings, and are left out.")
    kin = digest([written.settings.get(name) for name in ("correction", "grid", "levels", "rh_phase")])
    with suppress(Unavailable):
        baselines[kin] = measured.baseline
    shown = []

    def part(heading: str, make: Callable[[], list[Html]]) -> Html:
        try:
            body = make()
            shown.append(heading)
        except Unavailable as reason:
            body = [note(f"Left out. {reason.message} {reason.fix}".strip())]
        return joined([tag("h3", heading), *body])

    if kin not in baselines:  # a scenario alone: the climatologies still tell the bias before
        with suppress(Unavailable):
            yield joined([tag("h3", "The model's bias"), *_contrast(measured.model_bias(), "The model's bias")])
    yield part("Bias before and after", lambda: _contrast(measured.bias(), "Bias"))
    yield part("Change signal", lambda: _contrast(measured.change(baselines.get(kin)), "Change"))
    if not shown and written.job in ("correct", "pgw"):
        yield part("What was added", lambda: _contrast(measured.applied(), "What was added"))
    yield part("Annual cycle", lambda: _cycle(measured))
    yield part("Clipped values", lambda: _clips(measured))
    yield part("Hydrostatic residual", lambda: _residual(measured))
    yield part("Provenance", lambda: _provenance(written))
    if measured.raw_reason:
        log.warning(f"The report on {written.stem} lacks raw values. {measured.raw_reason}")
    with suppress(Unavailable):
        read = [str(member.path.absolute()) for member in measured.comparison.members]
        if not set(read) <= {path for paths in written.runs[-1].climatologies.values() for path in paths}:
            yield note(f"The climatologies read for this page are {' and '.join(read)}.")


def _contrast(contrast: Contrast, subject: str) -> list[Html]:
    """Return the figures of a Contrast, and its table of means and RMS."""
    domain, panels = contrast.domain, contrast.panels
    rows = [
        [
            key,
            as_shown(key)[0],
            *(
                _number(as_shown(key)[1] * size(panel.fields[key]))
                for panel in panels
                for size in (domain.mean, domain.rms)
            ),
        ]
        for key in contrast.shared_keys
    ]
    head = ["Field", "Units"]
    for panel in panels:
        head += [f"{panel.title}, mean", f"{panel.title}, RMS"]
    return [
        tag("ul", *(tag("li", tag("b", panel.title), f" is {panel.measured_from}.") for panel in panels)),
        *map(note, contrast.notes),
        *(picture(figure, f"{subject}: {label.lower()}") for label, figure in contrast_figures(contrast)),
        tag("p", "Every field, weighted by area; the upper air over all levels alike:"),
        table(head, rows),
    ]


def _number(value: float) -> str:
    return "none" if math.isnan(value) else f"{value:z.3f}"


def _place(grid: Grid, point: tuple[int, int]) -> str:
    """Return the caption that says where the annual cycle was taken."""
    lat, lon = grid.lat[point[0]], (grid.lon[point[1]] + 180) % 360 - 180
    return f"At latitude {lat:.2f}, longitude {lon:.2f} (--point). Dots are the climatologies' monthly means."


def _cycle(measured: Measurements) -> list[Html]:
    """Return the part on the annual cycle."""
    cycles, text = measured.cycles(), _place(measured.grid, measured.point)
    period = cycles.period
    if period:
        sides = "the written files (solid) and the raw input (dashed)" if period.raw else "the written files"
        text += (
            f" Coloured lines are daily means of {sides}: at most three of the years read ({describe(period.months)})."
        )
    else:
        text += " The files hold no whole month to draw beside them."
    return [tag("p", text), picture(cycle_figure(cycles, measured.levels), "Annual cycle of temperature at one point")]


def _clips(measured: Measurements) -> list[Html]:
    """Return the part that counts the values clipped to their physical limits."""
    runs = measured.set.runs
    if measured.set.job == "convert":
        raise Unavailable("Only a correction clips values.")
    files, clipped = sum(run.files_written for run in runs), clipped_shares(measured)
    counted = f"As the run counted them, over {files:,} times"
    if not clipped:
        return [tag("p", f"{counted}: none.")]
    rows = []
    for key, (count, share) in clipped.items():
        low, high = FIELDS[key].clip
        limits = f"{low:g} to {high:g}" if math.isfinite(high) else f"at least {low:g}"
        rows.append((key, f"{limits} {FIELDS[key].units}", f"{count:,}", f"{100 * share:.2g} %"))
    text = f"{counted}. Where values are clipped, the mean no longer matches the reference's."
    if measured.set.job == "correct" and any(math.isfinite(FIELDS[key].clip[1]) for key in clipped):
        text += " For RH and soil moisture, --method RH=odds,SM=bounded needs no clipping."
    return [tag("p", text), table(("Field", "Kept to", "Values clipped", "Share of all grid values"), rows)]


def _residual(measured: Measurements) -> list[Html]:
    """Return the part on hydrostatic balance."""
    residuals = measured.residuals()
    text = (
        "Each layer's thickness minus the one that its virtual temperatures imply, above the ground, in "
        f"{len(measured.snapshots)} written files spread over the period"
    )
    figure = picture(residual_figure(residuals, measured.levels), "Hydrostatic residual")
    if "Raw" not in residuals:
        return [tag("p", f"{text}."), note(f"The raw input is left out. {measured.raw_reason}"), figure]
    text += (
        ", and in the raw input at the same times. "
        "Thick layers have a residual even in sound data; look for a difference between the lines."
    )
    return [tag("p", text), figure]


def _provenance(written: WrittenSet) -> list[Html]:
    """Return the part that lists the set's inputs and settings."""
    runs, settings = written.runs, written.settings
    origins = (" ".join(filter(None, origin.values())) for run in runs for origin in run.origins)
    correction = written.correction
    methods: dict[str, list[str]] = {}
    for key, method in written.methods.items():
        methods.setdefault(method, []).append(key)
    uses_period = VARIANCE.name in methods or correction.get("period") != correction.get("model")
    used = {role: paths for role, paths in runs[-1].climatologies.items() if role != "period" or uses_period}
    rows = [
        ("Record", str(written.provenance.absolute())),
        ("Written by", f"wrfbc {', '.join(sorted({run.version for run in runs}))}"),
        ("Input is of", "; ".join(dict.fromkeys(origins))),
        *((f"Climatology: {role}", ", ".join(paths)) for role, paths in used.items()),
        *((f"Method: {method}", ", ".join(keys)) for method, keys in methods.items()),
        ("Uniform change, K", correction.get("uniform", "")),
        ("Annual cycle", correction.get("cycle", "")),
        ("Sea ice", written.sea_ice),
        ("Heights and PMSL", correction.get("heights", "")),
        ("Grid", settings["grid"]),
        ("Levels, hPa", ", ".join(f"{level:g}" for level in settings["levels"])),
        ("RH phase", settings.get("rh_phase", "")),
        ("Calendar", settings["calendar"]),
    ]
    inputs = list(dict.fromkeys(path for run in runs for path in run.inputs))
    listed = inputs[:_LISTED_INPUTS]
    if len(inputs) > _LISTED_INPUTS:
        listed.append("The record lists the rest.")
    everything = [(name, json.dumps(value, ensure_ascii=False)) for name, value in settings.items()]
    return [
        table((), [row for row in rows if row[1]]),
        tag("details", tag("summary", f"{len(inputs):,} input files"), tag("ul", *(tag("li", p) for p in listed))),
        tag("details", tag("summary", "All recorded settings"), table((), everything)),
    ]
