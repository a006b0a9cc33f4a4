"""`wrfbc legacy` and the writer, against fortran_ref and against plain arithmetic."""

import shutil
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from tests.support import ROOT, real_data, wrfbc
from tests.support.fields import FIELDS
from tests.support.fortran import fortran, listing
from wrfbc.core.errors import WrfbcError
from wrfbc.core.fields import LEVELS_HPA, State
from wrfbc.core.grid import Grid
from wrfbc.pipeline.ncar.job import legacy
from wrfbc.wps.format import LAMBERT, MISSING, Header, Projection, read_headers, read_slab, write_records
from wrfbc.wps.writer import StateWriter

PROJECTION = Projection(LAMBERT, 25, -110, dx=30, dy=25, xlonc=-98, truelat1=30, truelat2=60)
TT, TT_500, RH, SM, SST, SNOW = KEYS = [
    *(("TT", 85000), ("TT", 50000), ("RH", 85000)),
    *(("SM000010", 200100), ("SST", 200100), ("SNOW", 200100)),
]
DAYS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
FOLDERS = "in_path='raw' input_name='RAW' out_path='out' output_name='OUT' "
MEANS = "avg_ana_path='means' avg_ana_name='ERA' avg_gcm_path='means' avg_gcm_name='GCM' "


def write(path, fields, projection=PROJECTION):
    common = {
        "date": f"{path.name[-13:]}:00:00",
        "units": "1",
        "description": "",
        "source": "A label that fills all 32 places",
    }
    write_records(
        path,
        (
            (Header(name=name, level=level, nx=a.shape[1], ny=a.shape[0], projection=projection, **common), a)
            for (name, level), a in fields.items()
        ),
    )


def read(path):
    return {(header.name, header.level): read_slab(path, header) for header in read_headers(path)}


def noise(*seed):
    """Fields in a random order, large enough to meet every bound."""
    random = np.random.default_rng(seed)
    scale = {RH: 100, SM: 0.5}
    fields = {KEYS[k]: np.float32(random.random((5, 8)) * scale.get(KEYS[k], 300)) for k in random.permutation(6)}
    fields[SST][0, 0] = MISSING
    return fields


def times(start, count, hours=6):
    return [datetime(*start) + timedelta(hours=hours * step) for step in range(count)]


def raw_file(folder, time, name="raw/{0:%Y}/RAW:{0:%Y-%m-%d_%H}"):
    return folder / name.format(time)


def out_file(folder, time):
    return raw_file(folder, time, "out/{0:%Y}/OUT:{0:%Y-%m-%d_%H}")


def mean_file(folder, name, time):
    return folder / f"means/{name}:yyyy-{time:%m-%d_%H}"


def run(folder, stage, settings, workers=1):
    (folder / "namelist.input").write_text(f"&{stage} {settings} /\n")
    return legacy(stage, folder / "namelist.input", workers)


def assert_as_fortran(folder, stage, written, rtol=0):
    (folder / "out").rename(folder / "ours")
    fortran(stage, cwd=folder)
    assert sorted(written) == sorted(path for path in (folder / "out").rglob("*") if path.is_file())
    for theirs in written:
        ours = folder / "ours" / theirs.relative_to(folder / "out")
        if rtol:
            assert set(read_headers(ours)) == set(read_headers(theirs))
            a, b = read(ours), read(theirs)
            np.testing.assert_allclose([a[key] for key in a], [b[key] for key in a], rtol=rtol)
        else:
            assert ours.read_bytes() == theirs.read_bytes()


def test_fortran_reads_what_the_writer_wrote(tmp_path):
    grid, levels = Grid(np.arange(-30.0, 31, 15), np.arange(0.0, 360, 45)), np.array(LEVELS_HPA) * 100.0
    random = np.random.default_rng(0)
    fields = {k: random.random(grid.shape if f.level else (26, *grid.shape), np.float32) for k, f in FIELDS.items()}
    fields["SST"][2, 3:6] = np.nan
    StateWriter(grid, levels, list(FIELDS), "Model", "water").write(
        tmp_path / "F", State(grid, levels, fields), "2050-01-02_06:00:00"
    )
    expected = [(f, f.level, fields[key]) for key, f in FIELDS.items() if f.level]
    expected += [(FIELDS[k], p, fields[k][i]) for i, p in enumerate(levels) for k in ("UU", "VV", "TT", "RH", "GHT")]
    assert len(expected) == 151
    for row, (field, level, values) in zip(listing(tmp_path / "F"), expected, strict=True):
        assert (row.name, row.level, row.units) == (field.name, level, field.units)
        assert (row.date, row.source, row.startloc) == ("2050-01-02_06:00:00", "Model", "SWCORNER")
        assert (row.nx, row.ny, row.iproj, row.wind_grid_relative) == (8, 5, 0, False)
        assert row.grid == pytest.approx([-30, 0, 15, 45, 6367.47])
        assert (row.missing, row.total) == (np.isnan(values).sum(), pytest.approx(np.nansum(values, dtype=float)))
        assert [row.south_west, row.south_east, row.north_east] == pytest.approx(values[[0, 0, -1], [0, -1, -1]])


