"""Requests data from the Climate Data Store through ECMWF's client. The API key is blanked in every message."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import requests

from wrfbc.archives import transfer
from wrfbc.archives.transfer import Transfers, Unavailable
from wrfbc.core.errors import WrfbcError
from wrfbc.core.remedies import spell
from wrfbc.runtime.atomic import atomic_path
from wrfbc.runtime.progress import log

Request = dict[str, Any]

_SITE = "https://cds.climate.copernicus.eu"
_SET_THE_KEY = (
    f"Copy your key from {_SITE}/profile, and put two lines in ~/.ecmwfdatastoresrc:\n"
    f"  url: {_SITE}/api\n  key: YOUR-KEY\n"
    "To use the ~/.cdsapirc that you have, set ECMWF_DATASTORES_RC_FILE=~/.cdsapirc."
)
_LONGEST_POLL = 60.0  # seconds


class Cds:
    """A connection to the Climate Data Store, with the user's own key."""

    def __init__(self) -> None:
        try:
            from ecmwf.datastores import Client, config
        except ImportError:
            raise WrfbcError("ERA5 is fetched by ECMWF's client.", "Install it: pip install 'wrfbc[era5]'") from None
        try:
            is_set = bool(config.get_config("url") and config.get_config("key"))
        except (KeyError, ValueError, OSError):
            is_set = False
        if not is_set:
            raise WrfbcError("No address and key for the Climate Data Store are set.", _SET_THE_KEY)
        self._key = config.get_config("key")
        self._client = Client(maximum_tries=10, retry_after=transfer.PAUSES[1], log_callback=self._log)

    def is_too_large(self, dataset: str, request: Request) -> bool:
        """Return whether a request exceeds the store's size limit. If the store does not say, it counts as allowed."""
        with self._explained(dataset):
            try:
                costs = self._client.estimate_costs(dataset, request)
                return 0 < float(costs["limit"]) < float(costs["cost"])
            except (requests.HTTPError, KeyError, TypeError, ValueError):
                return False

    def retrieve(self, dataset: str, request: Request, partial: Path, transfers: Transfers) -> None:
        """Submit a request, wait for it, and download the result to `partial`.

        The job's number is saved beside `partial`, so that a later run keeps its place in the queue.
        """
        note = partial.with_suffix(".job")
        with self._explained(dataset):
            job = self._earlier_job(note)
            if job is None:
                partial.unlink(missing_ok=True)  # it is of another job
                job = self._client.submit(dataset, request)
                with atomic_path(note) as path:
                    path.write_text(job.request_id)
                log.info(f"{partial.name} is in the queue.")
            pause = transfer.PAUSES[0]
            while not job.results_ready:
                transfers.wait(pause)
                pause = min(1.5 * pause, _LONGEST_POLL)
            results = job.get_results()
            url, size = results.location, results.content_length
        try:
            transfers.fetch(partial.name, [url], size, "", partial, lambda size: None)
        except Unavailable:
            note.unlink()  # results expire
            raise

    def _earlier_job(self, note: Path) -> Any:
        """Return the job whose number an earlier run saved in the file `note`, if it can still be used."""
        if not note.exists():
            return None
        try:
            job = self._client.get_remote(note.read_text().strip())
            if job.status in ("accepted", "running", "successful"):
                return job
        except requests.HTTPError:  # the store has forgotten it
            pass
        return None

    @contextmanager
    def _explained(self, dataset: str) -> Iterator[None]:
        """Turn the client's exceptions into errors that say what to do."""
        from ecmwf.datastores.processing import LinkError, ProcessingFailedError

        try:
            yield
        except (requests.RequestException, ProcessingFailedError, LinkError, KeyError, ValueError) as error:
            status = getattr(getattr(error, "response", None), "status_code", 0)
            fix = "Run the same command again later: it goes on where it stopped."
            if status == 401:
                fix = _SET_THE_KEY
            elif status == 403:
                fix = f"If it asks for a licence, log in and accept that at {_SITE}/datasets/{dataset}?tab=download"
            elif status == 400:
                fix = f"Check {spell('years')}: ERA5's monthly means end with the last whole month."
            raise WrfbcError(f"The Climate Data Store did not serve {dataset}:\n{self._safe(error)}", fix) from None

    def _log(self, level: int, message: object, *_: object, **__: object) -> None:
        if level >= logging.WARNING:
            log.warning(f"The Climate Data Store says: {self._safe(message)}")

    def _safe(self, said: object) -> str:
        """Return the client's text without the API key or control characters."""
        text = str(said).replace(self._key, "[key]").replace(repr(self._key)[1:-1], "[key]")
        return "".join(letter for letter in text[:1000] if letter.isprintable() or letter == "\n")
