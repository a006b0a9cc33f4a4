"""Regional climatologies give the output that global ones do."""

from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import wrfbc
from tests.support import real_data
from tests.support.intermediate import File
from tests.support.jobs import climatology, correct
from wrfbc import WrfbcError
from wrfbc.core.grid import Grid
from wrfbc.correction.climatology import UncutGrid
from wrfbc.pipeline.averaging.region import regional
from wrfbc.sources.output_grid import OutputGrid
from wrfbc.sources.request import Request
from wrfbc.study.namelist import read_study
from wrfbc.targets import region_for, target_named


def pair(folder, model, reference, options, region):
    """The model's and the reference's. The region is given to the first only."""
    folder.mkdir()
    first = climatology(model, folder / "model.nc", levels=(850, 500), **options, **region)
    return first, climatology(reference, folder / "reference.nc", like=first, **options)


def same_output(inputs, whole, part, folder, **options):
    files = [File(correct(inputs, *each, folder / each[0].parent.name, **options).files[0]) for each in (whole, part)]
    assert files[0].keys() == files[1].keys()
    for key, values in files[0].items():
        np.testing.assert_allclose(files[1][key], values, 1e-6, 1e-4, err_msg=str(key))


@given(st.integers(0, 2**32 - 1), st.sampled_from(["wrf", "mpas"]))
def test_it_holds_every_crop_of_the_region_however_that_is_widened(seed, target):
    random, grid = np.random.default_rng(seed), Grid(np.linspace(-90, 90, 37), np.arange(72) * 5.0)
    land = (random.random(grid.shape) < 0.01) ^ (random.random() < 0.5)
    west, south = random.uniform(-180, 360), random.uniform(-90, 50)

    def box(x, y):
        return region_for(SimpleNamespace(bbox=(*(west + x), *(south + y)), mesh=None, wps=None), target)

    uncut, edges = SimpleNamespace(grid=grid, recipes={}), np.array([0, 40])
    request = regional(Request(levels=np.empty(0)), uncut, UncutGrid(grid, land * 1.0), box(edges, edges), None)
    held = OutputGrid(grid, request).grid
    for x, y in np.sort(random.uniform(0, 40, (10, 2, 2))):
        crop = Request(levels=np.empty(0), box=box(x, y), margin=target_named(target).margin, surfaces=("land", "sea"))
        output = OutputGrid(grid, crop)
        output.widen(land, crop, [])
        assert held.locate(output.grid)


def test_on_a_regular_grid_across_greenwich(days, baseline, tmp_path):
    options, inputs = {"months": (2,), "allow_gaps": True}, (days, baseline / "era")
    model = {"years": (1984, 1984), "levels": (850, 500), **options}
    pairs = []
    for name, region in (("whole", None), ("part", (-20, 20, 10, 40))):
        first = climatology(days, tmp_path / name / "model.nc", bbox=region, **model)
        pairs.append((first, climatology(inputs[1], first.with_name("era.nc"), like=first, years=1981, **options)))
    for whole, part in zip(*pairs, strict=True):
        whole, part = xr.load_dataset(whole), xr.load_dataset(part)
        assert part.TT.size < whole.TT.size / 2
        xr.testing.assert_equal(whole.sel(lat=part.lat, lon=part.lon % 360), part.assign_coords(lon=part.lon % 360))
    same_output(days, *pairs, tmp_path / "out", end="1984-02-27_00", bbox=(-20, -15, 10, 15))
    assert [each.field for each in wrfbc.diff(pairs[0][1], pairs[1][1]).findings] == ["grid"]
    for crop in ({}, {"bbox": (-20, 20, 10, 40), "target": "mpas"}):
        with pytest.raises(WrfbcError, match=r"model\.nc is regional"):
            correct(days, *pairs[1], tmp_path / "refused", end="1984-02-27_00", **crop)
    with pytest.raises(WrfbcError, match="does not cover the region"):
        climatology(inputs[1], tmp_path / "a.nc", like=pairs[1][0], years=1981, bbox=(150, 160, 0, 10), **options)


def test_on_a_real_gaussian_grid(tmp_path):
    run, ncep = real_data("plasim/run"), real_data("plasim/reference")
    options = {"years": 2001, "months": (1,), "allow_missing": True}
    whole = pair(tmp_path / "whole", run, ncep, options, {})
    part = pair(tmp_path / "part", run, ncep, options, {"bbox": (-40, 20, 30, 55)})
    assert xr.load_dataset(part[0]).TT.size < xr.load_dataset(whole[0]).TT.size / 2
    when = {"start": "2001-01-10_00", "end": "2001-01-10_00", "allow_missing": True}
    same_output(run, whole, part, tmp_path / "all", bbox=(-40, 20, 30, 55), **when)
    same_output(run, whole, part, tmp_path / "sea", bbox=(-40, -38, 30, 32), **when)


def test_a_namelists_shared_region_is_only_for_its_cases(tmp_path):
    text = "&wrfbc bbox = 0, 9, 0, 9 /\n&model input = 'a' {} /\n&reference input = 'b' /\n&case name='c' input='a' /\n"
    for own, expected in (("", None), ("bbox = 0, 20, 0, 20", (0, 20, 0, 20))):
        (tmp_path / "namelist").write_text(text.format(own))
        study = read_study(tmp_path / "namelist")
        assert (study.model.settings.bbox, study.cases[0].settings.bbox) == (expected, (0, 9, 0, 9))


def test_in_a_namelist_the_reference_takes_the_models_years(baseline, tmp_path):
    (tmp_path / "namelist").write_text(
        f"&wrfbc months = 1, workers = 1 /\n&model climatology = '{baseline}/model.nc' /\n"
        f"&reference input = '{baseline}/era' /\n&case name = 'c', input = '{baseline}/cesm', end = '1981-01-01_00' /\n"
    )
    assert xr.load_dataset(wrfbc.run(tmp_path / "namelist")[0].files[0]).years == "1981-1981"
