"""The bound state of a function, interpolator or table, refused if it depends on an unknown V."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike, NDArray

from pyatom._base import given_units
from pyatom._base.checks import Floats
from pyatom._base.notes import warn
from pyatom._solvers.radial import interpolation, shooting
from pyatom._solvers.radial.potential import (
    Potential,
    evaluate,
    not_finite,
    read_function,
    rounding_radius,
    without_cancellation,
)
from pyatom._solvers.radial.shooting import Solution, UnboundError

# The largest error in the energy, relative to ⟨T⟩, that extrapolation may leave.
_LARGEST_ERROR = 1e-5
# The most probability that may lie past an end, and past the top of a barrier.
_LARGEST_OUTSIDE = 2e-3
_LARGEST_LEAK = 1e-9
# The doubt that a table's spacing may leave in the energy, relative to ⟨T⟩: in silence, and at all.
_SILENT_DOUBT, _LARGEST_DOUBT = 1e-4, 5e-2
# The same for an interpolator in silence, since the table that it is compared with has its own.
_SILENT_DEVIATION = 1e-3
# The largest doubt relative to the binding energy, or to ⟨T⟩ if that is more.
_TOLERANCE = 3e-3
# Halving the spacing divides the error by this at a jump, and by this where cubics fit.
_GAINS = (2, 16)


class End(NamedTuple):
    """An end of the range of radii over which a potential is known."""

    r: float
    inner: bool
    message: str  # the error for a state that reaches past it
    barrier: bool = False  # whether V is known past it, and falls without limit

    def beyond(self, r: Floats) -> NDArray[np.bool_]:
        """Say which radii lie past this end."""
        return np.asarray(r < self.r if self.inner else r > self.r)


class _Extrapolated:
    """A potential between its ends, if it has any, and a + b/r beyond them.

    That form is exact for a nucleus and for a Coulomb tail, and can never collapse.
    """

    def __init__(self, potential: Potential, ends: Sequence[End], knots: Floats | None) -> None:
        low = max((end.r for end in ends if end.inner), default=0.0)
        high = min((end.r for end in ends if not end.inner), default=np.inf)
        if not low < high:
            raise ValueError(ends[0].message)
        self._potential, self._ends, self._bounds = potential, ends, (low, high)
        # rV past each end as a line, and as a cubic from which to estimate the line's error.
        self._fits: dict[End, tuple[Polynomial, Polynomial]] = {}
        for end in (end for end in ends if end.r in (low, high)):
            ratio = min(1.05, (high / max(low, 1e-300)) ** 0.25) ** (1 if end.inner else -1)
            r = end.r * ratio ** np.arange(4.0)
            if knots is not None and end.r in knots[[0, -1]] and len(knots) > 7:
                # An interpolator is right at its knots, however it strays between them.
                ordered = knots[:: 1 if end.inner else -1]
                nearest = np.abs(ordered[:-4] - r[:, None]).argmin(axis=1)
                r = ordered[np.maximum.accumulate(nearest - np.arange(4)) + np.arange(4)]
            values = evaluate(potential, r)
            # A line that sinks outward would put a false continuum below the state.
            sinks = not end.inner and values[0] < values[1]
            slope = values[0] if sinks else np.diff(r * values)[0] / (r[1] - r[0])
            line = Polynomial([r[0] * (values[0] - slope), slope])
            self._fits[end] = line, Polynomial.fit(r, r * values, 3)

    def __call__(self, r: Floats) -> Floats:
        """Return V at any radii."""
        values = self._potential(np.clip(r, *self._bounds))
        for end, (line, _) in self._fits.items():
            values = np.where(end.beyond(r), line(r) / r, values)
        return values

    def violated_end(self, solution: Solution, *, guessed: bool = True) -> End | None:
        """Return an end past which V is too uncertain, or, if `guessed`, the state too probable."""
        r, weights, kinetic = solution.r, solution.probabilities, solution.kinetic
        for end, (_, cubic) in self._fits.items():
            past = end.beyond(r)
            if not (end.inner or end.barrier):
                # A tail that has levelled off may hold any share of a weakly bound state.
                change = np.ptp(solution.values[r > min(0.8 * end.r, r[-2])])
                if change * max(0.1, weights[past].sum()) < _LARGEST_ERROR * kinetic:
                    continue
            error = weights[past] @ np.abs(solution.values[past] - cubic(r[past]) / r[past])
            most = _LARGEST_LEAK if end.barrier else _LARGEST_OUTSIDE
            if error > _LARGEST_ERROR * kinetic or (guessed and weights[past].sum() > most):
                return end
        return None

    def solve(self, l: int, nodes: int, radii: ArrayLike = ()) -> Solution:
        """Return a bound state, and refuse one that depends on what lies past the ends."""
        try:
            solution = shooting.solve(self, l, nodes, radii)
            if (end := self.violated_end(solution)) is None:
                return solution
            held = end.inner or solution.energy < self(np.array([end.r]))[0]
        except UnboundError:
            if not (suspects := [end for end in self._ends if end.barrier or not end.inner]):
                raise
            end, held = suspects[0], False
        doubt = f"either there is no bound state with nodes={nodes} and l={l}, or "
        raise ValueError(end.message if held or end.barrier else doubt + end.message)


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
    return _solve_function(without_cancellation(potential), l, nodes, radii)


def potential_beyond(given: Any, end: float) -> Floats | None:
    """Return radii from `end` outwards and V at each, for as far as a function gives numbers."""
    if not callable(given) or interpolation.knots_of(given) is not None:
        return None
    r = np.geomspace(end, 300 * end, 6000)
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
    solution = _Extrapolated(interpolation.interpolate(r, values), _table_ends(r), r).solve(
        l, nodes
    )

    def shift(stride: int) -> float:
        kept = (np.unique([0, *range(k, len(r), stride), len(r) - 1]) for k in range(stride))
        return max(_energy_shift(solution, r[rows], values[rows]) for rows in kept)

    # Richardson's estimate: half and a quarter of the rows show how fast the error falls.
    half, quarter = shift(2), shift(4) if len(r) > 16 else 0.0
    error = half and half / float(np.clip(quarter / half, *_GAINS))
    text = (
        "potential's table is too coarse or noisy: the energy may be off by "
        f"{_energy_text(error / mass)}. Give more points where V changes fastest, or pass an "
        "interpolator of your choice"
    )
    _report(solution, values[-1], error, _SILENT_DOUBT, text)
    return solution


def _energy_text(energy: float) -> str:
    return given_units.so_far().completed({}).text(energy, "energy", 1)


def _solve_interpolator(
    potential: Potential, knots: Floats, l: int, nodes: int, mass: float
) -> Solution:
    """Solve with an interpolator, trusted past its data if it keeps their trend or is constant."""
    ends, knots = _table_ends(knots), knots[knots > 0]
    solution = _try_solve(potential, l, nodes, ())
    checked = _Extrapolated(potential, [e for e in ends if not _is_filled(potential, e)], knots)
    if solution is None or checked.violated_end(solution, guessed=False):
        solution = _Extrapolated(potential, ends, knots).solve(l, nodes)
    # A smoothing spline with few knots says little through its values at them.
    if len(knots) > 20 and np.isfinite(values := potential(knots)).all():
        error = _energy_shift(solution, knots, values)
        text = (
            "potential's points are too far apart for its interpolator: the energy may be off by "
            f"{_energy_text(error / mass)}. Give more points, or pass the table (r, V) itself"
        )
        _report(solution, values[-1], error, _SILENT_DEVIATION, text)
    return solution


def _is_filled(potential: Potential, end: End) -> bool:
    near, far = potential(end.r * np.array([1.01, 100]) ** (-1 if end.inner else 1))
    return bool(near == far)


def _solve_function(potential: Potential, l: int, nodes: int, radii: ArrayLike) -> Solution:
    """Solve with a function as it stands, or if that fails, with it extrapolated past its ends."""
    rounded = rounding_radius(potential)
    if not rounded and (solution := _try_solve(potential, l, nodes, radii)):
        return solution
    return _Extrapolated(potential, [*_ends(potential, rounded, l)], None).solve(l, nodes, radii)


def _ends(potential: Potential, rounded: float, l: int) -> Iterator[End]:
    """Find where a function turns to rounding or NaN, or falls without limit behind a barrier."""
    r = shooting.coarse_radii()
    values = potential(r := r[r >= rounded])
    if rounded:
        text = (
            f"potential is lost in rounding below r = {rounded:.3g}, where the state still "
            "reaches: write it without cancellation, as with np.expm1 or scipy.special.gammainc"
        )
        yield End(r[0], True, text)
    finite = shooting.longest_finite(r, values)
    # An infinite value is a wall or a pit, and no gap to be bridged.
    for last, gap in ((finite.start, finite.start - 1), (finite.stop - 1, finite.stop)):
        if 0 <= gap < len(r) and np.isnan(values[gap]):
            yield End(r[last], gap < last, f"{not_finite(r[gap])}. Is a table's range too short?")
    r, values = r[finite], values[finite]
    falls = np.flatnonzero(np.diff(values) < 0)
    if len(falls) and (l + 0.5) ** 2 + 2 * r[0] ** 2 * values[0] <= 0 and r[0] < 1e-9:
        # The wiggles of a singular V are no barrier, but then the state spills over them.
        top = r[falls[0]]
        text = f"{shooting.collapse_message(l)}, and no well behind a barrier holds the state"
        yield End(top, True, text, barrier=True)
    rises = np.flatnonzero(np.diff(values) > 0)
    if len(rises) and shooting.unbounded_below(values):
        top = r[rises[-1] + 1]
        text = (
            f"potential falls without limit beyond r = {top:.4g} and the state leaks out, so there "
            "is no bound state. If it extrapolates a table there, pass the table (r, V) itself"
        )
        yield End(top, False, text, barrier=True)
