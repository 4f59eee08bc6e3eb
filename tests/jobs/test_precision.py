"""A first call that gives an answer."""

import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from helpers import SIGMAS

import pyatom
from pyatom import cli
from pyatom._analysis import goal

HEAVY = pyatom.Wavefunction(lambda x: np.exp(-((x - 3) ** 2) * 200), mass=1836)


@pytest.mark.parametrize("state", ["2s", "2p+1", "1s + 2p0", pyatom.state("1s", Z=40), HEAVY])
def test_every_average_has_the_error_that_was_asked_for(state):
    summary = pyatom.simulate(state, precision=0.03, seed=1, every=None).summary()
    assert summary["stderr"].null_count() == 0
    estimate, error, exact = summary.select("estimate", "stderr", "exact").to_numpy().T
    assert np.all(np.abs(estimate - exact) <= SIGMAS * error + 1e-12)
    assert np.all(error <= 0.03 * np.abs(estimate), where=np.abs(exact) > 1e-9)


def test_a_seed_gives_one_answer_which_its_settings_repeat(tmp_path):
    run = pyatom.simulate("2s", precision="5%", seed=1, every=None, out=tmp_path)
    assert run.settings.trajectories > 1000
    again = pyatom.simulate("2s", precision=0.05, seed=1, every=None, threads=1)
    plain = pyatom.simulate(**dict(run.settings) | {"duration": None})
    for other in (again, plain, pyatom.load(tmp_path)):
        assert other.averages.equals(run.averages)
    with pytest.raises(pyatom.StorageError, match="already holds"):
        pyatom.simulate("2s", precision=0.05, out=tmp_path)


def test_too_much_work_is_not_begun(monkeypatch):
    monkeypatch.setattr(goal, "MOST_WORK", 1e7)
    monkeypatch.setattr(goal, "USUAL_WORK", 1e7)
    with pytest.warns(pyatom.AccuracyWarning, match="not reached: T_r .* would take about"):
        run = pyatom.simulate("2s", precision=0.01, seed=1, every=None)
    assert run.settings.trajectories < 5000
    assert "not reached" in run.notes[-1]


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
    script = "import pyatom; print(pyatom.simulate('2s', steps=1000, seed=1).summary())"
    for flags in ([], ["-W", "ignore"]):
        said = subprocess.check_output(
            [sys.executable, *flags, "-c", script], stderr=subprocess.STDOUT
        )
        assert " ".join(said.decode().split()).count("too few correlation times") == 1


def test_the_help_cuts_no_line():
    assert "..." not in CliRunner().invoke(cli.commands, ["--help"]).output.split("Commands:")[1]
