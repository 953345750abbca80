"""Route a basis whose CZs are not all on coupled pairs."""

from __future__ import annotations

from functools import lru_cache

from qiskit import QuantumCircuit
from qiskit.transpiler import CouplingMap, PassManager
from qiskit.transpiler.passes import SabreSwap

from ..graph.commutation import Pairs
from .basis import Basis, Gate
from .preparation import operations

Wires = tuple[int, ...]


@lru_cache(maxsize=1024)
def routed(basis: Basis, couplers: Pairs | None, width: int) -> tuple[Basis, Wires | None]:
    """Return the gates on ``width`` qubits, and where each qubit of ``basis`` ends if any moves.

    ``couplers=None`` couples every pair.
    """
    if couplers is None or {(min(edge), max(edge)) for edge in basis.edges} <= set(couplers):
        return basis, None
    coupling = CouplingMap(couplers)
    coupling.make_symmetric()
    circuit = QuantumCircuit(width).compose(basis.circuit(), range(basis.width))
    circuit = PassManager(SabreSwap(coupling, "decay", seed=0, trials=8)).run(circuit)
    holds = list(range(width))
    gates: list[Gate] = []
    for name, qubits in operations(circuit):
        if name != "swap":
            gates.append((name, qubits))
            continue
        first, second = qubits
        holds[first], holds[second] = holds[second], holds[first]
        for target in (second, first, second):
            gates += [("h", (target,)), ("cz", qubits), ("h", (target,))]
    return Basis(width, tuple(gates)), tuple(holds.index(qubit) for qubit in range(basis.width))
