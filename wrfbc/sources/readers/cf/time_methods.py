"""Reads from a header how a variable is sampled in time, by CF's conventions or by those of its centre."""

import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from wrfbc.core import limits
from wrfbc.core.calendars import DAY, HOUR, MONTH, SECONDS_IN
from wrfbc.core.errors import WrfbcError
from wrfbc.sources.readers.cf.dataset import Array, Dataset
from wrfbc.sources.readers.cf.models import Model

# "month" is a monthly mean of whole days or of one hour of day: its stamps tell which.
Kind = Literal["", "point", "mean", "month", "month_of_days", "month_by_hour"]

_FREQUENCIES = {"mon": MONTH, "month_1": MONTH, "day": DAY, "day_1": DAY}
_MONTHLY_STEP_TYPES = ("avgua", "avgid", "avgad")
_MONTHLY_ENDINGS = ("_S123", "_S113", "-mn")  # of the names that NCL gives GRIB's means, and of JRA-3Q's
_MOST_LEADS = 1000
_CLIMATOLOGY = "it is a climatology, not a series in time."


@dataclass(frozen=True)
class Method:
    """What is known of a variable's time sampling. A part is empty if neither the file nor its model tells."""

    kind: Kind = ""
    step: int = 0  # seconds, or MONTH
    stamped_at: str = ""  # "start", "middle" or "end" of a mean's interval
    lead: int = 0  # seconds from a forecast's stamp to the time at which it holds
    point_frequency: bool = False  # CMIP's frequency says instants, as 6hrPt does
    cesm_like: bool = False  # it may be stamped at the end, even in a slice that begins on 1 January


def method_of(dataset: Dataset, array: Array, time: Array, model: Model) -> Method:
    """Combine all that the header and the table of models say about a variable's time sampling."""
    own = _by_noaa_attributes(array, time) or _by_gmao_collection(dataset) or Method()
    kind = _by_grib_origin(dataset, array, time, model) or _by_cell_methods(dataset, array, time, model)
    if kind in ("", "mean") and own.kind:
        kind = own.kind
    frequency = dataset.text("frequency") or dataset.text("time_period_freq")
    # CESM's files say whose they are, or name their variables in capitals.
    says_so = model.stamps_means_at == "end" and bool(dataset.text("source") or dataset.text("title"))
    method = Method(
        kind=kind,
        step=_FREQUENCIES.get(frequency) or own.step or model.usual_step,
        stamped_at=own.stamped_at or model.stamps_means_at,
        point_frequency=frequency.endswith("hrPt"),
        cesm_like=says_so or not array.name.islower(),
    )
    if kind in ("", "point"):
        return replace(method, lead=_forecast_lead(array, time))
    return method


def _by_cell_methods(dataset: Dataset, array: Array, time: Array, model: Model) -> Kind:
    """Read instants or means from CF's cell_methods. Other statistics, such as a maximum, are an error."""
    if model.one_variable_a_file and "cell_methods" not in array.attributes:  # such as the ps beside hybrid levels
        array = dataset.arrays.get(dataset.text("variable_id"), array)
    text = re.sub(r"\(.*?\)", "", array.text("cell_methods"))
    entries = re.findall(r"((?:\w+:\s*)+)(\w+)", text)
    methods = {method.lower() for names, method in entries if {"time", time.name} & set(re.findall(r"\w+", names))}
    if "climatology" in time.attributes or "over years" in text:
        raise WrfbcError(_CLIMATOLOGY)
    others = methods - {"mean", "point", "average"}
    if others:
        raise WrfbcError(f"it is a {min(others)} over time, not an instant or a mean.")
    if methods - {"point"} or (array.text("time_op") or array.text("time_rep")).startswith("average"):
        return "mean"
    if methods or array.text("time_rep") == "instantaneous":
        return "point"
    return ""


