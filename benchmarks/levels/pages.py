"""Resilience levels 1 and 2 on lines of FakeFez."""

import time
import warnings
from itertools import pairwise

import numpy as np
from qiskit import generate_preset_pass_manager
from qiskit.circuit.library import efficient_su2

from benchmarks.common import Settings, page, span, table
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
        len(ours),
        f"{1000 * peer:.1f}",
        f"{1000 * own:.1f}",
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
    by_case = (np.concatenate([scores[c] for c in cells if c[0] == name]) for name in names)
    header = ["", "CZs", "gate bias", "runs", "Runtime's RMSE", "our RMSE", "our `stds`"]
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
        _VARIANTS,
        table(["noise", *(f"{shots:,} shots" for shots in budgets)], by_noise),
        f"By circuit, that is {span((np.mean(np.abs(own) <= 1.96) for own in by_case), '.0%')}.",
        *([] if settings.quick else ["## The client's work", _lih()]),
    )


def _level_1(settings: Settings, name: str) -> list:
    errors, stds = [], []
    for variant in VARIANTS[:3]:
        runs = our_runs(settings, name, variant, 1, _SHOTS, 12)
        errors.append(1000 * (column(runs, "value") - noisy_value(name, variant)))
        stds.append(1000 * column(runs, "stds"))
    errors, squares = np.concatenate(errors), np.square(stds)
    return [
        name,
        span(_SHOTS / 1e6 * squares.mean(axis=1), ".2f"),
        float(np.sqrt(squares.mean())),
        rmse(errors)[0],
        f"{errors.mean():.1f} ± {errors.std(ddof=1) / np.sqrt(len(errors)):.1f}",
    ]


def level1(settings: Settings) -> str:
    """The cost, and the bias against the noisy state's value."""
    names = CASES[:1] if settings.quick else LARGE_MOLECULES
    rows = settings.map(_level_1, [(name,) for name in names])
    return page(
        "Resilience level 1",
        f"The circuits and the line of [level 2](level2.md), with {_SHOTS:,} shots and 12 runs "
        "under each of its stated, coherent and doubled noise. Errors are in mHa, against the "
        "density matrix of the noisy state. The cost is shots × `stds`², calibration included.",
        table(["", "cost", "`stds`", "RMSE", "bias"], rows.values()),
    )
