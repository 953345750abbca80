"""Backends of other providers, with the habits of IonQ's and AQT's."""

import math
from unittest import mock

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import RGate, RXXGate, RZGate
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import BackendV2, Options
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import PassManager, Target, TransformationPass
from qiskit.transpiler.preset_passmanagers.plugin import PassManagerStagePluginManager
from qiskit_aer import AerSimulator

from qiskit_aequo.devices import modes
from tests.service import line_device
from tests.support import assert_agrees, bell, estimate, exact


class Ions(BackendV2):
    """Couples all pairs, has no CZ, and names its noise model by a string."""

    max_circuits = None
    target = Target(num_qubits=3)
    for gate in (RZGate(Parameter("a")), RGate(Parameter("a"), Parameter("b"))):
        target.add_instruction(gate)
    target.add_instruction(RXXGate(Parameter("a")))
    target.add_instruction(Measure())

    def __init__(self):
        super().__init__(name="ions")
        self.circuits = []

    @classmethod
    def _default_options(cls):
        return Options(shots=100, noise_model="ideal")

    def run(self, circuits, shots, **_):
        self.circuits += circuits
        seed = 10**6 * len(self.circuits)
        return AerSimulator().run(circuits, shots=shots, memory=True, seed_simulator=seed)


class IonsWithPlugin(Ions):
    def get_scheduling_stage_plugin(self):
        return "wrap"


class Wrap(TransformationPass):
    """Brings the angle of each RXX between 0 and 2π, which needs it bound."""

    def run(self, dag):
        for node in dag.named_nodes("rxx"):
            dag.substitute_node(node, RXXGate(float(node.params[0]) % math.tau))
        return dag


@pytest.fixture
def plugin():
    """Installs ``Wrap`` as the stage that the backend names."""
    find = PassManagerStagePluginManager.get_passmanager_stage

    def stage(manager, stage, name, *rest, **keys):
        return PassManager(Wrap()) if name == "wrap" else find(manager, stage, name, *rest, **keys)

    with mock.patch.object(PassManagerStagePluginManager, "get_passmanager_stage", stage):
        yield


@pytest.mark.parametrize("level", [None, 1])
@pytest.mark.parametrize("kind", [Ions, IonsWithPlugin])
def test_a_bare_backend_gets_its_own_gates_through_its_own_plugin(kind, level, plugin):
    circuit, observable = QuantumCircuit(2), SparsePauliOp(["XY", "ZI"])
    circuit.rxx(Parameter("t"), 0, 1)
    circuit.cx(0, 1)
    circuit.h(0)
    backend, values = kind(), [[-0.9], [2.0]]
    options = {"default_shots": 4000, "rounds": 1, "resilience_level": level}
    result = estimate(circuit, observable, values, mode=backend, **options)
    truths = [exact(circuit.assign_parameters(row), observable) for row in values]
    assert_agrees(result, np.array(truths), at_most=0.15)
    steps = [step for each in backend.circuits for step in each.data]
    assert {step.name for step in steps} <= {*backend.target, "barrier"}
    if kind is IonsWithPlugin:
        assert min(step.params[0] for step in steps if step.name == "rxx") >= 0


@pytest.mark.parametrize("as_sampler", [False, True])
def test_a_noisy_simulator_is_bypassed_but_never_the_users_sampler(as_sampler):
    backend = AerSimulator.from_backend(line_device(2, errors=True))
    mode = BackendSamplerV2(backend=backend) if as_sampler else backend
    with mock.patch.object(modes, "submit_to_backend", wraps=modes.submit_to_backend) as calls:
        result = estimate(bell(), "XX", mode=mode, default_shots=1000, rounds=1)
    assert calls.called == as_sampler
    assert result.data.evs > 0.8
