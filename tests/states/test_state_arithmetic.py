"""States add and scale as vectors, alike for each kind that has sums."""

import functools
import pickle

import numpy as np
import pytest
from helpers import SIGMAS, sigmas

import pyatom
from pyatom import CentralState, Hydrogen


@functools.cache
def three(kind):
    if kind == "hydrogen":
        return [Hydrogen(1), pyatom.state("2px"), Hydrogen(3, 2, 1)]
    if kind == "central":
        return [CentralState(lambda r: r * r / 2, *own) for own in [(0, 0), (0, 1), (1, 1, 1)]]
    return pyatom.eigenstates(lambda x: x * x / 2, (-8, 8), 3)[:]


KINDS = pytest.mark.parametrize("kind", ["hydrogen", "central", "levels"])


@KINDS
@pytest.mark.parametrize(
    ("write", "coefficients"),
    [
        (lambda a, b, c: a + b + c, [1, 1, 1]),
        (lambda a, b, c: sum([a, b, c]), [1, 1, 1]),
        (lambda a, b, c: a - 2j * b + c / 4, [1, -2j, 0.25]),
        (lambda a, b, c: 3 * (a + b) - (b - c * 2), [3, 2, 2]),
        (lambda a, b, c: np.float64(2) * a + np.exp(1j) * b, [2, np.exp(1j), 0]),
        (lambda a, b, c: 0 * a + 0 * b - c, [0, 0, -1]),
        (lambda a, b, c: 1e-30 * a + 2e-30 * b, [1, 2, 0]),
        (lambda a, b, c: pyatom.Superposition({a + b: 1, c: 1}), [1, 1, 1]),
        (lambda a, b, c: pickle.loads(pickle.dumps(2 * a)) + -b, [2, -1, 0]),
    ],
)
def test_psi_is_the_sum_of_the_terms_at_any_time(kind, write, coefficients):
    states, t = three(kind), 0.7
    points = states[1].sample(5, seed=1)
    expected = np.dot(coefficients, [own.psi(points, t) for own in states])
    found = write(*states).psi(points, t)
    np.testing.assert_allclose(found, expected / np.linalg.norm(coefficients), atol=1e-5)


def test_two_central_states_beat_at_the_oscillators_frequency(tmp_path):
    ground, excited, _ = three("central")
    pyatom.simulate(ground + excited, np.pi, trajectories=2000, seed=1, out=tmp_path / "run")
    run = pyatom.load(tmp_path / "run")
    ends, exact = run.outcomes["z_start", "z_end"].to_numpy(), np.array([1, -1]) / np.sqrt(2)
    assert sigmas(ends, exact).max() < SIGMAS < sigmas(ends, 0.8 * exact).min()


def test_a_sum_keeps_its_name_and_its_units():
    assert (Hydrogen(1) + 1j * Hydrogen(2, 1)).name == "1s + i 2p0"
    width = functools.partial(pyatom.units.length, "1 nm")
    a, b = (CentralState(lambda r: (r / width()) ** 2, l=l) for l in (0, 1))
    assert (a + b).units == pyatom.Superposition({a: 1, b: 1}).units == a.units != "au"


@KINDS
def test_nothing_is_no_state(kind):
    a = three(kind)[0]
    with pytest.raises(ValueError, match="cancel to zero"):
        a - a
    with pytest.raises(ValueError, match="multiplied by zero"):
        pyatom.simulate(0 * a)
    with pytest.raises(ValueError, match="must be finite"):
        np.inf * a


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (lambda: pyatom.Wavefunction(lambda x: np.exp(-x * x)), "before they are given to Wave"),
        (lambda: pyatom.state("2p3/2"), "cannot be summed"),
        (lambda: three("levels")[0], "on a grid"),
        (lambda: three("central")[0], "same potential"),
        (lambda: Hydrogen(2, Z=2), "same nucleus"),
        (lambda: "2s", "pyatom.state"),
        (lambda: 1.5, "only to a state"),
    ],
)
def test_what_cannot_be_added_is_refused_with_the_reason(other, cause):
    other = other()
    for a, b in [(Hydrogen(1), other), (other, Hydrogen(1))]:
        with pytest.raises((TypeError, ValueError), match=cause):
            a + b
