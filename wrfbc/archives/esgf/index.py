"""Searches several ESGF indexes, Solr and STAC, and merges their answers. Each knows of files that others do not."""

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from typing import Any

import requests

from wrfbc.archives import transfer
from wrfbc.archives.esgf import stac
from wrfbc.archives.esgf.records import DatasetId, Published, dataset_id, file_of, project_of_table, value_of
from wrfbc.archives.transfer import Busy, Transfers, Unavailable, pause_after
from wrfbc.core.errors import WrfbcError
from wrfbc.core.remedies import Remedy
from wrfbc.runtime.progress import log

Facets = dict[str, Sequence[str]]  # a record must have one of the values of each
Record = dict[str, Any]

DEFAULT_INDEXES = (
    "https://esgf-node.ornl.gov/esgf-1-5-bridge",
    "https://esgf.ceda.ac.uk/esg-search/search",
    "https://esgf-data.dkrz.de/esg-search/search",
    "https://esgf-node.ipsl.upmc.fr/esg-search/search",
    "https://esgf.nci.org.au/esg-search/search",
    "https://esg-dn1.nsc.liu.se/esg-search/search",
    "https://search.east.esgf.io",
    "https://search.west.esgf.io",
)
_PAGE = 1000
_DEEPEST = 10_000  # the bridge pages no further
_MOST_RECORDS = 200_000
_MOST_BYTES = 100 << 20  # of a page
_MALFORMED = (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError)
_NO_RESULT = "its reply is not a search result"


class NoIndex(WrfbcError):
    """No index has answered."""


