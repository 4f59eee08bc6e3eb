"""The command, as typed."""

import shlex
import sys

import pytest
from helpers import assert_same, python

import pyatom
from pyatom import cli, text


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["pyatom", *shlex.split(line)])
        with pytest.raises(SystemExit) as exit_:
            cli.main()
        return exit_.value.code or 0, *capsys.readouterr()

    return run


def test_run_show_resume_and_movie(command, tmp_path):
    status, printed, _ = command(
        "run 2P−1 --duration 0.2fs --trajectories 1e1 --seed 7 --every 100 --out 'runs/2p é'"
    )
    folder = tmp_path / "runs" / "2p é"
    assert status == 0
    assert_same(
        pyatom.load(folder), pyatom.simulate("2p-1", "0.2 fs", trajectories=10, seed=7, every=100)
    )
    assert (folder / "distributions.png").exists()
    shown = command("show 'runs/2p é'")[1]
    assert "L_z" in shown
    assert shown in printed
    assert "-3.40142" in command("show 'runs/2p é' --units eV")[1]
    assert "of 300 as" in command("resume 'runs/2p é' --duration 0.3fs")[1]
    assert command("movie 'runs/2p é' --frames 2")[0] == 0
    assert sorted(path.stem for path in folder.glob("*.gif")) == [
        "circulation",
        "cloud",
        "dashboard",
    ]


def test_every_option_reaches_the_run(command):
    line = (
        "run 2,1,1 -Z 2 --steps 100 --dt 0.01au --v-max 0.1c --start 4a0,1,-2 --columns r,x "
        "--snapshots 0.2au,0.5au"
    )
    assert (
        command(f"{line} --diffusion 0.5 --no-radial-noise --seed 18446744073709551617 --out a")[0]
        == 0
    )
    expected = pyatom.simulate(
        pyatom.Hydrogen(2, 1, 1, Z=2),
        steps=100,
        dt=0.01,
        v_max="0.1 c",
        start=(4, 1, -2),
        columns=["r", "x"],
        snapshots=[0.2, 0.5],
        diffusion=0.5,
        radial_noise=False,
        seed=2**64 + 1,
    )
    assert pyatom.load("a").settings == expected.settings


def test_scan(command, tmp_path):
    status, printed, _ = command(
        "scan 2s --v-max 0.01c,0.03c --dt 50zs --dt 100zs --duration 1fs --out s"
    )
    assert (status, pyatom.load("s").table.height) == (0, 4)
    assert "No plateau" in printed
    assert command("show s")[1] in printed
    assert (tmp_path / "s" / "scan.png").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run 2p", "2p-1, 2p0, 2p+1"),
        ("run 1s --duration 1", "needs a unit"),
        ("run 1s --dt 1e-20", "needs a unit"),
        ("run 1s --duration 0,5ps", "decimal point"),
        ("run 1s --duration -1ps", "negative"),
        ("run 1s --trajectories many", "trajectories='many'"),
        ("run 1s --start 4,1,0", "needs a unit"),
        ("run 1s --colour red", "--colour"),
        ("run 1s --duration 1ns --every 1", "raise every"),
        ("run", "STATE"),
        ("scan 2s --v-max 0,5c", "decimal point"),
        ("show nowhere", "not a folder"),
        ("resume .", "run.json"),
        ("paper 13", "choose from"),
    ],
)
def test_bad_input_is_one_line_and_status_2(command, line, message):
    status, printed, complaint = command(line)
    assert (status, printed, complaint.count("\n")) == (2, "", 1)
    assert message in complaint


def test_values_are_printed_to_their_errors():
    assert text.with_error(0.125132, 0.00134) == "0.1251 ± 0.0013"
    assert text.with_error(-5.4497e-19, 2.1e-21) == "(-5.450 ± 0.021)e-19"


def test_a_run_imports_no_plotting_or_statistics_library():
    code = "import sys, pyatom; pyatom.simulate('2s', steps=99).summary(); print(*sys.modules)"
    modules = set(python(code).stdout.split())
    assert "polars" in modules
    assert not modules & {"matplotlib", "scipy.stats", "pyarrow", "distributed"}
