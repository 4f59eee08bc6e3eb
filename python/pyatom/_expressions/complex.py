"""Complex expressions, as pairs of real ones."""

from __future__ import annotations

from dataclasses import dataclass

from . import real
from .graph import Graph, Node


@dataclass(frozen=True, slots=True)
class Complex:
    """A complex expression re + i im. A part that is the constant 0 costs nothing."""

    re: Node
    im: Node

    @staticmethod
    def of(value: Complex | Node | complex, graph: Graph) -> Complex:
        """Return a node or a number as a complex expression."""
        if isinstance(value, Complex):
            return value
        if isinstance(value, Node):
            return Complex(graph.node(value), graph.zero)
        return Complex(graph.constant(value.real), graph.constant(value.imag))

    def __add__(self, other: Complex | Node | complex) -> Complex:
        other = Complex.of(other, self.re.graph)
        if other.is_zero():
            return self
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: Complex | Node | complex) -> Complex:
        return self + -other

    def __neg__(self) -> Complex:
        return Complex(-self.re, -self.im)

    def __mul__(self, other: Complex | Node | complex) -> Complex:
        other = Complex.of(other, self.re.graph)
        a, b, c, d = self.re, self.im, other.re, other.im
        if b.equals(0) and d.equals(0):
            return Complex(a * c, b)
        return Complex(a * c - b * d, a * d + b * c)

    def __truediv__(self, other: Complex | Node | complex) -> Complex:
        other = Complex.of(other, self.re.graph)
        if other.im.equals(0):
            return Complex(self.re / other.re, self.im if self.im.equals(0) else self.im / other.re)
        if (
            other.re.op == "constant"
            and 1e-30 < abs(other.re.value) < 1e30
            and other.im.core.op == "input"
        ):
            # Such as a packet's 1 + it. It needs no scaling, and its multiples share one division.
            slope = other.im / other.re
            inverse = 1 / (1 + slope * slope)
            return self * (Complex(inverse, -slope * inverse) * (1 / other.re))
        # Scaling first keeps the square of the divisor in range.
        shrink = 1 / other.size()
        unit = other * shrink
        return self * (unit.conj() * (shrink / unit.norm()))

    def __pow__(self, power: int) -> Complex:
        result = one = Complex.of(1, self.re.graph)
        for bit in f"{abs(power):b}":
            result = result * result * (self if bit == "1" else one)
        return one / result if power < 0 else result

    __radd__ = __add__
    __rmul__ = __mul__

    def conj(self) -> Complex:
        """Return the conjugate."""
        return Complex(self.re, -self.im)

    def is_zero(self) -> bool:
        """Return whether this is the constant 0."""
        return self.re is self.im is self.re.graph.zero

    def norm(self) -> Node:
        """Return the square of the modulus."""
        return self.re * self.re + self.im * self.im

    def modulus(self) -> Node:
        """Return the absolute value."""
        if self.re.equals(0) or self.im.equals(0):
            return abs(self.re + self.im)
        return real.sqrt(self.norm())

    def size(self, least: Node | float = 1e-300) -> Node:
        """Return a positive scale near the modulus, which derivatives hold fixed."""
        larger = abs(self.re) if self.im.equals(0) else real.peak(abs(self.re), abs(self.im))
        return real.peak(larger, least)

    def log_modulus(self) -> Node:
        """Return the real part of the logarithm."""
        if self.re.equals(0) or self.im.equals(0):
            return real.log(self.modulus())
        size = self.size()
        return real.log(size * (self * (1 / size)).modulus())

    def angle(self) -> Node:
        """Return the argument, in [−π, π]."""
        return real.atan2(self.im, self.re)

    def turned(self, angle: Node) -> Complex:
        """Return the product with exp(i angle)."""
        return self if angle.equals(0) else self * Complex(real.cos(angle), real.sin(angle))
