"""Sums of states as names, and coefficients of zero."""

import contextlib

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import pyatom
from pyatom import Hydrogen, Superposition

HALF = 0.5**0.5


def distance(a, b):
    ours, theirs = (dict(getattr(own, "coefficients", {own: 1})) for own in (a, b))
    return np.linalg.norm([ours.get(term, 0) - theirs.get(term, 0) for term in ours | theirs])


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("1s + i 2p0", {"1s": 1, "2p0": 1j}),
        ("1S+i2P0", {"1s": 1, "2p0": 1j}),
        ("0.5 1s − 0.866i 2p0", {"1s": 0.5, "2p0": -0.866j}),
        ("-1s + (0.5-0.5i) 3d-2", {"1s": -1, "3d-2": 0.5 - 0.5j}),
        ("1s + -1e-05 2s", {"1s": 1, "2s": -1e-5}),
        ("2p+1 + 2p-1", {"2p+1": 1, "2p-1": 1}),
        ("2p+1-2p-1", {"2p+1": 1, "2p-1": -1}),
        ("2s+1s", {"2s": 1, "1s": 1}),
        ("(2,1,1) - 2 (2,1,-1)", {"2p+1": 1, "2p-1": -2}),
        ("3dx²-y² - 3dz² + sp³", {"3dx2-y2": 1, "3dz2": -1, "sp3": 1}),
        ("4fy(3x2-y2) + 2*2px", {"4fy(3x2-y2)": 1, "2px": 2}),
        ("7i+1 + 7i 7i0", {"7i+1": 1, "7i0": 7j}),
        ("(1s + 2s)/√2 + 3s", {"1s": HALF, "2s": HALF, "3s": 1}),
        ("1/2 |1s⟩ + sqrt(3)/2 |2p0⟩", {"1s": 1, "2p0": 3**0.5}),
        ("1s - i(2s - 0.5j*3s)", {"1s": 1, "2s": -1j, "3s": -0.5}),
        ("1s + 1s + 2s + 0 3s", {"1s": 2, "2s": 1}),
        ("2 (1s)", {"1s": 1}),
        ("3 sp3", {"3sp3": 1}),
    ],
)
def test_sums_are_names(text, terms):
    assert distance(pyatom.state(text, Z=2), Superposition(terms, Z=2)) < 1e-15


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1s +", "not the name"),
        ("1s + 2q7x", "'2q7x' is not the name"),
        ("1s 2s", "not the name"),
        ("0.51s + 2s", "not the name"),
        ("1 000 1s + 2s", "not the name"),
        ("0,5 1s + 2s", "not the name"),
        ("1s + 2p", "2p does not say which m"),
        ("1s + 3 sp3", "shell or a factor"),
        ("1s + 2(sp3)", "shell or a factor"),
        ("1s - 1s", "zero"),
        ("1s + 1/0 2s", "divides by zero"),
        ("1s + 1e999 2s", "finite"),
        ("(1s + 2s", "brackets"),
        ("(" * 999 + "1s + 2s" + ")" * 999, "too deep"),
        ("a sum of 9 states", "write them out"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_sums(text, message):
    with pytest.raises(ValueError, match=message):
        pyatom.state(text)


NAMES = st.sampled_from(
    [
        "1s",
        "2s",
        "2p+1",
        "2p-1",
        "2p0",
        "2px",
        "3dx2-y2",
        "4fy(3x2-y2)",
        "3d_{xy}",
        "sp",
        "sp3",
        "3sp2",
        "7i+1",
        "8i0",
        "22,21,-3",
    ]
) | st.sampled_from(["3d z2", "1s + i 2s"])
PARTS = st.sampled_from([0, 1, -1, 0.9999, 1e-5, 6e-17]) | st.floats(-2, 2).map(
    lambda x: round(x, 6)
)


@settings(max_examples=150)
@given(st.dictionaries(NAMES, st.builds(complex, PARTS, PARTS), min_size=1, max_size=3))
def test_a_printed_name_gives_the_state_back(terms):
    try:
        state = Superposition(terms)
    except ValueError:
        assume(False)
    assume(not state.name.startswith("a sum of"))
    # Three digits hold each coefficient to half a percent.
    assert distance(pyatom.state(state.name), state) < 0.01


@settings(max_examples=150)
@given(st.lists(st.sampled_from([*"+-*/()i.e02 √", "1s", "2p", "sp"]), max_size=9).map("".join))
def test_any_sum_is_read_or_refused(text):
    with contextlib.suppress(ValueError):
        assert pyatom.state(text).energy < 0


@pytest.mark.parametrize("degrees", [0, 30, 90, 180])
def test_a_sweep_reaches_its_ends(degrees):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    state = Superposition({"1s": c, "2p0": s})
    assert state.energy == pytest.approx(-(c**2) / 2 - s**2 / 8)
    assert state.name == {0: "1s", 30: "1s + 0.577 2p0", 90: "2p0", 180: "-1s"}[degrees]
    assert state.stationary == (degrees != 30)
    run = pyatom.simulate(state, steps=100, trajectories=4, seed=1)
    assert np.isfinite(run.averages.to_numpy()).all()


def test_a_term_of_zero_must_still_be_a_state():
    with pytest.raises(ValueError, match="not the name"):
        Superposition({"1s": 1, "2x?": 0})


def test_labels_show_the_charge():
    assert (Hydrogen(1).label, Hydrogen(1, Z=10).label) == ("1s", "1s (Z = 10)")
    assert pyatom.state("1s + i 2p0", Z=0.5).label == "1s + i 2p0 (Z = 0.5)"
