"""Requests data from the Climate Data Store through ECMWF's client. The API key is blanked in every message."""

import logging
import re
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from contextvars import copy_context
from pathlib import Path
from typing import Any, TypeVar

import requests

from wrfbc.archives import transfer
from wrfbc.archives.cds.orders import Request
from wrfbc.archives.transfer import Transfers, Unavailable
from wrfbc.core.errors import WrfbcError
from wrfbc.runtime.atomic import atomic_path
from wrfbc.runtime.progress import log

Reply = TypeVar("Reply")

_SITE = "https://cds.climate.copernicus.eu"
_SET_THE_KEY = (
    f"Copy your key from {_SITE}/profile, and put two lines in ~/.ecmwfdatastoresrc:\n"
    f"  url: {_SITE}/api\n  key: YOUR-KEY\n"
    "To use the ~/.cdsapirc that you have, set ECMWF_DATASTORES_RC_FILE=~/.cdsapirc."
)
_LONGEST_POLL = 60.0  # seconds
_LONGEST_PAUSE = 300.0  # seconds, while the store is busy or the user's queue is full
_MOST_CALLS = 10  # of one question to a busy store
_MOST_REJECTIONS = 40  # for a full queue: about two and a half hours
_MOST_LOSSES = 3  # of a request's job or result, in one run
_LATER = "Run the same command again later: it goes on where it stopped."


class TooLarge(Exception):
    """A request exceeds the store's size limit."""


class _Refusal(WrfbcError):
    """The store has answered with an error, or not at all. `status` is HTTP's, or 0."""

    status = 0


