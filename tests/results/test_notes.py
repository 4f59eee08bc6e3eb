"""Notes appear when a number is off, say by how much and what to do, and are otherwise absent."""

import re
import warnings

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyatom
from pyatom import CentralState, Hydrogen, Superposition, plot

SHELL = CentralState(lambda r: (r - 7) ** 2 / 2)
STATES = [
    *(
        pyatom.state(name, Z)
        for name in ("1s", "2s", "2p0", "2p+1", "3d-1", "5s", "2px", "sp3")
        for Z in (0.5, 1, 10)
    ),
    Superposition({"1s": 1, "2p+1": 1j}, Z=3),
    SHELL,
    CentralState(lambda r: 400**2 * (r - 5) ** 2 / 2),
    CentralState(lambda r: r**2 / 2, 1, 2, 1),
    CentralState(lambda r: np.where(r < 1.1, -500.0, 0.0)),
    CentralState(lambda r: -1 / r - 0.05 / r**2),
]


def simulate(state, **changes):
    return pyatom.simulate(
        state, **{"seed": 1, "every": None, "threads": 1, "method": "euler"} | changes
    )


def far_off(run):
    miss = (pl.col("estimate") - pl.col("exact")).abs()
    return run.summary().filter(miss > 5 * pl.col("stderr"))


def test_no_average_is_far_off_without_a_note_that_gives_the_size():
    seen = []

    @settings(max_examples=100)
    @given(
        st.sampled_from(STATES),
        st.sampled_from(["euler", "euler", "euler", "metropolis"]),
        st.floats(-3.5, 0.5),
        st.floats(-0.5, 3),
        st.sampled_from([1, 12, 300]),
        st.sampled_from([1, 1, 0.3, 0]),
    )
    def check(state, method, step, cap, trajectories, diffusion):
        kinetic = state.energy - state.exact()["V"]
        run = simulate(
            state,
            method=method if state.stationary else "euler",
            dt=10**step / kinetic,
            v_max=10**cap * kinetic**0.5,
            steps=300_000 // trajectories,
            trajectories=trajectories,
            diffusion=diffusion,
        )
        for name, estimate, _, exact, _, note in far_off(run).rows():
            said = re.search(rf"\b{name} is ([\d.,e+-]+)(%?).*? too (high|low)", note)
            miss = abs(estimate - exact) * (100 / abs(exact) if said[2] else 1)
            assert float(said[1].replace(",", "")) == pytest.approx(miss, rel=0.05)
            assert (said[3] == "high") == (estimate > exact)
            seen.append(name)

    check()
    assert set(seen) >= {"T_r", "T_theta", "T_phi", "V", "E", "r", "b_phi", "L_z"}


def test_the_size_is_that_of_the_oscillators_discrete_chain():
    """Euler's step gives an oscillator the variance 1/(2 − dt), where the true one is 1/2."""
    run = simulate(SHELL, dt=0.2, steps=100_000, trajectories=32)
    with pytest.warns(pyatom.AccuracyWarning, match="step may bias.*T_r is 1[01].*lower dt"):
        notes = dict(run.summary().select("quantity", "note").rows())
    assert "V is 11" in notes["V"]
    assert notes["r"] is None


@pytest.mark.parametrize("state", [Hydrogen(1), Hydrogen(1, Z=1.1), CentralState(lambda r: -1 / r)])
@pytest.mark.parametrize("changes", [{"steps": 3e6}, {"steps": 99}, {"steps": 1e5, "dt": 0.1}])
def test_a_constant_gets_no_note_and_no_false_digits(state, changes):
    run = simulate(state, **changes)
    _, estimate, error, exact, _, note = run.summary().row(0)
    assert note is None
    assert abs(estimate - exact) <= error < 1e-7
    assert re.search(rf"T_r +{exact:g} +{exact:g} +Eh", str(run.summary()))


@pytest.mark.parametrize(
    ("state", "changes"),
    [
        ("1s", {"duration": "0.1 ps"}),
        ("2p+1", {"duration": "2 fs", "trajectories": 64}),
        (SHELL, {"duration": 20, "trajectories": 64}),
        ("2s", {"duration": 2, "trajectories": 2000}),
    ],
)
def test_a_sound_run_gets_no_warning(state, changes):
    run = simulate(state, **changes)
    with warnings.catch_warnings(action="error"):
        assert run.summary()["stderr"].null_count() == 0
        plot.distributions(run)


