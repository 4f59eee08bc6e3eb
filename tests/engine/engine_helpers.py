"""Models, arrays and clusters that the tests of the engine share."""

import shlex

import numpy as np
from distributed import LocalCluster
from helpers import assert_same, central

import pyatom


def numbers(*shape):
    return np.random.default_rng(1).uniform(0.5, 2.5, shape)


def shifted(values):
    """Contiguous but one byte off, as an array within a network message is."""
    copy = np.empty(values.nbytes + 1, np.uint8)[1:].view(float).reshape(values.shape)
    copy[...] = values
    assert copy.flags.c_contiguous
    assert not copy.flags.aligned
    return copy


MODELS = {
    "euler": {"state": "3p+1", "dt": 0.01},
    "metropolis": {"state": "3p+1", "method": "metropolis", "dt": 2},
    "metropolis-sum": {"state": "3dxy", "method": "metropolis", "dt": 2},
    "cartesian": {"state": pyatom.Superposition({"1s": 1, "2p+1": 1j, "3d-1": 0.5}), "dt": 0.01},
    "tabulated": {"state": central(1, 1, 1), "dt": 0.01},
    "adaptive": {"state": "3p+1", "method": "adaptive", "dt": 0.2},
}


RUNS = [(name, count) for name in MODELS for count in (1, 3, 37)]


def run_of(name, count, **changes):
    settings = {"steps": 1111, "seed": 7, "every": 1, "snapshots": 3, "threads": 1}
    return pyatom.simulate(**MODELS[name] | settings | {"trajectories": count} | changes)


LONG = {"state": "2p0", "steps": 300_000, "trajectories": 37, "seed": 1, "every": 1001}
SHORT = LONG | {"steps": 20_000, "every": 100}
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}


def threaded_cluster(workers, threads=1):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        processes=False,
        protocol="tcp://",
        **LOOPBACK,
    )


def assert_resumes(error, folder):
    assert "\n" not in str(error)
    assert shlex.split(str(error).rpartition(": ")[2]) == ["pyatom", "resume", str(folder)]
    assert 0 < pyatom.load(folder).steps_done == error.run.steps_done < SHORT["steps"]
    assert_same(pyatom.resume(folder), pyatom.simulate(**SHORT))
