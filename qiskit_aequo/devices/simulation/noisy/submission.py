"""Send each PUB to the fastest simulation that gives the backend's own distribution."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.providers import BackendV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from ....cache import Cache
from ....threads import STARTING_FAKE, single_blas_thread
from ...backends import submit_to_backend
from ..pieces import LocalJob, run_in_pieces
from .channels import Noise, Unsupported
from .density import State, probabilities, sample
from .frames import sample_frames
from .reading import Operations, Template, read
from .sharing import prefix_keys, shared_lengths

_EXACT_METHODS = ("automatic", "statevector", "density_matrix", "stabilizer")
_MAX_DENSITY_QUBITS = 12  # a state takes 8 * 4**qubits bytes: 134 MB
_MAX_PURE_QUBITS = 9  # with readout errors alone, Aer's statevector is faster above this
_KEPT_BYTES = 3 * 8 * 4**_MAX_DENSITY_QUBITS  # of shared states; more spares simulating them again
_KEPT_STATES = 256  # likewise, for small ones
_KEPT_OPERATIONS = 50_000  # each new angle of a bound gate adds one, of up to 4 kB

_noises: WeakKeyDictionary[BackendV2, Noise] = WeakKeyDictionary()  # seconds to read, if large


def fast_submit(backend: BackendV2) -> Callable[[list[Any], int], Any] | None:
    """Return a ``submit(pubs, seed)`` with the distribution of ``backend``, if there is one.

    There is for a fake backend and for an ``AerSimulator`` with noise, unless their ``run`` is
    replaced. A PUB is a circuit, an array of rows x parameters or ``None``, and the shots. Each
    job takes the noise model that the backend has at that time.
    """
    fakes = [GenericBackendV2]
    runtime = sys.modules.get("qiskit_ibm_runtime.fake_provider.fake_backend")
    if runtime is not None:
        fakes.append(runtime.FakeBackendV2)
    run = getattr(backend.run, "__func__", None)
    fake = any(isinstance(backend, kind) and run is kind.run for kind in fakes)
    if not fake:
        if not isinstance(backend, AerSimulator) or run is not AerSimulator.run:
            return None
        model = backend.options.noise_model
        if not isinstance(model, NoiseModel) or model.is_ideal():
            return None
    if getattr(backend.options, "method", None) not in _EXACT_METHODS:
        return None
    return _Submitter(backend, fake)


class _Submitter:
    """Starts jobs, and keeps their simulation for as long as the backend keeps its noise model."""

    def __init__(self, backend: BackendV2, fake: bool) -> None:
        self._backend, self._fake = backend, fake
        self._simulation: _Simulation | None = None

    def __call__(self, pubs: list[Any], seed: int) -> LocalJob:
        noise, simulation = self._noise(), self._simulation
        if simulation is None or simulation.noise is not noise or simulation.is_full:
            simulation = self._simulation = _Simulation(self._backend, noise)
        return LocalJob(lambda check: simulation.run(pubs, seed, check))

    def _noise(self) -> Noise:
        backend, noise = self._backend, _noises.get(self._backend)
        if noise is None and self._fake:
            # A fake backend makes its noise model in its first run.
            circuit = QuantumCircuit(1, 1)
            circuit.measure(0, 0)
            with STARTING_FAKE:
                backend.run(circuit, shots=1, noise_model=None).result()
        model = backend.options.noise_model or NoiseModel()
        if noise is None or not noise.describes(model):
            noise = _noises[backend] = Noise(model)
        return noise


def _size(state: State) -> float:
    return max(state.tensor.nbytes, _KEPT_BYTES / _KEPT_STATES)


class _Simulation:
    """Runs jobs under one noise model."""

    def __init__(self, backend: BackendV2, noise: Noise) -> None:
        self.backend, self.noise = backend, noise
        self._operations = Operations(noise)
        self._states: Cache[State] = Cache(_KEPT_BYTES, _size)
        self._lock = threading.Lock()

    @property
    def is_full(self) -> bool:
        """Whether it has met so many operations that a new one should take over."""
        return len(self._operations.all) > _KEPT_OPERATIONS

    def run(self, pubs: list[Any], seed: int, check: Callable[[], None]) -> PrimitiveResult:
        """Return the result of a job, calling ``check`` now and then."""
        rng = np.random.default_rng(seed)
        with self._lock, single_blas_thread():
            templates = self._read(pubs)
            bits = self._sample(templates, [shots for *_, shots in pubs], rng, check)
        results = {index: _result(pubs[index], templates[index], bits[index]) for index in bits}
        others = [index for index in range(len(pubs)) if index not in results]
        for shots in sorted({pubs[index][2] for index in others}):
            check()
            group = [index for index in others if pubs[index][2] == shots]
            found = self._run_aer([pubs[i] for i in group], int(rng.integers(2**31)), check)
            results.update(zip(group, found, strict=True))
        return PrimitiveResult([results[index] for index in range(len(pubs))], {"version": 2})

    def _read(self, pubs: list[Any]) -> dict[int, Template]:
        templates: dict[int, Template] = {}
        for index, (circuit, values, _) in enumerate(pubs):
            rows = np.zeros((1, 0)) if values is None else np.asarray(values, float)
            if rows.ndim != 2 or rows.shape[1] != circuit.num_parameters:
                continue
            if not rows.shape[0] or not np.isfinite(rows).all():
                continue
            with suppress(Unsupported):
                template = read(circuit, rows, self._operations)
                if template.clbits:
                    templates[index] = template
        try:
            self._operations.time_delays()
        except Unsupported:
            return {}
        return templates

    def _sample(
        self,
        templates: dict[int, Template],
        shots: list[int],
        rng: np.random.Generator,
        check: Callable[[], None],
    ) -> dict[int, np.ndarray]:
        """Return rows x shots x measured qubits for the templates that Aer is not needed for."""
        limit = _MAX_DENSITY_QUBITS if self.noise.has_gate_errors else _MAX_PURE_QUBITS
        keys = {i: prefix_keys(each) for i, each in templates.items() if len(each.qubits) <= limit}
        shared = shared_lengths(list(keys.values()), lambda key: self._states.get(key) is not None)
        lengths = dict(zip(keys, shared, strict=True))
        bits = {}
        for index, template in templates.items():
            check()
            if index not in keys:
                with suppress(Unsupported):
                    bits[index] = sample_frames(
                        template, self._operations, shots[index], rng, check
                    )
                continue
            rows = probabilities(
                template, self._operations, keys[index], lengths[index], self._states, check
            )
            bits[index] = np.array([sample(each, shots[index], rng) for each in rows])
        return bits

    def _run_aer(self, pubs: list[Any], seed: int, check: Callable[[], None]) -> Any:
        """Run the backend itself."""
        model = self.noise.model_for([circuit for circuit, *_ in pubs])
        submit = partial(submit_to_backend, self.backend, {"noise_model": model})
        noisy = max(len(model.noise_qubits), 1) * self.noise.has_gate_errors
        return run_in_pieces(submit, pubs, seed, check, noisy_qubits=noisy)


def _result(pub: Any, template: Template, bits: np.ndarray) -> SamplerPubResult:
    circuit, values, shots = pub
    memory = np.zeros((*bits.shape[:2], circuit.num_clbits), bool)
    memory[:, :, list(template.clbits.values())] = bits
    if values is None:
        memory = memory[0]
    registers = {}
    for register in circuit.cregs:
        own = memory[..., [circuit.find_bit(bit).index for bit in register]]
        octets = np.packbits(own, axis=-1, bitorder="little")[..., ::-1]
        registers[register.name] = BitArray(np.ascontiguousarray(octets), register.size)
    metadata = {"shots": shots, "circuit_metadata": circuit.metadata}
    return SamplerPubResult(DataBin(**registers, shape=memory.shape[:-2]), metadata)
