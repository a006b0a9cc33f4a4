"""A small planet with known answers, laid out as CMIP6, CESM and ERA5 lay out theirs.

Its lapse rate is constant and its weather changes linearly, so interpolation and extrapolation have exact results.
Times are hours from 2015-01-01. A layout is a dict of xarray datasets, by file name.
"""

import numpy as np
import xarray as xr

from tests.support.intermediate import File

G, LAPSE = 9.80616, 0.0065
ALPHA = LAPSE * 287.04 / G
LEVELS = (1000, 850, 500, 200)
HOURS = np.arange(0, 48, 6)
ETA = np.geomspace(0.15, 0.995, 14)
B = ((ETA - ETA[0]) / (ETA[-1] - ETA[0])) ** 1.3 * ETA[-1]
AP = (ETA - B) * 1e5
SOIL_EDGES = np.array([0, 0.04, 0.1, 0.4, 1, 3])
MONTH_EDGES = 24 * np.cumsum([-31, 31, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])  # from December 2014
NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}


class Truth:
    """At any points and hours that broadcast."""

    def __init__(self, lat, lon, hour=0):
        self.lat, self.lon, self.drift = lat + 0 * lon, lon % 360 + 0 * lat, 0.1 * ((hour + 48) % 240)
        self.cos = np.cos(np.radians(self.lat))
        self.wave = self.cos * np.cos(np.radians(self.lon))
        self.land = ((abs(self.lat - 30) < 41) & (abs(self.lon - 90) < 62)) | (self.lat < -70)
        self.orog = 2600 * np.exp(-(((self.lat - 30) / 25) ** 2) - ((self.lon - 90) / 35) ** 2)
        self.t0 = 258 + 25 * self.cos**2 + 3 * self.wave + self.drift
        self.ts = self.t0 - LAPSE * self.orog
        self.ps = 1e5 * (self.ts / self.t0) ** (1 / ALPHA)
        self.rh = 50 + 20 * self.wave + 0 * self.drift
        self.sst = 274 + 15 * self.cos**2 + self.wave + 0.5 * ((hour + 48) % 240 // 24)
        self.ice, self.snow, self.tsl, self.water = (
            a + b * self.cos**2 + 0 * self.drift for a, b in ((0.8, -0.8), (30, -30), (270, 20), (0.2, 0.1))
        )

    def ta(self, p):
        return self.t0 * (p / 1e5) ** ALPHA

    def zg(self, p):
        depth = np.maximum(np.log(self.ps / p), 0)
        moist = sum(0.61 * self.ta(at) * self.hus(at) for at in (p * np.exp(depth * (k + 0.5) / 8) for k in range(8)))
        return (self.t0 - self.ta(p)) / LAPSE + 287.04 / G * moist * depth / 8

    def ua(self, p):
        return 10 * self.cos**2 * np.log(2e5 / p) + self.drift

    def va(self, p):
        return 5 * self.wave + 0 * (p + self.drift)

    def hus(self, p):
        t = self.ta(p)
        e = self.rh / 100 * 611.2 * np.exp(17.67 * (t - 273.15) / (t - 29.65))
        return 0.622 * e / (p - 0.378 * e)


def assert_true(path, hour, slack=1):
    """All 28 fields are there, and are the planet's. `slack` widens the bounds for regridded air."""
    file = File(path)
    truth = Truth(file.lat[:, None], file.lon, hour)
    assert len(file) == 21 + 5 * len(LEVELS) and all(np.abs(slab).max() < 2e5 for slab in file.values())

    def close(got, expected, bound, where=True):
        np.testing.assert_allclose(np.where(where, got - expected, 0), 0, atol=bound)

    for p in 100 * np.array(LEVELS):
        above = p < 0.95 * truth.ps
        close(file["TT", p], truth.ta(p), 0.1 * slack, p < truth.ps)
        close(file["TT", p], truth.ta(p), 1 * slack)
        close(file["GHT", p], truth.zg(p), 8 * slack)
        close(file["RH", p], truth.rh, 0.1 if slack == 1 else 2)
        close(file["UU", p], truth.ua(p), 0.05 * slack, above)
        close(file["VV", p], truth.va(p), 0.05 * slack)
    close(file.field("PSFC"), truth.ps, 2 if slack == 1 else 2500)
    close(file.field("PMSL"), 1e5, 100 * slack)
    close(file.field("TT_SFC"), truth.ts, 0.4 * slack)
    land = file.field("LANDSEA") >= 1
    assert (land != truth.land).mean() <= (0 if slack == 1 else 0.2)
    close(file.field("SST"), truth.sst, 1.5, ~land)
    close(file.field("SEAICE"), truth.ice, 0.08, ~land)
    close(file.field("SNOW"), truth.snow * land, 0.01 if slack == 1 else 6)
    for layer in ("000010", "010040", "040100", "100200"):
        close(file.field(f"ST{layer}"), truth.tsl, 0.01 if slack == 1 else 4, land)
        close(file.field(f"SM{layer}"), truth.water, 1e-4 if slack == 1 else 0.02, land)
    return file


def grid(lat=None, lon=None):
    lat, lon = np.linspace(-90, 90, 13) if lat is None else lat, np.arange(24) * 15.0 if lon is None else lon
    return xr.Dataset(coords={"lat": ("lat", lat, NORTH), "lon": ("lon", lon, EAST)})


def gaussian_grid(rows=16):
    lat = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(rows)[0]))
    return grid(lat, np.arange(2 * rows) * 180 / rows)


