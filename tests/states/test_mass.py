"""Any mass, under every method; and sums of the states of one central potential."""

import functools
import math

import numpy as np
import pint
import polars as pl
import pytest
from click.testing import CliRunner
from helpers import SIGMAS, assert_same, sigmas, worst_miss

import pyatom
from pyatom import CentralState, Hydrogen, Superposition, cli

MUON = 185.84
# H₂: depth, range and bond length.
DEPTH, RANGE, BOND, REDUCED = 0.1745, 1.028, 1.4, 918.08


def morse(r):
    return DEPTH * (1 - np.exp(-RANGE * (r - BOND))) ** 2


def oscillator(r):
    return r**2 / 2


@functools.cache
def vibration(nodes):
    return CentralState(morse, nodes, mass=REDUCED, name=f"v={nodes}")


@functools.cache
def level(nodes, l):
    return CentralState(oscillator, nodes, l)


def test_exact_values_scale_as_in_the_bohr_model():
    light, heavy = Hydrogen(3, 2, 1, 2).exact(), Hydrogen(3, 2, 1, 2, mass=MUON).exact()
    powers = {"r": -1, "b_phi": 0, "L_z": 0}
    assert heavy == pytest.approx({q: x * MUON ** powers.get(q, 1) for q, x in light.items()})
    assert pyatom.state("1s", mass=0.5).energy == -0.25
    assert Hydrogen(2, mass=MUON).radial_nodes == pytest.approx([2 / MUON])
    assert Hydrogen(1, mass=MUON).drift([1e-3, 0, 0]) == pytest.approx([-1, 0, 0])


def test_a_sum_beats_at_its_own_frequency():
    state, point = pyatom.state("1s + 2p0", mass=0.5), [0.3, 0.2, 1.5]
    period = 2 * np.pi / (0.5 * 0.375)
    assert state.density(point, period) == pytest.approx(state.density(point))
    assert state.density(point, period / 2) != pytest.approx(state.density(point), rel=0.1)
    residuals = pyatom.control.residuals(state, point, 3.0)
    assert abs(residuals["hjb"][0]) < 1e-12 * residuals["hjb_scale"][0]


@pytest.mark.parametrize("nodes", [0, 3])
def test_a_morse_well_has_its_levels(nodes):
    quantum = RANGE * math.sqrt(2 * DEPTH / REDUCED) * (nodes + 0.5)
    state = vibration(nodes)
    assert state.energy == pytest.approx(quantum - quantum**2 / (4 * DEPTH), rel=1e-7)
    assert state.exact()["T_r"] + state.exact()["V"] == pytest.approx(state.energy, rel=1e-4)
    assert state.label == f"v={nodes} (mass = 918.08)"


def test_a_table_takes_a_mass_too():
    r = np.linspace(0.2, 6, 600)
    expected = vibration(0).energy
    assert CentralState((r, morse(r)), mass=REDUCED).energy == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("method", ["euler", "metropolis", "adaptive"])
@pytest.mark.parametrize("name", ["2p+1", "2px"])
def test_paths_are_the_electrons_in_another_unit_of_time(name, method):
    """A mass of 4 scales every number by a power of two, which no rounding sees."""
    given = {"steps": 300, "trajectories": 3, "seed": 1, "method": method, "every": 1}
    dt = 0.01 if method == "euler" else 1
    given |= {"v_max": None if method == "adaptive" else 2}
    light = pyatom.simulate(name, dt=dt, **given)
    heavy = pyatom.simulate(pyatom.state(name, mass=4), dt=dt / 4, **given)
    powers = dict.fromkeys(("T_r", "T_theta", "T_phi", "V", "E", "winding_rate"), 1)
    powers |= {"r": -1, "t": -1}
    for frame in ("trajectory", "averages"):
        for column in getattr(light, frame):
            expected = column.to_numpy() * 4.0 ** powers.get(column.name, 0)
            found = getattr(heavy, frame)[column.name].to_numpy()
            assert found == pytest.approx(expected, rel=1e-6, abs=1e-6), column.name


@pytest.mark.parametrize("method", ["euler", "metropolis", "adaptive"])
def test_the_defaults_suit_muonic_hydrogen_and_a_molecule(method):
    steps = 20_000 if method == "euler" else 200
    for state in (Hydrogen(1, mass=MUON), vibration(0)):
        run = pyatom.simulate(
            state, steps=steps, trajectories=500, method=method, seed=1, every=None
        )
        assert worst_miss(run, {name: state.exact()[name] for name in ("V", "r")})[0] < SIGMAS
        assert sigmas(run.averages["r"], 1.1 * state.exact()["r"]) > SIGMAS


