"""`State.nodes` finds the vortices of closed forms, and nothing else."""

import math

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.special import eval_hermite

import pyatom
from pyatom import Wavefunction

C = math.sqrt(0.5)
LINE = np.linspace(-10, 10, 161)
BOX = [(-8, 8)] * 2


def bell(x, y):
    return np.exp(-(x**2 + y**2) / 2)


def mixture(x, y, t=0):
    """ψ00 + ψ10 + ψ11 of an oscillator with the frequencies 1 and C, with other coefficients."""
    ground = np.exp(-(x**2 + C * y**2) / 2 - 0.5j * (1 + C) * t)
    return ground * (1 + x * np.exp(-1j * t) + math.sqrt(C) * x * y * np.exp(-1j * (1 + C) * t))


def node_of_mixture(t):
    both = np.sin((1 + C) * t)
    x, y = -both / np.sin(C * t), -np.sin(t) / both / math.sqrt(C)
    # The winding is the sign of the Jacobian of (Re ψ, Im ψ).
    return np.column_stack([x, y, -np.sign(x * np.sin(C * t))])


def oscillator(x, y):
    return (x**2 + (C * y) ** 2) / 2


def on_grid(psi, line=LINE, **options):
    return pyatom.Grid(psi(line[:, None], line), {"x": line, "y": line}, **options)


def assert_nodes(table, expected, tolerance=1e-12):
    """The rows must be these (x, y, winding), in any order."""
    found, expected = table.drop("t").to_numpy(), np.reshape(expected, (-1, 3))
    assert found.shape == expected.shape
    nearest = [np.abs(found - row).sum(axis=1).argmin() for row in expected]
    assert len(set(nearest)) == len(expected)
    assert_allclose(found[nearest], expected, rtol=0, atol=tolerance)


def turns(state, radius, t=0):
    angles = np.linspace(0, math.tau, 20_001)
    psi = state.psi(radius * np.column_stack([np.cos(angles), np.sin(angles)]), t)
    return round(np.angle(psi[1:] / psi[:-1]).sum() / math.tau)


def test_the_moving_node_of_an_oscillator_follows_its_closed_form():
    times = np.array([5, 0.4, 1, -2, 3, 6.5, 1e-5, 100])
    table = Wavefunction(lambda x, y, t: mixture(x, y, t)).nodes(times)
    assert table.schema == {"t": pl.Float64, "x": pl.Float64, "y": pl.Float64, "winding": pl.Int64}
    assert table["t"].to_list() == times.tolist()
    assert_allclose(table.drop("t").to_numpy(), node_of_mixture(times), rtol=1e-10)


def test_solved_states_have_the_same_moving_node():
    times = np.array([1.0, 2, 3])
    solved = pyatom.evolve(mixture, oscillator, BOX, 3).nodes([0, *times])
    assert_allclose(solved.drop("t").to_numpy(), node_of_mixture(times), atol=1e-3)

    levels = pyatom.eigenstates(oscillator, BOX, count=5)
    terms = [levels[k] * (1 / levels[k].psi([1, 1]).real) for k in (0, 2, 4)]
    summed = (terms[0] + terms[1] + math.sqrt(C) * terms[2]).nodes([0, *times])
    assert_allclose(summed.drop("t").to_numpy(), node_of_mixture(times), atol=1e-3)
    assert levels[4].nodes().is_empty()

    frames = np.linspace(1, 3, 41)
    values = mixture(LINE[:, None], LINE, frames[:, None, None])
    given = pyatom.Grid(values, {"x": LINE, "y": LINE}, frames)
    assert given.nodes()["t"].to_list() == [1]
    assert_nodes(given.nodes(2.525), node_of_mixture(2.525), 1e-4)
    with pytest.raises(ValueError, match="t=4 ħ/Eh is outside the time"):
        given.nodes(4)


def test_times_have_units_and_coordinates_their_own_names():
    state = Wavefunction(lambda q, p, t: (q - t + 1j * p) * bell(q - t, p))
    table = state.nodes(["0.1 fs", 2])
    assert table.columns == ["t", "q", "p", "winding"]
    assert table["q"].to_list() == pytest.approx([pyatom.units.time("0.1 fs"), 2])
    assert state.nodes()["t"].to_list() == [0]
    assert state.nodes([]).schema == table.schema


