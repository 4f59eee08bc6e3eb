"""Hamiltonian Monte Carlo on many chains at once, and the tuning of its steps."""

import math
from typing import NamedTuple

import numpy as np

from pyatom._base.checks import Floats
from pyatom.states._parts import portable
from pyatom.states._sampling.born import UnmappedError
from pyatom.states._sampling.chains.target import Noise, Target

# The most that one step may change a momentum by. Beside a node the true force would throw a chain
# so far that it could never leave. The method is exact with any force of the place alone.
_STRONGEST_KICK = 2.0
_ACCEPTANCE, _SCATTER = 0.7, 3.0
# The length of a trajectory, in standard deviations along the widest direction.
_LENGTH, _LONGEST = 1.5, 2.0
_FEWEST_LEAPS, _MOST_LEAPS = 4, 64
_SWEEPS_OF_A_ROUND, _MOST_ROUNDS = 8, 14
# A spread has settled if a round widens it by less, or if chains still wander by less than this.
_GROWTH, _LEAST_GROWTH = 1.6, 1.2
# The ratio of the widest direction to the narrowest that the digits of `portable.matmul` resolve.
_STIFFEST = 1e5


class Metric(NamedTuple):
    """A factor L of the covariance LLᵀ by which moves are shaped: the inverse of a mass matrix."""

    spreads: Floats
    # The Cholesky factor of the correlations, if they matter.
    lower: Floats | None = None

    def move(self, momenta: Floats) -> Floats:
        """Return Lp, for each chain."""
        turned = momenta if self.lower is None else portable.matmul(momenta, self.lower.T)
        return turned * self.spreads

    def pull(self, slopes: Floats) -> Floats:
        """Return Lᵀg, for each chain. It is zero where the slope is not a number."""
        scaled = slopes * self.spreads
        found = scaled if self.lower is None else portable.matmul(scaled, self.lower)
        found[np.isnan(found)] = 0
        return found


class Hamiltonian(NamedTuple):
    """The leapfrog method, with a Metropolis test at the end of each trajectory."""

    target: Target
    metric: Metric
    leaps: int
    # The step that each pilot chain found. A trajectory takes one at random, and so may suit any
    # region in which one of them was.
    steps: Floats

    def advance(self, points: Floats, noise: Noise, steps: Floats) -> tuple[Floats, Floats]:
        """Return the points after one trajectory, and the chance that each had to be accepted."""
        target, metric = self.target, self.metric
        # An uneven length cannot fall in step with a period.
        step = steps[:, None] * (0.6 + 0.6 * noise.uniforms(1))
        momenta, (level, slopes) = noise.normals(target.axes), target.slope(points)
        before, ends = level - 0.5 * np.square(momenta).sum(axis=1), points
        for leap in range(self.leaps + 1):
            if leap:
                ends = ends + step * metric.move(momenta)
                level, slopes = target.slope(ends)
            kicks = np.clip(step * metric.pull(slopes), -_STRONGEST_KICK, _STRONGEST_KICK)
            momenta += kicks if 0 < leap < self.leaps else 0.5 * kicks
        gains = level - 0.5 * np.square(momenta).sum(axis=1) - before
        if metric.lower is not None:
            # A mirror image of such a move is no move of this metric, so it could not be undone.
            gains[target.space.past_walls(ends)] = -np.inf
        elif target.walls.any():
            ends = np.where(target.walls, target.inside(ends), ends)
        chances = np.nan_to_num(portable.exp(np.minimum(gains, 0)))
        return np.where(noise.accepts(gains)[:, None], ends, points), chances

    def glide(self, points: Floats, noise: Noise) -> Floats:
        """Return the points after one trajectory."""
        steps = self.steps[noise.choices(len(self.steps))]
        return self.target.inside(self.advance(points, noise, steps)[0])


def _force(metric: Metric, slopes: Floats) -> float:
    """Return the typical size of a component of the force, which limits the step."""
    return math.sqrt(np.median(np.square(metric.pull(slopes)).mean(axis=1)))


def _are_correlated(scores: Floats, slopes: Floats, chains: int) -> bool:
    """Say whether standardised moves or forces show a direction far from the size of the rest."""
    rows, axes = scores.shape
    # The edge of Marchenko and Pastur's law: the most that chance gives so few independent rows.
    edge = (1 + math.sqrt(axes / (3 * chains))) ** 2
    pairs = np.abs(portable.matmul(scores.T, scores) / rows - np.eye(axes)).max()
    # Beside a node a force has no useful size.
    signs = np.sign(slopes - np.median(slopes, axis=0))
    widest = max(portable.principal_axis(own)[1] for own in (scores, signs))
    return bool(pairs > 0.7 or widest > 3 * edge)


