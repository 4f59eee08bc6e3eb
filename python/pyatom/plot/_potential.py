"""The potential, drawn in grey under a state's paths."""

import numpy as np
from matplotlib.axes import Axes

from pyatom._base.checks import Floats
from pyatom.plot._stage import Stage
from pyatom.states import State

_POINTS = 400
# The scale ends this many times as far above the lowest V as the state's energy lies.
_HEADROOM = 2.5


def heights(state: State, varying: dict[str, Floats], t: float) -> Floats | None:
    """Return V from 0 to 1, with the other coordinates at their means. None if it is flat."""
    if not set(varying) <= {*state.space.axes, "t"}:
        return None
    means = state.reference.means(t)
    values = (varying.get(name, means.get(name, 0.0)) for name in state.space.axes)
    *point, times = np.broadcast_arrays(*values, varying.get("t", t))
    points = np.stack(point, axis=-1)
    found = state.evaluator.potential(points, times)
    found = np.where(state.space.past_walls(points), np.nan, found)
    if not np.isfinite(found).any():
        return None
    # A singular well would take up the whole scale.
    low, high = np.quantile(found[np.isfinite(found)], [0.002, 1])
    depth = np.fmax(means.get("E", np.nan) - low, means["T"])
    high = min(high, low + _HEADROOM * depth)
    if not high - low > 1e-6 * depth:
        return None
    return np.asarray(np.clip((found - low) / (high - low), 0, 1))


def draw(ax: Axes, plane: Stage, t: float, unit: float = 1.0, *, outline: bool = False) -> None:
    """Shade a plane darker where V is higher. Its first axis may be t, shown in this unit.

    An `outline` of a few contours suits a picture that already fills the axes.
    """
    x, y = (np.linspace(*limits, _POINTS) for limits in (ax.get_xlim(), ax.get_ylim()))
    state, (across, up), extent = plane.state, plane.names, ax.axis()
    varying = {across: x * unit, up: y[:, None]}
    if not state.scene.shows_potential or (found := heights(state, varying, t)) is None:
        return
    if outline:
        ax.contour(found, [0.3, 0.6, 0.9], extent=extent, colors="0.45", linewidths=0.6)
    else:
        aspect = ax.get_aspect()
        ax.imshow(found, "Greys", vmin=0, vmax=2.2, zorder=0, origin="lower", extent=extent)
        ax.set_aspect(aspect)


def profile(ax: Axes, state: State, t: float) -> None:
    """Draw V of a lone coordinate behind its histogram, scaled to the height of the axes."""
    x, (name, *others) = np.linspace(*ax.get_xlim(), 4 * _POINTS), state.space.axes
    found = heights(state, {name: x}, t) if state.scene.shows_potential and not others else None
    if found is not None:
        ax.fill_between(x, 0.8 * found, color="0.85", transform=ax.get_xaxis_transform(), zorder=0)
