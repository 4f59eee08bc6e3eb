"""Draws from |ψ|² by Markov chains, where rejection sampling does not scale.

Pilot chains start in every region that can be found (`scouting`), and tune a sweep (`hamiltonian`,
`jumps`). They run in ever longer windows until one shows that they have forgotten where they were
(`convergence`). Each draw is then the end of a chain of its own, which starts at a random point of
that window and is as long as it. The pilot has a fixed seed, and is the same for all draws.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from pyatom._base.checks import Floats
from pyatom.states._parts.evaluator import events
from pyatom.states._sampling import exchange
from pyatom.states._sampling.born import NoBornLawError
from pyatom.states._sampling.chains import convergence, jumps, scouting
from pyatom.states._sampling.chains.convergence import RECORDS
from pyatom.states._sampling.chains.hamiltonian import Hamiltonian, tune
from pyatom.states._sampling.chains.target import BLOCK, Noise, Target
from pyatom.states._sampling.peaks import Region
from pyatom.states._sampling.rejection import WeightedSample

# Work is counted in instructions of a tape, of which a core does about 4e9 in a second.
# The pilot has as many chains as so much work evaluates once, from one block to four.
_WORK_OF_A_LEAP = 1.5e6
# What one window of the pilot may take, though the first few are always tried.
_WORK_OF_A_WINDOW, _WORK_OF_TYPICAL = 2e10, 4e9
# The sweeps between two records of each window.
_STRIDES, _ALWAYS_TRIED = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64), 4
# An autocorrelation after half a window that leaves no doubt of separate regions.
_STUCK = 0.7
# Beside its evaluation, a jump takes as long as so many instructions.
_WORK_OF_A_JUMP = 2500
# Draws are made in batches of about so many numbers, which stay in the cache.
_BATCH = 2**14
_FEW_CHAINS = 32


def _warm_up(target: Target, tops: scouting.Tops, rounds: int) -> tuple[Hamiltonian, Floats]:
    """Bring a few chains from the tops to roughly typical points."""
    noise = Noise(0, 0, _FEW_CHAINS, 6)
    points, sizes = scouting.shells(target, tops, noise, _FEW_CHAINS)
    return tune(target, points, tops.widths, sizes, noise, rounds)


class Chains:
    """A sweep that keeps |ψ|², and the number of sweeps that a draw takes.

    Building it runs the pilot, or raises `NoBornLawError`.

    Attributes
    ----------
    alike
        The axes as [particle, direction], for each set of particles that |ψ|² does not tell apart.
    memory
        What the last window measured. Unless it was `lost`, no draw can be trusted.
    sweeps
        The length of that window, and of each draw's chain.
    parted
        Whether |ψ|² has regions that chains leave only by jumping.
    sample
        The points of that window.
    """

    @np.errstate(all="ignore")
    def __init__(self, region: Region) -> None:
        self._region, self._target = region, (target := Target(region.evaluator))
        count = BLOCK * min(4, math.ceil(_WORK_OF_A_LEAP / target.work / BLOCK))
        tops = scouting.all_tops(region, target, scouting.first_tops(region, target))
        noise = Noise(0, 0, count, 4)
        within, own_sizes = self._in_branches(tops, count // 2)
        # At a top two particles may be in the same place, and so seem to be alike.
        points, _ = scouting.shells(target, tops, noise, count)
        self.alike = exchange.alike(target.evaluator, np.vstack([points, within]), 0.0)
        self._tops = scouting.distinct(tops, self.alike, count - len(within))
        points, sizes = scouting.shells(target, self._tops, noise, count)
        points[count - len(within) :], sizes[count - len(within) :] = within, own_sizes
        self._method, points = tune(target, points, tops.widths, sizes, noise)
        self._jumps: list[jumps.Jump] = []
        window = self._settle(points, noise)
        # Chains go on from points that are not shuffled, since the sweep may suit only their order.
        self._pool, self._last = window.reshape(-1, target.axes), window[-1]
        self.parted = self._are_parted(noise)
        self._typical = [self._shuffled(own, noise) for own in window], self._last
        shuffled = np.stack(self._typical[0], axis=1).reshape(-1, target.axes)
        self.sample = WeightedSample.even(0.0, shuffled)
        self._later = {0.0: self.sample}

    def _sweep(self, points: Floats, noise: Noise, sweeps: int) -> Floats:
        for _ in range(sweeps):
            points = jumps.take(self._target, self._jumps, self._method.glide(points, noise), noise)
        return points

    def _shuffled(self, points: Floats, noise: Noise) -> Floats:
        """Put particles that are alike in a random order, which gives each nodal cell its share."""
        return jumps.take(self._target, [jumps.Shuffle(self.alike)], points, noise)

    @property
    def _work_of_a_sweep(self) -> float:
        evaluations = self._method.leaps + 1 + len(self._jumps)
        return evaluations * self._target.work + len(self._jumps) * _WORK_OF_A_JUMP

    @property
    def work(self) -> float:
        """That of one draw, in instructions of a tape."""
        return self.sweeps * self._work_of_a_sweep

    # The pilot.

    def _in_branches(self, tops: scouting.Tops, most: int) -> tuple[Floats, Floats]:
        """Return typical points of the branches of ψ, and their sizes in the tops' widths."""
        found = []
        for branch in scouting.branches(self._target, tops):
            with contextlib.suppress(NoBornLawError):
                own = scouting.tops_near(self._region, branch, tops.points[:1], tops.widths)
                points, size = _warm_up(branch, own, 4)[1], (own.widths / tops.widths).min()
                found.append(np.column_stack([points, np.full(len(points), size)]))
        # The branches take turns.
        rows = np.reshape(found, (-1, _FEW_CHAINS, len(tops.widths) + 1)).swapaxes(0, 1)
        rows = np.concatenate(rows)[:most]
        rows = rows[self._target.level(rows[:, :-1]) > -np.inf]
        return rows[:, :-1], rows[:, -1]

    def _features(self, visited: Floats) -> Floats:
        """Return what tells where points are, however the particles that are alike are numbered."""
        own, ordered = self._target.evaluator.symbols, exchange.in_order(visited, self.alike)
        level = self._target.level(visited)
        sign = own.compile([own.flow.nodal_sign]).evaluate(events(ordered, 0.0))[..., 0] < 0
        distances = np.abs(ordered - ordered.mean(axis=(0, 1)))
        size = (distances / distances.mean(axis=(0, 1))).sum(axis=2)
        return np.dstack([ordered, distances, size, level, sign])

    def _window(self, move: Callable[[Floats], Floats], points: Floats) -> tuple[Floats, Floats]:
        """Return the records [record, chain, axis] that a move gives, and their features."""
        visited = np.array([points := move(points) for _ in range(RECORDS)])
        return visited, self._features(visited)

    def _settle(self, points: Floats, noise: Noise) -> Floats:
        """Run windows until the chains lose their memory or the work is spent. Return the last."""
        target, number, fits = self._target, 0, 0
        while True:
            move = partial(self._sweep, noise=noise, sweeps=_STRIDES[number])
            visited, features = self._window(move, points)
            self.sweeps, self.memory = _STRIDES[number] * RECORDS, convergence.measure(features)
            points = visited[-1]
            if self.memory.lost:
                return visited
            # Jumps among chains that still wander would hide how little ground those had covered.
            if self.memory.kept_apart and fits < 2 and (number or self.memory.long > _STUCK):
                # The regions of all the particles may show only once each has found its own.
                self._jumps += jumps.of_all(
                    target, visited, convergence.with_slowest(features), self.alike
                )
                self._jumps += (
                    jumps.swaps(target, self.alike)
                    if fits
                    else jumps.of_each(target, visited, self.alike)
                )
                fits += 1
                continue
            number += 1
            affordable = _WORK_OF_A_WINDOW / (len(points) * self._work_of_a_sweep)
            needed = self.sweeps * max(1.5, self.memory.shortfall / 2)
            if number == len(_STRIDES) or (number >= _ALWAYS_TRIED and needed > affordable):
                return visited

    def _are_parted(self, noise: Noise) -> bool:
        """Say whether |ψ|² has regions that chains leave only by jumping."""
        if not (self._jumps and self.memory.lost):
            return self.memory.kept_apart
        features = self._window(partial(self._method.glide, noise=noise), self._last)[1]
        return convergence.measure(features).long > _STUCK

    # Draws.

    @np.errstate(all="ignore")
    def draw(self, seed: int, first: int, count: int) -> Floats:
        """Return the ends of consecutive chains, each from the seed and its own number."""
        size, found = BLOCK * math.ceil(_BATCH / self._target.axes / BLOCK), [self._pool[:0]]
        for low in range(first - first % BLOCK, first + count, size):
            noise = Noise(seed, low // BLOCK, min(size, first + count - low), 1)
            starts = self._pool[noise.choices(len(self._pool))]
            found.append(self._shuffled(self._sweep(starts, noise, self.sweeps), noise))
        return np.concatenate(found)[first % BLOCK :]

    @np.errstate(all="ignore")
    def typical(self, count: int) -> Floats:
        """Return points of the pilot chains, one of each in turn, or as many as a second gives."""
        (found, points), chains = self._typical, len(self._last)
        most = RECORDS + _WORK_OF_TYPICAL / chains / self._work_of_a_sweep
        while len(found) < min(count / chains, most):
            noise = Noise(len(found), 0, chains, 5)
            points = self._sweep(points, noise, 1)
            found = [*found, self._shuffled(points, noise)]
        self._typical = found, points
        return np.concatenate(found[: count // chains + 1])[:count]

    @np.errstate(all="ignore")
    def _warmed_up(self, t: float) -> WeightedSample:
        target, (tops, widths) = Target(self._target.evaluator, t), self._tops
        found = scouting.tops_near(self._region, target, tops[:_FEW_CHAINS], widths)
        found = scouting.all_tops(self._region, target, found)
        method, points = _warm_up(target, scouting.distinct(found, self.alike, _FEW_CHAINS), 2)
        noise = Noise(0, 0, _FEW_CHAINS, 7)
        records = [points := self._shuffled(method.glide(points, noise), noise) for _ in range(4)]
        return WeightedSample.even(t, np.concatenate(records))

    def samples(self, times: Floats) -> Iterator[WeightedSample]:
        """Yield roughly typical points for each time at which a short warm-up finds any."""
        for t in times.tolist():
            with contextlib.suppress(NoBornLawError):
                self._later[t] = self._later.get(t) or self._warmed_up(t)
                yield self._later[t]

    @property
    def failure(self) -> str | None:
        """Why the chains give no draws, unless they lost their memory."""
        if self.memory.lost:
            return None
        if self.memory.kept_apart:
            return (
                f"after {self.sweeps:,} sweeps Markov chains still kept to separate regions of "
                "|ψ|², so they cannot tell the weight of each"
            )
        return (
            f"Markov chains move so slowly through |ψ|² that {self.sweeps:,} sweeps did not make "
            "them forget their starts"
        )
