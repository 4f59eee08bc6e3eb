"""Bessel, Airy and error functions, against SciPy's values and known energies."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special
from scipy.special import spherical_jn
from tape.tape_helpers import values

from pyatom import Wavefunction

X = np.r_[1e-9, np.geomspace(0.01, 600, 80), -0.7, -3, -40]


def agrees(function, x=X):
    expected = function(x)
    usable = ~np.isinf(expected) & ~(abs(expected) < 1e-290)
    assert_allclose(values(function, x[usable, None]), expected[usable], rtol=2e-10)


@pytest.mark.parametrize("name", ["jv", "yv", "iv", "kv"])
@pytest.mark.parametrize("order", [0, 1, 1 / 3, -0.5, -3, 11.5, 12, 40])
def test_bessel_functions(name, order):
    agrees(lambda x: getattr(special, name)(order, x))


@pytest.mark.parametrize(
    "name", ["j0", "j1", "y0", "y1", "i0", "i1", "k0", "k1", "i0e", "k1e", "erf", "erfc"]
)
def test_functions_of_one_value(name):
    agrees(getattr(special, name))


@pytest.mark.parametrize("kind", "jyik")
def test_spherical_bessel_functions(kind):
    function = getattr(special, f"spherical_{kind}n")
    for n in (0, 3):
        agrees(lambda x, n=n: function(n, x), X)
        agrees(lambda x, n=n: function(n, x, derivative=True), X[1:-3])


def test_other_spellings():
    agrees(lambda x: special.jn(2, x) + special.yn(1, x) + special.kn(2, x) + special.jvp(1, x))
    agrees(lambda x: special.ive(2, x) + special.kve(0.3, x) + special.hyp1f1(-4, 1.5, x))


@pytest.mark.parametrize("name", ["hankel1", "hankel2", "jn", "yn", "kn"])
@pytest.mark.parametrize("order", [0, 1, -3, 0.5, 2.7, -2.5])
@pytest.mark.filterwarnings("ignore:floating point number truncated")
def test_negative_arguments_and_orders_that_are_not_whole(name, order):
    agrees(lambda x: getattr(special, name)(order, x), X[1:])


def test_a_logarithm_is_infinite_at_zero():
    assert values(lambda x: (special.k0(x) == np.inf) & (special.y0(x) == -np.inf), [[0.0]]) == 1


def test_airy_functions():
    x = np.linspace(-60, 60, 97)
    for place in range(4):
        agrees(lambda x, place=place: special.airy(x)[place], x)


def test_a_bouncing_ball_a_disc_and_a_sphere_have_their_energies():
    zero = special.ai_zeros(3)[0][2]
    ball = Wavefunction(lambda x: special.airy(x + zero)[0] * (x > 0), lambda x: x / 2)
    assert ball.energy == pytest.approx(-zero / 2, rel=1e-9)
    k = special.jn_zeros(1, 2)[1]

    def disc(x, y):
        r = np.hypot(x, y)
        return np.where(r < 1, special.jv(1, k * r) * np.exp(1j * np.arctan2(y, x)), 0)

    def sphere(x, y, z):
        r = np.sqrt(x * x + y * y + z * z)
        return spherical_jn(0, np.pi * r) * (r < 1)

    assert Wavefunction(disc, 0).energy == pytest.approx(k * k / 2, rel=1e-9)
    assert Wavefunction(sphere, 0).energy == pytest.approx(np.pi**2 / 2, rel=1e-9)
