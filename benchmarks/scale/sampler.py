"""Samples Clifford circuits on a state of a few thousand bit strings, on up to 63 qubits."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from qiskit_aequo.circuits.basis import Basis
from qiskit_aequo.paulis.bits import PhasedPaulis, from_integers, row_reduce, to_integers

_INVERSES = {"s": ["sdg"], "sdg": ["s"], "sx": ["sx", "x"]}  # every other gate is its own
_QUARTER_TURNS = {0: [], 1: ["s"], 2: ["z"], 3: ["sdg"]}
_POWERS_OF_I = np.array([1, 1j, -1, -1j])
_SIGNS_AT_ONCE = 1 << 20


@dataclass(frozen=True, eq=False)
class SparseState:
    """Σ amplitudes[i] |strings[i]>, with the strings as ascending integers."""

    strings: np.ndarray
    amplitudes: np.ndarray

    def sample(self, basis: Basis, shots: int, rng: np.random.Generator) -> np.ndarray:
        """Return the outcomes of some shots in ``basis``, as integers in a random order.

        The shots measure n commuting Paulis. Row reduction gives an equivalent set, of which some
        flip one *pivot* qubit each, among others, and the rest are diagonal. Strings that those
        flips connect share a *root*, which has no pivot set. Only such strings interfere.
        """
        width, place = basis.width, 1 << np.arange(basis.width)
        unit = np.eye(width, dtype=bool)
        undo = [(n, at) for name, at in basis.gates[::-1] for n in _INVERSES.get(name, [name])]
        measured = Basis(width, tuple(undo)).conjugate(PhasedPaulis.hermitian(~unit & unit, unit))
        pivots, products = _reduced(measured.x)
        generators, flipping = measured.multiply(products), int((pivots < width).sum())

        flips = np.zeros((len(self.strings), width), bool)
        flips[:, :flipping] = self.strings[:, None] >> pivots[:flipping] & 1
        paths = generators.multiply(flips)
        roots = self.strings ^ paths.x @ place
        amplitudes = self.amplitudes * _POWERS_OF_I[paths.phase] * signs(roots & paths.z @ place)

        distinct, labels = np.unique(roots, return_inverse=True)
        chances = np.bincount(labels, np.abs(amplitudes) ** 2)
        counts, values = rng.multinomial(shots, chances / chances.sum()), []
        flips, masks = flips @ place, generators.z @ place
        for label in np.flatnonzero(counts):
            own = labels == label
            drawn = _interfering(flips[own], amplitudes[own], counts[label], flipping, rng)
            negative = (signs(distinct[label] & masks) < 0) ^ (generators.phase == 2)
            values.append(drawn | negative[flipping:] @ place[flipping:])
        # Each value is the parity of some output bits, so the inverse matrix gives those bits.
        values = rng.permutation(np.concatenate(values))
        rows = _reduced(products)[1] @ place
        return sum((signs(values & row) < 0) * bit for row, bit in zip(rows, place, strict=True))


def signs(overlaps: np.ndarray) -> np.ndarray:
    """Return -1 for each integer with an odd number of ones, and otherwise 1."""
    return 1 - 2 * (np.bitwise_count(overlaps) & 1).view(np.int8)


def _reduced(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Row-reduce a square matrix over GF(2). Return the pivots, and which rows sum to each row."""
    size = len(matrix)
    echelon = row_reduce(to_integers(np.hstack([matrix, np.eye(size, dtype=bool)])))
    pivots = sorted(echelon)
    return np.array(pivots), from_integers([echelon[p] for p in pivots], 2 * size)[:, size:]


def _interfering(
    flips: np.ndarray, amplitudes: np.ndarray, shots: int, bits: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw integers b of so many ``bits``, in proportion to |Σ amplitudes (-1)^(flips·b)|².

    The terms are split by one bit of their flips. Summed over that bit of b, the two halves do not
    interfere, so the other bits come from one half or the other. That bit is drawn last.
    """
    if len(flips) == 1 or not shots:
        return rng.integers(1 << bits, size=shots)
    bit = 1 << int(np.bitwise_or.reduce(flips ^ flips[0])).bit_length() - 1
    halves, weights = (flips & bit == 0, flips & bit > 0), np.abs(amplitudes) ** 2
    first = rng.binomial(shots, weights[halves[0]].sum() / weights.sum())
    parts = zip(halves, (first, shots - first), strict=True)
    drawn = [_interfering(flips[half], amplitudes[half], n, bits, rng) for half, n in parts]
    drawn = np.concatenate(drawn) & ~bit
    columns = np.column_stack([amplitudes, np.where(halves[0], amplitudes, -amplitudes)]).view(
        float
    )
    chunks = np.array_split(drawn, 1 + shots * len(flips) // _SIGNS_AT_ONCE)
    sums = np.vstack([signs(chunk[:, None] & flips) @ columns for chunk in chunks])
    zero, one = np.abs(sums.view(complex).T) ** 2
    return drawn | bit * (rng.random(shots) * (zero + one) < one)


class SparseSampler(BaseSamplerV2):
    """Runs Clifford circuits from a given state instead of |0…0>, so no estimator can see it.

    Attributes:
        seconds: The processor time that it has taken.
    """

    def __init__(self, state: SparseState, seed: int) -> None:
        self._state, self._rng, self.seconds = state, np.random.default_rng(seed), 0.0

    def run(self, pubs: Iterable[Any], *, shots: int | None = None) -> Any:
        """Run PUBs, and return a job that is done."""
        start = time.thread_time()
        result = PrimitiveResult([self._result(SamplerPub.coerce(pub, shots)) for pub in pubs])
        self.seconds += time.thread_time() - start
        return SimpleNamespace(result=lambda: result, job_id=lambda: "done", status=lambda: "DONE")

    def _result(self, pub: SamplerPub) -> SamplerPubResult:
        circuit, gates, read = pub.circuit, [], {}
        if pub.parameter_values.as_array().any():
            raise ValueError("Every parameter must be the angle zero.")
        places = {bit: i for bits in (circuit.qubits, circuit.clbits) for i, bit in enumerate(bits)}
        for step in circuit.data:
            qubits = tuple(places[qubit] for qubit in step.qubits)
            if step.name == "measure":
                read[places[step.clbits[0]]] = qubits[0]
            elif step.name == "rz":
                angle = 0 if step.is_parameterized() else step.params[0]
                gates += [
                    (name, qubits) for name in _QUARTER_TURNS[round(2 * angle / np.pi, 6) % 4]
                ]
            elif step.name != "barrier":
                gates.append((step.name, qubits))
        basis, (register,) = Basis(circuit.num_qubits, tuple(gates)), circuit.cregs
        outcomes = self._state.sample(basis, pub.size * pub.shots, self._rng)
        bits = np.stack([outcomes >> read[bit] & 1 > 0 for bit in range(len(read))], axis=-1)
        array = BitArray.from_bool_array(bits.reshape(*pub.shape, pub.shots, -1), order="little")
        return SamplerPubResult(DataBin(**{register.name: array}, shape=pub.shape))
