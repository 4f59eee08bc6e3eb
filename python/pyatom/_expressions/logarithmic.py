"""The logarithm of ψ and its logarithmic derivatives, which are what a path needs."""

from collections.abc import Sequence
from functools import cached_property

from .complex import Complex
from .derivatives import ReversePass, gradient
from .graph import Node
from .nodal import nodal_factor
from .polar import off_axis
from .scaled import Scaled


def _real_factor(mantissa: Complex) -> Node | None:
    """Return a real f, if the mantissa is f times a constant."""
    re, im = mantissa.re, mantissa.im
    if re.equals(0) or im.equals(0):
        return (re + im).core
    if re.op == im.op == "constant":
        return re.graph.one
    return re.core if re.core is im.core else None


class LogDerivatives:
    """The logarithmic derivatives of ψ, built on demand. They stay in range wherever log ψ does.

    With a `field` A, ∇ stands for ∇ + iA, though Δ lacks the term i∇·A. Each axis has its weight
    in Δ.
    """

    def __init__(
        self,
        psi: Scaled,
        coordinates: Sequence[Node],
        weights: Sequence[float] = (),
        field: Sequence[Node] = (),
    ) -> None:
        self._psi, self._mantissa, self._exponent = psi, psi.mantissa, psi.exponent
        self._coordinates = coordinates
        self._weights = weights or [1.0] * len(coordinates)
        self._field = field or [psi.graph.zero] * len(coordinates)

    def _covariant(self, re: Sequence[Node], im: Sequence[Node]) -> list[Complex]:
        return [Complex(a, b + own) for a, b, own in zip(re, im, self._field, strict=True)]

    @cached_property
    def _regular(self) -> Scaled:
        """The form of ψ that is differentiated."""
        return off_axis(self._psi, self._coordinates)

    @cached_property
    def _passes(self) -> tuple[ReversePass, ReversePass]:
        """The real and imaginary parts of dm/m + de, for the mantissa m and the exponent e."""
        m, e = self._regular.mantissa, self._regular.exponent
        if (factor := _real_factor(m)) is not None:
            return ReversePass((factor, 1 / factor), (e.re, 1)), ReversePass((e.im, 1))
        w = Complex.of(1, self._psi.graph) / m
        return (
            ReversePass((m.re, w.re), (m.im, -w.im), (e.re, 1)),
            ReversePass((m.re, w.im), (m.im, w.re), (e.im, 1)),
        )

    @cached_property
    def log_modulus(self) -> Node:
        """The logarithm of |ψ|."""
        return self._exponent.re + self._mantissa.log_modulus()

    @cached_property
    def phase(self) -> Node:
        """The argument of ψ, up to a multiple of 2π."""
        return self._exponent.im + self._mantissa.angle()

    @cached_property
    def gradient(self) -> list[Complex]:
        """The logarithmic gradient ∇ψ/ψ."""
        return self._covariant(*(one.gradient(self._coordinates) for one in self._passes))

    @cached_property
    def laplacian(self) -> Complex:
        """The ratio Δψ/ψ, as Δm/m + Δe + ∇e·(2∇ψ/ψ − ∇e), where nothing large cancels at a node."""
        x, e = self._coordinates, self._regular.exponent
        total = Complex(*(one.laplacian(x, self._weights) for one in self._passes))
        slopes = self.gradient
        if self._mantissa.re.varies or self._mantissa.im.varies:
            slopes = self._covariant(gradient(e.re, x), gradient(e.im, x))
        for slope, whole, weight in zip(slopes, self.gradient, self._weights, strict=True):
            total = total + slope * (2 * whole - slope) * weight
        return total

    @cached_property
    def nodal_factor(self) -> Node:
        """A real factor of any ψ, whose sign changes only at nodes: 6 − r in (6 − r)(x + iy).

        It also changes sign where a factor only touches zero, as in x² or |x|^0.6.
        """
        m = self._mantissa
        parts = [m.re, m.im] if (factor := _real_factor(m)) is None else [factor]
        return nodal_factor([(parts, self._exponent.re)], self._coordinates)
