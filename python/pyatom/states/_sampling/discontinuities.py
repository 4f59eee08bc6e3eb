"""How ψ joins up: where its pieces meet, at its walls, and at the joints of its rings."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions import Node, rules
from pyatom._expressions.graph import ancestors
from pyatom.states._parts import portable
from pyatom.states._parts.evaluator import Evaluator, events
from pyatom.states._parts.space import Space
from pyatom.states._sampling.rejection import WeightedSample

# With more axes, log |ψ|² differs by several from one typical point to another.
FEW_AXES = 6
# A jump in |ψ|, beside a typical value, that paths would show.
_JUMP = 0.03
# A misfit at an end, beside a typical |ψ| or |ψ| |∇ψ|. An end that is given to five digits passes.
_MISFIT = 2e-4
# ψ is read so far inside an end, in units of the state's width, since it may stop there.
_INSIDE = 1e-10


class Discontinuities(NamedTuple):
    """Whether ψ has a kink or a jump where it does not vanish."""

    kink: bool  # Δψ has a delta function, which its formula does not show
    jump: bool  # in |ψ|, or in the current that crosses from one piece to the other


class Ends(NamedTuple):
    """The behaviour of ψ at the two ends of one bounded axis."""

    # For each end, whether it is a nodal surface.
    nodal: tuple[bool, bool]
    # Whether the real factor of ψ has opposite signs at the two ends.
    opposite: bool
    # Whether ψ has a slope at a wall, or a kink at a joint, where it does not vanish.
    kink: bool
    # At each time, the current through a wall or the mismatch at a joint, beside a typical value.
    misfit: Floats


def moved(points: Floats, axis: int, values: Floats) -> Floats:
    """Return the points with each of some values (...) on one axis, as (..., point, axis)."""
    return np.where(np.arange(points.shape[-1]) == axis, values[..., None, None], points)


def _side(node: Node) -> Node | None:
    """Return what tells the pieces on the two sides of an operation apart, if it has any."""
    if node.op in rules.BRANCHES:
        return rules.branches(node)[0]
    if node.op == "abs":
        return node.args[0] < 0
    return node if node.op in ("floor", "search", "lt", "le") else None


def _pieces(evaluator: Evaluator) -> Callable[[Floats], Floats]:
    """Return a function of events that has another value in each piece of the flow."""
    own = evaluator.symbols
    parts = ancestors(evaluator.form, operands=lambda node: () if node.op == "peak" else node.args)
    sides = [own.flow.log_density > -1e99, *(x for x in map(_side, parts) if x is not None)]
    codes = portable.qmc(len(sides), 1)[:, 0].tolist()
    return own.compile([sum(code * side for code, side in zip(codes, sides, strict=True))]).evaluate


def _bisect(label: Callable[[Floats], Any], pairs: Floats, steps: int = 44) -> list[Floats]:
    """Bisect each of the pairs [end, pair, input] whose ends have different labels [pair, 1]."""
    first, last = np.nan_to_num(label(pairs))
    differ = (first != last)[:, 0]
    (a, b), first = pairs[:, differ], first[differ]
    for _ in range(steps if len(a) else 0):
        middle = (a + b) / 2
        same = label(middle) == first
        a, b = np.where(same, middle, a), np.where(same, b, middle)
    return [a, b]


def _pairs(sample: WeightedSample, reach: float) -> Floats:
    """Pair typical points with others about so many widths away.

    On many axes only one coordinate moves, or no probability would be left at the other point.
    """
    axes = sample.points.shape[1]
    typical = sample.typical(max(512, 16 * axes))
    moves = np.roll(typical, 211, axis=0) - np.roll(typical, 97, axis=0)
    if axes > FEW_AXES:
        moves *= np.arange(len(moves))[:, None] % axes == np.arange(axes)
    return np.array([typical, typical + reach * moves])


def _level(evaluator: Evaluator, sample: WeightedSample, origins: Floats) -> Floats:
    """Return a typical log |ψ|² at t = 0, for points that were moved from these typical ones.

    On many axes it varies too much for one value to serve them all.
    """
    if origins.shape[-1] > FEW_AXES:
        return evaluator.log_density(origins, 0.0)
    return np.asarray(np.median(evaluator.log_density(sample.typical(512), 0.0)))


def _amplitudes(log_density: Floats, level: Floats) -> Floats:
    """Return |ψ| beside a typical value."""
    with np.errstate(all="ignore"):
        return portable.exp((log_density - level) / 2)


def edge_height(evaluator: Evaluator, sample: WeightedSample) -> float:
    """Return the largest |ψ| where the flow ends, beside a typical value."""
    pairs = _pairs(sample, 1e6)
    inner, _ = _bisect(lambda x: np.isfinite(evaluator.log_density(x, 0.0))[..., None], pairs, 64)
    level = np.median(_level(evaluator, sample, pairs[0]))
    return float(_amplitudes(evaluator.log_density(inner, 0.0), np.asarray(level)).max(initial=0))


def between_pieces(evaluator: Evaluator, sample: WeightedSample) -> Discontinuities:
    """Compare ψ on the two sides of each boundary between pieces, and of its domain, at t = 0."""
    pairs = _pairs(sample, 2.0)
    pairs = events(evaluator.space.clip(pairs, 1e-9 * np.ptp(pairs[0], axis=0)), 0.0)
    pieces = _pieces(evaluator)
    parted = pairs[:, np.not_equal(*np.nan_to_num(pieces(pairs)))[:, 0]]
    sides = np.array(_bisect(pieces, parted))[..., :-1]
    level = _level(evaluator, sample, parted[0, :, :-1])
    here, there = _amplitudes(evaluator.log_density(sides, 0.0), level)
    usual, (left, right) = (evaluator.ratios(x, 0.0).view(float) for x in (pairs[0, :, :-1], sides))
    with np.errstate(all="ignore"):
        bends = (here * there)[:, None] * np.abs(np.nan_to_num(left - right))
        typical = np.median(np.nan_to_num(np.abs(usual).max(axis=-1)))
        jump = (np.abs(here - there) > _JUMP).any()
        # Without spin or A, the velocity along a boundary is as continuous as ψ is.
        if evaluator.has_phase and not evaluator.vector_potential:
            jump |= (bends[:, 1::2] > _JUMP * typical).any()
        return Discontinuities(bool((bends > 1e-5 * typical).any()), bool(jump))


def first_jump(evaluator: Evaluator, points: Floats, times: Floats) -> float | None:
    """Return the first time at which |ψ| jumps, at typical points [time, point, axis]."""
    pairs = np.array([events(points[:-1], ends[:, None]) for ends in (times[:-1], times[1:])])
    sides = np.array(_bisect(_pieces(evaluator), pairs.reshape(2, -1, pairs.shape[-1])))
    heights = evaluator.log_density(sides[..., :-1], sides[..., -1])
    with np.errstate(all="ignore"):
        top = np.maximum(heights.max(axis=0), np.median(evaluator.log_density(points[0], 0.0)))
        here, there = portable.exp((heights - top) / 2)
    return float(found.min()) if len(found := sides[1, np.abs(here - there) > _JUMP, -1]) else None


def joint_text(space: Space, axis: int, t: float) -> str:
    """Say that ψ does not fit a ring."""
    (low, high), name = space.bounded[axis], space.axes[axis]
    return (
        f"ψ does not join up at t = {t:.3g}: it and its current must be the same at {name} = "
        f"{low:g} as at {name} = {high:g}."
    )


def at_ends(
    evaluator: Evaluator, sample: WeightedSample, wavenumber: float, times: Floats, axis: int
) -> Ends:
    """Compare ψ at the ends of an axis, at these times and at typical values of the other axes."""
    space, typical = evaluator.space, sample.typical(128)
    (low, high), width = space.bounded[axis], float(np.ptp(typical[:, axis]))
    inside = max(_INSIDE * width, 1e-15 * max(abs(low), abs(high)))
    ends = np.outer([low + inside, high - inside], np.ones(len(times)))
    # In one coordinate an end is a single point.
    typical = typical[:: 128 if len(space.axes) == 1 else 8 if len(space.axes) > FEW_AXES else 1]
    points = moved(typical, axis, ends)
    local = evaluator.local(points, times[:, None])
    size = _amplitudes(local.log_density, _level(evaluator, sample, typical))
    with np.errstate(all="ignore"):
        slope = local.gradient[..., axis] * (space.masses[axis] / space.mass)
        # Unlike a far tail, a node is steep on any scale.
        steep = ~(np.abs(slope.real) * width < 1 / _MISFIT) | (size == 0)
        nodal = steep.mean(axis=(1, 2)) > 0.9
        # ψ* ∂ψ, whose imaginary part is the current.
        flux = np.where(nodal[:, None, None], 0, np.nan_to_num(size * size * slope / wavenumber))
    if space.boundary[axis] == "periodic":
        values = size[..., None] * evaluator.direction(points, times[:, None])
        flux, jumps = np.diff(flux, axis=0), np.abs(values[1] - values[0]).max(axis=-1)
        gaps = np.maximum(jumps, np.abs(flux[0].imag)).max(axis=1)
    else:
        gaps = np.abs(flux.imag).max(axis=(0, 2))
    return Ends(
        (bool(nodal[0]), bool(nodal[1])),
        bool(np.mean(np.not_equal(*(local.nodal_sign < 0))) > 0.5),
        bool(np.abs(flux.real).max() > _MISFIT),
        np.where(gaps > _MISFIT, gaps, 0),
    )
