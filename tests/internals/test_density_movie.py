"""The frames of the view "density" hold |ψ(t)|², with the run's own particles on it."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import pyatom
from pyatom.plot import _films

NM = pyatom.units.length("1 nm")


def last_frame(run, units=None, frames=3):
    fig = Figure()
    for _ in _films.density(_films.Film(run, frames, run.units.showing(units)), fig):
        pass
    return fig.axes[0]


def cells(ax):
    (image,) = ax.images
    left, right, bottom, top = image.get_extent()
    up, across = image.get_array().shape
    x, y = np.linspace(left, right, 2 * across + 1), np.linspace(bottom, top, 2 * up + 1)
    return x[1::2], y[1::2, None], np.asarray(image.get_array())


def packet(x, t, centre=0, k=0):
    """A free packet, whose density is normal with the variance (1 + t²)/2."""
    spread = 1 + 1j * t
    return (
        np.exp(-((x - centre - k * t) ** 2) / (2 * spread) + 1j * k * (x - k * t / 2)) / spread**0.5
    )


def normal(x, mean, variance):
    return np.exp(-((x - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def follow(state, duration, **options):
    options = {"trajectories": 20, "seed": 1} | options
    return pyatom.simulate(state, duration, dt=duration / 2, every=1, method="adaptive", **options)


def test_the_particles_ride_on_the_curve_in_the_units_asked_for():
    run = follow(pyatom.Wavefunction(lambda x, t: packet(x, t, k=2)), 2)
    ax = last_frame(run, "nm as")
    x, curve = ax.lines[0].get_data()
    np.testing.assert_allclose(curve, NM * normal(x * NM, 4, 2.5), atol=1e-4)
    x, heights = ax.collections[-1].get_offsets().T
    np.testing.assert_allclose(x * NM, run.outcomes["x_end"])
    np.testing.assert_allclose(heights, NM * normal(x * NM, 4, 2.5), atol=1e-3)
    assert ax.get_title() == "Nelson's paths, t = 48.4 as"
    assert "(nm)" in ax.get_xlabel()
    assert "(1/nm)" in ax.get_ylabel()


@pytest.mark.parametrize(("speeds", "up"), [((0, 0, 2), "z"), ((2, 0, 2), "z"), ((2, 2, 0), "y")])
def test_space_is_integrated_along_a_line_on_which_little_moves(speeds, up):
    def psi(x, y, z, t):
        return packet(x, t, k=speeds[0]) * packet(y, t, k=speeds[1]) * packet(z, t, k=speeds[2])

    run = follow(pyatom.Wavefunction(psi), 2)
    ax = last_frame(run)
    x, y, image = cells(ax)
    exact = normal(x, 2 * speeds[0], 2.5) * normal(y, 4, 2.5)
    np.testing.assert_allclose(image, exact, atol=0.005 * exact.max())
    ends = run.outcomes.select("x_end", f"{up}_end")
    np.testing.assert_allclose(ax.collections[-1].get_offsets(), ends)


def test_a_projected_cusp_is_right():
    from scipy.special import k1

    x, z, image = cells(last_frame(follow("1s", 2)))
    s = np.hypot(x, z)
    np.testing.assert_allclose(image, 2 / np.pi * s * k1(2 * s), atol=0.003 / np.pi)


def test_two_particles_get_the_one_body_density_whatever_their_starts():
    def pair(x1, y1, x2, y2, t):
        return packet(x1, t, -5, 1) * packet(y1, t) * packet(x2, t, 5, -1) * packet(y2, t)

    x, y, image = cells(last_frame(follow(pyatom.Wavefunction(pair), 1, start=(-6, 1, 6, 1))))
    area = (x[1] - x[0]) * (y[1, 0] - y[0, 0])
    exact, initial = (
        (normal(x, -at, variance) + normal(x, at, variance)) * normal(y, 0, variance)
        for at, variance in ((4, 1), (5, 0.5))
    )
    # Each smoothed value rests on some hundreds of particles or more.
    assert np.abs(image - exact).sum() * area / 2 < 0.1 < np.abs(image - initial).sum() * area / 2


def test_a_ring_along_the_line_of_sight_is_gone_round_once():
    def psi(x, y, z, t):
        return packet(x, t, k=2) * packet(z, t) * np.exp(1j * y - 0.5j * t)

    extent = [(-20, 20), (0, 2 * np.pi), (-20, 20)]
    state = pyatom.Wavefunction(psi, extent=extent, boundary={"y": "periodic"})
    x, z, image = cells(last_frame(follow(state, 1), frames=1))
    exact = normal(x, 2, 1) * normal(z, 0, 1)
    np.testing.assert_allclose(image, exact, atol=0.005 * exact.max())
