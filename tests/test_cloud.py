"""The stand-in for IBM's service answers Runtime's own primitives correctly."""

import socket

import pytest
import requests
from qiskit import transpile
from qiskit.primitives import StatevectorSampler
from qiskit_ibm_runtime import EstimatorV2, SamplerV2
from qiskit_ibm_runtime.exceptions import RuntimeJobFailureError

from tests.cloud import Cloud
from tests.support import bell, exact, generic_circuit, random_observable


@pytest.mark.parametrize("level", [0, 1, 2])
def test_runtimes_estimator_finds_the_value(cloud, level):
    circuit, observable = generic_circuit(2), random_observable(2, 2, 0)
    isa = transpile(circuit, cloud.backend, initial_layout=[3, 2], seed_transpiler=0)
    options = {
        "resilience_level": level,
        "default_shots": 20_000,
        "twirling": {"num_randomizations": 4},
    }
    job = EstimatorV2(cloud.backend, options).run([(isa, observable.apply_layout(isa.layout))])
    assert job.result()[0].data.evs == pytest.approx(exact(circuit, observable), abs=0.06)
    assert job.usage() == cloud.seconds == pytest.approx(2 + 0.35e-3 * cloud.executions)


def test_a_circuit_that_is_not_isa_fails(cloud):
    with pytest.raises(RuntimeJobFailureError, match="1517"):
        SamplerV2(cloud.backend).run([bell().measure_all(inplace=False)]).result()


@pytest.mark.parametrize(
    "keys", [{}, {"simulate": False}, {"sampler": lambda seed: StatevectorSampler(seed=seed)}]
)
def test_it_is_seeded_opens_no_socket_and_leaves_no_patch(monkeypatch, keys):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("a socket was opened"))
    request, seen = requests.Session.request, []
    for seed in (1, 1, 2):
        with Cloud(seed=seed, **keys) as cloud:
            isa = transpile(bell().measure_all(inplace=False), cloud.backend, seed_transpiler=0)
            seen.append(SamplerV2(cloud.backend).run([isa], shots=99).result()[0].data.meas)
    assert seen[0] == seen[1] != seen[2]
    assert requests.Session.request is request
