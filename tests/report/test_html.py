"""The HTML report, on a synthetic run whose bias and trend are known."""

import os
import re
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest

from tests.support import wrfbc
from wrfbc import pgw
from wrfbc.core.errors import WrfbcError
from wrfbc.demo.cesm import write_cesm
from wrfbc.demo.moment import Moment
from wrfbc.demo.world import World
from wrfbc.pipeline import convert as jobs
from wrfbc.pipeline.averaging.job import climatology
from wrfbc.pipeline.settings import ClimatologySettings, CorrectionSettings, OutputSettings, WarmingSettings
from wrfbc.report.figures import colour_reach
from wrfbc.report.measurements import Measurements
from wrfbc.report.page import html_report
from wrfbc.report.runs import Unavailable, find_sets
from wrfbc.report.settings import ReportSettings
from wrfbc.report.verdict import judge, verdict
from wrfbc.wps.format import read_headers

TREND = 0.04
MODEL, TRUTH = World(bias=1, trend=TREND), World(trend=TREND)
LEVELS, AT_500 = (850, 700, 500, 300), 2
SIZE = {"shape": (9, 12), "ocean_shape": (16, 18), "days": 59, "hours": 12}


def correct(root, out, years, **settings):
    inputs = [root / "model" / str(year) for year in years]
    for year in years:
        period = {"start": f"{year}-02-01", "end": f"{year}-02", "out": out, "workers": 1} | settings
        jobs.correct(inputs, root / "model.nc", root / "reference.nc", CorrectionSettings(**period))
    return out


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("report")
    for name, world, years in (("model", MODEL, (1981, 1982, 2080)), ("reference", TRUTH, (1981, 1982))):
        for year in years:
            write_cesm(root / name / str(year), world, start=f"{year}-02-01", **SIZE)
        settings = ClimatologySettings(years=(1981, 1982), months=(2, 3), levels=LEVELS, workers=1)
        climatology(root / name, root / f"{name}.nc", settings)
    correct(root, root / "out", (1981, 1982), case="PAST", by_year=True)
    correct(root, root / "out", (2080,), case="LATER")
    return root


def measure(path, case=None, **settings):
    (found,) = find_sets(path, case)
    return Measurements(found, ReportSettings(**{"workers": 1} | settings))


def temperatures(contrast):
    return {panel.title: panel.fields["TT"][AT_500] for panel in contrast.panels}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.links = "", set(), []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_bias_before_is_the_planted_one_and_after_is_gone(root):
    measured = measure(root / "out", "past", workers=2)
    panels = temperatures(measured.bias())
    lat, lon = measured.grid.points()
    time = Moment.month(1981, 2)
    planted = MODEL.temperature(lat, lon, 5e4, time) - TRUTH.temperature(lat, lon, 5e4, time)
    assert list(panels) == ["Before", "After"]
    assert np.nanmax(np.abs(panels["Before"] - planted)) < 0.05 < 1 < planted.max()
    assert np.nanmax(np.abs(panels["After"])) < 1e-3


def test_months_weigh_alike_and_a_season_can_be_chosen(root, tmp_path):
    for year, end in ((1981, "1981-03"), (1982, "1982-02")):
        correct(root, tmp_path, (year,), end=end)
    # March lacks its warmer second year, and is half of the mean.
    assert np.nanmean(temperatures(measure(tmp_path).bias())["After"]) == pytest.approx(-TREND / 4, abs=0.004)
    assert np.nanmax(np.abs(temperatures(measure(tmp_path, months=(2,)).bias())["After"])) < 1e-3


def test_after_is_read_from_the_files(root, tmp_path):
    shutil.copytree(root / "out", tmp_path / "out")
    for path in (tmp_path / "out" / "1982").iterdir():
        (header,) = (h for h in read_headers(path) if (h.name, h.level) == ("TT", 50000))
        np.memmap(path, ">f4", "r+", header.offset, (header.ny, header.nx))[:] += 3
    after = temperatures(measure(tmp_path / "out", "PAST").bias())["After"]
    assert np.nanmax(np.abs(after - 1.5)) < 1e-3


