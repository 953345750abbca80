"""How exact decays bend in hundreds of circuits, and whether level 2's error bar allows for it."""

import zlib
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp, pauli_basis
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error, pauli_error
from scipy.optimize import brentq

from benchmarks.common import Settings, page, span, table
from benchmarks.decays.cases import FAMILIES
from benchmarks.decays.fits import extrapolated
from qiskit_aequo.circuits.folding.layers import LayeredCircuit, branchings
from qiskit_aequo.circuits.preparation import operations
from qiskit_aequo.inference.profile import NoiseProfile
from qiskit_aequo.paulis.terms import Terms

_CIRCUITS, _DRAWS = 30, 4  # of each family, and draws of the shots for each case
# The mean loss of the terms that the stated noise predicts, and the factors that suit it.
_FACTORS = {0.15: (1, 3, 9), 0.5: (1, 2, 4)}
_BUDGETS, _FRACTIONS = (30_000, 1_000_000), np.array([0.55, 0.35, 0.1])  # of each term's shots
_PULSE_LOSS, _UNEVEN = 0.06, 0.3  # an sx's loss over a CZ's, and the scatter of log loss by pair
_LEAST_MEAN = 0.15  # a smaller mean has no spread to speak of
_BRANCHINGS = (0, 4, 8, 12, 20, np.inf)
_PAULIS = pauli_basis(2)
_SIGNS = np.array([2 * _PAULIS.commutes(each) - 1 for each in _PAULIS])


@dataclass(frozen=True, eq=False)
class _Noise:
    """Pauli noise in which a CZ has about the loss 1: each pair's rates of its 15 Paulis."""

    rates: np.ndarray

    @classmethod
    def drawn(cls, width: int, rng: np.random.Generator) -> "_Noise":
        rates = rng.dirichlet(np.full(15, rng.choice([0.5, 4, 100])), width - 1)
        return cls(rates * rng.lognormal(0, _UNEVEN, (width - 1, 1)))

    def means(self, circuit: QuantumCircuit, terms: Terms, scale: float) -> np.ndarray:
        """Return the terms' exact means with a multiple of this noise."""
        model = NoiseModel(["rz", "sx", "cz"])
        model.add_all_qubit_quantum_error(
            depolarizing_error(-np.expm1(-scale * _PULSE_LOSS), 1), "sx"
        )
        for first, rates in enumerate(scale * self.rates):
            # Each Pauli is damped by those that anticommute with it. The chances follow from that.
            kept = np.exp(-(1 - _SIGNS[:, 1:]) @ rates)
            error = pauli_error(list(zip(_PAULIS, np.maximum(_SIGNS @ kept / 16, 0), strict=True)))
            for pair in ([first, first + 1], [first + 1, first]):
                model.add_quantum_error(error, "cz", pair)
        circuit = circuit.copy()
        circuit.save_density_matrix()
        result = AerSimulator(method="density_matrix", noise_model=model).run(circuit).result()
        state = result.data(0)["density_matrix"]
        return np.array([state.expectation_value(each).real for each in terms.paulis()])


def _profile(circuit: QuantumCircuit, terms: Terms) -> NoiseProfile:
    """Return what the estimator would know if the device stated an equal loss of 1 for each CZ."""
    layered, width = LayeredCircuit(circuit, range(circuit.num_qubits), None), circuit.num_qubits
    gates = np.array([qubits for name, qubits in operations(circuit) if name == "cz"])
    losses = np.full(len(gates), 1 + 3 * _PULSE_LOSS)
    profile = NoiseProfile(width, None, (), losses, True, len(gates), gates, losses)
    count = branchings(layered.angles({}))
    return replace(profile.for_terms(terms), blocks=len(layered.blocks), branchings=count)


def _spread(kept: np.ndarray, factors: tuple[float, float]) -> float:
    """Return the s of the (1 + s a λ)^(-1/s) that keeps these parts at two factors, or NaN."""
    if not 0 < kept[1] < kept[0] < 1:
        return np.nan
    near, far = -np.log(kept)

    def excess(spread: float) -> float:
        return np.expm1(spread * far) / np.expm1(spread * near) - factors[1] / factors[0]

    return brentq(excess, -1.01, 1) if excess(-1.01) < 0 < excess(1) else np.nan


