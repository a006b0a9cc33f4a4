"""An ESGF index and data node on loopback. Its records and their envelope are recorded ones, with other values."""

import hashlib
import json
import tempfile
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import numpy as np
import xarray as xr

from tests.sources import planet
from tests.support import real_data
from tests.support.server import Server

FACETS = "mip_era activity_id institution_id source_id experiment_id member_id table_id variable_id grid_label".split()  # noqa: SIM905
MEMBER = {  # a complete one
    "6hrLev": "ta ua va hus ps",
    "Amon": "ts",
    "Oday": "tos",
    "SIday": "siconc",
    "LImon": "snw",
    "Lmon": "tsl",
    "Emon": "mrsol",
    "fx": "orog sftlf",
}


MONTHLY = {"Amon": "ta ua va zg hur hus ps psl ts tas hurs uas vas", "Omon": "tos", "SImon": "siconc"}
MONTHLY |= {table: MEMBER[table] for table in ("LImon", "Lmon", "Emon", "fx")}
PLEV19 = (1000, 925, 850, 700, 600, 500, 400, 300, 250, 200, 150, 100, 70, 50, 30, 20, 10, 5, 1)


def recorded(name):
    return json.loads(real_data(f"archives/esgf/{name}.json").read_text())


def dates(table, first, last):
    """As most models name their files: instants run from 06 UTC to 00 UTC of the next year."""
    if table == "fx":
        return ""
    if table.startswith("6hr"):
        return f"_{first}01010600-{last + 1}01010000"
    return f"_{first}0101-{last}1231" if "day" in table else f"_{first}01-{last}12"


