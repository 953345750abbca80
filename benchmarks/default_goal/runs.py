"""The default goal beside the real peers: in whole algorithms, and on a noisy device."""

import warnings
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import evolved_operator_ansatz
from qiskit.primitives import BackendEstimatorV2, BaseEstimatorV2, StatevectorSampler
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_algorithms import VQD, VQE, AdaptVQE
from qiskit_algorithms.optimizers import COBYLA, NFT
from qiskit_algorithms.state_fidelities import ComputeUncompute
from qiskit_ibm_runtime import EstimatorV2

from benchmarks.common import Settings, bracketed, table
from benchmarks.depth.runs import service
from benchmarks.levels.measurement import READOUT_ONLY
from benchmarks.problems.cases import GENERIC
from benchmarks.seconds.page import fez_problem
from benchmarks.transmons import Physics
from qiskit_aequo import AEQuOEstimator
from qiskit_aequo.problems import hartree_fock, molecule

_ALGORITHM_RUNS, _DEVICE_RUNS = 20, {1: 100, 2: 30}
_H2 = "h2_sto3g"
_EXCITATIONS = [
    SparsePauliOp(["IIXY", "IIYX"], [0.25, -0.25]),
    SparsePauliOp(["XYII", "YXII"], [0.25, -0.25]),
    SparsePauliOp("XXXY", 0.5),
]


class _Peer(BaseEstimatorV2):
    """``BackendEstimatorV2`` with transpiled circuits, and a new seed for each call."""

    default_precision = 1 / 64

    def __init__(self, seed: int) -> None:
        self._rng, self._backend = np.random.default_rng(seed), AerSimulator()

    def run(self, pubs: Any, *, precision: float | None = None) -> Any:
        options = {"seed_simulator": int(self._rng.integers(2**31))}
        plain = [(transpile(c, basis_gates=["u", "cx"]), *rest) for c, *rest in pubs]
        return BackendEstimatorV2(backend=self._backend, options=options).run(plain)


def _ansatz() -> QuantumCircuit:
    return hartree_fock(_H2).compose(evolved_operator_ansatz(_EXCITATIONS))


def _vqe(estimator: Any, optimizer: Any) -> list[QuantumCircuit]:
    solver = VQE(estimator, _ansatz(), optimizer, initial_point=np.zeros(3))
    found = solver.compute_minimum_eigenvalue(molecule(_H2))
    return [found.optimal_circuit.assign_parameters(found.optimal_point)]


def _vqd(estimator: Any, seed: int) -> list[QuantumCircuit]:
    fidelity = ComputeUncompute(StatevectorSampler(seed=np.random.default_rng(seed)))
    starts = [np.zeros(3), np.array([1.5, -1.5, 0])]
    solver = VQD(estimator, fidelity, _ansatz(), COBYLA(), k=2, betas=[3, 3], initial_point=starts)
    points = solver.compute_eigenvalues(molecule(_H2)).optimal_points
    return [_ansatz().assign_parameters(point) for point in points]


def _adapt_vqe(estimator: Any, seed: int) -> list[QuantumCircuit]:
    inner = VQE(estimator, QuantumCircuit(4), COBYLA())
    solver = AdaptVQE(
        inner, operators=_EXCITATIONS, initial_state=hartree_fock(_H2), max_iterations=3
    )
    found = solver.compute_minimum_eigenvalue(molecule(_H2))
    return [found.optimal_circuit.assign_parameters(found.optimal_point)]


_ALGORITHMS = {
    "VQE, COBYLA": lambda estimator, seed: _vqe(estimator, COBYLA()),
    "VQE, NFT": lambda estimator, seed: _vqe(estimator, NFT(maxiter=12)),
    "VQD, COBYLA": _vqd,
    "AdaptVQE, COBYLA": _adapt_vqe,
}


