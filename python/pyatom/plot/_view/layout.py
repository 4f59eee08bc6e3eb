"""The layout of a scene: where its points, walls, hits and potential stand in the picture.

A *place* has three coordinates, in units of the picture's reach about its centre. A plane lies at
z = 0. A line lies along x, with the density above it and the paths' past below.
"""

import itertools
from typing import NamedTuple

import numpy as np

from pyatom._base.checks import Floats
from pyatom.plot import _camera, _hits, _particles, _potential
from pyatom.plot._view.scene import Cloud, Scene

# The height of the density above a line, and that of the hits on a screen over the reach.
_HEIGHT, _PILE = 0.85, 0.35
_SAMPLES = {1: 2000, 2: 480, 3: 160}
_POTENTIAL_FRAMES = 41


class Potential(NamedTuple):
    """V from 0 to 1 as (time, up, across), on the rectangle centre ± across ± up."""

    heights: Floats
    across: Floats
    up: Floats


def _embedded(points: Floats) -> Floats:
    return np.pad(points, [(0, 0)] * (points.ndim - 1) + [(0, 3 - points.shape[-1])])


def _ranks(cells: Floats) -> Floats:
    """Return for each item how many earlier ones share its cell."""
    order = np.argsort(cells, kind="stable")
    ranks = np.empty(len(cells))
    ranks[order] = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
    return ranks