def test_the_search_follows_a_packet_out_of_its_extent_in_both_directions():
    def packet(x, y, t):
        spread, moved = 1 + 1j * t, x - 5 * t
        phase = 5j * x - 12.5j * t
        return (moved + 1j * y) / spread**2 * np.exp(phase - (moved**2 + y**2) / (2 * spread))

    assert_nodes(Wavefunction(packet, extent=BOX).nodes([-20, 100]), [-100, 0, 1, 500, 0, 1], 1e-10)


@pytest.mark.parametrize("m", [1, -2, 3, 12])
def test_a_high_winding_is_one_point(m):
    def psi(x, y):
        return (x + 1j * np.sign(m) * y) ** abs(m) * bell(x, y)

    assert_nodes(Wavefunction(psi).nodes(), [0, 0, m])
    assert_nodes(on_grid(psi).nodes(), [0, 0, m], 1e-6)
    # Between the points of a coarse grid the spline parts it.
    shifted = on_grid(lambda x, y: psi(x - 0.13, y - 0.07), LINE[::2])
    assert_nodes(shifted.nodes(), [0.13, 0.07, m], 1e-3)


def test_a_vortex_that_rounding_or_a_solver_parts_is_one_point():
    def summed(x, y):
        terms = [eval_hermite(3 - k, x - 0.3) * eval_hermite(k, y) for k in range(4)]
        return (terms[0] + 3j * terms[1] - 3 * terms[2] - 1j * terms[3]) * bell(x - 0.3, y)

    assert_nodes(Wavefunction(summed).nodes(), [0.3, 0, 3], 1e-8)
    swinging = pyatom.evolve(
        lambda x, y: (x - 1 + 1j * y) ** 2 * bell(x - 1, y), lambda x, y: (x**2 + y**2) / 2, BOX, 2
    )
    assert_nodes(swinging.nodes([0, 1.3]), [1, 0, 2, math.cos(1.3), 0, 2], 1e-4)


@pytest.mark.parametrize("gap", [0.03, 1e-5])
def test_a_pair_is_told_apart_until_it_annihilates(gap):
    def pair(x, y, t):
        return ((x - 0.3) ** 2 + t + 1j * (y - 0.2)) * bell(x, y)

    state, both = Wavefunction(pair), [0.3 - gap, 0.2, -1, 0.3 + gap, 0.2, 1]
    assert_nodes(state.nodes(-(gap**2)), both)
    assert state.nodes([0, gap**2]).is_empty()
    twins = Wavefunction(lambda x, y: ((x + 1j * y) ** 2 - gap**2) * bell(x, y))
    assert_nodes(twins.nodes(), [-gap, 0, 1, gap, 0, 1])
    if gap > 0.01:
        assert_nodes(on_grid(lambda x, y: pair(x, y, -(gap**2))).nodes(), both, 1e-5)


def test_a_lattice_of_a_hundred_vortices():
    sites = [complex(a + b % 2 / 2 - 4.75, 0.866 * (b - 4.5)) for a in range(10) for b in range(10)]

    def psi(x, y):
        return math.prod(x + 1j * y - z for z in sites) * bell(x, y) ** 3.63

    assert_nodes(Wavefunction(psi).nodes(), [(z.real, z.imag, 1) for z in sites])


def test_the_windings_within_a_contour_add_up_to_its_phase():
    weights = np.random.default_rng(1).normal(size=(5, 5, 2)) @ [1, 1j]

    def psi(x, y):
        across, up = ([eval_hermite(k, q) / 3**k for k in range(5)] for q in (x, y))
        return sum(own * across[i] * up[j] for (i, j), own in np.ndenumerate(weights)) * bell(x, y)

    state, radii = Wavefunction(psi), np.linspace(0.3, 4, 12)
    expected = [turns(state, radius) for radius in radii]
    assert len(set(expected)) > 2
    for table in (state.nodes(), on_grid(psi).nodes()):
        within = np.hypot(table["x"], table["y"]).to_numpy() < radii[:, None]
        assert (within @ table["winding"].to_numpy()).tolist() == expected