class _QueueFull(Exception):
    """The store has rejected a job because the user has too many queued."""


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
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that the store's news could not be read
            # The client's own retries sleep through Ctrl-C, and ignore Retry-After.
            self._client = Client(maximum_tries=1, log_callback=self._log)

    def retrieve(self, dataset: str, request: Request, partial: Path, transfers: Transfers) -> Path:
        """Submit a request, wait for it, and download the result through `partial`. Returns the finished file.

        The job's number is saved beside `partial`, so that a later run keeps its place in the queue. A job that the
        store has lost, or has rejected for a full queue, is submitted again. Raises TooLarge for a request to be split.
        """
        note, finished = partial.with_suffix(".job"), partial.with_suffix(".whole")
        losses = rejections = 0
        while not finished.exists():
            job = self._earlier_job(dataset, note, transfers) or self._submit(dataset, request, partial, transfers)
            had = partial.stat().st_size if partial.exists() else 0
            try:
                url, size = self._result(dataset, job, transfers)
                transfers.fetch(partial.name, [url], size, "", partial, lambda size: None)
                partial.replace(finished)
            except _QueueFull:
                note.unlink()
                rejections += 1
                if rejections == _MOST_REJECTIONS:
                    raise WrfbcError("Your queue at the Climate Data Store stays full.", _LATER) from None
                if rejections == 1:
                    log.warning(f"Your queue at the Climate Data Store is full; {partial.name} waits for room in it.")
                transfers.wait(min(_pause(rejections), _LONGEST_PAUSE))
            except Unavailable:
                if (
                    not partial.exists() or partial.stat().st_size <= had
                ):  # else the result is there, and can be resumed
                    note.unlink()
                losses += 1
                if losses == _MOST_LOSSES:
                    raise
        return finished

    def _earlier_job(self, dataset: str, note: Path, transfers: Transfers) -> Any:
        """Return the job whose number is saved in the file `note`, if it can still be used."""
        number = note.read_text(errors="replace").strip() if note.exists() else ""
        if not re.fullmatch(r"[\w-]+", number, re.ASCII):
            return None
        try:
            job = self._ask(dataset, lambda: self._client.get_remote(number), transfers)
            if self._ask(dataset, lambda: job.status, transfers) in ("accepted", "running", "successful"):
                return job
        except _Refusal as refusal:
            if refusal.status not in (400, 403, 404, 410, 422):  # else it is forgotten, or is another user's
                raise
        return None

    def _submit(self, dataset: str, request: Request, partial: Path, transfers: Transfers) -> Any:
        """Submit a request, save the job's number beside `partial`, and return the job."""
        with suppress(_Refusal, KeyError, TypeError, ValueError):  # without an estimate, the submission tells
            costs = self._ask(dataset, lambda: self._client.estimate_costs(dataset, request), transfers, most_calls=2)
            if 0 < float(costs["limit"]) < float(costs["cost"]):
                raise TooLarge
        try:
            job = self._ask(dataset, lambda: self._client.submit(dataset, request), transfers)
        except _Refusal as refusal:
            if "cost limits exceeded" in refusal.message:
                raise TooLarge from None
            raise
        partial.unlink(missing_ok=True)  # it is of another job
        with atomic_path(partial.with_suffix(".job")) as path:
            path.write_text(job.request_id)
        log.info(f"{partial.name} is in the queue.")
        return job

    def _result(self, dataset: str, job: Any, transfers: Transfers) -> tuple[str, int]:
        """Wait for a job, and return the address and size of its result.

        Raises Unavailable if another job may do better: this one has failed, is forgotten, or its result has expired.
        """

        def address() -> tuple[str, int]:
            results = job.get_results()
            return results.location, results.content_length

        pause, state = transfer.PAUSES[0], ""
        try:
            while (state := self._ask(dataset, lambda: job.status, transfers)) in ("accepted", "running"):
                transfers.wait(pause)
                pause = min(1.5 * pause, _LONGEST_POLL)
            return self._ask(dataset, address, transfers)
        except _Refusal as refusal:
            if state == "rejected" and refusal.status == 400:
                if "temporarily limited" in refusal.message:
                    raise _QueueFull from None
                raise WrfbcError(refusal.message, "Once that is mended, run the same command again.") from None
            if refusal.status in (404, 410) or state not in ("", "accepted", "running", "successful"):
                raise Unavailable(" ".join(refusal.message.splitlines())) from None
            raise

    def _ask(
        self, dataset: str, call: Callable[[], Reply], transfers: Transfers, most_calls: int = _MOST_CALLS
    ) -> Reply:
        """Make a call to the client, and repeat it while the store is busy, out of reach, or answers nonsense."""
        from ecmwf.datastores.processing import LinkError, ProcessingFailedError

        calls = 0
        while True:
            calls += 1
            try:
                return _unless_stopped(call, transfers)
            except ProcessingFailedError as error:
                raise self._explained(dataset, error, 0) from None
            except (requests.RequestException, LinkError, LookupError, TypeError, ValueError, AssertionError) as error:
                reply = getattr(error, "response", None)
                status = getattr(reply, "status_code", 0)
                if calls == most_calls or (400 <= status < 500 and status not in (408, 429)):
                    raise self._explained(dataset, error, status) from None
                asked = getattr(reply, "headers", {}).get("Retry-After", "")
            transfers.wait(min(float(asked) if asked.isdecimal() else _pause(calls), _LONGEST_PAUSE))

    def _explained(self, dataset: str, error: Exception, status: int) -> _Refusal:
        """Turn an exception of the client into an error that says what to do."""
        fixes = {
            400: "Check the period: ERA5 ends about five days ago, and its monthly means with the last whole month.",
            401: _SET_THE_KEY,
            403: f"If it asks for a licence, log in and accept that at {_SITE}/datasets/{dataset}?tab=download",
        }
        cause = f"The Climate Data Store did not serve {dataset}:\n{self._safe(error)}"
        refusal = _Refusal(cause, fixes.get(status, _LATER))
        refusal.status = status
        return refusal

    def _log(self, level: int, message: object, *_: object, **__: object) -> None:
        if level >= logging.WARNING:
            log.warning(f"The Climate Data Store says: {self._safe(message)}")

    def _safe(self, said: object) -> str:
        """Return the client's text without the API key or control characters."""
        text = str(said).replace(self._key, "[key]").replace(repr(self._key)[1:-1], "[key]")
        return "".join(letter for letter in text[:1000] if letter.isprintable() or letter == "\n")


def _pause(tries: int) -> float:
    """Return the seconds to wait after so many tries in vain."""
    return transfer.PAUSES[1] * tries


def _unless_stopped(call: Callable[[], Reply], transfers: Transfers) -> Reply:
    """Make a call in a thread of its own, which is left behind on Ctrl-C: a stalled store holds it for a minute."""
    future: Future[Reply] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=copy_context().run, args=(run,), daemon=True).start()
    while not wait([future], timeout=0.5).done:
        transfers.wait(0)
    return future.result()
