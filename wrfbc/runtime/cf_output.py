"""Creating a CF NetCDF file and its axes."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import netCDF4
import numpy as np

from wrfbc.core.calendars import CF_NAMES, Calendar, format_time
from wrfbc.core.grid import LATITUDE, LONGITUDE, Grid
from wrfbc.runtime.atomic import atomic_path
from wrfbc.runtime.paths import PathLike

CONVENTIONS = "CF-1.8"
LATITUDE_AXIS = {"standard_name": LATITUDE.standard_name, "units": LATITUDE.units, "axis": "Y"}
LONGITUDE_AXIS = {"standard_name": LONGITUDE.standard_name, "units": LONGITUDE.units, "axis": "X"}
PRESSURE_AXIS = {"standard_name": "air_pressure", "units": "Pa", "positive": "down", "axis": "Z"}


@contextmanager
def new_netcdf(path: PathLike, attributes: Mapping[Any, Any], classic: bool = False) -> Iterator[Any]:
    """Yield a new, open NetCDF-4 file. It gets the name `path` only once it is complete."""
    with (
        atomic_path(path) as partial,
        netCDF4.Dataset(partial, "w", format="NETCDF4_CLASSIC" if classic else "NETCDF4") as file,
    ):
        file.setncatts({"Conventions": CONVENTIONS, **attributes})
        yield file


def time_axis(unit: str, calendar: Calendar, midnight: int) -> dict[str, str]:
    """Return the CF attributes of a time axis that counts `unit`, such as "days", from `midnight`."""
    units = f"{unit} since {format_time(calendar, midnight, 3)} 00:00:00"
    return {"standard_name": "time", "axis": "T", "units": units, "calendar": CF_NAMES[calendar]}


def add_axis(file: Any, name: str, values: np.ndarray, attributes: Mapping[str, str]) -> None:
    """Add a dimension and its coordinate variable to a NetCDF file."""
    file.createDimension(name, None if name == "time" else len(values))
    axis = file.createVariable(name, values.dtype, (name,))
    axis.setncatts(attributes)
    axis[:] = values


def add_grid(file: Any, grid: Grid) -> None:
    """Add the latitude and longitude axes to a NetCDF file."""
    add_axis(file, "lat", grid.lat, LATITUDE_AXIS)
    add_axis(file, "lon", grid.lon, LONGITUDE_AXIS)
