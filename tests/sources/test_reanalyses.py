"""The small planet in the layout of each reanalysis, rebuilt from its headers and documents; and real samples."""

import numpy as np
import pytest
import xarray as xr

from tests.sources import planet
from tests.sources.netcdf_files import read
from tests.sources.planet import LEVELS, G, Truth, frame, grid, put, save
from tests.support import real_data
from tests.support.intermediate import File
from tests.support.jobs import climatology, convert
from tests.support.readers import index_netcdf
from wrfbc import WrfbcError

HOURS = np.array([6, 12])
MONTHS = np.array([0, 744])


def fields(hours, place=None, later=0):
    """A dataset for each quantity, in SI units. Its values hold `later` hours after its stamps."""
    place = grid() if place is None else place
    data, _ = frame(place, hours, calendar="standard")
    _, truth = frame(place, hours + later)
    data.coords["plev"] = "plev", np.array(LEVELS, float), {"units": "hPa"}
    p, zero = 100 * data.plev.variable, 0 * truth.ps
    values = {name: getattr(truth, name)(p) for name in ("ta", "ua", "va", "hus", "zg")}
    values |= {"hur": truth.rh + 0 * p, "ps": truth.ps, "psl": 1e5 + zero, "tas": truth.ts, "ts": truth.ts}
    values |= {"uas": truth.ua(truth.ps), "vas": truth.va(truth.ps), "huss": truth.hus(truth.ps)}
    values |= {"orog": truth.orog + zero, "land": truth.land + zero, "skin": truth.ts.where(truth.land, truth.sst)}
    values |= {"sst": truth.sst.where(~truth.land), "ice": truth.ice.where(~truth.land)}
    values |= {"snow": truth.snow * truth.land, "tsl": truth.tsl, "water": truth.water.where(truth.land, 1)}

    def one(quantity, name, units, factor=1, **attributes):
        made = put(data, **{name: (factor * values[quantity], units)})
        made[name].attrs = {"units": units, **attributes}
        return made if "plev" in made[name].dims else made.drop_vars("plev")

    return one


def arco(hours):
    """One store, with empty times before and after those that it says are valid."""
    days = planet.era5(hours=hours)
    data = xr.merge(
        [xr.concat([d for name, d in days.items() if name.startswith(kind)], "valid_time").rename(z=z)
         for kind, z in (("sfc", "geopotential_at_surface"), ("pl", "geopotential"))]
    )  # fmt: skip
    names = {"t": "temperature", "u": "u_component_of_wind", "v": "v_component_of_wind", "q": "specific_humidity"}
    names |= {"sp": "surface_pressure", "msl": "mean_sea_level_pressure", "skt": "skin_temperature"}
    names |= {"t2m": "2m_temperature", "d2m": "2m_dewpoint_temperature", "lsm": "land_sea_mask", "sd": "snow_depth"}
    names |= {"u10": "10m_u_component_of_wind", "v10": "10m_v_component_of_wind"}
    names |= {"sst": "sea_surface_temperature", "siconc": "sea_ice_cover", "valid_time": "time"}
    for n in "1234":
        names |= {f"stl{n}": f"soil_temperature_level_{n}", f"swvl{n}": f"volumetric_soil_water_layer_{n}"}
    data.stl1.attrs["standard_name"] = "surface_temperature"
    data = data.rename(names | {"pressure_level": "level"})
    data.level.attrs = {}
    time = data.time.attrs
    data = data.reindex(time=[-48.0, *hours, 2400.0])
    data.time.attrs = time
    data.attrs = {"valid_time_start": "2015-01-01", "valid_time_stop": "2015-02-01"}
    return {"arco.nc": data}