def _distances(settings: Settings, name: str, ours: bool) -> str:
    """Return how far the true energies of the final states are from the lowest two, in mHa."""
    hamiltonian, found = molecule(_H2), []
    sector = [string for string in range(16) if (string & 3) in (1, 2) and string >> 2 in (1, 2)]
    levels = np.linalg.eigvalsh(hamiltonian.to_matrix()[np.ix_(sector, sector)])
    for seed in range(settings.runs(_ALGORITHM_RUNS)):
        estimator = AEQuOEstimator(options={"progress": False}, seed=seed) if ours else _Peer(seed)
        with warnings.catch_warnings(action="ignore"):
            circuits = _ALGORITHMS[name](estimator, seed)
        energies = [Statevector(each).expectation_value(hamiltonian).real for each in circuits]
        found.append(1000 * np.abs(energies - levels[: len(energies)]).mean())
    return f"{np.mean(found):.1f} ± {np.std(found, ddof=1) / len(found) ** 0.5:.1f}"


def algorithm_table(settings: Settings) -> list[str]:
    """Return the section on whole algorithms."""
    names = list(_ALGORITHMS)[: 1 if settings.quick else None]
    found = settings.map(_distances, [(name, ours) for name in names for ours in (True, False)])
    return [
        "## Whole algorithms",
        "qiskit-algorithms on H2, with three excitations from Hartree–Fock, which is 20 mHa above "
        "the ground state. Cells are the mean distance of the final state's exact energy from the "
        f"true one, in mHa, over {settings.runs(_ALGORITHM_RUNS)} runs. VQD's are for two states.",
        table(
            ["", "ours", "`BackendEstimatorV2`"],
            [[name, found[name, True], found[name, False]] for name in names],
        ),
    ]


def _on_device(settings: Settings, name: str, level: int, start: float, ours: bool) -> list[float]:
    problem, found = fez_problem(name), []
    physics = replace(READOUT_ONLY if level == 1 else Physics(), initial=start)
    qubit = np.diag([1 - start, start] if level == 1 else [1, 0])
    state = DensityMatrix(reduce(np.kron, [qubit] * problem.line.num_qubits))
    state = state.evolve(problem.line.assign_parameters(problem.start))
    truth = state.expectation_value(problem.line_observable).real
    options, pub = {"resilience_level": level}, (problem.circuit, problem.observable, problem.start)
    for seed in range(settings.runs(_DEVICE_RUNS[level])):
        with service(physics, seed) as cloud, warnings.catch_warnings(action="ignore"):
            estimator = EstimatorV2(cloud.backend, options=options)
            if ours:
                estimator = AEQuOEstimator(cloud.backend, options=options, seed=seed)
            error = estimator.run([pub]).result()[0].data.evs - truth
        found.append([1e6 * error**2, cloud.executions, cloud.seconds])
    square, shots, seconds = np.mean(found, axis=0)
    return [square**0.5, shots, seconds]


def device_table(settings: Settings) -> list[str]:
    """Return the section on the levels 1 and 2."""
    names = ["H2", "H2" + GENERIC, "H2 6-31G" + GENERIC]
    cases = [(name, 1, 0) for name in names]
    cases = cases[:1] if settings.quick else [*cases, *((name, 2, 0.002) for name in names[:2])]
    found = settings.map(_on_device, [(*case, ours) for case in cases for ours in (True, False)])
    runs = [settings.runs(each) for each in _DEVICE_RUNS.values()]
    return [
        "## On a noisy device",
        "One cold call on the [simulated Fez](depth.md), through Runtime's real client, with the "
        "states of the [seconds](seconds.md) page. At level 1 the device has only readout "
        "errors, so our calibration of start errors is wasted. At level 2 it has all its "
        f"noise. The RMSE is in mHa. With {runs[0]} and {runs[1]} runs it is good to "
        f"{(2 * runs[0]) ** -0.5:.0%} and {(2 * runs[1]) ** -0.5:.0%}. The figures of Runtime's "
        "estimator are in brackets.",
        table(
            ["", "level", "RMSE", "shots", "QPU seconds"],
            [[*c[:2], *bracketed(found[*c, True], found[*c, False])] for c in cases],
        ),
    ]
