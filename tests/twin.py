"""The paper's step in plain NumPy, with nodes from SciPy: what the kernel must equal."""

import numpy as np
from scipy import special


def spherical_paths(n, l, m, Z, start, noise, dt, v_max):
    """Return each column as [trajectory, step], and the averages."""
    radial = special.roots_genlaguerre(n - l - 1, 2 * l + 1)[0] * n / (2 * Z) if n > l + 1 else []
    polar = special.roots_gegenbauer(l - abs(m), abs(m) + 0.5)[0] if l > abs(m) else []

    def cap(x):
        return np.clip(x, -v_max, v_max)

    r, theta, phi = np.array(start, float).T
    rows = []
    for xi in np.sqrt(dt) * np.append(noise, 0 * noise[:, :1], axis=1).transpose(1, 2, 0):
        q, s, c = np.maximum(r, 1e-4 / Z), np.maximum(np.sin(theta), 1e-7), np.cos(theta)
        b = np.array(
            [
                l / q - Z / n + sum(1 / (q - node) for node in radial),
                (abs(m) * c / s - s * sum(1 / (c - node) for node in polar)) / q,
                m / (q * s),
            ]
        )
        side = (
            np.prod([np.ones_like(q), *(q - x for x in radial), *(c - x for x in polar)], axis=0)
            < 0
        )
        turn = (cap(b[2]) * dt + xi[2]) / (q * s)
        kinetic = cap(b) ** 2 / 2
        rows.append(
            {
                "r": r,
                "theta": theta,
                "phi_unwrapped": phi,
                **dict(zip(("b_r", "b_theta", "b_phi"), cap(b), strict=True)),
                **dict(zip(("T_r", "T_theta", "T_phi"), kinetic, strict=True)),
                "V": -Z / q,
                "E": kinetic.sum(axis=0) - Z / q,
                "L_z": (q * s) ** 2 * turn / dt,
                "winding_rate": turn / dt,
                "capped": (np.abs(b) > v_max).any(axis=0),
                "side": side,
            }
        )
        r = np.abs(r + (cap(1 / q) + cap(b[0])) * dt + xi[0])
        theta = (theta + ((cap(c / (2 * q * s)) + cap(b[1])) * dt + xi[1]) / q) % (2 * np.pi)
        theta, phi = np.minimum(theta, 2 * np.pi - theta), phi + turn

    columns = {name: np.array([row[name] for row in rows]).T for name in rows[0]}
    averages = {name: values[:, :-1].mean(axis=1) for name, values in columns.items()}
    return columns, averages | {"crossings": np.diff(columns["side"], axis=1).sum(axis=1)}
