"""Colours of whole paths: by their outcome, final spin, particle or start, or by any expression."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, ListedColormap, Normalize, is_color_like, to_hex
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike, NDArray

from pyatom._base.checks import Floats
from pyatom._base.unit_systems import Unit
from pyatom._results.outcomes import read_one
from pyatom._results.result import dimension_of_outcome
from pyatom._results.run import Run
from pyatom.plot import _colouring, _style
from pyatom.plot._stage import Stage

# An obstacle is the stretch within which V does all but this share of its changing, at each end.
_FRINGE = 0.025
_LINES, _POINTS, _JUDGED = 16, 4000, 2000
_NO_UNIT = Unit("", 1)
_PASSED, _REFLECTED, _ABSORBED, _GOING = "passed", "reflected", "absorbed", "still going"


class Palette(NamedTuple):
    """The colours that suit a background."""

    kinds: Sequence[str]
    species: Sequence[str]
    absorbed: str
    undecided: str
    numbers: Colormap
    spins: Colormap


# The yellow end of viridis is too pale for a line on white.
_VIRIDIS = ListedColormap(colormaps["viridis"](np.linspace(0, 0.88, 256)))
ON_PAPER = Palette(_style.COLOURS, _style.SPECIES, "#8A4FA8", "#3A3A3A", _VIRIDIS, _colouring.SPIN)


class Key(NamedTuple):
    """The colour of each [path][particle], and either their names or the scale that they are on."""

    colours: list[list[str]]
    names: dict[str, str]
    scale: ScalarMappable | None = None
    # What the scale measures: a symbol, words about it, and a unit.
    quantity: tuple[str, str, Unit] = ("", "", _NO_UNIT)
    # Whether it tells any two of the paths or particles apart.
    telling: bool = True

    def draw(self, ax: Axes) -> None:
        """Say outside the axes what the colours mean."""
        if self.scale:
            symbol, words, unit = self.quantity
            label = f"${_style.symbol(symbol)}$ " * bool(symbol) + _style.plain(words)
            _style.colour_bar(ax, self.scale, _style.label(label, unit))
        elif self.names:
            keys = [
                Line2D([], [], color=own, ls="", marker="o", label=_style.plain(name))
                for name, own in self.names.items()
            ]
            _style.legend_below(ax, 4 if len(keys) > 5 else 5, handles=keys)


def _places(table: pl.DataFrame, names: Sequence[str], end: str) -> Floats:
    return np.asarray(table.select(f"{name}_{end}" for name in names).to_numpy(), float)


def _obstacle(run: Run) -> tuple[int, float, float, float] | None:
    """Find what a lone particle scatters from: a stretch of V that it starts and ends clear of.

    Return the axis and the sign of its approach, and the two ends of the stretch along that way.
    """
    state, table, space = run.state, run.outcomes.head(_JUDGED), run.state.space
    if state.stationary or space.spherical or len(space.particles) > 1 or run.settings.backward:
        return None
    starts, ends = (_places(table, space.axes, end) for end in ("start", "end"))
    momenta = state.evaluator.log_gradient(starts, np.full(len(starts), run.settings.t0)).imag
    momentum = np.nan_to_num(momenta).mean(axis=0)
    axis = int(np.abs(momentum).argmax())
    if not (sign := float(np.sign(momentum[axis]))) or axis in space.bounded:
        return None
    first, last = sign * starts[:, axis], sign * ends[:, axis]
    # The lines go on past the paths, which may all have been turned back.
    low, high = first.min(), max(first.max(), last.max())
    along = np.linspace(low, high + (high - low) / 2, _POINTS)
    lines = np.repeat(starts[:_LINES, None], _POINTS, axis=1)
    lines[..., axis] = sign * along
    heights = state.evaluator.potential(lines, run.settings.timeline.at(run.data.elapsed / 2))
    changes = np.nan_to_num(np.abs(np.diff(heights)), posinf=0).sum(axis=0).cumsum()
    if not changes[-1] > 1e-6 * momentum[axis] ** 2 / space.mass:
        return None
    near, far = along[changes.searchsorted(changes[-1] * np.array([_FRINGE, 1 - _FRINGE]))]
    clear = (last < near) | (last > far) | table["stopped"].is_not_null().to_numpy()
    return (axis, sign, near, far) if min(np.mean(first < near), clear.mean()) > 0.5 else None


def _fates(run: Run, count: int) -> NDArray[np.object_]:
    """Name what stopped each of the first paths, or else which way it left an obstacle."""
    table = run.outcomes.head(count)
    fates = np.array(table["stopped"].fill_null(_GOING).to_list(), object)
    if found := _obstacle(run):
        (axis, sign, near, far), free = found, table["stopped"].is_null().to_numpy()
        ends = _places(table, run.state.space.axes, "end")
        momenta = run.state.evaluator.log_gradient(ends, table["t_end"].to_numpy()).imag
        fates[free & (sign * ends[:, axis] > far)] = _PASSED
        fates[free & (sign * ends[:, axis] < near) & (sign * momenta[:, axis] < 0)] = _REFLECTED
    return fates


class _Painter:
    """Makes each kind of key for the first paths of some runs of one state, taken in turn."""

    def __init__(self, runs: Sequence[Run], stage: Stage, count: int, palette: Palette) -> None:
        self._runs, self._stage, self._count, self._palette = runs, stage, count, palette
        self._table = pl.concat(run.outcomes.head(count) for run in runs)
        self._shape = self._table.height, len(stage.particles)
        self.columns = self._table.columns

    def plain(self, colour: str) -> Key:
        return Key(np.full(self._shape, colour).tolist(), {}, telling=False)

    def _named(self, labels: ArrayLike, names: Sequence[str], fixed: dict[str, str]) -> Key:
        """Give each name a colour of its own, unless it has a fixed one."""
        free, colours = [name for name in names if name not in fixed], self._palette.kinds
        if len(free) > len(colours):
            colours = [*map(to_hex, self._palette.numbers(np.linspace(0, 1, len(free))))]
        known = fixed | dict(zip(free, colours, strict=False))
        rows = np.broadcast_to(np.asarray(labels, object), self._shape).tolist()
        seen = {name for row in rows for name in row}
        shown = {name: known[name] for name in names if name in seen}
        return Key([[known[name] for name in row] for row in rows], shown, telling=len(shown) > 1)

    def _scaled(
        self, values: Floats, scale: ScalarMappable, symbol: str, words: str, unit: Unit
    ) -> Key:
        values = np.broadcast_to(values, self._shape)
        colours = [[*map(to_hex, row)] for row in scale.to_rgba(values)]
        for path, particle in np.argwhere(~np.isfinite(values)):
            colours[path][particle] = self._palette.undecided
        return Key(colours, {}, scale, (symbol, words, unit))

    def _numbers(self, values: Floats, dimension: str, symbol: str, words: str) -> Key:
        """Put values on a scale that spans them. If they are all alike, they need none."""
        known = values[np.isfinite(values)]
        if not len(known) or np.ptp(known) <= 1e-9 * np.abs(known).max():
            return self.plain(self._palette.kinds[0])
        unit = self._stage.units.fitting(dimension, np.abs(known).max())
        unit = self._stage.length if dimension == "length" else unit
        span = Normalize(known.min() / unit.size, known.max() / unit.size)
        scale = ScalarMappable(span, self._palette.numbers)
        return self._scaled(values / unit.size, scale, symbol, words, unit)

    def outcome(self) -> Key:
        fates = np.concatenate([_fates(run, self._count) for run in self._runs])
        fixed = {_ABSORBED: self._palette.absorbed, _GOING: self._palette.undecided}
        # An outcome keeps its colour, whichever others are among the paths that are drawn.
        scattered = [_PASSED, _REFLECTED] if {_PASSED, _REFLECTED} & {*fates} else []
        names = [*scattered, *(self._runs[0].settings.stop or ()), *fates, *fixed]
        names = sorted(dict.fromkeys(names), key=fixed.__contains__)
        return self._named(fates[:, None], names, fixed)

    def spin(self) -> Key | None:
        ends = _places(self._table, self._stage.state.space.axes, "end")
        times = self._table["t_end"].to_numpy()
        if not (found := next(_colouring.spins(self._stage, ends, times), None)):
            return self.particle() if self._stage.species else None
        scale = ScalarMappable(Normalize(*found.limits), self._palette.spins)
        key = self._scaled(found.values(ends, times), scale, found.name, "at the end", Unit("ħ", 1))
        return key._replace(telling=found.telling)

    def particle(self) -> Key | None:
        stage, count = self._stage, self._shape[1]
        if stage.species:
            key = self._named(stage.species, stage.kinds, stage.key(self._palette.species))
            return key._replace(telling=True)
        if count > len(self._palette.kinds):
            scale = ScalarMappable(Normalize(1, count), self._palette.numbers)
            # The numbers of a large crowd tell less than where each began.
            key = self._scaled(np.arange(1.0, count + 1), scale, "", stage.noun, _NO_UNIT)
            return key._replace(telling=False)
        names = [f"{stage.noun} {number + 1}" for number in range(count)]
        return self._named(names, names, {})

    def start(self) -> Key:
        state = self._stage.state
        if state.space.spherical:
            radii = np.linalg.norm(_places(self._table, state.space.axes, "start"), axis=1)
            return self._numbers(radii[:, None], "length", "r", "at the start")
        stage = Stage(state) if self._stage.several else Stage(state, state.space.axes)
        starts, ends = (
            stage.spots(_places(self._table, stage.columns, end)) for end in ("start", "end")
        )
        # The direction in which the paths fan out most, among those in which their starts differ.
        spreads = ends.std(axis=(0, 1)) * (np.ptp(starts, axis=(0, 1)) > 0)
        axis = int(np.nan_to_num(spreads).argmax())
        values = starts[..., axis][:, : self._shape[1]]
        return self._numbers(values, "length", stage.names[axis], "at the start")

    def expression(self, colour: object) -> Key:
        (run,) = self._runs
        found = read_one(run.outcomes, "colour", colour)
        values = found.series.head(self._count)
        if found.kind == pl.Boolean:
            names = {True: found.name, False: "otherwise", None: "no value"}
            labels = [[names[value]] for value in values]
            return self._named(labels, [*names.values()], {names[None]: self._palette.undecided})
        # Only a plain column's unit is known.
        name, numbers = found.name, values.cast(pl.Float64).to_numpy()[:, None]
        dimension = dimension_of_outcome(run, name)
        return self._numbers(numbers, dimension if found.column == name else "", "", name)

    def options(self) -> Iterator[Key | None]:
        """Yield the keys from the one that tells most. An outcome is shared by all particles."""
        if not self._stage.several:
            yield self.outcome()
        yield self.spin()
        yield self.particle()


def read(
    colour: object, runs: Run | Sequence[Run], stage: Stage, count: int, palette: Palette = ON_PAPER
) -> Key:
    """Colour the first `count` paths as asked, or by the first thing that tells them apart."""
    painter = _Painter([runs] if isinstance(runs, Run) else runs, stage, count, palette)
    if colour is None:
        return next((own for own in painter.options() if own and own.telling), painter.start())
    named = {"outcome": painter.outcome, "stopped": painter.outcome, "spin": painter.spin}
    named |= {"particle": painter.particle, "electron": painter.particle, "start": painter.start}
    if isinstance(colour, str) and is_color_like(colour) and colour not in painter.columns:
        return painter.plain(to_hex(colour))
    if not isinstance(colour, str) or colour.lower() not in named:
        try:
            return painter.expression(colour)
        except (ValueError, TypeError) as error:
            ways = '"outcome", "spin", "particle", "start", or a plain one such as "black"'
            raise type(error)(f"{error}. A colour may also be {ways}") from None
    if not (key := named[colour.lower()]()):
        raise ValueError(
            f"colour={colour!r} needs a state with spin, and {stage.state.name} has none"
        )
    return key
