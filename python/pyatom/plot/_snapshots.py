"""The density of a state at the times of a movie's frames, along a line or in a plane.

It is that of the particles as they are drawn: whatever the picture leaves out is integrated over.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyatom._base.checks import Floats
from pyatom._results.run import Run
from pyatom.plot import _camera, _ensembles, _one_body, _rows
from pyatom.plot._cells import middles
from pyatom.plot._rows import Tracks
from pyatom.plot._stage import Stage

# So many paths show where a state lies, and so many particles give a smooth histogram.
_TO_FRAME, _TO_COUNT, _FEWEST = 400, 40_000, 2000
_MOST_NUMBERS = 10_000_000
# The cells along a line and across a plane. A volume has fewer, and so many in depth.
_ALONG, _ACROSS, _ACROSS_A_VOLUME, _DEEP = 1600, 256, 96, 24
# The share of the paths that may lie beyond each side of a view at any time, and the margin added.
# A few electrons that leave an atom must not shrink it to a speck.
_IN_THE_OPEN, _ABOUT_NUCLEI = (0.004, 0.07), (0.03, 0.15)
# Each value of a sampled curve rests on so many particles.
_SMOOTH = 2500


def _alive(points: Floats) -> Floats:
    """Return the points (count, axis) of paths that have not ended."""
    return np.asarray(points[~np.isnan(points[..., 0])])


def _born_paths(run: Run, dots: Tracks, wanted: int) -> Floats:
    """Return points (time, path, axis) that follow |ψ|²: the run's own, if those will do."""
    state, settings, steps = run.state, run.settings, max(len(dots.points) - 1, 1)
    if state.stationary:
        return state.sampler.typical(wanted)[None]
    axes, length = state.space.axes, steps * dots.spacing
    options: dict[str, Any] = {"seed": 1, "columns": axes, "snapshots": 1}
    options |= settings.timeline._asdict()
    own = settings.trajectories if isinstance(settings.start, str) and not settings.stop else 0
    wanted = min(wanted, _MOST_NUMBERS // (steps * len(axes)))
    if wanted > max(own, _TO_FRAME):
        most = round(_ensembles.affordable(state, length, steps, **options))
        wanted = min(wanted, max(most, Stage(state).configurations(_FEWEST)))
    if wanted > own:
        run = _ensembles.follow(state, wanted, length, steps, refine=_ensembles.ROUGH, **options)
    return _rows.tracks(run, axes, length, steps * wanted + 0.5, wanted).points


def _hidden_axis(points: Floats) -> int:
    """Return the axis to look along: y, or else z or x, if little of the motion is along it."""
    living = filter(len, map(_alive, points))
    quartiles = np.array([np.quantile(own, [0.25, 0.75], axis=0) for own in living])
    motion = quartiles.std(axis=0).sum(axis=0)
    return next((axis for axis in (1, 2, 0) if motion[axis] < motion.max() / 2), 1)


class Snapshots:
    """The `stage` on which to show a run's state, the `corners` of its view, and its densities."""

    def __init__(self, run: Run, whole: Stage, dots: Tracks) -> None:
        self._state, axes = run.state, run.state.space.axes
        self._times = dots.times[: 1 if run.state.stationary else None, 0]
        # A grid can hold up to three coordinates, if they are those of one dot.
        self._exact = len(whole.particles) == 1 and len(axes) <= 3 and not whole.elements
        wanted = _TO_FRAME if self._exact else _TO_COUNT // len(whole.particles)
        try:
            self._points, self._normalised = _born_paths(run, dots, wanted), True
        except ValueError:
            # ψ cannot be drawn from, and the run was given its starts.
            self._points, self._normalised = dots.points, False
        self.stage = whole if len(whole.names) == 1 else whole.usual_plane(from_side=True)
        if len(whole.names) == 3 and len(whole.nuclei) < 2 and not run.state.stationary:
            places = whole.spots(self._points).reshape(len(self._points), -1, 3)
            names = np.delete(whole.names, _hidden_axis(places)).tolist()
            self.stage = Stage(run.state, names, whole.units)
        self._columns = [*map(axes.index, self.stage.columns)]
        outside, margin = _ABOUT_NUCLEI if len(whole.nuclei) else _IN_THE_OPEN
        bulks = [
            np.quantile(self.spots(own), [outside, 1 - outside], axis=(0, 1))
            for own in filter(len, map(_alive, [*self._points, *dots.points]))
        ]
        self.corners = np.clip(self.stage.view_of(np.vstack(bulks), margin), *self.stage.ends)

    def spots(self, points: Floats) -> Floats:
        """Turn points (..., axis) into spots (..., particle, name) on the stage."""
        return self.stage.spots(points[..., self._columns])

    @property
    def name(self) -> str:
        """What the density is, for a label."""
        if not (self._exact or self._normalised):
            return "density of the paths"
        what, end, rest = _one_body.name(self.stage).partition("\n")
        what += ", sampled" * (not self._exact) + ", not normalised" * (not self._normalised)
        return what + end + rest

    def densities(self) -> Floats:
        """Return the density as (time, [up,] across), in the cells between the corners."""
        points = self._points
        if self._state.stationary:
            points = np.concatenate(points)[None]
        # The paths may all have ended before the last time.
        after = [(0, max(0, len(self._times) - len(points))), (0, 0), (0, 0)]
        moments = [*zip(np.pad(points, after, constant_values=np.nan), self._times, strict=False)]
        find: Callable[[Floats, float], Floats] = self._counted
        if self._exact and len(self.stage.names) == points.shape[-1]:
            find = self._evaluated
        elif self._exact:
            turned = (_camera.symmetric_about_z(self._state, _alive(x)[:20], t) for x, t in moments)
            find = self._revolved if self._screen[1, 2] == 1 and all(turned) else self._integrated
        return np.array([find(*own).astype(np.float32) for own in moments])

    def _counted(self, points: Floats, _: float) -> Floats:
        """Smooth a histogram of points. Those that were absorbed are missing from its norm."""
        spots = np.nan_to_num(self.spots(points), nan=np.inf)
        return _one_body.smoothed(spots, self.corners, _SMOOTH)

    @property
    def _screen(self) -> Floats:
        """The unit vector of each of the stage's names, for a state of one dot."""
        return self.spots(np.eye(len(self._state.space.axes)))[:, 0].T

    def _born(self, points: Floats, t: float) -> Floats:
        logarithm = self._state.evaluator.log_born(points, np.full(points.shape[:-1], t))
        return np.nan_to_num(np.exp(logarithm), posinf=0)

    def _evaluated(self, _: Floats, t: float) -> Floats:
        """Evaluate |ψ(t)|² on a stage that has all of its coordinates."""
        count = _ALONG if len(self.stage.names) == 1 else _ACROSS
        return self._born(_cells(self.corners, count) @ self._screen, t)

    def _depths(self, points: Floats, count: int) -> tuple[Floats, Floats]:
        """Return offsets (count, 3) along the line of sight, and their weights in an integral.

        It is the midpoint rule in asinh of the depth, so the offsets crowd where the points do.
        """
        space, normal, alive = self._state.space, np.cross(*self._screen), _alive(points)
        normal *= np.sign(normal[axis := np.abs(normal).argmax()])
        sample = (alive if len(alive) > count else _alive(self._points)) @ normal
        middle = np.median(sample)
        near, far = np.quantile(np.abs(sample - middle), [0.5, 1]) + 1e-3 * np.ptp(
            self.corners[:, 0]
        )
        # A ring is gone round only once.
        ends = np.clip(middle + np.array([-1.5, 1.5]) * far, *space.limits(space.axes[axis]))
        low, high = np.arcsinh((ends - middle) / near)
        steps = middles((low, high), count)
        offsets = np.outer(middle + near * np.sinh(steps), normal)
        return offsets, near * np.cosh(steps) * (high - low) / count

    def _integrated(self, points: Floats, t: float) -> Floats:
        """Integrate |ψ(t)|² along the line of sight."""
        offsets, weights = self._depths(points, _DEEP)
        cells = _cells(self.corners, _ACROSS_A_VOLUME) @ self._screen
        return self._born(cells[..., None, :] + offsets, t) @ weights

    def _revolved(self, points: Floats, t: float) -> Floats:
        """Integrate a density that is symmetric about z from a half plane, which is far quicker."""
        cells, (offsets, weights) = _cells(self.corners, _ACROSS), self._depths(points, 2 * _DEEP)
        radii = np.hypot(cells[0, :, :1], np.linalg.norm(offsets, axis=1))
        line = np.linspace(0, np.sqrt(radii.max()), _ACROSS // 2) ** 2
        half = self._born(np.stack(np.broadcast_arrays(line, 0, cells[:, :1, 1]), axis=-1), t)
        # Each radius shares its weight between the two nearest of the line.
        shares = np.array([np.interp(radii, line, own) @ weights for own in np.eye(len(line))])
        return np.asarray(half @ shares)


def _cells(corners: Floats, count: int) -> Floats:
    """Return the middles of so many cells along each side of a view, as ([up,] across, name)."""
    lines = middles(corners, count).T
    return np.stack(np.meshgrid(*lines), axis=-1)
