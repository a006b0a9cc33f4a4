"""The settings that the downloads share, and those of the CMIP6 download."""

import re
from collections.abc import Sequence
from dataclasses import replace

from wrfbc.core.errors import WrfbcError
from wrfbc.core.remedies import spell
from wrfbc.pipeline.settings import BBOX, MESH, JobSettings
from wrfbc.runtime.options import (
    REQUIRED,
    YEARS_IN_ORDER,
    Rule,
    Settings,
    option,
    options_of,
    require,
    settings_class,
    words,
    year_range,
)
from wrfbc.runtime.paths import PathLike

Years = tuple[int, int]

NAME = "[A-Za-z0-9][A-Za-z0-9-]{0,63}"  # all that CMIP6 allows in a model's, an experiment's or a member's name
ADDRESS = re.compile("https?://[!-~]{1,2000}")
FIRST_SCENARIO_YEAR = 2015
_CMIP_NAME: Rule = (re.compile(NAME).fullmatch, "takes one name, of letters, digits and hyphens")


def year_ranges(text: str) -> tuple[Years, ...]:
    """Parse ranges of years, such as "1981-2005,2050"."""
    return tuple(year_range(part) for part in text.split(","))


@settings_class("Region and running")
class DownloadSettings(Settings):
    """The settings that the CMIP6 and ERA5 downloads share."""

    bbox: Sequence[float] | None = BBOX
    wps: PathLike | None = option(None, "Take the region from WPS.", "namelist.wps", kind="path")
    mesh: PathLike | None = MESH
    levels: Sequence[float] | None = replace(  # type: ignore[assignment]
        options_of(JobSettings)["levels"], help="The pressure levels to be written. Default: 26 from 1000 to 10."
    )
    dry_run: bool = option(False, "Plan, and neither fetch nor write anything.")


@settings_class("Data")
class Cmip6Settings(DownloadSettings):
    """The settings of `download`, for a CMIP6 model.

    Examples:
        >>> wrfbc.Cmip6Settings(source_id="MIROC6", experiment="historical,ssp585", years="1981-2005,2050").periods()
        {'historical': [(1981, 2005)], 'ssp585': [(2050, 2050)]}
    """

    source_id: str | None = option(None, "The model. Without it, list those that serve.", "MODEL", rules=(_CMIP_NAME,))
    experiment: Sequence[str] = option(
        REQUIRED,
        "Such as historical,ssp585.",
        "NAME,...",
        parse=words,
        kind="many",
        rules=((lambda names: names and all(map(_CMIP_NAME[0], names)), "takes names such as historical,ssp585"),),
    )
    member: str | None = option(None, "Default: the first that is complete.", "LABEL", rules=(_CMIP_NAME,))
    years: Sequence[Years] | None = option(
        None,
        "Those to 2014 come from historical, and later ones from each scenario.",
        "Y-Y,Y-Y",
        parse=year_ranges,
        kind="many",
        rules=((lambda ranges: ranges and all(map(YEARS_IN_ORDER[0], ranges)), "takes FIRST-LAST,FIRST-LAST"),),
    )
    out: PathLike = option("CMIP6", "The folder to fill. Default: CMIP6.", "DIR", "-o", kind="path")
    index: Sequence[str] = option(
        (),
        "An ESGF index to ask, in place of the default ones. Repeat it for more.",
        "SEARCH_URL",
        parse=words,
        kind="many",
        rules=((lambda urls: all(map(ADDRESS.fullmatch, urls)), "takes such as https://HOST/esg-search/search"),),
    )

    def __post_init__(self) -> None:
        if self.years and isinstance(self.years[0], int):  # one pair, as the other jobs take
            object.__setattr__(self, "years", (tuple(self.years),))
        super().__post_init__()
        if self.source_id:
            require(self.years, "source_id", f"needs {spell('years')}")
            self.periods()

    def periods(self) -> dict[str, list[Years]]:
        """Return the ranges of years that are wanted from each experiment."""
        periods = {}
        for experiment in self.experiment:
            low, high = years_of(experiment)
            clipped = [(max(first, low), min(last, high)) for first, last in self.years or ()]
            periods[experiment] = [(first, last) for first, last in clipped if first <= last]
        fix = f"historical ends in {FIRST_SCENARIO_YEAR - 1}, and the scenarios go on from there."
        for experiment, ranges in periods.items():
            if not ranges:
                raise WrfbcError(f"{spell('years')} has no year of {experiment}.", fix)
        for year in (year for pair in self.years or () for year in pair):
            if not any(first <= year <= last for first, last in map(years_of, self.experiment)):
                raise WrfbcError(f"{spell('experiment')} has no run that holds {year}.", fix)
        return periods


def years_of(experiment: str) -> Years:
    """Return the first and last year that an experiment can hold."""
    if experiment == "historical":
        return 1, FIRST_SCENARIO_YEAR - 1
    if experiment.startswith("ssp"):
        return FIRST_SCENARIO_YEAR, 9999
    return 1, 9999
