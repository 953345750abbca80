"""What it costs to wait in a queue only once, and to send rows of at least 16 shots."""

import zlib

import numpy as np

from benchmarks.common import Settings, number, page, table
from benchmarks.lines.backends import line_mode
from benchmarks.lines.cases import line_case, noisy_value
from benchmarks.lines.runs import column, estimate
from benchmarks.problems.cases import case_named
from benchmarks.seconds.packing import packing
from qiskit_aequo import AEQuOEstimator, AEQuOOptions

_ROW_SECONDS = 1e-3
_NOISELESS_SHOTS = 20_000
# The runs of each case, level and budget.
_CELLS = {
    ("H2", 1, 4000): 40,
    ("H2", 2, 20_000): 20,
    ("Ising quench", 1, 4000): 40,
    ("Ising quench", 2, 100_000): 12,
    ("H2 6-31G", 1, 20_000): 12,
    ("H2 6-31G", 1, 100_000): 8,
    ("H4", 1, 20_000): 12,
    ("H4", 2, 100_000): 6,
}


def _variances(settings: Settings, name: str, level: int, shots: int) -> list:
    case, runs = line_case(name), settings.runs(_CELLS[name, level, shots])

    def found(rounds: int, row: float) -> list[dict[str, float]]:
        prices = {"circuit": row}
        options = {"resilience_level": level, "default_shots": shots, "rounds": rounds}
        options |= {"execution": {"prices": prices}, "progress": False}
        seeds = (zlib.crc32(f"{name} {level} {shots} {index}".encode()) for index in range(runs))
        mode = line_mode(case.width)
        return [estimate(AEQuOEstimator(mode, options=options, seed=s), case.pub) for s in seeds]

    def ratio(own: list[dict[str, float]], other: list[dict[str, float]]) -> str:
        squares = np.array([column(each, "stds") ** 2 for each in (own, other)])
        means = squares.mean(axis=1)
        error = np.linalg.norm(squares.std(axis=1, ddof=1) / means) / np.sqrt(runs)
        return f"{means[0] / means[1]:.2f} ± {means[0] / means[1] * error:.2f}"

    free, priced, single = found(2, 0), found(2, _ROW_SECONDS), found(1, _ROW_SECONDS)
    errors = column(single, "value") - (case.value if level == 2 else noisy_value(name))
    held = f"{np.sum(np.abs(errors) <= 1.96 * column(single, 'stds'))} of {runs}"
    return [name, level, f"{shots:,}", ratio(priced, free), ratio(single, priced), held]


def _without_noise(settings: Settings, name: str) -> list[str]:
    case = case_named(name, settings.hamiltonians)

    def cost(options: AEQuOOptions, calls: int = 1) -> str:
        options.update(default_shots=_NOISELESS_SHOTS, progress=False)
        options.statistics.final = case.covariances
        estimator = AEQuOEstimator(options=options, seed=0)
        results = [estimator.run([(case.circuit, case.observable)]).result() for _ in range(calls)]
        return number(_NOISELESS_SHOTS * float(results[-1][0].data.stds) ** 2)

    return [
        name,
        cost(AEQuOOptions(rounds=2)),
        cost(AEQuOOptions(rounds=1)),
        cost(AEQuOOptions(rounds=1), calls=2),
        cost(AEQuOOptions.paper(rounds=1)),
    ]


def queues(settings: Settings) -> str:
    """The variance with priced rows and with one round."""
    cells = settings.map(_variances, list(_CELLS)[: 1 if settings.quick else None])
    names = settings.molecules(["h2_631g", "lih"])
    noiseless = settings.map(_without_noise, [(name,) for name in names])
    return page(
        "Queues and rows",
        "Ratios of `stds`² at equal shots, on the line of [level 2](level2.md). The first is that "
        f"of two rounds with IBM's price of {1000 * _ROW_SECONDS:g} ms for a row, to two rounds "
        "with free rows. The second is that of one round to two, both with that price. The last "
        "column has the runs of one round in which ±1.96 `stds` holds the truth.",
        table(["", "level", "shots", "priced rows", "one round", "runs held"], cells.values()),
        "Without noise a ground state has more to teach, so one round loses more. These are exact "
        f"[costs](../benchmarks.md) of one run of {_NOISELESS_SHOTS:,} shots. A warm call is the "
        "estimator's second.",
        table(
            ["", "two rounds", "one round", "one round, warm", "the paper's one round"],
            noiseless.values(),
        ),
        *packing(settings),
    )