class Indexes:
    """The ESGF indexes to search, and the retracted datasets that they have reported."""

    def __init__(self, urls: Sequence[str], project: str = "CMIP6") -> None:
        self.project = project
        self.retracted: set[DatasetId] = set()  # by any of them, since some are out of date
        self.has_lost_one = False  # so the answers may lack datasets
        urls = urls or DEFAULT_INDEXES
        self._solr = {url for url in urls if "esg-search" in url or "bridge" in url}
        self._items: dict[str, tuple[Facets, list[Record]]] = {}  # the last answer of each STAC index
        self._transfers = Transfers()
        self._sessions = {url: requests.Session() for url in urls if project == "CMIP6" or url not in self._solr}
        if urls and not self._sessions:
            raise WrfbcError("CMIP7 is listed in STAC indexes only.", Remedy("Name one with {}, or none.", "index"))

    def datasets(self, **facets: Sequence[str]) -> set[DatasetId]:
        """Return the datasets that match the search facets."""
        return {dataset for dataset, _ in self._search("Dataset", "id", facets)}

    def files(self, **facets: Sequence[str]) -> list[Published]:
        """Return the files that match the search facets, each with the addresses of all its copies."""
        copies, dropped = [], 0
        for dataset, record in self._search("File", "dataset_id", facets):
            try:
                copies.append(file_of(record, dataset))
            except (ValueError, TypeError):
                dropped += 1
        if copies:
            self.datasets(**facets)  # a retraction may be marked on the dataset's record alone
        if dropped:
            log.warning(f"Malformed records of {', '.join(facets['variable_id'])} are passed over: {dropped}.")
        return [file for file in merged(copies) if file.urls]

    def _search(self, kind: str, id_key: str, facets: Facets) -> list[tuple[DatasetId, Record]]:
        """Ask all indexes at once for records of every version, since a model's years may be spread over several."""
        if "table_id" in facets:
            facets = {**facets, "table_id": [t for t in facets["table_id"] if project_of_table(t) == self.project]}
        if not all(facets.values()):
            return []
        with ThreadPoolExecutor(len(self._sessions) or 1) as pool:
            try:
                replies = {url: pool.submit(self._records, url, kind, facets) for url in self._sessions}
                wait(replies.values())
            except BaseException:  # such as Ctrl-C
                self._transfers.stop()
                raise
        found = []
        for url, reply in replies.items():
            try:
                records = reply.result()
            except Unavailable as error:
                log.warning(f"The index {url} is left out: {error.message}.")
                self._sessions.pop(url).close()
                self.has_lost_one = True
                continue
            for record in records:
                try:
                    dataset = dataset_id(value_of(record, id_key))
                except ValueError:
                    continue
                if value_of(record, "retracted").lower() == "true":
                    self.retracted.add(dataset)
                fits = all(getattr(dataset, facet) in values for facet, values in facets.items())
                if fits and dataset.project == self.project:
                    found.append((dataset, record))
        if not self._sessions:
            raise NoIndex(
                "No ESGF index answers.",
                ("Try again later, or where there is a network.", Remedy("Or name another with {}.", "index")),
            )
        return found

    def _records(self, url: str, kind: str, facets: Facets) -> list[Record]:
        """Return all of one index's records for a search. One that does not speak STAC is taken to be Solr."""
        if url in self._solr:
            return self._solr_records(url, kind, facets)
        try:
            return self._stac_records(url, kind, facets)
        except Unavailable as error:
            if isinstance(error, Busy) or url in self._items or self.project != "CMIP6":
                raise
        self._solr.add(url)
        return self._solr_records(url, kind, facets)

    def _stac_records(self, url: str, kind: str, facets: Facets) -> list[Record]:
        """Return a STAC index's records. Its items hold both datasets and files, so one search serves for both."""
        if url not in self._items or self._items[url][0] != facets:
            self._items[url] = facets, self._stac_items(url, facets)
        records: list[Record] = []
        for item in self._items[url][1]:
            with suppress(*_MALFORMED):
                records += stac.file_records(item) if kind == "File" else [stac.dataset_record(item)]
        return records

    def _stac_items(self, url: str, facets: Facets) -> list[Record]:
        """Return all of a STAC index's items for a search, page by page."""
        address = url.rstrip("/").removesuffix("/search") + "/search"
        first = stac.search_body(self.project, facets)
        request: tuple[str, Record | None] | None = "", first
        items: dict[str, Record] = {}
        while request:
            page, before = self._page_with_retries(url, address, params=request[0], json=request[1]), len(items)
            try:
                items |= {str(item["id"]): item for item in page["features"]}
                total, request = int(page.get("numberMatched") or 0), stac.next_request(page, first)
            except _MALFORMED:
                raise Unavailable(_NO_RESULT) from None
            if len(items) == before or len(items) > _MOST_RECORDS:
                break
        if len(items) < total:
            raise Unavailable(f"it counts {total} records, but gave {len(items)}")
        return list(items.values())

    def _solr_records(self, url: str, kind: str, facets: Facets) -> list[Record]:
        """Return all of a Solr index's records for a search, page by page."""
        query = {"project": "CMIP6", "type": kind, "format": "application/solr+json", "limit": str(_PAGE)}
        query |= {facet: ",".join(values) for facet, values in facets.items()}  # the bridge drops repeated keys
        records: list[Record] = []
        while True:
            reply = self._page_with_retries(url, url, params={**query, "offset": str(len(records))})
            try:
                total, page = int(reply["response"]["numFound"]), [dict(record) for record in reply["response"]["docs"]]
            except _MALFORMED:
                raise Unavailable(_NO_RESULT) from None
            widest = max(facets, key=lambda facet: len(facets[facet]))
            values, half = facets[widest], len(facets[widest]) // 2
            if total > _DEEPEST and half:
                parts = [self._records(url, kind, {**facets, widest: some}) for some in (values[:half], values[half:])]
                return parts[0] + parts[1]
            records += page
            if len(records) >= total:
                return records
            if not page or total > _MOST_RECORDS:
                raise Unavailable(f"it counts {total} records, but gave {len(records)}")

    def _page_with_retries(self, url: str, address: str, **options: Any) -> Any:
        """Request one page of results, and retry after a pause while the index is busy."""
        for tries in range(len(transfer.PAUSES)):
            try:
                return self._page(url, address, **options)
            except Busy as error:
                self._transfers.wait(pause_after([error], tries))
        return self._page(url, address, **options)

    def _page(self, url: str, address: str, **options: Any) -> Any:
        """Request one page of results from the index `url`, and return its JSON."""
        body = bytearray()
        with self._transfers.request(self._sessions[url], address, {}, **options) as (_, blocks):
            for block in blocks:
                body += block
                if len(body) > _MOST_BYTES:
                    raise Unavailable("its reply is too long")
        try:
            return json.loads(body.decode(errors="replace"))
        except _MALFORMED:
            raise Unavailable(_NO_RESULT) from None


def merged(copies: Iterable[Published]) -> list[Published]:
    """Merge the copies of each file into one, with all their addresses.

    Where checksums disagree, the commonest counts.
    """
    groups: dict[object, list[Published]] = {}
    for copy in copies:
        groups.setdefault(copy.key, []).append(copy)
    files = []
    for group in groups.values():
        votes = Counter(copy.checksum for copy in group if copy.checksum)
        group.sort(key=lambda copy: (-votes[copy.checksum], copy.checksum))
        urls: list[str] = []
        for copy in group:
            urls += copy.urls
        files.append(replace(group[0], urls=tuple(dict.fromkeys(urls))))
    return files
