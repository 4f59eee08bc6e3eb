"""V at the points of a grid, such that sums over them are integrals even across a step."""

from functools import lru_cache

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions import Tape
from pyatom._solvers.grid import Hamiltonian, Source, fields
from pyatom._solvers.grid.sampling import sample_potential


class PotentialWeights:
    """The entries of a Hamiltonian's V, as (entry, *point). It may have none."""

    def __init__(self, hamiltonian: Hamiltonian, source: Source) -> None:
        self._hamiltonian, self._axes = hamiltonian, source.axes
        self._at = lru_cache(1)(self._sampled)
        self._timed = isinstance(tape := hamiltonian.potential, Tape) and fields.depends_on_time(
            tape
        )

    def _sampled(self, t: float) -> Floats:
        potential, masses = self._hamiltonian.potential, self._hamiltonian.masses
        if potential is None:
            return np.empty((0, *(axis.points for axis in self._axes)))
        if not isinstance(potential, Tape):
            return potential
        tops = [(np.pi / x.spacing) ** 2 / (2 * m) for x, m in zip(self._axes, masses, strict=True)]
        field = fields.finite(fields.tape_field(potential, t))
        return sample_potential(field, self._axes, tops).values

    def at(self, t: float) -> Floats:
        """Return them at a time."""
        return self._at(t if self._timed else 0.0)
