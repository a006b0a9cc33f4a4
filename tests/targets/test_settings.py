"""Each wrong setting is planted in namelists that pass without it."""

import json
import shutil
from dataclasses import replace

import f90nml
import netCDF4
import pytest

from tests.consumers.programs import EXAMPLES, advised
from tests.examine.checks.test_check import found, kinds, run
from tests.examine.samples import GLOBAL, SURFACE, namelist, only, sound, write
from tests.support import real_data, wrfbc
from wrfbc import WrfbcError, check, convert, pgw
from wrfbc.demo.cesm import write_cesm
from wrfbc.demo.world import World
from wrfbc.wps.format import Projection

GAS = "CAMtr_volume_mixing_ratio"
WRF = """&time_control start_year=2*2048, start_month=2*3, start_day=2*1, start_hour=2*0, end_year=2*2048,
 end_month=2*3, end_day=2*2, end_hour=2*0,
 interval_seconds=21600, io_form_auxinput4=2, auxinput4_interval=360, run_days=0, restart=.false.,
 auxinput4_inname='wrflowinp_d<domain>', input_from_file=.true.,.true. /
&domains max_dom=1, num_metgrid_levels=11, num_metgrid_soil_levels=4, p_top_requested=5000 /
&physics sst_update=1, fractional_seaice=1, seaice_threshold=0, ghg_input=1, ra_lw_physics=4, lagday=150,
 sf_surface_physics=2 /"""
NESTED = {"max_dom": 2, "auxinput4_interval": [360, 360]}
INIT = """&nhyd_model config_init_case=7, config_calendar_type='gregorian_noleap',
 config_start_time='2048-02-28_00:00:00', config_stop_time='2048-03-02_00:00:00' /
&dimensions config_nfglevels=11, config_nfgsoillevels=4 / &vertical_grid config_ztop=17000,
 config_specified_zeta_levels='' /
&data_sources config_met_prefix='OUT/FILE', config_sfc_prefix='OUT/SST', config_fg_interval=86400,
 config_use_spechumd=.false. /
&preproc_stages config_met_interp=.true., config_input_sst=.true., config_frac_seaice=.true. /""".replace("/ &", "/\n&")
MODEL = """&nhyd_model config_calendar_type='gregorian_noleap', config_start_time='2048-02-28_00:00:00',
 config_run_duration='2_00:00:00', config_stop_time='none' /
&restart config_do_restart=.false. /
&limited_area config_apply_lbcs=.true. /
&physics config_sst_update=.true. /"""
STREAMS = """<streams><stream name="input" filename_template="init.nc"/><stream name="output" filename_template="b.nc"/>
<stream name="surface" input_interval="86400" output_interval="1_00:00:00"/>
<stream name="lbc" output_interval="24:00:00"/><stream name="lbc_in" input_interval="6:00:00"/></streams>"""
# As in WRF's run folder.
CO2_IN_2100 = {"SSP126": 445.625, "SSP245": 602.782, "SSP585": 1135.21, "RCP6": 669.723, "RCP8.5": 935.874, "mine": 420}


@pytest.fixture
def folder(tmp_path):
    days = ["2048-02-28", "2048-03-01", "2048-03-02"]
    run(tmp_path / "OUT", days)
    for day in days:
        write(tmp_path / "OUT", only("SST", "SEAICE", "LANDSEA"), f"{day}_00", "SST")
    record(tmp_path, "ssp585")
    link_gases(tmp_path, "SSP585")
    for name in ("init_atmosphere", "atmosphere"):
        (tmp_path / f"streams.{name}").write_text(STREAMS)
    return tmp_path


def record(folder, experiment):
    runs = [{"start": "2048", "end": "2049", "origins": [{"experiment": experiment}]}]
    (folder / "OUT" / "wrfbc.FILE.json").write_text(json.dumps({"runs": runs}))


def link_gases(folder, suffix):
    (folder / f"{GAS}.{suffix}").write_text(f"##\n##\n2100 {CO2_IN_2100[suffix]:8.3f}    377.264\n")
    (folder / GAS).unlink(missing_ok=True)
    (folder / GAS).symlink_to(f"{GAS}.{suffix}")


def saved(folder, name, **changes):
    groups = f90nml.reads({"input": WRF, "init_atmosphere": INIT, "atmosphere": MODEL}[name])
    for key, value in changes.items():
        group = next(group for group in groups.values() if key in group)
        group[key] = value
        if value is None:
            del group[key]
    groups.write(folder / f"namelist.{name}", force=True)
    return folder / f"namelist.{name}"


