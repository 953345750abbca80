"""Resilience levels 1 and 2 on lines of FakeFez, and level 2 at scale."""

import time
import warnings
from itertools import pairwise

import numpy as np
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import Clifford, Pauli, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

from benchmarks.common import Settings, page, table
from benchmarks.lines.backends import DRIFT, OVER_ROTATION, VARIANTS
from benchmarks.lines.cases import CASES, LARGE_MOLECULES, line_case, noisy_value
from benchmarks.lines.runs import column, our_runs, rmse, runtime_runs
from qiskit_aequo import AEQuOEstimator
from qiskit_aequo.problems import molecule
from tests.cloud import Cloud

_SHOTS, _BUDGETS = 200_000, (20_000, 200_000, 2_000_000)
# The runs of each case: beside Runtime, and in each cell of the coverage.
_RUNS = {
    "H2": (60, 10),
    "H2 6-31G": (16, 2),
    "H4": (16, 2),
    "Ising quench": (60, 8),
    "XXZ": (60, 8),
    "Heisenberg": (72, 3),
}
_HARDEST, _HARDEST_RUNS = ("drifting", 20_000), 5  # the cell with the least margin, and its factor
_VARIANTS = (
    f"The true noise is the stated one; has an RZZ({OVER_ROTATION}) after every CZ (coherent); has "
    f"all rates doubled; or has all rates drift by {DRIFT:.0%} from job to job."
)


def _with_error(value: float, error: float) -> str:
    return f"{1000 * value:.1f} ± {1000 * error:.1f}"


def _beside_runtime(settings: Settings, name: str) -> list:
    case, runs = line_case(name), _RUNS[name][0]
    ours = our_runs(settings, name, "stated", 2, _SHOTS, runs)
    theirs = runtime_runs(settings, name, _SHOTS, runs)
    (own, own_error), (peer, peer_error) = (
        rmse(column(each, "value") - case.value) for each in (ours, theirs)
    )
    ratio = own / peer
    return [
        f"{name}, {case.width} qubits",
        case.czs,
        f"{1000 * abs(noisy_value(name) - case.value):,.0f}",
        f"{_with_error(peer, peer_error)} ({len(theirs)})",
        f"{_with_error(own, own_error)} ({len(ours)})",
        1000 * float(np.sqrt(np.mean(column(ours, "stds") ** 2))),
        f"{ratio:.2f} ± {ratio * np.hypot(own_error / own, peer_error / peer):.2f}",
    ]


def _scores(settings: Settings, name: str, variant: str, shots: int) -> np.ndarray:
    more = _HARDEST_RUNS if (variant, shots) == _HARDEST else 1
    runs = our_runs(settings, name, variant, 2, shots, more * _RUNS[name][1])
    return (column(runs, "value") - line_case(name).value) / column(runs, "stds")


def _coverage(groups: list[np.ndarray]) -> str:
    scores = np.concatenate(groups)
    return f"{np.sum(np.abs(scores) <= 1.96)} of {len(scores)}"


def _clifford() -> str:
    """Return a sentence on a brickwork of random Cliffords, whose stabilizers are measured."""
    width, rng = 100, np.random.default_rng(0)
    circuit = QuantumCircuit(width)
    for layer in range(8):
        for qubit in range(width):
            circuit.rz(rng.integers(4) * np.pi / 2, qubit)
            circuit.sx(qubit)
        circuit.cz(range(layer % 2, width - 1, 2), range(layer % 2 + 1, width, 2))
    labels = Clifford(circuit).to_labels(mode="S")
    observable = SparsePauliOp([Pauli(label) for label in labels]) / width
    model = NoiseModel(["rz", "sx", "x", "cz"])
    model.add_all_qubit_quantum_error(depolarizing_error(0.004, 2), "cz")
    model.add_all_qubit_quantum_error(depolarizing_error(0.0004, 1), ["sx", "x"])
    model.add_all_qubit_readout_error([[0.99, 0.01], [0.01, 0.99]])
    options = {"resilience_level": 2, "default_shots": 50_000, "progress": False}
    estimator = AEQuOEstimator(AerSimulator(noise_model=model), options=options, seed=0)
    start = time.process_time()
    report = estimator.run([(circuit, observable)]).result()[0].reports[0]
    return (
        f"The mean stabilizer of a random Clifford brickwork on {width} qubits with "
        f"{circuit.count_ops()['cz']} CZs is 1. Under Pauli noise it is "
        f"{report.extrapolation.evs[0, 0]:.3f} at the factor 1, and level 2 gives "
        f"{report.evs[0]:.4f} ± {report.stds[0]:.4f} from {report.shots:,} shots, in "
        f"{time.process_time() - start:.0f} s with the simulation."
    )


