"""Seconds through Runtime's real client, beside its own estimator at equal error."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import astuple, dataclass
from functools import cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import DensityMatrix, PauliList, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_algorithms import VQE
from qiskit_algorithms.gradients import ParamShiftEstimatorGradient
from qiskit_algorithms.optimizers import SPSA
from qiskit_algorithms.utils import algorithm_globals
from qiskit_ibm_runtime import EstimatorV2
from qiskit_ibm_runtime.fake_provider import FakeFez

from benchmarks.common import Settings, bracketed, page, table
from benchmarks.lines.backends import FastSampler, best_line, line_mode, line_target
from benchmarks.noiseless.vqe import RecordingEstimator, excitation_ansatz
from benchmarks.problems.cases import GENERIC
from qiskit_aequo import AEQuOEstimator
from qiskit_aequo.problems import molecule
from tests.cloud import Cloud

PRECISION = 0.01
_PERTURBATION, _STEP, _JUMP, _JUMP_CHANCE = 0.08, 0.02, 1.0, 0.05
_SPSA_STEPS, _VQE_STEPS, _WARM_CALLS = 10, 15, 1000
_MOLECULES = {"H2": "h2_sto3g", "H2 6-31G": "h2_631g"}

_fez = cache(FakeFez)


@dataclass(frozen=True, eq=False)
class _Problem:
    """An ansatz on a line of its own, and the same gates on that line's qubits of Fez."""

    line: QuantumCircuit
    line_observable: SparsePauliOp
    circuit: QuantumCircuit
    observable: SparsePauliOp
    start: np.ndarray

    def noisy_state(self, point: np.ndarray) -> DensityMatrix:
        """Return the state that Aer's noise model makes of the ansatz."""
        circuit = self.line.assign_parameters(point)
        circuit.save_density_matrix()
        model = line_mode(circuit.num_qubits).options.noise_model
        simulator = AerSimulator(method="density_matrix", noise_model=model)
        return simulator.run(circuit, shots=1).result().data()["density_matrix"]

    def noisy_value(self, point: np.ndarray) -> float:
        """Return the value in that state."""
        return self.noisy_state(point).expectation_value(self.line_observable).real

    def runtime_variance(self, point: np.ndarray) -> float:
        """Return the variance of one shot for each qubit-wise group and for the calibration.

        Runtime's own ``stds`` is no substitute: it leaves out the covariances between terms.
        """
        state = self.noisy_state(point)
        readouts = line_target(state.num_qubits)["measure"]
        factors = np.array([1 - 2 * readouts[qubit,].error for qubit in range(state.num_qubits)])

        def kept(operator: SparsePauliOp) -> np.ndarray:
            return np.where(operator.paulis.x | operator.paulis.z, factors, 1).prod(axis=1)

        def variance(group: SparsePauliOp, state: DensityMatrix) -> float:
            scaled = SparsePauliOp(group.paulis, group.coeffs / kept(group))
            square = scaled.compose(scaled).simplify()
            read = SparsePauliOp(square.paulis, square.coeffs * kept(square))
            return state.expectation_value(read).real - state.expectation_value(group).real ** 2

        paulis, coefficients = self.line_observable.paulis, self.line_observable.coeffs
        parities = PauliList.from_symplectic(paulis.x | paulis.z, np.zeros_like(paulis.x))
        slopes = SparsePauliOp(parities, coefficients * list(map(state.expectation_value, paulis)))
        groups = self.line_observable.group_commuting(qubit_wise=True)
        zeros = DensityMatrix.from_int(0, state.dims())
        return sum(variance(group, state) for group in groups) + variance(slopes.simplify(), zeros)