def _by_grib_origin(dataset: Dataset, array: Array, time: Array, model: Model) -> Kind:
    """Read the sampling from the attributes that converters of GRIB files leave."""
    if not model.mars_streams:
        return "month" if array.name.endswith(_MONTHLY_ENDINGS) else ""
    stream = array.text("GRIB_stream")
    requested = re.search(r'"stream": \[?"(\w+)"', dataset.text("history"))
    if requested and not stream:
        stream = requested[1]
    if stream in ("mnth", "edmm"):
        return "month_by_hour"
    if stream in ("moda", "edmo"):
        return "month_of_days"
    if array.text("GRIB_stepType") in _MONTHLY_STEP_TYPES or array.name.endswith(_MONTHLY_ENDINGS):
        return "month"
    if time.name == "date":
        return "month"
    if stream in ("oper", "enda") and "cell_methods" not in array.attributes:
        return "point"
    return ""


def _by_noaa_attributes(array: Array, time: Array) -> Method | None:
    """Read the sampling from NOAA PSL's attributes. PSL stamps a mean at its start."""
    statistic = array.text("statistic").lower()
    averaged = _noaa_period(time.text("avg_period"))
    if "long term mean" in statistic or averaged > 12 * MONTH:
        raise WrfbcError(_CLIMATOLOGY)
    step = _noaa_period(time.text("delta_t")) or averaged
    if not (0 < step <= DAY or step == MONTH):
        return None
    if statistic == "individual obs" and step < DAY:
        return Method(step=step)
    if averaged or statistic.endswith("mean"):
        return Method("mean", step, "start")
    return Method(step=step)


def _noaa_period(text: str) -> int:
    """Convert a period such as `0000-00-01 00:00:00` to seconds."""
    parts = re.fullmatch(r"(\d{1,4})-(\d\d?)-(\d\d?) (\d\d?):(\d\d?):[\d.]+", text)
    if not parts:
        return 0
    years, months, days, hours, minutes = map(int, parts.groups())
    return (12 * years + months) * MONTH + days * DAY + hours * HOUR + minutes * 60


def _by_gmao_collection(dataset: Dataset) -> Method | None:
    """Read MERRA-2's sampling from the name of its collection, such as tavg1_2d_slv_Nx."""
    about = " ".join(map(dataset.text, ("Filename", "LongName", "Title")))
    name = re.search(r"\b(inst|tavg)([136MU])_[23]d_", about)
    if not name:
        return None
    if name[2] == "M":
        return Method("month_of_days")
    if name[2] == "U":
        return Method("month_by_hour")
    if name[1] == "tavg":
        return Method("mean", int(name[2]) * HOUR, "middle")
    return Method(step=int(name[2]) * HOUR)


def _forecast_lead(array: Array, time: Array) -> int:
    """Return the seconds from a forecast's stamp to its valid time. NCL stamps JRA-55's with their start."""
    if not time.name.startswith("initial_time") or "forecast_time" not in array.attributes:
        return 0
    return _lead_in_seconds(np.ravel(array.attributes["forecast_time"]), array.text("forecast_time_units"))


def forecast_leads(dataset: Dataset, time: Array | None, free: dict[str, int]) -> list[tuple[int, dict[str, int]]]:
    """Return each forecast lead in seconds, with its index, if the times are the starts of forecasts.

    Removes their dimension from `free`. JRA-55's ice and brightness temperature come so, 3 and 6 hours after each
    analysis.
    """
    if not time or not (time.name.startswith("initial_time") or "reference" in time.text("standard_name")):
        return [(0, {})]
    for dim in free:
        lead = dataset.arrays.get(dim)
        is_lead = lead and (dim.startswith("forecast_time") or lead.text("standard_name") == "forecast_period")
        if lead and is_lead and lead.dims == (dim,):
            limits.require_within(free.pop(dim), _MOST_LEADS, "forecast times")
            values = dataset.values(lead)
            return [(_lead_in_seconds(values[[at]], lead.text("units")), {dim: at}) for at in range(values.size)]
    return [(0, {})]


def _lead_in_seconds(lead: np.ndarray, units: str) -> int:
    unit = SECONDS_IN.get(units)
    if not unit or lead.size != 1 or lead.dtype.kind not in "iuf" or not 0 <= lead[0] * float(unit) <= 12 * MONTH:
        raise WrfbcError("its forecast_time is not one number of hours.", "Give it its valid times (cdo shifttime).")
    return int(lead[0].item() * unit)
