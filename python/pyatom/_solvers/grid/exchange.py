"""The exchange of identical particles on a line, each of which is one axis of a grid."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._solvers.grid.box import Line

# Below this share of its peak, ψ is taken to vanish where two particles meet.
APART = 1e-5


def swapping(pair: tuple[int, int], dimension: int) -> list[int]:
    """Return the order of the axes in which two have changed places."""
    return [sum(pair) - axis if axis in pair else axis for axis in range(dimension)]


class Basis(NamedTuple):
    """Vectors that are each a sum over the images of one point. Every ψ is a flattened row."""

    # The points of each vector and their weights in its coefficient, as [image, vector].
    images: NDArray[np.intp]
    weights: Floats
    # The vector to which each point belongs, and its value there.
    owners: NDArray[np.intp]
    values: Floats

    def reduced(self, psi: NDArray[Any]) -> NDArray[Any]:
        """Return the coefficients of each ψ."""
        return np.asarray(np.einsum("siv,iv->sv", psi.take(self.images, 1), self.weights))

    def expanded(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Return the ψ that have these coefficients."""
        return np.asarray(rows.take(self.owners, 1) * self.values)


class Exchange(NamedTuple):
    """The symmetry of ψ, which is given as [component, *point]. By default it has none."""

    # The axes of the identical particles, and the factor that ψ gains when two change places.
    axes: tuple[int, ...] = ()
    sign: int = 1
    # Whether the components have an index for the spin of each axis, which goes with its particle.
    spins: bool = False

    @classmethod
    def read(cls, described: Mapping[str, Any]) -> "Exchange":
        """Undo `describe`."""
        axes, sign, spins = described.get("exchange", cls())
        numbers = (checks.integer("axis", own, 0, 2) for own in axes)
        return cls((*numbers,), checks.integer("sign", sign, -1, 1), checks.flag("spins", spins))

    def describe(self) -> dict[str, Any]:
        """Return it as JSON, or nothing if there is no symmetry."""
        return {"exchange": [[*self.axes], self.sign, self.spins]} if self.axes else {}

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The axes of every two of the particles."""
        return [*itertools.combinations(self.axes, 2)]

    def _permutations(self, dimension: int) -> Iterator[tuple[list[int], int]]:
        """Yield each order of all the axes with its factor, beginning with the identity."""
        for images in itertools.permutations(self.axes):
            moves = dict(zip(self.axes, images, strict=True))
            inversions = sum(a > b for a, b in itertools.combinations(images, 2))
            yield [moves.get(axis, axis) for axis in range(dimension)], self.sign**inversions

    def components(self, order: Sequence[int], count: int) -> NDArray[np.intp]:
        """Return the order of the components that goes with one of the axes."""
        numbers = np.arange(count)
        return numbers.reshape([2] * len(order)).transpose(order).ravel() if self.spins else numbers

    def _images(self, psi: NDArray[Any]) -> Iterator[tuple[NDArray[Any], int]]:
        """Yield a view of ψ for each permutation, with any spins on axes of their own."""
        dimension = psi.ndim - 1
        whole = psi.reshape(*[2] * dimension, *psi.shape[1:]) if self.spins else psi
        for order, sign in self._permutations(dimension):
            first = order if self.spins else [0]
            yield whole.transpose([*first, *(len(first) + axis for axis in order)]), sign

    def project(self, psi: NDArray[Any]) -> NDArray[Any]:
        """Return the part of ψ that has the symmetry."""
        if not self.axes:
            return psi
        (own, _), *others = self._images(psi)
        total = own.copy()
        for image, sign in others:
            (np.add if sign > 0 else np.subtract)(total, image, out=total)
        total /= math.factorial(len(self.axes))
        return np.asarray(total.reshape(psi.shape))

    def basis(self, shape: Sequence[int]) -> Basis:
        """Return an orthonormal basis of all ψ of a shape that have the symmetry."""
        numbers = np.arange(size := math.prod(shape)).reshape(shape)
        places, signs = zip(*((x.ravel(), sign) for x, sign in self._images(numbers)), strict=True)
        images = np.array(places)
        # A point may be its own image several times, or cancel with itself.
        repeats = np.array(signs) @ (images == images[0])
        kept = (images.min(axis=0) == images[0]) & (repeats > 0)
        images, repeats = images[:, kept], repeats[kept]
        owners, values = np.zeros(size, np.intp), np.zeros(size)
        owners[images], values[images] = (
            range(len(repeats)),
            np.outer(signs, np.sqrt(repeats / len(signs))),
        )
        return Basis(images, values[images] / repeats, owners, values)

    def contact(self, psi: NDArray[Any]) -> float:
        """Return the largest |ψ| where two of the particles meet, for a ψ with the symmetry."""
        if not self.axes:
            return math.inf
        return float(np.abs(psi.diagonal(0, 1 + self.axes[0], 1 + self.axes[1])).max())

    def with_partners(self, axes: Iterable[int]) -> tuple[int, ...]:
        """Return some axes, with those of all the particles if one of them is among them."""
        own = set(axes)
        return (*sorted(own if own.isdisjoint(self.axes) else own.union(self.axes)),)

    def alike(self, lines: Sequence[Line]) -> tuple[Line, ...]:
        """Return the lines, with the grid of the finest for all of the particles."""
        found = list(lines)
        for axis in self.axes:
            finest = max((lines[own] for own in self.axes), key=lambda line: line.points)
            found[axis] = finest._replace(name=lines[axis].name)
        return (*found,)


NO_EXCHANGE = Exchange()
