"""The potential, drawn in grey under a state's paths."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from pyatom._base.checks import Floats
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
    found = np.where(
        state.space.past_walls(points), np.nan, state.evaluator.potential(points, times)
    )
    if not np.isfinite(found).any():
        return None
    # A singular well would take up the whole scale.
    low, high = np.quantile(found[np.isfinite(found)], [0.002, 1])
    depth = np.fmax(means.get("E", np.nan) - low, means["T"])
    high = min(high, low + _HEADROOM * depth)
    if not high - low > 1e-6 * depth:
        return None
    return np.asarray(np.clip((found - low) / (high - low), 0, 1))


def _plane(ax: Axes, state: State, names: Sequence[str], t: float, unit: float) -> Floats | None:
    if not state.scene.shows_potential:
        return None
    across, up = (np.linspace(*limits, _POINTS) for limits in (ax.get_xlim(), ax.get_ylim()))
    return heights(state, {names[0]: across[None] * unit, names[1]: up[:, None]}, t)


def shade(
    ax: Axes, state: State, names: Sequence[str], t: float, unit: float = 1.0
) -> list[Artist]:
    """Shade the axes darker where V is higher. The first name may be t, shown in this unit."""
    if (heights := _plane(ax, state, names, t, unit)) is None:
        return []
    extent = (*ax.get_xlim(), *ax.get_ylim())
    options = {"origin": "lower", "extent": extent, "aspect": ax.get_aspect(), "zorder": 0}
    return [ax.imshow(heights, "Greys", vmin=0, vmax=2.2, **options)]  # type: ignore[arg-type]


def outline(ax: Axes, state: State, names: Sequence[str], t: float) -> None:
    """Draw a few contours of V, for a picture that already fills the axes."""
    if (heights := _plane(ax, state, names, t, 1.0)) is not None:
        extent = (*ax.get_xlim(), *ax.get_ylim())
        ax.contour(heights, [0.3, 0.6, 0.9], extent=extent, colors="0.45", linewidths=0.6)


def profile(ax: Axes, state: State, t: float) -> None:
    """Draw V of a lone coordinate behind its histogram, scaled to the height of the axes."""
    x = np.linspace(*ax.get_xlim(), 4 * _POINTS)
    if (
        state.scene.shows_potential
        and len(state.space.axes) == 1
        and (found := heights(state, {state.space.axes[0]: x}, t)) is not None
    ):
        ax.fill_between(x, 0.8 * found, color="0.85", transform=ax.get_xaxis_transform(), zorder=0)
