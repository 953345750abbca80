"""Every method under one interface: its cost, bias and circuits on a case."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from qiskit.primitives import BackendEstimatorV2
from qiskit_aer import AerSimulator

from benchmarks.common import Settings
from benchmarks.problems.cases import Case, case_named
from benchmarks.rivals import RIVALS, SCHEDULES
from qiskit_aequo import AEQuOEstimator, AEQuOOptions

BACKEND = "BackendEstimatorV2"
OURS = {
    "default": AEQuOOptions(),
    "default (qubit-wise)": AEQuOOptions(commutation="qubitwise"),
    "paper, bucket, L=2": AEQuOOptions.paper(),
    "paper, bucket, L=1": AEQuOOptions.paper(rounds=1),
    "paper, neural, L=2": AEQuOOptions.paper(allocator="neural"),
    "paper, bucket, L=2 (qubit-wise)": AEQuOOptions.paper(commutation="qubitwise"),
}


@dataclass(frozen=True)
class Figures:
    """The mean over runs, or a rival's schedule of median cost.

    Attributes:
        cost: Shots times mean squared error. For AEQuO, shots times the exact variance.
        circuits: Distinct circuits.
        bias_share: For a rival, the part of the cost that comes from terms that it never measures.
    """

    cost: float
    circuits: float
    bias_share: float = 0


def estimate(case: Case, options: AEQuOOptions, seed: int, *, exact: bool, **run: Any) -> Any:
    """Return one fresh estimator's result; with ``exact``, ``stds`` is the run's true error."""
    options = AEQuOOptions.coerce(options)
    options.progress = False
    if exact:
        options.statistics.final = case.covariances
    estimator = AEQuOEstimator(run.pop("mode", None), options=options, seed=seed)
    return estimator.run([(case.circuit, case.observable)], **run).result()[0]


def measure(settings: Settings, name: str, method: str, shots: int, runs: int) -> Figures:
    """Run ``method`` on the case ``name``."""
    if method in RIVALS:
        return _measure_rival(settings, name, method, shots)
    case = case_named(name, settings.hamiltonians)
    if method == BACKEND:
        return _measure_backend(case, shots, runs)

    options = AEQuOOptions.coerce(OURS[method])
    options.default_shots = shots
    results = [estimate(case, options, seed, exact=True) for seed in range(runs)]
    variance = np.mean([result.data.stds**2 for result in results])
    circuits = np.mean([result.reports[0].circuits for result in results])
    return Figures(shots * variance, circuits)


def _measure_rival(settings: Settings, name: str, method: str, shots: int) -> Figures:
    def once(seed: int) -> dict:
        case = case_named(name, settings.hamiltonians)
        outcome = RIVALS[method](case.observable, case.state, shots, np.random.default_rng(seed))
        square = outcome.variance + outcome.bias**2
        return asdict(Figures(shots * square, outcome.circuits, outcome.bias**2 / (square or 1)))

    drawn = settings.cached(f"{method}, {name}, {shots}", once, SCHEDULES.get(method, 1))
    return Figures(**sorted(drawn, key=lambda figures: figures["cost"])[len(drawn) // 2])


def qubitwise_groups(observable: Any) -> int:
    """Return how many circuits Qiskit's estimators run for an observable."""
    return len(observable.group_commuting(qubit_wise=True))


def backend_estimate(backend: Any, pub: tuple, shots_per_group: int, seed: int) -> float:
    """Return one value from the real ``BackendEstimatorV2``."""
    options = {"seed_simulator": int(np.random.default_rng(seed).integers(2**31))}
    job = BackendEstimatorV2(backend=backend, options=options).run(
        [pub], precision=(shots_per_group - 0.5) ** -0.5
    )
    return float(job.result()[0].data.evs)


def _measure_backend(case: Case, shots: int, runs: int) -> Figures:
    groups, backend = qubitwise_groups(case.observable), AerSimulator()
    each = max(shots // groups, 1)
    pub = (case.circuit, case.observable)
    errors = (
        np.array([backend_estimate(backend, pub, each, seed) for seed in range(runs)]) - case.value
    )
    return Figures(each * groups * np.mean(errors**2), groups)
