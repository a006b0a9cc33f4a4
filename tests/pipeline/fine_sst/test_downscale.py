"""Delta-change downscaling, against CDO on real files and against mathematics on made-up ones."""

import hashlib
import json
import os
import shutil
import subprocess

import cftime
import netCDF4
import numpy as np
import pytest

from tests.consumers.programs import installed, metgrid
from tests.support import program, real_data, wrfbc
from wrfbc import check
from wrfbc.core.errors import WrfbcError
from wrfbc.demo.cesm import write_cesm
from wrfbc.demo.world import World
from wrfbc.pipeline.convert import convert
from wrfbc.pipeline.fine_sst.job import downscale
from wrfbc.pipeline.fine_sst.settings import DownscaleSettings
from wrfbc.pipeline.settings import OutputSettings
from wrfbc.report.page import html_report
from wrfbc.wps.filesets import read_values
from wrfbc.wps.format import read_headers

COARSE = np.arange(-85, 90, 10.0), np.arange(0, 360, 10.0)
FINE = np.arange(-60, 61, 2.0), np.arange(1, 360, 2.0)
LAND = (np.abs(FINE[0] - 20)[:, None] < 15) & (np.abs(FINE[1] - 100) < 20)


def write(path, name, grid, years, field, *, daily=False, calendar="noleap", units="K", skip=()):
    """`field` takes the year, the month and the latitude."""
    with netCDF4.Dataset(path, "w") as file:
        since = "days since 2000-01-01"
        firsts = [
            cftime.datetime(y, m, 1, calendar=calendar) for y in years for m in range(1, 13) if (y, m) not in skip
        ]
        starts = cftime.date2num(firsts, since, calendar)
        rows = [
            (date, start + day, 1 if daily else date.daysinmonth)
            for date, start in zip(firsts, starts, strict=True)
            for day in range(date.daysinmonth if daily else 1)
        ]
        for axis, values, attributes in (
            ("time", [start + days / 2 for _, start, days in rows], {"units": since, "calendar": calendar}),
            ("lat", grid[0], {"units": "degrees_north"}),
            ("lon", grid[1], {"units": "degrees_east"}),
        ):
            file.createDimension(axis, len(values))
            file.createVariable(axis, "f8", (axis,)).setncatts(attributes)
            file[axis][:] = values
        file.createDimension("bnds", 2)
        file.createVariable("time_bnds", "f8", ("time", "bnds"))[:] = [(start, start + days) for _, start, days in rows]
        file["time"].bounds = "time_bnds"
        variable = file.createVariable(name, "f4", ("time", "lat", "lon"), fill_value=1e20)
        variable.setncatts({"units": units, "cell_methods": "time: mean"})
        flat = np.zeros((grid[0].size, grid[1].size))
        variable[:] = np.ma.masked_invalid([flat + field(d.year, d.month, grid[0][:, None]) for d, _, _ in rows])
    return path


def modelled(year, month, lat):
    return 290 + month / 2 + (year - 2000.5) * (0.02 + lat / 10_000)  # linear in latitude, so bilinear is exact


def observed(year, month, lat):
    return np.where(LAND, np.nan, 15 + np.cos(month) + np.sin(lat) + (year - 2000.5))


def expected(year, month):
    lat = FINE[0][:, None]
    return observed(2000.5, month, lat) + modelled(year, month, lat) - modelled(2000.5, month, lat)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("downscale")
    model = write(folder / "model.nc", "tos", COARSE, (2000, 2001, 2080), modelled)
    parts = [
        write(folder / f"obs{year}.nc", "sst", FINE, [year], observed, calendar="standard", units="degC")
        for year in (2000, 2001)
    ]
    return model, parts


def run(model, observations, out, **settings):
    usual = {"years": (2000, 2001), "start": "2080", "workers": 1}
    return downscale(model, observations, out, DownscaleSettings(**usual | settings))


def values(path, name="tos"):
    with netCDF4.Dataset(path) as file:
        return file[name][:].astype(float).filled(np.nan)


def sst(path):
    (header,) = read_headers(path)
    assert header.name == "SST"
    return read_values(path, header)


