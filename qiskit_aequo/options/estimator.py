"""The estimator's options."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, StabilizerState, Statevector
from qiskit.transpiler import Target

from ..graph.symmetries import read_symmetries
from ..result import AEQuOPubResult, Progress, Report
from ..statistics.covariances import Covariances
from . import validation as check
from .resilience import ResilienceOptions
from .runtime import (
    DynamicalDecouplingOptions,
    EnvironmentOptions,
    SimulatorOptions,
    TwirlingOptions,
)
from .validation import Options, Unsupported, option

_STATES = Statevector, DensityMatrix, StabilizerState, QuantumCircuit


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

    strategy: Literal["adaptive", "all", "weighted", "ldf"] = option(
        "adaptive", check.one_of("adaptive", "all", "weighted", "ldf")
    )
    per_term: int = option(1, check.integer(1))
    limit: int = option(5000, check.integer(1))
    max_circuits: int | None = option(None, check.integer(1))
    synthesis: Literal["graph_state", "qiskit"] = option(
        "graph_state", check.one_of("graph_state", "qiskit")
    )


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

    covariance: Literal["pooled", "bayesian"] = option("pooled", check.one_of("pooled", "bayesian"))
    weighting: Literal["optimal", "uniform"] = option("optimal", check.one_of("optimal", "uniform"))
    prune: bool = option(True, check.flag)
    final: Literal["sample", "bayesian"] | Covariances = option(
        "sample", check.one_of("sample", "bayesian", or_instance=Covariances)
    )
    risk: tuple[float, float, float] = option((0.0, 10.0, 0.75), check.non_negative_triple)


@dataclass(kw_only=True)
class NeuralOptions(Options):
    """The training of the neural allocator.

    Attributes:
        optimizer: ``"lbfgs"``, ``"adam"`` or ``"sgd"``.
        steps: The most optimizer steps in a round.
        learning_rate: ``None`` takes a rate that suits the optimizer.
    """

    optimizer: Literal["lbfgs", "adam", "sgd"] = option(
        "adam", check.one_of("lbfgs", "adam", "sgd")
    )
    steps: int = option(100, check.integer(1))
    learning_rate: float | None = option(None, check.positive)


@dataclass(kw_only=True)
class PriceOptions(Options):
    """What the device charges, in seconds. ``None`` takes the price from the device.

    Attributes:
        job: For each job.
        circuit: For each circuit of a job, counting each row of parameter values.
        shot: For each shot.
    """

    job: float | None = option(None, check.non_negative)
    circuit: float | None = option(None, check.non_negative)
    shot: float | None = option(None, check.positive)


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

    sampler_options: Any = option(None, check.sampler_options)
    target: Target | None = option(None, check.instance(Target))
    retries: int = option(2, check.integer(0))
    network_timeout: float = option(600.0, check.non_negative)
    checkpoint: str | os.PathLike[str] | None = option(None, check.instance(str, os.PathLike))
    executor: Executor | None = option(None, check.instance(Executor))
    max_shots_per_circuit: int | None = option(None, check.integer(1))
    max_circuits_per_job: int | None = option(None, check.integer(1))
    max_shots_per_job: int | None = option(None, check.integer(1))
    prices: PriceOptions = check.group(PriceOptions)
    rep_delay: float | None = option(None, check.non_negative)
    init_qubits: bool = option(True, check.flag)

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

    default_precision: float | None = option(None, check.non_negative)
    default_shots: int | None = option(None, check.integer(1))
    max_shots: int | None = option(None, check.integer(1))
    commutation: Literal["auto", "general", "qubitwise", "hardware"] = option(
        "auto", check.one_of("auto", "general", "qubitwise", "hardware")
    )
    allocator: Literal["convex", "bucket", "neural"] = option(
        "convex", check.one_of("convex", "bucket", "neural")
    )
    rounds: int | None = option(None, check.integer(1))
    growth: float | None = option(None, check.positive)
    prior: Any = option(None, check.instance(*_STATES, Covariances, AEQuOPubResult, Report))
    warm_start: bool = option(True, check.flag)
    progress: bool | None = option(None, check.flag)
    callback: Callable[[Progress], object] | None = option(None, check.function)
    resilience_level: int | None = option(None, check.integer(0, 2))
    resilience: ResilienceOptions = check.group(ResilienceOptions)
    symmetries: list[str] | None = option(None, read_symmetries)
    cliques: CliqueOptions = check.group(CliqueOptions)
    statistics: StatisticsOptions = check.group(StatisticsOptions)
    neural: NeuralOptions = check.group(NeuralOptions)
    execution: ExecutionOptions = check.group(ExecutionOptions)
    dynamical_decoupling: DynamicalDecouplingOptions = check.group(DynamicalDecouplingOptions)
    twirling: TwirlingOptions = check.group(TwirlingOptions)
    environment: EnvironmentOptions = check.group(EnvironmentOptions)
    max_execution_time: int | None = option(None, check.integer(1))
    seed_estimator: int | None = option(None, check.integer(0))
    seed_simulator: int | None = option(None, check.integer(0))
    simulator: SimulatorOptions = check.group(SimulatorOptions)
    backend_options: dict[str, Any] = field(
        default_factory=dict, metadata={"check": check.keywords}
    )
    run_options: dict[str, Any] = field(default_factory=dict, metadata={"check": check.keywords})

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
    return {name: check.integer(0)(name, seed) for name, seed in seeds.items() if seed is not None}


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
