"""Starts for the pilot chains, in every region of |ψ|² that can be found."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions import Graph, Tape, gradient
from pyatom.states._parts import portable
from pyatom.states._parts.evaluator import Evaluator
from pyatom.states._parts.parameters import FARTHEST, FINEST
from pyatom.states._sampling import exchange
from pyatom.states._sampling.born import NoBornLawError, UnmappedError
from pyatom.states._sampling.chains.target import Noise, Target
from pyatom.states._sampling.peaks import Indices, Region, exponents_of_terms

_GUESSES, _CLIMBERS, _MOST_TERMS = 1024, 48, 128
# A region holds nothing if it lies so many e-folds below the best, and so many more for each axis.
_LOW, _LOW_BY_AXIS = 120, 10
# So many widths away, the probability must have fallen by so many e-folds. A longer tail holds
# enough to matter where no chain would reach in time.
_FAR, _FALLEN = 2.0**24, 40
# Tops are one if their squared distance in widths is less. It is summed over the axes, since many
# small differences make a deep valley.
_SAME = 0.1
# A term of no more inputs than those of one particle and the time is no branch.
_FEW_INPUTS, _MOST_BRANCHES = 4, 8
_SCALES = portable.powers_of_two(np.arange(-12, 25))


class Tops(NamedTuple):
    """Maxima of |ψ|² as [top, axis], the highest first, and its width along each axis."""

    points: Floats
    widths: Floats


def _guesses(region: Region, target: Target, noise: Noise) -> tuple[Floats, Floats]:
    """Return points and their scales: of all sizes, about the formula's numbers, in the extent."""
    count, axes = _GUESSES, target.axes
    kind, octave, number = noise.uniforms(3).T[..., None]
    # Most are at the scale of atoms.
    sizes = portable.powers_of_two(
        np.where(noise.uniforms(1) < 0.5, 12 * octave - 4, 50 * octave - 22)
    )
    # Particles that are alike meet the same numbers, so most guesses take the same on every axis.
    picks = np.where(kind < 0.6, number, noise.uniforms(axes)) * [*map(len, region.values)]
    named = [own[pick] for own, pick in zip(region.values, picks.astype(int).T, strict=True)]
    centres, unit = np.where(kind < 0.3, 0, np.transpose(named)), 2 * noise.uniforms(axes) - 1
    # ψ may be written for one order of the particles only.
    unit[::4] = np.sort(unit[::4], axis=1)
    unit[::8] *= -1
    sizes = np.broadcast_to(sizes, (count, axes))
    if target.space.extent:
        low, high = np.transpose(target.space.extent)
        boxed = (kind > 0.8) | (
            target.bounded & ~(np.abs(2 * centres - low - high) + 2 * sizes < high - low)
        )
        centres = np.where(boxed, (low + high) / 2, centres)
        sizes = np.where(boxed, (high - low) / 2, sizes)
    return centres + sizes * unit, sizes


def _climbed(region: Region, target: Target, starts: Floats, steps: Floats) -> Floats:
    """Return the tops that these starts lead to, the highest first."""
    within = replace(
        region, low=np.fmax(target.low, -FARTHEST), high=np.fmin(target.high, FARTHEST)
    )
    ends, heights = within.climb(lambda x, _: target.evaluator.slope(x, target.t), starts, steps)
    if not (heights > -np.inf).any():
        raise NoBornLawError("ψ is zero or undefined wherever it was looked for")
    if heights.max() == np.inf or np.abs(ends[heights.argmax()]).max() > FARTHEST / 4:
        raise NoBornLawError("|ψ|² grows without end")
    order = np.argsort(-heights, kind="stable")
    kept = heights[order] >= heights.max() - _LOW - _LOW_BY_AXIS * target.axes
    return np.asarray(ends[order[kept]])


def _widths(target: Target, top: Floats) -> Floats:
    """Return about where distance × density stops rising along each axis, by bisection.

    Unlike a given fall of the density, that also serves where the top is a pole.
    """
    directions = np.vstack([np.eye(target.axes), -np.eye(target.axes)])
    widths = np.full(len(directions), FINEST)
    levels = target.level(top + FINEST * directions)
    for exponent in (32, 16, 8, 8, 4, 4, 2, 2, 1, 1):
        trials = widths * 2.0**exponent
        found = target.level(top + trials[:, None] * directions)
        rises = found > levels - 0.6 * exponent
        widths, levels = np.where(rises, trials, widths), np.where(rises, found, levels)
    return np.asarray(widths.reshape(2, -1).max(axis=0))


def _require_tails(target: Target, top: Floats, widths: Floats) -> None:
    """Refuse a density that does not fall off as one particle moves away, or all of them."""
    moves, powers = [], []
    for axes in exchange.axes_of_particles(target.space):
        unbounded = axes[:, ~target.bounded[axes[0]]]
        for chosen in (*unbounded.ravel(), *unbounded.T):
            moves.append(np.isin(np.arange(target.axes), chosen) * widths[chosen].max())
            powers.append(unbounded.shape[1])
    if not moves:
        return
    far = top + np.multiply.outer([-_FAR, _FAR], moves)
    near = target.level(top + np.multiply.outer([-0.25, 0.25], moves))
    masses = target.level(far).max(axis=0) - near.max(axis=0) + portable.log(_FAR) * powers
    if (lasting := np.flatnonzero(masses > -_FALLEN)).size:
        axes = np.flatnonzero(moves[lasting[0]])
        what = target.space.axes[axes[0]] if len(axes) == 1 else "the centre of mass"
        if masses[lasting[0]] > -5:
            raise NoBornLawError(f"|ψ|² does not fall off as {what} moves away")
        raise UnmappedError(f"|ψ|² has too long a tail in {what} for Markov chains")


