"""What all states share whose ψ is looked up in the frames of a source, in any coordinates."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from pyatom._base import given_units
from pyatom._base.checks import Floats
from pyatom._base.notes import Note
from pyatom._expressions import Tape, real
from pyatom.states._parts.evaluator import Evaluator
from pyatom.states._parts.lowered import Event, Lowered
from pyatom.states._parts.reference import Reference
from pyatom.states._parts.values import FROM_ZERO, Timeline, Window
from pyatom.states._state import State

# A step halved so many times misses nothing of a sudden change, and is within the kernel's range.
_MOST_HALVINGS = 16
# Past so many samples, a window's mean is taken as an integral.
_DENSE = 4096


def require_times(state: State, times: Floats | float) -> None:
    """Refuse any time at which there are no frames."""
    first, last = state.sources[0].lifetime
    slack, times = 1e-9 * (last - first), np.asarray(times)
    if (outside := (times < first - slack) | (times > last + slack)).any():
        units = given_units.so_far().over(state.units)
        t, begin, end = (units.text(x, "time", 6) for x in (times[outside].flat[0], first, last))
        raise ValueError(
            f"t={t} is outside the time for which {state.name} is known, from {begin} to {end}"
        )


class SourcedState(State):
    """A state whose flow looks up its `sources`. It must give its own sampler and scales."""

    def lower(self, at: Event, diffusion: float, v_max: float | None) -> Lowered:
        """Also shorten the steps where the frames crowd, as they do about a sudden change."""
        lowered, times = super().lower(at, diffusion, v_max), self.sources[0].times
        # A solver's own edges are many cells wide.
        lowered, usual = replace(lowered, absorbs_gently=True), self.sources[0].usual_interval
        halvings = np.clip(np.floor(np.log2(usual / np.diff(times)) + 0.01), 0, _MOST_HALVINGS)
        if not halvings.any():
            return lowered
        starts = np.flatnonzero(np.diff(halvings, prepend=-1))
        rates = lowered.tolerance / usual * (2 ** halvings[starts] - 1)
        breaks = np.append(times[starts], times[-1])
        return replace(lowered, passing_frequency=real.piecewise(breaks, rates[None], at.t))

    def _identity(self) -> tuple[object, ...]:
        return type(self), self.sources[0].digest

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SourcedState) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self.sources[0].digest)


class SourcedEvaluator(Evaluator):
    """ψ is known only while there are frames."""

    def run(self, tape: Tape, points: Floats, t: Floats | float, *more: Floats) -> Floats:
        require_times(self.state, t)
        return super().run(tape, points, t, *more)


class History:
    """Some numbers at each frame. They are measured once, in order, as far as is needed."""

    def __init__(self, times: Floats, measure: Callable[[float], Floats]) -> None:
        self._times, self._measure = times, measure
        self._found: list[Floats] = []

    def means(self, windows: Sequence[Window]) -> Floats:
        """Return their mean over each window's times, as [window, number], by a quintic spline."""
        from scipy.interpolate import make_interp_spline

        ends = [window.start + window.samples * window.spacing for window in windows]
        latest = max([*ends, *(window.start for window in windows)], default=-math.inf)
        count = min(len(self._times), max(6, int(self._times.searchsorted(latest)) + 3))
        self._found += map(self._measure, self._times[len(self._found) : count])
        values = np.array(self._found[:count])
        if count == 1 or not windows:
            return np.repeat(values[:1], len(windows), axis=0)
        unknown = ~np.isfinite(values).all(axis=0)
        values[:, unknown] = 0
        curve = make_interp_spline(self._times[:count], values, 5 if count > 5 else 3)
        integral = curve.antiderivative()

        def mean(window: Window, end: float) -> Floats:
            start, spacing = window.start, window.spacing
            if window.samples <= _DENSE or not spacing:
                steps = np.arange(min(max(window.samples, 1), _DENSE))
                return np.asarray(curve(start + spacing * steps).mean(axis=0))
            # The first term of the Euler–Maclaurin formula turns the integral into the sum.
            whole = integral(end) - integral(start) + spacing * (curve(start) - curve(end)) / 2
            return np.asarray(whole / (end - start))

        return np.where(unknown, math.nan, [*map(mean, windows, ends)])


class SourcedReference(Reference):
    """Exact values from integrals over ρ, which are linear in it and so can be averaged in time."""

    # The quantities whose integrals `moments` holds, and their history.
    quantities: tuple[str, ...]
    history: History

    def moments(self, t: float) -> Floats:
        """Return the probability that is left, its integral with each quantity, and any others."""
        raise NotImplementedError

    def _means_of(self, moments: Floats) -> dict[str, float]:
        left, *integrals = moments[: 1 + len(self.quantities)].tolist()
        found = (integral / left if left > 0 else math.nan for integral in integrals)
        return dict(zip(self.quantities, found, strict=True))

    def means(self, when: float | Window | None = None) -> dict[str, float]:
        if when is None and not self.state.stationary:
            first, last = self.state.sources[0].lifetime
            when = Window(2**40, (last - first) / 2**40, first)
        if isinstance(when, Window):
            return self.means_over([when])[0]
        return self._means_of(self.moments(when or 0.0))

    def means_over(self, windows: list[Window]) -> list[dict[str, float]]:
        return [*map(self._means_of, self.history.means(windows))]

    def exact_at(self, names: Sequence[str], times: Floats) -> dict[str, Floats]:
        require_times(self.state, times)
        return super().exact_at(names, times)

    def survival(self, windows: list[Window]) -> Floats:
        absorbs = self.state.report.absorbs
        return self.history.means(windows)[:, 0] if absorbs else super().survival(windows)

    def notes(self, duration: float, timeline: Timeline = FROM_ZERO) -> Iterator[Note]:
        """Yield what the solver has to say of its own errors."""
        for note in self.state.sources[0].notes:
            yield note._replace(quantities=self.state.report.quantities)
