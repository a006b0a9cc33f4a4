"""Prepares the arrays for vertical interpolation, which treats a grid as one long row of columns."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

Needs = dict[str, tuple[frozenset[str], ...]]

_AT_THE_SURFACE = ("ps", "orog", "tas", "hurs", "uas", "vas")


def alternatives(*choices: str) -> tuple[frozenset[str], ...]:
    """Turn strings such as "ta hus" into sets of inputs, any one of which is enough for an output."""
    return tuple(frozenset(choice.split()) for choice in choices)


@contextmanager
def as_columns(
    needs: Needs, nsource: int, ntarget: int, given: Mapping[str, np.ndarray], out: Mapping[str, np.ndarray]
) -> Iterator[tuple[dict[str, np.ndarray], dict[str, np.ndarray]]]:
    """Check the inputs and outputs, and return float32 views with the two horizontal axes merged.

    The views of `given` are read-only. Kernels check no bounds, so all shapes are checked here.
    """
    for key in out:
        if not any(choice <= given.keys() for choice in needs[key]):
            raise ValueError(f"{key} cannot be derived from {sorted(given)}")
    plane = next(iter(given.values())).shape[-2:] if given else ()
    inputs, outputs = {}, {}
    for key, array in given.items():
        inputs[key] = merged(key, array, () if key in _AT_THE_SURFACE else (nsource,), plane)
        inputs[key].flags.writeable = False
    for key, array in out.items():
        outputs[key] = merged(key, array, () if key == "PMSL" or key.endswith("_SFC") else (ntarget,), plane)
    yield inputs, outputs
    for key, array in out.items():
        if not np.may_share_memory(array, outputs[key]):
            array[...] = outputs[key].reshape(array.shape)


def merged(key: str, array: np.ndarray, levels: tuple[int, ...], plane: tuple[int, ...]) -> np.ndarray:
    """Check an array's shape, and return it with its two horizontal axes merged into one."""
    if array.shape != levels + plane:
        raise ValueError(f"{key} has the shape {array.shape}, not {levels + plane}")
    return np.require(array, np.float32, ["C", "A", "E"]).reshape(*levels, plane[0] * plane[1])
