"""The probability that frames from elsewhere lose: where it goes, and how much of it is left.

An absorber that stays as it is obeys 2W ∫ρ dt = ρ(first) − ρ(last) − ∫∇·j dt at each point. Over
all the frames together, that needs no derivative in time, and divides by no node of ψ.
"""

import itertools
import math

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions import Node, Tape, gradient, real
from pyatom._solvers.grid.fields import points_of
from pyatom._solvers.grid.source import ArraySource
from pyatom.states._grids.gridded import GriddedState

GAUSS_NODES = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)
# Frames whose norm changes by less than this share are taken to keep it.
_KEPT = 1e-3
# Below these shares of the largest density, a point is left out of a frame and of the absorber.
_EMPTY, _FAINT = 1e-12, 1e-8
# A loss counts if it is so many times the error of the current, or this share of what passes by.
_SIGNIFICANT, _SURE = 3.0, 0.3
# An absorber must account for the norm of every frame, to within this share of the whole loss.
_EXPLAINED = 0.1


def balance_tape(state: GriddedState) -> Tape:
    """Return the tape of ρ, the loss 2Wρ, ∇·j, and then j."""

    def terms(point: list[Node], t: Node) -> list[Node]:
        # The spline of ψ rings as that of W does.
        losses, zero = state.evaluator.functions(point, t, "absorber"), t.graph.zero
        flow = state.evaluator.flow(point, t, absorber=losses)
        assert flow.density is not None
        current = [flow.density * v for v in flow.velocity]
        slopes = (gradient(j, [x])[0] for j, x in zip(current, point, strict=True))
        loss = zero if flow.absorption is None else flow.density * flow.absorption
        return [flow.density, loss, real.total(slopes, zero), *current]

    return state.evaluator.compile(terms)


class Losses:
    """Sums over the frames of a state, at the points of its grid."""

    def __init__(self, state: GriddedState, source: ArraySource) -> None:
        self._state, self._source, self._times = state, source, source.times
        self._points = points_of([axis.nodes() for axis in source.axes])
        quadrature = state.reference.quadrature
        inner = (slice(1, -1) if axis.kind == "sine" else slice(None) for axis in source.axes)
        self._volumes = quadrature.volumes[*inner]
        self._first, self._last = self._density(0), self._density(len(self._times) - 1)
        # The first frame has the norm 1.
        self._lost = 1 - self._total(self._last)

    def _density(self, index: int) -> Floats:
        return np.asarray(np.square(np.abs(self._source.frame(index))).sum(axis=0))

    def _total(self, values: Floats) -> float:
        return float(np.sum(values * self._volumes))

    def _terms(self, tape: Tape, density: Floats, t: float) -> Floats:
        """Return ρ, 2Wρ and ∇·j at a time, wherever a density is not negligible."""
        found, present = np.zeros((3, *density.shape)), density > _EMPTY * density.max()
        found[:, present] = self._state.evaluator.run(tape, self._points[present], t)[:, :3].T
        # On a node the velocity is undefined, and the current is zero.
        return np.nan_to_num(found, posinf=0, neginf=0)

    def _integral(self, rates: Floats) -> Floats:
        """Integrate a value at each frame up to each frame."""
        from scipy.interpolate import CubicSpline

        return np.asarray(CubicSpline(self._times, rates).antiderivative()(self._times))

    def absorber(self) -> Floats | None:
        """Return the W that the frames show, unless they lose nothing or no fixed W explains it."""
        if not self._lost > _KEPT:
            return None
        tape, frames = balance_tape(self._state), range(len(self._times))
        exposure, outflow, traffic = np.zeros((3, *self._first.shape))
        for (begin, before), (end, after) in itertools.pairwise(
            zip(self._times, map(self._density, frames), strict=True)
        ):
            for t in begin + (end - begin) * GAUSS_NODES:
                density, _, spreading = (end - begin) / 2 * self._terms(tape, before + after, t)
                exposure += density
                outflow += spreading
                traffic += np.abs(spreading)
        loss = (self._first - self._last - outflow) * (exposure > _FAINT * exposure.max())
        # No absorber gives a gain, so the gains show by what share the current errs.
        gains = np.maximum(-loss, 0)
        error = self._total(gains * gains) / (self._total(gains * traffic) or 1)
        kept = loss > min(_SIGNIFICANT * error, _SURE) * traffic
        rate = np.divide(loss, exposure, np.zeros_like(loss), where=kept)

        norms, rates = np.transpose(
            [(self._total(own), self._total(own * rate)) for own in map(self._density, frames)]
        )
        taken = self._integral(rates)
        if not np.abs(norms + taken - 1).max() < _EXPLAINED * self._lost:
            return None
        return np.asarray(rate[None] / 2 * self._lost / taken[-1])

    def amplitudes(self) -> Floats | None:
        """Return the factors that undo a renormalisation of each frame, if there has been one."""
        if abs(self._lost) > _KEPT:
            return None
        tape, found = balance_tape(self._state), []
        for index, t in enumerate(self._times):
            density = self._density(index)
            found.append([self._total(density), self._total(self._terms(tape, density, t)[1])])
        norms, losses = np.transpose(found)
        left, drift = np.exp(-self._integral(losses / norms)), np.abs(norms - 1).max()
        # A slight loss may be the frames' own.
        renormalised = drift < min(_KEPT, (1 - left[-1]) / 2)
        return np.sqrt(left / norms) if renormalised else None
