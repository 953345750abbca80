"""Other observables, bit strings and means of terms from the shots of a finished run."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_aequo import AEQuOEstimator, AEQuOOptions, Estimation, ShotRecord
from qiskit_aequo.inference.other_shares import shares_by_round
from tests.inference.test_levels import OBSERVABLE, ladder
from tests.service import Service, line_device
from tests.storage.released import finish
from tests.support import (
    bell,
    depolarizing,
    estimate,
    exact,
    generic_circuit,
    ground,
    random_observable,
    seeds,
)

OTHERS = [SparsePauliOp(["ZIZ", "IZI", "III"], [1, -0.5, 3]), SparsePauliOp("XXX")]


@pytest.fixture(scope="module")
def runs():
    mode = depolarizing(0.02, readout=0.03)
    circuit, options = transpile(ladder(1), mode), {"default_shots": 60_000, "rounds": 3}
    return [
        estimate(circuit, OBSERVABLE, mode=mode, resilience_level=n, **options) for n in range(3)
    ]


def assert_within(found, expected, *others):
    errors = np.sqrt(sum(each.stds**2 for each in (found, *others)))
    assert np.all(np.abs(found.evs - expected) <= 4.5 * errors + 1e-10), (found, expected)


@pytest.mark.parametrize("level", range(3))
def test_the_runs_own_observable_and_its_multiples_get_the_runs_result(runs, level):
    data, record = runs[level].data, runs[level].reports[0].record
    assert isinstance(record, ShotRecord)
    assert record.resilience_level == level
    found = record.estimate([[OBSERVABLE], [-2 * OBSERVABLE]])
    assert found.evs == pytest.approx(np.array([[1], [-2]]) * data.evs)
    assert found.stds == pytest.approx(np.array([[1], [2]]) * data.stds)
    assert found.covariance == pytest.approx(np.array([[1, -2], [-2, 4]]) * data.stds**2)


def test_other_observables_are_extrapolated_too(runs):
    found = runs[2].reports[0].record.estimate(OTHERS)
    truth = [exact(ladder(1), each) for each in OTHERS]
    assert_within(found, truth)
    noisy = runs[1].reports[0].record.estimate(OTHERS)
    assert abs(noisy.evs[0] - truth[0]) > 5 * noisy.stds[0]


def test_a_lower_level_gives_what_a_run_at_that_level_gives(runs):
    unmitigated, mitigated = (run.reports[0].record.estimate(OTHERS[0]) for run in runs[:2])
    assert mitigated.evs - unmitigated.evs > 10 * mitigated.stds
    record = runs[1].reports[0].record
    undone = record.estimate("ZIZ", resilience_level=0)
    assert undone.evs / record.estimate("ZIZ").evs == pytest.approx(0.91**2, abs=0.02)
    lower = runs[2].reports[0].record.estimate(OTHERS[0], resilience_level=1)
    assert_within(lower, mitigated.evs, mitigated)


@pytest.mark.parametrize(
    ("observables", "level", "error", "message"),
    [
        (SparsePauliOp(["ZZI", "YIZ"]), None, ValueError, "has measured YIZ. "),
        ("ZZ", None, ValueError, "qubits"),
        ("ZZZ", 2, ValueError, "level 1, so they give that level or a lower one"),
        ("ZZZ", -1, ValueError, "not -1"),
        ("ZZZ", "1", TypeError, "must be an integer"),
    ],
)
def test_what_the_shots_cannot_give_is_refused(runs, observables, level, error, message):
    with pytest.raises(error, match=message):
        runs[1].reports[0].record.estimate(observables, resilience_level=level)


def test_a_qubit_that_was_not_read_is_refused_and_a_constant_is_exact():
    record = estimate(bell(), "IZ").reports[0].record
    with pytest.raises(ValueError, match="has measured ZZ"):
        record.estimate("ZZ")
    constant = record.estimate(SparsePauliOp("II", 2.5))
    assert (constant.evs, constant.stds, constant.covariance.tolist()) == (2.5, 0, [[0]])
    with pytest.raises(ValueError, match="has measured IZ"):
        estimate(bell(), "II").reports[0].record.estimate("IZ")


@given(seeds)
@settings(max_examples=15)
def test_any_terms_of_a_run_agree_with_the_statevector(seed):
    circuit, observable = generic_circuit(4, seed), random_observable(4, 12, seed)
    options = AEQuOOptions.paper(allocator="bucket") if seed % 3 == 0 else AEQuOOptions()
    options.default_shots = 4000
    result = AEQuOEstimator(options=options, seed=seed).run([(circuit, observable)]).result()[0]
    report, weights = result.reports[0], np.random.default_rng(seed).normal(size=len(observable))
    other = SparsePauliOp(observable.paulis, weights)
    assert_within(report.record.estimate(other), exact(circuit, other))
    truth = np.array([exact(circuit, pauli) for pauli in report.paulis])
    assert np.all(np.abs(report.term_evs - truth) <= 5 * report.term_stds)


def test_the_product_of_terms_in_an_entangled_basis_is_measured_too():
    circuit = generic_circuit(2)
    result = estimate(circuit, SparsePauliOp(["XX", "ZZ"]), commutation="general", rounds=1)
    assert_within(result.reports[0].record.estimate("YY"), exact(circuit, SparsePauliOp("YY")))


def test_a_rounds_part_does_not_depend_on_how_many_shots_it_has_led_to():
    """The plain mean would give the first round less weight where its outcomes looked noisy."""

    def first_share(later):
        sources = SimpleNamespace(round=0, shots=100), SimpleNamespace(round=1, shots=later)
        readings = [SimpleNamespace(source=source, terms=np.array([0])) for source in sources]
        return shares_by_round(readings, np.array([0.2, 0.8]), np.ones((1, 1)))[0].item()

    assert first_share(200) == first_share(900) == pytest.approx(0.2)
    assert first_share(2) == pytest.approx(100 / 102)  # two shots cannot carry most of a term


def test_error_bars_of_another_observable_match_its_spread():
    circuit, hamiltonian, _ = ground("h2_sto3g")
    other, count = SparsePauliOp(hamiltonian.paulis, np.cos(np.arange(len(hamiltonian)))), 150
    results = (estimate(circuit, hamiltonian, default_shots=4000, seed=s) for s in range(count))
    found = [result.reports[0].record.estimate(other) for result in results]
    errors = np.array([each.evs for each in found]) - exact(circuit, other)
    stds = np.sqrt(np.mean([each.stds**2 for each in found]))
    assert abs(errors.mean()) < 3.5 * stds / count**0.5
    assert errors.std() == pytest.approx(stds, rel=3.5 / (2 * count) ** 0.5)


def test_the_means_of_the_terms_are_mitigated(runs):
    report = runs[2].reports[0]
    truth = [exact(ladder(1), pauli) for pauli in report.paulis]
    assert np.all(np.abs(report.term_evs - truth) < 4.5 * report.term_stds)
    assert report.term_stds.max() < 0.05


def test_the_values_at_each_noise_factor_are_in_the_data(runs):
    result, found = runs[2], runs[2].reports[0].extrapolation
    assert result.metadata["noise_factors"] == list(found.factors)
    assert np.array_equal(result.data.evs_noise_factors, found.evs[:, 0])
    assert np.array_equal(result.data.stds_noise_factors, found.stds[:, 0])
    assert "evs_noise_factors" not in runs[1].data


def lopsided():
    circuit = QuantumCircuit(3)
    circuit.x(0)
    circuit.ry(1.0, 2)
    return circuit


@pytest.mark.parametrize("level", range(3))
def test_bit_strings_follow_the_state(level):
    service = Service(line_device(errors=True))
    result = estimate(lopsided(), "ZZZ", mode=service, resilience_level=level, default_shots=8000)
    report = result.reports[0]
    bits = report.record.bitstrings()
    shots = report.extrapolation.shots[0] if level == 2 else report.shots - report.calibration_shots
    assert (bits.num_shots, bits.num_bits, report.record.qubits) == (shots, 3, (0, 1, 2))
    chances = Statevector(lopsided()).probabilities_dict()
    assert bits.get_counts().keys() == chances.keys()
    half = bits.slice_shots(range(shots // 2))  # they are not sorted
    for own in (bits, half):
        part = own.get_counts()["101"] / own.num_shots
        assert part == pytest.approx(chances["101"], abs=4.5 * 0.5 / own.num_shots**0.5)


def test_bit_strings_of_a_transpiled_circuit_are_in_the_order_before_its_layout():
    device = line_device()
    circuit = transpile(lopsided(), device, initial_layout=[4, 0, 2])
    observable = SparsePauliOp("ZZZ").apply_layout(circuit.layout)
    record = estimate(circuit, observable, mode=Service(device)).reports[0].record
    assert record.qubits == (4, 0, 2)
    assert record.bitstrings().get_counts().keys() == {"001", "101"}


def test_a_run_without_the_computational_basis_has_no_bit_strings():
    with pytest.raises(ValueError, match="no shots in the computational basis"):
        estimate(bell(), "XX").reports[0].record.bitstrings()


def test_an_estimation_has_a_record_too():
    options = {"resilience_level": 1, "default_shots": 6000, "rounds": 2}
    estimation = Estimation(ladder(0), OBSERVABLE, options=options, seed=0)
    finish(estimation, Service(readout=(0.02, 0.05)))
    found = estimation.result().reports[0].record.estimate(OTHERS[0])
    assert_within(found, exact(ladder(0), OTHERS[0]))
