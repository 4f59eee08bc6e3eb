"""Systems by name, their limits, and what a stored run keeps of them."""

import numpy as np
import pytest
from click.testing import CliRunner
from helpers import assert_same

import pyatom
from pyatom import cli, systems


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("kepler(3, 0.5)", "kepler(3, 0.5)"),
        (" Kepler ( eccentricity = 5e-1 ; N=3, ) ", "kepler(3, 0.5)"),
        ("h2-ion", "h2_ion(2, gerade)"),
        ("H2_ion(r=3 a0, parity=“Ungerade”)", "h2_ion(3, ungerade)"),
        ("double slit(4, distance=50)", "double_slit(4, 0.5, 2, 50)"),
    ],
)
def test_names_as_people_type_them(text, name):
    state = pyatom.state(text)
    assert state.name == name
    assert pyatom.state(name) == state


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("kepler", r"missing.*Write kepler\(n, eccentricity\)"),
        ("kepler(30, e=0.6)", "'e'"),
        ("kepler(30, 0,6)", "too many"),
        ("kepler(n=3, 0.5)", "without a name"),
        ("kepler(n=3, n=4)", "twice"),
        ("kepler(3, 0.5", "brackets"),
        ("kepler(print(1), 0)", "brackets"),
        ("kepler(three, 0)", "n='three'"),
        ("kepler(101, 0)", "limit of 100"),
        ("kepler(2.5, 0)", "whole"),
        ("kepler(3, 1)", "below 1"),
        ("kepler(3, -0.1)", "at least 0"),
        ("kepler(3, nan)", "finite"),
        ("h2_ion(0.1)", "at least 0.2"),
        ("h2_ion(1 nm)", "limit of 0.635013 nm"),
        ("h2_ion(2, odd)", "gerade, ungerade"),
        ("helium(0.9)", "at least 1"),
        ("helium(1, triplet)", "at least 1.5"),
        ("helium(101)", "limit of 100"),
        ("helium + 1s", "brackets"),
        ("double_slit(width=0)", "width"),
        ("double_slit(1000)", "separation"),
        ("double_slit(speed=1 c)", "speed"),
        ("double_slit(distance=1)", "distance"),
    ],
)
def test_bad_names_and_parameters_are_refused(text, reason):
    with pytest.raises(ValueError, match=reason):
        pyatom.state(text)


def test_a_charge_goes_only_to_helium():
    with pytest.raises(ValueError, match="takes no Z"):
        pyatom.state("h2_ion", Z=2)
    with pytest.raises(ValueError, match="contradicts"):
        pyatom.state("helium(2)", Z=3)
    with pytest.raises(ValueError, match="takes no mass"):
        pyatom.state("helium", mass=2)


@pytest.mark.parametrize(
    ("arguments", "name"),
    [(["helium", "-Z", "3"], "helium(3, singlet)"), (["kepler(3, 0.6)"], "kepler(3, 0.6)")],
)
def test_the_command_runs_them(arguments, name):
    result = CliRunner().invoke(cli.commands, ["run", *arguments, "--steps", "20"])
    assert result.exit_code == 0, result.output
    assert name in result.output


def test_a_stored_run_keeps_what_is_known(tmp_path):
    state = systems.kepler(3, 0.5)
    run = pyatom.simulate(state, steps=20, seed=1, out=tmp_path / "run")
    loaded = pyatom.load(tmp_path / "run")
    assert_same(run, loaded)
    assert loaded.state.exact() == state.exact()
    assert loaded.state.scene.nuclei == ((0, 0, 0),)
    x, y, _ = np.array(loaded.state.scene.guide).T
    np.testing.assert_allclose(np.hypot(x, y) + 0.5 * x, 9 * 0.75)


def test_a_scan_of_one_is_refused():
    with pytest.raises(ValueError, match="a scan varies the paper's step"):
        pyatom.scan_cutoff("h2_ion")


def test_the_command_starts_one_at_a_point(tmp_path):
    arguments = ["run", "h2_ion", "--start", "0,0,1a0", "--steps", "1", "--out", str(tmp_path)]
    assert CliRunner().invoke(cli.commands, arguments).exit_code == 0
    assert pyatom.load(tmp_path).trajectory["x", "y", "z"].row(0) == (0, 0, 1)
