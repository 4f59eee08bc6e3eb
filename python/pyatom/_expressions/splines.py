"""SciPy's splines of one variable and NumPy's `interp`, as piecewise polynomials."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import real
from .quantities import in_atomic_units
from .refusals import refusal
from .traced import Traced, boxed, broadcast


def _pieces(breaks: NDArray[Any], coefficients: NDArray[Any], x: Any) -> Any:
    """Evaluate a piecewise polynomial in `PPoly`'s layout. Further axes follow those of x."""
    if not np.isfinite(coefficients).all():
        raise refusal("A spline with NaN or infinite values", "fit it to finite ones")

    def component(x: Traced, index: Traced) -> Traced:
        rows, node = columns[..., int(index.constant("component"))], x.node("A spline")
        re, im = (real.piecewise(breaks, part, node) for part in (rows.real, rows.imag))
        return Traced.of(re, "complex" if np.iscomplexobj(rows) else "real", im)

    columns, shape = coefficients.reshape(*coefficients.shape[:2], -1), coefficients.shape[2:]
    indices = np.arange(columns.shape[2]).reshape(shape)
    return broadcast(component, boxed(x)[(..., *[None] * len(shape))], indices)


def _filled(value: Any, x: Any, spline: Callable[[float], Any], low: float, high: float) -> Any:
    """Give a spline the constant or NaN that SciPy gives past each end, unless it is continued."""
    x = boxed(x)[(..., *[None] * (np.ndim(value) - np.ndim(x)))]
    for end, span, beyond in ((high, high - low, np.greater), (low, low - high, np.less)):
        try:
            near, far = spline(end + span), spline(end + 1e6 * span)
        except ValueError:
            near = far = np.nan
        filled = broadcast(beyond, x, end) & ((near == far) | np.isnan(near))
        value = broadcast(np.where, filled, near, value)
    return value


def call_spline(spline: Any, x: Any, nu: int = 0, extrapolate: Any = None, ext: Any = None) -> Any:
    """Evaluate a `PPoly`, `BPoly`, `BSpline` or `UnivariateSpline`, by its Taylor series."""
    if hasattr(spline, "get_knots"):
        knots = spline.get_knots()
        degree = len(spline.get_coeffs()) - len(knots) + 1
    elif hasattr(spline, "t"):
        knots, degree = spline.t[spline.k : len(spline.t) - spline.k], spline.k
    else:
        knots, degree = spline.x, len(spline.c) - 1
    if (low := knots[0]) > (high := knots[-1]):
        raise refusal("A spline with descending breaks", "build it on ascending ones")
    # A step of no width at the end still gives the value there.
    starts = np.unique(knots)[: -1 if degree else None]
    rows = [
        np.moveaxis(spline(starts, nu + k, True), getattr(spline, "axis", 0), 0) / math.factorial(k)
        for k in range(max(degree - nu, 0), -1, -1)
    ]
    breaks, option = np.append(starts, high), extrapolate if ext is None else ext
    if (getattr(spline, "extrapolate", None) if option is None else option) == "periodic":
        return _pieces(breaks, np.array(rows), low + (x - low) % (high - low))
    value = _pieces(breaks, np.array(rows), x)
    return _filled(value, x, lambda point: spline(point, nu, option), low, high)


def call_splev(x: Any, tck: Any, der: int = 0, ext: int = 0) -> Any:
    """Evaluate `splev`, for the knots and coefficients that `splrep` gives."""
    from scipy.interpolate import UnivariateSpline

    spline = UnivariateSpline._from_tck(getattr(tck, "tck", tck))  # noqa: SLF001
    return call_spline(spline, x, der, ext)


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
    value = call_spline(make_interp_spline(spline.x, spline.y, degree), x)
    return _filled(value, x, spline, float(spline.x[0]), float(spline.x[-1]))


def interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    """Evaluate `np.interp`."""
    xp, period = in_atomic_units((xp, period), getattr(x, "dimension", None))
    x, fp, left, right = in_atomic_units((x, fp, left, right))
    # Unsigned and Boolean values have no differences.
    xp, fp = np.asarray(xp, float), np.asarray(fp) + np.float64(0)
    if period is not None:
        period, order = abs(period), np.argsort(xp % abs(period))
        x, xp, fp, left, right = x % period, (xp % period)[order], fp[order], None, None
        xp, fp = np.r_[xp[-1] - period, xp, xp[0] + period], np.r_[fp[-1], fp, fp[0]]
    widths, value = np.diff(xp), fp[0]
    if len(widths):
        slopes = np.diff(fp) / np.where(widths, widths, 1)
        value = _pieces(xp, np.array([slopes, np.where(widths, fp[:-1], fp[1:])]), x)
    value = np.where(x < xp[0], fp[0] if left is None else left, value)
    return np.where(x > xp[-1], fp[-1] if right is None else right, value)
