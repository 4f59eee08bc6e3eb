"""The same steps in numba and JAX, as someone who knows them would write them.

Each takes any state as tables of nodes, as pyatom does, and keeps the same averages. The numba
versions also keep the same histograms. `paper_step.check_peers` holds them to the exact values.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

import pyatom
from timed.measure import one_core

R_BINS, THETA_BINS, PHI_BINS, R_MAX = 120, 90, 72, 20.0
SUMS = ("T_r", "T_theta", "T_phi", "V", "r", "b_phi", "L_z", "winding_rate", "capped", "crossings")
Array = np.ndarray
compiled = numba.njit(fastmath=True, error_model="numpy")
inlined = numba.njit(fastmath=True, error_model="numpy", inline="always")


@inlined
def _cap(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@inlined
def _count(histogram: Array, r: float, theta: float, phi: float) -> None:
    if r < R_MAX:
        histogram[int(r * (R_BINS / R_MAX))] += 1
    histogram[R_BINS + min(int(theta * (THETA_BINS / math.pi)), THETA_BINS - 1)] += 1
    turns = phi / (2 * math.pi)
    histogram[
        R_BINS + THETA_BINS + min(int((turns - math.floor(turns)) * PHI_BINS), PHI_BINS - 1)
    ] += 1


@inlined
def _count_xyz(histogram: Array, x: float, y: float, z: float, turned: float) -> None:
    rho = math.sqrt(x * x + y * y)
    _count(histogram, math.sqrt(rho * rho + z * z), math.atan2(rho, z), math.atan2(y, x) + turned)


@inlined
def _turn(y: float, new_y: float, cross: float) -> float:
    """Return the whole turn gained or lost where a move passes the negative x axis."""
    down = (1.0 if new_y < 0 else 0.0) - (1.0 if y < 0 else 0.0)
    return down if down * cross > 0 else 0.0


@inlined
def _polynomial(x: float, roots: Array) -> tuple[float, float, float]:
    value, slope, curvature = 1.0, 0.0, 0.0
    for root in roots:
        curvature = curvature * (x - root) + 2 * slope
        slope = slope * (x - root) + value
        value *= x - root
    return value, slope, curvature


@compiled
def _spherical(
    rng: Any,
    starts: Array,
    steps: int,
    dt: float,
    v_max: float,
    n: int,
    l: int,
    m: int,
    radial: Array,
    polar: Array,
) -> tuple[Array, Array]:
    sums, histogram = (
        np.zeros((len(starts), 10)),
        np.zeros(R_BINS + THETA_BINS + PHI_BINS, np.int64),
    )
    kick, decay = math.sqrt(dt), 1 / n
    for walker in range(len(starts)):
        r, theta, phi = starts[walker]
        t_r = t_theta = t_phi = potential = radius = drift = swept = capped = crossings = 0.0
        was_negative = False
        for step in range(steps):
            if step % 16 == 0:
                _count(histogram, r, theta, phi)
            q, s, c = max(r, 1e-4), max(math.sin(theta), 1e-7), math.cos(theta)
            inverse_q, inverse_s = 1 / q, 1 / s
            b_r, poles, negative = l * inverse_q - decay, 0.0, False
            for node in radial:
                b_r += 1 / (q - node)
                negative ^= q < node
            for node in polar:
                poles += 1 / (c - node)
                negative ^= c < node
            b_theta, b_phi = (
                (abs(m) * c * inverse_s - s * poles) * inverse_q,
                m * inverse_q * inverse_s,
            )
            capped += max(abs(b_r), abs(b_theta), abs(b_phi)) > v_max
            crossings += step > 0 and negative != was_negative
            was_negative = negative
            b_r, b_theta, b_phi = _cap(b_r, v_max), _cap(b_theta, v_max), _cap(b_phi, v_max)
            t_r, t_theta, t_phi = (
                t_r + b_r * b_r,
                t_theta + b_theta * b_theta,
                t_phi + b_phi * b_phi,
            )
            potential, radius, drift = potential - inverse_q, radius + r, drift + b_phi

            r = abs(r + (min(inverse_q, v_max) + b_r) * dt + kick * rng.standard_normal())
            geometric = _cap(0.5 * c * inverse_q * inverse_s, v_max)
            theta += ((geometric + b_theta) * dt + kick * rng.standard_normal()) * inverse_q
            if theta < 0 or theta > math.pi:
                theta = abs(theta - 2 * math.pi * round(theta / (2 * math.pi)))
            arc = b_phi * dt + kick * rng.standard_normal()
            phi += arc * inverse_q * inverse_s
            swept += q * s * arc
        winding = (phi - starts[walker, 2]) / dt
        sums[walker] = (
            t_r / 2,
            t_theta / 2,
            t_phi / 2,
            potential,
            radius,
            drift,
            swept / dt,
            winding,
            capped,
            crossings,
        )
    return sums / steps, histogram


@inlined
def _local(
    x: float, y: float, z: float, dt: float, n: int, l: int, m: int, radial: Array, polar: Array
) -> tuple[float, ...]:
    """Return ψ without its exponential, r, 1/ρ, the limited drift, and each 2T."""
    rho_squared = x * x + y * y
    r = math.sqrt(rho_squared + z * z)
    inverse_r, order = 1 / r, abs(m)
    c, smooth = z * inverse_r, l * inverse_r - 1 / n
    amplitude, outward, upward = r ** (l - order), smooth - order * inverse_r, 0.0
    t_r, t_theta, inverse_rho = smooth * smooth, 0.0, 0.0
    if len(radial):
        value, slope, curvature = _polynomial(r, radial)
        amplitude, outward = amplitude * value, outward + slope / value
        t_r -= (curvature + 2 * slope * inverse_r) / value
    if len(polar):
        value, slope, curvature = _polynomial(c, polar)
        amplitude, upward = amplitude * value, slope / value * inverse_r
        t_theta = (2 * c * slope - (1 - c * c) * curvature) / value * inverse_r**2
    if order:
        rho = math.sqrt(rho_squared)
        amplitude, inverse_rho = amplitude * rho**order, 1 / rho
    per_length, t_phi = (outward - c * upward) * inverse_r, (order * inverse_rho) ** 2
    planar = per_length + order * inverse_rho**2
    u_x, u_y, u_z = x * planar, y * planar, z * per_length + upward
    limit = 2 * math.sqrt(dt) / (1 + math.sqrt(1 + 8 * dt * (u_x * u_x + u_y * u_y + u_z * u_z)))
    return (
        amplitude,
        r,
        inverse_rho,
        u_x * limit,
        u_y * limit,
        u_z * limit,
        t_r,
        t_theta + c * c * t_phi,
        t_phi,
        inverse_r,
    )


@compiled
def _metropolis(
    rng: Any,
    starts: Array,
    steps: int,
    dt: float,
    n: int,
    l: int,
    m: int,
    radial: Array,
    polar: Array,
) -> tuple[Array, Array]:
    sums, histogram = (
        np.zeros((len(starts), 10)),
        np.zeros(R_BINS + THETA_BINS + PHI_BINS, np.int64),
    )
    kick = math.sqrt(dt)
    for walker in range(len(starts)):
        x, y, z = starts[walker]
        here = _local(x, y, z, dt, n, l, m, radial, polar)
        t_r = t_theta = t_phi = potential = radius = drift = swept = turned = accepted = (
            crossings
        ) = 0.0
        for step in range(steps):
            if step % 16 == 0:
                _count_xyz(histogram, x, y, z, turned)
            t_r, t_theta, t_phi = t_r + here[6], t_theta + here[7], t_phi + here[8]
            potential, radius, drift = potential - here[9], radius + here[1], drift + m * here[2]
            turned += m * dt * here[2] ** 2
            a, b, c = rng.standard_normal(), rng.standard_normal(), rng.standard_normal()
            d, e, f = a + here[3], b + here[4], c + here[5]
            new_x, new_y, new_z = x + kick * d, y + kick * e, z + kick * f
            there = _local(new_x, new_y, new_z, dt, n, l, m, radial, polar)
            back = (d + there[3]) ** 2 + (e + there[4]) ** 2 + (f + there[5]) ** 2
            exponent = 0.5 * (a * a + b * b + c * c - back) - 2 * (there[1] - here[1]) / n
            if rng.random() * here[0] ** 2 <= there[0] ** 2 * math.exp(exponent):
                cross = x * new_y - y * new_x
                swept, turned = swept + cross, turned + 2 * math.pi * _turn(y, new_y, cross)
                accepted, crossings = accepted + 1, crossings + (here[0] * there[0] < 0)
                x, y, z, here = new_x, new_y, new_z, there
        sums[walker] = (
            t_r / 2,
            t_theta / 2,
            t_phi / 2,
            potential,
            radius,
            drift,
            swept / dt + m * steps,
            turned / dt,
            accepted,
            crossings,
        )
    return sums / steps, histogram


@compiled
def _cartesian(
    rng: Any,
    starts: Array,
    steps: int,
    dt: float,
    v_max: float,
    numbers: Array,
    coefficients: Array,
    nodes: Array,
) -> tuple[Array, Array]:
    sums, histogram = (
        np.zeros((len(starts), 10)),
        np.zeros(R_BINS + THETA_BINS + PHI_BINS, np.int64),
    )
    kick, rotations = math.sqrt(dt), np.exp(0.5j * dt / numbers[:, 0] ** 2)
    for walker in range(len(starts)):
        x, y, z = starts[walker]
        weights = coefficients.copy()
        t_r = t_theta = t_phi = potential = radius = drift = swept = turns = capped = 0.0
        for step in range(steps):
            if step % 16 == 0:
                _count_xyz(histogram, x, y, z, 0.0)
            rho, r = math.sqrt(x * x + y * y), math.sqrt(x * x + y * y + z * z)
            inverse_r, inverse_rho = 1 / r, 1 / rho
            s, c, turn = rho * inverse_r, z * inverse_r, complex(x * inverse_rho, y * inverse_rho)
            psi = along_r = along_theta = along_phi = 0j
            for k in range(len(numbers)):
                n, l, m = numbers[k, 0], numbers[k, 1], numbers[k, 2]
                weight, smooth, power = weights[k], math.exp(-r / n) * r**l, s ** abs(m)
                weights[k] *= rotations[k]
                for _ in range(abs(m)):
                    weight *= turn if m > 0 else turn.conjugate()
                d, d_slope, q, q_slope = 1.0, 0.0, 1.0, 0.0
                for j in range(n - l - 1):
                    d, d_slope = d * (r - nodes[k, 0, j]), d_slope * (r - nodes[k, 0, j]) + d
                for j in range(l - abs(m)):
                    q, q_slope = q * (c - nodes[k, 1, j]), q_slope * (c - nodes[k, 1, j]) + q
                weight *= smooth * power
                psi += weight * (d * q)
                along_r += weight * ((d_slope + d * (l * inverse_r - 1 / n)) * q)
                along_theta += weight * (
                    d * (abs(m) * c * inverse_rho * q - s * inverse_r * q_slope)
                )
                along_phi += weight * (1j * m * d * q * inverse_rho)
            inverse = psi.conjugate() * (1 / (psi.real**2 + psi.imag**2))
            g, h, i = along_r * inverse, along_theta * inverse, along_phi * inverse
            capped += (
                max(abs(g.real), abs(g.imag), abs(h.real), abs(h.imag), abs(i.real), abs(i.imag))
                > v_max
            )
            u_r, u_theta, u_phi = _cap(g.real, v_max), _cap(h.real, v_max), _cap(i.real, v_max)
            v_r, v_theta, v_phi = _cap(g.imag, v_max), _cap(h.imag, v_max), _cap(i.imag, v_max)
            t_r, t_theta, t_phi = (
                t_r + u_r**2 + v_r**2,
                t_theta + u_theta**2 + v_theta**2,
                t_phi + u_phi**2 + v_phi**2,
            )
            potential, radius, drift = potential - inverse_r, radius + r, drift + u_phi + v_phi
            planar = complex((u_r + v_r) * s + (u_theta + v_theta) * c, u_phi + v_phi) * turn
            new_x = x + planar.real * dt + kick * rng.standard_normal()
            new_y = y + planar.imag * dt + kick * rng.standard_normal()
            z += ((u_r + v_r) * c - (u_theta + v_theta) * s) * dt + kick * rng.standard_normal()
            cross = x * new_y - y * new_x
            swept, turns, x, y = swept + cross, turns + _turn(y, new_y, cross), new_x, new_y
        sums[walker] = (
            t_r / 2,
            t_theta / 2,
            t_phi / 2,
            potential,
            radius,
            drift,
            swept / dt,
            2 * math.pi * turns / dt,
            capped,
            0.0,
        )
    return sums / steps, histogram


def _spherical_starts(state: pyatom.State, count: int) -> Array:
    x, y, z = state.sample(count, seed=1).T
    return np.column_stack(
        [np.sqrt(x * x + y * y + z * z), np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)]
    )


def _tables(state: pyatom.Hydrogen) -> tuple[int, int, int, Array, Array]:
    return state.n, state.l, state.m, state.radial_nodes, np.cos(state.polar_nodes)


def _superposition_tables(state: pyatom.Superposition) -> tuple[Array, Array, Array]:
    terms = list(state.coefficients)
    nodes, coefficients = np.zeros((len(terms), 2, max(term.n for term in terms))), []
    r, theta = 0.7, 0.9  # any point off the nodes gives each term's normalisation
    for term, own in zip(terms, nodes, strict=True):
        n, l, m, radial, polar = _tables(term)
        own[0, : len(radial)], own[1, : len(polar)] = radial, polar
        bare = (
            np.exp(-r / n)
            * r**l
            * np.prod(r - radial)
            * np.sin(theta) ** abs(m)
            * np.prod(np.cos(theta) - polar)
        )
        coefficients.append(
            state.coefficients[term] * term.psi([r * np.sin(theta), 0, r * np.cos(theta)]) / bare
        )
    return np.array([[term.n, term.l, term.m] for term in terms]), np.array(coefficients), nodes


def with_numba(
    state: Any, count: int, steps: int, dt: float, method: str = "euler"
) -> Callable[[], Array]:
    """Return a function that runs the ensemble, and gives each trajectory's `SUMS` over `steps`."""
    rng, v_max = np.random.default_rng(1), pyatom.units.speed("1 c")
    if method == "metropolis":
        kernel, arguments = _metropolis, (state.sample(count, seed=1), steps, dt, *_tables(state))
    elif isinstance(state, pyatom.Superposition):
        kernel, arguments = (
            _cartesian,
            (state.sample(count, seed=1), steps, dt, v_max, *_superposition_tables(state)),
        )
    else:
        kernel, arguments = (
            _spherical,
            (_spherical_starts(state, count), steps, dt, v_max, *_tables(state)),
        )
    return lambda: kernel(rng, *arguments)[0]


