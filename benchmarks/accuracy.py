"""Are the estimates unbiased, the error bars true and the precision met?"""

import numpy as np

from benchmarks.cases import MOLECULES, case_named
from benchmarks.common import Settings, page, table
from benchmarks.methods import OURS, estimate, measure
from qiskit_aequo import AEQuOOptions

_CHEMICAL_ACCURACY = 1.6e-3
_RUNS_TO_OBSERVE = 100  # with fewer, an observed RMSE is too noisy to tell a miss of 20%


def _errors(settings: Settings, name: str, method: str, shots: int, seeds: range) -> np.ndarray:
    case, options = case_named(name, settings.hamiltonians), AEQuOOptions.coerce(OURS[method])
    options.default_shots = shots
    results = [estimate(case, options, seed, exact=False).data for seed in seeds]
    return np.array([[data.evs - case.value, data.stds] for data in results])


def coverage_table(settings: Settings, cells: list[tuple[str, str, int, int]]) -> str:
    halves = [
        (*cell[:3], range(start, settings.runs(cell[3]), 2)) for cell in cells for start in (0, 1)
    ]
    found, rows = list(settings.map(_errors, halves).values()), []
    for (name, method, shots, _), even, odd in zip(cells, found[::2], found[1::2], strict=True):
        errors, stds = np.concatenate([even, odd]).T
        spread, runs = errors.std() or np.inf, len(errors)
        rows.append(
            [
                name,
                method,
                f"{shots:,}",
                f"{runs:,}",
                f"{errors.mean() / spread:+.2f} ± {runs**-0.5:.2f}",
                f"{np.mean(np.abs(errors) <= 1.96 * stds):.1%}",
                shots * np.mean(errors**2),
                shots * np.mean(stds**2),
            ]
        )
    return table(
        ["", "method", "shots", "runs", "bias / σ", "covered", "shots × MSE", "shots × stds²"], rows
    )


def _precision(settings: Settings, name: str, runs: int) -> list:
    case = case_named(name, settings.hamiltonians)
    results = [
        estimate(case, OURS["default"], seed, exact=True, precision=_CHEMICAL_ACCURACY)
        for seed in range(runs)
    ]
    shots = int(np.mean([result.metadata["shots"] for result in results]))
    true = np.sqrt(np.mean([result.data.stds**2 for result in results]))
    plain = np.sqrt(np.mean([(result.data.evs - case.value) ** 2 for result in results]))
    fixed = measure(settings, name, "default", shots, min(runs, 10)).cost / _CHEMICAL_ACCURACY**2
    observed = f"{plain / _CHEMICAL_ACCURACY:.2f} ± {(2 * runs) ** -0.5:.2f}"
    return [
        name,
        runs,
        f"{shots:,}",
        f"{true / _CHEMICAL_ACCURACY:.2f}",
        observed if runs >= _RUNS_TO_OBSERVE else "–",
        f"{shots / fixed:.2f}",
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
    jobs = [
        (name, settings.runs({"h2_sto3g_jw": 400, "h2_631g_jw": 100}.get(name, 4)))
        for name in settings.molecules(MOLECULES)
    ]
    return page(
        "Bias, error bars and precision",
        'Ground states. "Covered" is how often ±1.96 `stds` holds the exact value; over 1,000 runs '
        "it is itself good to ±0.7%.",
        coverage_table(settings, cells),
        "## The paper's method",
        "Its weights and its pruning have seen the shots that they weigh.",
        coverage_table(settings, paper_cells),
        "## Asked for 1.6 mHa",
        "Errors are in units of the precision: from the exact variance of each run's weights, and "
        "as plainly observed where the runs are enough. The last column compares the shots with "
        "those that a fixed budget needs for 1.6 mHa.",
        table(
            ["", "runs", "shots", "exact RMSE", "observed RMSE", "shots / fixed"],
            settings.map(_precision, jobs).values(),
        ),
    )
