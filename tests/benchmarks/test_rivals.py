from collections import Counter
from itertools import combinations, cycle, islice, permutations, product

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.quantum_info import (
    Clifford,
    Pauli,
    PauliList,
    SparsePauliOp,
    Statevector,
    random_pauli_list,
    random_statevector,
)

from benchmarks.problems.exact import exact_moments
from benchmarks.rivals import RIVALS, SCHEMES, Outcome
from benchmarks.rivals.allocation import shots_by_norm, shots_by_share
from benchmarks.rivals.terms import Terms
from qiskit_aequo.problems import molecule

GENERAL = {"sorted insertion", "LDF"}


def random_observable(width, size, seed):
    paulis = random_pauli_list(width, size, seed=seed, phase=False)
    return SparsePauliOp(paulis, np.random.default_rng(seed).normal(size=size)).simplify()


def draw(name, observable, shots, seed=0):
    """Return a schedule as the shots of each set of labels that are measured together."""
    terms = Terms.from_observable(observable)
    labels = np.array(terms.paulis.to_labels())
    schedule = SCHEMES[name](terms, shots, np.random.default_rng(seed))
    counts = Counter()
    for row, count in zip(schedule.measured, schedule.shots, strict=True):
        counts[frozenset(labels[row].tolist())] += int(count)
    return +counts


def agree(label, letters):
    """Return whether a label fits a partial basis, given as {position: letter}."""
    return all(label[position] in ("I", letter) for position, letter in letters.items())


@pytest.mark.parametrize(
    ("paulis", "state"),
    [
        (PauliList(["XYZ", "-YYI", "III", "IZY", "XIX", "YYY"]), random_statevector(8, seed=1)),
        (PauliList(["XX", "-YY", "ZI", "XZ"]), Statevector([0.1, 0.7, -0.5, 0.5])),
        (PauliList(["XY", "YZ", "ZI"]), Statevector([0.1, 0.7, -0.5, 0.5])),
    ],
)
def test_moments_match_dense_matrices(paulis, state):
    matrices = paulis.to_matrix(array=True)
    expected = np.array([np.vdot(state.data, p @ state.data).real for p in matrices])
    products = [[np.vdot(state.data, p @ q @ state.data).real for q in matrices] for p in matrices]
    means, covariance = exact_moments(paulis, state)
    np.testing.assert_allclose(means, expected, atol=1e-12)
    np.testing.assert_allclose(covariance, products - np.outer(expected, expected), atol=1e-12)


def test_moments_of_a_state_that_spans_several_blocks():
    paulis = random_pauli_list(15, 100, seed=0, phase=False)
    state = random_statevector(2**15, seed=0)
    means, covariance = exact_moments(paulis, state)
    expected = np.array([state.expectation_value(pauli) for pauli in paulis])
    row = np.real([state.expectation_value(paulis[0] @ pauli) for pauli in paulis])
    np.testing.assert_allclose(means, expected, atol=1e-12)
    np.testing.assert_allclose(covariance[0], row - expected[0] * expected, atol=1e-12)


def test_moments_are_cached_by_content_and_read_only():
    state = Statevector([1, 0])
    means, _ = exact_moments(PauliList(["Z"]), state)
    assert exact_moments(PauliList(["Z"]), state.copy())[0] is means
    with pytest.raises(ValueError, match="read-only"):
        means[0] = 0
    state.data[:] = [0, 1]
    assert exact_moments(PauliList(["Z"]), state)[0] == [-1]


