"""Make the user's circuit valid for a device, changing no more than it takes."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target, generate_preset_pass_manager

from ..cache import Cache
from ..circuits.digest import content_digest
from ..circuits.preparation import (
    is_isa,
    operations,
    translated,
    widened,
    without_final_measurements,
    without_layout,
)
from ..circuits.program import Program, Suffix

_IBM_GATES = frozenset({"rz", "sx", "x", "id", "measure", "reset", "delay", "if_else"})


@dataclass(frozen=True, eq=False)
class Prepared:
    """The user's circuit, valid for the device, and the qubit on which each of its qubits ends."""

    circuit: QuantumCircuit
    places: list[int]
    transpiled: bool = False


@dataclass(eq=False, kw_only=True)
class Transpiler:
    """Prepares circuits for one device, and keeps them. ``Device`` describes the fields."""

    backend: BackendV2 | None
    target: Target | None
    gates: frozenset[str]
    noise: str
    pass_manager: PassManager | None
    _prepared: Cache[Prepared] = field(default_factory=lambda: Cache(32))
    _suffixes: Cache[Suffix] = field(default_factory=lambda: Cache(4096))
    # Pass managers keep state while they run.
    _transpiling: threading.Lock = field(default_factory=threading.Lock)

    @property
    def transpiles_whole(self) -> bool:
        """Whether only the user's pass manager knows the device, and has to see each circuit."""
        return self.pass_manager is not None and self.target is None and self.noise == "unknown"

    def prepare(self, circuit: QuantumCircuit) -> Prepared:
        """Return ``circuit`` as it is if the device runs it, and otherwise transpiled, once."""
        circuit = without_final_measurements(circuit)
        in_place = list(range(circuit.num_qubits))
        if self.target is not None and is_isa(circuit, self.target):
            return Prepared(widened(circuit, self.target.num_qubits), in_place)
        if self.target is None and self.pass_manager is None:
            if all(name in self.gates for name, _ in operations(circuit)):
                return Prepared(circuit, in_place)
            return self._prepared.fetch(
                content_digest(circuit), lambda: Prepared(translated(circuit, self.gates), in_place)
            )
        if self.transpiles_whole:
            return Prepared(circuit, in_place)
        return self._prepared.fetch(content_digest(circuit), lambda: self._transpile(circuit))

    def _transpile(self, circuit: QuantumCircuit) -> Prepared:
        target = self.target
        if target is not None and circuit.num_qubits > target.num_qubits:
            raise ValueError(
                f"The circuit has {circuit.num_qubits} qubits, and the device {target.num_qubits}."
            )
        manager = self.pass_manager
        if manager is None:
            manager = generate_preset_pass_manager(2, target=target, seed_transpiler=0)
        with self._transpiling:
            result = manager.run(without_layout(circuit))
        places = list(range(circuit.num_qubits))
        if result.layout is not None:
            places = result.layout.final_index_layout()
        if target is not None:
            if not is_isa(result, target):
                raise ValueError("pass_manager returned a circuit that the device cannot run.")
            result = widened(result, target.num_qubits)
        return Prepared(result, places, transpiled=True)

    def program(
        self,
        prepared: Prepared,
        qubits: Sequence[int],
        commutation: str,
        kind: type[Program] = Program,
    ) -> Program:
        """Return the program that measures ``qubits`` of the user's circuit."""
        state, gates = prepared.circuit, self.gates
        if self.target is None and not self.transpiles_whole:
            state = translated(state, gates)
            names = {name for name, _ in operations(state)}
            entanglers = names & {"cx", "cz", "ecr"} or {"cz"}
            if self.noise == "unknown" and names <= _IBM_GATES | entanglers:
                gates = _IBM_GATES | entanglers  # the circuit may be ISA, so stay in its gates
        return kind(
            state,
            [prepared.places[qubit] for qubit in qubits],
            target=self.target,
            gates=gates,
            routed=commutation == "general",
            suffixes=self._suffixes,
            pass_manager=self.pass_manager if self.transpiles_whole else None,
            backend=self.backend,
        )
