"""The command, as typed."""

import os
import shlex
import shutil
import sys

import numpy as np
import pytest
from helpers import DATA, assert_same, python

import pyatom
from pyatom import cli


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["pyatom", *shlex.split(line)])
        with pytest.raises(SystemExit) as exit_:
            cli.main()
        return exit_.value.code or 0, *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("line", "starts"),
    [
        ("1s --start 4a0,1,0 --start 2a0,1,3", [[4, 1, 0], [2, 1, 3]]),
        ("barrier --start 0 --start 1a0 --start=-2a0", [[0], [1], [-2]]),
        ("barrier --start 1a0", [[1]]),
    ],
)
def test_each_start_is_a_path(command, tmp_path, line, starts):
    assert command(f"run {line} --steps 0 --out here")[0] == 0
    run = pyatom.load(tmp_path / "here")
    assert run.settings.trajectories == len(starts)
    assert np.atleast_2d(run.settings.start).tolist() == starts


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
    assert "of 0.3 fs" in command("resume 'runs/2p é' --duration 0.3fs")[1]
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


def test_absent_options_are_left_to_the_library(command):
    assert command("run 1s -Z 80 --steps 10 --seed 1 --out a")[0] == 0
    ion = pyatom.Hydrogen(1, 0, 0, Z=80)
    assert pyatom.load("a").settings == pyatom.simulate(ion, steps=10, seed=1).settings
    assert command("scan 1s -Z 80 --duration 0.01as --trajectories 2 --out b")[0] == 0
    expected = pyatom.scan_cutoff(ion, duration="0.01 as", trajectories=2)
    assert pyatom.load("b").settings == expected.settings


def test_a_passage_is_resumed(command):
    shutil.copytree(DATA / "format-4" / "unfinished-passage", "passage")
    status, printed, _ = command("resume passage")
    assert (status, pyatom.load("passage").complete) == (0, True)
    assert "median" in printed


def test_show_verifies(command, tmp_path):
    shutil.copytree(DATA / "format-2" / "run", "run")
    assert command("show run --verify")[1].endswith("files match their checksums.\n")
    part = max(tmp_path.glob("run/trajectory/*"))
    part.write_bytes(part.read_bytes()[::-1])
    assert command("show run")[0] == 0
    status, printed, complaint = command("show run --verify")
    assert (status, printed) == (2, "")
    assert f"{part.name} is damaged" in complaint

    status, printed, _ = command(f"show --verify {shlex.quote(str(DATA / 'format-1' / 'scan'))}")
    assert status == 0
    assert "has no checksums" in printed


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
@pytest.mark.parametrize("line", ["run 1s --steps 9", "scan 2s --v-max 1c --dt 1as --duration 9as"])
def test_a_folder_whose_name_is_not_utf_8(command, line):
    name = os.fsdecode(b"caf\xe9")
    status, printed, _ = command(f"{line} --out {name}")
    assert status == 0
    assert printed.endswith(".png in caf\ufffd\n")
    assert command(f"show {name} --verify")[0] == 0
    status, _, complaint = command(f"{line} --out {name}")
    assert (status, complaint.count("\n")) == (2, 1)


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
        ("run 1s --method euler --duration 1ns --every 1", "raise every"),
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


def test_a_run_imports_no_plotting_or_statistics_library():
    code = "import sys, pyatom; pyatom.simulate('2s', steps=99).summary(); print(*sys.modules)"
    modules = set(python(code).stdout.split())
    assert "polars" in modules
    assert not modules & {"matplotlib", "scipy.stats", "pyarrow", "distributed"}
