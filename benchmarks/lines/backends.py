"""Lines of good qubits cut from FakeFez, whose true noise may differ from their stated rates."""

from collections.abc import Callable, Iterable
from functools import cache
from itertools import pairwise
from types import SimpleNamespace
from typing import Any

import numpy as np
from qiskit.circuit.library import RZZGate
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2, QubitProperties
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error
from qiskit_aer.noise.device import basic_device_gate_errors
from qiskit_ibm_runtime.fake_provider import FakeFez

from qiskit_aequo.devices.simulation.noisy import fast_submit

VARIANTS = ("stated", "coherent", "doubled", "drifting")
OVER_ROTATION = 0.04  # radians of RZZ after every CZ
DRIFT = 0.2  # the standard deviation of the factor on all rates of a job

_fez = cache(FakeFez)


@cache
def best_line(width: int) -> tuple[int, ...]:
    """Return the path of FakeFez's qubits with the least error in five CZs and a readout each."""
    target = _fez().target
    coupling = target.build_coupling_map()
    paths = [(qubit,) for qubit in range(target.num_qubits)]
    for _ in range(width - 1):
        paths = [(*p, q) for p in paths for q in coupling.neighbors(p[-1]) if q not in p]

    def errors(path: tuple[int, ...]) -> float:
        gates = sum(target["cz"][pair].error for pair in pairwise(path))
        return round(5 * gates + sum(target["measure"][(qubit,)].error for qubit in path), 9)

    return min(sorted(paths), key=errors)


def line_target(width: int, scale: float = 1) -> Target:
    """Return the line as qubits 0 to ``width`` - 1, with all its rates multiplied by ``scale``."""
    whole = _fez().target
    place = {qubit: index for index, qubit in enumerate(best_line(width))}
    qubits = [whole.qubit_properties[qubit] for qubit in place]
    scaled = [QubitProperties(qubit.t1 / scale, qubit.t2 / scale) for qubit in qubits]
    target = Target(num_qubits=width, dt=whole.dt, qubit_properties=scaled)
    for name in ("id", "rz", "sx", "x", "cz", "measure", "delay", "reset"):
        kept = {
            tuple(place[qubit] for qubit in on): each
            and InstructionProperties(each.duration, each.error and scale * each.error)
            for on, each in whole[name].items()
            if place.keys() >= set(on)
        }
        target.add_instruction(whole.operation_from_name(name), kept)
    return target


def noise_model(width: int, scale: float = 1, over_rotation: float = 0) -> NoiseModel:
    """Return Aer's model of the line's gates, with FakeFez's asymmetric readout errors."""
    model = NoiseModel(["id", "rz", "sx", "x", "cz"])
    rotation = coherent_unitary_error(RZZGate(over_rotation).to_matrix())
    for name, qubits, error in basic_device_gate_errors(target=line_target(width, scale)):
        rotated = name == "cz" and over_rotation
        model.add_quantum_error(rotation.compose(error) if rotated else error, name, qubits)
    for index, qubit in enumerate(best_line(width)):
        stated = _fez().properties().qubit_property(qubit)
        up, down = (scale * stated[key][0] for key in ("prob_meas1_prep0", "prob_meas0_prep1"))
        model.add_readout_error([[1 - up, up], [down, 1 - down]], [index])
    return model


def line_backend(width: int, variant: str = "stated", scale: float = 1) -> AerSimulator:
    """Return the line that states ``scale`` times FakeFez's rates, with the variant's noise."""
    if variant not in VARIANTS:
        raise ValueError(f"Unknown variant {variant!r}; choose from {', '.join(VARIANTS)}.")
    stated = line_target(width, scale)

    class Line(GenericBackendV2):
        target = property(lambda _: stated)

    scale *= 2 if variant == "doubled" else 1
    model = noise_model(width, scale, OVER_ROTATION if variant == "coherent" else 0)
    return AerSimulator.from_backend(Line(width, noise_info=False), noise_model=model)


class FastSampler(BaseSamplerV2):
    """The fast simulation of a backend as a sampler, for estimators that do not choose it.

    Args:
        backend: A noisy simulator.
        seed: Seeds the samples and the models.
        next_model: Takes a generator, and returns the noise model of the next job.

    Attributes:
        executions: The shots of all jobs so far.
    """

    def __init__(
        self,
        backend: BackendV2,
        seed: int,
        next_model: Callable[[np.random.Generator], NoiseModel] | None = None,
    ) -> None:
        self.backend, self.executions = backend, 0
        self._submit, self._next_model = fast_submit(backend), next_model
        self._rng = np.random.default_rng(seed)

    def run(self, pubs: Iterable[Any], *, shots: int | None = None) -> Any:
        """Run PUBs, and return a job that is done."""
        if self._next_model is not None:
            self.backend.set_options(noise_model=self._next_model(self._rng))
        plain, coerced = [], [SamplerPub.coerce(each, shots) for each in pubs]
        for pub in coerced:
            rows = pub.parameter_values.as_array(pub.circuit.parameters).reshape(pub.size, -1)
            plain.append((pub.circuit, rows if rows.size else None, pub.shots))
            self.executions += pub.size * pub.shots
        results = self._submit(plain, int(self._rng.integers(2**31))).result()
        shaped = PrimitiveResult(list(map(_shaped, results, coerced)))
        return SimpleNamespace(result=lambda: shaped, job_id=lambda: "done", status=lambda: "DONE")


def _shaped(result: SamplerPubResult, pub: SamplerPub) -> SamplerPubResult:
    bits = {
        name: BitArray(each.array.reshape(*pub.shape, pub.shots, -1), each.num_bits)
        for name, each in result.data.items()
    }
    return SamplerPubResult(DataBin(**bits, shape=pub.shape), result.metadata)


def line_mode(width: int, variant: str = "stated", seed: int = 0) -> AerSimulator | FastSampler:
    """Return a ``mode`` for the estimator: the backend, or for drift a sampler on it."""
    if variant != "drifting":
        return _shared_backend(width, variant)

    def drifted(rng: np.random.Generator) -> NoiseModel:
        return noise_model(width, float(np.clip(rng.normal(1, DRIFT), 0.1, 1.9)))

    return FastSampler(line_backend(width), seed, drifted)


_shared_backend = cache(line_backend)
