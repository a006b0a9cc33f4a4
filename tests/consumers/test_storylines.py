"""A PlaSim day, unchanged and warmed by `pgw`, through metgrid.exe, real.exe and wrf.exe."""

import netCDF4
import numpy as np
import pytest

from tests.consumers.programs import STEM, advised, example, flat, installed, link, metgrid, real, wrf
from tests.consumers.test_plasim_wrf import END, LEVELS, START
from tests.support import real_data, wrfbc
from tests.support.jobs import edited
from wrfbc.targets.wrf.gases import GAS_FILE

HOURS, MINUTES_APART = 1, 6  # the first hour is the noisiest
MOST_NOISE = 1.25  # times that of the unchanged run


def start_wrf(folder, command, *options):
    """Return the mean |dPSFC/dt| (hPa/h) of each hour inside the boundary zone, and the air's mean theta (K)."""
    dates = {"start_date": START, "end_date": END}
    example("namelist.wps", folder, **dates)
    options = (*options, "--levels", LEVELS, "--calendar", "gregorian", "--wps", "namelist.wps", "--workers", 1)
    printed = wrfbc(command, real_data("plasim/run"), *options, cwd=folder).stdout
    metgrid(folder, **dates)
    real(
        folder,
        START,
        END,
        **flat(advised(printed, "namelist.input")),
        history_interval=MINUTES_APART,
        frames_per_outfile=99,
    )
    if "--gases" in options:
        link(folder, folder / "OUTPUT" / f"{GAS_FILE}.{STEM}", GAS_FILE)
    wrfbc("check", "OUTPUT", "--wps", "namelist.wps", "--namelist", "namelist.input", cwd=folder)
    wrf(folder, minutes=60 * HOURS)
    (path,) = folder.glob("wrfout_d01_*")
    with netCDF4.Dataset(path) as file:
        rates = np.abs(np.diff(file["PSFC"][:, 5:-5, 5:-5], axis=0)) / 100 * 60 / MINUTES_APART
        return np.asarray(rates.reshape(HOURS, -1).mean(axis=1)), float(file["T"][-1, :20].mean())


@pytest.fixture(scope="module")
def unchanged(tmp_path_factory):
    installed("wrf.exe")
    return start_wrf(tmp_path_factory.mktemp("unchanged"), "convert")


@pytest.fixture
def spring(tmp_path):
    """PlaSim's May and June, each dated July. Their difference stands in for a change of climate."""
    paths = []
    for month, years in ((5, "1991-2010"), (6, "2071-2090")):
        made, path = tmp_path / f"{month}.nc", tmp_path / f"{years}.nc"
        options = ("--years", 2001, "--months", month, "--levels", LEVELS, "--workers", 1)
        wrfbc("climatology", real_data("plasim/run"), *options, "-o", made, cwd=tmp_path)
        with edited(made, path) as file:
            file.years, file["month"][:] = years, 7
        paths.append(path)
    return paths


def storyline(unchanged, folder, *change):
    """Return a storyline's noise as a multiple of the unchanged run's, and how much warmer it is (K)."""
    noise, theta = start_wrf(folder, "pgw", *change)
    print(folder.name, noise, "hPa/h, against", unchanged[0])
    return noise / unchanged[0], theta - unchanged[1]


def test_uniform_warming_starts_about_as_quietly(unchanged, tmp_path):
    noise, warming = storyline(unchanged, tmp_path, "--uniform", 3, "--gases", installed(f"{GAS_FILE}.SSP585"))
    assert 2.5 < warming < 4 and (noise < MOST_NOISE).all()


def test_a_models_change_adds_little_noise_of_its_own(unchanged, spring, tmp_path):
    """The change holds PlaSim's own imbalance, which adds to the event's or cancels it. A fault would add both ways."""
    (may, june), gases = spring, ("--gases", installed(f"{GAS_FILE}.SSP585"))
    forward, warming = storyline(unchanged, tmp_path / "warmer", "--from", may, "--to", june, *gases)
    backward, cooling = storyline(unchanged, tmp_path / "cooler", "--from", june, "--to", may)
    assert cooling < -1 and warming > 1
    assert ((forward + backward) / 2 < MOST_NOISE).all()
    if (forward >= MOST_NOISE).any():
        pytest.xfail(f"missed: the warmed case alone is {forward.max():.2f} times as noisy")
