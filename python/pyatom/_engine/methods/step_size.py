"""The choice of the step, in atomic units: each method's defaults, and the adaptive inner step."""

import math
from typing import NamedTuple

from pyatom._base import given_units
from pyatom._base.unit_names import constant
from pyatom._engine.methods.features import Features, features_of
from pyatom._engine.methods.hand_tuned import tuned_orbitals
from pyatom._engine.settings import Settings, nearest_step
from pyatom._expressions import Node, real
from pyatom.states import State
from pyatom.states._parts.lowered import USUAL_TOLERANCE, Event, Lowered
from pyatom.states._parts.values import FROM_ZERO, Timeline

# The paper's 1 ps in steps of 10 zs. A finer default step covers less time, and takes no longer.
_PAPER_STEPS = 10**8
# About as many as hydrogen's 1s takes in 1 ps, which is next to nothing for a slow state.
_METROPOLIS_STEPS, _FEWEST_METROPOLIS_STEPS = 40_000, 1000
# A state whose step costs more than so many of hydrogen's takes fewer.
_METROPOLIS_COST = 1000
_ADAPTIVE_STEPS = 100_000
# More adaptive paths than so many share those steps, so that a default run still takes seconds.
_FULL_LENGTH_PATHS, _SHORTEST_SHARE = 200, 1e-3
# The steps of a run at a precision, by the probability of its rarest lobe. The most are some ten
# correlation times. With a rare lobe the starts decide the errors, so more paths serve better than
# longer ones, and a path that does start in it takes very many inner steps.
_STEPS_AT_A_PRECISION = {1e-2: 100, 1e-4: 10, 0.0: 2}
# The same holds of the slow electrons about a fast core, where steps are costly. Each path then has
# as many as cost so many of hydrogen's.
_COST_WITH_A_CORE, _FEWEST_WITH_A_CORE = 1000, 10
# In the natural duration of a state that has one, so that its motion can be seen.
_FEWEST_RECORDS = 200
# The default steps of a run that fit in one of a passage's: a few hundred inner steps.
_PASSAGE_STRIDE = 32
# Fewer paths leave a core's vector registers partly idle, and take as long as this many.
FEWEST_PATHS = 8
# The most that t may be rounded by, as a share of dt.
_ROUNDING_OF_TIME = 1e-6

# A step times its rate, with a cap: the density beside a node then decides each lobe's share.
_CAPPED_TOLERANCE = 0.01
# Steps follow structure down to a thousandth of the finest length, or to a millionth for a cap.
_RESOLUTION, _CAPPED_RESOLUTION = 1e6, 1e12
# How far the second drift may move Euler's guess, in kicks. Without noise the limit is on each
# velocity, and is met only where the rate is not resolved.
_REACH, _REACH_WITHOUT_NOISE = 0.3, 1.0


def energy_rate(state: State) -> float:
    """Return 2⟨T⟩, to two digits, which hide the last bits of its quadrature."""
    # The factor moves round numbers, such as 1/8, off the ties.
    return float(f"{1.001 * state.scales.wavenumber**2 / state.space.mass:.2g}")


def paper_cap(cap: str, state: State) -> float:
    """Return one of the paper's caps, raised to suit an atom."""
    assert state.orbitals
    return constant(cap, "speed") * max(1.0, state.orbitals.stiffness / state.space.mass)


def paper_time(time: str, state: State) -> float:
    """Return one of the paper's times, shortened to suit an atom."""
    assert state.orbitals
    return constant(time, "time") / max(1.0, state.orbitals.stiffness**2 / state.space.mass)


def default_cap(method: str, state: State) -> float | None:
    """Return a cap that suits the state. Metropolis ignores its own."""
    if method == "adaptive":
        return None
    return paper_cap("1 c", state) if method == "euler" else constant("1 c", "speed")


def _dividing(duration: float, dt: float) -> float:
    """Return the step nearest to `dt` of which a whole number make up the duration."""
    steps = max(1, nearest_step(duration, dt))
    if not duration or math.isclose(steps * dt, duration, rel_tol=1e-12):
        return dt
    # The product may miss the duration by a bit, which that of a neighbour may not.
    dt = duration / steps
    neighbours = dt, math.nextafter(dt, 0), math.nextafter(dt, math.inf)
    return min(neighbours, key=lambda own: abs(steps * own - duration))