@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.parametrize("shots", [3, 40])
def test_outcome_matches_sampling_the_schedule(name, shots):
    observable = random_observable(3, 20, seed=2) + SparsePauliOp("III", 5)
    state = random_statevector(8, seed=3)
    rng = np.random.default_rng(4)
    repeats = 20_000
    sums, hits = Counter(), Counter()
    for group, count in draw(name, observable, shots, seed=5).items():
        matrices = {label: Pauli(label).to_matrix() for label in sorted(group)}
        # A generic combination of commuting matrices has their joint eigenvectors.
        _, basis = np.linalg.eigh(sum(rng.normal() * matrix for matrix in matrices.values()))
        tallies = rng.multinomial(count, np.abs(basis.conj().T @ state.data) ** 2, size=repeats)
        for label, matrix in matrices.items():
            sums[label] += tallies @ np.diag(basis.conj().T @ matrix @ basis).real
            hits[label] += count
    sums["III"] = hits["III"] = 1
    estimates = sum(c.real * sums[p] / hits[p] for p, c in observable.to_list() if hits[p])
    errors = estimates - state.expectation_value(observable).real

    outcome = RIVALS[name](observable, state, shots, np.random.default_rng(5))

    assert outcome.variance == pytest.approx(errors.var(), rel=0.05)
    assert outcome.bias == pytest.approx(errors.mean(), abs=4 * errors.std() / np.sqrt(repeats))


@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.parametrize("shots", [1, 7, 300])
def test_schedule_spends_the_budget_on_compatible_terms(name, shots):
    schedule = draw(name, random_observable(4, 40, seed=6), shots)
    assert schedule.total() == shots
    for group in schedule:
        for first, second in combinations(group, 2):
            clashes = sum(a != b and "I" not in a + b for a, b in zip(first, second, strict=True))
            assert clashes % 2 == 0 if name in GENERAL else clashes == 0


@pytest.mark.parametrize("name", RIVALS)
def test_closed_forms(name):
    rng = np.random.default_rng(0)
    bell = Statevector(np.array([1, 0, 0, 1]) / np.sqrt(2))
    correlated = SparsePauliOp(["ZI", "IZ", "II", "ZI", "XX"], [1, 3, 7, 1, 0])
    assert RIVALS[name](correlated, bell, 50, rng) == Outcome(pytest.approx(25 / 50), 0, 1)
    assert RIVALS[name](SparsePauliOp("II"), bell, 50, rng) == Outcome(0, 0, 0)

    # One shot measures X or Z, and both have the mean 1/√2.
    tilted = Statevector([np.cos(np.pi / 8), np.sin(np.pi / 8)])
    outcome = RIVALS[name](SparsePauliOp(["X", "Z"]), tilted, 1, rng)
    assert outcome == Outcome(pytest.approx(0.5), pytest.approx(-(0.5**0.5)), 1)


def test_exact_variances_reach_the_square_of_the_summed_deviations():
    state = Statevector([np.cos(0.1), np.sin(0.1)])  # X has the deviation cos 0.2, and Z sin 0.2
    rival = RIVALS["sorted insertion (exact variances)"]
    outcome = rival(SparsePauliOp(["X", "Z"], [1, 3]), state, 10**4, np.random.default_rng(0))
    assert 10**4 * outcome.variance == pytest.approx((np.cos(0.2) + 3 * np.sin(0.2)) ** 2)


@pytest.mark.parametrize("observable", [molecule("h2_631g"), random_observable(4, 60, seed=7)])
def test_qiskit_grouping_measures_the_bases_of_backend_estimator(observable):
    class Recorder(BasicSimulator):
        def run(self, run_input, **options):
            circuits.extend(run_input)
            return super().run(run_input, **options)

    def measured_string(circuit):
        """Return the Pauli string whose value is the parity of the circuit's bits."""
        qubits = [circuit.find_bit(op.qubits[0]).index for op in circuit if op.name == "measure"]
        parity = SparsePauliOp.from_sparse_list([("Z" * len(qubits), qubits, 1)], width).paulis[0]
        rotation = Clifford(circuit.remove_final_measurements(inplace=False))
        return parity.evolve(rotation).to_label().lstrip("-")

    circuits = []
    width = observable.num_qubits
    estimator = BackendEstimatorV2(backend=Recorder())
    estimator.run([(QuantumCircuit(width), observable)], precision=0.5).result()

    schedule = draw("qiskit grouping", observable, 3 * len(circuits))
    bases = ["".join(map(max, zip(*group, strict=True))) for group in schedule]
    assert sorted(bases) == sorted(map(measured_string, circuits))
    assert set(schedule.values()) == {3}


