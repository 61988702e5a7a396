"""The packed form of spectra and results."""

import json
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pecal_service._storage import documents

EVEN = np.linspace(-0.801088317, 15.220678023, 401)
NUMBERS = st.floats(allow_nan=False, allow_infinity=False)


def compact(document):
    return json.dumps(document, separators=(",", ":"))


@given(st.lists(NUMBERS | st.integers(), max_size=5), st.integers(0, 401), st.text())
def test_every_number_comes_back_to_the_bit(odd, at, text):
    edges = [*EVEN[:at].tolist(), *odd, *EVEN[at:].tolist()]
    document = {"edges": edges, text: compact({"edges": edges}), "x": {"charge": edges[::-1]}}
    unpacked = documents.unpack(documents.pack(compact(document)))
    assert repr(json.loads(unpacked)) == repr(document)


@pytest.mark.parametrize(
    "edges", [EVEN, EVEN.astype(np.float32), EVEN.round(5), EVEN * 1e-12], ids=range(4)
)
def test_even_edges_take_little_room(edges):
    assert len(documents.pack(compact({"edges": edges.tolist()}))) < 700


def test_a_result_packed_otherwise_is_not_a_new_one():
    text = compact({"counts": list(range(999))})
    assert documents.same(documents.pack(text), zlib.compress(text.encode(), 1))
    assert not documents.same(documents.pack(text), documents.pack(text.replace("998", "0")))
