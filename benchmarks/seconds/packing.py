"""The price of packing shots into a common unit."""

from functools import partial

import numpy as np

from benchmarks.common import Settings, table
from benchmarks.noiseless.bare import bare_variance
from benchmarks.problems.cases import MOLECULES, case_named
from qiskit_aequo import AEQuOOptions

_SHOTS, _RUNS = 100_000, 12


def _change(settings: Settings, name: str) -> str:
    """Run the loop with and without a common unit, on exact samples rather than on a sampler."""
    case, runs = case_named(name, settings.hamiltonians), settings.runs(_RUNS)
    options = AEQuOOptions(default_shots=_SHOTS, statistics={"final": case.covariances})
    run = partial(bare_variance, case.circuit, case.observable, options)
    found = np.array([[run(packed=rule, seed=s) for s in range(runs)] for rule in (False, True)])
    means = found.mean(axis=1)
    error = np.linalg.norm(found.std(axis=1, ddof=1) / means) / np.sqrt(runs)
    return f"{means[1] / means[0] - 1:+.1%} ± {error:.1%}"


def packing(settings: Settings) -> list[str]:
    """Return the section on one shot count for a whole job, against free counts."""
    names = [*settings.molecules(MOLECULES[:3]), "XXZ 3x3"]
    return [
        "## One shot count for a job",
        f"What it adds to the cost at {_SHOTS:,} shots on ground states, over {_RUNS} runs. Shots "
        "that it leaves unspent count as spent.",
        table(names, [list(settings.map(_change, [(name,) for name in names]).values())]),
    ]
