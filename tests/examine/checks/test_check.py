import json
from dataclasses import replace

import numpy as np
import pytest

from tests.examine.samples import AT_SEA, GLOBAL, LAND, LEVELS, ON_LAND, SOIL, SURFACE, namelist, only, sound, write
from tests.support import real_data, wrfbc
from wrfbc.core.errors import WrfbcError
from wrfbc.examine.checks.job import check
from wrfbc.wps.format import Projection

HOURS = ("00", "06", "12", "18")
ALL = slice(None)


def found(path, **options):
    report = check(path, workers=1, **options)
    return {(item.kind, item.field) for item in report.findings}, {item.kind for item in report.notices}


def kinds(path, **options):
    findings, notices = found(path, **options)
    return {kind for kind, _ in findings} | notices


def run(folder, days=("2000-01-01",), records=None, **options):
    return [write(folder, records, f"{day}_{hour}", **options) for day in days for hour in HOURS]


def test_sound_files_pass_among_strays_years_scenarios_and_surface_updates(tmp_path):
    for prefix in ("FILE_RCP45", "FILE_RCP85"):
        run(tmp_path / "2000", ["2000-12-31"], prefix=prefix)
        run(tmp_path / "2001", ["2001-01-01"], prefix=prefix)
    for day in ("2000-12-31", "2001-01-01"):
        write(tmp_path, only("SST", "SEAICE", "LANDSEA"), f"{day}_00", "SST")
    for stray in ("FILE.json", "metgrid.log", "wrfout_d01_2000-01-01_00:00:00"):
        (tmp_path / stray).write_text("{}")
    report = check(tmp_path, workers=1)
    assert (report.findings, report.notices) == ([], [])
    assert sum("8 files, 2000-12-31_00 to 2001-01-01_18, 6-hourly" in line for line in report.summary) == 2
    assert "2 files of surface updates" in str(report)


@pytest.mark.parametrize(
    ("name", "level", "where", "change", "kind"),
    [
        ("TT", 50000, AT_SEA, lambda x: np.nan, "not-finite"),
        ("UU", SURFACE, AT_SEA, lambda x: np.inf, "not-finite"),
        ("ST000010", SURFACE, AT_SEA, lambda x: np.nan, "not-finite"),
        ("SST", SURFACE, ON_LAND, lambda x: 1e20, "fill-value"),
        ("VV", 85000, ON_LAND, lambda x: 9.96921e36, "fill-value"),
        ("SNOW", SURFACE, ON_LAND, lambda x: -9999, "fill-value"),
        ("SNOW", SURFACE, AT_SEA, lambda x: -1e30, "missing"),
        ("GHT", 100000, ON_LAND, lambda x: -1e30, "missing"),
        ("SM010040", SURFACE, ON_LAND, lambda x: 30, "range"),
        ("SEAICE", SURFACE, AT_SEA, lambda x: 77, "range"),
        ("SM010040", SURFACE, AT_SEA, lambda x: 30, "range"),
        ("SEAICE", SURFACE, ON_LAND, lambda x: 77, "range"),
        ("RH", 85000, AT_SEA, lambda x: 150, "range"),
        ("RH", SURFACE, ALL, lambda x: 120, "range"),
        ("RH", 30000, ALL, lambda x: -5, "range"),
        ("RH", 85000, ALL, lambda x: x / 100, "units"),
        ("SST", SURFACE, AT_SEA, lambda x: 230, "range"),
        ("SST", SURFACE, AT_SEA, lambda x: 265, "range"),
        ("SEAICE", SURFACE, AT_SEA, lambda x: 0.4, "ice"),
        ("SM000010", SURFACE, ALL, lambda x: 0.91, "soil"),
        ("SST", SURFACE, ON_LAND, lambda x: 25, "range"),
        ("RH", 70000, AT_SEA, lambda x: 900, "range"),
        ("TT", 70000, ALL, lambda x: x - 273.15, "units"),
        ("SST", SURFACE, ALL, lambda x: x - 273.15, "units"),
        ("PSFC", SURFACE, ALL, lambda x: x / 100, "units"),
        ("SEAICE", SURFACE, ALL, lambda x: x * 100, "units"),
        ("RH", SURFACE, ALL, lambda x: x / 100, "units"),
        ("LANDSEA", SURFACE, ON_LAND, lambda x: 0.6, "mask"),
        ("LANDSEA", SURFACE, ALL, lambda x: 1 - x, "mask"),
        ("SST", SURFACE, AT_SEA, lambda x: -1e30, "mask-mismatch"),
        ("SST", SURFACE, AT_SEA, lambda x: 0, "mask-mismatch"),
        ("ST100200", SURFACE, ON_LAND, lambda x: -1e30, "mask-mismatch"),
        ("SM000010", SURFACE, ON_LAND, lambda x: -1e30, "mask-mismatch"),
        ("SOILHGT", SURFACE, ALL, lambda x: x * 3, "terrain"),
        ("GHT", 92500, AT_SEA, lambda x: 0, "heights"),
        ("GHT", 50000, ALL, lambda x: x + 50, "hydrostatic"),
        ("GHT", 50000, AT_SEA, lambda x: x + 400, "hydrostatic"),
    ],
)
def test_a_planted_value_gives_its_finding(tmp_path, name, level, where, change, kind):
    records = sound()
    records[name, level][1][where] = change(records[name, level][1][where])
    findings, _ = found(write(tmp_path, records))
    assert findings - ({("hydrostatic", "GHT")} if kind == "heights" else set()) == {(kind, name)}


