"""The one statistical harness, comparisons of whole runs, and ways to disturb a run."""

import contextlib
import json
import subprocess
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats
from waiting import PATIENCE

import pyatom

DATA = Path(__file__).parent / "data"
BORN = pl.read_csv(DATA / "born_averages.csv", infer_schema_length=None)
CUTOFF = pl.read_csv(DATA / "cutoff_scan_2s.csv")
# The suite makes some six hundred comparisons; at 4.5σ, chance fails one suite in two hundred.
SIGMAS = 4.5
UNLIKELY = 1e-5


def born_row(n, l, m):
    row = BORN.filter(n=n, l=l, m=abs(m)).drop("n", "l", "m", "rho2").row(0, named=True)
    return row | {"L_z": m} | {name: np.sign(m) * row[name] for name in ("b_phi", "winding_rate")}


def sigmas(samples, expected, extra_error=0.0):
    """How many standard errors the mean of independent samples lies from a value."""
    samples = np.asarray(samples, float)
    error = np.hypot(samples.std(axis=0, ddof=1) / np.sqrt(len(samples)), extra_error)
    return np.abs(samples.mean(axis=0) - expected) / (error + 1e-10)


def worst_miss(run, expected):
    """The largest miss of a run's averages, in standard errors, and its name."""
    return max((float(sigmas(run.averages[name], value)), name) for name, value in expected.items())


def born_p_value(state, coordinate, values, t=0):
    """The Kolmogorov–Smirnov test of independent values against a Born marginal."""
    end = {"r": state.reference.extent, "theta": np.pi, "phi": 2 * np.pi}[coordinate]
    grid = np.linspace(0, end, 40_001)
    density = state.marginal(coordinate, grid, t)
    cumulative = np.append(0, np.cumsum((density[1:] + density[:-1]) / 2 * np.diff(grid)))
    return stats.kstest(values, lambda x: np.interp(x, grid, cumulative)).pvalue


def spherical(xyz):
    x, y, z = np.moveaxis(xyz, -1, 0)
    return (
        np.linalg.norm(xyz, axis=-1),
        np.arctan2(np.hypot(x, y), z),
        np.arctan2(y, x) % (2 * np.pi),
    )


def last_rows(run):
    return run.trajectory.filter(step=run.steps_done)


def assert_same(a, b, frames=("trajectory", "averages", "running", "histograms")):
    assert a.complete == b.complete
    for name in frames:
        assert getattr(a, name).equals(getattr(b, name)), name


def python(code, *arguments, **options):
    return subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=PATIENCE,
        check=False,
        **options,
    )


def central(nodes=0, l=0, m=0):
    return pyatom.CentralState(lambda r: -np.exp(-0.02 * r) / r, nodes, l, m)


def press_ctrl_c():
    raise KeyboardInterrupt


@contextlib.contextmanager
def before_task(action, number=1, pool=None):
    """Yield an executor that calls a function just before it is handed its task of this number.

    The first comes when the starts are drawn and stored, and the run holds its folder.
    """
    with pool or ThreadPoolExecutor(1) as executor:
        submit, tasks = executor.submit, []

        def counted(task):
            tasks.append(None)
            if len(tasks) == number:
                action()
            return submit(task)

        executor.submit = counted
        yield executor
    assert len(tasks) >= number


def planned(call, *arguments, **given):
    """Return the settings of a call, which is interrupted before its first step."""
    with before_task(press_ctrl_c) as executor, pytest.raises(KeyboardInterrupt):
        call(*arguments, **given, executor=executor)
    return pyatom.interrupted().settings


def index_of(folder):
    return json.loads((folder / "run.json").read_text())


def sign(folder, index):
    """Write a run's index with the checksum that the manual describes."""
    content = {key: value for key, value in index.items() if key != "checksum"}
    checksum = zlib.crc32(json.dumps(content, sort_keys=True).encode())
    (folder / "run.json").write_text(json.dumps(content | {"checksum": checksum}))


def rewrite_state(folder, pattern, change, **keys):
    """Change the arrays in some files of a run, and any keys of its index, so that no sum tells."""
    index = index_of(folder)
    for path in folder.glob(pattern):
        with np.load(path) as stored:
            arrays = change(dict(stored))
        np.savez(path, **arrays)
        name, content = path.relative_to(folder).as_posix(), path.read_bytes()
        index["files"][name], index["checksums"][name] = len(content), zlib.crc32(content)
    sign(folder, index | keys)
