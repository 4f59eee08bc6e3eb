"""The style that all figures share: colours, labels, figures and axes."""

import re
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure, SubFigure
from numpy.typing import ArrayLike

from pyatom import units
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._base.columns import (
    NONE,
    PAIR_DISTANCE,
    Dimensions,
    direction_and_number,
    unit_of,
)
from pyatom._base.unit_systems import Units

Canvas = Figure | SubFigure

# Okabe and Ito's palette, which stays distinct with every common colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# Of each species in turn. Spin up comes first, and is orange as on the scale of a local spin.
SPECIES = (COLOURS[1], COLOURS[0], *COLOURS[2:])
# The most particles of a crowd that a legend has room to name.
MOST_NAMED = 3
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
_UNITS = {"Eh": "hartree", "a0": "$a_0$"}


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


def length_label(axis: str) -> str:
    """Return the label of an axis in space."""
    return f"${symbol(axis)}$ ($a_0$)"


def direction_name(axes: Sequence[str], direction: Floats) -> str:
    """Write a unit vector as a sum of axes."""
    pairs = sorted(zip(direction, axes, strict=False), reverse=True)
    terms = [f"{'−+'[int(part > 0)]} {abs(part):.2f} {x}" for part, x in pairs if abs(part) > 0.005]
    return " ".join(terms).removeprefix("+ ").removeprefix("1.00 ")


def direction_label(axes: Sequence[str], direction: Floats) -> str:
    """Name the axis along a unit vector, or the sum of several if it is oblique."""
    if direction.max() > 1 - 1e-9:
        return length_label(axes[int(direction.argmax())])
    return plain(direction_name(axes, direction)) + " (a₀)"


def unit(column: str, system: str = "au", own: Dimensions = NONE) -> tuple[str, float]:
    """Return a column's unit as an axis shows it, and the factor from atomic units."""
    name, size = unit_of(column, Units.read(system), own)
    return _UNITS.get(name, name), 1 / size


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
    ax.set_title(text, fontsize="medium", parse_math=False, y=y)
    return ax


def curve(ax: Axes, x: ArrayLike, y: ArrayLike, index: int = 0, label: str = "simulated") -> None:
    """Draw a line in a colour of the palette, and mark its points if they are few."""
    ax.plot(x, y, "o-" if np.size(x) < 10 else "-", color=colour(index), label=label)


def legend(ax: Axes, columns: int = 1, **options: Any) -> None:
    """Add a quiet legend."""
    ax.legend(fontsize="small", frameon=False, ncols=columns, **options)


def legend_below(ax: Axes, columns: int, **options: Any) -> None:
    """Add a legend under the axes, where it can cover no curve."""
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4}
    legend(ax, columns, columnspacing=1.2, **below, **options)


def colour_bar(ax: Axes, scale: ScalarMappable, label: str, **options: Any) -> Colorbar:
    """Say beside the axes what their colours mean."""
    return ax.figure.colorbar(scale, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=label, **options)


def time_axis(ax: Axes, duration: float, quantity: str = "$t$") -> float:
    """Label the horizontal axis as a time, and return the size of its unit."""
    name, size = units.time_unit(duration)
    ax.set_xlabel(f"{quantity} ({name})")
    return size
