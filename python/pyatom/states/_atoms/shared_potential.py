"""The potential of a sum of orbitals, whose tables each know it only where they reach."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from pyatom._base.checks import Floats
from pyatom._base.quadrature import gauss
from pyatom._expressions import Node, real
from pyatom.states._atoms.orbital import Orbital

# How far an orbital's own V may differ, relative to ⟨T⟩: on most of its probability, and in the
# mean. The first leaves room for the cells around a jump, which two tables fit differently.
_MOSTLY, _IN_THE_MEAN = 1e-5, 2e-3


class SharedPotential(NamedTuple):
    """The orbitals that reach furthest in and furthest out."""

    inner: Orbital
    outer: Orbital

    @classmethod
    def of(cls, orbitals: Collection[Orbital]) -> "SharedPotential":
        """Choose among orbitals that are all in closed form, or all tables."""
        inner = min(orbitals, key=lambda own: own.cell_edges[1:2].tolist())
        outer = max(orbitals, key=lambda own: own.cell_edges[-1:].tolist())
        return cls(inner, outer)

    def __call__(self, r: Floats) -> Floats:
        """Evaluate V."""
        near = self.inner.potential(r)
        if self.inner is self.outer:
            return near
        return np.where(r < self.inner.cell_edges[-1], near, self.outer.potential(r))

    def lower(self, r: Node, inverse_r: Node) -> Node:
        """Return V as an expression."""
        near = self.inner.envelope(r, inverse_r)[2]
        if self.inner is self.outer:
            return near
        far = self.outer.envelope(r, inverse_r)[2]
        return real.where(r < float(self.inner.cell_edges[-1]), near, far)

    def binds(self, orbital: Orbital) -> bool:
        """Say whether a tabulated orbital was solved in this potential."""
        r, dr = (part.ravel() for part in gauss(orbital.cell_edges[1:], 2))
        weights, own = (r * orbital.core.radial(r)[::2]) ** 2 * dr, orbital.potential(r)
        kinetic, excess = abs(orbital.energy - weights @ own), self(r) - own
        differs = np.abs(excess) > _MOSTLY * (kinetic + np.abs(own - orbital.energy))
        return bool(weights[differs].sum() < 0.1 and abs(weights @ excess) < _IN_THE_MEAN * kinetic)
