"""Bell's test: two Stern–Gerlach magnets measure a pair of spins, from a formula and `evolve`."""

import functools
import itertools

import numpy as np
import pytest
from helpers import UNLIKELY, sigmas
from scipy import stats

import pyatom

ONE, FORCE, DURATION, PATHS, ERRORS = np.eye(2), 1.6, 2.5, 1000, 4
SINGLET, UNEVEN = (0, 1, -1, 0), (0, 2, -1, 0)
# The settings of Clauser, Horne, Shimony and Holt, and the sign of each pair in S.
SETTINGS = [*itertools.product((0, np.pi / 2), (np.pi / 4, 3 * np.pi / 4))]
SIGNS = np.array([1, -1, 1, 1])


def along(angle):
    """The Pauli matrix at an angle from z, towards y, so that V is complex."""
    return np.array([[np.cos(angle), -1j * np.sin(angle)], [1j * np.sin(angle), -np.cos(angle)]])


def magnets(a, b):
    return lambda z1, z2: -FORCE * (z1 * np.kron(along(a), ONE) + z2 * np.kron(ONE, along(b)))


def falling(z, force, t):
    """A Gaussian packet under a constant force."""
    phase = force * t * z - force**2 * t**3 / 6
    return np.exp(1j * phase - (z - force * t * t / 2) ** 2 / (4 + 2j * t)) / np.sqrt(1 + 0.5j * t)


@functools.cache
def formula(a, b, spins):
    def psi(z1, z2, t):
        return sum(
            np.kron(ONE + p * along(a), ONE + q * along(b))
            @ spins
            * (falling(z1, p * FORCE, t) * falling(z2, q * FORCE, t))
            for p, q in itertools.product((1, -1), repeat=2)
        )

    return pyatom.Wavefunction(psi, magnets(a, b))


@functools.cache
def solved(a, b, spins):
    def psi(z1, z2):
        return np.exp(-(z1**2 + z2**2) / 4) * np.reshape(spins, (2, 2))

    return pyatom.evolve(psi, magnets(a, b), (-13, 13), DURATION, points=80, dt=0.05)


@functools.cache
def ends(kind, a, b, spins=SINGLET, diffusion=0):
    """Return z1 and z2 at the end, as [path, particle]. Each setting has paths of its own."""
    seed = round(100 * a) * 1000 + round(100 * b)
    options = {"trajectories": PATHS, "diffusion": diffusion, "every": None, "seed": seed}
    run = pyatom.simulate(kind(a, b, spins), DURATION, **options)
    return run.outcomes.select("z1_end", "z2_end").to_numpy()


@pytest.mark.parametrize("diffusion", [0, 1], ids=["Bohm", "Nelson"])
@pytest.mark.parametrize("kind", [formula, solved])
def test_a_singlet_breaks_bells_inequality(kind, diffusion):
    # The outcomes, as [path, setting, particle].
    outcomes = np.sign([ends(kind, a, b, SINGLET, diffusion) for a, b in SETTINGS]).swapaxes(0, 1)
    found = outcomes.prod(axis=2)
    assert sigmas(found, [-np.cos(a - b) for a, b in SETTINGS]).max() < ERRORS
    assert sigmas(found @ SIGNS, -(8**0.5)) < ERRORS < sigmas(found @ SIGNS, -2)
    assert sigmas(outcomes, 0).max() < ERRORS
    strangers = outcomes[1:, :, 0] * outcomes[:-1, :, 1]
    assert sigmas(strangers @ SIGNS, -(8**0.5)) > ERRORS


@pytest.mark.parametrize("diffusion", [0, 1], ids=["Bohm", "Nelson"])
def test_neither_side_can_see_the_others_setting(diffusion):
    """The shares of these spins are not ½, and so do depend on a side's own setting."""
    upright, first, second = (
        ends(formula, a, b, UNEVEN, diffusion) for a, b in ((0, 0), (2, 0), (0, 2))
    )
    # Parallel magnets give opposite outcomes, but for the 0.1% of each packet that lies past 0.
    assert sigmas(upright.prod(axis=1) > 0, 0.002, 0.002**0.5 / PATHS**0.5) < ERRORS
    for particle, share, far, own in ((0, 0.8, second, first), (1, 0.2, first, second)):
        assert sigmas(far[:, particle] > 0, share) < ERRORS < sigmas(own[:, particle] > 0, share)
        assert stats.ks_2samp(upright[:, particle], far[:, particle]).pvalue > UNLIKELY


@pytest.mark.parametrize("kind", [formula, solved])
def test_one_of_bohms_particles_follows_the_others_magnet(kind):
    def last_row(a):
        state = kind(a, SETTINGS[1][1], SINGLET)
        return pyatom.simulate(state, DURATION, start=(1, 0.1), diffusion=0).trajectory[-1]

    for a, side in ((0, 1), (np.pi / 2, -1)):
        row = last_row(a)
        assert (np.sign(row["z1"][0]), np.sign(row["z2"][0])) == (1, side)
        # Each spin has come to lie along its own magnet.
        for number, angle, sign in ((1, a, 1), (2, SETTINGS[1][1], side)):
            spin = row.select(f"s_y{number}", f"s_z{number}").row(0)
            assert spin == pytest.approx(
                sign * np.array([np.sin(angle), np.cos(angle)]) / 2, abs=0.01
            )
