"""The adaptive method: stochastic Heun or Runge–Kutta steps that follow the local scale of ψ."""

import math
from collections.abc import Collection, Iterator

from pyatom import units
from pyatom._base.notes import Note
from pyatom._engine.ensemble import Ensemble
from pyatom._engine.methods import unresolved
from pyatom._engine.methods.features import Features, features_of
from pyatom._engine.methods.method import NEEDS_SPHERICAL_STEP, Method
from pyatom._engine.methods.tapes import Scheme, StepSize, TapeModel
from pyatom._engine.methods.timeline import lower_along
from pyatom._engine.settings import Settings, nearest_step
from pyatom._engine.task import Model, Tally
from pyatom._expressions import Node, real
from pyatom._results.analysis import crossings, diagnostics
from pyatom._results.analysis.run_stats import RunStats
from pyatom.states import State
from pyatom.states._parts.lowered import USUAL_TOLERANCE, Event, Lowered
from pyatom.states._parts.values import FROM_ZERO, Lobes, Timeline

# A step times its rate, with a cap: the density beside a node then decides each lobe's share.
_CAPPED = 0.01
# Steps follow structure down to a thousandth of the finest length, or to a millionth for a cap.
_RESOLUTION, _CAPPED_RESOLUTION = 1e6, 1e12
# How far the second drift may move Euler's guess, in kicks. Without noise the limit is on each
# velocity, and is met only where the rate is not resolved.
_REACH, _REACH_WITHOUT_NOISE = 0.3, 1.0
_DEFAULT_STEPS = 100_000
# In the natural duration of a state that has one, so that its motion can be seen.
_FEWEST_RECORDS = 200
_TALLIES = (
    Tally("capped"),
    Tally("crossings", averaged=False),
    Tally("inner_steps", averaged=False),
)


def energy_rate(state: State) -> float:
    """Return 2⟨T⟩, to two digits, which hide the last bits of its quadrature."""
    # The factor moves round numbers, such as 1/8, off the ties.
    return float(f"{1.001 * state.scales.wavenumber**2 / state.space.mass:.2g}")


def _features(state: State, timeline: Timeline = FROM_ZERO) -> Features:
    """Return the narrow features of a state, in the time that a run counts from its start."""
    return features_of(state, 0.5 * energy_rate(state), timeline)


def steps_per_time(state: State, timeline: Timeline = FROM_ZERO) -> tuple[float, float]:
    """Estimate a typical path's steps in a unit of time, and those that narrow features add."""
    return 3 * energy_rate(state) / state.scales.tolerance, _features(
        state, timeline
    ).steps_per_time


def _at_least(rate: Node, bound: Node) -> Node:
    """Return the larger, or the rate if either is undefined."""
    return real.where(rate < bound, bound, rate)


def scheme(settings: Settings, at: Event, state: Lowered) -> Scheme:
    """Return the steps that follow a state's expressions."""
    wave, diffusion, v_max = settings.state, settings.diffusion, settings.v_max
    # Without a current, the diffusion only rescales time.
    speedup, mass = diffusion if state.currentless else max(diffusion, 1.0), wave.space.mass
    least, steepness = energy_rate(wave), state.steepness
    # Where ψ is smooth, the bound only evens the steps across edges of V, which noise alone needs.
    features = (
        Features() if wave.scales.smooth and not diffusion else _features(wave, settings.timeline)
    )
    length = min(state.finest, features.shortest_kick / math.sqrt(USUAL_TOLERANCE))
    finest = max(least, 1 / (length * length * mass))
    tolerance, ceiling = state.tolerance, _RESOLUTION * finest
    if v_max is not None:
        # Twice the cap, since the capped drift still jumps at the node.
        bound = min(2 * mass * v_max, 1e100)
        steepness, tolerance = real.minimum(steepness, bound * bound), _CAPPED
        ceiling = min(max(ceiling, 10 * bound * bound / mass), _CAPPED_RESOLUTION * finest)
    rate = (steepness + state.curvature) / mass + 0.5 * least
    if state.sufficient_rate is not None:
        rate = real.minimum(rate, state.sufficient_rate)
    rate = speedup * rate + state.frequency + state.passing_frequency
    if features.longest_kick:
        (kick,) = features.longest_kick(*at.point, at.t)
        rate = _at_least(rate, speedup * USUAL_TOLERANCE / mass / (kick * kick))
    if features.longest_time:
        rate = _at_least(rate, USUAL_TOLERANCE / features.longest_time(*at.point, at.t)[0])
    frequency = max(state.frequency, USUAL_TOLERANCE / features.shortest_time)
    reach = _REACH if diffusion else _REACH_WITHOUT_NOISE
    if not diffusion and state.sufficient_rate is not None:
        # These steps cross a whole cell, so that m v² h is k Δx. A grid holds up to π along each
        # axis, and the limit must lie well above that or it would slow a fast packet.
        reach *= math.sqrt(4 * math.pi * len(at.point) / settings.refine)
    size = StepSize(
        tolerance=tolerance / settings.refine,
        # Not less for a slow clock, which may stand still.
        ceiling=max(speedup, 1e-30) * ceiling + _RESOLUTION * frequency,
        longest=tolerance / settings.refine / (max(speedup, 1.0) * least),
        variance=diffusion / mass,
        reach=reach * math.sqrt(speedup / mass),
    )
    # A node can be crossed only from where the cap acts.
    controls = (rate, state.side, state.capped)
    return Scheme("heun" if diffusion else "runge_kutta", size, state.drift, controls)


