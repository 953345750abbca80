"""Backends with the habits of other providers. Each keeps the jobs that it has made."""

import json
import threading
from unittest import mock

import numpy as np
import pytest
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.providers import BackendV2, JobError, JobStatus, Options
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap, PassManager, Target, TransformationPass
from qiskit.transpiler.preset_passmanagers.common import generate_translation_passmanager
from qiskit_aer import AerSimulator

WIDTH = 4


class Job:
    """Waits in a queue until ``ended`` is set."""

    def __init__(self, name, result, *, held):
        self.name, self._result, self.cancelled = name, result, False
        self.ended = threading.Event()
        if not held:
            self.ended.set()

    def job_id(self):
        return self.name

    def status(self):
        if self.cancelled:
            return JobStatus.CANCELLED
        return JobStatus.DONE if self.ended.is_set() else JobStatus.QUEUED

    def cancel(self):
        self.cancelled = True
        self.ended.set()

    def result(self):
        assert self.ended.wait(20), "nothing has ended the job"
        if self.cancelled:
            raise JobError("The job was cancelled.")
        return self._result


class CountsOnly(BackendV2):
    """A line of qubits whose results have no memory."""

    max_circuits = 7
    target = Target.from_configuration(
        ["rz", "sx", "cz", "reset", "measure"], WIDTH, CouplingMap.from_line(WIDTH)
    )

    def __init__(self):
        super().__init__(name=type(self).__name__)
        self.jobs, self.held = [], False

    @classmethod
    def _default_options(cls):
        return Options(shots=1024)

    def run(self, circuits, shots, **_):
        assert len(circuits) <= self.max_circuits
        seed = 10**6 * len(self.jobs)
        result = AerSimulator().run(circuits, shots=shots, seed_simulator=seed).result()
        for index, each in enumerate(result.results):
            self.edit(each.data, result.get_counts(index))
        self.jobs.append(Job(f"provider-{len(self.jobs)}", result, held=self.held))
        return self.jobs[-1]

    def edit(self, data, counts):
        """Change the data of one circuit."""


class BitStrings(CountsOnly):
    """Its memory holds bit strings, where Aer's is hexadecimal."""

    def edit(self, data, counts):
        data.memory = [key for key, count in counts.items() for _ in range(count)]


class LosesShots(CountsOnly):
    """Returns unequal numbers of shots, as after rounding probabilities."""

    def edit(self, data, counts):
        key = next(iter(data.counts))
        data.counts[key] -= data.counts[key] > 1 and data.counts[key] % 2


class Prepares(CountsOnly):
    """Its translation plugin starts each qubit with a reset."""

    def get_translation_stage_plugin(self):
        return "prepare"


class Star(CountsOnly):
    """Its scheduling plugin takes each CZ through a resonator, which is one more wire."""

    def get_scheduling_stage_plugin(self):
        return "resonator"

    def run(self, circuits, shots, **_):
        for circuit in circuits:
            pairs = [step.qubits for step in circuit.data if len(step.qubits) == 2]
            gates = [step for step in circuit.data if step.name == "cz"]
            assert not pairs or all(circuit.qubits[WIDTH] in step.qubits for step in gates)
        return super().run([each.decompose("move") for each in circuits], shots)


class _Prepare(TransformationPass):
    def run(self, dag):
        for qubit in set(dag.qubits) - set(dag.idle_wires()):
            if next(dag.nodes_on_wire(qubit, only_ops=True)).name != "reset":
                dag.apply_operation_front(CountsOnly.target.operation_from_name("reset"), [qubit])
        return dag


class _ThroughResonator(TransformationPass):
    def run(self, dag):
        old, move = dag_to_circuit(dag), Gate("move", 2, [])
        move.definition = QuantumCircuit(2)
        move.definition.swap(0, 1)
        new, resonator = old.copy_empty_like(), QuantumRegister(1, "resonator")
        new.add_register(resonator)
        for step in old.data:
            if step.name == "cz":
                new.append(move, [step.qubits[0], resonator[0]])
                new.cz(step.qubits[1], resonator[0])
                new.append(move, [step.qubits[0], resonator[0]])
            else:
                new.append(step)
        for name in ("layout", "final_layout"):
            if self.property_set[name] is not None:
                self.property_set[name].add(resonator[0], WIDTH)
        self.property_set["original_qubit_indices"][resonator[0]] = WIDTH
        return circuit_to_dag(new)


@pytest.fixture
def plugins():
    """Installs the stages that these backends name."""
    from qiskit.transpiler.preset_passmanagers.plugin import PassManagerStagePluginManager

    find = PassManagerStagePluginManager.get_passmanager_stage

    def stage(manager, stage, name, config, *rest, **keys):
        if name == "prepare":
            return generate_translation_passmanager(config.target) + PassManager(_Prepare())
        if name == "resonator":
            return PassManager(_ThroughResonator())
        return find(manager, stage, name, config, *rest, **keys)

    with mock.patch.object(PassManagerStagePluginManager, "get_passmanager_stage", stage):
        yield


def recording(backend):
    """Give a real backend the list of its ``jobs``."""
    run, backend.jobs = backend.run, []
    backend.run = lambda *args, **keys: backend.jobs.append(run(*args, **keys)) or backend.jobs[-1]
    return backend


class IonQClient:
    """Stands in for the HTTP client of qiskit-ionq, whose backends and jobs are the real ones."""

    def __init__(self, backend):
        self.backend, self.jobs, self.rng = backend, {}, np.random.default_rng(0)

    def submit_job(self, job):
        from qiskit_ionq.helpers import qiskit_to_ionq

        passed = job._passed_args  # noqa: SLF001
        request = json.loads(qiskit_to_ionq(job.circuit, self.backend, passed, {}, {}))
        name, results = f"ionq-{len(self.jobs)}", {}
        for index, circuit in enumerate(job.circuit):
            chances = Statevector(circuit.remove_final_measurements(False)).probabilities().round(9)
            if self.backend.name != "ionq_simulator":
                chances = (
                    self.rng.multinomial(passed["shots"], chances / chances.sum()) / passed["shots"]
                )
            results[f"{name}-{index}"] = {str(k): chances[k] for k in np.flatnonzero(chances)}
        self.jobs[name] = {
            "id": name,
            "status": "ready" if self.backend.held else "completed",
            "metadata": request["metadata"],
            "stats": {"circuits": len(results), "qubits": job.circuit[0].num_qubits},
            "results": {"probabilities": {"url": name}},
            "answer": results,
        }
        return self.jobs[name]

    def retrieve_job(self, job_id):
        return self.jobs[job_id]

    def cancel_job(self, job_id):
        self.jobs[job_id]["status"] = "canceled"

    def get_results(self, results_url, **_):
        return self.jobs[results_url]["answer"]


def ionq(kind):
    from qiskit_ionq import IonQProvider, ionq_backend

    provider = IonQProvider("placeholder", "stand-in://ionq")
    with mock.patch.object(ionq_backend, "get_n_qubits", return_value=WIDTH):
        if kind == "simulator":
            backend = ionq_backend.IonQSimulatorBackend(provider)
        else:
            backend = ionq_backend.IonQQPUBackend(provider, "ionq_qpu.forte-1")
    backend.held, backend._client = False, IonQClient(backend)  # noqa: SLF001
    return recording(backend)


def ddsim():
    from mqt.ddsim import DDSIMProvider

    return recording(DDSIMProvider().get_backend("qasm_simulator"))


def braket():
    """Braket's SDK cannot be installed beside Dask, so ``.ci/run`` runs its tests last."""
    return recording(pytest.importorskip("qiskit_braket_provider").BraketLocalBackend())
