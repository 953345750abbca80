"""The Qiskit primitive."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2, EstimatorPubLike
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager

from .driver import checkpoint
from .driver.preview import preview_of
from .driver.priors import PriorStore
from .driver.pubs import Pub, read_pubs
from .driver.run import Run
from .driver.run_records import dump_run, restore_run
from .driver.task import TaskBuilder
from .execution.device import Device
from .execution.modes import bind_mode, device_for
from .execution.runtime import runtime_settings
from .execution.transpilation import Prepared
from .job import AEQuOJob, InterruptedRunError, interrupted_run
from .options import AEQuOOptions
from .options.validation import seed_sequence
from .result import Preview
from .threads import single_blas_thread

if TYPE_CHECKING:
    from qiskit_ibm_runtime import Batch, Session


class AEQuOEstimator(BaseEstimatorV2):
    """An estimator that adapts its measurements to the state, to need fewer shots.

    ``precision`` is the standard error of each expectation value, in the observable's units.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit.quantum_info import SparsePauliOp
    >>> circuit = QuantumCircuit(1)
    >>> _ = circuit.rx(2.0, 0)
    >>> job = AEQuOEstimator(seed=1).run([(circuit, SparsePauliOp(["Y", "Z"]))], precision=1e-3)
    >>> print(f"{job.result()[0].data.evs:.1f}")
    -1.3

    Args:
        mode: Where shots are taken: a backend, a Runtime session or batch, or any sampler.
            ``None`` is the session of an enclosing ``with`` block, or else the built-in Aer
            simulation.
        options: :class:`AEQuOOptions`, or a dict of their fields.
        seed: Makes a sequence of runs reproducible on a local simulator.
        pass_manager: Transpiles circuits that the device cannot run as they are.
    """

    def __init__(
        self,
        mode: BackendV2 | BaseSamplerV2 | Session | Batch | None = None,
        *,
        options: AEQuOOptions | Mapping[str, Any] | None = None,
        seed: int | np.random.Generator | None = None,
        pass_manager: PassManager | None = None,
    ) -> None:
        if pass_manager is not None and not callable(getattr(pass_manager, "run", None)):
            raise TypeError(
                f"pass_manager must be a PassManager, not {type(pass_manager).__name__}."
            )
        self._mode = bind_mode(mode)
        self._pass_manager = pass_manager
        self._seed, self._seeded = seed_sequence(seed), seed is not None
        self.options = options
        self._reset()

    def _reset(self) -> None:
        self._beliefs = PriorStore()
        self._claims = checkpoint.Claims()
        self._lock = threading.Lock()
        self._latest: AEQuOJob | None = None
        self._device: tuple[Any, Device] | None = None
        self._device_for(self.options)

    def __getstate__(self) -> dict[str, Any]:
        kept = ("_mode", "_pass_manager", "_seed", "_seeded", "_options")
        return {name: vars(self)[name] for name in kept}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if not self._seeded:
            self._seed = seed_sequence(None)  # or the copies would draw the same shots
        self._reset()

    @property
    def options(self) -> AEQuOOptions:
        """The options. A change applies from the next call to :meth:`run`."""
        return self._options

    @options.setter
    def options(self, options: AEQuOOptions | Mapping[str, Any] | None) -> None:
        self._options = AEQuOOptions.coerce(options)

    @property
    def default_precision(self) -> float:
        """The precision when neither a PUB nor :meth:`run` gives one."""
        return self.options.default_precision

    @default_precision.setter
    def default_precision(self, precision: float) -> None:
        self.options.default_precision = precision

    def run(self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None) -> AEQuOJob:
        """Check the PUBs, and start estimating them.

        Args:
            pubs: Each is ``(circuit, observables[, parameter values[, precision]])``.
            precision: For the PUBs without their own. If ``None``, ``options.default_shots`` is
                spent, or without that ``options.default_precision`` is reached.
        """
        return self._start(read_pubs(pubs, precision), AEQuOOptions.coerce(self.options))

    def preview(
        self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None
    ) -> Preview:
        """Return what :meth:`run` would take with these arguments, without spending a shot."""
        options, checked = AEQuOOptions.coerce(self.options), read_pubs(pubs, precision)
        device = self._device_for(options)
        prepared = [device.transpiler.prepare(pub.circuit) for pub in checked]
        builder = self._build(checked, prepared, options, np.random.SeedSequence(0))
        with single_blas_thread():
            return preview_of(builder)

    def resume(self, interrupted: AEQuOJob | InterruptedRunError | None = None) -> AEQuOJob:
        """Continue a cancelled or failed run in this estimator's mode, keeping its shots.

        Args:
            interrupted: Its job or its error, also from another estimator on the same device.
                ``None`` is this estimator's latest run, if that was interrupted.
        """
        job = interrupted.job if isinstance(interrupted, InterruptedRunError) else interrupted
        if interrupted is None:
            job = self._latest
        if not isinstance(job, AEQuOJob):
            raise ValueError("There is no interrupted run to resume.")
        earlier = interrupted_run(job)
        options = AEQuOOptions.coerce(earlier.options)
        options.callback, options.progress = self.options.callback, self.options.progress
        folder = self.options.execution.checkpoint or options.execution.checkpoint
        options.execution = self.options.execution
        options.execution.checkpoint = folder
        options.execution.mitigation = earlier.builder.mitigated
        name = self._device_for(options).name
        if name != earlier.device.name:
            raise ValueError(
                f"The run started on {earlier.device.name}, and cannot go on on {name}."
            )
        return self._start(earlier.pubs, options, earlier)

    def _device_for(self, options: AEQuOOptions) -> Device:
        """Return the device, and with it the transpiled circuits, of the last call if it fits."""
        sampler_options, target = options.execution.sampler_options, options.execution.target
        execution = options.execution
        stated = (
            execution.max_shots_per_circuit,
            execution.max_circuits_per_job,
            execution.max_shots_per_job,
            repr(execution.prices),
        )
        key = repr(sampler_options), runtime_settings(self._mode), id(target), stated
        with self._lock:
            if self._device is None or self._device[0] != key:
                device = device_for(
                    self._mode,
                    sampler_options=sampler_options,
                    target=target,
                    pass_manager=self._pass_manager,
                )
                device.adopt(execution)
                self._device = key, device
            return self._device[1]

    def _build(
        self,
        pubs: list[Pub],
        prepared: list[Prepared],
        options: AEQuOOptions,
        seed: np.random.SeedSequence,
    ) -> TaskBuilder:
        builder = TaskBuilder(self._device_for(options), options, self._beliefs, seed)
        with single_blas_thread():
            for index, (pub, circuit) in enumerate(zip(pubs, prepared, strict=True)):
                builder.add(index, pub, circuit)
        return builder

    def _start(
        self, pubs: list[Pub], options: AEQuOOptions, earlier: Run | None = None
    ) -> AEQuOJob:
        device = self._device_for(options)
        with self._lock:
            seed = self._seed.spawn(1)[0]
        file = checkpoint.File(self._claims, pubs, options, device.name, earlier)
        try:
            if earlier is not None:
                prepared = earlier.prepared
            else:
                prepared = [
                    file.circuit(i) or device.transpiler.prepare(pub.circuit)
                    for i, pub in enumerate(pubs)
                ]
            run = Run(pubs, prepared, self._build(pubs, prepared, options, seed))
            if earlier is not None:
                restore_run(run, dump_run(earlier))
                run.runner.inherited = {t.job_id or "": j for t, j in earlier.runner.jobs.items()}
            file.attach(run, restore=earlier is None)
        except BaseException:
            file.release()
            raise
        job = self._latest = AEQuOJob(run, on_failure=file.release)
        return job
