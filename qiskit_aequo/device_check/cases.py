"""Small circuits whose values are known, each of which tries one assumption of the mitigation."""

from __future__ import annotations

from dataclasses import dataclass

from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector


@dataclass(frozen=True, eq=False)
class Case:
    """One value to estimate.

    Attributes:
        name: What it is called in the output.
        doubt: What is wrong with the device, or with our model of it, if the value is off.
        circuit: Prepares the state.
        observable: What is estimated.
    """

    name: str
    doubt: str
    circuit: QuantumCircuit
    observable: SparsePauliOp

    @property
    def value(self) -> float:
        """The noiseless value."""
        return float(Statevector(self.circuit).expectation_value(self.observable).real)


def cases_by_level() -> dict[int, list[Case]]:
    """Return the cases. Level 1 leaves the noise of a circuit's gates, so its circuits have few.

    They have no two-qubit gate, and the start error of each qubit damps their values.
    """
    product, pair = QuantumCircuit(3), QuantumCircuit(2)
    product.x(0)
    product.h(1)
    product.ry(0.5, 2)
    pair.h(0)

    ghz, chain, waiting = QuantumCircuit(4), QuantumCircuit(4), QuantumCircuit(3)
    ghz.h(0)
    ghz.cx([0, 1, 2], [1, 2, 3])
    for _ in range(4):
        chain.rx(0.3, range(4))
        for first in (0, 2, 1):
            chain.rzz(-1.2, first, first + 1)
    waiting.h(0)
    waiting.cx(0, 1)
    for _ in range(10):
        waiting.barrier()
        waiting.cz(1, 2)

    mean_z = SparsePauliOp(["IIIZ", "IIZI", "IZII", "ZIII"]) / 4
    return {
        1: [
            Case(
                "readout",
                "The readout errs in a circuit other than in its calibration.",
                product,
                SparsePauliOp("ZXZ"),
            ),
            Case(
                "entangled basis",
                "A CZ errs in a basis other than in its calibration.",
                pair,
                SparsePauliOp(["ZX", "XZ"]),
            ),
        ],
        2: [
            Case(
                "GHZ state",
                "Qubits start wrongly, or CZs err, in a way that the calibrations do not show.",
                ghz,
                SparsePauliOp("XXXX"),
            ),
            Case(
                "kicked Ising chain",
                "Folding does not multiply the noise of the gates, or that noise drifts in a job.",
                chain,
                mean_z,
            ),
            Case(
                "waiting qubit",
                "Folding does not multiply the noise of a qubit that waits for other gates.",
                waiting,
                SparsePauliOp("IXX"),
            ),
        ],
    }
