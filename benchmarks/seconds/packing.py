"""The price of packing shots into a common unit."""

from functools import partial

import numpy as np

from benchmarks.common import Settings, span
from benchmarks.noiseless.bare import bare_variance
from benchmarks.problems.cases import MOLECULES, case_named
from qiskit_aequo import AEQuOOptions

_SHOTS, _RUNS = 100_000, 12


def _change(settings: Settings, name: str) -> tuple[float, float]:
    """Run the loop with and without a common unit, on exact samples rather than on a sampler."""
    case, runs = case_named(name, settings.hamiltonians), settings.runs(_RUNS)
    options = AEQuOOptions(default_shots=_SHOTS, statistics={"final": case.covariances})
    run = partial(bare_variance, case.circuit, case.observable, options)
    found = np.array([[run(packed=rule, seed=s) for s in range(runs)] for rule in (False, True)])
    means = found.mean(axis=1)
    error = np.linalg.norm(found.std(axis=1, ddof=1) / means) / np.sqrt(runs)
    return means[1] / means[0] - 1, error


def packing(settings: Settings) -> list[str]:
    """Return the section on one shot count for a whole job, against free counts."""
    names = [*settings.molecules(MOLECULES[:3]), "XXZ 3x3"]
    changes, errors = zip(*settings.map(_change, [(n,) for n in names]).values(), strict=True)
    return [
        "## One shot count for a job",
        f"It changes the cost by {span(changes, '+.1%')} (±{max(errors):.1%} at most), over "
        f"{_RUNS} runs of {_SHOTS:,} shots on the molecules up to LiH and on XXZ 3x3. Shots that "
        "it leaves unspent count as spent.",
    ]
