"""A field of the control problem on a plane through the state, or along its only axis."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm, Normalize

from pyatom import control, states, units
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom.plot import _camera, _particles, _style
from pyatom.plot._planes import Plane, PlaneLike
from pyatom.states import State

_SCALARS = {
    "S": r"phase $S$ ($\hbar$)",
    "U": r"local value $U$ ($\hbar$)",
    "J": r"$J$ ($\hbar$)",
    "V": "$V$ (hartree)",
    "running_cost": "running cost (hartree)",
    "quantum_potential": "quantum potential (hartree)",
}
_VECTORS = {
    "b": "forward drift $|b|$",
    "b_minus": "backward drift $|b_-|$",
    "v": "current velocity $|v|$",
    "u": "osmotic velocity $|u|$",
    "j": "current $|j|$",
}
# Even, so that no point falls on the nucleus or the axis.
_POINTS = 300
# A plane whose density is nowhere this share of the typical one is a node, up to rounding.
_NODAL = 1e-20


def _inside(state: State, points: Floats, reach: float) -> Floats:
    """Move points just inside the domain, since most fields are infinite on a wall."""
    return state.space.clip(points, 1e-9 * reach)


@dataclass(frozen=True)
class _Section:
    """Points (up, across, axis) on a plane, whose two directions are the rows of `screen`."""

    screen: Floats
    lines: Floats
    points: Floats

    @classmethod
    def of(cls, state: State, screen: Floats, centre: Floats, reach: float) -> "_Section":
        ends = _inside(state, centre + np.multiply.outer([-reach, reach], screen), reach)
        first, last = (ends * screen).sum(axis=-1)
        lines = np.linspace(first, last, _POINTS, axis=1)
        steps = lines - (screen @ centre)[:, None]
        points = centre + np.stack(np.meshgrid(*steps), axis=-1) @ screen
        return cls(screen, lines, points)


def _label(state: State, direction: Floats) -> str:
    """Name an axis, or a diagonal between two."""
    pairs = zip(direction, map(_style.symbol, state.space.axes), strict=True)
    terms = [f"{'+' if part > 0 else '-'}{name}" for part, name in pairs if abs(part) > 1e-9]
    text = "".join(terms).removeprefix("+")
    return f"${text}$ ($a_0$)" if len(terms) == 1 else rf"$({text})/\sqrt{{2}}$ ($a_0$)"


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


def _draw_arrows(ax: Axes, section: _Section, vectors: Floats, least: float) -> None:
    some = slice(9, None, 20)
    sizes = np.linalg.norm(vectors[some, some], axis=-1, keepdims=True)
    arrows = vectors[some, some] / np.where(sizes > least, sizes, np.inf) @ section.screen.T
    style: dict[str, Any] = {
        "color": "white",
        "edgecolor": "black",
        "linewidth": 0.3,
        "width": 0.006,
    }
    ax.quiver(*section.lines[:, some], *np.moveaxis(arrows, -1, 0), pivot="mid", scale=22, **style)


def _draw_section(ax: Axes, state: states.State, name: str, section: _Section, t: float) -> Floats:
    """Draw the field, and return the density."""
    wave, frame = state, control.fields(state, section.points, t)
    columns = [f"{name}_{axis}" for axis in wave.space.axes] if name in _VECTORS else [name]
    parts = frame.select(columns).to_numpy().reshape(_POINTS, _POINTS, -1)
    values = np.linalg.norm(parts, axis=-1) if name in _VECTORS else parts[..., 0]
    density = frame["P"].to_numpy().reshape(values.shape)
    colours, scale, beyond = _scale(name, values, density)
    (left, right), (bottom, top) = section.lines[:, [0, -1]]
    extent = left, right, bottom, top
    image = ax.imshow(values, colours, scale, origin="lower", extent=extent)
    bar = ax.figure.colorbar(
        image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=_field_label(name, wave), extend=beyond
    )
    if isinstance(scale, AsinhNorm):
        ticks = [float(f"{tick:.1g}") for tick in scale.inverse(np.linspace(0, 0.9, 5))]
        bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
        bar.minorticks_off()
    if name in _VECTORS:
        _draw_arrows(ax, section, parts, 1e-12 * (scale.vmax or 0))
    landmarks = (_particles.nuclei(wave), _particles.guide(wave))
    nuclei, guide = (spots[:, : len(wave.space.axes)] @ section.screen.T for spots in landmarks)
    _style.draw_landmarks(ax, nuclei, guide)
    across, up = (_label(wave, direction) for direction in section.screen)
    ax.set(xlabel=across, ylabel=up, xlim=extent[:2], ylim=extent[2:])
    ax.locator_params(nbins=6)
    return density


def _draw_line(ax: Axes, state: states.State, name: str, line: Floats, t: float) -> None:
    (axis,), frame = state.space.axes, control.fields(state, line[:, None], t)
    values = frame[f"{name}_{axis}" if name in _VECTORS else name].to_numpy()
    ax.plot(line, values, color=_style.colour(0))
    low, high = np.nanpercentile(values, [3, 97])
    if name not in ("P", "j") and 0 < 3 * (high - low) < np.ptp(values):
        ax.set_ylim(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low)
    label = _field_label(name, state).replace("|", "")
    ax.set(xlabel=_style.length_label(axis), ylabel=label, xlim=line[[0, -1]])


def _field_label(name: str, state: State) -> str:
    if name == "P":
        return f"density $P$ ($a_0^{{-{len(state.space.axes)}}}$)"
    return _SCALARS.get(name) or f"{_VECTORS.get(name, name)} (atomic units)"


def field(
    state: states.StateLike,
    name: str = "P",
    plane: PlaneLike | None = None,
    t: units.Quantity = 0,
    *,
    extent: units.Quantity | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a field of `pyatom.control.fields` on a plane through the state's centre.

    Parameters
    ----------
    state : State or str
        In up to three coordinates. With one, the field is drawn as a curve.
    name : str
        Any of its columns; or "b", "b_minus", "v", "u" or "j" for a vector's size, with arrows
        for its direction within the plane.
    plane : str or pair of str, optional
        Two axes, such as "xz". By default that which passes through most of the lobes, which may
        be a diagonal one.
    t : float or str
        Time, in atomic units or with a unit.
    extent : float or str, optional
        Half the width of the view, in Bohr radii or with a unit; by default it fits the state.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    state, time = states.state(state), units.read("t", t, "time")
    wave, axes = state, state.space.axes
    if len(axes) > 3:
        raise ValueError(
            f"a plane shows too little of {wave.name}, which has {len(axes)} coordinates: simulate "
            f"it, and use plot.{'cloud' if _particles.fills_space(wave) else 'distributions'}"
        )
    known = [
        "P",
        *_SCALARS,
        *_VECTORS,
        *(f"{vector}_{axis}" for vector in _VECTORS for axis in axes),
    ]
    name = checks.choice("name", name, known)
    given = None if plane is None else Plane.read(wave, plane).names
    reach = None if extent is None else units.read("extent", extent, "length", positive=True)
    sample = _camera.Sample.at(wave, time, reach)
    centre, reach = sample.centre[: len(axes)], reach or 0.92 * sample.reach
    ax = _style.axes(ax, (5.6, 4.4))
    title = state.label if state.stationary else f"{state.label}, t = {units.time_text(time)}"
    if len(axes) == 1:
        low, high = _inside(wave, centre + np.array([[-reach], [reach]]), reach).ravel()
        _draw_line(ax, state, name, np.linspace(low, high, 4 * _POINTS), time)
    else:
        if given:
            screen = np.eye(len(axes))[[axes.index(axis) for axis in given]]
        else:
            screen = _camera.fullest_plane(sample, time).frame[:2, : len(axes)]
        density = _draw_section(ax, state, name, _Section.of(wave, screen, centre, reach), time)
        if density.max() < _NODAL * np.median(state.density(sample.points, time)):
            title += "\n(ψ vanishes on this plane)"
    _style.title(ax, title)
    return ax
