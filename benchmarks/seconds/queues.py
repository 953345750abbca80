"""What it costs to wait in a queue only once, and to send rows of at least 16 shots."""

import warnings
import zlib

import numpy as np
from qiskit import generate_preset_pass_manager
from qiskit.circuit.library import efficient_su2

from benchmarks.common import Settings, number, page, table
from benchmarks.lines.backends import line_mode
from benchmarks.lines.cases import line_case, noisy_value
from benchmarks.lines.runs import column, estimate
from benchmarks.problems.cases import case_named
from benchmarks.seconds.packing import packing
from qiskit_aequo import AEQuOEstimator, AEQuOOptions
from qiskit_aequo.problems import molecule
from tests.cloud import Cloud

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


def _rows(settings: Settings, name: str) -> list:
    """Return the rows of a call through Runtime's client, with random bits, by their price."""
    gradient = name != "lih"
    observable = molecule(name)
    ansatz = efficient_su2(observable.num_qubits, reps=4, entanglement="linear")
    shape = (144 if gradient else 1, ansatz.num_parameters)
    values, cells = np.random.default_rng(0).normal(0, 0.1, shape), []
    options = {"default_shots": 20_000} if gradient else {"default_shots": 200_000}
    options |= {"resilience_level": 1 if gradient else 2, "progress": False}
    for prices in ({"circuit": 0}, {}):
        with Cloud("fez", simulate=False) as cloud, warnings.catch_warnings(action="ignore"):
            circuit = generate_preset_pass_manager(2, cloud.backend, seed_transpiler=0).run(ansatz)
            pub = (circuit, observable.apply_layout(circuit.layout), values)
            own = {**options, "execution": {"prices": prices}}
            estimator = AEQuOEstimator(cloud.backend, options=own, seed=0)
            expected = estimator.preview([pub]).jobs
            estimator.run([pub]).result()
        rows, least = sum(job.rows for job in cloud.jobs), min(job.shots for job in cloud.jobs)
        cells.append(f"{rows:,}; {least}; {len(cloud.jobs)} ({expected})")
    label = "H2 6-31G, 144 points of 20,000 shots" if gradient else "LiH, level 2, 200,000 shots"
    return [label, *cells]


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
    """The variance with priced rows and with one round, and the rows and jobs of large calls."""
    cells = settings.map(_variances, list(_CELLS)[: 1 if settings.quick else None])
    calls = {} if settings.quick else settings.map(_rows, [("lih",), ("h2_631g",)])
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
        "Large calls through Runtime's real client, with random bits. A cell has the rows of all "
        "jobs; the fewest shots in a row; and the jobs, with those of `preview` in brackets.",
        table(["", "free rows", "priced rows"], calls.values()),
        *packing(settings),
    )