def said(folder, *namelists, **options):
    """The keys that are wrong, and with a question mark those that earn a notice."""
    report = check(folder / "OUT", namelist=namelists, workers=1, **options)
    return " ".join([x.field for x in report.findings] + [f"{x.field}?" for x in report.notices if x.kind == "advice"])


@pytest.mark.parametrize(
    ("name", "changes", "expected"),
    [
        ("input", {}, ""),
        ("input", {"num_metgrid_levels": 27}, "num_metgrid_levels"),
        ("input", {"num_metgrid_soil_levels": 3}, "num_metgrid_soil_levels"),
        ("input", {"p_top_requested": 1000}, "p_top_requested"),
        ("input", {"interval_seconds": 10800}, "interval_seconds"),
        ("input", {"end_day": 3}, "dates"),
        ("input", {"start_month": 2, "start_day": 28}, "dates"),
        ("input", {"run_days": 2}, "run_days?"),
        ("input", {"sst_update": 0}, "sst_update?"),
        ("input", {"sst_update": 0, "restart": True}, "sst_update"),
        ("input", {"auxinput4_interval": 180}, "auxinput4_interval"),
        ("input", {"io_form_auxinput4": 0}, "io_form_auxinput4"),
        ("input", {"auxinput4_inname": None}, "auxinput4_inname"),
        ("input", {"max_dom": 2}, "auxinput4_interval"),
        ("input", {"max_dom": 2, "auxinput4_interval": [360, 360]}, ""),
        ("input", {"max_dom": 2, "input_from_file": [True, False]}, ""),
        ("input", {**NESTED, "end_day": [2, 1]}, "end_day"),
        ("input", {**NESTED, "end_day": [2, 1], "end_hour": [0, 12]}, "end_day?"),
        ("input", {**NESTED, "end_day": [2, 1], "sst_update": 0}, "sst_update?"),
        ("input", {**NESTED, "end_month": 3}, "start_year"),
        ("input", {"seaice_threshold": 271}, "seaice_threshold"),
        ("input", {"seaice_threshold": 271, "fractional_seaice": 0, "sf_surface_physics": 1}, "seaice_threshold?"),
        ("input", {"fractional_seaice": 0}, "fractional_seaice?"),
        ("input", {"lagday": 1}, "tmn_update?"),
        ("input", {"ghg_input": 0}, "ghg_input"),
        ("input", {"ra_lw_physics": 5}, "ra_lw_physics?"),
        *(("init_atmosphere", {"config_init_case": case}, "") for case in (7, 8, 9)),
        ("init_atmosphere", {"config_nfglevels": 10}, "config_nfglevels"),
        ("init_atmosphere", {"config_nfgsoillevels": 3}, "config_nfgsoillevels"),
        ("init_atmosphere", {"config_ztop": 30000}, "config_ztop"),
        ("init_atmosphere", {"config_ztop": 21500}, "config_ztop?"),  # 50 hPa lies from 20.2 to 22.0 km
        ("init_atmosphere", {"config_ztop": 30000, "config_init_case": 9}, "config_ztop?"),
        ("init_atmosphere", {"config_ztop": 30000, "config_specified_zeta_levels": "levels.txt"}, ""),
        ("init_atmosphere", {"config_use_spechumd": True}, "config_use_spechumd?"),
        ("init_atmosphere", {"config_init_case": 2}, "config_init_case?"),
        ("init_atmosphere", {"config_met_interp": False}, "config_init_case?"),
        ("init_atmosphere", {"config_met_prefix": "FILE"}, "config_met_prefix"),
        ("init_atmosphere", {"config_sfc_prefix": "SST"}, "config_sfc_prefix"),
        ("init_atmosphere", {"config_start_time": "2048-02-28_06:00:00"}, "dates"),
        ("init_atmosphere", {"config_init_case": 9, "config_calendar_type": "gregorian"}, "config_calendar_type"),
        ("init_atmosphere", {"config_init_case": 8, "config_fg_interval": 21600}, "config_fg_interval output_interval"),
        ("init_atmosphere", {"config_input_sst": False}, "config_input_sst?"),
        ("init_atmosphere", {"config_frac_seaice": False}, "config_frac_seaice?"),
        ("atmosphere", {}, ""),
        ("atmosphere", {"config_run_duration": "2_19:00:00"}, "dates"),
        ("atmosphere", {"config_run_duration": "none", "config_stop_time": "2048-03-04_00:00:00"}, "dates"),
        ("atmosphere", {"config_start_time": "2048-02-27_00:00:00", "config_apply_lbcs": False}, "dates"),
        ("atmosphere", {"config_start_time": "file", "config_do_restart": True}, ""),
        (
            "atmosphere",
            {"config_start_time": "file", "config_do_restart": True, "config_sst_update": False},
            "config_sst_update",
        ),
        ("atmosphere", {"config_calendar_type": "gregorian"}, "config_calendar_type"),
        ("atmosphere", {"config_sst_update": False}, "config_sst_update?"),
        (
            "atmosphere",
            {"config_sst_update": False, "config_apply_lbcs": False, "config_run_duration": "1-00_00:00:00"},
            "config_sst_update",
        ),
    ],
)
def test_a_planted_setting(folder, name, changes, expected):
    assert said(folder, saved(folder, name, **changes)) == expected