def test_the_lister_reads_real_files_and_refuses_cut_ones(tmp_path):
    for path in real_data("wps").glob("*/*:????-??-??_??"):
        theirs = next(path.parent.glob(f"{path.name.partition(':')[0]}*.txt")).read_text().splitlines()
        rows = listing(path)
        names = ["GHT" if row.name == "HGT" else row.name for row in rows]  # rd_intermediate renames it
        assert names == [line[8:] for line in theirs if line.startswith("FIELD = ")]
        firsts = [float(line[10:]) for line in theirs if line.startswith("DATA(1,1)=")]
        assert [row.south_west for row in rows] == pytest.approx(firsts, abs=1e-5, rel=1e-6)
    whole = real_data("wps/projections/iproj3:2020-02-28_00").read_bytes()
    for size in (0, 100, len(whole) // 2 + 2, len(whole) - 2):
        (tmp_path / "cut").write_bytes(whole[:size])
        fortran("list", tmp_path / "cut", status=2)


def test_mean(tmp_path, caplog):
    steps = [*times((2003, 2, 1), 4 * 59), *times((2004, 2, 1), 4 * 60)]
    fields = {time: noise(index) for index, time in enumerate(steps)}
    fields[steps[7]][SST][1, 1] = MISSING
    for time in steps:
        write(raw_file(tmp_path, time), fields[time])
    settings = FOLDERS + "start_year=2003 end_year=2004 start_month=2 end_month=3"
    one_worker = [path.read_bytes() for path in run(tmp_path, "mean", settings)]
    written = run(tmp_path, "mean", settings, workers=2)
    assert [path.read_bytes() for path in written] == one_worker
    assert [path.name for path in written] == ["OUT:yyyy-02-01_00", "OUT:yyyy-03-01_00"]
    assert "29 February are left out" in caplog.text
    for month, path in zip((2, 3), written, strict=True):
        for key, values in read(path).items():
            stack = np.array([fields[t][key] for t in steps if t.month == month and (month, t.day) != (2, 29)], float)
            np.testing.assert_allclose(values, np.where(stack.min(0) < 0, MISSING, stack.mean(0)), rtol=1e-7)
    assert_as_fortran(tmp_path, "mean", written, rtol=1e-7)


@pytest.fixture
def months(tmp_path):
    fields = [noise(month) for month in range(12)]
    fields[5][SST][1, 1] = MISSING
    for month in range(12):
        write(tmp_path / f"raw/RAW:yyyy-{month + 1:02}-01_00", fields[month])
    return fields


def test_interp(tmp_path, months):
    written = run(tmp_path, "interp", FOLDERS, workers=2)
    assert [path.name for path in written] == [f"OUT:yyyy-{time:%m-%d_%H}" for time in times((2001, 1, 1), 1460)]
    middles, days = np.cumsum(DAYS) - np.divide(DAYS, 2), np.arange(1460) / 4
    files = [read(path) for path in written]
    for key in KEYS:
        expected = np.interp(days, middles, [month[key][2, 3] for month in months], period=365)
        np.testing.assert_allclose([file[key][2, 3] for file in files], expected, rtol=2e-5)
    assert all(file[SST][0, 0] == MISSING for file in files)
    assert [file[SST][1, 1] == MISSING for file in files] == list((days >= middles[4]) & (days < middles[6]))
    assert_as_fortran(tmp_path, "interp", written, rtol=1e-4)


def lay_out(folder, steps):
    for time in steps:
        seed = (time.month, time.day, time.hour)
        write(raw_file(folder, time), noise(0, *seed))
        if seed[:2] != (2, 29):
            write(mean_file(folder, "ERA", time), noise(1, *seed))
            write(mean_file(folder, "GCM", time), noise(2, *seed))
    return f"{FOLDERS}{MEANS} start_date='{steps[0]:%Y-%m-%d_%H}' end_date='{steps[-1]:%Y-%m-%d_%H}' "


def test_bc(tmp_path, caplog):
    steps = times((2050, 12, 31, 12), 4)
    settings = lay_out(tmp_path, steps)
    holed = mean_file(tmp_path, "GCM", steps[0])
    write(holed, {**read(holed), SST: np.full((5, 8), MISSING)})
    written = run(tmp_path, "bc", settings, workers=2)
    assert written == [out_file(tmp_path, time) for time in steps]
    assert "39 of SST" in caplog.text
    for time, path in zip(steps, written, strict=True):
        raw, era, gcm = read(raw_file(tmp_path, time)), *(read(mean_file(tmp_path, n, time)) for n in ("ERA", "GCM"))
        expected = {key: raw[key].astype(float) - gcm[key] + era[key] for key in KEYS}
        assert expected[RH].min() < 0 and expected[RH].max() > 100 and expected[SM].min() < 0
        expected[RH] = np.select([expected[RH] < 0, expected[RH] > 100], [era[RH] / 2, 100], expected[RH])
        expected[SM][expected[SM] < 0] = 0.05
        expected[SST][gcm[SST] < 0] = MISSING
        expected[SNOW] = raw[SNOW]
        assert list(read(path)) == list(raw)
        for key, values in read(path).items():
            np.testing.assert_allclose(values, expected[key], atol=1e-4)
        assert {(h.source, h.date) for h in read_headers(path)} == {
            ("BC A label that fills all 32 pla", f"{time:%Y-%m-%d_%H}:00:00")
        }
    assert_as_fortran(tmp_path, "bc", written)


def test_bc_corrects_the_fields_that_fortran_does(tmp_path, caplog):
    time, names = datetime(2050, 1, 1), {field.name for field in FIELDS.values()} | {"OTHER"}
    for path, value in (
        (raw_file(tmp_path, time), 1),
        (mean_file(tmp_path, "ERA", time), 7),
        (mean_file(tmp_path, "GCM", time), 2),
    ):
        write(path, {(name, 200100): np.full((1, 1), value) for name in names})
    dates = "start_year=2050 start_month=1 start_day=1 start_hour=0 end_year=2050 end_month=1 end_day=1 end_hour=0"
    written = run(tmp_path, "bc", FOLDERS + MEANS + dates)
    unchanged = {name for (name, _), values in read(written[0]).items() if values == 1}
    assert unchanged == {"LANDSEA", "SOILHGT", "SEAICE", "SNOW", "OTHER"}
    assert "no such fields: OTHER" in caplog.text
    assert_as_fortran(tmp_path, "bc", written)


def test_29_february(tmp_path, caplog):
    steps = times((2052, 2, 28), 12)
    settings = lay_out(tmp_path, steps)
    assert len(run(tmp_path, "bc", settings.replace("03-01_18", "03-01"))) == 12
    bias = [read(out_file(tmp_path, time))[TT] - read(raw_file(tmp_path, time))[TT] for time in steps[1::4]]
    np.testing.assert_allclose(bias[1], (bias[0] + bias[2]) / 2, atol=1e-4)

    raw_file(tmp_path, steps[5]).unlink()
    with pytest.raises(WrfbcError, match="missing: 2052-02-29_06"):
        run(tmp_path, "bc", settings)
    for time in (steps[4], *steps[6:8]):
        raw_file(tmp_path, time).unlink()
    shutil.rmtree(tmp_path / "out")
    written = run(tmp_path, "bc", settings)
    assert len(written) == 8 and "no 29 February" in caplog.text
    assert_as_fortran(tmp_path, "bc", written)


STEPS = times((2050, 1, 1), 6)


def test_all_that_is_missing_is_listed_first(tmp_path):
    settings = lay_out(tmp_path, STEPS)
    for path in (*(raw_file(tmp_path, STEPS[i]) for i in (2, 3, 5)), mean_file(tmp_path, "GCM", STEPS[4])):
        path.unlink()
    (tmp_path / "namelist.input").write_text(f"&bc {settings} /")
    message = wrfbc("legacy", "bc", cwd=tmp_path, status=2).stderr
    assert "2050-01-01_12 to 2050-01-01_18, 2050-01-02_06." in message
    assert "GCM:yyyy-01-02_00 are missing" in message
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("fields", "projection", "cause"),
    [
        ({key: noise(0)[key] for key in (TT, SM, SST)}, PROJECTION, "lacks .*TT at 50000"),
        ({key: values.T for key, values in noise(0).items()}, PROJECTION, "5 x 8 and 8 x 5 points"),
        (noise(0), replace(PROJECTION, start_lat=25.1), "start_lat is 25.1 and 25"),
        (noise(0), replace(PROJECTION, dy=-25), "dy is -25 and 25"),
        (noise(0), Projection(0, 25, -110, dlat=1, dlon=1), "lat-lon from SWCORNER and Lambert"),
        ({**noise(0), TT: np.full((5, 8), np.nan)}, PROJECTION, "TT at level 85000 holds NaN"),
        ({**noise(0), TT: np.full((5, 8), 1e20)}, PROJECTION, "fill value other than"),
    ],
)
def test_means_that_do_not_fit_are_refused(tmp_path, fields, projection, cause):
    settings = lay_out(tmp_path, STEPS)
    write(mean_file(tmp_path, "ERA", STEPS[3]), fields, projection)
    with pytest.raises(WrfbcError, match=cause) as caught:
        run(tmp_path, "bc", settings)
    assert "ERA:yyyy-01-01_18" in str(caught.value)
    assert not out_file(tmp_path, STEPS[3]).exists() and not list(tmp_path.rglob(".*"))


