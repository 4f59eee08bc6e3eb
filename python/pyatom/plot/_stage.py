"""The axes of a picture, and where a state's particles and scenery stand on them."""

import contextlib
import re
from collections.abc import Sequence
from functools import cached_property
from itertools import cycle
from typing import Any, NoReturn

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from numpy.typing import ArrayLike, NDArray

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._base.unit_systems import Unit, Units
from pyatom.plot import _style
from pyatom.plot._planes import XY, XZ, YZ, facing
from pyatom.states import State
from pyatom.states._molecules.molecule import DOWN, UP

PlaneLike = str | Sequence[str]
# The directions to the right and upwards, for a stage that is seen squarely.
_FACING = np.eye(3)[:2]
_PLANES = {XY: (0, 1), XZ: (0, 2), YZ: (1, 2)}
_ELEMENT: dict[str, Any] = {"textcoords": "offset points", "weight": "bold", "zorder": 6}
_OUTLINE = [withStroke(linewidth=2.5, foreground="white")]


def embedded(points: ArrayLike) -> Floats:
    """Give points (..., direction) three directions. A line lies along x, and a plane at z = 0."""
    points = np.atleast_2d(np.asarray(points, float))
    return np.pad(points, [(0, 0)] * (points.ndim - 1) + [(0, 3 - points.shape[-1])])


def refuse(state: State, needs: str, instead: str = "plot.paths or plot.distributions") -> NoReturn:
    """Refuse a state whose coordinates do not suit a picture, and name one that they do."""
    axes = checks.some(state.space.axes, 6)
    raise ValueError(f"{needs}, and {state.name} has {axes}: use {instead}")


