"""The bound state of a function, interpolator or table, refused if it depends on an unknown V."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyatom._base.checks import Floats
from pyatom._base.notes import warn
from pyatom._solvers.radial import coarse, interpolation, rounding, shooting
from pyatom._solvers.radial.extrapolation import End, Extrapolated
from pyatom._solvers.radial.potential import Potential, not_finite, read_function
from pyatom._solvers.radial.shooting import Solution

# The doubt that a table's spacing may leave in the energy, relative to ⟨T⟩: in silence, and at all.
_SILENT_DOUBT, _LARGEST_DOUBT = 1e-4, 5e-2
# The same for an interpolator in silence, since the table that it is compared with has its own.
_SILENT_DEVIATION = 1e-3
# The largest doubt relative to the binding energy, or to ⟨T⟩ if that is more.
_TOLERANCE = 3e-3
# Halving the spacing divides the error by this at a jump, and by this where cubics fit.
_GAINS = (2, 16)


def solve(given: Any, l: int, nodes: int, mass: float = 1, radii: ArrayLike = ()) -> Solution:
    """Return the bound state of a function, an interpolator or a table.

    Another mass has the state of an electron in mass × V, so that is what is solved. The grids of
    a function include the `radii`.
    """
    if not callable(given):
        r, values = interpolation.read_table(given)
        return _solve_table(r, mass * values, l, nodes, mass)
    function = read_function(given)

    def potential(r: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return mass * function(r)

    if (knots := interpolation.knots_of(given)) is not None and knots[-1] > 0:
        return _solve_interpolator(potential, knots, l, nodes, mass)
    return _solve_function(rounding.without_cancellation(potential), l, nodes, radii)


def potential_beyond(given: Any, end: float) -> Floats | None:
    """Return radii from `end` outwards and V at each, for as far as a function gives numbers."""
    if not callable(given) or interpolation.knots_of(given) is not None:
        return None
    r = np.geomspace(end, 300 * end, 6000)
    with np.errstate(all="ignore"):
        values = read_function(given)(r)
    known = np.logical_and.accumulate(np.abs(values) < 1e100)
    return np.array([r[known], values[known]]) if known.sum() > 1 else None


def _try_solve(potential: Potential, l: int, nodes: int, radii: ArrayLike) -> Solution | None:
    try:
        return shooting.solve(potential, l, nodes, radii)
    except ValueError:
        return None


def _table_ends(r: Floats) -> tuple[End, ...]:
    span = f"potential's table is too short: it covers the range r = {r[0]:.4g} to {r[-1]:.4g}"
    inner = End(r[0], True, f"{span}, and the state reaches below it: extend it inward")
    outer = End(r[-1], False, f"{span}, and the state reaches beyond it: extend it outward")
    return (inner, outer) if r[0] > 0 else (outer,)


def _energy_shift(solution: Solution, r: Floats, values: Floats) -> float:
    """Return the shift of the energy in first-order perturbation theory, if this table gave V."""
    inside = (solution.r > r[0]) & (solution.r < r[-1])
    change = interpolation.interpolate(r, values)(solution.r[inside]) - solution.values[inside]
    return float(abs(solution.probabilities[inside] @ change))


def _report(solution: Solution, last: float, doubt: float, silent: float, text: str) -> None:
    """Refuse an energy that is in too much doubt, or warn of less. `last` is the last row's V."""
    scale = max(solution.kinetic, abs(last - solution.energy))
    if doubt > min(_LARGEST_DOUBT * solution.kinetic, _TOLERANCE * scale):
        raise ValueError(text)
    if doubt > silent * solution.kinetic:
        warn(text)


def _solve_table(r: Floats, values: Floats, l: int, nodes: int, mass: float) -> Solution:
    solution = Extrapolated(interpolation.interpolate(r, values), _table_ends(r), r).solve(l, nodes)

    def shift(stride: int) -> float:
        kept = (np.unique([0, *range(k, len(r), stride), len(r) - 1]) for k in range(stride))
        return max(_energy_shift(solution, r[rows], values[rows]) for rows in kept)

    # Richardson's estimate: half and a quarter of the rows show how fast the error falls.
    half, quarter = shift(2), shift(4) if len(r) > 16 else 0.0
    error = half and half / float(np.clip(quarter / half, *_GAINS))
    text = (
        f"potential's table is too coarse or noisy: the energy may be off by {error / mass:.1g} "
        "hartree. Give more points where V changes fastest, or pass an interpolator of your choice"
    )
    _report(solution, values[-1], error, _SILENT_DOUBT, text)
    return solution