@pytest.mark.parametrize(
    ("name", "changes", "complaint"),
    [
        ("input", {"interval_seconds": 0}, "interval_seconds must be above 0"),
        ("input", {"end_month": 2}, "before the start"),
        ("input", {"end_day": 32}, "end_year, _month, _day or _hour is wrong"),
        ("init_atmosphere", {"config_fg_interval": 0}, "config_fg_interval must be above 0"),
        ("init_atmosphere", {"config_init_case": 8, "config_stop_time": "2047-01-01_00:00:00"}, "is before"),
        ("init_atmosphere", {"config_calendar_type": "noleap"}, "config_calendar_type is 'noleap'"),
        ("atmosphere", {"config_start_time": "2048-02-29_00:00:00"}, "config_start_time is wrong"),
        ("atmosphere", {"config_run_duration": "5 days"}, "config_run_duration is '5 days'"),
    ],
)
def test_an_impossible_setting_is_named(folder, name, changes, complaint):
    with pytest.raises(WrfbcError, match=complaint):
        said(folder, saved(folder, name, **changes))


def test_mpas_settings_that_depend_on_what_else_is_there(folder):
    shutil.copytree(folder / "OUT", folder / "OLD")
    run(folder / "OLD", ["2048-02-28", "2048-03-01", "2048-03-02"], source="an older set")
    assert said(folder, saved(folder, "init_atmosphere", config_met_prefix="OLD/FILE")) == "config_met_prefix"

    records = sound()
    for (name, level), (head, values) in sound().items():
        if name == "RH":
            records["SPECHUMD", level] = replace(head, name="SPECHUMD", units="kg kg-1"), values * 1e-5
    run(folder / "OUT", ["2048-02-28", "2048-02-29", "2048-03-01", "2048-03-02"], records)
    write(folder / "OUT", only("SST", "SEAICE", "LANDSEA"), "2048-02-29_00", "SST")
    assert said(folder, saved(folder, "init_atmosphere")) == "config_use_spechumd?"
    assert said(folder, saved(folder, "init_atmosphere", config_use_spechumd=True)) == ""
    assert said(folder, saved(folder, "atmosphere")) == "config_calendar_type"  # it would skip 29 February
    model = saved(folder, "atmosphere", config_calendar_type="gregorian")
    assert said(folder, model) == ""
    assert said(folder, model, folder / "namelist.init_atmosphere") == "config_calendar_type"


@pytest.mark.parametrize(("name", "changes"), [("init_atmosphere", {"config_init_case": 8}), ("atmosphere", {})])
def test_streams_that_cannot_be_read_earn_a_notice(folder, name, changes):
    (folder / f"streams.{name}").write_text(STREAMS[:-5])
    assert said(folder, saved(folder, name, **changes)) == "streams?"
    (folder / f"streams.{name}").unlink()
    assert said(folder, saved(folder, name, **changes)) == "streams?"


@pytest.mark.parametrize(
    ("experiment", "suffix", "expected"),
    [
        ("ssp585", "SSP245", GAS),
        ("b40.rcp6_0.1deg.006", "RCP6", ""),
        ("historical", "SSP245", ""),
        ("rcp26", "SSP245", GAS),
        ("rcp26", "SSP126", f"{GAS}?"),
        ("abrupt-4xCO2", "SSP245", GAS),
        ("ssp245-nat", "SSP245", GAS),
        ("hist-aer", "SSP245", GAS),
        ("ssp585", "mine", f"{GAS}?"),
        ("", "SSP245", f"{GAS}?"),
    ],
)
def test_the_linked_gas_file(folder, experiment, suffix, expected):
    record(folder, experiment)
    link_gases(folder, suffix)
    assert said(folder, saved(folder, "input")) == expected