def test_an_offset_of_all_heights_does_not_fit_the_sea_level_pressure(tmp_path):
    records = sound()
    for level in LEVELS:
        records["GHT", level][1] += 300
    (finding,) = check(write(tmp_path, records)).findings
    assert (finding.kind, finding.detail) == ("hydrostatic", "GHT at 1000 hPa is about 300 m from what PMSL implies")


def test_a_namelist_without_fg_name_suits_any_prefix(tmp_path):
    assert kinds(write(tmp_path, prefix="CESM"), wps=namelist(tmp_path, names="''")) == set()


def test_soil_without_any_water_is_no_soil(tmp_path):
    records = sound()
    records["LANDSEA", SURFACE][1][:] = 1
    records["SM000010", SURFACE][1][1:] = 0
    assert kinds(write(tmp_path, records)) == set()
    records["SM000010", SURFACE][1][0] = 0
    assert found(write(tmp_path, records))[0] == {("mask-mismatch", "SM000010")}


def test_data_without_land_earn_a_notice_for_a_domain(tmp_path):
    records = sound()
    records["LANDSEA", SURFACE][1][:] = 0
    assert kinds(write(tmp_path, records)) == set()
    assert found(tmp_path, wps=namelist(tmp_path)) == (set(), {"no-land"})
    records["LANDSEA", SURFACE][1][ON_LAND] = 1
    assert kinds(write(tmp_path, records), wps=namelist(tmp_path)) == set()


def test_a_finding_says_where(tmp_path):
    records = sound()
    records["TT", 50000][1][6, 20] = np.nan
    path = write(tmp_path, records)
    assert f"TT at 500 hPa is not a number (1 of 312 points, first i=21 j=7) in {path}" in str(check(path))


def test_upper_air_humidity_as_a_fraction_and_a_wrong_label(tmp_path):
    records = sound()
    for level in LEVELS:
        records["RH", level][1] /= 100
    records["SNOW", SURFACE][0] = replace(records["SNOW", SURFACE][0], units="m")
    assert found(write(tmp_path, records))[0] == {("units", "RH"), ("units", "SNOW")}


def test_supersaturation_is_a_notice_unless_wrfbc_wrote_it(tmp_path):
    records = sound()
    records["RH", 30000][1][AT_SEA] = 130
    assert found(write(tmp_path, records)) == (set(), {"humidity"})
    assert kinds(write(tmp_path, records, description="Relative humidity over water")) == {"range"}


def test_small_residuals_and_extrapolation_below_ground_pass(tmp_path):
    records = sound()
    records["GHT", 70000][1] += 8
    records["TT", 100000][1][LAND] += 25
    records["SKINTEMP", SURFACE][1][ON_LAND] = records["SST", SURFACE][1][ON_LAND] = 330
    assert kinds(write(tmp_path, records)) == set()