def test_sorted_insertion_follows_size_and_commutation():
    observable = SparsePauliOp(["ZI", "ZZ", "XX"], [3, 4, -12])
    assert draw("sorted insertion (qubit-wise)", observable, 170) == {
        frozenset({"XX"}): 120,
        frozenset({"ZZ", "ZI"}): 50,
    }
    assert set(draw("sorted insertion", observable, 170)) == {
        frozenset({"XX", "ZZ"}),
        frozenset({"ZI"}),
    }


@pytest.mark.parametrize("name", ["LDF", "LDF (qubit-wise)"])
def test_ldf_matches_a_slow_twin(name):
    observable = random_observable(4, 30, seed=8)
    remaining = {label: c.real for label, c in observable.to_list() if label != "IIII"}

    def neighbours(label, among):
        if name == "LDF":
            return {other for other in among if Pauli(label).commutes(Pauli(other))}
        letters = {position: letter for position, letter in enumerate(label) if letter != "I"}
        return {other for other in among if agree(other, letters)}

    expected = set()
    while remaining:
        group, candidates = set(), set(remaining)
        while candidates:
            _, best = max(
                (remaining[p] ** 2 * len(neighbours(p, candidates)), p) for p in candidates
            )
            group.add(best)
            candidates = neighbours(best, candidates) - {best}
        expected.add(frozenset(group))
        remaining = {label: c for label, c in remaining.items() if label not in group}
    assert set(draw(name, observable, 100)) == expected


def test_ogm_overlaps_its_groups_and_finds_the_optimum():
    # IZ is in both groups, so only the other two terms decide the distribution.
    observable = SparsePauliOp(["IZ", "XI", "ZI"], [5, 3, 1])
    assert draw("OGM", observable, 1000) == {
        frozenset({"IZ", "XI"}): 750,
        frozenset({"IZ", "ZI"}): 250,
    }


def test_ogm_leaves_out_a_term_that_costs_more_than_it_gains():
    # Keeping X costs (1 + c)² and dropping it 1 + shots·c², so it stays above 1 + 2/c shots.
    observable = SparsePauliOp(["Z", "X"], [1, 0.01])
    assert draw("OGM", observable, 190) == {frozenset("Z"): 190}
    assert draw("OGM", observable, 210)[frozenset("X")] in (2, 3)


def test_aps_draws_from_the_enumerated_distribution():
    weights = {"XXI": 1.0, "ZIZ": 2.0, "IZY": 0.5, "XIZ": -1.5, "IYI": 0.7}
    expected = Counter()
    for order, basis in product(permutations(range(3)), product("XYZ", repeat=3)):
        probability, chosen = 1 / 6, {}
        for position in order:
            alive = [p for p in weights if agree(p, chosen)]
            norms = {
                letter: np.linalg.norm([weights[p] for p in alive if p[position] == letter])
                for letter in "XYZ"
            }
            total = sum(norms.values())
            probability *= norms[basis[position]] / total if total else 1 / 3
            chosen[position] = basis[position]
        expected[frozenset(p for p in weights if agree(p, chosen))] += probability

    shots = 40_000
    schedule = draw("APS", SparsePauliOp.from_list(weights.items()), shots)
    assert set(schedule) == set(+expected)
    for group, count in schedule.items():
        assert count == pytest.approx(shots * expected[group], abs=4 * np.sqrt(count))


