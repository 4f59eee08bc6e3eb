"""States of many particles, with starts that are drawn from them by other means than pyatom's."""

import functools

import numpy as np
from scipy.special import eval_hermite

import pyatom


def pairs(x):
    return (x[:, None] - x)[np.triu_indices(len(x), 1)]


@functools.cache
def fermions(count=10):
    return pyatom.Wavefunction(
        lambda x: np.prod(pairs(x)) * np.exp(-np.sum(x * x) / 2),
        lambda x: np.sum(x * x) / 2,
        particles=count,
        name="fermions",
    )


@functools.cache
def slater(count=10):
    """The same fermions, as a determinant."""

    def psi(x):
        return np.linalg.det(
            eval_hermite(np.arange(count), x[:, None]) * np.exp(-(x**2) / 2)[:, None]
        )

    return pyatom.Wavefunction(psi, lambda x: np.sum(x * x) / 2, particles=count, name="slater")


def fermion_starts(paths, count=10):
    """The eigenvalues of the Gaussian unitary ensemble have the fermions' law."""
    parts = np.random.default_rng(1).normal(size=(paths, count, count, 2))
    matrices = parts[..., 0] + 1j * parts[..., 1]
    return np.linalg.eigvalsh((matrices + matrices.conj().swapaxes(1, 2)) / 8**0.5)


@functools.cache
def bosons(count, dimensions):
    def square(*directions):
        return sum(np.sum(own * own) for own in directions)

    psi, potential = {
        1: (lambda x: np.exp(-square(x) / 2), lambda x: square(x) / 2),
        2: (lambda x, y: np.exp(-square(x, y) / 2), lambda x, y: square(x, y) / 2),
        3: (lambda x, y, z: np.exp(-square(x, y, z) / 2), lambda x, y, z: square(x, y, z) / 2),
    }[dimensions]
    return pyatom.Wavefunction(psi, potential, particles=count, name="bosons")


def boson_starts(paths, count, dimensions):
    return np.random.default_rng(1).normal(size=(paths, count, dimensions)) * 0.5**0.5


def boson_run(paths, count, dimensions, *duration, **options):
    options = {"start": boson_starts(paths, count, dimensions), "seed": 1} | options
    return pyatom.simulate(bosons(count, dimensions), *duration, trajectories=paths, **options)


def places(rows, state):
    """Return the positions in some rows, as [row, particle, direction]."""
    return (
        rows.select(state.coordinates).to_numpy().reshape(len(rows), len(state.space.particles), -1)
    )
