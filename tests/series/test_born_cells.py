"""The Born probabilities of cells, and the floor of H, against independent laws."""

import numpy as np
import pytest
from helpers import SIGMAS, sigmas
from scipy import special, stats

import pyatom
from pyatom._results.series.born_cells import CellIntegrator
from pyatom._results.series.instants import floor
from pyatom.states._parts.flow import Flow
from pyatom.states._parts.space import Space
from pyatom.states._parts.values import Axis, RunConditions


def test_cells_follow_packets_that_move_far_between_two_times():
    def psi(x, t):
        moved = (
            np.exp(1j * k * (x - k * t / 2) - (x - k * t) ** 2 / (2 + 2j * t)) for k in (-9, 30)
        )
        return (0.3 * next(moved) + next(moved)) / np.sqrt(1 + 1j * t)

    wave = pyatom.Wavefunction(psi)
    edges = CellIntegrator(wave, [Axis("x", -200, 400, 1)], 2**13).cells(10, 20).edges[0]
    below = sum(w * stats.norm.cdf(edges, 10 * k, 50.5**0.5) for w, k in ((0.09, -9), (1, 30)))
    np.testing.assert_allclose(below / 1.09, np.arange(1, 20) / 20, atol=1e-3)


def test_cells_have_their_born_masses():
    wave = pyatom.state("1s")
    cells = CellIntegrator(wave, wave.sampler.axes(RunConditions()), 2**16).cells(0, 4)
    np.testing.assert_allclose(cells.edges[0], stats.gamma.ppf([0.25, 0.5, 0.75], 3) / 2, rtol=2e-3)
    np.testing.assert_allclose(cells.masses, 1 / 64, rtol=0.02)


@pytest.mark.parametrize("count", [1, 10, 300, 10_000])
def test_the_floor_is_the_mean_h_of_independent_points(count):
    random = np.random.default_rng(1)
    masses = random.dirichlet(np.full(20, 0.5))
    found = special.rel_entr(random.multinomial(count, masses, 20_000) / count, masses).sum(axis=1)
    assert sigmas(found, floor(masses, count)) < SIGMAS < sigmas(found, 1.05 * floor(masses, count))


def test_too_many_coordinates_for_cells_are_refused():
    class Gas(pyatom.State):
        name, space = "gas", Space.of_particles(6)

        def flow(self, point, t):
            return Flow(-sum(x * x for x in point), [0] * 18)

    with pytest.raises(ValueError, match="two parts of each coordinate"):
        pyatom.simulate(Gas(), steps=0, start=(0.0,) * 18).relaxation()