def test_a_gas_link_that_leads_nowhere_or_to_edited_values(folder):
    path = saved(folder, "input")
    (folder / GAS).write_text("##\n##\n2100  420.000    377.264\n")
    assert said(folder, path) == f"{GAS}?"
    (folder / f"{GAS}.SSP585").unlink()
    assert said(folder, path) == GAS


def test_a_copied_gas_file_is_known_by_its_values(folder):
    path = saved(folder, "input")
    (folder / GAS).unlink()
    assert said(folder, path) == f"{GAS}?"
    (folder / GAS).write_text("##\n##\n2100  602.782    377.264\n")
    assert "is that of SSP245" in wrfbc("check", folder / "OUT", "--namelist", path, "--workers", 1, status=1).stdout


def test_namelists_against_each_other_and_the_streams(folder):
    init, model = saved(folder, "init_atmosphere"), saved(folder, "atmosphere", config_start_time="2048-03-01_00:00:00")
    assert "config_start_time" in said(folder, model, init).split()
    for name in ("init_atmosphere", "atmosphere"):
        (folder / f"streams.{name}").write_text(STREAMS.replace("b.nc", "init.nc").replace("86400", "none"))
    assert said(folder, saved(folder, "atmosphere")) == "config_sst_update"
    assert said(folder, saved(folder, "init_atmosphere", config_init_case=9)) == "filename_template"
    (folder / "streams.atmosphere").write_text(STREAMS.replace("6:00:00", "none"))  # as MPAS ships it
    assert said(folder, saved(folder, "atmosphere")) == "config_apply_lbcs"
    wps = namelist(folder, "2048-03-01_00", "2048-03-01_18", "'OUT/FILE'")
    assert said(folder, saved(folder, "input"), wps=wps) == "dates"
    with pytest.raises(WrfbcError, match="goes with --wps"):
        said(folder, wps)
    run(folder / "OUT", ["2048-03-01"], prefix="OTHER")
    with pytest.raises(WrfbcError, match="could be meant for any of"):
        said(folder, folder / "namelist.input")


def test_fg_name_is_followed_from_the_namelists_folder(tmp_path):
    spoiled = sound()
    spoiled["SNOW", SURFACE][1][0, 0] = -1e30
    new = write(tmp_path / "new")
    write(tmp_path / "old", spoiled)
    assert kinds(new, wps=namelist(tmp_path, names="'new/FILE'")) == set()
    assert kinds(new, wps=namelist(tmp_path, names="'old/FILE'")) == {"other-files", "missing", "unchecked"}
    assert kinds(new, wps=namelist(tmp_path)) == {"name"}
    (tmp_path / new.name).symlink_to(new)
    assert kinds(new, wps=namelist(tmp_path)) == set()
    assert found(new, wps=namelist(tmp_path, names="'FILE', constants_name='LSM'"))[0] == {("name", "LSM")}


@pytest.mark.parametrize(
    ("projection", "expected"),
    [
        (GLOBAL, set()),
        (Projection(0, -90, 0, dlat=15, dlon=1), {"mesh"}),
        (Projection(0, -90, -180, dlat=15, dlon=15), {"mesh"}),  # fill values in u10 and v10
        (Projection(3, 25, -25, dx=250, dy=250, truelat1=30, truelat2=60), {"mesh"}),
    ],
)
def test_the_cover_of_a_mesh(tmp_path, projection, expected):
    assert kinds(write(tmp_path, projection=projection), mesh=real_data("mpas/america.static.nc")) == expected


def test_settings_that_depend_on_the_mesh(folder):
    mesh = real_data("mpas/america.static.nc")
    assert said(folder, saved(folder, "init_atmosphere"), mesh=mesh) == "config_blend_bdy_terrain?"
    assert said(folder, saved(folder, "atmosphere", config_apply_lbcs=False), mesh=mesh) == "config_apply_lbcs"
    records = sound()
    records["LANDSEA", SURFACE][1][:] = 0
    assert kinds(write(folder / "sea", records), mesh=mesh) == {"mesh"}


