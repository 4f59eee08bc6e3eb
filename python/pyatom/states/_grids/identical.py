"""Identical particles on a line: which problems have their symmetry, and the nodes between them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._expressions import Tape, real
from pyatom._solvers.grid import bisection, fields
from pyatom._solvers.grid.box import Line
from pyatom._solvers.grid.exchange import NO_EXCHANGE, Exchange, swapping
from pyatom._solvers.grid.fields import HUGE, Field
from pyatom._solvers.split_operator.equation import Packet
from pyatom.states._parts.boundaries import substituted
from pyatom.states._parts.lowered import Event, Lowered
from pyatom.states._parts.space import Space

SIGNS = {"fermions": -1, "bosons": 1}
# The points at which functions are compared with their images, and the boxes in which V is searched
# for features that are thinner than their gaps.
_PROBES, _BOXES = 2**15, 2**12
# The share by which they may differ: that of single precision, or for a formula of its rounding.
_SINGLE, _DOUBLE = 1e-6, 1e-11
# In cells: nearer to each other than this, Bohm's particles move as they would at this distance.
_NEAREST = 0.02
# And nearer than this, the node between them shortens their steps no further.
_NEAR = 2.0


def declared(space: Space, exchange: Exchange) -> Space:
    """Return the space, with a species for the particles that are identical."""
    species = "fermions" if exchange.sign < 0 else "bosons"
    particles = (
        x._replace(species=species) if x.axes[0] in exchange.axes else x for x in space.particles
    )
    return replace(space, particles=(*particles,))


def _candidates(lines: Sequence[Line], components: int) -> Iterator[Exchange]:
    """Yield the sets of particles that move on one line, the largest first, as bosons."""
    space = Space(tuple(line.name for line in lines), components=components)
    spins = all(own.spin for own in space.particles)
    for way in dict.fromkeys(own.directions for own in space.particles if len(own.axes) == 1):
        whole = Exchange((*(x.axes[0] for x in space.particles if x.directions == way),), 1, spins)
        if len(whole.axes) > 2:
            yield whole
        yield from (whole._replace(axes=pair) for pair in whole.pairs)


def _unlike(lines: Sequence[Line], points: Sequence[int] | None, i: int, j: int) -> str | None:
    """Say how the lines of two particles differ, if they do."""
    slack = 1e-12 * (lines[i].high - lines[i].low)
    same = {
        "masses": np.isclose(lines[i].mass, lines[j].mass, 1e-12, 0),
        "extents": np.allclose(lines[i][1:3], lines[j][1:3], 0, slack),
        "boundaries": lines[i].boundary == lines[j].boundary,
        "numbers of points": not points or points[i] == points[j],
    }
    what = next((what for what, own in same.items() if not own), None)
    return what and f"{lines[i].name} and {lines[j].name} have different {what}: make them equal"


def _places_of(potential: Field, lines: Sequence[Line]) -> Floats:
    """Return points at which V has thin peaks or dips. None lies at a round place."""
    count = round(_BOXES ** (1 / len(lines)))
    shifts = 1e-3 * fields.scattered(len(lines), 2)[1] / count
    shares = fields.points_of([np.linspace(own, 1 - own / 2, count + 1) for own in shifts])
    lows, highs = fields.ends_of(lines)
    corners, least = lows + (highs - lows) * shares, _SINGLE * lines[0].least_energy
    return bisection.hidden_between(fields.finite(potential), corners, least).points


def _differing(own: Any, image: Any, share: float, least: float) -> int | None:
    """Return the point at which values (entry, point) differ most from their image, if they do."""
    sizes = np.abs(own)
    # Where terms cancel, their rounding is that of a usual value, which an infinite wall is not.
    usual = np.quantile(sizes * (sizes < HUGE / 1e3), 0.25, axis=1, keepdims=True)
    allowed = share * (sizes + usual) + least
    excess = (np.abs(own - image) - allowed).max(axis=0)
    return int(excess.argmax()) if excess.max() > 0 else None


def _asymmetric_place(
    exchange: Exchange, potential: Field, order: list[int], points: Floats, least: float
) -> int | None:
    """Return a point at which V does not commute with a swap, from its action on one vector."""
    layout, vector = potential.layout, np.exp(1j * np.arange(potential.layout.side) ** 2)[:, None]
    turned = exchange.components(order, layout.side) if layout.side > 1 else [0]
    swapped = points[:, [*order, *range(len(order), points.shape[1])]]

    def acted(functions: Floats, vector: Any) -> Any:
        return layout.acted(functions, vector) - 1j * layout.loss(functions) * vector

    own, image = acted(potential(points), vector), acted(potential(swapped), vector[turned])[turned]
    return _differing(own, image, _DOUBLE if potential.tape else _SINGLE, least)


def obstacle(
    exchange: Exchange,
    lines: Sequence[Line],
    counts: Sequence[int] | None,
    potential: Field,
    vector_potential: Tape | None,
    duration: float = 0.0,
) -> str | None:
    """Say why the Hamiltonian on a grid of so many points tells the particles apart, if it does."""
    if unlike := next(filter(None, (_unlike(lines, counts, *x) for x in exchange.pairs)), None):
        return unlike
    probes = fields.probes(lines, _PROBES)
    field, least = potential, _SINGLE * lines[exchange.axes[0]].least_energy
    points = np.vstack([probes, _places_of(potential, lines)])
    if potential.tape and potential.timed:
        field = fields.tape_field(potential.tape, None, potential.layout)
        later = fields.with_time(probes, np.linspace(0, duration, _PROBES))
        points = np.vstack([fields.with_time(points, 0.0), later])
    for i, j in exchange.pairs[:2]:
        order = swapping((i, j), len(lines))
        pair = f"when {lines[i].name} and {lines[j].name} change places"
        place = _asymmetric_place(exchange, fields.finite(field), order, points, least)
        if place is not None:
            how = " with their spins" if exchange.spins else ", which leaves levels as they are"
            when = f" and t={points[place, -1]:.6g}" * potential.timed
            where = checks.point(points[place, : len(lines)].round(6))
            return (
                f"potential is not symmetric: at {where}{when} it changes {pair}"
                f"{how * (potential.layout.side > 1)}"
            )
        if vector_potential:
            gauge = fields.finite(fields.tape_field(vector_potential))
            own, image = gauge(probes), gauge(probes[:, order])[order]
            if _differing(own, image, _DOUBLE, 1e-9 / (lines[i].high - lines[i].low)) is not None:
                return f"vector_potential is not symmetric: it changes {pair}"
    return None


def read_exchange(word: Any, lines: Sequence[Line], components: int) -> Exchange:
    """Read the argument `exchange`, which makes each coordinate one of the identical particles."""
    if word is None:
        return NO_EXCHANGE
    sign = SIGNS[checks.choice("exchange", word, SIGNS)]
    if len((found := next(_candidates(lines, components), NO_EXCHANGE)).axes) != len(lines):
        raise ValueError(
            f"exchange={word!r} needs two or three particles on a line, but the coordinates are "
            f"{', '.join(line.name for line in lines)}: name them x1, x2 and so on, as the "
            "parameters of the potential or the keys of extent"
        )
    return found._replace(sign=sign)


def symmetries(packet: Packet, lines: Sequence[Line]) -> Iterator[Exchange]:
    """Yield the symmetries that ψ has at its landmarks and all over its box, the largest first."""

    def psi(points: Floats) -> Any:
        return np.nan_to_num(packet.values(points), posinf=0, neginf=0)

    for exchange in _candidates(lines, len(psi(fields.probes(lines, 3)))):
        own = psi(points := np.vstack([packet.landmarks, fields.probes(lines, _PROBES // 8)]))
        orders = (swapping(pair, len(lines)) for pair in exchange.pairs[:2])
        images = np.array([psi(points[:, x])[exchange.components(x, len(own))] for x in orders])
        for sign in SIGNS.values():
            if np.abs(own - sign * images).max() < _SINGLE * np.abs(own).max():
                yield exchange._replace(sign=sign)


def beside_nodes(
    lowered: Lowered, space: Space, at: Event, exchange: Exchange, cell: float
) -> Lowered:
    """Keep Bohm's paths off those planes, beside which the current of a spline is only rounding.

    By symmetry the velocity along such a plane is even in the distance, and that across it is odd.
    So both are looked up a little way off, and the second is scaled down with the distance.
    The velocity is smooth there, so the node's part of |∇ψ/ψ|², 2/distance², need not set the step.
    """
    stretch, point, shares = space.stretches[exchange.axes[0]], list(at.point), {}
    nearest, near, poles = _NEAREST * cell * stretch, _NEAR * cell * stretch, at.graph.zero
    for i, j in exchange.pairs:
        gap = at.point[i] - at.point[j]
        if i in space.unwrapped:
            length = (space.bounded[i][1] - space.bounded[i][0]) * stretch
            gap -= length * real.floor(gap / length + 0.5)
        push = real.unit_sign(gap) * real.maximum(nearest - abs(gap), 0) / 2
        point[i], point[j] = point[i] + push, point[j] - push
        shares[i, j] = real.maximum(1 - abs(gap) / nearest, 0)
        poles += real.maximum(2 / real.maximum(abs(gap), nearest) ** 2 - 2 / near**2, 0)
    moved = substituted(lowered, dict(zip(at.point, point, strict=True)))
    drift = list(moved.drift)
    for (i, j), share in shares.items():
        excess = share * (drift[i] - drift[j]) / 2
        drift[i], drift[j] = drift[i] - excess, drift[j] + excess
    return replace(
        moved, drift=drift, steepness=abs(moved.steepness - poles), columns=lowered.columns
    )
