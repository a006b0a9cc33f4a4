"""The settings of the ERA5 download."""

from wrfbc.archives.settings import DownloadSettings, Years
from wrfbc.core.errors import WrfbcError
from wrfbc.core.remedies import Remedy, spell
from wrfbc.runtime.options import date, number, option, require, settings_class, years_option
from wrfbc.runtime.paths import PathLike

FIRST_ERA5_YEAR = 1940
OWN_SPACING = 0.25  # degrees, as the Climate Data Store holds ERA5


@settings_class("Data")
class Era5Settings(DownloadSettings):
    """The settings of `download`, for ERA5: the monthly means of some years, or the time steps of an event.

    Examples:
        >>> wrfbc.Era5Settings(years="1981-2005", by_hour=True).resolution
        1.0
        >>> wrfbc.Era5Settings(start="2021-07-12_00", end="2021-07-16_00", interval=3).resolution
        0.25
    """

    years: Years | None = years_option(None, "Fetch monthly means, from the first to the last year.")
    start: str | None = option(None, "Fetch an event from this time. Default: WPS's.", "YYYY-MM-DD_HH", parse=date)
    end: str | None = option(None, "The event's last time, inclusive. Default: WPS's.", "YYYY-MM-DD_HH", parse=date)
    interval: float | None = option(
        None,
        "Time between the event's steps. Default: WPS's, or 6.",
        "HOURS",
        parse=number,
        rules=((lambda hours: hours in (1, 2, 3, 4, 6, 8, 12, 24), "must be 1, 2, 3, 4, 6, 8, 12 or 24"),),
    )
    out: PathLike = option("ERA5", "The folder to fill. Default: ERA5.", "DIR", "-o", kind="path")
    by_hour: bool = option(False, "A mean for each of 00, 06, 12 and 18 UTC, for climatology --by-hour.")
    resolution: float = option(
        None,
        "The grid's spacing. Default: 1 for monthly means, and 0.25 for an event.",
        "DEGREES",
        parse=number,
        rules=(
            (lambda step: OWN_SPACING <= step <= 10, "must be from 0.25, which is ERA5's own, to 10"),
            (lambda step: abs(90 / step - round(90 / step)) < 1e-6, "must divide 90"),
        ),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.years:
            require(
                self.years[0] >= FIRST_ERA5_YEAR, "years", f"cannot start before {FIRST_ERA5_YEAR}, as ERA5 does not"
            )
            for name in ("start", "end", "interval"):
                require(not getattr(self, name), name, f"is for an event, and does not go with {spell('years')}")
        elif not (self.wps or (self.start and self.end)):
            raise WrfbcError(
                "The period to fetch is not given.",
                [
                    Remedy("Give {} for monthly means.", "years"),
                    Remedy("For an event, give {} and {}, or {}.", "start", "end", "wps"),
                ],
            )
        else:
            require(not self.by_hour, "by_hour", f"is for monthly means, and needs {spell('years')}")
        if self.resolution is None:
            object.__setattr__(self, "resolution", 1.0 if self.years else OWN_SPACING)
