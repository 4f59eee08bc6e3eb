"""Runs that start at any time or from another state, and that go backward."""

import functools

import numpy as np
import polars as pl
import pytest
from clocks.clock_helpers import PACKET, flying, leaking, width
from clocks.timeline_helpers import assert_born_law, fits
from helpers import SIGMAS, UNLIKELY, assert_same, born_p_value, central, sigmas
from numpy.testing import assert_allclose
from scipy import stats

import pyatom


@functools.cache
def packet(kind):
    if kind == "grid":
        return pyatom.evolve(lambda x: flying(x, 0), 0, (-12, 24), duration=3)
    return pyatom.Wavefunction(flying, extent=(-4, 4)) if kind == "extent" else PACKET


@pytest.mark.parametrize(
    ("kind", "t0", "backward"),
    [
        *((kind, 3, True) for kind in ("formula", "extent", "grid")),
        ("grid", 1, False),
        ("formula", -1.5, False),
        ("formula", 0, True),
        ("formula", 300, False),
    ],
)
def test_paths_keep_the_born_law_from_any_start_and_either_way(kind, t0, backward):
    assert_born_law(packet(kind), t0, backward)


@pytest.mark.parametrize(
    "state", ["1s + 2p0 + 2p+1", pyatom.systems.double_slit()], ids=["atom", "slits"]
)
def test_bohms_paths_retrace_themselves(state):
    def missed(refine):
        options = {"trajectories": 200, "diffusion": 0, "refine": refine, "dt": 0.5, "seed": 1}
        out = pyatom.simulate(state, 5, method="adaptive", **options)
        wave, ends = out.state, out.outcomes
        start = ends.select(f"{name}_end" for name in wave.space.coordinates).to_numpy()
        back = pyatom.simulate(state, 5, t0=5, backward=True, start=start, **options).outcomes
        return max((back[f"{x}_end"] - ends[f"{x}_start"]).abs().max() for x in wave.space.axes)

    assert 4 * missed(4) < missed(1) < 1e-3


@pytest.mark.parametrize("screened", [False, True])
def test_an_atom_is_drawn_and_compared_at_its_own_time(screened):
    state = pyatom.state("1s + 2p0")
    if screened:
        state = pyatom.Superposition({central(): 1, central(l=1): 1})
    run = pyatom.simulate(state, 4, t0=10, backward=True, trajectories=2000, seed=1, every=None)
    for end, t in (("start", 10), ("end", 6)):
        theta = run.outcomes[f"theta_{end}"]
        assert (
            born_p_value(state, "theta", theta, t) > UNLIKELY > born_p_value(state, "theta", theta)
        )
    assert run.deviation().filter(coordinate="theta")["deviation"][-1] < 0.08


def test_backward_paths_turn_the_other_way_and_keep_the_sign_of_l_z():
    run = pyatom.simulate("2p+1", 200, backward=True, trajectories=400, seed=1, dt=2)
    exact = run.state.exact()
    for name in ("L_z", "winding_rate", "b_phi"):
        assert sigmas(run.averages[name], exact[name]) < SIGMAS < sigmas(run.averages[name], 0)
    turned = np.diff(run.trajectory["phi_unwrapped"].to_numpy().reshape(-1, 400)[[0, -1]].T)[:, 0]
    assert_allclose(turned / -200, run.averages["winding_rate"], atol=1e-9)
    # In a ring, b follows a by a quarter of a turn in either direction of the run.
    rows = {"trajectories": 400, "seed": 1, "method": "adaptive"}
    ahead, behind = (
        pyatom.simulate("2p+1", 200, backward=way, **rows).correlation("x", "y", 10).row(-1)
        for way in (False, True)
    )
    assert abs(ahead[1] - behind[1]) < SIGMAS * np.hypot(ahead[2], behind[2]) < ahead[1]


def test_clocks_and_passages_follow_t():
    def at(x):
        return 2 * x + 0.5 * width(x)

    clocks = {"met": pyatom.first_time(lambda t: t < 2.5), "late": lambda t: t > 2}
    options = {"t0": 3, "backward": True, "start": at(3), "diffusion": 0, "observables": clocks}
    passage = pyatom.first_passage(PACKET, lambda x: x <= at(1), trajectories=1, **options)
    assert_allclose(passage.outcomes.select("t_end", "met", "late").row(0), [1, 2.5, 1], atol=1e-4)
    assert passage.times["time"][0] == pytest.approx(2, abs=1e-4)
    rows = pl.concat(pyatom.stream(PACKET, 2, **options))
    assert_allclose(rows["x"], at(rows["t"].to_numpy()), atol=1e-5)


@pytest.mark.parametrize("backward", [False, True])
def test_a_brief_jolt_is_resolved_long_after_t_0(backward):
    def jolted(x, t):
        phase = (t - 5000.3) / 1e-3
        return np.exp(-((x - np.tanh(phase) / 2) ** 2) / 2 + 500j * x * (1 - np.tanh(phase) ** 2))

    options = {"t0": 5000 + backward, "backward": backward, "diffusion": 0, "start": 0}
    run = pyatom.simulate(pyatom.Wavefunction(jolted), 1, **options)
    assert run.outcomes["x_end"][0] == pytest.approx(-1 if backward else 1, abs=1e-3)


def test_a_start_at_zero_changes_no_bit():
    options = {"trajectories": 9, "seed": 1, "steps": 20}
    for state in (PACKET, "2s"):
        assert_same(pyatom.simulate(state, **options), pyatom.simulate(state, t0=0, **options))


@pytest.mark.parametrize(("state", "other"), [("grid", "formula"), ("formula", "grid")])
def test_another_state_gives_the_starts_at_t0(state, other):
    run = pyatom.simulate(packet(state), 0.1, t0=2, start=packet(other), trajectories=2000, seed=1)
    assert fits(run.outcomes["x_start"], 2)
    assert not fits(run.outcomes["x_start"], 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t0": 7}, "outside the time"),
        ({"t0": 2, "duration": 3, "backward": True}, "longer than"),
        ({"t0": 2, "snapshots": [1]}, "before the start"),
        ({"t0": 2, "backward": True, "snapshots": [-1]}, "after the end"),
        ({"t0": 1e-15}, "looks like seconds"),
        ({"start": pyatom.Wavefunction(lambda q: np.exp(-q * q))}, "the same coordinates"),
    ],
)
def test_bad_times_and_starts_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        pyatom.simulate(leaking(), **options)


def test_a_start_too_late_for_its_steps_is_refused():
    with pytest.raises(ValueError, match="too far from 0"):
        pyatom.simulate("1s", 1, t0="1 s")


def test_equal_cells_give_the_h_of_their_definition():
    def mode(n):
        return pyatom.Wavefunction(lambda x: np.sin(n * x), extent=(0, np.pi), boundary="wall")

    run = pyatom.simulate(mode(2), steps=1, start=mode(1), trajectories=4000, seed=1)
    edges = np.linspace(0, np.pi, 33)
    shares = np.histogram(run.outcomes["x_start"], edges)[0] / 4000
    masses = np.diff(edges - np.sin(4 * edges) / 4) / np.pi
    assert run.relaxation(32, "uniform")["H"][0] == pytest.approx(
        stats.entropy(shares, masses), rel=2e-3
    )
    assert run.relaxation(32)["H"][0] != pytest.approx(stats.entropy(shares, masses), rel=0.02)
    with pytest.raises(ValueError, match="uniform"):
        run.relaxation(grid="even")
