"""What the estimator knows of the place where its shots are taken."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from qiskit import QuantumCircuit
from qiskit.transpiler import PassManager, Target, generate_preset_pass_manager

from ..cache import Cache
from ..circuits.digest import content_digest
from ..circuits.preparation import (
    SIMULATOR_GATES,
    is_isa,
    operations,
    translated,
    widened,
    without_final_measurements,
    without_layout,
)
from ..circuits.program import Program, Suffix
from ..circuits.region import has_errors, typical_damping
from ..graph.families import Connectivity

_IBM_GATES = frozenset({"rz", "sx", "x", "id", "measure", "reset", "delay", "if_else"})


@dataclass(frozen=True, eq=False)
class Prepared:
    """The user's circuit, valid for the device, and the qubit on which each of its qubits ends."""

    circuit: QuantumCircuit
    places: list[int]
    transpiled: bool = False


@dataclass(eq=False, kw_only=True)
class Device:
    """A way to run sampler PUBs, with its rules.

    Attributes:
        name: Tells devices apart in a checkpoint.
        submit: Starts a job of PUBs with a fresh seed.
        retrieve: Returns the job with an id, or ``None`` if it cannot be had.
        target: Where gates can act, if not everywhere, or with which errors.
        gates: Without a target, the gates that it runs.
        noise: ``"none"``, ``"noisy"``, or ``"unknown"`` for a sampler that tells nothing.
        shot_rule: ``"common"`` for one shot count in a round, ``"by_job"`` for one in each job,
            ``"free"`` for any.
        builtin: Whether pure states are sampled without ``submit``.
        queued: Whether each job waits in a queue.
        granularity: The device rounds a circuit's shots up to a multiple of this.
        max_row_shots: The most shots for one circuit.
        max_rows: The most circuits in a job.
        max_executions: The most shots in a job.
        pass_manager: The user's, for circuits that are not valid as they are.
    """

    name: str
    submit: Callable[[list[Any], int], Any]
    retrieve: Callable[[str], Any] = lambda job_id: None
    target: Target | None = None
    gates: frozenset[str] = SIMULATOR_GATES
    noise: Literal["none", "noisy", "unknown"] = "none"
    shot_rule: Literal["common", "by_job", "free"] = "common"
    builtin: bool = False
    queued: bool = False
    granularity: int = 1
    max_row_shots: int | None = None
    max_rows: int | None = None
    max_executions: int = 10**7
    pass_manager: PassManager | None = None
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

    def commutation(self, asked: str) -> str:
        """Return the rule to use when the options ask for ``asked``."""
        if asked == "hardware" and self.target is None and self.noise == "unknown":
            raise ValueError(
                "commutation='hardware' needs the device's coupling map, which this sampler does "
                "not tell. Pass it as execution.target."
            )
        if asked != "auto":
            return asked
        if self.noise == "none":
            return "general"
        return "auto" if self.target is not None and has_errors(self.target) else "qubitwise"

    def program(self, prepared: Prepared, qubits: Sequence[int], commutation: str) -> Program:
        """Return the program that measures ``qubits`` of the user's circuit."""
        state, gates = prepared.circuit, self.gates
        if self.target is None and not self.transpiles_whole:
            state = translated(state, gates)
            names = {name for name, _ in operations(state)}
            entanglers = names & {"cx", "cz", "ecr"} or {"cz"}
            if self.noise == "unknown" and names <= _IBM_GATES | entanglers:
                gates = _IBM_GATES | entanglers  # the circuit may be ISA, so stay in its gates
        return Program(
            state,
            [prepared.places[qubit] for qubit in qubits],
            target=self.target,
            gates=gates,
            routed=commutation == "general",
            suffixes=self._suffixes,
            pass_manager=self.pass_manager if self.transpiles_whole else None,
        )

    def connectivity(self, program: Program, commutation: str) -> Connectivity:
        """Return which cliques ``program`` can measure, and at what price."""
        if commutation in ("general", "qubitwise"):
            return Connectivity(commutation)
        width = len(program.measured)
        if program.region is None or self.target is None:
            return Connectivity(commutation, tuple((a, b) for b in range(width) for a in range(b)))
        if commutation == "hardware":
            return Connectivity(commutation, program.region.edges)
        # Rounded, so that the circuits of one sweep share their compiled terms.
        damping = float(f"{typical_damping(program.state, self.target, width):.1g}")
        return Connectivity(
            commutation, program.region.edges, program.region.pair_errors(), damping
        )
