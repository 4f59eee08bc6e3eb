"""One eigenstate of a central potential: hydrogen's in closed form, or any other as a table."""

import abc
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from pyatom import _core
from pyatom._base.checks import Floats
from pyatom._expressions import Graph, Node, Scaled, real
from pyatom._solvers.radial.tabulate import Table
from pyatom.states._parts.values import Description, without_cache

LETTERS = "spdfghiklmnoqrtuvwxyz"


class Orbital(abc.ABC):
    """A state of definite energy, L² and L_z.

    The kernel knows only the electron's mass. A mass μ in the potential V has the same ψ as an
    electron in μV, whose time runs μ times faster.
    """

    name: str
    l: int
    m: int
    mass: float
    energy: float
    # The finest length in the state, and about its mean radius.
    length: float
    size: float
    # The radii between which R and V are smooth, if they are not so everywhere.
    cell_edges: Floats = np.empty(0)

    __getstate__ = without_cache

    @cached_property
    @abc.abstractmethod
    def core(self) -> _core.Orbital:
        """That electron's orbital as the kernel takes it, which also evaluates R and Θ."""

    @abc.abstractmethod
    def describe(self) -> Description:
        """Return all that is needed to rebuild the orbital."""

    @abc.abstractmethod
    def envelope(self, r: Node, inverse_r: Node) -> tuple[Node, Node, Node]:
        """Return g, g′ and V, where R is a constant times r^ℓ Π(r − node) e^g."""

    @abc.abstractmethod
    def _squared_radial_norm(self) -> Fraction:
        """Return the radial part of `norm`, squared."""

    def closed_forms(self) -> dict[str, float]:
        """Return the averages that need no quadrature."""
        return {}

    def potential(self, r: Floats) -> Floats:
        """Evaluate V."""
        return self.core.potential(r).reshape(r.shape) / self.mass

    @property
    def scale(self) -> float:
        """A reciprocal length s that keeps a product of a hundred radii in range."""
        return 2 / self.size

    def norm(self, graph: Graph) -> Scaled:
        """Return the constant before (sr)^ℓ Π(sr − s·node) e^g sin^|m|θ Π(cos θ − node) e^imφ."""
        l, order, factorial = self.l, abs(self.m), math.factorial
        leading = Fraction(factorial(2 * l), 2**l * factorial(l))
        polar = leading**2 * (2 * l + 1) / (factorial(l + order) * factorial(l - order))
        square = self._squared_radial_norm() * polar / Fraction(4 * math.pi)
        # Whole numbers and a square root give the same bits on every machine.
        bits = square.numerator.bit_length() - square.denominator.bit_length()
        twos, sign = Fraction(2) ** (bits // 2), (-1) ** (len(self.radial_nodes) + max(self.m, 0))
        return Scaled.exact(sign * twos * Fraction(math.sqrt(square / twos**2)), graph)

    @property
    def radial_nodes(self) -> Floats:
        """The radii at which ψ vanishes, ascending."""
        return np.array(self.core.radial_nodes())

    @property
    def polar_nodes(self) -> Floats:
        """The polar angles between the poles at which ψ vanishes, ascending."""
        return np.arccos(self.core.polar_nodes()[::-1])


@dataclass(unsafe_hash=True)
class Coulomb(Orbital):
    """The eigenstate (n, ℓ, m) of a nucleus of charge Z."""

    n: int
    l: int
    m: int
    Z: float
    mass: float

    def __post_init__(self) -> None:
        n, l, m = self.n, self.l, self.m
        order = f"{m:+d}" if m else "0" * (l > 0)
        self.name = f"{n}{LETTERS[l]}{order}" if l < len(LETTERS) else f"({n},{l},{m})"
        self.energy = -0.5 * self.mass * (self.Z / n) ** 2
        # The reciprocal of the state's own Bohr radius.
        self._inverse_radius = self.Z * self.mass
        self.length, self.size = 1 / self._inverse_radius, n**2 / self._inverse_radius

    @cached_property
    def core(self) -> _core.Orbital:
        return _core.Orbital.hydrogen(self.n, self.l, self.m, self._inverse_radius)

    def describe(self) -> Description:
        return {"kind": "hydrogen", **asdict(self)}, {}

    def envelope(self, r: Node, inverse_r: Node) -> tuple[Node, Node, Node]:
        decay = self._inverse_radius / self.n
        return -decay * r, r.graph.constant(-decay), -self.Z * inverse_r

    def _squared_radial_norm(self) -> Fraction:
        n, l = self.n, self.l
        weight = 2 * n * math.factorial(n + l) * math.factorial(n - l - 1)
        return (2 * Fraction(self._inverse_radius) / n) ** 3 * Fraction(n) ** (2 * n - 2) / weight

    def closed_forms(self) -> dict[str, float]:
        n, l, order = self.n, self.l, abs(self.m)
        # ⟨1/r²⟩ over the mass.
        inverse_r2 = self.mass * self.Z**2 / (n**3 * (l + 0.5))
        return {
            "T_r": -self.energy - inverse_r2 * l * (l + 1) / 2,
            "T_theta": inverse_r2 * (2 * l * l - 2 * l * (order - 1) - order) / 4,
            "T_phi": inverse_r2 * (2 * l + 1) * order / 4,
            "V": 2 * self.energy,
            "r": (3 * n * n - l * (l + 1)) / (2 * self._inverse_radius),
            "winding_rate": math.copysign(inverse_r2 * (l + 0.5), self.m) if self.m else 0.0,
        }


@dataclass(eq=False)
class Tabulated(Orbital):
    """A solved state of any central potential."""

    l: int
    m: int
    energy: float
    mass: float
    table: Table
    given_name: str | None
    # Radii past the end of the table and V at each, as two rows. It is not stored.
    beyond: Floats | None = None

    def __post_init__(self) -> None:
        table = self.table
        self.name = self.given_name or f"central (nodes={len(table.nodes)}, l={self.l}, m={self.m})"
        self.length, self.size, self.cell_edges = table.length, table.size, table.edges()

    @cached_property
    def core(self) -> _core.Orbital:
        return self.table.orbital(self.l, self.m, self.energy * self.mass)

    def describe(self) -> Description:
        described: dict[str, Any] = {"kind": "central", "l": self.l, "m": self.m}
        described |= {"energy": self.energy, "mass": self.mass, "name": self.given_name}
        described |= self.table._asdict()
        return described, {name: described.pop(name) for name in ("nodes", "cells")}

    @classmethod
    def restore(
        cls, described: Mapping[str, Any], arrays: Mapping[str, Floats], suffix: str = ""
    ) -> "Tabulated":
        """Rebuild an orbital from `describe`, whose arrays' names may have been given a suffix."""
        stored = {name: described[name] for name in ("first", "octave_bits", "length", "size")}
        table = Table(nodes=arrays[f"nodes{suffix}"], cells=arrays[f"cells{suffix}"], **stored)
        mass, name = described["mass"], described["name"]
        return cls(described["l"], described["m"], described["energy"], mass, table, name)

    def envelope(self, r: Node, inverse_r: Node) -> tuple[Node, Node, Node]:
        # As in the core: beyond the table g goes on straight, and V keeps its last value.
        edges, cells = self.cell_edges[1:], self.table.cells.T
        inside = real.minimum(real.maximum(r, edges[0]), edges[-1])
        integral = [*cells[4:0:-1] / np.arange(4, 0, -1)[:, None], cells[0]]
        g, slope, potential = (
            real.piecewise(edges, rows, inside) for rows in (integral, cells[4:0:-1], cells[:4:-1])
        )
        return g + slope * (r - inside), slope, potential / self.mass

    def _squared_radial_norm(self) -> Fraction:
        return Fraction(self.scale) ** (-2 * (self.l + len(self.table.nodes)))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Tabulated)
            and (self.l, self.m, self.mass) == (other.l, other.m, other.mass)
            and np.array_equal(self.table.nodes, other.table.nodes)
            and np.array_equal(self.table.cells, other.table.cells)
        )

    def __hash__(self) -> int:
        return hash((self.l, self.m, self.size))