@cache
def fez_problem(name: str) -> _Problem:
    """Return "H2" or "H2 6-31G" near Hartree–Fock, or in a generic state."""
    observable = molecule(_MOLECULES[name.removesuffix(GENERIC)])
    width = observable.num_qubits
    ansatz, spread = excitation_ansatz(observable), _PERTURBATION
    if name.endswith(GENERIC):
        ansatz, spread = real_amplitudes(width, reps=1, entanglement="linear"), np.pi
    start = np.random.default_rng(0).uniform(-spread, spread, ansatz.num_parameters)
    manager = generate_preset_pass_manager(3, target=line_target(width), seed_transpiler=0)
    line = manager.run(ansatz)
    observable, qubits = observable.apply_layout(line.layout), list(best_line(width))
    manager = generate_preset_pass_manager(0, _fez(), initial_layout=qubits)
    circuit = manager.run(QuantumCircuit(width).compose(line))
    return _Problem(line, observable, circuit, observable.apply_layout(circuit.layout), start)


@dataclass
class _Bill:
    """The jobs of some calls, their QPU seconds, and the client's own seconds."""

    jobs: int = 0
    qpu: float = 0.0
    client: float = 0.0

    @property
    def total(self) -> float:
        return self.qpu + self.client


@contextmanager
def _billed(cloud: Cloud) -> Iterator[_Bill]:
    bill, jobs, qpu = _Bill(), len(cloud.jobs), cloud.seconds
    start = time.process_time() - cloud.server_cpu_seconds
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield bill
    bill.client = time.process_time() - cloud.server_cpu_seconds - start
    bill.jobs, bill.qpu = len(cloud.jobs) - jobs, cloud.seconds - qpu


@contextmanager
def _noisy_cloud(seed: int) -> Iterator[Cloud]:
    sampler = FastSampler(_fez(), seed)
    with Cloud("fez", seed=seed, sampler=lambda _: sampler) as cloud:
        yield cloud


def _spsa_steps(estimator: Any, problem: _Problem, steps: range) -> None:
    for step in steps:
        rng, size = np.random.default_rng(step), problem.circuit.num_parameters
        centre = rng.normal(problem.start, _STEP)
        shift = _PERTURBATION * rng.choice([-1, 1], size)
        estimator.run(
            [(problem.circuit, problem.observable, [centre + shift, centre - shift])]
        ).result()


def _cold_call(estimator: Any, problem: _Problem) -> None:
    estimator.run([(problem.circuit, problem.observable, problem.start)]).result()


def _vqe(estimator: Any, problem: _Problem) -> None:
    algorithm_globals.random_seed = 0
    optimizer = SPSA(maxiter=_VQE_STEPS, learning_rate=0.3, perturbation=_PERTURBATION)
    solver = VQE(estimator, problem.circuit, optimizer, initial_point=problem.start)
    solver.compute_minimum_eigenvalue(problem.line_observable)  # it applies the layout itself


def _gradient(estimator: Any, problem: _Problem) -> None:
    gradient = ParamShiftEstimatorGradient(estimator, estimator.options.default_precision)
    gradient.run([problem.circuit], [problem.observable], [problem.start]).result()


Work = Callable[[Any, _Problem], None]
# What is billed, in how many equal parts, and what comes before it.
_WORKS: dict[str, tuple[Work, int, Work | None]] = {
    "a cold call": (_cold_call, 1, None),
    "a warm SPSA step": (
        lambda estimator, problem: _spsa_steps(estimator, problem, range(2, 2 + _SPSA_STEPS)),
        _SPSA_STEPS,
        lambda estimator, problem: _spsa_steps(estimator, problem, range(2)),
    ),
    f"VQE, {_VQE_STEPS} SPSA steps": (_vqe, 1, None),
    "a parameter-shift gradient": (_gradient, 1, None),
}


