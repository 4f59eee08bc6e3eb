"""A field of the control problem on a plane through the state, or along its only axis."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm, Colormap, Normalize
from matplotlib.lines import Line2D

from pyatom import control, states
from pyatom._base import checks, given_units
from pyatom._base.checks import Floats
from pyatom._base.unit_systems import Unit
from pyatom.plot import _camera, _one_body, _runs, _style
from pyatom.plot._camera import Sample
from pyatom.plot._stage import PlaneLike, Stage, embedded, refuse
from pyatom.states import State
from pyatom.states._parts import madelung
from pyatom.states._vortices import nodal_points
from pyatom.units import Quantity
from pyatom.units import read as read_quantity

_SCALARS = {
    "S": "phase $S$",
    "U": "local value $U$",
    "J": "$J$",
    "V": "$V$",
    "running_cost": "running cost",
    "Q": "quantum potential $Q$",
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


def _measure(name: str, stage: Stage) -> tuple[Unit, float]:
    """Return a field's unit and, in atomic units, its natural size in this state."""
    state, units, count = stage.state, stage.units, len(stage.state.space.axes)
    wavenumber, vector = state.scales.wavenumber or 1.0, name.partition("_")[0]
    speed, energy = wavenumber / state.space.mass, wavenumber**2 / state.space.mass
    if name == "P":
        return _style.per(stage.length, count), wavenumber**count
    if vector == "j":
        # In fewer directions it is per unit of length, or at a point.
        area, length = units.of("current"), units.of("length")
        line = Unit(area.name.replace("²", ""), area.size * length.size)
        unit = (units.of("rate"), line, area)[count - 1]
        return unit, speed * wavenumber**count
    if vector in _VECTORS:
        return units.of("speed"), speed
    return (units.of("action"), 1.0) if name in "SUJ" else (units.fitting("energy", energy), energy)


def _scale(
    name: str, values: Floats, density: Floats, natural: float
) -> tuple[str, Normalize, str]:
    """Return the colour map, its scale, and the ends that values pass."""
    if name in ("S", "U"):
        return "twilight", Normalize(-np.pi * natural, np.pi * natural), "neither"
    sized = name == "P" or name in _VECTORS
    # Most fields diverge at nodes or the nucleus, so the colours span the bulk of the values.
    low, high = np.nanpercentile(values, [0, 99.9] if name in ("P", "j") else [3, 97])
    if name in ("P", "j") and high > 1e-12 * natural * (name == "j"):
        # Linear at first and then logarithmic, since an outer shell is a thousand times thinner.
        faint = np.quantile(values, 0.3, weights=density, method="inverted_cdf") or high
        return "viridis", AsinhNorm(faint / 3, 0, min(high, 40 * faint)), "max"
    if high - low < 1e-9 * max(abs(high), 1e-3 * natural):
        low, high = low - 0.5 * natural * (not sized), high + 0.5 * natural
    elif low < 0 < high:
        return "RdBu_r", Normalize(min(low, -high), max(high, -low)), "both"
    return "viridis", Normalize(low, high), "max" if sized else "both"


def _scale_of_q(values: Floats, density: Floats, natural: float) -> tuple[Colormap, Normalize, str]:
    """Return a scale that turns logarithmic past Q's usual size, since it has poles and tails."""
    # Anything less is the rounding of a Q that is zero.
    usual = 1e-6 * natural
    if (known := np.isfinite(values) & (density > 0)).any():
        sizes, weights = np.abs(values[known]), np.sqrt(density[known])
        usual = max(usual, np.quantile(sizes, 0.5, weights=weights, method="inverted_cdf"))
    # White is zero, so it cannot also stand for unknown.
    colours = colormaps["RdBu_r"].with_extremes(bad="0.75")
    return colours, AsinhNorm(usual / 2, -20 * usual, 20 * usual), "both"


def _label(name: str, unit: Unit) -> str:
    return _style.label((_SCALARS | _VECTORS | {"P": "density $P$"}).get(name, name), unit)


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


