"""How Pauli terms act on bit strings."""

from __future__ import annotations

from functools import cache
from itertools import pairwise

import numpy as np

from ....paulis.bits import pack, parities
from ....paulis.terms import Terms

POWERS_OF_I = np.array([1, 1j, -1, -1j])
_TERMS_AT_ONCE = 4096


class Action:
    """The terms as maps P_j|s> = φ_j(s)|s ⊕ x_j>, in classes of equal x.

    Attributes:
        starts: The first term of each class.
        classes: The class of each term.
        flips: The packed x of each class.
        real: Whether every φ is real.
    """

    def __init__(self, terms: Terms) -> None:
        x, self._z = pack(terms.x), pack(terms.z)
        opens = np.r_[True, (x[1:] != x[:-1]).any(axis=1)]
        self.starts, self.classes = np.flatnonzero(opens), np.cumsum(opens) - 1
        self.flips = x[self.starts]
        phases = POWERS_OF_I[np.bitwise_count(x & self._z).sum(axis=1) & 3]  # Y = iXZ
        self.real = not phases.imag.any()
        self._phases = phases.real if self.real else phases

    def factors(self, strings: np.ndarray, terms: slice = slice(None)) -> np.ndarray:
        """Return φ_j(s), terms x strings."""
        signs = 1 - 2 * parities(self._z[terms], strings).view(np.int8)
        return self._phases[terms, None] * signs

    def parts(self) -> list[slice]:
        """Return runs of whole classes, which bound the memory of their :meth:`factors`."""
        cuts = np.unique(self.starts[self.classes[::_TERMS_AT_ONCE]])
        return [slice(*pair) for pair in pairwise([*cuts, len(self.classes)])]

    def by_class(self, weights: np.ndarray, strings: np.ndarray) -> np.ndarray:
        """Return the sum of weights_j φ_j(s) over each class, classes x strings."""
        return np.vstack(
            [
                np.add.reduceat(
                    weights[part, None] * self.factors(strings, part),
                    np.flatnonzero(np.diff(self.classes[part], prepend=-1)),
                )
                for part in self.parts()
            ]
        )

    def reached(self, strings: np.ndarray) -> np.ndarray:
        """Return the :func:`keys` of s ⊕ x, classes x strings."""
        return keys(self.flips)[:, None] ^ keys(strings)


def keys(strings: np.ndarray) -> np.ndarray:
    """Return one word for each packed string, such that key(s ⊕ t) = key(s) ⊕ key(t).

    Beyond 64 qubits it is a random linear hash, under which two strings collide with chance 2⁻⁶⁴.
    """
    if strings.shape[1] == 1:
        return strings[:, 0]
    return pack(parities(strings, _hash_masks(strings.shape[1])))[:, 0]


@cache
def _hash_masks(words: int) -> np.ndarray:
    return np.random.default_rng(0).integers(2**64, size=(64, words), dtype=np.uint64)


def largest(values: np.ndarray, count: int) -> np.ndarray:
    """Return the places of the ``count`` largest values, in descending order."""
    return np.argsort(-values, kind="stable")[:count]
