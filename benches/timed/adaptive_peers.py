"""The adaptive method in numba and JAX, and its cost beside theirs on one core.

All three take steps of the same size, and their kinetic energies are checked against each other.
numba has derivatives written by hand, and JAX takes them with `grad`. JAX is spared the histograms,
and its lanes never wait for each other. A cost is the time of an attempted step.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np

import pyatom
from pyatom._engine.methods.step_size import energy_rate
from timed.measure import in_turns, one_core, timed

Array = np.ndarray
compiled = numba.njit(fastmath=True, error_model="numpy")
inlined = numba.njit(fastmath=True, error_model="numpy", inline="always")
BINS = 120


class Job(NamedTuple):
    """What all three are to do."""

    starts: Array
    steps: int
    dt: float
    tolerance: float
    ceiling: float
    reach: float
    least: float  # the part of the rate that is the same everywhere
    low: Array
    high: Array


class Done(NamedTuple):
    """What one of them did."""

    attempts: float
    kinetic: Array  # each trajectory's average


def in_numba(local: Any, axes: int, *, means: bool = True) -> Callable[[Job], Done]:
    """With `means` it integrates each coordinate over time, as pyatom does if there are few."""

    @compiled
    def run(job: Job, rng: Any) -> tuple[int, Array, Array]:
        sums, counts = np.zeros((len(job.starts), axes + 2)), np.zeros((axes, BINS), np.int64)
        x, new, drift, other = np.empty(axes), np.empty(axes), np.empty(axes), np.empty(axes)
        attempts, scale = 0, BINS / (job.high - job.low)
        for path in range(len(job.starts)):
            x[:], own = job.starts[path], sums[path]
            steepness, bend, twist, potential = local(x, 0.0, drift)
            for record in range(1, job.steps + 1):
                for axis in range(axes):
                    place = (x[axis] - job.low[axis]) * scale[axis]
                    if place >= 0 and place < BINS:
                        counts[axis, int(place)] += 1
                left = job.dt
                while left > 0:
                    rate = steepness + abs(bend) + abs(twist) + job.least
                    step = min(job.tolerance / min(rate, job.ceiling), left)
                    left, spread, half = left - step, math.sqrt(step), step / 2
                    t = record * job.dt - left
                    for axis in range(axes):
                        new[axis] = x[axis] + step * drift[axis] + spread * rng.standard_normal()
                    local(new, t, other)
                    change = 0.0
                    for axis in range(axes):
                        other[axis] -= drift[axis]
                        change += other[axis] * other[axis] * step
                    limit = 4 * job.reach**2
                    factor = half if change < limit else half * math.sqrt(limit / change)
                    for axis in range(axes):
                        moved = new[axis] + factor * other[axis]
                        if means:
                            own[axis] += half * (x[axis] + moved)
                        x[axis] = moved
                    old_bend, old_potential = bend, potential
                    steepness, bend, twist, potential = local(x, t, drift)
                    own[axes] -= half * (old_bend + bend) / 2
                    own[axes + 1] += half * (old_potential + potential)
                    attempts += 1
        return attempts, sums, counts

    def work(job: Job) -> Done:
        attempts, sums, _ = run(job, np.random.default_rng(1))
        return Done(attempts, sums[:, axes] / (job.steps * job.dt))

    return work


def in_jax(log_psi: Any, potential: Any, attempts: int) -> Callable[[Job], Done]:
    """Give every lane so many attempts, each at a time of its own."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def local(x: Any, t: Any) -> Any:
        def slope(x: Any) -> Any:
            if potential:
                return jnp.stack(jax.grad(log_psi)(tuple(x), t, jnp))
            return jnp.stack(jax.grad(log_psi, holomorphic=True)(tuple(x + 0j), t, jnp))

        g, along = jax.linearize(slope, x)
        bend = sum(along(way)[axis] for axis, way in enumerate(np.eye(len(x)))) + (g * g).sum()
        steepness = (g.real**2 + g.imag**2).sum()
        values = jnp.stack([*x, -bend.real / 2, potential(x, jnp) if potential else 0.0])
        return g.real + g.imag, steepness + abs(bend.real) + abs(bend.imag), values

    everywhere = jax.vmap(local, (1, 0), (1, 0, 1))

    @jax.jit
    def run(job: Job) -> Any:
        def attempt(carry: Any, key: Any) -> Any:
            x, t, left, sums, (drift, rate, values) = carry
            step = jnp.minimum(job.tolerance / jnp.minimum(rate + job.least, job.ceiling), left)
            t, left = t + step, jnp.where(left > step, left - step, job.dt)
            new = x + step * drift + jnp.sqrt(step) * jax.random.normal(key, x.shape)
            change = everywhere(new, t)[0] - drift
            factor = jnp.minimum(1, 2 * job.reach / jnp.sqrt(step * (change * change).sum(axis=0)))
            new += step / 2 * factor * change
            found = everywhere(new, t)
            return (new, t, left, sums + step / 2 * (values + found[2]), found), None

        zero = jnp.zeros(len(job.starts))
        first = everywhere(job.starts.T, zero)
        carry = (job.starts.T, zero, zero + job.dt, 0 * first[2], first)
        _, t, _, sums, _ = jax.lax.scan(
            attempt, carry, jax.random.split(jax.random.key(1), attempts)
        )[0]
        return sums[-2] / t

    return one_core()(lambda job: Done(attempts * len(job.starts), np.asarray(run(job))))


