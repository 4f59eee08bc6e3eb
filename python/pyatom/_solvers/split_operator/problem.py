"""The Schrödinger equation on one grid, as plain data, and its compiled time step."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from pyatom import _core
from pyatom._base.checks import Floats
from pyatom._expressions import Tape
from pyatom._solvers.grid.box import Line
from pyatom._solvers.grid.kinetic import gauge
from pyatom._solvers.grid.source import Complexes, Description

Indices = NDArray[np.int64]


class Driven(NamedTuple):
    """A potential that depends on the time, which the solver evaluates at every step."""

    tape: Tape
    ceiling: float
    # At these points of the flattened grid, V is the mean over the offsets (axis, offset).
    averaged: Indices
    offsets: Floats


def _pairs(values: Any) -> Floats:
    return np.ascontiguousarray(values, complex).view(float)


@dataclass(frozen=True, eq=False)
class Problem:
    """The grid, ψ at t = 0 as (component, *point), and the terms of the Hamiltonian."""

    lines: tuple[Line, ...]
    first: Complexes
    # V, or what is added to the driven potential, as (entry, *point).
    potential: Floats
    driven: Driven | None
    # For the axes that have a vector potential, ∫ A dx across each cell.
    links: Mapping[int, Floats]
    # If the factors of a step have Cayley's form: the typical kinetic energy along each axis, and
    # then the typical V, about which they are taken.
    centres: tuple[float, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def volume(self) -> float:
        """The volume of a cell."""
        return math.prod(line.spacing for line in self.lines)

    @cached_property
    def turns(self) -> dict[int, Complexes]:
        """exp(iΛ) for each axis that has a vector potential, with that axis last."""
        return {a: np.exp(1j * gauge(own, self.lines[a])[0]) for a, own in self.links.items()}

    def kinetic_energies(self, axis: int) -> Floats:
        """Return the energy of each mode along an axis, or of each mode of each line."""
        line = self.lines[axis]
        rest = gauge(self.links[axis], line)[1] if axis in self.links else 0.0
        return (line.wavenumbers + rest) ** 2 / (2 * line.mass)

    def modes(self, lines: Complexes, axis: int) -> Complexes:
        """Return the unitary transform of ψ along one axis, which has been moved last."""
        transform = fft.dst if self.lines[axis].boundary == "wall" else fft.fft
        return np.asarray(transform(lines, norm="ortho"))

    def kinetic_density(self, psi: Complexes) -> Floats:
        """Return Re ψ†Tψ at each point."""
        found = np.zeros(psi.shape[1:])
        for axis, line in enumerate(self.lines):
            along = np.moveaxis(psi, axis + 1, -1) * self.turns.get(axis, 1)
            back = fft.idst if line.boundary == "wall" else fft.ifft
            acted = back(self.modes(along, axis) * self.kinetic_energies(axis), norm="ortho")
            found += np.moveaxis((along.conj() * acted).real.sum(axis=0), -1, axis)
        return found

    def _rates(self, energies: Floats, term: int, dt: float) -> Floats:
        """Return the rates at which one term of H turns ψ in a step.

        In Cayley's form, as in the method of Peaceman and Rachford, no step turns it by more than
        π. A step in V then cannot feed the short waves that would turn exactly once, and the
        stationary states of the typical energy are right however long the step is.
        """
        if not self.centres:
            return energies
        centre = self.centres[term]
        return np.asarray(centre + 2 / dt * np.arctan((energies - centre) * dt / 2))

    def swelling(self, dt: float) -> Floats | None:
        """Return the ratio of what steps in Cayley's form act on to ψ itself, unless that is 1."""
        if not self.centres or self.driven is not None:
            return None
        return np.asarray(np.hypot(1, (self.potential[:2] - self.centres[-1]) * dt / 2))

    def propagator(self, dt: float) -> _core.SplitOperator:
        """Return the compiled Strang step."""
        order = [(axis, dt) for axis in reversed(range(len(self.lines)))]
        if self.links:
            # In a field the axes' factors do not commute, so they are split symmetrically too.
            halves = [(axis, dt / 2) for axis, _ in order[:-1]]
            order = [*halves, order[-1], *reversed(halves)]
        sweeps = [
            (
                axis,
                self.lines[axis].boundary == "wall",
                _pairs(np.exp(-1j * own * self._rates(self.kinetic_energies(axis), axis, own))),
                _pairs(self.turns.get(axis, [])),
            )
            for axis, own in order
        ]
        nodes = [line.axis.nodes() for line in self.lines]
        damping = [
            np.exp(-dt / 2 * line.absorber(x)).tolist()
            for line, x in zip(self.lines, nodes, strict=True)
        ]
        driven, potential = None, self.potential
        if self.driven is None:
            potential = np.concatenate([self._rates(potential[:2], -1, dt), potential[2:]])
        else:
            tape, ceiling, averaged, offsets = self.driven
            weights = [1 / offsets.shape[1]] * offsets.shape[1]
            stencil = (averaged.tolist(), offsets.ravel().tolist(), weights)
            driven = (tape.core, [x.tolist() for x in nodes], ceiling, *stencil)
        return _core.SplitOperator(len(self.first), dt, sweeps, potential, damping, driven)

    def describe(self) -> Description:
        """Return all that is needed to rebuild it."""
        described: dict[str, Any] = {"lines": [line._asdict() for line in self.lines]}
        described["centres"] = list(self.centres)
        arrays: dict[str, Any] = {
            "first": _pairs(self.first),
            "potential": self.potential,
            **{f"links_{axis}": links for axis, links in self.links.items()},
        }
        if self.driven is not None:
            described["ceiling"] = self.driven.ceiling
            arrays |= {"averaged": self.driven.averaged, "offsets": self.driven.offsets}
            arrays |= {f"tape_{key}": own for key, own in self.driven.tape.to_arrays().items()}
        return described, arrays

    @classmethod
    def read(cls, described: Mapping[str, Any], arrays: Mapping[str, Any]) -> "Problem":
        """Undo `describe`."""
        lines, driven = tuple(Line(**line) for line in described["lines"]), None
        if "ceiling" in described:
            tape = Tape({key[5:]: arrays[key] for key in arrays if key.startswith("tape_")})
            driven = Driven(tape, described["ceiling"], arrays["averaged"], arrays["offsets"])
        axes = range(len(lines))
        return cls(
            lines,
            np.ascontiguousarray(arrays["first"], float).view(complex),
            arrays["potential"],
            driven,
            {axis: arrays[f"links_{axis}"] for axis in axes if f"links_{axis}" in arrays},
            tuple(map(float, described.get("centres", ()))),
        )
