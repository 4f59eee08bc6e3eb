"""A first call that gives an answer."""

import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from helpers import SIGMAS, assert_same, planned

import pyatom
from pyatom import cli

HEAVY = pyatom.Wavefunction(lambda x: np.exp(-((x - 3) ** 2) * 200), mass=1836)


@pytest.mark.parametrize("state", ["2s", "2p+1", "1s + 2p0", pyatom.state("1s", Z=40), HEAVY])
def test_every_average_has_the_error_that_was_asked_for(state):
    summary = pyatom.simulate(state, precision=0.03, seed=1, every=None).summary()
    assert summary["stderr"].null_count() == 0
    estimate, error, exact = summary.select("estimate", "stderr", "exact").to_numpy().T
    assert np.all(np.abs(estimate - exact) <= SIGMAS * error + 1e-12)
    assert np.all(error <= 0.03 * np.abs(estimate), where=np.abs(exact) > 1e-9)


def assert_right(run, precision, names):
    summary = run.summary()
    assert summary["stderr"].null_count() == 0
    estimate, error, exact = summary.select("estimate", "stderr", "exact").to_numpy().T
    assert np.all(np.abs(estimate - exact) <= SIGMAS * error + 3e-3 * np.abs(exact) + 1e-18)
    for row in summary.filter(pl.col("quantity").is_in(names)).iter_rows(named=True):
        assert row["stderr"] <= precision * abs(row["estimate"])


def test_a_bare_call_is_one_at_a_percent():
    bare = pyatom.simulate("2p+1", seed=1)
    assert_same(bare, pyatom.simulate("2p+1", precision=0.01, seed=1))
    assert_right(bare, 0.01, pyatom.state("2p+1").exact())


@pytest.mark.parametrize(
    ("state", "given", "method", "paths"),
    [
        ("1s", {"trajectories": 3}, "adaptive", 3),
        ("1s", {"start": (1, 1, 1)}, "adaptive", 1),
        ("1s", {"start": "2s"}, "adaptive", 1),
        ("1s", {"method": "adaptive"}, "adaptive", 1),
        ("1s", {"method": "euler"}, "euler", 1),
        ("1s", {"dt": "10 zs"}, "euler", 1),
        ("1s", {"v_max": "1 c"}, "euler", 1),
        ("1s", {"radial_noise": True}, "euler", 1),
        ("1s", {"duration": None, "steps": 9}, "euler", 1),
        ("1s", {"duration": None, "noise": np.zeros((1, 9, 3))}, "euler", 1),
        ("1s", {"dt": 0.1, "stop": {"far": lambda r: r > 9}}, "adaptive", 1),
        (HEAVY, {"dt": 0.1}, "adaptive", 1),
    ],
)
def test_what_a_call_names_decides_its_method_and_paths(state, given, method, paths):
    settings = pyatom.simulate(state, **{"duration": 0.5} | given).settings
    assert (settings.method, settings.trajectories) == (method, paths)


def test_many_paths_share_the_default_duration():
    records = [planned(pyatom.simulate, "2s", trajectories=n).steps for n in (1, 200, 20_000)]
    assert records == [100_000, 100_000, 1000]


def test_a_stream_has_one_adaptive_path():
    rows = pl.concat(pyatom.stream("1s", 5, seed=1))
    assert rows.equals(pyatom.simulate("1s", 5, method="adaptive", every=1, seed=1).trajectory)


def test_a_mean_of_zero_is_measured_against_the_scatter():
    run = pyatom.simulate("double_slit", precision=0.04, seed=1, every=None)
    assert_right(run, 0.04, ["x", "T"])
    assert run.settings.trajectories <= 1000


def test_a_slow_trap_is_followed_for_its_own_time():
    mass, rate = 87 * 1822.9, 2 * np.pi / pyatom.units.time("10 ms")
    trap = pyatom.CentralState(lambda r: mass * (rate * r) ** 2 / 2, mass=mass)
    run = pyatom.simulate(trap, seed=1, every=None)
    assert run.settings.duration > 2 * np.pi / rate
    assert_right(run, 0.01, ["T_r", "V", "r"])
    slow = pyatom.CentralState(lambda r: (1e-6 * r) ** 2 / 2)
    assert pyatom.simulate(slow, method="metropolis", seed=1).summary()["stderr"].null_count() == 0


def rubidium(r):
    """The model potential of Marinescu, Sadeghpour and Dalgarno for s states."""
    charge = 1 + 36 * np.exp(-3.69628 * r) + r * (9.86069 - 0.1958 * r) * np.exp(-1.64915 * r)
    return -charge / r - 9.076 / (2 * r**4) * (1 - np.exp(-((r / 1.66242) ** 6)))


