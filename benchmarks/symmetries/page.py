"""What checking symmetries in every shot gains: at levels 1 and 2, without noise, and in a VQE."""

import warnings
import zlib

import numpy as np
from qiskit import generate_preset_pass_manager
from qiskit.quantum_info import Pauli, Statevector
from qiskit_algorithms import VQE
from qiskit_algorithms.optimizers import SPSA
from qiskit_algorithms.utils import algorithm_globals

from benchmarks.common import Settings, number, page, span, table
from benchmarks.lines.backends import line_backend
from benchmarks.lines.runs import Runs, column, rmse, runtime_runs, source_digest
from benchmarks.noiseless.vqe import RecordingEstimator, excitation_ansatz
from benchmarks.symmetries.cases import noisy_values, symmetric_case
from qiskit_aequo import AEQuOEstimator, find_symmetries
from qiskit_aequo.problems import ground_state, hartree_fock, molecule

_SHOTS = {1: 100_000, 2: 200_000}  # by level
# The runs of each case at level 1, and at level 2 for each multiple of the line's error rates.
_LEVEL_1 = {
    "H2": 60,
    "H2 UCC": 60,
    "H2 6-31G": 12,
    "H2 6-31G UCC": 12,
    "H4": 12,
    "LiH": 4,
    "Ising ramp": 60,
}
_LEVEL_2 = {
    ("H2", 1): 30,
    ("H2 6-31G", 1): 8,
    ("H4", 1): 8,
    ("H2 UCC", 3): 40,
    ("H2 6-31G UCC", 2): 10,
    ("Ising ramp", 5): 20,
}
_BESIDE_RUNTIME = {"H2": 60, "H2 6-31G": 16, "H4": 16}  # its runs, as on the level 2 page
_NOISELESS = {
    "H2": 2e-3,
    "H2 6-31G": 4e-3,
    "H4": 4e-3,
    "LiH": 4e-3,
    "Ising ramp": 2e-2,
}  # precisions
_NOISELESS_RUNS, _VQE_PRECISION, _VQE_STEPS = 40, 5e-3, 25


def _runs(settings: Settings, name: str, level: int, scale: int, checked: bool, runs: int) -> Runs:
    """Return runs on the line, or with a ``scale`` of 0 without noise and to a precision."""
    case = symmetric_case(name)
    goal = {"default_shots": _SHOTS[level]} if scale else {"default_precision": _NOISELESS[name]}
    symmetries = case.symmetries if checked else None
    options = {**goal, "resilience_level": level, "symmetries": symmetries, "progress": False}
    mode = line_backend(case.width, scale=scale) if scale else None

    def once(index: int) -> dict[str, float]:
        seed = zlib.crc32(f"{name} {level} {scale} {index}".encode())
        with warnings.catch_warnings(action="ignore"):
            estimator = AEQuOEstimator(mode, options=options, seed=seed)
            (report,) = estimator.run([case.pub]).result()[0].reports
        figures = {"value": report.evs[0], "stds": report.stds[0], "passed": report.pass_fraction}
        return {**figures, "shots": report.shots}

    key = f"{source_digest()}_symmetries_{name}_{case.value:.4f}_{level}_{scale}_{checked}"
    return settings.cached(key.replace(" ", "-"), once, settings.runs(runs))


def _both(settings: Settings, name: str, level: int, scale: int, runs: int) -> list[Runs]:
    return [_runs(settings, name, level, scale, checked, runs) for checked in (False, True)]


def _stds(runs: Runs) -> float:
    return 1000 * float(np.sqrt(np.mean(column(runs, "stds") ** 2)))


def _held(runs: Runs, truth: float) -> str:
    held = np.abs(column(runs, "value") - truth) <= 1.96 * column(runs, "stds")
    return f"{held.sum()} of {len(runs)}"


def _rmse(runs: Runs, truth: float) -> str:
    return f"{1000 * rmse(column(runs, 'value') - truth)[0]:.1f}"


def _level_1(settings: Settings, name: str) -> list:
    case, exact = symmetric_case(name), noisy_values(name, 1)
    plain, checked = _both(settings, name, 1, 1, _LEVEL_1[name])
    before, after = (1000 * abs(exact[key] - case.value) for key in ("plain", "projected"))
    return [
        name,
        case.czs,
        f"{column(checked, 'passed').mean():.0%}",
        f"{before:.1f} → {after:.1f}",
        f"{_stds(plain):.2f} → {_stds(checked):.2f}",
        _held(checked, exact["projected"]),
    ]