class Adaptive(Method):
    """`dt` is the time between records, which each path cuts into inner steps of its own."""

    name = "adaptive"
    refines = True

    def require_fits(self, state: State, *, radial_noise: bool) -> None:
        if not radial_noise:
            raise ValueError(NEEDS_SPHERICAL_STEP)

    def require_takes_noise(self, state: State) -> None:
        raise ValueError(
            "method='adaptive' cannot take noise=, since each path chooses its own steps as it "
            "goes: give a seed, or use method='euler'"
        )

    def require_dt(self, state: State, dt: float, shown: str) -> None:
        if dt > (largest := 1e12 / energy_rate(state)):
            raise ValueError(
                f"{shown} holds more inner steps than a path's clock can count: "
                f"use much less than {units.time_text(largest)}"
            )

    def default_dt(self, state: State, diffusion: float) -> float:
        """Return a time in which a path moves less than a radian of the wavelength."""
        dt = 0.5 / (energy_rate(state) * max(diffusion, 1.0))
        return float(f"{min(dt, (state.duration or math.inf) / _FEWEST_RECORDS):.3g}")

    def dt_dividing(self, duration: float, dt: float) -> float:
        steps = max(1, nearest_step(duration, dt))
        if not duration or math.isclose(steps * dt, duration, rel_tol=1e-12):
            return dt
        # The product may miss the duration by a bit, which that of a neighbour may not.
        dt = duration / steps
        neighbours = dt, math.nextafter(dt, 0), math.nextafter(dt, math.inf)
        return min(neighbours, key=lambda own: abs(steps * own - duration))

    def default_cap(self, state: State) -> None:
        return None

    def default_steps(self, state: State, diffusion: float, dt: float | None) -> int:
        usual, steps = (
            self.default_dt(state, diffusion),
            math.ceil(_DEFAULT_STEPS / state.evaluator.cost),
        )
        if state.duration:
            return max(1, nearest_step(state.duration, dt or usual))
        return steps if dt is None else max(1, nearest_step(steps * usual, dt))

    def model(self, settings: Settings) -> Model:
        wave, process = settings.state, (settings.diffusion, settings.v_max)
        at = Event(len(wave.space.axes))
        state = lower_along(settings.timeline, wave, at, *process)
        steps = scheme(settings, at, state)
        return TapeModel.compile(settings, at, state, steps, _TALLIES)

    def unresolved(self, settings: Settings, ensemble: Ensemble) -> Iterator[Note]:
        state, time = settings.state, float(ensemble.slot("unresolved").sum())
        found = () if state.scales.smooth else _features(state, settings.timeline).singularities
        yield from unresolved.of_singularities(settings, found)
        yield from unresolved.of_state(settings, ensemble)
        elapsed = ensemble.step * settings.dt * settings.trajectories
        if ensemble.plan.model.has_clocks:
            elapsed = float(ensemble.slot("ended").sum())
        yield from unresolved.of_steps(
            settings, time, elapsed, USUAL_TOLERANCE / energy_rate(state)
        )

    def caveats(self, run_stats: RunStats) -> Iterator[Note]:
        for note in self.unresolved(run_stats.settings, run_stats.ensemble):
            yield note._replace(quantities=run_stats.varying(note.quantities))
        closed, near = run_stats.settings.v_max is None, run_stats.state.reference.near_nodes
        if (closed or near) and run_stats.state.reference.node_count:
            text = (
                "A path seldom crosses a near-node, and such crossings are not counted."
                if near
                else "With no v_max a path never crosses a node, so one path samples one lobe."
            )
            text += " The lobes are weighed by where the paths start."
            yield Note("caveats", text, run_stats.varying(), warn=False)
        model = _Closed if closed or near else _Crossings
        yield from diagnostics.sampling(run_stats, model(run_stats))
        if closed:
            yield diagnostics.by_parts(run_stats)

    def bias(self, run_stats: RunStats, withheld: Collection[str]) -> Iterator[Note]:
        measured, settings = diagnostics.misses(run_stats, withheld), run_stats.settings
        cause = (
            f"The inner steps leave a bias of about 0.1%, which refine={2 * settings.refine:g} "
            "would quarter. If it is more, the run has missed a rare region: use more trajectories."
        )
        if settings.v_max is not None:
            cause = "The cap changes the process: raise v_max, or leave it out."
            text = "With v_max the paths follow the capped process, whose law is not quite |ψ|²."
            yield Note("bias", text, run_stats.varying(), warn=False)
        yield Note(
            "bias", f"Beyond their errors, {', '.join(measured.values())}. {cause}", tuple(measured)
        )


class _Crossings(crossings.Crossings):
    """Only the cap lets a path through a node."""

    def expected_count(self) -> float:
        # The prefactor fits the capped 2s.
        settings, state = self.run_stats.settings, self.run_stats.state
        rate = 0.064 * state.scales.wavenumber**3 * settings.diffusion / state.space.mass**2
        return rate / (settings.v_max or math.inf) * self.run_stats.elapsed * settings.trajectories

    def remedies(self, own: Lobes, lobe: int) -> list[str]:
        return []


class _Closed(_Crossings):
    """No node is crossed, so only starts weigh the lobes."""

    def history(self) -> str:
        near = self.run_stats.state.reference.near_nodes
        return "near-nodes are seldom crossed" if near else "no node can be crossed"
