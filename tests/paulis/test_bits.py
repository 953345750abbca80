import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from qiskit_aequo.paulis import bits
from tests.support import seeds


@given(seeds, st.integers(1, 200))
def test_packed_operations_match_plain_ones(seed, width):
    rows, masks = np.random.default_rng(seed).integers(2, size=(2, 7, width)).astype(bool)
    assert np.array_equal(bits.unpack(bits.pack(rows), width), rows)
    assert np.array_equal(bits.from_integers(bits.to_integers(rows), width), rows)
    assert np.array_equal(bits.parities(bits.pack(rows), bits.pack(masks)), rows * 1 @ masks.T % 2)
    first, labels = bits.label_rows(bits.pack(np.vstack([rows, rows])))
    assert np.array_equal(rows[first][labels], np.vstack([rows, rows]))
    assert len(first) == len(np.unique(rows, axis=0))


@given(st.lists(st.integers(0, 255), max_size=7))
def test_row_reduction_keeps_the_span_and_clears_pivots(rows):
    def span(generators):
        found = {0}
        for generator in generators:
            found |= {each ^ generator for each in found}
        return found

    echelon = bits.row_reduce(rows)
    assert span(echelon.values()) == span(rows)
    assert all(sum(row >> pivot & 1 for row in echelon.values()) == 1 for pivot in echelon)
