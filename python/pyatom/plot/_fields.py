"""A field of the control problem on a plane through the state, or along its only axis."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm, Colormap, Normalize
from matplotlib.lines import Line2D

from pyatom import control, states, units
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom.plot import _camera, _one_body, _style
from pyatom.plot._camera import Sample
from pyatom.plot._stage import PlaneLike, Stage, embedded, refuse
from pyatom.states import State
from pyatom.states._parts import madelung
from pyatom.states._vortices import nodal_points

_SCALARS = {
    "S": r"phase $S$ ($\hbar$)",
    "U": r"local value $U$ ($\hbar$)",
    "J": r"$J$ ($\hbar$)",
    "V": "$V$ (hartree)",
    "running_cost": "running cost (hartree)",
    "Q": "quantum potential $Q$ (hartree)",
}
_VECTORS = {
    "b": "forward drift $|b|$",
    "b_minus": "backward drift $|b_-|$",
    "v": "current velocity $|v|$",
    "u": "osmotic velocity $|u|$",
    "j": "current $|j|$",
}
_ARROWS: dict[str, Any] = {"color": "white", "edgecolor": "black", "linewidth": 0.3, "width": 0.006}
# Even, so that no point falls on the nucleus or the axis.
_POINTS = 300
# A plane whose density is nowhere this share of the typical one is a node, up to rounding.
_NODAL = 1e-20
# Below this share of the peak density, the second derivatives of a grid are mostly its error.
_FAINT = 1e-8


def _scale(name: str, values: Floats, density: Floats) -> tuple[str, Normalize, str]:
    """Return the colour map, its scale, and the ends that values pass."""
    if name in ("S", "U"):
        return "twilight", Normalize(-np.pi, np.pi), "neither"
    sized = name == "P" or name in _VECTORS
    # Most fields diverge at nodes or the nucleus, so the colours span the bulk of the values.
    low, high = np.nanpercentile(values, [0, 99.9] if name in ("P", "j") else [3, 97])
    if name in ("P", "j") and high > 1e-12 * density.max():
        # Linear at first and then logarithmic, since an outer shell is a thousand times thinner.
        faint = np.quantile(values, 0.3, weights=density, method="inverted_cdf") or high
        return "viridis", AsinhNorm(faint / 3, 0, min(high, 40 * faint)), "max"
    if high - low < 1e-9 * max(abs(high), 1e-3):
        low, high = low - 0.5 * (not sized), high + 0.5
    elif low < 0 < high:
        return "RdBu_r", Normalize(min(low, -high), max(high, -low)), "both"
    return "viridis", Normalize(low, high), "max" if sized else "both"


def _scale_of_q(state: State, values: Floats, density: Floats) -> tuple[Colormap, Normalize, str]:
    """Return a scale that turns logarithmic past Q's usual size, since it has poles and tails."""
    # Anything less is the rounding of a Q that is zero.
    usual = 1e-6 * state.scales.wavenumber**2 / state.space.mass
    if (known := np.isfinite(values) & (density > 0)).any():
        sizes, weights = np.abs(values[known]), np.sqrt(density[known])
        usual = max(usual, np.quantile(sizes, 0.5, weights=weights, method="inverted_cdf"))
    # White is zero, so it cannot also stand for unknown.
    colours = colormaps["RdBu_r"].with_extremes(bad="0.75")
    return colours, AsinhNorm(usual / 2, -20 * usual, 20 * usual), "both"


def _label(name: str, state: State) -> str:
    if name == "P":
        return f"density $P$ ($a_0^{{-{len(state.space.axes)}}}$)"
    return _SCALARS.get(name) or f"{_VECTORS.get(name, name)} (atomic units)"


