"""Whether the current of frames from elsewhere carries their density, and if it does not, why."""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions import Tape
from pyatom._solvers.grid import frames_of
from pyatom.states._grids.arguments import is_seamless
from pyatom.states._grids.frames import overlaps
from pyatom.states._grids.gridded import GriddedState
from pyatom.states._grids.losses import GAUSS_NODES, balance_tape
from pyatom.states._grids.reference import GridReference
from pyatom.states._parts.values import Complexes, Timeline
from pyatom.states._sampling.misplacement import Misplacement, sample_of_steps, share_text

# The probability that frames may misplace. A fair finite-difference solution needs about half.
_TOLERANCE = 0.02
# The share by which the norm may change, beyond what is absorbed.
_LOSS = 0.01
# With less than this share of the norm left, frames may hold only noise, and guide hardly a path.
_SPENT = 1e-4
# Two frames that overlap less than this differ by half a radian or so.
_CLOSE = 0.9
# The intervals and the points of a quick estimate, whose noise errs on the high side, and of the
# thorough one that follows if it finds anything.
_QUICK, _THOROUGH = (48, 2**12), (1024, 2**16)
# At this place in a cell, and its mirror image, a quintic spline's second derivative errs least:
# it is a root of the Bernoulli polynomial B₄.
_BARLOW_POINT = 0.2403
# A steady current goes round and round, through the sources and sinks that interpolation adds to
# it. Those cancel, so only what piles up within so many crossings of the state counts.
_MOST_CROSSINGS = 20
# Points with less than this share of the largest density are left out.
_FAINT = 1e-8
# The mean of (2 sin(kh/2))¹⁶ at kh = 1.5, where a quintic spline's gradient errs by 0.6%. So
# high a power also finds a packet that is too narrow, of which only a part lies at such a k.
_ROUGH = 144.0


class _Interval(NamedTuple):
    """The part of a run between a frame and the next, which may stand for several such parts."""

    frame: int
    begin: float
    end: float
    copies: float


class _Balance(NamedTuple):
    """Probabilities at the points of a quadrature, over one interval."""

    points: Floats
    shares: Floats
    change: Floats  # of ρ, beyond what is absorbed
    outflow: Floats  # ∫∇·j dt
    carried: Floats  # |∫j dt|

    @property
    def crossings(self) -> float:
        """How many times the current has carried a typical path across the state."""
        offsets = self.points - self.shares @ self.points / self.shares.sum()
        return float(self.carried.sum() / (self.shares @ np.linalg.norm(offsets, axis=1)))


def too_coarse(frame: Complexes, names: Sequence[str]) -> str | None:
    """Say if a frame, [component, *point], has more detail than its grid can resolve."""
    for place, name in enumerate(names):
        differences = np.diff(frame, 8, 1 + place)
        if np.vdot(differences, differences).real > _ROUGH * np.vdot(frame, frame).real:
            return (
                f"The grid is too coarse along {name}: ψ changes by more than 1.5 radians from "
                "point to point, so its drift is wrong. Use six or more points to a wavelength."
            )
    return None


def _intervals(
    times: Floats, overlaps: Floats, first: float, last: float, most: int
) -> list[_Interval]:
    """Return a sample of the intervals between two times, which favours those that look wrong."""
    low = min(max(int(times.searchsorted(first, "right")) - 1, 0), len(times) - 2)
    high = min(max(int(times.searchsorted(last)), low + 1), len(times) - 1)
    edges = np.clip(times[low : high + 1], first, last)
    # Interpolation errs as the fourth power of the angle between frames. A glitch breaks its trend.
    angles = np.arccos(np.minimum(overlaps, 1))
    breaks = np.abs(np.diff(np.pad(angles / np.diff(times), 1, "edge"), 2)) * np.diff(times)
    chosen, copies = sample_of_steps(most, np.diff(edges), angles[low:high] ** 4, breaks[low:high])
    return [
        _Interval(low + k, edges[k], edges[k + 1], count)
        for k, count in zip(chosen.tolist(), copies.tolist(), strict=True)
    ]


