"""What WRF's global attributes say about the meaning of its accumulated fields."""

import re
from collections.abc import Container, Mapping
from typing import Any

from wrfbc.core.remedies import spell
from wrfbc.runtime.paths import PathLike
from wrfbc.runtime.progress import log


def terms_of(var: str, variables: Container[Any]) -> list[str]:
    """The variables that `RAINC+RAINNC` adds up, unless the file has one of that very name."""
    if var in variables:
        return [var]
    return [term.strip() for term in var.split("+")]


def bucket_size(name: str, attrs: Mapping[Any, Any]) -> float:
    """To keep its precision, WRF can take this much from a total at a time, and count how often in I_<name>."""
    size = 0.0
    if name in ("RAINC", "RAINNC"):
        size = float(attrs.get("BUCKET_MM", 0))
    elif re.fullmatch(r"AC[SL]W(UP|DN)[TB]C?", name):
        size = float(attrs.get("BUCKET_J", 0))
    return max(size, 0.0)


def report_lost_amounts(
    path: PathLike, var: str, variables: Container[Any], attrs: Mapping[Any, Any], step: int
) -> None:
    for name in terms_of(var, variables):
        if bucket_size(name, attrs) and f"I_{name}" not in variables:
            log.warning(f"{path}: the run emptied {name} into buckets, but I_{name}, which counts them, is absent.")
        minutes = float(attrs.get("PREC_ACC_DT", 0))
        if re.fullmatch(r"(PREC|SNOW)_ACC_N?C", name) and minutes and step and minutes * 60 != step:
            log.warning(
                f"{path}: {name} is of {minutes:g} minutes, but comes every {step / 60:g}, so its sums are wrong. "
                f"Use RAINC+RAINNC with {spell('statistic', 'increase')}."
            )
