"""Each method's skill on days that it was not fitted to: python benchmarks/skill.py PLASIM_FOLDER [--block DAYS]

The folder holds `run`, a real model's 6-hourly year, and `twin_monthly`, the monthly means of another run of it. Blocks
of days go by turns to the fit and to the judging. Means are judged against the twin. That has no weather, so spreads
and tails are judged against the run itself, turned half way round the globe: the same latitudes, with other weather
and land. The run has no future, so the same run half a year on stands in for one. That is a real change with a real
retreat of ice, and far larger than a century's.
"""

import argparse
import logging
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import wrfbc
from wrfbc.wps.format import read_headers, read_slab

LEVELS = (850, 500)
WEATHER = ("ta", "ua", "va", "hus", "ps", "ts")
YEAR = {"years": (2001, 2001), "workers": 1}
RECORDS = {(name, 50_000): name for name in ("TT", "GHT", "UU", "RH")}
RECORDS |= {("TT", 200_100): "TT_SFC", ("SST", 200_100): "SST", ("SEAICE", 200_100): "SEAICE"}
Scores = dict[str, float]
Months = dict[str, np.ndarray]  # (months, times, rows, columns)


def some_days(run: Path, keep: np.ndarray, turn: bool = False) -> list[xr.Dataset]:
    datasets = []
    for path in sorted(run.glob("*.nc")):
        data = xr.load_dataset(path, decode_times=False)
        if path.stem in WEATHER:
            data = data.isel(time=np.repeat(keep, 4))
        if turn:
            data = data.roll(lon=data.sizes["lon"] // 2)
        datasets.append(data)
    return datasets


def half_a_year_on(run: Path) -> list[xr.Dataset]:
    """Each date gets the values of the opposite season."""
    datasets = []
    for path in sorted(run.glob("*.nc")):
        data = xr.load_dataset(path, decode_times=False)
        if "time" in data[path.stem].dims:
            data[path.stem].values[:] = np.roll(data[path.stem].values, data.sizes["time"] // 2, axis=0)
        datasets.append(data)
    return datasets


def judged(files: list[Path], days: np.ndarray) -> Months:
    """Reads those days, and removes all the files."""
    values: dict[str, list[np.ndarray]] = {name: [] for name in RECORDS.values()}
    for path in np.reshape(np.array(files), (360, 4))[days].ravel():
        for header in read_headers(path):
            if (header.name, header.level) in RECORDS:
                values[RECORDS[header.name, header.level]].append(read_slab(path, header))
    shutil.rmtree(files[0].parent)
    return {name: np.reshape(slabs, (12, -1, *slabs[0].shape)) for name, slabs in values.items()}


def rms(error: np.ndarray, weights: np.ndarray) -> float:
    """Of (months, rows, columns)."""
    squares = np.square(error, dtype=np.float64)
    return float(np.sqrt(np.average(squares, weights=np.broadcast_to(weights, error.shape))))


def skill(folder: Path, scratch: Path, block: int) -> Iterator[tuple[str, Scores]]:
    """The scores of each correction: for monthly means, for spreads and tails, and for the change."""
    run, fit = folder / "run", np.arange(360) // block % 2 == 0
    model, twin, turned = (scratch / f"{name}.nc" for name in ("model", "twin", "turned"))
    wrfbc.climatology(some_days(run, fit), model, levels=LEVELS, allow_gaps=True, **YEAR)
    wrfbc.climatology(folder / "twin_monthly", twin, like=model, years=(2000, 2000), workers=1)
    wrfbc.climatology(some_days(run, fit, turn=True), turned, levels=LEVELS, allow_gaps=True, **YEAR)
    wanted = xr.load_dataset(twin).sel(level=50_000)
    area = np.cos(np.radians(wanted.lat.values))[:, None] * np.ones(wanted.lon.size)
    sea = area * (wanted.LANDSEA.values[0] == 0)
    options, later = {"out": scratch / "out", "workers": 1}, half_a_year_on(run)
    raw, raw_later = (judged(wrfbc.convert(each, levels=LEVELS, **options).files, ~fit) for each in (run, later))
    truth = {key: np.roll(values, wanted.lon.size // 2, axis=-1) for key, values in raw.items()}
    ice_bias = raw["SEAICE"].mean(axis=1) - wanted.SEAICE.values
    misplaced_ice = sea * (np.abs(ice_bias) > 0.3)

    def corrected(inputs: Path | list[xr.Dataset], reference: Path, **settings: str) -> Months:
        return judged(wrfbc.correct(inputs, model, reference, **options, **settings).files, ~fit)

    def mean_errors(values: Months) -> Scores:
        weights = {"SST": sea, "SEAICE": sea, "TT_SFC": misplaced_ice}
        return {key: rms(values[key].mean(axis=1) - wanted[key].values, weights.get(key, area)) for key in values}

    def spread_errors(values: Months) -> Scores:
        return {key: rms(values[key].std(axis=1) - truth[key].std(axis=1), area) for key in ("TT", "GHT", "UU", "RH")}

    def tails(values: Months) -> Scores:
        """The share of saturated air (%) where the correction dries, and the errors of the 95th percentiles."""
        drying = raw["RH"].mean(axis=1) - truth["RH"].mean(axis=1)
        dried = area * ((drying > 5) & (drying < 20))
        scores = {"RH over 90": 100 * np.average((values["RH"] > 90).mean(axis=1), weights=dried)}
        for key in ("RH", "TT"):
            own, true = (np.percentile(each[key], 95, axis=1) for each in (values, truth))
            scores[f"{key} 95th"] = rms(own - true, area)
        return scores

    def change_errors(now: Months, then: Months) -> Scores:
        """How far the change is from the model's own. The sea is judged where the model's wrong ice has gone."""
        ice_free = ~(raw_later["SEAICE"] + then["SEAICE"]).any(axis=1)
        scores = {}
        for key, weights in (("TT", area), ("RH", area), ("SST", misplaced_ice * ice_free * (ice_bias > 0))):
            scores[key] = rms(((then[key] - now[key]) - (raw_later[key] - raw[key])).mean(axis=1), weights)
        air_minus_sea = (then["TT_SFC"] - then["SST"]) - (raw_later["TT_SFC"] - raw_later["SST"])
        scores["air - sea"] = rms(air_minus_sea.mean(axis=1), misplaced_ice * ice_free)
        return scores

    yield "means: raw", mean_errors(raw)
    for method, sea_ice in (("mean", "free"), ("RH=bounded", "keep"), ("RH=odds", "keep"), ("RH=odds", "correct")):
        now, then = (corrected(each, twin, method=method, sea_ice=sea_ice) for each in (run, later))
        yield f"means: {method}, {sea_ice}", mean_errors(now)
        yield f"change: {method}, {sea_ice}", change_errors(now, then)
    yield "tails: truth", tails(truth)
    yield "spreads and tails: raw", spread_errors(raw) | tails(raw)
    for method in ("mean", "RH=bounded", "RH=odds", "variance"):
        values = corrected(run, turned, method=method)
        yield f"spreads and tails: {method}", spread_errors(values) | tails(values)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--block", type=int, default=1, choices=(1, 3, 5, 15), help="days; default: 1")
    arguments = parser.parse_args()
    logging.getLogger("wrfbc").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as temporary:
        for label, scores in skill(arguments.folder, Path(temporary), arguments.block):
            print(f"{label:30}", *(f"{key} {score:6.3f} " for key, score in scores.items()), flush=True)
