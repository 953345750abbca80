"""Pauli transfer matrices of gates, and of the errors in an Aer noise model.

A matrix acts on the coefficients tr(Pρ), with I, X, Y, Z as 0 to 3 and, as in Qiskit, an
operation's first qubit as the last digit.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Instruction
from qiskit.circuit.library import PauliGate, UnitaryGate, get_standard_gate_name_mapping
from qiskit.quantum_info import PTM, Choi, Kraus, SuperOp, pauli_basis
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveDensityMatrix
from qiskit_aer.noise import NoiseModel, PauliLindbladError, QuantumError

from ....cache import Snapshot
from ....circuits.delays import delays, labelled_delay
from ....circuits.preparation import active_qubits

STANDARD = get_standard_gate_name_mapping()

Qubits = tuple[int, ...]
Wait = tuple[int, float, str, str]  # a delay's qubit, duration, unit and label or name


class Unsupported(Exception):
    """Only Aer can simulate this."""


@cache
def _paulis(dimension: int) -> np.ndarray:
    return np.asarray(pauli_basis(dimension.bit_length() - 1).to_matrix(array=True))


def transfer_matrices(unitaries: np.ndarray) -> np.ndarray:
    """Return tr(P_i U P_j U†) / d for each U of a stack."""
    count, dimension, _ = unitaries.shape
    paulis = _paulis(dimension)
    images = unitaries[:, None] @ paulis @ unitaries.conj().transpose(0, 2, 1)[:, None]
    flat = images.reshape(count, len(paulis), -1).transpose(0, 2, 1)
    return np.asarray((paulis.conj().reshape(len(paulis), -1) @ flat).real / dimension)


def standard_gate(name: str, params: Sequence[float]) -> Any:
    """Return one of Qiskit's standard instructions."""
    return STANDARD[name].base_class(*params)


def error_name(instruction: CircuitInstruction) -> str | None:
    """Return the name under which Aer looks up an instruction's error, if it has any."""
    name = instruction.name
    if name in ("kraus", "quantum_channel"):
        return None
    if name == "pauli":
        return str(instruction.params[0])  # its letters, such as "XZ", whatever its label
    return str(name if name in ("measure", "reset") else instruction.label or name)


class Noise:
    """A noise model as it is now, looked up by Aer's rules."""

    def __init__(self, model: NoiseModel) -> None:
        self.model, self._contents = model, Snapshot(vars(model))
        self._errors: dict[tuple[str, Qubits], dict[str, Any]] = {}
        self._readout: dict[Qubits, np.ndarray] = {}
        for entry in model.to_dict()["errors"]:
            for qubits in entry.get("gate_qubits", [()]):
                if entry["type"] == "roerror":
                    self._readout[tuple(qubits)] = np.array(entry["probabilities"], float)
                else:
                    self._errors.update({(n, tuple(qubits)): entry for n in entry["operations"]})
        self._matrices: dict[str, np.ndarray] = {}
        self._delays: dict[Wait, np.ndarray] = {}
        self._cuts: dict[frozenset[int], NoiseModel] = {}

    def describes(self, model: NoiseModel) -> bool:
        """Return whether ``model`` is this one, and nothing was added to it or taken from it."""
        return model is self.model and Snapshot(vars(model)) == self._contents

    @property
    def has_gate_errors(self) -> bool:
        """Whether there is more than readout error."""
        return bool(self._errors)

    def error(self, name: str | None, qubits: Qubits) -> np.ndarray:
        """Return the error of the operation with this :func:`error_name`."""
        entry = None
        if name is not None:
            entry = self._errors.get((name, qubits)) or self._errors.get((name, ()))
        if entry is None:
            return np.eye(4 ** len(qubits))
        key = f"{entry['id']} {len(qubits)}"
        if key not in self._matrices:
            self._matrices[key] = _error_matrix(entry, len(qubits))
        return self._matrices[key]

    def readout(self, qubit: int) -> np.ndarray:
        """Return the probability of each reading (column) for each true bit (row).

        Aer measures one qubit at a time, so it never applies an error on several.
        """
        return self._readout.get((qubit,), self._readout.get((), np.eye(2)))

    def delays(self, waits: Iterable[Wait]) -> dict[Wait, np.ndarray]:
        """Return the channel of each delay.

        A model does not tell its relaxation, so Aer applies each delay to half a Bell pair.
        """
        new = sorted(set(waits) - set(self._delays))
        if new:
            simulator = AerSimulator(method="density_matrix", noise_model=self.model)
            result = simulator.run([_probe(*wait) for wait in new], shots=1).result()
            if not result.success:
                raise Unsupported
            for index, wait in enumerate(new):
                choi = Choi(2 * np.asarray(result.data(index)["choi"]))
                self._delays[wait] = PTM(choi).data.real
        return self._delays

    def model_for(self, circuits: Collection[QuantumCircuit]) -> NoiseModel:
        """Return a model with few errors that serves ``circuits``. Aer converts all in each run."""
        active = set().union(*map(active_qubits, circuits))
        if not active.issuperset(self.model.noise_qubits) and not any(map(delays, circuits)):
            with suppress(Unsupported):
                return self.cut(active)
        return self.model

    def cut(self, active: Collection[int]) -> NoiseModel:
        """Return the errors on the ``active`` qubits, without the relaxation on delays."""
        kept = frozenset(active)
        if kept not in self._cuts:
            model = NoiseModel(self.model.basis_gates)
            for (name, qubits), entry in self._errors.items():
                if not qubits:
                    model.add_all_qubit_quantum_error(_quantum_error(entry), name, warnings=False)
                elif kept.issuperset(qubits):
                    model.add_quantum_error(_quantum_error(entry), name, qubits, warnings=False)
            for qubit in kept if self._readout else ():
                model.add_readout_error(self.readout(qubit), [qubit], warnings=False)
            self._cuts[kept] = model
        return self._cuts[kept]


