"""Storylines from an empty folder, and cases with a warming level, against archives on loopback."""

import shutil

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import wrfbc
from tests import support
from tests.sources import planet
from tests.study.test_study import edit, study
from tests.support import manual
from tests.support.esgf import dates, planet_means
from tests.support.intermediate import File
from wrfbc import WrfbcError
from wrfbc.cli.main import app
from wrfbc.study.namelist import read_study
from wrfbc.study.run import run_study

PAGE = support.ROOT / "docs/storyline.md"
GAS = "CAMtr_volume_mixing_ratio"


def over_years(data, variable, first, last, rate):
    """A year's monthly means, repeated. Temperatures rise by `rate` K each year after 2000."""
    years = np.repeat(np.arange(first, last + 1), 12)
    data, hours = data.isel(time=np.arange(years.size) % 12), 8760 * (years - 2015)
    data = data.assign_coords(time=("time", data.time.values + hours, data.time.attrs))
    data["time_bnds"] = data.time_bnds.copy(data=data.time_bnds.values + hours[:, None])
    warming = xr.Variable("time", rate * np.maximum(years - 2000, 0))
    if variable == "zg":
        warming = warming * 287.04 / planet.G * np.log(1e5 / data.plev.variable)
    if variable in ("ta", "tas", "ts", "tos", "zg"):
        data[variable] = data[variable].copy(data=(data[variable].variable + warming).values.astype("f4"))
    return data


def first_year(rate, level):
    """Of the first 20 whose mean exceeds the level."""
    return next(y for y in range(1850, 2082) if rate * np.maximum(np.arange(y, y + 20) - 2000, 0).mean() > level)


def expected(rate, *levels):
    """The change from one level's years to another's."""
    start, end = (np.maximum(first_year(rate, level) + np.arange(20) - 2000, 0).mean() for level in levels)
    return rate * (end - start)


def publish_tas(node, rate, place, **run):
    tas = planet_means(place, planet.LEVELS)["Amon", "tas"]
    for experiment, years in (("historical", (1850, 2014)), ("ssp585", (2015, 2100))):
        data = over_years(tas, "tas", *years, rate)
        node.publish_data("Amon", "tas", dates("Amon", *years), data, "NETCDF3_64BIT", experiment=experiment, **run)


def publish(node, model, rate):
    place = planet.gaussian_grid(8)
    publish_tas(node, rate, place, source=model)
    for (table, variable), data in planet_means(place, planet.LEVELS).items():
        for experiment, years in (("historical", (1990, 2014)), ("ssp585", (2015, 2030))):
            if variable != "tas":
                own, run = over_years(data, variable, *years, rate), {"source": model, "experiment": experiment}
                node.publish_data(table, variable, dates(table, *years), own, "NETCDF3_64BIT", **run)
        if variable != "tas":
            node.publish(table, variable, dates(table, 2031, 2100), source=model, experiment="ssp585")  # unreadable
    for name, data in planet.cmip6(planet.HOURS[:1], place).items():
        if name.startswith("fx/"):
            node.publish_data("fx", name[3:-3], "", data, source=model)


def command(*words):
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_tutorial(node, cds, tmp_path, monkeypatch, caplog):
    init, cd, dry, real, check = manual.commands(PAGE)
    rates = {"MPI-ESM1-2-HR": 0.19, "MIROC6": 0.31}  # two of its three models, to save time
    for model, rate in rates.items():
        publish(node, model, rate)
    (tmp_path / "WPS").mkdir()
    wps = tmp_path / "WPS/namelist.wps"
    shutil.copy(support.ROOT / "namelists/namelist.wps", wps)
    edit(wps, {"2050-01-01": "2021-01-01", "2050-01-02_00": "2021-01-01_06", "ref_lat *= 45": "ref_lat = 15"})
    edit(wps, {"ref_lon *= 0": "ref_lon = 28", "stand_lon *= 0": "stand_lon = 28"})
    monkeypatch.chdir(wps.parent)
    assert "2021 had warmed by 1.26 K" in command(*init[1:])
    monkeypatch.chdir(cd[1])
    folder = wps.parent / cd[1]
    namelist, out = folder / "namelist.wrfbc", folder / "OUTPUT"
    edit(namelist, {r"! index .*": f"index = '{node.index}', months = 1, levels = 1000, 850, 500, 200, workers = 1"})
    edit(namelist, {"'EC-Earth3', ": ""})
    with pytest.raises(WrfbcError, match="Add --download"):
        wrfbc.run(namelist)
    assert command(*dry[1:]).count("Would fetch") == 3 and not node.fetched and not cds.jobs

    printed = command(*real[1:])
    assert printed.count("For real.exe") == 1 and "Set gases in &wrfbc" in caplog.text
    notices = [record.message for record in caplog.records if record.levelname == "WARNING"]
    assert not [text for text in notices if "do not pass" in text or "ST000010" in text or "SM000010" in text]
    assert not [name for name in node.fetched if name.startswith(("tsl", "mrsol", "snw")) or "2031" in name]
    edit(wps, {r"fg_name = '.*'": manual.blocks(PAGE, "fortran")[0].strip()})
    assert "No findings." in command(*check[1:])

    def warming(case):
        warm, raw = (File(out / f"ERA5_{name}:2021-01-01_06")["TT", 50000] for name in (case, "control"))
        return warm - raw

    for level in (2, 3):
        mean = np.mean([expected(rate, 1.26, level) for rate in rates.values()])
        np.testing.assert_allclose(warming(f"{level}K"), mean, atol=0.01)

    # WRF's table turns up. Its CO2 is the year less 1600.
    table = tmp_path / f"WRF/run/{GAS}.SSP585"
    table.parent.mkdir(parents=True)
    table.write_text("##\n##\n" + "".join(f"{y} {y - 1600}. 300. 1500. 9. 9.\n" for y in range(1850, 2101)))
    node.asked.clear()
    outcomes = wrfbc.run(namelist, "3K", download=True)
    assert all(each.kept == len(each.files) for each in outcomes) and not node.asked
    row = next(line for line in (out / f"{GAS}.ERA5_3K").read_text().splitlines() if line.startswith("2021"))
    co2 = np.mean([first_year(rate, 3) + 9.5 - 1600 for rate in rates.values()])
    assert float(row.split()[1]) == pytest.approx(co2, abs=0.01)

    scripts = wrfbc.batch(namelist, "slurm", download=True)
    jobs = [
        path.read_text().splitlines()[-1].partition("--stage ")[2].partition(" --workers")[0] for path in scripts[:-2]
    ]
    assert jobs == ["download", "climatologies", *(f"cases --case {name}" for name in ("control", "2K", "3K"))]


