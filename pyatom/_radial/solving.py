"""From a potential as the user gives it to a state that rests only on what is known of it."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from pyatom._base.checks import Floats
from pyatom._base.errors import AccuracyWarning
from pyatom._radial import laurent, probe, sampled, shooting
from pyatom._radial.potential import Potential, not_finite, read_function, rounding_radius
from pyatom._radial.shooting import Solution
from pyatom._radial.stretch import End, Stretch

# How far a table's spacing may move the energy, relative to ⟨T⟩: in silence, and at all.
_COARSENESS = (1e-4, 5e-2)
# How far an interpolator may differ from the table at its knots in silence, on the same scale.
_STRAYING = 1e-3


def solve(given: Any, l: int, nodes: int, mass: float = 1) -> Solution:
    """Return the bound state of a function, an interpolator or a table.

    Another mass has the state of an electron in mass × V, so that is what is solved.
    """
    if not callable(given):
        r, values = sampled.read_table(given)
        return _of_table(r, mass * values, l, nodes, mass)
    function = read_function(given)

    def potential(r: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return mass * function(r)

    if (knots := sampled.knots_of(given)) is not None and knots[-1] > 0:
        return _of_interpolator(potential, knots, l, nodes, mass)
    return _of_function(laurent.without_cancellation(potential), l, nodes)


def _attempt(potential: Potential, l: int, nodes: int) -> Solution | ValueError:
    try:
        return shooting.solve(potential, l, nodes)
    except ValueError as error:
        return error


def _within(stretch: Stretch, l: int, nodes: int) -> Solution:
    """Solve on a stretch, and refuse a state that depends on what lies past its ends."""
    try:
        solution = shooting.solve(stretch.continued, l, nodes)
        if (end := stretch.overreached(solution)) is None:
            return solution
        held = end.inner or solution.energy < stretch.continued(np.array([end.r]))[0]
    except probe.UnboundError:
        suspects = [end for end in stretch.ends if end.barrier or not end.inner]
        if not suspects:
            raise
        end, held = suspects[0], False
    if held or end.barrier:
        raise ValueError(end.complaint)
    raise ValueError(
        f"either there is no bound state with nodes={nodes} and l={l}, or {end.complaint}"
    )


def _table_ends(r: Floats) -> tuple[End, ...]:
    span = f"potential's table is too short: it covers the range r = {r[0]:.4g} to {r[-1]:.4g}"
    inner = End(r[0], True, f"{span}, and the state reaches below it: extend it inward")
    outer = End(r[-1], False, f"{span}, and the state reaches beyond it: extend it outward")
    return (inner, outer) if r[0] > 0 else (outer,)


def _shift(solution: Solution, r: Floats, values: Floats) -> float:
    """Return how far the energy would move, to first order, if this table gave V."""
    inside = (solution.r > r[0]) & (solution.r < r[-1])
    change = sampled.interpolate(r, values)(solution.r[inside]) - solution.values[inside]
    return float(abs(solution.probabilities[inside] @ change))


def _warn(text: str) -> None:
    warnings.warn(text, AccuracyWarning, stacklevel=5)


def _of_table(r: Floats, values: Floats, l: int, nodes: int, mass: float) -> Solution:
    solution = _within(Stretch(sampled.interpolate(r, values), _table_ends(r), r), l, nodes)
    # Halving the rows shows the error of interpolation, which is then at least twice as large.
    halves = (np.unique([0, *range(first, len(r), 2), len(r) - 1]) for first in (1, 2))
    doubt = max(_shift(solution, r[rows], values[rows]) for rows in halves) / 2
    text = (
        f"potential's table is too coarse or noisy: the energy may be off by {doubt / mass:.1g} "
        "hartree. Give more points where V changes fastest, or pass an interpolator of your choice"
    )
    if doubt > _COARSENESS[1] * solution.kinetic:
        raise ValueError(text)
    if doubt > _COARSENESS[0] * solution.kinetic:
        _warn(text)
    return solution


def _of_interpolator(
    potential: Potential, knots: Floats, l: int, nodes: int, mass: float
) -> Solution:
    """Believe an interpolator past its data only if it follows their trend or has a set value."""
    ends, knots = _table_ends(knots), knots[knots > 0]
    doubted = Stretch(potential, tuple(e for e in ends if not _is_filled(potential, e)), knots)
    solution = _attempt(potential, l, nodes)
    if isinstance(solution, ValueError) or doubted.overreached(solution, guessed=False):
        solution = _within(Stretch(potential, ends, knots), l, nodes)
    # A smoothing spline with few knots says little through its values at them.
    if len(knots) > 20 and np.isfinite(values := potential(knots)).all():
        doubt = _shift(solution, knots, values)
        if doubt > _STRAYING * solution.kinetic:
            _warn(
                "potential's points are too far apart for its interpolator: the energy may be "
                f"off by {doubt / mass:.1g} hartree. Give more points, or pass the table (r, V) "
                "itself"
            )
    return solution


def _is_filled(potential: Potential, end: End) -> bool:
    near, far = potential(end.r * np.array([1.01, 100]) ** (-1 if end.inner else 1))
    return bool(near == far)


def _of_function(potential: Potential, l: int, nodes: int) -> Solution:
    rounded = rounding_radius(potential)
    whole = None if rounded else _attempt(potential, l, nodes)
    if isinstance(whole, Solution):
        return whole
    r = probe.probe_radii()
    r = r[r >= rounded]
    values = potential(r)
    ends = tuple(_ends(r, values, rounded, l))
    if whole is not None and not ends:
        raise whole
    solution = _within(Stretch(potential, ends), l, nodes)
    if rounded and not _holds_false_well(potential, rounded, solution):
        # Where rounding does no harm, the function as it stands is the more faithful.
        whole = _attempt(potential, l, nodes)
        if isinstance(whole, Solution) and (
            abs(whole.energy - solution.energy) < 1e-9 * solution.kinetic
        ):
            return whole
    return solution


def _holds_false_well(potential: Potential, radius: float, solution: Solution) -> bool:
    r = probe.octave_grid(1e-12 * radius, radius, 6)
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
    finite = probe.longest_finite(r, values)
    # An infinite value is a wall or a pit, and no gap to be bridged.
    for last, gap in ((finite.start, finite.start - 1), (finite.stop - 1, finite.stop)):
        if 0 <= gap < len(r) and np.isnan(values[gap]):
            yield End(r[last], gap < last, f"{not_finite(r[gap])}. Is a table's range too short?")
    r, values = r[finite], values[finite]
    falls = np.flatnonzero(np.diff(values) < 0)
    if len(falls) and (l + 0.5) ** 2 + 2 * r[0] ** 2 * values[0] <= 0 and r[0] < 1e-9:
        # The wiggles of a singular V are no barrier, but then the state spills over them.
        top = r[falls[0]]
        text = f"{probe.falls_to_centre(l)}, and no well behind a barrier holds the state"
        yield End(top, True, text, barrier=True)
    rises = np.flatnonzero(np.diff(values) > 0)
    if len(rises) and probe.sinks_outward(values):
        top = r[rises[-1] + 1]
        yield End(
            top,
            False,
            f"potential falls without limit beyond r = {top:.4g} and the state leaks out, so there "
            "is no bound state. If it extrapolates a table there, pass the table (r, V) itself",
            barrier=True,
        )
