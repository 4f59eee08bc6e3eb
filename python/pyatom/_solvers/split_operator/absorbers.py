"""The absorber W of a complex potential V − iW, where it is too sharp for the grid.

Paths keep to |ψ|² only if they are removed where ψ loses its probability. At a step that the grid
resolves, the true W does that. A thin or very strong one must be changed, for the solver and the
paths alike, by an amount that vanishes as the grid is refined.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pyatom._base.checks import Floats
from pyatom._solvers.grid.box import Line
from pyatom._solvers.grid.cells import edge_modes
from pyatom._solvers.grid.fields import Field
from pyatom._solvers.grid.sampling import Sampled

# The width in cells of the narrowest Gaussian that a grid carries without ringing.
_BLUR = 1.0
# A lowered W also moves its edge, and so errs by more than all that it absorbs.
_MARGIN = 1.5


class Fitted(NamedTuple):
    """What was done to an absorber to fit it to a grid."""

    # The height to which it was lowered, and whether it was spread over some cells.
    strongest: float
    blurred: bool
    # At each point, the part of the rate 2W by which the paths' loss may differ from that of ψ.
    doubtful: Floats


def fitted(
    samples: list[Sampled],
    sampled_below: Callable[[float], list[Sampled]],
    given: Field,
    lines: Sequence[Line],
) -> tuple[list[Sampled], Fitted]:
    """Return the samples of a potential at some times, with an absorber that the grid can hold."""
    losses, strongest = given.layout.losses, math.inf

    def at_steps() -> Floats:
        return np.asarray(np.max([x.rough * x.values[losses].max(axis=0) for x in samples], axis=0))

    sharp = {axis for x in samples if x.rough.any() for axis in x.sharp_axes}
    # ψ dies within half a cell of a W that is as high as this.
    top = min((lines[axis].top_energy for axis in sharp), default=math.inf)
    if at_steps().max() > top:
        samples, strongest = sampled_below(top), top
    thin = [x.thin & x.values[losses].any(axis=0) for x in samples]
    blurred = bool(np.any(thin)) and not given.timed
    if blurred:
        widths = [0, *(_BLUR * (axis in sharp) for axis in range(len(lines)))]
        modes = ["nearest", *edge_modes([line.unjoined_axis for line in lines])]
        values = samples[0].values
        values[losses] = ndimage.gaussian_filter(values[losses], widths, mode=modes)
    else:
        # The solver evaluates a W that changes as it is, so that must be resolved.
        samples = [x._replace(missed=x.missed | own) for x, own in zip(samples, thin, strict=True)]
    heights = at_steps()
    return samples, Fitted(strongest, blurred, 2 * heights * _MARGIN * np.minimum(heights / top, 1))
