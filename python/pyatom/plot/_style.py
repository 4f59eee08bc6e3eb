"""The style that all figures share: colours, labels, figures and axes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure, SubFigure
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._base.columns import (
    NONE,
    PAIR_DISTANCE,
    Dimensions,
    dimension_of,
    direction_and_number,
)
from pyatom._base.unit_systems import Unit, Units
from pyatom.states import State

Canvas = Figure | SubFigure

# Okabe and Ito's palette, which stays distinct with every common colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# Of each species in turn. Spin up comes first, and is orange as on the scale of a local spin.
SPECIES = (COLOURS[1], COLOURS[0], *COLOURS[2:])
EXACT: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1.0}
SYMBOLS = {
    "r": "r",
    PAIR_DISTANCE: "r_{ij}",
    "theta": r"\theta",
    "phi": r"\phi",
    "T_theta": r"T_\theta",
    "T_phi": r"T_\phi",
    "b_phi": r"b_\phi",
    "winding_rate": r"\dot\phi",
}
# The unit of an expression, whose dimension is not known.
UNKNOWN = Unit("atomic units", 1.0)
_SUBSCRIPTED, _POWERS = {"a0": "a_0", "Eh": "E_h"}, {"²": "^2", "³": "^3", "": ""}
# In inches: the width of a colour bar, and the gap before anything that stands beside the axes.
_BAR, _GAP = 0.13, 0.1


def colour(index: int) -> str:
    """Return the palette's colours in turn."""
    return COLOURS[index % len(COLOURS)]


def plain(text: str) -> str:
    """Return a label that matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def symbol(column: str) -> str:
    """Return how mathematics writes a column."""
    if not re.fullmatch(r"\w+", column):
        # Such a name is text, so the mathematics ends before it and begins again after it.
        return "{}$" + plain(column) + " " * column.endswith("\\") + "${}"
    direction, number = direction_and_number(column)
    if number and len(direction) == 1:
        return f"{direction}_{{{number}}}"
    italic = re.fullmatch(r"[^\W_]|[^\W_]+_\w", column)
    return SYMBOLS.get(column, column if italic else r"\mathrm{" + column.replace("_", r"\_") + "}")


def typeset(unit: Unit) -> str:
    """Write a unit with its subscripts."""
    return re.sub("(a0|Eh)([²³]?)", lambda x: f"${_SUBSCRIPTED[x[1]]}{_POWERS[x[2]]}$", unit.name)


def label(quantity: str, unit: Unit) -> str:
    """Follow a quantity by its unit, if it has one."""
    return f"{quantity} ({typeset(unit)})" if unit.name else quantity


def name_axis(axis: Axis, quantity: str, unit: Unit) -> float:
    """Label an axis, and return the size by which atomic numbers are divided to be drawn on it."""
    axis.set_label_text(label(quantity, unit))
    return unit.size


def _factor(unit: Unit) -> str:
    return f"({unit.name})" if re.search("[ /]", unit.name) else unit.name


def per(unit: Unit, power: int = 1) -> Unit:
    """Return the unit of a density over so many axes that have this unit."""
    if unit == UNKNOWN or not unit.name:
        return unit
    if power == 1 and (ratio := re.fullmatch(r"(\w+)/(\w+)", unit.name)):
        return Unit(f"{ratio[2]}/{ratio[1]}".removesuffix("/1"), 1 / unit.size)
    return Unit(f"1/{_factor(unit)}{('', '²', '³')[power - 1]}", unit.size**-power)


def product(first: Unit, second: Unit) -> Unit:
    """Return the unit of a product. If either is not known, it stays in atomic units."""
    if UNKNOWN in (first, second):
        return UNKNOWN
    if not (first.name and second.name):
        return first if first.name else second
    name = f"{_factor(first)}²" if first == second else f"{first.name} × {second.name}"
    return Unit(name, first.size * second.size)


def unit(column: str, units: Units, own: Dimensions = NONE, largest: float = 0.0) -> Unit:
    """Return the unit in which to show a column whose values reach so far."""
    return units.fitting(dimension_of(column, own), largest)


def length_unit(state: State, units: Units) -> Unit:
    """Return the unit of a state's lengths, which is the same in all of its pictures."""
    return units.fitting("length", float(np.abs(state.space.extent or 0).max()))


def column_unit(column: str, state: State, units: Units, largest: float = 0.0) -> Unit:
    """Return the `unit` of one of a state's columns or directions."""
    own = {**state.report.dimensions, **dict.fromkeys(state.space.directions, "length")}
    if dimension_of(column, own) == "length":
        return length_unit(state, units)
    return unit(column, units, own, largest)


def length_label(axis: str, unit: Unit) -> str:
    """Return the label of an axis in space."""
    return label(f"${symbol(axis)}$", unit)