def test_a_mass_may_have_a_unit():
    dalton = 1822.888486
    for mass in ("1 u", "1Da", "1.66053906892e-27 kg", pint.UnitRegistry().Quantity(1, "dalton")):
        assert Hydrogen(1, mass=mass).mass == pytest.approx(dalton, rel=1e-8)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Hydrogen(1, mass=0), "must be 1e-06 to 1e"),
        (lambda: Hydrogen(1, mass=9.1e-31), "or have a unit"),
        (lambda: Hydrogen(1, mass="1 m"), "no known unit of mass"),
        (lambda: Hydrogen(1, Z=1e4, mass=1e4), "Z × mass"),
        (lambda: pyatom.state(Hydrogen(1), mass=2), "contradicts"),
        (lambda: Superposition({"1s": 1, Hydrogen(2, mass=2): 1}), "mixes mass"),
        (lambda: Superposition({"1s": 1, level(0, 0): 1}), "mixes hydrogen states"),
        (
            lambda: Superposition({level(0, 0): 1, CentralState(lambda r: 0.501 * r**2, 1): 1}),
            "different potentials",
        ),
    ],
)
def test_bad_masses_and_sums_are_refused(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_the_command_line_takes_a_mass():
    result = CliRunner().invoke(cli.commands, ["run", "1s", "--mass", "0.5", "--steps", "100"])
    assert "1s (mass = 0.5)" in result.output
    assert "-0.25" in result.output


@pytest.fixture(scope="module")
def coherent():
    """The ground state moved by 0.4 along z, expanded to the fourth level by quadrature."""
    r, (cos, weights) = np.linspace(0, 9, 901)[1:], np.polynomial.legendre.leggauss(24)
    points = r[:, None, None] * np.stack([np.sqrt(1 - cos**2), 0 * cos, cos], axis=-1)
    moved = np.exp(-np.sum((points - [0, 0, 0.4]) ** 2, axis=-1) / 2)
    levels = [level(n, l) for n in range(3) for l in range(5 - 2 * n)]
    return Superposition({own: r**2 @ (own.psi(points).real * moved) @ weights for own in levels})


def test_a_coherent_state_swings_without_spreading(coherent):
    points = np.random.default_rng(1).normal(size=(20, 3)) / 2
    for t in (0, 1, np.pi):
        swung = np.exp(-np.sum((points - [0, 0, 0.4 * np.cos(t)]) ** 2, axis=-1)) / np.pi**1.5
        assert coherent.density(points, t) == pytest.approx(swung, rel=2e-3)
    assert coherent.energy == pytest.approx(1.5 + 0.4**2 / 2, rel=1e-6)

    run = pyatom.simulate(coherent, steps=1, dt=np.pi, trajectories=2000, seed=1, columns=["z"])
    z = run.trajectory.filter(pl.col("step") == 1)["z"]
    assert run.settings.method == "adaptive"
    assert sigmas(z, -0.4) < SIGMAS < sigmas(z, 0)
    assert sigmas((z + 0.4) ** 2, 0.5) < SIGMAS
    with pytest.raises(ValueError, match="use method='adaptive'"):
        pyatom.simulate(coherent, method="euler")


def test_degenerate_levels_make_a_stationary_sum_that_metropolis_takes():
    levels = level(1, 0), level(0, 2)
    state = Superposition(dict.fromkeys(levels, 1))
    assert state.stationary
    assert [abs(state.coefficients[own]) for own in levels] == pytest.approx([0.5**0.5] * 2)
    run = pyatom.simulate(state, steps=100, trajectories=3000, seed=1, method="metropolis")
    assert sigmas(run.averages["V"], 1.75) < SIGMAS < sigmas(run.averages["V"], 1.85)


def test_a_sum_knows_the_potential_wherever_either_term_reaches():
    def coulomb(r):
        return -1 / r

    tables = Superposition({CentralState(coulomb): 1, CentralState(coulomb, 0, 9): 1})
    assert tables.exact() == pytest.approx(
        Superposition({"1s": 1, (10, 9, 0): 1}).exact(), rel=1e-5
    )


@pytest.mark.parametrize(
    "build",
    [
        lambda: Hydrogen(2, 1, 1, mass=MUON),
        lambda: pyatom.state("1s + 2p0", mass=0.5),
        lambda: Superposition({vibration(0): 1, vibration(3): 1}),
    ],
)
def test_they_are_stored_and_resumed(build, tmp_path):
    state, given = build(), {"trajectories": 3, "seed": 1, "every": 1}
    short = pyatom.simulate(state, steps=20, out=tmp_path, **given)
    resumed = pyatom.resume(tmp_path, f"{50 * short.settings.dt!r} au")
    assert (resumed.state, resumed.state.label) == (state, state.label)
    assert_same(resumed, pyatom.simulate(state, steps=50, **given), ("trajectory", "averages"))