class Layout:
    """The centre and the reach of a scene, in Bohr radii, and the places of all that it shows."""

    def __init__(self, scene: Scene) -> None:
        self._scene, self._state = scene, scene.sample.state
        self._names = _particles.electrons(self._state)[0]
        self.dimensions = len(self._names)
        self._ends = np.array([self._state.space.limits(name) for name in self._names]).T
        self.direction, self.halved = _camera.PLANES["xy"], False
        sample = scene.sample
        if self.dimensions == 3:
            camera = _camera.choose(sample)
            self.direction, self.halved = camera.direction, len(camera.faces) > 0
            low, high = camera.centre - camera.reach, camera.centre + camera.reach
        else:
            low, high = np.quantile(sample.places, [0.001, 0.999], axis=0)
        self._pile = _PILE * float(np.max(high - low)) / 2
        box = np.array([low, high])[:, : self.dimensions]
        # Walls far from the state would leave it a speck.
        near = np.abs(self._ends - box) < 2 * np.max(high - low)
        marks = [_embedded(np.where(near, self._ends, box))]
        if self.dimensions < 3:
            marks += [_particles.guide(self._state), _particles.nuclei(self._state)]
            piles = (self._piled(hits) for cloud in scene.clouds for hits in cloud.hits)
            marks += [np.quantile(own, [0.003, 1 - 0.003], axis=0) for own in piles]
        low, high = np.vstack(marks).min(axis=0), np.vstack(marks).max(axis=0)
        self.centre, self.reach = (low + high) / 2, float(np.max(high - low)) / 2 or 1.0
        self._half = np.maximum((high - low) / 2 / self.reach, 0.05)
        if self.dimensions == 1:
            self._half[1] = _HEIGHT

    @property
    def half(self) -> Floats:
        """Half the width and the height that the picture must hold."""
        if self.dimensions < 3:
            return np.asarray(1.06 * self._half[:2])
        if np.isfinite(self._ends).any():
            return np.asarray(1.05 * np.abs(self.direction.frame[:2]) @ self._half)
        return np.ones(2)

    def scaled(self, positions: Floats) -> Floats:
        """Turn positions (..., 3) in Bohr radii into places."""
        return np.asarray((positions - self.centre) / self.reach)

    def places(self, points: Floats) -> Floats:
        """Turn points (..., axis) into places (..., electron, 3)."""
        return self.scaled(_particles.places(self._state, points))

    def cloud(self, cloud: Cloud) -> Floats:
        """Return places (frame, walker, electron, 3). On a line they fill their own histogram."""
        places = self.places(cloud.points)
        if self.dimensions == 1:
            x = places[..., 0, 0]
            bins = 2 * _hits.bin_count(x.shape[1] * cloud.frames // 2)
            edges = np.linspace(-1, 1, bins + 1)
            middles = (edges[1:] + edges[:-1]) / 2
            heights = np.zeros(x.shape)
            for first in range(0, len(x), cloud.frames):
                own = x[first : first + cloud.frames]
                counts = np.histogram(own[np.isfinite(own)], edges)[0] / len(own)
                heights[first : first + cloud.frames] = np.interp(own, middles, counts)
            shares = np.random.default_rng(1).random(x.shape[1] * cloud.frames)
            tallest = np.nanmax(heights) or 1
            places[..., 0, 1] = _HEIGHT * heights / tallest * np.resize(shares, x.shape)
        return places

    def _piled(self, hits: _hits.Hits) -> Floats:
        """Return positions at which hits on a straight screen stack up into a histogram."""
        spots = _particles.places(self._state, hits.points)
        several, spots = spots.shape[1] > 1, spots.reshape(-1, 3)
        if several or self.dimensions != 2 or (axis := _hits.normal(spots[:, :2])) is None:
            return spots
        along = spots[:, 1 - axis]
        width = np.ptp(np.quantile(along, [0.002, 0.998])) / _hits.bin_count(len(along))
        ranks = _ranks(np.floor(along / (width or 1)))
        side = np.sign(spots[0, axis] - np.median(self._scene.sample.places[:, axis])) or 1
        spots[:, axis] += side * self._pile * ranks / max(ranks.max(), 30)
        return spots

    def hits(self, hits: _hits.Hits, walkers: int) -> Floats:
        """Return the places of hits. On a line they stack up to their share of the paths."""
        places = self.scaled(self._piled(hits))
        if self.dimensions == 1:
            places[:, 1] = _HEIGHT * np.arange(len(places)) / max(walkers, hits.paths.max() + 1)
        return places

    def boundary(self, kind: str) -> list[Floats]:
        """Return the outline of each end of the space that is a "wall", or "periodic"."""
        space, outlines = self._state.space, []
        # A wall along an open axis runs out of the picture.
        far = self._half * (1 if self.dimensions == 3 else 1.06)
        ends = (self._ends - self.centre[: self.dimensions]) / self.reach
        box = np.array([-far, far])
        box[:, : self.dimensions] = np.where(np.isfinite(ends), ends, box[:, : self.dimensions])
        box[:, 2] *= self.dimensions == 3
        for axis, name in enumerate(self._names):
            if space.boundary[space.axes.index(name)] != kind:
                continue
            for end in box[:, axis]:
                sides = [[end] if other == axis else box[:, other] for other in range(3)]
                outlines.append(np.array([*itertools.product(*sides)])[[0, 1, 3, 2, 0]])
        return outlines

    def screen(self) -> list[Floats]:
        """Return the state's screen as a line, if it has one that its guide does not draw."""
        if self._state.scene.screen is None or self._state.scene.guide:
            return []
        x = (self._state.scene.screen - self.centre[0]) / self.reach
        return [np.array([[x, -self._half[1], 0], [x, self._half[1], 0]])]

    def potential(self) -> Potential | None:
        """Return V of one particle: in space, on the plane that first faces the viewer.

        That of an atom is left out, since its nucleus says as much.
        """
        state, scene = self._state, self._scene
        atom = (
            state.scene.nuclei or state.space.spherical or len(self._names) < len(state.space.axes)
        )
        if "V" not in state.report.quantities or (atom and not state.scene.shows_potential):
            return None
        # A panel is seldom of the state's own shape, so V must reach further than the state.
        half = self.half if self.dimensions != 2 else np.minimum(3 * self.half, 1.6)
        across, up = self.direction.frame[:2] * half[:, None]
        steps = np.linspace(-1, 1, 2 * _SAMPLES[self.dimensions] + 1)[1::2]
        rows = steps[:, None, None] if self.dimensions > 1 else np.zeros((1, 1, 1))
        spots = self.centre + self.reach * (steps[:, None] * across + rows * up)
        spots = spots[..., : self.dimensions]
        times = scene.timeline.at(np.linspace(0, scene.duration, _POTENTIAL_FRAMES))
        some = spots[::8, ::8]
        first, *later = (state.evaluator.potential(some, time) for time in times)
        if all(np.allclose(first, own, equal_nan=True) for own in later):
            times = times[:1]
        elif self.dimensions > 1:
            spots = spots[::2, ::2]
        varying = dict(zip(self._names, np.moveaxis(spots, -1, 0), strict=True))
        heights = _potential.heights(state, varying | {"t": times[:, None, None]}, times[0])
        return None if heights is None else Potential(np.nan_to_num(heights), across, up)
