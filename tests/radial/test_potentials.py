"""Potentials as textbooks and tables give them."""

import math
import pickle

import astropy.table
import astropy.units
import numpy as np
import pandas as pd
import pint
import polars as pl
import pytest
import unyt
from helpers import SIGMAS, sigmas
from scipy import interpolate, linalg, optimize, special, stats

import pyatom
from pyatom import AccuracyWarning, CentralState

pytestmark = pytest.mark.filterwarnings("error::pyatom.AccuracyWarning")

R = np.geomspace(1e-4, 60, 400)
EVEN = np.linspace(0, 9, 91)
WELL = (EVEN - 4.5) ** 2 * 2


def finite_differences(potential, nodes=0, l=0, wall=0.0):
    """The level between two hard walls, on r = wall + 3 sinh x, extrapolated to no spacing."""
    levels = []
    for count in (3000, 6000):
        h = math.asinh(500) / count
        x = h * np.arange(1, count)
        r, stretch = wall + 3 * np.sinh(x), 3 * np.cosh(x)
        links = 1 / (6 * h * h * np.cosh(h * (np.arange(count) + 0.5)))
        diagonal = (links[1:] + links[:-1]) / stretch + potential(r) + l * (l + 1) / (2 * r * r)
        coupling = -links[1:-1] / np.sqrt(stretch[1:] * stretch[:-1])
        levels.append(
            linalg.eigvalsh_tridiagonal(diagonal, coupling, "i", (nodes, nodes), tol=1e-14)
        )
    return (4 * levels[1][0] - levels[0][0]) / 3


def typed_damping(n, x):
    return 1 - np.exp(-x) * sum(x**k / math.factorial(k) for k in range(n + 1))


def tang_toennies(a, b, dispersion, damping=typed_damping):
    terms = list(zip((6, 8, 10), dispersion, strict=False))
    return lambda r: a * np.exp(-b * r) - sum(c * damping(n, b * r) / r**n for n, c in terms)


@pytest.mark.parametrize(
    ("a", "b", "dispersion", "nodes", "l"),
    [
        (3000, 2, [6000], 0, 0),
        (3000, 2, [6000, 1.2e5, 3.6e6], 0, 2),
        (2e4, 3, [4e4, 8e5, 2.4e7], 2, 1),
    ],
)
def test_damped_dispersion_typed_as_it_stands(a, b, dispersion, nodes, l):
    stable = tang_toennies(a, b, dispersion, lambda n, x: special.gammainc(n + 1, x))
    state = CentralState(tang_toennies(a, b, dispersion), nodes, l)
    assert state.energy == pytest.approx(finite_differences(stable, nodes, l), rel=1e-6)


def test_a_thick_barrier_shields_the_state_from_a_pit():
    def buckingham(r):
        return 3e5 * np.exp(-2 * r) - 1.5e5 / r**6 - 1 / r

    assert CentralState(buckingham).energy == pytest.approx(
        finite_differences(buckingham, wall=2.5), rel=1e-6
    )


def test_overflow_in_the_tail_of_a_weakly_bound_state():
    def typed(r):
        return -28 * np.exp((r - 1) / 0.02) / (1 + np.exp((r - 1) / 0.02)) ** 2

    def stable(r):
        return -28 * special.expit((r - 1) / 0.02) * special.expit((1 - r) / 0.02)

    assert CentralState(typed).energy == pytest.approx(finite_differences(stable), rel=1e-4)


def wrapped(function):
    return lambda r: function(r)


@pytest.mark.parametrize(
    "build",
    [
        interpolate.PchipInterpolator,
        lambda r, v: interpolate.interp1d(r, v, "cubic"),
        lambda r, v: wrapped(interpolate.interp1d(r, v, "cubic")),
        lambda r, v: wrapped(interpolate.PchipInterpolator(r, v)),
        lambda r, v: (r, v),
    ],
)
def test_a_table_of_coulomb_gives_hydrogen(build):
    state = CentralState(build(R, -1 / R))
    assert state.energy == pytest.approx(-0.5, rel=1e-6)
    assert state.exact()["V"] == pytest.approx(-1, rel=1e-5)


