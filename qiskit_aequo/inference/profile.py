"""What is stated about a device's noise, before any shot. It steers plans; shots correct it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from ..cache import Cache
from ..circuits.preparation import operations
from ..circuits.program import Program
from ..circuits.region import gate_error, has_errors
from ..paulis.commutation import Pairs
from ..paulis.terms import Terms

Pair = tuple[int, int]

_GUESSED_ERROR = 0.01  # of a two-qubit gate, where none is stated; a one-qubit gate's is a tenth
_SLOT_ERRORS = 1.25  # the slots around a CZ add about a quarter to its error
_SMALLEST_LOSS = 1e-6
MANY_BRANCHINGS = 1000.0  # stands for a circuit of which they are not known
# The chance that a two-qubit gate leaves a Pauli on a qubit that had one, and spreads it to one
# that had none. These give the measured decays of common circuits within a factor of about 2.
_KEEPS, _SPREADS = 0.8, 0.4


@dataclass(frozen=True, eq=False)
class NoiseProfile:
    """The stated noise of one program. A *loss* is -log of the factor by which a mean is damped.

    Attributes:
        width: The qubits that are calibrated.
        couplers: Their coupled pairs; ``None`` if all are.
        errors: The stated error of each of those, or 0.
        exposures: The loss that each term can expect in the user's circuit.
        stated: Whether that rests on stated errors, and not on a guess.
        gates: The two-qubit gates of the user's circuit.
        gate_qubits: The qubits of each gate of that circuit, padded with -1. The measured qubits
            have the numbers of their bits.
        gate_losses: The loss at each. Files before format version 3 have no gates.
        circuit_width: If that circuit is folded, its qubits, which have the first numbers. This,
            ``pairs`` and ``blocks`` are empty in files before format version 4.
        start_width: How many of the first qubits may have their start errors calibrated. It is 0
            on Aer, which has neither those nor idle noise, and in files before format version 7.
        readout_loss: The stated loss of reading a calibrated qubit, on average, or 0.
        pairs: The pairs on which they are calibrated: of a folded circuit, those that have CZs.
        blocks: The blocks that it is folded in.
        branchings: About how often its gates split a Pauli string, at this parameter point.
    """

    width: int
    couplers: Pairs | None
    errors: tuple[float, ...]
    exposures: np.ndarray
    stated: bool
    gates: int
    gate_qubits: np.ndarray
    gate_losses: np.ndarray
    circuit_width: int = 0
    start_width: int = 0
    readout_loss: float = 0.0
    pairs: Pairs = ()
    blocks: int = 0
    branchings: float = MANY_BRANCHINGS
    _cones: Cache[np.ndarray] = field(default_factory=lambda: Cache(1), repr=False)

    @classmethod
    def of(
        cls, program: Program, terms: Terms, folded: QuantumCircuit | None, first: Sequence[int]
    ) -> NoiseProfile:
        """Return the profile of a program that measures ``terms``.

        ``folded`` is the user's circuit as CZs and one-qubit gates, if it runs in that form. The
        qubits ``first`` get the first numbers.
        """
        target = program.target if program.target and has_errors(program.target) else None
        # Without stated errors each gate counts alike, and one instruction may fold as many CZs.
        circuit = folded if folded is not None and target is None else program.user_circuit
        losses = [
            (qubits, _loss(target, name, qubits))
            for name, qubits in operations(circuit)
            if name not in ("rz", "delay") and qubits
        ]
        others = sorted(set(range(circuit.num_qubits)) - set(first))
        number = {qubit: index for index, qubit in enumerate([*first, *others])}
        widest = max((len(qubits) for qubits, _ in losses), default=1)
        rows = [[*map(number.get, qubits), *[-1] * (widest - len(qubits))] for qubits, _ in losses]
        gate_qubits = np.array(rows, np.int32).reshape(len(rows), widest)
        gate_losses = np.array([loss for _, loss in losses])
        readouts = [_loss(target, "measure", (qubit,)) for qubit in program.qubits]
        return cls(
            len(program.qubits),
            program.couplers,
            () if program.region is None else tuple(program.region.errors.values()),
            _followed_back(gate_qubits, gate_losses, terms)[0],
            target is not None,
            sum(len(qubits) > 1 for qubits, _ in losses),
            gate_qubits,
            gate_losses,
            readout_loss=float(np.mean(readouts)) if target is not None else 0.0,
        )

    def for_terms(self, terms: Terms) -> NoiseProfile:
        """Return the profile for other terms on the same qubits."""
        if not len(self.gate_losses):
            return replace(self, exposures=np.full(len(terms), self.exposures.mean()))
        return replace(self, exposures=_followed_back(self.gate_qubits, self.gate_losses, terms)[0])

    def exposures_with(self, terms: Terms, scales: np.ndarray) -> np.ndarray:
        """Return the exposures if the first qubits have these multiples of their stated losses."""
        padded = np.ones(max(self.gate_qubits.max(initial=0) + 2, len(scales) + 1))
        padded[: len(scales)], on = scales, self.gate_qubits >= 0
        factors = (padded[self.gate_qubits] * on).sum(axis=1) / on.sum(axis=1)
        return _followed_back(self.gate_qubits, self.gate_losses * factors, terms)[0]

    def light_cones(self, terms: Terms) -> np.ndarray:
        """Return terms x qubits: about the chance that a term is on a qubit at the start."""
        width, gates = self.circuit_width, (self.gate_qubits, self.gate_losses)
        return self._cones.fetch(terms.digest, lambda: _followed_back(*gates, terms, width)[1].T)

    def qubit_losses(self, width: int) -> np.ndarray:
        """Return the sum of the losses of the gates on each of the first qubits."""
        if not len(self.gate_losses):
            return np.full(width, self.exposures.mean())
        losses = np.repeat(self.gate_losses, self.gate_qubits.shape[1])
        return np.bincount(self.gate_qubits.ravel() + 1, losses, width + 1)[1 : width + 1]

    @property
    def start_qubits(self) -> int:
        """How many qubits may have their start errors calibrated; at level 2 also on Aer."""
        return self.circuit_width or self.start_width

    @property
    def typical_coupler_loss(self) -> float:
        """The median of :attr:`coupler_losses`."""
        losses = self.coupler_losses
        return float(np.median(list(losses.values()) or losses[-1, -1]))

    @property
    def typical_loss(self) -> float:
        """The median loss of the two-qubit gates of the user's circuit, or 0 if it has none."""
        own = self.gate_losses[(self.gate_qubits >= 0).sum(axis=1) > 1]
        return float(np.median(own)) if len(own) else 0.0

    @property
    def coupler_losses(self) -> Mapping[Pair, float]:
        """The loss that a term can expect at a CZ of a suffix, for any pair."""
        per_error = _SLOT_ERRORS * _loss_per_error(2)
        guess = _GUESSED_ERROR if not self.stated else _SMALLEST_LOSS
        stated = zip(self.couplers or (), self.errors, strict=True)
        return defaultdict(
            lambda: per_error * guess, {pair: per_error * error for pair, error in stated if error}
        )


