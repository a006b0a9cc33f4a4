"""`wrfbc demo`: runs the ordinary pipeline on synthetic input, and measures the files that it writes."""

import logging
import os
import shlex
import shutil
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from wrfbc._version import __version__
from wrfbc.core.errors import WrfbcError, human_size
from wrfbc.core.fields import FIELDS
from wrfbc.correction.moments import Fields
from wrfbc.demo.cesm import write_cesm
from wrfbc.demo.era import write_era
from wrfbc.demo.moment import Moment
from wrfbc.demo.world import World
from wrfbc.pipeline.outcome import require_room
from wrfbc.report.contrasts import Contrast
from wrfbc.report.measurements import Measurements
from wrfbc.report.page import html_report
from wrfbc.report.runs import find_sets
from wrfbc.report.settings import ReportSettings
from wrfbc.runtime.atomic import atomic_path
from wrfbc.runtime.progress import log
from wrfbc.study.run import run

_TRUTH, _MODEL = World(trend=0.04), World(trend=0.04, bias=1)
_SIZE: dict[str, Any] = {"shape": (25, 32), "levels": 12, "ocean_shape": (50, 72)}
_BYTES = 430_000_000
_SHOWN = {"TT": "Temperature", "GHT": "Height", "UU": "Eastward wind", "RH": "Relative humidity", "SST": "SST"}
_MARK = ".wrfbc-demo"  # tells a folder that the demo made; it names the version once the input is whole
_NAMELIST = """! The demo's study. Its input is synthetic; paths are relative to this file.
&wrfbc
  out    = 'OUTPUT'
  prefix = 'DEMO'
  years  = 1981, 1981   ! the baseline; a real one has 25 years or so
/
&model
  input = 'cesm/historical'
/
&reference
  input = 'era'
/
&case
  name  = 'PAST'
  input = 'cesm/historical'
  start = '1981-07-01'
  end   = '1981-07-31'
/
&case
  name  = 'FUTURE'
  input = 'cesm/future'
/
"""


def demonstrate(folder: Path) -> Iterator[str]:
    """Run the demo in `folder`, and yield what to tell the user as it goes."""
    namelist, wrfbc = folder / "namelist.wrfbc", how_to_call()
    has_input = _claim(folder)
    if not namelist.exists():
        _write_text(namelist, _NAMELIST)
    elif namelist.read_bytes() != _NAMELIST.encode():
        raise WrfbcError(f"{namelist} has been edited.", "Use it with 'wrfbc run', or give the demo another folder.")
    yield "This demo runs on SYNTHETIC data: a made-up planet, and a model of it with a known bias.\n"
    yield f"1. {'Keeping' if has_input else 'Writing'} a CESM-style run (1981, July 2080) and ERA-Interim-style GRIB"
    if not has_input:
        _write_input(folder)

    yield f"2. {wrfbc} run {_quoted(namelist)}   (the first run also compiles the kernels)"
    with _without_progress():
        *_, past, future = run(namelist, overwrite=not has_input)
    files = past.files + future.files
    size = human_size(sum(path.stat().st_size for path in files))
    yield f"   two climatologies, then {len(files)} corrected files for metgrid.exe ({size})"

    yield "3. Measuring the bias from those files: the RMS error of the month's mean\n"
    with _without_progress():
        baseline, later = (Measurements(each, ReportSettings()) for each in find_sets(namelist))
        contrasts = baseline.bias(), _against_truth(later)
    yield _table(*contrasts)

    with _without_progress():
        page = html_report(namelist, folder / "report.html")
    yield f"4. Wrote a report with maps: open {page} in a browser\n"
    yield "Try next:"
    yield f"   {wrfbc} inspect {_quoted(future.files[0])} --table   # what one file holds"
    yield f"   {wrfbc} check {_quoted(folder / 'OUTPUT')}   # look for anything that would harm a WRF run"
    yield f"   {wrfbc} scan YOUR_MODEL_FILES   # then name them in a copy of {namelist}"
    activate = Path(sysconfig.get_path("scripts"), "activate")
    if wrfbc != "wrfbc" and activate.is_file():
        yield f"   . {_from_here(activate)}   # after this, plain wrfbc works in any folder"