class Esgf(Server):
    """`index` is its search address. It has the bridge's limits: no `fields` or `retracted`, and no deep pages."""

    def __init__(self, page=1000, deepest=9999):
        super().__init__()
        self.index, self.page, self.deepest = f"{self.url}/esg-search/search", page, deepest
        self.records = {}  # by id
        self._file = recorded("solr_files_cmip6_cesm2_tas")[0]
        self._envelope = recorded("bridge_file_query")["esg_search_response"]

    @property
    def fetched(self):
        return [path.rpartition("/")[2] for path, _ in self.asked if path.startswith("/thredds")]

    def publish(self, table, variable, span, data=None, *, source="PLANET", experiment="historical",
                member="r1i1p1f1", grid="gn", version="v20200101", activity=None, **changes):  # fmt: skip
        """One file and its dataset. `span` is as in its name, and `changes` replace values of its record."""
        activity = activity or ("ScenarioMIP" if experiment.startswith("ssp") else "CMIP")
        parts = ["CMIP6", activity, "CENTRE", source, experiment, member, table, variable, grid]
        dataset, node = ".".join([*parts, version]), urlsplit(self.url).netloc
        name = f"{variable}_{table}_{source}_{experiment}_{member}_{grid}{span}.nc"
        path = "/".join(["/thredds/fileServer", *parts, version, name])
        self.files[path] = data = data or f"{dataset} {name}".encode()
        shared = {facet: [value] for facet, value in zip(FACETS, parts, strict=True)}
        shared |= {"data_node": node, "index_node": node, "retracted": changes.get("retracted", False)}
        record = {key: value for key, value in self._file.items() if "url" not in key} | shared
        record |= {
            "id": f"{dataset}.{name}|{node}",
            "instance_id": f"{dataset}.{name}",
            "dataset_id": f"{dataset}|{node}",
            "title": name,
            "size": len(data),
            "checksum": [hashlib.sha256(data).hexdigest()],
            "url": [
                f"{self.url}/thredds/dodsC/{name}.html|application/opendap-html|OPENDAP",
                f"{self.url}{path}|application/netcdf|HTTPServer",
            ],
        }
        self.records[record["id"]] = record | changes
        about = {"type": "Dataset", "project": ["CMIP6"], "id": record["dataset_id"], "instance_id": dataset}
        self.records[record["dataset_id"]] = shared | about
        return name

    def publish_member(self, years=((1980, 1980), (1981, 1981)), without="", tables=MEMBER, **run):
        """Every variable, in a file for each pair of years. The files hold only their own names."""
        for table, variables in tables.items():
            for variable in set(variables.split()) - set(without.split()):
                for first, last in years:
                    self.publish(table, variable, dates(table, first, last), **run)

    def publish_planet(self, year, hours=planet.HOURS, place=None, **run):
        """Real NetCDF files that are named for a whole noleap year, and hold its `hours`. Returns them by variable."""
        about = {"source_id": run.get("source", "PLANET"), "experiment_id": run.get("experiment", "historical")}
        layout, contents = planet.cmip6(np.asarray(hours), place, **about), {}
        for data in layout.values():
            if "time" in data.coords:
                data.time.attrs["units"] = f"hours since {year}-01-01"
        with tempfile.TemporaryDirectory() as folder:
            planet.save(layout, Path(folder))
            for path in Path(folder).glob("*/*.nc"):
                table = path.parent.name
                span = f"_{year}01010000-{year}12311800" if table == "6hrLev" else dates(table, year, year)
                contents[path.stem] = path.read_bytes()
                self.publish(table, path.stem, span, contents[path.stem], **run)
        return contents

    def publish_data(self, table, variable, span, data, format="NETCDF4_CLASSIC", **run):
        """An xarray dataset, stored as CMOR does: time unlimited, a step to a chunk, and deflated."""
        about = {"source_id": run.get("source", "PLANET"), "experiment_id": run.get("experiment", "historical")}
        encoding = {name: {"_FillValue": 1e20} for name, values in data.items() if values.dtype == "f4"}
        for name in encoding if format.startswith("NETCDF4") else ():
            chunks = [1 if dim == "time" else size for dim, size in data[name].sizes.items()]
            encoding[name] |= {"zlib": True, "complevel": 1, "chunksizes": chunks}
        with tempfile.TemporaryDirectory() as folder:
            data = data.assign_attrs(about, table_id=table, variant_label="r1i1p1f1")
            data.to_netcdf(f"{folder}/f.nc", format=format, encoding=encoding, unlimited_dims=set(data.dims) & {"time"})
            stored = Path(folder, "f.nc").read_bytes()
        return self.publish(table, variable, span, stored, **run), stored

    def publish_means(self, year, place=None, levels=PLEV19[:11], **run):
        """The planet's twelve monthly means, in the monthly tables."""
        for (table, variable), data in planet_means(place, levels).items():
            data.time.attrs["units"] = f"hours since {year}-01-01"
            self.publish_data(table, variable, dates(table, year, year), data, **run)

    def answer(self, request):
        address = urlsplit(request.path)
        query = {key: values[-1] for key, values in parse_qs(address.query).items()}
        if address.path != "/esg-search/search":
            return 404, {}
        offset, limit = int(query.pop("offset", 0)), min(int(query.pop("limit", 10)), self.page)
        query = {"type": "Dataset", **query}
        if query.pop("format", "") != "application/solr+json" or offset > self.deepest:
            return 422, {}
        if query.keys() - {*FACETS, "project", "type", "dataset_id", "distrib", "facets"}:
            return 422, {}
        found = list(self.records.values())
        for key in query.keys() - {"distrib", "facets"}:
            wanted = query[key].split(",")
            found = [record for record in found if _first(record.get(key)) in wanted]
        response = {"numFound": len(found), "start": offset, "docs": found[offset : offset + limit]}
        return 200, {**self._envelope, "responseHeader": {"status": 0, "params": {}}, "response": response}


