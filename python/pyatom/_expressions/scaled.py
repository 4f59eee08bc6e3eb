"""Values held as mantissa × exp(exponent), which reach far beyond the range of a float."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property, reduce
from typing import NamedTuple

from . import real
from .complex import Complex
from .graph import Graph, Node, ancestors

# The exponent of zero: below every other, yet finite, so that differences are not NaN.
NOTHING = -1e100
_LN_2 = 0.6931471805599453
# Bounds the cost of copying a sum each time it grows.
_MOST_TERMS = 256
# Higher powers are rescaled: a million to this power can still be squared.
PLAIN_DEGREE = 24


class Factor(NamedTuple):
    """A power of a value, or if it is not `signed` of its modulus."""

    base: Scaled
    power: float
    signed: bool


class Scaled:
    """A value held as mantissa × exp(exponent), both complex.

    A sum keeps its terms apart until its mantissa is needed, so that each costs one exponential.
    They are then scaled by the largest real exponent, as in log-sum-exp.
    """

    # For `products`: what it is the product of, if that is known, and whether the mantissa is ±1
    # since all its factors have gone into the exponent.
    factors: tuple[Factor, ...] = ()
    is_logarithmic = False

    def __init__(self, mantissa: Complex, exponent: Complex) -> None:
        self.graph = mantissa.re.graph
        self.terms = {}
        if not mantissa.is_zero():
            self.terms, self.mantissa, self.exponent = {exponent: mantissa}, mantissa, exponent

    @staticmethod
    def of(value: Scaled | Complex | Node | complex, graph: Graph) -> Scaled:
        """Return an expression or a number, with no exponent."""
        if isinstance(value, Scaled):
            return value
        return Scaled(Complex.of(value, graph), Complex(graph.zero, graph.zero))

    @staticmethod
    def exact(value: Fraction, graph: Graph) -> Scaled:
        """Return a number of any size."""
        twos = value.numerator.bit_length() - value.denominator.bit_length()
        if abs(twos) < 100:
            return Scaled.of(float(value), graph)
        mantissa = float(value / Fraction(2) ** twos)
        return Scaled(Complex.of(mantissa, graph), Complex.of(twos * _LN_2, graph))

    @staticmethod
    def from_parts(parts: Sequence[Node]) -> Scaled:
        """Rebuild a value from the four nodes that `parts` gave."""
        return Scaled(Complex(*parts[:2]), Complex(*parts[2:]))

    def parts(self) -> list[Node]:
        """Return the real and imaginary parts of the mantissa, then of the exponent."""
        return [self.mantissa.re, self.mantissa.im, self.exponent.re, self.exponent.im]

    @cached_property
    def exponent(self) -> Complex:
        """The logarithm of the scale."""
        zero = self.graph.zero
        sizes = list(dict.fromkeys(exponent.re for exponent in self.terms)) or [zero]
        phases = [exponent.im for exponent in self.terms] or [zero]
        if len(sizes) > 1 and all(size.op != "constant" for size in sizes):
            sizes.append(self.graph.constant(NOTHING))
        # In a recurrence, the latest exponent is already the largest of the earlier ones.
        latest = max(sizes, key=lambda size: (size.op == "peak", size.index))
        covered = ancestors([latest], operands=lambda n: n.args if n.op == "peak" else ())
        if set(covered).issuperset(sizes[:-1] if sizes[-1].equals(NOTHING) else sizes):
            sizes = [latest]
        return Complex(reduce(real.peak, sizes), zero if zero in phases else phases[0])

    @cached_property
    def mantissa(self) -> Complex:
        """The value over the scale."""
        return self.over(self.exponent)

    def value(self) -> Complex:
        """Return the plain value, which may overflow or underflow."""
        return self.over(Complex.of(0, self.graph))

    def over(self, scale: Complex) -> Complex:
        """Return the plain value, divided by exp(scale)."""
        total = Complex.of(0, self.graph)
        for exponent, mantissa in self.terms.items():
            if exponent.im is not scale.im:
                mantissa = mantissa.turned(exponent.im - scale.im)
            if exponent.re is not scale.re:
                mantissa = mantissa * real.exp(exponent.re - scale.re)
            total = mantissa if total.is_zero() else total + mantissa
        return total

    def is_plain(self) -> bool:
        """Return whether there is no exponent."""
        return all(exponent.is_zero() for exponent in self.terms)

    def __add__(self, other: Scaled | Complex | Node | complex) -> Scaled:
        result = Scaled.of(0, self.graph)
        result.terms = terms = dict(self.terms)
        for exponent, mantissa in Scaled.of(other, self.graph).terms.items():
            terms[exponent] = terms[exponent] + mantissa if exponent in terms else mantissa
            if terms[exponent].is_zero():
                del terms[exponent]
        return Scaled(result.mantissa, result.exponent) if len(terms) > _MOST_TERMS else result

    def __sub__(self, other: Scaled | Complex | Node | complex) -> Scaled:
        return self + -other

    def __neg__(self) -> Scaled:
        return self * -1

    def __mul__(self, other: Scaled | Complex | Node | complex) -> Scaled:
        other = Scaled.of(other, self.graph)
        for many, one in ((self, other), (other, self)):
            if len(many.terms) > 1 and one.is_plain() and one.number() is not None:
                result = Scaled.of(0, self.graph)
                if one.terms:
                    result.terms = {e: m * one.mantissa for e, m in many.terms.items()}
                return result
        return Scaled(self.mantissa * other.mantissa, self.exponent + other.exponent)

    def __truediv__(self, other: Scaled | Complex | Node | complex) -> Scaled:
        other = Scaled.of(other, self.graph)
        return Scaled(self.mantissa / other.mantissa, self.exponent - other.exponent)

    def __pow__(self, power: int) -> Scaled:
        mantissa, exponent = self.mantissa, self.exponent
        if abs(power) > PLAIN_DEGREE:
            size = mantissa.size(1e-100)
            mantissa, exponent = mantissa / size, exponent + real.log(size)
        return Scaled(mantissa**power, exponent * power)

    __radd__ = __add__
    __rmul__ = __mul__

    def bounded(self) -> Scaled:
        """Return the same value, with the growth of a polynomial of high degree in the exponent."""
        if all(max(m.re.degree, m.im.degree) <= PLAIN_DEGREE for m in self.terms.values()):
            return self
        size = self.mantissa.size(1.0)
        return Scaled(self.mantissa / size, self.exponent + real.log(size))

    def number(self) -> complex | None:
        """Return the value, if it is a constant."""
        for e, m in self.terms.items():
            if not m.re.op == m.im.op == e.re.op == e.im.op == "constant":
                return None
        value = self.value()
        return complex(value.re.value, value.im.value)

    def conj(self) -> Scaled:
        """Return the conjugate."""
        return Scaled(self.mantissa.conj(), self.exponent.conj())

    def polar(self) -> tuple[Complex, Complex]:
        """Return a mantissa that holds the whole phase, and a real exponent."""
        return self.mantissa.turned(self.exponent.im), Complex.of(self.exponent.re, self.graph)


def common_exponent(exponents: Iterable[Complex], graph: Graph) -> Complex:
    """Return the exponent that keeps terms with all of these in range, as that of their sum."""
    one = Complex.of(1, graph)
    return sum((Scaled(one, own) for own in exponents), Scaled.of(0, graph)).exponent


def _always_finite(node: Node) -> bool:
    return all(n.op in ("input", "constant", "add", "sub", "mul") for n in ancestors([node]))


def choose(condition: Node, a: Scaled, b: Scaled) -> Scaled:
    """Return the first value where the condition holds, else the second."""

    def parts(value: Scaled, other: Scaled) -> list[Node]:
        found = value.parts()
        if not value.terms:
            found[2] = value.graph.constant(NOTHING)
        # Zero takes any phase, and a shared one shows that a sum is real but for that phase.
        if not value.terms and _always_finite(other.exponent.im):
            found[3] = other.exponent.im
        return found

    pairs = zip(parts(a, b), parts(b, a), strict=True)
    return Scaled.from_parts([real.where(condition, p, q) for p, q in pairs])
