"""The public names: their docstrings, their examples, and the arguments that a release had."""

import doctest
import inspect
import shutil
from contextlib import chdir

import numpy as np
import pytest
import xarray as xr

import wrfbc
import wrfbc.series
from tests.support.jobs import convert

PUBLIC = {name: getattr(module, name) for module in (wrfbc, wrfbc.series) for name in module.__all__}
del PUBLIC["__version__"]

STUDY = """
&model climatology = 'model.nc' /
&reference climatology = 'reference.nc' /
&case name = 'test', input = 'CESM', out = 'study', start = '1981-01-01', end = '1981-01-01' /
"""
NCAR = """
&mean in_path = 'ncar', input_name = 'FILE', out_path = 'means', output_name = 'MEAN',
      start_year = 1981, end_year = 1981, start_month = 1, end_month = 1 /
"""


@pytest.fixture(scope="module")
def folder(baseline, tmp_path_factory):
    """What the examples take to be there."""
    folder = tmp_path_factory.mktemp("examples")
    (folder / "CESM").symlink_to(baseline / "cesm")
    (folder / "ERA").symlink_to(baseline / "era")
    for name, original in (("model", "model"), ("reference", "reference"), ("future", "model")):
        shutil.copyfile(baseline / f"{original}.nc", folder / f"{name}.nc")
    (folder / "namelist.wrfbc").write_text(STUDY)
    (folder / "namelist.input").write_text(NCAR)
    convert(folder / "CESM", folder / "OUTPUT", end="1981-01-01")
    convert(folder / "CESM", folder / "ncar", end="1981-01", by_year=True, levels=(500,))
    return folder


def series():
    """`flow`, a river's ten years; and `runs`, in each of which the sea follows the air."""
    random = np.random.default_rng(0)
    days = xr.date_range("1981-01-01", periods=3650, calendar="noleap", use_cftime=True)
    flow = xr.DataArray(
        10 + 8 * np.sin(np.arange(3650) * 2 * np.pi / 365) + random.random(3650), {"time": days}, name="q"
    )
    months = xr.date_range("2001-01-01", periods=240, freq="MS", use_cftime=True)
    places = {"time": months, "lat": [10.0, 11, 12], "lon": [20.0, 21, 22]}
    runs = {}
    for name in "abc":
        air = xr.DataArray(random.normal(size=(240, 1, 1)) * np.ones((3, 3)), places)
        runs[name] = xr.Dataset({"air": air, "sea": air / 2})
    return {"flow": flow, "runs": runs}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, folder):
    names = {"wrfbc": wrfbc, **series()}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), names, name, None, None)
    with chdir(folder):
        failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_has_every_parameter(name):
    text = inspect.getdoc(PUBLIC[name])
    parts = [f"\n    {parameter}: " for parameter in inspect.signature(PUBLIC[name]).parameters]
    if inspect.isfunction(PUBLIC[name]):
        parts += ["\nReturns:", "\nRaises:"]
    assert [part for part in parts if part not in text] == []


@pytest.mark.parametrize("kind", [wrfbc.ClimatologySettings, wrfbc.DownscaleSettings, wrfbc.ReportSettings])
@pytest.mark.parametrize("years", ["1981-2005", (1981, 2005), [1981, 2005], np.array([1981, 2005])])
def test_every_settings_class_reads_years_alike(kind, years):
    assert kind(years=years).years == (1981, 2005)
    with pytest.raises(wrfbc.WrfbcError, match="--years takes FIRST-LAST"):
        kind(years="2005-1981")


def test_none_stands_for_the_default():
    assert wrfbc.CorrectionSettings(method=None, calendar=None) == wrfbc.CorrectionSettings()


def test_released_settings_keep_their_relations_and_defaults():
    assert isinstance(wrfbc.CorrectionSettings(), wrfbc.WarmingSettings)
    assert wrfbc.Era5Settings(years=(1981, 1981)).resolution == 1