def test_the_printed_settings_and_the_example_pass_for_a_scenario(tmp_path):
    write_cesm(tmp_path / "in", World(), start="2050-01-01", days=2, shape=(9, 12))
    for path in (tmp_path / "in").rglob("*.nc"):
        with netCDF4.Dataset(path, "a") as file:
            file.setncatts({"source_id": "SYNTHETIC", "experiment_id": "rcp85", "model_id": "SYNTHETIC"})
    advice = convert(tmp_path / "in", out=tmp_path / "OUT", workers=1).advice
    assert f"ln -sf {GAS}.RCP8.5 {GAS}" in advice
    path = shutil.copy(EXAMPLES / "namelist.input", tmp_path)
    printed = advised(advice, "namelist.input")["physics"]
    assert len(printed) == 4 and printed.items() <= dict(f90nml.read(path)["physics"]).items()
    link_gases(tmp_path, "RCP8.5")
    assert said(tmp_path, path) == ""
    link_gases(tmp_path, "SSP245")
    assert said(tmp_path, path) == GAS
    assert "379 ppm" in convert(tmp_path / "in", out=tmp_path / "MPAS", target="mpas", dry_run=True).advice


@pytest.mark.parametrize(("year", "told"), [(1990, False), (2050, True)])
def test_a_future_without_a_known_scenario_is_told_of_the_gases(tmp_path, year, told):
    write_cesm(tmp_path / "in", World(), start=f"{year}-01-01", days=1, shape=(9, 12))
    for path in (tmp_path / "in").rglob("*.nc"):
        with netCDF4.Dataset(path, "a") as file:
            file.setncatts({"source_id": "SYNTHETIC", "experiment_id": "highres-future", "model_id": "SYNTHETIC"})
    for target, words in (("wrf", GAS), ("mpas", "379 ppm")):
        assert (words in convert(tmp_path / "in", out=tmp_path / "OUT", target=target, dry_run=True).advice) == told


def test_warmed_files_are_told_of_the_gases(baseline, days, tmp_path):
    inputs, options = (days, baseline / "model.nc", baseline / "model.nc"), {"end": "1984-02-27_00", "workers": 1}
    assert "the future's values" in pgw(*inputs, out=tmp_path / "OUT", **options).advice
    assert "379 ppm" in pgw(*inputs, out=tmp_path / "MPAS", target="mpas", dry_run=True, **options).advice
    dates = {"year": 1984, "month": 2, "day": 27}
    path = saved(tmp_path, "input", **{f"{end}_{part}": dates[part] for end in ("start", "end") for part in dates})
    assert f"{GAS}?" in said(tmp_path, path).split()


@pytest.mark.parametrize(
    ("share", "changes", "expected"),
    [
        ("max_dom=2, start_date=2*'2048-03-01_00:00:00', end_date=2*'2048-03-02_00:00:00'", {}, ""),
        ("max_dom=2, start_date=2*'2048-03-01_00', end_date='2048-03-02_00','2048-03-01_00'", {}, "end_date"),
        ("max_dom=2, start_date='2048-03-01_00','2048-03-01_06', end_date=2*'2048-03-02_00'", {}, "start_date"),
        ("max_dom=2, start_date=2*'2048-03-01_00', end_year=2*2048, end_month=2*3, end_day=2,1", {}, "end_date"),
        ("max_dom=2, start_date='2048-03-01_00', end_date='2048-03-02_00'", {}, "max_dom"),
        ("max_dom=1, start_date=2*'2048-03-01_00', end_date=2*'2048-03-02_00'", {}, "max_dom"),
        ("start_date='2048-03-01_00', end_date='2048-03-02_00'", {"input_from_file": [True, False]}, ""),
        ("start_date='2048-03-01_00', end_date='2048-03-02_00'", {"sst_update": 0}, "sst_update?"),
    ],
)
def test_sst_update_needs_a_nests_met_em_at_every_time(folder, share, changes, expected):
    wps = namelist(folder, names="'OUT/FILE'")
    rest = wps.read_text().partition("\n")[2]
    wps.write_text(f"&share {share}, interval_seconds=21600 /\n{rest}")
    assert said(folder, saved(folder, "input", **NESTED, **changes), wps=wps) == expected


def test_printed_settings_have_a_value_for_each_domain(days, tmp_path):
    wps = namelist(tmp_path, "1984-02-27_00", "1984-02-28_00")
    wps.write_text(wps.read_text().replace("&share", "&share max_dom=3,"))
    printed = convert(days, out=tmp_path, wps=wps, dry_run=True, workers=1).advice
    share = advised(printed, "namelist.wps")["share"]
    assert share["start_date"] == 3 * ["1984-02-27_00:00:00"] and share["end_date"] == 3 * ["1984-02-28_00:00:00"]
    assert advised(printed, "namelist.input")["time_control"]["auxinput4_interval"] == 3 * [360]
