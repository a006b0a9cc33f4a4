"""Handles input files whose modification time has changed, but not their size or sampled bytes.

A `touch`, a plain copy and an edit of a few values all look like that. Only a checksum of every byte could tell them
apart, so the user says which it was: with --same-inputs, or with --overwrite.
"""

import re
from typing import Any

from wrfbc.core.errors import WrfbcError
from wrfbc.core.remedies import Remedy
from wrfbc.correction.climatology import Climatology, read_climatology
from wrfbc.pipeline.settings import JobSettings
from wrfbc.runtime.atomic import atomic_path

FIX = (
    Remedy("If they were only touched or copied, go on with {}, which keeps what is made.", same_inputs=True),
    Remedy("If any value was edited, make it again with {}.", overwrite=True),
)
_TIME_IN_STAMP = re.compile(r"(?<=\d) -?\d+(?= [0-9a-f]{8}$)")  # see FileStore.fingerprint


def without_mtimes(described: Any) -> Any:
    """Remove the modification times from a fingerprint, or from a record that holds fingerprints."""
    if isinstance(described, str):
        return _TIME_IN_STAMP.sub("", described)
    if isinstance(described, list):
        return [without_mtimes(each) for each in described]
    if isinstance(described, dict):
        return {key: without_mtimes(value) for key, value in described.items()}
    return described


def accepts_new_mtimes(wanted: Climatology, settings: JobSettings) -> bool:
    """Return whether the climatology on disk may be kept, though its inputs have new modification times.

    It may if the user gives --same-inputs, now or earlier. If the user has not said, that is an error.
    """
    try:
        made = read_climatology(wanted.path)
    except WrfbcError:
        return False
    cannot_tell = not made.timeless_fingerprint and (made.inputs, made.years) == (wanted.inputs, wanted.years)
    if cannot_tell and not settings.overwrite:
        raise WrfbcError(
            f"{wanted.path} was not made from these inputs and settings, or its inputs have been touched since.",
            [
                Remedy("{} replaces it, and outdates all that was made from it.", overwrite=True),
                "After a mere touch, use it as it is: with 'wrfbc correct', or 'wrfbc run --stage cases'.",
            ],
        )
    if made.timeless_fingerprint != wanted.timeless_fingerprint:
        return False
    # Record --same-inputs in a sidecar file. Changing the climatology itself would outdate all that was made from it.
    sidecar = wanted.path.with_name(f".{wanted.path.name}.same-inputs")
    accepted = f"{made.fingerprint} {wanted.fingerprint}\n".encode()
    if sidecar.is_file() and sidecar.read_bytes() == accepted:
        return True
    if not settings.same_inputs and not settings.overwrite:
        cause = f"Files that {wanted.path} was made from have a new modification time, but the same size and samples."
        raise WrfbcError(cause, FIX)
    if settings.same_inputs and not settings.dry_run:
        with atomic_path(sidecar) as partial:
            partial.write_bytes(accepted)
    return settings.same_inputs
