"""The parameters of the simulated device: those that its backend states, and hidden ones."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import qiskit_ibm_runtime

Pair = tuple[int, int]

_SNAPSHOTS = Path(qiskit_ibm_runtime.__file__).parent / "fake_provider" / "backends"
_UNSTATED_ZZ, _UNSTATED_LIFETIME = 4e3, 200.0  # Hz and µs
_KEPT_PATHS = 2000  # in the search for a line


@dataclass(frozen=True)
class Physics:
    """The sizes of the errors. A 0 turns one off.

    Attributes:
        gates: Multiplies the stated gate errors, which depolarize.
        idling: Multiplies the relaxation of a waiting qubit. It is a reset at random, so T2 ≤ T1.
        readout: Multiplies the stated readout errors.
        zz: Multiplies the static ZZ of each coupler.
        detuning: The rms of the qubits' constant detunings, in Hz.
        wander: That of a further detuning, which each job draws anew.
        phase: The rms error of a CZ's conditional phase and of its two local ones, in radians.
        tilt: The rms of the relative over-rotation of sx and x.
        crosstalk: The rms of the conditional phase that a CZ puts on each adjacent coupler.
        spectator: A CZ dephases each neighbouring qubit by this part of its stated error.
        leakage: The chance that a CZ leaks a qubit, which then ignores gates and reads 1.
        initial: The chance that a qubit starts in |1>.
        readout_crosstalk: What each neighbour in |1> adds to the chance of reading 0 as 1.
    """

    gates: float = 1
    idling: float = 1
    readout: float = 1
    zz: float = 1
    detuning: float = 4e3
    wander: float = 2e3
    phase: float = 0.015
    tilt: float = 0.003
    crosstalk: float = 0.01
    spectator: float = 0.2
    leakage: float = 1e-4
    initial: float = 2e-3
    readout_crosstalk: float = 1e-3


def _values(entries: list[dict]) -> dict[str, float]:
    return {entry["name"]: entry["value"] for entry in entries}


class Chip:
    """A fake backend with CZs. ``seed`` draws its coherent errors, in units of their rms."""

    def __init__(self, name: str, seed: int) -> None:
        configuration, stated = (
            json.loads(next((_SNAPSHOTS / name).glob(pattern)).read_text(encoding="utf-8"))
            for pattern in ("conf*.json", "props*.json")
        )
        self.dt = configuration["dt"] * 1e-9
        self.qubits = [_values(each) for each in stated["qubits"]]
        self._gates = {
            (each["gate"], *sorted(each["qubits"])): _values(each["parameters"])
            for each in stated["gates"]
        }
        self.pairs: list[Pair] = sorted(key[1:] for key in self._gates if key[0] == "cz")
        self.neighbours: list[list[int]] = [[] for _ in self.qubits]
        for a, b in self.pairs:
            self.neighbours[a].append(b)
            self.neighbours[b].append(a)
        self._general = _values(stated["general"])
        rng = np.random.default_rng(seed)
        self.detunings, self.tilts = rng.normal(size=(2, len(self.qubits)))
        self.phases = {pair: rng.normal(size=3) for pair in self.pairs}
        self.crosstalk = {
            (pair, own, other): rng.normal()
            for pair in self.pairs
            for own in pair
            for other in self.neighbours[own]
        }

    def error(self, name: str, *qubits: int) -> float:
        """Return the stated error of a gate."""
        return self._gates[name, *sorted(qubits)]["gate_error"]

    def duration(self, name: str, *qubits: int) -> float:
        """Return the seconds that a gate takes."""
        return self._gates[name, *sorted(qubits)]["gate_length"] * 1e-9

    def lifetimes(self, qubit: int) -> tuple[float, float]:
        """Return T1 and T2 in seconds."""
        t1, t2 = (self.qubits[qubit].get(name, _UNSTATED_LIFETIME) for name in ("T1", "T2"))
        return t1 * 1e-6, t2 * 1e-6

    def zz(self, a: int, b: int) -> float:
        """Return the static ZZ of a coupler in Hz."""
        stated = self._general.get(f"zz_{a}{b}") or self._general.get(f"zz_{b}{a}")
        return stated * 1e9 if stated else _UNSTATED_ZZ

    def best_line(self, width: int) -> list[int]:
        """Return coupled qubits with the least error in a readout, a µs and five CZs each."""
        costs = [
            each["readout_error"] + 1 / each.get("T1", 1) + 1 / each.get("T2", 1)
            for each in self.qubits
        ]
        found = [(cost, [qubit]) for qubit, cost in enumerate(costs)]
        while len(found[0][1]) < width:
            longer = [
                (cost + costs[qubit] + 5 * self.error("cz", line[-1], qubit), [*line, qubit])
                for cost, line in found
                for qubit in self.neighbours[line[-1]]
                if qubit not in line
            ]
            found = sorted(longer)[:_KEPT_PATHS]
        return min(found)[1]
