"""Level 2's analysis alone, on counts that come from elsewhere."""

from collections.abc import Sequence

import numpy as np

from qiskit_aequo.circuits.basis import READOUT, Basis
from qiskit_aequo.inference.analysis import Analysis
from qiskit_aequo.inference.profile import NoiseProfile
from qiskit_aequo.inference.record import (
    BasisShots,
    CalibrationShots,
    Epoch,
    Readings,
    Record,
    read,
)
from qiskit_aequo.inference.samples import Samples
from qiskit_aequo.inference.shares import Shares
from qiskit_aequo.paulis.bits import pack
from qiskit_aequo.paulis.terms import Terms

MANY = 10**9


def extrapolated(
    terms: Terms,
    profile: NoiseProfile,
    factors: Sequence[float],
    shots: np.ndarray,
    flips: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the observables' values without their offsets, and their ``stds``.

    ``shots``, and the ``flips`` among them that gave -1, are terms x factors. Each term is read
    alone from the first bit, without readout errors. There is no reference circuit.
    """
    outcomes = pack(np.eye(2, terms.width, -1, dtype=bool))
    counts, plain = np.stack([shots - flips, flips], axis=-1).astype(int), Basis(terms.width, ())
    bases = tuple(
        BasisShots(0, plain, tuple(factors), tuple(Samples(outcomes, each) for each in own))
        for own in counts
    )
    perfect = Epoch((CalibrationShots(READOUT, Samples(outcomes[:1], np.array([MANY]))),))
    readings = (read(own, np.array([t]), outcomes[1:], np.ones(1)) for t, own in enumerate(bases))
    data = Readings(Record(2, profile, bases, (perfect,), (0,)), terms, tuple(readings))
    found = Analysis(data).estimate(Shares(terms.coefficients[:, None]))
    return found.values, np.sqrt(found.variances)
