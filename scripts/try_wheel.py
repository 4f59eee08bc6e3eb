"""Install a wheel as a user without Rust would, and check a run, its summary and its resumption.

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


def check(condition: object, claim: str) -> None:
    """Print a claim that holds, or stop at one that does not."""
    if not condition:
        sys.exit(f"FAILED: {claim}")
    print(f"ok: {claim}", flush=True)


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
        # A wide error must not be what lets a wrong mean pass.
        allowed = min(4 * error + BIAS * abs(exact), 0.05 * abs(exact))
        check(abs(mean - exact) < allowed, f"{name} = {mean:.4f} +- {error:.4f}, exactly {exact}")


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
        try_wheel(newest, Installation(Path(folder).resolve()))


if __name__ == "__main__":
    main()
