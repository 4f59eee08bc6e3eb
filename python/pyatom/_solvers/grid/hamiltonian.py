"""The Hamiltonian that goes with a wavefunction on a Cartesian grid, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._expressions import Tape
from pyatom._solvers.grid.source import Description

BOUNDARIES = ("absorbing", "wall", "periodic")
_TERMS = ("potential", "absorption", "vector_potential", "walls")


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H = Σ (p + A)²/2m + V − iW, in atomic units. Every tape takes the point and the time."""

    names: tuple[str, ...]
    masses: tuple[float, ...]
    # An absorber lies between the extent and the ends of the grid.
    extent: tuple[tuple[float, float], ...]
    boundary: tuple[str, ...]
    # V, or V₀₀, V₁₁, Re V₀₁ and Im V₀₁. An array holds them on the grid, as [entry, *point].
    potential: Tape | Floats | None = None
    # 2W, the rate at which paths are removed.
    absorption: Tape | None = None
    vector_potential: Tape | None = None
    spin_current: bool = True
    # What stands for hard walls on a solver's grid, as [entry, *point]. It is no part of V, and
    # its mean counts as kinetic energy, since ψ lacks that of its kink at a true wall.
    walls: Floats | None = None

    def __eq__(self, other: object) -> bool:
        if self is other or not isinstance(other, Hamiltonian):
            return self is other
        (ours, our_arrays), (theirs, their_arrays) = self.describe(), other.describe()
        return (ours, our_arrays.keys()) == (theirs, their_arrays.keys()) and all(
            np.array_equal(array, their_arrays[key], equal_nan=True)
            for key, array in our_arrays.items()
        )

    def __hash__(self) -> int:
        return hash((self.names, self.masses, self.extent))

    def describe(self) -> Description:
        """Return all that is needed to rebuild it."""
        described = {
            "names": list(self.names),
            "masses": list(self.masses),
            "extent": list(map(list, self.extent)),
            "boundary": list(self.boundary),
            "spin_current": self.spin_current,
        }
        arrays: dict[str, Any] = {}
        for role in _TERMS:
            if isinstance(value := getattr(self, role), Tape):
                arrays |= {f"{role}_{key}": part for key, part in value.to_arrays().items()}
            elif value is not None:
                arrays[role] = value
        return described, arrays

    @classmethod
    def read(cls, described: Mapping[str, Any], arrays: Mapping[str, Any]) -> "Hamiltonian":
        """Undo `describe`."""

        def term(role: str) -> Any:
            if role in arrays:
                return np.asarray(arrays[role], float)
            parts = {k[len(role) + 1 :]: arrays[k] for k in arrays if k.startswith(f"{role}_")}
            return Tape(parts) if parts else None

        return cls(
            tuple(map(str, described["names"])),
            tuple(checks.number("mass", mass, 0) for mass in described["masses"]),
            tuple((float(low), float(high)) for low, high in described["extent"]),
            tuple(checks.choice("boundary", word, BOUNDARIES) for word in described["boundary"]),
            term("potential"),
            term("absorption"),
            term("vector_potential"),
            checks.flag("spin_current", described["spin_current"]),
            term("walls"),
        )


def acted(entries: Floats, psi: NDArray[Any]) -> NDArray[Any]:
    """Return Vψ for ψ as [..., component, *point], from the entries of V as [entry, *point]."""
    if len(entries) == 1:
        return np.asarray(entries * psi)
    coupling = entries[2] + 1j * entries[3] if entries[3].any() else entries[2]
    flipped = np.flip(psi, -entries.ndim)
    return np.asarray(entries[:2] * psi + np.stack([coupling, coupling.conj()]) * flipped)
