"""Each seam takes a newcomer without a change anywhere else; and one rule names the calendar."""

import json
from dataclasses import dataclass, replace

import netCDF4
import numpy as np
import pytest
import xarray as xr

import wrfbc
from tests.sources.netcdf_files import SURFACE, var, write
from tests.support import real_data
from tests.support.intermediate import File
from tests.support.jobs import climatology, convert, correct
from wrfbc.correction import kernels, methods
from wrfbc.demo.cesm import write_cesm
from wrfbc.demo.world import World
from wrfbc.pipeline.convert import write_plan
from wrfbc.pipeline.plan import make_plan
from wrfbc.runtime.options import option, options_of, settings_class
from wrfbc.sources.catalogue import read_catalogue
from wrfbc.sources.readers.cf import models
from wrfbc.sources.readers.cf.dataset import Array, Dataset
from wrfbc.sources.readers.cf.fixes import SetAttribute
from wrfbc.sources.readers.stores import Store
from wrfbc.targets import TARGETS
from wrfbc.targets.base import DailySet, Target
from wrfbc.targets.contents import Contents
from wrfbc.targets.keys import Key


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


class Renamed(methods.Variance):
    name = "renamed"


def test_a_subclass_of_variance_keeps_its_rebuilt_heights(baseline, tmp_path, monkeypatch):
    """The model against a second run of itself, with stronger weather."""
    monkeypatch.setitem(methods.METHODS, "renamed", Renamed())
    write_cesm(tmp_path / "stormy", World(weather=2), days=31, shape=(9, 12), levels=12)
    reference = climatology(tmp_path / "stormy", tmp_path / "stormy.nc", like=baseline / "model.nc", months=(1,))
    run = (baseline / "cesm", baseline / "model.nc", reference)
    heights = {}
    for name in ("mean", "variance", "renamed"):
        outcome = correct(*run, tmp_path / name, method=f"TT={name}", start="1981-01-15", end="1981-01-15_00")
        heights[name] = File(outcome.files[0]).field("GHT")
    assert np.abs(heights["variance"] - heights["mean"]).max() > 1
    np.testing.assert_array_equal(heights["renamed"], heights["variance"])


def chill(state, time):
    state.fields["TT"] -= 1


class Toy(Target):
    """A model with a wide margin, a stage, a daily set, a setting to print and a namelist of its own."""

    margin = 4
    namelist_groups = ("toy",)
    LEVELS = Key("levels", 0, lambda files: files.air_levels)

    def own_stages(self, source):
        return [chill]

    def daily_sets(self, source, stem):
        return [DailySet("TOY_SEA", ["SST"])]

    def printed_settings(self, facts):
        return [f"    {self.LEVELS.text(facts)}"]

    @staticmethod
    def reads(groups):
        return any(group.name == "toy" for group in groups)

    @staticmethod
    def check_namelists(namelists, files):
        for (group,) in namelists:
            yield from Toy.LEVELS.check(group, Contents(files.sets[0].members))


def test_a_target_is_one_class(days, tmp_path, monkeypatch):
    monkeypatch.setitem(TARGETS, "toy", Toy)
    settings = {"end": "1984-02-27_18", "levels": (850, 500), "bbox": (0, 20, 0, 20), "workers": 1}
    usual = wrfbc.convert(days, out=tmp_path / "wrf", **settings)
    toy = wrfbc.convert(days, out=tmp_path / "toy", target="toy", **settings)
    expected, written = (File(outcome.files[0]).field("TT") for outcome in (usual, toy))
    np.testing.assert_array_equal(written[:, 3:-3, 3:-3], expected - 1)
    assert (tmp_path / "toy" / "TOY_SEA:1984-02-27_00").exists()
    assert "levels = 3" in toy.advice  # with the surface
    (tmp_path / "namelist.toy").write_text("&toy levels = 2 /")
    report = wrfbc.check(tmp_path / "toy" / "FILE:*", namelist=[tmp_path / "namelist.toy"], workers=1)
    assert "is 2, but must be 3" in str(report)


def test_an_option_must_say_whether_it_changes_values():
    with pytest.raises(TypeError, match="must say whether it changes values"):

        @settings_class("New")
        class Silent(wrfbc.OutputSettings):
            nudge: float = option(0.0, "A new option.")


def test_a_new_option_keeps_a_resumed_set_from_mixing(days, tmp_path):
    @settings_class("New")
    class Extended(wrfbc.OutputSettings):
        nudge: float = option(0.0, "Changes values.", changes_values=True)
        colour: str = option("red", "Does not.", changes_values=False)

    def run(**new):
        settings = Extended(out=tmp_path, end="1984-02-27_00", levels=(850, 500), workers=1, **new)
        return write_plan(make_plan([days], settings, "wrfbc"))

    assert len(convert(days, tmp_path, end="1984-02-27_00", levels=(850, 500))) == 1
    assert run(colour="blue").kept == 1
    with pytest.raises(wrfbc.WrfbcError, match="nudge"):
        run(nudge=1.0)


def test_an_option_names_only_an_entry_that_the_record_has(baseline, tmp_path):
    run = (baseline / "cesm", baseline / "model.nc", baseline / "reference.nc", tmp_path)
    correct(*run, end="1981-01-01_00", surface="smooth")
    (record,) = tmp_path.glob("wrfbc.*.json")
    entries = json.loads(record.read_text())["runs"][0]["settings"].keys()
    assert {each.recorded_in for each in options_of(wrfbc.CorrectionSettings).values()} - {""} <= entries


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
