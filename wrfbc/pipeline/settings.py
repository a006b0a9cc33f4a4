"""The settings of the jobs. Flags, namelist keys and Python keywords all fill these classes, under the same names."""

import re
from abc import ABC
from collections.abc import Mapping, Sequence
from typing import Literal

from wrfbc.core.errors import WrfbcError, suggestion
from wrfbc.core.fields import FIELDS, without_layer
from wrfbc.core.limits import LEVELS
from wrfbc.core.remedies import spell
from wrfbc.correction.methods import MEAN, METHODS, SeaIce
from wrfbc.runtime.options import (
    CALENDAR_MONTHS,
    DASK,
    WORKERS,
    Rule,
    Settings,
    date,
    month_list,
    number,
    numbers,
    option,
    pairs,
    require,
    settings_class,
    words,
    years_option,
)
from wrfbc.runtime.paths import PathLike, Paths, as_list
from wrfbc.targets import TARGETS

PLAIN_NAME: Rule = (
    re.compile(r"[^./\\:\x00-\x1f][^/\\:\x00-\x1f]{0,99}").fullmatch,
    "must be a plain name, without a folder, a colon or a leading dot",
)
WHOLE_MINUTES: Rule = (
    lambda hours: 1 <= 60 * hours < 1e7 and abs(60 * hours - round(60 * hours)) < 0.01,
    "takes hours that come to whole minutes",
)

WARMING_LEVEL: Rule = (lambda level: 0 <= level <= 20, "takes kelvin above 1850-1900, from 0 to 20")

# The options that several classes have.
MEMBER = option(
    None, "The ensemble member to use, such as r1i1p1f1.", "LABEL", changes_values=True, recorded_in="member"
)
OVERWRITE = option(False, "Replace outputs that were made with other settings or inputs.", changes_values=False)
SAME_INPUTS = option(False, "Keep outputs whose input files were only touched or copied.", changes_values=False)
CASE = option(
    None, "The scenario's name, added to the prefix.", "CASE", "-c", rules=(PLAIN_NAME,), changes_values=False
)
START = option(None, "The first time. Default: the input's.", "YYYY-MM-DD_HH", parse=date, changes_values=False)
END = option(None, "The last time, inclusive. Default: the input's.", "YYYY-MM-DD_HH", parse=date, changes_values=False)
CALENDAR = option(
    "source",
    "source: write the model's own dates (default). gregorian: write every real date.",
    choices=("source", "gregorian"),
    changes_values=True,
    recorded_in="calendar",
)
SURFACE = option(
    "hold",
    "hold: a monthly surface field is constant in its month (default). smooth: it follows a daily curve.",
    choices=("hold", "smooth"),
    changes_values=True,
    recorded_in="surface",
)
BBOX = option(
    None,
    "Crop to this region, in degrees.",
    "W,E,S,N",
    parse=numbers,
    rules=((lambda box: len(box) == 4, "takes four numbers: west,east,south,north"),),
    changes_values=True,
    recorded_in="grid",
)
MESH = option(
    None,
    "Crop to the mesh of this MPAS grid or static file.",
    "static.nc",
    kind="path",
    changes_values=True,
    recorded_in="grid",
)


@settings_class("Input")
class InputSettings(Settings):
    """How to read the files: the settings of `scan`, and a part of every job's.

    Examples:
        >>> wrfbc.InputSettings(variable="tos=t").variable
        {'tos': 't'}
    """

    _resumes = True
    variable: Mapping[str, str] | None = option(
        None,
        "Read a quantity from an unusually named variable, as in tos=t. QUANTITY=none leaves it unread.",
        "QUANTITY=NAME",
        parse=pairs,
        kind="many",
        rules=((lambda names: all(names) and all(names.values()), "takes QUANTITY=NAME, as in tos=t"),),
        changes_values=True,
        recorded_in="variable",
    )
    member: str | None = MEMBER
    rh_phase: Literal["water", "mixed"] | None = option(
        None,
        "water: RH is over water, as WRF and MPAS read it (default). mixed: it is over ice in cold air.",
        choices=("water", "mixed"),
        changes_values=True,
        recorded_in="rh_phase",
    )