def direction_name(axes: Sequence[str], direction: Floats) -> str:
    """Write a unit vector as a sum of axes."""
    pairs = sorted(zip(direction, axes, strict=False), reverse=True)
    terms = [f"{'−+'[int(part > 0)]} {abs(part):.2f} {x}" for part, x in pairs if abs(part) > 0.005]
    return " ".join(terms).removeprefix("+ ").removeprefix("1.00 ")


def direction_label(axes: Sequence[str], direction: Floats, unit: Unit) -> str:
    """Name the axis along a unit vector, or the sum of several if it is oblique."""
    if direction.max() > 1 - 1e-9:
        return length_label(axes[int(direction.argmax())], unit)
    return label(plain(direction_name(axes, direction)), unit)


class _ShownOnce(Figure):
    """A figure that, once shown as the value of a notebook's cell, is not shown again after it."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        if "inline" in matplotlib.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)
        return {}  # IPython goes on to draw it as it does any figure


def figure(fig: Canvas | None, size: tuple[float, float]) -> Canvas:
    """Return the figure to draw on. A new one belongs to pyplot, so ``plt.show()`` shows it."""
    if fig is None:
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout="compressed", FigureClass=_ShownOnce)
    if not isinstance(fig, Canvas):
        raise TypeError(f"{checks.shown('fig', fig)} must be a matplotlib Figure or SubFigure")
    return fig


def axes(ax: Axes | None, size: tuple[float, float] = (5.6, 3.8)) -> Axes:
    """Return the axes to draw on."""
    if ax is None:
        return figure(None, size).add_subplot()
    if not isinstance(ax, Axes) or ax.name != "rectilinear":
        given = checks.shown("ax", ax)
        raise TypeError(f"{given} must be ordinary two-dimensional matplotlib Axes")
    return ax


def title(ax: Axes, text: str, y: float | None = None) -> Axes:
    """Set a title as plain text, whatever characters it holds, and return the axes."""
    # The setting outlasts this text, and a user's own title may hold mathematics.
    ax.set_title(text, fontsize="medium", parse_math="$" not in text, y=y)
    return ax


def curve(ax: Axes, x: ArrayLike, y: ArrayLike, index: int = 0, label: str = "simulated") -> None:
    """Draw a line in a colour of the palette, and mark its points if they are few."""
    ax.plot(x, y, "o-" if np.size(x) < 10 else "-", color=colour(index), label=label)


def legend(ax: Axes, columns: int = 1, **options: Any) -> None:
    """Add a quiet legend."""
    ax.legend(fontsize="small", frameon=False, ncols=columns, **options)


def legend_below(ax: Axes, columns: int, **options: Any) -> None:
    """Add a legend under the axes, where it can cover no curve.

    Any `handles` join those of a legend that is already there.
    """
    if "handles" in options and (earlier := ax.get_legend()):
        texts = (text.get_text() for text in earlier.get_texts())
        keys = dict(zip(texts, earlier.legend_handles, strict=True))
        keys |= {own.get_label(): own for own in options["handles"]}
        options |= {"handles": [*keys.values()], "labels": [*keys]}
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4}
    legend(ax, columns, columnspacing=1.2, **below, **options)


@dataclass(frozen=True)
class _Beside:
    """Places a panel of so many inches right of some axes, and of the panels that came before."""

    ax: Axes
    earlier: Artist | None
    width: float

    def __call__(self, _: Artist, renderer: RendererBase) -> Bbox:
        box, inch = self.ax.bbox, self.ax.figure.dpi
        taken = (self.earlier and self.earlier.get_tightbbox(renderer)) or box
        place = Bbox.from_bounds(taken.x1 + _GAP * inch, box.y0, self.width * inch, box.height)
        return place.transformed(self.ax.figure.transSubfigure.inverted())


def beside(ax: Axes, width: float, **options: Any) -> Axes:
    """Return a panel of so many inches, in the next free place to the right of the axes."""
    earlier = [own for own in ax.child_axes if own.get_label() == "beside"]
    panel = ax.inset_axes((1, 0, 0.04, 1), label="beside", **options)
    panel.set_axes_locator(_Beside(ax, earlier[-1] if earlier else None, width))
    return panel


def colour_bar(ax: Axes, scale: ScalarMappable, label: str, **options: Any) -> Colorbar:
    """Say beside the axes what their colours mean."""
    bar = ax.figure.colorbar(scale, cax=beside(ax, _BAR), label=label, **options)
    # A common power of ten would otherwise reach back over the axes, into the title.
    bar.ax.yaxis.set_offset_position("left")
    return bar


def time_axis(ax: Axes, units: Units, largest: float, quantity: str = "$t$") -> float:
    """Label the horizontal axis as a time, and return the size of its unit."""
    if ax.get_xscale() == "linear":
        # More ticks, with the digits of 0.0025 ps, would run into each other.
        ax.locator_params("x", nbins=6)
    return name_axis(ax.xaxis, quantity, units.fitting("time", largest))