def with_jax(state: pyatom.Hydrogen, count: int, steps: int, dt: float) -> Callable[[], Array]:
    """Return the same for the spherical step as a `scan` in float64, without histograms."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    (n, l, m, radial, polar), v_max, kick = _tables(state), pyatom.units.speed("1 c"), math.sqrt(dt)

    def cap(value: Any) -> Any:
        return jnp.clip(value, -v_max, v_max)

    def step(carry: Any, key: Any) -> tuple[Any, None]:
        r, theta, phi, sums = carry
        noise = kick * jax.random.normal(key, (3, count))
        q, s, c = jnp.maximum(r, 1e-4), jnp.maximum(jnp.sin(theta), 1e-7), jnp.cos(theta)
        b_r = cap(l / q - 1 / n + sum(1 / (q - node) for node in radial))
        b_theta = cap((abs(m) * c / s - s * sum(1 / (c - node) for node in polar)) / q)
        b_phi = cap(m / (q * s))
        arc = b_phi * dt + noise[2]
        terms = (b_r**2 / 2, b_theta**2 / 2, b_phi**2 / 2, -1 / q, r, b_phi, q * s * arc / dt)
        theta += ((cap(c / (2 * q * s)) + b_theta) * dt + noise[1]) / q
        theta = jnp.abs(theta - 2 * jnp.pi * jnp.round(theta / (2 * jnp.pi)))
        r = jnp.abs(r + (cap(1 / q) + b_r) * dt + noise[0])
        return (r, theta, phi + arc / (q * s), tuple(map(jnp.add, sums, terms))), None

    @jax.jit
    def run(starts: Any) -> Any:
        carry = (*starts.T, (jnp.zeros(count),) * 7)
        (_, _, phi, sums), _ = jax.lax.scan(step, carry, jax.random.split(jax.random.key(1), steps))
        return jnp.stack([*sums, (phi - starts[:, 2]) / dt], axis=1) / steps

    starts = _spherical_starts(state, count)
    return one_core()(lambda: np.asarray(run(starts)))
