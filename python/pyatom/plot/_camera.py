"""The camera: a direction from which to see a state, and a cut that shows its shape."""

import contextlib
import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from pyatom._base.checks import Floats
from pyatom._results.run import Run
from pyatom.plot import _particles, _rows
from pyatom.states import State
from pyatom.states._parts.values import RunConditions, Timeline

_SAMPLE = 10_000
_RAYS, _RAY_POINTS = 200, 64
# A dip along a ray parts two shells if it is this much lower than the peaks on both sides.
_DEEP = 0.1


class Direction(NamedTuple):
    """The direction to the viewer, in degrees. It also names the plane that faces the viewer."""

    azimuth: float
    elevation: float

    @property
    def frame(self) -> Floats:
        """The unit vectors to the right, upwards and towards the viewer."""
        (cos, level), (sin, rise) = np.cos(np.radians(self)), np.sin(np.radians(self))
        rows = [[-sin, cos, 0], [-rise * cos, -rise * sin, level], [level * cos, level * sin, rise]]
        return np.round(rows, 15)


PLANES = {"xz": Direction(-90, 0), "xy": Direction(-90, 90), "yz": Direction(0, 0)}
# 4fxyz vanishes on all three of those, and sp3 points along none.
_DIAGONALS = [
    Direction(*angles) for angles in [(-45, 0), (-135, 0), (-90, 45), (-90, -45), (0, 45), (0, -45)]
]
# None looks along an axis, so all three can be drawn. The more usual come first.
_OBLIQUE = [
    Direction(azimuth, elevation)
    for elevation, azimuth in itertools.product((15, 25, 60), (30, 15, 45, 60, 75))
]
PAPER = Direction(45, 15)


def _scattered(box: list[tuple[float, float]]) -> Floats:
    low, high = np.transpose(box)
    return np.asarray(np.random.default_rng(1).uniform(low, high, (10 * _SAMPLE, len(box))))


