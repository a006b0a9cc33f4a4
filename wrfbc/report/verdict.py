"""The pass-or-fail tests at the top of a report: is the bias gone, is the balance kept, is little clipped?"""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from wrfbc.core.fields import FIELDS
from wrfbc.report.measurements import Measurements
from wrfbc.report.runs import Unavailable

_BIAS_LEFT, _NO_BIAS = 0.2, 0.05  # of the bias before; K
_RESIDUAL_GROWTH, _NO_RESIDUAL = 1.25, 1.0  # times the raw input's; m
_CLIPPED = 0.01  # of a field's values


class Judgement(NamedTuple):
    """The result of one test, with a sentence that gives its figures."""

    passed: bool
    text: str


def judge(measured: Measurements) -> list[Judgement]:
    """Run each test for which the files and inputs are available."""
    found = []
    if any(run.running for run in measured.set.runs):
        found.append(Judgement(False, "A run has not finished."))
    for test in (_bias, _balance, _clipping):
        with suppress(Unavailable):
            found += test(measured)
    return found


def verdict(found: list[Judgement]) -> str:
    """Return one sentence that says how many tests failed, that all passed, or that none could be run."""
    failed = sum(not each.passed for each in found)
    if failed:
        return f"Look closer: {failed} of {len(found)} tests failed."
    if not found:
        return "Not judged: no test could be made."
    return f"Passed the tests that could be made: {len(found)}."


def clipped_shares(measured: Measurements) -> dict[str, tuple[int, float]]:
    """Return, for each clipped field, the number of clipped values and their share of all its values."""
    runs = measured.set.runs
    files, clipped = sum(run.files_written for run in runs), sum((Counter(run.clipped) for run in runs), Counter())
    shares = {}
    for key, count in clipped.items():
        levels = measured.levels.size if FIELDS[key].upper_air else 1
        shares[key] = count, count / (max(files, 1) * measured.grid.size * levels)
    return shares


def _bias(measured: Measurements) -> Iterator[Judgement]:
    """Test that the correction has removed most of the temperature bias."""
    contrast = measured.bias()
    panels = {panel.title: panel.fields["TT"] for panel in contrast.panels if "TT" in panel.fields}
    if "After" not in panels or not ("Sampling" in panels or measured.is_whole_baseline(measured.baseline)):
        return  # what is left cannot be told from the weather of the files that were read
    before = contrast.domain.rms(panels["Before"])
    after = contrast.domain.rms(panels["After"] - panels.get("Sampling", 0))
    text = (
        f"The RMS bias of temperature aloft went from {before:.2f} to {after:.2f} K, the sample's weather apart. "
        f"At most {_BIAS_LEFT:.0%} of it, or {_NO_BIAS} K, should be left."
    )
    yield Judgement(after <= max(_BIAS_LEFT * before, _NO_BIAS), text)


def _balance(measured: Measurements) -> Iterator[Judgement]:
    """Test that the correction has not worsened the hydrostatic balance."""
    if measured.set.job == "convert" or "Raw" not in measured.residuals():
        return
    written, raw = (np.sqrt(np.nanmean(measured.residuals()[side][0] ** 2)) for side in ("Written", "Raw"))
    text = (
        f"The RMS hydrostatic residual is {written:.1f} m, and {raw:.1f} m in the raw input. "
        f"It should be at most {_RESIDUAL_GROWTH} times that, plus {_NO_RESIDUAL:g} m."
    )
    yield Judgement(bool(written <= _RESIDUAL_GROWTH * raw + _NO_RESIDUAL), text)


def _clipping(measured: Measurements) -> Iterator[Judgement]:
    """Test that only a small share of each field was clipped."""
    if measured.set.job == "convert":
        return
    # Water at freezing is clipped wherever there is ice, and rightly.
    shares = {key: share for key, (_, share) in clipped_shares(measured).items() if key != "SST"}
    many = [f"{share:.0%} of {key}" for key, share in shares.items() if share > _CLIPPED]
    if many:
        text = f"Clipping, which moves the mean, changed {', '.join(many)}. It should change at most {_CLIPPED:.0%}."
        yield Judgement(False, text)
    else:
        yield Judgement(True, f"SST apart, no field had more than {_CLIPPED:.0%} of its values clipped.")
