"""The default goal beside ``BackendEstimatorV2``'s default: its error and its shots."""

from functools import lru_cache
from itertools import combinations, product
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList, SparsePauliOp, Statevector

from benchmarks.common import Settings, page, span, table
from benchmarks.default_goal.runs import algorithm_table, device_table
from benchmarks.problems.cases import GENERIC, MOLECULES, case_named, generic_ansatz, spin_model
from benchmarks.problems.exact import exact_moments, true_variances
from qiskit_aequo import AEQuOEstimator, Report

GROUP_SHOTS = 4096
_LATTICES = ("Ising chain of 10", "Heisenberg chain of 10", "XXZ 3x3", "Hubbard 2x3", "lattice 1x3")
_PRICES = {"job": 2.0, "circuit": 1e-3, "shot": 0.35e-3}
_RUNS, _LARGE_RUNS, _LARGE = 40, 10, 200  # the second number of runs, from the third of terms
_WARM_UP = 0.3  # radians by which the state of the call before differs, on each qubit

Problem = tuple[Statevector, list[SparsePauliOp]]


def _generic(width: int) -> Statevector:
    circuit, angles = generic_ansatz(width)
    return Statevector(circuit.assign_parameters(angles))


def _tilted(width: int, angle: float) -> Statevector:
    circuit = QuantumCircuit(width)
    circuit.ry(angle, range(width))
    return Statevector(circuit)


def _pairs(width: int) -> list[SparsePauliOp]:
    """Return all Pauli strings on two qubits, from which reduced density matrices follow."""
    return [
        SparsePauliOp.from_sparse_list([("".join(letters), pair, 1)], width)
        for pair in combinations(range(width), 2)
        for letters in product("XYZ", repeat=2)
    ]


def _ising(folder: Path, scale: float) -> Problem:
    case = case_named(_LATTICES[0], folder)
    return case.state, [scale * case.observable]


def _with_h2(folder: Path, others: list[SparsePauliOp]) -> Problem:
    case = case_named("h2_sto3g_jw", folder)
    return case.state, [case.observable, *others]


def _with_own_terms(folder: Path) -> Problem:
    case = case_named("lih_jw", folder)
    terms = case.observable.paulis[1 :: len(case.observable) // 20][:20]
    return case.state, [case.observable, *map(SparsePauliOp, terms)]


_OTHERS = {
    "Ising chain / 300": lambda folder: _ising(folder, 1 / 300),
    "Ising chain × 300": lambda folder: _ising(folder, 300),
    "Ising chain, nearly a product": lambda _: (_tilted(8, 0.1), [spin_model(1, 8, ZZ=1, X=0.2)]),
    "Z-only sum": lambda _: (_generic(9), [spin_model(3, 3, ZZ=1, Z=0.5)]),
    "one Pauli": lambda _: (_generic(4), [SparsePauliOp("XYZZ")]),
    "one Pauli, nearly certain": lambda _: (_tilted(1, 0.06), [SparsePauliOp("Z")]),
    "array: 54 two-qubit Paulis": lambda _: (_generic(4), _pairs(4)),
    "array: the same, on H2": lambda folder: (_with_h2(folder, [])[0], _pairs(4)),
    "array: LiH and 20 of its terms": _with_own_terms,
    "array: H2, 1,000 Z and XYYX / 1,000": lambda folder: _with_h2(
        folder, [SparsePauliOp("IIIZ", 1e3), SparsePauliOp("XYYX", 1e-3)]
    ),
}


@lru_cache(maxsize=2)
def _problem(name: str, folder: Path) -> Problem:
    if name in _OTHERS:
        return _OTHERS[name](folder)
    case = case_named(name, folder)
    return case.state, [case.observable]


def peer_default(state: Statevector, observables: list[SparsePauliOp]) -> tuple[int, np.ndarray]:
    """Return the shots of ``BackendEstimatorV2``'s default, and its exact variances."""
    labels = sorted({label for each in observables for label in each.paulis.to_labels()})
    groups, variances = PauliList(labels).group_commuting(qubit_wise=True), 0.0
    weights = [dict(each.simplify(atol=0).to_list()) for each in observables]
    for group in groups:
        own = np.real([[each.get(label, 0) for each in weights] for label in group.to_labels()])
        variances += (exact_moments(group, state)[1] @ own * own).sum(axis=0)
    return GROUP_SHOTS * len(groups), np.maximum(variances, 0) / GROUP_SHOTS


def _report(problem: Problem, seed: int, *, priced: bool, warm: bool) -> Report:
    state, observables = problem
    options = {"progress": False, "execution": {"prices": _PRICES if priced else {}}}
    estimator, rng = AEQuOEstimator(options=options, seed=seed), np.random.default_rng(seed)
    for size in (_WARM_UP, 0) if warm else (0,):
        circuit = QuantumCircuit(state.num_qubits)
        circuit.initialize(state)
        for qubit in circuit.qubits:
            circuit.ry(size * rng.normal(), qubit)
        (report,) = estimator.run([(circuit, observables)]).result()[0].reports
    return report


def _cells(settings: Settings, name: str, priced: bool, warm: bool) -> list[float]:
    problem = state, observables = _problem(name, settings.hamiltonians)
    runs = settings.runs(_RUNS if sum(map(len, observables)) < _LARGE else _LARGE_RUNS)
    reports = [_report(problem, seed, priced=priced, warm=warm) for seed in range(runs)]
    shots, theirs = peer_default(state, observables)
    ours = true_variances(reports, state).mean(axis=0)
    ratios = np.sqrt(ours[theirs > 1e-20] / theirs[theirs > 1e-20])
    spent = np.array([report.shots for report in reports]) / shots
    assert spent.max() <= 1
    return [float(ratios.max()), float(spent.mean())]


def default_goal(settings: Settings) -> str:
    """With no settings: ours over the peer's, in error and in shots."""
    molecules = settings.molecules(MOLECULES)
    states = {name: (name, name + GENERIC) for name in [*molecules, *_LATTICES]}
    states |= {name: (name,) for name in _OTHERS}
    names = list(states)[: 1 if settings.quick else None]
    ways = [(False, False), (True, False), (False, True), (True, True)]
    jobs = {name: [(each, *way) for each in states[name] for way in ways] for name in names}
    found = settings.map(_cells, [job for own in jobs.values() for job in own])
    rows, ties = [], []
    for name in names:
        errors, shots = zip(*(found[job] for job in jobs[name]), strict=True)
        cells = span(errors, ".2f"), span(shots, ".2g" if max(shots) < 0.5 else ".2f")
        if cells == ("1.00", "1.00"):
            ties.append(name)
        else:
            rows.append([name, *cells])
    return page(
        "The default goal",
        "With no precision and no budget, ours over `BackendEstimatorV2`'s default. The RMSE is "
        "the exact one of each run's shots and weights, and for an array that of its worst value. "
        "A range covers free jobs and IBM's prices; a first call and one after each qubit was "
        f"turned by about {_WARM_UP} rad; and for molecules and lattices the ground state and a "
        "generic one. "
        f"Each is a mean of {settings.runs(_RUNS)} runs, or of "
        f"{settings.runs(_LARGE_RUNS)} from {_LARGE} terms. No run took more shots than the peer.",
        table(["", "RMSE", "shots"], rows),
        *([f"Both ratios are always 1.00 for: {'; '.join(ties)}."] if ties else []),
        *algorithm_table(settings),
        *device_table(settings),
    )
