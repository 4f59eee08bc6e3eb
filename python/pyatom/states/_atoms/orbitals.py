"""`state.orbitals`: the terms of a state about a centre, for code that needs more than its flow."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from pyatom import _core
from pyatom._base.checks import Floats
from pyatom.states._atoms import local
from pyatom.states._atoms.integrals import Integrals
from pyatom.states._atoms.orbital import Coulomb, Orbital
from pyatom.states._parts.values import without_cache


class Orbitals:
    """Σ coefficient × orbital × e^{−iEt}, with normalised coefficients.

    A sum is given a name. Without one, the only term is an `eigenstate` and names itself.
    """

    def __init__(self, terms: Mapping[Orbital, complex], name: str | None = None) -> None:
        self.terms, first = {own: complex(c) for own, c in terms.items()}, next(iter(terms))
        self.name, self.eigenstate = name or first.name, None if name else first
        self.mass, self.charge = first.mass, first.Z if isinstance(first, Coulomb) else None
        self.stationary = len({own.energy for own in terms}) == 1
        # The hand-tuned kernels take any eigenstate, but sums only of hydrogen's.
        self.hand_tuned = name is None or self.charge is not None
        # A table knows V only where it reaches. These two reach furthest in and furthest out.
        self.inner = min(terms, key=lambda own: own.cell_edges[1:2].tolist())
        self.outer = max(terms, key=lambda own: own.cell_edges[-1:].tolist())

    __getstate__ = without_cache

    def separately(self) -> list["Orbitals"]:
        """Return each term as an eigenstate."""
        return [self] if self.eigenstate else [Orbitals({own: 1}) for own in self.terms]

    def potential(self, r: Floats) -> Floats:
        """Evaluate V."""
        near = self.inner.potential(r)
        if self.inner is self.outer:
            return near
        return np.where(r < self.inner.cell_edges[-1], near, self.outer.potential(r))

    @cached_property
    def core(self) -> _core.Wave:
        """The state as the hand-tuned kernels take it."""
        return _core.Wave([(own.core, c) for own, c in self.terms.items()])

    @cached_property
    def integrals(self) -> Integrals:
        """The exact values."""
        return Integrals(self)

    @cached_property
    def is_real(self) -> bool:
        """Whether ψ is a fixed real function times e^{i(mφ − Et)}."""
        if self.hand_tuned:
            return self.core.is_real()
        return self.stationary and math.isclose(abs(local.squared_phase(self)), 1, rel_tol=1e-14)

    @cached_property
    def stiffness(self) -> float:
        """The charge at which the paper's states would be as hard to step as this one.

        For hydrogen it is Z × mass up to n = 2 and for every s state, and less for the others.
        """
        wavenumbers = (own.integrals.wavenumber for own in self.separately())
        # Three digits hide the last bits of the quadrature, which vary between machines.
        return float(f"{max(map(_stiffness, self.terms, wavenumbers)):.3g}")


def _stiffness(orbital: Orbital, wavenumber: float) -> float:
    r = np.geomspace(1e-4 * orbital.length, orbital.core.extent(), 20_000)
    # Langer's radial wavenumber, which peaks in a compact core however little probability is there.
    excess = orbital.mass * orbital.energy - orbital.core.potential(r)
    peak = np.max(2 * excess - ((orbital.l + 0.5) / r) ** 2)
    vanishes = orbital.l > 0 or len(orbital.radial_nodes) > 0
    return max(math.sqrt(max(peak, 0) + wavenumber**2) / 2, 2 * wavenumber * vanishes)
