"""Searches several ESGF indexes and merges their answers, since each knows of files that the others do not."""

import json
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import requests

from wrfbc.archives import transfer
from wrfbc.archives.esgf.records import DatasetId, Published, dataset_id, file_of, value_of
from wrfbc.archives.transfer import Busy, Unavailable, asking, pause_after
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
)
_PAGE = 1000
_DEEPEST = 10_000  # the bridge pages no further
_MOST_RECORDS = 200_000
_MOST_BYTES = 100 << 20  # of a page


class NoIndex(WrfbcError):
    """No index has answered."""


class Indexes:
    """The ESGF indexes to search, and the retracted datasets that they have reported."""

    def __init__(self, urls: Sequence[str]) -> None:
        self._sessions = {url: requests.Session() for url in urls or DEFAULT_INDEXES}
        self.retracted: set[DatasetId] = set()  # by any of them, since some are out of date

    def datasets(self, **facets: Sequence[str]) -> set[DatasetId]:
        """Return the datasets that match the search facets."""
        return {dataset for dataset, _ in self._search("Dataset", "id", facets)}

    def files(self, **facets: Sequence[str]) -> list[Published]:
        """Return the files that match the search facets, each with the addresses of all its copies."""
        self.datasets(**facets)  # a retraction may be marked on the dataset's record alone
        copies, dropped = [], 0
        for dataset, record in self._search("File", "dataset_id", facets):
            try:
                copies.append(file_of(record, dataset))
            except (ValueError, TypeError):
                dropped += 1
        if dropped:
            log.warning(f"Malformed records of {', '.join(facets['variable_id'])} are passed over: {dropped}.")
        return [file for file in merged(copies) if file.urls]

    def _search(self, kind: str, id_key: str, facets: Facets) -> list[tuple[DatasetId, Record]]:
        """Ask all indexes at once for records of every version, since a model's years may be spread over several."""
        with ThreadPoolExecutor(len(self._sessions) or 1) as pool:
            replies = {url: pool.submit(self._records, url, kind, facets) for url in self._sessions}
        found = []
        for url, reply in replies.items():
            try:
                records = reply.result()
            except Unavailable as error:
                log.warning(f"The index {url} is left out: {error.message}.")
                self._sessions.pop(url).close()
                continue
            for record in records:
                try:
                    dataset = dataset_id(value_of(record, id_key))
                except ValueError:
                    continue
                if value_of(record, "retracted").lower() == "true":
                    self.retracted.add(dataset)
                if all(getattr(dataset, facet) in values for facet, values in facets.items()):
                    found.append((dataset, record))
        if not self._sessions:
            raise NoIndex(
                "No ESGF index answers.",
                ("Try again later, or where there is a network.", Remedy("Or name another with {}.", "index")),
            )
        return found

    def _records(self, url: str, kind: str, facets: Facets) -> list[Record]:
        """Return all of one index's records for a search, page by page."""
        query = {"project": "CMIP6", "type": kind, "format": "application/solr+json", "limit": str(_PAGE)}
        query |= {facet: ",".join(values) for facet, values in facets.items()}  # the bridge drops repeated keys
        records: list[Record] = []
        while True:
            total, page = self._page_with_retries(url, {**query, "offset": str(len(records))})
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

    def _page_with_retries(self, url: str, query: dict[str, str]) -> tuple[int, list[Record]]:
        """Request one page of results, and retry after a pause while the index is busy."""
        for tries in range(len(transfer.PAUSES)):
            try:
                return self._page(url, query)
            except Busy as error:
                time.sleep(pause_after([error], tries))
        return self._page(url, query)

    def _page(self, url: str, query: dict[str, str]) -> tuple[int, list[Record]]:
        """Request one page of results."""
        body = bytearray()
        with asking(self._sessions[url], url, {}, params=query) as reply:
            for block in reply.iter_content(1 << 20):
                body += block
                if len(body) > _MOST_BYTES:
                    raise Unavailable("its reply is too long")
        try:
            response = json.loads(body.decode(errors="replace"))["response"]
            return int(response["numFound"]), [dict(record) for record in response["docs"]]
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            raise Unavailable("its reply is not a search result") from None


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
