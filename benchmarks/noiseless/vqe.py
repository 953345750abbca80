"""The shots of a whole VQE run."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_algorithms import VQE
from qiskit_algorithms.optimizers import SPSA
from qiskit_algorithms.utils import algorithm_globals

from benchmarks.common import Settings, bracketed, page, table
from benchmarks.noiseless.methods import qubitwise_groups
from benchmarks.problems.cases import MOLECULES, observable_named
from benchmarks.rivals import RIVALS
from qiskit_aequo import AEQuOEstimator, AEQuOJob, Report
from qiskit_aequo.problems import ground_state

_PRECISION = 5e-3
_EXCITATIONS = 4


def excitation_ansatz(observable: SparsePauliOp) -> QuantumCircuit:
    """Return rotations from the leading configuration towards the next ones of the ground state."""
    weights = np.abs(ground_state(observable)[1].data)
    first, *others = (s for s in np.argsort(-weights)[: 1 + _EXCITATIONS] if weights[s] > 1e-6)
    qubits = range(observable.num_qubits)
    circuit = QuantumCircuit(len(qubits))
    circuit.x([q for q in qubits if first >> q & 1])
    for other, angle in zip(others, ParameterVector("θ", len(others)), strict=True):
        pivot, *rest = (q for q in qubits if (first ^ other) >> q & 1)
        circuit.cx(pivot, rest)
        circuit.ry(angle, pivot)
        circuit.cx(pivot, rest)
    return circuit


class RecordingEstimator(AEQuOEstimator):
    """Keeps each parameter point with its report, in ``points``."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.points: list[tuple[np.ndarray, Report]] = []

    def run(self, pubs: Any, *, precision: float | None = None) -> AEQuOJob:
        job = super().run(pubs, precision=precision)
        for (circuit, _, values, *_), result in zip(pubs, job.result(), strict=True):
            rows = np.reshape(values, (-1, circuit.num_parameters))
            self.points += zip(rows, result.reports, strict=True)
        return job


def _vqe(settings: Settings, name: str, warm_start: bool) -> tuple[int, float, float]:
    observable = observable_named(name, settings.hamiltonians)
    ansatz = excitation_ansatz(observable)
    options = {"default_precision": _PRECISION, "warm_start": warm_start, "progress": False}
    estimator = RecordingEstimator(options=options, seed=0)
    calls = estimator.points
    algorithm_globals.random_seed = 0
    optimizer = SPSA(maxiter=3 if settings.quick else 25, learning_rate=0.3, perturbation=0.08)
    solver = VQE(estimator, ansatz, optimizer, initial_point=np.zeros(ansatz.num_parameters))
    solver.compute_minimum_eigenvalue(observable)

    shots = sum(report.shots for _, report in calls)
    states = [Statevector(ansatz.assign_parameters(point)) for point, _ in calls]
    exact = [state.expectation_value(observable).real for state in states]
    rmse = np.sqrt(np.mean((np.array([report.evs[0] for _, report in calls]) - exact) ** 2))
    budget, rng = 1000 * qubitwise_groups(observable), np.random.default_rng(0)
    costs = [
        budget * RIVALS["qiskit grouping"](observable, s, budget, rng).variance for s in states
    ]
    return shots, 1000 * rmse, round(sum(costs) / _PRECISION**2, -3)


def vqe(settings: Settings) -> str:
    """With and without the warm start, and what ``BackendEstimatorV2`` needs for the same error."""
    names = settings.molecules(MOLECULES[:3])
    found = settings.map(_vqe, [(name, warm) for name in names for warm in (True, False)])
    rows = [[name, *bracketed(found[name, True], found[name, False])] for name in names]
    header = ["", "shots", "RMSE in mHa", "`BackendEstimatorV2`'s shots"]
    return page(
        "A whole VQE run",
        f"qiskit-algorithms' VQE with 25 SPSA steps at a precision of {1000 * _PRECISION:g} mHa, "
        f"from Hartree–Fock, with up to {_EXCITATIONS} excitation angles; one run each. "
        "`BackendEstimatorV2`'s shots are those that its exact variance requires for that "
        "precision at the same points. The figures without a warm start are in brackets.",
        table(header, rows),
    )
