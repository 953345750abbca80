"""Write the benchmark molecules' electronic Hamiltonians, computed with PySCF.

    pip install pyscf qiskit-nature
    python -m benchmarks.generate_molecules FOLDER

Each file ``<name>_<encoding>.json`` is a list of ``[label, coefficient]`` in Hartree, without
nuclear repulsion and the energy of frozen orbitals. All spin-up orbitals come before the spin-down
ones, and no qubit is tapered off. A file is written only if its ground energy agrees with PySCF's
full configuration interaction.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from pyscf import ao2mo, gto, mcscf, scf
from qiskit.quantum_info import SparsePauliOp
from qiskit_nature.second_q.mappers import BravyiKitaevMapper, JordanWignerMapper, ParityMapper
from qiskit_nature.second_q.operators import FermionicOp

from qiskit_aequo.problems import ground_state

Atoms = list[tuple[str, tuple[float, float, float]]]

NEGLIGIBLE = 1e-10  # Hartree. Integrals that symmetry forbids are far below this.
ENERGY_TOLERANCE = 1e-7


def _on_axis(*atoms: tuple[str, float]) -> Atoms:
    return [(element, (0, 0, position)) for element, position in atoms]


def _chain(hydrogens: int, bond: float) -> Atoms:
    return _on_axis(*(("H", bond * place) for place in range(hydrogens)))


def _hydride(center: str, hydrogens: int, bond: float, degrees: float) -> Atoms:
    """Return a ring of two or three hydrogens round an atom, given the angle between the bonds."""
    radius = bond * np.sin(np.radians(degrees) / 2) / np.sin(np.pi / hydrogens)
    height = np.sqrt(bond**2 - radius**2)
    turns = 2 * np.pi * np.arange(hydrogens) / hydrogens
    ring = [("H", (radius * np.cos(turn), radius * np.sin(turn), height)) for turn in turns]
    return [(center, (0, 0, 0)), *ring]


# Atoms in ångström, basis set, and the abelian point group that the orbitals are adapted to.
MOLECULES = {
    "h2_sto3g": (_on_axis(("H", 0), ("H", 0.735)), "sto-3g", "D2h"),
    "h2_631g": (_on_axis(("H", 0), ("H", 0.735)), "6-31g", "D2h"),
    "lih": (_on_axis(("Li", 0), ("H", 1.595)), "sto-3g", "C2v"),
    "beh2": (_on_axis(("H", -1.326), ("Be", 0), ("H", 1.326)), "sto-3g", "D2h"),
    "h2o": (_hydride("O", 2, 0.958, 104.5), "sto-3g", "C2v"),
    "nh3": (_hydride("N", 3, 1.012, 106.7), "sto-3g", "Cs"),
    "h4": (_chain(4, 1), "sto-3g", "D2h"),
    "h4_stretched": (_chain(4, 2), "sto-3g", "D2h"),
    "h6_stretched": (_chain(6, 2), "sto-3g", "D2h"),
    "h2o_stretched": (_hydride("O", 2, 2, 104.5), "sto-3g", "C2v"),
    "n2_stretched": (_on_axis(("N", 0), ("N", 2)), "sto-3g", "D2h"),
}
# The lowest orbitals that stay doubly occupied, and get no qubits.
FROZEN = {"h2o_stretched": 1, "n2_stretched": 4}
MAPPERS = {"jw": JordanWignerMapper, "bk": BravyiKitaevMapper, "parity": ParityMapper}


def solve(name: str) -> tuple[FermionicOp, float]:
    """Return a molecule's Hamiltonian over Hartree-Fock orbitals, and its electronic FCI energy."""
    atoms, basis, group = MOLECULES[name]
    molecule = gto.M(atom=atoms, basis=basis, symmetry=True, symmetry_subgroup=group, verbose=0)
    mean_field = scf.RHF(molecule).run(conv_tol=1e-13)
    if not mean_field.converged:
        raise RuntimeError(f"Hartree-Fock did not converge for {name}.")

    # The sign of an orbital is arbitrary. Fixing it makes the coefficients reproducible.
    orbitals = mean_field.mo_coeff
    total, frozen = orbitals.shape[1], FROZEN.get(name, 0)
    orbitals *= np.sign(orbitals[np.argmax(np.abs(orbitals) > 1e-3, axis=0), range(total)])
    active = mcscf.CASCI(mean_field, total - frozen, molecule.nelectron - 2 * frozen)
    active.canonicalization = False
    one_body, constant = active.get_h1eff()
    two_body = ao2mo.restore(1, active.get_h2eff(), total - frozen)
    return second_quantize(one_body, two_body), active.kernel()[0] - constant


def second_quantize(one_body: np.ndarray, two_body: np.ndarray) -> FermionicOp:
    """Return Σ h_pq a†_pσ a_qσ + ½ Σ (pq|rs) a†_pσ a†_rτ a_sτ a_qσ, with spins in blocks."""
    size = len(one_body)
    terms = {}
    for sigma in (0, size):
        for p, q in np.argwhere(np.abs(one_body) > NEGLIGIBLE):
            terms[f"+_{p + sigma} -_{q + sigma}"] = one_body[p, q]
        for tau in (0, size):
            for p, q, r, s in np.argwhere(np.abs(two_body) > NEGLIGIBLE):
                label = f"+_{p + sigma} +_{r + tau} -_{s + tau} -_{q + sigma}"
                terms[label] = two_body[p, q, r, s] / 2
    return FermionicOp(terms, num_spin_orbitals=2 * size)


def write(hamiltonian: SparsePauliOp, path: Path) -> None:
    """Write one term a line, in the order of the labels."""
    terms = sorted((label, round(value.real, 12)) for label, value in hamiltonian.to_list())
    path.write_text("[\n" + ",\n".join(map(json.dumps, terms)) + "\n]\n", encoding="utf-8")


def main() -> None:
    """Run the command line."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="where to write; created if missing")
    parser.add_argument("--molecules", nargs="+", choices=MOLECULES, default=list(MOLECULES))
    parser.add_argument("--encodings", nargs="+", choices=MAPPERS, default=list(MAPPERS))
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for name in arguments.molecules:
        operator, expected = solve(name)
        for encoding in arguments.encodings:
            path = arguments.folder / f"{name}_{encoding}.json"
            hamiltonian = MAPPERS[encoding]().map(operator).simplify(atol=NEGLIGIBLE)
            energy, _ = ground_state(hamiltonian)
            if abs(energy - expected) > ENERGY_TOLERANCE:
                raise SystemExit(f"{path.name}: ground energy {energy}, but FCI gives {expected}.")
            write(hamiltonian, path)
            print(
                f"{path.name}: {hamiltonian.num_qubits} qubits, {len(hamiltonian)} terms, "
                f"{energy:.9f} Ha (FCI {expected:.9f})",
                flush=True,
            )


if __name__ == "__main__":
    main()
