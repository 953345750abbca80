"""Symmetry checks, against the projected density matrix."""

import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import DensityMatrix, Pauli, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, pauli_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_aequo import (
    AEQuOEstimator,
    AEQuOOptions,
    Estimation,
    find_symmetries,
    load_result,
    save_result,
)
from qiskit_aequo.problems import molecule
from tests.cloud import Cloud
from tests.service import Service
from tests.storage.released import finish
from tests.support import assert_agrees, bell, depolarizing, estimate, exact

H2 = molecule("h2_sto3g")
SYMMETRIES = find_symmetries(H2, "0101")


def ansatz(angle=-0.3, idle_pairs=0):
    """Return H2's double excitation, with pairs of CZs that only add noise."""
    circuit = QuantumCircuit(4)
    circuit.ry(angle, 0)
    circuit.cx([0, 1, 2], [1, 2, 3])
    circuit.x([0, 2])
    for _ in range(2 * idle_pairs):
        circuit.cz([0, 2, 1], [1, 3, 2])
    return generate_preset_pass_manager(0, basis_gates=["rz", "sx", "x", "cz"]).run(circuit)


def leaky(angle):
    """Return a state of which a rotation has moved a part out of the symmetries' sector."""
    circuit = ansatz()
    circuit.rx(angle, 1)
    circuit.ry(angle / 2, 0)
    return circuit


def projected(state, observable=H2, symmetries=SYMMETRIES):
    """Return the value in the projected state, and the chance to pass."""
    projector = np.eye(2**observable.num_qubits)
    for label in symmetries:
        projector = (projector + projector @ Pauli(label).to_matrix()) / 2
    kept = projector @ DensityMatrix(state).data @ projector
    return (np.trace(kept @ observable.to_matrix()) / np.trace(kept)).real, np.trace(kept).real


def noisy_state(circuit, backend):
    circuit = circuit.copy()
    circuit.save_density_matrix()
    return backend.run(circuit, method="density_matrix").result().data()["density_matrix"]


def scores(results, truth):
    return np.array([(each.data.evs - truth) / each.data.stds for each in results])


def assert_standard_normal(found):
    """Check the mean and the mean square, each within 3.5 of its standard error."""
    assert abs(found.mean()) < 3.5 / np.sqrt(len(found))
    assert abs(np.mean(found**2) - 1) < 3.5 * np.sqrt(2 / len(found))


@pytest.mark.filterwarnings("ignore:The state lacks")
def test_the_error_bar_of_the_ratio_is_true_where_most_shots_fail():
    truth, chance = projected(leaky(1.9))
    options = {"symmetries": SYMMETRIES, "default_shots": 3000, "rounds": 2}
    results = [estimate(leaky(1.9), H2, seed=seed, **options) for seed in range(100)]
    assert chance < 0.3
    assert_standard_normal(scores(results, truth))
    passed = np.mean([each.reports[0].pass_fraction for each in results])
    assert passed == pytest.approx(chance, abs=4 * np.sqrt(chance / 300_000))


@pytest.mark.filterwarnings("ignore:The state lacks")
def test_bases_of_a_shot_or_two_bias_no_term():
    circuit = QuantumCircuit(2)
    circuit.h(1)
    estimation = {
        "symmetries": ["ZI"],
        "commutation": "qubitwise",
        "rounds": 1,
        "default_shots": 60,
    }
    # The light term has the mean 1, and so few shots that often none of them passes.
    observable = SparsePauliOp(["IX", "IZ"], [1, 0.03])
    runs = [estimate(circuit, observable, seed=seed, **estimation) for seed in range(150)]
    assert max(min(sum(c.shots) for c in each.reports[0].cliques) for each in runs) <= 2
    means = [each.reports[0].term_evs[1] for each in runs]
    assert np.mean(means) == pytest.approx(1, abs=3.5 * np.std(means) / np.sqrt(len(means)))


