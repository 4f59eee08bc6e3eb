"""Draws from a molecule's |Ψ|², by Markov chains whose length a pilot measures.

The pilot's chains begin with their electrons dealt out among the atoms in many ways. They run in
ever longer windows until one shows that they have forgotten where they were. Each draw is then the
end of a chain of its own, which starts at a random point of that window and is half as long.
"""

import math
from functools import cached_property

import numpy as np

from pyatom._base import limits
from pyatom._base.checks import Floats
from pyatom.states._molecules.basis import Integers
from pyatom.states._molecules.moves import Moves, Walkers
from pyatom.states._molecules.slater_jastrow import SlaterJastrow
from pyatom.states._sampling.chains import convergence
from pyatom.states._sampling.chains.convergence import RECORDS
from pyatom.states._sampling.chains.jumps import Shuffle
from pyatom.states._sampling.chains.target import BLOCK, Noise

# The pilot has as many chains as so much work sweeps once, from one block to four.
_WORK_OF_A_SWEEP = 1e7
# What one of its windows may take, in instructions of a tape: about a minute of one core.
_WORK_OF_A_WINDOW = 2e11
# The sweeps between two records of each window.
_STRIDES = (4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
_BURN_IN, _BETWEEN_TYPICAL = 64, 4
# Chains that still remember, at so many sweeps between records, are given jumps.
_SLOW = 12
# Chains that cross no node make so many records in the time of a draw. They count as held if half
# of their window leaves this autocorrelation, which in the ready-made states is below 0.1.
_CLOSED_RECORDS, _REMEMBERED = 3, 0.2
# Draws are made in batches of so many.
_BATCH = 128 * BLOCK


class UnsettledError(ValueError):
    """Markov chains cannot weigh the regions of |Ψ|²."""


def axes_by_spin(wave: SlaterJastrow) -> list[Integers]:
    """Return the axes as [electron, direction], of each spin that has electrons."""
    axes = np.split(np.arange(wave.axes).reshape(-1, 3), wave.determinants.electrons[:1])
    return [own for own in axes if len(own)]


def _dealt(moves: Moves, noise: Noise) -> Floats:
    """Put the electrons of each spin in random shells, of those that neutral atoms would fill."""
    wave, centres, found = moves.wave, moves.wave.determinants.centres, []
    seats = [
        # A seat's radius is that of a hydrogen-like shell, screened by the seats before it.
        (*position, (1 if seat == 0 else 2 if seat < 5 else 3) ** 2 / (charge - 2 * seat))
        for position, charge in zip(centres.positions, centres.charges, strict=True)
        for seat in range(math.ceil(charge / 2))
    ]
    for axes in axes_by_spin(wave):
        order = np.argsort(noise.uniforms(len(seats)), axis=1, kind="stable")
        own = np.array(seats)[order[:, np.arange(len(axes)) % len(seats)]]
        spread = np.minimum(own[..., 3:], 1.0) * noise.normals(axes.size).reshape(-1, *axes.shape)
        found.append((own[..., :3] + spread).reshape(len(own), -1))
    # Where atoms lie far apart, Ψ may underflow at a wrong deal, which no move could then leave.
    points = np.hstack(found)
    if not (usable := np.isfinite(moves.level(points))).any():
        raise UnsettledError("ψ underflows wherever its electrons were tried: use a smaller system")
    return np.resize(points[usable], points.shape)


class Chains:
    """The pilot, which runs when this is built, and the draws that follow from it.

    Attributes
    ----------
    moves
        They hold jumps if |Ψ|² has regions that sweeps seldom leave.
    sweeps
        The length of each draw's chain. It forgets all but a few thousandths of its start.
    pool
        The points of the last window.
    trusted
        Whether the chains lost their memory in it.
    """

    def __init__(self, wave: SlaterJastrow) -> None:
        self.moves, self._shuffle = Moves(wave, jumps=False), Shuffle(axes_by_spin(wave))
        count = BLOCK * min(4, math.ceil(_WORK_OF_A_SWEEP / self.moves.work / BLOCK))
        walkers, strides = Walkers(limits.SEED - 1, 0, count), list(_STRIDES)
        points = walkers.move(self.moves, _dealt(self.moves, walkers.noise), _BURN_IN)
        while True:
            stride = strides.pop(0)
            window = [points := walkers.move(self.moves, points, stride) for _ in range(RECORDS)]
            memory = convergence.measure(self._features(np.array(window)))
            self.sweeps, self.trusted = stride * RECORDS // 2, memory.lost
            if not (memory.lost or self.moves.jumps) and stride >= _SLOW:
                self.moves, strides = Moves(wave, jumps=True), list(_STRIDES)
            elif memory.lost or not strides or 2 * self.work * count > _WORK_OF_A_WINDOW:
                break
        self.pool = np.concatenate([self._shuffle(own, walkers.noise)[0] for own in window])

    @property
    def work(self) -> float:
        """That of one draw, in instructions of a tape."""
        return self.sweeps * self.moves.work

    @cached_property
    def parted(self) -> bool:
        """Whether paths are held in regions that differ in more than the order of electrons.

        The nodal cells of an excited state do. Chains that cross no node then never forget theirs.
        """
        if self.moves.jumps:
            return True
        points, closed = (
            np.split(self.pool, RECORDS)[-1],
            Moves(self.moves.wave, jumps=False, crosses=False),
        )
        walkers, stride = Walkers(limits.SEED - 2, 0, len(points)), self.sweeps // _CLOSED_RECORDS
        window = [points := walkers.move(closed, points, stride) for _ in range(RECORDS)]
        memory = convergence.measure(self._features(np.array(window)))
        return memory.strays or memory.long > _REMEMBERED

    def _features(self, points: Floats) -> Floats:
        """Return log |Ψ|², and each spin's centre and its electrons near each atom and core."""
        wave, features = self.moves.wave, [self.moves.level(points)[..., None]]
        centres = wave.determinants.centres
        for axes in axes_by_spin(wave):
            places = points[..., axes]
            features.append(places.sum(axis=2))
            for number in np.flatnonzero(centres.charges):
                squares = np.square(places - centres.positions[number]).sum(axis=3)[..., None]
                sizes = np.array([0.25, centres.charges[number] ** 2])
                features.append((1 / (1 + squares * sizes)).sum(axis=2))
        return np.concatenate(features, axis=2)

    def draw(self, seed: int, first: int, count: int) -> Floats:
        """Return the ends of consecutive chains, each from the seed and its own number."""
        if not self.trusted:
            raise UnsettledError(
                f"after {2 * self.sweeps:,} sweeps, Markov chains had not forgotten on which atoms "
                "their electrons began, so they cannot draw from |ψ|². Paths can still be run from "
                "a given start=."
            )
        found = [self.pool[:0]]
        for low in range(first - first % BLOCK, first + count, _BATCH):
            walkers = Walkers(seed, low, min(_BATCH, first + count - low))
            starts = self.pool[walkers.noise.choices(len(self.pool))]
            ends = walkers.move(self.moves, starts, self.sweeps)
            found.append(self._shuffle(ends, walkers.noise)[0])
        return np.concatenate(found)[first % BLOCK :]

    def typical(self, count: int) -> Floats:
        """Return the pool, and then later points of the pilot's chains, one of each in turn."""
        found = np.split(self.pool, RECORDS)
        walkers = Walkers(limits.SEED, 0, len(found[0]))
        while len(found) * len(found[0]) < count:
            points = walkers.move(self.moves, found[-1], _BETWEEN_TYPICAL)
            found.append(points)
        return np.concatenate(found)[:count]