def test_a_capped_sample_shows_its_own_weather(root):
    contrast = measure(root / "out", "PAST", max_years=1).bias()
    panels = temperatures(contrast)
    assert "Feb 1981; 56 times" in contrast.panels[1].measured_from and contrast.notes
    assert np.nanmax(np.abs(panels["After"] - panels["Sampling"])) < 1e-3
    assert np.nanmean(panels["Sampling"]) == pytest.approx(-TREND / 2, abs=0.005)


@pytest.mark.parametrize("with_baseline", [True, False])
def test_the_change_is_the_planted_trend(root, with_baseline):
    baseline = measure(root / "out", "PAST").baseline if with_baseline else None
    contrast = measure(root / "out", "LATER").change(baseline)
    panels = temperatures(contrast)
    assert ("FILE_PAST" if with_baseline else "reference climatology") in contrast.panels[1].measured_from
    for title in ("Raw", "Corrected"):
        assert np.nanmean(panels[title]) == pytest.approx(TREND * 98.5, abs=0.02)
    assert np.nanmax(np.abs(panels["Corrected - raw"])) < 1e-3


def test_a_cut_with_an_added_leap_day(root, tmp_path):
    correct(root, tmp_path, (2080,), calendar="gregorian", bbox=(-40, 40, 0, 50))
    measured = measure(tmp_path)
    contrast = measured.change(None)
    assert "58 times" in contrast.panels[0].measured_from
    assert np.nanmax(np.abs(temperatures(contrast)["Corrected - raw"])) < 0.01  # the added day has a late one's bias
    with pytest.raises(WrfbcError, match="outside"):
        html_report(tmp_path, tmp_path / "page.html", ReportSettings(point=(40, -150)))
    assert not (tmp_path / "page.html").exists()


def test_the_annual_cycle_is_at_the_chosen_point(root):
    cycles = measure(root / "out", "PAST", point=(-44, -31)).cycles()
    truth = np.mean([TRUTH.temperature(-45, 330, 5e4, Moment.month(year, 2)) for year in (1981, 1982)])
    assert cycles.reference[1][0] == pytest.approx(truth, abs=0.1)
    for mean, monthly in ((cycles.period.written, cycles.reference), (cycles.period.raw, cycles.model)):
        days = np.concatenate(list(mean.days.values()))
        assert len(days) == 56 and (days[:, 0].astype(int) == 1).all()
        assert days[:, 2].mean() == pytest.approx(monthly[1][0], abs=1e-3)


def test_the_residual_shows_a_height_that_is_off(root, tmp_path):
    correct(root, tmp_path, (2080,), end="2080-02-01_00")
    (path,) = tmp_path.glob("FILE:*")
    (header,) = (h for h in read_headers(path) if (h.name, h.level) == ("GHT", 30000))
    np.memmap(path, ">f4", "r+", header.offset, (header.ny, header.nx))[:] += 500
    residuals = measure(tmp_path).residuals()
    assert residuals["Written"][0, -1] == pytest.approx(500, abs=30)
    assert residuals["Raw"].max() < 30


def test_part_of_a_month_is_not_held_against_a_climatology(root, tmp_path):
    measured = measure(correct(root, tmp_path, (1981,), end="1981-02-27"))
    with pytest.raises(Unavailable, match="no whole month in the baseline years"):
        measured.bias()
    before = temperatures(measure(root / "out", "PAST").bias())["Before"]
    assert np.nanmax(np.abs(temperatures(measured.applied())["Written - raw"] + before)) < 0.05


def test_what_has_changed_or_gone_is_named_and_flags_replace_it(root, tmp_path):
    shutil.copytree(root / "model", tmp_path / "model")
    for name in ("model.nc", "reference.nc"):
        shutil.copy(root / name, tmp_path)
    out = correct(tmp_path, tmp_path / "out", (2080,))
    shutil.rmtree(tmp_path / "model")
    contrast = measure(out).change(None)
    assert [panel.title for panel in contrast.panels] == ["Corrected"] and "input is gone" in contrast.notes[-1]
    shutil.copy(root / "reference.nc", tmp_path / "model.nc")
    os.utime(tmp_path / "model.nc", (0, 0))
    with pytest.raises(Unavailable, match="has changed since"):
        measure(out).change(None)
    assert len(measure(out, model=root / "model.nc", input=[root / "model"]).change(None).panels) == 3


