"""What Runtime's client cannot twirl or decouple is refused before any job."""

from unittest import mock

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.exceptions import QiskitError
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from samplomatic.exceptions import BuildError

from qiskit_aequo import AEQuOEstimator

MANILA = FakeManilaV2()
DECOUPLING = {"dynamical_decoupling": {"enable": True}}
TWIRLING = {"twirling": {"enable_gates": True}}


def circuit_with(name):
    circuit = QuantumCircuit(2, 1)
    circuit.x(0)
    if name == "if_else":
        circuit.measure(0, 0)
        with circuit.if_test((0, 1)):
            circuit.x(1)
    else:
        getattr(circuit, name)(*[0.3][: name != "cx"], 0, 1)
    return circuit


@pytest.mark.parametrize(
    ("backend", "settings", "name", "message"),
    [
        (AerSimulator(), DECOUPLING, "cx", r"dynamical_decoupling\.enable.*how long"),
        (MANILA, DECOUPLING, "if_else", r"dynamical_decoupling\.enable.*control flow"),
        (AerSimulator(), TWIRLING, "rzz", r"twirling\.enable_gates.*rzz"),
        (AerSimulator(), TWIRLING, "cp", r"twirling\.enable_gates.*cp"),
    ],
)
def test_what_runtime_fails_on_is_refused(backend, settings, name, message):
    circuit = circuit_with(name)
    with pytest.raises((QiskitError, BuildError)):
        SamplerV2(backend, settings).run([circuit.measure_all(inplace=False)])
    for estimator in (
        AEQuOEstimator(backend, options=settings),
        AEQuOEstimator(backend, options={"execution": {"sampler_options": settings}}),
        AEQuOEstimator(SamplerV2(backend, settings)),
    ):
        for call in (estimator.run, estimator.preview):
            with pytest.raises(ValueError, match=message):
                call([(circuit, "ZZ")])


def test_gates_that_are_translated_and_swept_delays_are_taken(cloud):
    circuit = circuit_with("rzz")
    circuit.delay(Parameter("t"), 0, "us")
    options = {**DECOUPLING, **TWIRLING, "default_shots": 128, "rounds": 1, "resilience_level": 0}
    job = AEQuOEstimator(cloud.backend, options=options).run([(circuit, "ZZ", [1.0])])
    assert job.result()[0].data.evs == -1


@pytest.mark.parametrize("error", [BuildError("no"), RuntimeError("no")])
def test_an_error_of_the_client_is_not_retried(cloud, error):
    for mode in (cloud.backend, SamplerV2(AerSimulator())):
        with mock.patch.object(SamplerV2, "run", side_effect=error) as run:
            job = AEQuOEstimator(mode).run([(circuit_with("cx"), "ZZ")])
            job.wait_for_final_state()
        assert job.errored()
        assert run.call_count == 1