@settings_class("Grid and running")
class JobSettings(InputSettings):
    """The settings that all jobs share: the grid, the levels, and how the job is run."""

    levels: Sequence[float] | None = option(
        None,
        "Pressure levels. Default: the climatologies', or 26 from 1000 to 10.",
        "HPA,...",
        parse=numbers,
        rules=(
            (lambda levels: 0 < len(set(levels)) == len(levels) <= LEVELS, "must name each level once"),
            (lambda levels: all(0.01 <= level <= 1100 for level in levels), "takes hPa, from 0.01 to 1100"),
        ),
        changes_values=True,
        recorded_in="levels",
    )
    resolution: float | None = option(
        None,
        "Regrid to a regular grid of this spacing.",
        "DEGREES",
        parse=number,
        rules=((lambda degrees: 0 < degrees <= 90, "must be above 0, up to 90"),),
        changes_values=True,
        recorded_in="grid",
    )
    weights: Sequence[PathLike] = option(
        (),
        "An ESMF or SCRIP map file to regrid with.",
        "MAP.nc",
        kind="paths",
        changes_values=True,
        recorded_in="weights",
    )
    regridder: Literal["builtin", "xesmf"] = option(
        "builtin",
        "The program that computes the regridding weights.",
        choices=("builtin", "xesmf"),
        changes_values=True,
        recorded_in="regridder",
    )
    allow_missing: bool = option(
        False, "Go on without fields that the input lacks, with a notice.", changes_values=True, recorded_in="fields"
    )
    workers: int | None = WORKERS
    dask: str | None = DASK
    overwrite: bool = OVERWRITE
    same_inputs: bool = SAME_INPUTS
    dry_run: bool = option(
        False, "Check the input, give the number and size of the files, and write nothing.", changes_values=False
    )


class _UsualYears(tuple[int, int]):
    """Marks the default years, which --like or a stored input may replace. The same years, if given, are kept."""


_USUAL_YEARS = _UsualYears((1981, 2005))


@settings_class("Averaging")
class ClimatologySettings(JobSettings):
    """The settings of `climatology`.

    Examples:
        >>> settings = wrfbc.ClimatologySettings(years="1981-2010", months="12-2")
        >>> settings.years, settings.months
        ((1981, 2010), (1, 2, 12))
    """

    years: tuple[int, int] = years_option(
        _USUAL_YEARS,
        "The first and last year. Default: an input climatology's, those of --like, or 1981-2005.",
        changes_values=True,
        recorded_in="times",
    )
    warming_level: float | None = option(
        None,
        "In place of --years: the first 20 years that are this much warmer, globally, than 1850-1900.",
        "KELVIN",
        parse=number,
        rules=(WARMING_LEVEL,),
        changes_values=True,
    )
    months: Sequence[int] = option(
        tuple(range(1, 13)),
        "The months to average. Default: all.",
        "M-M,M",
        parse=month_list,
        rules=(CALENDAR_MONTHS,),
        changes_values=True,
        recorded_in="times",
    )
    like: PathLike | None = option(
        None,
        "Take the grid, coast, terrain, levels and RH phase of this climatology.",
        "OTHER.nc",
        kind="path",
        changes_values=True,
        recorded_in="like",
    )
    by_hour: bool = option(
        False,
        "A mean for each hour of the day, so that the daily cycle is corrected too.",
        changes_values=True,
        recorded_in="times",
    )
    allow_gaps: bool = option(
        False, "Average the steps that are there, though some are missing.", changes_values=True, recorded_in="times"
    )
    bbox: Sequence[float] | None = BBOX
    wps: PathLike | None = option(
        None, "Take the region from WPS.", "namelist.wps", kind="path", changes_values=True, recorded_in="grid"
    )
    mesh: PathLike | None = MESH
    target: str = option(
        "wrf",
        "The model that the region is for: MPAS's crops reach further. Default: wrf.",
        choices=TARGETS.keys(),
        changes_values=True,
        recorded_in="grid",
    )

    def __post_init__(self) -> None:
        is_default = self.years_given is None
        super().__post_init__()
        if is_default:  # the base class has made a plain tuple of it
            object.__setattr__(self, "years", _USUAL_YEARS)
        require(
            self.warming_level is None or is_default, "warming_level", f"sets the years: leave out {spell('years')}"
        )
        require(self.like is None or self.resolution is None, "like", f"sets the grid: leave out {spell('resolution')}")

    @property
    def years_given(self) -> tuple[int, int] | None:
        """The years that the user gave; None if they were left at the default."""
        return None if isinstance(self.years, _UsualYears) else self.years


