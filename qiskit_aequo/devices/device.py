"""The place where shots are taken: a description, which is data, and a service that runs jobs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations
from typing import Any, Literal, NamedTuple

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from ..circuits.angles import bounds_rzz
from ..circuits.delays import Grid
from ..circuits.preparation import SIMULATOR_GATES
from ..circuits.program import Program
from ..circuits.region import has_errors
from ..circuits.translation import plugin
from ..options.estimator import ExecutionOptions
from ..paulis.families import Connectivity
from .backends import runs_on_aer
from .binding import bound_for_aer, bound_for_delays, bound_for_plugins, bound_for_rzz
from .ibm.decoupling import Decoupling
from .prices import Prices, circuit_fee, duration, is_local, shot_limit, shot_seconds, told
from .simulation.limits import read_in_full

Binder = Callable[[Any], Iterator[Any]]  # turns a sampler PUB into those that are submitted


@dataclass(frozen=True, eq=False, kw_only=True)
class Device:
    """What is known of a device.

    Attributes:
        name: Tells devices apart in a checkpoint.
        backend: The backend, if the mode tells it.
        target: Where gates can act, if not everywhere, or with which errors.
        gates: Without a target, the gates that it runs.
        unlisted_gates: Those that Aer runs, when its target lists only a noise model's basis.
        grid: The durations that a delay can have.
        noise: ``"none"``, ``"noisy"``, or ``"unknown"`` for a sampler that tells nothing.
        shot_rule: ``"common"`` for one shot count in a round, ``"by_job"`` for one in each job,
            ``"free"`` for any.
        simulator: ``"aer"`` or ``"statevector"``, if one of these is known to run the circuits.
        may_compile: Whether the sampler or the provider may optimize the circuits that it gets.
        builtin: Whether pure states are sampled without a job.
        on_ibm_service: Whether its jobs are those of IBM's service.
        queued: Whether each job waits in a queue.
        granularity: The device rounds a circuit's shots up to a multiple of this.
        row_limit: The most shots for one circuit.
        max_rows: The most circuits in a job.
        max_executions: The most shots in a job.
        rep_delay: The seconds between shots, if the sampler or the backend tells.
        stated_prices: The prices that the user has given, by their names in ``Prices``.
    """

    name: str
    backend: BackendV2 | None = None
    target: Target | None = None
    gates: frozenset[str] = SIMULATOR_GATES
    unlisted_gates: frozenset[str] = frozenset()
    grid: Grid = field(default_factory=Grid)
    noise: Literal["none", "noisy", "unknown"] = "none"
    shot_rule: Literal["common", "by_job", "free"] = "common"
    simulator: str | None = None
    may_compile: bool = False
    builtin: bool = False
    on_ibm_service: bool = False
    queued: bool = False
    granularity: int = 1
    row_limit: int = 10**7
    max_rows: int | None = None
    max_executions: int = 10**7
    rep_delay: float | None = None
    stated_prices: dict[str, float] = field(default_factory=dict)

    def limited(self, options: ExecutionOptions) -> Device:
        """Return it with the limits and prices that the user has stated."""
        most = min(self.max_executions, options.max_shots_per_job or self.max_executions)
        limits = most, self.row_limit, shot_limit(self.backend), options.max_shots_per_circuit
        if self.granularity > (row_limit := min(filter(None, limits))):
            raise ValueError(
                f"Twirling gives a circuit at least {self.granularity} shots, and the device takes "
                f"at most {row_limit}."
            )
        return replace(
            self,
            row_limit=row_limit,
            max_rows=min(filter(None, (self.max_rows, options.max_circuits_per_job)), default=None),
            max_executions=most,
            stated_prices={k: v for k, v in vars(options.prices).items() if v is not None},
        )

    @property
    def billed(self) -> bool:
        """Whether jobs cost anything. A noisy simulator is priced like the device it mimics."""
        return bool(self.stated_prices) or not (self.builtin or self.noise == "none")

    @property
    def simulated(self) -> bool:
        """Whether one of Qiskit's or Aer's own simulators gets the circuits, as they are."""
        return not self.may_compile and (self.simulator is not None or self.noise == "none")

    @property
    def paid(self) -> bool:
        """Whether it is known to be no simulator in this process."""
        return self.backend is not None and not is_local(self.backend)

    def prices(self, circuit: QuantumCircuit | None = None) -> Prices:
        """Return the prices for a circuit on this device, with or without its measurements.

        They are those of a QPU also where nothing is :attr:`billed`.
        """
        stated = self.stated_prices
        seconds = 0.0 if circuit is None else duration(circuit, self.target)
        shot = stated.get("shot") or shot_seconds(self.rep_delay, seconds)
        prices = {"circuit": circuit_fee(self.backend, shot), "shot": shot, **stated}
        job_known = "job" in stated or told(self.backend, "default_rep_delay") is not None
        return Prices(**prices, only_row_guessed=job_known and "circuit" not in stated)

    def commutation(self, asked: str, *, mitigated: bool) -> str:
        """Return the rule to use when the options ask for ``asked``."""
        if asked == "hardware" and self.target is None and self.noise == "unknown":
            raise ValueError(
                "commutation='hardware' needs the device's coupling map, which this sampler does "
                "not tell. Pass it as execution.target."
            )
        if asked != "auto":
            return asked
        if self.noise == "none":
            return "general"
        # The CZs of a basis would bias the value, unless their noise is divided out.
        priced = mitigated and self.target is not None and has_errors(self.target)
        return "auto" if priced else "qubitwise"

    @staticmethod
    def connectivity(program: Program, commutation: str) -> Connectivity:
        """Return which cliques ``program`` can measure."""
        if commutation == "qubitwise" or (commutation == "general" and program.region is None):
            return Connectivity(commutation)
        if program.region is None:
            return Connectivity(commutation, tuple(combinations(range(len(program.measured)), 2)))
        return Connectivity(commutation, program.region.edges)


class JobLabel(NamedTuple):
    """What a job is submitted with: a fresh seed, a tag to find it by, and its most QPU seconds."""

    seed: int
    tag: str | None = None
    seconds: int | None = None


class Service:
    """Starts and finds a device's jobs. A job gives its bits by ``result()``, and has ``cancel()``.

    Attributes:
        device: The description.
        finds_jobs: Whether :meth:`retrieve` can work, also in another process.
        takes_tag: Whether a job gets its label's tag, by which :meth:`retrieve` finds it too.
        decoupling: Adds dynamical decoupling to a circuit, if the options ask for it.
        sampler_options: The options of Runtime's sampler, if that runs the jobs.
    """

    device: Device
    finds_jobs = takes_tag = False
    decoupling: Decoupling | None = None
    sampler_options: Any = None
    _may_bind_on_aer = True  # as any sampler of the user's own may

    def submit(self, pubs: list[Any], label: JobLabel) -> Any:
        """Start a job of sampler PUBs, after binding what the device cannot be left to bind."""
        has_rz, grid = "rz" in self.device.gates and not self.device.builtin, self.device.grid
        timed = partial(bound_for_delays, grid, has_rz=has_rz, decouple=self.decoupling)
        binders: list[Binder] = [timed, *self._binders()]
        for binder in binders:
            pubs = [part for pub in pubs for part in binder(pub)]
        return self._start(pubs, label)

    def retrieve(self, job_id: str) -> Any:
        """Return the job with an id, or ``None`` if it cannot be had."""
        return None

    def check(self, program: Program) -> None:
        """Raise a ``ValueError`` if the sampler's own options cannot be applied to a program."""

    def _start(self, pubs: list[Any], label: JobLabel) -> Any:
        raise NotImplementedError

    def _binders(self) -> Iterator[Binder]:
        device, backend = self.device, self.device.backend
        if bounds_rzz(device.target):
            yield bound_for_rzz
        if backend is None or runs_on_aer(backend):
            yield read_in_full
        if device.on_ibm_service:
            return
        if backend and (plugin(backend, "translation") or plugin(backend, "scheduling")):
            yield partial(bound_for_plugins, backend)
        elif self._may_bind_on_aer:
            yield bound_for_aer
