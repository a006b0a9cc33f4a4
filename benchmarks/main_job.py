"""The main job beside its floors, NCL and CDO: whole processes, in one run.

    python -m benchmarks.main_job [FOLDER]

Needs ncl, cdo and 25 GB of disk. A FOLDER keeps the inputs for the next run. A missed target gives exit status 1.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.timing import Bench
from wrfbc.core.fields import LEVELS_HPA

HERE = Path(__file__).resolve().parent
WRFBC = (sys.executable, "-m", "wrfbc")
# Without these, glibc gives each buffer back to the system, and a floor would include the page faults to get it again.
KEEP_MEMORY = ("env", "MALLOC_MMAP_THRESHOLD_=2000000000", "MALLOC_TRIM_THRESHOLD_=2000000000")
FLOOR = (*KEEP_MEMORY, sys.executable, HERE / "floor.py")
ALONE, EUROPE = ("--workers", 1), "-50,70,18,78"
MODEL, REFERENCE = "climatologies/model.nc", "climatologies/reference.nc"
CORRECT = (*WRFBC, "correct", "--model", MODEL, "--reference", REFERENCE, "-o", "out", *ALONE)
RECOMMENDED = ("--method", "RH=odds", "--sea-ice", "correct")
CONVERT = (*WRFBC, "convert", "-o", "out")
CLIMATOLOGY = (*WRFBC, "climatology", "-o", "out.nc", "--years", 1981)
STEPS_IN_A_YEAR = 1460
ROUNDS = 5  # a shared machine's speed drifts, so a ratio is taken within each round, and then their median


class Figure(NamedTuple):
    name: str
    value: float
    most: float | None = None

    @property
    def missed(self) -> bool:
        return self.most is not None and self.value > self.most

    def __str__(self) -> str:
        line = f"{self.name:64} {self.value:8.2f}"
        if self.most:
            line += f"  <= {self.most:<5} {'MISSED' if self.missed else 'met'}"
        return line


def cmip6(bench: Bench) -> list[Figure]:
    """A step's time is the difference between 40 steps and 4, over 36."""
    runs = {}
    for steps, end in ((4, "1981-04-01"), (40, "1981-04-10")):
        inputs = f"cmip6-{steps}"
        runs["convert", steps] = bench.run(*CONVERT, inputs, *ALONE)
        runs["floor", steps] = bench.run(*FLOOR, "inflate", inputs, steps, "out", bench.size_of_a_file())
        runs["correct", steps] = bench.run(*CORRECT, inputs)
        runs["recommended", steps] = bench.run(*CORRECT, *RECOMMENDED, inputs)
        runs["hybrid height", steps] = bench.run(*CONVERT, "heights", "--end", end, *ALONE)
        runs["crop", steps] = bench.run(*CONVERT, inputs, f"--bbox={EUROPE}", *ALONE)
        runs["crop's floor", steps] = bench.run(*FLOOR, "inflate", inputs, steps, "out", bench.size_of_a_file())
        runs["climatology", steps] = bench.run(*CLIMATOLOGY, inputs, "--months", 4, "--allow-gaps", *ALONE)
        runs["two workers", steps] = bench.run(*CONVERT, inputs, "--workers", 2)
    step = {job: (runs[job, 40].seconds - runs[job, 4].seconds) / 36 for job, _ in runs}

    # What `correct` spends once, on a whole annual cycle, is added to a year of its steps.
    converting, year = bench.run(*CONVERT, "year", *ALONE).seconds, {}
    for job, options in (("correct", ()), ("recommended", RECOMMENDED)):
        once = bench.run(*CORRECT, *options, "year").seconds - converting
        year[job] = (once + STEPS_IN_A_YEAR * step[job]) / (STEPS_IN_A_YEAR * step["convert"])
    months = bench.run(*CLIMATOLOGY, "year", "--allow-gaps", *ALONE)
    air = [part for name in ("ta", "ua", "va", "hus") for part in (f"-selname,{name}", f"cmip6-4/{name}_6hrLev.nc")]
    levels = ",".join(str(100 * level) for level in LEVELS_HPA)
    merged = ("-merge", *air, "-selname,ps", "cmip6-4/ta_6hrLev.nc")
    cdo = bench.run("cdo", "-s", f"ml2plx,{levels}", "-setzaxis,cdo/axis.txt", "-invertlev", *merged, "out.nc")

    figures = [Figure(f"{job}, s a step", seconds) for job, seconds in step.items()]
    figures += [
        Figure("CDO, T U V Q alone, s a step", cdo.seconds / 4),
        Figure("convert over its floor", step["convert"] / step["floor"], 1.7),
        Figure("crop over its floor", step["crop"] / step["crop's floor"], 1.2),
        Figure("hybrid height over hybrid pressure", step["hybrid height"] / step["convert"], 1.5),
        Figure("correct over convert, for a year", year["correct"], 1.1),
        Figure("the same with the recommended options", year["recommended"], 1.2),
        Figure("climatology, MB", runs["climatology", 40].megabytes, 600),
        Figure("climatology of twelve months in 156 files, MB", months.megabytes, 600),
    ]
    for job in ("convert", "correct", "climatology"):
        few, many = runs[job, 4], runs[job, 40]
        figures.append(Figure(f"{job}, ten times the steps: time", many.seconds / few.seconds))
        figures.append(Figure(f"{job}, ten times the steps: memory", many.megabytes / few.megabytes, 1.25))
    return figures


