import contextlib
import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import ROOT, wrfbc
from tests.support.intermediate import File
from tests.support.jobs import correct
from wrfbc import CorrectionSettings, WrfbcError, run
from wrfbc.core.remedies import spell
from wrfbc.demo.cesm import write_cesm
from wrfbc.demo.world import World
from wrfbc.study.namelist import read_study
from wrfbc.study.spelling import advising_keys

EXAMPLE = (ROOT / "namelists/namelist.wrfbc").read_text()


def test_the_shipped_namelist_gives_ds316_names_and_the_three_commands_result(baseline, tmp_path):
    study = tmp_path / "my [study]"
    shutil.copytree(baseline / "cesm", study / "CESM/20THC")
    shutil.copytree(baseline / "era", study / "ERA-Interim")
    write_cesm(study / "CESM/RCP85", World(bias=1), start="2050", days=1, shape=(9, 12), levels=12)
    text = EXAMPLE.replace("1981, 2005", "1981, 1981, levels = 1000, 850, 500, 200")
    (study / "namelist.wrfbc").write_text(text.replace("2006-01-01", "2050-01-01").replace("2100-12-31", "2050-01-01"))

    error = wrfbc("run", study / "namelist.wrfbc", status=2).stderr
    assert "RCP45" in error
    assert "RCP60" in error
    assert not (study / "OUTPUT").exists()

    wrfbc("run", study / "namelist.wrfbc", "--case", "RCP85")
    expected = correct(study / "CESM/RCP85", baseline / "model.nc", baseline / "reference.nc", tmp_path / "out").files
    assert (study / "OUTPUT/CCSM4_CMIP5_MOAR_BC_RCP85:2050-01-01_00").read_bytes() == expected[0].read_bytes()
    assert wrfbc("run", study / "namelist.wrfbc", "--case", "RCP85").stdout.count("Up to date") == 3


def january(baseline, tmp_path, model="", reference=None, day="1981-01-01"):
    (tmp_path / "n").write_text(
        f"""&wrfbc years=1981, months=1, workers=1 /
        &model input='{baseline}/cesm', levels=1000,850,500,200 {model} /
        &reference {reference or f"input='{baseline}/era'"} /
        &case name='X', input='{baseline}/cesm', start='{day}', end='{day}' /"""
    )
    return run(tmp_path / "n")


def test_the_models_levels_serve_the_reference_and_the_cases(baseline, tmp_path):
    assert File(january(baseline, tmp_path)[-1].files[0]).levels("TT") == [100000, 85000, 50000, 20000]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"reference": "climatology='typo.nc'"}, "typo.nc"),
        ({"model": ", rh_phase='mixed'"}, "rh_phase once"),
        ({"day": "1981-02-01"}, "lacks the months 2"),
    ],
)
def test_what_would_stop_a_case_is_found_before_a_climatology_is_made(baseline, tmp_path, mistake, message):
    with pytest.raises(WrfbcError, match=message):
        january(baseline, tmp_path, **mistake)
    assert not (tmp_path / "OUTPUT").exists()


def study_of(tmp_path, text):
    (tmp_path / "n").write_text(text, encoding="utf-8")
    return read_study(tmp_path / "n")


