"""What every move of a chain needs: the density within its walls, and random numbers."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom._expressions import Node, Tape, real
from pyatom.states._parts import portable
from pyatom.states._parts.evaluator import Evaluator, masked

# So many consecutive chains share a stream of random numbers, in which each has its own places.
BLOCK = 64
# Moving one coordinate takes about as long as so many instructions of a tape.
_WORK_OF_AN_AXIS = 60


@cache
def _box_muller() -> Tape:
    def pair(size: Node, turn: Node) -> list[Node]:
        radius = real.sqrt(-2 * real.log(size))
        return [radius * real.cos(math.tau * turn), radius * real.sin(math.tau * turn)]

    return portable.compiled(pair, 2)


class Noise:
    """Random numbers [chain, number] for some chains, from the first of a block on.

    Those of a chain depend on the seed and its number alone. Each `purpose` has other streams.
    """

    def __init__(self, seed: int, block: int, chains: int, purpose: int) -> None:
        blocks, self._chains = range(block, block + math.ceil(chains / BLOCK)), chains
        self._streams = [np.random.Philox(key=seed, counter=[0, 0, k, purpose]) for k in blocks]

    def uniforms(self, count: int) -> Floats:
        """Return numbers between 0 and 1."""
        bits = np.concatenate([stream.random_raw((BLOCK, count)) for stream in self._streams])
        return portable.unit(bits[: self._chains])

    def choices(self, options: int) -> NDArray[np.intp]:
        """Return one whole number below `options` for each chain."""
        return (self.uniforms(1)[:, 0] * options).astype(np.intp)

    def normals(self, count: int) -> Floats:
        """Return standard normal numbers."""
        pairs = self.uniforms(count + count % 2).reshape(-1, 2)
        return _box_muller().evaluate(pairs).reshape(self._chains, -1)[:, :count].copy()

    def accepts(self, gains: Floats) -> NDArray[np.bool_]:
        """Apply the Metropolis rule to the logarithms of the ratios. A NaN is refused."""
        return np.asarray(portable.log(self.uniforms(1)[:, 0]) < gains)


class Target:
    """log |ψ|² at one time, at points (..., axis).

    Attributes
    ----------
    low, high, lengths
        The ends of each axis and their distance, which are infinite unless it is `bounded`.
    periods
        The lengths of the rings, and 0 for other axes.
    work
        That of one evaluation, in instructions of a tape.
    """

    def __init__(self, evaluator: Evaluator, t: float = 0.0) -> None:
        self.evaluator, self.t, self.space = evaluator, t, evaluator.space
        self.low, self.high = np.transpose([*map(self.space.limits, self.space.axes)])
        self.lengths, self.axes = self.high - self.low, len(self.low)
        self.bounded, self.walls = np.isfinite(self.low), np.equal(self.space.boundary, "wall")
        self.periods = np.where(self.bounded & ~self.walls, self.lengths, 0.0)
        self._ends = np.where(self.bounded, [self.low, self.lengths], [[0.0], [1.0]])
        self.work = evaluator.first_derivatives.work + _WORK_OF_AN_AXIS * self.axes

    def folded(self, points: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Wrap points round the rings and mirror them in the walls. Say which axes are mirrored."""
        low, length = self._ends
        copies = np.floor((points - low) / length) * self.bounded
        inside = points - copies * length
        mirrored = self.walls & (2 * np.floor(copies / 2) != copies)
        return np.where(mirrored, 2 * low + length - inside, inside), mirrored

    def inside(self, points: Floats) -> Floats:
        """Return the points, folded into the walls and rings."""
        return self.folded(points)[0] if self.space.bounded else points

    def level(self, points: Floats) -> Floats:
        """Evaluate log |ψ|², which is −∞ past the end of an axis, and at a pole."""
        found = self.evaluator.log_density(points, self.t)
        within = ((points >= self.low) & (points <= self.high)).all(axis=-1)
        return np.where(within & (found < np.inf), found, -np.inf)

    def slope(self, points: Floats) -> tuple[Floats, Floats]:
        """Evaluate log |ψ|² and its gradient, continued past the ends by the method of images."""
        inside, mirrored = self.folded(points) if self.space.bounded else (points, None)
        found = self.evaluator.slope(inside, self.t)
        slopes = found[..., 1:]
        level = masked(np.where(found[..., 0] < np.inf, found[..., 0], -np.inf))
        return level, slopes if mirrored is None else np.where(mirrored, -slopes, slopes)