def test_a_rare_shell_withholds_only_what_it_could_move():
    run = simulate("30s", method="metropolis", steps=50_000, trajectories=128)
    rows = {row["quantity"]: row for row in run.summary().iter_rows(named=True)}
    assert abs(rows["r"]["estimate"] - 1350) < 4.5 * rows["r"]["stderr"] < 0.1 * 1350
    assert rows["T_r"]["stderr"] is rows["V"]["stderr"] is None
    assert re.search("r from 0 to 1.84 a0.*less than one.*times as long", rows["V"]["note"])
    assert "crossed" not in rows["V"]["note"]


@pytest.mark.parametrize(
    ("state", "changes", "reason"),
    [
        ("2p+1", {"dt": 0.01, "duration": 30}, "correlation times"),
        ("2s", {"dt": 0.01, "duration": 100, "trajectories": 8}, "Weighing it"),
        ("2s", {"method": "metropolis", "duration": 60, "trajectories": 8}, "Weighing it"),
        ("1s", {"dt": 0.01, "duration": 5, "trajectories": 64, "start": (8, 1, 0)}, "forgotten"),
    ],
)
def test_running_as_much_longer_as_advised_is_roughly_what_it_takes(state, changes, reason):
    def refusal(factor):
        run = simulate(state, **changes | {"duration": factor * changes["duration"]})
        return next((note for note in run.notes if reason in note), None)

    advised = float(re.search(r"about ([\d,.]+) times as long", refusal(1))[1].replace(",", ""))
    assert refusal(3 * advised) is None
    assert refusal(max(1, advised / 30)) is not None


@pytest.mark.parametrize("state", ["3d0", "2s", "2p0", "2px", "3dxy", "sp3"])
def test_one_lobe_is_said_on_the_picture_and_in_a_warning(state):
    run = pyatom.simulate(state, "5 fs", trajectories=1, seed=1)
    with pytest.warns(pyatom.AccuracyWarning, match="never left one lobe"):
        assert "never left one lobe" in plot.cloud(run).get_title()
    with pytest.warns(pyatom.AccuracyWarning, match="never left one lobe"):
        run.summary()
    filled = pyatom.simulate(state, steps=1, trajectories=2000, seed=1)
    with warnings.catch_warnings(action="error"):
        assert "lobe" not in plot.cloud(filled).get_title()


@pytest.fixture(scope="module")
def ion():
    return pyatom.simulate(Hydrogen(3, 2, Z=4), steps=5000, seed=1)


@pytest.mark.parametrize(
    "name",
    [
        *("distributions", "convergence", "circulation", "deviation", "tails", "energies"),
        *("angular_momentum", "dipole", "paths", "cloud", "sphere"),
    ],
)
def test_every_picture_shows_the_charge_and_the_one_lobe(ion, name):
    drawn = getattr(plot, name)(ion)
    words = " ".join(
        item.get_text() for item in drawn.figure.findobj(lambda a: hasattr(a, "get_text"))
    )
    assert "3d0 (Z = 4)" in words
    assert "never left one lobe" in words


def test_energies_near_collapse_get_no_error():
    state = CentralState(lambda r: -1 / r - 0.124 / r**2)
    for method in ("euler", "metropolis"):
        run = simulate(state, steps=2000, trajectories=64, method=method)
        row = run.summary().row(3, named=True)
        assert (row["quantity"], row["stderr"]) == ("V", None)
        assert "near collapse" in row["note"]


def test_two_wells_are_lobes_though_no_node_parts_them():
    wells = CentralState(lambda r: 3 * ((r - 8) ** 2 - 4) ** 2 / 16)
    assert "never left one lobe" in simulate(wells, duration=5, start=(6, 1, 0)).notes[0]


def test_some_lobes_are_told_from_one():
    starts = [(9, 0.3, 0), (9, 2.8, 0)]
    run = simulate("3d0", duration=50, trajectories=2, start=starts)
    assert "missed some of the lobes" in run.notes[0]


def test_headers_show_the_charge():
    ion = Hydrogen(2, Z=3)
    assert "2s (Z = 3)" in repr(simulate(ion, steps=1))
    assert "2s (Z = 3)" in repr(pyatom.scan_cutoff(ion, [1], [0.001], 0.01, 2))
    assert plot.field(ion).get_title() == "2s (Z = 3)"


def test_a_part_of_a_summary_still_shows_its_notes_whole():
    run = simulate("2p+1", duration=30, dt=0.01)
    part = " ".join(str(run.summary().head(2)).split())
    assert "± ?" in part
    assert part.count(run.notes[0]) == 1
