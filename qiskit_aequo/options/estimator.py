"""The estimator's options."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any, ClassVar, Literal

from pydantic import InstanceOf, PlainValidator, StrictStr
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, StabilizerState, Statevector
from qiskit.transpiler import Target

from ..inference.known_covariances import Covariances
from ..paulis.symmetries import read_symmetries
from ..result import AEQuOPubResult, Progress, Report
from .resilience import ResilienceOptions
from .runtime import (
    DynamicalDecouplingOptions,
    EnvironmentOptions,
    SimulatorOptions,
    TwirlingOptions,
)
from .validation import (
    Count,
    Flag,
    Keywords,
    Level,
    NonNegative,
    Options,
    Positive,
    Unsupported,
    Whole,
    validated,
)

_Prior = Annotated[
    Statevector
    | DensityMatrix
    | StabilizerState
    | QuantumCircuit
    | Covariances
    | AEQuOPubResult
    | InstanceOf[Report],
    "a Statevector, DensityMatrix, StabilizerState, QuantumCircuit, Covariances, result or Report",
]
_Risk = Annotated[
    tuple[NonNegative, NonNegative, NonNegative], "three finite numbers, none negative"
]


def _sampler_options(value: Any) -> Any:
    """Accept what Runtime's sampler accepts."""
    from qiskit_ibm_runtime import SamplerOptions

    if not isinstance(value, Mapping | SamplerOptions):
        raise TypeError(
            f"sampler_options must be a dict or SamplerOptions, not {type(value).__name__}."
        )
    return SamplerOptions(**value) if isinstance(value, Mapping) else value


@dataclass(kw_only=True)
class CliqueOptions(Options):
    """Which cliques (sets of commuting Pauli terms) are measured, and by which circuits.

    Attributes:
        strategy: ``"adaptive"`` searches in each round for cliques that lower the variance. The
            paper's are ``"all"`` maximal cliques, ``"weighted"`` maximal cliques through each term,
            and the disjoint largest-degree-first cover ``"ldf"``.
        per_term: How many cliques ``"weighted"`` grows from each term.
        limit: ``"all"`` refuses a graph with more maximal cliques than this.
        max_circuits: The most distinct measurement bases for one parameter point, over all rounds.
            With or without it, the adaptive strategy keeps a clique only if it saves enough
            variance to justify one more circuit.
        synthesis: ``"graph_state"``, or ``"qiskit"`` for Qiskit's stabilizer synthesis.
    """

    strategy: Literal["adaptive", "all", "weighted", "ldf"] = "adaptive"
    per_term: Count = 1
    limit: Count = 5000
    max_circuits: Count | None = None
    synthesis: Literal["graph_state", "qiskit"] = "graph_state"


@dataclass(kw_only=True)
class StatisticsOptions(Options):
    """How outcomes become covariances, an estimate and its error.

    Attributes:
        covariance: ``"pooled"`` estimates each covariance from all bases that measure the product
            of its two terms. The paper's ``"bayesian"`` model uses the shots that measure both
            terms.
        weighting: ``"optimal"`` weights, which minimize the variance and are fixed before their
            shots are taken, or the paper's ``"uniform"`` mean over all the shots of a term.
        prune: With uniform weighting, drop a term from a clique where that lowers the error.
        final: Where the final values come from: ``"sample"`` statistics, ``"bayesian"`` ones
            (uniform weighting only), or known :class:`Covariances`, which give the exact error.
        risk: β₁, β₂ and β₃ of the Bayesian model's risk factor. β₁ = 0 turns it off.
    """

    covariance: Literal["pooled", "bayesian"] = "pooled"
    weighting: Literal["optimal", "uniform"] = "optimal"
    prune: Flag = True
    final: Literal["sample", "bayesian"] | Covariances = "sample"
    risk: _Risk = (0.0, 10.0, 0.75)