def test_own_files_members_a_cooler_world_and_a_model_that_never_reaches_the_level(tmp_path, caplog):
    place = planet.gaussian_grid(8)
    means, rates = planet_means(place, (500, 200)), {("A", "r1"): 0.1, ("A", "r2"): 0.3, ("B", "r1"): 0.01}
    for (model, member), rate in rates.items():
        (tmp_path / model).mkdir(exist_ok=True)
        for variable in ("tas", "ta"):
            own = over_years(means["Amon", variable], variable, 1850 if variable == "tas" else 1989, 2031, rate)
            own = own.assign_attrs(source_id=model, variant_label=member)
            own.to_netcdf(tmp_path / model / f"{variable}{member}.nc", format="NETCDF3_64BIT")
    planet.save(planet.cmip6(planet.HOURS[:2], place), tmp_path / "event")
    namelist = tmp_path / "n"
    namelist.write_text(
        "&wrfbc levels=500,200, months=1, workers=1, allow_missing=T /\n&event input='event', observed_level=2.02,"
        " variable='siconc=none' /\n"
        "&case name='cool', warming_level=0.52, only='TT', each_model=T, save_change='change.nc' /\n"
        "&case name='even', uniform=1.5 /\n"
        "&model source_id='A', input='A', member='r1','r2' /\n&model source_id='B', input='B' /\n"
    )
    with pytest.raises(WrfbcError, match=r"(?s)^B never reaches .*allow_unreached"):
        wrfbc.run(namelist)
    edit(namelist, {"only=": "allow_unreached=T, only="})
    assert len(wrfbc.run(namelist, "even", dry_run=True)) == 1 and not (tmp_path / "OUTPUT").exists()
    outcomes = wrfbc.run(namelist)
    *made, raw, cool, alone, even = (outcome.files[0] for outcome in outcomes)
    assert outcomes[-1].findings == 1 and "backwards" not in caplog.text
    result = CliRunner().invoke(app, ["run", str(namelist), "--case", "control"])
    assert result.exit_code == 1 and "For real.exe" in result.stdout
    years = [(member, first_year(rates["A", member], level)) for member in ("r1", "r2") for level in (2.02, 0.52)]
    assert [path.name for path in made] == [f"A_{member}_{year}-{year + 19}.nc" for member, year in years]
    change = np.mean([expected(rates["A", member], 2.02, 0.52) for member in ("r1", "r2")])
    for path, kelvin in ((cool, change), (alone, change), (even, 1.5)):
        np.testing.assert_allclose(File(path)["TT", 50000] - File(raw)["TT", 50000], kelvin, atol=0.01)
    assert alone.name.startswith("FILE_cool_A:") and "left out of the case cool" in caplog.text
    assert "do not pass 'wrfbc check'" in caplog.text and "no SEAICE in" in caplog.text
    assert "TT_by_model" in xr.load_dataset(tmp_path / "change.nc")


