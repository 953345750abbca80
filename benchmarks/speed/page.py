"""Time on the built-in simulator, as ratios to a peer in the same run."""

import gc
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from statistics import median
from typing import Any

import numpy as np
import psutil
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp, Statevector, random_pauli_list
from qiskit_aer import AerSimulator

from benchmarks.common import Settings, page, table
from benchmarks.noiseless.methods import OURS, estimate, qubitwise_groups
from benchmarks.problems.cases import MOLECULES, case_named, generic_ansatz, observable_named
from benchmarks.rivals import RIVALS
from qiskit_aequo import AEQuOEstimator, AEQuOOptions

_QUIET = {"progress": False}
_ARRAY_PRECISION, _ARRAY_DRAWS = 1 / 64, 5


def seconds(action: Callable[[], Any]) -> float:
    """Return the CPU time of ``action``, which other processes hardly change."""
    gc.collect()  # of what earlier actions have left
    start = time.process_time()
    action()
    return time.process_time() - start


def _generic(settings: Settings, name: str) -> tuple[QuantumCircuit, Any, np.ndarray, float]:
    """Return a generic state's PUB, and the error of ``BackendEstimatorV2``'s default on it."""
    observable = observable_named(name, settings.hamiltonians)
    circuit, angles = generic_ansatz(observable.num_qubits)
    state, shots = (
        Statevector(circuit.assign_parameters(angles)),
        4096 * qubitwise_groups(observable),
    )
    variance = RIVALS["qiskit grouping"](
        observable, state, shots, np.random.default_rng(0)
    ).variance
    return circuit, observable, angles, variance**0.5


def _calls(settings: Settings, name: str) -> list:
    circuit, observable, angles, error = _generic(settings, name)
    steps = np.random.default_rng(0).normal(
        0, 0.02, (11 if name.startswith("h2_") else 4, len(angles))
    )
    times = []
    for estimator, precision in (
        (BackendEstimatorV2(backend=AerSimulator()), None),
        (AEQuOEstimator(options=_QUIET, seed=0), error),
    ):
        pubs = [(circuit, observable, angles + step, precision) for step in steps]
        times.append([seconds(lambda e=estimator, p=pub: e.run([p]).result()) for pub in pubs])
    peer, (first, *repeated) = median(times[0][1:]), times[1]
    return [name, peer, f"{first / peer:.2f}", f"{median(repeated) / peer:.2f}"]


def _sweep(settings: Settings, name: str) -> str:
    circuit, observable, angles, error = _generic(settings, name)
    shape, found = (10 if settings.quick else 100, len(angles)), []
    points = np.random.default_rng(1).uniform(-np.pi, np.pi, shape)
    for batches in (points, [points]):
        estimator, start = AEQuOEstimator(options=_QUIET, seed=0), time.process_time()
        for values in batches:
            estimator.run([(circuit, observable, values, error)]).result()
        found.append([time.process_time() - start, estimator.totals.shots])
    took, shots = np.divide(found[1], found[0])
    return f"{took:.2f} of the time and {shots:.2f} of the shots for {name}"


def _array_pubs(settings: Settings, seed: int) -> dict[str, tuple]:
    rng, shrink = np.random.default_rng(seed), 10 if settings.quick else 1
    (wide, angles), (narrow, _) = generic_ansatz(8), generic_ansatz(2)
    count, rows = 400 // shrink, 500 // shrink
    values = rng.uniform(-np.pi, np.pi, (rows, narrow.num_parameters))

    def random_terms() -> SparsePauliOp:
        return SparsePauliOp(random_pauli_list(8, 4, seed=rng, phase=False), rng.normal(0, 0.5, 4))

    def two_qubit_terms() -> SparsePauliOp:
        labels = ("".join(rng.choice(list("XYZ"), 2)) for _ in range(4))
        terms = [(label, rng.choice(8, 2, replace=False), rng.normal(0, 0.5)) for label in labels]
        return SparsePauliOp.from_sparse_list(terms, 8)

    def shared_terms() -> SparsePauliOp:
        return SparsePauliOp(rng.choice(pool, 4, replace=False).tolist(), rng.normal(0, 0.5, 4))

    letters = np.random.default_rng(1).choice(list("IXYZ"), (500, 8), p=[0.4, 0.2, 0.2, 0.2])
    pool = list(map("".join, letters))
    kinds = {"random": random_terms, "two-qubit": two_qubit_terms, "shared": shared_terms}
    swept = {
        "ZZ": SparsePauliOp("ZZ"),
        "the two observables IZ and XX": [["IZ"], ["XX"]],
        "ZZ + (XI + IX)/2": SparsePauliOp(["ZZ", "XI", "IX"], [1, 0.5, 0.5]),
        "(XX + YY + ZZ + ZI)/2": SparsePauliOp(["XX", "YY", "ZZ", "ZI"], [0.5] * 4),
    }
    return {
        **{
            f"{count} observables of 4 {kind} terms": (
                wide,
                [draw() for _ in range(count)],
                angles,
            )
            for kind, draw in kinds.items()
        },
        **{f"{rows} points of {name}": (narrow, each, values) for name, each in swept.items()},
    }


