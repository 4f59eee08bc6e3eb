"""The layout of a scene: where its points, walls, hits and potential stand in the picture.

A *place* has three coordinates, in units of the picture's reach about its centre. A plane lies at
z = 0. A line lies along x, with the density above it and the paths' past below.
"""

import itertools

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from pyatom._base.checks import Floats
from pyatom.plot import _camera, _hits, _potential
from pyatom.plot._rows import Hits
from pyatom.plot._stage import embedded
from pyatom.plot._view.scene import Cloud, Scene

# The height of the density above a line, and that of the hits on a screen over the reach.
_HEIGHT, _PILE = 0.85, 0.35
_SAMPLES = {1: 2000, 2: 480, 3: 160}
_POTENTIAL_FRAMES = 41


class Layout:
    """The centre and the reach of a scene, in Bohr radii, and the places of all that it shows."""

    def __init__(self, scene: Scene) -> None:
        sample, stage = scene.sample, scene.sample.stage
        self._scene, self._stage, self._state = scene, stage, sample.state
        self.dimensions, self.camera = len(stage.names), _camera.choose(sample)
        box = np.quantile(sample.places, [0.001, 0.999], axis=0)[:, : self.dimensions]
        if self.dimensions == 3:
            box = np.add.outer([-sample.reach, sample.reach], sample.centre)
        self._size = float(np.ptp(box, axis=0).max())
        # Walls far from the state would leave it a speck.
        marks = [embedded(np.where(np.abs(stage.ends - box) < 2 * self._size, stage.ends, box))]
        if self.dimensions < 3:
            piles = (self._piled(hits) for cloud in scene.clouds for hits in cloud.hits)
            marks += [np.quantile(own, [0.003, 1 - 0.003], axis=0) for own in piles]
            marks += [stage.guide, stage.nuclei]
            lines = (
                line for own in scene.paths for line in own.lines if not self._state.stationary
            )
            marks += [stage.places(line).reshape(-1, 3) for line in lines]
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
        if np.isfinite(self._stage.ends).any():
            return np.asarray(1.05 * np.abs(self.camera.direction.frame[:2]) @ self._half)
        return np.ones(2)

    def scaled(self, positions: ArrayLike) -> Floats:
        """Turn positions (..., direction) in Bohr radii into places."""
        return np.asarray((embedded(positions) - self.centre) / self.reach)

    def cloud(self, cloud: Cloud) -> Floats:
        """Return places (frame, walker, electron, 3). On a line they fill their own histogram."""
        places = np.ascontiguousarray(self.scaled(self._stage.spots(cloud.points)))
        if self.dimensions == 1:
            x, heights = np.moveaxis(places.reshape(len(places), -1, 3), -1, 0)[:2]
            edges = np.linspace(-1, 1, 2 * _hits.bin_count(x.shape[1] * cloud.frames // 2) + 1)
            middles = (edges[1:] + edges[:-1]) / 2
            for first in range(0, len(x), cloud.frames):
                own = x[first : first + cloud.frames]
                counts = np.histogram(own[np.isfinite(own)], edges)[0] / len(own)
                heights[first : first + cloud.frames] = np.interp(own, middles, counts)
            shares = np.random.default_rng(1).random(x.shape[1] * cloud.frames)
            heights *= _HEIGHT / (np.nanmax(heights) or 1) * np.resize(shares, x.shape)
        return places

    def _piled(self, hits: Hits) -> Floats:
        """Return positions at which hits on a straight screen stack up into a histogram."""
        spots = self._stage.places(hits.points).reshape(-1, 3)
        if (axis := _hits.normal(self._stage, hits)) is not None:
            along = spots[:, 1 - axis]
            width = np.ptp(np.quantile(along, [0.002, 0.998])) / _hits.bin_count(len(along))
            bins = pl.Series(np.floor(along / (width or 1)))
            earlier = (bins.rank("ordinal") - bins.rank("min")).to_numpy()
            side = np.sign(spots[0, axis] - np.median(self._scene.sample.places[:, axis])) or 1
            spots[:, axis] += side * _PILE * self._size / 2 * earlier / max(earlier.max(), 30)
        return spots

    def hits(self, hits: Hits, walkers: int) -> Floats:
        """Return the places of hits. On a line they stack up to their share of the paths."""
        places = self.scaled(self._piled(hits))
        if self.dimensions == 1:
            ranks = np.arange(len(places)) // len(self._stage.particles)
            places[:, 1] = _HEIGHT * ranks / max(walkers, hits.paths.max() + 1)
        return places

    def outlines(self) -> dict[str, list[Floats]]:
        """Return the lines of the walls, the joints of rings, and an orbit or a screen."""
        space, scenery, own = self._state.space, self._state.scene, slice(self.dimensions)
        # A wall along an open axis runs out of the picture.
        box = np.outer([-1, 1], self._half * (1 if self.dimensions == 3 else [1.06, 1.06, 0]))
        ends = (self._stage.ends - self.centre[own]) / self.reach
        box[:, own] = np.where(np.isfinite(ends), ends, box[:, own])
        faces: dict[str, list[Floats]] = {"wall": [], "periodic": [], "open": []}
        for axis, side in itertools.product(range(self.dimensions), range(2)):
            spans = [[box[side, axis]] if other == axis else box[:, other] for other in range(3)]
            kind = space.boundary[space.axes.index(self._stage.particles[0][axis])]
            faces[kind].append(np.array([*itertools.product(*spans)])[[0, 1, 3, 2, 0]])
        curves = [self.scaled(scenery.guide)] if scenery.guide else []
        if scenery.screen is not None and not curves:
            x = (scenery.screen - self.centre[0]) / self.reach
            curves = [np.array([[x, -self._half[1], 0], [x, self._half[1], 0]])]
        return {
            "wall": faces["wall"] + [*map(self.scaled, scenery.plates)],
            "joint": faces["periodic"],
            "orbit" if scenery.screen is None else "screen": curves,
        }

    def potential(self) -> tuple[Floats, Floats, Floats] | None:
        """Return V from 0 to 1 as (time, up, across), on the rectangle centre ± across ± up.

        In space that is the plane which first faces the viewer. The V of an atom is left out,
        since its nucleus says as much.
        """
        state, scene = self._state, self._scene
        atom = state.scene.nuclei or state.space.spherical or self._stage.several
        if "V" not in state.report.quantities or (atom and not state.scene.shows_potential):
            return None
        # A panel is seldom of the state's own shape, so V must reach further than the state.
        half = self.half if self.dimensions != 2 else np.minimum(3 * self.half, 1.6)
        across, up = self.camera.direction.frame[:2] * half[:, None]
        steps = np.linspace(-1, 1, 2 * _SAMPLES[self.dimensions] + 1)[1::2]
        rows = steps[:, None, None] if self.dimensions > 1 else np.zeros((1, 1, 1))
        spots = self.centre + self.reach * (steps[:, None] * across + rows * up)
        spots = spots[..., : self.dimensions]
        times = scene.timeline.at(np.linspace(0, scene.duration, _POTENTIAL_FRAMES))
        first, *later = (state.evaluator.potential(spots[::8, ::8], time) for time in times)
        if all(np.allclose(first, own, equal_nan=True) for own in later):
            times = times[:1]
        elif self.dimensions > 1:
            spots = spots[::2, ::2]
        varying = dict(zip(self._stage.names, np.moveaxis(spots, -1, 0), strict=True))
        heights = _potential.heights(state, varying | {"t": times[:, None, None]}, times[0])
        return None if heights is None else (np.nan_to_num(heights), across, up)
