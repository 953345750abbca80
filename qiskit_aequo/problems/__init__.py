"""Example observables, and their exact ground states, to try an estimator on."""

from .eigensolver import ground_state
from .lattices import lattice
from .molecules import hartree_fock, molecule

__all__ = ["ground_state", "hartree_fock", "lattice", "molecule"]
