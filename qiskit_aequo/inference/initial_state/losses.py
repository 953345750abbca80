"""How often each qubit starts in |1>: the circuits that measure it, and what they tell.

A probability p of starting in |1> damps the qubit's Z by e^(-loss), with loss = -log(1 - 2p). After
k CXs onto a neighbour, joint flips of both bits show that loss, plus gate noise that grows with k.
A line through k = 1 and k = 5 removes the gate noise, and k = 0 measures correlated readout errors,
which are subtracted.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...circuits.basis import Calibration
from ...paulis.bits import pack
from ..copies import copied_pairs, copying, disjoint_layers, joint_losses
from ..profile import NoiseProfile, Pair
from ..readout import attenuation
from ..record import Record

_LONG = 5  # CXs; more would add less noise to the line, until they lose their signal
_LINE = np.array([_LONG, -1]) / (_LONG - 1)  # the weights of k = 1 and k = 5 in its value at 0
_PARTS = {0: 0.15, 1: 0.62, _LONG: 0.23}  # of the shots, by the number of CXs
# Shots times variance of a measured loss is about this factor times (that loss + a CZ's loss + the
# squared readout loss), times the number of groups of disjoint pairs that share the shots.
_COST = 5.5
# The mean loss of a device's qubits before any is measured, and its standard error.
_USUAL_LOSS, _USUAL_DOUBT = 0.005, 0.015
# It is a part of the loss that the readout calibration shows. If that is small, all parts are taken
# to be equally likely: the mean is half of it, and the standard error is 1/√3 of the rest.
_ALLOWED = 2  # standard errors by which a stated readout loss may differ from the calibrated one
_SPREAD, _LEAST_SPREAD = 0.5, 0.001  # std between qubits: a fraction of the mean, plus a constant
# No circuit tells a flip at the start from one just before the first CZ. That leaves a systematic
# error of about this fraction of a CZ's loss.
_UNMEASURABLE = 0.15
_LOSS_RANGE = (-0.02, 0.7)


def start_circuits(record: Record, profile: NoiseProfile) -> dict[Calibration, float]:
    """Return circuits that copy each qubit once, with their fractions of the shots.

    At level 2, only qubits that the circuit or a basis entangles are copied. On any other qubit,
    the start error is the same in the readout calibration and in the circuit, and cancels.
    """
    bases = dict.fromkeys(each.basis for each in record.bases if profile.circuit_width)
    edges = {(min(edge), max(edge)) for basis in bases for edge in basis.edges}
    coupled = edges if profile.couplers is None else edges.intersection(profile.couplers)
    partners: dict[int, int] = {}
    for a, b in [*next(disjoint_layers(profile.pairs), []), *profile.pairs, *sorted(coupled)]:
        partners = {a: b, b: a, **partners}
    if not partners:
        return {}
    layers = list(disjoint_layers(sorted(partners.items())))
    plain = Calibration("start", width=profile.start_qubits)
    return {plain: _PARTS[0]} | {
        copying(plain, layer, length): _PARTS[length] / len(layers)
        for layer in layers
        for length in (1, _LONG)
    }


@dataclass(frozen=True, eq=False)
class StartLosses:
    """The posterior of the losses: of each qubit of the circuit, and last of any other qubit.

    Attributes:
        means: Their means.
        variances: The part of their covariance matrix that is diagonal.
        common: The rest of that matrix is ``np.outer(common, common)``.
        offset: The standard error of a shift of them all that no shots can remove.
        cost: Shots times variance of each loss, which predicts what further shots would gain.
        floor: Likewise, shots² times the variance from the flip that each circuit may have missed.
        prior: The standard error of each loss about their mean, and of that mean, before any shot.
    """

    means: np.ndarray
    variances: np.ndarray
    common: np.ndarray
    offset: float
    cost: float
    floor: float
    prior: tuple[float, float]

    @classmethod
    def of(cls, record: Record, profile: NoiseProfile) -> StartLosses:
        """Return what a record's calibrations show, each qubit shrunk to the others' mean."""
        seen, noise = _measured(record, profile.start_qubits + 1)
        known, most = np.isfinite(noise), _readout_loss(record, profile)
        usual = min(_USUAL_LOSS, most / 2)
        mean, spread, usual_doubt = usual, 0.0, min(_USUAL_DOUBT, (most - usual) / 3**0.5)
        for _ in range(2):
            spread = (_SPREAD * max(mean, 0) + min(_LEAST_SPREAD, most)) ** 2
            if known.sum() > 1:
                spread = max(spread, seen[known].var(ddof=1) - noise[known].mean())
            precisions = 1 / (spread + noise)
            doubt = 1 / (precisions.sum() + usual_doubt**-2)
            mean = doubt * (precisions @ seen + usual * usual_doubt**-2)
        own = spread * precisions
        layers = max(len(start_circuits(record, profile)) // 2, 1)
        gate = profile.typical_loss or profile.typical_coupler_loss * bool(profile.pairs)
        misread = most if most < np.inf else 0
        missed = layers**3 * np.square(_LINE / [_PARTS[1], _PARTS[_LONG]]).sum() + _PARTS[0] ** -2
        return cls(
            np.clip(mean + own * (seen - mean), *_LOSS_RANGE),
            (1 - own) * spread,
            (1 - own) * np.sqrt(doubt),
            _UNMEASURABLE * gate,
            _COST * layers * (max(mean, 0) + gate + misread**2),
            4 * missed / max(len(np.unique(profile.pairs)), 1),
            (np.sqrt(spread), usual_doubt),
        )

    def forgotten(self) -> StartLosses:
        """Return what a call on the same device would know before its calibrations."""
        spread, doubt = (np.full(len(self.means), each) for each in self.prior)
        return replace(self, variances=spread**2, common=doubt)

    @property
    def sizes(self) -> np.ndarray:
        """The root mean square of each loss."""
        return np.sqrt(self.means**2 + self.variances + self.common**2)

    def variance(self, slopes: np.ndarray, further_shots: float = 0) -> np.ndarray:
        """Return the variance that they add to values with these slopes, qubits x observables."""
        each = further_shots**2 / (self.cost * further_shots + self.floor)
        variances = self.variances / (1 + each * self.variances)
        together = each * np.sum(self.common**2 / (1 + each * self.variances))
        common = self.common / (1 + each * self.variances) / np.sqrt(1 + together)
        return variances @ slopes**2 + (common @ slopes) ** 2


def _readout_loss(record: Record, profile: NoiseProfile) -> float:
    """Return the mean loss of a qubit in the readout calibration, which bounds its start loss.

    A short calibration sees few flips. So this is the stated loss, as far as those allow it.
    """
    stated = profile.readout_loss or np.inf
    if (samples := record.readout) is None:
        return stated
    factors = np.abs(attenuation(samples, pack(np.eye(profile.width, dtype=bool))))
    flip = 2 / samples.shots / profile.width  # the loss that one flip shows as
    seen = flip - np.log(factors).mean()
    doubt = _ALLOWED * np.sqrt(seen * flip) * bool(profile.readout_loss)
    return float(np.clip(stated, seen - doubt, seen + doubt))


def _measured(record: Record, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each qubit's loss and its variance, which is infinite if it was not measured.

    Each circuit counts as if one more joint flip had been seen, on any of its pairs.
    """
    pooled = record.pooled("start")
    found: dict[Pair, dict[int, tuple[float, float]]] = {}
    for circuit, samples in pooled.items():
        if pairs := copied_pairs(circuit):
            losses, variances = joint_losses(samples, pairs, 1 / len(pairs))
            # Few flips by chance give too small a sample variance, so use at least the mean one.
            variances = np.maximum(variances, variances.mean())
            for pair, loss, variance in zip(pairs, losses, variances, strict=True):
                found.setdefault(pair, {})[circuit.couplers[0][2]] = loss, variance
    seen, noise = np.zeros(count), np.full(count, np.inf)
    pairs = [pair for pair, own in found.items() if len(own) == 2]
    plain = next((samples for circuit, samples in pooled.items() if not circuit.couplers), None)
    if pairs and plain is not None:
        of_readout = joint_losses(plain, pairs, 1 / len(pairs))
        for pair, read, variance in zip(pairs, *of_readout, strict=True):
            losses, variances = np.transpose([found[pair][1], found[pair][_LONG]])
            seen[pair[0]], noise[pair[0]] = (
                _LINE @ losses - read,
                _LINE**2 @ variances + variance,
            )
    return seen, noise
