"""The price of packing shots into a common unit."""

import numpy as np

from benchmarks.common import Settings, page, table
from benchmarks.noiseless.bare import run_bare
from benchmarks.problems.cases import MOLECULES, case_named
from qiskit_aequo import AEQuOOptions

_SHOTS, _RUNS = 100_000, 12


def _packed_cost(settings: Settings, name: str) -> list:
    """Run the loop with and without a common unit, on exact samples rather than on a sampler."""
    case, runs = case_named(name, settings.hamiltonians), settings.runs(_RUNS)
    options = AEQuOOptions(default_shots=_SHOTS, statistics={"final": case.covariances})
    free, packed = (
        [run_bare(case.circuit, case.observable, options, packed=rule, seed=s) for s in range(runs)]
        for rule in (False, True)
    )
    costs = _SHOTS * np.array([[run.variance for run in each] for each in (free, packed)])
    means = costs.mean(axis=1)
    error = np.linalg.norm(costs.std(axis=1, ddof=1) / means) / np.sqrt(runs)
    change = f"{means[1] / means[0] - 1:+.1%} ± {error:.1%}"
    return [name, *means.tolist(), change, max(max(run.rows) for run in packed)]


def packing(settings: Settings) -> str:
    """Cost with one shot count for a whole job, against free counts."""
    names = [*settings.molecules(MOLECULES[:3]), "XXZ 3x3"]
    return page(
        "Packing shots into a common unit",
        f"Cost at {_SHOTS:,} shots on ground states, as means of {_RUNS} runs. Shots that packing "
        "leaves unspent count as spent.",
        table(
            ["", "free", "packed", "change", "most rows in a job"],
            settings.map(_packed_cost, [(name,) for name in names]).values(),
        ),
    )
