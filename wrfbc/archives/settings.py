"""The settings that the downloads share, and those of the CMIP6 download."""

import re
from collections.abc import Sequence
from dataclasses import replace

from wrfbc.archives.experiments import FIRST_SCENARIO_YEAR, Period, Years, as_dates, project_of, years_of
from wrfbc.core.errors import WrfbcError
from wrfbc.core.remedies import spell
from wrfbc.pipeline.settings import BBOX, MESH, JobSettings
from wrfbc.runtime.options import (
    REQUIRED,
    YEARS_IN_ORDER,
    Rule,
    Settings,
    date,
    option,
    options_of,
    require,
    settings_class,
    words,
    year_range,
)
from wrfbc.runtime.paths import PathLike

NAME = "[A-Za-z0-9][A-Za-z0-9-]{0,63}"  # all that CMIP6 allows in a model's, an experiment's or a member's name
ADDRESS = re.compile("https?://[!-~]{1,2000}")
_CMIP_NAME: Rule = (re.compile(NAME).fullmatch, "takes one name, of letters, digits and hyphens")
_RANGES: Rule = (lambda ranges: ranges and all(map(YEARS_IN_ORDER[0], ranges)), "takes FIRST-LAST,FIRST-LAST")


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
    """The settings of `download`, for a CMIP6 or CMIP7 model.

    Examples:
        >>> wrfbc.Cmip6Settings(source_id="MIROC6", experiment="historical,ssp585", years="1981-2005,2050").periods()
        {'historical': [(1981, 2005)], 'ssp585': [(2050, 2050)]}
    """

    source_id: str | None = option(  # "many", so that a second one is refused and does not replace the first
        None, "The model. Without it, list those that serve.", "MODEL", kind="many", rules=(_CMIP_NAME,)
    )
    experiment: Sequence[str] = option(
        REQUIRED,
        "Such as historical,ssp585. A scenario such as scen7-h selects CMIP7.",
        "NAME,...",
        parse=words,
        kind="many",
        rules=((lambda names: names and all(map(_CMIP_NAME[0], names)), "takes names such as historical,ssp585"),),
    )
    member: str | None = option(None, "Default: the first that is complete.", "LABEL", rules=(_CMIP_NAME,))
    years: Sequence[Years] | None = option(
        None,
        "Years to fetch at every step, in whole files. Those before a scenario begins come from historical.",
        "Y-Y,Y-Y",
        parse=year_ranges,
        kind="many",
        rules=(_RANGES,),
    )
    start: str | None = option(
        None, "In place of years: fetch only the steps from this time. Default: WPS's.", "YYYY-MM-DD_HH", parse=date
    )
    end: str | None = option(None, "The last time, inclusive. Default: WPS's.", "YYYY-MM-DD_HH", parse=date)
    monthly: Sequence[Years] | None = option(
        None,
        "Years to fetch as monthly means, for climatologies. They go to DIR/monthly.",
        "Y-Y,Y-Y",
        parse=year_ranges,
        kind="many",
        rules=(_RANGES,),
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
        for name in ("years", "monthly"):
            ranges = getattr(self, name)
            if ranges and isinstance(ranges[0], int):  # one pair, as the other jobs take
                object.__setattr__(self, name, (tuple(ranges),))
        super().__post_init__()
        require(
            not (self.years and (self.start or self.end)), "years", f"cannot go with {spell('start')} or {spell('end')}"
        )
        require(self.wps or self.end or not self.start, "start", f"needs {spell('end')}")
        require(self.wps or self.start or not self.end, "end", f"needs {spell('start')}")
        if self.source_id:
            choices = f"{spell('years')}, {spell('monthly')}, or {spell('start')} and {spell('end')}"
            require(self.years or self.monthly or self.start or self.wps, "source_id", f"needs {choices}")
            self.wanted()

    def periods(self) -> dict[str, list[Years]]:
        """Return the ranges of years that are wanted from each experiment."""
        periods: dict[str, list[Years]] = {}
        for period in self.wanted():
            periods.setdefault(period.experiment, []).append(period.years)
        return periods

    def wanted(self) -> list[Period]:
        """Return all that is asked for, split among the experiments."""
        project = project_of(self.experiment)
        asked = [("years", Period("", *as_dates(years), "years")) for years in self.years or ()]
        asked += [("monthly", Period("", *as_dates(years), "monthly")) for years in self.monthly or ()]
        if not self.years and (self.start or self.wps):
            asked.append(("start" if self.start else "wps", Period("", *self.dates(), "dates")))
        fix = f"historical ends in {FIRST_SCENARIO_YEAR[project] - 1}, and the scenarios go on from there."
        if project == "CMIP6":
            fix += " For CMIP7, name one of its scenarios too, such as scen7-h."
        wanted = []
        for experiment in self.experiment:
            parts = [period.within(*years_of(experiment, project)) for _, period in asked]
            wanted += [part._replace(experiment=experiment) for part in parts if part]
            if not any(parts) and "scen7-" not in experiment:  # that may be named only to select CMIP7
                raise WrfbcError(f"{spell(asked[0][0] if asked else 'years')} has no year of {experiment}.", fix)
        for year in (year for _, period in asked for year in period.years):
            if not any(period.years[0] <= year <= period.years[1] for period in wanted):
                raise WrfbcError(f"{spell('experiment')} has no run that holds {year}.", fix)
        return wanted

    def dates(self) -> tuple[str, str]:
        """Return the first and the last time, from the settings or else from namelist.wps."""
        from wrfbc.core.calendars import date_parts, parse_time  # they load NumPy, which --help does without
        from wrfbc.wps.namelist import read_wps_namelist

        start, end = self.start, self.end
        if self.wps and not (start and end):
            domain = read_wps_namelist(self.wps)
            start, end = start or domain.start, end or domain.end
        assert start and end
        for text in (start, end):
            if date_parts(text)[1:3] not in ((2, 29), (2, 30)):  # some models have those
                parse_time("gregorian", text)
        if date_parts(start)[: len(date_parts(end))] > date_parts(end):
            raise WrfbcError(f"The period ends ({end}) before it starts ({start}).")
        return start, end
