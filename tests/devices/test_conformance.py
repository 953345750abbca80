"""Every kind of backend gives the right bits, and its jobs are the provider's own."""

import pickle
from concurrent.futures import CancelledError
from functools import partial

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import JobStatus
from qiskit.quantum_info import SparsePauliOp

from qiskit_aequo import AEQuOEstimator
from tests import providers
from tests.devices.test_service import wait_until
from tests.providers import plugins  # noqa: F401
from tests.support import assert_agrees, bell, estimate, exact

pytestmark = pytest.mark.usefixtures("plugins")

QUEUED = {
    "counts only": providers.CountsOnly,
    "bit strings": providers.BitStrings,
    "loses shots": providers.LosesShots,
    "prepares": providers.Prepares,
    "star": providers.Star,
    "ionq qpu": partial(providers.ionq, "qpu"),
    "ionq simulator": partial(providers.ionq, "simulator"),
}
BACKENDS = {**QUEUED, "ddsim": providers.ddsim, "braket": providers.braket}
OBSERVABLES = [SparsePauliOp(label) for label in ("ZII", "IZI", "IIZ", "IYX", "YZZ", "ZXY")]


class Subclass(BackendSamplerV2):
    """As AQT's sampler is."""


def asymmetric():
    circuit = QuantumCircuit(3)
    circuit.ry(2.0, 0)
    circuit.cx(0, 1)
    circuit.s(1)
    circuit.rx(0.6, 1)
    circuit.rx(-0.9, 2)
    return circuit


@pytest.mark.parametrize(("level", "laid_out"), [(0, False), (0, True), (1, True)])
@pytest.mark.parametrize("name", BACKENDS)
def test_values_and_job_ids(name, level, laid_out):
    backend, circuit, observables = BACKENDS[name](), asymmetric(), OBSERVABLES
    truths = np.array([exact(circuit, each) for each in observables])
    if laid_out:
        layout = [3, 2, 1] if backend.num_qubits == providers.WIDTH else [2, 0, 1]
        circuit = transpile(circuit, backend, initial_layout=layout, optimization_level=1)
        observables = [each.apply_layout(circuit.layout) for each in observables]
    options = {"default_shots": 4000, "rounds": 1, "resilience_level": level}
    mode = Subclass(backend=backend) if laid_out and not level else backend
    job = AEQuOEstimator(mode, options=options, seed=0).run([(circuit, observables)])
    assert_agrees(job.result()[0], truths, at_most=0.12)
    assert job.job_ids() == [each.job_id() for each in backend.jobs]


@pytest.mark.filterwarnings("ignore:Unable to retrieve result")
@pytest.mark.parametrize("name", QUEUED)
def test_cancelling_reaches_the_provider(name, monkeypatch):
    monkeypatch.setattr("qiskit.providers.job.time.sleep", lambda _: None)
    backend = QUEUED[name]()
    backend.held = True
    job = AEQuOEstimator(backend, options={"default_shots": 100, "rounds": 1}).run([(bell(), "ZZ")])
    wait_until(job.job_ids)
    assert job.cancel()
    with pytest.raises(CancelledError):
        job.result(timeout=60)
    assert [each.status() for each in backend.jobs] == [JobStatus.CANCELLED]


@pytest.mark.parametrize("name", ["ddsim", "ionq simulator"])
def test_equal_circuits_of_a_job_get_their_own_random_numbers(name):
    backend, circuit = BACKENDS[name](), QuantumCircuit(1)
    backend.set_options(**{"seed_simulator" if name == "ddsim" else "sampler_seed": 1})
    circuit.h(0)
    estimator = AEQuOEstimator(backend, options={"default_shots": 400, "rounds": 1}, seed=0)
    values = [float(each.data.evs) for each in estimator.run([(circuit, "Z")] * 8).result()]
    assert len(set(values)) > 2  # of about 25 that are likely


def test_counts_that_are_no_bits_are_refused(monkeypatch):
    monkeypatch.setattr("qiskit.result.Result.get_counts", lambda *_: {"21": 100})
    backend = providers.CountsOnly()
    with pytest.raises(ValueError, match="key '21', for 2 bits"):
        estimate(bell(), "ZZ", mode=backend, default_shots=100, rounds=1, resilience_level=0)


def test_an_observable_on_a_resonator_is_refused():
    backend = providers.Star()
    with pytest.raises(ValueError, match="resonator"):
        estimate(transpile(asymmetric(), backend), "ZIIII", mode=backend)
    assert not backend.jobs


def test_a_job_pickles_with_its_results_and_ids():
    job = AEQuOEstimator(providers.CountsOnly(), options={"default_shots": 200}).run(
        [(bell(), "ZI")]
    )
    copy = pickle.loads(pickle.dumps(job))
    assert copy.result()[0].data.evs == job.result()[0].data.evs
    assert (copy.status(), copy.job_id()) == (JobStatus.DONE, job.job_id())
    assert copy.job_ids() == job.job_ids() != []
    with pytest.raises(ValueError, match="pickled"):
        copy.usage()