def ncep(hours):
    """One variable a file. The surface is on another grid, and 6-hourly values there are forecasts."""
    monthly, files = hours is MONTHS, {}
    lead = 0 if monthly else 6
    regular, gaussian = fields(hours), fields(hours - lead, grid(np.linspace(-90, 90, 37), np.arange(72) * 5.0), lead)

    def add(data, level, height=None):
        (name,) = data
        data[name].attrs |= {"level_desc": level, "statistic": "Mean" if monthly else "Individual Obs"}
        if height:
            data = data.assign({name: data[name].expand_dims("level", 1)})
            data.coords["level"] = "level", [height], {"units": "m", "positive": "up"}
        if "plev" in data.dims:
            data = data.rename(plev="level")
        files[f"{name}.{len(files)}.nc"] = data.isel(lat=slice(None, None, -1)).assign_attrs(title="NMC reanalysis")

    for quantity, name, units in [("ta", "air", "degK"), ("ua", "uwnd", "m/s"), ("va", "vwnd", "m/s")]:
        add(regular(quantity, name, units), "Pressure Levels")
    add(regular("zg", "hgt", "m"), "Pressure Levels")
    add(regular("hur", "rhum", "%"), "Multiple levels")
    add(regular("hus", "shum", "grams/kg", 1000), "Multiple levels")
    add(regular("ps", "pres", "Pascals"), "Surface")
    add(regular("ps", "pres", "Pascals", 0.3), "Tropopause")
    add(regular("tas", "air", "degK", 0.9, long_name="Air temperature at sigma level 995"), "Surface")
    add(regular("psl", "mslp", "Pascals", standard_name="pressure"), "Sea Level")
    add(regular("orog", "hgt", "m"), "Surface")
    add(gaussian("tas", "air", "degK"), "2 m", 2.0)
    add(gaussian("huss", "shum", "kg/kg"), "2 m", 2.0)
    add(gaussian("uas", "uwnd", "m/s"), "10 m", 10.0)
    add(gaussian("vas", "vwnd", "m/s"), "10 m")
    add(gaussian("skin", "skt", "degK", long_name="SST/Land Skin Temperature"), "Surface")
    add(gaussian("ice", "icec", "", 0.1), "Surface")
    add(gaussian("snow", "weasd", "kg/m^2"), "Surface")
    add(gaussian("land", "land", ""), "Surface")
    for layer, factor in (("0-10", 1), ("10-200", 1.01)):
        below = f"between {layer} cm Below Ground Level"
        add(gaussian("tsl", "tmp", "degK", factor, long_name=f"Temperature {below}"), "")
        add(gaussian("water", "soilw", "fraction", long_name=f"Volumetric Soil Moisture {below}"), "")
    return files


def merra(hours):
    one, files = fields(hours), {}
    land = np.isnan(one("sst", "x", "").x)

    def add(collection, *parts):
        data = xr.merge(parts)
        data = data.rename(plev="lev") if "plev" in data.dims else data
        for name, array in data.items():
            array.attrs.setdefault("standard_name", name)
        kind = "instM" if hours is MONTHS else "inst6"
        files[f"{collection}.nc"] = data.assign_attrs(Title=f"MERRA2 {kind}_2d_{collection}")

    air = [("ta", "T", "K"), ("ua", "U", "m s-1"), ("va", "V", "m s-1"), ("hus", "QV", "kg kg-1"), ("zg", "H", "m")]
    add("asm_Np", *(one(*row) for row in air), one("hur", "RH", "1", 0.01), one("psl", "SLP", "Pa"))
    near = [("tas", "T2M", "K"), ("huss", "QV2M", "kg kg-1"), ("uas", "U10M", "m s-1"), ("vas", "V10M", "m s-1")]
    skin = one("ts", "TS", "K", standard_name="surface_skin_temperature")
    add("asm_Nx", *(one(*row) for row in near), one("ps", "PS", "Pa"), skin)
    add("const", one("orog", "PHIS", "m+2 s-2", G), one("land", "FRLAND", "1", 0.4), one("land", "FRLANDICE", "1", 0.6))
    add("ocn_Nx", one("sst", "TSKINWTR", "K"), one("ice", "FRSEAICE", "1"))
    # The top 5 cm are half as wet as the rest of the top metre.
    soil = [
        one("water", "SFMC", "m-3 m-3", 0.5),
        one("water", "RZMC", "m-3 m-3", 0.975),
        one("snow", "SNOMAS", "kg m-2"),
    ]
    soil += [one("tsl", f"TSOIL{n}", "K") for n in "123456"]
    add("lnd_Nx", *(part.where(land) for part in soil))
    return files


def jra_55(hours):
    one, ending = fields(hours), "_S123" if hours is MONTHS else ""
    rows = [("ta", "TMP_ISBL", "K"), ("ua", "UGRD_ISBL", "m/s"), ("va", "VGRD_ISBL", "m/s"), ("zg", "HGT_ISBL", "gpm")]
    rows += [("hur", "RH_ISBL", "%"), ("ps", "PRES_SFC", "Pa"), ("psl", "PRMSL_MSL", "Pa"), ("tas", "TMP_HTGL", "K")]
    rows += [("uas", "UGRD_HTGL", "m/s"), ("vas", "VGRD_HTGL", "m/s"), ("huss", "SPFH_HTGL", "kg/kg")]
    rows += [("orog", "GP_SFC", "m2/s2", G), ("land", "LAND_SFC", "proportion"), ("skin", "BRTMP_SFC", "K")]
    rows += [("ice", "ICEC_SFC", "proportion", 0.1), ("snow", "SnWe_SFC", "kg/m2")]
    names = {"time": "initial_time0_hours", "lat": "g0_lat_2", "lon": "g0_lon_3"}
    rows += [("water", "SoilW_ULN", "Proportion"), ("tsl", "SoilT_ESOIL", "K")]
    files = {}
    for quantity, name, *rest in rows:
        stored = name.replace("_", "_GDS0_") + ending
        data = one(quantity, stored, *rest)
        if quantity in ("ice", "skin") and not ending:  # forecasts for 3 and 6 hours after the analysis before
            leads = [fields(hours - 6, later=lead)(quantity, stored, *rest) for lead in (3, 6)]
            data = xr.concat(leads, "forecast_time1").transpose("time", ...)
            data.coords["forecast_time1"] = "forecast_time1", np.int32([3, 6]), {"units": "hours"}
        files[f"{name}.nc"] = data.rename(names)
    return files


