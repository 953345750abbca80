"""Delays in any unit, also swept ones, reach the device on its time grid."""

from contextlib import suppress

import numpy as np
import pytest
from qiskit import QuantumCircuit, generate_preset_pass_manager, transpile
from qiskit.circuit import CircuitError, Duration, Parameter
from qiskit.circuit.classical import expr
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_aequo import AEQuOEstimator
from qiskit_aequo.circuits.delays import delays
from tests.support import QISKIT

MANILA = FakeManilaV2()
T = Parameter("t")
MICROSECONDS = np.array([0, 40.001, 120.001])


def decay(circuit, observable, values=None, **keywords):
    options = {"default_shots": 8192, "rounds": 1}
    estimator = AEQuOEstimator(MANILA, options=options, seed=1, **keywords)
    return estimator.run([(circuit, observable, values)]).result()[0].data


def laid_out():
    return transpile(QuantumCircuit(1), MANILA, initial_layout=[0])


@pytest.mark.parametrize(
    ("duration", "unit"), [(T, "us"), (T * 1e-6, "s"), (T * 4500.0001, "dt"), (1000 * T, "ns")]
)
def test_a_swept_delay_gives_t1_and_t2(duration, unit):
    qubit, circuit = MANILA.target.qubit_properties[0], laid_out()
    circuit.ry(2.0, 0)
    circuit.delay(duration, 0, unit)
    data = decay(circuit, [["IIIIZ"], ["IIIIX"]], MICROSECONDS[:, None])
    z = 1 - (1 - np.cos(2)) * np.exp(-1e-6 * MICROSECONDS / qubit.t1)
    x = np.sin(2) * np.exp(-1e-6 * MICROSECONDS / qubit.t2)
    assert (np.abs(data.evs - [z, x]) < 4 * data.stds).all()
    assert data.stds.max() < 0.04


def test_a_pass_manager_takes_a_swept_delay_unless_it_schedules():
    circuit = QuantumCircuit(1)
    circuit.y(0)
    circuit.delay(T, 0, "us")
    plain, scheduling = (
        generate_preset_pass_manager(1, MANILA, initial_layout=[0], scheduling_method=method)
        for method in (None, "alap")
    )
    data = decay(circuit, "Z", [100.001], pass_manager=plain)
    truth = 1 - 2 * np.exp(-1e-4 / MANILA.target.qubit_properties[0].t1)
    assert data.evs == pytest.approx(truth, abs=4 * data.stds)
    with pytest.raises(ValueError, match="pass_manager schedules"):
        decay(circuit, "Z", [100.001], pass_manager=scheduling)


@pytest.mark.skipif(QISKIT < (2, 4), reason="a loop's index counts as a parameter")
def test_the_service_gets_each_delay_on_the_grid(cloud):
    inner = QuantumCircuit(1)
    inner.delay(2 * T, 0, "us")
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    circuit.delay(1, 0, "us")
    circuit.cx(0, 1)
    circuit.append(inner.to_instruction(), [0])
    circuit.delay(expr.add(expr.mul(Duration.us(2), 2.0), Duration.dt(4500)), 0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.delay(3000, 0, "ns")
    with circuit.for_loop([6, 7]) as index:
        circuit.delay(index, 0, "us")
    options = {"default_shots": 64, "rounds": 1, "resilience_level": 0}
    result = AEQuOEstimator(cloud.backend, options=options).run([(circuit, "ZZ", [1.0])]).result()
    assert result[0].data.evs == 1
    sent = [step.params[0] for step in delays(cloud.jobs[0].circuits[0])]
    assert sent == [16 * round(4500 * each / 16) for each in (1, 2, 5, 3, 6, 7)]


@pytest.mark.parametrize("swept", [False, True])
def test_a_large_change_draws_a_warning(swept):
    circuit = QuantumCircuit(1)
    circuit.delay(T if swept else 5, 0, "ns")
    with pytest.warns(UserWarning, match=r"5 ns was rounded to 3\.556 ns"):
        decay(circuit, "Z", [[1000], [5]] if swept else None)


@pytest.mark.parametrize("mode", [None, MANILA])
def test_a_negative_delay_is_refused(mode):
    circuit, estimator = QuantumCircuit(1), AEQuOEstimator(mode)
    circuit.delay(3 - T, 0, "us")
    pubs = [(circuit, "Z", [[1], [4]])]
    with suppress(CircuitError):  # some versions of Qiskit refuse to bind it
        pubs.append((circuit.assign_parameters([4]), "Z"))
    for call in (estimator.run, estimator.preview):
        for pub in pubs:
            with pytest.raises(ValueError, match=r"delay of -1.*negative"):
                call([pub])
