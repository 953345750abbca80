"""What the estimator knows of the place where its shots are taken."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any, Literal

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target

from ..circuits.delays import Grid
from ..circuits.preparation import SIMULATOR_GATES
from ..circuits.program import Program
from ..circuits.region import has_errors
from ..graph.families import Connectivity
from .prices import Prices, circuit_fee, duration, is_local, shot_limit, shot_seconds, told
from .quota import Quota
from .transpilation import Transpiler

if TYPE_CHECKING:
    from ..options import ExecutionOptions
    from .runtime import JobLabel


@dataclass(eq=False, kw_only=True)
class Device:
    """A way to run sampler PUBs, with its rules.

    Attributes:
        name: Tells devices apart in a checkpoint.
        submit: Starts a job of PUBs with a fresh seed.
        retrieve: Returns the job with an id, or ``None`` if it cannot be had.
        finds_jobs: Whether that can work, also in another process.
        submit_labelled: On IBM's service, starts a job with a ``JobLabel`` in place of a seed.
        takes_tag: Whether that label can have a tag, by which ``retrieve`` finds the job too.
        quota: Returns what the user may still spend.
        backend: The backend, if the mode tells it.
        target: Where gates can act, if not everywhere, or with which errors.
        gates: Without a target, the gates that it runs.
        unlisted_gates: Those that Aer runs, when its target lists only a noise model's basis.
        grid: The durations that a delay can have.
        check: Raises if the sampler's own options cannot be applied to a program.
        decouple: Adds dynamical decoupling to a circuit, if the options ask for it.
        noise: ``"none"``, ``"noisy"``, or ``"unknown"`` for a sampler that tells nothing.
        shot_rule: ``"common"`` for one shot count in a round, ``"by_job"`` for one in each job,
            ``"free"`` for any.
        simulator: ``"aer"`` or ``"statevector"``, if one of these is known to run the circuits.
        settings_digest: Returns a hash of the noise model and the options that shape the bits.
        noise_model: Returns a simulator's noise model, or ``None``.
        noise_state: Returns what changes with a simulator's noise model, and is quick.
        may_compile: Whether the sampler or the provider may optimize the circuits that it gets.
        builtin: Whether pure states are sampled without ``submit``.
        queued: Whether each job waits in a queue.
        granularity: The device rounds a circuit's shots up to a multiple of this.
        max_row_shots: The most shots for one circuit.
        max_rows: The most circuits in a job.
        max_executions: The most shots in a job.
        pass_manager: The user's, for circuits that are not valid as they are.
        rep_delay: The seconds between shots, if the sampler or the backend tells.
        stated_prices: The prices that the user has given, by their names in ``Prices``.
        on_ibm_service: Whether its jobs are those of IBM's service.
        network_timeout: The seconds for which an outage is ridden out.
        max_seconds: The most QPU seconds for all jobs of a call.
    """

    name: str
    submit: Callable[[list[Any], int], Any]
    retrieve: Callable[[str], Any] = lambda job_id: None
    finds_jobs: bool = False
    submit_labelled: Callable[[list[Any], JobLabel], Any] | None = None
    takes_tag: bool = False
    quota: Callable[[], Quota] = Quota
    backend: BackendV2 | None = None
    target: Target | None = None
    gates: frozenset[str] = SIMULATOR_GATES
    unlisted_gates: frozenset[str] = frozenset()
    grid: Grid = field(default_factory=Grid)
    check: Callable[[Program], None] | None = None
    decouple: Callable[[QuantumCircuit], QuantumCircuit] | None = None
    noise: Literal["none", "noisy", "unknown"] = "none"
    shot_rule: Literal["common", "by_job", "free"] = "common"
    simulator: str | None = None
    settings_digest: Callable[[], str] = str
    noise_model: Callable[[], Any] = lambda: None
    noise_state: Callable[[], Hashable] = str
    may_compile: bool = False
    builtin: bool = False
    queued: bool = False
    granularity: int = 1
    max_row_shots: int | None = None
    max_rows: int | None = None
    max_executions: int = 10**7
    pass_manager: PassManager | None = None
    rep_delay: float | None = None
    stated_prices: dict[str, float] = field(default_factory=dict)
    on_ibm_service: bool = False
    network_timeout: float = 0.0
    max_seconds: int | None = None

    def __post_init__(self) -> None:
        self.max_row_shots = _least(self.max_row_shots, shot_limit(self.backend))
        if self.rep_delay is None:
            self.rep_delay = told(self.backend, "default_rep_delay")

    def adopt(self, options: ExecutionOptions) -> None:
        """Add the limits and prices that the user has stated."""
        self.max_executions = min(self.max_executions, options.max_shots_per_job or 10**15)
        self.max_row_shots = _least(self.max_row_shots, options.max_shots_per_circuit)
        self.max_rows = _least(self.max_rows, options.max_circuits_per_job)
        self.network_timeout = options.network_timeout
        self.stated_prices = {k: v for k, v in vars(options.prices).items() if v is not None}
        if self.granularity > self.row_limit:
            raise ValueError(
                f"Twirling gives a circuit at least {self.granularity} shots, and the device takes "
                f"at most {self.row_limit}."
            )

    @property
    def row_limit(self) -> int:
        """The most shots for one circuit, by all limits."""
        return min(self.max_row_shots or self.max_executions, self.max_executions)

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

    @cached_property
    def transpiler(self) -> Transpiler:
        """What makes circuits valid for this device."""
        return Transpiler(
            backend=self.backend,
            target=self.target,
            gates=self.gates,
            noise=self.noise,
            pass_manager=self.pass_manager,
            simulator=self.simulator,
            unlisted_gates=self.unlisted_gates,
            grid=self.grid,
            check=self.check,
            decouple=self.decouple,
        )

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


def _least(*limits: int | None) -> int | None:
    return min((limit for limit in limits if limit is not None), default=None)
