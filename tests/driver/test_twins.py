"""Calls that differ in one detail share neither a cache nor a checkpoint."""

import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, pauli_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_aequo import AEQuOEstimator
from tests.service import Service, line_device
from tests.storage.released import CIRCUIT, OBSERVABLE, OPTIONS, SWEEP
from tests.support import assert_agrees, bell

DATA = Path(__file__).parents[1] / "storage" / "data"


def run(mode, pub, folder, **options):
    options = {"default_shots": 4000, "execution": {"checkpoint": folder}, **options}
    return AEQuOEstimator(mode, options=options, seed=0).run([pub]).result()[0]


def waiting(unit):
    circuit = QuantumCircuit(1)
    circuit.ry(np.pi, 0)
    circuit.delay(320, 0, unit)
    return circuit, "Z"


@pytest.mark.filterwarnings("ignore:Duration is rounded")
def test_the_unit_of_a_delay(tmp_path):
    backend = FakeManilaV2()
    estimator = AEQuOEstimator(backend, options={"default_shots": 4000}, seed=0)
    together = estimator.run([waiting("ns"), waiting("us")]).result()
    apart = [run(backend, waiting(unit), tmp_path) for unit in ("ns", "us")]
    relaxed = [1 - 2 * np.exp(-320e-6 / qubit.t1) for qubit in backend.target.qubit_properties]
    for short, long in (together, apart):
        assert short.data.evs < -0.97
        assert np.abs(long.data.evs - np.array(relaxed)).min() < 4.5 * long.data.stds < 0.1


def flipping(chance):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(pauli_error([("X", chance), ("I", 1 - chance)]), "x")
    return AerSimulator(noise_model=model)


def flipped():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    return circuit, "Z"


def test_each_noise_model_has_its_own_checkpoint(tmp_path):
    for chance in (0.1, 0.3, 0.1):
        result = run(flipping(chance), flipped(), tmp_path, resilience_level=0)
        assert_agrees(result, 2 * chance - 1, at_most=0.02)
    assert len(list(tmp_path.iterdir())) == 2


def test_a_fake_backend_has_one_checkpoint_before_and_after_its_first_run(tmp_path):
    backend = FakeManilaV2()
    for _ in range(2):
        run(backend, flipped(), tmp_path)
    assert len(list(tmp_path.iterdir())) == 1


def test_each_level_has_its_own_checkpoint(tmp_path):
    service, billed = Service(line_device(errors=True)), []
    for level in (0, 1, 2, 0, None, 2):
        run(service, (bell(), "XX"), tmp_path, resilience_level=level, rounds=1)
        billed.append(service.billed)
    assert np.array_equal(np.diff([0, *billed]) > 0, [True] * 3 + [False] * 3)


def test_the_samplers_options_count_but_not_its_tags(cloud, tmp_path):
    jobs = []
    for options in (
        {},
        {"environment": {"job_tags": ["a"]}},
        {"execution": {"init_qubits": False}},
    ):
        options["execution"] = {**options.get("execution", {}), "checkpoint": tmp_path}
        run(cloud.backend, flipped(), tmp_path, rounds=1, resilience_level=0, **options)
        jobs.append(len(cloud.jobs))
    assert jobs == [1, 1, 2]


@pytest.mark.parametrize("fake", [False, True])
def test_a_calibration_is_not_carried_over_to_another_noise_model(fake):
    backend = FakeManilaV2() if fake else flipping(1e-9)
    estimator = AEQuOEstimator(backend, options={"default_shots": 20_000}, seed=0)
    estimator.run([flipped()]).result()
    for error in (0.10, 0.115):  # too close for a test of drift to tell
        model = NoiseModel()
        model.add_all_qubit_readout_error(ReadoutError([[1 - error, error], [error, 1 - error]]))
        backend.set_options(noise_model=model)
        result = estimator.run([flipped()]).result()[0]
        assert_agrees(result, -1, at_most=0.02)
        assert result.reports[0].calibration_shots > 5000


def test_a_checkpoint_of_the_first_release_keeps_its_name_and_serves_one_call(tmp_path):
    shutil.copytree(DATA / "checkpoint-finished-v1", folder := tmp_path / "saved")
    names, service = set(folder.iterdir()), Service(line_device(errors=True))
    options = {**OPTIONS, "execution": {"checkpoint": folder}}

    def call(circuit):
        AEQuOEstimator(service, options=options).run([SWEEP, (circuit, OBSERVABLE)]).result()

    for _ in range(2):
        call(CIRCUIT)
    assert (set(folder.iterdir()), service.billed) == (names, 0)
    twin = CIRCUIT.copy_empty_like()
    for step in CIRCUIT.data:  # that release gave no heed to labels
        twin.append(step.operation.base_class(*step.params, label="twin"), step.qubits)
    service.run = mock.Mock(side_effect=ValueError("it asks for shots of its own"))
    with pytest.raises(ValueError, match="shots of its own"):
        call(twin)
    assert len(set(folder.iterdir()) - names) == 1