def default_dt(settings: Settings, duration: float = 0.0) -> float:
    """Return a step that suits the state. It fits the duration if no accuracy depends on it."""
    method, state, diffusion = settings.method, settings.state, settings.diffusion
    if method == "euler":
        return paper_time("10 zs", state)
    if method == "adaptive":
        # In this time a path moves less than a radian of the wavelength.
        dt = 0.5 / (energy_rate(state) * max(diffusion, 1.0))
        dt = min(dt, (state.duration or math.inf) / _FEWEST_RECORDS)
        return _dividing(duration, float(f"{dt:.3g}"))
    if state.sampler.sweep_dt:
        return state.sampler.sweep_dt
    # Metropolis's kick is about a radian: n²/Z² for hydrogen. On more axes fewer are accepted.
    if not (atom := tuned_orbitals(state)):
        share = min(1, max(0.5, 3 / len(state.space.axes)))
        return float(f"{share / energy_rate(state):.3g}")
    exact = state.reference.means()
    # The innermost shell of an s state stays small as n grows; a long step would stick in it.
    sticky = any(term.l == 0 and len(term.radial_nodes) > 1 for term in atom.terms)
    return float(f"{(0.25 if sticky else 0.5) / (exact['E'] - exact['V']):.6g}")


def passage_dt(state: State, diffusion: float) -> float:
    """Return the time between the moments at which a passage can pause."""
    # Without a current, the diffusion only rescales time.
    speedup = diffusion if state.stationary and 0 < diffusion < 1 else max(diffusion, 1.0)
    return _PASSAGE_STRIDE / (2 * energy_rate(state) * speedup)


def require_dt(method: str, state: State, dt: float, shown: str, t0: float = 0.0) -> None:
    """Refuse a step that the arithmetic cannot bear."""
    if method == "adaptive":
        largest, harm = 1e12 / energy_rate(state), "holds more inner steps than a path can count"
    else:
        largest = 1000 * state.space.mass * state.sampler.size**2
        harm = "would jump far across the whole atom in one step"
    if dt > largest:
        limit = given_units.so_far().over(state.units).text(largest, "time")
        raise ValueError(f"{shown} {harm}: use much less than {limit}")
    if dt < 1e-30:
        raise ValueError(f"{shown} is out of range: keep within 1e-30 to 1e30 atomic units")
    if math.ulp(t0) > _ROUNDING_OF_TIME * dt:
        raise ValueError(
            f"t0={t0:g} is too far from 0 for steps of {dt:.3g} au, which rounding would "
            "spoil: count the state's time from a moment nearer the run"
        )


def default_steps(settings: Settings, dt: float | None) -> int:
    """Return the length of a run of a state that has no duration. By default it takes seconds."""
    method, state, usual = settings.method, settings.state, default_dt(settings)
    if method == "adaptive":
        steps = math.ceil(_ADAPTIVE_STEPS / state.evaluator.cost)
        steps = steps if dt is None else nearest_step(steps * usual, dt)
        share = 1.0 if settings.stop else min(1.0, _FULL_LENGTH_PATHS / settings.trajectories)
        return max(1, round(steps * max(_SHORTEST_SHARE, share)))
    steps = nearest_step(constant("1 ps", "time"), dt or usual)
    steps = steps if dt else min(steps, _PAPER_STEPS)
    enough = tuned_orbitals(state) and state.space.mass == 1 and steps >= _FEWEST_METROPOLIS_STEPS
    if method == "euler" or enough:
        return steps
    return math.ceil(_METROPOLIS_STEPS * min(1.0, _METROPOLIS_COST / state.evaluator.cost))


def steps_at_a_precision(state: State) -> int:
    """Return the length of each of the many paths that a precision takes."""
    rarest = min((own.weights.min() for own in state.reference.lobes), default=1.0)
    steps = next(steps for least, steps in _STEPS_AT_A_PRECISION.items() if rarest >= least)
    if not state.sampler.sweep_dt:
        return steps
    return min(steps, max(_FEWEST_WITH_A_CORE, round(_COST_WITH_A_CORE / state.evaluator.cost)))