def ocean_grid():
    """Sheared, so that no column is a meridian; its seam crosses 0 degrees."""
    lat, lon = np.meshgrid(np.linspace(-78, 88, 30), np.arange(40) * 9.0, indexing="ij")
    return xr.Dataset(coords={"lat": (("j", "i"), lat, NORTH), "lon": (("j", "i"), (lon + lat / 4) % 360, EAST)})


def unstructured_grid(count=1500):
    k = np.arange(count) + 0.5
    lat, lon = np.degrees(np.arcsin(2 * k / count - 1)), k * 137.50776 % 360
    return xr.Dataset(coords={"lat": ("ncol", lat, NORTH), "lon": ("ncol", lon, EAST)})


def frame(place, hours=None, edges=None, stamp=0.5, calendar="noleap"):
    """A dataset with instants or with intervals, and the Truth on it."""
    data, units = place.copy(), {"units": "hours since 2015-01-01", "calendar": calendar}
    if edges is not None:
        hours = (edges[:-1] + edges[1:]) / 2
        data["time_bnds"] = ("time", "bnds"), np.column_stack([edges[:-1], edges[1:]]).astype(float)
        data.coords["time"] = "time", edges[:-1] + stamp * np.diff(edges), units | {"bounds": "time_bnds"}
    elif hours is not None:
        data.coords["time"] = "time", np.array(hours, float), units
    hour = 0 if hours is None else xr.Variable("time", hours)
    return data, Truth(place.lat.variable, place.lon.variable, hour)


def put(data, **fields):
    """A copy with these (values, units), in the usual order of dimensions."""
    data = data.copy()
    for name, (values, units) in fields.items():
        first = [dim for dim in ("time", "lev", "plev", "depth", "levgrnd") if dim in values.dims]
        last = [dim for dim in ("lat", "lon") if dim in values.dims]
        attributes = {"units": units}
        if "time" in values.dims:
            attributes["cell_methods"] = "time: mean" if "time_bnds" in data else "time: point"
        values = values.transpose(*first, ..., *last)
        data[name] = values.dims, values.values.astype("f4"), attributes
    return data


