"""Formulas beside numba and JAX: ``python benches/formulas.py``."""

import math
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from adaptive_peers import Array, compare, in_jax, in_numba, inlined, job_for

import pyatom

PADE, SLIT, SPEED = 0.15, 4.0, 3.0
HELIUM_ENERGY = -2.8781747


def distances(x: Any, lib: Any) -> Any:
    x1, y1, z1, x2, y2, z2 = x
    r12 = lib.sqrt((x1 - x2) ** 2 + (y1 - y2) ** 2 + (z1 - z2) ** 2)
    return lib.sqrt(x1**2 + y1**2 + z1**2), lib.sqrt(x2**2 + y2**2 + z2**2), r12


def log_helium(x: Any, t: Any, lib: Any) -> Any:
    r1, r2, r12 = distances(x, lib)
    return -2 * r1 - 2 * r2 + r12 / (2 * (1 + PADE * r12))


def coulomb(x: Any, lib: Any) -> Any:
    r1, r2, r12 = distances(x, lib)
    return -2 / r1 - 2 / r2 + 1 / r12


def helium() -> pyatom.Wavefunction:
    return pyatom.Wavefunction(
        lambda x1, y1, z1, x2, y2, z2: np.exp(log_helium((x1, y1, z1, x2, y2, z2), 0, np)),
        lambda x1, y1, z1, x2, y2, z2: coulomb((x1, y1, z1, x2, y2, z2), np),
    )


def slits(x: Any, y: Any, t: Any, lib: Any = np) -> Any:
    w = 1 + 1j * t
    along = lib.exp(-((x - SPEED * t) ** 2) / (2 * w) + 1j * SPEED * (x - SPEED * t / 2))
    across = lib.exp(-((y - SLIT) ** 2) / (2 * w)) + lib.exp(-((y + SLIT) ** 2) / (2 * w))
    return along * across / w


@inlined
def helium_by_hand(x: Array, t: float, drift: Array) -> tuple[float, float, float, float]:
    """Set the drift, and return |∇ψ/ψ|², the two parts of Δψ/ψ, and V."""
    dx, dy, dz = x[0] - x[3], x[1] - x[4], x[2] - x[5]
    over1 = 1 / math.sqrt(x[0] * x[0] + x[1] * x[1] + x[2] * x[2])
    over2 = 1 / math.sqrt(x[3] * x[3] + x[4] * x[4] + x[5] * x[5])
    r12 = math.sqrt(dx * dx + dy * dy + dz * dz)
    over12, damping = 1 / r12, 1 / (1 + PADE * r12)
    push = 0.5 * damping * damping * over12
    steepness = 0.0
    for axis, apart in enumerate((dx, dy, dz)):
        first, second = -2 * over1 * x[axis] + push * apart, -2 * over2 * x[axis + 3] - push * apart
        drift[axis], drift[axis + 3] = first, second
        steepness += first * first + second * second
    bend = -4 * (over1 + over2) + 4 * push - 2 * PADE * damping**3
    return steepness, bend + steepness, 0.0, over12 - 2 * (over1 + over2)


@inlined
def slits_by_hand(x: Array, t: float, drift: Array) -> tuple[float, float, float, float]:
    """The same, with the two packets folded into one tanh."""
    over = complex(1, -t) * (1 / (1 + t * t))
    z = 2 * SLIT * abs(x[1]) * over
    size = math.exp(-z.real)
    fall = complex(size * math.cos(z.imag), -size * math.sin(z.imag))
    below = 1 + fall
    tanh = (
        (1 - fall) * below.conjugate() * (math.copysign(1, x[1]) / (below.real**2 + below.imag**2))
    )
    along, across = 1j * SPEED - (x[0] - SPEED * t) * over, (SLIT * tanh - x[1]) * over
    drift[0], drift[1] = along.real + along.imag, across.real + across.imag
    bend = SLIT**2 * (1 - tanh * tanh) * over * over - 2 * over + along * along + across * across
    steepness = along.real**2 + along.imag**2 + across.real**2 + across.imag**2
    return steepness, bend.real, bend.imag, 0.0


def first_step(making: str) -> None:
    """Time a new process from the function to its first step, with the imports done."""
    code = (
        f"import time; from formulas import *; began = time.perf_counter(); "
        f"pyatom.simulate({making}, steps=1); print(time.perf_counter() - began)"
    )
    call = {"cwd": Path(__file__).resolve().parent, "text": True}
    times = [float(subprocess.check_output([sys.executable, "-c", code], **call)) for _ in range(3)]
    print(f"{making}: {np.median(times):.2f} s from the function to the first step")


def many_terms(count: int) -> pyatom.Wavefunction:
    """Return a sum of Gaussians, each of which is 14 operations."""
    centres = 2 * np.random.default_rng(1).normal(size=(count, 3))
    return pyatom.Wavefunction(
        lambda x, y, z: sum(
            np.exp(-((x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2)) for a, b, c in centres
        )
    )


def helium_energy() -> None:
    began = time.perf_counter()
    run = pyatom.simulate(helium(), 1000, trajectories=512, every=None, threads=2, seed=1)
    energy, error = run.summary().filter(quantity="E").select("estimate", "stderr").row(0)
    print(
        f"helium: E = {energy:.5f} ± {error:.5f}, which is {energy - HELIUM_ENERGY:+.5f} from "
        f"quadrature, in {time.perf_counter() - began:.1f} s on two cores"
    )


def main() -> None:
    atom, screen = helium(), pyatom.Wavefunction(slits)
    peers = {"numba": in_numba(helium_by_hand, 6), "JAX": in_jax(log_helium, coulomb, 400)}
    compare("helium", atom, job_for(atom, 50, 2048), peers)

    def log_slits(x: Any, t: Any, lib: Any) -> Any:
        return lib.log(slits(*x, t, lib))

    peers = {"numba": in_numba(slits_by_hand, 2), "JAX": in_jax(log_slits, None, 400)}
    compare("double slit", screen, job_for(screen, 8, 4096, screen.scales.frequency), peers)
    helium_energy()
    for making in ("helium()", "pyatom.Wavefunction(slits)", "many_terms(100)", "many_terms(700)"):
        first_step(making)


if __name__ == "__main__":
    main()