def jra_3q(hours):
    one, ending = fields(hours), "-gauss-mn" if hours is MONTHS else "-gauss"
    rows = [("ta", "tmp-pres-an", "K"), ("ua", "ugrd-pres-an", "m s-1"), ("va", "vgrd-pres-an", "m s-1")]
    rows += [("zg", "hgt-pres-an", "gpm"), ("hus", "spfh-pres-an", "kg kg-1"), ("ps", "pres-sfc-an", "Pa")]
    rows += [("psl", "prmsl-msl-an", "Pa"), ("tas", "tmp2m-hgt-an", "K"), ("huss", "spfh2m-hgt-an", "kg kg-1")]
    rows += [("uas", "ugrd10m-hgt-an", "m s-1"), ("vas", "vgrd10m-hgt-an", "m s-1"), ("ts", "tsg-sfc-an", "K")]
    rows += [("orog", "gp-sfc-cn", "m2 s-2", G), ("land", "land-sfc-cn", "1"), ("sst", "wtmp-sfc-fc", "K")]
    rows += [("ice", "icec-sfc-fc", "1"), ("snow", "weasd-sfc-an", "kg m-2"), ("water", "liqvsm-bg-an", "m3 m-3")]
    files = {f"{name}.nc": one(quantity, name + ending, *rest) for quantity, name, *rest in rows}
    name, dim = "soiltmp-bg-an" + ending, "depth_below_land_surface"
    soil = one("tsl", name, "K")
    warmer = xr.Variable(dim, np.float32([0, 0, 0, 0, 0, 5, 9]))
    soil[name] = (soil[name].variable + warmer).transpose("time", dim, ...)
    soil[name].attrs["units"] = "K"
    soil.coords[dim] = dim, [0.02, 0.07, 0.19, 0.49, 0.99, 1.99, 3.49], {"units": "m"}
    return files | {"soil.nc": soil}


LAYOUTS = [arco, ncep, merra, jra_55, jra_3q]
LACKING = {jra_55: ("ST", "SM"), jra_3q: ("SM",)}
SOIL = [f"{kind}{layer}" for kind in ("ST", "SM") for layer in ("000010", "010040", "040100", "100200")]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_complete_set_converts(layout, tmp_path):
    lacking = [key for key in SOIL if key[:2] in LACKING.get(layout, ())]
    paths = convert(save(layout(HOURS), tmp_path / "in"), tmp_path / "out", levels=LEVELS, allow_missing=bool(lacking))
    assert [path.name[-13:] for path in paths] == ["2015-01-01_06", "2015-01-01_12"]
    file = File(paths[0])
    truth, land = Truth(file.lat[:, None], file.lon, 6), file.field("LANDSEA") >= 1
    assert len(file) == 21 + 5 * len(LEVELS) - len(lacking)
    regridded = layout is ncep

    def close(got, expected, bound, where=True, on_another_grid=0):
        atol = on_another_grid if regridded and on_another_grid else bound
        np.testing.assert_allclose(np.where(where, got - expected, 0), 0, atol=atol)

    for name, quantity in {"TT": "ta", "UU": "ua", "VV": "va", "GHT": "zg"}.items():
        close(file[name, 50_000], getattr(truth, quantity)(50_000), 0.01)
    close(file["RH", 85_000], truth.rh, 0.1)
    close(file.field("PSFC"), truth.ps, 1)
    close(file.field("PMSL"), 1e5, 1)
    close(file.field("SOILHGT"), truth.orog, 0.01)
    # Six hours off would be 0.6 K and 0.6 m/s.
    close(file.field("TT_SFC"), truth.ts, 0.01, on_another_grid=1.5)
    assert abs((file.field("UU_SFC") - truth.ua(truth.ps)).mean()) < 0.1
    close(file.field("VV_SFC"), truth.va(truth.ps), 0.01, on_another_grid=0.4)
    close(file.field("RH_SFC"), truth.rh, 0.1, on_another_grid=3)
    if layout is jra_55:
        close(file.field("SKINTEMP"), truth.ts, 0.01, land)
    assert (land != truth.land).mean() <= (0.05 if regridded else 0)
    close(file.field("SST"), truth.sst, 0.01, ~land, on_another_grid=1.5)
    close(file.field("SEAICE"), truth.ice * (0.1 if layout in (ncep, jra_55) else 1), 0.01, ~land)
    close(file.field("SNOW"), truth.snow * land, 0.01, on_another_grid=3)
    soil = {key: truth.tsl if key[1] == "T" else truth.water for key in SOIL if key not in lacking}
    if layout is ncep:
        soil |= dict.fromkeys(SOIL[1:4], 1.01 * truth.tsl)
    if layout is merra:
        soil["SM000010"] = 0.75 * truth.water
    if layout is jra_3q:
        soil |= {"ST040100": truth.tsl + 5 / 60, "ST100200": truth.tsl + 0.99 * 5 + 0.01 * 9}
    for key, expected in soil.items():
        bounds = (0.01, 2) if key[1] == "T" else (1e-4, 0.01)
        close(file.field(key), expected, bounds[0], land, on_another_grid=bounds[1])


