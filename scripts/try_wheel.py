"""Install a wheel as a user without Rust would, and compare what it computes with known values.

The trial covers a stored run and its resumption, a formula, the solvers, a molecule and the viewer.
It needs only Python's standard library, and works in a temporary folder.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

RUN = ["pyatom", "run", "2p+1", "--method", "euler", "--trajectories", "64", "--seed", "7"]
RUN += ["--every", "10000"]
# The exact averages of 2p+1 in atomic units, and the share by which the step may be biased.
EXACT = {"E": -0.125, "L_z": 1.0, "r": 5.0}
BIAS = 0.01
AVERAGES = """
import json, sys, pyatom
print(json.dumps(pyatom.load(sys.argv[1]).averages.to_dict(as_series=False)))
"""
# Each program leaves an estimate and its error in `found`, and has its exact value beside it.
PRELUDE = """
import numpy as np, pyatom
def average(run, name):
    return run.summary().filter(quantity=name).select("estimate", "stderr").row(0)
def well(x):
    return x**2 / 2
"""
PROBLEMS = {
    "a formula: V in the oscillator's first excited state": (
        """
state = pyatom.Wavefunction(lambda x: x * np.exp(-(x**2) / 2), well)
found = average(pyatom.simulate(state, 100, trajectories=1000, seed=1), "V")
""",
        0.75,
    ),
    "eigenstates: the oscillator's fourth level": (
        "found = pyatom.eigenstates(well, (-8, 8), 4).energies[3], 0",
        3.5,
    ),
    # A coherent state swings from 2 to -2 in half a period, and carries each path along.
    "evolve: the end of Bohm's path from 2.5 in a swinging packet": (
        """
state = pyatom.evolve(lambda x: np.exp(-((x - 2) ** 2) / 2), well, (-10, 10), np.pi)
found = pyatom.simulate(state, start=2.5, diffusion=0).outcomes["x_end"][0], 0
""",
        -1.5,
    ),
    # Without its Jastrow factor, the state would have Hartree and Fock's energy, 3.5% higher.
    "a molecule: E of H2": (
        """
run = pyatom.simulate("H2", steps=1000, trajectories=500, method="metropolis", seed=1)
found = average(run, "E")
""",
        -1.17448,
    ),
}
ATOMS = "H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar"
ELECTRONS = {name: count for count, name in enumerate(ATOMS.split(), 1)}
ELECTRONS |= {"H2": 2, "LiH": 4, "N2": 14, "H2O": 10, "NH3": 10, "CH4": 10, "C2H4": 16}
COUNTING = "import sys, pyatom; print(*(sum(pyatom.state(x).electrons) for x in sys.argv[1:]))"


def check(condition: object, claim: str) -> None:
    """Print a claim that holds, or stop at one that does not."""
    if not condition:
        sys.exit(f"FAILED: {claim}")
    print(f"ok: {claim}", flush=True)


def compare(name: str, estimate: float, error: float, exact: float) -> None:
    """Check an estimate against its exact value."""
    # A wide error must not be what lets a wrong estimate pass.
    allowed = min(4 * error + BIAS * abs(exact), 0.05 * abs(exact))
    claim = f"{name} = {estimate:.4f} +- {error:.4f}, exactly {exact}"
    check(abs(estimate - exact) < allowed, claim)


class Installation:
    """A new environment, whose own programs are the only ones on its PATH."""

    def __init__(self, folder: Path) -> None:
        """Create it in an empty folder."""
        venv.create(folder / "venv", with_pip=True, symlinks=os.name != "nt")
        self.folder = folder
        self.path = str(folder / "venv" / ("Scripts" if os.name == "nt" else "bin"))
        hidden = ("CARGO", "RUST", "PYTHON", "PYATOM", "VIRTUAL_ENV")
        kept = {name: value for name, value in os.environ.items() if not name.startswith(hidden)}
        self.variables = kept | {"PATH": self.path}

    def run(self, program: str, *arguments: str) -> str:
        """Return what a program prints, or stop if it fails."""
        done = subprocess.run(
            [
                shutil.which(program, path=self.path) or sys.exit(f"FAILED: no {program}"),
                *arguments,
            ],
            cwd=self.folder,
            env=self.variables,
            capture_output=True,
            text=True,
            errors="replace",
            check=False,
        )
        if done.returncode:
            sys.exit(f"FAILED: {program} {' '.join(arguments)}\n{done.stdout}{done.stderr}")
        return done.stdout

    def averages(self, name: str) -> dict[str, list[float]]:
        """Return each trajectory's averages in a stored run."""
        columns: dict[str, list[float]] = json.loads(self.run("python", "-c", AVERAGES, name))
        return columns


def try_wheel(wheel: Path, user: Installation) -> None:
    """Install the wheel and run the main job."""
    user.run("python", "-m", "pip", "install", "--only-binary", ":all:", str(wheel))
    found = Path(user.run("python", "-c", "import pyatom; print(pyatom.__file__)").strip())
    check(found.resolve().is_relative_to(user.folder), f"{wheel.name} installs without Rust")

    printed = user.run(*RUN, "--duration", "20fs", "--out", "first")
    picture = user.folder / "first" / "distributions.png"
    check(picture.is_file() and picture.read_bytes().startswith(b"\x89PNG"), "run draws figures")
    shown = user.run("pyatom", "show", "first")
    check("L_z" in shown and shown in printed, "show prints the summary that run did")

    before = user.averages("first")
    user.run("pyatom", "resume", "first", "--duration", "40fs")
    user.run(*RUN, "--duration", "40fs", "--out", "whole")
    after = user.averages("first")
    check(before != after == user.averages("whole"), "resume gives the bits of an unbroken run")
    for name, exact in EXACT.items():
        mean = statistics.fmean(after[name])
        error = statistics.stdev(after[name]) / len(after[name]) ** 0.5
        compare(name, mean, error, exact)


def try_the_rest(user: Installation) -> None:
    """Solve the other problems, and use the files that the wheel must hold beside its code."""
    for name, (program, exact) in PROBLEMS.items():
        estimate, error = user.run("python", "-c", f"{PRELUDE}{program}\nprint(*found)").split()
        compare(name, float(estimate), float(error), exact)

    counts = [int(count) for count in user.run("python", "-c", COUNTING, *ELECTRONS).split()]
    check(counts == [*ELECTRONS.values()], f"all {len(counts)} atoms and molecules have their data")

    user.run("python", "-c", "import pyatom; pyatom.view('2p+1').save('view.html')")
    page = (user.folder / "view.html").read_text("utf-8")
    parts = ("<canvas", 'class="scene"', "webgl2")
    check(all(part in page for part in parts), "the viewer has its page, a scene and its scripts")


def main() -> None:
    """Try the wheel that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wheel", type=Path, help="a wheel, or a folder whose newest one is taken")
    given = parser.parse_args().wheel.resolve()
    wheels = [given] if given.is_file() else list(given.glob("*.whl"))
    if not wheels:
        parser.error(f"there is no wheel at {given}: run make wheel")
    with tempfile.TemporaryDirectory() as folder:
        newest = max(wheels, key=lambda wheel: wheel.stat().st_mtime)
        user = Installation(Path(folder).resolve())
        try_wheel(newest, user)
        try_the_rest(user)


if __name__ == "__main__":
    main()
