"""The settings of the ERA5 download."""

from wrfbc.archives.settings import DownloadSettings, Years
from wrfbc.runtime.options import REQUIRED, number, option, require, settings_class, years_option
from wrfbc.runtime.paths import PathLike

_FIRST_ERA5_YEAR = 1940


@settings_class("Data")
class Era5Settings(DownloadSettings):
    """The settings of `download`, for ERA5's monthly means.

    Examples:
        >>> wrfbc.Era5Settings(years="1981-2005", by_hour=True).resolution
        1.0
    """

    years: Years = years_option(REQUIRED, "The first and last year.")
    out: PathLike = option("ERA5", "The folder to fill. Default: ERA5.", "DIR", "-o", kind="path")
    by_hour: bool = option(False, "A mean for each of 00, 06, 12 and 18 UTC, for climatology --by-hour.")
    resolution: float = option(
        1.0,
        "The grid's spacing. Default: 1.",
        "DEGREES",
        parse=number,
        rules=(
            (lambda step: 0.25 <= step <= 10, "must be from 0.25, which is ERA5's own, to 10"),
            (lambda step: abs(90 / step - round(90 / step)) < 1e-6, "must divide 90"),
        ),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.years[0] >= _FIRST_ERA5_YEAR, "years", f"cannot start before {_FIRST_ERA5_YEAR}, as ERA5 does not")
