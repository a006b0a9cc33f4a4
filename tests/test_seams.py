"""Each seam takes a newcomer without a change anywhere else; and one rule names the calendar."""

from dataclasses import dataclass, replace

import netCDF4
import numpy as np
import pytest
import xarray as xr

import wrfbc
from tests.sources.netcdf_files import SURFACE, var, write
from tests.support import real_data
from tests.support.intermediate import File
from tests.support.jobs import convert, correct
from wrfbc.correction import kernels, methods
from wrfbc.sources.catalogue import read_catalogue
from wrfbc.sources.readers.cf import models
from wrfbc.sources.readers.cf.dataset import Array, Dataset
from wrfbc.sources.readers.cf.fixes import SetAttribute
from wrfbc.sources.readers.stores import Store


def half_the_difference(comparison, key, level, hour):
    return comparison.difference(key, level, hour) / 2


class Half(methods.Method):
    name = "half"
    curves = (methods.Curve(half_the_difference),)

    def apply(self, key, values, at):
        kernels.shift(values, *at(self.curves[0]))


def test_a_method_is_one_entry(baseline, tmp_path, monkeypatch):
    monkeypatch.setitem(methods.METHODS, "half", Half())
    run, day = (baseline / "cesm", baseline / "model.nc", baseline / "reference.nc"), {"end": "1981-01-01"}
    raw = File(convert(run[0], tmp_path / "raw", levels=(1000, 850, 500, 200), **day)[0]).field("TT")
    half, whole = (
        File(correct(*run, tmp_path / m, method=f"TT={m}", sea_ice="free", **day).files[0]).field("TT")
        for m in ("half", "mean")
    )
    assert correct(*run, tmp_path / "with_ice", method="TT=half", **day).files
    assert np.abs(whole - raw).max() > 1
    np.testing.assert_allclose(half, (raw + whole) / 2, atol=1e-4)


def test_a_model_is_one_row_and_its_fix_one_notice(tmp_path, monkeypatch, caplog):
    row = replace(models.CMOR, name="Odd", source_id="Odd-.*", fixes=(SetAttribute("tas", "units", "degC", "K"),))
    monkeypatch.setattr(models, "MODELS", (*models.MODELS, row))
    for day in (0, 1):
        time = var("time", [float(day)], "days since 2001-01-01")
        write(tmp_path / f"{day}.nc", {"source_id": "Odd-1"}, time=time, tas=var(SURFACE, 15.0, "K"))
    files = convert(sorted(tmp_path.glob("*.nc")), tmp_path / "out", allow_missing=True)
    np.testing.assert_allclose(File(files[1]).field("TT_SFC"), 288.15)
    assert caplog.text.count("tas:units is taken as 'degC'") == 1


@dataclass(frozen=True)
class InMemory(Store, Dataset):
    address = fingerprint = "memory"
    attributes = property(lambda self: {})
    variables = property(
        lambda self: {
            "lat": (("lat",), np.array([10.0, 0]), "degrees_north"),
            "lon": (("lon",), np.array([0.0, 1, 2]), "degrees_east"),
            "orog": (("lat", "lon"), np.arange(6.0).reshape(2, 3), "m"),
        }
    )

    @property
    def arrays(self):
        return {
            name: Array(name, dims, x.shape, x.dtype, {"units": u}) for name, (dims, x, u) in self.variables.items()
        }

    def block(self, name, part):
        return self.variables[name][1][tuple(part)]

    def open(self):
        return self

    def close(self): ...

    def require_unchanged(self): ...


def test_a_store_needs_no_file():
    (terrain,) = read_catalogue([InMemory()]).streams
    assert terrain.read(((0, 1.0),)).tolist() == [[[3, 4, 5], [0, 1, 2]]]


@pytest.mark.parametrize(("start", "end"), [("2001-02-28", "2001-03-01"), ("2001-07-30", "2001-09-01")])
def test_scan_check_and_export_name_the_same_calendar(tmp_path, start, end):
    """The second period has no 30 February, but skips two 31sts."""
    convert(real_data("plasim/run"), tmp_path / "out", start=start, end=end, interval=24, levels=(850, 500))
    assert wrfbc.scan(tmp_path / "out")["calendar"] == "360_day"
    assert "has a 360-day calendar" in str(wrfbc.check(tmp_path / "out", workers=1))
    with netCDF4.Dataset(wrfbc.export(tmp_path / "out", tmp_path / "a.nc", fields=["PSFC"])) as file:
        assert file["time"].calendar == "360_day"
    with xr.open_dataset(tmp_path / "a.nc") as data:
        assert set(np.diff(data.time).astype("m8[h]").astype(int)) == {24}
