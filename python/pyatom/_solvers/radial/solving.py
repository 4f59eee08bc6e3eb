"""The bound state of a function, interpolator or table, refused if it depends on an unknown V."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyatom._base.checks import Floats
from pyatom._base.notes import warn
from pyatom._solvers.radial import coarse, interpolation, laurent, shooting
from pyatom._solvers.radial.extrapolation import End, Extrapolated
from pyatom._solvers.radial.potential import Potential, not_finite, read_function, rounding_radius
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
    return _solve_function(laurent.without_cancellation(potential), l, nodes, radii)


def potential_beyond(given: Any, end: float) -> Floats | None:
    """Return radii from `end` outwards and V at each, for as far as a function gives numbers."""
    if not callable(given) or interpolation.knots_of(given) is not None:
        return None
    r = np.geomspace(end, 300 * end, 6000)
    with np.errstate(all="ignore"):
        values = read_function(given)(r)
    known = np.logical_and.accumulate(np.abs(values) < 1e100)
    return np.array([r[known], values[known]]) if known.sum() > 1 else None


def _try_solve(
    potential: Potential, l: int, nodes: int, radii: ArrayLike = ()
) -> Solution | ValueError:
    try:
        return shooting.solve(potential, l, nodes, radii)
    except ValueError as error:
        return error


def _solve_extrapolated(
    potential: Extrapolated, l: int, nodes: int, radii: ArrayLike = ()
) -> Solution:
    """Solve with an extrapolated V, and refuse a state that depends on what lies past its ends."""
    try:
        solution = shooting.solve(potential.evaluate_anywhere, l, nodes, radii)
        if (end := potential.violated_end(solution)) is None:
            return solution
        held = end.inner or solution.energy < potential.evaluate_anywhere(np.array([end.r]))[0]
    except coarse.UnboundError:
        suspects = [end for end in potential.ends if end.barrier or not end.inner]
        if not suspects:
            raise
        end, held = suspects[0], False
    if held or end.barrier:
        raise ValueError(end.message)
    raise ValueError(
        f"either there is no bound state with nodes={nodes} and l={l}, or {end.message}"
    )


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


def _shift_of_fewer_rows(solution: Solution, r: Floats, values: Floats, stride: int) -> float:
    kept = (np.unique([0, *range(first, len(r), stride), len(r) - 1]) for first in range(stride))
    return max(_energy_shift(solution, r[rows], values[rows]) for rows in kept)


def _solve_table(r: Floats, values: Floats, l: int, nodes: int, mass: float) -> Solution:
    potential = Extrapolated(interpolation.interpolate(r, values), _table_ends(r), r)
    solution = _solve_extrapolated(potential, l, nodes)
    # Richardson's estimate: half and a quarter of the rows show how fast the error falls.
    half = _shift_of_fewer_rows(solution, r, values, 2)
    quarter = _shift_of_fewer_rows(solution, r, values, 4) if len(r) > 16 else 0.0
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
    checked = Extrapolated(potential, tuple(e for e in ends if not _is_filled(potential, e)), knots)
    solution = _try_solve(potential, l, nodes)
    if isinstance(solution, ValueError) or checked.violated_end(solution, guessed=False):
        solution = _solve_extrapolated(Extrapolated(potential, ends, knots), l, nodes)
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
    rounded = rounding_radius(potential)
    whole = None if rounded else _try_solve(potential, l, nodes, radii)
    if isinstance(whole, Solution):
        return whole
    r = coarse.coarse_radii()
    r = r[r >= rounded]
    values = potential(r)
    ends = tuple(_ends(r, values, rounded, l))
    if whole is not None and not ends:
        raise whole
    solution = _solve_extrapolated(Extrapolated(potential, ends), l, nodes, radii)
    if rounded and not _has_spurious_well(potential, rounded, solution):
        # Where rounding does no harm, the function as it stands is the more faithful.
        whole = _try_solve(potential, l, nodes, radii)
        if isinstance(whole, Solution) and (
            abs(whole.energy - solution.energy) < 1e-9 * solution.kinetic
        ):
            return whole
    return solution


def _has_spurious_well(potential: Potential, radius: float, solution: Solution) -> bool:
    r = coarse.octave_grid(1e-12 * radius, radius, 6)
    with np.errstate(all="ignore"):
        return bool(np.any(r**2 * (potential(r) - solution.energy) < -10))


def _ends(r: Floats, values: Floats, rounded: float, l: int) -> Iterator[End]:
    """Find where a function turns to rounding or NaN, or falls without limit behind a barrier."""
    if rounded:
        yield End(
            r[0],
            True,
            f"potential is lost in rounding below r = {rounded:.3g}, where the state still "
            "reaches: write it without cancellation, as with np.expm1 or scipy.special.gammainc",
        )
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
        yield End(
            top,
            False,
            f"potential falls without limit beyond r = {top:.4g} and the state leaks out, so there "
            "is no bound state. If it extrapolates a table there, pass the table (r, V) itself",
            barrier=True,
        )