def test_the_command_adds_the_anomaly_to_the_observed_months(files, tmp_path):
    model, parts = files
    out = tmp_path / "out.nc"
    wrfbc("downscale", model, "--observed", *parts, "--years", "2000-2001", "--start", 2080, "-o", out, "--workers", 2)
    np.testing.assert_allclose(values(out), [expected(2080, month) for month in range(1, 13)], atol=2e-3)
    with netCDF4.Dataset(out) as file:
        assert (file["tos"].units, file["time"].calendar) == ("degC", "noleap")
        assert file["time_bnds"][1].tolist() == [31, 59]


def test_one_overall_mean_keeps_the_models_seasons(files, tmp_path):
    run(*files, tmp_path / "out.nc", climatology="mean")
    lat = FINE[0][:, None]
    mean = np.mean([observed(2000.5, month, lat) - modelled(2000.5, month, lat) for month in range(1, 13)], axis=0)
    np.testing.assert_allclose(values(tmp_path / "out.nc")[2], mean + modelled(2080, 3, lat), atol=2e-3)


def test_daily_output_keeps_monthly_means_without_steps_and_maps_names(files, tmp_path):
    model = write(tmp_path / "m.nc", "warmth", COARSE, (2000, 2001), lambda y, m, lat: 290, daily=True)
    odd = write(tmp_path / "o.nc", "seen", FINE, (2000, 2001), observed, units="degC")
    run(model, odd, tmp_path / "out.nc", var="warmth", observed_var="seen", start="2001", bbox=(-10, 10, 0, 4))
    days = values(tmp_path / "out.nc")[:, 1, 0]  # on the equator
    assert days[31:59].mean() == pytest.approx(15 + np.cos(2), abs=1e-3)
    assert len(days) == 365 and np.abs(np.diff(days)).max() < 0.06


def test_missing_months_are_listed_on_both_sides(files, tmp_path, caplog):
    model = write(tmp_path / "m.nc", "tos", COARSE, (2000, 2001, 2080), modelled, skip=[(2001, 3), (2080, 6)])
    with pytest.raises(WrfbcError, match=r"(?s)lacks 2080-06.*lacks 2001-03.*lacks 2001-01 to 2001-12"):
        run(model, files[1][0], tmp_path / "out.nc")
    assert not (tmp_path / "out.nc").exists()
    run(model, files[1], tmp_path / "out.nc", end="2080-05", allow_gaps=True)
    assert "lacks 2001-03" in caplog.text


def test_sst_stops_at_freezing(files, tmp_path):
    cold = write(tmp_path / "m.nc", "tos", COARSE, (2000, 2001, 2080), lambda y, m, lat: 270 if y > 2001 else 300)
    outcome = run(cold, files[1], tmp_path / "out.nc", end="2080-01")
    assert outcome.clipped == {"SST": (~LAND).sum()}
    np.testing.assert_allclose(values(tmp_path / "out.nc")[0][~LAND], -1.8, atol=1e-4)


def test_a_regional_model_does_not_fill_the_globe(files, tmp_path):
    model = write(tmp_path / "m.nc", "tos", (COARSE[0][8:14], COARSE[1][2:8]), (2000, 2001, 2080), modelled)
    with pytest.raises(WrfbcError, match="does not cover"):
        run(model, files[1], tmp_path / "out.nc")
    run(model, files[1], tmp_path / "out.nc", bbox=(31, 41, 10, 20))
    np.testing.assert_allclose(values(tmp_path / "out.nc")[0], expected(2080, 1)[34:42, 14:22], atol=2e-3)


def test_an_empty_month_is_an_error(files, tmp_path):
    model = write(tmp_path / "m.nc", "tos", COARSE, (2000, 2001, 2080), lambda y, m, lat: np.nan if y > 2001 else 290)
    with pytest.raises(WrfbcError, match="lacks most"):
        run(model, files[1], tmp_path / "out.nc")


