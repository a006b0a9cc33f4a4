"""The settings of the jobs. Flags, namelist keys and Python all fill these, under the same names."""

import re
from collections.abc import Mapping, Sequence
from typing import Literal

from wrfbc.core.errors import WrfbcError, suggestion
from wrfbc.core.fields import FIELDS, without_layer
from wrfbc.core.limits import LEVELS
from wrfbc.correction.methods import MEAN, METHODS, SeaIce
from wrfbc.runtime.options import (
    CALENDAR_MONTHS,
    DASK,
    WORKERS,
    Rule,
    Settings,
    date,
    flag,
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

_PLAIN_NAME: Rule = (
    re.compile(r"[^./\\:\x00-\x1f][^/\\:\x00-\x1f]{0,99}").fullmatch,
    "must be a plain name: no folder (that is --out), colon or leading dot",
)
_WHOLE_MINUTES: Rule = (
    lambda hours: 1 <= 60 * hours < 1e7 and abs(60 * hours - round(60 * hours)) < 0.01,
    "takes hours that come to whole minutes",
)

# The options that several classes have.
_MEMBER = option(None, "The ensemble member to use, such as r1i1p1f1.", "LABEL")
_OVERWRITE = option(False, "Replace what was made with other settings or inputs.")
_SAME_INPUTS = option(False, "Input files with a new time were only touched or copied: keep what was made from them.")
_CASE = option(None, "The scenario's name, added to the prefix.", "CASE", "-c", rules=(_PLAIN_NAME,))
_START = option(None, "The first time. Default: the input's.", "YYYY-MM-DD_HH", parse=date)
_END = option(None, "The last time, inclusive. Default: the input's.", "YYYY-MM-DD_HH", parse=date)
_CALENDAR = option(
    "source", "The model's own dates (the default), or every real date.", choices=("source", "gregorian")
)
_SURFACE = option(
    "hold",
    "Monthly means of the surface hold for their month (the default), or follow a daily curve that keeps them.",
    choices=("hold", "smooth"),
)
BBOX = option(
    None,
    "Crop to this region, in degrees.",
    "W,E,S,N",
    parse=numbers,
    rules=((lambda box: len(box) == 4, "takes four numbers: west,east,south,north"),),
)
MESH = option(None, "Crop to the mesh of this MPAS grid or static file.", "static.nc", kind="path")


@settings_class("Input")
class InputSettings(Settings):
    """How to read the files: the settings of `scan`, and a part of every job's.

    Examples:
        >>> wrfbc.InputSettings(variable="tos=t").variable
        {'tos': 't'}
    """

    variable: Mapping[str, str] | None = option(
        None,
        "Read a quantity from an unusually named variable, as in tos=t. QUANTITY=none leaves it unread.",
        "QUANTITY=NAME",
        parse=pairs,
        kind="many",
        rules=((lambda names: all(names) and all(names.values()), "takes QUANTITY=NAME, as in tos=t"),),
    )
    member: str | None = _MEMBER
    rh_phase: Literal["water", "mixed"] | None = option(
        None, "RH over water (the default, as WRF and MPAS read it), or over ice when cold.", choices=("water", "mixed")
    )


@settings_class("Grid and running")
class JobSettings(InputSettings):
    """What every job that makes States shares."""

    levels: Sequence[float] | None = option(
        None,
        "Pressure levels. Default: the climatologies', or 26 from 1000 to 10.",
        "HPA,...",
        parse=numbers,
        rules=(
            (lambda levels: 0 < len(set(levels)) == len(levels) <= LEVELS, "must name each level once"),
            (lambda levels: all(0.01 <= level <= 1100 for level in levels), "takes hPa, from 0.01 to 1100"),
        ),
    )
    resolution: float | None = option(
        None,
        "Regrid to a regular grid of this spacing.",
        "DEGREES",
        parse=number,
        rules=((lambda degrees: 0 < degrees <= 90, "must be above 0, up to 90"),),
    )
    weights: Sequence[PathLike] = option((), "An ESMF or SCRIP map file to regrid with.", "MAP.nc", kind="paths")
    regridder: Literal["builtin", "xesmf"] = option("builtin", "What makes the weights.", choices=("builtin", "xesmf"))
    allow_missing: bool = option(False, "Go on without absent fields, naming them.")
    workers: int | None = WORKERS
    dask: str | None = DASK
    overwrite: bool = _OVERWRITE
    same_inputs: bool = _SAME_INPUTS
    dry_run: bool = option(False, "Check the input, give the number and size of the files, and write nothing.")


class _UsualYears(tuple[int, int]):
    """The default, which --like and an input that is a climatology replace. The same years, if given, stand."""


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
        _USUAL_YEARS, "The first and last year. Default: an input climatology's, those of --like, or 1981-2005."
    )
    months: Sequence[int] = option(
        tuple(range(1, 13)), "Default: all.", "M-M,M", parse=month_list, rules=(CALENDAR_MONTHS,)
    )
    like: PathLike | None = option(
        None, "Take the grid, coast, terrain, levels and RH phase of this climatology.", "OTHER.nc", kind="path"
    )
    by_hour: bool = option(False, "A mean for each hour of the day, so that the daily cycle is corrected too.")
    allow_gaps: bool = option(False, "Average the steps that are there, though some are missing.")
    bbox: Sequence[float] | None = BBOX
    wps: PathLike | None = option(None, "Take the region from WPS.", "namelist.wps", kind="path")
    mesh: PathLike | None = MESH
    target: Literal["wrf", "mpas"] = option(
        "wrf", "The model that the region is for: MPAS's crops reach further. Default: wrf.", choices=("wrf", "mpas")
    )

    def __post_init__(self) -> None:
        is_default = self.years_given is None
        super().__post_init__()
        if is_default:  # the base class has made a plain tuple of it
            object.__setattr__(self, "years", _USUAL_YEARS)
        require(self.like is None or self.resolution is None, "like", "sets the grid: leave out --resolution")

    @property
    def years_given(self) -> tuple[int, int] | None:
        """`years`, unless they were left at the default."""
        return None if isinstance(self.years, _UsualYears) else self.years


