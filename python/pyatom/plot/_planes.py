"""Two axes of a state, or one and the time, as the axes of a picture."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._results.run import Run
from pyatom.plot import _hits, _particles, _style
from pyatom.states import State

PlaneLike = str | Sequence[str]


@dataclass(frozen=True)
class Plane:
    """The two axes of a picture. An axis that electrons share shows every electron."""

    state: State
    names: tuple[str, str]

    @classmethod
    def read(cls, state: State, plane: object, *, timed: bool = False) -> "Plane":
        """Read "xy", "x1, x2" or a pair. If `timed`, t may be the first."""
        options = list(dict.fromkeys([*_particles.space(state), *state.space.axes]))
        words = checks.listed(plane)
        if isinstance(plane, str):
            words = re.findall(r"\w+", plane)
            words = list(words[0]) if len(words) == 1 else words
        try:
            across, up = words
            names = (
                checks.choice("", across, options + ["t"] * timed),
                checks.choice("", up, options),
            )
        except ValueError:
            names = ("", "")
        if names[0] == names[1]:
            raise ValueError(
                f"{checks.shown('plane', plane)} is not known: name two of "
                f"{', '.join(['t'] * timed + options)}"
            )
        return cls(state, names)

    @classmethod
    def usual(cls, state: State, *, from_side: bool = False) -> "Plane":
        """Return the view from above or from the side; the latter if nuclei would coincide."""
        axes = _particles.space(state)
        if len(axes) == 1:
            return cls(state, ("t", axes[0]))
        spots = _particles.nuclei(state)[:, :2]
        from_side = from_side or len(np.unique(spots, axis=0)) < len(spots)
        return cls(state, (axes[0], axes[2 if from_side and len(axes) == 3 else 1]))

    @property
    def pairs(self) -> list[tuple[str, ...]]:
        """The two columns of each electron that is shown."""
        shared = _particles.space(self.state)
        found = [
            tuple(own[shared.index(name)] if name in shared else name for name in self.names)
            for own in _particles.electrons(self.state)
        ]
        return list(dict.fromkeys(found))

    @property
    def columns(self) -> list[str]:
        """The coordinates that the plane needs of a run's rows."""
        return list(dict.fromkeys(name for pair in self.pairs for name in pair if name != "t"))

    def spots(self, rows: pl.DataFrame) -> Floats:
        """Return where the rows lie, as (electron, row, 2)."""
        return np.array([np.column_stack([rows[name] for name in pair]) for pair in self.pairs])

    def limits(self, side: int) -> tuple[float, float]:
        """Return the ends of the domain across (0) or up (1), which are infinite if it is open."""
        lows, highs = zip(
            *(self.state.space.limits(pair[side]) for pair in self.pairs), strict=True
        )
        return min(lows), max(highs)

    def lines(self, rows: pl.DataFrame) -> list[Floats]:
        """Return each electron's spots along one path, with a gap wherever it wraps round."""
        return [
            np.insert(spots, self.state.space.wraps(pair, spots), np.nan, axis=0)
            for pair, spots in zip(self.pairs, self.spots(rows), strict=True)
        ]

    def hits(self, run: Run, until: float) -> list[_hits.Hits]:
        """Return a run's hits on straight screens, if this is the plane that its state lives in."""
        found = _hits.of_run(run, until) if self.names == self.state.space.axes else []
        return [own for own in found if _hits.normal(own.points) is not None]

    def frame(self, ax: Axes, spots: Floats, share: float = 1.0) -> None:
        """Label a plane in space, fit it to this share of the spots, and draw what stands in it."""
        state, shared = self.state, _particles.space(self.state)
        low, high = np.quantile(spots.reshape(-1, 2), [(1 - share) / 2, (1 + share) / 2], axis=0)
        if _particles.fills_space(state) and set(self.names) <= set(shared):
            index = [shared.index(name) for name in self.names]
            nuclei, guide = _particles.nuclei(state)[:, index], _particles.guide(state)[:, index]
            _style.draw_landmarks(ax, nuclei, guide)
            if self.names == state.space.axes:
                _hits.draw_plates(ax, state)
            corners = np.vstack([low, high, nuclei, guide])
            low, high = corners.min(axis=0), corners.max(axis=0)
            if len(nuclei) and not len(guide):
                high = np.full(2, np.abs(corners).max())
                low = -high
        longest = (high - low).max() or 2.0
        half, middle = 0.525 * np.maximum(high - low, longest / 2), (low + high) / 2
        limits = np.transpose([middle - half, middle + half])
        limits = np.array([np.clip(own, *self.limits(side)) for side, own in enumerate(limits)])
        across, up = map(_style.length_label, self.names)
        ax.set(xlabel=across, ylabel=up, xlim=limits[0], ylim=limits[1], aspect="equal")
        ax.locator_params(nbins=6)
