"""The stationary states of any central potential."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pyatom import _checks, _core, limits
from pyatom._checks import Floats
from pyatom.states import radial
from pyatom.states.base import Eigenstate
from pyatom.states.hydrogen import read_m
from pyatom.states.integrals import gauss
from pyatom.states.tabulate import Table, tabulate

_OCTAVE_BITS = (6, 12)
# How far the table's own ⟨T⟩ + ⟨V⟩ may miss the energy, relative to ⟨T⟩: the aim, and the most.
_MISMATCH = (1e-5, 1e-3)


class CentralState(Eigenstate):
    """A bound state of an electron in the potential V(r), solved numerically.

    The state keeps tables and not the function, so it can be stored and sent to other machines.

    Parameters
    ----------
    potential : callable
        Takes an array of radii in Bohr radii, and returns the potential energy at each in hartree.
    nodes : int
        The number of radial nodes.
    l : int
        Orbital quantum number; ``nodes + l`` must be below 100.
    m : int
        Magnetic quantum number, at most `l` in size.

    Raises
    ------
    ValueError
        If there is no such bound state, the potential falls to the centre, or it returns NaN or
        the wrong shape.

    Examples
    --------
    >>> round(CentralState(lambda r: r**2 / 2, nodes=1, l=2).energy, 8)
    5.5
    """

    def __init__(self, potential: radial.Potential, nodes: int = 0, l: int = 0, m: int = 0) -> None:
        if not callable(potential):
            raise TypeError(f"{_checks.shown('potential', potential)} must be a function of r")
        self.l = _checks.integer("l", l, 0, limits.N - 1)
        self.m = read_m(self.l, m)
        solution = radial.solve(
            potential, self.l, _checks.integer("nodes", nodes, 0, limits.N - 1 - self.l)
        )
        self._energy = solution.energy
        coarsest = max(_OCTAVE_BITS[0], math.ceil(math.log2(8 * solution.fastest)))
        for bits in range(min(coarsest, _OCTAVE_BITS[1]), _OCTAVE_BITS[1] + 1):
            self._table = tabulate(solution, bits)
            if (mismatch := self._normalise()) < _MISMATCH[0]:
                break
        if not mismatch < _MISMATCH[1]:
            raise ValueError(
                "potential has a wall or spike too sharp to tabulate: smooth or lower it"
            )

    def _normalise(self) -> float:
        """Normalise the table, and return by how much its own mean energy misses the solved one."""
        r, dr = (part.ravel() for part in gauss(self._cell_edges, 4))
        orbital = self._build_orbital()
        value, slope = orbital.radial(r).reshape(-1, 2).T
        with np.errstate(all="ignore"):
            norm = np.sum((r * value) ** 2 * dr)
            kinetic = np.sum(((r * slope) ** 2 + self.l * (self.l + 1) * value**2) * dr) / (
                2 * norm
            )
            potential = np.sum(orbital.potential(r) * (r * value) ** 2 * dr) / norm
            self._table.cells[:, 0] -= 0.5 * np.log(norm)
            return float(abs(kinetic + potential - self._energy) / kinetic)

    @property
    def _cell_edges(self) -> Floats:
        table = self._table
        octaves = len(table.cells) // 2**table.octave_bits + 1
        edges = radial.octave_grid(table.first, table.first * 2.0**octaves, table.octave_bits)
        return np.append(0.0, edges[: len(table.cells) + 1])

    @classmethod
    def _restore(cls, described: Mapping[str, Any], arrays: Mapping[str, Floats]) -> "CentralState":
        state = cls.__new__(cls)
        state.l, state.m, state._energy = described["l"], described["m"], described["energy"]
        stored = {name: described[name] for name in ("first", "octave_bits", "length", "size")}
        state._table = Table(nodes=arrays["nodes"], cells=arrays["cells"], **stored)
        return state

    def _describe(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        described = {
            "kind": "central",
            "l": self.l,
            "m": self.m,
            "energy": self._energy,
            **self._table._asdict(),
        }
        return described, {name: described.pop(name) for name in ("nodes", "cells")}

    def _build_orbital(self) -> _core.Orbital:
        nodes, first, bits, cells, length, size = self._table
        return _core.Orbital.tabulated(
            (self.l, self.m), self._energy, nodes.tolist(), (first, bits, cells), length, size
        )

    @property
    def nodes(self) -> int:
        """The number of radial nodes."""
        return len(self._table.nodes)

    @property
    def name(self) -> str:
        """A short name, for titles."""
        return f"central (nodes={self.nodes}, l={self.l}, m={self.m})"

    @property
    def energy(self) -> float:
        """The eigenvalue, in hartree."""
        return self._energy

    @property
    def _length(self) -> float:
        return self._table.length

    @property
    def _size(self) -> float:
        return self._table.size

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, CentralState)
            and self._describe()[0] == other._describe()[0]
            and np.array_equal(self._table.cells, other._table.cells)
        )

    def __hash__(self) -> int:
        return hash((self.l, self.m, self._energy))

    def __repr__(self) -> str:
        return (
            f"<CentralState nodes={self.nodes}, l={self.l}, m={self.m}, energy {self._energy:.8g}>"
        )
