"""The Qiskit primitive."""

from __future__ import annotations

import os
import threading
import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager

from .circuits.evolution import trotter_warning
from .devices.ibm.runtime import joined, session_of
from .devices.ibm.sessions import hold_open
from .devices.modes import bind_mode
from .devices.prices import is_local
from .devices.settings import Connection, connect, device_key
from .driver.builder import TaskBuilder
from .driver.exact import check_exact
from .driver.memory import Memory
from .driver.preview import check_spending, preview_of
from .driver.refinement import Refinement
from .driver.run import Run
from .driver.symmetries import with_symmetries
from .driver.usage import Totals
from .job import AEQuOJob, InterruptedRunError, detached_to, interrupted_run
from .options import AEQuOOptions
from .options.estimator import stated_precision, stated_seeds, wants_readout_mitigation
from .options.pubs import Pub, read_pubs
from .options.validation import seed_sequence
from .result import Preview
from .storage.archive import damage_reported
from .storage.checkpoint import Claims, File
from .storage.origin import DeviceIdentity
from .storage.results import Result
from .storage.run_state import RunState
from .storage.saved_call import SavedCall
from .threads import single_blas_thread

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from qiskit.primitives import EstimatorPubLike
    from qiskit_ibm_runtime import Batch, EstimatorOptions, Session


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
        options: :class:`AEQuOOptions`, a dict of their fields, or Runtime's ``EstimatorOptions``.
        seed: Makes a sequence of runs reproducible on a local simulator.
        pass_manager: Transpiles circuits that the device cannot run as they are.
        backend: Another name for ``mode``, as in ``BackendEstimatorV2``.
        default_precision: Sets ``options.default_precision``, as in ``StatevectorEstimator``.
    """

    def __init__(
        self,
        mode: BackendV2 | BaseSamplerV2 | Session | Batch | None = None,
        *,
        options: AEQuOOptions | EstimatorOptions | Mapping[str, Any] | None = None,
        seed: int | np.random.Generator | None = None,
        pass_manager: PassManager | None = None,
        backend: BackendV2 | None = None,
        default_precision: float | None = None,
    ) -> None:
        if mode is not None and backend is not None:
            raise TypeError("Pass mode or backend, not both.")
        if pass_manager is not None and not callable(getattr(pass_manager, "run", None)):
            raise TypeError(
                f"pass_manager must be a PassManager, not {type(pass_manager).__name__}."
            )
        self._mode = joined(bind_mode(backend if mode is None else mode))
        self._pass_manager = pass_manager
        self._seed, self._seeded = seed_sequence(seed), seed is not None
        self._stated_seed: tuple[tuple[int, ...], np.random.SeedSequence] = (), self._seed
        self.options = options
        if default_precision is not None:
            if self.default_precision not in (default_precision, None):
                raise ValueError("default_precision differs from the one in options.")
            self.default_precision = default_precision
        self._reset()
        self._connect(self.options)  # refuses a mode that does not fit the options

    @classmethod
    def from_backend(cls, backend: BackendV2, **keywords: Any) -> Self:
        """Return an estimator that simulates ``backend`` with its noise, as Aer's does.

        No job goes to a real device. ``keywords`` are those of the constructor.
        """
        if not isinstance(backend, BackendV2):
            raise TypeError(f"backend must be a BackendV2, not {type(backend).__name__}.")
        if not is_local(backend):
            from qiskit_aer import AerSimulator

            backend = AerSimulator.from_backend(backend)
        return cls(backend, **keywords)

    def _reset(self) -> None:
        self._memory = Memory()
        self._claims = Claims()
        self._lock = threading.Lock()
        self._latest: AEQuOJob | None = None
        self._connection: tuple[Any, Connection] | None = None

    def __getstate__(self) -> dict[str, Any]:
        kept = ("_mode", "_pass_manager", "_seed", "_seeded", "_stated_seed", "_options")
        return {name: vars(self)[name] for name in kept}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if not self._seeded:
            self._seed = seed_sequence(None)  # or the copies would draw the same shots
        self._reset()

    @property
    def mode(self) -> Session | Batch | None:
        """The session or batch in which jobs run, if any, as in Runtime."""
        return session_of(self._mode)

    def backend(self) -> BackendV2 | None:
        """Return the backend; ``None`` for the built-in simulation or a sampler that names none."""
        if isinstance(self._mode, BackendV2):
            return self._mode
        return self._connect(self.options).device.backend

    @property
    def options(self) -> AEQuOOptions:
        """The options. A change applies from the next call to :meth:`run`."""
        return self._options

    @options.setter
    def options(self, options: AEQuOOptions | EstimatorOptions | Mapping[str, Any] | None) -> None:
        self._options = AEQuOOptions.coerce(options)

    @property
    def default_precision(self) -> float | None:
        """The precision when neither a PUB nor :meth:`run` gives one; see :class:`AEQuOOptions`."""
        return self.options.default_precision

    @default_precision.setter
    def default_precision(self, precision: float | None) -> None:
        self.options.default_precision = precision

    @property
    def totals(self) -> Totals:
        """The calls of this estimator that have ended, with their shots, jobs and QPU seconds."""
        return self._memory.totals

    def run(self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None) -> AEQuOJob:
        """Check the PUBs, and start estimating them.

        Args:
            pubs: Each is ``(circuit, observables[, parameter values[, precision]])``. A PUB's
                precision may be an array that broadcasts to its values. A precision of 0 gives
                exact values on a local simulator, which are computed before this returns.
            precision: For the PUBs without their own. If ``None``, each parameter point gets
                ``options.default_shots`` shots if that is set, and otherwise runs to
                ``options.default_precision``. If that is ``None`` too, it aims at the error of
                ``BackendEstimatorV2``'s default, in at most that estimator's shots.
        """
        options = AEQuOOptions.coerce(self.options)
        checked, connection = self._read(pubs, precision, options), self._connect(options)
        check_exact(checked, connection.device)
        return self._start(RunState(with_symmetries(checked, options), options), connection)

    def preview(
        self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None
    ) -> Preview:
        """Return the circuits, shots, jobs and time that :meth:`run` would need. Nothing is run."""
        options = AEQuOOptions.coerce(self.options)
        checked, connection = self._read(pubs, precision, options), self._connect(options)
        check_exact(checked, connection.device)
        checked = [pub for pub in with_symmetries(checked, options) if not pub.exact]
        prepared = [connection.transpiler.prepare(pub.circuit) for pub in checked]
        seed = np.random.SeedSequence(0)
        builder = TaskBuilder(checked, prepared, options, connection, self._memory, seed)
        with single_blas_thread():
            return preview_of(builder)

    def refine(
        self, result: Result, precision: ArrayLike | None = None, *, shots: int | None = None
    ) -> AEQuOJob:
        """Add shots to a finished result, and return a job whose result has the old and the new.

        ``result`` is not changed. Its method, resilience level and transpiled circuits are used.

        Args:
            result: What a job's ``result()`` or :func:`load_result` returns, or one PUB result.
            precision: The standard error to reach, or an array that broadcasts to each PUB.
            shots: Instead of a precision, how many shots to add to each parameter point.

        Raises:
            ValueError: If this estimator has another device, or would run a changed circuit.
        """
        refinement = Refinement(result, precision, shots)
        options = refinement.options(self.options)
        connection = self._connect(options)
        refinement.check(connection, DeviceIdentity.of(connection, options))
        return self._start(refinement.state(options), connection)

    def resume(
        self,
        interrupted: AEQuOJob | InterruptedRunError | str | os.PathLike[str] | None = None,
        *,
        resubmit: Collection[str] = (),
    ) -> AEQuOJob:
        """Continue a detached, cancelled or failed run in this estimator's mode, with its shots.

        Args:
            interrupted: A file from ``job.detach`` or from ``execution.checkpoint``, which is kept
                up to date from then on. Or the run's job or error, also from another estimator on
                the same device. ``None`` is this estimator's latest run, if that was interrupted.
            resubmit: The ids of jobs that the service no longer has. Their shots are paid again.
        """
        lost = {resubmit} if isinstance(resubmit, str) else set(resubmit)
        job = interrupted.job if isinstance(interrupted, InterruptedRunError) else interrupted
        if interrupted is None:
            job = self._latest
        if isinstance(job, AEQuOJob):
            job = detached_to(job) or job
        if isinstance(job, str | os.PathLike):
            call = SavedCall(job)
            options = call.options(self.options)
            connection = self._connect(options)
            call.check(DeviceIdentity.of(connection, options))
            state = RunState(call.pubs, options, path=Path(job).resolve(), named=True)
            return self._start(state, connection, lost)
        if not isinstance(job, AEQuOJob):
            raise ValueError("There is no interrupted run to resume.")
        earlier = interrupted_run(job)
        options = AEQuOOptions.coerce(earlier.options)
        options.callback, options.progress = self.options.callback, self.options.progress
        folder = self.options.execution.checkpoint or options.execution.checkpoint
        options.execution = self.options.execution
        options.execution.checkpoint = folder
        options.environment = self.options.environment
        options.max_execution_time = self.options.max_execution_time
        connection = self._connect(options)
        if (device := connection.device).name != earlier.device.name:
            raise ValueError(
                f"The run started on {earlier.device.name}, and cannot go on on {device.name}."
            )
        if wants_readout_mitigation(options) is None:
            options.resilience.measure_mitigation = earlier.builder.mitigated
        return self._start(replace(earlier.state(), options=options), connection, lost)

    def _read(
        self, pubs: Iterable[EstimatorPubLike], precision: float | None, options: AEQuOOptions
    ) -> list[Pub]:
        """Return the checked PUBs, and warn once of a circuit that may not mean what runs."""
        exact = precision is None and stated_precision(options) == 0
        checked = read_pubs(pubs, 0 if exact else precision)
        for pub in checked:
            for message in self._memory.once("Trotter", partial(trotter_warning, pub.circuit)):
                warnings.warn(message, stacklevel=3)
        return checked

    def _connect(self, options: AEQuOOptions) -> Connection:
        """Return the way to the device. The last one, with its circuits, is reused if it fits."""
        key = device_key(self._mode, options, self._pass_manager)
        with self._lock:
            if self._connection is None or self._connection[0] != key:
                self._connection = key, connect(self._mode, options, self._pass_manager)
            return self._connection[1]

    def _next_seed(self, options: AEQuOOptions) -> np.random.SeedSequence:
        """Return the seed of a call. Each seed in the options starts a sequence of its own."""
        stated = tuple(stated_seeds(options).values())
        with self._lock:
            if not stated:
                return self._seed.spawn(1)[0]
            if self._stated_seed[0] != stated:
                entropy: Any = self._seed.entropy
                own = np.ravel(entropy).tolist() if self._seeded else []
                words = list(dict.fromkeys([*own, *stated]))
                self._stated_seed = stated, np.random.SeedSequence(words)
            return self._stated_seed[1].spawn(1)[0]

    def _start(
        self, call: RunState, connection: Connection, lost: Collection[str] = ()
    ) -> AEQuOJob:
        """Start a run from ``call``, or from as far as its checkpoint has it."""
        seed = self._next_seed(call.options)
        if refined := [int(pub.refines, 16) for pub in call.pubs if pub.refines]:
            # The seed of a result's own run would repeat its shots.
            seed = np.random.SeedSequence([*seed.generate_state(4).tolist(), *refined])
        file = File(self._claims, call, connection)
        try:
            saved = file.progress()
            run = Run(saved or call, connection, self._memory, seed, file)
            with single_blas_thread():
                if saved is None:
                    run.restore(call)
                else:
                    _restore_saved(run, saved, file)
                run.begin_saving(restored=saved is not None)
                if run.round_jobs is None:
                    check_spending(run.builder)
                else:  # jobs in flight are collected, whatever is left of the quota
                    run.round_jobs.give_up(lost)
            release = hold_open(self.mode, call.options.execution.network_timeout)
        except BaseException:
            file.release()
            raise
        job = self._latest = AEQuOJob(run, file, release, in_session=self.mode is not None)
        return job


def _restore_saved(run: Run, saved: RunState, file: File) -> None:
    started = any(loop and loop.goal and loop.goal.calibrated_qubits for loop in saved.loops)
    if started != run.builder.mitigated and run.builder.programs:
        raise ValueError(f"The run in {file.path} was started with mitigation={started}.")
    with damage_reported(file.path):
        run.restore(saved)
        run.result()  # what is saved must make sense together