@pytest.mark.parametrize(
    "make", [lambda: pyatom.CentralState(rubidium, 49), lambda: "30px", lambda: "20,1,1"]
)
def test_shells_that_no_born_start_reaches_are_weighed(make):
    run = pyatom.simulate(make(), precision=0.02, seed=1, every=None)
    assert_right(run, 0.02, ["T_r", "V", "E", "r"])
    assert "rarest shells" in " ".join(run.notes)
    plain = pyatom.simulate(**dict(run.settings) | {"duration": None})
    assert plain.summary().filter(quantity="T_r")["stderr"].item() is None


def test_so_are_those_that_paths_leak_from():
    run = pyatom.simulate(pyatom.state("12s1/2", 60), precision=0.02, seed=1, every=None)
    assert_right(run, 0.02, ["T", "V", "r"])
    assert "rarest shells" in " ".join(run.notes)


def test_observables_reach_the_precision_too():
    options = {"precision": 0.05, "seed": 1, "every": None}
    clocks = {"far": lambda r: r > 4, "signed": lambda z: z}
    run = pyatom.simulate("1s", 2, observables=clocks, **options)
    _, estimate, error, _ = run.expect("far").row(0)
    assert error <= 0.05 * estimate
    assert abs(estimate - 2 * 41 * np.exp(-8)) < SIGMAS * error
    assert run.settings.trajectories > 5 * pyatom.simulate("1s", 2, **options).settings.trajectories


def test_a_seed_gives_one_answer_which_its_settings_repeat(tmp_path):
    run = pyatom.simulate("2s", precision="5%", seed=1, every=None, out=tmp_path)
    assert run.settings.trajectories > 1000
    again = pyatom.simulate("2s", precision=0.05, seed=1, every=None, threads=1)
    plain = pyatom.simulate(**dict(run.settings) | {"duration": None})
    for other in (again, plain, pyatom.load(tmp_path)):
        assert other.averages.equals(run.averages)
    with pytest.raises(pyatom.StorageError, match="already holds"):
        pyatom.simulate("2s", precision=0.05, out=tmp_path)


def test_no_work_is_spent_on_an_error_that_more_paths_cannot_give():
    with pytest.warns(pyatom.AccuracyWarning, match="not reached: .* got no error"):
        run = pyatom.simulate("1s", 5, start=(8, 1, 0), precision=0.05, seed=1, every=None)
    assert run.settings.trajectories == 1000


@pytest.mark.parametrize("given", [{}, {"precision": 0.01}])
def test_a_long_duration_gets_few_paths_or_is_refused(given):
    assert pyatom.simulate("1s", "100 fs", seed=1, every=None, **given).settings.trajectories < 300
    with pytest.raises(ValueError, match="path of 1 ns .* shorten the duration"):
        pyatom.simulate("1s", "1 ns", **given)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        *(({"precision": bad}, "between 0 and 1") for bad in (0, 1, -0.1, "fine", "x%", "300%")),
        ({"precision": 0.1, "method": "euler"}, "adaptive method"),
    ],
)
def test_bad_requests_are_refused(given, message):
    with pytest.raises(ValueError, match=message):
        pyatom.simulate("1s", **given)


def test_a_short_run_ends_with_the_call_to_make():
    lines = str(pyatom.simulate("2s", steps=1000, seed=1).summary()).splitlines()
    assert lines[-1].endswith('pyatom.simulate("2s", precision=0.01)')
    assert "(run.state, " in str(pyatom.simulate(HEAVY, steps=9, seed=1).summary())
    output = CliRunner().invoke(cli.commands, ["run", "2s", "--steps", "1000"]).output
    assert output.endswith("pyatom run 2s --precision 1%\n")
    output = CliRunner().invoke(cli.commands, ["run", "1s", "--precision", "1%"]).output
    assert "?" not in output
    assert "--precision" not in output
    assert "Exactly zero: T_theta, T_phi, b_phi." in output


def test_a_note_is_said_once():
    script = """if True:
        import warnings, pyatom
        run = pyatom.simulate("2s", steps=1000, seed=1)
        # The second time, Python itself holds back a warning that it has given.
        for action in ("default", None, "ignore", "always"):
            if action:
                warnings.simplefilter(action)
            print(run.summary(), end="@", flush=True)
    """
    said = subprocess.check_output([sys.executable, "-c", script], stderr=subprocess.STDOUT)
    parts = " ".join(said.decode(errors="replace").split()).split("@")[:-1]
    assert [part.count("too few correlation times") for part in parts] == [1] * 4
    assert ["See the warnings above" in part for part in parts] == [True, False, False, True]


def test_the_help_cuts_no_line():
    assert "..." not in CliRunner().invoke(cli.commands, ["--help"]).output.split("Commands:")[1]
