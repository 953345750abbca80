"""Twirled and folded circuits do what the plain ones do."""

import re
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Clifford, Operator, Statevector, random_clifford
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, pauli_error

from qiskit_aequo.circuits.folding.layers import LayeredCircuit
from qiskit_aequo.circuits.folding.templates import Folding, fold_counts, folds
from tests.support import seeds


def twirls(circuit, factor, rows, seed, values=None, template=0):
    width = circuit.num_qubits
    layered = LayeredCircuit(circuit, range(width))
    folding = Folding(layered, fold_counts(len(layered.blocks), factor, template))
    angles = np.tile(folding.angles(layered.angles(values or {})), (rows, 1, 1))
    skeleton = folding.skeleton
    template = skeleton.circuit(range(width), width, "t", fenced=False)
    return list(
        map(template.assign_parameters, skeleton.twirled(angles, np.random.default_rng(seed)))
    )


@given(seeds, st.integers(1, 4), st.sampled_from([1, 3, 5]))
def test_every_twirl_at_every_factor_is_the_circuit(seed, width, factor):
    circuit = random_circuit(width, 3, max_operands=min(width, 3), seed=seed)
    for twirl in twirls(circuit, factor, 2, seed):
        assert Operator(twirl).equiv(Operator(circuit))


@given(seeds)
def test_a_clifford_circuit_keeps_whole_quarter_turns(seed):
    clifford = random_clifford(3, seed=seed)
    for twirl in twirls(clifford.to_circuit(), 3, 2, seed):
        assert Clifford(twirl) == clifford


def with_waits(width, seed):
    """Return a random circuit with barriers, bare delays, and decoupled waits of three kinds."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(width)
    for step in random_circuit(width, 4, max_operands=2, seed=seed).data:
        circuit.append(step)
        qubit, kind = int(rng.integers(width)), rng.integers(8)
        if kind == 0:
            circuit.barrier(sorted({qubit, 0}))
        for pulse in {1: "", 2: "x", 3: "xyxy", 4: "xhx"}.get(kind, ()):
            circuit.delay(int(rng.integers(1, 500)), qubit)
            getattr(circuit, pulse)(qubit)
        if 1 <= kind <= 4:
            circuit.delay(100, qubit)
    return circuit


@given(seeds, st.integers(2, 5), st.sampled_from([1, 1.5, 2, 3.4]))
def test_every_twirl_of_a_circuit_with_waits_is_the_circuit(seed, width, factor):
    circuit = with_waits(width, seed)
    for twirl in twirls(circuit, factor, 2, seed, template=seed % folds(factor).denominator):
        assert Operator(twirl).equiv(Operator(circuit))


@given(seeds, st.sampled_from([1.2, 1.5, 2, 3, 4.5, 9]))
def test_every_pulse_and_every_delay_is_amplified_by_the_factor(seed, factor):
    circuit = with_waits(4, seed)
    circuit.rzz(Parameter("a"), 0, 1)

    def amounts(factor):
        total, templates = Counter(), folds(factor).denominator
        for template in range(templates):
            for step in twirls(circuit, factor, 1, 0, {"a": 0.3}, template)[0].data:
                if step.name not in ("rz", "barrier"):
                    total[step.name, step.qubits] += (step.params or [1])[0] / templates
        return total

    assert amounts(factor) == pytest.approx({key: factor * n for key, n in amounts(1).items()})


def test_a_users_barrier_keeps_layers_apart():
    circuit = QuantumCircuit(4)
    circuit.cz(0, 1)
    together = circuit.copy()
    circuit.barrier()
    for each, layers in ((circuit, 2), (together, 1)):
        each.cz(2, 3)
        (twirl,) = twirls(each, 1, 1, 0)
        names = "".join(step.name[0] for step in twirl.data if step.name in ("cz", "barrier"))
        assert len(re.findall("c+", names)) == layers


def test_a_users_decoupling_runs_beside_the_gates_that_it_waits_for():
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.cz(0, 1)
    for _ in range(8):
        circuit.cz(1, 2)
    for length in (200, 400):
        circuit.delay(length, 0)
        circuit.x(0)
    circuit.delay(200, 0)
    circuit.cz(0, 1)
    (twirl,) = twirls(circuit, 1, 1, 0)
    steps = [step for step in twirl.data if step.name in ("x", "cz")]
    assert [index for index, step in enumerate(steps) if step.name == "x"] in ([3, 8], [2, 7])
    assert [step.params[0] for step in twirl.data if step.name == "delay"] == [100] * 8


def test_a_twirl_turns_a_coherent_error_into_a_pauli_channel():
    circuit, rows, angle = QuantumCircuit(2), 400, 0.3
    circuit.cz(0, 1)
    errors = []
    for twirl in twirls(circuit, 1, rows, 0):
        noisy = twirl.copy_empty_like()
        for step in twirl.data:
            noisy.append(step)
            if step.name == "cz":
                noisy.rzx(angle, 0, 1)
        errors.append(Operator(noisy).data @ Operator(twirl).data.conj().T)
    channel = np.mean([np.kron(e, e.conj()) for e in errors], axis=0)
    # Without a twirl the channel has an antihermitian part of the order of the angle.
    assert np.abs(channel - channel.conj().T).max() < 4 * angle / rows**0.5


@pytest.mark.parametrize("seed", range(3))
def test_noise_along_one_axis_is_amplified_by_the_factor(seed):
    """Weak dephasing after each sx moves the probabilities in proportion to the factor."""
    circuit, model = random_circuit(3, 5, max_operands=2, seed=seed), NoiseModel()
    model.add_all_qubit_quantum_error(pauli_error([("Z", 1e-6), ("I", 1 - 1e-6)]), "sx")
    simulator = AerSimulator(method="density_matrix", noise_model=model)

    def shift(factor):
        (twirl,) = twirls(circuit, factor, 1, seed)
        twirl.save_probabilities()
        found = simulator.run(twirl).result().data()["probabilities"]
        return found - Statevector(circuit).probabilities()

    assert np.abs(shift(5) - 5 * shift(1)).max() < 2e-3 * np.abs(shift(5)).max()


@pytest.mark.parametrize(
    ("name", "add"),
    [
        ("reset", lambda c: c.reset(0)),
        ("measure", lambda c: c.measure(0, 0)),
        ("if_else", lambda c: c.if_test((0, 1), QuantumCircuit(1), [0], [])),
        ("initialize", lambda c: c.initialize([0, 1], 0)),
        ("mystery", lambda c: c.append(Gate("mystery", 1, []), [0])),
    ],
)
def test_what_cannot_be_folded_is_refused_by_name(name, add):
    circuit = QuantumCircuit(2, 1)
    circuit.reset(1)
    circuit.h(0)
    add(circuit)
    with pytest.raises(ValueError, match=f"(?s)cannot fold.*{name}"):
        LayeredCircuit(circuit, range(2))
