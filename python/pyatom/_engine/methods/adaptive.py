"""The adaptive method: stochastic Heun or Runge–Kutta steps that follow the local scale of ψ."""

import math

from pyatom import units
from pyatom._engine.methods.features import Features, features_of
from pyatom._engine.methods.method import NEEDS_SPHERICAL_STEP, Method
from pyatom._engine.methods.tapes import Scheme, StepSize, TapeModel
from pyatom._engine.methods.timeline import lower_along
from pyatom._engine.settings import Settings, nearest_step
from pyatom._engine.task import Model, Tally
from pyatom._expressions import Node, real
from pyatom.states import State
from pyatom.states._parts.lowered import USUAL_TOLERANCE, Event, Lowered
from pyatom.states._parts.values import FROM_ZERO, Timeline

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


def narrow_features(state: State, timeline: Timeline = FROM_ZERO) -> Features:
    """Return the narrow features of a state, in the time that a run counts from its start."""
    return features_of(state, 0.5 * energy_rate(state), timeline)


def steps_per_time(state: State, timeline: Timeline = FROM_ZERO) -> tuple[float, float]:
    """Estimate a typical path's steps in a unit of time, and those that narrow features add."""
    return 3 * energy_rate(state) / state.scales.tolerance, narrow_features(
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
        Features()
        if wave.scales.smooth and not diffusion
        else narrow_features(wave, settings.timeline)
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