def test_convert_and_pgw_pages_and_text_that_stays_text(root, tmp_path):
    prefix, out = "<img src=x onerror=alert(1)>$_^$&amp;", tmp_path / "<script>é"
    shared = {"out": out, "start": "2080-02-01", "end": "2080-02-01", "levels": LEVELS, "workers": 1}
    jobs.convert(root / "model/2080", OutputSettings(prefix=prefix, **shared))
    pgw(root / "model/2080", root / "reference.nc", root / "model.nc", WarmingSettings(prefix="PGW", **shared))
    wrfbc("report", out, "--point", "-30,20", cwd=tmp_path)
    page = Page(tmp_path / "report.html")
    assert prefix in page.text and "<script>é" in page.text and "script" not in page.tags
    assert all(re.match("data:image/png;base64,|#set", link) for link in page.links)
    for words in ("from 'wrfbc convert', which uses no", "from 'wrfbc pgw', which uses no", "What was added"):
        assert words in page.text


def test_sets_are_found_from_a_folder_a_record_or_a_namelist(root, tmp_path):
    assert [each.stem for each in find_sets(root / "out")] == ["FILE_PAST", "FILE_LATER"]
    assert [len(each.files) for each in find_sets(root / "out/wrfbc.FILE_PAST.json")] == [112]
    groups = f"&wrfbc out='{root}/out' /\n&model input='m' /\n&reference input='r' /\n&case name='LATER' input='m' /\n"
    (tmp_path / "namelist.wrfbc").write_text(groups)
    assert [each.stem for each in find_sets(tmp_path / "namelist.wrfbc")] == ["FILE_LATER"]
    for path, case, words in (
        (tmp_path, None, "no files"),
        (root / "out", "PSAT", "no case"),
        (root / "x", None, "exist"),
    ):
        with pytest.raises(WrfbcError, match=words):
            find_sets(path, case)


def test_files_of_other_settings_are_left_out(root, tmp_path):
    correct(root, tmp_path, (1981,), end="1981-02-02")
    correct(root, tmp_path, (1981,), end="1981-02-01", skip=["TT"], overwrite=True)
    (found,) = find_sets(tmp_path)
    assert (len(found.files), found.others) == (2, 2)


def test_only_a_report_is_replaced(root):
    before = (root / "model.nc").read_bytes()
    with pytest.raises(WrfbcError, match="not a wrfbc report"):
        html_report(root / "out", root / "model.nc")
    assert (root / "model.nc").read_bytes() == before


def test_the_verdict_passes_a_sound_set_and_fails_each_planted_fault(root, tmp_path):
    def failed(folder):
        found = judge(measure(folder))
        assert len(found) == 3
        return " ".join(each.text for each in found if not each.passed)

    assert failed(correct(root, tmp_path / "sound", (1981,))) == ""
    assert "bias of temperature" in failed(correct(root, tmp_path / "no TT", (1981,), skip=("TT",)))
    assert "hydrostatic" in failed(tmp_path / "no TT")  # the heights were corrected without it
    measured = measure(tmp_path / "sound")
    measured.set.runs[0].clipped["RH"] = 56 * 9 * 12 * 4 // 10
    assert "Look closer: 1 of 3" in verdict(judge(measured)) and "10% of RH" in judge(measured)[-1].text


def test_an_ice_sheet_does_not_set_the_colours():
    lat = np.linspace(-89.5, 89.5, 180)
    bias = np.where(lat < -62, 30.0, 1.0)[:, None] * np.ones(360)
    assert colour_reach(bias, lat) < 3


def test_a_smooth_set_is_held_against_smooth_raw_values(root, tmp_path):
    jobs.convert(root / "model/1981", OutputSettings(out=tmp_path, end="1981-02-02", surface="smooth", workers=1))
    measured = measure(tmp_path)
    last = measured.snapshots[-1:]
    written, raw = (side.source.state(int(side.times_for(last)[0])).fields for side in measured._sides(last))
    np.testing.assert_allclose(raw["SKINTEMP"], written["SKINTEMP"], atol=1e-3)