@pytest.mark.filterwarnings("error:The state lacks")
def test_level_1_gives_the_projected_noisy_state_with_a_true_error_bar():
    backend, circuit = depolarizing(0.03, readout=0.03), ansatz(idle_pairs=1)
    state, options = noisy_state(circuit, backend), {"default_shots": 20_000, "rounds": 2}
    results = [
        estimate(circuit, H2, mode=backend, seed=seed, symmetries=SYMMETRIES, **options)
        for seed in range(30)
    ]
    assert_standard_normal(scores(results, projected(state)[0]))
    ideal, plain = exact(circuit, H2), estimate(circuit, H2, mode=backend, **options)
    assert abs(results[0].data.evs - ideal) < 0.35 * abs(plain.data.evs - ideal)
    assert results[0].data.stds < plain.data.stds
    assert "3 symmetries" in repr(results[0].reports[0])


@pytest.mark.filterwarnings("error:The state lacks")
def test_level_2_follows_the_bend_from_errors_that_pass_in_pairs():
    """Flips of one qubit never pass alone, so the checked value falls with the noise squared."""
    model = NoiseModel(["rz", "sx", "x", "cz"])
    model.add_all_qubit_quantum_error(
        pauli_error([("XI", 0.012), ("IX", 0.012), ("II", 0.976)]), "cz"
    )
    circuit = QuantumCircuit(4)
    for _ in range(6):
        circuit.cz([0, 2, 1], [1, 3, 2])
    options = {"symmetries": ["ZZZZ"], "resilience_level": 2, "default_shots": 400_000, "rounds": 2}
    observable = SparsePauliOp(["IIIZ", "IIZI", "IZII", "ZIII"])
    result = estimate(circuit, observable, mode=AerSimulator(noise_model=model), **options)
    assert_agrees(result, 4, at_most=0.03)
    assert result.data.evs_noise_factors[0] < 4 - 8 * result.data.stds


def test_level_2_gives_little_weight_to_a_parity_that_the_highest_factor_erases():
    """The parity sees the errors of all six qubits, and the term only those of two."""
    circuit = QuantumCircuit(6)
    circuit.ry(0.5, 0)
    circuit.cx(0, 1)
    for _ in range(8):
        circuit.cz([0, 2, 4], [1, 3, 5])
        circuit.barrier()
    options = {"resilience_level": 2, "default_shots": 100_000, "rounds": 2}
    options |= {"mode": depolarizing(0.02), "resilience": {"zne": {"noise_factors": (1, 9)}}}
    plain = estimate(circuit, "IIIIIZ", **options)
    result = estimate(circuit, "IIIIIZ", symmetries=["ZZZZZZ"], **options)
    assert_agrees(result, np.cos(0.5), at_most=1.3 * plain.data.stds)


def test_level_2_plans_for_the_variance_of_the_shots_that_fail():
    """Each error that flips ZIIZ fails the check, which is too damped to be of use."""
    model = NoiseModel(["rz", "sx", "x", "cz"])
    model.add_quantum_error(pauli_error([("IX", 0.01), ("II", 0.99)]), "cz", [0, 1])
    model.add_quantum_error(pauli_error([("XI", 0.03), ("II", 0.97)]), "cz", [1, 2])
    circuit = QuantumCircuit(4)
    for _ in range(12):
        circuit.cz([0, 1], [1, 2])
    observable = SparsePauliOp(["ZIIZ", "XIII"])
    options = {"resilience_level": 2, "default_shots": 50_000, "rounds": 2}
    options["mode"] = AerSimulator(noise_model=model)
    plain = estimate(circuit, observable, **options)
    result = estimate(circuit, observable, symmetries=["IZIZ"], **options)
    assert_agrees(result, 1, at_most=1.2 * plain.data.stds)


def test_level_2_on_a_molecule_has_a_narrower_error_bar():
    backend, circuit = depolarizing(0.015), ansatz(idle_pairs=3)
    options = {"resilience_level": 2, "default_shots": 100_000, "rounds": 2}
    plain = estimate(circuit, H2, mode=backend, **options)
    result = estimate(circuit, H2, mode=backend, symmetries=SYMMETRIES, **options)
    assert_agrees(result, exact(circuit, H2), at_most=plain.data.stds)
    lower = result.reports[0].record.estimate(H2, resilience_level=1)
    assert lower.evs == pytest.approx(
        projected(noisy_state(circuit, backend))[0], abs=4 * lower.stds
    )


