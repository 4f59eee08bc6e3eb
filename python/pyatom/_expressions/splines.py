"""SciPy's splines of one variable, as piecewise polynomials."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import real
from .complex import Complex
from .errors import refusal
from .scaled import Scaled
from .traced import Traced, boxed, broadcast


def pieces(breaks: NDArray[Any], coefficients: NDArray[Any], x: Any) -> Any:
    """Evaluate a piecewise polynomial in `PPoly`'s layout. Further axes follow those of x."""
    if not np.isfinite(coefficients).all():
        raise refusal("A spline with NaN or infinite values", "fit it to finite ones")

    def component(x: Traced, index: Traced) -> Traced:
        rows, node = columns[..., int(index.constant("component"))], x.node("A spline")
        value = Complex(*(real.piecewise(breaks, part, node) for part in (rows.real, rows.imag)))
        return Traced(Scaled.of(value, node.graph), "complex" if np.iscomplexobj(rows) else "real")

    columns, shape = coefficients.reshape(*coefficients.shape[:2], -1), coefficients.shape[2:]
    indices = np.arange(columns.shape[2]).reshape(shape)
    return broadcast(component, boxed(x)[(..., *[None] * len(shape))], indices)


def _outside(value: Any, x: Any, low: float, high: float, below: Any, above: Any) -> Any:
    def rule(value: Any, x: Any, below: Any, above: Any) -> Any:
        return np.where(x < low, below, np.where(x > high, above, value))

    x = boxed(x)[(..., *[None] * (np.ndim(value) - np.ndim(x)))]
    return broadcast(rule, value, x, below, above)


def _continued(breaks: NDArray[Any], coefficients: NDArray[Any], x: Any, extrapolate: Any) -> Any:
    low, high = breaks[0], breaks[-1]
    if extrapolate == "periodic":
        x = low + (x - low) % (high - low)
    value = pieces(breaks, coefficients, x)
    return value if extrapolate else _outside(value, x, low, high, np.nan, np.nan)


def _taylor(spline: Any, breaks: NDArray[Any], degree: int, nu: int) -> NDArray[Any]:
    """Return the Taylor coefficients of a spline's derivative, at the start of each piece."""
    rows = [
        np.moveaxis(spline(breaks[:-1], nu + k, True), spline.axis, 0) / math.factorial(k)
        for k in range(max(degree - nu, 0), -1, -1)
    ]
    return np.array(rows)


def call_piecewise(spline: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    """Evaluate a `PPoly` or `BPoly`, such as a `CubicSpline` or `PchipInterpolator`."""
    from scipy.interpolate import PPoly

    if spline.x[0] > spline.x[-1]:
        raise refusal("A spline with descending breaks", "build it on ascending ones")
    extrapolate = spline.extrapolate if extrapolate is None else extrapolate
    powers = spline if isinstance(spline, PPoly) else PPoly.from_bernstein_basis(spline)
    # Repeated breaks make pieces of no width, which must not be the ones continued past the ends.
    wide = (np.diff(spline.x) > 0) | (len(spline.c) == 1)
    breaks = np.append(spline.x[:-1][wide], spline.x[-1])
    return _continued(breaks, (powers.derivative(nu) if nu else powers).c[:, wide], x, extrapolate)


def call_b_spline(spline: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    """Evaluate a `BSpline`, such as `make_interp_spline` returns."""
    breaks = np.unique(spline.t[spline.k : len(spline.t) - spline.k])
    extrapolate = spline.extrapolate if extrapolate is None else extrapolate
    if spline.k == 0:
        # A step of no width at either end still gives the value beyond that end.
        steps = spline.c[None, : len(spline.t) - 1] * (nu == 0)
        return _continued(spline.t, steps, x, extrapolate)
    return _continued(breaks, _taylor(spline, breaks, spline.k, nu), x, extrapolate)


def call_univariate(spline: Any, x: Any, nu: int = 0, ext: Any = None) -> Any:
    """Evaluate a `UnivariateSpline`, or one of its subclasses."""
    from scipy.interpolate import BSpline

    knots, coefficients = spline.get_knots(), spline.get_coeffs()
    degree, ext = len(coefficients) - len(knots) + 1, spline.ext if ext is None else ext
    value = call_b_spline(BSpline(np.pad(knots, degree, "edge"), coefficients, degree), x, nu)
    # SciPy holds only the value constant, and continues its derivatives.
    if ext in (0, "extrapolate") or (nu and ext in (3, "const")):
        return value
    low, high = knots[0], knots[-1]
    if ext in (3, "const"):
        return _outside(value, x, low, high, *spline([low, high]))
    fill = 0.0 if ext in (1, "zeros") else np.nan
    return _outside(value, x, low, high, fill, fill)


def call_splev(x: Any, tck: Any, der: int = 0, ext: int = 0) -> Any:
    """Evaluate `splev`, for the knots and coefficients that `splrep` gives."""
    from scipy.interpolate import UnivariateSpline

    spline = UnivariateSpline._from_tck(getattr(tck, "tck", tck))  # noqa: SLF001
    return call_univariate(spline, x, der, ext)


def call_interp1d(spline: Any, x: Any) -> Any:
    """Evaluate an `interp1d`, which shows its kind only in private attributes."""
    from scipy.interpolate import make_interp_spline

    state = vars(spline)
    if spline.y.ndim != 1 or state["_kind"] not in ("linear", "spline"):
        raise refusal(
            "interp1d of several columns, or of a kind that jumps",
            "use scipy.interpolate.make_interp_spline",
        )
    degree = state["_spline"].k if state["_kind"] == "spline" else 1
    value = call_b_spline(make_interp_spline(spline.x, spline.y, degree), x)
    fill = np.nan if spline.bounds_error else spline.fill_value
    if isinstance(fill, str):
        return value
    below, above = fill if isinstance(fill, tuple) else (fill, fill)
    return _outside(value, x, spline.x[0], spline.x[-1], below, above)