def _draw_line(ax: Axes, stage: Stage, name: str, line: Floats, values: Floats) -> None:
    unit, _ = _measure(name, stage)
    values = values / unit.size
    ax.plot(line, values, color=_style.colour(0))
    low, high = np.nanpercentile(values, [3, 97])
    if name not in ("P", "j") and 0 < 3 * (high - low) < np.nanmax(values) - np.nanmin(values):
        ax.set_ylim(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low)
    label = _label(name, unit).replace("|", "")
    ax.set(
        xlabel=_style.length_label(stage.names[0], stage.length), ylabel=label, xlim=line[[0, -1]]
    )


def _draw_plane(
    ax: Axes, stage: Stage, name: str, screen: Floats, lines: Floats, parts: Floats, density: Floats
) -> None:
    unit, natural = _measure(name, stage)
    parts, natural = parts / unit.size, natural / unit.size
    values = np.linalg.norm(parts, axis=-1) if name in _VECTORS else parts[..., 0]
    given = values, density, natural
    chosen = _scale_of_q(*given) if name == "Q" else _scale(name, *given)
    (colours, scale, beyond), corners = chosen, lines[:, [0, -1]]
    image = ax.imshow(values, colours, scale, origin="lower", extent=(*corners[0], *corners[1]))
    bar = _style.colour_bar(ax, image, _label(name, unit), extend=beyond)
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
    stage.draw_landmarks(ax, embedded(screen))
    across, up = (_style.direction_label(stage.state.space.axes, x, stage.length) for x in screen)
    ax.set(xlabel=across, ylabel=up, xlim=corners[0], ylim=corners[1])
    ax.locator_params(nbins=6)


def _mark_nodes(ax: Axes, stage: Stage, t: float, screen: Floats, lines: Floats) -> None:
    """Mark the nodal points that are in view, the smaller the closer they lie."""
    from scipy.spatial import KDTree

    try:
        table = nodal_points(stage.state, t)
    except ValueError:
        return  # only a single ψ in a plane has any
    spots = table[:, 1:3].to_numpy() @ screen.T / stage.length.size
    low, high = lines[:, [0, -1]].T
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
    t: Quantity = 0,
    *,
    extent: Quantity | None = None,
    nodes: bool = True,
    units: str | None = None,
    details: bool = False,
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
    units : str, optional
        "au", "si", "ev" or a list such as "nm fs meV". By default those in which it was given.
    details : bool
        Whether the title also gives the call that made the state, and the number of any draws.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    with given_units.apart() as named:
        time = read_quantity("t", t, "time")
        reach = None if extent is None else read_quantity("extent", extent, "length", positive=True)
    state = states.state(state)
    axes, shown = state.space.axes, named.over(state.units).showing(units)
    whole = Stage(state, (), shown)
    stage = whole if plane is None else Stage.read(state, plane, shown)
    components = [f"{vector}_{axis}" for vector in _VECTORS for axis in axes]
    name = checks.choice(
        "name", name, ["P", *_SCALARS, "quantum_potential", *_VECTORS, *components]
    )
    name, nodes = "Q" if name == "quantum_potential" else name, checks.flag("nodes", nodes)
    when = f"t = {shown.text(time, 'time')}" * (not state.stationary)
    first, caveat = _runs.joined(_runs.name(state), when), ""
    if name == "P" and stage.several:
        ax, stage = _style.axes(ax, (5.6, 4.4)), stage if stage.flat else stage.usual_plane()
        draws = _one_body.draw_field(ax, stage, time, reach)
        return _style.title(ax, _runs.caption(state, first, "", details, f"{draws:,} draws"))
    if len(axes) > 3:
        instead = 'the one-body density "P"' if whole.several else "plot.paths of a run"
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
    lines = lines / whole.length.size
    if len(axes) == 1:
        _draw_line(ax, whole, name, lines[0], parts[:, 0])
    else:
        if density.max() < _NODAL * np.median(state.density(sample.points, time)):
            caveat = "ψ vanishes on this plane"
            parts = parts * np.nan if name == "Q" else parts
        _draw_plane(ax, whole, name, screen, lines, parts, density)
        if nodes:
            _mark_nodes(ax, whole, time, screen, lines)
    return _style.title(ax, _runs.caption(state, first, caveat, details))
