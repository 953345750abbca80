"""The circuits that a round can ask for, described without building them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from .basis import Basis


@dataclass(frozen=True)
class Measurement:
    """The user's circuit, followed by a basis.

    Attributes:
        basis: The basis.
        factor: How many times its noise is amplified; ``None`` leaves the circuit untouched.
        excited: Whether one qubit starts in |1>: another one in each twirl.
    """

    basis: Basis
    factor: float | None = None
    excited: bool = False


@dataclass(frozen=True)
class Calibration:
    """A circuit whose bits are known without noise.

    Attributes:
        kind: ``"readout"`` measures |0…0>. ``"couplers"`` repeats CZs on disjoint pairs first, to
            measure their noise, and ``"start"`` does so to measure the initial state.
            ``"waits"`` does so on one pair, while the other qubits wait.
            ``"reference"`` runs the layers of the user's circuit, without its one-qubit gates.
        couplers: Each of those pairs, with its number of CZs.
        turned: The qubits that are in |+> meanwhile. The others are in |0>.
        width: If not 0, it runs on the so many qubits of the user's circuit, and not on those of
            the measurement. Both are numbered from the measured qubits on.
    """

    kind: Literal["readout", "couplers", "waits", "start", "reference"]
    couplers: tuple[tuple[int, int, int], ...] = ()
    turned: tuple[int, ...] = ()
    width: int = 0

    @property
    def is_of_circuit(self) -> bool:
        """Whether it serves only the user's circuit for which it was made."""
        return self.kind in ("start", "reference")


Setting = Measurement | Calibration

READOUT = Calibration("readout")
