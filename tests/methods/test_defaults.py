"""The default step, cap and duration suit the state, and are the paper's wherever those do."""

import numpy as np
import pytest
from helpers import SIGMAS, planned, worst_miss

import pyatom
from pyatom import CentralState, Hydrogen, Superposition, units

PAPER = (units.time("10 zs"), units.speed("1 c"), 10**8)


def defaults(state, **given):
    settings = planned(pyatom.simulate, state, **{"method": "euler"} | given)
    return settings.dt, settings.v_max, settings.steps


@pytest.mark.parametrize(
    "state",
    [
        *("1s", "2s", "2p0", "2p+1", "3d0", "30s", "100s", "100,1,0", "100,99,99", "sp3"),
        Hydrogen(1, Z=0.3),
        Hydrogen(40, 30, 3, Z=8),
        Superposition({"1s": 1, "2p0": 1}),
        CentralState(lambda r: -1 / r, 1),
        CentralState(lambda r: r**2 / 2),
    ],
    ids=str,
)
def test_the_papers_defaults_stay_where_they_are_fine(state):
    assert defaults(state) == PAPER


@pytest.mark.parametrize("name", ["1s", "2s", "2p0", "2p+1", "7s", "2px"])
@pytest.mark.parametrize("Z", [2, 10, 92, 1e6])
def test_an_ion_is_hydrogen_to_scale(name, Z):
    assert defaults(pyatom.state(name, Z)) == (PAPER[0] / Z**2, PAPER[1] * Z, PAPER[2])


def test_what_is_given_is_kept():
    ion = Hydrogen(1, Z=10)
    assert defaults(ion, dt="10 zs", v_max="1 c") == PAPER
    assert defaults(ion, duration="1 ps")[2] == 10**10


def test_a_bare_metropolis_call_takes_no_more_steps_than_the_papers():
    assert defaults("1s", method="metropolis")[2] == 41341
    assert defaults(Hydrogen(1, Z=1000), method="metropolis")[2] == 10**8


@pytest.mark.parametrize(
    "state",
    [
        Hydrogen(1, Z=10),
        Hydrogen(1, Z=6),
        Hydrogen(2, 1, 1, Z=92),
        CentralState(lambda r: 400**2 * (r - 5) ** 2 / 2),
        CentralState(lambda r: -(1 + 28 * np.exp(-3 * r)) / r),
    ],
    ids=str,
)
def test_the_defaults_are_right_where_the_papers_are_not(state):
    settings = {"steps": 100_000, "trajectories": 128, "seed": 1, "every": None}
    run = pyatom.simulate(state, **settings)
    assert worst_miss(run, state.exact())[0] < SIGMAS
    assert run.notes == []
    coarse = pyatom.simulate(state, dt="10 zs", v_max="1 c", **settings)
    assert worst_miss(coarse, state.exact())[0] > SIGMAS


def test_a_scan_follows_the_state():
    hydrogen, ion = (planned(pyatom.scan_cutoff, pyatom.state("2s", Z)) for Z in (1, 10))
    assert hydrogen.dt == tuple(units.time(f"{dt} zs") for dt in (5, 10, 50, 100))
    assert hydrogen.v_max[::7] == (units.speed("0.01 c"), units.speed("5 c"))
    assert hydrogen.duration == units.time("20 ps")
    assert ion.dt == pytest.approx(np.divide(hydrogen.dt, 100))
    assert ion.v_max == pytest.approx(np.multiply(hydrogen.v_max, 10))
    assert ion.duration == pytest.approx(hydrogen.duration / 100)
    tables = [
        pyatom.scan_cutoff(pyatom.state("2s", Z), duration=2 / Z**2, trajectories=4).table
        for Z in (1, 8)
    ]
    np.testing.assert_allclose(tables[1]["estimate"], 64 * tables[0]["estimate"].to_numpy(), 1e-4)
