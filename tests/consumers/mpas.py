"""The real MPAS programs. init_atmosphere gets its own defaults and the settings that wrfbc printed, and no more."""

import os
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import f90nml
import netCDF4
import numpy as np
import pytest

import wrfbc
from tests.consumers.programs import EXAMPLES, advised

ONE_PROCESS = {"OMPI_MCA_btl": "self", "OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}


def init_atmosphere():
    if not os.environ.get("WRFBC_MPAS_BIN"):
        pytest.skip("set WRFBC_MPAS_BIN to run the real init_atmosphere")
    path = Path(os.environ["WRFBC_MPAS_BIN"]).absolute()
    if path.is_dir():
        path /= "init_atmosphere_model"
    assert path.is_file(), f"WRFBC_MPAS_BIN is set, but there is no {path}"
    return path


def written(inputs, *climatologies, **settings):
    """The files, corrected if there are climatologies, and the printed settings."""
    job = wrfbc.correct if climatologies else wrfbc.convert
    outcome = job(inputs, *climatologies, workers=1, **settings)
    return outcome.files, outcome.advice


def stream_settings(line):
    """By stream, the attributes on a printed line."""
    return {name: dict(re.findall(r'(\w+)="(.*?)"', text)) for name, text in re.findall(r"<(\w+)>([^<]*)", line)}


def try_case(case, printed, folder, **changes):
    """Returns the logs, since the exit status does not tell of failure. `changes` are by namelist group."""
    line = re.search(rf"config_init_case = {case}.*", printed)[0]
    groups = advised(printed, "namelist.init_atmosphere")
    groups["nhyd_model"]["config_init_case"] = case
    for interval in re.findall(r"config_fg_interval = (\d+)", line):
        groups["data_sources"]["config_fg_interval"] = int(interval)
    for group, values in changes.items():
        groups[group] |= values
    f90nml.write(groups, folder / "namelist.init_atmosphere", force=True)

    streams = ElementTree.parse(EXAMPLES / "streams.init_atmosphere")
    for stream in streams.getroot():  # spoil the example's own values, so that only printed ones can serve
        if stream.get("name") != "lbc":
            stream.set("filename_template", f"x1.{stream.get('name')}.nc")
        if stream.get("name") in ("surface", "lbc"):
            stream.set("output_interval", "3:00:00")
        stream.attrib |= stream_settings(line).get(stream.get("name"), {})
    streams.write(folder / "streams.init_atmosphere")

    for log in folder.glob("log.init_atmosphere.*"):
        log.unlink()
    subprocess.run([init_atmosphere()], cwd=folder, env=os.environ | ONE_PROCESS, capture_output=True, timeout=600)
    return "".join(log.read_text() for log in sorted(folder.glob("log.init_atmosphere.*")))


def run_case(case, printed, folder, **changes):
    """The variables of each file that the case writes."""
    said = try_case(case, printed, folder, **changes)
    assert "Finished running" in said and "ERROR" not in said, said[-2000:]
    pattern = {7: "init.nc", 8: "sfc_update.nc", 9: "lbc.*.nc"}[case]
    return [variables(path) for path in sorted(folder.glob(pattern))]


def run_model(printed, folder, hours):
    """Run the MPAS model on the example namelist and streams, with the printed settings. Returns the last history.

    The model's physics tables are taken from the folder of the programs, where its build links them.
    """
    programs = init_atmosphere().parent
    if not (programs / "atmosphere_model").is_file():
        pytest.skip("atmosphere_model is not beside init_atmosphere_model")
    for table in (*programs.glob("*.TBL"), *programs.glob("*_DATA*")):
        (folder / table.name).symlink_to(table)
    groups = f90nml.read(EXAMPLES / "namelist.atmosphere")
    groups.patch(advised(printed, "namelist.atmosphere"))
    groups["nhyd_model"]["config_run_duration"] = f"{hours:02}:00:00"
    groups["physics"]["config_gwdo_scheme"] = "off"  # the tests' static files have flat subgrid terrain
    groups.write(folder / "namelist.atmosphere")
    shutil.copy(EXAMPLES / "streams.atmosphere", folder)
    command = [programs / "atmosphere_model"]
    subprocess.run(command, cwd=folder, env=os.environ | ONE_PROCESS, capture_output=True, timeout=1800)
    said = "".join(log.read_text() for log in sorted(folder.glob("log.atmosphere.*")))
    assert "Finished running" in said and "ERROR" not in said, said[-2000:]
    return variables(max(folder.glob("history.*.nc")))


def variables(path):
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        return {name: np.asarray(values[:]) for name, values in file.variables.items() if values.dtype.kind in "fi"}


def with_fill_values(fields):
    return [name for name, values in fields.items() if not (np.abs(values) < 1e20).all()]


def pressure(fields, lead=""):
    """Pa, by cell and layer, from the gas law with MPAS's constants."""
    rho, theta, qv = (fields[lead + name][0].astype(float) for name in ("rho", "theta", "qv"))
    return 1e5 * (287 * rho * theta * (1 + 1.61 * qv) / 1e5) ** 1.4
