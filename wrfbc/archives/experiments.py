"""What the names of CMIP's experiments tell: the project, the years, and the run that a scenario continues."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from wrfbc.core.errors import WrfbcError

Years = tuple[int, int]

MONTHLY_FOLDER = "monthly"  # keeps a download's monthly means apart from its files of every step
FIRST_SCENARIO_YEAR = {"CMIP6": 2015, "CMIP7": 2022}
_HISTORICAL = ("historical", "esm-hist")


class Period(NamedTuple):
    """A span of one experiment that a download is to fetch. Its dates are inclusive, and may be bare years."""

    experiment: str
    start: str
    end: str
    # "years": whole files of every step. "dates": only the steps that those need. "monthly": monthly means.
    kind: Literal["years", "dates", "monthly"]

    @property
    def monthly(self) -> bool:
        return self.kind == "monthly"

    @property
    def years(self) -> Years:
        """Its first and last year."""
        from wrfbc.core.calendars import date_parts  # it loads NumPy, which --help does without

        return date_parts(self.start)[0], date_parts(self.end)[0]

    def within(self, first: int, last: int) -> "Period | None":
        """Return its part in the years from `first` to `last`; None if it has none."""
        own_first, own_last = self.years
        if own_last < first or last < own_first:
            return None
        start = self.start if own_first >= first else f"{first:04}"
        return self._replace(start=start, end=self.end if own_last <= last else f"{last:04}")


def as_dates(years: Years) -> tuple[str, str]:
    """Write a first and a last year as the dates of a Period."""
    return f"{years[0]:04}", f"{years[1]:04}"


def parent_of(experiment: str) -> str:
    """Return the historical run that a scenario continues; empty for any other experiment."""
    if experiment.startswith("esm-scen7-"):
        return "esm-hist"
    return "historical" if experiment.startswith(("ssp", "scen7-")) else ""


def project_of(experiments: Iterable[str]) -> str:
    """Return CMIP7 if one of its scenarios is named, and otherwise CMIP6. Both call their past `historical`."""
    projects = {"CMIP7" if "scen7-" in name else "CMIP6" for name in experiments if parent_of(name)}
    if len(projects) > 1:
        raise WrfbcError("Scenarios of CMIP6 and of CMIP7 cannot be in one download.", "Give each project its own.")
    return projects.pop() if projects else "CMIP6"


def years_of(experiment: str, project: str) -> Years:
    """Return the first and last year that an experiment can hold."""
    if experiment in _HISTORICAL:
        return 1, FIRST_SCENARIO_YEAR[project] - 1
    return (FIRST_SCENARIO_YEAR[project] if parent_of(experiment) else 1), 9999
