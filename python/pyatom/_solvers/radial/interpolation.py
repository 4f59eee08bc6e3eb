"""A potential given as a table of radii and energies, and its cubic Hermite interpolation."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyatom import units
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._solvers.radial.potential import Potential

_FEWEST_ROWS = 5


def _columns(table: Any) -> Sequence[Any]:
    """Return the radii and the energies, by name where they have the names r and V."""
    if isinstance(table, Mapping):
        names = list(table)
    else:
        fields = getattr(getattr(table, "dtype", None), "names", None)
        names = list(fields or getattr(table, "columns", ()))
    if names:
        radii, energies = ([n for n in names if checks.is_word(n, word)] for word in "rv")
        if len(names) == 2:
            radii = radii or [name for name in names if name not in energies][:1]
            energies = energies or [name for name in names if name not in radii]
        if len(radii) != 1 or len(energies) != 1:
            raise ValueError(f"potential has the columns {names}: name one r and one V")
        return table[radii[0]], table[energies[0]]
    if getattr(table, "ndim", 0) == 2 and 2 in table.shape:
        return table if len(table) == 2 else table.T  # type: ignore[no-any-return]
    if isinstance(table, tuple | list):
        if len(table) == 2:
            return table
        if table and all(len(checks.listed(row)) == 2 for row in table):
            return [[row[k] for row in table] for k in (0, 1)]
    raise TypeError(
        f"{checks.shown('potential', table)} must be a function of r, or a table (r, V)"
    )


def _numbers(name: str, column: Any, kind: units.Kind) -> Floats:
    if isinstance(column, tuple | list):
        column = [units.magnitude(name, value, kind) for value in column]
    try:
        values = np.asanyarray(column := units.magnitude(name, column, kind))
    except ValueError:
        if not isinstance(column, list):
            raise
        values = np.asarray(None)
    if values.dtype.kind not in "iuf" or values.ndim != 1:
        raise TypeError(f"{checks.shown(name, column)} must be one column of real numbers")
    return np.asarray(np.ma.filled(values.astype(np.float64), np.nan))


def read_table(table: Any) -> tuple[Floats, Floats]:
    """Return distinct ascending radii in Bohr radii, and the energy at each in hartree."""
    radii, energies = _columns(table)
    r = _numbers("potential's r", radii, "length")
    values = _numbers("potential's V", energies, "energy")
    if len(r) != len(values):
        raise ValueError(f"potential has {len(r)} radii but {len(values)} energies")
    if not np.isfinite(r).all():
        raise ValueError("potential has NaN or infinity among its radii: drop those rows")
    if (r < 0).any():
        raise ValueError(
            f"potential has the negative radius {r.min():.4g}: a table is (r, V), with r ≥ 0"
        )
    # A potential may well be singular at the centre.
    rows = np.column_stack([r, values])[(r > 0) | np.isfinite(values)]
    if len(missing := rows[~np.isfinite(rows[:, 1]), 0]):
        raise ValueError(
            f"potential is NaN or infinite at r = {missing[0]:.4g}: give a finite value there, "
            "or drop the row"
        )
    r, values = np.unique(rows, axis=0).T
    if len(repeated := r[1:][np.diff(r) == 0]):
        raise ValueError(
            f"potential has duplicate rows with different values at r = {repeated[0]:.6g}: "
            "keep one, or give the two sides of a jump slightly different radii"
        )
    if len(r) < _FEWEST_ROWS:
        raise ValueError(
            f"potential has too few points, {len(r)}: a table needs at least {_FEWEST_ROWS}"
        )
    if not 1e-6 < r[-1] < 1e30:
        raise ValueError(
            f"potential's table ends at r = {r[-1]:.4g}, but bare numbers are Bohr radii "
            "(5.29e-11 m): convert them, or attach their unit"
        )
    return r, values


def _slopes(x: Floats, y: Floats) -> Floats:
    """Return the slope of the quartic through each point and its neighbours, with a limiter."""
    width, middle = min(5, len(x)), np.arange(len(x))
    stencil = np.clip(middle - 2, 0, len(x) - width)[:, None] + np.arange(width)
    others = stencil[stencil != middle[:, None]].reshape(len(x), -1)
    offsets = x[others] - x[:, None]
    chords = (y[others] - y[:, None]) / offsets
    # The slope is the chords' polynomial, taken at no offset.
    slopes = np.zeros(len(x))
    for k in range(width - 1):
        rest = np.delete(offsets, k, axis=1)
        slopes += chords[:, k] * np.prod(rest / (rest - offsets[:, [k]]), axis=1)
    steep = np.pad(np.abs(np.diff(y) / np.diff(x)), 2, "reflect")
    limit = 3 * np.maximum(np.minimum(steep[1:-2], steep[2:-1]), np.minimum(steep[:-3], steep[3:]))
    return np.asarray(np.clip(slopes, -limit, limit))


def interpolate(r: Floats, values: Floats) -> Potential:
    """Return V between the rows of a table, and NaN beyond them.

    The cubics are in rV, which is smooth at a nucleus. They are local, where a spline would carry
    the ringing of a steep wall into the well.
    """
    from scipy.interpolate import CubicHermiteSpline

    slopes = _slopes(r, r * values)
    if r[0] == 0:
        slopes[0] = values[0]
    cubics = CubicHermiteSpline(r, r * values, slopes, extrapolate=False)
    return lambda radii: np.asarray(cubics(radii) / radii)


def knots_of(function: Any) -> Floats | None:
    """Return the radii between which one of SciPy's interpolators has data, or None."""
    if not any(kind.__module__.startswith("scipy.interpolate") for kind in type(function).__mro__):
        return None
    if hasattr(function, "get_knots"):
        return np.unique(function.get_knots())
    if hasattr(function, "t"):
        return np.unique(function.t[function.k : len(function.t) - function.k])
    for name in ("x", "xi"):
        if np.ndim(knots := getattr(function, name, 0)) == 1:
            return np.unique(np.asarray(knots, dtype=np.float64))
    return None