@settings_class("Output")
class OutputSettings(JobSettings):
    """The settings of `convert`.

    Examples:
        >>> wrfbc.OutputSettings(out="OUTPUT", year=2050, bbox="230,300,20,55").bbox
        (230.0, 300.0, 20.0, 55.0)
    """

    out: PathLike = option("OUTPUT", "The output folder. Default: OUTPUT.", "DIR", "-o", kind="path")
    prefix: str | None = option(
        None, "Names are PREFIX_CASE:YYYY-MM-DD_HH. Default: FILE.", "PREFIX", "-f", rules=(_PLAIN_NAME,)
    )
    case: str | None = _CASE
    by_year: bool = option(False, "Put the files in a folder for each year.")
    separator: Literal[":", "_"] = option(":", "Use _ where names cannot hold a colon.", choices=(":", "_"))
    start: str | None = _START
    end: str | None = _END
    year: int | None = option(
        None,
        "The first year, in place of --start and --end.",
        "YEAR",
        "-y",
        parse=int,
        rules=((lambda year: 1 <= year <= 9999, "must be from 1 to 9999"),),
    )
    n_years: int | None = option(None, "How many years from --year. Default: 1.", "N", "-m", parse=int)
    interval: float | None = option(
        None, "Time between files. Default: the input's own times.", "HOURS", parse=number, rules=(_WHOLE_MINUTES,)
    )
    calendar: Literal["source", "gregorian"] = _CALENDAR
    wps: PathLike | None = option(
        None, "Take dates, interval, prefix and region from WPS.", "namelist.wps", kind="path"
    )
    bbox: Sequence[float] | None = BBOX
    mesh: PathLike | None = MESH
    masked: Literal["fill", "missing"] = option(
        "fill", "SST over land and soil over water: filled (the default), or -1e30.", choices=("fill", "missing")
    )
    surface: Literal["hold", "smooth"] = _SURFACE
    target: Literal["wrf", "mpas"] = option("wrf", "The model to write for. Default: wrf.", choices=("wrf", "mpas"))

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.year is None or not (self.start or self.end), "year", "cannot go with --start or --end")
        require(self.n_years is None or (self.year and self.n_years > 0), "n_years", "needs --year, and 1 or more")