def test_a_corrected_case_gets_the_years_of_its_level(node, tmp_path):
    publish_tas(node, 0.05, planet.gaussian_grid(8))
    node.publish_member([(1980, 1980), (1981, 1981)])
    node.publish_member([(year, year) for year in (2015, *range(2029, 2053))], experiment="ssp585")
    namelist = study(tmp_path, node, "experiment='ssp585', warming_level=2, last_year=2052")
    with pytest.raises(WrfbcError, match="lacks the global tas"):
        wrfbc.batch(namelist, "slurm", tmp_path / "jobs")
    list(run_study(namelist, None, "download", None, False, dry_run=False))
    years = sorted(int(path.name.split("_")[-1][:4]) for path in tmp_path.glob("CMIP6/ssp585/ta_*"))
    assert years == list(range(2030, 2051))  # 2031-2050 is 40.5 years on; its first time is in the file before
    assert "years=(2031 " in wrfbc.batch(namelist, "slurm", tmp_path / "jobs")[1].read_text()


def test_init_gives_a_corrected_study_levels_or_years(tmp_path):
    command("init", str(tmp_path / "a"), "--warming-level", "1.5", "--warming-level", "2")
    command("init", str(tmp_path / "b"), "--years", "2041-2060")
    levels, (years,) = (read_study(tmp_path / name / "namelist.wrfbc").cases for name in "ab")
    assert [(case.name, case.level[0]) for case in levels] == [("ssp585_1.5K", 1.5), ("ssp585_2K", 2)]
    assert (years.settings.year, years.settings.n_years) == (2041, 20)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("init --source-id A --source-id B", "names several"),
        ("download cmip6 --source-id A --source-id B --experiment ssp585 --index http://127.0.0.1:9", "one name"),
        ("init --pgw --warming-level 2", "needs --wps"),
        ("init --pgw --warming-level 2 --wps WPS", "real event's dates"),
        ("init --pgw --wps WPS", "needs --warming-level or --years"),
        ("init --warming-level 2 --years 2050", "leave out --years"),
        ("init --warming-level two", "cannot read"),
    ],
)
def test_mistakes_write_nothing(tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    wps = str(support.ROOT / "namelists/namelist.wps")
    with pytest.raises(WrfbcError, match=message):
        command(*(wps if word == "WPS" else word for word in words.split()))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ("&wrfbc warming_level=2 / &case name='a', uniform=1 /", "belongs in &case"),
        ("&case name='a', uniform=1, warming_level=2 /", "exactly one of"),
        ("&case name='a', warming_level=2 /", "no &model group"),
        ("&case name='Control', uniform=1 /", "same name"),
        ("&case name='a', uniform=1, gases='nowhere' /", "is not there"),
        ("&case name='a', uniform=1 / &model source_id='A','A', experiment='ssp585' /", "twice"),
        ("&case name='a', uniform=1 / &model source_id='A','B', input='x' /", "of one model"),
    ],
)
def test_a_faulty_namelist(tmp_path, groups, message):
    (tmp_path / "n").write_text("&event input='x' /\n" + groups.replace("/ &", "/\n&"))
    with pytest.raises(WrfbcError, match=message):
        wrfbc.run(tmp_path / "n")


def test_given_years_of_a_given_member_stage_by_stage_as_batch_runs_them(node, cds, tmp_path):
    place = planet.gaussian_grid(48)
    node.publish_means(1981, place, planet.LEVELS)
    node.publish_means(2050, place, planet.LEVELS, experiment="ssp585")
    for name, data in planet.cmip6(planet.HOURS[:1], place).items():
        if name.startswith("fx/"):
            node.publish_data("fx", name[3:-3], "", data)
    namelist = tmp_path / "n"
    namelist.write_text(
        f"&wrfbc index='{node.index}', levels=1000,850,500,200, months=1, workers=1, bbox=22,34,10,20 /\n"
        "&event era5='ERA5', start='2021-01-01_00', end='2021-01-01_06' /\n&case name='late', period_years=2050 /\n"
        "&model source_id='PLANET', member='r1i1p1f1', experiment='ssp585', years=1981 /\n"
    )

    def files(stage, case=None, dry_run=False):
        return [len(outcome.files) for outcome, _ in run_study(namelist, case, stage, None, False, dry_run=dry_run)]

    assert files("download", dry_run=True) == files("download") == [3, 32]
    assert files("all", dry_run=True) == [1, 1, 2, 2] and not (tmp_path / "OUTPUT").exists()
    assert (files("climatologies"), files("cases", "late"), files("cases", "control")) == ([1, 1], [2], [2])
    (cut,) = tmp_path.glob("CMIP6/PLANET_r1i1p1f1/monthly/ssp585/ta_*")
    assert xr.load_dataset(cut, decode_times=False).lon.size < 48 and not list(tmp_path.glob("CMIP6/*/global"))
    late, raw = (File(tmp_path / f"OUTPUT/FILE_{name}:2021-01-01_06") for name in ("late", "control"))
    np.testing.assert_allclose(late["TT", 50000], raw["TT", 50000], atol=1e-3)  # the planet does not warm
    edit(namelist, {"01-01_06": "01-01_12"})
    with pytest.raises(WrfbcError, match="Or add --download"):
        wrfbc.run(namelist)