class StepSize(NamedTuple):
    """How a rate becomes an inner step. `StepSize` in the core explains each number."""

    tolerance: float
    ceiling: float
    longest: float
    variance: float
    reach: float
    error: float = 0.0


def narrow_features(state: State, timeline: Timeline = FROM_ZERO) -> Features:
    """Return the narrow features of a state, in the time that a run counts from its start."""
    return features_of(state, 0.5 * energy_rate(state), timeline)


def _followed_features(state: State, timeline: Timeline, diffusion: float) -> Features:
    """Return those that steps heed. In a smooth ψ they are edges of V, which only noise feels."""
    return Features() if state.scales.smooth and not diffusion else narrow_features(state, timeline)


def steps_per_time(
    state: State, timeline: Timeline = FROM_ZERO, diffusion: float = 1.0
) -> tuple[float, float]:
    """Estimate a typical path's steps in a unit of time, and those that narrow features add."""
    usual = (state.scales.rate or 3 * energy_rate(state)) / state.scales.tolerance
    return usual, _followed_features(state, timeline, diffusion).steps_per_time


def _at_least(rate: Node, bound: Node) -> Node:
    """Return the larger, or the rate if either is undefined."""
    return real.where(rate < bound, bound, rate)


def speedup_of(lowered: Lowered, diffusion: float) -> float:
    """Return the factor on the rate of steps. Without a current, diffusion only rescales time."""
    return diffusion if lowered.currentless else max(diffusion, 1.0)


def inner_step(settings: Settings, at: Event, lowered: Lowered) -> tuple[Node, StepSize]:
    """Return the adaptive method's local rate, and the tolerance that its step is divided from."""
    state, diffusion, v_max = settings.state, settings.diffusion, settings.v_max
    speedup, mass = speedup_of(lowered, diffusion), state.space.mass
    least, steepness = energy_rate(state), lowered.steepness
    features = _followed_features(state, settings.timeline, diffusion)
    length = min(lowered.finest, features.shortest_kick / math.sqrt(USUAL_TOLERANCE))
    finest = max(least, 1 / (length * length * mass))
    tolerance, ceiling = lowered.tolerance, _RESOLUTION * finest
    if v_max is not None:
        # Twice the cap, since the capped drift still jumps at the node.
        bound = min(2 * mass * v_max, 1e100)
        steepness, tolerance = real.minimum(steepness, bound * bound), _CAPPED_TOLERANCE
        ceiling = min(max(ceiling, 10 * bound * bound / mass), _CAPPED_RESOLUTION * finest)
    rate = (steepness + lowered.curvature) / mass + 0.5 * least
    if lowered.sufficient_rate is not None:
        rate = real.minimum(rate, lowered.sufficient_rate)
    rate = speedup * rate + lowered.frequency + lowered.passing_frequency
    if features.longest_kick:
        (kick,) = features.longest_kick(*at.point, at.t)
        rate = _at_least(rate, speedup * USUAL_TOLERANCE / mass / (kick * kick))
    if features.longest_time:
        rate = _at_least(rate, USUAL_TOLERANCE / features.longest_time(*at.point, at.t)[0])
    frequency = max(lowered.frequency, USUAL_TOLERANCE / features.shortest_time)
    reach = _REACH if diffusion else _REACH_WITHOUT_NOISE
    if not diffusion and lowered.sufficient_rate is not None:
        # These steps cross a whole cell, so that m v² h is k Δx. A grid holds up to π along each
        # axis, and the limit must lie well above that or it would slow a fast packet.
        reach *= math.sqrt(4 * math.pi * len(at.point) / settings.refine)
    return rate, StepSize(
        tolerance=tolerance / settings.refine,
        # Above zero even where nothing moves: with no current and no diffusion.
        ceiling=max(speedup, 1e-30) * ceiling + _RESOLUTION * frequency,
        longest=tolerance / settings.refine / (max(speedup, 1.0) * least),
        variance=diffusion / mass,
        reach=reach * math.sqrt(speedup / mass),
        # The estimate goes as the fourth power of the step.
        error=0.0 if diffusion else lowered.step_error / settings.refine**4,
    )
