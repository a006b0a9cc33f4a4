"""Speaks to ESGF's STAC indexes: writes a search in CQL2, and turns the items into records like Solr's."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from urllib.parse import urlsplit

Record = dict[str, Any]

_PAGE = 100
_MULTIHASHES = {"1220": "sha256", "1340": "sha512", "1114": "sha1", "d50110": "md5"}  # the code, and then the length


def search_body(project: str, facets: Mapping[str, Sequence[str]]) -> dict[str, Any]:
    """Return the request for the items that have one of the values of each Solr facet."""
    wanted = dict(facets)
    if "member_id" in wanted:  # STAC's own member_id is often wrong
        wanted["variant_label"] = wanted.pop("member_id")
    if project == "CMIP7":
        wanted["region"] = ["glb"]
        tables = [table.split(".") for table in wanted.pop("table_id", ())]
        if tables:
            wanted["frequency"] = sorted({frequency for frequency, _ in tables})
            wanted["variable_branding_suffix"] = sorted({suffix for _, suffix in tables})
    tests = [
        {"op": "in", "args": [{"property": f"{project.lower()}:{name}"}, list(values)]}
        for name, values in wanted.items()
    ]
    condition = {"op": "and", "args": tests} if len(tests) > 1 else tests[0]
    return {"collections": [project], "limit": _PAGE, "filter-lang": "cql2-json", "filter": condition}


def next_request(page: Record, body: dict[str, Any]) -> tuple[str, dict[str, Any] | None] | None:
    """Return the query string and the body that ask for the next page; None after the last.

    The link's host is not followed, since only the index that was named may be asked.
    """
    for link in page.get("links") or ():
        if link.get("rel") == "next":
            query = urlsplit(link.get("href", "")).query
            if "body" not in link:
                return query, None
            return query, (body if link.get("merge") else {}) | dict(link["body"])
    return None


def dataset_record(item: Record) -> Record:
    """Return the record of an item, which is one version of one dataset."""
    return {"id": item["id"], "retracted": item["properties"].get("retracted", False)}


def file_records(item: Record) -> Iterator[Record]:
    """Yield a record for each NetCDF file of an item."""
    for asset in item.get("assets", {}).values():
        if asset.get("type") != "application/netcdf":
            continue
        copies = [asset, *(asset.get("alternate") or {}).values()]
        record = {
            "dataset_id": item["id"],
            "title": str(asset.get("href")).partition("?")[0].rpartition("/")[2],
            "size": asset.get("file:size"),
            "url": [f"{copy.get('href')}|application/netcdf|HTTPServer" for copy in copies],
        }
        multihash = str(asset.get("file:checksum"))
        for prefix, kind in _MULTIHASHES.items():
            if multihash.startswith(prefix) and len(multihash) == len(prefix) + 2 * int(prefix[-2:], 16):
                record |= {"checksum": multihash.removeprefix(prefix), "checksum_type": kind}
        yield record
