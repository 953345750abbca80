"""States far from one bit string: stretched molecules, Hubbard models and unfinished VQE runs."""

import numpy as np

from benchmarks.common import Settings, page, table
from benchmarks.noiseless.accuracy import coverage_table
from benchmarks.noiseless.methods import estimate, measure
from benchmarks.problems.cases import HALF_CONVERGED, STRETCHED, case_named
from qiskit_aequo import AEQuOOptions

_BUDGETS = (1000, 100_000)
_RUNS, _COVERAGE_RUNS = 3, 400


def _row(settings: Settings, name: str) -> list:
    case, runs = case_named(name, settings.hamiltonians), settings.runs(_RUNS)
    ours = [measure(settings, name, "default", shots, runs).cost for shots in _BUDGETS]
    options = AEQuOOptions(default_shots=_BUDGETS[0], prior=case.state)
    informed = _BUDGETS[0] * float(np.square(estimate(case, options, 0, exact=True).data.stds))
    peer = measure(settings, name, "sorted insertion", _BUDGETS[-1], 1).cost
    return [name, f"{case.state.probabilities().max():.2f}", *ours, informed, peer]


def correlated(settings: Settings) -> str:
    """The default method with no prior and with the exact state as its prior."""
    names = [STRETCHED[0]] if settings.quick else [*STRETCHED, "Hubbard 2x3", "Hubbard chain of 6"]
    header = ["", "likeliest string", *(f"{shots:,} shots" for shots in _BUDGETS), "with prior"]
    rows = settings.map(_row, [(name + end,) for end in ("", HALF_CONVERGED) for name in names])
    cells = [(names[0] + end, "default", 1000, _COVERAGE_RUNS) for end in ("", HALF_CONVERGED)]
    return page(
        "Strongly correlated states",
        "The molecules are in STO-3G with bonds of 2 Å; H2O has one orbital frozen and N2 four. "
        "The Hubbard models are half filled, with U/t = 4 on the grid and 8 on the chain. States "
        "are ground states, or *half-converged*: a qubit coupled-cluster ansatz, stopped halfway "
        "from a bit string's energy to the lowest, which conserves no number of particles.",
        f"Costs are means of {_RUNS} runs. The prior is the exact state, in one run of "
        f"{_BUDGETS[0]:,} shots. Sorted insertion is at {_BUDGETS[-1]:,} shots.",
        table([*header, "sorted insertion"], rows.values()),
        f"[Error bars](accuracy.md) over {_COVERAGE_RUNS} runs, whose coverage is good to ±1.1%:",
        coverage_table(settings, cells),
    )
