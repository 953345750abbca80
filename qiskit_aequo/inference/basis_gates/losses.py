"""The losses of terms at the CZs of a basis, and how calibrations show them.

A twirled CZ multiplies a Pauli string by a factor e^(-loss), which depends only on the kind of the
string on its two qubits. There are six kinds: ZI, IZ, ZZ, and the same with X for a qubit that has
X or Y, whatever Z the other has. Repeating the CZ on |00> shows the first three losses, and on
|++> the others. ``asymmetry`` corrects for the small effect that the other qubit's Z does have.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...circuits.basis import Basis
from ...paulis.bits import pack
from ..copies import copied_pairs
from ..profile import Pair
from ..readout import MIN_ATTENUATION, attenuation, is_lost, squared_bit_flip
from ..record import CalibrationShots, Epoch
from .waits import waits_of

_PAULIS = ("Z", "X")
# A two-qubit Pauli has the code x₁ + 2x₂ + 4z₁ + 8z₂. This maps each code to its kind, 0 to 5. The
# identity has the kind 6, whose loss is zero.
_KINDS = np.array([2 + (code & 3) if code & 3 else (code // 4 - 1) % 7 for code in range(16)])
# With very few shots, a mean can be within its error of zero by chance. So the signal counts as
# lost only if the mean is also below this by two standard errors.
_LOST_SIGNAL = 0.5


@dataclass(frozen=True, eq=False)
class Paths:
    """The two-qubit Pauli that each term of a clique has become at each CZ of its basis.

    Attributes:
        pairs: The qubits of each CZ.
        codes: Terms x CZs; see ``_KINDS``.
        waits: See :func:`waits_of`.
    """

    pairs: list[Pair]
    codes: np.ndarray
    waits: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, z: np.ndarray, basis: Basis, *, opened: bool) -> Paths:
        """Follow the terms with these X and Z parts through a routed basis.

        If it is ``opened``, each qubit has its first one-qubit gates before it waits, not after.
        """
        idle = [np.zeros(len(x), np.int8)] * (basis.width - x.shape[1])
        xs, zs = [*x.T.astype(np.int8), *idle], [*z.T.astype(np.int8), *idle]
        pairs, codes, paulis = [], [], [np.array(xs) + 2 * np.array(zs)]
        entangled: set[int] = set()
        for name, qubits in basis.gates:
            a, b = min(qubits), max(qubits)
            if name == "cz":
                pairs.append((a, b))
                entangled.update(qubits)
                codes.append(xs[a] + 2 * xs[b] + 4 * zs[a] + 8 * zs[b])
                zs[a], zs[b] = zs[a] ^ xs[b], zs[b] ^ xs[a]
                paulis.append(np.array([xs[a] + 2 * zs[a], xs[b] + 2 * zs[b]]))
            elif name == "h":
                xs[a], zs[a] = zs[a], xs[a]
            elif name == "sx":
                xs[a] = xs[a] ^ zs[a]
            elif name in ("s", "sdg"):
                zs[a] = zs[a] ^ xs[a]
            if opened and a not in entangled:
                paulis[0][a] = xs[a] + 2 * zs[a]
        return cls(
            pairs, np.array(codes).reshape(len(pairs), len(x)).T, waits_of(pairs, paulis, len(xs))
        )

    @cached_property
    def kinds(self) -> np.ndarray:
        """Terms x CZs: the kind, from 0 to 6."""
        return _KINDS[self.codes]

    def crossings(self) -> Iterator[tuple[Pair, np.ndarray]]:
        """Yield each CZ in both directions, with its asymmetry's factor (0 or ±1/2) by term."""
        for pair, codes in zip(self.pairs, self.codes.T, strict=True):
            yield pair, (codes & 3 == 2) * ((codes >> 2 & 1) - 0.5)
            yield pair[::-1], (codes & 3 == 1) * ((codes >> 3) - 0.5)

    def overlaps(self, losses: Mapping[Pair, float], terms: slice) -> np.ndarray:
        """Return log(F(P_i P_j) / (F(P_i) F(P_j))), if each CZ depolarizes with its loss.

        F is the factor by which the CZs damp a Pauli string. A CZ adds its loss if both terms act
        on its qubits, and twice that if they are the same Pauli there.
        """
        codes = self.codes[terms]
        roots = np.sqrt([losses[pair] for pair in self.pairs], dtype=np.float32)[:, None]
        marks = codes[:, :, None] == np.arange(16)
        marks[:, :, 0] = codes != 0
        features = (marks * roots).reshape(len(codes), -1)
        return features @ features.T


def _pauli(batch: CalibrationShots) -> str:
    return _PAULIS[bool(batch.circuit.turned)]