def test_keys_fill_the_same_settings_as_flags(tmp_path):
    study = study_of(
        tmp_path,
        """&wrfbc years='1991-2000', member='r1', bbox=-10,10.5,40,50, by_year=T, start='2040', only='TT','RH' /
        &model input='a', 'b/*.nc' /  &reference climatology='/data/era.nc' /
        &case name='X', input='x', year=2050, n_years=2, method='variance', period_years=2041,2060 /""",
    )
    assert study.model.inputs == [str(tmp_path / "a"), str(tmp_path / "b/*.nc")]
    assert (study.model.settings.member, study.reference.settings.member) == ("r1", None)
    assert (study.model.settings.years, study.cases[0].periods[0].settings.years) == ((1991, 2000), (2041, 2060))
    assert study.cases[0].settings == CorrectionSettings(
        **{"out": tmp_path / "OUTPUT", "case": "X", "member": "r1", "bbox": (-10, 10.5, 40, 50), "by_year": True},
        **{"only": ("TT", "RH"), "year": 2050, "n_years": 2, "method": "variance"},
        period=tmp_path / "OUTPUT/period_X.nc",
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("prefix =", "prefx =", "Did you mean prefix"),
        ("&model", "&modle", "Did you mean model"),
        ("1981, 2005", "2005, 1981", "&model: years takes FIRST-LAST"),
        ("! calendar = 'gregorian'", "calendar = 'gregorain'", "Did you mean gregorian"),
        ("name  = 'RCP45'", "name = 'rcp60'", "same name"),
        ("'CCSM4_CMIP5_MOAR_BC'", "'../up'", "plain name"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    with pytest.raises(WrfbcError, match=message):
        study_of(tmp_path, EXAMPLE.replace(old, new))


def test_variables_and_the_home_folder_are_expanded_in_every_path(tmp_path, monkeypatch):
    for name, value in {"SCRATCH": "/s [1]", "HOME": "/h", "EMPTY": ""}.items():
        monkeypatch.setenv(name, value)
    (tmp_path / "$literal").mkdir()
    text = """&wrfbc out='$SCRATCH/out', wps='~/w', weights='${SCRATCH}x/m.nc' /
        &model input='$SCRATCH/*.nc', '$literal', 'a$1' /  &reference climatology='~/r.nc' /
        &case name='X', input='x' /"""
    study = study_of(tmp_path, text)
    settings = study.cases[0].settings
    paths = study.model.path, study.reference.path, settings.out, settings.wps, *settings.weights
    assert list(map(str, paths)) == ["/s [1]/out/model.nc", "/h/r.nc", "/s [1]/out", "/h/w", "/s [1]x/m.nc"]
    assert study.model.inputs == ["/s [[]1]/*.nc", str(tmp_path / "$literal"), str(tmp_path / "a$1")]
    for name in ("EMPTY", "NO_SUCH_VARIABLE"):
        with pytest.raises(WrfbcError, match=rf"&wrfbc: out names \${name}, which is not set"):
            study_of(tmp_path, text.replace("SCRATCH", name))


def test_a_fault_that_stops_several_groups_is_told_once(tmp_path):
    groups = ["model", "reference", "case name='A',", "case name='B',"]
    (tmp_path / "n").write_text("\n".join(f"&{group} input='nowhere' /" for group in groups))
    with pytest.raises(WrfbcError, match=r"reference\.nc, the case A, the case B: No file") as caught:
        run(tmp_path / "n")
    assert str(caught.value).count("No file") == 1


def test_errors_advise_keys(baseline, tmp_path):
    with pytest.raises(WrfbcError, match=r"choose other years\. Or go on with allow_gaps = \.true\."):
        january(baseline, tmp_path, model=", years='1981-1982'", reference="input='nowhere'")


@pytest.mark.parametrize(
    ("setting", "value", "spelled"),
    [
        ("calendar", "gregorian", "calendar = 'gregorian'"),
        ("levels", "850,500", "levels = 850,500"),
        ("allow_missing", True, "allow_missing = .true. in &wrfbc"),
        ("method", "RH=bounded", "method = 'RH=bounded'"),
        ("model", None, "&model"),
        ("present", None, "from"),
        ("out", None, "out"),
        ("overwrite", True, "--overwrite"),
    ],
)
def test_settings_are_spelled_as_keys_unless_run_takes_them(setting, value, spelled):
    with advising_keys():
        assert spell(setting, value) == spelled


KEYS = [
    *vars(CorrectionSettings()),
    "years",
    "months",
    "input",
    "period_years",
    "climatology",
    "experiment",
    "cmip6",
    "index",
]
VALUES = st.sampled_from(
    ["1", "-1", "0", "1e300", "1.5", "T", "''", "' '", "'a'", "'='", "'nan'", "1,,2", "3*7", "'a','b'"]
)


@given(
    st.lists(st.tuples(st.sampled_from(["&wrfbc\n", "&model\n", "&case\n"]), st.sampled_from(KEYS), VALUES), max_size=2)
)
def test_any_value_gives_settings_or_a_clear_error(tmp_path, changes):
    text = EXAMPLE
    for group, key, value in changes:
        text = text.replace(group, f"{group} {key} = {value}\n", 1)
    with contextlib.suppress(WrfbcError):
        assert [case.name for case in study_of(tmp_path, text).cases] == ["20THC", "RCP45", "RCP60", "RCP85"]
