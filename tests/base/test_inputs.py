"""Values as people type them, and the errors for those that make no sense."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyatom
from pyatom import Hydrogen, Superposition, units

NAN = float("nan")


@pytest.mark.parametrize(
    "text", ["1ps", "1 PS", "1e-12 s", " 1000 fs ", "1.0\u00a0ps", "1E−12s", "+.001 ns", "1e-6 µs"]
)
def test_times(text):
    assert units.time(text) == units.time("1 ps") == pytest.approx(41341.3733)


def test_speeds_and_lengths():
    assert units.speed("0.1 c") == pytest.approx(13.7035999) == units.speed("29979.2458 km/s")
    assert units.length("4 a₀") == units.length("4 Bohr") == units.length("4 au") == 4
    assert units.length("1 Å") == pytest.approx(1.88972612) == units.length("100pm")


@pytest.mark.parametrize(
    "name",
    [
        "2P+1",
        "2p1",
        " 2p +1 ",
        "(2, 1, 1)",
        "2,1,1",
        "2 1 1",
        "[2.0, 1, +1]",
        (2, 1, 1),
        np.array([2, 1, 1]),
    ],
)
def test_state_names(name):
    assert pyatom.state(name) == Hydrogen(2.0, np.int8(1), np.int64(1))


def test_typographic_minus():
    assert pyatom.state("2p−1") == pyatom.state("2p–1") == Hydrogen(2, 1, -1)


def test_counts_may_be_floats_or_numpy_integers():
    run = pyatom.simulate(
        "1s", steps=1e6, trajectories=np.int32(2), seed=np.uint64(2**63 + 1), every=1e5, threads=2.0
    )
    assert (run.settings.steps, run.settings.seed, run.trajectory.height) == (10**6, 2**63 + 1, 22)


def test_steps_are_rounded_and_dt_is_kept():
    run = pyatom.simulate("1s", "0.3 fs", dt="0.1 fs")
    assert (run.settings.steps, run.settings.dt) == (3, units.time("0.1 fs"))
    assert pyatom.simulate("1s", 1.06, dt=0.1).settings.steps == 11


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((2, 2, 0), "l=2.*less than n"),
        ((2, 1, -2), r"m=-2.*\|m\|"),
        ((2.5, 0, 0), "n=2.5.*whole"),
        ((0, 0, 0), "n=0"),
        ((101, 0, 0), "n=101.*100"),
        ((NAN, 0, 0), "n=nan"),
        (("2", 0, 0), "n='2'"),
        ((True, 0, 0), "n=True"),
        ((1, 0, 0, 0), "Z=0"),
    ],
)
def test_bad_quantum_numbers(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Hydrogen(*arguments)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"state": "2p"}, r"2p-1, 2p0, 2p\+1"),
        ({"state": "1p0"}, "less than n"),
        ({"state": "hydrogen"}, "not the name of a state"),
        ({"state": 2}, "state=2"),
        ({"duration": NAN}, "duration=nan"),
        ({"duration": "nan ps"}, "duration='nan ps'"),
        ({"duration": "-1 ps"}, "not be negative"),
        ({"duration": "1 parsec"}, "no known unit of time"),
        ({"duration": "1 c"}, "no known unit of time"),
        ({"duration": "0,5 ps"}, "decimal point"),
        ({"duration": "5"}, "needs a unit"),
        ({"duration": 1e-12}, '"1e-12 s"'),
        ({"duration": "1 s"}, "past the limit"),
        ({"steps": 5}, "only one"),
        ({"duration": None, "steps": 1.5}, "whole"),
        ({"duration": None, "steps": 10**400}, "steps="),
        ({"dt": 1e-20}, 'looks like seconds.*"1e-20 s"'),
        ({"dt": 0}, "positive"),
        ({"dt": "1 ns"}, "across the whole atom"),
        ({"v_max": float("inf")}, "v_max=inf"),
        ({"trajectories": 0}, "trajectories=0"),
        ({"trajectories": 1e8}, "past the limit"),
        ({"seed": -1}, "seed=-1"),
        ({"seed": 2**128}, "seed="),
        ({"start": "nucleus"}, '"born"'),
        ({"start": (1, 2)}, "shape"),
        ({"start": (-1, 0, 0)}, "0 ≤ r"),
        ({"start": (1, 90, 0)}, "radians"),
        ({"start": (1, NAN, 0)}, "NaN"),
        ({"start": np.ones((3, 3)), "trajectories": 2}, "3 starts"),
        ({"every": 0}, "every=0"),
        ({"every": "all"}, '"auto"'),
        ({"columns": ["R2"]}, "phi_unwrapped"),
        ({"snapshots": ["1 ps"]}, "after the end"),
        ({"snapshots": 10**5}, "past the limit"),
        ({"snapshots": 1000, "trajectories": 10**6}, "fewer snapshots"),
        ({"method": "heun"}, "euler, metropolis"),
        ({"diffusion": -1}, "diffusion=-1"),
        ({"radial_noise": "no"}, "True or False"),
        ({"radial_noise": False, "state": "2px"}, "eigenstate"),
        ({"noise": np.zeros((1, 5, 3))}, "noise has shape"),
        ({"threads": 0}, "threads=0"),
        ({"executor": "dask"}, "Executor"),
        ({"out": ""}, "name a folder"),
        ({"duration": "100 ps", "every": 1}, r"1\.2 TB.*raise every.*out="),
        ({"method": "metropolis", "state": Superposition({"1s": 1, "2s": 1})}, "stationary"),
        ({"method": "metropolis", "state": Superposition({"2s": 1, "2p0": 1j})}, "turns about z"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pyatom.simulate(**{"state": "2p+1", "duration": "1 fs", "method": "euler"} | changes)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({}, "empty"),
        ({"1s": 0}, "zero coefficient"),
        ({"1s": 1, "2s": complex(0, NAN)}, "finite"),
        ({"1s": "1"}, "coefficient"),
        ({"2p0": 1, "2pz": -1}, "cancel"),
        ({"1s": 1, Hydrogen(2, 0, 0, Z=2): 1}, "same nucleus"),
        (["1s"], "must be like"),
    ],
)
def test_bad_superpositions(terms, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Superposition(terms)


@settings(max_examples=300)
@given(st.text("0123456789spdfxyzeau+-−.,() ²", max_size=9))
def test_any_text_is_read_or_refused(text):
    with contextlib.suppress(ValueError):
        assert pyatom.state(text).energy < 0
    with contextlib.suppress(ValueError):
        assert 0 <= units.time(text) < np.inf


def test_a_lone_time_span_is_a_snapshot_and_no_count():
    run = pyatom.simulate("1s", "4 as", method="euler", snapshots=np.timedelta64(2, "as"))
    assert run.settings.snapshots == pytest.approx([units.time("2 as"), units.time("4 as")])