def _fitted(target: Target, visited: Floats, dense: bool) -> tuple[Metric, float, Floats]:
    """Return the metric of points [sweep, chain, axis], its widest direction, and some slopes.

    Each chain counts from its own mean, so that the distance between two regions is no part of it.
    """
    moves = (visited - visited.mean(axis=0)).reshape(-1, target.axes)
    spreads = np.sqrt(np.square(moves).mean(axis=0))
    scores = moves / spreads
    slopes = np.nan_to_num(target.slope(visited[-4:].reshape(-1, target.axes))[1])
    # A flat ψ lets a chain go round a ring any number of times.
    spreads = np.minimum(spreads, target.lengths / 3)
    if dense or _are_correlated(scores, slopes, visited.shape[1]):
        lower = portable.cholesky(portable.matmul(scores.T, scores) / len(scores))
        return Metric(spreads, lower), 1.0, slopes
    return Metric(spreads), math.sqrt(portable.principal_axis(scores)[1]), slopes


def tune(
    target: Target,
    points: Floats,
    widths: Floats,
    sizes: Floats,
    noise: Noise,
    rounds: int = _MOST_ROUNDS,
) -> tuple[Hamiltonian, Floats]:
    """Warm chains up in rounds, each of which refits the metric, until that has settled.

    The first metric has these `widths`, and each chain's region is so many `sizes` of them wide.
    Return the tuned method, and where the chains then are.
    """
    steps = sizes / np.sqrt(np.sqrt(target.axes)) / 2
    method, level = Hamiltonian(target, Metric(widths), 2 * _FEWEST_LEAPS, steps), -np.inf
    widest = np.inf
    for number in range(rounds):
        metric, dense = method.metric, method.metric.lower is not None
        # Correlations take several independent points for each axis.
        sweeps = max(_SWEEPS_OF_A_ROUND, dense * 8 * target.axes // len(points))
        visited, longest = [], (target.lengths / metric.spreads).min() / 3
        for _ in range(sweeps):
            points, chances = method.advance(points, noise, steps)
            change = (chances - _ACCEPTANCE) * max(0.5, 2 / (1 + number))
            steps = np.minimum(steps * portable.exp(change), longest)
            visited.append(points)
        if not np.ptp(visited, axis=0).any(axis=0).all():
            continue
        new, widest, slopes = _fitted(target, np.array(visited), dense)
        old_force, force = (_force(own, slopes) for own in (metric, new))
        # Where ψ is flat, only the ends of the axes limit the step.
        steps = np.minimum(steps * old_force / force, 1e3) if force else np.ones(len(steps))
        leaps = math.ceil(min(_LENGTH * widest / np.median(steps), _MOST_LEAPS))
        method = Hamiltonian(target, new, max(_FEWEST_LEAPS, leaps), steps)
        if np.median(np.abs(slopes) * new.spreads, axis=0).max() > _STIFFEST:
            raise UnmappedError(
                f"along some direction |ψ|² does not fall off, or is over {_STIFFEST:,.0f} times "
                "wider than along another"
            )
        before, level = level, float(np.median(target.slope(points)[0]))
        steady = abs(level - before) < math.sqrt(target.axes)
        steady &= dense == (new.lower is not None)
        # The square of the distance of a random walk would grow as the number of its steps.
        first, last = (np.square(visited[k] - visited[0]).mean(axis=0) for k in (1, -1))
        growth = np.where(last > _SWEEPS_OF_A_ROUND / 2 * first, _LEAST_GROWTH, _GROWTH)
        if steady and (new.spreads < growth * metric.spreads).all():
            break
    # Steps that differ by chance alone would only waste trajectories.
    usual = np.median(steps)
    steps = np.where((steps < _SCATTER * usual) & (usual < _SCATTER * steps), usual, steps)
    # Half a period would only mirror a point, and leave it as far out as it was.
    if (method.metric.spreads < target.lengths / 3).all():
        steps = steps * min(1.0, _LONGEST * widest / (method.leaps * usual))
    return method._replace(steps=steps), target.inside(points)
