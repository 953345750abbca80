"""Derandomized shadows: Huang, Kueng and Preskill, Phys. Rev. Lett. 127, 030503 (2021)."""

import numpy as np

from benchmarks.rivals.schedule import Schedule
from benchmarks.rivals.terms import IDENTITY, Terms, Z

ETA = 0.9
# The shots of the budget for each hit in the heaviest term's quota. More of them ignore more of the
# light terms, which trades variance for bias. This value comes near the published errors.
SHOTS_PER_QUOTA = 10


def derandomized_shadows(terms: Terms, shots: int, rng: np.random.Generator) -> Schedule:
    """Choose each letter of each shot in turn, to minimize the weighted confidence bound

        Σ_j [ exp(-η h_j / 2) · (1 - ν a_j 3^(-r_j)) ]^(1 / w_j)

    Term j has weight w_j = |c_j| / max|c| and was measured by h_j earlier shots. a_j is 1 if it
    agrees with this shot's letters so far and 0 if not, and it acts on r_j of the qubits still to
    come. The constants are η = 0.9 and ν = 1 - exp(-η/2). A qubit that no term needs gets Z.

    As in the authors' program, a term leaves the sum once it has floor(w_j N) hits, and the bases
    end when all have left. N is a tenth of the shots, and the bases are repeated to fill them.
    """
    weights = np.abs(terms.coefficients) / np.abs(terms.coefficients).max()
    quotas, powers = np.floor(weights * max(1, shots // SHOTS_PER_QUOTA)), 1 / weights
    acts = terms.letters != IDENTITY
    still_to_come = acts.sum(axis=1, keepdims=True) - acts.cumsum(axis=1)
    nu = -np.expm1(-ETA / 2)
    # Agreeing with a term lowers its summand by this fraction. The summands span far more than a
    # float's range, so letters are compared by what they save, and that is kept as a logarithm.
    log_fractions = np.log(-np.expm1(powers[:, None] * np.log1p(-nu / 3.0**still_to_come)))
    columns = [
        (qubit, acting, terms.letters[acting, qubit], log_fractions[acting, qubit])
        for qubit, acting in enumerate(map(np.flatnonzero, acts.T))
        if len(acting)
    ]

    bases: list[np.ndarray] = []
    hits = np.zeros(len(terms))
    while len(bases) < shots and (hits < quotas).any():
        basis = np.full(acts.shape[1], Z, dtype=np.int8)
        # -inf for a term that has its quota, or disagrees with this shot.
        log_summands = np.where(hits < quotas, -ETA / 2 * hits * powers, -np.inf)
        for qubit, acting, letters, log_fraction in columns:
            log_savings = log_summands[acting] + log_fraction
            largest = log_savings.max()
            if largest > -np.inf:
                basis[qubit] = np.bincount(letters, np.exp(log_savings - largest)).argmax()
                log_summands[acting[letters != basis[qubit]]] = -np.inf
        hits += log_summands > -np.inf
        bases.append(basis)
    return Schedule.from_bases(terms, np.resize(bases, (shots, acts.shape[1])))