def test_one_grid_in_two_spellings(tmp_path):
    settings = lay_out(tmp_path, STEPS[:1])
    write(mean_file(tmp_path, "ERA", STEPS[0]), noise(0), replace(PROJECTION, start_lon=250.0001, dx=30.00001))
    assert read_headers(run(tmp_path, "bc", settings)[0])[0].projection.start_lon == -110


def test_ungribs_name_for_height_is_corrected_too(tmp_path):
    settings = lay_out(tmp_path, STEPS[:1])
    write(raw_file(tmp_path, STEPS[0]), {("HGT", 50000): np.full((1, 1), 5500)})
    write(mean_file(tmp_path, "ERA", STEPS[0]), {("GHT", 50000): np.full((1, 1), 5600)})
    write(mean_file(tmp_path, "GCM", STEPS[0]), {("HGT", 50000): np.full((1, 1), 5570)})
    assert read(run(tmp_path, "bc", settings)[0])["HGT", 50000] == 5530


def test_a_truncated_file_stops_the_run_before_it_starts(tmp_path):
    settings = lay_out(tmp_path, STEPS)
    last = raw_file(tmp_path, STEPS[-1])
    last.write_bytes(last.read_bytes()[:-9])
    with pytest.raises(WrfbcError, match="2050-01-02_06 is truncated"):
        run(tmp_path, "bc", settings)
    assert not (tmp_path / "out").exists()