def test_intermediate_files_are_filled_cut_resumed_and_not_mixed(files, tmp_path):
    period = {"format": "wps", "start": "2080-02-28_18", "end": "2080-03-01_00", "calendar": "gregorian"}
    whole = run(*files, tmp_path / "a", **period).files
    assert [path.name for path in whole[::5]] == ["SST:2080-02-28_18", "SST:2080-03-01_00"]
    february, march = (expected(2080, month) + 273.15 for month in (2, 3))
    for path, truth in zip(whole, [february, *[(february + march) / 2] * 4, march], strict=True):
        np.testing.assert_allclose(sst(path)[~LAND], truth[~LAND], atol=2e-3)
        assert np.isin(sst(path)[LAND], sst(path)[~LAND]).all()

    cut = run(*files, tmp_path / "b", bbox=(91, 131, 10, 20), inland="missing", **period).files[0]
    known = np.isfinite(sst(cut))
    assert 0 < known.sum() < known.size and known[:, 13:].all()
    np.testing.assert_array_equal(sst(cut)[known], sst(whole[0])[34:42, 44:67][known])

    whole[2].write_bytes(b"cut short")
    assert run(*files, tmp_path / "a", **period).kept == 5 and np.isfinite(sst(whole[2])).all()
    with pytest.raises(WrfbcError, match="must not be mixed"):
        run(*files, tmp_path / "a", climatology="mean", **period)
    assert "wrfbc downscale" in html_report(tmp_path / "a", tmp_path / "page.html").read_text()


def test_a_touched_baseline_and_an_earlier_versions_record(files, tmp_path):
    model, observations = files[0], [shutil.copy2(path, tmp_path) for path in files[1]]
    options = {"format": "wps", "start": "2080-07-01", "end": "2080-07-01"}
    run(model, observations, tmp_path / "out", **options)
    os.utime(observations[0], (1e9, 1e9))
    with pytest.raises(WrfbcError, match="--same-inputs"):
        run(model, observations, tmp_path / "out", **options)
    assert run(model, observations, tmp_path / "out", same_inputs=True, **options).kept == 4
    record = tmp_path / "out/wrfbc.SST.json"
    stored = json.loads(record.read_text())
    notes = stored["runs"][0]["settings"]["downscaling"]
    notes["baseline_files"] = hashlib.sha256(json.dumps(notes["baseline_files"]).encode()).hexdigest()[:20]
    record.write_text(json.dumps(stored))
    assert run(model, observations, tmp_path / "out", **options).kept == 4


def test_the_last_month_holds_to_its_end(files, tmp_path):
    written = run(*files, tmp_path, format="wps", start="2080-12-30", bbox=(0, 10, 0, 10)).files
    assert len(written) == 8 and written[-1].name == "SST:2080-12-31_18"


def test_metgrid_takes_it_as_a_second_set(files, tmp_path):
    installed("metgrid.exe")
    date, grid = "2080-07-01_00:00:00", (np.arange(35, 55, 0.25), np.arange(-12, 12, 0.25))
    sea = np.where(grid[1] < 0, 305.0, np.nan)
    warm = write(tmp_path / "obs.nc", "sst", grid, (2000, 2001), lambda y, m, lat: sea)
    write_cesm(tmp_path / "cesm", World(), start=date, days=1)
    convert(tmp_path / "cesm", OutputSettings(out=tmp_path, end=date, workers=1))
    met = {}
    for inland in (None, "fill", "missing"):
        if inland:
            run(files[0], warm, tmp_path, format="wps", start=date, end=date, prefix=inland, inland=inland)
        met[inland] = metgrid(tmp_path, start_date=date, end_date=date, fg_name=["FILE", inland or ""])[date]
    first, lat, lon = met[None], met[None]["XLAT_M"], met[None]["XLONG_M"]
    truth = 305 + modelled(2080, 7, lat) - modelled(2000.5, 7, lat)
    np.testing.assert_allclose(met["fill"]["SST"], truth, atol=0.01)
    np.testing.assert_allclose(met["missing"]["SST"][lon < 0.2], truth[lon < 0.2], atol=0.01)
    np.testing.assert_array_equal(met["missing"]["SST"][lon > 1], first["SST"][lon > 1])
    assert met["missing"]["SST"].min() > 271
    for name in first.keys() - {"SST"}:
        np.testing.assert_array_equal(met["fill"][name], first[name], name)


