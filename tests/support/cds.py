"""The Climate Data Store on loopback. It holds requests to the recorded forms, and answers with synthetic GRIB."""

import json
import math
import tempfile
from functools import cache
from pathlib import Path
from urllib.parse import urlsplit

from tests.support import DATA, real_data
from tests.support.server import Server

KEY = "0badc0de-5ec2-e7e7-0000-123456789abc"
# ECMWF's parameter table 128.
PARAMETERS = {
    "sea_ice_cover": 31,
    "sea_surface_temperature": 34,
    "geopotential": 129,
    "temperature": 130,
    "u_component_of_wind": 131,
    "v_component_of_wind": 132,
    "surface_pressure": 134,
    "snow_depth": 141,
    "mean_sea_level_pressure": 151,
    "relative_humidity": 157,
    "10m_u_component_of_wind": 165,
    "10m_v_component_of_wind": 166,
    "2m_temperature": 167,
    "2m_dewpoint_temperature": 168,
    "land_sea_mask": 172,
    "skin_temperature": 235,
    **{f"soil_temperature_level_{n + 1}": code for n, code in enumerate((139, 170, 183, 236))},
    **{f"volumetric_soil_water_layer_{n + 1}": 39 + n for n in range(4)},
}
# The forms are the hourly datasets', and are older than these keys and values.
SINCE = {
    "product_type": {"monthly_averaged_reanalysis", "monthly_averaged_reanalysis_by_hour_of_day"},
    "month": {f"{month:02}" for month in range(1, 13)},
    "data_format": {"grib"},
    "download_format": {"unarchived"},
}


def faults_in(dataset, request):
    """The keys that the form does not allow as they are."""
    kind = dataset.removeprefix("reanalysis-").removesuffix("-monthly-means")
    form = {
        each["name"]: each.get("details")
        for each in json.loads(real_data(f"archives/cds/{kind}.form.json").read_text())
    }
    needed, since = {"product_type", "variable", "year", "month", "day", "time", "pressure_level"}, dict(SINCE)
    if dataset.endswith("-monthly-means"):
        del form["day"]
    else:
        del since["product_type"]
    faults = [key for key in form.keys() & needed if key not in request]
    for key, given in request.items():
        if key == "area":
            north, west, south, east = given
            edges = form[key]["range"]
            is_valid = edges["s"] <= south < north <= edges["n"] and edges["w"] <= west < east <= edges["e"]
        elif key in since or key in form:
            groups = [{"values": since[key]}] if key in since else form[key].get("groups", [form[key]])
            allowed = {value.removesuffix("_hpa") for group in groups for value in group["values"]}
            is_valid = set([given] if isinstance(given, str) else given) <= allowed
        else:
            is_valid = key == "grid"
        if not is_valid:
            faults.append(key)
    return faults


def _recorded(fault):
    return json.loads(real_data("archives/cds/cds_error_replies.json").read_text())[fault]


@cache
def _year(levels):
    """Messages by month, parameter and pressure (None at the surface)."""
    import eccodes

    from wrfbc.demo.era import write_era
    from wrfbc.demo.world import World

    messages = {}
    with tempfile.TemporaryDirectory() as folder:
        write_era(folder, World(), gaussian_n=8, levels=levels)
        for path in Path(folder).glob("ei.*"):
            with path.open("rb") as file:
                for handle in iter(lambda file=file: eccodes.codes_grib_new_from_file(file), None):
                    keys = [eccodes.codes_get(handle, key) for key in ("month", "indicatorOfParameter", "level")]
                    messages[*keys[:2], keys[2] if ".pl." in path.name else None] = eccodes.codes_get_message(handle)
                    eccodes.codes_release(handle)
    return messages


def _dated(message, year, hour):
    """Octets of a GRIB 1 message's first section, which starts at 8."""
    message = bytearray(message)
    message[20], message[32] = (year - 1) % 100 + 1, (year - 1) // 100 + 1
    if hour is not None:  # a mean of one analysis a day, in the stream mnth
        message[23], message[27], message[29:31], message[51:53] = hour, 24, (30).to_bytes(2), (1043).to_bytes(2)
    return bytes(message)


def _analysis(message, year, day, hour):
    """The same values as an instant of the stream oper."""
    message = bytearray(_dated(message, year, None))
    message[22:24], message[26:31], message[51:53] = (day, hour), bytes(5), (1025).to_bytes(2)
    return bytes(message)


