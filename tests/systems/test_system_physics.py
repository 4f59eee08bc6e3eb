"""Each system against the reference table, closed forms and its own Schrödinger equation."""

import mpmath
import numpy as np
import polars as pl
import pytest
from helpers import DATA, SIGMAS, UNLIKELY, sigmas
from scipy import stats

import pyatom
from pyatom import systems

TABLE = {(row[0], row[1]): row[2] for row in pl.read_csv(DATA / "paths.csv").rows()}
X, Y, Z = map(pl.col, "xyz")
R1, R2 = (sum(pl.col(axis + k) ** 2 for axis in "xyz").sqrt() for k in "12")
R12 = sum((pl.col(axis + "1") - pl.col(axis + "2")) ** 2 for axis in "xyz").sqrt()


def meets(run, expression, value, wrong):
    _, estimate, error = run.mean(expression).row(0)
    return abs(estimate - value) < SIGMAS * error < abs(estimate - wrong)


def local_energy(state, points):
    """Hψ/ψ, whose imaginary part is what the continuity equation leaves over."""
    at = pyatom.control.fields(state, points)
    flow = sum(at[f"v_{axis}"] ** 2 for axis in "xyz") / 2
    leak = pyatom.control.residuals(state, points)["fokker_planck"] / (2 * at["P"])
    return (at["V"] + at["quantum_potential"] + flow).to_numpy() - 1j * leak.to_numpy()


@pytest.mark.parametrize(("n", "e"), [(1, 0.3), (7, 1e-9), (100, 0.6)])
def test_kepler_is_the_laguerre_form(n, e):
    state = systems.kepler(n, e)
    points = state.sample(4, seed=1)

    def psi(x, y, z):
        r = mpmath.sqrt(x * x + y * y + z * z)
        argument = (r - x / e - 1j * y * mpmath.sqrt(1 - e * e) / e) / n
        return mpmath.exp(-r / n) * mpmath.laguerre(n - 1, 0, argument)

    with mpmath.workdps(80):
        exact = [psi(*map(mpmath.mpf, point)) for point in points]
        ratios = [complex(value / exact[0]) for value in exact]
    np.testing.assert_allclose(state.psi(points) / state.psi(points[0]), ratios, rtol=1e-9)
    np.testing.assert_allclose(local_energy(state, points), -0.5 / n**2, rtol=1e-8)


@pytest.mark.parametrize("e", [0, 0.6])
def test_kepler_paths_meet_their_constants(e):
    n, dt = 8, 8
    run = pyatom.simulate(systems.kepler(n, e), 6400, dt=dt, trajectories=256, every=1, seed=1)
    centre = -1.5 * n * (n - 1) * e
    assert meets(run, "x", centre, centre + 10)
    # The rows hold ½(u² + v²), so this E is not exact by construction.
    # Its tail is heavy at a vortex, so `mean` may withhold its error.
    energies = run.trajectory.group_by("trajectory").agg(pl.mean("E"))["E"]
    assert sigmas(energies, -0.5 / n**2) < SIGMAS < sigmas(energies, -0.5 / (n - 1) ** 2)
    swept = (X * Y.diff() - Y * X.diff()).over("trajectory") / dt
    assert meets(run, swept, (n - 1) * np.sqrt(1 - e * e), n * np.sqrt(1 - e * e))


@pytest.mark.parametrize("parity", ["gerade", "ungerade"])
def test_the_molecular_ion_meets_the_table(parity):
    state, name = systems.h2_ion(2, parity), f"H2+ {parity} R=2"
    assert state.energy == pytest.approx(TABLE[name, "electronic E"], abs=1e-7)
    run = pyatom.simulate(state, 100, trajectories=256, seed=1)
    assert meets(run, Z**2, TABLE[name, "<z^2>"], 1.1 * TABLE[name, "<z^2>"])
    assert meets(run, "V", state.exact()["V"], 1.1 * state.exact()["V"])


@pytest.mark.parametrize("R", [0.2, 12])
@pytest.mark.parametrize("parity", ["gerade", "ungerade"])
def test_the_molecular_ion_solves_its_equation_at_the_limits(R, parity):
    state = systems.h2_ion(R, parity)
    np.testing.assert_allclose(local_energy(state, state.sample(200, 1)), state.energy, atol=1e-7)
    # Both have their lowest level: one sign on each side.
    signs = np.sign(state.psi(np.outer(np.geomspace(0.01, 30, 200), [0.1, 0, 1])).real)
    assert np.ptp(signs) == 0


@pytest.mark.parametrize(
    ("name", "charge", "spin", "tolerance"),
    [
        ("He", 2, "singlet", 2e-5),
        ("Li+", 3, "singlet", 2e-5),
        ("H-", 1, "singlet", 1e-4),
        ("He triplet", 2, "triplet", 1e-4),
    ],
)
def test_two_electrons_meet_the_table(name, charge, spin, tolerance):
    state = systems.helium(charge, spin)
    assert state.energy == pytest.approx(TABLE[name, "E"], abs=tolerance)
    run = pyatom.simulate(state, steps=100, trajectories=256, seed=1)
    assert (
        sigmas(run.averages["E"], state.energy) < SIGMAS < sigmas(run.averages["E"], -(charge**2))
    )
    for expression, key in (((R1 + R2) / 2, "<r1>"), (R12, "<r12>")):
        assert meets(run, expression, TABLE[name, key], 1.25 * TABLE[name, key])
    swaps = run.trajectory.select((R1 < R2).n_unique().over("trajectory") == 2).to_series().mean()
    assert swaps == 0 if spin == "triplet" else swaps > 0.9


def test_the_double_slit_makes_fringes_that_bohm_fills_from_one_side():
    state = systems.double_slit(4, 0.5, 2, 20)
    y = np.linspace(-80, 80, 16_001)
    slits = [np.exp(-((y - centre) ** 2) / (1 + 20j)) for centre in (-2, 2)]

    def p_value(values, density):
        return stats.kstest(
            values, lambda v: np.interp(v, y, density.cumsum() / density.sum())
        ).pvalue

    crossed = []
    for diffusion in (1, 0):
        run = pyatom.simulate(state, dt=1, trajectories=1500, diffusion=diffusion, seed=1)
        first, last = (run.trajectory.filter(t=t)["y"].to_numpy() for t in (0, 10))
        assert p_value(last, np.abs(sum(slits)) ** 2) > UNLIKELY
        assert p_value(last, sum(np.abs(slits) ** 2)) < UNLIKELY
        crossed.append(np.mean(first * last < 0))
    assert crossed[0] > 0.1
    assert crossed[1] == 0
