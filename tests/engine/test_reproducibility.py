"""A trajectory's bits depend on its seed and its number, and on nothing else."""

import functools
import hashlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from engine.engine_helpers import MODELS, RUNS, numbers, run_of, shifted
from helpers import assert_same
from platforms import recorded_bits

import pyatom


@pytest.fixture(params=RUNS, ids=str)
def run(request):
    return functools.partial(run_of, *request.param)


def test_threads_and_workers(run):
    long = {"steps": 11_111, "every": 7}
    assert_same(run(**long), threaded := run(threads=3, **long))
    assert threaded.trajectory.equals(run(steps=11_111).trajectory.filter(pl.col("step") % 7 == 0))
    with ThreadPoolExecutor(3) as pool:
        assert_same(run(), run(executor=pool))


def test_vector_width(run, monkeypatch):
    expected = run()
    for name in pyatom.build_info()["simd_available"]:
        monkeypatch.setenv("PYATOM_SIMD", name)
        assert pyatom.build_info()["simd"] == name
        assert_same(run(), expected)


def test_other_trajectories_stride_and_duration(run):
    base = run()
    count, rows = base.settings.trajectories, base.trajectory
    crowd = run(trajectories=50)
    assert crowd.trajectory.filter(pl.col("trajectory") < count).equals(rows)
    assert crowd.averages.head(count).equals(base.averages)
    assert run(every=13).trajectory.equals(rows.filter(pl.col("step") % 13 == 0))
    assert_same(run(every=None), base, ("averages", "running", "histograms"))
    assert run(steps=333).trajectory.equals(rows.filter(pl.col("step") <= 333))
    assert not run(seed=8).trajectory["r"].equals(rows["r"])


def test_interruption_inside_a_chacha_block(run, tmp_path):
    base, short = run(), run(steps=37, out=tmp_path)
    resumed = pyatom.resume(tmp_path, 1111 * short.settings.dt)
    assert_same(resumed, base, ("trajectory", "averages"))
    assert resumed.histograms.tail(200)["count"].equals(base.histograms.tail(200)["count"])


def test_a_drawn_seed_is_recorded():
    first, other = (pyatom.simulate("1s", steps=50) for _ in range(2))
    assert first.settings.seed != other.settings.seed
    assert_same(first, pyatom.simulate("1s", steps=50, seed=first.settings["seed"]))


def test_an_unknown_instruction_set_is_refused(monkeypatch):
    monkeypatch.setenv("PYATOM_SIMD", "sse9")
    with pytest.raises(ValueError, match="PYATOM_SIMD=sse9.*scalar"):
        pyatom.simulate("1s", steps=1)


@pytest.mark.parametrize(
    ("name", "digest"),
    [
        ("euler", "9b801a079955"),
        ("metropolis", "3473f1130455"),
        ("metropolis-sum", "24ef4fb6084d"),
        ("cartesian", "e3705e1f339a"),
        ("adaptive", "1fa82299a843"),
    ],
)
@recorded_bits
def test_the_kernel_keeps_its_bits_on_every_machine(name, digest):
    """If a change to the kernel fails this, raise KERNEL_VERSION."""
    run = pyatom.simulate(**MODELS[name], steps=1000, trajectories=5, seed=1, v_max=100)
    assert pyatom.build_info()["kernel"] == 8
    assert hashlib.sha256(run.trajectory.to_numpy().tobytes(order="C")).hexdigest()[:12] == digest


@pytest.mark.parametrize(("state", "digest"), [("2s", "7866bdaec1be"), ("2p0", "43b3c98b65f9")])
@recorded_bits
def test_so_do_its_scans_in_single_precision(state, digest):
    scan = pyatom.scan_cutoff(state, ["0.01 c", "1 c"], ["100 zs"], "10 fs", 5)
    averages = b"".join(own["estimate"].tobytes() for own in scan.data.values())
    assert hashlib.sha256(averages).hexdigest()[:12] == digest


def test_a_run_takes_misaligned_noise_and_starts():
    def run(arrange):
        given = {"noise": arrange(numbers(4, 20, 3)), "start": arrange(numbers(4, 3))}
        return pyatom.simulate("2p+1", steps=20, trajectories=4, seed=1, every=1, **given)

    assert run(shifted).trajectory.equals(run(np.array).trajectory)