def _side_by_side(settings: Settings, name: str, work_name: str) -> list:
    problem, (work, parts, before) = fez_problem(name), _WORKS[work_name]
    runs, ours, points = settings.runs(6 if work is _cold_call else 1), [], []
    for seed in range(runs):
        with _noisy_cloud(seed) as cloud:
            options = {"default_precision": PRECISION, "progress": False}
            estimator = RecordingEstimator(cloud.backend, options=options, seed=seed)
            if before is not None:
                with _billed(cloud):
                    before(estimator, problem)
            estimator.points = points
            with _billed(cloud) as bill:
                work(estimator, problem)
            ours.append(bill)
    variance = np.mean([report.stds**2 for _, report in points])
    some = [point for point, _ in points[:: -(-len(points) // 4)]]
    shots = np.mean([problem.runtime_variance(point) for point in some]) / variance
    with Cloud("fez", simulate=False) as cloud:
        cloud.max_executions = 10**9  # the service would refuse its largest gradient
        estimator = EstimatorV2(cloud.backend, options={"default_precision": shots**-0.5})
        with _billed(cloud) as theirs:
            work(estimator, problem)
    mean = _Bill(*np.mean([astuple(bill) for bill in ours], axis=0))
    cells = bracketed(*(np.divide(astuple(bill), parts) for bill in (mean, theirs)))
    return [name, work_name, *cells, mean.total / theirs.total]


def _warm_calls(settings: Settings, name: str, calls: int) -> list:
    """Follow a random walk of the parameters, with jumps."""
    problem, rng = fez_problem(name), np.random.default_rng(0)
    calls, size = settings.runs(calls), problem.circuit.num_parameters
    jumps = rng.random(calls + 1) < _JUMP_CHANCE
    points = np.cumsum(rng.normal(0, np.where(jumps, _JUMP, _STEP), (size, calls + 1)).T, axis=0)
    with _noisy_cloud(0) as cloud, _billed(cloud):
        options = {"default_precision": PRECISION, "progress": False}
        estimator = AEQuOEstimator(cloud.backend, options=options, seed=0)
        pubs = ((problem.circuit, problem.observable, point) for point in points)
        reports = [estimator.run([pub]).result()[0].reports[0] for pub in pubs][1:]
    truths = [problem.noisy_value(point) for point in points[1:]]
    errors = np.array([report.evs[0] for report in reports]) - truths
    stds = np.array([report.stds[0] for report in reports])
    return [
        name,
        calls,
        int(jumps[1:].sum()),
        float(np.mean([report.jobs for report in reports])),
        1000 * np.sqrt(np.mean(errors**2)),
        f"{1000 * errors.mean():+.2f} ± {1000 * errors.std(ddof=1) / calls**0.5:.2f}",
        f"{np.mean(np.abs(errors) <= 1.96 * stds):.1%}",
        f"{np.mean([report.target_met for report in reports]):.1%}",
    ]


def seconds(settings: Settings) -> str:
    """QPU and client seconds at equal error, and the error bars of warm calls."""
    names = ["H2"] if settings.quick else ["H2", "H2" + GENERIC, "H2 6-31G"]
    works = list(_WORKS)[:1] if settings.quick else list(_WORKS)
    rows = settings.map(_side_by_side, [(name, work) for name in names for work in works])
    warm = settings.map(_warm_calls, [(names[0], _WARM_CALLS)])
    return page(
        "Seconds",
        "Both estimators run in job mode through Runtime's real client, against the tests' "
        "stand-in for IBM's service with FakeFez's noise. It bills 2 s a job and 0.35 ms a shot. "
        "Client seconds are the CPU time of planning and of Runtime's client. We ask for "
        f"{1000 * PRECISION:g} mHa. Runtime's estimator, at its default level 1, gets the shots "
        "with which its exact error, at four of the points, equals our `stds`. "
        "The ansatz has up to four excitations near "
        "Hartree–Fock or, where marked generic, is `real_amplitudes` at random angles. The cold "
        f"call is a mean of 6 runs, and the SPSA step of {_SPSA_STEPS} steps. Runtime's "
        "figures are in brackets.",
        table(["", "", "jobs", "QPU seconds", "client seconds", "ours / Runtime"], rows.values()),
        "## Warm calls",
        f"One estimator follows a random walk of the parameters with steps of {_STEP} rad, of "
        f"which {_JUMP_CHANCE:.0%} are jumps of {_JUMP:g} rad. Errors are in mHa, against the "
        "density matrix of the noisy state.",
        table(
            ["", "calls", "jumps", "jobs a call", "RMSE", "bias", "within 1.96 `stds`", "met"],
            warm.values(),
        ),
    )