def test_bad_requests(files, tmp_path):
    model, parts = files
    (tmp_path / "there.nc").write_text("mine")
    for out, settings, words in (
        (parts[0], {"overwrite": True}, "one of the inputs"),
        (tmp_path / "there.nc", {}, "--overwrite"),
        (tmp_path / "out.nc", {"interval": 6}, "needs --format wps"),
        (tmp_path / "out.nc", {"var": "siconc"}, "not a sea, skin"),
        (tmp_path / "out.nc", {"observed_var": "ssst"}, "Did you mean sst"),
    ):
        with pytest.raises(WrfbcError, match=words):
            run(model, parts, out, **settings)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_real_cesm2_and_oisst_agree_with_cdo(tmp_path):
    """The later month is the real one plus 1 to 5 K, in a pattern that has the real field's fronts."""
    base = real_data("cmip/tos_Omon_CESM2-FV2_historical_r1i1p1f1_gn_200001.nc")
    oisst = real_data("series/oisst_reduced_2deg.nc")
    later = shutil.copyfile(base, tmp_path / "later.nc")
    with netCDF4.Dataset(later, "a") as file:
        lat, lon = np.radians(file["lat"][:]), np.radians(file["lon"][:])
        file["tos"][0] = 1.05 * file["tos"][0] + 2.2 + np.cos(lat) * np.sin(3 * lon)
        for name in ("time", file["time"].bounds):
            file[name][:] += 80 * 365

    def cdo(*arguments):
        command = [program("cdo"), "-s", "-L", "-b", "F32", *map(str, arguments)]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)

    cdo("-timmean", "-selname,sst", oisst, "observed.nc")
    cdo("-expr,sst=(sst>-2)?1.0:sst/0.0", "observed.nc", "mask.nc")
    cdo("-remapbil,mask.nc", "-sub", later, "-timmean", base, "anomaly.nc")
    cdo("-add", "-mul", "-setmisstonn", "anomaly.nc", "mask.nc", "observed.nc", "cdo.nc")
    settings = {"years": (2000, 2000), "observed_years": (1981, 1981), "climatology": "mean", "allow_gaps": True}
    run([base, later], oisst, tmp_path / "out.nc", **settings)

    ours, theirs, anomaly = (values(tmp_path / name).squeeze() for name in ("out.nc", "cdo.nc", "anomaly.nc"))
    np.testing.assert_array_equal(np.isnan(ours), np.isnan(theirs))
    apart = np.abs(ours - theirs)
    open_sea, coast = apart[np.isfinite(apart + anomaly)], apart[np.isfinite(apart) & np.isnan(anomaly)]
    assert np.nanmin(anomaly) > 1 and open_sea.size > 10_000
    assert open_sea.max() < 0.02
    assert coast.mean() < 0.05 and coast.max() < 1


def test_the_refusal_of_a_short_sample_gives_flags_that_work(tmp_path):
    model = real_data("cmip/tos_Omon_CESM2-FV2_historical_r1i1p1f1_gn_200001.nc")
    oisst, out = real_data("series/oisst_reduced_2deg.nc"), tmp_path / "out.nc"
    with pytest.raises(WrfbcError) as refusal:
        downscale(model, oisst, out, DownscaleSettings(years=(1995, 2014)))
    flags = refusal.value.fix.rsplit(": ")[-1].split()
    wrfbc("downscale", model, "--observed", oisst, "--var", "tos", "--years", "1995-2014", "-o", out, *flags)
    seen = values(oisst, "sst").squeeze()  # the model's only month is its baseline, so the anomaly is zero
    np.testing.assert_allclose(values(out)[0], np.maximum(seen, -1.8), atol=1e-3)


def test_check_takes_the_set_for_the_main_sets_companion(files, tmp_path):
    write_cesm(tmp_path / "in", World(), start="2080-07-01", days=1, shape=(9, 12))
    convert(tmp_path / "in", OutputSettings(out=tmp_path / "out", workers=1))
    run(*files, tmp_path / "out", format="wps", start="2080-07-01", end="2080-07-01")
    assert not [finding for finding in check(tmp_path / "out", workers=1).findings if "LANDSEA" in str(finding)]


def test_the_advice_keeps_the_users_own_fg_name(files, tmp_path):
    from tests.examine.samples import namelist

    wps = namelist(tmp_path, "2080-07-01_00", "2080-07-01_00", "'out/SST', 'main/MPI'")
    advice = run(*files, tmp_path / "out", format="wps", wps=wps).advice
    assert advice.endswith(f"fg_name = 'main/MPI', '{tmp_path}/out/SST'")
