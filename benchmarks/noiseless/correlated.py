"""States far from one bit string: stretched molecules, Hubbard models and unfinished VQE runs."""

import numpy as np

from benchmarks.common import Settings, number, page, table
from benchmarks.noiseless.accuracy import coverage_table
from benchmarks.noiseless.methods import estimate, measure
from benchmarks.problems.cases import HALF_CONVERGED, STRETCHED, case_named
from qiskit_aequo import AEQuOOptions

_BUDGETS = (1000, 100_000)
_RUNS, _COVERAGE_RUNS = 3, 400


def _row(settings: Settings, name: str) -> list:
    case, runs = case_named(name, settings.hamiltonians), settings.runs(_RUNS)
    cells = []
    for shots in _BUDGETS:
        ours = measure(settings, name, "default", shots, runs)
        options = AEQuOOptions(default_shots=shots, prior=case.state)
        informed = shots * float(np.square(estimate(case, options, 0, exact=True).data.stds))
        cells += [f"{number(ours.cost)} ({ours.circuits:.0f})", informed]
    peer = measure(settings, name, "sorted insertion", _BUDGETS[-1], 1).cost
    likeliest = f"{case.state.probabilities().max():.2f}"
    return [name.removesuffix(HALF_CONVERGED), len(case.observable), likeliest, *cells, peer]


def correlated(settings: Settings) -> str:
    """The default method with no prior and with the exact state as its prior."""
    names = [STRETCHED[0]] if settings.quick else [*STRETCHED, "Hubbard 2x3", "Hubbard chain of 6"]
    header = ["", "terms", "likeliest string"]
    header += [title for shots in _BUDGETS for title in (f"{shots:,} shots", "with prior")]
    ground, unfinished = (
        table(
            [*header, "sorted insertion"], settings.map(_row, [(n + end,) for n in names]).values()
        )
        for end in ("", HALF_CONVERGED)
    )
    cells = [(names[0] + end, "default", 1000, _COVERAGE_RUNS) for end in ("", HALF_CONVERGED)]
    return page(
        "Strongly correlated states",
        "The molecules are in STO-3G with bonds of 2 Å; H2O has one orbital frozen and N2 four. "
        "The Hubbard models are half filled, with U/t = 4 on the grid and 8 on the chain. Each "
        f"cell is the cost without a prior, as the mean of {_RUNS} runs, with the distinct "
        "circuits in brackets. The next is one run that is given the exact state as its prior. "
        f"Sorted insertion is at {_BUDGETS[-1]:,} shots.",
        "## Ground states",
        ground,
        "## Half-converged VQE states",
        "A qubit coupled-cluster ansatz, stopped halfway from a bit string's energy to the lowest. "
        "These are no eigenstates, and do not conserve the number of particles.",
        unfinished,
        "## Error bars",
        '"Covered" is how often ±1.96 `stds` holds the exact value, and is itself good to ±1.1%.',
        coverage_table(settings, cells),
    )
