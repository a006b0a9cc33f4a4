"""The synthetic inputs of the benchmark. What a folder holds already is kept."""

import dataclasses
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import netCDF4
import numpy as np

import wrfbc
from benchmarks.cmip6 import cdo_axis, write_cmip6
from benchmarks.era5 import write_era5
from wrfbc.core.calendars import DAY, format_time, to_seconds
from wrfbc.correction.climatology import read_climatology, write_climatology
from wrfbc.demo.cesm import write_cesm
from wrfbc.demo.world import World


def prepare(folder: Path) -> None:
    cesm = {"world": World(bias=1), "start": "1981-04", "days": 30, "shape": (192, 288), "ocean_shape": (384, 320)}
    makers: dict[str, Callable[[Path], None]] = {
        "classic": partial(write_cesm, **cesm),
        "cmip6-4": partial(write_cmip6, start="1981-04", days=1),
        "cmip6-40": partial(write_cmip6, start="1981-04", days=10),
        "heights": partial(write_cmip6, start="1981-04", days=10, hybrid_height=True),
        "year": _write_year,
        "era5": partial(write_era5, months=3, steps=12),
        "climatologies": _write_climatologies,
        "cdo": _write_for_cdo,
    }
    for name, make in makers.items():
        if not (folder / f"{name}.done").exists():
            print(f"Writing {folder / name}", flush=True)
            (folder / name).mkdir(parents=True, exist_ok=True)
            make(folder / name)
            (folder / f"{name}.done").touch()


def _write_year(folder: Path) -> None:
    """A step in each month, to make a job hold its whole annual cycle."""
    for step in range(13):
        start = format_time("noleap", to_seconds("noleap", 1981, 1, 16) + 27 * DAY * step)
        write_cmip6(folder / str(step), start, days=1, hours=24)


def _write_climatologies(folder: Path) -> None:
    """April's means for all 12 months, and the same with a bias: the values do not matter to the time."""
    april = folder / "april.nc"
    wrfbc.climatology(folder.parent / "cmip6-4", april, years=(1981, 1981), months=(4,), allow_gaps=True)
    stored = read_climatology(april)
    with netCDF4.Dataset(april) as file:
        means = {key: np.array(file[key][0]) for key in stored.changes}
        spread = {"RH": np.array(file["standard_deviation/RH"][0])}
    year = {"months": tuple(range(1, 13)), "counts": np.full((12, 1), 120), "with_spread": ["RH"]}
    for role, warmer in (("model", 0), ("reference", 1)):
        values = {**means, "TT": means["TT"] + warmer, "RH": means["RH"] * (1 - warmer / 10)}
        write_climatology(dataclasses.replace(stored, path=folder / f"{role}.nc", **year), [(values, spread)] * 12)


def _write_for_cdo(folder: Path) -> None:
    (folder / "axis.txt").write_text(cdo_axis())
    grid, era5 = folder.parent / "cmip6-4/atmos_zsfc.nc", folder.parent / "era5/means/01.grib"
    subprocess.run(["cdo", "-s", f"gencon,{grid}", "-sellevel,500", "-selcode,130", era5, folder / "w.nc"], check=True)


if __name__ == "__main__":
    prepare(Path(sys.argv[1]))
