"""The check that the terms of a sum belong to one particle in one potential."""

from pyatom.states._atoms.orbital import Coulomb, Orbital, Tabulated
from pyatom.states._atoms.shared_potential import SharedPotential

Terms = dict[Orbital, complex]

# The solver's levels are good to this, relative to their size or to that of 1/(mass r²).
_DEGENERATE = 1e-8


def of_one_system(terms: Terms) -> Terms:
    """Refuse orbitals of different systems, and give degenerate ones exactly one energy."""
    if len(masses := sorted({orbital.mass for orbital in terms})) > 1:
        raise ValueError(f"terms mixes mass={masses}: all must belong to the same particle")
    charges = sorted({orbital.Z for orbital in terms if isinstance(orbital, Coulomb)})
    if len(charges) > 1:
        raise ValueError(f"terms mixes Z={charges}: all must belong to the same nucleus")
    tables = {orbital: c for orbital, c in terms.items() if isinstance(orbital, Tabulated)}
    if not tables:
        return terms
    if charges:
        raise TypeError(
            "terms mixes hydrogen states with a CentralState: solve all in the same potential"
        )
    shared = SharedPotential.of(tables)
    numbers = {(len(orbital.radial_nodes), orbital.l, orbital.m) for orbital in tables}
    if len(numbers) < len(tables) or not all(map(shared.binds, tables)):
        raise ValueError("terms holds states of different potentials: solve all in the same one")

    levels: list[float] = []

    def level(orbital: Orbital) -> float:
        size = abs(orbital.energy) + 1 / (orbital.mass * orbital.size**2)
        levels.append(orbital.energy)
        return next(known for known in levels if abs(known - orbital.energy) <= _DEGENERATE * size)

    return {orbital.with_energy(level(orbital)): c for orbital, c in tables.items()}
