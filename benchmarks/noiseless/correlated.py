"""States far from one bit string: stretched molecules, Hubbard models and unfinished VQE runs."""

import numpy as np

from benchmarks.common import Settings, bracketed, page, span, table
from benchmarks.noiseless.accuracy import coverage_clause
from benchmarks.noiseless.methods import estimate, measure
from benchmarks.problems.cases import HALF_CONVERGED, STRETCHED, case_named
from qiskit_aequo import AEQuOOptions

_BUDGETS = (1000, 100_000)
_RUNS, _COVERAGE_RUNS = 3, 400


def _figures(settings: Settings, name: str) -> list[float]:
    """Return the chance of the likeliest bit string, and the costs."""
    case, runs = case_named(name, settings.hamiltonians), settings.runs(_RUNS)
    ours = [measure(settings, name, "default", shots, runs).cost for shots in _BUDGETS]
    options = AEQuOOptions(default_shots=_BUDGETS[0], prior=case.state)
    informed = _BUDGETS[0] * float(np.square(estimate(case, options, 0, exact=True).data.stds))
    peer = measure(settings, name, "sorted insertion", _BUDGETS[-1], 1).cost
    return [case.state.probabilities().max(), *ours, informed, peer]


def correlated(settings: Settings) -> str:
    """The default method with no prior and with the exact state as its prior."""
    names = [STRETCHED[0]] if settings.quick else [*STRETCHED, "Hubbard 2x3", "Hubbard chain of 6"]
    header = ["", *(f"{shots:,} shots" for shots in _BUDGETS), "with prior", "sorted insertion"]
    found = settings.map(
        _figures, [(name + end,) for end in ("", HALF_CONVERGED) for name in names]
    )
    rows = [[n, *bracketed(found[(n,)][1:], found[(n + HALF_CONVERGED,)][1:])] for n in names]
    chances = span((each[0] for each in found.values()), ".2f")
    cells = [(names[0] + end, "default", 1000, _COVERAGE_RUNS) for end in ("", HALF_CONVERGED)]
    return page(
        "Strongly correlated states",
        "The molecules are in STO-3G with bonds of 2 Å; H2O has one orbital frozen and N2 four. "
        "The Hubbard models are half filled, with U/t = 4 on the grid and 8 on the chain. The "
        f"likeliest bit string has a chance of {chances}.",
        f"Cells are the mean cost of {_RUNS} runs on the ground state. In brackets is that on a "
        "qubit coupled-cluster ansatz, stopped halfway from a bit string's energy to the lowest. "
        f"The prior is the exact state, in one run of {_BUDGETS[0]:,} shots. Sorted insertion has "
        f"{_BUDGETS[-1]:,}.",
        table(header, rows),
        f"On both states of H4 at 1,000 shots, {coverage_clause(settings, cells)}.",
    )