def _evaluate(
    state: State, name: str, screen: Floats, centre: Floats, reach: float, t: float
) -> tuple[Floats, Floats, Floats]:
    """Evaluate a field on a grid about the centre, along the one or two directions of `screen`.

    Return the grid's lines, the field as (..., component), and the density.
    """
    # The grid ends just inside the domain, since most fields are infinite on a wall.
    ends = state.space.clip(centre + np.multiply.outer([-reach, reach], screen), 1e-9 * reach)
    first, last = (ends * screen).sum(axis=-1)
    lines = np.linspace(first, last, _POINTS * (1 if len(screen) > 1 else 4), axis=1)
    points = centre + np.stack(np.meshgrid(*lines - (screen @ centre)[:, None]), axis=-1) @ screen
    columns = [f"{name}_{axis}" for axis in state.space.axes] if name in _VECTORS else [name]
    table, shape = control.fields(state, points, t), points.shape[:-1]
    density = table["P"].to_numpy().reshape(shape)
    if name != "Q":
        return lines, table.select(columns).to_numpy().reshape(*shape, -1), density
    parts = madelung.values(state.evaluator, columns, points, np.full(shape, t))
    if state.sources:
        parts[density < _FAINT * density.max()] = np.nan
    return lines, parts, density


def _draw_line(ax: Axes, state: State, name: str, line: Floats, values: Floats) -> None:
    ax.plot(line, values, color=_style.colour(0))
    low, high = np.nanpercentile(values, [3, 97])
    if name not in ("P", "j") and 0 < 3 * (high - low) < np.nanmax(values) - np.nanmin(values):
        ax.set_ylim(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low)
    label = _label(name, state).replace("|", "")
    ax.set(xlabel=_style.length_label(*state.space.axes), ylabel=label, xlim=line[[0, -1]])


def _draw_plane(
    ax: Axes, state: State, name: str, screen: Floats, lines: Floats, parts: Floats, density: Floats
) -> None:
    values = np.linalg.norm(parts, axis=-1) if name in _VECTORS else parts[..., 0]
    chosen = _scale_of_q(state, values, density) if name == "Q" else _scale(name, values, density)
    (colours, scale, beyond), corners = chosen, lines[:, [0, -1]]
    image = ax.imshow(values, colours, scale, origin="lower", extent=(*corners[0], *corners[1]))
    bar = _style.colour_bar(ax, image, _label(name, state), extend=beyond)
    if isinstance(scale, AsinhNorm):
        shares = np.linspace(0.1, 0.9, 5) if name == "Q" else np.linspace(0, 0.9, 5)
        ticks = [float(f"{tick:.1g}") for tick in scale.inverse(shares)]
        bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
        bar.minorticks_off()
    if name in _VECTORS:
        some = slice(9, None, 20)
        sizes = np.where(values > 1e-12 * (scale.vmax or 0), values, np.inf)
        arrows = (parts / sizes[..., None])[some, some] @ screen.T
        ax.quiver(*lines[:, some], *np.moveaxis(arrows, -1, 0), pivot="mid", scale=22, **_ARROWS)
    Stage(state).draw_landmarks(ax, embedded(screen))
    across, up = (_style.direction_label(state.space.axes, direction) for direction in screen)
    ax.set(xlabel=across, ylabel=up, xlim=corners[0], ylim=corners[1])
    ax.locator_params(nbins=6)


def _mark_nodes(ax: Axes, state: State, t: float, screen: Floats, lines: Floats) -> None:
    """Mark the nodal points that are in view, the smaller the closer they lie."""
    from scipy.spatial import KDTree

    try:
        table = nodal_points(state, t)
    except ValueError:
        return  # only a single ψ in a plane has any
    spots, (low, high) = table[:, 1:3].to_numpy() @ screen.T, lines[:, [0, -1]].T
    seen = (np.abs(spots - (low + high) / 2) <= 0.500001 * (high - low)).all(axis=1)
    spots, windings = spots[seen], table["winding"].to_numpy()[seen]
    if not len(spots):
        return
    # In points, for a picture of the usual size. Marks of a few nodes cover little however close.
    gap = 250 * np.median(KDTree(spots).query(spots, [2])[0]) / max(high - low)
    size = float(np.clip(max(0.4 * gap, 30 / math.sqrt(len(spots))), 1.5, 9))
    keys = []
    for winding in sorted(set(windings.tolist()), reverse=True):
        fill, edge = ("white", "black") if winding > 0 else ("black", "white")
        # A triangle that points up or down, with one more corner for each further turn.
        marker = (2 + abs(winding), 0, 180 * (winding < 0))
        label = f"{winding:+}".replace("-", "−")
        style: dict[str, Any] = {"marker": marker, "ls": "", "mfc": fill, "label": label}
        ax.plot(*spots[windings == winding].T, ms=size, mew=size / 9, mec=edge, zorder=5, **style)
        keys.append(Line2D([], [], ms=7, mew=0.8, mec="black", **style))
    key = {"title": "winding of node", "title_fontsize": "small", "handletextpad": 0}
    _style.legend_below(ax, 6, handles=keys, **key)


