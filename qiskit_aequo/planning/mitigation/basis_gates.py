"""What the CZs of a basis cost a plan: noisier outcomes, and circuits that calibrate them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...circuits.basis import Basis, Calibration
from ...inference.basis_gates.asymmetry import directions
from ...inference.basis_gates.step import DOUBT_IF_CALIBRATED, BasisGates
from ...inference.basis_gates.waits import wait_calibrations
from ...inference.copies import copying, disjoint_layers
from ...inference.profile import Pair
from ...paulis.commutation import Clique
from ..covariances.model import CovarianceModel

_SINGLE_CX_WEIGHT = 0.3  # shots relative to a repeated-CZ circuit, which more terms depend on
_LARGEST_OVERLAP = 20  # keeps the covariances of a hopeless basis finite
# A calibration repeats a CZ until its expected loss is about the first number. With more, no signal
# would be left if the stated error is too low. The second number keeps the circuit short.
_CALIBRATED_LOSS, _MAX_REPETITIONS = 0.2, 32
# A single-CX calibration is expected to get the first number's fraction of all shots. It is run if
# those shots times the squared expected difference exceed the second number, which is a tenth of
# the variance of one shot on a good device.
_EXPECTED_PART, _WORTHWHILE = 0.005, 0.01


def with_gate_noise(
    step: BasisGates,
    model: CovarianceModel,
    basis: Callable[[Clique], Basis],
    means: np.ndarray,
    shots: float,
) -> CovarianceModel:
    """Return the model with the covariances of corrected outcomes,

        F(P_i P_j) <P_i P_j> / (F(P_i) F(P_j)) - <P_i><P_j>,

    where F is the damping by the CZs. The systematic error of the correction is added as the
    covariance that would give the same error at ``shots`` shots.
    """

    def with_noise(
        clique: Clique, part: slice, covariances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        paths = step.paths_of(clique.terms, basis(clique))
        if paths is None:
            return None
        overlaps = np.minimum(paths.overlaps(step.expected, part), _LARGEST_OVERLAP)
        own, loss = means[clique.terms[part]], overlaps.diagonal().astype(float) / 2
        doubt = DOUBT_IF_CALIBRATED * loss * own
        added = np.expm1(overlaps, dtype=float) * (covariances + np.outer(own, own))
        return covariances + added + shots * np.outer(doubt, doubt), np.exp(-loss)

    return replace(model, with_noise=with_noise) if step.profile.stated else model


def gate_calibrations(
    step: BasisGates, cliques: Sequence[Clique], basis: Callable[[Clique], Basis], shots: float
) -> dict[Calibration, float]:
    """Return the circuits that measure the CZs of these cliques."""
    paths = (step.paths_of(clique.terms, basis(clique)) for clique in cliques)
    pairs = {pair for each in paths if each is not None for pair in each.pairs}
    sizes = {pair: step.asymmetries.sizes.get(pair, 0) for pair in directions(pairs)}
    repeated = coupler_calibrations(pairs, step.profile.coupler_losses)
    single = asymmetry_calibrations(sizes, shots)
    if step.timed and pairs:
        repeated += wait_calibrations(min(pairs), step.profile.width)
    return dict.fromkeys(repeated, 1.0) | dict.fromkeys(single, _SINGLE_CX_WEIGHT)


def coupler_calibrations(pairs: Iterable[Pair], losses: Mapping[Pair, float]) -> list[Calibration]:
    """Return few circuits that measure all six losses of each pair, given rough ``losses``."""
    circuits = []
    for layer in disjoint_layers(sorted(pairs)):
        halves = np.clip(
            [_CALIBRATED_LOSS / 2 / losses[p] for p in layer], 1, _MAX_REPETITIONS // 2
        )
        couplers = tuple((a, b, 2 * int(half)) for (a, b), half in zip(layer, halves, strict=True))
        qubits = tuple(sorted(qubit for pair in layer for qubit in pair))
        circuits += [Calibration("couplers", couplers, turned) for turned in ((), qubits)]
    return circuits


def asymmetry_calibrations(sizes: Mapping[Pair, float], shots: float) -> list[Calibration]:
    """Return the circuits that are worth running, given the size for each control and target."""
    pairs = [pair for pair, size in sizes.items() if _EXPECTED_PART * shots * size**2 > _WORTHWHILE]
    return [copying(Calibration("couplers"), own, 1) for own in disjoint_layers(sorted(pairs))]