@dataclass(kw_only=True)
class NeuralOptions(Options):
    """The training of the neural allocator.

    Attributes:
        optimizer: ``"lbfgs"``, ``"adam"`` or ``"sgd"``.
        steps: The most optimizer steps in a round.
        learning_rate: ``None`` takes a rate that suits the optimizer.
    """

    optimizer: Literal["lbfgs", "adam", "sgd"] = "adam"
    steps: Count = 100
    learning_rate: Positive | None = None


@dataclass(kw_only=True)
class PriceOptions(Options):
    """What the device charges, in seconds. ``None`` takes the price from the device.

    Attributes:
        job: For each job.
        circuit: For each circuit of a job, counting each row of parameter values.
        shot: For each shot.
    """

    job: NonNegative | None = None
    circuit: NonNegative | None = None
    shot: Positive | None = None


@dataclass(kw_only=True)
class ExecutionOptions(Options):
    """How circuits reach a device.

    Attributes:
        sampler_options: Options for Runtime's sampler, such as twirling or job tags.
        target: The device behind a sampler that does not name its backend.
        retries: How often a job that failed by a fault of the service is submitted again.
        network_timeout: The seconds for which requests are repeated while none gets an answer.
        checkpoint: A folder in which every run is saved as it goes, and from which it resumes.
        executor: Plans, and on the built-in simulator samples, parameter points in parallel.
        max_shots_per_circuit: The device's limit, if its backend does not report it.
        max_circuits_per_job: Likewise. Each row of parameter values counts as a circuit.
        max_shots_per_job: Likewise, over all circuits of a job.
        prices: See :class:`PriceOptions`.
        rep_delay: The seconds between shots on an IBM device. ``None`` is the device's default.
        init_qubits: Whether an IBM device resets its qubits before each shot.
    """

    sampler_options: Annotated[Any, PlainValidator(_sampler_options)] = None
    target: Target | None = None
    retries: Whole = 2
    network_timeout: NonNegative = 600.0
    checkpoint: Annotated[StrictStr | InstanceOf[os.PathLike], "a str or PathLike"] | None = None
    executor: Executor | None = None
    max_shots_per_circuit: Count | None = None
    max_circuits_per_job: Count | None = None
    max_shots_per_job: Count | None = None
    prices: PriceOptions = field(default_factory=PriceOptions)
    rep_delay: NonNegative | None = None
    init_qubits: Flag = True

    _unsupported: ClassVar = dict.fromkeys(
        ("scheduler_timing", "stretch_values"),
        Unsupported(
            "Set it in execution.sampler_options, and read it from the jobs in job.job_ids().",
            (None, False),
        ),
    ) | {"mitigation": Unsupported("Set resilience.measure_mitigation.")}


