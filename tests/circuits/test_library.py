"""Any circuit from Qiskit's library has its exact value, in every mode and at every level.

``AEQUO_EXAMPLES=100 pytest tests/circuits/test_library.py`` tries many more.
"""

import os
import zlib

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, pauli_basis
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler

from qiskit_aequo import AEQuOEstimator
from tests.circuits.library import WIDTH, Draw, exact_state, round_trip

EXAMPLES = int(os.environ.get("AEQUO_EXAMPLES", "1"))
pytestmark = pytest.mark.filterwarnings(
    "ignore::scipy.sparse.SparseEfficiencyWarning", "ignore:Qiskit backend", "ignore:Duration is"
)


class Silent(BaseSamplerV2):
    """A sampler that tells nothing of the Aer behind it."""

    def __init__(self):
        self.rng = np.random.default_rng(0)

    def run(self, pubs, *, shots=None):
        return SamplerV2(seed=int(self.rng.integers(2**31))).run(pubs, shots=shots)


def device(*gates):
    line = CouplingMap.from_line(WIDTH + 1)
    return GenericBackendV2(
        WIDTH + 1, list(gates), coupling_map=line, control_flow=True, noise_info=False, seed=1
    )


def barely_noisy():
    model = NoiseModel(["rz", "sx", "cx", "if_else", "switch_case", "for_loop"])
    model.add_all_qubit_quantum_error(depolarizing_error(1e-9, 2), "cx")
    return AerSimulator(noise_model=model)


MODES = {
    "built-in": lambda: None,
    "Aer's sampler": SamplerV2,
    "AerSimulator": AerSimulator,
    "noisy AerSimulator": barely_noisy,
    "StatevectorSampler": StatevectorSampler,
    "silent sampler": Silent,
    "device": lambda: device("rz", "sx", "x", "cz"),
    "device's sampler": lambda: BackendSamplerV2(backend=device("rz", "sx", "x", "ecr")),
    "Runtime's sampler": lambda: RuntimeSampler(AerSimulator()),
}

MITIGATED = [("Aer's sampler", 1), ("device", 2)]
if EXAMPLES > 1:
    MITIGATED = [(mode, level) for mode in MODES for level in (1, 2)]


def telling_observables(states):
    """Return the Paulis that are largest in these states, which a wrong state would change."""
    paulis = pauli_basis(WIDTH)[1:]
    matrices = paulis.to_matrix(array=True)
    values = np.einsum("pij,sji->ps", matrices, [state.data for state in states]).real
    chosen = np.argsort(-np.abs(values).max(axis=1))[:3]
    return [[SparsePauliOp(paulis[index])] for index in chosen], values[chosen]


def cases(kind, seed):
    """Yield a PUB with parameters and two near-twins of it, each with its exact values."""
    rows = np.random.default_rng(seed).uniform(-4, 4, (2, 2)).tolist()
    circuit = Draw(seed).circuit(kind)
    states = [exact_state(Draw(seed, values=row).circuit(kind)) for row in rows]
    observables, truth = telling_observables(states)
    columns = ["ab".index(parameter.name) for parameter in circuit.parameters]
    if seed % 2:
        circuit.measure_all()
    yield (circuit, observables, np.array(rows)[:, columns]), truth

    form = ("qpy", "qasm2", "legacy qasm2", "qasm3")[seed // 2 % 4]
    for twist in (0.0, 1.5):
        twin = round_trip(Draw(seed, twist, rows[0]).circuit(kind), form)
        observables, truth = telling_observables([exact_state(twin)])
        yield (twin, observables), truth


def check(mode, kind, level, seed):
    pubs, truths = zip(*cases(kind, seed), strict=True)
    options = {"default_shots": (900, 2000, 8000)[level], "rounds": 1, "resilience_level": level}
    results = AEQuOEstimator(MODES[mode](), options=options, seed=seed).run(pubs).result()
    for result, truth in zip(results, truths, strict=True):
        assert np.all(np.abs(result.data.evs - truth) <= 5 * result.data.stds + 1e-6)
        assert np.all(result.data.stds < 0.12)


@pytest.mark.parametrize("example", range(EXAMPLES))
@pytest.mark.parametrize("kind", ["unitary", "resets", "dynamic"])
@pytest.mark.parametrize("mode", MODES)
def test_without_mitigation(mode, kind, example):
    seed = zlib.crc32(f"{mode} {kind} {example}".encode())
    if (mode, kind) == ("StatevectorSampler", "dynamic"):
        with pytest.raises(ValueError, match="cannot run"):
            check(mode, kind, 0, seed)
    else:
        check(mode, kind, 0, seed)


@pytest.mark.parametrize("example", range(EXAMPLES))
@pytest.mark.parametrize(("mode", "level"), MITIGATED)
def test_with_mitigation(mode, level, example):
    seed = zlib.crc32(f"{mode} {level} {example}".encode())
    kinds = ["resets"] if mode == "StatevectorSampler" else ["resets", "dynamic"]
    check(mode, kinds[seed // 8 % len(kinds)] if level == 1 else "unitary", level, seed)


@pytest.mark.parametrize("mode", ["built-in", "silent sampler", "device"])
@pytest.mark.parametrize("name", ["reset", "measure", "for_loop"])
def test_level_2_names_what_it_cannot_fold_before_any_job(mode, name):
    circuit = QuantumCircuit(1, 1)
    circuit.h(0)
    if name == "for_loop":
        with circuit.for_loop(range(2)):
            circuit.sx(0)
    else:
        circuit.reset(0) if name == "reset" else circuit.measure(0, 0)
    circuit.h(0)
    with pytest.raises(ValueError, match=f"cannot fold .* '{name}'"):
        AEQuOEstimator(MODES[mode](), options={"resilience_level": 2}).run([(circuit, "Z")])