@pytest.mark.parametrize(("fill", "notice"), [(-1e30, "masked-sst"), (0, "zero-sst")])
def test_masked_fields_earn_only_the_table_notice(tmp_path, fill, notice):
    records = sound()
    for name in ("SST", "SEAICE"):
        records[name, SURFACE][1][LAND] = fill
    for name in (kind + layer for kind in ("ST", "SM") for layer in SOIL):
        records[name, SURFACE][1][~LAND] = fill
    assert found(write(tmp_path, records)) == (set(), {notice})
    assert "METGRID.TBL" in str(check(tmp_path))


@pytest.mark.parametrize(
    ("gone", "field"),
    [
        ([("SST", SURFACE)], "SST"),
        ([("TT", SURFACE)], "TT at the surface"),
        ([("UU", 50000)], "UU"),
        ([("GHT", level) for level in LEVELS], "GHT"),
        ([("SM100200", SURFACE)], "SM100200"),
        ([("ST010040", SURFACE), ("SM010040", SURFACE)], "soil"),
        ([("ST100200", SURFACE), ("SM100200", SURFACE)], "soil"),
        ([(kind + layer, SURFACE) for kind in ("ST", "SM") for layer in SOIL], "soil"),
    ],
)
def test_absent_fields(tmp_path, gone, field):
    records = {key: record for key, record in sound().items() if key not in gone}
    assert found(write(tmp_path, records))[0] == {("absent", field)}


def test_levels(tmp_path):
    in_hpa = {k: [replace(h, level=h.level / 100) if k[1] in LEVELS else h, x] for k, (h, x) in sound().items()}
    assert kinds(write(tmp_path, in_hpa)) == {"levels"}
    assert kinds(write(tmp_path, {key: record for key, record in sound().items() if key[1] > 5000})) == {"top"}
    assert kinds(write(tmp_path, sound() | {"again": sound()["TT", 50000]})) == {"repeated"}


@pytest.mark.parametrize(
    "projection",
    [
        replace(GLOBAL, dlon=14.999),
        replace(GLOBAL, start_lat=-60),
        replace(GLOBAL, dlat=0),
        replace(GLOBAL, startloc="NWCORNER"),
        Projection(4, -80, 0, nlats=24, dlon=15),
        Projection(3, 30, 0, dx=30, dy=30, truelat1=30, truelat2=-30),
    ],
)
def test_grids_that_metgrid_misreads(tmp_path, projection):
    assert kinds(write(tmp_path, projection=projection)) == {"grid"}


def test_gaps_and_damage_are_named(tmp_path):
    paths = run(tmp_path, ["2000-01-01", "2000-01-02"])
    paths[2].unlink(), paths[3].unlink()
    paths[5].write_bytes(paths[5].read_bytes()[:-100])
    assert kinds(tmp_path) == {"gap", "unreadable"}
    page = str(check(tmp_path, workers=1))
    assert "lacks 2000-01-01_12 to 2000-01-01_18\n" in page
    assert "truncated" in page


def test_names(tmp_path):
    write(tmp_path / "a").rename(tmp_path / "a" / "FILE:2000-01-02_00")
    assert kinds(tmp_path / "a") == {"date"}
    write(tmp_path / "b").rename(tmp_path / "b" / "FILE_2000-01-01_00")
    assert found(tmp_path / "b") == (set(), {"separator"})
    write(tmp_path / "c", date="2000-01-01_00"), write(tmp_path / "c", date="2000-01-01_00:30")
    assert kinds(tmp_path / "c") == {"name"}
    write(tmp_path / "d", date="2000-04-31_00")
    assert kinds(tmp_path / "d") == {"name"}
    write(tmp_path / "e"), write(tmp_path / "e" / "2000")
    assert kinds(tmp_path / "e") == {"repeated"}


def test_29_february_is_a_notice_until_the_namelist_asks_for_it(tmp_path):
    run(tmp_path, ["2000-02-28", "2000-03-01"])
    assert found(tmp_path) == (set(), {"calendar"})
    assert not found(tmp_path, wps=namelist(tmp_path, "2000-03-01_00", "2000-03-01_18"))[0]
    (gap,) = check(tmp_path, wps=namelist(tmp_path, "2000-02-28_00", "2000-03-01_18"), workers=1).findings
    assert gap.detail.endswith("lacks 2000-02-29_00 to 2000-02-29_18")
    write(tmp_path, date="2000-02-29_00")
    assert kinds(tmp_path) == {"gap"}