def _sample(state: State, t: float, reach: float | None) -> Sample:
    """Draw from |ψ(t)|², or evenly within `reach` of the origin if it cannot be normalised."""
    stage = Stage(state, state.space.axes if len(state.space.particles) > 1 else ())
    try:
        return Sample(stage, state.sample(_camera.SAMPLE, 1, t), t)
    except ValueError:
        if reach is None:
            raise
    shape = _camera.SAMPLE, len(state.space.axes)
    return Sample(stage, np.random.default_rng(1).uniform(-reach, reach, shape), t)


def field(
    state: states.StateLike,
    name: str = "P",
    plane: PlaneLike | None = None,
    t: units.Quantity = 0,
    *,
    extent: units.Quantity | None = None,
    nodes: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw a field of `pyatom.control.fields` on a plane through the state's centre.

    Parameters
    ----------
    state : State or str
        With one coordinate, the field is drawn as a curve. For particles that share a space, "P" is
        the one-body density, which integrates to their number. It comes from draws of |ψ|², and is
        integrated along any third direction. That of a `Molecule` has a logarithmic scale, and
        contours that each double it. Other fields need at most three coordinates in all.
    name : str
        Any of its columns; or "b", "b_minus", "v", "u" or "j" for a vector's size, with arrows
        for its direction within the plane. "Q" is the quantum potential, also with spin or several
        masses. It is left grey where a grid's density is under 1e-8 of its peak.
    plane : str or pair of str, optional
        Two axes, such as "xz". By default that which passes through most of the lobes, which may
        be a diagonal one. That of a flat or linear `Molecule` holds its nuclei.
    t : float or str
        Time, in atomic units or with a unit.
    extent : float or str, optional
        Half the width of the view, in Bohr radii or with a unit; by default it fits the state.
    nodes : bool
        Whether to mark the points of `State.nodes`, for a state in a plane with one component.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    state, time = states.state(state), units.read("t", t, "time")
    axes, stage = state.space.axes, Stage(state) if plane is None else Stage.read(state, plane)
    components = [f"{vector}_{axis}" for vector in _VECTORS for axis in axes]
    name = checks.choice(
        "name", name, ["P", *_SCALARS, "quantum_potential", *_VECTORS, *components]
    )
    name, nodes = "Q" if name == "quantum_potential" else name, checks.flag("nodes", nodes)
    reach = None if extent is None else units.read("extent", extent, "length", positive=True)
    title = state.label if state.stationary else f"{state.label}, t = {units.time_text(time)}"
    if name == "P" and stage.several:
        ax, stage = _style.axes(ax, (5.6, 4.4)), stage if stage.flat else stage.usual_plane()
        return _style.title(ax, f"{title}\n{_one_body.draw_field(ax, stage, time, reach)}")
    if len(axes) > 3:
        instead = 'the one-body density "P"' if Stage(state).several else "plot.paths of a run"
        refuse(state, "this field needs at most three coordinates", instead)
    given = axes if plane is None else stage.particles[0]
    if plane is not None and len(stage.particles) > 1:
        refuse(state, f"{name} depends on every coordinate", "two of those as the plane")
    sample, ax = _sample(state, time, reach), _style.axes(ax, (5.6, 4.4))
    screen = np.eye(len(axes))[[*map(axes.index, given)]]
    if len(screen) == 3:
        screen = _camera.fullest_plane(sample, time).frame[:2]
    centre, reach = sample.centre[: len(axes)], reach or 0.92 * sample.reach
    lines, parts, density = _evaluate(state, name, screen, centre, reach, time)
    if len(axes) == 1:
        _draw_line(ax, state, name, lines[0], parts[:, 0])
    else:
        if density.max() < _NODAL * np.median(state.density(sample.points, time)):
            title += "\n(ψ vanishes on this plane)"
            parts = parts * np.nan if name == "Q" else parts
        _draw_plane(ax, state, name, screen, lines, parts, density)
        if nodes:
            _mark_nodes(ax, state, time, screen, lines)
    return _style.title(ax, title)