def _loss_per_error(qubits: int) -> float:
    """Return the loss of a depolarizing channel over its average error."""
    return 1 / (1 - 0.5**qubits)


def _loss(target: Target | None, name: str, qubits: tuple[int, ...]) -> float:
    guess = _GUESSED_ERROR if len(qubits) > 1 else _GUESSED_ERROR / 10
    error = guess if target is None else gate_error(target, name, qubits)
    return error * _loss_per_error(len(qubits))


def _followed_back(
    gate_qubits: np.ndarray, gate_losses: np.ndarray, terms: Terms, width: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Follow the chance that each term is on each qubit back through the gates, whatever they do.

    Only where gates stand enters, never the state that they make. Returns each term's exposure,
    and at least ``width`` qubits x terms: those chances at the start.
    """
    width = max(gate_qubits.max(initial=0) + 1, terms.width, width)
    chances = np.zeros((width, len(terms)), np.float32)
    chances[: terms.width] = (terms.x | terms.z).T
    total = np.full(len(terms), _SMALLEST_LOSS)
    for row, loss in zip(gate_qubits[::-1].tolist(), gate_losses[::-1].tolist(), strict=True):
        qubits = [qubit for qubit in row if qubit >= 0]
        own = chances[qubits]
        present = 1 - (1 - own).prod(axis=0)
        total += loss * present
        if len(qubits) > 1:
            chances[qubits] = _KEEPS * own + _SPREADS * (present - own)
    return total, chances