def in_pyatom(state: pyatom.State) -> Callable[[Job], Done]:
    def work(job: Job) -> Done:
        settings = {"every": None, "snapshots": None, "threads": 1, "progress": False, "seed": 1}
        settings |= {"method": "adaptive", "trajectories": len(job.starts)}
        averages = pyatom.simulate(state, steps=job.steps, dt=job.dt, **settings).averages
        kinetic = averages.select(state.report.kinetic).sum_horizontal()
        return Done(averages["inner_steps"].sum(), kinetic.to_numpy())

    return work


def job_for(state: pyatom.State, duration: float, count: int, frequency: float = 0) -> Job:
    run = pyatom.simulate(state, duration, method="adaptive", seed=1, every=None)
    size = run.data.ensemble.plan.model.size
    least, starts = energy_rate(state) / 2 + frequency, state.sample(count, 1)
    reach = np.full(starts.shape[1], 10 * np.abs(starts).max())
    timing = run.settings.steps, run.settings.dt
    return Job(starts, *timing, size.tolerance, size.ceiling, size.reach, least, -reach, reach)


def cost(work: Callable[[Job], Done], job: Job) -> float:
    seconds, done = timed(work, job)
    return seconds / done.attempts


def require_alike(name: str, ours: Done, theirs: Done, *, same_steps: bool) -> None:
    error = math.hypot(*(done.kinetic.std() / len(done.kinetic) ** 0.5 for done in (ours, theirs)))
    # Lanes that stop after so many attempts favour the places where steps are short.
    allowed = 4.5 * error + (0 if same_steps else 0.05 * ours.kinetic.mean())
    assert abs(ours.kinetic.mean() - theirs.kinetic.mean()) < allowed, f"{name} has another T"
    assert not same_steps or abs(theirs.attempts / ours.attempts - 1) < 0.05, (
        f"{name} takes other steps"
    )


def compare(state: pyatom.State, job: Job, peers: dict[str, Any]) -> Array:
    """Return the costs of pyatom and of each peer in every round."""
    ours = in_pyatom(state)
    done = ours(job)
    for peer, theirs in peers.items():
        require_alike(peer, done, theirs(job), same_steps=peer == "numba")
    return in_turns(3, *(partial(cost, work, job) for work in (ours, *peers.values())))