def how_to_call() -> str:
    """Return the command that starts this installation of wrfbc in the user's shell.

    After `make demo`, it is not on the PATH.
    """
    script, on_path = shutil.which("wrfbc", path=sysconfig.get_path("scripts")), shutil.which("wrfbc")
    if not script:
        return f"{_from_here(Path(sys.executable))} -m wrfbc"
    if on_path and os.path.samefile(script, on_path):
        return "wrfbc"
    return _from_here(Path(script))


def _from_here(path: Path) -> str:
    """Shorten a program's path for the current folder.

    It keeps a folder, since a shell looks for a bare name on the PATH.
    """
    if path.parent.parent.is_relative_to(Path.cwd()):
        path = path.relative_to(Path.cwd())
    return _quoted(path)


def _claim(folder: Path) -> bool:
    """Refuse a folder that holds anything but an earlier demo. Returns whether the input is there already."""
    mark = folder / _MARK
    if mark.is_file():
        parts = ("cesm/historical", "cesm/future", "era")
        return mark.read_bytes() == __version__.encode() and all((folder / part).is_dir() for part in parts)
    if os.path.lexists(folder) and (not folder.is_dir() or any(folder.iterdir())):
        raise WrfbcError(f"{folder} exists, and is not the demo's own folder.", "Name a new or empty one.")
    require_room(folder, _BYTES, dry_run=False, fix="Free some space, or name a folder on another disk.")
    _write_text(mark, "")
    return False


def _write_input(folder: Path) -> None:
    _write_text(folder / _MARK, "")
    write_cesm(folder / "cesm/historical", _MODEL, **_SIZE)
    write_cesm(folder / "cesm/future", _MODEL, start="2080-07-01", days=31, **_SIZE)
    write_era(folder / "era", _TRUTH, gaussian_n=20)
    _write_text(folder / _MARK, __version__)


def _write_text(path: Path, text: str) -> None:
    with atomic_path(path) as partial:
        partial.write_bytes(text.encode())


def _against_truth(measured: Measurements) -> Contrast:
    """Compare the future with the synthetic planet's true climate, which its formulas give."""
    period, time = measured.target, Moment.month(2080, 7)
    if period.raw is None:
        raise WrfbcError(measured.raw_reason)
    lat, lon, p = measured.grid.lat[:, None], measured.grid.lon, measured.levels[:, None, None]
    truth: Fields = {
        "TT": _TRUTH.temperature(lat, lon, p, time),
        "GHT": _TRUTH.height(lat, lon, p, time),
        "UU": _TRUTH.wind(lat, lon, p, time)[0],
        "RH": _TRUTH.relative_humidity(lat, lon, p, time),
        "SST": np.asarray(_TRUTH.sea_temperature(lat, lon, time)),
    }
    contrast = Contrast(measured.domain(period.written.fields))
    contrast.add("Before", "the raw input minus the truth", period.raw.fields, truth)
    contrast.add("After", "the written files minus the truth", period.written.fields, truth)
    return contrast


def _table(*contrasts: Contrast) -> str:
    """Lay out the RMS errors before and after the correction, for the baseline and the future."""
    lines = [
        f"{'':29}{'July 1981, against':>20}{'July 2080, against':>22}",
        f"{'':29}{'the reanalysis':>20}{'the true climate':>22}",
        f"{'':27}" + f"{'before':>14}{'after':>8}" * 2,
    ]
    for key, name in _SHOWN.items():
        sizes = ([each.domain.rms(panel.fields[key]) for panel in each.panels[:2]] for each in contrasts)
        label = f"{name} ({FIELDS[key].units})"
        lines.append(f"   {label:24}" + "".join(f"{before:14.2f}{after:8.2f}" for before, after in sizes))
    return "\n".join(lines) + "\n"


def _quoted(path: Path) -> str:
    return shlex.quote(str(path))


@contextmanager
def _without_progress() -> Iterator[None]:
    """Hide the progress lines during the block. Each step takes seconds, and has a line of its own."""
    level = log.level
    log.setLevel(logging.WARNING)
    try:
        yield
    finally:
        log.setLevel(level)