@dataclass(kw_only=True)
class AEQuOOptions(Options):
    """Options of :class:`AEQuOEstimator`, checked whenever one is set.

    A nested group can be given as a dict.

    >>> options = AEQuOOptions(default_shots=10_000, cliques={"max_circuits": 40})
    >>> options.cliques.max_circuits
    40

    Attributes:
        default_precision: The standard error of each expectation value, in the observable's units.
            0 gives exact values on a local simulator. ``None`` is the *default goal*: the error of
            ``BackendEstimatorV2``'s default on the same state, in at most its shots. From
            resilience level 1, both are those of Runtime's estimator.
        default_shots: The total shots for each parameter point (one set of parameter values), used
            when no precision is given.
        max_shots: The most shots that a parameter point may take to reach a precision or the
            default goal. For a precision, ``None`` is 10⁶, or 10⁹ on the built-in simulator.
        commutation: ``"general"``, ``"qubitwise"``, ``"hardware"`` (one layer of two-qubit gates
            on coupled pairs), or ``"auto"`` to decide from the device's noise.
        allocator: How shots are divided between cliques: by ``"convex"`` optimization, or by the
            paper's ``"bucket"`` filling or ``"neural"`` network.
        rounds: The most rounds of shots, each planned from the earlier ones (the paper's L).
            ``None`` chooses from the device and from the budget or precision.
        growth: With a fixed budget, each round has this many times the shots of the one before (the
            paper's l).
        prior: A guess at the state: a ``Statevector``, ``DensityMatrix``, ``StabilizerState`` or
            circuit, :class:`Covariances`, or an earlier result or report.
        warm_start: Use each call as the prior of the next on the same circuit and observables.
        progress: Show a progress bar. ``None`` shows it on long runs in a terminal or notebook.
        callback: Called with a :class:`Progress` after each round.
        resilience_level: 0 mitigates nothing, 1 readout errors, and 2 also extrapolates gate noise
            to zero. ``None`` is 1 on noisy devices and 0 elsewhere.
        resilience: See :class:`ResilienceOptions`.
        symmetries: Signed Pauli strings of which the noiseless state is a +1 eigenstate, for the
            circuit before or after transpiling. Every shot checks them. See
            :func:`find_symmetries`.
        cliques: See :class:`CliqueOptions`.
        statistics: See :class:`StatisticsOptions`.
        neural: See :class:`NeuralOptions`.
        execution: See :class:`ExecutionOptions`.
        dynamical_decoupling: As in Runtime.
        twirling: As in Runtime, for what the estimator's own mitigation does not twirl.
        environment: As in Runtime.
        max_execution_time: The most QPU seconds for all jobs of a call on IBM's service.
        seed_estimator: The same as the estimator's ``seed``.
        seed_simulator: The same again, under ``BackendEstimatorV2``'s name for it.
        simulator: See :class:`SimulatorOptions`.
        backend_options: As in Aer's estimator: the options of an ``AerSimulator`` to run on.
        run_options: As in Aer's estimator: more of those, which take precedence. ``shots`` has no
            effect, and ``seed`` is the same as ``seed_simulator``.
    """

    default_precision: NonNegative | None = None
    default_shots: Count | None = None
    max_shots: Count | None = None
    commutation: Literal["auto", "general", "qubitwise", "hardware"] = "auto"
    allocator: Literal["convex", "bucket", "neural"] = "convex"
    rounds: Count | None = None
    growth: Positive | None = None
    prior: _Prior | None = None
    warm_start: Flag = True
    progress: Flag | None = None
    callback: Annotated[Callable[[Progress], object], "callable"] | None = None
    resilience_level: Level | None = None
    resilience: ResilienceOptions = field(default_factory=ResilienceOptions)
    symmetries: (
        Annotated[list[str], PlainValidator(partial(read_symmetries, "symmetries"))] | None
    ) = None
    cliques: CliqueOptions = field(default_factory=CliqueOptions)
    statistics: StatisticsOptions = field(default_factory=StatisticsOptions)
    neural: NeuralOptions = field(default_factory=NeuralOptions)
    execution: ExecutionOptions = field(default_factory=ExecutionOptions)
    dynamical_decoupling: DynamicalDecouplingOptions = field(
        default_factory=DynamicalDecouplingOptions
    )
    twirling: TwirlingOptions = field(default_factory=TwirlingOptions)
    environment: EnvironmentOptions = field(default_factory=EnvironmentOptions)
    max_execution_time: Count | None = None
    seed_estimator: Whole | None = None
    seed_simulator: Whole | None = None
    simulator: SimulatorOptions = field(default_factory=SimulatorOptions)
    backend_options: Keywords = field(default_factory=dict)
    run_options: Keywords = field(default_factory=dict)

    _unsupported: ClassVar = {
        "abelian_grouping": Unsupported(
            "Terms always share their shots. commutation='qubitwise' adds no two-qubit gates.",
            (None, True),
        ),
        "experimental": Unsupported(
            "Those of Runtime's sampler go in execution.sampler_options.", (None, {})
        ),
        "optimization_level": Unsupported("Pass the estimator a pass_manager of that level."),
        "transpilation": Unsupported("Pass the estimator a pass_manager."),
        "shots": Unsupported("default_shots is the budget of a parameter point, over all terms."),
        "precision": Unsupported("Set default_precision, or pass precision to run."),
        "seed": Unsupported("Set seed_estimator, or pass seed to the estimator."),
        "noise_model": Unsupported("Set it in backend_options, or pass an AerSimulator as mode."),
    }

    @classmethod
    def paper(cls, **overrides: Any) -> AEQuOOptions:
        """Return the published algorithm with L = 2 and l = 9, changed by ``overrides``.

        A dict for a nested group changes only the fields that it names.

        >>> options = AEQuOOptions.paper(allocator="neural", statistics={"prune": False})
        >>> options.statistics.covariance, options.statistics.prune
        ('bayesian', False)
        """
        values: dict[str, Any] = {
            "allocator": "bucket",
            "rounds": 2,
            "growth": 9,
            "warm_start": False,
            "cliques": {"strategy": "weighted"},
            "statistics": {"covariance": "bayesian", "weighting": "uniform"},
        }
        for name, value in overrides.items():
            nested = isinstance(values.get(name), dict) and isinstance(value, Mapping)
            values[name] = {**values[name], **value} if nested else value
        return cls(**values)

    def _check_together(self) -> None:
        if self.statistics.final == "bayesian" and self.statistics.weighting != "uniform":
            raise ValueError("statistics.final='bayesian' needs statistics.weighting='uniform'.")
        wants_readout_mitigation(self)


