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
    """

    basis: Basis
    factor: int | None = None


@dataclass(frozen=True)
class Calibration:
    """A circuit that would give only zeros without noise.

    Attributes:
        kind: ``"readout"`` measures |0…0>. ``"couplers"`` repeats CZs on disjoint pairs first.
            ``"reference"`` runs the CZs of the user's circuit first, without its one-qubit gates.
        couplers: For ``"couplers"``, each pair's qubits and its even number of CZs.
        pauli: For ``"couplers"``, the Pauli of whose eigenstate the qubits are in meanwhile.
    """

    kind: Literal["readout", "couplers", "reference"]
    couplers: tuple[tuple[int, int, int], ...] = ()
    pauli: Literal["Z", "X"] = "Z"


Setting = Measurement | Calibration

READOUT, REFERENCE = Calibration("readout"), Calibration("reference")
