"""Aer gets a job in short pieces, and a failed simulation tells why."""

import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerError, AerSimulator, noise
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2

from qiskit_aequo import AEQuOEstimator
from qiskit_aequo.devices.simulation import pieces


def damping():
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.amplitude_damping_error(0.01), "ry")
    return model


def chain(width, angle=0.3):
    circuit = QuantumCircuit(width)
    circuit.ry(angle, range(width))
    circuit.cx(range(width - 1), range(1, width))
    return circuit


PATHS = {
    "backend": lambda backend: backend,
    "backend sampler": lambda backend: BackendSamplerV2(backend=backend),
    "Aer's sampler": AerSampler.from_backend,
    "local mode": SamplerV2,
}


@pytest.mark.parametrize("model", [None, damping()])
@pytest.mark.parametrize("path", PATHS)
def test_too_little_memory_is_explained(path, model):
    mode = PATHS[path](AerSimulator(max_memory_mb=1, noise_model=model))
    options = {"default_shots": 64, "resilience_level": 0}
    job = AEQuOEstimator(mode, options=options).run([(chain(18), "Z" * 18)])
    with pytest.raises(ValueError, match=r"18 qubits by its statevector.* 4 MB.* 1 MB.*max_memory"):
        job.result()


@pytest.mark.parametrize("path", PATHS)
def test_another_failure_has_aers_reason(path, monkeypatch):
    run = AerSimulator.run
    monkeypatch.setattr(AerSimulator, "run", lambda *a, **k: run(*a, **k, method="stabilizer"))
    job = AEQuOEstimator(PATHS[path](AerSimulator())).run([(chain(2), "ZZ")])
    with pytest.raises(AerError, match="invalid instructions"):
        job.result()


@pytest.mark.parametrize("path", PATHS)
def test_no_piece_is_started_after_a_cancel(path, monkeypatch):
    run, sizes, started, cancelled = AerSimulator.run, [], threading.Event(), threading.Event()

    def held(backend, circuits, **options):
        rows = options.get("parameter_binds") or [{}] * len(circuits)
        count = sum(max(map(len, each.values()), default=1) for each in rows)
        sizes.append(count * options["shots"])
        started.set()
        cancelled.wait(60)
        return run(backend, circuits, **options)

    monkeypatch.setattr(AerSimulator, "run", held)
    monkeypatch.setattr(pieces, "_PIECE_WORK", 8e6)
    options = {"default_shots": 4096, "rounds": 1, "resilience_level": 0}
    mode = PATHS[path](AerSimulator(noise_model=damping()))
    job = AEQuOEstimator(mode, options=options).run([(chain(13), "Z" * 13)])
    started.wait(60)
    job.cancel()
    cancelled.set()
    with pytest.raises(CancelledError):
        job.result()
    assert len(sizes) == 1
    assert sizes[0] < 4096 / 20


@pytest.mark.parametrize("limit", [1e-4, 2e-3])
def test_pieces_come_back_as_whole_rows_with_shots_of_their_own(limit, monkeypatch):
    def submit(pubs, seed):
        seeds.append(seed)
        return AerSampler(seed=seed).run(pubs)

    monkeypatch.setattr(pieces, "_PIECE_WORK", 1e8 * limit)
    swept = QuantumCircuit(2)
    swept.rx(Parameter("a"), 0)
    swept.h(1)
    swept.measure_all()
    seeds, flipped = [], np.array([0, 1, 1, 0, 1, 0, 0])
    pubs = [(swept, np.pi * flipped[:, None], 150), (swept.assign_parameters([np.pi]), None, 150)]
    rows, single = pieces.run_in_pieces(submit, pubs, 1, lambda: None)
    assert len(set(seeds)) == len(seeds) > 2
    assert (rows.data.shape, single.data.shape) == ((7,), ())
    bits = np.vstack([rows.data.meas.array[..., 0], single.data.meas.array.T])
    np.testing.assert_array_equal(bits & 1, np.tile([*flipped, 1], (150, 1)).T)
    assert len(np.unique(bits >> 1, axis=0)) == 8


def test_a_state_that_serves_all_shots_is_not_simulated_again():
    def count(circuit, noisy):
        pub = (circuit.measure_all(inplace=False), None, 10_000)
        return len(list(pieces._parts(0, pub, 2e8, noisy, 1)))  # noqa: SLF001

    assert count(chain(24), noisy=False) == 1
    assert count(chain(11), noisy=True) == 1
    assert count(chain(8), noisy=True) == 1
    assert count(chain(14), noisy=True) > 10


@pytest.mark.filterwarnings("ignore:.*has no QubitProperties")
def test_a_fake_backend_with_too_little_memory(monkeypatch):
    run = AerSimulator.run
    monkeypatch.setattr(AerSimulator, "run", lambda *a, **k: run(*a, **k, max_memory_mb=1))
    backend = GenericBackendV2(18, noise_info=False, seed=1)
    job = AEQuOEstimator(backend, options={"resilience_level": 0}).run([(chain(18), "Z" * 18)])
    with pytest.raises(ValueError, match="too little memory to simulate 18 qubits"):
        job.result()
