"""The extrapolation of a potential known only between two radii, and the error that it leaves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike, NDArray

from pyatom._base.checks import Floats
from pyatom._solvers.radial import shooting
from pyatom._solvers.radial.coarse import UnboundError
from pyatom._solvers.radial.potential import Potential, evaluate
from pyatom._solvers.radial.shooting import Solution

# The largest error in the energy, relative to ⟨T⟩, that extrapolation may leave.
_LARGEST_ERROR = 1e-5
# The most probability that may lie past an end, and past the top of a barrier.
_LARGEST_OUTSIDE = 2e-3
_LARGEST_LEAK = 1e-9


class End(NamedTuple):
    """An end of the range of radii over which a potential is known."""

    r: float
    inner: bool
    message: str  # the error for a state that reaches past it
    barrier: bool = False  # whether V is known past it, and falls without limit

    def beyond(self, r: Floats) -> NDArray[np.bool_]:
        """Say which radii lie past this end."""
        return np.asarray(r < self.r if self.inner else r > self.r)


class Extrapolated:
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