def test_360_day_dates_are_a_notice(tmp_path):
    run(tmp_path, ["2001-02-30", "2001-03-01"])
    assert found(tmp_path) == (set(), {"calendar"})


def test_changes_between_files(tmp_path):
    run(tmp_path)
    write(tmp_path, {key: record for key, record in sound().items() if key[1] != 40000}, "2000-01-01_06")
    other = sound()
    other["SOILHGT", SURFACE][1][ON_LAND] += 1
    write(tmp_path, other, "2000-01-01_18")
    first, second = check(tmp_path, workers=1).findings
    assert "2000-01-01_06 lacks UU at 400 hPa" in first.detail
    assert "2000-01-01_18 changes the values of SOILHGT" in second.detail


def test_prefixes_and_constants_are_merged_as_by_metgrid(tmp_path):
    fixed = ("LANDSEA", "SOILHGT")
    for case in ("HIST", "RCP85"):
        run(tmp_path, records=only("SST", *fixed, but=True), prefix=case)
        sea = run(tmp_path, records=only("SST"), prefix=f"{case}_SST")
    write(tmp_path, only(*fixed), "1989-01-01_12", "FIX")
    assert kinds(tmp_path) == set()
    constants = ", constants_name='FIX:1989-01-01_12'"
    assert kinds(tmp_path, wps=namelist(tmp_path, names="'RCP85','RCP85_SST'" + constants)) == {"unchecked"}
    assert found(tmp_path, wps=namelist(tmp_path, names="'RCP85','RCP85_SST'"))[0] == {("absent", n) for n in fixed}
    assert found(tmp_path, wps=namelist(tmp_path, names="'RCP85'" + constants))[0] == {("absent", "SST")}
    assert ("name", "ERA") in found(tmp_path, wps=namelist(tmp_path, names="'ERA'"))[0]
    sea[-1].unlink()
    assert found(tmp_path)[0] == {("gap", str(tmp_path / "RCP85_SST"))}


@pytest.mark.parametrize(
    ("projection", "lat", "lon", "expected"),
    [
        (GLOBAL, 90, 0, set()),
        (GLOBAL, 50, -5, set()),
        (Projection(0, 20, -25, dlat=4, dlon=2), 45, 0, set()),
        (Projection(0, 68, 335, dlat=-4, dlon=2), 45, 0, set()),
        (Projection(0, 20, 155, dlat=4, dlon=2), 45, -179, set()),
        (Projection(0, 20, -25, dlat=4, dlon=2), 45, 11.5, {"margin"}),
        (Projection(0, 20, -25, dlat=4, dlon=2), 45, 20, {"coverage"}),
        (Projection(0, 20, -25, dlat=4, dlon=2), 22, 0, {"coverage"}),
        (Projection(0, 29.9, 0, dlat=5, dlon=10), 90, 0, {"coverage"}),
        (Projection(3, 25, -25, dx=250, dy=250, truelat1=30, truelat2=60), 45, 0, set()),
        (Projection(3, 25, -25, dx=250, dy=250, truelat1=30, truelat2=60), 70, 0, {"coverage"}),
    ],
)
def test_coverage(tmp_path, projection, lat, lon, expected):
    assert kinds(write(tmp_path, projection=projection), wps=namelist(tmp_path, lat=lat, lon=lon)) == expected


def test_real_ungrib_files_lack_fields_but_raise_no_other_alarm():
    assert kinds(real_data("wps/ungrib")) == {"absent"}


def test_nothing_to_check_is_an_error(tmp_path):
    (tmp_path / "a.log").write_text("no data here")
    with pytest.raises(WrfbcError, match="not a WPS intermediate file"):
        check(tmp_path)


def test_command_groups_findings_and_sets_the_exit_status(tmp_path):
    records = sound()
    records["SNOW", SURFACE][1][AT_SEA] = -1e30
    run(tmp_path, ["2000-01-01", "2000-01-02"], records)
    (finding,) = json.loads(wrfbc("check", tmp_path, "--json", "--workers", 2, status=1).stdout)["findings"]
    assert (finding["kind"], finding["field"], finding["count"]) == ("missing", "SNOW", 8)
    assert wrfbc("check", write(tmp_path)).stdout.endswith("No findings.\n")