def test_derandomized_matches_minimizing_the_bound_directly():
    labels = ["XXI", "ZIZ", "IZY", "XIZ", "IYI", "YYY", "ZZZ", "IIX"]
    weights = dict(zip(labels, [1, *np.random.default_rng(9).uniform(0.4, 1, 7)], strict=True))
    hits = Counter()

    def bound(chosen):
        total = 0
        for label, weight in weights.items():
            if hits[label] >= int(12 * weight):
                continue
            left = sum(label[position] != "I" for position in range(3) if position not in chosen)
            chance = agree(label, chosen) * (1 - np.exp(-0.45)) / 3**left
            total += (np.exp(-0.45 * hits[label]) * (1 - chance)) ** (1 / weight)
        return total

    groups = []
    while any(hits[label] < int(12 * weight) for label, weight in weights.items()):
        chosen = {}
        for position in (2, 1, 0):  # qubit 0 is last in a label
            chosen = min((chosen | {position: letter} for letter in "ZXY"), key=bound)
        group = frozenset(label for label in labels if agree(label, chosen))
        hits.update(group)
        groups.append(group)
    expected = Counter(islice(cycle(groups), 120))
    observable = 3 * SparsePauliOp.from_list(weights.items())
    assert draw("derandomized", observable, 120) == expected


def test_derandomized_keeps_its_balance_after_the_bound_underflows():
    schedule = draw("derandomized", SparsePauliOp(["Z", "X"], [1, 0.25]), 40_000)
    assert schedule[frozenset("X")] == pytest.approx(8000, abs=2)


def test_derandomized_spends_nothing_on_a_term_without_a_quota():
    observable = SparsePauliOp(["Z", "X"], [1, 0.05])
    assert draw("derandomized", observable, 190) == {frozenset("Z"): 190}
    assert draw("derandomized", observable, 210) == {frozenset("Z"): 200, frozenset("X"): 10}


@pytest.mark.parametrize("shots", [3, 4, 11, 30])
@pytest.mark.parametrize("coefficients", [[1, 2, 2, 5], [0.01, 0.01, 0.02, 9], [1, 0, 1, 1]])
def test_shots_by_norm_is_the_integer_optimum(shots, coefficients):
    c = np.array(coefficients, dtype=float)
    squares = np.array([c[0] ** 2 + c[1] ** 2, c[2] ** 2, c[3] ** 2])
    splits = [(a, b - a, shots - b) for a, b in combinations(range(1, shots), 2)]
    counts = shots_by_norm(c, [[0, 1], [2], [3]], shots)
    assert counts.sum() == shots
    assert (squares / counts).sum() == pytest.approx((squares / splits).sum(axis=1).min())


def test_shots_by_share_rounds_without_bias():
    rng = np.random.default_rng(0)
    exact = np.array([0.1, 0, 2.5, 3, 1.4])
    counts = np.array([shots_by_share(2 * exact, 7, rng) for _ in range(2000)])
    assert (counts.sum(axis=1) == 7).all()
    assert (np.abs(counts - exact) < 1).all()
    np.testing.assert_allclose(counts.mean(axis=0), exact, atol=0.04)


@pytest.mark.parametrize(
    ("observable", "state", "shots", "message"),
    [
        (SparsePauliOp("Z"), Statevector([1, 0]), 0, "positive integer"),
        (SparsePauliOp("Z"), Statevector([1, 0]), 2.5, "positive integer"),
        (SparsePauliOp("ZZ"), Statevector([1, 0]), 5, "2 qubits, but the state has 1"),
        (SparsePauliOp("Z"), Statevector([1, 1]), 5, "not normalized"),
        (SparsePauliOp("Z", 1j), Statevector([1, 0]), 5, "not Hermitian"),
        (SparsePauliOp("Z", np.nan), Statevector([1, 0]), 5, "not finite"),
    ],
)
def test_bad_input_is_refused(observable, state, shots, message):
    with pytest.raises(ValueError, match=message):
        RIVALS["LDF"](observable, state, shots, np.random.default_rng(0))