def tops_near(region: Region, target: Target, starts: Floats, steps: Floats) -> Tops:
    """Climb from some points, and refuse a density that chains cannot sample."""
    points = _climbed(region, target, starts, np.broadcast_to(steps, starts.shape))
    widths = _widths(target, points[0])
    _require_tails(target, points[0], widths)
    return Tops(points, widths)


def first_tops(region: Region, target: Target) -> Tops:
    """Climb from guesses all over the space."""
    guesses, sizes = _guesses(region, target, Noise(0, 0, _GUESSES, 2))
    levels = target.level(guesses)
    best = np.argsort(-levels, kind="stable")[: _CLIMBERS // 4]
    chosen = np.append(best, np.flatnonzero(levels > -np.inf)[: _CLIMBERS - len(best)])
    return tops_near(region, target, guesses[chosen], sizes[chosen] / 16)


def all_tops(region: Region, target: Target, known: Tops) -> Tops:
    """Climb on from some tops, from all distances about the best, and from the top of each term."""
    first, widths = known
    noise = Noise(0, 0, _CLIMBERS, 3)
    sizes = np.minimum(widths * portable.powers_of_two(1 + 12 * noise.uniforms(1)), target.lengths)
    around = target.inside(first[0] + sizes * noise.normals(target.axes))
    terms = region.term_tops(np.full(1, target.t), first[0])[0]
    moved = np.square((terms - first[0]) / widths).sum(axis=1)
    terms = terms[np.argsort(-moved, kind="stable")[: min(_MOST_TERMS, np.sum(moved > _SAME))]]
    # Particles that a term puts in one place may have a node there.
    nudges = 1e-3 * widths * (portable.qmc(len(terms), target.axes) - 0.5)
    starts = np.vstack([first, terms + nudges, around])
    steps = np.vstack(
        [np.broadcast_to(widths / 64, (len(first) + len(terms), target.axes)), sizes / 8]
    )
    return tops_near(region, target, starts, steps)


def branches(target: Target, tops: Tops) -> Iterator[Target]:
    """Yield the density of each term of ψ that takes many coordinates, as if it stood alone.

    Such a term may have the same top as another and yet share no probability with it.
    """
    own = target.evaluator.symbols
    terms = (x for x in exponents_of_terms(target.evaluator) if x.op != "peak")
    for term in islice((x for x in terms if x.varies.bit_count() > _FEW_INPUTS), _MOST_BRANCHES):
        # In a graph of its own, the tape does not depend on what else has been derived.
        *point, _ = inputs = Graph().inputs(*map(str, range(target.axes + 1)))
        level = 2 * own.compile([term])(*inputs)[0]
        # The other coordinates are held near the top.
        for x, centre, width in zip(point, tops.points[0], tops.widths, strict=True):
            level = level if x.varies & level.varies else level - ((x - centre) / width) ** 2
        alone = Evaluator(target.evaluator.state)
        alone.first_derivatives = Tape.compile(inputs, [level], gradient(level, point))
        yield Target(alone, target.t)


def distinct(tops: Tops, classes: list[Indices], most: int) -> Tops:
    """Keep the tops that differ most, by farthest-point sampling, and none twice."""
    places, kept = exchange.in_order(tops.points, classes) / tops.widths, [0]
    gaps = np.full(len(places), np.inf)
    while len(kept) < most:
        gaps = np.minimum(gaps, np.square(places - places[kept[-1]]).sum(axis=1))
        if gaps.max() < _SAME:
            break
        kept.append(int(gaps.argmax()))
    return tops._replace(points=tops.points[kept])


def shells(target: Target, tops: Tops, noise: Noise, count: int) -> tuple[Floats, Floats]:
    """Return points as far from the tops as the probability lies, and that distance in widths.

    In many coordinates the probability is far from any top, and a wide region may hold most of it
    and yet have no top of its own. So each point looks along a ray of its own for the maxima of
    density × volume, and takes the nearest or the farthest.
    """
    centres, rays = tops.points[np.arange(count) % len(tops.points)], noise.normals(target.axes)
    sizes = np.minimum(_SCALES[:, None] * tops.widths, target.lengths)
    volumes = portable.log(sizes).sum(axis=1)
    masses = np.array([target.level(target.inside(centres + own * rays)) for own in sizes])
    masses += volumes[:, None]
    best = masses.max(axis=0)
    if not target.bounded.all() and (masses[-1] > best - _FALLEN).mean() > 0.5:
        raise UnmappedError("|ψ|² does not fall off fast enough as all the particles move away")
    rises = np.diff(masses, axis=0, prepend=-np.inf, append=-np.inf) > 0
    crests = rises[:-1] & ~rises[1:] & (masses >= best - _LOW - _LOW_BY_AXIS * target.axes)
    nearest, farthest = crests.argmax(axis=0), len(_SCALES) - 1 - crests[::-1].argmax(axis=0)
    chosen = np.where(noise.choices(2), nearest, farthest)
    # A top may lie on the very edge of the region in which ψ is not zero.
    found = crests.any(axis=0)
    points = target.inside(centres + found[:, None] * sizes[chosen] * rays)
    return points, np.where(found, _SCALES[chosen], 1.0)
