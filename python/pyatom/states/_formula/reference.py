"""A formula's exact values, its lobes, and the notes on its runs."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom._base.notes import Note
from pyatom._expressions.graph import ancestors
from pyatom.states._formula.faults import first_fault
from pyatom.states._parts.evaluator import Local
from pyatom.states._parts.reference import Reference
from pyatom.states._parts.values import FROM_ZERO, Axis, Lobes, Timeline, Window
from pyatom.states._sampling import exchange

if TYPE_CHECKING:
    from pyatom.states._formula.wavefunction import Wavefunction

# The spread of the local energy, over the kinetic energy, that rounding explains.
_EIGENSTATE = 1e-8
_MOST_CUT_OFF = 1e-5
# Beyond this share of the probability, a change of sign is a numerical solution's noise.
_LIGHTEST = 1e-6
_MOST_NODES, _GROUPS = 8, 4


class FormulaReference(Reference):
    """What the search of a formula finds, unless its maker knew better."""

    state: "Wavefunction"

    def __init__(self, state: "Wavefunction", *, strict: bool) -> None:
        super().__init__(state)
        self.strict, self._first_fault = strict, cache(first_fault)
        self._has_energy = "E" in state.report.quantities

    def _at(self, timeline: Timeline) -> "Wavefunction":
        return cast("Wavefunction", self.state.restarted(timeline))

    # The energy.

    @cached_property
    def _local(self) -> tuple[Local, Floats, Floats]:
        """The values at the points of the sample, the real part of −Δψ/2mψ, and V."""
        evaluator, points = self.state.evaluator, self.state.sampler.sample.points
        local = evaluator.local(points, 0.0)
        return local, local.laplacian.real / (-2 * self.space.mass), evaluator.potential(points)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        """Estimates of the mean and the variance of the local energy Hψ/ψ at t = 0."""
        sample, (local, kinetic, potential) = self.state.sampler.sample, self._local
        with np.errstate(all="ignore"):
            energy, imaginary = kinetic + potential, local.laplacian.imag
            if self.state.report.absorbs:
                imaginary = imaginary + self.space.mass * self.state.evaluator.absorption(
                    sample.points, 0.0
                )
                imaginary -= sample.mean(imaginary)
            middle = float(sample.quantiles(np.nan_to_num(energy), [0.5])[0])
            mean = middle + sample.mean(energy - middle)
            squares = np.square(energy - mean) + np.square(imaginary / (2 * self.space.mass))
            return mean, sample.mean(squares + self.state.evaluator.spin_flip(sample.points))

    @cached_property
    def steady(self) -> bool:
        """Whether neither the flow nor V changes in time."""
        own = self.state.evaluator.symbols
        timed = own.flow.potential is not None and own.t in ancestors([own.flow.potential])
        return self.state.stationary and not timed

    @cached_property
    def eigenvalue(self) -> dict[str, float]:
        """E, if the local energy is the same everywhere and always."""
        search = self.state.sampler
        if not (self._has_energy and self.steady) or any(search.discontinuities):
            return {}
        (mean, variance), kinetic = self._moments, search.wavenumber**2 / (2 * search.space.mass)
        level = math.sqrt(variance) <= _EIGENSTATE * (kinetic + 1e-4 * abs(mean))
        return {"E": mean} if level else {}

    @property
    def known(self) -> dict[str, float]:
        """The means that hold at all times, and need no integral."""
        given = dict(self.state.known)
        return given if "E" in given else given | self.eigenvalue

    @property
    def energy(self) -> float:
        if "E" in self.known or not self._has_energy:
            return self.known.get("E", math.nan)
        return super().energy

    @property
    def energy_variance(self) -> float:
        """The variance of the local energy, with none left of an eigenstate's rounding."""
        if self.eigenvalue:
            return 0.0
        if not self.state.sampler.normalisable or not self._has_energy:
            return math.nan
        return math.inf if any(self.state.sampler.discontinuities) else self._moments[1]

    # Means and marginals.

    @property
    def integrates(self) -> bool:
        """Whether there are means that are not known, and could be found."""
        known, quantities = self.state.known, self.state.report.quantities
        return not known.keys() >= set(quantities) and self.state.sampler.born is not None

    def named(self, found: Iterable[float] = ()) -> dict[str, float]:
        """Name some means, and put those that are known better in their places."""
        return super().means() | self._reported(map(float, found)) | self.known

    def _reported(self, values: Iterable[Any]) -> dict[str, Any]:
        """Name values for each axis and then T, V and E, and keep those that a run reports."""
        named = zip((*self.space.axes, "T", "V", "E"), values, strict=False)
        return {name: own for name, own in named if name in self.state.report.quantities}

    @cached_property
    def _initial(self) -> Floats:
        return self.state.sampler.integrals.means(np.zeros(1)).ravel()

    def means(self, when: float | Window | None = None) -> dict[str, float]:
        if isinstance(when, Window):
            return self.means_over([when])[0]
        if self.integrates and (when == 0 or self.steady):
            return self.named(self._initial)
        if when is None or not self.integrates:
            return self.named()
        return self.named(self.state.sampler.integrals.means(np.array([when]))[0])

    def means_over(self, windows: list[Window]) -> list[dict[str, float]]:
        ends = np.array([window.samples * abs(window.spacing) for window in windows])
        later = self._at(Timeline.of(windows))
        own = later.reference
        if not (ends.any() and own.integrates) or own.steady:
            return [own.means(0.0) for _ in windows]
        return [*map(own.named, later.sampler.integrals.means_until(ends))]

    def exact_at(self, names: Sequence[str], times: Floats) -> dict[str, Floats]:
        """Integrate many times together, and then singly those at which that lost a mean."""
        if len(times) < 2 or not self.integrates or self.steady:
            return super().exact_at(names, times)
        # The times of one cubature share its points.
        pieces = np.array_split(times, 1 + len(times) * 4 ** min(len(self.space.axes), 3) // 256)
        means = map(self.state.sampler.integrals.means, pieces)
        rows, first = [self.named(own) for some in means for own in some], self.means(0.0)
        for place, row in enumerate(rows):
            if any(math.isnan(row[name]) and not math.isnan(first[name]) for name in names):
                rows[place] = self.means(float(times[place]))
        return {name: np.array([row[name] for row in rows]) for name in names}

    def marginal(self, coordinate: str, values: Floats, t: float) -> Floats:
        later = self._at(Timeline(0.0, backward=t < 0))
        if later.sampler.chains:
            return super().marginal(coordinate, values, t)
        return later.sampler.integrals.density(self.space.axes.index(coordinate), values, abs(t))

    def masses(self, axis: Axis, windows: list[Window]) -> Floats:
        later = self._at(Timeline.of(windows))
        if not (windows and later.sampler.born):
            return np.full((len(windows), axis.bins), np.nan)
        place = self.space.axes.index(axis.name)
        masses = later.sampler.integrals.masses(place, axis.edges(), windows)
        return masses * self._left_at(windows[0].start)

    def _left_at(self, t: float) -> float:
        """Return the norm at a time, beside that at t = 0. Chains cannot measure it."""
        if not (t and self.state.report.absorbs):
            return 1.0
        search = self._at(Timeline(0.0, backward=t < 0)).sampler
        return search.integrals.left_at(abs(t)) if search.born else math.nan

    def survival(self, windows: list[Window]) -> Floats:
        if not self.state.report.absorbs or all(window.samples <= 1 for window in windows):
            return np.array([self._left_at(window.start) for window in windows])
        if not (search := self._at(Timeline.of(windows)).sampler).born:
            return np.full(len(windows), np.nan)
        return search.integrals.survival(windows) * self._left_at(windows[0].start)

    def _negative(self) -> NDArray[np.bool_]:
        """Say where in the sample ψ is negative, other than by an exchange of particles.

        Cells that differ only in how alike particles are numbered give the same pooled averages.
        """
        search, negative = self.state.sampler, self._local[0].nodal_sign < 0
        sets = [axes for axes in search.alike if len(axes) > 1 and self.space.pooled]
        if not sets:
            return negative
        points, local = search.sample.points, self.state.evaluator.local
        if len(self.space.directions) == 1:
            return local(exchange.in_order(points, sets), 0.0).nodal_sign < 0
        swapped = (local(exchange.exchanged(points[:1], *axes[:2]), 0.0) for axes in sets)
        return negative & all((own.nodal_sign[0] < 0) == negative[0] for own in swapped)

    @cached_property
    def lobes(self) -> tuple[Lobes, ...]:
        """Every lobe on a line, at t = 0. In more coordinates, all of one sign count as one."""
        search, names = self.state.sampler, self.space.axes
        if not search.normalisable:
            return ()
        sample, (_, kinetic, potential) = search.sample, self._local
        label, coordinate, edges = self._negative().astype(np.intp), "", np.empty(0)
        for axis, place in self.state.scales.planes:
            label ^= sample.points[:, axis] < place
        if len(names) == 1:
            x = sample.points[:, 0]
            low, high = sample.quantiles(x, [_LIGHTEST, 1 - _LIGHTEST])
            order = np.argsort(x, kind="stable")
            order = order[(low <= x[order]) & (x[order] <= high)]
            nodes = x[order[1:]][np.diff(label[order]) != 0]
            if len(nodes) > _MOST_NODES:
                # So many lobes differ little from their neighbours, and are weighed in groups.
                cuts = sample.quantiles(x, (np.arange(1, _GROUPS) / _GROUPS).tolist())
                nodes = np.unique(nodes[nodes.searchsorted(cuts).clip(max=len(nodes) - 1)])
            label = nodes.searchsorted(x, "right")
            if search.space.periodic and not all(search.first_ends[0].nodal):
                # The first lobe and the last are one.
                label %= max(1, len(nodes))
            else:
                coordinate, edges = names[0], np.r_[low, nodes, high]
        weights, pulls = np.asarray(np.bincount(label, sample.weights), float), {}
        if len(weights) < 2 or (not coordinate and weights.min() < _LIGHTEST):
            return ()
        with np.errstate(all="ignore"):
            values = [*sample.points.T, kinetic, potential, kinetic + potential]
            for name, value in self._reported(values).items():
                terms = sample.weights * (value - sample.mean(value))
                terms[~np.isfinite(terms)] = 0
                pull, noise = np.bincount(label, terms), np.sqrt(np.bincount(label, terms * terms))
                # Lobes that mirror each other differ only by the points that fell in them, and
                # those of one chain are alike.
                noise *= 2 if search.chains else 1
                pulls[name] = np.where(np.abs(pull) > 3 * noise, pull, 0)
        return (Lobes(coordinate, edges, weights, pulls, ()),)

    # What a run must be told.

    def fault(
        self, duration: float, timeline: Timeline, diffusion: float, noticeable: float = 1.0
    ) -> str | None:
        later = self._at(timeline)
        return self._first_fault(later.sampler, self.state.evaluator, duration, timeline, diffusion)

    def cut_off(self) -> Iterator[Note]:
        """Yield a note if the user's extent holds only a part of ψ."""
        if (born := self.state.sampler.born) and born.cut_off > _MOST_CUT_OFF:
            text = (
                f"The extent cuts off about {born.cut_off:.1g} of the probability or more, and ψ "
                "does not fall off beyond it. Paths may leave it and not return."
            )
            yield Note("cut off", text, self.state.report.quantities)

    def notes(self, duration: float, timeline: Timeline = FROM_ZERO) -> Iterator[Note]:
        later, quantities = self._at(timeline), self.state.report.quantities
        own, search = later.reference, later.sampler
        energies = tuple(x for x in ("T", "E") if x in quantities)
        kink, jump = search.discontinuities
        yield from own.cut_off()
        if jump:
            text = (
                "ψ jumps, so its kinetic energy is infinite. T leaves that out, and has no error."
            )
            yield Note("jump", text, energies, withholds=True)
        elif kink:
            text = (
                f"ψ has a kink{', or a slope at a wall' * ('wall' in search.space.boundary)}, so T "
                "is the mean of ½m(u² + v²). V holds no delta function."
            )
            yield Note("kink", text, energies, warn=False)
        if not search.normalisable:
            text = f"There is no Born law to compare the paths with, since {search.failure}."
            yield Note("no born law", text, quantities, warn=False)
            return
        heavy = search.born.without_mean() if search.born else ()
        without_mean = (self.space.axes[axis] for axis in heavy)
        if endless := tuple(name for name in without_mean if name in quantities):
            text = (
                f"|ψ|² falls off so slowly that {', '.join(endless)} has no mean: its average over "
                "the paths does not settle, and has no error."
            )
            yield Note("no mean", text, endless, withholds=True, warn=False)
        if self._has_energy and not kink and not self.state.report.absorbs:
            trial = ", and E is that of a trial function" * later.stationary
            verdict = "an eigenstate of V" if own.eigenvalue else f"no eigenstate of V{trial}"
            unit = self.state.units.of("energy")
            variance = f"{own.energy_variance / unit.size**2:.3g} {unit.name}²"
            text = f"The local energy has the variance {variance}: ψ is {verdict}."
            yield Note("local energy", text, ("E",), warn=False)