def periods(hours):
    """The edges of the days and of the months that hold these hours."""
    first, last = np.searchsorted(MONTH_EDGES, [hours[0], hours[-1]], "right")
    return 24 * np.arange(hours[0] // 24, hours[-1] // 24 + 2), MONTH_EDGES[first - 1 : last + 1]


def _air(truth, p, names="ta ua va hus"):
    units = {"ta": "K", "ua": "m s-1", "va": "m s-1", "hus": "1", "zg": "m"}
    return {name: (getattr(truth, name)(p), units[name]) for name in names.split()}


def cmip6(hours=HOURS, place=None, pressures=None, calendar="noleap", **attributes):
    """One variable a file, levels bottom first. On `pressures` (hPa), what is under the ground is missing."""
    place, (days, months), files = grid() if place is None else place, periods(hours), {}

    def add(table, data, **fields):
        files.update({f"{table}/{name}.nc": put(data, **{name: field}) for name, field in fields.items()})

    data, truth = frame(place, hours, calendar=calendar)
    data = put(data, ps=(truth.ps, "Pa"))
    if pressures:
        add("6hrLev", data, ps=(truth.ps, "Pa"))
        data = data.drop_vars("ps").assign_coords(plev=("plev", 100.0 * np.array(pressures), {"units": "Pa"}))
        p = data.plev.variable
        air = _air(truth, p, "ta ua va hus zg")
        add("6hrPlevPt", data, **{name: (v.where(p <= truth.ps), units) for name, (v, units) in air.items()})
    else:
        lev = {"standard_name": "atmosphere_hybrid_sigma_pressure_coordinate", "formula_terms": "ap: ap b: b ps: ps"}
        data = data.assign(lev=("lev", ETA[::-1], lev), ap=("lev", AP[::-1], {"units": "Pa"}), b=("lev", B[::-1]))
        add("6hrLev", data, **_air(truth, data.ap.variable + data.b.variable * truth.ps))

    data, truth = frame(place)
    add("fx", data, orog=(truth.orog, "m"), sftlf=(100.0 * truth.land, "%"))
    data, truth = frame(ocean_grid(), edges=days, calendar=calendar)
    add("Oday", data, tos=((truth.sst - 273.15).where(~truth.land), "degC"))
    add("SIday", data, siconc=(100 * truth.ice.where(~truth.land), "%"))
    data, truth = frame(place, edges=months, calendar=calendar)
    add("Amon", data, ts=(truth.ts, "K"))
    add("LImon", data, snw=(truth.snow.where(truth.land), "kg m-2"))
    data["depth"] = "depth", (SOIL_EDGES[1:] + SOIL_EDGES[:-1]) / 2, {"units": "m", "bounds": "depth_bnds"}
    data["depth_bnds"] = ("depth", "bnds"), np.column_stack([SOIL_EDGES[:-1], SOIL_EDGES[1:]])
    thickness = xr.Variable("depth", np.diff(SOIL_EDGES))
    add("Lmon", data, tsl=(truth.tsl.where(truth.land) + 0 * thickness, "K"))
    add("Emon", data, mrsol=(1000 * truth.water.where(truth.land) * thickness, "kg m-2"))
    run = {"source_id": "PLANET", "experiment_id": "ssp245", "variant_label": "r1i1p1f1"} | attributes
    return {name: data.assign_attrs(run, table_id=name.split("/")[0]) for name, data in files.items()}


def cesm(place=None, case="b.e21.BSSP245.f09_g17.001"):
    """History files: many variables each, means stamped at their end, PHIS and LANDFRAC in every CAM file."""
    place, (days, _), files = grid() if place is None else place, periods(HOURS), {}

    def cam(data, truth):
        lev = "lev", 1000 * ETA, {"units": "hPa", "long_name": "hybrid level at midpoints (1000*(A+B))"}
        data = data.assign(lev=lev, hyam=("lev", AP / 1e5), hybm=("lev", B), P0=((), 1e5, {"units": "Pa"}))
        air = _air(truth, 1e5 * data.hyam.variable + data.hybm.variable * truth.ps)
        fixed = {"PHIS": (G * truth.orog + 0 * truth.ps, "m2/s2"), "LANDFRAC": (truth.land + 0 * truth.ps, "fraction")}
        data = put(data, PS=(truth.ps, "Pa"), **dict(zip("TUVQ", air.values(), strict=True)), **fixed)
        return data.assign_attrs(source="CAM", case=case)

    for day in (0, 1):
        files[f"cam.h1.{day}.nc"] = cam(*frame(place, HOURS[4 * day : 4 * day + 4]))
        data, truth = frame(ocean_grid(), edges=days[day : day + 2], stamp=1)
        pop = put(data, SST=((truth.sst - 273.15).where(~truth.land), "degC")).rename(lat="TLAT", lon="TLONG")
        files[f"pop.h.nday1.{day}.nc"] = pop.assign_attrs(source="CCSM POP2", title=case)
        categories = truth.ice.where(~truth.land) * xr.Variable("nc", [0.5, 0.3, 0.2])
        cice = put(data, aicen_d=(categories, "1")).rename(lat="TLAT", lon="TLON")
        files[f"cice.h1.{day}.nc"] = cice.assign_attrs(source="Los Alamos Sea Ice Model (CICE)", title=case)
    for month in (0, 1):
        data, truth = frame(place, edges=MONTH_EDGES[month + 1 : month + 3], stamp=1)
        files[f"cam.h0.{month}.nc"] = put(cam(data, truth), TS=(truth.ts, "K"), ICEFRAC=(0 * truth.ice, "fraction"))
        data["levgrnd"] = "levgrnd", [0.05, 0.15, 0.45, 1.55], {"units": "m"}
        thickness = xr.Variable("levgrnd", [0.1, 0.2, 0.7, 1.1])
        water, layers = truth.water.where(truth.land), 0 * thickness
        soil = {"SOILLIQ": (400 * water * thickness, "kg/m2"), "SOILICE": (600 * water * thickness, "kg/m2")}
        soil |= {
            "H2OSOI": (water + layers, "mm3/mm3"),
            "TSOI": (truth.tsl + 0 * water + layers, "K"),
        }
        clm = put(data, H2OSNO=(truth.snow + 0 * water, "mm"), **soil)
        files[f"clm2.h0.{month}.nc"] = clm.assign_attrs(source="Community Land Model CLM4.0", case_id=case)
    return files


def era5(place=None, old=False, hours=HOURS):
    """A file of levels and one of the surface for each day. Soil water is 0 at sea, and terrain is at every time."""
    files = {}
    for day in np.unique(hours // 24):
        data, truth = frame(
            grid() if place is None else place, hours[hours // 24 == day], calendar="proleptic_gregorian"
        )
        vapour = np.log(truth.rh / 100) + 17.67 * (truth.ts - 273.15) / (truth.ts - 29.65)
        surface = {"sp": (truth.ps, "Pa"), "msl": (1e5 + 0 * truth.ps, "Pa"), "skt": (truth.ts, "K")}
        surface |= {"t2m": (truth.ts, "K"), "d2m": (273.15 + 243.5 * vapour / (17.67 - vapour), "K")}
        surface |= {"u10": (truth.ua(truth.ps), "m s**-1"), "v10": (truth.va(truth.ps), "m s**-1")}
        surface |= {"z": (G * truth.orog + 0 * truth.ps, "m**2 s**-2"), "lsm": (truth.land + 0 * truth.ps, "(0 - 1)")}
        surface |= {"sst": (truth.sst.where(~truth.land), "K"), "siconc": (truth.ice.where(~truth.land), "(0 - 1)")}
        surface |= {"sd": (truth.snow * truth.land / 1000, "m of water equivalent")}
        for layer in "1234":
            surface |= {f"stl{layer}": (truth.tsl, "K"), f"swvl{layer}": (truth.water * truth.land, "m**3 m**-3")}
        aloft = data.assign_coords(plev=("plev", np.array(LEVELS, float), {"units": "millibars" if old else "hPa"}))
        p = 100 * aloft.plev.variable
        air = dict(zip("tuvq", _air(truth, p).values(), strict=True)) | {"z": (G * truth.zg(p), "m**2 s**-2")}
        for kind, whole in (("sfc", put(data, **surface)), ("pl", put(aloft, **air))):
            names = {"lat": "latitude", "lon": "longitude", "time": "time" if old else "valid_time"}
            names |= {"plev": "level" if old else "pressure_level"} if kind == "pl" else {}
            whole = whole.isel(lat=slice(None, None, -1)).rename(names)
            if old:  # the first day is final, and the second preliminary
                whole = xr.concat([whole.where((day == 0) == final) for final in (True, False)], "expver")
                whole = packed(whole.assign_coords(expver=[1, 5]).transpose("time", ...), set(whole) - {"q"})
            files[f"{kind}{day}.nc"] = whole.assign_attrs(
                {"history": "grib_to_netcdf"} if old else {"GRIB_centre": "ecmf"}
            )
    return files


def packed(data, names):
    data = data.copy()
    for name in names:
        low, high = (float(x) if np.isfinite(x) else 0.0 for x in (data[name].min(), data[name].max()))
        scale = (high - low) / 65_000 or 1.0
        data[name] = data[name].astype(float)
        data[name].encoding = {
            "dtype": "i2",
            "scale_factor": scale,
            "add_offset": (low + high) / 2,
            "_FillValue": -32767,
        }
    return data


def save(files, folder, format="NETCDF3_64BIT"):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        fills = {key: {"_FillValue": 1e20} for key, v in data.items() if v.dtype == "f4" and not v.encoding}
        data.to_netcdf(folder / name, format=format, engine="netcdf4", encoding=fills)
    return folder