@settings_class("Output")
class OutputSettings(JobSettings):
    """The settings of `convert`.

    Examples:
        >>> wrfbc.OutputSettings(out="OUTPUT", year=2050, bbox="230,300,20,55").bbox
        (230.0, 300.0, 20.0, 55.0)
    """

    out: PathLike = option(
        "OUTPUT", "The output folder. Default: OUTPUT.", "DIR", "-o", kind="path", changes_values=False
    )
    prefix: str | None = option(
        None,
        "Names are PREFIX_CASE:YYYY-MM-DD_HH. Default: FILE.",
        "PREFIX",
        "-f",
        rules=(PLAIN_NAME,),
        changes_values=False,
    )
    case: str | None = CASE
    by_year: bool = option(
        False, "Put the files in a folder for each year.", changes_values=True, recorded_in="by_year"
    )
    separator: Literal[":", "_"] = option(
        ":", "Use _ where names cannot hold a colon.", choices=(":", "_"), changes_values=True, recorded_in="separator"
    )
    start: str | None = START
    end: str | None = END
    year: int | None = option(
        None,
        "The first year, in place of --start and --end.",
        "YEAR",
        "-y",
        parse=int,
        rules=((lambda year: 1 <= year <= 9999, "must be from 1 to 9999"),),
        changes_values=False,
    )
    n_years: int | None = option(
        None, "How many years from --year. Default: 1.", "N", "-m", parse=int, changes_values=False
    )
    interval: float | None = option(
        None,
        "Time between files. Default: the input's own times.",
        "HOURS",
        parse=number,
        rules=(WHOLE_MINUTES,),
        changes_values=False,
    )
    calendar: Literal["source", "gregorian"] = CALENDAR
    wps: PathLike | None = option(
        None,
        "Take dates, interval, prefix and region from WPS.",
        "namelist.wps",
        kind="path",
        changes_values=True,
        recorded_in="grid",
    )
    bbox: Sequence[float] | None = BBOX
    mesh: PathLike | None = MESH
    masked: Literal["fill", "missing"] = option(
        "fill",
        "fill: SST over land and soil over water are filled in (default). missing: they are -1e30.",
        choices=("fill", "missing"),
        changes_values=True,
        recorded_in="masked",
    )
    surface: Literal["hold", "smooth"] = SURFACE
    target: str = option(
        "wrf",
        "The model to write for. Default: wrf.",
        choices=TARGETS.keys(),
        changes_values=True,
        recorded_in="target",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        has_dates = self.start or self.end
        require(self.year is None or not has_dates, "year", f"cannot go with {spell('start')} or {spell('end')}")
        counts_years = self.n_years is None or (self.year and self.n_years > 0)
        require(counts_years, "n_years", f"needs {spell('year')}, and 1 or more")


@settings_class("Correction")
class ChangeSettings(OutputSettings):
    """The settings that `correct` and `pgw` share."""

    only: Sequence[str] = option(
        (),
        "Change these fields only.",
        "FIELD,...",
        parse=words,
        kind="many",
        changes_values=True,
        recorded_in="correction",
    )
    skip: Sequence[str] = option(
        (),
        "Leave these fields as they are.",
        "FIELD,...",
        parse=words,
        kind="many",
        changes_values=True,
        recorded_in="correction",
    )
    cycle: Literal["conserving", "linear"] = option(
        "conserving",
        "conserving: monthly means are kept exactly (default). linear: interpolate between mid-month values, "
        "as NCAR does.",
        choices=("conserving", "linear"),
        changes_values=True,
        recorded_in="correction",
    )
    sea_ice: SeaIce | None = option(
        None,
        "keep: use the input's ice, and adjust the sea and air to it (default). correct: change the ice too. "
        "free: change the other fields without regard to the ice, as NCAR does.",
        choices=("keep", "correct", "free"),
        changes_values=True,
        recorded_in="correction",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require(not (self.only and self.skip), "only", f"cannot go with {spell('skip')}")
        changes_sst = "SST" in self.fields_to_change()
        require(changes_sst or self.sea_ice != "correct", "sea_ice", "correct needs SST to be changed too")

    def fields_to_change(self) -> list[str]:
        """Return the keys of the fields to correct, after `only` and `skip`."""
        keys = [key for key, field in FIELDS.items() if field.corrected]
        if self.only:
            named = set().union(*(_keys_named(name, "only") for name in self.only))
            return [key for key in keys if key in named]
        skipped = set().union(*(_keys_named(name, "skip") for name in self.skip))
        return [key for key in keys if key not in skipped]


@settings_class("Correction")
class WarmingSettings(ChangeSettings, ABC):
    """The settings of `pgw`.

    Examples:
        >>> wrfbc.WarmingSettings(only="TT,SST").only
        ('TT', 'SST')
    """

    uniform: float | None = option(
        None,
        "In place of --from and --to: add this to every temperature, at unchanged RH and wind.",
        "KELVIN",
        parse=number,
        rules=((lambda kelvin: -20 <= kelvin <= 20, "takes a change in kelvin, from -20 to 20"),),
        changes_values=True,
        recorded_in="correction",
    )
    save_change: PathLike | None = option(
        None,
        "Write the mean change, its spread, the agreement in sign and each model's part as NetCDF.",
        "FILE",
        kind="path",
        changes_values=False,
    )
    gases: PathLike | None = option(
        None,
        "WRF's CAMtr table of the scenario. A copy beside the files gets the future's gases under their years.",
        "TABLE",
        kind="path",
        changes_values=False,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.uniform is not None:
            require(self.sea_ice != "correct", "uniform", f"has no change in ice for {spell('sea_ice', 'correct')}")
            require(not self.save_change, "uniform", f"is the same everywhere: leave out {spell('save_change')}")


@settings_class("Correction")
class CorrectionSettings(ChangeSettings):
    """The settings of `correct`. In `method`, the empty key stands for all other fields.

    Examples:
        >>> wrfbc.CorrectionSettings(method="variance,RH=mean").method
        {'': 'variance', 'RH': 'mean'}
    """

    method: Mapping[str, str] | str = option(
        MEAN.name,
        f"One of {', '.join(METHODS)}; by field as in RH=odds. Default: mean.",
        "METHOD,FIELD=METHOD",
        parse=pairs,
        kind="many",
        changes_values=True,
        recorded_in="correction",
    )
    period: Paths | None = option(
        None,
        "The model's climatology of the target years, for variance or a borrowed change. Repeat it for a long run.",
        "CLIM.nc",
        kind="paths",
        changes_values=True,
        recorded_in="correction",
    )
    present: Paths = option(
        (),
        "To borrow another model's change: its climatology of the present.",
        "CLIM.nc",
        "--from",
        kind="paths",
        changes_values=True,
        recorded_in="correction",
    )
    future: Paths = option(
        (),
        "That model's climatology for the years of --period. Repeat both for more models.",
        "CLIM.nc",
        "--to",
        kind="paths",
        changes_values=True,
        recorded_in="correction",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        periods = as_list(self.period or ())
        if len(periods) == 1:  # one path stays one path
            object.__setattr__(self, "period", periods[0])
        require_pairs(self.present, self.future)
        if self.present and not periods:
            raise WrfbcError(
                f"A borrowed change needs {spell('period')}, to take the driving model's own change out.",
                "Give it the model's climatology of the other models' future years; in a namelist, set period_years.",
            )
        for method in self._given_methods().values():
            if method not in METHODS:
                raise WrfbcError(f"{spell('method')} cannot be '{method}'.", suggestion(method, METHODS))
        self.methods()

    def methods(self) -> dict[str, str]:
        """Return the name of the method for each field to correct."""
        default, named = self._given_methods().get("", MEAN.name), self.methods_by_name()
        return {key: named.get(key, default) for key in self.fields_to_change()}

    def methods_by_name(self) -> dict[str, str]:
        """Return the methods of only those fields that `method` names."""
        given = self._given_methods()
        methods: dict[str, str] = {}
        for name in filter(None, sorted(given)):  # sorted, so that TT_SFC overrides TT
            methods |= dict.fromkeys(_keys_named(name, "method"), given[name])
        return methods

    def method_with(self, method: str, keys: Sequence[str]) -> str:
        """Return the text for `method` that gives these fields this method, and leaves the others as they are."""
        names = [without_layer(FIELDS[key].name) for key in keys]
        given = {name.upper(): own for name, own in self._given_methods().items() if (name, own) != ("", MEAN.name)}
        given = {name: own for name, own in given.items() if without_layer(name).removesuffix("_SFC") not in names}
        return ",".join(f"{name}={own}".lstrip("=") for name, own in (given | dict.fromkeys(names, method)).items())

    def _given_methods(self) -> Mapping[str, str]:
        assert not isinstance(self.method, str)  # the base class has parsed it
        return self.method


def require_pairs(present: Paths, future: Paths) -> None:
    """Raise an error unless there are as many future climatologies as present ones."""
    counts = len(as_list(present)), len(as_list(future))
    if counts[0] != counts[1]:
        cause = f"There are {counts[0]} {spell('present')} and {counts[1]} {spell('future')}."
        raise WrfbcError(cause, "Give one of each for every model.")


def _keys_named(name: str, setting: str) -> list[str]:
    """Return the keys of the fields that a name stands for. TT includes the 2 m temperature; TT_SFC is that alone."""
    keys = [key for key, field in FIELDS.items() if name.upper() in (key, field.name, without_layer(key))]
    if not keys:
        raise WrfbcError(f"{spell(setting)}: there is no field '{name}'.", suggestion(name, FIELDS))
    require(setting == "skip" or FIELDS[keys[0]].corrected, setting, f"cannot name {keys[0]}, which is never changed")
    return keys


# It was released as a subclass, which programs may test for. It must not inherit the options that only `pgw` has.
WarmingSettings.register(CorrectionSettings)