@pytest.mark.parametrize(
    "table",
    [
        np.column_stack([EVEN, WELL]),
        list(zip(EVEN[::-1], WELL[::-1], strict=True)),
        ([*EVEN, EVEN[7]], [*WELL, WELL[7]]),
        (EVEN, [-np.inf, *WELL[1:]]),
        pl.DataFrame({"V": WELL, "other": EVEN**2, "r": EVEN}),
        pd.DataFrame({"radius": EVEN, "energy": WELL}),
        pd.DataFrame({"radius": EVEN, "energy": WELL}).rename_axis("row"),
        astropy.table.Table(
            [EVEN * 0.529177210544, WELL * 27.211386246], names=["r", "V"], units=["Angstrom", "eV"]
        ),
    ],
)
def test_forms_of_a_table(table):
    state = CentralState(table)
    assert (state.energy, state.exact()["r"]) == pytest.approx((1, 4.5), rel=1e-8)


def test_a_steep_wall_does_not_ring_into_the_well():
    def lennard_jones(r):
        return 400 * ((3 / r) ** 12 - (3 / r) ** 6)

    r = np.linspace(0.1, 20, 400)
    assert CentralState((r, lennard_jones(r))).energy == pytest.approx(
        finite_differences(lennard_jones, wall=1.5), rel=1e-5
    )


def test_an_interpolator_that_extrapolates_rightly_is_believed():
    r = np.linspace(0.5, 3, 30)
    assert CentralState(interpolate.make_interp_spline(r, r**2 / 2, 2)).energy == pytest.approx(1.5)


def test_coarse_data_is_pointed_out():
    with pytest.warns(AccuracyWarning, match="too coarse"):
        CentralState((EVEN, -20 * np.exp(-16 * (EVEN - 4) ** 2)))
    r = np.linspace(1e-4, 60, 2000)
    with pytest.raises(ValueError, match="too far apart"):
        CentralState(interpolate.PchipInterpolator(r, -1 / r))
    with pytest.raises(ValueError, match="too coarse"):
        CentralState((EVEN, np.where(EVEN < 2.03, -1, 0)))


@pytest.mark.parametrize(
    ("width", "shape"), [(1e-4, lambda s: abs(s) < 0.5), (1e-7, lambda s: np.exp(-np.pi * s * s))]
)
def test_a_shell_thinner_than_the_grid_acts_as_a_delta_function(width, shape):
    radius = 1.2345

    def kink(kappa):
        """The jump of u′/u between Whittaker's two solutions, less twice the shell's strength."""
        a, z = 1 - 1 / kappa, 2 * kappa * radius
        inner = a / 2 * special.hyp1f1(a + 1, 3, z) / special.hyp1f1(a, 2, z)
        outer = -a * special.hyperu(a + 1, 3, z) / special.hyperu(a, 2, z)
        return 2 * kappa * (outer - inner) - 2

    state = CentralState(lambda r: -1 / r + shape((r - radius) / width) / width)
    assert state.energy == pytest.approx(-(optimize.brentq(kink, 0.66, 0.9) ** 2) / 2, rel=1e-4)


def test_paths_weigh_both_sides_of_the_edge_of_a_shallow_well():
    state = CentralState(lambda r: np.where(r < 1, -1.26, 0))
    run = pyatom.simulate(state, steps=30, trajectories=16_000, method="adaptive", seed=1)
    # T and V all but cancel, so E shows a bias of 3% in V as eight errors.
    energies, exact = run.averages["E"], state.exact()
    assert sigmas(energies, exact["E"]) < SIGMAS < sigmas(energies, exact["E"] - 0.03 * exact["V"])


