"""Instructions that simulators and transpilers misread, or refuse."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.circuit import Gate, Instruction, Parameter
from qiskit.circuit.classical import types
from qiskit.circuit.library import (
    MCPhaseGate,
    PauliEvolutionGate,
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.quantum_info import (
    DensityMatrix,
    SparsePauliOp,
    StabilizerState,
    random_clifford,
    random_density_matrix,
    random_statevector,
    random_unitary,
)
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, pauli_error
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.circuit import MidCircuitMeasure

from qiskit_aequo import AEQuOEstimator
from qiskit_aequo.devices.simulation.limits import AER_BINDS
from tests.circuits.test_library import MODES
from tests.support import assert_agrees, estimate, exact, generic_circuit

T = Parameter("t")
on_aer = pytest.mark.parametrize("mode", ["built-in", "Aer's sampler", "AerSimulator"])
anywhere = pytest.mark.parametrize("mode", ["built-in", "Aer's sampler", "device"])
pytestmark = pytest.mark.filterwarnings("ignore:Qiskit backend")


def check(circuit, observables, expected, values=None, *, mode):
    mode = MODES[mode]() if isinstance(mode, str) else mode
    options = {"default_shots": 3000, "rounds": 1, "resilience_level": 0}
    result = estimate(circuit, observables, values, mode=mode, **options)
    assert_agrees(result, expected, at_most=0.06)


def rotated(angle=1.0, width=1, bits=0):
    circuit = QuantumCircuit(width, bits)
    circuit.ry(angle, 0)
    return circuit


@pytest.mark.parametrize("mode", [mode for mode in MODES if "device" not in mode])
@pytest.mark.parametrize("reset", [False, True])
def test_a_controlled_phase_takes_its_value(mode, reset):
    circuit = QuantumCircuit(2)
    if reset:
        circuit.h(1)
        circuit.reset(1)
    circuit.x(1)
    circuit.h(0)
    circuit.cp(T, 1, 0)
    check(circuit, "IX", np.cos([3, 1]), [[3], [1]], mode=mode)


def test_aer_binds_rightly_the_gates_that_are_left_to_it():
    circuit, rng = generic_circuit(2).decompose(), np.random.default_rng(0)
    for name in sorted(AER_BINDS):
        gate = get_standard_gate_name_mapping()[name]
        own = [Parameter(f"{name}_{index}") for index in range(len(gate.params))]
        circuit.append(gate.base_class(*own), range(gate.num_qubits))
        circuit.h(0)
    values = rng.uniform(1, 2, circuit.num_parameters)
    observable = SparsePauliOp(["XY", "ZI"])
    truth = exact(circuit.assign_parameters(values), observable)
    circuit.save_expectation_value(observable, [0, 1])
    binds = [{each: [value] for each, value in zip(circuit.parameters, values, strict=True)}]
    result = AerSimulator().run(circuit, parameter_binds=binds, shots=1).result()
    assert result.data(0)["expectation_value"] == pytest.approx(truth)


def looped(gate):
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.x([1, 2])
    with circuit.for_loop(range(2)):
        circuit.append(gate, range(gate.num_qubits))
    return circuit


@on_aer
@pytest.mark.parametrize("bound_before", [False, True])
def test_each_row_has_its_own_value_in_control_flow(mode, bound_before):
    for gate in (MCPhaseGate(T, 2), PauliEvolutionGate(SparsePauliOp("Z", 0.5), T)):
        circuit = looped(gate)
        if bound_before:
            circuit.assign_parameters([0.7])  # Qiskit writes this into the gate of the original
        check(circuit, "IIX", np.cos([3, 0.4]), [[1.5], [0.2]], mode=mode)


@on_aer
def test_control_flow_on_qubits_that_no_term_measures(mode):
    circuit = QuantumCircuit(3, 1)
    circuit.ry(1, 2)
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    check(circuit, "ZII", np.cos(1), mode=mode)


@pytest.mark.parametrize("sampler", [False, True])
@pytest.mark.parametrize("names", [["u1", "u2", "u3"], ["ry"], ["mine"]])
def test_noise_on_a_name_or_a_label_is_met(names, sampler):
    model = NoiseModel(["u1", "u2", "u3", "cx"] if "u3" in names else ["ry", "h", "s", "cx"])
    model.add_all_qubit_quantum_error(pauli_error([("X", 0.1), ("I", 0.9)]), names)
    backend, circuit = AerSimulator(noise_model=model), QuantumCircuit(1)
    circuit.ry(0.3, 0, label="mine" if "mine" in names else None)
    if "u3" in names:
        circuit = transpile(circuit, backend)
    mode = SamplerV2(options={"backend_options": {"noise_model": model}}) if sampler else backend
    check(circuit, "Z", 0.8 * np.cos(0.3), mode=mode)


def test_a_gate_outside_a_noise_models_basis_stays_as_noiseless_as_on_aer():
    model = NoiseModel(["u1", "u2", "u3", "cx"])
    model.add_all_qubit_quantum_error(pauli_error([("X", 0.3), ("I", 0.7)]), "u3")
    check(rotated(0.3), "Z", np.cos(0.3), mode=AerSimulator(noise_model=model))


@anywhere
@pytest.mark.parametrize("name", ["h", "permutation", "diagonal"])
def test_a_library_gate_under_another_gates_name(mode, name):
    circuit, gate = QuantumCircuit(1), UnitaryGate(rotated().data[0].matrix)
    gate.name = name
    circuit.append(gate, [0])
    check(circuit, "Z", np.cos(1), mode=mode)


def named(name, circuit):
    gate = Gate(name, circuit.num_qubits, [])
    gate.definition = circuit
    holder = QuantumCircuit(circuit.num_qubits)
    holder.append(gate, holder.qubits)
    return holder


@anywhere
@pytest.mark.parametrize("name", ["h", "measure", "unitary", "qft", "save_state"])
def test_a_name_proves_nothing_at_any_depth(mode, name):
    circuit = named("outer", named("x", named(name, rotated())))
    check(circuit, "Z", np.cos(1), mode=mode)


@anywhere
def test_unitaries_after_openqasm(mode):
    circuit = QuantumCircuit(2)
    circuit.append(UnitaryGate(random_unitary(4, seed=1)), [0, 1])
    circuit.append(UnitaryGate(random_unitary(2, seed=2)), [1])
    observable = SparsePauliOp(["XZ", "ZI"])
    loaded = QuantumCircuit.from_qasm_str(qasm2.dumps(circuit))
    check(loaded, observable, exact(circuit, observable), mode=mode)


@anywhere
def test_save_instructions_and_boxes_change_nothing(mode):
    circuit = QuantumCircuit(1)
    circuit.save_statevector()
    with circuit.box():
        circuit.ry(1, 0)
    circuit.save_expectation_value(SparsePauliOp("Z"), [0])
    circuit.save_density_matrix()
    check(circuit, "Z", np.cos(1), mode=mode)


@on_aer
@pytest.mark.parametrize(
    ("method", "state"),
    [
        ("set_statevector", random_statevector(4, seed=1)),
        ("set_density_matrix", random_density_matrix(4, rank=2, seed=1)),
        ("set_stabilizer", StabilizerState(random_clifford(2, seed=1))),
    ],
)
def test_set_instructions_replace_the_state(mode, method, state):
    circuit, after = rotated(width=2), rotated(0.4, 2)
    getattr(circuit, method)(state)
    if method == "set_stabilizer":
        state = state.clifford.to_circuit()
    observables = [SparsePauliOp(a + b) for a in "IXYZ" for b in "XZ"]
    truths = [DensityMatrix(state).evolve(after).expectation_value(each) for each in observables]
    result = estimate(circuit.compose(after), observables, mode=MODES[mode](), precision=0.04)
    assert_agrees(result, np.real(truths), at_most=0.05)


@anywhere
def test_a_stretch_before_final_measurements(mode):
    circuit = rotated()
    circuit.delay(circuit.add_stretch("s"), 0)
    circuit.measure_all()
    check(circuit, "X", np.sin(1), mode=mode)


@anywhere
@pytest.mark.parametrize("final", [True, False])
def test_measure_2_is_a_measurement(mode, final):
    circuit = rotated(bits=1)
    circuit.append(MidCircuitMeasure(), [0], [0])
    if not final:
        circuit.z(0)
    check(circuit, "X", np.sin(1) if final else 0, mode=mode)


@on_aer
def test_a_stored_bit_steers_a_gate(mode):
    circuit = rotated(width=2, bits=2)
    circuit.x(1)
    circuit.measure(1, 1)
    circuit.store(circuit.clbits[0], circuit.clbits[1])
    with circuit.if_test((0, 1)):
        circuit.x(0)
    check(circuit, "IZ", -np.cos(1), mode=mode)


def with_bool_variable():
    circuit = rotated(bits=1)
    with circuit.if_test(circuit.add_var("flag", True)):
        circuit.x(0)
    return circuit


def with_input():
    circuit = rotated()
    circuit.add_input("given", types.Uint(8))
    return circuit


def with_opaque(name):
    circuit = rotated()
    circuit.append(Instruction(name, 1, 0, []), [0])
    return circuit


@on_aer
@pytest.mark.parametrize(
    ("circuit", "cause"),
    [
        (with_bool_variable(), "variable 'flag'"),
        (with_input(), "variable 'given'"),
        (with_opaque("mystery"), "mystery"),
        (with_opaque("h"), "named 'h'"),
    ],
)
def test_what_cannot_run_is_refused_before_any_job(mode, circuit, cause):
    with pytest.raises(ValueError, match=cause):
        AEQuOEstimator(MODES[mode]()).run([(circuit, "Z")])
