"""The daily cycle, the variance and pseudo-global warming, on synthetic runs with planted faults."""

import numpy as np
import pytest
import xarray as xr

from tests.support import real_data
from tests.support.intermediate import File, stack
from tests.support.jobs import climatology, convert, correct, edited, pgw
from wrfbc import WrfbcError
from wrfbc.demo.cesm import write_cesm
from wrfbc.demo.world import World

LEVELS = (850, 500)
TRUTH = World(trend=0.04, seed=1)
MODEL = World(trend=0.04, bias=1, daily_cycle=0.3, weather=1.5)
SMALL = {"shape": (7, 6), "ocean_shape": (12, 12), "levels": 12}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Both worlds in the baseline, 1981, and in 2061; with the climatologies of each."""
    folder = tmp_path_factory.mktemp("runs")
    for name, world in (("model", MODEL), ("truth", TRUTH)):
        for year in (1981, 2061):
            write_cesm(folder / f"{name}{year}", world, start=f"{year}", **SMALL)
    for name in ("model1981", "truth1981", "model2061"):
        year = int(name[-4:])
        climatology(folder / name, folder / f"{name}.nc", years=(year, year), levels=LEVELS, by_hour=True)
    return folder


def temperature(files):
    return stack(files, "TT")[0].reshape(365, 4, -1)


@pytest.fixture(scope="module")
def plain(runs):
    return {path.name: temperature(convert(path, runs / "raw" / path.name, levels=LEVELS)) for path in runs.glob("*1")}


def adjusted(runs, out, year, **settings):
    climatologies = runs / "model1981.nc", runs / "truth1981.nc"
    return temperature(correct(runs / f"model{year}", *climatologies, out / f"{year}", **settings).files)


def mean_bias(values, truth):
    return np.abs((values - truth).mean(axis=(0, 1))).mean()


def daily_cycle_bias(values, truth):
    cycle = (values - truth).mean(axis=0)
    return np.abs(cycle - cycle.mean(axis=0)).mean()


def variance_bias(values, truth):
    day = np.arange(365) * 2 * np.pi / 365
    harmonics = np.column_stack([day**0, day, *(wave(k * day) for k in (1, 2, 3) for wave in (np.sin, np.cos))])

    def weather(series):
        series = series.reshape(365, -1)
        return (series - harmonics @ np.linalg.lstsq(harmonics, series)[0]).reshape(1460, -1).std(axis=0)

    return np.abs(weather(values) - weather(truth)).mean()


@pytest.mark.parametrize(
    ("settings", "faults"),
    [({}, (mean_bias, daily_cycle_bias)), ({"method": "variance"}, (mean_bias, daily_cycle_bias, variance_bias))],
)
def test_each_method_removes_its_bias_outside_the_baseline_and_keeps_the_trend(runs, plain, tmp_path, settings, faults):
    period = {"period": runs / "model2061.nc"} if settings else {}
    past, future = adjusted(runs, tmp_path, 1981, **settings), adjusted(runs, tmp_path, 2061, **settings, **period)
    for fault in faults:
        before, after = fault(plain["model2061"], plain["truth2061"]), fault(future, plain["truth2061"])
        print(f"{settings} {fault.__name__}: {before:.3f} K before, {after:.3f} K after")
        assert before > 0.1
        assert after < 0.1 * before
    if variance_bias not in faults:
        assert variance_bias(future, plain["truth2061"]) > 0.9 * variance_bias(plain["model2061"], plain["truth2061"])
    raw_change = (plain["model2061"] - plain["model1981"]).mean(axis=(0, 1))
    assert raw_change.min() > 3
    print(f"{settings} trend changed by at most {np.abs((future - past).mean(axis=(0, 1)) / raw_change - 1).max():.2%}")
    np.testing.assert_allclose((future - past).mean(axis=(0, 1)), raw_change, rtol=0.02)


def test_by_hour_means_are_those_of_each_hour(runs, plain):
    data = xr.load_dataset(runs / "model1981.nc")
    assert data.hour.values.tolist() == [0, 6, 12, 18]
    np.testing.assert_allclose(data.TT[0].values.reshape(4, -1), plain["model1981"][:31].mean(axis=0), rtol=1e-7)


def test_the_variance_formula_with_its_caps_and_by_field(baseline, tmp_path):
    """With flat annual cycles the result is known exactly."""
    for name, mean, spread in (("model", 250, 2), ("reference", 253, [1.5, 3, 0.2, 20]), ("period", 254, 9)):
        with edited(baseline / "model.nc", tmp_path / f"{name}.nc") as file:
            file["TT"][:] = mean
            file["standard_deviation/TT"][:] = np.reshape(spread, (-1, 1, 1)) * np.ones(file["TT"].shape)
    options = {"start": "1981-05-20_06", "end": "1981-05-20_06"}
    raw = File(convert(baseline / "cesm", tmp_path / "raw", levels=(1000, 850, 500, 200), **options)[0]).field("TT")
    ratio = np.reshape([0.75, 1.5, 0.5, 2], (4, 1, 1))
    cases = {
        "variance": 253 + (254 - 250) + ratio * (raw - 254),
        "TT=variance": 253 + (254 - 250) + ratio * (raw - 254),
        "variance,TT=mean": raw + 3,
    }
    for number, (method, expected) in enumerate(cases.items()):
        model, reference, period = (tmp_path / f"{name}.nc" for name in ("model", "reference", "period"))
        outcome = correct(
            baseline / "cesm",
            model,
            reference,
            tmp_path / f"{number}",
            method=method,
            period=period,
            sea_ice="free",
            **options,
        )
        np.testing.assert_allclose(File(outcome.files[0]).field("TT"), expected, atol=1e-3)


def test_monthly_means_cannot_give_a_variance_or_a_daily_cycle(baseline, tmp_path):
    with pytest.raises(WrfbcError, match=r"reference.nc was made from monthly means"):
        correct(baseline / "cesm", baseline / "model.nc", baseline / "reference.nc", tmp_path, method="variance")
    with pytest.raises(WrfbcError, match="several times a day"):
        climatology(baseline / "era", tmp_path / "a.nc", years=(1981, 1981), by_hour=True)


def test_real_monthly_means_by_hour(tmp_path):
    import eccodes

    path, expected = real_data("era/grib/era5_mnth_sfc_9x9.grib"), {}
    with path.open("rb") as file:
        while message := eccodes.codes_grib_new_from_file(file):
            name, date, time = (eccodes.codes_get(message, key) for key in ("shortName", "dataDate", "dataTime"))
            if name == "2t" and date % 10_000 == 701:
                expected.setdefault(time // 100, []).append(eccodes.codes_get_values(message).reshape(9, 9)[::-1])
            eccodes.codes_release(message)
    options = {"years": (2004, 2006), "months": (7,), "allow_missing": True}
    by_hour = xr.load_dataset(climatology(path, tmp_path / "a.nc", by_hour=True, **options)).TT_SFC[0]
    np.testing.assert_allclose(by_hour, [np.mean(expected[hour], axis=0) for hour in sorted(expected)], rtol=1e-6)
    np.testing.assert_allclose(
        xr.load_dataset(climatology(path, tmp_path / "b.nc", **options)).TT_SFC[0], by_hour.mean("hour"), rtol=1e-6
    )


@pytest.mark.parametrize(
    "name",
    [
        "grib/ERA5_N30_N40_E120_E140_20101017_14.grb",
        "netcdf/era5_newcds_pl37_ndrt2020.nc",
        "grib/era5_soil-surface-level-mix.grib",
        None,
    ],
)
def test_pgw_with_equal_climatologies_is_convert(baseline, days, tmp_path, name):
    inputs = real_data(f"era/{name}") if name else days
    options = {"allow_missing": True, "levels": (1000, 850, 500, 200)}
    warmed = pgw(inputs, baseline / "model.nc", baseline / "model.nc", tmp_path / "pgw", **options)
    for a, b in zip(map(File, warmed), map(File, convert(inputs, tmp_path / "raw", **options)), strict=True):
        assert list(a) == list(b)
        for record in a:
            np.testing.assert_array_equal(a[record], b[record])


def test_pgw_adds_the_mean_regridded_change_and_keeps_the_sea_with_its_ice(baseline, days, tmp_path):
    for name, warming in (("a", 2), ("b", 6)):
        with edited(baseline / "model.nc", tmp_path / f"{name}.nc") as file:
            for suffix in ("", "_SFC"):
                file[f"TT{suffix}"][:] += warming * (1 + file["lat"][:][:, None] / 180)
                file[f"RH{suffix}"][:] -= 1
            for key in ("SST", "SKINTEMP"):
                file[key][:] += warming
    options = {"end": "1984-02-27_00", "levels": (850, 500)}
    raw = File(convert(days, tmp_path / "raw", **options)[0])
    warm = File(
        pgw(days, [baseline / "model.nc"] * 2, [tmp_path / "a.nc", tmp_path / "b.nc"], tmp_path / "pgw", **options)[0]
    )
    np.testing.assert_allclose(warm.field("TT"), raw.field("TT") + 4 * (1 + raw.lat[:, None] / 180), atol=1e-3)
    np.testing.assert_allclose(warm.field("RH"), raw.field("RH") - 1, atol=1e-3)
    ice, sea = raw.field("SEAICE"), raw.field("LANDSEA") == 0
    np.testing.assert_array_equal(warm.field("SEAICE"), ice)
    assert (ice[sea] > 0.9).any()
    np.testing.assert_allclose((warm.field("SST") - raw.field("SST"))[sea], 4 * (1 - ice[sea]), atol=1e-3)
    np.testing.assert_allclose((warm.field("SKINTEMP") - raw.field("SKINTEMP"))[(ice == 0) | ~sea], 4, atol=1e-3)
    assert (warm.field("SKINTEMP") - raw.field("SKINTEMP").clip(273.15) - 4 * (1 - ice))[sea].max() < 1e-3
