"""Whether the shots show that a state lacks a symmetry which they were checked for."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from ...paulis.terms import Terms
from ..analysis import Analysis
from ..profile import NoiseProfile
from ..reuse import WeightedRecord

# Noise explains a symmetry's mean down to these multiples of the gates' losses, if those are stated
# and if they are guessed. Larger ones give fewer false warnings, and miss more true ones.
_TIMES_STATED, _TIMES_GUESSED = 3, 6
# It also explains a loss that nothing states. Without calibrations, it explains one for each qubit
# that is read, and for each two-qubit gate of a basis.
_UNSTATED_LOSS, _READOUT_LOSS, _BASIS_GATE_LOSS = 0.1, 0.1, 0.08
# The standard errors by which the mean has to be below that, or if it is extrapolated, below 1. The
# error bar of an extrapolation is already wide.
_SIGNIFICANCE, _EXTRAPOLATED_SIGNIFICANCE = 5, 3.5


def plausible_loss(profile: NoiseProfile, losses: np.ndarray) -> np.ndarray:
    """Return the largest losses that gates may have whose ``profile`` gives these."""
    return (_TIMES_STATED if profile.stated else _TIMES_GUESSED) * losses


def symmetry_warnings(shots: WeightedRecord, analysis: Analysis) -> Iterator[str]:
    """Yield a warning for each symmetry of ``shots`` whose mean no noise explains."""
    symmetries, record = shots.terms.symmetries, analysis.data.record
    if symmetries is None or analysis.check is None or not record.bases:
        return
    if record.extrapolates:
        asked = Terms.from_observables(list(map(SparsePauliOp, symmetries)))
        unchecked, shares = shots.checking(None).weighed(asked, record.level)
        estimate = unchecked.estimate(shares)
        means, least = estimate.values, 1 - _EXTRAPOLATED_SIGNIFICANCE * estimate.variances**0.5
        noise = ", even when it is extrapolated to zero noise"
    else:
        means, errors = analysis.check.symmetry_means()
        least, noise = np.ones(len(means)), ""
        if not record.noiseless:
            least = np.exp(-_explained_losses(shots)) - _SIGNIFICANCE * errors
            noise = ", which is far less than the usual noise explains"
    how = "" if analysis.check.projects else " partly"
    for index in np.flatnonzero(means < least - 1e-9).tolist():
        yield (
            f"The state lacks the symmetry {symmetries[index].to_label()}: its mean is "
            f"{means[index]:.4g} and not 1{noise}. The values are those of the state{how} "
            "projected on the symmetries. Check their signs, and that the circuit keeps them."
        )


def _explained_losses(shots: WeightedRecord) -> np.ndarray:
    """Return the largest loss of each symmetry that noise may cause."""
    record, generators = shots.record, shots.terms.generators
    if (profile := record.profile) is not None:
        strings = replace(shots.terms, x=generators.x, z=generators.z, symmetries=None)
        return _UNSTATED_LOSS + plausible_loss(profile, profile.for_terms(strings).exposures)
    gates = sum(len(each.basis.edges) * each.shots for each in record.bases) / record.data_shots
    read = (generators.x | generators.z).sum(axis=1)
    return _UNSTATED_LOSS + record.gate_loss + _BASIS_GATE_LOSS * gates + _READOUT_LOSS * read
