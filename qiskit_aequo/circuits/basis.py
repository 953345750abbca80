"""The circuits that a round can ask for, described without building them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Clifford, PauliList

from ..paulis.bits import PhasedPaulis, from_integers, pack, set_bits, to_integers

Gate = tuple[str, tuple[int, ...]]

GATES = {
    name: gate
    for name, gate in get_standard_gate_name_mapping().items()
    if name in {"h", "s", "sdg", "sx", "x", "y", "z", "cz"}
}


class Decoder(NamedTuple):
    """How to read some strings from a basis's bits: an outcome is sign · (-1)^(mask·bits)."""

    masks: np.ndarray
    signs: np.ndarray


@dataclass(frozen=True)
class Basis:
    """One-qubit Clifford gates and CZs on ``width`` qubits, as ``(name, qubits)`` in order."""

    width: int
    gates: tuple[Gate, ...] = ()

    @cached_property
    def edges(self) -> list[tuple[int, ...]]:
        """The qubit pairs of the two-qubit gates."""
        return [qubits for _, qubits in self.gates if len(qubits) == 2]

    def circuit(self) -> QuantumCircuit:
        """Return the gates as a circuit, without measurements."""
        circuit = QuantumCircuit(self.width)
        for name, qubits in self.gates:
            circuit.append(GATES[name], qubits)
        return circuit

    def conjugate(self, paulis: PhasedPaulis) -> PhasedPaulis:
        """Return U P U† for each string P, where U is this basis's Clifford.

        Each qubit's X and Z bits of all the strings are one integer each, so a gate acts on every
        string in a few operations.
        """
        count, width = paulis.x.shape
        columns = to_integers(np.hstack([paulis.x, paulis.z]).T)
        negative = 0
        for name, qubits in self.gates:
            places = [*qubits, *(width + qubit for qubit in qubits)]
            inputs = [columns[place] for place in places]
            outputs = []
            for polynomial in _gate_action(name):
                output = 0
                for first, *others in polynomial:
                    monomial = inputs[first]
                    for other in others:
                        monomial &= inputs[other]
                    output ^= monomial
                outputs.append(output)
            negative ^= outputs.pop()
            for place, output in zip(places, outputs, strict=True):
                columns[place] = output
        bits = from_integers([*columns, negative], count).T
        image = PhasedPaulis.hermitian(bits[:, :width], bits[:, width:-1], bits[:, -1])
        carried = paulis.phase + (paulis.x & paulis.z).sum(axis=1)
        return PhasedPaulis(image.x, image.z, (image.phase + carried) & 3)

    def decoder(self, x: np.ndarray, z: np.ndarray) -> Decoder:
        """Return how to read some strings from the bits.

        Raises:
            ValueError: If this basis does not measure one of them.
        """
        images = self.conjugate(PhasedPaulis.hermitian(x, z))
        if images.x.any():
            raise ValueError("A measurement basis does not diagonalize its clique.")
        return Decoder(pack(images.z), 1.0 - images.phase)

    def measured(self, words: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Return those columns ``among`` of ``Terms.words`` whose strings this basis measures.

        Each qubit rules out about half of those that are left, so this takes little time for each.
        """
        x, z = np.hsplit(np.eye(2 * self.width, dtype=bool), 2)
        flips = self.conjugate(PhasedPaulis.hermitian(x, z)).x.T  # qubit x the bits that flip it
        for mask in np.hstack([pack(half) for half in np.hsplit(flips, 2)]):
            overlaps = np.bitwise_xor.reduce(words.take(among, axis=1) & mask[:, None])
            among = among.compress(np.bitwise_count(overlaps) & 1 == 0)
        return among


@cache
def _gate_action(name: str) -> list[list[list[int]]]:
    """Return the X bits, Z bits and sign of a Pauli's image, as Qiskit's ``Clifford`` has them.

    Each is a polynomial over GF(2) in the Pauli's X and Z bits: a list of monomials.
    """
    gate = GATES[name]
    size = gate.num_qubits
    bits = from_integers(list(range(4**size)), 2 * size)
    paulis = PauliList.from_symplectic(bits[:, size:], bits[:, :size])
    images = paulis.evolve(Clifford(gate), frame="s")
    table = np.column_stack([images.x, images.z, images.phase == 2])
    for variable in range(2 * size):  # the Möbius transform, from values to coefficients
        table[bits[:, variable]] ^= table[~bits[:, variable]]
    return [[set_bits(int(index)) for index in np.flatnonzero(column)] for column in table.T]


@dataclass(frozen=True)
class Measurement:
    """The user's circuit, followed by a basis.

    Attributes:
        basis: The basis.
        factor: How many times its noise is amplified; ``None`` leaves the circuit untouched.
        excited: Whether one qubit starts in |1>: another one in each twirl.
    """

    basis: Basis
    factor: float | None = None
    excited: bool = False


@dataclass(frozen=True)
class Calibration:
    """A circuit whose bits are known without noise.

    Attributes:
        kind: ``"readout"`` measures |0…0>. ``"couplers"`` repeats CZs on disjoint pairs first, to
            measure their noise, and ``"start"`` does so to measure the initial state.
            ``"waits"`` does so on one pair, while the other qubits wait.
            ``"reference"`` runs the layers of the user's circuit, without its one-qubit gates.
        couplers: Each of those pairs, with its number of CZs.
        turned: The qubits that are in |+> meanwhile. The others are in |0>.
        width: If not 0, it runs on the so many qubits of the user's circuit, and not on those of
            the measurement. Both are numbered from the measured qubits on.
    """

    kind: Literal["readout", "couplers", "waits", "start", "reference"]
    couplers: tuple[tuple[int, int, int], ...] = ()
    turned: tuple[int, ...] = ()
    width: int = 0

    @property
    def is_of_circuit(self) -> bool:
        """Whether it serves only the user's circuit for which it was made."""
        return self.kind in ("start", "reference")


Setting = Measurement | Calibration

READOUT = Calibration("readout")
