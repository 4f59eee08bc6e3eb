"""The camera: a direction from which to see a state, and a cut that shows its shape."""

import contextlib
import math
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from pyatom._base.checks import Floats
from pyatom._base.unit_systems import Units
from pyatom._results.run import Run
from pyatom.plot import _rows
from pyatom.plot._planes import XY, XZ, YZ, Direction, facing
from pyatom.plot._stage import Stage
from pyatom.states import State

SAMPLE = 10_000
_RAYS, _RAY_POINTS = 200, 64
# A dip along a ray parts two shells if it is this much lower than the peaks on both sides.
_DEEP = 0.1
# The share of the places that lie outside a view, and the most electrons of a molecule that may.
_OUTSIDE, _ELECTRONS_OUTSIDE = 0.015, 0.08
# 4fxyz vanishes on all three of those, and sp3 points along none.
_DIAGONALS = [(-45, 0), (-135, 0), (-90, 45), (-90, -45), (0, 45), (0, -45)]
# None looks along an axis, so all three can be drawn. The more usual come first.
_OBLIQUE = [Direction(turn, rise) for rise in (15, 25, 60) for turn in (30, 15, 45, 60, 75)]


def draws(stage: Stage, count: int, seed: int, t: float | None = None) -> Floats:
    """Return points of |ψ|². For a crowd they need not be independent, and may be fewer."""
    state = stage.state
    return state.sampler.typical(count, t or 0.0) if stage.crowd else state.sample(count, seed, t)


