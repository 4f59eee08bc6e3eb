"""The local values of a wavefunction with several components, and of matrices that act on it.

The components of several spins are in C order: the first spin is the highest bit of a component's
number, and a bit of 0 means up.
"""

import itertools
import math
from collections.abc import Sequence
from functools import reduce

from pyatom._expressions import Complex, Node, ReversePass, Scaled, gradient, laplacian, real
from pyatom._expressions.nodal import nodal_factor
from pyatom._expressions.scaled import common_exponent

Vector = Sequence[Complex]


def matrix_of(entries: Sequence[Node]) -> list[list[Complex]]:
    """Return a Hermitian matrix from its real entries, in the order of `entries_of`."""
    size, zero = math.isqrt(len(entries)), entries[0].graph.zero
    matrix = [[Complex(own, zero)] * size for own in entries[:size]]
    above = map(Complex, entries[size::2], entries[size + 1 :: 2])
    for (i, j), value in zip(itertools.combinations(range(size), 2), above, strict=True):
        matrix[i][j], matrix[j][i] = value, value.conj()
    return matrix


def entries_of(matrix: Sequence[Vector]) -> list[Node]:
    """Return the diagonal of a Hermitian matrix, then Re and Im of each entry above it, by rows."""
    above = (matrix[i][j] for i, j in itertools.combinations(range(len(matrix)), 2))
    diagonal = (row[i].re for i, row in enumerate(matrix))
    return [*diagonal, *(part for own in above for part in (own.re, own.im))]


def _slopes(value: Complex, variables: Sequence[Node]) -> list[Complex]:
    return list(map(Complex, gradient(value.re, variables), gradient(value.im, variables)))


class Spinor:
    """The components of ψ, each as a mantissa m times exp(e).

    Each exponent is differentiated by itself, since that of many particles is a long sum.
    """

    def __init__(self, psi: Sequence[Scaled]) -> None:
        self._psi, self._graph = psi, (graph := psi[0].graph)
        self._zero = Complex.of(0, graph)
        # The components that are not zero, by their exponents.
        self._groups: dict[Complex, list[int]] = {}
        for number, part in enumerate(psi):
            if part.terms:
                self._groups.setdefault(part.exponent, []).append(number)
        common = common_exponent(self._groups, graph)
        heights = [real.exp(x.exponent.re - common.re) if x.terms else graph.zero for x in psi]
        amplitudes = [part.mantissa * height for part, height in zip(psi, heights, strict=True)]
        size = reduce(real.peak, (part.size() for part in amplitudes))
        # ψ on a scale near 1 is these units, which lack the phases of their exponents.
        self._scales = [height * (1 / size) for height in heights]
        self._units = [part * (1 / size) for part in amplitudes]
        self._norm = real.total((part.norm() for part in self._units), graph.zero)
        self.log_density = 2 * (common.re + real.log(size)) + real.log(self._norm)

    def _total(self, terms: Vector) -> Complex:
        return sum(terms, self._zero)

    def _unit_beside(self, number: int, other: int) -> Complex:
        """Return a unit, with its phase beside that of another component's exponent."""
        if not (self._psi[number].terms and self._psi[other].terms):
            return self._zero
        # In one order, so that both directions share a sine and a cosine.
        first, last = (self._psi[own].exponent.im for own in sorted((number, other)))
        return self._units[number].turned((first - last) * (1 if number < other else -1))

    def direction(self) -> list[Complex]:
        """Return the components of ψ/√ρ."""
        pairs = zip(self._units, self._psi, strict=True)
        return [unit.turned(part.exponent.im) / real.sqrt(self._norm) for unit, part in pairs]

    def image(self, spin: int, direction: int) -> list[Complex]:
        """Return the units of σψ, for one spin's Pauli matrix along x, y or z: 0, 1 or 2."""
        bit, image = len(self._psi) >> (spin + 1), []
        for number in range(len(self._psi)):
            sign = -1 if number & bit else 1
            source = number if direction == 2 else number ^ bit
            image.append(self._unit_beside(source, number) * (1, -1j * sign, sign)[direction])
        return image

    def spin(self, spin: int, direction: int) -> Node:
        """Return the local spin ψ†σψ/2ρ."""
        pairs = zip(self.image(spin, direction), self._units, strict=True)
        return self._total([a.conj() * b for a, b in pairs]).re / self._norm / 2

    def local_value(self, entries: Sequence[Node]) -> Node:
        """Return ψ†Vψ/ρ, for V alone or for the `entries_of` a matrix."""
        if len(entries) == 1:
            return entries[0]
        matrix, units = matrix_of(entries), self._units
        total = real.dot(entries[: len(units)], [unit.norm() for unit in units])
        for i, j in itertools.combinations(range(len(units)), 2):
            if not matrix[i][j].is_zero():
                total += 2 * (units[i].conj() * self._unit_beside(j, i) * matrix[i][j]).re
        return total / self._norm

    def diagonal_value(self, diagonal: Sequence[Node]) -> Node:
        """Return ψ†Wψ/ρ, for W alone or for the entries of a diagonal matrix."""
        if len(set(diagonal)) == 1:
            return diagonal[0]
        return real.dot(diagonal, [unit.norm() for unit in self._units]) / self._norm

    def nodal_sign(self, coordinates: Sequence[Node]) -> Node:
        """Return a real expression that changes sign where all the components visibly vanish."""
        parts: dict[Node, dict[Node, None]] = {}
        for exponent, numbers in self._groups.items():
            mantissas = (self._psi[number].mantissa for number in numbers)
            for part in (x for own in mantissas for x in (own.re, own.im) if not x.equals(0)):
                core = self._graph.one if part.op == "constant" else part.core
                parts.setdefault(exponent.re, {})[core] = None
        components = [([*own], exponent) for exponent, own in parts.items()]
        return nodal_factor(components, coordinates) if components else self._graph.one