class CheckedReference(GridReference):
    """Before each run, it integrates the continuity equation over the intervals between frames."""

    def __init__(self, state: GriddedState) -> None:
        super().__init__(state)
        self.strict, self._axes, self._fault = state.strict, state.source.axes, cache(self._search)

    @cached_property
    def overlaps(self) -> Floats:
        """|⟨ψ|ψ′⟩| of each frame and the next, both normalised."""
        frames = map(frames_of(self.source).values, range(len(self.source.times)))
        return np.abs(overlaps(frames))

    @cached_property
    def _flux_tape(self) -> Tape:
        return balance_tape(self.state)

    def fault(
        self, duration: float, timeline: Timeline, diffusion: float, noticeable: float = 1.0
    ) -> str | None:
        ends = np.clip(sorted((timeline.t0, timeline.at(duration))), *self.source.lifetime)
        run, allowed = (*ends.tolist(), diffusion), min(noticeable, _TOLERANCE)
        return self._fault(*run, _QUICK, allowed / 2) and self._fault(*run, _THOROUGH, allowed)

    def _search(
        self, first: float, last: float, diffusion: float, effort: tuple[int, int], allowed: float
    ) -> str | None:
        """Say what is first wrong with a run between two times, if anything is."""
        state, times, frames = self.state, self.source.times, frames_of(self.source)
        intervals = [_Interval(0, first, last, 1.0)]
        if not state.stationary:
            intervals = _intervals(times, self.overlaps, first, last, effort[0])
        misplacement, first_norm = Misplacement(state.space.masses, diffusion), 0.0
        leaks, products = np.zeros(len(self._axes)), np.zeros((2, 2))
        absorbs, norm, surplus = state.report.absorbs, 1.0, 0.0
        for number, interval in enumerate(intervals):
            if absorbs and norm < _SPENT:
                break
            ends = [frames.values(min(interval.frame + k, len(times) - 1)) for k in (0, 1)]
            if rough := too_coarse(ends[0], self.space.axes):
                return rough
            if state.is_real and state.hamiltonian.vector_potential is None and not absorbs:
                return None
            before, after = map(self.quadrature.density, ends)
            norms = [np.sum(own * self.quadrature.volumes) for own in (before, after)]
            first_norm = first_norm or norms[0]
            norm = np.interp(interval.end, times[interval.frame :][:2], norms[: len(times)])
            norm /= first_norm
            inner = self._balance(before + after, interval, effort[1], number)
            if state.stationary and inner.crossings > _MOST_CROSSINGS:
                interval = interval._replace(copies=_MOST_CROSSINGS / inner.crossings)
            points, shares, gains = inner.points, inner.shares, inner.change + inner.outflow
            # What is misplaced among the survivors counts as a share of all the paths.
            weight = interval.copies * (norm if absorbs else 1)
            for place, face, escaped in self._through_walls(before + after, interval):
                leaks[place] += weight * np.abs(escaped).sum() / shares.sum()
                # What ψ loses through a wall, the paths keep.
                points, gains = np.vstack([points, face]), np.append(gains, -escaped)
                shares = np.append(shares, 0 * escaped)
            terms = np.array([inner.change, inner.outflow]) / np.sqrt(inner.shares + 1e-300)
            products += interval.copies * terms @ terms.T
            span = interval.copies * (interval.end - interval.begin)
            misplaced = misplacement.add(points, shares, weight * gains, span)
            surplus = surplus + weight * gains.sum() / shares.sum() if absorbs else norm - 1
            if misplaced <= allowed and abs(surplus) <= _LOSS:
                continue
            if leaks.max() > max(misplaced, abs(surplus)) / 2:
                return self._wall_text(int(leaks.argmax()), ends[1], interval.end)
            if abs(surplus) > min(_LOSS, misplaced / 2):
                return self._norm_text(interval.end, float(norm), surplus)
            return self._motion_text(interval, intervals[0].frame, misplaced, products)
        return None

    def _integrated(self, points: Floats, interval: _Interval) -> Floats:
        """Return the integrals of ρ, 2Wρ, ∇·j and j over an interval, by Gauss's rule."""
        length = interval.end - interval.begin
        times = interval.begin + length * GAUSS_NODES
        found = np.mean([self.evaluator.run(self._flux_tape, points, t) for t in times], axis=0)
        # On a node the velocity is undefined, and the current is zero.
        return np.asarray(length * np.nan_to_num(found, posinf=0, neginf=0))

    def _balance(self, density: Floats, interval: _Interval, most: int, number: int) -> _Balance:
        """Integrate over one point in each cell that has probability, or over a sample of those."""
        # A cell is known by its first corner, which may lie on a node or a wall.
        beyond = np.roll(density, -1, range(density.ndim))
        cells = (density + beyond)[tuple(slice(axis.cells) for axis in self._axes)]
        index = np.flatnonzero(cells > _FAINT * cells.max())
        spacings = np.array([axis.spacing for axis in self._axes])
        volumes = np.full(len(index), spacings.prod())
        if len(index) > most:
            # Each cell is kept with a chance in proportion to |ψ|, or surely.
            sizes = np.sqrt(cells.ravel()[index])
            chances = np.minimum(most * sizes / sizes.sum(), 1)
            start = np.random.default_rng(number).random()
            kept = np.diff(np.floor(start + np.cumsum(chances)), prepend=0) > 0
            index, volumes = index[kept], volumes[kept] / chances[kept]
        within = _BARLOW_POINT if number % 2 else 1 - _BARLOW_POINT
        places = np.transpose(np.unravel_index(index, cells.shape)) + within
        points = np.array([axis.low for axis in self._axes]) + places * spacings
        before = volumes * self.evaluator.density(points, interval.begin)
        after = volumes * self.evaluator.density(points, interval.end)
        flux = volumes[:, None] * self._integrated(points, interval)
        carried = np.linalg.norm(flux[:, 3:], axis=1)
        return _Balance(
            points, (before + after) / 2, after - before + flux[:, 1], flux[:, 2], carried
        )

    def _through_walls(
        self, density: Floats, interval: _Interval
    ) -> Iterator[tuple[int, Floats, Floats]]:
        """Yield the axis of each wall that ψ reaches, its points, and what leaves through each."""
        quadrature, faint = self.quadrature, _FAINT * density.max()
        for place, axis in enumerate(self._axes):
            for end, outward in ((0, -1), (axis.points - 1, 1)) * (axis.kind == "closed"):
                index = list(np.nonzero(density.take([end], place) > faint))
                index[place] = index[place] + end
                if len(index[0]):
                    lines = zip(quadrature.lines, index, strict=True)
                    face = np.stack([line[own] for line, own in lines], axis=-1)
                    areas = quadrature.volumes[tuple(index)] / quadrature.weights[place][end]
                    flux = self._integrated(face, interval)[:, 3 + place]
                    yield place, face, outward * areas * flux

    def _when(self, t: float) -> str:
        return f"t = {self.state.units.text(float(t), 'time')}"

    def _norm_text(self, t: float, norm: float, surplus: float) -> str:
        text = (
            f"The frames do not conserve probability: at {self._when(t)} the norm is {norm:.3g} "
            "of the first"
        )
        if self.state.report.absorbs:
            return (
                f"{text}, but the absorber would leave {max(norm - surplus, 0):.3g}. Give the "
                "imaginary part of potential= as their solver had it, or leave that out to have "
                "a fixed one found from the frames."
            )
        if surplus > 0:
            return f"{text}, and no path can be added. Check the sign of their solver's absorber."
        return (
            f"{text}, and no fixed absorber explains that. Give the absorber as the imaginary part "
            "of potential=, or keep the run to the times before the loss."
        )

    def _wall_text(self, place: int, values: Complexes, t: float) -> str:
        name, when = self.space.axes[place], f" by {self._when(t)}" * (not self.state.stationary)
        text = f"ψ flows through an end of {name}{when}, where paths meet a wall."
        ring = np.moveaxis(values, 1 + place, 0)
        if is_seamless(ring) or is_seamless(ring[:-1]):
            return (
                f"{text} It comes back in at the other end, as it does in an FFT solver: give "
                'boundary="periodic".'
            )
        return f"{text} Give a wider grid, or keep the run to the times before ψ reaches its edge."

    def _motion_text(self, interval: _Interval, first: int, lost: float, products: Floats) -> str:
        times, mass = self.source.times, self.space.mass
        if self.state.stationary:
            return (
                "ψ does not conserve probability: its current piles up while it stands still, so "
                f"the paths would misplace about {share_text(lost)} of it. Give its later frames "
                "with times=, use pyatom.evolve, or give the vector_potential= that it belongs to."
            )
        text = (
            "The frames do not conserve probability: their current does not carry their density, "
            f"so by {self._when(interval.end)} the paths would misplace about {share_text(lost)} "
            "of it."
        )
        worst = first + int(self.overlaps[first : interval.frame + 1].argmin())
        if (overlap := self.overlaps[worst]) < _CLOSE:
            return (
                f"{text} The frames are too far apart: those at {self._when(times[worst])} and "
                f"{self._when(times[worst + 1])} overlap by only {overlap:.2f}, and should by 0.99."
            )
        # The least-squares factor by which the current would have to grow, if one explains it.
        (change, both), (_, outflow) = products
        factor = -both / max(outflow, 1e-300)
        if outflow < 1e-6 * change:
            return f"{text} They have no current: give ψ with its phase, not |ψ| or a real part."
        if change + factor * both < 0.1 * min(change, change + 2 * both + outflow):
            if factor < 0:
                return f"{text} It flows the wrong way: ψ must go as exp(−iEt), so conjugate it."
            if factor > 0:
                return (
                    f"{text} The density moves {factor:.3g} times as fast as the current: check "
                    f"the mass, for which {mass / factor:.3g} would fit, and the units of the "
                    "axes and times. Otherwise the frames are too far apart, or their solver's "
                    "grid or step is so coarse that it slows the waves."
                )
        return (
            f"{text} The frames may be too far apart for the fastest part of ψ, or their solver's "
            "grid or step too coarse. Otherwise check the mass, the units of the axes and times, "
            "and any vector potential. If their solver renormalised ψ after an absorber, give that "
            "as the imaginary part of potential=."
        )