@pytest.mark.parametrize("level", [0, 1, 2])
def test_a_state_that_lacks_a_symmetry_is_projected_with_a_warning(level):
    options = {"resilience_level": level, "default_shots": 40_000, "rounds": 2}
    mode = depolarizing(0.002, readout=0.002) if level else None
    with pytest.warns(UserWarning, match="lacks the symmetry .* projected"):
        result = estimate(leaky(1.2), H2, mode=mode, symmetries=SYMMETRIES, **options)
    assert_agrees(result, projected(leaky(1.2))[0], at_most=0.02)


@pytest.mark.filterwarnings("ignore:The precision")
@pytest.mark.parametrize("mode", [None, depolarizing(0.01)], ids=["noiseless", "noisy"])
def test_a_wrong_sign_gives_no_confident_value(mode):
    with pytest.warns(UserWarning, match="lacks the symmetry -ZZ|Too few shots pass") as caught:
        result = estimate(bell(), {"XX": 2}, mode=mode, symmetries=["-ZZ"], precision=0.01)
    assert len([each for each in caught if "sign" in str(each.message)]) == 2
    assert result.data.stds >= 2
    assert result.metadata["shots"] < 200_000


def test_without_noise_no_value_changes():
    options = {"default_shots": 4000, "symmetries": SYMMETRIES}
    (report,) = estimate(ansatz(), [H2, "XXYY"], **options).reports
    unchecked = report.record.estimate([H2, "XXYY"], symmetries=[])
    assert report.pass_fraction == 1
    assert report.evs == pytest.approx(unchecked.evs, abs=1e-12)
    assert report.stds == pytest.approx(unchecked.stds, rel=1e-9)


@pytest.mark.filterwarnings("ignore:The state lacks")
def test_a_precision_is_reached_by_commuting_terms_of_which_half_the_shots_fail():
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    result = estimate(circuit, "IZ", symmetries=["ZI"], precision=0.01, rounds=3)
    assert_agrees(result, 0, at_most=0.011)
    assert result.reports[0].record.qubits == (0, 1)


def test_symmetries_from_before_and_after_transpiling_are_the_same():
    backend = FakeManilaV2()
    circuit = generate_preset_pass_manager(1, backend, initial_layout=[4, 3, 2, 1]).run(ansatz())
    moved = [Pauli(label).apply_layout(circuit.layout) for label in SYMMETRIES]
    first, second = (
        estimate(
            circuit,
            H2.apply_layout(circuit.layout),
            mode=backend,
            symmetries=own,
            default_shots=8000,
        )
        for own in (SYMMETRIES, moved)
    )
    assert first.reports[0].symmetries == [each.to_label() for each in moved]
    assert first.data.evs == second.data.evs == pytest.approx(exact(ansatz(), H2), abs=0.05)


def test_every_mode_checks():
    options = {"symmetries": SYMMETRIES, "default_shots": 3000, "rounds": 2}
    results = [
        estimate(ansatz(), H2, mode=mode, **options)
        for mode in (StatevectorSampler(seed=np.random.default_rng(0)), AerSimulator(), Service())
    ]
    results.append(estimate(ansatz(), H2, **vars(AEQuOOptions.paper(**options))))
    for level in (0, 1):
        with Cloud("fez") as cloud:
            results.append(
                estimate(ansatz(), H2, mode=cloud.backend, resilience_level=level, **options)
            )
    for result in results:
        assert_agrees(result, exact(ansatz(), H2), at_most=0.03)
        assert result.reports[0].pass_fraction > 0.8


@pytest.mark.filterwarnings("ignore:The state lacks")
def test_an_estimation_a_saved_result_and_a_refinement_keep_the_check(tmp_path):
    options = {"symmetries": SYMMETRIES, "default_shots": 6000, "rounds": 2}
    truth = projected(leaky(1.6))[0]
    Estimation(leaky(1.6), H2, options=options, seed=0).save(tmp_path / "estimation")
    estimation = Estimation.load(tmp_path / "estimation")
    finish(estimation, Service())
    with pytest.warns(UserWarning, match="lacks"):
        assert_agrees(estimation.result(), truth, at_most=0.02)

    result = estimate(leaky(1.6), H2, **options)
    save_result(result, tmp_path / "result")
    for copy in (load_result(tmp_path / "result"), pickle.loads(pickle.dumps(result))):
        assert copy.reports[0].pass_fraction == result.reports[0].pass_fraction
        refined = AEQuOEstimator(seed=1).refine(copy, precision=0.002).result()[0]
        assert_agrees(refined, truth, at_most=0.0022)


