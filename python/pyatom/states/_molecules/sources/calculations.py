"""The determinants of a PySCF calculation."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pyatom._base.checks import Floats
from pyatom.states._molecules.determinants import Centres, Determinants, Orbitals
from pyatom.states._molecules.sources import assembly, validity


def read(source: Any) -> Determinants:
    """Return the determinants of a converged SCF or CAS calculation."""
    from pyscf import gto, mcscf, scf

    name, is_mole = type(source).__name__, isinstance(source, gto.MoleBase)
    mol = source if is_mole else getattr(source, "mol", None)
    if hasattr(type(mol), "lattice_vectors"):
        raise ValueError(f"this {name} is periodic: give a calculation on a Mole, not on a Cell")
    if is_mole:
        raise TypeError("a Mole has no orbitals: give a calculation, such as scf.RHF(mol).run()")
    is_cas = isinstance(source, mcscf.casci.CASBase)
    if not is_cas and not isinstance(source, scf.hf.RHF | scf.uhf.UHF):
        cause = "holds no sum of determinants"
        if isinstance(source, scf.hf.SCF):
            cause = "has orbitals that mix the two spins"
        raise TypeError(f"PySCF's {name} {cause}: give RHF, ROHF, UHF, Kohn–Sham, CASCI or CASSCF")
    if (source.ci if is_cas else source.mo_occ) is None or source.mo_coeff is None:
        raise ValueError(f"this {name} calculation has not been run: call its run() first")
    # UCASCI leaves the flag to its solver.
    if not np.all((source if hasattr(source, "converged") else source.fcisolver).converged):
        raise ValueError(
            f"this {name} calculation has not converged: run it for more cycles, or set its "
            "converged = True to take it as it is, as for one that was loaded from a chkfile"
        )
    spins, weights = _active_space(source) if is_cas else (_mean_field(source), None)
    return assembly.assemble(_centres(source.mol), [*_shells(source.mol)], spins, weights)


def _pair(value: Any, dimensions: int) -> Any:
    """Return a value for each spin, given either that or one of so many dimensions for both."""
    return (value, value) if np.isscalar(value) or np.ndim(value[0]) < dimensions else value


def _mean_field(source: Any) -> list[Orbitals]:
    from pyscf.scf.rohf import ROHF

    occupations = source.mo_occ
    if np.ndim(occupations[0]) == 0:
        both = np.asarray(occupations)
        occupations = assembly.high_spin(both) if isinstance(source, ROHF) else (both / 2, both / 2)
        occupations = occupations[:: -1 if source.mol.spin < 0 else 1]
    return [*map(assembly.occupied, _pair(source.mo_coeff, 2), map(np.asarray, occupations))]


def _active_space(source: Any) -> tuple[list[Orbitals], Floats]:
    ci = source.ci
    if isinstance(ci, list | tuple):
        raise ValueError(
            "this calculation holds several states: pick one, such as the lowest with "
            "mcscf.CASCI(mf, mc.ncas, mc.nelecas).state_specific_(0).run(mc.mo_coeff)"
        )
    if not isinstance(ci, np.ndarray) or np.iscomplex(ci).any():
        raise ValueError("this calculation has no real CI vector: use PySCF's own FCI solver")
    if not 0 < np.abs(ci).max() < np.inf:
        raise ValueError("the CI vector is zero, or holds NaN or infinity")
    validity.require_few_terms(int(np.count_nonzero(np.abs(ci) > assembly.ROUNDING)))
    terms = source.fcisolver.large_ci(ci, source.ncas, source.nelecas, assembly.ROUNDING, False)
    weights, *strings = map(np.array, zip(*terms, strict=True))
    # PySCF fills a string's orbitals in order, so rising columns give every term the same sign.
    spins = []
    given = zip(_pair(source.mo_coeff, 2), _pair(source.ncore, 0), strings, strict=True)
    for coefficients, core, active in given:
        filled = np.hstack([np.tile(np.arange(core), (len(active), 1)), core + active])
        spins.append(Orbitals(coefficients, filled))
    return spins, weights.real


def _centres(mol: Any) -> Centres:
    from pyscf import gto

    symbols = [mol.atom_symbol(atom) for atom in range(mol.natm)]
    charges = np.array(mol.atom_charges(), float)
    numbers = np.array([gto.charge(symbol) for symbol in symbols], np.int64) * (charges != 0)
    # A pseudopotential need not have a core, and only these tables show one that has none.
    ecp, gth = mol._ecpbas[:, gto.ATOM_OF], mol._pseudo  # noqa: SLF001
    pseudo = np.array([atom in ecp or symbol in gth for atom, symbol in enumerate(symbols)], bool)
    return Centres(numbers, charges, pseudo, np.array(mol.atom_coords(), float))


def _shells(mol: Any) -> Iterator[assembly.GivenShell]:
    from pyscf import gto

    for shell in range(mol.nbas):
        centre, degree = int(mol.bas_atom(shell)), int(mol.bas_angular(shell))
        exponents, transformation = mol.bas_exp(shell), gto.cart2sph(degree)
        # Cartesian s and p functions keep the factors of the spherical harmonics.
        if mol.cart and degree > 1:
            transformation = np.eye(len(transformation))
        for contractions in mol.bas_ctr_coeff(shell).T * gto.gto_norm(degree, exponents):
            yield assembly.GivenShell(centre, degree, exponents, contractions, transformation)
