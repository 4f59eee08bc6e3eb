"""Which slices are leaps: a few paths, each taken in many stretches of time at once.

A leap gives the bits of stepping in order, so nothing decided here changes a result.
"""

import math
from dataclasses import replace

from pyatom import _core
from pyatom._engine.ensemble import Ensemble
from pyatom._engine.signals import Poll
from pyatom._engine.task import Leaper

_BLOCK = _core.BLOCK_STEPS
# A longer leap wastes less on joints. But it holds half a byte a step, and its rows, until it ends,
# and no checkpoint can be written before then.
_STEPS_A_THREAD = 2**26
_FEWEST_THREADS, _MOST_THREADS = 2, 8
_MOST_ROWS = 1_100_000
# Shorter stretches could not outweigh their joints.
_FEWEST_BLOCKS = 8
# After a failure, so many times its steps go in order before the next try, and more each time.
_REST = 8


def _next_border(step: int) -> int:
    return (step // _BLOCK + 1) * _BLOCK


class Leaps:
    """What one run has learnt of whether leaps pay."""

    def __init__(self, ensemble: Ensemble, threads: int) -> None:
        self._ensemble, self._threads = ensemble, threads
        self._merging: int | None = None
        # A leap starts from sums that the kernel has just settled.
        self._earliest = _next_border(ensemble.step)
        self._rest = 1

    def _length(self, first: int, size: int, workers: int) -> int:
        """Return the steps of the next of some equal leaps, which cover what is left."""
        plan, threads = self._ensemble.plan, min(max(self._threads, _FEWEST_THREADS), _MOST_THREADS)
        longest = _STEPS_A_THREAD * threads / (size * plan.model.state.evaluator.cost)
        if plan.every is not None:
            longest = min(longest, _MOST_ROWS * min(workers, 4) // plan.trajectories * plan.every)
        left, most = (plan.steps - first) // _BLOCK, int(longest) // _BLOCK
        if min(left, most) < _FEWEST_BLOCKS:
            return 0
        return math.ceil(left / math.ceil(left / most)) * _BLOCK

    def _measure(self, length: int, size: int, poll: Poll) -> int | None:
        ensemble = self._ensemble
        kernel = ensemble.plan.model.kernel()
        if not isinstance(kernel, Leaper) or ensemble.plan.noise is not None:
            return None
        task = ensemble.tasks(ensemble.step, size, self._threads)[0]
        return kernel.merging(replace(task, stops=[ensemble.step + length]), poll)

    def next_slice(self, workers: int, poll: Poll) -> tuple[int, int, int | None] | None:
        """Return a leap, or the few steps up to one, or None if the run should go on in order.

        That is its end, the trajectories in a task, and for a leap the steps that paths merge in.
        """
        step, plan = self._ensemble.step, self._ensemble.plan
        first, size = _next_border(step - 1), math.ceil(plan.trajectories / workers)
        if _next_border(step) < self._earliest:
            return None
        first = max(first, self._earliest)
        if not (length := self._length(first, size, workers)):
            return None
        self._merging = self._merging or self._measure(length, size, poll)
        if self._merging is None:
            self.rest_after(length)
            return None
        return (first, size, None) if step < first else (first + length, size, self._merging)

    def rest_after(self, length: int) -> None:
        """Go in order for a while, since a leap of this length does not pay from here."""
        self._merging, self._rest = None, self._rest * _REST
        self._earliest = _next_border(self._ensemble.step + self._rest * length)
