"""The Hamiltonian of a state on a Cartesian grid, as tapes and arrays that can be stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._expressions import Tape
from pyatom._solvers.grid.box import Line
from pyatom._solvers.grid.exchange import NO_EXCHANGE, Exchange
from pyatom._solvers.grid.layout import NUMBER, Layout
from pyatom._solvers.grid.source import digest_of
from pyatom.states._parts.space import Boundary
from pyatom.states._parts.values import Description

BOUNDARIES: dict[str, Boundary] = {"absorbing": "open", "wall": "wall", "periodic": "periodic"}
_TERMS = ("potential", "vector_potential", "walls", "absorption", "absorber")


@dataclass(eq=False)
class Hamiltonian:
    """H = Σ (p + A)²/2m + V − iW, in atomic units. Every tape takes the point and the time."""

    # An absorber lies between the ends of a line and those of the grid.
    lines: Sequence[Line]
    spin_current: bool = True
    # The functions of V's layout. An array holds them on the grid, as [function, *point].
    potential: Tape | Floats | None = None
    vector_potential: Tape | None = None
    # What stands for hard walls on a solver's grid, as [function, *point]. It is no part of V,
    # and its mean counts as kinetic energy, since ψ lacks that of its kink at a true wall.
    walls: Floats | None = None
    # The rate at which the edges remove paths.
    absorption: Tape | None = None
    layout: Layout = NUMBER
    # The symmetry of the states on which it acts.
    exchange: Exchange = NO_EXCHANGE
    # W, which is −Im V: one function, or one for each of those on V's diagonal.
    absorber: Tape | Floats | None = None

    def __post_init__(self) -> None:
        self.walls = self.walls if self.walls is not None and self.walls.any() else None

    @property
    def tables(self) -> dict[str, Floats]:
        """The terms that are arrays, in the order in which tapes look them up."""
        return {role: x for role in _TERMS if isinstance(x := getattr(self, role), np.ndarray)}

    @cached_property
    def digest(self) -> str:
        """What identifies it in any process."""
        return digest_of(*self.describe())

    def describe(self) -> Description:
        """Return all that is needed to rebuild it."""
        described = {
            "names": [line.name for line in self.lines],
            "masses": [line.mass for line in self.lines],
            "extent": [[line.low, line.high] for line in self.lines],
            "boundary": [line.boundary for line in self.lines],
            "spin_current": self.spin_current,
            **self.layout.describe(),
            **self.exchange.describe(),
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

        words = [checks.choice("boundary", word, BOUNDARIES) for word in described["boundary"]]
        masses = [checks.number("mass", mass, 0) for mass in described["masses"]]
        lows, highs = np.array(described["extent"], float).T.tolist()
        lines = [*map(Line, map(str, described["names"]), lows, highs, words, masses)]
        spin_current = checks.flag("spin_current", described["spin_current"])
        potential, field, walls, absorption, absorber = map(term, _TERMS)
        count = (
            potential.outputs[0] if isinstance(potential, Tape) else len(np.atleast_1d(potential))
        )
        layout, exchange = Layout.read(described, count), Exchange.read(described)
        return cls(
            lines, spin_current, potential, field, walls, absorption, layout, exchange, absorber
        )
