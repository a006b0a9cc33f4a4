"""The settings of `downscale`."""

from collections.abc import Sequence
from typing import Literal

from wrfbc.core.remedies import spell
from wrfbc.pipeline.settings import (
    BBOX,
    CALENDAR,
    CASE,
    END,
    MEMBER,
    OVERWRITE,
    PLAIN_NAME,
    SAME_INPUTS,
    START,
    SURFACE,
    WHOLE_MINUTES,
    OutputSettings,
)
from wrfbc.runtime.options import (
    WORKERS,
    Settings,
    number,
    option,
    options_of,
    require,
    settings_class,
    years_option,
)
from wrfbc.runtime.paths import PathLike


@settings_class("Options")
class DownscaleSettings(Settings):
    """The settings of `downscale`.

    Examples:
        >>> wrfbc.DownscaleSettings(years="1981-2005", format="wps", interval=3).years
        (1981, 2005)
    """

    _resumes = True
    var: str = option(
        "tos",
        "The model's variable: a sea, skin or 2 m temperature. Default: tos.",
        "NAME",
        changes_values=True,
        recorded_in="downscaling",
    )
    observed_var: str | None = option(
        None, "The observed variable, if its name is unusual.", "NAME", changes_values=True, recorded_in="downscaling"
    )
    years: tuple[int, int] = years_option(
        (1981, 2005), "The baseline. Default: 1981-2005.", changes_values=True, recorded_in="downscaling"
    )
    observed_years: tuple[int, int] | None = years_option(
        None, "Other years for the observations. Default: --years.", changes_values=True, recorded_in="downscaling"
    )
    climatology: Literal["monthly", "mean"] = option(
        "monthly",
        "monthly: a baseline mean for each month (default). mean: one mean for the whole year.",
        choices=("monthly", "mean"),
        changes_values=True,
        recorded_in="downscaling",
    )
    allow_gaps: bool = option(
        False,
        "Average the part of the baseline that is there, naming the rest.",
        changes_values=True,
        recorded_in="downscaling",
    )
    format: Literal["netcdf", "wps"] = option(
        "netcdf",
        "netcdf: write one file (default). wps: write a folder of SST files for metgrid.",
        choices=("netcdf", "wps"),
        changes_values=False,
    )
    start: str | None = START
    end: str | None = END
    calendar: Literal["source", "gregorian"] = CALENDAR
    bbox: Sequence[float] | None = BBOX
    interval: float | None = option(
        None,
        "Time between WPS files. Default: 6.",
        "HOURS",
        parse=number,
        rules=(WHOLE_MINUTES,),
        changes_values=False,
    )
    wps: PathLike | None = option(
        None,
        "Take dates, interval and region from WPS.",
        "namelist.wps",
        kind="path",
        changes_values=True,
        recorded_in="grid",
    )
    prefix: str | None = option(
        None,
        "Names are PREFIX_CASE:YYYY-MM-DD_HH. Default: SST.",
        "PREFIX",
        "-f",
        rules=(PLAIN_NAME,),
        changes_values=False,
    )
    case: str | None = CASE
    inland: Literal["fill", "missing"] | None = option(
        None,
        "Far from observed water. fill: use the nearest SST (default). missing: lakes keep the main set's SST.",
        choices=("fill", "missing"),
        changes_values=True,
        recorded_in="inland",
    )
    member: str | None = MEMBER
    workers: int | None = WORKERS
    overwrite: bool = OVERWRITE
    surface: Literal["hold", "smooth"] = SURFACE
    same_inputs: bool = SAME_INPUTS

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("interval", "wps", "prefix", "case", "inland"):
            require(getattr(self, name) is None or self.format == "wps", name, f"needs {spell('format', 'wps')}")

    def output(self) -> OutputSettings:
        """Return the settings that `downscale` shares with the main job."""
        shared = options_of(self).keys() & options_of(OutputSettings).keys() - {"prefix", "surface"}
        return OutputSettings(prefix=self.prefix or "SST", **{name: getattr(self, name) for name in shared})
