"""The shots that a stated precision takes, beside those that the rivals need for the same error."""

import numpy as np
from qiskit import QuantumCircuit

from benchmarks.common import Settings, page, table
from benchmarks.noiseless.methods import OURS, estimate, measure
from benchmarks.problems.cases import MOLECULES, case_named
from benchmarks.problems.exact import true_variances
from benchmarks.scale import fluid, molecules
from benchmarks.scale.sampler import SparseSampler
from qiskit_aequo import AEQuOEstimator

_CHEMICAL_ACCURACY = 1.6e-3
_LATTICES = {"Heisenberg chain of 10": 0.02, "XXZ 3x3": 0.02}
_LARGE = ("H2O, 6-31G", "H2O, 6-31G, bonds x 1.5")
_RIVALS = ("qiskit grouping", "sorted insertion (exact variances)")
_RUNS = 10


def _shots(count: float) -> str:
    return f"{float(f'{count:.3g}'):,.0f}"


def _row(name: str, qubits: int, precision: float, runs: list, rivals: list) -> list:
    """Return a row from each run's shots and true variance, and each rival's cost or None."""
    shots, variances = np.array(runs).T
    needed = ["–" if cost is None else _shots(cost / precision**2) for cost in rivals]
    error = f"{np.sqrt(variances.mean()) / precision:.2f}"
    return [name, qubits, f"{precision:g}", _shots(shots.mean()), error, *needed]


def _small(settings: Settings, name: str, precision: float) -> list:
    case = case_named(name, settings.hamiltonians)
    results = [
        estimate(case, OURS["default"], seed, exact=False, precision=precision)
        for seed in range(settings.runs(_RUNS))
    ]
    reports = [each.reports[0] for each in results]
    variances = true_variances(reports, case.state)[:, 0]
    runs = [(report.shots, variance) for report, variance in zip(reports, variances, strict=True)]
    rivals = [measure(settings, name, rival, 100_000, 1).cost for rival in _RIVALS]
    return _row(name, case.observable.num_qubits, precision, runs, [*rivals, None])


def _large(settings: Settings, name: str, precision: float) -> list:
    molecule = molecules.Molecule.of(*molecules.MOLECULES[name])
    hamiltonian, (_, state) = molecule.hamiltonian, molecule.ground
    options = {"commutation": "general", "max_shots": 10**7, "progress": False}
    estimator = AEQuOEstimator(SparseSampler(state, seed=0), options=options, seed=0)
    pub = (QuantumCircuit(hamiltonian.num_qubits), hamiltonian)
    (report,) = estimator.run([pub], precision=precision).result()[0].reports
    runs = [(report.shots, molecules.true_variance(report, state))]
    rivals = [None, None, fluid.cost(molecule, state)]
    return _row(name, hamiltonian.num_qubits, precision, runs, rivals)


def precision(settings: Settings) -> str:
    """A first call with a precision and nothing else, on molecules and lattices."""
    small = dict.fromkeys(settings.molecules(MOLECULES), _CHEMICAL_ACCURACY) | _LATTICES
    large = [] if settings.quick else [(name, _CHEMICAL_ACCURACY) for name in _LARGE]
    rows = [*settings.map(_small, small.items()).values(), *settings.map(_large, large).values()]
    header = ["", "qubits", "precision", "our shots", "true error / precision"]
    return page(
        "Shots for a stated precision",
        f"Ground states without noise. Our shots are all that a new estimator takes, as a mean of "
        f"{_RUNS} runs; the [large molecules](scale.md) have one, with `max_shots` raised. The "
        "true error is the one that those shots and their weights have on the exact state. A "
        "rival's shots are its exact cost over the squared "
        "precision, so it pays nothing to find out how many it needs.",
        table([*header, *_RIVALS, "fluid fragments"], rows),
    )