class CouplerLosses:
    """The losses that the calibrations of an epoch on ``width`` qubits have measured.

    Attributes:
        losses: For each pair that was measured on both |00> and |++>, the loss of each of the seven
            kinds.
        lost: Which of those kinds had no signal left, so that their loss may be far larger.
    """

    def __init__(self, epoch: Epoch, width: int) -> None:
        batches = [] if epoch.readout is None else epoch.of_kind("couplers")
        self._batches = [batch for batch in batches if not copied_pairs(batch.circuit)]
        self._width = width
        # By pair, Pauli and repetitions: the shots, and the sums of the three parities.
        self._totals: dict[tuple[int, int, int, str], np.ndarray] = {}
        for batch in self._batches:
            sums = batch.samples.parity_sums(self._masks(batch.circuit.couplers)).reshape(-1, 3)
            for coupler, own in zip(batch.circuit.couplers, sums, strict=True):
                key = (*coupler, _pauli(batch))
                self._totals[key] = self._totals.get(key, 0) + np.r_[batch.samples.shots, own]
        # If a pair ran with several numbers of repetitions, use the one with the most shots.
        self._chosen = {
            (key[:2], key[3]): key for key in sorted(self._totals, key=lambda k: self._totals[k][0])
        }
        self.losses: dict[Pair, np.ndarray] = {}
        self.lost: dict[Pair, np.ndarray] = {}
        self._clean: dict[Pair, np.ndarray] = {}
        for pair in dict.fromkeys(pair for pair, _ in self._chosen):
            assert epoch.readout is not None
            clean = self._clean[pair] = attenuation(epoch.readout, self._masks([pair]))
            if all((pair, pauli) in self._chosen for pauli in _PAULIS):
                keys = [self._chosen[pair, pauli] for pauli in _PAULIS]
                self.losses[pair] = np.r_[*(np.log(clean / self._means(k)) / k[2] for k in keys), 0]
                self.lost[pair] = np.r_[*map(self._is_lost, keys), False]

    def _masks(self, couplers: Sequence[tuple[int, ...]]) -> np.ndarray:
        bits = np.zeros((len(couplers), 3, self._width), bool)
        for own, (a, b, *_) in zip(bits, couplers, strict=True):
            own[[0, 2], a] = own[[1, 2], b] = True
        return pack(bits.reshape(-1, self._width))

    def _means(self, key: tuple[int, int, int, str]) -> np.ndarray:
        """Return the three parities' means, with the signs that the readout gives them."""
        (shots, *sums), signs = self._totals[key], np.sign(self._clean[key[:2]])
        return signs * np.maximum((signs * sums + 1) / (shots + 1), MIN_ATTENUATION)

    def _is_lost(self, key: tuple[int, int, int, str]) -> np.ndarray:
        shots, means = self._totals[key][0], np.abs(self._means(key))
        return is_lost(means, shots) & (means + 2 / np.sqrt(shots) < _LOST_SIGNAL)

    def sensitivities(
        self, slopes: Mapping[Pair, np.ndarray], columns: int
    ) -> Iterator[tuple[CalibrationShots, np.ndarray, np.ndarray]]:
        """Yield each calibration with masks, and ∂value/∂(their means) as masks x observables.

        ``slopes`` are ∂value/∂loss as kinds x observables. The shot noise of the readout
        calibration enters each loss too. It is left out, since it would only lower the estimate's
        variance slightly.
        """
        for batch in self._batches:
            circuit, shots = batch.circuit, batch.samples.shots
            pauli = _pauli(batch)
            kinds = slice(3 * _PAULIS.index(pauli), 3 * _PAULIS.index(pauli) + 3)
            weights = np.zeros((len(circuit.couplers), 3, columns))
            for own, coupler in zip(weights, circuit.couplers, strict=True):
                key, pair = (*coupler, pauli), coupler[:2]
                if pair in slopes and self._chosen[pair, pauli] == key:
                    scale = shots / (self._totals[key][0] * key[2] * self._means(key))
                    own[...] = -slopes[pair][kinds] * scale[:, None]
            yield batch, self._masks(circuit.couplers), weights.reshape(-1, columns)

    def variance(self, slopes: Mapping[Pair, np.ndarray], columns: int) -> np.ndarray:
        """Return the variance that the losses add, for the ``slopes`` of :meth:`sensitivities`."""
        total = np.zeros(columns)
        for batch, masks, weights in self.sensitivities(slopes, columns):
            samples = batch.samples
            values = samples.weighted_parities(masks, weights)
            deviations = values - samples.counts @ values / samples.shots
            signs = np.sign([self._clean[coupler[:2]] for coupler in batch.circuit.couplers])
            one_flip = squared_bit_flip(masks, weights * signs.reshape(-1, 1), self._width)
            by_shots = (samples.counts @ deviations**2 + one_flip) / samples.shots**2
            by_twirls = samples.variance_between_twirls(deviations)
            total += by_shots if by_twirls is None else np.maximum(by_shots, by_twirls)
        return total