class Sample:
    """Typical points (count, axis) of a state with their times, and the view that holds them."""

    def __init__(self, stage: Stage, points: Floats, times: Floats | float) -> None:
        self.state, self.stage = stage.state, stage
        self.points, self.times = points, np.full(len(points), times)
        self.places = self.stage.places(points).reshape(-1, 3)
        # The centre is the origin, unless the state lies to one side of it.
        low, high = np.quantile(self.places, [0.005, 0.995], axis=0)
        aside = np.abs(low + high) > 0.25 * (high - low)
        self.centre = np.where(aside & (not self.state.space.spherical), (low + high) / 2, 0.0)
        outside = _OUTSIDE
        if stage.elements:
            self.centre = stage.nuclei.mean(axis=0)
            outside = min(outside, _ELECTRONS_OUTSIDE / len(stage.particles))
        # The reach is half the width of a view that holds nearly everything.
        distances = np.linalg.norm(self.places - self.centre, axis=1)
        self.reach = float(f"{1.1 * np.quantile(distances, 1 - outside):.3g}") or 1.0

    @classmethod
    def of_state(cls, state: State, t: float | None = None, units: Units | None = None) -> "Sample":
        """Draw from |ψ|². The seed is fixed, so a state always gets the same picture."""
        stage = Stage(state, units=units)
        return cls(stage, draws(stage, stage.configurations(SAMPLE, _RAYS), 1, t), t or 0.0)

    @classmethod
    def of_run(cls, run: Run, until: float, units: Units | None = None) -> "Sample":
        """Take the run's own rows if its state moves, or is costly or impossible to draw from."""
        stage = Stage(run.state, units=units or run.units)
        if run.state.stationary and not stage.crowd:
            with contextlib.suppress(ValueError):
                return cls.of_state(run.state, units=stage.units)
        count = stage.configurations(SAMPLE, _RAYS)
        return cls(stage, *_rows.tracks(run, run.state.space.axes, until, count, count // 20).alive)

    @property
    def winding(self) -> float:
        """The typical change of the phase over the reach, in radians."""
        slopes = self.state.evaluator.log_gradient(self.points[:_RAYS], self.times[:_RAYS]).imag
        each = math.sqrt(len(self.stage.particles)) if self.stage.crowd else 1
        return self.reach * float(np.median(np.linalg.norm(slopes, axis=1))) / each

    @property
    def wandering_time(self) -> float:
        """The time to diffuse across a still state twice, or to be carried six times round.

        A crowd gets less, by the number of particles side by side, so that each can be followed.
        """
        stage, speed = self.stage, max(0.5, self.winding / (6 * math.pi))
        abreast: float = len(stage.particles) ** (1 / len(stage.names)) if stage.crowd else 1
        return self.state.space.mass * self.reach**2 / speed / abreast


def _log_density(state: State, points: Floats, t: Floats | float) -> Floats:
    """Return log |ψ|², which stays in range where |ψ|² would not."""
    logarithm = state.evaluator.log_born(points, np.broadcast_to(t, points.shape[:-1]))
    return np.nan_to_num(logarithm, nan=-1e300, neginf=-1e300)


def _has_shells(sample: Sample) -> bool:
    """Say whether much of the state hides more of it, behind a node on the way to the centre."""
    state, some = sample.state, slice(None, None, max(1, len(sample.points) // _RAYS))
    if sample.stage.flat or sample.stage.several:
        return False  # nothing is hidden, or no node has a fixed place
    along = np.linspace(0.02, 1, _RAY_POINTS)[:, None]
    rays = (1 - along) * sample.centre + along * sample.points[some, None]
    levels = _log_density(state, rays, sample.times[some, None])
    inside = np.maximum.accumulate(levels, axis=1)
    # What is hidden must be dense enough to matter, beside the point that hides it.
    peaks = np.minimum(inside, levels[:, -1:])
    return bool(np.mean(np.any(levels < peaks + np.log(_DEEP), axis=1)) > 0.2)


def symmetric_about_z(state: State, points: Floats, t: float) -> bool:
    """Say whether the density at some typical points stays the same when they are turned."""
    turned = points @ Direction(-33, 90).frame
    return np.allclose(_log_density(state, points, t), _log_density(state, turned, t), atol=1e-6)


def fullest_plane(sample: Sample, t: float = 0.0) -> Direction:
    """Return the plane through the centre that passes through most of the lobes."""
    state, points = sample.state, sample.points[:_RAYS]
    if sample.stage.flat:
        return XY
    if sample.stage.several:
        return facing(sample.stage.nuclei, [XZ, XY, YZ])
    if symmetric_about_z(state, points, t):
        return XZ  # all of a state that is symmetric about z is on this plane
    line = np.linspace(-1, 1, 48) * sample.reach
    grid = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    planes = [XZ, XY, YZ, *map(Direction._make, _DIAGONALS)]
    spots = np.array([sample.centre + grid @ plane.frame[:2] for plane in planes])
    levels = _log_density(state, spots, t)
    weights = np.exp(levels - levels.max()) @ np.linalg.norm(grid, axis=1)
    return planes[int(np.argmax(weights > 0.95 * weights.max()))]


def _clearest_direction(sample: Sample) -> Direction:
    """Return the view in which nuclei, or else lobes, cover each other least, by the entropy."""
    if sample.stage.elements:
        return facing(sample.stage.nuclei, [*_OBLIQUE, XZ, XY, YZ])
    scaled = (sample.places - sample.centre) / sample.reach
    pictures = (np.histogramdd(scaled @ view.frame[:2].T, 24, [(-1, 1)] * 2) for view in _OBLIQUE)
    spreads = np.array([entr(counts / max(counts.sum(), 1)).sum() for counts, _ in pictures])
    return _OBLIQUE[int(np.argmax(spreads > spreads.max() - 0.03))]


class Camera(NamedTuple):
    """A view and a cut. What lies beyond all the `faces`, as seen from the centre, is removed."""

    direction: Direction
    faces: Floats  # unit normals: none for no cut, one for a half and two for a quarter

    def turned(self, degrees: float) -> "Camera":
        """Move the viewer about z, and leave the cut where it is."""
        azimuth, elevation = self.direction
        return Camera(Direction(azimuth + degrees, elevation), self.faces)


def choose(
    sample: Sample,
    cutaway: bool | None = None,
    azimuth: float | None = None,
    elevation: float | None = None,
) -> Camera:
    """Return a camera, choosing each setting that is not given.

    A state with shells is cut in half and seen squarely, so that circles stay circles; an orbit is
    seen squarely too. `cutaway` asks for the paper's view, with the nearest quarter cut away.
    """
    halve = cutaway is None and _has_shells(sample)
    square = halve or sample.stage.flat or sample.state.scene.guide
    if cutaway or azimuth is not None or elevation is not None:
        azimuth = 45 if azimuth is None else azimuth
        direction = Direction(azimuth, 15 if elevation is None else elevation)
    else:
        direction = fullest_plane(sample) if square else _clearest_direction(sample)
    faces = [direction.frame[2]] * halve
    if cutaway:
        faces = [Direction(direction.azimuth + turn, 0).frame[2] for turn in (-45, 45)]
    return Camera(direction, np.reshape(faces, (-1, 3)))