@settings_class("Correction")
class WarmingSettings(OutputSettings):
    """The settings of `pgw`.

    Examples:
        >>> wrfbc.WarmingSettings(only="TT,SST").only
        ('TT', 'SST')
    """

    only: Sequence[str] = option((), "Change these fields only.", "FIELD,...", parse=words, kind="many")
    skip: Sequence[str] = option((), "Leave these fields as they are.", "FIELD,...", parse=words, kind="many")
    cycle: Literal["conserving", "linear"] = option(
        "conserving", "Keep each month's mean (the default), or join the means.", choices=("conserving", "linear")
    )
    sea_ice: SeaIce | None = option(
        None,
        "Keep the ice and fit SST and skin to it (the default), correct it too, or leave them free of each other.",
        choices=("keep", "correct", "free"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require(not (self.only and self.skip), "only", "cannot go with --skip")
        changes_sst = "SST" in self.fields_to_change()
        require(changes_sst or self.sea_ice != "correct", "sea_ice", "correct needs SST to be changed too")

    def fields_to_change(self) -> list[str]:
        """The keys, as in a climatology, that `only` and `skip` leave."""
        keys = [key for key, field in FIELDS.items() if field.corrected]
        if self.only:
            named = {key for name in self.only for key in _keys_named(name, "only")}
            return [key for key in keys if key in named]
        skipped = {key for name in self.skip for key in _keys_named(name, "skip")}
        return [key for key in keys if key not in skipped]


@settings_class("Correction")
class CorrectionSettings(WarmingSettings):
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
    )
    period: Paths | None = option(
        None,
        "The model's climatology of the target years, for variance or a borrowed change. Repeat it for a long run.",
        "CLIM.nc",
        kind="paths",
    )
    present: Paths = option(
        (), "Borrow another model's change: its present climate.", "CLIM.nc", "--from", kind="paths"
    )
    future: Paths = option(
        (), "Its future, in the years of --period. Repeat both for more.", "CLIM.nc", "--to", kind="paths"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        periods = as_list(self.period or ())
        if len(periods) == 1:  # one path stays one path
            object.__setattr__(self, "period", periods[0])
        require_pairs(self.present, self.future)
        if self.present and not periods:
            raise WrfbcError(
                "A borrowed change needs --period, to take the driving model's own change out.",
                "Give it the model's climatology of the years of --to; in a namelist, set period_years.",
            )
        for method in self._given_methods().values():
            if method not in METHODS:
                raise WrfbcError(f"--method cannot be '{method}'.", suggestion(method, METHODS))
        self.methods()

    def methods(self) -> dict[str, str]:
        """The method that is asked for, for each field to change."""
        default, named = self._given_methods().get("", MEAN.name), self.methods_by_name()
        return {key: named.get(key, default) for key in self.fields_to_change()}

    def methods_by_name(self) -> dict[str, str]:
        """Those of the fields that `method` names."""
        given = self._given_methods()
        return {key: given[name] for name in sorted(given) if name for key in _keys_named(name, "method")}

    def method_with(self, method: str, keys: Sequence[str]) -> str:
        """What to give as `method` so that `keys` get this one, and the other fields keep theirs."""
        names = [without_layer(FIELDS[key].name) for key in keys]
        given = {name.upper(): own for name, own in self._given_methods().items() if (name, own) != ("", MEAN.name)}
        given = {name: own for name, own in given.items() if without_layer(name).removesuffix("_SFC") not in names}
        return ",".join(f"{name}={own}".lstrip("=") for name, own in (given | dict.fromkeys(names, method)).items())

    def _given_methods(self) -> Mapping[str, str]:
        assert not isinstance(self.method, str)  # the base class has parsed it
        return self.method


def require_pairs(present: Paths, future: Paths) -> None:
    counts = len(as_list(present)), len(as_list(future))
    if counts[0] != counts[1]:
        raise WrfbcError(f"There are {counts[0]} --from and {counts[1]} --to.", "Give one of each for every model.")


def _keys_named(name: str, setting: str) -> list[str]:
    """TT stands for the 2 m temperature too, as in an intermediate file; TT_SFC for that alone."""
    keys = [key for key, field in FIELDS.items() if name.upper() in (key, field.name, without_layer(key))]
    if not keys:
        raise WrfbcError(f"{flag(setting)}: there is no field '{name}'.", suggestion(name, FIELDS))
    require(setting == "skip" or FIELDS[keys[0]].corrected, setting, f"cannot name {keys[0]}, which is never changed")
    return keys


@settings_class("Options")
class DownscaleSettings(Settings):
    """The settings of `downscale`.

    Examples:
        >>> wrfbc.DownscaleSettings(years="1981-2005", format="wps", interval=3).years
        (1981, 2005)
    """

    var: str = option("tos", "The model's variable: a sea, skin or 2 m temperature. Default: tos.", "NAME")
    observed_var: str | None = option(None, "The observed variable, if its name is unusual.", "NAME")
    years: tuple[int, int] = years_option((1981, 2005), "The baseline. Default: 1981-2005.")
    observed_years: tuple[int, int] | None = years_option(None, "Other years for the observations. Default: --years.")
    climatology: Literal["monthly", "mean"] = option(
        "monthly", "A mean for each month (the default), or one overall.", choices=("monthly", "mean")
    )
    allow_gaps: bool = option(False, "Average the part of the baseline that is there, naming the rest.")
    format: Literal["netcdf", "wps"] = option(
        "netcdf", "One NetCDF file (the default), or a folder of SST files for metgrid.", choices=("netcdf", "wps")
    )
    start: str | None = _START
    end: str | None = _END
    calendar: Literal["source", "gregorian"] = _CALENDAR
    bbox: Sequence[float] | None = BBOX
    interval: float | None = option(
        None, "Time between WPS files. Default: 6.", "HOURS", parse=number, rules=(_WHOLE_MINUTES,)
    )
    wps: PathLike | None = option(None, "Take dates, interval and region from WPS.", "namelist.wps", kind="path")
    prefix: str | None = option(
        None, "Names are PREFIX_CASE:YYYY-MM-DD_HH. Default: SST.", "PREFIX", "-f", rules=(_PLAIN_NAME,)
    )
    case: str | None = _CASE
    inland: Literal["fill", "missing"] | None = option(
        None,
        "Far from observed water: the nearest SST (the default), or none, so that lakes keep the first set's.",
        choices=("fill", "missing"),
    )
    member: str | None = _MEMBER
    workers: int | None = WORKERS
    overwrite: bool = _OVERWRITE
    surface: Literal["hold", "smooth"] = _SURFACE
    same_inputs: bool = _SAME_INPUTS

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("interval", "wps", "prefix", "case", "inland"):
            require(getattr(self, name) is None or self.format == "wps", name, "needs --format wps")

    def output(self) -> OutputSettings:
        """The options that the main job has too."""
        shared: tuple[str, ...] = (
            "start",
            "end",
            "interval",
            "calendar",
            "wps",
            "bbox",
            "case",
            "member",
            "workers",
            "overwrite",
        )
        shared += ("same_inputs",)
        return OutputSettings(prefix=self.prefix or "SST", **{name: getattr(self, name) for name in shared})
