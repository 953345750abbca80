"""The shots of a run, as users get them."""

from __future__ import annotations

import warnings
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from qiskit.primitives import BitArray

from ..paulis.bits import unpack
from ..paulis.observables import read_observables
from ..paulis.symmetries import symmetries_of
from ..paulis.terms import Terms
from .covariance import Weighed, covariance
from .reuse import WeightedRecord
from .samples import Samples
from .symmetries.lacking import symmetry_warnings


class RecordEstimate:
    """What :meth:`ShotRecord.estimate` returns.

    Attributes:
        evs: The value of each observable, in the shape in which they were given.
        stds: Their standard errors.
    """

    evs: np.ndarray
    stds: np.ndarray

    def __init__(self, evs: np.ndarray, stds: np.ndarray, source: Weighed | None) -> None:
        self.evs, self.stds, self._source = evs, stds, source

    @cached_property
    def covariance(self) -> np.ndarray:
        """The covariance matrix of the flat ``evs``. Its diagonal is ``stds**2``."""
        return covariance([self._source], [self.stds.ravel()])

    def __getstate__(self) -> dict[str, Any]:
        return {"evs": self.evs, "stds": self.stds, "covariance": self.covariance}

    def __repr__(self) -> str:
        return f"RecordEstimate(evs={self.evs!r}, stds={self.stds!r})"


class ShotRecord:
    """Every shot of one parameter point, with its calibrations. Get one as ``report.record``.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit_aequo import AEQuOEstimator
    >>> circuit = QuantumCircuit(2)
    >>> _ = circuit.x(0)
    >>> record = AEQuOEstimator().run([(circuit, "ZZ")]).result()[0].reports[0].record
    >>> record.estimate(["IZ", "ZI"]).evs.round(6)
    array([-1.,  1.])
    >>> list(record.bitstrings().get_counts())
    ['01']
    """

    __slots__ = ("_contents",)

    def __init__(self, contents: WeightedRecord) -> None:
        self._contents = contents

    @property
    def resilience_level(self) -> int:
        """The level of the run."""
        return self._contents.record.level

    @property
    def qubits(self) -> tuple[int, ...]:
        """The qubit of the PUB's circuit that each bit of :meth:`bitstrings` belongs to."""
        return tuple(self._contents.terms.qubits[list(self._contents.bit_order)].tolist())

    def estimate(
        self, observables: Any, *, resilience_level: int | None = None, symmetries: Any = None
    ) -> RecordEstimate:
        """Estimate observables from the recorded shots, without taking new ones.

        Each of their terms must be diagonal in some measured basis. The run's own observables, and
        linear combinations of them, get the run's weights and so its values.

        Args:
            observables: One observable or an array of them, as in a PUB.
            resilience_level: The run's level, which is the default, or a lower one.
            symmetries: The symmetries to check instead of the run's, on as many qubits as the
                observables; ``[]`` checks none. Only the bases that measure them all are used.

        Raises:
            ValueError: If a term was never measured; the error names it.
        """
        level = self.resilience_level if resilience_level is None else resilience_level
        if isinstance(level, bool) or not isinstance(level, Integral):
            raise TypeError(f"resilience_level must be an integer, not {level!r}.")
        if not 0 <= int(level) <= self.resilience_level:
            raise ValueError(
                f"These shots were taken at resilience level {self.resilience_level}, so they give "
                f"that level or a lower one, and not {level}."
            )
        operators, shape = read_observables(observables, self._contents.terms.num_qubits)
        if not operators:
            return RecordEstimate(np.zeros(shape), np.zeros(shape), None)
        asked = Terms.from_observables(operators)
        if not len(asked):
            return RecordEstimate(asked.offsets.reshape(shape), np.zeros(shape), None)
        contents = self._contents
        if symmetries is not None:
            contents = contents.checking(symmetries_of(asked, symmetries))
        source = analysis, shares = contents.weighed(asked, int(level))
        found = analysis.estimate(shares)
        for message in (*analysis.warnings(shares), *symmetry_warnings(contents, analysis)):
            warnings.warn(message, stacklevel=2)
        evs, stds = found.values + asked.offsets, np.sqrt(found.variances)
        return RecordEstimate(evs.reshape(shape), stds.reshape(shape), source)

    def bitstrings(self) -> BitArray:
        """Return the shots in the computational basis, at the noise factor 1, in a random order.

        There is a bit for each qubit that an observable or a symmetry of the run acts on. They are
        in the order of the circuit's qubits or, if it has a layout, of those before transpiling;
        see :attr:`qubits`. The readout's random flips are undone. Its errors are not corrected, and
        shots that fail a symmetry are not left out.

        Raises:
            ValueError: If the run has not measured in that basis.
        """
        contents = self._contents
        own = [each.samples[0].pooled for each in contents.record.bases if not each.basis.gates]
        if not own:
            raise ValueError(
                "This run has no shots in the computational basis. It has them if an observable "
                "has only I and Z terms, and commutation='qubitwise' or no other terms are given."
            )
        samples = Samples.merge(own)
        bits = unpack(samples.outcomes, contents.terms.width)[:, contents.bit_order]
        rows = BitArray.from_bool_array(bits, order="little").array.repeat(samples.counts, axis=0)
        return BitArray(np.random.default_rng(0).permutation(rows), bits.shape[1])

    def __repr__(self) -> str:
        record = self._contents.record
        bases = len({each.basis for each in record.bases})
        return f"<ShotRecord of {record.shots:,} shots in {bases} bases, at level {record.level}>"


def contents_of(record: ShotRecord) -> WeightedRecord:
    """Return all that a record holds."""
    return record._contents  # noqa: SLF001