class Cds(Server):
    """It has these pressure `levels`, on one global grid whatever is asked. `environment` points a client at it.

    Each job takes the next of `outcomes`, or else `outcome`: a state, "queue_full", "expired", "forgotten", "no file"
    or "short". Every hour of a month has that month's mean values.
    """

    def __init__(self, levels=(1000, 850, 500, 200)):
        super().__init__()
        self.messages, self.jobs = _year(tuple(levels)), []
        self.limit, self.licensed, self.last_month, self.outcome = 120_000, True, 12, "successful"
        self.outcomes, self.estimates = [], True
        self.environment = {"ECMWF_DATASTORES_URL": f"{self.url}/api", "ECMWF_DATASTORES_KEY": KEY}

    def answer(self, request):
        path = urlsplit(request.path).path
        body = request.rfile.read(int(request.headers.get("Content-Length", 0)))
        if path == "/api/catalogue/v1/messages":
            return 200, {"messages": []}
        token = request.headers.get("PRIVATE-TOKEN")
        if token != KEY:
            return 401, {"title": "Authentication failed", "detail": f"unknown token {token}"}
        match path.removeprefix("/api/retrieve/v1/").split("/"):
            case ["processes", dataset]:
                return 200, {"id": dataset}
            case ["processes", dataset, action]:
                return self._process(dataset, action, json.loads(body)["inputs"])
            case ["jobs", number, *results] if int(number) < len(self.jobs):
                return self._results(number) if results else self._status(number, path)
        return 404, {"title": "not found"}

    def _status(self, number, path):
        job = self.jobs[int(number)]
        status = job["states"].pop(0) if job["states"] else job["outcome"]
        if status == "forgotten":
            return 404, {"title": "job not found"}
        if status in ("queue_full", "expired"):
            status = _recorded(status)["job_status"]
        elif status in ("no file", "short"):
            status = "successful"
        return 200, {"status": status, "links": [{"rel": "self", "href": self.url + path}]}

    def _results(self, number):
        outcome, href = self.jobs[int(number)]["outcome"], f"/cache/{number}.grib"
        if outcome in ("queue_full", "expired"):
            return _recorded(outcome)["results_http_status"], _recorded(outcome)["results_body"]
        if outcome == "rejected":
            return 400, {"title": "The job has been rejected", "traceback": "This dataset is closed"}
        if outcome == "failed":
            return 400, {"title": "The job has failed", "traceback": "MARS is down"}
        return 200, {"asset": {"value": {"href": self.url + href, "file:size": len(self.files.get(href, "lost"))}}}

    def _process(self, dataset, action, inputs):
        keys = "variable", "year", "month", "day", "time", "pressure_level"
        cost = math.prod(len(inputs.get(key, [0])) for key in keys)
        if action == "costing":
            return (200, {"id": "size", "cost": cost, "limit": self.limit}) if self.estimates else (404, {})
        if (DATA / "archives/cds").exists() and faults_in(dataset, inputs):  # a thread cannot skip a test
            return 400, {"title": "invalid request", "detail": str(faults_in(dataset, inputs))}
        if not self.licensed:
            return 403, {"title": "required licences not accepted", "detail": f"by the holder of {KEY}"}
        if cost > self.limit:
            return 403, {"title": "cost limits exceeded"}
        try:
            outcome = self.outcomes.pop(0)
        except IndexError:
            outcome = self.outcome
        job = {"dataset": dataset, "inputs": inputs, "states": ["accepted", "running"], "outcome": outcome}
        self.jobs.append(job)
        number = next(at for at, other in enumerate(self.jobs) if other is job)
        if outcome == "short":
            inputs = inputs | {"variable": inputs["variable"][:-1] or ["2m_temperature"]}
        if outcome != "no file":
            self.files[f"/cache/{number}.grib"] = self._grib(inputs)
        return 201, {"links": [{"rel": "monitor", "href": f"{self.url}/api/retrieve/v1/jobs/{number}"}]}

    def _grib(self, inputs):
        if "day" in inputs:
            (year,), (month,) = inputs["year"], inputs["month"]
            return b"".join(
                _analysis(self.messages[int(month), PARAMETERS[name], level and int(level)], int(year), int(day), hour)
                for day in inputs["day"]
                for hour in [int(time[:2]) for time in inputs["time"]]
                for level in inputs.get("pressure_level", [None])
                for name in inputs["variable"]
            )
        by_hour = inputs["product_type"][0].endswith("hour_of_day")
        return b"".join(
            _dated(self.messages[int(month), PARAMETERS[name], level and int(level)], int(year), hour)
            for year in inputs["year"]
            for month in inputs["month"]
            if int(month) <= self.last_month
            for hour in ([int(time[:2]) for time in inputs["time"]] if by_hour else [None])
            for level in inputs.get("pressure_level", [None])
            for name in inputs["variable"]
        )
