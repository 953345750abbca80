"""What a job, a circuit and a shot cost on a device, in seconds."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import ControlFlowOp, Delay, ForLoopOp, Operation
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from ..circuits.delays import SECONDS_IN

# IBM's rule of thumb. Of a shot's time, all but the circuit is the usual repetition delay.
_JOB_SECONDS = 2.0
_SHOT_SECONDS = 0.35e-3
_USUAL_REP_DELAY = 0.25e-3
# The fee for a circuit, in shots, where each is sent on its own. No backend tells its fee: a higher
# guess gives fewer circuits and more shots.
_CIRCUIT_FEE_SHOTS = 300
# A guess at IBM's time for a row of parameter values. It states none, and its figures of throughput
# allow up to a few milliseconds.
_ROW_SECONDS = 1e-3
_CHEAP_ROW_SHOTS = 16  # up to this price, repeating a circuit in rows costs less than more jobs


@dataclass(frozen=True)
class Prices:
    """Seconds for each job, for each circuit (a row of parameter values) and for each shot.

    Attributes:
        only_row_guessed: Whether the price of a job is known, and that of a row is not.
    """

    job: float = _JOB_SECONDS
    circuit: float = 0.0
    shot: float = _SHOT_SECONDS
    only_row_guessed: bool = field(default=False, compare=False)

    @property
    def dear_rows(self) -> bool:
        """Whether a row costs so much that more jobs are better than repeating a circuit."""
        if self.only_row_guessed and self.job > self.circuit:
            return False
        return self.circuit > _CHEAP_ROW_SHOTS * self.shot

    def seconds(self, *, jobs: float = 0, circuits: float = 0, shots: float = 0) -> float:
        """Return the price of some work."""
        return jobs * self.job + circuits * self.circuit + shots * self.shot


def shot_seconds(rep_delay: float | None, duration: float) -> float:
    """Return the time of one shot, which is at least the rule of thumb if the delay is unknown."""
    if rep_delay is None:
        return max(_SHOT_SECONDS, _USUAL_REP_DELAY + duration)
    return rep_delay + duration or _SHOT_SECONDS


def circuit_fee(backend: BackendV2 | None, shot: float) -> float:
    """Return the price of a row: little at IBM, and much where each is a circuit of its own."""
    if told(backend, "default_rep_delay") is not None:
        return _ROW_SECONDS
    return 0.0 if backend is None or is_local(backend) else _CIRCUIT_FEE_SHOTS * shot


def is_local(backend: BackendV2) -> bool:
    """Return whether ``backend`` simulates in this process."""
    return hasattr(backend.options, "seed_simulator") and getattr(backend, "service", None) is None


def told(backend: BackendV2 | None, name: str) -> Any:
    """Return a positive number that a backend or its configuration has under ``name``, if any."""
    configuration = getattr(backend, "configuration", None)
    for holder in (backend, configuration() if callable(configuration) else None):
        value = getattr(holder, name, None)
        if isinstance(value, int | float) and 0 < value < math.inf:
            return value
    return None


def shot_limit(backend: BackendV2 | None) -> int | None:
    """Return the most shots that a backend takes for a circuit, wherever its provider says so."""
    limits = [told(backend, "max_shots"), told(backend, "MAX_SHOTS")]
    allowed = getattr(getattr(backend, "options", None), "validator", {}).get("shots")
    if isinstance(allowed, tuple):
        limits.append(allowed[1])
    return min((int(limit) for limit in limits if limit and limit < math.inf), default=None)


def duration(circuit: QuantumCircuit, target: Target | None) -> float:
    """Return the seconds of a circuit's longest path, and of the readout if it ends without one.

    ``QuantumCircuit.estimate_duration`` refuses control flow and any gate without a duration.
    Here a branch takes as long as its longest body, and what the target does not time takes none.
    """
    seconds = _longest_path(circuit, list(range(circuit.num_qubits)), target)
    measured = bool(circuit.data) and circuit.data[-1].name == "measure"
    if not measured and target is not None and "measure" in target:
        readouts = (getattr(each, "duration", None) for each in target["measure"].values())
        seconds += max((each or 0.0 for each in readouts), default=0.0)
    return seconds


def _longest_path(circuit: QuantumCircuit, places: list[int], target: Target | None) -> float:
    place = dict(zip(circuit.qubits, places, strict=True))
    busy_until: dict[Any, float] = {}
    for step in circuit.data:
        wires = (*step.qubits, *step.clbits)
        start = max((busy_until.get(wire, 0.0) for wire in wires), default=0.0)
        seconds = _step_seconds(step.operation, [place[qubit] for qubit in step.qubits], target)
        busy_until.update(dict.fromkeys(wires, start + seconds))
    return max(busy_until.values(), default=0.0)


def _step_seconds(operation: Operation, qubits: list[int], target: Target | None) -> float:
    if isinstance(operation, ControlFlowOp):
        body = max(_longest_path(block, qubits, target) for block in operation.blocks)
        repeats = operation.params[0] if isinstance(operation, ForLoopOp) else None
        return body * len(repeats) if isinstance(repeats, range | tuple) else body
    if isinstance(operation, Delay):
        length = operation.params[0]
        unit = SECONDS_IN.get(operation.unit) or getattr(target, "dt", None) or 0.0
        return length * unit if isinstance(length, int | float) else 0.0
    if target is None or operation.name not in target:
        return 0.0
    return getattr(target[operation.name].get(tuple(qubits)), "duration", None) or 0.0