def test_inputs_are_never_replaced(tmp_path, months):
    settings = lay_out(tmp_path, STEPS)
    (tmp_path / "out").symlink_to("raw")
    before = {path: path.read_bytes() for path in (tmp_path / "raw").rglob("*:*")}
    for stage, text in (("bc", settings), ("interp", FOLDERS)):
        with pytest.raises(WrfbcError, match="is one of the inputs"):
            run(tmp_path, stage, text.replace("'OUT'", "'RAW'"))
    assert before == {path: path.read_bytes() for path in (tmp_path / "raw").rglob("*:*")}


@pytest.mark.parametrize(
    ("stage", "settings", "cause"),
    [
        ("mean", "start_year=2000 end_yaer=2001", "Did you mean end_year"),
        ("mean", "start_year=2001 end_year=2000", "must be in order"),
        ("mean", "start_year=2000 end_year=2000 end_month=13", "from 1 to 12"),
        ("mean", "start_year=1981 end_year=2905", "missing: 1981-01-01_00 to 2905-12-31_18"),
        ("interp", "", "12 of 12 files .* yyyy-01 to yyyy-12"),
        ("bc", MEANS + "start_date='2050-01-01_00' end_date='2050-02-30_00'", "is no date"),
        ("bc", MEANS + "start_date='2050-01-01_00' end_date='2049-01-01_00'", "is before"),
        ("bc", MEANS + "start_date='2050-01-01_00' end_date='2050-01-02_00' interval_hours=3", "multiples of 6"),
        ("bc", MEANS.replace("GCM", "ERA") + "start_date='2050-01-01' end_date='2050-01-02'", "the same files"),
        ("means", "", "Did you mean mean"),
    ],
)
def test_bad_settings(tmp_path, stage, settings, cause):
    with pytest.raises(WrfbcError, match=cause):
        run(tmp_path, stage, FOLDERS + settings)


@pytest.mark.parametrize(("stage", "count"), [("mean", "36,500"), ("interp", "12"), ("bc", "1,460")])
def test_the_example_namelist_lacks_only_its_data(stage, count):
    with pytest.raises(WrfbcError, match=f"{count} of {count} files"):
        legacy(stage, ROOT / "namelists/legacy/namelist.input")


def test_command_line_finds_files_beside_the_namelist(tmp_path):
    (tmp_path / "n.input").write_text(f"&BC {lay_out(tmp_path, STEPS)} interval_hours=12 /")
    assert "OUT:2050-01-01_00 and 2 more" in wrfbc("legacy", "bc", tmp_path / "n.input", "--workers", 2).stdout
    assert sorted((tmp_path / "out/2050").iterdir()) == [out_file(tmp_path, time) for time in STEPS[::2]]
