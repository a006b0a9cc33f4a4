"""A damaged file gives a result or a clear error from every command."""

import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.examine.samples import GLOBAL, namelist, sound, write
from tests.support.readers import index_intermediate
from wrfbc.core.errors import WrfbcError
from wrfbc.examine.checks.job import check
from wrfbc.examine.compare import diff
from wrfbc.examine.dataset import export
from wrfbc.examine.listing import inspect
from wrfbc.examine.plotting import plot
from wrfbc.wps.format import Projection, read_headers

KEPT = [(name, level) for name in ("TT", "GHT", "RH") for level in (85000, 70000)]
KEPT += [(name, 200100) for name in ("LANDSEA", "SOILHGT", "SST", "ST000010")]
GRIDS = [GLOBAL, *(Projection(n, 30, 60, dx=99, dy=99, truelat1=30, truelat2=60, nlats=6.5) for n in (1, 3, 4, 5, 6))]
WORDS = st.one_of(
    st.binary(min_size=1, max_size=4),
    st.sampled_from([0, 1, 3, 4, 6, -1, 2**31 - 1]).map(lambda n: struct.pack(">i", n)),
    st.sampled_from([np.nan, np.inf, -1e30, 3e38, -3e38, 1e-40, 90, -7]).map(lambda x: struct.pack(">f", x)),
)
# Bytes before a slab: anywhere in its header, on one of the header's numbers, or on its first value.
PLACES = st.integers(0, 228) | st.integers(0, 20).map(lambda words: 4 * words)
EDITS = st.lists(st.tuples(st.integers(0, len(KEPT) - 1), PLACES, WORDS), min_size=1, max_size=3)


def read_all(path):
    for variable in index_intermediate(path).variables:
        variable.read(0, None, np.empty((len(variable.stack.records), *variable.grid.shape), np.float32))


COMMANDS = {
    "inspect": lambda bad, good: (str(listing := inspect(bad, stats=True)), listing.to_json()),
    "diff": lambda bad, good: str(diff(bad, good, workers=1)),
    "listing": lambda bad, good: str(diff(bad, good.with_name("listing"), workers=1)),
    "check": lambda bad, good: check([bad, good], wps=namelist(bad.parent), workers=1).to_json(),
    "export": lambda bad, good: export(bad, bad.with_name("out.nc")),
    "index": lambda bad, good: read_all(bad),
}


def mutated(folder, grid, edits, cut=None):
    records = {key: record for key, record in sound().items() if key in KEPT}
    good, bad = (write(folder, records, f"2000-01-01_{hour}", projection=grid) for hour in ("00", "06"))
    good.with_name("listing").write_text(str(inspect(good)))
    data, headers = bytearray(bad.read_bytes()), read_headers(bad)
    for record, before, word in edits:
        at = max(headers[record].offset - before, 0)
        data[at : at + len(word)] = word
    bad.write_bytes(data[:cut])
    return bad, good


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("mutations")


@settings(max_examples=settings().max_examples * 3)
@given(st.just(GLOBAL) | st.sampled_from(GRIDS), EDITS, st.sampled_from([None] * 9 + [0, 7, 100, 1480, -3]))
def test_commands(folder, grid, edits, cut):
    bad, good = mutated(folder, grid, edits, cut)
    for command in COMMANDS.values():
        with suppress(WrfbcError):
            command(bad, good)


@settings(max_examples=settings().max_examples // 2)
@given(st.just(GLOBAL) | st.sampled_from(GRIDS), PLACES, WORDS, st.booleans())
def test_plot(folder, grid, place, word, subtract):
    bad, good = mutated(folder, grid, [(4, place, word)])
    with suppress(WrfbcError):
        assert plot(bad, folder / "a.png", field="TT", minus=good if subtract else None).stat().st_size
