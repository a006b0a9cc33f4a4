"""`inspect`, `diff`, `plot` and `report` on climatologies, against what xarray reads from them."""

import json
import re

import numpy as np
import pytest
import xarray as xr

import wrfbc
from tests.support import ROOT
from tests.support.jobs import convert, edited
from wrfbc import WrfbcError
from wrfbc.examine import plotting

BY_HOUR, LOW_TOP = (ROOT / "tests" / "stored" / f"climatology_{n}.nc" for n in (1, 2))


@pytest.mark.parametrize("path", [BY_HOUR, LOW_TOP])
def test_inspect(path):
    listing, data = wrfbc.inspect(path, stats=True), xr.load_dataset(path)
    fields = {field["name"]: field for field in json.loads(listing.to_json())["fields"]}
    assert set(fields) == set(data) - {"sample_count"}
    for key, field in fields.items():
        expected = [float(size(data[key].astype(float))) for size in (np.nanmin, np.nanmean, np.nanmax)]
        assert [field["minimum"], field["mean"], field["maximum"]] == pytest.approx(expected, rel=1e-6, abs=1e-6)
    assert re.search(rf"years: +{data.years}\n", str(listing))


def test_diff_names_the_month_the_hour_and_the_level(tmp_path):
    assert wrfbc.diff(BY_HOUR, BY_HOUR).ok and wrfbc.diff(LOW_TOP, LOW_TOP).ok
    with edited(BY_HOUR, tmp_path / "a.nc") as file:
        file["TT"][1, 0, 0, 2, 3] += 2
        file["standard_deviation/UU_SFC"][0, 1, :2] += 1
        file.years = "1991-2000"
    found = {each.field: each.detail for each in wrfbc.diff(tmp_path / "a.nc", BY_HOUR).findings}
    assert set(found) == {"years", "TT", "UU_SFC spread"}
    assert found["TT"].startswith("TT at 500 hPa, Feb 00 UTC: 1 of 30 points, by up to 2 ")
    assert "Jan 12 UTC: 12 of 30 points" in found["UU_SFC spread"]
    tolerated = wrfbc.diff(tmp_path / "a.nc", BY_HOUR, tolerances={"TT": 2.1, "UU": 1.1})
    assert [each.field for each in tolerated.findings] == ["years"]


def test_plot_shows_the_bias_of_a_season(baseline, tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(plotting, "draw_map", lambda axes, grid, values, land, **_: drawn.append(values))
    model, reference = baseline / "model.nc", baseline / "reference.nc"
    wrfbc.plot(model, tmp_path / "a.png", level=500, minus=reference, months="12-2")
    wrfbc.plot(BY_HOUR, tmp_path / "b.png", field="SST", months=2)
    bias = xr.load_dataset(model).TT - xr.load_dataset(reference).TT
    np.testing.assert_allclose(drawn[0], bias.sel(level=50_000, month=[12, 1, 2]).mean("month"), atol=1e-4)
    february = xr.load_dataset(BY_HOUR).sel(month=2).mean("hour")
    np.testing.assert_allclose(drawn[1], february.SST.where(february.LANDSEA == 0), atol=1e-4)


def test_the_report_gives_the_bias_by_season(baseline, tmp_path):
    model, reference = baseline / "model.nc", baseline / "reference.nc"
    page = wrfbc.html_report(model, tmp_path / "a.html", reference=reference).read_text()
    row = re.search(r"<td>TT_SFC</td><td>K</td>(.*)</tr>", page)[1]
    bias = xr.load_dataset(model).TT_SFC - xr.load_dataset(reference).TT_SFC
    expected = []
    for months in (list(range(1, 13)), [12, 1, 2], [6, 7, 8]):
        season, weights = bias.sel(month=months).mean("month"), np.cos(np.radians(bias.lat))
        expected += [float(season.weighted(weights).mean()), float((season**2).weighted(weights).mean()) ** 0.5]
    assert [float(cell) for cell in re.findall("<td>(.*?)</td>", row)] == pytest.approx(expected, abs=1e-3)
    assert page.count("<img") == 3 and 'class="note"' not in page


def test_what_cannot_be_compared_is_refused(days, tmp_path):
    (file,) = convert(days, tmp_path / "out", end="1984-02-27_00", levels=(500,))
    page, picture = tmp_path / "a.html", tmp_path / "a.png"
    for call, message in (
        (lambda: wrfbc.diff(BY_HOUR, LOW_TOP), "different grids"),
        (lambda: wrfbc.diff(file, BY_HOUR), "is a climatology, but"),
        (lambda: wrfbc.plot(BY_HOUR, picture, minus=file), "is a climatology, but"),
        (lambda: wrfbc.plot(BY_HOUR, picture, months="1-3"), "lacks Mar"),
        (lambda: wrfbc.plot(BY_HOUR, picture, months=13), "cannot read '13'"),
        (lambda: wrfbc.plot(LOW_TOP, picture, field="RH", level=200), "has no RH at 200 hPa"),
        (lambda: wrfbc.plot(file, picture, months=2), "is for climatologies"),
        (lambda: wrfbc.html_report(BY_HOUR, page), "Add --reference"),
        (lambda: wrfbc.html_report(BY_HOUR, page, reference=BY_HOUR, years="1981"), "--years is for a report about"),
        (lambda: wrfbc.html_report(BY_HOUR, page, reference=BY_HOUR, months=7), "no month to show"),
    ):
        with pytest.raises(WrfbcError, match=message):
            call()
    assert not page.exists() and not picture.exists()