def _array(pub: tuple) -> list[float]:
    """Return the peer's seconds, ours over those, and both RMSEs over the precision."""
    peer, estimator = (
        BackendEstimatorV2(backend=AerSimulator()),
        AEQuOEstimator(options=_QUIET, seed=0),
    )
    results: list[Any] = []
    theirs, ours = (
        seconds(lambda e=each: results.extend(e.run([pub], precision=_ARRAY_PRECISION).result()))
        for each in (peer, estimator)
    )
    exact = StatevectorEstimator().run([pub]).result()[0].data.evs
    errors = [np.sqrt(np.mean((each.data.evs - exact) ** 2)) / _ARRAY_PRECISION for each in results]
    return [theirs, ours / theirs, *errors]


def _arrays(settings: Settings) -> Iterator[list]:
    """Yield the medians of each case, over PUBs with other random terms or angles."""
    draws = [_array_pubs(settings, seed) for seed in range(1 if settings.quick else _ARRAY_DRAWS)]
    for name in draws[0]:
        found = np.array([_array(pubs[name]) for pubs in draws])
        theirs, ratio, *errors = np.median(found, axis=0).tolist()
        yield [name, theirs, f"{ratio:.2f}", f"{errors[1]:.2f} ({errors[0]:.2f})"]


def _import_seconds() -> tuple[float, float]:
    script = (
        "import time; a = time.process_time(); import qiskit; b = time.process_time(); "
        "import qiskit_aequo; print(b - a, time.process_time() - b)"
    )
    runs = [subprocess.check_output([sys.executable, "-c", script]).split() for _ in range(5)]
    return median(float(run[0]) for run in runs), median(float(run[1]) for run in runs)


def _memory(settings: Settings, name: str) -> str:
    circuit, observable, angles, error = _generic(settings, name)
    estimator, rng = AEQuOEstimator(options=_QUIET, seed=0), np.random.default_rng(0)
    sizes, quarter = [], 3 if settings.quick else 250
    for _ in range(4):
        for _ in range(quarter):
            angles = angles + rng.normal(0, 0.02, len(angles))
            estimator.run([(circuit, observable, angles, 3 * error)]).result()
        gc.collect()
        sizes.append(psutil.Process().memory_info().rss / 1e6)
    return f"{sizes[-1] - sizes[0]:+z.0f} MB for {name}"


def speed(settings: Settings) -> str:
    """Calls, arrays, sweeps, bucket filling, import time and memory."""
    names = settings.molecules(MOLECULES)
    _calls(settings, "XXZ 2x3")  # loads the libraries of both estimators
    calls = [_calls(settings, name) for name in names]
    name = settings.molecules(MOLECULES[:3])[-1]
    case, options = (
        case_named(name, settings.hamiltonians),
        AEQuOOptions.coerce(OURS["paper, bucket, L=2"]),
    )
    options.default_shots = 1000
    bucket = seconds(lambda: estimate(case, options, 0, exact=False))
    qiskit, ours = _import_seconds()
    return page(
        "Speed",
        "CPU seconds on `efficient_su2` states. `BackendEstimatorV2` runs on Aer at its default "
        "precision, and we are asked for the error that it truly reaches. A first call is the "
        "first for its observable, with the libraries loaded; repeated calls move each angle by "
        "about 0.02. Our times are ratios to the peer's.",
        table(["", "`BackendEstimatorV2`", "first call", "repeated call"], calls),
        "## Arrays",
        f"One PUB at the precision 1/64. Each figure is the median of {_ARRAY_DRAWS} random PUBs. "
        "The RMSE is over a PUB's values, in units of that precision, with the peer's in "
        "brackets. The observables are on 8 qubits, and shared terms are drawn from 500 strings "
        "with identities on 40% of them.",
        table(
            ["", "`BackendEstimatorV2`", "ours", "RMSE"],
            _arrays(settings),
        ),
        "## Other figures",
        "- One PUB of 100 random parameter points takes, beside 100 calls, "
        f"{', and '.join(_sweep(settings, name) for name in names[:2])}.\n"
        "- From the 250th to the 1,000th call along a random walk, the resident memory changes by "
        f"{' and '.join(_memory(settings, name) for name in names[:2])}.\n"
        f"- Bucket filling on {name}, a whole 1,000-shot estimate: {bucket:.2f} s.\n"
        f"- Importing the package adds {ours:.2f} s to Qiskit's {qiskit:.2f} s.",
    )