def _circuit(_: Settings, family: str, index: int) -> dict[str, list]:
    """Return one circuit's spreads, and its observables' errors in units of ``stds``."""
    rng = np.random.default_rng([zlib.crc32(family.encode()), index])
    circuit, observables = FAMILIES[family](int(rng.integers(4, 7)), rng)
    line = CouplingMap.from_line(circuit.num_qubits)
    circuit = transpile(circuit, None, ["rz", "sx", "cz"], line, seed_transpiler=0)
    noise, found = _Noise.drawn(circuit.num_qubits, rng), {"spreads": [], "scores": []}
    observables = [each.apply_layout(circuit.layout) for each in observables]
    # A string on all qubits keeps the terms of every observable on the circuit's own numbers.
    whole = Terms.from_observables([*observables, SparsePauliOp("Y" * circuit.num_qubits)])
    stated, exact = _profile(circuit, whole), noise.means(circuit, whole, 0)
    for loss, factors in _FACTORS.items():
        scale = loss / stated.exposures.mean()
        means = np.transpose([noise.means(circuit, whole, scale * each) for each in factors])
        for column in whole.coefficients.T[:-1]:
            own = np.flatnonzero(column)
            terms = Terms.from_observables([SparsePauliOp(whole.paulis()[own], column[own])])
            own = terms.find_in(whole.paulis())
            profile = replace(stated, width=terms.width, exposures=scale * stated.exposures[own])
            for budget in _DRAWS * _BUDGETS:
                shots = np.tile(np.rint(budget * _FRACTIONS).astype(int), (len(own), 1))
                flips = rng.binomial(shots, (1 - means[own]) / 2)
                (value,), (stds,) = extrapolated(terms, profile, factors, shots, flips)
                found["scores"].append((budget, len(own) > 1, (value - column @ exact) / stds))
    # The spreads are those at the last strength, which bends the decays most.
    for term in np.flatnonzero((np.abs(exact) > _LEAST_MEAN) & whole.coefficients[:, :-1].any(1)):
        spread = _spread(means[term, ::2] / exact[term], factors[::2])
        length = (whole.x[term] | whole.z[term]).sum()
        found["spreads"].append((length > 1, stated.branchings, spread))
    return found


def _quartiles(spreads: np.ndarray) -> str:
    if not np.isfinite(spreads).any():
        return "–"
    return "{1:.3f} ({0:.3f} to {2:.3f})".format(*np.nanpercentile(spreads, [25, 50, 75]))


def _coverage(by_budget: list[np.ndarray]) -> list[str]:
    """Return the least coverage, and the most runs beyond 4 ``stds``, of any budget."""
    sizes = np.abs(by_budget)
    if not sizes.size:
        return ["–", "–"]
    return [f"{(sizes <= 1.96).mean(axis=1).min():.1%}", f"{(sizes > 4).mean(axis=1).max():.1%}"]


def decays(settings: Settings) -> str:
    """The spreads of exact decays, and the coverage of the extrapolation on them."""
    count = settings.runs(_CIRCUITS)
    found = settings.map(
        _circuit, [(family, index) for family in FAMILIES for index in range(count)]
    )
    longer, counts, spreads = np.array([row for own in found.values() for row in own["spreads"]]).T
    by_branchings = [
        [
            f"{least} to {most}" if np.isfinite(most) else f"from {least}",
            *(
                _quartiles(spreads[(longer == k) & (least <= counts) & (counts < most)])
                for k in (0, 1)
            ),
        ]
        for least, most in pairwise(_BRANCHINGS)
    ]
    by_family = []
    for name in [*FAMILIES, "all"]:
        runs = (own for (family, _), own in found.items() if name in (family, "all"))
        budgets, sums, scores = np.array([row for own in runs for row in own["scores"]]).T
        cells = [[scores[(budgets == shots) & (sums == k)] for shots in _BUDGETS] for k in (0, 1)]
        by_family.append([name, *_coverage(cells[0]), *_coverage(cells[1])])
    widths = span((np.mean(each**2) ** -0.5 for own in cells for each in own), ".2f")
    return page(
        "Exact decays",
        f"{count} random circuits of each of {len(FAMILIES)} families, on lines of 4 to 6 qubits. "
        "Their Pauli noise ranges from depolarizing to very skewed, and differs from pair to pair. "
        "It is multiplied exactly, in Aer's density matrix. So this page tests [the "
        "fit](../reference/mitigation.md#the-fit) alone, without folding, calibrations or a "
        "choice of factors.",
        "## Spreads",
        f"The median spread, with its quartiles, of the terms whose mean exceeds ±{_LEAST_MEAN}. "
        "*Branchings* is about how often the circuit's rotations split a Pauli string.",
        table(["branchings", "terms on one qubit", "longer terms"], by_branchings),
        "## Coverage",
        "The stated noise leaves "
        + " or ".join(f"{np.exp(-loss):.0%}" for loss in _FACTORS)
        + f" of the signal. Each term gets {_BUDGETS[0]:,} or {_BUDGETS[1]:,} shots, drawn "
        f"{_DRAWS} times, and a cell has the worse of the two. Over all circuits, `stds` is "
        f"{widths} times the error. The fit's constants were chosen on other circuits of similar "
        "families.",
        table(["", "one string", "beyond 4 `stds`", "a sum", "beyond 4 `stds`"], by_family),
    )
