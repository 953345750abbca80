"""The simulated device as a sampler."""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import rustworkx as rx
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from benchmarks.transmons.chip import Chip, Physics
from benchmarks.transmons.schedule import Schedule, scheduled
from benchmarks.transmons.timeline import Timeline

_FLAGS = ("-O3", "-march=native", "-ffast-math", "-fPIC", "-c")


@cache
def _kernel() -> Callable[..., None]:
    source = Path(__file__).with_name("kernel.c")
    with tempfile.TemporaryDirectory() as folder:
        compiled, library = Path(folder, "kernel.o"), Path(folder, "kernel.so")
        subprocess.run(["cc", *_FLAGS, source, "-o", compiled], check=True)
        subprocess.run(["cc", "-shared", compiled, "-o", library, "-lm"], check=True)
        sample = ctypes.CDLL(str(library)).sample
    sample.argtypes = [*[ctypes.c_int] * 6, ctypes.c_uint64, *[ctypes.c_void_p] * 8]
    return sample


class Transmons(BaseSamplerV2):
    """The device of one of Runtime's fake backends.

    Args:
        name: The backend, such as "fez".
        physics: The sizes of its errors.
        chip_seed: Draws its coherent errors.
        seed: Draws the shots, and the detunings of each job.
    """

    def __init__(
        self, name: str, physics: Physics | None = None, *, chip_seed: int = 0, seed: int = 0
    ) -> None:
        self.chip, self.physics = _chip(name, chip_seed), physics or Physics()
        self._rng = np.random.default_rng(seed)
        self.begin_job()

    def begin_job(self) -> None:
        """Let the qubits' frequencies wander."""
        wander = self.physics.wander * self._rng.normal(size=len(self.chip.qubits))
        self._detunings = 2 * np.pi * (self.physics.detuning * self.chip.detunings + wander)

    def run(self, pubs: Iterable[Any], *, shots: int | None = None) -> Any:
        """Run PUBs, and return a job that is done."""
        result = PrimitiveResult([self._result(SamplerPub.coerce(pub, shots)) for pub in pubs])
        return SimpleNamespace(result=lambda: result, job_id=lambda: "done", status=lambda: "DONE")

    def _result(self, pub: SamplerPub) -> SamplerPubResult:
        circuit = pub.circuit
        values = pub.parameter_values.as_array(circuit.parameters).reshape(pub.size, -1)
        schedule = scheduled(circuit, values, self.chip)
        true: dict[int, np.ndarray] = {}
        for qubits in self._coupled_parts(schedule):
            strings = self._strings(qubits, schedule, pub.shots)
            true.update({qubit: strings >> wire & 1 for wire, qubit in enumerate(qubits)})
        read = {bit: self._read(qubit, true) for qubit, bit in schedule.bits.items()}
        unread, registers = np.zeros((pub.size, pub.shots), bool), {}
        for register in circuit.cregs:
            bits = np.stack([read.get(bit, unread) for bit in register], axis=-1)
            shaped = bits.reshape(*pub.shape, pub.shots, -1)
            registers[register.name] = BitArray.from_bool_array(shaped, order="little")
        return SamplerPubResult(DataBin(**registers, shape=pub.shape))

    def _coupled_parts(self, schedule: Schedule) -> list[list[int]]:
        """Return the sets of qubits that are simulated together, and of which any is read."""
        entangled = {q for each in schedule.operations if each.name == "cz" for q in each.qubits}
        graph = rx.PyGraph()
        graph.add_nodes_from(self.chip.neighbours)
        graph.add_edges_from_no_data([pair for pair in self.chip.pairs if entangled >= set(pair)])
        return [sorted(part) for part in rx.connected_components(graph) if part & {*schedule.bits}]

    def _strings(self, qubits: list[int], schedule: Schedule, shots: int) -> np.ndarray:
        """Return rows x shots: the true bits of some coupled qubits."""
        own = [each for each in schedule.operations if each.qubits[0] in qubits]
        neighbours, steps, gates, faults = Timeline(self.chip, self.physics, qubits, own).tables()
        angles, tilts = schedule.angles, self.physics.tilt * self.chip.tilts[qubits]
        strings = np.zeros((len(angles), shots), np.uint32)
        arrays = neighbours, steps, gates, faults, angles, self._detunings[qubits], tilts, strings
        sizes = len(qubits), len(steps), len(faults), *angles.shape, shots
        _kernel()(*sizes, int(self._rng.integers(2**63)), *(each.ctypes.data for each in arrays))
        return strings

    def _read(self, qubit: int, true: dict[int, np.ndarray]) -> np.ndarray:
        stated, physics, bits = self.chip.qubits[qubit], self.physics, true[qubit].astype(bool)
        excited = sum(true.get(other, 0) for other in self.chip.neighbours[qubit])
        up = physics.readout * stated["prob_meas1_prep0"] + physics.readout_crosstalk * excited
        down = physics.readout * stated["prob_meas0_prep1"]
        return bits ^ (self._rng.random(bits.shape) < np.where(bits, down, up))


_chip = cache(Chip)
