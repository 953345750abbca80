"""Error bars where one rare outcome moves many terms at once, and what allowing for it costs."""

import warnings
from collections.abc import Callable

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector

from benchmarks.common import Settings, page, table
from benchmarks.noiseless.methods import estimate
from benchmarks.problems.cases import MOLECULES, case_named
from qiskit_aequo import AEQuOEstimator

Problem = tuple[QuantumCircuit, SparsePauliOp]

_CHANCES, _RUNS = (1e-4, 1e-3, 1e-2), 200
_BUDGETS, _PRECISIONS = (1000, 10_000), (1e-2, 1e-3)  # the latter as parts of Σ|c|


def _rarely_one(width: int, chance: float) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    circuit.ry(2 * np.arcsin(chance**0.5), 0)
    return circuit


def _cat(width: int, chance: float) -> QuantumCircuit:
    circuit = _rarely_one(width, chance)
    circuit.cx(range(width - 1), range(1, width))
    return circuit


def _field(width: int, pauli: str) -> SparsePauliOp:
    return SparsePauliOp.from_sparse_list([(pauli, [q], 1) for q in range(width)], width)


def _projector(width: int) -> SparsePauliOp:
    return SparsePauliOp.from_sparse_observable(SparseObservable("0" * width))


def high_fidelity(chance: float) -> Problem:
    """The projector on |00000>, whose value is 1 - chance."""
    return _rarely_one(5, chance), _projector(5)


def low_fidelity(chance: float) -> Problem:
    """That projector with the value ``chance``. Most of its terms flip often, and cancel."""
    circuit = _rarely_one(5, 1 - 16 * chance)
    circuit.h(range(1, 5))
    return circuit, _projector(5)


def hub(chance: float) -> Problem:
    """ZZ between one qubit that seldom flips and nine others."""
    terms = [("ZZ", [0, qubit], 1) for qubit in range(1, 10)]
    return _rarely_one(10, chance), SparsePauliOp.from_sparse_list(terms, 10)


def cat(chance: float) -> Problem:
    """ΣZ on a lopsided cat state."""
    return _cat(12, chance), _field(12, "Z")


def cat_with_flips(chance: float) -> Problem:
    """The same with small rotations, so that each term is also seen to flip alone."""
    circuit, observable = cat(chance)
    circuit.ry(0.08, range(12))
    return circuit, observable


def cat_beside_noise(chance: float) -> Problem:
    """A cat state along X, with a weak field whose noise draws the shots to another basis."""
    circuit = _cat(8, chance)
    circuit.h(range(8))
    return circuit, _field(8, "X") + 0.1 * _field(8, "Z")


FAMILIES: dict[str, Callable[[float], Problem]] = {
    family.__name__.replace("_", " "): family
    for family in (high_fidelity, low_fidelity, hub, cat, cat_with_flips, cat_beside_noise)
}


def _coverage(settings: Settings, family: str, chance: float) -> np.ndarray:
    """Return |error| / stds, goals x runs."""
    circuit, observable = FAMILIES[family](chance)
    truth, size = Statevector(circuit).expectation_value(observable).real, observable.coeffs
    goals = [{"default_shots": shots} for shots in _BUDGETS]
    goals += [{"default_precision": part * np.abs(size).sum()} for part in _PRECISIONS]
    scores = []
    for options in goals:
        estimators = (AEQuOEstimator(options=options, seed=s) for s in range(settings.runs(_RUNS)))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The precision .* was not reached")
            data = [each.run([(circuit, observable)]).result()[0].data for each in estimators]
        scores.append([abs(each.evs - truth) / each.stds for each in data])
    return np.array(scores)


def _least_coverage(by_chance: list[np.ndarray]) -> list[str]:
    scores = np.array(by_chance)
    least, far = (scores <= 1.96).mean(axis=2).min(axis=0), (scores > 4).sum(axis=(0, 2))
    return [f"{held:.1%} ({count})" for held, count in zip(least, far, strict=True)]


def _price(settings: Settings, name: str) -> list:
    case, seeds = case_named(name, settings.hamiltonians), range(settings.runs(3))
    row: list = [name]
    for shots in _BUDGETS:
        options = {"default_shots": shots}
        reported, true = (
            np.mean([estimate(case, options, s, exact=exact).data.stds for s in seeds])
            for exact in (False, True)
        )
        row.append(float(reported / true))
    for precision in (1 / 64, 5e-3):
        results = [estimate(case, {}, s, exact=False, precision=precision) for s in seeds]
        row.append(float(np.mean([result.metadata["shots"] for result in results])))
    return row


def rare_outcomes(settings: Settings) -> str:
    """Coverage on skewed states, and the price for molecules."""
    found = settings.map(_coverage, [(family, p) for family in FAMILIES for p in _CHANCES])
    rows = [[name, *_least_coverage([found[name, p] for p in _CHANCES])] for name in FAMILIES]
    goals = [f"{shots:,} shots" for shots in _BUDGETS]
    goals += [f"precision {part:g} Σ\\|c\\|" for part in _PRECISIONS]
    widths = [f"`stds` / true error, {shots:,} shots" for shots in _BUDGETS]
    molecules = [(name,) for name in settings.molecules(MOLECULES)]
    return page(
        "Rare outcomes",
        "In each family, one outcome with a small chance moves many terms at once:",
        "\n".join(f"- **{name}:** {family.__doc__}" for name, family in FAMILIES.items()),
        f"Each has {_RUNS} runs at the chances {', '.join(map(str, _CHANCES))}. A cell is the "
        "least of the three rates at which ±1.96 `stds` holds the exact value, each good to ±1.5%. "
        "In brackets are all runs beyond 4 `stds`.",
        table(["", *goals], rows),
        "## The price",
        "Shots cannot tell a molecule's ground state from one with such an outcome, so its error "
        "bar [allows for one](../reference/error_bars.md#rare-outcomes) too. Means of 3 "
        "runs without noise.",
        table(
            ["", *widths, "shots for 1/64 Ha", "shots for 5 mHa"],
            settings.map(_price, molecules).values(),
        ),
    )