def _level_2(settings: Settings, name: str, scale: int) -> list:
    truth, runs = symmetric_case(name).value, _LEVEL_2[name, scale]
    plain, checked = _both(settings, name, 2, scale, runs)
    ratio = "–"
    if scale == 1:
        theirs = runtime_runs(settings, name, _SHOTS[2], _BESIDE_RUNTIME[name])
        (own, own_error), (peer, peer_error) = (
            rmse(column(each, "value") - truth) for each in (checked, theirs)
        )
        ratio = (
            f"{own / peer:.2f} ± {own / peer * np.hypot(own_error / own, peer_error / peer):.2f}"
        )
    return [
        name if scale == 1 else f"{name}, errors × {scale}",
        f"{noisy_values(name, scale)['signal']:.0%}",
        f"{_rmse(plain, truth)} → {_rmse(checked, truth)}",
        f"{_stds(plain):.1f} → {_stds(checked):.1f}",
        _held(checked, truth),
        ratio,
    ]


def _noiseless(settings: Settings, name: str) -> tuple[float, float]:
    shots = [column(each, "shots") for each in _both(settings, name, 1, 0, _NOISELESS_RUNS)]
    error = np.hypot(*(each.std(ddof=1) / each.mean() / np.sqrt(len(each)) for each in shots))
    return shots[1].mean() / shots[0].mean(), error


def _vqe(settings: Settings, name: str, checked: bool) -> list:
    observable = molecule(name)
    backend, energy = line_backend(observable.num_qubits), ground_state(observable)[0]
    ansatz = excitation_ansatz(observable)
    isa = generate_preset_pass_manager(3, target=backend.target, seed_transpiler=0).run(ansatz)
    found = find_symmetries(observable, hartree_fock(name)) if checked else []
    symmetries = [Pauli(label).apply_layout(isa.layout) for label in found]
    options = {"default_precision": _VQE_PRECISION, "symmetries": symmetries, "progress": False}
    estimator = RecordingEstimator(backend, options=options, seed=0)
    algorithm_globals.random_seed = 0
    optimizer = SPSA(3 if settings.quick else _VQE_STEPS, learning_rate=0.3, perturbation=0.08)
    solver = VQE(estimator, isa, optimizer, initial_point=np.zeros(isa.num_parameters))
    with warnings.catch_warnings(action="ignore"):
        result = solver.compute_minimum_eigenvalue(observable)  # which applies the layout
    state = Statevector(ansatz.assign_parameters(result.optimal_point))
    return [
        f"{name}, {isa.count_ops()['cz']} CZs",
        1000 * float(result.eigenvalue.real - energy),
        1000 * float(state.expectation_value(observable).real - energy),
        sum(report.qpu_seconds for _, report in estimator.points),
    ]


def symmetries(settings: Settings) -> str:
    """Errors, error bars and shots, without the check and with it."""
    first = slice(1 if settings.quick else None)
    level_1 = settings.map(_level_1, [(name,) for name in _LEVEL_1][first])
    level_2 = settings.map(_level_2, list(_LEVEL_2)[first])
    noiseless = settings.map(_noiseless, [(name,) for name in _NOISELESS][first])
    names = ("h2_sto3g", "h2_631g")[first]
    vqe = settings.map(_vqe, [(name, checked) for name in names for checked in (False, True)])
    ratios, errors = zip(*noiseless.values(), strict=True)
    pairs = [list(zip(vqe[name, False], vqe[name, True], strict=True)) for name in names]
    vqe_rows = [[own[0][0], *(" → ".join(map(number, pair)) for pair in own[1:])] for own in pairs]
    return page(
        "Symmetry checks",
        "Errors are in thousandths (mHa), and an arrow leads from a run without the check to one "
        "with it. The device is that of [level 2](level2.md). The symmetries are those of "
        "`find_symmetries`. The UCC circuits have whole fermionic double excitations, and the "
        "other molecules one Pauli rotation for each. The Ising ramp is six Trotter steps from "
        "|+…+>, whose parity is X on every qubit.",
        "## Level 1",
        f"{_SHOTS[1]:,} shots. The gate biases are those of Aer's density matrix and of its "
        "projection, which is the truth for the runs held.",
        table(
            ["", "CZs", "shots passed", "gate bias", "`stds`", "runs held"],
            level_1.values(),
        ),
        "## Level 2",
        f"{_SHOTS[2]:,} shots, against the noiseless value. The signal is the part of "
        "Σ |c ⟨P⟩| that the circuit's noise leaves. The last two columns are of the checked value. "
        "The RMSE of 8 runs is good to only 25%.",
        table(
            ["", "signal left", "RMSE", "`stds`", "runs held", "RMSE / Runtime's"], level_2.values()
        ),
        "## Without noise",
        f"The check multiplies the shots for a precision by {span(ratios, '.2f')} "
        f"(±{max(errors):.2f}), in {_NOISELESS_RUNS} runs on each of {len(ratios)} circuits.",
        "## A whole VQE",
        f"qiskit-algorithms' VQE with {_VQE_STEPS} SPSA steps at level 1 and a precision of "
        f"{1000 * _VQE_PRECISION:g} mHa; one run each. Both energies count from the exact ground "
        "state's: the one that VQE reports, and the noiseless one at its final angles.",
        table(["", "reported", "at its angles", "QPU seconds"], vqe_rows),
    )