@pytest.mark.parametrize("layout", LAYOUTS[1:])
def test_monthly_means_serve_as_a_reference(layout, tmp_path):
    settings = {"years": (2015, 2015), "months": (1, 2), "levels": LEVELS, "allow_missing": layout in LACKING}
    mean = xr.load_dataset(climatology(save(layout(MONTHS), tmp_path / "in"), tmp_path / "mean.nc", **settings))
    for month, hour in enumerate(MONTHS):
        truth = Truth(mean.lat.values[:, None], mean.lon.values, hour)
        np.testing.assert_allclose(mean.TT.values[month].squeeze()[2], truth.ta(50_000), atol=0.01)
    assert {"SST", "SKINTEMP", "PSFC"} <= set(mean)


@pytest.mark.parametrize(("layout", "cause"), [(jra_55, "whole soil column"), (jra_3q, "only the liquid part")])
def test_jras_soil_is_refused_and_the_advice_works(layout, cause, tmp_path):
    files = layout(HOURS)
    with pytest.raises(WrfbcError, match=f"{cause}.*Add ERA5-Land's"):
        convert(save(files, tmp_path / "in"), tmp_path / "out", levels=LEVELS)
    place = grid(np.linspace(-90, 90, 37), np.arange(72) * 5.0)
    one = fields(HOURS, place)
    soil = [one(*row) for n in "1234" for row in (("water", f"swvl{n}", "m**3 m**-3"), ("tsl", f"stl{n}", "K"))]
    files["land.nc"] = xr.merge(soil).where(one("land", "x", "").x == 1)
    file = File(convert(save(files, tmp_path / "both"), tmp_path / "out", levels=LEVELS)[0])
    truth, land = Truth(file.lat[:, None], file.lon, 6), file.field("LANDSEA") >= 1
    assert np.abs(file.field("SM010040") - truth.water)[land].max() < 0.01
    assert np.abs(file.field("ST000010") - truth.tsl)[land].max() < 2


@pytest.mark.parametrize(
    ("name", "variables"),
    [
        ("era5_tl31_19590102T00.nc", {"tos": "sea_surface_temperature", "siconc": "sea_ice_cover"}),
        ("MERRA2_400.tavg1_2d_slv_Nx.20150105.SUB.nc", {"tas": "T2M"}),
    ],
)
def test_real_samples_give_the_values_that_xarray_reads(name, variables):
    path = real_data(f"reanalyses/{name}")
    data = xr.load_dataset(path)
    data = data.rename({old: old[:3] for old in ("latitude", "longitude") if old in data.dims})
    found = {variable.quantity: variable for variable in index_netcdf(path).variables}
    for quantity, stored in variables.items():
        expected = data[stored].isel(time=0, missing_dims="ignore").transpose("lat", "lon")
        np.testing.assert_array_equal(read(found[quantity])[0], expected)


@pytest.mark.parametrize(
    ("name", "stored"),
    [
        ("era5_tl31_19590102T00.nc", ("temperature", "u_component_of_wind", "v_component_of_wind")),
        ("jra3qg_pl_20230101_to_20230105.nc", ("Temperature", "u-component of wind", "v-component of wind")),
    ],
)
def test_real_upper_air_gives_the_values_that_xarray_reads(name, stored):
    path = real_data(f"reanalyses/{name}")
    data = xr.load_dataset(path).isel(time=0, missing_dims="ignore")
    data = data.isel(level=int(np.flatnonzero(data.level == 500)[0])).sortby("latitude")
    found = {variable.quantity: variable for variable in index_netcdf(path).variables}
    assert {"hus", "zg"} <= found.keys()
    for quantity, own in zip(("ta", "ua", "va"), stored, strict=True):
        (values,) = read(found[quantity])[found[quantity].vertical.pressure == 50_000]
        np.testing.assert_array_equal(values, data[own].transpose("latitude", "longitude"))