@pytest.mark.filterwarnings("ignore:The state lacks")
def test_a_checkpoint_is_not_taken_for_that_of_other_symmetries(tmp_path):
    for symmetries in (None, SYMMETRIES[:1], SYMMETRIES):
        options = {"default_shots": 20_000, "execution": {"checkpoint": tmp_path}}
        result = estimate(leaky(1.0), H2, symmetries=symmetries, **options)
        assert_agrees(result, projected(leaky(1.0), H2, symmetries or ())[0], at_most=0.01)


@pytest.mark.filterwarnings("ignore:The state lacks")
def test_a_record_checks_other_observables_and_other_symmetries():
    state, term = Statevector(leaky(1.0)), SparsePauliOp("IZZI")
    checked = estimate(leaky(1.0), [H2, 2 * H2], symmetries=SYMMETRIES, default_shots=20_000)
    assert checked.covariance()[0, 1] == pytest.approx(checked.data.stds.prod())
    plain = estimate(leaky(1.0), H2, default_shots=20_000, commutation="qubitwise")
    single = SparsePauliOp("IIZI")
    for result, asked, given, used in (
        (checked, single, None, SYMMETRIES),
        (checked, H2, ["ZZZZ"], ["ZZZZ"]),
        (checked, term, [], []),
        (plain, single, SYMMETRIES, SYMMETRIES),
    ):
        found = result.reports[0].record.estimate(asked, symmetries=given)
        assert abs(found.evs - projected(state, asked, used)[0]) < 4 * found.stds < 0.06
    with pytest.raises(ValueError, match=r"XXXX.* together with these symmetries"):
        plain.reports[0].record.estimate("XXXX", symmetries=SYMMETRIES)
    with pytest.raises(ValueError, match=r"No basis .* all of these symmetries"):
        plain.reports[0].record.estimate("IIZZ", symmetries=["XZII"])


@pytest.mark.parametrize("commutation", ["qubitwise", "hardware"])
def test_a_limit_on_gates_keeps_the_symmetries_that_need_none(commutation):
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.cx(0, 1)
    options = {"symmetries": ["IZZ", "ZZZ"], "commutation": commutation, "default_shots": 500}
    with pytest.warns(UserWarning, match=f"1 of the 2 .* commutation='{commutation}'"):
        (report,) = estimate(circuit, {"ZXX": 1, "IZI": 1}, **options).reports
    assert report.symmetries == ["ZII"]
    assert max(clique.two_qubit_gates for clique in report.cliques) == 0


def test_of_many_symmetries_the_first_are_checked():
    symmetries = ["I" * place + "Z" + "I" * (29 - place) for place in range(30)]
    with pytest.warns(UserWarning, match="5 of the 30"):
        result = estimate(
            QuantumCircuit(30), "I" * 29 + "Z", symmetries=symmetries, default_shots=99
        )
    assert (result.data.evs, result.reports[0].symmetries) == (pytest.approx(1), symmetries[:5])


def test_a_sweep_with_a_constant_observable():
    circuit = ansatz(Parameter("angle"))
    angles = np.linspace(-1, 1, 9)[:, None]
    result = estimate(circuit, [[H2], ["IIII"]], angles, symmetries=SYMMETRIES, precision=0.02)
    truths = [exact(circuit.assign_parameters(angle), H2) for angle in angles]
    assert_agrees(result, [truths, np.ones(9)], at_most=0.022)
    assert estimate(bell(), "II", symmetries=["ZZ"]).reports[0].pass_fraction is None


@pytest.mark.parametrize(
    ("observable", "options", "message"),
    [
        ({"XX": 1, "XI": 1}, {"symmetries": ["ZZ"]}, "ZZ does not commute with the term XI"),
        ("XX", {"symmetries": ["ZZZ"]}, "3 qubits, and the circuit 2"),
        (
            "XX",
            {"symmetries": ["ZZ"], "statistics": {"weighting": "uniform", "final": "bayesian"}},
            "'sample'",
        ),
    ],
)
def test_symmetries_that_do_not_fit_cost_no_shot(observable, options, message):
    service = Service()
    estimator = AEQuOEstimator(service, options=options)
    for call in (estimator.run, estimator.preview):
        with pytest.raises(ValueError, match=message):
            call([(bell(), observable)])
    assert service.billed == 0