def _lih() -> str:
    """Return a sentence on the jobs of LiH through Runtime's client, with random bits."""
    observable = molecule("lih")
    ansatz = efficient_su2(observable.num_qubits, reps=4, entanglement="linear")
    ansatz = ansatz.assign_parameters(
        np.random.default_rng(0).normal(0, 0.1, len(ansatz.parameters))
    )
    with Cloud("fez", simulate=False) as cloud, warnings.catch_warnings(action="ignore"):
        circuit = generate_preset_pass_manager(2, cloud.backend, seed_transpiler=0).run(ansatz)
        options = {"resilience_level": 2, "default_shots": _SHOTS, "rounds": 3, "progress": False}
        estimator = AEQuOEstimator(cloud.backend, options=options, seed=0)
        start = time.process_time()
        estimator.run([(circuit, observable.apply_layout(circuit.layout))]).result()
    jobs = cloud.jobs
    pauses = [jobs[0].received - start, *(b.received - a.answered for a, b in pairwise(jobs))]
    return (
        f"LiH with {circuit.count_ops()['cz']} CZs on Fez, through Runtime's real client with "
        f"{_SHOTS:,} shots of random bits, takes {len(jobs)} jobs of at most "
        f"{max(job.payload_bytes for job in jobs) / 1e6:.1f} MB, with at most {max(pauses):.1f} s "
        "of CPU time before each."
    )


def level2(settings: Settings) -> str:
    """The error against the noiseless value beside Runtime's, and the coverage of ``stds``."""
    names = CASES[:1] if settings.quick else CASES
    budgets = _BUDGETS[:1] if settings.quick else _BUDGETS
    rows = settings.map(_beside_runtime, [(name,) for name in names])
    cells = [(name, variant, shots) for name in names for variant in VARIANTS for shots in budgets]
    scores = settings.map(_scores, cells)
    by_noise = [
        [variant, *(_coverage([scores[n, variant, shots] for n in names]) for shots in budgets)]
        for variant in VARIANTS
    ]
    by_case = [_coverage([scores[cell] for cell in cells if cell[0] == name]) for name in names]
    header = ["", "CZs", "gate bias", "Runtime: RMSE (runs)", "ours: RMSE (runs)", "our `stds`"]
    return page(
        "Resilience level 2",
        f"Errors against the noiseless value in thousandths (mHa), at {_SHOTS:,} shots in all for "
        "both estimators, calibration included. The device is a line of FakeFez's best qubits "
        "under Aer's noise model. Runtime's real estimator runs in local mode at its level 2, "
        "with the twirls that it would choose. The molecules have up to four optimized "
        "excitations, the quench five Trotter steps, and the other lattices layers of exchange "
        "gates on singlets.",
        table([*header, "ours / Runtime"], rows.values()),
        "## Coverage",
        f"The runs in which ±1.96 `stds` holds the noiseless value. {_VARIANTS}",
        table(["noise", *(f"{shots:,} shots" for shots in budgets)], by_noise),
        "The same runs by circuit:",
        table(names, [by_case]),
        *([] if settings.quick else ["## At scale", _clifford(), _lih()]),
    )


def _level_1(settings: Settings, name: str, variant: str) -> list:
    runs = our_runs(settings, name, variant, 1, _SHOTS, 12)
    errors, stds = column(runs, "value") - noisy_value(name, variant), column(runs, "stds")
    cost = _SHOTS * float(np.mean(stds**2))
    return [
        name,
        variant,
        cost,
        1000 * float(np.sqrt(np.mean(stds**2))),
        1000 * rmse(errors)[0],
        _with_error(errors.mean(), errors.std(ddof=1) / np.sqrt(len(errors))),
    ]


def level1(settings: Settings) -> str:
    """The cost, and the bias against the noisy state's value."""
    names = CASES[:1] if settings.quick else LARGE_MOLECULES
    rows = settings.map(_level_1, [(name, variant) for name in names for variant in VARIANTS[:3]])
    return page(
        "Resilience level 1",
        f"The circuits and the line of [level 2](level2.md), with {_SHOTS:,} shots and 12 runs "
        "each. Errors are in mHa, against the density matrix of the noisy state. The cost is "
        "shots × `stds`², calibration included.",
        table(["", "noise", "cost", "`stds`", "RMSE", "bias"], rows.values()),
    )
