"""Each device's prices and limits."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeMiami

from qiskit_aequo import AEQuOEstimator, AEQuOOptions
from qiskit_aequo.devices.prices import Prices, duration
from qiskit_aequo.devices.settings import connect
from tests.service import Provider, Service
from tests.support import assert_agrees, bell, estimate, exact, generic_circuit, random_observable

PUB = (generic_circuit(2), random_observable(2, 4, 0))


def device_of(mode, **execution):
    return connect(mode, AEQuOOptions(execution=execution), None).device


def test_a_shot_takes_the_repetition_delay_and_the_circuit(cloud):
    backend = cloud.backend
    measured = transpile(generic_circuit(3).measure_all(inplace=False), backend, seed_transpiler=0)
    seconds = measured.estimate_duration(backend.target)
    assert device_of(backend).prices(measured) == Prices(2, 1e-3, pytest.approx(250e-6 + seconds))
    bare = measured.remove_final_measurements(inplace=False)
    assert duration(bare, backend.target) == pytest.approx(seconds, rel=0.05)
    slow = device_of(backend, sampler_options={"execution": {"rep_delay": 400e-6}})
    assert slow.prices(measured).shot == pytest.approx(400e-6 + seconds)


def test_delays_and_loops_take_time():
    circuit = QuantumCircuit(2)
    circuit.delay(1, 1, unit="ms")
    with circuit.for_loop(range(3)):
        circuit.delay(500, 0, unit="us")
    assert duration(circuit, None) == pytest.approx(1.5e-3)


def test_which_devices_bill_and_for_what():
    for mode in (None, AerSimulator(), StatevectorSampler()):
        assert not device_of(mode).billed
        assert device_of(mode, prices={"job": 1}).billed
    assert all(device_of(mode).billed for mode in (Service(), FakeManilaV2(), Provider()))
    assert device_of(Service()).prices(bell()) == Prices(2, 0, 0.35e-3)
    assert device_of(FakeManilaV2()).prices().circuit == 1e-3
    assert device_of(Provider()).prices().circuit > 0.05
    stated = {"job": 0, "circuit": 0, "shot": 0.01}
    assert device_of(Provider(), prices=stated).prices(bell()) == Prices(**stated)


def test_preview_counts_a_long_repetition_delay():
    estimator = AEQuOEstimator(FakeMiami(), options={"default_shots": 100_000})
    preview = estimator.preview([(bell(), SparsePauliOp(["XX", "ZZ"]))])
    assert 400 < preview.qpu_seconds[1] < 410
    assert str(preview).startswith("About 100,000 shots")
    assert f"to {preview.qpu_seconds[1]:.1f})" in str(preview)


def test_a_backends_own_limits_are_kept():
    backend = Provider()
    result = estimate(*PUB, mode=backend, default_shots=150_000, rounds=2)
    assert_agrees(result, exact(*PUB), at_most=0.02)
    assert 140_000 < result.metadata["shots"] == sum(rows * shots for rows, shots in backend.jobs)


@given(
    shots=st.integers(150, 700),
    rows=st.integers(3, 40),
    total=st.integers(500, 5000),
    mitigation=st.booleans(),
    free=st.booleans(),
)
def test_stated_limits_are_kept_and_lose_no_shot(shots, rows, total, mitigation, free):
    jobs = []

    class Free(StatevectorSampler):
        def run(self, pubs):
            jobs.append([(1 if values is None else len(values), n) for _, values, n in pubs])
            return super().run(pubs)

    sampler = Free() if free else Service()
    execution = {
        "max_shots_per_circuit": shots,
        "max_circuits_per_job": rows,
        "max_shots_per_job": total,
    }
    options = {"execution": execution, "resilience": {"measure_mitigation": mitigation}}
    result = estimate(bell(), "ZI", mode=sampler, default_shots=4000, rounds=1, **options)
    jobs = jobs if free else [[(p.size, p.shots) for p in pubs] for pubs in sampler.submissions]
    for job in map(np.array, jobs):
        assert job[:, 0].sum() <= rows
        assert job[:, 1].max() <= shots
        assert job[:, 0] @ job[:, 1] <= total
    assert 3000 <= result.metadata["shots"] == sum(r * n for job in jobs for r, n in job) <= 4000
