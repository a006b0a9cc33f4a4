"""A real model's year, corrected to its twin and to NCEP, through metgrid.exe, real.exe and wrf.exe."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from tests.consumers.programs import STEM, advised, example, flat, installed, link, metgrid, read, real, wrf
from tests.consumers.truth import beyond
from tests.support import real_data, wrfbc
from tests.support.intermediate import File

LEVELS = "1000,975,950,925,900,850,800,750,700,650,600,550,500,450,400,350,300,250,200,150,100,70,50"
START, END = "2001-07-15_12:00:00", "2001-07-15_18:00:00"


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    """The folder after real.exe, which is given the settings that wrfbc printed, and the fields of met_em."""
    installed("wrf.exe")
    folder, run, twin = tmp_path_factory.mktemp("plasim"), real_data("plasim/run"), real_data("plasim/twin_monthly")

    def command(*arguments):
        return wrfbc(*arguments, "--workers", 1, cwd=folder).stdout

    example("namelist.wps", folder, start_date=START, end_date=END)
    command("climatology", run, "--years", 2001, "--levels", LEVELS, "-o", "model.nc")
    command("climatology", twin, "--years", 2000, "--like", "model.nc", "-o", "twin.nc")
    means = ("--model", "model.nc", "--reference", "twin.nc")
    printed = command("correct", run, *means, "--levels", LEVELS, "--calendar", "gregorian", "--wps", "namelist.wps")
    command("check", "OUTPUT", "--wps", "namelist.wps")
    met = metgrid(folder, start_date=START, end_date=END)
    real(folder, START, END, **flat(advised(printed, "namelist.input")))
    return folder, met


def test_met_em_holds_the_corrected_fields(prepared):
    folder, mets = prepared
    assert list(mets) == [START, END]
    for date, met in mets.items():
        file = File(folder / "OUTPUT" / f"{STEM}:{date[:13]}")
        # metgrid's curves pass near the straight lines between the same points.
        for name, bound in (("TT", 1), ("GHT", 15)):
            bilinear = RegularGridInterpolator((file.lat, file.lon), np.moveaxis(file.volume(name), 0, -1))
            expected = np.moveaxis(bilinear((met["XLAT_M"], met["XLONG_M"])), -1, 0)
            np.testing.assert_allclose(met[name][1:], expected, atol=bound)
        water = met["SST"][met["LANDMASK"] == 0]
        assert 271 < water.min() < water.max() < 308.2


def test_six_hours_of_wrf_stay_near_the_driving_model(prepared):
    folder, mets = prepared
    wrf(folder, minutes=360)
    (path,) = folder.glob("wrfout_d01_*")
    last = read(path, -1)
    assert last["Times"] == END
    assert not [name for name, values in last.items() if name != "Times" and not np.isfinite(values).all()]
    assert 270 < last["T2"].min() < last["T2"].max() < 320
    pressure = last["P"] + last["PB"]
    temperature = (last["T"] + 300) * (pressure / 1e5) ** (2 / 7)
    columns = list(zip(*(x.reshape(len(x), -1).T[:, ::-1] for x in (pressure, temperature)), strict=True))
    apart = {}
    for level in (700, 500, 300):
        own = np.array([np.interp(np.log(100 * level), np.log(p), t) for p, t in columns])
        driving = mets[END]["TT"][1 + LEVELS.split(",").index(str(level))]
        apart[level] = float(np.sqrt(np.mean((own - driving.ravel()) ** 2)))
    print(apart)
    assert not beyond(apart, dict.fromkeys(apart, 2))  # K


@pytest.mark.parametrize("sea_ice", ["correct", "keep", None])
def test_february_freezes_james_bay_and_the_lakes(plasim, sea_ice, tmp_path):
    """With the stock METGRID.TBL, although PlaSim has land there. None stands for `convert`."""
    installed("wrf.exe")
    start, end, size = "2001-02-10_00:00:00", "2001-02-13_00:00:00", {"e_we": 53, "e_sn": 43, "dx": 120e3, "dy": 120e3}
    domain = {"start_date": start, "end_date": end, "ref_lat": 48.0, "ref_lon": -90.0, "stand_lon": -90.0, **size}
    example("namelist.wps", tmp_path, **domain)
    link(tmp_path, real_data("wps/geo_em.north_america.nc"), "geo_em.d01.nc")
    job = ["convert", real_data("plasim/run"), "--levels", LEVELS]
    if sea_ice:
        job = ["correct", real_data("plasim/run"), "--model", plasim / "model.nc", "--reference", plasim / "ncep.nc"]
        job += ["--allow-missing", "--method", "RH=odds", "--sea-ice", sea_ice]
    printed = wrfbc(*job, "--calendar", "gregorian", "--wps", "namelist.wps", "--workers", 1, cwd=tmp_path).stdout
    wrfbc("check", "OUTPUT", "--wps", "namelist.wps", "--workers", 1, cwd=tmp_path)
    metgrid(tmp_path, **domain)
    real(tmp_path, start, end, **flat(advised(printed, "namelist.input")), **size, time_step=600)
    states = [read(tmp_path / "wrfinput_d01"), read(tmp_path / "wrflowinp_d01", -1)]
    if sea_ice == "correct":
        wrf(tmp_path, minutes=3 * 24 * 60)
        states.append(read(max(tmp_path.glob("wrfout_d01_*")), -1))
        assert states[-1]["Times"] == end and np.isfinite(states[-1]["T2"]).all()

    geo = read(tmp_path / "geo_em.d01.nc")
    lat, lon, sea, lakes = geo["XLAT_M"], geo["XLONG_M"], geo["LU_INDEX"] == 17, geo["LU_INDEX"] == 21
    bay = sea & (lat > 50.5) & (lat < 55) & (lon > -83) & (lon < -78)
    strait = sea & (lat > 58) & (lat < 65) & (lon > -78) & (lon < -65)
    assert (states[0]["SST"][lakes] < 270).any()
    for state in states:
        ice = state["SEAICE"]
        assert ice[bay].min() > 0.5 and ice[strait].min() > 0.15
        assert ice[lakes & (state["SST"] < 270)].all()
        assert not ice[lat < 33].any()