class SpinorDerivatives(Spinor):
    """The covariant derivatives D = ∇ + iA of a spinor. Sums over the axes take their weights."""

    def __init__(
        self,
        psi: Sequence[Scaled],
        coordinates: Sequence[Node],
        weights: Sequence[float],
        field: Sequence[Node],
    ) -> None:
        super().__init__(psi)
        self._coordinates, self._weights = coordinates, weights
        # Along each axis a component of Dψ has the mantissa ∂m + (∂e + iA) m: a slope and a shift.
        self._slopes = [_slopes(part.mantissa, coordinates) for part in psi]
        self._shifts = {
            exponent: [
                Complex(slope.re, slope.im + a)
                for slope, a in zip(_slopes(exponent, coordinates), field, strict=True)
            ]
            for exponent in self._groups
        }

    def _duals(self, units: Vector) -> list[Complex]:
        """Return what multiplies each mantissa of χ in φ†χ/ρ, for a φ with these units."""
        pairs = zip(units, self._scales, strict=True)
        return [unit.conj() * (scale / self._norm) for unit, scale in pairs]

    def _share(self, units: Vector, exponent: Complex) -> Complex:
        """Return the part of φ†ψ/ρ that the components with one exponent give."""
        overlap = self._total([units[c].conj() * self._units[c] for c in self._groups[exponent]])
        return Complex(overlap.re / self._norm, overlap.im / self._norm)

    def _of_mantissas(self, duals: Vector, exponent: Complex, axis: int) -> Complex:
        return self._total([duals[c] * self._slopes[c][axis] for c in self._groups[exponent]])

    def gradient(self, axes: Sequence[int], units: Vector = ()) -> list[Complex]:
        """Return φ†Dψ/ρ along some axes, for a φ with these units. By default it is ψ."""
        units = units or self._units
        duals, found = self._duals(units), [self._zero] * len(axes)
        for exponent, shifts in self._shifts.items():
            share = self._share(units, exponent)
            for place, axis in enumerate(axes):
                found[place] += self._of_mantissas(duals, exponent, axis) + share * shifts[axis]
        return found

    def steepness(self) -> Node:
        """Return |Dψ|²/ρ."""
        total = zero = self._graph.zero
        for exponent, numbers in self._groups.items():
            for c in numbers:
                scale, unit = self._scales[c], self._units[c]
                along = zip(self._weights, self._slopes[c], self._shifts[exponent], strict=True)
                if self._psi[c].mantissa.re.varies or self._psi[c].mantissa.im.varies:
                    total += sum((w * (d * scale + s * unit).norm() for w, d, s in along), zero)
                else:
                    total += unit.norm() * sum((w * s.norm() for w, _, s in along), zero)
        return total / self._norm

    def laplacian(self) -> Complex:
        """Return ψ†D²ψ/ρ, less the term i∇·A."""
        x, weights, duals = self._coordinates, self._weights, self._duals(self._units)
        pairs = [(part.mantissa, dual) for part, dual in zip(self._psi, duals, strict=True)]
        passes = (
            ReversePass(*(seed for m, w in pairs for seed in ((m.re, w.re), (m.im, -w.im)))),
            ReversePass(*(seed for m, w in pairs for seed in ((m.re, w.im), (m.im, w.re)))),
        )
        total = Complex(*(own.laplacian(x, weights) for own in passes))
        for e, shifts in self._shifts.items():
            alone = Complex(laplacian(e.re, x, weights), laplacian(e.im, x, weights))
            alone += self._total([s * s * w for s, w in zip(shifts, weights, strict=True)])
            total += self._share(self._units, e) * alone
            for axis, (weight, shift) in enumerate(zip(weights, shifts, strict=True)):
                total += self._of_mantissas(duals, e, axis) * shift * (2 * weight)
        return total