class Stage:
    """The `names` of a picture's axes: by default, all the directions of a state's space.

    Particles that share a plane or space are each shown in it, and so are pooled ones on a line.
    Any other state is one point of its configuration space, as two particles at (x1, x2) are.
    Its methods take and return atomic units, and draw in its `units`.
    """

    def __init__(self, state: State, names: Sequence[str] = (), units: Units | None = None) -> None:
        self.state, self.units, space = state, units or state.units, state.space
        declared = space.pooled and all(own.species for own in space.particles)
        many = len(space.particles) > 1 and (space.pooled or len(space.directions) > 1)
        shared = declared or many
        self.directions = space.directions if shared else space.axes
        self.names = tuple(names) or self.directions
        found = []
        for own in space.particles:
            axes = {x: space.axes[axis] for x, axis in zip(own.directions, own.axes, strict=True)}
            found.append(tuple(axes.get(name, name) if shared else name for name in self.names))
        # The columns that each shown particle has along the names, and all of them together.
        self.particles = list(dict.fromkeys(found))
        self.columns = [x for x in ("t", *space.axes) if any(x in own for own in found)]
        # That of each shown particle, if it has one. They are then told apart by that alone.
        each = declared and set(self.names) <= {"t", *self.directions}
        self.species = [str(own.species) for own in space.particles if each]
        # A molecule's lone electron is drawn as those of any other.
        self.flat, self.several = len(self.names) < 3, len(self.particles) > 1 or each
        # Pooled particles are drawn as a crowd, in which it does not matter which is which.
        self.crowd = self.several and space.pooled
        self.own_spins = self.several and len(space.spin_columns) == 3 * len(self.particles)
        self.noun = "electron" if state.scene.nuclei else "particle"
        self.fills_space = len(self.directions) in (2, 3)
        self.nuclei, self.guide = map(self._scenery, (state.scene.nuclei, state.scene.guide))
        self.elements = state.scene.elements if len(self.nuclei) else ()

    @classmethod
    def read(
        cls, state: State, plane: object, units: Units | None = None, *, timed: bool = False
    ) -> "Stage":
        """Read a plane, as "xy", "x1, x2" or a pair. If `timed`, t may be the first."""
        options = list(dict.fromkeys([*cls(state).directions, *state.space.axes]))
        first, words = ["t"] * timed + options, checks.listed(plane)
        if isinstance(plane, str):
            words = re.findall(r"\w+", plane)
            words = list(words[0]) if len(words) == 1 else words
        with contextlib.suppress(ValueError):
            across, up = words
            across, up = checks.choice("", across, first), checks.choice("", up, options)
            if across != up:
                return cls(state, (across, up), units)
        given = checks.shown("plane", plane)
        raise ValueError(f"{given} is not known: name two of {checks.some(first)}")

    def usual_plane(self, *, from_side: bool = False) -> "Stage":
        """Return the view from above or from the side, unless another shows the nuclei better."""
        if len(self.names) == 1:
            return Stage(self.state, ("t", *self.names), self.units)
        if len(self.names) != 3:
            return Stage(self.state, self.names[:2], self.units)
        view = facing(self.nuclei, [XZ, YZ, XY] if from_side else [XY, XZ, YZ])
        if view in _PLANES:
            return Stage(self.state, [self.names[axis] for axis in _PLANES[view]], self.units)
        return _Oblique(self.state, view.frame[:2], self.units)

    def _scenery(self, points: Sequence[Sequence[float]]) -> Floats:
        """Return the places (count, 3) of points in space, or none if the stage is not in space."""
        if not (points and set(self.names) <= set(self.directions) and len(self.directions) <= 3):
            return np.empty((0, 3))
        return embedded(embedded(points)[:, [*map(self.directions.index, self.names)]])

    @cached_property
    def length(self) -> Unit:
        """The unit in which lengths are drawn."""
        return _style.length_unit(self.state, self.units)

    @property
    def ends(self) -> Floats:
        """The lower and the upper end of the domain along each name, or infinity if it is open."""
        ends = np.array([[*map(self.state.space.limits, own)] for own in self.particles])
        return np.array([ends[..., 0].min(axis=0), ends[..., 1].max(axis=0)])

    def configurations(self, dots: int, fewest: int = 1) -> int:
        """Return a number of points that is meant for one particle, lowered to suit a crowd."""
        return max(fewest, dots // len(self.particles)) if self.crowd else dots

    def spots(self, points: Floats) -> Floats:
        """Turn points (..., column) into spots (..., particle, name)."""
        return points[..., [[*map(self.columns.index, own)] for own in self.particles]]

    def places(self, points: Floats) -> Floats:
        """Turn points (..., column) into places (..., particle, 3)."""
        return embedded(self.spots(points))

    @property
    def kinds(self) -> list[str]:
        """The species in the order of their colours, which each spin keeps if it is alone."""
        return list(dict.fromkeys([UP, DOWN, *self.species]))

    def key(self, palette: Sequence[str]) -> dict[str, str]:
        """Return the colour of each species that is there."""
        return {x: own for x, own in zip(self.kinds, cycle(palette)) if x in self.species}

    def colours(self) -> list[str]:
        """Return the colour of each particle's species."""
        return [*map(self.key(_style.SPECIES).__getitem__, self.species)]

    def draw_legend(self, ax: Axes) -> None:
        """Name the colours of the species."""
        if self.species:
            pairs = self.key(_style.SPECIES).items()
            keys = [Line2D([], [], color=own, ls="", marker="o", label=x) for x, own in pairs]
            _style.legend_below(ax, 3, handles=keys)

    def wraps(self, path: Floats) -> list[NDArray[np.intp]]:
        """Return for each particle the rows of a path before which it passed a ring's joint."""
        pairs = zip(self.particles, self.spots(path).swapaxes(0, 1), strict=True)
        return [self.state.space.wraps(columns, spots) for columns, spots in pairs]

    def lines(self, path: Floats, screen: Floats = _FACING) -> list[Floats]:
        """Return each particle's line (row, 2) on the screen, with a gap where it wraps round."""
        pairs = zip(self.places(path).swapaxes(0, 1), self.wraps(path), strict=True)
        return [np.insert(places @ screen.T, gaps, np.nan, axis=0) for places, gaps in pairs]

    def draw_landmarks(self, ax: Axes, screen: Floats = _FACING) -> None:
        """Mark the nuclei and draw the state's guide, so that they show on any colour."""
        guide, nuclei = (screen @ own.T / self.length.size for own in (self.guide, self.nuclei))
        if guide.size:
            ax.plot(*guide, **_style.EXACT, path_effects=_OUTLINE, zorder=2.5)
        if nuclei.size:
            ax.plot(*nuclei, "+", color="black", markersize=6, path_effects=_OUTLINE, zorder=4)
        # Beside a nucleus, so that its core can be seen.
        for element, spot in zip(self.elements, nuclei.T, strict=False):
            ax.annotate(element, spot, (5, 5), **_ELEMENT, path_effects=_OUTLINE)

    def draw_plates(self, ax: Axes) -> None:
        """Draw the wall that holds the state's slits, if this is the plane that it lives in."""
        for plate in self.state.scene.plates if self.names == self.state.space.axes else ():
            x, y = np.transpose(plate) / self.length.size
            ax.plot(x, y, "0.2", linewidth=3, solid_capstyle="butt", zorder=2.6)

    @property
    def slits(self) -> tuple[Floats, float] | None:
        """The centre and half the side of a square about the gaps between the plates."""
        if len(self.state.scene.plates) < 2 or self.names != self.state.space.axes:
            return None
        edges = np.concatenate(self.state.scene.plates)[1:-1]
        half = 0.8 * float(np.ptp(edges, axis=0).max())
        # Most of it lies behind them.
        return edges.mean(axis=0) + np.array([0.7 * half, 0]), half

    def view_of(self, spots: Floats, margin: float = 0.04) -> Floats:
        """Return the corners of a view of some spots (count, name) and of the scenery."""
        flat = slice(len(self.names))
        corners = np.vstack([spots, self.nuclei[:, flat], self.guide[:, flat]])
        if len(self.nuclei) and not len(self.guide):
            middle = self.nuclei[:, flat].mean(axis=0)
            corners = middle + np.abs(corners - middle).max() * np.array([[-1], [1]])
        low, high = corners.min(axis=0), corners.max(axis=0)
        half = (0.5 + margin) * np.maximum(high - low, (high - low).max() / 2 or 1.0)
        return np.asarray((low + high) / 2 + np.outer([-1, 1], half))

    def frame(self, ax: Axes, points: Floats, share: float = 1.0) -> None:
        """Label a plane, fit it to this share of some points, and draw what stands in it."""
        self.draw_landmarks(ax)
        self.draw_plates(ax)
        bulk = np.quantile(self.spots(points), [(1 - share) / 2, (1 + share) / 2], axis=(0, 1))
        self.label(ax, self.view_of(bulk))

    def label(self, ax: Axes, corners: Floats, screen: Floats = _FACING) -> None:
        """Name the axes, and let them run from one corner to the other, but past no wall."""
        across, up = (_style.direction_label(self.names, own, self.length) for own in screen)
        xlim, ylim = (np.clip(corners, *self.ends) if self.flat else corners).T / self.length.size
        ax.set(xlabel=across, ylabel=up, xlim=xlim, ylim=ylim, aspect="equal")
        ax.locator_params(nbins=6)


class _Oblique(Stage):
    """A plane in space that no two axes span, along the two unit vectors of a `screen`."""

    def __init__(self, state: State, screen: Floats, units: Units) -> None:
        super().__init__(state, units=units)
        self._screen, self.flat = screen, True
        self.names = tuple(_style.direction_name(self.directions, own) for own in screen)
        self.nuclei, self.guide = (embedded(own @ screen.T) for own in (self.nuclei, self.guide))

    @property
    def ends(self) -> Floats:
        return np.outer([-np.inf, np.inf], [1, 1])

    def spots(self, points: Floats) -> Floats:
        return super().spots(points) @ self._screen.T

    def wraps(self, path: Floats) -> list[NDArray[np.intp]]:
        return Stage(self.state).wraps(path)