def _solve_interpolator(
    potential: Potential, knots: Floats, l: int, nodes: int, mass: float
) -> Solution:
    """Solve with an interpolator, trusted past its data if it keeps their trend or is constant."""
    ends, knots = _table_ends(knots), knots[knots > 0]
    solution = _try_solve(potential, l, nodes, ())
    checked = Extrapolated(potential, [e for e in ends if not _is_filled(potential, e)], knots)
    if solution is None or checked.violated_end(solution, guessed=False):
        solution = Extrapolated(potential, ends, knots).solve(l, nodes)
    # A smoothing spline with few knots says little through its values at them.
    if len(knots) > 20 and np.isfinite(values := potential(knots)).all():
        error = _energy_shift(solution, knots, values)
        text = (
            "potential's points are too far apart for its interpolator: the energy may be off by "
            f"{error / mass:.1g} hartree. Give more points, or pass the table (r, V) itself"
        )
        _report(solution, values[-1], error, _SILENT_DEVIATION, text)
    return solution


def _is_filled(potential: Potential, end: End) -> bool:
    near, far = potential(end.r * np.array([1.01, 100]) ** (-1 if end.inner else 1))
    return bool(near == far)


def _solve_function(potential: Potential, l: int, nodes: int, radii: ArrayLike) -> Solution:
    if not (rounded := rounding.rounding_radius(potential)):
        try:
            return shooting.solve(potential, l, nodes, radii)
        except ValueError:
            if not any(_ends(potential, rounded, l)):
                raise
    solution = Extrapolated(potential, [*_ends(potential, rounded, l)], None).solve(l, nodes, radii)
    if not rounded:
        return solution
    r = coarse.octave_grid(1e-12 * rounded, rounded, 6)
    with np.errstate(all="ignore"):
        false_well = np.any(r**2 * (potential(r) - solution.energy) < -10)
    # Where rounding does no harm, the function as it stands is the more faithful.
    whole = None if false_well else _try_solve(potential, l, nodes, radii)
    agrees = whole and abs(whole.energy - solution.energy) < 1e-9 * solution.kinetic
    return whole if whole and agrees else solution


def _ends(potential: Potential, rounded: float, l: int) -> Iterator[End]:
    """Find where a function turns to rounding or NaN, or falls without limit behind a barrier."""
    r = coarse.coarse_radii()
    values = potential(r := r[r >= rounded])
    if rounded:
        text = (
            f"potential is lost in rounding below r = {rounded:.3g}, where the state still "
            "reaches: write it without cancellation, as with np.expm1 or scipy.special.gammainc"
        )
        yield End(r[0], True, text)
    finite = coarse.longest_finite(r, values)
    # An infinite value is a wall or a pit, and no gap to be bridged.
    for last, gap in ((finite.start, finite.start - 1), (finite.stop - 1, finite.stop)):
        if 0 <= gap < len(r) and np.isnan(values[gap]):
            yield End(r[last], gap < last, f"{not_finite(r[gap])}. Is a table's range too short?")
    r, values = r[finite], values[finite]
    falls = np.flatnonzero(np.diff(values) < 0)
    if len(falls) and (l + 0.5) ** 2 + 2 * r[0] ** 2 * values[0] <= 0 and r[0] < 1e-9:
        # The wiggles of a singular V are no barrier, but then the state spills over them.
        top = r[falls[0]]
        text = f"{coarse.collapse_message(l)}, and no well behind a barrier holds the state"
        yield End(top, True, text, barrier=True)
    rises = np.flatnonzero(np.diff(values) > 0)
    if len(rises) and coarse.unbounded_below(values):
        top = r[rises[-1] + 1]
        text = (
            f"potential falls without limit beyond r = {top:.4g} and the state leaks out, so there "
            "is no bound state. If it extrapolates a table there, pass the table (r, V) itself"
        )
        yield End(top, False, text, barrier=True)
