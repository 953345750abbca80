"""Which parts of a device are out of service."""

from __future__ import annotations

from qiskit.transpiler import Target

# From this stated error on, a part passes no signal. IBM states 1 for one out of service.
_DEAD_ERROR = 0.5


def dead_parts(target: Target) -> set[tuple[int, ...]]:
    """Return the dead qubits as ``(q,)``, and as sorted pairs the couplers that cannot be used.

    A qubit is dead if any of its operations is, and a coupler if all its gates or a qubit are.
    """
    dead: set[tuple[int, ...]] = set()
    working: set[tuple[int, ...]] = set()
    for name in target:
        for qubits, properties in target[name].items():
            if qubits is not None:
                error = getattr(properties, "error", None) or 0.0
                (dead if error >= _DEAD_ERROR else working).add(tuple(sorted(qubits)))
    dead = {part for part in dead if len(part) == 1 or part not in working}
    return dead | {part for part in working if any((qubit,) in dead for qubit in part)}
