"""When to step a few long paths in parallel in time.

Two paths on the same noise soon merge. So later stretches of a path can run at once from guessed
starts, and each is used from the step at which it equals the true path exactly. That gives the bits
of stepping in order, so nothing decided here changes a result.
"""

import math
from dataclasses import replace

from pyatom import _core
from pyatom._engine.ensemble import Ensemble

_BLOCK = _core.BLOCK_STEPS
# A longer slice wastes less on merging. But it holds half a byte a step, and its rows, until it
# ends, and no checkpoint can be written before then.
_STEPS_A_THREAD = 2**26
_FEWEST_THREADS, _MOST_THREADS = 2, 8
_MOST_ROWS = 1_100_000
# Shorter stretches could not outweigh their merging.
_FEWEST_BLOCKS = 8
# After a failure, so many times its steps go in order before the next try, and more each time.
_REST = 8


def _next_border(step: int) -> int:
    return (step // _BLOCK + 1) * _BLOCK


class TimeParallel:
    """What one run has learnt of whether parallel slices gain time."""

    def __init__(self, ensemble: Ensemble, threads: int) -> None:
        self._ensemble, self._threads, self._rest = ensemble, threads, 1
        self._merging: int | None = None
        # Such a slice starts at the border of a block, where the kernel has just added up its sums.
        self._earliest = _next_border(ensemble.step)

    def _length(self, first: int, size: int, workers: int) -> int:
        """Return the steps of the next of some equal slices, which cover what is left."""
        plan, threads = self._ensemble.plan, min(max(self._threads, _FEWEST_THREADS), _MOST_THREADS)
        longest = _STEPS_A_THREAD * threads / (size * plan.model.state.evaluator.cost)
        if plan.every is not None:
            longest = min(longest, _MOST_ROWS * min(workers, 4) // plan.trajectories * plan.every)
        left, most = (plan.steps - first) // _BLOCK, int(longest) // _BLOCK
        if min(left, most) < _FEWEST_BLOCKS or plan.noise is not None:
            return 0
        return math.ceil(left / math.ceil(left / most)) * _BLOCK

    def next_slice(self, workers: int) -> tuple[int, int, int | None] | None:
        """Return a parallel slice, or the few steps up to one, or None to go on in order.

        That is its end, the trajectories in a task, and the steps that paths take to merge.
        """
        ensemble, step = self._ensemble, self._ensemble.step
        first = max(_next_border(step - 1), self._earliest)
        size = math.ceil(ensemble.plan.trajectories / workers)
        if first > _next_border(step) or not (length := self._length(first, size, workers)):
            return None
        if not self._merging:
            for task in ensemble.tasks(step, size, self._threads)[:1]:
                self._merging = task.model.merging(replace(task, stops=[step + length]))
        if self._merging is None:
            self.rest_after(length)
            return None
        return (first, size, None) if step < first else (first + length, size, self._merging)

    def rest_after(self, length: int) -> None:
        """Go in order for a while, since a slice of this length gains nothing from here."""
        self._merging, self._rest = None, self._rest * _REST
        self._earliest = _next_border(self._ensemble.step + self._rest * length)
