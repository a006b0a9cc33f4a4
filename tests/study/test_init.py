import shutil

import pytest

from tests.support import ROOT
from wrfbc import WrfbcError
from wrfbc.study.init import start_study
from wrfbc.study.namelist import read_study
from wrfbc.targets.wrf import gases

WPS = ROOT / "namelists/namelist.wps"


def test_a_case_for_each_scenario_with_the_recommended_options(tmp_path):
    start_study(tmp_path, "MIROC6", ["ssp126", "ssp585"], None)
    study = read_study(tmp_path / "namelist.wrfbc")
    assert study.archive.source_id == "MIROC6"
    assert [case.experiment for case in study.cases] == ["ssp126", "ssp585"]
    settings = study.cases[0].settings
    assert (settings.calendar, settings.method, settings.sea_ice) == ("gregorian", {"RH": "odds"}, "correct")
    for example in (ROOT / "namelists").glob("*.*"):
        assert (tmp_path / "examples" / example.name).read_bytes() == example.read_bytes()
    with pytest.raises(WrfbcError, match="is there already"):
        start_study(tmp_path, "MIROC6", [], None)


@pytest.mark.parametrize(("year", "experiment"), [(2070, "ssp585"), (1975, "historical")])
def test_wps_gives_the_region_and_the_dates(tmp_path, year, experiment):
    wps = tmp_path / "it's $here" / "namelist.wps"
    wps.parent.mkdir()
    wps.write_text(WPS.read_text().replace("2050", str(year)))
    start_study(tmp_path / "study", "MIROC6", [], wps)
    (case,) = read_study(tmp_path / "study/namelist.wrfbc").cases
    assert case.experiment == experiment and wps.samefile(case.settings.wps)


@pytest.mark.parametrize(
    ("source_id", "experiment", "message"),
    [("MIROC6", "historical", "does not hold"), ("MIROC6", "rcp85", "cannot be"), ("a'b", "ssp585", "one name")],
)
def test_mistakes_write_nothing(tmp_path, source_id, experiment, message):
    with pytest.raises(WrfbcError, match=message):
        start_study(tmp_path / "study", source_id, [experiment], shutil.copy(WPS, tmp_path))
    assert not (tmp_path / "study").exists()


@pytest.mark.parametrize(("scenario", "past"), [("scen7-h", "historical"), ("esm-scen7-vl", "esm-hist")])
def test_a_cmip7_scenario_and_its_gases(tmp_path, caplog, scenario, past):
    start_study(tmp_path, "CanESM5-1", [scenario], WPS)
    study = read_study(tmp_path / "namelist.wrfbc")
    assert study.model.inputs[0] == str(tmp_path / "CMIP6/monthly" / past)
    assert study.cases[0].inputs[0] == str(tmp_path / "CMIP6" / scenario)
    assert f"WRF has no gas file for {scenario.removeprefix('esm-')}," in caplog.text
    name = gases.forcing(scenario, "")
    assert gases.needs_own_gases(name, 2022) and not gases.needs_own_gases(name, 2021)
