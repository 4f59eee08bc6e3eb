"""The absorber W of a user's complex potential V − iW, over a box."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions import Graph, Node, Tape, real
from pyatom._solvers.grid import bisection, fields
from pyatom._solvers.grid.box import Line
from pyatom._solvers.grid.fields import Field
from pyatom.states._parts.traces import gain_text

# The points of the box, or of the box and the times, at which W is looked at.
_SAMPLES = 2**16
# An imaginary part is rounding if it changes the norm by less than this in all the time. Where V is
# large, so is one below this share of it, as single precision leaves.
_NEGLIGIBLE, _ROUNDING = 1e-5, 1e-6


def mapped(tape: Tape, outputs: Callable[[list[Node]], Sequence[Node]]) -> Tape:
    """Return the tape of some expressions of another's outputs."""
    inputs = Graph().inputs(*map(str, range(tape.inputs)))
    return Tape.compile(inputs, outputs(tape(*inputs)))


def joined(potential: Tape, absorber: Tape | None) -> Tape:
    """Return one tape of the entries of V, and then those of any W."""
    if absorber is None:
        return potential
    inputs = Graph().inputs(*map(str, range(potential.inputs)))
    return Tape.compile(inputs, [*potential(*inputs), *absorber(*inputs)])


def hermitian_part(given: Field) -> Field:
    """Return V alone."""
    layout, count = given.layout.hermitian, given.layout.losses.start
    if not given.layout.absorbs:
        return given
    if given.tape:
        return fields.tape_field(mapped(given.tape, lambda own: own[:count]), layout=layout)
    return Field(lambda points: given(points)[:count], layout=layout)


def tape_of(given: Field, strongest: float = math.inf) -> Tape:
    """Return the tape of W's functions alone, lowered to the `strongest`."""
    assert given.tape
    losses, capped = given.layout.losses, strongest < math.inf
    return mapped(
        given.tape, lambda own: [real.minimum(w, strongest) if capped else w for w in own[losses]]
    )


def _survey(
    given: Field, lines: Sequence[Line], times: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Return points that show W's range, with the time if that matters, and the functions there."""
    ranges = [*((line.low, line.high) for line in lines), *[times] * given.timed]
    count, t = round(_SAMPLES ** (1 / len(ranges))), None if given.timed else 0.0
    corners = fields.points_of([np.linspace(*ends, count + 1) for ends in ranges])
    points = corners.reshape(-1, len(ranges))
    if given.tape:
        losses = fields.finite(fields.tape_field(tape_of(given), t))
        thin = bisection.hidden_between(losses, corners, _NEGLIGIBLE * lines[0].least_energy)
        points, given = np.vstack([points, thin.points]), fields.tape_field(given.tape, t)
    return points, fields.finite(given)(points)


def checked(given: Field, lines: Sequence[Line], first: float, last: float) -> Field:
    """Refuse a V that creates probability. Return it with W ≥ 0, or with none if W is rounding."""
    layout, losses = given.layout, given.layout.losses
    points, values = _survey(given, lines, (first, last))
    # A state that stands still is judged by the time in which it would cross its box.
    rate = 1 / (last - first) if last > first else min(line.least_energy for line in lines)
    rounding = np.maximum(_NEGLIGIBLE * rate, _ROUNDING * np.abs(values[: layout.diagonals]))
    gains = np.where(values[losses] < -rounding, -values[losses], 0).max(axis=0)
    if gains.any():
        worst = points[gains.argmax()]
        raise ValueError(gain_text(gains.max(), worst[: len(lines)], *worst[len(lines) :]))
    if (values[losses] <= np.maximum(_NEGLIGIBLE * rate, 1e-3 * rounding)).all():
        return hermitian_part(given)

    # Past the extent, W need not keep its sign either.
    def clipped(points: Floats) -> Floats:
        found = given(points)
        return np.concatenate([found[: losses.start], np.maximum(found[losses], 0)])

    def clipped_nodes(own: list[Node]) -> list[Node]:
        return [*own[: losses.start], *(real.maximum(w, 0) for w in own[losses])]

    if given.tape:
        return fields.tape_field(mapped(given.tape, clipped_nodes), layout=layout)
    return Field(clipped, layout=layout)
