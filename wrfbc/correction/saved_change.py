"""Writes and reads the NetCDF file of `pgw --save-change`: each model's change, and the ensemble's statistics."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from wrfbc._version import __version__
from wrfbc.core.errors import WrfbcError
from wrfbc.core.fields import FIELDS, State
from wrfbc.core.grid import Grid
from wrfbc.correction.ensemble import Ensemble
from wrfbc.runtime.cf_output import PRESSURE_AXIS, add_axis, add_grid, new_netcdf
from wrfbc.runtime.paths import PathLike

FORMAT_VERSION = 1
_VERSION = "wrfbc_change_version"
# By the ending of a variable's name.
STATISTICS = {
    "": "mean change of the models",
    "_spread": "standard deviation of the models' changes",
    "_agreement": "share of the models whose change has the sign of the mean",
}


def statistics(parts: np.ndarray) -> dict[str, np.ndarray]:
    """Return the STATISTICS of changes that have the models along their first axis. One model has no spread: NaN."""
    mean = parts.mean(axis=0)
    spread = parts.std(axis=0, ddof=1) if len(parts) > 1 else np.full_like(mean, np.nan)
    return {"": mean, "_spread": spread, "_agreement": (np.sign(parts) == np.sign(mean)).mean(axis=0)}


def size_of_change(ensemble: Ensemble, keys: Sequence[str], like: State) -> int:
    """Return the file's bytes before compression."""
    values = sum(like.fields[key].size for key in keys)
    return 4 * values * len(ensemble.months) * (len(ensemble.models) + len(STATISTICS))


def write_change(path: Path, ensemble: Ensemble, keys: Sequence[str], like: State, fingerprint: str) -> None:
    """Write the change in these fields, on the grid and levels of the State `like` and with its land mask."""
    attributes = {"title": "Climate change by month", "wrfbc_version": __version__, "fingerprint": fingerprint}
    names = list(ensemble.models)
    with new_netcdf(path, attributes | {_VERSION: np.int32(FORMAT_VERSION)}) as file, ensemble.opened():
        add_axis(file, "month", np.array(ensemble.months, np.int32), {"long_name": "month of the year", "units": "1"})
        add_axis(file, "level", like.levels, PRESSURE_AXIS)
        add_grid(file, like.grid)
        _add_models(file, ensemble)
        if "LANDSEA" in like.fields:
            land = file.createVariable("LANDSEA", "f4", ("lat", "lon"))
            land.setncatts({"standard_name": FIELDS["LANDSEA"].cf_name, "units": "1"})
            land[:] = like.fields["LANDSEA"]
        for key in keys:
            _add_field(file, key, like.grid)
            levels = like.levels.tolist() if FIELDS[key].upper_air else [None]
            for index, level in enumerate(levels):
                where = (slice(None),) if level is None else (slice(None), index)
                by_model = ensemble.by_model(key, level)
                parts = np.array(list(by_model.values())).reshape(len(by_model), -1, *like.grid.shape)
                for name, part in zip(by_model, parts, strict=True):
                    file[f"{key}_by_model"][names.index(name), *where] = part
                for ending, values in statistics(parts).items():
                    file[key + ending][where] = values


def _add_models(file: Any, ensemble: Ensemble) -> None:
    """Add the dimension `model`, with each model's name and the years of each of its members."""
    file.createDimension("model", len(ensemble.models))
    for name, text in (("model_name", "model"), ("periods", "present and future years of each member")):
        file.createVariable(name, str, ("model",)).long_name = text
    for index, (name, members) in enumerate(ensemble.models.items()):
        file["model_name"][index] = name
        file["periods"][index] = "; ".join(f"{each.base.years} to {each.target.years}" for each in members)


def _add_field(file: Any, key: str, grid: Grid) -> None:
    known = FIELDS[key]
    axes = ("month", "level", "lat", "lon") if known.upper_air else ("month", "lat", "lon")
    for ending, meaning in (STATISTICS | {"_by_model": "each model's change"}).items():
        own = ("model", *axes) if ending == "_by_model" else axes
        chunks = (*[1] * (len(own) - 2), *grid.shape)
        variable = file.createVariable(
            key + ending, "f4", own, "zlib", complevel=1, chunksizes=chunks, fill_value=np.nan
        )
        variable.set_var_chunk_cache(size=4 * grid.size)  # or each of the many variables holds megabytes
        units = "1" if ending == "_agreement" or known.units == "fraction" else known.units
        variable.setncatts({"long_name": f"{known.description}: {meaning}", "units": units})
    file[f"{key}_by_model"].coordinates = "model_name"


def fingerprint_of(path: PathLike) -> str | None:
    """Return the fingerprint of a saved change; None for any other file."""
    try:
        with netCDF4.Dataset(Path(path)) as file:
            return str(getattr(file, "fingerprint", "")) if _VERSION in file.ncattrs() else None
    except OSError:
        return None


class SavedChange:
    """The description of a saved change. `parts` reads its values."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        with netCDF4.Dataset(self.path) as file:
            if str(file.getncattr(_VERSION)) != str(FORMAT_VERSION):
                raise WrfbcError(f"{path} was written by a newer wrfbc.", "Upgrade wrfbc.")
            self.keys = [key for key in FIELDS if f"{key}_by_model" in file.variables]
            if not self.keys or not {"month", "level", "lat", "lon", "model_name"} <= file.variables.keys():
                raise WrfbcError(f"{path} has lost variables since it was made.", "Make it again.")
            self.grid = Grid(np.array(file["lat"][:]), np.array(file["lon"][:]))
            self.months: list[int] = file["month"][:].tolist()
            self.levels: list[float] = file["level"][:].tolist()
            self.models: list[str] = list(file["model_name"][:])
            self.land = np.array(file["LANDSEA"][:]) if "LANDSEA" in file.variables else None

    def parts(self, key: str, level: float | None, months: Sequence[int]) -> dict[str, np.ndarray]:
        """Return the mean change over `months`, for each model that has the field."""
        where = () if level is None else (self.levels.index(level),)
        with netCDF4.Dataset(self.path) as file:
            values = np.ma.filled(file[f"{key}_by_model"][:, :, *where], np.nan)
        means = values[:, [self.months.index(month) for month in months]].mean(axis=1, dtype=np.float64)
        return {name: mean for name, mean in zip(self.models, means, strict=True) if not np.isnan(mean).all()}
