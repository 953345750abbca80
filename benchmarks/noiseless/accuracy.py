"""Are the estimates unbiased and the error bars true, also after top-ups?"""

import numpy as np
from qiskit.quantum_info import Statevector

from benchmarks.common import Settings, page, span, table
from benchmarks.noiseless.methods import OURS, estimate
from benchmarks.noiseless.vqe import excitation_ansatz
from benchmarks.problems.cases import MOLECULES, case_named, observable_named
from qiskit_aequo import AEQuOEstimator, AEQuOOptions

_TOP_UP_OPTIONS = {"free": {}, "0.3 s": {"execution": {"prices": {"job": 0.3}}}}
_TOP_UP_CALLS, _TOP_UP_ANGLE, _TOP_UP_SCATTER = 2500, -0.1, 0.08


def _errors(settings: Settings, name: str, method: str, shots: int, seeds: range) -> np.ndarray:
    case, options = case_named(name, settings.hamiltonians), AEQuOOptions.coerce(OURS[method])
    options.default_shots = shots
    results = [estimate(case, options, seed, exact=False).data for seed in seeds]
    return np.array([[data.evs - case.value, data.stds] for data in results])


def _coverage(settings: Settings, cells: list[tuple[str, str, int, int]]) -> np.ndarray:
    """Return each cell's bias / σ, coverage and ``stds`` / RMSE."""
    halves = [
        (*cell[:3], range(start, settings.runs(cell[3]), 2)) for cell in cells for start in (0, 1)
    ]
    found, rows = list(settings.map(_errors, halves).values()), []
    for pair in zip(found[::2], found[1::2], strict=True):
        errors, stds = np.concatenate(pair).T
        bias, covered = errors.mean() / (errors.std() or np.inf), np.abs(errors) <= 1.96 * stds
        rows.append([bias, covered.mean(), np.sqrt(np.mean(stds**2) / (np.mean(errors**2) or 1))])
    return np.array(rows)


def coverage_clause(settings: Settings, cells: list[tuple[str, str, int, int]]) -> str:
    """Return the ranges of bias and coverage over cells of a name, a method, shots and runs."""
    biases, covered, _ = _coverage(settings, cells).T
    doubts = span((settings.runs(cell[3]) ** -0.5 for cell in cells), ".2f")
    return (
        f"the bias is {span(biases, '+.2f')} σ (each good to {doubts}), and the coverage "
        f"{span(covered, '.0%')}"
    )


def _top_ups(settings: Settings, name: str, precision: float, label: str) -> list:
    """Follow points at which the state's flips are rare, and their rate keeps changing."""
    observable = observable_named(name, settings.hamiltonians)
    ansatz, calls = excitation_ansatz(observable), settings.runs(_TOP_UP_CALLS)
    rng = np.random.default_rng(0)
    points = rng.normal(_TOP_UP_ANGLE, _TOP_UP_SCATTER, (calls, ansatz.num_parameters))
    estimator = AEQuOEstimator(options={"progress": False, **_TOP_UP_OPTIONS[label]}, seed=0)
    pubs = ((ansatz, observable, point, precision) for point in points)
    reports = [estimator.run([pub]).result()[0].reports[0] for pub in pubs]
    states = (Statevector(ansatz.assign_parameters(point)) for point in points)
    exact = [state.expectation_value(observable).real for state in states]
    errors = np.array([report.evs[0] for report in reports]) - exact
    return [
        f"{1000 * precision:g} mHa",
        label,
        float(np.mean([report.shots for report in reports])),
        f"{np.mean([report.target_met for report in reports]):.0%}",
        f"{errors.mean() / errors.std():+.2f}",
        f"{np.mean(np.abs(errors) <= [1.96 * report.stds[0] for report in reports]):.1%}",
    ]


def accuracy(settings: Settings) -> str:
    """Bias, coverage and precision."""
    smallest, small = ([*settings.molecules([name]), None][0] for name in MOLECULES[:2])
    cells = [
        (name, "default", shots, 1000)
        for name in (smallest, "XXZ 2x3", "50·Z after RY(0.06)")
        for shots in (300, 3000, 100_000)
        if name
    ]
    cells += [
        (small, "default", shots, 1000) for shots in (1000, 100_000) if small and not settings.quick
    ]
    paper = [
        (smallest, 400),
        (small, 200),
        *((name, 24) for name in settings.molecules(["lih", "beh2"])),
    ]
    paper_cells = [(name, "paper, bucket, L=2", 1000, runs) for name, runs in paper if name]
    paper_cells += [(small, "paper, neural, L=2", 1000, 100)] * bool(small and not settings.quick)
    walks = [
        (smallest or small, precision, label)
        for precision in (15e-3, 5e-3)
        for label in _TOP_UP_OPTIONS
    ]
    rows = [
        [name, f"{shots:,}", f"{bias:+.2f}", f"{covered:.1%}", f"{width:.2f}"]
        for (name, _, shots, _), (bias, covered, width) in zip(
            cells, _coverage(settings, cells), strict=True
        )
    ]
    return page(
        "Bias and error bars",
        "Ground states, 1,000 runs each: the bias is good to ±0.03 σ, and the "
        "[coverage](../benchmarks.md) to ±0.7%.",
        table(["", "shots", "bias / σ", "coverage", "`stds` / RMSE"], rows),
        "## The paper's method",
        "Its weights and its pruning have seen the shots that they weigh. With two rounds and "
        f"1,000 shots on the molecules up to BeH2, {coverage_clause(settings, paper_cells)}.",
        "## Top-ups",
        "A [top-up](../reference/method.md#reaching-a-precision) biases most where the variance "
        "rests on a few flips whose rate changes from call to call. "
        f"One estimator makes {_TOP_UP_CALLS:,} calls on "
        f"{smallest or small} near Hartree–Fock, at excitation angles of {_TOP_UP_ANGLE:g} ± "
        f"{_TOP_UP_SCATTER:g}. The bias is good to ±{_TOP_UP_CALLS**-0.5:.2f} σ.",
        table(
            ["precision", "job price", "shots", "met", "bias / σ", "coverage"],
            settings.map(_top_ups, walks).values(),
        ),
    )