@pytest.mark.parametrize(
    ("g", "nodes", "l"), [(0.1, 0, 0), (0.124, 2, 0), (0.125 - 1e-9, 0, 0), (1.12, 0, 1)]
)
def test_inverse_square_short_of_collapse(g, nodes, l):
    state = pickle.loads(pickle.dumps(CentralState(lambda r: -1 / r - g / r**2, nodes, l, l)))
    nu = math.sqrt((l + 0.5) ** 2 - 2 * g)
    n, exact = nodes + 0.5 + nu, state.exact()
    energy = -0.5 / n**2
    potential = 2 * energy - g / (n**3 * nu)
    kinetic = exact["T_r"] + exact["T_theta"] + exact["T_phi"]
    assert state.energy == pytest.approx(energy, rel=1e-10)
    assert exact["V"] == pytest.approx(potential, rel=max(1e-6, 1e-9 / nu))
    assert kinetic == pytest.approx(energy - potential, rel=max(1e-6, 1e-9 / nu))
    if not nodes:
        r = np.linalg.norm(state.sample(20_000, seed=1), axis=1)
        right, wrong = (stats.gamma(2 + 2 * x, scale=n / 2).cdf for x in (nu, nu + 0.1))
        assert stats.kstest(r, wrong).pvalue < 1e-4 < stats.kstest(r, right).pvalue


@pytest.mark.parametrize("u", [pint.UnitRegistry(), astropy.units, unyt])
def test_quantities(u):
    bohr, hartree = 0.0529177210544 * u.nm, 27.211386246 * u.eV
    stiffness, centre = 4 * hartree / bohr**2, 4.5 * bohr
    for potential in (
        lambda r: stiffness * (r - centre) ** 2 / 2,
        lambda r: 2 * hartree * (r - 4.5) ** 2,
        (EVEN * bohr, WELL * hartree),
    ):
        assert CentralState(potential).energy == pytest.approx(1, rel=1e-6)
    # The exponent has a unit until r has one, and unyt would drop it.
    morse = CentralState(lambda r: 50 * (1 - np.exp(6 - r / bohr)) ** 2)
    assert morse.energy == pytest.approx(5 - 1 / 8, rel=1e-6)
    with pytest.raises(ValueError, match="unit of energy"):
        CentralState(lambda r: -hartree * bohr / r**2)
    with pytest.raises(ValueError, match="not a length"):
        CentralState((WELL * hartree, EVEN * bohr))


@pytest.mark.parametrize(
    ("potential", "message"),
    [
        (lambda r: -1 / r - 0.125 / r**2, "falls to the centre"),
        (lambda r: -1 / r - (0.125 - 1e-12) / r**2, "all but falls"),
        (lambda r: 3000 * np.exp(-2 * r) - 6000 / r**6, "falls to the centre"),
        (lambda r: 300 * np.exp(-2 * r) - 60 / r**6 - 1 / r, "no well behind a barrier"),
        (lambda r: r**2 / 2 - 0.1 * r**3, "leaks out"),
        (lambda r: 1 / r, "nowhere lower"),
        (lambda r: np.where(r < 0.01, np.inf, -1 / r), "infinity at r = 0.00997"),
        (lambda r: -1 / r.value, "plain NumPy array"),
        (lambda r: tang_toennies(30, 2, [6000, 1.2e5, 3.6e6])(r) + np.log(r), "lost in rounding"),
        ((R[R < 3], -1 / R[R < 3]), "too short.*outward"),
        (interpolate.PchipInterpolator(R[R > 0.5], -1 / R[R > 0.5]), "too short.*inward"),
        ((EVEN, -0.1 * np.exp(-EVEN)), "no bound state"),
        ((EVEN[::9], -200 * np.exp(-4 * (EVEN[::9] - 4) ** 2)), "too coarse"),
        ((EVEN[:3], WELL[:3]), "too few points"),
        ((EVEN, WELL[1:]), "91 radii but 90"),
        (([*EVEN, 4.5], [*WELL, 1]), "duplicate.*r = 4.5"),
        ((EVEN, np.where(EVEN == 2, np.nan, WELL)), "NaN.*r = 2"),
        ((EVEN, np.ma.masked_array(WELL, EVEN == 2)), "NaN.*r = 2"),
        ((-1 / R, R), "negative radius"),
        ((EVEN * 1e-10, WELL), "Bohr radii"),
        ((EVEN, ["a"] * 91), "real numbers"),
        ({"a": EVEN, "b": WELL, "c": WELL}, "name one r and one V"),
        (np.ones((9, 3)), "or a table"),
    ],
)
def test_refusals_name_the_cause(potential, message):
    with pytest.raises((ValueError, TypeError), match=message):
        CentralState(potential)
