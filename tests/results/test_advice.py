"""Every remedy that a note offers can be followed, and no warning is about a trifle."""

import ast
import re
import shlex
import warnings

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

import pyatom
from pyatom import Wavefunction, cli

FREE = Wavefunction(lambda x, t: np.exp(-x * x / (2 + 2j * t)) / np.sqrt(1 + 1j * t))
PLANE = Wavefunction(lambda x: np.exp(1j * x))


@pytest.fixture(scope="module")
def barrier():
    return pyatom.state("barrier")


def warned(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return " ".join(str(own.message) for own in caught)


def arguments_in(text):
    """Return the arguments that advice names, the last of each."""
    pairs = re.findall(r"""(\w+)=('[^']*'|"[^"]*"|\d+(?:\.\d+)?)""", text)
    return {name: ast.literal_eval(value) for name, value in pairs}


@pytest.mark.parametrize(
    ("state", "given"),
    [
        (None, {"trajectories": 1}),
        (None, {"start": -15}),
        (None, {"start": [-15, -14], "diffusion": 0}),
        (FREE, {"trajectories": 1}),
        ("1s + 2p0", {"duration": 20, "trajectories": 1}),
        (PLANE, {"duration": 10, "start": 0}),
    ],
)
def test_a_state_that_ends_or_never_settles_is_told_what_does_help(barrier, state, given):
    state = state or barrier
    run = pyatom.simulate(state, seed=1, **given)
    for said in (warned(run.summary), warned(lambda: run.mean("x"))):
        assert "long" not in said
        mended = pyatom.simulate(state, seed=1, **given | arguments_in(said))
        assert mended.summary()["stderr"].null_count() == 0 < run.summary()["stderr"].null_count()


def test_a_state_with_no_born_law_is_never_told_to_start_from_it():
    for diffusion in (0, 1):
        run = pyatom.simulate(PLANE, 10, start=0, trajectories=50, diffusion=diffusion, seed=1)
        said = warned(lambda run=run: (run.summary(), run.mean("x"), run.correlation("x")))
        assert "die away" in said
        assert not re.search("born'|longer|as long", said)


def test_a_path_between_closed_nodes_is_not_told_to_run_longer():
    said = warned(pyatom.simulate("2s", 200, trajectories=1, seed=1).summary)
    assert "one lobe" in said
    assert "as long" not in said
    assert set(re.findall(r"trajectories=(\d+)", said)) == {"200"}
    assert not warned(pyatom.simulate("2s", 200, trajectories=200, seed=1).summary)


def test_paths_are_followed_further_only_where_the_state_goes_on(barrier):
    target, given = {"through": lambda x: x > 5}, {"trajectories": 60, "seed": 1}
    for limit, remedy in [(None, "known no further"), (20, "larger limit|for longer")]:
        found = pyatom.first_passage(barrier, target, limit=limit, **given)
        run = pyatom.simulate(barrier, limit, stop=target, **given)
        assert re.search(remedy, warned(found.summary))
        assert re.search(remedy, warned(lambda run=run: run.expect("t_end")))


@pytest.mark.parametrize("dt", [400, "10 fs"])
def test_an_advised_step_can_be_pasted_and_is_in_the_runs_units(dt):
    given = {"method": "metropolis", "steps": 300, "trajectories": 16, "seed": 1}
    (note,) = (own for own in pyatom.simulate("1s", dt=dt, **given).notes if "stick" in own)
    assert ("au" in arguments_in(note)["dt"]) == (dt == 400)
    assert "stick" not in " ".join(pyatom.simulate("1s", **given | arguments_in(note)).notes)


def test_the_command_advises_its_own_options():
    def printed(line):
        result = CliRunner().invoke(cli.commands, shlex.split(line), catch_exceptions=False)
        return " ".join(result.output.split())

    line = "run 1s --duration 5au --diffusion 0 --start 1a0,1,0 --seed 1"
    first = printed(line)
    assert "use --trajectories 1000 with --start born." in first
    assert "± ?" in first
    assert "± ?" not in printed(line.replace("--start 1a0,1,0", "--trajectories 1000 --start born"))


@pytest.mark.parametrize(("state", "remedy"), [("H", 'write "1s"'), ("He", "CentralState in a")])
def test_drive_says_what_to_give_for_an_atom(state, remedy):
    with pytest.raises(ValueError, match=remedy):
        pyatom.drive(state, 0.01, 10)


def test_a_miss_is_announced_only_past_the_promised_accuracy():
    """Long steps move V by over 1%, and a local energy that is nearly flat by a trifle."""
    trial = Wavefunction(lambda x: np.exp(-x * x / 2), lambda x: x * x / 2 + 1e-4 * x**4)
    given = {"trajectories": 1000, "refine": 0.25, "seed": 1, "every": None}
    run = pyatom.simulate(trial, 2000, **given)
    _, estimate, error, *_ = run.summary().row(by_predicate=pl.col("quantity") == "E")
    assert 4.5 * error < abs(estimate - (0.5 + 0.75e-4)) < 1e-5
    said = warned(run.summary)
    assert re.findall(r"\b(\w) is [\d.]+% too", said) == ["T", "V"]
    assert not warned(pyatom.simulate(trial, 1000, **given | arguments_in(said)).summary)


def test_a_start_is_forgotten_where_it_moves_an_average_by_a_trifle():
    trial = Wavefunction(lambda x: np.exp(-x * x / 2), lambda x: x * x / 2 + 1e-5 * x**2)
    table = pyatom.simulate(trial, 4, trajectories=2000, start=[-2, 2] * 1000, seed=1).summary()
    assert table.filter(pl.col("stderr").is_null())["quantity"].to_list() == ["T", "V"]
