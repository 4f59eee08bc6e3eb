"""What a user waits for: default runs, pictures and the paper's figures."""

import subprocess
import sys
import tempfile
from functools import partial

import numpy as np

import pyatom
from timed.measure import (
    Table,
    duration,
    figure,
    fresh,
    in_turns,
    megabytes,
    peak_memory,
    size,
    timed,
)

STATES = ("2p+1", "2s", "helium", "H2O", "barrier")
PICTURES = ("view 3dxy", "view H2O", "movie 2p+1", "movie slits")


def python(arguments: list[str], folder: str) -> float:
    command = [sys.executable, *arguments]
    return timed(subprocess.run, command, cwd=folder, check=True, stdout=subprocess.DEVNULL)[0]


def command(line: str, folder: str) -> float:
    return python(["-m", "pyatom", *line.split()], folder)


def default_run(name: str) -> tuple[float, ...]:
    def work() -> tuple[float, ...]:
        run = pyatom.simulate(name, seed=1, progress=False, **size({}, {"steps": 4}))
        estimate, error = run.summary().filter(quantity="E").select("estimate", "stderr").row(0)
        return run.settings.trajectories, abs(error / estimate) if error else np.nan

    seconds, found = timed(work)
    return seconds, peak_memory(), *found


def defaults() -> Table:
    yield ["State", "Paths", "Standard error of E", "Time", "Memory"]
    for name in STATES:
        seconds, memory, paths, error = in_turns(3, partial(fresh, default_run, name))[0].T
        share = f"{figure(100 * error[0])}%" if np.isfinite(error[0]) else ""
        yield [f"`{name}`", f"{paths[0]:,.0f}", share, duration(seconds), megabytes(memory.max())]
    seconds = in_turns(5, partial(python, ["-c", "import pyatom"], "."))
    yield ["Starting Python and importing pyatom", "", "", duration(seconds), ""]


def pictures() -> Table:
    yield ["Command", "Time"]
    for line in PICTURES:
        shorter = size("", " --frames 2 --width 200" if line.startswith("movie") else "")
        with tempfile.TemporaryDirectory() as folder:
            yield [f"`pyatom {line}`", duration(command(line + shorter, folder))]


def paper() -> Table:
    yield ["Work", "Time"]
    with tempfile.TemporaryDirectory() as folder:
        for name, figures in (
            ("Figures 1 to 11", " ".join(map(str, range(1, 12)))),
            ("Figures 12, A1 and A2, after those", "12 A1 A2"),
        ):
            yield [name, duration(command(f"paper {size(figures, '1')}", folder))]
    shorter = size(1000, 100_000)
    scan = partial(pyatom.scan_cutoff, duration=f"{20 / shorter} ps", progress=False)
    seconds = sum(timed(scan, state)[0] for state in ("2s", "2p0"))
    yield [
        f"The scans of `--full`, scaled from 1/{shorter:,} of their length",
        duration(seconds * shorter),
    ]