def aer_options(options: AEQuOOptions) -> dict[str, Any]:
    """Return the options of the ``AerSimulator`` to run on, if any are given."""
    others = ("shots", "seed", "seed_simulator")  # which the estimator sets for each job
    return options.backend_options | {
        name: value for name, value in options.run_options.items() if name not in others
    }


def stated_precision(options: AEQuOOptions) -> float | None:
    """Return the precision of a PUB that is given none; a budget takes precedence."""
    return options.default_precision if options.default_shots is None else None


def stated_seeds(options: AEQuOOptions) -> dict[str, int]:
    """Return each seed that the options give, by its name. They all mean the estimator's."""
    seeds = {
        "seed_estimator": options.seed_estimator,
        "seed_simulator": options.seed_simulator,
        "simulator.seed_simulator": options.simulator.seed_simulator,
        "backend_options.seed_simulator": options.backend_options.get("seed_simulator"),
        "run_options.seed_simulator": options.run_options.get("seed_simulator"),
        "run_options.seed": options.run_options.get("seed"),
    }
    return {name: validated(name, Whole, seed) for name, seed in seeds.items() if seed is not None}


def wants_extrapolation(options: AEQuOOptions) -> bool:
    """Return whether zero-noise extrapolation is asked for. A switch overrides the level."""
    switch = options.resilience.zne_mitigation
    return options.resilience_level == 2 if switch is None else switch


def wanted_level(options: AEQuOOptions, *, noisy: bool) -> int:
    """Return the resilience level to run at. If the options leave it open, ``noisy`` decides."""
    asked = wants_readout_mitigation(options)
    if wants_extrapolation(options):
        return 2
    return int(noisy if asked is None else asked)


def wants_readout_mitigation(options: AEQuOOptions) -> bool | None:
    """Return whether readout mitigation is asked for, or ``None`` if the device is to decide.

    Raises:
        ValueError: If the options contradict each other.
    """
    level, switch = options.resilience_level, options.resilience.measure_mitigation
    if switch is None and level is None:
        return wants_extrapolation(options) or None
    source, wanted = f"resilience.measure_mitigation={switch}", switch
    if wanted is None:
        source, wanted = f"resilience_level={level}", level != 0
    if not wanted and wants_extrapolation(options):
        raise ValueError(
            f"Zero-noise extrapolation needs readout mitigation, which {source} switches off. Set "
            "resilience.measure_mitigation=True, or resilience.zne_mitigation=False."
        )
    return wanted