def planet_means(place=None, levels=PLEV19[:11]):
    """Datasets by table and variable. What is under the ground is missing."""
    edges, place = planet.MONTH_EDGES[1:], planet.grid() if place is None else place
    slow = planet.cmip6(edges[[0, -2]], place)
    means = {tuple(name[:-3].split("/")): data for name, data in slow.items() if "mon/" in name}
    data, truth = planet.frame(planet.ocean_grid(), edges=edges)
    means["Omon", "tos"] = planet.put(data, tos=((truth.sst - 273.15).where(~truth.land), "degC"))
    means["SImon", "siconc"] = planet.put(data, siconc=(100 * truth.ice.where(~truth.land), "%"))
    data, truth = planet.frame(place, edges=edges)
    fields = {
        "ps": (truth.ps, "Pa"),
        "psl": (1e5 + 0 * truth.ps, "Pa"),
        "tas": (truth.ts, "K"),
        "hurs": (truth.rh, "%"),
    }
    fields |= {"uas": (truth.ua(truth.ps), "m s-1"), "vas": (truth.va(truth.ps), "m s-1")}
    means |= {("Amon", name): planet.put(data, **{name: field}) for name, field in fields.items()}
    data = data.assign_coords(plev=("plev", 100.0 * np.array(levels), {"units": "Pa"}))
    p = xr.Variable("plev", data.plev.values)
    air = planet._air(truth, p, "ta ua va hus zg") | {"hur": (truth.rh + 0 * p, "%")}
    for name, (values, units) in air.items():
        means["Amon", name] = planet.put(data, **{name: (values.where(p <= truth.ps), units)})
    return means


class Stac(Server):
    """A STAC index at `index`. It begins with the recorded items, and others are made after their pattern."""

    def __init__(self, page=100):
        super().__init__()
        self.index, self.page = self.url, page
        self._replies = {
            project: json.loads(real_data(f"archives/stac/stac_{project.lower()}_search.json").read_text())
            for project in ("CMIP6", "CMIP7")
        }
        self.items = [item for reply in self._replies.values() for item in reply["features"]]

    def publish7(self, experiment, frequency, variable, suffix, span, region="glb"):
        parts = ["CMIP", "CENTRE", "PLANET", experiment, "r1i1p1f1", region, frequency, variable, suffix, "g110"]
        name = f"{variable}_{suffix}_{frequency}_{region}_g110_PLANET_{experiment}_r1i1p1f1{span}.nc"
        self.files[f"/data/{name}"] = data = name.encode()
        item = self._replies["CMIP7"]["features"][0]
        keys = "activity_id institution_id source_id experiment_id variant_label region frequency variable_id"
        keys = [f"cmip7:{key}" for key in [*keys.split(), "variable_branding_suffix", "grid_label"]]
        asset = next(iter(item["assets"].values())) | {
            "href": f"{self.url}/gone/{name}",
            "alternate": {"replica": {"href": f"{self.url}/data/{name}"}},
            "file:size": len(data),
            "file:checksum": "1220" + hashlib.sha256(data).hexdigest(),
        }
        own = {"id": ".".join(["MIP-DRS7.CMIP7", *parts, "v20260101"]), "assets": {"data0001": asset}}
        self.items.append(item | own | {"properties": item["properties"] | dict(zip(keys, parts, strict=True))})

    def answer(self, request):
        if (request.command, request.path) != ("POST", "/search"):
            return 404, {}
        body = json.loads(request.rfile.read(int(request.headers["Content-Length"])))
        if body["filter-lang"] != "cql2-json" or body["limit"] < 1:
            return 400, {}
        found = [item for item in self.items if item["collection"] in body["collections"]]
        for test in body["filter"]["args"] if body["filter"]["op"] == "and" else [body["filter"]]:
            name, values = test["args"]
            found = [item for item in found if item["properties"].get(name["property"]) in values]
        start = int(body.get("token", 0))
        stop, reply = start + min(body["limit"], self.page), self._replies["CMIP6"]
        links = [link | {"href": f"{self.url}/search", "body": body | {"token": str(stop)}} for link in reply["links"]]
        links = [link for link in links if link["rel"] != "next" or stop < len(found)]
        return 200, reply | {"features": found[start:stop], "links": links, "numberMatched": len(found)}


def _first(value):
    return value[0] if isinstance(value, list) else value
