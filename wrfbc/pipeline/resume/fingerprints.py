"""Fingerprints of inputs and settings, which show whether they have changed without reading all the data."""

import hashlib
import json
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from wrfbc.pipeline.settings import JobSettings
from wrfbc.runtime.paths import PathLike
from wrfbc.sources.readers.stores import FileStore
from wrfbc.sources.readers.variable import Variable
from wrfbc.sources.source import Source
from wrfbc.sources.vertical import level_labels

Fingerprints = dict[str, str]  # a store's address -> its fingerprint


def file_fingerprint(path: PathLike) -> str:
    """Return a file's fingerprint: its size, its modification time and a checksum of samples of its bytes."""
    return FileStore.of(path).fingerprint


def input_fingerprints(variables: Iterable[Variable]) -> Fingerprints:
    """Return the fingerprint of each file that holds these variables, as it was when it was indexed."""
    stores = {variable.store.address: variable.store for variable in variables}
    return {address: stores[address].fingerprint for address in sorted(stores)}


def invariant_checksums(variables: Iterable[Variable]) -> dict[str, str]:
    """Return checksums of the invariant fields, such as terrain.

    They are compared by value, since later input often comes with its own copies of those files.
    """
    checksums = {}
    for variable in variables:
        if variable.sampling == "invariant":
            values = np.empty((len(level_labels(variable.vertical)), *variable.grid.shape), np.float32)
            variable.read(0, None, values)
            checksums[variable.quantity] = f"{zlib.crc32(np.nan_to_num(values).tobytes()):08x}"
    return checksums


def describe_source(source: Source, settings: JobSettings) -> dict[str, Any]:
    """Describe all that decides a Source's values, apart from its input files."""
    return {
        "grid": str(source.grid),
        "levels": [level / 100 for level in source.levels.tolist()],
        "rh_phase": source.rh_phase,
        "fields": {key: str(recipe) for key, recipe in source.recipes.items()},
        "variable": dict(settings.variable or {}),
        "member": settings.member,
        "weights": [file_fingerprint(path) for path in settings.weights],
        "regridder": settings.regridder,
    }


def digest(description: object) -> str:
    """Return a short hash of any data that JSON can hold."""
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:20]
