"""The pairs of qubits on which the start errors of a circuit that is not folded are measured."""

from __future__ import annotations

from itertools import pairwise

from ...circuits.health import dead_parts
from ...circuits.preparation import operations
from ...circuits.program import Program
from ...graph.commutation import Pairs


def start_pairs(program: Program) -> tuple[list[int], Pairs]:
    """Return the measured qubits followed by their partners, and pairs of indices into those.

    A qubit's partner is another measured qubit if it is coupled to one. A qubit without a coupler
    is in no pair. The couplers of an unknown device are those that the circuit uses.
    """
    known = program.target is not None or program.backend is not None
    couplers = sorted(_couplers(program) if known else _used_couplers(program))
    place = {qubit: index for index, qubit in enumerate(program.measured)}
    inner = [(place[a], place[b]) for a, b in couplers if a in place and b in place]
    pairs = {(a, b) for a, b in inner if a < b}
    lonely = set(program.measured) - {program.measured[index] for pair in pairs for index in pair}
    for a, b in couplers:
        if a in lonely and b not in program.measured:
            lonely.remove(a)
            pairs.add((place[a], place.setdefault(b, len(place))))
    return list(place), tuple(sorted(pairs))


def _couplers(program: Program) -> set[tuple[int, int]]:
    """Return the working couplers in both directions; of a device with all of them, a chain."""
    target = program.target
    coupling = None if target is None else target.build_coupling_map()
    if coupling is None:
        others = sorted(set(range(program.user_circuit.num_qubits)) - set(program.measured))
        edges = list(pairwise([*program.measured, *others[:1]]))
    else:
        dead = dead_parts(target)
        edges = [(a, b) for a, b in coupling if not {(a,), (b,), (min(a, b), max(a, b))} & {*dead}]
    return {*edges, *((b, a) for a, b in edges)}


def _used_couplers(program: Program) -> set[tuple[int, int]]:
    """Return the pairs of the circuit's gates. A CX or an ECR may run in only one direction."""
    gates = [(name, on) for name, on in operations(program.user_circuit) if len(on) == 2]
    either_way = ((on[1], on[0]) for name, on in gates if name not in ("cx", "ecr"))
    return {*((a, b) for _, (a, b) in gates), *either_way}