@pytest.mark.parametrize(
    ("a", "b", "centre"), [(1e-3, 1e-3, 0), (1e5, 1e5, 0), (1e-3, 1e3, 0), (1, 1, 1e4)]
)
def test_any_scale_and_centre(a, b, centre):
    def psi(x, y):
        u, v = (x - centre) / a, y / b
        return (u - 0.5 + 1j * v) * (u - 1j * v - 12j) ** 2 * bell(u, v) * np.exp(30j * u)

    table = Wavefunction(psi).nodes().with_columns((pl.col("x") - centre) / a, pl.col("y") / b)
    assert_nodes(table, [0.5, 0, 1, 0, -12, -2], 1e-10)


def test_walls_are_no_nodes_and_a_joint_has_each_once():
    def box(x, y):
        return np.sin(2 * x) * np.sin(y) + 1j * np.sin(x) * np.sin(2 * y)

    def torus(x, y):
        return np.sin(x) + 1j * np.sin(y)

    half, centre = math.pi, [math.pi / 2, math.pi / 2, 1]
    assert_nodes(Wavefunction(box, extent=[(0, half)] * 2, boundary="wall").nodes(), centre)
    assert_nodes(on_grid(box, np.linspace(0, half, 33)).nodes(), centre, 1e-9)
    four = [0, 0, 1, 0, half, -1, half, 0, -1, half, half, 1]
    assert_nodes(Wavefunction(torus, extent=[(0, 2 * half)] * 2, boundary="periodic").nodes(), four)
    ring = np.arange(32) * half / 16
    assert_nodes(on_grid(torus, ring, boundary="periodic").nodes(), four, 1e-9)


def test_a_field_and_masses_change_neither_place_nor_winding():
    def psi(x, y):
        return (x - 0.5 - 1j * y) * bell(x, y)

    options = {"vector_potential": lambda x, y: (-9 * y, 9 * x), "mass": (1, 7)}
    assert_nodes(Wavefunction(psi, **options).nodes(), [0.5, 0, -1])
    assert_nodes(on_grid(psi, **options).nodes(), [0.5, 0, -1], 1e-6)
    # About a line of flux, ψ has a cusp.
    cusp = Wavefunction(lambda x, y: (x + 1j * y) / np.hypot(x, y) ** 0.7 * bell(x, y))
    assert_nodes(cusp.nodes(), [0, 0, 1])


@pytest.mark.parametrize("noise", [1e-15, 1e-7, 1e-4])
def test_noise_in_the_tails_of_a_grid_makes_no_nodes(noise):
    added = noise * np.random.default_rng(1).normal(size=(161, 161, 2)) @ [1, 1j]
    state = on_grid(lambda x, y: (x - 1 + 1j * y) * bell(x, y) + added)
    assert turns(state, 9) != 1, "the noise must have vortices"
    assert_nodes(state.nodes(), [1, 0, 1], max(10 * noise, 1e-7))


def test_nodal_lines_are_not_listed():
    def ringed(x, y):
        return (x + 1j * y) * (2 - x**2 - y**2) * bell(x, y)

    for state in (Wavefunction(ringed), on_grid(ringed)):
        assert_nodes(state.nodes(), [0, 0, 1], 1e-7)
    beating = Wavefunction(
        lambda x, y, t: (x + (2 * y**2 - 1) * np.exp(-1j * t)) * np.exp(-2j * t) * bell(x, y)
    )
    assert beating.nodes([0, math.pi]).is_empty()
    assert_nodes(beating.nodes(1e-6), [0, -C, 1, 0, C, -1], 1e-9)
    assert Wavefunction(lambda x, y: (1 + 2j) * (x * y - 1) * bell(x, y)).nodes().is_empty()
    # This zero is singular as those of a line are, and yet alone.
    assert_nodes(Wavefunction(lambda x, y: (y + 1j * x**3) * bell(x, y)).nodes(), [0, 0, -1])


def test_what_has_no_nodal_points_is_refused():
    for state in (pyatom.state("2p+1"), Wavefunction(lambda x: x * np.exp(-(x**2)))):
        with pytest.raises(ValueError, match="needs a state in a plane"):
            state.nodes()
    with pytest.raises(ValueError, match="2 components, and so no single phase"):
        Wavefunction(lambda x, y: (bell(x, y), (x + 1j * y) * bell(x, y))).nodes()
    for t, cause in ((math.nan, "NaN"), (1e300, "out of range"), ("3 nm", "unit of time")):
        with pytest.raises(ValueError, match=cause):
            Wavefunction(bell).nodes(t)