def _probe(qubit: int, duration: float, unit: str, label: str) -> QuantumCircuit:
    partner = 0 if qubit else 1
    bell = np.array([[1, 1, 0, 0], [0, 0, 1, -1], [0, 0, 1, 1], [1, -1, 0, 0]]) / math.sqrt(2)
    circuit = QuantumCircuit(max(qubit, partner) + 1)
    circuit.unitary(bell, [qubit, partner], label="a Bell pair without noise")
    circuit.append(labelled_delay(duration, unit, label), [qubit])
    circuit.append(SaveDensityMatrix(2, label="choi"), [qubit, partner])
    return circuit


def _instruction(step: dict[str, Any]) -> Instruction:
    name, params = step["name"], step.get("params", [])
    if name == "kraus":
        return Kraus(list(params)).to_instruction()
    if name == "unitary":
        return UnitaryGate(params[0], check_input=False)
    if name == "pauli":
        return PauliGate(params[0])
    if name not in STANDARD:
        raise Unsupported
    return standard_gate(name, params)


def _quantum_error(entry: dict[str, Any]) -> Any:
    if entry["type"] == "plerror":
        labels = [steps[0]["params"][0] for steps in entry["instructions"]]
        return PauliLindbladError(labels, entry["rates"])
    terms = [[(_instruction(s), s["qubits"]) for s in steps] for steps in entry["instructions"]]
    return QuantumError(list(zip(terms, entry["probabilities"], strict=True)))


def _error_matrix(entry: dict[str, Any], width: int) -> np.ndarray:
    identity = np.eye(4**width)
    terms = []
    for steps in entry["instructions"]:
        term = identity
        for step in steps:
            term = _step_matrix(step, width) @ term
        terms.append(term)
    if entry["type"] == "qerror":
        return np.tensordot(entry["probabilities"], terms, 1)
    exponent = np.tensordot(entry["rates"], terms - identity, 1)
    return np.diag(np.exp(np.diag(exponent)))


def _step_matrix(step: dict[str, Any], width: int) -> np.ndarray:
    qubits = tuple(step["qubits"])
    if max(qubits) >= width:
        raise Unsupported
    if step["name"] in ("kraus", "unitary"):
        return _embedded(_instruction(step), qubits, width)
    return _named_matrix(step["name"], tuple(step.get("params", ())), qubits, width)


@lru_cache(1024)
def _named_matrix(name: str, params: tuple[Any, ...], qubits: Qubits, width: int) -> np.ndarray:
    return _embedded(_instruction({"name": name, "params": params}), qubits, width)


def _embedded(instruction: Instruction, qubits: Qubits, width: int) -> np.ndarray:
    whole = SuperOp(np.eye(4**width)).compose(SuperOp(instruction), list(qubits))
    return np.asarray(PTM(whole).data.real)