def era5(bench: Bench) -> list[Figure]:
    steps = sorted(str(path) for path in (bench.folder / "era5/steps").iterdir())
    like = (*CLIMATOLOGY, "era5/means", "--like", MODEL, *ALONE, "--months")
    one, three = bench.run(*like, "1"), bench.run(*like, "1-3")
    three_decoded, all_decoded = (bench.run(*FLOOR, "decode", *some).seconds for some in (steps[:3], steps))
    decoding = (all_decoded - three_decoded) / (len(steps) - 3)
    cut = (*CONVERT, f"--bbox={EUROPE}", *ALONE)
    pgw = (*WRFBC, "pgw", "--from", MODEL, "--to", REFERENCE, "-o", "out", f"--bbox={EUROPE}", *ALONE)
    whole = bench.run(*CONVERT, *steps[:3], *ALONE)
    figures = [
        Figure("decoding alone, s a step", decoding),
        Figure("climatology --like, s a month", (three.seconds - one.seconds) / 2, max(1.5, 1.5 * decoding)),
        Figure("climatology --like, MB", three.megabytes, 600),
        Figure("convert of all, s a step", whole.seconds / 3),
        Figure("convert of all, MB", whole.megabytes, 1200),
    ]
    for job, command in (("convert", cut), ("pgw", pgw)):
        few, many = bench.run(*command, *steps[:3]).seconds, bench.run(*command, *steps).seconds
        step = (many - few) / (len(steps) - 3)
        figures += [
            Figure(f"{job} of a cut over decoding: each further step", step / decoding, 1.3),
            Figure(f"{job} of a cut over decoding: three steps, with start-up", few / three_decoded),
            Figure(f"{job} of a cut over decoding: twelve steps, with start-up", many / all_decoded, 1.3),
        ]
    cdo = ("cdo", "-s", "-f", "nc")
    remap = ("remap,cmip6-4/atmos_zsfc.nc,cdo/w.nc", "-selltype,100", "era5/means/01.grib")
    figures.append(Figure("CDO, regridding the upper air, s a month", bench.run(*cdo, *remap, "out.nc").seconds))
    figures.append(
        Figure("CDO, a cut, s a step", bench.run(*cdo, f"sellonlatbox,{EUROPE}", steps[0], "out.nc").seconds)
    )
    return figures


def cesm(bench: Bench) -> list[Figure]:
    figures = [Figure("--help, s", bench.run(*WRFBC, "--help").seconds, 0.5)]
    ncl = bench.run("ncl", "-Q", 'folder="classic"', HERE / "routines.ncl").seconds
    figures.append(Figure("NCL, s", ncl))
    for name, command in (
        ("convert, 1 worker", (*CONVERT, *ALONE)),
        ("convert, 2 workers", (*CONVERT, "--workers", 2)),
        ("convert --bbox, 2 workers", (*CONVERT, "--workers", 2, "--bbox", "230,300,20,55")),
        ("climatology, 2 workers", (*CLIMATOLOGY, "--months", 4, "--workers", 2)),
    ):
        figures.append(Figure(f"{name}: times as fast as NCL", ncl / bench.run(*command, "classic").seconds))
    return figures


def main() -> None:
    absent = [name for name in ("ncl", "cdo") if not shutil.which(name)]
    if absent:
        raise SystemExit(f"The benchmark needs {', '.join(absent)}.")
    with tempfile.TemporaryDirectory(prefix="wrfbc-bench") as scratch:
        folder = Path(sys.argv[1] if len(sys.argv) > 1 else scratch).absolute()
        # In a process of its own, because a child's peak memory starts from its parent's.
        subprocess.run([sys.executable, "-m", "benchmarks.inputs", folder], cwd=HERE.parent, check=True)
        missed = False
        for part in (cmip6, era5, cesm):
            rounds = [part(Bench(folder)) for _ in range(ROUNDS)]
            figures = [own[0]._replace(value=median(each.value for each in own)) for own in zip(*rounds, strict=True)]
            print(part.__name__, *figures, "", sep="\n", flush=True)
            missed |= any(figure.missed for figure in figures)
        raise SystemExit(missed)


if __name__ == "__main__":
    main()