class Sample(NamedTuple):
    """Typical points (count, axis) of a state, each with its time."""

    state: State
    points: Floats
    times: Floats

    @classmethod
    def of_state(cls, state: State) -> "Sample":
        """Draw from |ψ|² at t = 0. The seed is fixed, so a state always gets the same picture."""
        return cls(
            state, state.space.to_points(state.sampler.draw(1, 0, _SAMPLE)), np.zeros(_SAMPLE)
        )

    @classmethod
    def at(cls, state: State, t: float, reach: float | None = None) -> "Sample":
        """Draw from |ψ(t)|², roughly; within `reach` of the origin if it cannot be normalised."""
        try:
            if state.stationary or not t or state.space.spherical:
                return cls.of_state(state)
            box = [
                (axis.low, axis.high)
                for axis in state.sampler.axes(RunConditions(abs(t), timeline=Timeline(0.0, t < 0)))
            ]
        except ValueError:
            if reach is None:
                raise
            points = _scattered([(-reach, reach)] * len(state.space.axes))[:_SAMPLE]
            return cls(state, points, np.full(_SAMPLE, t))
        points = _scattered(box)
        levels = log_density(state, points, t)
        shares = np.cumsum(np.exp(levels - levels.max()))
        chosen = np.searchsorted(shares, shares[-1] * (np.arange(_SAMPLE) + 0.5) / _SAMPLE)
        return cls(state, points[chosen], np.full(_SAMPLE, t))

    @classmethod
    def among(cls, state: State, points: Floats, times: Floats) -> "Sample":
        """Take a random sample of many points."""
        chosen = np.random.default_rng(1).integers(len(points), size=_SAMPLE)
        return cls(state, points[chosen], times[chosen])

    @classmethod
    def of_run(cls, run: Run, until: float) -> "Sample":
        """Take the run's own rows if its state moves, or cannot be drawn from."""
        state = run.state
        if state.stationary:
            with contextlib.suppress(ValueError):
                return cls.of_state(state)
        rows = _rows.thinned(run, list(state.space.axes), until, _SAMPLE, _SAMPLE // 20)
        return cls(state, rows.select(state.space.axes).to_numpy(), rows["t"].to_numpy())

    @property
    def places(self) -> Floats:
        """The places of all electrons together, as (count, 3)."""
        return _particles.places(self.state, self.points).reshape(-1, 3)

    @property
    def centre(self) -> Floats:
        """The centre of the view: the origin, unless the state lies to one side of it."""
        low, high = np.quantile(self.places, [0.005, 0.995], axis=0)
        aside = np.abs(low + high) > 0.25 * (high - low)
        return np.where(aside & (not self.state.space.spherical), (low + high) / 2, 0.0)

    @property
    def reach(self) -> float:
        """Half the width of a view that holds nearly everything."""
        distances = np.linalg.norm(self.places - self.centre, axis=1)
        return float(f"{1.1 * np.quantile(distances, 0.985):.3g}") or 1.0

    @property
    def winding(self) -> float:
        """The typical change of the phase over the reach, in radians."""
        slopes = self.state.evaluator.log_gradient(self.points[:_RAYS], self.times[:_RAYS]).imag
        return self.reach * float(np.median(np.linalg.norm(slopes, axis=1)))


def log_density(state: State, points: Floats, t: Floats | float) -> Floats:
    """Return log |ψ|², which stays in range where |ψ|² would not."""
    found = state.evaluator.derivatives(points, np.broadcast_to(t, points.shape[:-1]).astype(float))
    with np.errstate(divide="ignore"):
        logarithm = 2 * (found.log_scale + np.log(np.abs(found.psi)))
    return np.nan_to_num(logarithm, nan=-1e300, neginf=-1e300)


def has_shells(sample: Sample) -> bool:
    """Say whether much of the state hides more of it, behind a node on the way to the centre."""
    state, some = sample.state, slice(None, None, max(1, len(sample.points) // _RAYS))
    if _particles.is_flat(state) or len(_particles.electrons(state)) > 1:
        return False  # nothing is hidden, or no node has a fixed place
    along = np.linspace(0.02, 1, _RAY_POINTS)[:, None]
    rays = (1 - along) * sample.centre + along * sample.points[some, None]
    levels = log_density(state, rays, sample.times[some, None])
    inside = np.maximum.accumulate(levels, axis=1)
    # What is hidden must be dense enough to matter, beside the point that hides it.
    peaks = np.minimum(inside, levels[:, -1:])
    return bool(np.mean(np.any(levels < peaks + np.log(_DEEP), axis=1)) > 0.2)


def fullest_plane(sample: Sample, t: float = 0.0) -> Direction:
    """Return the plane through the centre that passes through most of the lobes."""
    state, points = sample.state, sample.points[:_RAYS]
    if _particles.is_flat(state):
        return PLANES["xy"]
    if len(_particles.electrons(state)) > 1:
        return PLANES["xz"]
    turned = points @ Direction(-33, 90).frame
    if np.allclose(log_density(state, points, t), log_density(state, turned, t), atol=1e-6):
        return PLANES["xz"]  # all of a state that is symmetric about z is on this plane
    line = np.linspace(-1, 1, 48) * sample.reach
    grid = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    planes = [*PLANES.values(), *_DIAGONALS]
    spots = np.array([sample.centre + grid @ plane.frame[:2] for plane in planes])
    levels = log_density(state, spots, t)
    weights = np.exp(levels - levels.max()) @ np.linalg.norm(grid, axis=1)
    return planes[int(np.argmax(weights > 0.95 * weights.max()))]


def clearest_direction(sample: Sample) -> Direction:
    """Return the view in which the lobes cover each other least: that of the greatest entropy."""
    scaled = (sample.places - sample.centre) / sample.reach
    pictures = (np.histogramdd(scaled @ view.frame[:2].T, 24, [(-1, 1)] * 2) for view in _OBLIQUE)
    spreads = np.array([entr(counts / max(counts.sum(), 1)).sum() for counts, _ in pictures])
    return _OBLIQUE[int(np.argmax(spreads > spreads.max() - 0.03))]


@dataclass(frozen=True)
class Camera:
    """A view and a cut. What lies beyond all the `faces`, as seen from the centre, is removed."""

    direction: Direction
    centre: Floats
    reach: float
    faces: Floats  # unit normals: none for no cut, one for a half and two for a quarter

    @property
    def origin(self) -> Floats:
        """The point where the drawn axes meet: at the true origin, if that is well in view."""
        return self.centre * (np.linalg.norm(self.centre) > 0.75 * self.reach)

    def turned(self, degrees: float) -> "Camera":
        """Move the viewer about z, and leave the cut where it is."""
        azimuth, elevation = self.direction
        return replace(self, direction=Direction(azimuth + degrees, elevation))


def choose(
    sample: Sample,
    cutaway: bool | None = None,
    azimuth: float | None = None,
    elevation: float | None = None,
) -> Camera:
    """Return a camera, choosing each setting that is not given.

    A state with shells is cut in half and seen squarely, so that circles stay circles; an orbit is
    seen squarely too. `cutaway` asks for the paper's cut, of the quarter that faces the viewer.
    """
    halve = cutaway is None and has_shells(sample)
    square = halve or _particles.is_flat(sample.state) or sample.state.scene.guide
    if cutaway or azimuth is not None or elevation is not None:
        direction = Direction(
            PAPER.azimuth if azimuth is None else azimuth,
            PAPER.elevation if elevation is None else elevation,
        )
    else:
        direction = fullest_plane(sample) if square else clearest_direction(sample)
    faces = [direction.frame[2]] * halve
    if cutaway:
        faces = [Direction(direction.azimuth + turn, 0).frame[2] for turn in (-45, 45)]
    return Camera(direction, sample.centre, sample.reach, np.reshape(faces, (-1, 3)))
